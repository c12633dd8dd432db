//! The coarse-fine interface: the values of the nodes on the edge of a level, by quadratic interpolation from the next
//! coarser multigrid level (McCorquodale et al. 2004, sections 2.4 and 3.2).
//!
//! A fine node that lies on a coarse one copies it. One in the middle of a coarse edge, between the coarse nodes 0 and
//! 1 of the line -1, 0, 1, 2, takes
//!
//! ```text
//! (phi[0] + phi[1]) / 2 - S / 8                                    (eq. 5)
//! ```
//!
//! where `S` is the second difference along the edge: the mean of `phi[-1] - 2 phi[0] + phi[1]` and
//! `phi[0] - 2 phi[1] + phi[2]` (eq. 6a), or the one of them that can be had (eqs 6b and 6c). An outer node cannot be
//! had if it is covered or behind a conductor. One on a wall counts, and beyond a Neumann wall its mirror image does.
//!
//! A fine node in the middle of a coarse face takes the mean of the four corners, less an eighth of the second
//! difference along each of the face's axes (eq. 8). Each of those is the mean over the face's two edges along that
//! axis.
//!
//! There are three exceptions. Where a conductor leaves too few nodes, the paper extrapolates from one side, at a lower
//! order. Here a quadratic is [fitted](super::fit) to the nodes and the surface that are in sight. It tends to the
//! conductor's potential, and keeps the order wherever those data determine a quadratic. Near a jump of the
//! permittivity, the corners are weighted by how well they conduct to the node. Where cells are wider than the Debye
//! length, a curve through the edge of a sheath would overshoot the plasma's potential, so no weight is negative.
//!
//! Set-up turns all this into an [`Interpolation`], which the outer pass and the V-cycle replay.

use super::fit::{Site, Surroundings, Wanted};
use super::interpolation::{Interpolation, InterpolationBuilder};
use crate::error::Result;
use crate::field::{ArrayLayout, Mask, Slot};
use crate::mesh::{Direction, Point, Region};
use crate::operator::FaceCoefficients;
use crate::problem::{BoundaryId, BoundaryValues, Datum, Problem, WallKind};
use crate::runtime::List;
use crate::surface::Cuts;

/// How the nodes on the interface of one level get their values. The coarsest level has none.
#[derive(Default)]
pub(super) struct CoarseFineInterface {
    /// Each with the number of the coarser multigrid level that it reads.
    pub interpolations: Vec<(usize, Interpolation)>,
    pub data: List<DataTerm>,
}

/// What the value of a wall or a conductor adds to a node of the interface.
#[derive(Clone, Copy)]
pub(super) struct DataTerm {
    pub slot: Slot,
    pub datum: Datum,
    pub weight: f64,
}

impl CoarseFineInterface {
    /// Every slot of a coarser level that is read, some many times.
    pub(super) fn slots_read_on(&self, level: usize) -> impl Iterator<Item = Slot> {
        self.interpolations.iter().filter(move |(from, _)| *from == level).flat_map(|(_, map)| map.sources())
    }
}

/// The coarse grids that an interface takes its values from.
pub(super) struct CoarseSide<'a> {
    pub problem: &'a Problem,
    /// The next coarser multigrid level.
    pub next_level: Surroundings<'a>,
    /// The next coarser level of the mesh. A fit falls back on it, since at a ratio of 4 or 8 the next multigrid level
    /// has no nodes on the far side of the interface.
    pub mesh_level: Surroundings<'a>,
    /// The cuts of the next multigrid level.
    pub cuts: &'a Cuts,
    /// `None` if the coefficients are constant.
    pub fine_and_coarse_coefficients: Option<(&'a FaceCoefficients, &'a FaceCoefficients)>,
    /// The nodes of the next multigrid level that are not covered.
    pub uncovered: Mask,
    /// The axes along which the edge of a sheath is a kink.
    pub has_sharp_sheaths: [bool; 3],
}

/// The value of one fine node, as a weighted sum.
#[derive(Default)]
struct Sum {
    nodes: Vec<(Slot, f64)>,
    data: Vec<BoundaryTerm>,
}

/// The value of a wall or a conductor at a position, and its weight.
struct BoundaryTerm {
    id: BoundaryId,
    position: [f64; 3],
    weight: f64,
}

impl Sum {
    fn clear(&mut self) {
        self.nodes.clear();
        self.data.clear();
    }

    fn add(&mut self, slot: Slot, weight: f64) {
        match self.nodes.iter_mut().find(|(other, _)| *other == slot) {
            Some((_, sum)) => *sum += weight,
            None => self.nodes.push((slot, weight)),
        }
    }
}

/// The coarse node one step beyond an end of an edge.
#[derive(Clone, Copy)]
enum Beyond {
    Node(Slot),
    /// The edge's other end, mirrored in a Neumann wall.
    Mirror(BoundaryId),
}

impl CoarseSide<'_> {
    /// The interface of a fine level with this layout and these cuts, given its `nodes`.
    pub(super) fn interpolate(
        &self,
        nodes: &Region,
        layout: &ArrayLayout,
        cuts: &Cuts,
        boundary_values: &mut BoundaryValues,
    ) -> Result<CoarseFineInterface> {
        let mut from_next_level = InterpolationBuilder::default();
        let mut from_mesh_level = InterpolationBuilder::default();
        let mut data = List::default();
        let mut sum = Sum::default();
        let ratios = layout.lattice.ratios_to(&self.next_level.layout.lattice);
        let near_jumps =
            |coefficients: &FaceCoefficients, reach| coefficients.rough.grow(coefficients.lattice(), reach);
        let near_jumps =
            self.fine_and_coarse_coefficients.map(|(fine, coarse)| [near_jumps(fine, 2), near_jumps(coarse, 1)]);
        for run in nodes.runs() {
            for (node, slot) in run.points().zip(layout.slot(run.first())..) {
                sum.clear();
                let mut rows = &mut from_next_level;
                let mut to_corners = Direction::all().filter(|way| is_midway(node, ratios, way.axis()));
                let is_blocked = cuts.at(node).is_some_and(|arms| to_corners.any(|way| arms.cut(way).is_some()));
                if is_blocked || self.quadratic(node, ratios, &mut sum).is_none() {
                    let mut fit = self.next_level.fit(node, &layout.lattice, Wanted::Value)?;
                    let mut coarse = &self.next_level;
                    if !fit.is_exact {
                        coarse = &self.mesh_level;
                        rows = &mut from_mesh_level;
                        fit = coarse.fit(node, &layout.lattice, Wanted::Value)?;
                    }
                    sum.clear();
                    if self.has_sharp_sheaths.contains(&true) {
                        fit.terms.retain(|term| term.1 > 0.0);
                        let total: f64 = fit.terms.iter().map(|term| term.1).sum();
                        fit.terms.iter_mut().for_each(|term| term.1 /= total);
                    }
                    for (site, weight) in fit.terms {
                        match site {
                            Site::Node(at) => sum.add(coarse.layout.slot(at), weight),
                            Site::Surface { conductor, position } => {
                                sum.data.push(BoundaryTerm { id: BoundaryId::conductor(conductor), position, weight })
                            }
                        }
                    }
                } else if let Some([fine, coarse]) = &near_jumps
                    && (fine.contains(node) || coarse.contains([0, 1, 2].map(|axis| node[axis] / ratios[axis])))
                {
                    self.across_jump(node, &mut sum);
                }
                for &BoundaryTerm { id, position, weight } in &sum.data {
                    data.push(DataTerm { slot, datum: boundary_values.at(id, position), weight });
                }
                rows.push(slot, &sum.nodes);
            }
        }
        let interpolations = vec![
            (self.next_level.number, from_next_level.finish()),
            (self.mesh_level.number, from_mesh_level.finish()),
        ];
        Ok(CoarseFineInterface { interpolations, data })
    }

    /// Sets the sum to the corners of the node's coarse edge or face, weighted by how well they conduct to it.
    fn across_jump(&self, node: Point, sum: &mut Sum) {
        let Some((fine, coarse)) = self.fine_and_coarse_coefficients else { return };
        sum.clear();
        for corner in fine.parent_weights(node, coarse.lattice(), [false; 6]) {
            sum.nodes.push((self.next_level.layout.slot(coarse.lattice().wrap(corner.parent)), corner.weight));
        }
    }

    /// Adds the paper's formula for a node. It fails if a corner cannot be reached, or an edge has no second
    /// difference.
    fn quadratic(&self, node: Point, ratios: Point, sum: &mut Sum) -> Option<()> {
        let lattice = &self.next_level.layout.lattice;
        let corner = [0, 1, 2].map(|axis| node[axis] / ratios[axis]);
        let mut midway = (0..3).filter(|&axis| is_midway(node, ratios, axis)).map(|axis| Direction::along(axis)[1]);
        match (midway.next(), midway.next()) {
            // On a coarse node.
            (None, _) => (!self.cuts.solid.contains(corner)).then(|| sum.add(self.next_level.layout.slot(corner), 1.0)),
            // In the middle of an edge.
            (Some(along), None) => self.edge(corner, along, 0.5, 1.0, sum),
            // In the middle of a face. Each corner ends two of its four edges, and gets 1/8 from each.
            (Some(first), Some(second)) => {
                [(first, second), (second, first)].into_iter().try_for_each(|(along, across)| {
                    self.edge(corner, along, 0.125, 0.5, sum)?;
                    self.edge(lattice.neighbour(corner, across), along, 0.125, 0.5, sum)
                })
            }
        }
    }

    /// Adds `end_weight * (phi[0] + phi[1]) - curvature_weight * S / 8` for the edge that runs `up` from the node
    /// `low`.
    fn edge(&self, low: Point, up: Direction, end_weight: f64, curvature_weight: f64, sum: &mut Sum) -> Option<()> {
        if self.cuts.solid.contains(low) || self.cuts.cut(low, up).is_some() {
            return None;
        }
        let layout = self.next_level.layout;
        let ends = [low, layout.lattice.neighbour(low, up)];
        let outward = [up.opposite(), up];
        let slots = ends.map(|end| layout.slot(end));
        let beyond = [0, 1].map(|side| self.beyond(ends[side], outward[side]));
        slots.iter().for_each(|&slot| sum.add(slot, end_weight));

        if self.has_sharp_sheaths[up.axis()] {
            return Some(());
        }

        // S is the mean of the second differences about those ends that have a node beyond them.
        let count = beyond.iter().flatten().count();
        let weight = -curvature_weight / (8 * count.max(1)) as f64;
        for side in 0..2 {
            let Some(beyond) = beyond[side] else { continue };
            sum.add(slots[side], -2.0 * weight);
            sum.add(slots[1 - side], weight);
            match beyond {
                Beyond::Node(slot) => sum.add(slot, weight),
                // The potential one step beyond the wall is that of its image plus  2 h dphi/dn.
                Beyond::Mirror(id) => {
                    sum.add(slots[1 - side], weight);
                    let position = layout.lattice.position(ends[side]);
                    sum.data.push(BoundaryTerm {
                        id,
                        position,
                        weight: 2.0 * layout.lattice.axes[up.axis()].spacing() * weight,
                    });
                }
            }
        }
        (count > 0).then_some(())
    }

    fn beyond(&self, end: Point, direction: Direction) -> Option<Beyond> {
        let layout = self.next_level.layout;
        if end[direction.axis()] == layout.lattice.wall_index(direction)
            && let Some(wall) = self.problem.wall(&layout.lattice, direction)
        {
            return (wall.kind == WallKind::Neumann).then_some(Beyond::Mirror(wall.id));
        }
        let (_, slot) = layout.find(layout.lattice.neighbour(end, direction))?;
        (self.uncovered.contains(slot) && self.cuts.cut(end, direction).is_none()).then_some(Beyond::Node(slot))
    }
}

/// Whether a fine node lies midway between two coarse ones along an axis. Each ratio is 1 or 2.
fn is_midway(node: Point, ratios: Point, axis: usize) -> bool {
    ratios[axis] == 2 && node[axis] & 1 == 1
}
