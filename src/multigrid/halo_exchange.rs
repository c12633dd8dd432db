//! What the ranks exchange on one grid of a cycle.

use std::sync::Arc;

use crate::error::Result;
use crate::operator::{Grid, Operator};
use crate::parallel::Halo;
use crate::runtime::Team;

/// On one rank there are none, and nothing happens.
#[derive(Clone, Default)]
pub(super) struct HaloExchange(Option<Arc<Halos>>);

struct Halos {
    grid: Arc<Grid>,
    residual: Halo<f32>,
    correction: Halo<f32>,
}

impl HaloExchange {
    /// Collective, if ranks share the grid.
    pub(super) fn new(Operator { grid, unknowns, share, .. }: &Operator) -> Result<Self> {
        let Some(share) = share else { return Ok(Self::default()) };
        let residual = Halo::new(&share.ranks, &grid.layout, share.sources(unknowns))?;
        let correction = Halo::new(&share.ranks, &grid.layout, share.results(unknowns))?;
        Ok(Self(Some(Arc::new(Halos { grid: grid.clone(), residual, correction }))))
    }

    pub(super) fn are_none(&self) -> bool {
        self.0.is_none()
    }

    /// Gives each unknown of the window the residual that its source has, or the screening.
    pub(super) fn share_residual(&self, team: &Team, residual: &mut [f32]) {
        self.0.iter().for_each(|halos| halos.residual.fill(&team.ranks, residual));
    }

    /// Gives each unknown of the window the correction that its relaxer has.
    pub(super) fn share_correction(&self, team: &Team, correction: &mut [f32]) {
        if let Some(Halos { grid, correction: halo, .. }) = self.0.as_deref() {
            halo.fill(&team.ranks, correction);
            grid.layout.fill_all_ghosts(team, correction, grid.layout.split_index());
        }
    }

    pub(super) fn bytes(&self) -> usize {
        self.0.as_ref().map_or(0, |halos| halos.residual.bytes() + halos.correction.bytes())
    }
}
