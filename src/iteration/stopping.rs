//! When the outer iteration stops.

use super::history::{ConvergenceHistory, CycleOutcome};

/// Why a solve stopped.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Stop {
    /// The residual met the tolerance.
    Tolerance,
    /// The residual is above the tolerance, but as small as doubles allow. This is success.
    RoundOff,
    /// The cycle limit was reached.
    CycleLimit,
    /// The monitor cancelled the solve.
    Cancelled,
    /// The solve was direct: it took no cycles, and measured no residual. This is success.
    Direct,
}

/// What the user has asked for.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Stopping {
    pub relative: f64,
    pub absolute: f64,
    pub max_cycles: usize,
}

impl Stopping {
    /// The norm at which a solve stops, given that of the residual of zero.
    pub(super) fn target(&self, reference: f64) -> f64 {
        self.absolute.max(self.relative * reference)
    }
}

/// The test of one linear solve.
pub(super) struct StoppingTest {
    stopping: Stopping,
    /// The norm that it is to reach. In a step of Newton's method, that is above the target of the whole solve.
    goal: f64,
    /// Whether the corrections have stopped shrinking. A residual at round-off can still hide a smooth error, which
    /// shows in them.
    has_settled: bool,
}

impl StoppingTest {
    /// `has_settled` says whether the first iterate is known to need no correction once its residual is round-off.
    pub(super) fn new(stopping: Stopping, goal: f64, has_settled: bool) -> Self {
        Self { stopping, goal, has_settled }
    }

    /// Why the solve stops now, if it does.
    pub(super) fn verdict(&self, history: &ConvergenceHistory, is_cancelled: bool) -> Option<Stop> {
        // A solve that has converged is not cancelled, but the end of a Newton step is not the end of the solve.
        let may_succeed = self.goal == history.target || !is_cancelled;
        if may_succeed && history.residual.norm <= self.goal {
            Some(Stop::Tolerance)
        } else if may_succeed && history.residual.above_round_off <= self.goal && self.has_settled {
            Some(Stop::RoundOff)
        } else if is_cancelled {
            Some(Stop::Cancelled)
        } else if history.cycles() >= self.stopping.max_cycles {
            Some(Stop::CycleLimit)
        } else {
            None
        }
    }

    pub(super) fn observe(&mut self, CycleOutcome { before, after, is_first }: CycleOutcome) {
        let is_negligible = after.correction <= self.stopping.relative.max(4.0 * f64::EPSILON) * after.potential;
        let has_stagnated = !is_first && after.correction > 0.5 * before.correction;
        self.has_settled = is_negligible || has_stagnated;
    }
}
