//! A solve: the choice of a method, and the report.

use std::time::Instant;

use super::convolved_walls::ConvolvedWalls;
use super::nested_boxes::Nested;
use super::parts::Current;
use super::report::Report;
use super::setup::{Control, Solves, order_of_axes};
use super::{Method, Solver};
use crate::direct::{Direct, Pipe};
use crate::error::{ErrorKind, Result, ensure, error};
use crate::field::Field;
use crate::iteration::Stop;
use crate::mesh::{Centering, Mesh};
use crate::problem::{Part, check_one_way};
use crate::runtime::{Phase, profile};

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Route {
    /// On the solver's own scheme.
    Iteration(Solves),
    Direct,
    ConvolvedWalls,
    /// Nested boxes, unless the conductors turn out to be a pipe.
    PipeOrNested,
    Nested,
}

/// What solves when the solver's own scheme does not.
pub(super) enum Engine {
    Direct(Box<Direct>),
    Pipe(Box<Pipe>),
    ConvolvedWalls(Box<ConvolvedWalls>),
    Nested(Box<Nested>),
}

impl Solver {
    /// Does the set-up now, for arrays laid out like those of `phi`, rather than in the first solve.
    ///
    /// Collective.
    pub fn prepare(&mut self, phi: &Field) -> Result<()> {
        self.collectively("prepare", |solver| {
            solver.check_mesh(phi, "phi")?;
            if !solver.problem.has_applied_part() {
                return solver.ready_to_solve(phi);
            }
            [Part::Applied, Part::Bunch]
                .into_iter()
                .try_for_each(|part| solver.as_part(part, |solver| solver.ready_to_solve(phi)))
        })
    }

    /// Solves for `phi`, starting from what it holds. On return every point of `phi` has a value: walls, covered
    /// points and the insides of conductors too.
    ///
    /// At the cycle limit, `phi` is the best iterate; when cancelled, the latest. After any other error it is
    /// untouched, unless conductors float and their first solve has succeeded.
    ///
    /// Collective.
    pub fn solve(&mut self, rho: &Field, phi: &mut Field) -> Result<&Report> {
        self.collectively("solve", |solver| {
            solver.check_pair((rho, "rho"), (phi, "phi"))?;
            if solver.floating.is_empty() { solver.solve_fixed(rho, phi) } else { solver.solve_floating(rho, phi) }
        })?;
        Ok(self.report.as_ref().expect("a solve leaves a report"))
    }

    /// Solves with every conductor at the potential that it has.
    pub(super) fn solve_fixed(&mut self, rho: &Field, phi: &mut Field) -> Result<()> {
        if self.problem.has_applied_part() { self.solve_in_parts(rho, phi) } else { self.solve_whole(rho, phi) }?;
        if self.problem.has_receding_image(&self.mesh) && !self.is_finding_capacitance {
            self.record_current(rho)?;
        } else if self.cache.parts.state_of_current == Current::InDirectSolver {
            self.cache.parts.state_of_current = Current::Unknown;
        }
        Ok(())
    }

    /// Solves a problem that is not in parts.
    pub(super) fn solve_whole(&mut self, rho: &Field, phi: &mut Field) -> Result<()> {
        let started = Instant::now();
        let earlier_setup = self.setup_time;
        self.ready_to_solve(phi)?;
        let mut report = self.run(rho, phi).inspect_err(|error| {
            // An overflow may have left values in the work arrays that no solve would overwrite.
            if matches!(error.kind(), ErrorKind::NotFinite | ErrorKind::NotConverged) && rho.check_finite("rho").is_ok()
            {
                self.cache.clear();
            }
        })?;
        report.memory = self.account.bytes();
        report.setup_time = std::mem::take(&mut self.setup_time);
        report.solve_time = started.elapsed().saturating_sub(report.setup_time - earlier_setup);

        let report = self.report.insert(report);
        let state = || {
            format!(
                "{} cycles, at {:.3e} of the residual of zero",
                report.cycles,
                report.residual / report.reference_residual
            )
        };
        match report.stop {
            Stop::Tolerance | Stop::RoundOff | Stop::Direct => Ok(()),
            Stop::Cancelled => Err(error!(Cancelled, "the monitor cancelled the solve after {}", state())),
            Stop::CycleLimit => Err(error!(
                NotConverged,
                "the solve reached its limit of {}; phi holds the best iterate: raise the limit or the tolerance, or solve again",
                state()
            )),
        }
    }

    fn run(&mut self, rho: &Field, phi: &mut Field) -> Result<Report> {
        let mut control = Control {
            team: &self.team,
            stopping: self.stopping,
            electrons: self.problem.electrons,
            monitor: self.monitor.as_deref_mut(),
            is_hosts_density: !self.is_finding_capacitance,
        };
        match (&mut self.cache.engine, &mut self.cache.setup) {
            (Some((Engine::Direct(direct), _)), _) => {
                let removed_charge = direct.solve(&self.team, &self.problem, rho, phi)?;
                Ok(Report { removed_charge, unknowns: direct.unknowns(), ..Report::direct() })
            }
            (Some((Engine::Pipe(pipe), _)), _) => {
                pipe.solve(&self.team, &self.problem, rho, phi)?;
                Ok(Report {
                    unknowns: pipe.unknowns(),
                    missed_conductors: pipe.missed_conductors(),
                    ..Report::direct()
                })
            }
            (Some((Engine::ConvolvedWalls(walls), _)), _) => walls.solve(&mut control, &self.problem, rho, phi),
            (Some((Engine::Nested(nested), _)), _) => nested.solve(&mut control, &self.problem, rho, phi),
            (None, setup) => setup.as_mut().expect("the solver is ready").solve(&mut control, rho, phi),
        }
    }

    /// The method that solves the problem. Fails if that cannot serve a feature which only some methods have.
    pub(super) fn route(&self) -> Result<Route> {
        let route = self.choose_route()?;
        let problem = &self.problem;
        ensure!(
            route == Route::Direct || problem.order == 2 || self.mesh.centering() == Centering::Cell,
            Unsupported,
            "order {} on nodes needs the direct method, and no charge beyond open walls; use order 2, or a cell-centred mesh",
            problem.order
        );
        ensure!(
            route == Route::Direct || problem.source_offset == [0.0; 3],
            Unsupported,
            "a source offset needs the direct method: one Cartesian level with constant coefficients and no conductors"
        );
        ensure!(
            matches!(route, Route::Direct | Route::ConvolvedWalls) || problem.image_plane.is_none(),
            Unsupported,
            "an image plane does not work with nested boxes, which this problem needs for {}; extend the box to the \
             plane, and make that a Dirichlet wall",
            ConvolvedWalls::obstacle(&self.mesh, problem).unwrap_or("its method or options")
        );
        problem.check_walls_are_zero().map(|()| route)
    }

    fn choose_route(&self) -> Result<Route> {
        let mesh = &self.mesh;
        let problem = &self.problem;
        let is_exact = Direct::is_exact(mesh, problem);
        match (self.method, Direct::obstacle(mesh, problem)) {
            (Method::Direct, Some(what)) => Err(error!(
                Unsupported,
                "the direct method cannot solve with {what}; use multigrid or the automatic choice"
            )),
            _ if mesh.tree().is_none() && !Direct::has_unknowns(mesh, problem) => {
                Ok(if problem.is_open() { Route::Nested } else { Route::Iteration(Solves::ByCycles) })
            }
            (Method::Auto | Method::Direct, None) if is_exact => Ok(Route::Direct),
            (Method::Direct, None) => Ok(Route::Iteration(Solves::ByTransforms)),
            (Method::Auto, _) if problem.is_open() && !problem.outside.is_set() => Ok(match () {
                () if ConvolvedWalls::obstacle(mesh, problem).is_none() => Route::ConvolvedWalls,
                () if Pipe::may_serve(mesh, problem) => Route::PipeOrNested,
                () => Route::Nested,
            }),
            _ if problem.is_open() => Ok(Route::Nested),
            _ => Ok(Route::Iteration(Solves::ByCycles)),
        }
    }

    /// Does the set-up if it is due, and brings the problem's values up to date.
    pub(super) fn ready_to_solve(&mut self, like: &Field) -> Result<()> {
        check_one_way(self.mesh.whole(), &self.problem)?;
        let route = self.route()?;
        if self.cache.engine.as_ref().is_some_and(|(_, mesh)| !self.still_fits(mesh, route)) {
            self.cache.discard_engine();
        }
        if self.cache.engine.is_none() && !matches!(route, Route::Iteration(_)) {
            let started = Instant::now();
            let engine = self.new_engine(route, like)?;
            self.cache.engine = Some((engine, self.mesh.clone()));
            self.cache.route = Some(route);
            self.setup_time += started.elapsed();
        }
        self.cache.spare_engine = None;
        match &mut self.cache.engine {
            Some((Engine::Direct(direct), _)) => direct.refresh(&mut self.team, &self.mesh, &self.problem),
            Some((Engine::Pipe(_), _)) => self.team.prepare(0),
            Some((Engine::ConvolvedWalls(walls), _)) => walls.refresh(&mut self.team, &self.problem),
            Some((Engine::Nested(nested), _)) => nested.refresh(&mut self.team, &self.mesh, &self.problem),
            None => {
                self.cache.setup.take_if(|setup| setup.solves == Solves::Not);
                self.ready(like).and_then(|(setup, team, problem)| setup.scheme.refresh(team, problem))
            }
        }
    }

    /// Whether the engine, which was made for some mesh, can go on, though the box may have moved and values changed.
    fn still_fits(&self, mesh: &Mesh, route: Route) -> bool {
        let may_shift = self.problem.image_plane.is_none() && route != Route::ConvolvedWalls;
        self.cache.route == Some(route)
            && (self.mesh.is(mesh) || (may_shift && self.scaling_from(mesh) == Some([1.0; 3])))
    }

    fn new_engine(&mut self, route: Route, like: &Field) -> Result<Engine> {
        let _timer = profile::time(Phase::SetupOther);
        let order = order_of_axes(like)?;
        self.team.prepare(0)?;
        let Self { team, mesh, problem, cache, .. } = self;
        let (old_direct, old_pipe) = match cache.spare_engine.take() {
            Some(Engine::Direct(direct)) => (Some(*direct), None),
            Some(Engine::Pipe(pipe)) => (None, Some(*pipe)),
            _ => (None, None),
        };
        let pipe = if route == Route::PipeOrNested { Pipe::new(mesh, problem, old_pipe)? } else { None };
        Ok(match (route, pipe) {
            (_, Some(pipe)) => Engine::Pipe(Box::new(pipe)),
            (Route::Direct, _) => Engine::Direct(Box::new(Direct::new(team, mesh, problem, order, old_direct)?)),
            (Route::ConvolvedWalls, _) => {
                Engine::ConvolvedWalls(Box::new(ConvolvedWalls::new(team, mesh, problem, order)?))
            }
            _ => Engine::Nested(Box::new(Nested::new(team, mesh, problem, order)?)),
        })
    }
}
