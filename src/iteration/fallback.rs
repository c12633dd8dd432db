//! The last line of defence: what a solve changes to when its cycles stall or grow.
//!
//! Elimination on the true equations cannot stall, but its cost grows faster than the unknowns do. So a solve that is
//! merely slow gets it only if it takes a moment, and one that would fail gets it if it is affordable at all. Until
//! then, the acceleration remembers more iterates.

use super::Difficulty;
use crate::error::Result;
use crate::multigrid::{Cost, ExactSolver};
use crate::runtime::Team;
use crate::scheme::OuterPass;

/// The cycles in all that a linear solve is heading for, from which on it is slow, and from which on it is failing.
const SLOW: f64 = 24.0;
const FAILING: f64 = 60.0;

/// What elimination may cost a slow solve, and a failing one of any size.
const MOMENT: Cost = Cost { entries: 4e6, operations: 3e8 };
const LEAST_AFFORDED: Cost = Cost { entries: 3e7, operations: 1e10 };

/// What it may cost a failing solve for each unknown.
const AFFORDED_PER_UNKNOWN: Cost = Cost { entries: 80.0, operations: 3e4 };

/// Each step of Newton's method eliminates anew, and there are about this many.
const NEWTON_STEPS: f64 = 10.0;

/// The method that a solver has changed to, because its multigrid cycles were too slow.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Fallback {
    /// The cycles have never been too slow.
    None,
    /// The acceleration combines more iterates, which takes up to 128 bytes a point.
    Acceleration,
    /// Gaussian elimination has replaced the V-cycle.
    Elimination,
}

#[derive(Clone, Copy, Default, PartialEq, PartialOrd)]
enum Trouble {
    #[default]
    None,
    Slow,
    Failing,
}

/// It stays as it is from one solve to the next.
pub(super) struct Defence {
    /// The worst that has been met.
    trouble: Trouble,
    difficulty: Difficulty,
    pub exact_solver: Option<ExactSolver>,
}

impl Defence {
    pub(super) fn new(difficulty: Difficulty) -> Self {
        Self { trouble: Trouble::None, difficulty, exact_solver: None }
    }

    pub(super) fn fallback(&self) -> Fallback {
        match (&self.exact_solver, self.trouble) {
            (Some(_), _) => Fallback::Elimination,
            (None, Trouble::None) => Fallback::None,
            (None, _) => Fallback::Acceleration,
        }
    }

    /// Answers a linear solve that is heading for some count of cycles. Returns whether elimination takes over.
    /// Collective.
    pub(super) fn respond(&mut self, team: &Team, scheme: &mut dyn OuterPass, expected_cycles: f64) -> Result<bool> {
        let (trouble, mut limit) = match expected_cycles {
            ..SLOW => return Ok(false),
            ..FAILING => (Trouble::Slow, MOMENT),
            _ => (Trouble::Failing, self.afforded()),
        };
        if trouble <= self.trouble || self.exact_solver.is_some() {
            return Ok(false);
        }
        self.trouble = trouble;
        if self.difficulty.is_nonlinear {
            limit.operations /= NEWTON_STEPS;
        }
        if self.least_operations() <= limit.operations {
            self.exact_solver = ExactSolver::new(team, scheme, limit)?;
        }
        Ok(self.exact_solver.is_some())
    }

    fn afforded(&self) -> Cost {
        Cost {
            entries: LEAST_AFFORDED.entries.max(AFFORDED_PER_UNKNOWN.entries * self.difficulty.unknowns),
            operations: LEAST_AFFORDED.operations.max(AFFORDED_PER_UNKNOWN.operations * self.difficulty.unknowns),
        }
    }

    /// A low estimate of the multiplications of elimination, which spares listing the equations of a hopeless mesh. The
    /// last unknowns to go are a cut across it, and are all coupled to each other.
    fn least_operations(&self) -> f64 {
        let cut = self.difficulty.unknowns.powf(1.0 - 1.0 / self.difficulty.dimensions.max(1) as f64);
        (0.3 * cut.powi(3)).max(1e3 * self.difficulty.unknowns)
    }
}
