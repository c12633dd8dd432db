//! A solve: the choice of a method, and the report.

use std::time::{Duration, Instant};

use super::setup::{Setup, order_of_axes};
use super::{Method, Solver};
use crate::error::{ErrorKind, Result, error};
use crate::field::Field;
use crate::report::Report;
use crate::runtime::float_env;
use crate::solve::{Direct, Stop};

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Route {
    /// On the solver's own scheme.
    Multigrid,
    Direct,
}

/// What solves when the solver's own scheme does not.
pub(super) enum Engine {
    Direct(Direct),
}

impl Solver {
    /// Does the set-up now, for arrays laid out like those of `phi`, rather than in the first solve.
    pub fn prepare(&mut self, phi: &Field) -> Result<()> {
        let _env = float_env::enter();
        self.check_mesh(phi, "phi")?;
        self.ready_to_solve(phi)
    }

    /// Solves for `phi`, starting from what it holds. On return every point of `phi` has a value: walls, covered
    /// points and the insides of conductors too.
    ///
    /// At the cycle limit, `phi` is the best iterate; when cancelled, the latest. After any other error it is untouched.
    pub fn solve(&mut self, rho: &Field, phi: &mut Field) -> Result<&Report> {
        let _env = float_env::enter();
        self.check_pair((rho, "rho"), (phi, "phi"))?;
        let (started, earlier_setup) = (Instant::now(), self.setup_time);
        self.ready_to_solve(phi)?;
        let mut report = match &mut self.engine {
            Some(Engine::Direct(direct)) => {
                let removed_charge = direct.solve(&self.team, &self.problem, rho, phi)?;
                Report { removed_charge, unknowns: direct.unknowns(), bytes: direct.bytes(), ..Report::direct() }
            }
            None => self.iterate(rho, phi)?,
        };
        report.bytes += self.setup.as_ref().map_or(0, Setup::bytes) + self.team.bytes();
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
            Stop::Tolerance | Stop::RoundOff | Stop::Direct => Ok(report),
            Stop::Cancelled => Err(error!(Cancelled, "the monitor cancelled the solve after {}", state())),
            Stop::CycleLimit => Err(error!(
                NotConverged,
                "the solve reached its limit of {}; phi holds the best iterate: raise the limit or the tolerance, or solve again",
                state()
            )),
        }
    }

    pub(super) fn route(&self) -> Result<Route> {
        match (self.method, Direct::obstacle(&self.mesh, &self.problem)) {
            _ if !Direct::has_unknowns(&self.mesh, &self.problem) && self.mesh.level_count() == 1 => {
                Ok(Route::Multigrid)
            }
            (Method::Auto | Method::Direct, None) => Ok(Route::Direct),
            (Method::Direct, Some(what)) => Err(error!(
                Unsupported,
                "the direct method cannot solve with {what}; use multigrid or the automatic choice"
            )),
            _ if self.problem.is_open() => {
                Err(error!(Unsupported, "open walls need the direct method, on one level with no conductors"))
            }
            _ => Ok(Route::Multigrid),
        }
    }

    /// Does the set-up if it is due, and brings the problem's values up to date.
    fn ready_to_solve(&mut self, like: &Field) -> Result<()> {
        if self.engine.is_none() && self.route()? == Route::Direct {
            let (started, order) = (Instant::now(), order_of_axes(&self.mesh, like.main_strides()?));
            self.team.prepare(0)?;
            self.engine =
                Some(Engine::Direct(Direct::new(&self.team, &self.mesh, &self.problem, order, self.retired.take())?));
            self.setup_time += started.elapsed();
        }
        self.retired = None;
        match &mut self.engine {
            Some(Engine::Direct(direct)) => direct.refresh(&mut self.team, &self.mesh, &self.problem),
            None => self.ready(like).and_then(|(setup, team, problem)| setup.scheme.refresh(team, problem)),
        }
    }

    fn iterate(&mut self, rho: &Field, phi: &mut Field) -> Result<Report> {
        let Some(Setup { scheme, iteration: Some(iteration), unknowns, .. }) = &mut self.setup else {
            unreachable!("the solver is ready")
        };
        match iteration.solve(&self.team, &mut **scheme, (rho, phi), self.stopping, self.monitor.as_deref_mut()) {
            Ok(outcome) => Ok(Report {
                stop: outcome.stop,
                cycles: outcome.history.len() - 1,
                reference_residual: outcome.reference,
                residual: outcome.residual,
                history: outcome.history,
                removed_charge: scheme.removed_charge(),
                unknowns: *unknowns,
                cycle_time: outcome.cycle_time,
                ..Report::direct()
            }),
            Err(error) => {
                // An overflow may have left values in the work arrays that no solve would overwrite.
                self.setup.take_if(|_| error.kind() == ErrorKind::NotFinite && rho.check_finite("rho").is_ok());
                Err(error)
            }
        }
    }
}

impl Report {
    fn direct() -> Self {
        Self {
            stop: Stop::Direct,
            cycles: 0,
            reference_residual: 0.0,
            residual: 0.0,
            history: vec![0.0],
            removed_charge: 0.0,
            unknowns: 0,
            bytes: 0,
            setup_time: Duration::ZERO,
            solve_time: Duration::ZERO,
            cycle_time: Duration::ZERO,
        }
    }
}
