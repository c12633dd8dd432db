//! The right side at orders 4 and 6: rho with its corrections, worked out once in each solve.
//!
//! The divergence of the fluxes of rho is refluxed like the potential's. The cell average of rho is not, so the
//! right side sums to the charge exactly.

use super::difference_formula::Evaluation;
use super::ghost_fill::{GhostFill, Quantity};
use super::level::CellLevel;
use super::reflux::Reflux;
use super::wall_flux::WallFlux;
use crate::error::Result;
use crate::problem::{BoundaryValues, Problem, WallKind};
use crate::runtime::{Buffer, Phase, Team};
use crate::scheme::composite::Potential;

pub(super) struct CorrectedRightSide {
    fill: GhostFill,
    /// Each of these has an item for each level.
    formulas: Vec<Evaluation>,
    refluxes: Vec<Reflux>,
    pub arrays: Vec<Buffer<f64>>,
    /// The part of rho in the flux through each Dirichlet wall.
    pub wall_fluxes: Vec<WallFlux>,
}

impl CorrectedRightSide {
    pub(super) fn new(problem: &Problem, levels: &[CellLevel], boundary_values: &mut BoundaryValues) -> Result<Self> {
        let kind = problem.density;
        let flux = |level: &CellLevel, axis: usize| level.formulas.source_flux(axis, kind);
        let formula =
            |level: &CellLevel| Evaluation::new(level.layout(), &level.formulas.right_side(kind), level.valid().runs());
        let needed = levels.iter().map(CellLevel::read_by_equations).collect();
        let walls = problem.walls(levels[0].lattice(), WallKind::Dirichlet);
        Ok(Self {
            wall_fluxes: walls.into_iter().map(|wall| WallFlux::new(levels, wall, flux)).collect(),
            fill: GhostFill::new(problem, levels, needed, Quantity::RightSide(kind), boundary_values),
            formulas: levels.iter().map(formula).collect(),
            refluxes: (0..levels.len())
                .map(|at| Reflux::new(problem, &levels[at], levels.get(at + 1), flux, None))
                .collect(),
            arrays: levels.iter().map(|level| Buffer::zeroed(level.layout().len())).collect::<Result<_>>()?,
        })
    }

    /// Sets the arrays to the right side for the rho that the potentials' arrays hold.
    pub(super) fn correct(&mut self, team: &Team, levels: &[CellLevel], potentials: &mut [Potential]) {
        self.fill.all(team, levels, potentials);
        self.wall_fluxes.iter_mut().for_each(|flux| flux.evaluate(team, potentials));
        for (at, (reflux, array)) in self.refluxes.iter_mut().zip(&mut self.arrays).enumerate() {
            let _timer = levels[at].storage.time(Phase::Residual);
            self.formulas[at].in_place::<false>(team, &potentials[at].values, 1.0, array);
            reflux.evaluate(team, &levels[at], &potentials[at..]);
            levels[at].layout().for_natural_parts(team, array, |segments, first, lines| {
                segments.for_each(|segment| reflux.add_to(segment, -1.0, first, lines));
            });
        }
    }

    /// Sets the arrays to the rho that the potentials' arrays hold, with its ghosts filled.
    pub(super) fn keep(&mut self, team: &Team, levels: &[CellLevel], potentials: &mut [Potential]) {
        self.fill.all(team, levels, potentials);
        self.arrays
            .iter_mut()
            .zip(potentials)
            .for_each(|(array, potential)| std::mem::swap(array, &mut potential.values));
    }
}
