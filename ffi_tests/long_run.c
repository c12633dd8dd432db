/* What a run of a week needs: no leak of memory or threads, and workers that spread out in an OpenMP program. CTest
 * sets OMP_PROC_BIND, which ties this program's first thread to one core, and turns off malloc's caches, which would
 * count as in use. */
#define _GNU_SOURCE
#include <dirent.h>
#include <malloc.h>
#include <omp.h>
#include <sched.h>
#include <unistd.h>

#include "checks.h"
#include "meshes_and_fields.h"

static double one(const double *x, void *user) { return (void)x, (void)user, 1; }

/* Solves in a slab on two threads, by a method that depends on the round. */
static amrp_solver *solved(int round) {
  enum { CELLS = 160 };
  amrp_mesh *mesh = cube(2, round % 3 ? AMRP_NODE : AMRP_CELL, 0, 1, CELLS);
  amrp_solver *solver;
  double largest;
  OK(amrp_mesh_set_periodic(mesh, 1));
  OK(amrp_mesh_finalize(mesh));
  amrp_field *rho = new_field(mesh, one, NULL), *phi = new_field(mesh, NULL, NULL);
  OK(amrp_solver_create(mesh, &solver));
  OK(amrp_solver_set_threads(solver, 2));
  OK(amrp_solver_set_method(solver, round % 2 ? AMRP_METHOD_DIRECT : AMRP_METHOD_MULTIGRID));
  OK(amrp_solve(solver, rho, phi));
  OK(amrp_norm(solver, phi, AMRP_NORM_MAX, &largest));
  NEAR(largest, 0.125, 1e-4);
  amrp_mesh_destroy(mesh), amrp_field_destroy(rho), amrp_field_destroy(phi);
  return solver;
}

/* In kB, from an arbitrary zero. It leaves out malloc's heap, whose gaps come and go. */
static long mapped_size(void) { return process_status("VmSize") - (long)sbrk(0) / 1024; }

static void rounds_leave_nothing_behind(void) {
  long heap = 0, mapped = 0, threads = 0;
  for (int round = 1; round <= 1000; round++) {
    amrp_solver_destroy(solved(round));
    if (round == 400) heap = mallinfo2().uordblks, mapped = mapped_size(), threads = process_status("Threads");
  }
  /* The smallest leak is 32 bytes a round, and the thread pool frees a few kB late. */
  EXPECT((long)mallinfo2().uordblks < heap + 32 * 500);
  EXPECT(mapped_size() <= mapped);
  /* The kernel may still count a thread that has just been joined. */
  EXPECT(process_status("Threads") <= threads + 1);
}

/* Runs before the first parallel region, so every other thread is the solver's, whether or not it has run yet. */
static void workers_leave_the_callers_core(void) {
  amrp_solver *solver = solved(0);
  cpu_set_t own, all, worker;
  EXPECT(!sched_getaffinity(0, sizeof own, &own));
  all = own;
  int workers = 0;
  DIR *tasks = opendir("/proc/self/task");
  for (struct dirent *task; (task = readdir(tasks));) {
    pid_t thread = atoi(task->d_name);
    if (!thread || thread == getpid()) continue;
    EXPECT(!sched_getaffinity(thread, sizeof worker, &worker));
    CPU_OR(&all, &all, &worker);
    workers++;
  }
  closedir(tasks);
  EXPECT(workers == 1);
  EXPECT(omp_get_num_places() < 2 || CPU_COUNT(&all) > CPU_COUNT(&own));
  amrp_solver_destroy(solver);
}

int main(void) {
  EXPECT(omp_get_proc_bind() != omp_proc_bind_false);
  workers_leave_the_callers_core();
#pragma omp parallel num_threads(2)
  amrp_solver_destroy(solved(omp_get_thread_num()));
  rounds_leave_nothing_behind();
}
