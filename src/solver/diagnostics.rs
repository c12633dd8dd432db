//! What a solver takes from a field: derivatives, its operator, norms and integrals.

use super::Solver;
use super::checks::{Vector, wanted};
use super::setup::order_of_axes;
use super::solving::Engine;
use crate::direct::UniformGradient;
use crate::error::{Result, ensure};
use crate::field::Field;
use crate::mesh::{Centering, Direction};
use crate::problem::WallKind;
use crate::runtime::{Phase, profile};
use crate::scheme::Norm;

impl Solver {
    /// Writes `scale` times the gradient of `phi` at every point; a scale of -1 gives the electric field.
    ///
    /// `components` are x, y and z, and `None` for one that is not wanted. A node on a conductor's surface gets the
    /// value on the vacuum's side.
    ///
    /// Collective.
    pub fn gradient(&mut self, phi: &Field, scale: f64, components: [Option<&mut Field>; 3]) -> Result<()> {
        self.collectively(("gradient", wanted(&components)), |solver| {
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
        self.collectively(("fluxes", wanted(&components)), |solver| {
            ensure!(
                solver.mesh.centering() == Centering::Cell,
                Unsupported,
                "face fluxes need a cell-centred mesh; take the gradient instead"
            );
            solver.refuse_parts("amrp_fluxes")?;
            solver.check_components(&[(rho, "rho"), (phi, "phi")], scale, &components, Vector::Flux)?;
            let (setup, team, problem) = solver.ready(phi)?;
            setup.scheme.refresh(team, problem)?;
            let _timer = profile::time(Phase::Gradient);
            setup.scheme.fluxes(team, rho, phi, scale, components)
        })
    }

    /// Writes `-div(eps grad phi) + kappa phi` as the solver discretises it, with its walls and conductors, at the
    /// valid points. All other points get zero.
    ///
    /// Collective.
    pub fn apply(&mut self, phi: &Field, result: &mut Field) -> Result<()> {
        self.collectively("apply", |solver| {
            solver.check_pair((phi, "phi"), (result, "result"))?;
            ensure!(
                !solver.problem.is_open(),
                Unsupported,
                "with open walls the operator is not a stencil; apply it with a solver whose walls are closed"
            );
            ensure!(
                solver.problem.order == 2 || solver.mesh.centering() == Centering::Cell,
                Unsupported,
                "the operator of order {} on nodes exists only in transforms; apply that of order 2",
                solver.problem.order
            );
            solver.refuse_parts("amrp_apply")?;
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
        self.collectively(("norm", norm as u8), |solver| {
            solver.check_mesh(field, "the field")?;
            let (setup, team, _) = solver.ready(field)?;
            setup.scheme.norm(team, field, norm)
        })
    }

    /// The integral of a field over the whole domain, conductors included, each part on the finest level that has it.
    ///
    /// Collective.
    pub fn integral(&mut self, field: &Field) -> Result<f64> {
        self.collectively("integral", |solver| {
            solver.check_mesh(field, "the field")?;
            let (setup, team, _) = solver.ready(field)?;
            setup.scheme.integral(team, field)
        })
    }

    /// Whether the mesh is one level of nodes whose differences meet no closed wall and no dielectric, or are of an
    /// order that the node scheme lacks.
    fn has_uniform_gradient(&self) -> bool {
        let Self { mesh, problem, .. } = self;
        let lattice = &mesh.levels()[0].lattice;
        let is_open = |way: Direction| lattice.axes[way.axis()].periodic || problem.wall_kind(way) == WallKind::Open;
        let is_one_level = mesh.centering() == Centering::Node && mesh.tree().is_none() && mesh.level_count() == 1;
        is_one_level
            && (problem.order > 2 || (problem.is_open() && Direction::all().all(is_open) && !problem.has_dielectrics()))
    }

    /// Writes its scale times the derivative along each axis that has a field.
    pub(super) fn differentiate(
        &mut self,
        phi: &Field,
        scales: [f64; 3],
        components: [Option<&mut Field>; 3],
    ) -> Result<()> {
        let columns = match &self.cache.engine {
            Some((Engine::Pipe(pipe), mesh)) if mesh.is(&self.mesh) && !self.problem.has_data() => pipe.derivatives(),
            _ => self.problem.conductors().is_empty().then_some(&[][..]),
        };
        if let Some(columns) = columns.filter(|_| self.has_uniform_gradient()) {
            let _timer = profile::time(Phase::Gradient);
            let order = self.problem.order;
            let kept = self.cache.uniform_gradient.take().filter(|kept| kept.fits(&self.mesh, order));
            let gradient = kept.map_or_else(|| UniformGradient::new(&self.mesh, order, order_of_axes(phi)?), Ok)?;
            return self.cache.uniform_gradient.insert(gradient).write(
                &mut self.team,
                phi,
                columns,
                scales,
                components,
            );
        }
        // Unless a wall gives a derivative, differences on a rescaled mesh only have another factor.
        let scaling = self.cache.setup.as_ref().and_then(|setup| self.scaling_from(&setup.mesh));
        let scaling = scaling.filter(|_| !self.problem.has_neumann_data());
        let (setup, team, problem) = if scaling.is_some() { self.ready_as_it_is(phi)? } else { self.ready(phi)? };
        let scales = std::array::from_fn(|axis| scales[axis] / scaling.map_or(1.0, |scaling| scaling[axis]));
        let _timer = profile::time(Phase::Gradient);
        setup.scheme.gradient(team, problem, phi, scales, components)
    }
}
