/* The problems. Each is a Gaussian bunch in a grounded box, solved from zero to 1e-10 unless it says otherwise. */
#include "bench.h"

#define CUBE(n) .cells = {n, n, n}

const workload WORKLOADS[] = {
    {"sphere", &PFMG, 8, 20, CUBE(128), .has_sphere = 1},
    {"sphere-small", &PFMG, 8, 20, CUBE(64), .has_sphere = 1},
    {"sphere-large", &PFMG, 8, 20, CUBE(256), .has_sphere = 1},
    {"sphere-odd", &PFMG, 5, 15, .cells = {97, 61, 127}, .has_sphere = 1},
    {"sphere-mpi", &LIBRARY, 1 / 1.4, 1, CUBE(128), .has_sphere = 1, .own = &ON_RANKS},
    {"stretched", &PFMG, 6, 15, .cells = {64, 64, 256}, .length = 400},
    {"box", &FFTW, 2.5, 5, CUBE(128)},
    {"periodic", &FFTW, 1, 1.5, CUBE(128), .walls = PERIODIC},
    {"open", &FFTW, 2, 4, CUBE(128), .walls = OPEN},
    {"amr-node", &PFMG, 1.5, 3, CUBE(128), .refinements = 2},
    {"amr-cell", &PFMG, 1.5, 3, CUBE(128), .refinements = 2, .cell_order = 2},
    {"amr-cell-4", &PFMG, 0.6, 1.2, CUBE(128), .refinements = 2, .cell_order = 4},
    {"amr-cell-6", &PFMG, 0.4, 0.8, CUBE(128), .refinements = 2, .cell_order = 6},
    {"dielectric", &PFMG, 5, 12, CUBE(128), .has_dielectric = 1},
    {"tree", &BOOMER_AMG, 3, 10, CUBE(1)},
    {"stl", &PFMG, 8, 20, CUBE(128), .has_sphere = 1, .facets = 1000000},
    {"particles", &PLAIN_LOOPS, 1.5, 3, CUBE(128), .own = &PARTICLES},
    {"regrid", &ONE_SOLVE, 1 / 3., 1, CUBE(128), .own = &REGRID},
};
const int WORKLOAD_COUNT = sizeof WORKLOADS / sizeof *WORKLOADS;

const double SPHERE_CENTRE[3] = {0.3, 0.55, 0.45}, SPHERE_RADIUS = 0.169, SPHERE_VOLTS = 1e-3;

double length_of(const workload *work, int axis) { return axis == 2 && work->length ? work->length : 1; }

double density(const double *x, void *work) {
  static const double centre[3] = {0.52, 0.47, 0.51}, sigma = 0.04;
  double squares = 0;
  for (int axis = 0; axis < 3; axis++) squares += pow(x[axis] / length_of(work, axis) - centre[axis], 2);
  return -exp(-squares / (2 * sigma * sigma));
}

double permittivity(const double *x, void *work) {
  return ((const workload *)work)->has_dielectric ? 2 + sin(2 * acos(-1.0) * (x[0] + x[1] + x[2])) : 1;
}
