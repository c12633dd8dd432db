//! The solver: a problem on a mesh, with all that solving it again needs.

mod beam;
mod charges;
mod materials;
mod nested;
mod output;
mod particles;
mod settings;
mod setup;
mod solving;
mod together;

use std::time::{Duration, Instant};

pub use settings::Method;
use setup::{Setup, Solves, order_of_axes};
use solving::{Engine, Route};

use crate::error::{Result, ensure};
use crate::field::Field;
use crate::mesh::{Direction, Mesh, Side};
use crate::problem::{Problem, Value, WallKind};
use crate::report::Report;
use crate::runtime::{InstructionSet, Team, float_env};
use crate::scheme::{self, Norm};
use crate::solve::{Direct, Monitor, Stopping};

/// Solves `-div(eps grad phi) + kappa phi = rho` on one mesh.
///
/// Walls are grounded unless set. The first call that needs it does the set-up, and later ones replay it. A new value
/// on a wall or a conductor needs no new set-up; a new conductor or a new kind of wall does.
pub struct Solver {
    mesh: Mesh,
    problem: Problem,
    stopping: Stopping,
    monitor: Option<Box<Monitor>>,
    team: Team,
    method: Method,
    /// Each is made by the first call that needs it.
    setup: Option<Setup>,
    /// With the mesh that it was made for.
    engine: Option<(Engine, Mesh)>,
    /// The last direct solver, whose memory the next may use.
    retired: Option<Direct>,
    /// Since the last solve.
    setup_time: Duration,
    report: Option<Report>,
    coupling: particles::Coupling,
    floating: charges::Floating,
}

/// What a call writes the components of.
#[derive(Clone, Copy, PartialEq)]
enum Vector {
    Gradient,
    Flux,
    Electric,
    Magnetic,
}

impl Solver {
    /// A solver with grounded walls, no conductors, a permittivity of 1 and a relative tolerance of 1e-10.
    pub fn new(mesh: &Mesh) -> Result<Self> {
        let _env = float_env::enter();
        let mut problem = Problem::default();
        if has_axis(mesh) {
            problem.set_wall(Direction::new(0, Side::Low), WallKind::Neumann, Value::Constant(0.0));
        }
        scheme::check(mesh, &problem)?;
        Ok(Self {
            mesh: mesh.clone(),
            problem,
            stopping: Stopping { relative: 1e-10, absolute: 0.0, max_cycles: 100 },
            monitor: None,
            team: Team::new(0, InstructionSet::from_environment()?, mesh.ranks().clone())?,
            method: Method::Auto,
            setup: None,
            engine: None,
            retired: None,
            setup_time: Duration::ZERO,
            report: None,
            coupling: Default::default(),
            floating: Default::default(),
        })
    }

    /// The mesh that the solver is on.
    pub fn mesh(&self) -> &Mesh {
        &self.mesh
    }

    /// Moves the solver to another mesh of the same dimension, centering and periodic axes. It keeps its settings, walls,
    /// conductors and threads, and as much of its set-up as still fits.
    ///
    /// Collective.
    pub fn set_mesh(&mut self, mesh: &Mesh) -> Result<()> {
        self.together(("set_mesh", mesh.whole().patches().len()), |solver| solver.check_new_mesh(mesh))?;
        (self.team.ranks, self.mesh, self.floating.capacitance) = (mesh.ranks().clone(), mesh.clone(), None);
        Ok(())
    }

    fn check_new_mesh(&self, mesh: &Mesh) -> Result<()> {
        let [old, new] = [&self.mesh, mesh].map(|mesh| {
            let periodic: Vec<usize> =
                (0..mesh.dim()).filter(|&axis| mesh.levels()[0].lattice.axes[axis].periodic).collect();
            let (dim, kind) = (mesh.dim(), if mesh.is_axisymmetric() { " about an axis" } else { "" });
            format!("{dim} dimensions{kind}, {:?} centering and the periodic axes {periodic:?}", mesh.centering())
        });
        ensure!(old == new, Argument, "the new mesh has {new}, and the solver's has {old}; create a new solver for it");
        let [old_axis, new_axis] = [&self.mesh, mesh].map(has_axis);
        ensure!(
            old_axis == new_axis,
            Argument,
            "only one of the meshes reaches the axis of symmetry; create a new solver"
        );
        check_ranks(mesh, &self.mesh, "the new mesh")?;
        scheme::check(mesh, &self.problem)
    }

    /// The record of the last solve that wrote phi.
    pub fn report(&self) -> Option<&Report> {
        self.report.as_ref()
    }

    /// Writes `scale` times the gradient of `phi` at every point; a scale of -1 gives the electric field.
    ///
    /// `components` are x, y and z, and `None` for one that is not wanted. A node on a conductor's surface gets the
    /// value on the vacuum's side.
    ///
    /// Collective.
    pub fn gradient(&mut self, phi: &Field, scale: f64, components: [Option<&mut Field>; 3]) -> Result<()> {
        self.together(("gradient", wanted(&components)), |solver| {
            solver.check_components(&[(phi, "phi")], scale, &components, Vector::Gradient)?;
            solver.differentiate(phi, [scale; 3], components)
        })
    }

    /// Writes `scale` times the average of `eps grad phi` over each face of a cell-centred mesh, into fields made by
    /// [`Field::on_faces`]. With a scale of -1, the fluxes out of each valid cell add up to its charge.
    ///
    /// `rho` is that of the solve: at orders 4 and 6 the fluxes have a part that depends on it. A face of a covered
    /// cell gets the mean of the fine fluxes.
    ///
    /// Collective.
    pub fn fluxes(&mut self, rho: &Field, phi: &Field, scale: f64, components: [Option<&mut Field>; 3]) -> Result<()> {
        self.together(("fluxes", wanted(&components)), |solver| {
            ensure!(
                solver.mesh.centering() == crate::Centering::Cell,
                Unsupported,
                "face fluxes need a cell-centred mesh; take the gradient instead"
            );
            solver.check_components(&[(rho, "rho"), (phi, "phi")], scale, &components, Vector::Flux)?;
            let (setup, team, problem) = solver.ready(phi)?;
            setup.scheme.refresh(team, problem)?;
            setup.scheme.fluxes(team, [rho, phi], scale, components)
        })
    }

    /// Writes `-div(eps grad phi) + kappa phi` as the solver discretises it, with its walls and conductors, at the valid points.
    /// All other points get zero.
    ///
    /// Collective.
    pub fn apply(&mut self, phi: &Field, result: &mut Field) -> Result<()> {
        self.together("apply", |solver| {
            solver.check_pair((phi, "phi"), (result, "result"))?;
            ensure!(
                !solver.problem.is_open(),
                Unsupported,
                "with open walls the operator is not a stencil; apply it with a solver whose walls are closed"
            );
            let (setup, team, problem) = solver.ready(phi)?;
            setup.scheme.refresh(team, problem)?;
            setup.scheme.apply(team, phi, result)
        })
    }

    /// A norm of a field over the valid points: those outside conductors, off Dirichlet walls and level interfaces,
    /// and not under a finer level.
    ///
    /// Collective.
    pub fn norm(&mut self, field: &Field, norm: Norm) -> Result<f64> {
        self.together(("norm", norm as u8), |solver| {
            solver.check_mesh(field, "the field")?;
            let (setup, team, _) = solver.ready(field)?;
            setup.scheme.norm(team, field, norm)
        })
    }

    /// The integral of a field over the whole domain, conductors included, each part on the finest level that has it.
    ///
    /// Collective.
    pub fn integral(&mut self, field: &Field) -> Result<f64> {
        self.together("integral", |solver| {
            solver.check_mesh(field, "the field")?;
            let (setup, team, _) = solver.ready(field)?;
            setup.scheme.integral(team, field)
        })
    }

    /// Writes its scale times the derivative along each axis that has a field.
    fn differentiate(&mut self, phi: &Field, scales: [f64; 3], components: [Option<&mut Field>; 3]) -> Result<()> {
        // Without a derivative that is given, differences on a stretched mesh only have another factor.
        let stretch = self.setup.as_ref().and_then(|setup| self.stretch_from(&setup.mesh));
        let stretch = stretch.filter(|_| !self.problem.has_neumann_data());
        let (setup, team, problem) = if stretch.is_some() { self.ready_as_it_is(phi)? } else { self.ready(phi)? };
        let scales = std::array::from_fn(|axis| scales[axis] / stretch.map_or(1.0, |stretch| stretch[axis]));
        setup.scheme.gradient(team, problem, phi, scales, components)
    }

    /// How much wider the cells are on each axis than those of an earlier mesh, if nothing else has changed with it.
    fn stretch_from(&self, earlier: &Mesh) -> Option<[f64; 3]> {
        match self.mesh.is(earlier) {
            true => Some([1.0; 3]),
            false => self.mesh.stretch_from(earlier).filter(|_| self.problem.is_placeless()),
        }
    }

    /// Does the set-up if it is due, for arrays like those of the field.
    fn ready(&mut self, like: &Field) -> Result<(&mut Setup, &Team, &Problem)> {
        if self.setup.as_ref().is_some_and(|setup| self.stretch_from(&setup.mesh) != Some([1.0; 3])) {
            self.setup = None;
        }
        self.ready_as_it_is(like)
    }

    fn ready_as_it_is(&mut self, like: &Field) -> Result<(&mut Setup, &Team, &Problem)> {
        let setup = match self.setup.take() {
            Some(setup) => setup,
            None => {
                let (started, order) = (Instant::now(), order_of_axes(like)?);
                let solves = if let Ok(Route::Iteration(solves)) = self.route() { solves } else { Solves::Not };
                self.team.prepare(0)?;
                let setup = Setup::new(&self.team, &self.mesh, &self.problem, order, solves)?;
                self.setup_time += started.elapsed();
                setup
            }
        };
        let setup = self.setup.insert(setup);
        self.team.prepare(setup.scratch)?;
        Ok((setup, &self.team, &self.problem))
    }

    /// Makes a change that needs a new set-up, unless the problem could then not be solved on the mesh.
    fn change_problem(&mut self, change: impl FnOnce(&mut Problem)) -> Result<()> {
        let _env = float_env::enter();
        let mut problem = self.problem.clone();
        change(&mut problem);
        scheme::check(&self.mesh, &problem)?;
        self.problem = problem;
        self.forget();
        Ok(())
    }

    /// Drops what set-up made, after a change to what it depends on.
    fn forget(&mut self) {
        (self.setup, self.floating.capacitance) = (None, None);
        self.coupling.forget();
        self.retire_engine();
    }

    fn check_mesh(&self, field: &Field, name: &str) -> Result<()> {
        self.check_place(field, name, None)
    }

    /// Fails unless a field is on the mesh, at its points or on the `faces` across an axis.
    fn check_place(&self, field: &Field, name: &str, faces: Option<usize>) -> Result<()> {
        ensure!(
            field.mesh().is(&self.mesh),
            Argument,
            "{name} is a field on another mesh; create it on the solver's mesh"
        );
        let place = |faces: Option<usize>| {
            faces.map_or("the mesh's points".into(), |axis| format!("the faces across axis {axis}"))
        };
        ensure!(
            field.face_axis() == faces,
            Argument,
            "{name} is a field on {}; it must be on {}",
            place(field.face_axis()),
            place(faces)
        );
        Ok(())
    }

    /// Checks the arguments of a call that writes a vector.
    fn check_components(
        &self,
        inputs: &[(&Field, &str)],
        scale: f64,
        components: &[Option<&mut Field>; 3],
        vector: Vector,
    ) -> Result<()> {
        ensure!(scale.is_finite(), Argument, "scale is {scale}; it must be finite");
        inputs.iter().try_for_each(|&(field, name)| self.check_mesh(field, name))?;
        let (mut others, dim) = (inputs.to_vec(), self.mesh.dim());
        for (axis, field) in (0..3).filter_map(|axis| Some((axis, components[axis].as_deref()?))) {
            let name =
                [["gx", "gy", "gz"], ["fx", "fy", "fz"], ["ex", "ey", "ez"], ["bx", "by", "bz"]][vector as usize][axis];
            ensure!(
                axis < dim || vector == Vector::Magnetic,
                Argument,
                "{name} is given, but the mesh has {dim} dimensions; leave it out"
            );
            self.check_place(field, name, (vector == Vector::Flux).then_some(axis))?;
            field.check_writable(name)?;
            others.iter().try_for_each(|&(other, other_name)| field.check_apart(name, other, other_name))?;
            others.push((field, name));
        }
        Ok(())
    }

    fn check_pair(&self, (input, input_name): (&Field, &str), (output, output_name): (&Field, &str)) -> Result<()> {
        self.check_mesh(input, input_name)?;
        self.check_mesh(output, output_name)?;
        output.check_writable(output_name)?;
        output.check_apart(output_name, input, input_name)
    }
}

/// Fails unless a mesh is on the same ranks as the solver's.
fn check_ranks(mesh: &Mesh, own: &Mesh, name: &str) -> Result<()> {
    let [new, old] = [mesh, own].map(|mesh| format!("{:?}", mesh.ranks()));
    ensure!(new == old, Argument, "this is {new} on {name}, and {old} on the solver's; give both one communicator");
    Ok(())
}

/// Which components of a vector are given.
fn wanted<T>(components: &[Option<T>; 3]) -> [bool; 3] {
    components.each_ref().map(Option::is_some)
}

/// Whether the mesh reaches its axis of symmetry, which the schemes take as a wall that nothing passes.
fn has_axis(mesh: &Mesh) -> bool {
    mesh.is_axisymmetric() && mesh.levels()[0].lattice.axes[0].lo == 0.0
}
