//! The coefficients of `amrp_solver`'s equation.

use std::ffi::{c_int, c_void};

use super::arguments::{amrp_function, function};
use super::field::amrp_field;
use super::handle::Held;
use super::shape::amrp_shape;
use super::solver::{amrp_solver, change, collectively};

/// Sets a uniform permittivity, in place of any function or field: AMRP_EPSILON_0 for a vacuum in SI units.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn amrp_solver_set_permittivity(solver: *mut amrp_solver, eps: f64) -> c_int {
    change(solver, |solver| solver.set_permittivity(eps))
}

/// Makes the permittivity a function of position, which may have jumps. It needs order 2.
///
/// The solver stores `f` and `user`, and each set-up evaluates it, within the domain. Beyond an open wall the
/// permittivity keeps the value that it has on that wall.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn amrp_solver_set_permittivity_function(
    solver: *mut amrp_solver,
    f: amrp_function,
    user: *mut c_void,
) -> c_int {
    change(solver, |solver| solver.set_permittivity_function(function(f, user)?))
}

/// Collective. Takes the permittivity from a copy of a field. Where neighbouring values differ by more than a quarter,
/// it jumps halfway between them.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn amrp_solver_set_permittivity_field(solver: *mut amrp_solver, eps: *const amrp_field) -> c_int {
    collectively(solver, |solver| solver.set_permittivity_field(&*Held::new("eps", eps)?.read()?))
}

/// Fills a shape with a permittivity of its own, in the same unit as the one round it. Where dielectrics overlap, the
/// one added last counts.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn amrp_solver_add_dielectric(
    solver: *mut amrp_solver,
    shape: *const amrp_shape,
    eps: f64,
) -> c_int {
    change(solver, |solver| solver.add_dielectric(&*Held::new("shape", shape)?.read()?, eps))
}

/// Sets the screening term kappa phi; the default is 0. For a Debye length, kappa is eps over its square. It needs
/// order 2.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn amrp_solver_set_kappa(solver: *mut amrp_solver, kappa: f64) -> c_int {
    change(solver, |solver| solver.set_kappa(kappa))
}

/// Collective. Takes kappa from a copy of a field. New values cost no new set-up.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn amrp_solver_set_kappa_field(solver: *mut amrp_solver, kappa: *const amrp_field) -> c_int {
    collectively(solver, |solver| solver.set_kappa_field(&*Held::new("kappa", kappa)?.read()?))
}

/// Adds electrons in equilibrium: density * exp((phi - potential) / temperature) is subtracted from rho. It needs order
/// 2.
///
/// `density` is the magnitude of their charge density at that potential, and 0 removes them. `temperature` is in units
/// of phi, so in electronvolts if phi is in volts. New values cost no new set-up. There are no electrons beyond open
/// walls.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn amrp_solver_set_boltzmann_electrons(
    solver: *mut amrp_solver,
    density: f64,
    potential: f64,
    temperature: f64,
) -> c_int {
    change(solver, |solver| solver.set_boltzmann_electrons(density, potential, temperature))
}
