//! `amrp_shape`.

use std::ffi::{c_int, c_void};

use super::arguments::{amrp_function, dimension, function, vector};
use super::handle::{self, Held, Opaque};
use super::status::guard;
use crate::Shape;
use crate::error::Result;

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
/// The function is kept, and is sampled along grid lines in a solver's set-up and first gradient. A feature thinner
/// than a cell is found if the function falls towards it, as a distance does.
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
    guard(|| handle::create("shape", shape, || Held::new("of", of)?.read()?.complement()))
}

/// Destroys a shape; NULL is accepted. Shapes and conductors made from it go on working.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn amrp_shape_destroy(shape: *mut amrp_shape) {
    handle::destroy(shape);
}
