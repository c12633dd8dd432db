//! When the outer iteration stops.
//!
//! Two things must be small: the residual, and the error of the potential. The residual alone says little of a smooth
//! error, since that of phi = 0 grows as `V / h^2`. The error is estimated from the corrections. If each is a fraction
//! `q` of the one before, those still to come add up to `q / (1 - q)` times the last.

use super::history::ConvergenceHistory;

/// The bounds on `q`. The rate of a cycle grows as the errors that it removes fastest die out, which the lower one
/// allows for.
const LEAST_RATE: f64 = 0.015;
const MOST_RATE: f64 = 0.9;

/// The rate that is assumed until a solve has measured one.
pub(super) const FIRST_RATE: f64 = 0.2;

/// After three cycles a slow error may still hide behind the others, so the rate is taken to be at least this, or that
/// of an earlier solve.
const EARLY_RATE: f64 = 0.05;

/// Corrections within this fraction of the potential are round-off as soon as they stop shrinking fast. Larger ones
/// must fail to shrink at all for [`PATIENCE`] cycles.
const NOISE: f64 = 1e-12;
const PATIENCE: usize = 3;

/// The most that round-off is ever taken to be, as a fraction of the potential.
const MOST_NOISE: f64 = 1e-7;

/// The error, as a fraction of its first correction, that a step of Newton's method may leave while it is far from the
/// answer.
const FAR_FORCING: f64 = 0.03;

/// Why a solve stopped.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Stop {
    /// The residual and the estimated error met the tolerance.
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
    /// The error that the potential may have; zero if that is to be relative too.
    pub error: f64,
    pub max_cycles: usize,
}

impl Stopping {
    /// The norm at which a solve stops, given that of the residual of zero.
    pub(super) fn target(&self, reference: f64) -> f64 {
        self.absolute.max(self.relative * reference)
    }

    /// The error at which a solve stops. An absolute tolerance of the residual counts as the relative one that it
    /// amounts to.
    pub(crate) fn allowed_error(&self, history: &ConvergenceHistory) -> f64 {
        let relative = if history.reference > 0.0 { history.target / history.reference } else { self.relative };
        match relative {
            _ if self.error > 0.0 => self.error,
            1.0.. => f64::INFINITY,
            _ => relative.max(4.0 * f64::EPSILON) * history.residual.potential,
        }
    }
}

/// What rounding does to the cycles of one problem.
#[derive(Clone, Copy)]
pub(super) struct Precision {
    /// The least fraction of a correction that is taken to be left as error.
    least_rate: f64,
    /// Corrections within this fraction of the potential may be round-off, though the residual be more than that.
    noise: f64,
}

impl Precision {
    pub(super) fn new(condition: f64, has_lines: bool) -> Self {
        if has_lines {
            return Self { least_rate: LEAST_RATE, noise: (f64::EPSILON * condition).clamp(NOISE, MOST_NOISE) };
        }
        // A correction rounded to f32 leaves a rough residual, whose own rounding to f32 has a smooth part.
        let of_rounding = 100.0 * f64::from(f32::EPSILON).powi(2) * condition;
        Self { least_rate: of_rounding.clamp(LEAST_RATE, 0.5), noise: NOISE }
    }
}

/// The test of one linear solve.
pub(super) struct StoppingTest {
    stopping: Stopping,
    /// The norm that it is to reach. In a step of Newton's method, that is above the target of the whole solve.
    goal: f64,
    /// The largest magnitude of each correction so far.
    corrections: Vec<f64>,
    /// The rate of an earlier solve, until this one has measured its own.
    pub rate: f64,
    error_per_correction: f64,
    precision: Precision,
}

impl StoppingTest {
    pub(super) fn new(stopping: Stopping, goal: f64, rate: f64, precision: Precision) -> Self {
        Self { stopping, goal, corrections: Vec::new(), rate, error_per_correction: 1.0, precision }
    }

    /// Whether the residual is at its goal, or as small as doubles allow.
    fn is_residual_small(&self, history: &ConvergenceHistory) -> bool {
        history.is_at_round_off || history.residual.above_round_off <= self.goal
    }

    fn is_error_small(&self, history: &ConvergenceHistory) -> bool {
        history.is_at_round_off || history.error <= self.stopping.allowed_error(history)
    }

    /// Whether this is a step of Newton's method that does not end the solve. It need not look at the error.
    fn is_inexact(&self, history: &ConvergenceHistory) -> bool {
        self.goal != history.target
    }

    /// Whether the first iterate would do, were its error known to be small.
    pub(super) fn needs_check(&self, history: &ConvergenceHistory, may_be_round_off: bool) -> bool {
        (self.is_residual_small(history) || may_be_round_off)
            && !self.is_error_small(history)
            && !self.is_inexact(history)
    }

    /// Why the solve stops now, if it does.
    pub(super) fn verdict(&self, history: &ConvergenceHistory, is_cancelled: bool) -> Option<Stop> {
        // A solve that has converged is not cancelled, but the end of a Newton step is not the end of the solve.
        let is_inexact = self.is_inexact(history);
        let may_succeed = !is_inexact || !is_cancelled;
        let is_done = match is_inexact {
            // On long cells and deep levels the residual falls later than the error, which is what the next step needs.
            true => {
                let has_fallen = |first: f64, last: f64| last * self.error_per_correction < FAR_FORCING * first;
                self.is_residual_small(history)
                    || matches!(self.corrections[..], [first, .., last] if has_fallen(first, last))
            }
            false => self.is_residual_small(history) && self.is_error_small(history),
        };
        if may_succeed && is_done {
            Some(if history.residual.norm <= self.goal { Stop::Tolerance } else { Stop::RoundOff })
        } else if is_cancelled {
            Some(Stop::Cancelled)
        } else if history.cycles() >= self.stopping.max_cycles {
            Some(Stop::CycleLimit)
        } else {
            None
        }
    }

    /// The cycles that this linear solve is heading for in all, at the rate of the last few. Zero until it can tell.
    pub(super) fn expected_cycles(&self, history: &ConvergenceHistory) -> f64 {
        let [.., first, second, _, _, before, last] = self.corrections[..] else { return 0.0 };
        let potential = history.residual.potential;
        let latest = before.min(last);
        if latest <= self.precision.noise * potential {
            return 0.0;
        }
        // Neither the residual nor the error need fall beyond round-off.
        let of_error = if self.is_inexact(history) { 1.0 } else { last / self.stopping.allowed_error(history) };
        let to_go = of_error.max(history.residual.above_round_off / self.goal).min(last / (1e-14 * potential));
        let fall_per_cycle = (first.min(second) / latest).ln() / 4.0;
        self.corrections.len() as f64 + to_go.max(1.0).ln() / fall_per_cycle.max(1e-3)
    }

    /// Whether the last correction is larger than the first, which was the whole error.
    pub(super) fn has_grown(&self) -> bool {
        self.corrections.last() > self.corrections.first()
    }

    /// Estimates the error after a cycle, from the largest magnitude of its correction.
    pub(super) fn observe(&mut self, history: &mut ConvergenceHistory, correction: f64) {
        let after = history.residual;
        self.corrections.push(correction);
        // The first correction has all the rough errors, so the first ratio may be far too hopeful.
        let last_ratio = match self.corrections[..] {
            [.., before, last] if last > 0.0 => last / before,
            _ => 0.0,
        };
        let rate = match self.corrections[..] {
            [first, _, last] if last > 0.0 => last_ratio.max((last / first).sqrt()).max(self.rate.min(EARLY_RATE)),
            [.., earlier, _, last] if last > 0.0 => last_ratio.max((last / earlier).sqrt()),
            _ => last_ratio.max(self.rate),
        };
        let rate = rate.clamp(self.precision.least_rate, MOST_RATE);
        self.error_per_correction = rate / (1.0 - rate);
        history.error = correction * self.error_per_correction;

        let (earlier, recent) = self.corrections.split_at(self.corrections.len().saturating_sub(PATIENCE));
        let least = |corrections: &[f64]| corrections.iter().copied().fold(f64::INFINITY, f64::min);
        let is_noise = correction <= NOISE * after.potential && last_ratio > 0.5;
        let has_stagnated = least(recent) > 0.7 * least(earlier);
        history.is_at_round_off = match after.above_round_off {
            0.0 => is_noise || (has_stagnated && correction <= MOST_NOISE * after.potential),
            _ => has_stagnated && correction <= self.precision.noise * after.potential,
        };
        if history.is_at_round_off {
            history.error = correction;
        } else if self.corrections.len() > 2 && correction > NOISE * after.potential {
            self.rate = rate;
        }
    }
}
