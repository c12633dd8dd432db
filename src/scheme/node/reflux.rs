//! The equations of the coarse nodes on a conservative interface, as the outer pass evaluates them.
//!
//! Each is a [flux balance](super::flux_balance): a weighted sum of differences to nodes of two levels, plus the charge
//! of the node's volume. It takes the place of the node's seven-point equation. [`plan`](super::reflux_plan) makes
//! them.

use std::ops::Range;

use crate::field::{BySegment, Slot};
use crate::problem::{BoundaryValues, Datum};
use crate::runtime::{List, Scatter, Team};

/// The work of one balance, in points of a sweep.
const COST: usize = 32;

/// Consecutive coarse nodes whose balances have the same weights.
#[derive(Clone, Copy)]
pub(super) struct BalanceRun {
    pub slot: Slot,
    pub len: u32,
    /// The number of the first among the level's balances.
    pub number: u32,
    /// Where the weights start, and the slots that the first node reads.
    pub first_weight: u32,
    pub first_source: u32,
    /// How many of those are on the coarse level, and how many follow on the fine one.
    pub coarse_terms: u32,
    pub fine_terms: u32,
    /// The weight of rho, as a multiple of that in a regular equation.
    pub source_weight: f64,
}

/// What the datum of a Neumann wall adds to a balance.
#[derive(Clone, Copy)]
pub(super) struct WallTerm {
    pub number: u32,
    pub datum: Datum,
    pub weight: f64,
}

/// The balances of one level. Like the seven-point equations, each is divided by the diagonal of its node.
#[derive(Default)]
pub(super) struct Reflux {
    /// The multigrid level that is the next finer level of the mesh.
    pub fine_level: usize,
    /// The fine cells in a coarse one, along a row.
    pub ratio: u32,
    pub runs: BySegment<BalanceRun>,
    pub weights: List<f64>,
    pub sources: List<Slot>,
    /// Empty if each difference is from the balance's own node. Else, for each source, the other end of its edge: on
    /// very long cells the large terms must cancel exactly, which only differences along edges do.
    pub references: List<Slot>,
    pub wall_terms: List<WallTerm>,
    /// For each balance, the flux that the boundary data drive, and that of the unknowns.
    pub constants: List<f64>,
    pub fluxes: List<f64>,
}

impl BalanceRun {
    pub(super) fn slots(&self) -> Range<usize> {
        self.slot as usize..(self.slot + self.len) as usize
    }
}

impl Reflux {
    pub(super) fn is_empty(&self) -> bool {
        self.fluxes.is_empty()
    }

    /// Every slot of the coarse level that is read, some many times.
    pub(super) fn coarse_slots(&self) -> impl Iterator<Item = Range<usize>> {
        self.runs.all().iter().flat_map(|run| {
            let sources = &self.sources[run.first_source as usize..][..run.coarse_terms as usize];
            let references = self.references.iter().skip(run.first_source as usize).take(run.coarse_terms as usize);
            sources.iter().chain(references).chain([&run.slot]).map(|&slot| slot as usize..(slot + run.len) as usize)
        })
    }

    /// Takes the constants anew, from potentials that hold what the boundary data alone give them.
    pub(super) fn update_constants(&mut self, team: &Team, values: &BoundaryValues, coarse: &[f64], fine: &[f64]) {
        self.update_fluxes(team, coarse, fine);
        self.constants.copy_from_slice(&self.fluxes);
        for term in &self.wall_terms {
            self.constants[term.number as usize] += term.weight * values.value(term.datum, 0);
        }
    }

    /// Takes the fluxes anew, from potentials whose interfaces are filled.
    pub(super) fn update_fluxes(&mut self, team: &Team, coarse: &[f64], fine: &[f64]) {
        let work = COST * self.fluxes.len();
        let fluxes = Scatter::new(&mut self.fluxes);
        let runs = self.runs.all();
        team.split(runs.len(), work, |part, _| {
            for run in &runs[part] {
                let count = (run.coarse_terms + run.fine_terms) as usize;
                let weights = self.weights[run.first_weight as usize..][..count].split_at(run.coarse_terms as usize);
                let sources = self.sources[run.first_source as usize..][..count].split_at(run.coarse_terms as usize);
                let references = self.references.get(run.first_source as usize..run.first_source as usize + count);
                for at in 0..run.len as usize {
                    if let Some(references) = references.map(|all| all.split_at(run.coarse_terms as usize)) {
                        let from_coarse = along_edges(weights.0, [references.0, sources.0], &coarse[at..]);
                        let from_fine =
                            along_edges(weights.1, [references.1, sources.1], &fine[self.ratio as usize * at..]);
                        fluxes.set(run.number as usize + at, from_coarse + from_fine);
                        continue;
                    }
                    let centre = coarse[run.slot as usize + at];
                    let from_coarse = differences(weights.0, sources.0, &coarse[at..], centre);
                    let from_fine = differences(weights.1, sources.1, &fine[self.ratio as usize * at..], centre);
                    fluxes.set(run.number as usize + at, from_coarse + from_fine);
                }
            }
        });
    }

    /// Writes the residuals of a segment's balances to a `line` that starts at slot `first`. `source` gives the source
    /// term of a regular equation, at a place in that line.
    #[inline(always)]
    pub(super) fn write_residuals(
        &self,
        segment: usize,
        first: usize,
        is_potential_zero: bool,
        source: impl Fn(usize) -> f64,
        line: &mut [f64],
    ) {
        for run in self.runs.of(segment) {
            for (slot, number) in run.slots().zip(run.number as usize..) {
                let flux = self.constants[number] + if is_potential_zero { 0.0 } else { self.fluxes[number] };
                line[slot - first] = flux + run.source_weight * source(slot - first);
            }
        }
    }
}

/// The sum of `weight * (value at the high end - value at the low end)`.
fn along_edges(weights: &[f64], [lows, highs]: [&[Slot]; 2], values: &[f64]) -> f64 {
    let ends = lows.iter().zip(highs);
    weights
        .iter()
        .zip(ends)
        .map(|(weight, (&low, &high))| weight * (values[high as usize] - values[low as usize]))
        .sum()
}

/// The sum of `weight * (value - centre)`, in four strands that the processor can overlap.
#[inline(always)]
fn differences(weights: &[f64], slots: &[Slot], values: &[f64], centre: f64) -> f64 {
    let term = |weight: f64, slot: Slot| weight * (values[slot as usize] - centre);
    let (weight_groups, last_weights) = weights.as_chunks::<4>();
    let (slot_groups, last_slots) = slots.as_chunks::<4>();
    let mut strands = [0.0; 4];
    for (weights, slots) in weight_groups.iter().zip(slot_groups) {
        (0..4).for_each(|strand| strands[strand] += term(weights[strand], slots[strand]));
    }
    let rest: f64 = last_weights.iter().zip(last_slots).map(|(&weight, &slot)| term(weight, slot)).sum();
    (strands[0] + strands[1]) + (strands[2] + strands[3]) + rest
}
