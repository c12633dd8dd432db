//! Boxes of values that one rank works out for the patches of another.

use std::array::from_fn;

use crate::error::Result;
use crate::field::{Array, Taps, View, remap};
use crate::mesh::IndexBox;
use crate::runtime::{ByRank, Team, probe_memory};

/// Each is a tag, the corners of its box and its values.
#[derive(Default)]
pub(super) struct Parcels(ByRank<f64>);

const HEAD: usize = 7;

fn array(values: *mut f64, points: &IndexBox) -> Array {
    Array::of_view(&View::packed(values, from_fn(|axis| points.len(axis) as usize)), points.start)
}

impl Parcels {
    /// Adds one with the weighted sums of an array at some points.
    ///
    /// # Safety
    /// The taps are within the array.
    pub(super) unsafe fn pack(
        &mut self,
        team: &Team,
        [rank, tag]: [usize; 2],
        from: Array,
        taps: &[Taps; 3],
        points: &IndexBox,
    ) -> Result<()> {
        let values = self.0.entry(rank).or_default();
        probe_memory(16.0 * (values.len() as f64 + points.volume() as f64))?;
        values.extend([tag as i64].iter().chain(&points.start).chain(&points.end).map(|&word| word as f64));
        let first = values.len();
        values.resize(first + points.volume() as usize, 0.0);
        // SAFETY: the caller's, and the parcel has room for the points.
        unsafe { remap(team, from, taps, array(values[first..].as_mut_ptr(), points), points, false) };
        Ok(())
    }

    /// Sends them, and returns those that come. Collective.
    pub(super) fn deliver(self, team: &Team) -> Result<Self> {
        team.ranks.deliver(self.0).map(Self)
    }

    /// Calls with the tag, the points and the values of each.
    pub(super) fn open(mut self, mut take: impl FnMut(usize, &IndexBox, Array) -> Result<()>) -> Result<()> {
        for mut values in self.0.values_mut().map(|values| &mut values[..]) {
            while let Some(head) = values.split_off_mut(..HEAD) {
                let points = IndexBox::from_ranges(|axis| (head[1 + axis] as i64, head[4 + axis] as i64));
                let own = values.split_off_mut(..points.volume() as usize).expect("a parcel is whole");
                take(head[0] as usize, &points, array(own.as_mut_ptr(), &points))?;
            }
        }
        Ok(())
    }
}

/// The taps that copy some points.
pub(super) fn copying(points: &IndexBox) -> [Taps; 3] {
    from_fn(|axis| Taps::new(points.start[axis]..points.end[axis], |index| std::iter::once((index, 1.0))))
}
