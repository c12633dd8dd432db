//! The host's arrays of particles.

use std::marker::PhantomData;

use ndarray::{ArrayView1, ArrayViewMut1};

use crate::error::{Result, ensure};
use crate::runtime::prefetch;

/// How many particles ahead memory is asked for.
const AHEAD: usize = 256;

/// One number of each particle.
#[derive(Clone, Copy)]
pub(crate) struct Column<'a> {
    data: *mut f64,
    stride: isize,
    len: usize,
    borrow: PhantomData<&'a f64>,
}

// SAFETY: tasks read a column freely, and write disjoint particles of one that was borrowed exclusively.
unsafe impl Sync for Column<'_> {}

impl<'a> Column<'a> {
    pub(crate) fn input(name: &str, array: ArrayView1<'a, f64>, count: usize) -> Result<Self> {
        Self { data: array.as_ptr().cast_mut(), stride: array.strides()[0], len: array.len(), borrow: PhantomData }
            .counted(name, count)
    }

    pub(crate) fn output(name: &str, mut array: ArrayViewMut1<'a, f64>, count: usize) -> Result<Self> {
        Self { data: array.as_mut_ptr(), stride: array.strides()[0], len: array.len(), borrow: PhantomData }
            .counted(name, count)
    }

    fn counted(self, name: &str, count: usize) -> Result<Self> {
        ensure!(self.len == count, Argument, "{name} has {} entries; it needs {count}, one a particle", self.len);
        Ok(self)
    }

    #[inline(always)]
    pub(super) fn get(&self, particle: usize) -> f64 {
        assert!(particle < self.len);
        // SAFETY: the particle is within the array.
        unsafe { *self.data.offset(particle as isize * self.stride) }
    }

    /// The values from a particle on.
    #[inline(always)]
    pub(super) fn read(&self, first: usize, to: &mut [f64]) {
        assert!(first + to.len() <= self.len);
        let from = self.data.wrapping_offset(first as isize * self.stride);

        // SAFETY: the particles are within the array.
        unsafe {
            match self.stride {
                1 => from.copy_to_nonoverlapping(to.as_mut_ptr(), to.len()),
                stride => to.iter_mut().zip(0..).for_each(|(to, at)| *to = *from.offset(at * stride)),
            }
        }
    }

    /// # Safety
    /// The column is an output, and no other task touches these particles.
    #[inline(always)]
    pub(super) unsafe fn write(&self, first: usize, values: impl ExactSizeIterator<Item = f64>) {
        assert!(first + values.len() <= self.len);
        let to = self.data.wrapping_offset(first as isize * self.stride);
        // SAFETY: the particles are within the array.
        unsafe {
            match self.stride {
                1 => std::slice::from_raw_parts_mut(to, values.len())
                    .iter_mut()
                    .zip(values)
                    .for_each(|(to, value)| *to = value),
                stride => values.zip(0..).for_each(|(value, at)| *to.offset(at * stride) = value),
            }
        }
    }

    /// The values of some particles, if they lie side by side.
    pub(super) fn packed(&self, particles: std::ops::Range<usize>) -> Option<&[f64]> {
        // SAFETY: the array has so many values.
        (self.stride == 1).then(|| &unsafe { std::slice::from_raw_parts(self.data, self.len) }[particles])
    }

    /// Fails at the first particle whose value is not finite.
    pub(super) fn check_finite(&self, name: &str) -> Result<()> {
        for particle in 0..self.len {
            let value = self.get(particle);
            ensure!(value.is_finite(), NotFinite, "{name} of particle {particle} is {value}; it must be finite");
        }
        Ok(())
    }
}

/// The packed columns that a pass walks along. The processor does not foresee short bursts on several arrays, so a kernel
/// asks for what comes next between its particles.
pub(super) struct Streams(Vec<*const f64>);

impl Streams {
    pub(super) fn new<'a>(columns: impl Iterator<Item = &'a Column<'a>>) -> Self {
        Self(
            columns
                .filter(|column| column.stride == 1)
                .map(|column| column.data.wrapping_add(AHEAD).cast_const())
                .collect(),
        )
    }

    /// Once for every eight particles.
    #[inline(always)]
    pub(super) fn ask_ahead(&self, particle: usize) {
        self.0.iter().for_each(|data| prefetch(data.wrapping_add(particle)));
    }
}

/// The coordinates of some particles along each axis of a mesh.
pub(crate) struct Positions<'a> {
    pub(super) axes: Vec<Column<'a>>,
    names: [&'static str; 3],
}

impl<'a> Positions<'a> {
    pub(crate) fn new(dim: usize, axes: &[ArrayView1<'a, f64>]) -> Result<Self> {
        Self::named(["x", "y", "z"], dim, axes)
    }

    pub(crate) fn named(names: [&'static str; 3], dim: usize, axes: &[ArrayView1<'a, f64>]) -> Result<Self> {
        ensure!(axes.len() == dim, Argument, "the positions have {} axes, and the mesh has {dim}", axes.len());
        let columns = axes.iter().zip(names).map(|(&axis, name)| Column::input(name, axis, axes[0].len()));
        Ok(Self { axes: columns.collect::<Result<_>>()?, names })
    }

    pub(crate) fn count(&self) -> usize {
        self.axes[0].len
    }

    #[inline]
    pub(crate) fn at(&self, particle: usize) -> [f64; 3] {
        std::array::from_fn(|axis| self.axes.get(axis).map_or(0.0, |column| column.get(particle)))
    }

    pub(crate) fn check_finite(&self) -> Result<()> {
        self.axes.iter().zip(self.names).try_for_each(|(column, name)| column.check_finite(name))
    }
}
