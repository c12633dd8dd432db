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
    /// The two ends of each periodic axis, in that order too. Shapes end there, and a step goes on from the other end.
    periodic_ends: [Option<[f64; 2]>; 3],
}

impl Solids {
    pub(crate) fn new(lattice: &Lattice, shapes: Vec<Shape>) -> Self {
        let slack = |a: usize| {
            if lattice.uses(a) { SLACK * lattice.axes[a].lo.abs().max(lattice.axes[a].hi.abs()) } else { 0.0 }
        };
        let slack = lattice.in_user_order(std::array::from_fn(slack));
        let ends = |a: usize| {
            let axis = &lattice.axes[a];
            (lattice.uses(a) && axis.periodic).then_some([axis.lo, axis.hi])
        };
        let periodic_ends = lattice.in_user_order(std::array::from_fn(ends));
        Self { tree: shapes.iter().map(Shape::bounds).collect(), shapes, slack, periodic_ends }
    }

    /// Outside this box there is no solid.
    pub(crate) fn bounds(&self) -> Bounds {
        self.tree.bounds().grow([self.slack.into_iter().fold(0.0, f64::max); 3])
    }

    /// The box round each shape.
    pub(crate) fn bounds_of_each(&self) -> impl Iterator<Item = Bounds> {
        self.shapes.iter().map(Shape::bounds)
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
            .along_step(from, step)?
            .into_iter()
            .find(|(span, _)| !has_left(span))
            .map(|(span, shape)| (span.from, shape)))
    }

    /// Like [`along`](Self::along), for one step that starts within the domain and may cross periodic ends.
    pub(crate) fn along_step(&self, mut from: [f64; 3], step: [f64; 3]) -> Result<Vec<(Span, usize)>> {
        let mut parts = Vec::new();
        let mut done = 0.0;
        loop {
            // The part of the step at which it leaves through an end of an axis, and where it comes in again.
            let exit = |axis: usize| {
                let [lo, hi] = self.periodic_ends[axis]?;
                let [out, back] = if step[axis] < 0.0 { [lo, hi] } else { [hi, lo] };
                let overshoot = (from[axis] + (1.0 - done) * step[axis] - out) * step[axis].signum();
                let leaves = step[axis] != 0.0 && overshoot > self.slack[axis];
                leaves.then(|| (((out - from[axis]) / step[axis]).max(0.0), axis, back))
            };
            let exit = (0..3).filter_map(exit).min_by(|a, b| a.0.total_cmp(&b.0));
            let length = exit.map_or(1.0 - done, |exit| exit.0);
            if length > 0.0 {
                let of_step = |span: Span| Span { from: done + span.from * length, to: done + span.to * length };
                let found = self.along(from, step.map(|whole| length * whole), 1)?;
                parts.extend(found.into_iter().map(|(span, shape)| (of_step(span), shape)));
            }
            let Some((_, axis, back)) = exit else { return Ok(parts) };
            from = std::array::from_fn(|a| if a == axis { back } else { from[a] + length * step[a] });
            done += length;
        }
    }

    /// The position at a part of a step, brought back within the ends of the periodic axes.
    pub(crate) fn position_along(&self, from: [f64; 3], step: [f64; 3], part: f64) -> [f64; 3] {
        std::array::from_fn(|axis| match (from[axis] + part * step[axis], self.periodic_ends[axis]) {
            (x, Some([lo, hi])) if !(lo..=hi).contains(&x) => lo + (x - lo).rem_euclid(hi - lo),
            (x, _) => x,
        })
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
