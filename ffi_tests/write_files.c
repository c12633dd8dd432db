/* Writes every kind of mesh into the working directory, for read_files.py. */
#define _GNU_SOURCE
#include <signal.h>
#include <sys/resource.h>

#include "checks.h"
#include "meshes_and_fields.h"

static double plane(const double *x, void *user) { return (void)user, x[0] + 10 * x[1] + 100 * x[2]; }
static double not_finite(const double *x, void *user) { return (void)user, x[0] > 0.5 ? NAN : x[0]; }
static int near_corner(const double *lo, const double *hi, int level, void *user) {
  return (void)hi, (void)user, level < 3 && lo[0] < 0.3;
}

int main(void) {
  for (int kind = 0; kind < 9; kind++) {
    const int dim = 1 + kind / 3, is_tree = kind % 3 == 2;
    const double lo[] = {-1, 0.5, 2}, hi[] = {1, 1.5, 2.75};
    amrp_mesh *mesh;
    amrp_solver *solver;
    amrp_shape *ball;
    if (is_tree) {
      OK(amrp_mesh_create_tree(dim, lo, hi, (int[]){2, 1, 1}, &mesh));
      OK(amrp_mesh_split(mesh, near_corner, NULL));
    } else {
      OK(amrp_mesh_create(dim, kind % 3 ? AMRP_CELL : AMRP_NODE, lo, hi, (int[]){16, 12, 10}, &mesh));
      OK(amrp_mesh_add_level(mesh, 2));
      OK(amrp_mesh_add_patch(mesh, 1, (int[]){4, 6, 2}, (int[]){13, 15, 11}));
      OK(amrp_mesh_add_patch(mesh, 1, (int[]){14, 6, 2}, (int[]){23, 19, 11}));
    }
    OK(amrp_mesh_finalize(mesh));
    OK(amrp_solver_create(mesh, &solver));
    OK(amrp_shape_sphere(dim, (double[]){0.1, 1, 2.3}, 0.31, &ball));
    if (kind % 3 == 0) OK(amrp_solver_add_conductor(solver, ball, 0, NULL));

    char path[32], picture[32];
    snprintf(path, sizeof path, "%s & %d", (const char *[]){"node", "cell", "tree"}[kind % 3], dim);
    snprintf(picture, sizeof picture, "%d.png", kind);
    amrp_field *fields[] = {new_field(mesh, plane, NULL), new_field(mesh, not_finite, NULL)};
    const char *names[] = {"\xcf\x86 <\"V\"> & 'more'", "caf\xe9\n1"};
    OK(amrp_write_vtk(solver, path, 2, names, fields));
    OK(amrp_write_png(solver, picture, "plane", fields[0], 2, 2.3, NULL));
    OK(amrp_write_png(solver, "nan.png", names[0], fields[1], 0, 0.9, (double[]){-1, 1}));

    /* None of these may spoil the files above. */
    REFUSED(amrp_write_vtk(solver, path, 2, (const char *[]){"a", "a"}, fields), AMRP_ERROR_ARGUMENT,
            "name of its own");
    REFUSED(amrp_write_vtk(solver, "missing/folder", 1, names, fields), AMRP_ERROR_FILE, "missing/folder");
    REFUSED(amrp_write_png(solver, ".", "plane", fields[0], 2, 2.3, NULL), AMRP_ERROR_FILE, "regular file");
    struct rlimit limit, small;
    getrlimit(RLIMIT_FSIZE, &limit), signal(SIGXFSZ, SIG_IGN);
    small = limit, small.rlim_cur = 300;
    setrlimit(RLIMIT_FSIZE, &small);
    const int statuses[] = {amrp_write_vtk(solver, path, 1, names, fields + 1),
                            amrp_write_png(solver, picture, "", fields[1], 2, 2.3, NULL)};
    setrlimit(RLIMIT_FSIZE, &limit);
    EXPECT(statuses[0] == AMRP_ERROR_FILE && statuses[1] == AMRP_ERROR_FILE && strstr(amrp_last_error(), "too large"));
    amrp_field_destroy(fields[0]), amrp_field_destroy(fields[1]), amrp_shape_destroy(ball), amrp_solver_destroy(solver),
        amrp_mesh_destroy(mesh);
  }
}
