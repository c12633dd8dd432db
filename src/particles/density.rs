//! From charges on the points of each level to the density that a solver reads.
//!
//! Walls mirror what lies beyond them. Each level hands all its charge down, so covered points hold it too, and level 0
//! alone adds up to the total. On a node mesh that also gives the coarse nodes of an interface the source that keeps
//! Gauss's law. No equation reads the fine nodes there, and they take the values that make the integral exact.
//! For a one-way solve, each level has had all its particles already.

use std::array::from_fn;

use rustc_hash::FxHashMap;

use super::Locator;
use super::blocks::{Block, Blocks, mirror};
use super::locator::mark;
use crate::error::Result;
use crate::field::{Array, Taps, View, for_slabs, remap};
use crate::mesh::{Axis, Bounds, Centering, IndexBox, Lattice, Point};
use crate::runtime::{Buffer, Shared, Team, bytes_of};

#[derive(Default)]
pub(crate) struct Charges {
    /// Arrays of all slots, which are zero between calls.
    spare: Vec<Buffer<f64>>,
    /// For each level above the first of a node mesh; made when first needed.
    interfaces: Vec<Interface>,
}

#[derive(Default)]
struct Interface {
    /// The slot of each coarse node, the covered share of its volume, and the volume of the fine nodes that it stands for.
    coarse: Vec<(usize, f64, f64)>,
    /// The slot of each fine node, its whole volume, and the part of that on its level.
    fine: Vec<(usize, f64, f64)>,
    /// The numbers of a fine and a coarse node, and the share of the first that goes to the second.
    shares: Vec<(u32, u32, f64)>,
}

/// The length, or about an axis the area, between two positions in cells.
pub(crate) fn measure(axis: &Axis, from: f64, to: f64) -> f64 {
    let radial_metric = if axis.is_radial { std::f64::consts::TAU * axis.coordinate(0.5 * (from + to)) } else { 1.0 };
    radial_metric * (to - from) * axis.spacing()
}

impl Charges {
    /// So many arrays of zeros.
    pub(crate) fn take(&mut self, locator: &Locator, count: usize) -> Result<Vec<Buffer<f64>>> {
        (0..count).map(|_| self.spare.pop().map_or_else(|| Buffer::zeroed(locator.len), Ok)).collect()
    }

    /// Adds `factor` times the density of the arrays' charges, which lie within an extent, to a field, and takes them back.
    ///
    /// # Safety
    /// The views are the mesh's patches, and may be written.
    pub(crate) unsafe fn add_to(
        &mut self,
        team: &Team,
        locator: &Locator,
        mut arrays: Vec<Buffer<f64>>,
        extent: &Bounds,
        factor: f64,
        views: &[View],
    ) {
        let levels = &locator.levels;
        if locator.mesh.centering() == Centering::Node && self.interfaces.is_empty() {
            self.interfaces =
                team.each(levels.len() - 1, |below| Interface::new(locator, &levels[below], &levels[below + 1]));
        }
        let [sum, others @ ..] = &mut arrays[..] else { return };
        for level in levels {
            let reach_box = locator.reach_box(level, extent);
            level.blocks.iter().for_each(|block| add_parts(team, block, &reach_box, sum, others));
            level.blocks.iter().for_each(|block| fold_padding(level, block, &reach_box, sum));
        }
        for at in (1..levels.len()).rev() {
            let coarse = &levels[at - 1];
            let fine = &levels[at];
            let interface = self.interfaces.get(at - 1);
            if locator.is_one_way {
                interface.iter().flat_map(|own| &own.fine).for_each(|&(slot, whole, own)| sum[slot] *= whole / own);
                continue;
            }
            let before = interface.map(|interface| interface.charges(sum));
            restrict(team, fine, coarse, &locator.reach_box(fine, extent), sum);
            interface.zip(before).inspect(|(interface, before)| interface.balance(before, sum));
        }
        for level in levels {
            let reach_box = locator.reach_box(level, extent);
            for block in &level.blocks {
                // SAFETY: the caller's.
                unsafe { flush(team, locator, (level, block), &reach_box, (sum, factor), views) };
            }
        }
        self.spare.extend(arrays);
    }

    pub(super) fn bytes(&self) -> usize {
        let lists =
            self.interfaces.iter().map(|own| bytes_of(&own.coarse) + bytes_of(&own.fine) + bytes_of(&own.shares));
        self.spare.iter().map(Buffer::bytes).chain(lists).sum()
    }
}

/// Moves the other threads' charges into the sum.
fn add_parts(team: &Team, block: &Block, reach_box: &IndexBox, sum: &mut [f64], others: &mut [Buffer<f64>]) {
    let points = block.stored.intersect(reach_box);
    let sum = Shared::new(sum);
    for other in others.iter_mut().map(|other| Shared::new(other)) {
        for_slabs(team, &points, |slab| {
            for row in slab.rows() {
                // SAFETY: the row is within the block, and this task's alone.
                let [to, from] =
                    [sum, other].map(|array| unsafe { array.slice_mut(block.slot(row.first()), row.len()) });
                to.iter_mut().zip(from).for_each(|(to, from)| *to += std::mem::take(from));
            }
        });
    }
}

/// Moves the charges in a block's padding to their homes.
fn fold_padding(level: &Blocks, block: &Block, reach_box: &IndexBox, array: &mut [f64]) {
    let mut shift = |points: &IndexBox, home: &Block, by: Point| {
        for row in points.rows() {
            let from = block.slot(row.first());
            let to = home.slot(row.shift(by).first());
            (0..row.len()).for_each(|at| array[to + at] += std::mem::take(&mut array[from + at]));
        }
    };
    for (wall, layer) in level.beyond_walls(block, reach_box) {
        let axis = wall.axis();
        let index = layer.start[wall.axis()];
        let (image, _) = mirror(index, level.lattice.axes[axis].cells, level.lattice.centering);
        shift(&layer, block, from_fn(|a| if a == axis { image - index } else { 0 }));
    }
    for (home, points, by) in level.homes(&block.stored.intersect(reach_box)) {
        if by != [0; 3] || home.first != block.first {
            shift(&points, home, by);
        }
    }
}

/// The share of a fine point's charge that goes to a coarse one, along an axis.
fn share(coarse: &Lattice, a: usize, ratio: i64, [from, to]: [i64; 2]) -> f64 {
    let cell = from.div_euclid(ratio);
    let axis = &coarse.axes[a];
    if coarse.centering == Centering::Cell || from == cell * ratio {
        return f64::from(cell == to);
    }
    let part = |at: i64| at as f64 / ratio as f64;
    let own = part(from - cell * ratio);
    let mut high = part(from - cell * ratio);
    if axis.is_radial {
        // Bent so that the outer node gets the volume of its half of the cell.
        let between = |from: f64, to: f64| measure(axis, cell as f64 + from.max(0.0), cell as f64 + to.min(1.0));
        let sum = |weight: fn(f64) -> f64| {
            (0..=ratio)
                .map(|at| weight(part(at)) * between(part(at) - part(1) / 2.0, part(at) + part(1) / 2.0))
                .sum::<f64>()
        };
        high += own * (1.0 - own) * (between(0.5, 1.0) - sum(|x| x)) / sum(|x| x * (1.0 - x));
    }
    f64::from(to == cell) * (1.0 - high) + f64::from(to == cell + 1) * high
}

/// Adds the charges of a level to those of the level below.
fn restrict(team: &Team, fine: &Blocks, coarse: &Blocks, reach_box: &IndexBox, array: &mut [f64]) {
    let ratios = fine.lattice.ratios_to(&coarse.lattice);
    let all = array.as_mut_ptr();
    for (block, from) in fine.blocks.iter().map(|block| (block, block.points.intersect(reach_box))) {
        let under = coarse.lattice.points_of(&from.coarsen(ratios[0], fine.lattice.dim));
        for (home, points, shift) in coarse.homes(&under).into_iter().filter(|_| !from.is_empty()) {
            let taps = from_fn(|a| {
                Taps::new(points.start[a]..points.end[a], |to| {
                    let sources = from.start[a].max((to - 1) * ratios[a])..from.end[a].min((to + 1) * ratios[a]);
                    sources.map(move |at| (at, share(&coarse.lattice, a, ratios[a], [at, to])))
                })
            });
            // SAFETY: the points are within their blocks, which are on two levels.
            unsafe { remap(team, block.array(all, [0; 3]), &taps, home.array(all, shift), &points, true) };
        }
    }
}

/// What a point stands for along an axis.
fn width(locator: &Locator, lattice: &Lattice, a: usize, index: i64) -> f64 {
    let axis = &lattice.axes[a];
    let middle = index as f64 + lattice.point_offset(a);
    let [low, high] = [0, 1].map(|side| axis.periodic || locator.is_open[2 * a + side]);
    let from = middle - 0.5;
    let to = middle + 0.5;
    measure(axis, if low { from } else { from.max(0.0) }, if high { to } else { to.min(axis.cells as f64) })
}

/// Adds the density on a block to the host's arrays, and clears it.
///
/// # Safety
/// The views are the mesh's patches, and may be written.
unsafe fn flush(
    team: &Team,
    locator: &Locator,
    (level, block): (&Blocks, &Block),
    reach_box: &IndexBox,
    (array, factor): (&mut [f64], f64),
    views: &[View],
) {
    let points = block.points.intersect(reach_box);
    let array = Shared::new(array);
    let inverse: [Vec<f64>; 3] =
        from_fn(|a| (points.start[a]..points.end[a]).map(|at| 1.0 / width(locator, &level.lattice, a, at)).collect());
    for_slabs(team, &points, |slab| {
        // Copies of a node may share their memory, so all are read before any is written.
        let mut totals = vec![0.0; slab.volume() as usize];
        let place = |[i, j, k]: Point| {
            (i - slab.start[0] + slab.len(0) * (j - slab.start[1] + slab.len(1) * (k - slab.start[2]))) as usize
        };
        let for_copies =
            |visit: &mut dyn FnMut(usize, usize, *mut f64, isize)| {
                for piece in &block.pieces {
                    let host = Array::of_view(&views[piece.patch], piece.origin);
                    piece.points.intersect(slab).rows().for_each(|row| {
                        visit(place(row.first()), row.len(), host.address(row.first()), host.strides[0])
                    });
                }
            };
        for_copies(&mut |first, len, host, stride| {
            for (total, at) in totals[first..first + len].iter_mut().zip(0..) {
                // SAFETY: a piece lies within its patch.
                *total = unsafe { *host.offset(at * stride) };
            }
        });
        for row in slab.rows() {
            let across = factor
                * inverse[1][(row.j - points.start[1]) as usize]
                * inverse[2][(row.k - points.start[2]) as usize];
            // SAFETY: the row is within the block, and this task's alone.
            let charges = unsafe { array.slice_mut(block.slot(row.first()), row.len()) };
            for ((total, charge), along) in totals[place(row.first())..].iter_mut().zip(charges).zip(&inverse[0]) {
                *total += std::mem::take(charge) * (along * across);
            }
        }
        for_copies(&mut |first, len, host, stride| {
            // SAFETY: a piece lies within its patch, and the slab is this task's alone.
            totals[first..first + len]
                .iter()
                .zip(0..)
                .for_each(|(&total, at)| unsafe { *host.offset(at * stride) = total });
        });
    });
}

impl Interface {
    fn new(locator: &Locator, coarse: &Blocks, fine: &Blocks) -> Self {
        let lattice = &fine.lattice;
        let ratios = fine.lattice.ratios_to(&coarse.lattice);
        let nodes = fine.round(&fine.cells).points_of(lattice).intersect(&fine.cells.points_of(lattice));
        let mut own = Self::default();
        let mut numbers = FxHashMap::<usize, u32>::default();
        for node in nodes.points() {
            let [volume, whole] = volumes(locator, fine, node, mark::OWN | mark::COVERED);
            let parents = IndexBox::from_ranges(|a| (node[a] / ratios[a], (node[a] + 2 * ratios[a] - 1) / ratios[a]));
            for parent in parents.points() {
                let weight: f64 = (0..3).map(|a| share(&coarse.lattice, a, ratios[a], [node[a], parent[a]])).product();
                let parent = coarse.lattice.wrap(parent);
                let slot = coarse.home(parent).slot(parent);
                let number = *numbers.entry(slot).or_insert_with(|| {
                    let [covered, whole] = volumes(locator, coarse, parent, mark::COVERED);
                    own.coarse.push((slot, covered / whole, 0.0));
                    own.coarse.len() as u32 - 1
                });
                own.coarse[number as usize].2 += weight * volume;
                own.shares.push((own.fine.len() as u32, number, weight));
            }
            own.fine.push((fine.home(node).slot(node), whole, volume));
        }
        own
    }

    /// For each coarse node, what it will hold that does not come from within the fine level.
    fn charges(&self, array: &[f64]) -> Vec<f64> {
        let mut charges: Vec<f64> = self.coarse.iter().map(|node| array[node.0]).collect();
        for &(fine, coarse, share) in &self.shares {
            charges[coarse as usize] += share * array[self.fine[fine as usize].0];
        }
        charges
    }

    /// Gives the fine nodes what the covered part of each coarse node holds beyond the inner fine nodes.
    fn balance(&self, before: &[f64], array: &mut [f64]) {
        let density = |(&(slot, covered, volume), before): (&(usize, f64, f64), &f64)| {
            (before - (1.0 - covered) * array[slot]) / volume
        };
        let densities: Vec<f64> = self.coarse.iter().zip(before).map(density).collect();
        self.fine.iter().for_each(|node| array[node.0] = 0.0);
        for &(fine, coarse, share) in &self.shares {
            let (slot, volume, _) = self.fine[fine as usize];
            array[slot] += share * densities[coarse as usize] * volume;
        }
    }
}

/// The volume that a node stands for in the cells with some marks, and in all.
fn volumes(locator: &Locator, level: &Blocks, node: Point, marks: u16) -> [f64; 2] {
    let block = level.home(node);
    let lattice = &level.lattice;
    let halves: [[f64; 2]; 3] = from_fn(|a| {
        let half = |from: f64| measure(&lattice.axes[a], node[a] as f64 + from, node[a] as f64 + from + 0.5);
        if lattice.uses(a) { [half(0.0), half(-0.5)] } else { [1.0, 0.0] }
    });
    let marked = (0..1 << lattice.dim).filter_map(|side: usize| {
        let is_marked = locator.marks[block.slot(from_fn(|a| node[a] - (side >> a & 1) as i64))] & marks != 0;
        is_marked.then(|| (0..3).map(|a| halves[a][side >> a & 1]).product::<f64>())
    });
    [marked.sum(), (0..3).map(|a| width(locator, lattice, a, node[a])).product()]
}
