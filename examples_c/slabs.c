/* A bunch that expands in a pipe, in an MPI code that has split its domain into slabs along z. SI units.
 *
 * Each rank registers its own arrays and keeps its own particles. Run it on any number of ranks. */
#include <amrpoisson_mpi.h>
#include <math.h>
#include <stdio.h>
#include <stdlib.h>

#define CHECK(call) \
  if ((call) != AMRP_OK) fprintf(stderr, "%s\n", amrp_last_error()), MPI_Abort(MPI_COMM_WORLD, 1)

enum { NX = 32, NZ = 96, PARTICLES = 20000, STEPS = 5 };
static const double PIPE = 9e-3, HALF_WIDTH = 10e-3, LENGTH = 0.12, CHARGE = 1e-10, PI = 3.14159265358979323846;
/* The charge over the mass of a proton, and the time step. */
static const double Q_OVER_M = 9.578833e7, DT = 2e-9;

typedef struct {
  double x[3], v[3], e[3];
} particle;

static double uniform(void) { return (rand() + 0.5) / (RAND_MAX + 1.0); }

int main(int argc, char **argv) {
  int rank, size, provided;
  MPI_Init_thread(&argc, &argv, MPI_THREAD_FUNNELED, &provided);
  MPI_Comm_rank(MPI_COMM_WORLD, &rank);
  MPI_Comm_size(MPI_COMM_WORLD, &size);

  /* The host's own slab: cells first to last, and so one more plane of nodes. */
  const int first = NZ * rank / size, last = NZ * (rank + 1) / size - 1;
  const size_t nodes = (size_t)(NX + 1) * (NX + 1) * (last - first + 2);
  double *rho = calloc(nodes, sizeof *rho), *phi = calloc(nodes, sizeof *phi);

  amrp_mesh *mesh;
  CHECK(amrp_mesh_create(3, AMRP_NODE, (double[]){-HALF_WIDTH, -HALF_WIDTH, 0},
                         (double[]){HALF_WIDTH, HALF_WIDTH, LENGTH}, (int[]){NX, NX, NZ}, &mesh));
  CHECK(amrp_mesh_set_mpi_comm(mesh, MPI_COMM_WORLD));
  if (first <= last) CHECK(amrp_mesh_add_patch(mesh, 0, (int[]){0, 0, first}, (int[]){NX - 1, NX - 1, last}));
  CHECK(amrp_mesh_finalize(mesh));

  amrp_field *rho_field, *phi_field;
  CHECK(amrp_field_create(mesh, &rho_field));
  CHECK(amrp_field_create(mesh, &phi_field));
  if (first <= last) {
    CHECK(amrp_field_register(rho_field, 0, rho, NULL));
    CHECK(amrp_field_register(phi_field, 0, phi, NULL));
  }

  /* Every rank gives its solver the same settings. */
  amrp_solver *solver;
  amrp_shape *bore, *pipe;
  CHECK(amrp_shape_cylinder(3, (double[]){0, 0, -LENGTH}, (double[]){0, 0, 2 * LENGTH}, PIPE, &bore));
  CHECK(amrp_shape_complement(bore, &pipe));
  CHECK(amrp_solver_create(mesh, &solver));
  CHECK(amrp_solver_set_permittivity(solver, AMRP_EPSILON_0));
  CHECK(amrp_solver_set_tolerance(solver, 1e-8, 0));
  CHECK(amrp_solver_add_conductor(solver, pipe, 0, NULL));

  /* All ranks draw the same bunch, and each keeps the particles in its slab. */
  particle *bunch = calloc(PARTICLES, sizeof *bunch);
  int64_t count = 0;
  const int64_t stride = sizeof(particle) / sizeof(double);
  for (int drawn = 0; drawn < PARTICLES; drawn++) {
    const double r = 3e-3 * sqrt(uniform()), angle = 2 * PI * uniform(), z = LENGTH * (0.35 + 0.3 * uniform());
    double *x = bunch[count].x;
    int owner;
    x[0] = r * cos(angle), x[1] = r * sin(angle), x[2] = z;
    CHECK(amrp_mesh_find_owners(mesh, 1, x, x + 1, x + 2, 1, &owner));
    count += owner == rank;
  }

  int is_right = 1;
  for (int step = 0; step < STEPS; step++) {
    /* A particle that has drifted out of its slab still counts, so the host may move it when it likes. */
    double *x = bunch->x, *e = bunch->e, on_pipe;
    int cycles;
    for (size_t node = 0; node < nodes; node++) rho[node] = 0;
    CHECK(amrp_deposit(solver, 1, count, x, x + 1, x + 2, NULL, stride, CHARGE / PARTICLES, rho_field));
    CHECK(amrp_solve(solver, rho_field, phi_field));
    CHECK(amrp_gather_gradient(solver, 1, count, x, x + 1, x + 2, stride, phi_field, -1, e, e + 1, e + 2, stride));
    for (particle *own = bunch; own < bunch + count; own++)
      for (int axis = 0; axis < 3; axis++)
        own->v[axis] += Q_OVER_M * own->e[axis] * DT, own->x[axis] += own->v[axis] * DT;

    CHECK(amrp_conductor_charges(solver, phi_field, &on_pipe));
    CHECK(amrp_solver_cycles(solver, &cycles));
    if (rank == 0)
      printf("step %d: %d cycles; the pipe carries %.5f of the bunch's charge\n", step, cycles, on_pipe / CHARGE);
    is_right &= fabs(on_pipe / CHARGE + 1) < 1e-3;
  }

  amrp_solver_destroy(solver);
  amrp_shape_destroy(bore), amrp_shape_destroy(pipe);
  amrp_field_destroy(rho_field), amrp_field_destroy(phi_field);
  amrp_mesh_destroy(mesh);
  free(rho), free(phi), free(bunch);
  MPI_Finalize();
  return !is_right;
}
