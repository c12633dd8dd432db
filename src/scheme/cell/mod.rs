//! Cell-centred patches of order 2, 4 and 6, in flux form (Barad and Colella, J. Comput. Phys. 209, 2005; Washio;
//! Kavouklis 2022).
//!
//! The unknowns are the potential at the centres of *valid* cells, those that no finer level covers. Each one's
//! equation says that the fluxes through its faces add up to its charge. One code serves the three orders: they differ
//! in their [`formulas`] and in the degree of the [`ghost_fill`].

mod coarse_fine_correction;
mod coarsening;
mod composite_operator;
mod cycle_levels;
mod cycle_stencil;
mod difference_formula;
mod formulas;
mod ghost_fill;
mod injected_ghosts;
mod level;
mod outputs;
mod reflux;
mod residual;
mod right_side;
#[cfg(test)]
mod tests;
mod wall_flux;
mod walls;
mod weights;

use std::rc::Rc;

use composite_operator::CellOperator;
use formulas::Formulas;
pub(crate) use formulas::Symbol;
use ghost_fill::{GhostFill, Quantity};
use level::CellLevel;
use outputs::{Derivatives, Fluxes};
use residual::RightSide;
use wall_flux::WallFlux;

use super::composite::{Composite, LevelLayout, RowBuilder, SetupContext, sum, sum_over_valid};
use super::diagnostics::{Components, Outputs};
use super::{
    Built, CycleArrays, Diagnostics, Grids, LocalTerms, Measurement, Norm, Numbered, OuterPass, Residual, Scheme,
};
use crate::error::Result;
use crate::field::{Field, TensorProduct};
use crate::mesh::{Bounds, Direction, Lattice, Mesh};
use crate::operator::ExactRows;
use crate::problem::{BoundaryId, BoundaryValues, Density, Problem, WallKind};
use crate::runtime::Team;

/// How many rounding errors a residual gathers at orders 2, 4 and 6. The weights of the ghosts grow quickly with the
/// order.
const ROUNDING_ERRORS: [f64; 3] = [16.0, 64.0, 256.0];

struct CellScheme {
    mesh: Mesh,
    composite: Composite,
    operator: CellOperator,
    boundary_values: BoundaryValues,
    density: Density,
    /// Fills every covered cell and every ghost, for the results.
    result_fill: GhostFill,
    /// For each level; made when first needed.
    derivatives: Vec<Derivatives>,
    fluxes: Vec<Fluxes>,
    /// For each wall; made when first needed.
    wall_fluxes: [Option<WallFlux>; 6],
}

pub(super) fn build<'a>(
    mesh: &Mesh,
    context: &Rc<SetupContext<'a>>,
    level_layouts: &[LevelLayout],
) -> Result<Built<'a>> {
    let problem = context.problem;
    let order = problem.order;
    let base = level_layouts[0].lattice;
    let is_cornerless = formulas::is_cornerless(&base, mesh.level_count(), order);
    let (mg_levels, injected_ghosts) = cycle_levels::build(context, level_layouts, is_cornerless)?;
    let mut levels = Vec::new();
    for level_layout in level_layouts.iter().filter(|level_layout| level_layout.is_mesh_level) {
        let floats = level_layout.floats.contains(&true);
        let is_long = formulas::long_axes(&level_layout.lattice, floats, mesh.level_count(), order);
        let formulas = Formulas { lattice: level_layout.lattice, order, is_cornerless, is_long };
        let number = level_layout.number;
        let level = CellLevel::new(
            context.team,
            level_layout,
            formulas,
            &mg_levels[number],
            &injected_ghosts[number],
            levels.last(),
        )?;
        levels.push(level);
    }

    let mut boundary_values = BoundaryValues::new(problem, &base);
    let everything = levels.iter().map(|level| level.cells.grow(level.lattice(), order as i64 / 2)).collect();
    let result_fill = GhostFill::new(problem, &levels, everything, Quantity::Potential, &mut boundary_values);
    let operator = CellOperator::new(problem, levels, &mut boundary_values)?;
    let has_dirichlet_data = !problem.walls(&base, WallKind::Dirichlet).is_empty();
    let storages = operator.levels.iter().map(|level| &level.storage);
    let composite = Composite::new(context, storages, has_dirichlet_data, ROUNDING_ERRORS[order / 2 - 1])?;
    Ok(Built {
        is_approximate: order > 2 || mg_levels.len() > 1,
        grids: Grids::Structured(mg_levels),
        unknowns: composite.unknowns(),
        scratch: composite.scratch().max(TensorProduct::SCRATCH),
        missed_conductors: Vec::new(),
        scheme: Box::new(CellScheme {
            mesh: mesh.clone(),
            composite,
            operator,
            boundary_values,
            density: problem.density,
            result_fill,
            derivatives: Vec::new(),
            fluxes: Vec::new(),
            wall_fluxes: Default::default(),
        }),
    })
}

/// The equation of a mesh with one level. At order 2, nodes have the same equation as cells.
pub(crate) fn symbol(problem: &Problem, lattice: &Lattice) -> Symbol {
    let is_cornerless = formulas::is_cornerless(lattice, 1, problem.order);
    let mut symbol = Formulas { lattice: *lattice, order: problem.order, is_cornerless, is_long: [false; 3] }
        .symbol(problem.density);
    symbol.operator[0][0][0] += problem.screening();
    symbol
}

impl CellScheme {
    /// The integral of what the levels' arrays hold.
    fn integrate(&self, team: &Team) -> Result<f64> {
        let coupled = self.composite.potentials.iter().take_while(|potential| potential.storage.is_coupled);
        team.ranks.total(coupled.map(|potential| sum_over_valid(team, potential, sum)).sum())
    }

    /// Takes the valid cells of a potential, and checks them.
    fn load_potential(&mut self, team: &Team, phi: &Field) -> Result<()> {
        if self.composite.set_potential(team, Some(phi))?.is_nan() {
            phi.check_finite("phi")?;
        }
        team.ranks.agree()
    }
}

impl Scheme for CellScheme {
    fn refresh(&mut self, team: &Team, problem: &Problem) -> Result<()> {
        self.composite.refresh(team, problem)?;
        if self.boundary_values.refresh(problem, &self.mesh)? {
            self.operator.update(&self.boundary_values);
            self.result_fill.update(&self.operator.levels, &self.boundary_values);
        }
        Ok(())
    }

    fn permittivity(&self) -> f64 {
        self.composite.permittivity
    }

    fn removed_charge(&self) -> f64 {
        self.composite.removed_charge()
    }
}

impl OuterPass for CellScheme {
    fn set_source(&mut self, team: &Team, rho: &Field) -> Result<()> {
        let Some(right_side) = &mut self.operator.right_side else { return Ok(()) };
        self.composite.load(team, rho, "rho")?;
        right_side.correct(team, &self.operator.levels, &mut self.composite.potentials);
        Ok(())
    }

    fn set_potential(&mut self, team: &Team, guess: Option<&Field>) -> Result<f64> {
        self.composite.set_potential(team, guess)
    }

    fn residual(
        &mut self,
        team: &Team,
        rho: &Field,
        measurement: Measurement,
        arrays: &mut [CycleArrays],
    ) -> Result<Residual> {
        self.composite.residual(team, rho, measurement, arrays, |composite, rho, measurement, arrays| {
            self.operator.pass(team, composite, rho, measurement, arrays)
        })
    }

    fn finish(&mut self, team: &Team, phi: &mut Field) -> Result<()> {
        self.result_fill.covered(team, &self.operator.levels, &mut self.composite.potentials);
        let constant =
            self.composite.background.free_constant(self.composite.lattice().volume(), || self.integrate(team))?;
        self.composite.store(team, phi, constant)
    }

    fn local_terms(&mut self) -> &mut dyn LocalTerms {
        &mut self.composite
    }

    fn exact_rows(&mut self, team: &Team, most_terms: f64) -> Result<Option<ExactRows>> {
        let mut rows = RowBuilder::new(&team.ranks, &mut self.composite, most_terms)?;
        self.operator.list_rows(&self.composite.potentials, &mut rows);
        Ok(rows.finish())
    }

    fn numbered(&self) -> &dyn Numbered {
        &self.composite
    }
}

impl Diagnostics for CellScheme {
    fn gradient(
        &mut self,
        team: &Team,
        problem: &Problem,
        phi: &Field,
        scales: [f64; 3],
        components: Components,
    ) -> Result<()> {
        self.refresh(team, problem)?;
        let mut outputs = Outputs::new(self.composite.lattice(), components)?;
        self.load_potential(team, phi)?;
        let levels = &self.operator.levels;
        self.result_fill.all(team, levels, &mut self.composite.potentials);
        if self.derivatives.is_empty() {
            self.derivatives = levels.iter().map(Derivatives::new).collect();
        }
        for ((derivatives, level), potential) in self.derivatives.iter().zip(levels).zip(&self.composite.potentials) {
            derivatives.write(team, level, &potential.values, level.lattice().in_own_order(scales), &mut outputs);
        }
        Ok(())
    }

    fn fluxes(&mut self, team: &Team, rho: &Field, phi: &Field, scale: f64, components: Components) -> Result<()> {
        let mut outputs = Outputs::new(self.composite.lattice(), components)?;
        if let Some(right_side) = &mut self.operator.right_side {
            self.composite.load(team, rho, "rho")?;
            right_side.keep(team, &self.operator.levels, &mut self.composite.potentials);
        }
        self.load_potential(team, phi)?;
        let CellOperator { levels, fill, refluxes, right_side, .. } = &self.operator;
        let eps = self.composite.permittivity;
        fill.all(team, levels, &mut self.composite.potentials);
        if self.fluxes.is_empty() {
            let of_level = |at: usize| Fluxes::new(&levels[at], levels.get(at + 1), self.density);
            self.fluxes = (0..levels.len()).map(of_level).collect::<Result<_>>()?;
            team.ranks.agree()?;
        }
        for (&axis, field) in outputs.axes.iter().zip(&mut outputs.fields) {
            for (at, level) in levels.iter().enumerate().rev() {
                let ([.., fluxes], finer) = self.fluxes.split_at_mut(at + 1) else { unreachable!() };
                fluxes.set_from_potential(team, axis, &self.composite.potentials[at].values);
                if let Some(right_side) = right_side {
                    fluxes.add_from_rho(team, axis, &right_side.arrays[at], -1.0 / eps);
                }
                refluxes[at].impose_walls(axis, &mut fluxes.values);
                if let Some(finer) = finer.first() {
                    fluxes.average_down(team, axis, finer);
                }
                fluxes.write(team, level, axis, scale * eps / level.lattice().axes[axis].gamma.powi(2), field);
            }
        }
        Ok(())
    }

    fn apply(&mut self, team: &Team, phi: &Field, result: &mut Field) -> Result<()> {
        let mut field = [result.views_mut_for(self.composite.lattice())?];
        self.load_potential(team, phi)?;
        self.operator.complete(team, &mut self.composite.potentials);
        for (at, potential) in self.composite.potentials.iter_mut().enumerate() {
            let equations = self.operator.equations(at, RightSide::Zero, 0.0, self.composite.permittivity);
            potential.apply(team, &equations, self.composite.permittivity, &mut field);
        }
        Ok(())
    }

    fn wall_charge(&mut self, team: &Team, problem: &Problem, phi: &Field, wall: Direction) -> Result<f64> {
        self.refresh(team, problem)?;
        self.load_potential(team, phi)?;
        let CellOperator { levels, fill, .. } = &self.operator;
        fill.all(team, levels, &mut self.composite.potentials);
        let seen = problem.users_wall(self.composite.lattice(), wall);
        let flux = self.wall_fluxes[wall.index()]
            .get_or_insert_with(|| WallFlux::new(levels, seen, |level, axis| level.formulas.flux(axis)));
        flux.evaluate(team, &self.composite.potentials);
        team.ranks.total(self.composite.permittivity * flux.total(levels, &Bounds::EVERYTHING))
    }

    fn wall_charge_of_last_density(
        &mut self,
        team: &Team,
        _: &Problem,
        wall: Direction,
        within: Bounds,
    ) -> Result<f64> {
        let mut fluxes = self.operator.right_side.iter().flat_map(|right_side| &right_side.wall_fluxes);
        let flux = fluxes.find(|flux| flux.wall.id == BoundaryId::wall(wall));
        team.ranks.total(flux.map_or(0.0, |flux| -flux.total(&self.operator.levels, &within)))
    }

    fn norm(&mut self, team: &Team, field: &Field, norm: Norm) -> Result<f64> {
        self.composite.norm(team, field, norm)
    }

    fn integral(&mut self, team: &Team, field: &Field) -> Result<f64> {
        self.composite.load(team, field, "the field")?;
        self.integrate(team)
    }
}
