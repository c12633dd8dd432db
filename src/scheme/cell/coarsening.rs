//! The cell scheme's seven-point operator on coarser grids, for multigrid.

use std::collections::BTreeMap;
use std::rc::Rc;
use std::sync::Arc;

use super::coarse_fine_correction::CoarseFineCorrections;
use super::cycle_stencil::{CycleCells, Face, SpecialFaces};
use crate::error::Result;
use crate::mesh::{Axis, Direction, Lattice, Point, Region, Run};
use crate::operator::Operator;
use crate::parallel::Subdomain;
use crate::problem::WallKind;
use crate::scheme::composite::{LevelLayout, SetupContext};
use crate::scheme::{CoarseGrid, Coarsening};

pub(super) struct CellCoarsening<'a> {
    pub context: Rc<SetupContext<'a>>,
    /// The multigrid level that the grid is, or was coarsened from.
    pub level_layout: Rc<LevelLayout>,
    pub corrections: CoarseFineCorrections,
}

impl Coarsening for CellCoarsening<'_> {
    fn coarser_axis(&self, lattice: &Lattice, axis: usize) -> Option<Axis> {
        let is_neumann =
            |way| self.context.problem.wall(lattice, way).is_some_and(|wall| wall.kind == WallKind::Neumann);
        match lattice.axes[axis] {
            // One cell between Neumann walls has no neighbours, like one on a periodic axis.
            fine if fine.cells <= 2 && Direction::along(axis).into_iter().all(is_neumann) => {
                Some(Axis { cells: 1, periodic: true, ..fine })
            }
            fine => (fine.cells > 1).then_some(Axis { cells: (fine.cells + 1) / 2, ..fine }),
        }
    }

    fn coarsen(&self, finer: &Operator, lattice: Lattice, subdomain: Option<Arc<Subdomain>>) -> Result<CoarseGrid<'_>> {
        let level_layout = &self.level_layout;
        let extent = subdomain.as_ref().map(|subdomain| &subdomain.extent);
        let mut corrections = CoarseFineCorrections::default();
        let mut special_faces = SpecialFaces::new();
        let cells;
        if level_layout.number == 0 {
            cells = extent.cloned().unwrap_or_else(|| Region::from_boxes(&lattice, [lattice.domain()]));
            corrections = self.corrections.on_coarser(&finer.grid.layout.lattice, &lattice);
        } else {
            let fine_lattice = &level_layout.lattice;
            let fine = Region::from_boxes(fine_lattice, level_layout.boxes_near(&lattice, subdomain.as_deref()));
            // Only cells that lie wholly within the level are kept, so that no gap between patches closes.
            let outside = fine.widen(fine_lattice, 1).subtract(&fine);
            let inside = fine.on(fine_lattice, &lattice).subtract(&outside.on(fine_lattice, &lattice));
            cells = extent.map_or_else(|| inside.clone(), |extent| inside.intersect(extent));
            special_faces = edge_faces(&lattice, &cells, &inside, |cell, way| {
                distance_to_ghost(fine_lattice, &fine, &lattice, cell, way)
            });
        }
        corrections.take_from_owners(&cells, subdomain.as_deref())?;
        let permittivity = self.context.coarsen(finer, lattice, &cells, subdomain.as_deref())?;
        special_faces.extend(corrections.faces(&lattice, &cells));
        let cycle_cells = CycleCells {
            lattice,
            level_lattice: level_layout.lattice,
            cells: cells.clone(),
            stored: &cells,
            special_faces,
        };
        Ok(CoarseGrid {
            operator: cycle_cells.assemble(&self.context, permittivity, subdomain)?,
            coarsening: Box::new(Self {
                context: self.context.clone(),
                level_layout: level_layout.clone(),
                corrections,
            }),
        })
    }
}

/// The faces of some `cells` that are on the edge of those `inside` a refined level. The correction is zero at the
/// level's ghosts, whose `distance` is rounded to sixteenths of a cell, to leave few distinct stencils.
fn edge_faces(
    lattice: &Lattice,
    cells: &Region,
    inside: &Region,
    distance: impl Fn(Point, Direction) -> f64,
) -> SpecialFaces {
    let mut faces = Vec::new();
    for way in Direction::all() {
        let inward = std::array::from_fn(|a| -way.sign() * i64::from(a == way.axis() && !lattice.axes[a].periodic));
        let off_wall = lattice.domain().shift(inward);
        let mut by_distance = BTreeMap::<u64, Vec<Run>>::new();
        for cell in cells.subtract(&inside.behind(lattice, way)).within(&off_wall).points() {
            let sixteenths = (16.0 * distance(cell, way)).round().max(8.0);
            by_distance.entry(sixteenths as u64).or_default().push(Run::of_point(cell));
        }
        for (sixteenths, runs) in by_distance {
            faces.push(((way, Face::ZeroAt(sixteenths as f64 / 16.0)), Region::from_iter(runs)));
        }
    }
    faces
}

/// From the centre of a coarse cell to the centre of the first fine ghost in a direction, in coarse cells; at most 1.5.
fn distance_to_ghost(fine: &Lattice, cells: &Region, coarse: &Lattice, cell: Point, way: Direction) -> f64 {
    let ratio = |axis: usize| fine.axes[axis].cells as f64 / coarse.axes[axis].cells as f64;
    let centre = [0, 1, 2].map(|axis| (cell[axis] as f64 + 0.5) * ratio(axis));
    let line = std::iter::successors(Some(centre.map(|at| at as i64)), |&at| Some(fine.neighbour(at, way)));
    let steps = line.take((1.5 * ratio(way.axis())) as usize + 1).take_while(|&at| cells.contains(at)).count();
    let ghost = centre[way.axis()].floor() + 0.5 + (way.sign() * steps as i64) as f64;
    ((ghost - centre[way.axis()]).abs() / ratio(way.axis())).min(1.5)
}
