//! Transforms of a box, with a product between the forward and the inverse one, in three trips through memory.
//!
//! The first trip transforms across the rows of each plane. The second takes one of the resulting modes at a time, and
//! does the other two axes, the product and their inverses in cache. The third undoes the first. Ranks
//! divide up the planes in the first and the third trip, and the modes in the second.

mod batch;
mod distribution;
mod fft;
mod line;
#[cfg(test)]
mod tests;

pub(crate) use batch::{BATCH, Pair, Row, rows_of};
pub(crate) use fft::fast_length;
pub(crate) use line::{Extension, Line};

use std::ops::Range;

use crate::error::Result;
use crate::runtime::{Buffer, Ranks, Team, WriteView};
use batch::transpose;
use line::{Strided, Way};

/// A part of the box: [`BATCH`] points along axis 0, all along axis 1, and one along axis 2.
#[derive(Clone, Copy)]
pub(crate) struct Strip {
    pub first: usize,
    pub plane: usize,
}

/// A part of the spectrum: a row for every mode of axis 0, with [`BATCH`] modes of another axis in its lanes, at one
/// mode of the third; see [`Transform::sheet_axes`]. Lanes past the last mode hold zero.
#[derive(Clone, Copy)]
pub(crate) struct Sheet {
    pub first: usize,
    pub outer: usize,
    /// The sheets of a slab are visited together.
    pub slab: usize,
}

/// What becomes of the sheets after the second trip has shown them.
#[derive(Clone, Copy, PartialEq)]
enum Changes {
    Kept,
    Dropped,
}

pub(crate) struct Transform {
    pub lines: [Line; 3],
    /// This rank, and the count of all.
    rank: usize,
    size: usize,
    /// This rank's modes of axis 1 on all units.
    work: Buffer<Row>,
    /// For each other rank in turn, this rank's units of that one's `work`.
    outbox: Buffer<Row>,
}

impl Transform {
    pub(crate) fn new(lines: [Line; 3], ranks: &Ranks) -> Result<Self> {
        let mut transform = Self {
            lines,
            rank: ranks.rank(),
            size: ranks.size(),
            work: Buffer::zeroed(0)?,
            outbox: Buffer::zeroed(0)?,
        };
        transform.work = Buffer::zeroed(transform.steps(ranks.rank()).unit * transform.units())?;
        transform.outbox = Buffer::zeroed(transform.parcels().last().map_or(0, |parcel| parcel.1.end))?;
        Ok(transform)
    }

    fn is_flat(&self) -> bool {
        self.lines[2].extension == Extension::Periodic(1)
    }

    /// The axes of a sheet's rows, of its lanes, and the outer one.
    pub(crate) fn sheet_axes(&self) -> [usize; 3] {
        if self.is_flat() { [0, 1, 2] } else { [0, 2, 1] }
    }

    /// What the three trips multiply by.
    pub(crate) fn normalisation(&self) -> f64 {
        self.lines.iter().map(Line::normalisation).product()
    }

    fn strips(&self) -> usize {
        self.lines[0].points().div_ceil(BATCH)
    }

    /// The sheets that are transformed together.
    fn sheets(&self) -> usize {
        self.lines[2].modes().div_ceil(BATCH)
    }

    /// The rows of a part of the scratch that holds any line, and of one that holds the sheets.
    fn scratch_rows(&self) -> [usize; 2] {
        let longest = self.lines.iter().map(|line| line.rows().next_multiple_of(BATCH)).max().unwrap_or(0);
        [longest, self.sheets() * self.strips() * BATCH]
    }

    /// The scratch values that each thread needs.
    pub(crate) fn scratch(&self) -> usize {
        let [line, sheets] = self.scratch_rows();
        (2 * line + sheets) * BATCH
    }

    /// Spare rows for a transform, rows for one line, and those of the sheets.
    fn divide<'a>(&self, scratch: &'a mut [f64]) -> [&'a mut [Row]; 3] {
        let [line, sheets] = self.scratch_rows();
        rows_of(scratch)
            .get_disjoint_mut([0..line, line..2 * line, 2 * line..2 * line + sheets])
            .expect("the team is prepared")
    }

    fn work(&self) -> WriteView<'_, Row> {
        // SAFETY: the buffer is reached only through this, by methods that borrow `self` exclusively.
        WriteView::new(unsafe { std::slice::from_raw_parts_mut(self.work.as_raw(), self.work.len()) })
    }

    fn outbox(&self) -> WriteView<'_, Row> {
        // SAFETY: the buffer is reached only through this, by methods that borrow `self` exclusively.
        WriteView::new(unsafe { std::slice::from_raw_parts_mut(self.outbox.as_raw(), self.outbox.len()) })
    }

    /// The first trip. `read` fills a row for each point of axis 1, with zero in the lanes past the end of axis 0.
    /// It must follow an agreement of the ranks.
    pub(crate) fn load(&mut self, team: &Team, read: impl Fn(Strip, &mut [Row]) + Sync) {
        self.for_strips(team, |strip, homes, rows, spare| {
            read(strip, &mut rows[..self.lines[1].points()]);
            let packed = Strided::packed(rows);
            let line = &self.lines[1];
            // SAFETY: each task has its own strips.
            unsafe {
                if let [(_, whole)] = homes {
                    return line.run(team.simd(), Way::Forward, packed, *whole, spare);
                }
                line.run(team.simd(), Way::Forward, packed, packed, spare);
                homes.iter().for_each(|(modes, home)| {
                    modes.clone().zip(0..).for_each(|(mode, at)| home.set(at, packed.get(mode)))
                });
            }
        });
        self.transpose(&team.ranks, Way::Forward);
    }

    /// The third trip, which must follow an agreement too.
    pub(crate) fn store(&mut self, team: &Team, write: impl Fn(Strip, &mut [Row]) + Sync) {
        self.transpose(&team.ranks, Way::Back);
        self.for_strips(team, |strip, homes, rows, spare| {
            let packed = Strided::packed(rows);
            // SAFETY: each task has its own strips.
            unsafe {
                let from = if let [(_, whole)] = homes {
                    *whole
                } else {
                    homes.iter().for_each(|(modes, home)| {
                        modes.clone().zip(0..).for_each(|(mode, at)| packed.set(mode, home.get(at)))
                    });
                    packed
                };
                self.lines[1].run(team.simd(), Way::Back, from, packed, spare);
            }
            write(strip, &mut rows[..self.lines[1].points()]);
        });
    }

    /// Runs a task for each strip of this rank's, with where each range of its modes is kept.
    fn for_strips(&self, team: &Team, task: impl Fn(Strip, &[(Range<usize>, Strided)], &mut [Row], &mut [Row]) + Sync) {
        let units = self.units_of(self.rank);
        let strips = self.strips();
        let homes = self.homes();
        let per_unit = if self.is_flat() { 1 } else { strips };
        team.split(per_unit * units.len(), per_unit * units.len() * self.lines[1].modes() * BATCH, |range, scratch| {
            let [spare, rows, _] = self.divide(scratch);
            let mut places = Vec::new();
            for at in range {
                let unit = at / per_unit;
                let strip = at % per_unit;
                places.clear();
                places.extend(homes.iter().map(|(modes, rows, steps)| {
                    (modes.clone(), Strided { rows: rows.skip(unit * steps.unit + strip), step: steps.mode })
                }));
                let (plane, strip) = if self.is_flat() { (0, units.start + unit) } else { (units.start + unit, strip) };
                task(Strip { first: strip * BATCH, plane }, &places, rows, spare);
            }
        });
    }

    pub(crate) fn slabs(&self) -> usize {
        self.lines[1].modes().div_ceil(if self.is_flat() { BATCH } else { 1 })
    }

    pub(crate) fn sheets_of(&self, slab: usize) -> impl Iterator<Item = Sheet> + use<> {
        let (first, outer) = if self.is_flat() { (slab, 0) } else { (0, slab) };
        (first..first + self.sheets()).map(move |number| Sheet { first: number * BATCH, outer, slab })
    }

    /// Runs a task for each slab of this rank's. Those of a `group` run in order on one thread.
    pub(crate) fn for_slabs(&self, team: &Team, group: usize, task: impl Fn(usize, &mut [f64]) + Sync) {
        let slabs = self.slabs_of(self.rank);
        team.split(slabs.end.div_ceil(group) - slabs.start / group, self.work.len() * BATCH, |groups, scratch| {
            let [start, end] = [groups.start, groups.end].map(|at| (slabs.start / group + at) * group);
            (start.max(slabs.start)..end.min(slabs.end)).for_each(|slab| task(slab, scratch));
        });
    }

    /// The second trip, in which `change` has each sheet of the spectrum.
    pub(crate) fn filter(&mut self, team: &Team, change: impl Fn(Sheet, &mut [Row]) + Sync) {
        self.second_trip(team, 1, Changes::Kept, &change);
    }

    /// Shows `look` a copy of each sheet of the spectrum, with the slabs in groups as in [`Self::for_slabs`].
    pub(crate) fn visit(&mut self, team: &Team, group: usize, look: impl Fn(Sheet, &mut [Row]) + Sync) {
        self.second_trip(team, group, Changes::Dropped, &look);
    }

    fn second_trip(&mut self, team: &Team, group: usize, changes: Changes, visit: &(dyn Fn(Sheet, &mut [Row]) + Sync)) {
        let keeps = changes == Changes::Kept;
        let work = self.work();
        let level = team.simd();
        let is_flat = self.is_flat();
        let [along, across, planes] = &self.lines;
        let length = self.strips() * BATCH;
        let steps = self.steps(self.rank);
        let first = self.modes_of(self.rank).start;
        self.for_slabs(team, group, |slab, scratch| {
            let [spare, rows, sheets] = self.divide(scratch);
            // A flat box has its lanes' modes already.
            let (start, step, lanes) = match is_flat {
                true => (slab * BATCH, steps.mode, BATCH.min(across.modes() - slab * BATCH)),
                false => (slab, steps.unit, planes.modes()),
            };
            let column = |strip| Strided { rows: work.skip((start - first) * steps.mode + strip * steps.strip), step };
            // SAFETY: each task has its own slabs, and its scratch holds any line.
            unsafe {
                for strip in 0..self.strips() {
                    match is_flat {
                        true => (0..lanes).for_each(|at| rows[at] = column(strip).get(at)),
                        false => planes.run(level, Way::Forward, column(strip), Strided::packed(rows), spare),
                    }
                    rows[lanes..lanes.next_multiple_of(BATCH)].fill([0.0; BATCH]);
                    for (from, to) in rows.chunks(BATCH).zip(sheets.chunks_mut(length)) {
                        transpose(level, from, &mut to[strip * BATCH..]);
                    }
                }
                for (sheet, points) in self.sheets_of(slab).zip(sheets.chunks_mut(length)) {
                    along.run(level, Way::Forward, Strided::packed(points), Strided::packed(rows), spare);
                    visit(sheet, &mut rows[..along.modes()]);
                    if keeps {
                        along.run(level, Way::Back, Strided::packed(rows), Strided::packed(points), spare);
                    }
                }
                for strip in (0..self.strips()).filter(|_| keeps) {
                    for (to, from) in rows.chunks_mut(BATCH).zip(sheets.chunks(length)) {
                        transpose(level, &from[strip * BATCH..], to);
                    }
                    match is_flat {
                        true => (0..lanes).for_each(|at| column(strip).set(at, rows[at])),
                        false => planes.run(level, Way::Back, Strided::packed(rows), column(strip), spare),
                    }
                }
            }
        });
    }
}
