//! A seven-point operator point by point, in f64, as set-up builds it and packs it into a [`Grid`].

use std::array::from_fn;
use std::sync::Arc;

use rustc_hash::FxHashMap;

use super::grid::{self, Details, Grid, Stencil};
use crate::error::Result;
use crate::field::{CHUNK, LANES, Layout};
use crate::mesh::{Point, Region, Run};
use crate::runtime::Buffer;

/// One lane of a [`Stencil`]. The arms and the leak add up to 1.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct PointStencil {
    pub arms: [f64; 6],
    pub leak: f64,
    pub inflow: f64,
    pub gain: f64,
    pub share: f64,
}

const NO_UNKNOWN: u32 = 0;
const REGULAR: u32 = 1;

pub(crate) struct Operator {
    pub grid: Arc<Grid>,
    pub unknowns: Region,
    pub hints: Hints,
    points: Points,
}

/// What a coarser grid cannot learn from the problem alone.
#[derive(Default)]
pub(crate) struct Hints {
    /// Where, and with what conductance, nodes are tied to conductors.
    pub leaks: Vec<(Point, f64)>,
    /// For each axis, the cells whose high face has less resistance than its length gives it, and by how many cells.
    pub shortcuts: [Vec<(Point, f64)>; 3],
}

/// Each slot's stencil, by its number in a table.
struct Points {
    numbers: Buffer<u32>,
    table: Vec<PointStencil>,
}

impl Operator {
    /// The stencil of a stored point, if it is an unknown.
    pub(crate) fn stencil(&self, point: Point) -> Option<&PointStencil> {
        let number = self.points.numbers[self.grid.layout.slot(point) as usize];
        (number != NO_UNKNOWN).then(|| &self.points.table[number as usize])
    }
}

/// An operator under construction, whose unknowns start out regular.
pub(super) struct Assembly {
    layout: Layout,
    unknowns: Region,
    points: Points,
}

impl Assembly {
    pub(super) fn new(layout: Layout, unknowns: Region, regular: PointStencil) -> Result<Self> {
        let mut numbers = Buffer::zeroed(layout.len())?;
        unknowns.runs().iter().for_each(|run| numbers[layout.slots_of(run)].fill(REGULAR));
        let idle = PointStencil { arms: [0.0; 6], leak: 0.0, inflow: 1.0, gain: 0.0, share: 0.0 };
        Ok(Self { layout, unknowns, points: Points { numbers, table: vec![idle, regular] } })
    }

    /// Gives these unknowns another stencil.
    pub(super) fn set(&mut self, points: impl IntoIterator<Item = Run>, stencil: PointStencil) {
        let number = self.points.table.len() as u32;
        self.points.table.push(stencil);
        points.into_iter().for_each(|run| self.points.numbers[self.layout.slots_of(&run)].fill(number));
    }

    /// `diagonal` is that of a regular point.
    pub(super) fn finish(self, diagonal: f64, reflections: [f64; 6], hints: Hints) -> Operator {
        let Self { layout, unknowns, points } = self;
        let rows = grid::rows(&layout, &unknowns);
        let mut entries = vec![[0; 2]; layout.len() / CHUNK];
        let mut known = FxHashMap::default();
        known.insert([REGULAR; LANES], 0);
        for place in rows.all().iter().flat_map(|row| row.places()) {
            let numbers = &points.numbers[place * CHUNK..][..CHUNK];
            if numbers != [REGULAR; CHUNK] {
                entries[place] = from_fn(|parity| {
                    let next = known.len() as u32;
                    *known.entry(from_fn(|lane| numbers[2 * lane + parity])).or_insert(next)
                });
            }
        }
        let mut vectors: Vec<_> = known.into_iter().collect();
        vectors.sort_unstable_by_key(|&(_, entry)| entry);
        let lanes = || vectors.iter().map(|(numbers, _)| numbers.map(|number| &points.table[number as usize]));
        let details = |lanes: [&PointStencil; LANES]| Details {
            leak: lanes.map(|point| point.leak as f32),
            share: lanes.map(|point| point.share as f32),
        };
        let (stencils, details) = (lanes().map(pack).collect(), lanes().map(details).collect());
        let arms = from_fn(|axis| points.table[REGULAR as usize].arms[2 * axis]);
        Operator {
            grid: Arc::new(Grid { layout, rows, entries, stencils, details, arms, diagonal, reflections }),
            unknowns,
            hints,
            points,
        }
    }
}

fn pack(lanes: [&PointStencil; LANES]) -> Stencil {
    Stencil {
        arms: from_fn(|arm| lanes.map(|point| point.arms[arm] as f32)),
        inflow: lanes.map(|point| point.inflow as f32),
        // An unknown must never look like a lane that is none.
        gain: lanes.map(|point| if point.gain > 0.0 { (point.gain as f32).max(f32::MIN_POSITIVE) } else { 0.0 }),
    }
}
