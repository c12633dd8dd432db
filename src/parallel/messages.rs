//! Messages that are planned once and replayed: one to and from each neighbour.

use std::ops::Range;
use std::sync::{Mutex, MutexGuard, PoisonError};

use bytemuck::Pod;

use crate::error::Result;
use crate::runtime::{Buffer, ByRank, Carver, List, Phase, Ranks, profile};

/// An end of the messages: the rank that owns the values, or the one that asked for them.
#[derive(Clone, Copy)]
pub(crate) enum End {
    Owner,
    Asker,
}

impl End {
    fn other(self) -> Self {
        match self {
            Self::Owner => Self::Asker,
            Self::Asker => Self::Owner,
        }
    }
}

/// One message, as one end sees it.
struct Message<E> {
    /// The rank at the other end.
    rank: usize,
    entries: List<E>,
    /// The end whose buffer holds the values, and where. A rank's message to itself stays in the owner's buffer.
    buffer: End,
    place: Range<usize>,
}

/// Messages of values `T`. Each entry `E` of a message says where some consecutive values belong.
pub(crate) struct Messages<T: Pod, E> {
    /// For each [`End`].
    messages: [Vec<Message<E>>; 2],
    buffers: Mutex<[Buffer<T>; 2]>,
}

/// Messages that have arrived.
#[must_use]
pub(crate) struct Arrived<'a, T: Pod, E> {
    messages: &'a [Message<E>],
    buffers: MutexGuard<'a, [Buffer<T>; 2]>,
    _timer: profile::Timer,
}

impl<T: Pod, E> Messages<T, E> {
    /// From the entries that this rank has `as_owner` and `as_asker`. The two ends of a message list the same values in
    /// the same order, and an entry stands for `count` of them. Collective.
    pub(crate) fn new(
        ranks: &Ranks,
        as_owner: ByRank<E>,
        as_asker: ByRank<E>,
        count: impl Fn(&E) -> usize,
    ) -> Result<Self> {
        let mut messages: [Vec<Message<E>>; 2] = Default::default();
        let mut lens = [0; 2];
        for (end, by_rank) in [(End::Owner, as_owner), (End::Asker, as_asker)] {
            for (rank, mut entries) in by_rank.into_iter().filter(|(_, entries)| !entries.is_empty()) {
                entries.shrink_to_fit();
                let to_self =
                    messages[End::Owner as usize].iter().find(|sent| sent.rank == rank && rank == ranks.rank());
                let (buffer, place) = match to_self {
                    Some(sent) => (End::Owner, sent.place.clone()),
                    None => {
                        let start = lens[end as usize];
                        lens[end as usize] += entries.iter().map(&count).sum::<usize>();
                        (end, start..lens[end as usize])
                    }
                };
                messages[end as usize].push(Message { rank, entries: entries.into(), buffer, place });
            }
        }
        let buffers = Mutex::new([Buffer::zeroed(lens[0])?, Buffer::zeroed(lens[1])?]);
        ranks.agree().map(|()| Self { messages, buffers })
    }

    /// Calls `pack` to fill each message of one end, and sends them to the other end.
    pub(crate) fn send(&self, ranks: &Ranks, from: End, mut pack: impl FnMut(&[E], &mut [T])) -> Arrived<'_, T, E> {
        let timer = profile::time(Phase::Exchange);
        let mut buffers = self.buffers.lock().unwrap_or_else(PoisonError::into_inner);
        let to = from.other();
        for message in &self.messages[from as usize] {
            pack(&message.entries, &mut buffers[message.buffer as usize][message.place.clone()]);
        }

        let [sent, received] = buffers.get_disjoint_mut([from as usize, to as usize]).expect("there are two ends");
        let remote = |end: End| self.messages[end as usize].iter().filter(|message| message.rank != ranks.rank());
        let mut received = Carver::new(received);
        ranks.exchange(
            remote(from).map(|message| (message.rank, &sent[message.place.clone()])),
            remote(to).map(|message| (message.rank, received.take(message.place.clone()))),
        );
        Arrived { messages: &self.messages[to as usize], buffers, _timer: timer }
    }
}

impl<T: Pod, E> Arrived<'_, T, E> {
    /// Shows `unpack` each message, from the highest rank down, so that the lowest rank has the last word.
    pub(crate) fn unpack(mut self, mut unpack: impl FnMut(&[E], &mut [T])) {
        for message in self.messages.iter().rev() {
            unpack(&message.entries, &mut self.buffers[message.buffer as usize][message.place.clone()]);
        }
    }
}
