//! The potential of one multigrid level in f64, and its copies from and to the host's arrays.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use fearless_simd::{dispatch, f64x8, prelude::*};

use super::row_builder::NumberedPoint;
use super::{Reaction, Storage, ValidRow};
use crate::error::Result;
use crate::field::{CHUNK, DOUBLES, Slot, View, ViewMut, Wavefront};
use crate::mesh::IndexBox;
use crate::problem::Problem;
use crate::runtime::{Buffer, Largest, List, Peak, Phase, Scatter, Team};
use crate::scheme::CycleArrays;

pub(crate) struct Potential {
    pub storage: Arc<Storage>,
    pub values: Buffer<f64>,
    pub reaction: Option<Reaction>,
    pub(super) volume_fractions: List<VolumeFraction>,
    /// The residual of each valid point over the regular diagonal; empty unless lines or elimination need it.
    pub(super) residuals: Buffer<f64>,
    /// The volume of this rank's valid points on each line.
    pub(super) line_volumes: List<f64>,
    /// Empty until the equations have been made into rows.
    pub(super) numbered: List<NumberedPoint>,
    pub(super) wavefront: Wavefront,
}

/// A point whose equation has only a fraction of the volume that the grid gives it. Restriction brings it the rest.
#[derive(Clone, Copy)]
pub(crate) struct VolumeFraction {
    pub slot: Slot,
    /// Its place in a split array.
    pub place: u32,
    pub fraction: f64,
}

impl Potential {
    pub(crate) fn new(problem: &Problem, storage: Arc<Storage>) -> Result<Self> {
        let layout = &storage.layout;
        let mut reaction = None;
        if storage.is_mesh_level && problem.is_screened() {
            let in_host_domain =
                layout.lattice.points_of(&IndexBox::from_ranges(|a| layout.lattice.axes[a].host_cells()));
            let plasma =
                storage.exposed().within(&in_host_domain).runs().iter().map(|run| layout.slots_of(run)).collect();
            reaction = Some(Reaction::new(problem, layout.len(), plasma)?);
        }
        let mut potential = Self {
            values: Buffer::zeroed(layout.len())?,
            residuals: Buffer::zeroed(if storage.lines.is_some() { layout.len() } else { 0 })?,
            line_volumes: List::default(),
            numbered: List::default(),
            reaction,
            storage,
            volume_fractions: List::default(),
            wavefront: Wavefront::default(),
        };
        potential.set_volume_fractions(Vec::new());
        Ok(potential)
    }

    pub(crate) fn set_volume_fractions(&mut self, fractions: Vec<VolumeFraction>) {
        self.volume_fractions = fractions.into();
        let mut volumes = vec![0.0; self.storage.lines.as_ref().map_or(0, |lines| lines.region.count())];
        self.sum_lines(|_| 1.0, &mut volumes);
        self.line_volumes = volumes.into();
    }

    /// Integrates a density over each line, if the level has any.
    pub(super) fn sum_lines(&self, density: impl Fn(usize) -> f64, sums: &mut [f64]) {
        let Some(lines) = &self.storage.lines else { return };
        let mut fractions =
            Vec::from_iter(self.volume_fractions.iter().map(|point| (point.slot as usize, point.fraction)));
        fractions.sort_unstable_by_key(|point| point.0);
        let mut fractions = fractions.into_iter().peekable();
        let mut weighted =
            |slot: usize| density(slot) * fractions.next_if(|next| next.0 == slot).map_or(1.0, |next| next.1);
        lines.integrate(&self.storage, &mut weighted, sums);
    }

    /// Gives the points that have a fraction of their volume that fraction of their values in a split array.
    pub(super) fn apply_volume_fractions(&self, array: &mut [f32]) {
        self.volume_fractions.iter().for_each(|point| array[point.place as usize] *= point.fraction as f32);
    }

    /// Writes the slopes of the reaction in the form of a stored residual.
    pub(super) fn write_screening(&self, team: &Team, permittivity: f64, arrays: &mut CycleArrays) {
        let Some(reaction) = &self.reaction else { return };
        self.sum_lines(|slot| reaction.slope(slot) / permittivity, &mut arrays.line_screening);
        let unit = 1.0 / (permittivity * self.storage.grid.diagonal);
        let screening = &mut arrays.screening[..];
        let Storage { grid, layout, rows, valid, .. } = &*self.storage;
        let to = Scatter::new(screening);
        layout.for_segments(team, |segments, _| {
            for (chunk_index, slot) in rows.over(segments).iter().flat_map(ValidRow::chunks) {
                for at in (0..CHUNK).filter(|at| valid.in_grid.bits(chunk_index) >> at & 1 == 1) {
                    let entry = grid.entries[chunk_index][at & 1] as usize;
                    let lane = at / 2;
                    let weight = grid.stencils[entry].transfer_weight[lane].abs() * grid.details[entry].volume[lane];
                    let index = grid.layout.split_index()((chunk_index * CHUNK + at) as Slot);
                    to.set(index, (unit * reaction.slope(slot + at)) as f32 * weight);
                }
            }
        });
        self.apply_volume_fractions(screening);
    }

    /// The scratch values that a thread needs for a pass.
    pub(crate) fn scratch(&self) -> usize {
        2 * self.storage.layout.longest_padded_segment()
    }

    /// Takes the valid points from the host, and makes all others zero. Returns the largest magnitude, or NaN.
    pub(super) fn load_valid(&mut self, team: &Team, views: &[View]) -> f64 {
        let _timer = self.storage.time(Phase::Copy);
        let Storage { layout, patches, .. } = &*self.storage;
        let largest = Largest::default();
        let valid = &self.storage.owned().in_layout;
        layout.for_natural_parts(team, &mut self.values, |segments, first, values| {
            dispatch!(team.simd(), simd => {
                let mut peak = Peak::new(simd);
                for segment in segments.clone() {
                    let slots = layout.slots(segment..segment + 1);
                    let line = &mut values[slots.start - first..slots.end - first];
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
        let _timer = self.storage.time(Phase::Copy);
        let Storage { layout, patches, .. } = &*self.storage;
        let is_finite = AtomicBool::new(true);
        layout.for_natural_parts(team, &mut self.values, |segments, first, values| {
            dispatch!(team.simd(), simd => for segment in segments.clone() {
                if !patches.read(simd, views, segment, first, values) {
                    is_finite.store(false, Ordering::Relaxed);
                }
            });
            let pairs = layout.ghost_pairs(segments, |slot| slot as usize - first);
            pairs.for_each(|[ghost, image]| values[ghost] = values[image]);
        });
        is_finite.into_inner()
    }

    /// Subtracts `offset` from every point, and gives them all to one field of the host's.
    pub(super) fn store(&mut self, team: &Team, field: &mut [Vec<ViewMut>; 1], offset: f64) {
        let _timer = self.storage.time(Phase::Copy);
        let Storage { layout, patches, .. } = &*self.storage;
        if offset != 0.0 {
            layout.for_natural_parts(team, &mut self.values, |_, _, values| {
                values.iter_mut().for_each(|value| *value -= offset)
            });
        }
        patches.write_pass(team, layout, field, |writer, _| {
            dispatch!(team.simd(), simd => for segment in writer.segments() {
                writer.write(simd, 0, segment, 0, &self.values);
            })
        });
    }
}
