//! The set-up of a conservative interface: from the [flux balances](super::flux_balance) of its coarse nodes, with the
//! permittivity of each edge, to the lists of a [`Reflux`].
//!
//! A cut stencil is no flux balance. So where a conductor cuts an edge of a balance, the node keeps its seven-point
//! equation, which is exact for quadratics there too. What that equation loses or makes is part of the
//! [conductor's charge](super::conductor_charges).

use super::adjacent_levels::AdjacentLevels;
use super::flux_balance::{FluxBalance, Level};
use super::level::CycleLevel;
use super::reflux::{BalanceRun, Reflux, WallTerm};
use crate::field::BySegment;
use crate::mesh::{Point, Region, Run, point_volume};
use crate::operator::Operator;
use crate::problem::{BoundaryValues, Problem};
use crate::scheme::Footprint;
use crate::scheme::composite::VolumeFraction;

/// The interface between two levels of the mesh, on the coarse one.
pub(super) struct Planned {
    pub reflux: Reflux,
    /// The nodes that have flux balances on this rank.
    pub balanced: Region,
    /// Those, and the nodes of the interface on the patches of other ranks.
    pub fringe: Region,
    pub footprint: Footprint,
    /// For each balanced node that this rank owns, its volume over that of its
    /// seven-point equation.
    pub volume_fractions: Vec<VolumeFraction>,
}

/// `in_cycle` is the coarse level as the V-cycle has it.
pub(super) fn plan(
    problem: &Problem,
    levels: &AdjacentLevels,
    in_cycle: &CycleLevel,
    values: &mut BoundaryValues,
) -> Planned {
    let on_interface = levels.coarse.storage.exposed().intersect(&levels.on_interface);
    let on_patches = match &levels.coarse.level_layout.subdomain {
        Some(subdomain) => {
            let own_cells = subdomain.owners.cells_of(subdomain.ranks.rank());
            on_interface.intersect(&own_cells.points_of(levels.lattices().coarse))
        }
        None => on_interface.clone(),
    };
    let mut planner = Planner::new(problem, levels, &in_cycle.operator, values, Purpose::Equations);
    let cut = planner.add_nodes(&on_patches, &singular_nodes(levels, in_cycle));
    Planned {
        volume_fractions: std::mem::take(&mut planner.volume_fractions),
        reflux: planner.finish(),
        balanced: on_patches.subtract(&cut),
        fringe: on_interface.subtract(&cut),
        footprint: Footprint {
            cells: levels.covered_cells.clone(),
            ratios: levels.lattices().ratios(Level::Fine),
            floats: levels.lattices().floats,
        },
    }
}

/// For an interface that is not conservative: the [defects](FluxBalance::defect) of the nodes that this rank owns.
/// Also returns the nodes that it leaves out, because a conductor cuts their balance or their equation.
pub(super) fn plan_defects(
    problem: &Problem,
    levels: &AdjacentLevels,
    in_cycle: &CycleLevel,
    values: &mut BoundaryValues,
) -> (Reflux, Region) {
    let nodes = levels.coarse.owned(levels.coarse.storage.exposed().intersect(&levels.on_interface));
    let mut planner = Planner::new(problem, levels, &in_cycle.operator, values, Purpose::Defects);
    let cut = planner.add_nodes(&nodes, &singular_nodes(levels, in_cycle));
    (planner.finish(), cut)
}

#[derive(Clone, Copy, PartialEq)]
enum Purpose {
    Equations,
    /// In units of charge over the permittivity.
    Defects,
}

/// The nodes of an interface that cannot share their weights and strides with the next of their pattern.
fn singular_nodes(levels: &AdjacentLevels, in_cycle: &CycleLevel) -> Region {
    let nodes = &levels.on_interface;
    if levels.coarse.variable_operator.is_some() {
        return nodes.clone();
    }
    let sinks: Region = in_cycle.sinks.iter().map(|sink| Run::of_point(sink.node)).collect();
    let singular = levels.interface_near_conductors().union(&sinks);
    match levels.lattices().coarse.axes[0] {
        row if row.periodic => singular.union(&nodes.slice(0, 0)).union(&nodes.slice(0, row.cells - 1)),
        _ => singular,
    }
}

/// A balance with its weights stored.
struct Row {
    /// The numbers of the sites that it reads, in the order of the weights.
    sites: Vec<usize>,
    /// Those of the [references](Reflux::references).
    references: Vec<usize>,
    first_weight: u32,
    /// What the balance is multiplied by.
    scale: f64,
    source_weight: f64,
    volume_fraction: f64,
}

struct Planner<'a> {
    problem: &'a Problem,
    levels: &'a AdjacentLevels<'a>,
    /// That of the coarse level.
    operator: &'a Operator,
    values: &'a mut BoundaryValues,
    purpose: Purpose,
    reflux: Reflux,
    /// Each with its segment.
    runs: Vec<(usize, BalanceRun)>,
    /// The balances so far.
    count: u32,
    volume_fractions: Vec<VolumeFraction>,
}

impl<'a> Planner<'a> {
    fn new(
        problem: &'a Problem,
        levels: &'a AdjacentLevels<'a>,
        operator: &'a Operator,
        values: &'a mut BoundaryValues,
        purpose: Purpose,
    ) -> Self {
        let reflux = Reflux::default();
        Self {
            problem,
            levels,
            operator,
            values,
            purpose,
            reflux,
            runs: Vec::new(),
            count: 0,
            volume_fractions: Vec::new(),
        }
    }

    /// Adds the sums of some nodes, and returns those that have none because a conductor cuts them.
    fn add_nodes(&mut self, nodes: &Region, singular: &Region) -> Region {
        let levels = self.levels;
        let assemble = if self.purpose == Purpose::Equations { FluxBalance::new } else { FluxBalance::defect };
        let mut cut = Vec::new();
        for (pattern, nodes) in levels.by_pattern(nodes) {
            let regular = nodes.subtract(singular);
            if let Some(first) = regular.points().next() {
                let balance = assemble(levels.lattices(), first, &pattern);
                let row = self.row(&balance, first, &vec![Some(1.0); balance.edges.len()]);
                regular.runs().iter().for_each(|run| self.push(&balance, &row, run));
            }
            levels.for_each_sum(assemble, &pattern, &nodes.intersect(singular), |node, balance| {
                let eps = levels.permittivities(balance, node);
                if eps.contains(&None) {
                    cut.push(Run::of_point(node));
                } else {
                    let row = self.row(balance, node, &eps);
                    self.push(balance, &row, &Run::of_point(node));
                }
            });
        }
        Region::from_iter(cut)
    }

    fn finish(self) -> Reflux {
        let Self { mut reflux, levels, runs, count, .. } = self;
        reflux.fine_level = levels.fine.level_layout.number;
        reflux.ratio = levels.lattices().ratios(Level::Fine)[0] as u32;
        reflux.runs = BySegment::new(levels.coarse.layout().segments(), runs);
        reflux.constants = vec![0.0; count as usize].into();
        reflux.fluxes = reflux.constants.clone();
        reflux.weights.edit(Vec::shrink_to_fit);
        reflux.sources.edit(Vec::shrink_to_fit);
        reflux
    }

    /// Stores the weights of a node's balance, given the permittivity along each edge.
    fn row(&mut self, balance: &FluxBalance, node: Point, eps: &[Option<f64>]) -> Row {
        // The balance over its volume is a density, which is scaled as in the node's seven-point equation. The outer
        // pass stores that as the charge of the seven-point volume, and the volume fraction then corrects it.
        let stencil = self.operator.stencil(node).expect("a valid node is an unknown");
        let diagonal = self.operator.grid.diagonal;
        let source_weight = stencil.residual_scale * stencil.transfer_weight * stencil.volume;
        let scale = if self.purpose == Purpose::Defects { 1.0 } else { source_weight / (balance.volume * diagonal) };

        // Each term is a site, the site that its difference is from, and a weight.
        let is_by_edges = self.levels.coarse.level_layout.lines.is_some();
        let mut terms: Vec<(usize, usize, f64)> = if is_by_edges {
            let edges = balance.edges.iter().zip(balance.edge_weights(eps));
            edges.map(|(edge, weight)| (edge.ends[1], edge.ends[0], weight)).collect()
        } else {
            balance.site_weights(eps).into_iter().enumerate().skip(1).map(|(site, weight)| (site, 0, weight)).collect()
        };
        terms.retain(|term| term.2 != 0.0);
        terms.sort_by_key(|&(site, ..)| {
            let [i, j, k] = balance.sites[site].offset;
            (balance.sites[site].level, k, j, i)
        });
        let first_weight = self.reflux.weights.len() as u32;
        self.reflux.weights.edit(|all| all.extend(terms.iter().map(|term| scale * term.2)));
        Row {
            sites: terms.iter().map(|term| term.0).collect(),
            references: terms.iter().filter(|_| is_by_edges).map(|term| term.1).collect(),
            first_weight,
            scale,
            source_weight,
            volume_fraction: balance.volume / point_volume(self.levels.lattices().coarse, node),
        }
    }

    /// Gives a run of nodes the balance of a row.
    fn push(&mut self, balance: &FluxBalance, row: &Row, run: &Run) {
        let number = self.count;
        self.count += run.len() as u32;
        let first_source = self.reflux.sources.len() as u32;
        let slot_of = |&site: &usize| {
            let (level, index) = self.levels.locate(balance, run.first(), site);
            level.layout().slot(index)
        };
        self.reflux.sources.edit(|all| all.extend(row.sites.iter().map(slot_of)));
        self.reflux.references.edit(|all| all.extend(row.references.iter().map(slot_of)));
        let coarse_terms = row.sites.iter().filter(|&&site| balance.sites[site].level == Level::Coarse).count();
        let (segment, slot) = self.levels.coarse.layout().locate(run.first());
        let balances = BalanceRun {
            slot,
            len: run.len() as u32,
            number,
            first_weight: row.first_weight,
            first_source,
            coarse_terms: coarse_terms as u32,
            fine_terms: (row.sites.len() - coarse_terms) as u32,
            source_weight: row.source_weight,
        };
        self.runs.push((segment, balances));

        let split = &self.operator.grid.layout;
        let owned = &self.levels.coarse.storage.owned().in_grid;
        for (slot, in_grid) in (slot..).zip(split.slots_of(run)).filter(|slots| owned.contains(slots.1 as u32)) {
            let place = split.split_index()(in_grid as u32) as u32;
            self.volume_fractions.push(VolumeFraction { slot, place, fraction: row.volume_fraction });
        }
        for (node, number) in run.points().zip(number..) {
            self.push_wall_terms(balance, node, number, row.scale);
        }
    }

    fn push_wall_terms(&mut self, balance: &FluxBalance, node: Point, number: u32, scale: f64) {
        for face in &balance.wall_faces {
            let (level, index) = self.levels.locate(balance, node, face.site);
            let lattice = &level.level_layout.lattice;
            let wall = self.problem.wall(lattice, face.outward).expect("a cell is absent only beyond a wall");
            let datum = self.values.at(wall.id, lattice.position(index));
            let weight = scale * level.wall_permittivity(index) * face.weight;
            self.reflux.wall_terms.push(WallTerm { number, datum, weight });
        }
    }
}
