//! The sums of Gauss's law on a tree: the charge on a wall, and the charge that Min's equations make.

use super::boundary::TreeBoundary;
use super::equations::TreeEquations;
use super::hanging::Shares;
use crate::error::Result;
use crate::operator::SparseOperator;
use crate::problem::{Problem, Wall, WallKind};
use crate::runtime::List;
use crate::scheme::wall_charge::{WallCharge, WallNode, WallParts};
use crate::scheme::weighted_sum::{Terms, WeightedSum};

/// Plans the charge on a wall. `volumes` are the nodes' parts of their leaves.
pub(super) fn plan_wall_charge(
    problem: &Problem,
    equations: &TreeEquations,
    boundary: &TreeBoundary,
    volumes: &[f64],
    wall: Wall,
) -> Result<WallCharge<usize>> {
    let tree = equations.tree;
    let shares = Shares::new(equations)?;
    let dirichlet = problem.walls(&tree.finest, WallKind::Dirichlet);
    let mut inflow = Terms::new();
    let mut nodes = List::default();
    for owner in (0..tree.nodes.len()).filter(|&node| tree.finest.is_on_wall(tree.nodes[node], wall.direction)) {
        if boundary.is_on_cutout(owner) {
            continue;
        }
        let parts = WallParts::new(&tree.finest, &dirichlet, wall, tree.nodes[owner]);
        let mut volume = 0.0;
        for (node, share) in shares.with_owned(owner) {
            for flux in equations.fluxes_into(node)? {
                let weight = share * parts.of_flux[flux.axis] * flux.conductance;
                inflow.add_node(flux.to, weight);
                inflow.add_node(flux.from, -weight);
            }
            for flux in boundary.fluxes_at(node) {
                inflow.add_datum(flux.datum, share * parts.of_rest * equations.wall_conductance(node, flux.outward));
            }
            volume += share * parts.of_rest * volumes[node];
        }
        nodes.push(WallNode { node: owner, position: tree.position(owner), volume });
    }
    Ok(WallCharge { inflow: inflow.finish(), nodes })
}

/// Plans the charge that Min's equations make, over the reference permittivity: the flux that leaves through walls and
/// cutouts, less the charge that the equations ask for.
pub(super) fn plan_interface_charge(
    equations: &TreeEquations,
    boundary: &TreeBoundary,
    mins: &SparseOperator,
    volumes: &[f64],
) -> Result<WeightedSum<usize>> {
    // Equal leaves make no charge, and most weights cancel. They are added up in an array first, which is faster.
    let mut weights = vec![[0.0; 2]; volumes.len()];
    let mut add = |node: usize, weight: f64| {
        weights[node][0] += weight;
        weights[node][1] += weight.abs();
    };
    for (node, row) in mins.rows.iter().enumerate() {
        // An equation asks for the density  -diagonal * sum of weights * (neighbour - phi).
        for (other, weight) in mins.matrix.row(node) {
            add(other, volumes[node] * row.diagonal * weight);
            add(node, -volumes[node] * row.diagonal * weight);
        }
    }
    for &(node, _) in &boundary.given {
        for flux in equations.fluxes_into(node)? {
            add(flux.to, flux.conductance);
            add(flux.from, -flux.conductance);
        }
    }
    let mut terms = Terms::of_array(weights);
    for source in boundary.sources.iter().filter(|source| !boundary.is_given[source.node]) {
        terms.add_datum(source.datum, volumes[source.node] * source.weight);
    }
    for flux in boundary.fluxes.iter().filter(|flux| !boundary.is_given[flux.node]) {
        terms.add_datum(flux.datum, -equations.wall_conductance(flux.node, flux.outward));
    }
    Ok(terms.finish())
}
