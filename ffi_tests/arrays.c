/* The host's own arrays: any order, ghost cells, interleaved components and shared memory, all with no copy. */
#include "checks.h"
#include "meshes_and_fields.h"

enum { NX = 37, NY = 12, NZ = 20, GHOSTS = 2 };
static const double UNTOUCHED = -777;

static double quadratic(const double *x, void *user) {
  (void)user;
  return 1 + x[0] - 2 * x[1] * x[2] + x[0] * x[0] + 0.5 * x[2] * x[2];
}

static double density(const double *x, void *user) {
  (void)x, (void)user;
  return -3;
}

static amrp_solver *new_solver(amrp_mesh *mesh) {
  amrp_solver *solver;
  OK(amrp_mesh_finalize(mesh));
  OK(amrp_solver_create(mesh, &solver));
  OK(amrp_solver_set_tolerance(solver, 1e-13, 0));
  for (int wall = 0; wall < 6; wall++)
    OK(amrp_solver_set_wall_function(solver, wall / 2, wall % 2, AMRP_DIRICHLET, quadratic, NULL));
  return solver;
}

static amrp_mesh *new_mesh(void) {
  amrp_mesh *mesh;
  OK(amrp_mesh_create(3, AMRP_NODE, (double[]){0, 0, 0}, (double[]){1, 1, 1}, (int[]){NX, NY, NZ}, &mesh));
  return mesh;
}

static void structs_in_c_order_with_ghost_cells(void) {
  static struct point {
    double rho, phi, ez, other;
  } grid[NX + 1 + 2 * GHOSTS][NY + 1 + 2 * GHOSTS][NZ + 1 + 2 * GHOSTS];
  double *all = (double *)grid;
  for (size_t at = 0; at < sizeof grid / sizeof(double); at++) all[at] = UNTOUCHED;
  amrp_mesh *mesh = new_mesh();
  amrp_solver *solver = new_solver(mesh);
  amrp_field *rho = new_field(mesh, NULL, NULL), *phi = new_field(mesh, NULL, NULL), *ez = new_field(mesh, NULL, NULL);
  const int64_t strides[3] = {4 * COUNT(grid[0]) * COUNT(grid[0][0]), 4 * COUNT(grid[0][0]), 4};
  struct point *first = &grid[GHOSTS][GHOSTS][GHOSTS];
  OK(amrp_field_register(rho, 0, &first->rho, strides));
  OK(amrp_field_register(phi, 0, &first->phi, strides));
  OK(amrp_field_register(ez, 0, &first->ez, strides));
  OK(amrp_field_fill(rho, density, NULL));
  OK(amrp_solve(solver, rho, phi));
  OK(amrp_gradient(solver, phi, -1, NULL, NULL, ez));

  for (walk at = start(mesh); at.patch < at.patches; advance(&at)) {
    struct point *point = &grid[GHOSTS + at.index[0]][GHOSTS + at.index[1]][GHOSTS + at.index[2]];
    EXPECT(point->rho == -3 && value(phi, &at) == &point->phi);
    EXPECT(fabs(point->phi - quadratic(at.x, NULL)) < 1e-11 && fabs(point->ez - (2 * at.x[1] - at.x[2])) < 1e-9);
    point->rho = point->phi = point->ez = UNTOUCHED;
  }
  for (size_t at = 0; at < sizeof grid / sizeof(double); at++) EXPECT(all[at] == UNTOUCHED);
  amrp_mesh_destroy(mesh), amrp_field_destroy(rho), amrp_field_destroy(phi), amrp_field_destroy(ez),
      amrp_solver_destroy(solver);
}

/* Level 0 is cut in two, and both patches are views of one array, which has no room to spare. */
static void patches_that_share_an_array(void) {
  amrp_mesh *mesh = new_mesh();
  OK(amrp_mesh_add_patch(mesh, 0, (int[]){0, 0, 0}, (int[]){19, NY - 1, NZ - 1}));
  OK(amrp_mesh_add_patch(mesh, 0, (int[]){20, 0, 0}, (int[]){NX - 1, NY - 1, NZ - 1}));
  OK(amrp_mesh_add_level(mesh, 4));
  OK(amrp_mesh_add_patch(mesh, 1, (int[]){60, 8, 0}, (int[]){99, 27, 39}));
  amrp_solver *solver = new_solver(mesh);
  double *array = calloc((NX + 1) * (NY + 1) * (NZ + 1), sizeof(double));
  const int64_t strides[3] = {1, NX + 1, (NX + 1) * (NY + 1)};
  amrp_field *rho = new_field(mesh, density, NULL), *phi = new_field(mesh, NULL, NULL);
  OK(amrp_field_register(phi, 0, array, strides));
  OK(amrp_field_register(phi, 1, array + 20, strides));
  /* Handles keep alive what they need. */
  walk at = start(mesh);
  OK(amrp_solve(solver, rho, phi));
  amrp_solver_destroy(solver);
  for (; at.patch < at.patches; advance(&at)) EXPECT(fabs(*value(phi, &at) - quadratic(at.x, NULL)) < 1e-11);
  amrp_mesh_destroy(mesh);

  double before = array[20];
  OK(amrp_field_sum_shared(phi));
  EXPECT(array[20] == before);
  amrp_field_destroy(rho), amrp_field_destroy(phi), free(array);
}

int main(void) {
  structs_in_c_order_with_ghost_cells();
  patches_that_share_an_array();
}
