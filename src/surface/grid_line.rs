//! The lines of a grid, and the parts of them that lie in solids.
//!
//! Shapes are asked once for each whole line, so a plate thinner than a cell is found as surely as a large body.

use crate::error::Result;
use crate::geometry::{Solids, Span};
use crate::mesh::{Direction, IndexBox, Lattice, Point};

/// Some consecutive points along one axis. Positions on it count cells from its first point.
pub(crate) struct GridLine<'a> {
    pub lattice: &'a Lattice,
    pub first: Point,
    pub axis: usize,
    /// The count of its edges.
    pub steps: usize,
    /// Its parts in solids, in order, each with the number of its solid.
    pub in_solids: Vec<(Span, usize)>,
}

impl<'a> GridLine<'a> {
    /// Follows each line along an axis through a box of points, but for those that can meet no solid.
    pub(crate) fn through(
        solids: &'a Solids,
        lattice: &'a Lattice,
        points: &IndexBox,
        axis: usize,
    ) -> impl Iterator<Item = Result<Self>> + use<'a> {
        let near = Self::near_solids(solids, lattice, points);
        let steps = (near.len(axis) - 1).max(0) as usize;
        let step = lattice.step(Direction::along(axis)[1], 1.0);
        near.layer(axis, near.start[axis]).points().filter(move |_| steps > 0).map(move |first| {
            let in_solids = solids.along(lattice.position(first), step, steps)?;
            Ok(Self { lattice, first, axis, steps, in_solids })
        })
    }

    /// The part of a box of points that is within two cells of the bounds of some solids.
    pub(crate) fn near_solids(solids: &Solids, lattice: &Lattice, points: &IndexBox) -> IndexBox {
        let bounds = solids.bounds();
        points.intersect(&IndexBox::from_ranges(|a| {
            let axis = &lattice.axes[a];
            let index = |corner: [f64; 3]| axis.cells_to(corner[axis.name]).clamp(-1e18, 1e18);
            (index(bounds.lo).floor() as i64 - 2, index(bounds.hi).ceil() as i64 + 2)
        }))
    }

    /// The point that is `at` cells along the line, not wrapped round a periodic axis.
    pub(crate) fn point(&self, at: i64) -> Point {
        let mut point = self.first;
        point[self.axis] += at;
        point
    }

    /// The positions at which the line enters or leaves a solid. An end of the line that is in a solid counts too.
    pub(crate) fn crossings(&self) -> impl Iterator<Item = f64> {
        self.in_solids.iter().flat_map(|(span, _)| [span.from, span.to])
    }

    /// Whether a position is neither end of the line.
    pub(crate) fn is_inner(&self, position: f64) -> bool {
        position > 0.0 && position < self.steps as f64
    }

    /// The low end of the edge that holds a position.
    pub(crate) fn edge_at(&self, position: f64) -> Point {
        self.point((position as i64).min(self.steps as i64 - 1))
    }
}

/// For each point of a patch, the first axis fastest, the number of the solid that holds it.
pub(crate) fn solid_at_points(solids: &Solids, lattice: &Lattice, points: &IndexBox) -> Result<Vec<Option<u32>>> {
    let mut numbers = vec![None; points.volume() as usize];
    let period = lattice.axes[0].cells;
    let step = lattice.step(Direction::along(0)[1], 1.0);
    for (row, numbers) in points.rows().zip(numbers.chunks_mut(points.len(0) as usize)) {
        let [i, j, k] = lattice.wrap(row.first());
        // A row may run past a periodic end. Shapes are not repeated there, so it is followed again a period back.
        let turns = 1 + i64::from(i + row.len() as i64 > period + 1);
        for first in (0..turns).map(|turn| [i - turn * period, j, k]) {
            for (span, solid) in solids.along(lattice.position(first), step, row.len().max(2) - 1)? {
                let inside = numbers.iter_mut().take(span.to as usize + 1).skip(span.from.ceil() as usize);
                inside.for_each(|number| *number = Some(solid as u32));
            }
        }
    }
    Ok(numbers)
}
