/* Clocks, cores and memory. */
#define _GNU_SOURCE
#include <mpi.h>
#include <sched.h>
#include <unistd.h>

#include "bench.h"

int rank(void) {
  int own;
  MPI_Comm_rank(MPI_COMM_WORLD, &own);
  return own;
}

int ranks(void) {
  int count;
  MPI_Comm_size(MPI_COMM_WORLD, &count);
  return count;
}

double now(void) { return MPI_Wtime(); }

/* Zeroed, with every page touched. */
void *allocate(size_t count, size_t size) {
  char *memory = aligned_alloc(64, (count * size / 64 + 1) * 64);
  if (!memory) fprintf(stderr, "out of memory\n"), exit(1);
  explicit_bzero(memory, count * size);
  return memory;
}

/* A barrier whose waiting ranks leave their cores to the threads of rank 0. */
void meet_asleep(void) {
  MPI_Request request;
  int done = 0;
  MPI_Ibarrier(MPI_COMM_WORLD, &request);
  while (MPI_Test(&request, &done, MPI_STATUS_IGNORE), !done) usleep(5000);
}

/* Gives each rank a core of its own, as mpirun would, or all the cores back. */
void pin_ranks(int pinned) {
  static cpu_set_t all;
  if (!CPU_COUNT(&all)) sched_getaffinity(0, sizeof all, &all);
  cpu_set_t own = all;
  for (int core = 0, seen = 0; pinned && core < CPU_SETSIZE; core++)
    if (CPU_ISSET(core, &all) && seen++ != rank() % CPU_COUNT(&all)) CPU_CLR(core, &own);
  sched_setaffinity(0, sizeof own, &own);
}

/* The memory in the process's own pages: now, or at its peak. Pages of code do not count. */
double resident_bytes(int peak) {
  double total = 0, files = 0;
  char line[256];
  FILE *status = fopen("/proc/self/status", "r");
  while (status && fgets(line, sizeof line, status))
    sscanf(line, peak ? "VmHWM: %lf" : "VmRSS: %lf", &total), sscanf(line, "RssFile: %lf", &files);
  if (status) fclose(status);
  return 1024 * (total - files);
}

/* The time of a = b + s * c over so many doubles, at the speed of arrays too large for any cache. */
double triad_seconds(double points) {
  const size_t count = 1 << 24;
  double *a = allocate(count, sizeof *a), *b = allocate(count, sizeof *b), *c = allocate(count, sizeof *c),
         best = INFINITY;
  for (int round = 0; round < 7; round++) {
    double start = now();
#pragma omp parallel for num_threads(ranks())
    for (size_t at = 0; at < count; at++) a[at] = b[at] + 3 * c[at];
    best = fmin(best, now() - start);
  }
  free(a), free(b), free(c);
  return best * points / count;
}
