//! The right side at orders 4 and 6: rho with its corrections, worked out once in each solve.
//!
//! The divergence of the source's own fluxes is refluxed like the potential's. The cell average of rho is not, so the
//! right side sums to the charge exactly.

use super::difference_formula::Evaluation;
use super::ghost_fill::{GhostFill, Quantity};
use super::level::CellLevel;
use super::reflux::Reflux;
use crate::error::Result;
use crate::problem::{BoundaryValues, Problem};
use crate::runtime::{Buffer, Shared, Team};
use crate::scheme::composite::Potential;

pub(super) struct CorrectedRightSide {
    fill: GhostFill,
    levels: Vec<(Evaluation, Reflux)>,
    /// For each level.
    pub arrays: Vec<Buffer<f64>>,
}

impl CorrectedRightSide {
    pub(super) fn new(problem: &Problem, levels: &[CellLevel], boundary_values: &mut BoundaryValues) -> Result<Self> {
        let kind = problem.density;
        let of_level = |(at, level): (usize, &CellLevel)| {
            let faces = Reflux::new(
                problem,
                level,
                levels.get(at + 1),
                |level, axis| level.formulas.source_flux(axis, kind),
                None,
            );
            (Evaluation::new(level.layout(), &level.formulas.right_side(kind), level.valid().runs()), faces)
        };
        Ok(Self {
            fill: GhostFill::new(
                problem,
                levels,
                super::round_valid(levels),
                Quantity::RightSide(kind),
                boundary_values,
            ),
            levels: levels.iter().enumerate().map(of_level).collect(),
            arrays: levels.iter().map(|level| Buffer::zeroed(level.layout().len())).collect::<Result<_>>()?,
        })
    }

    /// Fills the rho that the potentials' arrays hold.
    fn fill(&self, team: &Team, levels: &[CellLevel], potentials: &mut [Potential]) {
        self.fill.all(team, levels, &mut super::arrays(potentials));
    }

    /// Sets the arrays to the right side for the rho that the potentials' arrays hold.
    pub(super) fn correct(&mut self, team: &Team, levels: &[CellLevel], potentials: &mut [Potential]) {
        self.fill(team, levels, potentials);
        for (at, ((formula, faces), array)) in self.levels.iter_mut().zip(&mut self.arrays).enumerate() {
            let layout = levels[at].layout();
            let rho = &potentials[at].values;
            formula.in_place::<false>(team, rho, 1.0, array);
            faces.evaluate(team, &levels[at], rho, potentials.get(at + 1).map_or(&[], |finer| &finer.values));
            let array = Shared::new(array);
            layout.for_segments(team, |segments, _| {
                let slots = layout.slots(segments.clone());
                // SAFETY: each task has its own segments.
                let lines = unsafe { array.slice_mut(slots.start, slots.len()) };
                segments.for_each(|segment| faces.add_to(segment, -1.0, slots.start, lines));
            });
        }
    }

    /// Sets the arrays to that rho itself, filled.
    pub(super) fn keep(&mut self, team: &Team, levels: &[CellLevel], potentials: &mut [Potential]) {
        self.fill(team, levels, potentials);
        self.arrays
            .iter_mut()
            .zip(potentials)
            .for_each(|(array, potential)| std::mem::swap(array, &mut potential.values));
    }

    pub(super) fn bytes(&self) -> usize {
        let lists = self.levels.iter().map(|(formula, faces)| formula.bytes() + faces.bytes());
        self.fill.bytes() + lists.chain(self.arrays.iter().map(Buffer::bytes)).sum::<usize>()
    }
}
