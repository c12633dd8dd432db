//! Transforms as the solve of multigrid's base level.

use std::sync::Arc;

use super::frame::{part, place};
use super::spectral::Spectral;
use super::{order_for_transforms, walls};
use crate::error::Result;
use crate::field::Slot;
use crate::mesh::{Centering, IndexBox, Lattice};
use crate::problem::Problem;
use crate::runtime::{Shared, Team};
use crate::scheme::{Grid, Vectors};
use crate::solve::transform::BATCH;

/// Takes a row's first place in a strip, and each point's place in a split array and its share of a cell.
type Visit<'a> = dyn FnMut(usize, &[usize], &[f64]) + 'a;

/// The exact inverse of the second-order operator in a closed box.
pub(crate) struct Base {
    spectral: Spectral,
    grid: Arc<Grid>,
    /// The grid's lattice, perhaps with axes 1 and 2 exchanged.
    lattice: Lattice,
    unknowns: IndexBox,
}

impl Base {
    pub(crate) fn new(team: &Team, problem: &Problem, grid: Arc<Grid>) -> Result<Self> {
        let lattice = grid.layout.lattice.permute(order_for_transforms(&grid.layout.lattice, [0, 1, 2]));
        let (unknowns, mut problem) = (walls::unknowns(problem, &lattice), problem.clone());
        problem.order = 2;
        let spectral = Spectral::new(team, &problem, &lattice, [0, 1, 2].map(|a| unknowns.len(a) as usize), None)?;
        Ok(Self { spectral, grid, lattice, unknowns })
    }

    /// Sets the correction to the solution for the residual.
    pub(crate) fn solve(&mut self, team: &Team, vectors: &mut Vectors) {
        let Self { spectral, grid, lattice, unknowns } = self;
        let (layout, index) = (&grid.layout, grid.layout.split_index());
        let for_points = |part: IndexBox, visit: &mut Visit| {
            let share = |a: usize, at: i64| {
                let axis = &lattice.axes[a];
                let on_wall = lattice.centering == Centering::Node && !axis.periodic && (at == 0 || at == axis.cells);
                if on_wall { 0.5 } else { 1.0 }
            };
            let (len, mut places, mut shares) = (part.len(0) as usize, [0; BATCH], [0.0; BATCH]);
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
        spectral.solve(team);
        let correction = Shared::new(&mut vectors.correction);
        spectral.transform.store(team, |strip, rows| {
            for_points(part(unknowns, strip), &mut |first, places, _| {
                for (&value, &place) in rows.as_flattened()[first..].iter().zip(places) {
                    // SAFETY: the point is stored, and each task has its own points.
                    unsafe { correction.set(place, value as f32) };
                }
            });
        });
        layout.fill_all_ghosts(team, &mut vectors.correction, index);
    }

    pub(crate) fn scratch(&self) -> usize {
        self.spectral.transform.scratch()
    }

    pub(crate) fn bytes(&self) -> usize {
        self.spectral.bytes()
    }
}
