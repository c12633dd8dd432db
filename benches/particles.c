/* A cloud-in-cell deposit and a gather of three components, by the library and by the loops that a host would write. */
#include <omp.h>

#include "bench.h"

enum { COUNT = 10000000, N = 129, POINTS = N * N * N };

static double *x[3], *field[3], *copies, bytes;
/* For each side: rho, and then the three components at the particles. */
static double *results[2];
static amrp_solver *solver;
static amrp_field *rho, *components[3];

static double *gathered(int side, int axis) { return results[side] + POINTS + (size_t)axis * COUNT; }

static double run(void) {
  double start = now();
  memset(results[0], 0, POINTS * sizeof(double));
  OK(amrp_deposit(solver, 1, COUNT, x[0], x[1], x[2], NULL, 1, 1e-3 / COUNT, rho));
  OK(amrp_gather_vector(solver, 1, COUNT, x[0], x[1], x[2], 1, components[0], components[1], components[2], -1,
                        gathered(0, 0), gathered(0, 1), gathered(0, 2), 1));
  return now() - start;
}

static void create(const workload *work) {
  amrp_mesh *mesh;
  OK(amrp_mesh_create(3, AMRP_NODE, (double[]){0, 0, 0}, (double[]){1, 1, 1}, work->cells, &mesh));
  OK(amrp_mesh_finalize(mesh));
  OK(amrp_solver_create(mesh, &solver));
  OK(amrp_solver_set_threads(solver, ranks()));
  for (int side = 0; side < 2; side++) results[side] = allocate(POINTS + 3 * (size_t)COUNT, sizeof(double));
  OK(amrp_field_create(mesh, &rho));
  OK(amrp_field_register(rho, 0, results[0], NULL));
  for (int axis = 0; axis < 3; axis++) {
    x[axis] = allocate(COUNT, sizeof(double)), field[axis] = allocate(POINTS, sizeof(double));
    for (int at = 0; at < COUNT; at++) {
      const double radius = sqrt(-2 * log((rand() + 1.0) / (RAND_MAX + 1.0)));
      x[axis][at] = (double[]){0.52, 0.47, 0.51}[axis] + 0.04 * radius * cos(4 * acos(0) * rand() / RAND_MAX);
    }
    for (int at = 0; at < POINTS; at++) field[axis][at] = sin(at + axis);
    OK(amrp_field_create(mesh, &components[axis]));
    OK(amrp_field_register(components[axis], 0, field[axis], NULL));
  }
  double before = resident_bytes(0);
  run();
  bytes = resident_bytes(1) - before;
}

static void create_loops(const workload *work) {
  (void)work, copies = allocate((size_t)ranks() * POINTS, sizeof(double));
}

/* The first of the eight nodes round a particle, and its weights along each axis. */
static inline int locate(int particle, double weights[3][2]) {
  int first = 0;
  for (int axis = 2; axis >= 0; axis--) {
    const double cells = x[axis][particle] * (N - 1);
    const int cell = (int)cells;
    weights[axis][1] = cells - cell, weights[axis][0] = 1 - weights[axis][1];
    first = first * N + cell;
  }
  return first;
}

static double run_loops(void) {
  const double start = now(), density = 1e-3 / COUNT * pow(N - 1, 3);
  const double *restrict fx = field[0], *restrict fy = field[1], *restrict fz = field[2];
  double *restrict ex = gathered(1, 0), *restrict ey = gathered(1, 1), *restrict ez = gathered(1, 2);
  const int threads = ranks();
#pragma omp parallel num_threads(threads)
  {
    double *restrict own = copies + (size_t)omp_get_thread_num() * POINTS;
    memset(own, 0, POINTS * sizeof *own);
#pragma omp for
    for (int particle = 0; particle < COUNT; particle++) {
      double w[3][2];
      const int first = locate(particle, w);
      for (int k = 0; k < 2; k++)
        for (int j = 0; j < 2; j++)
          for (int i = 0; i < 2; i++) own[first + i + N * (j + N * k)] += w[0][i] * (w[1][j] * w[2][k]);
    }
#pragma omp for
    for (int at = 0; at < POINTS; at++) {
      double sum = 0;
      for (int thread = 0; thread < threads; thread++) sum += copies[(size_t)thread * POINTS + at];
      results[1][at] = density * sum;
    }
#pragma omp for
    for (int particle = 0; particle < COUNT; particle++) {
      double w[3][2], sums[3] = {0};
      const int first = locate(particle, w);
      for (int corner = 0; corner < 8; corner++) {
        const int i = corner & 1, j = corner >> 1 & 1, k = corner >> 2, at = first + i + N * (j + N * k);
        const double weight = w[0][i] * (w[1][j] * w[2][k]);
        sums[0] += weight * fx[at], sums[1] += weight * fy[at], sums[2] += weight * fz[at];
      }
      ex[particle] = -sums[0], ey[particle] = -sums[1], ez[particle] = -sums[2];
    }
  }
  return now() - start;
}

static const double *answer(size_t *count) { return *count = POINTS + 3 * (size_t)COUNT, results[0]; }
static const double *answer_of_loops(size_t *count) { return answer(count), results[1]; }
static figures measure(void) { return (figures){.unknowns = COUNT, .bytes = bytes}; }

const contender PARTICLES = {"amrpoisson", 0, create, run, answer, measure, NULL};
const contender PLAIN_LOOPS = {"plain C loops", 0, create_loops, run_loops, answer_of_loops, NULL, NULL};
