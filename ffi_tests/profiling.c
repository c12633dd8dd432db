/* The timers: which phases and grids a call is charged to. No check depends on how fast the machine is. */
#define _POSIX_C_SOURCE 200809L
#include <time.h>

#include "checks.h"
#include "meshes_and_fields.h"

static double now(void) {
  struct timespec time;
  clock_gettime(CLOCK_MONOTONIC, &time);
  return (double)time.tv_sec + 1e-9 * (double)time.tv_nsec;
}

static double bump(const double *x, void *user) { return (void)user, exp(x[0] - 2 * x[1]); }

static double on_grid(const amrp_solver *solver, int phase, int grid) {
  double seconds = -1;
  OK(amrp_solver_phase_time(solver, phase, grid, &seconds));
  return seconds;
}

static int grid_count(const amrp_solver *solver) {
  int count = 0;
  OK(amrp_solver_grid_count(solver, &count));
  return count;
}

static double on_all_grids(const amrp_solver *solver, int phase) {
  double seconds = 0;
  for (int grid = 0; grid < grid_count(solver); grid++) seconds += on_grid(solver, phase, grid);
  return seconds;
}

static double in_all_phases(const amrp_solver *solver) {
  double seconds = 0;
  for (int phase = AMRP_PHASE_OTHER; phase <= AMRP_PHASE_SETUP_OTHER; phase++) seconds += on_all_grids(solver, phase);
  return seconds;
}

/* Two levels of nodes round a conductor. */
static void a_v_cycle_is_timed_on_each_grid(void) {
  amrp_mesh *mesh = cube(2, AMRP_NODE, 0, 1, 64);
  OK(amrp_mesh_add_level(mesh, 2));
  OK(amrp_mesh_refine_region(mesh, 1, (double[]){0.25, 0.25}, (double[]){0.75, 0.75}));
  OK(amrp_mesh_finalize(mesh));
  amrp_field *rho = new_field(mesh, bump, NULL), *phi = new_field(mesh, NULL, NULL);
  amrp_solver *solver;
  amrp_shape *disc;
  OK(amrp_solver_create(mesh, &solver));
  OK(amrp_shape_sphere(2, (double[]){0.5, 0.45}, 0.1, &disc));
  OK(amrp_solver_add_conductor(solver, disc, 1, NULL));

  double seconds = -1;
  int count = -1;
  REFUSED(amrp_solver_grid_count(solver, &count), AMRP_ERROR_STATE, "profiling is off");
  OK(amrp_solver_set_profiling(solver, 1));
  EXPECT(grid_count(solver) == 1 && in_all_phases(solver) == 0);

  const double start = now();
  OK(amrp_solve(solver, rho, phi));
  const double elapsed = now() - start;
  double setup, solve;
  OK(amrp_solver_time(solver, AMRP_TIME_SETUP, &setup));
  OK(amrp_solver_time(solver, AMRP_TIME_SOLVE, &solve));
  /* No time is lost, and none is counted twice. */
  EXPECT(setup + solve <= in_all_phases(solver) + 1e-9 && in_all_phases(solver) <= elapsed);

  const int bottom = grid_count(solver) - 1;
  EXPECT(bottom >= 2);
  for (int grid = 0; grid <= bottom; grid++) {
    EXPECT((on_grid(solver, AMRP_PHASE_SMOOTH, grid) > 0) == (grid < bottom));
    EXPECT((on_grid(solver, AMRP_PHASE_RESTRICT, grid) > 0) == (grid < bottom));
    EXPECT((on_grid(solver, AMRP_PHASE_BOTTOM_SOLVE, grid) > 0) == (grid == bottom));
    EXPECT((on_grid(solver, AMRP_PHASE_RESIDUAL, grid) > 0) == (grid < 2));
    EXPECT(on_grid(solver, AMRP_PHASE_SETUP_CUTS, grid) > 0 && on_grid(solver, AMRP_PHASE_SETUP_STENCILS, grid) > 0);
  }
  EXPECT(on_grid(solver, AMRP_PHASE_INTERFACE, 0) > 0 && on_grid(solver, AMRP_PHASE_SETUP_INTERFACES, 0) > 0);
  EXPECT(on_all_grids(solver, AMRP_PHASE_TRANSFORM) == 0 && on_all_grids(solver, AMRP_PHASE_PARTICLES) == 0);
  REFUSED(amrp_solver_phase_time(solver, AMRP_PHASE_SMOOTH, bottom + 1, &seconds), AMRP_ERROR_ARGUMENT, "grid");

  /* Switching it on again starts from zero. This call makes two others of the same solver. */
  double x = 0.3, y = 0.8, ex;
  OK(amrp_solver_set_profiling(solver, 1));
  OK(amrp_gather_gradient(solver, 1, 1, &x, &y, NULL, 1, phi, -1, &ex, NULL, NULL, 1));
  EXPECT(on_all_grids(solver, AMRP_PHASE_GRADIENT) > 0 && on_all_grids(solver, AMRP_PHASE_PARTICLES) > 0);
  EXPECT(on_all_grids(solver, AMRP_PHASE_SMOOTH) == 0);

  OK(amrp_solver_set_profiling(solver, 0));
  REFUSED(amrp_solver_phase_time(solver, AMRP_PHASE_OTHER, 0, &seconds), AMRP_ERROR_STATE, "profiling is off");
  EXPECT(seconds == -1 && count == -1);
  amrp_solver_destroy(solver), amrp_shape_destroy(disc), amrp_field_destroy(rho), amrp_field_destroy(phi);
  amrp_mesh_destroy(mesh);
}

static void a_direct_solve_has_one_grid(void) {
  amrp_mesh *mesh = cube(2, AMRP_CELL, 0, 1, 32);
  OK(amrp_mesh_finalize(mesh));
  amrp_field *rho = new_field(mesh, bump, NULL), *phi = new_field(mesh, NULL, NULL);
  amrp_solver *solver;
  OK(amrp_solver_create(mesh, &solver));
  OK(amrp_solver_set_profiling(solver, 1));
  OK(amrp_solve(solver, rho, phi));
  EXPECT(grid_count(solver) == 1 && on_grid(solver, AMRP_PHASE_TRANSFORM, 0) > 0);
  EXPECT(on_grid(solver, AMRP_PHASE_SMOOTH, 0) == 0);
  amrp_solver_destroy(solver), amrp_field_destroy(rho), amrp_field_destroy(phi), amrp_mesh_destroy(mesh);
}

int main(void) {
  a_v_cycle_is_timed_on_each_grid();
  a_direct_solve_has_one_grid();
  return 0;
}
