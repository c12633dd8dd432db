//! What happened in a solve.

use std::time::Duration;

use crate::iteration::{Fallback, Stop};

/// The record of one solve.
///
/// A residual is the max norm of `rho + div(eps grad phi)` over the valid points, in units of rho, with each equation
/// scaled to the diagonal of a regular point on its level. A direct solve measures none, and reports them as zero.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Report {
    /// Why the solve stopped.
    pub stop: Stop,
    /// The slower method that the solver has changed to, in this solve or in an earlier one since its last set-up.
    pub fallback: Fallback,
    /// The multigrid cycles that it took.
    pub cycles: usize,
    /// The residual of phi = 0, to which the relative tolerance refers.
    pub reference_residual: f64,
    /// The residual of the potential returned.
    pub residual: f64,
    /// The residual of the first iterate, and after each cycle.
    pub residual_history: Vec<f64>,
    /// The estimate of the largest error that the iteration has left in the potential. It does not include that of the
    /// discretisation. It is infinite if a solve has failed before its first cycle.
    pub estimated_error: f64,
    /// The net charge subtracted from a problem with no Dirichlet datum, as a uniform background; else zero.
    pub removed_charge: f64,
    /// The charge that the equations at the edges of levels made, or if it is negative, lost: what Gauss's law finds in
    /// the potential, less the integral of rho. With the conservative interface it is zero for a deposit's rho, and on
    /// cells for any.
    pub interface_charge: f64,
    /// The conductors that have no surface on the mesh, as after a mistake of units.
    pub missed_conductors: Vec<usize>,
    /// The valid points: those that carry an equation.
    pub unknowns: usize,
    /// The memory that the solver holds, in bytes.
    pub memory: usize,
    /// The time of the set-up that was done since the solve before, if any was.
    pub setup_time: Duration,
    /// The time of the solve, without set-up.
    pub solve_time: Duration,
    /// The part of the solve's time that was spent in multigrid cycles.
    pub cycle_time: Duration,
    /// The error that the tolerances allow the potential, or that round-off leaves it.
    pub(crate) allowed_error: f64,
}

impl Report {
    /// The record of a direct solve, with nothing measured yet.
    pub(crate) fn direct() -> Self {
        Self {
            stop: Stop::Direct,
            fallback: Fallback::None,
            cycles: 0,
            reference_residual: 0.0,
            residual: 0.0,
            residual_history: vec![0.0],
            estimated_error: 0.0,
            removed_charge: 0.0,
            interface_charge: 0.0,
            missed_conductors: Vec::new(),
            unknowns: 0,
            memory: 0,
            setup_time: Duration::ZERO,
            solve_time: Duration::ZERO,
            cycle_time: Duration::ZERO,
            allowed_error: 0.0,
        }
    }

    /// The record of this solve and one that went on from it.
    pub(crate) fn followed_by(self, next: Self) -> Self {
        let history = [&self.residual_history[..self.cycles], &next.residual_history].concat();
        Self {
            cycles: history.len() - 1,
            residual_history: history,
            cycle_time: self.cycle_time + next.cycle_time,
            setup_time: self.setup_time + next.setup_time,
            solve_time: self.solve_time + next.solve_time,
            ..next
        }
    }
}
