//! Transforms of a box, with a product between the forward and the inverse one, in three trips through memory.
//!
//! The first trip transforms across the rows of each plane. The second takes one of the resulting modes at a time, and
//! does the other two axes, the product and their inverses in cache. The third undoes the first.

mod batch;
mod fft;
mod line;
#[cfg(test)]
mod tests;

use batch::transpose;
pub(crate) use batch::{BATCH, Pair, Row, rows_of};
pub(crate) use fft::fast_length;
pub(crate) use line::{Extension, Line};
use line::{Strided, Way};

use crate::error::Result;
use crate::runtime::{Buffer, Shared, Team};

/// A part of the box: [`BATCH`] points along axis 0, all along axis 1, and one along axis 2.
#[derive(Clone, Copy)]
pub(crate) struct Strip {
    pub first: usize,
    pub plane: usize,
}

/// A part of the spectrum: a row for every mode of axis 0, with [`BATCH`] modes of another axis in its lanes, at one mode
/// of the third; see [`Transform::sheet_axes`]. Lanes past the last mode hold zero.
#[derive(Clone, Copy)]
pub(crate) struct Sheet {
    pub first: usize,
    pub outer: usize,
    /// The sheets of a slab are visited together.
    pub slab: usize,
}

pub(crate) struct Transform {
    pub lines: [Line; 3],
    /// By plane, by mode of axis 1, and by batch along axis 0.
    work: Buffer<Row>,
}

impl Transform {
    pub(crate) fn new(lines: [Line; 3]) -> Result<Self> {
        let mut transform = Self { lines, work: Buffer::zeroed(0)? };
        transform.work = Buffer::zeroed(transform.plane_step() * transform.lines[2].points())?;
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
    pub(crate) fn gain(&self) -> f64 {
        self.lines.iter().map(Line::gain).product()
    }

    fn strips(&self) -> usize {
        self.lines[0].points().div_ceil(BATCH)
    }

    /// In rows. Steps are odd, so that the rows of a line fall into different sets of the cache.
    fn mode_step(&self) -> usize {
        self.strips() | 1
    }

    fn plane_step(&self) -> usize {
        (self.mode_step() * self.lines[1].modes()) | 1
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

    fn work(&self) -> Shared<'_, Row> {
        // SAFETY: the buffer is reached only through this, by methods that borrow `self` exclusively.
        Shared::new(unsafe { std::slice::from_raw_parts_mut(self.work.as_raw(), self.work.len()) })
    }

    /// The first trip. `read` fills a row for each point of axis 1, with zero in the lanes past the end of axis 0.
    pub(crate) fn load(&mut self, team: &Team, read: impl Fn(Strip, &mut [Row]) + Sync) {
        self.for_strips(team, |strip, work, rows, spare| {
            read(strip, rows);
            // SAFETY: each task has its own strips.
            unsafe { self.lines[1].run(team.simd(), Way::Forward, Strided::packed(rows), work, spare) };
        });
    }

    /// The third trip.
    pub(crate) fn store(&mut self, team: &Team, write: impl Fn(Strip, &mut [Row]) + Sync) {
        self.for_strips(team, |strip, work, rows, spare| {
            // SAFETY: each task has its own strips.
            unsafe { self.lines[1].run(team.simd(), Way::Back, work, Strided::packed(rows), spare) };
            write(strip, rows);
        });
    }

    fn for_strips(&self, team: &Team, task: impl Fn(Strip, Strided, &mut [Row], &mut [Row]) + Sync) {
        let (work, strips) = (self.work(), self.strips());
        team.split(strips * self.lines[2].points(), self.work.len() * BATCH, |range, scratch| {
            let [spare, rows, _] = self.divide(scratch);
            for (plane, strip) in range.map(|at| (at / strips, at % strips)) {
                let work = Strided { rows: work.skip(plane * self.plane_step() + strip), step: self.mode_step() };
                task(Strip { first: strip * BATCH, plane }, work, &mut rows[..self.lines[1].points()], spare);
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

    /// Runs a task for each slab. Those of a `group` run in order on one thread.
    pub(crate) fn for_slabs(&self, team: &Team, group: usize, task: impl Fn(usize, &mut [f64]) + Sync) {
        team.split(self.slabs().div_ceil(group), self.work.len() * BATCH, |groups, scratch| {
            (groups.start * group..self.slabs().min(groups.end * group)).for_each(|slab| task(slab, scratch));
        });
    }

    /// The second trip, in which `change` has each sheet of the spectrum.
    pub(crate) fn filter(&mut self, team: &Team, change: impl Fn(Sheet, &mut [Row]) + Sync) {
        self.second_trip(team, 1, true, &change);
    }

    /// Shows `look` a copy of each sheet of the spectrum, with the slabs in groups as in [`Self::for_slabs`].
    pub(crate) fn visit(&mut self, team: &Team, group: usize, look: impl Fn(Sheet, &mut [Row]) + Sync) {
        self.second_trip(team, group, false, &look);
    }

    fn second_trip(&mut self, team: &Team, group: usize, keeps: bool, visit: &(dyn Fn(Sheet, &mut [Row]) + Sync)) {
        let (work, level, is_flat) = (self.work(), team.simd(), self.is_flat());
        let ([along, across, planes], length) = (&self.lines, self.strips() * BATCH);
        self.for_slabs(team, group, |slab, scratch| {
            let [spare, rows, sheets] = self.divide(scratch);
            // A flat box has its lanes' modes already.
            let (start, step, lanes) = match is_flat {
                true => (slab * BATCH, self.mode_step(), BATCH.min(across.modes() - slab * BATCH)),
                false => (slab, self.plane_step(), planes.modes()),
            };
            let column = |strip| Strided { rows: work.skip(start * self.mode_step() + strip), step };
            // SAFETY: each task has its own slabs, and its scratch holds any line.
            unsafe {
                for strip in 0..self.strips() {
                    match is_flat {
                        true => (0..lanes).for_each(|at| rows[at] = column(strip).rows.get(at * step)),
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
                        true => (0..lanes).for_each(|at| column(strip).rows.set(at * step, rows[at])),
                        false => planes.run(level, Way::Back, Strided::packed(rows), column(strip), spare),
                    }
                }
            }
        });
    }

    pub(crate) fn bytes(&self) -> usize {
        self.work.bytes() + self.lines.iter().map(Line::bytes).sum::<usize>()
    }
}
