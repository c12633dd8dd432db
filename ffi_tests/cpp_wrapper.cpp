// The C++ wrapper: ownership, exceptions and lambdas.
#include <amrpoisson.hpp>
#include <type_traits>

#include "checks.h"

using namespace amrp;

static_assert(!std::is_copy_constructible_v<Solver> && !std::is_copy_constructible_v<Field>);
static_assert(std::is_nothrow_move_constructible_v<Mesh> && std::is_move_assignable_v<Solver>);

template <class Call>
static bool is_refused(int code, const char *words, Call call) {
  try {
    call();
  } catch (const Error &error) {
    return error.code() == code && strstr(error.what(), words);
  }
  return false;
}

template <class Call>
static bool passes_on_seven(Call call) {
  try {
    call();
  } catch (int thrown) {
    return thrown == 7;
  }
  return false;
}

static Mesh square(int cells) {
  Mesh mesh(Centering::node, {-1, -1}, {1, 1}, {cells, cells});
  mesh.finalize();
  return mesh;
}

// A coaxial line whose shapes and lambdas are gone before the solve.
static Solver coaxial(const Mesh &mesh, const std::shared_ptr<double> &volts) {
  Solver solver(mesh);
  const Vector centre{0.25, 0};
  const Shape wire = Shape::level_set(2, [centre](const double *x) { return hypot(x[0] - centre[0], x[1]) - 0.2; });
  const int inner = solver.add_conductor(wire.translate({-0.25, 0}).union_with(Shape::sphere({0, 0}, 0.1)), 0);
  solver.set_conductor_function(inner, [volts](const double *) { return *volts; });
  solver.add_conductor(Shape::sphere({0, 0}, 0.9).complement(), 0);
  return solver;
}

static void objects_keep_their_callbacks() {
  const auto volts = std::make_shared<double>(3);
  {
    const Mesh mesh = square(64);
    Solver solver = coaxial(mesh, volts);
    Field rho(mesh), phi(mesh), ex(mesh);
    std::vector<double> own(65 * 65);
    phi.register_array(0, own.data(), {65, 1});
    solver.set_profiling(true);
    solver.solve(rho, phi);
    EXPECT(solver.grid_count() > 1 && solver.phase_time(Phase::bottom_solve, solver.grid_count() - 1) > 0);
    solver.gradient(phi, -1, &ex);
    NEAR(own[48 * 65 + 32], 3 * log(0.9 / 0.5) / log(4.5), 2e-3);
    NEAR(ex.data(0)(48, 32), 3 / (0.5 * log(4.5)), 5e-3);
    NEAR(solver.conductor_charges(phi).at(0), 6 * PI / log(4.5), 1e-2);
    NEAR(solver.capacitance().at(1), -2 * PI / log(4.5), 1e-2);
    EXPECT(solver.estimated_error() < 1e-9 && solver.fallback() == Fallback::none);
    solver.set_error_tolerance(1e-9);
    // The outer conductor shields the walls.
    EXPECT(std::abs(solver.wall_charge(phi, 1, Side::high)) < 1e-9 && solver.interface_charge() == 0);
    EXPECT(solver.stop_reason() == Stop::tolerance && solver.residual_history(solver.cycles()) == solver.residual());
    for (int step = 0; step < 3; step++) solver.set_conductor_function(0, [volts](const double *) { return *volts; });
    EXPECT(volts.use_count() == 2);
  }
  EXPECT(volts.use_count() == 1);
}

static void errors_are_exceptions() {
  const Mesh mesh = square(16);
  Solver solver(mesh);
  Field rho(mesh), phi(mesh);
  EXPECT(is_refused(AMRP_ERROR_UNSUPPORTED, "cell-centred", [&] { solver.set_order(4); }));
  EXPECT(is_refused(AMRP_ERROR_ARGUMENT, "hi has 1 entries", [] { Mesh(Centering::node, {0, 0}, {1}, {4, 4}); }));
  EXPECT(is_refused(AMRP_ERROR_ARGUMENT, "f is NULL", [&] { rho.fill(nullptr); }));
  const Field moved = std::move(rho);
  EXPECT(is_refused(AMRP_ERROR_ARGUMENT, "moved from", [&] { solver.gradient(phi, 1, &rho); }));

  solver.set_wall_function(0, Side::low, WallKind::dirichlet, [](const double *) -> double { throw 7; });
  EXPECT(passes_on_seven([&] { solver.solve(moved, phi); }) && phi.data(0)(1, 8) == 0);
  solver.set_wall(0, Side::low, WallKind::dirichlet, 4);
  solver.set_method(Method::multigrid);
  solver.set_interface(InterfaceKind::conservative);
  solver.set_monitor([](int, double, double) -> bool { throw 7; });
  EXPECT(passes_on_seven([&] { solver.solve(moved, phi); }));
  solver.set_monitor(nullptr);
  solver.solve(moved, phi);
  // By symmetry, the centre has the mean of the four walls.
  NEAR(phi.data(0)(8, 8), 1, 1e-9);

  Mesh tree = Mesh::tree({0}, {1}, {2});
  EXPECT(passes_on_seven([&] { tree.split([](const double *, const double *, int) -> bool { throw 7; }); }));
  tree.split([](const double *lo, const double *, int level) { return lo[0] == 0 && level < 3; });
  tree.finalize();
  EXPECT(tree.leaf_count() == 5);
}

// A unit charge, 15 from the middle of a box that has moved, with its image 25 from there; and a kick at a cathode.
static void beams_have_their_calls() {
  Mesh mesh(Centering::node, {0, 0, 0}, {1, 1, 1}, {8, 8, 8});
  mesh.finalize();
  Field rho(mesh), phi(mesh);
  Solver solver(mesh);
  for (int wall = 0; wall < 6; wall++) solver.set_wall(wall / 2, wall % 2 ? Side::high : Side::low, WallKind::open);
  solver.set_electrodes_at_rest(true);
  solver.move_box({0, 0, 6}, {8, 8, 14});
  solver.set_source_offset({15, 0, 0});
  solver.set_image_plane(2, 0);
  rho.data(0)(4, 4, 4) = 4 * PI;
  solver.solve(rho, phi);
  NEAR(phi.data(0)(4, 4, 4), 1. / 15 - 1. / 25, 1e-5);
  solver.clear_image_plane();

  Kick kick({8, 8, 8});
  kick.set_units(1 / (4 * PI), 1), kick.set_bins(2), kick.set_orders(2, 1), kick.set_threads(1), kick.set_slices(false);
  kick.set_pipe(Shape::sphere({0, 0}, 1)), kick.set_elliptical_pipe(1, 2), kick.set_free_space(), kick.set_cathode(-1);
  double zero = 0, one = 1, ez = 0;
  KickFields to;
  to.ez = &ez;
  kick.fields({1, &zero, &zero, &zero}, {&one, 0}, {&one, 0}, to);
  NEAR(ez, -0.25, 1e-4);
  EXPECT(kick.lost_particles() == 0);
}

int main() {
  EXPECT((version() == std::array{AMRP_VERSION_MAJOR, AMRP_VERSION_MINOR, AMRP_VERSION_PATCH}));
  objects_keep_their_callbacks();
  errors_are_exceptions();
  beams_have_their_calls();
}
