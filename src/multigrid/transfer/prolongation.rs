//! Prolongation: linear interpolation of the coarse correction, times each fine point's transfer weight.

use std::ops::Range;
use std::sync::Arc;

use fearless_simd::{Simd, f32x16, prelude::*};

use super::line_sum::{LineSum, LineSums};
use super::{JumpTerm, RowMap, jump_pairs, load};
use crate::field::{BySegment, CHUNK, LANES};
use crate::mesh::AxisMap;
use crate::operator::{Grid, Operator};
use crate::runtime::{List, Phase, WriteView, profile};

pub(in crate::multigrid) struct Prolongation {
    fine: Arc<Grid>,
    row_map: RowMap,
    line_sums: LineSums,
    /// One for each row of the fine grid.
    rows: List<FineRow>,
    jump_terms: BySegment<JumpTerm>,
}

#[derive(Clone, Copy)]
struct FineRow {
    coarse_lines: LineSum,
    /// The [`RowMap::lead`] of its first point.
    lead: f32,
}

impl Prolongation {
    pub(in crate::multigrid) fn new(fine: &Operator, coarse: &Operator) -> Self {
        let _timer = profile::time(Phase::SetupTransfers);
        let layout = &fine.grid.layout;
        let maps = AxisMap::between(&layout.lattice, &coarse.grid.layout.lattice);
        let row_map = RowMap::new(maps[0]);
        let mut line_sums = LineSums::new(&coarse.grid);
        let mut rows = Vec::with_capacity(fine.grid.rows.all().len());
        for (segment, line) in layout.blocks().runs().iter().enumerate() {
            for row in fine.grid.rows.of(segment) {
                let start = layout.start_of_chunk(
                    line.start + i64::from(row.chunk_index - layout.index_of_block(segment, line.start)),
                );
                let last = start + (row.chunks().len() * CHUNK) as i64 - 1;
                let reach =
                    |index: i64| maps[0].parents(index).map(|(parent, _)| parent).chain([row_map.counterpart(index)]);
                let span = reach(start).min().unwrap_or(0)..reach(last).max().unwrap_or(0) + 1;
                let parents = |axis: usize| maps[axis].parents(line.first()[axis]);
                let coarse_lines = line_sums.plan(&coarse.grid, span, row_map.counterpart(start), 1.0, parents);
                rows.push(FineRow { coarse_lines, lead: row_map.lead(start) });
            }
        }
        let jump_terms = jump_pairs(fine, coarse).into_iter().map(|pair| {
            let transfer_weight = fine.stencil(pair.child).map_or(0.0, |stencil| stencil.transfer_weight);
            let term = JumpTerm {
                to: pair.child_place,
                from: pair.parent_place,
                weight: (transfer_weight * pair.excess) as f32,
            };
            (layout.locate(pair.child).0, term)
        });
        Self {
            fine: fine.grid.clone(),
            row_map,
            line_sums: line_sums.finish(),
            rows: rows.into(),
            jump_terms: BySegment::new(layout.segments(), jump_terms),
        }
    }

    /// The scratch doubles that a thread needs.
    pub(in crate::multigrid) fn scratch(&self) -> usize {
        self.line_sums.scratch()
    }

    /// Sets the unknowns of some fine segments to the coarse correction, or adds it to them.
    ///
    /// # Safety
    /// `fine` has the fine layout, and the caller has these segments to itself.
    #[inline(always)]
    pub(in crate::multigrid) unsafe fn apply<S: Simd, const ADD: bool>(
        &self,
        simd: S,
        segments: Range<usize>,
        coarse: &[f32],
        fine: WriteView<f32>,
        scratch: &mut [f32],
    ) {
        let halves = [fine, fine.skip(self.fine.layout.len() / 2)];
        let rows = self.fine.rows.positions(segments.clone());
        for (row, FineRow { coarse_lines, lead }) in self.fine.rows.all()[rows.clone()].iter().zip(&self.rows[rows]) {
            let line = self.line_sums.in_natural_order(simd, coarse_lines, coarse, scratch);
            for (chunk, chunk_index) in row.chunks().enumerate() {
                let (even, odd) = if let Some(step) = self.row_map.step {
                    // A point `lead` beyond a coarse one has that one's value, plus `lead` times the slope on its side.
                    let at = coarse_lines.first as usize + chunk * LANES;
                    let centre = load(simd, line, at);
                    let lead = self.row_map.leads(simd, *lead, chunk);
                    let down = centre - load(simd, line, at - 1);
                    let up = load(simd, line, at + 1) - centre;
                    let odd_lead = lead + step;
                    (lead.mul_add(lead.simd_lt(0.0).select(down, up), centre), odd_lead.mul_add(up, centre))
                } else {
                    let at = coarse_lines.first as usize + chunk * CHUNK;
                    load(simd, line, at).deinterleave(load(simd, line, at + LANES))
                };
                for (parity, value) in [(0, even), (1, odd)] {
                    let entry = self.fine.entries[chunk_index][parity] as usize;
                    // SAFETY: the chunk is in one of the caller's segments.
                    unsafe {
                        let new = if entry == 0 {
                            if ADD {
                                value + halves[parity].load::<S, f32x16<S>>(simd, chunk_index * LANES)
                            } else {
                                value
                            }
                        } else {
                            let weight = f32x16::load_array_ref(simd, &self.fine.stencils[entry].transfer_weight).abs();
                            let old = halves[parity].load(simd, chunk_index * LANES);
                            weight
                                .simd_gt(0.0)
                                .select(if ADD { value.mul_add(weight, old) } else { value * weight }, old)
                        };
                        halves[parity].store(chunk_index * LANES, new);
                    }
                }
            }
        }
        for &JumpTerm { to, from, weight } in self.jump_terms.over(segments) {
            // SAFETY: the point is in one of the caller's segments.
            unsafe { fine.set(to as usize, fine.get(to as usize) + weight * coarse[from as usize]) };
        }
    }
}
