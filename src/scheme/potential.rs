//! The potential of one tier in f64, and the outer pass over it: add the correction, form the residual, take its
//! norm and hand it to the cycle in f32, in one trip through memory.

use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use fearless_simd::{Simd, dispatch, f32x16, f64x8, prelude::*};

use super::{Grid, Iterate, Vectors, grid};
use crate::error::Result;
use crate::field::{
    BySegment, CHUNK, DOUBLES, LANES, Layout, Mask, PatchRows, Slot, View, Wavefront, load_chunk, store_chunk,
};
use crate::mesh::{IndexBox, Region, Run};
use crate::runtime::{Buffer, Largest, Peak, Shared, Team};

/// Consecutive chunks of a line that hold valid points. Slots are those at which the first chunk would start, were
/// segments not trimmed.
#[derive(Clone, Copy, Debug)]
pub(super) struct ValidRow {
    pub slot: Slot,
    /// The slots on the four neighbouring lines. At a wall, the mirror image stands in.
    pub around: [Slot; 4],
    /// The first chunk's place in the grid's split arrays, and the count of chunks.
    place: u32,
    count: u32,
}

impl ValidRow {
    pub(super) fn slots(&self) -> Range<usize> {
        self.slot as usize..self.slot as usize + self.count as usize * CHUNK
    }

    /// The place and the first slot of each chunk.
    fn chunks(&self) -> impl Iterator<Item = (usize, usize)> + use<> {
        let ValidRow { place, slot, .. } = *self;
        (0..self.count as usize).map(move |chunk| (place as usize + chunk, slot as usize + chunk * CHUNK))
    }
}

/// Where a tier keeps its potential, and how that relates to the host's patches and to the f32 grid.
pub(super) struct Storage {
    pub grid: Arc<Grid>,
    pub layout: Layout,
    pub rows: BySegment<ValidRow>,
    /// The points whose equations are the composite problem's: unknowns that no finer tier covers.
    pub valid: Mask,
    /// The same points in the grid's layout.
    pub valid_in_grid: Mask,
    pub patches: PatchRows,
}

impl Storage {
    /// Room for `points`. `patches` are the tier's, by number and cells.
    pub(super) fn new(grid: Arc<Grid>, points: &Region, valid: &Region, patches: &[(usize, IndexBox)]) -> Result<Self> {
        let layout = grid.layout.natural(points)?;
        let chunks: Region = valid.runs().iter().map(|&run| layout.chunks_of(run)).collect();
        let row = |run: &Run| {
            let start = layout.start_of_chunk(run.start);
            let first =
                valid.overlaps(Run { start, end: i64::MAX, ..*run }).next().expect("a row has a valid point").1.first();
            let from_start = |(segment, slot): (usize, Slot)| (segment, slot - (first[0] - start) as Slot);
            let (segment, slot) = from_start(layout.locate(first));
            let around = grid::around(slot, |way| {
                layout.find(layout.lattice.neighbour(first, way)).map(|found| from_start(found).1)
            });
            (segment, ValidRow { slot, around, place: grid.layout.slot(first) / CHUNK as u32, count: run.len() as u32 })
        };
        Ok(Self {
            rows: BySegment::new(layout.segments(), chunks.runs().iter().map(row)),
            valid: Mask::new(&layout, valid),
            valid_in_grid: Mask::new(&grid.layout, valid),
            patches: PatchRows::new(&layout, patches),
            layout,
            grid,
        })
    }

    fn bytes(&self) -> usize {
        let lists = self.rows.bytes() + self.valid.bytes() + self.valid_in_grid.bytes() + self.patches.bytes();
        self.grid.bytes() + self.layout.bytes() + lists
    }
}

/// A scheme's equations on one tier.
pub(super) trait Equations: Sync {
    /// Writes the residual of each valid point of a segment, divided by its diagonal, to `line`, which stands for the
    /// segment's window. `phi` of `None` is zero. `spare` is as long as `line`. Returns whether the segment's rho is
    /// finite.
    ///
    /// # Safety
    /// `phi` has the tier's layout, and nothing writes it on this line or its neighbours.
    unsafe fn residual<S: Simd>(
        &self,
        simd: S,
        segment: usize,
        phi: Option<Shared<f64>>,
        line: &mut [f64],
        spare: &mut [f64],
    ) -> bool;
}

/// The largest magnitudes that a pass met.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Magnitudes {
    pub residual: f64,
    pub potential: f64,
    pub correction: f64,
    pub rho_is_finite: bool,
}

pub(super) struct Potential {
    pub storage: Arc<Storage>,
    pub values: Buffer<f64>,
    wavefront: Wavefront,
}

impl Potential {
    pub(super) fn new(storage: Storage) -> Result<Self> {
        Ok(Self {
            values: Buffer::zeroed(storage.layout.len())?,
            storage: Arc::new(storage),
            wavefront: Wavefront::default(),
        })
    }

    /// The scratch values that a thread needs for a pass.
    pub(super) fn scratch(&self) -> usize {
        2 * self.storage.layout.longest_window()
    }

    /// Takes the valid points from the host, and makes all others zero. Returns the largest magnitude, or NaN.
    pub(super) fn load_valid(&mut self, team: &Team, views: &[View]) -> f64 {
        let (layout, values, largest) = (&self.storage.layout, Shared::new(&mut self.values), Largest::default());
        let (patches, valid) = (&self.storage.patches, &self.storage.valid);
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
    pub(super) fn load(&mut self, team: &Team, views: &[View]) -> bool {
        let (layout, values, finite) = (&self.storage.layout, Shared::new(&mut self.values), AtomicBool::new(true));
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
    pub(super) unsafe fn store(&mut self, team: &Team, views: &[View], offset: f64) {
        let (layout, values, patches) = (&self.storage.layout, Shared::new(&mut self.values), &self.storage.patches);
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
    pub(super) fn pass(
        &mut self,
        team: &Team,
        equations: &impl Equations,
        of: Iterate,
        scale: f64,
        vectors: &mut Vectors,
    ) -> Magnitudes {
        let pass = Pass {
            storage: &self.storage,
            phi: Shared::new(&mut self.values),
            residual: Shared::new(&mut vectors.residual),
            correction: &vectors.correction,
            largest: Default::default(),
            rho_is_finite: AtomicBool::new(true),
        };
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
                for at in 0..3 {
                    pass.largest[at].see(peaks[at].value());
                }
            })
        });
        let [residual, potential, correction] = pass.largest.each_ref().map(Largest::value);
        Magnitudes { residual, potential, correction, rho_is_finite: pass.rho_is_finite.into_inner() }
    }

    pub(super) fn bytes(&self) -> usize {
        self.storage.bytes() + self.values.bytes() + self.wavefront.bytes()
    }
}

struct Pass<'a> {
    storage: &'a Storage,
    phi: Shared<'a, f64>,
    residual: Shared<'a, f32>,
    correction: &'a [f32],
    /// Of the residual, the potential and the correction.
    largest: [Largest; 3],
    rho_is_finite: AtomicBool,
}

impl Pass<'_> {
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
                let ((a, b), (c, d)) = (low.widen(), high.widen());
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

    /// Forms the residual, and stores it as [`Vectors`] keep it.
    #[inline(always)]
    #[expect(clippy::too_many_arguments, reason = "one call, split off to be read")]
    unsafe fn measure<S: Simd>(
        &self,
        simd: S,
        equations: &impl Equations,
        segments: Range<usize>,
        of: Iterate,
        scale: f64,
        scratch: &mut [f64],
        peak: &mut Peak<S>,
    ) {
        let (grid, phi) = (&*self.storage.grid, (of != Iterate::Zero).then_some(self.phi));
        let halves = [self.residual, self.residual.skip(grid.layout.len() / 2)];
        for segment in segments {
            let slots = self.storage.layout.window(segment);
            let (line, spare) = scratch[..2 * slots.len()].split_at_mut(slots.len());
            // SAFETY: the caller's lines have their neighbours at rest.
            if !unsafe { equations.residual(simd, segment, phi, line, spare) } {
                self.rho_is_finite.store(false, Ordering::Relaxed);
            }
            for (place, slot) in self.storage.rows.of(segment).iter().flat_map(ValidRow::chunks) {
                let values: [f64x8<S>; 4] =
                    self.storage.valid_in_grid.keep(simd, place, load_chunk(simd, &line[slot - slots.start..]));
                peak.see(values);
                let low: f32x16<S> = (values[0] * scale).narrow(values[1] * scale);
                let (even, odd) = low.deinterleave((values[2] * scale).narrow(values[3] * scale));
                for (parity, mut charge) in [(0, even), (1, odd)] {
                    let entry = grid.entries[place][parity] as usize;
                    if entry != 0 {
                        charge /= f32x16::load_array_ref(simd, &grid.stencils[entry].inflow);
                    }
                    // SAFETY: the chunk is on one of the caller's lines.
                    unsafe { halves[parity].store(place * LANES, charge) };
                }
            }
        }
    }
}
