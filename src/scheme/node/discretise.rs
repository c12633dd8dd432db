//! The nodes of a union of boxes, sorted into kinds, and the operator on them.

use std::sync::Arc;

use super::sinks::{self, Sink};
use super::stencil::{NodeKind, OnWalls, Stencils};
use crate::error::Result;
use crate::field::ArrayLayout;
use crate::geometry::Solids;
use crate::mesh::{Direction, IndexBox, Lattice, Point, Region, Run};
use crate::operator::{Assembly, Operator, Permittivity, PointStencil};
use crate::parallel::Subdomain;
use crate::problem::{Problem, WallKind};
use crate::runtime::{Phase, profile};
use crate::scheme::composite::{SetupContext, take_from_owners};
use crate::surface::Cuts;

pub(super) struct Discretised {
    pub operator: Operator,
    pub nodes: Region,
    /// The nodes all of whose cells are in the boxes, but for those on Dirichlet walls.
    pub interior: Region,
    pub cuts: Cuts,
    pub sinks: Vec<Sink>,
}

/// The grid whose residual is restricted to the one that is being made.
#[derive(Clone, Copy)]
pub(super) struct Finer<'a> {
    pub operator: &'a Operator,
    pub sinks: &'a [Sink],
    /// As in [`Discretised`]; empty for a grid that is coarsened.
    pub interior: &'a Region,
}

/// What a grid is for.
#[derive(Clone, Copy)]
pub(super) enum Role<'a> {
    /// A level of the mesh, or a step between two. It samples the permittivity itself.
    MultigridLevel(Option<Finer<'a>>),
    /// A coarser grid that multigrid has asked for. It takes the permittivity from the finer one.
    Coarsened(Finer<'a>),
}

enum Kind {
    /// Its stencil follows from its walls.
    Plain(OnWalls),
    Special(PointStencil),
}

/// `boxes` are cells within the domain. With a `subdomain`, the call is collective.
pub(super) fn discretise(
    context: &SetupContext,
    solids: &Solids,
    lattice: Lattice,
    boxes: &[IndexBox],
    role: Role,
    subdomain: Option<Arc<Subdomain>>,
) -> Result<Discretised> {
    let _timer = profile::time(Phase::SetupStencils);
    let problem = context.problem;
    let (nodes, interior) = nodes_of(problem, &lattice, Region::from_boxes(&lattice, boxes.iter().copied()));
    let cuts = Cuts::find(solids, &lattice, boxes, &nodes)?;
    let fewer_cuts = without_thin_conductors(solids, &lattice, &cuts, role, &nodes, subdomain.as_deref());
    let cycle_cuts = fewer_cuts.as_ref().unwrap_or(&cuts);
    let unknowns = interior.subtract(&cycle_cuts.solid);
    let (finer, permittivity) = match role {
        Role::Coarsened(finer) => {
            (Some(finer), context.coarsen(finer.operator, lattice, &nodes, subdomain.as_deref())?)
        }
        Role::MultigridLevel(finer) => {
            let operator = finer.map(|finer| finer.operator);
            (finer, permittivity_of_level(context, lattice, &nodes, &unknowns, &cuts, operator, subdomain.as_deref())?)
        }
    };
    let stencils = Stencils::new(problem, &lattice, permittivity.coefficients.as_ref());
    let stencils = if matches!(role, Role::Coarsened(_)) { stencils.with_linear_cuts() } else { stencils };

    let lost = finer.map(|finer| sinks::lost_conductors(finer, &lattice, cycle_cuts, &unknowns));
    let mut lost = Vec::from_iter(lost.into_iter().flatten());
    if let Some(subdomain) = &subdomain {
        take_from_owners(subdomain, &unknowns, &mut lost)?;
    }
    let tied_nodes = sinks::tied_nodes(&stencils, &lattice, cycle_cuts, &unknowns, lost);
    let on_walls = by_walls(&stencils, &lattice, &unknowns);

    // Between Dirichlet walls, the zero that starts each line also serves as the one that ends the line before. That
    // saves a whole chunk a line when the cells are a power of two.
    let is_dirichlet = context.is_dirichlet(&lattice);
    let reuses_zero = boxes.iter().all(|cells| cells.len(0) == lattice.axes[0].cells) && is_dirichlet[..2] == [true; 2];
    let last = if reuses_zero { nodes.slice(0, lattice.axes[0].cells) } else { Region::default() };
    let layout = ArrayLayout::split(lattice, &nodes.subtract(&last), &interior)?;
    let mut assembly = Assembly::new(layout, unknowns, Kind::Plain([false; 6]))?;
    for (walls, region) in on_walls {
        assembly.set(region.runs().iter().copied(), Kind::Plain(walls));
    }
    let mut sinks = Vec::new();
    for (stencil, sink) in tied_nodes {
        assembly.set([Run::of_point(sink.node)], Kind::Special(stencil));
        sinks.push(sink);
    }
    let stencils = Stencils::new(problem, &lattice, None);
    let operator =
        assembly.finish(context.team, is_dirichlet, permittivity, subdomain, |kind, varying| match *kind {
            Kind::Plain(on_walls) => stencils.equation(NodeKind { on_walls, varying, ..NodeKind::default() }).stencil,
            Kind::Special(stencil) => stencil,
        })?;
    Ok(Discretised { operator, nodes, interior, cuts, sinks })
}

/// The cuts that the V-cycle has, if they are not the true ones. They differ only at nodes that have no equation of the
/// composite problem.
fn without_thin_conductors(
    solids: &Solids,
    lattice: &Lattice,
    cuts: &Cuts,
    role: Role,
    nodes: &Region,
    subdomain: Option<&Subdomain>,
) -> Option<Cuts> {
    let is_thin = Some(sinks::thin_conductors(solids, lattice)).filter(|is_thin| is_thin.contains(&true))?;
    let covered = match (role, subdomain) {
        (Role::MultigridLevel(None), _) => return None,
        (Role::Coarsened(_), _) => nodes.clone(),
        (Role::MultigridLevel(_), Some(subdomain)) => subdomain.covered.clone(),
        (Role::MultigridLevel(Some(finer)), None) => {
            under(finer.interior, finer.operator.grid.layout.lattice.ratios_to(lattice))
        }
    };
    Some(cuts.without(&is_thin, &covered))
}

/// An arm that ends on a conductor has the permittivity of its own length.
fn permittivity_of_level(
    context: &SetupContext,
    lattice: Lattice,
    nodes: &Region,
    unknowns: &Region,
    cuts: &Cuts,
    finer: Option<&Operator>,
    subdomain: Option<&Subdomain>,
) -> Result<Permittivity> {
    let Some(material) = &context.material else { return Ok(Permittivity::default()) };
    let covered = match (finer, subdomain) {
        (_, Some(subdomain)) => subdomain.covered.intersect(unknowns),
        (Some(finer), None) => under(&finer.unknowns, finer.grid.layout.lattice.ratios_to(&lattice)),
        (None, None) => Region::default(),
    };
    let mut permittivity = context.follow_finer(context.sample(lattice, nodes)?, finer, &covered, subdomain)?;
    for (node, arms) in cuts.all().filter(|&(node, arms)| arms.has_cuts() && nodes.contains(node)) {
        let Some(coefficients) = &mut permittivity.coefficients else { break };
        let mut local = coefficients.at(node);
        let from = lattice.position(node);
        for (way, cut) in Direction::all().filter_map(|way| Some((way, arms.cut(way)?))) {
            let step = lattice.step(way, cut.fraction * (1.0 - 1e-9));
            let ends = [local.centre, material.at([0, 1, 2].map(|a| from[a] + step[a]))?];
            local.edges[way.index()] = material.along(from, step, ends)?.conductance;
        }
        coefficients.shortened.insert(node, local);
    }
    Ok(permittivity)
}

/// The nodes of a coarser lattice that lie on some fine nodes, given the ratio along each axis.
pub(super) fn under(fine: &Region, [x, y, z]: Point) -> Region {
    let lines = fine.runs().iter().filter(|run| run.j % y == 0 && run.k % z == 0);
    lines
        .map(|run| Run { k: run.k / z, j: run.j / y, start: (run.start + x - 1) / x, end: (run.end + x - 1) / x })
        .collect()
}

/// All the corners of some cells, and the interior ones.
fn nodes_of(problem: &Problem, lattice: &Lattice, cells: Region) -> (Region, Region) {
    let mut nodes = cells.clone();
    let mut interior = cells;
    for axis in lattice.used_axes() {
        let [down, up] = Direction::along(axis);
        nodes = nodes.union(&nodes.behind(lattice, down));
        let shifted = interior.behind(lattice, down);
        let mut inner = interior.intersect(&shifted);
        // Beyond a Neumann wall the cells are the mirror image of those before it.
        for (direction, beside) in [(down, &interior), (up, &shifted)] {
            if problem.wall(lattice, direction).is_some_and(|wall| wall.kind == WallKind::Neumann) {
                inner = inner.union(&beside.slice(axis, lattice.wall_index(direction)));
            }
        }
        interior = inner;
    }
    (nodes, interior)
}

/// The nodes of a region that lie on Neumann walls, grouped by which.
pub(super) fn by_walls(stencils: &Stencils, lattice: &Lattice, region: &Region) -> Vec<(OnWalls, Region)> {
    let on_wall = |way: Direction| (way.index(), region.slice(way.axis(), lattice.wall_index(way)));
    let groups = Region::classify(stencils.neumann_walls.iter().map(|wall| on_wall(wall.direction)));
    groups.into_iter().map(|(walls, region)| (std::array::from_fn(|wall| walls.contains(&wall)), region)).collect()
}
