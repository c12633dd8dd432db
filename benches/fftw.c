/* The transform solvers that a PIC code would write for itself, on FFTW's threads with measured plans. */
#include <fftw3.h>

#include "bench.h"

static const double PI = 3.14159265358979323846;

static const workload *work;
/* The cells and the host's nodes on an edge; the transform's length; the first node that it takes, and how many. */
static long cells, nodes, length, first, taken;
/* The doubles in a row of the work array, and the multipliers for them. */
static long row, multipliers;
static double *rho, *phi, *values, *kernel;
static fftw_plan forward, back;

/* The antiderivative of 1 / (4 pi r) in all three coordinates. */
static double antiderivative(double x, double y, double z) {
  const double r = sqrt(x * x + y * y + z * z), at[3] = {x, y, z};
  double sum = 0;
  for (int axis = 0; axis < 3; axis++) {
    const double a = at[axis], b = at[(axis + 1) % 3], c = at[(axis + 2) % 3];
    sum += b * c * asinh(a / hypot(b, c)) - a * a / 2 * atan(b * c / (a * r));
  }
  return sum / (4 * PI);
}

/* The integrated Green's function on the doubled grid, transformed. */
static void transform_green(void) {
  const long edge = cells + 2;
  double *corners = allocate(edge * edge * edge, sizeof *corners);
#pragma omp parallel for num_threads(ranks())
  for (long at = 0; at < edge * edge * edge; at++)
    corners[at] = antiderivative(at % edge - 0.5, at / edge % edge - 0.5, at / edge / edge - 0.5);
  for (long at = 0; at < length * length * length; at++) {
    const long index[3] = {at % length, at / length % length, at / length / length};
    double sum = 0;
    for (int corner = 0; corner < 8; corner++) {
      long place = 0, sign = 1;
      for (int axis = 2; axis >= 0; axis--) {
        place = place * edge + (index[axis] > cells ? length - index[axis] : index[axis]) + (corner >> axis & 1);
        sign *= corner >> axis & 1 ? 1 : -1;
      }
      sum += sign * corners[place];
    }
    values[at / length * row + index[0]] = sum / (cells * cells);
  }
  fftw_execute(forward);
  for (long at = 0; at < length * length * multipliers; at++) kernel[at] = values[2 * at] / pow(length, 3);
  free(corners);
}

static void invert_operator(void) {
  const double period = work->walls == GROUNDED ? 2 * cells : cells;
  for (long at = 0; at < length * length * multipliers; at++) {
    const long mode[3] = {at % multipliers, at / multipliers % length, at / multipliers / length};
    double sum = 0;
    for (int axis = 0; axis < 3; axis++) sum += pow(2 * cells * sin(PI * (mode[axis] + first) / period), 2);
    kernel[at] = sum > 0 ? 1 / (sum * pow(period, 3)) : 0;
  }
}

static void create(const workload *chosen) {
  work = chosen, cells = work->cells[0], nodes = cells + 1, first = work->walls == GROUNDED;
  taken = work->walls == OPEN ? nodes : cells - first, length = work->walls == OPEN ? 2 * cells : taken;
  multipliers = first ? length : length / 2 + 1, row = first ? length : 2 * multipliers;
  rho = allocate(nodes * nodes * nodes, sizeof *rho), phi = allocate(nodes * nodes * nodes, sizeof *phi);
  values = fftw_alloc_real(length * length * row), kernel = fftw_alloc_real(length * length * multipliers);
  fftw_init_threads();
  fftw_plan_with_nthreads(ranks());
  if (first) {
    forward = back = fftw_plan_r2r_3d(length, length, length, values, values, FFTW_RODFT00, FFTW_RODFT00, FFTW_RODFT00,
                                      FFTW_MEASURE);
  } else {
    forward = fftw_plan_dft_r2c_3d(length, length, length, values, (fftw_complex *)values, FFTW_MEASURE);
    back = fftw_plan_dft_c2r_3d(length, length, length, (fftw_complex *)values, values, FFTW_MEASURE);
  }
  (work->walls == OPEN ? transform_green : invert_operator)();
  for (long at = 0; at < nodes * nodes * nodes; at++) {
    const double x[3] = {1.0 * (at % nodes) / cells, 1.0 * (at / nodes % nodes) / cells,
                         1.0 * (at / nodes / nodes) / cells};
    rho[at] = density(x, (void *)work);
  }
}

static double run(void) {
  memset(phi, 0, nodes * nodes * nodes * sizeof *phi);
  const double start = now();
#pragma omp parallel for num_threads(ranks())
  for (long k = 0; k < length; k++)
    for (long j = 0; j < length; j++) {
      double *line = values + (k * length + j) * row;
      const long count = k < taken && j < taken ? taken : 0;
      if (count) memcpy(line, rho + ((k + first) * nodes + j + first) * nodes + first, count * sizeof *line);
      memset(line + count, 0, (length - count) * sizeof *line);
    }
  fftw_execute(forward);
#pragma omp parallel for num_threads(ranks())
  for (long line = 0; line < length * length; line++) {
    double *modes = values + line * row;
    const double *factors = kernel + line * multipliers;
    if (first)
      for (long i = 0; i < multipliers; i++) modes[i] *= factors[i];
    else
      for (long i = 0; i < multipliers; i++) modes[2 * i] *= factors[i], modes[2 * i + 1] *= factors[i];
  }
  fftw_execute(back);
  const long written = work->walls == PERIODIC ? nodes : taken;
#pragma omp parallel for num_threads(ranks())
  for (long k = 0; k < written; k++)
    for (long j = 0; j < written; j++) {
      double *line = phi + ((k + first) * nodes + j + first) * nodes + first;
      memcpy(line, values + (k % length * length + j % length) * row, taken * sizeof *line);
      if (written > taken) line[taken] = line[0];
    }
  return now() - start;
}

static const double *answer(size_t *count) {
  *count = nodes * nodes * nodes;
  return phi;
}

const contender FFTW = {"FFTW", 0, create, run, answer, NULL, NULL};
