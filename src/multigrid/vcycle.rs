//! The V-cycle: an approximate solution `e` of `A e = r`.
//!
//! Its grids are, from the finest down, the multigrid levels of the mesh and then coarser copies of level 0. It is the
//! cycle of McCorquodale et al. 2004 (Fig. 9), with all the smoothing of the mesh's levels done on the way up. The outer
//! pass has just formed their residuals, so those are restricted as they stand, and each level is crossed once. The
//! coarser copies are smoothed both ways, which is what keeps the rate that of a symmetric cycle.
//!
//! A refined level covers only a part of the next coarser one. Restriction sets the residual of the covered points, and
//! the others keep the residual that the outer pass gave them.

use super::BottomSolver;
use super::halo_exchange::HaloExchange;
use super::smoother::{Guess, Smoother};
use super::transfer::{Prolongation, Restriction};
use crate::error::Result;
use crate::runtime::profile::{self, LevelNumber};
use crate::runtime::{Phase, Team};
use crate::scheme::{CycleArrays, Interface};

/// Sets the correction of the `fine` grid from its residual. `levels` ends with that grid, and `coarser` has the arrays
/// of all the grids below it. Only a level that is pre-smoothed starts from the `guess`.
pub(super) fn v_cycle(
    team: &Team,
    levels: &mut [Level],
    bottom: &mut Bottom,
    fine: &mut CycleArrays,
    coarser: &mut [CycleArrays],
    guess: Guess,
) {
    let ([lower_levels @ .., level], [lower @ .., coarse]) = (levels, &mut *coarser) else {
        return bottom.solve(team, fine);
    };
    let _timer = profile::time_on(level.number, Phase::Other);

    // Pre-smooth, and form the residual r - A e that is left.
    let residual = match &mut level.smoothing {
        Smoothing::BothWays(smoother) => smoother.smooth_and_form_residual(team, fine, guess),
        Smoothing::OnTheWayUp(_) | Smoothing::SemiCoarsened(_) => &mut fine.residual[..],
    };

    // Restrict it.
    if let Some(restriction) = &level.restriction {
        restriction.apply(team, residual, &mut coarse.residual);
    }
    level.coarse_halo.exchange_residual(team, &mut coarse.residual);

    // Solve for the coarse correction.
    v_cycle(team, lower_levels, bottom, coarse, lower, Guess::Zero);
    level.coarse_halo.exchange_correction(team, &mut coarse.correction);

    // Interpolate it to the coarse-fine interface, where it is the boundary value of the fine correction.
    level.fill_interface(team, coarser, fine);

    // Prolong it, and post-smooth. The smoother does both in one trip through memory.
    let coarse = &coarser[coarser.len() - 1].correction;
    let prolonged = Guess::Prolonged(&level.prolongation, coarse);
    match &mut level.smoothing {
        Smoothing::BothWays(smoother) => smoother.smooth(team, fine, Guess::PlusProlonged(&level.prolongation, coarse)),
        Smoothing::OnTheWayUp(smoother) => smoother.smooth(team, fine, prolonged),
        Smoothing::SemiCoarsened(copies) => {
            v_cycle(team, &mut copies.levels, &mut copies.bottom, fine, &mut copies.arrays, prolonged)
        }
    }
}

/// Restricts the screening of the `fine` grid to all the coarser ones. The arguments are those of [`v_cycle`].
pub(super) fn restrict_screening(
    team: &Team,
    levels: &mut [Level],
    bottom: &mut Bottom,
    fine: &mut CycleArrays,
    coarser: &mut [CycleArrays],
) -> Result<()> {
    let ([lower_levels @ .., level], [lower @ .., coarse]) = (levels, coarser) else {
        return bottom.solver.set_screening(team, fine);
    };
    if let Some(restriction) = &level.restriction {
        restriction.apply(team, &mut fine.screening, &mut coarse.screening);
    }
    if let Smoothing::SemiCoarsened(copies) = &mut level.smoothing {
        restrict_screening(team, &mut copies.levels, &mut copies.bottom, fine, &mut copies.arrays)?;
    }
    level.coarse_halo.exchange_residual(team, &mut coarse.screening);
    restrict_screening(team, lower_levels, bottom, coarse, lower)
}

/// A grid of the V-cycle that has a coarser one, and the way to that one and back.
pub(super) struct Level {
    pub number: LevelNumber,
    pub smoothing: Smoothing,
    /// `None` if the coarser grid takes no residual from this one, as in a one-way solve.
    pub restriction: Option<Restriction>,
    pub prolongation: Prolongation,
    /// Only a refined level has one.
    pub interface: Option<Box<dyn Interface>>,
    pub coarse_halo: HaloExchange,
}

/// When and how a grid is smoothed.
pub(super) enum Smoothing {
    /// Before and after the coarse correction: a coarser copy.
    BothWays(Smoother),
    /// Only after it: a multigrid level of the mesh.
    OnTheWayUp(Smoother),
    /// Only after it, by a V-cycle on copies of this grid. A point smoother cannot damp an error that is smooth along
    /// strongly coupled axes, and the next level of the mesh is coarser on every axis at once. So a refined level with
    /// anisotropic cells has copies that are coarser on those axes alone. In a one-way solve, such copies are all that
    /// corrects it.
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
    pub levels: Vec<Level>,
    /// For every grid but the finest, coarsest first.
    pub arrays: Vec<CycleArrays>,
}

impl Level {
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
pub(super) fn scratch(levels: &[Level], bottom: &Bottom) -> usize {
    let of_level = |level: &Level| {
        let of_copies = if let Smoothing::SemiCoarsened(copies) = &level.smoothing {
            scratch(&copies.levels, &copies.bottom)
        } else {
            0
        };
        of_copies.max(level.prolongation.scratch()).max(level.restriction.as_ref().map_or(0, Restriction::scratch))
    };
    levels.iter().map(of_level).fold(bottom.solver.scratch(), usize::max)
}
