/* The time of a solver's calls by phase and by grid, which `make bench PROFILE=1` prints under a row. */
#include "bench.h"

static const struct {
  int code;
  const char *name;
} PHASES[] = {
    {AMRP_PHASE_SMOOTH, "smooth"},
    {AMRP_PHASE_RESIDUAL, "residual"},
    {AMRP_PHASE_RESTRICT, "restrict"},
    {AMRP_PHASE_INTERFACE, "interface"},
    {AMRP_PHASE_BOTTOM_SOLVE, "bottom solve"},
    {AMRP_PHASE_EXCHANGE, "exchange"},
    {AMRP_PHASE_ACCELERATE, "accelerate"},
    {AMRP_PHASE_COPY, "copy"},
    {AMRP_PHASE_TRANSFORM, "transform"},
    {AMRP_PHASE_GRADIENT, "gradient"},
    {AMRP_PHASE_PARTICLES, "particles"},
    {AMRP_PHASE_SETUP_CUTS, "set-up: cuts"},
    {AMRP_PHASE_SETUP_COEFFICIENTS, "set-up: coefficients"},
    {AMRP_PHASE_SETUP_STENCILS, "set-up: stencils"},
    {AMRP_PHASE_SETUP_INTERFACES, "set-up: interfaces"},
    {AMRP_PHASE_SETUP_TRANSFERS, "set-up: transfers"},
    {AMRP_PHASE_SETUP_OTHER, "set-up: other"},
    {AMRP_PHASE_OTHER, "other"},
};

int is_profiling(void) {
  const char *setting = getenv("PROFILE");
  return setting && *setting && strcmp(setting, "0");
}

static double phase_total(const amrp_solver *solver, int phase, int grids) {
  double total = 0, seconds;
  for (int grid = 0; grid < grids; grid++) {
    OK(amrp_solver_phase_time(solver, phase, grid, &seconds));
    total += seconds;
  }
  return total;
}

void print_profile(const char *title, const amrp_solver *solver) {
  int grids;
  OK(amrp_solver_grid_count(solver, &grids));
  printf("\n  %-22s %8s", title, "all ms");
  for (int grid = 0; grid < grids; grid++) printf("  grid %-2d", grid);
  printf("\n");
  for (size_t at = 0; at < sizeof PHASES / sizeof *PHASES; at++) {
    const double total = phase_total(solver, PHASES[at].code, grids);
    if (total == 0) continue;
    printf("  %-22s %8.3f", PHASES[at].name, 1e3 * total);
    for (int grid = 0; grid < grids; grid++) {
      double seconds;
      OK(amrp_solver_phase_time(solver, PHASES[at].code, grid, &seconds));
      printf(" %8.3f", 1e3 * seconds);
    }
    printf("\n");
  }
}
