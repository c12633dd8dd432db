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

/* The force of a charge on itself along a line through the edge of a patch, in a periodic square. */
static void self_force(int one_way, int guard, plot_line *line) {
  amrp_mesh *mesh;
  amrp_solver *solver;
  amrp_field *rho, *phi;
  OK(amrp_mesh_create(2, AMRP_NODE, (double[]){0, 0}, (double[]){64, 64}, (int[]){64, 64}, &mesh));
  for (int axis = 0; axis < 2; axis++) OK(amrp_mesh_set_periodic(mesh, axis));
  OK(amrp_mesh_add_level(mesh, 2));
  OK(amrp_mesh_add_patch(mesh, 1, (int[]){32, 32}, (int[]){95, 95}));
  OK(amrp_mesh_finalize(mesh));
  OK(amrp_solver_create(mesh, &solver));
  OK(amrp_solver_set_interface(solver, AMRP_INTERFACE_CONSERVATIVE));
  OK(amrp_solver_set_one_way(solver, one_way));
  OK(amrp_solver_set_guard_band(solver, guard));
  OK(amrp_field_create(mesh, &rho));
  OK(amrp_field_create(mesh, &phi));
  double largest = 0;
  for (line->count = 0; line->count < 240; line->count++) {
    double x = 12 + (line->count + 0.5) / 20, y = 32.2, force;
    OK(amrp_field_fill(rho, zero, NULL));
    OK(amrp_deposit(solver, 1, 1, &x, &y, NULL, NULL, 1, 1, rho));
    OK(amrp_solve(solver, rho, phi));
    OK(amrp_gather_gradient(solver, 1, 1, &x, &y, NULL, 1, phi, 4 * acos(0), &force, NULL, NULL, 1));
    line->x[line->count] = 2 * (x - 16), line->y[line->count] = fmax(fabs(force), 1e-6);
    largest = fmax(largest, fabs(force));
  }
  printf("%-24s largest self-force %.2e\n", line->label, largest);
  amrp_mesh_destroy(mesh), amrp_solver_destroy(solver), amrp_field_destroy(rho), amrp_field_destroy(phi);
}

static void self_forces(const char *folder) {
  static plot_line lines[] = {
      {.label = "Composite"}, {.label = "Composite, guard 2"}, {.label = "One-way"}, {.label = "One-way, guard 4"}};
  const int guards[] = {0, 2, 0, 4};
  for (int line = 0; line < 4; line++) self_force(line / 2, guards[line], &lines[line]);
  plot(folder, "self-force.svg", (plot_axis){"Fine cells inside the patch", -8, 16, 4},
       (plot_axis){"Self-force", 1e-6, 1, 0}, lines, 4);
}

int main(int argc, char **argv) {
  if (argc != 2) return fputs("usage: figures FOLDER\n", stderr), 1;
  self_forces(argv[1]);
  orders(argv[1]);
}
