/* A solve stops only when its answer is right, and soon: after warm starts, in open space and on very long cells. */
#include "checks.h"
#include "meshes_and_fields.h"

static double beam(const double *x, void *user) {
  return *(double *)user * exp(-(pow(x[0] - 0.7, 2) + pow(x[1] - 0.5, 2)) / 0.02);
}

static int cycles_of(const amrp_solver *solver) {
  int cycles;
  OK(amrp_solver_cycles(solver, &cycles));
  return cycles;
}

static double largest_difference(const amrp_mesh *mesh, amrp_field *a, amrp_field *b) {
  double largest = 0;
  for (walk at = start(mesh); at.patch < at.patches; advance(&at))
    largest = fmax(largest, fabs(*value(a, &at) - *value(b, &at)));
  return largest;
}

/* A beam of about 40 V joins an electrode at 100 kV, under some levels. `volts` is the error tolerance, or zero. */
static void a_warm_solve_sees_a_weak_beam(int levels, double volts) {
  amrp_mesh *mesh = cube(2, AMRP_NODE, 0, 1, 64);
  for (int level = 0; level < levels; level++) OK(amrp_mesh_add_level(mesh, 2));
  if (levels) OK(amrp_mesh_refine_region(mesh, levels, (double[]){0.4, 0.5}, (double[]){0.4, 0.5}));
  OK(amrp_mesh_finalize(mesh));
  amrp_solver *solver;
  amrp_shape *electrode;
  OK(amrp_shape_sphere(2, (double[]){0.3, 0.5}, 0.1, &electrode));
  OK(amrp_solver_create(mesh, &solver));
  OK(amrp_solver_add_conductor(solver, electrode, 1e5, NULL));
  OK(amrp_solver_set_tolerance(solver, 1e-6, 0));
  OK(amrp_solver_set_error_tolerance(solver, volts));
  double density = 3e3, estimate, allowed = volts > 0 ? volts : 1e-6 * 1e5;
  amrp_field *empty = new_field(mesh, NULL, NULL), *rho = new_field(mesh, beam, &density);
  amrp_field *phi = new_field(mesh, NULL, NULL), *converged = new_field(mesh, NULL, NULL);
  OK(amrp_solve(solver, empty, phi));
  OK(amrp_solve(solver, rho, phi));
  OK(amrp_solver_estimated_error(solver, &estimate));
  EXPECT(cycles_of(solver) > 0 && estimate > 0 && estimate <= allowed);
  OK(amrp_solve(solver, rho, phi));
  EXPECT(cycles_of(solver) == 0);

  REFUSED(amrp_solver_set_error_tolerance(solver, -1), AMRP_ERROR_ARGUMENT, "at least 0");
  OK(amrp_solver_set_error_tolerance(solver, 0));
  OK(amrp_solver_set_tolerance(solver, 1e-15, 0));
  OK(amrp_solve(solver, rho, converged));
  EXPECT(largest_difference(mesh, phi, converged) < 10 * allowed);
  amrp_field_destroy(empty), amrp_field_destroy(rho), amrp_field_destroy(phi), amrp_field_destroy(converged);
  amrp_shape_destroy(electrode), amrp_solver_destroy(solver), amrp_mesh_destroy(mesh);
}

static double ions(const double *x, void *user) { return x[0] < 0.095 ? *(double *)user : 0; }

/* A grid at -100 V parts a dense plasma from a vacuum, in which the potential is linear. */
static void a_wall_behind_a_plasma_is_felt(void) {
  double density = 1.602, middle = 0.1, x = 0.15, potential;
  amrp_mesh *mesh = cube(1, AMRP_NODE, 0, 0.2, 20);
  OK(amrp_mesh_finalize(mesh));
  amrp_solver *solver;
  amrp_shape *grid;
  OK(amrp_shape_box(1, &middle, &middle, &grid));
  OK(amrp_solver_create(mesh, &solver));
  OK(amrp_solver_set_permittivity(solver, 8.854e-12));
  OK(amrp_solver_add_conductor(solver, grid, -100, NULL));
  OK(amrp_solver_set_boltzmann_electrons(solver, density, 0, 1.5));
  OK(amrp_solver_set_tolerance(solver, 1e-6, 0));
  amrp_field *rho = new_field(mesh, ions, &density), *phi = new_field(mesh, NULL, NULL);
  for (double wall = -200; wall > -215; wall -= 10) {
    OK(amrp_solver_set_wall(solver, 0, AMRP_HIGH, AMRP_DIRICHLET, wall));
    OK(amrp_solve(solver, rho, phi));
    OK(amrp_gather(solver, 1, 1, &x, NULL, NULL, 1, phi, 1, &potential, 1));
    NEAR(potential, (wall - 100) / 2, 1e-5);
  }
  amrp_field_destroy(rho), amrp_field_destroy(phi), amrp_shape_destroy(grid);
  amrp_solver_destroy(solver), amrp_mesh_destroy(mesh);
}

/* The bytes that a solver holds for a sphere in an open box of 16^3 cells. */
static double memory_in_open_space(double y, double z) {
  amrp_mesh *mesh;
  amrp_solver *solver;
  amrp_shape *sphere;
  OK(amrp_mesh_create(3, AMRP_NODE, (double[]){-1, -y, -z}, (double[]){1, y, z}, (int[]){16, 16, 16}, &mesh));
  OK(amrp_mesh_finalize(mesh));
  OK(amrp_shape_sphere(3, (double[]){0, 0, 0}, 0.4, &sphere));
  OK(amrp_solver_create(mesh, &solver));
  for (int wall = 0; wall < 6; wall++) OK(amrp_solver_set_wall(solver, wall / 2, wall % 2, AMRP_OPEN, 0));
  OK(amrp_solver_add_conductor(solver, sphere, 1, NULL));
  amrp_field *rho = new_field(mesh, NULL, NULL), *phi = new_field(mesh, NULL, NULL);
  OK(amrp_solve(solver, rho, phi));
  int64_t bytes;
  OK(amrp_solver_memory(solver, &bytes));
  amrp_field_destroy(rho), amrp_field_destroy(phi), amrp_shape_destroy(sphere);
  amrp_solver_destroy(solver), amrp_mesh_destroy(mesh);
  return (double)bytes;
}

static double one(const double *x, void *user) { return (void)x, (void)user, 1; }

/* A uniform charge between grounded plates, far apart beside the period along them, makes a parabola. */
static void long_periodic_cells_give_the_parabola(int centering, double aspect) {
  amrp_mesh *mesh;
  amrp_solver *solver;
  OK(amrp_mesh_create(2, centering, (double[]){0, 0}, (double[]){1, aspect}, (int[]){32, 32}, &mesh));
  OK(amrp_mesh_set_periodic(mesh, 0));
  OK(amrp_mesh_add_level(mesh, 2));
  OK(amrp_mesh_refine_region(mesh, 1, (double[]){0.3, 0.3 * aspect}, (double[]){0.6, 0.6 * aspect}));
  OK(amrp_mesh_finalize(mesh));
  OK(amrp_solver_create(mesh, &solver));
  amrp_field *rho = new_field(mesh, one, NULL), *phi = new_field(mesh, NULL, NULL);
  OK(amrp_solve(solver, rho, phi));
  for (walk at = start(mesh); at.patch < at.patches; advance(&at))
    EXPECT(fabs(*value(phi, &at) - at.x[1] * (aspect - at.x[1]) / 2) < 1e-9 * aspect * aspect / 8);
  amrp_field_destroy(rho), amrp_field_destroy(phi), amrp_solver_destroy(solver), amrp_mesh_destroy(mesh);
}

int main(int argc, char **argv) {
  a_warm_solve_sees_a_weak_beam(0, 0);
  a_wall_behind_a_plasma_is_felt();
  long_periodic_cells_give_the_parabola(AMRP_NODE, 1e3);
  if (is_under_valgrind(argc, argv)) return 0;
  a_warm_solve_sees_a_weak_beam(0, 1e-5);
  a_warm_solve_sees_a_weak_beam(14, 0);
  for (double aspect = 300; aspect < 4e6; aspect *= 10) {
    long_periodic_cells_give_the_parabola(AMRP_NODE, aspect);
    long_periodic_cells_give_the_parabola(AMRP_CELL, aspect);
  }
  EXPECT(memory_in_open_space(1.25, 1.6) < 3 * memory_in_open_space(1, 1));
  return 0;
}
