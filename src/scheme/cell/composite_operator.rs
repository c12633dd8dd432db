//! The equations of the valid cells of all levels, and the outer pass over them.

use super::ghost_fill::{GhostFill, Quantity};
use super::level::CellLevel;
use super::reflux::Reflux;
use super::residual::{CellEquations, RightSide, diagonal_lines};
use super::right_side::CorrectedRightSide;
use crate::error::Result;
use crate::field::{Slot, View};
use crate::problem::{BoundaryValues, Problem};
use crate::runtime::{List, Team};
use crate::scheme::composite::{Composite, Magnitudes, Potential, RowBuilder};
use crate::scheme::{CycleArrays, Iterate, Measurement};

/// Each list has an item for each level of the mesh, coarsest first.
pub(super) struct CellOperator {
    pub levels: Vec<CellLevel>,
    /// Fills what the equations of the valid cells read.
    pub fill: GhostFill,
    pub refluxes: Vec<Reflux>,
    diagonal_lines: Vec<List<[Slot; 4]>>,
    /// `None` at order 2, where rho is the right side.
    pub right_side: Option<CorrectedRightSide>,
    /// Whether any wall has a datum other than zero, so that a potential of zero has ghosts that are not.
    has_wall_data: bool,
}

impl CellOperator {
    pub(super) fn new(problem: &Problem, levels: Vec<CellLevel>, boundary_values: &mut BoundaryValues) -> Result<Self> {
        let flux = |level: &CellLevel, axis: usize| level.formulas.flux(axis);
        let reflux = |at: usize| Reflux::new(problem, &levels[at], levels.get(at + 1), flux, Some(boundary_values));
        let refluxes = (0..levels.len()).map(reflux).collect();
        let needed = levels.iter().map(CellLevel::read_by_equations).collect();
        Ok(Self {
            refluxes,
            fill: GhostFill::new(problem, &levels, needed, Quantity::Operand, boundary_values),
            diagonal_lines: levels.iter().map(diagonal_lines).collect(),
            right_side: (problem.order > 2)
                .then(|| CorrectedRightSide::new(problem, &levels, boundary_values))
                .transpose()?,
            has_wall_data: false,
            levels,
        })
    }

    /// Takes the walls' data anew.
    pub(super) fn update(&mut self, boundary_values: &BoundaryValues) {
        self.fill.update(&self.levels, boundary_values);
        for (reflux, level) in self.refluxes.iter_mut().zip(&self.levels) {
            reflux.update(level, boundary_values);
        }
        self.has_wall_data = !boundary_values.are_all_zero();
    }

    /// Readies the potentials for their equations: fills the ghosts, and works out the refluxing.
    pub(super) fn complete(&mut self, team: &Team, potentials: &mut [Potential]) {
        self.fill.all(team, &self.levels, potentials);
        for (at, reflux) in self.refluxes.iter_mut().enumerate() {
            reflux.evaluate(team, &self.levels[at], &potentials[at..]);
        }
    }

    /// Lists the equations as sparse rows.
    pub(super) fn list_rows(&self, potentials: &[Potential], rows: &mut RowBuilder) {
        self.fill.list(&self.levels, potentials, rows);
        for (at, reflux) in self.refluxes.iter().enumerate() {
            reflux.list_fluxes(at, &self.levels[at], rows);
        }
    }

    /// The equations of the level `at`.
    pub(super) fn equations<'a>(
        &'a self,
        at: usize,
        right_side: RightSide<'a>,
        background: f64,
        permittivity: f64,
    ) -> CellEquations<'a> {
        let level = &self.levels[at];
        let diagonal = level.storage.grid.diagonal;
        CellEquations {
            level,
            reflux: &self.refluxes[at],
            diagonal_lines: &self.diagonal_lines[at],
            weights: level.formulas.operator().map(|weight| weight / diagonal),
            right_side,
            background,
            unit: 1.0 / (permittivity * diagonal),
        }
    }

    /// The outer pass on every level. The ghosts need all corrected values, so the correction has a pass of its own.
    pub(super) fn pass(
        &mut self,
        team: &Team,
        composite: &mut Composite,
        rho: &[View],
        mut measurement: Measurement,
        arrays: &mut [CycleArrays],
    ) -> Vec<Magnitudes> {
        let mut found = vec![Magnitudes::default(); self.levels.len()];
        for (potential, found) in composite.potentials.iter_mut().zip(&mut found) {
            match measurement.of {
                Iterate::Corrected(factor) => {
                    *found = potential.correct(team, factor, &mut arrays[potential.storage.mg_level])
                }
                Iterate::Zero if self.has_wall_data => potential.values.fill(0.0),
                _ => {}
            }
        }
        if measurement.of != Iterate::Zero || self.has_wall_data {
            self.complete(team, &mut composite.potentials);
            measurement.of = Iterate::Current;
        }
        for (at, (potential, found)) in composite.potentials.iter_mut().zip(&mut found).enumerate() {
            let right_side = match &self.right_side {
                Some(corrected) => RightSide::Corrected(&corrected.arrays[at]),
                None => RightSide::Host(rho),
            };
            let equations = self.equations(at, right_side, composite.background.density(), composite.permittivity);
            let Magnitudes { residual, met_bad_rho, .. } =
                potential.pass(team, &equations, measurement, &mut arrays[potential.storage.mg_level]);
            *found = Magnitudes { residual, met_bad_rho, ..*found };
        }
        found
    }
}
