//! Checks and conversions of plain C arguments.

use std::ffi::{CStr, c_char, c_int, c_void};
use std::path::PathBuf;

use ndarray::{ArrayView1, Ix1, RawArrayViewMut, ShapeBuilder};

use crate::error::{Result, ensure, error};
use crate::mesh::padded;

/// A function of position. `x` has one entry for each dimension.
pub type amrp_function = Option<unsafe extern "C" fn(x: *const f64, user: *mut c_void) -> f64>;

/// A host's pointer, which the library only hands back.
#[derive(Clone, Copy)]
pub(super) struct User(*mut c_void);

// SAFETY: the library never looks behind the pointer, and calls back only on the thread that called it.
unsafe impl Send for User {}
// SAFETY: as above.
unsafe impl Sync for User {}

impl User {
    pub(super) fn new(pointer: *mut c_void) -> Self {
        Self(pointer)
    }

    pub(super) fn pointer(self) -> *mut c_void {
        self.0
    }
}

pub(super) unsafe fn function(f: amrp_function, user: *mut c_void) -> Result<impl Fn(&[f64]) -> f64 + Send + Sync> {
    let f = f.ok_or_else(|| error!(Argument, "f is NULL; pass a function of position"))?;
    let user = User(user);
    Ok(move |x: &[f64]| {
        // A function written for three dimensions may be used in fewer.
        f(padded(x).as_ptr(), user.pointer())
    })
}

/// A count or a number that counts from 0.
pub(super) fn natural(name: &str, value: c_int) -> Result<usize> {
    usize::try_from(value).map_err(|_| error!(Argument, "{name} is {value}; it must not be negative"))
}

pub(super) fn dimension(dim: c_int) -> Result<usize> {
    ensure!((1..=3).contains(&dim), Argument, "dim is {dim}; it must be 1, 2 or 3");
    Ok(dim as usize)
}

pub(super) unsafe fn vector<T: Copy>(name: &str, pointer: *const T, len: usize) -> Result<Vec<T>> {
    ensure!(!pointer.is_null(), Argument, "{name} is NULL; pass an array of {len}");
    Ok((0..len).map(|at| pointer.add(at).read_unaligned()).collect())
}

pub(super) unsafe fn cell_counts(name: &str, counts: *const c_int, dim: usize) -> Result<Vec<usize>> {
    let counts = vector(name, counts, dim)?.into_iter().enumerate();
    counts.map(|(axis, count)| natural(&format!("{name}[{axis}]"), count)).collect()
}

unsafe fn bytes<'a>(name: &str, pointer: *const c_char) -> Result<&'a [u8]> {
    ensure!(!pointer.is_null(), Argument, "{name} is NULL; pass a string");
    Ok(CStr::from_ptr(pointer).to_bytes())
}

pub(super) unsafe fn text(name: &str, pointer: *const c_char) -> Result<String> {
    Ok(crate::text::decode(bytes(name, pointer)?).into_owned())
}

pub(super) unsafe fn file_path(pointer: *const c_char) -> Result<PathBuf> {
    #[cfg(unix)]
    return Ok(<std::ffi::OsStr as std::os::unix::ffi::OsStrExt>::from_bytes(bytes("path", pointer)?).into());
    #[cfg(not(unix))]
    text("path", pointer).map(PathBuf::from)
}

/// A count of particles or the like.
pub(super) fn count_of(name: &str, count: i64) -> Result<usize> {
    ensure!(
        (0..1 << 44).contains(&count),
        Argument,
        "{name} is {count}; it must be from 0 to 2^44 (from Fortran, -1 means that the arrays differ in size)"
    );
    Ok(count as usize)
}

/// One value of each of `count` particles, `stride` doubles apart. With no particles, the pointer may be anything.
pub(super) unsafe fn column(
    name: &str,
    pointer: *const f64,
    count: i64,
    stride: i64,
) -> Result<RawArrayViewMut<f64, Ix1>> {
    let count = count_of("count", count)?;
    let is_possible = stride > 0 && (stride as u128 * count as u128) < 1 << 56;
    ensure!(is_possible, Argument, "the stride of {name} is {stride}; it counts doubles, and must be at least 1");
    ensure!(
        count == 0 || !pointer.is_null(),
        Argument,
        "{name} is NULL; pass the address of the first particle's value, for each axis that the mesh has"
    );
    ensure!(
        count == 0 || pointer.is_aligned(),
        Argument,
        "{name} is at {pointer:p}; doubles must be aligned to 8 bytes"
    );
    let (first, stride) =
        if count == 0 { (std::ptr::dangling_mut(), 0) } else { (pointer.cast_mut(), stride as usize) };
    Ok(RawArrayViewMut::from_shape_ptr([count].strides([stride]), first))
}

/// The coordinates of some particles along each of `dim` axes.
pub(super) unsafe fn positions<'a>(
    dim: usize,
    count: i64,
    axes: [*const f64; 3],
    stride: i64,
) -> Result<Vec<ArrayView1<'a, f64>>> {
    (0..dim).map(|axis| Ok(column(["x", "y", "z"][axis], axes[axis], count, stride)?.deref_into_view())).collect()
}

/// Writes values to an output that the caller need not ask for.
pub(super) unsafe fn write_optional<T>(pointer: *mut T, values: impl IntoIterator<Item = T>) {
    if !pointer.is_null() {
        values.into_iter().enumerate().for_each(|(at, value)| pointer.add(at).write_unaligned(value));
    }
}

/// An output that is checked before the work and written after it.
pub(super) struct Output<T>(*mut T);

impl<T> Output<T> {
    pub(super) unsafe fn new(name: &str, pointer: *mut T) -> Result<Self> {
        ensure!(!pointer.is_null(), Argument, "{name} is NULL; pass the address of a variable for the result");
        Ok(Self(pointer))
    }

    pub(super) fn set(self, value: T) {
        // SAFETY: the caller of `new` vouched for the pointer, which is not NULL.
        unsafe { self.0.write_unaligned(value) };
    }
}
