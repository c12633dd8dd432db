//! The algebraic cycle of a hierarchy that is distributed over ranks. It has no parallel form, so one rank does it for all.

use super::CompositeAmg;
use crate::error::Result;
use crate::multigrid::Cycle;
use crate::multigrid::halo_exchange::HaloExchange;
use crate::runtime::Team;
use crate::scheme::{CycleArrays, MultigridLevel};

pub(crate) struct GatheredAmg {
    /// For each multigrid level.
    seams: Vec<HaloExchange>,
    /// On rank 0, whose windows are the whole multigrid levels.
    rows: Option<CompositeAmg>,
}

impl GatheredAmg {
    /// Collective.
    pub(crate) fn new(team: &Team, mg_levels: &[MultigridLevel], is_screened: bool) -> Result<Self> {
        let seams = mg_levels.iter().map(|mg_level| HaloExchange::new(&mg_level.operator)).collect::<Result<_>>()?;
        let rows = (team.ranks.rank() == 0).then(|| CompositeAmg::of_mg_levels(team, mg_levels, is_screened));
        Ok(Self { seams, rows: rows.transpose()? })
    }
}

impl Cycle for GatheredAmg {
    fn cycle(&mut self, team: &Team, vectors: &mut [CycleArrays]) {
        self.seams.iter().zip(&mut *vectors).for_each(|(seams, own)| seams.share_residual(team, &mut own.residual));
        self.rows.iter_mut().for_each(|rows| rows.cycle(team, vectors));
        self.seams.iter().zip(vectors).for_each(|(seams, own)| seams.share_correction(team, &mut own.correction));
    }

    fn screen(&mut self, team: &Team, vectors: &mut [CycleArrays]) -> Result<()> {
        self.seams.iter().zip(&mut *vectors).for_each(|(seams, own)| seams.share_residual(team, &mut own.screening));
        self.rows.as_mut().map_or(Ok(()), |rows| rows.screen(team, vectors))
    }

    fn scratch(&self) -> usize {
        0
    }

    fn bytes(&self) -> usize {
        self.seams.iter().map(HaloExchange::bytes).chain(self.rows.as_ref().map(CompositeAmg::bytes)).sum()
    }
}
