//! The equations across a pipe for several waves at once, one to a lane, by sparse Gaussian elimination.
//!
//! The factors of all waves would take a hundred times the memory of the box, so each solve finds them anew. Each pivot
//! is the sum of what is left of its row, so nothing cancels at any aspect ratio.

use fearless_simd::{Simd, f64x8, prelude::*};

use super::section::{Row, Section};
use crate::error::Result;
use crate::multigrid::{EliminationOrder, Pattern};
use crate::runtime::Buffer;

pub(super) const LANES: usize = 8;

pub(super) type Lanes = [f64; LANES];

/// Unknowns go by their places in the order of elimination.
pub(super) struct Equations {
    rows: Vec<Row>,
    structure: Structure,
}

/// All that does not depend on the weights.
struct Structure {
    /// The section's unknowns that each of its rows has.
    neighbours: Vec<[Option<usize>; 4]>,
    order: EliminationOrder,
    /// For each unknown, the later ones in its row when its turn comes, and the earlier ones that have it in theirs.
    later: Pattern,
    earlier: Pattern,
}

/// What one thread needs to solve.
pub(super) struct Scratch {
    /// For each row that is done, over its pivot: the weights of its later unknowns, and its excess.
    weights: Buffer<Lanes>,
    excesses: Buffer<Lanes>,
    /// The weights of the row under way.
    row: Buffer<Lanes>,
}

impl Scratch {
    pub(super) fn fits(&self, equations: &Equations) -> bool {
        self.weights.len() >= equations.structure.later.items.len() && self.row.len() >= equations.rows.len()
    }
    pub(super) fn new(equations: &Equations) -> Result<Self> {
        Ok(Self {
            weights: Buffer::zeroed(with_room(equations.structure.later.items.len()))?,
            excesses: Buffer::zeroed(with_room(equations.rows.len()))?,
            row: Buffer::zeroed(with_room(equations.rows.len()))?,
        })
    }
}

/// The length to allocate for a count, which leaves room for the next cross-section of a moving box.
pub(super) fn with_room(count: usize) -> usize {
    count + count / 8
}

impl Equations {
    /// `None` if one wave would take more than some operations. An `old` order is kept if it fits.
    pub(super) fn new(section: &Section, most_operations: f64, old: Option<Self>) -> Result<Option<Self>> {
        let neighbours = Vec::from_iter(section.rows.iter().map(|row| row.arms.map(|arm| Some(arm?.0))));
        let structure = match old.map(|old| old.structure).filter(|old| old.neighbours == neighbours) {
            Some(structure) => structure,
            None => {
                let order = EliminationOrder::new(neighbours.iter().map(|&row| ascending(row)));
                if order.cost.operations > most_operations {
                    return Ok(None);
                }
                let later = order.later()?;
                Structure { neighbours, order, earlier: later.transposed()?, later }
            }
        };
        let EliminationOrder { unknowns, places, .. } = &structure.order;
        let by_places =
            |row: Row| Row { arms: row.arms.map(|arm| arm.map(|(to, weight)| (places[to], weight))), ..row };
        Ok(Some(Self { rows: unknowns.iter().map(|&unknown| by_places(section.rows[unknown])).collect(), structure }))
    }

    /// The place of an unknown of the section.
    #[inline(always)]
    pub(super) fn place(&self, unknown: usize) -> usize {
        self.structure.order.places[unknown]
    }

    /// Turns two right sides into their solutions, with an eigenvalue added to the diagonal in each lane.
    #[inline(always)]
    pub(super) fn solve<S: Simd>(
        &self,
        simd: S,
        eigenvalues: &Lanes,
        scratch: &mut Scratch,
        values: &mut [[Lanes; 2]],
    ) {
        let Structure { later, earlier, .. } = &self.structure;
        let Scratch { weights, excesses, row } = scratch;
        let row = &mut row[..];
        let zero = [0.0; LANES];
        for (unknown, equation) in self.rows.iter().enumerate() {
            let mut excess = load(simd, eigenvalues) + equation.excess;
            let mut sides = [load(simd, &values[unknown][0]), load(simd, &values[unknown][1])];
            for &(column, weight) in equation.arms.iter().flatten() {
                (load(simd, &row[column]) + weight).store_array(&mut row[column]);
            }
            // An earlier unknown hands its weight in this row on to its own later ones.
            for pivot in earlier.of(unknown).iter().map(|&pivot| pivot as usize) {
                let multiplier = load(simd, &std::mem::replace(&mut row[pivot], zero));
                for (&column, weight) in later.of(pivot).iter().zip(&weights[later.places(pivot)]) {
                    let entry = &mut row[column as usize];
                    load(simd, weight).mul_add(multiplier, load(simd, entry)).store_array(entry);
                }
                excess = load(simd, &excesses[pivot]).mul_add(multiplier, excess);
                for kind in 0..2 {
                    sides[kind] = load(simd, &values[pivot][kind]).mul_add(multiplier, sides[kind]);
                }
            }
            row[unknown] = zero;
            let mut diagonal = excess;
            for &column in later.of(unknown) {
                diagonal += load(simd, &row[column as usize]);
            }
            let inverse = f64x8::splat(simd, 1.0) / diagonal;
            for (&column, weight) in later.of(unknown).iter().zip(&mut weights[later.places(unknown)]) {
                (load(simd, &std::mem::replace(&mut row[column as usize], zero)) * inverse).store_array(weight);
            }
            (excess * inverse).store_array(&mut excesses[unknown]);
            for kind in 0..2 {
                (sides[kind] * inverse).store_array(&mut values[unknown][kind]);
            }
        }
        for unknown in (0..self.rows.len()).rev() {
            let mut sums = [load(simd, &values[unknown][0]), load(simd, &values[unknown][1])];
            for (&column, weight) in later.of(unknown).iter().zip(&weights[later.places(unknown)]) {
                for kind in 0..2 {
                    sums[kind] = load(simd, weight).mul_add(load(simd, &values[column as usize][kind]), sums[kind]);
                }
            }
            for kind in 0..2 {
                sums[kind].store_array(&mut values[unknown][kind]);
            }
        }
    }
}

#[inline(always)]
fn load<S: Simd>(simd: S, lanes: &Lanes) -> f64x8<S> {
    f64x8::load_array_ref(simd, lanes)
}

/// Each of some neighbours once, in ascending order.
fn ascending(mut neighbours: [Option<usize>; 4]) -> impl Iterator<Item = usize> + Clone {
    neighbours.sort();
    (0..4).filter(move |&at| at == 0 || neighbours[at] != neighbours[at - 1]).filter_map(move |at| neighbours[at])
}
