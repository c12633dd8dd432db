/* The analytic fields of Gaussian bunches that move along z, with a permittivity and a speed of light of 1. */
#ifndef BEAM_FIELDS_H
#define BEAM_FIELDS_H

/* A Gaussian that is round in its own frame, with a standard deviation of 1 there. A negative gamma moves down z. */
typedef struct {
  double charge, gamma, centre[3];
} gaussian;

/* Ex, Ey, Ez, Bx and By in the laboratory. */
enum { COMPONENTS = 5 };

double density_of(const double *x, void *bunch);

/* Each adds the bunch's fields at a position to `fields`. */
void add_in_free_space(const gaussian *bunch, const double *x, double *fields);
void add_image(const gaussian *bunch, double cathode, const double *x, double *fields);
void add_in_round_pipe(const gaussian *bunch, double radius, const double *x, double *fields);

/* Ex and Ey of an infinite beam with a unit of charge in a unit of length, and these standard deviations. */
void bassetti_erskine(const double *sigma, const double *x, double *field);

/* The largest errors of E and of B, each over its own peak, as positions are added. */
typedef struct {
  double error[2], peak[2];
} comparison;

void compare(comparison *so_far, const double *found, const double *exact);
double worst(const comparison *all);

#endif
