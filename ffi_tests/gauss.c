/* Gauss's law where no level resolves the field: small bunches, small electrodes and thin walls. */
#include "checks.h"
#include "meshes_and_fields.h"

/* A point that is near the middle of [-1, 1]^3, and on no grid line. */
static const double OFF_CENTRE[3] = {0.003, 0.007, -0.002};

static double distance(const double *a, const double *b) { return hypot(a[0] - b[0], hypot(a[1] - b[1], a[2] - b[2])); }

/* One of `count` directions that are spread evenly over a sphere. */
static void direction(int number, int count, double way[3]) {
  double z = 1 - (2 * number + 1.0) / count, angle = PI * (3 - sqrt(5)) * number;
  way[0] = sqrt(1 - z * z) * cos(angle);
  way[1] = sqrt(1 - z * z) * sin(angle);
  way[2] = z;
}

/* [-1, 1]^3 with levels that the library nests round a small cube. The ratios end with a zero. */
static amrp_mesh *nested_round(int cells, const int *ratios, const double *centre, double half_width) {
  amrp_mesh *mesh = cube(3, AMRP_NODE, -1, 1, cells);
  int levels = 0;
  while (ratios[levels]) OK(amrp_mesh_add_level(mesh, ratios[levels++]));
  double lo[3], hi[3];
  for (int axis = 0; axis < 3; axis++) {
    lo[axis] = centre[axis] - half_width;
    hi[axis] = centre[axis] + half_width;
  }
  OK(amrp_mesh_refine_region(mesh, levels, lo, hi));
  OK(amrp_mesh_finalize(mesh));
  return mesh;
}

/* Adds a conductor, and destroys its shape. */
static void add_conductor(amrp_solver *solver, amrp_shape *shape, double potential) {
  OK(amrp_solver_add_conductor(solver, shape, potential, NULL));
  amrp_shape_destroy(shape);
}

static amrp_shape *sphere(const double *centre, double radius) {
  amrp_shape *shape;
  OK(amrp_shape_sphere(3, centre, radius, &shape));
  return shape;
}

/* The potential for a density that is `f` of position, or zero if `f` is NULL. */
static amrp_field *solved(amrp_solver *solver, const amrp_mesh *mesh, amrp_function f, void *user) {
  amrp_field *rho = new_field(mesh, f, user), *phi = new_field(mesh, NULL, NULL);
  OK(amrp_solve(solver, rho, phi));
  amrp_field_destroy(rho);
  return phi;
}

static void release(amrp_field *phi, amrp_solver *solver, amrp_mesh *mesh) {
  amrp_field_destroy(phi);
  amrp_solver_destroy(solver);
  amrp_mesh_destroy(mesh);
}

typedef struct {
  const double *centre;
  double sigma;
} bunch;

static double unit_gaussian(const double *x, void *user) {
  const bunch *of = user;
  return exp(-pow(distance(x, of->centre) / of->sigma, 2) / 2) / pow(2 * PI * of->sigma * of->sigma, 1.5);
}

/* Only the finest level resolves the bunch. From afar, its potential is that of its charge. */
static void a_small_bunch_keeps_its_charge(const int *ratios, const double *centre) {
  bunch small = {centre, 4.0 / 16};
  for (int level = 0; ratios[level]; level++) small.sigma /= ratios[level];
  amrp_mesh *mesh = nested_round(16, ratios, centre, 4 * small.sigma);
  amrp_solver *solver;
  OK(amrp_solver_create(mesh, &solver));
  for (int wall = 0; wall < 6; wall++) OK(amrp_solver_set_wall(solver, wall / 2, wall % 2, AMRP_OPEN, 0));
  amrp_field *phi = solved(solver, mesh, unit_gaussian, &small);
  double sum = 0, count = 0;
  for (walk at = start(mesh); at.patch < at.patches; advance(&at)) {
    double r = distance(at.x, centre);
    if (r < 0.6) continue;
    sum += 4 * PI * r * *value(phi, &at);
    count++;
  }
  NEAR(sum / count, 1, 0.01);
  release(phi, solver, mesh);
}

/* A sphere of four of the finest cells, inside a grounded one. */
static void a_small_electrode_induces_its_charge(void) {
  double a = 1.0 / 192, b = 0.9, charges[2];
  amrp_mesh *mesh = nested_round(24, (int[]){4, 4, 4, 0}, OFF_CENTRE, 3 * a);
  amrp_solver *solver;
  amrp_shape *ball = sphere(OFF_CENTRE, b), *outside;
  OK(amrp_shape_complement(ball, &outside));
  amrp_shape_destroy(ball);
  OK(amrp_solver_create(mesh, &solver));
  add_conductor(solver, sphere(OFF_CENTRE, a), 1);
  add_conductor(solver, outside, 0);
  amrp_field *phi = solved(solver, mesh, NULL, NULL);
  OK(amrp_conductor_charges(solver, phi, charges));
  NEAR(charges[1], -4 * PI / (1 / a - 1 / b), 0.01);
  release(phi, solver, mesh);
}

/* A plate at 1 V faces a grounded wall, and two levels follow its surface. */
static void a_refined_plate_has_its_exact_charge(int first_ratio, double cells_past_a_node) {
  double surface = 0.25 + cells_past_a_node / 32, charge;
  amrp_shape *plate;
  OK(amrp_shape_box(2, (double[]){-1, -1}, (double[]){2, surface}, &plate));
  amrp_mesh *mesh = cube(2, AMRP_NODE, 0, 1, 32);
  OK(amrp_mesh_add_level(mesh, first_ratio));
  OK(amrp_mesh_add_level(mesh, 2));
  OK(amrp_mesh_refine_by_surface(mesh, 2, plate));
  OK(amrp_mesh_finalize(mesh));
  amrp_solver *solver;
  OK(amrp_solver_create(mesh, &solver));
  for (int side = 0; side < 2; side++) OK(amrp_solver_set_wall(solver, 0, side, AMRP_NEUMANN, 0));
  add_conductor(solver, plate, 1);
  amrp_field *phi = solved(solver, mesh, NULL, NULL);
  OK(amrp_conductor_charges(solver, phi, &charge));
  NEAR(charge, 1 / (1 - surface), 1e-6);
  release(phi, solver, mesh);
}

/* The potential of one unit charge. */
static amrp_field *solved_for_particle(amrp_solver *solver, const amrp_mesh *mesh, int order, const double *x, int dim) {
  amrp_field *rho = new_field(mesh, NULL, NULL), *phi = new_field(mesh, NULL, NULL);
  OK(amrp_deposit(solver, order, 1, x, dim > 1 ? x + 1 : NULL, dim > 2 ? x + 2 : NULL, NULL, 1, 1, rho));
  OK(amrp_solve(solver, rho, phi));
  amrp_field_destroy(rho);
  return phi;
}

/* A neutral plate from `back` to `face`, and a unit charge at x before it. With an insulating wall behind the plate and
 * a grounded one at 1, all the flux goes forwards, so the plate is at 1 - x. */
static void a_floating_plate_follows_a_particle(double back, double face, double cells_away, int order) {
  amrp_mesh *mesh = cube(1, AMRP_NODE, 0, 1, 32);
  OK(amrp_mesh_finalize(mesh));
  amrp_solver *solver;
  amrp_shape *plate;
  OK(amrp_shape_box(1, &back, &face, &plate));
  OK(amrp_solver_create(mesh, &solver));
  OK(amrp_solver_set_wall(solver, 0, 0, AMRP_NEUMANN, 0));
  add_conductor(solver, plate, 0);
  OK(amrp_solver_set_conductor_charge(solver, 0, 0));
  double x = face + cells_away / 32, potential;
  amrp_field *phi = solved_for_particle(solver, mesh, order, &x, 1);
  OK(amrp_solver_conductor_potential(solver, 0, &potential));
  NEAR(potential, 1 - x, 1e-7);
  release(phi, solver, mesh);
}

/* By reciprocity, a unit charge at r between grounded spheres induces -(1/r - 1/b) / (1/a - 1/b) on the inner one. */
static void a_particle_induces_its_image(void) {
  double a = 1.0 / 3, b = 0.95, cells_away[] = {1e-6, 0.1, 0.7, 1.3}, charges[2], matrix[4], again[2];
  amrp_mesh *mesh = cube(3, AMRP_NODE, -1, 1, 48);
  OK(amrp_mesh_finalize(mesh));
  amrp_solver *solver;
  amrp_shape *ball = sphere(OFF_CENTRE, b), *outside;
  OK(amrp_shape_complement(ball, &outside));
  amrp_shape_destroy(ball);
  OK(amrp_solver_create(mesh, &solver));
  add_conductor(solver, sphere(OFF_CENTRE, a), 0);
  add_conductor(solver, outside, 0);
  for (int particle = 0; particle < 24; particle++) {
    double r = a + cells_away[particle % 4] / 24, x[3];
    direction(particle, 24, x);
    for (int axis = 0; axis < 3; axis++) x[axis] = OFF_CENTRE[axis] + r * x[axis];
    amrp_field *phi = solved_for_particle(solver, mesh, 1 + particle % 3, x, 3);
    OK(amrp_conductor_charges(solver, phi, charges));
    NEAR(charges[0], -(1 / r - 1 / b) / (1 / a - 1 / b), 0.03);
    NEAR(charges[0] + charges[1], -1, 1e-7);
    if (particle == 1) {
      /* The solves for the capacitance matrix leave the record of the host's own. */
      OK(amrp_capacitance(solver, matrix));
      OK(amrp_conductor_charges(solver, phi, again));
      NEAR(again[0], charges[0], 1e-12);
    }
    amrp_field_destroy(phi);
  }
  release(NULL, solver, mesh);
}

/* There is no field inside a closed shell, however thin it is, and however near to it a particle lies. */
static void a_thin_shell_shields(double cells_thick, int count) {
  double h = 1.0 / 16, radius = 0.5;
  amrp_mesh *mesh = cube(3, AMRP_NODE, -1, 1, 32);
  OK(amrp_mesh_finalize(mesh));
  amrp_shape *outer = sphere(OFF_CENTRE, radius + cells_thick * h), *inner = sphere(OFF_CENTRE, radius), *shell;
  OK(amrp_shape_difference(outer, inner, &shell));
  amrp_shape_destroy(outer);
  amrp_shape_destroy(inner);
  amrp_solver *solver;
  OK(amrp_solver_create(mesh, &solver));
  add_conductor(solver, shell, 1);
  amrp_field *phi = solved(solver, mesh, NULL, NULL);

  /* The last particle is outside the shell. */
  double(*x)[3] = malloc((size_t)(count + 1) * sizeof *x), (*field)[3] = malloc((size_t)(count + 1) * sizeof *x);
  EXPECT(x && field);
  for (int particle = 0; particle <= count; particle++) {
    double r = particle < count ? radius - h * pow(0.5, particle % 12) : radius + (cells_thick + 0.01) * h;
    direction(particle, count + 1, x[particle]);
    for (int axis = 0; axis < 3; axis++) x[particle][axis] = OFF_CENTRE[axis] + r * x[particle][axis];
  }
  for (int order = 0; order <= 3; order++) {
    OK(amrp_gather_gradient(solver, order, count + 1, *x, *x + 1, *x + 2, 3, phi, -1, *field, *field + 1, *field + 2, 3));
    double none[3] = {0}, outside = distance(field[count], none);
    EXPECT(outside > 1);
    for (int particle = 0; particle < count; particle++) EXPECT(distance(field[particle], none) < 1e-7 * outside);
  }
  free(x);
  free(field);
  release(phi, solver, mesh);
}

/* The charge that a solve between insulating walls sees of a density of 1 on one node, just inside a level of ratio 2,
 * over the charge of that node. */
static double seen_of_one_node(int kind) {
  amrp_mesh *mesh = cube(2, AMRP_NODE, 0, 1, 16);
  OK(amrp_mesh_add_level(mesh, 2));
  OK(amrp_mesh_refine_region(mesh, 1, (double[]){0.25, 0.25}, (double[]){0.75, 0.75}));
  OK(amrp_mesh_finalize(mesh));
  amrp_solver *solver;
  OK(amrp_solver_create(mesh, &solver));
  OK(amrp_solver_set_interface(solver, kind));
  for (int wall = 0; wall < 4; wall++) OK(amrp_solver_set_wall(solver, wall / 2, wall % 2, AMRP_NEUMANN, 0));
  amrp_field *rho = new_field(mesh, NULL, NULL), *phi = new_field(mesh, NULL, NULL);
  for (walk at = start(mesh); at.patch < at.patches; advance(&at))
    *value(rho, &at) = at.level == 1 && at.index[0] == 1 && at.index[1] == 7;
  OK(amrp_solve(solver, rho, phi));
  double seen;
  OK(amrp_solver_removed_charge(solver, &seen));
  double made;
  OK(amrp_solver_interface_charge(solver, &made));
  NEAR(seen - made, 1.0 / (32 * 32), 1e-11);
  amrp_field_destroy(rho);
  release(phi, solver, mesh);
  return seen * 32 * 32;
}

static void the_interface_is_a_choice(void) {
  NEAR(seen_of_one_node(AMRP_INTERFACE_CONSERVATIVE), 1, 1e-8);
  /* McCorquodale's equations have no source from the first fine node, and they are the default in his setting. */
  EXPECT(seen_of_one_node(AMRP_INTERFACE_INTERPOLATED) < 0.9);
  EXPECT(seen_of_one_node(AMRP_INTERFACE_AUTO) == seen_of_one_node(AMRP_INTERFACE_INTERPOLATED));

  amrp_mesh *mesh = cube(2, AMRP_CELL, 0, 1, 16);
  OK(amrp_mesh_finalize(mesh));
  amrp_solver *solver;
  OK(amrp_solver_create(mesh, &solver));
  OK(amrp_solver_set_interface(solver, AMRP_INTERFACE_CONSERVATIVE));
  REFUSED(amrp_solver_set_interface(solver, AMRP_INTERFACE_INTERPOLATED), AMRP_ERROR_UNSUPPORTED, "node-centred");
  REFUSED(amrp_solver_set_interface(solver, 3), AMRP_ERROR_ARGUMENT, "AMRP_INTERFACE_CONSERVATIVE");
  release(NULL, solver, mesh);
}

/* By reciprocity, a unit charge at x between grounded walls at 0 and 1 induces x - 1 on the first and -x on the second,
 * whatever the other axes do if they are periodic. */
static void two_walls_share_a_particle(int dim, int centering, int is_refined, double at) {
  amrp_mesh *mesh = cube(dim, centering, 0, 1, 16);
  for (int axis = 1; axis < dim; axis++) OK(amrp_mesh_set_periodic(mesh, axis));
  if (is_refined) {
    OK(amrp_mesh_add_level(mesh, 4));
    OK(amrp_mesh_refine_region(mesh, 1, (double[]){0, 0, 0}, (double[]){0.25, 1, 1}));
  }
  OK(amrp_mesh_finalize(mesh));
  amrp_solver *solver;
  OK(amrp_solver_create(mesh, &solver));
  amrp_field *phi = solved_for_particle(solver, mesh, 1, (double[]){at, 0.3, 0.98}, dim);
  double low, high;
  OK(amrp_wall_charge(solver, phi, 0, AMRP_LOW, &low));
  OK(amrp_wall_charge(solver, phi, 0, AMRP_HIGH, &high));
  NEAR(low, at - 1, 1e-7);
  NEAR(high, -at, 1e-7);

  REFUSED(amrp_wall_charge(solver, phi, dim, AMRP_LOW, &low), AMRP_ERROR_ARGUMENT, "axis");
  OK(amrp_solver_set_wall(solver, 0, AMRP_HIGH, AMRP_NEUMANN, 0));
  REFUSED(amrp_wall_charge(solver, phi, 0, AMRP_HIGH, &high), AMRP_ERROR_ARGUMENT, "Neumann");
  NEAR(high, -at, 1e-7);
  release(phi, solver, mesh);
}

/* One particle in a nest of leaves, between grounded walls. Its potential far away is that on a uniform grid. */
static void a_tree_keeps_the_charge_of_a_particle(int levels) {
  double x[3] = {0.527, 0.454, 0.408}, far[2] = {0, 0};
  for (int is_tree = 0; is_tree < 2; is_tree++) {
    amrp_mesh *mesh;
    if (is_tree) {
      OK(amrp_mesh_create_tree(3, (double[]){0, 0, 0}, (double[]){1, 1, 1}, (int[]){16, 16, 16}, &mesh));
      OK(amrp_mesh_refine_around(mesh, levels, 1, x, x + 1, x + 2, 1));
    } else {
      mesh = cube(3, AMRP_NODE, 0, 1, 32);
    }
    OK(amrp_mesh_finalize(mesh));
    amrp_solver *solver;
    OK(amrp_solver_create(mesh, &solver));
    amrp_field *phi = solved_for_particle(solver, mesh, 1, x, 3);
    for (int probe = 0; probe < 50; probe++) {
      double at[3], potential;
      direction(probe, 50, at);
      for (int axis = 0; axis < 3; axis++) at[axis] = 0.5 + 0.35 * at[axis];
      OK(amrp_gather(solver, 1, 1, at, at + 1, at + 2, 1, phi, 1, &potential, 1));
      far[is_tree] += potential;
    }
    double total = 0, charge;
    for (int wall = 0; wall < 6; wall++) {
      OK(amrp_wall_charge(solver, phi, wall / 2, wall % 2, &charge));
      total += charge;
    }
    NEAR(total, -1, 1e-7);
    release(phi, solver, mesh);
  }
  NEAR(far[1] / far[0], 1, 0.02);
}

int main(int argc, char **argv) {
  int is_quick = is_under_valgrind(argc, argv);
  the_interface_is_a_choice();
  a_refined_plate_has_its_exact_charge(4, 0.78);
  a_thin_shell_shields(0.3, is_quick ? 200 : 20000);
  /* A thick plate whose face is on a node or between two, and one that lies between two nodes. */
  double plates[3][2] = {{-1, 4.0 / 32}, {-1, 4.6 / 32}, {4.3 / 32, 4.6 / 32}}, cells_away[] = {0.05, 0.2, 1, 1.1, 3.7};
  for (int plate = 0; plate < 3; plate++)
    for (int at = 0; at < COUNT(cells_away); at++)
      a_floating_plate_follows_a_particle(plates[plate][0], plates[plate][1], cells_away[at], 1 + at % 3);
  for (int dim = 1; dim <= (is_quick ? 2 : 3); dim++)
    for (int is_refined = 0; is_refined < 2; is_refined++) {
      /* The first particle leaves most of its charge on the wall's own node. */
      two_walls_share_a_particle(dim, AMRP_NODE, is_refined, 0.003);
      two_walls_share_a_particle(dim, AMRP_NODE, is_refined, 0.26);
      two_walls_share_a_particle(dim, AMRP_CELL, is_refined, 0.6);
    }
  if (is_quick) return 0;
  a_tree_keeps_the_charge_of_a_particle(1);
  a_tree_keeps_the_charge_of_a_particle(4);
  a_particle_induces_its_image();
  a_refined_plate_has_its_exact_charge(8, 0.38);
  a_thin_shell_shields(0.8, 20000);
  a_thin_shell_shields(0.01, 20000);
  a_small_bunch_keeps_its_charge((int[]){4, 4, 4, 0}, OFF_CENTRE);
  a_small_bunch_keeps_its_charge((int[]){8, 8, 0}, (double[]){0.06, 0.06, 0.06});
  a_small_bunch_keeps_its_charge((int[]){2, 2, 2, 2, 2, 2, 0}, OFF_CENTRE);
  a_small_electrode_induces_its_charge();
  return 0;
}
