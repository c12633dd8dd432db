//! A sparse linear map from the slots of one grid to some slots of another.

use std::ops::{Add, Mul};
use std::sync::Arc;

use rustc_hash::FxHashMap;

use super::CycleArrays;
use crate::field::Slot;
use crate::operator::Grid;
use crate::runtime::{Shared, Team, bytes_of};
use crate::scheme::{CoarseTerm, Interface};

/// The most rows in a block, which is the unit of parallel work.
const BLOCK_ROWS: usize = 512;

/// The two types of work array.
pub(crate) trait Precision:
    Copy + Default + Send + Sync + Add<Output = Self> + Mul<Output = Self> + Into<f64>
{
    fn from_f64(value: f64) -> Self;
}

impl Precision for f32 {
    fn from_f64(value: f64) -> Self {
        value as f32
    }
}

impl Precision for f64 {
    fn from_f64(value: f64) -> Self {
        value
    }
}

/// Rows that have the same weights. Each row of `slots` is a target and then its sources.
struct Block {
    weights: Vec<f64>,
    slots: Vec<Slot>,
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
            self.blocks.push(Block { weights: terms.iter().map(|term| term.1).collect(), slots: Vec::new() });
            self.blocks.len() - 1
        });
        self.blocks[block].slots.push(target);
        self.blocks[block].slots.extend(terms.iter().map(|term| term.0));
    }

    pub(super) fn finish(mut self) -> Interpolation {
        self.blocks.iter_mut().for_each(|block| block.slots.shrink_to_fit());
        Interpolation { blocks: self.blocks }
    }
}

impl Interpolation {
    /// Every slot that is read, some many times.
    pub(super) fn sources(&self) -> impl Iterator<Item = Slot> + '_ {
        let rows = self.blocks.iter().flat_map(|block| block.slots.chunks_exact(block.weights.len() + 1));
        rows.flat_map(|row| row[1..].iter().copied())
    }

    /// The same map between split arrays, given where each keeps the slots.
    pub(super) fn for_split_arrays(&self, from: &[u32], to: &[u32]) -> Self {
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
        let len = to.len();
        let to = Shared::new(to);
        // A scattered row takes as long as several points of a sweep.
        team.split(self.blocks.len(), 8 * BLOCK_ROWS * self.blocks.len(), |blocks, _| {
            for block in &self.blocks[blocks] {
                let weights: Vec<T> = block.weights.iter().map(|&weight| T::from_f64(weight)).collect();
                for row in block.slots.chunks_exact(weights.len() + 1) {
                    let sum = row[1..]
                        .iter()
                        .zip(&weights)
                        .fold(T::default(), |sum, (&slot, &weight)| sum + weight * from[slot as usize]);
                    assert!((row[0] as usize) < len);
                    // SAFETY: the index is in bounds, and each target has one row.
                    unsafe { to.set(row[0] as usize, sum) };
                }
            }
        });
    }

    pub(crate) fn bytes(&self) -> usize {
        self.blocks.iter().map(|block| size_of::<Block>() + bytes_of(&block.weights) + bytes_of(&block.slots)).sum()
    }
}

/// Maps between split arrays, each with the multigrid level that it reads and that multigrid level's grid.
impl Interface for Vec<(usize, Arc<Grid>, Interpolation)> {
    fn fill(&self, team: &Team, below: &[CycleArrays], correction: &mut [f32]) {
        self.iter().for_each(|(from, _, map)| map.apply(team, &below[*from].correction, correction));
    }

    fn rows(&self) -> Vec<(u32, Vec<CoarseTerm>)> {
        let mut rows = Vec::new();
        for (mg_level, grid, block) in
            self.iter().flat_map(|(mg_level, grid, map)| map.blocks.iter().map(move |block| (*mg_level, grid, block)))
        {
            for row in block.slots.chunks_exact(block.weights.len() + 1) {
                let source = |(&place, &weight)| {
                    Some(CoarseTerm { mg_level, point: grid.layout.point_at_split(place)?, weight })
                };
                rows.push((row[0], row[1..].iter().zip(&block.weights).filter_map(source).collect()));
            }
        }
        rows
    }

    fn bytes(&self) -> usize {
        self.iter().map(|(_, _, map)| map.bytes()).sum()
    }
}
