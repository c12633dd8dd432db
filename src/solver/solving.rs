//! A solve: the choice of a method, and the report.

use std::time::Instant;

use super::nested_boxes::Nested;
use super::report::Report;
use super::setup::{Control, Solves, order_of_axes};
use super::{Method, Solver};
use crate::direct::Direct;
use crate::error::{ErrorKind, Result, error};
use crate::field::Field;
use crate::iteration::Stop;
use crate::problem::check_one_way;
use crate::runtime::{Phase, profile};

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Route {
    /// On the solver's own scheme.
    Iteration(Solves),
    Direct,
    Nested,
}

/// What solves when the solver's own scheme does not.
pub(super) enum Engine {
    Direct(Box<Direct>),
    Nested(Box<Nested>),
}

impl Solver {
    /// Does the set-up now, for arrays laid out like those of `phi`, rather than in the first solve.
    ///
    /// Collective.
    pub fn prepare(&mut self, phi: &Field) -> Result<()> {
        self.collectively("prepare", |solver| {
            solver.check_mesh(phi, "phi")?;
            solver.ready_to_solve(phi)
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
            (Some((Engine::Nested(nested), _)), _) => nested.solve(&mut control, &self.problem, rho, phi),
            (None, setup) => setup.as_mut().expect("the solver is ready").solve(&mut control, rho, phi),
        }
    }

    pub(super) fn route(&self) -> Result<Route> {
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
            _ if problem.is_open() => Ok(Route::Nested),
            _ => Ok(Route::Iteration(Solves::ByCycles)),
        }
    }

    /// Does the set-up if it is due, and brings the problem's values up to date.
    pub(super) fn ready_to_solve(&mut self, like: &Field) -> Result<()> {
        check_one_way(self.mesh.whole(), &self.problem)?;
        if self.cache.engine.as_ref().is_some_and(|(_, mesh)| self.scaling_from(mesh) != Some([1.0; 3])) {
            self.cache.discard_engine();
        }
        if self.cache.engine.is_none() {
            let started = Instant::now();
            let _timer = profile::time(Phase::SetupOther);
            let order = order_of_axes(like)?;
            self.team.prepare(0)?;
            let team = &self.team;
            let mesh = &self.mesh;
            let problem = &self.problem;
            let engine = match self.route()? {
                Route::Direct => Some(Engine::Direct(Box::new(Direct::new(
                    team,
                    mesh,
                    problem,
                    order,
                    self.cache.spare_direct.take(),
                )?))),
                Route::Nested => Some(Engine::Nested(Box::new(Nested::new(team, mesh, problem, order)?))),
                Route::Iteration(_) => None,
            };
            self.cache.engine = engine.map(|engine| (engine, mesh.clone()));
            self.setup_time += self.cache.engine.as_ref().map_or_else(Default::default, |_| started.elapsed());
        }
        self.cache.spare_direct = None;
        match &mut self.cache.engine {
            Some((Engine::Direct(direct), _)) => direct.refresh(&mut self.team, &self.mesh, &self.problem),
            Some((Engine::Nested(nested), _)) => nested.refresh(&mut self.team, &self.mesh, &self.problem),
            None => self.ready(like).and_then(|(setup, team, problem)| setup.scheme.refresh(team, problem)),
        }
    }
}
