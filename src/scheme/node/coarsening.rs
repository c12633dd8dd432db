//! Coarser copies of the node operator, for multigrid. Conductors are cut afresh on each.

use super::discretise::{Role, discretise};
use crate::error::Result;
use crate::geometry::Shape;
use crate::mesh::{Axis, AxisMap, Direction, IndexBox, Lattice};
use crate::problem::{Obstacles, WallKind};
use crate::scheme::outline::Outline;
use crate::scheme::{Coarsening, Operator, Setting};

pub(super) struct NodeCoarsening<'a> {
    pub setting: Setting<'a>,
    /// None if the mesh itself meets none: a coarser grid must not either.
    pub conductors: &'a [Shape],
    pub outlines: Vec<Outline>,
}

impl Coarsening for NodeCoarsening<'_> {
    fn coarser_axis(&self, lattice: &Lattice, axis: usize) -> Option<Axis> {
        let kinds =
            Direction::along(axis).map(|direction| self.setting.problem.wall(lattice, direction).map(|wall| wall.kind));
        let axis = lattice.axes[axis];
        match (axis.cells, kinds) {
            // The two nodes of one cell become one.
            (1, [Some(WallKind::Neumann), Some(WallKind::Neumann)]) => Some(Axis { periodic: true, ..axis }),
            (1, _) | (2, [Some(WallKind::Dirichlet), Some(WallKind::Dirichlet)]) => None,
            (cells, _) => Some(Axis { cells: (cells + 1) / 2, ..axis }),
        }
    }

    fn operator(&self, tier: usize, lattice: Lattice, finer: &Operator) -> Result<Operator> {
        let Outline { lattice: own, boxes, .. } = &self.outlines[tier];
        let mut shapes = self.conductors.to_vec();
        let boxes = if tier == 0 {
            vec![lattice.domain()]
        } else {
            // The edge of a refined level need not lie on coarser lines, so it is cut like a conductor.
            shapes.push(outside(own, boxes)?);
            let cover = |cells: &IndexBox, a: usize| {
                AxisMap::cover(own.axes[a].cells, lattice.axes[a].cells, cells.start[a], cells.end[a])
            };
            boxes.iter().map(|cells| IndexBox::from_ranges(|axis| cover(cells, axis))).collect()
        };
        Ok(discretise(&self.setting, &Obstacles::new(&lattice, shapes), lattice, &boxes, Role::Copy(finer))?.operator)
    }
}

/// Everything but some boxes of cells.
fn outside(lattice: &Lattice, boxes: &[IndexBox]) -> Result<Shape> {
    // Boxes that abut must overlap, or a film of conductor would stay between them.
    const OVERLAP: f64 = 0.01;
    let corner = |index: [i64; 3], by: f64| {
        lattice.in_user_order([0, 1, 2].map(|a| lattice.axes[a].coordinate(index[a] as f64 + by)))
    };
    let cuboid = |cells: &IndexBox| {
        Shape::cuboid(&corner(cells.start, -OVERLAP)[..lattice.dim], &corner(cells.end, OVERLAP)[..lattice.dim])
    };
    Shape::union_of(lattice.dim, boxes.iter().map(cuboid).collect::<Result<_>>()?)?.complement()
}
