//! The exact solve of the coarsest grid, by banded elimination in f64.
//!
//! Each pivot is formed as the sum of what is left of its row and its diagonal excess (Grassmann, Taksar and Heyman),
//! with no subtraction. The weakest couplings of anisotropic cells survive that, and a singular grid ends on a pivot of
//! exactly zero.

use std::sync::Arc;

use super::BottomSolver;
use crate::error::Result;
use crate::mesh::{Direction, Lattice, Point};
use crate::operator::{Grid, Operator};
use crate::runtime::{Buffer, List, Team};
use crate::scheme::CycleArrays;

/// The most entries in a factor; beyond that another coarsening is cheaper.
const MAX_ENTRIES: usize = 12_000;

/// A band this narrow is cheaper than any cycle, at any length.
const NARROW: usize = 4;

pub(super) struct Banded {
    width: usize,
    /// The equations without screening.
    equations: Equations,
    /// For each unknown, its multipliers in the `width` rows after it, and its couplings to the `width` before it.
    below: Buffer<f64>,
    above: Buffer<f64>,
    inverse_pivots: Buffer<f64>,
    is_singular: bool,
    /// With `width` spare entries at each end.
    work: Buffer<f64>,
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
struct Equations {
    unknowns: List<Unknown>,
    /// In the order of rows.
    couplings: List<Coupling>,
}

/// An unknown's place in a split array, and the numbers of its [`PointStencil`](crate::operator::PointStencil).
struct Unknown {
    place: usize,
    residual_scale: f64,
    volume: f64,
    /// With the arms to points that are no unknowns.
    diagonal_excess: f64,
}

struct Coupling {
    row: usize,
    column: usize,
    arm: f64,
}

impl Equations {
    /// `points` are the unknowns, in the order wanted.
    fn new(operator: &Operator, points: &[Point]) -> Self {
        let layout = &operator.grid.layout;
        let mut numbers = vec![None; layout.len()];
        points.iter().zip(0u32..).for_each(|(&point, number)| numbers[layout.slot(point) as usize] = Some(number));
        let mut unknowns = List::default();
        let mut couplings = List::default();
        for (row, &point) in points.iter().enumerate() {
            let stencil = operator.stencil(point).expect("an unknown has a stencil");
            let mut diagonal_excess = stencil.diagonal_excess;
            for way in Direction::all().filter(|way| stencil.arms[way.index()] > 0.0) {
                let arm = stencil.arms[way.index()];
                match layout.find(layout.lattice.neighbour(point, way)).and_then(|(_, slot)| numbers[slot as usize]) {
                    Some(column) => couplings.push(Coupling { row, column: column as usize, arm }),
                    None => diagonal_excess += arm,
                }
            }
            let place = layout.split_index()(layout.slot(point));
            unknowns.push(Unknown {
                place,
                residual_scale: stencil.residual_scale,
                volume: stencil.volume,
                diagonal_excess,
            });
        }
        Self { unknowns, couplings }
    }
}

impl Banded {
    pub(super) fn is_cheap(operator: &Operator) -> bool {
        let width = ordering(&operator.grid.layout.lattice).1;
        width <= NARROW || operator.unknowns.count().saturating_mul(width) <= MAX_ENTRIES
    }

    pub(super) fn new(operator: &Operator) -> Result<Self> {
        let lattice = &operator.grid.layout.lattice;
        // Taking the points of a periodic axis from its two ends in turn keeps its two ends within the band.
        let axes = ordering(lattice).0;
        let folded = |point: Point, axis: usize| match lattice.axes[axis] {
            ring if ring.periodic && axis == axes[2] => (2 * point[axis]).min(2 * (ring.cells - point[axis]) - 1),
            _ => point[axis],
        };
        let mut points: Vec<Point> = operator.unknowns.points().collect();
        points.sort_by_key(|&point| [axes[2], axes[1], axes[0]].map(|axis| folded(point, axis)));
        let count = points.len();
        let equations = Equations::new(operator, &points);
        let width =
            equations.couplings.iter().map(|coupling| coupling.row.abs_diff(coupling.column)).max().unwrap_or(0);
        let mut banded = Self {
            width,
            equations,
            below: Buffer::zeroed(count * width)?,
            above: Buffer::zeroed(count * width)?,
            inverse_pivots: Buffer::zeroed(count)?,
            is_singular: false,
            work: Buffer::zeroed(count + 2 * width)?,
            grid: operator.grid.clone(),
        };
        banded.factorise(&[])?;
        Ok(banded)
    }

    /// The `screening` is that of the grid's arrays, or empty.
    fn factorise(&mut self, screening: &[f32]) -> Result<()> {
        let screened = |unknown: &Unknown| {
            screening.get(unknown.place).map_or(0.0, |&slope| unknown.residual_scale * f64::from(slope))
        };
        let mut excesses =
            Vec::from_iter(self.equations.unknowns.iter().map(|unknown| unknown.diagonal_excess + screened(unknown)));
        self.is_singular = excesses.iter().all(|&excess| excess == 0.0);
        let count = excesses.len();
        let width = self.width;
        let entry = |row: usize, column: usize| row * (2 * width + 1) + width + column - row;
        let mut band = Buffer::<f64>::zeroed(count * (2 * width + 1))?;
        self.equations.couplings.iter().for_each(|&Coupling { row, column, arm }| band[entry(row, column)] += arm);
        for pivot in 0..count {
            let later = width.min(count - 1 - pivot);
            let (done, rest) = band.split_at_mut(entry(pivot, pivot) + 1 + width);
            let right = &done[entry(pivot, pivot) + 1..][..later];
            let diagonal = excesses[pivot] + right.iter().sum::<f64>();
            let inverse = if diagonal > 0.0 { 1.0 / diagonal } else { 0.0 };
            self.inverse_pivots[pivot] = inverse;
            for step in 1..=later {
                let row = &mut rest[entry(pivot + step, pivot) - done.len()..];
                let multiplier = row[0] * inverse;
                row[1..].iter_mut().zip(right).for_each(|(to, from)| *to += multiplier * from);
                excesses[pivot + step] += multiplier * excesses[pivot];
                self.below[pivot * width + step - 1] = multiplier;
                self.above[(pivot + step + 1) * width - step] = right[step - 1];
            }
        }
        Ok(())
    }
}

impl BottomSolver for Banded {
    fn set_screening(&mut self, _: &Team, arrays: &mut CycleArrays) -> Result<()> {
        self.factorise(&arrays.screening)
    }

    fn solve(&mut self, team: &Team, arrays: &mut CycleArrays) {
        let unknowns = &self.equations.unknowns;
        let count = unknowns.len();
        let width = self.width;
        // A singular grid can take no net charge.
        let mut background = 0.0;
        if self.is_singular {
            let charge: f64 = unknowns.iter().map(|unknown| f64::from(arrays.residual[unknown.place])).sum();
            background = charge / unknowns.iter().map(|unknown| unknown.volume).sum::<f64>();
        }
        for (value, unknown) in self.work[width..].iter_mut().zip(unknowns) {
            *value = unknown.residual_scale * (f64::from(arrays.residual[unknown.place]) - unknown.volume * background);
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
        let mean = if self.is_singular { solution.iter().sum::<f64>() / count as f64 } else { 0.0 };
        for (value, unknown) in solution.iter().zip(unknowns) {
            arrays.correction[unknown.place] = (value - mean) as f32;
        }
        self.grid.layout.fill_ghosts(team, &mut arrays.correction);
    }
}
