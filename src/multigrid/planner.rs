//! Chooses the coarser copies of a multigrid level, and the solver of the coarsest.
//!
//! A point smoother cannot damp an error that is smooth along strongly coupled axes. So each copy is coarser only on
//! the axes with the finest spacing (semi-coarsening).

use super::BottomSolver;
use super::amg::{CompositeAmg, is_intricate};
use super::banded::Banded;
use super::halo_exchange::HaloExchange;
use super::smoother::Smoother;
use super::transfer::{Prolongation, Restriction, RestrictionKind};
use super::vcycle::{Bottom, CycleGrid, Hierarchy, Smoothing};
use crate::error::Result;
use crate::mesh::{Lattice, Region};
use crate::operator::Operator;
use crate::parallel::Subdomain;
use crate::runtime::profile::{self, LevelNumber};
use crate::runtime::{Phase, Ranks, Team};
use crate::scheme::{Coarsening, CycleArrays};

/// Axes within this factor of the finest spacing are coarsened together.
const COARSEN_WITHIN: f64 = 1.5;

pub(super) struct Planner<'a> {
    pub team: &'a Team,
    /// The multigrid level that is copied.
    pub mg_level: LevelNumber,
    pub is_screened: bool,
    /// Coarsening stops when every axis has this spacing.
    pub spacing_limit: f64,
}

/// What happens to a grid on the way down.
#[derive(Clone, Copy)]
pub(super) enum Descent {
    Smoothed,
    /// Its residual is restricted as it stands.
    Unsmoothed(RestrictionKind),
}

/// The bottom solver of a grid that another rank solves.
struct Elsewhere;

impl BottomSolver for Elsewhere {
    fn solve(&mut self, _: &Team, _: &mut CycleArrays) {}
}

impl Hierarchy {
    pub(super) fn of_one_grid(number: LevelNumber, solver: Box<dyn BottomSolver>) -> Self {
        Self { bottom: Bottom { number, solver }, grids: Vec::new(), arrays: Vec::new() }
    }
}

impl Planner<'_> {
    /// The hierarchy whose finest grid has this operator. Collective.
    pub(super) fn hierarchy(
        &self,
        number: LevelNumber,
        operator: &Operator,
        coarsening: &dyn Coarsening,
        halo: &HaloExchange,
        descent: Descent,
    ) -> Result<Hierarchy> {
        let _timer = profile::time_on(number, Phase::SetupOther);
        let bottom = |solver: Box<dyn BottomSolver>| Ok(Hierarchy::of_one_grid(number, solver));
        let mut subdomain = operator.subdomain.as_deref();
        let mut halo = halo.clone();
        match subdomain.and_then(Subdomain::sole_smoother) {
            // A rank that has the whole grid goes on as if there were no others.
            Some(rank) if rank == self.team.ranks.rank() => {
                subdomain = None;
                halo = HaloExchange::default();
            }
            Some(_) => return bottom(Box::new(Elsewhere)),
            None => {}
        }
        let is_whole_domain = self.mg_level == 0 && subdomain.is_none();
        if is_whole_domain && Banded::is_cheap(operator) {
            return bottom(Box::new(Banded::new(operator)?));
        }
        if is_whole_domain && is_intricate(&Ranks::default(), [operator])? {
            return bottom(Box::new(CompositeAmg::of_grid(self.team, operator, self.is_screened)?));
        }
        match self.over_coarser_copies(number, operator, coarsening, subdomain, &halo, descent)? {
            Some(hierarchy) => Ok(hierarchy),
            None => bottom(Box::new(Smoother::for_one_pass(operator, halo))),
        }
    }

    /// The hierarchy of a `fine` grid and its coarser copies, unless it can have none. With a `subdomain`, the call is
    /// collective.
    pub(super) fn over_coarser_copies(
        &self,
        number: LevelNumber,
        fine: &Operator,
        coarsening: &dyn Coarsening,
        subdomain: Option<&Subdomain>,
        halo: &HaloExchange,
        descent: Descent,
    ) -> Result<Option<Hierarchy>> {
        let Some(lattice) = self.coarser_lattice(&fine.grid.layout.lattice, coarsening) else { return Ok(None) };
        // The copies of a refined level are timed with that level.
        let coarse_number = if self.mg_level == 0 { number - 1 } else { number };
        let coarse_timer = profile::time_on(coarse_number, Phase::SetupOther);
        let mut coarse = coarsening.coarsen(fine, lattice, subdomain.map(|subdomain| subdomain.coarsened(lattice)))?;
        if let Some(subdomain) = subdomain
            && self.mg_level == 0
            && is_intricate(&self.team.ranks, [&coarse.operator])?
        {
            coarse = coarsening.coarsen(fine, lattice, Some(subdomain.coarsened_onto_one_rank(lattice)))?;
        }
        drop(coarse_timer);
        let has_unknowns = !coarse.operator.unknowns.is_empty();
        if !subdomain.map_or(Ok(has_unknowns), |subdomain| subdomain.ranks.any(has_unknowns))? {
            return Ok(None);
        }

        let kind = if let Descent::Unsmoothed(kind) = descent { kind } else { RestrictionKind::Sharp };
        let kind = kind.onto(&coarse.operator)?;
        let restriction = Restriction::new(fine, &coarse.operator, &coarse.operator.unknowns, &Region::default(), kind);
        let prolongation = Prolongation::new(fine, &coarse.operator);
        let coarse_arrays = CycleArrays::new(coarse.operator.grid.layout.len(), self.is_screened)?;
        let coarse_halo = HaloExchange::new(&coarse.operator)?;
        let mut hierarchy =
            self.hierarchy(coarse_number, &coarse.operator, &*coarse.coarsening, &coarse_halo, Descent::Smoothed)?;
        let smoothing = match descent {
            Descent::Smoothed => Smoothing::BothWays(Smoother::for_two_passes(fine, halo.clone())?),
            Descent::Unsmoothed(_) => Smoothing::OnTheWayUp(Smoother::for_one_pass(fine, halo.clone())),
        };
        hierarchy.arrays.push(coarse_arrays);
        hierarchy.grids.push(CycleGrid {
            number,
            smoothing,
            restriction: Some(restriction),
            prolongation,
            interface: None,
            interface_filter: Default::default(),
            coarse_halo,
        });
        Ok(Some(hierarchy))
    }

    pub(super) fn coarser_lattice(&self, lattice: &Lattice, coarsening: &dyn Coarsening) -> Option<Lattice> {
        let options = [0, 1, 2].map(|axis| coarsening.coarser_axis(lattice, axis));
        let spacing = |axis: usize| lattice.axes[axis].proper_spacing();
        let finest = (0..3).filter(|&axis| options[axis].is_some()).map(spacing).fold(f64::INFINITY, f64::min);
        let choose = |axis: usize| {
            options[axis].filter(|_| spacing(axis) <= COARSEN_WITHIN * finest).unwrap_or(lattice.axes[axis])
        };
        (finest < self.spacing_limit).then(|| Lattice { axes: [0, 1, 2].map(choose), ..*lattice })
    }
}

/// The spacing up to which a refined level needs copies of its own: nearly the widest among the coupled axes along
/// which its `parent` is coarser.
pub(super) fn semi_coarsening_limit(lattice: &Lattice, parent: &Lattice) -> f64 {
    let axes =
        lattice.axes.iter().zip(lattice.ratios_to(parent)).filter(|(axis, ratio)| !axis.is_inert() && *ratio > 1);
    axes.map(|(axis, _)| axis.proper_spacing()).fold(0.0, f64::max) / COARSEN_WITHIN
}
