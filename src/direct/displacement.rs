//! Where the charge of a convolution is, seen from the box that gets its potential: on that box, on another, or behind
//! a mirror. The Green's function is shifted to match.

use crate::mesh::Lattice;
use crate::problem::{ImagePlane, Problem};

/// In the axes of a lattice.
#[derive(Clone, Copy, Default)]
pub(super) struct Displacement {
    /// The distance in cells from the charge's first point to the box's; `None` where the two coincide.
    pub cells: [Option<f64>; 3],
    /// The axis along which the charge's points come in reverse.
    pub mirrored: Option<usize>,
}

impl Displacement {
    pub(super) fn of_source(problem: &Problem, lattice: &Lattice) -> Self {
        let cells = lattice.axes.map(|axis| -problem.source_offset[axis.name] / axis.spacing());
        Self { cells: cells.map(|cells| (cells != 0.0).then_some(cells)), mirrored: None }
    }

    /// That of the source's image, whose low wall is the image of the source's high wall.
    pub(super) fn of_image(problem: &Problem, lattice: &Lattice, plane: ImagePlane) -> Self {
        let across = lattice.in_user_order([0, 1, 2])[plane.axis];
        let axis = &lattice.axes[across];
        let distance = (axis.lo - plane.position) + (axis.hi - plane.position) + problem.source_offset[plane.axis];
        let mut cells = Self::of_source(problem, lattice).cells;
        cells[across] = Some(distance / axis.spacing());
        Self { cells, mirrored: Some(across) }
    }
}
