//! The density of the last solve at conductors, Dirichlet walls and interfaces, and what it adds to their charges.
//!
//! A deposit leaves a part of a particle's charge on the first layer of nodes inside a conductor. No equation reads it,
//! so phi cannot tell of it, but it is charge in the domain, and the conductor carries its image. So each solve keeps
//! rho at the few nodes near surfaces.
//!
//! A host may also fill rho from a formula, conductors and all. That *filling* is no charge. It is taken to be the mean
//! of rho at the deeper nodes round a node of the first layer, where a deposit leaves nothing.

use super::adjacent_levels::AdjacentLevels;
use super::conductor_charges::{DensityKind, DensityTerm};
use super::level::NodeLevel;
use crate::error::Result;
use crate::field::{ArrayLayout, BySegment, Slot};
use crate::mesh::{IndexBox, Lattice, Point, Region, Run};
use crate::parallel::{Halo, Subdomain};
use crate::problem::{Problem, WallKind};
use crate::runtime::{Buffer, List, Ranks, Scatter};

/// A run of kept nodes, by its first slot in each of two arrays.
#[derive(Clone, Copy)]
struct KeptRun {
    from: Slot,
    to: Slot,
    len: u32,
}

/// The nodes of one level at which rho is kept. Their values are packed, in the order of the region.
pub(super) struct KeptNodes {
    nodes: Region,
    /// Where the values of each run of the region start.
    firsts: List<Slot>,
    runs: BySegment<KeptRun>,
}

/// The values at those nodes.
pub(super) struct KeptDensity {
    /// Those of the last solve that gave the host a potential, and those of the solve that is under way.
    pub finished: Buffer<f64>,
    pub pending: Buffer<f64>,
}

impl KeptNodes {
    /// For the first of some multigrid levels. It also keeps the nodes `on_interfaces`. A step between two levels of
    /// the mesh keeps none.
    pub(super) fn new(problem: &Problem, levels: &[NodeLevel], on_interfaces: &Region) -> Result<(Self, KeptDensity)> {
        let level = &levels[0];
        let lattice = &level.layout().lattice;
        let mut nodes = on_interfaces.clone();
        if level.storage.is_mesh_level && !problem.conductors().is_empty() {
            let cut: Region = level.cuts.all().map(|(node, _)| Run::of_point(node)).collect();
            let near_interface = AdjacentLevels::new(levels).interface_near_conductors().grow(lattice, 1);
            nodes = nodes.union(&level.solid_layers(2).union(&cut).union(&near_interface).intersect(&level.nodes));
        }
        for wall in problem.walls(lattice, WallKind::Dirichlet).iter().filter(|_| level.storage.is_mesh_level) {
            nodes = nodes.union(&level.nodes.slice(wall.direction.axis(), lattice.wall_index(wall.direction)));
        }
        let firsts: List<Slot> =
            nodes.runs().iter().scan(0, |next, run| Some(std::mem::replace(next, *next + run.len() as Slot))).collect();
        let kept_run = |(run, &to): (&Run, &Slot)| {
            let (segment, from) = level.layout().locate(run.first());
            (segment, KeptRun { from, to, len: run.len() as u32 })
        };
        let runs = BySegment::new(level.layout().segments(), nodes.runs().iter().zip(&firsts).map(kept_run));
        let density = KeptDensity { finished: Buffer::zeroed(nodes.count())?, pending: Buffer::zeroed(nodes.count())? };
        Ok((Self { nodes, firsts, runs }, density))
    }

    /// Where the value of a kept node is.
    pub(super) fn slot(&self, node: Point) -> Slot {
        let run = self.nodes.find(node).expect("the node is kept");
        self.firsts[run] + (node[0] - self.nodes.runs()[run].start) as Slot
    }

    /// Copies from the `rho` of a segment, which starts at slot `first`.
    pub(super) fn keep(&self, segment: usize, first: usize, rho: &[f64], kept: &Scatter<f64>) {
        for run in self.runs.of(segment) {
            let values = &rho[run.from as usize - first..][..run.len as usize];
            (run.to as usize..).zip(values).for_each(|(slot, &value)| kept.set(slot, value));
        }
    }
}

/// The part of the conductors' charges that follows from the kept density of one level.
pub(super) struct DensitySums {
    /// Each a conductor, a slot among the kept values, and its weight.
    terms: List<(u32, Slot, f64)>,
    exchange: Option<Exchange>,
}

/// Brings the kept values that other ranks have, by way of an array with a layout.
struct Exchange {
    halo: Halo<f64>,
    /// From the kept values to the array.
    runs: List<KeptRun>,
    array: Buffer<f64>,
}

impl Exchange {
    /// For the nodes that this rank `reads`. Collective.
    fn new(subdomain: &Subdomain, lattice: &Lattice, kept: &KeptNodes, reads: &Region) -> Result<Self> {
        let layout = ArrayLayout::plain(*lattice, &kept.nodes)?;
        let run = |(run, &from): (&Run, &Slot)| KeptRun { from, to: layout.slot(run.first()), len: run.len() as u32 };
        Ok(Self {
            halo: Halo::new(&subdomain.ranks, &layout, subdomain.owners.owners(reads, None))?,
            runs: kept.nodes.runs().iter().zip(&kept.firsts).map(run).collect(),
            array: Buffer::zeroed(layout.len())?,
        })
    }

    fn fill(&mut self, ranks: &Ranks, density: &mut [f64]) {
        let places = |run: &KeptRun| [run.from, run.to].map(|first| first as usize..(first + run.len) as usize);
        self.runs.iter().map(places).for_each(|[kept, laid_out]| self.array[laid_out].copy_from_slice(&density[kept]));
        self.halo.fill(ranks, &mut self.array);
        self.runs.iter().map(places).for_each(|[kept, laid_out]| density[kept].copy_from_slice(&self.array[laid_out]));
    }
}

/// What some terms are for.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Charged {
    Conductors,
    /// Its terms read only the nodes of their own rank.
    Wall,
}

impl DensitySums {
    /// For the first of some multigrid levels, from the terms of all. Collective.
    pub(super) fn new(
        levels: &[NodeLevel],
        kept: &KeptNodes,
        all_terms: &[DensityTerm],
        charged: Charged,
    ) -> Result<Self> {
        let level = &levels[0];
        if !level.storage.is_mesh_level {
            return Ok(Self { terms: List::default(), exchange: None });
        }
        let lattice = &level.layout().lattice;
        let covered = AdjacentLevels::new(levels).covered_cells.points_of(lattice);
        let deeper = level.solid_layers(2).subtract(&level.solid_layers(1));
        let deeper = deeper.intersect(&level.inner_nodes()).subtract(&covered);

        let mut terms: Vec<(usize, Point, f64)> = Vec::new();
        for term in all_terms.iter().filter(|term| term.level == level.level_layout.number) {
            if term.kind == DensityKind::Own {
                terms.push((term.conductor, term.node, term.weight));
                continue;
            }
            let reach = |axis: usize| i64::from(lattice.uses(axis));
            let round = IndexBox::from_ranges(|a| (term.node[a] - reach(a), term.node[a] + reach(a) + 1));
            let behind =
                Vec::from_iter(round.points().map(|node| lattice.wrap(node)).filter(|&node| deeper.contains(node)));
            terms.extend(behind.iter().map(|&node| (term.conductor, node, term.weight / behind.len() as f64)));
        }
        terms.sort_by_key(|&(conductor, [i, j, k], _)| (conductor, k, j, i));

        let read: Region = terms.iter().map(|term| Run::of_point(term.1)).collect();
        let subdomain = level.level_layout.subdomain.as_ref().filter(|_| charged == Charged::Conductors);
        let exchange = subdomain.map(|subdomain| Exchange::new(subdomain, lattice, kept, &read)).transpose()?;
        let of_node = |same: &[(usize, Point, f64)]| {
            let (conductor, node, _) = same[0];
            (conductor as u32, kept.slot(node), same.iter().map(|term| term.2).sum())
        };
        let terms = terms.chunk_by(|a, b| (a.0, a.1) == (b.0, b.1)).map(of_node).collect();
        Ok(Self { terms, exchange })
    }

    /// Adds each conductor's part, after an agreement of the ranks.
    pub(super) fn add_to(&mut self, ranks: &Ranks, density: &mut [f64], charges: &mut [f64]) {
        self.exchange.iter_mut().for_each(|exchange| exchange.fill(ranks, density));
        for &(conductor, slot, weight) in &self.terms {
            charges[conductor as usize] += weight * density[slot as usize];
        }
    }
}
