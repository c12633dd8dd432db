//! The points of a line that the [derivative](parabola) at a node next to a conductor is taken from. A node on a
//! surface takes the derivative on the vacuum's side.

use super::fit::Site;
use super::level::NodeLevel;
use crate::mesh::{Direction, Point};
use crate::surface::parabola;

/// The sites and weights, or `None` if the line has too few points.
pub(super) fn along_line(level: &NodeLevel, node: Point, axis: usize) -> Option<Vec<(Site, f64)>> {
    let cuts = &level.cuts;
    let ways = Direction::along(axis);
    let solid = cuts.solid.contains(node);
    let open = ways.map(|way| !solid || cuts.at(node).is_some_and(|arms| arms.is_exposed(way)));
    let buried = open == [false; 2];
    let sides = [0, 1].map(|side| match (buried, open[side]) {
        (true, _) => through_conductor(level, node, ways[side]),
        (false, true) => through_vacuum(level, node, ways[side]),
        (false, false) => Vec::new(),
    });

    let terms = parabola(Site::Node(node), level.is_solved(node), &sides, |site| matches!(site, Site::Surface { .. }));
    let spacing = level.layout().lattice.axes[axis].spacing();
    (terms.len() == 3 || buried).then(|| terms.into_iter().map(|(site, weight)| (site, weight / spacing)).collect())
}

/// Up to three points from a node, with their signed distances in cells, as far as a surface or the level's edge.
fn through_vacuum(level: &NodeLevel, mut node: Point, direction: Direction) -> Vec<(f64, Site)> {
    let lattice = &level.layout().lattice;
    let sign = direction.sign() as f64;
    let mut points = Vec::new();
    for steps in [0.0, 1.0, 2.0] {
        if let Some(cut) = level.cuts.cut(node, direction) {
            let position = lattice.position_beside(node, direction, cut.fraction);
            points.push((sign * (steps + cut.fraction), Site::Surface { conductor: cut.conductor, position }));
            break;
        }
        node = lattice.neighbour(node, direction);
        if !level.nodes.contains(node) {
            break;
        }
        points.push((sign * (steps + 1.0), Site::Node(node)));
    }
    points
}

/// Up to two further nodes of the same conductor. Their derivative is zero unless its potential varies.
fn through_conductor(level: &NodeLevel, start: Point, direction: Direction) -> Vec<(f64, Site)> {
    let lattice = &level.layout().lattice;
    let conductor = level.cuts.conductor_at(start);
    let nodes = std::iter::successors(Some(start), |&node| Some(lattice.neighbour(node, direction))).skip(1);
    let same = nodes.take_while(|&node| level.cuts.conductor_at(node) == conductor);
    [1.0, 2.0].into_iter().zip(same).map(|(steps, node)| (direction.sign() as f64 * steps, Site::Node(node))).collect()
}
