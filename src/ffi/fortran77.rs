//! The one-call routines as Fortran 77 calls them with no interface: a trailing underscore, every argument by
//! reference, and the status last. They are not in the header.

use std::ffi::{CStr, c_int};

use super::one_call::{amrp_solve_box, amrp_space_charge};
use super::status::amrp_last_error;

#[unsafe(no_mangle)]
unsafe extern "C" fn amrp_solve_box_(
    dim: &c_int,
    centering: &c_int,
    points: *const c_int,
    spacing: *const f64,
    walls: *const c_int,
    values: *const f64,
    eps: &f64,
    rho: *const f64,
    phi: *mut f64,
    ierr: *mut c_int,
) {
    *ierr = amrp_solve_box(*dim, *centering, points, spacing, walls, values, *eps, rho, phi);
}

#[unsafe(no_mangle)]
unsafe extern "C" fn amrp_space_charge_(
    dim: &c_int,
    points: *const c_int,
    spacing: *const f64,
    gamma: &f64,
    eps: &f64,
    rho: *const f64,
    phi: *mut f64,
    ex: *mut f64,
    ey: *mut f64,
    ez: *mut f64,
    ierr: *mut c_int,
) {
    *ierr = amrp_space_charge(*dim, points, spacing, *gamma, *eps, rho, phi, ex, ey, ez);
}

/// The length is an argument of its own, since compilers differ in how they pass the hidden one.
#[unsafe(no_mangle)]
unsafe extern "C" fn amrp_last_error_(text: *mut u8, length: &c_int) {
    let message = CStr::from_ptr(amrp_last_error()).to_bytes();
    (0..usize::try_from(*length).unwrap_or(0)).for_each(|at| *text.add(at) = message.get(at).copied().unwrap_or(b' '));
}
