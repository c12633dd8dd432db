/* A regrid beside one solve on the new mesh. The regrid tags two levels by the density, clusters them, carries rho and
 * phi over and does the set-up. The answer that must agree is the total charge. */
#include "bench.h"

static const workload *work;
static amrp_solver *solver;
static amrp_field *rho, *phi;
static double charges[2];

static double zero(const double *x, void *user) { return (void)x, (void)user, 0; }

static amrp_mesh *base_mesh(void) {
  amrp_mesh *mesh;
  OK(amrp_mesh_create(3, AMRP_NODE, (double[]){0, 0, 0}, (double[]){1, 1, 1}, work->cells, &mesh));
  return mesh;
}

static void move_to(amrp_mesh *mesh, amrp_field **field, int kind) {
  amrp_field *old = *field;
  OK(amrp_field_create(mesh, field));
  OK(amrp_transfer(solver, old, kind, *field));
  amrp_field_destroy(old);
}

static double run(void) {
  static int round;
  const double start = now(), drift = 1 + 0.2 * (round++ % 2);
  amrp_mesh *mesh = base_mesh();
  for (int level = 1; level <= 2; level++) {
    OK(amrp_mesh_add_level(mesh, 2));
    OK(amrp_mesh_refine_by_value(mesh, level, rho, drift * (level == 1 ? 1e-6 : 1e-2)));
  }
  OK(amrp_mesh_finalize(mesh));
  OK(amrp_solver_set_mesh(solver, mesh));
  move_to(mesh, &rho, AMRP_CONSERVE);
  move_to(mesh, &phi, AMRP_INTERPOLATE);
  OK(amrp_solver_prepare(solver, phi));
  amrp_mesh_destroy(mesh);
  const double seconds = now() - start;
  OK(amrp_integral(solver, rho, &charges[1]));
  return seconds;
}

static void create(const workload *chosen) {
  work = chosen;
  amrp_mesh *mesh = base_mesh();
  OK(amrp_mesh_finalize(mesh));
  OK(amrp_solver_create(mesh, &solver));
  OK(amrp_solver_set_threads(solver, ranks()));
  OK(amrp_field_create(mesh, &rho));
  OK(amrp_field_create(mesh, &phi));
  OK(amrp_field_fill(rho, density, (void *)work));
  OK(amrp_integral(solver, rho, &charges[0]));
  run();
}

static void create_nothing(const workload *chosen) { (void)chosen; }

/* The first solve after a set-up also touches its memory, so the second counts. */
static double solve(void) {
  double seconds = 0;
  for (int round = 0; round < 2; round++) {
    OK(amrp_field_fill(phi, zero, NULL));
    const double start = now();
    OK(amrp_solve(solver, rho, phi));
    seconds = now() - start;
  }
  return seconds;
}

static const double *first_charge(size_t *count) { return *count = 1, &charges[0]; }
static const double *last_charge(size_t *count) { return *count = 1, &charges[1]; }

static figures measure(void) {
  figures found = {0};
  int64_t unknowns, bytes;
  solve();
  OK(amrp_solver_cycles(solver, &found.cycles));
  OK(amrp_solver_unknowns(solver, &unknowns));
  OK(amrp_solver_memory(solver, &bytes));
  found.unknowns = unknowns, found.bytes = bytes;
  return found;
}

const contender REGRID = {"amrpoisson", 0, create, run, last_charge, measure, NULL};
const contender ONE_SOLVE = {"our own solve", 0, create_nothing, solve, first_charge, NULL, NULL};
