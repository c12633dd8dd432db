//! `amrp_field`.

use std::ffi::{c_int, c_void};

use super::arguments::{Output, amrp_function, function, natural, vector, write_optional};
use super::handle::{self, Held, Opaque};
use super::mesh::{amrp_mesh, finalized};
use super::status::guard;
use crate::Field;
use crate::error::{Result, ensure};

/// A scalar on a mesh, in the host's own arrays.
pub struct amrp_field;

impl Opaque for amrp_field {
    type Inner = Field<'static>;
    const NAME: &'static str = "amrp_field";
    const TAG: u64 = u64::from_be_bytes(*b"amrpFELD");

    fn is_left_behind(field: &Field) -> bool {
        field.mesh().is_left_behind()
    }

    fn follow_box(field: &mut Field<'static>) {
        field.follow_box();
    }
}

unsafe fn change(field: *mut amrp_field, change: impl FnOnce(&mut Field<'static>) -> Result<()>) -> c_int {
    guard(|| change(&mut *Held::new("field", field)?.write()?))
}

unsafe fn register(
    field: &mut Field,
    patch: c_int,
    data: *mut f64,
    (strides, rank): (*const i64, usize),
) -> Result<()> {
    ensure!(!data.is_null(), Argument, "data is NULL; pass the address of the patch's first point");
    let strides = (!strides.is_null()).then(|| vector("strides", strides, rank)).transpose()?;
    // A tree has one point on its other axes.
    let strides = strides.map(|given| [given, vec![1; field.mesh().dim() - rank]].concat());
    field.register_raw(natural("patch", patch)?, data, strides.as_deref())
}

/// Creates a field on a finalized mesh. Patches that the host does not register get zeroed storage of the library's.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn amrp_field_create(mesh: *const amrp_mesh, field: *mut *mut amrp_field) -> c_int {
    guard(|| handle::create("field", field, || Ok(Field::new(&finalized(mesh)?))))
}

/// Creates a field on the faces across one axis of a cell-centred mesh, for amrp_fluxes. Each patch has one more point
/// along that axis than amrp_mesh_patch_info gives, and the first is the low face of its first cell.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn amrp_field_create_on_faces(
    mesh: *const amrp_mesh,
    axis: c_int,
    field: *mut *mut amrp_field,
) -> c_int {
    guard(|| handle::create("field", field, || Field::on_faces(&finalized(mesh)?, natural("axis", axis)?)))
}

/// Tells the library that a patch's values are in an array of the host's. Nothing is copied, and the array must stay
/// where it is for as long as the field is used.
///
/// `data` points at the patch's first point, past any ghost cells. Point (i, j, k) is at
/// `data[i * strides[0] + j * strides[1] + k * strides[2]]`; NULL strides mean packed, x fastest. The library touches
/// those points and nothing between them. Registering again replaces the array, and frees any storage of the library's.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn amrp_field_register(
    field: *mut amrp_field,
    patch: c_int,
    data: *mut f64,
    strides: *const i64,
) -> c_int {
    change(field, |field| register(field, patch, data, (strides, field.mesh().dim())))
}

/// amrp_field_register for a host that knows its array's shape: it is refused unless its `rank` axes have the
/// patch's `points`. `strides` is NULL or has `rank` entries, which on a tree may be 1.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn amrp_field_register_checked(
    field: *mut amrp_field,
    patch: c_int,
    data: *mut f64,
    strides: *const i64,
    rank: c_int,
    points: *const c_int,
) -> c_int {
    change(field, |field| {
        ensure!(
            (1..=3).contains(&rank),
            Argument,
            "rank is {rank}; it must be the mesh's dimension, {}",
            field.mesh().dim()
        );
        let points: Vec<usize> =
            vector("points", points, rank as usize)?.into_iter().map(|count| count.max(0) as usize).collect();
        field.check_shape(natural("patch", patch)?, &points)?;
        register(field, patch, data, (strides, points.len()))
    })
}

/// The address of a patch's first point, and its strides. `strides` may be NULL.
///
/// Storage of the library's is packed, x fastest, and lasts until the patch is registered or the field destroyed.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn amrp_field_data(
    field: *mut amrp_field,
    patch: c_int,
    data: *mut *mut f64,
    strides: *mut i64,
) -> c_int {
    guard(|| {
        let held = Held::new("field", field)?;
        let data = Output::new("data", data)?;
        let field = held.read()?;
        let address = field.address(natural("patch", patch)?)?;
        data.set(address.data);
        write_optional(strides, address.strides[..field.mesh().dim()].iter().map(|&stride| stride as i64));
        Ok(())
    })
}

/// Sets every point of every patch to `f` of its position. The function is not called after this call returns.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn amrp_field_fill(field: *mut amrp_field, f: amrp_function, user: *mut c_void) -> c_int {
    change(field, |field| field.fill(function(f, user)?))
}

/// Collective. Where patches of a level, or the two ends of a periodic axis, hold copies of one node, sets each to the
/// sum of all.
///
/// A solve wants the whole density in each copy of rho; if copies differ, it takes the one in the patch of the lowest
/// number, at the lowest index. A host whose own deposit goes patch by patch calls this first. Do not call it after
/// amrp_deposit, which leaves the whole density in each copy. Copies at one address count once.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn amrp_field_sum_shared(field: *mut amrp_field) -> c_int {
    change(field, Field::sum_shared)
}

/// Destroys a field, and none of the host's arrays; NULL is accepted.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn amrp_field_destroy(field: *mut amrp_field) {
    handle::destroy(field);
}
