//! One patch of a field, wherever it lives.

use crate::error::{Result, ensure};
use crate::mesh::Lattice;

/// A strided array of doubles. It borrows nothing: the field that hands it out vouches for it.
#[derive(Clone, Copy, Debug)]
pub(crate) struct View {
    pub data: *mut f64,
    pub shape: [usize; 3],
    /// In doubles.
    pub strides: [isize; 3],
}

// SAFETY: a view is an address, and those who use it from several threads write disjoint points.
unsafe impl Send for View {}
// SAFETY: as above.
unsafe impl Sync for View {}

impl View {
    /// Packed, the first axis fastest.
    pub(crate) fn packed(data: *mut f64, shape: [usize; 3]) -> Self {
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
            "strides {given:?} spread a patch of {points:?} points over more memory than exists; strides count doubles"
        );
        Ok(Self { data, shape, strides: std::array::from_fn(|axis| given.get(axis).map_or(0, |&s| s as isize)) })
    }

    /// The same array, with its axes in the lattice's order.
    pub(super) fn in_order_of(self, lattice: &Lattice) -> Self {
        Self { shape: lattice.in_own_order(self.shape), strides: lattice.in_own_order(self.strides), ..self }
    }

    #[inline(always)]
    pub(crate) fn address(&self, index: [usize; 3]) -> *mut f64 {
        debug_assert!((0..3).all(|axis| index[axis] < self.shape[axis]));
        self.data.wrapping_offset((0..3).map(|axis| index[axis] as isize * self.strides[axis]).sum())
    }

    /// Every index, the first axis fastest.
    pub(crate) fn indices(&self) -> impl Iterator<Item = [usize; 3]> + use<> {
        let [nx, ny, nz] = self.shape;
        let mut next = [0; 3];
        (0..nx * ny * nz).map(move |_| {
            let [i, j, k] = next;
            next = if i + 1 < nx {
                [i + 1, j, k]
            } else if j + 1 < ny {
                [0, j + 1, k]
            } else {
                [0, 0, k + 1]
            };
            [i, j, k]
        })
    }
}
