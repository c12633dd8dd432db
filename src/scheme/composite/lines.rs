//! The lines along [short axes](crate::problem::ShortAxes) through one level, and sums over them in f64.

use super::{LevelLayout, Storage};
use crate::mesh::{IndexBox, Lattice, Point, Region, Run, point_width};
use crate::problem::ShortAxes;
use crate::runtime::List;

/// The lines through one level of the mesh, on any rank. They are numbered alike on all.
pub(crate) struct Lines {
    pub axes: ShortAxes,
    pub lattice: Lattice,
    pub region: Region,
    /// The number of the first line of each run.
    firsts: List<usize>,
}

impl Lines {
    pub(crate) fn new(axes: ShortAxes, level_layout: &LevelLayout) -> Self {
        let lattice = level_layout.lattice;
        let flatten = |cells: IndexBox| {
            let points = lattice.points_of(&cells);
            IndexBox::from_ranges(|a| if axes.is_short[a] { (0, 1) } else { (points.start[a], points.end[a]) })
        };
        let region = Region::from_boxes(&lattice, level_layout.boxes_near(&lattice, None).into_iter().map(flatten));
        let firsts =
            region.runs().iter().scan(0, |next, run| Some(std::mem::replace(next, *next + run.len()))).collect();
        Self { axes, lattice, region, firsts }
    }

    /// The number of the line through a point, which may lie beyond a periodic end.
    pub(crate) fn number(&self, point: Point) -> Option<usize> {
        let line = self.axes.line_of(self.lattice.wrap(point));
        let run = self.region.find(line)?;
        Some(self.firsts[run] + (line[0] - self.region.runs()[run].start) as usize)
    }

    /// The number of the line through each point of a run of the level.
    pub(crate) fn numbers(&self, run: &Run) -> impl Iterator<Item = usize> + use<> {
        let first = self.number(run.first()).expect("a point of the level has a line");
        let step = usize::from(!self.axes.is_short[0]);
        (0..run.len()).map(move |at| first + step * at)
    }

    /// For each line, the integral of a density over this rank's valid points, given its value at each slot.
    /// The slots come in ascending order.
    pub(super) fn integrate(&self, storage: &Storage, mut density: impl FnMut(usize) -> f64, sums: &mut [f64]) {
        let width = |axis: usize, index: i64| point_width(&self.lattice, axis, index);
        sums.fill(0.0);
        for run in storage.owned().region.runs() {
            let across = width(1, run.j) * width(2, run.k);
            for ((line, slot), index) in self.numbers(run).zip(storage.layout.slots_of(run)).zip(run.start..) {
                sums[line] += across * width(0, index) * density(slot);
            }
        }
    }
}
