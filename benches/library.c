/* The library's side: through the C API, on arrays of the host's. */
#include "bench.h"

typedef struct {
  workload work;
  amrp_mesh *mesh;
  amrp_field *rho, *phi, *field[3];
  amrp_solver *solver;
  double *charge, *potential, bytes, laplacian;
  size_t points;
  int cycles;
} side;

/* Whether new solvers keep a profile. Those of the table do not. */
static int is_timed_by_phase;

/* Each level has the cells of the first, over the middle half of the level before. */
static amrp_mesh *create_mesh(const workload *work) {
  if (work->peer == &BOOMER_AMG) return create_tree();
  const int *n = work->cells;
  amrp_mesh *mesh;
  OK(amrp_mesh_create(dim_of(work), work->cell_order ? AMRP_CELL : AMRP_NODE, (double[]){0, 0, 0},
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
  return mesh;
}

/* A field whose patches follow each other in one array. */
static double *create_field(side *own, amrp_field **field) {
  int patches, n[3] = {1, 1, 1};
  double *array = NULL;
  OK(amrp_mesh_patch_count(own->mesh, &patches));
  OK(amrp_field_create(own->mesh, field));
  for (int pass = 0; pass < 2; pass++) {
    own->points = 0;
    for (int patch = 0; patch < patches; patch++) {
      OK(amrp_mesh_patch_info(own->mesh, patch, NULL, n, NULL, NULL));
      if (array) OK(amrp_field_register(*field, patch, array + own->points, NULL));
      own->points += (size_t)n[0] * n[1] * n[2];
    }
    if (!array) array = allocate(own->points, sizeof *array);
  }
  return array;
}

amrp_solver *create_solver(const workload *work, const amrp_mesh *mesh, const amrp_field *phi, int threads) {
  amrp_solver *created;
  OK(amrp_solver_create(mesh, &created));
  OK(amrp_solver_set_threads(created, threads));
  OK(amrp_solver_set_profiling(created, is_timed_by_phase));
  if (work->cell_order) OK(amrp_solver_set_order(created, work->cell_order));
  if (work->refinements && !work->cell_order)
    OK(amrp_solver_set_interface(created,
                                 work->is_interpolated ? AMRP_INTERFACE_INTERPOLATED : AMRP_INTERFACE_CONSERVATIVE));
  if (work->steps) OK(amrp_solver_set_tolerance(created, STEP_TOLERANCE, 0));
  if (work->walls != OPEN || work->peer == &FFTW)
    OK(amrp_solver_set_method(created, work->peer == &FFTW ? AMRP_METHOD_DIRECT : AMRP_METHOD_MULTIGRID));
  for (int wall = 0; wall < 6 && work->walls == OPEN; wall++)
    OK(amrp_solver_set_wall(created, wall / 2, wall % 2, AMRP_OPEN, 0));
  if (work->has_dielectric) OK(amrp_solver_set_permittivity_function(created, permittivity, (void *)work));
  for (const sphere *ball = SPHERES; ball < SPHERES + work->spheres; ball++) {
    amrp_shape *shape;
    OK(work->facets ? amrp_shape_read_stl(sphere_file(work->facets), 1, &shape)
                    : amrp_shape_sphere(dim_of(work), ball->centre, ball->radius, &shape));
    OK(amrp_solver_add_conductor(created, shape, ball->volts, NULL));
    amrp_shape_destroy(shape);
  }
  OK(amrp_solver_prepare(created, phi));
  return created;
}

static amrp_solver *solver_for(const side *own) {
  return create_solver(&own->work, own->mesh, own->phi, own->work.threads ? own->work.threads : ranks());
}

/* Every step solves and takes the gradient. */
static double run_loop(side *own) {
  double seconds = 0;
  int cycles, all_cycles = 0;
  for (int step = 0; step < own->work.steps; step++) {
    noisy_bunch(&own->work, step, (int[]){0, 0, 0}, own->work.cells, own->charge);
    const double start = now();
    OK(amrp_solve(own->solver, own->rho, own->phi));
    OK(amrp_gradient(own->solver, own->phi, -1, own->field[0], own->field[1], own->field[2]));
    seconds += now() - start;
    OK(amrp_solver_cycles(own->solver, &cycles));
    all_cycles += cycles;
  }
  own->cycles = (int)lround(1.0 * all_cycles / own->work.steps);
  return seconds / own->work.steps;
}

static double run(side *own) {
  memset(own->potential, 0, own->points * sizeof *own->potential);
  if (own->work.steps) return run_loop(own);
  const int with_setup = own->work.peer == &BOOMER_AMG;
  if (with_setup) amrp_solver_destroy(own->solver);
  const double start = now();
  if (with_setup) own->solver = solver_for(own);
  OK(amrp_solve(own->solver, own->rho, own->phi));
  const double seconds = now() - start;
  OK(amrp_solver_cycles(own->solver, &own->cycles));
  return seconds;
}

static void create(side *own, workload work) {
  own->work = work;
  own->mesh = create_mesh(&work);
  own->charge = create_field(own, &own->rho);
  own->potential = create_field(own, &own->phi);
  for (int axis = 0; axis < 3 && work.steps; axis++) create_field(own, &own->field[axis]);
  OK(amrp_field_fill(own->rho, density, &own->work));
  const double before = resident_bytes(0);
  own->solver = solver_for(own);
  run(own);
  own->bytes = resident_bytes(1) - before;
}

static figures measure(const side *own) {
  figures found = {.cycles = own->cycles, .bytes = own->bytes, .setup_seconds = INFINITY};
  int64_t unknowns;
  OK(amrp_solver_unknowns(own->solver, &unknowns));
  found.unknowns = unknowns;
  for (int round = 0; round < 5; round++) {
    const double start = now();
    amrp_solver *fresh = solver_for(own);
    found.setup_seconds = fmin(found.setup_seconds, now() - start);
    amrp_solver_destroy(fresh);
  }
  return found;
}

/* Whether the two sides of a row have different walls. What must agree is then the Laplacian of the potential in the
 * middle of level 0, which walls do not change. */
static int compares_walls;

static const double *answer(side *own, size_t *count) {
  if (!compares_walls) return *count = own->points, own->potential;
  const int *n = own->work.cells;
  const long strides[] = {1, n[0] + 1, (n[0] + 1L) * (n[1] + 1)};
  const double *middle = own->potential + (n[0] * strides[0] + n[1] * strides[1] + n[2] * strides[2]) / 2;
  own->laplacian = 0;
  for (int axis = 0; axis < 3; axis++) own->laplacian += middle[strides[axis]] - 2 * *middle + middle[-strides[axis]];
  return *count = 1, &own->laplacian;
}

static side ours, baseline;

static void create_ours(const workload *work) { create(&ours, *work); }
static double run_ours(void) { return run(&ours); }
static const double *our_answer(size_t *count) { return answer(&ours, count); }
static figures measure_ours(void) { return measure(&ours); }

static void profile_ours(void) {
  is_timed_by_phase = 1;
  amrp_solver_destroy(ours.solver);
  ours.solver = solver_for(&ours);
  print_profile("set-up", ours.solver);
  /* The first run touches the solver's memory for the first time. */
  run(&ours);
  OK(amrp_solver_set_profiling(ours.solver, 1));
  run(&ours);
  print_profile(ours.work.steps ? "all steps" : "one run", ours.solver);
  printf("\n");
}

const contender LIBRARY = {"amrpoisson", 0, create_ours, run_ours, our_answer, measure_ours, profile_ours};

/* A baseline that names no workload is the same one with grounded walls, or if it has those, on one thread. */
static void create_baseline(const workload *work) {
  const workload *named = workload_named(work->baseline);
  workload other = named ? *named : *work;
  if (!named) other.threads = work->walls == GROUNDED, other.walls = GROUNDED;
  compares_walls = other.walls != work->walls;
  create(&baseline, other);
}
static double run_baseline(void) { return run(&baseline); }
static const double *answer_of_baseline(size_t *count) { return answer(&baseline, count); }
static figures measure_baseline(void) { return measure(&baseline); }

const contender BASELINE = {"amrpoisson", 0, create_baseline, run_baseline, answer_of_baseline, measure_baseline, NULL};
