//! Particles: deposit, gather and hits.

use std::ffi::c_int;

use ndarray::ArrayViewMut1;

use super::arguments::{column, natural, positions, write_optional};
use super::constants::{AMRP_HIT_CUTOUT, AMRP_HIT_NOTHING, AMRP_HIT_WALL};
use super::field::amrp_field;
use super::handle::Held;
use super::solver::{amrp_solver, change, collectively, query};
use crate::Target;
use crate::error::{Result, ensure};

/// The outputs of a vector that are wanted.
unsafe fn outputs<'a>(pointers: [*mut f64; 3], count: i64, stride: i64) -> Result<[Option<ArrayViewMut1<'a, f64>>; 3]> {
    let [x, y, z] = [0, 1, 2].map(|axis| {
        let name = ["gx", "gy", "gz"][axis];
        let pointer = pointers[axis];
        let is_apart = count == 0 || pointer.is_null() || !pointers[..axis].contains(&pointer);
        ensure!(is_apart, Argument, "{name} is the same array as another component; give each its own");
        (!pointer.is_null()).then(|| Ok(column(name, pointer, count, stride)?.deref_into_view_mut())).transpose()
    });
    Ok([x?, y?, z?])
}

/// Makes particles within `cells` cells of the edge of a refined level gather from the next coarser level. The default
/// is 0.
///
/// With amrp_solver_set_one_way, this keeps a particle from feeling its own image in the edge.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn amrp_solver_set_guard_band(solver: *mut amrp_solver, cells: c_int) -> c_int {
    change(solver, |solver| solver.set_guard_band(natural("cells", cells)?))
}

/// If `one_way` is not 0, each level is solved on its own, with the values on its edge taken from the next coarser
/// level.
///
/// Covered points of rho are then read, and those of phi are their own level's solution. A deposit puts each
/// particle on every level that holds it, and an integral is that of level 0.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn amrp_solver_set_one_way(solver: *mut amrp_solver, one_way: c_int) -> c_int {
    change(solver, |solver| solver.set_one_way(one_way != 0))
}

/// Collective. Adds `charge * weight[i * stride]` of each particle to rho, as a density. A NULL weight is 1.
///
/// Particle i is at `x[i * stride]`, `y[i * stride]`, `z[i * stride]`; axes that the mesh lacks are not read.
/// `shape_order` is from 0 to 3; 1 is cloud-in-cell, and the only one on trees. Particles beyond a wall or inside a
/// conductor are left out, and counted for amrp_solver_lost_particles.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn amrp_deposit(
    solver: *mut amrp_solver,
    shape_order: c_int,
    count: i64,
    x: *const f64,
    y: *const f64,
    z: *const f64,
    weight: *const f64,
    stride: i64,
    charge: f64,
    rho: *mut amrp_field,
) -> c_int {
    collectively(solver, |solver| {
        let order = natural("shape_order", shape_order)?;
        let positions = positions(solver.mesh().dim(), count, [x, y, z], stride)?;
        let weights = (!weight.is_null()).then(|| column("weight", weight, count, stride)).transpose()?;
        let weights = weights.map(|weights| weights.deref_into_view());
        solver.deposit(order, &positions, weights, charge, &mut *Held::new("rho", rho)?.write()?).map(drop)
    })
}

/// Collective. Writes `scale` times the gradient of phi at particle i to `gx[i * out_stride]` and so on; a scale of -1
/// gives E.
///
/// Components not wanted are NULL, but not all. Particles are given as for amrp_deposit, and those left out get zero.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn amrp_gather_gradient(
    solver: *mut amrp_solver,
    shape_order: c_int,
    count: i64,
    x: *const f64,
    y: *const f64,
    z: *const f64,
    stride: i64,
    phi: *const amrp_field,
    scale: f64,
    gx: *mut f64,
    gy: *mut f64,
    gz: *mut f64,
    out_stride: i64,
) -> c_int {
    collectively(solver, |solver| {
        let order = natural("shape_order", shape_order)?;
        let positions = positions(solver.mesh().dim(), count, [x, y, z], stride)?;
        let outputs = outputs([gx, gy, gz], count, out_stride)?;
        solver.gather_gradient(order, &positions, &*Held::new("phi", phi)?.read()?, scale, outputs).map(drop)
    })
}

/// Collective. Writes `scale` times a vector field at each particle, with arguments like those of amrp_gather_gradient.
/// With the results of amrp_gradient or amrp_electric_field, it serves several species. A component that has no output
/// needs no field.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn amrp_gather_vector(
    solver: *mut amrp_solver,
    shape_order: c_int,
    count: i64,
    x: *const f64,
    y: *const f64,
    z: *const f64,
    stride: i64,
    fx: *const amrp_field,
    fy: *const amrp_field,
    fz: *const amrp_field,
    scale: f64,
    gx: *mut f64,
    gy: *mut f64,
    gz: *mut f64,
    out_stride: i64,
) -> c_int {
    collectively(solver, |solver| {
        let order = natural("shape_order", shape_order)?;
        let positions = positions(solver.mesh().dim(), count, [x, y, z], stride)?;
        let held = [Held::optional("fx", fx)?, Held::optional("fy", fy)?, Held::optional("fz", fz)?];
        let [fx, fy, fz] = held.each_ref().map(|field| field.as_ref().map(Held::read).transpose());
        let outputs = outputs([gx, gy, gz], count, out_stride)?;
        solver
            .gather_vector(order, &positions, [fx?.as_deref(), fy?.as_deref(), fz?.as_deref()], scale, outputs)
            .map(drop)
    })
}

/// Collective. Writes `scale` times one field at particle i to `values[i * out_stride]`. Particles are given as for
/// amrp_deposit.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn amrp_gather(
    solver: *mut amrp_solver,
    shape_order: c_int,
    count: i64,
    x: *const f64,
    y: *const f64,
    z: *const f64,
    stride: i64,
    field: *const amrp_field,
    scale: f64,
    values: *mut f64,
    out_stride: i64,
) -> c_int {
    collectively(solver, |solver| {
        let order = natural("shape_order", shape_order)?;
        let positions = positions(solver.mesh().dim(), count, [x, y, z], stride)?;
        let values = column("values", values, count, out_stride)?.deref_into_view_mut();
        solver.gather(order, &positions, &*Held::new("field", field)?.read()?, scale, values).map(drop)
    })
}

/// How many particles of all ranks the last deposit or gather left out: beyond walls, and inside conductors or removed
/// leaves. Either may be NULL.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn amrp_solver_lost_particles(
    solver: *const amrp_solver,
    outside: *mut i64,
    in_conductors: *mut i64,
) -> c_int {
    query(solver, |solver| {
        write_optional(outside, [solver.lost_particles().outside as i64]);
        write_optional(in_conductors, [solver.lost_particles().in_conductors as i64]);
        Ok(())
    })
}

/// Tells what each particle met first on its straight step from (x0, y0, z0) to (x, y, z), which have one stride.
///
/// `hits[i]` is the number of a conductor, AMRP_HIT_NOTHING, AMRP_HIT_CUTOUT, or `AMRP_HIT_WALL - (2 * axis + side)`.
/// `fractions[i]` is the part of the step made by then, or 1; it may be NULL. A particle that starts on a surface and
/// moves away from it has no hit. Along a periodic axis the step is the shorter way.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn amrp_find_hits(
    solver: *mut amrp_solver,
    count: i64,
    x0: *const f64,
    y0: *const f64,
    z0: *const f64,
    x: *const f64,
    y: *const f64,
    z: *const f64,
    stride: i64,
    hits: *mut c_int,
    fractions: *mut f64,
) -> c_int {
    change(solver, |solver| {
        let dim = solver.mesh().dim();
        let old = [("x0", x0), ("y0", y0), ("z0", z0)].into_iter().take(dim);
        let old = old
            .map(|(name, axis)| Ok(column(name, axis, count, stride)?.deref_into_view()))
            .collect::<Result<Vec<_>>>()?;
        ensure!(count == 0 || !hits.is_null(), Argument, "hits is NULL; pass an array with an int for each particle");
        let found = solver.find_hits(&old, &positions(dim, count, [x, y, z], stride)?)?;
        write_optional(hits, std::iter::repeat_n(AMRP_HIT_NOTHING, count as usize));
        write_optional(fractions, std::iter::repeat_n(1.0, count as usize));
        for (particle, hit) in found {
            hits.add(particle).write_unaligned(match hit.target {
                Target::Conductor(conductor) => conductor as c_int,
                Target::Wall(axis, side) => AMRP_HIT_WALL - (2 * axis + side as usize) as c_int,
                Target::Cutout => AMRP_HIT_CUTOUT,
            });
            if !fractions.is_null() {
                fractions.add(particle).write_unaligned(hit.fraction);
            }
        }
        Ok(())
    })
}
