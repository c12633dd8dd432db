//! The outer pass over one multigrid level: add the correction, form the residual, take its norm and hand it to the
//! V-cycle in f32, in one trip through memory.

use std::ops::Range;
use std::sync::atomic::{AtomicBool, Ordering};

use fearless_simd::{Simd, dispatch, f32x16, f64x8, prelude::*};

use super::{Potential, Reaction, Storage, ValidRow};
use crate::field::{CHUNK, DOUBLES, LANES, Mask, Slot, ViewMut, load_chunk, store_chunk};
use crate::runtime::{Largest, Peak, Phase, ReadView, Team, WriteView};
use crate::scheme::{CycleArrays, Iterate, Measurement};

/// A scheme's equations on one multigrid level.
pub(crate) trait Equations: Sync {
    /// Whether each residual is divided by its own diagonal. If not, it is divided by the regular one.
    const HAS_OWN_DIAGONALS: bool;

    /// Turns the residuals of a padded segment into multiples of the regular diagonal.
    fn restore_diagonals(&self, _segment: usize, _line: &mut [f64]) {}

    /// Writes the residual of each valid point of a segment to `line`, which stands for the padded segment.
    /// `phi` of `None` is zero. `spare` is as long as `line`. Returns whether the segment's rho is
    /// finite.
    ///
    /// # Safety
    /// `phi` has the multigrid level's layout, and nothing writes it on this line or its neighbours.
    unsafe fn residual<S: Simd>(
        &self,
        simd: S,
        segment: usize,
        phi: Option<ReadView<f64>>,
        reaction: Option<&Reaction>,
        line: &mut [f64],
        spare: &mut [f64],
    ) -> bool;
}

/// The largest magnitudes that a pass met.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Magnitudes {
    pub residual: f64,
    pub potential: f64,
    pub correction: f64,
    pub met_bad_rho: bool,
}

impl Potential {
    /// The outer pass.
    pub(crate) fn pass(
        &mut self,
        team: &Team,
        equations: &impl Equations,
        measurement: Measurement,
        arrays: &mut CycleArrays,
    ) -> Magnitudes {
        let _timer = self.storage.time(Phase::Residual);
        let pass = Pass::new(&self.storage, self.reaction.as_ref(), &mut self.values, &mut self.residuals, arrays);
        let bytes = 2 * size_of::<f64>() + 2 * size_of::<f32>();
        self.wavefront.plan(&self.storage.layout, 2, bytes, team).run(team, |steps, scratch| {
            dispatch!(team.simd(), simd => {
                let mut peaks = Peaks::new(simd);
                for step in steps {
                    // SAFETY: the wavefront gives a step its lines alone, with their neighbours at rest.
                    unsafe {
                        match (step.stage(), measurement.of) {
                            (0, Iterate::Zero) => {}
                            (0, Iterate::Current) => pass.fill_ghosts(step.segments()),
                            (0, Iterate::Corrected(factor)) => pass.correct(simd, step.segments(), factor, &mut peaks),
                            _ => pass.measure(simd, equations, step.segments(), measurement, scratch, &mut peaks.residual),
                        }
                    }
                }
                pass.see(peaks);
            })
        });
        let magnitudes = pass.magnitudes();
        self.apply_volume_fractions(&mut arrays.residual);
        let unit = measurement.scale * self.storage.grid.diagonal;
        self.sum_lines(|slot| unit * self.residuals[slot], &mut arrays.line_charges);
        magnitudes
    }

    /// The first stage of the pass alone, for a scheme whose ghosts need all corrected values before any residual.
    pub(crate) fn correct(&mut self, team: &Team, factor: f64, arrays: &mut CycleArrays) -> Magnitudes {
        let _timer = self.storage.time(Phase::Residual);
        let pass = Pass::new(&self.storage, self.reaction.as_ref(), &mut self.values, &mut self.residuals, arrays);
        self.storage.layout.for_segments(team, |segments, _| {
            dispatch!(team.simd(), simd => {
                let mut peaks = Peaks::new(simd);
                // SAFETY: each task has its own whole lines.
                unsafe { pass.correct(simd, segments.clone(), factor, &mut peaks) };
                pass.see(peaks);
            })
        });
        pass.magnitudes()
    }

    /// Gives the host the operator on the potential at the valid points, and zero elsewhere. The equations have no rho.
    pub(crate) fn apply(
        &mut self,
        team: &Team,
        equations: &impl Equations,
        permittivity: f64,
        field: &mut [Vec<ViewMut>; 1],
    ) {
        let Storage { layout, patches, grid, .. } = &*self.storage;
        let valid = Mask::new(layout, &self.storage.exposed());
        layout.fill_ghosts(team, &mut self.values);
        self.reaction.iter_mut().for_each(Reaction::clear_electrons);
        let phi = ReadView::new(&self.values);
        let factor = -permittivity * grid.diagonal;
        patches.write_pass(team, layout, field, |writer, scratch| {
            dispatch!(team.simd(), simd => for segment in writer.segments() {
                let padded = layout.padded_slots(segment);
                let (line, spare) = scratch[..2 * padded.len()].split_at_mut(padded.len());
                // SAFETY: nothing writes the potential.
                unsafe { equations.residual(simd, segment, Some(phi), self.reaction.as_ref(), line, spare) };
                equations.restore_diagonals(segment, line);
                for (slot, value) in padded.clone().zip(&mut *line) {
                    *value = if valid.contains(slot as Slot) { factor * *value } else { 0.0 };
                }
                writer.write(simd, 0, segment, padded.start, line);
            })
        });
    }
}

/// The largest magnitudes that one task has met.
struct Peaks<S: Simd> {
    residual: Peak<S>,
    potential: Peak<S>,
    correction: Peak<S>,
}

impl<S: Simd> Peaks<S> {
    #[inline(always)]
    fn new(simd: S) -> Self {
        Self { residual: Peak::new(simd), potential: Peak::new(simd), correction: Peak::new(simd) }
    }
}

/// What the tasks of one pass share. Each unsafe method needs the lines of its segments to itself, and their neighbours
/// at rest.
struct Pass<'a> {
    storage: &'a Storage,
    reaction: Option<&'a Reaction>,
    phi: WriteView<'a, f64>,
    residual: WriteView<'a, f32>,
    /// The residual in f64, if it is wanted.
    precise: Option<WriteView<'a, f64>>,
    correction: &'a [f32],
    largest_residual: Largest,
    largest_potential: Largest,
    largest_correction: Largest,
    rho_is_finite: AtomicBool,
}

impl<'a> Pass<'a> {
    fn new(
        storage: &'a Storage,
        reaction: Option<&'a Reaction>,
        phi: &'a mut [f64],
        precise: &'a mut [f64],
        arrays: &'a mut CycleArrays,
    ) -> Self {
        let phi = WriteView::new(phi);
        let residual = WriteView::new(&mut arrays.residual);
        let correction = &arrays.correction;
        Self {
            storage,
            reaction,
            phi,
            residual,
            precise: (!precise.is_empty()).then(|| WriteView::new(precise)),
            correction,
            largest_residual: Largest::default(),
            largest_potential: Largest::default(),
            largest_correction: Largest::default(),
            rho_is_finite: AtomicBool::new(true),
        }
    }

    #[inline(always)]
    fn see<S: Simd>(&self, peaks: Peaks<S>) {
        self.largest_residual.see(peaks.residual.value());
        self.largest_potential.see(peaks.potential.value());
        self.largest_correction.see(peaks.correction.value());
    }

    fn magnitudes(self) -> Magnitudes {
        Magnitudes {
            residual: self.largest_residual.value(),
            potential: self.largest_potential.value(),
            correction: self.largest_correction.value(),
            met_bad_rho: !self.rho_is_finite.into_inner(),
        }
    }

    /// Copies the potential across the ends of a periodic first axis.
    #[inline(always)]
    unsafe fn fill_ghosts(&self, segments: Range<usize>) {
        // SAFETY: a ghost and its image are on one of the caller's lines.
        unsafe { self.phi.copy_pairs(self.storage.layout.ghost_pairs(segments, |slot| slot as usize)) };
    }

    /// Adds a multiple of the correction to the valid points.
    #[inline(always)]
    unsafe fn correct<S: Simd>(&self, simd: S, segments: Range<usize>, factor: f64, peaks: &mut Peaks<S>) {
        let (even, odd) = self.correction.split_at(self.correction.len() / 2);
        let valid = &self.storage.valid.in_grid;
        for row in self.storage.rows.over(segments.clone()) {
            for (chunk_index, slot) in row.chunks() {
                let lanes = chunk_index * LANES..(chunk_index + 1) * LANES;
                let (low, high) =
                    f32x16::from_slice(simd, &even[lanes.clone()]).interleave(f32x16::from_slice(simd, &odd[lanes]));
                let (a, b) = low.widen();
                let (c, d) = high.widen();
                let change = valid.keep(simd, chunk_index, [a * factor, b * factor, c * factor, d * factor]);
                if valid.bits(chunk_index) == u32::MAX {
                    // SAFETY: the chunk is on one of the caller's lines.
                    let values = unsafe { self.phi.slice_mut(slot, CHUNK) };
                    let old = load_chunk(simd, values);
                    let new = [old[0] + change[0], old[1] + change[1], old[2] + change[2], old[3] + change[3]];
                    store_chunk(new, values);
                    peaks.potential.see(new);
                } else {
                    let mut new = change;
                    for part in (0..4).filter(|part| valid.bits(chunk_index) >> (part * DOUBLES) & 0xff != 0) {
                        // SAFETY: a vector with a valid point is stored, on one of the caller's lines.
                        unsafe {
                            new[part] += self.phi.load::<S, f64x8<S>>(simd, slot + part * DOUBLES);
                            self.phi.store(slot + part * DOUBLES, new[part]);
                        }
                    }
                    // A slot that no equation reads may hold anything.
                    peaks.potential.see(valid.keep(simd, chunk_index, new));
                }
                peaks.correction.see(change);
            }
        }
        // SAFETY: these are the caller's lines.
        unsafe { self.fill_ghosts(segments) };
    }

    /// Forms the residual, and stores it as a charge.
    #[inline(always)]
    unsafe fn measure<S: Simd, E: Equations>(
        &self,
        simd: S,
        equations: &E,
        segments: Range<usize>,
        measurement: Measurement,
        scratch: &mut [f64],
        peak: &mut Peak<S>,
    ) {
        let grid = &*self.storage.grid;
        let scale = measurement.scale;
        let phi = (measurement.of != Iterate::Zero).then_some(self.phi.read_only());
        let halves = [self.residual, self.residual.skip(grid.layout.len() / 2)];
        let owned = &self.storage.owned().in_grid;
        for segment in segments {
            let slots = self.storage.layout.padded_slots(segment);
            let (line, spare) = scratch[..2 * slots.len()].split_at_mut(slots.len());
            // SAFETY: the caller's lines have their neighbours at rest.
            if !unsafe { equations.residual(simd, segment, phi, self.reaction, line, spare) } {
                self.rho_is_finite.store(false, Ordering::Relaxed);
            }
            for (chunk_index, slot) in self.storage.rows.of(segment).iter().flat_map(ValidRow::chunks) {
                let values: [f64x8<S>; 4] =
                    owned.keep(simd, chunk_index, load_chunk(simd, &line[slot - slots.start..]));
                let entries = grid.entries[chunk_index];
                if E::HAS_OWN_DIAGONALS || entries == [0; 2] {
                    peak.see(values);
                } else {
                    let residual_scale = |parity: usize| &grid.stencils[entries[parity] as usize].residual_scale;
                    let (low, high) = f32x16::load_array_ref(simd, residual_scale(0))
                        .interleave(f32x16::load_array_ref(simd, residual_scale(1)));
                    let (a, b) = low.widen();
                    let (c, d) = high.widen();
                    peak.see([values[0] * a, values[1] * b, values[2] * c, values[3] * d]);
                }
                let low: f32x16<S> = (values[0] * scale).narrow(values[1] * scale);
                let (even, odd) = low.deinterleave((values[2] * scale).narrow(values[3] * scale));
                for (parity, mut charge) in [(0, even), (1, odd)] {
                    let entry = entries[parity] as usize;
                    if E::HAS_OWN_DIAGONALS && entry >= grid.plain as usize {
                        charge /= f32x16::load_array_ref(simd, &grid.stencils[entry].residual_scale);
                    }
                    // SAFETY: the chunk is on one of the caller's lines.
                    unsafe { halves[parity].store(chunk_index * LANES, charge) };
                }
            }
            if let Some(precise) = self.precise {
                equations.restore_diagonals(segment, line);
                let stored = self.storage.layout.slots(segment..segment + 1);
                // SAFETY: the segment is one of the caller's lines.
                let to = unsafe { precise.slice_mut(stored.start, stored.len()) };
                to.copy_from_slice(&line[stored.start - slots.start..][..stored.len()]);
            }
        }
    }
}
