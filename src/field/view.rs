//! Strided arrays of doubles, such as the patches of a field, with indices on a lattice.
//!
//! A [`View`] only reads, and a [`ViewMut`] also writes. Both check their bounds, once for a row or a box. The patches
//! of one field may share the memory of their common nodes, and several threads may write one patch. So a shared
//! [`ViewMut`] hands out no references, and reads and writes its values as relaxed atomics.

use std::array::from_fn;
use std::marker::PhantomData;
use std::sync::atomic::AtomicU64;

use ndarray::{ArrayView1, ArrayViewMut1};

use crate::error::{Result, ensure};
use crate::mesh::{IndexBox, Lattice, Point};
use crate::runtime::{Precision, prefetch};

/// Where an array is in memory. It borrows nothing and gives no access.
#[derive(Clone, Copy, Debug)]
pub(crate) struct ArrayAddress {
    pub data: *mut f64,
    pub shape: [usize; 3],
    /// In doubles.
    pub strides: [isize; 3],
}

// SAFETY: an address gives no access.
unsafe impl Send for ArrayAddress {}
// SAFETY: an address gives no access.
unsafe impl Sync for ArrayAddress {}

impl ArrayAddress {
    /// Packed, the first axis fastest.
    pub(super) fn packed(data: *mut f64, shape: [usize; 3]) -> Self {
        Self { data, shape, strides: [1, shape[0] as isize, (shape[0] * shape[1]) as isize] }
    }

    /// A host's array, checked as far as addresses can be.
    pub(super) fn of_host(data: *mut f64, shape: [usize; 3], strides: Option<&[i64]>) -> Result<Self> {
        ensure!(data.is_aligned(), Argument, "data is at {data:p}; doubles must be aligned to 8 bytes");
        let packed = [1, shape[0] as i64, (shape[0] * shape[1]) as i64];
        let given = strides.unwrap_or(&packed);
        let points = &shape[..given.len()];

        // From the shortest stride up, each must step over all that the shorter ones reach.
        let mut axes: Vec<usize> = (0..given.len()).filter(|&axis| shape[axis] > 1).collect();
        axes.sort_by_key(|&axis| given[axis].unsigned_abs());
        let mut reach: u128 = 0;
        for axis in axes {
            let stride = u128::from(given[axis].unsigned_abs());
            ensure!(
                stride > reach,
                Argument,
                "strides {given:?} make points of a patch of {points:?} points coincide; strides count doubles, and \
                 strides[{axis}] must be at least {}",
                reach + 1
            );
            reach += stride * (shape[axis] as u128 - 1);
        }
        ensure!(
            reach < 1 << 50,
            Argument,
            "strides {given:?} extend a patch of {points:?} points over more memory than exists; strides count doubles"
        );
        Ok(Self { data, shape, strides: from_fn(|axis| given.get(axis).map_or(0, |&stride| stride as isize)) })
    }

    /// The address of the value at an index.
    #[inline(always)]
    pub(super) fn of_index(&self, index: [usize; 3]) -> *mut f64 {
        self.data.wrapping_offset((0..3).map(|axis| index[axis] as isize * self.strides[axis]).sum())
    }
}

/// A strided array that is borrowed as `B` is: `&f64` to read it, and `&mut f64` to write it too.
#[derive(Clone, Copy)]
pub(crate) struct Strided<B> {
    address: ArrayAddress,
    /// The index on the lattice of its first point.
    origin: Point,
    borrow: PhantomData<B>,
}

pub(crate) type View<'a> = Strided<&'a f64>;
pub(crate) type ViewMut<'a> = Strided<&'a mut f64>;

/// Whether new values replace those of an array, or are added to them.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Update {
    Set,
    Add,
}

impl<B> Strided<B> {
    /// With its first point at the index zero.
    ///
    /// # Safety
    /// The array is valid, and is borrowed as `B` is.
    pub(super) unsafe fn new(address: ArrayAddress) -> Self {
        Self { address, origin: [0; 3], borrow: PhantomData }
    }

    /// This array with its first point at another index.
    #[inline(always)]
    pub(crate) fn starting_at(self, origin: Point) -> Self {
        Self { origin, ..self }
    }

    /// This array with its axes in a lattice's order.
    pub(super) fn in_order_of(self, lattice: &Lattice) -> Self {
        let shape = lattice.in_own_order(self.address.shape);
        let strides = lattice.in_own_order(self.address.strides);
        Self {
            address: ArrayAddress { shape, strides, ..self.address },
            origin: lattice.in_own_order(self.origin),
            ..self
        }
    }

    pub(crate) fn points(&self) -> IndexBox {
        IndexBox::from_ranges(|axis| (self.origin[axis], self.origin[axis] + self.address.shape[axis] as i64))
    }

    /// The address of the first point of a box that is not empty. The box must lie within the array.
    #[inline(always)]
    fn checked_address(&self, first: Point, lens: [usize; 3]) -> *mut f64 {
        let index: [usize; 3] = from_fn(|axis| first[axis].wrapping_sub(self.origin[axis]) as usize);
        let shape = self.address.shape;
        assert!((0..3).all(|axis| index[axis] < shape[axis] && lens[axis] <= shape[axis] - index[axis]));
        self.address.of_index(index)
    }

    #[inline(always)]
    fn line(&self, data: *mut f64, len: usize) -> Line<B> {
        Line { data, stride: self.address.strides[0], len, borrow: PhantomData }
    }

    /// Calls `visit` with each row of a box of points, and the first point of that row.
    #[inline(always)]
    fn for_lines(&self, points: &IndexBox, mut visit: impl FnMut(Point, Line<B>)) {
        if points.is_empty() {
            return;
        }
        let lens = from_fn(|axis| points.len(axis) as usize);
        let mut plane = self.checked_address(points.start, lens);
        for k in points.start[2]..points.end[2] {
            let mut data = plane;
            for j in points.start[1]..points.end[1] {
                visit([points.start[0], j, k], self.line(data, lens[0]));
                data = data.wrapping_offset(self.address.strides[1]);
            }
            plane = plane.wrapping_offset(self.address.strides[2]);
        }
    }
}

impl<'a> View<'a> {
    /// The values of a box of points, the first axis fastest.
    pub(crate) fn packed(values: &'a [f64], points: &IndexBox) -> Self {
        Self {
            address: packed_address(values.as_ptr().cast_mut(), values.len(), points),
            origin: points.start,
            borrow: PhantomData,
        }
    }

    #[inline(always)]
    pub(crate) fn get(&self, point: Point) -> f64 {
        self.row(point, 1).get(0)
    }

    /// The `len` points along the first axis from `first` on.
    #[inline(always)]
    pub(crate) fn row(&self, first: Point, len: usize) -> Row<'a> {
        self.line(self.checked_address(first, [len, 1, 1]), len)
    }

    /// Calls `visit` with each row of a box of points, and the first point of that row.
    #[inline(always)]
    pub(crate) fn for_rows(&self, points: &IndexBox, visit: impl FnMut(Point, Row<'a>)) {
        self.for_lines(points, visit);
    }
}

impl<'a> ViewMut<'a> {
    /// The values of a box of points, the first axis fastest.
    pub(crate) fn packed(values: &'a mut [f64], points: &IndexBox) -> Self {
        Self {
            address: packed_address(values.as_mut_ptr(), values.len(), points),
            origin: points.start,
            borrow: PhantomData,
        }
    }

    /// The `len` points along the first axis from `first` on.
    #[inline(always)]
    pub(crate) fn row(&self, first: Point, len: usize) -> RowMut<'_> {
        self.line(self.checked_address(first, [len, 1, 1]), len)
    }

    /// Calls `visit` with each row of a box of points, and the first point of that row.
    #[inline(always)]
    pub(crate) fn for_rows(&self, points: &IndexBox, visit: impl FnMut(Point, RowMut<'_>)) {
        self.for_lines(points, visit);
    }

    /// Copies values to the row from a point on, faster than [`RowMut::write`] can.
    #[inline(always)]
    pub(crate) fn copy_row(&mut self, first: Point, values: &[f64]) {
        // SAFETY: this view is borrowed exclusively.
        unsafe { self.row(first, values.len()).copy_from(values) }
    }
}

fn packed_address(data: *mut f64, len: usize, points: &IndexBox) -> ArrayAddress {
    assert!(points.volume() <= len as u128);
    ArrayAddress::packed(data, from_fn(|axis| points.len(axis).max(0) as usize))
}

/// Doubles a fixed stride apart, borrowed as `B` is: a row of a patch, or one coordinate of the host's particles.
#[derive(Clone, Copy)]
pub(crate) struct Line<B> {
    data: *mut f64,
    stride: isize,
    len: usize,
    borrow: PhantomData<B>,
}

pub(crate) type Row<'a> = Line<&'a f64>;
pub(crate) type RowMut<'a> = Line<&'a mut f64>;

// SAFETY: nothing writes a `Row`, and the safe methods of a `RowMut` are atomic.
unsafe impl<B> Send for Line<B> {}
// SAFETY: nothing writes a `Row`, and the safe methods of a `RowMut` are atomic.
unsafe impl<B> Sync for Line<B> {}

impl<B> Line<B> {
    #[inline(always)]
    pub(crate) fn len(&self) -> usize {
        self.len
    }

    /// Where the first value is in memory.
    pub(super) fn address(&self) -> usize {
        self.data.addr()
    }

    /// Whether the values lie side by side.
    #[inline(always)]
    pub(crate) fn is_packed(&self) -> bool {
        self.stride == 1
    }

    /// Where the values start, if they lie side by side. It is for prefetching.
    pub(crate) fn packed_start(&self) -> Option<*const f64> {
        self.is_packed().then_some(self.data.cast_const())
    }

    /// Asks for the cache line that is `ahead` doubles beyond the first value. It may lie beyond the last.
    #[inline(always)]
    pub(crate) fn prefetch(&self, ahead: usize) {
        prefetch(self.data.wrapping_add(ahead));
    }

    /// The addresses of `count` values from `first` on.
    #[inline(always)]
    fn addresses(&self, first: usize, count: usize) -> impl Iterator<Item = *mut f64> + use<B> {
        assert!(first <= self.len && count <= self.len - first);
        let Self { data, stride, .. } = *self;
        (first..first + count).map(move |at| data.wrapping_offset(at as isize * stride))
    }

    #[inline(always)]
    fn address_of(&self, at: usize) -> *mut f64 {
        assert!(at < self.len);
        self.data.wrapping_offset(at as isize * self.stride)
    }
}

impl<'a> From<ArrayView1<'a, f64>> for Row<'a> {
    fn from(array: ArrayView1<'a, f64>) -> Self {
        Self { data: array.as_ptr().cast_mut(), stride: array.strides()[0], len: array.len(), borrow: PhantomData }
    }
}

impl<'a> Row<'a> {
    #[inline(always)]
    pub(crate) fn get(&self, at: usize) -> f64 {
        // SAFETY: the address is within the row, which nothing writes.
        unsafe { *self.address_of(at) }
    }

    #[inline(always)]
    pub(crate) fn iter(&self) -> impl Iterator<Item = f64> + use<'a> {
        // SAFETY: the addresses are within the row, which nothing writes.
        self.addresses(0, self.len).map(|address| unsafe { *address })
    }

    /// The values, if they lie side by side.
    #[inline(always)]
    pub(crate) fn as_slice(&self) -> Option<&'a [f64]> {
        // SAFETY: the row has that many values, which nothing writes.
        self.is_packed().then(|| unsafe { std::slice::from_raw_parts(self.data, self.len) })
    }

    /// Fills `to` with the values from `first` on.
    #[inline(always)]
    pub(crate) fn read(&self, first: usize, to: &mut [f64]) {
        match self.as_slice() {
            Some(values) => to.copy_from_slice(&values[first..first + to.len()]),
            // SAFETY: the addresses are within the row, which nothing writes.
            None => self.addresses(first, to.len()).zip(to).for_each(|(address, to)| *to = unsafe { *address }),
        }
    }
}

impl<'a> From<ArrayViewMut1<'a, f64>> for RowMut<'a> {
    fn from(mut array: ArrayViewMut1<'a, f64>) -> Self {
        Self { data: array.as_mut_ptr(), stride: array.strides()[0], len: array.len(), borrow: PhantomData }
    }
}

impl RowMut<'_> {
    /// Another handle on the same values.
    pub(crate) fn reborrow(&self) -> RowMut<'_> {
        Line { data: self.data, stride: self.stride, len: self.len, borrow: PhantomData }
    }

    #[inline(always)]
    fn cells(&self, first: usize, count: usize) -> impl Iterator<Item = &AtomicU64> {
        // SAFETY: the addresses are within the row and aligned, and all safe access to a `RowMut` is atomic.
        self.addresses(first, count).map(|address| unsafe { AtomicU64::from_ptr(address.cast()) })
    }

    #[inline(always)]
    pub(crate) fn iter(&self) -> impl Iterator<Item = f64> {
        self.cells(0, self.len).map(f64::load)
    }

    /// Sets the values from `first` on.
    #[inline(always)]
    pub(crate) fn write(&self, first: usize, values: impl ExactSizeIterator<Item = f64>) {
        self.cells(first, values.len()).zip(values).for_each(|(cell, value)| value.store(cell));
    }

    #[inline(always)]
    pub(crate) fn set(&self, at: usize, value: f64) {
        self.write(at, [value].into_iter());
    }

    /// Adds to each value. The sum is not one atomic step, so each value must have one task.
    #[inline(always)]
    pub(crate) fn add(&self, values: impl Iterator<Item = f64>) {
        self.cells(0, self.len).zip(values).for_each(|(cell, value)| (f64::load(cell) + value).store(cell));
    }

    /// The values, if they lie side by side.
    ///
    /// # Safety
    /// Nothing else reads or writes them while the slice lives.
    #[inline(always)]
    pub(crate) unsafe fn as_mut_slice(&mut self) -> Option<&mut [f64]> {
        // SAFETY: the row has that many values, and the caller has them to itself.
        self.is_packed().then(|| unsafe { std::slice::from_raw_parts_mut(self.data, self.len) })
    }

    /// Sets all the values.
    ///
    /// # Safety
    /// No other task reads or writes them meanwhile.
    #[inline(always)]
    pub(crate) unsafe fn copy_from(&mut self, values: &[f64]) {
        // SAFETY: the caller has the row to itself.
        match unsafe { self.as_mut_slice() } {
            Some(packed) => packed.copy_from_slice(values),
            None => self.write(0, values.iter().copied()),
        }
    }
}
