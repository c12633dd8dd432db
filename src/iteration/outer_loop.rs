//! The outer iteration: a residual in f64, a cycle in f32, and when to stop.

use std::ops::{ControlFlow, RangeInclusive};
use std::time::{Duration, Instant};

use super::Plasma;
use super::anderson::Anderson;
use crate::direct::TransformSolver;
use crate::error::{Result, ensure};
use crate::field::{Field, LANES};
use crate::multigrid::{CompositeAmg, Cycle, GatheredAmg, Multigrid, SparseCycle};
use crate::runtime::{Team, float_env};
use crate::scheme::{CycleArrays, Grids, Iterate, Residual, Scheme};

/// A cycle that leaves more than this share of the residual switches the acceleration on.
const SLOW: f64 = 0.08;

/// An accelerated cycle that multiplies the residual by more than this was misled: on extremely anisotropic cells, the
/// corrections are mostly amplified rounding errors. Cycles are then plain unless they leave more than half of
/// [`STALLED`], and after a second setback, all of it.
const SETBACK: f64 = 1.5;
const STALLED: f64 = 0.6;

/// The residual is scaled by a power of two before it is rounded to f32, so nothing depends on units. It is aimed at
/// the first of these values, and formed again if it falls outside the range. That leaves room above for the
/// correction, and below for the finest of thirty levels.
const SCALED_SIZE: f64 = (1u64 << 36) as f64;
const SCALED_RANGE: RangeInclusive<f64> = 1e-4..=1e18;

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

#[derive(Clone, Copy, Debug)]
pub(crate) struct Stopping {
    pub relative: f64,
    pub absolute: f64,
    pub max_cycles: usize,
}

/// A solve so far.
pub(crate) struct ConvergenceHistory {
    /// The residual of zero.
    pub reference: f64,
    pub(super) target: f64,
    /// The residual of the first iterate, and after each cycle.
    pub history: Vec<f64>,
    /// That of the iterate that the scheme holds.
    pub residual: Residual,
    pub cycle_time: Duration,
    /// The entries of the history that the monitor has seen.
    shown: usize,
}

impl ConvergenceHistory {
    pub(super) fn new(reference: f64, stopping: Stopping) -> Self {
        let target = stopping.absolute.max(stopping.relative * reference);
        Self {
            reference,
            target,
            history: Vec::new(),
            residual: Residual::default(),
            cycle_time: Duration::ZERO,
            shown: 0,
        }
    }

    pub(super) fn record(&mut self, residual: Residual) {
        self.residual = residual;
        self.history.push(residual.norm);
    }

    /// Replaces the last residual, after a change that is no cycle.
    pub(super) fn amend(&mut self, residual: Residual) {
        self.history.pop();
        self.record(residual);
    }
}

pub(crate) struct Iteration {
    multigrid: Box<dyn Cycle>,
    vectors: Vec<CycleArrays>,
    acceleration: Anderson,
    /// Whether cycles are known to be slow without it.
    is_approximate: bool,
    /// What the stored residual is multiplied by.
    scale: f64,
    /// The residuals of zero and of the answer, if the last solve ended in round-off. Meeting them again, bit for
    /// bit, means that this is the same problem and its answer.
    settled: Option<[f64; 2]>,
}

/// One solve's arguments.
pub(crate) struct Task<'a> {
    pub team: &'a Team,
    pub scheme: &'a mut dyn Scheme,
    pub rho: &'a Field<'a>,
    pub stopping: Stopping,
    pub monitor: Option<&'a mut Monitor>,
}

impl Iteration {
    /// `is_algebraic` says whether multigrid levels get that cycle, and `is_screened` whether the scheme has terms that depend on the potential at their own point.
    pub(crate) fn new(
        team: &Team,
        grids: Grids,
        base: Option<TransformSolver>,
        [is_algebraic, is_approximate, is_screened]: [bool; 3],
    ) -> Result<Self> {
        let (lengths, multigrid): (Vec<usize>, Box<dyn Cycle>) = match grids {
            Grids::Structured(mg_levels, coarsening) => (
                mg_levels.iter().map(|mg_level| mg_level.operator.grid.layout.len()).collect(),
                match is_algebraic {
                    true if team.ranks.is_distributed() => Box::new(GatheredAmg::new(team, &mg_levels, is_screened)?),
                    true => Box::new(CompositeAmg::of_mg_levels(team, &mg_levels, is_screened)?),
                    false => Box::new(Multigrid::new(team, mg_levels, &*coarsening, base, is_screened)?),
                },
            ),
            Grids::Sparse(sparse_levels, count) => {
                (vec![count.next_multiple_of(LANES)], Box::new(SparseCycle::new(sparse_levels, is_screened)?))
            }
        };
        let acceleration = Anderson::new(is_approximate && lengths.len() == 1);
        let vectors = lengths.into_iter().map(|len| CycleArrays::new(len, is_screened)).collect::<Result<_>>()?;
        Ok(Self { is_approximate, multigrid, vectors, acceleration, scale: 1.0, settled: None })
    }

    /// The scratch values that each thread needs.
    pub(crate) fn scratch(&self) -> usize {
        self.multigrid.scratch()
    }

    pub(crate) fn bytes(&self) -> usize {
        self.multigrid.bytes() + self.acceleration.bytes() + self.vectors.iter().map(CycleArrays::bytes).sum::<usize>()
    }

    /// Solves from the guess in `phi`, which is written only at the end, and not at all after an error.
    pub(crate) fn solve(
        &mut self,
        mut task: Task,
        phi: &mut Field,
        plasma: Option<Plasma>,
    ) -> Result<(Stop, ConvergenceHistory)> {
        task.scheme.set_source(task.team, task.rho)?;
        let (stop, course) = match plasma {
            Some(plasma) => self.newton(&mut task, phi, plasma)?,
            None => self.solve_linear(&mut task, phi)?,
        };
        self.settled = (stop == Stop::RoundOff).then_some([course.reference, course.residual.norm]);
        task.scheme.finish(task.team, phi)?;
        Ok((stop, course))
    }

    fn solve_linear(&mut self, task: &mut Task, guess: &Field) -> Result<(Stop, ConvergenceHistory)> {
        let mut course = self.begin(task, guess)?;
        let target = course.target;
        let stop = self.converge(task, &mut course, target)?;
        let best = (0..course.history.len()).min_by(|&a, &b| course.history[a].total_cmp(&course.history[b]));
        if let Some(best) = best.filter(|&best| stop == Stop::CycleLimit && course.history[best] < course.residual.norm)
        {
            // A solve repeats itself exactly, so the best iterate need not have been kept.
            task.stopping.max_cycles = best;
            task.monitor = None;
            let mut again = self.begin(task, guess)?;
            self.converge(task, &mut again, target)?;
            course.residual = again.residual;
        }
        Ok((stop, course))
    }

    /// Cycles until the residual is at most `goal`.
    pub(super) fn converge(&mut self, task: &mut Task, course: &mut ConvergenceHistory, goal: f64) -> Result<Stop> {
        // A residual at round-off can still hide a smooth error, which shows in the corrections.
        let mut has_settled = course.residual.potential == 0.0 || self.has_settled(course.reference, course.residual);
        self.acceleration.stop();
        let mut is_due = self.acceleration.by_residual;
        let mut slow = if self.is_approximate { 0.0 } else { SLOW };
        let first = course.history.len() - 1;
        loop {
            let before = course.residual;
            let progress = Progress { cycles: course.history.len() - 1, residual: before.norm, target: course.target };
            let is_unseen = std::mem::replace(&mut course.shown, course.history.len()) < course.history.len();
            let monitor = task.monitor.as_mut().filter(|_| is_unseen);
            let cancels = monitor.is_some_and(|monitor| float_env::as_host(|| monitor(progress)).is_break());
            let cancelled = task.team.ranks.any(cancels)?;
            if before.norm <= goal && (goal == course.target || !cancelled) {
                return Ok(Stop::Tolerance);
            } else if before.above_round_off <= goal && has_settled && (goal == course.target || !cancelled) {
                return Ok(Stop::RoundOff);
            } else if cancelled {
                return Ok(Stop::Cancelled);
            } else if progress.cycles >= task.stopping.max_cycles {
                return Ok(Stop::CycleLimit);
            }

            let started = Instant::now();
            let unit = 1.0 / self.scale;
            self.screen(task)?;
            self.multigrid.cycle(task.team, &mut self.vectors);
            let is_improved = self.acceleration.is_on();
            if is_improved {
                let is_slow = before.norm > SLOW * course.history[progress.cycles - 1];
                self.acceleration.improve(task.team, &mut self.vectors, unit, is_slow)?;
            } else if is_due {
                self.acceleration.start(task.team, &self.vectors, unit)?;
            }
            course.cycle_time += started.elapsed();

            self.scale = scale_for(before.largest);
            let residual = self.measure(task, Iterate::Corrected(unit))?;
            check_range(residual)?;
            course.record(residual);
            let is_negligible =
                residual.correction <= task.stopping.relative.max(4.0 * f64::EPSILON) * residual.potential;
            has_settled = is_negligible || (progress.cycles > first && residual.correction > 0.5 * before.correction);
            is_due = false;
            if residual.above_round_off <= goal {
                self.acceleration.stop();
            } else if self.acceleration.is_on() {
                if is_improved && residual.norm > SETBACK * before.norm && slow < STALLED {
                    self.acceleration.stop();
                    slow = if slow < 0.5 * STALLED { 0.5 * STALLED } else { STALLED };
                }
            } else if (self.is_approximate || progress.cycles > first) && residual.above_round_off > slow * before.norm
            {
                is_due = self.acceleration.by_residual;
                if !is_due {
                    self.acceleration.start(task.team, &self.vectors, unit)?;
                }
            }
        }
    }

    fn has_settled(&self, reference: f64, residual: Residual) -> bool {
        self.settled == Some([reference, residual.norm])
    }

    /// Gives the cycle the slopes of the scheme's reactions, if they have changed.
    fn screen(&mut self, task: &mut Task) -> Result<()> {
        let reactions = task.scheme.reactions();
        if !reactions.is_empty() && task.team.ranks.any(reactions.iter().any(|(_, reaction)| reaction.is_new))? {
            task.scheme.screen(task.team, &mut self.vectors);
            self.multigrid.screen(task.team, &mut self.vectors)?;
            task.team.ranks.agree()?;
            task.scheme.reactions().into_iter().for_each(|(_, reaction)| reaction.is_new = false);
        }
        Ok(())
    }

    /// Takes the guess, or zero if that is better.
    fn begin(&mut self, task: &mut Task, guess: &Field) -> Result<ConvergenceHistory> {
        let mut first = self.measure_zero(task)?;
        let mut course = ConvergenceHistory::new(first.norm, task.stopping);
        let largest = task.scheme.set_potential(task.team, Some(guess))?;
        let of_guess =
            (largest != 0.0 && largest.is_finite()).then(|| self.measure(task, Iterate::Held)).transpose()?;
        match of_guess {
            Some(own) if own.norm < first.norm || self.has_settled(first.norm, own) => first = own,
            _ if largest == 0.0 => {}
            _ => {
                if of_guess.is_some() {
                    self.scale = scale_for(first.largest);
                    first = self.measure(task, Iterate::Zero)?;
                }
                task.scheme.set_potential(task.team, None)?;
            }
        }
        course.record(first);
        Ok(course)
    }

    pub(super) fn measure_zero(&mut self, task: &mut Task) -> Result<Residual> {
        self.scale = SCALED_SIZE;
        let of_zero = self.measure(task, Iterate::Zero)?;
        check_range(of_zero).map(|()| of_zero)
    }

    pub(super) fn measure(&mut self, task: &mut Task, of: Iterate) -> Result<Residual> {
        let first = task.scheme.residual(task.team, task.rho, of, self.scale, &mut self.vectors)?;
        if !first.largest.is_normal() || SCALED_RANGE.contains(&(first.largest * self.scale)) {
            return Ok(first);
        }
        self.scale = scale_for(first.largest);
        let of = if of == Iterate::Zero { of } else { Iterate::Held };
        let again = task.scheme.residual(task.team, task.rho, of, self.scale, &mut self.vectors)?;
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
