//! Wall-clock time by phase and by multigrid level.
//!
//! A solver lends its [`Profile`] to the caller's thread for the length of each call. Code then marks its work with
//! [`time`] or [`time_on`]. Timers nest, and time goes to the innermost, so none is counted twice. Without a profile a
//! timer reads no clock.

use std::cell::RefCell;
use std::collections::BTreeMap;
use std::time::{Duration, Instant};

thread_local! {
    static RUNNING: RefCell<Option<Stopwatch>> = const { RefCell::new(None) };
}

/// A kind of work that a [`Profile`] times.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
#[non_exhaustive]
pub enum Phase {
    /// What no other phase counts.
    Other,
    /// Smoothing, with the prolongation that is fused into it.
    Smooth,
    /// Adding a correction to the potential, and forming its residual.
    Residual,
    /// Restricting a residual to the next coarser grid.
    Restrict,
    /// Filling coarse-fine interfaces and ghost cells.
    Interface,
    /// Solving on the coarsest grid of a V-cycle.
    BottomSolve,
    /// All communication between ranks, with the wait for it.
    Exchange,
    /// Anderson acceleration.
    Accelerate,
    /// Copying from and to the host's arrays.
    Copy,
    /// Direct solves.
    Transform,
    /// Gradients, fields and fluxes.
    Gradient,
    /// Deposits and gathers.
    Particles,
    /// Set-up: finding where conductors cut the grids.
    SetupCuts,
    /// Set-up: sampling and coarsening the permittivity.
    SetupCoefficients,
    /// Set-up: working out and packing the stencils.
    SetupStencils,
    /// Set-up: planning coarse-fine interfaces and ghost cells.
    SetupInterfaces,
    /// Set-up: planning restriction and prolongation.
    SetupTransfers,
    /// Set-up: all the rest.
    SetupOther,
}

/// The number of a multigrid level. That of the mesh's coarsest level is 0, and the coarser grids below it count down.
pub(crate) type LevelNumber = i32;

/// The time that a solver's calls have taken on this rank, by phase and by grid.
///
/// Grid 0 is the finest multigrid level, and each next one is coarser. Work that belongs to no one grid counts for grid
/// 0.
#[derive(Clone, Debug, Default)]
pub struct Profile {
    times: BTreeMap<Activity, Duration>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
struct Activity {
    phase: Phase,
    level: Option<LevelNumber>,
}

impl Profile {
    /// The number of grids that have been timed; at least 1.
    pub fn grid_count(&self) -> usize {
        self.entries().map(|(_, grid, _)| grid + 1).max().unwrap_or(1)
    }

    /// The time of one phase on one grid.
    pub fn time(&self, phase: Phase, grid: usize) -> Duration {
        self.entries().filter(|entry| (entry.0, entry.1) == (phase, grid)).map(|(.., time)| time).sum()
    }

    /// Each phase that has been timed, with its grid and its time.
    fn entries(&self) -> impl Iterator<Item = (Phase, usize, Duration)> {
        let finest = self.times.keys().filter_map(|activity| activity.level).max().unwrap_or(0);
        let grid = move |level: Option<LevelNumber>| (finest - level.unwrap_or(finest)) as usize;
        self.times.iter().map(move |(activity, &time)| (activity.phase, grid(activity.level), time))
    }
}

struct Stopwatch {
    profile: Profile,
    activity: Activity,
    since: Instant,
}

impl Stopwatch {
    /// Gives the time so far to the present activity, and starts the next. Returns the one that has ended.
    fn switch_to(&mut self, next: Activity) -> Activity {
        let now = Instant::now();
        *self.profile.times.entry(self.activity).or_default() += now - self.since;
        self.since = now;
        std::mem::replace(&mut self.activity, next)
    }
}

/// Runs the `call` of a solver, and adds its times to the solver's profile if it has one. Returns that profile too.
pub(crate) fn record<T>(profile: Option<Profile>, call: impl FnOnce() -> T) -> (T, Option<Profile>) {
    /// A callback of one solver may call another, so the outer stopwatch is set aside, and put back even after a panic.
    struct SetAside(Option<Stopwatch>);
    impl Drop for SetAside {
        fn drop(&mut self) {
            exchange(self.0.take());
        }
    }
    let activity = Activity { phase: Phase::Other, level: None };
    let _outer = SetAside(exchange(profile.map(|profile| Stopwatch { profile, activity, since: Instant::now() })));
    let result = call();
    let profile = exchange(None).map(|mut stopwatch| {
        stopwatch.switch_to(activity);
        stopwatch.profile
    });
    (result, profile)
}

fn exchange(stopwatch: Option<Stopwatch>) -> Option<Stopwatch> {
    RUNNING.try_with(|running| running.replace(stopwatch)).ok().flatten()
}

/// Times its phase until it is dropped.
#[must_use]
pub(crate) struct Timer {
    interrupted: Option<Activity>,
}

/// Times a phase, on the multigrid level of the timer round it.
pub(crate) fn time(phase: Phase) -> Timer {
    Timer { interrupted: switch(|outer| Activity { phase, ..outer }) }
}

/// Times a phase on a multigrid level.
pub(crate) fn time_on(level: LevelNumber, phase: Phase) -> Timer {
    Timer { interrupted: switch(|_| Activity { phase, level: Some(level) }) }
}

/// Times a phase on the level whose number is `offset` more than that of the timer round it, or than 0.
pub(crate) fn time_within(offset: LevelNumber, phase: Phase) -> Timer {
    Timer { interrupted: switch(|outer| Activity { phase, level: Some(outer.level.unwrap_or(0) + offset) }) }
}

fn switch(next: impl FnOnce(Activity) -> Activity) -> Option<Activity> {
    let switch = |running: &RefCell<Option<Stopwatch>>| {
        running.borrow_mut().as_mut().map(|stopwatch| stopwatch.switch_to(next(stopwatch.activity)))
    };
    RUNNING.try_with(switch).ok().flatten()
}

impl Drop for Timer {
    fn drop(&mut self) {
        if let Some(interrupted) = self.interrupted {
            switch(|_| interrupted);
        }
    }
}
