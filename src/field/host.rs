//! A scalar on a mesh, in the host's own arrays.

use std::array::from_fn;
use std::marker::PhantomData;

use ndarray::{
    ArrayView, ArrayViewD, ArrayViewMut, ArrayViewMutD, Axis, Dimension, IxDyn, RawArrayViewMut, ShapeBuilder, Zip,
};
use once_cell::sync::OnceCell;

use super::view::ArrayAddress;
use super::{View, ViewMut, overlap, shared_nodes};
use crate::error::{Result, ensure, error};
use crate::mesh::{Centering, Lattice, Mesh, Patch, Point};
use crate::runtime::{Account, Buffer, float_env};

/// A scalar on a mesh. Each patch is an array that the host registered, borrowed for `'a`, or else zeroed storage
/// that the field allocates when it is first used.
///
/// Arrays are indexed `[x, y, z]`, and may have any strides.
pub struct Field<'a> {
    mesh: Mesh,
    /// The axis across whose faces the values lie, if they do.
    faces: Option<usize>,
    patches: Vec<Storage>,
    /// Whose memory the field's own storage is: that of the solver which made the field, if one did.
    account: Account,
    borrow: PhantomData<&'a mut [f64]>,
}

enum Storage {
    Library(OnceCell<Buffer<f64>>),
    Host { address: ArrayAddress, writable: bool },
}

impl<'a> Field<'a> {
    /// A field that is zero everywhere.
    pub fn new(mesh: &Mesh) -> Self {
        let patches = mesh.patches().iter().map(|_| Storage::Library(OnceCell::new())).collect();
        Self { mesh: mesh.clone(), faces: None, patches, account: Account::current(), borrow: PhantomData }
    }

    /// A field on a mesh, with the storage and the values of a `kept` one if that has the same patches.
    pub(crate) fn reusing(kept: Option<Self>, mesh: &Mesh) -> Self {
        let shapes = |mesh: &Mesh| Vec::from_iter(mesh.patches().iter().map(Patch::shape));
        match kept {
            Some(kept) if kept.mesh.is(mesh) || shapes(&kept.mesh) == shapes(mesh) => {
                Self { mesh: mesh.clone(), ..kept }
            }
            _ => Self::new(mesh),
        }
    }

    /// A field on the faces across one axis of a cell-centred mesh. Each patch has one more point along that axis.
    pub fn on_faces(mesh: &Mesh, axis: usize) -> Result<Self> {
        ensure!(mesh.centering() == Centering::Cell, Unsupported, "only a cell-centred mesh has fields on faces");
        ensure!(axis < mesh.dim(), Argument, "axis is {axis}; the mesh has axes 0 to {}", mesh.dim() - 1);
        Ok(Self { faces: Some(axis), ..Self::new(mesh) })
    }

    /// The axis across whose faces the values lie, if they do.
    pub fn face_axis(&self) -> Option<usize> {
        self.faces
    }

    /// The mesh that the field is on.
    pub fn mesh(&self) -> &Mesh {
        &self.mesh
    }

    /// Puts the field on the [latest](Mesh::latest) place of its box. It keeps its arrays and their values.
    pub fn follow_box(&mut self) {
        self.mesh = self.mesh.latest();
    }

    /// Makes `array` the patch's values, with no copy. Its shape must be the patch's points.
    pub fn register<D: Dimension>(&mut self, patch: usize, mut array: ArrayViewMut<'a, f64, D>) -> Result<()> {
        let data = array.as_mut_ptr();
        self.register_array(patch, data, array.shape(), array.strides(), true)
    }

    /// Like [`register`](Self::register), for a field that is only read, such as rho.
    pub fn register_read_only<D: Dimension>(&mut self, patch: usize, array: ArrayView<'a, f64, D>) -> Result<()> {
        self.register_array(patch, array.as_ptr().cast_mut(), array.shape(), array.strides(), false)
    }

    fn register_array(
        &mut self,
        patch: usize,
        data: *mut f64,
        shape: &[usize],
        strides: &[isize],
        writable: bool,
    ) -> Result<()> {
        self.check_shape(patch, shape)?;
        let strides: Vec<i64> = strides.iter().map(|&stride| stride as i64).collect();
        let address = ArrayAddress::of_host(data, self.checked_shape(patch)?, Some(&strides))?;
        self.patches[patch] = Storage::Host { address, writable };
        Ok(())
    }

    /// # Safety
    /// `data` and `strides` must name a double for each of the patch's points, whenever the field is used.
    pub(crate) unsafe fn register_raw(&mut self, patch: usize, data: *mut f64, strides: Option<&[i64]>) -> Result<()> {
        let address = ArrayAddress::of_host(data, self.checked_shape(patch)?, strides)?;
        self.patches[patch] = Storage::Host { address, writable: true };
        Ok(())
    }

    /// Fails unless an array of this shape has the patch's points.
    pub(crate) fn check_shape(&self, patch: usize, shape: &[usize]) -> Result<()> {
        let points = &self.checked_shape(patch)?[..self.mesh.dim()];
        ensure!(
            shape == points || (self.mesh.tree().is_some() && shape == &points[..1]),
            Argument,
            "the array has {shape:?} points, and patch {patch} has {points:?}; leave out ghost cells (in Fortran, \
             with ghosts=), and count cells + 1 for nodes or faces"
        );
        Ok(())
    }

    /// The values of a patch.
    pub fn patch(&self, patch: usize) -> Result<ArrayViewD<'_, f64>> {
        // SAFETY: the field owns or borrows the array, and `self` is borrowed for as long as the result lives.
        Ok(unsafe { self.raw_array(patch)?.deref_into_view() })
    }

    /// The values of a patch, to change.
    pub fn patch_mut(&mut self, patch: usize) -> Result<ArrayViewMutD<'_, f64>> {
        self.mesh.patch(patch)?;
        self.check_patch_writable("the field", patch)?;
        // SAFETY: the field owns the array or borrows it exclusively, and `self` is borrowed exclusively.
        Ok(unsafe { self.raw_array(patch)?.deref_into_view_mut() })
    }

    fn raw_array(&self, patch: usize) -> Result<RawArrayViewMut<f64, IxDyn>> {
        let address = self.address(patch)?;
        let ArrayAddress { shape, strides, .. } = address;
        let dim = self.mesh.dim();
        // ndarray starts from the lowest address, with positive strides.
        let lowest = address.of_index(from_fn(|axis| if strides[axis] < 0 { shape[axis] - 1 } else { 0 }));
        let shape = IxDyn(&shape[..dim]).strides(IxDyn(&strides.map(isize::unsigned_abs)[..dim]));
        // SAFETY: these are the points of an array that was checked when it was registered.
        let mut array = unsafe { RawArrayViewMut::from_shape_ptr(shape, lowest) };
        (0..dim).filter(|&axis| strides[axis] < 0).for_each(|axis| array.invert_axis(Axis(axis)));
        Ok(array)
    }

    /// Sets every point to the function of its position.
    pub fn fill(&mut self, mut function: impl FnMut(&[f64]) -> f64) -> Result<()> {
        let _env = float_env::enter();
        self.check_writable("the field")?;
        self.views()?;
        self.fill_patches(0..self.patches.len(), |x| Ok(float_env::as_host(|| function(x))))
    }

    /// Sets every point of some patches to a function of its position, which may fail.
    pub(crate) fn fill_patches(
        &mut self,
        patches: impl IntoIterator<Item = usize>,
        mut function: impl FnMut(&[f64]) -> Result<f64>,
    ) -> Result<()> {
        let mesh = self.mesh.clone();
        let faces = self.faces;
        for number in patches {
            let patch = &mesh.patches()[number];
            let lattice = &mesh.levels()[patch.level()].lattice;
            let mut domain = lattice.points_of(&lattice.domain());
            faces.into_iter().for_each(|axis| domain.end[axis] += 1);
            // Where a patch runs past a periodic end, the function sees the image inside the domain.
            let image =
                |a: usize, at: i64| if (0..domain.end[a]).contains(&at) { at } else { lattice.axes[a].wrap(at) };
            let position_of = |point: Point| {
                if let Some(tree) = mesh.tree() {
                    return tree.position(point[0] as usize);
                }
                let point = from_fn(|axis| image(axis, point[axis]));
                let mut position = lattice.position(point);
                faces.into_iter().for_each(|axis| position[axis] = lattice.axes[axis].coordinate(point[axis] as f64));
                position
            };
            let view = self.view_mut(number)?.starting_at(patch.cells().start);
            for run in view.points().rows() {
                let row = view.row(run.first(), run.len());
                for (at, point) in run.points().enumerate() {
                    row.set(at, function(&position_of(point)[..lattice.dim])?);
                }
            }
        }
        Ok(())
    }

    /// This field, with the patches of an `inner` one in place of those that have these `numbers` and the same shapes.
    pub(crate) fn joined<'b>(&'b self, inner: &'b Field, numbers: &[usize]) -> Result<Field<'b>> {
        self.join(inner, numbers, false)
    }

    /// Like [`Self::joined`], for a field that is to be written.
    pub(crate) fn joined_mut<'b>(&'b mut self, inner: &'b mut Field, numbers: &[usize]) -> Result<Field<'b>> {
        self.check_writable("the field")?;
        inner.check_writable("the field")?;
        self.join(inner, numbers, true)
    }

    fn join<'b>(&'b self, inner: &'b Field, numbers: &[usize], writable: bool) -> Result<Field<'b>> {
        let storage = |patch: usize| {
            let address = numbers.binary_search(&patch).map_or_else(|_| self.address(patch), |at| inner.address(at))?;
            assert_eq!(address.shape, self.checked_shape(patch)?);
            Ok(Storage::Host { address, writable })
        };
        Ok(Field { patches: (0..self.patches.len()).map(storage).collect::<Result<_>>()?, ..Field::new(&self.mesh) })
    }

    /// The patches of level 0, as a field on a mesh that has [only those](Mesh::level_zero).
    pub(crate) fn on_level_zero(&self, mesh: &Mesh) -> Result<Field<'_>> {
        let storage = |patch: usize| Ok(Storage::Host { address: self.address(patch)?, writable: false });
        Ok(Field { patches: (0..mesh.patches().len()).map(storage).collect::<Result<_>>()?, ..Field::new(mesh) })
    }

    /// Sets every point to a function of the values that two other fields have there.
    pub(crate) fn combine(&mut self, [first, second]: [&Field; 2], function: impl Fn(f64, f64) -> f64) -> Result<()> {
        for field in [&*self, first, second] {
            field.views()?;
        }
        for patch in 0..self.patches.len() {
            Zip::from(self.patch_mut(patch)?)
                .and(first.patch(patch)?)
                .and(second.patch(patch)?)
                .for_each(|to, &first, &second| *to = function(first, second));
        }
        Ok(())
    }

    /// Sets every point to the value of another field.
    pub(crate) fn copy(&mut self, from: &Field) -> Result<()> {
        self.combine([from, from], |value, _| value)
    }

    /// Sets every point to zero.
    pub(crate) fn clear(&mut self) -> Result<()> {
        (0..self.patches.len()).try_for_each(|patch| self.patch_mut(patch).map(|mut values| values.fill(0.0)))
    }

    /// Where patches of a level, or periodic images, hold copies of one node, sets each copy to the sum of all.
    ///
    /// This is for hosts that deposit charge patch by patch. Copies that share their memory count once. Collective.
    pub fn sum_shared(&mut self) -> Result<()> {
        let _env = float_env::enter();
        let mesh = self.mesh.clone();
        mesh.ranks().collectively(|| shared_nodes::sum(&mesh, &self.views_mut()?))
    }

    /// Where a patch is in memory. Storage of the library's is allocated by the first call.
    pub(crate) fn address(&self, patch: usize) -> Result<ArrayAddress> {
        let shape = self.checked_shape(patch)?;
        match &self.patches[patch] {
            Storage::Host { address, .. } => Ok(*address),
            Storage::Library(cell) => {
                let buffer = cell.get_or_try_init(|| {
                    let _account = self.account.open();
                    Buffer::zeroed(shape.iter().product())
                })?;
                Ok(ArrayAddress::packed(buffer.as_raw(), shape))
            }
        }
    }

    fn checked_shape(&self, patch: usize) -> Result<[usize; 3]> {
        let mut shape = self.mesh.patch(patch)?.shape();
        self.faces.into_iter().for_each(|axis| shape[axis] += 1);
        let count: f64 = shape.iter().map(|&points| points as f64).product();
        ensure!(
            count < 1e15,
            OutOfMemory,
            "patch {patch} has {count:e} points, more than any memory holds; use fewer cells"
        );
        Ok(shape)
    }

    fn addresses(&self) -> Result<Vec<ArrayAddress>> {
        (0..self.patches.len()).map(|patch| self.address(patch)).collect()
    }

    /// One patch, with its first point at the index zero.
    pub(crate) fn view(&self, patch: usize) -> Result<View<'_>> {
        // SAFETY: the field owns or borrows the array, and `self` is borrowed for as long as the view lives.
        self.address(patch).map(|address| unsafe { View::new(address) })
    }

    /// One patch to write, with its first point at the index zero.
    pub(crate) fn view_mut(&mut self, patch: usize) -> Result<ViewMut<'_>> {
        self.check_patch_writable("the field", patch)?;
        // SAFETY: the field owns the array or borrows it exclusively, and `self` is borrowed exclusively.
        self.address(patch).map(|address| unsafe { ViewMut::new(address) })
    }

    pub(crate) fn views(&self) -> Result<Vec<View<'_>>> {
        (0..self.patches.len()).map(|patch| self.view(patch)).collect()
    }

    pub(crate) fn views_mut(&mut self) -> Result<Vec<ViewMut<'_>>> {
        self.check_writable("the field")?;
        // SAFETY: the field owns the arrays or borrows them exclusively, and `self` is borrowed exclusively.
        Ok(self.addresses()?.into_iter().map(|address| unsafe { ViewMut::new(address) }).collect())
    }

    /// Every patch, with its axes in the lattice's order.
    pub(crate) fn views_for(&self, lattice: &Lattice) -> Result<Vec<View<'_>>> {
        Ok(self.views()?.into_iter().map(|view| view.in_order_of(lattice)).collect())
    }

    /// Every patch to write, with its axes in the lattice's order.
    pub(crate) fn views_mut_for(&mut self, lattice: &Lattice) -> Result<Vec<ViewMut<'_>>> {
        Ok(self.views_mut()?.into_iter().map(|view| view.in_order_of(lattice)).collect())
    }

    /// The axes by their strides in the largest patch, shortest first, which decides how a solver orders its own
    /// arrays. Collective.
    pub(crate) fn main_order(&self) -> Result<Vec<usize>> {
        let volume = |patch: usize| self.mesh.patches()[patch].cells().volume().min(1 << 50) as u64;
        let mut axes = Vec::from_iter(0..self.mesh.dim());
        let mut word = [0];
        if let Some(largest) = (0..self.patches.len()).max_by_key(|&patch| volume(patch)) {
            let strides = self.address(largest)?.strides;
            axes.sort_by_key(|&axis| strides[axis].unsigned_abs());
            word = [axes.iter().rev().fold(volume(largest), |word, &axis| 4 * word + axis as u64)];
        }
        self.mesh.ranks().max(&mut word)?;
        Ok((0..axes.len()).map(|at| (word[0] >> (2 * at) & 3) as usize).collect())
    }

    pub(crate) fn check_writable(&self, name: &str) -> Result<()> {
        (0..self.patches.len()).try_for_each(|patch| self.check_patch_writable(name, patch))
    }

    fn check_patch_writable(&self, name: &str, patch: usize) -> Result<()> {
        let read_only = matches!(self.patches[patch], Storage::Host { writable: false, .. });
        ensure!(!read_only, Argument, "patch {patch} of {name} is registered read-only; register a mutable view");
        Ok(())
    }

    /// Fails if the two fields have a point at one address.
    pub(crate) fn check_apart(&self, name: &str, other: &Field<'_>, other_name: &str) -> Result<()> {
        match overlap::find(&self.addresses()?, &other.addresses()?) {
            None => Ok(()),
            Some((patch, other_patch)) => Err(error!(
                Argument,
                "patch {patch} of {name} shares memory with patch {other_patch} of {other_name}; give each its own array"
            )),
        }
    }

    /// Fails at the first value that is not finite.
    pub(crate) fn check_finite(&self, name: &str) -> Result<()> {
        // Zero times a value is zero only if the value is finite.
        let is_finite =
            |patch| self.patch(patch).is_ok_and(|values| values.fold(true, |all, value| all & (value * 0.0 == 0.0)));
        if (0..self.patches.len()).all(is_finite) { Ok(()) } else { self.check_all(name, |_| true, "") }
    }

    /// Fails at the first value that is not finite, or is not what it `must_be`.
    pub(crate) fn check_all(&self, name: &str, is_good: impl Fn(f64) -> bool, must_be: &str) -> Result<()> {
        for (patch, view) in self.views()?.into_iter().enumerate() {
            let mut values =
                view.points().rows().flat_map(|run| run.points().zip(view.row(run.first(), run.len()).iter()));
            if let Some((index, value)) = values.find(|&(_, value)| !value.is_finite() || !is_good(value)) {
                let place = format!("{name} is {value:?} in patch {patch} at index {:?}", &index[..self.mesh.dim()]);
                ensure!(value.is_finite(), NotFinite, "{place}; it must be finite");
                return Err(error!(Argument, "{place}; it must be {must_be}"));
            }
        }
        Ok(())
    }
}
