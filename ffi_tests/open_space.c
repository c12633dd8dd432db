/* Open walls, beams and moving boxes. */
#include "checks.h"
#include "meshes_and_fields.h"

static const double GAMMA = 5, SIGMA = 0.1;

static double square(const double *x, double gamma) { return x[0] * x[0] + x[1] * x[1] + gamma * gamma * x[2] * x[2]; }

/* A unit charge that is round in its own frame. */
static double bunch(const double *x, void *gamma) {
  return *(double *)gamma * exp(-square(x, *(double *)gamma) / (2 * SIGMA * SIGMA)) / pow(2 * PI * SIGMA * SIGMA, 1.5);
}

static amrp_mesh *box(int centering, double half, double gamma, int cells) {
  amrp_mesh *mesh;
  OK(amrp_mesh_create(3, centering, (double[]){-half, -half, -half / gamma}, (double[]){half, half, half / gamma},
                      (int[]){cells, cells, cells}, &mesh));
  OK(amrp_mesh_finalize(mesh));
  return mesh;
}

static amrp_solver *open_solver(const amrp_mesh *mesh) {
  amrp_solver *solver;
  OK(amrp_solver_create(mesh, &solver));
  for (int wall = 0; wall < 6; wall++) OK(amrp_solver_set_wall(solver, wall / 2, wall % 2, AMRP_OPEN, 0));
  return solver;
}

static void a_growing_box_has_heavisides_field(void) {
  double gamma = GAMMA;
  amrp_solver *solver = NULL;
  for (double half = 0.6; half < 0.85; half += 0.1) {
    amrp_mesh *mesh = box(AMRP_NODE, half, gamma, 24);
    amrp_field *rho = new_field(mesh, bunch, &gamma), *phi = new_field(mesh, NULL, NULL);
    amrp_field *ez = new_field(mesh, NULL, NULL), *by = new_field(mesh, NULL, NULL);
    solver = solver ? solver : open_solver(mesh);
    OK(amrp_solver_set_mesh(solver, mesh));
    OK(amrp_solver_set_lorentz_factor(solver, 2, gamma));
    OK(amrp_solve(solver, rho, phi));
    OK(amrp_electric_field(solver, phi, 1, NULL, NULL, ez));
    OK(amrp_magnetic_field(solver, phi, 1, NULL, by, NULL));
    for (walk at = start(mesh); at.patch < at.patches; advance(&at)) {
      const double factor = gamma / (4 * PI * pow(square(at.x, gamma), 1.5));
      if (at.index[0] != 23 || at.index[2] != 20) continue;
      NEAR(*value(ez, &at), factor * at.x[2], 1e-2);
      NEAR(*value(by, &at), sqrt(1 - 1 / (gamma * gamma)) * factor * at.x[0], 1e-2);
    }
    amrp_field *fields[] = {rho, phi, ez, by};
    for (int at = 0; at < COUNT(fields); at++) amrp_field_destroy(fields[at]);
    amrp_mesh_destroy(mesh);
  }
  amrp_solver_destroy(solver);
}

static void a_bunch_may_reach_out_of_its_box(void) {
  double gamma = 1;
  amrp_mesh *mesh = box(AMRP_CELL, 0.15, gamma, 12);
  amrp_field *rho = new_field(mesh, bunch, &gamma), *phi = new_field(mesh, NULL, NULL);
  amrp_solver *solver = open_solver(mesh);
  OK(amrp_solver_set_density(solver, AMRP_POINT_VALUES));
  OK(amrp_solver_set_outer_density(solver, bunch, &gamma));
  OK(amrp_solver_set_extension_rate(solver, 1.9));
  OK(amrp_solver_set_outer_levels(solver, 12));
  OK(amrp_solve(solver, rho, phi));
  for (walk at = start(mesh); at.patch < at.patches; advance(&at)) {
    const double r = sqrt(square(at.x, 1));
    NEAR(*value(phi, &at), erf(r / SIGMA / sqrt(2)) / (4 * PI * r), 2e-2);
  }
  OK(amrp_solver_set_method(solver, AMRP_METHOD_DIRECT));
  REFUSED(amrp_solve(solver, rho, phi), AMRP_ERROR_UNSUPPORTED, "charge beyond the open walls");
  OK(amrp_solver_set_outer_density(solver, NULL, NULL));
  OK(amrp_solve(solver, rho, phi));
  REFUSED(amrp_solver_set_extension_rate(solver, NAN), AMRP_ERROR_ARGUMENT, "rate is NaN");
  REFUSED(amrp_solver_set_outer_levels(solver, -1), AMRP_ERROR_ARGUMENT, "levels is -1");
  amrp_solver_destroy(solver), amrp_field_destroy(rho), amrp_field_destroy(phi), amrp_mesh_destroy(mesh);
}

int main(void) {
  a_growing_box_has_heavisides_field();
  a_bunch_may_reach_out_of_its_box();
}
