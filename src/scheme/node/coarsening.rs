//! Coarser copies of the node operator, for multigrid. Conductors are cut afresh on each.

use std::sync::Arc;

use super::discretise::{Role, discretise};
use crate::error::Result;
use crate::geometry::{Shape, Solids};
use crate::mesh::{Axis, Direction, IndexBox, Lattice, Region};
use crate::operator::Operator;
use crate::parallel::Subdomain;
use crate::problem::WallKind;
use crate::scheme::composite::LevelLayout;
use crate::scheme::{Coarsening, SetupContext};

pub(super) struct NodeCoarsening<'a> {
    pub context: SetupContext<'a>,
    /// None if the mesh itself meets none: a coarser grid must not either.
    pub conductors: &'a [Shape],
    pub level_layouts: Vec<LevelLayout>,
}

impl Coarsening for NodeCoarsening<'_> {
    fn coarser_axis(&self, lattice: &Lattice, axis: usize) -> Option<Axis> {
        let kinds =
            Direction::along(axis).map(|direction| self.context.problem.wall(lattice, direction).map(|wall| wall.kind));
        let axis = lattice.axes[axis];
        match (axis.cells, kinds) {
            // The two nodes of one cell become one.
            (1, [Some(WallKind::Neumann), Some(WallKind::Neumann)]) => Some(Axis { periodic: true, ..axis }),
            (1, _) | (2, [Some(WallKind::Dirichlet), Some(WallKind::Dirichlet)]) => None,
            (cells, _) => Some(Axis { cells: (cells + 1) / 2, ..axis }),
        }
    }

    fn operator(
        &self,
        mg_level: usize,
        lattice: Lattice,
        finer: &Operator,
        share: Option<Arc<Subdomain>>,
    ) -> Result<Operator> {
        let level_layout = &self.level_layouts[mg_level];
        let mut shapes = self.conductors.to_vec();
        let mut boxes = vec![lattice.domain()];
        if mg_level > 0 {
            // The edge of a refined level need not lie on coarser lines, so it is cut like a conductor.
            let own = level_layout.boxes_near(&lattice, share.as_deref());
            shapes.extend((!own.is_empty()).then(|| outside(&level_layout.lattice, &own)).transpose()?);
            boxes = own.iter().map(|cells| cells.on(&level_layout.lattice, &lattice)).collect();
        }
        if let Some(share) = &share {
            let cells = if mg_level > 0 {
                &Region::from_boxes(&lattice, boxes).intersect(&share.extent)
            } else {
                &share.extent
            };
            boxes = cells.boxes();
        }
        let solids = Solids::new(&lattice, shapes);
        Ok(discretise(&self.context, &solids, lattice, &boxes, Role::Copy(finer), share)?.operator)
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
