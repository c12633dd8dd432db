/* The library as a guest: in the host's floating-point environment, threads and processes. */
#define _GNU_SOURCE
#include <fenv.h>
#include <pthread.h>
#include <sys/wait.h>
#include <unistd.h>

#include "checks.h"
#include "meshes_and_fields.h"

enum { CELLS = 40, TRAPS = FE_INVALID | FE_DIVBYZERO | FE_OVERFLOW };

typedef struct {
  amrp_solver *solver;
  amrp_field *rho, *phi;
  pthread_t caller;
  int rounding, traps, calls;
} problem;

/* Every callback runs on the caller's thread, in the caller's environment. */
static double check_caller(const double *x, void *user) {
  problem *p = user;
  p->calls++;
  EXPECT(pthread_equal(p->caller, pthread_self()) && fegetround() == p->rounding && fegetexcept() == p->traps);
  return x[0] < 0.25 ? -1 : 1;
}

static int monitor(int cycles, double residual, double target, void *user) {
  (void)cycles, (void)residual, (void)target;
  check_caller((double[]){0}, user);
  return 0;
}

static void create(problem *p, int threads) {
  *p = (problem){.caller = pthread_self(), .rounding = fegetround(), .traps = fegetexcept()};
  amrp_mesh *mesh = cube(3, AMRP_NODE, 0, 1, CELLS);
  amrp_shape *slab;
  OK(amrp_mesh_finalize(mesh));
  p->rho = new_field(mesh, check_caller, p), p->phi = new_field(mesh, NULL, NULL);
  OK(amrp_solver_create(mesh, &p->solver));
  OK(amrp_solver_set_threads(p->solver, threads));
  OK(amrp_solver_set_monitor(p->solver, monitor, p));
  OK(amrp_solver_set_wall_function(p->solver, 1, AMRP_LOW, AMRP_NEUMANN, check_caller, p));
  OK(amrp_shape_level_set(3, check_caller, p, &slab));
  OK(amrp_solver_add_conductor(p->solver, slab, 1, NULL));
  amrp_shape_destroy(slab), amrp_mesh_destroy(mesh);
}

/* Solves from a guess of NaN, and returns the potential at one node. */
static double solve(problem *p) {
  double *phi;
  OK(amrp_field_data(p->phi, 0, &phi, NULL));
  memset(phi, 0xff, sizeof(double) * (CELLS + 1) * (CELLS + 1) * (CELLS + 1));
  OK(amrp_solve(p->solver, p->rho, p->phi));
  return phi[20 + (CELLS + 1) * (9 + (CELLS + 1) * 17)];
}

static void destroy(problem *p) {
  amrp_solver_destroy(p->solver), amrp_field_destroy(p->rho), amrp_field_destroy(p->phi);
}

static void *run(void *answer) {
  problem p;
  create(&p, 3);
  *(double *)answer = solve(&p);
  EXPECT(p.calls > 0);
  destroy(&p);
  return NULL;
}

static void traps_and_rounding(double expected) {
  double answer;
  feclearexcept(FE_ALL_EXCEPT), feenableexcept(TRAPS), fesetround(FE_UPWARD);
  int traps = fegetexcept();
  run(&answer);
  EXPECT(answer == expected && fegetround() == FE_UPWARD && fegetexcept() == traps && !fetestexcept(FE_ALL_EXCEPT));
  fedisableexcept(TRAPS), fesetround(FE_TONEAREST);
}

static void two_host_threads(double expected) {
  pthread_t other;
  double answers[2];
  EXPECT(!pthread_create(&other, NULL, run, &answers[0]));
  run(&answers[1]);
  EXPECT(!pthread_join(other, NULL) && answers[0] == expected && answers[1] == expected);
}

static void after_fork(double expected) {
  problem p;
  int status;
  create(&p, 2);
  solve(&p);
  pid_t child = fork();
  int is_right = solve(&p) == expected;
  destroy(&p);
  if (!child) _exit(!is_right);
  EXPECT(is_right && waitpid(child, &status, 0) == child && status == 0);
}

static int default_threads(void) {
  amrp_mesh *mesh = cube(1, AMRP_NODE, 0, 1, 4);
  amrp_solver *solver = NULL;
  int threads = -1;
  OK(amrp_mesh_finalize(mesh));
  if (amrp_solver_create(mesh, &solver) == AMRP_OK) OK(amrp_solver_threads(solver, &threads));
  amrp_solver_destroy(solver), amrp_mesh_destroy(mesh);
  return threads;
}

static void environment_variables(void) {
  unsetenv("AMRP_NUM_THREADS"), setenv("OMP_NUM_THREADS", "5,2", 1);
  EXPECT(default_threads() == 5);
  setenv("AMRP_NUM_THREADS", "3", 1);
  EXPECT(default_threads() == 3);
  setenv("AMRP_NUM_THREADS", "many", 1);
  EXPECT(default_threads() == -1 && strstr(amrp_last_error(), "AMRP_NUM_THREADS"));
}

int main(int argc, char **argv) {
  double expected;
  run(&expected);
  EXPECT(expected > 0 && expected < 1);
  two_host_threads(expected);
  /* Valgrind has no traps or rounding modes, and counts what a fork leaves behind as lost. */
  if (!is_under_valgrind(argc, argv)) traps_and_rounding(expected), after_fork(expected);
  environment_variables();
}
