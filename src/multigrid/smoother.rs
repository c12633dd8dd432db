//! Red-black over-relaxation, fused with the interpolation before it and the residual after it.

use std::ops::Range;
use std::sync::Arc;

use fearless_simd::{Simd, dispatch, f32x16, prelude::*};

use super::halo_exchange::HaloExchange;
use super::transfer::Transfer;
use crate::error::Result;
use crate::field::{LANES, Wavefront};
use crate::mesh::Centering;
use crate::operator::{Grid, Operator, Row, Stencil};
use crate::runtime::{Buffer, Shared, Team};
use crate::scheme::CycleArrays;

/// The sweeps that a grid gets in a cycle. Fused sweeps cost little beside the outer pass, so many are worth it.
const SWEEPS: usize = 8;

/// What the correction is before it is smoothed.
#[derive(Clone, Copy)]
pub(super) enum Start<'a> {
    Zero,
    /// That of a coarser grid.
    Interpolate(&'a Transfer, &'a [f32]),
    /// What it is, plus that of a coarser grid.
    Add(&'a Transfer, &'a [f32]),
}

pub(super) struct Smoother {
    grid: Arc<Grid>,
    /// Sweeps of both colours in one pass.
    pub sweeps: usize,
    pub over_relaxation: f32,
    /// What the smoothed correction leaves of the residual, where a coarser grid is to take it.
    defect: Option<Buffer<f32>>,
    /// Without and with the defect.
    wavefronts: [Wavefront; 2],
    /// Between the ranks that relax the grid.
    seams: HaloExchange,
}

impl Smoother {
    /// A smoother that `has_defect` makes two passes in a cycle, each of half the sweeps.
    pub(super) fn new(operator: &Operator, has_defect: bool, seams: HaloExchange) -> Result<Self> {
        let grid = operator.grid.clone();
        // The best factor grows with the count of strongly coupled axes: 1, 1.22 and 1.35 for one, two and three.
        let axes = 0.25 / grid.arms.iter().map(|arm| arm * arm).sum::<f64>().max(0.25 / 3.0);
        // For nodes on one axis, a plain sweep is exact; for cells it never is.
        let least = if grid.layout.lattice.centering == Centering::Cell { 1.2 } else { 1.0 };
        let over_relaxation = (0.78 + 0.22 * axes).clamp(least, 1.35) as f32;
        let defect = has_defect.then(|| Buffer::zeroed(grid.layout.len())).transpose()?;
        // Coarse grids blur a permittivity, which more sweeps make up for.
        let each_way = if operator.hints.coefficients.is_some() { 3 * SWEEPS / 4 } else { SWEEPS / 2 };
        let sweeps = if has_defect { each_way } else { SWEEPS };
        Ok(Self { grid, sweeps, over_relaxation, defect, wavefronts: Default::default(), seams })
    }

    pub(super) fn relax(&mut self, team: &Team, vectors: &mut CycleArrays, start: Start) {
        self.pass(team, vectors, start, false);
    }

    /// Relaxes, and returns the residual that is left.
    pub(super) fn relax_to_defect(&mut self, team: &Team, vectors: &mut CycleArrays, start: Start) -> &mut [f32] {
        self.pass(team, vectors, start, self.seams.are_none());
        if !self.seams.are_none() {
            // The ranks' corrections differ a little at the seams, and their defects would not add up to that of one.
            self.seams.share_correction(team, &mut vectors.correction);
            let correction = Shared::new(&mut vectors.correction);
            let defect = self.defect.as_deref_mut().unwrap_or_default();
            let arrays = Arrays::new(&self.grid, correction, [&vectors.residual, &vectors.screening]);
            let defect = Shared::new(defect);
            self.grid.layout.for_segments(team, |segments, _| {
                // SAFETY: each task has its own segments of the defect, and nothing writes the correction.
                unsafe { dispatch!(team.simd(), simd => arrays.defect(simd, segments.clone(), defect)) }
            });
        }
        self.defect.as_deref_mut().expect("a smoother above a coarser copy has a defect")
    }

    fn pass(&mut self, team: &Team, vectors: &mut CycleArrays, start: Start, to_defect: bool) {
        let grid = &*self.grid;
        let half_sweeps = 2 * self.sweeps;
        let correction = Shared::new(&mut vectors.correction);
        let defect = Shared::new(self.defect.as_deref_mut().unwrap_or_default());
        let arrays = Arrays::new(grid, correction, [&vectors.residual, &vectors.screening]);
        let is_screened = !vectors.screening.is_empty();

        let stages = 1 + half_sweeps + usize::from(to_defect);
        let bytes = (2 + usize::from(is_screened)) * size_of::<f32>()
            + grid.distinct * size_of::<Stencil>() / grid.layout.len();
        self.wavefronts[usize::from(to_defect)].plan(&grid.layout, stages, bytes, team).run(team, |steps, scratch| {
            let scratch: &mut [f32] = bytemuck::cast_slice_mut(scratch);
            dispatch!(team.simd(), simd => for step in steps {
                let segments = step.segments();
                let stage = step.stage();
                // SAFETY: the wavefront gives a step its lines alone, with their neighbours at rest.
                unsafe {
                    match start {
                        _ if stage > half_sweeps => arrays.defect(simd, segments.clone(), defect),
                        _ if stage > 0 && is_screened => arrays.sweep::<_, false, true>(simd, segments.clone(), stage, self.over_relaxation),
                        _ if stage > 0 && grid.is_flat() => arrays.sweep::<_, true, false>(simd, segments.clone(), stage, self.over_relaxation),
                        _ if stage > 0 => arrays.sweep::<_, false, false>(simd, segments.clone(), stage, self.over_relaxation),
                        Start::Zero => arrays.zero(segments.clone()),
                        Start::Interpolate(transfer, coarse) => transfer.interpolate::<_, false>(simd, segments.clone(), coarse, correction, scratch),
                        Start::Add(transfer, coarse) => transfer.interpolate::<_, true>(simd, segments.clone(), coarse, correction, scratch),
                    }
                    grid.layout.fill_ghosts(segments, correction, grid.layout.split_index());
                }
            })
        });
    }

    pub(super) fn bytes(&self) -> usize {
        self.defect.as_ref().map_or(0, Buffer::bytes) + self.wavefronts.iter().map(Wavefront::bytes).sum::<usize>()
    }
}

/// Adds a multiple of the residual to the correction of a grid's unknowns.
pub(super) fn add_residual(team: &Team, grid: &Grid, factor: f32, vectors: &mut CycleArrays) {
    let arrays = Arrays::new(grid, Shared::new(&mut vectors.correction), [&vectors.residual, &[]]);
    grid.layout.for_segments(team, |segments, _| {
        dispatch!(team.simd(), simd => for (row, parity) in grid.rows.over(segments.clone()).iter().flat_map(|row| [(row, 0), (row, 1)]) {
            let half = arrays.half_row(row, parity);
            for at in (0..row.count as usize).map(|chunk| chunk * LANES) {
                // SAFETY: each task has its own segments. Where a lane is no unknown, its residual is zero.
                unsafe { half.own.store(at, half.source.load::<_, f32x16<_>>(simd, at).mul_add(factor, half.own.load::<_, f32x16<_>>(simd, at))) };
            }
        })
    });
}

/// The even and odd halves of a grid's arrays. Each method needs the lines of its segments to itself, and their
/// neighbours at rest.
struct Arrays<'a> {
    grid: &'a Grid,
    correction: [Shared<'a, f32>; 2],
    residual: [Shared<'a, f32>; 2],
    screening: Option<[Shared<'a, f32>; 2]>,
}

impl<'a> Arrays<'a> {
    fn new(grid: &'a Grid, correction: Shared<'a, f32>, [residual, screening]: [&'a [f32]; 2]) -> Self {
        let halves = |array: Shared<'a, f32>| [array, array.skip(grid.layout.len() / 2)];
        let screening = (!screening.is_empty()).then(|| halves(Shared::read_only(screening)));
        Self { grid, correction: halves(correction), residual: halves(Shared::read_only(residual)), screening }
    }

    #[inline(always)]
    unsafe fn zero(&self, segments: Range<usize>) {
        let slots = self.grid.layout.slots(segments);
        for half in self.correction {
            // SAFETY: these are the caller's lines.
            unsafe { half.slice_mut(slots.start / 2, slots.len() / 2).fill(0.0) };
        }
    }

    /// The even or odd points of a row.
    #[inline(always)]
    fn half_row(&self, row: &Row, parity: usize) -> HalfRow<'a> {
        let own = self.correction[parity];
        let at = |place: u32| place as usize * LANES;
        HalfRow {
            own: own.skip(at(row.place)),
            source: self.residual[parity].skip(at(row.place)),
            along: self.correction[1 - parity].skip(at(row.place) + parity - 1),
            around: [
                own.skip(at(row.around[0])),
                own.skip(at(row.around[1])),
                own.skip(at(row.around[2])),
                own.skip(at(row.around[3])),
            ],
        }
    }

    /// The screening of a vector of a row's even or odd points.
    #[inline(always)]
    unsafe fn screening<S: Simd>(&self, simd: S, row: &Row, parity: usize, at: usize) -> f32x16<S> {
        match self.screening {
            // SAFETY: the caller's.
            Some(halves) => unsafe { halves[parity].load(simd, row.place as usize * LANES + at) },
            None => f32x16::splat(simd, 0.0),
        }
    }

    /// Relaxes the points of one colour.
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

            for (chunk, entry) in entries[row.places()].iter().enumerate() {
                let at = chunk * LANES;
                // SAFETY: the caller's.
                unsafe {
                    let (old, source): (f32x16<S>, f32x16<S>) = (half.own.load(simd, at), half.source.load(simd, at));
                    let near = half.neighbours::<S, FLAT>(simd, at);
                    let stencil = stencils.get_unchecked(entry[parity] as usize);
                    let new = if entry[parity] < plain && !SCREENED {
                        let mut sum = source.mul_add(factor, old * (1.0 - factor));
                        sum = (near[0] + near[1]).mul_add(x, sum);
                        if !FLAT {
                            sum = (near[2] + near[3]).mul_add(y, sum);
                        }
                        (near[4] + near[5]).mul_add(z, sum)
                    } else {
                        let mut sum = source.mul_add(f32x16::load_array_ref(simd, &stencil.residual_scale), -old);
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
                    half.own.store(at, if entry[parity] == 0 { new } else { is_unknown().select(new, old) });
                }
            }
        }
    }

    /// Writes the residual that the correction leaves. It is formed from differences, since the arms in f32 do not add
    /// up to exactly 1, and on anisotropic cells the error would outweigh the weak couplings.
    #[inline(always)]
    unsafe fn defect<S: Simd>(&self, simd: S, segments: Range<usize>, defect: Shared<f32>) {
        let [x, y, z] = self.grid.arms.map(|arm| arm as f32);
        let halves = [defect, defect.skip(self.grid.layout.len() / 2)];
        for row in self.grid.rows.over(segments) {
            for parity in 0..2 {
                let half = self.half_row(row, parity);
                let defect = halves[parity].skip(row.place as usize * LANES);
                for (chunk, entry) in self.grid.entries[row.places()].iter().enumerate() {
                    let at = chunk * LANES;
                    // SAFETY: the caller's.
                    unsafe {
                        let (own, source): (f32x16<S>, f32x16<S>) =
                            (half.own.load(simd, at), half.source.load(simd, at));
                        let source = own.mul_add(-self.screening(simd, row, parity, at), source);
                        let mut near = half.neighbours::<S, false>(simd, at);
                        for value in &mut near {
                            *value -= own;
                        }
                        let left = if entry[parity] == 0 {
                            (near[4] + near[5])
                                .mul_add(z, (near[2] + near[3]).mul_add(y, (near[0] + near[1]).mul_add(x, source)))
                        } else {
                            let stencil = &self.grid.stencils[entry[parity] as usize];
                            let mut sum = -own
                                * f32x16::load_array_ref(
                                    simd,
                                    &self.grid.details[entry[parity] as usize].diagonal_excess,
                                );
                            for arm in 0..6 {
                                sum = near[arm].mul_add(f32x16::load_array_ref(simd, &stencil.arms[arm]), sum);
                            }
                            let left = source + sum / f32x16::load_array_ref(simd, &stencil.residual_scale);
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
    own: Shared<'a, f32>,
    source: Shared<'a, f32>,
    /// The row's other points, from the one before the first of these.
    along: Shared<'a, f32>,
    around: [Shared<'a, f32>; 4],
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
