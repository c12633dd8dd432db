//! VTK files and pictures.

use std::ffi::{c_char, c_int};

use super::arguments::{file_path, natural, text, vector};
use super::field::amrp_field;
use super::handle::Held;
use super::solver::{amrp_solver, query};
use crate::error::{Result, ensure};
use crate::{Slice, Solver};

const MAX_FIELDS: usize = 4096;

/// So that the other ranks hear of an argument that is refused here.
unsafe fn query_together(solver: *const amrp_solver, call: impl FnOnce(&Solver) -> Result<()>) -> c_int {
    query(solver, |solver| solver.mesh().ranks().collectively(|| call(solver)))
}

/// Collective. Writes `count` fields with their names, the levels and the conductors, for ParaView, VisIt or pyvista.
///
/// The files are `path.vtm` and `path.vthb`, with their blocks in the folder `path_blocks`; for a tree, `path.vtu`.
/// After a failure, earlier files of those names are as they were. Each rank writes its own blocks, to a folder that
/// all of them see. The folder of `path` must exist.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn amrp_write_vtk(
    solver: *const amrp_solver,
    path: *const c_char,
    count: c_int,
    names: *const *const c_char,
    fields: *const *mut amrp_field,
) -> c_int {
    query_together(solver, |solver| {
        let count = natural("count", count)?;
        ensure!(count <= MAX_FIELDS, Argument, "count is {count}; the limit is {MAX_FIELDS} fields");
        let (names, fields) = if count == 0 {
            Default::default()
        } else {
            (vector("names", names, count)?, vector("fields", fields, count)?)
        };
        let names = names.into_iter().map(|name| text("an entry of names", name)).collect::<Result<Vec<_>>>()?;
        let held =
            fields.into_iter().map(|field| Held::new("an entry of fields", field)).collect::<Result<Vec<_>>>()?;
        let fields = held.iter().map(Held::read).collect::<Result<Vec<_>>>()?;
        solver.write_vtk(
            file_path(path)?,
            &Vec::from_iter(names.iter().zip(&fields).map(|(name, field)| (name.as_str(), &**field))),
        )
    })
}

/// Collective. Draws a field as a PNG, with contours, a scale, the patches and the conductors.
///
/// In 3D it shows the plane across `axis` at `position`; else those are not read. `range` has the two ends of the
/// scale, or is NULL for those of the slice.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn amrp_write_png(
    solver: *const amrp_solver,
    path: *const c_char,
    name: *const c_char,
    field: *const amrp_field,
    axis: c_int,
    position: f64,
    range: *const f64,
) -> c_int {
    query_together(solver, |solver| {
        let mut slice =
            if solver.mesh().dim() == 3 { Slice::across(natural("axis", axis)?, position) } else { Slice::default() };
        slice.range = (!range.is_null()).then(|| range.cast::<[f64; 2]>().read_unaligned());
        solver.write_png(file_path(path)?, &text("name", name)?, &*Held::new("field", field)?.read()?, slice)
    })
}
