//! Translations, rotations and scalings.

use std::array::from_fn;

use super::line_segment::{LineSegment, cross, dot, less, unit};
use crate::mesh::Bounds;

type Matrix = [[f64; 3]; 3];

/// Takes `x` to `to + matrix (x - from)`.
#[derive(Clone, Copy, Debug)]
pub(super) struct Affine {
    from: [f64; 3],
    to: [f64; 3],
    matrix: Matrix,
    inverse: Matrix,
}

impl Affine {
    pub(super) fn translation(by: [f64; 3]) -> Self {
        Self { to: by, ..Self::scaling([1.0; 3]) }
    }

    pub(super) fn scaling(factors: [f64; 3]) -> Self {
        let diagonal =
            |values: [f64; 3]| from_fn(|row| from_fn(|column| if row == column { values[row] } else { 0.0 }));
        Self { from: [0.0; 3], to: [0.0; 3], matrix: diagonal(factors), inverse: diagonal(factors.map(f64::recip)) }
    }

    /// About a unit vector through a point.
    pub(super) fn rotation(centre: [f64; 3], axis: [f64; 3], angle: f64) -> Self {
        // A quarter turn must keep faces on the grid's lines.
        let [sin, cos] = [angle.sin(), angle.cos()].map(|x| if x.abs() < 1e-15 { 0.0 } else { x });
        let image = |of: usize| {
            let way = from_fn(|a| f64::from(a == of));
            from_fn(|a| cos * way[a] + sin * cross(axis, way)[a] + (1.0 - cos) * axis[of] * axis[a])
        };
        Self { from: centre, ..Self::frame(centre, from_fn(image)) }
    }

    /// Takes the origin to a point, and the z axis along a unit vector.
    pub(super) fn along(point: [f64; 3], axis: [f64; 3]) -> Self {
        let least = (0..3).min_by(|&a, &b| axis[a].abs().total_cmp(&axis[b].abs())).unwrap_or(0);
        let across = unit(cross(axis, from_fn(|a| f64::from(a == least)))).0;
        Self::frame(point, [across, cross(axis, across), axis])
    }

    fn frame(to: [f64; 3], axes: Matrix) -> Self {
        Self { from: [0.0; 3], to, matrix: from_fn(|row| from_fn(|column| axes[column][row])), inverse: axes }
    }

    /// The segment that this takes to the given one.
    pub(super) fn undo(&self, segment: &LineSegment) -> LineSegment {
        let offset = less(segment.origin, 1.0, self.to);
        let widest = segment.widest_slack();
        let rounding = self.to.map(|x| (4.0 * f64::EPSILON * x).copysign(widest));
        LineSegment {
            origin: from_fn(|a| self.from[a] + dot(self.inverse[a], offset)),
            step: self.inverse.map(|row| dot(row, segment.step)),
            slack: self.inverse.map(|row| dot(row.map(f64::abs), less(segment.slack, -1.0, rounding))),
            steps: segment.steps,
        }
    }

    /// The axis that this takes to the given one, and the ends there that it takes to the given ones. `None` if that
    /// axis gets mixed with others.
    pub(super) fn undo_slab(&self, axis: usize, ends: [f64; 2]) -> Option<(usize, [f64; 2])> {
        let source = (0..3).find(|&a| self.inverse[a][axis] != 0.0)?;
        let is_alone = (0..3)
            .all(|a| (a == source || self.inverse[a][axis] == 0.0) && (a == axis || self.inverse[source][a] == 0.0));
        let [first, second] = ends.map(|end| self.from[source] + self.inverse[source][axis] * (end - self.to[axis]));
        is_alone.then_some((source, [first.min(second), first.max(second)]))
    }

    pub(super) fn bounds(&self, of: Bounds) -> Bounds {
        let end = |row: usize, pick: fn(f64, f64) -> f64, outward: f64| {
            let terms = (0..3).filter(|&a| self.matrix[row][a] != 0.0).map(|a| {
                let [lo, hi] = [of.lo[a], of.hi[a]].map(|x| self.matrix[row][a] * (x - self.from[a]));
                pick(lo, hi)
            });
            terms.chain([self.to[row]]).map(|term| term + outward * 4.0 * f64::EPSILON * term.abs()).sum()
        };
        let is_empty = (0..3).any(|a| of.lo[a] > of.hi[a]);
        if is_empty {
            Bounds::NOTHING
        } else {
            Bounds { lo: from_fn(|a| end(a, f64::min, -1.0)), hi: from_fn(|a| end(a, f64::max, 1.0)) }
        }
    }
}
