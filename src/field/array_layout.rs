//! Where the points of one grid sit in a work array.
//!
//! A grid is stored by rows, not by patches. Each line of the lattice is cut into chunks of 32 points, the same for
//! every line, and only chunks that hold a point of the grid are stored. Consecutive chunks of a line form a segment.
//! So abutting patches merge by themselves, any shape costs what its rows do, and a chunk's neighbours across lines
//! are aligned with it: patches need no ghost exchange.
//!
//! Arrays of f32 are *split*: all even slots, then all odd ones, which makes a red-black sweep a unit-stride loop over
//! vectors of 16. Arrays of f64 keep the *natural* order, and their segments are trimmed to whole vectors of 8.

use std::ops::Range;

use fearless_simd::{Simd, f64x8, prelude::*};

use super::BySegment;
use crate::error::{Result, ensure};
use crate::mesh::{Lattice, Point, Region, Run};
use crate::parallel::{Placement, Stretch};
use crate::runtime::{Buffer, Carver, List, Precision, Scatter, Team};

/// The points in a vector of f32.
pub(crate) const LANES: usize = 16;

/// The points in a chunk: one vector of even points and one of odd.
pub(crate) const CHUNK: usize = 2 * LANES;

/// The slots before the first segment and after the last, which stay zero. They let a vector reach past any row.
const SPARE: usize = 2 * CHUNK;

/// The points in a vector of f64.
pub(crate) const DOUBLES: usize = 8;

/// A place in a work array, in natural order, as the long lists store it.
pub(crate) type Slot = u32;

pub(crate) struct ArrayLayout {
    pub lattice: Lattice,
    /// An even index on the first axis at which a chunk starts.
    origin: i64,
    /// The points in a block, the unit of storage: a chunk in a split layout, and a vector in a natural one.
    block: i64,
    /// The stored blocks, by their number along the line. Each run is a segment.
    blocks: Region,
    /// Where each segment starts in an array, and where the last one ends, in blocks.
    offsets: List<u32>,
    /// Pairs of a slot beyond the end of a periodic first axis, and the slot that it copies.
    ghosts: BySegment<[Slot; 2]>,
}

impl ArrayLayout {
    /// Room for `points` in split arrays. Chunks are aligned so that the first of the `busy` points starts one.
    pub(crate) fn split(lattice: Lattice, points: &Region, busy: &Region) -> Result<Self> {
        Self::new(lattice, points, busy.runs().iter().map(|run| run.start).min().unwrap_or(0) & !1, CHUNK as i64, 1)
    }

    /// Room for `points` in natural arrays, aligned with this layout, and for the given number of `ghosts` beyond a
    /// periodic end.
    pub(crate) fn natural(&self, points: &Region, ghosts: i64) -> Result<Self> {
        Self::new(self.lattice, points, self.origin, DOUBLES as i64, ghosts)
    }

    /// Room for `points` in natural arrays that no kernel reads alongside another.
    pub(crate) fn plain(lattice: Lattice, points: &Region) -> Result<Self> {
        Self::new(lattice, points, 0, DOUBLES as i64, 1)
    }

    fn new(lattice: Lattice, points: &Region, origin: i64, block: i64, ghosts: i64) -> Result<Self> {
        let period = lattice.axes[0].cells;
        let mut images = Vec::new();
        for run in points.runs().iter().filter(|_| lattice.axes[0].periodic) {
            let indices = (-ghosts..0).chain(period..period + ghosts);
            let pairs = indices.map(|ghost| ([ghost, run.j, run.k], lattice.axes[0].wrap(ghost)));
            images.extend(pairs.filter(|(_, image)| (run.start..run.end).contains(image)));
        }
        let mut runs: Vec<Run> =
            points.runs().iter().copied().chain(images.iter().map(|&(ghost, _)| Run::of_point(ghost))).collect();
        runs.sort();
        // Runs whose chunks touch share a segment, gap included.
        runs.dedup_by(|next, kept| {
            let chunks = [*kept, *next].map(|run| blocks_of(run, origin, CHUNK as i64));
            let joins = next.first()[1..] == kept.first()[1..] && chunks[1].start <= chunks[0].end;
            kept.end = if joins { kept.end.max(next.end) } else { kept.end };
            joins
        });
        let blocks: Region = runs.into_iter().map(|run| blocks_of(run, origin, block)).collect();

        let slots = blocks.count() * block as usize + 3 * SPARE;
        ensure!(
            slots <= Slot::MAX as usize,
            OutOfMemory,
            "a level needs room for {slots} points, and the limit in one process is {}; use fewer cells",
            Slot::MAX
        );
        let mut offsets = Vec::with_capacity(blocks.runs().len() + 1);
        offsets.push(SPARE as u32 / block as u32);
        blocks.runs().iter().for_each(|run| offsets.push(offsets[offsets.len() - 1] + run.len() as u32));

        let mut layout = Self { lattice, origin, block, blocks, offsets: offsets.into(), ghosts: BySegment::default() };
        let pairs = images.into_iter().map(|(ghost, i)| {
            let (segment, slot) = layout.locate(ghost);
            (segment, [slot, layout.slot([i, ghost[1], ghost[2]])])
        });
        layout.ghosts = BySegment::new(layout.segments(), pairs);
        Ok(layout)
    }

    /// The length of a work array.
    pub(crate) fn len(&self) -> usize {
        (self.slots(0..self.segments()).end + SPARE).next_multiple_of(CHUNK)
    }

    pub(crate) fn segments(&self) -> usize {
        self.offsets.len() - 1
    }

    /// The stored blocks, by their number along the line. Each run is a segment.
    pub(crate) fn blocks(&self) -> &Region {
        &self.blocks
    }

    /// The slots of some consecutive segments.
    #[inline(always)]
    pub(crate) fn slots(&self, segments: Range<usize>) -> Range<usize> {
        let slot = |segment: usize| self.offsets[segment] as usize * self.block as usize;
        slot(segments.start)..slot(segments.end)
    }

    /// The slots of a segment and a chunk more at each end, so that its first and last chunks are whole.
    #[inline(always)]
    pub(crate) fn padded_slots(&self, segment: usize) -> Range<usize> {
        let slots = self.slots(segment..segment + 1);
        slots.start - CHUNK..slots.end + CHUNK
    }

    pub(crate) fn longest_padded_segment(&self) -> usize {
        (0..self.segments()).map(|segment| self.padded_slots(segment).len()).max().unwrap_or(0)
    }

    /// The chunks, by their number along the line, that hold a run of points.
    pub(crate) fn chunks_of(&self, run: Run) -> Run {
        blocks_of(run, self.origin, CHUNK as i64)
    }

    /// The index on the first axis at which a chunk starts.
    pub(crate) fn start_of_chunk(&self, number: i64) -> i64 {
        self.origin + number * CHUNK as i64
    }

    /// Where in an array, counted in blocks, a segment keeps the block of this number.
    pub(crate) fn index_of_block(&self, segment: usize, number: i64) -> u32 {
        self.offsets[segment] + (number - self.blocks.runs()[segment].start) as u32
    }

    /// The segment and slot of a point, if its block is stored.
    #[inline]
    pub(crate) fn find(&self, [i, j, k]: Point) -> Option<(usize, Slot)> {
        let number = (i - self.origin) >> self.block.trailing_zeros();
        let within = (i - self.origin) & (self.block - 1);
        let segment = self.blocks.find([number, j, k])?;
        Some((segment, self.index_of_block(segment, number) * self.block as Slot + within as Slot))
    }

    /// The slot of a point, if its block is stored. `last` remembers a segment of the point's line, and its first
    /// index.
    #[inline]
    pub(crate) fn find_near(&self, last: &mut (Range<usize>, i64), point: Point) -> Option<usize> {
        if (point[0] - last.1) as usize >= last.0.len() {
            let segment = self.find(point)?.0;
            let slots = self.slots(segment..segment + 1);
            *last = (slots.clone(), self.index_of(segment, slots.start as Slot));
        }
        Some(last.0.start + (point[0] - last.1) as usize)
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

    /// The index on the first axis of a slot of a segment.
    pub(crate) fn index_of(&self, segment: usize, slot: Slot) -> i64 {
        self.origin
            + (self.blocks.runs()[segment].start - i64::from(self.offsets[segment])) * self.block
            + i64::from(slot)
    }

    /// The slots of a run of points that is stored.
    pub(crate) fn slots_of(&self, run: &Run) -> Range<usize> {
        let first = self.slot(run.first()) as usize;
        first..first + run.len()
    }

    /// Where a split array keeps a slot.
    #[inline(always)]
    pub(crate) fn split_index(&self) -> impl Fn(Slot) -> usize + Copy + Sync + use<> {
        let half = self.len() / 2;
        move |slot| (slot as usize & 1) * half + slot as usize / 2
    }

    /// The point at a place of a split array, unless that is spare.
    pub(crate) fn point_at_split(&self, place: u32) -> Option<Point> {
        let half = (self.len() / 2) as u32;
        let slot = place % half * 2 + place / half;
        let segment = self.offsets.partition_point(|&offset| offset * self.block as u32 <= slot).checked_sub(1)?;
        self.blocks.runs().get(segment).map(|run| [self.index_of(segment, slot), run.j, run.k])
    }

    /// For each slot, where a split array of another layout keeps its point; a spare place if it keeps none.
    pub(crate) fn indices_in(&self, split: &Self) -> Result<Buffer<u32>> {
        let mut indices = Buffer::zeroed(self.len())?;
        let index = split.split_index();
        for blocks in self.blocks.runs() {
            let points = Run {
                start: self.origin + blocks.start * self.block,
                end: self.origin + blocks.end * self.block,
                ..*blocks
            };
            for (_, chunks) in split.blocks.overlaps(split.chunks_of(points)) {
                let start = points.start.max(split.start_of_chunk(chunks.start));
                let end = points.end.min(split.start_of_chunk(chunks.end));
                let run = Run { start, end, ..points };
                indices[self.slots_of(&run)]
                    .iter_mut()
                    .zip(split.slot(run.first())..)
                    .for_each(|(to, slot)| *to = index(slot) as u32);
            }
        }
        Ok(indices)
    }

    /// For some segments, the place of each ghost beyond a periodic end of the first axis, and that of the point which
    /// it copies. Both are on one line. `index` maps a slot into the array.
    #[inline(always)]
    pub(crate) fn ghost_pairs(
        &self,
        segments: Range<usize>,
        index: impl Fn(Slot) -> usize + Copy,
    ) -> impl Iterator<Item = [usize; 2]> {
        self.ghosts.over(segments).iter().map(move |&[ghost, image]| [index(ghost), index(image)])
    }

    /// Fills the periodic ghosts of a natural array, on one thread.
    pub(crate) fn copy_ghosts(&self, array: &mut [f64]) {
        self.ghosts.all().iter().for_each(|&[ghost, image]| array[ghost as usize] = array[image as usize]);
    }

    /// Fills the periodic ghosts of an array, which is natural if it is of f64 and else split.
    pub(crate) fn fill_ghosts<T: Precision>(&self, team: &Team, array: &mut [T]) {
        assert_eq!(array.len(), self.len());
        if self.ghosts.all().is_empty() {
            return;
        }
        let array = Scatter::new(array);
        self.for_segments_with(
            team,
            LANES * self.ghosts.all().len(),
            |_| (),
            |segments, (), _| {
                self.ghost_pairs(segments, self.index::<T>())
                    .for_each(|[ghost, image]| array.set(ghost, array.get(image)));
            },
        );
    }

    /// Where an array of `T` keeps a slot.
    #[inline(always)]
    fn index<T: Precision>(&self) -> impl Fn(Slot) -> usize + Copy + use<T> {
        let split_index = self.split_index();
        move |slot| if is_split::<T>() { split_index(slot) } else { slot as usize }
    }

    /// Runs `task` on consecutive ranges of segments that make up the layout. Each range is whole lines.
    pub(crate) fn for_segments(&self, team: &Team, task: impl Fn(Range<usize>, &mut [f64]) + Sync) {
        team.split(self.segments(), self.len(), |range, scratch| task(self.whole_lines(range), scratch));
    }

    /// Like [`Self::for_segments`], but each task also gets what `part_of` has made for its segments. The work is that
    /// of a pass over the given number of `points`.
    pub(crate) fn for_segments_with<P: Send>(
        &self,
        team: &Team,
        points: usize,
        mut part_of: impl FnMut(Range<usize>) -> P,
        task: impl Fn(Range<usize>, P, &mut [f64]) + Sync,
    ) {
        let part_of = |range| part_of(self.whole_lines(range));
        team.split_with(self.segments(), points, part_of, |range, part, scratch| {
            task(self.whole_lines(range), part, scratch)
        });
    }

    /// Runs `task` on ranges of segments, each with its values in a natural array, and the slot of the first of those.
    pub(crate) fn for_natural_parts(
        &self,
        team: &Team,
        array: &mut [f64],
        task: impl Fn(Range<usize>, usize, &mut [f64]) + Sync,
    ) {
        let mut carver = Carver::new(array);
        self.for_segments_with(
            team,
            self.len(),
            |segments| carver.take(self.slots(segments)),
            |segments, values, _| {
                task(segments.clone(), self.slots(segments).start, values);
            },
        );
    }

    /// Runs `task` on ranges of segments, each with its part of a split array and with scratch memory. The work is that
    /// of a pass over the given number of `points`.
    pub(crate) fn for_split_parts(
        &self,
        team: &Team,
        points: usize,
        array: &mut [f32],
        task: impl Fn(Range<usize>, SplitPart, &mut [f64]) + Sync,
    ) {
        assert_eq!(array.len(), self.len());
        let (even, odd) = array.as_chunks_mut().0.split_at_mut(self.len() / CHUNK);
        let mut carvers = [even, odd].map(Carver::new);
        let part_of = |segments| {
            let slots = self.slots(segments);
            let chunks = slots.start / CHUNK..slots.end / CHUNK;
            SplitPart { first: chunks.start, halves: carvers.each_mut().map(|carver| carver.take(chunks.clone())) }
        };
        self.for_segments_with(team, points, part_of, task);
    }

    fn whole_lines(&self, segments: Range<usize>) -> Range<usize> {
        self.start_of_line(segments.start)..self.start_of_line(segments.end)
    }

    /// The nearest segment at or before this one that starts a line.
    fn start_of_line(&self, mut segment: usize) -> usize {
        let runs = self.blocks.runs();
        while (1..runs.len()).contains(&segment) && runs[segment].first()[1..] == runs[segment - 1].first()[1..] {
            segment -= 1;
        }
        segment
    }
}

/// Some consecutive chunks of a split array.
pub(crate) struct SplitPart<'a> {
    /// The index of the first chunk in the array.
    first: usize,
    halves: [&'a mut [[f32; LANES]]; 2],
}

impl SplitPart<'_> {
    /// The even or the odd points of a chunk, by its index in the array.
    #[inline(always)]
    pub(crate) fn vector(&mut self, chunk_index: usize, parity: usize) -> &mut [f32; LANES] {
        &mut self.halves[parity][chunk_index - self.first]
    }
}

const fn is_split<T>() -> bool {
    size_of::<T>() == size_of::<f32>()
}

impl Placement for ArrayLayout {
    /// A split array has the run's points of one parity, and then those of the other. Every layout starts its chunks on
    /// even points, so all ranks part a run alike.
    fn place<T: Precision>(&self, run: Run, stretches: &mut Vec<Stretch>) {
        let step = if is_split::<T>() { 2 } else { 1 };
        let index = |slot: Slot| self.index::<T>()(slot) as u32;
        let [first, last] = [run.start, run.end - 1].map(|i| self.find([i, run.j, run.k]));
        let in_one_segment = first.filter(|first| last.is_some_and(|last| last.0 == first.0));
        for lead in 0..step.min(run.len()) {
            if let Some((_, slot)) = in_one_segment {
                stretches.push(Stretch {
                    first: index(slot + lead as Slot),
                    count: (run.len() - lead).div_ceil(step) as u32,
                });
            } else {
                // A point that is not stored is read from a spare slot, which holds zero.
                let of_point = |point| Stretch { first: self.find(point).map_or(0, |(_, slot)| index(slot)), count: 1 };
                stretches.extend(run.points().skip(lead).step_by(step).map(of_point));
            }
        }
    }
}

fn blocks_of(run: Run, origin: i64, block: i64) -> Run {
    let number = |index: i64| (index - origin) >> block.trailing_zeros();
    Run { start: number(run.start), end: number(run.end - 1) + 1, ..run }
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

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{Centering, ErrorKind, MeshBuilder};

    /// A layout holds no values, so this needs none of the 35 GB that a solve would.
    #[test]
    fn a_level_has_room_for_as_many_points_as_slots_can_number() {
        let layout_of = |rows: usize| {
            let mesh = MeshBuilder::new(Centering::Cell, &[0.0; 2], &[1.0; 2], &[1 << 22, rows])?.finalize()?;
            let lattice = mesh.levels()[0].lattice;
            ArrayLayout::plain(lattice, &Region::from_boxes(&lattice, [lattice.domain()]))
        };
        let largest = layout_of(1023).unwrap();
        assert_eq!((largest.slot([(1 << 22) - 1, 1022, 0]) - largest.slot([0; 3])) as usize, (1023 << 22) - 1);
        let refusal = layout_of(1024).err().unwrap();
        assert!(refusal.kind() == ErrorKind::OutOfMemory && refusal.to_string().contains("the limit in one process"));
    }
}
