//! Cell-centred patches of order 2, 4 and 6, in flux form (Barad and Colella, J. Comput. Phys. 209, 2005; Washio;
//! Kavouklis 2022).
//!
//! The unknowns are the potential at the centres of *valid* cells, those that no finer level covers. Each one's equation
//! says that the fluxes through its faces add up to its charge. One code serves the three orders: they differ in their
//! [`formulas`] and in the degree of the [`fill`].

mod coarse_fine_correction;
mod difference_formula;
mod formulas;
mod ghost_fill;
mod injected_ghosts;
mod level;
mod outputs;
mod preconditioner;
mod reflux;
mod residual;
mod right_side;
#[cfg(test)]
mod tests;
mod walls;
mod weights;

use std::sync::Arc;

use super::composite::{
    Composite, LevelLayout, Magnitudes, Potential, Reaction, SetupContext, Storage, VariableOperator, sum,
    sum_over_valid,
};
use super::{Built, CycleArrays, Grids, Iterate, Norm, Residual, Scheme, Symbol};
use crate::error::Result;
use crate::field::{Field, SCRATCH, Slot, View};
use crate::mesh::{Lattice, Mesh, Region};
use crate::problem::{BoundaryValues, Density, Problem, WallKind};
use crate::runtime::{Team, bytes_of};
use formulas::Formulas;
use ghost_fill::{GhostFill, Quantity};
use level::CellLevel;
use outputs::{Derivatives, Fluxes};
use reflux::Reflux;
use residual::{CellEquations, RightSide};
use right_side::CorrectedRightSide;

struct CellScheme {
    mesh: Mesh,
    composite: Composite,
    operator: CellOperator,
    boundary_values: BoundaryValues,
    density: Density,
    /// Fills every cell and ghost, for the results.
    whole: GhostFill,
    /// Made when first needed.
    derivatives: Vec<Derivatives>,
    fluxes: Vec<Fluxes>,
}

/// The composite operator and its right side.
struct CellOperator {
    levels: Vec<CellLevel>,
    /// Fills what the equations of the valid cells read.
    fill: GhostFill,
    faces: Vec<Reflux>,
    corners: Vec<Vec<[Slot; 4]>>,
    /// None at order 2, where rho is the right side.
    source: Option<CorrectedRightSide>,
    has_wall_data: bool,
}

pub(super) fn build<'a>(mesh: &Mesh, context: SetupContext<'a>, level_layouts: Vec<LevelLayout>) -> Result<Built<'a>> {
    let problem = context.problem;
    let order = problem.order;
    let is_cornerless = formulas::is_cornerless(&level_layouts[0].lattice, mesh.level_count(), problem.order);
    let (mg_levels, injected_ghosts) = preconditioner::mg_levels(&context, &level_layouts, is_cornerless)?;
    let mut levels = Vec::<CellLevel>::new();
    for (mg_level, level_layout) in
        level_layouts.iter().enumerate().filter(|(_, level_layout)| level_layout.is_mesh_level)
    {
        let lattice = level_layout.lattice;
        let cells = level_layout.cells();
        let covered = mg_levels[mg_level].covered.clone();
        let grid = mg_levels[mg_level].operator.grid.clone();
        let ghosts = order as i64 / 2;
        let storage = Arc::new(Storage::new(
            (mg_level, level_layout),
            grid,
            &cells.grow(&lattice, ghosts),
            ghosts,
            cells.subtract(&covered),
        )?);
        let coefficients = mg_levels[mg_level].operator.hints.coefficients.as_ref();
        let slots =
            |&[ghost, cell]: &[_; 2]| [storage.layout.slot(ghost), levels[levels.len() - 1].layout().slot(cell)];
        levels.push(CellLevel {
            variable_operator: coefficients
                .map(|coefficients| VariableOperator::new(context.team, &storage, coefficients, &cells))
                .transpose()?,
            jump_derivatives: [0, 1, 2]
                .map(|axis| coefficients.map_or_else(Vec::new, |coefficients| coefficients.jump_derivatives(axis))),
            injected_ghosts: injected_ghosts[mg_level].iter().map(slots).collect(),
            storage,
            level_layout: level_layout.clone(),
            formulas: Formulas { lattice, order, is_cornerless },

            cells,
            covered,
        });
    }

    let mut boundary_values = BoundaryValues::new(problem, levels[0].lattice());
    let everything = levels.iter().map(|level| level.cells.grow(level.lattice(), order as i64 / 2)).collect();
    let whole = GhostFill::new(problem, &levels, everything, Quantity::Potential, &mut boundary_values);
    let faces = |at: usize| {
        Reflux::new(
            problem,
            &levels[at],
            levels.get(at + 1),
            |level, axis| level.formulas.flux(axis),
            Some(&mut boundary_values),
        )
    };
    let operator = CellOperator {
        faces: (0..levels.len()).map(faces).collect(),
        fill: GhostFill::new(problem, &levels, round_valid(&levels), Quantity::Operand, &mut boundary_values),
        corners: levels.iter().map(residual::corners).collect(),
        source: (order > 2).then(|| CorrectedRightSide::new(problem, &levels, &mut boundary_values)).transpose()?,
        has_wall_data: false,
        levels,
    };
    let is_dirichlet = !problem.walls(&level_layouts[0].lattice, WallKind::Dirichlet).is_empty();
    // The ghosts' weights, and with them the round-off of a residual, grow quickly with the order.
    let composite = Composite::new(
        &context,
        operator.levels.iter().map(|level| &level.storage),
        is_dirichlet,
        [16.0, 64.0, 256.0][order / 2 - 1],
    )?;
    let scheme = CellScheme {
        mesh: mesh.clone(),
        composite,
        operator,
        boundary_values,
        density: problem.density,
        whole,
        derivatives: Vec::new(),
        fluxes: Vec::new(),
    };
    let is_approximate = order > 2 || mg_levels.len() > 1;
    Ok(Built {
        is_approximate,
        scheme: Box::new(scheme),
        grids: Grids::Structured(mg_levels, Box::new(preconditioner::CellCoarsening { context, level_layouts })),
    })
}

/// The equation of a mesh with one level. At order 2, that of nodes is the same.
pub(crate) fn symbol(problem: &Problem, lattice: &Lattice) -> Symbol {
    let is_cornerless = formulas::is_cornerless(lattice, 1, problem.order);
    let mut symbol = Formulas { lattice: *lattice, order: problem.order, is_cornerless }.symbol(problem.density);
    symbol.operator[0][0][0] += problem.screening();
    symbol
}

/// On each level, the cells that the equations read.
fn round_valid(levels: &[CellLevel]) -> Vec<Region> {
    levels.iter().map(|level| level.valid().grow(level.lattice(), level.formulas.reach())).collect()
}

fn arrays(potentials: &mut [Potential]) -> Vec<&mut [f64]> {
    potentials.iter_mut().map(|potential| &mut potential.values[..]).collect()
}

impl CellOperator {
    /// Readies the potentials for their equations.
    fn complete(&mut self, team: &Team, potentials: &mut [Potential]) {
        self.fill.all(team, &self.levels, &mut arrays(potentials));
        for (at, faces) in self.faces.iter_mut().enumerate() {
            faces.evaluate(
                team,
                &self.levels[at],
                &potentials[at].values,
                potentials.get(at + 1).map_or(&[], |finer| &finer.values),
            );
        }
    }

    fn equations<'a>(
        &'a self,
        at: usize,
        right_side: RightSide<'a>,
        background: f64,
        permittivity: f64,
    ) -> CellEquations<'a> {
        let level = &self.levels[at];
        let diagonal = self.levels[at].storage.grid.diagonal;
        let weights = level.formulas.operator().map(|weight| weight / diagonal);
        let unit = 1.0 / (permittivity * diagonal);
        CellEquations {
            level,
            faces: &self.faces[at],
            corners: &self.corners[at],
            weights,
            right_side,
            background,
            unit,
        }
    }

    /// The outer pass on every level.
    fn pass(
        &mut self,
        team: &Team,
        composite: &mut Composite,
        rho: &[View],
        (mut of, scale): (Iterate, f64),
        vectors: &mut [CycleArrays],
    ) -> Vec<Magnitudes> {
        let mut found = vec![Magnitudes::default(); self.levels.len()];
        for (potential, found) in composite.potentials.iter_mut().zip(&mut found) {
            match of {
                Iterate::Corrected(factor) => {
                    *found = potential.correct(team, factor, &mut vectors[potential.storage.mg_level])
                }
                Iterate::Zero if self.has_wall_data => potential.values.fill(0.0),
                _ => {}
            }
        }
        if of != Iterate::Zero || self.has_wall_data {
            self.complete(team, &mut composite.potentials);
            of = Iterate::Held;
        }
        for (at, (potential, found)) in composite.potentials.iter_mut().zip(&mut found).enumerate() {
            let right_side =
                self.source.as_ref().map_or(RightSide::Host(rho), |source| RightSide::Corrected(&source.arrays[at]));
            let equations = self.equations(at, right_side, composite.background.unwrap_or(0.0), composite.permittivity);
            let Magnitudes { residual, met_bad_rho, .. } =
                potential.pass(team, &equations, of, scale, &mut vectors[potential.storage.mg_level]);
            *found = Magnitudes { residual, met_bad_rho, ..*found };
        }
        found
    }

    fn bytes(&self) -> usize {
        let levels = self
            .levels
            .iter()
            .map(CellLevel::bytes)
            .chain(self.faces.iter().map(Reflux::bytes))
            .chain(self.corners.iter().map(bytes_of));
        levels.sum::<usize>() + self.fill.bytes() + self.source.as_ref().map_or(0, CorrectedRightSide::bytes)
    }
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
            let CellOperator { levels, fill, faces, has_wall_data, .. } = &mut self.operator;
            [fill, &mut self.whole].into_iter().for_each(|fill| fill.update(levels, &self.boundary_values));
            faces.iter_mut().zip(&*levels).for_each(|(faces, level)| faces.update(level, &self.boundary_values));
            *has_wall_data = !self.boundary_values.are_all_zero();
        }
        Ok(())
    }

    fn set_source(&mut self, team: &Team, rho: &Field) -> Result<()> {
        let Some(source) = &mut self.operator.source else { return Ok(()) };
        self.composite.load(team, rho, "rho")?;
        source.correct(team, &self.operator.levels, &mut self.composite.potentials);
        Ok(())
    }

    fn set_potential(&mut self, team: &Team, guess: Option<&Field>) -> Result<f64> {
        self.composite.set_potential(team, guess)
    }

    fn residual(
        &mut self,
        team: &Team,
        rho: &Field,
        of: Iterate,
        scale: f64,
        vectors: &mut [CycleArrays],
    ) -> Result<Residual> {
        self.composite.residual(team, rho, (of, scale), vectors, |composite, rho, of, vectors| {
            self.operator.pass(team, composite, rho, (of, scale), vectors)
        })
    }

    fn reactions(&mut self) -> Vec<(&mut [f64], &mut Reaction)> {
        self.composite.reactions()
    }

    fn screen(&self, team: &Team, vectors: &mut [CycleArrays]) {
        self.composite.screen(team, vectors);
    }

    fn is_anchored(&self) -> bool {
        self.composite.is_anchored()
    }

    fn permittivity(&self) -> f64 {
        self.composite.permittivity
    }

    fn finish(&mut self, team: &Team, phi: &mut Field) -> Result<()> {
        self.whole.covered(team, &self.operator.levels, &mut arrays(&mut self.composite.potentials));
        let mean = if self.composite.background.is_some() {
            self.integrate(team)? / self.composite.lattice().volume()
        } else {
            0.0
        };
        self.composite.store(team, phi, mean)
    }

    fn gradient(
        &mut self,
        team: &Team,
        problem: &Problem,
        phi: &Field,
        scales: [f64; 3],
        components: [Option<&mut Field>; 3],
    ) -> Result<()> {
        self.refresh(team, problem)?;
        let outputs = super::outputs(self.composite.lattice(), &components)?;
        self.load_potential(team, phi)?;
        let levels = &self.operator.levels;
        self.whole.all(team, levels, &mut arrays(&mut self.composite.potentials));
        if self.derivatives.is_empty() {
            self.derivatives = levels.iter().map(Derivatives::new).collect();
        }
        for ((derivatives, level), potential) in self.derivatives.iter().zip(levels).zip(&self.composite.potentials) {
            derivatives.write(team, level, &potential.values, level.lattice().in_own_order(scales), &outputs);
        }
        Ok(())
    }

    fn fluxes(
        &mut self,
        team: &Team,
        [rho, phi]: [&Field; 2],
        scale: f64,
        components: [Option<&mut Field>; 3],
    ) -> Result<()> {
        let outputs = super::outputs(self.composite.lattice(), &components)?;
        if let Some(source) = &mut self.operator.source {
            self.composite.load(team, rho, "rho")?;
            source.keep(team, &self.operator.levels, &mut self.composite.potentials);
        }
        self.load_potential(team, phi)?;
        let CellOperator { levels, fill, faces, source, .. } = &self.operator;
        let eps = self.composite.permittivity;
        fill.all(team, levels, &mut arrays(&mut self.composite.potentials));
        if self.fluxes.is_empty() {
            self.fluxes = (0..levels.len())
                .map(|at| Fluxes::new(&levels[at], levels.get(at + 1), self.density))
                .collect::<Result<_>>()?;
            team.ranks.agree()?;
        }
        for ((axis, views), at) in outputs.iter().flat_map(|output| (0..levels.len()).rev().map(move |at| (output, at)))
        {
            let ([.., own], finer) = self.fluxes.split_at_mut(at + 1) else { unreachable!() };
            let source = source.as_ref().map(|source| (&source.arrays[at][..], -1.0 / eps));
            own.evaluate(team, *axis, &self.composite.potentials[at].values, source);
            faces[at].impose_walls(*axis, &mut own.values);
            finer.first().into_iter().for_each(|finer| own.average_down(team, *axis, finer));
            own.write(team, &levels[at], *axis, scale * eps / levels[at].lattice().axes[*axis].gamma.powi(2), views);
        }
        Ok(())
    }

    fn apply(&mut self, team: &Team, phi: &Field, result: &mut Field) -> Result<()> {
        let views = result.views_for(self.composite.lattice())?;
        self.load_potential(team, phi)?;
        self.operator.complete(team, &mut self.composite.potentials);
        for (at, potential) in self.composite.potentials.iter_mut().enumerate() {
            let equations = self.operator.equations(at, RightSide::Zero, 0.0, self.composite.permittivity);
            // SAFETY: the field is borrowed exclusively, and the solver has checked that it is writable.
            unsafe { potential.apply(team, &equations, self.composite.permittivity, &views) };
        }
        Ok(())
    }

    fn norm(&mut self, team: &Team, field: &Field, norm: Norm) -> Result<f64> {
        self.composite.norm(team, field, norm)
    }

    fn integral(&mut self, team: &Team, field: &Field) -> Result<f64> {
        self.composite.load(team, field, "the field")?;
        self.integrate(team)
    }

    fn removed_charge(&self) -> f64 {
        self.composite.removed_charge()
    }

    fn unknowns(&self) -> usize {
        self.composite.unknowns()
    }

    fn scratch(&self) -> usize {
        self.composite.scratch().max(SCRATCH)
    }

    fn bytes(&self) -> usize {
        let outputs = self.derivatives.iter().map(Derivatives::bytes).chain(self.fluxes.iter().map(Fluxes::bytes));
        self.composite.bytes()
            + self.operator.bytes()
            + self.boundary_values.bytes()
            + self.whole.bytes()
            + outputs.sum::<usize>()
    }
}
