//! Where the rows of a transform are kept, and their way between the ranks.
//!
//! A *unit* is a plane, or a strip if the box is flat. Each rank has some units in the first and the third trip, and
//! some modes of axis 1 in the second.

use std::ops::Range;

use super::line::Way;
use super::{BATCH, Row, Transform};
use crate::mesh::IndexBox;
use crate::runtime::{Ranks, WriteView};

/// In rows, from one unit, mode or strip to the next.
#[derive(Clone, Copy)]
pub(super) struct Steps {
    pub unit: usize,
    pub mode: usize,
    pub strip: usize,
}

impl Transform {
    fn part(&self, count: usize, rank: usize) -> Range<usize> {
        count * rank / self.size..count * (rank + 1) / self.size
    }

    pub(super) fn units(&self) -> usize {
        if self.is_flat() { self.strips() } else { self.lines[2].points() }
    }

    pub(super) fn units_of(&self, rank: usize) -> Range<usize> {
        self.part(self.units(), rank)
    }

    /// The points of a rank's units, counted from the first of the box.
    pub(crate) fn points_of(&self, rank: usize) -> IndexBox {
        let units = self.units_of(rank);
        let (axis, width) = if self.is_flat() { (0, BATCH) } else { (2, 1) };
        IndexBox::from_ranges(|a| {
            let range = if a == axis { units.start * width..units.end * width } else { 0..usize::MAX };
            (range.start.min(self.lines[a].points()) as i64, range.end.min(self.lines[a].points()) as i64)
        })
    }

    pub(super) fn slabs_of(&self, rank: usize) -> Range<usize> {
        self.part(self.slabs(), rank)
    }

    pub(crate) fn slabs_on_rank(&self) -> Range<usize> {
        self.slabs_of(self.rank)
    }

    pub(super) fn modes_of(&self, rank: usize) -> Range<usize> {
        let slabs = self.slabs_of(rank);
        let width = if self.is_flat() { BATCH } else { 1 };
        self.lines[1].modes().min(slabs.start * width)..self.lines[1].modes().min(slabs.end * width)
    }

    /// The steps of a rank's work array. They are odd, so that the rows of a line fall into different sets of the
    /// cache.
    pub(super) fn steps(&self, rank: usize) -> Steps {
        let modes = self.modes_of(rank).len();
        let strips = self.strips() | 1;
        let odd = |rows: usize| if modes > 0 { rows | 1 } else { 0 };
        match self.is_flat() {
            true => Steps { unit: odd(modes), mode: 1, strip: odd(modes) },
            false => Steps { unit: odd(strips * modes), mode: strips, strip: 1 },
        }
    }

    /// Each other rank that has modes, with its part of the outbox.
    pub(super) fn parcels(&self) -> impl Iterator<Item = (usize, Range<usize>)> {
        let units = self.units_of(self.rank).len();
        let mut end = 0;
        let others = (0..self.size).filter(|&rank| rank != self.rank);
        let parcels = others.map(move |rank| {
            let start = end;
            end += units * self.steps(rank).unit;
            (rank, start..end)
        });
        parcels.filter(|(_, rows)| !rows.is_empty())
    }

    /// For each range of modes, where this rank's first unit has them.
    pub(super) fn homes(&self) -> Vec<(Range<usize>, WriteView<'_, Row>, Steps)> {
        let outbox = self.outbox();
        let homes = self.parcels().map(|(rank, rows)| (rank, outbox.skip(rows.start)));
        let homes =
            homes.chain([(self.rank, self.work().skip(self.units_of(self.rank).start * self.steps(self.rank).unit))]);
        homes
            .map(|(rank, rows)| (self.modes_of(rank), rows, self.steps(rank)))
            .filter(|home| !home.0.is_empty())
            .collect()
    }

    /// Sends the outbox to the work arrays of the other ranks, or fetches it back.
    pub(super) fn transpose(&mut self, ranks: &Ranks, way: Way) {
        let step = self.steps(self.rank).unit;
        let lens = Vec::from_iter((0..self.size).map(|rank| (rank, self.units_of(rank).len() * step)));
        let parcels = Vec::from_iter(self.parcels().map(|(rank, rows)| (rank, rows.len())));
        let [by_units, by_modes] =
            [(&mut self.work[..], lens), (&mut self.outbox[..], parcels)].map(|(mut rows, lens)| {
                let parts = lens.into_iter().filter_map(|(rank, len)| Some((rank, rows.split_off_mut(..len)?)));
                Vec::from_iter(parts.filter(|(rank, rows)| *rank != self.rank && !rows.is_empty()))
            });
        let [sends, receives] = if let Way::Forward = way { [by_modes, by_units] } else { [by_units, by_modes] };
        ranks.exchange(sends.iter().map(|(rank, rows)| (*rank, &**rows)), receives.into_iter());
    }
}
