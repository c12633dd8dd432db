//! Shapes: checked descriptions of solids, and their combinations.

use std::slice::from_ref;
use std::sync::Arc;

use super::affine::Affine;
use super::facets::Facets;
use super::line_segment::{LineSegment, Span, less, unit};
use super::primitives::Primitive;
use super::profile::Profile;
use super::{Function, level_set};
use crate::error::{Result, ensure};
use crate::mesh::{Bounds, BoxTree, finite_vector};
use crate::runtime::float_env;

/// How deeply shapes may be built from shapes. Queries recurse, on the host's stack.
const MAX_NESTING: usize = 256;

/// A part counts as often as a query asks it.
const MAX_PARTS: usize = 1 << 25;

/// Lengths beyond this would overflow when squared.
pub(super) const MAX_LENGTH: f64 = 1e100;

/// A solid, surface included. It never changes, and clones share it.
#[derive(Clone, Debug)]
pub struct Shape(Arc<Node>);

#[derive(Debug)]
struct Node {
    dim: usize,
    nesting: usize,
    size: usize,
    has_callbacks: bool,
    bounds: Bounds,
    solid: Solid,
}

#[derive(Debug)]
pub(super) enum Solid {
    Primitive(Primitive),
    LevelSet(Function),
    Complement(Shape),
    Union(Vec<Shape>, BoxTree),
    Intersection([Shape; 2]),
    Difference([Shape; 2]),
    Moved(Shape, Box<Affine>),
    /// A shape in (x, y), for all z.
    Prism(Shape),
    Profile(Profile),
    Facets(Facets),
}

impl Shape {
    /// A ball in 3D, a disc in 2D, an interval in 1D.
    pub fn sphere(centre: &[f64], radius: f64) -> Result<Self> {
        let _env = float_env::enter();
        let dim = centre.len();
        Self::new(
            dim,
            Solid::Primitive(Primitive::Sphere {
                centre: position("centre", centre, dim)?,
                radius: positive("radius", radius)?,
            }),
        )
    }

    /// The box from `lo` to `hi`. It may have no thickness, and may be unbounded.
    pub fn cuboid(lo: &[f64], hi: &[f64]) -> Result<Self> {
        let _env = float_env::enter();
        let dim = lo.len();
        let corner = |name, at: &[f64]| {
            finite_vector(name, &at.iter().map(|x| x.clamp(-MAX_LENGTH, MAX_LENGTH)).collect::<Vec<_>>(), dim)
        };
        let cuboid = Primitive::Box { lo: corner("lo", lo)?, hi: corner("hi", hi)? };
        ensure!((0..dim).all(|a| lo[a] <= hi[a]), Argument, "hi is {hi:?}; no entry may be below lo, which is {lo:?}");
        Self::new(dim, Solid::Primitive(cuboid))
    }

    /// The cylinder with flat ends whose axis runs from `start` to `end`; in 2D, a rectangle of width `2 * radius`.
    pub fn cylinder(start: &[f64], end: &[f64], radius: f64) -> Result<Self> {
        let _env = float_env::enter();
        let dim = start.len();
        let base = position("start", start, dim)?;
        let top = position("end", end, dim)?;
        ensure!(base != top, Argument, "start and end are both {start:?}; a cylinder needs a length");
        let (axis, length) = unit(less(top, 1.0, base));
        Self::new(
            dim,
            Solid::Primitive(Primitive::Cylinder { base, axis, length, radius: positive("radius", radius)? }),
        )
    }

    /// Everything behind the plane through `point`: `normal` points out of the solid.
    pub fn half_space(point: &[f64], normal: &[f64]) -> Result<Self> {
        let _env = float_env::enter();
        let dim = point.len();
        let point = position("point", point, dim)?;
        let direction = finite_vector("normal", normal, dim)?;
        ensure!(direction != [0.0; 3], Argument, "normal is {normal:?}; it must point out of the solid");
        Self::new(dim, Solid::Primitive(Primitive::HalfSpace { point, normal: unit(direction).0 }))
    }

    /// Where `function` is at most zero.
    ///
    /// It is sampled along grid lines. A feature thinner than a cell is found if the function falls towards it, as a
    /// distance does.
    pub fn level_set(dim: usize, function: impl Fn(&[f64]) -> f64 + Send + Sync + 'static) -> Result<Self> {
        ensure!((1..=3).contains(&dim), Argument, "the dimension is {dim}; it must be 1, 2 or 3");
        Self::new(dim, Solid::LevelSet(Function::new(function)))
    }

    /// Everything outside this shape, and its surface: a pipe from a cylinder, or a cavity from a sphere.
    pub fn complement(&self) -> Result<Self> {
        Self::new(self.dim(), Solid::Complement(self.clone()))
    }

    /// The number of dimensions: 1, 2 or 3.
    pub fn dim(&self) -> usize {
        self.0.dim
    }

    /// The lowest and the highest corner of a box that holds the shape. They may be infinite.
    pub fn extent(&self) -> [Vec<f64>; 2] {
        [self.0.bounds.lo, self.0.bounds.hi].map(|corner| corner[..self.dim()].to_vec())
    }

    /// Everything that is in any of the parts, which have `dim` dimensions.
    pub(crate) fn union_of(dim: usize, parts: Vec<Self>) -> Result<Self> {
        let tree: BoxTree = parts.iter().map(Self::bounds).collect();
        Self::new(dim, Solid::Union(parts, tree))
    }

    /// Whether the two are clones of one shape.
    pub(crate) fn is(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.0, &other.0)
    }

    /// Whether a query calls the host.
    pub(crate) fn has_callbacks(&self) -> bool {
        self.0.has_callbacks
    }

    pub(crate) fn bounds(&self) -> Bounds {
        self.0.bounds
    }

    /// Whether its cross-section is known to be the same everywhere between two coordinates along an axis.
    pub(crate) fn is_uniform_along(&self, axis: usize, [from, to]: [f64; 2]) -> bool {
        let Bounds { lo, hi } = self.0.bounds;
        let are_uniform = |parts: &[Self]| parts.iter().all(|part| part.is_uniform_along(axis, [from, to]));
        let covers = |lo: f64, hi: f64| lo <= from && to <= hi;
        match &self.0.solid {
            _ if hi[axis] < from || to < lo[axis] => true,
            Solid::Primitive(Primitive::Box { .. }) => covers(lo[axis], hi[axis]),
            Solid::Primitive(Primitive::HalfSpace { normal, .. }) => normal[axis] == 0.0,
            Solid::Primitive(Primitive::Cylinder { base, axis: along, length, .. }) => {
                let top = base[axis] + length * along[axis];
                (0..3).all(|a| a == axis || along[a] == 0.0) && covers(top.min(base[axis]), top.max(base[axis]))
            }
            Solid::Complement(of) => are_uniform(from_ref(of)),
            Solid::Union(parts, _) => are_uniform(parts),
            Solid::Intersection(parts) | Solid::Difference(parts) => are_uniform(parts),
            Solid::Moved(of, by) => {
                by.undo_slab(axis, [from, to]).is_some_and(|(axis, ends)| of.is_uniform_along(axis, ends))
            }
            Solid::Prism(_) => axis == 2,
            _ => false,
        }
    }

    /// Whether a position is inside the solid or on its surface.
    pub(crate) fn contains(&self, origin: [f64; 3]) -> Result<bool> {
        let slack = origin.map(|x| f64::EPSILON * x.abs());
        Ok(!self.spans(&LineSegment { origin, step: [0.0; 3], steps: 1, slack })?.is_empty())
    }

    /// A shape of two dimensions, for all z.
    pub(crate) fn prism(&self) -> Result<Self> {
        Self::new(3, Solid::Prism(self.clone()))
    }

    /// The parts of the segment inside the solid, sorted and disjoint.
    pub(crate) fn spans(&self, segment: &LineSegment) -> Result<Vec<Span>> {
        Ok(match &self.0.solid {
            Solid::Primitive(primitive) => {
                Vec::from_iter(Some(primitive.span(segment)).filter(|span| !span.is_empty()))
            }
            _ if !self.0.bounds.grow([segment.widest_slack().abs(); 3]).meets(&segment.bounds()) => Vec::new(),
            Solid::Profile(profile) => profile.spans(segment),
            Solid::Facets(facets) => facets.spans(segment),
            Solid::Moved(of, by) => of.spans(&by.undo(segment))?,
            Solid::Prism(base) => {
                let [origin, step, slack] = [segment.origin, segment.step, segment.slack].map(|[x, y, _]| [x, y, 0.0]);
                base.spans(&LineSegment { origin, step, slack, ..*segment })?
            }
            Solid::Intersection([first, second]) => Span::common(&first.spans(segment)?, &second.spans(segment)?),
            Solid::Difference([whole, holes]) => whole.spans_without(holes, segment)?,
            Solid::LevelSet(function) => level_set::spans(function, self.dim(), segment)?,
            Solid::Complement(of) => {
                let reversed = LineSegment { slack: segment.slack.map(|slack| -slack), ..*segment };
                segment.whole().without(&of.spans(&reversed)?)
            }
            Solid::Union(parts, tree) => {
                let mut spans = Vec::new();
                for part in tree.meeting(&segment.bounds()) {
                    spans.extend(parts[part].spans(segment)?);
                }
                Span::unite(spans)
            }
        })
    }

    /// The walls of the holes belong to the solid, but no film is left where they lie in this shape's own surface.
    fn spans_without(&self, holes: &Self, segment: &LineSegment) -> Result<Vec<Span>> {
        let by = |factor: f64| LineSegment { slack: segment.slack.map(|slack| factor * slack.abs()), ..*segment };
        // What is taken away continues beyond the ends of the segment.
        let endless = |spans: Vec<Span>| {
            let end = |t: f64, beyond: f64| if t == beyond.clamp(0.0, segment.whole().to) { beyond } else { t };
            Vec::from_iter(
                spans
                    .iter()
                    .map(|span| Span { from: end(span.from, f64::NEG_INFINITY), to: end(span.to, f64::INFINITY) }),
            )
        };
        let kept = self.spans(segment)?;
        let wide = endless(holes.spans(&by(2.0))?);
        if kept.is_empty() || wide.is_empty() || segment.widest_slack() < 0.0 {
            return Ok(Span::subtract(&kept, &wide));
        }
        let mouths = Span::subtract(&wide, &endless(self.spans(&by(-2.0))?));
        let gone = Span::unite([mouths, endless(holes.spans(&by(-1.0))?)].concat());
        Ok(by(4.0).with_slack(Span::subtract(&kept, &gone)))
    }

    pub(super) fn solid(&self) -> &Solid {
        &self.0.solid
    }

    pub(super) fn new(dim: usize, solid: Solid) -> Result<Self> {
        let _env = float_env::enter();
        let (bounds, parts): (Bounds, &[Self]) = match &solid {
            Solid::Primitive(primitive) => (primitive.bounds(), &[]),
            Solid::Profile(profile) => (profile.bounds(), &[]),
            Solid::Facets(facets) => (facets.bounds(), &[]),
            Solid::LevelSet(_) => (Bounds::EVERYTHING, &[]),
            Solid::Complement(of) => (Bounds::EVERYTHING, from_ref(of)),
            Solid::Prism(base) => (base.bounds().grow([0.0, 0.0, f64::INFINITY]), from_ref(base)),
            Solid::Moved(of, by) => (by.bounds(of.bounds()), from_ref(of)),
            Solid::Union(parts, tree) => (tree.bounds(), parts),
            Solid::Intersection(parts) => (parts[0].bounds().common(parts[1].bounds()), parts),
            Solid::Difference(parts) => (parts[0].bounds(), parts),
        };
        let nesting = parts.iter().map(|part| part.0.nesting + 1).max().unwrap_or(0);
        ensure!(nesting <= MAX_NESTING, Argument, "shapes are nested {nesting} deep, and the limit is {MAX_NESTING}");
        let uses = if matches!(solid, Solid::Difference(_)) { 2 } else { 1 };
        let size = 1 + uses * parts.iter().map(|part| part.0.size).sum::<usize>();
        ensure!(size <= MAX_PARTS, Argument, "the shape would have {size} parts, and the limit is {MAX_PARTS}");
        let has_callbacks = matches!(solid, Solid::LevelSet(_)) || parts.iter().any(Self::has_callbacks);
        Ok(Self(Arc::new(Node { dim, nesting, size, has_callbacks, bounds, solid })))
    }
}

pub(super) fn position(name: &str, values: &[f64], dim: usize) -> Result<[f64; 3]> {
    let position = finite_vector(name, values, dim)?;
    ensure!(
        position.iter().all(|x| x.abs() <= MAX_LENGTH),
        Argument,
        "{name} is {values:?}; the limit is {MAX_LENGTH:e}"
    );
    Ok(position)
}

pub(super) fn positive(name: &str, radius: f64) -> Result<f64> {
    ensure!(
        radius > 0.0 && radius <= MAX_LENGTH,
        Argument,
        "{name} is {radius:?}; it must be above 0, and at most {MAX_LENGTH:e}"
    );
    Ok(radius)
}

#[cfg(test)]
mod tests {
    use super::*;
    use proptest::prelude::*;

    type Distance = fn(&[f64]) -> f64;

    /// Each kind of shape, with a function that is negative exactly inside it.
    fn shapes() -> Vec<(Shape, Distance)> {
        let cylinder = |x: &[f64]| {
            let along = 0.6 * x[0] + 0.8 * x[2];
            let across = (x[0] * x[0] + x[1] * x[1] + x[2] * x[2] - along * along).max(0.0).sqrt();
            (across - 0.3).max(-along).max(along - 1.0)
        };
        vec![
            (Shape::sphere(&[0.1, 0.0, 0.2], 0.7).unwrap(), |x| (x[0] - 0.1).hypot(x[1]).hypot(x[2] - 0.2) - 0.7),
            (Shape::cuboid(&[-0.5; 3], &[0.5; 3]).unwrap(), |x| x[0].abs().max(x[1].abs()).max(x[2].abs()) - 0.5),
            (Shape::cylinder(&[0.0; 3], &[0.6, 0.0, 0.8], 0.3).unwrap(), cylinder),
            (Shape::half_space(&[0.1, 0.0, 0.0], &[2.0, -1.0, 0.0]).unwrap(), |x| 2.0 * (x[0] - 0.1) - x[1]),
        ]
    }

    fn segment(origin: [f64; 3], step: [f64; 3], steps: usize) -> LineSegment {
        LineSegment { origin, step, steps, slack: [1e-15; 3] }
    }

    proptest! {
        #![proptest_config(crate::seeded(200))]

        #[test]
        fn spans_are_where_the_distance_is_negative(
            origin in prop::array::uniform3(-1.0..1.0),
            step in prop::array::uniform3(prop_oneof![Just(0.0), -0.1..0.1]),
        ) {
            let segment = segment(origin, step, 20);
            for (shape, distance) in shapes() {
                let outside = shape.complement().unwrap();
                for (shape, sign) in [(shape, 1.0), (outside, -1.0)] {
                    let spans = shape.spans(&segment).unwrap();
                    for t in (0..=200).map(|at| f64::from(at) / 10.0) {
                        let inside = spans.iter().any(|span| (span.from..=span.to).contains(&t));
                        prop_assert_eq!(inside, sign * distance(&segment.at(t)) < 0.0);
                    }
                    let ends = spans.iter().flat_map(|span| [span.from, span.to]).filter(|&t| t > 0.0 && t < 20.0);
                    prop_assert!(ends.into_iter().all(|t| distance(&segment.at(t)).abs() < 1e-13));
                }
            }
        }
    }

    #[test]
    fn a_level_set_finds_plates_gaps_and_jumps_between_its_samples() {
        let line = segment([0.0; 3], [0.125, 0.0, 0.0], 8);
        let ends = |function: fn(&[f64]) -> f64| -> Vec<f64> {
            let spans = Shape::level_set(1, function).unwrap().spans(&line).unwrap();
            spans.iter().flat_map(|span| [span.from / 8.0, span.to / 8.0]).collect()
        };
        let close = |found: Vec<f64>, exact: &[f64]| {
            found.len() == exact.len() && found.iter().zip(exact).all(|(a, b)| (a - b).abs() < 1e-14)
        };
        assert!(close(ends(|x| (x[0] - 0.55).abs() - 1e-4), &[0.5499, 0.5501]));
        assert!(close(ends(|x| 1e-4 - (x[0] - 0.05).abs()), &[0.0, 0.0499, 0.0501, 1.0]));
        assert!(close(ends(|x| (x[0] - 0.3) * (x[0] - 0.31)), &[0.3, 0.31]));
        assert!(close(ends(|x| if x[0] < 0.7 { 1.0 } else { -1e9 }), &[0.7, 1.0]));
    }
}
