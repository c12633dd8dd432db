//! Boxes of lattice points.

use std::array::from_fn;

use super::{Lattice, Run};

/// An index on each axis. Axes that a problem does not use have index 0.
pub(crate) type Point = [i64; 3];

/// The points with `start <= point < end` on each axis.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct IndexBox {
    pub start: Point,
    pub end: Point,
}

impl IndexBox {
    /// The box with the given range on each axis.
    pub(crate) fn from_ranges(range: impl Fn(usize) -> (i64, i64)) -> Self {
        Self { start: from_fn(|axis| range(axis).0), end: from_fn(|axis| range(axis).1) }
    }

    pub(crate) fn len(&self, axis: usize) -> i64 {
        self.end[axis] - self.start[axis]
    }

    pub(crate) fn is_empty(&self) -> bool {
        (0..3).any(|axis| self.len(axis) <= 0)
    }

    pub(crate) fn volume(&self) -> u128 {
        (0..3).fold(1, |volume, axis| volume.saturating_mul(self.len(axis).max(0) as u128))
    }

    pub(crate) fn intersect(&self, other: &Self) -> Self {
        Self::from_ranges(|a| (self.start[a].max(other.start[a]), self.end[a].min(other.end[a])))
    }

    #[inline]
    pub(crate) fn contains(&self, point: Point) -> bool {
        (0..3).all(|axis| (self.start[axis]..self.end[axis]).contains(&point[axis]))
    }

    /// Where a point is among the box's values, if those are packed with the first axis fastest.
    #[inline]
    pub(crate) fn offset(&self, point: Point) -> usize {
        (0..3).rev().fold(0, |offset, axis| offset * self.len(axis) + point[axis] - self.start[axis]) as usize
    }

    /// The least box that holds both.
    pub(crate) fn hull(&self, other: &Self) -> Self {
        Self::from_ranges(|a| (self.start[a].min(other.start[a]), self.end[a].max(other.end[a])))
    }

    /// The parts below an index on an axis, and from it on.
    pub(crate) fn split(&self, axis: usize, index: i64) -> [Self; 2] {
        let mut low = *self;
        let mut high = *self;
        low.end[axis] = index;
        high.start[axis] = index;
        [low, high]
    }

    /// The points with an index on an axis, and this box's on the others.
    pub(crate) fn layer(&self, axis: usize, index: i64) -> Self {
        Self::from_ranges(|a| if a == axis { (index, index + 1) } else { (self.start[a], self.end[a]) })
    }

    /// With one more at the high end of the first `dim` axes: the corners of cells.
    pub(crate) fn grow_high(&self, dim: usize) -> Self {
        self.map(dim, |start, end| (start, end + 1))
    }

    /// A box in the user's order of axes, in that of a lattice.
    pub(crate) fn in_order_of(&self, lattice: &Lattice) -> Self {
        Self { start: lattice.in_own_order(self.start), end: lattice.in_own_order(self.end) }
    }

    pub(crate) fn shift(&self, by: Point) -> Self {
        Self::from_ranges(|a| (self.start[a] + by[a], self.end[a] + by[a]))
    }

    /// Wider by `by` on both sides of the first `dim` axes.
    pub(crate) fn grow(&self, by: i64, dim: usize) -> Self {
        self.map(dim, |start, end| (start - by, end + by))
    }

    /// The cells that these cells split into.
    pub(crate) fn refine(&self, ratio: i64, dim: usize) -> Self {
        self.map(dim, |start, end| (start * ratio, end * ratio))
    }

    /// The fewest coarse cells that cover these cells.
    pub(crate) fn coarsen(&self, ratio: i64, dim: usize) -> Self {
        self.map(dim, |start, end| (start.div_euclid(ratio), (end + ratio - 1).div_euclid(ratio)))
    }

    /// The fewest cells of another lattice over the same space that cover these cells, which lie within the domain.
    pub(crate) fn on(&self, lattice: &Lattice, other: &Lattice) -> Self {
        Self::from_ranges(|a| {
            let [from, to] = [lattice, other].map(|lattice| i128::from(lattice.axes[a].cells));
            let scale = |index: i64, up: i128| ((i128::from(index) * to + up) / from) as i64;
            (scale(self.start[a], 0), scale(self.end[a], from - 1))
        })
    }

    fn map(&self, dim: usize, change: impl Fn(i64, i64) -> (i64, i64)) -> Self {
        Self::from_ranges(|a| if a < dim { change(self.start[a], self.end[a]) } else { (self.start[a], self.end[a]) })
    }

    /// Disjoint boxes that make up what is left after taking the others away.
    pub(crate) fn subtract(&self, others: impl IntoIterator<Item = Self>) -> Vec<Self> {
        /// Among more holes than this, cutting at the middle one keeps the work near-linear.
        const FEW: usize = 8;
        let mut left = Vec::new();
        let mut waiting = vec![(*self, Vec::from_iter(others))];
        while let Some((piece, holes)) = waiting.pop() {
            let Some(hole) = holes.get(if holes.len() > FEW { holes.len() / 2 } else { 0 }) else {
                left.push(piece);
                continue;
            };
            let within =
                |part: Self| Vec::from_iter(holes.iter().copied().filter(|hole| !hole.intersect(&part).is_empty()));
            waiting.extend(piece.subtract_one(hole).into_iter().rev().map(|part| (part, within(part))));
        }
        left
    }

    fn subtract_one(&self, other: &Self) -> Vec<Self> {
        let hole = self.intersect(other);
        if hole.is_empty() {
            return vec![*self];
        }
        let mut rest = *self;
        let mut pieces = Vec::new();
        // Cutting the last axis first leaves long rows.
        for axis in (0..3).rev() {
            let mut below = rest;
            let mut above = rest;
            below.end[axis] = hole.start[axis];
            above.start[axis] = hole.end[axis];
            rest.start[axis] = hole.start[axis];
            rest.end[axis] = hole.end[axis];
            pieces.extend([below, above].into_iter().filter(|piece| !piece.is_empty()));
        }
        pieces
    }

    /// Every point, the first axis fastest.
    pub(crate) fn points(self) -> impl Iterator<Item = Point> {
        let range = move |axis: usize| self.start[axis]..self.end[axis];
        range(2).flat_map(move |k| range(1).flat_map(move |j| range(0).map(move |i| [i, j, k])))
    }

    /// Every line along the first axis.
    pub(crate) fn rows(self) -> impl Iterator<Item = Run> {
        let firsts = Self { end: [self.end[0].min(self.start[0] + 1), self.end[1], self.end[2]], ..self };
        firsts.points().map(move |[start, j, k]| Run { k, j, start, end: self.end[0] })
    }

    /// The inclusive corners, as the user gives them.
    pub(crate) fn describe(&self, dim: usize) -> String {
        format!("lo = {:?}, hi = {:?}", &self.start[..dim], &self.end.map(|end| end - 1)[..dim])
    }
}
