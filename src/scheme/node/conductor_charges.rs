//! The charges on conductors, as exact flux balances.
//!
//! Away from conductors each equation is a [flux balance](super::flux_balance), so the flux that leaves one node enters
//! another. Beside a conductor it is not: a cut stencil has another volume on each axis, and a node of an interface
//! keeps its seven-point equation. Call such a node *irregular*, and the amount by which its flux balance fails its
//! *defect*. With
//!
//! ```text
//! charge = flux out along the cut arms  -  defects of the irregular nodes  -  charge on the conductor's own nodes
//! ```
//!
//! the charges of all conductors, walls and nodes add up to zero. An irregular node's rho is what its own equation
//! says, so the first two terms need only phi. The last one is that of [`surface_density`](super::surface_density).
//!
//! A node a fraction `f` of a cell from a flat face has a whole cell for its volume, though the space that it stands
//! for is `f + 1/2` cells deep. A deposit puts the difference on the conductor's nodes. A smooth density need not, so
//! the *gap* `(f - 1/2) rho` is counted here, and taken off again with the density of the solve. On a face that is not
//! along the grid, the gaps cancel on average.

use super::adjacent_levels::AdjacentLevels;
use super::balance_terms::{Arm, BalanceTerms, Place, cut_arms};
use super::flux_balance::FluxBalance;
use super::level::NodeLevel;
use crate::mesh::{Direction, Point, Region, Run};
use crate::problem::{BoundaryValues, Problem, WallKind};
use crate::scheme::composite::Potential;
use crate::scheme::weighted_sum::{Terms, WeightedSum};

/// Keeps a conductor's part of a defect above zero.
const LEAST_CLAIM: f64 = 1e-9;

/// A weighted sum of the density at nodes.
pub(super) struct DensityTerm {
    pub conductor: usize,
    pub level: usize,
    pub node: Point,
    pub kind: DensityKind,
    pub weight: f64,
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum DensityKind {
    /// The density at the node.
    Own,
    /// The density that fills the conductor behind the node.
    Filling,
}

/// The part of the charges that follows from phi, over the reference permittivity. Each conductor has a sum.
pub(super) struct ConductorCharges(Vec<WeightedSum<Place>>);

impl ConductorCharges {
    /// Also returns the terms that need the density of the solve.
    pub(super) fn plan(
        problem: &Problem,
        levels: &[NodeLevel],
        values: &mut BoundaryValues,
    ) -> (Self, Vec<DensityTerm>) {
        let sums = problem.conductors().iter().map(|_| Terms::new()).collect();
        let mut planner = Planner { terms: BalanceTerms { problem, values }, sums, density_terms: Vec::new() };
        for first in (0..levels.len()).filter(|&at| levels[at].storage.is_mesh_level) {
            let levels = AdjacentLevels::new(&levels[first..]);
            for (pattern, nodes) in levels.by_pattern(&nodes_at_surfaces(&levels)) {
                levels.for_each_balance(&pattern, &nodes, |node, balance| planner.add_node(&levels, node, balance));
            }
        }
        (Self(planner.sums.into_iter().map(Terms::finish).collect()), planner.density_terms)
    }

    /// Each conductor's part, given potentials that hold every node.
    pub(super) fn evaluate(&self, values: &BoundaryValues, potentials: &[Potential]) -> Vec<f64> {
        self.0.iter().map(|sum| sum.evaluate(values, |place| place.value_in(potentials))).collect()
    }
}

/// The coarse nodes of this rank that may be irregular, and the first layer of those in conductors. None is covered, or
/// on the edge of its own level.
fn nodes_at_surfaces(levels: &AdjacentLevels) -> Region {
    let level = levels.coarse;
    let cut: Region =
        level.cuts.all().filter(|(_, arms)| arms.has_cuts()).map(|(node, _)| Run::of_point(node)).collect();
    let off_interface = cut.subtract(&level.cuts.solid).union(&level.solid_layers(1));
    let nodes = off_interface
        .intersect(&level.inner_nodes())
        .subtract(&levels.covered_cells.points_of(&level.layout().lattice));
    level.owned(nodes.union(&levels.interface_near_conductors()))
}

struct Planner<'a> {
    terms: BalanceTerms<'a>,
    /// For each conductor.
    sums: Vec<Terms<Place>>,
    density_terms: Vec<DensityTerm>,
}

impl Planner<'_> {
    fn add_node(&mut self, levels: &AdjacentLevels, node: Point, balance: &FluxBalance) {
        let level = levels.coarse;
        let lattice = &level.layout().lattice;
        let solid = level.cuts.conductor_at(node);
        if let Some(conductor) = solid {
            let term = |kind, weight| DensityTerm { conductor, level: level.level_layout.number, node, kind, weight };
            self.density_terms.push(term(DensityKind::Own, -balance.volume));
            self.density_terms.push(term(DensityKind::Filling, balance.volume));
            if !levels.on_interface.contains(node) {
                return;
            }
        }
        let eps = levels.permittivities(balance, node);
        if !eps.contains(&None) {
            return;
        }

        let arms = cut_arms(levels, node, balance);
        let arm_fluxes = Vec::from_iter(arms.iter().map(|arm| self.terms.arm_flux(arm)));
        arms.iter().zip(&arm_fluxes).for_each(|(arm, flux)| flux.add_to(&mut self.sums[arm.cut.conductor], 1.0));

        // The defect of a node on a Dirichlet wall is the wall's charge.
        let walls = self.terms.problem.walls(lattice, WallKind::Dirichlet);
        if solid.is_none() && walls.iter().any(|wall| lattice.is_on_wall(node, wall.direction)) {
            return;
        }
        let mut inflow = self.terms.uncut_inflow(levels, node, balance, &eps, 1.0);
        inflow.extend(arm_fluxes);
        let density = if solid.is_none() { self.terms.density_of_equation(level, node) } else { Vec::new() };
        for (conductor, part) in claims(levels, node, balance, &arms) {
            let mut volume = part * balance.volume;
            for arm in arms.iter().filter(|arm| arm.cut.conductor == conductor && solid.is_none()) {
                volume += self.add_gap(level, node, arm);
            }
            inflow.iter().for_each(|term| term.add_to(&mut self.sums[conductor], -part));
            density.iter().for_each(|term| term.add_to(&mut self.sums[conductor], -volume));
        }
    }

    /// Adds the density terms of the gap along an arm of a node's balance, and returns the gap's volume.
    fn add_gap(&mut self, level: &NodeLevel, node: Point, arm: &Arm) -> f64 {
        let lattice = &arm.level.layout().lattice;
        let is_alike = |side| {
            let beside = arm.level.cuts.cut(lattice.neighbour(arm.node, side), arm.way);
            beside.is_some_and(|cut| (cut.fraction - arm.cut.fraction).abs() < 1e-9)
        };
        let mut across = lattice.used_axes().filter(|&axis| axis != arm.way.axis());
        if !across.all(|axis| Direction::along(axis).into_iter().any(is_alike)) {
            return 0.0;
        }
        // A conductance is an area over a length, so the volume of the whole edge is  G h^2.
        let gap = (arm.cut.fraction - 0.5) * arm.share * lattice.axes[arm.way.axis()].proper_spacing().powi(2);
        let conductor = arm.cut.conductor;
        let own =
            DensityTerm { conductor, level: level.level_layout.number, node, kind: DensityKind::Own, weight: gap };
        self.density_terms.push(own);
        let behind = lattice.neighbour(arm.node, arm.way);
        if arm.level.cuts.solid.contains(behind) {
            let level = arm.level.level_layout.number;
            self.density_terms.push(DensityTerm {
                conductor,
                level,
                node: behind,
                kind: DensityKind::Filling,
                weight: -gap,
            });
        }
        gap
    }
}

/// The conductors that share a node's defect, each with its part. A cut stencil lacks half of what is cut off each arm
/// from its volume, so the parts go by that.
fn claims(levels: &AdjacentLevels, node: Point, balance: &FluxBalance, arms: &[Arm]) -> Vec<(usize, f64)> {
    let mut claims: Vec<(usize, f64)> = Vec::new();
    for arm in arms {
        let claim = arm.share * (1.0 - arm.cut.fraction + LEAST_CLAIM);
        match claims.iter_mut().find(|(conductor, _)| *conductor == arm.cut.conductor) {
            Some((_, sum)) => *sum += claim,
            None => claims.push((arm.cut.conductor, claim)),
        }
    }
    if claims.is_empty() {
        // The conductor meets only an edge that is blended in, or holds all that the balance has a share of.
        let at_end = |site: usize, way: Direction| {
            let (level, index) = levels.locate(balance, node, site);
            level.cuts.conductor_at(index).or(level.cuts.cut(index, way).map(|cut| cut.conductor))
        };
        let mut ends = balance
            .edges
            .iter()
            .flat_map(|edge| [0, 1].map(|end| (edge.ends[end], Direction::along(edge.axis)[1 - end])));
        claims.extend(ends.find_map(|(site, way)| at_end(site, way)).map(|conductor| (conductor, 1.0)));
    }
    let total: f64 = claims.iter().map(|claim| claim.1).sum();
    claims.into_iter().map(|(conductor, claim)| (conductor, claim / total)).collect()
}
