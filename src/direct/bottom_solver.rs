//! Transforms as the bottom solver of a V-cycle.

use std::sync::Arc;

use super::host_copy::{part, place};
use super::spectral::Spectral;
use super::transform::BATCH;
use super::{order_for_transforms, walls};
use crate::error::Result;
use crate::field::{ArrayLayout, Slot};
use crate::mesh::{Centering, IndexBox, Lattice, Region};
use crate::multigrid::BottomSolver;
use crate::operator::{Grid, Operator};
use crate::parallel::{Halo, Subdomain};
use crate::problem::Problem;
use crate::runtime::{Scatter, Team};
use crate::scheme::CycleArrays;

/// Takes a row's first place in a strip, and each point's place in a split array and its volume in cells.
type Visit<'a> = dyn FnMut(usize, &[usize], &[f64]) + 'a;

/// The exact inverse of the second-order operator in a closed box.
pub(crate) struct TransformSolver {
    spectral: Spectral,
    grid: Arc<Grid>,
    /// The grid's lattice, perhaps with axes 1 and 2 exchanged.
    lattice: Lattice,
    unknowns: IndexBox,
    slab: Option<RankSlab>,
}

/// On several ranks, the part of the grid that this one transforms, and the ways to it and back.
struct RankSlab {
    layout: ArrayLayout,
    arrays: CycleArrays,
    residual: Halo<f32>,
    correction: Halo<f32>,
}

impl TransformSolver {
    /// Collective.
    pub(crate) fn new(team: &Team, problem: &Problem, operator: &Operator) -> Result<Self> {
        let grid = operator.grid.clone();
        let of_grid = operator.grid.layout.lattice;
        let lattice = of_grid.permute(order_for_transforms(&of_grid, [0, 1, 2]));
        let unknowns = walls::unknowns(problem, &lattice);
        let mut problem = problem.clone();
        problem.order = 2;
        let spectral = Spectral::new(
            team,
            &problem,
            &lattice,
            [0, 1, 2].map(|a| unknowns.len(a) as usize),
            Default::default(),
            None,
        )?;
        let slab_of = |rank: usize| {
            let IndexBox { start, end } = spectral.transform.points_of(rank).shift(unknowns.start);
            IndexBox { start: lattice.in_user_order(start), end: lattice.in_user_order(end) }.in_order_of(&of_grid)
        };
        let slab = |subdomain: &Subdomain| -> Result<RankSlab> {
            let ranks = &team.ranks;
            let points = Region::from_boxes(&of_grid, [slab_of(team.ranks.rank())]);
            let layout = ArrayLayout::split(of_grid, &points, &points)?;
            let results =
                Vec::from_iter((0..ranks.size()).map(|rank| (rank, operator.unknowns.within(&slab_of(rank)))));
            Ok(RankSlab {
                arrays: CycleArrays::new(layout.len(), false)?,
                residual: Halo::between(ranks, &grid.layout, &layout, &subdomain.owners.owners(&points, None))?,
                correction: Halo::between(ranks, &layout, &grid.layout, &results)?,
                layout,
            })
        };
        Ok(Self { slab: operator.subdomain.as_deref().map(slab).transpose()?, spectral, grid, lattice, unknowns })
    }
}

impl BottomSolver for TransformSolver {
    fn scratch(&self) -> usize {
        self.spectral.transform.scratch()
    }

    fn solve(&mut self, team: &Team, arrays: &mut CycleArrays) {
        let grid = self.grid.clone();
        match self.slab.take() {
            None => self.transform(team, &grid.layout, arrays),
            Some(mut slab) => {
                slab.residual.fill_from(&team.ranks, &arrays.residual, &mut slab.arrays.residual);
                self.transform(team, &slab.layout, &mut slab.arrays);
                slab.correction.fill_from(&team.ranks, &slab.arrays.correction, &mut arrays.correction);
                self.slab = Some(slab);
            }
        }
        grid.layout.fill_ghosts(team, &mut arrays.correction);
    }
}

impl TransformSolver {
    fn transform(&mut self, team: &Team, layout: &ArrayLayout, arrays: &mut CycleArrays) {
        let Self { spectral, grid, lattice, unknowns, .. } = self;
        let index = layout.split_index();
        let for_points = |part: IndexBox, visit: &mut Visit| {
            let width = |a: usize, at: i64| {
                let axis = &lattice.axes[a];
                let on_wall = lattice.centering == Centering::Node && !axis.periodic && (at == 0 || at == axis.cells);
                if on_wall { 0.5 } else { 1.0 }
            };
            let len = part.len(0) as usize;
            let mut places = [0; BATCH];
            let mut volumes = [0.0; BATCH];
            for first in (IndexBox { end: [part.start[0] + 1, part.end[1], part.end[2]], ..part }).points() {
                let slot = layout.slot(layout.lattice.in_own_order(lattice.in_user_order(first)));
                for at in 0..len {
                    places[at] = index(slot + at as Slot);
                    volumes[at] = width(0, first[0] + at as i64) * width(1, first[1]) * width(2, first[2]);
                }
                visit(place(&part, BATCH, first), &places[..len], &volumes);
            }
        };
        spectral.transform.load(team, |strip, rows| {
            let values = rows.as_flattened_mut();
            values.fill(0.0);
            for_points(part(unknowns, strip), &mut |first, places, volumes| {
                for ((value, &place), volume) in values[first..].iter_mut().zip(places).zip(volumes) {
                    *value = f64::from(arrays.residual[place]) * grid.diagonal / volume;
                }
            });
        });
        // Only the communicator can fail, and the next agreement tells of that.
        drop(spectral.solve(team));
        let correction = Scatter::new(&mut arrays.correction);
        spectral.transform.store(team, |strip, rows| {
            for_points(part(unknowns, strip), &mut |first, places, _| {
                for (&value, &place) in rows.as_flattened()[first..].iter().zip(places) {
                    correction.set(place, value as f32);
                }
            });
        });
    }
}
