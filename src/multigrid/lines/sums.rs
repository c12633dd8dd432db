//! The seven-point equations of one level, added up over each line, in units of charge over the permittivity.
//!
//! Only valid points count, and only their couplings to other lines: those along a line cancel in the sum.

use std::sync::Arc;

use crate::error::Result;
use crate::mesh::{Direction, Point};
use crate::multigrid::cells_round::CellsRound;
use crate::operator::Grid;
use crate::runtime::{List, Ranks};
use crate::scheme::{Lines, MultigridLevel};

pub(super) struct LineSums {
    pub lines: Arc<Lines>,
    pub grid: Arc<Grid>,
    pub of_lines: Vec<Summed>,
    /// Whether its charges go to the next coarser level, as they do but in a one-way solve.
    pub is_coupled: bool,
}

/// The stencils of a line's unknowns, added up.
#[derive(Clone, Copy, Default, bytemuck::Pod, bytemuck::Zeroable)]
#[repr(C)]
pub(super) struct Summed {
    /// In each direction, the arms that end on unknowns, and those that do not.
    pub inner: [f64; 6],
    pub outer: [f64; 6],
    pub excess: f64,
    /// That of the valid points, and that of the covered ones.
    pub volume: f64,
    covered_volume: f64,
}

/// A point of the coarse-fine interface at which a tied line ends.
pub(super) struct End {
    pub line: usize,
    /// Its place in a split array.
    pub place: usize,
    /// Those of a line add up to 1.
    pub weight: f64,
}

impl LineSums {
    /// Also returns the ends of the tied lines that this rank owns. Collective.
    pub(super) fn new(ranks: &Ranks, mg_level: &MultigridLevel, is_coupled: bool) -> Result<(Self, List<End>)> {
        let lines = mg_level.lines.clone().expect("the level has lines");
        let (mut of_lines, mut ends) = sum_stencils(mg_level, &lines);
        ranks.sum(bytemuck::cast_slice_mut(&mut of_lines))?;
        let sums = Self { lines, grid: mg_level.operator.grid.clone(), of_lines, is_coupled };
        ends.iter_mut().for_each(|end| end.weight /= sums.tie(end.line));
        Ok((sums, ends))
    }

    pub(super) fn floats(&self, line: usize) -> bool {
        self.of_lines[line].volume > 0.0 && !self.is_tied(line)
    }

    pub(super) fn is_wholly_covered(&self, line: usize) -> bool {
        self.of_lines[line].volume == 0.0 && self.of_lines[line].covered_volume > 0.0
    }

    pub(super) fn is_tied(&self, line: usize) -> bool {
        self.tie(line) > 0.0
    }

    /// The arms by which a line ends on the interface.
    fn tie(&self, line: usize) -> f64 {
        let along = Direction::all().filter(|way| self.lines.axes.is_short[way.axis()]);
        along.map(|way| self.of_lines[line].outer[way.index()]).sum()
    }
}

/// This rank's part of the sums, and its ends of tied lines.
fn sum_stencils(mg_level: &MultigridLevel, lines: &Lines) -> (Vec<Summed>, List<End>) {
    let operator = &mg_level.operator;
    let lattice = &lines.lattice;
    let layout = &operator.grid.layout;
    let subdomain = operator.subdomain.as_ref();
    let owned = subdomain.map_or_else(|| operator.unknowns.clone(), |subdomain| subdomain.owned(&operator.unknowns));
    let covered = match subdomain {
        Some(subdomain) => subdomain.covered.union(&mg_level.covered),
        None => mg_level.covered.clone(),
    };
    // The part of an arm that the finer level does not stand for. That has no equations on its interface, where its
    // cells are `ratio` times as narrow.
    let kept = |point: Point, way: Direction| match &mg_level.footprint {
        Some(footprint) => match CellsRound::new(lattice, footprint, point).covered_round_edge(way) {
            1.0 => 0.0,
            part => 1.0 - part + part / footprint.ratios.into_iter().max().unwrap_or(1) as f64,
        },
        None => f64::from(!covered.contains(lattice.neighbour(point, way))),
    };

    let beside_others = Direction::each(|way| owned.subtract(&operator.unknowns.behind(lattice, way)));
    let round_covered = covered.grow(lattice, 1).subtract(&covered).union(&mg_level.fringe);
    let on_edge = beside_others.iter().fold(round_covered.intersect(&owned), |all, points| all.union(points));
    let mut sums = vec![Summed::default(); lines.region.count()];
    let mut ends = List::default();
    for (points, is_on_edge) in [(owned.subtract(&on_edge), false), (on_edge, true)] {
        for (point, line) in points.runs().iter().flat_map(|run| run.points().zip(lines.numbers(run))) {
            let stencil = operator.stencil(point).expect("an unknown has a stencil");
            let unit =
                operator.grid.diagonal * lattice.cell_volume() / (stencil.residual_scale * stencil.transfer_weight);
            let sum = &mut sums[line];
            if covered.contains(point) {
                sum.covered_volume += stencil.volume * lattice.cell_volume();
                continue;
            }
            sum.volume += stencil.volume * lattice.cell_volume();
            sum.excess += unit * stencil.diagonal_excess;
            for way in Direction::all().filter(|way| stencil.arms[way.index()] > 0.0) {
                let arm = unit * stencil.arms[way.index()];
                if !is_on_edge {
                    sum.inner[way.index()] += arm;
                } else if !beside_others[way.index()].contains(point) {
                    sum.inner[way.index()] += arm * kept(point, way);
                } else if lines.axes.is_short[way.axis()] {
                    sum.outer[way.index()] += arm;
                    let place = layout.split_index()(layout.slot(lattice.neighbour(point, way)));
                    ends.push(End { line, place, weight: arm });
                } else {
                    sum.outer[way.index()] += arm * kept(point, way);
                }
            }
        }
    }
    (sums, ends)
}
