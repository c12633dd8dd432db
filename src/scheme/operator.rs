//! A seven-point operator point by point, in f64, as set-up builds it and packs it into a [`Grid`].

use std::array::from_fn;
use std::sync::Arc;

use rustc_hash::FxHashMap;

use super::Share;
use super::grid::{self, Details, Grid, Stencil};
use super::medium::{Local, Medium, Shares};
use crate::error::Result;
use crate::field::{CHUNK, LANES, Layout};
use crate::mesh::{Point, Region, Run};
use crate::runtime::{Buffer, Team};

/// One lane of a [`Stencil`]. The arms and the leak add up to 1.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct PointStencil {
    pub arms: [f64; 6],
    pub leak: f64,
    pub inflow: f64,
    pub gain: f64,
    pub share: f64,
}

impl PointStencil {
    const IDLE: Self = Self { arms: [0.0; 6], leak: 0.0, inflow: 1.0, gain: 0.0, share: 0.0 };

    /// As it is for an unknown with some number.
    fn for_number(self, number: u32) -> Self {
        Self { gain: if number & HELD == 0 { self.gain } else { -self.gain }, ..self }
    }

    /// The regular diagonal over the one that the point would have if it were not cut.
    pub(crate) fn weakness(&self) -> f64 {
        self.inflow * self.share
    }
}

const NO_UNKNOWN: u32 = 0;
const REGULAR: u32 = 1;
/// Added to the number of an unknown that another rank relaxes.
const HELD: u32 = 1 << 31;

pub(crate) struct Operator {
    pub grid: Arc<Grid>,
    pub unknowns: Region,
    pub hints: Hints,
    /// `None` if no other rank has a part in the grid.
    pub share: Option<Arc<Share>>,
}

/// What other grids cannot learn from the problem alone.
#[derive(Default)]
pub(crate) struct Hints {
    /// Where, and with what conductance, nodes are tied to conductors.
    pub leaks: Vec<(Point, f64)>,
    /// For each axis, the cells whose high face has less resistance than its length gives it, and by how many cells.
    pub shortcuts: [Vec<(Point, f64)>; 3],
    /// `None` if the coefficients are constant.
    pub medium: Option<Medium>,
    /// The points of the next finer grid that are not interpolated linearly from this one.
    pub uneven: Vec<(Point, Shares)>,
}

impl Operator {
    /// The stencil of a point as the cycle has it, if it is an unknown.
    pub(crate) fn stencil(&self, point: Point) -> Option<PointStencil> {
        let slot = self.grid.layout.slot(point) as usize;
        let (entry, lane) = (self.grid.entries[slot / CHUNK][slot & 1] as usize, slot % CHUNK / 2);
        let (stencil, details) = (&self.grid.stencils[entry], &self.grid.details[entry]);
        self.unknowns.contains(point).then(|| PointStencil {
            arms: stencil.arms.map(|arm| f64::from(arm[lane])),
            leak: f64::from(details.leak[lane]),
            inflow: f64::from(stencil.inflow[lane]),
            gain: f64::from(stencil.gain[lane].abs()),
            share: f64::from(details.share[lane]),
        })
    }
}

/// An operator under construction. Each unknown has a kind, from which its stencil is made.
pub(super) struct Assembly<K> {
    layout: Layout,
    unknowns: Region,
    /// Each slot's kind, counted from 1.
    numbers: Buffer<u32>,
    kinds: Vec<K>,
}

/// The entry of each chunk's even and odd points, and the table.
type Packed = (Vec<[u32; 2]>, Vec<(Stencil, Details)>);

impl<K: Sync> Assembly<K> {
    pub(super) fn new(layout: Layout, unknowns: Region, regular: K) -> Result<Self> {
        let mut numbers = Buffer::zeroed(layout.len())?;
        unknowns.runs().iter().for_each(|run| numbers[layout.slots_of(run)].fill(REGULAR));
        Ok(Self { layout, unknowns, numbers, kinds: vec![regular] })
    }

    /// Gives these unknowns another kind.
    pub(super) fn set(&mut self, points: impl IntoIterator<Item = Run>, kind: K) {
        self.kinds.push(kind);
        points.into_iter().for_each(|run| self.numbers[self.layout.slots_of(&run)].fill(self.kinds.len() as u32));
    }

    /// `stencil` makes that of a kind, at a point with some permittivity unless the coefficients are constant.
    pub(super) fn finish(
        mut self,
        team: &Team,
        reflections: [f64; 6],
        (hints, share): (Hints, Option<Arc<Share>>),
        stencil: impl Fn(&K, Option<(Point, &Local)>) -> PointStencil + Sync,
    ) -> Operator {
        for run in share.iter().flat_map(|share| self.unknowns.subtract(&share.relaxed()).runs().to_vec()) {
            self.numbers[self.layout.slots_of(&run)].iter_mut().for_each(|number| *number |= HELD);
        }
        let (rows, regular) = (grid::rows(&self.layout, &self.unknowns), stencil(&self.kinds[0], None));
        let (entries, table) = match &hints.medium {
            None => self.pack_by_kinds(rows.all(), |kind| stencil(kind, None)),
            Some(medium) => {
                self.pack_by_points(team, medium, regular, |kind, at, local| stencil(kind, Some((at, local))))
            }
        };
        let (Self { layout, unknowns, .. }, (stencils, details)) = (self, table.into_iter().unzip());
        let (arms, diagonal) = (from_fn(|axis| regular.arms[2 * axis]), layout.lattice.regular_diagonal());
        let grid = Arc::new(Grid { layout, rows, entries, stencils, details, arms, diagonal, reflections });
        Operator { grid, unknowns, hints, share }
    }

    fn pack_by_kinds(&self, rows: &[grid::Row], stencil: impl Fn(&K) -> PointStencil) -> Packed {
        let mut entries = vec![[0; 2]; self.layout.len() / CHUNK];
        let mut known = FxHashMap::default();
        known.insert([REGULAR; LANES], 0);
        for place in rows.iter().flat_map(|row| row.places()) {
            let numbers = &self.numbers[place * CHUNK..][..CHUNK];
            if numbers != [REGULAR; CHUNK] {
                entries[place] = from_fn(|parity| {
                    let next = known.len() as u32;
                    *known.entry(from_fn(|lane| numbers[2 * lane + parity])).or_insert(next)
                });
            }
        }
        let mut vectors: Vec<_> = known.into_iter().collect();
        vectors.sort_unstable_by_key(|&(_, entry)| entry);
        let table: Vec<_> = std::iter::once(PointStencil::IDLE).chain(self.kinds.iter().map(stencil)).collect();
        let of_number = |number: u32| table[(number & !HELD) as usize].for_number(number);
        (entries, vectors.iter().map(|(numbers, _)| pack(|lane| of_number(numbers[lane]))).collect())
    }

    /// Each part of the grid shares the entries that repeat within it.
    fn pack_by_points(
        &self,
        team: &Team,
        medium: &Medium,
        regular: PointStencil,
        stencil: impl Fn(&K, Point, &Local) -> PointStencil + Sync,
    ) -> Packed {
        let (layout, regular) = (&self.layout, pack(|_| regular));
        let hash =
            |entry: &(Stencil, Details)| std::hash::BuildHasher::hash_one(&rustc_hash::FxBuildHasher, bits(entry));
        let is_radial = layout.lattice.radial_axis() == Some(0);
        let parts = team.map(layout.segments(), 8 * layout.len(), |segments| {
            let (mut table, mut known) = (vec![regular], FxHashMap::from_iter([(hash(&regular), 0)]));
            let (mut entries, mut line) = (Vec::new(), Vec::new());
            for segment in segments {
                let (slots, chunks) = (layout.slots(segment..segment + 1), layout.blocks().runs()[segment]);
                let whole = Run {
                    start: layout.start_of_chunk(chunks.start),
                    end: layout.start_of_chunk(chunks.end),
                    ..chunks
                };
                line.clear();
                line.resize(slots.len(), PointStencil::IDLE);
                for (_, run) in self.unknowns.overlaps(whole) {
                    let mut last = (NO_UNKNOWN, Local::UNIFORM);
                    for (point, local) in run.points().zip(medium.along(&run)) {
                        let at = (point[0] - whole.start) as usize;
                        let own = (self.numbers[slots.start + at], local);
                        let is_repeat = std::mem::replace(&mut last, own) == own && !is_radial;
                        line[at] = if is_repeat {
                            line[at - 1]
                        } else {
                            stencil(&self.kinds[(own.0 & !HELD) as usize - 1], point, &local).for_number(own.0)
                        };
                    }
                }
                for chunk in line.chunks_exact(CHUNK) {
                    entries.push(from_fn(|parity| {
                        let entry = pack(|lane| chunk[2 * lane + parity]);
                        let found = known.entry(hash(&entry)).or_insert(table.len());
                        if table.get(*found).is_none_or(|other| bits(other) != bits(&entry)) {
                            *found = table.len();
                            table.push(entry);
                        }
                        *found as u32
                    }));
                }
            }
            (entries, table)
        });
        let (mut entries, mut table) = (vec![[0; 2]; layout.slots(0..0).start / CHUNK], vec![regular]);
        table.reserve_exact(parts.iter().map(|part| part.1.len() - 1).sum());
        for (own, part) in parts {
            let shift = |entry: u32| if entry == 0 { 0 } else { entry + table.len() as u32 - 1 };
            entries.extend(own.into_iter().map(|pair: [u32; 2]| pair.map(shift)));
            table.extend_from_slice(&part[1..]);
        }
        entries.resize(layout.len() / CHUNK, [0; 2]);
        (entries, table)
    }
}

fn bits((stencil, details): &(Stencil, Details)) -> [&[u8]; 5] {
    [stencil.arms.as_flattened(), &stencil.inflow, &stencil.gain, &details.leak, &details.share]
        .map(bytemuck::cast_slice)
}

fn pack(point: impl Fn(usize) -> PointStencil) -> (Stencil, Details) {
    let zero = [0.0; LANES];
    let (mut stencil, mut details) =
        (Stencil { arms: [zero; 6], inflow: zero, gain: zero }, Details { leak: zero, share: zero });
    for lane in 0..LANES {
        let point = point(lane);
        (0..6).for_each(|arm| stencil.arms[arm][lane] = point.arms[arm] as f32);
        stencil.inflow[lane] = point.inflow as f32;
        // An unknown must never look like a lane that is none.
        stencil.gain[lane] = if point.gain == 0.0 {
            0.0
        } else {
            (point.gain.abs() as f32).max(f32::MIN_POSITIVE).copysign(point.gain as f32)
        };
        (details.leak[lane], details.share[lane]) = (point.leak as f32, point.share as f32);
    }
    (stencil, details)
}
