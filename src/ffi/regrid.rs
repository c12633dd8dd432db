//! Refinement by tags, and fields from one mesh to the next.

use std::ffi::c_int;

use ndarray::{ArrayView, ShapeBuilder};

use super::arguments::{natural, positions, vector};
use super::constants::TRANSFERS;
use super::field::amrp_field;
use super::handle::Held;
use super::mesh::{amrp_mesh, build};
use super::shape::amrp_shape;
use super::solve::transform;
use super::solver::amrp_solver;
use crate::error::ensure;
use crate::runtime::probe_memory;

/// Makes `level` cover the places where the magnitude of a field is at least `threshold`. The field may be on any mesh.
///
/// This and the calls below tag cells of the next coarser level. amrp_mesh_finalize clusters the tags into patches,
/// with those that they must nest in. It leaves out the finest levels if nothing on them was tagged.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn amrp_mesh_refine_by_value(
    mesh: *mut amrp_mesh,
    level: c_int,
    field: *const amrp_field,
    threshold: f64,
) -> c_int {
    build(mesh, |builder| {
        builder.refine_by_value(natural("level", level)?, &*Held::new("field", field)?.read()?, threshold)
    })
}

/// Makes `level` cover the places where the magnitude of a field's gradient is at least `threshold`.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn amrp_mesh_refine_by_gradient(
    mesh: *mut amrp_mesh,
    level: c_int,
    field: *const amrp_field,
    threshold: f64,
) -> c_int {
    build(mesh, |builder| {
        builder.refine_by_gradient(natural("level", level)?, &*Held::new("field", field)?.read()?, threshold)
    })
}

/// Makes `level` cover those cells `lo` to `hi` of the next coarser level for which `mask` is not 0. It is packed, x
/// fastest.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn amrp_mesh_refine_by_mask(
    mesh: *mut amrp_mesh,
    level: c_int,
    lo: *const c_int,
    hi: *const c_int,
    mask: *const c_int,
) -> c_int {
    build(mesh, |builder| {
        let level = natural("level", level)?;
        let lo = vector("lo", lo, builder.dim())?;
        let hi = vector("hi", hi, builder.dim())?;
        let first = Vec::from_iter(lo.iter().map(|&at| i64::from(at)));
        let last = Vec::from_iter(hi.iter().map(|&at| i64::from(at)));
        ensure!(
            lo.iter().zip(&hi).all(|(lo, hi)| lo <= hi),
            Argument,
            "hi is {hi:?}; no entry may be below lo, which is {lo:?}"
        );
        let shape: Vec<usize> = first.iter().zip(&last).map(|(first, last)| (last - first + 1) as usize).collect();
        builder.check_mask(level, &first, &shape)?;
        probe_memory(shape.iter().map(|&len| len as f64).product::<f64>() * 8.0)?;
        let mask: Vec<bool> = vector("mask", mask, shape.iter().product())?.into_iter().map(|tag| tag != 0).collect();
        builder.refine_by_mask(level, &first, ArrayView::from_shape(shape.f(), &mask).expect("the mask has its shape"))
    })
}

/// Collective. Makes `level` cover each cell of the next coarser level that holds at least `least` particles, given as
/// for amrp_deposit.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn amrp_mesh_refine_by_particles(
    mesh: *mut amrp_mesh,
    level: c_int,
    count: i64,
    x: *const f64,
    y: *const f64,
    z: *const f64,
    stride: i64,
    least: c_int,
) -> c_int {
    build(mesh, |builder| {
        builder.ranks().clone().collectively(|| {
            let positions = positions(builder.dim(), count, [x, y, z], stride)?;
            builder.refine_by_particles(natural("level", level)?, &positions, natural("least", least)?)
        })
    })
}

/// Makes `level` cover the cells of the next coarser level that the surface of a shape passes through.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn amrp_mesh_refine_by_surface(
    mesh: *mut amrp_mesh,
    level: c_int,
    shape: *const amrp_shape,
) -> c_int {
    build(mesh, |builder| builder.refine_by_surface(natural("level", level)?, &*Held::new("shape", shape)?.read()?))
}

/// Sets how tagged cells become patches. `buffer` cells round each are tagged too, 1 by default. At least the fraction
/// `efficiency` of each patch is tagged, 0.7 by default. A lower efficiency gives fewer and larger patches.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn amrp_mesh_set_clustering(mesh: *mut amrp_mesh, buffer: c_int, efficiency: f64) -> c_int {
    build(mesh, |builder| builder.set_clustering(natural("buffer", buffer)?, efficiency))
}

/// Collective. Sets a field on the solver's mesh from one on any mesh of the same dimension.
///
/// `kind` is AMRP_INTERPOLATE for a potential, which then starts the next solve, or AMRP_CONSERVE for a density.
/// AMRP_CONSERVE needs patches on both meshes.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn amrp_transfer(
    solver: *mut amrp_solver,
    from: *const amrp_field,
    kind: c_int,
    to: *mut amrp_field,
) -> c_int {
    transform(solver, ("from", from), ("to", to), |solver, from, to| {
        solver.transfer(from, TRANSFERS.decode("kind", kind)?, to)
    })
}
