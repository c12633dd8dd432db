//! Values on the interface of a multigrid level, from the multigrid level below (McCorquodale et al. 2004, sections 2.4 and 3.2).
//!
//! A node that coincides with a coarse one copies it. One in the middle of a coarse edge or face takes the mean of
//! its corners, less an eighth of the second differences along each of the edge's or face's axes (eqs 5 and 8). A second difference
//! uses the next coarse node on both sides if it can (eq. 6a), else on one (6b, 6c). That node must be reachable and
//! not covered; one on a wall counts, and beyond a Neumann wall its mirror image does.
//!
//! Where a conductor leaves too few reachable nodes, the paper extrapolates from one side, at an order that drops with
//! their number. Here the surface's own potential completes the data (see [`fit`](super::fit)), which keeps the
//! interpolation quadratic and makes it tend to the conductor's potential. Near a jump of the permittivity the
//! corners are weighted by how well they conduct to the node.

use super::fit::{Site, Surroundings, Wanted};
use super::interpolation::{Interpolation, InterpolationBuilder};
use crate::error::Result;
use crate::field::{ArrayLayout, Mask, Slot};
use crate::mesh::{Direction, Point, Region};
use crate::operator::FaceCoefficients;
use crate::problem::{BoundaryId, BoundaryValues, Datum, Problem, WallKind};
use crate::surface::Cuts;

/// What boundary data add to a node of the interface.
#[derive(Clone, Copy)]
pub(super) struct DataTerm {
    pub slot: Slot,
    pub datum: Datum,
    pub weight: f64,
}

/// The multigrid level that the values come from.
pub(super) struct Parent<'a> {
    pub problem: &'a Problem,
    pub mg_level: Surroundings<'a>,
    /// The level below. A fit falls back on it, since a multigrid level between two levels has no
    /// nodes on the far side of the interface.
    pub level: Surroundings<'a>,
    pub cuts: &'a Cuts,
    /// The finer multigrid level's medium and this one's.
    pub media: Option<(&'a FaceCoefficients, &'a FaceCoefficients)>,
    /// Its nodes that are not covered.
    pub usable: Mask,
}

/// A weighted sum of coarse nodes and of walls' outward derivatives at coarse nodes.
#[derive(Default)]
struct Sum {
    nodes: Vec<(Slot, f64)>,
    fluxes: Vec<(BoundaryId, Point, f64)>,
}

impl Sum {
    fn add(&mut self, slot: Slot, weight: f64) {
        match self.nodes.iter_mut().find(|term| term.0 == slot) {
            Some(term) => term.1 += weight,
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

impl Parent<'_> {
    /// The interpolation to the `interface` nodes of a multigrid level with this layout and these cuts: the rows that read this
    /// multigrid level, those that read the level below, and the data.
    pub(super) fn interpolate(
        &self,
        interface: &Region,
        layout: &ArrayLayout,
        cuts: &Cuts,
        boundary_values: &mut BoundaryValues,
    ) -> Result<([Interpolation; 2], Vec<DataTerm>)> {
        let mut rows = <[InterpolationBuilder; 2]>::default();
        let mut data = Vec::new();
        let mut sum = Sum::default();
        let ratios = layout.lattice.ratios_to(&self.mg_level.layout.lattice);
        let rough = self.media.map(|(fine, own)| {
            [(fine, 2), (own, 1)].map(|(coefficients, reach)| coefficients.rough.grow(coefficients.lattice(), reach))
        });
        for run in interface.runs() {
            for (node, slot) in run.points().zip(layout.slot(run.first())..) {
                sum.nodes.clear();
                sum.fluxes.clear();
                let odd = |direction: &Direction| node[direction.axis()] & (ratios[direction.axis()] - 1) == 1;
                let blocked =
                    cuts.at(node).is_some_and(|arms| Direction::all().filter(odd).any(|way| arms.cut(way).is_some()));
                if !blocked && self.by_the_paper(node, ratios, &mut sum).is_some() {
                    let corner = [0, 1, 2].map(|axis| node[axis] / ratios[axis]);
                    let is_rough =
                        rough.as_ref().is_some_and(|[fine, own]| fine.contains(node) || own.contains(corner));
                    if let Some((fine, own)) = self.media.filter(|_| is_rough) {
                        let shares = fine.shares(node, own.lattice(), [false; 6]).into_iter();
                        let slot = |parent| self.mg_level.layout.slot(own.lattice().wrap(parent));
                        sum = Sum {
                            nodes: shares.map(|(at, [_, weight])| (slot(at), weight)).collect(),
                            fluxes: Vec::new(),
                        };
                    }
                    for &(wall, at, weight) in &sum.fluxes {
                        data.push(DataTerm {
                            slot,
                            datum: boundary_values.at(wall, self.mg_level.layout.lattice.position(at)),
                            weight,
                        });
                    }
                    rows[0].push(slot, &sum.nodes);
                } else {
                    sum.nodes.clear();
                    let mut from = 0;
                    let mut fit = self.mg_level.fit(node, &layout.lattice, Wanted::Value)?;
                    if !fit.is_exact {
                        from = 1;
                        fit = self.level.fit(node, &layout.lattice, Wanted::Value)?;
                    }
                    for (site, weight) in fit.terms {
                        match site {
                            Site::Node(at) => sum.add([&self.mg_level, &self.level][from].layout.slot(at), weight),
                            Site::Surface { conductor, position } => data.push(DataTerm {
                                slot,
                                datum: boundary_values.at(BoundaryId::conductor(conductor), position),
                                weight,
                            }),
                        }
                    }
                    rows[from].push(slot, &sum.nodes);
                }
            }
        }
        Ok((rows.map(InterpolationBuilder::finish), data))
    }

    /// Fails if a corner cannot be reached, or an edge has no second difference.
    fn by_the_paper(&self, node: Point, ratios: Point, sum: &mut Sum) -> Option<()> {
        let lattice = &self.mg_level.layout.lattice;
        let corner = [0, 1, 2].map(|axis| node[axis] >> (ratios[axis] - 1));
        let mut odd = (0..3).filter(|&axis| node[axis] & (ratios[axis] - 1) == 1).map(|axis| Direction::along(axis)[1]);
        match (odd.next(), odd.next()) {
            (None, _) => (!self.cuts.solid.contains(corner)).then(|| sum.add(self.mg_level.layout.slot(corner), 1.0)),
            (Some(along), None) => self.edge(corner, along, 0.5, 1.0, sum),
            (Some(first), Some(second)) => {
                [(first, second), (second, first)].into_iter().try_for_each(|(along, across)| {
                    self.edge(corner, along, 0.125, 0.5, sum)?;
                    self.edge(lattice.neighbour(corner, across), along, 0.125, 0.5, sum)
                })
            }
        }
    }

    /// Adds `mean` times each end of the edge from `low`, and takes away `curvature / 8` of its second difference.
    fn edge(&self, low: Point, up: Direction, mean: f64, curvature: f64, sum: &mut Sum) -> Option<()> {
        let lattice = &self.mg_level.layout.lattice;
        let ends = [low, lattice.neighbour(low, up)];
        let ways = [up.opposite(), up];
        if self.cuts.solid.contains(low) || self.cuts.cut(low, up).is_some() {
            return None;
        }
        let slots = ends.map(|end| self.mg_level.layout.slot(end));
        let beyond = [0, 1].map(|side| self.beyond(ends[side], ways[side]));
        let sides = beyond.iter().flatten().count();
        slots.iter().for_each(|&slot| sum.add(slot, mean));
        // Eq. 6a is the mean of 6b and 6c, the second differences about the two ends.
        let weight = -curvature / (8 * sides.max(1)) as f64;
        for side in 0..2 {
            let Some(beyond) = beyond[side] else { continue };
            sum.add(slots[side], -2.0 * weight);
            sum.add(slots[1 - side], weight);
            match beyond {
                Beyond::Node(slot) => sum.add(slot, weight),
                Beyond::Mirror(wall) => {
                    sum.add(slots[1 - side], weight);
                    sum.fluxes.push((wall, ends[side], 2.0 * lattice.axes[up.axis()].spacing() * weight));
                }
            }
        }
        (sides > 0).then_some(())
    }

    fn beyond(&self, end: Point, direction: Direction) -> Option<Beyond> {
        let lattice = &self.mg_level.layout.lattice;
        if end[direction.axis()] == lattice.wall_index(direction)
            && let Some(wall) = self.problem.wall(lattice, direction)
        {
            return (wall.kind == WallKind::Neumann).then_some(Beyond::Mirror(wall.source));
        }
        let slot = self.mg_level.layout.find(lattice.neighbour(end, direction))?.1;
        (self.usable.contains(slot) && self.cuts.cut(end, direction).is_none()).then_some(Beyond::Node(slot))
    }
}
