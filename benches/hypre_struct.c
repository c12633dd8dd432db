/* hypre's Struct interface on the same matrix: BiCGSTAB, preconditioned by one PFMG cycle with seven-point coarse
 * operators and red-black relaxation. The ranks share the planes in z. */
#include <HYPRE_struct_ls.h>
#include <mpi.h>

#include "bench.h"

static const workload *work;
static int first[3], last[3];
static HYPRE_StructMatrix matrix;
static HYPRE_StructVector right, solution;
static HYPRE_StructSolver krylov;

/* The index of a node in an array of all nodes. */
static size_t place(const int *node) {
  return node[0] + (work->cells[0] + 1) * (node[1] + (size_t)(work->cells[1] + 1) * node[2]);
}

static void position(const int *node, double *x) {
  for (int axis = 0; axis < 3; axis++) x[axis] = length_of(work, axis) * node[axis] / work->cells[axis];
}

/* The next of this rank's nodes, or 0 after the last. */
static int next(int *node) {
  for (int axis = 0; axis < 3; axis++) {
    if (++node[axis] <= last[axis]) return 1;
    node[axis] = first[axis];
  }
  return 0;
}

/* The squared half-length of the chord that the sphere cuts from the line through x along an axis. */
static double chord(const double *x, int along) {
  double squared = SPHERE_RADIUS * SPHERE_RADIUS;
  for (int axis = 0; axis < 3; axis++) squared -= axis == along ? 0 : pow(x[axis] - SPHERE_CENTRE[axis], 2);
  return work->has_sphere ? squared : -1;
}

static int is_in_sphere(const double *x) { return pow(x[0] - SPHERE_CENTRE[0], 2) <= chord(x, 0); }

/* The Shortley-Weller equation of a node, scaled to the regular diagonal. Returns its right side. */
static double equation(const int *node, double *row) {
  double x[3], regular = 0;
  position(node, x);
  double source = density(x, (void *)work);
  for (int axis = 0; axis < 3; axis++) {
    const double h = length_of(work, axis) / work->cells[axis], ahead = SPHERE_CENTRE[axis] - x[axis];
    double arms[2] = {h, h};
    if (chord(x, axis) > 0) arms[ahead > 0] = fmin(h, fabs(ahead) - sqrt(chord(x, axis)));
    regular += 2 / (h * h);
    for (int side = 0; side < 2; side++) {
      double end[3] = {x[0], x[1], x[2]};
      end[axis] += side ? h : -h;
      const double eps = (permittivity(x, (void *)work) + permittivity(end, (void *)work)) / 2;
      const double weight = 2 * eps / (arms[side] * (arms[0] + arms[1]));
      const int on_wall = node[axis] == (side ? work->cells[axis] - 1 : 1);
      row[0] += weight;
      row[1 + 2 * axis + side] = arms[side] < h || on_wall ? 0 : -weight;
      source += arms[side] < h ? weight * SPHERE_VOLTS : 0;
    }
  }
  if (work->has_dielectric) return source;
  const double scale = is_in_sphere(x) ? 0 : regular / row[0];
  for (int entry = 1; entry < 7; entry++) row[entry] = scale ? scale * row[entry] : 0;
  row[0] = regular;
  return scale ? scale * source : 0;
}

static size_t own_count(void) { return (size_t)last[0] * last[1] * (last[2] - first[2] + 1); }

static HYPRE_StructVector vector(HYPRE_StructGrid grid, double *values) {
  HYPRE_StructVector made;
  HYPRE_StructVectorCreate(MPI_COMM_WORLD, grid, &made);
  HYPRE_StructVectorInitialize(made);
  HYPRE_StructVectorSetBoxValues(made, first, last, values);
  HYPRE_StructVectorAssemble(made);
  return made;
}

static void create(const workload *chosen) {
  work = chosen;
  HYPRE_Init();
  for (int axis = 0; axis < 3; axis++) first[axis] = 1, last[axis] = work->cells[axis] - 1;
  first[2] += last[2] * rank() / ranks(), last[2] = last[2] * (rank() + 1) / ranks();

  HYPRE_StructGrid grid;
  HYPRE_StructGridCreate(MPI_COMM_WORLD, 3, &grid);
  HYPRE_StructGridSetExtents(grid, first, last);
  HYPRE_StructGridAssemble(grid);
  HYPRE_StructStencil stencil;
  int entries[7];
  HYPRE_StructStencilCreate(3, 7, &stencil);
  for (int entry = 0; entry < 7; entry++) {
    int offset[3] = {0, 0, 0};
    if (entry) offset[(entry - 1) / 2] = entry % 2 ? -1 : 1;
    HYPRE_StructStencilSetElement(stencil, entries[entry] = entry, offset);
  }

  double *rows = allocate(7 * own_count(), sizeof *rows), *sources = allocate(own_count(), sizeof *sources);
  int node[3] = {first[0], first[1], first[2]};
  for (size_t at = 0; at < own_count(); at++, next(node)) sources[at] = equation(node, rows + 7 * at);
  HYPRE_StructMatrixCreate(MPI_COMM_WORLD, grid, stencil, &matrix);
  HYPRE_StructMatrixInitialize(matrix);
  HYPRE_StructMatrixSetBoxValues(matrix, first, last, 7, entries, rows);
  HYPRE_StructMatrixAssemble(matrix);
  right = vector(grid, sources), solution = vector(grid, sources);
  free(rows), free(sources);

  HYPRE_StructSolver cycle;
  HYPRE_StructPFMGCreate(MPI_COMM_WORLD, &cycle);
  HYPRE_StructPFMGSetMaxIter(cycle, 1);
  HYPRE_StructPFMGSetTol(cycle, 0);
  HYPRE_StructPFMGSetZeroGuess(cycle);
  HYPRE_StructPFMGSetRAPType(cycle, 1);
  HYPRE_StructPFMGSetRelaxType(cycle, 3);
  HYPRE_StructBiCGSTABCreate(MPI_COMM_WORLD, &krylov);
  HYPRE_StructBiCGSTABSetTol(krylov, 1e-10);
  HYPRE_StructBiCGSTABSetPrecond(krylov, HYPRE_StructPFMGSolve, HYPRE_StructPFMGSetup, cycle);
  HYPRE_StructBiCGSTABSetup(krylov, matrix, right, solution);
}

static double run(void) {
  HYPRE_StructVectorSetConstantValues(solution, 0);
  MPI_Barrier(MPI_COMM_WORLD);
  double start = now();
  HYPRE_StructBiCGSTABSolve(krylov, matrix, right, solution);
  return now() - start;
}

static const double *answer(size_t *count) {
  *count = place(work->cells) + 1;
  double *own = allocate(own_count(), sizeof *own), *all = allocate(*count, sizeof *all), x[3];
  HYPRE_StructVectorGetBoxValues(solution, first, last, own);
  int node[3] = {first[0], first[1], first[2]};
  for (size_t at = 0; at < own_count(); at++, next(node)) {
    position(node, x);
    all[place(node)] = is_in_sphere(x) ? SPHERE_VOLTS : own[at];
  }
  MPI_Allreduce(MPI_IN_PLACE, all, (int)*count, MPI_DOUBLE, MPI_SUM, MPI_COMM_WORLD);
  free(own);
  return all;
}

const contender PFMG = {"hypre PFMG", 1, create, run, answer, NULL};
