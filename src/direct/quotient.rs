//! The inverse of a difference operator, mode by mode.

use fearless_simd::Simd;

use super::heat::second_difference;
use super::transform::{BATCH, Pair, Row, Sheet, Transform};
use crate::scheme::Symbol;

pub(super) struct Quotient {
    /// With its axes in the order of a sheet's, and the transform's normalisation in its operator.
    symbol: Symbol,
    /// The second difference of each mode on each of those axes. Spare lanes have that of the roughest wave.
    seconds: [Vec<f64>; 3],
    lanes: usize,
}

impl Quotient {
    pub(super) fn new(symbol: &Symbol, transform: &Transform) -> Self {
        let axes = transform.sheet_axes();
        let mut seconds = axes.map(|axis| {
            transform.lines[axis].phases.iter().map(|&phase| -second_difference(phase)).collect::<Vec<_>>()
        });
        seconds[1].resize(seconds[1].len().next_multiple_of(BATCH), -4.0);
        let reorder = |terms: &[[[f64; 3]; 3]; 3], factor: f64| {
            let term = |powers: [usize; 3]| terms[powers[0]][powers[axes[1]]][powers[axes[2]]] * factor;
            [0, 1, 2].map(|i| [0, 1, 2].map(|j| [0, 1, 2].map(|k| term([i, j, k]))))
        };
        Self {
            symbol: Symbol {
                operator: reorder(&symbol.operator, transform.normalisation()),
                source: reorder(&symbol.source, 1.0),
            },
            seconds,
            lanes: transform.lines[axes[1]].modes(),
        }
    }

    /// Whether the first mode is the constant, which has no inverse and is given zero.
    pub(super) fn is_singular(&self) -> bool {
        self.symbol.operator[0][0][0] == 0.0 && self.seconds.iter().all(|seconds| seconds[0] == 0.0)
    }

    #[inline(always)]
    pub(super) fn multiply<S: Simd>(&self, simd: S, sheet: Sheet, rows: &mut [Row]) {
        let [n0, n1, n2] = self.along_rows(simd, &self.symbol.source, sheet);
        let [d0, d1, _] = self.along_rows(simd, &self.symbol.operator, sheet);
        for (row, &second) in rows.iter_mut().zip(&self.seconds[0]) {
            (Pair::load(simd, row) * n2.scale_add(second, n1).scale_add(second, n0) / d1.scale_add(second, d0))
                .store(row);
        }
        if self.seconds[0][0] == 0.0 && sheet.outer == 0 {
            // Spare lanes of an inert axis are as singular as the constant.
            let is_singular = sheet.first == 0 && self.is_singular();
            rows[0][..usize::from(is_singular)].fill(0.0);
            rows[0][(self.lanes - sheet.first).min(BATCH)..].fill(0.0);
        }
    }

    /// The factor of each power of the second difference along axis 0.
    #[inline(always)]
    fn along_rows<S: Simd>(&self, simd: S, terms: &[[[f64; 3]; 3]; 3], sheet: Sheet) -> [Pair<S>; 3] {
        let lanes = Pair::load(simd, &self.seconds[1].as_chunks().0[sheet.first / BATCH]);
        let outer = self.seconds[2][sheet.outer];
        let mut factors = [Pair::zero(simd); 3];
        for power in 0..3 {
            for [a, b, c] in terms[power].into_iter().rev() {
                factors[power] = factors[power] * lanes + Pair::splat(simd, a + outer * (b + outer * c));
            }
        }
        factors
    }
}
