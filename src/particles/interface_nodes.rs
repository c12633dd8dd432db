//! The density on the nodes of a coarse-fine interface.
//!
//! Of those nodes only the coarse ones have equations. Each takes the charge of the fine ones round it, and its density
//! is that charge over the volume that its equation gives it. No equation reads the fine ones, and they take the values
//! that make the integral of the density exact.

use std::array::from_fn;

use rustc_hash::FxHashMap;

use super::Locator;
use super::blocks::Blocks;
use super::density::width;
use super::locator::mark;
use crate::mesh::{IndexBox, Point, measure, restriction_weight};
use crate::runtime::List;

/// The nodes on the edge of a level, and the coarse nodes that they are restricted to.
#[derive(Default)]
pub(super) struct InterfaceNodes {
    coarse: List<CoarseNode>,
    fine: List<FineNode>,
    links: List<Link>,
}

struct CoarseNode {
    slot: usize,
    /// The volume that it stands for on its own level, and the fraction of that which the fine level covers.
    volume: f64,
    covered: f64,
    /// The volume of the fine nodes that it stands for.
    fine_volume: f64,
    /// On an open wall, the factor by which the fine nodes beyond the wall increase that. Else it is 1.
    with_outside: f64,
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

impl InterfaceNodes {
    pub(super) fn new(locator: &Locator, coarse: &Blocks, fine: &Blocks) -> Self {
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
                    let [covered, volume] = volumes(locator, coarse, parent, mark::COVERED);
                    let with_outside = (0..3).map(|a| with_outside(locator, coarse, fine, a, parent[a])).product();
                    interface.coarse.push(CoarseNode {
                        slot,
                        volume,
                        covered: covered / volume,
                        fine_volume: 0.0,
                        with_outside,
                    });
                    interface.coarse.len() - 1
                });
                interface.coarse[number].fine_volume += weight * volume_on_level;
                interface.links.push(Link { fine: interface.fine.len(), coarse: number, weight });
            }
            interface.fine.push(FineNode { slot: fine.home(node).slot(node), volume, volume_on_level });
        }
        interface
    }

    /// For each coarse node, its own charge and its share of the charge on the fine nodes of the interface.
    pub(super) fn charges(&self, array: &[f64]) -> Vec<f64> {
        let mut charges: Vec<f64> = self.coarse.iter().map(|node| array[node.slot]).collect();
        for link in &self.links {
            charges[link.coarse] += link.weight * array[self.fine[link.fine].slot];
        }
        charges
    }

    /// For the conservative interface, given the [`charges`](Self::charges). A coarse node's flux balance has the
    /// volume of its uncovered cells and of its share of the fine nodes. The density is linear between coarse nodes.
    pub(super) fn match_flux_balances(&self, charges: &[f64], array: &mut [f64]) {
        let mut densities = Vec::with_capacity(charges.len());
        for (node, charge) in self.coarse.iter().zip(charges) {
            let density = charge / ((1.0 - node.covered) * node.volume + node.fine_volume * node.with_outside);
            array[node.slot] = density * node.volume;
            densities.push(density * node.with_outside);
        }
        self.interpolate(&densities, array);
    }

    /// For the interpolated interface, given the [`charges`](Self::charges). A coarse node's equation has its whole
    /// volume, so it keeps all that restriction has given it. The fine nodes get what the covered part of it holds
    /// beyond the inner fine nodes.
    pub(super) fn match_coarse_equations(&self, charges: &[f64], array: &mut [f64]) {
        let density =
            |(node, charge): (&CoarseNode, &f64)| (charge - (1.0 - node.covered) * array[node.slot]) / node.fine_volume;
        let densities: Vec<f64> = self.coarse.iter().zip(charges).map(density).collect();
        self.interpolate(&densities, array);
    }

    /// For a one-way solve, in which a fine node has had only the particles on its level.
    pub(super) fn extend_to_whole_volumes(&self, array: &mut [f64]) {
        for node in &self.fine {
            array[node.slot] *= node.volume / node.volume_on_level;
        }
    }

    /// Gives the fine nodes the charges that stand for some densities on the coarse ones.
    fn interpolate(&self, densities: &[f64], array: &mut [f64]) {
        self.fine.iter().for_each(|node| array[node.slot] = 0.0);
        for link in &self.links {
            let node = &self.fine[link.fine];
            array[node.slot] += link.weight * densities[link.coarse] * node.volume;
        }
    }
}

/// Along an axis, the width that a coarse node on an open wall has, over that of its fine nodes within the domain.
fn with_outside(locator: &Locator, coarse: &Blocks, fine: &Blocks, axis: usize, index: i64) -> f64 {
    let cells = coarse.lattice.axes[axis].cells;
    let is_on_open_wall =
        (index == 0 && locator.is_open[2 * axis]) || (index == cells && locator.is_open[2 * axis + 1]);
    if !is_on_open_wall {
        return 1.0;
    }
    let ratio = fine.lattice.ratios_to(&coarse.lattice)[axis];
    let inside = (ratio * (index - 1)).max(0)..=(ratio * (index + 1)).min(ratio * cells);
    let share =
        |at: i64| restriction_weight(&coarse.lattice, axis, ratio, at, index) * width(locator, &fine.lattice, axis, at);
    width(locator, &coarse.lattice, axis, index) / inside.map(share).sum::<f64>()
}

/// The volume that a node stands for in the cells with some marks, and in all.
fn volumes(locator: &Locator, level: &Blocks, node: Point, marks: u16) -> [f64; 2] {
    let block = level.home(node);
    let lattice = &level.lattice;
    let halves: [[f64; 2]; 3] = from_fn(|a| {
        let half = |from: f64| measure(&lattice.axes[a], node[a] as f64 + from, node[a] as f64 + from + 0.5);
        if lattice.uses(a) { [half(0.0), half(-0.5)] } else { [1.0, 0.0] }
    });
    // A level that reaches an open wall continues beyond it.
    let cell = |a: usize, side: usize| match node[a] - (side >> a & 1) as i64 {
        -1 if locator.is_open[2 * a] => 0,
        index if index == lattice.axes[a].cells && locator.is_open[2 * a + 1] => index - 1,
        index => index,
    };
    let marked = (0..1 << lattice.dim).filter_map(|side: usize| {
        let is_marked = locator.marks[block.slot(from_fn(|a| cell(a, side)))] & marks != 0;
        is_marked.then(|| (0..3).map(|a| halves[a][side >> a & 1]).product::<f64>())
    });
    [marked.sum(), (0..3).map(|a| width(locator, lattice, a, node[a])).product()]
}
