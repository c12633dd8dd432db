//! The potential anywhere on a wall, from its values at the nodes of level 0.

use crate::mesh::{Direction, IndexBox, Lattice};

/// The most points along each axis that the potential is interpolated from.
const STENCIL: usize = 4;

/// The nodes on a wall.
pub(super) fn layer(lattice: &Lattice, wall: Direction) -> IndexBox {
    lattice.points_of(&lattice.domain()).layer(wall.axis(), lattice.wall_index(wall))
}

/// Values on a [`layer`].
pub(super) struct WallValues {
    /// The position of the first point, the points in a unit of length, and their count along each axis.
    origin: [f64; 3],
    per_length: [f64; 3],
    counts: [usize; 3],
    values: Vec<f64>,
}

/// Some consecutive points of one axis, and their weights.
struct Weights {
    first: usize,
    count: usize,
    weights: [f64; STENCIL],
}

impl WallValues {
    pub(super) fn new(lattice: &Lattice, points: IndexBox, values: Vec<f64>) -> Self {
        let per_length = lattice.axes.map(|axis| axis.spacing().recip());
        Self {
            origin: lattice.position(points.start),
            per_length,
            counts: [0, 1, 2].map(|a| points.len(a) as usize),
            values,
        }
    }

    /// The polynomial through the nearest values.
    pub(super) fn at(&self, position: &[f64]) -> f64 {
        let [x, y, z] =
            [0, 1, 2].map(|axis| self.weights(axis, position.get(axis).copied().unwrap_or(self.origin[axis])));
        let mut sum = 0.0;
        for k in 0..z.count {
            for j in 0..y.count {
                let row = &self.values[((z.first + k) * self.counts[1] + y.first + j) * self.counts[0] + x.first..];
                sum += z.weights[k] * y.weights[j] * (0..x.count).map(|i| x.weights[i] * row[i]).sum::<f64>();
            }
        }
        sum
    }

    #[inline]
    fn weights(&self, axis: usize, coordinate: f64) -> Weights {
        let at = (coordinate - self.origin[axis]) * self.per_length[axis];
        let nearest = ((at + 0.5) as usize).min(self.counts[axis] - 1);
        if (at - nearest as f64).abs() < 1e-9 {
            return Weights { first: nearest, count: 1, weights: [1.0; STENCIL] };
        }
        let count = self.counts[axis].min(STENCIL);
        let first = (at as usize).saturating_sub(1).min(self.counts[axis] - count);
        let weight = |point: usize| {
            let others = (0..count).filter(|&other| other != point);
            others.map(|other| (at - (first + other) as f64) / (point as f64 - other as f64)).product()
        };
        Weights { first, count, weights: std::array::from_fn(weight) }
    }
}
