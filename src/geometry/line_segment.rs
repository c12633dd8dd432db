//! Segments, and the parts of them that lie in a solid.

use std::array::from_fn;

use crate::mesh::Bounds;

/// The points `origin + t * step` for `t` from 0 to `steps`. On a grid line, whole values of `t` are the nodes.
#[derive(Clone, Copy, Debug)]
pub(crate) struct LineSegment {
    pub origin: [f64; 3],
    pub step: [f64; 3],
    pub steps: usize,
    /// How far beyond its surface a solid is taken to reach, on each axis; negative if it stops short. With a slack
    /// of a few rounding errors, a face that was meant to lie on a grid line does.
    pub slack: [f64; 3],
}

impl LineSegment {
    pub(crate) fn at(&self, t: f64) -> [f64; 3] {
        from_fn(|axis| self.origin[axis] + t * self.step[axis])
    }

    pub(crate) fn whole(&self) -> Span {
        Span { from: 0.0, to: self.steps as f64 }
    }

    /// What a solid must meet to have a part of the segment.
    pub(crate) fn bounds(&self) -> Bounds {
        Bounds::around(self.origin, self.at(self.steps as f64)).grow(self.slack.map(f64::abs))
    }

    /// The slack along a unit vector.
    pub(super) fn slack_along(&self, unit: [f64; 3]) -> f64 {
        dot(self.slack, unit.map(f64::abs))
    }

    /// Spans with their inner ends moved outward by the slack.
    pub(super) fn with_slack(&self, spans: Vec<Span>) -> Vec<Span> {
        let whole = self.whole();
        let speed_squared = dot(self.step, self.step);
        let slack = if speed_squared == 0.0 { 0.0 } else { self.slack_along(self.step) / speed_squared };
        let moved = |t: f64, by: f64| if t == whole.from || t == whole.to { t } else { t + by };
        let spans = spans.into_iter().map(|span| Span { from: moved(span.from, -slack), to: moved(span.to, slack) });
        Span::unite(spans.map(|span| span.intersect(whole)).filter(|span| !span.is_empty()).collect())
    }

    /// The slack for a curved surface.
    pub(super) fn widest_slack(&self) -> f64 {
        self.slack.into_iter().fold(0.0, |widest, slack| if slack.abs() > widest.abs() { slack } else { widest })
    }
}

/// A closed interval of a segment's parameter; empty if `from > to`.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Span {
    pub from: f64,
    pub to: f64,
}

impl Span {
    pub(super) const EVERYTHING: Self = Self { from: f64::NEG_INFINITY, to: f64::INFINITY };
    pub(super) const NOTHING: Self = Self { from: f64::INFINITY, to: f64::NEG_INFINITY };

    pub(super) fn is_empty(&self) -> bool {
        self.from > self.to
    }

    pub(super) fn intersect(self, other: Self) -> Self {
        Self { from: self.from.max(other.from), to: self.to.min(other.to) }
    }

    /// Sorts spans, and joins those that touch.
    pub(super) fn unite(mut spans: Vec<Self>) -> Vec<Self> {
        spans.sort_by(|a, b| a.from.total_cmp(&b.from));
        spans.dedup_by(|next, kept| {
            let joins = next.from <= kept.to;
            if joins {
                kept.to = kept.to.max(next.to);
            }
            joins
        });
        spans
    }

    /// What two lists of sorted, disjoint spans have in common.
    pub(super) fn common(mut first: &[Self], mut second: &[Self]) -> Vec<Self> {
        let mut spans = Vec::new();
        while let ([a, ..], [b, ..]) = (first, second) {
            spans.extend(Some(a.intersect(*b)).filter(|span| !span.is_empty()));
            if a.to < b.to { first = &first[1..] } else { second = &second[1..] }
        }
        spans
    }

    /// What the second of two such lists leaves of the first.
    pub(super) fn subtract(first: &[Self], second: &[Self]) -> Vec<Self> {
        Self::common(first, &Self::EVERYTHING.without(second))
    }

    /// What sorted, disjoint spans leave of this one, with its end points.
    pub(super) fn without(self, spans: &[Self]) -> Vec<Self> {
        let starts = std::iter::once(self.from).chain(spans.iter().map(|span| span.to));
        let ends = spans.iter().map(|span| span.from).chain([self.to]);
        starts.zip(ends).map(|(from, to)| Self { from, to }).filter(|gap| gap.from < gap.to).collect()
    }
}

pub(super) fn dot(a: [f64; 3], b: [f64; 3]) -> f64 {
    a[0] * b[0] + a[1] * b[1] + a[2] * b[2]
}

/// `a - scale * b`.
pub(super) fn less(a: [f64; 3], scale: f64, b: [f64; 3]) -> [f64; 3] {
    from_fn(|axis| a[axis] - scale * b[axis])
}

/// The direction and the length of a vector that is not zero.
pub(super) fn unit(vector: [f64; 3]) -> ([f64; 3], f64) {
    let largest = vector.iter().fold(0.0, |largest, x| x.abs().max(largest));
    let scaled = vector.map(|x| x / largest);
    let length = dot(scaled, scaled).sqrt();
    (scaled.map(|x| x / length), length * largest)
}

pub(super) fn cross(a: [f64; 3], b: [f64; 3]) -> [f64; 3] {
    [a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]]
}
