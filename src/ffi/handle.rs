//! Opaque handles: a tag that tells the types apart, and a lock that refuses rather than waits.

use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, RwLock, TryLockError, TryLockResult};

use super::arguments::Output;
use super::status::guard;
use crate::error::{Result, ensure, error};

/// A type that C sees only pointers to.
pub(super) trait Opaque: Sized {
    type Inner;
    const NAME: &'static str;
    const TAG: u64;

    /// Whether it is on a box that has moved since it was last used.
    fn is_left_behind(_inner: &Self::Inner) -> bool {
        false
    }

    fn follow_box(_inner: &mut Self::Inner) {}
}

#[repr(C)]
struct Handle<T> {
    tag: AtomicU64,
    inner: RwLock<T>,
}

/// Gives the caller a new handle.
pub(super) unsafe fn create<H: Opaque>(
    name: &str,
    out: *mut *mut H,
    make: impl FnOnce() -> Result<H::Inner>,
) -> Result<()> {
    Output::new(name, out)?
        .set(Arc::into_raw(Arc::new(Handle { tag: H::TAG.into(), inner: RwLock::new(make()?) })).cast_mut().cast());
    Ok(())
}

/// Gives up the caller's handle. A call that is using it, and has reached this through a callback, finishes first.
pub(super) unsafe fn destroy<H: Opaque>(pointer: *mut H) {
    if !pointer.is_null() {
        guard(|| {
            Held::new("the handle", pointer)?.handle.tag.store(0, Ordering::Relaxed);
            Arc::decrement_strong_count(pointer.cast::<Handle<H::Inner>>());
            Ok(())
        });
    }
}

/// A handle that stays alive for the length of a call.
pub(super) struct Held<H: Opaque> {
    handle: Arc<Handle<H::Inner>>,
    name: &'static str,
}

impl<H: Opaque> Held<H> {
    /// `name` is that of the argument.
    pub(super) unsafe fn new(name: &'static str, pointer: *const H) -> Result<Self> {
        ensure!(!pointer.is_null(), Argument, "{name} is NULL; pass an {}", H::NAME);
        let tag = pointer.cast::<AtomicU64>();
        let is_ours = tag.is_aligned() && (*tag).load(Ordering::Relaxed) == H::TAG;
        ensure!(
            is_ours,
            Argument,
            "{name} is not an {}: it is a handle of another type, or has been destroyed",
            H::NAME
        );
        let handle = pointer.cast::<Handle<H::Inner>>();
        Arc::increment_strong_count(handle);
        Ok(Self { handle: Arc::from_raw(handle), name })
    }

    pub(super) unsafe fn optional(name: &'static str, pointer: *const H) -> Result<Option<Self>> {
        (!pointer.is_null()).then(|| Self::new(name, pointer)).transpose()
    }

    pub(super) fn read(&self) -> Result<impl std::ops::Deref<Target = H::Inner>> {
        let inner = self.locked(self.handle.inner.try_read())?;
        if !H::is_left_behind(&inner) {
            return Ok(inner);
        }
        drop(inner);
        drop(self.write()?);
        self.locked(self.handle.inner.try_read())
    }

    pub(super) fn write(&self) -> Result<impl std::ops::DerefMut<Target = H::Inner>> {
        let mut inner = self.locked(self.handle.inner.try_write())?;
        if H::is_left_behind(&inner) {
            H::follow_box(&mut inner);
        }
        Ok(inner)
    }

    /// Fails if two arguments are one handle.
    pub(super) fn check_distinct(&self, other: &Self) -> Result<()> {
        let name = self.name;
        let others = other.name;
        ensure!(
            !Arc::ptr_eq(&self.handle, &other.handle),
            Argument,
            "{name} and {others} are one {}; give each its own",
            H::NAME
        );
        Ok(())
    }

    fn locked<G>(&self, attempt: TryLockResult<G>) -> Result<G> {
        attempt.map_err(|refusal| match refusal {
            TryLockError::WouldBlock => {
                error!(State, "{} is in use by another call, on another thread or round this callback; let that call return first", self.name)
            }
            TryLockError::Poisoned(_) => error!(Internal, "{} was left broken by an earlier fault; destroy it", self.name),
        })
    }
}

#[cfg(test)]
mod tests {
    use super::super::constants::*;
    use super::super::status::amrp_last_error;
    use super::*;

    struct Counter;

    impl Opaque for Counter {
        type Inner = i32;
        const NAME: &'static str = "counter";
        const TAG: u64 = 7;
    }

    #[test]
    fn a_panic_becomes_an_error_and_poisons_the_handle() {
        let mut counter: *mut Counter = std::ptr::null_mut();
        // SAFETY: the handle is made, used and destroyed here.
        unsafe {
            assert_eq!(guard(|| create("counter", &mut counter, || Ok(0))), AMRP_OK);
            let divide = || Held::new("counter", counter)?.write().map(|mut count| *count = 1 / *count);
            assert_eq!(guard(divide), AMRP_ERROR_INTERNAL);
            let message = || std::ffi::CStr::from_ptr(amrp_last_error()).to_string_lossy().into_owned();
            assert!(message().contains("divide by zero") && message().contains("handle.rs"), "{}", message());
            assert_eq!(guard(|| Held::new("counter", counter)?.read().map(drop)), AMRP_ERROR_INTERNAL);
            assert!(message().contains("destroy it"));
            destroy(counter);
        }
    }
}
