//! Problems with no Dirichlet datum.
//!
//! They are solved as `-div(eps grad phi) = rho - c` with `c` one more unknown, a uniform background that makes them
//! solvable. Each residual gives its volume-weighted mean to `c`. The weights need not be the exact null vector of
//! the composite operator: at convergence the residual is zero, and so is any mean of it. Pinning a node instead would
//! leave a point charge there.

use fearless_simd::{Simd, dispatch, f32x16, mask32x16, prelude::*};

use super::{Potential, Storage, VolumeFraction};
use crate::error::Result;
use crate::field::LANES;
use crate::problem::Problem;
use crate::runtime::{Largest, Ranks, Team};

/// The uniform density `c` that is taken from rho, on every scheme.
#[derive(Clone, Copy, Default)]
pub(crate) struct Background(Option<f64>);

/// The integral of a residual over some points, and their volume.
#[derive(Clone, Copy, Default)]
pub(crate) struct NetCharge {
    pub charge: f64,
    pub volume: f64,
}

impl Background {
    /// A problem needs none if something fixes the constant in its potential, or if electrons balance its charge.
    pub(crate) fn new(problem: &Problem, is_anchored: bool) -> Self {
        Self((!is_anchored && problem.electrons.is_none()).then_some(0.0))
    }

    pub(crate) fn is_needed(&self) -> bool {
        self.0.is_some()
    }

    pub(crate) fn density(&self) -> f64 {
        self.0.unwrap_or(0.0)
    }

    /// Starts a solve.
    pub(crate) fn reset(&mut self) {
        self.0 = self.0.map(|_| 0.0);
    }

    /// Takes up the mean of a residual, given its `net` charge on this rank, and returns that mean. A residual of 1 is
    /// a density of `unit`. The caller then subtracts the mean from the residual. Collective.
    pub(crate) fn take_mean(&mut self, ranks: &Ranks, net: NetCharge, unit: f64) -> Result<f64> {
        let mut sums = [net.charge, net.volume];
        ranks.sum(&mut sums)?;
        let mean = sums[0] / sums[1];
        self.0 = self.0.map(|density| density + mean * unit);
        Ok(mean)
    }

    /// What is subtracted from the potential at the end of a solve. Where its constant is free, that is its mean.
    pub(crate) fn free_constant(self, volume: f64, integral: impl FnOnce() -> Result<f64>) -> Result<f64> {
        if self.is_needed() { Ok(integral()? / volume) } else { Ok(0.0) }
    }
}

/// The sum of the stored residual over a multigrid level's valid points, and their volume in cells.
pub(super) fn of_level(team: &Team, potential: &Potential, residual: &[f32]) -> NetCharge {
    let level = &*potential.storage;
    let layout = &level.grid.layout;
    let halves = residual.split_at(residual.len() / 2);
    let parts = team.map(layout.segments(), layout.len(), |segments| {
        dispatch!(team.simd(), simd => {
            let zero = f32x16::splat(simd, 0.0);
            let mut sums = [zero.widen().0; 2];
            for chunk_index in level.grid.rows.over(segments.clone()).iter().flat_map(|row| row.chunks()) {
                for (parity, half) in [(0, halves.0), (1, halves.1)] {
                    let (valid, _, volume) = lanes(simd, level, chunk_index, parity);
                    let charge = f32x16::from_slice(simd, &half[chunk_index * LANES..][..LANES]);
                    for (at, values) in [(0, charge), (1, volume)] {
                        let (low, high) = valid.select(values, zero).widen();
                        sums[at] += low + high;
                    }
                }
            }
            [sums[0].reduce_sum(), sums[1].reduce_sum()]
        })
    });
    let add = |total: NetCharge, [charge, volume]: [f64; 2]| NetCharge {
        charge: total.charge + charge,
        volume: total.volume + volume,
    };
    let missing: f64 = missing_volumes(potential).map(|(_, volume)| f64::from(volume)).sum();
    parts.into_iter().fold(NetCharge { charge: 0.0, volume: -missing }, add)
}

/// The volume in cells that some points lack of that which the grid gives them, each with its place in a split array.
fn missing_volumes(potential: &Potential) -> impl Iterator<Item = (usize, f32)> {
    let grid = &potential.storage.grid;
    let half = grid.layout.len() / 2;
    potential.volume_fractions.iter().map(move |&VolumeFraction { place, fraction, .. }| {
        let place = place as usize;
        let entry = grid.entries[place % half / LANES][place / half] as usize;
        (place, (1.0 - fraction as f32) * grid.details[entry].volume[place % LANES])
    })
}

/// Takes a constant from the stored residual of a multigrid level's valid points, and returns the largest magnitude
/// left.
pub(super) fn subtract(team: &Team, potential: &Potential, residual: &mut [f32], constant: f32) -> f64 {
    missing_volumes(potential).for_each(|(place, volume)| residual[place] += volume * constant);
    let level = &*potential.storage;
    let layout = &level.grid.layout;
    let largest = Largest::default();
    layout.for_split_parts(team, layout.len(), residual, |segments, mut part, _| {
        dispatch!(team.simd(), simd => {
            let zero = f32x16::splat(simd, 0.0);
            let mut peak = zero;
            for chunk_index in level.grid.rows.over(segments.clone()).iter().flat_map(|row| row.chunks()) {
                for parity in 0..2 {
                    let (valid, residual_scale, volume) = lanes(simd, level, chunk_index, parity);
                    let stored = part.vector(chunk_index, parity);
                    let left = valid.select(volume.mul_add(-constant, f32x16::load_array_ref(simd, stored)), zero);
                    peak = peak.max((left * residual_scale).abs());
                    left.store_array(stored);
                }
            }
            largest.see(f64::from(peak.reduce_max()));
        });
    });
    largest.value()
}

/// Which even or odd points of a chunk are valid, their residual scales and their volumes.
#[inline(always)]
fn lanes<S: Simd>(simd: S, level: &Storage, chunk_index: usize, parity: usize) -> (mask32x16<S>, f32x16<S>, f32x16<S>) {
    // Gathers every second bit.
    let mut bits = level.owned().in_grid.bits(chunk_index) >> parity & 0x5555_5555;
    for (shift, keep) in [(1, 0x3333_3333), (2, 0x0f0f_0f0f), (4, 0x00ff_00ff), (8, 0x0000_ffff)] {
        bits = (bits | bits >> shift) & keep;
    }
    let entry = level.grid.entries[chunk_index][parity] as usize;
    let residual_scale = &level.grid.stencils[entry].residual_scale;
    let volume = &level.grid.details[entry].volume;
    (
        mask32x16::from_bitmask(simd, u64::from(bits)),
        f32x16::load_array_ref(simd, residual_scale),
        f32x16::load_array_ref(simd, volume),
    )
}
