//! The seven-point residual in f64 where the permittivity varies or the mesh is axisymmetric.

use fearless_simd::{Simd, f64x8, prelude::*};

use super::storage::{Storage, ValidRow};
use crate::error::Result;
use crate::field::DOUBLES;
use crate::mesh::{Centering, Direction, Region, Run};
use crate::operator::FaceCoefficients;
use crate::runtime::{Buffer, Shared, Team};

/// The coefficients of a level, in the layout of its potential.
pub(crate) struct VariableOperator {
    /// For each axis, the permittivity on the edge from a point to the next, times the edge's radial metric.
    pub edges: [Buffer<f64>; 3],
    /// The radial metric of each point; empty unless the mesh is axisymmetric.
    pub radial_metrics: Buffer<f64>,
}

impl VariableOperator {
    /// The edges of some `points`, as far as the storage has room.
    pub(crate) fn new(
        team: &Team,
        storage: &Storage,
        coefficients: &FaceCoefficients,
        points: &Region,
    ) -> Result<Self> {
        let layout = &storage.layout;
        let lattice = &storage.layout.lattice;
        let array = |is_wanted: bool| Buffer::zeroed(if is_wanted { layout.len() } else { 0 });
        let along = |axis: usize| {
            let up = Direction::along(axis)[1];
            let mut all = array(true)?;
            let mut starts = points.clone();
            if lattice.centering == Centering::Cell {
                starts = starts.union(&points.behind(lattice, up));
            }
            for run in starts.runs() {
                let edges = &mut all[layout.slots_of(run)];
                edges.copy_from_slice(coefficients.edges(run, up));
                if lattice.radial_axis().is_some() {
                    edges
                        .iter_mut()
                        .zip(run.points())
                        .for_each(|(edge, at)| *edge *= lattice.radial_metric_beside(at, up, 0.5));
                }
            }
            layout.copy_ghosts(&mut all);
            Ok(all)
        };
        let mut edges = team.each(3, |axis| if lattice.uses(axis) { along(axis) } else { array(false) }).into_iter();
        let [x, y, z] = std::array::from_fn(|_| edges.next().expect("there are three axes"));
        let mut variable_operator =
            Self { edges: [x?, y?, z?], radial_metrics: array(lattice.radial_axis().is_some())? };
        if lattice.radial_axis().is_some() {
            variable_operator.radial_metrics.fill(1.0);
            points.points().for_each(|point| {
                variable_operator.radial_metrics[layout.slot(point) as usize] = lattice.radial_metric(point)
            });
        }
        Ok(variable_operator)
    }

    /// The coefficients of the faces below a run of cells along an axis.
    pub(crate) fn faces(&self, storage: &Storage, run: &Run, axis: usize) -> &[f64] {
        let mut first = run.first();
        first[axis] -= 1;
        let [_, j, k] = storage.layout.lattice.wrap(first);
        &self.edges[axis][storage.layout.slot([first[0], j, k]) as usize..][..run.len()]
    }

    /// What [`ValidRow::seven_points`] does, with each point's result times its radial metric, and if it is to be `DIVIDED`, over
    /// its own diagonal.
    ///
    /// # Safety
    /// As there.
    #[inline(always)]
    pub(crate) unsafe fn seven_points<S: Simd, const DIVIDED: bool>(
        &self,
        simd: S,
        row: &ValidRow,
        (phi, weights): (Option<Shared<f64>>, [f64; 3]),
        (rho, background, unit): (&[f64], f64, f64),
        line: &mut [f64],
    ) {
        let own = row.slot as usize;
        let [south, north, below, above] = row.around.map(|slot| slot as usize);
        let sides = [[own - 1, own + 1], [south, north], [below, above]];
        let zero = f64x8::splat(simd, 0.0);
        for (at, (rho, line)) in
            (0..).step_by(DOUBLES).zip(rho.chunks_exact(DOUBLES).zip(line.chunks_exact_mut(DOUBLES)))
        {
            // SAFETY: the arrays have the potential's layout, with spare slots before the first row and after the last.
            let load = |array: Shared<f64>, slot: usize| unsafe { array.load::<S, f64x8<S>>(simd, slot + at) };
            let mut sum = (f64x8::from_slice(simd, rho) - background) * unit;
            let mut diagonal = zero;
            if !self.radial_metrics.is_empty() {
                sum *= load(Shared::read_only(&self.radial_metrics), own);
            }
            for axis in 0..3 {
                if weights[axis] != 0.0 {
                    let edges = Shared::read_only(&self.edges[axis]);
                    let [low, high] = sides[axis];
                    let down = load(edges, low);
                    let up = load(edges, own);
                    diagonal = (down + up).mul_add(weights[axis], diagonal);
                    if let Some(phi) = phi {
                        let centre = load(phi, own);
                        sum = (load(phi, low) - centre)
                            .mul_add(down, (load(phi, high) - centre) * up)
                            .mul_add(weights[axis], sum);
                    }
                }
            }
            (if DIVIDED { sum / diagonal.simd_gt(0.0).select(diagonal, zero + 1.0) } else { sum }).store_slice(line);
        }
    }

    /// That of a slot of a row, over the regular one.
    pub(crate) fn diagonal(&self, row: &ValidRow, slot: usize, weights: [f64; 3]) -> f64 {
        let across = |side: usize| row.around[side] as usize + slot - row.slot as usize;
        let lows = [slot - 1, across(0), across(2)];
        let along = |axis: usize| weights[axis] * (self.edges[axis][lows[axis]] + self.edges[axis][slot]);
        (0..3).filter(|&axis| weights[axis] != 0.0).map(along).sum::<f64>()
            / self.radial_metrics.get(slot).unwrap_or(&1.0)
    }

    pub(crate) fn bytes(&self) -> usize {
        self.edges.iter().map(Buffer::bytes).sum::<usize>() + self.radial_metrics.bytes()
    }
}
