//! Transforms as the solve of multigrid's base level.

use std::sync::Arc;

use super::host_copy::{part, place};
use super::spectral::Spectral;
use super::transform::BATCH;
use super::{order_for_transforms, walls};
use crate::error::Result;
use crate::field::{ArrayLayout, Slot};
use crate::mesh::{Centering, IndexBox, Lattice, Region};
use crate::operator::{Grid, Operator};
use crate::parallel::{Halo, Subdomain};
use crate::problem::Problem;
use crate::runtime::{Shared, Team};
use crate::scheme::CycleArrays;

/// Takes a row's first place in a strip, and each point's place in a split array and its share of a cell.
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
    vectors: CycleArrays,
    residual: Halo<f32>,
    correction: Halo<f32>,
}

impl TransformSolver {
    /// Collective.
    pub(crate) fn new(team: &Team, problem: &Problem, operator: &Operator) -> Result<Self> {
        let grid = operator.grid.clone();
        let own = operator.grid.layout.lattice;
        let lattice = own.permute(order_for_transforms(&own, [0, 1, 2]));
        let unknowns = walls::unknowns(problem, &lattice);
        let mut problem = problem.clone();
        problem.order = 2;
        let spectral = Spectral::new(team, &problem, &lattice, [0, 1, 2].map(|a| unknowns.len(a) as usize), None)?;
        let slab_of = |rank: usize| {
            let IndexBox { start, end } = spectral.transform.points_of(rank).shift(unknowns.start);
            IndexBox { start: lattice.in_user_order(start), end: lattice.in_user_order(end) }.in_order_of(&own)
        };
        let slab = |share: &Subdomain| -> Result<RankSlab> {
            let ranks = &team.ranks;
            let points = Region::from_boxes(&own, [slab_of(team.ranks.rank())]);
            let layout = ArrayLayout::split(own, &points, &points)?;
            let results =
                Vec::from_iter((0..ranks.size()).map(|rank| (rank, operator.unknowns.within(&slab_of(rank)))));
            Ok(RankSlab {
                vectors: CycleArrays::new(layout.len(), false)?,
                residual: Halo::between(ranks, [&grid.layout, &layout], &share.owners.owners(&points, None))?,
                correction: Halo::between(ranks, [&layout, &grid.layout], &results)?,
                layout,
            })
        };
        Ok(Self { slab: operator.share.as_deref().map(slab).transpose()?, spectral, grid, lattice, unknowns })
    }

    /// Sets the correction to the solution for the residual.
    pub(crate) fn solve(&mut self, team: &Team, vectors: &mut CycleArrays) {
        let grid = self.grid.clone();
        match self.slab.take() {
            None => self.transform(team, &grid.layout, vectors),
            Some(mut slab) => {
                slab.residual.fill_from(&team.ranks, &vectors.residual, &mut slab.vectors.residual);
                self.transform(team, &slab.layout, &mut slab.vectors);
                slab.correction.fill_from(&team.ranks, &slab.vectors.correction, &mut vectors.correction);
                self.slab = Some(slab);
            }
        }
        grid.layout.fill_all_ghosts(team, &mut vectors.correction, grid.layout.split_index());
    }

    fn transform(&mut self, team: &Team, layout: &ArrayLayout, vectors: &mut CycleArrays) {
        let Self { spectral, grid, lattice, unknowns, .. } = self;
        let index = layout.split_index();
        let for_points = |part: IndexBox, visit: &mut Visit| {
            let share = |a: usize, at: i64| {
                let axis = &lattice.axes[a];
                let on_wall = lattice.centering == Centering::Node && !axis.periodic && (at == 0 || at == axis.cells);
                if on_wall { 0.5 } else { 1.0 }
            };
            let len = part.len(0) as usize;
            let mut places = [0; BATCH];
            let mut shares = [0.0; BATCH];
            for first in (IndexBox { end: [part.start[0] + 1, part.end[1], part.end[2]], ..part }).points() {
                let slot = layout.slot(layout.lattice.in_own_order(lattice.in_user_order(first)));
                for at in 0..len {
                    places[at] = index(slot + at as Slot);
                    shares[at] = share(0, first[0] + at as i64) * share(1, first[1]) * share(2, first[2]);
                }
                visit(place(&part, BATCH, first), &places[..len], &shares);
            }
        };
        spectral.transform.load(team, |strip, rows| {
            let values = rows.as_flattened_mut();
            values.fill(0.0);
            for_points(part(unknowns, strip), &mut |first, places, shares| {
                for ((value, &place), share) in values[first..].iter_mut().zip(places).zip(shares) {
                    *value = f64::from(vectors.residual[place]) * grid.diagonal / share;
                }
            });
        });
        // Only the communicator can fail, and the next agreement tells of that.
        drop(spectral.solve(team));
        let correction = Shared::new(&mut vectors.correction);
        spectral.transform.store(team, |strip, rows| {
            for_points(part(unknowns, strip), &mut |first, places, _| {
                for (&value, &place) in rows.as_flattened()[first..].iter().zip(places) {
                    // SAFETY: the point is stored, and each task has its own points.
                    unsafe { correction.set(place, value as f32) };
                }
            });
        });
    }

    pub(crate) fn scratch(&self) -> usize {
        self.spectral.transform.scratch()
    }

    pub(crate) fn bytes(&self) -> usize {
        let of_slab = |slab: &RankSlab| slab.vectors.bytes() + slab.residual.bytes() + slab.correction.bytes();
        self.spectral.bytes() + self.slab.as_ref().map_or(0, of_slab)
    }
}
