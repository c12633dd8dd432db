/* The cell-centred scheme against Barad and Colella, J. Comput. Phys. 209 (2005) 1-18, and Kavouklis (2022).
 *
 * Kavouklis's Table 1 is held to the values that follow from the stencils' symbols. Barad and Colella do not give the
 * boxes of their Problem 1; its values come from reference/cell_scheme.py, which assembles this scheme on the boxes
 * used here without the library, and reads them from this file to check them. */
#include "checks.h"
#include "meshes_and_fields.h"

/* sin(2 pi x) sin(2 pi y), and in three dimensions sin(2 pi z) too. */
static double sines(int dim, const double *x, double *rho) {
  double product = 1;
  for (int axis = 0; axis < dim; axis++) product *= sin(2 * PI * x[axis]);
  *rho = dim * 4 * PI * PI * product;
  return product;
}

static double sines_2d(const double *x, double *gradient, double *rho) { return (void)gradient, sines(2, x, rho); }
static double sines_3d(const double *x, double *gradient, double *rho) { return (void)gradient, sines(3, x, rho); }

/* Problem 3, eqs 45 and 46. */
static double bump(const double *x, double *gradient, double *rho) {
  const double a = 0.06, u = hypot(x[0] - 0.5, x[1] - 0.5) / a;
  (void)gradient;
  *rho = u < 1 ? -pow(u - u * u, 4) : 0;
  if (u >= 1) return a * a / 1260 * (log(u) + 1627. / 2520);
  return a * a * pow(u, 6) * (pow(u, 4) / 100 - 4 * pow(u, 3) / 81 + 3 * u * u / 32 - 4 * u / 49 + 1. / 36);
}

/* Problem 4, eq. 47. */
static double rings(const double *x, void *user) {
  const double sigma = 0.0275, r = hypot(x[0] - 0.5, x[1] - 0.5), sine = r > 0 ? (x[1] - 0.5) / r : 0;
  const double first = hypot(r - 0.2, x[2] - 0.4) / sigma, second = hypot(r - 0.25, x[2] - 0.65) / sigma;
  (void)user;
  return -sine * (1.5 * exp(-pow(first, 3)) + exp(-pow(second, 3))) / (2268.85 * sigma * sigma);
}

static amrp_mesh *periodic_cube(int dim, int cells) {
  amrp_mesh *mesh = cube(dim, AMRP_CELL, 0, 1, cells);
  for (int axis = 0; axis < dim; axis++) OK(amrp_mesh_set_periodic(mesh, axis));
  return mesh;
}

static amrp_solver *solver_of_order(amrp_mesh *mesh, int order) {
  amrp_solver *solver;
  OK(amrp_mesh_finalize(mesh));
  OK(amrp_solver_create(mesh, &solver));
  OK(amrp_solver_set_order(solver, order));
  OK(amrp_solver_set_method(solver, AMRP_METHOD_MULTIGRID));
  return solver;
}

/* The max, L1 and L2 norms of the error, about its mean if the mesh is periodic. It destroys the mesh. */
static void measure(amrp_mesh *mesh, int order, solution exact, int walls, double *norms) {
  amrp_solver *solver = solver_of_order(mesh, order);
  amrp_field *rho = new_field(mesh, rho_of, &exact), *phi = new_field(mesh, NULL, NULL);
  for (int wall = 0; wall < walls; wall++)
    OK(amrp_solver_set_wall_function(solver, wall / 2, wall % 2, AMRP_DIRICHLET, potential_of, &exact));
  int cycles;
  double mean;
  OK(amrp_solve(solver, rho, phi));
  OK(amrp_solver_cycles(solver, &cycles));
  EXPECT(cycles <= (order == 2 ? 10 : order == 4 ? 14 : 22));
  OK(amrp_solver_set_tolerance(solver, 1e-15, 0));
  OK(amrp_solve(solver, rho, phi));
  for (walk at = start(mesh); at.patch < at.patches; advance(&at)) *value(phi, &at) -= potential_of(at.x, &exact);
  OK(amrp_integral(solver, phi, &mean));
  for (walk at = start(mesh); !walls && at.patch < at.patches; advance(&at)) *value(phi, &at) -= mean;
  for (int kind = AMRP_NORM_MAX; kind <= AMRP_NORM_L2; kind++) OK(amrp_norm(solver, phi, kind, &norms[kind]));
  printf("order %d, %2d cycles: %.5e %.4e %.4e\n", order, cycles, norms[0], norms[1], norms[2]);
  amrp_mesh_destroy(mesh), amrp_solver_destroy(solver), amrp_field_destroy(rho), amrp_field_destroy(phi);
}

static void kavouklis_table_1(int sizes) {
  static const double relative[3][3] = {{1.29507e-2, 2.34866e-4, 2.75108e-6},
                                        {3.21896e-3, 1.45075e-5, 4.27253e-8},
                                        {8.03578e-4, 9.04049e-7, 6.66542e-10}};
  puts("Kavouklis, Table 1");
  for (int size = 0; size < sizes; size++)
    for (int order = 2; order <= 6; order += 2) {
      const int cells = 16 << size;
      double norms[3];
      measure(periodic_cube(3, cells), order, sines_3d, 0, norms);
      NEAR(norms[0] / pow(cos(PI / cells), 3), relative[size][order / 2 - 1], 0.01);
    }
}

/* Two boxes at a ratio of 4. */
static amrp_mesh *two_boxes(int dim, int cells) {
  amrp_mesh *mesh = periodic_cube(dim, cells);
  OK(amrp_mesh_add_level(mesh, 4));
  OK(amrp_mesh_refine_region(mesh, 1, (double[]){0.125, 0.125, 0.375}, (double[]){0.375, 0.375, 0.625}));
  OK(amrp_mesh_refine_region(mesh, 1, (double[]){0.625, 0.625, 0.375}, (double[]){0.875, 0.875, 0.625}));
  return mesh;
}

static void problem_1(int sizes) {
  static const double bounds[2][3][3] = {
      {{6.436e-4, 2.285e-4, 2.738e-4}, {3.657e-7, 1.526e-7, 1.882e-7}, {2.1e-10, 5.1e-11, 7.3e-11}},
      {{1.619e-4, 5.78e-5, 6.93e-5}, {2.047e-8, 9.18e-9, 1.119e-8}, {1.8e-12, 5.3e-13, 6.8e-13}}};
  puts("Barad and Colella, Problem 1");
  for (int size = 0; size < sizes; size++)
    for (int order = 2; order <= 6; order += 2) {
      double norms[3];
      measure(two_boxes(2, 64 << size), order, sines_2d, 0, norms);
      for (int kind = 0; kind < 3; kind++) EXPECT(norms[kind] <= 1.1 * bounds[size][order / 2 - 1][kind]);
    }
}

static void problem_2(void) {
  double coarse[3], fine[3];
  puts("Problem 2");
  measure(two_boxes(3, 32), 4, sines_3d, 0, coarse), measure(two_boxes(3, 64), 4, sines_3d, 0, fine);
  for (int kind = 0; kind < 3; kind++) EXPECT(log2(coarse[kind] / fine[kind]) > 3.9);
}

static void problem_3(int rows) {
  static const struct {
    int cells, refined;
    double norms[3];
  } table_4[] = {{128, 1, {1.48e-12, 3.53e-14, 9.02e-14}},
                 {256, 1, {1.05e-13, 1.94e-15, 6.18e-15}},
                 {512, 0, {1.64e-12, 3.24e-14, 8.55e-14}}};
  puts("Problem 3");
  for (int row = 0; row < rows; row++) {
    amrp_mesh *mesh = cube(2, AMRP_CELL, 0, 1, table_4[row].cells);
    if (table_4[row].refined) {
      OK(amrp_mesh_add_level(mesh, 4));
      OK(amrp_mesh_refine_region(mesh, 1, (double[]){0.375, 0.375}, (double[]){0.625, 0.625}));
    }
    double norms[3];
    measure(mesh, 4, bump, 4, norms);
    for (int kind = 0; kind < 3; kind++) EXPECT(norms[kind] <= 1.25 * table_4[row].norms[kind]);
  }
}

/* Every two cycles gain a factor of ten or more, down to the tolerance. */
static void problem_4(int cells) {
  amrp_mesh *mesh = periodic_cube(3, cells);
  OK(amrp_mesh_add_level(mesh, 2));
  OK(amrp_mesh_add_level(mesh, 2));
  OK(amrp_mesh_refine_region(mesh, 2, (double[]){0.24, 0.24, 0.34}, (double[]){0.76, 0.76, 0.46}));
  OK(amrp_mesh_refine_region(mesh, 2, (double[]){0.19, 0.19, 0.59}, (double[]){0.81, 0.81, 0.71}));
  amrp_solver *solver = solver_of_order(mesh, 4);
  amrp_field *rho = new_field(mesh, rings, NULL), *phi = new_field(mesh, NULL, NULL);
  int cycles, reason;
  double before, after, charge;
  OK(amrp_solve(solver, rho, phi));
  OK(amrp_solver_cycles(solver, &cycles));
  OK(amrp_solver_stop_reason(solver, &reason));
  OK(amrp_solver_removed_charge(solver, &charge));
  printf("Problem 4, N = %d: %d cycles, solvability sum %.1e\n", cells, cycles, charge);
  EXPECT(cycles <= 14 && reason == AMRP_STOP_TOLERANCE && fabs(charge) < 1e-14);
  for (int cycle = 3; cycle <= cycles; cycle++) {
    OK(amrp_solver_residual_history(solver, cycle - 2, &before));
    OK(amrp_solver_residual_history(solver, cycle, &after));
    EXPECT(after < 0.1 * before);
  }
  amrp_mesh_destroy(mesh), amrp_solver_destroy(solver), amrp_field_destroy(rho), amrp_field_destroy(phi);
}

int main(int argc, char **argv) {
  const int all = !is_under_valgrind(argc, argv);
  setbuf(stdout, NULL);
  problem_1(all ? 2 : 1);
  problem_3(all ? 3 : 1);
  problem_4(16);
  if (all) problem_2(), problem_4(32), problem_4(64);
  kavouklis_table_1(all ? 3 : 1);
}
