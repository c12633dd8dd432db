//! Where the points of one grid sit in a work array.
//!
//! A grid is stored by rows, not by patches. Each line of the lattice is cut into chunks of 32 points, the same for
//! every line, and only chunks that hold a point of the grid are stored. Consecutive chunks of a line form a segment.
//! So abutting patches merge by themselves, any shape costs what its rows do, and a chunk's neighbours across lines
//! are whole, aligned chunks: patches need no ghost exchange.
//!
//! Arrays of f64 keep the points of a chunk in their natural order. Arrays of f32 are *split*: all even slots, then
//! all odd ones, which makes a red-black sweep a unit-stride loop over vectors of 16.

use std::ops::Range;

use fearless_simd::{Simd, f64x8, prelude::*};

use super::BySegment;
use crate::error::{Result, ensure};
use crate::mesh::{Lattice, Point, Region, Run};
use crate::runtime::{Shared, Team, bytes_of};

/// The points in a vector of f32.
pub(crate) const LANES: usize = 16;

/// The points in a chunk: one vector of even points and one of odd.
pub(crate) const CHUNK: usize = 2 * LANES;

/// A place in a work array, in natural order, as the long lists store it.
pub(crate) type Slot = u32;

pub(crate) struct Layout {
    pub lattice: Lattice,
    /// An even index on the first axis at which a chunk starts.
    origin: i64,
    /// The stored chunks. Each run is a segment.
    chunks: Region,
    /// Where each segment's chunks start in an array, and where the last one ends.
    offsets: Vec<u32>,
    /// Pairs of a slot just beyond the seam of a periodic first axis, and the slot that it copies.
    ghosts: BySegment<[Slot; 2]>,
}

impl Layout {
    /// Room for `points`. Chunks are aligned so that the first of the `busy` points starts one.
    pub(crate) fn new(lattice: Lattice, points: &Region, busy: &Region) -> Result<Self> {
        let origin = busy.runs().iter().map(|run| run.start).min().unwrap_or(0) & !1;
        let period = lattice.axes[0].cells;
        let mut images = Vec::new();
        for run in points.runs().iter().filter(|_| lattice.axes[0].periodic) {
            images.extend((run.start == 0).then_some(([period, run.j, run.k], 0)));
            images.extend((run.end == period).then_some(([-1, run.j, run.k], period - 1)));
        }
        let runs = points.runs().iter().copied().chain(images.iter().map(|&(ghost, _)| Run::of_point(ghost)));
        let chunks: Region = runs.map(|run| chunks_of(origin, run)).collect();

        // One spare chunk at each end lets a vector reach past any row.
        let slots = (chunks.count() + 2) * CHUNK;
        ensure!(
            slots <= Slot::MAX as usize,
            OutOfMemory,
            "a level needs room for {slots} points, and the limit in one process is {}; use fewer cells",
            Slot::MAX
        );
        let mut offsets = Vec::with_capacity(chunks.runs().len() + 1);
        offsets.push(1);
        chunks.runs().iter().for_each(|run| offsets.push(offsets[offsets.len() - 1] + run.len() as u32));

        let mut layout = Self { lattice, origin, chunks, offsets, ghosts: BySegment::default() };
        let pairs = images.into_iter().map(|(ghost, i)| {
            let (segment, slot) = layout.locate(ghost);
            (segment, [slot, layout.slot([i, ghost[1], ghost[2]])])
        });
        layout.ghosts = BySegment::new(layout.segments(), pairs);
        Ok(layout)
    }

    /// The length of a work array.
    pub(crate) fn len(&self) -> usize {
        (self.offsets[self.segments()] as usize + 1) * CHUNK
    }

    pub(crate) fn segments(&self) -> usize {
        self.offsets.len() - 1
    }

    /// The stored chunks, by their number along the line. Each run is a segment.
    pub(crate) fn chunks(&self) -> &Region {
        &self.chunks
    }

    /// The slots of some consecutive segments.
    #[inline(always)]
    pub(crate) fn slots(&self, segments: Range<usize>) -> Range<usize> {
        self.offsets[segments.start] as usize * CHUNK..self.offsets[segments.end] as usize * CHUNK
    }

    /// The slots of the longest segment.
    pub(crate) fn longest_segment(&self) -> usize {
        self.chunks.runs().iter().map(Run::len).max().unwrap_or(0) * CHUNK
    }

    /// The chunks, by their number along the line, that hold a run of points.
    pub(crate) fn chunks_of(&self, run: Run) -> Run {
        chunks_of(self.origin, run)
    }

    /// The index on the first axis at which a chunk starts.
    pub(crate) fn start_of_chunk(&self, number: i64) -> i64 {
        self.origin + number * CHUNK as i64
    }

    /// Where in an array, counted in chunks, a segment keeps the chunk of this number.
    pub(crate) fn place_of_chunk(&self, segment: usize, number: i64) -> u32 {
        self.offsets[segment] + (number - self.chunks.runs()[segment].start) as u32
    }

    /// The segment and slot of a point, if its chunk is stored.
    #[inline]
    pub(crate) fn find(&self, [i, j, k]: Point) -> Option<(usize, Slot)> {
        let (number, within) = ((i - self.origin).div_euclid(CHUNK as i64), (i - self.origin).rem_euclid(CHUNK as i64));
        let segment = self.chunks.find([number, j, k])?;
        Some((segment, self.place_of_chunk(segment, number) * CHUNK as Slot + within as Slot))
    }

    /// The segment and slot of a point that is stored.
    #[inline]
    pub(crate) fn locate(&self, point: Point) -> (usize, Slot) {
        self.find(point).expect("the point is stored")
    }

    #[inline]
    pub(crate) fn slot(&self, point: Point) -> Slot {
        self.locate(point).1
    }

    /// The slots of a run of points that is stored.
    pub(crate) fn slots_of(&self, run: &Run) -> Range<usize> {
        let first = self.slot(run.first()) as usize;
        first..first + run.len()
    }

    /// Where a split array keeps a slot.
    #[inline(always)]
    pub(crate) fn split_index(&self) -> impl Fn(Slot) -> usize + Copy + Sync + use<> {
        split_index(self.len())
    }

    /// Copies values across the periodic seam of the first axis. `index` maps a slot into the array.
    ///
    /// # Safety
    /// The array has this layout, and the caller alone writes the lines that these segments are part of.
    #[inline(always)]
    pub(crate) unsafe fn fill_ghosts<T: Copy>(
        &self,
        segments: Range<usize>,
        array: Shared<T>,
        index: impl Fn(Slot) -> usize,
    ) {
        for &[ghost, source] in self.ghosts.over(segments) {
            // SAFETY: both slots are on the ghost's line.
            unsafe { array.set(index(ghost), array.get(index(source))) };
        }
    }

    /// The same for a whole array.
    pub(crate) fn fill_all_ghosts<T: Copy>(&self, array: &mut [T], index: impl Fn(Slot) -> usize) {
        self.ghosts.all().iter().for_each(|&[ghost, source]| array[index(ghost)] = array[index(source)]);
    }

    /// Runs `task` on consecutive ranges of segments that make up the layout. Each range is whole lines.
    pub(crate) fn for_segments(&self, team: &Team, task: impl Fn(Range<usize>, &mut [f64]) + Sync) {
        self.for_segments_costing(team, self.len(), task);
    }

    /// The same for work that takes as long as a pass over so many `points`.
    pub(crate) fn for_segments_costing(
        &self,
        team: &Team,
        points: usize,
        task: impl Fn(Range<usize>, &mut [f64]) + Sync,
    ) {
        team.split(self.segments(), points, |range, scratch| {
            task(self.start_of_line(range.start)..self.start_of_line(range.end), scratch)
        });
    }

    /// The nearest segment at or before this one that starts a line.
    fn start_of_line(&self, mut segment: usize) -> usize {
        let runs = self.chunks.runs();
        while (1..runs.len()).contains(&segment) && runs[segment].first()[1..] == runs[segment - 1].first()[1..] {
            segment -= 1;
        }
        segment
    }

    pub(crate) fn bytes(&self) -> usize {
        self.chunks.bytes() + bytes_of(&self.offsets) + self.ghosts.bytes()
    }
}

fn chunks_of(origin: i64, run: Run) -> Run {
    let number = |index: i64| (index - origin).div_euclid(CHUNK as i64);
    Run { start: number(run.start), end: number(run.end - 1) + 1, ..run }
}

/// Where a split array of this length keeps a slot.
#[inline(always)]
pub(crate) fn split_index(len: usize) -> impl Fn(Slot) -> usize + Copy + Sync {
    move |slot| (slot as usize & 1) * (len / 2) + slot as usize / 2
}

/// The first chunk of some doubles.
#[inline(always)]
pub(crate) fn load_chunk<S: Simd>(simd: S, values: &[f64]) -> [f64x8<S>; 4] {
    let values = &values[..CHUNK];
    [
        f64x8::from_slice(simd, &values[..8]),
        f64x8::from_slice(simd, &values[8..16]),
        f64x8::from_slice(simd, &values[16..24]),
        f64x8::from_slice(simd, &values[24..]),
    ]
}

#[inline(always)]
pub(crate) fn store_chunk<S: Simd>(chunk: [f64x8<S>; 4], values: &mut [f64]) {
    let values = &mut values[..CHUNK];
    for part in 0..4 {
        chunk[part].store_slice(&mut values[8 * part..8 * part + 8]);
    }
}
