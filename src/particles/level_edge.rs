//! Deposits where a plain shape would not keep a uniform plasma uniform: at the edge of a level, and about an axis.
//!
//! A shape hands charge from the particle's cell to others. Between two cells of a uniform plasma these exchanges are
//! equal, so a pair of them may be refused together. Charge that would leave the level's valid cells therefore stays in
//! the particle's, mirrored, where it replaces what the other cell would have sent. About an axis, the outer cell of a
//! pair keeps in the same way what it would send beyond what it gets.

use super::blocks::mirror;
use super::locator::{Locator, Spot, mark};
use super::spline::reached;
use crate::mesh::{Axis, Centering};

/// What goes to the cell at an offset along one axis: to its centre, or to its two ends.
#[derive(Clone, Copy)]
struct CellWeights<const ENDS: usize> {
    offset: i64,
    weights: [f64; ENDS],
    /// The weights if it stays in the particle's cell.
    kept: [f64; ENDS],
}

struct AxisWeights<const ENDS: usize> {
    all: [CellWeights<ENDS>; 8],
    len: usize,
}

/// The weight of the outer node of a cell along a radius, for a particle some `part` of the way across it. Each node
/// then gets the volume of its half of the cell (Ruyten, J. Comput. Phys. 105, 1993).
pub(super) fn ruyten_weight(axis: &Axis, cell: i64, part: f64) -> f64 {
    let middle = axis.lo / axis.spacing() + cell as f64 + 0.5;
    part + part * (1.0 - part) / (4.0 * middle)
}

impl<const ENDS: usize> AxisWeights<ENDS> {
    fn new(axis: &Axis, cell: i64, part: f64, order: usize) -> Self {
        let mut to_cells = Self::none();
        // The radius of the middle of a cell, in cells.
        let radius = |offset: i64| axis.lo / axis.spacing() + (cell + offset) as f64 + 0.5;
        if axis.is_radial && ENDS == 2 && order == 1 {
            let high = ruyten_weight(axis, cell, part);
            to_cells.push(0, std::array::from_fn(|end| [1.0 - high, high][end]), |_, weights| weights);
            return to_cells;
        }
        // About an axis, a particle is placed by the volume below it, and the outer half of a cell is the larger.
        let part = if axis.is_radial { part * (1.0 + (part - 1.0) / (2.0 * radius(0))) } else { part };
        let tilt = |offset: i64, mut weights: [f64; ENDS]| {
            if axis.is_radial && ENDS == 2 {
                let moved = weights[0] / (4.0 * radius(offset));
                weights[0] -= moved;
                weights[ENDS - 1] += moved;
            }
            weights
        };
        let (first, masses) = reached(order + 1 - ENDS, part - 0.5);
        let (first_node, nodes) = reached(order, part);
        let mut carried = 0.0;
        for (offset, mass) in (first..).zip(masses).take(order + 2 - ENDS) {
            let mut weights = [mass; ENDS];
            if ENDS == 2 {
                weights[0] = nodes.get((offset - first_node) as usize).map_or(0.0, |node| node - carried);
                carried = mass - weights[0];
                weights[ENDS - 1] = carried;
            }
            let (image, is_turned) =
                if axis.periodic { (cell + offset, false) } else { mirror(cell + offset, axis.cells, Centering::Cell) };
            let offset = image - cell;
            if is_turned {
                weights.reverse();
            }
            let accepted = if axis.is_radial && offset < 0 { radius(offset) / radius(0) } else { 1.0 };
            to_cells.push(offset, weights.map(|weight| accepted * weight), tilt);
            if accepted < 1.0 {
                weights.reverse();
                to_cells.push(0, weights.map(|weight| (1.0 - accepted) * weight), tilt);
            }
        }
        to_cells
    }

    fn none() -> Self {
        Self { all: [CellWeights { offset: 0, weights: [0.0; ENDS], kept: [0.0; ENDS] }; 8], len: 0 }
    }

    /// The weights along an axis that the mesh lacks.
    fn whole() -> Self {
        let mut to_cells = Self::none();
        to_cells.push(0, std::array::from_fn(|end| f64::from(end == 0)), |_, weights| weights);
        to_cells
    }

    fn push(&mut self, offset: i64, weights: [f64; ENDS], tilt: impl Fn(i64, [f64; ENDS]) -> [f64; ENDS]) {
        let mut kept = weights;
        if offset != 0 {
            kept.reverse();
        }
        self.all[self.len] = CellWeights { offset, weights: tilt(offset, weights), kept: tilt(0, kept) };
        self.len += 1;
    }
}

/// Adds one particle, of order 1 or more. A cell has `ENDS` points along each axis.
pub(super) fn add<const ENDS: usize>(locator: &Locator, spot: &Spot, order: usize, charge: f64, array: &mut [f64]) {
    let lattice = &spot.level.lattice;
    let parts = spot.parts();
    let block = spot.block;
    let along = |a: usize| match lattice.uses(a) {
        true => AxisWeights::<ENDS>::new(&lattice.axes[a], spot.cell[a], parts[a], order),
        false => AxisWeights::whole(),
    };
    let [xs, ys, zs] = [along(0), along(1), along(2)];
    let home = block.slot(spot.cell);
    let [_, row, plane] = block.strides;
    let [_, rows, planes] = [0, 1, 2].map(|a| if lattice.uses(a) { ENDS } else { 1 });
    for z in &zs.all[..zs.len] {
        for y in &ys.all[..ys.len] {
            for x in &xs.all[..xs.len] {
                let other =
                    home.wrapping_add_signed((x.offset + y.offset * row as i64 + z.offset * plane as i64) as isize);
                let (slot, [x, y, z]) = match locator.marks[other] & mark::VALID {
                    0 => (home, [x.kept, y.kept, z.kept]),
                    _ => (other, [x.weights, y.weights, z.weights]),
                };
                for (k, z) in z[..planes].iter().enumerate() {
                    for (j, y) in y[..rows].iter().enumerate() {
                        let line = &mut array[slot + j * row + k * plane..][..ENDS];
                        (0..ENDS).for_each(|i| line[i] += charge * z * y * x[i]);
                    }
                }
            }
        }
    }
}
