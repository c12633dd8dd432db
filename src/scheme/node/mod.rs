//! Node-centred patches with conductors (McCorquodale, Colella, Grote and Vay, J. Comput. Phys. 201, 2004).
//!
//! Each node of a level is of one kind:
//!
//! | Kind | Where | Its value |
//! |---|---|---|
//! | Given | In a conductor, or on a Dirichlet wall | The boundary's ([`boundary`]) |
//! | Interface | On the edge of a refined level | Interpolated from the next coarser level ([`interface`]) |
//! | Covered | Under a node inside a finer level | That of the finer node |
//! | Valid | Anywhere else | An unknown, with the seven-point equation of its own level ([`stencil`]) |
//!
//! So a coarse node on the edge of a finer level is valid. In the paper one arm of its equation reaches a covered node.
//! On a conservative interface it has a [`flux_balance`] instead. A ratio of 4 or 8 is interpolated in steps of 2
//! (section 2.4).

mod adjacent_levels;
mod balance_terms;
mod boundary;
mod coarsening;
mod conductor_charges;
mod defects;
mod discretise;
mod fit;
mod flux_balance;
mod gradient;
mod hierarchy;
mod interface;
mod interface_density;
mod interpolation;
mod level;
mod quadrature;
mod reflux;
mod reflux_plan;
mod residual;
mod rows;
mod sinks;
mod stencil;
mod surface_density;
mod surface_derivative;
mod surface_volumes;
mod wall_charge;

use std::rc::Rc;
use std::sync::Arc;

use balance_terms::Place;
use coarsening::NodeCoarsening;
use conductor_charges::ConductorCharges;
use gradient::Differences;
use hierarchy::NodeHierarchy;
use level::{CycleLevel, NodeLevel};
use quadrature::Quadrature;
use surface_density::{Charged, DensitySums};
use surface_volumes::SurfaceVolumes;

use super::composite::{Composite, LevelLayout, RowBuilder, SetupContext};
use super::diagnostics::{Components, Outputs};
use super::wall_charge::WallCharge;
use super::{
    Built, CycleArrays, Diagnostics, Grids, LocalTerms, Measurement, MultigridLevel, Norm, Numbered, OuterPass,
    Residual, Scheme,
};
use crate::error::Result;
use crate::field::Field;
use crate::geometry::Solids;
use crate::mesh::{Bounds, Direction, Mesh};
use crate::operator::ExactRows;
use crate::problem::{BoundaryValues, Problem};
use crate::runtime::{Ranks, Scatter, Team};

/// How many rounding errors a residual gathers.
const ROUNDING_ERRORS: f64 = 16.0;

struct NodeScheme {
    mesh: Mesh,
    composite: Composite,
    hierarchy: NodeHierarchy,
    solids: Solids,
    /// Whether the boundary constants are older than the boundary values.
    has_stale_constants: bool,
    /// Each is made when it is first needed.
    differences: Option<Vec<Differences>>,
    quadrature: Option<Quadrature>,
    surface_volumes: Option<Vec<SurfaceVolumes>>,
    charge_sums: Option<(ConductorCharges, Vec<DensitySums>)>,
    wall_sums: [Option<(WallCharge<Place>, Vec<DensitySums>)>; 6],
    /// Of the last solve.
    interface_charge: f64,
}

pub(super) fn build<'a>(
    mesh: &Mesh,
    context: &Rc<SetupContext<'a>>,
    level_layouts: &[LevelLayout],
) -> Result<Built<'a>> {
    let problem = context.problem;
    let ranks = &context.team.ranks;
    let solids = Solids::new(&level_layouts[0].lattice, problem.conductors().to_vec());
    let mut boundary_values = BoundaryValues::new(problem, &level_layouts[0].lattice);
    let (mut levels, cycle_levels) = level::build(context, &solids, level_layouts, mesh, &mut boundary_values)?;
    let has_dirichlet_data = |level: &NodeLevel| level.boundary.has_given_nodes() || level.cuts.all().next().is_some();
    let has_dirichlet_data = ranks.any(levels.iter().any(has_dirichlet_data))?;
    let missed_conductors = missed_conductors(ranks, problem, &levels)?;
    let mut composite =
        Composite::new(context, levels.iter().map(|level| &level.storage), has_dirichlet_data, ROUNDING_ERRORS)?;
    for (potential, level) in composite.potentials.iter_mut().zip(&mut levels) {
        potential.set_volume_fractions(std::mem::take(&mut level.volume_fractions));
    }

    let multigrid_level = |(level, level_layout): (CycleLevel, &LevelLayout)| MultigridLevel {
        operator: level.operator,
        is_detached: !level_layout.covers,
        covered: level.covered,
        fringe: level.fringe,
        footprint: level.footprint,
        lines: level_layout.lines.clone(),
        interface: Arc::new(level.interface),
        richardson_weight: 0.0,
        coarsening: Box::new(NodeCoarsening {
            context: context.clone(),
            conductors: if has_dirichlet_data { problem.conductors() } else { &[] },
            level_layout: Rc::new(level_layout.clone()),
            sinks: level.sinks,
        }),
    };
    Ok(Built {
        grids: Grids::Structured(cycle_levels.into_iter().zip(level_layouts).map(multigrid_level).collect()),
        is_approximate: false,
        unknowns: composite.unknowns(),
        scratch: composite.scratch(),
        missed_conductors,
        scheme: Box::new(NodeScheme {
            mesh: mesh.clone(),
            composite,
            hierarchy: NodeHierarchy::new(problem, levels, boundary_values)?,
            solids,
            has_stale_constants: true,
            differences: None,
            quadrature: None,
            surface_volumes: None,
            charge_sums: None,
            wall_sums: Default::default(),
            interface_charge: 0.0,
        }),
    })
}

/// The conductors that cut no arm on any rank. Collective.
fn missed_conductors(ranks: &Ranks, problem: &Problem, levels: &[NodeLevel]) -> Result<Vec<usize>> {
    let mut is_met = vec![0; problem.conductors().len()];
    for (_, arms) in levels.iter().flat_map(|level| level.cuts.all()) {
        Direction::all().filter_map(|way| arms.cut(way)).for_each(|cut| is_met[cut.conductor] = 1);
    }
    ranks.max(&mut is_met)?;
    Ok((0..is_met.len()).filter(|&conductor| is_met[conductor] == 0).collect())
}

impl NodeScheme {
    fn refresh_boundary_values(&mut self, problem: &Problem) -> Result<()> {
        self.has_stale_constants |= self.hierarchy.boundary_values.refresh(problem, &self.mesh)?;
        Ok(())
    }

    /// Plans the sums for the conductors' charges, unless that has been done. Collective.
    fn plan_charges(&mut self, team: &Team, problem: &Problem) -> Result<()> {
        if self.charge_sums.is_none() {
            let NodeHierarchy { levels, boundary_values, .. } = &mut self.hierarchy;
            let (of_potential, terms) = ConductorCharges::plan(problem, levels, boundary_values);
            self.charge_sums =
                Some((of_potential, self.hierarchy.plan_density_sums(team, &terms, Charged::Conductors)?));
        }
        Ok(())
    }

    /// Plans the sums for the charge on a wall, unless that has been done. Collective.
    fn plan_wall_charge(&mut self, team: &Team, problem: &Problem, wall: Direction, within: &Bounds) -> Result<()> {
        if self.wall_sums[wall.index()].is_none() {
            let seen = problem.users_wall(self.composite.lattice(), wall);
            let NodeHierarchy { levels, boundary_values, .. } = &mut self.hierarchy;
            let (of_potential, terms) = wall_charge::plan(problem, levels, boundary_values, seen, within);
            self.wall_sums[wall.index()] =
                Some((of_potential, self.hierarchy.plan_density_sums(team, &terms, Charged::Wall)?));
        }
        Ok(())
    }

    /// The integral of what the levels' arrays hold.
    fn integrate(&mut self, team: &Team) -> Result<f64> {
        let quadrature = self.quadrature.get_or_insert_with(|| Quadrature::new(&self.hierarchy.levels));
        team.ranks.total(quadrature.integrate(team, &self.composite.potentials))
    }
}

impl Scheme for NodeScheme {
    fn refresh(&mut self, team: &Team, problem: &Problem) -> Result<()> {
        self.composite.refresh(team, problem)?;
        self.refresh_boundary_values(problem)?;
        if std::mem::take(&mut self.has_stale_constants) {
            self.hierarchy.update_constants(team, &mut self.composite.potentials);
        }
        Ok(())
    }

    fn permittivity(&self) -> f64 {
        self.composite.permittivity
    }

    fn removed_charge(&self) -> f64 {
        self.composite.removed_charge()
    }

    fn record_density(&mut self) {
        self.hierarchy.kept.iter_mut().for_each(|(_, density)| density.finished.copy_from_slice(&density.pending));
    }

    fn record_other_density(&mut self, team: &Team, rho: &Field) -> Result<()> {
        self.composite.load(team, rho, "rho")?;
        for ((nodes, density), potential) in self.hierarchy.kept.iter_mut().zip(&self.composite.potentials) {
            let kept = Scatter::new(&mut density.finished);
            (0..potential.storage.layout.segments())
                .for_each(|segment| nodes.keep(segment, 0, &potential.values, &kept));
        }
        Ok(())
    }

    fn interface_charge(&self) -> f64 {
        self.interface_charge
    }
}

impl OuterPass for NodeScheme {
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
            self.hierarchy.pass(team, composite, rho, measurement, arrays)
        })
    }

    fn finish(&mut self, team: &Team, phi: &mut Field) -> Result<()> {
        self.hierarchy.complete(team, &mut self.composite.potentials);
        let constant =
            self.composite.background.free_constant(self.composite.lattice().volume(), || self.integrate(team))?;
        if self.composite.potentials.len() > 1 {
            let of_rank =
                self.hierarchy.interface_charge(team, &self.composite.potentials, self.composite.permittivity);
            self.interface_charge = team.ranks.total(of_rank)?;
        }
        self.composite.store(team, phi, constant)
    }

    fn local_terms(&mut self) -> &mut dyn LocalTerms {
        &mut self.composite
    }

    fn exact_rows(&mut self, team: &Team, most_terms: f64) -> Result<Option<ExactRows>> {
        let mut rows = RowBuilder::new(&team.ranks, &mut self.composite, most_terms)?;
        self.hierarchy.list_rows(&self.composite.potentials, &mut rows);
        Ok(rows.finish())
    }

    fn numbered(&self) -> &dyn Numbered {
        &self.composite
    }
}

impl Diagnostics for NodeScheme {
    fn gradient(
        &mut self,
        team: &Team,
        problem: &Problem,
        phi: &Field,
        scales: [f64; 3],
        components: Components,
    ) -> Result<()> {
        if self.differences.is_none() {
            self.differences = Some(Differences::plan(problem, &self.solids, &mut self.hierarchy)?);
        }
        self.refresh_boundary_values(problem)?;
        let outputs = Outputs::new(self.composite.lattice(), components)?;
        self.composite.load(team, phi, "phi")?;
        let differences = self.differences.as_deref().unwrap_or_default();
        let scales = self.composite.lattice().in_own_order(scales);
        gradient::write(
            team,
            differences,
            &self.hierarchy.boundary_values,
            &self.composite.potentials,
            scales,
            outputs,
        );
        Ok(())
    }

    fn apply(&mut self, team: &Team, phi: &Field, result: &mut Field) -> Result<()> {
        let mut field = [result.views_mut_for(self.composite.lattice())?];
        if self.set_potential(team, Some(phi))?.is_nan() {
            phi.check_finite("phi")?;
            team.ranks.agree()?;
        }
        self.hierarchy.apply(team, &mut self.composite, &mut field);
        Ok(())
    }

    fn norm(&mut self, team: &Team, field: &Field, norm: Norm) -> Result<f64> {
        self.composite.norm(team, field, norm)
    }

    fn integral(&mut self, team: &Team, field: &Field) -> Result<f64> {
        self.composite.load(team, field, "the field")?;
        self.integrate(team)
    }

    fn charges(&mut self, team: &Team, problem: &Problem, phi: &Field) -> Result<Vec<f64>> {
        self.plan_charges(team, problem)?;
        self.refresh(team, problem)?;
        self.composite.load(team, phi, "phi")?;
        let (of_potential, _) = self.charge_sums.as_ref().expect("they have been planned");
        let mut charges = of_potential.evaluate(&self.hierarchy.boundary_values, &self.composite.potentials);
        team.ranks.sum(&mut charges)?;
        Ok(charges.into_iter().map(|charge| charge * self.composite.permittivity).collect())
    }

    fn charges_of_last_density(&mut self, team: &Team, problem: &Problem) -> Result<Vec<f64>> {
        self.plan_charges(team, problem)?;
        let (_, of_density) = self.charge_sums.as_mut().expect("they have been planned");
        self.hierarchy.sum_density(team, of_density, problem.conductors().len())
    }

    fn wall_charge(&mut self, team: &Team, problem: &Problem, phi: &Field, wall: Direction) -> Result<f64> {
        self.plan_wall_charge(team, problem, wall, &Bounds::EVERYTHING)?;
        self.refresh(team, problem)?;
        self.composite.load(team, phi, "phi")?;
        let (sums, _) = self.wall_sums[wall.index()].as_ref().expect("they have been planned");
        let Composite { permittivity, potentials, .. } = &self.composite;
        let at_node = |place: Place| place.value_in(potentials);
        team.ranks.total(sums.of_potential(
            problem,
            self.mesh.dim(),
            *permittivity,
            &self.hierarchy.boundary_values,
            at_node,
        )?)
    }

    fn wall_charge_of_last_density(
        &mut self,
        team: &Team,
        problem: &Problem,
        wall: Direction,
        within: Bounds,
    ) -> Result<f64> {
        self.plan_wall_charge(team, problem, wall, &within)?;
        let (_, of_density) = self.wall_sums[wall.index()].as_mut().expect("they have been planned");
        Ok(self.hierarchy.sum_density(team, of_density, 1)?[0])
    }

    fn vacuum_integral(&mut self, team: &Team, field: &Field, axis: usize) -> Result<f64> {
        self.composite.load(team, field, "the field")?;
        for (level, potential) in self.hierarchy.levels.iter().zip(&mut self.composite.potentials) {
            level.cuts.solid.runs().iter().for_each(|run| potential.values[level.layout().slots_of(run)].fill(0.0));
        }
        let whole = self.integrate(team)?;
        let axis = self.composite.lattice().in_user_order([0, 1, 2])[axis];
        let surfaces = self.surface_volumes.get_or_insert_with(|| SurfaceVolumes::plan(&self.hierarchy.levels));
        let remainders =
            surfaces.iter().zip(&self.composite.potentials).map(|(sums, potential)| sums.remainder(axis, potential));
        Ok(whole + team.ranks.total(remainders.sum())?)
    }
}
