//! The charge on a Dirichlet wall of nodes.
//!
//! A node on the wall has no equation, but it has a flux balance, over its half of a cell. What that balance lacks is
//! the charge on the wall:
//!
//! ```text
//! charge = - sum over the wall's nodes of  (flux of eps grad phi into the node  +  volume * charge density)
//! ```
//!
//! The density is rho, which phi cannot tell of and each solve therefore keeps, with `-kappa phi` and the electrons.

use super::weighted_sum::WeightedSum;
use crate::error::Result;
use crate::mesh::{Axis, Bounds, Lattice, Point};
use crate::problem::{BoundaryValues, Problem, Wall};
use crate::runtime::List;

pub(super) struct WallCharge<Node> {
    /// The flux into the wall's nodes, over the reference permittivity.
    pub inflow: WeightedSum<Node>,
    pub nodes: List<WallNode<Node>>,
}

pub(super) struct WallNode<Node> {
    pub node: Node,
    pub position: [f64; 3],
    /// The wall's part of the node's volume.
    pub volume: f64,
}

impl<Node: Copy> WallCharge<Node> {
    /// All of the charge but the part of rho.
    pub(super) fn of_potential(
        &self,
        problem: &Problem,
        dim: usize,
        permittivity: f64,
        values: &BoundaryValues,
        phi: impl Fn(Node) -> f64,
    ) -> Result<f64> {
        let mut charge = -permittivity * self.inflow.evaluate(values, &phi);
        for node in self.nodes.iter().filter(|_| problem.is_screened()) {
            charge -= node.volume * problem.plasma_density(&node.position[..dim], phi(node.node))?;
        }
        Ok(charge)
    }
}

/// The part of a point's cell that lies within some bounds along a wall: 1, 0, or a half for each side that it is on.
pub(super) fn part_within(bounds: &Bounds, lattice: &Lattice, wall: Wall, point: Point) -> f64 {
    let position = lattice.position(point);
    let along_wall = lattice.used_axes().filter(|&axis| axis != wall.direction.axis()).map(|axis| &lattice.axes[axis]);
    let part = |axis: &Axis| {
        let x = position[axis.name];
        let depth = (x - bounds.lo[axis.name]).min(bounds.hi[axis.name] - x) / axis.spacing();
        (0.5 + depth).clamp(0.0, 1.0)
    };
    along_wall.map(part).product()
}

/// How the Dirichlet walls that meet at a node divide its balance. The flux along an axis belongs to the wall across
/// that axis. The rest is divided evenly.
#[derive(Clone, Copy)]
pub(crate) struct WallParts {
    /// The part of the flux along each axis that belongs to one wall.
    pub of_flux: [f64; 3],
    /// Its part of the volume, and of the flux through Neumann walls.
    pub of_rest: f64,
}

impl WallParts {
    /// For a node on a `wall`, which is one of the `dirichlet` walls.
    pub(crate) fn new(lattice: &Lattice, dirichlet: &[Wall], wall: Wall, node: Point) -> Self {
        let meeting = dirichlet.iter().filter(|other| lattice.is_on_wall(node, other.direction));
        let of_rest = 1.0 / meeting.clone().count() as f64;
        let mut of_flux = [of_rest; 3];
        meeting.for_each(|other| of_flux[other.direction.axis()] = f64::from(other.id == wall.id));
        Self { of_flux, of_rest }
    }
}
