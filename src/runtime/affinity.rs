//! The cores that the process may use.
//!
//! A new thread inherits its creator's affinity. An OpenMP runtime under `OMP_PROC_BIND` pins the calling thread to
//! one core, where all our workers would then land; they take the process's other cores instead.

pub(super) use system::{Cores, usable_cores};

#[cfg(target_os = "linux")]
mod system {
    use std::mem::zeroed;
    use std::os::unix::thread::JoinHandleExt;
    use std::thread::JoinHandle;

    /// A set of cores for workers to run on.
    #[derive(Clone, Copy)]
    pub(crate) struct Cores(libc::cpu_set_t);

    impl Cores {
        fn of_thread(thread: libc::pid_t) -> Option<Self> {
            // SAFETY: an all-zero `cpu_set_t` is the empty set, and the call writes no more than its size.
            unsafe {
                let mut set = zeroed();
                (libc::sched_getaffinity(thread, size_of_val(&set), &mut set) == 0).then_some(Self(set))
            }
        }

        fn from_test(test: impl Fn(usize) -> bool) -> Self {
            // SAFETY: an all-zero `cpu_set_t` is the empty set, and the indices are below `CPU_SETSIZE`.
            unsafe {
                let mut set = zeroed();
                (0..libc::CPU_SETSIZE as usize)
                    .filter(|&core| test(core))
                    .for_each(|core| libc::CPU_SET(core, &mut set));
                Self(set)
            }
        }

        fn has(&self, core: usize) -> bool {
            // SAFETY: only `from_test` calls this, with indices below `CPU_SETSIZE`.
            unsafe { libc::CPU_ISSET(core, &self.0) }
        }

        fn count(&self) -> usize {
            // SAFETY: reads the set.
            unsafe { libc::CPU_COUNT(&self.0) as usize }
        }

        /// The caller's cores, and if OpenMP has pinned it, the cores that it was pinned out of.
        fn of_process(caller: Self, wanted: usize) -> Self {
            let pins = |name| std::env::var(name).is_ok_and(|value| !value.eq_ignore_ascii_case("false"));
            if !["OMP_PROC_BIND", "OMP_PLACES", "GOMP_CPU_AFFINITY", "KMP_AFFINITY"].into_iter().any(pins) {
                return caller;
            }
            let threads = std::fs::read_dir("/proc/self/task").into_iter().flatten().flatten();
            let mut sets: Vec<Self> =
                threads.filter_map(|entry| Self::of_thread(entry.file_name().to_str()?.parse().ok()?)).collect();
            let union = |sets: &[Self]| Self::from_test(|core| sets.iter().any(|set| set.has(core)));
            // Before the first parallel region, only the parent process remembers the other cores.
            if union(&sets).count() < wanted {
                // SAFETY: `getppid` has no preconditions.
                sets.extend(Self::of_thread(unsafe { libc::getppid() }));
            }
            sets.push(caller);
            union(&sets)
        }

        /// Where the workers of a team of `threads` should run, if not where the caller may.
        pub(crate) fn for_workers(threads: usize) -> Option<Self> {
            let caller = Self::of_thread(0).filter(|caller| caller.count() < threads)?;
            let process = Self::of_process(caller, threads);
            let others = Self::from_test(|core| process.has(core) && !caller.has(core));
            Some(if others.count() + 1 >= threads { others } else { process })
        }

        /// Moves a running thread onto the cores. A refusal leaves it where it is, which is only slower.
        ///
        /// A new thread cannot do this for itself in time: it first waits for the core that its creator keeps busy.
        pub(crate) fn bind(&self, thread: &JoinHandle<()>) {
            // SAFETY: reads the set, and the handle keeps the thread's id valid.
            unsafe { libc::pthread_setaffinity_np(thread.as_pthread_t() as _, size_of_val(&self.0), &self.0) };
        }
    }

    pub(crate) fn usable_cores() -> usize {
        let inherited = std::thread::available_parallelism().map_or(1, usize::from);
        let Some(caller) = Cores::of_thread(0) else { return inherited };
        let process = Cores::of_process(caller, 2).count();
        if process > caller.count() { process } else { inherited }
    }
}

#[cfg(not(target_os = "linux"))]
mod system {
    #[derive(Clone, Copy)]
    pub(crate) struct Cores;

    impl Cores {
        pub(crate) fn for_workers(_threads: usize) -> Option<Self> {
            None
        }

        pub(crate) fn bind(&self, _thread: &std::thread::JoinHandle<()>) {}
    }

    pub(crate) fn usable_cores() -> usize {
        std::thread::available_parallelism().map_or(1, usize::from)
    }
}
