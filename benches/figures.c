/* Measures and draws the plots of the manual: figures FOLDER. */
#include <amrpoisson.h>
#include <math.h>
#include <stdio.h>
#include <stdlib.h>

#include "plot.h"

#define OK(call) \
  if ((call) != AMRP_OK) fprintf(stderr, "%s\n", amrp_last_error()), exit(1)

static const double SIGMA = 0.04, CENTRE[3] = {0.52, 0.47, 0.51};

static double radius(const double *x) {
  return hypot(hypot(x[0] - CENTRE[0], x[1] - CENTRE[1]), x[2] - CENTRE[2]) / SIGMA;
}

static double bunch(const double *x, void *user) { return (void)user, exp(-pow(radius(x), 2) / 2) / (SIGMA * SIGMA); }

/* Its potential in free space, which is 1 at the centre. */
static double potential(const double *x, void *user) {
  return (void)user, sqrt(acos(0)) * erf(radius(x) / sqrt(2)) / radius(x);
}

static double zero(const double *x, void *user) { return (void)x, (void)user, 0; }

/* Adds the time and the error of one solve on three levels to a line. */
static void time_and_error(int centering, int order, int cells, plot_line *line) {
  amrp_mesh *mesh;
  amrp_solver *solver;
  amrp_field *rho, *phi, *exact;
  OK(amrp_mesh_create(3, centering, (double[]){0, 0, 0}, (double[]){1, 1, 1}, (int[]){cells, cells, cells}, &mesh));
  for (int level = 1; level <= 2; level++) {
    const int lo = ((cells << level) - cells) / 2, hi = lo + cells - 1;
    OK(amrp_mesh_add_level(mesh, 2));
    OK(amrp_mesh_add_patch(mesh, level, (int[]){lo, lo, lo}, (int[]){hi, hi, hi}));
  }
  OK(amrp_mesh_finalize(mesh));
  OK(amrp_solver_create(mesh, &solver));
  OK(amrp_solver_set_order(solver, order));
  for (int wall = 0; wall < 6; wall++)
    OK(amrp_solver_set_wall_function(solver, wall / 2, wall % 2, AMRP_DIRICHLET, potential, NULL));
  OK(amrp_field_create(mesh, &rho));
  OK(amrp_field_create(mesh, &phi));
  OK(amrp_field_create(mesh, &exact));
  OK(amrp_field_fill(rho, bunch, NULL));
  OK(amrp_field_fill(exact, potential, NULL));

  double best = INFINITY, seconds, *ours, *theirs;
  for (int round = 0; round < 5; round++) {
    OK(amrp_field_fill(phi, zero, NULL));
    OK(amrp_solve(solver, rho, phi));
    OK(amrp_solver_time(solver, AMRP_TIME_SOLVE, &seconds));
    best = fmin(best, seconds);
  }
  for (int patch = 0; patch < 3; patch++) {
    OK(amrp_field_data(phi, patch, &ours, NULL));
    OK(amrp_field_data(exact, patch, &theirs, NULL));
    for (int at = 0; at < pow(cells + (centering == AMRP_NODE), 3); at++) ours[at] -= theirs[at];
  }
  OK(amrp_norm(solver, phi, AMRP_NORM_MAX, &line->y[line->count]));
  printf("%-16s %3d cells: %8.2f ms, error %.1e\n", line->label, cells, 1e3 * best, line->y[line->count]);
  line->x[line->count++] = 1e3 * best;
  amrp_mesh_destroy(mesh), amrp_solver_destroy(solver), amrp_field_destroy(rho), amrp_field_destroy(phi),
      amrp_field_destroy(exact);
}

static void orders(const char *folder) {
  static plot_line lines[] = {
      {.label = "Nodes"}, {.label = "Cells, order 2"}, {.label = "Cells, order 4"}, {.label = "Cells, order 6"}};
  for (int line = 0; line < 4; line++)
    for (int size = 0; size < 6; size++)
      time_and_error(line ? AMRP_CELL : AMRP_NODE, line ? 2 * line : 2, (size % 2 ? 32 : 24) << size / 2, &lines[line]);
  plot(folder, "orders.svg", (plot_axis){"Time of a solve (ms)", 1, 1e4, 0},
       (plot_axis){"Largest error of the potential", 1e-9, 1e-1, 0}, lines, 4);
}

int main(int argc, char **argv) {
  if (argc != 2) return fputs("usage: figures FOLDER\n", stderr), 1;
  orders(argv[1]);
}
