//! Charges that move together along an axis, and their fields in the laboratory.

use super::{Input, Solver, Vector, wanted};
use crate::error::{Result, ensure};
use crate::field::Field;
use crate::mesh::finite_vector;
use crate::problem::{Beam, ImagePlane, MAX_GAMMA};
use crate::runtime::float_env;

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
        if beam == self.problem.beam { Ok(()) } else { self.change_problem(Input::Beam, |problem| problem.beam = beam) }
    }

    /// Says whether walls and conductors stand still in the laboratory, or move with the beam, which is the default.
    ///
    /// At rest, their applied field is static and has no magnetic field, and the image in a Dirichlet wall across the
    /// beam recedes. phi is then the applied potential plus that of the bunch among grounded electrodes.
    pub fn set_electrodes_at_rest(&mut self, at_rest: bool) -> Result<()> {
        if at_rest == self.problem.are_electrodes_at_rest {
            return Ok(());
        }
        self.change_problem(Input::Beam, |problem| problem.are_electrodes_at_rest = at_rest)
    }

    /// Puts a grounded plane at rest across an axis whose walls are both open. It may lie on either of them, or at any
    /// distance beyond. It takes the place of any earlier one.
    pub fn set_image_plane(&mut self, axis: usize, position: f64) -> Result<()> {
        let _env = float_env::enter();
        self.check_has_walls(axis)?;
        ensure!(position.is_finite(), Argument, "position is {position}; it must be finite");
        ensure!(
            !self.mesh.is_axisymmetric(),
            Unsupported,
            "an image plane needs a Cartesian mesh; in (r, z), use a Dirichlet wall"
        );
        let plane = Some(ImagePlane { axis, position, image: -1.0 });
        if plane == self.problem.image_plane {
            return Ok(());
        }
        self.change_problem(Input::Displacement, |problem| problem.image_plane = plane)
    }

    /// Takes the image plane away.
    pub fn clear_image_plane(&mut self) {
        self.cache.set(Input::Displacement, &mut self.problem.image_plane, None);
    }

    /// Says that rho lies on another box, which is the mesh's moved by an `offset`. A solve then gives the potential of
    /// that charge on the mesh's own box. Both walls of each axis with an offset must be open. Zeros take this back.
    pub fn set_source_offset(&mut self, offset: &[f64]) -> Result<()> {
        let _env = float_env::enter();
        let offset = finite_vector("offset", offset, self.mesh.dim())?;
        if offset == self.problem.source_offset {
            return Ok(());
        }
        self.change_problem(Input::Displacement, |problem| problem.source_offset = offset)
    }

    /// Writes `scale` times the electric field in the laboratory: `-grad phi`, with the component along the beam
    /// divided by `gamma` squared. The applied field of electrodes at rest is not divided.
    ///
    /// Collective.
    pub fn electric_field(&mut self, phi: &Field, scale: f64, components: [Option<&mut Field>; 3]) -> Result<()> {
        self.collectively(("electric_field", wanted(&components)), |solver| {
            solver.check_components(&[(phi, "phi")], scale, &components, Vector::Electric)?;
            let Beam { axis, gamma } = solver.problem.beam;
            let mut scales = [[-scale; 2]; 3];
            scales[axis][1] /= gamma * gamma;
            solver.differentiate_parts(phi, scales, components)
        })
    }

    /// Writes `scale` times the cross product of the beam's velocity over that of light with the electric field. That
    /// is the magnetic field in the laboratory, for a scale of `1 / c` in SI units and of 1 in Gaussian ones.
    ///
    /// The applied field of electrodes at rest adds nothing. Where an image recedes, the field is that of the last
    /// solve's rho, which may take a solve of its own.
    ///
    /// All three components may be asked for in any dimension.
    ///
    /// Collective.
    pub fn magnetic_field(&mut self, phi: &Field, scale: f64, mut components: [Option<&mut Field>; 3]) -> Result<()> {
        self.collectively(("magnetic_field", wanted(&components)), |solver| {
            solver.check_components(&[(phi, "phi")], scale, &components, Vector::Magnetic)?;
            let axis = solver.problem.beam.axis;
            let dim = solver.mesh.dim();
            let next = (axis + 1) % 3;
            let last = (axis + 2) % 3;
            let factor = scale * solver.problem.beam.beta();
            let mut derivatives = [None, None, None];
            let mut scales = [0.0; 3];
            for (component, along, sign) in
                [(next, last, 1.0), (last, next, -1.0)].into_iter().filter(|entry| entry.1 < dim)
            {
                derivatives[along] = components[component].take();
                scales[along] = sign * factor;
            }
            if solver.problem.has_receding_image(&solver.mesh) {
                solver.differentiate_current(scales, derivatives)?;
            } else {
                solver.differentiate_parts(phi, scales.map(|of_bunch| [0.0, of_bunch]), derivatives)?;
            }
            components.into_iter().flatten().try_for_each(Field::clear)
        })
    }
}
