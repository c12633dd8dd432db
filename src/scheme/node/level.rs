//! One multigrid level of the node scheme, and the set-up that joins the levels into a hierarchy.

use std::sync::Arc;

use rustc_hash::FxHashMap;

use super::adjacent_levels::AdjacentLevels;
use super::boundary::{Boundary, Kinds};
use super::defects::Defects;
use super::discretise::{Discretised, Finer, Role, discretise, under};
use super::fit::Surroundings;
use super::interface::{CoarseFineInterface, CoarseSide};
use super::interpolation::SplitInterface;
use super::reflux::Reflux;
use super::reflux_plan;
use super::residual::Irregular;
use super::sinks::Sink;
use super::stencil::Stencils;
use crate::error::Result;
use crate::field::{ArrayLayout, Mask, Slot};
use crate::geometry::Solids;
use crate::mesh::{Direction, Lattice, Mesh, Point, Region, Run};
use crate::operator::{FaceCoefficients, LocalCoefficients, Operator};
use crate::problem::{BoundaryValues, Problem, WallKind};
use crate::runtime::{Buffer, List, Phase};
use crate::scheme::Footprint;
use crate::scheme::composite::{LevelLayout, SetupContext, Storage, VariableOperator, VolumeFraction};
use crate::surface::Cuts;

/// A run of covered nodes, which copy the finer nodes on them.
#[derive(Clone, Copy)]
pub(super) struct Injection {
    pub slot: Slot,
    pub len: u32,
    /// The slot of the first finer node, and how many slots apart the finer nodes lie.
    pub from: Slot,
    pub step: u32,
}

impl Injection {
    /// The slot of each covered node, and that of the finer node on it.
    pub(super) fn pairs(self) -> impl Iterator<Item = [Slot; 2]> {
        (0..self.len).map(move |at| [self.slot + at, self.from + self.step * at])
    }
}

/// A valid node that another level reads.
#[derive(Clone, Copy)]
pub(super) struct ExportedNode {
    pub slot: Slot,
    /// Its place in a split array.
    pub place: u32,
}

pub(super) struct NodeLevel {
    pub storage: Arc<Storage>,
    pub level_layout: LevelLayout,
    pub nodes: Region,
    pub cuts: Cuts,
    /// The permittivity round each node that has a cut, unless it is constant.
    pub beside_cuts: FxHashMap<Point, LocalCoefficients>,
    /// The permittivity at each node on a Neumann wall, unless it is constant.
    on_neumann_walls: FxHashMap<Point, f64>,
    pub variable_operator: Option<VariableOperator>,
    /// For each axis, the nodes beside a jump of the permittivity, with the weights of their derivatives.
    pub jump_derivatives: [List<(Point, [f64; 2])>; 3],
    pub irregular: Irregular,
    pub boundary: Boundary,
    pub interface: CoarseFineInterface,
    /// The equations of the nodes on the edge of the next finer level, if the interface is conservative.
    pub reflux: Reflux,
    /// If it is not conservative: the amounts by which their seven-point equations fail their flux balances.
    pub defects: Option<Defects>,
    /// For each node that has a flux balance, its volume over that of its seven-point equation.
    pub volume_fractions: Vec<VolumeFraction>,
    pub covered: List<Injection>,
    /// The covered nodes that an equation or an interpolation reads, each with the finer node on it.
    pub rim: List<[Slot; 2]>,
    pub exported: List<ExportedNode>,
}

/// What the V-cycle needs of a level.
pub(super) struct CycleLevel {
    pub operator: Operator,
    /// As in a [`MultigridLevel`](crate::scheme::MultigridLevel).
    pub covered: Region,
    pub fringe: Region,
    pub footprint: Option<Footprint>,
    pub interface: SplitInterface,
    pub sinks: Vec<Sink>,
}

impl NodeLevel {
    pub(super) fn layout(&self) -> &ArrayLayout {
        &self.storage.layout
    }

    /// Whether a node's value is solved for, on this level or a finer one.
    pub(super) fn is_solved(&self, node: Point) -> bool {
        let slot = self.layout().slot(node);
        let before = &self.covered[..self.covered.partition_point(|run| run.slot <= slot)];
        self.storage.valid.in_layout.contains(slot) || before.last().is_some_and(|run| slot < run.slot + run.len)
    }

    /// The permittivity on the whole edge from a node up an axis, as a multiple of the reference.
    pub(super) fn edge_permittivity(&self, node: Point, axis: usize) -> f64 {
        self.variable_operator.as_ref().map_or(1.0, |operator| operator.permittivity(&self.storage, node, axis))
    }

    /// The same at a node on a Neumann wall.
    pub(super) fn wall_permittivity(&self, node: Point) -> f64 {
        self.on_neumann_walls.get(&node).copied().unwrap_or(1.0)
    }

    /// The permittivity round a node that has a cut or an equation, unless the coefficients are constant.
    pub(super) fn coefficients_at(&self, node: Point) -> Option<LocalCoefficients> {
        self.variable_operator.as_ref()?;
        let lattice = &self.layout().lattice;
        let edge = |way: Direction| {
            let next = lattice.neighbour(node, way);
            let is_edge = lattice.uses(way.axis()) && self.nodes.contains(next);
            if is_edge { self.edge_permittivity(if way.sign() < 0 { next } else { node }, way.axis()) } else { 0.0 }
        };
        let uncut = || LocalCoefficients { edges: Direction::each(edge), centre: self.wall_permittivity(node) };
        Some(self.beside_cuts.get(&node).copied().unwrap_or_else(uncut))
    }

    /// Those of some nodes that this rank owns.
    pub(super) fn owned(&self, nodes: Region) -> Region {
        self.level_layout.subdomain.as_ref().map(|subdomain| subdomain.owned(&nodes)).unwrap_or(nodes)
    }

    /// The nodes that are not on the edge of the level. Those on walls count.
    pub(super) fn inner_nodes(&self) -> Region {
        let lattice = &self.layout().lattice;
        let cells = self.level_layout.cells();
        let outside = cells.widen(lattice, 1).subtract(&cells);
        self.nodes.subtract(&outside.points_of(lattice))
    }

    /// The nodes in conductors that are within `depth` of a node in the vacuum, diagonals included.
    pub(super) fn solid_layers(&self, depth: i64) -> Region {
        let lattice = &self.layout().lattice;
        let with_cuts = self.cuts.all().filter(|(_, arms)| arms.has_cuts()).map(|(node, _)| Run::of_point(node));
        let beside_surfaces = Region::from_iter(with_cuts).subtract(&self.cuts.solid);
        beside_surfaces.grow(lattice, depth).intersect(&self.cuts.solid)
    }

    pub(super) fn surroundings<'a>(&'a self, solids: &'a Solids) -> Surroundings<'a> {
        Surroundings { number: self.level_layout.number, solids, layout: self.layout(), nodes: &self.nodes }
    }

    /// Makes some nodes copy those of a `finer` level.
    fn cover(&mut self, covered: &Region, finer: &ArrayLayout) {
        let ratios = finer.lattice.ratios_to(&self.layout().lattice);
        let injection = |run: &Run| Injection {
            slot: self.layout().slot(run.first()),
            len: run.len() as u32,
            from: finer.slot([0, 1, 2].map(|axis| ratios[axis] * run.first()[axis])),
            step: ratios[0] as u32,
        };
        self.covered = covered.runs().iter().map(injection).collect();
    }
}

/// Builds every multigrid level, coarsest first, for the scheme and for the V-cycle.
pub(super) fn build(
    context: &SetupContext,
    solids: &Solids,
    level_layouts: &[LevelLayout],
    mesh: &Mesh,
    boundary_values: &mut BoundaryValues,
) -> Result<(Vec<NodeLevel>, Vec<CycleLevel>)> {
    let problem = context.problem;
    let is_conservative = problem.has_conservative_interface(mesh);
    let outer_levels = mesh.outer_levels();
    let is_covered =
        |level_layout: &LevelLayout| level_layouts.get(level_layout.number + 1).is_some_and(|finer| finer.covers);

    // The operators come finest first, since each grid makes up for the conductors that only the finer one sees.
    let mut grids: Vec<Discretised> = Vec::new();
    for level_layout in level_layouts.iter().rev() {
        let _timer = level_layout.time(Phase::SetupOther);
        let finer = grids.last().filter(|_| is_covered(level_layout));
        let role = Role::MultigridLevel(finer.map(|finer| Finer {
            operator: &finer.operator,
            sinks: &finer.sinks,
            interior: &finer.interior,
        }));
        grids.push(discretise(
            context,
            solids,
            level_layout.lattice,
            &level_layout.boxes,
            role,
            level_layout.subdomain.clone(),
        )?);
    }

    // The interfaces come coarsest first, since each reads the levels before it.
    let mut levels: Vec<NodeLevel> = Vec::new();
    let mut cycle_levels: Vec<CycleLevel> = Vec::new();
    let mut covered_on_coarser = Region::default();
    // For each level, the place in a split array of each slot of its potential.
    let mut places: Vec<Buffer<u32>> = Vec::new();
    for level_layout in level_layouts {
        let _timer = level_layout.time(Phase::SetupOther);
        let grid = grids.pop().expect("there is a grid for each level");
        let covered = match grids.last().filter(|_| is_covered(level_layout)) {
            Some(finer) => under(&finer.interior, finer.operator.grid.layout.lattice.ratios_to(&level_layout.lattice)),
            None => Region::default(),
        };
        let valid = grid.operator.unknowns.subtract(&covered);
        let storage = Arc::new(Storage::new(level_layout, grid.operator.grid.clone(), &grid.nodes, 1, valid)?);
        let layout = &storage.layout;
        places.push(layout.indices_in(&grid.operator.grid.layout)?);

        let mut interface = CoarseFineInterface::default();
        if let Some((coarser, coarser_in_cycle)) = levels.last().zip(cycle_levels.last()) {
            let _timer = level_layout.time(Phase::SetupInterfaces);
            let coefficients = [&grid.operator, &coarser_in_cycle.operator]
                .map(|operator| operator.permittivity.coefficients.as_ref());
            let mesh_level = last_mesh_level(&levels).expect("the coarsest level is the mesh's");
            let has_plasma = mesh_level.level_layout.number >= outer_levels;
            let coarse_side = CoarseSide {
                has_sharp_sheaths: problem
                    .has_sharp_sheaths(&mesh_level.layout().lattice)
                    .map(|is_sharp| is_sharp && has_plasma),
                problem,
                next_level: coarser.surroundings(solids),
                mesh_level: mesh_level.surroundings(solids),
                cuts: &coarser.cuts,
                fine_and_coarse_coefficients: coefficients[0].zip(coefficients[1]),
                uncovered: Mask::new(coarser.layout(), &coarser.nodes.subtract(&covered_on_coarser)),
            };
            let on_interface = interface_nodes(problem, &level_layout.lattice, &grid.nodes, &grid.interior, &grid.cuts);
            interface = coarse_side.interpolate(&on_interface, layout, &grid.cuts, boundary_values)?;
        }
        if let Some(coarser) = levels.last_mut() {
            coarser.cover(&covered_on_coarser, layout);
        }

        let Discretised { operator, nodes, cuts, sinks, .. } = grid;
        let stencils = Stencils::new(problem, &level_layout.lattice, operator.permittivity.coefficients.as_ref());
        // A step between two levels of the mesh has no equations of its own.
        let coefficients = stencils.coefficients.filter(|_| level_layout.is_mesh_level);
        let valid = &storage.valid.region;
        let split_interface = SplitInterface::new(&interface, &levels, &places);
        levels.push(NodeLevel {
            variable_operator: coefficients
                .map(|coefficients| VariableOperator::new(context.team, &storage, coefficients, &nodes))
                .transpose()?,
            jump_derivatives: [0, 1, 2]
                .map(|axis| coefficients.map(|coefficients| coefficients.jump_derivatives(axis)).unwrap_or_default()),
            level_layout: level_layout.clone(),
            beside_cuts: coefficients.map(|coefficients| coefficients.shortened.clone()).unwrap_or_default(),
            on_neumann_walls: coefficients
                .filter(|_| problem.has_dielectrics())
                .map(|coefficients| on_walls(&stencils, coefficients, &nodes))
                .unwrap_or_default(),
            irregular: Irregular::new(&stencils, layout, valid, &cuts),
            boundary: Boundary::new(
                problem,
                &stencils,
                layout,
                &Kinds { nodes: &nodes, valid, cuts: &cuts },
                boundary_values,
            ),
            storage: storage.clone(),
            interface,
            reflux: Reflux::default(),
            defects: None,
            volume_fractions: Vec::new(),
            covered: List::default(),
            rim: List::default(),
            exported: List::default(),
            nodes,
            cuts,
        });
        cycle_levels.push(CycleLevel {
            covered: covered.intersect(&operator.unknowns),
            fringe: Region::default(),
            footprint: None,
            operator,
            interface: split_interface,
            sinks,
        });
        covered_on_coarser = covered;
    }
    for number in 0..levels.len() {
        let covered = cycle_levels[number].covered.clone();
        let mut seven_point = levels[number].storage.valid.region.clone();
        if is_conservative {
            let balanced = balance_fluxes(problem, &mut levels[number..], &mut cycle_levels[number..], boundary_values);
            seven_point = seven_point.subtract(&balanced);
        } else if levels[number].storage.is_mesh_level && is_refined(&levels[number..]) {
            let _timer = levels[number].storage.time(Phase::SetupInterfaces);
            let adjacent = AdjacentLevels::new(&levels[number..]);
            levels[number].defects = Some(Defects::new(problem, &adjacent, &cycle_levels[number], boundary_values));
        }
        list_reads(&mut levels, number, &covered, &seven_point, &places[number]);
    }
    Ok((levels, cycle_levels))
}

/// Those of some multigrid levels that are solved together with the coarsest.
pub(super) fn coupled(levels: &[NodeLevel]) -> &[NodeLevel] {
    &levels[..levels.iter().take_while(|level| level.storage.is_coupled).count()]
}

/// Whether a finer level of the mesh is solved together with the first of some multigrid levels.
fn is_refined(levels: &[NodeLevel]) -> bool {
    levels[1..].iter().find(|level| level.storage.is_mesh_level).is_some_and(|fine| fine.storage.is_coupled)
}

/// Makes the interface between the first of some multigrid levels and the next level of the mesh conservative. Returns
/// the nodes that get flux balances.
///
/// A balance holds a share of the fine level's fluxes, so the V-cycle restricts the fine residual to its node too.
fn balance_fluxes(
    problem: &Problem,
    levels: &mut [NodeLevel],
    cycle_levels: &mut [CycleLevel],
    boundary_values: &mut BoundaryValues,
) -> Region {
    if !is_refined(levels) {
        return Region::default();
    }
    let _timer = levels[0].storage.time(Phase::SetupInterfaces);
    if !levels[0].storage.is_mesh_level {
        // A step between two levels passes on what is restricted to its interface.
        let NodeLevel { level_layout, nodes, cuts, .. } = &levels[0];
        let interface =
            interface_nodes(problem, &level_layout.lattice, nodes, &cycle_levels[0].operator.unknowns, cuts);
        cycle_levels[0].covered = cycle_levels[0].covered.union(&interface);
        return Region::default();
    }
    let planned = reflux_plan::plan(problem, &AdjacentLevels::new(levels), &cycle_levels[0], boundary_values);
    levels[0].reflux = planned.reflux;
    levels[0].volume_fractions = planned.volume_fractions;
    cycle_levels[0].fringe = planned.fringe;
    cycle_levels[0].footprint = Some(planned.footprint);
    planned.balanced
}

/// The permittivity at those of some nodes that lie on Neumann walls.
fn on_walls(stencils: &Stencils, coefficients: &FaceCoefficients, nodes: &Region) -> FxHashMap<Point, f64> {
    let mut permittivities = FxHashMap::default();
    for way in stencils.neumann_walls.iter().map(|wall| wall.direction) {
        let on_wall = nodes.slice(way.axis(), coefficients.lattice().wall_index(way));
        permittivities.extend(on_wall.points().map(|node| (node, coefficients.at(node).centre)));
    }
    permittivities
}

/// The nodes on the edge of a level, but for those whose potential is given.
fn interface_nodes(problem: &Problem, lattice: &Lattice, nodes: &Region, interior: &Region, cuts: &Cuts) -> Region {
    let mut nodes = nodes.subtract(interior).subtract(&cuts.solid);
    for wall in problem.walls(lattice, WallKind::Dirichlet) {
        nodes = nodes.subtract(&nodes.slice(wall.direction.axis(), lattice.wall_index(wall.direction)));
    }
    nodes
}

/// The finest of some multigrid levels that is a level of the mesh.
pub(super) fn last_mesh_level(levels: &[NodeLevel]) -> Option<&NodeLevel> {
    levels.iter().rfind(|level| level.storage.is_mesh_level)
}

/// Fills in the rim and the exported nodes of one level, after those of the next coarser one. `seven_point` has
/// the valid nodes that keep their seven-point equations.
fn list_reads(levels: &mut [NodeLevel], number: usize, covered: &Region, seven_point: &Region, places: &[u32]) {
    let (coarser, [level, finer @ ..]) = levels.split_at_mut(number) else { unreachable!() };
    if coarser.is_empty() && finer.is_empty() {
        return;
    }
    let _timer = level.storage.time(Phase::SetupInterfaces);
    let Storage { layout, valid, .. } = &*level.storage;
    let mut is_read = vec![false; layout.len()];
    let by_coarser = coarser.last().into_iter().flat_map(|coarser| &coarser.rim).map(|&[_, fine]| fine);
    let by_finer = finer.iter().flat_map(|finer| finer.interface.slots_read_on(number));
    let by_balances = level.reflux.coarse_slots().flatten().map(|slot| slot as Slot);
    for slot in by_coarser.chain(by_finer).chain(by_balances) {
        if !std::mem::replace(&mut is_read[slot as usize], true) && valid.in_layout.contains(slot) {
            level.exported.push(ExportedNode { slot, place: places[slot as usize] });
        }
    }
    level.exported.sort_unstable_by_key(|node| node.slot);
    for direction in Direction::all().filter(|_| !covered.is_empty()) {
        let beside_valid = covered.intersect(&seven_point.behind(&layout.lattice, direction));
        beside_valid.runs().iter().for_each(|run| is_read[layout.slots_of(run)].fill(true));
    }
    level.rim = level.covered.iter().flat_map(|run| run.pairs()).filter(|&[slot, _]| is_read[slot as usize]).collect();
}
