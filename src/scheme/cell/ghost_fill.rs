//! Values for the cells that a formula reads but that carry no equation. They are filled in this order:
//!
//! 1. **Covered cells**, finest level first, from `order + 2` fine cells on each axis. The stencil is moved to stay
//!    within the fine level, so it needs no ghosts and nothing is circular.
//! 2. **Ghosts round a level**, coarsest first, from `order + 1` coarse cells on each axis, centred on the parent and
//!    moved inward at walls. Corners need no special case.
//! 3. **Ghosts beyond walls**, after step 2 on each level and one axis after another, from the wall's datum and `order`
//!    cells. rho, and anything at an open wall, is extrapolated from `order + 1` cells instead.
//!
//! Each cell's formula depends on the level's shape alone, not on its patches or the order of axes.

use std::collections::BTreeMap;

use super::level::CellLevel;
use super::walls::WallData;
use super::weights;
use crate::field::{Rule, Tile};
use crate::mesh::{Direction, IndexBox, Lattice, Point, Region, Run, Side};
use crate::problem::{BoundaryValues, Density, Problem, Wall, WallKind, restriction_corners, restriction_widths};
use crate::runtime::{Phase, Team};
use crate::scheme::composite::{Location, Potential, RowBuilder};

/// What is filled.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Quantity {
    /// The potential, for results.
    Potential,
    /// The potential, for the operator and the fluxes.
    Operand,
    /// rho, for the corrections of the right side.
    RightSide(Density),
}

impl Quantity {
    fn kind(self) -> Density {
        if let Self::RightSide(kind) = self { kind } else { Density::PointValues }
    }
}

#[derive(Default)]
struct Steps {
    covered: Vec<Tile>,
    ghosts: Vec<Tile>,
    /// For each of the user's axes.
    walls: Vec<WallTiles>,
}

/// The ghosts beyond the two walls of an axis.
struct WallTiles {
    tiles: Vec<Tile>,
    /// The wall's data for each tile, unless it extrapolates.
    data: Vec<Option<WallData>>,
}

pub(super) struct GhostFill {
    levels: Vec<Steps>,
    quantity: Quantity,
}

impl GhostFill {
    /// Fills what is `needed` on each level, and what that needs in turn.
    pub(super) fn new(
        problem: &Problem,
        levels: &[CellLevel],
        mut needed: Vec<Region>,
        quantity: Quantity,
        boundary_values: &mut BoundaryValues,
    ) -> Self {
        let kind = quantity.kind();
        let sources = |level: &CellLevel, tiles: &[Tile]| {
            Region::from_boxes(level.lattice(), tiles.iter().map(|tile| tile.product.source))
        };
        let mut steps: Vec<Steps> = levels.iter().map(|_| Steps::default()).collect();
        for (at, level) in levels.iter().enumerate().rev() {
            let _timer = level.storage.time(Phase::SetupInterfaces);
            for axis in level.lattice().in_user_order([0, 1, 2]).into_iter().rev() {
                let mut tiles = Vec::new();
                let mut data = Vec::new();
                for wall in Direction::along(axis).into_iter().filter_map(|way| problem.wall(level.lattice(), way)) {
                    let ghosts = needed[at].within(&beyond(level.lattice(), wall.direction));
                    let rule = wall_rule(level, wall, quantity);
                    let new: Vec<Tile> = ghosts
                        .boxes()
                        .into_iter()
                        .flat_map(|cells| Tile::cover(level.layout(), level.layout(), cells, &rule))
                        .collect();
                    let has_data = !matches!(quantity, Quantity::RightSide(_)) && !wall.is_open;
                    data.extend(new.iter().map(|tile| {
                        has_data.then(|| {
                            WallData::new(level.lattice(), wall, tile.product.target, problem.order, boundary_values)
                        })
                    }));
                    needed[at] = needed[at].subtract(&ghosts).union(&sources(level, &new));
                    tiles.extend(new);
                }
                steps[at].walls.insert(0, WallTiles { tiles, data });
            }
            if let Some(coarse) = at.checked_sub(1).map(|below| &levels[below]) {
                let rule = ghost_rule(coarse.lattice(), level.lattice(), problem.order, kind);
                let ghosts = needed[at].subtract(&level.cells);
                steps[at].ghosts = ghosts
                    .boxes()
                    .into_iter()
                    .flat_map(|cells| Tile::cover(coarse.layout(), level.layout(), cells, &rule))
                    .collect();
                needed[at - 1] = needed[at - 1].union(&sources(coarse, &steps[at].ghosts));
            }
        }
        for (at, pair) in levels.windows(2).enumerate() {
            let _timer = pair[0].storage.time(Phase::SetupInterfaces);
            steps[at].covered = covered_tiles(&pair[0], &pair[1], &needed[at].intersect(&pair[0].covered), kind);
            needed[at + 1] = needed[at + 1].union(&sources(&pair[1], &steps[at].covered));
        }
        Self { levels: steps, quantity }
    }

    /// Takes the walls' data anew.
    pub(super) fn update(&mut self, levels: &[CellLevel], boundary_values: &BoundaryValues) {
        for (steps, level) in self.levels.iter_mut().zip(levels) {
            for (tile, data) in steps.walls.iter_mut().flat_map(|walls| walls.tiles.iter_mut().zip(&walls.data)) {
                tile.constant.edit(Vec::clear);
                let Some(data) = data else { continue };
                let Some(datum) = data.values(boundary_values) else { continue };
                let lattice = level.lattice();
                let way = data.wall.direction;
                let ghosts = tile.product.target;
                let axis = way.axis();
                let strides = tile.product.strides(&ghosts);
                let unit = if data.wall.kind == WallKind::Neumann { lattice.axes[axis].spacing() } else { 1.0 };
                let inner_cells = inner_cells(level, data.wall, self.quantity);
                let weight = |index| {
                    unit * weights::beyond_wall(data.wall.kind, inner_cells, depth(lattice, way, index)).of_datum
                };
                let weights: Vec<f64> = (ghosts.start[axis]..ghosts.end[axis]).map(weight).collect();
                tile.constant.edit(|constant| constant.resize(ghosts.volume() as usize, 0.0));
                for ghost in ghosts.points() {
                    let offsets = [0, 1, 2].map(|a| (ghost[a] - ghosts.start[a]) as usize);
                    tile.constant[(0..3).map(|a| offsets[a] * strides[a]).sum::<usize>()] =
                        weights[offsets[axis]] * datum(ghost);
                }
            }
        }
    }

    /// Fills the covered cells alone: step 1.
    pub(super) fn covered(&self, team: &Team, levels: &[CellLevel], potentials: &mut [Potential]) {
        for at in (1..potentials.len()).rev() {
            let [coarse, fine] = &mut potentials[at - 1..=at] else { unreachable!() };
            let _timer = coarse.storage.time(Phase::Interface);
            Tile::apply_between(team, &self.levels[at - 1].covered, &fine.values, &mut coarse.values);
            // The equations read only covered cells that the subdomain has the finer level of.
            if self.quantity == Quantity::Potential {
                levels[at - 1].storage.exchange_covered(&mut coarse.values);
            }
        }
    }

    /// Does all three steps.
    pub(super) fn all(&self, team: &Team, levels: &[CellLevel], potentials: &mut [Potential]) {
        self.covered(team, levels, potentials);
        for (at, (steps, level)) in self.levels.iter().zip(levels).enumerate() {
            let _timer = level.storage.time(Phase::Interface);
            let (coarser, [Potential { values, .. }, ..]) = potentials.split_at_mut(at) else { unreachable!() };
            if let Some(coarse) = coarser.last() {
                Tile::apply_between(team, &steps.ghosts, &coarse.values, values);
                for &[ghost, parent] in &level.injected_ghosts {
                    values[ghost as usize] = coarse.values[parent as usize];
                }
            }
            steps.walls.iter().for_each(|walls| Tile::apply_within(team, &walls.tiles, values));
            level.layout().fill_ghosts(team, values);
        }
    }

    /// Does all three steps on combinations of the unknowns.
    pub(super) fn list(&self, levels: &[CellLevel], potentials: &[Potential], rows: &mut RowBuilder) {
        let apply = |rows: &mut RowBuilder, tiles: &[Tile], from: usize, level: usize| {
            for tile in tiles {
                tile.for_rows(|slot, terms| rows.interpolate(Location { level, slot }, from, terms.iter().copied()));
            }
        };
        (1..levels.len()).rev().for_each(|fine| apply(rows, &self.levels[fine - 1].covered, fine, fine - 1));
        for (level, steps) in self.levels.iter().enumerate() {
            if let Some(coarse) = level.checked_sub(1) {
                apply(rows, &steps.ghosts, coarse, level);
                for &[ghost, parent] in &levels[level].injected_ghosts {
                    rows.copy(Location { level, slot: ghost }, Location { level: coarse, slot: parent });
                }
            }
            steps.walls.iter().for_each(|walls| apply(rows, &walls.tiles, level, level));
            rows.copy_ghosts(level, &potentials[level]);
        }
    }
}

/// The cells beyond a wall.
fn beyond(lattice: &Lattice, way: Direction) -> IndexBox {
    IndexBox::from_ranges(|axis| match way.side() {
        _ if axis != way.axis() => (i64::MIN, i64::MAX),
        Side::Low => (i64::MIN, 0),
        Side::High => (lattice.axes[axis].cells, i64::MAX),
    })
}

/// How many cells beyond a wall a ghost is, from 1.
fn depth(lattice: &Lattice, way: Direction, index: i64) -> i64 {
    if way.side() == Side::Low { -index } else { index + 1 - lattice.wall_index(way) }
}

/// The cells that a potential's ghost is fitted to.
///
/// Where cells are far thinner across a Neumann wall than along it, the operator takes the plain mirror ghost. Its
/// error is then negligible, while any other would let the strong differences across the wall spoil the weak ones along
/// it.
fn inner_cells(level: &CellLevel, wall: Wall, quantity: Quantity) -> usize {
    let axes = &level.lattice().axes;
    let axis = wall.direction.axis();
    let is_thin =
        level.lattice().used_axes().any(|other| axes[other].proper_spacing() > 16.0 * axes[axis].proper_spacing());
    let mirrors = is_thin && wall.kind == WallKind::Neumann && quantity == Quantity::Operand;
    (if mirrors { 2 } else { level.formulas.order }).min(axes[axis].cells as usize)
}

fn wall_rule(level: &CellLevel, wall: Wall, quantity: Quantity) -> impl Rule {
    move |axis: usize, index: i64| {
        if axis != wall.direction.axis() {
            return (index, vec![1.0]);
        }
        let cells = level.lattice().axes[axis].cells;
        let depth = depth(level.lattice(), wall.direction, index);
        let mut inward = match quantity {
            Quantity::Potential | Quantity::Operand if !wall.is_open => {
                weights::beyond_wall(wall.kind, inner_cells(level, wall, quantity), depth).of_cells
            }
            _ => weights::of_cells(quantity.kind(), 0..cells.min(level.formulas.order as i64 + 1), -depth as f64, 1.0),
        };
        if wall.direction.side() == Side::Low {
            return (0, inward);
        }
        inward.reverse();
        (cells - inward.len() as i64, inward)
    }
}

/// Interpolation of the given degree from a coarse lattice to a finer one.
pub(super) fn ghost_rule(coarse: &Lattice, fine: &Lattice, degree: usize, kind: Density) -> impl Rule {
    let ratios = fine.ratios_to(coarse);
    move |axis: usize, index: i64| {
        let ratio = ratios[axis];
        let coarse_axis = coarse.axes[axis];
        let parent = index.div_euclid(ratio);
        let degree = degree as i64;
        let count = if coarse_axis.periodic { degree + 1 } else { coarse_axis.cells.min(degree + 1) };
        let start = if coarse_axis.periodic {
            parent - degree / 2
        } else {
            (parent - degree / 2).clamp(0, coarse_axis.cells - count)
        };
        let centre = (index.rem_euclid(ratio) as f64 + 0.5) / ratio as f64 - 0.5;
        match coarse_axis.is_inert() {
            _ if ratio == 1 => (index, vec![1.0]),
            true => (0, vec![1.0]),
            false => {
                (start, weights::of_cells(kind, start - parent..start - parent + count, centre, 1.0 / ratio as f64))
            }
        }
    }
}

/// Each covered cell takes the stencil that is nearest to centred among those within the fine level.
fn covered_tiles(coarse: &CellLevel, fine: &CellLevel, targets: &Region, kind: Density) -> Vec<Tile> {
    let lattice = fine.lattice();
    let order = fine.formulas.order;
    let widths = restriction_widths(lattice, order);
    let corners = restriction_corners(&fine.cells, lattice, order);
    let ratios = lattice.ratios_to(coarse.lattice());
    let centred: Point = std::array::from_fn(|axis| (ratios[axis] - widths[axis]) / 2);
    let mut offsets: Vec<Point> = IndexBox::from_ranges(|axis| (ratios[axis] - widths[axis], 1)).points().collect();
    offsets.sort_by_key(|offset| {
        ((0..3).map(|a| (offset[a] - centred[a]).pow(2)).sum::<i64>(), lattice.in_user_order(*offset))
    });

    // Cells are grouped by where their stencil starts on each axis on which it is not centred.
    let mut groups: BTreeMap<[Option<i64>; 3], Vec<Run>> = BTreeMap::new();
    for run in targets.runs() {
        for cell in run.points() {
            let corner = |offset: &Point| [0, 1, 2].map(|axis| cell[axis] * ratios[axis] + offset[axis]);
            let offset = offsets
                .iter()
                .find(|offset| corners.contains(lattice.wrap(corner(offset))))
                .expect("the mesh is wide enough");
            let runs = groups
                .entry([0, 1, 2].map(|axis| (offset[axis] != centred[axis]).then_some(corner(offset)[axis])))
                .or_default();
            match runs.last_mut() {
                Some(last) if [last.end, last.j, last.k] == cell => last.end += 1,
                _ => runs.push(Run::of_point(cell)),
            }
        }
    }
    let mut tiles = Vec::new();
    for (starts, runs) in groups {
        let rule = |axis: usize, index: i64| {
            let ratio = ratios[axis];
            let first = index * ratios[axis];
            let start = starts[axis].unwrap_or(first + centred[axis]);
            (
                start,
                weights::of_cells(
                    kind,
                    start - first..start - first + widths[axis],
                    (ratio - 1) as f64 / 2.0,
                    ratio as f64,
                ),
            )
        };
        tiles.extend(
            Region::from_iter(runs)
                .boxes()
                .into_iter()
                .flat_map(|cells| Tile::cover(fine.layout(), coarse.layout(), cells, &rule)),
        );
    }
    tiles
}
