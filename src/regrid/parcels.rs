//! Boxes of values that one rank works out for the patches of another.

use crate::error::Result;
use crate::field::{AxisWeights, Update, View, ViewMut, transfer};
use crate::mesh::IndexBox;
use crate::runtime::{ByRank, Team, probe_memory};

/// Each is a tag, the corners of its box and its values.
#[derive(Default)]
pub(super) struct Parcels(ByRank<f64>);

const HEAD: usize = 7;

impl Parcels {
    /// Adds one for a rank, with the weighted sums of an array.
    pub(super) fn pack(
        &mut self,
        team: &Team,
        rank: usize,
        tag: usize,
        from: View,
        weights: &[AxisWeights; 3],
    ) -> Result<()> {
        let points = AxisWeights::target_of(weights);
        let values = self.0.entry(rank).or_default();
        probe_memory(16.0 * (values.len() as f64 + points.volume() as f64))?;
        values.extend([tag as i64].iter().chain(&points.start).chain(&points.end).map(|&word| word as f64));
        let first = values.len();
        values.resize(first + points.volume() as usize, 0.0);
        transfer(team, from, weights, &ViewMut::packed(&mut values[first..], &points), Update::Set)
    }

    /// Sends them, and returns those that come. Collective.
    pub(super) fn deliver(self, team: &Team) -> Result<Self> {
        team.ranks.deliver(self.0).map(Self)
    }

    /// Calls `take` with the tag and the values of each.
    pub(super) fn open(self, mut take: impl FnMut(usize, View) -> Result<()>) -> Result<()> {
        for mut rest in self.0.values().map(|values| &values[..]) {
            while let Some(head) = rest.split_off(..HEAD) {
                let points = IndexBox::from_ranges(|axis| (head[1 + axis] as i64, head[4 + axis] as i64));
                let values = rest.split_off(..points.volume() as usize).expect("a parcel is whole");
                take(head[0] as usize, View::packed(values, &points))?;
            }
        }
        Ok(())
    }
}
