//! The fluxes into a node from the leaves of which it is a corner.
//!
//! In `D` dimensions a leaf gives each of its edges the conductance `eps A / h`, where `A` is `2^(1-D)` of the leaf's
//! cross-section and `h` the edge's length. Among equal leaves that is the seven-point equation. What leaves one node
//! enters another, on any tree.
//!
//! These fluxes integrate the normal derivative `g` over each face by the trapezoidal rule. On a face between leaves of
//! widths `h` and `H` the two sides' errors do not cancel. With an owner's [share](super::hanging) `w` as the weight,
//! they differ by
//!
//! ```text
//! sum over the axes t of the face of  (H^2 - h^2) / 6  *  integral of  dw/dt dg/dt
//! ```
//!
//! That is taken off, as a flux along the edges of the small face, and makes an owner's balance exact for quadratics.

use std::array::from_fn;

use super::arms::touching;
use super::equations::TreeEquations;
use crate::error::Result;
use crate::mesh::{Direction, Point};

/// `conductance * (phi_to - phi_from)`, where the two nodes are apart along an axis.
#[derive(Clone, Copy)]
pub(super) struct EdgeFlux {
    pub axis: usize,
    pub from: usize,
    pub to: usize,
    pub conductance: f64,
}

/// 1 for the corners of a cell that are high on an axis, and -1 for the others.
fn sign(corner: usize, axis: usize) -> f64 {
    if corner >> axis & 1 == 1 { 1.0 } else { -1.0 }
}

impl TreeEquations<'_> {
    /// The terms of the flux into a node, over the reference permittivity.
    pub(super) fn fluxes_into(&self, node: usize) -> Result<Vec<EdgeFlux>> {
        let tree = self.tree;
        let mut fluxes = Vec::new();
        for (leaf, corner) in self.leaves_with_corner(node) {
            for axis in 0..tree.finest.dim {
                let slope = self.slope_along(leaf, corner, axis)?;
                let conductance = -sign(corner, axis) * self.area_at_corner(leaf, axis) * slope.conductance;
                fluxes.push(EdgeFlux { conductance, ..slope });

                let beyond: Point = from_fn(|a| tree.nodes[node][a] - ((corner ^ 1 << axis) >> a & 1) as i64);
                let larger = tree.leaf_at(beyond).filter(|&other| tree.width(other) > tree.width(leaf));
                if let Some(larger) = larger.filter(|&other| tree.is_leaf(other)) {
                    self.add_face_correction([leaf, larger], corner, axis, &mut fluxes)?;
                }
            }
        }
        Ok(fluxes)
    }

    /// The area of a wall that belongs to a node on it, times the permittivity there.
    pub(super) fn wall_conductance(&self, node: usize, outward: Direction) -> f64 {
        let area: f64 = self.leaves_with_corner(node).map(|(leaf, _)| self.area_at_corner(leaf, outward.axis())).sum();
        area * self.permittivity_at(node)
    }

    /// The leaves of which a node is a corner, each with the number of that corner.
    fn leaves_with_corner(&self, node: usize) -> impl Iterator<Item = (u32, usize)> {
        let tree = self.tree;
        let point = tree.nodes[node];
        touching(tree, point, 0..1 << tree.finest.dim)
            .filter(move |&(leaf, _)| tree.is_leaf(leaf) && tree.has_corner_at(leaf, point))
    }

    fn side(&self, leaf: u32, axis: usize) -> f64 {
        self.tree.width(leaf) as f64 * self.spacings[axis]
    }

    /// The part of a leaf's face across an axis that belongs to one corner.
    fn area_at_corner(&self, leaf: u32, axis: usize) -> f64 {
        (0..self.tree.finest.dim).filter(|&other| other != axis).map(|other| self.side(leaf, other) / 2.0).product()
    }

    /// `eps dphi/dx` on the edge of a leaf that runs from a corner along an axis.
    fn slope_along(&self, leaf: u32, corner: usize, axis: usize) -> Result<EdgeFlux> {
        let corners = self.tree.corners_of(leaf);
        let from = corners[corner & !(1 << axis)] as usize;
        let to = corners[corner | 1 << axis] as usize;
        let offset = from_fn(|a| if a == axis { self.tree.width(leaf) } else { 0 });
        let eps = self.mean(from, offset, Some(to))?.conductance;
        Ok(EdgeFlux { axis, from, to, conductance: eps / self.side(leaf, axis) })
    }

    /// Adds a corner's part of the correction on the face of a small leaf across the `normal` axis.
    fn add_face_correction(
        &self,
        [small, large]: [u32; 2],
        corner: usize,
        normal: usize,
        fluxes: &mut Vec<EdgeFlux>,
    ) -> Result<()> {
        let dim = self.tree.finest.dim;
        let edges_per_side = f64::from(1 << dim) / 4.0;
        for large_corner in (0..1 << dim).filter(|other| other >> normal & 1 == 0) {
            let slope = self.slope_along(large, large_corner, normal)?;
            let mut weight = 0.0;
            for along in (0..dim).filter(|&along| along != normal) {
                let [h, big_h] = [small, large].map(|leaf| self.side(leaf, along));
                // What the corner adds to the integral of dw/dt over the face, and the edge to dg/dt.
                let of_share = sign(corner, along) * 2.0 * self.area_at_corner(small, normal) / h;
                let of_slope = sign(large_corner, along) / (edges_per_side * big_h);
                weight -= sign(corner, normal) * (big_h * big_h - h * h) / 6.0 * of_share * of_slope;
            }
            fluxes.push(EdgeFlux { conductance: weight * slope.conductance, ..slope });
        }
        Ok(())
    }
}
