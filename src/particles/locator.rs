//! Where on a mesh a particle is: on which level, and how near to its edge or to a conductor.

use std::array::from_fn;
use std::ops::RangeInclusive;

use super::blocks::{Block, Blocks};
use super::cut_deposit::CutNodes;
use super::{Frame, near_conductors};
use crate::error::Result;
use crate::geometry::Solids;
use crate::mesh::{Bounds, Centering, Direction, IndexBox, Mesh, Point, Region};
use crate::problem::Problem;
use crate::runtime::{Buffer, probe_memory, truncate};

/// The marks of a cell, and of the node at its lowest corner.
pub(super) mod mark {
    pub const VALID: u16 = 1;
    pub const COVERED: u16 = 1 << 1;
    /// For each reach of a shape: from here it may leave the level's valid cells.
    pub const EDGE: [u16; 3] = [0, 1 << 2, 1 << 3];
    /// For each reach: from here it may leave the level, or is in the guard band.
    pub const SHALLOW: [u16; 3] = [1 << 4, 1 << 5, 1 << 6];
    /// A conductor's surface is within a cell of this one.
    pub const NEAR: u16 = 1 << 7;
    /// The node is in a conductor.
    pub const SOLID: u16 = 1 << 8;
    /// The node is on the level, and outside conductors.
    pub const FREE: u16 = 1 << 9;
    /// For each axis: a conductor touches the edge from the node up it.
    pub const CUT: [u16; 3] = [1 << 10, 1 << 11, 1 << 12];
}

/// The cells of level 0 beyond the particles that a deposit or a gather may touch.
const MARGIN: i64 = 5;

pub(crate) struct Locator {
    pub mesh: Mesh,
    pub frame: Frame,
    /// None for a tree.
    pub levels: Vec<Blocks>,
    /// The slots of all levels.
    pub(super) len: usize,
    pub(super) marks: Buffer<u16>,
    /// The marks that are painted when first needed, and have been.
    painted: u16,
    guard: i64,
    pub is_one_way: bool,
    /// Whether the coarse nodes on an interface have flux balances for their equations.
    pub(super) has_conservative_interface: bool,
    pub(super) solids: Option<Solids>,
    /// For each level, if there are conductors.
    pub(super) cut_nodes: Vec<CutNodes>,
    /// Which walls are open. A node on one stands for a whole cell.
    pub(super) is_open: [bool; 6],
}

/// How particles are taken to their levels.
pub(super) struct Descent {
    /// Particles that end on a coarser level than these are passed over.
    pub levels: RangeInclusive<usize>,
    /// The marks of cells that do not count as part of their level.
    pub shallow: u16,
    /// The marks of cells in which the plain kernel does not do; `None` if it never does.
    pub special: Option<u16>,
}

/// A particle on its level.
#[derive(Clone, Copy)]
pub(super) struct Spot<'a> {
    pub level: &'a Blocks,
    pub block: &'a Block,
    pub cell: Point,
    /// In cells of the level.
    pub position: [f64; 3],
    pub marks: u16,
}

impl Locator {
    pub(super) fn new(mesh: &Mesh, host_mesh: &Mesh, problem: &Problem, guard: usize) -> Result<Self> {
        let lattice = mesh.levels()[0].lattice;
        let is_open = Direction::each(|way| problem.wall(&lattice, way).is_some_and(|wall| wall.is_open));
        let mut len = 0;
        let count = if mesh.tree().is_some() { 0 } else { mesh.level_count() };
        // The marks of each point, and the regions, which are lists of rows.
        let bytes = |cells: IndexBox| (8.0 * cells.len(0) as f64 + 600.0) * cells.len(1) as f64 * cells.len(2) as f64;
        probe_memory(
            mesh.patches().iter().filter(|_| count > 0).map(|patch| bytes(patch.cells().grow_high(mesh.dim()))).sum(),
        )?;
        let levels: Vec<Blocks> =
            (0..count).map(|level| Blocks::new(mesh, level, problem.is_one_way, &mut len)).collect();
        let has_conductors = !problem.conductors().is_empty();
        let solids = has_conductors.then(|| Solids::new(&lattice, problem.conductors().to_vec()));
        let mut marks = Buffer::zeroed(len)?;
        let mut cut_nodes = Vec::new();
        for (number, level) in
            levels.iter().enumerate().filter(|_| count > 1 || has_conductors || mesh.is_axisymmetric())
        {
            level.paint(&mut marks, &level.valid, mark::VALID);
            level.paint(&mut marks, &mesh.covered_cells_of(number), mark::COVERED);
            if let Some(solids) = &solids {
                let cuts = near_conductors::paint(level, solids, &mut marks)?;
                cut_nodes.push(CutNodes::new(level, &cuts, problem.cut_stencil, is_open));
            }
        }

        Ok(Self {
            mesh: mesh.clone(),
            frame: Frame::new(&lattice),
            is_open,
            guard: guard as i64,
            painted: 0,
            is_one_way: problem.is_one_way,
            has_conservative_interface: problem.has_conservative_interface(host_mesh),
            levels,
            len,
            marks,
            solids,
            cut_nodes,
        })
    }

    /// Whether every particle within the domain is in the one block of level 0, and in the vacuum.
    pub(super) fn is_plain(&self) -> bool {
        self.levels.len() == 1 && self.levels[0].blocks.len() == 1 && self.solids.is_none()
    }

    /// Whether other threads than the caller's may ask where conductors are.
    pub(super) fn is_shareable(&self) -> bool {
        self.solids.as_ref().is_none_or(Solids::is_shareable)
    }

    /// How many cells beyond its own a particle's shape reaches.
    fn reach(&self, order: usize) -> usize {
        if self.mesh.centering() == Centering::Cell { order.div_ceil(2) } else { order / 2 }
    }

    /// The mark of the cells from which a deposit may leave the level's valid ones.
    pub(super) fn edge(&mut self, order: usize) -> u16 {
        let reach = self.reach(order);
        self.paint_once(mark::EDGE[reach], |level| level.round(&level.valid).grow(&level.lattice, reach as i64))
    }

    /// The mark of the cells in which a particle gathers from the next coarser level.
    pub(super) fn shallows(&mut self, order: usize) -> u16 {
        let reach = self.reach(order);
        let depth = self.guard.max(self.reach(order) as i64);
        let bit = if depth > 0 { mark::SHALLOW[reach] } else { 0 };
        self.paint_once(bit, |level| level.round(&level.cells).grow(&level.lattice, depth))
    }

    fn paint_once(&mut self, bit: u16, cells: impl Fn(&Blocks) -> Region) -> u16 {
        if bit & !self.painted != 0 && self.levels.len() > 1 {
            self.levels.iter().for_each(|level| level.paint(&mut self.marks, &cells(level), bit));
            self.painted |= bit;
        }
        bit
    }

    /// The finest level allowed at a position in cells of level 0.
    #[inline(always)]
    pub(super) fn find(&self, position: [f64; 3], Descent { shallow, levels, .. }: &Descent) -> Spot<'_> {
        let mut found = self.on_level(0, position);
        for level in 1..=*levels.end() {
            if found.marks & mark::COVERED == 0 {
                break;
            }
            let finer = self.on_level(level, position);
            if finer.marks & shallow != 0 {
                break;
            }
            found = finer;
        }
        found
    }

    #[inline(always)]
    fn on_level(&self, level: usize, position: [f64; 3]) -> Spot<'_> {
        let level = &self.levels[level];
        let scale = level.scale as f64;
        let position = [position[0] * scale, position[1] * scale, position[2] * scale];
        let cell = [truncate(position[0]), truncate(position[1]), truncate(position[2])];
        let block = level.home(cell);
        Spot { level, block, cell, position, marks: self.marks[block.slot(cell)] }
    }

    /// Whether a particle is inside a conductor.
    #[inline(always)]
    pub(super) fn is_buried(&self, spot: &Spot) -> Result<bool> {
        match &self.solids {
            Some(solids) if spot.marks & mark::NEAR != 0 => solids.holds(spot.coordinates()),
            _ => Ok(spot.marks & mark::SOLID != 0),
        }
    }

    /// The points of a level that particles may touch, given their extent in cells of level 0.
    pub(super) fn reach_box(&self, level: &Blocks, extent: &Bounds) -> IndexBox {
        IndexBox::from_ranges(|a| {
            let axis = &level.lattice.axes[a];
            let cells = self.levels[0].lattice.axes[a].cells;
            if extent.lo[0] > extent.hi[0] || !level.lattice.uses(a) {
                return (0, i64::from(extent.lo[0] <= extent.hi[0]));
            }
            let start = extent.lo[a].max(0.0) as i64 - MARGIN;
            let end = extent.hi[a].min(cells as f64) as i64 + MARGIN;
            let wraps = axis.periodic && (start < 0 || end >= cells);
            let reached = if wraps { -MARGIN..cells + MARGIN } else { start..end };
            (reached.start * level.scale, reached.end * level.scale + 1)
        })
    }
}

impl Spot<'_> {
    /// Where it is, within the domain.
    pub(super) fn coordinates(&self) -> [f64; 3] {
        from_fn(|axis| self.level.lattice.axes[axis].coordinate(self.position[axis]))
    }

    /// Where it is within its cell.
    pub(super) fn parts(&self) -> [f64; 3] {
        from_fn(|axis| self.position[axis] - self.cell[axis] as f64)
    }
}
