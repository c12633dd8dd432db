/* Electrodes from files and from other shapes, with floating-point traps on. */
#define _GNU_SOURCE
#include <fenv.h>
#include <unistd.h>

#include "checks.h"
#include "meshes_and_fields.h"

static char path[64];

/* The triangles of a cube, facing any way. */
static void cube_at(const double lo[3], double side, double triangles[12][3][3]) {
  for (int facet = 0; facet < 12; facet++)
    for (int corner = 0; corner < 3; corner++) {
      const int axis = facet / 4, bits = corner == 1 ? 1 + facet % 2 : corner / 2 * 3;
      const int high[3] = {facet / 2 % 2, bits % 2, bits / 2};
      for (int at = 0; at < 3; at++) triangles[facet][corner][(axis + at) % 3] = lo[(axis + at) % 3] + side * high[at];
    }
}

static int read_back(double triangles[][3][3], int count, amrp_shape **shape) {
  FILE *file = fopen(path, "w");
  fputs("solid part\n", file);
  for (int facet = 0; facet < count; facet++) {
    fputs("facet normal 0 0 0\nouter loop\n", file);
    for (double(*at)[3] = triangles[facet]; at < triangles[facet] + 3; at++)
      fprintf(file, "vertex %g %g %g\n", 1e3 * (*at)[0], 1e3 * (*at)[1], 1e3 * (*at)[2]);
    fputs("endloop\nendfacet\n", file);
  }
  fputs("endsolid\n", file), fclose(file);
  return amrp_shape_read_stl(path, 1e-3, shape);
}

static double along_x(const double *x, void *user) { return (void)user, x[0]; }

int main(void) {
  feenableexcept(FE_INVALID | FE_DIVBYZERO | FE_OVERFLOW);
  snprintf(path, sizeof path, "electrodes-%d.stl", (int)getpid());
  amrp_mesh *mesh = cube(3, AMRP_NODE, 0, 1, 20);
  OK(amrp_mesh_finalize(mesh));
  amrp_field *rho = new_field(mesh, NULL, NULL), *phi = new_field(mesh, NULL, NULL);
  amrp_solver *solver;
  amrp_shape *left, *right, *shapes[14];
  double triangles[12][3][3], charges[3], matrix[9], lo[3], volts;

  /* Opposite cubes leave the plane between them at zero, and one in the wrong units is reported. */
  cube_at((double[]){0.13, 0.31, 0.42}, 0.23, triangles);
  REFUSED(read_back(triangles, 11, &left), AMRP_ERROR_FILE, "not closed");
  OK(read_back(triangles, 12, &left));
  cube_at((double[]){0.64, 0.31, 0.42}, 0.23, triangles);
  OK(read_back(triangles, 12, &right));
  OK(amrp_shape_read_stl_part(path, 1, "PART", AMRP_SHEET, shapes));
  OK(amrp_shape_extent(shapes[0], lo, NULL));
  EXPECT(lo[0] == 640);
  OK(amrp_solver_create(mesh, &solver));
  OK(amrp_solver_add_conductor(solver, left, 1, NULL));
  OK(amrp_solver_add_conductor(solver, right, -1, NULL));
  OK(amrp_solver_add_conductor(solver, shapes[0], 5, NULL));
  OK(amrp_solve(solver, rho, phi));
  for (walk at = start(mesh); at.patch < at.patches; advance(&at))
    EXPECT(at.index[0] != 10 || fabs(*value(phi, &at)) < 1e-9);
  int count, first;
  OK(amrp_solver_missed_conductors(solver, &count, &first));
  EXPECT(count == 1 && first == 2);
  OK(amrp_conductor_charges(solver, phi, charges));
  OK(amrp_capacitance(solver, matrix));
  NEAR(charges[1], -charges[0], 1e-8), NEAR(matrix[0] - matrix[3], charges[0], 1e-8);
  OK(amrp_solver_set_conductor_charge(solver, 1, 0));
  OK(amrp_solve(solver, rho, phi));
  OK(amrp_solver_conductor_potential(solver, 1, &volts));
  NEAR(volts, -matrix[1] / matrix[4], 1e-8);
  OK(amrp_solver_set_conductor_charge(solver, 2, 0));
  REFUSED(amrp_solve(solver, rho, phi), AMRP_ERROR_ARGUMENT, "misses the mesh");
  amrp_solver_destroy(solver);

  /* Vertices, edges and faces on nodes and lines, and every other kind of shape, all at the potential x. */
  const double middle[] = {0.5, 0.5, 0.5}, up[] = {0, 0, 1}, corners[] = {0.1, 0.1, 0.3, 0.1, 0.2, 0.3};
  cube_at((double[]){0.25, 0.3, 0.35}, 0.3, triangles);
  OK(read_back(triangles, 12, shapes + 1));
  OK(amrp_shape_triangles(12, **triangles, AMRP_CLOSED, shapes + 2));
  OK(amrp_shape_rotate(shapes[2], middle, up, PI / 4, shapes + 3));
  OK(amrp_shape_cone(middle, (double[]){0.5, 0.5, 0.9}, 0.2, 0, shapes + 4));
  OK(amrp_shape_torus(middle, up, 0.3, 0.1, shapes + 5));
  OK(amrp_shape_extruded(3, corners, 0.1, 0.4, shapes + 6));
  OK(amrp_shape_revolved(3, corners, shapes + 7));
  OK(amrp_shape_union(shapes[4], shapes[5], shapes + 8));
  OK(amrp_shape_intersection(shapes[1], shapes[3], shapes + 9));
  OK(amrp_shape_difference(shapes[1], shapes[4], shapes + 10));
  OK(amrp_shape_translate(shapes[7], middle, shapes + 11));
  OK(amrp_shape_scale(shapes[5], (double[]){1, 0.5, 1.5}, shapes + 12));
  OK(amrp_shape_polygon(3, corners, shapes + 13));
  REFUSED(amrp_shape_union(shapes[1], shapes[13], &left), AMRP_ERROR_ARGUMENT, "dimensions");
  REFUSED(amrp_shape_triangles(1LL << 40, **triangles, AMRP_CLOSED, &left), AMRP_ERROR_ARGUMENT, "100000000");
  for (int shape = 1; shape < 13; shape++) {
    OK(amrp_solver_create(mesh, &solver));
    OK(amrp_solver_set_tolerance(solver, 1e-14, 0));
    for (int wall = 0; wall < 6; wall++)
      OK(amrp_solver_set_wall_function(solver, wall / 2, wall % 2, AMRP_DIRICHLET, along_x, NULL));
    OK(amrp_solver_add_conductor(solver, shapes[shape], 0, NULL));
    OK(amrp_solver_set_conductor_function(solver, 0, along_x, NULL));
    OK(amrp_solve(solver, rho, phi));
    OK(amrp_solver_missed_conductors(solver, &count, NULL));
    EXPECT(count == 0);
    for (walk at = start(mesh); at.patch < at.patches; advance(&at)) EXPECT(fabs(*value(phi, &at) - at.x[0]) < 1e-12);
    amrp_solver_destroy(solver);
  }

  remove(path);
  REFUSED(amrp_shape_read_stl(path, 1, &left), AMRP_ERROR_FILE, path);
  for (int shape = 0; shape < COUNT(shapes); shape++) amrp_shape_destroy(shapes[shape]);
  amrp_shape_destroy(left), amrp_shape_destroy(right), amrp_field_destroy(rho), amrp_field_destroy(phi),
      amrp_mesh_destroy(mesh);
}
