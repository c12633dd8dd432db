//! The innermost loops of a deposit and a gather, for a shape of `N` points along each of `D` axes.
//!
//! They trust the slots of a [`Batch`] that has been placed on the locator's levels. Every position there lies within
//! the domain, and a shape reaches no further than its block's padding.

use fearless_simd::{Simd, f64x4, f64x8, prelude::*};

use super::batch::{BATCH, Batch};
use super::columns::Streams;
use super::spline::Weights;
use crate::runtime::{ReadView, WriteView};

/// Adds the charges of a batch to an array of all the locator's slots.
#[inline(always)]
pub(super) fn add_charges<const D: usize, const N: usize>(
    batch: &Batch,
    streams: &Streams,
    charges: &[f64; BATCH],
    weights: &mut Weights,
    array: &mut [f64],
) {
    let array = WriteView::new(array);
    weights.set::<D, N>(batch, charges);
    batch.for_each(
        streams,
        #[inline(always)]
        |at, [row, plane]| {
            let slot = batch.slots[at];
            let along: [f64; N] = std::array::from_fn(|i| weights.along[i][at]);
            for line in 0..N.pow(D as u32 - 1) {
                // SAFETY: a shape stays within its block's padding, and the array is borrowed exclusively.
                let points = unsafe { array.slice_mut(slot + line % N * row + line / N * plane, N) };
                let line_weight = weights.lines[line][at];
                for i in 0..N {
                    points[i] += line_weight * along[i];
                }
            }
        },
    );
}

/// Sets what is `found` at each particle of a batch, from an array with `C` values at each of the locator's slots.
#[inline(always)]
pub(super) fn interpolate<const D: usize, const N: usize, const C: usize, S: Simd>(
    simd: S,
    batch: &Batch,
    streams: &Streams,
    scales: &[f64; BATCH],
    weights: &mut Weights,
    values: &[f64],
    found: &mut [[f64; C]; BATCH],
) {
    let values = ReadView::new(values);
    weights.set::<D, N>(batch, scales);
    batch.for_each(
        streams,
        #[inline(always)]
        |at, [row, plane]| {
            let slot = batch.slots[at];
            let found = &mut found[at];
            // Two points of a vector are one load.
            let mut pairs = [f64x8::splat(simd, 0.0); 2];
            let mut last = f64x4::splat(simd, 0.0);
            let mut scalars = [0.0; N];
            for line in 0..N.pow(D as u32 - 1) {
                let values = values.skip(C * (line % N * row + line / N * plane));
                let weight = weights.lines[line][at];
                // SAFETY: a shape stays within its block's padding.
                unsafe {
                    if C == 1 {
                        scalars.iter_mut().enumerate().for_each(|(i, sum)| *sum += weight * values.get(slot + i));
                        continue;
                    }
                    for (pair, sum) in pairs[..N / 2].iter_mut().enumerate() {
                        *sum = values.load::<S, f64x8<S>>(simd, C * (slot + 2 * pair)).mul_add(weight, *sum);
                    }
                    if N % 2 == 1 {
                        last = values.load::<S, f64x4<S>>(simd, C * (slot + N - 1)).mul_add(weight, last);
                    }
                }
            }
            if C == 1 {
                found[0] = (0..N).map(|i| scalars[i] * weights.along[i][at]).sum();
                return;
            }
            let mut total = if N % 2 == 1 { last * weights.along[N - 1][at] } else { last };
            for (pair, sum) in pairs[..N / 2].iter().enumerate() {
                let (low, high) = sum.split();
                total = low.mul_add(weights.along[2 * pair][at], high.mul_add(weights.along[2 * pair + 1][at], total));
            }
            total.store_slice(found);
        },
    );
}
