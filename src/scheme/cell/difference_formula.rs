//! Difference formulas as polynomials in shifts, and their evaluation along runs of cells.

use std::collections::BTreeMap;
use std::ops::{Add, Mul, Range, Sub};

use fearless_simd::{Simd, dispatch, f64x8, prelude::*};

use crate::field::{ArrayLayout, DOUBLES, Slot};
use crate::mesh::{Point, Run};
use crate::runtime::{Carver, List, Team};

/// The weight of the cell at each offset.
#[derive(Clone, Debug, Default)]
pub(super) struct DifferenceFormula(pub BTreeMap<Point, f64>);

impl DifferenceFormula {
    pub(super) fn one() -> Self {
        Self::along(0, 0, &[1.0])
    }

    /// Weights on one axis, from the offset `first` on.
    pub(super) fn along(axis: usize, first: i64, weights: &[f64]) -> Self {
        Self(
            (first..)
                .zip(weights)
                .map(|(by, &weight)| (std::array::from_fn(|a| by * i64::from(a == axis)), weight))
                .collect(),
        )
    }
}

impl Add for DifferenceFormula {
    type Output = Self;

    fn add(mut self, other: Self) -> Self {
        other.0.into_iter().for_each(|(offset, weight)| *self.0.entry(offset).or_default() += weight);
        self
    }
}

impl Sub for DifferenceFormula {
    type Output = Self;

    fn sub(self, other: Self) -> Self {
        self + other * -1.0
    }
}

impl Mul<f64> for DifferenceFormula {
    type Output = Self;

    fn mul(self, factor: f64) -> Self {
        Self(
            self.0
                .into_iter()
                .map(|(offset, weight)| (offset, weight * factor))
                .filter(|&(_, weight)| weight != 0.0)
                .collect(),
        )
    }
}

impl Mul for DifferenceFormula {
    type Output = Self;

    fn mul(self, other: Self) -> Self {
        let shifted = |(by, factor): (Point, f64)| {
            Self(
                other
                    .0
                    .iter()
                    .map(|(offset, weight)| ([0, 1, 2].map(|a| offset[a] + by[a]), weight * factor))
                    .collect(),
            )
        };
        self.0.into_iter().map(shifted).sum()
    }
}

impl std::iter::Sum for DifferenceFormula {
    fn sum<I: Iterator<Item = Self>>(terms: I) -> Self {
        terms.fold(Self::default(), Add::add)
    }
}

/// A formula on some runs of a layout, with every line that it reads looked up.
#[derive(Default)]
pub(super) struct Evaluation {
    terms: Vec<Term>,
    /// The sum of all weights.
    weight_sum: f64,
    /// The count of lines that a run reads. Its own is the first.
    lines: usize,
    /// For each run, the first slot on each of its lines.
    slots: List<Slot>,
    /// Where each run's values start among all, and where the last one's end.
    starts: List<usize>,
}

/// A cell, at an offset along one of the lines.
#[derive(Clone, Copy)]
struct Place {
    line: usize,
    offset: isize,
}

/// The weight of the first cell minus the second.
struct Term {
    cells: [Place; 2],
    weight: f64,
}

impl Evaluation {
    /// The weights of a difference add up to zero, exactly. Any other formula's must add up to 1.
    pub(super) fn new(layout: &ArrayLayout, formula: &DifferenceFormula, runs: &[Run]) -> Self {
        let sum: f64 = formula.0.values().sum();
        let size: f64 = formula.0.values().map(|weight| weight.abs()).sum();
        let from_centre = formula.0.iter().map(|(&offset, &weight)| ([offset, [0; 3]], weight));
        Self { weight_sum: f64::from(sum.abs() > 1e-12 * size), ..Self::of_differences(layout, from_centre, runs) }
    }

    /// A flux along an axis, as a sum of differences along it. A change across the axis then adds no round-off.
    pub(super) fn of_flux(layout: &ArrayLayout, formula: &DifferenceFormula, axis: usize, runs: &[Run]) -> Self {
        let is_on_line = |a: &Point, b: &Point| (0..3).all(|other| other == axis || a[other] == b[other]);
        let difference = |upper: &Point| {
            let on_line = || formula.0.iter().filter(|(offset, _)| is_on_line(offset, upper));
            let (lower, _) = on_line().rfind(|(offset, _)| offset[axis] < upper[axis])?;
            let beyond = on_line().filter(|(offset, _)| offset[axis] >= upper[axis]);
            Some(([*upper, *lower], beyond.map(|(_, weight)| weight).sum()))
        };
        Self::of_differences(layout, formula.0.keys().filter_map(difference), runs)
    }

    fn of_differences(
        layout: &ArrayLayout,
        differences: impl Iterator<Item = ([Point; 2], f64)>,
        runs: &[Run],
    ) -> Self {
        let mut lines = vec![[0, 0]];
        let mut place = |offset: Point| {
            let line = lines.iter().position(|line| *line == offset[1..]).unwrap_or(lines.len());
            lines.extend((line == lines.len()).then_some([offset[1], offset[2]]));
            Place { line, offset: offset[0] as isize }
        };
        let needed = differences.filter(|&([to, from], weight)| to != from && weight != 0.0);
        let terms = needed.map(|(cells, weight)| Term { cells: cells.map(&mut place), weight }).collect();
        let slot = |run: &Run, [j, k]: [i64; 2]| layout.slot(layout.lattice.wrap([run.start, run.j + j, run.k + k]));
        let ends = runs.iter().scan(0, |end, run| {
            *end += run.len();
            Some(*end)
        });
        Self {
            terms,
            weight_sum: 0.0,
            lines: lines.len(),
            slots: runs.iter().flat_map(|run| lines.iter().map(|&line| slot(run, line))).collect(),
            starts: std::iter::once(0).chain(ends).collect(),
        }
    }

    /// The cells of all runs.
    pub(super) fn len(&self) -> usize {
        self.starts.last().copied().unwrap_or(0)
    }

    pub(super) fn runs(&self) -> usize {
        self.starts.len().saturating_sub(1)
    }

    /// The slots of a run's own cells.
    #[inline(always)]
    pub(super) fn slots(&self, run: usize) -> Range<usize> {
        let first = self.slots[run * self.lines] as usize;
        first..first + self.starts[run + 1] - self.starts[run]
    }

    /// Calls `visit` with each term of a difference formula: the number of its cell among all, the slots of the two
    /// cells whose difference it is, and its weight.
    pub(super) fn for_terms(&self, mut visit: impl FnMut(usize, [Slot; 2], f64)) {
        for (run, lines) in self.slots.chunks_exact(self.lines).enumerate() {
            for (at, number) in (0..).zip(self.starts[run]..self.starts[run + 1]) {
                for term in &self.terms {
                    let slot = |cell: Place| (lines[cell.line] + at).wrapping_add_signed(cell.offset as i32);
                    visit(number, term.cells.map(slot), term.weight);
                }
            }
        }
    }

    /// Sets `to` to `factor` times the formula on a run, or adds that. Every term is a difference, so that a large
    /// constant adds no round-off.
    #[inline(always)]
    pub(super) fn on_run<S: Simd, const ADD: bool>(
        &self,
        simd: S,
        run: usize,
        values: &[f64],
        factor: f64,
        to: &mut [f64],
    ) {
        let lines = &self.slots[run * self.lines..][..self.lines];
        let place = |cell: Place, at: usize| (lines[cell.line] as usize + at).wrapping_add_signed(cell.offset);
        let (vectors, rest) = to.as_chunks_mut::<DOUBLES>();
        for (at, to) in (0..).step_by(DOUBLES).zip(&mut *vectors) {
            let centre = f64x8::from_slice(simd, &values[lines[0] as usize + at..][..DOUBLES]);
            let mut sum = centre * self.weight_sum;
            for term in &self.terms {
                let to = f64x8::from_slice(simd, &values[place(term.cells[0], at)..][..DOUBLES]);
                let from = f64x8::from_slice(simd, &values[place(term.cells[1], at)..][..DOUBLES]);
                sum = (to - from).mul_add(term.weight, sum);
            }
            (if ADD { sum.mul_add(factor, f64x8::load_array(simd, *to)) } else { sum * factor }).store_array(to);
        }
        for (at, to) in (vectors.len() * DOUBLES..).zip(rest) {
            let centre = values[lines[0] as usize + at];
            let difference = |term: &Term| values[place(term.cells[0], at)] - values[place(term.cells[1], at)];
            let sum =
                self.terms.iter().fold(centre * self.weight_sum, |sum, term| sum + term.weight * difference(term));
            *to = if ADD { *to + sum * factor } else { sum * factor };
        }
    }

    /// The formula on all runs, one after another in `to`.
    pub(super) fn packed(&self, team: &Team, values: &[f64], to: &mut [f64]) {
        self.each::<false>(team, values, 1.0, to, |run| self.starts[run]..self.starts[run + 1]);
    }

    /// `factor` times the formula on all runs, set in or added to their slots of `to`.
    pub(super) fn in_place<const ADD: bool>(&self, team: &Team, values: &[f64], factor: f64, to: &mut [f64]) {
        self.each::<ADD>(team, values, factor, to, |run| self.slots(run));
    }

    /// `place` gives where each run's values go. The places are in ascending order.
    fn each<const ADD: bool>(
        &self,
        team: &Team,
        values: &[f64],
        factor: f64,
        to: &mut [f64],
        place: impl Fn(usize) -> Range<usize> + Sync,
    ) {
        let mut carver = Carver::new(to);
        let stretch_of =
            |runs: Range<usize>| runs.clone().last().map(|last| carver.take(place(runs.start).start..place(last).end));
        team.split_with(self.runs(), self.len() + DOUBLES * self.runs(), stretch_of, |runs, stretch, _| {
            let Some(stretch) = stretch else { return };
            let first = place(runs.start).start;
            dispatch!(team.simd(), simd => for run in runs.clone() {
                let place = place(run);
                self.on_run::<_, ADD>(simd, run, values, factor, &mut stretch[place.start - first..place.end - first]);
            })
        });
    }
}
