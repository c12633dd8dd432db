//! `amrp_mesh` as a tree.

use std::ffi::{c_int, c_void};

use super::arguments::{Output, cell_counts, count_of, dimension, natural, positions, vector, write_optional};
use super::handle::{self, Held};
use super::mesh::{MeshState, amrp_mesh, finalized};
use super::status::guard;
use crate::TreeBuilder;
use crate::error::{Result, ensure, error};
use crate::mesh::padded;
use crate::runtime::probe_memory;

/// Asks about the leaf from `lo` to `hi` on a level, and returns non-zero for yes.
pub type amrp_cell_test =
    Option<unsafe extern "C" fn(lo: *const f64, hi: *const f64, level: c_int, user: *mut c_void) -> c_int>;

unsafe fn build(mesh: *mut amrp_mesh, change: impl FnOnce(&mut TreeBuilder) -> Result<()>) -> c_int {
    guard(|| match &mut *Held::new("mesh", mesh)?.write()? {
        MeshState::Tree(builder) => change(builder),
        MeshState::Building(_) => {
            Err(error!(Unsupported, "the mesh has patches, not leaves; make a tree with amrp_mesh_create_tree"))
        }
        MeshState::Finalized(_) => Err(MeshState::is_finalized()),
    })
}

unsafe fn cell_test(test: amrp_cell_test, user: *mut c_void) -> Result<impl Fn(&[f64], &[f64], usize) -> bool> {
    let test = test.ok_or_else(|| error!(Argument, "test is NULL; pass a function of a leaf"))?;

    Ok(move |lo: &[f64], hi: &[f64], level| test(padded(lo).as_ptr(), padded(hi).as_ptr(), level as c_int, user) != 0)
}

/// Creates a tree on the box from `lo` to `hi`, which is first divided into `roots[axis]` cells along each axis. Roots
/// are level 0, and neighbouring leaves may differ by any number of levels.
///
/// Once finalized, a tree is one patch whose points are its nodes, as a flat list: points = {count, 1, 1}. The longest
/// side of a root may be twice the shortest in 2D, and the square root of 2 times it in 3D.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn amrp_mesh_create_tree(
    dim: c_int,
    lo: *const f64,
    hi: *const f64,
    roots: *const c_int,
    mesh: *mut *mut amrp_mesh,
) -> c_int {
    guard(|| {
        handle::create("mesh", mesh, || {
            let dim = dimension(dim)?;
            TreeBuilder::new(&vector("lo", lo, dim)?, &vector("hi", hi, dim)?, &cell_counts("roots", roots, dim)?)
                .map(|builder| MeshState::Tree(Box::new(builder)))
        })
    })
}

/// Splits each leaf for which `test` returns non-zero, and then tests its children. It can be repeated. The function is
/// not called after this call returns.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn amrp_mesh_split(mesh: *mut amrp_mesh, test: amrp_cell_test, user: *mut c_void) -> c_int {
    build(mesh, |builder| builder.split(cell_test(test, user)?))
}

/// Splits until the tree has `count` cells of the host's choice, in any order. Cell i is on `levels[i]`, and has the
/// index `indices[i * dim + axis]` on each axis, counted from 0 on that level.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn amrp_mesh_add_leaves(
    mesh: *mut amrp_mesh,
    count: i64,
    levels: *const c_int,
    indices: *const i64,
) -> c_int {
    build(mesh, |builder| {
        let count = count_of("count", count)?;
        let dim = builder.dim();
        probe_memory(40.0 * count as f64)?;
        let levels = vector("levels", levels, count)?.into_iter().map(|level| natural("a level", level));
        let levels = levels.collect::<Result<Vec<_>>>()?;
        let indices = vector("indices", indices, count * dim)?;
        builder.add_leaves(levels.into_iter().zip(indices.chunks(dim)))
    })
}

/// Splits until each of `count` points is in a leaf of this `level` or deeper. Point i is at `x[i * stride]`,
/// `y[i * stride]` and `z[i * stride]`; axes that the mesh lacks are not read. Points beyond a wall are left out.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn amrp_mesh_refine_around(
    mesh: *mut amrp_mesh,
    level: c_int,
    count: i64,
    x: *const f64,
    y: *const f64,
    z: *const f64,
    stride: i64,
) -> c_int {
    build(mesh, |builder| {
        builder.refine_around(natural("level", level)?, &positions(builder.dim(), count, [x, y, z], stride)?)
    })
}

/// Removes each leaf for which `test` returns non-zero, to make a domain that is no box. The surface of the hole has
/// the potential of amrp_solver_set_cutout_potential.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn amrp_mesh_remove_leaves(
    mesh: *mut amrp_mesh,
    test: amrp_cell_test,
    user: *mut c_void,
) -> c_int {
    build(mesh, |builder| builder.remove_leaves(cell_test(test, user)?))
}

/// The number of leaves of a finalized tree.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn amrp_mesh_leaf_count(mesh: *const amrp_mesh, count: *mut i64) -> c_int {
    guard(|| {
        Output::new("count", count)
            .and_then(|count| finalized(mesh)?.leaf_count().map(|leaves| count.set(leaves as i64)))
    })
}

/// Writes the position of each node of a finalized tree: `positions[node * dim + axis]`. The nodes at the ends of a
/// periodic axis exist once, at its low end.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn amrp_mesh_node_positions(mesh: *const amrp_mesh, positions: *mut f64) -> c_int {
    guard(|| {
        ensure!(!positions.is_null(), Argument, "positions is NULL; pass an array of dim values for each node");
        write_optional(positions, finalized(mesh)?.node_positions()?);
        Ok(())
    })
}

/// Writes the nodes at the 2^dim corners of each leaf, x fastest, and the level of each leaf. Nodes count from 0.
/// Either output may be NULL.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn amrp_mesh_leaves(mesh: *const amrp_mesh, nodes: *mut i64, levels: *mut c_int) -> c_int {
    guard(|| {
        let mesh = finalized(mesh)?;
        write_optional(nodes, mesh.leaf_nodes()?.into_iter().map(|node| node as i64));
        write_optional(levels, mesh.leaf_levels()?.into_iter().map(|level| level as c_int));
        Ok(())
    })
}
