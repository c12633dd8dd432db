//! A setter for each of a solver's options. A refused one changes nothing.

use std::ops::ControlFlow;

use super::{Input, Solver};
use crate::error::{Result, ensure};
use crate::iteration::Progress;
use crate::mesh::Centering;
use crate::problem::{CutStencil, Density, InterfaceKind};
use crate::runtime::{InstructionSet, Team, float_env};

/// How a solver solves.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Method {
    /// Transforms where they need no iteration, and multigrid everywhere else.
    Auto,
    /// Multigrid.
    Multigrid,
    /// Transforms. With refined levels, or walls at order 4 or 6, they solve level 0 in each cycle of an iteration.
    Direct,
}

impl Solver {
    /// Sets the order of accuracy: 2, which is the default, 4 or 6. Nodes have those only on one level with no
    /// conductors, once a wall is open or if every axis is periodic.
    ///
    /// Each refined level must be `order + 2` cells wide. Order 6 needs equal spacings, and at a ratio of 2, two cells
    /// of the next coarser level round each patch. Levels made from regions always qualify.
    pub fn set_order(&mut self, order: usize) -> Result<()> {
        let _env = float_env::enter();
        ensure!([2, 4, 6].contains(&order), Argument, "order is {order}; it must be 2, 4 or 6");
        if order == self.problem.order {
            Ok(())
        } else {
            self.change_problem(Input::Discretisation, |problem| problem.order = order)
        }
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
        self.cache.set(Input::Discretisation, &mut self.problem.density, density);
        Ok(())
    }

    /// Chooses the method. A solve for which it cannot be used is refused.
    pub fn set_method(&mut self, method: Method) -> Result<()> {
        self.cache.set(Input::Method, &mut self.method, method);
        Ok(())
    }

    /// A solve stops when its residual is at most `absolute`, or `relative` times the residual of phi = 0, and the
    /// estimated error of phi is within the same fraction of the largest magnitude of phi.
    pub fn set_tolerance(&mut self, relative: f64, absolute: f64) -> Result<()> {
        let _env = float_env::enter();
        for (name, value) in [("relative", relative), ("absolute", absolute)] {
            ensure!(
                value >= 0.0 && value.is_finite(),
                Argument,
                "the {name} tolerance is {value:?}; it must be finite and at least 0"
            );
        }
        self.stopping.relative = relative;
        self.stopping.absolute = absolute;
        Ok(())
    }

    /// Bounds the estimated error of phi by a potential, such as a number of volts, in place of the relative tolerance.
    /// Zero, the default, takes that back. The test of the residual stays as it is.
    pub fn set_error_tolerance(&mut self, error: f64) -> Result<()> {
        let _env = float_env::enter();
        ensure!(
            error >= 0.0 && error.is_finite(),
            Argument,
            "the error tolerance is {error:?}; it must be finite and at least 0"
        );
        self.stopping.error = error;
        Ok(())
    }

    /// Limits the cycles of a solve; the default is 100.
    pub fn set_max_cycles(&mut self, cycles: usize) -> Result<()> {
        self.stopping.max_cycles = cycles;
        Ok(())
    }

    /// Sets a function that is called before the first cycle of a solve and after each, on the caller's thread. It can
    /// cancel. A direct solve does not call it.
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
    pub fn set_simd(&mut self, instructions: Option<InstructionSet>) -> Result<()> {
        self.team = Team::new(
            self.team.threads(),
            instructions.map_or_else(InstructionSet::from_environment, Ok)?,
            self.team.ranks.clone(),
        )?;
        Ok(())
    }

    /// The vector instructions in use.
    pub fn simd(&self) -> InstructionSet {
        self.team.instruction_set()
    }

    /// Chooses the equations on the edges of refined levels of nodes; the default is [`InterfaceKind::Auto`]. A deposit
    /// matches the interface, so choose it first.
    pub fn set_interface(&mut self, kind: InterfaceKind) -> Result<()> {
        if kind == self.problem.interface {
            return Ok(());
        }
        self.change_problem(Input::Discretisation, |problem| problem.interface = kind)
    }

    /// Chooses the stencil next to conductors; the default is [`CutStencil::ShortleyWeller`].
    pub fn set_cut_stencil(&mut self, stencil: CutStencil) -> Result<()> {
        self.cache.set(Input::Discretisation, &mut self.problem.cut_stencil, stencil);
        Ok(())
    }
}
