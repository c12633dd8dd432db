//! The node operator on coarser grids, for multigrid. Conductors are cut anew on each.

use std::rc::Rc;
use std::sync::Arc;

use super::discretise::{Discretised, Finer, Role, discretise};
use super::sinks::Sink;
use crate::error::Result;
use crate::geometry::{Shape, Solids};
use crate::mesh::{Axis, Direction, IndexBox, Lattice, Region};
use crate::operator::Operator;
use crate::parallel::Subdomain;
use crate::problem::WallKind;
use crate::scheme::composite::{LevelLayout, SetupContext};
use crate::scheme::{CoarseGrid, Coarsening};

pub(super) struct NodeCoarsening<'a> {
    pub context: Rc<SetupContext<'a>>,
    /// None if the mesh itself meets none: a coarser grid must not either.
    pub conductors: &'a [Shape],
    /// The multigrid level that the grid is, or was coarsened from.
    pub level_layout: Rc<LevelLayout>,
    /// Where the grid is tied to conductors.
    pub sinks: Vec<Sink>,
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

    fn coarsen(&self, finer: &Operator, lattice: Lattice, subdomain: Option<Arc<Subdomain>>) -> Result<CoarseGrid<'_>> {
        let level_layout = &self.level_layout;
        let is_refined = level_layout.number > 0;
        let mut shapes = self.conductors.to_vec();
        let mut boxes = vec![lattice.domain()];
        if is_refined {
            // The edge of a refined level need not lie on coarser lines, so it is cut like a conductor.
            let fine = level_layout.boxes_near(&lattice, subdomain.as_deref());
            shapes.extend((!fine.is_empty()).then(|| outside(&level_layout.lattice, &fine)).transpose()?);
            boxes = fine.iter().map(|cells| cells.on(&level_layout.lattice, &lattice)).collect();
        }
        if let Some(Subdomain { extent, .. }) = subdomain.as_deref() {
            boxes =
                if is_refined { Region::from_boxes(&lattice, boxes).intersect(extent).boxes() } else { extent.boxes() };
        }
        let solids = Solids::new(&lattice, shapes);
        let interior = &Region::default();
        let role = Role::Coarsened(Finer { operator: finer, sinks: &self.sinks, interior });
        let Discretised { operator, sinks, .. } = discretise(&self.context, &solids, lattice, &boxes, role, subdomain)?;
        let coarsening = Self { context: self.context.clone(), level_layout: level_layout.clone(), sinks, ..*self };
        Ok(CoarseGrid { operator, coarsening: Box::new(coarsening) })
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
