//! The setters of walls, open space and conductors. A refused one changes nothing.

use super::{Input, Solver};
use crate::error::{Result, ensure};
use crate::geometry::{Function, Shape};
use crate::mesh::{Direction, Side};
use crate::problem::{BoundaryId, Value, WallKind};
use crate::runtime::float_env;

impl Solver {
    /// Prescribes a constant on a wall. Where Dirichlet walls meet, the one of the highest axis counts.
    pub fn set_wall(&mut self, axis: usize, side: Side, kind: WallKind, value: f64) -> Result<()> {
        let _env = float_env::enter();
        let name = if side == Side::Low { "low" } else { "high" };
        ensure!(
            value.is_finite(),
            NotFinite,
            "the value for the {name} wall of axis {axis} is {value}; it must be finite"
        );
        ensure!(
            kind != WallKind::Open || value == 0.0,
            Argument,
            "the value for an open wall is {value}; it must be 0"
        );
        self.change_wall(axis, side, kind, Value::Constant(value))
    }

    /// Prescribes a function of position on a wall. It is evaluated by the next call that needs it, and then not again
    /// until it is set again or a new set-up is due.
    pub fn set_wall_function(
        &mut self,
        axis: usize,
        side: Side,
        kind: WallKind,
        function: impl Fn(&[f64]) -> f64 + Send + Sync + 'static,
    ) -> Result<()> {
        ensure!(kind != WallKind::Open, Argument, "an open wall takes no function; set it with the constant 0");
        self.change_wall(axis, side, kind, Value::Function(Function::new(function)))
    }

    pub(super) fn check_has_walls(&self, axis: usize) -> Result<()> {
        ensure!(axis < self.mesh.dim(), Argument, "axis is {axis}; the mesh has axes 0 to {}", self.mesh.dim() - 1);
        let periodic = self.mesh.levels()[0].lattice.axes[axis].periodic;
        ensure!(!periodic, Argument, "axis {axis} is periodic and has no walls; set walls on the other axes only");
        Ok(())
    }

    fn change_wall(&mut self, axis: usize, side: Side, kind: WallKind, value: Value) -> Result<()> {
        self.check_has_walls(axis)?;
        if self.mesh.is_axisymmetric() && (axis, side) == (0, Side::Low) {
            let is_closed = kind == WallKind::Neumann && matches!(value, Value::Constant(0.0));
            ensure!(
                is_closed || !super::has_axis(&self.mesh),
                Argument,
                "the low side of axis 0 is the axis of symmetry, and has no wall"
            );
            ensure!(
                kind != WallKind::Open,
                Unsupported,
                "the inner wall of an axisymmetric mesh cannot be open; let the mesh reach the axis"
            );
        }
        let direction = Direction::new(axis, side);
        if self.problem.wall_kind(direction) == kind {
            self.problem.set_value(BoundaryId::wall(direction), value);
            return Ok(());
        }
        self.change_problem(Input::Boundaries, |problem| problem.set_wall(direction, kind, value))
    }

    /// Sets how much larger each of the boxes that open walls put round the mesh is than the one inside it, from 1 to
    /// 2. `None` gives the default, which keeps the order of the scheme.
    pub fn set_extension_rate(&mut self, rate: Option<f64>) -> Result<()> {
        let _env = float_env::enter();
        if let Some(rate) = rate {
            ensure!((1.0..=2.0).contains(&rate), Argument, "rate is {rate:?}; it must be from 1 to 2");
        }
        self.cache.set(Input::Boundaries, &mut self.problem.outside.extension_rate, rate);
        Ok(())
    }

    /// Sets the number of nested boxes round a mesh with open walls, from 1 to 40. `None` gives the default: enough for
    /// the outermost to go unnoticed.
    pub fn set_outer_levels(&mut self, levels: Option<usize>) -> Result<()> {
        if let Some(levels) = levels {
            ensure!((1..=40).contains(&levels), Argument, "levels is {levels}; it must be from 1 to 40");
        }
        self.cache.set(Input::Boundaries, &mut self.problem.outside.levels, levels);
        Ok(())
    }

    /// Puts a charge density beyond the open walls, such as the tail of an atom's. It is evaluated in the boxes round
    /// the mesh, as often as a wall's function is, and must fall to zero far away.
    pub fn set_outer_density(&mut self, function: impl Fn(&[f64]) -> f64 + Send + Sync + 'static) -> Result<()> {
        self.change_outer_density(Some(Function::new(function)));
        Ok(())
    }

    /// Leaves no charge beyond the open walls.
    pub fn clear_outer_density(&mut self) {
        self.change_outer_density(None);
    }

    fn change_outer_density(&mut self, function: Option<Function>) {
        let density = &mut self.problem.outside.density;
        let changes_method = density.value.is_some() != function.is_some();
        density.set(function);
        if changes_method {
            self.cache.outdate(Input::Boundaries);
        }
    }

    /// Adds a conductor at a potential, and returns its number.
    ///
    /// Where conductors overlap, the one added last counts, and any conductor overrides a wall. A shape continues
    /// beyond open walls, and ends at all others: it is not repeated along a periodic axis.
    pub fn add_conductor(&mut self, shape: &Shape, potential: f64) -> Result<usize> {
        let _env = float_env::enter();
        self.check_shape(shape)?;
        check_potential(self.problem.conductors().len(), potential)?;
        // Only the first can be unsupported, and a host may add thousands.
        if self.problem.conductors().is_empty() {
            self.change_problem(Input::Boundaries, |problem| _ = problem.add_conductor(shape.clone(), potential))?;
            return Ok(0);
        }
        self.cache.outdate(Input::Boundaries);
        Ok(self.problem.add_conductor(shape.clone(), potential))
    }

    pub(super) fn check_shape(&self, shape: &Shape) -> Result<()> {
        let given = shape.dim();
        let wanted = self.mesh.dim();
        ensure!(
            given == wanted,
            Argument,
            "the shape has {given} dimensions and the mesh {wanted}; make the shape with {wanted}"
        );
        Ok(())
    }

    /// Sets the potential on the surface of the holes that removed leaves make in a tree; the default is 0. It
    /// overrides the walls.
    pub fn set_cutout_potential(&mut self, potential: f64) -> Result<()> {
        let _env = float_env::enter();
        ensure!(
            potential.is_finite(),
            NotFinite,
            "the potential for the removed leaves is {potential}; it must be finite"
        );
        self.change_cutout(Value::Constant(potential))
    }

    /// Makes the potential on the surface of a tree's holes a function of position, which is evaluated as often as a
    /// wall's.
    pub fn set_cutout_function(&mut self, function: impl Fn(&[f64]) -> f64 + Send + Sync + 'static) -> Result<()> {
        self.change_cutout(Value::Function(Function::new(function)))
    }

    fn change_cutout(&mut self, value: Value) -> Result<()> {
        ensure!(
            self.mesh.tree().is_some(),
            Unsupported,
            "only a tree has removed leaves; on node patches, add a conductor"
        );
        self.problem.set_value(BoundaryId::CUTOUT, value);
        Ok(())
    }

    /// Gives a conductor another potential.
    pub fn set_conductor_potential(&mut self, conductor: usize, potential: f64) -> Result<()> {
        let _env = float_env::enter();
        check_potential(conductor, potential)?;
        self.change_conductor(conductor, Value::Constant(potential))
    }

    /// Gives a conductor a potential that depends on position. It is evaluated on the surface and at the nodes inside,
    /// as often as a wall's function is.
    pub fn set_conductor_function(
        &mut self,
        conductor: usize,
        function: impl Fn(&[f64]) -> f64 + Send + Sync + 'static,
    ) -> Result<()> {
        self.change_conductor(conductor, Value::Function(Function::new(function)))
    }

    fn change_conductor(&mut self, conductor: usize, value: Value) -> Result<()> {
        self.check_conductor(conductor)?;
        self.problem.set_value(BoundaryId::conductor(conductor), value);
        if let Some(at) = self.floating.iter().position(|floating| floating.conductor == conductor) {
            self.floating.remove(at);
            self.cache.outdate(Input::Floating);
        }
        Ok(())
    }

    pub(super) fn check_conductor(&self, conductor: usize) -> Result<()> {
        let count = self.problem.conductors().len();
        ensure!(
            conductor < count,
            Argument,
            "conductor is {conductor}; the solver has {count}, numbered from 0 in the order added"
        );
        Ok(())
    }
}

fn check_potential(conductor: usize, potential: f64) -> Result<()> {
    ensure!(
        potential.is_finite(),
        NotFinite,
        "the potential for conductor {conductor} is {potential}; it must be finite"
    );
    Ok(())
}
