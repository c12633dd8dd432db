//! Sums over the surfaces of conductors: their charges, and what an integral along an axis misses at them.
//!
//! A conductor's charge is the flux out of the nodes next to it, less the space charge that those stand for. Beyond
//! them the equations conserve flux, so it is second order. Where a surface crosses the edge of a level, the two levels
//! share it by a weight that is linear over a coarse cell.

use std::array::from_fn;

use super::hierarchy::NodeHierarchy;
use super::level::{NodeLevel, last_mesh_level};
use super::stencil::{Equation, NodeKind, Stencils};
use crate::field::Slot;
use crate::mesh::{Direction, IndexBox, Lattice, Region};
use crate::problem::{BoundaryId, BoundaryValues, CutStencil, Datum, Problem};
use crate::runtime::List;
use crate::scheme::composite::Potential;

#[derive(Clone, Copy)]
enum Operand {
    Node(Slot),
    Surface(Datum),
}

/// The terms of one multigrid level.
#[derive(Default)]
pub(super) struct SurfaceSums {
    /// A conductor, a node, and the weight of the difference from that node to an operand.
    charges: List<(usize, Slot, Operand, f64)>,
    /// For each axis, nodes and the volume that each stands for beyond its own.
    volumes: [List<(Slot, f64)>; 3],
}

impl SurfaceSums {
    pub(super) fn plan(problem: &Problem, hierarchy: &mut NodeHierarchy) -> Vec<Self> {
        let levels = &hierarchy.levels;
        let boundary_values = &mut hierarchy.boundary_values;
        (0..levels.len())
            .map(|at| {
                if levels[at].storage.is_mesh_level {
                    Self::of_level(problem, levels, at, boundary_values)
                } else {
                    Self::default()
                }
            })
            .collect()
    }

    fn of_level(problem: &Problem, levels: &[NodeLevel], at: usize, boundary_values: &mut BoundaryValues) -> Self {
        let level = &levels[at];
        let mut sums = Self::default();
        let layout = level.layout();
        let lattice = &level.layout().lattice;
        let schemes = [CutStencil::Linear, problem.cut_stencil]
            .map(|kind| Stencils::new(problem, lattice, None).with_cut_stencil(kind));
        let inner = |coarse: usize| {
            let level_layout = &levels[coarse].level_layout;
            let finer = &levels.get(coarse + 1)?.level_layout;
            Some((level_layout.lattice, level_layout.inner_points(finer)))
        };
        let below = last_mesh_level(&levels[..at]).and_then(|below| inner(below.level_layout.number));
        let above = inner(at);
        let part = |position: [f64; 3]| {
            below.as_ref().map_or(1.0, |inner| within(inner, position))
                * (1.0 - above.as_ref().map_or(0.0, |inner| within(inner, position)))
        };
        let free = level.nodes.subtract(&level.cuts.solid);
        let free = level.level_layout.subdomain.as_ref().map(|subdomain| subdomain.owned(&free)).unwrap_or(free);
        for (node, arms) in level.cuts.all().filter(|(node, _)| free.contains(*node)) {
            let on_walls = from_fn(|way| {
                !lattice.axes[way / 2].periodic && node[way / 2] == [0, lattice.axes[way / 2].cells][way % 2]
            });
            let slot = layout.slot(node);
            let local = level.beside_cuts.get(&node).map(|local| (node, local));
            let [linear, actual] = schemes
                .each_ref()
                .map(|scheme| scheme.equation(NodeKind { on_walls, cuts: Some(arms), sink: 0.0, varying: local }));
            let volume = linear.stencil.volume * lattice.cell_volume();
            let conductance = |equation: &Equation| {
                volume * schemes[0].diagonal
                    / (equation.stencil.residual_scale * equation.stencil.volume * equation.stencil.transfer_weight)
            };
            let cuts = Vec::from_iter(Direction::all().filter_map(|way| {
                let cut = arms.cut(way)?;
                let mirrored = if on_walls[way.opposite().index()] { 2.0 } else { 1.0 };
                let position = lattice.position_beside(node, way, cut.fraction);
                Some((
                    way,
                    cut,
                    Operand::Surface(boundary_values.at(BoundaryId::conductor(cut.conductor), position)),
                    part(position),
                    mirrored,
                ))
            }));
            // A face along the grid is the same way off at every node. On any other, the nodes' volumes are right on
            // average.
            let is_flat = |way: Direction, fraction: f64| {
                let is_alike = |side| {
                    level
                        .cuts
                        .cut(lattice.neighbour(node, side), way)
                        .is_some_and(|cut| (cut.fraction - fraction).abs() < 1e-9)
                };
                lattice.used_axes().all(|axis| axis == way.axis() || Direction::along(axis).into_iter().any(is_alike))
            };
            let filled = 1.0
                + cuts
                    .iter()
                    .filter(|cut| is_flat(cut.0, cut.1.fraction))
                    .map(|cut| cut.4 * (cut.1.fraction - 0.5))
                    .sum::<f64>();
            let excess = |weights: fn(&Equation) -> [f64; 6], way: Direction| {
                filled * conductance(&actual) * weights(&actual)[way.index()]
                    - conductance(&linear) * weights(&linear)[way.index()]
            };
            for &(way, cut, surface, part, mirrored) in cuts.iter().filter(|cut| cut.3 > 0.0) {
                sums.volumes[way.axis()].push((slot, part * volume * mirrored * (cut.fraction - 0.5)));
                let mut add = |operand, weight: f64| sums.charges.push((cut.conductor, slot, operand, part * weight));
                add(surface, conductance(&linear) * linear.surfaces[way.index()]);
                if level.is_solved(node) {
                    cuts.iter().for_each(|other| {
                        add(other.2, excess(|equation| equation.surfaces, other.0) / cuts.len() as f64)
                    });
                    for way in Direction::all().filter(|way| linear.stencil.arms[way.index()] > 0.0) {
                        add(
                            Operand::Node(layout.slot(lattice.neighbour(node, way))),
                            excess(|equation| equation.stencil.arms, way) / cuts.len() as f64,
                        );
                    }
                }
            }
        }
        sums
    }

    /// Adds each conductor's charge over the permittivity.
    pub(super) fn add_charges(&self, boundary_values: &BoundaryValues, potential: &Potential, charges: &mut [f64]) {
        for &(conductor, slot, operand, weight) in &self.charges {
            let value = match operand {
                Operand::Node(slot) => potential.values[slot as usize],
                Operand::Surface(datum) => boundary_values.value(datum, 0),
            };
            charges[conductor] += weight * (value - potential.values[slot as usize]);
        }
    }

    /// What the trapezoidal rule lacks, for lines along an axis that end on the surfaces.
    pub(super) fn remainder(&self, axis: usize, potential: &Potential) -> f64 {
        self.volumes[axis].iter().map(|&(slot, volume)| volume * potential.values[slot as usize]).sum()
    }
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
