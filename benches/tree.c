/* An octree that is refined along a sphere: the library, and hypre's BiCGSTAB with BoomerAMG on the same matrix. Each
 * is timed from the finished tree, or matrix, to the answer. The ranks share the nodes in the tree's order. */
#include <HYPRE.h>
#include <HYPRE_parcsr_ls.h>
#include <mpi.h>

#include "bench.h"

enum { DEPTH = 9, SIDE = 1 << DEPTH };
static const workload *work;
static amrp_mesh *mesh;
static int count;

static int is_near_sphere(const double *lo, const double *hi, int level, void *user) {
  double squares = 0;
  for (int axis = 0; axis < 3; axis++) squares += pow((lo[axis] + hi[axis]) / 2 - SPHERES->centre[axis], 2);
  return !user && level < DEPTH && fabs(sqrt(squares) - 0.235) < (hi[0] - lo[0]) * sqrt(0.75);
}

amrp_mesh *create_tree(void) {
  amrp_mesh *tree;
  OK(amrp_mesh_create_tree(3, (double[]){0, 0, 0}, (double[]){1, 1, 1}, (int[]){1, 1, 1}, &tree));
  OK(amrp_mesh_split(tree, is_near_sphere, NULL));
  OK(amrp_mesh_finalize(tree));
  return tree;
}

/* The positions of the nodes, and the corners of each leaf. The leaves are in Morton's order. */
static double *positions;
static int64_t *corners, leaves;

static int index_of(int64_t node, int axis) { return (int)(positions[3 * node + axis] * SIDE); }

static int morton(const int *index) {
  int key = 0;
  for (int bit = 0; bit < 3 * DEPTH; bit++) key |= (index[bit % 3] >> bit / 3 & 1) << bit;
  return key;
}

static const int64_t *leaf_at(const int *keys, const int *cell) {
  int64_t low = 0, key = morton(cell);
  for (int64_t high = leaves; high - low > 1;) *(keys[(low + high) / 2] <= key ? &low : &high) = (low + high) / 2;
  return corners + 8 * low;
}

static int width_of(const int64_t *leaf) { return index_of(leaf[1], 0) - index_of(leaf[0], 0); }

/* Min, Gibou and Ceniceros's equation of a node, divided by its diagonal. Returns the count of its entries. */
static int equation(const int *keys, int node, int *columns, double *row, double *source) {
  const int64_t *faces[6] = {0};
  double lengths[6], parts[6][3], cross[3][3] = {{0}}, weights[3] = {1, 1, 1}, diagonal = 0;
  int entries = 1;
  columns[0] = node, row[0] = 1, *source = 0;
  for (int axis = 0; axis < 3; axis++)
    if (index_of(node, axis) % SIDE == 0) return 1;
  for (int bits = 0; bits < 8; bits++) {
    int cell[3];
    for (int axis = 0; axis < 3; axis++) cell[axis] = index_of(node, axis) - !(bits >> axis & 1);
    const int64_t *leaf = leaf_at(keys, cell);
    for (int axis = 0; axis < 3; axis++) {
      const int64_t **face = faces + 2 * axis + (bits >> axis & 1);
      if (!*face || width_of(leaf) < width_of(*face)) *face = leaf;
    }
  }
  for (int way = 0; way < 6; way++) lengths[way] = (double)width_of(faces[way]) / SIDE;
  for (int way = 0; way < 6; way++)
    for (int other = 0; other < 3; other++) {
      const double part = (positions[3 * node + other] - positions[3 * faces[way][0] + other]) / lengths[way];
      parts[way][other] = other == way / 2 ? way % 2 : part;
      cross[way / 2][other] += part * (1 - part) * lengths[way] / (lengths[way] + lengths[way ^ 1]);
    }
  for (int pass = 0; pass < 9; pass++) {
    const int axis = pass % 3;
    weights[axis] = 1 - weights[0] * cross[0][axis] - weights[1] * cross[1][axis] - weights[2] * cross[2][axis];
  }
  for (int way = 0; way < 6; way++)
    for (int corner = 0; corner < 8; corner++) {
      double weight = 2 * weights[way / 2] / (lengths[way] * (lengths[way] + lengths[way ^ 1]));
      for (int axis = 0; axis < 3; axis++) weight *= corner >> axis & 1 ? parts[way][axis] : 1 - parts[way][axis];
      if (weight != 0) columns[entries] = (int)faces[way][corner], row[entries++] = -weight, diagonal += weight;
    }
  for (int entry = 1; entry < entries; entry++) row[entry] /= diagonal;
  *source = density(positions + 3 * node, (void *)work) / diagonal;
  return entries;
}

static HYPRE_ParCSRMatrix matrix;
static HYPRE_IJVector vectors[2];
static HYPRE_ParVector right, solution;
static int first, last;

static void create(const workload *chosen) {
  int points[3];
  work = chosen, mesh = create_tree();
  OK(amrp_mesh_patch_info(mesh, 0, NULL, points, NULL, NULL));
  OK(amrp_mesh_leaf_count(mesh, &leaves));
  count = points[0], positions = allocate(3 * count, sizeof *positions),
  corners = allocate(8 * leaves, sizeof *corners);
  OK(amrp_mesh_node_positions(mesh, positions));
  OK(amrp_mesh_leaves(mesh, corners, NULL));
  int *keys = allocate(leaves, sizeof *keys);
  for (int64_t leaf = 0, *low = corners; leaf < leaves; leaf++, low += 8)
    keys[leaf] = morton((int[]){index_of(*low, 0), index_of(*low, 1), index_of(*low, 2)});

  HYPRE_Init();
  HYPRE_IJMatrix entries;
  first = (int)((int64_t)count * rank() / ranks()), last = (int)((int64_t)count * (rank() + 1) / ranks()) - 1;
  HYPRE_IJMatrixCreate(MPI_COMM_WORLD, first, last, first, last, &entries);
  HYPRE_IJMatrixSetObjectType(entries, HYPRE_PARCSR);
  HYPRE_IJMatrixInitialize(entries);
  for (int which = 0; which < 2; which++) {
    HYPRE_IJVectorCreate(MPI_COMM_WORLD, first, last, vectors + which);
    HYPRE_IJVectorSetObjectType(vectors[which], HYPRE_PARCSR);
    HYPRE_IJVectorInitialize(vectors[which]);
  }
  for (int node = first; node <= last; node++) {
    int columns[25];
    double row[25], source;
    int length = equation(keys, node, columns, row, &source);
    HYPRE_IJMatrixAddToValues(entries, 1, &length, &node, columns, row);
    HYPRE_IJVectorSetValues(vectors[0], 1, &node, &source);
  }
  HYPRE_IJMatrixAssemble(entries), HYPRE_IJVectorAssemble(vectors[0]), HYPRE_IJVectorAssemble(vectors[1]);
  HYPRE_IJMatrixGetObject(entries, (void **)&matrix);
  HYPRE_IJVectorGetObject(vectors[0], (void **)&right), HYPRE_IJVectorGetObject(vectors[1], (void **)&solution);
}

static double run(void) {
  HYPRE_Solver cycle, krylov;
  HYPRE_ParVectorSetConstantValues(solution, 0);
  MPI_Barrier(MPI_COMM_WORLD);
  const double start = now();
  HYPRE_BoomerAMGCreate(&cycle);
  HYPRE_BoomerAMGSetMaxIter(cycle, 1);
  HYPRE_BoomerAMGSetTol(cycle, 0);
  HYPRE_BoomerAMGSetStrongThreshold(cycle, 0.25);
  HYPRE_BoomerAMGSetAggNumLevels(cycle, 1);
  HYPRE_ParCSRBiCGSTABCreate(MPI_COMM_WORLD, &krylov);
  HYPRE_ParCSRBiCGSTABSetTol(krylov, 1e-10);
  HYPRE_ParCSRBiCGSTABSetPrecond(krylov, HYPRE_BoomerAMGSolve, HYPRE_BoomerAMGSetup, cycle);
  HYPRE_ParCSRBiCGSTABSetup(krylov, matrix, right, solution);
  HYPRE_ParCSRBiCGSTABSolve(krylov, matrix, right, solution);
  const double seconds = now() - start;
  HYPRE_ParCSRBiCGSTABDestroy(krylov), HYPRE_BoomerAMGDestroy(cycle);
  return seconds;
}

static const double *answer(size_t *values) {
  double *all = allocate(*values = count, sizeof *all);
  for (int node = first; node <= last; node++) HYPRE_IJVectorGetValues(vectors[1], 1, &node, all + node);
  MPI_Allreduce(MPI_IN_PLACE, all, count, MPI_DOUBLE, MPI_SUM, MPI_COMM_WORLD);
  return all;
}

const contender BOOMER_AMG = {"hypre BoomerAMG", 1, create, run, answer, NULL, NULL};
