//! The charges on conductors and walls, and what follows from them.

use std::ffi::c_int;

use super::arguments::{Output, natural, write_optional};
use super::constants::SIDES;
use super::field::amrp_field;
use super::handle::Held;
use super::solver::{amrp_solver, change, collectively, query};
use crate::error::ensure;

/// Lets a conductor float: each solve finds the potential at which it carries this charge. Setting a potential ends
/// that.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn amrp_solver_set_conductor_charge(
    solver: *mut amrp_solver,
    conductor: c_int,
    charge: f64,
) -> c_int {
    change(solver, |solver| solver.set_conductor_charge(natural("conductor", conductor)?, charge))
}

/// The potential of a conductor: the one set, or for a floating one, that found by the last solve.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn amrp_solver_conductor_potential(
    solver: *const amrp_solver,
    conductor: c_int,
    potential: *mut f64,
) -> c_int {
    query(solver, |solver| {
        Output::new("potential", potential)?.set(solver.conductor_potential(natural("conductor", conductor)?)?);
        Ok(())
    })
}

/// The number of conductors.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn amrp_solver_conductor_count(solver: *const amrp_solver, count: *mut c_int) -> c_int {
    query(solver, |solver| Output::new("count", count).map(|count| count.set(solver.conductor_count() as c_int)))
}

/// How many conductors had no surface on the mesh in the last solve, as after a mistake of units, and the first of them
/// or -1. Either may be NULL.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn amrp_solver_missed_conductors(
    solver: *const amrp_solver,
    count: *mut c_int,
    first: *mut c_int,
) -> c_int {
    query(solver, |solver| {
        let missed = solver.report().map_or(&[][..], |report| &report.missed_conductors);
        write_optional(count, [missed.len() as c_int]);
        write_optional(first, [missed.first().map_or(-1, |&first| first as c_int)]);
        Ok(())
    })
}

/// Collective. The charge on each conductor within the domain, given the potential of the last solve. `charges` has one
/// entry for each conductor.
///
/// It includes the image of what that solve's rho had on the first layer of nodes inside the conductor, where a deposit
/// leaves a part of the particles near it.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn amrp_conductor_charges(
    solver: *mut amrp_solver,
    phi: *const amrp_field,
    charges: *mut f64,
) -> c_int {
    collectively(solver, |solver| {
        ensure!(!charges.is_null(), Argument, "charges is NULL; pass an array with an entry for each conductor");
        write_optional(charges, solver.conductor_charges(&*Held::new("phi", phi)?.read()?)?);
        Ok(())
    })
}

/// Collective. The charge on a Dirichlet wall, given the potential of the last solve. `side` is AMRP_LOW or AMRP_HIGH.
///
/// It has the sign of a conductor's charge: in a closed box, the charges of rho, the conductors and the walls add up to
/// zero. It includes the image of what that solve's rho had on the wall's own nodes.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn amrp_wall_charge(
    solver: *mut amrp_solver,
    phi: *const amrp_field,
    axis: c_int,
    side: c_int,
    charge: *mut f64,
) -> c_int {
    collectively(solver, |solver| {
        let charge = Output::new("charge", charge)?;
        let axis = natural("axis", axis)?;
        let side = SIDES.decode("side", side)?;
        charge.set(solver.wall_charge(&*Held::new("phi", phi)?.read()?, axis, side)?);
        Ok(())
    })
}

/// Collective. Maxwell's matrix for n conductors: `matrix[i + n * j]` is the charge on conductor i when j is at a
/// potential of 1, and all other conductors and wall data are zero. It takes n solves.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn amrp_capacitance(solver: *mut amrp_solver, matrix: *mut f64) -> c_int {
    collectively(solver, |solver| {
        ensure!(!matrix.is_null(), Argument, "matrix is NULL; pass an array with an entry for each pair of conductors");
        write_optional(matrix, solver.capacitance()?.t().iter().copied());
        Ok(())
    })
}

/// Collective. Half the integral of eps |grad phi|^2 over the domain, outside conductors.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn amrp_energy(solver: *mut amrp_solver, phi: *const amrp_field, energy: *mut f64) -> c_int {
    collectively(solver, |solver| {
        Output::new("energy", energy)?.set(solver.energy(&*Held::new("phi", phi)?.read()?)?);
        Ok(())
    })
}
