//! The multigrid cycle of sparse rows, in f32: the residual is restricted as it stands, and smoothed on the way back.

use super::Cycle;
use crate::error::Result;
use crate::runtime::{Buffer, Shared, Team};
use crate::scheme::Vectors;
use crate::scheme::sparse::{Sparse, Stage};

/// A row takes as long as this many points of a grid's sweep.
const COST: usize = 12;

pub(super) struct SparseCycle {
    /// Finest first.
    stages: Vec<Work>,
    /// The new values of unknowns that read each other.
    spare: Buffer<f32>,
}

struct Work {
    stage: Stage,
    vectors: Vectors,
    sweeps: usize,
    over_relaxation: f32,
}

impl SparseCycle {
    pub(super) fn new(stages: Vec<Stage>, is_screened: bool) -> Result<Self> {
        let classes = stages.iter().flat_map(|stage| &stage.classes);
        let spare = Buffer::zeroed(classes.filter(|class| class.1).map(|class| class.0.len()).max().unwrap_or(0))?;
        let work = |stage: Stage| {
            let vectors = Vectors::new(stage.interpolation.rows(), is_screened || !stage.lone.is_empty())?;
            // The best factor grows with the axes of a plain stencil, and pays for two sweeps in three dimensions.
            let axes = (stage.matrix.columns.len() as f32 / (2 * stage.nodes.len().max(1)) as f32).round().min(3.0);
            let over_relaxation = if stage.is_product { 1.0 } else { 1.0 + 0.1 * axes };
            let mut work = Work { sweeps: if over_relaxation > 1.25 { 6 } else { 8 }, over_relaxation, stage, vectors };
            work.invert_diagonals();
            Ok(work)
        };
        Ok(Self { stages: stages.into_iter().map(work).collect::<Result<_>>()?, spare })
    }
}

impl Cycle for SparseCycle {
    fn cycle(&mut self, team: &Team, vectors: &mut [Vectors]) {
        let Vectors { residual, correction, .. } = &mut vectors[0];
        for Work { stage, vectors, .. } in &mut self.stages {
            restrict(team, stage, residual, &mut vectors.residual);
        }
        for work in self.stages.iter_mut().rev() {
            let stage = &work.stage;
            let all = Shared::new(correction);
            // SAFETY: the columns are nodes, and nothing writes those.
            set(team, &mut work.vectors.correction, |place| unsafe { dot(&stage.interpolation, place, all) });
            (0..work.sweeps).for_each(|_| work.sweep(team, &mut self.spare));
            scatter(team, &work.stage.nodes, correction, |place| work.vectors.correction[place]);
        }
    }

    fn screen(&mut self, team: &Team, vectors: &mut [Vectors]) -> Result<()> {
        for work in &mut self.stages {
            restrict(team, &work.stage, &mut vectors[0].screening, &mut work.vectors.screening);
            work.invert_diagonals();
        }
        Ok(())
    }

    fn scratch(&self) -> usize {
        0
    }

    fn bytes(&self) -> usize {
        self.spare.bytes() + self.stages.iter().map(|work| work.stage.bytes() + work.vectors.bytes()).sum::<usize>()
    }
}

impl Work {
    /// Turns the screening into the inverse of the whole diagonal, or zero where there is none.
    fn invert_diagonals(&mut self) {
        for (place, value) in self.vectors.screening.iter_mut().enumerate() {
            let diagonal = *value + f32::from(self.stage.lone.binary_search(&(place as u32)).is_err());
            *value = if diagonal > 1e-30 { 1.0 / diagonal } else { 0.0 };
        }
    }

    fn sweep(&mut self, team: &Team, spare: &mut [f32]) {
        let Stage { matrix, classes, .. } = &self.stage;
        let own = &mut self.vectors;
        let residual = &own.residual[..];
        let inverses = &own.screening[..];
        let correction = Shared::new(&mut own.correction);
        let over_relaxation = self.over_relaxation;
        for (places, reads_own) in classes {
            // SAFETY: the class is within the array. Unless it reads its own places, each is only read as it is written.
            let to = if *reads_own { Shared::new(&mut spare[..places.len()]) } else { correction.skip(places.start) };
            team.split(places.len(), COST * places.len(), |part, _| {
                for at in part {
                    let place = places.start + at;
                    // SAFETY: as above, and the columns are places.
                    unsafe {
                        let old = correction.get(place);
                        let sum = residual[place] + dot(matrix, place, correction);
                        to.set(
                            at,
                            old + over_relaxation * (inverses.get(place).map_or(sum, |inverse| inverse * sum) - old),
                        );
                    }
                }
            });
            if *reads_own {
                // SAFETY: the tasks have ended.
                unsafe { correction.slice_mut(places.start, places.len()).copy_from_slice(&spare[..places.len()]) };
            }
        }
    }
}

/// Copies a stage's values from those of `all` nodes, and gives its parents theirs on the next.
fn restrict(team: &Team, stage: &Stage, all: &mut [f32], own: &mut [f32]) {
    set(team, &mut own[..stage.nodes.len()], |place| all[stage.nodes[place] as usize]);
    let own = Shared::new(own);
    // SAFETY: the columns are places, and nothing writes those.
    scatter(team, &stage.parents, all, |at| unsafe { dot(&stage.restriction, at, own) });
}

fn set(team: &Team, array: &mut [f32], value: impl Fn(usize) -> f32 + Sync) {
    let len = array.len();
    let array = Shared::new(array);
    // SAFETY: each task has its own places.
    team.split(len, COST * len / 2, |places, _| places.for_each(|place| unsafe { array.set(place, value(place)) }));
}

fn scatter(team: &Team, nodes: &[u32], array: &mut [f32], value: impl Fn(usize) -> f32 + Sync) {
    let array = Shared::new(array);
    team.split(nodes.len(), COST * nodes.len() / 2, |part, _| {
        // SAFETY: the nodes are within the array, and distinct.
        part.for_each(|at| unsafe { array.set(nodes[at] as usize, value(at)) })
    });
}

/// # Safety
/// The row's columns are within the array, and nothing writes them.
#[inline(always)]
unsafe fn dot(matrix: &Sparse<f32>, row: usize, values: Shared<f32>) -> f32 {
    // SAFETY: the caller's.
    matrix.sum(row, |column, weight| weight * unsafe { values.get(column) })
}
