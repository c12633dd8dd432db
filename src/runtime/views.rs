//! Ways for the tasks of one parallel pass to reach one array, from the safest to the fastest.
//!
//! | Type | For | Checked |
//! |---|---|---|
//! | [`Carver`] | Tasks that each have a stretch of the array | By the compiler |
//! | [`Scatter`] | Tasks that write single values anywhere | At run time |
//! | [`ReadView`], [`WriteView`] | SIMD kernels, whose lines read their neighbours | In debug builds |

use std::marker::PhantomData;
use std::ops::{Add, Deref, Mul, Range};
use std::sync::atomic::{AtomicU32, AtomicU64, Ordering::Relaxed};

use bytemuck::Pod;
use fearless_simd::{Simd, SimdBase};

/// Cuts stretches from an array, one after another, to hand to tasks.
pub(crate) struct Carver<'a, T> {
    rest: &'a mut [T],
    /// Where `rest` starts in the array.
    position: usize,
}

impl<'a, T> Carver<'a, T> {
    pub(crate) fn new(array: &'a mut [T]) -> Self {
        Self { rest: array, position: 0 }
    }

    /// A stretch that lies beyond all that have been taken.
    pub(crate) fn take(&mut self, stretch: Range<usize>) -> &'a mut [T] {
        let from_start = &mut std::mem::take(&mut self.rest)[stretch.start - self.position..];
        let (taken, rest) = from_start.split_at_mut(stretch.len());
        self.rest = rest;
        self.position = stretch.end;
        taken
    }
}

/// The two types of work array: f64 for the potential, and f32 for the V-cycle.
pub(crate) trait Precision:
    Pod + Default + Send + Sync + Add<Output = Self> + Mul<Output = Self> + Into<f64>
{
    /// The atomic integer of the same size.
    type Atomic: Sync;

    fn from_f64(value: f64) -> Self;

    fn load(from: &Self::Atomic) -> Self;

    fn store(self, to: &Self::Atomic);
}

macro_rules! precision {
    ($float:ty, $atomic:ty) => {
        impl Precision for $float {
            type Atomic = $atomic;

            #[inline(always)]
            fn from_f64(value: f64) -> Self {
                value as Self
            }

            #[inline(always)]
            fn load(from: &$atomic) -> Self {
                Self::from_bits(from.load(Relaxed))
            }

            #[inline(always)]
            fn store(self, to: &$atomic) {
                to.store(self.to_bits(), Relaxed);
            }
        }
    };
}

precision!(f32, AtomicU32);
precision!(f64, AtomicU64);

/// An array that any task may read and write, a value at a time. Relaxed atomics cost what plain loads and stores do,
/// but loops over them are not vectorised.
pub(crate) struct Scatter<'a, T: Precision>(&'a [T::Atomic]);

impl<'a, T: Precision> Scatter<'a, T> {
    pub(crate) fn new(array: &'a mut [T]) -> Self {
        const { assert!(size_of::<T>() == size_of::<T::Atomic>() && align_of::<T>() == align_of::<T::Atomic>()) };
        // SAFETY: the two types have one layout, any bits are valid for both, and the array is borrowed exclusively.
        Self(unsafe { std::slice::from_raw_parts(array.as_mut_ptr().cast(), array.len()) })
    }

    #[inline(always)]
    pub(crate) fn get(&self, index: usize) -> T {
        T::load(&self.0[index])
    }

    #[inline(always)]
    pub(crate) fn set(&self, index: usize, value: T) {
        value.store(&self.0[index]);
    }
}

/// An array that a kernel reads with no bounds checks, and that other tasks may be writing elsewhere.
///
/// Every unsafe method has one contract: the elements that it names are in bounds, and no other task writes them
/// meanwhile. The schedule of the pass, not the type, sees to that.
#[derive(Clone, Copy)]
pub(crate) struct ReadView<'a, T> {
    data: *const T,
    len: usize,
    borrow: PhantomData<&'a [T]>,
}

/// An array that a kernel also writes. No other task may read or write the elements that this one writes.
#[derive(Clone, Copy)]
pub(crate) struct WriteView<'a, T> {
    /// Its pointer comes from an exclusive borrow.
    view: ReadView<'a, T>,
    borrow: PhantomData<&'a mut [T]>,
}

// SAFETY: all access is through unsafe methods, whose callers rule out races.
unsafe impl<T: Send + Sync> Send for ReadView<'_, T> {}
// SAFETY: all access is through unsafe methods, whose callers rule out races.
unsafe impl<T: Send + Sync> Sync for ReadView<'_, T> {}

impl<'a, T: Copy> ReadView<'a, T> {
    pub(crate) fn new(array: &'a [T]) -> Self {
        Self { data: array.as_ptr(), len: array.len(), borrow: PhantomData }
    }

    pub(crate) fn as_ptr(self) -> *const T {
        self.data
    }

    /// The elements from `start` on.
    #[inline(always)]
    pub(crate) fn skip(self, start: usize) -> Self {
        debug_assert!(start <= self.len);
        Self { data: self.data.wrapping_add(start), len: self.len - start, ..self }
    }

    #[inline(always)]
    pub(crate) unsafe fn slice(self, start: usize, len: usize) -> &'a [T] {
        debug_assert!(start + len <= self.len);
        // SAFETY: the type's contract.
        unsafe { std::slice::from_raw_parts(self.data.add(start), len) }
    }

    #[inline(always)]
    pub(crate) unsafe fn get(self, index: usize) -> T {
        // SAFETY: the type's contract.
        unsafe { self.slice(index, 1)[0] }
    }

    #[inline(always)]
    pub(crate) unsafe fn load<S: Simd, V: SimdBase<S, Element = T>>(self, simd: S, start: usize) -> V {
        debug_assert!(start + V::LEN <= self.len);
        // SAFETY: the type's contract; a vector's array is its elements in order.
        V::load_array(simd, unsafe { self.data.add(start).cast::<V::Array>().read() })
    }
}

impl<'a, T> Deref for WriteView<'a, T> {
    type Target = ReadView<'a, T>;

    #[inline(always)]
    fn deref(&self) -> &Self::Target {
        &self.view
    }
}

impl<'a, T: Copy> WriteView<'a, T> {
    pub(crate) fn new(array: &'a mut [T]) -> Self {
        let len = array.len();
        Self { view: ReadView { data: array.as_mut_ptr(), len, borrow: PhantomData }, borrow: PhantomData }
    }

    #[inline(always)]
    pub(crate) fn read_only(self) -> ReadView<'a, T> {
        self.view
    }

    /// The elements from `start` on.
    #[inline(always)]
    pub(crate) fn skip(self, start: usize) -> Self {
        Self { view: self.view.skip(start), ..self }
    }

    #[inline(always)]
    pub(crate) unsafe fn slice_mut(self, start: usize, len: usize) -> &'a mut [T] {
        debug_assert!(start + len <= self.len);
        // SAFETY: the type's contract.
        unsafe { std::slice::from_raw_parts_mut(self.data.cast_mut().add(start), len) }
    }

    #[inline(always)]
    pub(crate) unsafe fn set(self, index: usize, value: T) {
        // SAFETY: the type's contract.
        unsafe { self.slice_mut(index, 1)[0] = value }
    }

    #[inline(always)]
    pub(crate) unsafe fn store<S: Simd, V: SimdBase<S, Element = T>>(self, start: usize, vector: V) {
        debug_assert!(start + V::LEN <= self.len);
        // SAFETY: the type's contract; a vector's array is its elements in order.
        unsafe { self.data.cast_mut().add(start).cast::<V::Array>().write(vector.to_array()) }
    }

    /// For each pair of indices, sets the element at the first to the one at the second.
    #[inline(always)]
    pub(crate) unsafe fn copy_pairs(self, pairs: impl Iterator<Item = [usize; 2]>) {
        for [to, from] in pairs {
            // SAFETY: the type's contract.
            unsafe { self.set(to, self.get(from)) };
        }
    }
}
