//! Difference formulas as polynomials in shifts, and their evaluation along runs of cells.

use std::collections::BTreeMap;
use std::ops::{Add, Mul, Sub};

use fearless_simd::{Simd, dispatch, f64x8, prelude::*};

use crate::field::{ArrayLayout, DOUBLES, Slot};
use crate::mesh::{Point, Run};
use crate::runtime::{Shared, Team, bytes_of};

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
        Self(self.0.into_iter().map(|(offset, weight)| (offset, weight * factor)).filter(|tap| tap.1 != 0.0).collect())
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
    /// The line, the offset along it and the weight of each tap but the cell's own.
    taps: Vec<(usize, isize, f64)>,
    /// The sum of all weights.
    level: f64,
    /// The lines of a run; its own is the first.
    lines: usize,
    slots: Vec<Slot>,
    /// Where each run's values start among all, and where the last one's end.
    starts: Vec<usize>,
}

impl Evaluation {
    /// The taps of a difference add up to nothing, exactly; those of any other formula, to 1.
    pub(super) fn new(layout: &ArrayLayout, formula: &DifferenceFormula, runs: &[Run]) -> Self {
        let mut lines = vec![[0, 0]];
        let mut taps = Vec::new();
        for (offset, &weight) in formula.0.iter().filter(|&(offset, &weight)| *offset != [0; 3] && weight != 0.0) {
            let line = lines.iter().position(|line| *line == offset[1..]).unwrap_or(lines.len());
            lines.extend((line == lines.len()).then_some([offset[1], offset[2]]));
            taps.push((line, offset[0] as isize, weight));
        }
        let (sum, size) =
            formula.0.values().fold((0.0, 0.0), |(sum, size), weight| (sum + weight, size + weight.abs()));
        let slot = |run: &Run, [j, k]: [i64; 2]| layout.slot(layout.lattice.wrap([run.start, run.j + j, run.k + k]));
        let ends = runs.iter().scan(0, |end, run| {
            *end += run.len();
            Some(*end)
        });
        Self {
            taps,
            level: f64::from(sum.abs() > 1e-12 * size),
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
    pub(super) fn slots(&self, run: usize) -> std::ops::Range<usize> {
        let first = self.slots[run * self.lines] as usize;
        first..first + self.starts[run + 1] - self.starts[run]
    }

    /// Sets `to` to `factor` times the formula on a run, or adds that. Every tap is a difference from the cell's own
    /// value, so that a large level adds no round-off.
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
        let place = |&(line, offset, _): &(usize, isize, f64), at: usize| {
            (lines[line] as usize + at).wrapping_add_signed(offset)
        };
        let (vectors, rest) = to.as_chunks_mut::<DOUBLES>();
        for (at, to) in (0..).step_by(DOUBLES).zip(&mut *vectors) {
            let own = f64x8::from_slice(simd, &values[lines[0] as usize + at..][..DOUBLES]);
            let mut sum = own * self.level;
            for tap in &self.taps {
                sum = (f64x8::from_slice(simd, &values[place(tap, at)..][..DOUBLES]) - own).mul_add(tap.2, sum);
            }
            (if ADD { sum.mul_add(factor, f64x8::load_array(simd, *to)) } else { sum * factor }).store_array(to);
        }
        for (at, to) in (vectors.len() * DOUBLES..).zip(rest) {
            let own = values[lines[0] as usize + at];
            let sum = self.taps.iter().fold(own * self.level, |sum, tap| sum + tap.2 * (values[place(tap, at)] - own));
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

    fn each<const ADD: bool>(
        &self,
        team: &Team,
        values: &[f64],
        factor: f64,
        to: &mut [f64],
        place: impl Fn(usize) -> std::ops::Range<usize> + Sync,
    ) {
        let len = to.len();
        let to = Shared::new(to);
        team.split(self.runs(), self.len() + DOUBLES * self.runs(), |runs, _| {
            dispatch!(team.simd(), simd => for run in runs.clone() {
                let place = place(run);
                assert!(place.end <= len);
                // SAFETY: the place is in bounds, and runs are disjoint.
                self.on_run::<_, ADD>(simd, run, values, factor, unsafe { to.slice_mut(place.start, place.len()) });
            })
        });
    }

    pub(super) fn bytes(&self) -> usize {
        bytes_of(&self.slots) + bytes_of(&self.starts)
    }
}
