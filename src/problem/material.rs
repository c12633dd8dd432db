//! A permittivity that varies: its value at a point, and what it conducts along a segment.
//!
//! Where it is smooth, a segment has the mean of its ends. Across a jump its parts are in series, which keeps the flux
//! continuous wherever the jump lies. The jumps of a shape are where its surface is, and those of a function are found
//! by bisection.

use std::array::from_fn;
use std::sync::Arc;

use super::Problem;
use crate::error::{Result, ensure};
use crate::field::DistributedSampler;
use crate::geometry::{Function, Shape, Solids};
use crate::mesh::{Bounds, Lattice};
use crate::runtime::Ranks;

/// Ends that differ by less than this factor are taken to have no jump between them.
const SMOOTH: f64 = 1.04;

/// How closely bisection finds a jump, as a part of the segment.
const NARROWEST: f64 = 1e-12;

/// The most values that the search of one segment takes, which only a function that is mere noise reaches.
const MOST_SAMPLES: usize = 400;

/// The most that the permittivity may differ from its value in the middle of the domain, either way.
const MAX_CONTRAST: f64 = 1e9;

/// What makes the permittivity other than one constant.
#[derive(Clone, Default)]
pub(crate) struct Dielectrics {
    /// In place of the constant.
    pub function: Option<Function>,
    /// What the function reads, if that is a field on several ranks.
    pub field: Option<Arc<DistributedSampler>>,
    /// Each with its permittivity. They override the function, and the one added last counts.
    pub shapes: Vec<(Shape, f64)>,
}

/// All values are multiples of the `reference`.
pub(crate) struct Material {
    pub reference: f64,
    pub shapes: Solids,
    dielectrics: Dielectrics,
    /// In the user's order of axes.
    lattice: Lattice,
}

/// The permittivity along a segment.
#[derive(Clone, Copy)]
pub(crate) struct Mean {
    pub conductance: f64,
    /// The first jump along it.
    pub jump: Option<Jump>,
}

#[derive(Clone, Copy)]
pub(crate) struct Jump {
    /// Where it is, as a fraction of the segment.
    pub at: f64,
    /// The arithmetic means of the permittivity over the segment's two halves.
    pub halves: [f64; 2],
}

/// A part of a segment, between two fractions of its length, in which the permittivity is smooth.
#[derive(Clone, Copy)]
struct Layer {
    start: f64,
    end: f64,
    eps: f64,
}

impl Material {
    /// `None` if the permittivity is a constant, unless it is wanted `anyway`. Collective.
    pub(crate) fn new(ranks: &Ranks, problem: &Problem, lattice: &Lattice, anyway: bool) -> Result<Option<Self>> {
        if !problem.has_dielectrics() && !anyway {
            return Ok(None);
        }
        let dielectrics = problem.dielectrics.clone();
        let lattice = lattice.permute(lattice.in_user_order([0, 1, 2]));
        let shapes = Solids::new(&lattice, dielectrics.shapes.iter().map(|(shape, _)| shape.clone()).collect());
        let mut material = Self { reference: problem.permittivity, shapes, dielectrics, lattice };
        if material.dielectrics.function.is_some() {
            material.reference = material.absolute(lattice.axes.map(|axis| (axis.lo + axis.hi) / 2.0))?;
            // Ranks whose residuals differed in the last bit might stop after different cycles.
            ranks.largest(std::slice::from_mut(&mut material.reference))?;
        }
        for (number, &(_, eps)) in material.dielectrics.shapes.iter().enumerate() {
            material.relative(eps, || format!("in dielectric {number}"))?;
        }
        Ok(Some(material))
    }

    /// The function's value, at the nearest position within the host's domain.
    fn absolute(&self, position: [f64; 3]) -> Result<f64> {
        let Some(function) = &self.dielectrics.function else { return Ok(self.reference) };
        let x = &self.lattice.nearest_inside(position)[..self.lattice.dim];
        let eps = function.at(x);
        ensure!(eps.is_finite(), NotFinite, "the permittivity is {eps} at x = {x:?}; it must be finite");
        ensure!(
            (1e-100..=1e100).contains(&eps),
            Argument,
            "the permittivity is {eps:?} at x = {x:?}; it must be positive, from 1e-100 to 1e100"
        );
        Ok(eps)
    }

    fn relative(&self, eps: f64, place: impl Fn() -> String) -> Result<f64> {
        ensure!(
            (1.0 / MAX_CONTRAST..=MAX_CONTRAST).contains(&(eps / self.reference)),
            Argument,
            "the permittivity is {eps:e} {} and {:e} elsewhere; they may differ by a factor of at most \
             {MAX_CONTRAST:e}, so give both in one unit",
            place(),
            self.reference
        );
        Ok(eps / self.reference)
    }

    /// The value outside all shapes.
    pub(crate) fn background(&self, position: [f64; 3]) -> Result<f64> {
        self.relative(self.absolute(position)?, || format!("at x = {:?}", &position[..self.lattice.dim]))
    }

    pub(crate) fn of_shape(&self, number: usize) -> f64 {
        self.dielectrics.shapes[number].1 / self.reference
    }

    pub(crate) fn at(&self, position: [f64; 3]) -> Result<f64> {
        match self.shapes.along(position, [0.0; 3], 1)?.last() {
            Some(&(_, number)) => Ok(self.of_shape(number)),
            None => self.background(position),
        }
    }

    /// Whether there may be a jump between two values.
    #[inline]
    pub(crate) fn differ([a, b]: [f64; 2]) -> bool {
        a > SMOOTH * b || b > SMOOTH * a
    }

    /// Along the segment that is a `step` long from a position, given the values at its `ends`.
    pub(crate) fn along(&self, from: [f64; 3], step: [f64; 3], ends: [f64; 2]) -> Result<Mean> {
        let at = |t: f64| from_fn(|a| from[a] + t * step[a]);
        let smooth = (ends[0] + ends[1]) / 2.0;
        let is_near = self.shapes.bounds().meets(&Bounds::around(from, at(1.0)));
        let parts = if is_near { self.shapes.along(from, step, 1)? } else { Vec::new() };
        if parts.is_empty() && !Self::differ(ends) {
            return Ok(Mean { conductance: smooth, jump: None });
        }

        let mut layers = Vec::new();
        let mut reached = 0.0;
        let spans = parts.iter().map(|&(span, number)| (span.from, span.to, self.of_shape(number)));
        for (start, end, eps) in spans.chain([(1.0, 1.0, 0.0)]) {
            if start > reached {
                let values =
                    if parts.is_empty() { ends } else { [self.background(at(reached))?, self.background(at(start))?] };
                self.bisect(&at, [reached, start], values, &mut layers)?;
            }
            layers.extend((eps > 0.0).then_some(Layer { start, end, eps }));
            reached = end;
        }
        let is_steep =
            |pair: &&[Layer]| !parts.is_empty() || pair.iter().any(|layer| layer.end - layer.start <= NARROWEST);
        let jump = layers.windows(2).filter(is_steep).find(|pair| pair[0].eps != pair[1].eps).map(|pair| pair[0].end);
        let mean = |lo: f64, hi: f64, of: fn(f64) -> f64| {
            layers
                .iter()
                .map(|&Layer { start, end, eps }| (end.min(hi) - start.max(lo)).max(0.0) * of(eps))
                .sum::<f64>()
                / (hi - lo)
        };
        Ok(Mean {
            conductance: if layers.len() > 1 { 1.0 / mean(0.0, 1.0, f64::recip) } else { layers[0].eps },
            jump: jump.map(|at| Jump { at, halves: [mean(0.0, 0.5, |eps| eps), mean(0.5, 1.0, |eps| eps)] }),
        })
    }

    /// Cuts a part of a segment until the function is smooth on each part.
    fn bisect(
        &self,
        at: &impl Fn(f64) -> [f64; 3],
        t: [f64; 2],
        ends: [f64; 2],
        layers: &mut Vec<Layer>,
    ) -> Result<()> {
        let middle = (t[0] + t[1]) / 2.0;
        let mean = (ends[0] + ends[1]) / 2.0;
        if Self::differ(ends) && t[1] - t[0] > NARROWEST && layers.len() < MOST_SAMPLES {
            let value = self.background(at(middle))?;
            if (value - mean).abs() > 0.25 * (ends[0] - ends[1]).abs() {
                self.bisect(at, [t[0], middle], [ends[0], value], layers)?;
                return self.bisect(at, [middle, t[1]], [value, ends[1]], layers);
            }
        }
        layers.push(Layer { start: t[0], end: t[1], eps: mean });
        Ok(())
    }
}
