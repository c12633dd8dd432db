//! The list of copies between the patches of a level and its work arrays.

use fearless_simd::{Simd, f64x8, prelude::*};

use super::{ArrayLayout, BySegment, Slot, View};
use crate::mesh::{IndexBox, Run};

/// Part of one row of a patch, and the slots that it corresponds to.
#[derive(Clone, Copy)]
struct Piece {
    patch: u32,
    index: [u32; 3],
    slot: Slot,
    len: u32,
}

impl Piece {
    #[inline(always)]
    fn host(&self, views: &[View]) -> (*mut f64, isize) {
        let view = &views[self.patch as usize];
        (view.address(self.index.map(|at| at as usize)), view.strides[0])
    }
}

/// Where several pieces hold one point, its owner comes last, so that reading them in order leaves the owner's value.
/// The owner is the patch of the lowest number, and within a patch the lowest index.
///
/// Each method takes `views` of the whole field in the layout's order of axes, and `line`, a copy of the segment that
/// starts at slot `first`.
#[derive(Default)]
pub(crate) struct SegmentCopy(BySegment<Piece>);

impl SegmentCopy {
    /// `patches` gives the number and the cells of each patch, in ascending order. With `faces`, the points are the low
    /// faces of the cells along that axis, and the last high one.
    pub(crate) fn new(layout: &ArrayLayout, patches: &[(usize, IndexBox)], faces: Option<usize>) -> Self {
        let mut pieces = Vec::new();
        for &(patch, cells) in patches {
            let lattice = &layout.lattice;
            let mut points = layout.lattice.points_of(&cells);
            faces.into_iter().for_each(|axis| points.end[axis] += 1);
            for [_, j, k] in (IndexBox { end: [points.start[0] + 1, points.end[1], points.end[2]], ..points }).points()
            {
                let mut index = [0, j - points.start[1], k - points.start[2]].map(|at| at as u32);
                for run in (Run { k, j, start: points.start[0], end: points.end[0] }).fold(lattice) {
                    let (segment, slot) = layout.locate(run.first());
                    pieces.push((segment, Piece { patch: patch as u32, index, slot, len: run.len() as u32 }));
                    index[0] += run.len() as u32;
                }
            }
        }
        pieces.reverse();
        Self(BySegment::new(layout.segments(), pieces))
    }

    /// Copies a segment's points from the host, and returns whether every copy of them was finite.
    #[inline(always)]
    pub(crate) fn read<S: Simd>(
        &self,
        simd: S,
        views: &[View],
        segment: usize,
        first: usize,
        line: &mut [f64],
    ) -> bool {
        // Zero times a value is zero only if the value is finite.
        let mut poison = f64x8::splat(simd, 0.0);
        let mut scalar_poison = 0.0;
        for piece in self.0.of(segment) {
            let (from, stride) = piece.host(views);
            let to = &mut line[piece.slot as usize - first..][..piece.len as usize];
            if stride == 1 && to.len() >= 8 {
                // SAFETY: a piece lies within its patch.
                let from = unsafe { std::slice::from_raw_parts(from, to.len()) };
                let mut sum = f64x8::splat(simd, 0.0);
                // The last vector overlaps the one before it.
                let last = to.len() - 8;
                for at in (0..to.len()).step_by(8).map(|at| at.min(last)) {
                    let values = f64x8::from_slice(simd, &from[at..at + 8]);
                    values.store_slice(&mut to[at..at + 8]);
                    sum += values * 0.0;
                }
                poison += sum;
            } else {
                for (at, to) in to.iter_mut().enumerate() {
                    // SAFETY: a piece lies within its patch.
                    *to = unsafe { *from.offset(at as isize * stride) };
                    scalar_poison += *to * 0.0;
                }
            }
        }
        poison.reduce_sum() + scalar_poison == 0.0
    }

    /// Copies a segment's points to every place where the host keeps them.
    ///
    /// # Safety
    /// The views may be written, and no other thread writes this segment's points.
    #[inline(always)]
    pub(crate) unsafe fn write<S: Simd>(&self, simd: S, views: &[View], segment: usize, first: usize, line: &[f64]) {
        for piece in self.0.of(segment) {
            let (to, stride) = piece.host(views);
            let from = &line[piece.slot as usize - first..][..piece.len as usize];
            if stride == 1 && from.len() >= 8 {
                // SAFETY: a piece lies within its patch.
                let to = unsafe { std::slice::from_raw_parts_mut(to, from.len()) };
                let last = from.len() - 8;
                for at in (0..from.len()).step_by(8).map(|at| at.min(last)) {
                    f64x8::from_slice(simd, &from[at..at + 8]).store_slice(&mut to[at..at + 8]);
                }
            } else {
                // SAFETY: a piece lies within its patch.
                from.iter().enumerate().for_each(|(at, &value)| unsafe { *to.offset(at as isize * stride) = value });
            }
        }
    }

    pub(crate) fn bytes(&self) -> usize {
        self.0.bytes()
    }
}
