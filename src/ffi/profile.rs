//! The timers of a solver.

use std::ffi::c_int;

use super::arguments::{Output, natural};
use super::constants::PHASES;
use super::solver::{amrp_solver, change, query};
use crate::error::{Result, ensure, error};
use crate::{Profile, Solver};

fn profile_of(solver: &Solver) -> Result<&Profile> {
    solver
        .profile()
        .ok_or_else(|| error!(State, "profiling is off; call amrp_solver_set_profiling before the calls to be timed"))
}

/// If `on` is not 0, starts timing the solver's collective calls from zero, by phase and by grid. If it is 0, which is
/// the default, stops and discards the times.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn amrp_solver_set_profiling(solver: *mut amrp_solver, on: c_int) -> c_int {
    change(solver, |solver| {
        solver.set_profiling(on != 0);
        Ok(())
    })
}

/// The number of grids that have been timed on this rank; at least 1. Grid 0 is the finest multigrid level, and each
/// next one is coarser. Profiling must be on.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn amrp_solver_grid_count(solver: *const amrp_solver, count: *mut c_int) -> c_int {
    query(solver, |solver| {
        Output::new("count", count)?.set(profile_of(solver)?.grid_count() as c_int);
        Ok(())
    })
}

/// The wall-clock time that this rank has spent in one `phase`, an AMRP_PHASE_* constant, on one `grid`, since
/// profiling was switched on. No time is counted twice. Work that belongs to no one grid counts for grid 0.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn amrp_solver_phase_time(
    solver: *const amrp_solver,
    phase: c_int,
    grid: c_int,
    seconds: *mut f64,
) -> c_int {
    query(solver, |solver| {
        let seconds = Output::new("seconds", seconds)?;
        let phase = PHASES.decode("phase", phase)?;
        let grid = natural("grid", grid)?;
        let profile = profile_of(solver)?;
        let count = profile.grid_count();
        ensure!(grid < count, Argument, "grid is {grid}; the profile has grids 0 to {}", count - 1);
        seconds.set(profile.time(phase, grid).as_secs_f64());
        Ok(())
    })
}
