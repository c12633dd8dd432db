/* One row of the benchmark table: the library and its peer take turns on the same cores, and each keeps its best
 * time. No time counts unless the answers agree. */
#include <mpi.h>

#include "bench.h"

/* Short workloads get more rounds, since the machine's speed drifts. */
enum { LEAST_ROUNDS = 5, MOST_ROUNDS = 40 };
static const double LEAST_SECONDS = 4;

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

/* Whether the two sides solve on different meshes. */
static int is_rough(const workload *work) {
  const workload *other = work->baseline ? workload_named(work->baseline) : NULL;
  return work->refinements || work->step || (other && other->cells[0] != work->cells[0]);
}

static double allowed_difference(const workload *work) {
  /* A pipe has the seven-point equations, which differ from a convolution by the square of the spacing. */
  if (work->step == IN_NARROW_PIPE || work->step == IN_WIDE_PIPE) return 4e-2;
  if (is_rough(work)) return work->patch_cells ? 1e-7 : 5e-3;
  return work->facets ? 1e-4 : work->steps ? 100 * STEP_TOLERANCE : 1e-7;
}

/* The largest difference between the answers, as a fraction of the largest value. On different meshes, that of their
 * least values. */
static double disagreement(const workload *work, const contender *peer, const contender *own) {
  size_t count = 0, own_count = 0;
  const double *theirs = takes_part(peer) ? peer->answer(&count) : NULL;
  const double *ours = takes_part(own) ? own->answer(&own_count) : NULL;
  if (rank() != 0) return 0;
  if (is_rough(work)) return fabs(least(ours, own_count) / least(theirs, count) - 1);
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
  const double start = now();
  for (int round = 1, goes_on = 1; goes_on; round++) {
    theirs = fmin(theirs, take_turn(peer)), ours = fmin(ours, take_turn(own));
    goes_on = round < LEAST_ROUNDS || (round < MOST_ROUNDS && now() - start < LEAST_SECONDS);
    MPI_Bcast(&goes_on, 1, MPI_INT, 0, MPI_COMM_WORLD);
  }
  const double differ = disagreement(work, peer, own), allowed = allowed_difference(work);
  if (rank() != 0) return 0;
  if (!(differ <= allowed))
    return fprintf(stderr, "%s: the answers differ by %.1e, more than %.0e\n", work->name, differ, allowed), 1;

  const figures found = own->measure();
  const double sizes = work->baseline ? found.unknowns / peer->measure().unknowns : 1;
  printf("%-16s %-16s %8.4g %8.4g %7.2fx %6.2fx %5.1fx %7d %8.1f %7.0f %7.2f %8.0e\n", work->name,
         work->baseline ? work->baseline : peer->name, 1e3 * theirs, 1e3 * ours, sizes * theirs / ours, work->target,
         work->goal, found.cycles, found.bytes / found.unknowns, ours / triad_seconds(found.unknowns),
         found.setup_seconds / ours, differ);
  if (is_profiling() && own->profile) own->profile();
  return 0;
}

int main(int argc, char **argv) {
  const char *name = argc > 1 ? argv[1] : "";
  if (!strcmp(name, "--header")) {
    printf("%-16s %-16s %8s %8s %8s %7s %6s %7s %8s %7s %7s %8s\n", "workload", "peer", "peer ms", "ours ms",
           "speed-up", "target", "goal", "cycles", "B/point", "triads", "set-up", "differ");
    return 0;
  }
  if (!strcmp(name, "--list")) {
    for (int at = 0; at < WORKLOAD_COUNT; at++) puts(WORKLOADS[at].name);
    return 0;
  }
  const workload *work = workload_named(name);
  if (!work) return fprintf(stderr, "there is no workload \"%s\"; `%s --list` names them\n", name, argv[0]), 1;
  int provided;
  MPI_Init_thread(&argc, &argv, MPI_THREAD_FUNNELED, &provided);
  const int failed = compare(work);
  meet_asleep();
  MPI_Finalize();
  return failed;
}
