/* Checks and small conveniences for the C tests. A failed check ends the program. */
#ifndef SUPPORT_H
#define SUPPORT_H

#include <amrpoisson.h>
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#ifdef __cplusplus
extern "C" {
#endif

#define PI 3.14159265358979323846
#define COUNT(array) ((int)(sizeof(array) / sizeof *(array)))

#define EXPECT(condition) expect(condition, #condition, __FILE__, __LINE__)
#define OK(call) expect_status(call, AMRP_OK, "", #call, __FILE__, __LINE__)
/* The call fails with this code, and its message has these words. */
#define REFUSED(call, code, words) expect_status(call, code, words, #call, __FILE__, __LINE__)
/* The value is within a share of the expected one. */
#define NEAR(value, expected, share) expect_near(value, expected, share, #value, __FILE__, __LINE__)

void expect(int holds, const char *text, const char *file, int line);
void expect_status(int status, int code, const char *words, const char *text, const char *file, int line);
void expect_near(double value, double expected, double share, const char *text, const char *file, int line);

int is_under_valgrind(int argc, char **argv);

/* A number from the kernel's record of this process, such as VmRSS in kB. */
long process_status(const char *name);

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
