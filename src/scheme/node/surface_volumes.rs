//! What the trapezoidal rule misses at the surfaces of conductors, along each axis.
//!
//! A node whose arm is cut at a fraction `f` stands for `f - 1/2` cells more than its own along that arm. Where a
//! surface crosses the edge of a level, the two levels share it by a weight that is linear over a coarse cell.

use std::array::from_fn;

use super::level::{NodeLevel, last_mesh_level};
use crate::field::Slot;
use crate::mesh::{Direction, IndexBox, Lattice, Point, Region};
use crate::runtime::List;
use crate::scheme::composite::Potential;

/// For each axis, nodes of one multigrid level and the volume that each stands for beyond its own.
#[derive(Default)]
pub(super) struct SurfaceVolumes([List<(Slot, f64)>; 3]);

impl SurfaceVolumes {
    pub(super) fn plan(levels: &[NodeLevel]) -> Vec<Self> {
        let of_level =
            |at: usize| if levels[at].storage.is_mesh_level { Self::of_level(levels, at) } else { Self::default() };
        (0..levels.len()).map(of_level).collect()
    }

    fn of_level(levels: &[NodeLevel], at: usize) -> Self {
        let level = &levels[at];
        let lattice = &level.layout().lattice;
        let inner = |coarse: usize| {
            let level_layout = &levels[coarse].level_layout;
            let finer = &levels.get(coarse + 1)?.level_layout;
            Some((level_layout.lattice, level_layout.inner_points(finer)))
        };
        let below = last_mesh_level(&levels[..at]).and_then(|below| inner(below.level_layout.number));
        let above = inner(at);
        let part_at = |position: [f64; 3]| {
            below.as_ref().map_or(1.0, |inner| within(inner, position))
                * (1.0 - above.as_ref().map_or(0.0, |inner| within(inner, position)))
        };
        let free = level.nodes.subtract(&level.cuts.solid);
        let free = level.level_layout.subdomain.as_ref().map(|subdomain| subdomain.owned(&free)).unwrap_or(free);
        let mut volumes = Self::default();
        for (node, arms) in level.cuts.all().filter(|(node, _)| free.contains(*node)) {
            for (way, cut) in Direction::all().filter_map(|way| Some((way, arms.cut(way)?))) {
                let part = part_at(lattice.position_beside(node, way, cut.fraction));
                // A node on the wall behind has half a cell, and all of it lies along the arm.
                let mirrored = if lattice.is_on_wall(node, way.opposite()) { 2.0 } else { 1.0 };
                let volume = part * volume_of(lattice, node) * mirrored * (cut.fraction - 0.5);
                volumes.0[way.axis()].push((level.layout().slot(node), volume));
            }
        }
        volumes
    }

    /// What the trapezoidal rule lacks, for lines along an axis that end on the surfaces.
    pub(super) fn remainder(&self, axis: usize, potential: &Potential) -> f64 {
        self.0[axis].iter().map(|&(slot, volume)| volume * potential.values[slot as usize]).sum()
    }
}

/// The volume of a node in the trapezoidal rule.
fn volume_of(lattice: &Lattice, node: Point) -> f64 {
    let mut volume = lattice.cell_volume();
    let mut metric = lattice.radial_metric(node);
    for way in Direction::all().filter(|&way| lattice.is_on_wall(node, way)) {
        volume /= 2.0;
        if lattice.axes[way.axis()].is_radial {
            metric = lattice.radial_metric_beside(node, way.opposite(), 0.25);
        }
    }
    volume * metric
}

/// How far a position is within a finer level, given the coarse nodes inside that: 0 up to its edge, and 1 from a
/// coarse cell inside it.
fn within((lattice, inner): &(Lattice, Region), position: [f64; 3]) -> f64 {
    let position = lattice.in_own_order(position);
    let cells: [f64; 3] = from_fn(|a| if lattice.uses(a) { lattice.axes[a].cells_to(position[a]) } else { 0.0 });
    let corners = IndexBox::from_ranges(|a| (cells[a].floor() as i64, cells[a].ceil() as i64 + 1));
    corners
        .points()
        .filter(|&node| inner.contains(lattice.wrap(node)))
        .map(|node| (0..3).map(|a| 1.0 - (cells[a] - node[a] as f64).abs()).product::<f64>())
        .sum()
}
