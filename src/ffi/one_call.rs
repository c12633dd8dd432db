//! Whole solves in one call, on packed arrays, with no handles.

use std::ffi::c_int;

use super::arguments::{dimension, vector};
use super::constants::{AMRP_PERIODIC, CENTERINGS, WALL_KINDS};
use super::status::guard;
use crate::error::{Result, ensure};
use crate::{Centering, Field, Mesh, MeshBuilder, Side, Solver, WallKind};

unsafe fn builder(dim: usize, centering: Centering, points: *const c_int, spacing: *const f64) -> Result<MeshBuilder> {
    let points = vector("points", points, dim)?;
    let spacing = vector("spacing", spacing, dim)?;
    let extra = c_int::from(centering == Centering::Node);
    for axis in 0..dim {
        let count = points[axis];
        let spacing = spacing[axis];
        ensure!(
            count >= 0 && spacing >= 0.0 && spacing.is_finite(),
            Argument,
            "points[{axis}] is {count} and spacing[{axis}] is {spacing:?}; both must be positive and finite"
        );
        ensure!(
            count > extra && spacing > 0.0,
            Argument,
            "the box has zero extent on axis {axis}, with {count} points {spacing:?} apart; widen it"
        );
    }
    let cells: Vec<usize> = points.iter().map(|count| (count - extra) as usize).collect();
    let lengths: Vec<f64> = cells.iter().zip(spacing).map(|(&cells, spacing)| cells as f64 * spacing).collect();
    MeshBuilder::new(centering, &[0.0; 3][..dim], &lengths, &cells)
}

unsafe fn packed(mesh: &Mesh, name: &str, array: *const f64) -> Result<Field<'static>> {
    ensure!(!array.is_null(), Argument, "{name} is NULL; pass an array with a value for each point");
    let mut field = Field::new(mesh);
    field.register_raw(0, array.cast_mut(), None)?;
    Ok(field)
}

/// Solves -div(eps grad phi) = rho in a uniform box, at order 2. rho and phi are packed, x fastest, with `points` on
/// each axis; nodes include those on both walls, on a periodic axis too.
///
/// `walls` has the kind of the low and the high wall of each axis in turn: AMRP_DIRICHLET, AMRP_NEUMANN, AMRP_OPEN, or
/// AMRP_PERIODIC for both. `values` has their constants likewise, or is NULL for zeros.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn amrp_solve_box(
    dim: c_int,
    centering: c_int,
    points: *const c_int,
    spacing: *const f64,
    walls: *const c_int,
    values: *const f64,
    eps: f64,
    rho: *const f64,
    phi: *mut f64,
) -> c_int {
    guard(|| {
        let dim = dimension(dim)?;
        let mut builder = builder(dim, CENTERINGS.decode("centering", centering)?, points, spacing)?;
        let walls = vector("walls", walls, 2 * dim)?;
        let values = if values.is_null() { vec![0.0; 2 * dim] } else { vector("values", values, 2 * dim)? };
        for (axis, pair) in walls.chunks(2).enumerate().filter(|(_, pair)| pair.contains(&AMRP_PERIODIC)) {
            ensure!(
                pair[0] == pair[1],
                Argument,
                "only one wall of axis {axis} is AMRP_PERIODIC; make it both or neither"
            );
            builder.set_periodic(axis)?;
        }
        let mesh = builder.finalize()?;
        let mut solver = Solver::new(&mesh)?;
        solver.set_permittivity(eps)?;
        for (wall, &kind) in walls.iter().enumerate().filter(|(_, kind)| **kind != AMRP_PERIODIC) {
            let kind = WALL_KINDS.decode(&format!("walls[{wall}]"), kind)?;
            solver.set_wall(wall / 2, [Side::Low, Side::High][wall % 2], kind, values[wall])?;
        }
        solver.solve(&packed(&mesh, "rho", rho)?, &mut packed(&mesh, "phi", phi)?).map(drop)
    })
}

/// The potential and the electric field of a bunch in free space, which moves along z with the Lorentz factor gamma.
/// All arrays are packed, x fastest, with `points` on each axis, and all values are the laboratory's. Outputs that are
/// not wanted are NULL. In 2D this is the cross-section of a coasting beam, and ez is not used.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn amrp_space_charge(
    dim: c_int,
    points: *const c_int,
    spacing: *const f64,
    gamma: f64,
    eps: f64,
    rho: *const f64,
    phi: *mut f64,
    ex: *mut f64,
    ey: *mut f64,
    ez: *mut f64,
) -> c_int {
    guard(|| {
        let dim = dimension(dim)?;
        let mesh = builder(dim, Centering::Node, points, spacing)?.finalize()?;
        let mut solver = Solver::new(&mesh)?;
        solver.set_permittivity(eps)?;
        solver.set_lorentz_factor(2, gamma)?;
        for wall in 0..2 * dim {
            solver.set_wall(wall / 2, [Side::Low, Side::High][wall % 2], WallKind::Open, 0.0)?;
        }
        let rho = packed(&mesh, "rho", rho)?;
        let mut phi = if phi.is_null() { Field::new(&mesh) } else { packed(&mesh, "phi", phi)? };
        let mut field: [Option<Field>; 3] = [None, None, None];
        for (axis, (name, array)) in [("ex", ex), ("ey", ey), ("ez", ez)].into_iter().enumerate().take(dim) {
            if !array.is_null() {
                // Checked now, so that a refusal comes before phi is written.
                let component = packed(&mesh, name, array)?;
                let earlier = field.iter().zip(["ex", "ey"]).filter_map(|(other, name)| Some((other.as_ref()?, name)));
                earlier
                    .chain([(&rho, "rho"), (&phi, "phi")])
                    .try_for_each(|(other, other_name)| component.check_apart(name, other, other_name))?;
                field[axis] = Some(component);
            }
        }
        solver.solve(&rho, &mut phi)?;
        if field.iter().all(Option::is_none) {
            return Ok(());
        }
        solver.electric_field(&phi, 1.0, field.each_mut().map(Option::as_mut))
    })
}
