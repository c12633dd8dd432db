//! Nodes that several patches of a level, or two ends of a periodic axis, each hold a copy of.

use std::collections::BTreeMap;

use super::View;
use crate::error::Result;
use crate::mesh::{Centering, IndexBox, Mesh, Point, Region, Run};
use crate::runtime::{ByRank, probe_memory, reserve};

/// Sets each copy of a shared node to the sum of its copies. Collective.
///
/// # Safety
/// `views` are the mesh's patches, and may be written.
pub(super) unsafe fn sum(mesh: &Mesh, views: &[View]) -> Result<()> {
    if mesh.centering() != Centering::Node || mesh.tree().is_some() {
        return Ok(());
    }
    for (number, level) in mesh.levels().iter().enumerate() {
        let mut copies: Vec<(Point, *mut f64)> = Vec::new();
        for patch in level.patches.clone() {
            let view = views[patch];
            let start = mesh.patches()[patch].cells().start;
            let all = IndexBox::from_ranges(|axis| (0, view.shape[axis] as i64));

            let count = (all.volume() - all.grow(-1, mesh.dim()).volume()) as usize;
            reserve(&mut copies, count)?;
            for index in all.subtract([all.grow(-1, mesh.dim())]).into_iter().flat_map(IndexBox::points) {
                let point = level.lattice.wrap(std::array::from_fn(|axis| start[axis] + index[axis]));
                copies.push((point, view.address(index.map(|at| at as usize))));
            }
        }
        probe_memory(2.0 * size_of_val(&copies[..]) as f64)?;
        // A stable sort keeps the order of the patches, and so the order of the sum.
        copies.sort_by_key(|copy| copy.0);
        let nodes = || copies.chunk_by(|a, b| a.0 == b.0);
        let total = |node: &[(Point, *mut f64)]| {
            let distinct = (0..node.len()).filter(|&at| !node[..at].contains(&node[at]));
            // SAFETY: the addresses are points of the views.
            (node[0].0, distinct.map(|at| unsafe { *node[at].1 }).sum())
        };
        let mut totals = Vec::from_iter(nodes().map(total));
        if mesh.ranks().is_distributed() {
            sum_over_ranks(mesh, number, &mut totals)?;
        }
        // SAFETY: as above.
        nodes().zip(totals).for_each(|(node, (_, total))| node.iter().for_each(|copy| unsafe { *copy.1 = total }));
    }
    Ok(())
}

/// Adds up the values of some sorted nodes over the ranks that have them, in the order of the ranks.
fn sum_over_ranks(mesh: &Mesh, level: usize, totals: &mut [(Point, f64)]) -> Result<()> {
    let distribution_map = mesh.distribution_map(level);
    let own = Region::from_iter(totals.iter().map(|own| Run::of_point(own.0)));
    let find = |totals: &[(Point, f64)], node: Point| totals.binary_search_by_key(&node, |own| own.0).ok();
    let mut neighbours = BTreeMap::<usize, Vec<IndexBox>>::new();
    for (cells, rank) in distribution_map.near(&mesh.cells_of(level)) {
        neighbours.entry(rank).or_default().push(distribution_map.lattice.points_of(&cells));
    }
    let letter = |(rank, points): (usize, Vec<IndexBox>)| {
        let shared = Region::from_boxes(&distribution_map.lattice, points).intersect(&own);
        let entry = |node @ [i, j, k]: Point| Some([i, j, k, totals[find(totals, node)?].1.to_bits() as i64]);
        (rank, shared.points().filter_map(entry).collect())
    };
    let mail: ByRank<[i64; 4]> = mesh.ranks().deliver(neighbours.into_iter().map(letter).collect())?;
    totals.iter_mut().for_each(|own| own.1 = 0.0);
    for [i, j, k, bits] in mail.into_values().flatten() {
        if let Some(at) = find(totals, [i, j, k]) {
            totals[at].1 += f64::from_bits(bits as u64);
        }
    }
    Ok(())
}
