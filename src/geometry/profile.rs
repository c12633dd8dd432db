//! Solids made from a figure in a plane: a polygon, a polygon turned about the z axis, and a torus about it.
//!
//! Each lists where a segment may cross its surface. The distance from the surface then tells which of the stretches
//! between are inside, so a line through a corner or along a side needs no special case.

use super::line_segment::{LineSegment, Span, dot};
use crate::mesh::Bounds;

#[derive(Clone, Debug)]
pub(super) enum Profile {
    /// In (x, y).
    Polygon(Vec<[f64; 2]>),
    /// In (r, z).
    Revolved(Vec<[f64; 2]>),
    Torus {
        major: f64,
        minor: f64,
    },
}

fn sides(corners: &[[f64; 2]]) -> impl Iterator<Item = ([f64; 2], [f64; 2])> {
    corners.iter().copied().zip(corners.iter().copied().cycle().skip(1))
}

impl Profile {
    pub(super) fn bounds(&self) -> Bounds {
        let around = |radius: f64, z: f64| Bounds::around([-radius, -radius, z], [radius, radius, z]);
        match self {
            Self::Polygon(corners) => {
                corners.iter().fold(Bounds::NOTHING, |all, &[x, y]| all.join(Bounds::around([x, y, 0.0], [x, y, 0.0])))
            }
            Self::Revolved(corners) => corners.iter().fold(Bounds::NOTHING, |all, &[r, z]| all.join(around(r, z))),
            Self::Torus { major, minor } => around(major + minor, -minor).join(around(0.0, *minor)),
        }
    }

    pub(super) fn spans(&self, segment: &LineSegment) -> Vec<Span> {
        let whole = segment.whole();
        let slack = segment.widest_slack();
        let mut breaks = self.crossings(segment);
        breaks.retain(|&t| t > whole.from && t < whole.to);
        breaks.extend([whole.from, whole.to]);
        breaks.sort_by(f64::total_cmp);
        let is_inside = |t: f64| self.distance(segment.at(t)) <= slack;
        let stretches = breaks
            .windows(2)
            .map(|ends| Span { from: ends[0], to: ends[1] })
            .filter(|span| is_inside(0.5 * (span.from + span.to)));
        let points = breaks.iter().filter(|&&t| is_inside(t)).map(|&t| Span { from: t, to: t });
        segment.with_slack(Span::unite(stretches.chain(points).collect()))
    }

    /// Negative inside.
    fn distance(&self, [x, y, z]: [f64; 3]) -> f64 {
        let (corners, [x, y]) = match self {
            Self::Torus { major, minor } => return (x.hypot(y) - major).hypot(z) - minor,
            Self::Polygon(corners) => (corners, [x, y]),
            Self::Revolved(corners) => (corners, [x.hypot(y), z]),
        };
        let mut nearest = f64::INFINITY;
        let mut is_inside = false;
        // A side on the axis of a revolved polygon is no surface.
        for (a, b) in sides(corners).filter(|(a, b)| matches!(self, Self::Polygon(_)) || a[0] > 0.0 || b[0] > 0.0) {
            let side = [b[0] - a[0], b[1] - a[1], 0.0];
            let to = [x - a[0], y - a[1], 0.0];
            let along = (dot(to, side) / dot(side, side).max(f64::MIN_POSITIVE)).clamp(0.0, 1.0);
            nearest = nearest.min((to[0] - along * side[0]).hypot(to[1] - along * side[1]));
            is_inside ^= (a[1] > y) != (b[1] > y) && to[0] < side[0] * (to[1] / side[1]);
        }
        if is_inside { -nearest } else { nearest }
    }

    fn crossings(&self, segment: &LineSegment) -> Vec<f64> {
        let LineSegment { origin, step, .. } = *segment;
        let flat = [step[0], step[1], 0.0];
        let speed = dot(step, step).sqrt();
        // From the closest approach to the z axis, r^2 = miss^2 + (t drift)^2.
        let closest = |way: [f64; 3]| if dot(way, way) > 0.0 { -dot(origin, way) / dot(way, way) } else { 0.0 };
        let drift = step[0].hypot(step[1]);
        let mut found = Vec::new();
        match self {
            Self::Polygon(corners) => {
                for (a, b) in sides(corners) {
                    let [to_a, to_b] = [a, b].map(|[x, y]| [x - origin[0], y - origin[1], 0.0]);
                    let [off_a, off_b] = [to_a, to_b].map(|to| to[0] * step[1] - to[1] * step[0]);
                    let [t_a, t_b] = [to_a, to_b].map(|to| dot(to, step) / speed / speed);
                    found.extend((off_a.abs() <= 2.0 * speed * segment.widest_slack().abs()).then_some(t_a));
                    found.extend(
                        ((off_a < 0.0) != (off_b < 0.0)).then(|| t_a + (t_b - t_a) * (off_a / (off_a - off_b))),
                    );
                }
            }
            Self::Revolved(corners) => {
                let middle = closest(flat).clamp(0.0, segment.steps as f64);
                let [x, y, z] = segment.at(middle);
                let radius = x.hypot(y);
                let outward = dot([x, y, 0.0], flat);
                found.push(middle);
                for (a, b) in sides(corners) {
                    // Each break costs a walk round the polygon, so those far from their own side are left out.
                    let margin = 2.0 * segment.widest_slack().abs() + 1e-6 * (a[0].hypot(a[1]) + b[0].hypot(b[1]));
                    let around = Bounds::around([a[0], a[1], 0.0], [b[0], b[1], 0.0]).grow([margin; 3]);
                    let is_near = |&t: &f64| {
                        let [x, y, z] = segment.at(t);
                        let at = [(x * x + y * y).sqrt(), z, 0.0];
                        around.meets(&Bounds { lo: at, hi: at })
                    };
                    found.extend(Some((a[1] - origin[2]) / step[2]).filter(is_near));
                    // The cone is rise * r = level + climb * t. A line in the plane of a flat side meets its rim.
                    let length = (b[0] - a[0]).hypot(b[1] - a[1]);
                    for (flare, rise) in [((b[0] - a[0]) / length, (b[1] - a[1]) / length), (0.0, 1.0)] {
                        let level = rise * a[0] + flare * (z - a[1]);
                        let climb = flare * step[2];
                        let square = (rise * drift - climb) * (rise * drift + climb);
                        let half = rise * rise * outward - level * climb;
                        let constant = (rise * radius - level) * (rise * radius + level);
                        let far = -(half + (half * half - square * constant).max(0.0).sqrt().copysign(half));
                        found.extend([middle + far / square, middle + constant / far].into_iter().filter(is_near));
                    }
                }
            }
            Self::Torus { major, minor } if speed > 0.0 => {
                // The quartic in the distance from the closest approach to the centre, in units of the outer radius.
                let middle = closest(step);
                let size = major + minor;
                let point = segment.at(middle).map(|x| x / size);
                let way = step.map(|x| x / speed);
                let ring = (major / size).powi(2);
                let tube = (minor / size).powi(2);
                let base = dot(point, point) + ring - tube;
                let linear = 8.0 * ring * point[2] * way[2];
                let square = 2.0 * base - 4.0 * ring * (drift / speed).powi(2);
                let bend = (-square / 6.0).max(0.0).sqrt();
                let turns = roots(&[-1.5, -bend, bend, 1.5], |s| (4.0 * s * s + 2.0 * square) * s + linear);
                found = [&[-1.5], &turns[..], &[1.5]].concat().into_iter().map(|s| middle + s * size / speed).collect();
                found.extend(roots(&found, |t| self.distance(segment.at(t))));
            }
            Self::Torus { .. } => {}
        }
        found
    }
}

/// The root between each two neighbours of some ascending points at which a function has both signs, by bisection.
fn roots(points: &[f64], function: impl Fn(f64) -> f64) -> Vec<f64> {
    let bisect = |ends: &[f64]| {
        let is_falling = function(ends[1]) < 0.0;
        let mut ends = [ends[0], ends[1]];
        for _ in 0..60 {
            let middle = 0.5 * (ends[0] + ends[1]);
            ends[usize::from((function(middle) < 0.0) == is_falling)] = middle;
        }
        ends[0]
    };
    points.windows(2).filter(|ends| (function(ends[0]) < 0.0) != (function(ends[1]) < 0.0)).map(bisect).collect()
}
