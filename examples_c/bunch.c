/* A cold ball of protons drifts through open space and expands under its own charge. SI units.
 *
 * At each step the box is fitted round the bunch, a finer level is put where the particles are, and the last potential
 * starts the next solve. The radius is printed beside the envelope equation, R'' = q Q / (4 pi eps0 m R^2). */
#include <amrpoisson.h>
#include <math.h>
#include <stdio.h>
#include <stdlib.h>

#define CHECK(call) \
  if ((call) != AMRP_OK) fprintf(stderr, "%s\n", amrp_last_error()), exit(1)

typedef struct {
  double x[3], v[3], a[3];
} particle;

enum { STRIDE = sizeof(particle) / sizeof(double), ACROSS = 48, STEPS = 30 };
static const double CHARGE = 1e-10, CHARGE_TO_MASS = 9.5788e7, RADIUS = 1e-3, DRIFT = 1e6, DT = 2.5e-10;

static particle *bunch;
static int count;
static amrp_solver *solver;
static amrp_field *phi;

/* Finds the centre, and returns the radius of a uniform ball with the same spread. */
static double measure(double centre[3]) {
  double spread = 0;
  for (int axis = 0; axis < 3; axis++) {
    centre[axis] = 0;
    for (int i = 0; i < count; i++) centre[axis] += bunch[i].x[axis] / count;
    for (int i = 0; i < count; i++) spread += pow(bunch[i].x[axis] - centre[axis], 2) / count;
  }
  return sqrt(5 * spread / 3);
}

/* Gives each particle its acceleration. */
static void accelerate(void) {
  const double *x = bunch->x;
  double centre[3], lo[3], hi[3], radius = measure(centre);
  for (int axis = 0; axis < 3; axis++) lo[axis] = centre[axis] - 2 * radius, hi[axis] = centre[axis] + 2 * radius;

  amrp_mesh *mesh;
  CHECK(amrp_mesh_create(3, AMRP_NODE, lo, hi, (int[]){24, 24, 24}, &mesh));
  CHECK(amrp_mesh_add_level(mesh, 2));
  CHECK(amrp_mesh_refine_by_particles(mesh, 1, count, x, x + 1, x + 2, STRIDE, 1));
  CHECK(amrp_mesh_finalize(mesh));
  if (!solver) {
    CHECK(amrp_solver_create(mesh, &solver));
    CHECK(amrp_solver_set_permittivity(solver, AMRP_EPSILON_0));
    CHECK(amrp_solver_set_interface(solver, AMRP_INTERFACE_CONSERVATIVE));
    CHECK(amrp_solver_set_tolerance(solver, 1e-6, 0));
    for (int wall = 0; wall < 6; wall++) CHECK(amrp_solver_set_wall(solver, wall / 2, wall % 2, AMRP_OPEN, 0));
  }
  CHECK(amrp_solver_set_mesh(solver, mesh));

  amrp_field *rho, *last = phi;
  CHECK(amrp_field_create(mesh, &rho));
  CHECK(amrp_field_create(mesh, &phi));
  if (last) CHECK(amrp_transfer(solver, last, AMRP_INTERPOLATE, phi));
  CHECK(amrp_deposit(solver, 1, count, x, x + 1, x + 2, NULL, STRIDE, CHARGE / count, rho));
  CHECK(amrp_solve(solver, rho, phi));
  CHECK(amrp_gather_gradient(solver, 1, count, x, x + 1, x + 2, STRIDE, phi, -CHARGE_TO_MASS, bunch->a, bunch->a + 1,
                             bunch->a + 2, STRIDE));
  amrp_field_destroy(rho), amrp_field_destroy(last), amrp_mesh_destroy(mesh);
}

static void kick(double dt) {
  for (int i = 0; i < count; i++)
    for (int axis = 0; axis < 3; axis++) bunch[i].v[axis] += dt * bunch[i].a[axis];
}

int main(void) {
  bunch = calloc(ACROSS * ACROSS * ACROSS, sizeof *bunch);
  for (int at = 0; at < ACROSS * ACROSS * ACROSS; at++) {
    particle p = {.v = {0, 0, DRIFT}};
    for (int axis = 0, rest = at; axis < 3; axis++, rest /= ACROSS)
      p.x[axis] = RADIUS * ((2.0 * (rest % ACROSS) + 1) / ACROSS - 1);
    if (hypot(hypot(p.x[0], p.x[1]), p.x[2]) < RADIUS) bunch[count++] = p;
  }

  const double push = CHARGE_TO_MASS * CHARGE / (8 * acos(0) * AMRP_EPSILON_0);
  double centre[3], envelope = measure(centre), growth = 0, worst = 0;
  printf("%d particles\n\n  t (ns)   z (mm)   radius (mm)   envelope (mm)\n", count);
  accelerate();
  for (int step = 1; step <= STEPS; step++) {
    kick(DT / 2);
    for (int i = 0; i < count; i++)
      for (int axis = 0; axis < 3; axis++) bunch[i].x[axis] += DT * bunch[i].v[axis];
    accelerate();
    kick(DT / 2);

    for (int part = 0; part < 1000; part++)
      growth += DT / 1000 * push / (envelope * envelope), envelope += DT / 1000 * growth;
    const double radius = measure(centre);
    worst = fmax(worst, fabs(radius / envelope - 1));
    if (step % 5 == 0)
      printf("%8.2f %8.2f %13.4f %15.4f\n", 1e9 * step * DT, 1e3 * centre[2], 1e3 * radius, 1e3 * envelope);
  }
  printf("\nThe radius is within %.2f%% of the envelope equation.\n", 100 * worst);
  amrp_solver_destroy(solver), amrp_field_destroy(phi), free(bunch);
  return worst < 0.01 ? 0 : 1;
}
