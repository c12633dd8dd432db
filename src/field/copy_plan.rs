//! The patches of level 0 as parts of one box, for solvers that keep no layout of their own.

use super::{BySegment, View};
use crate::mesh::{IndexBox, Lattice, Point};
use crate::runtime::prefetch;

/// The part of a patch that lies within one period of the domain.
#[derive(Clone, Copy)]
struct Piece {
    patch: usize,
    points: IndexBox,
    /// Where the patch's first point is, seen from this period.
    origin: Point,
}

/// The pieces on each plane. As in [`SegmentCopy`](super::PatchRows), the owner of a shared point comes last.
pub(crate) struct PatchBoxes(BySegment<Piece>);

impl PatchBoxes {
    /// For arrays with some points each. `lattice` is that of level 0, with its axes in any order.
    pub(crate) fn new(lattice: &Lattice, arrays: impl Iterator<Item = IndexBox>) -> Self {
        let mut pieces = Vec::new();
        for (patch, all) in arrays.enumerate() {
            for (points, shift) in lattice.wrap_box(&all) {
                let piece = Piece { patch, points: points.shift(shift), origin: all.shift(shift).start };
                pieces.extend((piece.points.start[2]..piece.points.end[2]).map(|plane| (plane as usize, piece)));
            }
        }
        pieces.reverse();
        Self(BySegment::new(lattice.axes[2].cells as usize + 1, pieces))
    }

    /// Calls `row` for each copy of each row of some points, with its first point, its length, and its address and
    /// stride in `views`, which are in the lattice's order.
    #[inline(always)]
    pub(crate) fn for_rows(
        &self,
        views: &[View],
        points: &IndexBox,
        mut row: impl FnMut(Point, usize, *mut f64, isize),
    ) {
        for k in points.start[2]..points.end[2] {
            for piece in self.0.of(k as usize) {
                let part = piece.points.intersect(points);
                let view = &views[piece.patch];
                if part.is_empty() {
                    continue;
                }
                let first = [part.start[0], part.start[1], k];
                let mut address = view.address([0, 1, 2].map(|axis| (first[axis] - piece.origin[axis]) as usize));
                for j in part.start[1]..part.end[1] {
                    // Narrow parts come one after another along the rows, which the processor does not foresee.
                    [24, 32].into_iter().for_each(|ahead| prefetch(address.wrapping_add(ahead)));
                    row([first[0], j, k], part.len(0) as usize, address, view.strides[0]);
                    address = address.wrapping_offset(view.strides[1]);
                }
            }
        }
    }

    pub(crate) fn bytes(&self) -> usize {
        self.0.bytes()
    }
}
