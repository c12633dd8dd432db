//! Gathers beside a conductor, where a field jumps.
//!
//! The shape is of order 1 at most. A corner of the cell that the particle cannot see takes the value that continues
//! the field from the vacuum, along edges that no surface cuts. The gradient at those nodes has used the cut distances.
//! No value is ever taken from the far side of a conductor, however thin.

use std::array::from_fn;

use super::blocks::Blocks;
use super::locator::{Locator, Spot, mark};
use crate::error::Result;
use crate::geometry::Solids;
use crate::mesh::{IndexBox, Point, Region};
use crate::surface::Cuts;

/// Marks the nodes, edges and cells of a level that conductors touch, and returns their cuts.
pub(super) fn paint(level: &Blocks, solids: &Solids, marks: &mut [u16]) -> Result<Cuts> {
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
    Ok(cuts)
}

/// The node at a corner of a particle's cell. Bit `a` of the corner's number is set at the high end of axis `a`.
pub(super) fn corner_node(spot: &Spot, corner: usize) -> Point {
    from_fn(|a| spot.cell[a] + (corner >> a & 1) as i64)
}

/// The slot of a node near a particle, unless no block has it.
fn slot_near(spot: &Spot, node: Point) -> Option<usize> {
    if spot.block.stored.contains(node) {
        return Some(spot.block.slot(node));
    }
    let node = spot.level.lattice.wrap(node);
    Some(spot.level.home(node)).filter(|home| home.points.contains(node)).map(|home| home.slot(node))
}

pub(super) fn marks_of(locator: &Locator, spot: &Spot, node: Point) -> u16 {
    slot_near(spot, node).map_or(0, |slot| locator.marks[slot])
}

/// Whether the straight line from a particle to a node meets no conductor.
pub(super) fn is_in_sight(locator: &Locator, spot: &Spot, node: Point) -> Result<bool> {
    let Some(solids) = &locator.solids else { return Ok(true) };
    Ok(solids.first_hit(spot.coordinates(), spot.level.lattice.position(node))?.is_none())
}

/// For each corner of a particle's cell, whether it is in the vacuum on the particle's side of every conductor.
pub(super) fn seen_corners(locator: &Locator, spot: &Spot) -> Result<[bool; 8]> {
    let dim = spot.level.lattice.dim;
    let count = 1 << dim;
    let marks: [u16; 8] =
        from_fn(|corner| if corner < count { marks_of(locator, spot, corner_node(spot, corner)) } else { 0 });
    let is_free = marks.map(|marks| marks & mark::FREE != 0);
    let edges_in_vacuum = || {
        let edges = (0..count).flat_map(|low| (0..dim).map(move |axis| (low, low | 1 << axis, axis)));
        edges.filter(|&(low, high, _)| low != high && is_free[low] && is_free[high])
    };
    // A conductor that is thinner than the cell has vacuum behind it, so then each corner needs its own line of sight.
    let is_split = edges_in_vacuum().any(|(low, _, axis)| marks[low] & mark::CUT[axis] != 0);

    let mut is_seen = [false; 8];
    for corner in (0..count).filter(|&corner| is_free[corner]) {
        if is_seen[corner] || !is_in_sight(locator, spot, corner_node(spot, corner))? {
            continue;
        }
        is_seen[corner] = true;
        // Else all that edges join to a corner in sight are on the same side. A path has up to four edges.
        for _ in (0..=dim).filter(|_| !is_split) {
            for (low, high, _) in edges_in_vacuum() {
                let is_either_seen = is_seen[low] || is_seen[high];
                is_seen[low] = is_either_seen;
                is_seen[high] = is_either_seen;
            }
        }
    }
    Ok(is_seen)
}

/// The nearest node that is wanted, among those of the cells round a particle's own.
pub(super) fn nearest_node(spot: &Spot, is_wanted: impl Fn(Point) -> Result<bool>) -> Result<Option<Point>> {
    let lattice = &spot.level.lattice;
    let all = lattice.points_of(&lattice.domain());
    let round = IndexBox::from_ranges(|a| match (spot.cell[a] - 1, spot.cell[a] + 3) {
        range if lattice.uses(a) && lattice.axes[a].periodic => range,
        (start, end) => (start.max(0), end.min(all.end[a])),
    });
    let mut nodes = Vec::from_iter(round.points());
    let distance = |node: &Point| lattice.used_axes().map(|a| (node[a] as f64 - spot.position[a]).powi(2)).sum::<f64>();
    nodes.sort_by(|a, b| distance(a).total_cmp(&distance(b)));
    for node in nodes {
        if is_wanted(node)? {
            return Ok(Some(node));
        }
    }
    Ok(None)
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
    let node = |corner: usize| corner_node(spot, corner);
    let marks = |node: Point| marks_of(locator, spot, node);
    let mut corners = [[0.0; C]; 8];
    (0..count).for_each(|corner| corners[corner] = values[block.slot(node(corner))]);

    let is_seen = seen_corners(locator, spot)?;
    let Some(mean_in_sight) = mean((0..count).filter(|&corner| is_seen[corner]).map(|corner| corners[corner])) else {
        // A particle that sees no node at all is in a cavity that the mesh does not resolve.
        let nearest =
            nearest_node(spot, |node| Ok(marks(node) & mark::FREE != 0 && is_in_sight(locator, spot, node)?))?;
        return Ok(nearest.map_or([0.0; C], |node| values[block.slot(node)]));
    };

    // The value one step beyond a corner that is seen, from the nodes in line behind it.
    let beyond = |seen: usize, a: usize| {
        let mut line = [corners[seen]; 3];
        let mut len = 1;
        let mut at = node(seen);
        while len < 3 {
            let mut next = at;
            next[a] += if seen >> a & 1 == 1 { 1 } else { -1 };
            let is_joined = marks(next) & mark::FREE != 0 && marks(at.min(next)) & mark::CUT[a] == 0;
            let Some(slot) = slot_near(spot, next).filter(|_| is_joined) else { break };
            line[len] = values[slot];
            len += 1;
            at = next;
        }
        let weights = [[1.0, 0.0, 0.0], [2.0, -1.0, 0.0], [3.0, -3.0, 1.0]][len - 1];
        (len, from_fn(|c| (0..3).map(|at| weights[at] * line[at][c]).sum()))
    };
    let mut filled: [[f64; C]; 8] = from_fn(|corner| if is_seen[corner] { corners[corner] } else { mean_in_sight });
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
