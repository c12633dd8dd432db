//! The outer loop: form the residual in f64, find a correction by a V-cycle in f32, add it, and repeat.

use std::ops::RangeInclusive;
use std::time::Instant;

use super::Plasma;
use super::acceleration::Acceleration;
use super::fallback::{Defence, Fallback};
use super::history::{ConvergenceHistory, CycleOutcome, Monitor};
use super::stopping::{FIRST_RATE, Precision, Stop, Stopping, StoppingTest};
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

/// The correction of a floating line can be 1e25 times its residual, so both of those are then multiplied by this.
const WITH_LINES: f64 = 1.0 / (1u64 << 40) as f64;

/// Round-off varies by up to this factor from one iterate to the next.
const LIKE: f64 = 16.0;

pub(crate) struct Iteration {
    multigrid: Multigrid,
    acceleration: Acceleration,
    defence: Defence,
    /// What the stored residual is multiplied by.
    scale: f64,
    /// The fraction of the error that a cycle has lately left.
    rate: f64,
    precision: Precision,
    last_answer: Option<Answer>,
}

/// What a successful solve ended with. Meeting its residual again, bit for bit, means that this is the same problem and
/// its answer.
#[derive(Clone, Copy)]
struct Answer {
    /// The norms of the residuals of zero and of the answer.
    norms: [f64; 2],
    digest: u64,
    error: f64,
    is_at_round_off: bool,
}

/// What set-up knows of how hard a problem is.
#[derive(Clone, Copy)]
pub(crate) struct Difficulty {
    /// Whether the V-cycle is known to be slow without acceleration.
    pub is_approximate: bool,
    /// About the condition number of level 0.
    pub condition: f64,
    /// Those of all ranks.
    pub unknowns: f64,
    /// The axes along which the mesh has more than a few cells.
    pub dimensions: usize,
    pub is_nonlinear: bool,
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
    pub(crate) fn new(mut multigrid: Multigrid, difficulty: Difficulty) -> Self {
        Self {
            precision: Precision::new(difficulty.condition, multigrid.has_lines()),
            acceleration: Acceleration::new(difficulty.is_approximate, multigrid.arrays().len()),
            defence: Defence::new(difficulty),
            multigrid,
            scale: 1.0,
            rate: FIRST_RATE,
            last_answer: None,
        }
    }

    pub(crate) fn fallback(&self) -> Fallback {
        self.defence.fallback()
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
        self.last_answer = matches!(stop, Stop::Tolerance | Stop::RoundOff).then(|| Answer {
            norms: [history.reference, history.residual.norm],
            digest: self.multigrid.residual_digest(task.team),
            error: history.error,
            is_at_round_off: history.is_at_round_off,
        });
        task.scheme.finish(task.team, phi)?;
        Ok((stop, history))
    }

    /// Lets the scheme find the background that phi = 0 would need, which is nearly that of the answer.
    pub(crate) fn find_background(&mut self, mut task: Task) -> Result<()> {
        task.scheme.set_source(task.team, task.rho)?;
        self.measure_zero(&mut task).map(drop)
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
            history.error = again.error;
        }
        Ok((stop, history))
    }

    /// Cycles until the residual is at most `goal`.
    pub(super) fn converge(&mut self, task: &mut Task, history: &mut ConvergenceHistory, goal: f64) -> Result<Stop> {
        let team = task.team;
        let mut test = StoppingTest::new(task.stopping, goal, self.rate, self.precision);
        self.acceleration.reset();
        let is_like_round_off = |last: Answer| {
            last.is_at_round_off && last.norms[0] == history.reference && history.residual.norm <= LIKE * last.norms[1]
        };
        let may_be_round_off = history.cycles() == 0 && self.last_answer.is_some_and(is_like_round_off);
        let mut has_correction = test.needs_check(history, may_be_round_off);
        if has_correction {
            self.check_guess(task, history)?;
        }
        let first = history.cycles();
        loop {
            let is_cancelled = team.ranks.any(history.show(task.monitor.as_deref_mut()).is_break())?;
            if let Some(stop) = test.verdict(history, is_cancelled) {
                self.rate = test.rate;
                return Ok(stop);
            }

            // Find the correction, in which 1 is a potential of `unit`.
            let started = Instant::now();
            let unit = 1.0 / self.scale;
            if !std::mem::take(&mut has_correction) {
                self.cycle(task)?;
            }
            // An accelerated step may be small where the error is not, so the cycle's own correction counts too.
            let of_cycle =
                if self.acceleration.is_on() { unit * self.multigrid.largest_correction(team)? } else { 0.0 };
            self.acceleration.improve(team, self.multigrid.arrays(), unit)?;
            history.cycle_time += started.elapsed();

            // Add it, and form the next residual.
            let before = history.residual;
            self.scale = self.scale_for(before.largest);
            let after = self.measure(task, Iterate::Corrected(unit))?;
            if !is_in_range(after) && history.cycles() > 0 {
                ensure!(
                    self.defence.respond(team, task.scheme, f64::INFINITY)?,
                    NotConverged,
                    "the iteration diverged, and phi is untouched; try fewer levels, or cells that are more nearly cubic"
                );
                history.record(before);
                test = self.start_eliminating(task, history, goal, true)?;
                continue;
            }
            check_range(after)?;

            let outcome = CycleOutcome { before, after, is_first: history.cycles() == first };
            history.record(after);
            test.observe(history, after.correction.max(of_cycle));
            let is_last = test.verdict(history, false).is_some();
            self.acceleration.observe(team, self.multigrid.arrays(), unit, outcome, goal, is_last)?;
            if !is_last && self.defence.respond(team, task.scheme, test.expected_cycles(history))? {
                test = self.start_eliminating(task, history, goal, test.has_grown())?;
            }
            if self.fallback() != Fallback::None {
                self.acceleration.remember_more();
            }
        }
    }

    /// Goes on by elimination, from zero if the iterate `is_spoilt`. Returns the test for the rest of the linear solve.
    fn start_eliminating(
        &mut self,
        task: &mut Task,
        history: &mut ConvergenceHistory,
        goal: f64,
        is_spoilt: bool,
    ) -> Result<StoppingTest> {
        let mut of = Iterate::Current;
        if is_spoilt {
            self.scale = self.scale_for(1.0);
            of = Iterate::Zero;
        }
        history.amend(self.measure(task, of)?);
        if is_spoilt {
            task.scheme.set_potential(task.team, None)?;
        }
        history.error = f64::INFINITY;
        self.acceleration.expect_fast_cycles();
        Ok(StoppingTest::new(task.stopping, goal, FIRST_RATE, self.precision))
    }

    /// Turns the stored residual into a correction.
    fn cycle(&mut self, task: &mut Task) -> Result<()> {
        self.update_screening(task)?;
        match &self.defence.exact_solver {
            Some(exact) => exact.solve(task.team, task.scheme.numbered(), self.scale, self.multigrid.arrays()),
            None => self.multigrid.cycle(task.team),
        }
    }

    /// Estimates the error of an iterate whose residual is small, from the correction that a cycle finds for it. That
    /// stays in the arrays, and is added only if the error is too large.
    fn check_guess(&mut self, task: &mut Task, history: &mut ConvergenceHistory) -> Result<()> {
        let started = Instant::now();
        self.cycle(task)?;
        history.error = self.multigrid.largest_correction(task.team)? / self.scale;
        history.cycle_time += started.elapsed();
        let is_like_last = |last: Answer| {
            last.norms[0] == history.reference && last.is_at_round_off && history.error <= LIKE * last.error
        };
        history.is_at_round_off = self.last_answer.is_some_and(is_like_last);
        Ok(())
    }

    /// Takes over the error of the last solve's answer, if the stored residual is that of it.
    pub(super) fn recognise(
        &mut self,
        team: &Team,
        history: &mut ConvergenceHistory,
        residual: Residual,
    ) -> Result<()> {
        if residual.norm == 0.0 {
            history.error = 0.0;
            return Ok(());
        }
        let Some(last) = self.last_answer.filter(|last| last.norms == [history.reference, residual.norm]) else {
            return Ok(());
        };
        if !team.ranks.any(self.multigrid.residual_digest(team) != last.digest)? {
            history.error = last.error;
            history.is_at_round_off = last.is_at_round_off;
        }
        Ok(())
    }

    /// Gives multigrid the slopes of the scheme's local terms, if they have changed.
    fn update_screening(&mut self, task: &mut Task) -> Result<()> {
        let reactions = task.scheme.local_terms().reactions();
        if !reactions.is_empty() && task.team.ranks.any(reactions.iter().any(|(_, reaction)| reaction.is_new))? {
            let _timer = profile::time(Phase::SetupStencils);
            if let Some(exact) = &mut self.defence.exact_solver {
                exact.set_screening(task.team, task.scheme.numbered())?;
            } else {
                task.scheme.local_terms().write_screening(task.team, self.multigrid.arrays());
                self.multigrid.set_screening(task.team)?;
            }
            task.team.ranks.agree()?;
            task.scheme.local_terms().reactions().into_iter().for_each(|(_, reaction)| reaction.is_new = false);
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
            // On very long cells, even the answer's round-off leaves a larger residual than zero does.
            let is_like_last = |last: Answer| first.norm <= LIKE * last.norms[1] && of_zero.norm >= 0.1 * last.norms[0];
            let is_better = first.norm < of_zero.norm || self.last_answer.is_some_and(is_like_last);
            if !is_better {
                self.scale = self.scale_for(of_zero.largest);
                first = self.measure(task, Iterate::Zero)?;
                task.scheme.set_potential(task.team, None)?;
            }
        }
        self.recognise(task.team, &mut history, first)?;
        history.record(first);
        Ok(history)
    }

    pub(super) fn measure_zero(&mut self, task: &mut Task) -> Result<Residual> {
        self.scale = self.scale_for(1.0);
        let of_zero = self.measure(task, Iterate::Zero)?;
        check_range(of_zero).map(|()| of_zero)
    }

    /// Does an outer pass, and a second one if the scale did not suit the residual.
    pub(super) fn measure(&mut self, task: &mut Task, of: Iterate) -> Result<Residual> {
        let arrays = self.multigrid.arrays();
        let first = task.scheme.residual(task.team, task.rho, Measurement { of, scale: self.scale }, arrays)?;
        if !first.largest.is_normal() || SCALED_RANGE.contains(&(first.largest * self.scale / self.headroom())) {
            return Ok(first);
        }
        self.scale = self.scale_for(first.largest);
        let arrays = self.multigrid.arrays();
        let again =
            task.scheme.residual(task.team, task.rho, Measurement { of: of.repeated(), scale: self.scale }, arrays)?;
        Ok(Residual { correction: first.correction, ..again })
    }

    fn headroom(&self) -> f64 {
        if self.multigrid.has_lines() || self.defence.exact_solver.is_some() { WITH_LINES } else { 1.0 }
    }

    /// The power of two that brings a residual of this size to about [`SCALED_SIZE`].
    fn scale_for(&self, largest: f64) -> f64 {
        const EXPONENT: u64 = 0x7ff << 52;
        f64::from_bits((self.headroom() * SCALED_SIZE / largest).clamp(1e-300, 1e300).to_bits() & EXPONENT)
    }
}

fn is_in_range(residual: Residual) -> bool {
    residual.norm.is_finite() && residual.potential.is_finite()
}

fn check_range(residual: Residual) -> Result<()> {
    ensure!(
        is_in_range(residual),
        NotFinite,
        "the potential or its residual overflowed; check the units of rho, the permittivity and the boundary values"
    );
    Ok(())
}
