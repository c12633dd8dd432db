/*
 * amrpoisson: Poisson's equation, -div(eps grad phi) + kappa phi = rho, on adaptively refined grids. E = -grad phi.
 *
 * - A function returns AMRP_OK or a positive AMRP_ERROR_* code, and amrp_last_error() then says why. A refused call
 *   changes nothing and writes no output. The library never prints, exits or aborts.
 * - No pointer may be NULL unless its function says so. `user` may be, as may the coordinates along axes that the mesh
 *   lacks, and the arrays of no particles.
 * - Handles keep alive what they need, so destroy them in any order.
 * - Axes, levels, patches, conductors and indices count from 0. Index boxes are inclusive ranges of cells on their own
 *   level. Vectors have one entry for each dimension. Strides count doubles.
 * - Callbacks run on the caller's thread, in the caller's floating-point environment, and must return: no longjmp and
 *   no C++ exception. A callback that is kept needs its `user` pointer to stay valid as long.
 * - Different handles may be used on different threads at once, and any number of threads may read one handle. A call
 *   on a handle that another call is changing returns AMRP_ERROR_STATE.
 * - On a mesh with a communicator (amrpoisson_mpi.h), every rank makes each call that is marked "Collective", and all
 *   get the same status. The other calls are local, but every rank gives a solver the same settings.
 */

#ifndef AMRPOISSON_H
#define AMRPOISSON_H

/* Generated from src/ffi by `make interfaces`. */

#include <stdint.h>

/**
 * The version of this header. A program works with every later library of the same major version.
 */
#define AMRP_VERSION_MAJOR 1

/**
 * The minor version, which grows with each release that adds functions or constants.
 */
#define AMRP_VERSION_MINOR 0

/**
 * The patch version, which grows with each release that only corrects faults.
 */
#define AMRP_VERSION_PATCH 0

/**
 * Success.
 */
#define AMRP_OK 0

/**
 * An argument is NULL, out of range, or belongs to another mesh.
 */
#define AMRP_ERROR_ARGUMENT 1

/**
 * The call is out of order, or its handle is in use.
 */
#define AMRP_ERROR_STATE 2

/**
 * Patches overlap, are misaligned or are badly nested.
 */
#define AMRP_ERROR_MESH 3

/**
 * The features asked for do not work together.
 */
#define AMRP_ERROR_UNSUPPORTED 4

/**
 * A source, a boundary value or a result is NaN or infinite.
 */
#define AMRP_ERROR_NOT_FINITE 5

/**
 * The solve reached its cycle limit; phi holds the best iterate.
 */
#define AMRP_ERROR_NOT_CONVERGED 6

/**
 * The monitor cancelled the solve; phi holds the latest iterate.
 */
#define AMRP_ERROR_CANCELLED 7

/**
 * There is not enough memory.
 */
#define AMRP_ERROR_OUT_OF_MEMORY 8

/**
 * A fault in the library. The handles that the call was changing can only be destroyed.
 */
#define AMRP_ERROR_INTERNAL 9

/**
 * A file cannot be read or written, or is malformed.
 */
#define AMRP_ERROR_FILE 10

/**
 * MPI failed. The other ranks may not know.
 */
#define AMRP_ERROR_COMMUNICATION 11

/**
 * Values at the corners of cells.
 */
#define AMRP_NODE 0

/**
 * Values at the centres of cells.
 */
#define AMRP_CELL 1

/**
 * The end of an axis where the coordinate is least.
 */
#define AMRP_LOW 0

/**
 * The end of an axis where the coordinate is greatest.
 */
#define AMRP_HIGH 1

/**
 * A wall whose potential is given.
 */
#define AMRP_DIRICHLET 0

/**
 * A wall whose outward derivative of the potential is given.
 */
#define AMRP_NEUMANN 1

/**
 * An open wall: empty space extends from it to infinity. Its value must be 0.
 */
#define AMRP_OPEN 2

/**
 * The ends of a periodic axis, for amrp_solve_box. A mesh has amrp_mesh_set_periodic instead.
 */
#define AMRP_PERIODIC 3

/**
 * Transforms where they need no iteration, and multigrid everywhere else.
 */
#define AMRP_METHOD_AUTO 0

/**
 * Multigrid.
 */
#define AMRP_METHOD_MULTIGRID 1

/**
 * Transforms, on a uniform box.
 */
#define AMRP_METHOD_DIRECT 2

/**
 * Quadratic extrapolation to a conductor's surface: potential and gradient are second order.
 */
#define AMRP_CUT_SHORTLEY_WELLER 0

/**
 * Linear extrapolation to a conductor's surface: the gradient is first order there.
 */
#define AMRP_CUT_LINEAR 1

/**
 * The interpolated interface for one refined level at a ratio of 2 with no open wall, and else the conservative one.
 * It is also conservative if the domain is very thin along an axis with no Dirichlet wall.
 * On a tree, the interpolated one until the solver's first deposit, and the conservative one from then on.
 */
#define AMRP_INTERFACE_AUTO 0

/**
 * Flux balances on the edges of levels, which neither lose nor make charge.
 */
#define AMRP_INTERFACE_CONSERVATIVE 1

/**
 * The interface of McCorquodale et al., and on a tree that of Min et al. It keeps Gauss's law only as far as the
 * coarse level resolves the field.
 */
#define AMRP_INTERFACE_INTERPOLATED 2

/**
 * rho holds the density at the centre of each cell.
 */
#define AMRP_POINT_VALUES 0

/**
 * rho holds the charge of each cell over its volume.
 */
#define AMRP_CELL_AVERAGES 1

/**
 * The vector instructions that the environment variable AMRP_SIMD names, else the widest that the processor has.
 */
#define AMRP_SIMD_AUTO 0

/**
 * The vector instructions that every processor of the architecture has.
 */
#define AMRP_SIMD_PORTABLE 1

/**
 * AVX2 with fused multiply-add.
 */
#define AMRP_SIMD_AVX2 2

/**
 * AVX-512, as of Ice Lake and Zen 4.
 */
#define AMRP_SIMD_AVX512 3

/**
 * The largest magnitude.
 */
#define AMRP_NORM_MAX 0

/**
 * The sum of magnitudes, each times the volume of a cell of its level.
 */
#define AMRP_NORM_L1 1

/**
 * The root of the sum of squares, each times the volume of a cell of its level.
 */
#define AMRP_NORM_L2 2

/**
 * There has been no solve.
 */
#define AMRP_STOP_NONE 0

/**
 * The residual met the tolerance.
 */
#define AMRP_STOP_TOLERANCE 1

/**
 * The residual is above the tolerance, but as small as doubles allow. This is success.
 */
#define AMRP_STOP_ROUND_OFF 2

/**
 * The cycle limit was reached.
 */
#define AMRP_STOP_CYCLE_LIMIT 3

/**
 * The monitor cancelled the solve.
 */
#define AMRP_STOP_CANCELLED 4

/**
 * The solve was direct: it took no cycles, and measured no residual. This is success.
 */
#define AMRP_STOP_DIRECT 5

/**
 * The multigrid cycles have never been too slow.
 */
#define AMRP_FALLBACK_NONE 0

/**
 * The acceleration combines more iterates, which takes up to 128 bytes a point.
 */
#define AMRP_FALLBACK_ACCELERATION 1

/**
 * Gaussian elimination has replaced the V-cycle.
 */
#define AMRP_FALLBACK_ELIMINATION 2

/**
 * The time of the set-up that was done since the solve before, if any was.
 */
#define AMRP_TIME_SETUP 0

/**
 * The time of the solve, without set-up.
 */
#define AMRP_TIME_SOLVE 1

/**
 * The part of the solve spent in multigrid cycles.
 */
#define AMRP_TIME_CYCLES 2

/**
 * Work that no other phase counts.
 */
#define AMRP_PHASE_OTHER 0

/**
 * Smoothing, with the prolongation that is done in the same pass.
 */
#define AMRP_PHASE_SMOOTH 1

/**
 * Adding a correction to the potential, and forming its residual.
 */
#define AMRP_PHASE_RESIDUAL 2

/**
 * Restricting a residual to the next coarser grid.
 */
#define AMRP_PHASE_RESTRICT 3

/**
 * Filling coarse-fine interfaces and ghost cells.
 */
#define AMRP_PHASE_INTERFACE 4

/**
 * Solving on the coarsest grid of a V-cycle.
 */
#define AMRP_PHASE_BOTTOM_SOLVE 5

/**
 * All communication between ranks, with the wait for it.
 */
#define AMRP_PHASE_EXCHANGE 6

/**
 * Anderson acceleration.
 */
#define AMRP_PHASE_ACCELERATE 7

/**
 * Copying from and to the host's arrays.
 */
#define AMRP_PHASE_COPY 8

/**
 * Direct solves.
 */
#define AMRP_PHASE_TRANSFORM 9

/**
 * Gradients, fields and fluxes.
 */
#define AMRP_PHASE_GRADIENT 10

/**
 * Deposits and gathers.
 */
#define AMRP_PHASE_PARTICLES 11

/**
 * Set-up: finding where conductors cut the grids.
 */
#define AMRP_PHASE_SETUP_CUTS 12

/**
 * Set-up: sampling and coarsening the permittivity.
 */
#define AMRP_PHASE_SETUP_COEFFICIENTS 13

/**
 * Set-up: working out and packing the stencils.
 */
#define AMRP_PHASE_SETUP_STENCILS 14

/**
 * Set-up: planning coarse-fine interfaces and ghost cells.
 */
#define AMRP_PHASE_SETUP_INTERFACES 15

/**
 * Set-up: planning restriction and prolongation.
 */
#define AMRP_PHASE_SETUP_TRANSFERS 16

/**
 * Set-up: all the rest.
 */
#define AMRP_PHASE_SETUP_OTHER 17

/**
 * Triangles that enclose a solid.
 */
#define AMRP_CLOSED 0

/**
 * Triangles that are a sheet of no thickness.
 */
#define AMRP_SHEET 1

/**
 * Carry a field to another mesh by multilinear interpolation from the finest level there.
 */
#define AMRP_INTERPOLATE 0

/**
 * Carry a density to another mesh with its charge.
 */
#define AMRP_CONSERVE 1

/**
 * A particle's step met no surface.
 */
#define AMRP_HIT_NOTHING -1

/**
 * A particle's step met a removed leaf of a tree.
 */
#define AMRP_HIT_CUTOUT -2

/**
 * A particle's step met the low wall of axis 0. For any wall, the code is `AMRP_HIT_WALL - (2 * axis + side)`.
 */
#define AMRP_HIT_WALL -3

/**
 * Stands for the owner of a particle that is beyond a wall.
 */
#define AMRP_NO_RANK -1

/**
 * The permittivity of the vacuum in farads per metre (CODATA 2022).
 */
#define AMRP_EPSILON_0 8.8541878188e-12

/**
 * A scalar on a mesh, in the host's own arrays.
 */
typedef struct amrp_field amrp_field;

/**
 * The whole space-charge step of a beam code, from particles that move along z to the fields at those particles. It
 * keeps its mesh and its threads from one step to the next.
 */
typedef struct amrp_kick amrp_kick;

/**
 * A hierarchy of patches, or a tree. It is built, then finalized, and from then on only its box can move.
 */
typedef struct amrp_mesh amrp_mesh;

/**
 * A solid, surface included. It never changes.
 */
typedef struct amrp_shape amrp_shape;

/**
 * A problem on a mesh, with all that solving it again needs, and its own threads.
 */
typedef struct amrp_solver amrp_solver;

/**
 * Asks about the leaf from `lo` to `hi` on a level, and returns non-zero for yes.
 */
typedef int (*amrp_cell_test)(const double *lo, const double *hi, int level, void *user);

/**
 * Starts `sends` messages and then `receives` more, each of `sizes[i]` bytes at `buffers[i]` to or from `ranks[i]`,
 * and waits for all.
 */
typedef int (*amrp_exchange)(int sends,
                             int receives,
                             const int *ranks,
                             void *const *buffers,
                             const int64_t *sizes,
                             void *user);

/**
 * A collective operation in place on `count` words of 8 bytes.
 */
typedef int (*amrp_collective)(int64_t count, void *words, void *user);

/**
 * Frees what `user` points at.
 */
typedef void (*amrp_release)(void *user);

/**
 * A function of position. `x` has one entry for each dimension.
 */
typedef double (*amrp_function)(const double *x, void *user);

/**
 * Watches a solve: it is told the cycles done, the residual, and the residual at which the solve will stop. Returning
 * non-zero cancels the solve.
 */
typedef int (*amrp_monitor)(int cycles, double residual, double target, void *user);

#ifdef __cplusplus
extern "C" {
#endif // __cplusplus

/**
 * The message of the last call that failed on this thread, or "" if none has. It names the argument, its value and
 * the remedy, and stays valid until another call fails on this thread.
 */
const char *amrp_last_error(void);

/**
 * The version of the library that is linked, which may be later than the header's. Any output may be NULL.
 */
int amrp_version(int *major, int *minor, int *patch);

/**
 * Creates a mesh on the box from `lo` to `hi`, with `cells[axis]` cells along each axis on level 0.
 *
 * `dim` is 1, 2 or 3, and `centering` is AMRP_NODE or AMRP_CELL. Level 0 is one patch over the domain unless patches
 * are added to it.
 */
int amrp_mesh_create(int dim,
                     int centering,
                     const double *lo,
                     const double *hi,
                     const int *cells,
                     struct amrp_mesh **mesh);

/**
 * Joins the two ends of an axis.
 */
int amrp_mesh_set_periodic(struct amrp_mesh *mesh, int axis);

/**
 * Makes axis 0 of a mesh of patches the distance r from an axis of symmetry, and axis 1, if there is one, z. A mesh
 * that starts at r = 0 has no wall there. It needs order 2.
 */
int amrp_mesh_set_axisymmetric(struct amrp_mesh *mesh);

/**
 * Adds a level that is finer than the last by a ratio of 2 or 4, or on a node-centred mesh also 8.
 */
int amrp_mesh_add_level(struct amrp_mesh *mesh, int ratio);

/**
 * Adds the patch of cells `lo` to `hi`, inclusive and counted on `level`.
 *
 * `lo` and `hi + 1` must be multiples of the level's ratio. On an axis that has been set periodic, the patch may run
 * past the end of the domain. Patches are numbered level by level, in the order added.
 */
int amrp_mesh_add_patch(struct amrp_mesh *mesh, int level, const int *lo, const int *hi);

/**
 * Makes `level` cover the box from `lo` to `hi`, in physical coordinates.
 *
 * amrp_mesh_finalize makes the patches for it, and the patches that those must nest in on the coarser levels. They
 * follow the patches added by hand. Regions may overlap each other and those patches.
 */
int amrp_mesh_refine_region(struct amrp_mesh *mesh, int level, const double *lo, const double *hi);

/**
 * Collective. Checks that the patches fit together, and ends the building. Calling it again does nothing.
 *
 * The patches of a level must not overlap. Those of level 0 must cover the domain, and each finer patch must lie
 * within the next coarser level with one cell of that level to spare, except at walls.
 */
int amrp_mesh_finalize(struct amrp_mesh *mesh);

/**
 * The number of dimensions of a mesh, finalized or not.
 */
int amrp_mesh_dim(const struct amrp_mesh *mesh, int *dim);

/**
 * The number of levels of a finalized mesh of patches, level 0 included; 1 for a tree.
 */
int amrp_mesh_level_count(const struct amrp_mesh *mesh, int *count);

/**
 * The number of patches of a finalized mesh, on all levels; with a communicator, those of this rank.
 */
int amrp_mesh_patch_count(const struct amrp_mesh *mesh, int *count);

/**
 * A patch's level, its number of points on each axis, the position of its first point, and its spacing.
 *
 * A node mesh has cells + 1 points on each axis, periodic or not. Outputs that are not wanted may be NULL.
 */
int amrp_mesh_patch_info(const struct amrp_mesh *mesh,
                         int patch,
                         int *level,
                         int *points,
                         double *origin,
                         double *spacing);

/**
 * A patch's first and last cell, counted on its level. Outputs that are not wanted may be NULL.
 */
int amrp_mesh_patch_box(const struct amrp_mesh *mesh, int patch, int64_t *lo, int64_t *hi);

/**
 * Destroys a mesh; NULL is accepted. Its fields and solvers keep working.
 */
void amrp_mesh_destroy(struct amrp_mesh *mesh);

/**
 * Creates a tree on the box from `lo` to `hi`, which is first divided into `roots[axis]` cells along each axis. Roots
 * are level 0, and neighbouring leaves may differ by any number of levels.
 *
 * Once finalized, a tree is one patch whose points are its nodes, as a flat list: points = {count, 1, 1}. The longest
 * side of a root may be twice the shortest in 2D, and the square root of 2 times it in 3D.
 */
int amrp_mesh_create_tree(int dim, const double *lo, const double *hi, const int *roots, struct amrp_mesh **mesh);

/**
 * Splits each leaf for which `test` returns non-zero, and then tests its children. It can be repeated. The function is
 * not called after this call returns.
 */
int amrp_mesh_split(struct amrp_mesh *mesh, amrp_cell_test test, void *user);

/**
 * Splits until the tree has `count` cells of the host's choice, in any order. Cell i is on `levels[i]`, and has the
 * index `indices[i * dim + axis]` on each axis, counted from 0 on that level.
 */
int amrp_mesh_add_leaves(struct amrp_mesh *mesh, int64_t count, const int *levels, const int64_t *indices);

/**
 * Splits until each of `count` points is in a leaf of this `level` or deeper. Point i is at `x[i * stride]`,
 * `y[i * stride]` and `z[i * stride]`; axes that the mesh lacks are not read. Points beyond a wall are left out.
 */
int amrp_mesh_refine_around(struct amrp_mesh *mesh,
                            int level,
                            int64_t count,
                            const double *x,
                            const double *y,
                            const double *z,
                            int64_t stride);

/**
 * Removes each leaf for which `test` returns non-zero, to make a domain that is no box. The surface of the hole has
 * the potential of amrp_solver_set_cutout_potential.
 */
int amrp_mesh_remove_leaves(struct amrp_mesh *mesh, amrp_cell_test test, void *user);

/**
 * The number of leaves of a finalized tree.
 */
int amrp_mesh_leaf_count(const struct amrp_mesh *mesh, int64_t *count);

/**
 * Writes the position of each node of a finalized tree: `positions[node * dim + axis]`. The nodes at the ends of a
 * periodic axis exist once, at its low end.
 */
int amrp_mesh_node_positions(const struct amrp_mesh *mesh, double *positions);

/**
 * Writes the nodes at the 2^dim corners of each leaf, x fastest, and the level of each leaf. Nodes count from 0.
 * Either output may be NULL.
 */
int amrp_mesh_leaves(const struct amrp_mesh *mesh, int64_t *nodes, int *levels);

/**
 * Collective. Distributes a mesh of patches over `size` processes, of which this is `rank`. An MPI program calls
 * amrp_mesh_set_mpi_comm of amrpoisson_mpi.h instead, which calls this.
 *
 * `sum` adds up doubles, with the same bits on every rank. `max` takes the largest of unsigned integers. `all_to_all`
 * sends word i to rank i, and puts the one from that rank there. Each function returns 0 for success. `release` may be
 * NULL; it is called once, when nothing needs the others any more, and so at once if this call fails.
 */
int amrp_mesh_set_communicator(struct amrp_mesh *mesh,
                               int rank,
                               int size,
                               amrp_exchange exchange,
                               amrp_collective sum,
                               amrp_collective max,
                               amrp_collective all_to_all,
                               amrp_release release,
                               void *user);

/**
 * Writes to `ranks[i]` the rank with the finest patch at particle i, or AMRP_NO_RANK beyond a wall. Particles are
 * given as for amrp_deposit, and are deposited and gathered fastest on these ranks.
 */
int amrp_mesh_find_owners(const struct amrp_mesh *mesh,
                          int64_t count,
                          const double *x,
                          const double *y,
                          const double *z,
                          int64_t stride,
                          int *ranks);

/**
 * Creates a field on a finalized mesh. Patches that the host does not register get zeroed storage of the library's.
 */
int amrp_field_create(const struct amrp_mesh *mesh, struct amrp_field **field);

/**
 * Creates a field on the faces across one axis of a cell-centred mesh, for amrp_fluxes. Each patch has one more point
 * along that axis than amrp_mesh_patch_info gives, and the first is the low face of its first cell.
 */
int amrp_field_create_on_faces(const struct amrp_mesh *mesh, int axis, struct amrp_field **field);

/**
 * Tells the library that a patch's values are in an array of the host's. Nothing is copied, and the array must stay
 * where it is for as long as the field is used.
 *
 * `data` points at the patch's first point, past any ghost cells. Point (i, j, k) is at
 * `data[i * strides[0] + j * strides[1] + k * strides[2]]`; NULL strides mean packed, x fastest. The library touches
 * those points and nothing between them. Registering again replaces the array, and frees any storage of the library's.
 */
int amrp_field_register(struct amrp_field *field, int patch, double *data, const int64_t *strides);

/**
 * amrp_field_register for a host that knows its array's shape: it is refused unless its `rank` axes have the
 * patch's `points`. `strides` is NULL or has `rank` entries, which on a tree may be 1.
 */
int amrp_field_register_checked(struct amrp_field *field,
                                int patch,
                                double *data,
                                const int64_t *strides,
                                int rank,
                                const int *points);

/**
 * The address of a patch's first point, and its strides. `strides` may be NULL.
 *
 * Storage of the library's is packed, x fastest, and lasts until the patch is registered or the field destroyed.
 */
int amrp_field_data(struct amrp_field *field, int patch, double **data, int64_t *strides);

/**
 * Sets every point of every patch to `f` of its position. The function is not called after this call returns.
 */
int amrp_field_fill(struct amrp_field *field, amrp_function f, void *user);

/**
 * Collective. Where patches of a level, or the two ends of a periodic axis, hold copies of one node, sets each to the
 * sum of all.
 *
 * A solve wants the whole density in each copy of rho; if copies differ, it takes the one in the patch of the lowest
 * number, at the lowest index. A host whose own deposit goes patch by patch calls this first. Do not call it after
 * amrp_deposit, which leaves the whole density in each copy. Copies at one address count once.
 */
int amrp_field_sum_shared(struct amrp_field *field);

/**
 * Destroys a field, and none of the host's arrays; NULL is accepted.
 */
void amrp_field_destroy(struct amrp_field *field);

/**
 * Creates a ball in 3D, a disc in 2D, an interval in 1D.
 */
int amrp_shape_sphere(int dim, const double *centre, double radius, struct amrp_shape **shape);

/**
 * Creates the box from `lo` to `hi`. It may have no thickness, and may be infinite.
 */
int amrp_shape_box(int dim, const double *lo, const double *hi, struct amrp_shape **shape);

/**
 * Creates the cylinder with flat ends whose axis runs from `start` to `end`; in 2D, a rectangle of width 2 * radius.
 */
int amrp_shape_cylinder(int dim, const double *start, const double *end, double radius, struct amrp_shape **shape);

/**
 * Creates all that lies behind the plane through `point`: `normal` points out of the solid.
 */
int amrp_shape_half_space(int dim, const double *point, const double *normal, struct amrp_shape **shape);

/**
 * Creates the solid where `f` is at most zero.
 *
 * The shape stores `f` and `user`. The function is sampled along grid lines in a solver's set-up and first gradient. A
 * feature thinner than a cell is found if the function falls towards it, as a distance does.
 */
int amrp_shape_level_set(int dim, amrp_function f, void *user, struct amrp_shape **shape);

/**
 * Creates all that lies outside a shape, and its surface: a pipe from a cylinder, or a cavity from a sphere.
 *
 * The ends of a cylinder become surfaces too, so let one that is to be an open pipe reach past the domain.
 */
int amrp_shape_complement(const struct amrp_shape *of, struct amrp_shape **shape);

/**
 * Creates the cone in 3D with flat ends whose axis runs from `start` to `end`, with a radius at each. One may be zero.
 */
int amrp_shape_cone(const double *start,
                    const double *end,
                    double start_radius,
                    double end_radius,
                    struct amrp_shape **shape);

/**
 * Creates the torus in 3D about an axis through `centre`, whose tube of radius `minor` is `major` from that axis.
 */
int amrp_shape_torus(const double *centre, const double *axis, double major, double minor, struct amrp_shape **shape);

/**
 * Creates a polygon in 2D. `corners` has x and y of each in turn, either way round.
 */
int amrp_shape_polygon(int count, const double *corners, struct amrp_shape **shape);

/**
 * Creates the prism on a polygon in (x, y), from `lo` to `hi` along z.
 */
int amrp_shape_extruded(int count, const double *corners, double lo, double hi, struct amrp_shape **shape);

/**
 * Creates the solid that a polygon in (r, z) sweeps about the z axis.
 */
int amrp_shape_revolved(int count, const double *corners, struct amrp_shape **shape);

/**
 * Creates a shape from triangles, each x, y and z of three vertices. `surface` is AMRP_CLOSED or AMRP_SHEET.
 */
int amrp_shape_triangles(int64_t count, const double *vertices, int surface, struct amrp_shape **shape);

/**
 * Reads the solid in an STL file, binary or ASCII, with its coordinates times `scale`: 1e-3 turns millimetres into
 * metres.
 *
 * A file that is malformed or not closed gives AMRP_ERROR_FILE, and a message that says where.
 */
int amrp_shape_read_stl(const char *path, double scale, struct amrp_shape **shape);

/**
 * Reads an STL file as amrp_shape_read_stl does, but only its solids of one `name`, or all if that is NULL. `surface`
 * is AMRP_CLOSED or AMRP_SHEET.
 */
int amrp_shape_read_stl_part(const char *path, double scale, const char *name, int surface, struct amrp_shape **shape);

/**
 * Creates all that is in either shape.
 */
int amrp_shape_union(const struct amrp_shape *of, const struct amrp_shape *other, struct amrp_shape **shape);

/**
 * Creates all that is in both shapes.
 */
int amrp_shape_intersection(const struct amrp_shape *of, const struct amrp_shape *other, struct amrp_shape **shape);

/**
 * Creates `of` without `other`. Where their surfaces coincide, no film is left: a cylinder as long as a plate is thick
 * drills through it.
 */
int amrp_shape_difference(const struct amrp_shape *of, const struct amrp_shape *other, struct amrp_shape **shape);

/**
 * Creates a shape moved by a vector.
 */
int amrp_shape_translate(const struct amrp_shape *of, const double *by, struct amrp_shape **shape);

/**
 * Creates a shape turned by `angle` radians, anticlockwise about an `axis` through `centre`. In 2D the axis may be
 * NULL.
 */
int amrp_shape_rotate(const struct amrp_shape *of,
                      const double *centre,
                      const double *axis,
                      double angle,
                      struct amrp_shape **shape);

/**
 * Creates a shape scaled about the origin by a factor on each axis. A negative one mirrors it.
 */
int amrp_shape_scale(const struct amrp_shape *of, const double *factors, struct amrp_shape **shape);

/**
 * The corners of a box that holds a shape, for checking its size and units. They may be infinite. Either may be NULL.
 */
int amrp_shape_extent(const struct amrp_shape *shape, double *lo, double *hi);

/**
 * Destroys a shape; NULL is accepted. Shapes and conductors made from it keep working.
 */
void amrp_shape_destroy(struct amrp_shape *shape);

/**
 * Creates a solver on a finalized mesh, with Dirichlet walls at zero, no conductors and a permittivity of 1.
 *
 * The first call that needs it does the set-up. A new value on a wall or a conductor needs no new set-up; a new
 * conductor or a new kind of wall does.
 */
int amrp_solver_create(const struct amrp_mesh *mesh, struct amrp_solver **solver);

/**
 * Collective. Moves the solver to another finalized mesh of the same dimension, centering, periodic axes, symmetry and
 * ranks. It keeps its settings, walls, conductors and threads, and as much of its set-up as still fits. Fields belong
 * to a mesh, so create them anew; the host's arrays can be registered again.
 */
int amrp_solver_set_mesh(struct amrp_solver *solver, const struct amrp_mesh *mesh);

/**
 * Collective. Moves and stretches the box to the corners `lo` and `hi`. The mesh's handle, every field on it and every
 * other solver on it move too. Patches, registered arrays and their values stay as they are, and conductors stay where
 * they are in space. A tree cannot move.
 */
int amrp_solver_move_box(struct amrp_solver *solver, const double *lo, const double *hi);

/**
 * Sets the order of accuracy: 2, which is the default, or on a cell-centred mesh 4 or 6.
 *
 * Each refined level must be `order + 2` cells wide. Order 6 needs equal spacings, and at a ratio of 2, two cells of
 * the next coarser level round each patch. Levels made by amrp_mesh_refine_region always qualify.
 */
int amrp_solver_set_order(struct amrp_solver *solver, int order);

/**
 * Says what rho holds on a cell-centred mesh: AMRP_POINT_VALUES, which is the default, or AMRP_CELL_AVERAGES. At order
 * 2 it makes no difference.
 */
int amrp_solver_set_density(struct amrp_solver *solver, int kind);

/**
 * Chooses the method: AMRP_METHOD_AUTO, which is the default, AMRP_METHOD_MULTIGRID or AMRP_METHOD_DIRECT. A solve
 * for which it cannot be used returns AMRP_ERROR_UNSUPPORTED.
 */
int amrp_solver_set_method(struct amrp_solver *solver, int method);

/**
 * A solve stops when its residual is at most `absolute`, or `relative` times the residual of phi = 0, wall and
 * conductor data included. The defaults are a relative 1e-10 and an absolute 0.
 *
 * The residual is the largest magnitude of rho + div(eps grad phi), so it is in units of rho. Beside a conductor,
 * where an equation has a larger diagonal than an uncut one, it is divided by their ratio. Reaching round-off above
 * the tolerance is success.
 *
 * The estimated error of phi must also be within the same fraction of the largest magnitude of phi.
 */
int amrp_solver_set_tolerance(struct amrp_solver *solver, double relative, double absolute);

/**
 * Bounds the estimated error of phi by a potential, such as a number of volts, in place of the relative tolerance. It
 * suits a weak beam between strong electrodes. Zero, the default, takes that back. The test of the residual stays.
 */
int amrp_solver_set_error_tolerance(struct amrp_solver *solver, double error);

/**
 * Limits the cycles of a solve; the default is 100.
 */
int amrp_solver_set_max_cycles(struct amrp_solver *solver, int cycles);

/**
 * Sets a function that is called before the first cycle of each solve and after each cycle. The solver stores
 * `monitor` and `user`; NULL removes them. A direct solve does not call it.
 */
int amrp_solver_set_monitor(struct amrp_solver *solver, amrp_monitor monitor, void *user);

/**
 * Sets the number of threads, the caller's included. A solve has the same bits for any number.
 *
 * 0 gives the default: AMRP_NUM_THREADS, else OMP_NUM_THREADS, else the cores that the process may use; 1 with a
 * communicator.
 */
int amrp_solver_set_threads(struct amrp_solver *solver, int threads);

/**
 * Chooses the vector instructions: an AMRP_SIMD_* constant. Instructions that the processor lacks give
 * AMRP_ERROR_UNSUPPORTED.
 */
int amrp_solver_set_simd(struct amrp_solver *solver, int simd);

/**
 * Chooses the equations on the edges of refined levels of nodes: an AMRP_INTERFACE_* constant, by default
 * AMRP_INTERFACE_AUTO. Codes with particles want AMRP_INTERFACE_CONSERVATIVE. A deposit matches the interface, so
 * choose it first.
 *
 * A cell-centred mesh is always conservative, and refuses AMRP_INTERFACE_INTERPOLATED.
 */
int amrp_solver_set_interface(struct amrp_solver *solver, int kind);

/**
 * Chooses the stencil next to conductors: AMRP_CUT_SHORTLEY_WELLER, which is the default, or AMRP_CUT_LINEAR.
 */
int amrp_solver_set_cut_stencil(struct amrp_solver *solver, int stencil);

/**
 * Prescribes a constant on the wall at the AMRP_LOW or AMRP_HIGH `side` of an axis that is not periodic.
 *
 * `kind` is AMRP_DIRICHLET for the potential, AMRP_NEUMANN for its outward derivative, or AMRP_OPEN with the value 0.
 * Where Dirichlet walls meet, the one of the highest axis counts. A tree has no open walls.
 */
int amrp_solver_set_wall(struct amrp_solver *solver, int axis, int side, int kind, double value);

/**
 * Prescribes a function of position on a wall.
 *
 * The solver stores `f` and `user`. The next call that needs its values evaluates it, and later solves do not, unless
 * a new set-up is due: when what it returns has changed, set it again.
 */
int amrp_solver_set_wall_function(struct amrp_solver *solver,
                                  int axis,
                                  int side,
                                  int kind,
                                  amrp_function f,
                                  void *user);

/**
 * Sets how much larger each of the boxes that open walls put round the mesh is than the one inside it, from 1 to 2.
 * 0 gives the default, which keeps the order of the scheme. A convolution needs no such boxes.
 */
int amrp_solver_set_extension_rate(struct amrp_solver *solver, double rate);

/**
 * Sets the number of boxes that open walls put round the mesh, from 1 to 40. 0 gives the default: enough for the
 * outermost to go unnoticed.
 */
int amrp_solver_set_outer_levels(struct amrp_solver *solver, int levels);

/**
 * Puts a charge density beyond the open walls, such as the tail of an atom's; NULL removes it. It is stored and
 * evaluated as a wall's function is, in the boxes round the mesh, and must fall to zero far away.
 */
int amrp_solver_set_outer_density(struct amrp_solver *solver, amrp_function f, void *user);

/**
 * Adds a conductor at a potential, on node-centred patches. `conductor` gets its number, and may be NULL.
 *
 * Where conductors overlap, the one added last counts, and any conductor overrides a wall. A shape continues beyond
 * open walls, and ends at all others: it is not repeated along a periodic axis.
 */
int amrp_solver_add_conductor(struct amrp_solver *solver,
                              const struct amrp_shape *shape,
                              double potential,
                              int *conductor);

/**
 * Gives a conductor another potential.
 */
int amrp_solver_set_conductor_potential(struct amrp_solver *solver, int conductor, double potential);

/**
 * Gives a conductor a potential that depends on position. It is stored and evaluated as a wall's function is, on the
 * surface and at the nodes inside.
 */
int amrp_solver_set_conductor_function(struct amrp_solver *solver, int conductor, amrp_function f, void *user);

/**
 * Sets the potential on the surface of the holes that removed leaves make in a tree; the default is 0. It overrides
 * the walls.
 */
int amrp_solver_set_cutout_potential(struct amrp_solver *solver, double potential);

/**
 * Makes the potential on the surface of a tree's holes a function of position. It is stored and evaluated as a wall's
 * function is.
 */
int amrp_solver_set_cutout_function(struct amrp_solver *solver, amrp_function f, void *user);

/**
 * Destroys a solver and ends its threads; NULL is accepted.
 */
void amrp_solver_destroy(struct amrp_solver *solver);

/**
 * Sets a uniform permittivity, in place of any function or field: AMRP_EPSILON_0 for a vacuum in SI units.
 */
int amrp_solver_set_permittivity(struct amrp_solver *solver, double eps);

/**
 * Makes the permittivity a function of position, which may have jumps. It needs order 2.
 *
 * The solver stores `f` and `user`, and each set-up evaluates it, within the domain. Beyond an open wall the
 * permittivity keeps the value that it has on that wall.
 */
int amrp_solver_set_permittivity_function(struct amrp_solver *solver, amrp_function f, void *user);

/**
 * Collective. Takes the permittivity from a copy of a field. Where neighbouring values differ by more than a quarter,
 * it jumps halfway between them.
 */
int amrp_solver_set_permittivity_field(struct amrp_solver *solver, const struct amrp_field *eps);

/**
 * Fills a shape with a permittivity of its own, in the same unit as the one round it. Where dielectrics overlap, the
 * one added last counts.
 */
int amrp_solver_add_dielectric(struct amrp_solver *solver, const struct amrp_shape *shape, double eps);

/**
 * Sets the screening term kappa phi; the default is 0. For a Debye length, kappa is eps over its square. It needs
 * order 2.
 */
int amrp_solver_set_kappa(struct amrp_solver *solver, double kappa);

/**
 * Collective. Takes kappa from a copy of a field. New values cost no new set-up.
 */
int amrp_solver_set_kappa_field(struct amrp_solver *solver, const struct amrp_field *kappa);

/**
 * Adds electrons in equilibrium: density * exp((phi - potential) / temperature) is subtracted from rho. It needs order
 * 2.
 *
 * `density` is the magnitude of their charge density at that potential, and 0 removes them. `temperature` is in units
 * of phi, so in electronvolts if phi is in volts. New values cost no new set-up. There are no electrons beyond open
 * walls.
 */
int amrp_solver_set_boltzmann_electrons(struct amrp_solver *solver,
                                        double density,
                                        double potential,
                                        double temperature);

/**
 * Says that the charges move along an axis with the Lorentz factor gamma, from 1, which is the default, to 1e9. The
 * second derivative along that axis is then divided by gamma squared. Positions, rho, phi and wall data are all the
 * laboratory's. The axis may be one that the mesh lacks, such as 2 for the cross-section of a coasting beam. A tree
 * allows only such an axis.
 */
int amrp_solver_set_lorentz_factor(struct amrp_solver *solver, int axis, double gamma);

/**
 * If `at_rest` is not 0, walls and conductors stand still in the laboratory while the charge moves. By default they
 * move with it, which is right only for grounded ones that are uniform along the beam.
 *
 * At rest, their applied field is static and has no magnetic field, and the image in a Dirichlet wall across the beam
 * recedes. phi is then the applied potential plus that of the bunch among grounded electrodes.
 */
int amrp_solver_set_electrodes_at_rest(struct amrp_solver *solver, int at_rest);

/**
 * Puts a grounded plane at rest, such as a cathode, across an axis whose walls are both open. It may lie on either of
 * them, or at any distance beyond. It takes the place of any earlier one.
 */
int amrp_solver_set_image_plane(struct amrp_solver *solver, int axis, double position);

/**
 * Takes the image plane away.
 */
int amrp_solver_clear_image_plane(struct amrp_solver *solver);

/**
 * Says that rho lies on another box, which is the mesh's moved by `offset`. A solve then gives the potential of that
 * charge on the mesh's own box. Both walls of each axis with an offset must be open. Zeros take this back.
 */
int amrp_solver_set_source_offset(struct amrp_solver *solver, const double *offset);

/**
 * Collective. Does the set-up now, for arrays laid out like those of `phi`, rather than in the first solve. Calling it
 * is optional.
 */
int amrp_solver_prepare(struct amrp_solver *solver, const struct amrp_field *phi);

/**
 * Collective. Solves -div(eps grad phi) + kappa phi = rho. On return every point of phi holds a value: walls, covered
 * points and the insides of conductors too. rho is never written.
 *
 * The incoming phi is the first guess; if it has a larger residual than phi = 0, or is not finite, the solve starts
 * from zero. A closed problem with no Dirichlet wall, conductor, kappa or electrons has its net charge removed, and a
 * mean potential of zero. After AMRP_ERROR_NOT_CONVERGED phi is the best iterate, and after AMRP_ERROR_CANCELLED the
 * latest; after any other error it is untouched, unless conductors float and their first solve has succeeded.
 */
int amrp_solve(struct amrp_solver *solver, const struct amrp_field *rho, struct amrp_field *phi);

/**
 * Collective. Writes `scale` times the gradient of phi at every point; a scale of -1 gives E of charges at rest.
 * Components not wanted are NULL.
 *
 * It has the order of the scheme, up to conductors, walls and interfaces. A node on a conductor's surface gets the
 * value on the vacuum's side; deeper inside, the gradient is that of the conductor's own potential, so zero for a
 * constant.
 */
int amrp_gradient(struct amrp_solver *solver,
                  const struct amrp_field *phi,
                  double scale,
                  struct amrp_field *gx,
                  struct amrp_field *gy,
                  struct amrp_field *gz);

/**
 * Collective. Writes `scale` times the electric field in the laboratory: -grad phi, with the component along a beam
 * divided by gamma squared. Components not wanted are NULL.
 */
int amrp_electric_field(struct amrp_solver *solver,
                        const struct amrp_field *phi,
                        double scale,
                        struct amrp_field *ex,
                        struct amrp_field *ey,
                        struct amrp_field *ez);

/**
 * Collective. Writes `scale` times beta x E, where beta is a beam's velocity over that of light. That is the magnetic
 * field in the laboratory, for a scale of 1 / c in SI units and of 1 in Gaussian ones; negate it for a beam that moves
 * down its axis.
 *
 * Components not wanted are NULL. All three may be asked for in any dimension.
 */
int amrp_magnetic_field(struct amrp_solver *solver,
                        const struct amrp_field *phi,
                        double scale,
                        struct amrp_field *bx,
                        struct amrp_field *by,
                        struct amrp_field *bz);

/**
 * Collective. Writes `scale` times the average of eps grad phi over each face of a cell-centred mesh, to the scheme's
 * order. With a scale of -1, the fluxes out of each valid cell add up to its charge; with -1 / eps they are E. Along a
 * beam they are divided by gamma squared, so that they still add up to the charge, and still give E.
 *
 * The components come from amrp_field_create_on_faces, or are NULL. rho is that of the solve: at orders 4 and 6 the
 * fluxes have a part that depends on it. A face of a covered cell gets the mean of the fine fluxes.
 */
int amrp_fluxes(struct amrp_solver *solver,
                const struct amrp_field *rho,
                const struct amrp_field *phi,
                double scale,
                struct amrp_field *fx,
                struct amrp_field *fy,
                struct amrp_field *fz);

/**
 * Collective. Writes -div(eps grad phi) + kappa phi as the solver discretises it, with its walls and conductors, at
 * the valid points. All other points get zero.
 *
 * The valid points are those that carry an equation: outside conductors, off Dirichlet walls and the edge of their
 * level, and not under a finer level. Only they are read from phi. Open walls are refused.
 */
int amrp_apply(struct amrp_solver *solver, const struct amrp_field *phi, struct amrp_field *result);

/**
 * Collective. A norm of a field over the valid points: AMRP_NORM_MAX, AMRP_NORM_L1 or AMRP_NORM_L2.
 */
int amrp_norm(struct amrp_solver *solver, const struct amrp_field *field, int kind, double *norm);

/**
 * Collective. The integral of a field over the whole domain, conductors included, each part on the finest level that
 * has it. On a node mesh this is the trapezoidal rule, and on a cell mesh the sum over the valid cells.
 */
int amrp_integral(struct amrp_solver *solver, const struct amrp_field *field, double *integral);

/**
 * Lets a conductor float: each solve finds the potential at which it carries this charge. Setting a potential ends
 * that.
 */
int amrp_solver_set_conductor_charge(struct amrp_solver *solver, int conductor, double charge);

/**
 * The potential of a conductor: the one set, or for a floating one, that found by the last solve.
 */
int amrp_solver_conductor_potential(const struct amrp_solver *solver, int conductor, double *potential);

/**
 * The number of conductors.
 */
int amrp_solver_conductor_count(const struct amrp_solver *solver, int *count);

/**
 * How many conductors had no surface on the mesh in the last solve, as after a mistake of units, and the first of them
 * or -1. Either may be NULL.
 */
int amrp_solver_missed_conductors(const struct amrp_solver *solver, int *count, int *first);

/**
 * Collective. The charge on each conductor within the domain, given the potential of the last solve. `charges` has one
 * entry for each conductor.
 *
 * It includes the image of what that solve's rho had on the first layer of nodes inside the conductor, where a deposit
 * leaves a part of the particles near it.
 */
int amrp_conductor_charges(struct amrp_solver *solver, const struct amrp_field *phi, double *charges);

/**
 * Collective. The charge on a Dirichlet wall, given the potential of the last solve. `side` is AMRP_LOW or AMRP_HIGH.
 *
 * It has the sign of a conductor's charge: in a closed box, the charges of rho, the conductors and the walls add up to
 * zero. It includes the image of what that solve's rho had on the wall's own nodes.
 */
int amrp_wall_charge(struct amrp_solver *solver, const struct amrp_field *phi, int axis, int side, double *charge);

/**
 * Collective. Maxwell's matrix for n conductors: `matrix[i + n * j]` is the charge on conductor i when j is at a
 * potential of 1, and all other conductors and wall data are zero. It takes n solves.
 */
int amrp_capacitance(struct amrp_solver *solver, double *matrix);

/**
 * Collective. Half the integral of eps |grad phi|^2 over the domain, outside conductors.
 */
int amrp_energy(struct amrp_solver *solver, const struct amrp_field *phi, double *energy);

/**
 * Makes particles within `cells` cells of the edge of a refined level gather from the next coarser level. The default
 * is 0.
 *
 * With amrp_solver_set_one_way, this keeps a particle from feeling its own image in the edge.
 */
int amrp_solver_set_guard_band(struct amrp_solver *solver, int cells);

/**
 * If `one_way` is not 0, each level is solved on its own, with the values on its edge taken from the next coarser
 * level.
 *
 * Covered points of rho are then read, and those of phi are their own level's solution. A deposit puts each
 * particle on every level that holds it, and an integral is that of level 0.
 */
int amrp_solver_set_one_way(struct amrp_solver *solver, int one_way);

/**
 * Collective. Adds `charge * weight[i * stride]` of each particle to rho, as a density. A NULL weight is 1.
 *
 * Particle i is at `x[i * stride]`, `y[i * stride]`, `z[i * stride]`; axes that the mesh lacks are not read.
 * `shape_order` is from 0 to 3; 1 is cloud-in-cell, and the only one on trees. Particles beyond a wall or inside a
 * conductor are left out, and counted for amrp_solver_lost_particles.
 */
int amrp_deposit(struct amrp_solver *solver,
                 int shape_order,
                 int64_t count,
                 const double *x,
                 const double *y,
                 const double *z,
                 const double *weight,
                 int64_t stride,
                 double charge,
                 struct amrp_field *rho);

/**
 * Collective. Writes `scale` times the gradient of phi at particle i to `gx[i * out_stride]` and so on; a scale of -1
 * gives E.
 *
 * Components not wanted are NULL, but not all. Particles are given as for amrp_deposit, and those left out get zero.
 */
int amrp_gather_gradient(struct amrp_solver *solver,
                         int shape_order,
                         int64_t count,
                         const double *x,
                         const double *y,
                         const double *z,
                         int64_t stride,
                         const struct amrp_field *phi,
                         double scale,
                         double *gx,
                         double *gy,
                         double *gz,
                         int64_t out_stride);

/**
 * Collective. Writes `scale` times a vector field at each particle, with arguments like those of amrp_gather_gradient.
 * With the results of amrp_gradient or amrp_electric_field, it serves several species. A component that has no output
 * needs no field.
 */
int amrp_gather_vector(struct amrp_solver *solver,
                       int shape_order,
                       int64_t count,
                       const double *x,
                       const double *y,
                       const double *z,
                       int64_t stride,
                       const struct amrp_field *fx,
                       const struct amrp_field *fy,
                       const struct amrp_field *fz,
                       double scale,
                       double *gx,
                       double *gy,
                       double *gz,
                       int64_t out_stride);

/**
 * Collective. Writes `scale` times one field at particle i to `values[i * out_stride]`. Particles are given as for
 * amrp_deposit.
 */
int amrp_gather(struct amrp_solver *solver,
                int shape_order,
                int64_t count,
                const double *x,
                const double *y,
                const double *z,
                int64_t stride,
                const struct amrp_field *field,
                double scale,
                double *values,
                int64_t out_stride);

/**
 * How many particles of all ranks the last deposit or gather left out: beyond walls, and inside conductors or removed
 * leaves. Either may be NULL.
 */
int amrp_solver_lost_particles(const struct amrp_solver *solver, int64_t *outside, int64_t *in_conductors);

/**
 * Tells what each particle met first on its straight step from (x0, y0, z0) to (x, y, z), which have one stride.
 *
 * `hits[i]` is the number of a conductor, AMRP_HIT_NOTHING, AMRP_HIT_CUTOUT, or `AMRP_HIT_WALL - (2 * axis + side)`.
 * `fractions[i]` is the part of the step made by then, or 1; it may be NULL. A particle that starts on a surface and
 * moves away from it has no hit. Along a periodic axis the step is the shorter way.
 */
int amrp_find_hits(struct amrp_solver *solver,
                   int64_t count,
                   const double *x0,
                   const double *y0,
                   const double *z0,
                   const double *x,
                   const double *y,
                   const double *z,
                   int64_t stride,
                   int *hits,
                   double *fractions);

/**
 * Creates a kick whose mesh has `cells` along x, y and z, each at least 8. It starts in free space and in SI units,
 * with one energy bin.
 */
int amrp_kick_create(const int *cells, struct amrp_kick **kick);

/**
 * Sets the permittivity of the vacuum, and what the magnetic field is divided by. Gaussian units have 1 / (4 pi) and
 * 1.
 */
int amrp_kick_set_units(struct amrp_kick *kick, double permittivity, double light_speed);

/**
 * Sets the number of energy bins, from 1 to 1000. They divide the bunch's range of rapidity evenly, and each that
 * holds charge takes a solve.
 */
int amrp_kick_set_bins(struct amrp_kick *kick, int bins);

/**
 * Sets the order of the field solve, 2, 4 or 6, and that of the particles' shape, from 0 to 3. The defaults are 2 and
 * 1. A pipe needs order 2.
 */
int amrp_kick_set_orders(struct amrp_kick *kick, int order, int shape_order);

/**
 * Sets the number of threads, as amrp_solver_set_threads does.
 */
int amrp_kick_set_threads(struct amrp_kick *kick, int threads);

/**
 * Puts a grounded cathode at rest across the beam at `z`. Particles behind it count as lost. It works neither with a
 * pipe nor with slices.
 */
int amrp_kick_set_cathode(struct amrp_kick *kick, double z);

/**
 * Puts the bunch in an infinite grounded pipe. The `aperture` is the vacuum of its cross-section: a bounded shape of
 * two dimensions, x and y. Particles outside it count as lost.
 */
int amrp_kick_set_pipe(struct amrp_kick *kick, const struct amrp_shape *aperture);

/**
 * A pipe whose cross-section is an ellipse round the z axis, with these half axes along x and y. Give a round pipe's
 * radius twice.
 */
int amrp_kick_set_elliptical_pipe(struct amrp_kick *kick, double half_width, double half_height);

/**
 * Takes the cathode or the pipe away.
 */
int amrp_kick_set_free_space(struct amrp_kick *kick);

/**
 * If `slices` is not 0, the bunch is taken as transverse slices, each with the field of an infinitely long beam
 * (2.5D). Ez then follows from the slices' potentials in a pipe, and is zero in free space.
 */
int amrp_kick_set_slices(struct amrp_kick *kick, int slices);

/**
 * Collective. Makes the bunch that of `size` processes, with the arguments of amrp_mesh_set_communicator. Each passes
 * only its own particles, which may be anywhere. An MPI program calls amrp_kick_set_mpi_comm of amrpoisson_mpi.h
 * instead.
 */
int amrp_kick_set_communicator(struct amrp_kick *kick,
                               int rank,
                               int size,
                               amrp_exchange exchange,
                               amrp_collective sum,
                               amrp_collective max,
                               amrp_collective all_to_all,
                               amrp_release release,
                               void *user);

/**
 * Collective. Writes the bunch's own E and B in the laboratory at particle i to `ex[i * out_stride]` and so on.
 * Outputs that are not wanted are NULL, and Bz is zero.
 *
 * Particle i is at `x[i * stride]`, `y[i * stride]`, `z[i * stride]`, all at one time. Its Lorentz factor is
 * `gamma[i * gamma_stride]`, and its charge is `charge[i * charge_stride]`; a stride of 0 gives all particles the
 * same. A lost particle adds nothing, and gets zeros. After an error, nothing has been written.
 */
int amrp_kick_fields(struct amrp_kick *kick,
                     int64_t count,
                     const double *x,
                     const double *y,
                     const double *z,
                     int64_t stride,
                     const double *gamma,
                     int64_t gamma_stride,
                     const double *charge,
                     int64_t charge_stride,
                     double *ex,
                     double *ey,
                     double *ez,
                     double *bx,
                     double *by,
                     int64_t out_stride);

/**
 * The particles of all ranks that the last amrp_kick_fields left out, behind the cathode or outside the pipe.
 */
int amrp_kick_lost_particles(const struct amrp_kick *kick, int64_t *count);

/**
 * Destroys a kick; NULL is accepted.
 */
void amrp_kick_destroy(struct amrp_kick *kick);

/**
 * Makes `level` cover the places where the magnitude of a field is at least `threshold`. The field may be on any mesh.
 *
 * This and the calls below tag cells of the next coarser level. amrp_mesh_finalize clusters the tags into patches,
 * with those that they must nest in. It leaves out the finest levels if nothing on them was tagged.
 */
int amrp_mesh_refine_by_value(struct amrp_mesh *mesh, int level, const struct amrp_field *field, double threshold);

/**
 * Makes `level` cover the places where the magnitude of a field's gradient is at least `threshold`.
 */
int amrp_mesh_refine_by_gradient(struct amrp_mesh *mesh, int level, const struct amrp_field *field, double threshold);

/**
 * Makes `level` cover those cells `lo` to `hi` of the next coarser level for which `mask` is not 0. It is packed, x
 * fastest.
 */
int amrp_mesh_refine_by_mask(struct amrp_mesh *mesh, int level, const int *lo, const int *hi, const int *mask);

/**
 * Collective. Makes `level` cover each cell of the next coarser level that holds at least `least` particles, given as
 * for amrp_deposit.
 */
int amrp_mesh_refine_by_particles(struct amrp_mesh *mesh,
                                  int level,
                                  int64_t count,
                                  const double *x,
                                  const double *y,
                                  const double *z,
                                  int64_t stride,
                                  int least);

/**
 * Makes `level` cover the cells of the next coarser level that the surface of a shape passes through.
 */
int amrp_mesh_refine_by_surface(struct amrp_mesh *mesh, int level, const struct amrp_shape *shape);

/**
 * Sets how tagged cells become patches. `buffer` cells round each are tagged too, 1 by default. At least the fraction
 * `efficiency` of each patch is tagged, 0.7 by default. A lower efficiency gives fewer and larger patches.
 */
int amrp_mesh_set_clustering(struct amrp_mesh *mesh, int buffer, double efficiency);

/**
 * Collective. Sets a field on the solver's mesh from one on any mesh of the same dimension.
 *
 * `kind` is AMRP_INTERPOLATE for a potential, which then starts the next solve, or AMRP_CONSERVE for a density.
 * AMRP_CONSERVE needs patches on both meshes.
 */
int amrp_transfer(struct amrp_solver *solver, const struct amrp_field *from, int kind, struct amrp_field *to);

/**
 * Collective. Writes `count` fields with their names, the levels and the conductors, for ParaView, VisIt or pyvista.
 *
 * The files are `path.vtm` and `path.vthb`, with their blocks in the folder `path_blocks`; for a tree, `path.vtu`.
 * After a failure, earlier files of those names are as they were. Each rank writes its own blocks, to a folder that
 * all of them see. The folder of `path` must exist.
 */
int amrp_write_vtk(const struct amrp_solver *solver,
                   const char *path,
                   int count,
                   const char *const *names,
                   struct amrp_field *const *fields);

/**
 * Collective. Draws a field as a PNG, with contours, a scale, the patches and the conductors.
 *
 * In 3D it shows the plane across `axis` at `position`; else those are not read. `range` has the two ends of the
 * scale, or is NULL for those of the slice.
 */
int amrp_write_png(const struct amrp_solver *solver,
                   const char *path,
                   const char *name,
                   const struct amrp_field *field,
                   int axis,
                   double position,
                   const double *range);

/**
 * The multigrid cycles in the last solve.
 *
 * This and the other getters of the report describe the last solve that wrote phi, and give zero before the first.
 * A direct solve takes no cycles, and its residuals are given as zero.
 */
int amrp_solver_cycles(const struct amrp_solver *solver, int *cycles);

/**
 * Why the last solve stopped: an AMRP_STOP_* constant.
 */
int amrp_solver_stop_reason(const struct amrp_solver *solver, int *reason);

/**
 * The slower method that the solver has changed to because its cycles stalled or grew, as an AMRP_FALLBACK code. It
 * keeps that method until its next set-up.
 */
int amrp_solver_fallback(const struct amrp_solver *solver, int *method);

/**
 * The residual of the potential that the last solve returned.
 */
int amrp_solver_residual(const struct amrp_solver *solver, double *residual);

/**
 * The estimate of the largest error that the last solve's iteration left in phi. It does not include the error of the
 * discretisation.
 */
int amrp_solver_estimated_error(const struct amrp_solver *solver, double *error);

/**
 * The residual of phi = 0 in the last solve, to which the relative tolerance refers.
 */
int amrp_solver_reference_residual(const struct amrp_solver *solver, double *residual);

/**
 * The residual of the last solve after a number of `cycles`, which is from 0 to what amrp_solver_cycles gives.
 */
int amrp_solver_residual_history(const struct amrp_solver *solver, int cycles, double *residual);

/**
 * The net charge that the last solve subtracted, as a uniform background, from a closed problem with no Dirichlet
 * wall, conductor, kappa or electrons; else zero. It is the integral of rho, plus the integral of eps times the
 * outward derivative over the Neumann walls.
 */
int amrp_solver_removed_charge(const struct amrp_solver *solver, double *charge);

/**
 * The charge that the equations at the edges of levels made in the last solve, or if it is negative, lost. That is
 * what Gauss's law finds in the potential, less the integral of rho. With AMRP_INTERFACE_CONSERVATIVE it is zero for
 * the rho of amrp_deposit, and on a cell-centred mesh for any.
 */
int amrp_solver_interface_charge(const struct amrp_solver *solver, double *charge);

/**
 * The number of valid points in the last solve.
 */
int amrp_solver_unknowns(const struct amrp_solver *solver, int64_t *unknowns);

/**
 * The memory that the solver held at the end of the last solve.
 */
int amrp_solver_memory(const struct amrp_solver *solver, int64_t *bytes);

/**
 * A wall-clock time of the last solve. `part` is an AMRP_TIME_* constant.
 */
int amrp_solver_time(const struct amrp_solver *solver, int part, double *seconds);

/**
 * The number of threads that the solver has, the caller's included.
 */
int amrp_solver_threads(const struct amrp_solver *solver, int *threads);

/**
 * The vector instructions that the solver uses: an AMRP_SIMD_* constant other than AMRP_SIMD_AUTO.
 */
int amrp_solver_simd(const struct amrp_solver *solver, int *simd);

/**
 * If `on` is not 0, starts timing the solver's collective calls from zero, by phase and by grid. If it is 0, which is
 * the default, stops and discards the times.
 */
int amrp_solver_set_profiling(struct amrp_solver *solver, int on);

/**
 * The number of grids that have been timed on this rank; at least 1. Grid 0 is the finest multigrid level, and each
 * next one is coarser. Profiling must be on.
 */
int amrp_solver_grid_count(const struct amrp_solver *solver, int *count);

/**
 * The wall-clock time that this rank has spent in one `phase`, an AMRP_PHASE_* constant, on one `grid`, since
 * profiling was switched on. No time is counted twice. Work that belongs to no one grid counts for grid 0.
 */
int amrp_solver_phase_time(const struct amrp_solver *solver, int phase, int grid, double *seconds);

/**
 * Solves -div(eps grad phi) = rho in a uniform box, at order 2. rho and phi are packed, x fastest, with `points` on
 * each axis; nodes include those on both walls, on a periodic axis too.
 *
 * `walls` has the kind of the low and the high wall of each axis in turn: AMRP_DIRICHLET, AMRP_NEUMANN, AMRP_OPEN, or
 * AMRP_PERIODIC for both. `values` has their constants likewise, or is NULL for zeros.
 */
int amrp_solve_box(int dim,
                   int centering,
                   const int *points,
                   const double *spacing,
                   const int *walls,
                   const double *values,
                   double eps,
                   const double *rho,
                   double *phi);

/**
 * The potential and the electric field of a bunch in free space, which moves along z with the Lorentz factor gamma.
 * All arrays are packed, x fastest, with `points` on each axis, and all values are the laboratory's. Outputs that are
 * not wanted are NULL. In 2D this is the cross-section of a coasting beam, and ez is not used.
 */
int amrp_space_charge(int dim,
                      const int *points,
                      const double *spacing,
                      double gamma,
                      double eps,
                      const double *rho,
                      double *phi,
                      double *ex,
                      double *ey,
                      double *ez);

#ifdef __cplusplus
}  // extern "C"
#endif  // __cplusplus

#endif  /* AMRPOISSON_H */
