#define _XOPEN_SOURCE 700
#include "beam_fields.h"

#include "checks.h"

/* The position in the bunch's frame, from its centre. Returns the distance. */
static double in_own_frame(const gaussian *bunch, const double *x, double *own) {
  for (int axis = 0; axis < 3; axis++)
    own[axis] = (x[axis] - bunch->centre[axis]) * (axis == 2 ? fabs(bunch->gamma) : 1);
  return sqrt(own[0] * own[0] + own[1] * own[1] + own[2] * own[2]);
}

double density_of(const double *x, void *user) {
  const gaussian *bunch = user;
  double own[3], r = in_own_frame(bunch, x, own);
  return bunch->charge * fabs(bunch->gamma) * exp(-r * r / 2) / pow(2 * PI, 1.5);
}

/* The Lorentz transformation of the field of a unit charge in its own frame. */
static void add_boosted(const gaussian *bunch, const double *own_field, double *fields) {
  const double gamma = fabs(bunch->gamma), beta = sqrt(gamma * gamma - 1) / bunch->gamma;
  const double ex = bunch->charge * gamma * own_field[0], ey = bunch->charge * gamma * own_field[1];
  fields[0] += ex, fields[1] += ey, fields[2] += bunch->charge * own_field[2];
  fields[3] -= beta * ey, fields[4] += beta * ex;
}

void add_in_free_space(const gaussian *bunch, const double *x, double *fields) {
  double own[3], r = fmax(in_own_frame(bunch, x, own), 1e-3);
  const double enclosed = erf(r / sqrt(2)) - sqrt(2 / PI) * r * exp(-r * r / 2);
  for (int axis = 0; axis < 3; axis++) own[axis] *= enclosed / (4 * PI * r * r * r);
  add_boosted(bunch, own, fields);
}

void add_image(const gaussian *bunch, double cathode, const double *x, double *fields) {
  const gaussian image = {
      -bunch->charge, -bunch->gamma, {bunch->centre[0], bunch->centre[1], 2 * cathode - bunch->centre[2]}};
  add_in_free_space(&image, x, fields);
}

/* The zero of J_m after one, or the first after m. */
static double next_zero(int m, double after) {
  double lo = after + 1, hi = lo + 1;
  while (jn(m, lo) * jn(m, hi) > 0) lo = hi++;
  for (int halving = 0; halving < 50; halving++) *(jn(m, lo) * jn(m, (lo + hi) / 2) > 0 ? &lo : &hi) = (lo + hi) / 2;
  return lo;
}

/* The sum over the pipe's modes J_m(k r) cos(m theta). Each falls as exp(-k |z|) from every slice of the bunch. */
void add_in_round_pipe(const gaussian *bunch, double radius, const double *x, double *fields) {
  enum { MOST = 100 };
  static double zeros[MOST][MOST];
  const double z = fabs(bunch->gamma) * (x[2] - bunch->centre[2]), r = fmax(hypot(x[0], x[1]), 1e-9);
  const double theta = atan2(x[1], x[0]), turn = theta - atan2(bunch->centre[1], bunch->centre[0]);
  const double offset = hypot(bunch->centre[0], bunch->centre[1]);
  double radial = 0, round = 0, along = 0;
  for (int m = 0; m < 6 * radius; m++)
    for (int n = 0;; n++) {
      if (zeros[m][n] == 0) zeros[m][n] = next_zero(m, n ? zeros[m][n - 1] : m);
      const double k = zeros[m][n] / radius;
      if (k > 6) break;
      const double weight = (m ? 2 : 1) * jn(m, k * offset) / (4 * PI * k * pow(radius * jn(m + 1, k * radius), 2));
      const double ahead = exp(-k * z) * erfc((k - z) / sqrt(2)), behind = exp(k * z) * erfc((k + z) / sqrt(2));
      radial -= weight * (ahead + behind) * k * (jn(m - 1, k * r) - jn(m + 1, k * r)) / 2 * cos(m * turn);
      round += weight * (ahead + behind) * jn(m, k * r) * m / r * sin(m * turn);
      along += weight * k * (ahead - behind) * jn(m, k * r) * cos(m * turn);
    }
  const double own[] = {radial * cos(theta) - round * sin(theta), radial * sin(theta) + round * cos(theta), along};
  add_boosted(bunch, own, fields);
}

/* The integral that Bassetti and Erskine put in closed form, by the trapezoidal rule in log q. */
void bassetti_erskine(const double *sigma, const double *x, double *field) {
  field[0] = field[1] = 0;
  for (double q = 1e-9; q < 1e11; q *= exp(0.5)) {
    const double squares[] = {2 * sigma[0] * sigma[0] + q, 2 * sigma[1] * sigma[1] + q};
    const double common = exp(-x[0] * x[0] / squares[0] - x[1] * x[1] / squares[1]) / sqrt(squares[0] * squares[1]);
    for (int axis = 0; axis < 2; axis++) field[axis] += 0.5 * q * common * x[axis] / squares[axis] / (2 * PI);
  }
}

void compare(comparison *so_far, const double *found, const double *exact) {
  for (int at = 0; at < COMPONENTS; at++) {
    EXPECT(isfinite(found[at]));
    so_far->error[at / 3] = fmax(so_far->error[at / 3], fabs(found[at] - exact[at]));
    so_far->peak[at / 3] = fmax(so_far->peak[at / 3], fabs(exact[at]));
  }
}

double worst(const comparison *all) {
  const double of_magnetic = all->peak[1] > 0 ? all->error[1] / all->peak[1] : all->error[1];
  return fmax(all->error[0] / all->peak[0], of_magnetic);
}
