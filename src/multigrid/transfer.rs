//! Linear interpolation from a coarse grid to a fine one, and the restriction back, which conserves charge.
//!
//! Both work a row at a time: the lines that contribute are summed into a scratch line, by a list made at set-up, and
//! the weights along the row are then applied in vectors. With an odd count of cells the two lattices drift apart by
//! up to half a coarse cell, but fine points `2p` and `2p + 1` always lie between coarse points `p - 1` and `p + 1`,
//! so the weights vary by lane while the loads stay at unit stride.

use std::ops::Range;
use std::sync::Arc;

use fearless_simd::{Simd, dispatch, f32x16, mask32x16, prelude::*};

use crate::error::Result;
use crate::field::{BySegment, CHUNK, LANES};
use crate::mesh::{AxisMap, Centering, Lattice, Region, Run};
use crate::operator::{Grid, Operator};
use crate::runtime::{Shared, Team, bytes_of};

/// The chunks that a scratch line has before and after those that are summed into it.
const MARGIN: usize = 3;

/// How cells share out their charge. For nodes, all are the transpose of interpolation.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Restriction {
    /// By overlap. It blurs least, and so converges fastest on a smooth residual.
    Sharp,
    /// By the transpose of interpolation. It keeps the moment of the dipoles that a level's edge leaves in a residual.
    Linear,
    /// The same on every axis, which a permittivity with jumps needs.
    Transposed,
}

impl Restriction {
    /// This one, if it suits a coarse grid. Collective, if ranks share that.
    pub(super) fn onto(self, coarse: &Operator) -> Result<Self> {
        let is_operator_dependent = !coarse.hints.operator_dependent.is_empty();
        let is_operator_dependent =
            coarse.share.as_ref().map_or(Ok(is_operator_dependent), |share| share.ranks.any(is_operator_dependent))?;
        Ok(if is_operator_dependent { Self::Transposed } else { self })
    }

    /// The coarse cells over which a fine point spreads its charge, along each axis.
    fn spreads(self, fine: &Lattice, maps: &[AxisMap; 3]) -> [f64; 3] {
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

/// Consecutive chunks of a contributing line: where they are, where they go in the scratch line, and their weight.
#[derive(Clone, Copy)]
struct Part {
    from: u32,
    to: u32,
    count: u32,
    weight: f32,
}

/// How to fill the scratch line for a row.
#[derive(Clone, Copy)]
struct Gather {
    parts: [u32; 2],
    /// The chunks of the scratch line, margins included.
    chunks: u32,
    /// Where the row's first point has its counterpart in the scratch line, in points.
    first: u32,
    /// How far that fine point lies beyond that coarse one, in coarse cells.
    lead: f32,
    /// Where in the scratch line the points beyond the two walls are, if they are wanted; else 0.
    ends: [u32; 2],
}

/// A run of coarse points to restrict to.
#[derive(Clone, Copy)]
struct Target {
    slots: [u32; 2],
    /// Whether they have a residual of their own, which is added to.
    adds: bool,
    gather: Gather,
}

pub(super) struct Transfer {
    fine: Arc<Grid>,
    coarse: Arc<Grid>,
    /// The distance between fine points along a row, in coarse cells; `None` if rows are not coarsened.
    step: Option<f32>,
    /// How much further each pair of fine points lies beyond its coarse point than the pair before.
    drift: f32,

    /// How far a fine point's charge spreads along a row, in coarse cells.
    spread: f32,
    /// One for each row of the fine grid.
    rows: Vec<Gather>,
    targets: BySegment<Target>,
    parts: Vec<Part>,
    /// What jumps of the permittivity change in interpolation, by the fine segment, and in restriction.
    operator_dependent: (BySegment<Term>, Vec<Term>),
}

/// A place in the array that is written, one in the array that is read, and a weight.
type Term = (u32, u32, f32);

impl Transfer {
    /// Restriction sets the coarse residual of the first of the `targets`, and adds to that of the second.
    pub(super) fn new(fine: &Operator, coarse: &Operator, targets: [&Region; 2], restriction: Restriction) -> Self {
        let from = &fine.grid.layout;
        let to = &coarse.grid.layout;
        let maps = AxisMap::between(&from.lattice, &to.lattice);
        let spreads = restriction.spreads(&from.lattice, &maps);
        let along = maps[0];
        let mut parts = Vec::new();
        let counterpart = |fine_index: i64| if along.is_identity() { fine_index } else { fine_index.div_euclid(2) };
        let lead = |fine_index: i64| along.beyond(fine_index, counterpart(fine_index)) as f32;

        let mut rows = Vec::with_capacity(fine.grid.rows.all().len());
        for (segment, line) in from.blocks().runs().iter().enumerate() {
            for row in fine.grid.rows.of(segment) {
                let start =
                    from.start_of_chunk(line.start + i64::from(row.place - from.place_of_block(segment, line.start)));
                let reach = |index: i64| along.parents(index).map(|parent| parent.0).chain([counterpart(index)]);
                let last = start + (row.places().len() * CHUNK) as i64 - 1;
                let span = reach(start).min().unwrap_or(0)..reach(last).max().unwrap_or(0) + 1;
                let parents = |axis: usize| {
                    maps[axis].parents(line.first()[axis]).map(move |parent| reflect(&coarse.grid, axis, parent))
                };
                let lines = products(parents(1), parents(2));
                rows.push(Gather {
                    lead: lead(start),
                    ..gather(&mut parts, &coarse.grid, span, counterpart(start), lines)
                });
            }
        }

        // A stored residual is a charge in units of its grid's diagonal and cell.
        let unit = |grid: &Grid| grid.diagonal * grid.layout.lattice.cell_volume();
        let ratio = unit(&fine.grid) / unit(&coarse.grid);
        let operator_dependent = operator_dependent_terms(fine, coarse, targets, ratio);
        let runs = targets
            .into_iter()
            .zip([false, true])
            .flat_map(|(region, adds)| region.runs().iter().map(move |run| (run, adds)));
        let mut target = |run: &Run, adds: bool| {
            let (segment, slot) = to.locate(run.first());
            let start = run.start - i64::from(slot) % CHUNK as i64;
            let start = if along.is_identity() { start } else { 2 * start };
            let children = |axis: usize| {
                maps[axis].children(run.first()[axis], spreads[axis]).map(move |child| reflect(&fine.grid, axis, child))
            };
            let reach = |index: i64| along.children(index, spreads[0]).map(|child| child.0);
            let span = reach(run.start).min().unwrap_or(0)..reach(run.end - 1).max().unwrap_or(0) + 1;
            let lines = products(children(1), children(2)).map(|(j, k, weight)| (j, k, ratio * weight));
            let gather = Gather { lead: lead(start), ..gather(&mut parts, &fine.grid, span, start, lines) };
            (segment, Target { slots: [slot, slot + run.len() as u32], adds, gather })
        };
        let targets = BySegment::new(to.segments(), runs.map(|(run, adds)| target(run, adds)));
        parts.shrink_to_fit();
        let step = (!along.is_identity()).then(|| along.step() as f32);
        let drift = (2.0 * along.step() - 1.0) as f32;
        Self {
            fine: fine.grid.clone(),
            coarse: coarse.grid.clone(),
            step,
            drift,
            spread: spreads[0] as f32,
            rows,
            targets,
            parts,
            operator_dependent,
        }
    }

    pub(super) fn coarse_grid(&self) -> &Grid {
        &self.coarse
    }

    /// The scratch doubles that a thread needs.
    pub(super) fn scratch(&self) -> usize {
        let gathers = self.rows.iter().chain(self.targets.all().iter().map(|target| &target.gather));
        gathers.map(|gather| gather.chunks as usize * CHUNK / 2).max().unwrap_or(0)
    }

    pub(super) fn bytes(&self) -> usize {
        bytes_of(&self.rows)
            + self.targets.bytes()
            + bytes_of(&self.parts)
            + self.operator_dependent.0.bytes()
            + bytes_of(&self.operator_dependent.1)
    }

    fn parts(&self, gather: &Gather) -> &[Part] {
        &self.parts[gather.parts[0] as usize..gather.parts[1] as usize]
    }

    /// How far the even fine points of a row's `vector`th vector of pairs lie beyond their coarse points.
    #[inline(always)]
    fn leads<S: Simd>(&self, simd: S, gather: &Gather, vector: usize) -> f32x16<S> {
        const LANE: [f32; LANES] = [0., 1., 2., 3., 4., 5., 6., 7., 8., 9., 10., 11., 12., 13., 14., 15.];
        (f32x16::load_array(simd, LANE) + (vector * LANES) as f32).mul_add(self.drift, gather.lead)
    }

    /// Sets the unknowns of some fine segments to the coarse correction, or adds it to them.
    ///
    /// # Safety
    /// `fine` has the fine layout, and the caller has these segments to itself.
    #[inline(always)]
    pub(super) unsafe fn interpolate<S: Simd, const ADD: bool>(
        &self,
        simd: S,
        segments: Range<usize>,
        coarse: &[f32],
        fine: Shared<f32>,
        scratch: &mut [f32],
    ) {
        let from = coarse.split_at(coarse.len() / 2);
        let to = [fine, fine.skip(self.fine.layout.len() / 2)];
        let load = |values: &[f32], at: usize| f32x16::from_slice(simd, &values[at..at + LANES]);
        let rows = self.fine.rows.positions(segments.clone());
        for (row, gather) in self.fine.rows.all()[rows.clone()].iter().zip(&self.rows[rows]) {
            // The coarse lines, in natural order.
            let line = &mut scratch[..gather.chunks as usize * CHUNK];
            clear(simd, line);
            for part in self.parts(gather) {
                let chunks = line[part.to as usize * CHUNK..][..part.count as usize * CHUNK].chunks_exact_mut(CHUNK);
                for (at, sum) in (part.from as usize * LANES..).step_by(LANES).zip(chunks) {
                    let (low, high) = load(from.0, at).interleave(load(from.1, at));
                    low.mul_add(part.weight, load(sum, 0)).store_slice(&mut sum[..LANES]);
                    high.mul_add(part.weight, load(sum, LANES)).store_slice(&mut sum[LANES..]);
                }
            }

            for side in (0..2).filter(|&side| gather.ends[side] != 0) {
                line[gather.ends[side] as usize] =
                    self.coarse.reflections[side] as f32 * line[gather.ends[side] as usize + 1 - 2 * side];
            }

            for (chunk, place) in row.places().enumerate() {
                let values = if let Some(step) = self.step {
                    let at = gather.first as usize + chunk * LANES;
                    let centre = load(line, at);
                    let lead = self.leads(simd, gather, chunk);
                    let down = centre - load(line, at - 1);
                    let up = load(line, at + 1) - centre;
                    let odd_lead = lead + step;
                    (lead.mul_add(lead.simd_lt(0.0).select(down, up), centre), odd_lead.mul_add(up, centre))
                } else {
                    let at = gather.first as usize + chunk * CHUNK;
                    load(line, at).deinterleave(load(line, at + LANES))
                };
                for (parity, value) in [(0, values.0), (1, values.1)] {
                    let entry = self.fine.entries[place][parity] as usize;
                    // SAFETY: the chunk is in one of the caller's segments.
                    unsafe {
                        let new = if entry == 0 {
                            if ADD { value + to[parity].load::<S, f32x16<S>>(simd, place * LANES) } else { value }
                        } else {
                            let transfer_weight =
                                f32x16::load_array_ref(simd, &self.fine.stencils[entry].transfer_weight).abs();
                            let old = to[parity].load(simd, place * LANES);
                            transfer_weight.simd_gt(0.0).select(
                                if ADD { value.mul_add(transfer_weight, old) } else { value * transfer_weight },
                                old,
                            )
                        };
                        to[parity].store(place * LANES, new);
                    }
                }
            }
        }
        for &(to, from, weight) in self.operator_dependent.0.over(segments) {
            // SAFETY: the point is in one of the caller's segments.
            unsafe { fine.set(to as usize, fine.get(to as usize) + weight * coarse[from as usize]) };
        }
    }

    /// Sets the coarse residual of the targets from the fine one.
    pub(super) fn restrict(&self, team: &Team, fine: &mut [f32], coarse: &mut [f32]) {
        self.fine.layout.fill_all_ghosts(team, fine, self.fine.layout.split_index());
        let layout = &self.coarse.layout;
        assert_eq!(coarse.len(), layout.len());
        let fine = &*fine;
        let coarse = Shared::new(coarse);
        layout.for_segments_costing(team, self.fine.layout.len() / 2, |segments, scratch| {
            let scratch: &mut [f32] = bytemuck::cast_slice_mut(scratch);
            dispatch!(team.simd(), simd => for target in self.targets.over(segments.clone()) {
                // SAFETY: each task has its own segments.
                unsafe { self.restrict_run(simd, target, fine, coarse, scratch) };
            })
        });
        for &(to, from, weight) in &self.operator_dependent.1 {
            // SAFETY: the point is stored, and the tasks have ended.
            unsafe { coarse.set(to as usize, coarse.get(to as usize) + weight * fine[from as usize]) };
        }
    }

    #[inline(always)]
    unsafe fn restrict_run<S: Simd>(
        &self,
        simd: S,
        target: &Target,
        fine: &[f32],
        coarse: Shared<f32>,
        scratch: &mut [f32],
    ) {
        let gather = &target.gather;
        let from = fine.split_at(fine.len() / 2);
        let load = |values: &[f32], at: usize| f32x16::from_slice(simd, &values[at..at + LANES]);
        // The fine lines, still split.
        let line = &mut scratch[..gather.chunks as usize * CHUNK];
        clear(simd, line);
        let (even, odd) = line.split_at_mut(gather.chunks as usize * LANES);
        for part in self.parts(gather) {
            let len = part.count as usize * LANES;
            for (from, to) in [(from.0, &mut *even), (from.1, &mut *odd)] {
                let sums = to[part.to as usize * LANES..][..len].chunks_exact_mut(LANES);
                for (values, sum) in from[part.from as usize * LANES..][..len].chunks_exact(LANES).zip(sums) {
                    load(values, 0).mul_add(part.weight, load(sum, 0)).store_slice(sum);
                }
            }
        }

        for side in (0..2).filter(|&side| gather.ends[side] != 0) {
            let place = |at: usize| at % 2 * gather.chunks as usize * LANES + at / 2;
            let ghost = gather.ends[side] as usize;
            line[place(ghost)] = self.fine.reflections[side] as f32 * line[place(ghost + 1 - 2 * side)];
        }

        let (even, odd) = line.split_at(gather.chunks as usize * LANES);
        let [start, end] = target.slots.map(|slot| slot as usize);
        for (chunk, place) in (start / CHUNK..end.div_ceil(CHUNK)).enumerate() {
            let values = if let Some(step) = self.step {
                let mut natural = [f32x16::splat(simd, 0.0); 2];
                for (vector, sum) in (2 * chunk..).zip(&mut natural) {
                    let at = gather.first as usize / 2 + vector * LANES;
                    let lead = self.leads(simd, gather, vector);
                    let reach = 0.5 + 0.5 / self.spread;
                    let slope = -1.0 / self.spread;
                    let before = lead - (1.0 + self.drift);
                    let after = lead + (1.0 + self.drift);

                    for (values, beyond) in [
                        (load(even, at - 1), before),
                        (load(odd, at - 1), before + step),
                        (load(even, at), lead),
                        (load(odd, at), lead + step),
                        (load(even, at + 1), after),
                    ] {
                        *sum = values.mul_add(beyond.abs().mul_add(slope, reach).max(0.0).min(1.0), *sum);
                    }
                }
                natural[0].deinterleave(natural[1])
            } else {
                let at = gather.first as usize / 2 + chunk * LANES;
                (load(even, at), load(odd, at))
            };
            for (parity, value) in [(0, values.0), (1, values.1)] {
                // The lanes of this parity before a slot.
                let before =
                    |slot: usize| (1u64 << ((slot + 1 - parity).saturating_sub(place * CHUNK).min(CHUNK) / 2)) - 1;
                let within = mask32x16::from_bitmask(simd, before(end) & !before(start));
                let transfer_weight = f32x16::load_array_ref(
                    simd,
                    &self.coarse.stencils[self.coarse.entries[place][parity] as usize].transfer_weight,
                )
                .abs();
                let at = parity * self.coarse.layout.len() / 2 + place * LANES;
                // SAFETY: the chunk is in one of the caller's segments.
                let old: f32x16<S> = unsafe { coarse.load(simd, at) };
                // A ghost has no gain, and passes on the charge that spills onto it.
                let new = transfer_weight.simd_gt(0.0).select(value * transfer_weight, value);
                // SAFETY: as above.
                unsafe { coarse.store(at, within.select(if target.adds { old + new } else { new }, old)) };
            }
        }
    }
}

/// `ratio` is the factor on a restricted charge.
fn operator_dependent_terms(
    fine: &Operator,
    coarse: &Operator,
    targets: [&Region; 2],
    ratio: f64,
) -> (BySegment<Term>, Vec<Term>) {
    let [from, to] = [fine, coarse].map(|operator| &operator.grid.layout);
    let mut up = Vec::new();
    let mut down = Vec::new();
    for (point, shares) in coarse.hints.operator_dependent.iter().filter(|(point, _)| fine.unknowns.contains(*point)) {
        let (segment, slot) = from.locate(*point);
        let place = from.split_index()(slot) as u32;
        let transfer_weight = fine.stencil(*point).map_or(0.0, |own| own.transfer_weight);
        for &(parent, [linear, own]) in shares {
            let parent = to.lattice.wrap(parent);
            let is_inside = (0..3).all(|a| (0..to.lattice.points_of(&to.lattice.domain()).end[a]).contains(&parent[a]));
            let Some((_, slot)) = to.find(parent).filter(|_| is_inside) else { continue };
            let other = to.split_index()(slot) as u32;
            up.push((segment, (place, other, (transfer_weight * (own - linear)) as f32)));
            if targets.iter().any(|region| region.contains(parent)) {
                let transfer_weight = coarse.stencil(parent).map_or(1.0, |stencil| stencil.transfer_weight);
                down.push((other, place, (ratio * transfer_weight * (own - linear)) as f32));
            }
        }
    }
    (BySegment::new(from.segments(), up), down)
}

#[inline(always)]
fn clear<S: Simd>(simd: S, line: &mut [f32]) {
    for vector in line.chunks_exact_mut(LANES) {
        f32x16::splat(simd, 0.0).store_slice(vector);
    }
}

/// A point and its weight, with one beyond a wall replaced by its mirror image.
fn reflect(grid: &Grid, axis: usize, (index, weight): (i64, f64)) -> (i64, f64) {
    let last = grid.layout.lattice.axes[axis].cells - 1;
    let [low, high] = [0, 1].map(|side| grid.reflections[2 * axis + side]);
    match index {
        -1 if low != 0.0 => (0, low * weight),
        _ if index > last && high != 0.0 => (last, high * weight),
        _ => (index, weight),
    }
}

/// The lines and weights of a tensor product.
fn products(
    across: impl Iterator<Item = (i64, f64)> + Clone,
    planes: impl Iterator<Item = (i64, f64)>,
) -> impl Iterator<Item = (i64, i64, f64)> {
    planes.flat_map(move |(k, outer)| across.clone().map(move |(j, inner)| (j, k, inner * outer)))
}

/// Lists what a layout stores of the points `span` of some lines, for a row that starts at the point `first`.
fn gather(
    parts: &mut Vec<Part>,
    grid: &Grid,
    span: Range<i64>,
    first: i64,
    lines: impl Iterator<Item = (i64, i64, f64)>,
) -> Gather {
    let layout = &grid.layout;
    let chunks = layout.chunks_of(Run { k: 0, j: 0, start: span.start, end: span.end });
    let start = parts.len() as u32;
    let origin = chunks.start - MARGIN as i64;
    for (j, k, weight) in lines {
        let [_, j, k] = layout.lattice.wrap([0, j, k]);
        parts.extend(layout.blocks().overlaps(Run { j, k, ..chunks }).map(|(segment, run)| Part {
            from: layout.place_of_block(segment, run.start),
            to: (run.start - origin) as u32,
            count: run.len() as u32,
            weight: weight as f32,
        }));
    }
    let in_line = |index: i64| (index - layout.start_of_chunk(origin)) as u32;
    let end = |side: usize| {
        Some([-1, layout.lattice.axes[0].cells][side])
            .filter(|index| grid.reflections[side] != 0.0 && span.contains(index))
            .map_or(0, in_line)
    };
    let first = in_line(first);
    let ends = [0, 1].map(end);
    Gather { parts: [start, parts.len() as u32], chunks: (chunks.len() + 2 * MARGIN) as u32, first, lead: 0.0, ends }
}
