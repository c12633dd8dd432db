//! The multigrid cycle of sparse rows, in f32: the residual is restricted as it stands, and smoothed on the way back.

use crate::error::Result;
use crate::multigrid::Cycle;
use crate::operator::{Sparse, SparseLevel};
use crate::runtime::{Buffer, Shared, Team};
use crate::scheme::CycleArrays;

/// A row takes as long as this many points of a grid's sweep.
const COST: usize = 12;

pub(crate) struct SparseCycle {
    /// Finest first.
    sparse_levels: Vec<Work>,
    /// The new values of unknowns that read each other.
    spare: Buffer<f32>,
}

struct Work {
    sparse_level: SparseLevel,
    vectors: CycleArrays,
    sweeps: usize,
    over_relaxation: f32,
}

impl SparseCycle {
    pub(crate) fn new(sparse_levels: Vec<SparseLevel>, is_screened: bool) -> Result<Self> {
        let classes = sparse_levels.iter().flat_map(|sparse_level| &sparse_level.classes);
        let spare = Buffer::zeroed(classes.filter(|class| class.1).map(|class| class.0.len()).max().unwrap_or(0))?;
        let work = |sparse_level: SparseLevel| {
            let vectors =
                CycleArrays::new(sparse_level.interpolation.rows(), is_screened || !sparse_level.lone.is_empty())?;
            // The best factor grows with the axes of a plain stencil, and pays for two sweeps in three dimensions.
            let axes = (sparse_level.matrix.columns.len() as f32 / (2 * sparse_level.nodes.len().max(1)) as f32)
                .round()
                .min(3.0);
            let over_relaxation = if sparse_level.is_product { 1.0 } else { 1.0 + 0.1 * axes };
            let mut work =
                Work { sweeps: if over_relaxation > 1.25 { 6 } else { 8 }, over_relaxation, sparse_level, vectors };
            work.invert_diagonals();
            Ok(work)
        };
        Ok(Self { sparse_levels: sparse_levels.into_iter().map(work).collect::<Result<_>>()?, spare })
    }
}

impl Cycle for SparseCycle {
    fn cycle(&mut self, team: &Team, vectors: &mut [CycleArrays]) {
        let CycleArrays { residual, correction, .. } = &mut vectors[0];
        for Work { sparse_level, vectors, .. } in &mut self.sparse_levels {
            restrict(team, sparse_level, residual, &mut vectors.residual);
        }
        for work in self.sparse_levels.iter_mut().rev() {
            let sparse_level = &work.sparse_level;
            let all = Shared::new(correction);
            // SAFETY: the columns are nodes, and nothing writes those.
            set(team, &mut work.vectors.correction, |place| unsafe { dot(&sparse_level.interpolation, place, all) });
            (0..work.sweeps).for_each(|_| work.sweep(team, &mut self.spare));
            scatter(team, &work.sparse_level.nodes, correction, |place| work.vectors.correction[place]);
        }
    }

    fn screen(&mut self, team: &Team, vectors: &mut [CycleArrays]) -> Result<()> {
        for work in &mut self.sparse_levels {
            restrict(team, &work.sparse_level, &mut vectors[0].screening, &mut work.vectors.screening);
            work.invert_diagonals();
        }
        Ok(())
    }

    fn scratch(&self) -> usize {
        0
    }

    fn bytes(&self) -> usize {
        self.spare.bytes()
            + self.sparse_levels.iter().map(|work| work.sparse_level.bytes() + work.vectors.bytes()).sum::<usize>()
    }
}

impl Work {
    /// Turns the screening into the inverse of the whole diagonal, or zero where there is none.
    fn invert_diagonals(&mut self) {
        for (place, value) in self.vectors.screening.iter_mut().enumerate() {
            let diagonal = *value + f32::from(self.sparse_level.lone.binary_search(&(place as u32)).is_err());
            *value = if diagonal > 1e-30 { 1.0 / diagonal } else { 0.0 };
        }
    }

    fn sweep(&mut self, team: &Team, spare: &mut [f32]) {
        let SparseLevel { matrix, classes, .. } = &self.sparse_level;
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
fn restrict(team: &Team, sparse_level: &SparseLevel, all: &mut [f32], own: &mut [f32]) {
    set(team, &mut own[..sparse_level.nodes.len()], |place| all[sparse_level.nodes[place] as usize]);
    let own = Shared::new(own);
    // SAFETY: the columns are places, and nothing writes those.
    scatter(team, &sparse_level.parents, all, |at| unsafe { dot(&sparse_level.restriction, at, own) });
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
