//! The host's arrays of particles. A *column* has one number of each particle.

use ndarray::{ArrayView1, ArrayViewMut1};

use crate::error::{Result, ensure};
use crate::field::{Row, RowMut};
use crate::runtime::prefetch;

/// How many particles ahead memory is asked for.
const AHEAD: usize = 256;

/// A column to read, for `count` particles.
pub(crate) fn input_column<'a>(name: &str, array: ArrayView1<'a, f64>, count: usize) -> Result<Row<'a>> {
    check_count(name, array.len(), count).map(|()| array.into())
}

/// A column to write, for `count` particles.
pub(crate) fn output_column<'a>(name: &str, array: ArrayViewMut1<'a, f64>, count: usize) -> Result<RowMut<'a>> {
    check_count(name, array.len(), count).map(|()| array.into())
}

fn check_count(name: &str, len: usize, count: usize) -> Result<()> {
    ensure!(len == count, Argument, "{name} has {len} entries; it needs {count}, one for each particle");
    Ok(())
}

/// Fails at the first particle whose value is not finite.
pub(super) fn check_finite(column: &Row, name: &str) -> Result<()> {
    for (particle, value) in column.iter().enumerate() {
        ensure!(value.is_finite(), NotFinite, "{name} of particle {particle} is {value}; it must be finite");
    }
    Ok(())
}

/// The packed columns that a pass walks along. The processor does not foresee short bursts on several arrays, so a
/// kernel asks for what comes next between its particles.
pub(super) struct Streams(Vec<*const f64>);

impl Streams {
    /// For the positions, and for other columns by their [`Row::packed_start`].
    pub(super) fn new(positions: &Positions, others: impl Iterator<Item = Option<*const f64>>) -> Self {
        let starts = positions.axes.iter().map(Row::packed_start).chain(others).flatten();
        Self(starts.map(|start| start.wrapping_add(AHEAD)).collect())
    }

    /// Once for every eight particles.
    #[inline(always)]
    pub(super) fn ask_ahead(&self, particle: usize) {
        self.0.iter().for_each(|data| prefetch(data.wrapping_add(particle)));
    }
}

/// The coordinates of some particles along each axis of a mesh.
pub(crate) struct Positions<'a> {
    pub(super) axes: Vec<Row<'a>>,
    names: [&'static str; 3],
}

impl<'a> Positions<'a> {
    pub(crate) fn new(dim: usize, axes: &[ArrayView1<'a, f64>]) -> Result<Self> {
        Self::named(["x", "y", "z"], dim, axes)
    }

    pub(crate) fn named(names: [&'static str; 3], dim: usize, axes: &[ArrayView1<'a, f64>]) -> Result<Self> {
        ensure!(axes.len() == dim, Argument, "the positions have {} axes, and the mesh has {dim}", axes.len());
        let columns = axes.iter().zip(names).map(|(&axis, name)| input_column(name, axis, axes[0].len()));
        Ok(Self { axes: columns.collect::<Result<_>>()?, names })
    }

    pub(crate) fn count(&self) -> usize {
        self.axes[0].len()
    }

    #[inline]
    pub(crate) fn at(&self, particle: usize) -> [f64; 3] {
        std::array::from_fn(|axis| self.axes.get(axis).map_or(0.0, |column| column.get(particle)))
    }

    pub(crate) fn check_finite(&self) -> Result<()> {
        self.axes.iter().zip(self.names).try_for_each(|(column, name)| check_finite(column, name))
    }
}
