#include "meshes_and_fields.h"

#include "checks.h"

amrp_mesh *cube(int dim, int centering, double lo, double hi, int cells) {
  amrp_mesh *mesh;
  OK(amrp_mesh_create(dim, centering, (double[]){lo, lo, lo}, (double[]){hi, hi, hi}, (int[]){cells, cells, cells},
                      &mesh));
  return mesh;
}

amrp_field *new_field(const amrp_mesh *mesh, amrp_function f, void *user) {
  amrp_field *field;
  OK(amrp_field_create(mesh, &field));
  if (f) OK(amrp_field_fill(field, f, user));
  return field;
}

double potential_of(const double *x, void *exact) {
  double gradient[3], rho;
  return (*(solution *)exact)(x, gradient, &rho);
}

double rho_of(const double *x, void *exact) {
  double gradient[3], rho;
  (*(solution *)exact)(x, gradient, &rho);
  return rho;
}

static void enter_patch(walk *at) {
  if (at->patch == at->patches) return;
  OK(amrp_mesh_patch_info(at->mesh, at->patch, &at->level, at->points, at->origin, at->spacing));
  memcpy(at->x, at->origin, sizeof at->x);
}

walk start(const amrp_mesh *mesh) {
  walk at = {.mesh = mesh, .points = {1, 1, 1}};
  OK(amrp_mesh_patch_count(mesh, &at.patches));
  enter_patch(&at);
  return at;
}

void advance(walk *at) {
  for (int axis = 0; axis < 3; axis++) {
    at->index[axis] = (at->index[axis] + 1) % at->points[axis];
    at->x[axis] = at->origin[axis] + at->index[axis] * at->spacing[axis];
    if (at->index[axis]) return;
  }
  at->patch++;
  enter_patch(at);
}

double *value(amrp_field *field, const walk *at) {
  double *data;
  int64_t strides[3] = {0, 0, 0};
  OK(amrp_field_data(field, at->patch, &data, strides));
  return data + at->index[0] * strides[0] + at->index[1] * strides[1] + at->index[2] * strides[2];
}
