//! Discretisations: each an operator, its level interfaces and its gradient.
//!
//! A scheme keeps the potential and forms residuals in f64. It describes its operator to multigrid as [`Tier`]s of
//! f32 stencils, and the two exchange [`Vectors`].

mod grid;
mod interpolation;
mod net_charge;
pub(crate) mod node;
mod operator;
mod potential;

use std::sync::Arc;

pub(crate) use grid::{Grid, Row};
pub(crate) use interpolation::Interpolation;
pub(crate) use operator::Operator;

use crate::error::Result;
use crate::field::Field;
use crate::mesh::{Axis, Lattice, Region};
use crate::runtime::{Buffer, Team};

/// What the iteration needs of a scheme.
pub(crate) trait Scheme {
    /// Takes the potential from `guess`, or makes it zero. Returns its largest magnitude, or NaN.
    fn set_potential(&mut self, team: &Team, guess: Option<&Field>) -> Result<f64>;

    /// Writes `scale` times the residual to `vectors`, one a tier, and measures it.
    fn residual(
        &mut self,
        team: &Team,
        rho: &Field,
        of: Iterate,
        scale: f64,
        vectors: &mut [Vectors],
    ) -> Result<Residual>;

    /// Gives every point of `phi` its value.
    fn finish(&mut self, team: &Team, phi: &mut Field) -> Result<()>;
}

/// The potential whose residual is wanted.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Iterate {
    /// Zero, whatever the scheme holds. This is also where rho is checked.
    Zero,
    /// The one that the scheme holds.
    Held,
    /// The one that it holds after adding this multiple of the correction.
    Corrected(f64),
}

/// The size of a residual. Each is NaN if anything was not finite.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) struct Residual {
    /// The max norm in units of rho, each row scaled to the diagonal of a regular point on its level.
    pub norm: f64,
    /// The same over only those levels where it is more than round-off.
    pub above_round_off: f64,
    /// The max norm in units of phi, each row divided by its diagonal.
    pub largest: f64,
    /// The largest magnitude of the potential, and of the correction just added; zero if none was.
    pub potential: f64,
    pub correction: f64,
}

/// The split f32 arrays of one grid.
///
/// The residual is kept as a charge: the equation's residual over the regular diagonal, times the point's share of a
/// cell and its gain. Restriction is then the plain transpose of interpolation.
pub(crate) struct Vectors {
    pub residual: Buffer<f32>,
    pub correction: Buffer<f32>,
}

impl Vectors {
    pub(crate) fn new(grid: &Grid) -> Result<Self> {
        Ok(Self { residual: Buffer::zeroed(grid.layout.len())?, correction: Buffer::zeroed(grid.layout.len())? })
    }

    pub(crate) fn bytes(&self) -> usize {
        self.residual.bytes() + self.correction.bytes()
    }
}

/// One level as multigrid sees it. Each is twice as fine as the last: a ratio of 4 or 8 has tiers in between, which
/// the next one covers entirely.
pub(crate) struct Tier {
    pub operator: Operator,
    /// The unknowns whose residual comes from the next tier.
    pub covered: Region,
    /// Between split arrays.
    pub interface: Interface,
}

/// What gives the points round a tier's unknowns their values: maps, each with the coarser tier that it reads.
pub(crate) type Interface = Arc<[(usize, Interpolation)]>;

/// How a scheme makes coarser copies of a tier.
pub(crate) trait Coarsening {
    /// An axis of the lattice made coarser, if it can be.
    fn coarser_axis(&self, lattice: &Lattice, axis: usize) -> Option<Axis>;

    /// The operator of a tier on a coarser lattice, given the one on the lattice before it.
    fn operator(&self, tier: usize, lattice: Lattice, finer: &Operator) -> Result<Operator>;
}
