//! The V-cycle: an approximate solution `e` of `A e = r`.
//!
//! Its grids are, from the finest down, the multigrid levels of the mesh and then coarser copies of level 0. It is the
//! cycle of McCorquodale et al. 2004 (Fig. 9), with all the smoothing of the mesh's levels done on the way up. The
//! outer pass has just formed their residuals, so those are restricted as they stand, and a level with nearly equal
//! spacings is crossed once. The coarser copies are smoothed both ways, which is what keeps the rate that of a
//! symmetric cycle.
//!
//! A refined level covers only a part of the next coarser one. Restriction sets the residual of the covered points. The
//! others keep the residual that the outer pass gave them. Where the interface is conservative, restriction adds to
//! that of the uncovered points next to the covered ones.

use std::sync::Arc;

use super::BottomSolver;
use super::halo_exchange::HaloExchange;
use super::interface_filter::InterfaceFilter;
use super::smoother::{Guess, Smoother};
use super::transfer::{Prolongation, Restriction};
use crate::error::Result;
use crate::runtime::profile::{self, LevelNumber};
use crate::runtime::{Phase, Team};
use crate::scheme::{CycleArrays, Interface};

/// Sets the correction of the `fine` grid from its residual. `grids` ends with that grid, and `coarser` has the arrays
/// of all the grids below it. Only a grid that is pre-smoothed starts from the `guess`.
pub(super) fn v_cycle(
    team: &Team,
    grids: &mut [CycleGrid],
    bottom: &mut Bottom,
    fine: &mut CycleArrays,
    coarser: &mut [CycleArrays],
    guess: Guess,
) {
    let ([lower_grids @ .., grid], [lower @ .., coarse]) = (grids, &mut *coarser) else {
        return bottom.solve(team, fine);
    };
    let _timer = profile::time_on(grid.number, Phase::Other);

    // Pre-smooth, and form the residual r - A e that is left.
    let residual = match &mut grid.smoothing {
        Smoothing::BothWays(smoother) => smoother.smooth_and_form_residual(team, fine, guess),
        Smoothing::OnTheWayUp(_) | Smoothing::SemiCoarsened(_) => &mut fine.residual[..],
    };

    // Restrict it.
    if let Some(restriction) = &grid.restriction {
        restriction.apply(team, residual, &mut coarse.residual);
    }
    grid.coarse_halo.exchange_residual(team, &mut coarse.residual);
    grid.interface_filter.apply(&mut coarse.residual);

    // Solve for the coarse correction.
    v_cycle(team, lower_grids, bottom, coarse, lower, Guess::Zero);
    grid.coarse_halo.exchange_correction(team, &mut coarse.correction);

    // Interpolate it to the coarse-fine interface, where it is the boundary value of the fine correction.
    grid.fill_interface(team, coarser, fine);

    // Prolong it, and post-smooth. The smoother does both in one trip through memory.
    let coarse = &coarser[coarser.len() - 1].correction;
    let prolonged = Guess::Prolonged(&grid.prolongation, coarse);
    match &mut grid.smoothing {
        Smoothing::BothWays(smoother) => smoother.smooth(team, fine, Guess::PlusProlonged(&grid.prolongation, coarse)),
        Smoothing::OnTheWayUp(smoother) => smoother.smooth(team, fine, prolonged),
        Smoothing::SemiCoarsened(copies) => {
            v_cycle(team, &mut copies.grids, &mut copies.bottom, fine, &mut copies.arrays, prolonged)
        }
    }
}

/// Restricts the screening of the `fine` grid to all the coarser ones. The arguments are those of [`v_cycle`].
pub(super) fn restrict_screening(
    team: &Team,
    grids: &mut [CycleGrid],
    bottom: &mut Bottom,
    fine: &mut CycleArrays,
    coarser: &mut [CycleArrays],
) -> Result<()> {
    let ([lower_grids @ .., grid], [lower @ .., coarse]) = (grids, coarser) else {
        return bottom.solver.set_screening(team, fine);
    };
    if let Some(restriction) = &grid.restriction {
        restriction.apply(team, &mut fine.screening, &mut coarse.screening);
    }
    if let Smoothing::SemiCoarsened(copies) = &mut grid.smoothing {
        restrict_screening(team, &mut copies.grids, &mut copies.bottom, fine, &mut copies.arrays)?;
    }
    grid.coarse_halo.exchange_residual(team, &mut coarse.screening);
    restrict_screening(team, lower_grids, bottom, coarse, lower)
}

/// A grid of the V-cycle that has a coarser one, and the way to that one and back.
pub(super) struct CycleGrid {
    pub number: LevelNumber,
    pub smoothing: Smoothing,
    /// `None` if the coarser grid takes no residual from this one, as in a one-way solve.
    pub restriction: Option<Restriction>,
    pub prolongation: Prolongation,
    /// Only a refined level has one.
    pub interface: Option<Arc<dyn Interface>>,
    pub interface_filter: InterfaceFilter,
    pub coarse_halo: HaloExchange,
}

/// When and how a grid is smoothed.
pub(super) enum Smoothing {
    /// Before and after the coarse correction: a coarser copy, or a refined level at the top of its own copies.
    BothWays(Smoother),
    /// Only after it: a multigrid level of the mesh.
    OnTheWayUp(Smoother),
    /// Only after it, by a V-cycle on copies of this grid. A point smoother cannot damp an error that is smooth along
    /// strongly coupled axes, and the next level of the mesh is coarser on every axis at once. So a refined level with
    /// anisotropic cells has copies that are coarser on those axes alone. In a one-way solve they continue to
    /// the coarsest grid, since the next level takes no residual from this one.
    SemiCoarsened(Box<Hierarchy>),
}

/// The coarsest grid of a V-cycle.
pub(super) struct Bottom {
    pub number: LevelNumber,
    pub solver: Box<dyn BottomSolver>,
}

/// One grid, and all those below it.
pub(super) struct Hierarchy {
    pub bottom: Bottom,
    /// Every grid but the bottom one, coarsest first.
    pub grids: Vec<CycleGrid>,
    /// For every grid but the finest, coarsest first.
    pub arrays: Vec<CycleArrays>,
}

impl CycleGrid {
    fn fill_interface(&self, team: &Team, coarser: &[CycleArrays], fine: &mut CycleArrays) {
        let Some(interface) = &self.interface else { return };
        let _timer = profile::time(Phase::Interface);
        // An interface counts its multigrid levels from the first of the mesh.
        interface.fill(team, &coarser[coarser.len() - self.number as usize..], &mut fine.correction);
    }
}

impl Bottom {
    fn solve(&mut self, team: &Team, arrays: &mut CycleArrays) {
        let _timer = profile::time_on(self.number, Phase::BottomSolve);
        self.solver.solve(team, arrays);
    }
}

/// The scratch values that each thread needs for a V-cycle.
pub(super) fn scratch(grids: &[CycleGrid], bottom: &Bottom) -> usize {
    let of_grid = |grid: &CycleGrid| {
        let of_copies = if let Smoothing::SemiCoarsened(copies) = &grid.smoothing {
            scratch(&copies.grids, &copies.bottom)
        } else {
            0
        };
        of_copies.max(grid.prolongation.scratch()).max(grid.restriction.as_ref().map_or(0, Restriction::scratch))
    };
    grids.iter().map(of_grid).fold(bottom.solver.scratch(), usize::max)
}
