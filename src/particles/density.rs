//! From charges on the points of each level to the density that a solver reads.
//!
//! Walls mirror what lies beyond them. Each level hands all its charge down, so covered points hold it too, and level 0
//! alone adds up to the total. On a node mesh that also gives the coarse nodes of an interface the source that keeps
//! Gauss's law. No equation reads the fine nodes there, and they take the values that make the integral exact.
//! For a one-way solve, each level has had all its particles already.

use std::array::from_fn;

use rustc_hash::FxHashMap;

use super::Locator;
use super::blocks::{Block, Blocks, Home, mirror};
use super::locator::mark;
use crate::error::Result;
use crate::field::{AxisWeights, Update, ViewMut, for_slabs, transfer};
use crate::mesh::{Axis, Bounds, Centering, IndexBox, Lattice, Point};
use crate::runtime::{Buffer, List, Team};

#[derive(Default)]
pub(crate) struct Charges {
    /// Arrays of all slots, which are zero between calls.
    spare: Vec<Buffer<f64>>,
    /// For each level above the first of a node mesh; made when first needed.
    interfaces: Vec<Interface>,
}

/// The nodes on the edge of a level, and the coarse nodes that they are restricted to.
#[derive(Default)]
struct Interface {
    coarse: List<CoarseNode>,
    fine: List<FineNode>,
    links: List<Link>,
}

struct CoarseNode {
    slot: usize,
    /// The fraction of its volume that the fine level covers.
    covered: f64,
    /// The volume of the fine nodes that it stands for.
    fine_volume: f64,
}

struct FineNode {
    slot: usize,
    volume: f64,
    /// The part of its volume that is on its level.
    volume_on_level: f64,
}

/// The fraction of a fine node's charge that goes to a coarse one. Each is given by its number.
struct Link {
    fine: usize,
    coarse: usize,
    weight: f64,
}

/// The length, or about an axis the area, between two positions in cells.
pub(crate) fn measure(axis: &Axis, from: f64, to: f64) -> f64 {
    let radial_metric = if axis.is_radial { std::f64::consts::TAU * axis.coordinate(0.5 * (from + to)) } else { 1.0 };
    radial_metric * (to - from) * axis.spacing()
}

impl Charges {
    /// A given number of arrays of zeros.
    pub(crate) fn take(&mut self, locator: &Locator, count: usize) -> Result<Vec<Buffer<f64>>> {
        (0..count).map(|_| self.spare.pop().map_or_else(|| Buffer::zeroed(locator.len), Ok)).collect()
    }

    /// Adds `factor` times the density of the arrays' charges, which lie within an extent, to a field, and takes them
    /// back.
    pub(crate) fn add_to(
        &mut self,
        team: &Team,
        locator: &Locator,
        mut arrays: Vec<Buffer<f64>>,
        extent: &Bounds,
        factor: f64,
        views: &[ViewMut],
    ) -> Result<()> {
        let levels = &locator.levels;
        if locator.mesh.centering() == Centering::Node && self.interfaces.is_empty() {
            self.interfaces =
                team.each(levels.len() - 1, |below| Interface::new(locator, &levels[below], &levels[below + 1]));
        }
        let [sum, others @ ..] = &mut arrays[..] else { return Ok(()) };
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
                for node in interface.iter().flat_map(|interface| &interface.fine) {
                    sum[node.slot] *= node.volume / node.volume_on_level;
                }
                continue;
            }
            let before = interface.map(|interface| interface.charges(sum));
            restrict(team, fine, coarse, &locator.reach_box(fine, extent), sum)?;
            interface.zip(before).inspect(|(interface, before)| interface.balance(before, sum));
        }
        for level in levels {
            let reach_box = locator.reach_box(level, extent);
            for block in &level.blocks {
                let points = block.points.intersect(&reach_box);
                let inverse_width = |a: usize, at: i64| 1.0 / width(locator, &level.lattice, a, at);
                let inverse_widths =
                    from_fn(|a| (points.start[a]..points.end[a]).map(|at| inverse_width(a, at)).collect());
                flush(team, block, &points, &inverse_widths, factor, sum, views);
            }
        }
        self.spare.extend(arrays);
        Ok(())
    }
}

/// Moves the other threads' charges into the sum.
fn add_parts(team: &Team, block: &Block, reach_box: &IndexBox, sum: &mut [f64], others: &mut [Buffer<f64>]) {
    let points = block.stored.intersect(reach_box);
    for other in others {
        for_slabs(
            team,
            &points,
            [sum, other],
            1,
            |point| block.slot(point),
            |slab, mut arrays| {
                for row in slab.rows() {
                    let first = block.slot(row.first()) - block.slot(slab.start);
                    let [to, from] = arrays.each_mut().map(|array| &mut array[first..first + row.len()]);
                    to.iter_mut().zip(from).for_each(|(to, from)| *to += std::mem::take(from));
                }
            },
        );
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
    for Home { block: home, points, shift: by } in level.homes(&block.stored.intersect(reach_box)) {
        if by != [0; 3] || home.first != block.first {
            shift(&points, home, by);
        }
    }
}

/// The fraction of the charge of the fine point `from` that goes to the coarse point `to`, along an axis.
fn restriction_weight(coarse: &Lattice, a: usize, ratio: i64, from: i64, to: i64) -> f64 {
    let cell = from.div_euclid(ratio);
    let axis = &coarse.axes[a];
    if coarse.centering == Centering::Cell || from == cell * ratio {
        return f64::from(cell == to);
    }
    let part = |at: i64| at as f64 / ratio as f64;
    let position = part(from - cell * ratio);
    let mut high = position;
    if axis.is_radial {
        // Bent so that the outer node gets the volume of its half of the cell.
        let between = |from: f64, to: f64| measure(axis, cell as f64 + from.max(0.0), cell as f64 + to.min(1.0));
        let sum = |weight: fn(f64) -> f64| {
            (0..=ratio)
                .map(|at| weight(part(at)) * between(part(at) - part(1) / 2.0, part(at) + part(1) / 2.0))
                .sum::<f64>()
        };
        high += position * (1.0 - position) * (between(0.5, 1.0) - sum(|x| x)) / sum(|x| x * (1.0 - x));
    }
    f64::from(to == cell) * (1.0 - high) + f64::from(to == cell + 1) * high
}

/// Adds the charges of a level to those of the next coarser one.
fn restrict(team: &Team, fine: &Blocks, coarse: &Blocks, reach_box: &IndexBox, array: &mut [f64]) -> Result<()> {
    let ratios = fine.lattice.ratios_to(&coarse.lattice);
    let first_fine = fine.blocks[0].first;
    let (coarser_levels, finer_levels) = array.split_at_mut(first_fine);
    for block in &fine.blocks {
        let from = block.points.intersect(reach_box);
        let under = coarse.lattice.points_of(&from.coarsen(ratios[0], fine.lattice.dim));
        for home in coarse.homes(&under).filter(|_| !from.is_empty()) {
            let weights = from_fn(|a| {
                AxisWeights::from_terms(home.points.start[a]..home.points.end[a], |to| {
                    let sources = from.start[a].max((to - 1) * ratios[a])..from.end[a].min((to + 1) * ratios[a]);
                    sources.map(move |at| (at, restriction_weight(&coarse.lattice, a, ratios[a], at, to)))
                })
            });
            transfer(
                team,
                block.view(finer_levels, first_fine),
                &weights,
                &home.view_mut(coarser_levels),
                Update::Add,
            )?;
        }
    }
    Ok(())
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

/// Adds `factor` times the density at some points of a block to the host's arrays, and clears their charges. Each axis
/// has the inverse of each point's [`width`].
fn flush(
    team: &Team,
    block: &Block,
    points: &IndexBox,
    inverse_widths: &[Vec<f64>; 3],
    factor: f64,
    array: &mut [f64],
    views: &[ViewMut],
) {
    for_slabs(
        team,
        points,
        [array],
        1,
        |point| block.slot(point),
        |slab, [charges]| {
            // Copies of a node may share their memory, so all are read before any is written.
            let mut totals = vec![0.0; slab.volume() as usize];
            let place = |[i, j, _]: Point| (i - slab.start[0] + slab.len(0) * (j - slab.start[1])) as usize;
            block.patches.write_rows(views, slab, |first, host| {
                totals[place(first)..].iter_mut().zip(host.iter()).for_each(|(total, value)| *total = value);
            });
            for row in slab.rows() {
                let across = factor
                    * inverse_widths[1][(row.j - points.start[1]) as usize]
                    * inverse_widths[2][(row.k - points.start[2]) as usize];
                let charges = &mut charges[block.slot(row.first()) - block.slot(slab.start)..][..row.len()];
                for ((total, charge), along) in
                    totals[place(row.first())..].iter_mut().zip(charges).zip(&inverse_widths[0])
                {
                    *total += std::mem::take(charge) * (along * across);
                }
            }
            block.patches.write_rows(views, slab, |first, host| {
                host.write(0, totals[place(first)..][..host.len()].iter().copied())
            });
        },
    );
}

impl Interface {
    fn new(locator: &Locator, coarse: &Blocks, fine: &Blocks) -> Self {
        let lattice = &fine.lattice;
        let ratios = fine.lattice.ratios_to(&coarse.lattice);
        let nodes = fine.round(&fine.cells).points_of(lattice).intersect(&fine.cells.points_of(lattice));
        let mut interface = Self::default();
        let mut numbers = FxHashMap::<usize, usize>::default();
        for node in nodes.points() {
            let [volume_on_level, volume] = volumes(locator, fine, node, mark::VALID | mark::COVERED);
            let parents = IndexBox::from_ranges(|a| (node[a] / ratios[a], (node[a] + 2 * ratios[a] - 1) / ratios[a]));
            for parent in parents.points() {
                let weight: f64 =
                    (0..3).map(|a| restriction_weight(&coarse.lattice, a, ratios[a], node[a], parent[a])).product();
                let parent = coarse.lattice.wrap(parent);
                let slot = coarse.home(parent).slot(parent);
                let number = *numbers.entry(slot).or_insert_with(|| {
                    let [covered, whole] = volumes(locator, coarse, parent, mark::COVERED);
                    interface.coarse.push(CoarseNode { slot, covered: covered / whole, fine_volume: 0.0 });
                    interface.coarse.len() - 1
                });
                interface.coarse[number].fine_volume += weight * volume_on_level;
                interface.links.push(Link { fine: interface.fine.len(), coarse: number, weight });
            }
            interface.fine.push(FineNode { slot: fine.home(node).slot(node), volume, volume_on_level });
        }
        interface
    }

    /// For each coarse node, what it will hold that does not come from within the fine level.
    fn charges(&self, array: &[f64]) -> Vec<f64> {
        let mut charges: Vec<f64> = self.coarse.iter().map(|node| array[node.slot]).collect();
        for link in &self.links {
            charges[link.coarse] += link.weight * array[self.fine[link.fine].slot];
        }
        charges
    }

    /// Gives the fine nodes what the covered part of each coarse node holds beyond the inner fine nodes.
    fn balance(&self, before: &[f64], array: &mut [f64]) {
        let density =
            |(node, before): (&CoarseNode, &f64)| (before - (1.0 - node.covered) * array[node.slot]) / node.fine_volume;
        let densities: Vec<f64> = self.coarse.iter().zip(before).map(density).collect();
        self.fine.iter().for_each(|node| array[node.slot] = 0.0);
        for link in &self.links {
            let node = &self.fine[link.fine];
            array[node.slot] += link.weight * densities[link.coarse] * node.volume;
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
