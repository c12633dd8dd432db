//! Nodes that several patches of a level, or two ends of a periodic axis, each hold a copy of.

use super::View;
use crate::mesh::{Centering, IndexBox, Mesh, Point};

/// Sets each copy of a shared node to the sum of its copies.
///
/// # Safety
/// `views` are the mesh's patches, and may be written.
pub(super) unsafe fn sum(mesh: &Mesh, views: &[View]) {
    if mesh.centering() != Centering::Node || mesh.tree().is_some() {
        return;
    }
    for level in mesh.levels() {
        let mut copies: Vec<(Point, *mut f64)> = Vec::new();
        for patch in level.patches.clone() {
            let (view, start) = (views[patch], mesh.patches()[patch].cells().start);
            let all = IndexBox::from_ranges(|axis| (0, view.shape[axis] as i64));
            for index in all.subtract([all.grow(-1, mesh.dim())]).into_iter().flat_map(IndexBox::points) {
                let point = level.lattice.wrap(std::array::from_fn(|axis| start[axis] + index[axis]));
                copies.push((point, view.address(index.map(|at| at as usize))));
            }
        }
        // A stable sort keeps the order of the patches, and so the order of the sum.
        copies.sort_by_key(|copy| copy.0);
        for node in copies.chunk_by(|a, b| a.0 == b.0).filter(|node| node.len() > 1) {
            let distinct = (0..node.len()).filter(|&at| !node[..at].contains(&node[at]));
            // SAFETY: the addresses are points of the views.
            unsafe {
                let total: f64 = distinct.map(|at| *node[at].1).sum();
                node.iter().for_each(|copy| *copy.1 = total);
            }
        }
    }
}
