//! `amrp_solver` and its settings.

use std::ffi::{c_int, c_void};
use std::ops::ControlFlow;

use super::arguments::{User, amrp_function, function, natural, vector, write_optional};
use super::constants::{CUT_STENCILS, DENSITIES, INSTRUCTION_SETS, INTERFACES, METHODS, SIDES, WALL_KINDS};
use super::handle::{self, Held, Opaque};
use super::mesh::{amrp_mesh, finalized};
use super::shape::amrp_shape;
use super::status::guard;
use crate::error::Result;
use crate::{Side, Solver, WallKind};

/// A problem on a mesh, with all that solving it again needs, and its own threads.
pub struct amrp_solver;

impl Opaque for amrp_solver {
    type Inner = Solver;
    const NAME: &'static str = "amrp_solver";
    const TAG: u64 = u64::from_be_bytes(*b"amrpSOLV");

    fn is_left_behind(solver: &Solver) -> bool {
        solver.mesh().is_left_behind()
    }

    fn follow_box(solver: &mut Solver) {
        solver.follow_box();
    }
}

/// Watches a solve: it is told the cycles done, the residual, and the residual at which the solve will stop. Returning
/// non-zero cancels the solve.
pub type amrp_monitor =
    Option<unsafe extern "C" fn(cycles: c_int, residual: f64, target: f64, user: *mut c_void) -> c_int>;

pub(super) unsafe fn change(solver: *mut amrp_solver, change: impl FnOnce(&mut Solver) -> Result<()>) -> c_int {
    guard(|| change(&mut *Held::new("solver", solver)?.write()?))
}

/// [`change`] for a collective call, so that the other ranks hear of an argument that is refused here.
pub(super) unsafe fn collectively(solver: *mut amrp_solver, call: impl FnOnce(&mut Solver) -> Result<()>) -> c_int {
    change(solver, |solver| solver.mesh().ranks().clone().collectively(|| call(solver)))
}

pub(super) unsafe fn query(solver: *const amrp_solver, query: impl FnOnce(&Solver) -> Result<()>) -> c_int {
    guard(|| query(&*Held::new("solver", solver)?.read()?))
}

fn wall(axis: c_int, side: c_int, kind: c_int) -> Result<(usize, Side, WallKind)> {
    Ok((natural("axis", axis)?, SIDES.decode("side", side)?, WALL_KINDS.decode("kind", kind)?))
}

/// Creates a solver on a finalized mesh, with Dirichlet walls at zero, no conductors and a permittivity of 1.
///
/// The first call that needs it does the set-up. A new value on a wall or a conductor needs no new set-up; a new
/// conductor or a new kind of wall does.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn amrp_solver_create(mesh: *const amrp_mesh, solver: *mut *mut amrp_solver) -> c_int {
    guard(|| handle::create("solver", solver, || Solver::new(&finalized(mesh)?)))
}

/// Collective. Moves the solver to another finalized mesh of the same dimension, centering, periodic axes, symmetry and
/// ranks. It keeps its settings, walls, conductors and threads, and as much of its set-up as still fits. Fields belong
/// to a mesh, so create them anew; the host's arrays can be registered again.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn amrp_solver_set_mesh(solver: *mut amrp_solver, mesh: *const amrp_mesh) -> c_int {
    collectively(solver, |solver| solver.set_mesh(&finalized(mesh)?))
}

/// Collective. Moves and stretches the box to the corners `lo` and `hi`. The mesh's handle, every field on it and every
/// other solver on it move too. Patches, registered arrays and their values stay as they are, and conductors stay where
/// they are in space. A tree cannot move.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn amrp_solver_move_box(solver: *mut amrp_solver, lo: *const f64, hi: *const f64) -> c_int {
    collectively(solver, |solver| {
        let dim = solver.mesh().dim();
        solver.move_box(&vector("lo", lo, dim)?, &vector("hi", hi, dim)?, &mut [])
    })
}

/// Sets the order of accuracy: 2, which is the default, or on a cell-centred mesh 4 or 6.
///
/// Each refined level must be `order + 2` cells wide. Order 6 needs equal spacings, and at a ratio of 2, two cells of
/// the next coarser level round each patch. Levels made by amrp_mesh_refine_region always qualify.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn amrp_solver_set_order(solver: *mut amrp_solver, order: c_int) -> c_int {
    change(solver, |solver| solver.set_order(natural("order", order)?))
}

/// Says what rho holds on a cell-centred mesh: AMRP_POINT_VALUES, which is the default, or AMRP_CELL_AVERAGES. At order
/// 2 it makes no difference.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn amrp_solver_set_density(solver: *mut amrp_solver, kind: c_int) -> c_int {
    change(solver, |solver| solver.set_density(DENSITIES.decode("kind", kind)?))
}

/// Chooses the method: AMRP_METHOD_AUTO, which is the default, AMRP_METHOD_MULTIGRID or AMRP_METHOD_DIRECT. A solve
/// for which it cannot be used returns AMRP_ERROR_UNSUPPORTED.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn amrp_solver_set_method(solver: *mut amrp_solver, method: c_int) -> c_int {
    change(solver, |solver| METHODS.decode("method", method).and_then(|method| solver.set_method(method)))
}

/// A solve stops when its residual is at most `absolute`, or `relative` times the residual of phi = 0, wall and
/// conductor data included. The defaults are a relative 1e-10 and an absolute 0.
///
/// The residual is the largest magnitude of rho + div(eps grad phi), so it is in units of rho. Beside a conductor,
/// where an equation has a larger diagonal than an uncut one, it is divided by their ratio. Reaching round-off above
/// the tolerance is success.
///
/// The estimated error of phi must also be within the same fraction of the largest magnitude of phi.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn amrp_solver_set_tolerance(solver: *mut amrp_solver, relative: f64, absolute: f64) -> c_int {
    change(solver, |solver| solver.set_tolerance(relative, absolute))
}

/// Bounds the estimated error of phi by a potential, such as a number of volts, in place of the relative tolerance. It
/// suits a weak beam between strong electrodes. Zero, the default, takes that back. The test of the residual stays.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn amrp_solver_set_error_tolerance(solver: *mut amrp_solver, error: f64) -> c_int {
    change(solver, |solver| solver.set_error_tolerance(error))
}

/// Limits the cycles of a solve; the default is 100.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn amrp_solver_set_max_cycles(solver: *mut amrp_solver, cycles: c_int) -> c_int {
    change(solver, |solver| natural("cycles", cycles).and_then(|cycles| solver.set_max_cycles(cycles)))
}

/// Sets a function that is called before the first cycle of each solve and after each cycle. The solver stores
/// `monitor` and `user`; NULL removes them. A direct solve does not call it.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn amrp_solver_set_monitor(
    solver: *mut amrp_solver,
    monitor: amrp_monitor,
    user: *mut c_void,
) -> c_int {
    let user = User::new(user);
    change(solver, |solver| {
        match monitor {
            None => solver.clear_monitor(),
            Some(monitor) => solver.set_monitor(move |now| {
                match monitor(now.cycles as c_int, now.residual, now.target, user.pointer()) {
                    0 => ControlFlow::Continue(()),
                    _ => ControlFlow::Break(()),
                }
            }),
        }
        Ok(())
    })
}

/// Sets the number of threads, the caller's included. A solve has the same bits for any number.
///
/// 0 gives the default: AMRP_NUM_THREADS, else OMP_NUM_THREADS, else the cores that the process may use; 1 with a
/// communicator.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn amrp_solver_set_threads(solver: *mut amrp_solver, threads: c_int) -> c_int {
    change(solver, |solver| solver.set_threads(natural("threads", threads)?))
}

/// Chooses the vector instructions: an AMRP_SIMD_* constant. Instructions that the processor lacks give
/// AMRP_ERROR_UNSUPPORTED.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn amrp_solver_set_simd(solver: *mut amrp_solver, simd: c_int) -> c_int {
    change(solver, |solver| solver.set_simd(INSTRUCTION_SETS.decode("simd", simd)?))
}

/// Chooses the equations on the edges of refined levels of nodes: an AMRP_INTERFACE_* constant, by default
/// AMRP_INTERFACE_AUTO. Codes with particles want AMRP_INTERFACE_CONSERVATIVE. A deposit matches the interface, so
/// choose it first.
///
/// A cell-centred mesh is always conservative, and refuses AMRP_INTERFACE_INTERPOLATED.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn amrp_solver_set_interface(solver: *mut amrp_solver, kind: c_int) -> c_int {
    change(solver, |solver| solver.set_interface(INTERFACES.decode("kind", kind)?))
}

/// Chooses the stencil next to conductors: AMRP_CUT_SHORTLEY_WELLER, which is the default, or AMRP_CUT_LINEAR.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn amrp_solver_set_cut_stencil(solver: *mut amrp_solver, stencil: c_int) -> c_int {
    change(solver, |solver| CUT_STENCILS.decode("stencil", stencil).and_then(|stencil| solver.set_cut_stencil(stencil)))
}

/// Prescribes a constant on the wall at the AMRP_LOW or AMRP_HIGH `side` of an axis that is not periodic.
///
/// `kind` is AMRP_DIRICHLET for the potential, AMRP_NEUMANN for its outward derivative, or AMRP_OPEN with the value 0.
/// Where Dirichlet walls meet, the one of the highest axis counts. A tree has no open walls.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn amrp_solver_set_wall(
    solver: *mut amrp_solver,
    axis: c_int,
    side: c_int,
    kind: c_int,
    value: f64,
) -> c_int {
    change(solver, |solver| {
        wall(axis, side, kind).and_then(|(axis, side, kind)| solver.set_wall(axis, side, kind, value))
    })
}

/// Prescribes a function of position on a wall.
///
/// The solver stores `f` and `user`. The next call that needs its values evaluates it, and later solves do not, unless
/// a new set-up is due: when what it returns has changed, set it again.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn amrp_solver_set_wall_function(
    solver: *mut amrp_solver,
    axis: c_int,
    side: c_int,
    kind: c_int,
    f: amrp_function,
    user: *mut c_void,
) -> c_int {
    change(solver, |solver| {
        wall(axis, side, kind)
            .and_then(|(axis, side, kind)| solver.set_wall_function(axis, side, kind, function(f, user)?))
    })
}

/// Sets how much larger each of the boxes that open walls put round the mesh is than the one inside it, from 1 to 2.
/// 0 gives the default, which keeps the order of the scheme. A convolution needs no such boxes.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn amrp_solver_set_extension_rate(solver: *mut amrp_solver, rate: f64) -> c_int {
    change(solver, |solver| solver.set_extension_rate((rate != 0.0).then_some(rate)))
}

/// Sets the number of boxes that open walls put round the mesh, from 1 to 40. 0 gives the default: enough for the
/// outermost to go unnoticed.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn amrp_solver_set_outer_levels(solver: *mut amrp_solver, levels: c_int) -> c_int {
    change(solver, |solver| solver.set_outer_levels((levels != 0).then_some(natural("levels", levels)?)))
}

/// Puts a charge density beyond the open walls, such as the tail of an atom's; NULL removes it. It is stored and
/// evaluated as a wall's function is, in the boxes round the mesh, and must fall to zero far away.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn amrp_solver_set_outer_density(
    solver: *mut amrp_solver,
    f: amrp_function,
    user: *mut c_void,
) -> c_int {
    change(solver, |solver| {
        match f {
            Some(_) => solver.set_outer_density(function(f, user)?)?,
            None => solver.clear_outer_density(),
        }
        Ok(())
    })
}

/// Adds a conductor at a potential, on node-centred patches. `conductor` gets its number, and may be NULL.
///
/// Where conductors overlap, the one added last counts, and any conductor overrides a wall. A shape continues beyond
/// open walls, and ends at all others: it is not repeated along a periodic axis.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn amrp_solver_add_conductor(
    solver: *mut amrp_solver,
    shape: *const amrp_shape,
    potential: f64,
    conductor: *mut c_int,
) -> c_int {
    change(solver, |solver| {
        let number = solver.add_conductor(&*Held::new("shape", shape)?.read()?, potential)?;
        write_optional(conductor, [number as c_int]);
        Ok(())
    })
}

/// Gives a conductor another potential.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn amrp_solver_set_conductor_potential(
    solver: *mut amrp_solver,
    conductor: c_int,
    potential: f64,
) -> c_int {
    change(solver, |solver| solver.set_conductor_potential(natural("conductor", conductor)?, potential))
}

/// Gives a conductor a potential that depends on position. It is stored and evaluated as a wall's function is, on the
/// surface and at the nodes inside.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn amrp_solver_set_conductor_function(
    solver: *mut amrp_solver,
    conductor: c_int,
    f: amrp_function,
    user: *mut c_void,
) -> c_int {
    change(solver, |solver| solver.set_conductor_function(natural("conductor", conductor)?, function(f, user)?))
}

/// Sets the potential on the surface of the holes that removed leaves make in a tree; the default is 0. It overrides
/// the walls.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn amrp_solver_set_cutout_potential(solver: *mut amrp_solver, potential: f64) -> c_int {
    change(solver, |solver| solver.set_cutout_potential(potential))
}

/// Makes the potential on the surface of a tree's holes a function of position. It is stored and evaluated as a wall's
/// function is.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn amrp_solver_set_cutout_function(
    solver: *mut amrp_solver,
    f: amrp_function,
    user: *mut c_void,
) -> c_int {
    change(solver, |solver| solver.set_cutout_function(function(f, user)?))
}

/// Destroys a solver and ends its threads; NULL is accepted.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn amrp_solver_destroy(solver: *mut amrp_solver) {
    handle::destroy(solver);
}
