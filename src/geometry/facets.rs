//! Solids and sheets made of triangles.
//!
//! A line is inside a closed shell after an odd number of crossings, so it does not matter which way a facet faces. The
//! crossings are counted with exact signs, for a line moved by less than any distance, so none is missed or counted
//! twice at an edge or a vertex. Where the true line runs along the surface is found apart from that.

use std::array::from_fn;

use super::closure::{self, Opening};
use super::line_segment::{LineSegment, Span, cross, dot, less, unit};
use super::primitives::slab;
use crate::mesh::{Bounds, BoxTree};

pub(super) type Triangle = [[f64; 3]; 3];

/// The vertices of a shell that must lie in another for it to count as wholly inside.
const SAMPLES: usize = 32;

pub(super) struct Facets {
    triangles: Vec<Triangle>,
    tree: BoxTree,
    /// The shell of each triangle; empty for a sheet.
    shells: Vec<u32>,
    /// For each shell, 1 if it bounds a body and -1 if a cavity.
    signs: Vec<i32>,
}

impl std::fmt::Debug for Facets {
    fn fmt(&self, out: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(out, "{} facets", self.triangles.len())
    }
}

pub(super) fn bounds_of([a, b, c]: &Triangle) -> Bounds {
    Bounds::around(*a, *b).join(Bounds::around(*c, *c))
}

impl Facets {
    pub(super) fn sheet(triangles: Vec<Triangle>) -> Self {
        Self { tree: triangles.iter().map(bounds_of).collect(), triangles, shells: Vec::new(), signs: Vec::new() }
    }

    /// `parts` are the first triangles of the solids that the source names.
    pub(super) fn solid(triangles: Vec<Triangle>, parts: &[usize]) -> Result<Self, Opening> {
        let (triangles, shells) = closure::shells(triangles, parts)?;
        let mut facets = Self { shells, ..Self::sheet(triangles) };
        facets.signs = facets.find_cavities();
        Ok(facets)
    }

    pub(super) fn bounds(&self) -> Bounds {
        self.tree.bounds()
    }

    /// A shell wholly inside an odd number of others is a cavity. Shells that cross are joined.
    fn find_cavities(&self) -> Vec<i32> {
        let mut members = vec![Vec::new(); self.shells.iter().max().map_or(0, |&last| last as usize + 1)];
        self.shells.iter().zip(&self.triangles).for_each(|(&shell, triangle)| members[shell as usize].push(triangle));
        let boxes: Vec<Bounds> = members
            .iter()
            .map(|shell| shell.iter().fold(Bounds::NOTHING, |all, one| all.join(bounds_of(one))))
            .collect();
        let tree: BoxTree = boxes.iter().copied().collect();
        let sign = |(bounds, triangles): (&Bounds, &Vec<&Triangle>)| {
            let mut around = tree.meeting(bounds);
            around.retain(|&other| {
                (0..3).all(|a| boxes[other].lo[a] < bounds.lo[a] && bounds.hi[a] < boxes[other].hi[a])
            });
            for (at, triangle) in triangles.iter().enumerate().step_by(triangles.len().div_ceil(SAMPLES)) {
                if !around.is_empty() {
                    let crossings = self.along(triangle[at % 3], [1.0, 0.0, 0.0], 0.0).0;
                    around.retain(|&other| {
                        crossings.iter().filter(|&&(t, shell)| shell as usize == other && t < 0.0).count() % 2 == 1
                    });
                }
            }
            if around.len().is_multiple_of(2) { 1 } else { -1 }
        };
        boxes.iter().zip(&members).map(sign).collect()
    }

    pub(super) fn spans(&self, segment: &LineSegment) -> Vec<Span> {
        let slack = segment.widest_slack();
        let is_point = segment.step == [0.0; 3];
        let step = if is_point { [slack.abs().max(1e-100), 0.0, 0.0] } else { segment.step };
        let (mut crossings, touching) = self.along(segment.origin, step, slack.abs());
        crossings.sort_by(|a, b| a.0.total_cmp(&b.0));
        let mut spans = Vec::new();
        let mut entered = Vec::new();
        let mut depth = 0;
        let mut from = 0.0;
        for (t, shell) in crossings {
            let before = depth;
            let place = entered.iter().position(|&other| other == shell);
            depth += self.signs[shell as usize] * if place.is_some() { -1 } else { 1 };
            match place {
                Some(place) => _ = entered.swap_remove(place),
                None => entered.push(shell),
            }
            spans.extend((before > 0 && depth <= 0).then_some(Span { from, to: t }));
            from = if before <= 0 { t } else { from };
        }
        let mut spans = Span::unite(spans);
        let touching = Span::unite(touching);
        spans = if slack < 0.0 { Span::subtract(&spans, &touching) } else { Span::unite([spans, touching].concat()) };
        match is_point {
            true => {
                Vec::from_iter(spans.iter().any(|span| span.from <= 0.0 && span.to >= 0.0).then(|| segment.whole()))
            }
            false => Span::common(&spans, &[segment.whole()]),
        }
    }

    /// Where a whole line crosses each shell, and where it is within `slack` of a triangle.
    fn along(&self, origin: [f64; 3], step: [f64; 3], slack: f64) -> (Vec<(f64, u32)>, Vec<Span>) {
        let mut crossings = Vec::new();
        let mut touching = Vec::new();
        let within = |bounds: &Bounds, slack: f64| {
            (0..3).fold(Span::EVERYTHING, |span, a| {
                span.intersect(slab(origin[a], step[a], bounds.lo[a] - slack, bounds.hi[a] + slack))
            })
        };
        // No triangle may be passed over for a rounding error, however far away it is.
        let far =
            self.bounds().lo.into_iter().chain(self.bounds().hi).chain(origin).fold(0.0, |far, x| x.abs().max(far));
        let margin = slack + 32.0 * f64::EPSILON * far;
        self.tree.visit(&|bounds| !within(bounds, margin).is_empty(), &mut |number| {
            let corners = self.triangles[number].map(|corner| less(corner, 1.0, origin));
            crossings.extend(self.shells.get(number).and_then(|&shell| Some((crossing(corners, step)?, shell))));
            let near = contact(corners, step, slack).intersect(within(&bounds_of(&self.triangles[number]), slack));
            touching.extend((!near.is_empty()).then_some(near));
        });
        (crossings, touching)
    }
}

/// Where the line from zero along `step` passes through a triangle.
fn crossing(corners: Triangle, step: [f64; 3]) -> Option<f64> {
    // A shear makes the line an axis. It moves a vertex the same way in every triangle that has it.
    let main = (0..3).max_by(|&a, &b| step[a].abs().total_cmp(&step[b].abs()))?;
    let seen: [[f64; 2]; 3] = corners
        .map(|corner| [1, 2].map(|by| (main + by) % 3).map(|a| corner[a] - corner[main] * (step[a] / step[main])));
    let sides: [(f64, f64); 3] = from_fn(|opposite| {
        let a = seen[(opposite + 1) % 3];
        let b = seen[(opposite + 2) % 3];
        // Kahan's determinant, whose sign is exact.
        let product = a[1] * b[0];
        let area = a[0].mul_add(b[1], -product) - a[1].mul_add(b[0], -product);
        (area, [area, a[1] - b[1], b[0] - a[0]].into_iter().find(|&term| term != 0.0).map_or(0.0, f64::signum))
    });
    let total: f64 = sides.iter().map(|side| side.0).sum();
    let depth = || {
        corners[0][main] + (1..3).map(|at| sides[at].0 / total * (corners[at][main] - corners[0][main])).sum::<f64>()
    };
    (total != 0.0 && sides.iter().all(|side| side.1 == sides[0].1)).then(|| depth() / step[main])
}

/// Where that line is in the triangle's plane and within its sides, give or take `slack`.
fn contact(corners: Triangle, step: [f64; 3], slack: f64) -> Span {
    let sides: Triangle = from_fn(|at| less(corners[(at + 1) % 3], 1.0, corners[at]));
    let normal = cross(sides[0], sides[1]);
    // A facet with no area has no plane, and its neighbours cover it.
    if dot(normal, normal) <= 1e-26 * dot(sides[0], sides[0]) * dot(sides[1], sides[1]) {
        return Span::NOTHING;
    }
    let normal = unit(normal).0;
    (0..3).fold(slab(-dot(corners[0], normal), dot(step, normal), -slack, slack), |span, at| {
        let outward = unit(cross(sides[at], normal)).0;
        span.intersect(slab(-dot(corners[at], outward), dot(step, outward), f64::NEG_INFINITY, slack))
    })
}
