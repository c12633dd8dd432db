//! What the set-up of every grid works from.

use crate::error::Result;
use crate::field::SampledSpace;
use crate::mesh::{Direction, Lattice, Region};
use crate::operator::{FaceCoefficients, Operator, Permittivity};
use crate::parallel::Subdomain;
use crate::problem::{Material, Problem, WallKind};
use crate::runtime::{Phase, Team, profile};

pub(crate) struct SetupContext<'a> {
    pub team: &'a Team,
    pub problem: &'a Problem,
    /// `None` if the coefficients are constant. An axisymmetric mesh has one in any case.
    pub material: Option<Material>,
    /// On several ranks, where this one samples the coefficients.
    pub places: Vec<SampledSpace>,
}

impl SetupContext<'_> {
    /// The permittivity that the coefficients are multiples of, unless it is the problem's constant.
    pub(crate) fn reference(&self) -> Option<f64> {
        self.material.as_ref().filter(|_| self.problem.has_dielectrics()).map(|material| material.reference)
    }

    /// For each direction, whether the wall there is a Dirichlet one.
    pub(crate) fn is_dirichlet(&self, lattice: &Lattice) -> [bool; 6] {
        Direction::each(|way| self.problem.wall(lattice, way).is_some_and(|wall| wall.kind == WallKind::Dirichlet))
    }

    /// The face coefficients on the points of a multigrid level.
    pub(crate) fn sample(&self, lattice: Lattice, points: &Region) -> Result<Option<FaceCoefficients>> {
        self.material.as_ref().map(|material| FaceCoefficients::sample(material, lattice, points.clone())).transpose()
    }

    /// Replaces the `sampled` coefficients of a level's `covered` points by those coarsened from the `finer` level,
    /// since the samples may miss a thin layer. Collective.
    pub(crate) fn follow_finer(
        &self,
        mut sampled: Option<FaceCoefficients>,
        finer: Option<&Operator>,
        covered: &Region,
        subdomain: Option<&Subdomain>,
    ) -> Result<Permittivity> {
        let mut operator_dependent = Vec::new();
        if let Some(coefficients) = &mut sampled
            && let Some(finer) = finer
            && let Some(fine) = &finer.permittivity.coefficients
            && self.team.ranks.any(!fine.rough.is_empty())?
        {
            let coarsened = self.coarsen(finer, *coefficients.lattice(), covered, subdomain)?;
            coarsened.coefficients.inspect(|coarsened| coefficients.adopt(coarsened, covered));
            operator_dependent = coarsened.operator_dependent;
        }
        Ok(Permittivity { coefficients: sampled, operator_dependent })
    }

    /// The permittivity on some points of a coarser lattice than a grid's. With a `subdomain`, the call is collective.
    pub(crate) fn coarsen(
        &self,
        finer: &Operator,
        lattice: Lattice,
        points: &Region,
        subdomain: Option<&Subdomain>,
    ) -> Result<Permittivity> {
        let Some(finer) = &finer.permittivity.coefficients else { return Ok(Permittivity::default()) };
        let _timer = profile::time(Phase::SetupCoefficients);
        let is_dirichlet = self.is_dirichlet(finer.lattice());
        let operator_dependent = finer.operator_dependent_weights(self.team, &lattice, is_dirichlet);
        let mut coefficients = finer.coarsen(self.team, lattice, points.clone(), &operator_dependent, is_dirichlet)?;
        if let Some(subdomain) = subdomain {
            coefficients.complete(subdomain)?;
        }
        Ok(Permittivity { coefficients: Some(coefficients), operator_dependent })
    }
}
