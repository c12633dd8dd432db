//! The potential of one multigrid level in f64, and the outer pass over it: add the correction, form the residual, take its
//! norm and hand it to the cycle in f32, in one trip through memory.

use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use fearless_simd::{Simd, dispatch, f32x16, f64x8, prelude::*};

use super::storage::{Storage, ValidRow};
use super::{CycleArrays, Iterate, Reaction};
use crate::error::Result;
use crate::field::{CHUNK, DOUBLES, LANES, Mask, Slot, View, Wavefront, load_chunk, store_chunk};
use crate::mesh::IndexBox;
use crate::problem::Problem;
use crate::runtime::{Buffer, Largest, Peak, Shared, Team};

/// A scheme's equations on one multigrid level.
pub(crate) trait Equations: Sync {
    /// Whether each residual is divided by its own diagonal. If not, it is divided by the regular one.
    const HAS_OWN_DIAGONALS: bool;

    /// Turns the residuals of a segment's window into multiples of the regular diagonal.
    fn restore_diagonals(&self, _segment: usize, _line: &mut [f64]) {}

    /// Writes the residual of each valid point of a segment to `line`, which stands for the
    /// segment's window. `phi` of `None` is zero. `spare` is as long as `line`. Returns whether the segment's rho is
    /// finite.
    ///
    /// # Safety
    /// `phi` has the multigrid level's layout, and nothing writes it on this line or its neighbours.
    unsafe fn residual<S: Simd>(
        &self,
        simd: S,
        segment: usize,
        phi: Option<Shared<f64>>,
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

pub(crate) struct Potential {
    pub storage: Arc<Storage>,
    pub values: Buffer<f64>,
    pub reaction: Option<Reaction>,
    wavefront: Wavefront,
}

impl Potential {
    pub(crate) fn new(problem: &Problem, storage: Arc<Storage>) -> Result<Self> {
        let layout = &storage.layout;
        let mut reaction = None;
        if storage.is_mesh_level && problem.is_screened() {
            let own = layout.lattice.points_of(&IndexBox::from_ranges(|a| layout.lattice.axes[a].own_cells()));
            let plasma = storage.exposed().within(&own).runs().iter().map(|run| layout.slots_of(run)).collect();
            reaction = Some(Reaction::new(problem, layout.len(), plasma)?);
        }
        Ok(Self { values: Buffer::zeroed(layout.len())?, reaction, storage, wavefront: Wavefront::default() })
    }

    /// Writes the slopes of the reaction, times `unit`, as a grid keeps a charge.
    pub(crate) fn screen(&self, team: &Team, unit: f64, screening: &mut [f32]) {
        let Some(reaction) = &self.reaction else { return };
        let Storage { grid, layout, rows, valid_in_grid, .. } = &*self.storage;
        let to = Shared::new(screening);
        layout.for_segments(team, |segments, _| {
            for (place, slot) in rows.over(segments).iter().flat_map(ValidRow::chunks) {
                for at in (0..CHUNK).filter(|at| valid_in_grid.bits(place) >> at & 1 == 1) {
                    let entry = grid.entries[place][at & 1] as usize;
                    let lane = at / 2;
                    let weight = grid.stencils[entry].transfer_weight[lane].abs() * grid.details[entry].share[lane];
                    let index = grid.layout.split_index()((place * CHUNK + at) as Slot);
                    // SAFETY: the array has the grid's layout, and each task has its own segments.
                    unsafe { to.set(index, (unit * reaction.slope(slot + at)) as f32 * weight) };
                }
            }
        });
    }

    /// The scratch values that a thread needs for a pass.
    pub(crate) fn scratch(&self) -> usize {
        2 * self.storage.layout.longest_padded_segment()
    }

    /// Takes the valid points from the host, and makes all others zero. Returns the largest magnitude, or NaN.
    pub(crate) fn load_valid(&mut self, team: &Team, views: &[View]) -> f64 {
        let layout = &self.storage.layout;
        let values = Shared::new(&mut self.values);
        let largest = Largest::default();
        let patches = &self.storage.patches;
        let valid = self.storage.counted().1;
        layout.for_segments(team, |segments, _| {
            dispatch!(team.simd(), simd => {
                let mut peak = Peak::new(simd);
                for segment in segments.clone() {
                    let slots = layout.slots(segment..segment + 1);
                    // SAFETY: each task has its own segments.
                    let line = unsafe { values.slice_mut(slots.start, slots.len()) };
                    patches.read(simd, views, segment, slots.start, line);
                    for (slot, vector) in slots.step_by(DOUBLES).zip(line.chunks_exact_mut(DOUBLES)) {
                        let kept = valid.keep_vector(simd, slot, f64x8::from_slice(simd, vector));
                        peak.see_one(kept);
                        kept.store_slice(vector);
                    }
                }
                largest.see(peak.value());
            })
        });
        largest.value()
    }

    /// Takes every point from the host, and returns whether all were finite.
    pub(crate) fn load(&mut self, team: &Team, views: &[View]) -> bool {
        let layout = &self.storage.layout;
        let values = Shared::new(&mut self.values);
        let finite = AtomicBool::new(true);
        let patches = &self.storage.patches;
        layout.for_segments(team, |segments, _| {
            dispatch!(team.simd(), simd => for segment in segments.clone() {
                let slots = layout.slots(segment..segment + 1);
                // SAFETY: each task has its own segments.
                if !patches.read(simd, views, segment, slots.start, unsafe { values.slice_mut(slots.start, slots.len()) }) {
                    finite.store(false, Ordering::Relaxed);
                }
            });
            // SAFETY: each task has its own whole lines.
            unsafe { layout.fill_ghosts(segments, values, |slot| slot as usize) };
        });
        finite.into_inner()
    }

    /// Gives the host every point, less `offset`.
    ///
    /// # Safety
    /// The views may be written.
    pub(crate) unsafe fn store(&mut self, team: &Team, views: &[View], offset: f64) {
        let layout = &self.storage.layout;
        let values = Shared::new(&mut self.values);
        let patches = &self.storage.patches;
        layout.for_segments(team, |segments, _| {
            dispatch!(team.simd(), simd => for segment in segments.clone() {
                let slots = layout.slots(segment..segment + 1);
                // SAFETY: each task has its own segments, and the caller vouches for the views.
                unsafe {
                    let line = values.slice_mut(slots.start, slots.len());
                    if offset != 0.0 {
                        line.iter_mut().for_each(|value| *value -= offset);
                    }
                    patches.write(simd, views, segment, slots.start, line);
                }
            })
        });
    }

    /// The outer pass.
    pub(crate) fn pass(
        &mut self,
        team: &Team,
        equations: &impl Equations,
        of: Iterate,
        scale: f64,
        vectors: &mut CycleArrays,
    ) -> Magnitudes {
        let pass = Pass::new(&self.storage, self.reaction.as_ref(), &mut self.values, vectors);
        let bytes = 2 * size_of::<f64>() + 2 * size_of::<f32>();
        self.wavefront.plan(&self.storage.layout, 2, bytes, team).run(team, |steps, scratch| {
            dispatch!(team.simd(), simd => {
                let mut peaks = [Peak::new(simd); 3];
                for step in steps {
                    // SAFETY: the wavefront gives a step its lines alone, with their neighbours at rest.
                    unsafe {
                        match (step.stage(), of) {
                            (0, Iterate::Zero) => {}
                            (0, Iterate::Held) => pass.storage.layout.fill_ghosts(step.segments(), pass.phi, |slot| slot as usize),
                            (0, Iterate::Corrected(factor)) => pass.correct(simd, step.segments(), factor, &mut peaks),
                            _ => pass.measure(simd, equations, step.segments(), of, scale, scratch, &mut peaks[0]),
                        }
                    }
                }
                pass.see(peaks);
            })
        });
        pass.magnitudes()
    }

    /// The first stage of the pass alone, for a scheme whose ghosts need all corrected values before any residual.
    pub(crate) fn correct(&mut self, team: &Team, factor: f64, vectors: &mut CycleArrays) -> Magnitudes {
        let pass = Pass::new(&self.storage, self.reaction.as_ref(), &mut self.values, vectors);
        self.storage.layout.for_segments(team, |segments, _| {
            dispatch!(team.simd(), simd => {
                let mut peaks = [Peak::new(simd); 3];
                // SAFETY: each task has its own whole lines.
                unsafe { pass.correct(simd, segments.clone(), factor, &mut peaks) };
                pass.see(peaks);
            })
        });
        pass.magnitudes()
    }

    /// Gives the host the operator on the potential at the valid points, and zero elsewhere. The equations have no rho.
    ///
    /// # Safety
    /// The views may be written.
    pub(crate) unsafe fn apply(&mut self, team: &Team, equations: &impl Equations, permittivity: f64, views: &[View]) {
        let Storage { layout, patches, grid, .. } = &*self.storage;
        let valid = Mask::new(layout, &self.storage.exposed());
        layout.fill_all_ghosts(team, &mut self.values, |slot| slot as usize);
        self.reaction.iter_mut().for_each(Reaction::clear_electrons);
        let phi = Shared::new(&mut self.values);
        let factor = -permittivity * grid.diagonal;
        layout.for_segments(team, |segments, scratch| {
            dispatch!(team.simd(), simd => for segment in segments.clone() {
                let padded = layout.padded_slots(segment);
                let (line, spare) = scratch[..2 * padded.len()].split_at_mut(padded.len());
                // SAFETY: nothing writes the potential.
                unsafe { equations.residual(simd, segment, Some(phi), self.reaction.as_ref(), line, spare) };
                equations.restore_diagonals(segment, line);
                for (slot, value) in padded.clone().zip(&mut *line) {
                    *value = if valid.contains(slot as Slot) { factor * *value } else { 0.0 };
                }
                // SAFETY: the caller vouches for the views, and each task has its own segments.
                unsafe { patches.write(simd, views, segment, padded.start, line) };
            })
        });
    }

    pub(crate) fn bytes(&self) -> usize {
        self.storage.bytes()
            + self.values.bytes()
            + self.reaction.as_ref().map_or(0, Reaction::bytes)
            + self.wavefront.bytes()
    }
}

struct Pass<'a> {
    storage: &'a Storage,
    reaction: Option<&'a Reaction>,
    phi: Shared<'a, f64>,
    residual: Shared<'a, f32>,
    correction: &'a [f32],
    /// Of the residual, the potential and the correction.
    largest: [Largest; 3],
    rho_is_finite: AtomicBool,
}

impl<'a> Pass<'a> {
    fn new(
        storage: &'a Storage,
        reaction: Option<&'a Reaction>,
        phi: &'a mut [f64],
        vectors: &'a mut CycleArrays,
    ) -> Self {
        let phi = Shared::new(phi);
        let residual = Shared::new(&mut vectors.residual);
        let correction = &vectors.correction;
        Self {
            storage,
            reaction,
            phi,
            residual,
            correction,
            largest: Default::default(),
            rho_is_finite: AtomicBool::new(true),
        }
    }

    #[inline(always)]
    fn see<S: Simd>(&self, peaks: [Peak<S>; 3]) {
        for at in 0..3 {
            self.largest[at].see(peaks[at].value());
        }
    }

    fn magnitudes(self) -> Magnitudes {
        let [residual, potential, correction] = self.largest.each_ref().map(Largest::value);
        Magnitudes { residual, potential, correction, met_bad_rho: !self.rho_is_finite.into_inner() }
    }

    /// Adds a multiple of the correction to the valid points.
    #[inline(always)]
    unsafe fn correct<S: Simd>(&self, simd: S, segments: Range<usize>, factor: f64, peaks: &mut [Peak<S>; 3]) {
        let (even, odd) = self.correction.split_at(self.correction.len() / 2);
        let valid = &self.storage.valid_in_grid;
        for row in self.storage.rows.over(segments.clone()) {
            for (place, slot) in row.chunks() {
                let lanes = place * LANES..(place + 1) * LANES;
                let (low, high) =
                    f32x16::from_slice(simd, &even[lanes.clone()]).interleave(f32x16::from_slice(simd, &odd[lanes]));
                let (a, b) = low.widen();
                let (c, d) = high.widen();
                let change = valid.keep(simd, place, [a * factor, b * factor, c * factor, d * factor]);
                if valid.bits(place) == u32::MAX {
                    // SAFETY: the chunk is on one of the caller's lines.
                    let values = unsafe { self.phi.slice_mut(slot, CHUNK) };
                    let old = load_chunk(simd, values);
                    let new = [old[0] + change[0], old[1] + change[1], old[2] + change[2], old[3] + change[3]];
                    store_chunk(new, values);
                    peaks[1].see(new);
                } else {
                    for part in (0..4).filter(|part| valid.bits(place) >> (part * DOUBLES) & 0xff != 0) {
                        // SAFETY: a vector with a valid point is stored, on one of the caller's lines.
                        unsafe {
                            let new = change[part] + self.phi.load::<S, f64x8<S>>(simd, slot + part * DOUBLES);
                            self.phi.store(slot + part * DOUBLES, new);
                            peaks[1].see_one(new);
                        }
                    }
                }
                peaks[2].see(change);
            }
        }
        // SAFETY: these are the caller's lines.
        unsafe { self.storage.layout.fill_ghosts(segments, self.phi, |slot| slot as usize) };
    }

    /// Forms the residual, and stores it as [`CycleArrays`] keep it.
    #[inline(always)]
    #[expect(clippy::too_many_arguments, reason = "one call, split off to be read")]
    unsafe fn measure<S: Simd, E: Equations>(
        &self,
        simd: S,
        equations: &E,
        segments: Range<usize>,
        of: Iterate,
        scale: f64,
        scratch: &mut [f64],
        peak: &mut Peak<S>,
    ) {
        let grid = &*self.storage.grid;
        let phi = (of != Iterate::Zero).then_some(self.phi);
        let halves = [self.residual, self.residual.skip(grid.layout.len() / 2)];
        let counted = self.storage.counted().2;
        for segment in segments {
            let slots = self.storage.layout.padded_slots(segment);
            let (line, spare) = scratch[..2 * slots.len()].split_at_mut(slots.len());
            // SAFETY: the caller's lines have their neighbours at rest.
            if !unsafe { equations.residual(simd, segment, phi, self.reaction, line, spare) } {
                self.rho_is_finite.store(false, Ordering::Relaxed);
            }
            for (place, slot) in self.storage.rows.of(segment).iter().flat_map(ValidRow::chunks) {
                let values: [f64x8<S>; 4] = counted.keep(simd, place, load_chunk(simd, &line[slot - slots.start..]));
                let entries = grid.entries[place];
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
                    unsafe { halves[parity].store(place * LANES, charge) };
                }
            }
        }
    }
}
