//! Zeroed, cache-line-aligned storage whose allocation can fail.

use std::alloc::{self, Layout};
use std::ops::{Deref, DerefMut};
use std::ptr::NonNull;

use bytemuck::Pod;

use super::account::Receipt;
use crate::error::{Error, Result, error};

const ALIGNMENT: usize = 64;

/// From this size on, pages come straight from the kernel: they cost nothing until they are touched, go back when
/// dropped, and may be huge pages.
#[cfg(unix)]
const MAPPED_FROM: usize = 1 << 18;

/// Fewer bytes than this are not worth a probe.
const SMALL: f64 = 65_536.0;

/// Each probe asks for this many bytes more.
const SPARE: f64 = 4e6;

/// A grid-sized array.
pub(crate) struct Buffer<T: Pod> {
    data: NonNull<T>,
    len: usize,
    receipt: Receipt,
}

// SAFETY: a buffer owns its plain data, like a `Vec`.
unsafe impl<T: Pod> Send for Buffer<T> {}
// SAFETY: a buffer owns its plain data, like a `Vec`.
unsafe impl<T: Pod> Sync for Buffer<T> {}

impl<T: Pod> Buffer<T> {
    /// A large buffer is refused unless it leaves room for the lists that go with it, whose allocation cannot fail
    /// gracefully.
    pub(crate) fn zeroed(len: usize) -> Result<Self> {
        let mut buffer = Self::without_headroom(len)?;
        let bytes = size_of_val(&buffer[..]);
        probe_memory((4 * bytes).min((64 << 20) + bytes / 2) as f64)?;
        buffer.receipt.set(bytes);
        Ok(buffer)
    }

    fn without_headroom(len: usize) -> Result<Self> {
        let too_large = || out_of_memory(len as f64 * size_of::<T>() as f64);
        let layout = Self::layout(len).ok_or_else(too_large)?;
        let data = NonNull::new(allocate(layout).cast()).ok_or_else(too_large)?;
        Ok(Self { data, len, receipt: Receipt::default() })
    }

    /// The first element, for writers that hold no reference to the buffer's contents.
    pub(crate) fn as_raw(&self) -> *mut T {
        self.data.as_ptr()
    }

    /// Counts only a given number of elements as memory that is held. Pages that are never touched cost nothing.
    pub(crate) fn count_only(&mut self, touched: usize) {
        self.receipt.set(touched * size_of::<T>());
    }

    fn layout(len: usize) -> Option<Layout> {
        Layout::from_size_align(len.checked_mul(size_of::<T>())?.max(1), ALIGNMENT).ok()
    }
}

fn allocate(layout: Layout) -> *mut u8 {
    #[cfg(unix)]
    if layout.size() >= MAPPED_FROM {
        let access = libc::PROT_READ | libc::PROT_WRITE;
        let flags = libc::MAP_PRIVATE | libc::MAP_ANON;
        // SAFETY: a new anonymous mapping touches no existing memory.
        let pages = unsafe { libc::mmap(std::ptr::null_mut(), layout.size(), access, flags, -1, 0) };
        if pages == libc::MAP_FAILED {
            return std::ptr::null_mut();
        }
        #[cfg(target_os = "linux")]
        // SAFETY: advice about the mapping just made; a refusal changes nothing.
        unsafe {
            libc::madvise(pages, layout.size(), libc::MADV_HUGEPAGE)
        };
        return pages.cast();
    }
    // SAFETY: the layout's size is not zero.
    unsafe { alloc::alloc_zeroed(layout) }
}

impl<T: Pod> Drop for Buffer<T> {
    fn drop(&mut self) {
        let Some(layout) = Self::layout(self.len) else { return };
        #[cfg(unix)]
        if layout.size() >= MAPPED_FROM {
            // SAFETY: `allocate` mapped exactly this range.
            unsafe { libc::munmap(self.data.as_ptr().cast(), layout.size()) };
            return;
        }
        // SAFETY: `allocate` took this block from the global allocator with this layout.
        unsafe { alloc::dealloc(self.data.as_ptr().cast(), layout) };
    }
}

impl<T: Pod> Deref for Buffer<T> {
    type Target = [T];

    fn deref(&self) -> &[T] {
        // SAFETY: `len` elements were allocated and zeroed, and zero is a valid `Pod`.
        unsafe { std::slice::from_raw_parts(self.data.as_ptr(), self.len) }
    }
}

impl<T: Pod> DerefMut for Buffer<T> {
    fn deref_mut(&mut self) -> &mut [T] {
        // SAFETY: as in `deref`, and `self` is borrowed exclusively.
        unsafe { std::slice::from_raw_parts_mut(self.data.as_ptr(), self.len) }
    }
}

/// Fails unless this many bytes could be had now. Set-up asks before it builds the small lists, whose allocation
/// cannot fail gracefully.
pub(crate) fn probe_memory(bytes: f64) -> Result<()> {
    if bytes < SMALL {
        return Ok(());
    }
    Buffer::<u8>::without_headroom((bytes + SPARE) as usize).map(drop).map_err(|_| out_of_memory(bytes + SPARE))
}

/// Whether the process has a limit on its address space, as from `ulimit -v`.
pub(super) fn is_capped() -> bool {
    #[cfg(unix)]
    {
        let mut limit = libc::rlimit { rlim_cur: libc::RLIM_INFINITY, rlim_max: libc::RLIM_INFINITY };
        // SAFETY: writes only `limit`, which a failure leaves infinite.
        unsafe { libc::getrlimit(libc::RLIMIT_AS, &mut limit) };
        limit.rlim_cur != libc::RLIM_INFINITY
    }
    #[cfg(not(unix))]
    false
}

/// Makes room for some more entries in a list that may grow large.
pub(crate) fn reserve<T>(list: &mut Vec<T>, more: usize) -> Result<()> {
    let bytes = (list.len() as f64 + more as f64) * size_of::<T>() as f64;
    if list.capacity() - list.len() < more {
        probe_memory(2.0 * bytes)?;
    }
    list.try_reserve(more).map_err(|_| out_of_memory(bytes))
}

fn out_of_memory(bytes: f64) -> Error {
    error!(OutOfMemory, "could not allocate {:.3} GB; use fewer cells, or give the process more memory", bytes / 1e9)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::ErrorKind;

    #[test]
    fn small_and_large_buffers_are_zeroed_and_aligned() {
        for len in [0, 5, 1 << 20] {
            let buffer = Buffer::<f32>::zeroed(len).unwrap();
            assert!(buffer.len() == len && buffer.iter().all(|&v| v == 0.0));
            assert_eq!(buffer.as_raw() as usize % ALIGNMENT, 0);
        }
    }

    #[test]
    fn an_impossible_size_is_an_error() {
        for len in [1 << 55, usize::MAX] {
            assert_eq!(Buffer::<f64>::zeroed(len).err().unwrap().kind(), ErrorKind::OutOfMemory);
        }
    }
}
