//! Red-black over-relaxation, fused with the prolongation before it and the residual after it.
//!
//! A sweep is two half-sweeps, one for each colour. A half-sweep replaces each point of its colour by
//! `e + w (sum of arms * e of the neighbour + residual_scale * r - e)`, in the terms of
//! [`PointStencil`](crate::operator::PointStencil), with `w` the over-relaxation.

use std::ops::Range;
use std::sync::Arc;

use fearless_simd::{Simd, dispatch, f32x16, prelude::*};

use super::BottomSolver;
use super::halo_exchange::HaloExchange;
use super::transfer::Prolongation;
use crate::error::Result;
use crate::field::{LANES, Wavefront};
use crate::mesh::Centering;
use crate::operator::{Grid, Operator, Row, Stencil};
use crate::runtime::{Buffer, Phase, ReadView, Team, WriteView, profile};
use crate::scheme::CycleArrays;

/// The sweeps that a grid with constant coefficients gets in a cycle. Fused sweeps cost little beside the outer pass,
/// so many are worth it.
const SWEEPS: usize = 8;

/// What the correction is before it is smoothed.
#[derive(Clone, Copy)]
pub(super) enum Guess<'a> {
    Zero,
    /// The correction of a coarser grid, prolonged.
    Prolonged(&'a Prolongation, &'a [f32]),
    /// What it is, plus the correction of a coarser grid, prolonged.
    PlusProlonged(&'a Prolongation, &'a [f32]),
}

/// What a pass of the smoother ends with.
#[derive(Clone, Copy, PartialEq)]
enum LastStage {
    Sweep,
    Residual,
}

pub(super) struct Smoother {
    grid: Arc<Grid>,
    /// Sweeps of both colours in one pass.
    pub sweeps: usize,
    pub over_relaxation: f32,
    /// What the smoothed correction leaves of the residual, where a coarser grid is to take it.
    defect: Option<Buffer<f32>>,
    /// One for each [`LastStage`].
    wavefronts: [Wavefront; 2],
    /// Between the ranks that smooth the grid.
    halo: HaloExchange,
}

impl Smoother {
    /// For a grid that is smoothed once in a cycle.
    pub(super) fn for_one_pass(operator: &Operator, halo: HaloExchange) -> Self {
        let grid = operator.grid.clone();
        // The best factor grows with the count of strongly coupled axes: 1, 1.22 and 1.35 for one, two and three.
        let axes = 0.25 / grid.arms.iter().map(|arm| arm * arm).sum::<f64>().max(0.25 / 3.0);
        // For nodes on one axis, a plain sweep is exact; for cells it never is.
        let least = if grid.layout.lattice.centering == Centering::Cell { 1.2 } else { 1.0 };
        let over_relaxation = (0.78 + 0.22 * axes).clamp(least, 1.35) as f32;
        Self { grid, sweeps: SWEEPS, over_relaxation, defect: None, wavefronts: Default::default(), halo }
    }

    /// For a grid that is smoothed before and after its coarse correction.
    pub(super) fn for_two_passes(operator: &Operator, halo: HaloExchange) -> Result<Self> {
        // Coarse grids blur a permittivity, which more sweeps make up for.
        let sweeps = if operator.permittivity.coefficients.is_some() { 3 * SWEEPS / 4 } else { SWEEPS / 2 };
        let defect = Some(Buffer::zeroed(operator.grid.layout.len())?);
        Ok(Self { sweeps, defect, ..Self::for_one_pass(operator, halo) })
    }

    pub(super) fn smooth(&mut self, team: &Team, arrays: &mut CycleArrays, guess: Guess) {
        let _timer = profile::time(Phase::Smooth);
        self.pass(team, arrays, guess, LastStage::Sweep);
    }

    /// Smooths, and returns the residual that is left.
    pub(super) fn smooth_and_form_residual(
        &mut self,
        team: &Team,
        arrays: &mut CycleArrays,
        guess: Guess,
    ) -> &mut [f32] {
        let _timer = profile::time(Phase::Smooth);
        if self.halo.is_distributed() {
            // The ranks' corrections differ a little in the halo, and their residuals would not add up to that of one.
            self.pass(team, arrays, guess, LastStage::Sweep);
            self.halo.exchange_correction(team, &mut arrays.correction);
            let arrays = Arrays::new(&self.grid, arrays);
            let defect = WriteView::new(self.defect.as_deref_mut().unwrap_or_default());
            self.grid.layout.for_segments(team, |segments, _| {
                // SAFETY: each task has its own segments of the defect, and nothing writes the correction.
                unsafe { dispatch!(team.simd(), simd => arrays.defect(simd, segments.clone(), defect)) }
            });
        } else {
            self.pass(team, arrays, guess, LastStage::Residual);
        }
        self.defect.as_deref_mut().expect("a smoother of two passes has a defect")
    }

    /// One trip through memory. Stage 0 sets the guess, and each further stage is a half-sweep.
    fn pass(&mut self, team: &Team, arrays: &mut CycleArrays, guess: Guess, last_stage: LastStage) {
        let grid = &*self.grid;
        let half_sweeps = 2 * self.sweeps;
        let defect = WriteView::new(self.defect.as_deref_mut().unwrap_or_default());
        let arrays = Arrays::new(grid, arrays);
        let is_screened = arrays.screening.is_some();

        let stages = 1 + half_sweeps + usize::from(last_stage == LastStage::Residual);
        let bytes = (2 + usize::from(is_screened)) * size_of::<f32>()
            + grid.distinct * size_of::<Stencil>() / grid.layout.len();
        self.wavefronts[last_stage as usize].plan(&grid.layout, stages, bytes, team).run(team, |steps, scratch| {
            let scratch: &mut [f32] = bytemuck::cast_slice_mut(scratch);
            dispatch!(team.simd(), simd => for step in steps {
                let lines = || step.segments();
                let stage = step.stage();
                // SAFETY: the wavefront gives a step its lines alone, with their neighbours at rest.
                unsafe {
                    if stage == 0 {
                        arrays.set_guess(simd, lines(), guess, scratch);
                    } else if stage > half_sweeps {
                        arrays.defect(simd, lines(), defect);
                    } else if is_screened {
                        arrays.sweep::<_, false, true>(simd, lines(), stage, self.over_relaxation);
                    } else if grid.is_flat() {
                        arrays.sweep::<_, true, false>(simd, lines(), stage, self.over_relaxation);
                    } else {
                        arrays.sweep::<_, false, false>(simd, lines(), stage, self.over_relaxation);
                    }
                    arrays.correction[0].copy_pairs(grid.layout.ghost_pairs(lines(), grid.layout.split_index()));
                }
            })
        });
    }
}

/// A grid that cannot be coarsened is only smoothed.
impl BottomSolver for Smoother {
    fn solve(&mut self, team: &Team, arrays: &mut CycleArrays) {
        self.pass(team, arrays, Guess::Zero, LastStage::Sweep);
    }
}

/// Adds a multiple of the residual to the correction of a grid's unknowns.
pub(super) fn add_residual(team: &Team, grid: &Grid, factor: f32, arrays: &mut CycleArrays) {
    let arrays = Arrays::new(grid, arrays);
    grid.layout.for_segments(team, |segments, _| {
        let half_rows = || grid.rows.over(segments.clone()).iter().flat_map(|row| [(row, 0), (row, 1)]);
        dispatch!(team.simd(), simd => for (row, parity) in half_rows() {
            let half = arrays.half_row(row, parity);
            for at in (0..row.count as usize).map(|chunk| chunk * LANES) {
                // SAFETY: each task has its own segments. Where a lane is no unknown, its residual is zero.
                unsafe {
                    let residual: f32x16<_> = half.residual.load(simd, at);
                    let correction: f32x16<_> = half.correction.load(simd, at);
                    half.correction.store(at, residual.mul_add(factor, correction));
                }
            }
        })
    });
}

/// The even and odd halves of a grid's arrays. Each method needs the lines of its segments to itself, and their
/// neighbours at rest.
struct Arrays<'a> {
    grid: &'a Grid,
    correction: [WriteView<'a, f32>; 2],
    residual: [ReadView<'a, f32>; 2],
    screening: Option<[ReadView<'a, f32>; 2]>,
}

impl<'a> Arrays<'a> {
    fn new(grid: &'a Grid, CycleArrays { residual, correction, screening, .. }: &'a mut CycleArrays) -> Self {
        let half = grid.layout.len() / 2;
        let halves = |array: &'a [f32]| [ReadView::new(array), ReadView::new(array).skip(half)];
        let correction = WriteView::new(correction);
        let screening = (!screening.is_empty()).then(|| halves(screening));
        Self { grid, correction: [correction, correction.skip(half)], residual: halves(residual), screening }
    }

    #[inline(always)]
    unsafe fn set_guess<S: Simd>(&self, simd: S, segments: Range<usize>, guess: Guess, scratch: &mut [f32]) {
        let whole = self.correction[0];
        // SAFETY: these are the caller's lines.
        unsafe {
            match guess {
                Guess::Zero => {
                    let slots = self.grid.layout.slots(segments);
                    for half in self.correction {
                        half.slice_mut(slots.start / 2, slots.len() / 2).fill(0.0);
                    }
                }
                Guess::Prolonged(prolongation, coarse) => {
                    prolongation.apply::<S, false>(simd, segments, coarse, whole, scratch)
                }
                Guess::PlusProlonged(prolongation, coarse) => {
                    prolongation.apply::<S, true>(simd, segments, coarse, whole, scratch)
                }
            }
        }
    }

    /// The even or odd points of a row.
    #[inline(always)]
    fn half_row(&self, row: &Row, parity: usize) -> HalfRow<'a> {
        let same_parity = self.correction[parity].read_only();
        let at = |chunk_index: u32| chunk_index as usize * LANES;
        HalfRow {
            correction: self.correction[parity].skip(at(row.chunk_index)),
            residual: self.residual[parity].skip(at(row.chunk_index)),
            along: self.correction[1 - parity].read_only().skip(at(row.chunk_index) + parity - 1),
            around: [
                same_parity.skip(at(row.around[0])),
                same_parity.skip(at(row.around[1])),
                same_parity.skip(at(row.around[2])),
                same_parity.skip(at(row.around[3])),
            ],
        }
    }

    /// The screening of a vector of a row's even or odd points.
    #[inline(always)]
    unsafe fn screening<S: Simd>(&self, simd: S, row: &Row, parity: usize, at: usize) -> f32x16<S> {
        match self.screening {
            // SAFETY: the caller's.
            Some(halves) => unsafe { halves[parity].load(simd, row.chunk_index as usize * LANES + at) },
            None => f32x16::splat(simd, 0.0),
        }
    }

    /// Smooths the points of one colour.
    #[inline(always)]
    unsafe fn sweep<S: Simd, const FLAT: bool, const SCREENED: bool>(
        &self,
        simd: S,
        segments: Range<usize>,
        colour: usize,
        factor: f32,
    ) {
        let [x, y, z] = self.grid.arms.map(|arm| arm as f32 * factor);
        let entries = &self.grid.entries[..];
        let stencils = &self.grid.stencils[..];
        let plain = self.grid.plain;
        for row in self.grid.rows.over(segments) {
            let parity = (colour + row.parity as usize) & 1;
            let half = self.half_row(row, parity);

            for (chunk, entry) in entries[row.chunks()].iter().enumerate() {
                let at = chunk * LANES;
                // SAFETY: the caller's.
                unsafe {
                    let old: f32x16<S> = half.correction.load(simd, at);
                    let residual: f32x16<S> = half.residual.load(simd, at);
                    let near = half.neighbours::<S, FLAT>(simd, at);
                    let stencil = stencils.get_unchecked(entry[parity] as usize);
                    let new = if entry[parity] < plain && !SCREENED {
                        let mut sum = residual.mul_add(factor, old * (1.0 - factor));
                        sum = (near[0] + near[1]).mul_add(x, sum);
                        if !FLAT {
                            sum = (near[2] + near[3]).mul_add(y, sum);
                        }
                        (near[4] + near[5]).mul_add(z, sum)
                    } else {
                        let mut sum = residual.mul_add(f32x16::load_array_ref(simd, &stencil.residual_scale), -old);
                        for arm in 0..6 {
                            if !FLAT || arm / 2 != 1 {
                                sum = near[arm].mul_add(f32x16::load_array_ref(simd, &stencil.arms[arm]), sum);
                            }
                        }
                        if SCREENED {
                            let extra = self.screening(simd, row, parity, at)
                                * f32x16::load_array_ref(simd, &stencil.residual_scale);
                            sum = old.mul_add(-extra, sum) / (extra + 1.0);
                        }
                        sum.mul_add(factor, old)
                    };
                    let is_unknown = || f32x16::load_array_ref(simd, &stencil.transfer_weight).simd_gt(0.0);
                    half.correction.store(at, if entry[parity] == 0 { new } else { is_unknown().select(new, old) });
                }
            }
        }
    }

    /// Writes the residual that the correction leaves. It is formed from differences, since the arms in f32 do not add
    /// up to exactly 1, and on anisotropic cells the error would outweigh the weak couplings.
    #[inline(always)]
    unsafe fn defect<S: Simd>(&self, simd: S, segments: Range<usize>, defect: WriteView<f32>) {
        let [x, y, z] = self.grid.arms.map(|arm| arm as f32);
        let halves = [defect, defect.skip(self.grid.layout.len() / 2)];
        for row in self.grid.rows.over(segments) {
            for parity in 0..2 {
                let half = self.half_row(row, parity);
                let defect = halves[parity].skip(row.chunk_index as usize * LANES);
                for (chunk, entry) in self.grid.entries[row.chunks()].iter().enumerate() {
                    let at = chunk * LANES;
                    // SAFETY: the caller's.
                    unsafe {
                        let centre: f32x16<S> = half.correction.load(simd, at);
                        let residual: f32x16<S> = half.residual.load(simd, at);
                        let residual = centre.mul_add(-self.screening(simd, row, parity, at), residual);
                        let mut near = half.neighbours::<S, false>(simd, at);
                        for value in &mut near {
                            *value -= centre;
                        }
                        let left = if entry[parity] == 0 {
                            (near[4] + near[5])
                                .mul_add(z, (near[2] + near[3]).mul_add(y, (near[0] + near[1]).mul_add(x, residual)))
                        } else {
                            let stencil = &self.grid.stencils[entry[parity] as usize];
                            let mut sum = -centre
                                * f32x16::load_array_ref(
                                    simd,
                                    &self.grid.details[entry[parity] as usize].diagonal_excess,
                                );
                            for arm in 0..6 {
                                sum = near[arm].mul_add(f32x16::load_array_ref(simd, &stencil.arms[arm]), sum);
                            }
                            let left = residual + sum / f32x16::load_array_ref(simd, &stencil.residual_scale);
                            f32x16::load_array_ref(simd, &stencil.transfer_weight)
                                .simd_gt(0.0)
                                .select(left, f32x16::splat(simd, 0.0))
                        };
                        defect.store(at, left);
                    }
                }
            }
        }
    }
}

/// The even or odd points of a row, and what lies round them, each from the row's first vector on.
struct HalfRow<'a> {
    correction: WriteView<'a, f32>,
    residual: ReadView<'a, f32>,
    /// The row's other points, from the one before the first of these.
    along: ReadView<'a, f32>,
    around: [ReadView<'a, f32>; 4],
}

impl HalfRow<'_> {
    /// Along the row, the first or last lane may reach into the storage of another line. Its arm there is zero.
    #[inline(always)]
    unsafe fn neighbours<S: Simd, const FLAT: bool>(&self, simd: S, at: usize) -> [f32x16<S>; 6] {
        let zero = f32x16::splat(simd, 0.0);
        // SAFETY: a row's neighbours are stored, and a spare chunk lies before the first row and after the last.
        unsafe {
            [
                self.along.load(simd, at),
                self.along.load(simd, at + 1),
                if FLAT { zero } else { self.around[0].load(simd, at) },
                if FLAT { zero } else { self.around[1].load(simd, at) },
                self.around[2].load(simd, at),
                self.around[3].load(simd, at),
            ]
        }
    }
}
