//! What the outer loop asks of a scheme. The *outer pass* adds the last correction to the potential, forms the residual
//! in f64, takes its norm, and hands it to the V-cycle in f32.

use super::composite::larger;
use super::{CycleArrays, Reaction};
use crate::error::Result;
use crate::field::Field;
use crate::operator::ExactRows;
use crate::runtime::Team;

/// The steps of a solve, in their order.
pub(crate) trait OuterPass {
    /// Does what a scheme does with rho once in a solve. It overwrites the potential.
    fn set_source(&mut self, _team: &Team, _rho: &Field) -> Result<()> {
        Ok(())
    }

    /// Takes the potential from `guess`, or makes it zero. Returns its largest magnitude, or NaN.
    fn set_potential(&mut self, team: &Team, guess: Option<&Field>) -> Result<f64>;

    /// Writes the residual to `arrays`, one for each multigrid level, and measures it.
    fn residual(
        &mut self,
        team: &Team,
        rho: &Field,
        measurement: Measurement,
        arrays: &mut [CycleArrays],
    ) -> Result<Residual>;

    /// Gives every point of `phi` its value.
    fn finish(&mut self, team: &Team, phi: &mut Field) -> Result<()>;

    fn local_terms(&mut self) -> &mut dyn LocalTerms;

    /// Numbers the unknowns of all ranks, and returns the equations of this rank's, without the local terms. `None` if
    /// that would take more than `most_terms` multiplications. Each later outer pass keeps its residual in f64.
    /// Collective.
    fn exact_rows(&mut self, team: &Team, most_terms: f64) -> Result<Option<ExactRows>>;

    /// The unknowns that [`Self::exact_rows`] has numbered.
    fn numbered(&self) -> &dyn Numbered;
}

/// The unknowns of a scheme, by their numbers. A rank reads those that it owns, in the units of their exact rows.
pub(crate) trait Numbered {
    /// The residuals of the last outer pass, not scaled.
    fn read_residuals(&self, residuals: &mut [f64]);

    /// The slopes of the local terms.
    fn read_screening(&self, screening: &mut [f64]);

    fn write_corrections(&self, corrections: &[f64], arrays: &mut [CycleArrays]);
}

/// The terms of the equation that depend on the potential at their own point: `kappa phi`, and Boltzmann electrons.
pub(crate) trait LocalTerms {
    /// Each array of the potential that has such terms, with them.
    fn reactions(&mut self) -> Vec<(&mut [f64], &mut Reaction)>;

    /// Writes the slopes of the terms as the `screening` of the arrays.
    fn write_screening(&self, team: &Team, arrays: &mut [CycleArrays]);

    /// Whether a Dirichlet datum or kappa fixes the constant in the potential, after a refresh.
    fn is_anchored(&self) -> bool;
}

/// What one outer pass is to do.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Measurement {
    pub of: Iterate,
    /// What the residual is multiplied by before it is rounded to f32.
    pub scale: f64,
}

/// The potential whose residual is wanted.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Iterate {
    /// Zero; the scheme's potential may be lost. This is also where rho is checked.
    Zero,
    /// The scheme's potential as it is.
    Current,
    /// The scheme's potential, after this multiple of the correction has been added to it.
    Corrected(f64),
}

impl Iterate {
    /// What gives the same residual in a second pass.
    pub(crate) fn repeated(self) -> Self {
        if self == Self::Zero { self } else { Self::Current }
    }
}

/// The size of a residual. Each is NaN if anything was not finite.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) struct Residual {
    /// The max norm in units of rho, each row scaled to the diagonal of a regular point on its level.
    pub norm: f64,
    /// The `norm` over only the levels where it is more than round-off.
    pub above_round_off: f64,
    /// The max norm in units of phi, each row divided by its diagonal.
    pub largest: f64,
    /// The largest magnitude of the potential.
    pub potential: f64,
    /// The largest magnitude of the correction just added; zero if none was.
    pub correction: f64,
}

impl Residual {
    /// Takes in a level's largest residual in units of phi, given its regular diagonal and what is round-off there.
    pub(super) fn see(&mut self, largest: f64, diagonal: f64, round_off: f64) {
        self.norm = larger(self.norm, largest * diagonal);
        self.largest = larger(self.largest, largest);
        if largest > round_off {
            self.above_round_off = self.above_round_off.max(largest * diagonal);
        }
    }
}
