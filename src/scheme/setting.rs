//! What the set-up of every grid works from.

use super::Share;
use super::medium::{Medium, Shares};
use super::operator::Operator;
use crate::error::Result;
use crate::field::Place;
use crate::mesh::{Direction, Lattice, Point, Region};
use crate::problem::{Material, Problem, WallKind};
use crate::runtime::Team;

pub(super) struct Setting<'a> {
    pub team: &'a Team,
    pub problem: &'a Problem,
    /// `None` if the coefficients are constant. An axisymmetric mesh has one in any case.
    pub material: Option<Material>,
    /// On several ranks, where this one samples the coefficients.
    pub places: Vec<Place>,
}

/// A grid's medium, and the points of the next finer grid that are not interpolated linearly from it.
pub(super) type Media = (Option<Medium>, Vec<(Point, Shares)>);

impl Setting<'_> {
    /// The permittivity that the coefficients are multiples of, unless it is the problem's constant.
    pub(super) fn reference(&self) -> Option<f64> {
        self.material.as_ref().filter(|_| self.problem.has_dielectrics()).map(|material| material.reference)
    }

    /// The walls that hold the potential.
    pub(super) fn is_grounded(&self, lattice: &Lattice) -> [bool; 6] {
        let mut walls = Direction::all().map(|way| self.problem.wall(lattice, way));
        std::array::from_fn(|_| walls.next().flatten().is_some_and(|wall| wall.kind == WallKind::Dirichlet))
    }

    /// The medium on the points of a tier.
    pub(super) fn sample(&self, lattice: Lattice, points: &Region) -> Result<Option<Medium>> {
        self.material.as_ref().map(|material| Medium::sample(material, lattice, points.clone())).transpose()
    }

    /// Has the `covered` points of a tier conduct as the finer ones do, since they may miss a thin layer.
    pub(super) fn follow(
        &self,
        mut own: Option<Medium>,
        finer: Option<&Operator>,
        (covered, share): (&Region, Option<&Share>),
    ) -> Result<Media> {
        let finer = finer.and_then(|finer| finer.hints.medium.as_ref());
        let Some((medium, finer)) = own.as_mut().zip(finer) else { return Ok((own, Vec::new())) };
        if !self.team.ranks.any(!finer.rough.is_empty())? {
            return Ok((own, Vec::new()));
        }
        let (coarsened, uneven) = self.coarsen_medium(finer, *medium.lattice(), (covered, share))?;
        coarsened.inspect(|coarsened| medium.adopt(coarsened, covered));
        Ok((own, uneven))
    }

    /// The medium on the points of a coarser copy of a grid.
    pub(super) fn coarsen(
        &self,
        finer: &Operator,
        lattice: Lattice,
        points: (&Region, Option<&Share>),
    ) -> Result<Media> {
        finer.hints.medium.as_ref().map_or(Ok(Media::default()), |finer| self.coarsen_medium(finer, lattice, points))
    }

    fn coarsen_medium(
        &self,
        finer: &Medium,
        lattice: Lattice,
        (points, share): (&Region, Option<&Share>),
    ) -> Result<Media> {
        let is_grounded = self.is_grounded(finer.lattice());
        let uneven = finer.uneven_shares(self.team, &lattice, is_grounded);
        let mut medium = finer.coarsen(self.team, (lattice, points.clone()), &uneven, is_grounded)?;
        share.map_or(Ok(()), |share| medium.complete(share))?;
        Ok((Some(medium), uneven))
    }
}
