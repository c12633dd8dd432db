//! Sixteen lines at a time, one to a lane.
//!
//! A transform here is a real matrix, so it treats the real and the imaginary part of a line alike. A [`Row`] of
//! sixteen real lines is therefore eight complex ones, and no kernel ever shuffles lanes.

use std::ops::{Add, Div, Mul, Sub};

use fearless_simd::{Level, Simd, dispatch, f64x8, prelude::*};

pub(crate) const BATCH: usize = 16;

/// One point of each line of a batch.
pub(crate) type Row = [f64; BATCH];

/// A complex constant.
pub(super) type Factor = [f64; 2];

/// `exp(-2 pi i turns / of)`, exact on the axes.
pub(super) fn root(turns: usize, of: usize) -> Factor {
    let quarters = (4 * (turns % of) + of / 2) / of;
    let rest = (4 * (turns % of)) as f64 - (quarters * of) as f64;
    let (sin, cos) = (std::f64::consts::FRAC_PI_2 * rest / of as f64).sin_cos();
    [[cos, -sin], [-sin, -cos], [-cos, sin], [sin, cos]][quarters % 4]
}

pub(crate) fn rows_of(values: &mut [f64]) -> &mut [Row] {
    values.as_chunks_mut().0
}

/// A row in registers.
#[derive(Clone, Copy)]
pub(crate) struct Pair<S: Simd> {
    pub re: f64x8<S>,
    pub im: f64x8<S>,
}

impl<S: Simd> Pair<S> {
    #[inline(always)]
    pub(crate) fn zero(simd: S) -> Self {
        Self::splat(simd, 0.0)
    }

    #[inline(always)]
    pub(crate) fn splat(simd: S, value: f64) -> Self {
        Self { re: f64x8::splat(simd, value), im: f64x8::splat(simd, value) }
    }

    #[inline(always)]
    pub(crate) fn load(simd: S, row: &Row) -> Self {
        Self { re: f64x8::from_slice(simd, &row[..8]), im: f64x8::from_slice(simd, &row[8..]) }
    }

    #[inline(always)]
    pub(crate) fn store(self, row: &mut Row) {
        self.re.store_slice(&mut row[..8]);
        self.im.store_slice(&mut row[8..]);
    }

    #[inline(always)]
    pub(super) fn times(self, [re, im]: Factor) -> Self {
        Self { re: self.im.mul_add(-im, self.re * re), im: self.re.mul_add(im, self.im * re) }
    }

    /// `self * factor + sum`.
    #[inline(always)]
    pub(super) fn times_add(self, [re, im]: Factor, sum: Self) -> Self {
        let sum = self.scale_add(re, sum);
        Self { re: self.im.mul_add(-im, sum.re), im: self.re.mul_add(im, sum.im) }
    }

    /// `self * factor + sum`.
    #[inline(always)]
    pub(crate) fn scale_add(self, factor: f64, sum: Self) -> Self {
        Self { re: self.re.mul_add(factor, sum.re), im: self.im.mul_add(factor, sum.im) }
    }

    /// `self - i other` and `self + i other`.
    #[inline(always)]
    pub(super) fn cross(self, other: Self) -> [Self; 2] {
        [
            Self { re: self.re + other.im, im: self.im - other.re },
            Self { re: self.re - other.im, im: self.im + other.re },
        ]
    }
}

/// The operators act lane by lane.
macro_rules! by_lanes {
    ($($name:ident $method:ident),*) => {$(
        impl<S: Simd> $name for Pair<S> {
            type Output = Self;

            #[inline(always)]
            fn $method(self, other: Self) -> Self {
                Self { re: self.re.$method(other.re), im: self.im.$method(other.im) }
            }
        }
    )*};
}

by_lanes!(Add add, Sub sub, Mul mul, Div div);

/// Exchanges the rows and the lanes of a square.
pub(super) fn transpose(level: Level, from: &[Row], to: &mut [Row]) {
    let from = &from[..BATCH];
    let to = &mut to[..BATCH];
    dispatch!(level, simd => for (row, lane) in [(0, 0), (0, 8), (8, 0), (8, 8)] {
        let mut vectors = [f64x8::splat(simd, 0.0); 8];
        for at in 0..8 {
            vectors[at] = f64x8::from_slice(simd, &from[row + at][lane..lane + 8]);
        }
        // Three perfect shuffles of 64 values exchange the two octal digits of their index.
        for _ in 0..3 {
            let old = vectors;
            for at in 0..4 {
                (vectors[2 * at], vectors[2 * at + 1]) = old[at].interleave(old[at + 4]);
            }
        }
        for at in 0..8 {
            vectors[at].store_slice(&mut to[lane + at][row..row + 8]);
        }
    });
}
