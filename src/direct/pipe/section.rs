//! The grid across a pipe, and its five-point equations.
//!
//! Beyond an open wall the lines of the box go on with a spacing that grows, so a pipe of any size takes few of them.
//! The unknowns are the nodes that can be reached from the box without crossing a conductor.

use std::ops::RangeInclusive;

use crate::direct::gradient::ColumnDerivative;
use crate::error::Result;
use crate::geometry::{Solids, Span};
use crate::mesh::{Axis, Direction, Lattice, Side};
use crate::problem::{CutStencil, Problem, WallKind};
use crate::surface::{ON_SURFACE, parabola};

/// A cross-section that is open at this many widths of the box is no pipe.
const FARTHEST: f64 = 1e7;

/// The most that a spacing exceeds that of the box, as a fraction of the distance from it.
const MOST_GROWTH: f64 = 0.25;

/// The shortest arm, as a fraction of its spacing.
const LEAST_ARM: f64 = 1e-12;

pub(super) struct Section {
    pub rows: Vec<Row>,
    /// The unknown at each node across the box, if it has one. Axis 1 of the lattice is fastest.
    pub in_box: Vec<Option<usize>>,
    /// The diagonal of a rectangle round the unknowns.
    pub width: f64,
    /// The derivatives across the pipe that conductors change. `None` if a gap is too narrow for a parabola.
    pub derivatives: Option<Vec<ColumnDerivative>>,
    /// For each conductor, whether an arm ends on it.
    pub is_met: Vec<bool>,
}

/// The equation `excess phi + sum of weight (phi - phi of a neighbour) = rho / eps` of one unknown.
#[derive(Clone, Copy, Default)]
pub(super) struct Row {
    /// Each neighbour and its weight.
    pub arms: [Option<(usize, f64)>; 4],
    /// The weights of the arms that end on a conductor or a Dirichlet wall.
    pub excess: f64,
}

/// The grid's lines along one axis.
struct Lines {
    coordinates: Vec<f64>,
    /// The number of the line on the box's low wall.
    first: usize,
    /// The kind of the wall at each end.
    ends: [WallKind; 2],
}

impl Lines {
    fn new(problem: &Problem, axis: &Axis, farthest: f64) -> Self {
        let spacing = axis.spacing();
        // The growth starts in proportion to the spacing, so that the potential stays second order.
        let step = |distance: f64| {
            let smooth = spacing * (1.0 + 4.0 * distance / axis.length()).powf(1.5);
            smooth.min(spacing + MOST_GROWTH * distance)
        };
        let distances = std::iter::successors(Some(spacing), |&distance| Some(distance + step(distance)));
        let outside = Vec::from_iter(distances.take_while(|&distance| distance < farthest));
        let ends = Direction::along(axis.name).map(|way| problem.wall_kind(way));
        let [below, above] = ends.map(|kind| if kind == WallKind::Open { &outside[..] } else { &[] });
        let coordinates = (below.iter().rev().map(|distance| axis.lo - distance))
            .chain((0..=axis.cells).map(|index| axis.coordinate(index as f64)))
            .chain(above.iter().map(|distance| axis.hi + distance));
        Self { coordinates: coordinates.collect(), first: below.len(), ends }
    }

    fn len(&self) -> usize {
        self.coordinates.len()
    }

    /// The kind of wall that a line lies on, if it is the last on its side.
    fn end_at(&self, line: usize) -> Option<WallKind> {
        [0, self.len() - 1].iter().position(|&end| end == line).map(|side| self.ends[side])
    }
}

/// The nodes where the lines cross, and the conductors between them. Its two axes are axes 1 and 2 of the lattice.
struct Grid<'a> {
    lattice: &'a Lattice,
    lines: [Lines; 2],
    solids: Solids,
    /// For each axis, and each line along it that has been asked about, the coordinates that lie in conductors.
    spans: [Vec<Option<Spans>>; 2],
}

/// Stretches of a line, each with its conductor.
type Spans = Vec<(Span, usize)>;

/// Where an arm ends.
struct ArmEnd {
    length: f64,
    /// The length that it would have with no conductor.
    whole: f64,
    /// `None` where the potential is zero.
    node: Option<[usize; 2]>,
    conductor: Option<usize>,
}

impl Grid<'_> {
    /// The lines of the box along an axis.
    fn lines_of_box(&self, axis: usize) -> RangeInclusive<usize> {
        self.lines[axis].first..=self.lines[axis].first + self.lattice.axes[1 + axis].cells as usize
    }

    fn nodes_of_box(&self) -> impl Iterator<Item = [usize; 2]> + use<> {
        let [first, second] = [0, 1].map(|axis| self.lines_of_box(axis));
        second.flat_map(move |j| first.clone().map(move |i| [i, j]))
    }

    /// The derivatives at the nodes of the box that are in or near a conductor.
    fn derivatives(&mut self) -> Result<Option<Vec<ColumnDerivative>>> {
        let mut derivatives = Vec::new();
        for (node, axis) in self.nodes_of_box().flat_map(|node| [(node, 0), (node, 1)]) {
            let spacing = self.lattice.axes[1 + axis].spacing();
            let here = self.lines[axis].coordinates[node[axis]];
            let lines = self.lines_of_box(axis);
            let room = [node[axis] - lines.start(), lines.end() - node[axis]];
            // A difference on a wall is one-sided, and reaches two cells.
            let reach = if room.contains(&0) { 2.0 } else { 1.0 };
            let in_cells = |span: &Span| [span.from, span.to].map(|end| (end - here) / spacing);
            let spans = self.spans(axis, node)?;
            if !spans.iter().map(|(span, _)| in_cells(span)).any(|[from, to]| from <= reach && -reach <= to) {
                continue;
            }
            let ends = Vec::from_iter(spans.iter().map(|(span, _)| in_cells(span)));
            let sides = [-1, 1].map(|sign| through_vacuum(&ends, sign, room[usize::from(sign > 0)]));
            let is_solved = !room.contains(&0) && !ends.iter().any(|&[from, to]| from <= 0.0 && 0.0 <= to);
            let is_buried = sides.iter().all(Vec::is_empty);
            let terms =
                if is_buried { Vec::new() } else { parabola(Some(0), is_solved, &sides, |site| site.is_none()) };
            if terms.len() < 3 && !is_buried {
                return Ok(None);
            }
            let [i, j] = [0, 1].map(|axis| (node[axis] - self.lines[axis].first) as i64);
            derivatives.push(ColumnDerivative {
                along: self.lattice.axes[0].name,
                node: self.lattice.in_user_order([0, i, j]),
                axis: self.lattice.axes[1 + axis].name,
                terms: terms.into_iter().filter_map(|(offset, weight)| Some((offset?, weight))).collect(),
            });
        }
        Ok(Some(derivatives))
    }
    /// The conductors on the line through a node along an axis.
    fn spans(&mut self, axis: usize, node: [usize; 2]) -> Result<&[(Span, usize)]> {
        let across = 1 - axis;
        let found = &mut self.spans[axis][node[across]];
        if found.is_none() {
            let name = self.lattice.axes[1 + axis].name;
            let mut origin = self.lattice.in_user_order(self.lattice.axes.map(|axis| (axis.lo + axis.hi) / 2.0));
            origin[self.lattice.axes[1 + across].name] = self.lines[across].coordinates[node[across]];
            // Each half starts in the box, where coordinates need their digits.
            let mut spans = Vec::new();
            for end in [0, self.lines[axis].len() - 1] {
                let length = 2.0 * (self.lines[axis].coordinates[end] - origin[name]);
                let step = [0, 1, 2].map(|a| if a == name { length } else { 0.0 });
                for (span, conductor) in self.solids.along(origin, step, 1)? {
                    let [a, b] = [span.from, span.to].map(|part| origin[name] + part * length);
                    spans.push((Span { from: a.min(b), to: a.max(b) }, conductor));
                }
            }
            *found = Some(spans);
        }
        Ok(found.as_deref().unwrap_or_default())
    }

    fn is_in_conductor(&mut self, node: [usize; 2]) -> Result<bool> {
        let at = self.lines[0].coordinates[node[0]];
        Ok(self.spans(0, node)?.iter().any(|(span, _)| span.from <= at && at <= span.to))
    }

    fn is_on_wall(&self, node: [usize; 2], kind: WallKind) -> bool {
        (0..2).any(|axis| self.lines[axis].end_at(node[axis]) == Some(kind))
    }

    /// On a Neumann wall, the arm that would leave is the mirror image of the other.
    fn arm(&mut self, node: [usize; 2], axis: usize, side: Side) -> Result<ArmEnd> {
        let lines = &self.lines[axis];
        let is_up = node[axis] == 0 || (side == Side::High && node[axis] + 1 < lines.len());
        let mut next = node;
        next[axis] = if is_up { node[axis] + 1 } else { node[axis] - 1 };
        let [from, to] = [node, next].map(|node| lines.coordinates[node[axis]]);
        let whole = (to - from).abs();
        let met =
            self.spans(axis, node)?.iter().filter(|(span, _)| span.from <= from.max(to) && from.min(to) <= span.to);
        let distance = |span: &Span| if is_up { span.from - from } else { from - span.to };
        let cut = met.map(|(span, conductor)| (distance(span), *conductor)).min_by(|a, b| a.0.total_cmp(&b.0));
        let is_zero = cut.is_some() || self.is_on_wall(next, WallKind::Dirichlet) || self.is_in_conductor(next)?;
        let length = cut.map_or(whole, |(distance, _)| distance.max(LEAST_ARM * whole));
        Ok(ArmEnd { length, whole, node: (!is_zero).then_some(next), conductor: cut.map(|cut| cut.1) })
    }
}

/// Up to three points one way from a node, as far as a surface or the `room` in the box, with their signed distances in
/// cells. Each is the offset of a node, or `None` for a surface. `ends` has the two ends of each conductor on the line.
fn through_vacuum(ends: &[[f64; 2]], sign: isize, room: usize) -> Vec<(f64, Option<isize>)> {
    let ahead = ends.iter().map(|&[from, to]| if sign > 0 { [from, to] } else { [-to, -from] });
    let surface =
        ahead.filter(|&[from, to]| to > ON_SURFACE || from > 0.0).map(|[from, _]| from).fold(f64::INFINITY, f64::min);
    let mut points = Vec::new();
    for steps in (1..=room.min(3) as isize).filter(|_| surface > 0.0) {
        if surface <= steps as f64 {
            points.push((sign as f64 * surface, None));
            break;
        }
        points.push(((sign * steps) as f64, Some(sign * steps)));
    }
    points
}

impl Section {
    /// That across axis 0 of a lattice. `None` unless conductors and closed walls surround the box, or the part of it
    /// that is vacuum.
    pub(super) fn new(problem: &Problem, lattice: &Lattice) -> Result<Option<Self>> {
        let farthest = FARTHEST * lattice.axes[1].length().max(lattice.axes[2].length());
        let lines = [1, 2].map(|axis| Lines::new(problem, &lattice.axes[axis], farthest));
        let counts = lines.each_ref().map(Lines::len);
        let solids = Solids::new(lattice, problem.conductors().to_vec());
        let mut grid = Grid { lattice, lines, solids, spans: [vec![None; counts[1]], vec![None; counts[0]]] };

        // Number the nodes of the box, and then each that an arm leads to.
        let mut numbers = vec![u32::MAX; counts[0] * counts[1]];
        let mut nodes = Vec::new();
        let mut number_of = |nodes: &mut Vec<[usize; 2]>, node: [usize; 2]| {
            let number = &mut numbers[node[1] * counts[0] + node[0]];
            if *number == u32::MAX {
                *number = nodes.len() as u32;
                nodes.push(node);
            }
            *number as usize
        };
        let mut section = Self {
            rows: Vec::new(),
            in_box: Vec::new(),
            width: 0.0,
            derivatives: None,
            is_met: vec![false; problem.conductors().len()],
        };
        for node in grid.nodes_of_box() {
            let is_unknown = !grid.is_in_conductor(node)? && !grid.is_on_wall(node, WallKind::Dirichlet);
            section.in_box.push(is_unknown.then(|| number_of(&mut nodes, node)));
        }

        while let Some(&node) = nodes.get(section.rows.len()) {
            if grid.is_on_wall(node, WallKind::Open) {
                return Ok(None);
            }
            let mut row = Row::default();
            for axis in 0..2 {
                let arms = [grid.arm(node, axis, Side::Low)?, grid.arm(node, axis, Side::High)?];
                let span =
                    |arm: &ArmEnd| if problem.cut_stencil == CutStencil::Linear { arm.whole } else { arm.length };
                for (side, arm) in arms.iter().enumerate() {
                    let weight = 2.0 / ((span(&arms[0]) + span(&arms[1])) * arm.length);
                    row.arms[2 * axis + side] = arm.node.map(|next| (number_of(&mut nodes, next), weight));
                    row.excess += if arm.node.is_none() { weight } else { 0.0 };
                    arm.conductor.into_iter().for_each(|conductor| section.is_met[conductor] = true);
                }
            }
            section.rows.push(row);
        }
        let extent = |axis: usize| {
            let lines = nodes.iter().map(|node| node[axis]);
            let first = lines.clone().min().unwrap_or(0).saturating_sub(1);
            let last = (lines.max().unwrap_or(0) + 1).min(counts[axis] - 1);
            grid.lines[axis].coordinates[last] - grid.lines[axis].coordinates[first]
        };
        section.width = extent(0).hypot(extent(1));
        section.derivatives = grid.derivatives()?;
        Ok(section.rows.iter().any(|row| row.excess > 0.0).then_some(section))
    }
}
