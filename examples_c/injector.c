/* An ion injector, after section 5.3 of McCorquodale et al. 2004: an emitter, a triode and three electrostatic
 * quadrupoles, between Neumann side walls. SI units.
 *
 * It writes injector.png, and injector.vtm for ParaView. With the argument "compare" it also solves on a mesh that is
 * as fine everywhere as this one is at the emitter. */
#include <amrpoisson.h>
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define CHECK(call) \
  if ((call) != AMRP_OK) fprintf(stderr, "%s\n", amrp_last_error()), exit(1)

static const double VOLTS = 100e3, MM = 1e-3;

/* Takes a shape drawn in millimetres. */
static void add(amrp_solver *solver, amrp_shape *shape, double volts) {
  amrp_shape *in_metres;
  CHECK(amrp_shape_scale(shape, (double[]){MM, MM, MM}, &in_metres));
  CHECK(amrp_solver_add_conductor(solver, in_metres, volts, NULL));
  amrp_shape_destroy(shape), amrp_shape_destroy(in_metres);
}

static void add_electrodes(amrp_solver *solver) {
  /* A dished emitter in a Pierce cone, a gate ring and an extractor. */
  amrp_shape *body, *dish, *shape;
  CHECK(amrp_shape_revolved(6, (double[]){0, -1, 60, -1, 60, 14, 24, 14, 8, 7.4, 0, 7.4}, &body));
  CHECK(amrp_shape_sphere(3, (double[]){0, 0, 26}, 20.25, &dish));
  CHECK(amrp_shape_difference(body, dish, &shape));
  add(solver, shape, VOLTS);
  amrp_shape_destroy(body), amrp_shape_destroy(dish);
  CHECK(amrp_shape_torus((double[]){0, 0, 27}, (double[]){0, 0, 1}, 15, 3.2, &shape));
  add(solver, shape, 0.85 * VOLTS);
  CHECK(amrp_shape_revolved(5, (double[]){13, 66, 16, 63, 60, 63, 60, 71, 13, 71}, &shape));
  add(solver, shape, 0.55 * VOLTS);

  /* Each quadrupole is turned a quarter from the last, and is lower. */
  for (int lens = 0; lens < 3; lens++)
    for (int rod = 0; rod < 4; rod++) {
      CHECK(amrp_shape_cylinder(3, (double[]){27, 0, 92 + 97 * lens}, (double[]){27, 0, 172 + 97 * lens}, 11, &body));
      CHECK(amrp_shape_rotate(body, (double[]){0, 0, 0}, (double[]){0, 0, 1}, rod * acos(0), &shape));
      add(solver, shape, VOLTS * (0.42 - 0.15 * lens + ((rod + lens) % 2 ? 0.12 : -0.12)));
      amrp_shape_destroy(body);
    }
}

/* With a `fineness` of 1 the emitter is refined; with 4, everything is. */
static amrp_solver *solve(int fineness, amrp_field **phi, int *cycles) {
  amrp_mesh *mesh;
  CHECK(amrp_mesh_create(3, AMRP_NODE, (double[]){-40 * MM, -40 * MM, 0}, (double[]){40 * MM, 40 * MM, 400 * MM},
                         (int[]){32 * fineness, 32 * fineness, 160 * fineness}, &mesh));
  if (fineness == 1) {
    CHECK(amrp_mesh_add_level(mesh, 4));
    CHECK(amrp_mesh_refine_region(mesh, 1, (double[]){-25 * MM, -25 * MM, 0}, (double[]){25 * MM, 25 * MM, 35 * MM}));
    CHECK(amrp_mesh_refine_region(mesh, 1, (double[]){-15 * MM, -15 * MM, 0}, (double[]){15 * MM, 15 * MM, 45 * MM}));
  }
  CHECK(amrp_mesh_finalize(mesh));

  amrp_solver *solver;
  amrp_field *rho;
  CHECK(amrp_solver_create(mesh, &solver));
  CHECK(amrp_solver_set_interface(solver, AMRP_INTERFACE_CONSERVATIVE));
  CHECK(amrp_solver_set_permittivity(solver, AMRP_EPSILON_0));
  for (int wall = 0; wall < 4; wall++) CHECK(amrp_solver_set_wall(solver, wall / 2, wall % 2, AMRP_NEUMANN, 0));
  add_electrodes(solver);
  CHECK(amrp_field_create(mesh, &rho));
  CHECK(amrp_field_create(mesh, phi));
  CHECK(amrp_solve(solver, rho, *phi));

  int64_t unknowns;
  double setup, seconds;
  CHECK(amrp_solver_cycles(solver, cycles));
  CHECK(amrp_solver_unknowns(solver, &unknowns));
  CHECK(amrp_solver_time(solver, AMRP_TIME_SETUP, &setup));
  CHECK(amrp_solver_time(solver, AMRP_TIME_SOLVE, &seconds));
  printf("%-9s %8lld unknowns, set-up %4.0f ms, %d cycles in %4.0f ms\n",
         fineness == 1 ? "Refined:" : "Uniform:", (long long)unknowns, 1e3 * setup, *cycles, 1e3 * seconds);
  amrp_field_destroy(rho), amrp_mesh_destroy(mesh);
  return solver;
}

/* The largest difference from the uniformly fine run over the first patch, as a fraction of the voltage. */
static double compare(amrp_field *phi) {
  int cycles;
  amrp_field *fine;
  amrp_solver_destroy(solve(4, &fine, &cycles));
  double *patch, *whole, worst = 0;
  CHECK(amrp_field_data(phi, 1, &patch, NULL));
  CHECK(amrp_field_data(fine, 0, &whole, NULL));
  for (int k = 0; k <= 56; k++)
    for (int j = 0; j <= 80; j++)
      for (int i = 0; i <= 80; i++)
        worst = fmax(worst, fabs(*patch++ - whole[24 + i + 129 * (24 + j + 129 * k)]) / VOLTS);
  printf("Near the emitter they differ by at most %.2f%% of the voltage.\n", 100 * worst);
  amrp_field_destroy(fine);
  return worst;
}

int main(int argc, char **argv) {
  int cycles;
  double energy;
  amrp_field *phi;
  amrp_solver *solver = solve(1, &phi, &cycles);
  CHECK(amrp_energy(solver, phi, &energy));
  CHECK(amrp_write_png(solver, "injector.png", "Potential (V)", phi, 1, 0, NULL));
  CHECK(amrp_write_vtk(solver, "injector", 1, (const char *[]){"phi"}, &phi));
  printf("The field holds %.2f mJ. Look at injector.png, or at injector.vtm in ParaView.\n", 1e3 * energy);

  const double difference = argc > 1 && !strcmp(argv[1], "compare") ? compare(phi) : 0;
  amrp_solver_destroy(solver), amrp_field_destroy(phi);
  return cycles <= 12 && difference < 0.01 ? 0 : 1;
}
