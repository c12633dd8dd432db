//! What takes the place of a V-cycle that has failed: [elimination](super::elimination) on the true equations of all
//! levels. Every rank does all of it.

use super::Cost;
use super::elimination::{Elimination, Factors};
use crate::error::Result;
use crate::operator::ExactRows;
use crate::runtime::{DoubleDouble, Phase, Ranks, Team, profile};
use crate::scheme::{CycleArrays, Numbered, OuterPass};

pub(crate) struct ExactSolver {
    elimination: Elimination,
    factors: Factors,
}

/// An entry of a row, on its way between ranks.
#[derive(Clone, Copy, bytemuck::Pod, bytemuck::Zeroable)]
#[repr(C)]
struct Entry {
    row: u32,
    column: u32,
    weight: DoubleDouble,
}

impl ExactSolver {
    /// `None` if it would cost more than some `limit`, or if a rank lacks the memory. Collective.
    pub(crate) fn new(team: &Team, scheme: &mut dyn OuterPass, limit: Cost) -> Result<Option<Self>> {
        let _timer = profile::time(Phase::SetupTransfers);
        let rows = scheme.exact_rows(team, limit.entries)?;
        let is_too_costly = team.ranks.any(rows.is_none())?;
        let Some(rows) = rows.filter(|_| !is_too_costly) else { return Ok(None) };
        let rows = of_all_ranks(&team.ranks, rows)?;
        let screening = read_screening(team, scheme.numbered(), rows.rows.len())?;

        let is_affordable = |cost: Cost| cost.entries <= limit.entries && cost.operations <= limit.operations;
        let solver = Elimination::plan(rows, is_affordable).ok().flatten().and_then(|elimination| {
            let factors = elimination.factorise(team, |unknown| screening[unknown]).ok()?;
            Some(Self { elimination, factors })
        });
        Ok(if team.ranks.any(solver.is_none())? { None } else { solver })
    }

    /// Takes the slopes of the local terms anew. Collective.
    pub(crate) fn set_screening(&mut self, team: &Team, unknowns: &dyn Numbered) -> Result<()> {
        let screening = read_screening(team, unknowns, self.elimination.unknowns())?;
        self.factors = self.elimination.factorise(team, |unknown| screening[unknown])?;
        Ok(())
    }

    /// Sets the corrections to the solution for the residual of the last outer pass, times a `scale`. Collective.
    pub(crate) fn solve(
        &self,
        team: &Team,
        unknowns: &dyn Numbered,
        scale: f64,
        arrays: &mut [CycleArrays],
    ) -> Result<()> {
        let _timer = profile::time(Phase::BottomSolve);
        let mut residuals = vec![0.0; self.elimination.unknowns()];
        unknowns.read_residuals(&mut residuals);
        team.ranks.sum(&mut residuals)?;
        residuals.iter_mut().for_each(|residual| *residual *= scale);
        unknowns.write_corrections(&self.elimination.solve(&self.factors, &residuals), arrays);
        Ok(())
    }
}

/// Collective.
fn read_screening(team: &Team, unknowns: &dyn Numbered, count: usize) -> Result<Vec<f64>> {
    let mut screening = vec![0.0; count];
    unknowns.read_screening(&mut screening);
    team.ranks.sum(&mut screening).map(|()| screening)
}

/// Collective.
fn of_all_ranks(ranks: &Ranks, own: ExactRows) -> Result<ExactRows> {
    if !ranks.is_distributed() {
        return Ok(own);
    }
    let mut all = ExactRows::new(own.rows.len());
    let of_row =
        |(row, terms): (u32, Vec<_>)| terms.into_iter().map(move |(column, weight)| Entry { row, column, weight });
    let entries = Vec::from_iter((0..).zip(own.rows).flat_map(of_row));
    for words in ranks.gather(bytemuck::cast_slice(&entries))? {
        for entry in bytemuck::cast_slice::<_, Entry>(&words) {
            all.rows[entry.row as usize].push((entry.column, entry.weight));
        }
    }
    Ok(all)
}
