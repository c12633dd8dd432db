//! The plan by which the host's patches are copied to and from any other array.
//!
//! A [`CopyPlan`] lists the [`Piece`]s of the patches that lie on some points. Several patches, or the two ends of a
//! periodic axis, may each hold a copy of a node. Its *owner* is the patch of the lowest number, and within a patch the
//! lowest index. The owner's piece comes last, so reading the pieces in order leaves the owner's value, and writing
//! them sets every copy.
//!
//! Direct solves and particles replay a plan as it is. [`SegmentCopy`] sorts its rows by the segments of a work array,
//! and [`RemoteCopy`] sorts its pieces into messages.

mod remote;
mod segments;

pub(crate) use remote::{LocalArray, RemoteCopy, SharedPoints};
pub(crate) use segments::SegmentCopy;

use super::{Row, RowMut, View, ViewMut};
use crate::mesh::{FoldedBoxes, IndexBox, Lattice, Piece, Point};
use crate::runtime::{Carver, List, Team};

/// Each method takes the views of all patches, by their numbers, each with its first point at the index zero.
pub(crate) struct CopyPlan(List<Piece>);

impl CopyPlan {
    /// For all the points of some patches, folded into the domain. The patches come in ascending order.
    pub(crate) fn whole(lattice: &Lattice, patches: impl Iterator<Item = (usize, IndexBox)>) -> Self {
        Self::owner_last(patches.flat_map(|(number, points)| lattice.pieces(number, &points)).collect())
    }

    /// For a box of points, which may reach beyond a periodic end.
    pub(crate) fn onto(patches: &FoldedBoxes, points: &IndexBox) -> Self {
        Self::owner_last(patches.overlaps(points))
    }

    fn owner_last(mut pieces: Vec<Piece>) -> Self {
        pieces.reverse();
        pieces.shrink_to_fit();
        Self(pieces.into())
    }

    pub(crate) fn pieces(&self) -> &[Piece] {
        &self.0
    }

    /// The pieces, cut down to some points.
    #[inline(always)]
    pub(crate) fn within(&self, points: &IndexBox) -> impl Iterator<Item = Piece> {
        let cut_down = |piece: &Piece| Piece { points: piece.points.intersect(points), ..*piece };
        self.0.iter().map(cut_down).filter(|piece| !piece.points.is_empty())
    }

    /// Calls `read` with each copy of each row of some points, and the first point of that row.
    #[inline(always)]
    #[expect(clippy::redundant_closure, reason = "a call through `&mut read` need not be inlined into a SIMD kernel")]
    pub(crate) fn read_rows(&self, patches: &[View], points: &IndexBox, mut read: impl FnMut(Point, Row)) {
        for piece in self.within(points) {
            patches[piece.number].starting_at(piece.origin).for_rows(
                &piece.points,
                #[inline(always)]
                |first, row| read(first, row),
            );
        }
    }

    /// Calls `write` with each copy of each row of some points, and the first point of that row.
    #[inline(always)]
    pub(crate) fn write_rows(&self, patches: &[ViewMut], points: &IndexBox, mut write: impl FnMut(Point, RowMut)) {
        for piece in self.within(points) {
            let [x, y, z] = piece.origin;
            patches[piece.number].for_rows(
                &piece.indices(),
                #[inline(always)]
                |[i, j, k], row| write([x + i, y + j, z + k], row),
            );
        }
    }
}

/// Runs a task on slabs of a box that are small enough for a cache. Each slab is some whole rows of one plane. Its task
/// gets the values of some `arrays` from the slab's first point to its last, where `place` gives the index of a point's
/// first value, and a point has `width` values.
pub(crate) fn for_slabs<const N: usize>(
    team: &Team,
    points: &IndexBox,
    arrays: [&mut [f64]; N],
    width: usize,
    place: impl Fn(Point) -> usize + Sync,
    task: impl Fn(&IndexBox, [&mut [f64]; N]) + Sync,
) {
    const SLAB_POINTS: i64 = 1 << 14;
    if points.is_empty() {
        return;
    }
    let rows = (SLAB_POINTS / points.len(0)).max(1);
    let per_plane = (points.len(1) + rows - 1) / rows;
    let slab = |number: usize| {
        let mut slab = points.layer(2, points.start[2] + number as i64 / per_plane);
        slab.start[1] += number as i64 % per_plane * rows;
        slab.end[1] = points.end[1].min(slab.start[1] + rows);
        slab
    };
    let stretch = |slab: &IndexBox| place(slab.start)..place(slab.end.map(|end| end - 1)) + width;
    let mut carvers = arrays.map(Carver::new);
    let mut take = |number: usize| carvers.each_mut().map(|carver| carver.take(stretch(&slab(number))));
    let carve = |numbers: std::ops::Range<usize>| Vec::from_iter(numbers.map(&mut take));
    team.split_with((per_plane * points.len(2)) as usize, points.volume() as usize, carve, |numbers, stretches, _| {
        numbers.zip(stretches).for_each(|(number, values)| task(&slab(number), values));
    });
}
