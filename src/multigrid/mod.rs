//! Multigrid: an approximate correction for the residual of all levels, in f32.
//!
//! The V-cycle itself is [`vcycle::v_cycle`]. [`planner`] chooses its grids, and [`smoother`], [`transfer`] and
//! [`banded`] are its kernels. Trees, and dielectrics too intricate for coarser grids, take the cycle of [`amg`].
//! [`lines`] mends the V-cycle on very long cells, and [`exact_solver`] replaces one that fails.

mod amg;
mod band_matrix;
mod banded;
mod cells_round;
mod elimination;
mod elimination_order;
mod exact_solver;
mod geometric;
mod halo_exchange;
mod interface_filter;
mod lines;
mod planner;
mod smoother;
#[cfg(test)]
mod tests;
mod transfer;
mod vcycle;

use std::ops::Range;

pub(crate) use amg::needs_amg;
use amg::{CompositeAmg, GatheredAmg, SparseCycle};
pub(crate) use elimination_order::{Cost, EliminationOrder, Pattern};
pub(crate) use exact_solver::ExactSolver;
use geometric::GeometricCycle;
use lines::LineCorrection;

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
    line_correction: Option<LineCorrection>,
    /// Whether the cycle has yet to be given the screening that the line correction asks for, and no local terms will.
    has_unset_shift: bool,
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
        let line_correction = match &grids {
            Grids::Structured(mg_levels) => LineCorrection::new(&team.ranks, mg_levels)?,
            Grids::Sparse(..) => None,
        };
        let has_local_terms = is_screened;
        let is_screened = is_screened || line_correction.is_some();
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
        line_correction.iter().for_each(|lines| lines.prepare(&mut arrays[coarser_grids..]));
        let has_unset_shift = line_correction.is_some() && !has_local_terms;
        Ok(Self { cycle, arrays, coarser_grids, line_correction, has_unset_shift })
    }

    /// Whether a correction may be very much larger than its residual.
    pub(crate) fn has_lines(&self) -> bool {
        self.line_correction.is_some()
    }

    /// The arrays of the scheme's multigrid levels, coarsest first.
    pub(crate) fn arrays(&mut self) -> &mut [CycleArrays] {
        &mut self.arrays[self.coarser_grids..]
    }

    /// Turns the residuals in the arrays into their corrections. Collective.
    pub(crate) fn cycle(&mut self, team: &Team) -> Result<()> {
        if self.has_unset_shift {
            self.set_screening(team)?;
            self.has_unset_shift = false;
        }
        self.cycle.cycle(team, &mut self.arrays);
        let Some(lines) = &mut self.line_correction else { return Ok(()) };
        lines.add_to(team, &mut self.arrays[self.coarser_grids..])
    }

    /// The largest magnitude of the correction on any rank. Collective.
    pub(crate) fn largest_correction(&mut self, team: &Team) -> Result<f64> {
        let mut largest = [0.0];
        for CycleArrays { correction, .. } in self.arrays().iter() {
            // The bits of magnitudes are in their order, with NaN last.
            let of_part = |part: Range<usize>| correction[part].iter().map(|value| value.abs().to_bits()).max();
            let bits = team.map(correction.len(), correction.len(), of_part).into_iter().flatten().max();
            let value = f32::from_bits(bits.unwrap_or(0));
            largest[0] = if value.is_nan() { f64::INFINITY } else { f64::from(value).max(largest[0]) };
        }
        team.ranks.largest(&mut largest).map(|()| largest[0])
    }

    /// A hash of this rank's residual, which a scaling by a power of two does not change.
    pub(crate) fn residual_digest(&mut self, team: &Team) -> u64 {
        const SIGN_AND_MANTISSA: u32 = 0x807f_ffff;
        let mut digest = 0u64;
        for CycleArrays { residual, .. } in self.arrays().iter() {
            let of_part = |part: Range<usize>| {
                let values = residual[part.clone()].iter().zip(part.start as u32..);
                let terms =
                    values.map(|(value, at)| u64::from(value.to_bits() & SIGN_AND_MANTISSA) * u64::from(at | 1));
                terms.fold(0, u64::wrapping_add)
            };
            digest = team.map(residual.len(), residual.len(), of_part).into_iter().fold(digest, u64::wrapping_add);
        }
        digest
    }

    /// Takes the screening that the valid points have in the arrays. Collective.
    pub(crate) fn set_screening(&mut self, team: &Team) -> Result<()> {
        if let Some(lines) = &mut self.line_correction {
            lines.set_screening(team, &mut self.arrays[self.coarser_grids..])?;
            team.ranks.agree()?;
        }
        self.cycle.set_screening(team, &mut self.arrays)
    }

    /// The scratch values that each thread needs.
    pub(crate) fn scratch(&self) -> usize {
        self.cycle.scratch()
    }
}
