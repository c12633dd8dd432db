//! The charge that depends on the potential at its own point: `kappa phi`, and Boltzmann electrons.
//!
//! To a scheme the electrons are linear, a tangent to their exponential. Newton's method moves the tangent.

use std::ops::Range;

use crate::error::{Result, ensure};
use crate::problem::{Problem, Revised, Value};
use crate::runtime::{Buffer, List};

/// The terms on one array of potentials. An array that is empty is zero.
pub(crate) struct Reaction {
    kappa: Buffer<f64>,
    /// The revision of the kappa that the array holds.
    revision: Option<u64>,
    /// The places of the unknowns that may have electrons.
    pub plasma: List<Range<usize>>,
    /// The electrons are `density (1 + (phi - anchor) / temperature)`.
    pub density: Buffer<f64>,
    pub anchor: Buffer<f64>,
    pub temperature: f64,
    pub largest_kappa: f64,
    pub largest_electron_slope: f64,
    /// Whether a slope has changed since multigrid took them.
    pub is_new: bool,
}

impl Reaction {
    /// For an array of some length, with the places that may have electrons.
    pub(crate) fn new(problem: &Problem, len: usize, plasma: Vec<Range<usize>>) -> Result<Self> {
        let array = |is_wanted: bool| Buffer::zeroed(if is_wanted { len } else { 0 });
        Ok(Self {
            kappa: array(problem.has_kappa())?,
            revision: None,
            plasma: plasma.into(),
            density: array(problem.electrons.is_some())?,
            anchor: array(problem.electrons.is_some())?,
            temperature: 1.0,
            largest_kappa: 0.0,
            largest_electron_slope: 0.0,
            is_new: true,
        })
    }

    pub(crate) fn has_kappa_of(&self, problem: &Problem) -> bool {
        self.kappa.is_empty() || self.revision == Some(problem.kappa.revision)
    }

    /// Takes kappa anew at the `unknowns`, each a place and a position, if it has been set since.
    pub(crate) fn refresh(
        &mut self,
        problem: &Problem,
        unknowns: impl Iterator<Item = (usize, [f64; 3])>,
        dim: usize,
    ) -> Result<()> {
        let Revised { value, revision } = &problem.kappa;
        if self.has_kappa_of(problem) {
            return Ok(());
        }
        self.revision = None;
        match value {
            Value::Constant(kappa) => self.kappa.fill(*kappa),
            Value::Function(function) => {
                for (place, position) in unknowns {
                    let x = &position[..dim];
                    let kappa = function.at(&position[..dim]);
                    ensure!(kappa.is_finite(), NotFinite, "kappa is {kappa} at x = {x:?}; it must be finite");
                    ensure!(kappa >= 0.0, Argument, "kappa is {kappa:?} at x = {x:?}; it must not be negative");
                    self.kappa[place] = kappa;
                }
            }
        }
        self.largest_kappa = self.kappa.iter().copied().fold(0.0, f64::max);
        self.is_new = true;
        self.revision = Some(*revision);
        Ok(())
    }

    /// Leaves the electrons out, until the next tangent is taken.
    pub(crate) fn clear_electrons(&mut self) {
        self.density.fill(0.0);
        self.largest_electron_slope = 0.0;
    }

    /// Takes the terms from `rho`, which is for some places, given the potential there unless it is zero.
    #[inline(always)]
    pub(crate) fn subtract(&self, places: Range<usize>, phi: Option<&[f64]>, rho: &mut [f64]) {
        if let (Some(kappa), Some(phi)) = (self.kappa.get(places.clone()), phi) {
            rho.iter_mut().zip(kappa).zip(phi).for_each(|((rho, kappa), phi)| *rho -= kappa * phi);
        }
        if let (Some(density), Some(anchor)) = (self.density.get(places.clone()), self.anchor.get(places)) {
            let rate = 1.0 / self.temperature;
            for (at, ((rho, density), anchor)) in rho.iter_mut().zip(density).zip(anchor).enumerate() {
                *rho -= density * (1.0 + (phi.map_or(0.0, |phi| phi[at]) - anchor) * rate);
            }
        }
    }

    /// A bound on the derivative of the terms.
    pub(crate) fn largest_slope(&self) -> f64 {
        self.largest_kappa + self.largest_electron_slope
    }

    /// The derivative of the terms at a place.
    #[inline]
    pub(crate) fn slope(&self, place: usize) -> f64 {
        self.kappa.get(place).unwrap_or(&0.0) + self.density.get(place).unwrap_or(&0.0) / self.temperature
    }
}
