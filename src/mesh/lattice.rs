//! The uniform lattice of one level, over the whole domain.

use std::array::from_fn;

use super::{Bounds, IndexBox, Point};

/// Where a mesh keeps its values.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Centering {
    /// At the corners of cells.
    Node,
    /// At the centres of cells.
    Cell,
}

/// An end of an axis.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Side {
    /// Where the coordinate is least.
    Low,
    /// Where the coordinate is greatest.
    High,
}

/// One of the six ways out of a point, numbered `2 * axis + side`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Direction(usize);

impl Direction {
    pub(crate) fn new(axis: usize, side: Side) -> Self {
        Self(2 * axis + side as usize)
    }

    pub(crate) fn all() -> impl Iterator<Item = Self> {
        (0..6).map(Self)
    }

    /// A value for each direction, by its index.
    pub(crate) fn each<T>(mut value: impl FnMut(Self) -> T) -> [T; 6] {
        from_fn(|index| value(Self(index)))
    }

    /// Down and up an axis.
    pub(crate) fn along(axis: usize) -> [Self; 2] {
        [Self(2 * axis), Self(2 * axis + 1)]
    }

    pub(crate) fn index(self) -> usize {
        self.0
    }

    pub(crate) fn axis(self) -> usize {
        self.0 / 2
    }

    pub(crate) fn side(self) -> Side {
        [Side::Low, Side::High][self.0 % 2]
    }

    pub(crate) fn sign(self) -> i64 {
        2 * (self.0 % 2) as i64 - 1
    }

    pub(crate) fn opposite(self) -> Self {
        Self(self.0 ^ 1)
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Axis {
    pub cells: i64,
    pub lo: f64,
    pub hi: f64,
    pub periodic: bool,
    /// Whether it is the distance from an axis of symmetry.
    pub is_radial: bool,
    /// Which of the user's axes this is.
    pub name: usize,
    /// The Lorentz factor of the beam along it.
    pub gamma: f64,
    pub extension: Extension,
}

/// How the nested boxes of open space lengthen an axis beyond the host's `lo` and `hi`. The three lengths are in one
/// unit. Positions are counted from `lo`, so they keep their digits however far the axis reaches.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Extension {
    /// The length below `lo`.
    pub before: i64,
    /// The length from `lo` to `hi`.
    pub host: i64,
    /// The length from wall to wall.
    pub all: i64,
}

impl Extension {
    pub(super) const NONE: Self = Self { before: 0, host: 1, all: 1 };
}

impl Axis {
    pub(crate) fn spacing(&self) -> f64 {
        (self.hi - self.lo) / self.cells_in(self.extension.host)
    }

    /// From wall to wall.
    pub(crate) fn length(&self) -> f64 {
        (self.hi - self.lo) * (self.extension.all as f64 / self.extension.host as f64)
    }

    /// The range of the cells between `lo` and `hi`, as far as it is whole cells.
    pub(crate) fn host_cells(&self) -> (i64, i64) {
        let Extension { before, host, .. } = self.extension;
        (self.cells_in(before).ceil() as i64, self.cells_in(before + host) as i64)
    }

    fn cells_in(&self, part: i64) -> f64 {
        self.cells as f64 / self.extension.all as f64 * part as f64
    }

    /// The spacing in the beam's frame, which is what the operator sees. Positions, volumes, derivatives and Neumann
    /// data are the laboratory's.
    pub(crate) fn proper_spacing(&self) -> f64 {
        self.gamma * self.spacing()
    }

    /// Whether the axis has one point, which is its own neighbour.
    pub(crate) fn is_inert(&self) -> bool {
        self.periodic && self.cells == 1
    }

    /// The coordinate at a distance of a given number of cells from the low wall. Both walls are met exactly.
    pub(crate) fn coordinate(&self, cells: f64) -> f64 {
        let cells = cells - self.cells_in(self.extension.before);
        if cells == self.cells_in(self.extension.host) { self.hi } else { self.lo + cells * self.spacing() }
    }

    /// The distance of a coordinate from the low wall, in cells.
    pub(crate) fn cells_to(&self, coordinate: f64) -> f64 {
        (coordinate - self.lo) / self.spacing() + self.cells_in(self.extension.before)
    }
}

/// A problem in fewer than three dimensions has inert axes of unit length in place of the missing ones, so that one
/// code serves every dimension.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Lattice {
    pub dim: usize,
    pub centering: Centering,
    pub axes: [Axis; 3],
}

impl Lattice {
    /// Whether the axis is one of the problem's dimensions.
    pub(crate) fn uses(&self, axis: usize) -> bool {
        self.axes[axis].name < self.dim
    }

    pub(crate) fn used_axes(&self) -> impl Iterator<Item = usize> + use<> {
        let lattice = *self;
        (0..3).filter(move |&axis| lattice.uses(axis))
    }

    pub(crate) fn refine(mut self, ratio: i64) -> Self {
        self.used_axes().for_each(|axis| self.axes[axis].cells *= ratio);
        self
    }

    /// The cells along each axis in one cell of a coarser lattice.
    pub(crate) fn ratios_to(&self, coarse: &Self) -> Point {
        from_fn(|axis| self.axes[axis].cells / coarse.axes[axis].cells)
    }

    /// This lattice, with the axes in the given order.
    pub(crate) fn permute(self, order: [usize; 3]) -> Self {
        Self { axes: order.map(|axis| self.axes[axis]), ..self }
    }

    /// Values for each of the user's axes, in this lattice's order.
    pub(crate) fn in_own_order<T: Copy>(&self, values: [T; 3]) -> [T; 3] {
        self.axes.map(|axis| values[axis.name])
    }

    /// Values for each of this lattice's axes, in the user's order.
    pub(crate) fn in_user_order<T: Copy>(&self, values: [T; 3]) -> [T; 3] {
        let mut ordered = values;
        (0..3).for_each(|axis| ordered[self.axes[axis].name] = values[axis]);
        ordered
    }

    pub(crate) fn domain(&self) -> IndexBox {
        IndexBox::from_ranges(|axis| (0, self.axes[axis].cells))
    }

    /// The volume of a cell whose radial metric is 1.
    pub(crate) fn cell_volume(&self) -> f64 {
        self.circumference() * self.axes.iter().map(Axis::spacing).product::<f64>()
    }

    pub(crate) fn radial_axis(&self) -> Option<usize> {
        self.axes.iter().position(|axis| axis.is_radial)
    }

    /// What a volume is multiplied by for a radial metric of 1.
    pub(crate) fn circumference(&self) -> f64 {
        self.radial_axis().map_or(1.0, |axis| std::f64::consts::TAU * self.axes[axis].hi)
    }

    /// The radius at a point over that of the domain, or 1 if the mesh is not axisymmetric.
    pub(crate) fn radial_metric(&self, point: Point) -> f64 {
        self.radial_metric_beside(point, Direction(0), 0.0)
    }

    /// The radial metric at a fraction of a cell from a point.
    pub(crate) fn radial_metric_beside(&self, point: Point, direction: Direction, fraction: f64) -> f64 {
        let Some(a) = self.radial_axis() else { return 1.0 };
        let axis = &self.axes[a];
        let by = if direction.axis() == a { direction.sign() as f64 * fraction } else { 0.0 };
        axis.coordinate(if axis.is_inert() { 0.5 } else { point[a] as f64 + self.point_offset(a) + by }) / axis.hi
    }

    /// The volume of the whole domain.
    pub(crate) fn volume(&self) -> f64 {
        let middle =
            |axis: &Axis| if axis.is_radial { axis.coordinate(axis.cells as f64 / 2.0) / axis.hi } else { 1.0 };
        self.circumference() * self.axes.iter().map(|axis| axis.length() * middle(axis)).product::<f64>()
    }

    /// The vector of a fraction of a cell in a direction, in the user's order of axes.
    pub(crate) fn step(&self, direction: Direction, fraction: f64) -> [f64; 3] {
        let axis = &self.axes[direction.axis()];
        let mut step = [0.0; 3];
        step[axis.name] = direction.sign() as f64 * fraction * axis.spacing();
        step
    }

    /// The sum of `2 / h^2` over the axes along which points have neighbours. A lone point has none, but still needs a
    /// scale.
    pub(crate) fn regular_diagonal(&self) -> f64 {
        let term = |axis: &Axis| 2.0 / axis.proper_spacing().powi(2);
        let coupled: f64 = self.axes.iter().filter(|axis| !axis.is_inert()).map(term).sum();
        if coupled > 0.0 { coupled } else { term(&self.axes[0]) }
    }

    /// The distance from the low corner of a cell to its point, in cells.
    pub(crate) fn point_offset(&self, axis: usize) -> f64 {
        if self.centering == Centering::Cell && self.uses(axis) { 0.5 } else { 0.0 }
    }

    /// The points that belong to a box of cells.
    pub(crate) fn points_of(&self, cells: &IndexBox) -> IndexBox {
        let extra = |axis| i64::from(self.centering == Centering::Node && self.uses(axis));
        IndexBox::from_ranges(|axis| (cells.start[axis], cells.end[axis] + extra(axis)))
    }

    /// Where a point is, in the user's order of axes.
    pub(crate) fn position(&self, point: Point) -> [f64; 3] {
        self.in_user_order(from_fn(|a| self.axes[a].coordinate(point[a] as f64 + self.point_offset(a))))
    }

    /// The position a fraction of a cell from a point, round a periodic axis.
    pub(crate) fn position_beside(&self, point: Point, direction: Direction, fraction: f64) -> [f64; 3] {
        let axis = &self.axes[direction.axis()];
        let mut position = self.position(point);
        let cells =
            point[direction.axis()] as f64 + self.point_offset(direction.axis()) + direction.sign() as f64 * fraction;
        position[axis.name] =
            axis.coordinate(if axis.periodic && cells < 0.0 { cells + axis.cells as f64 } else { cells });
        position
    }

    /// The index of the nodes on the wall in a direction.
    pub(crate) fn wall_index(&self, direction: Direction) -> i64 {
        if direction.side() == Side::Low { 0 } else { self.axes[direction.axis()].cells }
    }

    /// Whether a node lies on the wall in a direction. A periodic axis has no walls.
    pub(crate) fn is_on_wall(&self, node: Point, direction: Direction) -> bool {
        !self.axes[direction.axis()].periodic && node[direction.axis()] == self.wall_index(direction)
    }

    /// The next point in a direction, round a periodic axis. It may lie beyond a wall.
    #[inline]
    pub(crate) fn neighbour(&self, mut point: Point, direction: Direction) -> Point {
        let axis = direction.axis();
        point[axis] = self.axes[axis].wrap(point[axis] + direction.sign());
        point
    }

    /// The fewest cells that cover a physical box, and at least one.
    pub(crate) fn cells_over(&self, Bounds { lo, hi }: &Bounds) -> IndexBox {
        IndexBox::from_ranges(|a| {
            let axis = &self.axes[a];
            // A corner that misses a grid line by round-off must not add a layer of cells.
            let slack = 1e-9 + 8.0 * f64::EPSILON * axis.lo.abs().max(axis.hi.abs()) / axis.spacing();
            let index = |cells: f64| cells.clamp(-1e18, 1e18) as i64;
            let start = index((axis.cells_to(lo[a]) + slack).floor());
            let end = index((axis.cells_to(hi[a]) - slack).ceil());
            let start = if axis.periodic { start } else { start.clamp(0, axis.cells - 1) };
            (start, end.max(start + 1))
        })
    }

    /// The space that some cells fill.
    pub(crate) fn bounds(&self, cells: &IndexBox) -> Bounds {
        let corner = |at: Point| from_fn(|a| self.axes[a].coordinate(at[a] as f64));
        Bounds { lo: corner(cells.start), hi: corner(cells.end) }
    }

    /// Whether a position is outside the domain, along an axis that is not periodic.
    pub(crate) fn is_beyond_walls(&self, position: [f64; 3]) -> bool {
        self.axes.iter().any(|axis| !axis.periodic && !(axis.lo..=axis.hi).contains(&position[axis.name]))
    }

    /// A box of cells that is aligned to `ratio`, made at least `width` wide on every used axis that has the room.
    pub(crate) fn widen(&self, cells: &IndexBox, width: i64, ratio: i64) -> IndexBox {
        self.clip(&IndexBox::from_ranges(|a| {
            let missing = if self.uses(a) { (width - cells.len(a) + ratio - 1).max(0) / ratio } else { 0 };
            let start = cells.start[a] - missing / 2 * ratio;
            let len = cells.len(a) + missing * ratio;
            let start = if self.axes[a].periodic { start } else { start.min(self.axes[a].cells - len).max(0) };
            (start, start + len)
        }))
    }

    /// A box of cells without what lies beyond a wall, and no longer than one period.
    pub(crate) fn clip(&self, cells: &IndexBox) -> IndexBox {
        IndexBox::from_ranges(|a| match self.axes[a] {
            Axis { periodic: true, cells: period, .. } if cells.len(a) < period => (cells.start[a], cells.end[a]),
            Axis { periodic: true, cells: period, .. } => (0, period),
            axis => (cells.start[a].max(0), cells.end[a].min(axis.cells)),
        })
    }
}
