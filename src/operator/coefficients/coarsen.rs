//! The permittivity of a coarser grid.
//!
//! Across a fine edge with conductance `k`, an interpolated potential differs by a sum of `f` times the differences
//! across coarse edges. Giving each of those `k |f| sum |f|` bounds the fine energy from above, so a coarse correction
//! never overshoots, whatever the shapes. Under linear interpolation this is the plain average.

use std::array::from_fn;
use std::collections::BTreeMap;

use rustc_hash::FxHashMap;

use super::FaceCoefficients;
use super::prolongation::{ParentWeight, ParentWeights};
use crate::error::Result;
use crate::field::ArrayLayout;
use crate::mesh::{AxisMap, Centering, Direction, Lattice, Point, Region, Run};
use crate::parallel::{Halo, Subdomain};
use crate::runtime::{Buffer, Team};

impl FaceCoefficients {
    /// The coefficients on some points of a coarser lattice, given the `operator_dependent` prolongation from it.
    pub(crate) fn coarsen(
        &self,
        team: &Team,
        lattice: Lattice,
        points: Region,
        operator_dependent: &[(Point, ParentWeights)],
        is_dirichlet: [bool; 6],
    ) -> Result<Self> {
        let mut coarse = Self::zeroed(lattice, points, false)?;
        let special: Region = operator_dependent.iter().map(|&(point, _)| Run::of_point(point)).collect();
        let operator_dependent: FxHashMap<Point, &ParentWeights> =
            operator_dependent.iter().map(|(point, parents_of)| (*point, parents_of)).collect();
        let parents_of = |point: Point| {
            let listed = operator_dependent.get(&point).map(|&weights| weights.clone());
            let linear = |parent: ParentWeight| ParentWeight { weight: parent.linear, ..parent };
            listed
                .unwrap_or_else(|| self.parent_weights(point, &lattice, is_dirichlet).into_iter().map(linear).collect())
        };
        let axes = Vec::from_iter(lattice.used_axes());
        let starts = |points: &Region, axis| points.union(&points.behind(self.lattice(), Direction::along(axis)[1]));
        let averages = team.each(axes.len(), |at| {
            let axis = axes[at];
            let special = starts(&special, axes[at]);
            let mut sums = Buffer::zeroed(coarse.layout.len())?;
            self.average(&starts(&self.points, axis).subtract(&special), axis, 1.0, &coarse.layout, &mut sums);
            self.average(&special, axis, 0.0, &coarse.layout, &mut sums);
            Ok(sums)
        });
        for special in axes.iter().map(|&axis| (axis, starts(&special, axis))) {
            let axis = special.0;
            let runs = special.1.runs();
            let bounds = team.map(runs.len(), 100 * special.1.count(), |part| {
                let edges =
                    runs[part].iter().flat_map(|run| run.points()).filter(|&point| self.edge(point, axis) > 0.0);
                Vec::from_iter(edges.flat_map(|point| self.bound(point, axis, &parents_of, &coarse.layout)))
            });
            bounds.into_iter().flatten().for_each(|(axis, slot, value)| coarse.edges[axis][slot] += value);
        }
        for (axis, sums) in axes.into_iter().zip(averages.into_iter().collect::<Result<Vec<_>>>()?) {
            for (edge, &[value, weight]) in coarse.edges[axis].iter_mut().zip(sums.iter()) {
                // No edge may be left with nothing, or a point could be cut off.
                *edge = if weight > 0.0 { ((*edge + value) / weight).max(1e-12) } else { 0.0 };
            }
        }
        coarse.finish();
        Ok(coarse)
    }

    /// Gives each edge the value that the rank with its finer ones found. Collective.
    pub(crate) fn complete(&mut self, subdomain: &Subdomain) -> Result<()> {
        let lattice = *self.lattice();
        let below = lattice.used_axes().map(|axis| self.points.behind(&lattice, Direction::along(axis)[1]));
        let starts = below.fold(self.points.clone(), |all, below| all.union(&below));
        let halo = Halo::new(&subdomain.ranks, &self.layout, subdomain.residual_owners(&starts))?;
        lattice.used_axes().for_each(|axis| halo.fill(&subdomain.ranks, &mut self.edges[axis]));
        self.finish();
        Ok(())
    }

    /// Takes the edges between some points from coarsened coefficients.
    pub(crate) fn adopt(&mut self, coarsened: &Self, points: &Region) {
        for axis in self.lattice().used_axes() {
            let up = Direction::along(axis)[1];
            for run in points.intersect(&points.behind(self.lattice(), up)).runs() {
                let edges = self.edges[axis][self.layout.slots_of(run)].iter_mut();
                edges.zip(coarsened.edges(run, up)).filter(|(_, new)| **new > 0.0).for_each(|(edge, new)| *edge = *new);
            }
        }
        self.finish();
    }

    /// Adds to each coarse edge `factor` times the weighted values of the edges from some points, and their linear
    /// weights.
    fn average(&self, starts: &Region, axis: usize, factor: f64, layout: &ArrayLayout, sums: &mut [[f64; 2]]) {
        let coarse = layout.lattice;
        let maps = AxisMap::between(self.lattice(), &layout.lattice);
        let targets = |a: usize, index: i64| -> [(i64, f64); 2] {
            let map = maps[a];
            let last = coarse.axes[a].cells - 1;
            let cells = self.lattice().axes[a].cells;
            let has_walls = coarse.centering == Centering::Cell && !coarse.axes[a].periodic;
            let mut found = [(0, 0.0); 2];
            if a != axis {
                found.iter_mut().zip(map.parents(index)).for_each(|(to, parent)| *to = parent);
                return found.map(|(at, weight)| (if has_walls { at.clamp(0, last) } else { at }, weight));
            }
            if has_walls && (index < 0 || index == cells - 1) {
                return [(if index < 0 { -1 } else { last }, map.step()), found[1]];
            }
            // The parts of the edge that lie along two coarse ones.
            let first = map.parents(index).next().map_or(0, |parent| parent.0);
            let over = (map.beyond(index + 1, first) - 1.0).max(0.0);
            let is_inside = |at: i64| !has_walls || (0..last).contains(&at);
            [(first, map.step() - over), (first + 1, over)].map(|(at, part)| (at, part * f64::from(is_inside(at))))
        };
        // A run is first summed along its row, from the coarse point `origin` on. Runs often have the same ends.
        let mut ends = 0..0;
        let mut origin = 0;
        let mut along = Vec::new();
        let mut row = Vec::new();
        for run in starts.runs() {
            if ends != (run.start..run.end) {
                ends = run.start..run.end;
                along = Vec::from_iter(ends.clone().map(|index| targets(0, index)));
                let reached = || along.as_flattened().iter().filter(|target| target.1 > 0.0).map(|target| target.0);
                origin = reached().min().unwrap_or(0);
                row.resize(reached().max().map_or(0, |last| last + 1 - origin) as usize, [0.0; 2]);
            }
            row.fill([0.0; 2]);
            for (targets, &edge) in along.iter().zip(&self.edges[axis][self.layout.slots_of(run)]) {
                for &(i, weight) in targets.iter().filter(|target| target.1 > 0.0 && edge > 0.0) {
                    let sum = &mut row[(i - origin) as usize];
                    *sum = [sum[0] + weight * edge, sum[1] + weight];
                }
            }
            let lines = targets(2, run.k).into_iter().flat_map(|z| targets(1, run.j).map(|y| (y, z)));
            for ((j, across), (k, outer)) in lines.filter(|(y, z)| y.1 * z.1 > 0.0) {
                let mut last = (0..0, 0);
                let [_, j, k] = coarse.wrap([0, j, k]);
                let line_weight = across * outer;
                for (i, [value, weight]) in (origin..).zip(&row).filter(|(_, sum)| sum[1] > 0.0) {
                    let Some(slot) = layout.find_near(&mut last, [coarse.axes[0].wrap(i), j, k]) else { continue };
                    sums[slot] = [sums[slot][0] + factor * line_weight * value, sums[slot][1] + line_weight * weight];
                }
            }
        }
    }

    /// What the edge from a point up an axis adds to coarse edges, each by its axis and slot.
    fn bound(
        &self,
        point: Point,
        axis: usize,
        parents_of: &impl Fn(Point) -> ParentWeights,
        layout: &ArrayLayout,
    ) -> Vec<(usize, usize, f64)> {
        let fine = self.lattice();
        let coarse = layout.lattice;
        let up = Direction::along(axis)[1];
        let maps = AxisMap::between(fine, &coarse);
        let is_wall = |lattice: &Lattice, a: usize, low: i64| {
            let cells = lattice.axes[a].cells;
            lattice.centering == Centering::Cell && !lattice.axes[a].periodic && (low < 0 || low >= cells - 1)
        };
        let mut difference = BTreeMap::<Point, f64>::new();
        if is_wall(fine, axis, point[axis]) {
            let cell = if point[axis] < 0 { fine.neighbour(point, up) } else { point };
            for ParentWeight { mut parent, weight, .. } in parents_of(cell) {
                *difference.entry(parent).or_default() += weight;
                parent[axis] = if point[axis] < 0 { -1 } else { coarse.axes[axis].cells };
                *difference.entry(parent).or_default() -= weight;
            }
        } else {
            // Beyond a periodic end, the coarse points count on.
            let period = if fine.neighbour(point, up)[axis] <= point[axis] && maps[axis].step() > 0.0 {
                coarse.axes[axis].cells
            } else {
                0
            };
            for (end, sign, shift) in [(point, 1.0, 0), (fine.neighbour(point, up), -1.0, period)] {
                for ParentWeight { parent, weight, .. } in parents_of(end) {
                    *difference.entry(from_fn(|a| parent[a] + shift * i64::from(a == axis))).or_default() +=
                        sign * weight;
                }
            }
        }
        let flows = flows(difference, axis);
        let length = |lattice: &Lattice, a: usize, low: i64| if is_wall(lattice, a, low) { 0.5 } else { 1.0 };
        let total: f64 = flows.iter().map(|flow| flow.2).sum();
        let energy =
            self.edge(point, axis) / (length(fine, axis, point[axis]) * fine.axes[axis].proper_spacing().powi(2));
        let bound = |(low, a, flow): (Point, usize, f64)| {
            let unit = length(&coarse, a, low[a]) * fine.axes[a].proper_spacing().powi(2) / maps[a].step();
            Some((a, layout.find(coarse.wrap(low))?.1 as usize, energy * flow * total * unit))
        };
        flows.into_iter().filter_map(bound).collect()
    }
}

/// The magnitudes of flows along coarse edges that have these sources, which add up to nothing. Each line carries what
/// it can, first along one axis; what is left of it goes on from where its sources are largest.
fn flows(mut sources: BTreeMap<Point, f64>, first: usize) -> Vec<(Point, usize, f64)> {
    let mut flows = Vec::new();
    for axis in (first..first + 3).map(|axis| axis % 3) {
        let mut lines = BTreeMap::<Point, BTreeMap<i64, f64>>::new();
        let mut planes = BTreeMap::<i64, f64>::new();
        for (point, source) in std::mem::take(&mut sources) {
            lines.entry(from_fn(|a| if a == axis { 0 } else { point[a] })).or_default().insert(point[axis], source);
            *planes.entry(point[axis]).or_default() += source.abs();
        }
        // Planes often tie, and round-off must not choose between them.
        let most = planes.values().copied().fold(0.0, f64::max);
        let meeting = planes.iter().rfind(|plane| *plane.1 >= most - 1e-9).map_or(0, |plane| *plane.0);
        for (line, mut values) in lines {
            let at = |index: i64| from_fn(|a| if a == axis { index } else { line[a] });
            let left = values.values().sum();
            sources.insert(at(meeting), left);
            *values.entry(meeting).or_default() -= left;
            let mut carried = 0.0;
            for index in *values.keys().next().unwrap_or(&0)..*values.keys().last().unwrap_or(&0) {
                carried += values.get(&index).unwrap_or(&0.0);
                flows.extend((carried.abs() > 1e-12).then_some((at(index), axis, carried.abs())));
            }
        }
    }
    flows
}
