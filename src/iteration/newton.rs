//! Boltzmann electrons, `rho_e exp((phi - phi_0) / T)`, by Newton's method round the linear iteration.
//!
//! Two things make it converge from anywhere. A step that would raise the density far beyond its tangent is cut down to
//! its logarithm, so nothing overflows. And a cold solve starts with electrons so hot that the problem is nearly
//! linear, and cools them: otherwise the edge of a sheath moves by only a few Debye lengths in each step.

use std::ops::Range;

use super::history::ConvergenceHistory;
use super::outer_loop::{Iteration, Task};
use super::stopping::Stop;
use crate::error::{Result, ensure};
use crate::field::Field;
use crate::problem::Electrons;
use crate::runtime::{Carver, Team};
use crate::scheme::{Iterate, Reaction, Residual};

/// What each step's linear solve leaves of its residual.
const FORCING: f64 = 0.02;

/// After a step smaller than this fraction of the temperature, the tangent is so good that the next linear solve aims
/// at the tolerance.
const NEAR: f64 = 0.01;

/// The factor by which the electrons are cooled, once a step leaves their tangent within `CLOSE` of the largest
/// density.
const COOLING: f64 = 4.0;
const CLOSE: f64 = 0.5;

/// A guess may have densities up to the exponential of this times `rho_e`.
const MOST_EXPONENT: f64 = 200.0;

/// The electrons, and how stiffly the smoothest potential resists a charge.
#[derive(Clone, Copy)]
pub(crate) struct Plasma {
    pub electrons: Electrons,
    pub stiffness: f64,
}

impl Iteration {
    pub(super) fn newton(
        &mut self,
        task: &mut Task,
        guess: &Field,
        plasma: Plasma,
    ) -> Result<(Stop, ConvergenceHistory)> {
        let Electrons { density, potential, temperature: coldest } = plasma.electrons;
        task.scheme.local_terms().reactions().into_iter().for_each(|(_, reaction)| reaction.clear_electrons());
        let of_zero = self.measure_zero(task)?;
        // The electrons of phi = 0 may be anything, so those of phi_0 stand in for them.
        let reference = of_zero.norm.max(density);
        let mut history = ConvergenceHistory::new(reference, task.stopping.target(reference));

        let is_finite = task.scheme.set_potential(task.team, Some(guess))?.is_finite();
        let mut temperature = coldest;
        let mut residual = if is_finite { Some(self.take_tangent(task, plasma, coldest, coldest)?) } else { None };
        if residual.is_none_or(|residual| residual.above_round_off >= history.reference || residual.potential == 0.0) {
            task.scheme.set_potential(task.team, None)?;
            temperature = coldest.max(6.0 * of_zero.largest + potential.abs());
            residual = Some(self.take_tangent(task, plasma, temperature, temperature)?);
        }
        let residual = residual.unwrap_or_default();
        if temperature == coldest {
            self.recognise(task.team, &mut history, residual)?;
        }
        history.record(residual);

        let mut is_tangent_exact = true;
        let mut last_step = f64::INFINITY;
        loop {
            let is_true = temperature == coldest && is_tangent_exact;
            let forcing = if is_true && last_step < NEAR * temperature { 0.0 } else { FORCING };
            let goal = (forcing * history.residual.above_round_off).max(if is_true { history.target } else { 0.0 });
            let cycles = history.cycles();
            let stop = self.converge(task, &mut history, goal)?;
            let has_moved = history.cycles() > cycles;
            if !matches!(stop, Stop::Tolerance | Stop::RoundOff) || (is_true && !has_moved) {
                return Ok((stop, history));
            }

            let Largest { density: largest, mismatch, step } = limit_step(task, plasma, temperature)?;
            ensure!(
                task.scheme.local_terms().is_anchored() || largest > 1e-30 * density,
                Argument,
                "the electrons vanish, and nothing else holds the potential: with no Dirichlet wall and no conductor, \
                 the net charge of rho must be positive"
            );
            let next = if mismatch <= CLOSE * largest { coldest.max(temperature / COOLING) } else { temperature };
            let residual = self.take_tangent(task, plasma, temperature, next)?;
            history.amend(residual);
            // A step leaves the square of itself, over twice the temperature.
            let remainder = step * step / (2.0 * temperature);
            let is_small = history.is_at_round_off || (goal == history.target && residual.above_round_off <= goal);
            let is_settled = is_true && is_small && remainder <= history.error;
            history.error = if is_true { history.error + remainder } else { f64::INFINITY };
            history.is_at_round_off &= is_settled;
            if is_settled && (history.is_at_round_off || stop == Stop::RoundOff) {
                return Ok((stop, history));
            }
            is_tangent_exact = next == temperature;
            temperature = next;
            last_step = step;
        }
    }

    /// Takes the density that the potential gives at the `old` temperature, and the tangent there for the `new` one.
    /// Returns the residual.
    fn take_tangent(&mut self, task: &mut Task, plasma: Plasma, old: f64, new: f64) -> Result<Residual> {
        let Electrons { density, potential, .. } = plasma.electrons;
        for (phi, reaction) in task.scheme.local_terms().reactions() {
            let largest = for_plasma(task.team, phi, reaction, |phi, electrons, anchor| {
                let exponent = ((*phi - potential) / old).min(MOST_EXPONENT);
                *electrons = density * exponent.exp();
                *anchor = if old == new && exponent < MOST_EXPONENT { *phi } else { potential + new * exponent };
                Largest { density: *electrons, ..Largest::default() }
            });
            reaction.temperature = new;
            reaction.largest_electron_slope = largest.density / new;
            reaction.is_new = true;
        }
        self.measure(task, Iterate::Current)
    }
}

/// Cuts down the rises of the potential.
fn limit_step(task: &mut Task, plasma: Plasma, temperature: f64) -> Result<Largest> {
    let Electrons { density, potential, .. } = plasma.electrons;
    let of_array = |(phi, reaction): (&mut [f64], &mut Reaction)| {
        for_plasma(task.team, phi, reaction, |phi, electrons, anchor| {
            let rise = *phi - *anchor;
            let tangent = *electrons * (1.0 + (*phi - *anchor) / temperature);
            if rise > 0.1 * temperature {
                *phi = phi.min(potential + temperature * ((tangent + plasma.stiffness * rise) / density).ln());
            }
            let new = density * ((*phi - potential) / temperature).min(MOST_EXPONENT).exp();
            Largest { density: new, mismatch: (new - tangent).abs(), step: rise.abs() }
        })
    };
    let on_rank =
        task.scheme.local_terms().reactions().into_iter().map(of_array).fold(Largest::default(), Largest::join);
    let mut largest = [on_rank.density, on_rank.mismatch, on_rank.step];
    task.team.ranks.largest(&mut largest)?;
    Ok(Largest { density: largest[0], mismatch: largest[1], step: largest[2] })
}

/// The largest density of the electrons, its largest distance from the tangent, and the potential's from the anchor.
#[derive(Clone, Copy, Default)]
struct Largest {
    density: f64,
    mismatch: f64,
    step: f64,
}

impl Largest {
    fn join(self, other: Self) -> Self {
        Self {
            density: self.density.max(other.density),
            mismatch: self.mismatch.max(other.mismatch),
            step: self.step.max(other.step),
        }
    }
}

/// Calls `visit` with the potential, the density and the anchor of each point that may have electrons.
fn for_plasma(
    team: &Team,
    phi: &mut [f64],
    reaction: &mut Reaction,
    visit: impl Fn(&mut f64, &mut f64, &mut f64) -> Largest + Sync,
) -> Largest {
    let points = phi.len();
    let runs = &reaction.plasma;
    let mut carvers = [phi, &mut reaction.density, &mut reaction.anchor].map(Carver::new);
    let stretches = |part: Range<usize>| {
        let last = runs[part.clone()].last()?;
        Some(carvers.each_mut().map(|carver| carver.take(runs[part.start].start..last.end)))
    };
    let of_runs = |part: Range<usize>, stretches: Option<[&mut [f64]; 3]>| {
        let Some([phi, density, anchor]) = stretches else { return Largest::default() };
        let first = runs[part.start].start;
        let places = runs[part].iter().flat_map(|run| run.start - first..run.end - first);
        places.map(|at| visit(&mut phi[at], &mut density[at], &mut anchor[at])).fold(Largest::default(), Largest::join)
    };
    team.map_with(runs.len(), 4 * points, stretches, of_runs).into_iter().fold(Largest::default(), Largest::join)
}
