//! Particles a few dozen at a time, so that all but the scattered reads and writes are vector work.

use std::ops::Range;

use fearless_simd::{Level, Simd, dispatch, f64x8, prelude::*};

use super::columns::Streams;
use super::locator::{Descent, Locator, Spot, mark};
use super::{Lost, Positions, spline};
use crate::error::Result;
use crate::field::Row;
use crate::mesh::{Bounds, Lattice};
use crate::runtime::{Team, prefetch, truncate};

pub(super) const BATCH: usize = 128;

/// The work of one particle, in points of a grid.
pub(super) const COST: usize = 4;

/// The domain, as particles are placed in it.
pub(crate) struct Frame([Scale; 3]);

#[derive(Clone, Copy)]
struct Scale {
    lo: f64,
    hi: f64,
    /// The cells in a unit of length, and in all; and the last position within them.
    inverse: f64,
    cells: f64,
    top: f64,
    /// The periods in a cell.
    turns: Option<f64>,
}

/// The arrays come first, each on a cache line.
#[repr(C, align(64))]
pub(super) struct Batch {
    /// In cells of level 0, within the domain.
    pub positions: [[f64; BATCH]; 3],
    /// 1 for a particle that the plain kernel is to take, else 0.
    pub factors: [f64; BATCH],
    /// The first point that each shape reaches, the strides of y and z there, and the arguments of the weights.
    pub slots: [usize; BATCH],
    pub strides: [[usize; 2]; BATCH],
    pub parts: [[f64; BATCH]; 3],
    /// What all the particles so far come to.
    lowest: [[f64; 8]; 3],
    highest: [[f64; 8]; 3],
    /// Zero until a number is not finite.
    poison: [f64; 8],
    pub lost: Lost,
    pub particles: Range<usize>,
    /// Whether the first strides hold for all.
    is_one_block: bool,
}

impl Frame {
    pub(crate) fn new(lattice: &Lattice) -> Self {
        Self(lattice.axes.map(|axis| {
            let cells = axis.cells as f64;
            let turns = axis.periodic.then_some(1.0 / cells);
            Scale { lo: axis.lo, hi: axis.hi, inverse: 1.0 / axis.spacing(), cells, top: cells.next_down(), turns }
        }))
    }

    /// A box that holds the particles, in cells. It fails unless every position is finite.
    pub(crate) fn extent(&self, team: &Team, positions: &Positions) -> Result<Bounds> {
        let parts = team.map(positions.count(), positions.count(), |particles| {
            let mut extent = Bounds::around([0.0; 3], [0.0; 3]);
            for (a, (column, scale)) in positions.axes.iter().zip(&self.0).enumerate() {
                let [lo, hi] = dispatch!(team.simd(), simd => range(simd, column, particles.clone()))?;
                let [lo, hi] = [lo, hi].map(|x| (x - scale.lo) * scale.inverse);
                let is_wrapped = scale.turns.is_some() && (lo < 0.0 || hi >= scale.cells);
                [extent.lo[a], extent.hi[a]] =
                    if is_wrapped { [0.0, scale.top] } else { [lo, hi].map(|x| x.clamp(0.0, scale.top)) };
            }
            Some(extent)
        });
        if parts.contains(&None) {
            positions.check_finite()?;
        }
        Ok(parts.into_iter().flatten().fold(Bounds::NOTHING, Bounds::join))
    }

    /// Calls `visit` with each of some particles, its nearest position within the domain in cells, and whether it is
    /// there.
    pub(crate) fn for_each(
        &self,
        level: Level,
        positions: &Positions,
        particles: Range<usize>,
        mut visit: impl FnMut(usize, [f64; 3], bool),
    ) -> Result<()> {
        let mut batch = Batch::new();
        for part in batches(particles) {
            dispatch!(level, simd => batch.place(simd, self, positions, part.clone()));
            part.enumerate().for_each(|(at, particle)| visit(particle, batch.position(at), batch.factors[at] > 0.0));
        }
        if batch.is_finite() { Ok(()) } else { positions.check_finite() }
    }

    /// Calls `visit` with the position in cells of each particle within the domain.
    pub(crate) fn for_inside(&self, positions: &Positions, mut visit: impl FnMut([f64; 3])) -> Result<()> {
        let inside = |_, position, is_inside| {
            if is_inside {
                visit(position)
            }
        };
        self.for_each(Level::baseline(), positions, 0..positions.count(), inside)
    }
}

/// The least and the greatest of some values, if all are finite.
#[inline(always)]
fn range<S: Simd>(simd: S, column: &Row, particles: Range<usize>) -> Option<[f64; 2]> {
    let (vectors, _) = column.as_slice().map_or(&[][..], |all| &all[particles.clone()]).as_chunks::<8>();
    let first = f64x8::splat(simd, column.get(particles.start));
    let mut lo = first;
    let mut hi = first;
    let mut poison = f64x8::splat(simd, 0.0);
    for values in vectors {
        prefetch(values.as_ptr().wrapping_add(512));
        let values = f64x8::load_array_ref(simd, values);
        lo = lo.min(values);
        hi = hi.max(values);
        poison += values * 0.0;
    }
    let mut lo = lo.reduce_min();
    let mut hi = hi.reduce_max();
    let mut poison = poison.reduce_sum();
    for value in particles.skip(8 * vectors.len()).map(|particle| column.get(particle)) {
        lo = lo.min(value);
        hi = hi.max(value);
        poison += value * 0.0;
    }
    (poison == 0.0).then_some([lo, hi])
}

pub(super) fn batches(particles: Range<usize>) -> impl Iterator<Item = Range<usize>> {
    particles.clone().step_by(BATCH).map(move |first| first..particles.end.min(first + BATCH))
}

impl Batch {
    pub(super) fn new() -> Self {
        Self {
            particles: 0..0,
            positions: [[0.0; BATCH]; 3],
            factors: [0.0; BATCH],
            slots: [0; BATCH],
            strides: [[0; 2]; BATCH],
            parts: [[0.0; BATCH]; 3],
            lost: Lost::default(),
            is_one_block: false,
            lowest: [[f64::INFINITY; 8]; 3],
            highest: [[f64::NEG_INFINITY; 8]; 3],
            poison: [0.0; 8],
        }
    }

    #[inline(always)]
    pub(super) fn position(&self, at: usize) -> [f64; 3] {
        [self.positions[0][at], self.positions[1][at], self.positions[2][at]]
    }

    /// Calls a kernel with each particle and its strides, and with some beyond the last, whose factor is zero.
    #[inline(always)]
    pub(super) fn for_each(&self, streams: &Streams, mut kernel: impl FnMut(usize, [usize; 2])) {
        let strides = self.strides[0];
        for group in 0..self.particles.len().min(BATCH).div_ceil(8) {
            streams.ask_ahead(self.particles.start + 8 * group);
            if self.is_one_block {
                for at in 8 * group..8 * group + 8 {
                    kernel(at, strides);
                }
            } else {
                for at in 8 * group..8 * group + 8 {
                    kernel(at, self.strides[at]);
                }
            }
        }
    }

    pub(super) fn extent(&self) -> Bounds {
        Bounds {
            lo: self.lowest.map(|lanes| lanes.into_iter().fold(f64::INFINITY, f64::min)),
            hi: self.highest.map(|lanes| lanes.into_iter().fold(f64::NEG_INFINITY, f64::max)),
        }
    }

    pub(super) fn is_finite(&self) -> bool {
        self.poison == [0.0; 8]
    }

    /// Notes whether some more numbers are finite.
    #[inline(always)]
    pub(super) fn check<S: Simd>(&mut self, simd: S, values: &[f64; BATCH]) {
        let mut poison = f64x8::load_array(simd, self.poison);
        for values in values.as_chunks::<8>().0 {
            poison += f64x8::load_array_ref(simd, values) * 0.0;
        }
        self.poison = poison.to_array();
    }

    /// Reads some particles, and counts those outside the domain.
    #[inline(always)]
    pub(super) fn place<S: Simd>(&mut self, simd: S, frame: &Frame, positions: &Positions, particles: Range<usize>) {
        let count = particles.len();
        let zero = f64x8::splat(simd, 0.0);
        self.factors = [1.0; BATCH];
        self.factors[count..].fill(0.0);
        let mut spare;
        for (a, column) in positions.axes.iter().enumerate() {
            let given: &[f64; BATCH] = match column.as_slice().and_then(|all| all[particles.clone()].first_chunk()) {
                Some(packed) => packed,
                None => {
                    spare = [column.get(particles.start); BATCH];
                    column.read(particles.start, &mut spare[..count]);
                    &spare
                }
            };
            let given = given.as_chunks::<8>().0;
            let in_cells = self.positions[a].as_chunks_mut::<8>().0;
            let Scale { lo, hi, inverse, cells, turns, top } = frame.0[a];
            let mut lowest = zero + f64::INFINITY;
            let mut highest = zero - f64::INFINITY;
            let mut sum = zero;
            for (x, in_cells) in given.iter().zip(&mut *in_cells) {
                let at = (f64x8::load_array_ref(simd, x) - lo) * inverse;
                lowest = lowest.min(at);
                highest = highest.max(at);
                sum += at;
                *in_cells = at.to_array();
            }
            // Most batches are well within the domain, and need no more.
            let is_inside = lowest.simd_gt(0.0) & highest.simd_lt(top * (1.0 - 1e-12)) & sum.simd_ge(0.0);
            if !is_inside.all_true() {
                let mut poison = f64x8::load_array(simd, self.poison);
                lowest = zero + f64::INFINITY;
                highest = zero - f64::INFINITY;
                for ((x, in_cells), factors) in given.iter().zip(in_cells).zip(self.factors.as_chunks_mut::<8>().0) {
                    let x = f64x8::load_array_ref(simd, x);
                    let mut at = f64x8::load_array_ref(simd, in_cells);
                    poison += x * 0.0;
                    if let Some(turns) = turns {
                        at -= (at * turns).floor() * cells;
                    } else {
                        let is_inside = x.simd_ge(lo) & x.simd_le(hi);
                        *factors = is_inside.select(f64x8::load_array_ref(simd, factors), zero).to_array();
                    }
                    // NaN fails the comparison, so every position ends within the domain.
                    at = at.simd_gt(0.0).select(at, zero).min(top);
                    lowest = lowest.min(at);
                    highest = highest.max(at);
                    *in_cells = at.to_array();
                }
                self.poison = poison.to_array();
            }
            self.lowest[a] = lowest.min(f64x8::load_array(simd, self.lowest[a])).to_array();
            self.highest[a] = highest.max(f64x8::load_array(simd, self.highest[a])).to_array();
        }
        let mut inside = zero;
        for factors in self.factors.as_chunks::<8>().0 {
            inside += f64x8::load_array_ref(simd, factors);
        }
        self.lost.outside += count - inside.reduce_sum() as usize;
        self.particles = particles;
    }

    /// Finds the stencils on level 0, which is one block.
    #[inline(always)]
    pub(super) fn on_base<S: Simd>(&mut self, simd: S, locator: &Locator, order: usize) {
        /// Adding this leaves a whole number in the low bits.
        const WHOLE: f64 = (1u64 << 52) as f64;
        let lattice = &locator.levels[0].lattice;
        let block = &locator.levels[0].blocks[0];
        let lead = spline::lead(order) - lattice.point_offset(0);
        let strides = block.strides.map(|stride| stride as f64);
        let origin =
            (0..lattice.dim).fold(block.first as f64, |origin, a| origin - block.stored.start[a] as f64 * strides[a]);
        for (vector, slots) in self.slots.as_chunks_mut::<8>().0.iter_mut().enumerate() {
            let mut slot = f64x8::splat(simd, origin);
            for a in 0..3 {
                if a < lattice.dim {
                    let shifted = f64x8::from_slice(simd, &self.positions[a][8 * vector..][..8]) + lead;
                    let first = shifted.floor();
                    (shifted - first).store_slice(&mut self.parts[a][8 * vector..][..8]);
                    slot = first.mul_add(strides[a], slot);
                }
            }
            *slots = (slot + WHOLE).to_array().map(|slot| (slot.to_bits() - WHOLE.to_bits()) as usize);
        }
        self.strides[0] = [block.strides[1], block.strides[2]];
        self.is_one_block = true;
    }

    /// Finds each particle's level and stencil, and counts those in conductors. `take` is given the special ones,
    /// and returns false for any that it finds to be in a conductor after all.
    #[inline(always)]
    pub(super) fn on_levels(
        &mut self,
        locator: &Locator,
        order: usize,
        descent: &Descent,
        mut take: impl FnMut(usize, &Spot) -> Result<bool>,
    ) -> Result<()> {
        let dim = locator.mesh.dim();
        let lead = spline::lead(order) - locator.levels[0].lattice.point_offset(0);
        let least_scale = locator.levels[*descent.levels.start()].scale;
        let leads = [0, 1, 2].map(|axis| if axis < dim { lead } else { 0.0 });
        for at in 0..self.particles.len().next_multiple_of(8) {
            let spot = locator.find(self.position(at), descent);
            if spot.level.scale < least_scale {
                self.factors[at] = 0.0;
            }
            let mut first = [0; 3];
            for a in 0..3 {
                let shifted = spot.position[a] + leads[a];
                first[a] = truncate(shifted.floor());
                self.parts[a][at] = shifted - shifted.floor();
            }
            self.slots[at] = spot.block.slot(first);
            self.strides[at] = [spot.block.strides[1], spot.block.strides[2]];
            let is_special = descent.special.is_none_or(|special| spot.marks & special != 0);
            if (is_special || spot.marks & (mark::NEAR | mark::SOLID) != 0) && self.factors[at] > 0.0 {
                if locator.is_buried(&spot)? {
                    self.lost.in_conductors += 1;
                    self.factors[at] = 0.0;
                } else if is_special {
                    self.lost.in_conductors += usize::from(!take(at, &spot)?);
                    self.factors[at] = 0.0;
                }
            }
        }
        Ok(())
    }
}
