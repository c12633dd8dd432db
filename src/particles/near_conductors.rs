//! Gathers beside a conductor, where a field jumps.
//!
//! The shape is of order 1 at most. A corner of the cell that the particle cannot see takes the value that continues
//! the field from the vacuum, along edges that no surface cuts. The gradient at those nodes has used the cut distances.

use std::array::from_fn;

use super::blocks::Blocks;
use super::locator::{Locator, Spot, mark};
use crate::error::Result;
use crate::geometry::Solids;
use crate::mesh::{Point, Region};
use crate::surface::Cuts;

/// Marks the nodes, edges and cells of a level that conductors touch.
pub(super) fn paint(level: &Blocks, solids: &Solids, marks: &mut [u16]) -> Result<()> {
    let lattice = &level.lattice;
    let boxes = Vec::from_iter(level.blocks.iter().flat_map(|block| lattice.fold(&lattice.clip(&block.stored))));
    let nodes = level.cells.points_of(lattice);
    let cuts = Cuts::find(solids, lattice, &boxes, &nodes)?;
    let mut surface = Region::default();
    for axis in lattice.used_axes() {
        let crossed = cuts.crossed_edges(axis);
        level.paint(marks, &crossed, mark::CUT[axis]);
        surface = surface.union(&crossed);
    }
    let near = lattice.used_axes().fold(surface, |cells, axis| cells.smear(lattice, axis, -2..=2));
    level.paint(marks, &cuts.solid, mark::SOLID);
    level.paint(marks, &nodes.subtract(&cuts.solid), mark::FREE);
    level.paint(marks, &near, mark::NEAR);
    Ok(())
}

/// The value at a particle in the vacuum.
pub(super) fn value<const C: usize>(
    locator: &Locator,
    spot: &Spot,
    order: usize,
    values: &[[f64; C]],
) -> Result<[f64; C]> {
    let block = spot.block;
    let lattice = &spot.level.lattice;
    let dim = lattice.dim;
    let count = 1 << lattice.dim;
    let node = |corner: usize| -> Point { from_fn(|a| spot.cell[a] + (corner >> a & 1) as i64) };
    let marks = |node: Point| if block.stored.contains(node) { locator.marks[block.slot(node)] } else { 0 };
    let mut corners = [[0.0; C]; 8];
    (0..count).for_each(|corner| corners[corner] = values[block.slot(node(corner))]);

    let mut is_seen: [bool; 8] = from_fn(|corner| corner < count && marks(node(corner)) & mark::FREE != 0);
    let is_split = |(low, a): (usize, usize)| {
        low >> a & 1 == 0 && is_seen[low] && is_seen[low | 1 << a] && marks(node(low)) & mark::CUT[a] != 0
    };
    if let Some(solids) = locator.solids.as_ref().filter(|_| (0..count).any(|low| (0..dim).any(|a| is_split((low, a)))))
    {
        // A conductor thinner than the cell has vacuum behind it.
        for (corner, is_seen) in is_seen.iter_mut().enumerate().filter(|corner| *corner.1) {
            *is_seen = solids.first_hit(spot.coordinates(), lattice.position(node(corner)))?.is_none();
        }
    }

    // The value one step beyond a corner that is seen, from the nodes in line behind it.
    let beyond = |seen: usize, a: usize| {
        let mut line = [corners[seen]; 3];
        let mut len = 1;
        let mut at = node(seen);
        while len < 3 {
            let mut next = at;
            next[a] += if seen >> a & 1 == 1 { 1 } else { -1 };
            if marks(next) & mark::FREE == 0 || marks(at.min(next)) & mark::CUT[a] != 0 {
                break;
            }
            line[len] = values[block.slot(next)];
            len += 1;
            at = next;
        }
        let weights = [[1.0, 0.0, 0.0], [2.0, -1.0, 0.0], [3.0, -3.0, 1.0]][len - 1];
        (len, from_fn(|c| (0..3).map(|at| weights[at] * line[at][c]).sum()))
    };
    let mut filled = corners;
    let mut is_known = is_seen;
    for hidden in (0..count).filter(|&corner| !is_seen[corner]) {
        let guesses: [(usize, [f64; C]); 3] =
            from_fn(|a| if a < dim && is_seen[hidden ^ 1 << a] { beyond(hidden ^ 1 << a, a) } else { (0, [0.0; C]) });
        let best = guesses.iter().map(|guess| guess.0).max().unwrap_or(0);
        if let Some(mean) = mean(guesses.iter().filter(|guess| guess.0 == best && best > 0).map(|guess| guess.1)) {
            filled[hidden] = mean;
            is_known[hidden] = true;
        }
    }
    // A corner with no neighbour in sight completes a parallelogram.
    for _ in 1..dim {
        let known = is_known;
        let earlier = filled;
        for hidden in (0..count).filter(|&corner| !known[corner]) {
            let faces = [(1, 2), (1, 4), (2, 4)].into_iter().map(|(p, q)| [hidden ^ p, hidden ^ q, hidden ^ p ^ q]);
            let guesses = faces.filter(|face| face.iter().all(|&corner| known[corner]));
            if let Some(mean) =
                mean(guesses.map(|[p, q, far]| from_fn(|c| earlier[p][c] + earlier[q][c] - earlier[far][c])))
            {
                filled[hidden] = mean;
                is_known[hidden] = true;
            }
        }
    }

    let parts = spot.parts().map(|part| if order == 0 { (part + 0.5).floor() } else { part });
    let weight =
        |corner: usize| (0..dim).map(|a| if corner >> a & 1 == 1 { parts[a] } else { 1.0 - parts[a] }).product::<f64>();
    Ok(from_fn(|c| (0..count).map(|corner| weight(corner) * filled[corner][c]).sum()))
}

fn mean<const C: usize>(values: impl Iterator<Item = [f64; C]>) -> Option<[f64; C]> {
    let (count, sum) = values.fold((0, [0.0; C]), |(count, sum), value| (count + 1, from_fn(|c| sum[c] + value[c])));
    (count > 0).then(|| sum.map(|sum| sum / f64::from(count)))
}
