//! Which of the cells round a node a finer level covers.

use std::array::from_fn;

use crate::mesh::{Direction, Lattice, Point};
use crate::scheme::Footprint;

/// Whether each cell round a node is covered; `None` beyond a wall. Bit `a` of an index is set for the cells that lie
/// below the node along axis `a`.
pub(super) struct CellsRound([Option<bool>; 8]);

impl CellsRound {
    pub(super) fn new(lattice: &Lattice, footprint: &Footprint, node: Point) -> Self {
        Self(from_fn(|index| {
            let is_cell = (0..3).all(|axis| lattice.uses(axis) || index >> axis & 1 == 0);
            let cell = lattice.wrap(from_fn(|axis| node[axis] - (index >> axis & 1) as i64));
            (is_cell && lattice.domain().contains(cell)).then(|| footprint.cells.contains(cell))
        }))
    }

    /// The fraction that is covered, among those round the edge in a direction.
    pub(super) fn covered_round_edge(&self, way: Direction) -> f64 {
        let indices = (0..8).filter(|index| (index >> way.axis() & 1 == 1) == (way.sign() < 0));
        let cells = indices.filter_map(|index| self.0[index]);
        let (covered, all) = cells.fold((0, 0), |(covered, all), is_covered| (covered + u8::from(is_covered), all + 1));
        f64::from(covered) / f64::from(all.max(1))
    }
}
