//! What the set-up of every grid works from.

use crate::error::Result;
use crate::field::Place;
use crate::mesh::{Direction, Lattice, Point, Region};
use crate::operator::{FaceCoefficients, Operator, ParentWeights};
use crate::parallel::Subdomain;
use crate::problem::{Material, Problem, WallKind};
use crate::runtime::Team;

pub(crate) struct SetupContext<'a> {
    pub team: &'a Team,
    pub problem: &'a Problem,
    /// `None` if the coefficients are constant. An axisymmetric mesh has one in any case.
    pub material: Option<Material>,
    /// On several ranks, where this one samples the coefficients.
    pub places: Vec<Place>,
}

/// A grid's medium, and the points of the next finer grid that are not interpolated linearly from it.
pub(crate) type Media = (Option<FaceCoefficients>, Vec<(Point, ParentWeights)>);

impl SetupContext<'_> {
    /// The permittivity that the coefficients are multiples of, unless it is the problem's constant.
    pub(crate) fn reference(&self) -> Option<f64> {
        self.material.as_ref().filter(|_| self.problem.has_dielectrics()).map(|material| material.reference)
    }

    /// The walls that hold the potential.
    pub(crate) fn is_dirichlet(&self, lattice: &Lattice) -> [bool; 6] {
        let mut walls = Direction::all().map(|way| self.problem.wall(lattice, way));
        std::array::from_fn(|_| walls.next().flatten().is_some_and(|wall| wall.kind == WallKind::Dirichlet))
    }

    /// The medium on the points of a multigrid level.
    pub(crate) fn sample(&self, lattice: Lattice, points: &Region) -> Result<Option<FaceCoefficients>> {
        self.material.as_ref().map(|material| FaceCoefficients::sample(material, lattice, points.clone())).transpose()
    }

    /// Has the `covered` points of a multigrid level conduct as the finer ones do, since they may miss a thin layer.
    pub(crate) fn follow(
        &self,
        mut own: Option<FaceCoefficients>,
        finer: Option<&Operator>,
        (covered, share): (&Region, Option<&Subdomain>),
    ) -> Result<Media> {
        let finer = finer.and_then(|finer| finer.hints.coefficients.as_ref());
        let Some((coefficients, finer)) = own.as_mut().zip(finer) else { return Ok((own, Vec::new())) };
        if !self.team.ranks.any(!finer.rough.is_empty())? {
            return Ok((own, Vec::new()));
        }
        let (coarsened, operator_dependent) = self.coarsen_medium(finer, *coefficients.lattice(), (covered, share))?;
        coarsened.inspect(|coarsened| coefficients.adopt(coarsened, covered));
        Ok((own, operator_dependent))
    }

    /// The medium on the points of a coarser copy of a grid.
    pub(crate) fn coarsen(
        &self,
        finer: &Operator,
        lattice: Lattice,
        points: (&Region, Option<&Subdomain>),
    ) -> Result<Media> {
        finer
            .hints
            .coefficients
            .as_ref()
            .map_or(Ok(Media::default()), |finer| self.coarsen_medium(finer, lattice, points))
    }

    fn coarsen_medium(
        &self,
        finer: &FaceCoefficients,
        lattice: Lattice,
        (points, share): (&Region, Option<&Subdomain>),
    ) -> Result<Media> {
        let is_dirichlet = self.is_dirichlet(finer.lattice());
        let operator_dependent = finer.operator_dependent_weights(self.team, &lattice, is_dirichlet);
        let mut coefficients =
            finer.coarsen(self.team, (lattice, points.clone()), &operator_dependent, is_dirichlet)?;
        share.map_or(Ok(()), |share| coefficients.complete(share))?;
        Ok((Some(coefficients), operator_dependent))
    }
}
