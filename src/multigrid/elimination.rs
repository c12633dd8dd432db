//! The exact solve of [sparse rows](ExactRows), by Gaussian elimination in the order of least degree.
//!
//! Each pivot is the sum of what is left of its row, so singular equations end on a pivot of exactly zero. The
//! elimination runs in double-double precision, and its factors are then rounded to f64.

use fearless_simd::dispatch;

use super::elimination_order::{Cost, EliminationOrder, Pattern};
use crate::error::Result;
use crate::operator::{DIRICHLET, ExactRows};
use crate::runtime::{Buffer, DoubleDouble, List, Team, probe_memory};

/// The order of elimination, and the pattern of the factors. Unknowns go by their places in that order.
pub(super) struct Elimination {
    /// The unknown at each place.
    order: List<u32>,
    /// The entries of the rows, one row after another, and where each row starts.
    entries: List<(u32, DoubleDouble)>,
    row_starts: List<usize>,
    /// For each unknown, the later ones that it is coupled to when its turn comes, in ascending order.
    later: Pattern,
}

pub(super) struct Factors {
    /// In the pattern of [`Elimination::later`]: the part of an unknown's charge that each later one takes over, and
    /// the weight of each later one in its value.
    lower: Buffer<f64>,
    upper: Buffer<f64>,
    inverse_pivots: Buffer<f64>,
}

impl Elimination {
    /// `None` unless its cost `is_affordable`.
    pub(super) fn plan(equations: ExactRows, is_affordable: impl Fn(Cost) -> bool) -> Result<Option<Self>> {
        let mut rows = equations.rows;
        for (unknown, row) in (0..).zip(&mut rows) {
            row.retain(|&(column, weight)| column != unknown && weight.high != 0.0);
        }
        probe_memory(100.0 * rows.iter().map(|row| 2.0 + row.len() as f64).sum::<f64>())?;
        let columns =
            rows.iter().map(|row| row.iter().filter(|entry| entry.0 != DIRICHLET).map(|entry| entry.0 as usize));
        let order = EliminationOrder::new(columns);
        if !is_affordable(order.cost) {
            return Ok(None);
        }

        let mut entries = Vec::with_capacity(rows.iter().map(Vec::len).sum());
        let mut row_starts = vec![0];
        for &unknown in &order.unknowns {
            let place = |column: u32| order.places.get(column as usize).map_or(DIRICHLET, |&place| place as u32);
            entries
                .extend(std::mem::take(&mut rows[unknown]).into_iter().map(|(column, weight)| (place(column), weight)));
            row_starts.push(entries.len());
        }
        Ok(Some(Self {
            order: order.unknowns.iter().map(|&unknown| unknown as u32).collect(),
            entries: entries.into(),
            row_starts: row_starts.into(),
            later: order.later()?,
        }))
    }

    pub(super) fn unknowns(&self) -> usize {
        self.order.len()
    }

    /// Factorises the equations, with the term `screening * e` added to that of each unknown.
    pub(super) fn factorise(&self, team: &Team, screening: impl Fn(usize) -> f64) -> Result<Factors> {
        let count = self.order.len();
        let earlier = self.later.transposed()?;
        let mut lower = Buffer::<f64>::zeroed(self.later.items.len())?;
        // The rows that are done: the weights of their later unknowns and of the zero, and one over the sum of those.
        let mut weights = Buffer::<DoubleDouble>::zeroed(self.later.items.len())?;
        let mut excesses = Buffer::<DoubleDouble>::zeroed(count)?;
        let mut inverses = Buffer::<DoubleDouble>::zeroed(count)?;
        let mut next_in_lower = self.later.starts.to_vec();
        let mut row = Buffer::<DoubleDouble>::zeroed(count)?;
        dispatch!(team.simd(), _simd => for unknown in 0..count {
            let mut excess = DoubleDouble::from(screening(self.order[unknown] as usize));
            for &(column, weight) in &self.entries[self.row_starts[unknown]..self.row_starts[unknown + 1]] {
                *row.get_mut(column as usize).unwrap_or(&mut excess) += weight;
            }
            // An earlier unknown hands its weight in this row on to its own later ones.
            for pivot in earlier.of(unknown).iter().map(|&pivot| pivot as usize) {
                let multiplier = std::mem::take(&mut row[pivot]) * inverses[pivot];
                for (&column, &weight) in self.later.of(pivot).iter().zip(&weights[self.later.places(pivot)]) {
                    row[column as usize] += weight * multiplier;
                }
                excess += excesses[pivot] * multiplier;
                lower[next_in_lower[pivot]] = multiplier.high;
                next_in_lower[pivot] += 1;
            }
            row[unknown] = DoubleDouble::default();
            let mut diagonal = excess;
            for (&column, weight) in self.later.of(unknown).iter().zip(&mut weights[self.later.places(unknown)]) {
                *weight = std::mem::take(&mut row[column as usize]);
                diagonal += *weight;
            }
            excesses[unknown] = excess;
            inverses[unknown] = if diagonal.high == 0.0 { diagonal } else { diagonal.inverse() };
        });

        let mut upper = Buffer::zeroed(weights.len())?;
        let mut inverse_pivots = Buffer::zeroed(count)?;
        for unknown in 0..count {
            self.later.places(unknown).for_each(|place| upper[place] = (weights[place] * inverses[unknown]).high);
            inverse_pivots[unknown] = inverses[unknown].high;
        }
        Ok(Factors { lower, upper, inverse_pivots })
    }

    /// The solution for the charge of each unknown. If the equations are singular, the charges must add up to zero, and
    /// the solution has a mean of zero.
    pub(super) fn solve(&self, factors: &Factors, charges: &[f64]) -> Vec<f64> {
        let mut work = Vec::from_iter(self.order.iter().map(|&unknown| charges[unknown as usize]));
        for unknown in 0..work.len() {
            let charge = work[unknown];
            for (&other, part) in self.later.of(unknown).iter().zip(&factors.lower[self.later.places(unknown)]) {
                work[other as usize] += part * charge;
            }
        }
        for unknown in (0..work.len()).rev() {
            let terms = self.later.of(unknown).iter().zip(&factors.upper[self.later.places(unknown)]);
            let from_later: f64 = terms.map(|(&other, weight)| weight * work[other as usize]).sum();
            work[unknown] = factors.inverse_pivots[unknown] * work[unknown] + from_later;
        }
        let is_singular = factors.inverse_pivots.contains(&0.0);
        let mean = if is_singular { work.iter().sum::<f64>() / work.len() as f64 } else { 0.0 };
        let mut solution = vec![0.0; work.len()];
        self.order.iter().zip(work).for_each(|(&unknown, value)| solution[unknown as usize] = value - mean);
        solution
    }
}
