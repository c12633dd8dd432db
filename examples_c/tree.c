/* A double layer in the shape of a sphere, in a grounded box, on an octree that is fine only along the layer.
 *
 * Neighbouring leaves may differ by any number of levels, so the tree has a small part of the nodes of a uniform grid.
 * The program prints the largest errors beside the count of nodes. */
#include <amrpoisson.h>
#include <math.h>
#include <stdio.h>
#include <stdlib.h>

#define CHECK(call)                               \
  do {                                            \
    if ((call) != AMRP_OK) {                      \
      fprintf(stderr, "%s\n", amrp_last_error()); \
      exit(1);                                    \
    }                                             \
  } while (0)

static const double RADIUS = 0.4, WIDTH = 0.05;

static double norm(const double *x) { return sqrt(x[0] * x[0] + x[1] * x[1] + x[2] * x[2]); }

/* A double layer: the potential falls from 1 to 0 across the shell. */
static double potential(const double *x, void *user) {
  (void)user;
  return erfc((norm(x) - RADIUS) / WIDTH) / 2;
}

static double field(double r) { return exp(-pow((r - RADIUS) / WIDTH, 2)) / (WIDTH * sqrt(acos(-1.0))); }

static double density(const double *x, void *user) {
  (void)user;
  const double r = fmax(norm(x), WIDTH);
  return field(r) * (2 / r - 2 * (r - RADIUS) / (WIDTH * WIDTH));
}

static int is_near_shell(const double *lo, const double *hi, int level, void *depth) {
  const double middle[] = {(lo[0] + hi[0]) / 2, (lo[1] + hi[1]) / 2, (lo[2] + hi[2]) / 2};
  return level < *(int *)depth && fabs(norm(middle) - RADIUS) < 3 * WIDTH + (hi[0] - lo[0]);
}

/* Returns the largest error of the potential. */
static double solve(int depth) {
  amrp_mesh *mesh;
  CHECK(amrp_mesh_create_tree(3, (double[]){-2, -2, -2}, (double[]){2, 2, 2}, (int[]){1, 1, 1}, &mesh));
  CHECK(amrp_mesh_split(mesh, is_near_shell, &depth));
  CHECK(amrp_mesh_finalize(mesh));

  /* The one patch is the list of nodes. Its arrays are ours. */
  int points[3], cycles;
  CHECK(amrp_mesh_patch_info(mesh, 0, NULL, points, NULL, NULL));
  const size_t count = points[0];
  double *x = malloc(3 * count * sizeof *x), *phi = calloc(count, sizeof *phi), *ex = malloc(count * sizeof *ex);
  amrp_field *rho_field, *phi_field, *ex_field;
  CHECK(amrp_mesh_node_positions(mesh, x));
  CHECK(amrp_field_create(mesh, &rho_field));
  CHECK(amrp_field_create(mesh, &phi_field));
  CHECK(amrp_field_create(mesh, &ex_field));
  CHECK(amrp_field_fill(rho_field, density, NULL));
  CHECK(amrp_field_register(phi_field, 0, phi, NULL));
  CHECK(amrp_field_register(ex_field, 0, ex, NULL));

  amrp_solver *solver;
  CHECK(amrp_solver_create(mesh, &solver));
  CHECK(amrp_solve(solver, rho_field, phi_field));
  CHECK(amrp_gradient(solver, phi_field, -1, ex_field, NULL, NULL));
  CHECK(amrp_solver_cycles(solver, &cycles));

  double of_phi = 0, of_ex = 0;
  for (size_t node = 0; node < count; node++) {
    const double *at = x + 3 * node, r = fmax(norm(at), WIDTH);
    of_phi = fmax(of_phi, fabs(phi[node] - potential(at, NULL)));
    of_ex = fmax(of_ex, fabs(ex[node] - field(r) * at[0] / r) / field(RADIUS));
  }
  printf("%5d %9zu %13.0f %7d %12.2e %12.2e\n", depth, count, pow((1 << depth) + 1, 3), cycles, of_phi, of_ex);

  amrp_solver_destroy(solver);
  amrp_field_destroy(rho_field);
  amrp_field_destroy(phi_field);
  amrp_field_destroy(ex_field);
  amrp_mesh_destroy(mesh);
  free(x), free(phi), free(ex);
  return of_phi;
}

int main(void) {
  printf("depth     nodes  uniform grid  cycles  error of phi  error of Ex\n");
  const double coarse = solve(7), fine = solve(8);
  printf("\nHalving the finest leaves divided the error by %.1f; second order gives 4.\n", coarse / fine);
  return coarse / fine > 3.5 ? 0 : 1;
}
