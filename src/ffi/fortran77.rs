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

/// Defines routines that take a kick and some numbers, and pass them on to a C function.
macro_rules! kick_setters {
    ($($name:ident => $function:ident($($argument:ident: $kind:ty),*);)*) => {$(
        #[unsafe(no_mangle)]
        unsafe extern "C" fn $name(kick: &i64, $($argument: &$kind,)* ierr: *mut c_int) {
            *ierr = $function(*kick as *mut amrp_kick, $(*$argument),*);
        }
    )*};
}

kick_setters! {
    amrp77_kick_set_units_ => amrp_kick_set_units(permittivity: f64, light_speed: f64);
    amrp77_kick_set_bins_ => amrp_kick_set_bins(bins: c_int);
    amrp77_kick_set_orders_ => amrp_kick_set_orders(order: c_int, shape_order: c_int);
    amrp77_kick_set_threads_ => amrp_kick_set_threads(threads: c_int);
    amrp77_kick_set_cathode_ => amrp_kick_set_cathode(z: f64);
    amrp77_kick_set_elliptical_pipe_ => amrp_kick_set_elliptical_pipe(half_width: f64, half_height: f64);
    amrp77_kick_set_free_space_ => amrp_kick_set_free_space();
    amrp77_kick_set_slices_ => amrp_kick_set_slices(slices: c_int);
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
