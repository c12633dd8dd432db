/* The error tables of McCorquodale, Colella, Grote and Vay, J. Comput. Phys. 201 (2004) 34-60.
 *
 * Problem 2 is held to the paper's Tables 4, 5, 8 and 9. The paper does not give the boxes of Problem 1, and has no
 * Neumann or periodic case; those values come from reference/node_scheme.py, which assembles the same scheme as a
 * sparse matrix without the library, and reads them from this file to check them. */
#include "checks.h"
#include "meshes_and_fields.h"

/* Problem 1, eqs 21 and 22. */
static double polynomial(const double *x, double *gradient, double *rho) {
  const double rho0 = 0.75, r0 = 0.5, r = sqrt(x[0] * x[0] + x[1] * x[1] + x[2] * x[2]), u = r / r0;
  double slope_over_r = u < 1 ? rho0 * (1. / 3 - 0.6 * u * u + u * u * u / 3) : rho0 / (15 * u * u * u);
  for (int axis = 0; axis < 3; axis++) gradient[axis] = slope_over_r * x[axis];
  *rho = u < 1 ? -rho0 * (2 * u * u * u - 3 * u * u + 1) : 0;
  return u < 1 ? rho0 * r * r * (1. / 6 - 0.15 * u * u + u * u * u / 15) : rho0 * r0 * r0 * (0.15 - 1 / (15 * u));
}

/* Problem 2, eq. 25. */
static double point_charge(const double *x, double *gradient, double *rho) {
  const double d[3] = {x[0] - 0.52, x[1] - 0.45, x[2] - 0.49}, r = sqrt(d[0] * d[0] + d[1] * d[1] + d[2] * d[2]);
  for (int axis = 0; axis < 3; axis++) gradient[axis] = -d[axis] / (r * r * r);
  *rho = 0;
  return 1 / r;
}

static double cosines(const double *x, double *gradient, double *rho) {
  gradient[0] = -sin(x[0]) * cos(x[1]), gradient[1] = -cos(x[0]) * sin(x[1]);
  *rho = 2 * cos(x[0]) * cos(x[1]);
  return *rho / 2;
}

static double periodic_wave(const double *x, double *gradient, double *rho) {
  const double k = 2 * PI, u = k * x[0], v = k * x[1];
  gradient[0] = k * cos(u) * cos(v), gradient[1] = -k * sin(u) * sin(v);
  *rho = 2 * k * k * sin(u) * cos(v);
  return sin(u) * cos(v);
}

/* Expected errors of the potential and of the gradient: max, L1 and L2. Zero is not checked. */
typedef struct {
  int cells;
  double errors[2][3];
} row;

/* The cycles of a solve, and its largest errors of the potential and of the gradient. */
typedef struct {
  int cycles;
  double errors[2];
} outcome;

/* Solves, compares the errors with the row, and destroys the solver and the mesh. */
static outcome compare(const char *name, amrp_mesh *mesh, amrp_solver *solver, solution exact, double volume,
                       const row *expected, double fraction) {
  int dim, cycles;
  OK(amrp_mesh_dim(mesh, &dim));
  amrp_field *rho = new_field(mesh, rho_of, &exact), *phi = new_field(mesh, NULL, NULL), *slopes[3] = {NULL};
  for (int axis = 0; axis < dim; axis++) slopes[axis] = new_field(mesh, NULL, NULL);
  OK(amrp_solve(solver, rho, phi));
  OK(amrp_gradient(solver, phi, 1.0, slopes[0], slopes[1], slopes[2]));
  OK(amrp_solver_cycles(solver, &cycles));
  EXPECT(cycles <= 12);

  amrp_field *errors[2] = {phi, slopes[0]};
  for (walk at = start(mesh); at.patch < at.patches; advance(&at)) {
    double gradient[3], density, squares = 0;
    *value(phi, &at) -= exact(at.x, gradient, &density);
    for (int axis = 0; axis < dim; axis++) squares += pow(*value(slopes[axis], &at) - gradient[axis], 2);
    *value(slopes[0], &at) = sqrt(squares);
  }
  /* A problem with no Dirichlet datum gives its volume, and its error is taken about the mean. */
  double integral;
  OK(amrp_integral(solver, phi, &integral));
  for (walk at = start(mesh); volume > 0 && at.patch < at.patches; advance(&at)) *value(phi, &at) -= integral / volume;

  outcome found = {cycles, {0, 0}};
  printf("%-28s N = %3d, %2d cycles:", name, expected->cells, cycles);
  for (int which = 0; which < 2; which++)
    for (int kind = AMRP_NORM_MAX; kind <= AMRP_NORM_L2; kind++) {
      double norm;
      OK(amrp_norm(solver, errors[which], kind, &norm));
      printf(" %.5e", norm);
      if (kind == AMRP_NORM_MAX) found.errors[which] = norm;
      if (expected->errors[which][kind] > 0) NEAR(norm, expected->errors[which][kind], fraction);
    }
  printf("\n");

  amrp_mesh_destroy(mesh), amrp_solver_destroy(solver), amrp_field_destroy(rho), amrp_field_destroy(phi);
  for (int axis = 0; axis < 3; axis++) amrp_field_destroy(slopes[axis]);
  return found;
}

static amrp_solver *with_exact_walls(amrp_mesh *mesh, solution *exact, int interface) {
  amrp_solver *solver;
  OK(amrp_mesh_finalize(mesh));
  OK(amrp_solver_create(mesh, &solver));
  OK(amrp_solver_set_interface(solver, interface));
  for (int wall = 0; wall < 6; wall++)
    OK(amrp_solver_set_wall_function(solver, wall / 2, wall % 2, AMRP_DIRICHLET, potential_of, exact));
  return solver;
}

static outcome problem_2(int stencil, int interface, const row *expected) {
  const int n = expected->cells;
  solution exact = point_charge;
  amrp_mesh *mesh;
  OK(amrp_mesh_create(3, AMRP_NODE, (double[]){0.5, 0, 0}, (double[]){1, 0.5, 0.5}, (int[]){n, n, n}, &mesh));
  OK(amrp_mesh_add_level(mesh, 2));
  OK(amrp_mesh_add_patch(mesh, 1, (int[]){0, n, n}, (int[]){n - 1, 2 * n - 1, 2 * n - 1}));
  amrp_solver *solver = with_exact_walls(mesh, &exact, interface);
  amrp_shape *sphere;
  int conductor;
  OK(amrp_shape_sphere(3, (double[]){0.5, 0.5, 0.5}, 1 / sqrt(35), &sphere));
  OK(amrp_solver_add_conductor(solver, sphere, 0, &conductor));
  OK(amrp_solver_set_conductor_function(solver, conductor, potential_of, &exact));
  OK(amrp_solver_set_cut_stencil(solver, stencil));
  amrp_shape_destroy(sphere);
  const char *name = stencil == AMRP_CUT_LINEAR ? "Problem 2, linear" : "Problem 2, Shortley-Weller";
  return compare(name, mesh, solver, exact, 0, expected, 0.01);
}

static outcome problem_1(int reentrant, int interface, const row *expected) {
  solution exact = polynomial;
  amrp_mesh *mesh = cube(3, AMRP_NODE, -0.5, 0.5, expected->cells);
  OK(amrp_mesh_add_level(mesh, 2));
  if (reentrant) {
    OK(amrp_mesh_refine_region(mesh, 1, (double[]){-0.25, -0.25, -0.25}, (double[]){0.25, 0, 0.25}));
    OK(amrp_mesh_refine_region(mesh, 1, (double[]){-0.25, -0.25, -0.25}, (double[]){0, 0.25, 0.25}));
  } else {
    OK(amrp_mesh_refine_region(mesh, 1, (double[]){-0.25, -0.25, -0.125}, (double[]){0.25, 0.25, 0.125}));
  }
  const char *name = reentrant ? "Problem 1, re-entrant" : "Problem 1";
  return compare(name, mesh, with_exact_walls(mesh, &exact, interface), exact, 0, expected, 0.05);
}

static void singular(int periodic, const row *expected) {
  const double width = periodic ? 1 : PI;
  amrp_mesh *mesh = cube(2, AMRP_NODE, 0, width, expected->cells);
  amrp_solver *solver;
  for (int axis = 0; periodic && axis < 2; axis++) OK(amrp_mesh_set_periodic(mesh, axis));
  OK(amrp_mesh_add_level(mesh, 2));
  OK(amrp_mesh_refine_region(mesh, 1, (double[]){width / 8, width / 4}, (double[]){width / 2, 5 * width / 8}));
  OK(amrp_mesh_finalize(mesh));
  OK(amrp_solver_create(mesh, &solver));
  for (int wall = 0; !periodic && wall < 4; wall++)
    OK(amrp_solver_set_wall(solver, wall / 2, wall % 2, AMRP_NEUMANN, 0));
  compare(periodic ? "Periodic" : "Neumann", mesh, solver, periodic ? periodic_wave : cosines, width * width, expected,
          0.05);
}

/* The error of the gradient goes as h^2 log h at the corners of a level: from 32 to 64 cells, the order 1.74. */
static void the_conservative_interface_has_second_order(void) {
  puts("With the conservative interface:");
  for (int problem = 0; problem < 3; problem++) {
    outcome found[2];
    for (int size = 0; size < 2; size++) {
      const row unchecked = {32 << size, {{0}, {0}}};
      found[size] = problem == 2 ? problem_2(AMRP_CUT_SHORTLEY_WELLER, AMRP_INTERFACE_CONSERVATIVE, &unchecked)
                                 : problem_1(problem, AMRP_INTERFACE_CONSERVATIVE, &unchecked);
      EXPECT(found[size].cycles <= 9);
    }
    EXPECT(log2(found[0].errors[0] / found[1].errors[0]) > 1.9);
    EXPECT(log2(found[0].errors[1] / found[1].errors[1]) > 2 - log2(log(64) / log(32)));
  }
}

int main(int argc, char **argv) {
  static const row tables_4_and_8[] = {
      {16, {{4.03907e-3, 5.74837e-5, 2.60164e-4}, {6.83011e-1, 3.31943e-3, 1.99067e-2}}},
      {32, {{1.07548e-3, 1.40111e-5, 6.26871e-5}, {2.29643e-1, 8.83584e-4, 5.22682e-3}}},
      {64, {{2.73803e-4, 3.44668e-6, 1.53959e-5}, {6.70953e-2, 2.27569e-4, 1.33941e-3}}}};
  static const row tables_5_and_9[] = {{16, {{1.84283e-2, 6.90030e-5, 3.51467e-4}, {3.30161, 3.63901e-3, 2.97216e-2}}},
                                       {32, {{5.64924e-3, 1.70293e-5, 8.71924e-5}, {2.51041, 9.88397e-4, 1.01984e-2}}},
                                       {64, {{1.83783e-3, 4.22475e-6, 2.18741e-5}, {1.90368, 2.62805e-4, 4.00322e-3}}}};
  static const row one_box[] = {{16, {{7.2576e-5, 1.0313e-5, 1.7597e-5}, {7.0065e-4, 2.4199e-4, 3.0991e-4}}},
                                {32, {{1.6198e-5, 2.3812e-6, 3.9247e-6}, {1.8298e-4, 6.2920e-5, 7.8298e-5}}},
                                {64, {{3.8278e-6, 5.7222e-7, 9.2662e-7}, {4.6720e-5, 1.5977e-5, 1.9611e-5}}}};
  static const row reentrant[] = {{32, {{1.9399e-5}, {1.7477e-4}}}, {64, {{4.6312e-6}, {4.4325e-5}}}};
  static const row neumann[] = {
      {32, {{8.289e-4}, {8.462e-4}}}, {64, {{2.078e-4}, {2.131e-4}}}, {128, {{5.202e-5}, {5.347e-5}}}};
  static const row periodic[] = {
      {32, {{3.881e-3}, {2.800e-2}}}, {64, {{9.754e-4}, {7.041e-3}}}, {128, {{2.445e-4}, {1.765e-3}}}};

  for (int size = 0; size < (is_under_valgrind(argc, argv) ? 1 : 3); size++) {
    problem_2(AMRP_CUT_SHORTLEY_WELLER, AMRP_INTERFACE_AUTO, &tables_4_and_8[size]);
    problem_2(AMRP_CUT_LINEAR, AMRP_INTERFACE_AUTO, &tables_5_and_9[size]);
    problem_1(0, AMRP_INTERFACE_AUTO, &one_box[size]);
    if (size < COUNT(reentrant)) problem_1(1, AMRP_INTERFACE_AUTO, &reentrant[size]);
    singular(0, &neumann[size]);
    singular(1, &periodic[size]);
  }
  if (!is_under_valgrind(argc, argv)) the_conservative_interface_has_second_order();
}
