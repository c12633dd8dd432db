//! Charges that move together along an axis, and their fields in the laboratory.

use super::{Input, Solver, Vector, wanted};
use crate::error::{Result, ensure};
use crate::field::Field;
use crate::problem::Beam;
use crate::runtime::float_env;

const MAX_GAMMA: f64 = 1e9;

impl Solver {
    /// Says that the charges move up an axis with a Lorentz factor; the default is 1. The second derivative along that
    /// axis is then divided by `gamma` squared. Positions, rho, phi and wall data are all the laboratory's.
    ///
    /// The axis may be one that the mesh lacks, such as 2 for the cross-section of a coasting beam.
    pub fn set_lorentz_factor(&mut self, axis: usize, gamma: f64) -> Result<()> {
        let _env = float_env::enter();
        ensure!(axis < 3, Argument, "axis is {axis}; it must be 0, 1 or 2");
        ensure!((1.0..=MAX_GAMMA).contains(&gamma), Argument, "gamma is {gamma:?}; it must be from 1 to {MAX_GAMMA:e}");
        let beam = Beam { axis, gamma };
        if beam == self.problem.beam {
            Ok(())
        } else {
            self.change_problem(Input::Discretisation, |problem| problem.beam = beam)
        }
    }

    /// Writes `scale` times the electric field in the laboratory: `-grad phi`, with the component along the beam
    /// divided by `gamma` squared.
    ///
    /// Collective.
    pub fn electric_field(&mut self, phi: &Field, scale: f64, components: [Option<&mut Field>; 3]) -> Result<()> {
        self.collectively(("electric_field", wanted(&components)), |solver| {
            solver.check_components(&[(phi, "phi")], scale, &components, Vector::Electric)?;
            let Beam { axis, gamma } = solver.problem.beam;
            let mut scales = [-scale; 3];
            scales[axis] /= gamma * gamma;
            solver.differentiate(phi, scales, components)
        })
    }

    /// Writes `scale` times the cross product of the beam's velocity over that of light with the electric field. That
    /// is the magnetic field in the laboratory, for a scale of `1 / c` in SI units and of 1 in Gaussian ones.
    ///
    /// All three components may be asked for in any dimension.
    ///
    /// Collective.
    pub fn magnetic_field(&mut self, phi: &Field, scale: f64, mut components: [Option<&mut Field>; 3]) -> Result<()> {
        self.collectively(("magnetic_field", wanted(&components)), |solver| {
            solver.check_components(&[(phi, "phi")], scale, &components, Vector::Magnetic)?;
            let Beam { axis, gamma } = solver.problem.beam;
            let dim = solver.mesh.dim();
            let next = (axis + 1) % 3;
            let last = (axis + 2) % 3;
            let factor = scale * ((gamma - 1.0) * (gamma + 1.0)).sqrt() / gamma;
            let mut derivatives = [None, None, None];
            let mut scales = [0.0; 3];
            for (component, along, sign) in
                [(next, last, 1.0), (last, next, -1.0)].into_iter().filter(|entry| entry.1 < dim)
            {
                derivatives[along] = components[component].take();
                scales[along] = sign * factor;
            }
            solver.differentiate(phi, scales, derivatives)?;
            components.into_iter().flatten().try_for_each(Field::clear)
        })
    }
}
