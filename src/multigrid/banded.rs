//! The exact solve of the coarsest grid, by banded elimination in f64.
//!
//! Each pivot is formed as the sum of what is left of its row and its leak (Grassmann, Taksar and Heyman), with no
//! subtraction. The weakest couplings of anisotropic cells survive that, and a singular grid ends on a pivot of exactly
//! zero.

use std::sync::Arc;

use crate::error::Result;
use crate::mesh::{Direction, Lattice, Point};
use crate::operator::{Grid, Operator};
use crate::runtime::{Buffer, Team, bytes_of};
use crate::scheme::CycleArrays;

/// The most entries in a factor; beyond that another coarsening is cheaper.
const MAX_ENTRIES: usize = 12_000;

/// A band this narrow is cheaper than any cycle, at any length.
const NARROW: usize = 4;

pub(super) struct Banded {
    width: usize,
    /// Where each unknown is in a split array, its inflow and its share of a cell.
    unknowns: Vec<(u32, f64, f64)>,
    /// For each unknown, its multipliers in the `width` rows after it, and its couplings to the `width` before it.
    below: Buffer<f64>,
    above: Buffer<f64>,
    inverse_pivots: Vec<f64>,
    is_singular: bool,
    /// The equations without screening: each row, column and arm, and each row's leak.
    couplings: Vec<(usize, usize, f64)>,
    leaks: Vec<f64>,
    /// With `width` spare entries at each end.
    work: Vec<f64>,
    grid: Arc<Grid>,
}

/// The axes from the fastest to the slowest, and a bound on the bandwidth in that order.
fn ordering(lattice: &Lattice) -> ([usize; 3], usize) {
    let points = |axis: usize| lattice.axes[axis].cells as usize + usize::from(!lattice.axes[axis].periodic);
    let mut axes = [0, 1, 2];
    axes.sort_by_key(|&axis| points(axis));
    (axes, (points(axes[0]) * points(axes[1])).saturating_mul(1 + usize::from(lattice.axes[axes[2]].periodic)))
}

/// The equations of a grid, with its unknowns numbered.
struct Listed {
    /// Where each is in a split array, its inflow and its share of a cell.
    unknowns: Vec<(u32, f64, f64)>,
    /// Each row, column and arm, by rows.
    couplings: Vec<(usize, usize, f64)>,
    leaks: Vec<f64>,
}

impl Listed {
    /// `points` are the unknowns, in the order wanted.
    fn new(operator: &Operator, points: &[Point]) -> Self {
        let layout = &operator.grid.layout;
        let mut numbers = vec![None; layout.len()];
        points.iter().zip(0u32..).for_each(|(&point, number)| numbers[layout.slot(point) as usize] = Some(number));
        let mut unknowns = Vec::new();
        let mut couplings = Vec::new();
        let mut leaks = Vec::new();
        for (row, &point) in points.iter().enumerate() {
            let stencil = operator.stencil(point).expect("an unknown has a stencil");
            unknowns.push((layout.split_index()(layout.slot(point)) as u32, stencil.residual_scale, stencil.share));
            leaks.push(stencil.diagonal_excess);
            for way in Direction::all().filter(|way| stencil.arms[way.index()] > 0.0) {
                match layout.find(layout.lattice.neighbour(point, way)).and_then(|(_, slot)| numbers[slot as usize]) {
                    Some(column) => couplings.push((row, column as usize, stencil.arms[way.index()])),
                    None => leaks[row] += stencil.arms[way.index()],
                }
            }
        }
        Self { unknowns, couplings, leaks }
    }
}

impl Banded {
    pub(super) fn is_cheap(operator: &Operator) -> bool {
        let width = ordering(&operator.grid.layout.lattice).1;
        width <= NARROW || operator.unknowns.count().saturating_mul(width) <= MAX_ENTRIES
    }

    pub(super) fn new(operator: &Operator) -> Result<Self> {
        let lattice = &operator.grid.layout.lattice;
        // Taking the points of a periodic axis from its two ends in turn keeps the seam within the band.
        let axes = ordering(lattice).0;
        let folded = |point: Point, axis: usize| match lattice.axes[axis] {
            ring if ring.periodic && axis == axes[2] => (2 * point[axis]).min(2 * (ring.cells - point[axis]) - 1),
            _ => point[axis],
        };
        let mut points: Vec<Point> = operator.unknowns.points().collect();
        points.sort_by_key(|&point| [axes[2], axes[1], axes[0]].map(|axis| folded(point, axis)));
        let count = points.len();
        let Listed { unknowns, couplings, leaks } = Listed::new(operator, &points);
        let width = couplings.iter().map(|&(row, column, _)| row.abs_diff(column)).max().unwrap_or(0);
        let mut banded = Self {
            width,
            unknowns,
            below: Buffer::zeroed(count * width)?,
            above: Buffer::zeroed(count * width)?,
            inverse_pivots: Vec::with_capacity(count),
            is_singular: false,
            couplings,
            leaks,
            work: vec![0.0; count + 2 * width],
            grid: operator.grid.clone(),
        };
        banded.factorise(&[])?;
        Ok(banded)
    }

    /// With the `screening` of the grid's vectors.
    pub(super) fn factorise(&mut self, screening: &[f32]) -> Result<()> {
        let screened = |&(at, residual_scale, _): &(u32, f64, f64)| {
            screening.get(at as usize).map_or(0.0, |&own| residual_scale * f64::from(own))
        };
        let mut leaks: Vec<f64> = self
            .leaks
            .iter()
            .zip(&self.unknowns)
            .map(|(diagonal_excess, unknown)| diagonal_excess + screened(unknown))
            .collect();
        self.is_singular = leaks.iter().all(|&diagonal_excess| diagonal_excess == 0.0);
        self.inverse_pivots.clear();
        let count = leaks.len();
        let width = self.width;
        let entry = |row: usize, column: usize| row * (2 * width + 1) + width + column - row;
        let mut band = Buffer::<f64>::zeroed(count * (2 * width + 1))?;
        self.couplings.iter().for_each(|&(row, column, arm)| band[entry(row, column)] += arm);
        for pivot in 0..count {
            let later = width.min(count - 1 - pivot);
            let (done, rest) = band.split_at_mut(entry(pivot, pivot) + 1 + width);
            let right = &done[entry(pivot, pivot) + 1..][..later];
            let diagonal = leaks[pivot] + right.iter().sum::<f64>();
            let inverse = if diagonal > 0.0 { 1.0 / diagonal } else { 0.0 };
            self.inverse_pivots.push(inverse);
            for step in 1..=later {
                let row = &mut rest[entry(pivot + step, pivot) - done.len()..];
                let multiplier = row[0] * inverse;
                row[1..].iter_mut().zip(right).for_each(|(to, from)| *to += multiplier * from);
                leaks[pivot + step] += multiplier * leaks[pivot];
                self.below[pivot * width + step - 1] = multiplier;
                self.above[(pivot + step + 1) * width - step] = right[step - 1];
            }
        }
        Ok(())
    }

    pub(super) fn solve(&mut self, team: &Team, vectors: &mut CycleArrays) {
        let count = self.unknowns.len();
        let width = self.width;
        // A singular grid can take no net charge.
        let mut background = 0.0;
        if self.is_singular {
            let charge: f64 = self.unknowns.iter().map(|&(at, ..)| f64::from(vectors.residual[at as usize])).sum();
            background = charge / self.unknowns.iter().map(|&(.., share)| share).sum::<f64>();
        }
        for (value, &(at, residual_scale, share)) in self.work[width..].iter_mut().zip(&self.unknowns) {
            *value = residual_scale * (f64::from(vectors.residual[at as usize]) - share * background);
        }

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

        let solution = &self.work[width..width + count];
        let level = if self.is_singular { solution.iter().sum::<f64>() / count as f64 } else { 0.0 };
        solution
            .iter()
            .zip(&self.unknowns)
            .for_each(|(value, &(at, ..))| vectors.correction[at as usize] = (value - level) as f32);
        let layout = &self.grid.layout;
        layout.fill_all_ghosts(team, &mut vectors.correction, layout.split_index());
    }

    pub(super) fn bytes(&self) -> usize {
        let lists = bytes_of(&self.unknowns) + bytes_of(&self.inverse_pivots) + bytes_of(&self.work);
        self.below.bytes() + self.above.bytes() + bytes_of(&self.couplings) + bytes_of(&self.leaks) + lists
    }
}
