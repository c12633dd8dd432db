/* A repeated solve on a short line, by the library and by the tridiagonal loop that a host would write. */
#include "bench.h"

enum { REPEATS = 20000 };

static int cells;
static double *rho, *potentials[2], *ratios;
static amrp_solver *solver;
static amrp_field *charge, *phi;

static void create(const workload *work) {
  amrp_mesh *mesh;
  cells = work->cells[0];
  rho = allocate(cells + 1, sizeof *rho), ratios = allocate(cells + 1, sizeof *ratios);
  for (int side = 0; side < 2; side++) potentials[side] = allocate(cells + 1, sizeof(double));
  OK(amrp_mesh_create(1, AMRP_NODE, (double[]){0}, (double[]){1}, &cells, &mesh));
  OK(amrp_mesh_finalize(mesh));
  OK(amrp_solver_create(mesh, &solver));
  OK(amrp_field_create(mesh, &charge));
  OK(amrp_field_create(mesh, &phi));
  OK(amrp_field_register(charge, 0, rho, NULL));
  OK(amrp_field_register(phi, 0, potentials[0], NULL));
  OK(amrp_field_fill(charge, density, (void *)work));
}

static void create_nothing(const workload *work) { (void)work; }

static double run(void) {
  const double start = now();
  for (int repeat = 0; repeat < REPEATS; repeat++) OK(amrp_solve(solver, charge, phi));
  return (now() - start) / REPEATS;
}

/* Thomas's algorithm. */
__attribute__((noinline)) static void eliminate(const double *restrict source, double *restrict answer) {
  const double squared = 1.0 / cells / cells;
  for (int at = 1; at < cells; at++) {
    ratios[at] = 1 / (2 - ratios[at - 1]);
    answer[at] = (squared * source[at] + answer[at - 1]) * ratios[at];
  }
  for (int at = cells - 2; at > 0; at--) answer[at] += ratios[at] * answer[at + 1];
}

static double run_loop(void) {
  const double start = now();
  for (int repeat = 0; repeat < REPEATS; repeat++) eliminate(rho, potentials[1]);
  return (now() - start) / REPEATS;
}

static const double *answer(size_t *count) { return *count = cells + 1, potentials[0]; }
static const double *answer_of_loop(size_t *count) { return *count = cells + 1, potentials[1]; }

static figures measure(void) {
  int64_t bytes;
  OK(amrp_solver_memory(solver, &bytes));
  return (figures){.unknowns = cells - 1, .bytes = bytes};
}

const contender LINE = {"amrpoisson", 0, create, run, answer, measure, NULL};
const contender TRIDIAGONAL = {"a plain C loop", 0, create_nothing, run_loop, answer_of_loop, NULL, NULL};
