/* Meshes and fields for the C tests: a cube, a field from a function, and a walk over every point. */
#ifndef MESHES_AND_FIELDS_H
#define MESHES_AND_FIELDS_H

#include <amrpoisson.h>

#ifdef __cplusplus
extern "C" {
#endif

/* A mesh on a cube, not yet finalized. */
amrp_mesh *cube(int dim, int centering, double lo, double hi, int cells);

/* A field that is `f` of position, or zero if `f` is NULL. */
amrp_field *new_field(const amrp_mesh *mesh, amrp_function f, void *user);

/* A potential: it returns its value, and writes its gradient and rho. */
typedef double (*solution)(const double *x, double *gradient, double *rho);

/* Functions of position whose `user` points at a solution. */
double potential_of(const double *x, void *exact);
double rho_of(const double *x, void *exact);

/* Walks every point of a mesh: `for (walk at = start(mesh); at.patch < at.patches; advance(&at))`. */
typedef struct {
  const amrp_mesh *mesh;
  int patches, patch, level, index[3], points[3];
  double x[3], origin[3], spacing[3];
} walk;

walk start(const amrp_mesh *mesh);
void advance(walk *at);
double *value(amrp_field *field, const walk *at);

#ifdef __cplusplus
}
#endif

#endif
