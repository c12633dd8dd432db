//! The getters of a solver.

use std::ffi::c_int;

use super::arguments::{Output, natural};
use super::constants::{FALLBACKS, INSTRUCTION_SETS, STOPS, TIMERS, Timer};
use super::solver::{amrp_solver, query};
use crate::error::{Result, error};
use crate::{Report, Solver};

unsafe fn get<T>(
    solver: *const amrp_solver,
    name: &str,
    out: *mut T,
    value: impl FnOnce(&Solver) -> Result<T>,
) -> c_int {
    query(solver, |solver| {
        Output::new(name, out)?.set(value(solver)?);
        Ok(())
    })
}

/// An entry of the report, which is zero before the first solve.
unsafe fn reported<T: Default>(
    solver: *const amrp_solver,
    name: &str,
    out: *mut T,
    entry: impl FnOnce(&Report) -> T,
) -> c_int {
    get(solver, name, out, |solver| Ok(solver.report().map(entry).unwrap_or_default()))
}

/// The multigrid cycles in the last solve.
///
/// This and the other getters of the report describe the last solve that wrote phi, and give zero before the first.
/// A direct solve takes no cycles, and its residuals are given as zero.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn amrp_solver_cycles(solver: *const amrp_solver, cycles: *mut c_int) -> c_int {
    reported(solver, "cycles", cycles, |report| report.cycles as c_int)
}

/// Why the last solve stopped: an AMRP_STOP_* constant.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn amrp_solver_stop_reason(solver: *const amrp_solver, reason: *mut c_int) -> c_int {
    get(solver, "reason", reason, |solver| Ok(STOPS.encode(solver.report().map(|report| report.stop))))
}

/// The slower method that the solver has changed to because its cycles stalled or grew, as an AMRP_FALLBACK code. It
/// keeps that method until its next set-up.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn amrp_solver_fallback(solver: *const amrp_solver, method: *mut c_int) -> c_int {
    reported(solver, "method", method, |report| FALLBACKS.encode(report.fallback))
}

/// The residual of the potential that the last solve returned.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn amrp_solver_residual(solver: *const amrp_solver, residual: *mut f64) -> c_int {
    reported(solver, "residual", residual, |report| report.residual)
}

/// The estimate of the largest error that the last solve's iteration left in phi. It does not include the error of the
/// discretisation.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn amrp_solver_estimated_error(solver: *const amrp_solver, error: *mut f64) -> c_int {
    reported(solver, "error", error, |report| report.estimated_error)
}

/// The residual of phi = 0 in the last solve, to which the relative tolerance refers.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn amrp_solver_reference_residual(solver: *const amrp_solver, residual: *mut f64) -> c_int {
    reported(solver, "residual", residual, |report| report.reference_residual)
}

/// The residual of the last solve after a number of `cycles`, which is from 0 to what amrp_solver_cycles gives.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn amrp_solver_residual_history(
    solver: *const amrp_solver,
    cycles: c_int,
    residual: *mut f64,
) -> c_int {
    get(solver, "residual", residual, |solver| {
        let history = solver.report().map_or(&[0.0][..], |report| &report.residual_history);
        let found = history.get(natural("cycles", cycles)?).copied();
        found.ok_or_else(|| error!(Argument, "cycles is {cycles}; the last solve took {}", history.len() - 1))
    })
}

/// The net charge that the last solve subtracted, as a uniform background, from a closed problem with no Dirichlet
/// wall, conductor, kappa or electrons; else zero. It is the integral of rho, plus the integral of eps times the
/// outward derivative over the Neumann walls.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn amrp_solver_removed_charge(solver: *const amrp_solver, charge: *mut f64) -> c_int {
    reported(solver, "charge", charge, |report| report.removed_charge)
}

/// The charge that the equations at the edges of levels made in the last solve, or if it is negative, lost. That is
/// what Gauss's law finds in the potential, less the integral of rho. With AMRP_INTERFACE_CONSERVATIVE it is zero for
/// the rho of amrp_deposit, and on a cell-centred mesh for any.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn amrp_solver_interface_charge(solver: *const amrp_solver, charge: *mut f64) -> c_int {
    reported(solver, "charge", charge, |report| report.interface_charge)
}

/// The number of valid points in the last solve.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn amrp_solver_unknowns(solver: *const amrp_solver, unknowns: *mut i64) -> c_int {
    reported(solver, "unknowns", unknowns, |report| report.unknowns as i64)
}

/// The memory that the solver held at the end of the last solve.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn amrp_solver_memory(solver: *const amrp_solver, bytes: *mut i64) -> c_int {
    reported(solver, "bytes", bytes, |report| report.memory as i64)
}

/// A wall-clock time of the last solve. `part` is an AMRP_TIME_* constant.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn amrp_solver_time(solver: *const amrp_solver, part: c_int, seconds: *mut f64) -> c_int {
    get(solver, "seconds", seconds, |solver| {
        let timer = TIMERS.decode("part", part)?;
        let time = solver.report().map(|report| match timer {
            Timer::Setup => report.setup_time,
            Timer::Solve => report.solve_time,
            Timer::Cycles => report.cycle_time,
        });
        Ok(time.unwrap_or_default().as_secs_f64())
    })
}

/// The number of threads that the solver has, the caller's included.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn amrp_solver_threads(solver: *const amrp_solver, threads: *mut c_int) -> c_int {
    get(solver, "threads", threads, |solver| Ok(solver.threads() as c_int))
}

/// The vector instructions that the solver uses: an AMRP_SIMD_* constant other than AMRP_SIMD_AUTO.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn amrp_solver_simd(solver: *const amrp_solver, simd: *mut c_int) -> c_int {
    get(solver, "simd", simd, |solver| Ok(INSTRUCTION_SETS.encode(Some(solver.simd()))))
}
