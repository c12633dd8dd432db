//! The coefficients of the seven-point residual in f64, where the permittivity varies or the mesh is axisymmetric.

use super::storage::{Storage, ValidRow};
use crate::error::Result;
use crate::mesh::{Centering, Direction, Lattice, Point, Region, Run};
use crate::operator::FaceCoefficients;
use crate::runtime::{Buffer, Phase, Team, profile};

/// The coefficients of a level, in the layout of its potential.
pub(crate) struct VariableOperator {
    /// For each axis, the permittivity on the edge from a point to the next, times the edge's radial metric.
    pub edges: [Buffer<f64>; 3],
    /// The radial metric of each point; empty unless the mesh is axisymmetric.
    pub radial_metrics: Buffer<f64>,
}

/// The radial metric in the middle of the edge from a point up an axis. An edge of nodes that lies on the axis of
/// symmetry gets a tiny one in place of zero, so that it keeps its permittivity; no kernel reads it.
fn edge_metric(lattice: &Lattice, point: Point, axis: usize) -> f64 {
    let metric = lattice.radial_metric_beside(point, Direction::along(axis)[1], 0.5);
    if metric == 0.0 && lattice.centering == Centering::Node { f64::EPSILON } else { metric }
}

impl VariableOperator {
    /// The edges of some `points`, as far as the storage has room.
    pub(crate) fn new(
        team: &Team,
        storage: &Storage,
        coefficients: &FaceCoefficients,
        points: &Region,
    ) -> Result<Self> {
        let _timer = profile::time(Phase::SetupCoefficients);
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
                    edges.iter_mut().zip(run.points()).for_each(|(edge, at)| *edge *= edge_metric(lattice, at, axis));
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

    /// The permittivity on the edge from a node up an axis.
    pub(crate) fn permittivity(&self, storage: &Storage, node: Point, axis: usize) -> f64 {
        self.edges[axis][storage.layout.slot(node) as usize] / edge_metric(&storage.layout.lattice, node, axis)
    }

    /// The coefficients of the faces below a run of cells along an axis.
    pub(crate) fn faces(&self, storage: &Storage, run: &Run, axis: usize) -> &[f64] {
        let mut first = run.first();
        first[axis] -= 1;
        let [_, j, k] = storage.layout.lattice.wrap(first);
        &self.edges[axis][storage.layout.slot([first[0], j, k]) as usize..][..run.len()]
    }

    /// The weight of the neighbour in each direction from a slot of a row, given the regular one along each axis.
    pub(crate) fn arms(&self, row: &ValidRow, slot: usize, regular: [f64; 3]) -> [f64; 6] {
        let neighbours = row.neighbours(slot);
        let radial_metric = self.radial_metrics.get(slot).unwrap_or(&1.0);
        std::array::from_fn(|way| {
            let low_end = if way % 2 == 0 { neighbours[way] } else { slot };
            let axis = way / 2;
            if regular[axis] == 0.0 { 0.0 } else { regular[axis] * self.edges[axis][low_end] / radial_metric }
        })
    }
}
