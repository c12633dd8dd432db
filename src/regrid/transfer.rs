//! What both transfers have in common. A field goes from one mesh to another, which may have other levels, spacings and
//! walls.

use crate::error::Result;
use crate::field::{Field, View, ViewMut};
use crate::mesh::{Axis, IndexBox, Lattice, Mesh, Point};

/// How a field is carried to another mesh.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Transfer {
    /// Multilinearly, from the finest level there. Beyond the old domain the nearest value holds. For a potential.
    Interpolate,
    /// Each point's charge fills its cell, and goes to the new cells that overlap it. For a density.
    Conserve,
}

/// Some cells of one patch, within the domain.
pub(super) struct Part {
    pub patch: usize,
    pub lattice: Lattice,
    pub cells: IndexBox,
    /// Where the patch's first point is, seen from these cells.
    pub origin: Point,
}

impl Part {
    /// The parts of all patches, coarsest first.
    pub(super) fn all(mesh: &Mesh) -> Vec<Self> {
        let of_patch = |patch: usize| {
            let lattice = mesh.levels()[mesh.patches()[patch].level()].lattice;
            let pieces = lattice.pieces(patch, &mesh.patches()[patch].cells());
            pieces.map(move |piece| Self { patch, lattice, cells: piece.points, origin: piece.origin })
        };
        (0..mesh.patches().len()).flat_map(of_patch).collect()
    }

    /// This part of the whole mesh with the number that its patch has in a field, if this rank has it.
    pub(super) fn on_rank(&self, field: &Field) -> Option<Self> {
        Some(Self { patch: field.mesh().local_number(self.patch)?, ..*self })
    }

    pub(super) fn view<'a>(&self, field: &'a Field) -> Result<View<'a>> {
        Ok(field.view(self.patch)?.starting_at(self.origin))
    }

    pub(super) fn view_mut<'a>(&self, field: &'a mut Field) -> Result<ViewMut<'a>> {
        Ok(field.view_mut(self.patch)?.starting_at(self.origin))
    }
}

/// A position in cells of one axis, in those of another. What misses a point by rounding lies on it.
pub(super) fn convert(from: &Axis, cells: f64, to: &Axis) -> f64 {
    let found = to.cells_to(from.coordinate(cells));
    let slack = 16.0 * f64::EPSILON * to.lo.abs().max(to.hi.abs()) / to.spacing();
    Some((2.0 * found).round() / 2.0).filter(|near| (near - found).abs() <= slack).unwrap_or(found)
}
