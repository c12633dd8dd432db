// Every pair of features on every scheme: the right answer, or a refusal that says what would work. Under mpiexec, each
// pair is tried on several ranks.
//
// The potential is a smooth bump that is zero near the walls, so it solves the problem with any kind of them. Each pair
// is solved on two meshes, one twice as fine as the other, and its errors must fall at the order that is promised.
#include <amrpoisson_mpi.h>

#include <amrpoisson.hpp>

#include "checks.h"
#include "meshes_and_fields.h"

using namespace amrp;

enum Feature {
  LINE,
  SPACE,
  RATIO_2,
  RATIO_4,
  RATIO_8,
  NEUMANN,
  PERIODIC,
  OPEN,
  UNEQUAL,
  CONDUCTOR,
  CUTOUT,
  DIELECTRIC,
  KAPPA,
  ELECTRONS,
  AXISYMMETRIC,
  FEATURES
};
static const char *const NAMES[] = {
    "1D",       "3D",        "ratio 2",          "ratio 4",   "ratio 8",        "Neumann",
    "periodic", "open",      "unequal spacings", "conductor", "removed leaves", "eps(x)",
    "kappa",    "electrons", "axisymmetric"};

enum Scheme { NODES, CELLS_2, CELLS_4, CELLS_6, TREE, SCHEMES };

// The errors that are measured: of the potential, of its gradient on the mesh, and of the gradient at particles.
enum Quantity { POTENTIAL, GRADIENT, GATHERED_GRADIENT, QUANTITIES };
static const char *const QUANTITY_NAMES[] = {"potential", "gradient", "gathered gradient"};

static const double RADIUS = 0.45;
static const double SCREENING = 150;
static const double DENSITY = 100;
// On meshes this coarse, the terms beyond the leading one may lower a measured order by this much.
static const double ORDER_ALLOWANCE = 0.25;
// A convolution is exact for a smooth source, but for what the default tolerance allows.
static const double ROUND_OFF = 1e-9;
static int rank, ranks;

struct Case {
  int scheme, first, second;

  bool has(int feature) const { return feature == first || feature == second; }
  int dim() const { return has(LINE) ? 1 : has(SPACE) ? 3 : 2; }
  int order() const { return scheme == CELLS_4 ? 4 : scheme == CELLS_6 ? 6 : 2; }
  int jump() const { return has(RATIO_2) ? 1 : has(RATIO_4) ? 2 : has(RATIO_8) ? 3 : 0; }

  bool is_supported() const {
    const bool varies = has(DIELECTRIC) || has(KAPPA) || has(ELECTRONS) || has(AXISYMMETRIC);
    if ((has(AXISYMMETRIC) && has(SPACE)) || (has(CONDUCTOR) && scheme != NODES)) return false;
    if (scheme == TREE) return !has(OPEN) && !has(AXISYMMETRIC) && ranks == 1;
    if (has(CUTOUT) || (scheme != NODES && has(RATIO_8))) return false;
    return order() == 2 || !(varies || (order() == 6 && has(UNEQUAL) && dim() > 1));
  }

  // The order at which an error must fall. It is the scheme's, with three exceptions.
  double order_of(int quantity) const {
    // Particles interpolate linearly.
    if (quantity == GATHERED_GRADIENT) return 2;
    // A known loss of order. Removed leaves make a re-entrant corner of 270 degrees, where the potential's error goes
    // as h² r^(2/3). Its slope at r = h goes as h^(5/3). Any tree with such a corner has this on a fine enough mesh;
    // on these meshes it is the largest error only where the leaves round the corner are refined.
    if (quantity == GRADIENT && has(CUTOUT) && jump() > 0) return 5.0 / 3;
    // At ratios of 4 and 8, nodes have the conservative interface, whose gradient has an error of order h² log h.
    if (quantity == GRADIENT && scheme == NODES && jump() > 1) return 2 - log2(1 + log(2) / log(cells(1)));
    return order();
  }

  // The bump is (1 - r² / RADIUS²)^power, which is close to a Gaussian of width sigma. A lower power is wider, so a
  // coarser mesh resolves it, as three dimensions need. Order 6 needs 8 bounded derivatives, so a power of at least 8.
  double power() const { return dim() == 3 ? 8 : 10; }
  double sigma() const { return RADIUS / sqrt(2 * power()); }

  // A point so many sigmas from the centre along each axis, which on a radius must not be negative.
  Vector point(double sigmas) const {
    Vector x{has(AXISYMMETRIC) ? 0 : 0.52, 0.47, 0.51};
    for (double &own : x) own = fmax(0, own + sigmas * sigma());
    return x.resize(dim()), x;
  }

  // The coarser of the two meshes that are compared has so many cells along an axis.
  int cells(int axis) const {
    const int usual = dim() == 3 ? 20 : dim() == 2 ? 40 : 160;
    return has(UNEQUAL) && axis == 0 ? usual + usual / 4 : usual;
  }

  // The node of the coarser mesh that is nearest to `point(sigmas)`. A box between two such nodes is the same on both
  // meshes. Any other would be rounded differently on each, and the errors would belong to two different problems.
  Vector node(double sigmas) const {
    Vector x = point(sigmas);
    for (int axis = 0; axis < dim(); axis++) x[axis] = round(x[axis] * cells(axis)) / cells(axis);
    return x;
  }

  double base(const double *x) const {
    const Vector centre = point(0);
    double left = 1;
    for (int axis = 0; axis < dim(); axis++) left -= pow((x[axis] - centre[axis]) / RADIUS, 2);
    return fmax(0, left);
  }
  double phi(const double *x) const { return pow(base(x), power()); }
  double slope(const double *x) const { return (point(0)[0] - x[0]) / pow(sigma(), 2) * pow(base(x), power() - 1); }
  double eps(const double *x) const { return has(DIELECTRIC) ? 1 + 3 * x[0] * x[0] : 1; }

  double rho(const double *x) const {
    const double u = phi(x), b = base(x), axes = dim() + has(AXISYMMETRIC);
    const double laplacian = (2 * (power() - 1) * (1 - b) - axes * b) * pow(b, power() - 2) / (sigma() * sigma());
    return -eps(x) * laplacian - has(DIELECTRIC) * 6 * x[0] * slope(x) + has(KAPPA) * SCREENING * u +
           has(ELECTRONS) * DENSITY * exp(u);
  }
};

static Mesh mesh_of(const Case &test, int refinement) {
  const int dim = test.dim();
  const Vector lo(dim, 0);
  const Vector hi(dim, 1);
  // The library widens a region of fewer than 4 cells, which would change the refined box on the coarser mesh alone.
  const Vector from = test.node(-0.8);
  Vector to = test.node(0.7);
  for (int axis = 0; axis < dim; axis++) to[axis] = fmax(to[axis], from[axis] + 4.0 / test.cells(axis));
  Indices counts(dim);
  for (int axis = 0; axis < dim; axis++) counts[axis] = refinement * test.cells(axis);
  Mesh mesh = test.scheme == TREE ? Mesh::tree(lo, hi, counts)
                                  : Mesh(test.scheme == NODES ? Centering::node : Centering::cell, lo, hi, counts);
  if (ranks > 1) check(amrp_mesh_set_mpi_comm(mesh.get(), MPI_COMM_WORLD));
  if (test.has(AXISYMMETRIC)) mesh.set_axisymmetric();
  if (test.has(PERIODIC)) mesh.set_periodic(dim - 1);
  const auto within = [dim](Vector least, Vector most, int levels) {
    return [=](const double *leaf_lo, const double *leaf_hi, int level) {
      for (int axis = 0; axis < dim; axis++) {
        const double centre = (leaf_lo[axis] + leaf_hi[axis]) / 2;
        if (centre < least[axis] || centre > most[axis]) return false;
      }
      return level < levels;
    };
  };
  if (test.jump() && test.scheme == TREE) mesh.split(within(from, to, test.jump()));
  if (test.jump() && test.scheme != TREE) mesh.add_level(1 << test.jump()), mesh.refine_region(1, from, to);
  if (test.has(CUTOUT)) mesh.remove_leaves(within(test.node(0.5), test.node(1.5), 9));
  mesh.finalize();
  return mesh;
}

static Solver solver_of(const Case &test, const Mesh &mesh) {
  const Function phi = [test](const double *x) { return test.phi(x); };
  Solver solver(mesh);
  solver.set_order(test.order());
  for (int wall = test.has(AXISYMMETRIC); wall < 2 * (test.dim() - test.has(PERIODIC)) && test.has(OPEN); wall++)
    solver.set_wall(wall / 2, static_cast<Side>(wall % 2), WallKind::open);
  if (test.has(NEUMANN)) solver.set_wall(0, Side::high, WallKind::neumann);
  if (test.has(CONDUCTOR))
    solver.set_conductor_function(solver.add_conductor(Shape::sphere(test.point(1), 0.9 * test.sigma()), 0), phi);
  if (test.has(CUTOUT)) solver.set_cutout_function(phi);
  if (test.has(DIELECTRIC)) solver.set_permittivity_function([test](const double *x) { return test.eps(x); });
  if (test.has(KAPPA)) solver.set_kappa(SCREENING);
  if (test.has(ELECTRONS)) solver.set_boltzmann_electrons(DENSITY, 0, 1);
  return solver;
}

// The largest difference between a field and a function at the valid points, apart from a constant if that is free.
static double error_of(Solver &solver, const Mesh &mesh, const Field &field, const Function &exact, double offset) {
  Field error(mesh);
  error.fill(exact);
  for (walk at = start(mesh.get()); at.patch < at.patches; advance(&at))
    *value(error.get(), &at) -= *value(field.get(), &at) - offset;
  return solver.norm(error, Norm::max);
}

static Particles particle(const Vector &x) { return {rank == 0, x.data(), x.data() + (x.size() > 1), &x.back()}; }

// The largest error of the gradient that particles gather. One particle would show no order, because its error depends
// on where in a cell it lies. So many fill a box that crosses the bump and the refined edge, and misses the obstacles.
static double gather_error(const Case &test, Solver &solver, const Field &phi) {
  Vector lo = test.point(-2);
  Vector hi = test.point(0);
  const bool is_blocked = test.dim() == 1 && (test.has(CONDUCTOR) || test.has(CUTOUT));
  if (!is_blocked) {
    lo[0] = test.point(-3)[0];
    hi[0] = test.point(3)[0];
  } else if (test.has(AXISYMMETRIC)) {
    lo[0] = test.point(2)[0];
    hi[0] = test.point(3)[0];
  }

  // The multiples of unrelated irrational numbers, taken modulo 1, fill a box evenly.
  const int count = 3000;
  const double steps[] = {sqrt(2), sqrt(3), sqrt(5)};
  Vector positions(3 * count);
  for (int at = 0; at < count; at++)
    for (int axis = 0; axis < test.dim(); axis++)
      positions[3 * at + axis] = lo[axis] + fmod(at * steps[axis], 1) * (hi[axis] - lo[axis]);

  const Particles particles{rank == 0 ? count : 0, &positions[0], &positions[1], &positions[2], 3};
  Vector slopes(count);
  solver.gather_gradient(1, particles, phi, 1, {slopes.data()});
  MPI_Bcast(slopes.data(), count, MPI_DOUBLE, 0, MPI_COMM_WORLD);
  double largest = 0;
  for (int at = 0; at < count; at++) {
    const double error = fabs(slopes[at] - test.slope(&positions[3 * at]));
    EXPECT(std::isfinite(error));
    largest = fmax(largest, error);
  }
  return largest;
}

// The error of each quantity, as a fraction of the quantity's size.
static std::array<double, QUANTITIES> errors(const Case &test, int refinement, const char *file) {
  const Mesh mesh = mesh_of(test, refinement);
  Solver solver = solver_of(test, mesh);
  Field rho(mesh), phi(mesh), gx(mesh), deposited(mesh);
  rho.fill([&](const double *x) { return test.rho(x); });
  solver.solve(rho, phi);
  solver.gradient(phi, 1, &gx);
  if (file) solver.write_vtk(file, {{"phi", &phi}});

  // Where the potential is fixed only up to a constant, that constant is its value outside the bump.
  const Vector far(test.dim(), 0.97);
  const bool is_free = test.has(OPEN) ? test.dim() < 3 : test.has(PERIODIC) && test.has(LINE);
  double offset = 0;
  if (is_free) solver.gather(1, particle(far), phi, 1, &offset);
  MPI_Bcast(&offset, 1, MPI_DOUBLE, 0, MPI_COMM_WORLD);

  const Vector near = test.point(test.has(AXISYMMETRIC) ? 2.2 : -1.3);
  solver.deposit(1, particle(near), nullptr, 3, deposited);
  NEAR(solver.integral(deposited), 3, 1e-12);

  const Function exact_phi = [&](const double *x) { return test.phi(x); };
  const Function exact_slope = [&](const double *x) { return test.slope(x); };
  const double potential_error = error_of(solver, mesh, phi, exact_phi, offset);
  const double gradient_error = error_of(solver, mesh, gx, exact_slope, 0);
  return {potential_error, test.sigma() * gradient_error, test.sigma() * gather_error(test, solver, phi)};
}

// What is wrong with a pair, or nothing. Halving the spacing must cut each error as its order promises, and leave it
// below the size of a Taylor term.
static std::string fault(const Case &test) {
  try {
    const auto coarse = errors(test, 1, ranks > 1 ? "pairs_on_ranks" : "pairs");
    if (!test.is_supported()) return "it was not refused";
    const auto fine = errors(test, 2, nullptr);
    const double fine_spacing = 1.0 / (2 * test.cells(1));
    for (int quantity = 0; quantity < QUANTITIES; quantity++) {
      const double order = test.order_of(quantity);
      const double measured_order = log2(coarse[quantity] / fine[quantity]);
      const bool converges = measured_order >= order - ORDER_ALLOWANCE || fine[quantity] < ROUND_OFF;
      const double taylor_term = pow(fine_spacing / test.sigma(), quantity == GATHERED_GRADIENT ? 2 : test.order());
      if (converges && fine[quantity] < taylor_term) continue;
      char text[160];
      snprintf(text, sizeof text, "the error of the %s goes from %.2e to %.2e, which is order %.2f",
               QUANTITY_NAMES[quantity], coarse[quantity], fine[quantity], measured_order);
      return text;
    }
    return "";
  } catch (const Error &error) {
    const bool says_more = strchr(error.what(), ';');
    return !test.is_supported() && error.code() == AMRP_ERROR_UNSUPPORTED && says_more ? "" : error.what();
  }
}

int main(int argc, char **argv) {
  MPI_Init(&argc, &argv);
  MPI_Comm_rank(MPI_COMM_WORLD, &rank), MPI_Comm_size(MPI_COMM_WORLD, &ranks);
  int faults = 0;
  for (int scheme = 0; scheme < SCHEMES; scheme++)
    for (int first = 0; first < FEATURES; first++)
      for (int second = first; second < FEATURES; second++) {
        const bool are_alternatives = first != second && (second <= SPACE || (first >= RATIO_2 && second <= RATIO_8));
        const std::string found = are_alternatives ? "" : fault({scheme, first, second});
        if (!found.empty())
          faults++, printf("scheme %d, %s and %s: %s\n", scheme, NAMES[first], NAMES[second], found.c_str());
      }
  MPI_Finalize();
  return faults > 0;
}
