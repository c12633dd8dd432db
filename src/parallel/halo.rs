//! The points of a work array whose values come from other ranks.

use bytemuck::Pod;

use super::messages::{End, Messages};
use crate::error::Result;
use crate::field::{ArrayLayout, Slot};
use crate::mesh::{Region, Run};
use crate::runtime::{ByRank, Ranks, Shared};

/// Consecutive places of an array: the first and their count.
type Span = [u32; 2];

/// Arrays of f32 are split, and those of f64 natural.
pub(crate) struct Halo<T: Pod>(Messages<T, Span>);

impl<T: Pod> Halo<T> {
    const IS_SPLIT: bool = size_of::<T>() == size_of::<f32>();

    /// For the points that are `wanted` from each other rank. Collective.
    pub(crate) fn new(ranks: &Ranks, layout: &ArrayLayout, mut wanted: Vec<(usize, Region)>) -> Result<Self> {
        wanted.retain(|(rank, _)| *rank != ranks.rank());
        Self::between(ranks, [layout; 2], &wanted)
    }

    /// The same from arrays of one layout to those of another, this rank's own included.
    pub(crate) fn between(ranks: &Ranks, layouts: [&ArrayLayout; 2], wanted: &[(usize, Region)]) -> Result<Self> {
        let asked: ByRank<[i64; 4]> =
            wanted.iter().map(|(rank, points)| (*rank, points.runs().iter().map(Run::words).collect())).collect();
        let spans = |layout: &ArrayLayout, mail: &ByRank<[i64; 4]>| -> ByRank<Span> {
            let of_runs = |runs: &[[i64; 4]]| {
                let mut spans = Vec::new();
                runs.iter().for_each(|words| Self::place(layout, Run::from_words(words), &mut spans));
                spans
            };
            mail.iter().map(|(&rank, runs)| (rank, of_runs(runs))).collect()
        };
        let own = spans(layouts[1], &asked);
        Messages::new(ranks, [spans(layouts[0], &ranks.deliver(asked)?), own], |span| span[1] as usize).map(Self)
    }

    /// Every layout starts its chunks on even points, so all ranks part a run alike.
    fn place(layout: &ArrayLayout, run: Run, spans: &mut Vec<Span>) {
        let step = if Self::IS_SPLIT { 2 } else { 1 };
        let index = |slot: Slot| if Self::IS_SPLIT { layout.split_index()(slot) as u32 } else { slot };
        let [first, last] = [run.start, run.end - 1].map(|i| layout.find([i, run.j, run.k]));
        for lead in 0..step.min(run.len()) {
            match first.filter(|first| last.is_some_and(|last| last.0 == first.0)) {
                Some((_, slot)) => spans.push([index(slot + lead as Slot), (run.len() - lead).div_ceil(step) as u32]),
                // A point that its owner does not store is a spare slot, which holds zero.
                None => spans.extend(
                    run.points().skip(lead).step_by(step).map(|at| [layout.find(at).map_or(0, |at| index(at.1)), 1]),
                ),
            }
        }
    }

    /// Sets the wanted points. Nothing that can fail may come between an agreement and this.
    pub(crate) fn fill(&self, ranks: &Ranks, array: &mut [T]) {
        let array = Shared::new(array);
        self.carry(ranks, array, array);
    }

    /// The same from another array.
    pub(crate) fn fill_from(&self, ranks: &Ranks, from: &[T], to: &mut [T]) {
        self.carry(ranks, Shared::read_only(from), Shared::new(to));
    }

    fn carry(&self, ranks: &Ranks, from: Shared<T>, to: Shared<T>) {
        let parts = |spans: &[Span], mut message: &mut [T], copy: &dyn Fn(usize, &mut [T])| {
            for &[first, count] in spans {
                let part;
                (part, message) = message.split_at_mut(count as usize);
                copy(first as usize, part);
            }
        };
        // SAFETY: the spans were made for arrays of these layouts, and one thread does all.
        unsafe {
            self.0.carry(
                ranks,
                End::Owner,
                |spans, message| {
                    parts(spans, message, &|first, part| part.copy_from_slice(from.slice(first, part.len())))
                },
                |spans, message| {
                    parts(spans, message, &|first, part| to.slice_mut(first, part.len()).copy_from_slice(part))
                },
            );
        }
    }

    pub(crate) fn bytes(&self) -> usize {
        self.0.bytes()
    }
}
