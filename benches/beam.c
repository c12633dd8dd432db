/* A beam code's step: the box moves and stretches, and then a solve and the fields. Each side runs many steps, and ends
 * on the same box. The answer that must agree is the divergence of E at the bunch, which no image or pipe changes. */
#include "bench.h"

enum { STEPS = 50 };
static const double GAMMA = 2, HALF_WIDTH = 5;

typedef struct {
  step_kind kind;
  int cells;
  amrp_solver *solver;
  amrp_field *rho, *phi, *electric[3], *magnetic[2];
  double divergence;
} side;

/* A unit Gaussian in its own frame. */
static double bunch(const double *x, void *user) {
  return (void)user, exp(-(x[0] * x[0] + x[1] * x[1] + pow(GAMMA * x[2], 2)) / 2);
}

/* The box some steps before the last. */
static void corners(int steps_left, double *lo, double *hi) {
  for (int axis = 0; axis < 3; axis++) {
    const double half = HALF_WIDTH * (1 + 0.001 * (axis + 1) * steps_left) / (axis == 2 ? GAMMA : 1);
    const double middle = axis == 2 ? 0.1 * steps_left : 0;
    lo[axis] = middle - half, hi[axis] = middle + half;
  }
}

static void create(side *own, step_kind kind, int cells) {
  double lo[3], hi[3];
  amrp_mesh *mesh;
  *own = (side){.kind = kind, .cells = cells};
  corners(0, lo, hi);
  OK(amrp_mesh_create(3, AMRP_NODE, lo, hi, (int[]){cells, cells, cells}, &mesh));
  OK(amrp_mesh_finalize(mesh));
  OK(amrp_solver_create(mesh, &own->solver));
  OK(amrp_solver_set_threads(own->solver, ranks()));
  for (int wall = 0; wall < 6; wall++) OK(amrp_solver_set_wall(own->solver, wall / 2, wall % 2, AMRP_OPEN, 0));
  OK(amrp_solver_set_lorentz_factor(own->solver, 2, GAMMA));
  if (kind == AT_CATHODE) OK(amrp_solver_set_image_plane(own->solver, 2, -3.7));
  if (kind == IN_NARROW_PIPE || kind == IN_WIDE_PIPE) {
    amrp_shape *bore, *pipe;
    const double radius = HALF_WIDTH * (kind == IN_WIDE_PIPE ? 2 : 0.96);
    OK(amrp_shape_cylinder(3, (double[]){0, 0, -1e3}, (double[]){0, 0, 1e3}, radius, &bore));
    OK(amrp_shape_complement(bore, &pipe));
    OK(amrp_solver_add_conductor(own->solver, pipe, 0, NULL));
    amrp_shape_destroy(bore), amrp_shape_destroy(pipe);
  }
  OK(amrp_field_create(mesh, &own->rho));
  OK(amrp_field_create(mesh, &own->phi));
  for (int axis = 0; axis < 3; axis++) OK(amrp_field_create(mesh, &own->electric[axis]));
  for (int axis = 0; axis < 2; axis++) OK(amrp_field_create(mesh, &own->magnetic[axis]));
  OK(amrp_field_fill(own->rho, bunch, NULL));
  amrp_mesh_destroy(mesh);
}

static double run(side *own) {
  const double start = now();
  for (int steps_left = STEPS - 1; steps_left >= 0; steps_left--) {
    double lo[3], hi[3];
    corners(steps_left, lo, hi);
    if (own->kind != IN_FIXED_BOX) OK(amrp_solver_move_box(own->solver, lo, hi));
    OK(amrp_solve(own->solver, own->rho, own->phi));
    OK(amrp_electric_field(own->solver, own->phi, 1, own->electric[0], own->electric[1], own->electric[2]));
    if (own->kind == AT_CATHODE)
      OK(amrp_magnetic_field(own->solver, own->phi, 1, own->magnetic[0], own->magnetic[1], NULL));
  }
  return (now() - start) / STEPS;
}

static const double *answer(side *own, size_t *count) {
  own->divergence = 0;
  for (int axis = 0; axis < 3; axis++) {
    double *values;
    int64_t strides[3];
    OK(amrp_field_data(own->electric[axis], 0, &values, strides));
    const double *middle = values + own->cells / 2 * (strides[0] + strides[1] + strides[2]);
    own->divergence += (middle[strides[axis]] - middle[-strides[axis]]) * (axis == 2 ? GAMMA : 1);
  }
  return *count = 1, &own->divergence;
}

static side ours, simpler;

static void create_ours(const workload *work) { create(&ours, work->step, work->cells[0]); }
static double run_ours(void) { return run(&ours); }
static const double *our_answer(size_t *count) { return answer(&ours, count); }

static figures measure(void) {
  int64_t unknowns, bytes;
  OK(amrp_solver_unknowns(ours.solver, &unknowns));
  OK(amrp_solver_memory(ours.solver, &bytes));
  return (figures){.unknowns = unknowns, .bytes = bytes};
}

static void profile(void) {
  OK(amrp_solver_set_profiling(ours.solver, 1));
  run(&ours);
  print_profile("all steps", ours.solver);
}

static void create_fixed(const workload *work) { create(&simpler, IN_FIXED_BOX, work->cells[0]); }
static void create_open(const workload *work) { create(&simpler, IN_OPEN_SPACE, work->cells[0]); }
static double run_simpler(void) { return run(&simpler); }
static const double *simpler_answer(size_t *count) { return answer(&simpler, count); }

const contender BEAM_STEP = {"amrpoisson", 0, create_ours, run_ours, our_answer, measure, profile};
const contender FIXED_STEP = {"a fixed box", 0, create_fixed, run_simpler, simpler_answer, NULL, NULL};
const contender OPEN_STEP = {"step-open", 0, create_open, run_simpler, simpler_answer, NULL, NULL};
