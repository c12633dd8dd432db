//! The V-cycle on sparse rows, in f32: the residual is restricted as it stands, and smoothed on the way up.
//!
//! Each level works on only its own unknowns. The arrays of all nodes carry the values from one level to the next.

use crate::error::Result;
use crate::multigrid::Cycle;
use crate::operator::{ColourClass, Sparse, SparseLevel};
use crate::runtime::profile::{self, LevelNumber};
use crate::runtime::{Buffer, Phase, ReadView, Scatter, Team, WriteView};
use crate::scheme::CycleArrays;

/// A row takes as long as this many points of a grid's sweep.
const COST: usize = 12;

pub(crate) struct SparseCycle {
    /// Finest first.
    levels: Vec<Level>,
    /// The new values of unknowns that read each other.
    spare: Buffer<f32>,
}

struct Level {
    rows: SparseLevel,
    arrays: CycleArrays,
    sweeps: usize,
    over_relaxation: f32,
}

impl SparseCycle {
    pub(crate) fn new(sparse_levels: Vec<SparseLevel>, is_screened: bool) -> Result<Self> {
        let coupled = sparse_levels.iter().flat_map(|rows| &rows.classes).filter(|class| class.is_coupled);
        let spare = Buffer::zeroed(coupled.map(|class| class.places.len()).max().unwrap_or(0))?;
        let levels = sparse_levels.into_iter().map(|rows| Level::new(rows, is_screened)).collect::<Result<_>>()?;
        Ok(Self { levels, spare })
    }
}

impl Cycle for SparseCycle {
    fn cycle(&mut self, team: &Team, arrays: &mut [CycleArrays]) {
        let CycleArrays { residual, correction, .. } = &mut arrays[0];
        let time = |depth: usize, phase: Phase| profile::time_within(-(depth as LevelNumber), phase);
        for (depth, level) in self.levels.iter_mut().enumerate() {
            let _timer = time(depth, Phase::Restrict);
            restrict(team, &level.rows, residual, &mut level.arrays.residual);
        }
        for (depth, level) in self.levels.iter_mut().enumerate().rev() {
            let _timer = time(depth, Phase::Smooth);
            let coarse = ReadView::new(correction);
            // SAFETY: the columns are nodes, and nothing writes those.
            set(team, &mut level.arrays.correction, |place| unsafe { dot(&level.rows.interpolation, place, coarse) });
            (0..level.sweeps).for_each(|_| level.sweep(team, &mut self.spare));
            scatter(team, &level.rows.nodes, correction, |place| level.arrays.correction[place]);
        }
    }

    fn set_screening(&mut self, team: &Team, arrays: &mut [CycleArrays]) -> Result<()> {
        for level in &mut self.levels {
            restrict(team, &level.rows, &mut arrays[0].screening, &mut level.arrays.screening);
            level.invert_diagonals();
        }
        Ok(())
    }
}

impl Level {
    fn new(rows: SparseLevel, is_screened: bool) -> Result<Self> {
        let arrays = CycleArrays::new(rows.interpolation.rows(), is_screened || !rows.lone.is_empty())?;
        // The best factor grows with the axes of a plain stencil, and pays for two sweeps in three dimensions.
        let axes = (rows.matrix.columns.len() as f32 / (2 * rows.nodes.len().max(1)) as f32).round().min(3.0);
        let over_relaxation = if rows.is_product { 1.0 } else { 1.0 + 0.1 * axes };
        let mut level = Self { sweeps: if over_relaxation > 1.25 { 6 } else { 8 }, over_relaxation, rows, arrays };
        level.invert_diagonals();
        Ok(level)
    }

    /// Turns the screening into the inverse of the whole diagonal, or zero where there is none.
    fn invert_diagonals(&mut self) {
        for (place, value) in self.arrays.screening.iter_mut().enumerate() {
            let diagonal = *value + f32::from(self.rows.lone.binary_search(&(place as u32)).is_err());
            *value = if diagonal > 1e-30 { 1.0 / diagonal } else { 0.0 };
        }
    }

    fn sweep(&mut self, team: &Team, spare: &mut [f32]) {
        let SparseLevel { matrix, classes, .. } = &self.rows;
        let residual = &self.arrays.residual[..];
        let inverses = &self.arrays.screening[..];
        let over_relaxation = self.over_relaxation;
        for ColourClass { places, is_coupled } in classes {
            let correction = WriteView::new(&mut self.arrays.correction);
            let to =
                if *is_coupled { WriteView::new(&mut spare[..places.len()]) } else { correction.skip(places.start) };
            team.split(places.len(), COST * places.len(), |part, _| {
                for at in part {
                    let place = places.start + at;
                    // SAFETY: the class and the columns are places. Where the class is written in place, no row of it
                    // reads another.
                    unsafe {
                        let old = correction.get(place);
                        let sum = residual[place] + dot(matrix, place, correction.read_only());
                        let solution = inverses.get(place).map_or(sum, |inverse| inverse * sum);
                        to.set(at, old + over_relaxation * (solution - old));
                    }
                }
            });
            if *is_coupled {
                self.arrays.correction[places.clone()].copy_from_slice(&spare[..places.len()]);
            }
        }
    }
}

/// Copies a level's values from those of `all` nodes, and restricts them to the nodes of the next coarser level.
fn restrict(team: &Team, rows: &SparseLevel, all: &mut [f32], of_level: &mut [f32]) {
    set(team, &mut of_level[..rows.nodes.len()], |place| all[rows.nodes[place] as usize]);
    let of_level = ReadView::new(of_level);
    // SAFETY: the columns are places, and nothing writes those.
    scatter(team, &rows.parents, all, |at| unsafe { dot(&rows.restriction, at, of_level) });
}

fn set(team: &Team, array: &mut [f32], value: impl Fn(usize) -> f32 + Sync) {
    team.split_array(array, COST * array.len() / 2, |places, stretch| {
        places.zip(stretch).for_each(|(place, to)| *to = value(place))
    });
}

fn scatter(team: &Team, nodes: &[u32], array: &mut [f32], value: impl Fn(usize) -> f32 + Sync) {
    let array = Scatter::new(array);
    team.split(nodes.len(), COST * nodes.len() / 2, |part, _| {
        part.for_each(|at| array.set(nodes[at] as usize, value(at)))
    });
}

/// # Safety
/// The row's columns are within the array, and nothing writes them.
#[inline(always)]
unsafe fn dot(matrix: &Sparse<f32>, row: usize, values: ReadView<f32>) -> f32 {
    // SAFETY: the caller's.
    matrix.sum(row, |column, weight| weight * unsafe { values.get(column) })
}
