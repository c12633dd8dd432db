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
static void long_periodic_cells_give_the_parabola(int centering, int order, double aspect) {
  amrp_mesh *mesh;
  amrp_solver *solver;
  OK(amrp_mesh_create(2, centering, (double[]){0, 0}, (double[]){1, aspect}, (int[]){32, 32}, &mesh));
  OK(amrp_mesh_set_periodic(mesh, 0));
  OK(amrp_mesh_add_level(mesh, 2));
  OK(amrp_mesh_refine_region(mesh, 1, (double[]){0.3, 0.3 * aspect}, (double[]){0.6, 0.6 * aspect}));
  OK(amrp_mesh_finalize(mesh));
  OK(amrp_solver_create(mesh, &solver));
  OK(amrp_solver_set_order(solver, order));
  amrp_field *rho = new_field(mesh, one, NULL), *phi = new_field(mesh, NULL, NULL);
  OK(amrp_solve(solver, rho, phi));
  EXPECT(cycles_of(solver) <= (order == 2 ? 15 : 22));
  for (walk at = start(mesh); at.patch < at.patches; advance(&at))
    EXPECT(fabs(*value(phi, &at) - at.x[1] * (aspect - at.x[1]) / 2) < 1e-9 * aspect * aspect / 8);
  amrp_field_destroy(rho), amrp_field_destroy(phi), amrp_solver_destroy(solver), amrp_mesh_destroy(mesh);
}

static int fallback_of(const amrp_solver *solver) {
  int method;
  OK(amrp_solver_fallback(solver, &method));
  return method;
}

/* Solves from zero by V-cycles alone, and destroys the solver and its mesh. Returns the cycles. */
static int cycles_from_zero(amrp_mesh *mesh, amrp_solver *solver, amrp_function density, void *user) {
  amrp_field *rho = new_field(mesh, density, user), *phi = new_field(mesh, NULL, NULL);
  OK(amrp_solver_set_method(solver, AMRP_METHOD_MULTIGRID));
  OK(amrp_solve(solver, rho, phi));
  int cycles = cycles_of(solver);
  EXPECT(fallback_of(solver) != AMRP_FALLBACK_ELIMINATION);
  amrp_field_destroy(rho), amrp_field_destroy(phi), amrp_solver_destroy(solver), amrp_mesh_destroy(mesh);
  return cycles;
}

static double bunch(const double *x, void *sigma) {
  double squared = 0;
  for (int axis = 0; axis < 3; axis++) squared += pow(x[axis] / ((double *)sigma)[axis], 2);
  return exp(-squared / 2);
}

/* The bunch of a linear collider: in its rest frame the three spacings are as 67 to 1 to 1e10. */
static int cycles_of_a_flat_beam(void) {
  double sigma[] = {516e-9, 7.7e-9, 300e-6}, lo[3], hi[3];
  for (int axis = 0; axis < 3; axis++) lo[axis] = -5 * sigma[axis], hi[axis] = 5 * sigma[axis];
  amrp_mesh *mesh;
  amrp_solver *solver;
  OK(amrp_mesh_create(3, AMRP_NODE, lo, hi, (int[]){24, 24, 24}, &mesh));
  OK(amrp_mesh_add_level(mesh, 2));
  OK(amrp_mesh_add_patch(mesh, 1, (int[]){14, 14, 14}, (int[]){33, 33, 33}));
  OK(amrp_mesh_finalize(mesh));
  OK(amrp_solver_create(mesh, &solver));
  for (int wall = 0; wall < 6; wall++) OK(amrp_solver_set_wall(solver, wall / 2, wall % 2, AMRP_OPEN, 0));
  OK(amrp_solver_set_lorentz_factor(solver, 2, 244618));
  return cycles_from_zero(mesh, solver, bunch, sigma);
}

/* A beam passes an electrode in a channel with open ends: periodic across, or a pipe with a Neumann wall. */
static int cycles_in_a_channel(int is_pipe, double gamma) {
  amrp_mesh *mesh = cube(2, AMRP_NODE, 0, 1, 32);
  OK(is_pipe ? amrp_mesh_set_axisymmetric(mesh) : amrp_mesh_set_periodic(mesh, 0));
  OK(amrp_mesh_finalize(mesh));
  amrp_solver *solver;
  amrp_shape *electrode;
  OK(amrp_shape_sphere(2, (double[]){0.6, 0.3}, 0.1, &electrode));
  OK(amrp_solver_create(mesh, &solver));
  if (is_pipe) OK(amrp_solver_set_wall(solver, 0, AMRP_HIGH, AMRP_NEUMANN, 0));
  for (int side = 0; side < 2; side++) OK(amrp_solver_set_wall(solver, 1, side, AMRP_OPEN, 0));
  OK(amrp_solver_set_lorentz_factor(solver, 1, gamma));
  OK(amrp_solver_add_conductor(solver, electrode, 1, NULL));
  amrp_shape_destroy(electrode);
  return cycles_from_zero(mesh, solver, beam, &(double){1});
}

/* An odd count of periodic cells cannot be coarsened in the boxes round the open walls. */
static int cycles_at_order_six(void) {
  amrp_mesh *mesh;
  amrp_solver *solver;
  OK(amrp_mesh_create(3, AMRP_CELL, (double[]){0, 0, 0}, (double[]){1.1, 0.9, 1.3}, (int[]){11, 9, 13}, &mesh));
  OK(amrp_mesh_set_periodic(mesh, 2));
  OK(amrp_mesh_finalize(mesh));
  OK(amrp_solver_create(mesh, &solver));
  for (int wall = 1; wall < 4; wall++) OK(amrp_solver_set_wall(solver, wall / 2, wall % 2, AMRP_OPEN, 0));
  OK(amrp_solver_set_order(solver, 6));
  return cycles_from_zero(mesh, solver, beam, &(double){1});
}

static int is_in_hole(const double *lo, const double *hi, int level, void *user) {
  return (void)level, (void)user, hypot((lo[0] + hi[0]) / 2 - 0.3, (lo[1] + hi[1]) / 2 - 0.7) < 0.2;
}

/* Points beside the middle of the root put the deepest leaves next to the largest. */
static int cycles_on_a_tree(int dim, double eps) {
  double x[] = {0.5001, 0.4993, 0.62}, y[] = {0.4999, 0.5004, 0.5002}, z[] = {0.2501, 0.2497, 0.51};
  amrp_mesh *mesh;
  amrp_solver *solver;
  amrp_shape *ball;
  OK(amrp_mesh_create_tree(dim, (double[]){0, 0, 0}, (double[]){1, 1.1, 1}, (int[]){1, 1, 1}, &mesh));
  OK(amrp_mesh_refine_around(mesh, 15, 3, x, y, dim == 3 ? z : NULL, 1));
  if (eps == 1) OK(amrp_mesh_remove_leaves(mesh, is_in_hole, NULL));
  OK(amrp_mesh_finalize(mesh));
  OK(amrp_solver_create(mesh, &solver));
  OK(amrp_shape_sphere(dim, (double[]){0.51, 0.51, 0.26}, 0.3, &ball));
  if (eps != 1) OK(amrp_solver_add_dielectric(solver, ball, eps));
  amrp_shape_destroy(ball);
  return cycles_from_zero(mesh, solver, one, NULL);
}

/* V-cycles stall where a strong dielectric crosses a level's edge on long periodic cells. Gauss's law holds all the
 * same. */
static void a_solve_that_stalls_changes_to_elimination(void) {
  amrp_mesh *mesh = cube(2, AMRP_CELL, 0, 1, 24);
  OK(amrp_mesh_set_periodic(mesh, 0));
  OK(amrp_mesh_add_level(mesh, 4));
  OK(amrp_mesh_refine_region(mesh, 1, (double[]){0.3, 0.3}, (double[]){0.6, 0.6}));
  OK(amrp_mesh_finalize(mesh));
  amrp_solver *solver;
  amrp_shape *rod;
  OK(amrp_shape_sphere(2, (double[]){0.57, 0.61}, 0.2, &rod));
  OK(amrp_solver_create(mesh, &solver));
  OK(amrp_solver_add_dielectric(solver, rod, 300));
  OK(amrp_solver_set_lorentz_factor(solver, 1, 1e3));
  amrp_field *rho = new_field(mesh, one, NULL), *phi = new_field(mesh, NULL, NULL);
  OK(amrp_solve(solver, rho, phi));
  EXPECT(fallback_of(solver) == AMRP_FALLBACK_ELIMINATION && cycles_of(solver) <= 15);
  double charges[2];
  for (int side = 0; side < 2; side++) OK(amrp_wall_charge(solver, phi, 1, side, &charges[side]));
  NEAR(charges[0] + charges[1], -1, 1e-8);
  amrp_field_destroy(rho), amrp_field_destroy(phi), amrp_shape_destroy(rod);
  amrp_solver_destroy(solver), amrp_mesh_destroy(mesh);
}

/* Four squares of a chessboard touch a fifth at its corners. */
static int cycles_on_a_chessboard(void) {
  amrp_mesh *mesh = cube(2, AMRP_NODE, 0, 1, 128);
  amrp_solver *solver;
  OK(amrp_mesh_finalize(mesh));
  OK(amrp_solver_create(mesh, &solver));
  for (int square = 0; square < 9; square += 2) {
    double lo[] = {0.138 + 0.25 * (square % 3), 0.138 + 0.25 * (square / 3)};
    amrp_shape *body;
    OK(amrp_shape_box(2, lo, (double[]){lo[0] + 0.25, lo[1] + 0.25}, &body));
    OK(amrp_solver_add_dielectric(solver, body, 1e4));
    amrp_shape_destroy(body);
  }
  return cycles_from_zero(mesh, solver, one, NULL);
}

/* A probe at -50 T in a plasma with a Debye length of four cells. */
static int cycles_of_a_plasma_in_open_space(void) {
  amrp_mesh *mesh = cube(2, AMRP_NODE, 0, 1, 128);
  amrp_solver *solver;
  amrp_shape *probe;
  OK(amrp_mesh_finalize(mesh));
  OK(amrp_solver_create(mesh, &solver));
  for (int wall = 0; wall < 4; wall++) OK(amrp_solver_set_wall(solver, wall / 2, wall % 2, AMRP_OPEN, 0));
  OK(amrp_shape_sphere(2, (double[]){0.5, 0.5}, 0.15, &probe));
  OK(amrp_solver_add_conductor(solver, probe, -50e-3, NULL));
  OK(amrp_solver_set_boltzmann_electrons(solver, 1, 0, 1e-3));
  amrp_shape_destroy(probe);
  return cycles_from_zero(mesh, solver, one, NULL);
}

/* By the maximum principle, a plasma between negative electrodes is nowhere above its own potential. Returns the most
   that it is, in temperatures, once the Debye length has shrunk to a fraction of a cell. */
static double overshoot_at_a_level(int interface, double debye_length) {
  double temperature = pow(debye_length / 32, 2), most = 0;
  amrp_mesh *mesh = cube(2, AMRP_NODE, 0, 1, 32);
  OK(amrp_mesh_add_level(mesh, 2));
  OK(amrp_mesh_refine_region(mesh, 1, (double[]){0, 0.25}, (double[]){0.5, 0.75}));
  OK(amrp_mesh_finalize(mesh));
  amrp_solver *solver;
  amrp_shape *electrode;
  OK(amrp_shape_sphere(2, (double[]){0.5, 0.52}, 0.1, &electrode));
  OK(amrp_solver_create(mesh, &solver));
  OK(amrp_solver_set_interface(solver, interface));
  OK(amrp_solver_set_wall(solver, 0, AMRP_LOW, AMRP_DIRICHLET, -50 * temperature));
  OK(amrp_solver_add_conductor(solver, electrode, -50 * temperature, NULL));
  amrp_field *rho = new_field(mesh, one, NULL), *phi = new_field(mesh, NULL, NULL);
  OK(amrp_solver_set_boltzmann_electrons(solver, 1, 0, 1));
  OK(amrp_solve(solver, rho, phi));
  OK(amrp_solver_set_boltzmann_electrons(solver, 1, 0, temperature));
  OK(amrp_solve(solver, rho, phi));
  for (walk at = start(mesh); at.patch < at.patches; advance(&at)) most = fmax(most, *value(phi, &at));
  amrp_field_destroy(rho), amrp_field_destroy(phi), amrp_shape_destroy(electrode);
  amrp_solver_destroy(solver), amrp_mesh_destroy(mesh);
  return most / temperature;
}

int main(int argc, char **argv) {
  a_warm_solve_sees_a_weak_beam(0, 0);
  a_wall_behind_a_plasma_is_felt();
  long_periodic_cells_give_the_parabola(AMRP_NODE, 2, 1e3);
  a_solve_that_stalls_changes_to_elimination();
  if (is_under_valgrind(argc, argv)) return 0;
  a_warm_solve_sees_a_weak_beam(0, 1e-5);
  a_warm_solve_sees_a_weak_beam(14, 0);
  for (double aspect = 300; aspect < 4e6; aspect *= 10) {
    long_periodic_cells_give_the_parabola(AMRP_NODE, 2, aspect);
    long_periodic_cells_give_the_parabola(AMRP_CELL, 2, aspect);
    long_periodic_cells_give_the_parabola(AMRP_CELL, 4, aspect);
  }
  EXPECT(cycles_of_a_flat_beam() <= 15);
  for (double gamma = 10; gamma < 2e6; gamma *= 10)
    EXPECT(cycles_in_a_channel(0, gamma) <= 15 && cycles_in_a_channel(1, gamma) <= 15);
  EXPECT(cycles_at_order_six() <= 22);
  EXPECT(cycles_on_a_chessboard() <= 15 && cycles_of_a_plasma_in_open_space() <= 40);
  for (int dim = 2; dim <= 3; dim++) EXPECT(cycles_on_a_tree(dim, 1) <= 20 && cycles_on_a_tree(dim, 4) <= 20);
  for (double debye_length = 0.2; debye_length > 0.02; debye_length /= 2) {
    EXPECT(overshoot_at_a_level(AMRP_INTERFACE_INTERPOLATED, debye_length) < 1e-6);
    EXPECT(overshoot_at_a_level(AMRP_INTERFACE_CONSERVATIVE, debye_length) < 0.05);
  }
  EXPECT(memory_in_open_space(1.25, 1.6) < 3 * memory_in_open_space(1, 1));
  return 0;
}
