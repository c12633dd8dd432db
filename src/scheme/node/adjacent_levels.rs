//! A level of the mesh together with the next finer one: where the [flux balances](super::flux_balance) of its nodes
//! lie, and what their edges are made of.

use std::array::from_fn;

use super::flux_balance::{CellKind, Edge, FluxBalance, Level, LevelPair, Pattern};
use super::level::NodeLevel;
use crate::mesh::{Direction, Lattice, Point, Region, Run};

/// [`FluxBalance::new`] or [`FluxBalance::defect`].
pub(super) type Assemble = fn(LevelPair, Point, &Pattern) -> FluxBalance;

pub(super) struct AdjacentLevels<'a> {
    pub coarse: &'a NodeLevel,
    /// The coarse level again, if it is the finest.
    pub fine: &'a NodeLevel,
    /// The coarse cells that the fine level covers, on any rank.
    pub covered_cells: Region,
    /// The coarse nodes that have both covered and uncovered cells.
    pub on_interface: Region,
}

impl<'a> AdjacentLevels<'a> {
    /// For the first of some multigrid levels, which is a level of the mesh.
    pub(super) fn new(levels: &'a [NodeLevel]) -> Self {
        let coarse = &levels[0];
        let level_layout = &coarse.level_layout;
        let Some(fine) = levels[1..].iter().find(|level| level.storage.is_mesh_level) else {
            return Self { coarse, fine: coarse, covered_cells: Region::default(), on_interface: Region::default() };
        };
        let lattice = &level_layout.lattice;
        let cells = level_layout.cells();
        let covered_cells = level_layout.beneath(&fine.level_layout, &cells);
        let on_interface =
            covered_cells.points_of(lattice).intersect(&cells.subtract(&covered_cells).points_of(lattice));
        Self { coarse, fine, covered_cells, on_interface }
    }

    pub(super) fn lattices(&self) -> LevelPair<'a> {
        let floats = self.coarse.level_layout.floats;
        LevelPair { coarse: &self.coarse.level_layout.lattice, fine: &self.fine.level_layout.lattice, floats }
    }

    /// The level and the index of one of the sites of a node's balance.
    pub(super) fn locate(&self, balance: &FluxBalance, node: Point, site: usize) -> (&'a NodeLevel, Point) {
        let site = balance.sites[site];
        let level = if site.level == Level::Coarse { self.coarse } else { self.fine };
        (level, level.level_layout.lattice.wrap(self.lattices().index(node, site)))
    }

    /// The nodes of the interface whose balances a conductor may cut.
    pub(super) fn interface_near_conductors(&self) -> Region {
        if self.on_interface.is_empty() {
            return Region::default();
        }
        let lattice = self.lattices().coarse;
        let ratios = self.lattices().ratios(Level::Fine);
        let coarse_cuts = self.coarse.cuts.all().map(|(node, _)| node);
        let fine_cuts = self.fine.cuts.all().map(|(node, _)| from_fn(|axis| node[axis] / ratios[axis]));
        let cuts: Region = coarse_cuts.chain(fine_cuts).map(Run::of_point).collect();
        cuts.grow(lattice, 1).intersect(&self.on_interface)
    }

    /// The permittivity along each edge of a node's balance, as a multiple of the reference; `None` if the edge meets a
    /// conductor.
    pub(super) fn permittivities(&self, balance: &FluxBalance, node: Point) -> Vec<Option<f64>> {
        let of_edge = |edge: &Edge| {
            let [(level, low), (_, high)] = edge.ends.map(|site| self.locate(balance, node, site));
            let [down, up] = Direction::along(edge.axis);
            let cuts = &level.cuts;
            let is_cut = cuts.solid.contains(low) || cuts.cut(low, up).is_some() || cuts.cut(high, down).is_some();
            (!is_cut).then(|| level.edge_permittivity(low, edge.axis))
        };
        balance.edges.iter().map(of_edge).collect()
    }

    /// Some coarse nodes, grouped by what the cells round them are.
    pub(super) fn by_pattern(&self, nodes: &Region) -> Vec<(Pattern, Region)> {
        let lattice = self.lattices().coarse;
        let mut tagged = vec![(Tag::Any, nodes.clone())];
        for cell in (0..8).filter(|&cell| (0..3).all(|axis| lattice.uses(axis) || !is_below(cell, axis))) {
            let shift = |cells: Region, axis: usize| cells.behind(lattice, Direction::along(axis)[0]);
            let corners = (0..3).filter(|&axis| is_below(cell, axis)).fold(self.covered_cells.clone(), shift);
            tagged.push((Tag::CoveredCell(cell), nodes.intersect(&corners)));
        }
        for way in Direction::all().filter(|way| !lattice.axes[way.axis()].periodic) {
            tagged.push((Tag::OnWall(way), nodes.slice(way.axis(), lattice.wall_index(way))));
        }
        let groups = Region::classify(tagged).into_iter();
        groups.map(|(tags, nodes)| (from_fn(|cell| kind_of_cell(&tags, cell)), nodes)).collect()
    }

    /// Calls `visit` with each of some nodes that have one pattern, and its balance.
    pub(super) fn for_each_balance(&self, pattern: &Pattern, nodes: &Region, visit: impl FnMut(Point, &FluxBalance)) {
        self.for_each_sum(FluxBalance::new, pattern, nodes, visit);
    }

    /// Calls `visit` with each of some nodes that have one pattern, and the sum of fluxes that `assemble` makes for it.
    pub(super) fn for_each_sum(
        &self,
        assemble: Assemble,
        pattern: &Pattern,
        nodes: &Region,
        mut visit: impl FnMut(Point, &FluxBalance),
    ) {
        let lattice: &Lattice = self.lattices().coarse;
        let mut balance = None;
        for node in nodes.points() {
            if lattice.radial_axis().is_some() {
                balance = None;
            }
            visit(node, balance.get_or_insert_with(|| assemble(self.lattices(), node, pattern)));
        }
    }
}

/// What is known of a node.
#[derive(Clone, Copy, PartialEq)]
enum Tag {
    Any,
    /// By the cell's index in a pattern.
    CoveredCell(usize),
    OnWall(Direction),
}

/// Whether the cell with some index in a pattern lies below its node along an axis.
fn is_below(cell: usize, axis: usize) -> bool {
    cell >> axis & 1 == 1
}

fn kind_of_cell(tags: &[Tag], cell: usize) -> CellKind {
    let towards_cell = |axis: usize| Direction::along(axis)[usize::from(!is_below(cell, axis))];
    if (0..3).any(|axis| tags.contains(&Tag::OnWall(towards_cell(axis)))) {
        CellKind::Absent
    } else if tags.contains(&Tag::CoveredCell(cell)) {
        CellKind::Covered
    } else {
        CellKind::Uncovered
    }
}
