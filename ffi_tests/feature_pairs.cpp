// Every pair of features on every scheme: the right answer, or a refusal that says what would work. Under mpiexec, each
// pair is tried on several ranks.
//
// The potential is a smooth bump that is zero near the walls, so it solves the problem with any kind of them.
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

// The bump is (1 - r² / RADIUS²)^POWER, which is close to a Gaussian of width SIGMA.
static const double RADIUS = 0.45, POWER = 16, SIGMA = RADIUS / sqrt(2 * POWER), SCREENING = 150, DENSITY = 100;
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

  // A point so many sigmas from the centre along each axis, which on a radius must not be negative.
  Vector point(double sigmas) const {
    Vector x{has(AXISYMMETRIC) ? 0 : 0.52, 0.47, 0.51};
    for (double &own : x) own = fmax(0, own + sigmas * SIGMA);
    return x.resize(dim()), x;
  }

  double base(const double *x) const {
    const Vector centre = point(0);
    double left = 1;
    for (int axis = 0; axis < dim(); axis++) left -= pow((x[axis] - centre[axis]) / RADIUS, 2);
    return fmax(0, left);
  }
  double phi(const double *x) const { return pow(base(x), POWER); }
  double slope(const double *x) const { return (point(0)[0] - x[0]) / (SIGMA * SIGMA) * pow(base(x), POWER - 1); }
  double eps(const double *x) const { return has(DIELECTRIC) ? 1 + 3 * x[0] * x[0] : 1; }

  double rho(const double *x) const {
    const double u = phi(x), b = base(x), axes = dim() + has(AXISYMMETRIC);
    const double laplacian = (2 * (POWER - 1) * (1 - b) - axes * b) * pow(b, POWER - 2) / (SIGMA * SIGMA);
    return -eps(x) * laplacian - has(DIELECTRIC) * 6 * x[0] * slope(x) + has(KAPPA) * SCREENING * u +
           has(ELECTRONS) * DENSITY * exp(u);
  }
};

static Mesh mesh_of(const Case &test, int cells) {
  const int dim = test.dim();
  const Vector lo(dim, 0), hi(dim, 1), from = test.point(-0.8), to = test.point(0.7);
  Indices counts(dim, cells);
  if (test.has(UNEQUAL)) counts[0] += cells / 4;
  Mesh mesh = test.scheme == TREE ? Mesh::tree(lo, hi, counts)
                                  : Mesh(test.scheme == NODES ? Centering::node : Centering::cell, lo, hi, counts);
  if (ranks > 1) check(amrp_mesh_set_mpi_comm(mesh.get(), MPI_COMM_WORLD));
  if (test.has(AXISYMMETRIC)) mesh.set_axisymmetric();
  if (test.has(PERIODIC)) mesh.set_periodic(dim - 1);
  const auto within = [dim](Vector least, Vector most, int levels) {
    return [=](const double *x, const double *, int level) {
      for (int axis = 0; axis < dim; axis++)
        if (x[axis] < least[axis] || x[axis] > most[axis]) return false;
      return level < levels;
    };
  };
  if (test.jump() && test.scheme == TREE) mesh.split(within(from, to, test.jump()));
  if (test.jump() && test.scheme != TREE) mesh.add_level(1 << test.jump()), mesh.refine_region(1, from, to);
  if (test.has(CUTOUT)) mesh.remove_leaves(within(test.point(0.5), test.point(1.5), 9));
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
    solver.set_conductor_function(solver.add_conductor(Shape::sphere(test.point(1), 0.6 * SIGMA), 0), phi);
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

// The errors of the potential, its gradient and the gradient at a particle, each as a share of its size.
static std::array<double, 3> errors(const Case &test, int cells, const char *file) {
  const Mesh mesh = mesh_of(test, cells);
  Solver solver = solver_of(test, mesh);
  Field rho(mesh), phi(mesh), gx(mesh), deposited(mesh);
  rho.fill([&](const double *x) { return test.rho(x); });
  solver.solve(rho, phi);
  solver.gradient(phi, 1, &gx);
  if (file) solver.write_vtk(file, {{"phi", &phi}});

  const Vector far(test.dim(), 0.97), near = test.point(test.has(AXISYMMETRIC) ? 2.2 : -1.3);
  double found[2] = {0, 0};
  const bool is_free = test.has(OPEN) ? test.dim() < 3 : test.has(PERIODIC) && test.has(LINE);
  if (is_free) solver.gather(1, particle(far), phi, 1, &found[0]);
  solver.gather_gradient(1, particle(near), phi, 1, {&found[1]});
  MPI_Bcast(found, 2, MPI_DOUBLE, 0, MPI_COMM_WORLD);
  solver.deposit(1, particle(near), nullptr, 3, deposited);
  NEAR(solver.integral(deposited), 3, 1e-12);

  return {error_of(
              solver, mesh, phi, [&](const double *x) { return test.phi(x); }, found[0]),
          SIGMA * error_of(
                      solver, mesh, gx, [&](const double *x) { return test.slope(x); }, 0),
          SIGMA * fabs(found[1] - test.slope(near.data()))};
}

// Halving the spacing must cut the errors by half of what the order promises, or more, and leave them below the size of
// a Taylor term.
static std::string fault(const Case &test) {
  const int cells = test.dim() == 3 ? 20 : 36;
  try {
    const auto coarse = errors(test, cells, ranks > 1 ? "pairs_on_ranks" : "pairs");
    if (!test.is_supported()) return "it was not refused";
    const auto fine = errors(test, 2 * cells, nullptr);
    const double step = 1 / (2 * cells * SIGMA);
    for (int kind = 0; kind < 3; kind++) {
      const int order = kind == 2 ? 2 : test.order();
      const double bound = fmin(pow(step, order), kind < 2 ? fmax(coarse[kind] / pow(2, order - 1), ROUND_OFF) : 1);
      char text[80];
      snprintf(text, sizeof text, "error %d goes from %.2e to %.2e", kind, coarse[kind], fine[kind]);
      if (!(fine[kind] < bound)) return text;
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
