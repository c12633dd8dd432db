//! The terms of a node's [flux balance](super::flux_balance) and of its equation, as differences of potentials: what
//! the charges on conductors and walls are added up from.

use super::adjacent_levels::AdjacentLevels;
use super::flux_balance::FluxBalance;
use super::level::NodeLevel;
use super::stencil::{NodeKind, Stencils};
use crate::field::Slot;
use crate::mesh::{Direction, Point};
use crate::problem::{BoundaryId, BoundaryValues, Datum, Problem, WallKind};
use crate::scheme::composite::Potential;
use crate::scheme::weighted_sum::Terms;
use crate::surface::Cut;

/// Where a node's potential is stored.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(super) struct Place {
    level: u32,
    slot: Slot,
}

impl Place {
    pub(super) fn value_in(self, potentials: &[Potential]) -> f64 {
        potentials[self.level as usize].values[self.slot as usize]
    }
}

pub(super) fn place_of(level: &NodeLevel, node: Point) -> Place {
    Place { level: level.level_layout.number as u32, slot: level.layout().slot(node) }
}

/// A node's potential, or a value of a wall or a conductor.
#[derive(Clone, Copy)]
enum Operand {
    Node(Place),
    Datum(Datum),
}

/// `weight * (operand - reference)`. The reference is a node's potential, or zero.
#[derive(Clone, Copy)]
pub(super) struct Difference {
    operand: Operand,
    reference: Option<Place>,
    weight: f64,
}

impl Difference {
    /// Adds a multiple of it to a sum.
    pub(super) fn add_to(&self, sum: &mut Terms<Place>, factor: f64) {
        let weight = factor * self.weight;
        match self.operand {
            Operand::Node(place) => sum.add_node(place, weight),
            Operand::Datum(datum) => sum.add_datum(datum, weight),
        }
        if let Some(place) = self.reference {
            sum.add_node(place, -weight);
        }
    }
}

/// An arm of a balance that ends on a conductor.
pub(super) struct Arm<'a> {
    pub level: &'a NodeLevel,
    pub node: Point,
    pub way: Direction,
    pub cut: Cut,
    /// The balance's share of the conductance that the edge would have, were it whole and in a vacuum.
    pub share: f64,
}

/// The arms of a balance, from those ends of its edges that are in the vacuum and that it has a share of.
pub(super) fn cut_arms<'a>(levels: &AdjacentLevels<'a>, node: Point, balance: &FluxBalance) -> Vec<Arm<'a>> {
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

/// Lists terms, and the points at which they need the values of walls and conductors.
pub(super) struct BalanceTerms<'a> {
    pub problem: &'a Problem,
    pub values: &'a mut BoundaryValues,
}

impl BalanceTerms<'_> {
    /// The flux from a conductor along an arm:  eps G (phi_surface - phi) / f.
    pub(super) fn arm_flux(&mut self, &Arm { level, node, way, cut, share }: &Arm) -> Difference {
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

    /// The flux into a balance along its whole edges, and a part `of_wall_faces` of that through Neumann walls.
    pub(super) fn uncut_inflow(
        &mut self,
        levels: &AdjacentLevels,
        node: Point,
        balance: &FluxBalance,
        eps: &[Option<f64>],
        of_wall_faces: f64,
    ) -> Vec<Difference> {
        let reference = Some(place_of(levels.coarse, node));
        let mut inflow = Vec::new();
        for (site, weight) in balance.site_weights(eps).into_iter().enumerate().skip(1).filter(|term| term.1 != 0.0) {
            let (level, index) = levels.locate(balance, node, site);
            inflow.push(Difference { operand: Operand::Node(place_of(level, index)), reference, weight });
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
                    weight: of_wall_faces * level.wall_permittivity(index) * face.weight,
                });
            }
        }
        inflow
    }

    /// `rho / eps0` at a node, according to its seven-point equation.
    pub(super) fn density_of_equation(&mut self, level: &NodeLevel, node: Point) -> Vec<Difference> {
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
                let neighbour = place_of(level, lattice.neighbour(node, way));
                let weight = -diagonal * stencil.arms[way.index()];
                terms.push(Difference { operand: Operand::Node(neighbour), reference, weight });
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
}
