//! `amrp_kick`.

use std::ffi::{c_int, c_void};

use ndarray::ArrayView1;

use super::arguments::{Output, cell_counts, column, natural, positions};
use super::communicator::{amrp_collective, amrp_exchange, amrp_release, ranks_of};
use super::handle::{self, Held, Opaque};
use super::shape::amrp_shape;
use super::status::guard;
use crate::error::{Result, ensure};
use crate::kick::COMPONENTS;
use crate::{Bunch, Kick};

/// The whole space-charge step of a beam code, from particles that move along z to the fields at those particles. It
/// keeps its mesh and its threads from one step to the next.
pub struct amrp_kick;

impl Opaque for amrp_kick {
    type Inner = Kick;
    const NAME: &'static str = "amrp_kick";
    const TAG: u64 = u64::from_be_bytes(*b"amrpKICK");
}

unsafe fn change(kick: *mut amrp_kick, change: impl FnOnce(&mut Kick) -> Result<()>) -> c_int {
    guard(|| change(&mut *Held::new("kick", kick)?.write()?))
}

/// A value of each particle, or with a stride of 0, one for all.
unsafe fn each_or_all<'a>(name: &str, values: *const f64, count: i64, stride: i64) -> Result<ArrayView1<'a, f64>> {
    ensure!(
        count == 0 || !values.is_null(),
        Argument,
        "{name} is NULL; pass an array, or one value with a stride of 0"
    );
    let (count, stride) = if stride == 0 { (count.min(1), 1) } else { (count, stride) };
    Ok(column(name, values, count, stride)?.deref_into_view())
}

/// Creates a kick whose mesh has `cells` along x, y and z, each at least 8. It starts in free space and in SI units,
/// with one energy bin.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn amrp_kick_create(cells: *const c_int, kick: *mut *mut amrp_kick) -> c_int {
    guard(|| {
        handle::create("kick", kick, || {
            let cells = cell_counts("cells", cells, 3)?;
            Kick::new([cells[0], cells[1], cells[2]])
        })
    })
}

/// Sets the permittivity of the vacuum, and what the magnetic field is divided by. Gaussian units have 1 / (4 pi) and
/// 1.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn amrp_kick_set_units(kick: *mut amrp_kick, permittivity: f64, light_speed: f64) -> c_int {
    change(kick, |kick| kick.set_units(permittivity, light_speed))
}

/// Sets the number of energy bins, from 1 to 1000. They divide the bunch's range of rapidity evenly, and each that
/// holds charge takes a solve.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn amrp_kick_set_bins(kick: *mut amrp_kick, bins: c_int) -> c_int {
    change(kick, |kick| kick.set_bins(natural("bins", bins)?))
}

/// Sets the order of the field solve, 2, 4 or 6, and that of the particles' shape, from 0 to 3. The defaults are 2 and
/// 1. A pipe needs order 2.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn amrp_kick_set_orders(kick: *mut amrp_kick, order: c_int, shape_order: c_int) -> c_int {
    change(kick, |kick| kick.set_orders(natural("order", order)?, natural("shape_order", shape_order)?))
}

/// Sets the number of threads, as amrp_solver_set_threads does.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn amrp_kick_set_threads(kick: *mut amrp_kick, threads: c_int) -> c_int {
    change(kick, |kick| kick.set_threads(natural("threads", threads)?))
}

/// Puts a grounded cathode at rest across the beam at `z`. Particles behind it count as lost. It works neither with a
/// pipe nor with slices.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn amrp_kick_set_cathode(kick: *mut amrp_kick, z: f64) -> c_int {
    change(kick, |kick| kick.set_cathode(Some(z)))
}

/// Puts the bunch in an infinite grounded pipe. The `aperture` is the vacuum of its cross-section: a bounded shape of
/// two dimensions, x and y. Particles outside it count as lost.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn amrp_kick_set_pipe(kick: *mut amrp_kick, aperture: *const amrp_shape) -> c_int {
    change(kick, |kick| kick.set_pipe(Some(&*Held::new("aperture", aperture)?.read()?)))
}

/// A pipe whose cross-section is an ellipse round the z axis, with these half axes along x and y. Give a round pipe's
/// radius twice.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn amrp_kick_set_elliptical_pipe(
    kick: *mut amrp_kick,
    half_width: f64,
    half_height: f64,
) -> c_int {
    change(kick, |kick| kick.set_elliptical_pipe(half_width, half_height))
}

/// Takes the cathode or the pipe away.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn amrp_kick_set_free_space(kick: *mut amrp_kick) -> c_int {
    change(kick, |kick| kick.set_cathode(None).and_then(|()| kick.set_pipe(None)))
}

/// If `slices` is not 0, the bunch is taken as transverse slices, each with the field of an infinitely long beam
/// (2.5D). Ez then follows from the slices' potentials in a pipe, and is zero in free space.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn amrp_kick_set_slices(kick: *mut amrp_kick, slices: c_int) -> c_int {
    change(kick, |kick| kick.set_slices(slices != 0))
}

/// Collective. Makes the bunch that of `size` processes, with the arguments of amrp_mesh_set_communicator. Each passes
/// only its own particles, which may be anywhere. An MPI program calls amrp_kick_set_mpi_comm of amrpoisson_mpi.h
/// instead.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn amrp_kick_set_communicator(
    kick: *mut amrp_kick,
    rank: c_int,
    size: c_int,
    exchange: amrp_exchange,
    sum: amrp_collective,
    max: amrp_collective,
    all_to_all: amrp_collective,
    release: amrp_release,
    user: *mut c_void,
) -> c_int {
    guard(|| {
        let ranks = ranks_of([rank, size], exchange, [sum, max, all_to_all], release, user)?;
        ranks.collectively(|| {
            let held = Held::new("kick", kick)?;
            let mut kick = held.write()?;
            ranks.agree().map(|()| kick.set_ranks(ranks.clone()))
        })
    })
}

/// Collective. Writes the bunch's own E and B in the laboratory at particle i to `ex[i * out_stride]` and so on.
/// Outputs that are not wanted are NULL, and Bz is zero.
///
/// Particle i is at `x[i * stride]`, `y[i * stride]`, `z[i * stride]`, all at one time. Its Lorentz factor is
/// `gamma[i * gamma_stride]`, and its charge is `charge[i * charge_stride]`; a stride of 0 gives all particles the
/// same. A lost particle adds nothing, and gets zeros. After an error, nothing has been written.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn amrp_kick_fields(
    kick: *mut amrp_kick,
    count: i64,
    x: *const f64,
    y: *const f64,
    z: *const f64,
    stride: i64,
    gamma: *const f64,
    gamma_stride: i64,
    charge: *const f64,
    charge_stride: i64,
    ex: *mut f64,
    ey: *mut f64,
    ez: *mut f64,
    bx: *mut f64,
    by: *mut f64,
    out_stride: i64,
) -> c_int {
    let call = |kick: &mut Kick| {
        let positions = positions(3, count, [x, y, z], stride)?;
        let gammas = each_or_all("gamma", gamma, count, gamma_stride)?;
        let charges = each_or_all("charge", charge, count, charge_stride)?;
        let mut taken = vec![x, y, z, gamma, charge];
        let mut outputs = [const { None }; 5];
        for (at, output) in [ex, ey, ez, bx, by].into_iter().enumerate().filter(|(_, output)| !output.is_null()) {
            let name = COMPONENTS[at];
            ensure!(
                count == 0 || !taken.contains(&output.cast_const()),
                Argument,
                "{name} is the same array as another argument; give each its own"
            );
            taken.push(output);
            outputs[at] = Some(column(name, output, count, out_stride)?.deref_into_view_mut());
        }
        kick.fields(&Bunch::new([positions[0], positions[1], positions[2]], gammas, charges)?, outputs)
    };
    change(kick, |kick| kick.ranks().clone().collectively(|| call(kick)))
}

/// The particles of all ranks that the last amrp_kick_fields left out, behind the cathode or outside the pipe.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn amrp_kick_lost_particles(kick: *const amrp_kick, count: *mut i64) -> c_int {
    guard(|| {
        let held = Held::new("kick", kick)?;
        Output::new("count", count)?.set(held.read()?.lost_particles() as i64);
        Ok(())
    })
}

/// Destroys a kick; NULL is accepted.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn amrp_kick_destroy(kick: *mut amrp_kick) {
    handle::destroy(kick);
}
