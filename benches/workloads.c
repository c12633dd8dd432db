/* The problems. Each is a Gaussian bunch in a grounded box, solved from zero to 1e-10 unless it says otherwise. */
#include "bench.h"

#define CUBE(n) .cells = {n, n, n}

/* The library on a workload beside itself on another, with the most that it may cost for each unknown. */
#define BESIDE(other, most) &BASELINE, 1. / (most), 1. / (most), .baseline = other

const workload WORKLOADS[] = {
    {"sphere", &PFMG, 8, 20, CUBE(128), .spheres = 1},
    {"sphere-small", &PFMG, 8, 20, CUBE(64), .spheres = 1},
    {"sphere-large", &PFMG, 8, 20, CUBE(256), .spheres = 1},
    {"sphere-odd", &PFMG, 5, 15, .cells = {97, 61, 127}, .spheres = 1},
    {"stretched", &PFMG, 6, 15, .cells = {64, 64, 256}, .length = 400},
    {"box", &FFTW, 2.5, 5, CUBE(128)},
    {"periodic", &FFTW, 1, 1.5, CUBE(128), .walls = PERIODIC},
    {"open", &FFTW, 2, 4, CUBE(128), .walls = OPEN},
    {"amr-node", &PFMG, 1.5, 3, CUBE(128), .refinements = 2},
    {"amr-paper", &PFMG, 1.5, 3, CUBE(128), .refinements = 2, .is_interpolated = 1},
    {"amr-cell", &PFMG, 1.5, 3, CUBE(128), .refinements = 2, .cell_order = 2},
    {"dielectric", &PFMG, 5, 12, CUBE(128), .has_dielectric = 1},
    {"tree", &BOOMER_AMG, 3, 10, CUBE(1)},
    {"particles", &PLAIN_LOOPS, 1.5, 3, CUBE(128), .own = &PARTICLES},
    {"time-loop", &PFMG, 8, 20, CUBE(64), .spheres = 2, .steps = 100},
    {"circle", &PFMG, 8, 20, .cells = {1024, 1024}, .spheres = 1},
    {"circle-large", &PFMG, 8, 20, .cells = {4096, 4096}, .spheres = 1},
    {"stl", &PFMG, 8, 20, CUBE(128), .spheres = 1, .facets = 1000000},
    {"line", &TRIDIAGONAL, 1 / 3., 1, .cells = {399}, .own = &LINE},
    {"regrid", &ONE_SOLVE, 1 / 3., 1, CUBE(128), .own = &REGRID},
    {"step-open", &FIXED_STEP, 1 / 1.4, 1, CUBE(32), .step = IN_OPEN_SPACE, .own = &BEAM_STEP},
    {"step-cathode", &OPEN_STEP, 1 / 2.5, 1 / 2.5, CUBE(32), .step = AT_CATHODE, .own = &BEAM_STEP},
    {"step-pipe", &OPEN_STEP, 1 / 5., 1 / 5., CUBE(32), .step = IN_NARROW_PIPE, .own = &BEAM_STEP},
    {"step-wide-pipe", &OPEN_STEP, 1 / 5., 1 / 5., CUBE(32), .step = IN_WIDE_PIPE, .own = &BEAM_STEP},
    {"open-refined", &BASELINE, 1 / 1.6, 1, CUBE(64), .refinements = 1, .walls = OPEN, .baseline = "grounded walls"},
    {"open-conductor", BESIDE("sphere-small", 4), CUBE(64), .spheres = 1, .walls = OPEN},
    {"patches-node", BESIDE("amr-node", 1.5), CUBE(128), .refinements = 2, .patch_cells = 16},
    {"patches-cell", BESIDE("amr-cell", 1.5), CUBE(128), .refinements = 2, .cell_order = 2, .patch_cells = 16},
    {"many-patches", &FEW_PATCHES, 1 / 1.5, 1, CUBE(144), .own = &MANY_PATCHES},
    {"conservative", BESIDE("amr-paper", 1.1), CUBE(128), .refinements = 2},
    {"order-4", BESIDE("amr-cell", 2.5), CUBE(128), .refinements = 2, .cell_order = 4},
    {"order-6", BESIDE("amr-cell", 4), CUBE(128), .refinements = 2, .cell_order = 6},
    {"growth", BESIDE("sphere", 1.5), CUBE(276), .spheres = 1},
    {"ranks", BESIDE("sphere", 1.4), CUBE(128), .spheres = 1, .own = &ON_RANKS},
    {"threads", &BASELINE, 1.6, 2, CUBE(128), .spheres = 1, .baseline = "one thread"},
    {"threads-48", &BASELINE, 1, 2, CUBE(48), .spheres = 1, .baseline = "one thread"},
    {"threads-32", &BASELINE, 1, 2, CUBE(32), .spheres = 1, .baseline = "one thread"},
    {"threads-2d", &BASELINE, 1, 2, .cells = {192, 192}, .spheres = 1, .baseline = "one thread"},
};
const int WORKLOAD_COUNT = sizeof WORKLOADS / sizeof *WORKLOADS;

const sphere SPHERES[2] = {{{0.3, 0.55, 0.45}, 0.169, 1e-3}, {{0.8, 0.45, 0.55}, 0.1, -1e-3}};
const double STEP_TOLERANCE = 1e-6;
static const double CENTRE[3] = {0.52, 0.47, 0.51}, SIGMA = 0.04;

const workload *workload_named(const char *name) {
  for (const workload *work = WORKLOADS; work < WORKLOADS + WORKLOAD_COUNT; work++)
    if (!strcmp(name, work->name)) return work;
  return NULL;
}

int dim_of(const workload *work) { return work->cells[2] ? 3 : work->cells[1] ? 2 : 1; }

double length_of(const workload *work, int axis) { return axis == 2 && work->length ? work->length : 1; }

double density(const double *x, void *work) {
  double squares = 0;
  for (int axis = 0; axis < dim_of(work); axis++) squares += pow(x[axis] / length_of(work, axis) - CENTRE[axis], 2);
  return -exp(-squares / (2 * SIGMA * SIGMA));
}

/* The density on a box of nodes at a step of the time loop. The bunch drifts through half the domain in z, and each
 * node has fresh noise of 10%, as from a hundred particles a cell. */
void noisy_bunch(const workload *work, int step, const int *first, const int *last, double *rho) {
  const int *n = work->cells;
  const double drift = 0.5 * step / work->steps - 0.25;
  for (int k = first[2]; k <= last[2]; k++)
    for (int j = first[1]; j <= last[1]; j++)
      for (int i = first[0]; i <= last[0]; i++) {
        uint64_t bits = ((uint64_t)step << 48 | (uint64_t)k << 32 | j << 16 | i) * 0x9e3779b97f4a7c15;
        bits = (bits ^ bits >> 31) * 0xbf58476d1ce4e5b9;
        const double x[3] = {1.0 * i / n[0], 1.0 * j / n[1], 1.0 * k / n[2] - drift};
        *rho++ = density(x, (void *)work) * (1 + 0.1 * sqrt(12) * (ldexp(bits >> 11, -53) - 0.5));
      }
}

double permittivity(const double *x, void *work) {
  return ((const workload *)work)->has_dielectric ? 2 + sin(2 * acos(-1.0) * (x[0] + x[1] + x[2])) : 1;
}
