//! A setter for each of a solver's options. A refused one changes nothing.

use std::ops::ControlFlow;

use super::Solver;
use crate::error::{Result, ensure};
use crate::geometry::{Function, Shape};
use crate::mesh::{Centering, Direction, Side};
use crate::problem::{CutStencil, Density, Source, Value, WallKind};
use crate::runtime::{InstructionSet, MAX_THREADS, Team, float_env};
use crate::solve::Progress;

/// How a solver solves.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Method {
    /// Whichever is fastest for the problem.
    Auto,
    /// Multigrid.
    Multigrid,
    /// Transforms. With refined levels, or walls at order 4 or 6, they solve level 0 in each cycle of an iteration.
    Direct,
}

impl Solver {
    /// Sets the order of accuracy: 2, which is the default, or on a cell-centred mesh 4 or 6.
    ///
    /// Each refined level must be `order + 2` cells wide. Order 6 needs equal spacings, and at a ratio of 2, two cells
    /// of the level below round each patch. Levels made from regions always qualify.
    pub fn set_order(&mut self, order: usize) -> Result<()> {
        let _env = float_env::enter();
        ensure!([2, 4, 6].contains(&order), Argument, "order is {order}; it must be 2, 4 or 6");
        if order == self.problem.order { Ok(()) } else { self.change_problem(|problem| problem.order = order) }
    }

    /// Says what the values of rho are on a cell-centred mesh; the default is [`Density::PointValues`]. At order 2
    /// it makes no difference.
    pub fn set_density(&mut self, density: Density) -> Result<()> {
        let is_possible = density == Density::PointValues || self.mesh.centering() == Centering::Cell;
        ensure!(
            is_possible,
            Unsupported,
            "cell averages need a cell-centred mesh; on a node-centred one, rho is point values"
        );
        if std::mem::replace(&mut self.problem.density, density) != density {
            self.forget();
        }
        Ok(())
    }

    /// Chooses the method. A solve for which it cannot be used is refused.
    pub fn set_method(&mut self, method: Method) {
        if std::mem::replace(&mut self.method, method) != method {
            self.forget();
        }
    }

    /// A solve stops when its residual is at most `absolute`, or `relative` times the residual of phi = 0.
    pub fn set_tolerance(&mut self, relative: f64, absolute: f64) -> Result<()> {
        let _env = float_env::enter();
        for (name, value) in [("relative", relative), ("absolute", absolute)] {
            ensure!(
                value >= 0.0 && value.is_finite(),
                Argument,
                "the {name} tolerance is {value:?}; it must be finite and at least 0"
            );
        }
        (self.stopping.relative, self.stopping.absolute) = (relative, absolute);
        Ok(())
    }

    /// Limits the cycles of a solve; the default is 100.
    pub fn set_max_cycles(&mut self, cycles: usize) {
        self.stopping.max_cycles = cycles;
    }

    /// Has `monitor` called before the first cycle of a solve and after each, on the caller's thread. It can cancel.
    pub fn set_monitor(&mut self, monitor: impl FnMut(Progress) -> ControlFlow<()> + Send + 'static) {
        self.monitor = Some(Box::new(monitor));
    }

    /// Removes the monitor.
    pub fn clear_monitor(&mut self) {
        self.monitor = None;
    }

    /// Sets the number of threads, the caller's included. A solve has the same bits for any number.
    ///
    /// 0 gives the default: `AMRP_NUM_THREADS`, else `OMP_NUM_THREADS`, else the cores that the process may use; 1
    /// with a communicator.
    pub fn set_threads(&mut self, threads: usize) -> Result<()> {
        ensure!(
            threads <= MAX_THREADS,
            Argument,
            "threads is {threads}; it must be from 1 to {MAX_THREADS}, or 0 for the default"
        );
        if threads != self.team.threads() {
            self.team = Team::new(threads, self.team.instruction_set(), self.team.ranks.clone())?;
        }
        Ok(())
    }

    /// The number of threads.
    pub fn threads(&self) -> usize {
        self.team.threads()
    }

    /// Chooses the vector instructions. `None` gives the default: what `AMRP_SIMD` names, else the widest.
    pub fn set_instruction_set(&mut self, instructions: Option<InstructionSet>) -> Result<()> {
        self.team = Team::new(
            self.team.threads(),
            instructions.map_or_else(InstructionSet::from_environment, Ok)?,
            self.team.ranks.clone(),
        )?;
        Ok(())
    }

    /// The vector instructions in use.
    pub fn instruction_set(&self) -> InstructionSet {
        self.team.instruction_set()
    }

    /// Chooses the stencil next to conductors; the default is [`CutStencil::ShortleyWeller`].
    pub fn set_cut_stencil(&mut self, stencil: CutStencil) {
        if std::mem::replace(&mut self.problem.cut_stencil, stencil) != stencil {
            self.forget();
        }
    }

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

    fn change_wall(&mut self, axis: usize, side: Side, kind: WallKind, value: Value) -> Result<()> {
        ensure!(axis < self.mesh.dim(), Argument, "axis is {axis}; the mesh has axes 0 to {}", self.mesh.dim() - 1);
        let periodic = self.mesh.levels()[0].lattice.axes[axis].periodic;
        ensure!(!periodic, Argument, "axis {axis} is periodic and has no walls; set walls on the other axes only");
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
            self.problem.set_value(Source::wall(direction), value);
            return Ok(());
        }
        self.change_problem(|problem| problem.set_wall(direction, kind, value))
    }

    /// Sets how much larger each of the boxes that open walls put round the mesh is than the one inside it, from 1 to 2.
    /// `None` gives the default, which keeps the order of the scheme.
    pub fn set_extension_rate(&mut self, rate: Option<f64>) -> Result<()> {
        let _env = float_env::enter();
        if let Some(rate) = rate {
            ensure!((1.0..=2.0).contains(&rate), Argument, "rate is {rate:?}; it must be from 1 to 2");
        }
        if std::mem::replace(&mut self.problem.outside.extension_rate, rate) != rate {
            self.forget();
        }
        Ok(())
    }

    /// Sets the number of those boxes, from 1 to 40. `None` gives the default: enough for the outermost to go unnoticed.
    pub fn set_outer_levels(&mut self, levels: Option<usize>) -> Result<()> {
        if let Some(levels) = levels {
            ensure!((1..=40).contains(&levels), Argument, "levels is {levels}; it must be from 1 to 40");
        }
        if std::mem::replace(&mut self.problem.outside.levels, levels) != levels {
            self.forget();
        }
        Ok(())
    }

    /// Puts a charge density beyond the open walls, such as the tail of an atom's. It is evaluated in the boxes round
    /// the mesh, as often as a wall's function is, and must fall to zero far away.
    pub fn set_outer_density(&mut self, function: impl Fn(&[f64]) -> f64 + Send + Sync + 'static) {
        self.change_outer_density(Some(Function::new(function)));
    }

    /// Leaves no charge beyond the open walls.
    pub fn clear_outer_density(&mut self) {
        self.change_outer_density(None);
    }

    fn change_outer_density(&mut self, function: Option<Function>) {
        let density = &mut self.problem.outside.density;
        let changes_method = density.0.is_some() != function.is_some();
        *density = (function, density.1 + 1);
        if changes_method {
            self.forget();
        }
    }

    /// Adds a conductor at a potential, and returns its number.
    ///
    /// Where conductors overlap, the one added last counts, and any conductor overrides a wall. A shape goes on beyond
    /// open walls, and ends at all others: it is not repeated along a periodic axis.
    pub fn add_conductor(&mut self, shape: &Shape, potential: f64) -> Result<usize> {
        let _env = float_env::enter();
        self.check_shape(shape)?;
        check_potential(self.problem.conductors().len(), potential)?;
        // Only the first can be unsupported, and a host may add thousands.
        if self.problem.conductors().is_empty() {
            self.change_problem(|problem| _ = problem.add_conductor(shape.clone(), potential))?;
            return Ok(0);
        }
        self.forget();
        Ok(self.problem.add_conductor(shape.clone(), potential))
    }

    pub(super) fn check_shape(&self, shape: &Shape) -> Result<()> {
        let (own, wanted) = (shape.dim(), self.mesh.dim());
        ensure!(
            own == wanted,
            Argument,
            "the shape has {own} dimensions and the mesh {wanted}; make the shape with {wanted}"
        );
        Ok(())
    }

    /// Sets the potential on the surface that removed leaves leave in a tree; the default is 0. It overrides the walls.
    pub fn set_cutout_potential(&mut self, potential: f64) -> Result<()> {
        let _env = float_env::enter();
        ensure!(
            potential.is_finite(),
            NotFinite,
            "the potential for the removed leaves is {potential}; it must be finite"
        );
        self.change_cutout(Value::Constant(potential))
    }

    /// Makes that potential a function of position, which is evaluated as often as a wall's.
    pub fn set_cutout_function(&mut self, function: impl Fn(&[f64]) -> f64 + Send + Sync + 'static) -> Result<()> {
        self.change_cutout(Value::Function(Function::new(function)))
    }

    fn change_cutout(&mut self, value: Value) -> Result<()> {
        ensure!(
            self.mesh.tree().is_some(),
            Unsupported,
            "only a tree has removed leaves; on node patches, add a conductor"
        );
        self.problem.set_value(Source::CUTOUT, value);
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
        self.problem.set_value(Source::conductor(conductor), value);
        if let Some(at) = self.floating.charges.iter().position(|own| own.0 == conductor) {
            self.floating.charges.remove(at);
            self.floating.capacitance = None;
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
