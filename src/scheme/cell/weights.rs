//! Weights of polynomial interpolation along one axis, in cells. Cell `i` has its centre at `i`.

use std::ops::Range;

use crate::problem::{Density, WallKind};

/// The weights at `x` of values at `nodes`.
fn lagrange(nodes: &[f64], x: f64) -> Vec<f64> {
    let basis =
        |node: &f64| nodes.iter().filter(|&other| other != node).map(|other| (x - other) / (node - other)).product();
    nodes.iter().map(basis).collect()
}

/// The weights of some cells for the target that is `width` cells wide about `centre`: for its value at the centre if
/// they hold point values, and for its average if they hold averages.
pub(super) fn of_cells(kind: Density, cells: Range<i64>, centre: f64, width: f64) -> Vec<f64> {
    // Counting from the first cell keeps the digits on deep levels.
    let count = (cells.end - cells.start) as usize;
    let centre = centre - cells.start as f64;
    if kind == Density::PointValues {
        return lagrange(&(0..count).map(|cell| cell as f64).collect::<Vec<_>>(), centre);
    }
    // The running sum of the averages gives the primitive at the cells' edges.
    let edges: Vec<f64> = (0..=count).map(|edge| edge as f64 - 0.5).collect();
    let low = lagrange(&edges, centre - width / 2.0);
    let high = lagrange(&edges, centre + width / 2.0);
    (0..count).map(|cell| (cell + 1..=count).map(|edge| high[edge] - low[edge]).sum::<f64>() / width).collect()
}

/// What a ghost beyond a wall is made of.
pub(super) struct GhostWeights {
    /// From the wall inward.
    pub of_cells: Vec<f64>,
    /// A Neumann datum is the outward derivative times the spacing.
    pub of_datum: f64,
}

/// The ghost `depth` cells beyond a wall, from the wall's datum and `count` cells.
pub(super) fn beyond_wall(kind: WallKind, count: usize, depth: i64) -> GhostWeights {
    let nodes: Vec<f64> = (0..count).map(|cell| cell as f64 + 0.5).chain([0.0]).collect();
    let mut weights = lagrange(&nodes, 0.5 - depth as f64);
    let of_wall = weights.pop().unwrap_or(0.0);
    if kind == WallKind::Dirichlet {
        return GhostWeights { of_cells: weights, of_datum: of_wall };
    }
    // The wall's value is the one that gives the polynomial the datum's slope there.
    let cells = &nodes[..count];
    let slopes: Vec<f64> = lagrange(cells, 0.0).iter().zip(cells).map(|(weight, node)| weight / node).collect();
    let total: f64 = slopes.iter().sum();
    weights.iter_mut().zip(slopes).for_each(|(weight, slope)| *weight += of_wall * slope / total);
    GhostWeights { of_cells: weights, of_datum: of_wall / total }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn weights_are_exact_for_polynomials_of_their_degree() {
        let dot = |weights: &[f64], value: &dyn Fn(f64) -> f64| {
            (0..).zip(weights).map(|(at, w)| w * value(f64::from(at))).sum::<f64>()
        };
        for degree in 1..=6 {
            let power = |x: f64| (0.3 * x - 0.7).powi(degree);
            let mean = |x: f64, width: f64| {
                let primitive = |x: f64| (0.3 * x - 0.7).powi(degree + 1) / (0.3 * f64::from(degree + 1));
                (primitive(x + width / 2.0) - primitive(x - width / 2.0)) / width
            };
            let cells = 0..i64::from(degree) + 1;
            assert!(
                (dot(&of_cells(Density::PointValues, cells.clone(), 1.25, 0.5), &power) - power(1.25)).abs() < 1e-14
            );
            assert!(
                (dot(&of_cells(Density::CellAverages, cells, 1.25, 0.5), &|x| mean(x, 1.0)) - mean(1.25, 0.5)).abs()
                    < 1e-14
            );
            let outward = -0.3 * f64::from(degree) * (-0.85f64).powi(degree - 1);
            for (kind, datum) in [(WallKind::Dirichlet, power(-0.5)), (WallKind::Neumann, outward)] {
                let ghost = beyond_wall(kind, degree as usize, 2);
                assert!((dot(&ghost.of_cells, &power) + ghost.of_datum * datum - power(-2.0)).abs() < 1e-12);
            }
        }
    }
}
