//! The charge that an interpolated interface makes: minus the amounts by which the equations of its coarse nodes fail
//! their [flux balances](super::flux_balance). Where a conductor cuts a balance, that amount is the conductor's.

use super::adjacent_levels::AdjacentLevels;
use super::balance_terms::{BalanceTerms, Place};
use super::level::CycleLevel;
use super::reflux::Reflux;
use super::reflux_plan;
use crate::problem::{BoundaryValues, Problem};
use crate::runtime::Team;
use crate::scheme::composite::Potential;
use crate::scheme::weighted_sum::{Terms, WeightedSum};

/// Those of the nodes that this rank owns on one level.
pub(super) struct Defects {
    /// The multigrid level of the nodes.
    level: usize,
    of_uncut_equations: Reflux,
    /// For the nodes that have a cut arm only under the finer level.
    of_cut_equations: WeightedSum<Place>,
}

impl Defects {
    /// `in_cycle` is the coarse level as the V-cycle has it.
    pub(super) fn new(
        problem: &Problem,
        levels: &AdjacentLevels,
        in_cycle: &CycleLevel,
        values: &mut BoundaryValues,
    ) -> Self {
        let (of_uncut_equations, cut) = reflux_plan::plan_defects(problem, levels, in_cycle, values);
        let mut terms = BalanceTerms { problem, values };
        let mut sum = Terms::new();
        for (pattern, nodes) in levels.by_pattern(&cut) {
            levels.for_each_balance(&pattern, &nodes, |node, balance| {
                let eps = levels.permittivities(balance, node);
                if eps.contains(&None) {
                    return;
                }
                let inflow = terms.uncut_inflow(levels, node, balance, &eps, 1.0);
                inflow.iter().for_each(|term| term.add_to(&mut sum, 1.0));
                let density = terms.density_of_equation(levels.coarse, node);
                density.iter().for_each(|term| term.add_to(&mut sum, balance.volume));
            });
        }
        Self { level: levels.coarse.level_layout.number, of_uncut_equations, of_cut_equations: sum.finish() }
    }

    /// Their sum over the permittivity, given complete potentials.
    pub(super) fn total(&mut self, team: &Team, values: &BoundaryValues, potentials: &[Potential]) -> f64 {
        let uncut = &mut self.of_uncut_equations;
        uncut.update_constants(team, values, &potentials[self.level].values, &potentials[uncut.fine_level].values);
        uncut.constants.iter().sum::<f64>() + self.of_cut_equations.evaluate(values, |place| place.value_in(potentials))
    }
}
