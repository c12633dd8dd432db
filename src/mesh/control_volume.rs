//! The volumes that points stand for, and how a fine point shares its charge among coarse ones.

use super::{Axis, Centering, Lattice, Point};

/// The length, or about an axis the area, between two positions in cells.
pub(crate) fn measure(axis: &Axis, from: f64, to: f64) -> f64 {
    let radial_metric = if axis.is_radial { std::f64::consts::TAU * axis.coordinate(0.5 * (from + to)) } else { 1.0 };
    radial_metric * (to - from) * axis.spacing()
}

/// What a point stands for along an axis: a cell, or on a wall the half of it that is inside.
pub(crate) fn point_width(lattice: &Lattice, axis: usize, index: i64) -> f64 {
    let middle = index as f64 + lattice.point_offset(axis);
    match &lattice.axes[axis] {
        ring if ring.periodic => ring.spacing(),
        axis => measure(axis, (middle - 0.5).max(0.0), (middle + 0.5).min(axis.cells as f64)),
    }
}

pub(crate) fn point_volume(lattice: &Lattice, point: Point) -> f64 {
    (0..3).map(|axis| point_width(lattice, axis, point[axis])).product()
}

/// The fraction of the charge of the fine point `from` that goes to the point `to` of a `coarse` lattice, along an axis
/// on which the fine lattice has `ratio` times the cells. The fractions of one fine point add up to 1.
///
/// A cell gives all to its parent, and a node divides its charge linearly.
pub(crate) fn restriction_weight(coarse: &Lattice, axis: usize, ratio: i64, from: i64, to: i64) -> f64 {
    let cell = from.div_euclid(ratio);
    if coarse.centering == Centering::Cell || from == cell * ratio {
        return f64::from(cell == to);
    }
    let axis = &coarse.axes[axis];
    let part = |at: i64| at as f64 / ratio as f64;
    let position = part(from - cell * ratio);
    let mut high = position;
    if axis.is_radial {
        // The weights are bent by a multiple of  x (1 - x),  so that the outer node gets the volume of its half of the
        // cell.
        let between = |from: f64, to: f64| measure(axis, cell as f64 + from.max(0.0), cell as f64 + to.min(1.0));
        let sum = |weight: fn(f64) -> f64| {
            (0..=ratio)
                .map(|at| weight(part(at)) * between(part(at) - part(1) / 2.0, part(at) + part(1) / 2.0))
                .sum::<f64>()
        };
        high += position * (1.0 - position) * (between(0.5, 1.0) - sum(|x| x)) / sum(|x| x * (1.0 - x));
    }
    f64::from(to == cell) * (1.0 - high) + f64::from(to == cell + 1) * high
}
