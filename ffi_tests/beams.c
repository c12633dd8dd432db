/* The fields of a moving bunch: beside cathodes and electrodes at rest, from another box, in pipes and in a moving box.
 */
#include "beam_fields.h"
#include "checks.h"
#include "meshes_and_fields.h"

/* A solver with open walls on a box round a bunch, and its fields. */
typedef struct {
  amrp_mesh *mesh;
  amrp_solver *solver;
  amrp_field *rho, *phi, *fields[COMPONENTS];
} box;

/* The box reaches `half` standard deviations each way from the origin. A refined one has a level over its middle. */
static box new_box(int centering, int cells, double half, double gamma, int is_refined) {
  box own;
  const double hi[] = {half, half, half / gamma}, lo[] = {-hi[0], -hi[1], -hi[2]};
  OK(amrp_mesh_create(3, centering, lo, hi, (int[]){cells, cells, cells}, &own.mesh));
  if (is_refined) OK(amrp_mesh_add_level(own.mesh, 2));
  if (is_refined)
    OK(amrp_mesh_refine_region(own.mesh, 1, (double[]){-2.5, -3, -3 / gamma}, (double[]){3.5, 3, 3 / gamma}));
  OK(amrp_mesh_finalize(own.mesh));
  OK(amrp_solver_create(own.mesh, &own.solver));
  for (int wall = 0; wall < 6; wall++) OK(amrp_solver_set_wall(own.solver, wall / 2, wall % 2, AMRP_OPEN, 0));
  OK(amrp_solver_set_lorentz_factor(own.solver, 2, gamma));
  own.rho = new_field(own.mesh, NULL, NULL), own.phi = new_field(own.mesh, NULL, NULL);
  for (int at = 0; at < COMPONENTS; at++) own.fields[at] = new_field(own.mesh, NULL, NULL);
  return own;
}

static void destroy(box *own) {
  for (int at = 0; at < COMPONENTS; at++) amrp_field_destroy(own->fields[at]);
  amrp_field_destroy(own->rho), amrp_field_destroy(own->phi);
  amrp_solver_destroy(own->solver), amrp_mesh_destroy(own->mesh);
}

static void solve(box *own, gaussian bunch) {
  amrp_field **to = own->fields;
  OK(amrp_field_fill(own->rho, density_of, &bunch));
  OK(amrp_solve(own->solver, own->rho, own->phi));
  OK(amrp_electric_field(own->solver, own->phi, 1, to[0], to[1], to[2]));
  OK(amrp_magnetic_field(own->solver, own->phi, 1, to[3], to[4], NULL));
}

static void fields_at(const box *own, const walk *at, double *found) {
  for (int component = 0; component < COMPONENTS; component++) found[component] = *value(own->fields[component], at);
}

static int is_direct(const box *own) {
  int reason;
  OK(amrp_solver_stop_reason(own->solver, &reason));
  return reason == AMRP_STOP_DIRECT;
}

/* The error beside the bunch, its image in a cathode unless that is NaN, and a uniform applied Ez. */
static double error_of(const box *own, gaussian bunch, double cathode, double applied) {
  comparison all = {0};
  for (walk at = start(own->mesh); at.patch < at.patches; advance(&at)) {
    double found[COMPONENTS], exact[COMPONENTS] = {0};
    add_in_free_space(&bunch, at.x, exact);
    if (!isnan(cathode)) add_image(&bunch, cathode, at.x, exact);
    fields_at(own, &at, found);
    found[2] -= applied;
    compare(&all, found, exact);
  }
  return worst(&all);
}

/* What an image plane adds is compared on its own, so a distant one is held to its own size. */
static void an_image_is_right_at_any_gap(int centering, int order, double gap) {
  const gaussian bunch = {1, 2, {0.3, -0.2, 0.1}};
  const double cathode = -3 - gap;
  box with = new_box(centering, 32, 6, 2, 0), without = new_box(centering, 32, 6, 2, 0);
  OK(amrp_solver_set_order(with.solver, order));
  OK(amrp_solver_set_order(without.solver, order));
  OK(amrp_solver_set_image_plane(with.solver, 2, cathode));
  solve(&with, bunch), solve(&without, bunch);
  EXPECT(is_direct(&with) && error_of(&with, bunch, cathode, 0) < (order == 2 ? 0.05 : 0.003));
  comparison image = {0};
  for (walk at = start(with.mesh); at.patch < at.patches; advance(&at)) {
    double found[COMPONENTS], own[COMPONENTS], exact[COMPONENTS] = {0};
    fields_at(&with, &at, found), fields_at(&without, &at, own);
    for (int component = 0; component < COMPONENTS; component++) found[component] -= own[component];
    add_image(&bunch, cathode, at.x, exact);
    compare(&image, found, exact);
  }
  EXPECT(image.error[0] < 0.02 * image.peak[0] && image.error[1] < 0.02 * image.peak[1]);
  destroy(&with), destroy(&without);
}

/* A cathode as a wall or as an image plane, on either side, under a refined level or not. */
static double error_at_a_cathode(int centering, int cells, int is_refined, int is_plane, int side) {
  const gaussian bunch = {1, 2, {0.3, -0.2, 0.1}};
  const double cathode = (side == AMRP_LOW ? -1 : 1) * (is_plane ? 3.37 : 3);
  box own = new_box(centering, cells, 6, 2, is_refined);
  OK(is_plane ? amrp_solver_set_image_plane(own.solver, 2, cathode)
              : amrp_solver_set_wall(own.solver, 2, side, AMRP_DIRICHLET, 0));
  OK(amrp_solver_set_electrodes_at_rest(own.solver, !is_plane));
  REFUSED(amrp_magnetic_field(own.solver, own.phi, 1, own.fields[3], NULL, NULL), AMRP_ERROR_STATE,
          "call amrp_solve first");
  solve(&own, bunch);
  const double error = error_of(&own, bunch, cathode, 0);
  destroy(&own);
  return error;
}

/* 1 V across a unit gap, along the beam or across it. */
static void an_applied_field_is_static(int centering, int axis, int at_rest) {
  const double gamma = 10;
  amrp_mesh *mesh = cube(3, centering, 0, 1, 8);
  amrp_solver *solver;
  OK(amrp_mesh_finalize(mesh));
  OK(amrp_solver_create(mesh, &solver));
  for (int wall = 0; wall < 6; wall++)
    OK(amrp_solver_set_wall(solver, wall / 2, wall % 2, wall / 2 == axis ? AMRP_DIRICHLET : AMRP_NEUMANN, 0));
  OK(amrp_solver_set_lorentz_factor(solver, 2, gamma));
  OK(amrp_solver_set_electrodes_at_rest(solver, at_rest));
  amrp_field *rho = new_field(mesh, NULL, NULL), *phi = new_field(mesh, NULL, NULL);
  amrp_field *e[3] = {NULL}, *by = new_field(mesh, NULL, NULL);
  e[axis] = new_field(mesh, NULL, NULL);
  for (double volts = 1; volts < 3; volts++) {
    double charge;
    OK(amrp_solver_set_wall(solver, axis, AMRP_HIGH, AMRP_DIRICHLET, volts));
    OK(amrp_solve(solver, rho, phi));
    OK(amrp_electric_field(solver, phi, 1, e[0], e[1], e[2]));
    OK(amrp_magnetic_field(solver, phi, 1, NULL, by, NULL));
    OK(amrp_wall_charge(solver, phi, axis, AMRP_HIGH, &charge));
    const double field = -volts / (at_rest || axis == 0 ? 1 : gamma * gamma);
    NEAR(charge, -field, 1e-9);
    for (walk at = start(mesh); at.patch < at.patches; advance(&at)) {
      NEAR(*value(phi, &at), volts * at.x[axis], 1e-9);
      NEAR(*value(e[axis], &at), field, 1e-9);
      EXPECT(fabs(*value(by, &at) - (at_rest || axis == 2 ? 0 : sqrt(0.99) * field)) < 1e-9);
    }
  }
  double energy;
  if (at_rest) REFUSED(amrp_energy(solver, phi, &energy), AMRP_ERROR_UNSUPPORTED, "electrodes at rest");
  amrp_field_destroy(rho), amrp_field_destroy(phi), amrp_field_destroy(e[axis]), amrp_field_destroy(by);
  amrp_solver_destroy(solver), amrp_mesh_destroy(mesh);
}

/* Between two plates across the beam, the images of images alternate in charge and in direction. */
static void a_bunch_crosses_a_gap(void) {
  const gaussian bunch = {1, 2, {0.3, -0.2, 0.4}};
  const double gap = 6, volts = 30;
  box own = new_box(AMRP_NODE, 48, 6, 2, 0);
  OK(amrp_solver_set_wall(own.solver, 2, AMRP_LOW, AMRP_DIRICHLET, 0));
  OK(amrp_solver_set_wall(own.solver, 2, AMRP_HIGH, AMRP_DIRICHLET, volts));
  OK(amrp_solver_set_electrodes_at_rest(own.solver, 1));
  solve(&own, bunch);
  comparison all = {0};
  int count = 0;
  for (walk at = start(own.mesh); at.patch < at.patches; advance(&at)) {
    if (count++ % 101) continue;
    double found[COMPONENTS], exact[COMPONENTS] = {0};
    for (int period = -100; period <= 100; period++) {
      gaussian copy = bunch;
      copy.centre[2] += 2 * gap * period;
      add_in_free_space(&copy, at.x, exact), add_image(&copy, -gap / 2, at.x, exact);
    }
    fields_at(&own, &at, found);
    found[2] += volts / gap;
    compare(&all, found, exact);
  }
  EXPECT(worst(&all) < 0.02);
  destroy(&own);
}

/* The bunch lies on another box, which overlaps the solver's or is far from it. */
static void a_source_on_another_box(int order, double distance, double cathode) {
  const double offset[] = {0.31 * distance, -0.7 * distance, 0.45 * distance};
  const gaussian on_own_box = {1, 2, {0}}, bunch = {1, 2, {offset[0], offset[1], offset[2]}};
  box own = new_box(AMRP_NODE, 32, 5.5, 2, 0);
  OK(amrp_solver_set_order(own.solver, order));
  OK(amrp_solver_set_source_offset(own.solver, offset));
  if (!isnan(cathode)) OK(amrp_solver_set_image_plane(own.solver, 2, cathode));
  solve(&own, on_own_box);
  EXPECT(error_of(&own, bunch, cathode, 0) < (order == 2 ? 0.04 : 0.004));
  OK(amrp_solver_set_method(own.solver, AMRP_METHOD_MULTIGRID));
  REFUSED(amrp_solve(own.solver, own.rho, own.phi), AMRP_ERROR_UNSUPPORTED, "direct method");
  destroy(&own);
}

static double error_on_nodes(int order, int cells) {
  const gaussian bunch = {1, 3, {0.3, -0.2, 0.1}};
  box own = new_box(AMRP_NODE, cells, 7, 3, 0);
  OK(amrp_solver_set_order(own.solver, order));
  solve(&own, bunch);
  const double error = error_of(&own, bunch, NAN, 0);

  /* On a node, a gather gives that node's own derivative. */
  double x = 3.5, y = 0, z = 0, gathered, exact[COMPONENTS] = {0};
  OK(amrp_gather_gradient(own.solver, 1, 1, &x, &y, &z, 1, own.phi, -1, &gathered, NULL, NULL, 1));
  add_in_free_space(&bunch, (double[]){x, y, z}, exact);
  NEAR(gathered, exact[0], 3 * error);
  destroy(&own);
  return error;
}

static void add_pipe(box *own, double radius) {
  amrp_shape *bore, *pipe;
  OK(amrp_shape_cylinder(3, (double[]){0, 0, -1e3}, (double[]){0, 0, 1e3}, radius, &bore));
  OK(amrp_shape_complement(bore, &pipe));
  OK(amrp_solver_add_conductor(own->solver, pipe, 0, NULL));
  amrp_shape_destroy(bore), amrp_shape_destroy(pipe);
}

/* A bunch off the axis, with the low wall as a cathode or open. The nodes that are compared are common to all meshes.
 */
static double error_in_a_pipe(int cells, double radius, double gamma, int has_cathode) {
  const gaussian bunch = {1, gamma, {0.5, -0.3, 0}};
  const gaussian image = {-1, -gamma, {0.5, -0.3, -12 / gamma}};
  box own = new_box(AMRP_NODE, cells, 6, gamma, 0);
  add_pipe(&own, radius);
  if (has_cathode) OK(amrp_solver_set_wall(own.solver, 2, AMRP_LOW, AMRP_DIRICHLET, 0));
  OK(amrp_solver_set_electrodes_at_rest(own.solver, 1));
  solve(&own, bunch);
  EXPECT(is_direct(&own));
  comparison all = {0};
  for (walk at = start(own.mesh); at.patch < at.patches; advance(&at)) {
    const int step = cells / 12;
    if (at.index[0] % step || at.index[1] % (2 * step) || at.index[2] % (3 * step)) continue;
    double found[COMPONENTS], exact[COMPONENTS] = {0};
    if (hypot(at.x[0], at.x[1]) <= radius) add_in_round_pipe(&bunch, radius, at.x, exact);
    if (hypot(at.x[0], at.x[1]) <= radius && has_cathode) add_in_round_pipe(&image, radius, at.x, exact);
    fields_at(&own, &at, found);
    compare(&all, found, exact);
  }
  destroy(&own);
  return worst(&all);
}

/* Fields, their arrays, the mesh's handle and a second solver all follow the box. */
static void a_box_moves_in_one_call(int is_refined) {
  const gaussian bunch = {1, 2, {10.3, -0.2, 7.1}};
  box own = new_box(AMRP_NODE, 24, 6, 2, is_refined);
  amrp_solver *second;
  double *before, *after, origin[3], charge;
  OK(amrp_solver_create(own.mesh, &second));
  OK(amrp_solver_set_image_plane(own.solver, 2, -3));
  solve(&own, (gaussian){1, 2, {0}});
  OK(amrp_field_data(own.phi, 0, &before, NULL));

  REFUSED(amrp_solver_move_box(own.solver, (double[]){5, -5, -4}, (double[]){16, 5.5, 10}), AMRP_ERROR_ARGUMENT,
          "inside the box");
  REFUSED(amrp_solver_move_box(own.solver, (double[]){5, -5, 4}, (double[]){5, 5.5, 10}), AMRP_ERROR_ARGUMENT,
          "zero extent");
  OK(amrp_mesh_patch_info(own.mesh, 0, NULL, NULL, origin, NULL));
  EXPECT(origin[0] == -6);

  OK(amrp_solver_move_box(own.solver, (double[]){5, -5, 4.5}, (double[]){16, 5.5, 9.8}));
  solve(&own, bunch);
  EXPECT(error_of(&own, bunch, -3, 0) < 0.06);
  OK(amrp_field_data(own.phi, 0, &after, NULL));
  EXPECT(before == after);
  amrp_solver_destroy(own.solver);
  own.solver = second;
  OK(amrp_integral(second, own.rho, &charge));
  NEAR(charge, 1, 1e-2);
  destroy(&own);
}

static void bad_planes_are_refused(void) {
  box own = new_box(AMRP_NODE, 8, 1, 1, 0);
  REFUSED(amrp_solver_set_image_plane(own.solver, 2, -0.99), AMRP_ERROR_ARGUMENT, "inside the box");
  REFUSED(amrp_solver_set_image_plane(own.solver, 2, -1e300), AMRP_ERROR_ARGUMENT, "cells away");
  OK(amrp_solver_set_image_plane(own.solver, 2, -1));
  REFUSED(amrp_solver_set_source_offset(own.solver, (double[]){0, 0, -1}), AMRP_ERROR_ARGUMENT, "inside the box");
  REFUSED(amrp_solver_set_wall(own.solver, 2, AMRP_HIGH, AMRP_NEUMANN, 0), AMRP_ERROR_UNSUPPORTED, "to be open");
  OK(amrp_solver_set_wall(own.solver, 0, AMRP_HIGH, AMRP_DIRICHLET, 1));
  REFUSED(amrp_solve(own.solver, own.rho, own.phi), AMRP_ERROR_UNSUPPORTED, "a value on the high wall of axis 0");
  OK(amrp_solver_set_outer_levels(own.solver, 3));
  OK(amrp_solver_set_method(own.solver, AMRP_METHOD_MULTIGRID));
  REFUSED(amrp_solve(own.solver, own.rho, own.phi), AMRP_ERROR_UNSUPPORTED, "nested boxes");
  OK(amrp_solver_clear_image_plane(own.solver));
  OK(amrp_solve(own.solver, own.rho, own.phi));
  destroy(&own);
}

/* A sphere at 1 V in front of a plane has the capacitance of a series of images. Returns the relative error. */
static double error_of_a_sphere_at_a_plane(int cells) {
  const double radius = 0.4, distance = 1.6, angle = acosh(distance / radius);
  double charge, series = 0;
  amrp_shape *ball;
  box own = new_box(AMRP_NODE, cells, 1, 1, 0);
  OK(amrp_shape_sphere(3, (double[]){0.1, -0.2, 0.1}, radius, &ball));
  OK(amrp_solver_add_conductor(own.solver, ball, 1, NULL));
  OK(amrp_solver_set_image_plane(own.solver, 2, 0.1 - distance));
  OK(amrp_solver_set_electrodes_at_rest(own.solver, 1));
  OK(amrp_solver_set_lorentz_factor(own.solver, 2, 1.5));
  solve(&own, (gaussian){0, 1.5, {0}});
  OK(amrp_conductor_charges(own.solver, own.phi, &charge));
  for (int n = 1; n < 20; n++) series += sinh(angle) / sinh(n * angle);
  amrp_shape_destroy(ball), destroy(&own);
  return fabs(charge / (4 * PI * radius * series) - 1);
}

int main(int argc, char **argv) {
  bad_planes_are_refused();
  an_applied_field_is_static(AMRP_NODE, 2, 1);
  a_box_moves_in_one_call(0);
  if (is_under_valgrind(argc, argv)) return 0;
  a_box_moves_in_one_call(1);
  for (int kind = 0; kind < 8; kind++) an_applied_field_is_static(kind & 1 ? AMRP_CELL : AMRP_NODE, kind & 2, kind / 4);
  a_bunch_crosses_a_gap();

  const double gaps[] = {0, 0.013, 0.37, 10, 300, 5e3};
  for (int at = 0; at < COUNT(gaps); at++) {
    an_image_is_right_at_any_gap(AMRP_NODE, 2, gaps[at]);
    an_image_is_right_at_any_gap(at % 2 ? AMRP_CELL : AMRP_NODE, 4, gaps[at]);
  }
  for (int kind = 0; kind < 8; kind++) {
    const int centering = kind & 1 ? AMRP_CELL : AMRP_NODE, is_refined = kind >> 1 & 1, is_plane = kind / 4;
    const double coarse = error_at_a_cathode(centering, 24, is_refined, is_plane, kind % 3 % 2);
    const double fine = error_at_a_cathode(centering, 48, is_refined, is_plane, kind % 3 % 2);
    EXPECT(fine < 0.02 && coarse > 3.4 * fine);
  }
  EXPECT(error_of_a_sphere_at_a_plane(24) < 6e-3 && error_of_a_sphere_at_a_plane(48) < 1.5e-3);

  for (double distance = 0.9; distance < 1e5; distance *= 11) {
    a_source_on_another_box(2, distance, NAN);
    a_source_on_another_box(4, distance, -3);
  }
  for (int order = 4; order <= 6; order += 2)
    EXPECT(log2(error_on_nodes(order, 36) / error_on_nodes(order, 72)) > order - 0.3);

  /* The first pipe has nodes on its surface, the second cuts the box's corners, and the third lies outside the box. */
  const double radii[] = {6, 6.93, 13};
  for (int at = 0; at < COUNT(radii); at++) {
    const double coarse = error_in_a_pipe(24, radii[at], 1 + 30 * at, at == 1);
    const double fine = error_in_a_pipe(48, radii[at], 1 + 30 * at, at == 1);
    EXPECT(fine < 0.012 && coarse > 3.4 * fine);
  }
  return 0;
}
