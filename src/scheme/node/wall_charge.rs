//! The plan of the [charge on a Dirichlet wall](crate::scheme::wall_charge), from the flux balances of its nodes.

use super::adjacent_levels::AdjacentLevels;
use super::balance_terms::{BalanceTerms, Place, cut_arms, place_of};
use super::conductor_charges::{DensityKind, DensityTerm};
use super::level::{NodeLevel, coupled};
use crate::mesh::{Bounds, Region};
use crate::problem::{BoundaryValues, Problem, Wall, WallKind};
use crate::runtime::List;
use crate::scheme::wall_charge::{WallCharge, WallNode, WallParts, part_within};
use crate::scheme::weighted_sum::Terms;

/// Also returns the terms that need the density of the solve, for the part of the wall `within` some bounds.
pub(super) fn plan(
    problem: &Problem,
    levels: &[NodeLevel],
    values: &mut BoundaryValues,
    wall: Wall,
    within: &Bounds,
) -> (WallCharge<Place>, Vec<DensityTerm>) {
    let dirichlet = problem.walls(&levels[0].layout().lattice, WallKind::Dirichlet);
    let mut terms = BalanceTerms { problem, values };
    let mut inflow = Terms::new();
    let mut on_wall = List::default();
    let mut density_terms = Vec::new();
    let levels = coupled(levels);
    for first in (0..levels.len()).filter(|&at| levels[at].storage.is_mesh_level) {
        let levels = AdjacentLevels::new(&levels[first..]);
        let level = levels.coarse;
        let lattice = &level.layout().lattice;
        for (pattern, nodes) in levels.by_pattern(&nodes_with_balances(&levels, wall)) {
            levels.for_each_balance(&pattern, &nodes, |node, balance| {
                let parts = WallParts::new(lattice, &dirichlet, wall, node);
                // The wall's part of an edge's flux goes in with the permittivity.
                let edges = levels.permittivities(balance, node).into_iter().zip(&balance.edges);
                let eps = Vec::from_iter(edges.map(|(eps, edge)| Some(eps? * parts.of_flux[edge.axis])));
                for term in terms.uncut_inflow(&levels, node, balance, &eps, parts.of_rest) {
                    term.add_to(&mut inflow, 1.0);
                }
                for arm in cut_arms(&levels, node, balance) {
                    terms.arm_flux(&arm).add_to(&mut inflow, parts.of_flux[arm.way.axis()]);
                }

                let volume = parts.of_rest * balance.volume;
                on_wall.push(WallNode { node: place_of(level, node), position: lattice.position(node), volume });
                let weight = -volume * part_within(within, lattice, wall, node);
                density_terms.push(DensityTerm { conductor: 0, level: first, node, kind: DensityKind::Own, weight });
            });
        }
    }
    (WallCharge { inflow: inflow.finish(), nodes: on_wall }, density_terms)
}

/// The coarse nodes of this rank on a wall that are not in a conductor, covered, or on the edge of their own level.
fn nodes_with_balances(levels: &AdjacentLevels, wall: Wall) -> Region {
    let level = levels.coarse;
    let lattice = &level.layout().lattice;
    let covered = levels.covered_cells.points_of(lattice).subtract(&levels.on_interface);
    let on_wall = level.inner_nodes().slice(wall.direction.axis(), lattice.wall_index(wall.direction));
    level.owned(on_wall.subtract(&covered).subtract(&level.cuts.solid))
}
