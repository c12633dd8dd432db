//! The one-call routines and the kick as Fortran 77 calls them with no interface: a trailing underscore, every argument
//! by reference, and the status last. They are not in the header. A kick is an `INTEGER*8`.

use std::ffi::{CStr, c_int};

use super::kick::*;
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

#[unsafe(no_mangle)]
unsafe extern "C" fn amrp77_kick_set_units_(kick: &i64, permittivity: &f64, light_speed: &f64, ierr: *mut c_int) {
    *ierr = amrp_kick_set_units(*kick as *mut amrp_kick, *permittivity, *light_speed);
}

#[unsafe(no_mangle)]
unsafe extern "C" fn amrp77_kick_set_bins_(kick: &i64, bins: &c_int, ierr: *mut c_int) {
    *ierr = amrp_kick_set_bins(*kick as *mut amrp_kick, *bins);
}

#[unsafe(no_mangle)]
unsafe extern "C" fn amrp77_kick_set_orders_(kick: &i64, order: &c_int, shape_order: &c_int, ierr: *mut c_int) {
    *ierr = amrp_kick_set_orders(*kick as *mut amrp_kick, *order, *shape_order);
}

#[unsafe(no_mangle)]
unsafe extern "C" fn amrp77_kick_set_threads_(kick: &i64, threads: &c_int, ierr: *mut c_int) {
    *ierr = amrp_kick_set_threads(*kick as *mut amrp_kick, *threads);
}

#[unsafe(no_mangle)]
unsafe extern "C" fn amrp77_kick_set_cathode_(kick: &i64, z: &f64, ierr: *mut c_int) {
    *ierr = amrp_kick_set_cathode(*kick as *mut amrp_kick, *z);
}

#[unsafe(no_mangle)]
unsafe extern "C" fn amrp77_kick_set_elliptical_pipe_(
    kick: &i64,
    half_width: &f64,
    half_height: &f64,
    ierr: *mut c_int,
) {
    *ierr = amrp_kick_set_elliptical_pipe(*kick as *mut amrp_kick, *half_width, *half_height);
}

#[unsafe(no_mangle)]
unsafe extern "C" fn amrp77_kick_set_free_space_(kick: &i64, ierr: *mut c_int) {
    *ierr = amrp_kick_set_free_space(*kick as *mut amrp_kick);
}

#[unsafe(no_mangle)]
unsafe extern "C" fn amrp77_kick_set_slices_(kick: &i64, slices: &c_int, ierr: *mut c_int) {
    *ierr = amrp_kick_set_slices(*kick as *mut amrp_kick, *slices);
}

#[unsafe(no_mangle)]
unsafe extern "C" fn amrp77_kick_create_(cells: *const c_int, kick: *mut i64, ierr: *mut c_int) {
    let mut created = std::ptr::null_mut();
    *ierr = amrp_kick_create(cells, &mut created);
    *kick = created as i64;
}

#[unsafe(no_mangle)]
unsafe extern "C" fn amrp77_kick_fields_(
    kick: &i64,
    count: &c_int,
    x: *const f64,
    y: *const f64,
    z: *const f64,
    stride: &c_int,
    gamma: *const f64,
    gamma_stride: &c_int,
    charge: *const f64,
    charge_stride: &c_int,
    ex: *mut f64,
    ey: *mut f64,
    ez: *mut f64,
    bx: *mut f64,
    by: *mut f64,
    out_stride: &c_int,
    ierr: *mut c_int,
) {
    let [count, stride, gamma_stride, charge_stride, out_stride] =
        [count, stride, gamma_stride, charge_stride, out_stride].map(|&number| i64::from(number));
    let kick = *kick as *mut amrp_kick;
    *ierr = amrp_kick_fields(
        kick,
        count,
        x,
        y,
        z,
        stride,
        gamma,
        gamma_stride,
        charge,
        charge_stride,
        ex,
        ey,
        ez,
        bx,
        by,
        out_stride,
    );
}

#[unsafe(no_mangle)]
unsafe extern "C" fn amrp77_kick_lost_particles_(kick: &i64, count: *mut i64, ierr: *mut c_int) {
    *ierr = amrp_kick_lost_particles(*kick as *const amrp_kick, count);
}

#[unsafe(no_mangle)]
unsafe extern "C" fn amrp77_kick_destroy_(kick: &mut i64) {
    amrp_kick_destroy(std::mem::take(kick) as *mut amrp_kick);
}
