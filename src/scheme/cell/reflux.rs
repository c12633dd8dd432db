//! The faces whose flux is not the one that a level's formula gives, and what that adds to the cells beside them.
//!
//! On the edge of a finer level the flux is the mean of the fine ones (refluxing), so that what leaves one level enters
//! the other. On a Neumann wall it is the average of the datum over the face. With a long axis, every face has a part
//! that the level's stencil leaves out.

use super::difference_formula::{DifferenceFormula, Evaluation};
use super::level::CellLevel;
use super::walls::WallData;
use crate::field::{BySegment, Slot};
use crate::mesh::{Direction, IndexBox, Point, Region, Run, Side};
use crate::problem::{BoundaryValues, Problem, WallKind};
use crate::runtime::{DoubleDouble, List, Phase, Team};
use crate::scheme::composite::{Location, Potential, RowBuilder};

/// The flux through the faces in one direction from some valid cells.
struct Group {
    direction: Direction,
    cells: Region,
    /// What the level's formula gives.
    plain: Fluxes,
    replacement: Replacement,
    /// Where the group's values start among all.
    start: usize,
}

/// A formula on some faces, and unless it is constant, the coefficient of each.
struct Fluxes {
    formula: Evaluation,
    coefficients: List<f64>,
}

impl Fluxes {
    /// Those through the faces in a direction from some cells of a level.
    fn new(level: &CellLevel, formula: &DifferenceFormula, cells: &Region, way: Direction) -> Self {
        let faces = faces_of(cells.runs(), way);
        Self {
            formula: Evaluation::of_flux(level.layout(), formula, way.axis(), &faces),
            coefficients: level.face_coefficients(&faces, way.axis()),
        }
    }

    /// Adds the flux through each face, which lie on a `level`, to the row that it has, times a factor.
    fn list(&self, level: usize, row_of: impl Fn(usize) -> Option<(Location, f64)>, rows: &mut RowBuilder) {
        self.formula.for_terms(|face, slots, weight| {
            let Some((cell, factor)) = row_of(face) else { return };
            let [to, from] = slots.map(|slot| Location { level, slot });
            let weight = DoubleDouble::from(weight) * *self.coefficients.get(face).unwrap_or(&1.0) * factor;
            rows.add_difference(cell, weight, to, from);
        });
    }
    fn len(&self) -> usize {
        self.formula.len()
    }

    fn packed(&self, team: &Team, values: &[f64], to: &mut [f64]) {
        self.formula.packed(team, values, to);
        to.iter_mut().zip(&self.coefficients).for_each(|(flux, coefficient)| *flux *= coefficient);
    }
}

enum Replacement {
    /// Zero, where `plain` is minus the part that the stencil leaves out.
    Nothing,
    /// The mean of the fine fluxes.
    Fine {
        fluxes: Fluxes,
        /// For each, the number of the coarse face that it is part of.
        parents: List<u32>,
    },
    /// The datum of a Neumann wall.
    Wall {
        /// Boxes that make up the cells, each with the wall's data round it.
        parts: Vec<(Region, WallData)>,
        /// The flux of each face; empty if all are zero.
        fluxes: List<f64>,
    },
}

/// A run of cells, and where their values start.
#[derive(Clone, Copy)]
struct Cells {
    slot: Slot,
    len: u32,
    start: u32,
}

pub(super) struct Reflux {
    groups: Vec<Group>,
    cells: BySegment<Cells>,
    /// What each face adds to the divergence of its cell.
    values: List<f64>,
    fine_fluxes: List<f64>,
}

/// The runs of faces in a direction from runs of cells. A face has the index of the cell above it, which beyond a
/// periodic end is a ghost.
pub(super) fn faces_of(cells: &[Run], direction: Direction) -> Vec<Run> {
    let by = std::array::from_fn(|axis| i64::from(axis == direction.axis() && direction.side() == Side::High));
    cells.iter().map(|run| run.shift(by)).collect()
}

/// The number of each cell of a region, in the order of its points.
fn numbering(cells: &Region) -> impl Fn(Point) -> usize {
    let firsts =
        Vec::from_iter(cells.runs().iter().scan(0, |next, run| Some(std::mem::replace(next, *next + run.len()))));
    move |cell: Point| {
        let run = cells.find(cell).expect("the cell is in the region");
        firsts[run] + (cell[0] - cells.runs()[run].start) as usize
    }
}

impl Reflux {
    /// `flux` is the formula for a level and an axis. Without `boundary_values` it is that of the source, and none
    /// passes a Neumann wall.
    pub(super) fn new(
        problem: &Problem,
        level: &CellLevel,
        finer: Option<&CellLevel>,
        flux: impl Fn(&CellLevel, usize) -> DifferenceFormula,
        mut boundary_values: Option<&mut BoundaryValues>,
    ) -> Self {
        let _timer = level.storage.time(Phase::SetupInterfaces);
        let lattice = level.lattice();
        let mut groups = Vec::new();
        let mut all = Vec::new();
        let mut count = 0;
        let evaluate = |level: &CellLevel, cells: &Region, way: Direction| {
            Fluxes::new(level, &flux(level, way.axis()), cells, way)
        };
        let mut add = |direction: Direction, cells: &Region, replacement: Replacement| {
            let plain = match replacement {
                Replacement::Nothing => Fluxes::new(
                    level,
                    &(level.formulas.flux_beyond_seven_points(direction.axis()) * -1.0),
                    cells,
                    direction,
                ),
                _ => evaluate(level, cells, direction),
            };
            groups.push(Group { direction, cells: cells.clone(), plain, replacement, start: count });
            for run in cells.runs() {
                let (segment, slot) = level.layout().locate(run.first());
                all.push((segment, Cells { slot, len: run.len() as u32, start: count as u32 }));
                count += run.len();
            }
        };
        for (way, finer) in Direction::all().filter_map(|way| Some((way, finer.filter(|_| !level.covered.is_empty())?)))
        {
            let cells = level.valid().intersect(&level.covered.behind(lattice, way));
            let outside =
                finer.cells.behind(finer.lattice(), way).subtract(&finer.cells).within(&finer.lattice().domain());
            let ratios = finer.lattice().ratios_to(lattice);
            let number = numbering(&cells);
            let parents =
                outside.points().map(|fine| number([0, 1, 2].map(|axis| fine[axis] / ratios[axis])) as u32).collect();
            add(way, &cells, Replacement::Fine { fluxes: evaluate(finer, &outside, way), parents });
        }
        let is_by_faces = level.formulas.has_long_axis() && boundary_values.is_some();
        for way in Direction::all().filter(|way| is_by_faces && !lattice.axes[way.axis()].is_inert()) {
            add(way, level.valid(), Replacement::Nothing);
        }
        // At order 2 the ghost beyond a Neumann wall gives the datum already.
        for wall in problem.walls(lattice, WallKind::Neumann).into_iter().filter(|_| problem.order > 2) {
            let index = lattice.wall_index(wall.direction) - i64::from(wall.direction.side() == Side::High);
            let cells = level.valid().slice(wall.direction.axis(), index);
            let mut parts = Vec::new();
            for part in cells.boxes() {
                let Some(boundary_values) = boundary_values.as_deref_mut() else { break };
                let wider = IndexBox::from_ranges(|a| {
                    let reach = level.formulas.reach() * i64::from(!lattice.axes[a].is_inert());
                    (part.start[a] - reach, part.end[a] + reach)
                });
                parts.push((
                    Region::from_boxes(lattice, [part]),
                    WallData::new(lattice, wall, wider, problem.order, boundary_values),
                ));
            }
            add(wall.direction, &cells, Replacement::Wall { parts, fluxes: List::default() });
        }
        let longest = groups
            .iter()
            .map(|group| if let Replacement::Fine { fluxes, .. } = &group.replacement { fluxes.len() } else { 0 })
            .max();
        Self {
            groups,
            cells: BySegment::new(level.layout().segments(), all),
            values: vec![0.0; count].into(),
            fine_fluxes: vec![0.0; longest.unwrap_or(0)].into(),
        }
    }

    /// Takes the Neumann walls' data anew.
    pub(super) fn update(&mut self, level: &CellLevel, boundary_values: &BoundaryValues) {
        for group in &mut self.groups {
            let Replacement::Wall { parts, fluxes } = &mut group.replacement else { continue };
            let average = level.formulas.average((0..3).filter(|&axis| axis != group.direction.axis()));
            let number = numbering(&group.cells);
            fluxes.edit(Vec::clear);
            for (part, datum) in parts.iter().filter_map(|(part, data)| Some((part, data.values(boundary_values)?))) {
                fluxes.edit(|fluxes| fluxes.resize(group.plain.len(), 0.0));
                for cell in part.points() {
                    let outward: f64 =
                        average.0.iter().map(|(by, weight)| weight * datum([0, 1, 2].map(|a| cell[a] + by[a]))).sum();
                    fluxes[number(cell)] = group.direction.sign() as f64 * outward;
                }
            }
        }
    }

    /// Works out what each face adds, from the filled `potentials` of this level and the finer ones.
    pub(super) fn evaluate(&mut self, team: &Team, level: &CellLevel, potentials: &[Potential]) {
        let _timer = level.storage.time(Phase::Interface);
        for group in &self.groups {
            let values = &mut self.values[group.start..][..group.plain.len()];
            group.plain.packed(team, &potentials[0].values, values);
            match &group.replacement {
                Replacement::Nothing => {}
                Replacement::Fine { fluxes, parents } => {
                    fluxes.packed(team, &potentials[1].values, &mut self.fine_fluxes);
                    let area_ratio = values.len() as f64 / parents.len() as f64;
                    parents
                        .iter()
                        .zip(&self.fine_fluxes)
                        .for_each(|(&parent, flux)| values[parent as usize] -= area_ratio * flux);
                }
                Replacement::Wall { fluxes, .. } => {
                    values.iter_mut().zip(fluxes).for_each(|(value, flux)| *value -= flux)
                }
            }
            let factor = -group.direction.sign() as f64 * level.formulas.per_length(group.direction.axis());
            values.iter_mut().for_each(|value| *value *= factor);
        }
    }

    /// Adds `factor` times what the faces add to the cells of a segment, in a line that starts at slot `first`.
    #[inline(always)]
    pub(super) fn add_to(&self, segment: usize, factor: f64, first: usize, line: &mut [f64]) {
        for cells in self.cells.of(segment) {
            let values = &self.values[cells.start as usize..][..cells.len as usize];
            line[cells.slot as usize - first..].iter_mut().zip(values).for_each(|(sum, value)| *sum += factor * value);
        }
    }

    /// Lists the fluxes through all faces of the valid cells that this rank owns. The `level` is the one `at` some
    /// place.
    pub(super) fn list_fluxes(&self, at: usize, level: &CellLevel, rows: &mut RowBuilder) {
        let lattice = level.lattice();
        let owned = &level.storage.owned().region;
        for way in Direction::all().filter(|way| !lattice.axes[way.axis()].is_inert()) {
            let outward = way.sign() as f64 * level.formulas.per_length(way.axis()) / level.storage.grid.diagonal;
            let row_of = |cell: Point, factor: f64| {
                let location = Location { level: at, slot: level.layout().slot(cell) };
                owned.contains(cell).then(|| (location, factor * outward / lattice.radial_metric(cell)))
            };
            let mut plain = owned.clone();
            let replaces =
                |group: &&Group| group.direction == way && !matches!(group.replacement, Replacement::Nothing);
            for group in self.groups.iter().filter(replaces) {
                plain = plain.subtract(&group.cells);
                let Replacement::Fine { fluxes, parents } = &group.replacement else { continue };
                let area_ratio = group.cells.count() as f64 / parents.len() as f64;
                let cells = Vec::from_iter(group.cells.points().map(|cell| row_of(cell, area_ratio)));
                fluxes.list(at + 1, |face| cells[parents[face] as usize], rows);
            }
            let cells = Vec::from_iter(plain.points().map(|cell| row_of(cell, 1.0)));
            Fluxes::new(level, &level.formulas.flux(way.axis()), &plain, way).list(at, |face| cells[face], rows);
        }
    }

    /// Writes the fluxes of the Neumann walls on an axis into an array of faces.
    pub(super) fn impose_walls(&self, axis: usize, faces: &mut [f64]) {
        for group in self.groups.iter().filter(|group| group.direction.axis() == axis) {
            let Replacement::Wall { fluxes, .. } = &group.replacement else { continue };
            let slots = (0..group.plain.formula.runs()).flat_map(|run| group.plain.formula.slots(run));
            slots.enumerate().for_each(|(at, slot)| faces[slot] = fluxes.get(at).copied().unwrap_or(0.0));
        }
    }
}
