//! The algebraic cycle of a hierarchy that is distributed over ranks. It has no parallel form, so one rank does it for
//! all.

use super::CompositeAmg;
use crate::error::Result;
use crate::multigrid::Cycle;
use crate::multigrid::halo_exchange::HaloExchange;
use crate::runtime::Team;
use crate::scheme::{CycleArrays, MultigridLevel};

pub(crate) struct GatheredAmg {
    /// For each multigrid level.
    halos: Vec<HaloExchange>,
    /// On rank 0, whose subdomains are the whole multigrid levels.
    amg: Option<CompositeAmg>,
}

impl GatheredAmg {
    /// Collective.
    pub(crate) fn new(team: &Team, mg_levels: &[MultigridLevel], is_screened: bool) -> Result<Self> {
        let halos = mg_levels.iter().map(|mg_level| HaloExchange::new(&mg_level.operator)).collect::<Result<_>>()?;
        let amg = (team.ranks.rank() == 0).then(|| CompositeAmg::of_mg_levels(team, mg_levels, is_screened));
        Ok(Self { halos, amg: amg.transpose()? })
    }
}

impl Cycle for GatheredAmg {
    fn cycle(&mut self, team: &Team, arrays: &mut [CycleArrays]) {
        self.halos
            .iter()
            .zip(&mut *arrays)
            .for_each(|(halo, arrays)| halo.exchange_residual(team, &mut arrays.residual));
        self.amg.iter_mut().for_each(|amg| amg.cycle(team, arrays));
        self.halos.iter().zip(arrays).for_each(|(halo, arrays)| halo.exchange_correction(team, &mut arrays.correction));
    }

    fn set_screening(&mut self, team: &Team, arrays: &mut [CycleArrays]) -> Result<()> {
        self.halos
            .iter()
            .zip(&mut *arrays)
            .for_each(|(halo, arrays)| halo.exchange_residual(team, &mut arrays.screening));
        self.amg.as_mut().map_or(Ok(()), |amg| Cycle::set_screening(amg, team, arrays))
    }
}
