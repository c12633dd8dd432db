//! The solver: a problem on a mesh, with all that solving it again needs.

mod beam;
mod boundaries;
mod cache;
mod charges;
mod checks;
mod collective;
mod convolved_walls;
mod diagnostics;
mod materials;
mod nested_boxes;
mod options;
mod output;
mod particles;
mod parts;
mod profiling;
mod regrid;
mod report;
mod secants;
mod setup;
mod solving;
mod wall_values;

pub use options::Method;
pub use report::Report;

use std::time::{Duration, Instant};

use crate::error::{Result, ensure};
use crate::field::Field;
use crate::iteration::{Monitor, Stopping};
use crate::mesh::{Direction, Mesh, Side};
use crate::problem::{Problem, Value, WallKind, check_features};
use crate::runtime::{Account, InstructionSet, Team, float_env};
use cache::{Cache, Input};
use checks::{Vector, check_ranks, wanted};
use profiling::Profiling;
use setup::{Setup, Solves, order_of_axes};
use solving::Route;

/// Solves `-div(eps grad phi) + kappa phi = rho` on one mesh.
///
/// Walls are at a potential of zero unless set. The first call that needs it does the set-up, and later ones replay it.
/// A new value on a wall or a conductor needs no new set-up; a new conductor or a new kind of wall does.
pub struct Solver {
    mesh: Mesh,
    problem: Problem,
    stopping: Stopping,
    monitor: Option<Box<Monitor>>,
    team: Team,
    method: Method,
    cache: Cache,
    /// The time of set-up since the last solve.
    setup_time: Duration,
    report: Option<Report>,
    coupling: particles::Coupling,
    floating: Vec<charges::FloatingConductor>,
    /// Whether the solves under way are those of a capacitance matrix, and not the host's.
    is_finding_capacitance: bool,
    /// Whether the box has moved to where the problem is not known to fit.
    is_unchecked: bool,
    /// Counts the memory that the solver holds.
    account: Account,
    profiling: Profiling,
}

impl Solver {
    /// A solver with Dirichlet walls at zero, no conductors, a permittivity of 1 and a relative tolerance of 1e-10.
    pub fn new(mesh: &Mesh) -> Result<Self> {
        let _env = float_env::enter();
        let mut problem = Problem::default();
        if has_axis(mesh) {
            problem.set_wall(Direction::new(0, Side::Low), WallKind::Neumann, Value::Constant(0.0));
        }
        check_features(mesh, &problem)?;
        Ok(Self {
            mesh: mesh.clone(),
            problem,
            stopping: Stopping { relative: 1e-10, absolute: 0.0, error: 0.0, max_cycles: 100 },
            monitor: None,
            team: Team::new(0, InstructionSet::from_environment()?, mesh.ranks().clone())?,
            method: Method::Auto,
            cache: Cache::default(),
            setup_time: Duration::ZERO,
            report: None,
            coupling: Default::default(),
            floating: Vec::new(),
            is_finding_capacitance: false,
            is_unchecked: false,
            account: Account::new(),
            profiling: Profiling::Off,
        })
    }

    /// The mesh that the solver is on.
    pub fn mesh(&self) -> &Mesh {
        &self.mesh
    }

    /// Moves the solver to another mesh of the same dimension, centering and periodic axes. It keeps its settings,
    /// walls, conductors and threads, and as much of its set-up as still fits.
    ///
    /// Collective.
    pub fn set_mesh(&mut self, mesh: &Mesh) -> Result<()> {
        self.collectively(("set_mesh", mesh.whole().patches().len()), |solver| solver.check_new_mesh(mesh))?;
        self.team.ranks = mesh.ranks().clone();
        self.mesh = mesh.clone();
        self.cache.outdate(Input::Mesh);
        Ok(())
    }

    /// Moves and stretches the box to new corners. Patches, arrays and their values stay as they are, and conductors
    /// stay where they are in space.
    ///
    /// The `fields` move with it; any other on the mesh does so in [`Field::follow_box`]. Other solvers on the mesh
    /// follow by themselves.
    ///
    /// Collective.
    pub fn move_box(&mut self, lo: &[f64], hi: &[f64], fields: &mut [&mut Field]) -> Result<()> {
        self.follow_box();
        self.is_unchecked = false;
        let corners = Vec::from_iter(lo.iter().chain(hi).map(|corner| corner.to_bits()));
        let moved = self.collectively(("move_box", corners), |solver| {
            let moved = solver.mesh.moved(lo, hi)?;
            solver.check_new_mesh(&moved).map(|()| moved)
        });
        self.is_unchecked = moved.is_err();
        self.mesh = moved?;
        self.mesh.publish();
        self.cache.outdate(Input::Mesh);
        fields.iter_mut().for_each(|field| field.follow_box());
        Ok(())
    }

    /// Goes to the latest place of the box, if another solver has moved it.
    pub(crate) fn follow_box(&mut self) {
        if self.mesh.is_left_behind() {
            self.mesh = self.mesh.latest();
            self.cache.outdate(Input::Mesh);
            self.is_unchecked = true;
        }
    }

    fn check_new_mesh(&self, mesh: &Mesh) -> Result<()> {
        let [old, new] = [&self.mesh, mesh].map(|mesh| {
            let periodic: Vec<usize> =
                (0..mesh.dim()).filter(|&axis| mesh.levels()[0].lattice.axes[axis].periodic).collect();
            let dim = mesh.dim();
            let kind = if mesh.is_axisymmetric() { " about an axis" } else { "" };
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
        check_features(mesh, &self.problem)
    }

    /// The record of the last solve that wrote phi.
    pub fn report(&self) -> Option<&Report> {
        self.report.as_ref()
    }

    /// How much wider the cells are on each axis than those of an earlier mesh, if nothing else has changed with it.
    fn scaling_from(&self, earlier: &Mesh) -> Option<[f64; 3]> {
        match self.mesh.is(earlier) {
            true => Some([1.0; 3]),
            false => self.mesh.scaling_from(earlier).filter(|_| self.problem.is_translation_invariant()),
        }
    }

    /// Does the set-up if it is due, for arrays like those of the field.
    fn ready(&mut self, like: &Field) -> Result<(&mut Setup, &Team, &Problem)> {
        if self.cache.setup.as_ref().is_some_and(|setup| self.scaling_from(&setup.mesh) != Some([1.0; 3])) {
            self.cache.setup = None;
        }
        self.ready_as_it_is(like)
    }

    fn ready_as_it_is(&mut self, like: &Field) -> Result<(&mut Setup, &Team, &Problem)> {
        let setup = match self.cache.setup.take() {
            Some(setup) => setup,
            None => {
                let started = Instant::now();
                let order = order_of_axes(like)?;
                let solves = match self.route() {
                    Ok(Route::Iteration(solves)) if !self.problem.has_applied_part() => solves,
                    _ => Solves::Not,
                };
                self.team.prepare(0)?;
                let setup = Setup::new(&self.team, &self.mesh, &self.problem, order, solves)?;
                self.setup_time += started.elapsed();
                setup
            }
        };
        let setup = self.cache.setup.insert(setup);
        self.team.prepare(setup.scratch)?;
        Ok((setup, &self.team, &self.problem))
    }

    /// Changes an input of the problem, unless the problem could then not be solved on the mesh.
    fn change_problem(&mut self, input: Input, change: impl FnOnce(&mut Problem)) -> Result<()> {
        let _env = float_env::enter();
        let mut problem = self.problem.clone();
        change(&mut problem);
        check_features(&self.mesh, &problem)?;
        self.problem = problem;
        self.cache.outdate(input);
        Ok(())
    }
}

/// Whether the mesh reaches its axis of symmetry, which the schemes take as a wall that nothing passes.
fn has_axis(mesh: &Mesh) -> bool {
    mesh.is_axisymmetric() && mesh.levels()[0].lattice.axes[0].lo == 0.0
}
