/* One row of the benchmark table: the library and its peer take turns on the same cores, and each keeps its best
 * time. No time counts unless the answers agree. */
#include <mpi.h>

#include "bench.h"

enum { ROUNDS = 7 };

static int takes_part(const contender *side) { return side->uses_all_ranks || rank() == 0; }

static double take_turn(const contender *side) {
  double seconds = 0;
  pin_ranks(side->uses_all_ranks);
  if (takes_part(side)) seconds = side->run();
  meet_asleep();
  return seconds;
}

static double least(const double *values, size_t count) {
  double found = INFINITY;
  for (size_t at = 0; at < count; at++) found = fmin(found, values[at]);
  return found;
}

/* The largest difference between the answers, as a share of the largest value. On different meshes, that of their
 * least values. */
static double disagreement(const workload *work, const contender *peer, const contender *own) {
  size_t count = 0, own_count = 0;
  const double *theirs = takes_part(peer) ? peer->answer(&count) : NULL;
  const double *ours = takes_part(own) ? own->answer(&own_count) : NULL;
  if (rank() != 0) return 0;
  if (work->refinements) return fabs(least(ours, own_count) / least(theirs, count) - 1);
  double difference = count == own_count ? 0 : INFINITY, size = 0;
  for (size_t at = 0; at < count && at < own_count; at++) {
    difference = isfinite(ours[at] - theirs[at]) ? fmax(difference, fabs(ours[at] - theirs[at])) : INFINITY;
    size = fmax(size, fabs(theirs[at]));
  }
  return difference / size;
}

static int compare(const workload *work) {
  const contender *peer = work->peer, *own = work->own ? work->own : &LIBRARY;
  if (takes_part(own)) own->create(work);
  meet_asleep();
  if (takes_part(peer)) peer->create(work);
  meet_asleep();

  double theirs = INFINITY, ours = INFINITY;
  for (int round = 0; round < ROUNDS; round++)
    theirs = fmin(theirs, take_turn(peer)), ours = fmin(ours, take_turn(own));
  const double differ = disagreement(work, peer, own), allowed = work->refinements ? 5e-3 : work->facets ? 1e-4 : 1e-7;
  if (rank() != 0) return 0;
  if (!(differ <= allowed))
    return fprintf(stderr, "%s: the answers differ by %.1e, more than %.0e\n", work->name, differ, allowed), 1;

  const figures found = own->measure();
  printf("%-16s %-16s %8.2f %8.2f %7.1fx %6.1fx %5.1fx %7d %8.1f %7.0f %7.2f %8.0e\n", work->name, peer->name,
         1e3 * theirs, 1e3 * ours, theirs / ours, work->target, work->goal, found.cycles, found.bytes / found.unknowns,
         ours / triad_seconds(found.unknowns), found.setup_seconds / ours, differ);
  return 0;
}

int main(int argc, char **argv) {
  const char *name = argc > 1 ? argv[1] : "";
  if (!strcmp(name, "--header")) {
    printf("%-16s %-16s %8s %8s %8s %7s %6s %7s %8s %7s %7s %8s\n", "workload", "peer", "peer ms", "ours ms",
           "speed-up", "target", "goal", "cycles", "B/point", "triads", "set-up", "differ");
    return 0;
  }
  for (const workload *work = WORKLOADS; work < WORKLOADS + WORKLOAD_COUNT; work++) {
    if (!strcmp(name, "--list")) puts(work->name);
    if (strcmp(name, work->name)) continue;
    int provided;
    MPI_Init_thread(&argc, &argv, MPI_THREAD_FUNNELED, &provided);
    int failed = compare(work);
    meet_asleep();
    MPI_Finalize();
    return failed;
  }
  if (!strcmp(name, "--list")) return 0;
  fprintf(stderr, "there is no workload \"%s\"; `%s --list` names them\n", name, argv[0]);
  return 1;
}
