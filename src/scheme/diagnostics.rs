//! What a scheme works out from a given field: derivatives, fluxes, its operator, norms and integrals.

use crate::error::{Result, error};
use crate::field::{Field, ViewMut};
use crate::mesh::{Bounds, Direction, Lattice};
use crate::problem::Problem;
use crate::runtime::Team;

/// The components of a vector along the user's axes; `None` for one that is not wanted.
pub(crate) type Components<'a, 'b> = [Option<&'a mut Field<'b>>; 3];

/// Each method overwrites the scheme's potential.
pub(crate) trait Diagnostics {
    /// Writes the derivative along each axis, times that axis's scale.
    fn gradient(
        &mut self,
        team: &Team,
        problem: &Problem,
        phi: &Field,
        scales: [f64; 3],
        components: Components,
    ) -> Result<()>;

    /// Writes `scale` times the flux of `eps grad phi` through faces, after a refresh.
    fn fluxes(&mut self, _team: &Team, _rho: &Field, _phi: &Field, _scale: f64, _components: Components) -> Result<()> {
        Err(error!(Unsupported, "face fluxes need a cell-centred mesh; take the gradient instead"))
    }

    /// Writes `-div(eps grad phi) + kappa phi` at the valid points and zero elsewhere, after a refresh.
    fn apply(&mut self, team: &Team, phi: &Field, result: &mut Field) -> Result<()>;

    fn norm(&mut self, team: &Team, field: &Field, norm: Norm) -> Result<f64>;

    fn integral(&mut self, team: &Team, field: &Field) -> Result<f64>;

    /// The part of each conductor's charge that the last solve's density at its surface gives.
    fn charges_of_last_density(&mut self, _team: &Team, _problem: &Problem) -> Result<Vec<f64>> {
        Ok(Vec::new())
    }

    /// The rest of each conductor's charge, which follows from the potential.
    fn charges(&mut self, _team: &Team, _problem: &Problem, _phi: &Field) -> Result<Vec<f64>> {
        Ok(Vec::new())
    }

    /// The part of the charge on a Dirichlet wall that follows from the potential. The wall is in the user's axes.
    fn wall_charge(&mut self, team: &Team, problem: &Problem, phi: &Field, wall: Direction) -> Result<f64>;

    /// The rest of it, which the last solve's density gives. Only the part of the wall `within` some bounds counts.
    fn wall_charge_of_last_density(
        &mut self,
        team: &Team,
        problem: &Problem,
        wall: Direction,
        within: Bounds,
    ) -> Result<f64>;

    /// The integral outside conductors, to second order for the square of the derivative along one of the user's axes.
    fn vacuum_integral(&mut self, team: &Team, field: &Field, _axis: usize) -> Result<f64> {
        self.integral(team, field)
    }
}

/// The components that are wanted of a vector, in the order of a lattice's axes.
pub(super) struct Outputs<'a> {
    /// The lattice's axis for each.
    pub axes: Vec<usize>,
    pub fields: Vec<Vec<ViewMut<'a>>>,
}

impl<'a> Outputs<'a> {
    pub(super) fn new(lattice: &Lattice, mut components: Components<'a, '_>) -> Result<Self> {
        let mut outputs = Self { axes: Vec::new(), fields: Vec::new() };
        for axis in lattice.used_axes() {
            if let Some(field) = components[lattice.axes[axis].name].take() {
                outputs.axes.push(axis);
                outputs.fields.push(field.views_mut_for(lattice)?);
            }
        }
        Ok(outputs)
    }
}

/// A norm over the valid points of a mesh: those that carry an equation.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Norm {
    /// The largest magnitude.
    Max,
    /// The sum of magnitudes, each times the volume of a cell of its level.
    L1,
    /// The root of the sum of squares, each times the volume of a cell of its level.
    L2,
}

impl Norm {
    /// From the largest magnitude, and the weighted sum of a power of the magnitudes over it, which stays within range.
    pub(super) fn of(self, largest: f64, sum: impl Fn(i32) -> Result<f64>) -> Result<f64> {
        Ok(match self {
            Self::L1 if largest > 0.0 => largest * sum(1)?,
            Self::L2 if largest > 0.0 => largest * sum(2)?.sqrt(),
            _ => largest,
        })
    }
}
