/* The stated limits: large things within them work, and what lies beyond is refused. */
#include "checks.h"
#include "meshes_and_fields.h"

static double parabola(const double *x, void *user) { return (void)user, x[0] * (1 - x[0]) / 2; }
static double one(const double *x, void *user) { return (void)x, (void)user, 1; }
static int always(const double *lo, const double *hi, int level, void *user) {
  return (void)hi, (void)level, (void)user, lo[0] == 0;
}

/* None touches another, so none merge. The scheme is exact for a parabola. */
static void a_hundred_thousand_patches(void) {
  enum { ACROSS = 317 };
  amrp_mesh *mesh = cube(2, AMRP_NODE, 0, 1, 3 * ACROSS + 1);
  amrp_solver *solver;
  OK(amrp_mesh_set_periodic(mesh, 1));
  OK(amrp_mesh_add_level(mesh, 2));
  for (int patch = 0; patch < ACROSS * ACROSS; patch++) {
    const int i = 2 + patch % ACROSS * 6, j = 2 + patch / ACROSS * 6;
    OK(amrp_mesh_add_patch(mesh, 1, (int[]){i, j}, (int[]){i + 3, j + 3}));
  }
  OK(amrp_mesh_finalize(mesh));
  amrp_field *rho = new_field(mesh, one, NULL), *phi = new_field(mesh, NULL, NULL), *copy = new_field(mesh, NULL, NULL);
  OK(amrp_solver_create(mesh, &solver));
  OK(amrp_solve(solver, rho, phi));
  OK(amrp_transfer(solver, phi, AMRP_INTERPOLATE, copy));
  for (walk at = start(mesh); at.patch < at.patches; advance(&at))
    EXPECT(fabs(*value(copy, &at) - parabola(at.x, NULL)) < 1e-9);
  amrp_solver_destroy(solver), amrp_mesh_destroy(mesh);
  amrp_field_destroy(rho), amrp_field_destroy(phi), amrp_field_destroy(copy);
}

/* The base level's patch counts too. */
static void too_many_patches(void) {
  enum { LIMIT = 1 << 24 };
  amrp_mesh *mesh = cube(1, AMRP_CELL, 0, 1, LIMIT);
  OK(amrp_mesh_add_level(mesh, 2));
  for (int patch = 1; patch < LIMIT; patch++)
    OK(amrp_mesh_add_patch(mesh, 1, (int[]){2 * patch}, (int[]){2 * patch + 1}));
  REFUSED(amrp_mesh_add_patch(mesh, 1, (int[]){0}, (int[]){1}), AMRP_ERROR_ARGUMENT, "limit of 16777216 patches");
  amrp_mesh_destroy(mesh);
}

static void sizes(void) {
  amrp_mesh *mesh = cube(3, AMRP_NODE, 0, 1, 2000000000), *tree;
  amrp_solver *solver;
  double *data;
  OK(amrp_mesh_finalize(mesh));
  amrp_field *rho = new_field(mesh, NULL, NULL), *phi = new_field(mesh, NULL, NULL);
  OK(amrp_solver_create(mesh, &solver));
  REFUSED(amrp_field_data(phi, 0, &data, NULL), AMRP_ERROR_OUT_OF_MEMORY, "memory");
  REFUSED(amrp_solve(solver, rho, phi), AMRP_ERROR_OUT_OF_MEMORY, "memory");
  REFUSED(amrp_solver_set_threads(solver, 1025), AMRP_ERROR_ARGUMENT, "1024");
  REFUSED(amrp_mesh_create_tree(3, (double[]){0, 0, 0}, (double[]){1, 1, 1}, (int[]){999, 999, 999}, &tree),
          AMRP_ERROR_OUT_OF_MEMORY, "more than");
  amrp_solver_destroy(solver), amrp_mesh_destroy(mesh), amrp_field_destroy(rho), amrp_field_destroy(phi);
}

static void levels(void) {
  amrp_mesh *mesh = cube(1, AMRP_NODE, 0, 1, 64), *tree;
  for (int level = 1; level <= 36; level++) OK(amrp_mesh_add_level(mesh, 2));
  REFUSED(amrp_mesh_add_level(mesh, 2), AMRP_ERROR_ARGUMENT, "fewer levels");
  OK(amrp_mesh_create_tree(1, (double[]){0}, (double[]){1}, (int[]){1}, &tree));
  REFUSED(amrp_mesh_split(tree, always, NULL), AMRP_ERROR_ARGUMENT, "the limit is 40");
  amrp_mesh_destroy(mesh), amrp_mesh_destroy(tree);
}

static void nested_shapes(void) {
  amrp_shape *shape, *ball, *next;
  int depth = 0, status;
  OK(amrp_shape_sphere(2, (double[]){0, 0}, 1, &shape));
  OK(amrp_shape_sphere(2, (double[]){1, 0}, 1, &ball));
  while ((status = (depth % 2 ? amrp_shape_union : amrp_shape_intersection)(shape, ball, &next)) == AMRP_OK &&
         depth < 999)
    amrp_shape_destroy(shape), shape = next, depth++;
  REFUSED(status, AMRP_ERROR_ARGUMENT, "256");
  EXPECT(depth > 250);
  amrp_shape_destroy(shape), amrp_shape_destroy(ball);
}

int main(void) {
  sizes();
  too_many_patches();
  levels();
  nested_shapes();
  a_hundred_thousand_patches();
}
