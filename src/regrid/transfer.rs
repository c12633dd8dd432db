//! What both transfers share. A field goes from one mesh to another, which may have other levels, spacings and walls.

use crate::error::Result;
use crate::field::{Array, Field};
use crate::mesh::{Axis, IndexBox, Lattice, Mesh};

/// How a field is carried to another mesh.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Transfer {
    /// Multilinearly, from the finest level there. Beyond the old domain the nearest value holds. For a potential.
    Interpolate,
    /// Each point's charge fills its cell, and goes to the new cells that overlap it. For a density.
    Conserve,
}

/// Cells of one patch, and how far round periodic axes they lie from where the patch has them.
pub(super) struct Part {
    pub patch: usize,
    pub lattice: Lattice,
    pub cells: IndexBox,
    pub shift: [i64; 3],
}

impl Part {
    /// Those of all patches, coarsest first.
    pub(super) fn all(mesh: &Mesh) -> Vec<Self> {
        let of_patch = |patch: usize| {
            let lattice = mesh.levels()[mesh.patches()[patch].level()].lattice;
            let parts = lattice.wrap_box(&mesh.patches()[patch].cells()).into_iter();
            parts.map(move |(cells, shift)| Self { patch, lattice, cells: cells.shift(shift), shift })
        };
        (0..mesh.patches().len()).flat_map(of_patch).collect()
    }

    /// A part of the whole mesh as one of a field's own, if it is.
    pub(super) fn own(&self, field: &Field) -> Option<Self> {
        Some(Self { patch: field.mesh().local_number(self.patch)?, ..*self })
    }

    pub(super) fn array(&self, field: &Field) -> Result<Array> {
        let origin = field.mesh().patches()[self.patch].cells().shift(self.shift).start;
        Ok(Array::of_view(&field.view(self.patch)?, origin))
    }
}

/// A position in cells of one axis, in those of another. What misses a point by rounding lies on it.
pub(super) fn convert(from: &Axis, cells: f64, to: &Axis) -> f64 {
    let found = to.cells_to(from.coordinate(cells));
    let slack = 16.0 * f64::EPSILON * to.lo.abs().max(to.hi.abs()) / to.spacing();
    Some((2.0 * found).round() / 2.0).filter(|near| (near - found).abs() <= slack).unwrap_or(found)
}
