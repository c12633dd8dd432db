//! Boltzmann electrons, `rho_e exp((phi - phi_0) / T)`, by Newton's method round the linear iteration.
//!
//! Two things make it converge from anywhere. A step that would raise the density far beyond its tangent is cut down to
//! its logarithm, so nothing overflows. And a cold solve starts with electrons so hot that the problem is nearly linear,
//! and cools them: otherwise the edge of a sheath moves by only a few Debye lengths in each step.

use super::outer_loop::{ConvergenceHistory, Iteration, Stop, Task};
use crate::error::{Result, ensure};
use crate::field::Field;
use crate::problem::Electrons;
use crate::runtime::{Shared, Team};
use crate::scheme::{Iterate, Reaction, Residual};

/// What each step's linear solve leaves of its residual.
const FORCING: f64 = 0.02;

/// The factor by which the electrons are cooled, once a step leaves their tangent within `CLOSE` of the largest density.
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
        task.scheme.reactions().into_iter().for_each(|(_, reaction)| reaction.clear_electrons());
        let of_zero = self.measure_zero(task)?;
        // The electrons of phi = 0 may be anything, so those of phi_0 stand in for them.
        let mut course = ConvergenceHistory::new(of_zero.norm.max(density), task.stopping);

        let is_finite = task.scheme.set_potential(task.team, Some(guess))?.is_finite();
        let mut temperature = coldest;
        let mut residual = if is_finite { Some(self.take_tangent(task, plasma, [coldest; 2])?) } else { None };
        if residual.is_none_or(|residual| residual.norm >= course.reference || residual.potential == 0.0) {
            task.scheme.set_potential(task.team, None)?;
            temperature = coldest.max(6.0 * of_zero.largest + potential.abs());
            residual = Some(self.take_tangent(task, plasma, [temperature; 2])?);
        }
        course.record(residual.unwrap_or_default());

        let mut is_tangent_exact = true;
        loop {
            let is_true = temperature == coldest && is_tangent_exact;
            let goal = (FORCING * course.residual.norm).max(if is_true { course.target } else { 0.0 });
            let cycles = course.history.len();
            let stop = self.converge(task, &mut course, goal)?;
            let has_moved = course.history.len() > cycles;
            if !matches!(stop, Stop::Tolerance | Stop::RoundOff) || (is_true && !has_moved) {
                return Ok((stop, course));
            }

            let [largest, mismatch] = limit_step(task, plasma, temperature)?;
            ensure!(
                task.scheme.is_anchored() || largest > 1e-30 * density,
                Argument,
                "the electrons vanish, and nothing else holds the potential: with no Dirichlet wall and no conductor, \
                 the net charge of rho must be positive"
            );
            let next = if mismatch <= CLOSE * largest { coldest.max(temperature / COOLING) } else { temperature };
            let residual = self.take_tangent(task, plasma, [temperature, next])?;
            course.amend(residual);
            if is_true && stop == Stop::RoundOff && residual.above_round_off <= course.target {
                return Ok((stop, course));
            }
            is_tangent_exact = next == temperature;
            temperature = next;
        }
    }

    /// Takes the density that the potential gives at one temperature, and the tangent at that density for another. Returns
    /// the residual.
    fn take_tangent(&mut self, task: &mut Task, plasma: Plasma, [old, new]: [f64; 2]) -> Result<Residual> {
        let Electrons { density, potential, .. } = plasma.electrons;
        for (phi, reaction) in task.scheme.reactions() {
            let [largest, _] = for_plasma(task.team, phi, reaction, |phi, own, anchor| {
                let exponent = ((*phi - potential) / old).min(MOST_EXPONENT);
                *own = density * exponent.exp();
                *anchor = if old == new && exponent < MOST_EXPONENT { *phi } else { potential + new * exponent };
                [*own, 0.0]
            });
            reaction.temperature = new;
            reaction.largest[1] = largest / new;
            reaction.is_new = true;
        }
        self.measure(task, Iterate::Held)
    }
}

/// Cuts down the rises of the potential. Returns the largest density, and its largest distance from the tangent.
fn limit_step(task: &mut Task, plasma: Plasma, temperature: f64) -> Result<[f64; 2]> {
    let Electrons { density, potential, .. } = plasma.electrons;
    let of_array = |(phi, reaction): (&mut [f64], &mut Reaction)| {
        for_plasma(task.team, phi, reaction, |phi, own, anchor| {
            let rise = *phi - *anchor;
            let tangent = *own * (1.0 + (*phi - *anchor) / temperature);
            if rise > 0.1 * temperature {
                *phi = phi.min(potential + temperature * ((tangent + plasma.stiffness * rise) / density).ln());
            }
            let new = density * ((*phi - potential) / temperature).min(MOST_EXPONENT).exp();
            [new, (new - tangent).abs()]
        })
    };
    let mut largest = task.scheme.reactions().into_iter().map(of_array).fold([0.0; 2], larger);
    task.team.ranks.largest(&mut largest).map(|()| largest)
}

/// Calls with the potential, the density and the anchor of each point that may have electrons. Returns the largest results.
fn for_plasma(
    team: &Team,
    phi: &mut [f64],
    reaction: &mut Reaction,
    visit: impl Fn(&mut f64, &mut f64, &mut f64) -> [f64; 2] + Sync,
) -> [f64; 2] {
    let points = phi.len();
    let arrays = [phi, &mut reaction.density, &mut reaction.anchor].map(Shared::new);
    let of_run = |run: &std::ops::Range<usize>| {
        // SAFETY: the runs are disjoint and within the arrays, and each is one task's.
        let [phi, density, anchor] = arrays.map(|array| unsafe { array.slice_mut(run.start, run.len()) });
        (0..run.len()).map(|at| visit(&mut phi[at], &mut density[at], &mut anchor[at])).fold([0.0; 2], larger)
    };
    let runs = &reaction.plasma;
    team.map(runs.len(), 4 * points, |part| runs[part].iter().map(of_run).fold([0.0; 2], larger))
        .into_iter()
        .fold([0.0; 2], larger)
}

fn larger(a: [f64; 2], b: [f64; 2]) -> [f64; 2] {
    [a[0].max(b[0]), a[1].max(b[1])]
}
