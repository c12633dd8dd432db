/* Bad calls get an error that names the cause, and change nothing. */
#include "checks.h"
#include "meshes_and_fields.h"

static const double LO[3] = {0, 0, 0}, HI[3] = {1, 1, 1};

static double one(const double *x, void *user) {
  (void)x, (void)user;
  return 1;
}

static double not_a_number(const double *x, void *user) {
  (void)x, (void)user;
  return NAN;
}

static void meshes(void) {
  amrp_mesh *mesh = NULL;
  amrp_field *field = NULL;
  int count = -1;
  EXPECT(!strcmp(amrp_last_error(), ""));
  REFUSED(amrp_mesh_create(4, AMRP_NODE, LO, HI, (int[]){8, 8, 8}, &mesh), AMRP_ERROR_ARGUMENT, "dim is 4");
  REFUSED(amrp_mesh_create(2, 7, LO, HI, (int[]){8, 8}, &mesh), AMRP_ERROR_ARGUMENT,
          "centering is 7; it must be AMRP_NODE or");
  REFUSED(amrp_mesh_create(2, AMRP_NODE, NULL, HI, (int[]){8, 8}, &mesh), AMRP_ERROR_ARGUMENT, "lo is NULL");
  REFUSED(amrp_mesh_create(2, AMRP_NODE, LO, HI, (int[]){8, -8}, &mesh), AMRP_ERROR_ARGUMENT, "cells[1] is -8");
  REFUSED(amrp_mesh_create(2, AMRP_NODE, LO, HI, (int[]){8, 8}, NULL), AMRP_ERROR_ARGUMENT, "mesh is NULL");
  EXPECT(!mesh);

  mesh = cube(2, AMRP_NODE, 0, 1, 8);
  REFUSED(amrp_mesh_set_periodic(mesh, 2), AMRP_ERROR_ARGUMENT, "axis is 2");
  REFUSED(amrp_mesh_add_patch(mesh, 1, (int[]){0, 0}, (int[]){3, 3}), AMRP_ERROR_ARGUMENT, "add the level first");
  REFUSED(amrp_mesh_patch_count(mesh, &count), AMRP_ERROR_STATE, "amrp_mesh_finalize");
  REFUSED(amrp_field_create(mesh, &field), AMRP_ERROR_STATE, "not finalized");
  EXPECT(count == -1 && !field);
  OK(amrp_mesh_add_level(mesh, 2));
  REFUSED(amrp_mesh_add_patch(mesh, 1, (int[]){1, 0}, (int[]){4, 3}), AMRP_ERROR_MESH,
          "lo = [0, 0], hi = [5, 3] would work");
  REFUSED(amrp_mesh_finalize(mesh), AMRP_ERROR_MESH, "level 1 has no patches");
  OK(amrp_mesh_add_patch(mesh, 1, (int[]){0, 0}, (int[]){5, 3}));
  OK(amrp_mesh_finalize(mesh));
  REFUSED(amrp_mesh_add_level(mesh, 2), AMRP_ERROR_STATE, "finalized");
  REFUSED(amrp_mesh_patch_info(mesh, 2, NULL, NULL, NULL, NULL), AMRP_ERROR_ARGUMENT, "patches 0 to 1");

  int64_t lo[2], hi[2];
  OK(amrp_mesh_patch_box(mesh, 1, lo, hi));
  OK(amrp_mesh_level_count(mesh, &count));
  EXPECT(count == 2 && lo[0] == 0 && hi[0] == 5 && hi[1] == 3);
  amrp_mesh_destroy(mesh);
}

static void shapes(void) {
  amrp_shape *shape = NULL;
  REFUSED(amrp_shape_sphere(3, LO, -1, &shape), AMRP_ERROR_ARGUMENT, "radius is -1");
  REFUSED(amrp_shape_sphere(1, (double[]){NAN}, 1, &shape), AMRP_ERROR_ARGUMENT, "centre");
  REFUSED(amrp_shape_box(3, HI, LO, &shape), AMRP_ERROR_ARGUMENT, "below lo");
  REFUSED(amrp_shape_cylinder(3, HI, HI, 1, &shape), AMRP_ERROR_ARGUMENT, "needs a length");
  REFUSED(amrp_shape_half_space(3, HI, LO, &shape), AMRP_ERROR_ARGUMENT, "normal");
  REFUSED(amrp_shape_level_set(3, NULL, NULL, &shape), AMRP_ERROR_ARGUMENT, "f is NULL");
  REFUSED(amrp_shape_complement(NULL, &shape), AMRP_ERROR_ARGUMENT, "of is NULL");
  EXPECT(!shape);
}

static int meddle(int cycles, double residual, double target, void *solver) {
  (void)residual, (void)target;
  REFUSED(amrp_solver_set_threads(solver, 1), AMRP_ERROR_STATE, "in use");
  if (cycles == 1) amrp_solver_destroy(solver);
  return cycles;
}

static void solvers(void) {
  amrp_mesh *mesh = cube(2, AMRP_NODE, 0, 1, 40), *other = cube(2, AMRP_NODE, 0, 1, 40);
  OK(amrp_mesh_set_periodic(mesh, 1));
  OK(amrp_mesh_finalize(mesh));
  OK(amrp_mesh_finalize(other));
  amrp_field *rho = new_field(mesh, one, NULL), *phi = new_field(mesh, NULL, NULL),
             *alias = new_field(mesh, NULL, NULL);
  amrp_field *foreign = new_field(other, NULL, NULL);
  amrp_solver *solver;
  amrp_shape *ball;
  double *data, *potential, number;
  int reason;
  OK(amrp_solver_create(mesh, &solver));
  OK(amrp_shape_sphere(3, LO, 1, &ball));
  OK(amrp_field_data(rho, 0, &data, NULL));
  OK(amrp_field_data(phi, 0, &potential, NULL));

  REFUSED(amrp_field_register(alias, 0, NULL, NULL), AMRP_ERROR_ARGUMENT, "data is NULL");
  REFUSED(amrp_field_register(alias, 0, data, (int64_t[]){1, 40}), AMRP_ERROR_ARGUMENT,
          "strides[1] must be at least 41");
  REFUSED(amrp_field_register(alias, 0, data, (int64_t[]){1, INT64_MIN}), AMRP_ERROR_ARGUMENT,
          "more memory than exists");
  OK(amrp_field_register(alias, 0, data, NULL));
  REFUSED(amrp_solve(solver, rho, alias), AMRP_ERROR_ARGUMENT, "shares memory");
  REFUSED(amrp_solve(solver, rho, rho), AMRP_ERROR_ARGUMENT, "rho and phi are one");
  REFUSED(amrp_solve(solver, rho, foreign), AMRP_ERROR_ARGUMENT, "another mesh");
  REFUSED(amrp_solve(solver, rho, (amrp_field *)ball), AMRP_ERROR_ARGUMENT, "phi is not an amrp_field");
  REFUSED(amrp_solve(NULL, rho, phi), AMRP_ERROR_ARGUMENT, "solver is NULL");
  REFUSED(amrp_gradient(solver, rho, 1, phi, phi, NULL), AMRP_ERROR_ARGUMENT, "gx and gy are one");
  REFUSED(amrp_gradient(solver, rho, 1, NULL, NULL, phi), AMRP_ERROR_ARGUMENT, "gz");
  REFUSED(amrp_norm(solver, rho, 9, &number), AMRP_ERROR_ARGUMENT, "AMRP_NORM_MAX");
  REFUSED(amrp_solver_set_order(solver, 4), AMRP_ERROR_UNSUPPORTED, "cell-centred");
  REFUSED(amrp_solver_set_tolerance(solver, NAN, 0), AMRP_ERROR_ARGUMENT, "relative");
  REFUSED(amrp_solver_set_threads(solver, -2), AMRP_ERROR_ARGUMENT, "threads is -2");
  REFUSED(amrp_solver_set_permittivity(solver, 0), AMRP_ERROR_ARGUMENT, "eps is 0");
  REFUSED(amrp_solver_set_wall(solver, 1, AMRP_LOW, AMRP_NEUMANN, 0), AMRP_ERROR_ARGUMENT, "periodic");
  REFUSED(amrp_solver_set_wall(solver, 0, 2, AMRP_NEUMANN, 0), AMRP_ERROR_ARGUMENT, "side is 2");
  REFUSED(amrp_solver_set_wall(solver, 0, AMRP_LOW, AMRP_NEUMANN, INFINITY), AMRP_ERROR_NOT_FINITE, "inf");
  REFUSED(amrp_solver_add_conductor(solver, ball, 1, NULL), AMRP_ERROR_ARGUMENT, "3 dimensions");
  REFUSED(amrp_solver_set_conductor_potential(solver, 0, 1), AMRP_ERROR_ARGUMENT, "conductor is 0");
  data[3 + 41 * 7] = NAN;
  REFUSED(amrp_solve(solver, rho, phi), AMRP_ERROR_NOT_FINITE, "patch 0 at index [3, 7]");
  data[3 + 41 * 7] = 1;
  OK(amrp_solver_stop_reason(solver, &reason));
  EXPECT(reason == AMRP_STOP_NONE && potential[20] == 0);

  /* None of that changed anything. */
  OK(amrp_solve(solver, rho, phi));
  NEAR(potential[20], 0.125, 1e-9);
  REFUSED(amrp_solver_residual_history(solver, 50, &number), AMRP_ERROR_ARGUMENT, "cycles is 50");

  /* A callback can neither change nor free the solver that is calling it. */
  OK(amrp_field_fill(phi, not_a_number, NULL));
  OK(amrp_solver_set_method(solver, AMRP_METHOD_MULTIGRID));
  OK(amrp_solver_set_monitor(solver, meddle, solver));
  REFUSED(amrp_solve(solver, rho, phi), AMRP_ERROR_CANCELLED, "after 1 cycles");

  amrp_solver_destroy(NULL), amrp_mesh_destroy(NULL), amrp_field_destroy(NULL), amrp_shape_destroy(NULL);
  amrp_mesh_destroy(mesh), amrp_mesh_destroy(other), amrp_shape_destroy(ball);
  amrp_field_destroy(rho), amrp_field_destroy(phi), amrp_field_destroy(alias), amrp_field_destroy(foreign);
}

int main(void) {
  meshes();
  shapes();
  solvers();
}
