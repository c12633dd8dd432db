//! The data of a box's walls: what they add to the right side, and the nodes that they give.

use crate::mesh::{Centering, Direction, IndexBox, Lattice, Point, Run, Side};
use crate::problem::{BoundaryValues, Datum, Problem, Wall, WallKind};

/// The quadratic ghost of a cell on a Dirichlet wall makes its second difference across the wall this many times what
/// the mirror ghost gives.
pub(super) const QUADRATIC_GHOST: f64 = 4.0 / 3.0;

pub(super) struct Face {
    pub wall: Wall,
    /// The nodes on the wall, or the cells beside it.
    pub points: IndexBox,
    first: Datum,
    /// The layer of points whose equations hold the datum, and its weight there.
    pub layer: i64,
    pub weight: f64,
    /// Whether it is a Dirichlet wall, across which a convolution takes the place of the scheme's differences.
    pub is_convolved: bool,
}

impl Face {
    /// The closed walls, with the one that counts at a corner last.
    pub(super) fn all(problem: &Problem, lattice: &Lattice, boundary_values: &mut BoundaryValues) -> Vec<Self> {
        let walls = [WallKind::Neumann, WallKind::Dirichlet].map(|kind| problem.walls(lattice, kind)).concat();
        walls
            .into_iter()
            .filter(|wall| !wall.is_open)
            .map(|wall| Self::new(problem, lattice, wall, boundary_values))
            .collect()
    }

    fn new(problem: &Problem, lattice: &Lattice, wall: Wall, boundary_values: &mut BoundaryValues) -> Self {
        let way = wall.direction;
        let axis = wall.direction.axis();
        let is_cell = lattice.centering == Centering::Cell;
        let mut points = all_points(lattice);
        let normal = &lattice.axes[axis];
        points.start[axis] = lattice.wall_index(way) - i64::from(is_cell && way.side() == Side::High);
        points.end[axis] = points.start[axis] + 1;
        let rows = IndexBox { end: [points.start[0] + 1, points.end[1], points.end[2]], ..points }.points();
        let data = rows.map(|[start, j, k]| Run { k, j, start, end: points.end[0] }).map(|run| match is_cell {
            true => boundary_values.on_faces(wall, lattice, &run),
            false => boundary_values.along(wall.id, lattice, &run, true),
        });
        let first = data.reduce(|first, _| first).expect("a wall has a point");

        let h = normal.spacing();
        let is_mirrored = normal.cells == 1 && !gives_nodes(problem, lattice, way.opposite());
        let weight = match (wall.kind, is_cell) {
            (WallKind::Neumann, true) => h,
            (WallKind::Neumann, false) => 2.0 * h,
            (_, true) => 2.0 * ghost_factor(problem, lattice, way),
            (_, false) => 1.0 + f64::from(is_mirrored),
        };
        let layer = points.start[axis] - way.sign() * i64::from(gives_nodes(problem, lattice, way));
        let is_continuous = problem.is_open_along(lattice, axis) || (problem.is_open() && problem.order > 2);
        let is_convolved = wall.kind == WallKind::Dirichlet && is_continuous;
        Self { wall, points, first, layer, is_convolved, weight: weight / normal.proper_spacing().powi(2) }
    }

    pub(super) fn gives_nodes(&self, lattice: &Lattice) -> bool {
        lattice.centering == Centering::Node && self.wall.kind == WallKind::Dirichlet
    }

    pub(super) fn is_zero(&self, boundary_values: &BoundaryValues) -> bool {
        boundary_values.constant(self.wall.id) == Some(0.0)
    }

    /// The datum in line with a point.
    #[inline]
    pub(super) fn value(&self, boundary_values: &BoundaryValues, mut point: Point) -> f64 {
        let axis = self.wall.direction.axis();
        let points = &self.points;
        point[axis] = points.start[axis];
        boundary_values.value(self.first, points.offset(point))
    }
}

/// Each point of the domain once.
pub(super) fn all_points(lattice: &Lattice) -> IndexBox {
    let points = lattice.points_of(&lattice.domain());
    IndexBox::from_ranges(|axis| {
        (0, if lattice.axes[axis].periodic { lattice.axes[axis].cells } else { points.end[axis] })
    })
}

/// The points that have no given value.
pub(super) fn unknowns(problem: &Problem, lattice: &Lattice) -> IndexBox {
    IndexBox::from_ranges(|axis| {
        let [low, high] = Direction::along(axis).map(|way| i64::from(gives_nodes(problem, lattice, way)));
        (low, all_points(lattice).end[axis] - high)
    })
}

pub(super) fn is_dirichlet(problem: &Problem, lattice: &Lattice, way: Direction) -> bool {
    problem.wall(lattice, way).is_some_and(|wall| wall.kind == WallKind::Dirichlet && !wall.is_open)
}

pub(super) fn gives_nodes(problem: &Problem, lattice: &Lattice, way: Direction) -> bool {
    lattice.centering == Centering::Node && is_dirichlet(problem, lattice, way)
}

/// [`QUADRATIC_GHOST`] for a wall that has one, else 1. A convolution takes the mirror image.
pub(super) fn ghost_factor(problem: &Problem, lattice: &Lattice, way: Direction) -> f64 {
    let is_cell = lattice.centering == Centering::Cell && lattice.axes[way.axis()].cells > 1;
    if is_cell && is_dirichlet(problem, lattice, way) && !problem.is_open() { QUADRATIC_GHOST } else { 1.0 }
}
