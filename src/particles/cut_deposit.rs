//! Deposits beside conductors.
//!
//! By reciprocity, the charge that a particle induces far away goes as a potential that is zero on the surface, taken
//! at the particle. So the nodes in the vacuum must get weights that interpolate such a potential, and the rest of the
//! charge belongs on the surface. That rest is put on nodes inside the conductor, where no equation reads it, but where
//! it counts in an integral and in the conductor's charge.
//!
//! A conductor that is thinner than a cell may have no node there. Then the surface is reached by extrapolation from
//! two nodes on the particle's side, whose charges have no field beyond the second.

use std::array::from_fn;

use rustc_hash::FxHashMap;

use super::blocks::Blocks;
use super::level_edge::ruyten_weight;
use super::locator::{Locator, Spot, mark};
use super::near_conductors::{corner_node, is_in_sight, marks_of, nearest_node, seen_corners};
use crate::error::Result;
use crate::mesh::{Direction, Lattice, Point, measure};
use crate::problem::CutStencil;
use crate::runtime::List;
use crate::surface::{CutArms, Cuts};

/// How far the search for the surface goes, in multiples of the way from a particle to the corners that it cannot see.
const REACH: f64 = 3.0;

/// The nodes of one level that have cut arms, and whose cells are all valid.
#[derive(Default)]
pub(super) struct CutNodes {
    nodes: List<CutNode>,
    numbers: FxHashMap<Point, u32>,
    /// Slots, each with a multiple of a node's charge that is added to it.
    moves: List<(usize, f64)>,
}

struct CutNode {
    slot: usize,
    /// Where its moves end.
    moves_end: u32,
    /// For its shortest arm, the cut fraction and the slot of the next node the other way, if that is in the vacuum.
    line: Option<(f64, usize)>,
}

impl CutNodes {
    pub(super) fn new(level: &Blocks, cuts: &Cuts, stencil: CutStencil, is_open: [bool; 6]) -> Self {
        let lattice = &level.lattice;
        let inner = level.valid.points_of(lattice).subtract(&level.round(&level.valid).points_of(lattice));
        let slot_of = |node: Point| level.home(node).slot(node);
        let volume_of = |node: Point| match cuts.at(node).filter(|_| inner.contains(node)) {
            Some(arms) if stencil == CutStencil::ShortleyWeller => volume_fraction(lattice, is_open, node, arms),
            _ => 1.0,
        };
        let mut all = Self::default();
        for (node, arms) in cuts.all() {
            if !arms.has_cuts() || !inner.contains(node) || cuts.solid.contains(node) {
                continue;
            }
            let cut_arms = Vec::from_iter(Direction::all().filter_map(|way| Some((way, arms.cut(way)?.fraction))));
            let behind = |way: Direction| {
                let is_wall = lattice.is_on_wall(node, way.opposite());
                (!is_wall && arms.cut(way.opposite()).is_none()).then(|| lattice.neighbour(node, way.opposite()))
            };

            // The node's equation gives it only a fraction of its cell, so it needs that much more density. The surplus
            // is taken from the surface, at each arm by what is cut off it.
            let volume = volume_of(node);
            let surplus = 1.0 / volume - 1.0;
            let cut_off: f64 = cut_arms.iter().map(|(_, fraction)| 1.0 - fraction).sum();
            for &(way, fraction) in cut_arms.iter().filter(|_| surplus != 0.0 && cut_off > 0.0) {
                let part = surplus * (1.0 - fraction) / cut_off;
                let end = lattice.neighbour(node, way);
                if cuts.solid.contains(end) {
                    all.moves.push((slot_of(node), part));
                    all.moves.push((slot_of(end), -part));
                } else if let Some(next) = behind(way) {
                    // Densities that the equations see as the charges  1 + f  and  -f,  scaled to add up to the part.
                    let weights = [(1.0 + fraction) / volume, -fraction / volume_of(next)];
                    let total = weights[0] + weights[1];
                    if total > 0.5 {
                        all.moves.push((slot_of(node), part * weights[1] / total));
                        all.moves.push((slot_of(next), -part * weights[1] / total));
                    }
                }
            }
            let lines = cut_arms.iter().filter_map(|&(way, fraction)| Some((fraction, slot_of(behind(way)?))));
            let line = lines.min_by(|a, b| a.0.total_cmp(&b.0));
            all.numbers.insert(node, all.nodes.len() as u32);
            all.nodes.push(CutNode { slot: slot_of(node), moves_end: all.moves.len() as u32, line });
        }
        all
    }

    /// Turns the charges that the equations are to see into those of whole cells, and keeps their sum.
    pub(super) fn match_cut_stencils(&self, array: &mut [f64]) {
        let charges = Vec::from_iter(self.nodes.iter().map(|node| array[node.slot]));
        let mut start = 0;
        for (node, charge) in self.nodes.iter().zip(charges) {
            let moves = &self.moves[start..node.moves_end as usize];
            start = node.moves_end as usize;
            if charge != 0.0 {
                moves.iter().for_each(|&(slot, factor)| array[slot] += factor * charge);
            }
        }
    }
}

/// The volume that Shortley and Weller's stencil gives a node, over that of an uncut one. On each axis it reaches to
/// the middles of the two arms.
fn volume_fraction(lattice: &Lattice, is_open: [bool; 6], node: Point, arms: &CutArms) -> f64 {
    let along = |axis: usize| {
        let is_wall = |way: Direction| lattice.is_on_wall(node, way) && !is_open[way.index()];
        let extent = |length: &dyn Fn(Direction) -> f64| {
            let [low, high] = Direction::along(axis).map(|way| if is_wall(way) { 0.0 } else { length(way) / 2.0 });
            measure(&lattice.axes[axis], node[axis] as f64 - low, node[axis] as f64 + high)
        };
        extent(&|way| arms.cut(way).map_or(1.0, |cut| cut.fraction)) / extent(&|_| 1.0)
    };
    lattice.used_axes().map(along).product::<f64>().max(LEAST_VOLUME)
}

/// A floor on a volume fraction, which keeps the density in a crack from swamping the digits of a sum.
const LEAST_VOLUME: f64 = 1e-3;

/// Adds a particle in the vacuum that is within two cells of a conductor. Its shape is of order 1 at most.
/// Returns false, and adds nothing, if it is in a crack that no node is near: the mesh takes that for a conductor.
pub(super) fn add(locator: &Locator, spot: &Spot, order: usize, charge: f64, array: &mut [f64]) -> Result<bool> {
    let lattice = &spot.level.lattice;
    let count = 1 << lattice.dim;
    let is_seen = seen_corners(locator, spot)?;
    let is_cut = is_seen[..count].contains(&false);
    let slot = |corner: usize| spot.block.slot(corner_node(spot, corner));

    let mut parts = spot.parts();
    if order == 0 && !is_cut {
        parts = parts.map(|part| (part + 0.5).floor());
    } else if let Some(radial) = lattice.radial_axis() {
        parts[radial] = ruyten_weight(&lattice.axes[radial], spot.cell[radial], parts[radial]);
    }
    let weights = corner_weights(lattice.dim, parts);
    let seen: f64 = (0..count).filter(|&corner| is_seen[corner]).map(|corner| weights[corner]).sum();
    let in_vacuum = match (is_cut, seen > 0.0) {
        (false, _) => 1.0,
        (true, true) => part_in_vacuum(locator, spot, &is_seen)?,
        (true, false) => 0.0,
    };
    for corner in (0..count).filter(|&corner| is_seen[corner] && seen > 0.0) {
        array[slot(corner)] += charge * in_vacuum * weights[corner] / seen;
    }
    if in_vacuum < 1.0 {
        return add_on_surface(locator, spot, &is_seen, &weights, charge * (1.0 - in_vacuum), array);
    }
    Ok(true)
}

/// The multilinear weights of the corners of a cell, at some fractions of the way across it.
fn corner_weights(dim: usize, parts: [f64; 3]) -> [f64; 8] {
    from_fn(|corner| (0..dim).map(|a| if corner >> a & 1 == 1 { parts[a] } else { 1.0 - parts[a] }).product())
}

/// The part of a particle's charge that goes to the corners that it sees.
///
/// Their weights interpolate at their centroid. Along the line from there through the particle, a potential falls to
/// zero at the surface. So the part is the particle's distance from the surface over the centroid's.
fn part_in_vacuum(locator: &Locator, spot: &Spot, is_seen: &[bool; 8]) -> Result<f64> {
    let lattice = &spot.level.lattice;
    let weights = corner_weights(lattice.dim, spot.parts());
    let seen_corners = || (0..1 << lattice.dim).filter(|&corner| is_seen[corner]);
    let seen: f64 = seen_corners().map(|corner| weights[corner]).sum();
    let Some(solids) = locator.solids.as_ref().filter(|_| seen < 1.0 - 1e-12) else { return Ok(1.0) };

    // In cells. The centroid of the hidden corners lies  seen / (1 - seen)  of these steps beyond the particle.
    let centroid =
        |axis: usize| seen_corners().map(|corner| weights[corner] * (corner >> axis & 1) as f64).sum::<f64>() / seen;
    let step: [f64; 3] = from_fn(|axis| if lattice.uses(axis) { spot.parts()[axis] - centroid(axis) } else { 0.0 });
    let steps = REACH * seen / (1.0 - seen);
    let end = from_fn(|axis| lattice.axes[axis].coordinate(spot.position[axis] + steps * step[axis]));
    let to_surface = solids.first_hit(spot.coordinates(), end)?.map(|(part, _)| part * steps);
    Ok(to_surface.map_or(1.0, |to_surface| to_surface / (1.0 + to_surface)))
}

/// Adds a charge that belongs on the surface beside a particle, and returns whether a node could take it.
fn add_on_surface(
    locator: &Locator,
    spot: &Spot,
    is_seen: &[bool; 8],
    weights: &[f64; 8],
    charge: f64,
    array: &mut [f64],
) -> Result<bool> {
    let lattice = &spot.level.lattice;
    let corners = || 0..1 << lattice.dim;
    let has = |node: Point, mark: u16| marks_of(locator, spot, node) & mark != 0;
    let slot = |corner: usize| spot.block.slot(corner_node(spot, corner));
    // The part of the charge for each corner, if any is wanted.
    let divided = |is_wanted: &dyn Fn(usize) -> bool| {
        let claims: [f64; 8] =
            from_fn(|at| if corners().contains(&at) && is_wanted(at) { weights[at] + 1e-12 } else { 0.0 });
        let total: f64 = claims.iter().sum();
        let wanted = corners().filter(move |&corner| claims[corner] > 0.0);
        (total > 0.0).then(|| wanted.map(move |corner| (corner, charge * claims[corner] / total)))
    };

    // Only the first layer of a conductor's nodes counts in its charge.
    let has_free_corner = corners().any(|corner| has(corner_node(spot, corner), mark::FREE));
    if let Some(parts) = divided(&|corner| has_free_corner && has(corner_node(spot, corner), mark::SOLID)) {
        parts.for_each(|(corner, part)| array[slot(corner)] += part);
        return Ok(true);
    }

    let cut_nodes = &locator.cut_nodes[spot.level.number];
    let line_from = |corner: usize| {
        let number = cut_nodes.numbers.get(&lattice.wrap(corner_node(spot, corner))).filter(|_| is_seen[corner])?;
        cut_nodes.nodes[*number as usize].line
    };
    if let Some(parts) = divided(&|corner| line_from(corner).is_some()).or_else(|| divided(&|corner| is_seen[corner])) {
        for (corner, part) in parts {
            let (fraction, next) = line_from(corner).unwrap_or((0.0, slot(corner)));
            array[slot(corner)] += (1.0 + fraction) * part;
            array[next] -= fraction * part;
        }
    } else {
        // The particle is in a pocket that the mesh does not resolve.
        let is_first_layer = |node: Point| {
            let beside = |way: Direction| from_fn(|axis| node[axis] + if axis == way.axis() { way.sign() } else { 0 });
            has(node, mark::SOLID) && Direction::all().any(|way| has(beside(way), mark::FREE))
        };
        let takes_it =
            |node: Point| Ok(is_first_layer(node) || (has(node, mark::FREE) && is_in_sight(locator, spot, node)?));
        let Some(node) = nearest_node(spot, takes_it)? else { return Ok(false) };
        array[spot.block.slot(node)] += charge;
    }
    Ok(true)
}
