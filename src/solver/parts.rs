//! A moving bunch among electrodes at rest, as the sum of the problem's [`Part`]s.
//!
//! Each part is solved by the solver itself, with that part's problem and [`Cache`] in place of its own.

use std::mem::{replace, swap};

use super::cache::Cache;
use super::solving::Engine;
use super::{Report, Solver};
use crate::error::{Result, ensure};
use crate::field::Field;
use crate::problem::Part;
use crate::runtime::fingerprint;

/// What a solver keeps of the parts.
#[derive(Default)]
pub(super) struct Parts {
    /// By part.
    pub caches: [Option<Box<Cache>>; 3],
    pub applied: Option<Applied>,
    /// Room for the bunch's part.
    bunch: Option<Field<'static>>,
    /// The density of the last solve, and the current's part.
    density: Option<Field<'static>>,
    current: Option<Field<'static>>,
    pub state_of_current: Current,
}

/// How far the current's part of the last solve has got. It is found only if the magnetic field is wanted.
#[derive(Clone, Copy, Default, PartialEq)]
pub(super) enum Current {
    /// No solve is on record.
    #[default]
    Unknown,
    /// It follows from the two convolutions that the direct solver has kept.
    InDirectSolver,
    /// It needs a solve for the density that has been kept.
    Unsolved,
    Solved,
}

/// The potential of the electrodes alone.
pub(super) struct Applied {
    /// It stands for the values and the tolerances that the potential has been solved for.
    solved_for: Option<u64>,
    potential: Field<'static>,
    /// Empty until it is needed.
    gradient: Vec<Field<'static>>,
}

impl Applied {
    /// Keeps the potential only as a guess.
    pub(super) fn outdate(&mut self) {
        self.solved_for = None;
    }
}

impl Solver {
    /// Runs a `body` on one part of the problem.
    pub(super) fn as_part<T>(&mut self, part: Part, body: impl FnOnce(&mut Self) -> Result<T>) -> Result<T> {
        let of_part = self.problem.part(part, &self.mesh);
        let whole = replace(&mut self.problem, of_part);
        let mut cache = self.cache.parts.caches[part as usize].take().unwrap_or_default();
        swap(&mut self.cache, &mut cache);
        let result = body(self);
        swap(&mut self.cache, &mut cache);
        self.cache.parts.caches[part as usize] = Some(cache);
        self.problem = whole;
        result
    }

    /// Runs a `body` with the applied part, which is solved for first if that is due. The body is given that solve's
    /// report. Collective.
    fn with_applied<T>(
        &mut self,
        body: impl FnOnce(&mut Self, &mut Applied, Option<Report>) -> Result<T>,
    ) -> Result<T> {
        let wanted = Some(fingerprint((self.problem.revision(), format!("{:?}", self.stopping))));
        let mut report = None;
        let mut applied = match self.cache.parts.applied.take() {
            Some(applied) if applied.solved_for == wanted && applied.potential.mesh().is(&self.mesh) => applied,
            outdated => {
                let mut potential = Field::reusing(outdated.map(|applied| applied.potential), &self.mesh);
                let no_charge = Field::new(&self.mesh);
                report = self.solve_aside(Part::Applied, &no_charge, &mut potential)?;
                Applied { solved_for: wanted, potential, gradient: Vec::new() }
            }
        };
        let result = body(self, &mut applied, report);
        self.cache.parts.applied = Some(applied);
        result
    }

    /// Solves a part that the host does not see. The solver's own report stays as it is. Collective.
    fn solve_aside(&mut self, part: Part, rho: &Field, phi: &mut Field) -> Result<Option<Report>> {
        let earlier = self.report.take();
        let monitor = self.monitor.take();
        let solved = self.as_part(part, |solver| solver.solve_whole(rho, phi));
        self.monitor = monitor;
        let report = replace(&mut self.report, earlier);
        solved.map(|()| report).map_err(|error| {
            error.within(if part == Part::Applied { "in the applied field" } else { "in the vector potential" })
        })
    }

    /// Runs a `body` with the applied potential, and with what `phi` has beyond it. Collective.
    fn with_both_parts<T>(
        &mut self,
        phi: &Field,
        body: impl FnOnce(&mut Self, &Field, &Field) -> Result<T>,
    ) -> Result<T> {
        self.with_applied(|solver, applied, _| {
            let bunch = solver.bunch_in(phi, applied)?;
            let result = body(solver, &applied.potential, &bunch);
            solver.cache.parts.bunch = Some(bunch);
            result
        })
    }

    fn bunch_in(&mut self, phi: &Field, applied: &Applied) -> Result<Field<'static>> {
        let mut bunch = Field::reusing(self.cache.parts.bunch.take(), &self.mesh);
        bunch.combine([phi, &applied.potential], |phi, applied| phi - applied).map(|()| bunch)
    }

    /// Solves for the applied part if that is due, and for the bunch's.
    pub(super) fn solve_in_parts(&mut self, rho: &Field, phi: &mut Field) -> Result<()> {
        self.with_applied(|solver, applied, of_applied| {
            if solver.is_finding_capacitance {
                return phi.copy(&applied.potential);
            }
            let mut bunch = solver.bunch_in(phi, applied)?;
            let earlier = solver.report.take();
            let solved = solver.as_part(Part::Bunch, |solver| solver.solve_whole(rho, &mut bunch));
            // A solve leaves a report whenever it has written its potential.
            if let Some(report) = solver.report.take() {
                phi.combine([&applied.potential, &bunch], |applied, bunch| applied + bunch)?;
                solver.report = of_applied.into_iter().chain([report]).reduce(Report::followed_by);
            } else {
                solver.report = earlier;
            }
            solver.cache.parts.bunch = Some(bunch);
            solved
        })
    }

    /// Some numbers that are linear in the potential, such as charges, as the sums of those of its parts. Collective.
    pub(super) fn sum_of_parts(
        &mut self,
        phi: &Field,
        of_part: impl Fn(&mut Self, &Field) -> Result<Vec<f64>>,
    ) -> Result<Vec<f64>> {
        if !self.problem.has_applied_part() {
            return of_part(self, phi);
        }
        self.with_both_parts(phi, |solver, applied, bunch| {
            let of_applied = solver.as_part(Part::Applied, |solver| of_part(solver, applied))?;
            let of_bunch = solver.as_part(Part::Bunch, |solver| of_part(solver, bunch))?;
            Ok(of_applied.into_iter().zip(of_bunch).map(|(applied, bunch)| applied + bunch).collect())
        })
    }

    /// Writes, for each axis that has a field, the first of its `scales` times the derivative of the applied part of
    /// `phi`, plus the second times that of the bunch's. Collective.
    pub(super) fn differentiate_parts(
        &mut self,
        phi: &Field,
        scales: [[f64; 2]; 3],
        components: [Option<&mut Field>; 3],
    ) -> Result<()> {
        let of_bunch = scales.map(|[_, of_bunch]| of_bunch);
        if !self.problem.has_applied_part() {
            return self.differentiate(phi, of_bunch, components);
        }
        self.with_applied(|solver, applied, _| {
            if applied.gradient.is_empty() {
                applied.gradient = solver.whole_gradient(&applied.potential, Vec::new())?;
            }
            let room = std::mem::take(&mut solver.coupling.gradient);
            let gradient = solver.whole_gradient(phi, room)?;
            for (axis, field) in components.into_iter().enumerate().filter_map(|(axis, field)| Some((axis, field?))) {
                let [of_applied, of_bunch] = scales[axis];
                let sum = |whole: f64, applied: f64| of_applied * applied + of_bunch * (whole - applied);
                field.combine([&gradient[axis], &applied.gradient[axis]], sum)?;
            }
            solver.coupling.gradient = gradient;
            Ok(())
        })
    }

    /// Every component of a gradient, in the storage of some `kept` fields. Collective.
    fn whole_gradient(&mut self, phi: &Field, mut kept: Vec<Field<'static>>) -> Result<Vec<Field<'static>>> {
        let mut gradient = Vec::from_iter((0..self.mesh.dim()).map(|_| Field::reusing(kept.pop(), &self.mesh)));
        let mut components = gradient.iter_mut();
        self.differentiate(phi, [1.0; 3], std::array::from_fn(|_| components.next()))?;
        Ok(gradient)
    }

    /// Keeps what the magnetic field of a solve for `rho` will need, where an image recedes.
    pub(super) fn record_current(&mut self, rho: &Field) -> Result<()> {
        let Cache { engine, parts, .. } = &mut self.cache;
        if self.problem.has_plane_across_beam()
            && !self.problem.has_applied_part()
            && matches!(engine, Some((Engine::Direct(_), _)))
        {
            parts.state_of_current = Current::InDirectSolver;
            return Ok(());
        }
        let mut density = Field::reusing(parts.density.take(), &self.mesh);
        density.copy(rho)?;
        parts.density = Some(density);
        parts.state_of_current = Current::Unsolved;
        Ok(())
    }

    /// Writes its scale times the derivative of the last solve's current part along each axis that has a field.
    /// Collective.
    pub(super) fn differentiate_current(
        &mut self,
        scales: [f64; 3],
        components: [Option<&mut Field>; 3],
    ) -> Result<()> {
        let state = self.cache.parts.state_of_current;
        ensure!(
            state != Current::Unknown,
            State,
            "the image in a cathode at rest recedes, so the magnetic field needs the density of a solve, and none has been \
             made since the problem or its box last changed; call amrp_solve first"
        );
        let mut current = Field::reusing(self.cache.parts.current.take(), &self.mesh);
        match (state, &self.cache.engine) {
            (Current::InDirectSolver, Some((Engine::Direct(direct), _))) => direct.with_like_image(&mut current)?,
            (Current::Unsolved, _) => {
                let density = self.cache.parts.density.take().expect("the density has been kept");
                let solved = self.solve_aside(Part::Current, &density, &mut current);
                self.cache.parts.density = Some(density);
                solved?;
            }
            _ => {}
        }
        // An image plane leaves the walls as they are, so then the solver's own differences serve.
        let written = match self.problem.has_plane_across_beam() && !self.problem.has_applied_part() {
            true => self.differentiate(&current, scales, components),
            false => self.as_part(Part::Current, |solver| solver.differentiate(&current, scales, components)),
        };
        self.cache.parts.current = Some(current);
        self.cache.parts.state_of_current = Current::Solved;
        written
    }

    /// Fails if a call that is not built for them meets a bunch and an applied field of different frames.
    pub(super) fn refuse_parts(&self, what: &str) -> Result<()> {
        ensure!(
            !self.problem.has_applied_part(),
            Unsupported,
            "{what} does not work with a moving beam and an applied field from electrodes at rest; use a solver for each"
        );
        Ok(())
    }
}
