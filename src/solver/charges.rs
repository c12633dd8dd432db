//! The charges on conductors and walls, and what follows from them.

use ndarray::{Array1, Array2};

use super::report::Report;
use super::solving::{Engine, Route};
use super::{Input, Solver};
use crate::error::{Result, ensure, error};
use crate::field::{Field, SampledSpace};
use crate::mesh::{Bounds, Direction, Patch, Side, padded};
use crate::problem::{BoundaryId, Material, Value, WallKind};
use crate::runtime::{float_env, probe_memory};

/// The most Newton steps for the potentials of floating conductors among electrons.
const FLOATING_STEPS: usize = 60;

/// A conductor whose charge is given.
pub(super) struct FloatingConductor {
    pub conductor: usize,
    pub charge: f64,
}

impl Solver {
    /// Lets a conductor float: each solve finds the potential at which it carries this charge. Setting a potential ends
    /// that.
    pub fn set_conductor_charge(&mut self, conductor: usize, charge: f64) -> Result<()> {
        let _env = float_env::enter();
        self.check_conductor(conductor)?;
        ensure!(charge.is_finite(), Argument, "the charge of conductor {conductor} is {charge}; it must be finite");
        match self.floating.iter_mut().find(|floating| floating.conductor == conductor) {
            Some(floating) => floating.charge = charge,
            None => {
                self.set_potential_of(conductor, self.conductor_potential(conductor).unwrap_or(0.0));
                self.floating.push(FloatingConductor { conductor, charge });
                self.cache.outdate(Input::Floating);
            }
        }
        Ok(())
    }

    /// The potential of a conductor: the one set, or for a floating one, that found by the last solve.
    pub fn conductor_potential(&self, conductor: usize) -> Result<f64> {
        self.check_conductor(conductor)?;
        self.problem
            .constant(BoundaryId::conductor(conductor))
            .ok_or_else(|| error!(State, "conductor {conductor} has a function, not one potential"))
    }

    /// The number of conductors.
    pub fn conductor_count(&self) -> usize {
        self.problem.conductors().len()
    }

    /// The charge on each conductor within the domain, given the potential of the last solve. It includes the image of
    /// what that solve's rho had on the first layer of nodes inside the conductor, where a deposit leaves a part of the
    /// particles near it.
    ///
    /// Collective.
    pub fn conductor_charges(&mut self, phi: &Field) -> Result<Vec<f64>> {
        self.collectively("conductor_charges", |solver| {
            solver.check_mesh(phi, "phi")?;
            solver.sum_of_parts(phi, Self::charges_on_conductors)
        })
    }

    fn charges_on_conductors(&mut self, phi: &Field) -> Result<Vec<f64>> {
        let (setup, team, problem) = self.ready(phi)?;
        let of_potential = setup.scheme.charges(team, problem, phi)?;
        if self.is_finding_capacitance {
            return Ok(of_potential);
        }
        let of_density = self.charges_of_last_density()?.into_iter().chain(std::iter::repeat(0.0));
        Ok(of_potential.into_iter().zip(of_density).map(|(first, second)| first + second).collect())
    }

    /// Gives the solver's scheme the density that a pipe has last been solved for. Collective.
    fn record_density_of_pipe(&mut self) -> Result<()> {
        let (Some((Engine::Pipe(pipe), mesh)), Some(setup)) = (&self.cache.engine, &mut self.cache.setup) else {
            return Ok(());
        };
        let mut rho = Field::new(&self.mesh);
        mesh.is(&self.mesh).then(|| pipe.last_density(&mut rho)).transpose()?;
        setup.scheme.record_other_density(&self.team, &rho)
    }

    /// The part of each conductor's charge that phi cannot tell of; none if no solve is on record. Collective.
    fn charges_of_last_density(&mut self) -> Result<Vec<f64>> {
        self.record_density_of_pipe()?;
        match (&mut self.cache.engine, &mut self.cache.setup) {
            (Some((Engine::ConvolvedWalls(walls), _)), _) => {
                walls.setup.scheme.charges_of_last_density(&self.team, &self.problem)
            }
            (Some((Engine::Nested(nested), _)), _) => {
                nested.charges_of_last_density(&self.team, &self.mesh, &self.problem)
            }
            (_, Some(setup)) => setup.scheme.charges_of_last_density(&self.team, &self.problem),
            (_, None) => Ok(Vec::new()),
        }
    }

    /// The charge on a Dirichlet wall, given the potential of the last solve. It has the sign of a conductor's charge,
    /// and includes the image of what that solve's rho had on the wall's own nodes.
    ///
    /// Collective.
    pub fn wall_charge(&mut self, phi: &Field, axis: usize, side: Side) -> Result<f64> {
        // All ranks refuse a wrong wall alike, so that is no failure after which they would forget the last solve.
        self.collectively(("wall_charge", axis, side as u8), |solver| match solver.dirichlet_wall(axis, side) {
            Ok(wall) => {
                solver.check_mesh(phi, "phi")?;
                Ok(Ok(solver.sum_of_parts(phi, |solver, phi| Ok(vec![solver.charge_on_wall(phi, wall)?]))?[0]))
            }
            Err(refusal) => Ok(Err(refusal)),
        })?
    }

    fn charge_on_wall(&mut self, phi: &Field, wall: Direction) -> Result<f64> {
        if self.route().is_ok_and(|route| route == Route::Direct) {
            self.ready_to_solve(phi)?;
        }
        if let Some((Engine::Direct(direct), _)) = &self.cache.engine {
            return direct.wall_charge(&self.team, &self.problem, phi, wall);
        }
        let (setup, team, problem) = self.ready(phi)?;
        let of_potential = setup.scheme.wall_charge(team, problem, phi, wall)?;
        self.record_density_of_pipe()?;
        let Self { cache, team, problem, mesh, .. } = self;
        let of_density = match (&mut cache.engine, &mut cache.setup) {
            (Some((Engine::ConvolvedWalls(walls), _)), _) => {
                walls.setup.scheme.wall_charge_of_last_density(team, problem, wall, Bounds::EVERYTHING)?
            }
            (Some((Engine::Nested(nested), _)), _) => nested.wall_charge_of_last_density(team, mesh, problem, wall)?,
            (_, Some(setup)) => setup.scheme.wall_charge_of_last_density(team, problem, wall, Bounds::EVERYTHING)?,
            (_, None) => 0.0,
        };
        Ok(of_potential + of_density)
    }

    fn dirichlet_wall(&self, axis: usize, side: Side) -> Result<Direction> {
        self.check_has_walls(axis)?;
        let wall = Direction::new(axis, side);
        let name = BoundaryId::wall(wall).describe();
        match self.problem.wall_kind(wall) {
            WallKind::Dirichlet => Ok(wall),
            WallKind::Neumann => Err(error!(
                Argument,
                "{name} is a Neumann wall, whose datum gives its flux; only a Dirichlet wall has an induced charge"
            )),
            WallKind::Open => Err(error!(Argument, "{name} is open; only a Dirichlet wall has an induced charge")),
        }
    }

    /// Maxwell's matrix: entry `[i, j]` is the charge on conductor `i` when `j` is at a potential of 1, and all other
    /// conductors and wall data are zero. It takes a solve for each conductor.
    ///
    /// Collective.
    pub fn capacitance(&mut self) -> Result<Array2<f64>> {
        self.collectively("capacitance", |solver| {
            ensure!(
                solver.problem.electrons.is_none(),
                Unsupported,
                "with Boltzmann electrons there is no capacitance matrix; take them away first"
            );
            solver.capacitance_of(&Vec::from_iter(0..solver.conductor_count()))
        })
    }

    /// Half the integral of `eps |grad phi|^2` over the domain, outside conductors.
    ///
    /// Collective.
    pub fn energy(&mut self, phi: &Field) -> Result<f64> {
        self.collectively("energy", |solver| {
            solver.check_mesh(phi, "phi")?;
            solver.refuse_parts("amrp_energy")?;
            let mesh = solver.mesh.clone();
            let mut total = 0.0;
            let lattice = solver.problem.lattice(&mesh, [0, 1, 2]);
            let mut slope = Field::new(&mesh);
            let mut eps = Field::new(&mesh);
            if let Some(field) = &solver.problem.dielectrics.field {
                let place = |patch: &Patch| SampledSpace {
                    bounds: mesh.levels()[patch.level()].lattice.bounds(&patch.cells()),
                    spacing: patch.spacing()[0],
                };
                let middle = SampledSpace { bounds: mesh.middle(), spacing: 0.0 };
                field.fetch(mesh.ranks(), &Vec::from_iter(mesh.patches().iter().map(place).chain([middle])))?;
            }
            let material = Material::new(mesh.ranks(), &solver.problem, &lattice, false)?;
            if let Some(material) = &material {
                eps.fill_patches(0..mesh.patches().len(), |x| material.at(padded(x)))?;
            }
            for axis in 0..mesh.dim() {
                let mut components = [None, None, None];
                components[axis] = Some(&mut slope);
                solver.gradient(phi, 1.0 / lattice.axes[axis].gamma, components)?;
                for patch in 0..mesh.patches().len() {
                    slope.patch_mut(patch)?.zip_mut_with(&eps.patch(patch)?, |slope, &eps| {
                        *slope = slope.powi(2) * if material.is_some() { eps } else { 1.0 }
                    });
                }
                let (setup, team, _) = solver.ready(phi)?;
                total += setup.scheme.vacuum_integral(team, &slope, axis)?;
            }
            Ok(0.5 * total * material.map_or(solver.problem.permittivity, |material| material.reference))
        })
    }

    fn capacitance_of(&mut self, conductors: &[usize]) -> Result<Array2<f64>> {
        probe_memory(24.0 * (conductors.len() as f64).powi(2))?;
        self.is_finding_capacitance = true;
        // A conductor at a potential is no grounded pipe, which must keep the density of its last solve.
        let pipe = self.cache.engine.take_if(|(engine, _)| matches!(engine, Engine::Pipe(_)));
        let data = self.problem.take_data();
        let monitor = self.monitor.take();
        let report = self.report.take();
        let relative = if self.stopping.relative > 0.0 { self.stopping.relative.min(1e-8) } else { 1e-10 };
        let stopping = self.stopping;
        self.stopping.relative = relative;
        self.stopping.absolute = 0.0;
        self.stopping.error = 0.0;
        self.stopping.max_cycles = stopping.max_cycles.max(100);
        let rho = Field::new(&self.mesh);
        let mut phi = Field::new(&self.mesh);
        let mut matrix = Array2::zeros([conductors.len(); 2]);
        let done = conductors.iter().zip(matrix.columns_mut()).try_for_each(|(&conductor, mut column)| {
            self.set_potential_of(conductor, 1.0);
            column.assign(&self.charges_after_solve(conductors, &rho, &mut phi)?);
            self.set_potential_of(conductor, 0.0);
            Ok(())
        });
        self.problem.restore_data(data);
        if pipe.is_some() {
            self.cache.engine = pipe;
            self.cache.route = Some(Route::PipeOrNested);
        }
        self.is_finding_capacitance = false;
        self.monitor = monitor;
        self.report = report;
        self.stopping = stopping;
        done.map(|()| matrix)
    }

    fn set_potential_of(&mut self, conductor: usize, potential: f64) {
        self.problem.set_value(BoundaryId::conductor(conductor), Value::Constant(potential));
    }

    fn charges_after_solve(&mut self, conductors: &[usize], rho: &Field, phi: &mut Field) -> Result<Array1<f64>> {
        let earlier = self.report.take();
        let solved = self.solve_fixed(rho, phi);
        self.report = [earlier, self.report.take()].into_iter().flatten().reduce(Report::followed_by);
        solved?;
        let all = self.conductor_charges(phi)?;
        Ok(conductors.iter().map(|&conductor| all[conductor]).collect())
    }

    /// Solves with the last potentials of the floating conductors, corrects those, and solves again.
    pub(super) fn solve_floating(&mut self, rho: &Field, phi: &mut Field) -> Result<()> {
        let conductors = Vec::from_iter(self.floating.iter().map(|floating| floating.conductor));
        self.check_floating(phi, &conductors)?;
        let wanted = Array1::from_iter(self.floating.iter().map(|floating| floating.charge));
        let electrons = self.problem.electrons;
        if electrons.is_none() && self.cache.capacitance.is_none() {
            self.cache.capacitance = Some(self.capacitance_of(&conductors)?);
        }
        rho.check_finite("rho")?;
        self.report = None;
        let mut charges = self.charges_after_solve(&conductors, rho, phi)?;
        for _ in 0..FLOATING_STEPS {
            let potentials = conductors
                .iter()
                .map(|&conductor| self.conductor_potential(conductor))
                .collect::<Result<Array1<f64>>>()?;
            let mut slopes = self.cache.capacitance.clone().unwrap_or_else(|| Array2::zeros([conductors.len(); 2]));
            for (at, electrons) in (0..conductors.len()).filter_map(|at| Some((at, electrons?))) {
                let nudge =
                    1e-3 * electrons.temperature.max(potentials[at].abs().min(electrons.potential - potentials[at]));
                self.set_potential_of(conductors[at], potentials[at] + nudge);
                slopes.column_mut(at).assign(&((self.charges_after_solve(&conductors, rho, phi)? - &charges) / nudge));
                self.set_potential_of(conductors[at], potentials[at]);
            }
            let steps = eliminate(slopes, &wanted - &charges);
            ensure!(
                steps.iter().all(|step| step.is_finite()),
                NotFinite,
                "the floating conductors have no finite potential; give a wall or a conductor a potential"
            );
            let mut has_settled = true;
            for ((&conductor, &potential), &step) in conductors.iter().zip(&potentials).zip(&steps) {
                // Above the plasma's potential the charge grows exponentially.
                let most = electrons
                    .map_or(step, |electrons| (electrons.potential - potential).max(0.0) + 2.0 * electrons.temperature);
                self.set_potential_of(conductor, potential + step.min(most));
                has_settled &= electrons.is_none_or(|electrons| {
                    step.abs()
                        <= self.stopping.relative.max(1e-12).sqrt() * 0.1 * electrons.temperature.max(potential.abs())
                });
            }
            charges = self.charges_after_solve(&conductors, rho, phi)?;
            if has_settled {
                return Ok(());
            }
        }
        Err(error!(
            NotConverged,
            "the floating conductors' potentials did not settle in {FLOATING_STEPS} steps; solve again, or check their charges"
        ))
    }

    fn check_floating(&mut self, like: &Field, floating: &[usize]) -> Result<()> {
        let missed = self.ready(like)?.0.missed_conductors.clone();
        if let Some(conductor) = floating.iter().find(|conductor| missed.contains(conductor)) {
            return Err(error!(
                Argument,
                "conductor {conductor} is to float, but its surface misses the mesh; check its units"
            ));
        }
        let problem = &self.problem;
        let lattice = &self.mesh.levels()[0].lattice;
        let is_held = problem.walls(lattice, WallKind::Dirichlet).iter().any(|wall| !wall.is_open)
            || self.conductor_count() > floating.len() + missed.len()
            || problem.open_dimensions(lattice) == 3
            || problem.image_plane.is_some()
            || problem.is_screened();
        ensure!(
            is_held,
            Argument,
            "every conductor floats, and nothing holds the potential; give one of them, or a wall, a potential"
        );
        Ok(())
    }
}

/// Gaussian elimination. A capacitance matrix is diagonally dominant, and needs no pivoting.
fn eliminate(mut matrix: Array2<f64>, mut right: Array1<f64>) -> Array1<f64> {
    for pivot in 0..right.len() {
        let row = &matrix.row(pivot) / matrix[[pivot, pivot]];
        let value = right[pivot] / matrix[[pivot, pivot]];
        for (other, mut equation) in matrix.rows_mut().into_iter().enumerate() {
            let factor = equation[pivot] - f64::from(other == pivot);
            equation.scaled_add(-factor, &row);
            right[other] = if other == pivot { value } else { right[other] - factor * value };
        }
    }
    right
}
