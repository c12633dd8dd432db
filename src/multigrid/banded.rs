//! The exact solve of the coarsest grid, by [banded elimination](super::band_matrix).

use std::sync::Arc;

use super::BottomSolver;
use super::band_matrix::{BandFactors, Coupling, band_order};
use crate::error::Result;
use crate::mesh::{Direction, Lattice, Point};
use crate::operator::{Grid, Operator};
use crate::runtime::{List, Team};
use crate::scheme::CycleArrays;

/// The most entries in a factor; beyond that another coarsening is cheaper.
const MAX_ENTRIES: usize = 12_000;

/// A band this narrow is cheaper than any cycle, at any length.
const NARROW: usize = 4;

pub(super) struct Banded {
    /// The equations without screening.
    equations: Equations,
    factors: BandFactors,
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
                    Some(column) => couplings.push(Coupling { row, column: column as usize, weight: arm }),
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

    /// The `screening` is that of the grid's arrays, or empty.
    fn factorise(&self, screening: &[f32]) -> Result<BandFactors> {
        let excess = |unknown: &Unknown| {
            let slope = screening.get(unknown.place).copied().unwrap_or(0.0);
            unknown.diagonal_excess + unknown.residual_scale * f64::from(slope)
        };
        BandFactors::new(&self.couplings, self.unknowns.iter().map(excess).collect())
    }
}

impl Banded {
    pub(super) fn is_cheap(operator: &Operator) -> bool {
        let width = ordering(&operator.grid.layout.lattice).1;
        width <= NARROW || operator.unknowns.count().saturating_mul(width) <= MAX_ENTRIES
    }

    pub(super) fn new(operator: &Operator) -> Result<Self> {
        let lattice = &operator.grid.layout.lattice;
        let axes = ordering(lattice).0;
        let mut points: Vec<Point> = operator.unknowns.points().collect();
        points.sort_by_key(|&point| band_order(lattice, axes, point));
        let equations = Equations::new(operator, &points);
        Ok(Self { factors: equations.factorise(&[])?, equations, grid: operator.grid.clone() })
    }
}

impl BottomSolver for Banded {
    fn set_screening(&mut self, _: &Team, arrays: &mut CycleArrays) -> Result<()> {
        self.factors = self.equations.factorise(&arrays.screening)?;
        Ok(())
    }

    fn solve(&mut self, team: &Team, arrays: &mut CycleArrays) {
        let unknowns = &self.equations.unknowns;
        let count = unknowns.len();
        let is_singular = self.factors.is_singular;
        // A singular grid can take no net charge.
        let mut background = 0.0;
        if is_singular {
            let charge: f64 = unknowns.iter().map(|unknown| f64::from(arrays.residual[unknown.place])).sum();
            background = charge / unknowns.iter().map(|unknown| unknown.volume).sum::<f64>();
        }
        let source = |unknown: &Unknown| {
            unknown.residual_scale * (f64::from(arrays.residual[unknown.place]) - unknown.volume * background)
        };
        let solution = self.factors.solve(unknowns.iter().map(source));
        let mean = if is_singular { solution.iter().sum::<f64>() / count as f64 } else { 0.0 };
        for (value, unknown) in solution.iter().zip(unknowns) {
            arrays.correction[unknown.place] = (value - mean) as f32;
        }
        self.grid.layout.fill_ghosts(team, &mut arrays.correction);
    }
}
