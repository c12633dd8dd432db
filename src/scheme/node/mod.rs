//! Node-centred patches with conductors (McCorquodale, Colella, Grote and Vay, J. Comput. Phys. 201, 2004).
//!
//! A node is *valid* if it is in the vacuum, off the Dirichlet walls, surrounded by its level's cells and not under
//! such a node of a finer level. Each valid node has the seven-point equation of its own level. A neighbour that is
//! not valid is given, or is *covered* and copies the finer node on it, or is on the *interface* and is interpolated
//! from the level below. A ratio of 4 or 8 is interpolated in steps of 2 (section 2.4).

mod boundary;
mod charges;
mod coarsening;
mod discretise;
mod fit;
mod gradient;
mod hierarchy;
mod interface;
mod interpolation;
mod level;
mod quadrature;
mod residual;
mod stencil;
mod surface_derivative;

pub(crate) use interpolation::Precision;

use super::composite::{Composite, LevelLayout};
use super::{Built, CycleArrays, Grids, Iterate, Norm, Reaction, Residual, Scheme, SetupContext};
use crate::error::{Result, error};
use crate::field::Field;
use crate::geometry::Solids;
use crate::mesh::{Direction, Mesh};
use crate::problem::{BoundaryValues, Problem};
use crate::runtime::Team;
use charges::SurfaceSums;
use coarsening::NodeCoarsening;
use gradient::Differences;
use hierarchy::NodeHierarchy;
use quadrature::Quadrature;

const ROUNDING_ERRORS: f64 = 16.0;

struct NodeScheme {
    mesh: Mesh,
    composite: Composite,
    hierarchy: NodeHierarchy,
    solids: Solids,
    /// Whether the boundary constants are older than the samples.
    stale: bool,
    /// Made when first needed.
    differences: Option<Vec<Differences>>,
    quadrature: Option<Quadrature>,
    surfaces: Option<Vec<SurfaceSums>>,
    missed: Vec<usize>,
}

pub(super) fn build<'a>(mesh: &Mesh, context: SetupContext<'a>, level_layouts: Vec<LevelLayout>) -> Result<Built<'a>> {
    let problem = context.problem;
    let solids = Solids::new(&level_layouts[0].lattice, problem.conductors().to_vec());
    let mut boundary_values = BoundaryValues::new(problem, &level_layouts[0].lattice);
    let (own, mg_levels) = level::build(&context, &solids, &level_layouts, &mut boundary_values)?;
    let ranks = &context.team.ranks;
    let anchored = ranks
        .any(own.iter().any(|mg_level| mg_level.boundary.has_given_nodes() || mg_level.cuts.all().next().is_some()))?;
    let mut is_met = vec![0; problem.conductors().len()];
    for (_, arms) in own.iter().flat_map(|mg_level| mg_level.cuts.all()) {
        Direction::all().filter_map(|way| arms.cut(way)).for_each(|cut| is_met[cut.conductor] = 1);
    }
    ranks.max(&mut is_met)?;
    let scheme = NodeScheme {
        mesh: mesh.clone(),
        composite: Composite::new(&context, own.iter().map(|mg_level| &mg_level.storage), anchored, ROUNDING_ERRORS)?,
        hierarchy: NodeHierarchy::new(own, boundary_values),
        solids,
        stale: true,
        differences: None,
        quadrature: None,
        surfaces: None,
        missed: (0..is_met.len()).filter(|&conductor| is_met[conductor] == 0).collect(),
    };
    let coarsening =
        NodeCoarsening { context, conductors: if anchored { problem.conductors() } else { &[] }, level_layouts };
    Ok(Built {
        is_approximate: false,
        scheme: Box::new(scheme),
        grids: Grids::Structured(mg_levels, Box::new(coarsening)),
    })
}

impl NodeScheme {
    fn refresh_boundary_values(&mut self, problem: &Problem) -> Result<()> {
        self.stale |= self.hierarchy.boundary_values.refresh(problem, &self.mesh)?;
        Ok(())
    }

    /// The integral of what the levels' arrays hold.
    fn integrate(&mut self, team: &Team) -> Result<f64> {
        let quadrature = self.quadrature.get_or_insert_with(|| Quadrature::new(&self.hierarchy.mg_levels));
        team.ranks.total(quadrature.integrate(team, &self.composite.potentials))
    }
}

impl Scheme for NodeScheme {
    fn refresh(&mut self, team: &Team, problem: &Problem) -> Result<()> {
        self.composite.refresh(team, problem)?;
        self.refresh_boundary_values(problem)?;
        if std::mem::take(&mut self.stale) {
            self.hierarchy.update_constants(team, &mut self.composite.potentials);
        }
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
            self.hierarchy.pass(team, composite, rho, (of, scale), vectors)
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
        self.hierarchy.complete(team, &mut self.composite.potentials);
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
        if self.differences.is_none() {
            self.differences = Some(Differences::plan(problem, &self.solids, &mut self.hierarchy)?);
        }
        self.refresh_boundary_values(problem)?;
        let outputs = super::outputs(self.composite.lattice(), &components)?;
        self.composite.load(team, phi, "phi")?;
        gradient::write(
            team,
            self.differences.as_deref().unwrap_or_default(),
            &self.hierarchy.boundary_values,
            &self.composite.potentials,
            self.composite.lattice().in_own_order(scales),
            &outputs,
        );
        Ok(())
    }

    fn fluxes(&mut self, _: &Team, _: [&Field; 2], _: f64, _: [Option<&mut Field>; 3]) -> Result<()> {
        Err(error!(Unsupported, "face fluxes need a cell-centred mesh; on a node-centred one, take the gradient"))
    }

    fn apply(&mut self, team: &Team, phi: &Field, result: &mut Field) -> Result<()> {
        let views = result.views_for(self.composite.lattice())?;
        if self.set_potential(team, Some(phi))?.is_nan() {
            phi.check_finite("phi")?;
            team.ranks.agree()?;
        }
        // SAFETY: the field is borrowed exclusively, and the solver has checked that it is writable.
        unsafe { self.hierarchy.apply(team, &mut self.composite, &views) };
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
        self.surfaces.get_or_insert_with(|| SurfaceSums::plan(problem, &mut self.hierarchy));
        self.refresh(team, problem)?;
        self.composite.load(team, phi, "phi")?;
        let mut charges = vec![0.0; problem.conductors().len()];
        for (sums, potential) in self.surfaces.iter().flatten().zip(&self.composite.potentials) {
            sums.add_charges(&self.hierarchy.boundary_values, potential, &mut charges);
        }
        team.ranks.sum(&mut charges)?;
        Ok(charges.into_iter().map(|charge| charge * self.composite.permittivity).collect())
    }

    fn vacuum_integral(&mut self, team: &Team, problem: &Problem, field: &Field, axis: usize) -> Result<f64> {
        self.composite.load(team, field, "the field")?;
        for (mg_level, potential) in self.hierarchy.mg_levels.iter().zip(&mut self.composite.potentials) {
            mg_level
                .cuts
                .solid
                .runs()
                .iter()
                .for_each(|run| potential.values[mg_level.layout().slots_of(run)].fill(0.0));
        }
        let whole = self.integrate(team)?;
        let axis = self.composite.lattice().in_user_order([0, 1, 2])[axis];
        let surfaces = self.surfaces.get_or_insert_with(|| SurfaceSums::plan(problem, &mut self.hierarchy));
        let remainders = surfaces.iter().zip(&self.composite.potentials).map(|(sums, own)| sums.remainder(axis, own));
        Ok(whole + team.ranks.total(remainders.sum())?)
    }

    fn missed_conductors(&self) -> Vec<usize> {
        self.missed.clone()
    }

    fn removed_charge(&self) -> f64 {
        self.composite.removed_charge()
    }

    fn unknowns(&self) -> usize {
        self.composite.unknowns()
    }

    fn scratch(&self) -> usize {
        self.composite.scratch()
    }

    fn bytes(&self) -> usize {
        let differences: usize = self.differences.iter().flatten().map(Differences::bytes).sum();
        self.composite.bytes()
            + self.hierarchy.bytes()
            + differences
            + self.surfaces.iter().flatten().map(SurfaceSums::bytes).sum::<usize>()
            + self.quadrature.as_ref().map_or(0, Quadrature::bytes)
    }
}
