/* Each case is solved on all ranks together, and by each rank alone on whole levels. The answers must be the same. */
#include <amrpoisson_mpi.h>
#include <unistd.h>

#include "checks.h"
#include "meshes_and_fields.h"

static const int CELLS[3] = {40, 27, 33}, FINE_LO[3] = {18, 12, 16}, FINE_HI[3] = {57, 39, 49};
static const double LO[3] = {-1, 0, 0.5}, HI[3] = {1, 1.35, 2.15}, CENTRE[3] = {-0.45, 0.6, 1.3};
static int rank, size;

typedef struct {
  const char *name;
  int centering, order, method, is_periodic, is_open, is_refined, has_conductor, has_empty_rank;
} test_case;

static const test_case CASES[] = {
    {"uneven boxes", AMRP_NODE, 2, AMRP_METHOD_MULTIGRID, .is_periodic = 0},
    {"an empty rank", AMRP_CELL, 2, AMRP_METHOD_MULTIGRID, .has_empty_rank = 1},
    {"periodic seams", AMRP_NODE, 2, AMRP_METHOD_MULTIGRID, .is_periodic = 1},
    {"a conductor and a refined patch", AMRP_NODE, 2, AMRP_METHOD_AUTO, .is_refined = 1, .has_conductor = 1},
    {"order 4", AMRP_CELL, 4, AMRP_METHOD_AUTO, .is_refined = 1},
    {"a direct solve", AMRP_CELL, 2, AMRP_METHOD_DIRECT, .has_empty_rank = 1},
    {"open walls by convolution", AMRP_NODE, 2, AMRP_METHOD_AUTO, .is_open = 1},
    {"open walls by nested boxes", AMRP_NODE, 2, AMRP_METHOD_AUTO, .is_open = 1, .has_conductor = 1},
};

typedef struct {
  amrp_mesh *mesh;
  amrp_solver *solver;
  amrp_field *rho, *phi, *slope;
} problem;

static double density(const double *x, void *user) {
  return (void)user, exp(-8 * (pow(x[0] - 0.1, 2) + pow(x[1] - 0.7, 2) + pow(x[2] - 1.2, 2)));
}

/* The two ends of a periodic axis must have one density, since the owner of a shared node depends on the patches. */
static double waves(const double *x, void *user) {
  return (void)user, exp(sin(PI * x[0]) + cos(2 * PI * (x[1] / (HI[1] - LO[1]) + x[2] / (HI[2] - LO[2])))) - 1;
}

/* Cuts a box unevenly, one axis after another, until each of some ranks has a piece. */
static void add_pieces(amrp_mesh *mesh, int level, const int *lo, const int *hi, int first, int count, int axis) {
  if (count == 1) {
    if (rank == first % size) OK(amrp_mesh_add_patch(mesh, level, lo, hi));
    return;
  }
  int end[3] = {hi[0], hi[1], hi[2]}, start[3] = {lo[0], lo[1], lo[2]};
  start[axis] = lo[axis] + (hi[axis] - lo[axis]) / 5 * 2, end[axis] = start[axis] - 1;
  add_pieces(mesh, level, lo, end, first, count / 2, (axis + 1) % 3);
  add_pieces(mesh, level, start, hi, first + count / 2, count - count / 2, (axis + 1) % 3);
}

static problem create(const test_case *test, int is_distributed) {
  problem own;
  const int last[3] = {CELLS[0] - 1, CELLS[1] - 1, CELLS[2] - 1}, is_short = test->has_empty_rank && size > 1;
  OK(amrp_mesh_create(3, test->centering, LO, HI, CELLS, &own.mesh));
  if (is_distributed) OK(amrp_mesh_set_mpi_comm(own.mesh, MPI_COMM_WORLD));
  for (int axis = 0; axis < 3 && test->is_periodic; axis++) OK(amrp_mesh_set_periodic(own.mesh, axis));
  add_pieces(own.mesh, 0, (int[]){0, 0, 0}, last, is_distributed ? is_short : rank,
             is_distributed ? size - is_short : 1, 0);
  if (test->is_refined) {
    /* The fine pieces lie over those of other ranks. */
    OK(amrp_mesh_add_level(own.mesh, 2));
    add_pieces(own.mesh, 1, FINE_LO, FINE_HI, is_distributed ? 1 : rank, is_distributed ? size : 1, 2);
  }
  OK(amrp_mesh_finalize(own.mesh));
  OK(amrp_solver_create(own.mesh, &own.solver));
  OK(amrp_solver_set_threads(own.solver, is_distributed && size == 2 ? 2 : 1));
  /* In nested boxes, a residual far out stands for a large charge. */
  if (test->is_open) OK(amrp_solver_set_tolerance(own.solver, 1e-12, 0));
  OK(amrp_solver_set_order(own.solver, test->order));
  OK(amrp_solver_set_method(own.solver, test->method));
  for (int wall = 0; wall < 6 && !test->is_periodic; wall++) {
    const int kind = test->is_open ? AMRP_OPEN : wall == 3 ? AMRP_NEUMANN : AMRP_DIRICHLET;
    OK(amrp_solver_set_wall(own.solver, wall / 2, wall % 2, kind, test->is_open ? 0 : 0.01 * wall));
  }
  if (test->has_conductor) {
    amrp_shape *ball;
    OK(amrp_shape_sphere(3, CENTRE, 0.3, &ball));
    OK(amrp_solver_add_conductor(own.solver, ball, 0.05, NULL));
    amrp_shape_destroy(ball);
  }
  own.rho = new_field(own.mesh, test->is_periodic ? waves : density, NULL);
  own.phi = new_field(own.mesh, NULL, NULL), own.slope = new_field(own.mesh, NULL, NULL);
  return own;
}

static void destroy(problem *own) {
  amrp_field_destroy(own->rho), amrp_field_destroy(own->phi), amrp_field_destroy(own->slope);
  amrp_solver_destroy(own->solver), amrp_mesh_destroy(own->mesh);
}

/* The field on this rank's patches is that on the whole levels, within a fraction of its largest value. */
static void expect_same(const problem *distributed, amrp_field *part, const problem *alone, amrp_field *whole,
                        double fraction) {
  double largest;
  OK(amrp_norm(alone->solver, whole, AMRP_NORM_MAX, &largest));
  for (walk at = start(distributed->mesh); at.patch < at.patches; advance(&at)) {
    walk there = {.patch = at.level};
    int64_t lo[3];
    OK(amrp_mesh_patch_box(distributed->mesh, at.patch, lo, NULL));
    for (int axis = 0; axis < 3; axis++) there.index[axis] = lo[axis] + at.index[axis] - at.level * FINE_LO[axis];
    EXPECT(fabs(*value(part, &at) - *value(whole, &there)) <= fraction * largest);
  }
}

static void compare_solves(const test_case *test, problem both[2]) {
  int cycles[2];
  double charges[2] = {1, 1};
  for (int side = 0; side < 2; side++) {
    double exchange;
    OK(amrp_solver_set_profiling(both[side].solver, 1));
    OK(amrp_solve(both[side].solver, both[side].rho, both[side].phi));
    OK(amrp_solver_phase_time(both[side].solver, AMRP_PHASE_EXCHANGE, 0, &exchange));
    EXPECT(size == 1 || (exchange > 0) == (side == 0));
    OK(amrp_gradient(both[side].solver, both[side].phi, -1, NULL, both[side].slope, NULL));
    OK(amrp_solver_cycles(both[side].solver, cycles + side));
    if (test->has_conductor) OK(amrp_conductor_charges(both[side].solver, both[side].phi, charges + side));
  }
  if (rank == 0) printf("%s: %d cycles, and %d on one rank\n", test->name, cycles[0], cycles[1]);
  EXPECT(cycles[0] <= cycles[1] + 2);
  NEAR(charges[0], charges[1], 1e-8);
  expect_same(both, both[0].phi, both + 1, both[1].phi, 1e-8);
  expect_same(both, both[0].slope, both + 1, both[1].slope, 1e-7);
}

/* Most particles are on their owner, and every seventh is on any rank. */
static void compare_particles(problem both[2]) {
  enum { ALL = 3000 };
  static double x[2][ALL][3], found[2][ALL];
  int owners[ALL], numbers[ALL];
  int64_t counts[2] = {0, ALL}, outside[2];
  srand(1);
  for (int at = 0; at < 3 * ALL; at++)
    x[1][at / 3][at % 3] = LO[at % 3] + (HI[at % 3] - LO[at % 3]) * (1.02 * rand() / RAND_MAX - 0.01);
  OK(amrp_mesh_find_owners(both[0].mesh, ALL, x[1][0], x[1][0] + 1, x[1][0] + 2, 3, owners));
  for (int at = 0; at < ALL; at++)
    if (rank == (at % 7 && owners[at] != AMRP_NO_RANK ? owners[at] : at / 7 % size))
      memcpy(x[0][counts[0]], x[1][at], sizeof x[1][at]), numbers[counts[0]++] = at;
  for (int side = 0; side < 2; side++) {
    const double *first = x[side][0];
    OK(amrp_deposit(both[side].solver, 2, counts[side], first, first + 1, first + 2, NULL, 3, 1e-3, both[side].rho));
    OK(amrp_solver_lost_particles(both[side].solver, outside + side, NULL));
    OK(amrp_gather_gradient(both[side].solver, 2, counts[side], first, first + 1, first + 2, 3, both[side].phi, -1,
                            NULL, NULL, found[side], 1));
  }
  EXPECT(outside[0] == outside[1]);
  expect_same(both, both[0].rho, both + 1, both[1].rho, 1e-12);
  for (int at = 0; at < counts[0]; at++) EXPECT(fabs(found[0][at] - found[1][numbers[at]]) < 1e-8);
}

static void bad_input_on_one_rank(problem *own) {
  const int is_bad = rank == size - 1;
  walk at = start(own->mesh);
  double before, after;
  OK(amrp_integral(own->solver, own->phi, &before));
  REFUSED(amrp_solve(own->solver, is_bad ? NULL : own->rho, own->phi), AMRP_ERROR_ARGUMENT, "rho is NULL");
  if (is_bad) *value(own->rho, &at) = NAN;
  REFUSED(amrp_solve(own->solver, own->rho, own->phi), AMRP_ERROR_NOT_FINITE, "rho is NaN in patch 0");
  OK(amrp_integral(own->solver, own->phi, &after));
  EXPECT(after == before);
  OK(amrp_field_fill(own->rho, density, NULL));
  OK(amrp_solve(own->solver, own->rho, own->phi));
}

static void write_files(problem *own) {
  OK(amrp_write_vtk(own->solver, "distributed", 1, (const char *[]){"rho"}, &own->rho));
  OK(amrp_write_png(own->solver, "distributed.png", "rho", own->rho, 2, 1.3, NULL));
  EXPECT(!access("distributed.vthb", R_OK) && !access("distributed.png", R_OK));
  REFUSED(amrp_write_vtk(own->solver, "missing/folder", 0, NULL, NULL), AMRP_ERROR_FILE, "missing/folder");
}

int main(int argc, char **argv) {
  amrp_mesh *early = cube(2, AMRP_NODE, 0, 1, 8);
  REFUSED(amrp_mesh_set_mpi_comm(early, MPI_COMM_WORLD), AMRP_ERROR_ARGUMENT, "MPI must be running");
  int provided, threads;
  MPI_Init_thread(&argc, &argv, MPI_THREAD_FUNNELED, &provided);
  MPI_Comm_rank(MPI_COMM_WORLD, &rank);
  MPI_Comm_size(MPI_COMM_WORLD, &size);
  REFUSED(amrp_mesh_set_mpi_comm(rank ? early : NULL, MPI_COMM_WORLD), AMRP_ERROR_ARGUMENT, "mesh is NULL");
  OK(amrp_mesh_set_mpi_comm(early, MPI_COMM_WORLD));
  OK(amrp_mesh_finalize(early));
  amrp_solver *solver;
  OK(amrp_solver_create(early, &solver));
  OK(amrp_solver_threads(solver, &threads));
  EXPECT(threads == 1 || getenv("OMP_NUM_THREADS") || getenv("AMRP_NUM_THREADS"));
  amrp_solver_destroy(solver), amrp_mesh_destroy(early);

  /* With an argument it only writes files, for read_files.py. */
  for (const test_case *test = CASES; test < CASES + COUNT(CASES); test++) {
    problem both[2] = {create(test, 1), create(test, 0)};
    if (argc == 1) {
      compare_solves(test, both);
      compare_particles(both);
      bad_input_on_one_rank(both);
    } else if (test->is_refined && test->has_conductor) {
      write_files(both);
    }
    destroy(both), destroy(both + 1);
  }
  MPI_Finalize();
}
