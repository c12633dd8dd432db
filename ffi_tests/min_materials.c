/* Trees, with Table 3 of Min, Gibou and Ceniceros; dielectrics, screening and axisymmetry. */
#include "checks.h"
#include "meshes_and_fields.h"

static double stiff(const double *x, double *gradient, double *rho) {
  const double r = hypot(x[0], x[1]);
  for (int axis = 0; axis < 2; axis++) gradient[axis] = -cos(1 / r) * x[axis] / pow(r, 3);
  *rho = sin(1 / r) / pow(r, 4) - cos(1 / r) / pow(r, 3);
  return sin(1 / r);
}

static int is_above(const double *lo, const double *hi, int level, void *depth) {
  return lo[0] < hi[0] && level < *(int *)depth;
}

static int is_last_quarter(const double *lo, const double *hi, int level, void *user) {
  return lo[0] >= 0.5 && hi[1] > 0.5 && level > 0 && !user;
}

static double *data(amrp_field *field) {
  double *values;
  OK(amrp_field_data(field, 0, &values, NULL));
  return values;
}

static void table_3(int depth, double of_phi, double of_gradient) {
  amrp_mesh *mesh;
  amrp_solver *solver;
  solution exact = stiff;
  int points[2];
  OK(amrp_mesh_create_tree(2, (double[]){0.1, 0.1}, (double[]){1, 1}, (int[]){1, 1}, &mesh));
  OK(amrp_mesh_split(mesh, is_above, &depth));
  OK(amrp_mesh_finalize(mesh));
  OK(amrp_mesh_patch_info(mesh, 0, NULL, points, NULL, NULL));
  EXPECT(points[0] == ((1 << depth) + 1) * ((1 << depth) + 1) && points[1] == 1);
  amrp_field *rho = new_field(mesh, rho_of, &exact), *phi = new_field(mesh, NULL, NULL);
  amrp_field *gx = new_field(mesh, NULL, NULL), *gy = new_field(mesh, NULL, NULL);
  OK(amrp_solver_create(mesh, &solver));
  for (int wall = 0; wall < 4; wall++)
    OK(amrp_solver_set_wall_function(solver, wall / 2, wall % 2, AMRP_DIRICHLET, potential_of, &exact));
  OK(amrp_solve(solver, rho, phi));
  OK(amrp_gradient(solver, phi, 1, gx, gy, NULL));

  double *x = malloc(2 * points[0] * sizeof *x), worst[2] = {0, 0}, slope[2], source;
  OK(amrp_mesh_node_positions(mesh, x));
  for (int node = 0; node < points[0]; node++) {
    worst[0] = fmax(worst[0], fabs(data(phi)[node] - stiff(x + 2 * node, slope, &source)));
    worst[1] = fmax(worst[1], hypot(data(gx)[node] - slope[0], data(gy)[node] - slope[1]));
  }
  NEAR(worst[0], of_phi, 6e-3);
  NEAR(worst[1], of_gradient, 6e-3);
  free(x), amrp_solver_destroy(solver), amrp_mesh_destroy(mesh);
  amrp_field_destroy(rho), amrp_field_destroy(phi), amrp_field_destroy(gx), amrp_field_destroy(gy);
}

static double along_x(const double *x, void *user) { return user ? 0 : x[0]; }

static void a_tree_from_lists_with_a_cutout(void) {
  amrp_mesh *mesh, *patches = cube(2, AMRP_NODE, 0, 1, 4);
  amrp_solver *solver;
  int64_t leaves, nodes[4 * 9];
  int levels[9];
  double x[2 * 17];
  OK(amrp_mesh_create_tree(2, (double[]){0, 0}, (double[]){1, 1}, (int[]){1, 1}, &mesh));
  OK(amrp_mesh_add_leaves(mesh, 1, (int[]){2}, (int64_t[]){0, 3}));
  OK(amrp_mesh_refine_around(mesh, 2, 2, (double[]){0.1, 7, 5}, (double[]){0.2, 7, 5}, NULL, 2));
  OK(amrp_mesh_remove_leaves(mesh, is_last_quarter, NULL));
  REFUSED(amrp_mesh_add_level(mesh, 2), AMRP_ERROR_UNSUPPORTED, "amrp_mesh_split");
  REFUSED(amrp_mesh_split(patches, is_above, NULL), AMRP_ERROR_UNSUPPORTED, "amrp_mesh_create_tree");
  REFUSED(amrp_mesh_split(mesh, NULL, NULL), AMRP_ERROR_ARGUMENT, "test is NULL");
  REFUSED(amrp_mesh_refine_around(mesh, 2, 1, x, NULL, NULL, 1), AMRP_ERROR_ARGUMENT, "y is NULL");
  REFUSED(amrp_mesh_leaf_count(mesh, &leaves), AMRP_ERROR_STATE, "finalize");
  OK(amrp_mesh_finalize(mesh));
  OK(amrp_mesh_leaf_count(mesh, &leaves));
  int points[3];
  OK(amrp_mesh_patch_info(mesh, 0, NULL, points, NULL, NULL));
  EXPECT(leaves == 9 && points[0] == 17);
  OK(amrp_mesh_leaves(mesh, nodes, levels));
  OK(amrp_mesh_node_positions(mesh, x));
  for (int leaf = 0; leaf < 9; leaf++)
    EXPECT(x[2 * nodes[4 * leaf + 3] + 1] - x[2 * nodes[4 * leaf] + 1] == 1.0 / (1 << levels[leaf]));

  amrp_field *rho = new_field(mesh, NULL, NULL), *phi = new_field(mesh, NULL, NULL);
  OK(amrp_solver_create(mesh, &solver));
  for (int wall = 0; wall < 4; wall++)
    OK(amrp_solver_set_wall_function(solver, wall / 2, wall % 2, AMRP_DIRICHLET, along_x, NULL));
  OK(amrp_solver_set_cutout_potential(solver, 7));
  OK(amrp_solver_set_cutout_function(solver, along_x, NULL));
  OK(amrp_solve(solver, rho, phi));
  for (int node = 0; node < 17; node++) EXPECT(fabs(data(phi)[node] - x[2 * node]) < 1e-9);
  amrp_solver_destroy(solver), amrp_field_destroy(rho), amrp_field_destroy(phi);
  amrp_mesh_destroy(mesh), amrp_mesh_destroy(patches);
}

static double layers(const double *x, void *at) { return x[0] < *(double *)at ? 1 : 4; }

/* A field jumps halfway between its nodes, and a function or a shape where it says. */
static void two_layers_share_a_volt(int way, double at, double interface_volts) {
  amrp_mesh *mesh = cube(1, AMRP_NODE, 0, 1, 32);
  amrp_solver *solver;
  amrp_shape *upper;
  OK(amrp_mesh_finalize(mesh));
  amrp_field *rho = new_field(mesh, NULL, NULL), *phi = new_field(mesh, NULL, NULL),
             *eps = new_field(mesh, layers, &at);
  OK(amrp_shape_box(1, &at, (double[]){2}, &upper));
  OK(amrp_solver_create(mesh, &solver));
  OK(amrp_solver_set_wall(solver, 0, AMRP_HIGH, AMRP_DIRICHLET, 1));
  OK(way == 0   ? amrp_solver_set_permittivity_function(solver, layers, &at)
     : way == 1 ? amrp_solver_add_dielectric(solver, upper, 4)
                : amrp_solver_set_permittivity_field(solver, eps));
  OK(amrp_solve(solver, rho, phi));
  NEAR(data(phi)[16] * at / 0.5, interface_volts, 1e-5);

  /* A strong kappa leaves phi = rho / kappa. */
  OK(amrp_solver_set_kappa(solver, 1e12));
  OK(amrp_solve(solver, eps, phi));
  NEAR(data(phi)[8], 1e-12, 1e-3);
  OK(amrp_solver_set_kappa_field(solver, rho));
  OK(amrp_solve(solver, rho, phi));
  NEAR(data(phi)[16] * at / 0.5, interface_volts, 1e-5);
  amrp_solver_destroy(solver), amrp_shape_destroy(upper), amrp_mesh_destroy(mesh);
  amrp_field_destroy(rho), amrp_field_destroy(phi), amrp_field_destroy(eps);
}

static double one(const double *x, void *user) { return x && !user; }

static void a_plasma_column_about_its_axis(int centering) {
  amrp_mesh *mesh = cube(1, centering, 0, 1, 16);
  amrp_solver *solver;
  OK(amrp_mesh_set_axisymmetric(mesh));
  OK(amrp_mesh_finalize(mesh));
  amrp_field *rho = new_field(mesh, one, NULL), *phi = new_field(mesh, NULL, NULL);
  OK(amrp_solver_create(mesh, &solver));
  OK(amrp_solve(solver, rho, phi));
  for (walk at = start(mesh); at.patch < at.patches; advance(&at))
    EXPECT(fabs(*value(phi, &at) - (1 - at.x[0] * at.x[0]) / 4) < 1e-10);
  OK(amrp_solver_set_wall(solver, 0, AMRP_HIGH, AMRP_NEUMANN, 0));
  OK(amrp_solver_set_boltzmann_electrons(solver, 0.5, -900, 0.25));
  OK(amrp_solve(solver, rho, phi));
  NEAR(data(phi)[3], -900 + 0.25 * log(2), 1e-12);
  amrp_solver_destroy(solver), amrp_field_destroy(rho), amrp_field_destroy(phi), amrp_mesh_destroy(mesh);
}

int main(int argc, char **argv) {
  const double printed[][2] = {{6.97e-2, 10.2}, {1.78e-2, 19.3}, {1.53e-2, 11.7},
                               {4.31e-3, 3.92}, {1.11e-3, 1.06}, {2.78e-4, 0.271}};
  for (int row = 0; row < (is_under_valgrind(argc, argv) ? 2 : COUNT(printed)); row++)
    table_3(row + 3, printed[row][0], printed[row][1]);
  a_tree_from_lists_with_a_cutout();
  two_layers_share_a_volt(0, 0.51, 0.80632);
  two_layers_share_a_volt(1, 0.51, 0.80632);
  two_layers_share_a_volt(2, 0.515625, 0.515625 / (0.515625 + 0.484375 / 4));
  a_plasma_column_about_its_axis(AMRP_NODE);
  a_plasma_column_about_its_axis(AMRP_CELL);
}
