//! The weights that tie the lines of a level to those of the next coarser one.

use std::array::from_fn;

use crate::mesh::{Centering, IndexBox, Point, restriction_weight};
use crate::operator::Grid;
use crate::scheme::Lines;

/// The coarse lines that the fine one through a point is linearly interpolated from, with their weights.
pub(super) fn parents(grid: &Grid, fine: &Lines, coarse: &Lines, point: Point) -> Vec<(usize, f64)> {
    let ratios = fine.lattice.ratios_to(&coarse.lattice);
    let along: [[(i64, f64); 2]; 3] = from_fn(|a| {
        let offset = fine.lattice.point_offset(a);
        let position = if fine.axes.is_short[a] {
            0.0
        } else {
            (point[a].rem_euclid(ratios[a]) as f64 + offset) / ratios[a] as f64 - offset
        };
        let low = point[a].div_euclid(ratios[a]) + position.floor() as i64;
        let part = position - position.floor();
        // A cell beyond a wall is the mirror image of the one inside.
        let mirrored = |(index, weight): (i64, f64)| {
            let axis = &coarse.lattice.axes[a];
            let is_beyond =
                coarse.lattice.centering == Centering::Cell && !axis.periodic && !(0..axis.cells).contains(&index);
            let sign = if is_beyond && grid.is_dirichlet[2 * a + usize::from(index > 0)] { -1.0 } else { 1.0 };
            (if is_beyond { index.clamp(0, axis.cells - 1) } else { index }, sign * weight)
        };
        [(low, 1.0 - part), (low + 1, part)].map(mirrored)
    });
    let corner = |bits: usize| {
        let terms: [(i64, f64); 3] = from_fn(|a| along[a][bits >> a & 1]);
        let weight: f64 = terms.iter().map(|term| term.1).product();
        Some((coarse.number(terms.map(|term| term.0)).filter(|_| weight != 0.0)?, weight))
    };
    (0..8).filter_map(corner).collect()
}

/// The coarse lines that get the charge of a `line` of the fine level, with their parts of it. These are the weights of
/// the interface's flux balances.
pub(super) fn receivers(fine: &Lines, coarse: &Lines, line: Point) -> Vec<(usize, f64)> {
    let ratios = fine.lattice.ratios_to(&coarse.lattice);
    let of_parent = |parent: Point| {
        let weight: f64 =
            (0..3).map(|a| restriction_weight(&coarse.lattice, a, ratios[a], line[a], parent[a])).product();
        Some((coarse.number(parent).filter(|_| weight != 0.0)?, weight))
    };
    IndexBox::from_ranges(|a| (line[a] / ratios[a], line[a] / ratios[a] + 2)).points().filter_map(of_parent).collect()
}
