//! From charges on the points of each level to the density that a solver reads.
//!
//! Walls mirror what lies beyond them. Each level hands all its charge down, so covered points hold it too. The nodes
//! on an interface then get the density that suits their equations ([`InterfaceNodes`]). For a one-way solve, each
//! level has had all its particles already.

use std::array::from_fn;

use super::Locator;
use super::blocks::{Block, Blocks, Home, mirror};
use super::interface_nodes::InterfaceNodes;
use crate::error::Result;
use crate::field::{AxisWeights, Update, ViewMut, for_slabs, transfer};
use crate::mesh::{Bounds, Centering, IndexBox, Lattice, Point, measure, restriction_weight};
use crate::runtime::{Buffer, Team};

#[derive(Default)]
pub(crate) struct Charges {
    /// Arrays of all slots, which are zero between calls.
    spare: Vec<Buffer<f64>>,
    /// For each level above the first of a node mesh; made when first needed.
    interfaces: Vec<InterfaceNodes>,
}

/// Where the charges in some arrays come from.
pub(crate) enum Origin {
    /// Particles within an extent, in cells of level 0. The arrays have their weights, as multiples of a charge.
    Particles { extent: Bounds, charge: f64 },
    /// A density on another mesh.
    Density,
}

impl Charges {
    /// A given number of arrays of zeros.
    pub(crate) fn take(&mut self, locator: &Locator, count: usize) -> Result<Vec<Buffer<f64>>> {
        (0..count).map(|_| self.spare.pop().map_or_else(|| Buffer::zeroed(locator.len), Ok)).collect()
    }

    /// Adds the density of the arrays' charges to a field, and takes the arrays back.
    pub(crate) fn add_to(
        &mut self,
        team: &Team,
        locator: &Locator,
        mut arrays: Vec<Buffer<f64>>,
        origin: Origin,
        views: &[ViewMut],
    ) -> Result<()> {
        let (extent, factor) = match &origin {
            Origin::Particles { extent, charge } => (extent, *charge),
            Origin::Density => (&Bounds::EVERYTHING, 1.0),
        };
        let levels = &locator.levels;
        if locator.mesh.centering() == Centering::Node && self.interfaces.is_empty() {
            self.interfaces =
                team.each(levels.len() - 1, |below| InterfaceNodes::new(locator, &levels[below], &levels[below + 1]));
        }
        let [sum, others @ ..] = &mut arrays[..] else { return Ok(()) };
        for level in levels {
            let reach_box = locator.reach_box(level, extent);
            level.blocks.iter().for_each(|block| add_parts(team, block, &reach_box, sum, others));
            level.blocks.iter().for_each(|block| fold_padding(level, block, &reach_box, sum));
        }
        if let Origin::Particles { .. } = origin {
            locator.cut_nodes.iter().for_each(|nodes| nodes.match_cut_stencils(sum));
        }
        if locator.is_one_way {
            self.interfaces.iter().for_each(|interface| interface.extend_to_whole_volumes(sum));
        } else {
            self.hand_down(team, locator, extent, sum)?;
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

    /// Adds the charges of each level to the next coarser one, finest first, and settles those on the interfaces.
    fn hand_down(&self, team: &Team, locator: &Locator, extent: &Bounds, array: &mut [f64]) -> Result<()> {
        let mut on_interfaces = Vec::new();
        for (below, pair) in locator.levels.windows(2).enumerate().rev() {
            let [coarse, fine] = pair else { unreachable!() };
            on_interfaces.extend(self.interfaces.get(below).map(|interface| (interface, interface.charges(array))));
            restrict(team, fine, coarse, &locator.reach_box(fine, extent), array)?;
        }
        for (interface, charges) in on_interfaces {
            if locator.has_conservative_interface {
                interface.match_flux_balances(&charges, array);
            } else {
                interface.match_coarse_equations(&charges, array);
            }
        }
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
pub(super) fn width(locator: &Locator, lattice: &Lattice, a: usize, index: i64) -> f64 {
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
