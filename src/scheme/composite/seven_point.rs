//! The kernels of the seven-point residual in f64, a row at a time.
//!
//! They sum differences from the centre. Those are exact for a smooth potential, so the round-off does not grow with a
//! constant in it.

use fearless_simd::{Simd, f64x8, prelude::*};

use super::{Reaction, Storage, ValidRow, VariableOperator};
use crate::field::{CHUNK, DOUBLES};
use crate::runtime::ReadView;

/// The term `(rho - background) * unit` along one row.
#[derive(Clone, Copy)]
pub(crate) struct SourceTerm<'a> {
    pub rho: &'a [f64],
    /// The uniform density that is taken from rho.
    pub background: f64,
    /// The potential that a unit of rho stands for at a regular point.
    pub unit: f64,
}

impl ValidRow {
    /// Sets `line` to the source term, plus the second difference of `phi` along each axis times that axis's weight. A
    /// `phi` of `None` is zero.
    ///
    /// # Safety
    /// The potential has the row's layout, and nothing writes it on this line or its neighbours.
    #[inline(always)]
    pub(crate) unsafe fn seven_points<S: Simd>(
        &self,
        simd: S,
        phi: Option<ReadView<f64>>,
        [x, y, z]: [f64; 3],
        source: SourceTerm,
        line: &mut [f64],
    ) {
        let here = self.slot as usize;
        let [south, north, below, above] = self.around.map(|slot| slot as usize);
        let vectors = source.rho.chunks_exact(DOUBLES).zip(line.chunks_exact_mut(DOUBLES));
        for (at, (rho, line)) in (0..).step_by(DOUBLES).zip(vectors) {
            let mut sum = (f64x8::from_slice(simd, rho) - source.background) * source.unit;
            if let Some(phi) = phi {
                // SAFETY: spare slots lie before the first row and after the last. Lanes that reach into another line
                // belong to no regular point.
                let load = |slot: usize| unsafe { phi.load::<S, f64x8<S>>(simd, slot + at) };
                let centre = load(here);
                sum = ((load(here - 1) - centre) + (load(here + 1) - centre)).mul_add(x, sum);
                if y != 0.0 {
                    sum = ((load(south) - centre) + (load(north) - centre)).mul_add(y, sum);
                }
                sum = ((load(below) - centre) + (load(above) - centre)).mul_add(z, sum);
            }
            sum.store_slice(line);
        }
    }
}

impl VariableOperator {
    /// Like [`ValidRow::seven_points`], with each difference times its face coefficient and the source times the radial
    /// metric. If it is to be `DIVIDED`, each result is divided by its point's diagonal.
    ///
    /// # Safety
    /// The potential has the row's layout, and nothing writes it on this line or its neighbours.
    #[inline(always)]
    pub(crate) unsafe fn seven_points<S: Simd, const DIVIDED: bool>(
        &self,
        simd: S,
        row: &ValidRow,
        phi: Option<ReadView<f64>>,
        weights: [f64; 3],
        source: SourceTerm,
        line: &mut [f64],
    ) {
        let here = row.slot as usize;
        let [south, north, below, above] = row.around.map(|slot| slot as usize);
        let sides = [[here - 1, here + 1], [south, north], [below, above]];
        let zero = f64x8::splat(simd, 0.0);
        let vectors = source.rho.chunks_exact(DOUBLES).zip(line.chunks_exact_mut(DOUBLES));
        for (at, (rho, line)) in (0..).step_by(DOUBLES).zip(vectors) {
            // SAFETY: the arrays have the potential's layout, with spare slots before the first row and after the last.
            let load = |array: ReadView<f64>, slot: usize| unsafe { array.load::<S, f64x8<S>>(simd, slot + at) };
            let mut sum = (f64x8::from_slice(simd, rho) - source.background) * source.unit;
            let mut diagonal = zero;
            if !self.radial_metrics.is_empty() {
                sum *= load(ReadView::new(&self.radial_metrics), here);
            }
            for axis in 0..3 {
                if weights[axis] != 0.0 {
                    let edges = ReadView::new(&self.edges[axis]);
                    let [low, high] = sides[axis];
                    let down = load(edges, low);
                    let up = load(edges, here);
                    diagonal = (down + up).mul_add(weights[axis], diagonal);
                    if let Some(phi) = phi {
                        let centre = load(phi, here);
                        let flux = (load(phi, low) - centre).mul_add(down, (load(phi, high) - centre) * up);
                        sum = flux.mul_add(weights[axis], sum);
                    }
                }
            }
            (if DIVIDED { sum / diagonal.simd_gt(0.0).select(diagonal, zero + 1.0) } else { sum }).store_slice(line);
        }
    }
}

impl Storage {
    /// Subtracts the terms of a reaction from the `rho` of a padded segment.
    ///
    /// # Safety
    /// The potential has this layout, and nothing writes it on this line.
    #[inline(always)]
    pub(crate) unsafe fn subtract_reaction(
        &self,
        segment: usize,
        reaction: Option<&Reaction>,
        phi: Option<ReadView<f64>>,
        rho: &mut [f64],
    ) {
        let Some(reaction) = reaction else { return };
        let slots = self.layout.slots(segment..segment + 1);
        // SAFETY: the caller's.
        let phi = phi.map(|phi| unsafe { phi.slice(slots.start, slots.len()) });
        reaction.subtract(slots, phi, &mut rho[CHUNK..]);
    }
}
