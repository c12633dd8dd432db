//! A sparse linear map from the slots of one grid to some slots of another.

use std::sync::Arc;

use rustc_hash::FxHashMap;

use super::interface::CoarseFineInterface;
use super::level::NodeLevel;
use crate::field::Slot;
use crate::operator::Grid;
use crate::runtime::{Buffer, List, Precision, Scatter, Team};
use crate::scheme::{CoarseTerm, CycleArrays, Interface};

/// The most rows in a block, which is the unit of parallel work.
const BLOCK_ROWS: usize = 512;

/// Rows that have the same weights. Each row of `slots` is a target and then its sources.
struct Block {
    weights: List<f64>,
    slots: List<Slot>,
}

/// An interface has few distinct sets of weights, so its rows are grouped by them and store slots alone.
#[derive(Default)]
pub(crate) struct Interpolation {
    blocks: Vec<Block>,
}

#[derive(Default)]
pub(super) struct InterpolationBuilder {
    blocks: Vec<Block>,
    /// The block being filled for each set of weights, by their bits.
    open: FxHashMap<Vec<u64>, usize>,
    bits: Vec<u64>,
}

impl InterpolationBuilder {
    /// Adds the row of a target that has none yet.
    pub(super) fn push(&mut self, target: Slot, terms: &[(Slot, f64)]) {
        self.bits.clear();
        self.bits.extend(terms.iter().map(|term| term.1.to_bits()));
        let open = self.open.get(&self.bits).copied();
        let block = open.filter(|&block| self.blocks[block].slots.len() < BLOCK_ROWS * (terms.len() + 1));
        let block = block.unwrap_or_else(|| {
            self.open.insert(self.bits.clone(), self.blocks.len());
            self.blocks.push(Block { weights: terms.iter().map(|term| term.1).collect(), slots: List::default() });
            self.blocks.len() - 1
        });
        let row = std::iter::once(target).chain(terms.iter().map(|&(slot, _)| slot));
        self.blocks[block].slots.edit(|slots| slots.extend(row));
    }

    pub(super) fn finish(mut self) -> Interpolation {
        self.blocks.iter_mut().for_each(|block| block.slots.edit(Vec::shrink_to_fit));
        Interpolation { blocks: self.blocks }
    }
}

impl Interpolation {
    /// Each target, with its sources and their weights.
    pub(super) fn rows(&self) -> impl Iterator<Item = (Slot, impl Iterator<Item = (Slot, f64)>)> {
        self.blocks.iter().flat_map(|block| {
            let rows = block.slots.chunks_exact(block.weights.len() + 1);
            rows.map(|row| (row[0], row[1..].iter().copied().zip(block.weights.iter().copied())))
        })
    }

    /// Every slot that is read, some many times.
    pub(super) fn sources(&self) -> impl Iterator<Item = Slot> + '_ {
        self.rows().flat_map(|(_, terms)| terms.map(|term| term.0))
    }

    /// This map for split arrays, given where each keeps the slots.
    fn for_split_arrays(&self, from: &[u32], to: &[u32]) -> Self {
        let block = |block: &Block| {
            let mut slots = block.slots.clone();
            for row in slots.chunks_exact_mut(block.weights.len() + 1) {
                row[0] = to[row[0] as usize];
                row[1..].iter_mut().for_each(|slot| *slot = from[*slot as usize]);
            }
            Block { weights: block.weights.clone(), slots }
        };
        Self { blocks: self.blocks.iter().map(block).collect() }
    }

    /// Sets the targets.
    pub(crate) fn apply<T: Precision>(&self, team: &Team, from: &[T], to: &mut [T]) {
        let to = Scatter::new(to);
        // A scattered row takes as long as several points of a sweep.
        team.split(self.blocks.len(), 8 * BLOCK_ROWS * self.blocks.len(), |blocks, _| {
            for block in &self.blocks[blocks] {
                let weights: Vec<T> = block.weights.iter().map(|&weight| T::from_f64(weight)).collect();
                for row in block.slots.chunks_exact(weights.len() + 1) {
                    let sum = row[1..]
                        .iter()
                        .zip(&weights)
                        .fold(T::default(), |sum, (&slot, &weight)| sum + weight * from[slot as usize]);
                    to.set(row[0] as usize, sum);
                }
            }
        });
    }
}

/// The coarse-fine interface of a level, for the corrections of the V-cycle. Those have no boundary data.
pub(super) struct SplitInterface(Vec<SplitInterpolation>);

struct SplitInterpolation {
    /// The coarser multigrid level that it reads, and the grid of that.
    from: usize,
    grid: Arc<Grid>,
    map: Interpolation,
}

impl SplitInterface {
    /// `places` has, for each of the `coarser` levels and then for the interface's own, where a split array keeps each
    /// slot.
    pub(super) fn new(interface: &CoarseFineInterface, coarser: &[NodeLevel], places: &[Buffer<u32>]) -> Self {
        let split = |&(from, ref map): &(usize, Interpolation)| SplitInterpolation {
            from,
            grid: coarser[from].storage.grid.clone(),
            map: map.for_split_arrays(&places[from], &places[coarser.len()]),
        };
        Self(interface.interpolations.iter().map(split).collect())
    }
}

impl Interface for SplitInterface {
    fn fill(&self, team: &Team, coarser: &[CycleArrays], correction: &mut [f32]) {
        self.0.iter().for_each(|part| part.map.apply(team, &coarser[part.from].correction, correction));
    }

    fn rows(&self) -> Vec<(u32, Vec<CoarseTerm>)> {
        let mut rows = Vec::new();
        for &SplitInterpolation { from: mg_level, ref grid, ref map } in &self.0 {
            let source =
                |(place, weight)| Some(CoarseTerm { mg_level, point: grid.layout.point_at_split(place)?, weight });
            rows.extend(map.rows().map(|(target, terms)| (target, terms.filter_map(source).collect())));
        }
        rows
    }
}
