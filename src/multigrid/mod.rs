//! Multigrid: an approximate correction for the residual of all levels, in f32.
//!
//! The V-cycle itself is [`vcycle::v_cycle`]. [`planner`] chooses its grids, and [`smoother`], [`transfer`] and
//! [`banded`] are its kernels. Trees, and dielectrics too intricate for coarser grids, take the cycle of [`amg`].

mod amg;
mod banded;
mod geometric;
mod halo_exchange;
mod interface_filter;
mod planner;
mod smoother;
#[cfg(test)]
mod tests;
mod transfer;
mod vcycle;

pub(crate) use amg::needs_amg;
use amg::{CompositeAmg, GatheredAmg, SparseCycle};
use geometric::GeometricCycle;

use crate::error::Result;
use crate::field::LANES;
use crate::runtime::Team;
use crate::scheme::{CycleArrays, Grids};

/// An approximate inverse of a scheme's operator, with the arrays that it works on.
pub(crate) struct Multigrid {
    cycle: Box<dyn Cycle>,
    /// For every grid, coarsest first. The last ones are the scheme's multigrid levels.
    arrays: Vec<CycleArrays>,
    /// How many grids are coarser than the scheme's first.
    coarser_grids: usize,
}

/// Which kind of multigrid a mesh of patches gets.
pub(crate) enum Method {
    /// The V-cycle on grids. With a bottom solver, it ends at the first multigrid level.
    Geometric(Option<Box<dyn BottomSolver>>),
    Algebraic,
}

/// One kind of cycle. Its `arrays` are those of [`Multigrid`].
trait Cycle: Send {
    /// Turns the residuals into their corrections.
    fn cycle(&mut self, team: &Team, arrays: &mut [CycleArrays]);

    /// Takes the screening that the valid points have in the arrays.
    fn set_screening(&mut self, team: &Team, arrays: &mut [CycleArrays]) -> Result<()>;

    /// The scratch values that each thread needs.
    fn scratch(&self) -> usize {
        0
    }
}

/// What solves on the coarsest grid of a V-cycle.
pub(crate) trait BottomSolver: Send {
    /// Sets the correction to the solution for the residual, or to an approximation of it.
    fn solve(&mut self, team: &Team, arrays: &mut CycleArrays);

    /// Takes the screening that the arrays have.
    fn set_screening(&mut self, _team: &Team, _arrays: &mut CycleArrays) -> Result<()> {
        Ok(())
    }

    /// The scratch values that each thread needs.
    fn scratch(&self) -> usize {
        0
    }
}

impl Multigrid {
    /// `is_screened` says whether the equation has terms that depend on the potential at their own point. Collective.
    pub(crate) fn new(team: &Team, grids: Grids, method: Method, is_screened: bool) -> Result<Self> {
        let lengths = match &grids {
            Grids::Structured(mg_levels) => {
                mg_levels.iter().map(|mg_level| mg_level.operator.grid.layout.len()).collect()
            }
            Grids::Sparse(_, nodes) => vec![nodes.next_multiple_of(LANES)],
        };
        let mut arrays = Vec::new();
        let cycle: Box<dyn Cycle> = match (grids, method) {
            (Grids::Sparse(sparse_levels, _), _) => Box::new(SparseCycle::new(sparse_levels, is_screened)?),
            (Grids::Structured(mg_levels), Method::Geometric(bottom)) => {
                Box::new(GeometricCycle::new(team, mg_levels, bottom, is_screened, &mut arrays)?)
            }
            (Grids::Structured(mg_levels), Method::Algebraic) if team.ranks.is_distributed() => {
                Box::new(GatheredAmg::new(team, &mg_levels, is_screened)?)
            }
            (Grids::Structured(mg_levels), Method::Algebraic) => {
                Box::new(CompositeAmg::of_mg_levels(team, &mg_levels, is_screened)?)
            }
        };
        let coarser_grids = arrays.len();
        for len in lengths {
            arrays.push(CycleArrays::new(len, is_screened)?);
        }
        Ok(Self { cycle, arrays, coarser_grids })
    }

    /// The arrays of the scheme's multigrid levels, coarsest first.
    pub(crate) fn arrays(&mut self) -> &mut [CycleArrays] {
        &mut self.arrays[self.coarser_grids..]
    }

    /// Turns the residuals in the arrays into their corrections.
    pub(crate) fn cycle(&mut self, team: &Team) {
        self.cycle.cycle(team, &mut self.arrays);
    }

    /// Takes the screening that the valid points have in the arrays. Collective.
    pub(crate) fn set_screening(&mut self, team: &Team) -> Result<()> {
        self.cycle.set_screening(team, &mut self.arrays)
    }

    /// The scratch values that each thread needs.
    pub(crate) fn scratch(&self) -> usize {
        self.cycle.scratch()
    }
}
