//! Timing a solver's calls, by phase and by grid.

use super::Solver;
use crate::runtime::{Profile, profile};

/// Where a solver's profile is.
#[derive(Default)]
pub(super) enum Profiling {
    #[default]
    Off,
    Kept(Profile),
    /// With the thread of a call that has not returned.
    Lent,
}

impl Solver {
    /// Starts timing the solver's collective calls from zero, or stops and discards the times. The default is off.
    pub fn set_profiling(&mut self, is_on: bool) {
        self.profiling = if is_on { Profiling::Kept(Profile::default()) } else { Profiling::Off };
    }

    /// The times since profiling was switched on, if it is on.
    pub fn profile(&self) -> Option<&Profile> {
        if let Profiling::Kept(profile) = &self.profiling { Some(profile) } else { None }
    }

    /// Runs a call, and adds its times to the profile.
    pub(super) fn timed<T>(&mut self, call: impl FnOnce(&mut Self) -> T) -> T {
        let lent = match std::mem::replace(&mut self.profiling, Profiling::Lent) {
            // One of the solver's calls is making another.
            Profiling::Lent => return call(self),
            Profiling::Off => None,
            Profiling::Kept(profile) => Some(profile),
        };
        let (result, returned) = profile::record(lent, || call(self));
        self.profiling = returned.map_or(Profiling::Off, Profiling::Kept);
        result
    }
}
