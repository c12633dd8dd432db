//! The floating-point environment.
//!
//! Hosts run with traps on or with another rounding mode, and vector code raises exceptions in lanes that it then
//! discards. Inside the library traps are masked, rounding is to nearest and denormals are flushed to zero. The host
//! gets its own environment back, flags included, on return and around each of its callbacks.

use std::cell::Cell;
use std::marker::PhantomData;

use super::Account;

thread_local! {
    /// The host's environment, while this thread is inside the library.
    static HOST: Cell<Option<hardware::State>> = const { Cell::new(None) };
}

/// Restores the host's environment when dropped. Guards nest, and only the outermost acts.
pub(crate) struct Guard {
    outermost: bool,
    this_thread_only: PhantomData<*const ()>,
}

pub(crate) fn enter() -> Guard {
    let outermost = HOST.get().is_none();
    if outermost {
        take_over();
    }
    Guard { outermost, this_thread_only: PhantomData }
}

impl Drop for Guard {
    fn drop(&mut self) {
        if self.outermost {
            hand_back();
        }
    }
}

/// Runs a host's callback in the host's environment. What it allocates is the host's too.
pub(crate) fn as_host<T>(callback: impl FnOnce() -> T) -> T {
    struct Resume;
    impl Drop for Resume {
        fn drop(&mut self) {
            take_over();
        }
    }
    let _resume = hand_back().then(|| Resume);
    let _account = Account::NONE.open();
    callback()
}

/// Whether this thread is running the library's own code.
pub(crate) fn inside_library() -> bool {
    HOST.get().is_some()
}

/// Switches this thread to the library's environment, until `hand_back`.
pub(super) fn take_over() {
    HOST.set(Some(hardware::get()));
    hardware::set(hardware::OURS);
}

fn hand_back() -> bool {
    HOST.take().map(hardware::set).is_some()
}

#[cfg(target_arch = "x86_64")]
mod hardware {
    use std::arch::asm;

    /// MXCSR. The x87 unit is never used.
    pub(super) type State = u32;

    /// All exceptions masked, flush to zero, denormals are zero.
    pub(super) const OURS: State = 0x9fc0;

    pub(super) fn get() -> State {
        let mut state = 0;
        // SAFETY: stores four bytes into `state`.
        unsafe { asm!("stmxcsr [{}]", in(reg) &mut state, options(nostack)) };
        state
    }

    pub(super) fn set(state: State) {
        // SAFETY: `state` is `OURS` or came from `get`, so no reserved bit is set.
        unsafe { asm!("ldmxcsr [{}]", in(reg) &state, options(nostack)) };
    }
}

#[cfg(target_arch = "aarch64")]
mod hardware {
    use std::arch::asm;

    /// FPCR and FPSR.
    pub(super) type State = (u64, u64);

    /// No traps, flush to zero.
    pub(super) const OURS: State = (1 << 24, 0);

    pub(super) fn get() -> State {
        let (control, status);
        // SAFETY: reads two registers.
        unsafe { asm!("mrs {}, fpcr", "mrs {}, fpsr", out(reg) control, out(reg) status, options(nostack)) };
        (control, status)
    }

    pub(super) fn set((control, status): State) {
        // SAFETY: the values are `OURS` or came from `get`.
        unsafe { asm!("msr fpcr, {}", "msr fpsr, {}", in(reg) control, in(reg) status, options(nostack)) };
    }
}

#[cfg(not(any(target_arch = "x86_64", target_arch = "aarch64")))]
mod hardware {
    /// Room for any `fenv_t`; `None` is the library's own environment.
    pub(super) type State = Option<[u64; 16]>;

    pub(super) const OURS: State = None;

    unsafe extern "C" {
        fn fegetenv(state: *mut [u64; 16]) -> libc::c_int;
        fn fesetenv(state: *const [u64; 16]) -> libc::c_int;
        fn feholdexcept(state: *mut [u64; 16]) -> libc::c_int;
    }

    pub(super) fn get() -> State {
        let mut state = [0; 16];
        // SAFETY: `state` is larger than `fenv_t`.
        unsafe { fegetenv(&mut state) };
        Some(state)
    }

    pub(super) fn set(state: State) {
        // SAFETY: a stored state came from `fegetenv`, and the scratch one is larger than `fenv_t`.
        unsafe {
            match state {
                Some(state) => fesetenv(&state),
                None => feholdexcept(&mut [0; 16]),
            }
        };
    }
}

#[cfg(all(test, any(target_arch = "x86_64", target_arch = "aarch64")))]
mod tests {
    use super::*;
    use std::hint::black_box;

    #[test]
    fn denormals_are_flushed_inside_and_nowhere_else() {
        let flushes = || black_box(black_box(f32::MIN_POSITIVE) / black_box(4.0)).to_bits() == 0;
        let guard = enter();
        drop(enter());
        assert!(flushes());
        assert!(!as_host(flushes));
        assert!(flushes());
        drop(guard);
        assert!(!flushes());
    }
}
