//! The boundary data of a multigrid level: the nodes whose potential is given, and what the data add to the right side.
//!
//! While a solve iterates, every given node holds zero and the operator is linear. The data enter once, as constants
//! on the equations next to them.

use super::stencil::{NodeKind, Stencils};
use crate::field::{ArrayLayout, BySegment, Slot};
use crate::mesh::{Direction, Region, Run};
use crate::problem::{BoundaryId, BoundaryValues, Datum, Problem, WallKind};
use crate::runtime::{List, Team};
use crate::surface::Cuts;

/// A run of nodes whose potential is given.
#[derive(Clone, Copy)]
struct Given {
    slot: Slot,
    len: u32,
    datum: Datum,
}

#[derive(Clone, Copy)]
enum Origin {
    /// Nodes of the multigrid level that are not valid, with the values that they have when all valid nodes are zero.
    Nodes(Slot),
    Data(Datum),
}

/// What a run of values adds to a run of equations.
#[derive(Clone, Copy)]
struct Term {
    slot: Slot,
    len: u32,
    origin: Origin,
    weight: f64,
}

/// A run of equations with constants, and where those start in the list of values.
#[derive(Clone, Copy)]
struct Constants {
    slot: Slot,
    len: u32,
    start: u32,
}

pub(super) struct Boundary {
    /// Later entries win: conductors over walls, and each over those before it.
    given: BySegment<Given>,
    terms: BySegment<Term>,
    /// The terms that are not zero for the present data.
    constants: BySegment<Constants>,
    values: List<f64>,
}

/// The nodes of a multigrid level, by kind.
pub(super) struct Kinds<'a> {
    pub nodes: &'a Region,
    pub valid: &'a Region,
    pub cuts: &'a Cuts,
}

impl Boundary {
    pub(super) fn new(
        problem: &Problem,
        stencils: &Stencils,
        layout: &ArrayLayout,
        kinds: &Kinds,
        boundary_values: &mut BoundaryValues,
    ) -> Self {
        let lattice = &layout.lattice;
        let mut runs: Vec<(BoundaryId, Run)> =
            kinds.cuts.solid_runs.iter().map(|&(run, number)| (BoundaryId::conductor(number), run)).collect();
        runs.sort_by_key(|&(id, _)| id);
        let mut given = Vec::new();
        let mut give = |id, run: &Run, essential| {
            let (segment, slot) = layout.locate(run.first());
            let datum = boundary_values.along(id, lattice, run, essential);
            given.push((segment, Given { slot, len: run.len() as u32, datum }));
        };
        for wall in problem.walls(lattice, WallKind::Dirichlet) {
            let free = kinds
                .nodes
                .slice(wall.direction.axis(), lattice.wall_index(wall.direction))
                .subtract(&kinds.cuts.solid);
            free.runs().iter().for_each(|run| give(wall.id, run, true));
        }
        runs.iter().for_each(|(id, run)| give(*id, run, false));

        let mut terms = Terms { layout, boundary_values, list: Vec::new() };
        terms.collect(stencils, kinds);
        Self {
            given: BySegment::new(layout.segments(), given),
            terms: BySegment::new(layout.segments(), terms.list),
            constants: BySegment::default(),
            values: List::default(),
        }
    }

    /// Whether any node's potential is given.
    pub(super) fn has_given_nodes(&self) -> bool {
        !self.given.all().is_empty()
    }

    /// Writes the given potentials.
    pub(super) fn impose(&self, team: &Team, layout: &ArrayLayout, boundary_values: &BoundaryValues, phi: &mut [f64]) {
        layout.for_natural_parts(team, phi, |segments, first, values| {
            for given in self.given.over(segments) {
                boundary_values.copy(given.datum, &mut values[given.slot as usize - first..][..given.len as usize]);
            }
        });
    }

    /// Takes the constants anew. In `phi`, the nodes that are not valid hold what the data alone give them.
    pub(super) fn update(&mut self, segments: usize, boundary_values: &BoundaryValues, phi: &[f64]) {
        let mut values = Vec::new();
        let mut constants = Vec::new();
        for (segment, term) in
            (0..segments).flat_map(|segment| self.terms.of(segment).iter().map(move |term| (segment, term)))
        {
            let start = values.len();
            values.extend((0..term.len as usize).map(|at| match term.origin {
                Origin::Nodes(slot) => term.weight * phi[slot as usize + at],
                Origin::Data(datum) => term.weight * boundary_values.value(datum, at),
            }));
            if values[start..].iter().all(|&value| value == 0.0) {
                values.truncate(start);
            } else {
                constants.push((segment, Constants { slot: term.slot, len: term.len, start: start as u32 }));
            }
        }
        self.constants = BySegment::new(segments, constants);
        self.values = values.into();
    }

    /// Adds the constants to the residuals of a segment, which start at slot `first`.
    #[inline(always)]
    pub(super) fn add_to(&self, segment: usize, first: usize, line: &mut [f64]) {
        for run in self.constants.of(segment) {
            let values = &self.values[run.start as usize..][..run.len as usize];
            line[run.slot as usize - first..].iter_mut().zip(values).for_each(|(residual, value)| *residual += value);
        }
    }
}

struct Terms<'a> {
    layout: &'a ArrayLayout,
    boundary_values: &'a mut BoundaryValues,
    list: Vec<(usize, Term)>,
}

impl Terms<'_> {
    fn collect(&mut self, stencils: &Stencils, kinds: &Kinds) {
        let lattice = &self.layout.lattice;
        let cut = kinds.cuts.all().filter(|&(_, arms)| arms.has_cuts()).map(|(node, _)| Run::of_point(node));
        let others = kinds.nodes.subtract(kinds.valid).subtract(&kinds.cuts.solid);
        // Where the permittivity varies, every node next to the data has weights of its own.
        let mut special = Region::from_iter(cut);
        for way in Direction::all().filter(|_| stencils.coefficients.is_some()) {
            special = special.union(&others.behind(lattice, way)).union(
                &kinds.valid.slice(way.axis(), lattice.wall_index(way)).subtract(&kinds.nodes.behind(lattice, way)),
            );
        }
        let plain = kinds.valid.subtract(&special);
        let special = kinds.valid.intersect(&special);

        let regular = stencils.equation(NodeKind::default()).stencil.arms;
        for direction in Direction::all().filter(|direction| regular[direction.index()] > 0.0) {
            let weight = regular[direction.index()];
            let facing = plain.intersect(&others.behind(lattice, direction));
            facing.runs().iter().for_each(|run| self.neighbours(run, direction, weight));
            // On the Neumann wall behind, the arm's mirror image leads to the same neighbour.
            for wall in stencils.neumann_walls.iter().filter(|wall| wall.direction == direction.opposite()) {
                let on_wall = |region: &Region| region.slice(direction.axis(), lattice.wall_index(wall.direction));
                on_wall(&facing).runs().iter().for_each(|run| self.neighbours(run, direction, weight));
                let flux = 2.0 * lattice.axes[direction.axis()].spacing() * weight;
                on_wall(&plain).runs().iter().for_each(|run| self.flux(run, wall.id, flux));
            }
        }

        for (node, arms) in special.points().map(|node| (node, kinds.cuts.at(node))) {
            let run = Run::of_point(node);
            let equation = stencils.at(node, arms, 0.0);
            for direction in Direction::all() {
                let weight = equation.stencil.arms[direction.index()];
                if let Some(cut) = arms.and_then(|arms| arms.cut(direction)) {
                    let position = lattice.position_beside(node, direction, cut.fraction);
                    let datum = self.boundary_values.at(BoundaryId::conductor(cut.conductor), position);
                    self.push(&run, Origin::Data(datum), equation.surfaces[direction.index()]);
                } else if weight > 0.0 && others.contains(lattice.neighbour(node, direction)) {
                    self.neighbours(&run, direction, weight);
                }
            }
            for wall in stencils.neumann_walls.iter().filter(|wall| equation.wall_fluxes[wall.direction.index()] > 0.0)
            {
                self.flux(&run, wall.id, equation.wall_fluxes[wall.direction.index()]);
            }
        }
    }

    fn neighbours(&mut self, run: &Run, direction: Direction, weight: f64) {
        self.push(run, Origin::Nodes(self.layout.slot(self.layout.lattice.neighbour(run.first(), direction))), weight);
    }

    fn flux(&mut self, run: &Run, wall: BoundaryId, weight: f64) {
        let datum = self.boundary_values.along(wall, &self.layout.lattice, run, true);
        self.push(run, Origin::Data(datum), weight);
    }

    fn push(&mut self, run: &Run, origin: Origin, weight: f64) {
        let (segment, slot) = self.layout.locate(run.first());
        self.list.push((segment, Term { slot, len: run.len() as u32, origin, weight }));
    }
}
