//! The outer iteration: a residual in f64, a cycle in f32, and when to stop.

use std::ops::{ControlFlow, RangeInclusive};
use std::time::{Duration, Instant};

use super::Base;
use super::acceleration::Acceleration;
use super::multigrid::Multigrid;
use crate::error::{Result, ensure};
use crate::field::Field;
use crate::runtime::{Team, float_env};
use crate::scheme::{Coarsening, Iterate, Residual, Scheme, Tier, Vectors};

/// A cycle that leaves more than this share of the residual switches the acceleration on.
const SLOW: f64 = 0.08;

/// An accelerated cycle that multiplies the residual by more than this was misled: on extremely stretched cells, the
/// corrections are mostly amplified rounding errors. Cycles are then plain unless they leave more than [`STALLED`].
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

#[derive(Clone, Debug)]
pub(crate) struct Outcome {
    pub stop: Stop,
    /// The residual of zero.
    pub reference: f64,
    /// The residual of the first iterate, and after each cycle.
    pub history: Vec<f64>,
    /// The residual of the iterate that the host is given.
    pub residual: f64,
    pub cycle_time: Duration,
}

pub(crate) struct Iteration {
    multigrid: Multigrid,
    vectors: Vec<Vectors>,
    acceleration: Acceleration,
    /// Whether cycles are known to be slow without it.
    is_approximate: bool,
    /// What the stored residual is multiplied by.
    scale: f64,
    /// The residuals of zero and of the answer, if the last solve ended in round-off. Meeting them again, bit for
    /// bit, means that this is the same problem and its answer.
    settled: Option<[f64; 2]>,
}

/// One solve's arguments.
struct Task<'a> {
    team: &'a Team,
    scheme: &'a mut dyn Scheme,
    rho: &'a Field<'a>,
}

impl Iteration {
    pub(crate) fn new(
        tiers: Vec<Tier>,
        coarsening: &dyn Coarsening,
        base: Option<Base>,
        is_approximate: bool,
    ) -> Result<Self> {
        let vectors = tiers.iter().map(|tier| Vectors::new(&tier.operator.grid)).collect::<Result<_>>()?;
        let multigrid = Multigrid::new(tiers, coarsening, base)?;
        Ok(Self {
            is_approximate,
            multigrid,
            vectors,
            acceleration: Acceleration::default(),
            scale: 1.0,
            settled: None,
        })
    }

    /// The scratch values that each thread needs.
    pub(crate) fn scratch(&self) -> usize {
        self.multigrid.scratch()
    }

    pub(crate) fn bytes(&self) -> usize {
        self.multigrid.bytes() + self.acceleration.bytes() + self.vectors.iter().map(Vectors::bytes).sum::<usize>()
    }

    /// Solves from the guess in `phi`, which is written only at the end, and not at all after an error.
    pub(crate) fn solve(
        &mut self,
        team: &Team,
        scheme: &mut dyn Scheme,
        (rho, phi): (&Field, &mut Field),
        stopping: Stopping,
        monitor: Option<&mut Monitor>,
    ) -> Result<Outcome> {
        scheme.set_source(team, rho)?;
        let mut task = Task { team, scheme, rho };
        let mut outcome = self.iterate(&mut task, phi, stopping, monitor)?;
        let best = (0..outcome.history.len()).min_by(|&a, &b| outcome.history[a].total_cmp(&outcome.history[b]));
        if let Some(best) =
            best.filter(|&best| outcome.stop == Stop::CycleLimit && outcome.history[best] < outcome.residual)
        {
            // A solve repeats itself exactly, so the best iterate need not have been kept.
            outcome.residual = self.iterate(&mut task, phi, Stopping { max_cycles: best, ..stopping }, None)?.residual;
        }
        self.settled = (outcome.stop == Stop::RoundOff).then_some([outcome.reference, outcome.residual]);
        task.scheme.finish(team, phi)?;
        Ok(outcome)
    }

    fn iterate(
        &mut self,
        task: &mut Task,
        guess: &Field,
        stopping: Stopping,
        mut monitor: Option<&mut Monitor>,
    ) -> Result<Outcome> {
        let (reference, mut residual) = self.begin(task, guess)?;
        let target = stopping.absolute.max(stopping.relative * reference);
        let (mut history, mut cycle_time) = (vec![residual.norm], Duration::ZERO);
        // A residual at round-off can still hide a smooth error, which shows in the corrections.
        let mut has_settled = residual.potential == 0.0 || self.settled == Some([reference, residual.norm]);
        self.acceleration.stop();
        let mut slow = if self.is_approximate { 0.0 } else { SLOW };
        let stop = loop {
            let progress = Progress { cycles: history.len() - 1, residual: residual.norm, target };
            let cancelled = monitor.as_mut().is_some_and(|monitor| float_env::as_host(|| monitor(progress)).is_break());
            if residual.norm <= target {
                break Stop::Tolerance;
            } else if residual.above_round_off <= target && has_settled {
                break Stop::RoundOff;
            } else if cancelled {
                break Stop::Cancelled;
            } else if progress.cycles >= stopping.max_cycles {
                break Stop::CycleLimit;
            }

            let (started, unit) = (Instant::now(), 1.0 / self.scale);
            self.multigrid.cycle(task.team, &mut self.vectors);
            if self.acceleration.is_on() {
                self.acceleration.improve(task.team, &mut self.vectors, unit);
            }
            cycle_time += started.elapsed();

            let before = residual;
            self.scale = scale_for(before.largest);
            residual = self.measure(task, Iterate::Corrected(unit))?;
            check_range(residual)?;
            history.push(residual.norm);
            let is_negligible = residual.correction <= stopping.relative.max(4.0 * f64::EPSILON) * residual.potential;
            has_settled = is_negligible || (progress.cycles > 0 && residual.correction > 0.5 * before.correction);
            if residual.above_round_off <= target {
                self.acceleration.stop();
            } else if self.acceleration.is_on() {
                if residual.norm > SETBACK * before.norm && slow < STALLED {
                    self.acceleration.stop();
                    slow = STALLED;
                }
            } else if (self.is_approximate || progress.cycles > 0) && residual.above_round_off > slow * before.norm {
                self.acceleration.start(&self.vectors, unit);
            }
        };
        Ok(Outcome { stop, reference, history, residual: residual.norm, cycle_time })
    }

    /// Takes the guess, or zero if that is better. Returns the norm of the residual of zero, and the first residual.
    fn begin(&mut self, task: &mut Task, guess: &Field) -> Result<(f64, Residual)> {
        self.scale = SCALED_SIZE;
        let mut of_zero = self.measure(task, Iterate::Zero)?;
        check_range(of_zero)?;
        let largest = task.scheme.set_potential(task.team, Some(guess))?;
        if largest == 0.0 {
            return Ok((of_zero.norm, of_zero));
        }
        if largest.is_finite() {
            let of_guess = self.measure(task, Iterate::Held)?;
            if of_guess.norm < of_zero.norm {
                return Ok((of_zero.norm, of_guess));
            }
            self.scale = scale_for(of_zero.largest);
            of_zero = self.measure(task, Iterate::Zero)?;
        }
        task.scheme.set_potential(task.team, None)?;
        Ok((of_zero.norm, of_zero))
    }

    fn measure(&mut self, task: &mut Task, of: Iterate) -> Result<Residual> {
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
