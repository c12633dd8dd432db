/* What the benchmark's parts have in common. */
#ifndef BENCH_H
#define BENCH_H

#include <amrpoisson.h>
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define OK(call) \
  if ((call) != AMRP_OK) fprintf(stderr, "%s\n", amrp_last_error()), exit(1)

typedef struct workload workload;

typedef struct {
  double centre[3], radius, volts;
} sphere;

typedef struct {
  int cycles;
  double unknowns, bytes, setup_seconds;
} figures;

/* One side of a comparison. The library runs on rank 0 alone, with a thread for each rank. */
typedef struct {
  const char *name;
  int uses_all_ranks;
  void (*create)(const workload *work);
  /* Does the work once, and returns the seconds that count. */
  double (*run)(void);
  /* The values to compare, on rank 0. */
  const double *(*answer)(size_t *count);
  /* The library's sides only. */
  figures (*measure)(void);
  /* Prints the time of the set-up and of one run, by phase and by grid. It may be NULL. */
  void (*profile)(void);
} contender;

/* Where the bunch of a beam code's step is. */
typedef enum { NO_STEP, IN_FIXED_BOX, IN_OPEN_SPACE, AT_CATHODE, IN_NARROW_PIPE, IN_WIDE_PIPE } step_kind;

struct workload {
  const char *name;
  const contender *peer;
  /* The least speed-up that is wanted, and the one hoped for. */
  double target, goal;
  /* 0 on an axis that the problem lacks. */
  int cells[3];
  /* The length of the domain along z, if it is not 1. */
  double length;
  /* How many of SPHERES are in it. */
  int spheres;
  int has_dielectric;
  /* If not 0, the library's sphere is made of about so many triangles, from a file. */
  int facets;
  /* The levels above the first. The peer solves level 0 alone, so the answers agree only roughly. */
  int refinements;
  /* The cells on each edge of a patch, if the levels are cut up. */
  int patch_cells;
  /* Whether levels of nodes have McCorquodale's interface in place of the conservative one. */
  int is_interpolated;
  /* The order on a cell-centred mesh; 0 for nodes. */
  int cell_order;
  enum { GROUNDED, PERIODIC, OPEN } walls;
  /* If not 0, the steps of a time loop, each a warm solve to STEP_TOLERANCE. */
  int steps;
  step_kind step;
  /* If not 0, the library's threads. */
  int threads;
  /* For the peer BASELINE, the workload that it solves. Times are then compared for each unknown. */
  const char *baseline;
  /* The library's side, unless it is a solve. */
  const contender *own;
};

/* workloads.c */
extern const workload WORKLOADS[];
extern const int WORKLOAD_COUNT;
extern const sphere SPHERES[2];
extern const double STEP_TOLERANCE;
const workload *workload_named(const char *name);
int dim_of(const workload *work);
void noisy_bunch(const workload *work, int step, const int *first, const int *last, double *rho);
double length_of(const workload *work, int axis);
double density(const double *x, void *work);
double permittivity(const double *x, void *work);

/* tree.c */
amrp_mesh *create_tree(void);

/* facets.c */
const char *sphere_file(int facets);

/* library.c */
extern const contender LIBRARY, BASELINE;
amrp_solver *create_solver(const workload *work, const amrp_mesh *mesh, const amrp_field *phi, int threads);

/* profile.c */
int is_profiling(void);
void print_profile(const char *title, const amrp_solver *solver);

/* on_ranks.c */
extern const contender ON_RANKS;

/* many_patches.c */
extern const contender MANY_PATCHES, FEW_PATCHES;

/* beam.c: the library's side, and the two simpler steps that it is measured against. */
extern const contender BEAM_STEP, FIXED_STEP, OPEN_STEP;

/* line.c */
extern const contender LINE;

/* particles.c and regrid.c: the library's side, and what it is measured against. */
extern const contender PARTICLES, PLAIN_LOOPS, REGRID, ONE_SOLVE;

/* The peers. */
extern const contender PFMG, BOOMER_AMG, FFTW, TRIDIAGONAL;

/* machine.c */
int rank(void);
int ranks(void);
double now(void);
void *allocate(size_t count, size_t size);
void meet_asleep(void);
void pin_ranks(int pinned);
double resident_bytes(int peak);
double triad_seconds(double points);

#endif
