//! When cycles are accelerated. [`Anderson`] does the work.

use super::anderson::{Anderson, ErrorMeasure};
use super::history::{ConvergenceHistory, CycleOutcome};
use crate::error::Result;
use crate::runtime::{Phase, Team, profile};
use crate::scheme::CycleArrays;

/// A cycle that leaves more than this fraction of the residual is slow.
const SLOW: f64 = 0.08;

/// An accelerated cycle that multiplies the residual and the step by more than this was misled: on extremely
/// anisotropic cells, the corrections are mostly amplified rounding errors. Cycles are then plain unless they leave
/// more than half of [`STALLED`], and after a second setback, all of it.
const SETBACK: f64 = 1.5;
const STALLED: f64 = 0.6;

pub(super) struct Acceleration {
    anderson: Anderson,
    /// Whether cycles are known to be slow without it.
    is_approximate: bool,
    state: State,
    /// A plain cycle that leaves more than this fraction of the residual switches it on.
    threshold: f64,
}

#[derive(Clone, Copy, PartialEq)]
enum State {
    Off,
    /// It starts from the next cycle's residual and correction.
    Due,
    /// It has one iterate, so the last step was a plain one.
    Started,
    /// It has chosen the last step.
    Running,
}

impl Acceleration {
    pub(super) fn new(is_approximate: bool, mg_levels: usize) -> Self {
        let measure = if is_approximate && mg_levels == 1 { ErrorMeasure::Residual } else { ErrorMeasure::Correction };
        Self { anderson: Anderson::new(measure), is_approximate, state: State::Off, threshold: SLOW }
    }

    /// Starts a linear solve.
    pub(super) fn reset(&mut self) {
        self.stop();
        if self.anderson.measure == ErrorMeasure::Residual {
            self.state = State::Due;
        }
        self.threshold = if self.is_approximate { 0.0 } else { SLOW };
    }

    /// Whether the next step will be other than the cycle's correction.
    pub(super) fn is_on(&self) -> bool {
        matches!(self.state, State::Started | State::Running)
    }

    /// After a V-cycle, perhaps replaces its correction by a better step. 1 in the arrays is a potential of `unit`.
    pub(super) fn improve(
        &mut self,
        team: &Team,
        arrays: &mut [CycleArrays],
        unit: f64,
        history: &ConvergenceHistory,
    ) -> Result<()> {
        match self.state {
            State::Off => Ok(()),
            State::Due => self.start(team, arrays, unit),
            State::Started | State::Running => {
                let _timer = profile::time(Phase::Accelerate);
                self.state = State::Running;
                let is_slow = history.residual.norm > SLOW * history.norms[history.cycles() - 1];
                self.anderson.improve(team, arrays, unit, is_slow)
            }
        }
    }

    /// Switches on or off, by what a step did. The arrays still hold that step, and its `unit` is as it was.
    /// `is_last` says that the linear solve ends here.
    pub(super) fn observe(
        &mut self,
        team: &Team,
        arrays: &[CycleArrays],
        unit: f64,
        outcome: CycleOutcome,
        goal: f64,
        is_last: bool,
    ) -> Result<()> {
        let CycleOutcome { before, after, is_first } = outcome;
        let has_grown = after.norm > SETBACK * before.norm && after.correction > SETBACK * before.correction;
        let is_setback = has_grown && self.threshold < STALLED;
        // Once the residual is at its goal, only the corrections tell how fast the error falls.
        let is_residual_slow = after.above_round_off > goal.max(self.threshold * before.norm);
        let is_error_slow = !is_first && after.correction > self.threshold.max(SLOW) * before.correction;
        let is_too_slow = is_error_slow || (is_residual_slow && (self.is_approximate || !is_first));
        match self.state {
            _ if is_last => self.stop(),
            State::Running if is_setback => {
                self.stop();
                self.threshold = if self.threshold < 0.5 * STALLED { 0.5 * STALLED } else { STALLED };
            }
            // The residual from before this step has been overwritten.
            State::Off if is_too_slow && self.anderson.measure == ErrorMeasure::Residual => self.state = State::Due,
            State::Off if is_too_slow => self.start(team, arrays, unit)?,
            _ => {}
        }
        Ok(())
    }

    /// Without the memory, cycles stay plain.
    fn start(&mut self, team: &Team, arrays: &[CycleArrays], unit: f64) -> Result<()> {
        let _timer = profile::time(Phase::Accelerate);
        self.state = if self.anderson.start(team, arrays, unit)? { State::Started } else { State::Off };
        Ok(())
    }

    fn stop(&mut self) {
        self.anderson.clear();
        self.state = State::Off;
    }
}
