//! Messages that are planned once and replayed: one to and from each neighbour.

use std::ops::Range;
use std::sync::{Mutex, PoisonError};

use bytemuck::Pod;

use crate::error::Result;
use crate::runtime::{Buffer, ByRank, Ranks, bytes_of};

/// An end of the messages: the rank that owns the values, or the one that asked for them.
#[derive(Clone, Copy)]
pub(crate) enum End {
    Owner,
    Asker,
}

/// One message, as one end sees it.
struct Message<E> {
    rank: usize,
    entries: Vec<E>,
    /// In that end's buffer.
    place: Range<usize>,
}

/// Each entry `E` stands for some values `T`. A rank's message to itself stays in the owner's buffer.
pub(crate) struct Messages<T: Pod, E> {
    legs: [Vec<Message<E>>; 2],
    buffers: Mutex<[Buffer<T>; 2]>,
}

impl<T: Pod, E> Messages<T, E> {
    /// From the entries of each end, which stand for the same values in the same order. Collective.
    pub(crate) fn new(ranks: &Ranks, ends: [ByRank<E>; 2], count: impl Fn(&E) -> usize) -> Result<Self> {
        let (mut legs, mut lens): ([Vec<Message<E>>; 2], _) = (Default::default(), [0; 2]);
        for (end, mail) in ends.into_iter().enumerate() {
            for (rank, mut entries) in mail.into_iter().filter(|(_, entries)| !entries.is_empty()) {
                let own = legs[0].iter().find(|leg| leg.rank == ranks.rank() && leg.rank == rank);
                let place = own.map_or_else(
                    || lens[end]..lens[end] + entries.iter().map(&count).sum::<usize>(),
                    |leg| leg.place.clone(),
                );
                lens[end] = if own.is_some() { lens[end] } else { place.end };
                entries.shrink_to_fit();
                legs[end].push(Message { rank, entries, place });
            }
        }
        let buffers = Mutex::new([Buffer::zeroed(lens[0])?, Buffer::zeroed(lens[1])?]);
        ranks.agree().map(|()| Self { legs, buffers })
    }

    /// Packs the messages of one end, and unpacks those of the other, from the highest rank down.
    pub(crate) fn carry(
        &self,
        ranks: &Ranks,
        from: End,
        mut pack: impl FnMut(&[E], &mut [T]),
        mut unpack: impl FnMut(&[E], &mut [T]),
    ) {
        let mut buffers = self.buffers.lock().unwrap_or_else(PoisonError::into_inner);
        let (from, to, own) = (from as usize, 1 - from as usize, ranks.rank());
        let home = |end: usize, leg: &Message<E>| if leg.rank == own { 0 } else { end };
        self.legs[from].iter().for_each(|leg| pack(&leg.entries, &mut buffers[home(from, leg)][leg.place.clone()]));

        let [sent, received] = buffers.get_disjoint_mut([from, to]).expect("there are two ends");
        let remote = |end: usize| self.legs[end].iter().filter(|leg| leg.rank != own);
        let mut rest = &mut received[..];
        let mut passed = 0;
        let receives = remote(to).map(|leg| {
            let (part, after) = std::mem::take(&mut rest)[leg.place.start - passed..].split_at_mut(leg.place.len());
            rest = after;
            passed = leg.place.end;
            (leg.rank, part)
        });
        ranks.exchange(remote(from).map(|leg| (leg.rank, &sent[leg.place.clone()])), receives);

        self.legs[to].iter().rev().for_each(|leg| unpack(&leg.entries, &mut buffers[home(to, leg)][leg.place.clone()]));
    }

    pub(crate) fn bytes(&self) -> usize {
        let buffers = self.buffers.lock().map_or(0, |buffers| buffers.iter().map(Buffer::bytes).sum());
        buffers + self.legs.iter().flatten().map(|leg| bytes_of(&leg.entries)).sum::<usize>()
    }
}
