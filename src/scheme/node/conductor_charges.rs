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
use super::flux_balance::FluxBalance;
use super::level::NodeLevel;
use super::stencil::{NodeKind, Stencils};
use crate::field::Slot;
use crate::mesh::{Direction, Point, Region, Run};
use crate::problem::{BoundaryId, BoundaryValues, Datum, Problem, WallKind};
use crate::runtime::List;
use crate::scheme::composite::Potential;
use crate::surface::Cut;

/// Keeps a conductor's part of a defect above zero.
const LEAST_CLAIM: f64 = 1e-9;

/// A node's potential, or a value of a wall or a conductor.
#[derive(Clone, Copy)]
enum Operand {
    Node { level: u32, slot: Slot },
    Datum(Datum),
}

/// `weight * (operand - reference)`. The reference is a node's potential, or zero.
#[derive(Clone, Copy)]
struct Difference {
    operand: Operand,
    reference: Option<(u32, Slot)>,
    weight: f64,
}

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

/// The part of the charges that follows from phi, over the reference permittivity. Each term has its conductor.
pub(super) struct ConductorCharges(List<(u32, Difference)>);

impl ConductorCharges {
    /// Also returns the terms that need the density of the solve.
    pub(super) fn plan(
        problem: &Problem,
        levels: &[NodeLevel],
        values: &mut BoundaryValues,
    ) -> (Self, Vec<DensityTerm>) {
        let mut planner = Planner { problem, values, terms: Vec::new(), density_terms: Vec::new() };
        for first in (0..levels.len()).filter(|&at| levels[at].storage.is_mesh_level) {
            let levels = AdjacentLevels::new(&levels[first..]);
            for (pattern, nodes) in levels.by_pattern(&nodes_at_surfaces(&levels)) {
                levels.for_each_balance(&pattern, &nodes, |node, balance| planner.add_node(&levels, node, balance));
            }
        }
        planner.terms.shrink_to_fit();
        (Self(planner.terms.into()), planner.density_terms)
    }

    /// Adds each conductor's part, given potentials that hold every node.
    pub(super) fn add_to(&self, values: &BoundaryValues, potentials: &[Potential], charges: &mut [f64]) {
        let at_node = |level: u32, slot: Slot| potentials[level as usize].values[slot as usize];
        for &(conductor, Difference { operand, reference, weight }) in &self.0 {
            let value = match operand {
                Operand::Node { level, slot } => at_node(level, slot),
                Operand::Datum(datum) => values.value(datum, 0),
            };
            charges[conductor as usize] +=
                weight * (value - reference.map_or(0.0, |(level, slot)| at_node(level, slot)));
        }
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
    let nodes = nodes.union(&levels.interface_near_conductors());
    level.level_layout.subdomain.as_ref().map(|subdomain| subdomain.owned(&nodes)).unwrap_or(nodes)
}

/// An arm of a balance that ends on a conductor.
struct Arm<'a> {
    level: &'a NodeLevel,
    node: Point,
    way: Direction,
    cut: Cut,
    /// The balance's share of the conductance that the edge would have, were it whole and in a vacuum.
    share: f64,
}

struct Planner<'a> {
    problem: &'a Problem,
    values: &'a mut BoundaryValues,
    terms: Vec<(u32, Difference)>,
    density_terms: Vec<DensityTerm>,
}

fn place_of(level: &NodeLevel, node: Point) -> (u32, Slot) {
    (level.level_layout.number as u32, level.layout().slot(node))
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
        let arm_fluxes = Vec::from_iter(arms.iter().map(|arm| self.arm_flux(arm)));
        self.terms.extend(arms.iter().zip(&arm_fluxes).map(|(arm, &flux)| (arm.cut.conductor as u32, flux)));

        // The defect of a node on a Dirichlet wall is the wall's charge.
        let walls = self.problem.walls(lattice, WallKind::Dirichlet);
        if solid.is_none() && walls.iter().any(|wall| node[wall.direction.axis()] == lattice.wall_index(wall.direction))
        {
            return;
        }
        let mut inflow = self.uncut_inflow(levels, node, balance, &eps);
        inflow.extend(arm_fluxes);
        let density = if solid.is_none() { self.density_of_equation(level, node) } else { Vec::new() };
        for (conductor, part) in claims(levels, node, balance, &arms) {
            let mut volume = part * balance.volume;
            for arm in arms.iter().filter(|arm| arm.cut.conductor == conductor && solid.is_none()) {
                volume += self.add_gap(level, node, arm);
            }
            let scaled = |factor: f64| move |term: &Difference| Difference { weight: factor * term.weight, ..*term };
            let terms = merged(inflow.iter().map(scaled(-part)).chain(density.iter().map(scaled(-volume))));
            self.terms.extend(terms.into_iter().map(|term| (conductor as u32, term)));
        }
    }

    /// The flux from a conductor along an arm:  eps G (phi_surface - phi) / f.
    fn arm_flux(&mut self, &Arm { level, node, way, cut, share }: &Arm) -> Difference {
        let lattice = &level.layout().lattice;
        let eps = level.coefficients_at(node).map_or(1.0, |local| local.edges[way.index()]);
        let radius = |length: f64| lattice.radial_metric_beside(node, way, length / 2.0);
        let is_radial = lattice.axes[way.axis()].is_radial;
        let radial_factor = if is_radial { radius(cut.fraction) / radius(1.0) } else { 1.0 };
        Difference {
            operand: self.surface(level, node, way, cut),
            reference: Some(place_of(level, node)),
            weight: eps * share * radial_factor / cut.fraction,
        }
    }

    fn surface(&mut self, level: &NodeLevel, node: Point, way: Direction, cut: Cut) -> Operand {
        let position = level.layout().lattice.position_beside(node, way, cut.fraction);
        Operand::Datum(self.values.at(BoundaryId::conductor(cut.conductor), position))
    }

    /// The flux into a balance along its whole edges, and through Neumann walls.
    fn uncut_inflow(
        &mut self,
        levels: &AdjacentLevels,
        node: Point,
        balance: &FluxBalance,
        eps: &[Option<f64>],
    ) -> Vec<Difference> {
        let reference = Some(place_of(levels.coarse, node));
        let mut inflow = Vec::new();
        for (site, weight) in balance.site_weights(eps).into_iter().enumerate().skip(1).filter(|term| term.1 != 0.0) {
            let (level, index) = levels.locate(balance, node, site);
            let (level, slot) = place_of(level, index);
            inflow.push(Difference { operand: Operand::Node { level, slot }, reference, weight });
        }
        for face in &balance.wall_faces {
            let (level, index) = levels.locate(balance, node, face.site);
            let lattice = &level.layout().lattice;
            let wall = self.problem.wall(lattice, face.outward).filter(|wall| wall.kind == WallKind::Neumann);
            if let Some(wall) = wall.filter(|_| !level.cuts.solid.contains(index)) {
                let operand = Operand::Datum(self.values.at(wall.id, lattice.position(index)));
                inflow.push(Difference {
                    operand,
                    reference: None,
                    weight: level.wall_permittivity(index) * face.weight,
                });
            }
        }
        inflow
    }

    /// `rho / eps0` at a node, according to its seven-point equation.
    fn density_of_equation(&mut self, level: &NodeLevel, node: Point) -> Vec<Difference> {
        let lattice = &level.layout().lattice;
        let stencils = Stencils::new(self.problem, lattice, None);
        let cuts = level.cuts.at(node).filter(|arms| arms.has_cuts());
        let local = level.coefficients_at(node);
        let varying = local.as_ref().map(|local| (node, local));
        let equation = stencils.equation(NodeKind { on_walls: stencils.walls_at(node), cuts, sink: 0.0, varying });
        // The equation has been divided by its diagonal.
        let stencil = &equation.stencil;
        let diagonal = stencils.diagonal / (stencil.residual_scale * stencil.volume * stencil.transfer_weight);

        let reference = Some(place_of(level, node));
        let mut terms = Vec::new();
        for way in Direction::all() {
            if let Some(cut) = level.cuts.cut(node, way) {
                let operand = self.surface(level, node, way, cut);
                terms.push(Difference { operand, reference, weight: -diagonal * equation.surfaces[way.index()] });
            } else if stencil.arms[way.index()] > 0.0 {
                let (level, slot) = place_of(level, lattice.neighbour(node, way));
                let weight = -diagonal * stencil.arms[way.index()];
                terms.push(Difference { operand: Operand::Node { level, slot }, reference, weight });
            }
        }
        for wall in &stencils.neumann_walls {
            let weight = -diagonal * equation.wall_fluxes[wall.direction.index()];
            if weight != 0.0 {
                let operand = Operand::Datum(self.values.at(wall.id, lattice.position(node)));
                terms.push(Difference { operand, reference: None, weight });
            }
        }
        terms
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

/// The arms of a balance, from those ends of its edges that are in the vacuum and that it has a share of.
fn cut_arms<'a>(levels: &AdjacentLevels<'a>, node: Point, balance: &FluxBalance) -> Vec<Arm<'a>> {
    let mut arms = Vec::new();
    for edge in &balance.edges {
        for end in (0..2).filter(|&end| edge.shares[end] > 0.0) {
            let (level, index) = levels.locate(balance, node, edge.ends[end]);
            let way = Direction::along(edge.axis)[1 - end];
            if let Some(cut) = level.cuts.cut(index, way).filter(|_| !level.cuts.solid.contains(index)) {
                arms.push(Arm { level, node: index, way, cut, share: edge.shares[end] });
            }
        }
    }
    arms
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

/// Some terms, with those between the same two nodes added up.
fn merged(terms: impl Iterator<Item = Difference>) -> Vec<Difference> {
    let key = |term: &Difference| match term.operand {
        Operand::Node { level, slot } => Some((level, slot, term.reference)),
        Operand::Datum(_) => None,
    };
    let mut merged: Vec<Difference> = Vec::new();
    for term in terms {
        match merged.iter_mut().find(|other| key(&term).is_some() && key(other) == key(&term)) {
            Some(other) => other.weight += term.weight,
            None => merged.push(term),
        }
    }
    merged
}
