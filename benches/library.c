/* The library's side: through the C API, on arrays of the host's. */
#include "bench.h"

static const workload *work;
static amrp_mesh *mesh;
static amrp_field *rho, *phi;
static amrp_solver *solver;
static double *potential, bytes;
static size_t points, base_points;

/* Each level has the cells of the first, over the middle half of the level before. */
static void create_mesh(void) {
  const int *n = work->cells;
  if (work->peer == &BOOMER_AMG) {
    mesh = create_tree();
    return;
  }
  OK(amrp_mesh_create(3, work->cell_order ? AMRP_CELL : AMRP_NODE, (double[]){0, 0, 0},
                      (double[]){1, 1, length_of(work, 2)}, n, &mesh));
  for (int axis = 0; axis < 3 && work->walls == PERIODIC; axis++) OK(amrp_mesh_set_periodic(mesh, axis));
  for (int level = 0; level <= work->refinements; level++) {
    if (level) OK(amrp_mesh_add_level(mesh, 2));
    const int across = work->patch_cells ? n[0] / work->patch_cells : 1;
    for (int patch = 0; patch < across * across * across; patch++) {
      int lo[3], hi[3];
      for (int axis = 0, rest = patch; axis < 3; axis++, rest /= across) {
        lo[axis] = ((n[axis] << level) - n[axis]) / 2 + rest % across * (n[axis] / across);
        hi[axis] = lo[axis] + n[axis] / across - 1;
      }
      OK(amrp_mesh_add_patch(mesh, level, lo, hi));
    }
  }
  OK(amrp_mesh_finalize(mesh));
}

/* A field whose patches follow each other in one array. */
static double *create_field(amrp_field **field) {
  int patches, level, n[3];
  double *array = NULL;
  OK(amrp_mesh_patch_count(mesh, &patches));
  OK(amrp_field_create(mesh, field));
  for (int pass = 0; pass < 2; pass++) {
    points = 0;
    for (int patch = 0; patch < patches; patch++) {
      OK(amrp_mesh_patch_info(mesh, patch, &level, n, NULL, NULL));
      if (array) OK(amrp_field_register(*field, patch, array + points, NULL));
      points += (size_t)n[0] * n[1] * n[2];
      if (level == 0) base_points = points;
    }
    if (!array) array = allocate(points, sizeof *array);
  }
  return array;
}

amrp_solver *create_solver(const workload *work, const amrp_mesh *mesh, const amrp_field *phi, int threads) {
  amrp_solver *created;
  OK(amrp_solver_create(mesh, &created));
  OK(amrp_solver_set_threads(created, threads));
  if (work->cell_order) OK(amrp_solver_set_order(created, work->cell_order));
  OK(amrp_solver_set_method(created, work->peer == &FFTW ? AMRP_METHOD_DIRECT : AMRP_METHOD_MULTIGRID));
  for (int wall = 0; wall < 6 && work->walls == OPEN; wall++)
    OK(amrp_solver_set_wall(created, wall / 2, wall % 2, AMRP_OPEN, 0));
  if (work->has_dielectric) OK(amrp_solver_set_permittivity_function(created, permittivity, (void *)work));
  if (work->has_sphere) {
    amrp_shape *sphere;
    OK(work->facets ? amrp_shape_read_stl(sphere_file(work->facets), 1, &sphere)
                    : amrp_shape_sphere(3, SPHERE_CENTRE, SPHERE_RADIUS, &sphere));
    OK(amrp_solver_add_conductor(created, sphere, SPHERE_VOLTS, NULL));
    amrp_shape_destroy(sphere);
  }
  OK(amrp_solver_prepare(created, phi));
  return created;
}

static double run(void) {
  memset(potential, 0, points * sizeof *potential);
  if (work->peer == &BOOMER_AMG) amrp_solver_destroy(solver);
  double start = now();
  if (work->peer == &BOOMER_AMG) solver = create_solver(work, mesh, phi, ranks());
  OK(amrp_solve(solver, rho, phi));
  return now() - start;
}

static void create(const workload *chosen) {
  work = chosen;
  create_mesh();
  create_field(&rho);
  potential = create_field(&phi);
  OK(amrp_field_fill(rho, density, (void *)work));
  double before = resident_bytes(0);
  solver = create_solver(work, mesh, phi, ranks());
  run();
  bytes = resident_bytes(1) - before;
}

static const double *answer(size_t *count) {
  *count = work->refinements ? points : base_points;
  return potential;
}

static figures measure(void) {
  figures found = {.bytes = bytes, .setup_seconds = INFINITY};
  int64_t unknowns;
  OK(amrp_solver_cycles(solver, &found.cycles));
  OK(amrp_solver_unknowns(solver, &unknowns));
  found.unknowns = unknowns;
  for (int round = 0; round < 5; round++) {
    double start = now();
    amrp_solver *fresh = create_solver(work, mesh, phi, ranks());
    found.setup_seconds = fmin(found.setup_seconds, now() - start);
    amrp_solver_destroy(fresh);
  }
  return found;
}

const contender LIBRARY = {"two threads", 0, create, run, answer, measure};
