//! One tier of the node scheme, and the set-up that joins tiers into a hierarchy.

use std::sync::Arc;

use rustc_hash::FxHashMap;

use super::boundary::{Boundary, Kinds};
use super::cuts::Cuts;
use super::discretise::{Discretised, Role, discretise, under};
use super::fit::Surroundings;
use super::interface::{DataTerm, Parent};
use super::residual::Irregular;
use super::stencil::Stencils;
use crate::error::Result;
use crate::field::{Layout, Mask, Slot};
use crate::mesh::{Direction, Point, Region, Run};
use crate::problem::{Obstacles, Samples, WallKind};
use crate::runtime::bytes_of;
use crate::scheme::interpolation::Interpolation;
use crate::scheme::medium::Local;
use crate::scheme::outline::Outline;
use crate::scheme::storage::Storage;
use crate::scheme::varied::Varied;
use crate::scheme::{Setting, Tier};

/// A run of covered nodes, and the first of the finer nodes on them, and how many slots apart those lie.
#[derive(Clone, Copy)]
pub(super) struct Injection {
    pub slot: Slot,
    pub len: u32,
    pub from: Slot,
    pub step: u32,
}

pub(super) struct NodeTier {
    pub storage: Arc<Storage>,
    pub outline: Outline,
    pub nodes: Region,
    pub cuts: Cuts,
    /// The permittivity round each node that has a cut, unless it is constant.
    pub beside_cuts: FxHashMap<Point, Local>,
    pub varied: Option<Varied>,
    /// For each axis, the nodes beside a jump of the permittivity, with the weights of their derivatives.
    pub kinks: [Vec<(Point, [f64; 2])>; 3],
    pub irregular: Irregular,
    pub boundary: Boundary,
    /// Maps to the nodes on the interface, each with the coarser tier that it reads.
    pub interface: Vec<(usize, Interpolation)>,
    pub interface_data: Vec<DataTerm>,
    pub covered: Vec<Injection>,
    /// The covered nodes that an equation or an interpolation reads, each with the finer node on it.
    pub rim: Vec<[Slot; 2]>,
    /// The valid nodes that another tier reads, each with its place in a split array.
    pub exported: Vec<(Slot, u32)>,
}

impl NodeTier {
    pub(super) fn layout(&self) -> &Layout {
        &self.storage.layout
    }

    /// Whether a node's value is solved for, on this tier or a finer one.
    pub(super) fn is_solved(&self, node: Point) -> bool {
        let slot = self.layout().slot(node);
        let before = &self.covered[..self.covered.partition_point(|run| run.slot <= slot)];
        self.storage.valid.contains(slot) || before.last().is_some_and(|run| slot < run.slot + run.len)
    }

    pub(super) fn surroundings<'a>(&'a self, obstacles: &'a Obstacles) -> Surroundings<'a> {
        Surroundings { obstacles, layout: self.layout(), nodes: &self.nodes }
    }

    pub(super) fn bytes(&self) -> usize {
        let regions = self.nodes.bytes() + self.cuts.bytes();
        let maps: usize = self.interface.iter().map(|(_, map)| map.bytes()).sum();
        let links = maps + bytes_of(&self.interface_data) + bytes_of(&self.covered);
        let lists = self.irregular.bytes() + self.boundary.bytes() + bytes_of(&self.rim) + bytes_of(&self.exported);
        regions
            + links
            + lists
            + self.varied.as_ref().map_or(0, Varied::bytes)
            + self.kinks.iter().map(bytes_of).sum::<usize>()
    }
}

/// Builds every tier, for the scheme and for multigrid.
pub(super) fn build(
    setting: &Setting,
    obstacles: &Obstacles,
    outlines: &[Outline],
    samples: &mut Samples,
) -> Result<(Vec<NodeTier>, Vec<Tier>)> {
    let problem = setting.problem;
    // Finest first, since each grid makes up for the conductors that only the one above it sees.
    let mut grids: Vec<Discretised> = Vec::new();
    let covers = |number: usize| outlines.get(number).is_some_and(|outline| outline.covers);
    for (number, outline) in outlines.iter().enumerate().rev() {
        grids.push(discretise(
            setting,
            obstacles,
            outline.lattice,
            &outline.boxes,
            Role::Tier(grids.last().filter(|_| covers(number + 1)).map(|finer| &finer.operator)),
            outline.share.clone(),
        )?);
    }

    let (mut own, mut shared): (Vec<NodeTier>, Vec<Tier>) = (Vec::new(), Vec::new());
    let mut covered_below = Region::default();
    let mut indices = Vec::new();
    for (number, outline) in outlines.iter().enumerate() {
        let Discretised { operator, nodes, interior, cuts } = grids.pop().expect("a grid for each outline");

        let covered = grids.last().filter(|_| covers(number + 1)).map_or_else(Region::default, |finer| {
            under(&finer.interior, finer.operator.grid.layout.lattice.ratios_to(&outline.lattice))
        });
        let valid = operator.unknowns.subtract(&covered);
        let storage = Arc::new(Storage::new((number, outline), operator.grid.clone(), &nodes, 1, valid)?);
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
                    level: own[level].surroundings(obstacles),
                    tier: below.surroundings(obstacles),
                    cuts: &below.cuts,
                    media: operator.hints.medium.as_ref().zip(shared[number - 1].operator.hints.medium.as_ref()),
                    usable,
                };
                let mut interface = nodes.subtract(&interior).subtract(&cuts.solid);
                for wall in problem.walls(&outline.lattice, WallKind::Dirichlet) {
                    interface = interface
                        .subtract(&interface.slice(wall.direction.axis(), outline.lattice.wall_index(wall.direction)));
                }
                let ([plain, fitted], data) = parent.interpolate(&interface, layout, &cuts, samples)?;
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
        let medium = operator.hints.medium.as_ref();
        let stencils = Stencils::new(problem, &outline.lattice, medium);
        let own_medium = medium.filter(|_| outline.is_level);
        let tier = NodeTier {
            varied: own_medium.map(|medium| Varied::new(setting.team, &storage, medium, &nodes)).transpose()?,
            kinks: [0, 1, 2].map(|axis| own_medium.map_or_else(Vec::new, |medium| medium.kinks(axis))),
            outline: outline.clone(),
            beside_cuts: own_medium.map(|medium| medium.shortened.clone()).unwrap_or_default(),
            irregular: Irregular::new(&stencils, layout, valid, &cuts),
            boundary: Boundary::new(problem, &stencils, layout, &Kinds { nodes: &nodes, valid, cuts: &cuts }, samples),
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
        shared.push(Tier {
            shortfall: 0.0,
            is_detached: !outline.covers,
            fringe: Region::default(),
            covered: covered.intersect(&operator.unknowns),
            operator,
            interface: Box::new(tier.interface.iter().map(split).collect::<Vec<_>>()),
        });
        own.push(tier);
        covered_below = covered;
    }
    (0..own.len()).for_each(|at| list_reads(&mut own, at, &shared[at].covered, &indices[at]));
    Ok((own, shared))
}

/// Which of some tiers is the last level.
pub(super) fn level_below(tiers: &[NodeTier]) -> Option<usize> {
    tiers.iter().rposition(|tier| tier.storage.is_level)
}

/// Fills in the rim and the exported nodes of a tier, after those of the tier below.
fn list_reads(tiers: &mut [NodeTier], at: usize, covered: &Region, indices: &[u32]) {
    let (below, [tier, above @ ..]) = tiers.split_at_mut(at) else { unreachable!() };
    let layout = &tier.storage.layout;
    if below.is_empty() && above.is_empty() {
        return;
    }
    let mut is_read = vec![false; layout.len()];
    let maps = above.iter().flat_map(|tier| tier.interface.iter()).filter(|(from, _)| *from == at);
    let by_others = below
        .last()
        .into_iter()
        .flat_map(|tier| &tier.rim)
        .map(|pair| pair[1])
        .chain(maps.flat_map(|(_, map)| map.sources()));
    for slot in by_others {
        if !std::mem::replace(&mut is_read[slot as usize], true) && tier.storage.valid.contains(slot) {
            tier.exported.push((slot, indices[slot as usize]));
        }
    }
    tier.exported.sort_unstable();
    for direction in Direction::all().filter(|_| !covered.is_empty()) {
        let beside_valid = covered.intersect(&tier.storage.valid_points.behind(&layout.lattice, direction));
        beside_valid.runs().iter().for_each(|run| is_read[layout.slots_of(run)].fill(true));
    }
    let pairs =
        tier.covered.iter().flat_map(|run| (0..run.len).map(move |at| [run.slot + at, run.from + run.step * at]));
    tier.rim = pairs.filter(|pair| is_read[pair[0] as usize]).collect();
}
