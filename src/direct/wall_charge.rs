//! The charge on a Dirichlet wall of one uniform level, read from the two layers of the host's potential beside it.
//!
//! These are the sums of the [schemes](crate::scheme), which a box is too plain to need a plan for.

use super::host_copy::HostCopy;
use super::walls::{Face, ghost_factor};
use crate::error::Result;
use crate::field::{Field, View};
use crate::mesh::{Centering, Direction, IndexBox, Lattice, Point};
use crate::problem::{Problem, Wall, WallKind};
use crate::scheme::WallParts;

pub(super) struct WallSums<'a> {
    pub problem: &'a Problem,
    pub host_copy: &'a HostCopy,
    pub face: &'a Face,
    /// The walls that are Dirichlet or open.
    pub dirichlet: Vec<Wall>,
}

/// One of the host's patches.
struct PatchValues<'a> {
    points: IndexBox,
    view: View<'a>,
}

impl PatchValues<'_> {
    fn at(&self, point: Point) -> f64 {
        let first = self.view.points().start;
        self.view.get([0, 1, 2].map(|axis| first[axis] + point[axis] - self.points.start[axis]))
    }
}

/// The volume of a node within a box of nodes, over that of a cell, leaving out the extent along one axis.
fn trapezoid(lattice: &Lattice, nodes: &IndexBox, node: Point, but: usize) -> f64 {
    let is_at_end = |axis: usize| node[axis] == nodes.start[axis] || node[axis] == nodes.end[axis] - 1;
    lattice.used_axes().filter(|&axis| axis != but && is_at_end(axis)).map(|_| 0.5).product()
}

impl WallSums<'_> {
    fn lattice(&self) -> &Lattice {
        &self.host_copy.lattice
    }

    /// This rank's part of the charge, but for that of rho on the wall's nodes.
    pub(super) fn of_potential(&self, phi: &Field) -> Result<f64> {
        let lattice = self.lattice();
        let mut charge = 0.0;
        for (patch, view) in phi.mesh().patches().iter().zip(phi.views_for(lattice)?) {
            let patch = PatchValues { points: lattice.points_of(&patch.cells().in_order_of(lattice)), view };
            charge += match lattice.centering {
                Centering::Node => self.on_nodes(&patch)?,
                Centering::Cell => self.on_cells(&patch),
            };
        }
        Ok(charge * lattice.cell_volume())
    }

    /// The part of rho, given the density that has been kept for each point of the face.
    pub(super) fn of_density(&self, rho: &[f64]) -> f64 {
        let lattice = self.lattice();
        if lattice.centering == Centering::Cell {
            return -lattice.cell_volume() * rho.iter().sum::<f64>();
        }
        let of_node = |(node, rho): (Point, &f64)| {
            let walls_met = Direction::all().filter(|&way| lattice.is_on_wall(node, way)).count();
            let part = if walls_met == 1 { 1.0 } else { self.parts(node).of_rest };
            part * rho / f64::from(1 << walls_met)
        };
        -lattice.cell_volume() * self.face.points.points().zip(rho).map(of_node).sum::<f64>()
    }

    fn parts(&self, node: Point) -> WallParts {
        WallParts::new(self.lattice(), &self.dirichlet, self.face.wall, node)
    }

    /// The points of a patch that are some layers in from the wall.
    fn layer(&self, patch: &PatchValues, depth: i64) -> IndexBox {
        let outward = self.face.wall.direction;
        let index = self.face.points.start[outward.axis()] - depth * outward.sign();
        patch.points.layer(outward.axis(), index).intersect(&patch.points)
    }

    /// The charge over a cell's volume. The wall's ghost `g` makes the second difference of the first cell
    /// `f (phi_1 - 3 phi_0 + 2 datum)`, so  `phi_0 - g = (3 f - 1) phi_0 + (1 - f) phi_1 - 2 f datum`.
    fn on_cells(&self, patch: &PatchValues) -> f64 {
        let outward = self.face.wall.direction;
        let f = ghost_factor(self.problem, self.lattice(), outward);
        let above_datum = |depth: i64| -> f64 {
            let of_cell = |cell| patch.at(cell) - self.face.value(&self.host_copy.boundary_values, cell);
            self.layer(patch, depth).points().map(of_cell).sum()
        };
        let inward_difference = (3.0 * f - 1.0) * above_datum(0) + (1.0 - f) * above_datum(1);
        -self.problem.permittivity * inward_difference / self.lattice().axes[outward.axis()].proper_spacing().powi(2)
    }

    /// The charge over a cell's volume, on the part of the wall that the cells of a patch have.
    fn on_nodes(&self, patch: &PatchValues) -> Result<f64> {
        let lattice = self.lattice();
        let outward = self.face.wall.direction;
        let normal = outward.axis();
        let stiffness = lattice.axes[normal].proper_spacing().powi(-2);
        let mut inflow = 0.0;
        let mut plasma = 0.0;
        for node in self.layer(patch, 0).points() {
            let area = trapezoid(lattice, &patch.points, node, normal);
            let mut inner = node;
            inner[normal] -= outward.sign();
            inflow += area * stiffness * (patch.at(inner) - patch.at(node));

            let is_near_rim = |a: usize| a != normal && (node[a] <= 1 || node[a] >= lattice.axes[a].cells - 1);
            if lattice.used_axes().any(is_near_rim) {
                inflow += self.inflow_along_wall(patch, node);
            }
            if self.problem.is_screened() {
                let density = self.problem.plasma_density(&lattice.position(node)[..lattice.dim], patch.at(node))?;
                plasma += 0.5 * area * self.parts(node).of_rest * density;
            }
        }
        Ok(-self.problem.permittivity * inflow - plasma)
    }

    /// What the edges from a node up each axis of the wall, and the Neumann walls at the node, bring the wall. An edge
    /// brings nothing unless the wall has different parts of its two ends.
    fn inflow_along_wall(&self, patch: &PatchValues, node: Point) -> f64 {
        let lattice = self.lattice();
        let parts = self.parts(node);
        let mut inflow = 0.0;
        for axis in lattice.used_axes().filter(|&axis| axis != self.face.wall.direction.axis()) {
            let area = trapezoid(lattice, &patch.points, node, axis);
            let mut next = node;
            next[axis] += 1;
            if patch.points.contains(next) {
                let part = parts.of_flux[axis] - self.parts(next).of_flux[axis];
                inflow += part * area * (patch.at(next) - patch.at(node)) / lattice.axes[axis].proper_spacing().powi(2);
            }
        }
        for other in self.host_copy.faces.iter().filter(|other| other.wall.kind == WallKind::Neumann) {
            if lattice.is_on_wall(node, other.wall.direction) {
                let axis = other.wall.direction.axis();
                let area = trapezoid(lattice, &patch.points, node, axis);
                let slope = other.value(&self.host_copy.boundary_values, lattice.wrap(node));
                let across = &lattice.axes[axis];
                inflow += parts.of_rest * area * slope * across.spacing() / across.proper_spacing().powi(2);
            }
        }
        inflow
    }
}
