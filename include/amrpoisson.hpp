// amrpoisson for C++17: handles that own, exceptions, and lambdas as callbacks. amrpoisson.h documents each call.
//
// - `solver.set_wall(...)` is amrp_solver_set_wall, `solver.solve(...)` is amrp_solve, and so on. Outputs are returned.
// - A refused call throws amrp::Error. An exception from a callback is thrown again by the call that ran it.
// - An object keeps the callbacks that it is given for as long as it needs them.
// - `get()` gives the C handle, which the object still owns.
#ifndef AMRPOISSON_HPP
#define AMRPOISSON_HPP

#include <array>
#include <cstdint>
#include <exception>
#include <functional>
#include <limits>
#include <map>
#include <memory>
#include <optional>
#include <stdexcept>
#include <string>
#include <utility>
#include <vector>

#include "amrpoisson.h"

namespace amrp {

enum class Centering { node = AMRP_NODE, cell = AMRP_CELL };
enum class Side { low = AMRP_LOW, high = AMRP_HIGH };
enum class WallKind { dirichlet = AMRP_DIRICHLET, neumann = AMRP_NEUMANN, open = AMRP_OPEN };
enum class Method { automatic = AMRP_METHOD_AUTO, multigrid = AMRP_METHOD_MULTIGRID, direct = AMRP_METHOD_DIRECT };
enum class InterfaceKind {
  automatic = AMRP_INTERFACE_AUTO,
  conservative = AMRP_INTERFACE_CONSERVATIVE,
  interpolated = AMRP_INTERFACE_INTERPOLATED
};
enum class CutStencil { shortley_weller = AMRP_CUT_SHORTLEY_WELLER, linear = AMRP_CUT_LINEAR };
enum class Density { point_values = AMRP_POINT_VALUES, cell_averages = AMRP_CELL_AVERAGES };
enum class Simd {
  automatic = AMRP_SIMD_AUTO,
  portable = AMRP_SIMD_PORTABLE,
  avx2 = AMRP_SIMD_AVX2,
  avx512 = AMRP_SIMD_AVX512
};
enum class Norm { max = AMRP_NORM_MAX, l1 = AMRP_NORM_L1, l2 = AMRP_NORM_L2 };
enum class Time { setup = AMRP_TIME_SETUP, solve = AMRP_TIME_SOLVE, cycles = AMRP_TIME_CYCLES };
enum class Phase {
  other = AMRP_PHASE_OTHER,
  smooth = AMRP_PHASE_SMOOTH,
  residual = AMRP_PHASE_RESIDUAL,
  restriction = AMRP_PHASE_RESTRICT,
  interfaces = AMRP_PHASE_INTERFACE,
  bottom_solve = AMRP_PHASE_BOTTOM_SOLVE,
  exchange = AMRP_PHASE_EXCHANGE,
  accelerate = AMRP_PHASE_ACCELERATE,
  copy = AMRP_PHASE_COPY,
  transform = AMRP_PHASE_TRANSFORM,
  gradient = AMRP_PHASE_GRADIENT,
  particles = AMRP_PHASE_PARTICLES,
  setup_cuts = AMRP_PHASE_SETUP_CUTS,
  setup_coefficients = AMRP_PHASE_SETUP_COEFFICIENTS,
  setup_stencils = AMRP_PHASE_SETUP_STENCILS,
  setup_interfaces = AMRP_PHASE_SETUP_INTERFACES,
  setup_transfers = AMRP_PHASE_SETUP_TRANSFERS,
  setup_other = AMRP_PHASE_SETUP_OTHER
};
enum class Surface { closed = AMRP_CLOSED, sheet = AMRP_SHEET };
enum class Transfer { interpolate = AMRP_INTERPOLATE, conserve = AMRP_CONSERVE };
enum class Fallback {
  none = AMRP_FALLBACK_NONE,
  acceleration = AMRP_FALLBACK_ACCELERATION,
  elimination = AMRP_FALLBACK_ELIMINATION
};
enum class Stop {
  none = AMRP_STOP_NONE,
  tolerance = AMRP_STOP_TOLERANCE,
  round_off = AMRP_STOP_ROUND_OFF,
  cycle_limit = AMRP_STOP_CYCLE_LIMIT,
  cancelled = AMRP_STOP_CANCELLED,
  direct = AMRP_STOP_DIRECT
};

// One entry for each dimension.
using Vector = std::vector<double>;
using Indices = std::vector<int>;

using Function = std::function<double(const double *x)>;
using CellTest = std::function<bool(const double *lo, const double *hi, int level)>;
// Returns true to cancel.
using Monitor = std::function<bool(int cycles, double residual, double target)>;

// Particle i is at x[i * stride], y[i * stride], z[i * stride].
struct Particles {
  std::int64_t count = 0;
  const double *x = nullptr, *y = nullptr, *z = nullptr;
  std::int64_t stride = 1;
};

// Where a gather writes a vector; null for a component that is not wanted.
struct Components {
  double *x = nullptr, *y = nullptr, *z = nullptr;
  std::int64_t stride = 1;
};

// Axes that the mesh lacks have one point.
struct PatchInfo {
  int level = 0;
  std::array<int, 3> points{1, 1, 1};
  std::array<double, 3> origin{}, spacing{};
};

// A patch's values: `view(i, j, k)`.
struct View {
  double *data = nullptr;
  std::array<std::int64_t, 3> strides{};
  double &operator()(std::int64_t i, std::int64_t j = 0, std::int64_t k = 0) const {
    return data[i * strides[0] + j * strides[1] + k * strides[2]];
  }
};

struct Lost {
  std::int64_t outside = 0, in_conductors = 0;
};

class Error : public std::runtime_error {
 public:
  Error(int code, const std::string &message) : std::runtime_error(message), code_(code) {}
  // An AMRP_ERROR_* constant.
  int code() const noexcept { return code_; }

 private:
  int code_;
};

// Not part of the interface.
namespace detail {

inline constexpr double not_a_number = std::numeric_limits<double>::quiet_NaN();

// No exception may pass through the library, so one from a callback waits here.
inline thread_local std::exception_ptr thrown;

}  // namespace detail

// Throws unless a C function returned AMRP_OK.
inline void check(int status) {
  if (detail::thrown) std::rethrow_exception(std::exchange(detail::thrown, nullptr));
  if (status != AMRP_OK) throw Error(status, amrp_last_error());
}

namespace detail {

// What a callback returns, or after an exception, a value that ends the call soon.
template <class Callback, class Result, class... Arguments>
Result shielded(void *callback, Result failure, Arguments... arguments) noexcept {
  try {
    return thrown ? failure : static_cast<Result>((*static_cast<Callback *>(callback))(arguments...));
  } catch (...) {
    thrown = std::current_exception();
    return failure;
  }
}

inline double call_function(const double *x, void *user) { return shielded<Function>(user, not_a_number, x); }

inline int call_test(const double *lo, const double *hi, int level, void *user) {
  return shielded<CellTest>(user, 0, lo, hi, level);
}

inline int call_monitor(int cycles, double residual, double target, void *user) {
  return shielded<Monitor>(user, 1, cycles, residual, target);
}

// An empty callback is NULL.
inline amrp_function entry(const Function &f) { return f ? call_function : nullptr; }
inline amrp_cell_test entry(const CellTest &test) { return test ? call_test : nullptr; }
inline amrp_monitor entry(const Monitor &monitor) { return monitor ? call_monitor : nullptr; }

// The output of a C function that has it last.
template <class Result, class Call, class... Arguments>
Result result(Call call, Arguments... arguments) {
  Result value{};
  check(call(arguments..., &value));
  return value;
}

template <class T>
const T *sized(const char *name, const std::vector<T> &values, std::size_t size) {
  if (values.size() == size) return values.data();
  throw Error(AMRP_ERROR_ARGUMENT, std::string(name) + " has " + std::to_string(values.size()) + " entries; it needs " +
                                       std::to_string(size));
}

// The library refuses a vector that is too short, by the entries that this adds.
inline Vector padded(Vector values) {
  values.resize(3, not_a_number);
  return values;
}

template <class T>
int count(const std::vector<T> &values) {
  return static_cast<int>(values.size());
}

template <class Handle, void (*destroy)(Handle *)>
class Owner {
 public:
  Handle *get() const noexcept { return handle_.get(); }

 protected:
  explicit Owner(Handle *handle) : handle_(handle) {}

 private:
  struct Destroy {
    void operator()(Handle *handle) const noexcept { destroy(handle); }
  };
  std::unique_ptr<Handle, Destroy> handle_;
};

}  // namespace detail

// Major, minor and patch, of the library that is linked.
inline std::array<int, 3> version() {
  std::array<int, 3> parts{};
  check(amrp_version(&parts[0], &parts[1], &parts[2]));
  return parts;
}

// Copies share one solid, which never changes.
class Shape {
 public:
  using Corners = std::vector<std::array<double, 2>>;

  static Shape sphere(const Vector &centre, double radius) {
    return make(centre.size(), {}, amrp_shape_sphere, detail::count(centre), centre.data(), radius);
  }
  static Shape box(const Vector &lo, const Vector &hi) {
    return make(lo.size(), {}, amrp_shape_box, detail::count(lo), lo.data(), detail::sized("hi", hi, lo.size()));
  }
  static Shape cylinder(const Vector &start, const Vector &end, double radius) {
    return make(start.size(), {}, amrp_shape_cylinder, detail::count(start), start.data(),
                detail::sized("end", end, start.size()), radius);
  }
  static Shape half_space(const Vector &point, const Vector &normal) {
    return make(point.size(), {}, amrp_shape_half_space, detail::count(point), point.data(),
                detail::sized("normal", normal, point.size()));
  }
  static Shape level_set(int dim, Function f) {
    const auto kept = std::make_shared<Function>(std::move(f));
    return make(static_cast<std::size_t>(dim), {kept}, amrp_shape_level_set, dim, detail::entry(*kept), kept.get());
  }
  static Shape cone(const Vector &start, const Vector &end, double start_radius, double end_radius) {
    return make(3, {}, amrp_shape_cone, detail::sized("start", start, 3), detail::sized("end", end, 3), start_radius,
                end_radius);
  }
  static Shape torus(const Vector &centre, const Vector &axis, double major, double minor) {
    return make(3, {}, amrp_shape_torus, detail::sized("centre", centre, 3), detail::sized("axis", axis, 3), major,
                minor);
  }
  static Shape polygon(const Corners &corners) {
    return make(2, {}, amrp_shape_polygon, detail::count(corners), flat(corners).data());
  }
  static Shape extruded(const Corners &corners, double lo, double hi) {
    return make(3, {}, amrp_shape_extruded, detail::count(corners), flat(corners).data(), lo, hi);
  }
  static Shape revolved(const Corners &corners) {
    return make(3, {}, amrp_shape_revolved, detail::count(corners), flat(corners).data());
  }
  static Shape triangles(std::int64_t count, const double *vertices, Surface surface = Surface::closed) {
    return make(3, {}, amrp_shape_triangles, count, vertices, static_cast<int>(surface));
  }
  static Shape read_stl(const std::string &path, double scale = 1) {
    return make(3, {}, amrp_shape_read_stl, path.c_str(), scale);
  }
  static Shape read_stl_part(const std::string &path, double scale, const std::optional<std::string> &name,
                             Surface surface = Surface::closed) {
    return make(3, {}, amrp_shape_read_stl_part, path.c_str(), scale, name ? name->c_str() : nullptr,
                static_cast<int>(surface));
  }

  Shape complement() const { return make(dim_, kept_, amrp_shape_complement, get()); }
  Shape union_with(const Shape &other) const { return combine(amrp_shape_union, other); }
  Shape intersection(const Shape &other) const { return combine(amrp_shape_intersection, other); }
  Shape difference(const Shape &other) const { return combine(amrp_shape_difference, other); }
  Shape translate(const Vector &by) const {
    return make(dim_, kept_, amrp_shape_translate, get(), detail::sized("by", by, dim_));
  }
  // In 2D the axis is empty.
  Shape rotate(const Vector &centre, const Vector &axis, double angle) const {
    return make(dim_, kept_, amrp_shape_rotate, get(), detail::sized("centre", centre, dim_),
                axis.empty() ? nullptr : detail::sized("axis", axis, 3), angle);
  }
  Shape scale(const Vector &factors) const {
    return make(dim_, kept_, amrp_shape_scale, get(), detail::sized("factors", factors, dim_));
  }
  std::pair<Vector, Vector> extent() const {
    std::pair<Vector, Vector> corners{Vector(dim_), Vector(dim_)};
    check(amrp_shape_extent(get(), corners.first.data(), corners.second.data()));
    return corners;
  }
  const amrp_shape *get() const noexcept { return handle_.get(); }

 private:
  friend class Solver;
  using Kept = std::vector<std::shared_ptr<Function>>;

  Shape(std::size_t dim, Kept kept, amrp_shape *handle)
      : dim_(dim), kept_(std::move(kept)), handle_(handle, amrp_shape_destroy) {}

  template <class Call, class... Arguments>
  static Shape make(std::size_t dim, Kept kept, Call call, Arguments... arguments) {
    return Shape(dim, std::move(kept), detail::result<amrp_shape *>(call, arguments...));
  }
  Shape combine(decltype(amrp_shape_union) *call, const Shape &other) const {
    Kept kept = kept_;
    kept.insert(kept.end(), other.kept_.begin(), other.kept_.end());
    return make(dim_, std::move(kept), call, get(), other.get());
  }
  static Vector flat(const Corners &corners) {
    Vector values;
    for (const auto &corner : corners) values.insert(values.end(), corner.begin(), corner.end());
    return values;
  }

  std::size_t dim_;
  Kept kept_;
  std::shared_ptr<amrp_shape> handle_;
};

class Field;

class Mesh : public detail::Owner<amrp_mesh, amrp_mesh_destroy> {
 public:
  Mesh(Centering centering, const Vector &lo, const Vector &hi, const Indices &cells)
      : Owner(detail::result<amrp_mesh *>(amrp_mesh_create, detail::count(cells), static_cast<int>(centering),
                                          detail::sized("lo", lo, cells.size()), detail::sized("hi", hi, cells.size()),
                                          cells.data())) {}
  static Mesh tree(const Vector &lo, const Vector &hi, const Indices &roots) {
    return Mesh(detail::result<amrp_mesh *>(amrp_mesh_create_tree, detail::count(roots),
                                            detail::sized("lo", lo, roots.size()),
                                            detail::sized("hi", hi, roots.size()), roots.data()));
  }

  void set_periodic(int axis) { check(amrp_mesh_set_periodic(get(), axis)); }
  void set_axisymmetric() { check(amrp_mesh_set_axisymmetric(get())); }
  void add_level(int ratio) { check(amrp_mesh_add_level(get(), ratio)); }
  void add_patch(int level, const Indices &lo, const Indices &hi) {
    check(amrp_mesh_add_patch(get(), level, vector("lo", lo), vector("hi", hi)));
  }
  void refine_region(int level, const Vector &lo, const Vector &hi) {
    check(amrp_mesh_refine_region(get(), level, vector("lo", lo), vector("hi", hi)));
  }
  void refine_by_value(int level, const Field &field, double threshold);
  void refine_by_gradient(int level, const Field &field, double threshold);
  void refine_by_mask(int level, const Indices &lo, const Indices &hi, const int *mask) {
    check(amrp_mesh_refine_by_mask(get(), level, vector("lo", lo), vector("hi", hi), mask));
  }
  void refine_by_particles(int level, const Particles &at, int least) {
    check(amrp_mesh_refine_by_particles(get(), level, at.count, at.x, at.y, at.z, at.stride, least));
  }
  void refine_by_surface(int level, const Shape &shape) {
    check(amrp_mesh_refine_by_surface(get(), level, shape.get()));
  }
  void set_clustering(int buffer, double efficiency) { check(amrp_mesh_set_clustering(get(), buffer, efficiency)); }

  void split(CellTest test) { check(amrp_mesh_split(get(), detail::entry(test), &test)); }
  void remove_leaves(CellTest test) { check(amrp_mesh_remove_leaves(get(), detail::entry(test), &test)); }
  void add_leaves(const std::vector<int> &levels, const std::vector<std::int64_t> &indices) {
    check(amrp_mesh_add_leaves(get(), static_cast<std::int64_t>(levels.size()), levels.data(),
                               detail::sized("indices", indices, levels.size() * axes())));
  }
  void refine_around(int level, const Particles &at) {
    check(amrp_mesh_refine_around(get(), level, at.count, at.x, at.y, at.z, at.stride));
  }

  void finalize() { check(amrp_mesh_finalize(get())); }

  int dim() const { return detail::result<int>(amrp_mesh_dim, get()); }
  int level_count() const { return detail::result<int>(amrp_mesh_level_count, get()); }
  int patch_count() const { return detail::result<int>(amrp_mesh_patch_count, get()); }
  PatchInfo patch_info(int patch) const {
    PatchInfo info;
    check(amrp_mesh_patch_info(get(), patch, &info.level, info.points.data(), info.origin.data(), info.spacing.data()));
    return info;
  }
  std::pair<std::vector<std::int64_t>, std::vector<std::int64_t>> patch_box(int patch) const {
    std::vector<std::int64_t> lo(axes()), hi(axes());
    check(amrp_mesh_patch_box(get(), patch, lo.data(), hi.data()));
    return {lo, hi};
  }
  std::int64_t leaf_count() const { return detail::result<std::int64_t>(amrp_mesh_leaf_count, get()); }
  void node_positions(double *positions) const { check(amrp_mesh_node_positions(get(), positions)); }
  void leaves(std::int64_t *nodes, int *levels) const { check(amrp_mesh_leaves(get(), nodes, levels)); }
  void find_owners(const Particles &at, int *ranks) const {
    check(amrp_mesh_find_owners(get(), at.count, at.x, at.y, at.z, at.stride, ranks));
  }

 private:
  friend class Field;
  explicit Mesh(amrp_mesh *handle) : Owner(handle) {}
  std::size_t axes() const { return static_cast<std::size_t>(dim()); }
  template <class T>
  const T *vector(const char *name, const std::vector<T> &values) const {
    return detail::sized(name, values, axes());
  }
};

class Field : public detail::Owner<amrp_field, amrp_field_destroy> {
 public:
  explicit Field(const Mesh &mesh) : Field(mesh, detail::result<amrp_field *>(amrp_field_create, mesh.get())) {}
  static Field on_faces(const Mesh &mesh, int axis) {
    return Field(mesh, detail::result<amrp_field *>(amrp_field_create_on_faces, mesh.get(), axis));
  }

  // amrp_field_register. No strides mean packed, x fastest.
  void register_array(int patch, double *data, const std::vector<std::int64_t> &strides = {}) {
    check(amrp_field_register(get(), patch, data, strides.empty() ? nullptr : detail::sized("strides", strides, dim_)));
  }
  View data(int patch) {
    View view;
    check(amrp_field_data(get(), patch, &view.data, view.strides.data()));
    return view;
  }
  void fill(Function f) { check(amrp_field_fill(get(), detail::entry(f), &f)); }
  void sum_shared() { check(amrp_field_sum_shared(get())); }

 private:
  Field(const Mesh &mesh, amrp_field *handle) : Owner(handle), dim_(mesh.axes()) {}
  std::size_t dim_;
};

inline void Mesh::refine_by_value(int level, const Field &field, double threshold) {
  check(amrp_mesh_refine_by_value(get(), level, field.get(), threshold));
}

inline void Mesh::refine_by_gradient(int level, const Field &field, double threshold) {
  check(amrp_mesh_refine_by_gradient(get(), level, field.get(), threshold));
}

class Solver : public detail::Owner<amrp_solver, amrp_solver_destroy> {
 public:
  explicit Solver(const Mesh &mesh) : Owner(detail::result<amrp_solver *>(amrp_solver_create, mesh.get())) {}

  void set_mesh(const Mesh &mesh) { check(amrp_solver_set_mesh(get(), mesh.get())); }
  void set_order(int order) { check(amrp_solver_set_order(get(), order)); }
  void set_density(Density kind) { check(amrp_solver_set_density(get(), static_cast<int>(kind))); }
  void set_method(Method method) { check(amrp_solver_set_method(get(), static_cast<int>(method))); }
  void set_tolerance(double relative, double absolute = 0) {
    check(amrp_solver_set_tolerance(get(), relative, absolute));
  }
  void set_error_tolerance(double error) { check(amrp_solver_set_error_tolerance(get(), error)); }
  void set_max_cycles(int cycles) { check(amrp_solver_set_max_cycles(get(), cycles)); }
  void set_monitor(Monitor monitor) { keep("monitor", std::move(monitor), amrp_solver_set_monitor); }
  void set_threads(int threads) { check(amrp_solver_set_threads(get(), threads)); }
  void set_simd(Simd simd) { check(amrp_solver_set_simd(get(), static_cast<int>(simd))); }
  void set_interface(InterfaceKind kind) { check(amrp_solver_set_interface(get(), static_cast<int>(kind))); }
  void set_cut_stencil(CutStencil stencil) { check(amrp_solver_set_cut_stencil(get(), static_cast<int>(stencil))); }
  void set_lorentz_factor(int axis, double gamma) { check(amrp_solver_set_lorentz_factor(get(), axis, gamma)); }
  void set_electrodes_at_rest(bool at_rest) { check(amrp_solver_set_electrodes_at_rest(get(), at_rest)); }
  void set_image_plane(int axis, double position) { check(amrp_solver_set_image_plane(get(), axis, position)); }
  void clear_image_plane() { check(amrp_solver_clear_image_plane(get())); }
  void set_source_offset(const Vector &offset) {
    check(amrp_solver_set_source_offset(get(), detail::padded(offset).data()));
  }
  void move_box(const Vector &lo, const Vector &hi) {
    check(amrp_solver_move_box(get(), detail::padded(lo).data(), detail::padded(hi).data()));
  }
  void set_guard_band(int cells) { check(amrp_solver_set_guard_band(get(), cells)); }
  void set_one_way(bool one_way) { check(amrp_solver_set_one_way(get(), one_way)); }

  void set_wall(int axis, Side side, WallKind kind, double value = 0) {
    check(amrp_solver_set_wall(get(), axis, static_cast<int>(side), static_cast<int>(kind), value));
  }
  void set_wall_function(int axis, Side side, WallKind kind, Function f) {
    keep((side == Side::low ? "low wall " : "high wall ") + std::to_string(axis), std::move(f),
         amrp_solver_set_wall_function, axis, static_cast<int>(side), static_cast<int>(kind));
  }
  void set_extension_rate(double rate) { check(amrp_solver_set_extension_rate(get(), rate)); }
  void set_outer_levels(int levels) { check(amrp_solver_set_outer_levels(get(), levels)); }
  void set_outer_density(Function f) { keep("outer density", std::move(f), amrp_solver_set_outer_density); }
  void set_cutout_potential(double potential) { check(amrp_solver_set_cutout_potential(get(), potential)); }
  void set_cutout_function(Function f) { keep("cutout", std::move(f), amrp_solver_set_cutout_function); }

  int add_conductor(const Shape &shape, double potential) {
    return detail::result<int>(amrp_solver_add_conductor, get(), keep(shape), potential);
  }
  void set_conductor_potential(int conductor, double potential) {
    check(amrp_solver_set_conductor_potential(get(), conductor, potential));
  }
  void set_conductor_function(int conductor, Function f) {
    keep("conductor " + std::to_string(conductor), std::move(f), amrp_solver_set_conductor_function, conductor);
  }
  void set_conductor_charge(int conductor, double charge) {
    check(amrp_solver_set_conductor_charge(get(), conductor, charge));
  }
  double conductor_potential(int conductor) const {
    return detail::result<double>(amrp_solver_conductor_potential, get(), conductor);
  }
  int conductor_count() const { return detail::result<int>(amrp_solver_conductor_count, get()); }
  // Their count, and the first or -1.
  std::pair<int, int> missed_conductors() const {
    std::pair<int, int> missed;
    check(amrp_solver_missed_conductors(get(), &missed.first, &missed.second));
    return missed;
  }

  void set_permittivity(double eps) { check(amrp_solver_set_permittivity(get(), eps)); }
  void set_permittivity_function(Function f) {
    keep("permittivity", std::move(f), amrp_solver_set_permittivity_function);
  }
  void set_permittivity_field(const Field &eps) { check(amrp_solver_set_permittivity_field(get(), eps.get())); }
  void add_dielectric(const Shape &shape, double eps) { check(amrp_solver_add_dielectric(get(), keep(shape), eps)); }
  void set_kappa(double kappa) { check(amrp_solver_set_kappa(get(), kappa)); }
  void set_kappa_field(const Field &kappa) { check(amrp_solver_set_kappa_field(get(), kappa.get())); }
  void set_boltzmann_electrons(double density, double potential, double temperature) {
    check(amrp_solver_set_boltzmann_electrons(get(), density, potential, temperature));
  }

  void prepare(const Field &phi) { check(amrp_solver_prepare(get(), phi.get())); }
  void solve(const Field &rho, Field &phi) { check(amrp_solve(get(), rho.get(), phi.get())); }
  void gradient(const Field &phi, double scale, Field *gx, Field *gy = nullptr, Field *gz = nullptr) {
    check(amrp_gradient(get(), phi.get(), scale, wanted(gx), wanted(gy), wanted(gz)));
  }
  void electric_field(const Field &phi, double scale, Field *ex, Field *ey = nullptr, Field *ez = nullptr) {
    check(amrp_electric_field(get(), phi.get(), scale, wanted(ex), wanted(ey), wanted(ez)));
  }
  void magnetic_field(const Field &phi, double scale, Field *bx, Field *by = nullptr, Field *bz = nullptr) {
    check(amrp_magnetic_field(get(), phi.get(), scale, wanted(bx), wanted(by), wanted(bz)));
  }
  void fluxes(const Field &rho, const Field &phi, double scale, Field *fx, Field *fy = nullptr, Field *fz = nullptr) {
    check(amrp_fluxes(get(), rho.get(), phi.get(), scale, wanted(fx), wanted(fy), wanted(fz)));
  }
  void apply(const Field &phi, Field &result) { check(amrp_apply(get(), phi.get(), result.get())); }
  double norm(const Field &field, Norm kind) {
    return detail::result<double>(amrp_norm, get(), field.get(), static_cast<int>(kind));
  }
  double integral(const Field &field) { return detail::result<double>(amrp_integral, get(), field.get()); }
  double wall_charge(const Field &phi, int axis, Side side) {
    return detail::result<double>(amrp_wall_charge, get(), phi.get(), axis, static_cast<int>(side));
  }
  double energy(const Field &phi) { return detail::result<double>(amrp_energy, get(), phi.get()); }
  std::vector<double> conductor_charges(const Field &phi) {
    return list(conductors(), [&](double *charges) { return amrp_conductor_charges(get(), phi.get(), charges); });
  }
  std::vector<double> capacitance() {
    return list(conductors() * conductors(), [&](double *matrix) { return amrp_capacitance(get(), matrix); });
  }
  void transfer(const Field &from, Transfer kind, Field &to) {
    check(amrp_transfer(get(), from.get(), static_cast<int>(kind), to.get()));
  }

  void deposit(int shape_order, const Particles &at, const double *weight, double charge, Field &rho) {
    check(amrp_deposit(get(), shape_order, at.count, at.x, at.y, at.z, weight, at.stride, charge, rho.get()));
  }
  void gather(int shape_order, const Particles &at, const Field &field, double scale, double *values,
              std::int64_t out_stride = 1) {
    check(
        amrp_gather(get(), shape_order, at.count, at.x, at.y, at.z, at.stride, field.get(), scale, values, out_stride));
  }
  void gather_gradient(int shape_order, const Particles &at, const Field &phi, double scale, const Components &to) {
    check(amrp_gather_gradient(get(), shape_order, at.count, at.x, at.y, at.z, at.stride, phi.get(), scale, to.x, to.y,
                               to.z, to.stride));
  }
  void gather_vector(int shape_order, const Particles &at, const Field *fx, const Field *fy, const Field *fz,
                     double scale, const Components &to) {
    check(amrp_gather_vector(get(), shape_order, at.count, at.x, at.y, at.z, at.stride, wanted(fx), wanted(fy),
                             wanted(fz), scale, to.x, to.y, to.z, to.stride));
  }
  Lost lost_particles() const {
    Lost lost;
    check(amrp_solver_lost_particles(get(), &lost.outside, &lost.in_conductors));
    return lost;
  }
  void find_hits(const Particles &from, const Particles &to, int *hits, double *fractions = nullptr) {
    if (from.count != to.count || from.stride != to.stride)
      throw Error(AMRP_ERROR_ARGUMENT, "from and to differ in their count or stride; they must be the same particles");
    check(amrp_find_hits(get(), to.count, from.x, from.y, from.z, to.x, to.y, to.z, to.stride, hits, fractions));
  }

  void write_vtk(const std::string &path, const std::vector<std::pair<std::string, const Field *>> &fields) const {
    std::vector<const char *> names;
    std::vector<amrp_field *> handles;
    for (const auto &named : fields) names.push_back(named.first.c_str()), handles.push_back(wanted(named.second));
    check(amrp_write_vtk(get(), path.c_str(), detail::count(fields), names.data(), handles.data()));
  }
  void write_png(const std::string &path, const std::string &name, const Field &field, int axis = 2,
                 double position = 0, const std::optional<std::array<double, 2>> &range = std::nullopt) const {
    check(amrp_write_png(get(), path.c_str(), name.c_str(), field.get(), axis, position,
                         range ? range->data() : nullptr));
  }

  int cycles() const { return detail::result<int>(amrp_solver_cycles, get()); }
  Stop stop_reason() const { return static_cast<Stop>(detail::result<int>(amrp_solver_stop_reason, get())); }
  Fallback fallback() const { return static_cast<Fallback>(detail::result<int>(amrp_solver_fallback, get())); }
  double residual() const { return detail::result<double>(amrp_solver_residual, get()); }
  double reference_residual() const { return detail::result<double>(amrp_solver_reference_residual, get()); }
  double residual_history(int cycles) const {
    return detail::result<double>(amrp_solver_residual_history, get(), cycles);
  }
  double estimated_error() const { return detail::result<double>(amrp_solver_estimated_error, get()); }
  double removed_charge() const { return detail::result<double>(amrp_solver_removed_charge, get()); }
  double interface_charge() const { return detail::result<double>(amrp_solver_interface_charge, get()); }
  std::int64_t unknowns() const { return detail::result<std::int64_t>(amrp_solver_unknowns, get()); }
  std::int64_t memory() const { return detail::result<std::int64_t>(amrp_solver_memory, get()); }
  double time(Time part) const { return detail::result<double>(amrp_solver_time, get(), static_cast<int>(part)); }
  void set_profiling(bool on) { check(amrp_solver_set_profiling(get(), on)); }
  int grid_count() const { return detail::result<int>(amrp_solver_grid_count, get()); }
  double phase_time(Phase phase, int grid) const {
    return detail::result<double>(amrp_solver_phase_time, get(), static_cast<int>(phase), grid);
  }
  int threads() const { return detail::result<int>(amrp_solver_threads, get()); }
  Simd simd() const { return static_cast<Simd>(detail::result<int>(amrp_solver_simd, get())); }

 private:
  // A component that has been moved from must not pass for one that is not wanted.
  static amrp_field *wanted(const Field *field) {
    if (field && !field->get()) throw Error(AMRP_ERROR_ARGUMENT, "a field has been moved from; create it again");
    return field ? field->get() : nullptr;
  }

  // Gives a setter a callback, which replaces the one kept for that purpose.
  template <class Callback, class Call, class... Arguments>
  void keep(const std::string &purpose, Callback callback, Call call, Arguments... arguments) {
    const auto kept = std::make_shared<Callback>(std::move(callback));
    auto &place = callbacks_[purpose];
    check(call(get(), arguments..., detail::entry(*kept), kept.get()));
    place = kept;
  }
  const amrp_shape *keep(const Shape &shape) {
    level_sets_.insert(level_sets_.end(), shape.kept_.begin(), shape.kept_.end());
    return shape.get();
  }

  std::size_t conductors() const { return static_cast<std::size_t>(conductor_count()); }

  // The spare entry keeps the address of an empty list from being NULL.
  template <class Call>
  static std::vector<double> list(std::size_t size, Call call) {
    std::vector<double> values(size + 1);
    check(call(values.data()));
    values.pop_back();
    return values;
  }

  std::map<std::string, std::shared_ptr<void>> callbacks_;
  Shape::Kept level_sets_;
};

// A value of each particle, `stride` doubles apart. A stride of 0 gives all the same.
struct Column {
  const double *values = nullptr;
  std::int64_t stride = 1;
};

// Where a kick writes its fields; null for a component that is not wanted.
struct KickFields {
  double *ex = nullptr, *ey = nullptr, *ez = nullptr, *bx = nullptr, *by = nullptr;
  std::int64_t stride = 1;
};

class Kick : public detail::Owner<amrp_kick, amrp_kick_destroy> {
 public:
  explicit Kick(const std::array<int, 3> &cells) : Owner(detail::result<amrp_kick *>(amrp_kick_create, cells.data())) {}

  void set_units(double permittivity, double light_speed) {
    check(amrp_kick_set_units(get(), permittivity, light_speed));
  }
  void set_bins(int bins) { check(amrp_kick_set_bins(get(), bins)); }
  void set_orders(int order, int shape_order) { check(amrp_kick_set_orders(get(), order, shape_order)); }
  void set_threads(int threads) { check(amrp_kick_set_threads(get(), threads)); }
  void set_cathode(double z) { check(amrp_kick_set_cathode(get(), z)); }
  void set_pipe(const Shape &aperture) {
    check(amrp_kick_set_pipe(get(), aperture.get()));
    aperture_.assign(1, aperture);
  }
  void set_elliptical_pipe(double half_width, double half_height) {
    check(amrp_kick_set_elliptical_pipe(get(), half_width, half_height));
  }
  void set_free_space() { check(amrp_kick_set_free_space(get())); }
  void set_slices(bool slices) { check(amrp_kick_set_slices(get(), slices)); }

  void fields(const Particles &at, const Column &gamma, const Column &charge, const KickFields &to) {
    check(amrp_kick_fields(get(), at.count, at.x, at.y, at.z, at.stride, gamma.values, gamma.stride, charge.values,
                           charge.stride, to.ex, to.ey, to.ez, to.bx, to.by, to.stride));
  }
  std::int64_t lost_particles() const { return detail::result<std::int64_t>(amrp_kick_lost_particles, get()); }

 private:
  // A copy keeps the functions of its level sets alive.
  std::vector<Shape> aperture_;
};

}  // namespace amrp

#endif
