//! Krylov acceleration of slow cycles, in Anderson's form.
//!
//! A cycle turns an iterate `x` into a correction `f(x)`. From the last few differences of `x + f` and of a
//! measure of the error, the step taken is the one whose predicted next measure is least. For a linear problem this is
//! GMRES, truncated, and it needs no further residuals.
//!
//! The measure is the correction, which is in units of phi on every level and so needs no weights. On one level the residual
//! is better, since the cycle has not amplified its rounding errors.

use std::collections::VecDeque;

use fearless_simd::{Simd, dispatch, f32x16, f64x8, prelude::*};

use crate::error::Result;
use crate::field::LANES;
use crate::runtime::{Buffer, Shared, Team};
use crate::scheme::CycleArrays;

/// The most differences that are kept.
const DEPTH: usize = 5;

/// A difference is left out if less than this share of its square is independent of the newer ones.
const INDEPENDENT: f64 = 1e-9;

/// Two arrays for each multigrid level. While it is the newest entry of the history they hold a measure `m`, and the step taken less
/// the correction; after the next cycle, the differences of `m` and of `x + f`.
type Entry = Vec<[Buffer<f32>; 2]>;

/// Its memory is taken when a solve first needs it, and kept.
#[derive(Default)]
pub(super) struct Anderson {
    /// Whether the measure is the residual. If so, [`Self::start`] must come before the next residual is formed.
    pub by_residual: bool,
    /// Newest first.
    history: VecDeque<Entry>,
    spare: Vec<Entry>,
    /// The products of the finished entries' first arrays.
    products: [[f64; DEPTH]; DEPTH],
    /// The potential that one unit in the history stands for.
    unit: f64,
}

impl Anderson {
    pub(super) fn new(by_residual: bool) -> Self {
        Self { by_residual, ..Self::default() }
    }

    pub(super) fn is_on(&self) -> bool {
        !self.history.is_empty()
    }

    pub(super) fn stop(&mut self) {
        self.spare.extend(self.history.drain(..));
    }

    /// Starts from a correction that has been added as it stands. Without the memory, cycles simply stay plain.
    pub(super) fn start(&mut self, team: &Team, vectors: &[CycleArrays], unit: f64) -> Result<()> {
        let Some(mut entry) = self.spare_entry(team, vectors)? else { return Ok(()) };
        for (arrays, vectors) in entry.iter_mut().zip(vectors) {
            arrays[0].copy_from_slice(if self.by_residual { &vectors.residual } else { &vectors.correction });
            arrays[1].fill(0.0);
        }
        self.unit = unit;
        self.history.push_front(entry);
        Ok(())
    }

    /// `None` if any rank lacks the memory.
    fn spare_entry(&mut self, team: &Team, vectors: &[CycleArrays]) -> Result<Option<Entry>> {
        let pair = |vectors: &CycleArrays| -> Result<_> {
            Ok([Buffer::zeroed(vectors.correction.len())?, Buffer::zeroed(vectors.correction.len())?])
        };
        let entry = self.spare.pop().or_else(|| vectors.iter().map(pair).collect::<Result<_>>().ok());
        Ok(if team.ranks.any(entry.is_none())? { None } else { entry })
    }

    /// Replaces the correction, in which one stands for a potential of `unit`, by the step to take. The history grows
    /// only while the iteration `is_slow`, since each entry costs memory and a part of every cycle.
    pub(super) fn improve(&mut self, team: &Team, vectors: &mut [CycleArrays], unit: f64, is_slow: bool) -> Result<()> {
        let count = self.history.len();
        let rescale = (unit / self.unit) as f32;
        let mut sums = [[0.0; DEPTH]; 2];
        for (mg_level, vectors) in vectors.iter_mut().enumerate() {
            let arrays = Arrays::new(&mut self.history, mg_level, vectors, rescale, self.by_residual);
            for part in team.map(
                arrays.len / LANES,
                arrays.len,
                |range| dispatch!(team.simd(), simd => arrays.differences(simd, range.clone())),
            ) {
                sums.as_flattened_mut().iter_mut().zip(part.as_flattened()).for_each(|(sum, part)| *sum += part);
            }
        }
        // A point that several windows have counts several times, which only makes it another norm.
        team.ranks.sum(sums.as_flattened_mut())?;
        let [with_newest, with_measure] = sums;
        let old = self.products;
        self.products = std::array::from_fn(|row| {
            std::array::from_fn(|column| {
                if row.min(column) == 0 { with_newest[row.max(column)] } else { old[row - 1][column - 1] }
            })
        });
        let weights = least_squares(self.products, with_measure, count);

        // The new entry takes the place of the oldest unless the history grows.
        if is_slow
            && count < DEPTH
            && let Some(entry) = self.spare_entry(team, vectors)?
        {
            self.history.push_back(entry);
        }
        for (mg_level, vectors) in vectors.iter_mut().enumerate() {
            let arrays = Arrays::new(&mut self.history, mg_level, vectors, rescale, self.by_residual);
            team.split(
                arrays.len / LANES,
                arrays.len,
                |range, _| dispatch!(team.simd(), simd => arrays.step(simd, range.clone(), &weights[..count])),
            );
        }
        self.history.rotate_right(1);
        Ok(())
    }

    pub(super) fn bytes(&self) -> usize {
        self.history.iter().chain(&self.spare).flatten().flatten().map(Buffer::bytes).sum()
    }
}

/// One multigrid level's arrays. Each method is called for disjoint ranges of vectors.
struct Arrays<'a> {
    history: Vec<[Shared<'a, f32>; 2]>,
    correction: Shared<'a, f32>,
    measure: Shared<'a, f32>,
    len: usize,
    /// From the correction's units to the history's; a power of two.
    rescale: f32,
}

impl<'a> Arrays<'a> {
    fn new(
        history: &'a mut VecDeque<Entry>,
        mg_level: usize,
        vectors: &'a mut CycleArrays,
        rescale: f32,
        by_residual: bool,
    ) -> Self {
        let history =
            history.iter_mut().map(|entry| entry[mg_level].each_mut().map(|array| Shared::new(array))).collect();
        let len = vectors.correction.len();
        let correction = Shared::new(&mut vectors.correction);
        let measure = if by_residual { Shared::new(&mut vectors.residual) } else { correction };
        Self { history, len, correction, measure, rescale }
    }

    /// Finishes the newest entry. Returns the products of each difference with the newest one, and with the measure.
    #[inline(always)]
    fn differences<S: Simd>(&self, simd: S, vectors: std::ops::Range<usize>) -> [[f64; DEPTH]; 2] {
        let mut sums = [[f64x8::splat(simd, 0.0); DEPTH]; 2];
        for at in vectors.map(|vector| vector * LANES) {
            // SAFETY: the range is within the arrays, and this task's alone.
            unsafe {
                let [first, second] = self.history[0];
                let correction = self.correction.load::<S, f32x16<S>>(simd, at) * self.rescale;
                let measure = self.measure.load::<S, f32x16<S>>(simd, at) * self.rescale;
                let difference = measure - first.load::<S, f32x16<S>>(simd, at);
                first.store(at, difference);
                second.store(at, correction + second.load::<S, f32x16<S>>(simd, at));
                let factors = [difference.widen(), measure.widen()];
                for (age, entry) in self.history.iter().enumerate() {
                    let (low, high) = entry[0].load::<S, f32x16<S>>(simd, at).widen();
                    for which in 0..2 {
                        sums[which][age] += low.mul_add(factors[which].0, high * factors[which].1);
                    }
                }
            }
        }
        sums.map(|sums| sums.map(|sum| sum.reduce_sum()))
    }

    /// Takes the step, and records it in the last entry.
    #[inline(always)]
    fn step<S: Simd>(&self, simd: S, vectors: std::ops::Range<usize>, weights: &[f64]) {
        let last = self.history[self.history.len() - 1];
        let restore = 1.0 / self.rescale;
        for at in vectors.map(|vector| vector * LANES) {
            // SAFETY: the range is within the arrays, and this task's alone.
            unsafe {
                let correction = self.correction.load::<S, f32x16<S>>(simd, at) * self.rescale;
                let mut step = correction;
                for (entry, &weight) in self.history.iter().zip(weights) {
                    step = entry[1].load::<S, f32x16<S>>(simd, at).mul_add(-weight as f32, step);
                }
                last[0].store(at, self.measure.load::<S, f32x16<S>>(simd, at) * self.rescale);
                last[1].store(at, step - correction);
                self.correction.store(at, step * restore);
            }
        }
    }
}

/// Solves the normal equations of the first `count` differences, with zero for those that add nothing.
fn least_squares(mut matrix: [[f64; DEPTH]; DEPTH], mut right: [f64; DEPTH], count: usize) -> [f64; DEPTH] {
    let squares: [f64; DEPTH] = std::array::from_fn(|at| matrix[at][at]);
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
    let mut weights = [0.0; DEPTH];
    for &row in kept.iter().rev() {
        let known: f64 = (row + 1..count).map(|column| matrix[row][column] * weights[column]).sum();
        weights[row] = (right[row] - known) / matrix[row][row];
    }
    weights
}
