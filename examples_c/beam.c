/* A bunch between two electrodes, on a mesh that is refined round it. SI units.
 *
 * A grounded cathode plate and a ring at 20 kV stand in a grounded box. The program solves for the applied field and
 * then, on the same solver and arrays, with the bunch, and prints the bunch's own field beside Gauss's law. The
 * bunch moves along z, and is round in its own frame; the electrodes stand still. */
#include <amrpoisson.h>
#include <math.h>
#include <stdio.h>
#include <stdlib.h>

#define CHECK(call)                               \
  do {                                            \
    if ((call) != AMRP_OK) {                      \
      fprintf(stderr, "%s\n", amrp_last_error()); \
      exit(1);                                    \
    }                                             \
  } while (0)

static const double PI = 3.14159265358979323846;
static const double CHARGE = -1e-10, SIGMA = 0.8e-3, BUNCH_Z = 20e-3, GAMMA = 1.1;

static double bunch(const double *x, void *user) {
  (void)user;
  double r2 = x[0] * x[0] + x[1] * x[1] + pow(GAMMA * (x[2] - BUNCH_Z), 2);
  return GAMMA * CHARGE * exp(-r2 / (2 * SIGMA * SIGMA)) / pow(2 * PI * SIGMA * SIGMA, 1.5);
}

/* The bunch's transverse field in free space. */
static double gauss(double r) {
  double u = r / SIGMA;
  return GAMMA * CHARGE / (4 * PI * AMRP_EPSILON_0 * r * r) * (erf(u / sqrt(2)) - sqrt(2 / PI) * u * exp(-u * u / 2));
}

/* A torus round the z axis: negative inside. */
static double ring(const double *x, void *user) {
  (void)user;
  return hypot(hypot(x[0], x[1]) - 11e-3, x[2] - 36e-3) - 3e-3;
}

static void solve(const char *what, amrp_solver *solver, amrp_field *rho, amrp_field *phi, amrp_field *ex) {
  int cycles;
  int64_t unknowns;
  double seconds;
  CHECK(amrp_solve(solver, rho, phi));
  CHECK(amrp_electric_field(solver, phi, 1.0, ex, NULL, NULL));
  CHECK(amrp_solver_cycles(solver, &cycles));
  CHECK(amrp_solver_unknowns(solver, &unknowns));
  CHECK(amrp_solver_time(solver, AMRP_TIME_SOLVE, &seconds));
  printf("%-18s %lld unknowns, %d cycles, %.1f ms\n", what, (long long)unknowns, cycles, 1e3 * seconds);
}

int main(void) {
  /* Cells of 0.625 mm, and four times finer round the bunch. */
  amrp_mesh *mesh;
  CHECK(amrp_mesh_create(3, AMRP_NODE, (double[]){-20e-3, -20e-3, 0}, (double[]){20e-3, 20e-3, 50e-3},
                         (int[]){64, 64, 80}, &mesh));
  CHECK(amrp_mesh_add_level(mesh, 4));
  CHECK(amrp_mesh_refine_region(mesh, 1, (double[]){-5e-3, -5e-3, 15e-3}, (double[]){5e-3, 5e-3, 25e-3}));
  CHECK(amrp_mesh_finalize(mesh));

  /* Ex on the fine patch goes into an array of our own; the library keeps the rest. */
  int n[3];
  double h[3];
  amrp_field *rho, *phi, *ex;
  CHECK(amrp_mesh_patch_info(mesh, 1, NULL, n, NULL, h));
  double *fine_ex = malloc(sizeof(double) * n[0] * n[1] * n[2]);
  CHECK(amrp_field_create(mesh, &rho));
  CHECK(amrp_field_create(mesh, &phi));
  CHECK(amrp_field_create(mesh, &ex));
  CHECK(amrp_field_register(ex, 1, fine_ex, NULL));

  amrp_solver *solver;
  amrp_shape *cathode, *anode;
  CHECK(amrp_solver_create(mesh, &solver));
  CHECK(amrp_solver_set_permittivity(solver, AMRP_EPSILON_0));
  CHECK(amrp_solver_set_lorentz_factor(solver, 2, GAMMA));
  CHECK(amrp_solver_set_electrodes_at_rest(solver, 1));
  CHECK(amrp_shape_cylinder(3, (double[]){0, 0, 0}, (double[]){0, 0, 3e-3}, 12e-3, &cathode));
  CHECK(amrp_shape_level_set(3, ring, NULL, &anode));
  CHECK(amrp_solver_add_conductor(solver, cathode, 0.0, NULL));
  CHECK(amrp_solver_add_conductor(solver, anode, 20e3, NULL));

  /* The line from the centre of the bunch outward along x. */
  enum { SAMPLES = 6, APART = 4 };
  const double *line = fine_ex + n[0] / 2 + n[0] * (n[1] / 2 + n[1] * (n[2] / 2));
  double applied[SAMPLES + 1], worst = 0;
  solve("Electrodes alone:", solver, rho, phi, ex);
  for (int s = 1; s <= SAMPLES; s++) applied[s] = line[s * APART];
  CHECK(amrp_field_fill(rho, bunch, NULL));
  solve("With the bunch:", solver, rho, phi, ex);

  printf("\n  x (mm)   applied Ex (V/m)   bunch's Ex (V/m)   Gauss's law\n");
  for (int s = 1; s <= SAMPLES; s++) {
    double x = s * APART * h[0], own = line[s * APART] - applied[s];
    printf("%8.3f %18.0f %18.0f %13.0f\n", 1e3 * x, applied[s], own, gauss(x));
    worst = fmax(worst, fabs(own / gauss(x) - 1));
  }
  printf("\nThe largest difference from Gauss's law is %.2f%%.\n", 100 * worst);

  amrp_solver_destroy(solver);
  amrp_shape_destroy(cathode);
  amrp_shape_destroy(anode);
  amrp_field_destroy(rho);
  amrp_field_destroy(phi);
  amrp_field_destroy(ex);
  amrp_mesh_destroy(mesh);
  free(fine_ex);
  return worst < 0.01 ? 0 : 1;
}
