//! The gradient at every node, to second order (McCorquodale et al. 2004, eqs 10 and 19).
//!
//! Differences are centred where a node has both neighbours on its level, and one-sided over three nodes at Dirichlet
//! walls and interfaces. Across a Neumann wall the derivative is the given one. Nodes next to conductors each have a
//! formula of their own, which overrides these.

use std::collections::BTreeSet;

use fearless_simd::dispatch;

use super::fit::{Site, Wanted};
use super::hierarchy::NodeHierarchy;
use super::level::{NodeLevel, last_mesh_level};
use super::surface_derivative;
use crate::error::Result;
use crate::field::{BySegment, Slot};
use crate::geometry::Solids;
use crate::mesh::{Direction, Point, Region, Run, Side};
use crate::problem::{BoundaryId, BoundaryValues, Datum, Problem, WallKind};
use crate::runtime::{List, Phase, Team, probe_memory, reserve};
use crate::scheme::composite::Potential;
use crate::scheme::diagnostics::Outputs;

/// How a run of nodes gets its derivative. Slots are those of the first node's neighbours.
#[derive(Clone, Copy)]
enum Rule {
    Centred([Slot; 2]),
    /// From the next two nodes; they lie on this side.
    OneSided([Slot; 2], Side),
    /// From the only other node of an axis with one cell.
    Secant(Slot, Side),
    /// The outward derivative; the wall is on this side.
    Given(Datum, Side),
    /// For one node, a range of `terms`.
    Formula([u32; 2]),
}

#[derive(Clone, Copy)]
struct RuleRun {
    slot: Slot,
    len: u32,
    rule: Rule,
}

#[derive(Clone, Copy)]
enum Operand {
    Node(Slot),
    /// On the next coarser level.
    Parent(Slot),
    Data(Datum),
}

/// The rules of one level.
#[derive(Default)]
pub(super) struct Differences {
    /// For each axis; later entries win.
    runs: [BySegment<RuleRun>; 3],
    /// The weights of differences from the node's own value.
    terms: List<(Operand, f64)>,
}

impl Differences {
    /// The rules of every multigrid level.
    pub(super) fn plan(problem: &Problem, solids: &Solids, hierarchy: &mut NodeHierarchy) -> Result<Vec<Self>> {
        (0..hierarchy.levels.len())
            .map(|at| Planner::plan(problem, solids, &hierarchy.levels[..=at], &mut hierarchy.boundary_values))
            .collect()
    }
}

/// Writes each axis's scale times the derivative of the potentials along some axes.
pub(super) fn write(
    team: &Team,
    rules: &[Differences],
    boundary_values: &BoundaryValues,
    potentials: &[Potential],
    scales: [f64; 3],
    mut outputs: Outputs,
) {
    let mut parent: &[f64] = &[];
    for (potential, differences) in
        potentials.iter().zip(rules).filter(|(potential, _)| potential.storage.is_mesh_level)
    {
        let layout = &potential.storage.layout;
        let phi = &potential.values[..];
        let _timer = potential.storage.time(Phase::Gradient);
        potential.storage.patches.write_pass(team, layout, &mut outputs.fields, |writer, line| {
            dispatch!(team.simd(), simd => for segment in writer.segments() {
                let first = layout.slots(segment..segment + 1).start;
                for (field, axis) in outputs.axes.iter().enumerate() {
                    let values = Values { phi, parent, boundary_values, terms: &differences.terms, scale: scales[*axis] };
                    let per_cell = values.scale / layout.lattice.axes[*axis].spacing();
                    for run in differences.runs[*axis].of(segment) {
                        values.differentiate(run, per_cell, &mut line[run.slot as usize - first..][..run.len as usize]);
                    }
                    writer.write(simd, field, segment, first, line);
                }
            })
        });
        parent = phi;
    }
}

struct Values<'a> {
    phi: &'a [f64],
    parent: &'a [f64],
    boundary_values: &'a BoundaryValues,
    terms: &'a [(Operand, f64)],
    scale: f64,
}

impl Values<'_> {
    #[inline(always)]
    fn differentiate(&self, run: &RuleRun, per_cell: f64, line: &mut [f64]) {
        let len = line.len();
        let from = |slot: Slot| &self.phi[slot as usize..][..len];
        let here = from(run.slot);
        let sign = |side: Side| if side == Side::High { 1.0 } else { -1.0 };
        match run.rule {
            Rule::Centred([low, high]) => {
                let low = from(low);
                let high = from(high);
                let half = 0.5 * per_cell;
                for at in 0..len {
                    line[at] = half * (high[at] - low[at]);
                }
            }
            Rule::OneSided([next, second], side) => {
                let next = from(next);
                let second = from(second);
                let half = 0.5 * sign(side) * per_cell;
                for at in 0..len {
                    line[at] = half * (4.0 * (next[at] - here[at]) - (second[at] - here[at]));
                }
            }
            Rule::Secant(next, side) => {
                (0..len).for_each(|at| line[at] = sign(side) * per_cell * (from(next)[at] - here[at]))
            }
            Rule::Given(datum, side) => {
                (0..len).for_each(|at| line[at] = sign(side) * self.scale * self.boundary_values.value(datum, at))
            }
            Rule::Formula([start, end]) => {
                let value = |operand| match operand {
                    Operand::Node(slot) => self.phi[slot as usize],
                    Operand::Parent(slot) => self.parent[slot as usize],
                    Operand::Data(datum) => self.boundary_values.value(datum, 0),
                };
                let terms = self.terms[start as usize..end as usize].iter();
                line[0] = self.scale * terms.map(|&(operand, weight)| weight * (value(operand) - here[0])).sum::<f64>();
            }
        }
    }
}

struct Planner<'a> {
    problem: &'a Problem,
    solids: &'a Solids,
    level: &'a NodeLevel,
    /// The next coarser level.
    parent: Option<&'a NodeLevel>,
    boundary_values: &'a mut BoundaryValues,
    runs: Vec<(usize, RuleRun)>,
    terms: Vec<(Operand, f64)>,
}

impl<'a> Planner<'a> {
    /// The rules for the last of some multigrid levels.
    fn plan(
        problem: &'a Problem,
        solids: &'a Solids,
        levels: &'a [NodeLevel],
        boundary_values: &'a mut BoundaryValues,
    ) -> Result<Differences> {
        let [below @ .., level] = levels else { unreachable!() };
        // Each row has several rules, which are made from several regions.
        probe_memory(1000.0 * level.nodes.runs().len() as f64)?;
        let parent = last_mesh_level(below);
        let mut planner = Self { problem, solids, level, parent, boundary_values, runs: Vec::new(), terms: Vec::new() };
        let mut differences = Differences::default();
        for axis in level.layout().lattice.used_axes().filter(|_| level.storage.is_mesh_level) {
            let given = planner.plain_rules(axis);
            planner.jump_derivatives(axis);
            for node in planner.near_conductors(axis).into_iter().filter(|&node| !given.contains(node)) {
                planner.formula(node, axis)?;
            }
            differences.runs[axis] = BySegment::new(level.layout().segments(), planner.runs.drain(..));
        }
        planner.terms.shrink_to_fit();
        Ok(Differences { terms: planner.terms.into(), ..differences })
    }

    /// Gives every node a rule, and returns those whose derivative is given.
    fn plain_rules(&mut self, axis: usize) -> Region {
        let layout = self.level.layout();
        let nodes = &self.level.nodes;
        let lattice = &layout.lattice;
        let ways = Direction::along(axis);
        let has_neighbour = ways.map(|way| nodes.behind(lattice, way));
        for run in nodes.intersect(&has_neighbour[0]).intersect(&has_neighbour[1]).runs() {
            // Along a row, the ghosts beyond a periodic end keep the neighbours consecutive.
            let beside = |way: Direction| {
                if axis == 0 { run.shift([way.sign(), 0, 0]).first() } else { lattice.neighbour(run.first(), way) }
            };
            self.push(run, Rule::Centred(ways.map(|way| layout.slot(beside(way)))));
        }

        let mut given = Region::default();
        for (side, outward) in ways.into_iter().enumerate() {
            let edge = nodes.subtract(&has_neighbour[side]);
            let inward = outward.opposite();
            for run in edge.runs() {
                let next = lattice.neighbour(run.first(), inward);
                self.push(
                    run,
                    match lattice.axes[axis].cells {
                        1 => Rule::Secant(layout.slot(next), inward.side()),
                        _ => Rule::OneSided(
                            [next, lattice.neighbour(next, inward)].map(|node| layout.slot(node)),
                            inward.side(),
                        ),
                    },
                );
            }
            if let Some(wall) = self.problem.wall(lattice, outward).filter(|wall| wall.kind == WallKind::Neumann) {
                let on_wall = edge.slice(axis, lattice.wall_index(outward)).subtract(&self.level.cuts.solid);
                for run in on_wall.runs() {
                    let datum = self.boundary_values.along(wall.id, lattice, run, true);
                    self.push(run, Rule::Given(datum, outward.side()));
                }
                given = given.union(&on_wall);
            }
        }
        given
    }

    fn jump_derivatives(&mut self, axis: usize) {
        let level = self.level;
        let lattice = &self.level.layout().lattice;
        for &(node, weights) in &level.jump_derivatives[axis] {
            let ends = Direction::along(axis).map(|way| lattice.neighbour(node, way));
            if ends.iter().all(|&end| level.nodes.contains(end)) && !level.cuts.solid.contains(node) {
                let start = self.terms.len() as u32;
                self.terms.extend(ends.map(|end| Operand::Node(level.layout().slot(end))).into_iter().zip(weights));
                self.push(&Run::of_point(node), Rule::Formula([start, start + 2]));
            }
        }
    }

    /// The nodes whose plain rule would reach across a surface.
    fn near_conductors(&self, axis: usize) -> BTreeSet<Point> {
        let lattice = &self.level.layout().lattice;
        let nodes = &self.level.nodes;
        let mut near = BTreeSet::new();
        for (node, arms) in self.level.cuts.all() {
            for way in Direction::along(axis).into_iter().filter(|&way| arms.cut(way).is_some() || arms.is_exposed(way))
            {
                for (end, outward) in [(node, way.opposite()), (lattice.neighbour(node, way), way)] {
                    // A one-sided rule reaches two nodes far.
                    let next = lattice.neighbour(end, outward);
                    let is_last = nodes.contains(next) && !nodes.contains(lattice.neighbour(next, outward));
                    near.extend(nodes.contains(end).then_some(end).into_iter().chain(is_last.then_some(next)));
                }
            }
        }
        near
    }

    fn formula(&mut self, node: Point, axis: usize) -> Result<()> {
        let level = self.level;
        let lattice = &self.level.layout().lattice;
        let lacks = |way: Direction| !level.nodes.contains(lattice.neighbour(node, way));
        let on_wall = |way: Direction| lattice.is_on_wall(node, way);
        let on_interface = Direction::all().any(|way| lacks(way) && !on_wall(way));
        let (sites, from) = match surface_derivative::along_line(level, node, axis) {
            Some(sites) => (sites, None),
            // On an interface, the next coarser level has the nodes on the other side.
            None => match self.parent.filter(|_| on_interface) {
                Some(parent) => {
                    (parent.surroundings(self.solids).fit(node, lattice, Wanted::Slope(axis))?.terms, Some(parent))
                }
                None => (level.surroundings(self.solids).fit(node, lattice, Wanted::Slope(axis))?.terms, None),
            },
        };
        let start = self.terms.len() as u32;
        reserve(&mut self.terms, sites.len())?;
        reserve(&mut self.runs, 1)?;
        for (site, weight) in sites {
            let operand = match (site, from) {
                (Site::Node(other), None) if other == node => continue,
                (Site::Node(other), None) => Operand::Node(level.layout().slot(other)),
                (Site::Node(other), Some(parent)) => Operand::Parent(parent.layout().slot(other)),
                (Site::Surface { conductor, position }, _) => {
                    Operand::Data(self.boundary_values.at(BoundaryId::conductor(conductor), position))
                }
            };
            self.terms.push((operand, weight));
        }
        self.push(&Run::of_point(node), Rule::Formula([start, self.terms.len() as u32]));
        Ok(())
    }

    fn push(&mut self, run: &Run, rule: Rule) {
        let (segment, slot) = self.level.layout().locate(run.first());
        self.runs.push((segment, RuleRun { slot, len: run.len() as u32, rule }));
    }
}
