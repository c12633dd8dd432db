//! `amrp_mesh`.

use std::ffi::c_int;

use super::arguments::{Output, cell_counts, dimension, natural, vector, write_optional};
use super::constants::CENTERINGS;
use super::handle::{self, Held, Opaque};
use super::status::guard;
use crate::error::{Error, Result, error};
use crate::{Mesh, MeshBuilder, TreeBuilder};

/// A hierarchy of patches, or a tree. It is built, then finalized, and from then on only its box can move.
pub struct amrp_mesh;

pub(super) enum MeshState {
    Building(MeshBuilder),
    Tree(Box<TreeBuilder>),
    Finalized(Mesh),
}

impl MeshState {
    pub(super) fn is_finalized() -> Error {
        error!(State, "the mesh is finalized and cannot change; create another")
    }
}

impl Opaque for amrp_mesh {
    type Inner = MeshState;
    const NAME: &'static str = "amrp_mesh";
    const TAG: u64 = u64::from_be_bytes(*b"amrpMESH");
}

pub(super) unsafe fn finalized(mesh: *const amrp_mesh) -> Result<Mesh> {
    match &*Held::new("mesh", mesh)?.read()? {
        MeshState::Finalized(mesh) => Ok(mesh.latest()),
        _ => Err(error!(State, "the mesh is not finalized; call amrp_mesh_finalize first")),
    }
}

pub(super) unsafe fn build(mesh: *mut amrp_mesh, change: impl FnOnce(&mut MeshBuilder) -> Result<()>) -> c_int {
    guard(|| with_builder(mesh, change))
}

pub(super) unsafe fn with_builder(
    mesh: *mut amrp_mesh,
    change: impl FnOnce(&mut MeshBuilder) -> Result<()>,
) -> Result<()> {
    match &mut *Held::new("mesh", mesh)?.write()? {
        MeshState::Building(builder) => change(builder),
        MeshState::Tree(_) => Err(error!(
            Unsupported,
            "the mesh is a tree, which has no levels of patches and no axis of symmetry, and is on one rank; refine it with amrp_mesh_split"
        )),
        MeshState::Finalized(_) => Err(MeshState::is_finalized()),
    }
}

/// Creates a mesh on the box from `lo` to `hi`, with `cells[axis]` cells along each axis on level 0.
///
/// `dim` is 1, 2 or 3, and `centering` is AMRP_NODE or AMRP_CELL. Level 0 is one patch over the domain unless patches
/// are added to it.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn amrp_mesh_create(
    dim: c_int,
    centering: c_int,
    lo: *const f64,
    hi: *const f64,
    cells: *const c_int,
    mesh: *mut *mut amrp_mesh,
) -> c_int {
    guard(|| {
        handle::create("mesh", mesh, || {
            let dim = dimension(dim)?;
            let centering = CENTERINGS.decode("centering", centering)?;
            let cells = cell_counts("cells", cells, dim)?;
            MeshBuilder::new(centering, &vector("lo", lo, dim)?, &vector("hi", hi, dim)?, &cells)
                .map(MeshState::Building)
        })
    })
}

/// Joins the two ends of an axis.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn amrp_mesh_set_periodic(mesh: *mut amrp_mesh, axis: c_int) -> c_int {
    guard(|| match &mut *Held::new("mesh", mesh)?.write()? {
        MeshState::Building(builder) => builder.set_periodic(natural("axis", axis)?),
        MeshState::Tree(builder) => builder.set_periodic(natural("axis", axis)?),
        MeshState::Finalized(_) => Err(MeshState::is_finalized()),
    })
}

/// Makes axis 0 of a mesh of patches the distance r from an axis of symmetry, and axis 1, if there is one, z. A mesh
/// that starts at r = 0 has no wall there. It needs order 2.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn amrp_mesh_set_axisymmetric(mesh: *mut amrp_mesh) -> c_int {
    build(mesh, MeshBuilder::set_axisymmetric)
}

/// Adds a level that is finer than the last by a ratio of 2 or 4, or on a node-centred mesh also 8.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn amrp_mesh_add_level(mesh: *mut amrp_mesh, ratio: c_int) -> c_int {
    build(mesh, |builder| builder.add_level(natural("ratio", ratio)?))
}

/// Adds the patch of cells `lo` to `hi`, inclusive and counted on `level`.
///
/// `lo` and `hi + 1` must be multiples of the level's ratio. On an axis that has been set periodic, the patch may run
/// past the end of the domain. Patches are numbered level by level, in the order added.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn amrp_mesh_add_patch(
    mesh: *mut amrp_mesh,
    level: c_int,
    lo: *const c_int,
    hi: *const c_int,
) -> c_int {
    build(mesh, |builder| {
        let corner = |name, at| Ok(vector(name, at, builder.dim())?.into_iter().map(i64::from).collect::<Vec<_>>());
        let lo = corner("lo", lo)?;
        let hi = corner("hi", hi)?;
        builder.add_patch(natural("level", level)?, &lo, &hi)
    })
}

/// Makes `level` cover the box from `lo` to `hi`, in physical coordinates.
///
/// amrp_mesh_finalize makes the patches for it, and the patches that those must nest in on the coarser levels. They
/// follow the patches added by hand. Regions may overlap each other and those patches.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn amrp_mesh_refine_region(
    mesh: *mut amrp_mesh,
    level: c_int,
    lo: *const f64,
    hi: *const f64,
) -> c_int {
    build(mesh, |builder| {
        builder.refine_region(
            natural("level", level)?,
            &vector("lo", lo, builder.dim())?,
            &vector("hi", hi, builder.dim())?,
        )
    })
}

/// Collective. Checks that the patches fit together, and ends the building. Calling it again does nothing.
///
/// The patches of a level must not overlap. Those of level 0 must cover the domain, and each finer patch must lie
/// within the next coarser level with one cell of that level to spare, except at walls.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn amrp_mesh_finalize(mesh: *mut amrp_mesh) -> c_int {
    guard(|| {
        let held = Held::new("mesh", mesh)?;
        let mut state = held.write()?;
        *state = MeshState::Finalized(match &*state {
            MeshState::Building(builder) => builder.finalize()?,
            MeshState::Tree(builder) => builder.finalize()?,
            MeshState::Finalized(mesh) => mesh.clone(),
        });
        Ok(())
    })
}

/// The number of dimensions of a mesh, finalized or not.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn amrp_mesh_dim(mesh: *const amrp_mesh, dim: *mut c_int) -> c_int {
    guard(|| {
        Output::new("dim", dim)?.set(match &*Held::new("mesh", mesh)?.read()? {
            MeshState::Building(builder) => builder.dim(),
            MeshState::Tree(builder) => builder.dim(),
            MeshState::Finalized(mesh) => mesh.dim(),
        } as c_int);
        Ok(())
    })
}

/// The number of levels of a finalized mesh of patches, level 0 included; 1 for a tree.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn amrp_mesh_level_count(mesh: *const amrp_mesh, count: *mut c_int) -> c_int {
    guard(|| {
        finalized(mesh).and_then(|mesh| Output::new("count", count).map(|out| out.set(mesh.level_count() as c_int)))
    })
}

/// The number of patches of a finalized mesh, on all levels; with a communicator, those of this rank.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn amrp_mesh_patch_count(mesh: *const amrp_mesh, count: *mut c_int) -> c_int {
    guard(|| {
        finalized(mesh).and_then(|mesh| Output::new("count", count).map(|out| out.set(mesh.patches().len() as c_int)))
    })
}

/// A patch's level, its number of points on each axis, the position of its first point, and its spacing.
///
/// A node mesh has cells + 1 points on each axis, periodic or not. Outputs that are not wanted may be NULL.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn amrp_mesh_patch_info(
    mesh: *const amrp_mesh,
    patch: c_int,
    level: *mut c_int,
    points: *mut c_int,
    origin: *mut f64,
    spacing: *mut f64,
) -> c_int {
    guard(|| {
        let mesh = finalized(mesh)?;
        let patch = mesh.patch(natural("patch", patch)?)?;
        write_optional(level, [patch.level() as c_int]);
        write_optional(points, patch.points().iter().map(|&count| count as c_int));
        write_optional(origin, patch.origin().iter().copied());
        write_optional(spacing, patch.spacing().iter().copied());
        Ok(())
    })
}

/// A patch's first and last cell, counted on its level. Outputs that are not wanted may be NULL.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn amrp_mesh_patch_box(
    mesh: *const amrp_mesh,
    patch: c_int,
    lo: *mut i64,
    hi: *mut i64,
) -> c_int {
    guard(|| {
        let mesh = finalized(mesh)?;
        let patch = mesh.patch(natural("patch", patch)?)?;
        write_optional(lo, patch.lo().iter().copied());
        write_optional(hi, patch.hi().iter().copied());
        Ok(())
    })
}

/// Destroys a mesh; NULL is accepted. Its fields and solvers keep working.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn amrp_mesh_destroy(mesh: *mut amrp_mesh) {
    handle::destroy(mesh);
}
