//! A moving bunch, and what stands still round it.

use std::ffi::c_int;

use super::arguments::{natural, vector};
use super::solver::{amrp_solver, change};

/// Says that the charges move along an axis with the Lorentz factor gamma, from 1, which is the default, to 1e9. The
/// second derivative along that axis is then divided by gamma squared. Positions, rho, phi and wall data are all the
/// laboratory's. The axis may be one that the mesh lacks, such as 2 for the cross-section of a coasting beam. A tree
/// allows only such an axis.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn amrp_solver_set_lorentz_factor(solver: *mut amrp_solver, axis: c_int, gamma: f64) -> c_int {
    change(solver, |solver| solver.set_lorentz_factor(natural("axis", axis)?, gamma))
}

/// If `at_rest` is not 0, walls and conductors stand still in the laboratory while the charge moves. By default they
/// move with it, which is right only for grounded ones that are uniform along the beam.
///
/// At rest, their applied field is static and has no magnetic field, and the image in a Dirichlet wall across the beam
/// recedes. phi is then the applied potential plus that of the bunch among grounded electrodes.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn amrp_solver_set_electrodes_at_rest(solver: *mut amrp_solver, at_rest: c_int) -> c_int {
    change(solver, |solver| solver.set_electrodes_at_rest(at_rest != 0))
}

/// Puts a grounded plane at rest, such as a cathode, across an axis whose walls are both open. It may lie on either of
/// them, or at any distance beyond. It takes the place of any earlier one.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn amrp_solver_set_image_plane(solver: *mut amrp_solver, axis: c_int, position: f64) -> c_int {
    change(solver, |solver| solver.set_image_plane(natural("axis", axis)?, position))
}

/// Takes the image plane away.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn amrp_solver_clear_image_plane(solver: *mut amrp_solver) -> c_int {
    change(solver, |solver| {
        solver.clear_image_plane();
        Ok(())
    })
}

/// Says that rho lies on another box, which is the mesh's moved by `offset`. A solve then gives the potential of that
/// charge on the mesh's own box. Both walls of each axis with an offset must be open. Zeros take this back.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn amrp_solver_set_source_offset(solver: *mut amrp_solver, offset: *const f64) -> c_int {
    change(solver, |solver| solver.set_source_offset(&vector("offset", offset, solver.mesh().dim())?))
}
