//! A copy plan between the patches of a level and its work arrays, sorted by segment so that a pass can replay it line
//! by line.

use std::ops::Range;

use fearless_simd::{Simd, f64x8, prelude::*};

use super::CopyPlan;
use crate::field::{ArrayLayout, BySegment, DOUBLES, Slot, View, ViewMut};
use crate::mesh::{IndexBox, Point};
use crate::runtime::Team;

/// Part of one row of a patch, and the slots that it corresponds to.
#[derive(Clone, Copy)]
struct RowCopy {
    patch: u32,
    /// The index of its first point within the patch.
    index: [u32; 3],
    slot: Slot,
    len: u32,
}

impl RowCopy {
    #[inline(always)]
    fn first_index(&self) -> Point {
        self.index.map(i64::from)
    }

    /// Its places in a line that starts at slot `first`.
    #[inline(always)]
    fn places(&self, first: usize) -> Range<usize> {
        let start = self.slot as usize - first;
        start..start + self.len as usize
    }
}

/// Views are those of a whole field, in the layout's order of axes. A `line` is a copy of a segment that starts at the
/// slot `first`.
#[derive(Default)]
pub(crate) struct SegmentCopy(BySegment<RowCopy>);

/// The right of one task to write some segments of some fields.
pub(crate) struct SegmentWriter<'a> {
    copy: &'a SegmentCopy,
    fields: &'a [Vec<ViewMut<'a>>],
    segments: Range<usize>,
}

impl SegmentCopy {
    /// `patches` gives the number and the cells of each patch, in ascending order. With `faces`, the points are the low
    /// faces of the cells along that axis, and the last high one.
    pub(crate) fn new(layout: &ArrayLayout, patches: &[(usize, IndexBox)], faces: Option<usize>) -> Self {
        let points_of = |&(patch, cells): &(usize, IndexBox)| {
            let mut points = layout.lattice.points_of(&cells);
            faces.into_iter().for_each(|axis| points.end[axis] += 1);
            (patch, points)
        };
        let mut copies = Vec::new();
        for piece in CopyPlan::whole(&layout.lattice, patches.iter().map(points_of)).pieces() {
            for row in piece.points.rows() {
                let (segment, slot) = layout.locate(row.first());
                let index = [0, 1, 2].map(|axis| (row.first()[axis] - piece.origin[axis]) as u32);
                copies.push((segment, RowCopy { patch: piece.number as u32, index, slot, len: row.len() as u32 }));
            }
        }
        Self(BySegment::new(layout.segments(), copies))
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
        for copy in self.0.of(segment) {
            let to = &mut line[copy.places(first)];
            let row = views[copy.patch as usize].row(copy.first_index(), to.len());
            if let Some(from) = row.as_slice().filter(|from| from.len() >= DOUBLES) {
                let mut sum = f64x8::splat(simd, 0.0);
                for at in vector_starts(to.len()) {
                    let values = f64x8::from_slice(simd, &from[at..at + DOUBLES]);
                    values.store_slice(&mut to[at..at + DOUBLES]);
                    sum += values * 0.0;
                }
                poison += sum;
            } else {
                for (to, value) in to.iter_mut().zip(row.iter()) {
                    *to = value;
                    scalar_poison += value * 0.0;
                }
            }
        }
        poison.reduce_sum() + scalar_poison == 0.0
    }

    /// Runs a pass over the segments of the plan's `layout`, in which each task may write its segments of some
    /// `fields`.
    pub(crate) fn write_pass(
        &self,
        team: &Team,
        layout: &ArrayLayout,
        fields: &mut [Vec<ViewMut>],
        task: impl Fn(SegmentWriter, &mut [f64]) + Sync,
    ) {
        let fields = &*fields;
        layout.for_segments(team, |segments, scratch| task(SegmentWriter { copy: self, fields, segments }, scratch));
    }
}

impl SegmentWriter<'_> {
    pub(crate) fn segments(&self) -> Range<usize> {
        self.segments.clone()
    }

    /// Copies a segment's points to every place where one of the fields keeps them.
    #[inline(always)]
    pub(crate) fn write<S: Simd>(&self, simd: S, field: usize, segment: usize, first: usize, line: &[f64]) {
        assert!(self.segments.contains(&segment));
        for copy in self.copy.0.of(segment) {
            let from = &line[copy.places(first)];
            let mut row = self.fields[field][copy.patch as usize].row(copy.first_index(), from.len());
            // SAFETY: the pass has the fields to itself, and no other of its tasks has this segment's points.
            match unsafe { row.as_mut_slice() }.filter(|to| to.len() >= DOUBLES) {
                Some(to) => {
                    for at in vector_starts(from.len()) {
                        f64x8::from_slice(simd, &from[at..at + DOUBLES]).store_slice(&mut to[at..at + DOUBLES]);
                    }
                }
                None => row.write(0, from.iter().copied()),
            }
        }
    }
}

/// Where the vectors that make up a row start. The last overlaps the one before it.
#[inline(always)]
fn vector_starts(len: usize) -> impl Iterator<Item = usize> {
    (0..len).step_by(DOUBLES).map(move |at| at.min(len - DOUBLES))
}
