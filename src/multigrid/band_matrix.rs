//! The exact solve of some equations `sum of weights * (e - e of the neighbour) + excess * e = b`, by banded
//! elimination in f64.
//!
//! Each pivot is formed as the sum of what is left of its row and its diagonal excess (Grassmann, Taksar and Heyman),
//! with no subtraction. The weakest couplings of anisotropic cells survive that, and singular equations end on a pivot
//! of exactly zero.

use crate::error::Result;
use crate::mesh::{Lattice, Point};
use crate::runtime::Buffer;

/// The weight of one unknown in the equation of another.
#[derive(Clone, Copy)]
pub(super) struct Coupling {
    pub row: usize,
    pub column: usize,
    pub weight: f64,
}

pub(super) struct BandFactors {
    width: usize,
    /// For each unknown, its multipliers in the `width` rows after it, and its couplings to the `width` before it.
    below: Buffer<f64>,
    above: Buffer<f64>,
    inverse_pivots: Buffer<f64>,
    /// Whether no equation has an excess.
    pub is_singular: bool,
    /// With `width` spare entries at each end.
    work: Buffer<f64>,
}

/// The order of the points of a lattice that keeps the band narrow, given its axes from the fastest to the slowest.
pub(super) fn band_order(lattice: &Lattice, axes: [usize; 3], point: Point) -> Point {
    // Taking the points of a periodic axis from its two ends in turn keeps its two ends within the band.
    let folded = |axis: usize| match lattice.axes[axis] {
        ring if ring.periodic && axis == axes[2] => (2 * point[axis]).min(2 * (ring.cells - point[axis]) - 1),
        _ => point[axis],
    };
    [axes[2], axes[1], axes[0]].map(folded)
}

pub(super) fn bandwidth(couplings: &[Coupling]) -> usize {
    couplings.iter().map(|coupling| coupling.row.abs_diff(coupling.column)).max().unwrap_or(0)
}

impl BandFactors {
    pub(super) fn new(couplings: &[Coupling], mut excesses: Vec<f64>) -> Result<Self> {
        let count = excesses.len();
        let width = bandwidth(couplings);
        let mut factors = Self {
            width,
            below: Buffer::zeroed(count * width)?,
            above: Buffer::zeroed(count * width)?,
            inverse_pivots: Buffer::zeroed(count)?,
            is_singular: excesses.iter().all(|&excess| excess == 0.0),
            work: Buffer::zeroed(count + 2 * width)?,
        };
        let entry = |row: usize, column: usize| row * (2 * width + 1) + width + column - row;
        let mut band = Buffer::<f64>::zeroed(count * (2 * width + 1))?;
        couplings.iter().for_each(|&Coupling { row, column, weight }| band[entry(row, column)] += weight);
        for pivot in 0..count {
            let later = width.min(count - 1 - pivot);
            let (done, rest) = band.split_at_mut(entry(pivot, pivot) + 1 + width);
            let right = &done[entry(pivot, pivot) + 1..][..later];
            let diagonal = excesses[pivot] + right.iter().sum::<f64>();
            let inverse = if diagonal > 0.0 { 1.0 / diagonal } else { 0.0 };
            factors.inverse_pivots[pivot] = inverse;
            for step in 1..=later {
                let row = &mut rest[entry(pivot + step, pivot) - done.len()..];
                let multiplier = row[0] * inverse;
                row[1..].iter_mut().zip(right).for_each(|(to, from)| *to += multiplier * from);
                excesses[pivot + step] += multiplier * excesses[pivot];
                factors.below[pivot * width + step - 1] = multiplier;
                factors.above[(pivot + step + 1) * width - step] = right[step - 1];
            }
        }
        Ok(factors)
    }

    /// The solution for a right side. If the equations are singular, that must add up to zero, and the solution's last
    /// value is zero.
    pub(super) fn solve(&mut self, right_side: impl Iterator<Item = f64>) -> &[f64] {
        let count = self.inverse_pivots.len();
        let width = self.width;
        self.work[width..].iter_mut().zip(right_side).for_each(|(to, value)| *to = value);
        for row in 0..count {
            let value = self.work[width + row];
            let multipliers = &self.below[row * width..][..width];
            self.work[width + row + 1..]
                .iter_mut()
                .zip(multipliers)
                .for_each(|(later, multiplier)| *later += multiplier * value);
        }
        for row in (0..count).rev() {
            self.work[width + row] *= self.inverse_pivots[row];
            let value = self.work[width + row];
            let couplings = &self.above[row * width..][..width];
            self.work[row..].iter_mut().zip(couplings).for_each(|(earlier, coupling)| *earlier += coupling * value);
        }
        &self.work[width..width + count]
    }
}
