//! A solver's threads: the caller's, and helpers from a private pool.
//!
//! The driver stays on the caller's thread, where callbacks must run, and works alongside the helpers. A cycle has
//! dozens of short parallel passes and waking a sleeping thread takes longer than many of them, so a helper lingers
//! briefly after each pass before it goes back to sleep in the pool.

use std::any::Any;
use std::ops::Range;
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::*};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::thread::JoinHandle;
use std::time::{Duration, Instant};

use fearless_simd::Level;
use once_cell::sync::OnceCell;

use super::affinity::{Cores, usable_cores};
use super::buffer::is_capped;
use super::{Account, Buffer, Carver, InstructionSet, Ranks, float_env, probe_memory};
use crate::error::{Result, ensure, error};

const MAX_THREADS: usize = 1024;

/// How long a helper waits for the next pass.
const LINGER: Duration = Duration::from_micros(400);

/// Passes over fewer points than this run on the caller's thread alone.
const PARALLEL_FROM: usize = 24_000;

/// The address space that a thread takes: its stack, and the arena that glibc's `malloc` reserves for it.
const THREAD_BYTES: f64 = 70e6;

/// One task of a pass: its index, and scratch memory of its thread's own.
type Task<'a> = dyn Fn(usize, &mut [f64]) + Sync + 'a;

pub(crate) struct Team {
    /// The processes that it works with.
    pub ranks: Ranks,
    threads: usize,
    instruction_set: InstructionSet,
    simd: Level,
    board: Arc<Board>,
    /// Started by the first pass that is large enough, or by `prepare`; `None` if no thread could be had.
    pool: OnceCell<Option<Pool>>,
}

struct Pool {
    rayon: rayon::ThreadPool,
    threads: Vec<JoinHandle<()>>,
    process: u32,
}

/// Where the caller posts a pass for the helpers. Index 0 of each list is the caller's.
struct Board {
    pass: Mutex<Option<Arc<Pass>>>,
    posted: AtomicUsize,
    awake: Vec<AtomicBool>,
    scratch: Vec<Mutex<Option<Buffer<f64>>>>,
}

struct Pass {
    task: *const Task<'static>,
    count: usize,
    /// The caller's, for what the tasks allocate.
    account: Account,
    /// Task `i` belongs to thread `i % lanes`.
    lanes: usize,
    has_arrived: Vec<AtomicBool>,
    is_taken: Vec<AtomicBool>,
    done: AtomicUsize,
    panic: Mutex<Option<Box<dyn Any + Send>>>,
}

// SAFETY: the task is `Sync`, and is called only while `Team::run` keeps it alive.
unsafe impl Send for Pass {}
// SAFETY: the task is `Sync`, and is called only while `Team::run` keeps it alive.
unsafe impl Sync for Pass {}

impl Team {
    /// `threads` of 0 asks for the default.
    pub(crate) fn new(threads: usize, instruction_set: InstructionSet, ranks: Ranks) -> Result<Self> {
        ensure!(
            threads <= MAX_THREADS,
            Argument,
            "threads is {threads}; it must be from 1 to {MAX_THREADS}, or 0 for the default"
        );
        let threads = if threads == 0 { default_threads(&ranks)? } else { threads };
        let board = Board {
            pass: Mutex::new(None),
            posted: AtomicUsize::new(0),
            awake: (0..threads).map(|_| AtomicBool::new(false)).collect(),
            scratch: (0..threads).map(|_| Mutex::new(None)).collect(),
        };
        let simd = instruction_set.level()?;
        Ok(Self { ranks, threads, instruction_set, simd, board: Arc::new(board), pool: OnceCell::new() })
    }

    pub(crate) fn threads(&self) -> usize {
        self.threads
    }

    /// The threads that a pass over this many points is worth.
    pub(crate) fn threads_for(&self, points: usize) -> usize {
        self.threads.min(1 + points / PARALLEL_FROM)
    }

    pub(crate) fn instruction_set(&self) -> InstructionSet {
        self.instruction_set
    }

    pub(crate) fn simd(&self) -> Level {
        self.simd
    }

    /// Readies the team for passes that need up to `scratch` values a thread.
    pub(crate) fn prepare(&mut self, scratch: usize) -> Result<()> {
        if self.was_forked() {
            *self = Self::new(self.threads, self.instruction_set, self.ranks.clone())?;
        }
        if self.threads > 1 && is_capped() {
            // Threads that started later would take memory that a probe had found free.
            self.pool();
        }
        for slot in &self.board.scratch {
            let mut slot = lock(slot);
            if slot.as_ref().is_none_or(|buffer| buffer.len() < scratch) {
                *slot = Some(Buffer::zeroed(scratch)?);
            }
        }
        Ok(())
    }

    /// Runs tasks `0..count` on up to `threads` threads. One may wait for an earlier one.
    ///
    /// Thread `t` takes tasks `t`, `t + threads` and so on, so that from pass to pass it finds its part of a grid in
    /// its own cache. Others take them only if it is late or slow.
    pub(crate) fn run(&self, count: usize, threads: usize, task: &Task<'_>) {
        let helpers = threads.min(count).saturating_sub(1);
        let pool = (helpers > 0).then(|| self.pool()).flatten();
        let Some(pool) = pool else {
            let mut scratch = lock(&self.board.scratch[0]);
            return (0..count).for_each(|index| task(index, scratch.as_deref_mut().unwrap_or_default()));
        };
        // SAFETY: only the lifetime changes, and this function returns only when every call of the task has.
        let task = unsafe { std::mem::transmute::<*const Task<'_>, *const Task<'static>>(task) };
        let lanes = helpers + 1;
        let flags = |count| (0..count).map(|_| AtomicBool::new(false)).collect();
        let has_arrived = flags(lanes);
        let is_taken = flags(count);
        let pass = Arc::new(Pass {
            task,
            count,
            account: Account::current(),
            lanes,
            has_arrived,
            is_taken,
            done: 0.into(),
            panic: Mutex::new(None),
        });
        *lock(&self.board.pass) = Some(pass.clone());
        self.board.posted.fetch_add(1, SeqCst);
        for helper in (1..=helpers).filter(|&helper| !self.board.awake[helper].swap(true, SeqCst)) {
            let board = self.board.clone();
            pool.rayon.spawn(move || board.help(helper));
        }
        self.board.work(&pass, 0);
        wait_until(|| pass.done.load(Acquire) == count);
        if let Some(panic) = lock(&pass.panic).take() {
            resume_unwind(panic);
        }
    }

    /// Runs `task` on consecutive ranges that make up `0..items`, which hold `points` points in all.
    pub(crate) fn split(&self, items: usize, points: usize, task: impl Fn(Range<usize>, &mut [f64]) + Sync) {
        let threads = self.threads_for(points);
        let ranges = Ranges::for_threads(items, threads);
        self.run_in_blocks(ranges.count, threads, |number, scratch| task(ranges.get(number), scratch));
    }

    /// Like [`Self::split`], but each task also gets what `part_of` has made for its range, such as its stretch of an
    /// array. The parts are made in order.
    pub(crate) fn split_with<P: Send>(
        &self,
        items: usize,
        points: usize,
        mut part_of: impl FnMut(Range<usize>) -> P,
        task: impl Fn(Range<usize>, P, &mut [f64]) + Sync,
    ) {
        let threads = self.threads_for(points);
        let ranges = Ranges::for_threads(items, threads);
        let parts = Parts::new((0..ranges.count).map(|number| part_of(ranges.get(number))));
        self.run_in_blocks(ranges.count, threads, |number, scratch| {
            task(ranges.get(number), parts.take(number), scratch)
        });
    }

    /// Runs `task` on consecutive stretches of an array, each with its range. The work is that of the given number of
    /// `points`.
    pub(crate) fn split_array<T: Send>(
        &self,
        array: &mut [T],
        points: usize,
        task: impl Fn(Range<usize>, &mut [T]) + Sync,
    ) {
        let len = array.len();
        let mut carver = Carver::new(array);
        self.split_with(len, points, |range| carver.take(range), |range, stretch, _| task(range, stretch));
    }

    /// Runs independent tasks, of which each thread has consecutive ones.
    fn run_in_blocks(&self, count: usize, threads: usize, task: impl Fn(usize, &mut [f64]) + Sync) {
        let lanes = threads.clamp(1, count.max(1));
        self.run(count, lanes, &|index, scratch| {
            let lane = index % lanes;
            let round = index / lanes;
            task(lane * (count / lanes) + lane.min(count % lanes) + round, scratch)
        });
    }

    /// The results of `task` on consecutive ranges that make up `0..items`. The ranges do not depend on the count of
    /// threads, so neither does a sum over the results.
    pub(crate) fn map<T: Send + Sync>(
        &self,
        items: usize,
        points: usize,
        task: impl Fn(Range<usize>) -> T + Sync,
    ) -> Vec<T> {
        let ranges = Ranges::for_sums(items, points);
        self.collect(ranges.count, self.threads_for(points), |number| task(ranges.get(number)))
    }

    /// Like [`Self::map`], but each task also gets what `part_of` has made for its range. The parts are made in order.
    pub(crate) fn map_with<P: Send, T: Send + Sync>(
        &self,
        items: usize,
        points: usize,
        mut part_of: impl FnMut(Range<usize>) -> P,
        task: impl Fn(Range<usize>, P) -> T + Sync,
    ) -> Vec<T> {
        let ranges = Ranges::for_sums(items, points);
        let parts = Parts::new((0..ranges.count).map(|number| part_of(ranges.get(number))));
        self.collect(ranges.count, self.threads_for(points), |number| task(ranges.get(number), parts.take(number)))
    }

    /// The results of tasks `0..count`, each of which is worth a thread.
    pub(crate) fn each<T: Send + Sync>(&self, count: usize, task: impl Fn(usize) -> T + Sync) -> Vec<T> {
        self.collect(count, self.threads, task)
    }

    /// The results of a task for each of some parts, each of which is worth a thread.
    pub(crate) fn each_with<P: Send, T: Send + Sync>(
        &self,
        parts: impl Iterator<Item = P>,
        task: impl Fn(P) -> T + Sync,
    ) -> Vec<T> {
        let parts = Parts::new(parts);
        self.each(parts.0.len(), |number| task(parts.take(number)))
    }

    fn collect<T: Send + Sync>(&self, count: usize, threads: usize, task: impl Fn(usize) -> T + Sync) -> Vec<T> {
        let results: Vec<OnceCell<T>> = (0..count).map(|_| OnceCell::new()).collect();
        self.run_in_blocks(count, threads, |index, _| _ = results[index].get_or_init(|| task(index)));
        results.into_iter().filter_map(OnceCell::into_inner).collect()
    }

    fn pool(&self) -> Option<&Pool> {
        self.pool.get_or_init(|| Pool::start(self.threads - 1)).as_ref()
    }

    /// Whether the pool's threads belong to the process that this one was forked from.
    fn was_forked(&self) -> bool {
        matches!(self.pool.get(), Some(Some(pool)) if pool.process != std::process::id())
    }
}

/// Consecutive ranges of equal length that make up `0..items`.
#[derive(Clone, Copy)]
struct Ranges {
    items: usize,
    count: usize,
}

impl Ranges {
    /// Several ranges a thread even out unequal work and late starters.
    fn for_threads(items: usize, threads: usize) -> Self {
        Self { items, count: if threads == 1 { 1 } else { (4 * threads).min(items) } }
    }

    /// Ranges that depend only on the work, which is that of the given number of `points`.
    fn for_sums(items: usize, points: usize) -> Self {
        Self { items, count: points.div_ceil(PARALLEL_FROM).min(items).min(256) }
    }

    fn get(self, number: usize) -> Range<usize> {
        self.items * number / self.count..self.items * (number + 1) / self.count
    }
}

/// One value for each task of a pass, which that task takes.
struct Parts<P>(Vec<Mutex<Option<P>>>);

impl<P> Parts<P> {
    fn new(parts: impl Iterator<Item = P>) -> Self {
        Self(parts.map(|part| Mutex::new(Some(part))).collect())
    }

    fn take(&self, task: usize) -> P {
        lock(&self.0[task]).take().expect("each task runs once")
    }
}

impl Drop for Team {
    fn drop(&mut self) {
        let forked = self.was_forked();
        let Some(pool) = self.pool.take().flatten() else { return };
        if forked {
            // Its threads do not exist here, and may have held its locks at the fork.
            return std::mem::forget(pool);
        }
        drop(pool.rayon);
        pool.threads.into_iter().for_each(|thread| drop(thread.join()));
    }
}

impl Pool {
    /// Under a cap on the address space, starts only the helpers that fit into half of what is left, and waits until
    /// each has its arena. A thread without one maps 64 MB for a moment at every allocation, and so makes others fail.
    fn start(wanted: usize) -> Option<Self> {
        let is_capped = is_capped();
        let fits = |&helpers: &usize| !is_capped || probe_memory(2.0 * THREAD_BYTES * helpers as f64).is_ok();
        let helpers = (1..=wanted).rev().find(fits)?;
        let cores = Cores::for_workers(helpers + 1);
        let mut threads = Vec::new();
        let builder = rayon::ThreadPoolBuilder::new().num_threads(helpers).spawn_handler(|worker| {
            let thread = std::thread::Builder::new().name("amrpoisson".into()).spawn(move || {
                float_env::take_over();
                worker.run();
            })?;
            cores.inspect(|cores| cores.bind(&thread));
            threads.push(thread);
            Ok(())
        });
        let rayon = builder.build().ok()?;
        if is_capped {
            rayon.broadcast(|_| drop(std::hint::black_box(Box::new(0u8))));
        }
        Some(Self { rayon, threads, process: std::process::id() })
    }
}

impl Board {
    fn help(&self, helper: usize) {
        loop {
            let seen = self.posted.load(SeqCst);
            let pass = lock(&self.pass).clone();
            pass.inspect(|pass| self.work(pass, helper));
            let since = Instant::now();
            wait_until(|| self.posted.load(SeqCst) != seen || since.elapsed() > LINGER);
            if self.posted.load(SeqCst) == seen {
                self.awake[helper].store(false, SeqCst);
                // A pass posted just now found this helper awake, and did not call another.
                if self.posted.load(SeqCst) == seen || self.awake[helper].swap(true, SeqCst) {
                    return;
                }
            }
        }
    }

    fn work(&self, pass: &Pass, thread: usize) {
        let Some(has_arrived) = pass.has_arrived.get(thread) else { return };
        has_arrived.store(true, Relaxed);
        let _account = pass.account.open();
        // The caller stands in for those that have not come, in order, so the first unfinished task always has a
        // thread.
        let is_due = |&index: &usize| {
            index % pass.lanes == thread || (thread == 0 && !pass.has_arrived[index % pass.lanes].load(Relaxed))
        };
        for index in (0..pass.count).filter(is_due).chain(0..pass.count) {
            if pass.is_taken[index].load(Relaxed) || pass.is_taken[index].swap(true, Relaxed) {
                continue;
            }
            let mut scratch = lock(&self.scratch[thread]);
            // SAFETY: `Team::run` is still waiting for this index.
            let task = unsafe { &*pass.task };
            if let Err(panic) =
                catch_unwind(AssertUnwindSafe(|| task(index, scratch.as_deref_mut().unwrap_or_default())))
            {
                *lock(&pass.panic) = Some(panic);
            }
            drop(scratch);
            pass.done.fetch_add(1, Release);
        }
    }
}

/// Spins, and soon starts to yield so that a machine with more threads than cores still moves.
pub(crate) fn wait_until(ready: impl Fn() -> bool) {
    let mut spins = 0u64;
    while !ready() {
        spins += 1;
        if spins < 200 { std::hint::spin_loop() } else { std::thread::yield_now() }
    }
}

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

fn default_threads(ranks: &Ranks) -> Result<usize> {
    let count = |text: &str| text.trim().parse().ok().filter(|count| (1..=MAX_THREADS).contains(count));
    let variable = |name| std::env::var(name).ok().filter(|text| !text.trim().is_empty());
    if let Some(text) = variable("AMRP_NUM_THREADS") {
        return count(&text).ok_or_else(|| {
            error!(Argument, "AMRP_NUM_THREADS is \"{text}\"; set it to a number from 1 to {MAX_THREADS}")
        });
    }
    // OpenMP's variable may list a count for each level of nesting, and its mistakes are not ours to report.
    let openmp = variable("OMP_NUM_THREADS").and_then(|text| count(text.split(',').next()?));
    Ok(openmp.unwrap_or_else(|| if ranks.is_given() { 1 } else { usable_cores().min(MAX_THREADS) }))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn run_tasks_that_wait_for_earlier_ones(team: &Team) {
        for count in (0..40).cycle().take(400) {
            let finished = AtomicUsize::new(0);
            team.run(count, team.threads(), &|index, _| {
                wait_until(|| finished.load(Acquire) == index);
                finished.fetch_add(1, Release);
            });
            assert_eq!(finished.into_inner(), count);
        }
    }

    #[test]
    fn every_task_runs_once_and_may_wait_for_an_earlier_one() {
        run_tasks_that_wait_for_earlier_ones(&Team::new(4, InstructionSet::Portable, Default::default()).unwrap());
    }

    #[test]
    fn the_caller_stands_in_for_helpers_that_could_not_be_started() {
        let team = Team::new(6, InstructionSet::Portable, Default::default()).unwrap();
        team.pool.get_or_init(|| Pool::start(2));
        run_tasks_that_wait_for_earlier_ones(&team);
    }

    #[test]
    fn a_panic_in_a_task_reaches_the_caller() {
        let team = Team::new(3, InstructionSet::Portable, Default::default()).unwrap();
        assert!(catch_unwind(AssertUnwindSafe(|| team.run(9, 3, &|index, _| assert_ne!(index, 7)))).is_err());
    }
}
