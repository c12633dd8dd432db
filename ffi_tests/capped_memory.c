/* Under any cap on the address space, each call succeeds or says that it is out of memory, and the process goes on. */
#define _GNU_SOURCE
#include <sys/resource.h>
#include <sys/wait.h>
#include <unistd.h>

#include "checks.h"
#include "meshes_and_fields.h"

enum { SUCCEEDED = 0, RAN_OUT = 2, PARTICLES = 200000 };
enum { NODES, THIN, CELLS, DIELECTRIC, OPEN, NESTED, TREE, PATCHES, TAGS, KINDS };

static amrp_mesh *mesh;
static amrp_solver *solver;
static amrp_field *rho, *phi, *gx;
static amrp_shape *ball;
static double x[PARTICLES], forces[PARTICLES];

#define TRY(call) \
  if ((status = (call)) != AMRP_OK) return status

static double wavy(const double *at, void *user) { return (void)user, 2 + sin(9 * at[0] + 5 * at[1]); }

static int is_near(const double *lo, const double *hi, int level, void *user) {
  return (void)user, level < 6 && lo[0] < 0.3 && hi[0] > 0.3 && lo[1] < 0.5;
}

static int build(int kind) {
  const double lo[3] = {0, 0, 0}, hi[3] = {1, 1, 1};
  const int n = kind == NESTED ? 24 : 48, *cells = kind == THIN ? (int[]){2, 300, 200} : (int[]){n, n, n};
  int status;
  TRY(amrp_shape_sphere(3, (double[]){0.3, 0.6, 0.5}, 0.2, &ball));
  if (kind == TREE) {
    TRY(amrp_mesh_create_tree(3, lo, hi, (int[]){2, 2, 2}, &mesh));
    TRY(amrp_mesh_split(mesh, is_near, NULL));
  } else {
    TRY(amrp_mesh_create(3, kind == CELLS ? AMRP_CELL : AMRP_NODE, lo, hi, cells, &mesh));
  }
  if (kind == NODES || kind == CELLS || kind == PATCHES || kind == TAGS) TRY(amrp_mesh_add_level(mesh, 2));
  if (kind == NODES || kind == CELLS) TRY(amrp_mesh_refine_region(mesh, 1, lo, (double[]){0.4, 0.5, 0.6}));
  if (kind == TAGS) TRY(amrp_mesh_refine_by_surface(mesh, 1, ball));
  for (int patch = 0; patch < 12 * 12 * 12 && kind == PATCHES; patch++) {
    const int i = patch % 12 * 8, j = patch / 12 % 12 * 8, k = patch / 144 * 8;
    TRY(amrp_mesh_add_patch(mesh, 1, (int[]){i, j, k}, (int[]){i + 3, j + 3, k + 3}));
  }
  return amrp_mesh_finalize(mesh);
}

static int run(int kind) {
  int status;
  TRY(build(kind));
  TRY(amrp_field_create(mesh, &rho));
  TRY(amrp_field_create(mesh, &phi));
  TRY(amrp_field_create(mesh, &gx));
  TRY(amrp_solver_create(mesh, &solver));
  TRY(amrp_solver_set_threads(solver, 2));
  TRY(amrp_solver_set_tolerance(solver, 1e-3, 0));
  if (kind == CELLS) TRY(amrp_solver_set_order(solver, 4));
  if (kind == DIELECTRIC) TRY(amrp_solver_set_permittivity_function(solver, wavy, NULL));
  if (kind == DIELECTRIC) TRY(amrp_solver_add_dielectric(solver, ball, 100));
  for (int wall = 0; wall < 6 && (kind == OPEN || kind == NESTED); wall++)
    TRY(amrp_solver_set_wall(solver, wall / 2, wall % 2, AMRP_OPEN, 0));
  if (kind == NODES || kind == THIN || kind == NESTED || kind == TAGS) {
    TRY(amrp_solver_add_conductor(solver, ball, 1, NULL));
    TRY(amrp_solver_set_conductor_function(solver, 0, wavy, NULL));
  }
  TRY(amrp_deposit(solver, 1, PARTICLES, x, x, x, NULL, 1, 1e-6, rho));
  TRY(amrp_solve(solver, rho, phi));
  TRY(amrp_gather_gradient(solver, 1, PARTICLES, x, x, x, 1, phi, -1, forces, NULL, NULL, 1));
  TRY(amrp_energy(solver, phi, forces));
  if (kind == NODES || kind == THIN) TRY(amrp_conductor_charges(solver, phi, forces));
  if (kind != TREE) TRY(amrp_transfer(solver, rho, AMRP_CONSERVE, gx));
  TRY(amrp_field_sum_shared(gx));
  return amrp_transfer(solver, phi, AMRP_INTERPOLATE, gx);
}

static void leave_to_spare(double bytes) {
  struct rlimit cap;
  EXPECT(!getrlimit(RLIMIT_AS, &cap));
  cap.rlim_cur = (rlim_t)(1024.0 * process_status("VmSize") + bytes);
  EXPECT(!setrlimit(RLIMIT_AS, &cap));
}

/* Runs with so many bytes to spare, and then solves a small problem. */
static int run_capped(int kind, double bytes) {
  leave_to_spare(bytes);
  const int status = run(kind);
  if (status != AMRP_OK) REFUSED(status, AMRP_ERROR_OUT_OF_MEMORY, "memory");
  amrp_solver_destroy(solver), amrp_mesh_destroy(mesh), amrp_shape_destroy(ball);
  amrp_field_destroy(rho), amrp_field_destroy(phi), amrp_field_destroy(gx);

  double charge[3] = {0, 8, 0}, potential[3] = {0};
  OK(amrp_solve_box(1, AMRP_NODE, (int[]){3}, (double[]){0.5}, (int[]){AMRP_DIRICHLET, AMRP_DIRICHLET}, NULL, 1, charge,
                    potential));
  NEAR(potential[1], 1, 1e-12);
  return status == AMRP_OK ? SUCCEEDED : RAN_OUT;
}

/* A thread takes 70 MB, and all of them at most half of what is left. Eight are asked for. */
static void threads_fit_the_cap(double bytes, int threads) {
  int outcome;
  const pid_t child = fork();
  if (!child) {
    leave_to_spare(bytes);
    mesh = cube(3, AMRP_NODE, 0, 1, 40);
    OK(amrp_mesh_finalize(mesh));
    OK(amrp_solver_create(mesh, &solver));
    OK(amrp_solver_set_threads(solver, 8));
    OK(amrp_solve(solver, new_field(mesh, wavy, NULL), new_field(mesh, NULL, NULL)));
    EXPECT(process_status("Threads") == threads);
    _exit(0);
  }
  EXPECT(waitpid(child, &outcome, 0) == child && outcome == 0);
}

int main(int argc, char **argv) {
  const double growth = argc > 1 ? atof(argv[1]) : 1.3;
  for (int at = 0; at < PARTICLES; at++) x[at] = (at + 0.5) / PARTICLES;
  threads_fit_the_cap(100e6, 1), threads_fit_the_cap(350e6, 3), threads_fit_the_cap(2e9, 8);
  for (int kind = 0; kind < KINDS; kind++) {
    int outcome = RAN_OUT, refusals = -1;
    for (double bytes = 2e6; outcome == RAN_OUT; bytes *= growth, refusals++) {
      const pid_t child = fork();
      if (!child) _exit(run_capped(kind, bytes));
      EXPECT(waitpid(child, &outcome, 0) == child && bytes < 4e9);
      outcome = WIFEXITED(outcome) ? WEXITSTATUS(outcome) : -1;
      if (outcome != SUCCEEDED && outcome != RAN_OUT)
        return printf("kind %d failed with %.0f bytes to spare\n", kind, bytes), 1;
    }
    EXPECT(refusals > 0);
  }
}
