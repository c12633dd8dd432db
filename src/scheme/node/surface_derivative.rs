//! The derivative along one axis at a node next to a conductor (McCorquodale et al. 2004, eq. 19).
//!
//! It is that of the parabola through three points of the line: the node and its neighbours, with a surface in place
//! of a neighbour beyond it. A node very close to a surface is passed over, since its difference from the surface is
//! mostly error. A node on a surface takes the derivative on the vacuum's side.

use super::fit::Site;
use super::level::NodeLevel;
use crate::mesh::{Direction, Point};
use crate::surface::ON_SURFACE;

/// A node whose value was not solved for on this line is passed over within this fraction of a cell of a surface.
const TOO_CLOSE: f64 = 0.25;

/// The sites and weights, or `None` if the line has too few points.
pub(super) fn along_line(level: &NodeLevel, node: Point, axis: usize) -> Option<Vec<(Site, f64)>> {
    let cuts = &level.cuts;
    let ways = Direction::along(axis);
    let solid = cuts.solid.contains(node);
    let open = ways.map(|way| !solid || cuts.at(node).is_some_and(|arms| arms.is_exposed(way)));
    let buried = open == [false; 2];
    let [down, up] = [0, 1].map(|side| match (buried, open[side]) {
        (true, _) => through_conductor(level, node, ways[side]),
        (false, true) => through_vacuum(level, node, ways[side]),
        (false, false) => Vec::new(),
    });

    let mut points: Vec<(f64, Site)> = down.iter().chain(&up).copied().collect();
    let surfaces: Vec<f64> =
        points.iter().filter(|point| matches!(point.1, Site::Surface { .. })).map(|point| point.0).collect();
    let near_surface = |at: f64, within: f64| surfaces.iter().any(|surface| (surface - at).abs() < within);
    points.retain(|&(at, site)| matches!(site, Site::Surface { .. }) || !near_surface(at, TOO_CLOSE));
    let centre = (0.0, Site::Node(node));
    if !near_surface(0.0, if level.is_solved(node) { ON_SURFACE } else { TOO_CLOSE }) {
        match (down.first(), up.first()) {
            (Some(&down), Some(&up)) => points = vec![down, centre, up],
            _ => points.push(centre),
        }
    }
    points.sort_by(|a, b| a.0.abs().total_cmp(&b.0.abs()));
    points.truncate(3);
    if points.len() < 3 && !buried {
        return None;
    }

    // The derivative at zero of each Lagrange polynomial.
    let spacing = level.layout().lattice.axes[axis].spacing();
    let weight = |at: usize| {
        let others: Vec<f64> = (0..points.len()).filter(|&other| other != at).map(|other| points[other].0).collect();
        let slope = match others[..] {
            [first, second] => -(first + second),
            _ => others.len() as f64,
        };
        slope / others.iter().map(|other| points[at].0 - other).product::<f64>() / spacing
    };
    Some((0..points.len()).map(|at| (points[at].1, weight(at))).collect())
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
