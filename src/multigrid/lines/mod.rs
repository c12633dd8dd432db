//! The part of the correction that is constant along [short axes](crate::scheme::Lines), in f64.
//!
//! The V-cycle is screened by a small `shift`, so it finds `(A + shift)^-1 r`. What it lacks,
//!
//! ```text
//! A^-1 r - (A + shift)^-1 r
//! ```
//!
//! is negligible but for errors that are constant along whole lines. For those, both terms are found from the equations
//! summed over each line. That is a problem in one or two dimensions, which elimination solves on all levels at once.
//!
//! A line of a refined level that ends on the coarse-fine interface is *tied*: it does not float, but follows the
//! values that the interface interpolates to its ends.

mod equations;
mod sums;
mod transfers;

use std::sync::Arc;

use equations::Unknowns;
use sums::{End, LineSums};

use super::band_matrix::Coupling;
use super::elimination::{Elimination, Factors};
use crate::error::Result;
use crate::field::{CHUNK, LANES};
use crate::mesh::Region;
use crate::operator::{Combination, DIRICHLET, Grid};
use crate::runtime::{List, Phase, Ranks, Team, profile};
use crate::scheme::{CycleArrays, Interface, Lines, MultigridLevel};

pub(super) struct LineCorrection {
    /// One for each level of the mesh, coarsest first.
    levels: Vec<Level>,
    shift: f64,
    elimination: Elimination,
    /// The volume of each unknown.
    volumes: List<f64>,
    /// Without the shift, and with it.
    factors: Vec<Factors>,
}

struct Level {
    mg_level: usize,
    lines: Arc<Lines>,
    grid: Arc<Grid>,
    unknowns: Region,
    /// The weight of each unknown (column) in the value of each line (row), and its part of that line's charge.
    values: List<Coupling>,
    receivers: List<Coupling>,
    /// Those of the multigrid levels after the next coarser level of the mesh, up to this one.
    interfaces: Vec<Arc<dyn Interface>>,
    /// This rank's ends of the tied lines.
    ends: List<End>,
    is_tied: List<bool>,
}

impl LineCorrection {
    /// `None` if the levels have no lines. Collective.
    pub(super) fn new(ranks: &Ranks, mg_levels: &[MultigridLevel]) -> Result<Option<Self>> {
        let Some(shift) = mg_levels[0].lines.as_ref().map(|lines| lines.axes.shift) else { return Ok(None) };
        let _timer = profile::time(Phase::SetupTransfers);
        let numbers = Vec::from_iter((0..mg_levels.len()).filter(|&number| mg_levels[number].lines.is_some()));
        // The first multigrid level after the next coarser level of the mesh.
        let first_step = |at: usize| numbers[at.saturating_sub(1)] + 1;
        let sums_of =
            |at: usize| LineSums::new(ranks, &mg_levels[numbers[at]], at > 0 && !mg_levels[first_step(at)].is_detached);
        let (sums, ends): (Vec<_>, Vec<_>) = (0..numbers.len()).map(sums_of).collect::<Result<_>>()?;
        let unknowns = Unknowns::new(&sums);

        let mut levels = Vec::new();
        let mut volumes = vec![0.0; unknowns.count];
        for (at, (sums, ends)) in sums.iter().zip(ends).enumerate() {
            let operator = &mg_levels[numbers[at]].operator;
            let receivers = couplings(&unknowns.receivers[at]);
            receivers.iter().for_each(|term| volumes[term.column] += term.weight * sums.of_lines[term.row].volume);
            levels.push(Level {
                mg_level: numbers[at],
                lines: sums.lines.clone(),
                grid: operator.grid.clone(),
                unknowns: operator.unknowns.clone(),
                values: couplings(&unknowns.values[at]),
                receivers,
                interfaces: (first_step(at)..=numbers[at]).map(|number| mg_levels[number].interface.clone()).collect(),
                ends,
                is_tied: (0..sums.of_lines.len()).map(|line| sums.is_tied(line)).collect(),
            });
        }
        let elimination = Elimination::plan(unknowns.equations(), |_| true)?.expect("any cost is accepted");
        Ok(Some(Self { levels, shift, elimination, volumes: volumes.into(), factors: Vec::new() }))
    }

    /// Makes room in the arrays for the sums over lines.
    pub(super) fn prepare(&self, arrays: &mut [CycleArrays]) {
        for level in &self.levels {
            arrays[level.mg_level].line_charges = vec![0.0; level.lines.region.count()].into();
            arrays[level.mg_level].line_screening = vec![0.0; level.lines.region.count()].into();
        }
    }

    /// Takes the screening of the lines, and adds the shift to that of the points. Collective.
    pub(super) fn set_screening(&mut self, team: &Team, arrays: &mut [CycleArrays]) -> Result<()> {
        let screenings = self.hand_down(&team.ranks, |mg_level| &arrays[mg_level].line_screening)?;
        self.factors.clear();
        for shift in [0.0, self.shift] {
            let screening = |unknown: usize| screenings[unknown] + shift * self.volumes[unknown];
            self.factors.push(self.elimination.factorise(team, screening)?);
        }
        for level in &self.levels {
            add_screening(&level.grid, self.shift, &mut arrays[level.mg_level].screening);
        }
        Ok(())
    }

    /// Adds what the screened V-cycle lacks to its correction. Collective.
    pub(super) fn add_to(&mut self, team: &Team, arrays: &mut [CycleArrays]) -> Result<()> {
        let _timer = profile::time(Phase::BottomSolve);
        let charges = self.hand_down(&team.ranks, |mg_level| &arrays[mg_level].line_charges)?;
        let [unshifted, shifted] = [0, 1].map(|which| self.elimination.solve(&self.factors[which], &charges));
        let ends_before = Vec::from_iter(self.levels.iter().map(|level| level.values_at_ends(team, arrays)));
        for (level, before) in self.levels.iter().zip(ends_before) {
            // A tied line changes as its ends have, now that the coarser levels have their part.
            let after = level.values_at_ends(team, arrays);
            let mut changes = Vec::from_iter(after.into_iter().zip(before).map(|(after, before)| after - before));
            if level.is_tied.contains(&true) {
                team.ranks.sum(&mut changes)?;
            }
            for &Coupling { row, column, weight } in level.values.iter().filter(|term| !level.is_tied[term.row]) {
                changes[row] += weight * (unshifted[column] - shifted[column]);
            }
            level.add(team, &changes, &mut arrays[level.mg_level].correction);
        }
        Ok(())
    }

    /// For each unknown, its parts of some sums over the lines of each multigrid level, from all ranks. Collective.
    fn hand_down<'a>(&self, ranks: &Ranks, of_rank: impl Fn(usize) -> &'a [f64]) -> Result<Vec<f64>> {
        let mut sums = vec![0.0; self.volumes.len()];
        for level in &self.levels {
            let of_lines = of_rank(level.mg_level);
            level.receivers.iter().for_each(|term| sums[term.column] += term.weight * of_lines[term.row]);
        }
        ranks.sum(&mut sums).map(|()| sums)
    }
}

/// The terms of a combination for each line, in f64.
fn couplings(combinations: &[Combination]) -> List<Coupling> {
    let terms = combinations.iter().enumerate().flat_map(|(row, terms)| terms.iter().map(move |term| (row, term)));
    let of_unknowns = terms.filter(|(_, term)| term.0 != DIRICHLET);
    of_unknowns.map(|(row, &(column, weight))| Coupling { row, column: column as usize, weight: weight.high }).collect()
}

impl Level {
    /// For each tied line, this rank's part of the mean of what the coarser corrections give its ends.
    fn values_at_ends(&self, team: &Team, arrays: &mut [CycleArrays]) -> Vec<f64> {
        let mut means = vec![0.0; self.is_tied.len()];
        if !self.is_tied.contains(&true) {
            return means;
        }
        for (mg_level, interface) in (self.mg_level + 1 - self.interfaces.len()..).zip(&self.interfaces) {
            let (coarser, finer) = arrays.split_at_mut(mg_level);
            interface.fill(team, coarser, &mut finer[0].correction);
        }
        let correction = &arrays[self.mg_level].correction;
        self.ends.iter().for_each(|end| means[end.line] += end.weight * f64::from(correction[end.place]));
        means
    }

    /// Adds the change of each line to the correction of its unknowns.
    fn add(&self, team: &Team, changes: &[f64], correction: &mut [f32]) {
        let layout = &self.grid.layout;
        for run in self.unknowns.runs() {
            for (line, slot) in self.lines.numbers(run).zip(layout.slots_of(run)) {
                correction[layout.split_index()(slot as u32)] += changes[line] as f32;
            }
        }
        layout.fill_ghosts(team, correction);
    }
}

/// Adds a uniform `kappa / eps` to the screening of a grid's unknowns.
fn add_screening(grid: &Grid, shift: f64, screening: &mut [f32]) {
    let factor = (shift / grid.diagonal) as f32;
    let half = grid.layout.len() / 2;
    for chunk in grid.rows.all().iter().flat_map(|row| row.chunks()) {
        for (parity, entry) in grid.entries[chunk].into_iter().enumerate() {
            let weights = grid.stencils[entry as usize].transfer_weight.iter().zip(grid.details[entry as usize].volume);
            let values = &mut screening[parity * half + chunk * CHUNK / 2..][..LANES];
            values
                .iter_mut()
                .zip(weights)
                .for_each(|(value, (weight, volume))| *value += factor * weight.abs() * volume);
        }
    }
}
