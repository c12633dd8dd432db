/* Particles and regridding through the C API, on an array of structs. */
#include "checks.h"
#include "meshes_and_fields.h"

typedef struct {
  double old[2], x[2], weight, e[2], value;
} particle;

enum { STRIDE = sizeof(particle) / sizeof(double) };

static double plane(const double *x, void *user) { return (void)user, 1 + 2 * x[0] - 3 * x[1]; }

int main(void) {
  amrp_mesh *mesh = cube(2, AMRP_NODE, 0, 1, 16);
  amrp_shape *disc;
  amrp_solver *solver;
  OK(amrp_shape_sphere(2, (double[]){0.25, 0.25}, 0.1, &disc));
  OK(amrp_mesh_add_level(mesh, 2));
  OK(amrp_mesh_refine_by_surface(mesh, 1, disc));
  OK(amrp_mesh_refine_by_mask(mesh, 1, (int[]){10, 12}, (int[]){11, 12}, (int[]){0, 1}));
  REFUSED(amrp_mesh_refine_by_mask(mesh, 1, (int[]){0, 0}, (int[]){31, 31}, (int[]){0}), AMRP_ERROR_ARGUMENT,
          "level below");
  REFUSED(amrp_mesh_set_clustering(mesh, 1, 2), AMRP_ERROR_ARGUMENT, "efficiency");
  OK(amrp_mesh_finalize(mesh));
  OK(amrp_solver_create(mesh, &solver));
  OK(amrp_solver_add_conductor(solver, disc, 0, NULL));
  OK(amrp_solver_set_conductor_function(solver, 0, plane, NULL));
  OK(amrp_solver_set_guard_band(solver, 1));

  particle p[] = {{{0.7, 0.7}, {0.72, 0.77}, 2, {9, 9}, 9},
                  {{0.45, 0.25}, {0.25, 0.25}, 3, {9, 9}, 9},
                  {{0.5, 0.9}, {0.5, 1.3}, 5, {9, 9}, 9},
                  {{0.36, 0.26}, {0.351, 0.25}, 7, {9, 9}, 9}};
  const double *x = p->x, *y = p->x + 1;
  amrp_field *rho = new_field(mesh, NULL, NULL), *phi = new_field(mesh, plane, NULL), *gy = new_field(mesh, NULL, NULL);
  double charge, fractions[4];
  int64_t outside, buried;
  OK(amrp_deposit(solver, 2, 4, x, y, NULL, &p->weight, STRIDE, 0.5, rho));
  OK(amrp_solver_lost_particles(solver, &outside, &buried));
  OK(amrp_integral(solver, rho, &charge));
  EXPECT(outside == 1 && buried == 1);
  NEAR(charge, 4.5, 1e-13);

  OK(amrp_gather_gradient(solver, 3, 4, x, y, NULL, STRIDE, phi, -1, p->e, NULL, NULL, STRIDE));
  OK(amrp_gradient(solver, phi, 1, NULL, gy, NULL));
  OK(amrp_gather_vector(solver, 1, 4, x, y, NULL, STRIDE, NULL, gy, NULL, -1, NULL, p->e + 1, NULL, STRIDE));
  OK(amrp_gather(solver, 1, 4, x, y, NULL, STRIDE, phi, 1, &p->value, STRIDE));
  for (int i = 0; i < 4; i += 3) {
    NEAR(p[i].e[0], -2, 1e-11), NEAR(p[i].e[1], 3, 1e-11), NEAR(p[i].value, plane(p[i].x, NULL), 1e-12);
  }
  EXPECT(p[1].e[0] == 0 && p[2].e[1] == 0 && p[2].value == 0);

  int hits[4];
  OK(amrp_find_hits(solver, 4, p->old, p->old + 1, NULL, x, y, NULL, STRIDE, hits, fractions));
  EXPECT(hits[0] == AMRP_HIT_NOTHING && hits[1] == 0 && hits[2] == AMRP_HIT_WALL - (2 + AMRP_HIGH));
  EXPECT(hits[3] == AMRP_HIT_NOTHING && fractions[0] == 1);
  NEAR(fractions[1], 0.5, 1e-12), NEAR(fractions[2], 0.25, 1e-12);

  OK(amrp_deposit(solver, 1, 0, NULL, NULL, NULL, NULL, 1, 1, rho));
  OK(amrp_gather_gradient(solver, 1, 0, NULL, NULL, NULL, 1, phi, 1, NULL, NULL, NULL, 1));
  REFUSED(amrp_deposit(solver, 4, 4, x, y, NULL, NULL, STRIDE, 1, rho), AMRP_ERROR_ARGUMENT, "shape_order");
  REFUSED(amrp_deposit(solver, 1, -1, x, y, NULL, NULL, STRIDE, 1, rho), AMRP_ERROR_ARGUMENT, "count");
  REFUSED(amrp_deposit(solver, 1, 4, x, NULL, NULL, NULL, STRIDE, 1, rho), AMRP_ERROR_ARGUMENT, "y is NULL");
  REFUSED(amrp_deposit(solver, 1, 4, x, y, NULL, NULL, 0, 1, rho), AMRP_ERROR_ARGUMENT, "stride");
  REFUSED(amrp_gather_gradient(solver, 1, 4, x, y, NULL, STRIDE, phi, 1, p->e, p->e, NULL, STRIDE), AMRP_ERROR_ARGUMENT,
          "same array");
  p[3].x[1] = NAN;
  REFUSED(amrp_deposit(solver, 1, 4, x, y, NULL, NULL, STRIDE, 1, rho), AMRP_ERROR_NOT_FINITE, "y of particle 3");
  REFUSED(amrp_gather(solver, 1, 4, x, y, NULL, STRIDE, phi, 7, &p->value, STRIDE), AMRP_ERROR_NOT_FINITE,
          "particle 3");
  NEAR(p->value, plane(p->x, NULL), 1e-12);

  amrp_mesh *next = cube(2, AMRP_NODE, -0.1, 1.2, 20);
  OK(amrp_mesh_add_level(next, 4));
  OK(amrp_mesh_refine_by_value(next, 1, rho, 10));
  OK(amrp_mesh_refine_by_gradient(next, 1, phi, 4));
  OK(amrp_mesh_refine_by_particles(next, 1, 3, x, y, NULL, STRIDE, 1));
  OK(amrp_mesh_finalize(next));
  amrp_field *carried = new_field(next, plane, NULL);
  REFUSED(amrp_transfer(solver, rho, AMRP_CONSERVE, carried), AMRP_ERROR_ARGUMENT, "another mesh");
  OK(amrp_solver_set_mesh(solver, next));
  OK(amrp_solver_set_one_way(solver, 1));
  REFUSED(amrp_transfer(solver, rho, 2, carried), AMRP_ERROR_ARGUMENT, "AMRP_CONSERVE");
  OK(amrp_transfer(solver, rho, AMRP_CONSERVE, carried));
  OK(amrp_integral(solver, carried, &charge));
  NEAR(charge, 4.5, 1e-13);

  amrp_field_destroy(rho), amrp_field_destroy(phi), amrp_field_destroy(gy), amrp_field_destroy(carried);
  amrp_mesh_destroy(mesh), amrp_mesh_destroy(next), amrp_shape_destroy(disc), amrp_solver_destroy(solver);
}
