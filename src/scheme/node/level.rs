//! One multigrid level of the node scheme, and the set-up that joins multigrid levels into a hierarchy.

use std::sync::Arc;

use rustc_hash::FxHashMap;

use super::boundary::{Boundary, Kinds};
use super::discretise::{Discretised, Role, discretise, under};
use super::fit::Surroundings;
use super::interface::{DataTerm, Parent};
use super::interpolation::Interpolation;
use super::residual::Irregular;
use super::stencil::Stencils;
use crate::error::Result;
use crate::field::{ArrayLayout, Mask, Slot};
use crate::geometry::Solids;
use crate::mesh::{Direction, Point, Region, Run};
use crate::operator::LocalCoefficients;
use crate::problem::{BoundaryValues, WallKind};
use crate::runtime::bytes_of;
use crate::scheme::composite::{LevelLayout, Storage, VariableOperator};
use crate::scheme::{MultigridLevel, SetupContext};
use crate::surface::Cuts;

/// A run of covered nodes, and the first of the finer nodes on them, and how many slots apart those lie.
#[derive(Clone, Copy)]
pub(super) struct Injection {
    pub slot: Slot,
    pub len: u32,
    pub from: Slot,
    pub step: u32,
}

pub(super) struct NodeLevel {
    pub storage: Arc<Storage>,
    pub level_layout: LevelLayout,
    pub nodes: Region,
    pub cuts: Cuts,
    /// The permittivity round each node that has a cut, unless it is constant.
    pub beside_cuts: FxHashMap<Point, LocalCoefficients>,
    pub variable_operator: Option<VariableOperator>,
    /// For each axis, the nodes beside a jump of the permittivity, with the weights of their derivatives.
    pub jump_derivatives: [Vec<(Point, [f64; 2])>; 3],
    pub irregular: Irregular,
    pub boundary: Boundary,
    /// Maps to the nodes on the interface, each with the coarser multigrid level that it reads.
    pub interface: Vec<(usize, Interpolation)>,
    pub interface_data: Vec<DataTerm>,
    pub covered: Vec<Injection>,
    /// The covered nodes that an equation or an interpolation reads, each with the finer node on it.
    pub rim: Vec<[Slot; 2]>,
    /// The valid nodes that another multigrid level reads, each with its place in a split array.
    pub exported: Vec<(Slot, u32)>,
}

impl NodeLevel {
    pub(super) fn layout(&self) -> &ArrayLayout {
        &self.storage.layout
    }

    /// Whether a node's value is solved for, on this multigrid level or a finer one.
    pub(super) fn is_solved(&self, node: Point) -> bool {
        let slot = self.layout().slot(node);
        let before = &self.covered[..self.covered.partition_point(|run| run.slot <= slot)];
        self.storage.valid.contains(slot) || before.last().is_some_and(|run| slot < run.slot + run.len)
    }

    pub(super) fn surroundings<'a>(&'a self, solids: &'a Solids) -> Surroundings<'a> {
        Surroundings { solids, layout: self.layout(), nodes: &self.nodes }
    }

    pub(super) fn bytes(&self) -> usize {
        let regions = self.nodes.bytes() + self.cuts.bytes();
        let maps: usize = self.interface.iter().map(|(_, map)| map.bytes()).sum();
        let hierarchy = maps + bytes_of(&self.interface_data) + bytes_of(&self.covered);
        let lists = self.irregular.bytes() + self.boundary.bytes() + bytes_of(&self.rim) + bytes_of(&self.exported);
        regions
            + hierarchy
            + lists
            + self.variable_operator.as_ref().map_or(0, VariableOperator::bytes)
            + self.jump_derivatives.iter().map(bytes_of).sum::<usize>()
    }
}

/// Builds every multigrid level, for the scheme and for multigrid.
pub(super) fn build(
    context: &SetupContext,
    solids: &Solids,
    level_layouts: &[LevelLayout],
    boundary_values: &mut BoundaryValues,
) -> Result<(Vec<NodeLevel>, Vec<MultigridLevel>)> {
    let problem = context.problem;
    // Finest first, since each grid makes up for the conductors that only the one above it sees.
    let mut grids: Vec<Discretised> = Vec::new();
    let covers = |number: usize| level_layouts.get(number).is_some_and(|level_layout| level_layout.covers);
    for (number, level_layout) in level_layouts.iter().enumerate().rev() {
        grids.push(discretise(
            context,
            solids,
            level_layout.lattice,
            &level_layout.boxes,
            Role::MultigridLevel(grids.last().filter(|_| covers(number + 1)).map(|finer| &finer.operator)),
            level_layout.share.clone(),
        )?);
    }

    let (mut own, mut shared): (Vec<NodeLevel>, Vec<MultigridLevel>) = (Vec::new(), Vec::new());
    let mut covered_below = Region::default();
    let mut indices = Vec::new();
    for (number, level_layout) in level_layouts.iter().enumerate() {
        let Discretised { operator, nodes, interior, cuts } = grids.pop().expect("a grid for each outline");

        let covered = grids.last().filter(|_| covers(number + 1)).map_or_else(Region::default, |finer| {
            under(&finer.interior, finer.operator.grid.layout.lattice.ratios_to(&level_layout.lattice))
        });
        let valid = operator.unknowns.subtract(&covered);
        let storage = Arc::new(Storage::new((number, level_layout), operator.grid.clone(), &nodes, 1, valid)?);
        let layout = &storage.layout;
        let valid = &storage.valid_points;
        indices.push(layout.indices_in(&operator.grid.layout)?);

        let (interface, interface_data) = match own.last() {
            None => Default::default(),
            Some(below) => {
                let usable = Mask::new(below.layout(), &below.nodes.subtract(&covered_below));
                let level = level_below(&own).expect("the first tier is a level");
                let parent = Parent {
                    problem,
                    level: own[level].surroundings(solids),
                    mg_level: below.surroundings(solids),
                    cuts: &below.cuts,
                    media: operator
                        .hints
                        .coefficients
                        .as_ref()
                        .zip(shared[number - 1].operator.hints.coefficients.as_ref()),
                    usable,
                };
                let mut interface = nodes.subtract(&interior).subtract(&cuts.solid);
                for wall in problem.walls(&level_layout.lattice, WallKind::Dirichlet) {
                    interface = interface.subtract(
                        &interface.slice(wall.direction.axis(), level_layout.lattice.wall_index(wall.direction)),
                    );
                }
                let ([plain, fitted], data) = parent.interpolate(&interface, layout, &cuts, boundary_values)?;
                (vec![(number - 1, plain), (level, fitted)], data)
            }
        };
        if let Some(below) = own.last_mut() {
            let coarse = below.layout();
            let ratios = layout.lattice.ratios_to(&below.layout().lattice);
            let from = |run: &Run| layout.slot([0, 1, 2].map(|axis| ratios[axis] * run.first()[axis]));
            let injection = |run: &Run| Injection {
                slot: coarse.slot(run.first()),
                len: run.len() as u32,
                from: from(run),
                step: ratios[0] as u32,
            };
            below.covered = covered_below.runs().iter().map(injection).collect();
        }
        let coefficients = operator.hints.coefficients.as_ref();
        let stencils = Stencils::new(problem, &level_layout.lattice, coefficients);
        let mesh_level_coefficients = coefficients.filter(|_| level_layout.is_mesh_level);
        let mg_level = NodeLevel {
            variable_operator: mesh_level_coefficients
                .map(|coefficients| VariableOperator::new(context.team, &storage, coefficients, &nodes))
                .transpose()?,
            jump_derivatives: [0, 1, 2].map(|axis| {
                mesh_level_coefficients.map_or_else(Vec::new, |coefficients| coefficients.jump_derivatives(axis))
            }),
            level_layout: level_layout.clone(),
            beside_cuts: mesh_level_coefficients.map(|coefficients| coefficients.shortened.clone()).unwrap_or_default(),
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
            interface_data,
            covered: Vec::new(),
            rim: Vec::new(),
            exported: Vec::new(),
            nodes,
            cuts,
        };
        let split = |(from, map): &(usize, Interpolation)| {
            (*from, own[*from].storage.grid.clone(), map.for_split_arrays(&indices[*from], &indices[number]))
        };
        shared.push(MultigridLevel {
            richardson_weight: 0.0,
            is_detached: !level_layout.covers,
            fringe: Region::default(),
            covered: covered.intersect(&operator.unknowns),
            operator,
            interface: Box::new(mg_level.interface.iter().map(split).collect::<Vec<_>>()),
        });
        own.push(mg_level);
        covered_below = covered;
    }
    (0..own.len()).for_each(|at| list_reads(&mut own, at, &shared[at].covered, &indices[at]));
    Ok((own, shared))
}

/// Which of some multigrid levels is the last level.
pub(super) fn level_below(mg_levels: &[NodeLevel]) -> Option<usize> {
    mg_levels.iter().rposition(|mg_level| mg_level.storage.is_mesh_level)
}

/// Fills in the rim and the exported nodes of a multigrid level, after those of the multigrid level below.
fn list_reads(mg_levels: &mut [NodeLevel], at: usize, covered: &Region, indices: &[u32]) {
    let (below, [mg_level, above @ ..]) = mg_levels.split_at_mut(at) else { unreachable!() };
    let layout = &mg_level.storage.layout;
    if below.is_empty() && above.is_empty() {
        return;
    }
    let mut is_read = vec![false; layout.len()];
    let maps = above.iter().flat_map(|mg_level| mg_level.interface.iter()).filter(|(from, _)| *from == at);
    let by_others = below
        .last()
        .into_iter()
        .flat_map(|mg_level| &mg_level.rim)
        .map(|pair| pair[1])
        .chain(maps.flat_map(|(_, map)| map.sources()));
    for slot in by_others {
        if !std::mem::replace(&mut is_read[slot as usize], true) && mg_level.storage.valid.contains(slot) {
            mg_level.exported.push((slot, indices[slot as usize]));
        }
    }
    mg_level.exported.sort_unstable();
    for direction in Direction::all().filter(|_| !covered.is_empty()) {
        let beside_valid = covered.intersect(&mg_level.storage.valid_points.behind(&layout.lattice, direction));
        beside_valid.runs().iter().for_each(|run| is_read[layout.slots_of(run)].fill(true));
    }
    let pairs =
        mg_level.covered.iter().flat_map(|run| (0..run.len).map(move |at| [run.slot + at, run.from + run.step * at]));
    mg_level.rim = pairs.filter(|pair| is_read[pair[0] as usize]).collect();
}
