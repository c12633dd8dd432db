//! The outer loop: form the residual in f64, find a correction by a V-cycle in f32, add it, and repeat.

use std::ops::RangeInclusive;
use std::time::Instant;

use super::Plasma;
use super::acceleration::Acceleration;
use super::history::{ConvergenceHistory, CycleOutcome, Monitor};
use super::stopping::{Stop, Stopping, StoppingTest};
use crate::error::{Result, ensure};
use crate::field::Field;
use crate::multigrid::Multigrid;
use crate::runtime::{Phase, Team, profile};
use crate::scheme::{Iterate, Measurement, OuterPass, Residual};

/// The residual is scaled by a power of two before it is rounded to f32, so nothing depends on units. It is aimed at
/// the first of these values, and formed again if it falls outside the range. That leaves room above for the
/// correction, and below for the finest of thirty levels.
const SCALED_SIZE: f64 = (1u64 << 36) as f64;
const SCALED_RANGE: RangeInclusive<f64> = 1e-4..=1e18;

pub(crate) struct Iteration {
    multigrid: Multigrid,
    acceleration: Acceleration,
    /// What the stored residual is multiplied by.
    scale: f64,
    /// The norms of the residuals of zero and of the answer, if the last solve ended in round-off. Meeting them again,
    /// bit for bit, means that this is the same problem and its answer.
    settled: Option<[f64; 2]>,
}

/// One solve's arguments.
pub(crate) struct Task<'a> {
    pub team: &'a Team,
    pub scheme: &'a mut dyn OuterPass,
    pub rho: &'a Field<'a>,
    pub stopping: Stopping,
    pub monitor: Option<&'a mut Monitor>,
}

impl Iteration {
    /// `is_approximate` says whether the V-cycle is known to be slow without acceleration.
    pub(crate) fn new(mut multigrid: Multigrid, is_approximate: bool) -> Self {
        let acceleration = Acceleration::new(is_approximate, multigrid.arrays().len());
        Self { multigrid, acceleration, scale: 1.0, settled: None }
    }

    /// The scratch values that each thread needs.
    pub(crate) fn scratch(&self) -> usize {
        self.multigrid.scratch()
    }

    /// Solves from the guess in `phi`, which is written only at the end, and not at all after an error.
    pub(crate) fn solve(
        &mut self,
        mut task: Task,
        phi: &mut Field,
        plasma: Option<Plasma>,
    ) -> Result<(Stop, ConvergenceHistory)> {
        task.scheme.set_source(task.team, task.rho)?;
        let (stop, history) = match plasma {
            Some(plasma) => self.newton(&mut task, phi, plasma)?,
            None => self.solve_linear(&mut task, phi)?,
        };
        self.settled = (stop == Stop::RoundOff).then_some([history.reference, history.residual.norm]);
        task.scheme.finish(task.team, phi)?;
        Ok((stop, history))
    }

    fn solve_linear(&mut self, task: &mut Task, guess: &Field) -> Result<(Stop, ConvergenceHistory)> {
        let mut history = self.begin(task, guess)?;
        let target = history.target;
        let stop = self.converge(task, &mut history, target)?;
        if stop == Stop::CycleLimit
            && let Some(best) = history.better_iterate()
        {
            // A solve repeats itself exactly, so the best iterate need not have been kept.
            task.stopping.max_cycles = best;
            task.monitor = None;
            let mut again = self.begin(task, guess)?;
            self.converge(task, &mut again, target)?;
            history.residual = again.residual;
        }
        Ok((stop, history))
    }

    /// Cycles until the residual is at most `goal`.
    pub(super) fn converge(&mut self, task: &mut Task, history: &mut ConvergenceHistory, goal: f64) -> Result<Stop> {
        let team = task.team;
        let has_settled = history.residual.potential == 0.0 || self.is_last_answer(history.reference, history.residual);
        let mut test = StoppingTest::new(task.stopping, goal, has_settled);
        self.acceleration.reset();
        let first = history.cycles();
        loop {
            let is_cancelled = team.ranks.any(history.show(task.monitor.as_deref_mut()).is_break())?;
            if let Some(stop) = test.verdict(history, is_cancelled) {
                return Ok(stop);
            }

            // Find the correction, in which 1 is a potential of `unit`.
            let started = Instant::now();
            let unit = 1.0 / self.scale;
            self.update_screening(task)?;
            self.multigrid.cycle(team);
            self.acceleration.improve(team, self.multigrid.arrays(), unit, history)?;
            history.cycle_time += started.elapsed();

            // Add it, and form the next residual.
            let before = history.residual;
            self.scale = scale_for(before.largest);
            let after = self.measure(task, Iterate::Corrected(unit))?;
            check_range(after)?;

            let outcome = CycleOutcome { before, after, is_first: history.cycles() == first };
            history.record(after);
            test.observe(outcome);
            self.acceleration.observe(team, self.multigrid.arrays(), unit, outcome, goal)?;
        }
    }

    /// Whether a residual is that of the last solve's answer, which was at round-off.
    fn is_last_answer(&self, reference: f64, residual: Residual) -> bool {
        self.settled == Some([reference, residual.norm])
    }

    /// Gives multigrid the slopes of the scheme's local terms, if they have changed.
    fn update_screening(&mut self, task: &mut Task) -> Result<()> {
        let local_terms = task.scheme.local_terms();
        let reactions = local_terms.reactions();
        if !reactions.is_empty() && task.team.ranks.any(reactions.iter().any(|(_, reaction)| reaction.is_new))? {
            let _timer = profile::time(Phase::SetupStencils);
            local_terms.write_screening(task.team, self.multigrid.arrays());
            self.multigrid.set_screening(task.team)?;
            task.team.ranks.agree()?;
            local_terms.reactions().into_iter().for_each(|(_, reaction)| reaction.is_new = false);
        }
        Ok(())
    }

    /// Takes the guess, or zero if that is better.
    fn begin(&mut self, task: &mut Task, guess: &Field) -> Result<ConvergenceHistory> {
        let of_zero = self.measure_zero(task)?;
        let mut history = ConvergenceHistory::new(of_zero.norm, task.stopping.target(of_zero.norm));
        let largest = task.scheme.set_potential(task.team, Some(guess))?;
        let mut first = of_zero;
        if !largest.is_finite() {
            task.scheme.set_potential(task.team, None)?;
        } else if largest != 0.0 {
            first = self.measure(task, Iterate::Current)?;
            let is_better = first.norm < of_zero.norm || self.is_last_answer(of_zero.norm, first);
            if !is_better {
                self.scale = scale_for(of_zero.largest);
                first = self.measure(task, Iterate::Zero)?;
                task.scheme.set_potential(task.team, None)?;
            }
        }
        history.record(first);
        Ok(history)
    }

    pub(super) fn measure_zero(&mut self, task: &mut Task) -> Result<Residual> {
        self.scale = SCALED_SIZE;
        let of_zero = self.measure(task, Iterate::Zero)?;
        check_range(of_zero).map(|()| of_zero)
    }

    /// Does an outer pass, and a second one if the scale did not suit the residual.
    pub(super) fn measure(&mut self, task: &mut Task, of: Iterate) -> Result<Residual> {
        let arrays = self.multigrid.arrays();
        let first = task.scheme.residual(task.team, task.rho, Measurement { of, scale: self.scale }, arrays)?;
        if !first.largest.is_normal() || SCALED_RANGE.contains(&(first.largest * self.scale)) {
            return Ok(first);
        }
        self.scale = scale_for(first.largest);
        let again =
            task.scheme.residual(task.team, task.rho, Measurement { of: of.repeated(), scale: self.scale }, arrays)?;
        Ok(Residual { correction: first.correction, ..again })
    }
}

/// The power of two that brings a residual of this size to about [`SCALED_SIZE`].
fn scale_for(largest: f64) -> f64 {
    const EXPONENT: u64 = 0x7ff << 52;
    f64::from_bits((SCALED_SIZE / largest).clamp(1e-300, 1e300).to_bits() & EXPONENT)
}

fn check_range(residual: Residual) -> Result<()> {
    ensure!(
        residual.norm.is_finite() && residual.potential.is_finite(),
        NotFinite,
        "the potential or its residual overflowed; check the units of rho, the permittivity and the boundary values"
    );
    Ok(())
}
