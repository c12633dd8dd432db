//! The setters of the equation's coefficients. A refused one changes nothing.

use std::sync::Arc;

use super::{Input, Solver};
use crate::error::{Result, ensure};
use crate::field::{DistributedSampler, Field, Sampler};
use crate::geometry::{Function, Shape};
use crate::problem::{Electrons, Problem, Value};
use crate::runtime::float_env;

impl Solver {
    /// Sets a uniform permittivity, in place of any function or field: [`EPSILON_0`](crate::EPSILON_0) for a vacuum in
    /// SI units.
    pub fn set_permittivity(&mut self, eps: f64) -> Result<()> {
        let _env = float_env::enter();
        check_permittivity(eps)?;
        self.problem.dielectrics.field = None;
        let sharp_sheaths = self.problem.count_sharp_sheaths(&self.mesh);
        let is_new = std::mem::replace(&mut self.problem.permittivity, eps) != eps;
        self.outdate_sheaths(sharp_sheaths);
        if self.problem.dielectrics.function.take().is_some() || (is_new && self.problem.has_dielectrics()) {
            self.cache.outdate(Input::Materials);
        } else if is_new {
            self.cache.outdate(if self.problem.has_kappa() { Input::Screening } else { Input::Permittivity });
        }
        Ok(())
    }

    /// Makes the permittivity a function of position, which may have jumps. It is evaluated by each set-up, within the
    /// domain; beyond an open wall it keeps the value that it has on that wall.
    pub fn set_permittivity_function(
        &mut self,
        function: impl Fn(&[f64]) -> f64 + Send + Sync + 'static,
    ) -> Result<()> {
        self.change_permittivity(Function::new(function), None)
    }

    /// Takes the permittivity from a copy of a field. Where neighbouring values differ by more than a quarter, it jumps
    /// halfway between them.
    ///
    /// Collective.
    pub fn set_permittivity_field(&mut self, field: &Field) -> Result<()> {
        self.collectively("set_permittivity_field", |solver| {
            solver.check_mesh(field, "eps")?;
            field.check_all("eps", |eps| (1e-100..=1e100).contains(&eps), "positive, from 1e-100 to 1e100")?;
            let (function, distributed) = function_of(field)?;
            solver.change_permittivity(function, distributed)
        })
    }

    fn change_permittivity(&mut self, function: Function, field: Option<Arc<DistributedSampler>>) -> Result<()> {
        self.change_problem(Input::Materials, |Problem { dielectrics, .. }| {
            dielectrics.function = Some(function);
            dielectrics.field = field;
        })
    }

    /// Fills a shape with a permittivity of its own, in the same unit as the one round it. Where dielectrics overlap,
    /// the one added last counts.
    pub fn add_dielectric(&mut self, shape: &Shape, eps: f64) -> Result<()> {
        let _env = float_env::enter();
        self.check_shape(shape)?;
        check_permittivity(eps)?;
        // Only the first can be unsupported, and a host may add thousands.
        if !self.problem.has_dielectrics() {
            return self
                .change_problem(Input::Materials, |problem| problem.dielectrics.shapes.push((shape.clone(), eps)));
        }
        self.problem.dielectrics.shapes.push((shape.clone(), eps));
        self.cache.outdate(Input::Materials);
        Ok(())
    }

    /// Sets the screening term `kappa phi`; the default is 0. For a Debye length, kappa is eps over its square.
    pub fn set_kappa(&mut self, kappa: f64) -> Result<()> {
        let _env = float_env::enter();
        ensure!(kappa >= 0.0 && kappa.is_finite(), Argument, "kappa is {kappa:?}; it must be finite and at least 0");
        match self.problem.kappa.value {
            Value::Constant(old) if old == kappa => Ok(()),
            _ => self.change_kappa(Value::Constant(kappa), None),
        }
    }

    /// Takes kappa from a copy of a field. New values cost no new set-up.
    ///
    /// Collective.
    pub fn set_kappa_field(&mut self, field: &Field) -> Result<()> {
        self.collectively("set_kappa_field", |solver| {
            solver.check_mesh(field, "kappa")?;
            field.check_all("kappa", |kappa| kappa >= 0.0, "at least 0")?;
            let (function, distributed) = function_of(field)?;
            solver.change_kappa(Value::Function(function), distributed)
        })
    }

    fn change_kappa(&mut self, value: Value, field: Option<Arc<DistributedSampler>>) -> Result<()> {
        let kind = |value: &Value| if let Value::Constant(kappa) = value { Some(*kappa == 0.0) } else { None };
        let is_of_one_kind = kind(&self.problem.kappa.value) == kind(&value);
        let change = |problem: &mut Problem| {
            problem.kappa.set(value);
            problem.kappa_field = field;
        };
        if !is_of_one_kind {
            return self.change_problem(Input::Materials, change);
        }
        change(&mut self.problem);
        self.cache.outdate(Input::Screening);
        Ok(())
    }

    /// Adds electrons in equilibrium: `density * exp((phi - potential) / temperature)` is subtracted from rho. The
    /// density is the magnitude of their charge density at that potential, and 0 removes them. The temperature is in
    /// units of phi.
    ///
    /// New values cost no new set-up. There are no electrons beyond open walls.
    pub fn set_boltzmann_electrons(&mut self, density: f64, potential: f64, temperature: f64) -> Result<()> {
        let _env = float_env::enter();
        ensure!(
            (0.0..=1e150).contains(&density),
            Argument,
            "density is {density:?}; it must be the magnitude of the electrons' charge density, from 0 to 1e150"
        );
        ensure!(potential.is_finite(), NotFinite, "potential is {potential}; it must be finite");
        ensure!(
            (1e-100..=1e100).contains(&temperature),
            Argument,
            "temperature is {temperature:?}; it must be positive, from 1e-100 to 1e100"
        );
        let electrons = (density > 0.0).then_some(Electrons { density, potential, temperature });
        if electrons.is_some() != self.problem.electrons.is_some() {
            return self.change_problem(Input::Materials, |problem| problem.electrons = electrons);
        }
        let sharp_sheaths = self.problem.count_sharp_sheaths(&self.mesh);
        self.problem.electrons = electrons;
        self.outdate_sheaths(sharp_sheaths);
        Ok(())
    }

    /// Drops the set-up if the Debye length has crossed the width of some cells, given the count of sharp sheaths
    /// before.
    fn outdate_sheaths(&mut self, before: usize) {
        if self.problem.count_sharp_sheaths(&self.mesh) != before {
            self.cache.outdate(Input::Materials);
        }
    }
}

/// A function that reads a copy of a field, and on several ranks that copy.
fn function_of(field: &Field) -> Result<(Function, Option<Arc<DistributedSampler>>)> {
    if !field.mesh().ranks().is_distributed() {
        return Sampler::new(field).map(|sampler| (Function::new(move |x| sampler.at(x)), None));
    }
    let distributed = Arc::new(DistributedSampler::new(field)?);
    let sampler = distributed.clone();
    field.mesh().ranks().agree().map(|()| (Function::new(move |x| sampler.at(x)), Some(distributed)))
}

fn check_permittivity(eps: f64) -> Result<()> {
    ensure!((1e-100..=1e100).contains(&eps), Argument, "eps is {eps:?}; it must be positive, from 1e-100 to 1e100");
    Ok(())
}
