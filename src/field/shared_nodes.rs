//! Nodes that several patches of a level, or two ends of a periodic axis, each hold a copy of.

use std::collections::BTreeMap;

use super::{RowMut, ViewMut};
use crate::error::Result;
use crate::mesh::{Centering, IndexBox, Mesh, Point, Region, Run};
use crate::runtime::{ByRank, probe_memory, reserve};

/// Sets each copy of a shared node to the sum of its copies. Collective.
pub(super) fn sum(mesh: &Mesh, views: &[ViewMut]) -> Result<()> {
    if mesh.centering() != Centering::Node || mesh.tree().is_some() {
        return Ok(());
    }
    for (number, level) in mesh.levels().iter().enumerate() {
        // Each node on the surface of a patch, with that patch's copy of it.
        let mut copies: Vec<(Point, RowMut)> = Vec::new();
        for patch in level.patches.clone() {
            let view = &views[patch];
            let start = mesh.patches()[patch].cells().start;
            let all = view.points();
            let count = (all.volume() - all.grow(-1, mesh.dim()).volume()) as usize;
            reserve(&mut copies, count)?;
            for index in all.subtract([all.grow(-1, mesh.dim())]).into_iter().flat_map(IndexBox::points) {
                let point = level.lattice.wrap(std::array::from_fn(|axis| start[axis] + index[axis]));
                copies.push((point, view.row(index, 1)));
            }
        }
        probe_memory(2.0 * size_of_val(&copies[..]) as f64)?;
        // A stable sort keeps the order of the patches, and so the order of the sum.
        copies.sort_by_key(|copy| copy.0);
        let nodes = || copies.chunk_by(|a, b| a.0 == b.0);
        let total = |node: &[(Point, RowMut)]| {
            let is_new = |at: usize| node[..at].iter().all(|(_, earlier)| earlier.address() != node[at].1.address());
            (node[0].0, (0..node.len()).filter(|&at| is_new(at)).flat_map(|at| node[at].1.iter()).sum())
        };
        let mut totals = Vec::from_iter(nodes().map(total));
        if mesh.ranks().is_distributed() {
            sum_over_ranks(mesh, number, &mut totals)?;
        }
        for (node, (_, total)) in nodes().zip(totals) {
            node.iter().for_each(|(_, copy)| copy.set(0, total));
        }
    }
    Ok(())
}

/// Adds up the values of some sorted nodes over the ranks that have them, in the order of the ranks.
fn sum_over_ranks(mesh: &Mesh, level: usize, totals: &mut [(Point, f64)]) -> Result<()> {
    let distribution_map = mesh.distribution_map(level);
    let local = Region::from_iter(totals.iter().map(|&(node, _)| Run::of_point(node)));
    let find = |totals: &[(Point, f64)], node: Point| totals.binary_search_by_key(&node, |&(node, _)| node).ok();
    let mut neighbours = BTreeMap::<usize, Vec<IndexBox>>::new();
    for (cells, rank) in distribution_map.near(&mesh.cells_of(level)) {
        neighbours.entry(rank).or_default().push(distribution_map.lattice.points_of(&cells));
    }
    let message = |(rank, points): (usize, Vec<IndexBox>)| {
        let shared = Region::from_boxes(&distribution_map.lattice, points).intersect(&local);
        let entry = |node @ [i, j, k]: Point| Some([i, j, k, totals[find(totals, node)?].1.to_bits() as i64]);
        (rank, shared.points().filter_map(entry).collect())
    };
    let received: ByRank<[i64; 4]> = mesh.ranks().deliver(neighbours.into_iter().map(message).collect())?;
    totals.iter_mut().for_each(|(_, total)| *total = 0.0);
    for [i, j, k, bits] in received.into_values().flatten() {
        if let Some(at) = find(totals, [i, j, k]) {
            totals[at].1 += f64::from_bits(bits as u64);
        }
    }
    Ok(())
}
