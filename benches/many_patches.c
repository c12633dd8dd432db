/* Set-up against the count of patches: from the first call to a prepared solver, for patches of 4³ cells that do not
 * touch. The peer has an eighth as many, and its time counts eight times. */
#include "bench.h"

enum { ACROSS = 48 };
static double peaks[2], unknowns;

static double one(const double *x, void *user) { return (void)x, (void)user, 1; }

/* Between two walls the potential is a parabola, which both meshes have exactly. */
static double set_up(int across, double *peak) {
  const double start = now();
  amrp_mesh *mesh;
  amrp_field *rho, *phi;
  amrp_solver *solver;
  OK(amrp_mesh_create(3, AMRP_NODE, (double[]){0, 0, 0}, (double[]){1, 1, 1},
                      (int[]){3 * across, 3 * across, 3 * across}, &mesh));
  for (int axis = 1; axis < 3; axis++) OK(amrp_mesh_set_periodic(mesh, axis));
  OK(amrp_mesh_add_level(mesh, 2));
  for (int patch = 0; patch < across * across * across; patch++) {
    const int i = patch % across * 6, j = patch / across % across * 6, k = patch / across / across * 6;
    OK(amrp_mesh_add_patch(mesh, 1, (int[]){i, j, k}, (int[]){i + 3, j + 3, k + 3}));
  }
  OK(amrp_mesh_finalize(mesh));
  OK(amrp_field_create(mesh, &rho));
  OK(amrp_field_create(mesh, &phi));
  OK(amrp_solver_create(mesh, &solver));
  OK(amrp_solver_set_threads(solver, ranks()));
  OK(amrp_solver_prepare(solver, phi));
  const double seconds = now() - start;
  if (!*peak) {
    OK(amrp_field_fill(rho, one, NULL));
    OK(amrp_solve(solver, rho, phi));
    OK(amrp_norm(solver, phi, AMRP_NORM_MAX, peak));
    int64_t count;
    OK(amrp_solver_unknowns(solver, &count));
    unknowns = fmax(unknowns, count);
  }
  amrp_solver_destroy(solver), amrp_field_destroy(rho), amrp_field_destroy(phi), amrp_mesh_destroy(mesh);
  return seconds;
}

static void create(const workload *work) { (void)work; }
static double run_many(void) { return set_up(ACROSS, &peaks[0]); }
static double run_few(void) { return 8 * set_up(ACROSS / 2, &peaks[1]); }
static const double *peak_of_many(size_t *count) { return *count = 1, &peaks[0]; }
static const double *peak_of_few(size_t *count) { return *count = 1, &peaks[1]; }
static figures measure(void) { return (figures){.unknowns = unknowns, .bytes = resident_bytes(1)}; }

const contender MANY_PATCHES = {"amrpoisson", 0, create, run_many, peak_of_many, measure, NULL};
const contender FEW_PATCHES = {"8 x an eighth", 0, create, run_few, peak_of_few, NULL, NULL};
