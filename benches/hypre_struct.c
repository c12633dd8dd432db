/* hypre's Struct interface on the same matrix: BiCGSTAB, preconditioned by one PFMG cycle with seven-point coarse
 * operators and red-black relaxation. The ranks share the last axis. */
#include <HYPRE_struct_ls.h>
#include <mpi.h>

#include "bench.h"

static const workload *work;
static int dim, first[3], last[3];
/* For each of this rank's nodes, the right side is this factor times rho, plus this constant. */
static double *factors, *constants, *sources;
static HYPRE_StructMatrix matrix;
static HYPRE_StructVector right, solution;
static HYPRE_StructSolver krylov;

/* The index of a node in an array of all nodes. */
static size_t place(const int *node) {
  return node[0] + (work->cells[0] + 1) * (node[1] + (size_t)(work->cells[1] + 1) * node[2]);
}

static void position(const int *node, double *x) {
  for (int axis = 0; axis < dim; axis++) x[axis] = length_of(work, axis) * node[axis] / work->cells[axis];
}

/* The next of this rank's nodes, or 0 after the last. */
static int next(int *node) {
  for (int axis = 0; axis < 3; axis++) {
    if (++node[axis] <= last[axis]) return 1;
    node[axis] = first[axis];
  }
  return 0;
}

/* The squared half-length of the chord that a sphere cuts from the line through x along an axis. */
static double chord(const sphere *ball, const double *x, int along) {
  double squared = ball->radius * ball->radius;
  for (int axis = 0; axis < dim; axis++) squared -= axis == along ? 0 : pow(x[axis] - ball->centre[axis], 2);
  return squared;
}

static const sphere *sphere_at(const double *x) {
  for (const sphere *ball = SPHERES; ball < SPHERES + work->spheres; ball++)
    if (pow(x[0] - ball->centre[0], 2) <= chord(ball, x, 0)) return ball;
  return NULL;
}

/* The Shortley-Weller equation of a node, scaled to the regular diagonal. */
static void equation(const int *node, double *row, double *factor, double *constant) {
  double x[3] = {0}, regular = 0;
  position(node, x);
  for (int axis = 0; axis < dim; axis++) {
    const double h = length_of(work, axis) / work->cells[axis];
    double arms[2] = {h, h}, volts[2] = {0, 0};
    for (const sphere *ball = SPHERES; ball < SPHERES + work->spheres; ball++) {
      const double ahead = ball->centre[axis] - x[axis], squared = chord(ball, x, axis);
      if (squared > 0 && fabs(ahead) - sqrt(squared) < h)
        arms[ahead > 0] = fabs(ahead) - sqrt(squared), volts[ahead > 0] = ball->volts;
    }
    regular += 2 / (h * h);
    for (int side = 0; side < 2; side++) {
      double end[3] = {x[0], x[1], x[2]};
      end[axis] += side ? h : -h;
      const double eps = (permittivity(x, (void *)work) + permittivity(end, (void *)work)) / 2;
      const double weight = 2 * eps / (arms[side] * (arms[0] + arms[1]));
      const int on_wall = node[axis] == (side ? work->cells[axis] - 1 : 1);
      row[0] += weight;
      row[1 + 2 * axis + side] = arms[side] < h || on_wall ? 0 : -weight;
      *constant += weight * volts[side];
    }
  }
  *factor = work->has_dielectric ? 1 : sphere_at(x) ? 0 : regular / row[0];
  if (work->has_dielectric) return;
  for (int entry = 1; entry <= 2 * dim; entry++) row[entry] = *factor ? *factor * row[entry] : 0;
  row[0] = regular, *constant = *factor ? *factor * *constant : 0;
}

static size_t own_count(void) {
  return (size_t)(last[0] - first[0] + 1) * (last[1] - first[1] + 1) * (last[2] - first[2] + 1);
}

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
  dim = dim_of(work);
  for (int axis = 0; axis < dim; axis++) first[axis] = 1, last[axis] = work->cells[axis] - 1;
  first[dim - 1] += last[dim - 1] * rank() / ranks(), last[dim - 1] = last[dim - 1] * (rank() + 1) / ranks();

  HYPRE_StructGrid grid;
  HYPRE_StructGridCreate(MPI_COMM_WORLD, dim, &grid);
  HYPRE_StructGridSetExtents(grid, first, last);
  HYPRE_StructGridAssemble(grid);
  HYPRE_StructStencil stencil;
  int entries[7], width = 2 * dim + 1;
  HYPRE_StructStencilCreate(dim, width, &stencil);
  for (int entry = 0; entry < width; entry++) {
    int offset[3] = {0, 0, 0};
    if (entry) offset[(entry - 1) / 2] = entry % 2 ? -1 : 1;
    HYPRE_StructStencilSetElement(stencil, entries[entry] = entry, offset);
  }

  double *rows = allocate(width * own_count(), sizeof *rows), x[3];
  factors = allocate(3 * own_count(), sizeof *factors), constants = factors + own_count(),
  sources = constants + own_count();
  int node[3] = {first[0], first[1], first[2]};
  for (size_t at = 0; at < own_count(); at++, next(node)) {
    equation(node, rows + width * at, factors + at, constants + at);
    position(node, x);
    sources[at] = factors[at] * density(x, (void *)work) + constants[at];
  }
  HYPRE_StructMatrixCreate(MPI_COMM_WORLD, grid, stencil, &matrix);
  HYPRE_StructMatrixInitialize(matrix);
  HYPRE_StructMatrixSetBoxValues(matrix, first, last, width, entries, rows);
  HYPRE_StructMatrixAssemble(matrix);
  right = vector(grid, sources), solution = vector(grid, sources);
  free(rows);

  HYPRE_StructSolver cycle;
  HYPRE_StructPFMGCreate(MPI_COMM_WORLD, &cycle);
  HYPRE_StructPFMGSetMaxIter(cycle, 1);
  HYPRE_StructPFMGSetTol(cycle, 0);
  HYPRE_StructPFMGSetZeroGuess(cycle);
  HYPRE_StructPFMGSetRAPType(cycle, 1);
  HYPRE_StructPFMGSetRelaxType(cycle, 3);
  HYPRE_StructBiCGSTABCreate(MPI_COMM_WORLD, &krylov);
  HYPRE_StructBiCGSTABSetTol(krylov, work->steps ? STEP_TOLERANCE : 1e-10);
  HYPRE_StructBiCGSTABSetPrecond(krylov, HYPRE_StructPFMGSolve, HYPRE_StructPFMGSetup, cycle);
  HYPRE_StructBiCGSTABSetup(krylov, matrix, right, solution);
}

static double solve(void) {
  MPI_Barrier(MPI_COMM_WORLD);
  double start = now();
  HYPRE_StructBiCGSTABSolve(krylov, matrix, right, solution);
  return now() - start;
}

/* In the time loop only hypre's own solves count: not the copies to and from it, nor a gradient. */
static double run(void) {
  HYPRE_StructVectorSetConstantValues(solution, 0);
  if (!work->steps) return solve();
  double seconds = 0;
  for (int step = 0; step < work->steps; step++) {
    noisy_bunch(work, step, first, last, sources);
    for (size_t at = 0; at < own_count(); at++) sources[at] = factors[at] * sources[at] + constants[at];
    HYPRE_StructVectorSetBoxValues(right, first, last, sources);
    seconds += solve();
  }
  return seconds / work->steps;
}

static const double *answer(size_t *count) {
  *count = place(work->cells) + 1;
  double *own = allocate(own_count(), sizeof *own), *all = allocate(*count, sizeof *all), x[3];
  HYPRE_StructVectorGetBoxValues(solution, first, last, own);
  int node[3] = {first[0], first[1], first[2]};
  for (size_t at = 0; at < own_count(); at++, next(node)) {
    position(node, x);
    all[place(node)] = sphere_at(x) ? sphere_at(x)->volts : own[at];
  }
  MPI_Allreduce(MPI_IN_PLACE, all, (int)*count, MPI_DOUBLE, MPI_SUM, MPI_COMM_WORLD);
  free(own);
  return all;
}

const contender PFMG = {"hypre PFMG", 1, create, run, answer, NULL, NULL};
