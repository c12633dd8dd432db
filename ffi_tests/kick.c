/* The kick, from particles to their fields: against analytic fields, and on bunches that have next to nothing in them.
 */
#include "beam_fields.h"
#include "checks.h"

typedef struct {
  double x[3], gamma, charge, fields[COMPONENTS];
} particle;

enum { STRIDE = sizeof(particle) / sizeof(double), MANY = 200000 };

static particle particles[2 * MANY];

static double halton(int number, int base) {
  double sum = 0;
  for (double digit = 1.0 / base; number; number /= base, digit /= base) sum += digit * (number % base);
  return sum;
}

/* A quiet sample of a bunch. */
static void load(particle *to, int count, gaussian bunch) {
  for (int at = 0; at < count; at++) {
    const double across = sqrt(-2 * log(halton(at + 1, 2))), angle = 2 * PI * halton(at + 1, 3);
    const double along = sqrt(-2 * log(halton(at + 1, 5))) * cos(2 * PI * halton(at + 1, 7));
    to[at] = (particle){
        {across * cos(angle), across * sin(angle), along / bunch.gamma}, bunch.gamma, bunch.charge / count, {0}};
    for (int axis = 0; axis < 3; axis++) to[at].x[axis] += bunch.centre[axis];
  }
}

static amrp_kick *new_kick(int cells) {
  amrp_kick *kick;
  OK(amrp_kick_create((int[]){cells, cells, cells}, &kick));
  OK(amrp_kick_set_units(kick, 1, 1));
  return kick;
}

static int step(amrp_kick *kick, int count) {
  particle *p = particles;
  return amrp_kick_fields(kick, count, p->x, p->x + 1, p->x + 2, STRIDE, &p->gamma, STRIDE, &p->charge, STRIDE,
                          p->fields, p->fields + 1, p->fields + 2, p->fields + 3, p->fields + 4, STRIDE);
}

static int64_t lost(const amrp_kick *kick) {
  int64_t count;
  OK(amrp_kick_lost_particles(kick, &count));
  return count;
}

/* Two bunches of different energy pass through each other in front of a cathode. */
static double error_of_two_energies(int bins, int order) {
  const gaussian bunches[] = {{1, 1.2, {0, 0, 4.5}}, {0.6, 2, {0.5, -0.3, 4}}};
  amrp_kick *kick = new_kick(64);
  OK(amrp_kick_set_bins(kick, bins));
  OK(amrp_kick_set_orders(kick, order, 1));
  OK(amrp_kick_set_cathode(kick, 0));
  for (int at = 0; at < 2; at++) load(particles + at * MANY, MANY, bunches[at]);
  OK(step(kick, 2 * MANY));
  comparison all = {0};
  for (const particle *p = particles; p < particles + 2 * MANY; p += 97) {
    double exact[COMPONENTS] = {0};
    for (int at = 0; at < 2; at++)
      add_in_free_space(bunches + at, p->x, exact), add_image(bunches + at, 0, p->x, exact);
    compare(&all, p->fields, exact);
  }
  amrp_kick_destroy(kick);
  return worst(&all);
}

static void a_bunch_in_a_pipe(double radius) {
  const gaussian bunch = {-2, 7, {0.5, -0.3, 40}};
  amrp_kick *kick = new_kick(64);
  OK(amrp_kick_set_elliptical_pipe(kick, radius, radius));
  load(particles, MANY, bunch);
  particles[1].x[0] = particles[1].x[1] = 0.8 * radius, particles[1].x[2] = 1e3, particles[2].x[0] = 100;
  OK(step(kick, MANY));
  EXPECT(lost(kick) == 2 && particles[1].fields[0] == 0 && particles[2].fields[4] == 0);
  comparison all = {0};
  for (const particle *p = particles; p < particles + MANY; p += 997) {
    double exact[COMPONENTS] = {0};
    add_in_round_pipe(&bunch, radius, p->x, exact);
    compare(&all, p->fields, exact);
  }
  EXPECT(worst(&all) < 0.03);
  amrp_kick_destroy(kick);
}

/* Each slice of a flat bunch has the field of an infinite beam, however short the bunch is. */
static void slices_of_a_flat_bunch(void) {
  const double sigma[] = {3, 0.4}, gamma = 5, beta = sqrt(24) / 5;
  amrp_kick *kick = new_kick(64);
  OK(amrp_kick_set_slices(kick, 1));
  load(particles, 2 * MANY, (gaussian){1, gamma, {0}});
  for (particle *p = particles; p < particles + 2 * MANY; p++) p->x[0] *= sigma[0], p->x[1] *= sigma[1];
  OK(step(kick, 2 * MANY));
  comparison all = {0};
  for (const particle *p = particles; p < particles + 2 * MANY; p += 97) {
    const double line_density = gamma * exp(-pow(gamma * p->x[2], 2) / 2) / sqrt(2 * PI);
    double e[2];
    bassetti_erskine(sigma, p->x, e);
    e[0] *= line_density, e[1] *= line_density;
    compare(&all, p->fields, (double[]){e[0], e[1], 0, -beta * e[1], beta * e[0]});
  }
  EXPECT(worst(&all) < 0.03);
  amrp_kick_destroy(kick);
}

/* On the axis of a pipe, a slice has the potential lambda (ln(R^2 / 2) + Euler's constant) / (4 pi). */
static void slices_in_a_pipe_have_an_ez(void) {
  const double radius = 8, gamma = 3, length = 50;
  amrp_kick *kick = new_kick(48);
  OK(amrp_kick_set_slices(kick, 1));
  OK(amrp_kick_set_elliptical_pipe(kick, radius, radius));
  load(particles, 2 * MANY, (gaussian){1, gamma, {0}});
  for (particle *p = particles; p < particles + 2 * MANY; p++) p->x[2] *= gamma * length;
  particles[0] = (particle){{0, 0, length}, gamma, 0, {0}};
  OK(step(kick, 2 * MANY));
  const double slope = exp(-0.5) / (sqrt(2 * PI) * length * length);
  NEAR(particles[0].fields[2], slope * (log(radius * radius / 2) + 0.5772156649) / (4 * PI * gamma * gamma), 0.03);
  amrp_kick_destroy(kick);
}

static void one_particle_feels_only_its_images(void) {
  amrp_kick *kick = new_kick(16);
  const double *fields = particles->fields, gamma = 2;
  particles[0] = (particle){{0.1, 0.2, 0.3}, gamma, 1, {7, 7, 7, 7, 7}};
  OK(step(kick, 0));
  EXPECT(fields[0] == 7);
  OK(step(kick, 1));
  for (int at = 0; at < COMPONENTS; at++) EXPECT(fields[at] == 0);

  OK(amrp_kick_set_cathode(kick, 0));
  OK(step(kick, 1));
  NEAR(fields[2], -1 / (4 * PI * pow(gamma * 0.6, 2)), 1e-4);
  OK(amrp_kick_set_cathode(kick, 1));
  OK(step(kick, 1));
  EXPECT(lost(kick) == 1 && fields[2] == 0);
  amrp_kick_destroy(kick);
}

/* A disc with a Gaussian profile has a finite field in its own plane. */
static void a_sheet_has_its_field_and_a_line_has_none(void) {
  amrp_kick *kick = new_kick(64);
  load(particles, MANY, (gaussian){1, 1, {0}});
  for (particle *p = particles; p < particles + MANY; p++) p->x[2] = 5;
  particles[0] = (particle){{1, 0, 5}, 1, 0, {0}};
  OK(step(kick, MANY));
  /* E_r = (1 / 4 pi) times the integral of k J_1(k r) exp(-k^2 / 2), as a series at r = 1. */
  double series = 0;
  for (double n = 0, term = sqrt(PI / 2) / 2; n < 20; term *= -(2 * n + 3) / (4 * (n + 1) * (n + 2)), n++)
    series += term;
  NEAR(particles[0].fields[0], series / (4 * PI), 0.02);
  EXPECT(fabs(particles[0].fields[2]) < 1e-6);

  /* On a cathode, it has half the field of a capacitor. */
  OK(amrp_kick_set_cathode(kick, 5));
  OK(step(kick, MANY));
  NEAR(particles[0].fields[2], -exp(-0.5) / (4 * PI), 0.02);

  for (particle *p = particles; p < particles + MANY; p++) p->x[1] = 0, p->fields[0] = 7;
  REFUSED(step(kick, MANY), AMRP_ERROR_ARGUMENT, "no extent but along x");
  EXPECT(particles[0].fields[0] == 7);
  amrp_kick_destroy(kick);
}

static void bad_bunches_are_refused_and_nothing_is_written(void) {
  amrp_kick *kick = new_kick(8);
  load(particles, 50, (gaussian){1, 2, {0}});
  OK(amrp_kick_set_bins(kick, 1000));
  particles[3].gamma = 0.5;
  REFUSED(step(kick, 50), AMRP_ERROR_ARGUMENT, "gamma of particle 3");
  particles[3].gamma = 3, particles[4].x[1] = NAN;
  REFUSED(step(kick, 50), AMRP_ERROR_NOT_FINITE, "y of particle 4");
  particles[4].x[1] = 0;

  /* The first pipe is far from the bunch, and the second has it in a corner of the square round its aperture. */
  OK(amrp_kick_set_elliptical_pipe(kick, 100, 100));
  REFUSED(amrp_kick_set_cathode(kick, 0), AMRP_ERROR_UNSUPPORTED, "not both");
  REFUSED(amrp_kick_set_orders(kick, 4, 1), AMRP_ERROR_UNSUPPORTED, "pipe");
  for (int round = 0; round < 2; round++) {
    for (int at = 0; at < 100; at++) particles[at / 2].x[at % 2] += round ? -110 : 200;
    REFUSED(step(kick, 50), AMRP_ERROR_ARGUMENT, "outside its pipe");
  }
  for (int at = 0; at < 50 * COMPONENTS; at++) EXPECT(particles[at / COMPONENTS].fields[at % COMPONENTS] == 0);

  /* All but two of the bins are empty. */
  OK(amrp_kick_set_free_space(kick));
  OK(step(kick, 50));
  EXPECT(lost(kick) == 0 && particles[0].fields[0] != 0);
  amrp_kick_destroy(kick);
}

int main(int argc, char **argv) {
  one_particle_feels_only_its_images();
  bad_bunches_are_refused_and_nothing_is_written();
  if (is_under_valgrind(argc, argv)) return 0;
  a_sheet_has_its_field_and_a_line_has_none();
  EXPECT(error_of_two_energies(1, 2) > 0.08);
  EXPECT(error_of_two_energies(2, 2) < 0.025 && error_of_two_energies(7, 4) < 0.015);
  a_bunch_in_a_pipe(6);
  a_bunch_in_a_pipe(12);
  slices_of_a_flat_bunch();
  slices_in_a_pipe_have_an_ez();
  return 0;
}
