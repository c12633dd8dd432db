//! The derivative along one axis at a node next to a conductor (McCorquodale et al. 2004, eq. 19).
//!
//! It is that of the parabola through three points of the line: the node and its neighbours, with a surface in place
//! of a neighbour beyond it. A node very close to a surface is passed over, since its difference from the surface is
//! mostly error.

use super::ON_SURFACE;

/// A node whose value was not solved for on this line is passed over within this fraction of a cell of a surface.
const TOO_CLOSE: f64 = 0.25;

/// The points of the parabola, or as many as there are, each with its weight in the derivative per cell.
///
/// `sides` has the points down and up the line from the `node`, nearest first, each with its signed distance in cells.
pub(crate) fn parabola<Site: Copy>(
    node: Site,
    is_solved: bool,
    [down, up]: &[Vec<(f64, Site)>; 2],
    is_surface: impl Fn(Site) -> bool,
) -> Vec<(Site, f64)> {
    let mut points: Vec<(f64, Site)> = down.iter().chain(up).copied().collect();
    let surfaces: Vec<f64> = points.iter().filter(|point| is_surface(point.1)).map(|point| point.0).collect();
    let near_surface = |at: f64, within: f64| surfaces.iter().any(|surface| (surface - at).abs() < within);
    points.retain(|&(at, site)| is_surface(site) || !near_surface(at, TOO_CLOSE));
    let centre = (0.0, node);
    if !near_surface(0.0, if is_solved { ON_SURFACE } else { TOO_CLOSE }) {
        match (down.first(), up.first()) {
            (Some(&down), Some(&up)) => points = vec![down, centre, up],
            _ => points.push(centre),
        }
    }
    points.sort_by(|a, b| a.0.abs().total_cmp(&b.0.abs()));
    points.truncate(3);

    // The derivative at zero of each Lagrange polynomial.
    let weight = |at: usize| {
        let others: Vec<f64> = (0..points.len()).filter(|&other| other != at).map(|other| points[other].0).collect();
        let slope = match others[..] {
            [first, second] => -(first + second),
            _ => others.len() as f64,
        };
        slope / others.iter().map(|other| points[at].0 - other).product::<f64>()
    };
    (0..points.len()).map(|at| (points[at].1, weight(at))).collect()
}
