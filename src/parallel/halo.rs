//! Halo exchange: the points of a work array whose values come from other ranks.

use super::messages::{End, Messages};
use crate::error::Result;
use crate::mesh::{Region, Run};
use crate::runtime::{ByRank, Precision, Ranks};

/// Consecutive places of an array.
#[derive(Clone, Copy)]
pub(crate) struct Stretch {
    pub first: u32,
    pub count: u32,
}

/// Where work arrays keep the points of a grid.
pub(crate) trait Placement {
    /// Appends the places that an array of `T` has for a run of points. Their order is the same on every rank.
    fn place<T: Precision>(&self, run: Run, stretches: &mut Vec<Stretch>);
}

/// The messages that give some points the values that their owners have.
pub(crate) struct Halo<T: Precision>(Messages<T, Stretch>);

impl<T: Precision> Halo<T> {
    /// For the points that are `wanted` from each other rank. Collective.
    pub(crate) fn new(ranks: &Ranks, layout: &impl Placement, mut wanted: Vec<(usize, Region)>) -> Result<Self> {
        wanted.retain(|(rank, _)| *rank != ranks.rank());
        Self::between(ranks, layout, layout, &wanted)
    }

    /// For copies from arrays of one layout to arrays of another. Points may be `wanted` from this rank too.
    /// Collective.
    pub(crate) fn between<P: Placement>(ranks: &Ranks, from: &P, to: &P, wanted: &[(usize, Region)]) -> Result<Self> {
        let requests: ByRank<[i64; 4]> =
            wanted.iter().map(|(rank, points)| (*rank, points.runs().iter().map(Run::words).collect())).collect();
        let place_all = |layout: &P, requests: &ByRank<[i64; 4]>| -> ByRank<Stretch> {
            let of_runs = |runs: &[[i64; 4]]| {
                let mut stretches = Vec::new();
                runs.iter().for_each(|words| layout.place::<T>(Run::from_words(words), &mut stretches));
                stretches
            };
            requests.iter().map(|(&rank, runs)| (rank, of_runs(runs))).collect()
        };
        let received = place_all(to, &requests);
        let sent = place_all(from, &ranks.deliver(requests)?);
        Messages::new(ranks, sent, received, |stretch| stretch.count as usize).map(Self)
    }

    /// Sets the wanted points. Nothing that can fail may come between an agreement of the ranks and this.
    pub(crate) fn fill(&self, ranks: &Ranks, array: &mut [T]) {
        self.0
            .send(ranks, End::Owner, |stretches, message| pack(stretches, array, message))
            .unpack(|stretches, message| unpack(stretches, message, array));
    }

    /// Sets the wanted points of one array from the owners' copies of another.
    pub(crate) fn fill_from(&self, ranks: &Ranks, from: &[T], to: &mut [T]) {
        self.0
            .send(ranks, End::Owner, |stretches, message| pack(stretches, from, message))
            .unpack(|stretches, message| unpack(stretches, message, to));
    }
}

fn pack<T: Copy>(stretches: &[Stretch], array: &[T], mut message: &mut [T]) {
    for stretch in stretches {
        let values = message.split_off_mut(..stretch.count as usize).expect("the message has every point");
        values.copy_from_slice(&array[stretch.first as usize..][..values.len()]);
    }
}

fn unpack<T: Copy>(stretches: &[Stretch], mut message: &[T], array: &mut [T]) {
    for stretch in stretches {
        let values = message.split_off(..stretch.count as usize).expect("the message has every point");
        array[stretch.first as usize..][..values.len()].copy_from_slice(values);
    }
}
