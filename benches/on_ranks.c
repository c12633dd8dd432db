/* The library on MPI ranks with one thread each, which share the planes in z. Its memory is that of the largest. */
#include <amrpoisson_mpi.h>

#include "bench.h"

static amrp_field *rho, *phi;
static amrp_solver *solver;
static double *potential;
static size_t plane, first_point, points, all_points;
static figures found;

static double run(void) {
  memset(potential, 0, points * sizeof *potential);
  MPI_Barrier(MPI_COMM_WORLD);
  double start = now();
  OK(amrp_solve(solver, rho, phi));
  return now() - start;
}

static void create(const workload *work) {
  const int *n = work->cells, first = n[2] * rank() / ranks(), end = n[2] * (rank() + 1) / ranks();
  plane = (size_t)(n[0] + 1) * (n[1] + 1);
  first_point = plane * first, points = plane * (end - first + 1), all_points = plane * (n[2] + 1);
  amrp_mesh *mesh;
  OK(amrp_mesh_create(3, AMRP_NODE, (double[]){0, 0, 0}, (double[]){1, 1, 1}, n, &mesh));
  OK(amrp_mesh_set_mpi_comm(mesh, MPI_COMM_WORLD));
  OK(amrp_mesh_add_patch(mesh, 0, (int[]){0, 0, first}, (int[]){n[0] - 1, n[1] - 1, end - 1}));
  OK(amrp_mesh_finalize(mesh));
  OK(amrp_field_create(mesh, &rho));
  OK(amrp_field_create(mesh, &phi));
  OK(amrp_field_register(phi, 0, potential = allocate(points, sizeof *potential), NULL));
  OK(amrp_field_fill(rho, density, (void *)work));

  const double before = resident_bytes(0), start = now();
  solver = create_solver(work, mesh, phi, 1);
  found.setup_seconds = now() - start;
  run();
  found.bytes = resident_bytes(1) - before;
  MPI_Allreduce(MPI_IN_PLACE, &found.bytes, 1, MPI_DOUBLE, MPI_MAX, MPI_COMM_WORLD);
  int64_t unknowns;
  OK(amrp_solver_unknowns(solver, &unknowns));
  OK(amrp_solver_cycles(solver, &found.cycles));
  found.unknowns = unknowns;
}

static const double *answer(size_t *count) {
  double *all = allocate(*count = all_points, sizeof *all);
  /* The plane that two ranks share counts once. */
  const size_t shared = rank() + 1 < ranks() ? plane : 0;
  memcpy(all + first_point, potential, (points - shared) * sizeof *all);
  MPI_Allreduce(MPI_IN_PLACE, all, (int)all_points, MPI_DOUBLE, MPI_SUM, MPI_COMM_WORLD);
  return all;
}

static figures measure(void) { return found; }

const contender ON_RANKS = {"two ranks", 1, create, run, answer, measure, NULL};
