//! The nodes of a tree that lie on its walls, or beside removed leaves.

use super::arms::{ArmTable, touching};
use super::conservative::Balances;
use super::equations::TreeEquations;
use crate::mesh::{Direction, Tree};
use crate::problem::{BoundaryId, BoundaryValues, Datum, Problem, WallKind};
use crate::runtime::List;

/// A node on a Neumann wall.
pub(super) struct Flux {
    pub node: usize,
    pub outward: Direction,
    pub datum: Datum,
}

/// What a Neumann wall adds to the equation of a node.
pub(super) struct WallSource {
    pub node: usize,
    pub datum: Datum,
    /// What a unit of the datum adds to `rho / eps`.
    pub weight: f64,
}

pub(super) struct TreeBoundary {
    pub given: List<(usize, Datum)>,
    pub is_given: List<bool>,
    /// Both in the order of nodes.
    pub fluxes: List<Flux>,
    pub sources: List<WallSource>,
}

impl TreeBoundary {
    /// It has no sources yet.
    pub(super) fn new(problem: &Problem, tree: &Tree, boundary_values: &mut BoundaryValues) -> Self {
        let lattice = &tree.finest;
        let [dirichlet, neumann] = [WallKind::Dirichlet, WallKind::Neumann].map(|kind| problem.walls(lattice, kind));
        let mut boundary = Self {
            given: List::default(),
            is_given: vec![false; tree.nodes.len()].into(),
            fluxes: List::default(),
            sources: List::default(),
        };
        for (node, &point) in tree.nodes.iter().enumerate() {
            let is_on = |way: Direction| lattice.is_on_wall(point, way);
            let is_cut =
                tree.has_cutouts && touching(tree, point, 0..1 << lattice.dim).any(|(leaf, _)| !tree.is_leaf(leaf));
            let wall = dirichlet.iter().rfind(|wall| is_on(wall.direction)).map(|wall| wall.id);
            if let Some(id) = is_cut.then_some(BoundaryId::CUTOUT).or(wall) {
                boundary.given.push((node, boundary_values.at(id, tree.position(node))));
                boundary.is_given[node] = true;
            }
            for wall in neumann.iter().filter(|wall| is_on(wall.direction)) {
                let datum = boundary_values.at(wall.id, tree.position(node));
                boundary.fluxes.push(Flux { node, outward: wall.direction, datum });
            }
        }
        boundary
    }

    pub(super) fn is_on_cutout(&self, node: usize) -> bool {
        let at = self.given.binary_search_by_key(&node, |given| given.0);
        at.is_ok_and(|at| self.given[at].1.id() == BoundaryId::CUTOUT)
    }

    pub(super) fn fluxes_at(&self, node: usize) -> impl Iterator<Item = &Flux> {
        let first = self.fluxes.partition_point(|flux| flux.node < node);
        self.fluxes[first..].iter().take_while(move |flux| flux.node == node)
    }

    /// What the Neumann walls add to Min's equations, or to the `balances` that replace some of them.
    pub(super) fn plan_sources(
        &self,
        equations: &TreeEquations,
        arm_table: &ArmTable,
        balances: Option<&Balances>,
    ) -> List<WallSource> {
        let mut sources = List::default();
        for at_node in self.fluxes.chunk_by(|a, b| a.node == b.node) {
            let node = at_node[0].node;
            if balances.is_some_and(|balances| balances.is_owner(node)) {
                continue;
            }
            let arms = arm_table.arms(equations.tree, equations.spacings, node);
            for flux in at_node {
                let inward = arms[flux.outward.opposite().index()].as_ref();
                let weight = inward.map_or(0.0, |arm| 2.0 * equations.permittivity_at(node) / arm.length);
                sources.push(WallSource { node, datum: flux.datum, weight });
            }
        }
        let Some(balances) = balances else { return sources };
        for &owner in &balances.owners {
            for (node, share) in balances.shares.with_owned(owner) {
                for flux in self.fluxes_at(node) {
                    let weight = share * equations.wall_conductance(node, flux.outward) / balances.volumes[owner];
                    sources.push(WallSource { node: owner, datum: flux.datum, weight });
                }
            }
        }
        sources.sort_by_key(|source| source.node);
        sources
    }
}
