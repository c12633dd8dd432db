//! An array that the tasks of one parallel pass read and write at once.

use std::marker::PhantomData;

use fearless_simd::{Simd, SimdBase};

/// A borrowed array without the borrow checker's rule of one writer.
///
/// The schedule of a pass, not the type, keeps its tasks apart. Every method has the same safety contract: the
/// elements named are in bounds (checked in debug builds), and no other task writes what this one reads, or touches
/// what it writes, at the same time.
#[derive(Clone, Copy)]
pub(crate) struct Shared<'a, T> {
    data: *mut T,
    len: usize,
    borrow: PhantomData<&'a mut [T]>,
}

// SAFETY: all access is through unsafe methods whose callers rule out races.
unsafe impl<T: Send> Send for Shared<'_, T> {}
// SAFETY: as above.
unsafe impl<T: Send> Sync for Shared<'_, T> {}

impl<'a, T: Copy> Shared<'a, T> {
    pub(crate) fn new(array: &'a mut [T]) -> Self {
        Self { data: array.as_mut_ptr(), len: array.len(), borrow: PhantomData }
    }

    /// For a caller that never writes through it.
    pub(crate) fn read_only(array: &'a [T]) -> Self {
        Self { data: array.as_ptr().cast_mut(), len: array.len(), borrow: PhantomData }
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
    pub(crate) unsafe fn slice_mut(self, start: usize, len: usize) -> &'a mut [T] {
        debug_assert!(start + len <= self.len);
        // SAFETY: the type's contract.
        unsafe { std::slice::from_raw_parts_mut(self.data.add(start), len) }
    }

    #[inline(always)]
    pub(crate) unsafe fn get(self, index: usize) -> T {
        // SAFETY: the type's contract.
        unsafe { self.slice(index, 1)[0] }
    }

    #[inline(always)]
    pub(crate) unsafe fn set(self, index: usize, value: T) {
        // SAFETY: the type's contract.
        unsafe { self.slice_mut(index, 1)[0] = value }
    }

    #[inline(always)]
    pub(crate) unsafe fn load<S: Simd, V: SimdBase<S, Element = T>>(self, simd: S, start: usize) -> V {
        debug_assert!(start + V::LEN <= self.len);
        // SAFETY: the type's contract; a vector's array is its elements in order.
        V::load_array(simd, unsafe { self.data.add(start).cast::<V::Array>().read() })
    }

    #[inline(always)]
    pub(crate) unsafe fn store<S: Simd, V: SimdBase<S, Element = T>>(self, start: usize, vector: V) {
        debug_assert!(start + V::LEN <= self.len);
        // SAFETY: as for `load`.
        unsafe { self.data.add(start).cast::<V::Array>().write(vector.to_array()) }
    }
}
