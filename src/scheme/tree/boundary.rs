//! The nodes of a tree that lie on its walls, or beside removed leaves.

use super::arms::{ArmTable, touching};
use super::equations::TreeEquations;
use crate::mesh::{Direction, Tree};
use crate::problem::{BoundaryId, BoundaryValues, Datum, Problem, WallKind};
use crate::runtime::List;

/// A node on a Neumann wall.
pub(super) struct Flux {
    pub node: usize,
    pub outward: Direction,
    pub datum: Datum,
    /// What a unit of the datum adds to `rho / eps`.
    pub weight: f64,
}

pub(super) struct TreeBoundary {
    pub given: List<(usize, Datum)>,
    pub is_given: List<bool>,
    /// In the order of nodes.
    pub fluxes: List<Flux>,
}

impl TreeBoundary {
    /// The fluxes have no weights yet.
    pub(super) fn new(problem: &Problem, tree: &Tree, boundary_values: &mut BoundaryValues) -> Self {
        let lattice = &tree.finest;
        let [dirichlet, neumann] = [WallKind::Dirichlet, WallKind::Neumann].map(|kind| problem.walls(lattice, kind));
        let mut boundary =
            Self { given: List::default(), is_given: vec![false; tree.nodes.len()].into(), fluxes: List::default() };
        for (node, &point) in tree.nodes.iter().enumerate() {
            let is_on = |way: Direction| point[way.axis()] == lattice.wall_index(way);
            let is_cut =
                tree.has_cutouts && touching(tree, point, 0..1 << lattice.dim).any(|(leaf, _)| !tree.is_leaf(leaf));
            let wall = dirichlet.iter().rfind(|wall| is_on(wall.direction)).map(|wall| wall.id);
            if let Some(id) = is_cut.then_some(BoundaryId::CUTOUT).or(wall) {
                boundary.given.push((node, boundary_values.at(id, tree.position(node))));
                boundary.is_given[node] = true;
            }
            for wall in neumann.iter().filter(|wall| is_on(wall.direction)) {
                let datum = boundary_values.at(wall.id, tree.position(node));
                boundary.fluxes.push(Flux { node, outward: wall.direction, datum, weight: 0.0 });
            }
        }
        boundary
    }
}

impl Flux {
    pub(super) fn weigh(&mut self, equations: &TreeEquations, arm_table: &ArmTable) {
        let arms = arm_table.arms(equations.tree, equations.spacings, self.node);
        let eps = equations.material.as_ref().map_or(1.0, |(_, values)| values[self.node]);
        self.weight = arms[self.outward.opposite().index()].as_ref().map_or(0.0, |arm| 2.0 * eps / arm.length);
    }
}
