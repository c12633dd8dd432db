//! The convergence history of a solve, and the host's monitor of it.

use std::ops::ControlFlow;
use std::time::Duration;

use crate::runtime::float_env;
use crate::scheme::Residual;

/// What a monitor is told before the first cycle, and after each.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Progress {
    /// The cycles done.
    pub cycles: usize,
    /// The norm of the residual.
    pub residual: f64,
    /// The norm at which the solve will stop.
    pub target: f64,
}

pub(crate) type Monitor = dyn FnMut(Progress) -> ControlFlow<()> + Send;

/// A solve so far.
pub(crate) struct ConvergenceHistory {
    /// The norm of the residual of zero.
    pub reference: f64,
    /// The norm at which the solve stops.
    pub(super) target: f64,
    /// The norm of the residual of the first iterate, and after each cycle.
    pub norms: Vec<f64>,
    /// The residual of the iterate that the scheme holds.
    pub residual: Residual,
    /// The estimate of its largest error; infinite until there is one.
    pub error: f64,
    /// Whether that error is round-off, which no cycle would lessen.
    pub(super) is_at_round_off: bool,
    pub cycle_time: Duration,
    /// How many norms the monitor has been shown.
    shown: usize,
}

/// What one cycle did to the residual.
#[derive(Clone, Copy)]
pub(super) struct CycleOutcome {
    pub before: Residual,
    pub after: Residual,
    /// Whether it was the first cycle of a linear solve. That one removes the rough part of the error, so its rate says
    /// little of the next.
    pub is_first: bool,
}

impl ConvergenceHistory {
    pub(super) fn new(reference: f64, target: f64) -> Self {
        Self {
            reference,
            target,
            norms: Vec::new(),
            residual: Residual::default(),
            error: f64::INFINITY,
            is_at_round_off: false,
            cycle_time: Duration::ZERO,
            shown: 0,
        }
    }

    pub(super) fn cycles(&self) -> usize {
        self.norms.len() - 1
    }

    pub(super) fn record(&mut self, residual: Residual) {
        self.residual = residual;
        self.norms.push(residual.norm);
    }

    /// Replaces the last residual, after a change that is no cycle.
    pub(super) fn amend(&mut self, residual: Residual) {
        self.norms.pop();
        self.record(residual);
    }

    /// After how many cycles the residual was least, if it has grown since.
    pub(super) fn better_iterate(&self) -> Option<usize> {
        let best = (0..self.norms.len()).min_by(|&a, &b| self.norms[a].total_cmp(&self.norms[b]));
        best.filter(|&best| self.norms[best] < self.residual.norm)
    }

    /// Tells the monitor of the last cycle, unless it knows of it. Returns whether it cancels the solve.
    pub(super) fn show(&mut self, monitor: Option<&mut Monitor>) -> ControlFlow<()> {
        let is_new = self.shown < self.norms.len();
        self.shown = self.norms.len();
        let progress = Progress { cycles: self.cycles(), residual: self.residual.norm, target: self.target };
        match monitor {
            Some(monitor) if is_new => float_env::as_host(|| monitor(progress)),
            _ => ControlFlow::Continue(()),
        }
    }
}
