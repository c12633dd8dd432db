//! Shapes made from shapes, from figures in a plane, and from triangles.

use std::path::Path;

use super::affine::Affine;
use super::facets::{Facets, Triangle};
use super::line_segment::{less, unit};
use super::profile::Profile;
use super::shape::{MAX_LENGTH, Shape, Solid, position, positive};
use super::stl::{self, MAX_FACETS};
use crate::error::{Error, ErrorKind, Result, ensure};
use crate::runtime::{float_env, probe_memory};

const MAX_CORNERS: usize = 100_000;

/// Coordinates of triangles beyond this would overflow in their fourth power.
const MAX_VERTEX: f64 = 1e70;

/// What triangles describe.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Surface {
    /// The solid that they enclose. They must be closed.
    Closed,
    /// A sheet of no thickness.
    Sheet,
}

impl Shape {
    /// The cone with flat ends whose axis runs from `start` to `end`, with a radius at each. One of them may be zero.
    pub fn cone(start: &[f64], end: &[f64], start_radius: f64, end_radius: f64) -> Result<Self> {
        let _env = float_env::enter();
        let base = position("start", start, 3)?;
        let top = position("end", end, 3)?;
        ensure!(base != top, Argument, "start and end are both {start:?}; a cone needs a length");
        ensure!(
            start_radius >= 0.0 && end_radius >= 0.0,
            Argument,
            "start_radius and end_radius are {start_radius:?} and {end_radius:?}; neither may be negative"
        );
        positive("the larger radius", start_radius.max(end_radius))?;
        let (axis, length) = unit(less(top, 1.0, base));
        Self::revolved(&[[0.0, 0.0], [start_radius, 0.0], [end_radius, length], [0.0, length]])?
            .moved(Affine::along(base, axis))
    }

    /// The torus about an axis through `centre`, whose tube of radius `minor` is `major` from that axis.
    pub fn torus(centre: &[f64], axis: &[f64], major: f64, minor: f64) -> Result<Self> {
        let _env = float_env::enter();
        let centre = position("centre", centre, 3)?;
        let axis = direction(axis)?;
        ensure!(
            positive("minor", minor)? <= positive("major", major)?,
            Argument,
            "minor is {minor:?}; it must be at most major, which is {major:?}"
        );
        Self::new(3, Solid::Profile(Profile::Torus { major, minor }))?.moved(Affine::along(centre, axis))
    }

    /// The polygon with these corners, either way round, in 2D.
    pub fn polygon(corners: &[[f64; 2]]) -> Result<Self> {
        let _env = float_env::enter();
        Self::new(2, Solid::Profile(Profile::Polygon(checked(corners)?)))
    }

    /// The polygon with these corners in (x, y), from `lo` to `hi` along z.
    pub fn extruded(corners: &[[f64; 2]], lo: f64, hi: f64) -> Result<Self> {
        let _env = float_env::enter();
        ensure!(lo <= hi, Argument, "hi is {hi:?}; it must not be below lo, which is {lo:?}");
        let slab = Self::cuboid(&[-MAX_LENGTH, -MAX_LENGTH, lo], &[MAX_LENGTH, MAX_LENGTH, hi])?;
        slab.intersection(&Self::polygon(corners)?.prism()?)
    }

    /// The polygon with these corners in (r, z), turned about the z axis.
    pub fn revolved(corners: &[[f64; 2]]) -> Result<Self> {
        let _env = float_env::enter();
        let corners = checked(corners)?;
        if let Some(at) = corners.iter().position(|corner| corner[0] < 0.0) {
            ensure!(false, Argument, "corner {at} is {:?}; its radius must not be negative", corners[at]);
        }
        Self::new(3, Solid::Profile(Profile::Revolved(corners)))
    }

    /// The solid or the sheet that some triangles make. They may face either way.
    pub fn triangles(triangles: &[[[f64; 3]; 3]], surface: Surface) -> Result<Self> {
        let _env = float_env::enter();
        check_facet_count(triangles.len())?;
        Self::of_facets(triangles.to_vec(), &[], surface, 1.0)
    }

    /// The solid in an STL file, binary or ASCII, with its coordinates times `scale`: 1e-3 turns millimetres into
    /// metres.
    pub fn read_stl(path: impl AsRef<Path>, scale: f64) -> Result<Self> {
        Self::read_stl_part(path, scale, None, Surface::Closed)
    }

    /// Reads an STL file as [`read_stl`](Self::read_stl) does, but only its solids of one name, or as a sheet.
    pub fn read_stl_part(path: impl AsRef<Path>, scale: f64, name: Option<&str>, surface: Surface) -> Result<Self> {
        let _env = float_env::enter();
        ensure!(scale > 0.0 && scale.is_finite(), Argument, "scale is {scale:?}; it must be above 0, and finite");
        let shape = stl::read(path.as_ref()).and_then(|model| {
            let model = if let Some(name) = name { model.named(name)? } else { model };
            check_facet_count(model.triangles.len())?;
            Self::of_facets(model.triangles, &Vec::from_iter(model.solids.iter().map(|solid| solid.1)), surface, scale)
        });
        shape.map_err(|error| {
            let kind = if error.kind() == ErrorKind::OutOfMemory { error.kind() } else { ErrorKind::File };
            Error::new(kind, format!("the STL file \"{}\": {error}", path.as_ref().display()))
        })
    }

    fn of_facets(mut triangles: Vec<Triangle>, parts: &[usize], surface: Surface, scale: f64) -> Result<Self> {
        for (at, triangle) in triangles.iter_mut().enumerate() {
            *triangle = triangle.map(|corner| corner.map(|x| scale * x));
            let is_good = triangle.as_flattened().iter().all(|x| x.abs() <= MAX_VERTEX);
            ensure!(
                is_good,
                Argument,
                "triangle {at} is {triangle:?}; each coordinate must be finite, and at most {MAX_VERTEX:e}"
            );
        }
        let facets = match surface {
            Surface::Sheet => Facets::sheet(triangles),
            Surface::Closed => Facets::solid(triangles, parts).map_err(|opening| {
                let [from, to] = opening.first.map(|end| end.map(|x| (x / scale) as f32));
                crate::error::error!(
                    Argument,
                    "the surface is not closed: {} edges are open, the first from {from:?} to {to:?}; mend it, or ask for a sheet",
                    opening.edges
                )
            })?,
        };
        Self::new(3, Solid::Facets(facets))
    }

    /// Everything that is in either shape.
    pub fn union(&self, other: &Self) -> Result<Self> {
        let _env = float_env::enter();
        self.check_dim(other)?;
        Self::union_of(self.dim(), [self.parts(), other.parts()].concat())
    }

    /// Everything that is in both.
    pub fn intersection(&self, other: &Self) -> Result<Self> {
        self.check_dim(other).and_then(|()| Self::new(self.dim(), Solid::Intersection([self.clone(), other.clone()])))
    }

    /// This shape without another. A hole that is just as deep as a plate goes through it.
    pub fn difference(&self, other: &Self) -> Result<Self> {
        self.check_dim(other)?;
        // Many holes in turn must not count as deep nesting.
        let parts = match self.solid() {
            Solid::Difference([whole, holes]) => [whole.clone(), holes.union(other)?],
            _ => [self.clone(), other.clone()],
        };
        Self::new(self.dim(), Solid::Difference(parts))
    }

    /// This shape moved by a vector.
    pub fn translate(&self, by: &[f64]) -> Result<Self> {
        let _env = float_env::enter();
        self.moved(Affine::translation(position("by", by, self.dim())?))
    }

    /// This shape turned by `angle` radians, anticlockwise about an `axis` through `centre`. In 2D the axis is not
    /// read.
    pub fn rotate(&self, centre: &[f64], axis: &[f64], angle: f64) -> Result<Self> {
        let _env = float_env::enter();
        ensure!(self.dim() > 1, Unsupported, "a shape in one dimension cannot be turned; scale it by -1 to mirror it");
        ensure!(angle.is_finite(), Argument, "angle is {angle}; it must be finite");
        let axis = if self.dim() == 2 { [0.0, 0.0, 1.0] } else { direction(axis)? };
        self.moved(Affine::rotation(position("centre", centre, self.dim())?, axis, angle))
    }

    /// This shape scaled about the origin by a factor on each axis. A negative one mirrors it.
    pub fn scale(&self, factors: &[f64]) -> Result<Self> {
        let _env = float_env::enter();
        let mut all = position("factors", factors, self.dim())?;
        all[self.dim()..].fill(1.0);
        ensure!(
            all.iter().all(|x| (1e-50..=1e50).contains(&x.abs())),
            Argument,
            "factors is {factors:?}; each must have a magnitude from 1e-50 to 1e50"
        );
        self.moved(Affine::scaling(all))
    }

    fn moved(&self, by: Affine) -> Result<Self> {
        Self::new(self.dim(), Solid::Moved(self.clone(), Box::new(by)))
    }

    /// What this is the union of. Unions are kept flat up to a size, so that a chain of them is neither deep nor slow.
    fn parts(&self) -> Vec<Self> {
        const FLAT: usize = 1024;
        match self.solid() {
            Solid::Union(parts, _) if parts.len() < FLAT => parts.clone(),
            _ => vec![self.clone()],
        }
    }

    fn check_dim(&self, other: &Self) -> Result<()> {
        ensure!(
            self.dim() == other.dim(),
            Argument,
            "the shapes have {} and {} dimensions; they must agree",
            self.dim(),
            other.dim()
        );
        Ok(())
    }
}

pub(crate) fn check_facet_count(count: usize) -> Result<()> {
    ensure!(
        (1..=MAX_FACETS).contains(&count),
        Argument,
        "there are {count} triangles; there must be from 1 to {MAX_FACETS}"
    );
    probe_memory(400.0 * count as f64)
}

pub(crate) fn check_corner_count(count: usize) -> Result<()> {
    ensure!(
        (3..=MAX_CORNERS).contains(&count),
        Argument,
        "there are {count} corners; there must be from 3 to {MAX_CORNERS}"
    );
    Ok(())
}

fn checked(corners: &[[f64; 2]]) -> Result<Vec<[f64; 2]>> {
    check_corner_count(corners.len())?;
    corners
        .iter()
        .enumerate()
        .map(|(at, corner)| position(&format!("corner {at}"), corner, 2).map(|_| *corner))
        .collect()
}

fn direction(axis: &[f64]) -> Result<[f64; 3]> {
    let vector = position("axis", axis, 3)?;
    ensure!(vector != [0.0; 3], Argument, "axis is {axis:?}; it must have a direction");
    Ok(unit(vector).0)
}
