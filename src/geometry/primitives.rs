//! Convex solids, each of which meets a line in one span that has a closed form.

use super::line_segment::{LineSegment, Span, dot, less};
use crate::mesh::Bounds;

#[derive(Clone, Copy, Debug)]
pub(super) enum Primitive {
    Sphere {
        centre: [f64; 3],
        radius: f64,
    },
    Box {
        lo: [f64; 3],
        hi: [f64; 3],
    },
    /// From `base`, for `length` along the unit vector `axis`.
    Cylinder {
        base: [f64; 3],
        axis: [f64; 3],
        length: f64,
        radius: f64,
    },
    /// The unit vector `normal` points out of the solid.
    HalfSpace {
        point: [f64; 3],
        normal: [f64; 3],
    },
}

impl Primitive {
    pub(super) fn bounds(&self) -> Bounds {
        match *self {
            Self::Sphere { centre, radius } => Bounds::around(centre, centre).grow([radius; 3]),
            Self::Box { lo, hi } => Bounds { lo, hi },
            Self::Cylinder { base, axis, length, radius } => {
                Bounds::around(base, less(base, -length, axis)).grow([radius; 3])
            }
            Self::HalfSpace { .. } => Bounds::EVERYTHING,
        }
    }

    pub(super) fn span(&self, segment: &LineSegment) -> Span {
        let LineSegment { origin, step, slack, .. } = *segment;
        let span = match *self {
            Self::Sphere { centre, radius } => ball(less(origin, 1.0, centre), step, radius + segment.widest_slack()),
            Self::Box { lo, hi } => (0..3).fold(Span::EVERYTHING, |span, a| {
                // An axis that the problem does not use has no slack, and everything is at zero on it.
                span.intersect(slab(origin[a], step[a], lo[a] - slack[a], hi[a] + slack[a]))
            }),
            Self::Cylinder { base, axis, length, radius } => {
                let from_base = less(origin, 1.0, base);
                let slack = segment.slack_along(axis);
                let height = dot(from_base, axis);
                let climb = dot(step, axis);
                let across =
                    ball(less(from_base, height, axis), less(step, climb, axis), radius + segment.widest_slack());
                across.intersect(slab(height, climb, -slack, length + slack))
            }
            Self::HalfSpace { point, normal } => {
                let height = dot(less(origin, 1.0, point), normal);
                let climb = dot(step, normal);
                slab(height, climb, f64::NEG_INFINITY, segment.slack_along(normal))
            }
        };
        span.intersect(segment.whole())
    }
}

/// Where `lo <= start + t * rate <= hi`.
pub(super) fn slab(start: f64, rate: f64, lo: f64, hi: f64) -> Span {
    if lo > hi {
        return Span::NOTHING;
    }
    if rate == 0.0 {
        return if (lo..=hi).contains(&start) { Span::EVERYTHING } else { Span::NOTHING };
    }
    let a = (lo - start) / rate;
    let b = (hi - start) / rate;
    Span { from: a.min(b), to: a.max(b) }
}

/// Where `|start + t * step| <= radius`. Working from the closest approach avoids the cancellation in the usual
/// discriminant when the ball is small and far away.
fn ball(start: [f64; 3], step: [f64; 3], radius: f64) -> Span {
    let speed_squared = dot(step, step);
    let closest = if speed_squared == 0.0 { 0.0 } else { -dot(start, step) / speed_squared };
    let miss = less(start, -closest, step);
    let miss = dot(miss, miss).sqrt();
    if miss > radius {
        return Span::NOTHING;
    }
    if speed_squared == 0.0 {
        return Span::EVERYTHING;
    }
    let half = ((radius - miss) * (radius + miss) / speed_squared).sqrt();
    Span { from: closest - half, to: closest + half }
}
