//! Problems with no Dirichlet datum.
//!
//! They are solved as `-div(eps grad phi) = rho - c` with `c` one more unknown, a uniform background that makes them
//! solvable. Each residual gives its volume-weighted mean to `c`. The weights need not be the exact null vector of
//! the composite operator: at convergence the residual is zero, and so is any mean of it. Pinning a node instead would
//! leave a point charge there.

use fearless_simd::{Simd, dispatch, f32x16, mask32x16, prelude::*};

use super::storage::Storage;
use crate::field::LANES;
use crate::runtime::{Largest, Shared, Team};

/// The sums, over a multigrid level's valid points, of the stored residual and of their shares of a cell.
pub(crate) fn sums(team: &Team, mg_level: &Storage, residual: &[f32]) -> [f64; 2] {
    let layout = &mg_level.grid.layout;
    let halves = residual.split_at(residual.len() / 2);
    let parts = team.map(layout.segments(), layout.len(), |segments| {
        dispatch!(team.simd(), simd => {
            let zero = f32x16::splat(simd, 0.0);
            let mut sums = [zero.widen().0; 2];
            for place in mg_level.grid.rows.over(segments.clone()).iter().flat_map(|row| row.places()) {
                for (parity, half) in [(0, halves.0), (1, halves.1)] {
                    let (valid, _, share) = lanes(simd, mg_level, place, parity);
                    let charge = f32x16::from_slice(simd, &half[place * LANES..][..LANES]);
                    for (at, values) in [(0, charge), (1, share)] {
                        let (low, high) = valid.select(values, zero).widen();
                        sums[at] += low + high;
                    }
                }
            }
            [sums[0].reduce_sum(), sums[1].reduce_sum()]
        })
    });
    parts.into_iter().fold([0.0; 2], |total, part| [total[0] + part[0], total[1] + part[1]])
}

/// Takes a constant from the stored residual of a multigrid level's valid points, and returns the largest magnitude left.
pub(crate) fn subtract(team: &Team, mg_level: &Storage, residual: &mut [f32], constant: f32) -> f64 {
    let layout = &mg_level.grid.layout;
    let residual = Shared::new(residual);
    let largest = Largest::default();
    let halves = [residual, residual.skip(layout.len() / 2)];
    layout.for_segments(team, |segments, _| {
        dispatch!(team.simd(), simd => {
            let zero = f32x16::splat(simd, 0.0);
            let mut peak = zero;
            for place in mg_level.grid.rows.over(segments.clone()).iter().flat_map(|row| row.places()) {
                for parity in 0..2 {
                    let (valid, residual_scale, share) = lanes(simd, mg_level, place, parity);
                    // SAFETY: each task has its own segments.
                    unsafe {
                        let charge: f32x16<_> = halves[parity].load(simd, place * LANES);
                        let left = valid.select(share.mul_add(-constant, charge), zero);
                        peak = peak.max((left * residual_scale).abs());
                        halves[parity].store(place * LANES, left);
                    }
                }
            }
            largest.see(f64::from(peak.reduce_max()));
        });
    });
    largest.value()
}

/// Which even or odd points of a chunk are valid, their inflow and their share of a cell.
#[inline(always)]
fn lanes<S: Simd>(simd: S, mg_level: &Storage, place: usize, parity: usize) -> (mask32x16<S>, f32x16<S>, f32x16<S>) {
    // Gathers every second bit.
    let mut bits = mg_level.counted().2.bits(place) >> parity & 0x5555_5555;
    for (shift, keep) in [(1, 0x3333_3333), (2, 0x0f0f_0f0f), (4, 0x00ff_00ff), (8, 0x0000_ffff)] {
        bits = (bits | bits >> shift) & keep;
    }
    let entry = mg_level.grid.entries[place][parity] as usize;
    let residual_scale = &mg_level.grid.stencils[entry].residual_scale;
    let share = &mg_level.grid.details[entry].share;
    (
        mask32x16::from_bitmask(simd, u64::from(bits)),
        f32x16::load_array_ref(simd, residual_scale),
        f32x16::load_array_ref(simd, share),
    )
}
