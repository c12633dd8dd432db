//! The V-cycle over the multigrid levels of a mesh: its set-up, and what comes before and after it.

use std::sync::Arc;

use super::halo_exchange::HaloExchange;
use super::interface_filter::InterfaceFilter;
use super::planner::{Descent, Planner, semi_coarsening_limit};
use super::smoother::{self, Guess, Smoother};
use super::transfer::{Prolongation, Restriction, RestrictionKind};
use super::vcycle::{self, Bottom, CycleGrid, Hierarchy, Smoothing, restrict_screening, v_cycle};
use super::{BottomSolver, Cycle};
use crate::error::Result;
use crate::operator::Grid;
use crate::runtime::profile::{self, LevelNumber};
use crate::runtime::{Phase, Team};
use crate::scheme::{CycleArrays, MultigridLevel};

pub(super) struct GeometricCycle {
    /// Coarsest first.
    grids: Vec<CycleGrid>,
    bottom: Bottom,
    finest_halo: HaloExchange,
    /// For each multigrid level, its grid and its [`MultigridLevel::richardson_weight`].
    richardson_steps: Vec<(Arc<Grid>, f32)>,
}

impl GeometricCycle {
    /// Without a `bottom` solver for the first multigrid level, the cycle goes on to coarser copies of it. Their arrays
    /// are put in `coarser_arrays`. Collective.
    pub(super) fn new(
        team: &Team,
        mut mg_levels: Vec<MultigridLevel>,
        bottom: Option<Box<dyn BottomSolver>>,
        is_screened: bool,
        coarser_arrays: &mut Vec<CycleArrays>,
    ) -> Result<Self> {
        let richardson_steps =
            mg_levels.iter().map(|mg_level| (mg_level.operator.grid.clone(), mg_level.richardson_weight)).collect();
        let mut halos =
            mg_levels.iter().map(|mg_level| HaloExchange::new(&mg_level.operator)).collect::<Result<Vec<_>>>()?;
        if bottom.is_some() {
            halos[0] = halos[0].of_residual_only();
        }

        // Finest first, so that each level's set-up data are freed as early as they can be.
        let mut refined = Vec::new();
        while let Some(mg_level) = (mg_levels.len() > 1).then(|| mg_levels.pop()).flatten() {
            refined.push(refined_level(team, mg_level, &mg_levels, &halos, is_screened)?);
        }

        let Hierarchy { bottom, mut grids, arrays } = match bottom {
            Some(solver) => Hierarchy::of_one_grid(0, solver),
            None => {
                let MultigridLevel { operator, coarsening, .. } = &mg_levels[0];
                let kind = if refined.is_empty() { RestrictionKind::Sharp } else { RestrictionKind::Linear };
                let planner = Planner { team, mg_level: 0, is_screened, spacing_limit: f64::INFINITY };
                planner.hierarchy(0, operator, &**coarsening, &halos[0], Descent::Unsmoothed(kind))?
            }
        };
        grids.extend(refined.into_iter().rev());
        *coarser_arrays = arrays;
        Ok(Self { grids, bottom, finest_halo: halos[halos.len() - 1].clone(), richardson_steps })
    }
}

/// The level of the V-cycle for a multigrid level that has some `coarser` ones. Collective.
fn refined_level(
    team: &Team,
    mg_level: MultigridLevel,
    coarser: &[MultigridLevel],
    halos: &[HaloExchange],
    is_screened: bool,
) -> Result<CycleGrid> {
    let MultigridLevel { operator, interface, is_detached, coarsening, .. } = mg_level;
    let number = coarser.len() as LevelNumber;
    let _timer = profile::time_on(number, Phase::SetupOther);
    let parent = &coarser[coarser.len() - 1];
    let halo = &halos[coarser.len()];
    let spacing_limit = match is_detached {
        true => f64::INFINITY,
        false => semi_coarsening_limit(&operator.grid.layout.lattice, &parent.operator.grid.layout.lattice),
    };
    let planner = Planner { team, mg_level: number, is_screened, spacing_limit };
    let subdomain = operator.subdomain.as_deref();
    let smoothing =
        match planner.over_coarser_copies(number, &operator, &*coarsening, subdomain, halo, Descent::Smoothed)? {
            Some(copies) => Smoothing::SemiCoarsened(Box::new(copies)),
            None => Smoothing::OnTheWayUp(Smoother::for_one_pass(&operator, halo.clone())),
        };
    let kind = RestrictionKind::Linear.onto(&parent.operator)?;
    let restriction =
        (!is_detached).then(|| Restriction::new(&operator, &parent.operator, &parent.covered, &parent.fringe, kind));
    Ok(CycleGrid {
        number,
        smoothing,
        restriction,
        prolongation: Prolongation::new(&operator, &parent.operator),
        interface: Some(interface),
        interface_filter: InterfaceFilter::new(parent),
        coarse_halo: halos[coarser.len() - 1].clone(),
    })
}

impl Cycle for GeometricCycle {
    fn cycle(&mut self, team: &Team, arrays: &mut [CycleArrays]) {
        let [coarser @ .., finest] = arrays else { return };
        self.finest_halo.exchange_residual(team, &mut finest.residual);
        v_cycle(team, &mut self.grids, &mut self.bottom, finest, coarser, Guess::Zero);
        self.finest_halo.exchange_correction(team, &mut finest.correction);

        let first = arrays.len() - self.richardson_steps.len();
        for (number, ((grid, weight), arrays)) in (0..).zip(self.richardson_steps.iter().zip(&mut arrays[first..])) {
            if *weight > 0.0 {
                let _timer = profile::time_on(number, Phase::Smooth);
                smoother::add_residual(team, grid, *weight, arrays);
            }
        }
    }

    fn set_screening(&mut self, team: &Team, arrays: &mut [CycleArrays]) -> Result<()> {
        let [coarser @ .., finest] = arrays else { return Ok(()) };
        self.finest_halo.exchange_residual(team, &mut finest.screening);
        restrict_screening(team, &mut self.grids, &mut self.bottom, finest, coarser)
    }

    fn scratch(&self) -> usize {
        vcycle::scratch(&self.grids, &self.bottom)
    }
}
