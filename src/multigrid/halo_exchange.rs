//! What the ranks exchange on one grid of a V-cycle.

use std::sync::Arc;

use crate::error::Result;
use crate::operator::{Grid, Operator};
use crate::parallel::Halo;
use crate::runtime::Team;

/// The default is that of a grid on one rank, for which nothing happens.
#[derive(Clone, Default)]
pub(super) struct HaloExchange {
    residual: Option<Arc<Halo<f32>>>,
    correction: Option<Arc<CorrectionHalo>>,
}

struct CorrectionHalo {
    halo: Halo<f32>,
    grid: Arc<Grid>,
}

impl HaloExchange {
    /// Collective, if the grid is distributed.
    pub(super) fn new(Operator { grid, unknowns, subdomain, .. }: &Operator) -> Result<Self> {
        let Some(subdomain) = subdomain else { return Ok(Self::default()) };
        let residual = Halo::new(&subdomain.ranks, &grid.layout, subdomain.residual_owners(unknowns))?;
        let halo = Halo::new(&subdomain.ranks, &grid.layout, subdomain.correction_owners(unknowns))?;
        Ok(Self {
            residual: Some(Arc::new(residual)),
            correction: Some(Arc::new(CorrectionHalo { halo, grid: grid.clone() })),
        })
    }

    /// For a grid whose solver gives every rank its whole correction.
    pub(super) fn of_residual_only(&self) -> Self {
        Self { residual: self.residual.clone(), correction: None }
    }

    pub(super) fn is_distributed(&self) -> bool {
        self.residual.is_some()
    }

    /// Gives each unknown of the subdomain the residual that its owner has. It serves for the screening too.
    pub(super) fn exchange_residual(&self, team: &Team, residual: &mut [f32]) {
        if let Some(halo) = &self.residual {
            halo.fill(&team.ranks, residual);
        }
    }

    /// Gives each unknown of the subdomain the correction that its owner has.
    pub(super) fn exchange_correction(&self, team: &Team, correction: &mut [f32]) {
        if let Some(CorrectionHalo { halo, grid }) = self.correction.as_deref() {
            halo.fill(&team.ranks, correction);
            grid.layout.fill_ghosts(team, correction);
        }
    }
}
