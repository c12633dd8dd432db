//! All the conductors together, or all the dielectrics, as a segment meets them.

use crate::error::Result;
use crate::geometry::{LineSegment, Shape, Span};
use crate::mesh::{Bounds, BoxTree, Lattice};

/// The slack of every surface, in rounding errors of the domain's largest coordinate.
const SLACK: f64 = 16.0 * f64::EPSILON;

/// How many times the slack a step may take to get clear of the surface that it starts on.
const GRAZING: f64 = 1e4;

pub(crate) struct Solids {
    shapes: Vec<Shape>,
    tree: BoxTree,
    /// In the user's order of axes. It is the same on every level, so that all agree on what is inside.
    slack: [f64; 3],
}

impl Solids {
    pub(crate) fn new(lattice: &Lattice, shapes: Vec<Shape>) -> Self {
        let slack = |a: usize| {
            if lattice.uses(a) { SLACK * lattice.axes[a].lo.abs().max(lattice.axes[a].hi.abs()) } else { 0.0 }
        };
        let slack = lattice.in_user_order(std::array::from_fn(slack));
        Self { tree: shapes.iter().map(Shape::bounds).collect(), shapes, slack }
    }

    /// Outside this box there is no solid.
    pub(crate) fn bounds(&self) -> Bounds {
        self.tree.bounds().grow([self.slack.into_iter().fold(0.0, f64::max); 3])
    }

    /// Whether other threads than the caller's may ask about the shapes.
    pub(crate) fn is_shareable(&self) -> bool {
        !self.shapes.iter().any(Shape::has_callbacks)
    }

    /// Whether a position is inside a shape, and not on its surface.
    pub(crate) fn holds(&self, origin: [f64; 3]) -> Result<bool> {
        let segment = LineSegment { origin, step: [0.0; 3], steps: 1, slack: self.slack.map(|slack| -slack) };
        for shape in self.tree.meeting(&segment.bounds()) {
            if !self.shapes[shape].spans(&segment)?.is_empty() {
                return Ok(true);
            }
        }
        Ok(false)
    }

    /// The part of a step at which it first meets a shape, and which. A surface that it starts on and leaves does not
    /// count.
    pub(crate) fn first_hit(&self, from: [f64; 3], to: [f64; 3]) -> Result<Option<(f64, usize)>> {
        let step: [f64; 3] = std::array::from_fn(|axis| to[axis] - from[axis]);
        let has_left =
            |span: &Span| span.to < 1.0 && (0..3).all(|a| (span.to * step[a]).abs() <= GRAZING * self.slack[a]);
        if step == [0.0; 3] && !self.holds(from)? {
            return Ok(None);
        }
        Ok(self
            .along(from, step, 1)?
            .into_iter()
            .find(|(span, _)| !has_left(span))
            .map(|(span, shape)| (span.from, shape)))
    }

    /// The parts of the segment `origin + t * step`, `t` from 0 to `steps`, that lie in conductors, sorted and each
    /// with its conductor. Where conductors overlap, the one added last counts.
    pub(crate) fn along(&self, origin: [f64; 3], step: [f64; 3], steps: usize) -> Result<Vec<(Span, usize)>> {
        let segment = LineSegment { origin, step, steps, slack: self.slack };
        let mut parts: Vec<(Span, usize)> = Vec::new();
        for conductor in self.tree.meeting(&segment.bounds()) {
            for span in self.shapes[conductor].spans(&segment)? {
                let first = parts.partition_point(|(old, _)| old.to < span.from);
                let hidden = first..parts.partition_point(|(old, _)| old.from <= span.to);
                let old = &parts[hidden.clone()];
                let before = old.first().filter(|old| old.0.from < span.from);
                let before = before.map(|&(old, owner)| (Span { to: span.from, ..old }, owner));
                let after = old.last().filter(|old| old.0.to > span.to);
                let after = after.map(|&(old, owner)| (Span { from: span.to, ..old }, owner));
                parts.splice(hidden, before.into_iter().chain([(span, conductor)]).chain(after));
            }
        }
        Ok(parts)
    }
}
