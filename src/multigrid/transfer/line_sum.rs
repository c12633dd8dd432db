//! The part of a transfer that is across rows: a weighted sum of some lines of a grid, in a scratch line.

use std::ops::Range;

use fearless_simd::{Simd, f32x16, prelude::*};

use super::load;
use crate::field::{CHUNK, LANES};
use crate::mesh::{Centering, Run};
use crate::operator::Grid;
use crate::runtime::List;

/// The chunks that a scratch line has before and after those that are summed into it.
const MARGIN: usize = 3;

/// How to fill the scratch line for one row.
#[derive(Clone, Copy)]
pub(super) struct LineSum {
    /// Its range among all the terms.
    terms: [u32; 2],
    /// The chunks of the scratch line, margins included.
    chunks: u32,
    /// Where the row's first point has its counterpart in the scratch line, in points.
    pub first: u32,
    /// Where in the scratch line the cells beyond the two walls are, if they are wanted; else 0.
    ghosts: [u32; 2],
}

/// Consecutive chunks of a contributing line: where they are, where they go in the scratch line, and their weight.
#[derive(Clone, Copy)]
struct Term {
    from: u32,
    to: u32,
    count: u32,
    weight: f32,
}

/// The terms of all the line sums that read one grid.
pub(super) struct LineSums {
    terms: List<Term>,
    /// For each direction, the [`reflection`] there.
    reflections: [f64; 6],
    /// The chunks of the longest scratch line.
    longest: usize,
}

/// The factor between a cell and its mirror image beyond a wall: -1 at a Dirichlet wall and 1 at a Neumann one. It is 0
/// where nothing lies beyond: on a periodic axis, and for nodes.
fn reflection(grid: &Grid, direction: usize) -> f64 {
    let lattice = &grid.layout.lattice;
    match grid.is_dirichlet[direction] {
        _ if lattice.centering == Centering::Node || lattice.axes[direction / 2].periodic => 0.0,
        true => -1.0,
        false => 1.0,
    }
}

impl LineSums {
    pub(super) fn new(grid: &Grid) -> Self {
        Self {
            terms: List::default(),
            reflections: std::array::from_fn(|direction| reflection(grid, direction)),
            longest: 0,
        }
    }

    /// Plans `factor` times a sum of lines, for the points `span` along them. `across(axis)` gives the lines' indices
    /// on axis 1 or 2 with their weights. The row that it is for starts at the point `first`.
    pub(super) fn plan<I: Iterator<Item = (i64, f64)>>(
        &mut self,
        grid: &Grid,
        span: Range<i64>,
        first: i64,
        factor: f64,
        across: impl Fn(usize) -> I,
    ) -> LineSum {
        let layout = &grid.layout;
        let reflections = self.reflections;
        let reflected = |axis: usize| {
            let last = layout.lattice.axes[axis].cells - 1;
            let [low, high] = [0, 1].map(|side| reflections[2 * axis + side]);
            across(axis).map(move |(index, weight)| match index {
                -1 if low != 0.0 => (0, low * weight),
                _ if index > last && high != 0.0 => (last, high * weight),
                _ => (index, weight),
            })
        };
        let chunks = layout.chunks_of(Run { k: 0, j: 0, start: span.start, end: span.end });
        let origin = chunks.start - MARGIN as i64;
        let first_term = self.terms.len() as u32;
        for (k, outer_weight) in reflected(2) {
            for (j, inner_weight) in reflected(1) {
                let [_, j, k] = layout.lattice.wrap([0, j, k]);
                for (segment, run) in layout.blocks().overlaps(Run { j, k, ..chunks }) {
                    self.terms.push(Term {
                        from: layout.index_of_block(segment, run.start),
                        to: (run.start - origin) as u32,
                        count: run.len() as u32,
                        weight: (factor * (inner_weight * outer_weight)) as f32,
                    });
                }
            }
        }
        let in_line = |index: i64| (index - layout.start_of_chunk(origin)) as u32;
        let ghost = |side: usize| {
            let index = [-1, layout.lattice.axes[0].cells][side];
            if reflections[side] != 0.0 && span.contains(&index) { in_line(index) } else { 0 }
        };
        let chunks = chunks.len() + 2 * MARGIN;
        self.longest = self.longest.max(chunks);
        LineSum {
            terms: [first_term, self.terms.len() as u32],
            chunks: chunks as u32,
            first: in_line(first),
            ghosts: [0, 1].map(ghost),
        }
    }

    /// Ends the planning.
    pub(super) fn finish(mut self) -> Self {
        self.terms.edit(Vec::shrink_to_fit);
        self
    }

    /// The scratch doubles that a thread needs.
    pub(super) fn scratch(&self) -> usize {
        self.longest * CHUNK / 2
    }

    /// Sums lines of a split array, and returns the sum in natural order.
    #[inline(always)]
    pub(super) fn in_natural_order<'a, S: Simd>(
        &self,
        simd: S,
        sum: &LineSum,
        array: &[f32],
        scratch: &'a mut [f32],
    ) -> &'a [f32] {
        let (even, odd) = array.split_at(array.len() / 2);
        let line = cleared(simd, sum, scratch);
        for term in self.terms_of(sum) {
            let chunks = line[term.to as usize * CHUNK..][..term.count as usize * CHUNK].chunks_exact_mut(CHUNK);
            for (at, total) in (term.from as usize * LANES..).step_by(LANES).zip(chunks) {
                let (low, high) = load(simd, even, at).interleave(load(simd, odd, at));
                low.mul_add(term.weight, load(simd, total, 0)).store_slice(&mut total[..LANES]);
                high.mul_add(term.weight, load(simd, total, LANES)).store_slice(&mut total[LANES..]);
            }
        }
        self.reflect(sum, line, |at| at);
        line
    }

    /// Sums lines of a split array, and returns the even and the odd points of the sum.
    #[inline(always)]
    pub(super) fn split<'a, S: Simd>(
        &self,
        simd: S,
        sum: &LineSum,
        array: &[f32],
        scratch: &'a mut [f32],
    ) -> (&'a [f32], &'a [f32]) {
        let halves = array.split_at(array.len() / 2);
        let half = sum.chunks as usize * LANES;
        let line = cleared(simd, sum, scratch);
        let (even, odd) = line.split_at_mut(half);
        for term in self.terms_of(sum) {
            let len = term.count as usize * LANES;
            for (from, to) in [(halves.0, &mut *even), (halves.1, &mut *odd)] {
                let totals = to[term.to as usize * LANES..][..len].chunks_exact_mut(LANES);
                for (values, total) in from[term.from as usize * LANES..][..len].chunks_exact(LANES).zip(totals) {
                    load(simd, values, 0).mul_add(term.weight, load(simd, total, 0)).store_slice(total);
                }
            }
        }
        self.reflect(sum, line, |at| at % 2 * half + at / 2);
        line.split_at(half)
    }

    #[inline(always)]
    fn terms_of(&self, sum: &LineSum) -> &[Term] {
        &self.terms[sum.terms[0] as usize..sum.terms[1] as usize]
    }

    /// Sets the cells beyond the walls at the ends of a line. `place` gives where the line keeps a point.
    #[inline(always)]
    fn reflect(&self, sum: &LineSum, line: &mut [f32], place: impl Fn(usize) -> usize) {
        for side in (0..2).filter(|&side| sum.ghosts[side] != 0) {
            let ghost = sum.ghosts[side] as usize;
            line[place(ghost)] = self.reflections[side] as f32 * line[place(ghost + 1 - 2 * side)];
        }
    }
}

#[inline(always)]
fn cleared<'a, S: Simd>(simd: S, sum: &LineSum, scratch: &'a mut [f32]) -> &'a mut [f32] {
    let line = &mut scratch[..sum.chunks as usize * CHUNK];
    for vector in line.chunks_exact_mut(LANES) {
        f32x16::splat(simd, 0.0).store_slice(vector);
    }
    line
}
