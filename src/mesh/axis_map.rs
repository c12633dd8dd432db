//! Where the points of a lattice lie among those of a coarser one over the same length.

use super::{Centering, Lattice};

/// One axis of that map. Fine point `i` lies at `(i * step + offset) / denominator` in coarse points.
///
/// The coarse axis has the same cells, or half as many rounded up, or is the single point that a narrow axis between
/// Neumann walls collapses to.
#[derive(Clone, Copy, Debug)]
pub(crate) struct AxisMap {
    step: i128,
    offset: i128,
    denominator: i128,
}

impl AxisMap {
    pub(crate) fn between(fine: &Lattice, coarse: &Lattice) -> [Self; 3] {
        std::array::from_fn(|axis| {
            let from = &fine.axes[axis];
            let to = &coarse.axes[axis];
            let (n, m) =
                if from.cells == 2 * to.cells { (2, 1) } else { (i128::from(from.cells), i128::from(to.cells)) };
            let (step, offset, denominator) = match fine.centering {
                _ if from.periodic != to.periodic => (0, 0, 1),
                _ if n == m => (1, 0, 1),
                Centering::Node => (m, 0, n),
                Centering::Cell => (2 * m, m - n, 2 * n),
            };
            Self { step, offset, denominator }
        })
    }

    pub(crate) fn is_identity(&self) -> bool {
        self.step == self.denominator
    }

    /// The distance between fine points, in coarse cells.
    pub(crate) fn step(&self) -> f64 {
        self.step as f64 / self.denominator as f64
    }

    /// How far fine point `i` lies beyond coarse point `from`, in coarse cells.
    pub(crate) fn beyond(&self, i: i64, from: i64) -> f64 {
        let numerator = i128::from(i) * self.step + self.offset - i128::from(from) * self.denominator;
        numerator as i64 as f64 / self.denominator as i64 as f64
    }

    /// The weight of coarse point `from` in linear interpolation to fine point `i`.
    fn weight(&self, i: i64, from: i64) -> f64 {
        1.0 - self.beyond(i, from).abs()
    }

    /// The coarse points within `reach` cells of fine point `i`, exclusive, with their weights. Indices are not
    /// wrapped, and may lie beyond a wall.
    pub(crate) fn near(self, i: i64, reach: f64) -> impl Iterator<Item = (i64, f64)> + Clone {
        let (centre, either_side) = if self.is_identity() {
            (i, 0)
        } else if self.step == 0 {
            (0, 0)
        } else {
            (i.div_euclid(2), 1)
        };
        (centre - either_side..=centre + either_side)
            .map(move |from| (from, self.weight(i, from)))
            .filter(move |near| near.1 > 1.0 - reach)
    }

    /// The coarse points that fine point `i` is interpolated from, with their weights.
    pub(crate) fn parents(self, i: i64) -> impl Iterator<Item = (i64, f64)> + Clone {
        self.near(i, 1.0)
    }

    /// The fine points whose charge coarse point `from` takes a part of, with those parts, if the charge of each is a
    /// cloud that is `width` coarse cells wide. A width of 1 gives the transpose of interpolation.
    pub(crate) fn children(self, from: i64, width: f64) -> impl Iterator<Item = (i64, f64)> + Clone {
        let range = if self.is_identity() {
            from..=from
        } else if self.step == 0 {
            0..=1
        } else {
            2 * from - 2..=2 * from + 2
        };
        let part = move |i: i64| (0.5 + (0.5 - self.beyond(i, from).abs()) / width).min(1.0);
        range.map(move |i| (i, part(i))).filter(|child| child.1 > 1e-12)
    }
}
