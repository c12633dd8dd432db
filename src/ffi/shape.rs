//! `amrp_shape`.

use std::ffi::{c_char, c_int, c_void};

use super::arguments::{
    amrp_function, count_of, dimension, file_path, function, natural, text, vector, write_optional,
};
use super::constants::{AMRP_CLOSED, SURFACES};
use super::handle::{self, Held, Opaque};
use super::status::guard;
use crate::Shape;
use crate::error::Result;
use crate::geometry::{check_corner_count, check_facet_count};

/// A solid, surface included. It never changes.
pub struct amrp_shape;

impl Opaque for amrp_shape {
    type Inner = Shape;
    const NAME: &'static str = "amrp_shape";
    const TAG: u64 = u64::from_be_bytes(*b"amrpSHAP");
}

unsafe fn create(dim: c_int, shape: *mut *mut amrp_shape, make: impl FnOnce(usize) -> Result<Shape>) -> c_int {
    guard(|| handle::create("shape", shape, || make(dimension(dim)?)))
}

unsafe fn derive(
    of: *const amrp_shape,
    shape: *mut *mut amrp_shape,
    make: impl FnOnce(&Shape) -> Result<Shape>,
) -> c_int {
    guard(|| handle::create("shape", shape, || make(&*Held::new("of", of)?.read()?)))
}

unsafe fn corners_of(count: c_int, corners: *const f64) -> Result<Vec<[f64; 2]>> {
    check_corner_count(natural("count", count)?)?;
    vector("corners", corners.cast(), count as usize)
}

/// Creates a ball in 3D, a disc in 2D, an interval in 1D.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn amrp_shape_sphere(
    dim: c_int,
    centre: *const f64,
    radius: f64,
    shape: *mut *mut amrp_shape,
) -> c_int {
    create(dim, shape, |dim| Shape::sphere(&vector("centre", centre, dim)?, radius))
}

/// Creates the box from `lo` to `hi`. It may have no thickness, and may be infinite.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn amrp_shape_box(
    dim: c_int,
    lo: *const f64,
    hi: *const f64,
    shape: *mut *mut amrp_shape,
) -> c_int {
    create(dim, shape, |dim| Shape::cuboid(&vector("lo", lo, dim)?, &vector("hi", hi, dim)?))
}

/// Creates the cylinder with flat ends whose axis runs from `start` to `end`; in 2D, a rectangle of width 2 * radius.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn amrp_shape_cylinder(
    dim: c_int,
    start: *const f64,
    end: *const f64,
    radius: f64,
    shape: *mut *mut amrp_shape,
) -> c_int {
    create(dim, shape, |dim| Shape::cylinder(&vector("start", start, dim)?, &vector("end", end, dim)?, radius))
}

/// Creates all that lies behind the plane through `point`: `normal` points out of the solid.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn amrp_shape_half_space(
    dim: c_int,
    point: *const f64,
    normal: *const f64,
    shape: *mut *mut amrp_shape,
) -> c_int {
    create(dim, shape, |dim| Shape::half_space(&vector("point", point, dim)?, &vector("normal", normal, dim)?))
}

/// Creates the solid where `f` is at most zero.
///
/// The shape stores `f` and `user`. The function is sampled along grid lines in a solver's set-up and first gradient. A
/// feature thinner than a cell is found if the function falls towards it, as a distance does.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn amrp_shape_level_set(
    dim: c_int,
    f: amrp_function,
    user: *mut c_void,
    shape: *mut *mut amrp_shape,
) -> c_int {
    create(dim, shape, |dim| Shape::level_set(dim, function(f, user)?))
}

/// Creates all that lies outside a shape, and its surface: a pipe from a cylinder, or a cavity from a sphere.
///
/// The ends of a cylinder become surfaces too, so let one that is to be an open pipe reach past the domain.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn amrp_shape_complement(of: *const amrp_shape, shape: *mut *mut amrp_shape) -> c_int {
    derive(of, shape, Shape::complement)
}

/// Creates the cone in 3D with flat ends whose axis runs from `start` to `end`, with a radius at each. One may be zero.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn amrp_shape_cone(
    start: *const f64,
    end: *const f64,
    start_radius: f64,
    end_radius: f64,
    shape: *mut *mut amrp_shape,
) -> c_int {
    create(3, shape, |_| Shape::cone(&vector("start", start, 3)?, &vector("end", end, 3)?, start_radius, end_radius))
}

/// Creates the torus in 3D about an axis through `centre`, whose tube of radius `minor` is `major` from that axis.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn amrp_shape_torus(
    centre: *const f64,
    axis: *const f64,
    major: f64,
    minor: f64,
    shape: *mut *mut amrp_shape,
) -> c_int {
    create(3, shape, |_| Shape::torus(&vector("centre", centre, 3)?, &vector("axis", axis, 3)?, major, minor))
}

/// Creates a polygon in 2D. `corners` has x and y of each in turn, either way round.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn amrp_shape_polygon(count: c_int, corners: *const f64, shape: *mut *mut amrp_shape) -> c_int {
    create(2, shape, |_| Shape::polygon(&corners_of(count, corners)?))
}

/// Creates the prism on a polygon in (x, y), from `lo` to `hi` along z.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn amrp_shape_extruded(
    count: c_int,
    corners: *const f64,
    lo: f64,
    hi: f64,
    shape: *mut *mut amrp_shape,
) -> c_int {
    create(3, shape, |_| Shape::extruded(&corners_of(count, corners)?, lo, hi))
}

/// Creates the solid that a polygon in (r, z) sweeps about the z axis.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn amrp_shape_revolved(count: c_int, corners: *const f64, shape: *mut *mut amrp_shape) -> c_int {
    create(3, shape, |_| Shape::revolved(&corners_of(count, corners)?))
}

/// Creates a shape from triangles, each x, y and z of three vertices. `surface` is AMRP_CLOSED or AMRP_SHEET.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn amrp_shape_triangles(
    count: i64,
    vertices: *const f64,
    surface: c_int,
    shape: *mut *mut amrp_shape,
) -> c_int {
    create(3, shape, |_| {
        let count = count_of("count", count)?;
        let surface = SURFACES.decode("surface", surface)?;
        check_facet_count(count)?;
        Shape::triangles(&vector("vertices", vertices.cast(), count)?, surface)
    })
}

/// Reads the solid in an STL file, binary or ASCII, with its coordinates times `scale`: 1e-3 turns millimetres into
/// metres.
///
/// A file that is malformed or not closed gives AMRP_ERROR_FILE, and a message that says where.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn amrp_shape_read_stl(path: *const c_char, scale: f64, shape: *mut *mut amrp_shape) -> c_int {
    amrp_shape_read_stl_part(path, scale, std::ptr::null(), AMRP_CLOSED, shape)
}

/// Reads an STL file as amrp_shape_read_stl does, but only its solids of one `name`, or all if that is NULL. `surface`
/// is AMRP_CLOSED or AMRP_SHEET.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn amrp_shape_read_stl_part(
    path: *const c_char,
    scale: f64,
    name: *const c_char,
    surface: c_int,
    shape: *mut *mut amrp_shape,
) -> c_int {
    create(3, shape, |_| {
        let name = (!name.is_null()).then(|| text("name", name)).transpose()?;
        Shape::read_stl_part(file_path(path)?, scale, name.as_deref(), SURFACES.decode("surface", surface)?)
    })
}

/// Creates all that is in either shape.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn amrp_shape_union(
    of: *const amrp_shape,
    other: *const amrp_shape,
    shape: *mut *mut amrp_shape,
) -> c_int {
    derive(of, shape, |of| of.union(&*Held::new("other", other)?.read()?))
}

/// Creates all that is in both shapes.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn amrp_shape_intersection(
    of: *const amrp_shape,
    other: *const amrp_shape,
    shape: *mut *mut amrp_shape,
) -> c_int {
    derive(of, shape, |of| of.intersection(&*Held::new("other", other)?.read()?))
}

/// Creates `of` without `other`. Where their surfaces coincide, no film is left: a cylinder as long as a plate is thick
/// drills through it.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn amrp_shape_difference(
    of: *const amrp_shape,
    other: *const amrp_shape,
    shape: *mut *mut amrp_shape,
) -> c_int {
    derive(of, shape, |of| of.difference(&*Held::new("other", other)?.read()?))
}

/// Creates a shape moved by a vector.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn amrp_shape_translate(
    of: *const amrp_shape,
    by: *const f64,
    shape: *mut *mut amrp_shape,
) -> c_int {
    derive(of, shape, |of| of.translate(&vector("by", by, of.dim())?))
}

/// Creates a shape turned by `angle` radians, anticlockwise about an `axis` through `centre`. In 2D the axis may be
/// NULL.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn amrp_shape_rotate(
    of: *const amrp_shape,
    centre: *const f64,
    axis: *const f64,
    angle: f64,
    shape: *mut *mut amrp_shape,
) -> c_int {
    derive(of, shape, |of| {
        let axis = if of.dim() == 3 { vector("axis", axis, 3)? } else { Vec::new() };
        of.rotate(&vector("centre", centre, of.dim())?, &axis, angle)
    })
}

/// Creates a shape scaled about the origin by a factor on each axis. A negative one mirrors it.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn amrp_shape_scale(
    of: *const amrp_shape,
    factors: *const f64,
    shape: *mut *mut amrp_shape,
) -> c_int {
    derive(of, shape, |of| of.scale(&vector("factors", factors, of.dim())?))
}

/// The corners of a box that holds a shape, for checking its size and units. They may be infinite. Either may be NULL.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn amrp_shape_extent(shape: *const amrp_shape, lo: *mut f64, hi: *mut f64) -> c_int {
    guard(|| {
        let [least, most] = Held::new("shape", shape)?.read()?.extent();
        write_optional(lo, least);
        write_optional(hi, most);
        Ok(())
    })
}

/// Destroys a shape; NULL is accepted. Shapes and conductors made from it keep working.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn amrp_shape_destroy(shape: *mut amrp_shape) {
    handle::destroy(shape);
}
