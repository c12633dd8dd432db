//! Krylov acceleration of slow cycles, in Anderson's form.
//!
//! A cycle turns an iterate `x` into a correction `f(x)`. From the last few differences of `x + f` and of a
//! measure of the error, the step taken is the one whose predicted next measure is least. For a linear problem this is
//! GMRES, truncated, and it needs no further residuals.

use std::array::from_fn;
use std::collections::VecDeque;
use std::ops::Range;

use fearless_simd::{Simd, dispatch, f32x16, f64x8, prelude::*};

use crate::error::Result;
use crate::field::LANES;
use crate::runtime::{Buffer, Carver, Team};
use crate::scheme::CycleArrays;

/// The most differences that can be kept.
pub(super) const MOST_DEPTH: usize = 16;

/// A difference is left out if less than this fraction of its square is independent of the newer ones.
const INDEPENDENT: f64 = 1e-9;

/// The measure of the error.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum ErrorMeasure {
    /// It is in units of phi on every level, and so needs no weights.
    Correction,
    /// On one level this is better, since the cycle has not amplified its rounding errors.
    Residual,
}

/// What is remembered of one iterate, in arrays of type `A`.
struct Record<A> {
    /// While the record is the newest, the measure `m`; after the next cycle, the difference of `m`.
    measure: A,
    /// While the record is the newest, the step taken less the correction; after the next cycle, the difference of
    /// `x + f`.
    iterate: A,
}

/// The record of one iterate on each multigrid level.
type Entry = Vec<Record<Buffer<f32>>>;

/// Its memory is taken when a solve first needs it, and kept.
pub(super) struct Anderson {
    pub measure: ErrorMeasure,
    /// Newest first.
    history: VecDeque<Entry>,
    spare: Vec<Entry>,
    /// The products of the differences of the measure with each other.
    products: [[f64; MOST_DEPTH]; MOST_DEPTH],
    /// The potential that 1 in the history stands for.
    unit: f64,
}

impl Anderson {
    pub(super) fn new(measure: ErrorMeasure) -> Self {
        Self {
            measure,
            history: VecDeque::new(),
            spare: Vec::new(),
            products: [[0.0; MOST_DEPTH]; MOST_DEPTH],
            unit: 0.0,
        }
    }

    pub(super) fn clear(&mut self) {
        self.spare.extend(self.history.drain(..));
    }

    /// Starts from a correction that is added as it stands, and returns whether every rank had the memory.
    pub(super) fn start(&mut self, team: &Team, arrays: &[CycleArrays], unit: f64) -> Result<bool> {
        let Some(mut entry) = self.spare_entry(team, arrays)? else { return Ok(false) };
        for (record, arrays) in entry.iter_mut().zip(arrays) {
            record.measure.copy_from_slice(if self.measure == ErrorMeasure::Residual {
                &arrays.residual
            } else {
                &arrays.correction
            });
            record.iterate.fill(0.0);
        }
        self.unit = unit;
        self.history.push_front(entry);
        Ok(true)
    }

    /// `None` if any rank lacks the memory.
    fn spare_entry(&mut self, team: &Team, arrays: &[CycleArrays]) -> Result<Option<Entry>> {
        let record = |arrays: &CycleArrays| -> Result<_> {
            Ok(Record {
                measure: Buffer::zeroed(arrays.correction.len())?,
                iterate: Buffer::zeroed(arrays.correction.len())?,
            })
        };
        let entry = self.spare.pop().or_else(|| arrays.iter().map(record).collect::<Result<_>>().ok());
        Ok(if team.ranks.any(entry.is_none())? { None } else { entry })
    }

    /// Replaces the correction, in which 1 stands for a potential of `unit`, by the step to take. The history grows
    /// if it has fewer entries than some `depth`.
    pub(super) fn improve(&mut self, team: &Team, arrays: &mut [CycleArrays], unit: f64, depth: usize) -> Result<()> {
        let count = self.history.len();
        let mut sums = [[0.0; MOST_DEPTH]; 2];
        for (mg_level, arrays) in arrays.iter_mut().enumerate() {
            let len = arrays.correction.len();
            let parts = team.map_with(
                len / LANES,
                len,
                self.stretches(mg_level, arrays, unit),
                |_, mut stretch| dispatch!(team.simd(), simd => stretch.differences(simd)),
            );
            for part in parts {
                sums.as_flattened_mut().iter_mut().zip(part.as_flattened()).for_each(|(sum, part)| *sum += part);
            }
        }
        // A point that several subdomains have counts several times, which only makes it another norm.
        team.ranks.sum(sums.as_flattened_mut())?;
        let [with_newest, with_measure] = sums;
        let old = self.products;
        self.products = from_fn(|row| {
            from_fn(|column| if row.min(column) == 0 { with_newest[row.max(column)] } else { old[row - 1][column - 1] })
        });
        let weights = least_squares(self.products, with_measure, count);

        // The new entry takes the place of the oldest unless the history grows.
        if count < depth
            && let Some(entry) = self.spare_entry(team, arrays)?
        {
            self.history.push_back(entry);
        }
        for (mg_level, arrays) in arrays.iter_mut().enumerate() {
            let len = arrays.correction.len();
            team.split_with(
                len / LANES,
                len,
                self.stretches(mg_level, arrays, unit),
                |_, mut stretch, _| dispatch!(team.simd(), simd => stretch.step(simd, &weights[..count])),
            );
        }
        self.history.rotate_right(1);
        Ok(())
    }

    /// Cuts one multigrid level's arrays into the stretches of consecutive ranges of vectors.
    fn stretches<'a>(
        &'a mut self,
        mg_level: usize,
        arrays: &'a mut CycleArrays,
        unit: f64,
    ) -> impl FnMut(Range<usize>) -> Stretch<'a> {
        let carver = |array: &'a mut Buffer<f32>| Carver::new(array.as_chunks_mut().0);
        let rescale = (unit / self.unit) as f32;
        let residual = (self.measure == ErrorMeasure::Residual).then_some(arrays.residual.as_chunks().0);
        let mut correction = carver(&mut arrays.correction);
        let records = self.history.iter_mut().map(|entry| &mut entry[mg_level]);
        let mut history = Vec::from_iter(
            records.map(|Record { measure, iterate }| Record { measure: carver(measure), iterate: carver(iterate) }),
        );
        move |vectors| {
            let take = |Record { measure, iterate }: &mut Record<Carver<'a, Vector>>| Record {
                measure: measure.take(vectors.clone()),
                iterate: iterate.take(vectors.clone()),
            };
            Stretch {
                history: history.iter_mut().map(take).collect(),
                correction: correction.take(vectors.clone()),
                residual: residual.map(|residual| &residual[vectors]),
                rescale,
            }
        }
    }
}

type Vector = [f32; LANES];

/// One task's stretch of the arrays.
struct Stretch<'a> {
    history: Vec<Record<&'a mut [Vector]>>,
    correction: &'a mut [Vector],
    /// If it is the measure.
    residual: Option<&'a [Vector]>,
    /// From the correction's units to the history's; a power of two.
    rescale: f32,
}

impl Stretch<'_> {
    /// The correction and the measure at one vector, in the history's units.
    #[inline(always)]
    fn load<S: Simd>(&self, simd: S, at: usize) -> (f32x16<S>, f32x16<S>) {
        let correction = f32x16::load_array_ref(simd, &self.correction[at]) * self.rescale;
        match self.residual {
            Some(residual) => (correction, f32x16::load_array_ref(simd, &residual[at]) * self.rescale),
            None => (correction, correction),
        }
    }

    /// Finishes the newest entry. Returns the products of each difference with the newest one, and with the measure.
    #[inline(always)]
    fn differences<S: Simd>(&mut self, simd: S) -> [[f64; MOST_DEPTH]; 2] {
        let mut sums = [[f64x8::splat(simd, 0.0); MOST_DEPTH]; 2];
        for at in 0..self.correction.len() {
            let (correction, measure) = self.load(simd, at);
            let newest = &mut self.history[0];
            let difference = measure - f32x16::load_array_ref(simd, &newest.measure[at]);
            difference.store_array(&mut newest.measure[at]);
            (correction + f32x16::load_array_ref(simd, &newest.iterate[at])).store_array(&mut newest.iterate[at]);
            let factors = [difference.widen(), measure.widen()];
            for (age, record) in self.history.iter().enumerate() {
                let (low, high) = f32x16::load_array_ref(simd, &record.measure[at]).widen();
                for which in 0..2 {
                    sums[which][age] += low.mul_add(factors[which].0, high * factors[which].1);
                }
            }
        }
        sums.map(|sums| sums.map(|sum| sum.reduce_sum()))
    }

    /// Takes the step, and records it in the last entry.
    #[inline(always)]
    fn step<S: Simd>(&mut self, simd: S, weights: &[f64]) {
        let last = self.history.len() - 1;
        let restore = 1.0 / self.rescale;
        for at in 0..self.correction.len() {
            let (correction, measure) = self.load(simd, at);
            let mut step = correction;
            for (record, &weight) in self.history.iter().zip(weights) {
                step = f32x16::load_array_ref(simd, &record.iterate[at]).mul_add(-weight as f32, step);
            }
            measure.store_array(&mut self.history[last].measure[at]);
            (step - correction).store_array(&mut self.history[last].iterate[at]);
            (step * restore).store_array(&mut self.correction[at]);
        }
    }
}

/// Solves the normal equations of the first `count` differences, with zero for those that add nothing.
fn least_squares(
    mut matrix: [[f64; MOST_DEPTH]; MOST_DEPTH],
    mut right: [f64; MOST_DEPTH],
    count: usize,
) -> [f64; MOST_DEPTH] {
    let squares: [f64; MOST_DEPTH] = from_fn(|at| matrix[at][at]);
    let mut kept = Vec::new();
    for pivot in 0..count {
        if matrix[pivot][pivot] > INDEPENDENT * squares[pivot] {
            kept.push(pivot);
            for row in pivot + 1..count {
                let multiplier = matrix[row][pivot] / matrix[pivot][pivot];
                (pivot..count).for_each(|column| matrix[row][column] -= multiplier * matrix[pivot][column]);
                right[row] -= multiplier * right[pivot];
            }
        }
    }
    let mut weights = [0.0; MOST_DEPTH];
    for &row in kept.iter().rev() {
        let known: f64 = (row + 1..count).map(|column| matrix[row][column] * weights[column]).sum();
        weights[row] = (right[row] - known) / matrix[row][row];
    }
    weights
}
