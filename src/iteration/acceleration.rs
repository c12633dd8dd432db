//! When cycles are accelerated. [`Anderson`] does the work.

use super::anderson::{Anderson, ErrorMeasure, MOST_DEPTH};
use super::history::CycleOutcome;
use crate::error::Result;
use crate::runtime::{Phase, Team, profile};
use crate::scheme::CycleArrays;

/// A cycle that leaves more than this fraction of the residual or of the correction is slow.
const SLOW: f64 = 0.08;

/// The most differences of iterates that are kept, until a solve has [fallen back](super::fallback).
const DEPTH: usize = 5;

pub(super) struct Acceleration {
    anderson: Anderson,
    /// Whether cycles are known to be slow without it.
    is_approximate: bool,
    state: State,
    depth: usize,
    /// Whether the last step was slow.
    is_slow: bool,
}

#[derive(Clone, Copy, PartialEq)]
enum State {
    Off,
    /// It starts from the next cycle's residual and correction.
    Due,
    /// It has at least one iterate.
    On,
}

impl Acceleration {
    pub(super) fn new(is_approximate: bool, mg_levels: usize) -> Self {
        let measure = if is_approximate && mg_levels == 1 { ErrorMeasure::Residual } else { ErrorMeasure::Correction };
        Self { anderson: Anderson::new(measure), is_approximate, state: State::Off, depth: DEPTH, is_slow: false }
    }

    /// Starts a linear solve.
    pub(super) fn reset(&mut self) {
        self.stop();
        if self.anderson.measure == ErrorMeasure::Residual {
            self.state = State::Due;
        }
    }

    pub(super) fn remember_more(&mut self) {
        self.depth = MOST_DEPTH;
    }

    /// Frees the history, and stays off unless a cycle is slow.
    pub(super) fn expect_fast_cycles(&mut self) {
        *self = Self::new(false, 0);
    }

    /// Whether the next step will be other than the cycle's correction.
    pub(super) fn is_on(&self) -> bool {
        self.state == State::On
    }

    /// After a V-cycle, perhaps replaces its correction by a better step. 1 in the arrays is a potential of `unit`.
    pub(super) fn improve(&mut self, team: &Team, arrays: &mut [CycleArrays], unit: f64) -> Result<()> {
        match self.state {
            State::Off => Ok(()),
            State::Due => self.start(team, arrays, unit),
            State::On => {
                let _timer = profile::time(Phase::Accelerate);
                // Each entry of the history costs memory and a part of every cycle, so only a slow solve gets more.
                self.anderson.improve(team, arrays, unit, if self.is_slow { self.depth } else { 0 })
            }
        }
    }

    /// Switches on or off, by what a step did. The arrays still hold that step, and its `unit` is as it was.
    /// `is_last` says that the linear solve ends here.
    pub(super) fn observe(
        &mut self,
        team: &Team,
        arrays: &[CycleArrays],
        unit: f64,
        outcome: CycleOutcome,
        goal: f64,
        is_last: bool,
    ) -> Result<()> {
        let CycleOutcome { before, after, is_first } = outcome;
        let is_error_slow = !is_first && after.correction > SLOW * before.correction;
        self.is_slow = is_error_slow || after.norm > SLOW * before.norm;
        // Once the residual is at its goal, only the corrections tell how fast the error falls.
        let is_residual_slow = self.is_approximate || (!is_first && after.above_round_off > SLOW * before.norm);
        let is_wanted = is_error_slow || (is_residual_slow && after.above_round_off > goal);
        match self.state {
            _ if is_last => self.stop(),
            // The residual from before this step has been overwritten.
            State::Off if is_wanted && self.anderson.measure == ErrorMeasure::Residual => self.state = State::Due,
            State::Off if is_wanted => self.start(team, arrays, unit)?,
            _ => {}
        }
        Ok(())
    }

    /// Without the memory, cycles stay plain.
    fn start(&mut self, team: &Team, arrays: &[CycleArrays], unit: f64) -> Result<()> {
        let _timer = profile::time(Phase::Accelerate);
        self.state = if self.anderson.start(team, arrays, unit)? { State::On } else { State::Off };
        Ok(())
    }

    fn stop(&mut self) {
        self.anderson.clear();
        self.state = State::Off;
    }
}
