//! The set-up of a conservative interface: from the [flux balances](super::flux_balance) of its coarse nodes, with the
//! permittivity of each edge, to the lists of a [`Reflux`].
//!
//! A cut stencil is no flux balance. So where a conductor cuts an edge of a balance, the node keeps its seven-point
//! equation, which is exact for quadratics there too.

use std::array::from_fn;

use super::flux_balance::{CellKind, Edge, FluxBalance, Level, LevelPair, Pattern};
use super::level::{CycleLevel, NodeLevel};
use super::reflux::{BalanceRun, Reflux, WallTerm};
use crate::field::BySegment;
use crate::mesh::{Direction, Lattice, Point, Region, Run};
use crate::operator::FaceCoefficients;
use crate::problem::{BoundaryValues, Problem};
use crate::scheme::Footprint;

/// Two parallel edges whose permittivities differ by more than this factor have a jump between them, across which the
/// flux is not smooth. They are not blended.
const JUMP: f64 = 1.6;

/// A level of the mesh, as the scheme and as the V-cycle have it.
#[derive(Clone, Copy)]
pub(super) struct MeshLevel<'a> {
    pub level: &'a NodeLevel,
    pub in_cycle: &'a CycleLevel,
}

/// The interface between two levels of the mesh, on the coarse one.
pub(super) struct Planned {
    pub reflux: Reflux,
    /// The nodes that have flux balances on this rank.
    pub balanced: Region,
    /// Those, and the nodes of the interface that other ranks own.
    pub fringe: Region,
    pub footprint: Footprint,
    /// For each balanced node, its place in a split array, and its volume over that of its seven-point equation.
    pub volume_fractions: Vec<(u32, f32)>,
}

pub(super) fn plan(problem: &Problem, coarse: MeshLevel, fine: MeshLevel, values: &mut BoundaryValues) -> Planned {
    let level_layout = &coarse.level.level_layout;
    let lattice = &level_layout.lattice;
    let covered_cells = level_layout.beneath(&fine.level.level_layout, &level_layout.cells());
    let on_interface = coarse.level.storage.exposed().intersect(&covered_cells.points_of(lattice));
    let owned = on_interface.intersect(&coarse.level.storage.owned().region);
    let levels = LevelPair { coarse: lattice, fine: &fine.level.level_layout.lattice };

    let mut planner = Planner {
        problem,
        levels,
        coarse,
        fine,
        values,
        reflux: Reflux::default(),
        runs: Vec::new(),
        volume_fractions: Vec::new(),
    };
    let singular = planner.singular_nodes(&owned);
    let mut cut = Vec::new();
    for (pattern, nodes) in by_pattern(lattice, &owned, &covered_cells) {
        let mut balance = FluxBalance::new(levels, nodes.runs()[0].first(), &pattern);
        let mut shared = None;
        for run in nodes.subtract(&singular).runs() {
            let row =
                shared.get_or_insert_with(|| planner.row(&balance, run.first(), &Conductances::uniform(&balance)));
            planner.push(&balance, row, run);
        }
        for node in nodes.intersect(&singular).points() {
            if lattice.radial_axis().is_some() {
                balance = FluxBalance::new(levels, node, &pattern);
            }
            match planner.conductances(&balance, node) {
                Some(conductances) => {
                    let row = planner.row(&balance, node, &conductances);
                    planner.push(&balance, &row, &Run::of_point(node));
                }
                None => cut.push(Run::of_point(node)),
            }
        }
    }

    let Planner { mut reflux, runs, volume_fractions, .. } = planner;
    reflux.fine_level = fine.level.level_layout.number;
    reflux.ratio = levels.ratios(Level::Fine)[0] as u32;
    reflux.runs = BySegment::new(coarse.level.layout().segments(), runs);
    reflux.constants = vec![0.0; volume_fractions.len()].into();
    reflux.fluxes = reflux.constants.clone();
    reflux.weights.edit(Vec::shrink_to_fit);
    reflux.sources.edit(Vec::shrink_to_fit);
    let cut = Region::from_iter(cut);
    let footprint = Footprint { cells: covered_cells, ratios: levels.ratios(Level::Fine) };
    Planned { reflux, footprint, balanced: owned.subtract(&cut), fringe: on_interface.subtract(&cut), volume_fractions }
}

/// Some nodes, grouped by what the cells round them are.
fn by_pattern(lattice: &Lattice, nodes: &Region, covered_cells: &Region) -> Vec<(Pattern, Region)> {
    #[derive(Clone, Copy, PartialEq)]
    enum Tag {
        /// By its index in a pattern.
        CoveredCell(usize),
        OnWall(Direction),
    }
    let is_below = |cell: usize, axis: usize| cell >> axis & 1 == 1;
    let mut tagged = Vec::new();
    for cell in (0..8).filter(|&cell| (0..3).all(|axis| lattice.uses(axis) || !is_below(cell, axis))) {
        let shift = |cells: Region, axis: usize| cells.behind(lattice, Direction::along(axis)[0]);
        let corners = (0..3).filter(|&axis| is_below(cell, axis)).fold(covered_cells.clone(), shift);
        tagged.push((Tag::CoveredCell(cell), nodes.intersect(&corners)));
    }
    for way in Direction::all().filter(|way| !lattice.axes[way.axis()].periodic) {
        tagged.push((Tag::OnWall(way), nodes.slice(way.axis(), lattice.wall_index(way))));
    }
    let kind = |tags: &[Tag], cell: usize| {
        let towards_cell = |axis: usize| Direction::along(axis)[usize::from(!is_below(cell, axis))];
        if (0..3).any(|axis| tags.contains(&Tag::OnWall(towards_cell(axis)))) {
            CellKind::Absent
        } else if tags.contains(&Tag::CoveredCell(cell)) {
            CellKind::Covered
        } else {
            CellKind::Uncovered
        }
    };
    Region::classify(tagged).into_iter().map(|(tags, nodes)| (from_fn(|cell| kind(&tags, cell)), nodes)).collect()
}

/// The permittivity along each edge of a balance, as a multiple of the reference; `None` if a conductor cuts it.
struct Conductances(Vec<Option<f64>>);

impl Conductances {
    fn uniform(balance: &FluxBalance) -> Self {
        Self(vec![Some(1.0); balance.edges.len()])
    }
}

/// A balance with its weights stored.
struct Row {
    /// The numbers of the sites that it reads, in the order of the weights.
    sites: Vec<usize>,
    first_weight: u32,
    /// What the balance is multiplied by.
    scale: f64,
    source_weight: f64,
    volume_fraction: f64,
}

struct Planner<'a> {
    problem: &'a Problem,
    levels: LevelPair<'a>,
    coarse: MeshLevel<'a>,
    fine: MeshLevel<'a>,
    values: &'a mut BoundaryValues,
    reflux: Reflux,
    /// Each with its segment.
    runs: Vec<(usize, BalanceRun)>,
    volume_fractions: Vec<(u32, f32)>,
}

impl<'a> MeshLevel<'a> {
    fn coefficients(self) -> Option<&'a FaceCoefficients> {
        self.in_cycle.operator.permittivity.coefficients.as_ref()
    }
}

impl<'a> Planner<'a> {
    fn mesh_level(&self, level: Level) -> MeshLevel<'a> {
        if level == Level::Coarse { self.coarse } else { self.fine }
    }

    /// The level and the index of one of the sites of a node's balance.
    fn locate(&self, balance: &FluxBalance, node: Point, site: usize) -> (MeshLevel<'a>, Point) {
        let site = balance.sites[site];
        (self.mesh_level(site.level), self.levels.lattice(site.level).wrap(self.levels.index(node, site)))
    }

    /// The nodes among some that cannot share their weights and strides with the next of their pattern.
    fn singular_nodes(&self, nodes: &Region) -> Region {
        if self.coarse.coefficients().is_some() {
            return nodes.clone();
        }
        let lattice = self.levels.coarse;
        let ratios = self.levels.ratios(Level::Fine);
        let coarse_cuts = self.coarse.level.cuts.all().map(|(node, _)| node);
        let fine_cuts = self.fine.level.cuts.all().map(|(node, _)| from_fn(|axis| node[axis] / ratios[axis]));
        let sinks = self.coarse.in_cycle.sinks.iter().map(|sink| sink.node);
        let near_nodes = nodes.grow(lattice, 1);
        let at_conductors = coarse_cuts.chain(fine_cuts).chain(sinks).filter(|&node| near_nodes.contains(node));
        let mut singular = at_conductors.map(Run::of_point).collect::<Region>().grow(lattice, 1);
        if lattice.axes[0].periodic {
            singular = singular.union(&nodes.slice(0, 0)).union(&nodes.slice(0, lattice.axes[0].cells - 1));
        }
        singular
    }

    /// `None` if a conductor cuts an edge that the balance cannot do without.
    fn conductances(&self, balance: &FluxBalance, node: Point) -> Option<Conductances> {
        let of_edge = |edge: &Edge| {
            let (mesh_level, low) = self.locate(balance, node, edge.ends[0]);
            let (_, high) = self.locate(balance, node, edge.ends[1]);
            let [down, up] = Direction::along(edge.axis);
            let cuts = &mesh_level.level.cuts;
            let is_cut = cuts.solid.contains(low) || cuts.cut(low, up).is_some() || cuts.cut(high, down).is_some();
            let eps = || mesh_level.coefficients().map_or(1.0, |all| all.edges(&Run::of_point(low), up)[0]);
            (!is_cut).then(eps)
        };
        let conductances = Vec::from_iter(balance.edges.iter().map(of_edge));
        let is_whole = balance.edges.iter().zip(&conductances).all(|(edge, eps)| eps.is_some() || !edge.is_own);
        // Without a blend the balance would lose an order.
        let is_whole = is_whole && balance.blends.iter().all(|blend| conductances[blend.far].is_some());
        is_whole.then_some(Conductances(conductances))
    }

    /// Stores the weights of a node's balance.
    fn row(&mut self, balance: &FluxBalance, node: Point, Conductances(eps): &Conductances) -> Row {
        let mut weights = vec![0.0; balance.sites.len()];
        let mut add_flux = |edge: usize, weight: f64| {
            let [low, high] = balance.edges[edge].ends;
            let conductance = weight * eps[edge].unwrap_or(0.0);
            weights[high] += conductance;
            weights[low] -= conductance;
        };
        for (number, edge) in balance.edges.iter().enumerate() {
            add_flux(number, edge.weight);
        }
        for blend in &balance.blends {
            let Some((near, far)) = eps[blend.near].zip(eps[blend.far]) else { continue };
            if near.max(far) <= JUMP * near.min(far) {
                add_flux(blend.far, blend.weight);
                add_flux(blend.near, -blend.weight);
            }
        }

        // The V-cycle wants the residual as a charge:  r = balance * transfer_weight / (cell volume * D0).  The outer
        // pass divides by the residual scale to get that, and a regular equation has  rho / (eps D0)  for its source.
        let operator = &self.coarse.in_cycle.operator;
        let stencil = operator.stencil(node).expect("a valid node is an unknown");
        let cell_volume = self.levels.coarse.cell_volume();
        let scale = stencil.residual_scale * stencil.transfer_weight / (cell_volume * operator.grid.diagonal);

        // The node's own weight is minus the sum of the others, which are those of differences from it.
        let mut sites = Vec::from_iter((1..weights.len()).filter(|&site| weights[site] != 0.0));
        sites.sort_unstable_by_key(|&site| {
            let [i, j, k] = balance.sites[site].offset;
            (balance.sites[site].level, k, j, i)
        });
        let first_weight = self.reflux.weights.len() as u32;
        self.reflux.weights.edit(|all| all.extend(sites.iter().map(|&site| scale * weights[site])));
        Row {
            sites,
            first_weight,
            scale,
            source_weight: scale * balance.volume * operator.grid.diagonal,
            volume_fraction: balance.volume / (stencil.volume * cell_volume),
        }
    }

    /// Gives a run of nodes the balance of a row.
    fn push(&mut self, balance: &FluxBalance, row: &Row, run: &Run) {
        let number = self.volume_fractions.len() as u32;
        let first_source = self.reflux.sources.len() as u32;
        let slot_of = |&site: &usize| {
            let (mesh_level, index) = self.locate(balance, run.first(), site);
            mesh_level.level.layout().slot(index)
        };
        let sources = Vec::from_iter(row.sites.iter().map(slot_of));
        self.reflux.sources.edit(|all| all.extend(sources));
        let coarse_terms = row.sites.iter().filter(|&&site| balance.sites[site].level == Level::Coarse).count();
        let (segment, slot) = self.coarse.level.layout().locate(run.first());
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

        let split = &self.coarse.level.storage.grid.layout;
        let places = split.slots_of(run).map(|slot| split.split_index()(slot as u32) as u32);
        self.volume_fractions.extend(places.map(|place| (place, row.volume_fraction as f32)));
        for (node, number) in run.points().zip(number..) {
            self.push_wall_terms(balance, node, number, row.scale);
        }
    }

    fn push_wall_terms(&mut self, balance: &FluxBalance, node: Point, number: u32, scale: f64) {
        for face in &balance.wall_faces {
            let (mesh_level, index) = self.locate(balance, node, face.site);
            let lattice = &mesh_level.level.level_layout.lattice;
            let wall = self.problem.wall(lattice, face.outward).expect("a cell is absent only beyond a wall");
            let eps = mesh_level.coefficients().map_or(1.0, |coefficients| coefficients.at(index).centre);
            let datum = self.values.at(wall.id, lattice.position(index));
            self.reflux.wall_terms.push(WallTerm { number, datum, weight: scale * eps * face.weight });
        }
    }
}
