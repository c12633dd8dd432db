//! Restriction: each fine point divides its charge among the coarse points round it.

use std::sync::Arc;

use fearless_simd::{Simd, dispatch, f32x16, mask32x16, prelude::*};

use super::line_sum::{LineSum, LineSums};
use super::{JumpTerm, RowMap, jump_pairs, load};
use crate::error::Result;
use crate::field::{BySegment, CHUNK, LANES, SplitPart, Update};
use crate::mesh::{AxisMap, Centering, Lattice, Region, Run};
use crate::operator::{Grid, Operator};
use crate::runtime::{List, Phase, Team, profile};

/// How cells divide their charge. For nodes, all are the transpose of linear interpolation.
#[derive(Clone, Copy, PartialEq)]
pub(in crate::multigrid) enum RestrictionKind {
    /// By overlap. It blurs least, and so converges fastest on a smooth residual.
    Sharp,
    /// By the transpose of interpolation, but for weakly coupled axes. It keeps the moment of the dipoles that a
    /// level's edge leaves in a residual.
    Linear,
    /// By the transpose of interpolation on every axis, which a permittivity with jumps needs.
    Transposed,
}

impl RestrictionKind {
    /// This kind, if it suits a coarse grid. Collective, if that grid is distributed.
    pub(in crate::multigrid) fn onto(self, coarse: &Operator) -> Result<Self> {
        let mut has_jumps = !coarse.permittivity.operator_dependent.is_empty();
        if let Some(subdomain) = &coarse.subdomain {
            has_jumps = subdomain.ranks.any(has_jumps)?;
        }
        Ok(if has_jumps { Self::Transposed } else { self })
    }

    /// The width of the cloud that a fine point's charge is taken to be, along each axis, in coarse cells.
    fn cloud_widths(self, fine: &Lattice, maps: &[AxisMap; 3]) -> [f64; 3] {
        let coarsened = || (0..3).filter(|&axis| !maps[axis].is_identity());
        let finest = coarsened().map(|axis| fine.axes[axis].proper_spacing()).fold(f64::MAX, f64::min);
        std::array::from_fn(|axis| {
            let is_sharp = match self {
                // Along one axis alone there is little blur to save.
                Self::Sharp => coarsened().count() > 1,
                // Lines that are only weakly coupled each carry their own charge to the level's edge.
                Self::Linear => fine.axes[axis].proper_spacing() > 4.0 * finest,
                Self::Transposed => false,
            };
            if is_sharp && fine.centering == Centering::Cell && maps[axis].step() > 0.0 {
                maps[axis].step()
            } else {
                1.0
            }
        })
    }
}

pub(in crate::multigrid) struct Restriction {
    fine: Arc<Grid>,
    coarse: Arc<Grid>,
    row_map: RowMap,
    /// The width of a fine point's charge along a row, in coarse cells.
    cloud_width: f32,
    line_sums: LineSums,
    runs: BySegment<CoarseRun>,
    jump_terms: List<JumpTerm>,
}

/// A run of coarse points to restrict to.
#[derive(Clone, Copy)]
struct CoarseRun {
    slots: [u32; 2],
    update: Update,
    fine_lines: LineSum,
    /// The [`RowMap::lead`] of the fine point at the start of the run's first chunk.
    lead: f32,
}

impl Restriction {
    /// It sets the residual of the `covered` coarse points, and adds to that of the `fringe`.
    pub(in crate::multigrid) fn new(
        fine: &Operator,
        coarse: &Operator,
        covered: &Region,
        fringe: &Region,
        kind: RestrictionKind,
    ) -> Self {
        let _timer = profile::time(Phase::SetupTransfers);
        let layout = &coarse.grid.layout;
        let maps = AxisMap::between(&fine.grid.layout.lattice, &layout.lattice);
        let widths = kind.cloud_widths(&fine.grid.layout.lattice, &maps);
        let row_map = RowMap::new(maps[0]);
        // A stored residual is a charge in units of its grid's diagonal and cell.
        let unit = |grid: &Grid| grid.diagonal * grid.layout.lattice.cell_volume();
        let factor = unit(&fine.grid) / unit(&coarse.grid);

        let mut line_sums = LineSums::new(&fine.grid);
        let plan = |(run, update): (&Run, Update)| {
            let (segment, slot) = layout.locate(run.first());
            let chunk_start = run.start - i64::from(slot) % CHUNK as i64;
            let start = if maps[0].is_identity() { chunk_start } else { 2 * chunk_start };
            let reach = |index: i64| maps[0].children(index, widths[0]).map(|(child, _)| child);
            let span = reach(run.start).min().unwrap_or(0)..reach(run.end - 1).max().unwrap_or(0) + 1;
            let children = |axis: usize| maps[axis].children(run.first()[axis], widths[axis]);
            let fine_lines = line_sums.plan(&fine.grid, span, start, factor, children);
            (
                segment,
                CoarseRun { slots: [slot, slot + run.len() as u32], update, fine_lines, lead: row_map.lead(start) },
            )
        };
        let set = covered.runs().iter().map(|run| (run, Update::Set));
        let added = fringe.runs().iter().map(|run| (run, Update::Add));
        let runs = BySegment::new(layout.segments(), set.chain(added).map(plan));

        let pairs = jump_pairs(fine, coarse)
            .into_iter()
            .filter(|pair| covered.contains(pair.parent) || fringe.contains(pair.parent));
        let jump_terms = pairs.map(|pair| {
            let transfer_weight = coarse.stencil(pair.parent).map_or(1.0, |stencil| stencil.transfer_weight);
            JumpTerm {
                to: pair.parent_place,
                from: pair.child_place,
                weight: (factor * transfer_weight * pair.excess) as f32,
            }
        });
        Self {
            fine: fine.grid.clone(),
            coarse: coarse.grid.clone(),
            row_map,
            cloud_width: widths[0] as f32,
            line_sums: line_sums.finish(),
            runs,
            jump_terms: jump_terms.collect(),
        }
    }

    /// The scratch doubles that a thread needs.
    pub(in crate::multigrid) fn scratch(&self) -> usize {
        self.line_sums.scratch()
    }

    /// Updates the coarse residual from the fine one, whose periodic ghosts it fills first.
    pub(in crate::multigrid) fn apply(&self, team: &Team, fine: &mut [f32], coarse: &mut [f32]) {
        let _timer = profile::time(Phase::Restrict);
        self.fine.layout.fill_ghosts(team, fine);
        let fine = &*fine;
        self.coarse.layout.for_split_parts(team, self.fine.layout.len() / 2, coarse, |segments, mut part, scratch| {
            let scratch: &mut [f32] = bytemuck::cast_slice_mut(scratch);
            dispatch!(team.simd(), simd => for run in self.runs.over(segments.clone()) {
                self.restrict_run(simd, run, fine, &mut part, scratch);
            })
        });
        for &JumpTerm { to, from, weight } in &self.jump_terms {
            coarse[to as usize] += weight * fine[from as usize];
        }
    }

    #[inline(always)]
    fn restrict_run<S: Simd>(
        &self,
        simd: S,
        run: &CoarseRun,
        fine: &[f32],
        coarse: &mut SplitPart,
        scratch: &mut [f32],
    ) {
        let (even, odd) = self.line_sums.split(simd, &run.fine_lines, fine, scratch);
        let first = run.fine_lines.first as usize / 2;
        let [start, end] = run.slots.map(|slot| slot as usize);
        for (chunk, chunk_index) in (start / CHUNK..end.div_ceil(CHUNK)).enumerate() {
            let charges = if let Some(step) = self.row_map.step {
                let mut natural = [f32x16::splat(simd, 0.0); 2];
                for (vector, sum) in (2 * chunk..).zip(&mut natural) {
                    let at = first + vector * LANES;
                    let lead = self.row_map.leads(simd, run.lead, vector);
                    let before = lead - (1.0 + self.row_map.drift);
                    let after = lead + (1.0 + self.row_map.drift);
                    // A cloud of width w at a distance d has the part (1/2 + w/2 - |d|) / w in the coarse cell.
                    let at_centre = 0.5 + 0.5 / self.cloud_width;
                    let slope = -1.0 / self.cloud_width;
                    for (values, distance) in [
                        (load(simd, even, at - 1), before),
                        (load(simd, odd, at - 1), before + step),
                        (load(simd, even, at), lead),
                        (load(simd, odd, at), lead + step),
                        (load(simd, even, at + 1), after),
                    ] {
                        *sum = values.mul_add(distance.abs().mul_add(slope, at_centre).max(0.0).min(1.0), *sum);
                    }
                }
                natural[0].deinterleave(natural[1])
            } else {
                (load(simd, even, first + chunk * LANES), load(simd, odd, first + chunk * LANES))
            };
            for (parity, charge) in [(0, charges.0), (1, charges.1)] {
                // The lanes of this parity before a slot.
                let before = |slot: usize| {
                    (1u64 << ((slot + 1 - parity).saturating_sub(chunk_index * CHUNK).min(CHUNK) / 2)) - 1
                };
                let within = mask32x16::from_bitmask(simd, before(end) & !before(start));
                let stencil = &self.coarse.stencils[self.coarse.entries[chunk_index][parity] as usize];
                let weight = f32x16::load_array_ref(simd, &stencil.transfer_weight).abs();
                // A ghost has no transfer weight, and passes on all the charge that reaches it.
                let new = weight.simd_gt(0.0).select(charge * weight, charge);
                let stored = coarse.vector(chunk_index, parity);
                let old = f32x16::load_array_ref(simd, stored);
                within.select(if run.update == Update::Add { old + new } else { new }, old).store_array(stored);
            }
        }
    }
}
