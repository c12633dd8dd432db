//! The algebraic cycle of a hierarchy that is spread over ranks. It has no parallel form, so one rank does it for all.

use super::Algebraic;
use super::seams::Seams;
use crate::error::Result;
use crate::runtime::Team;
use crate::scheme::{Tier, Vectors};
use crate::solve::Cycle;

pub(crate) struct Gathered {
    /// For each tier.
    seams: Vec<Seams>,
    /// On rank 0, whose windows are the whole tiers.
    rows: Option<Algebraic>,
}

impl Gathered {
    /// Collective.
    pub(crate) fn new(team: &Team, tiers: &[Tier], is_screened: bool) -> Result<Self> {
        let seams = tiers.iter().map(|tier| Seams::new(&tier.operator)).collect::<Result<_>>()?;
        let rows = (team.ranks.rank() == 0).then(|| Algebraic::of_tiers(team, tiers, is_screened));
        Ok(Self { seams, rows: rows.transpose()? })
    }
}

impl Cycle for Gathered {
    fn cycle(&mut self, team: &Team, vectors: &mut [Vectors]) {
        self.seams.iter().zip(&mut *vectors).for_each(|(seams, own)| seams.share_residual(team, &mut own.residual));
        self.rows.iter_mut().for_each(|rows| rows.cycle(team, vectors));
        self.seams.iter().zip(vectors).for_each(|(seams, own)| seams.share_correction(team, &mut own.correction));
    }

    fn screen(&mut self, team: &Team, vectors: &mut [Vectors]) -> Result<()> {
        self.seams.iter().zip(&mut *vectors).for_each(|(seams, own)| seams.share_residual(team, &mut own.screening));
        self.rows.as_mut().map_or(Ok(()), |rows| rows.screen(team, vectors))
    }

    fn scratch(&self) -> usize {
        0
    }

    fn bytes(&self) -> usize {
        self.seams.iter().map(Seams::bytes).chain(self.rows.as_ref().map(Algebraic::bytes)).sum()
    }
}
