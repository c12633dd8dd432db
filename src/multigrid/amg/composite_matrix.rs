//! The cycle for dielectrics too intricate for coarser grids: that of the sparse rows of one grid, or of a hierarchy.

use std::array::from_fn;
use std::sync::Arc;

use rustc_hash::FxHashMap;

use super::cycle::SparseCycle;
use crate::error::Result;
use crate::mesh::{Centering, Direction, Point, Region};
use crate::multigrid::{BottomSolver, Cycle};
use crate::operator::{DIRICHLET, Grid, Operator, RowScaling, Sparse, SparseOperator, algebraic_levels, balance};
use crate::runtime::{List, Phase, Ranks, Team, probe_memory, profile};
use crate::scheme::{CoarseTerm, CycleArrays, MultigridLevel};

/// A generous estimate of what set-up needs for each unknown.
const BYTES_PER_UNKNOWN: f64 = 1000.0;

pub(crate) struct CompositeAmg {
    cycle: SparseCycle,
    unknowns: List<Unknown>,
    arrays: [CycleArrays; 1],
    grids: Vec<Arc<Grid>>,
}

/// Where the grids keep an unknown of the sparse rows.
#[derive(Clone, Copy)]
struct Unknown {
    mg_level: u32,
    /// Its place in a split array.
    place: u32,
    /// What turns the grid's residual into the row's.
    factor: f32,
}

/// The weight of one unknown in the equation of another, as a conductance.
#[derive(Clone, Copy)]
struct Entry {
    row: u32,
    column: u32,
    weight: f64,
}

/// One multigrid level, with the unknown at each place of a split array.
struct Part<'a> {
    operator: &'a Operator,
    covered: &'a Region,
    numbers: Vec<u32>,
    interface: FxHashMap<u32, Vec<CoarseTerm>>,
}

/// Whether a quarter of the unknowns of some grids are in an intricate permittivity, over all ranks. Collective.
pub(crate) fn is_intricate<'a>(ranks: &Ranks, operators: impl IntoIterator<Item = &'a Operator>) -> Result<bool> {
    let mut intricate = 0;
    let mut all = 0;
    for operator in operators {
        let count = operator.unknowns.count();
        all += count;
        if operator.permittivity.coefficients.as_ref().is_some_and(|coefficients| coefficients.is_intricate()) {
            intricate += count;
        }
    }
    Ok(ranks.total(4.0 * intricate as f64 - all as f64)? > 0.0)
}

/// Whether the multigrid levels of a mesh need algebraic multigrid. Those of a one-way solve cannot have it.
/// Collective.
pub(crate) fn needs_amg(ranks: &Ranks, mg_levels: &[MultigridLevel]) -> Result<bool> {
    let is_coupled = !mg_levels.iter().any(|mg_level| mg_level.is_detached);
    Ok(is_coupled && is_intricate(ranks, mg_levels.iter().map(|mg_level| &mg_level.operator))?)
}

impl CompositeAmg {
    pub(crate) fn of_grid(team: &Team, operator: &Operator, is_screened: bool) -> Result<Self> {
        Self::new(team, vec![Part::new(operator, &Region::default(), Vec::new())], is_screened)
    }

    pub(crate) fn of_mg_levels(team: &Team, mg_levels: &[MultigridLevel], is_screened: bool) -> Result<Self> {
        let parts = mg_levels
            .iter()
            .map(|mg_level| Part::new(&mg_level.operator, &mg_level.covered, mg_level.interface.rows()));
        Self::new(team, parts.collect(), is_screened)
    }

    fn new(team: &Team, mut parts: Vec<Part>, is_screened: bool) -> Result<Self> {
        let _timer = profile::time(Phase::SetupTransfers);
        probe_memory(BYTES_PER_UNKNOWN * parts.iter().map(|part| part.operator.unknowns.count() as f64).sum::<f64>())?;
        let mut points = Vec::new();
        for (mg_level, part) in parts.iter_mut().enumerate() {
            for point in part.operator.unknowns.subtract(part.covered).points() {
                let place = part.place(point).expect("an unknown is stored");
                part.numbers[place as usize] = points.len() as u32;
                points.push((mg_level, point, place));
            }
        }

        let mut entries = Vec::new();
        let mut volumes = Vec::new();
        for (row, &(mg_level, point, _)) in (0..).zip(&points) {
            let part = &parts[mg_level];
            let grid = &parts[mg_level].operator.grid;
            let stencil = part.operator.stencil(point).expect("an unknown has a stencil");
            let lattice = &grid.layout.lattice;
            let unit = grid.diagonal * lattice.cell_volume() / stencil.residual_scale;
            let is_cell = lattice.centering == Centering::Cell;
            volumes.push((stencil.volume * lattice.cell_volume(), unit));
            entries.push(Entry { row, column: DIRICHLET, weight: unit * stencil.diagonal_excess });
            for way in Direction::all().filter(|way| stencil.arms[way.index()] > 0.0) {
                let next = lattice.neighbour(point, way);
                let first = entries.len();
                // Between cells of two levels, the fine one gives both their flux.
                if !(is_cell && part.covered.contains(next)) {
                    resolve(&parts, mg_level, next, unit * stencil.arms[way.index()], &mut |column, weight| {
                        entries.push(Entry { row, column, weight })
                    });
                }
                let is_coarser = |entry: &&Entry| entry.column < row && points[entry.column as usize].0 < mg_level;
                if is_cell && let Some(&Entry { column, weight, .. }) = entries.get(first).filter(is_coarser) {
                    entries.push(Entry { row: column, column: row, weight });
                }
            }
        }
        entries.retain(|entry| entry.row != entry.column && entry.weight != 0.0);
        entries.sort_by_key(|entry| (entry.row, entry.column));
        let rows = Sparse::build(Some(team), points.len(), |at, rows| {
            let [first, end] = [at, at + 1].map(|row| entries.partition_point(|entry| (entry.row as usize) < row));
            let (volume, unit) = volumes[at];
            for same in entries[first..end].chunk_by(|a, b| a.column == b.column) {
                rows.push(same[0].column, same.iter().map(|entry| entry.weight).sum::<f64>() / volume);
            }
            Ok(RowScaling::divide(rows.open_weights(), unit / volume, volume))
        })?;

        let mut operator = SparseOperator::from(rows);
        let grids: Vec<Arc<Grid>> = parts.iter().map(|part| part.operator.grid.clone()).collect();
        let unknown = |(&(mg_level, _, place), row): (&(usize, Point, u32), &RowScaling)| {
            let unit = grids[mg_level].diagonal * grids[mg_level].layout.lattice.cell_volume();
            Unknown { mg_level: mg_level as u32, place, factor: (unit / (row.diagonal * row.volume)) as f32 }
        };
        let unknowns = points.iter().zip(&operator.rows).map(unknown).collect();
        if grids.len() > 1 && grids[0].layout.lattice.centering == Centering::Node {
            balance(team, &mut operator);
        }
        Ok(Self {
            unknowns,
            cycle: SparseCycle::new(algebraic_levels(team, &operator)?, is_screened)?,
            arrays: [CycleArrays::new(points.len(), is_screened)?],
            grids,
        })
    }
}

impl<'a> Part<'a> {
    fn new(operator: &'a Operator, covered: &'a Region, interface: Vec<(u32, Vec<CoarseTerm>)>) -> Self {
        Self {
            operator,
            covered,
            numbers: vec![DIRICHLET; operator.grid.layout.len()],
            interface: interface.into_iter().collect(),
        }
    }

    fn place(&self, point: Point) -> Option<u32> {
        let layout = &self.operator.grid.layout;
        layout.find(point).map(|(_, slot)| layout.split_index()(slot) as u32)
    }
}

/// Calls `add` with each unknown that the correction at a point of a multigrid level is made of, and its part of a
/// weight.
fn resolve(parts: &[Part], mg_level: usize, point: Point, weight: f64, add: &mut dyn FnMut(u32, f64)) {
    let part = &parts[mg_level];
    let place = parts[mg_level].place(point);
    if let Some(terms) = place.and_then(|place| part.interface.get(&place)) {
        terms.iter().for_each(|term| resolve(parts, term.mg_level, term.point, weight * term.weight, add));
        // What the weights lack of 1 belongs to walls and conductors.
        let rest = 1.0 - terms.iter().map(|term| term.weight).sum::<f64>();
        add(DIRICHLET, weight * if rest.abs() > 1e-9 { rest } else { 0.0 });
    } else if part.covered.contains(point) {
        let ratios = parts[mg_level + 1].operator.grid.layout.lattice.ratios_to(&part.operator.grid.layout.lattice);
        resolve(parts, mg_level + 1, from_fn(|axis| ratios[axis] * point[axis]), weight, add);
    } else {
        add(place.map_or(DIRICHLET, |place| part.numbers[place as usize]), weight);
    }
}

impl Cycle for CompositeAmg {
    fn cycle(&mut self, team: &Team, arrays: &mut [CycleArrays]) {
        for (value, &Unknown { mg_level, place, factor }) in self.arrays[0].residual.iter_mut().zip(&self.unknowns) {
            *value = factor * arrays[mg_level as usize].residual[place as usize];
        }
        self.cycle.cycle(team, &mut self.arrays);
        for (&value, &Unknown { mg_level, place, .. }) in self.arrays[0].correction.iter().zip(&self.unknowns) {
            arrays[mg_level as usize].correction[place as usize] = value;
        }
        for (Grid { layout, .. }, arrays) in self.grids.iter().map(Arc::as_ref).zip(arrays) {
            layout.fill_ghosts(team, &mut arrays.correction);
        }
    }

    fn set_screening(&mut self, team: &Team, arrays: &mut [CycleArrays]) -> Result<()> {
        for (value, &Unknown { mg_level, place, factor }) in self.arrays[0].screening.iter_mut().zip(&self.unknowns) {
            *value = factor * arrays[mg_level as usize].screening[place as usize];
        }
        self.cycle.set_screening(team, &mut self.arrays)
    }
}

impl BottomSolver for CompositeAmg {
    fn solve(&mut self, team: &Team, arrays: &mut CycleArrays) {
        self.cycle(team, std::slice::from_mut(arrays));
    }

    fn set_screening(&mut self, team: &Team, arrays: &mut CycleArrays) -> Result<()> {
        Cycle::set_screening(self, team, std::slice::from_mut(arrays))
    }
}
