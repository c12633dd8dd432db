//! The cycle for dielectrics too intricate for coarser grids: that of the sparse rows of one grid, or of a hierarchy.

use std::array::from_fn;
use std::sync::Arc;

use rustc_hash::FxHashMap;

use super::cycle::SparseCycle;
use crate::error::Result;
use crate::mesh::{Centering, Direction, Point, Region};
use crate::multigrid::Cycle;
use crate::operator::{DIRICHLET, Grid, Operator, RowScaling, Sparse, algebraic_levels, balance};
use crate::runtime::{Ranks, Team, bytes_of, probe_memory};
use crate::scheme::{CoarseTerm, CycleArrays, MultigridLevel};

/// A generous estimate of what set-up needs for each unknown.
const BYTES_PER_UNKNOWN: f64 = 1000.0;

pub(crate) struct CompositeAmg {
    cycle: SparseCycle,
    /// The multigrid level of each unknown, where it is in a split array, and the factor on its residual.
    unknowns: Vec<(u32, u32, f32)>,
    vectors: [CycleArrays; 1],
    grids: Vec<Arc<Grid>>,
}

/// One multigrid level, with the unknown at each place of a split array.
struct Part<'a> {
    operator: &'a Operator,
    covered: &'a Region,
    numbers: Vec<u32>,
    interface: FxHashMap<u32, Vec<CoarseTerm>>,
}

impl CompositeAmg {
    /// Whether enough of some grids need it, on all the ranks that have a part of them. Collective.
    pub(crate) fn is_needed<'a>(ranks: &Ranks, operators: impl Iterator<Item = &'a Operator>) -> Result<bool> {
        let (intricate, all) = operators.fold((0, 0), |(intricate, all), operator| {
            let count = operator.unknowns.count();
            let coefficients = operator.hints.coefficients.as_ref();
            (
                intricate + count * usize::from(coefficients.is_some_and(|coefficients| coefficients.is_intricate())),
                all + count,
            )
        });
        Ok(ranks.total(4.0 * intricate as f64 - all as f64)? > 0.0)
    }

    /// The same for a hierarchy. A multigrid level that is solved on its own has a cycle of its own.
    pub(crate) fn serves(ranks: &Ranks, mg_levels: &[MultigridLevel]) -> Result<bool> {
        Ok(!mg_levels.iter().any(|mg_level| mg_level.is_detached)
            && Self::is_needed(ranks, mg_levels.iter().map(|mg_level| &mg_level.operator))?)
    }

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
        probe_memory(BYTES_PER_UNKNOWN * parts.iter().map(|part| part.operator.unknowns.count() as f64).sum::<f64>())?;
        let mut points = Vec::new();
        for (mg_level, part) in parts.iter_mut().enumerate() {
            for point in part.operator.unknowns.subtract(part.covered).points() {
                let place = part.place(point).expect("an unknown is stored");
                part.numbers[place as usize] = points.len() as u32;
                points.push((mg_level, point, place));
            }
        }

        // Each row, column and conductance.
        let mut entries = Vec::new();
        let mut volumes = Vec::new();
        for (row, &(mg_level, point, _)) in (0..).zip(&points) {
            let part = &parts[mg_level];
            let grid = &parts[mg_level].operator.grid;
            let stencil = part.operator.stencil(point).expect("an unknown has a stencil");
            let lattice = &grid.layout.lattice;
            let unit = grid.diagonal * lattice.cell_volume() / stencil.residual_scale;
            let is_cell = lattice.centering == Centering::Cell;
            volumes.push((stencil.share * lattice.cell_volume(), unit));
            entries.push((row, DIRICHLET, unit * stencil.diagonal_excess));
            for way in Direction::all().filter(|way| stencil.arms[way.index()] > 0.0) {
                let next = lattice.neighbour(point, way);
                let first = entries.len();
                // Between cells of two levels, the fine one gives both their flux.
                if !(is_cell && part.covered.contains(next)) {
                    resolve(&parts, mg_level, next, unit * stencil.arms[way.index()], &mut |column, weight| {
                        entries.push((row, column, weight))
                    });
                }
                if let Some(&(_, column, weight)) =
                    entries.get(first).filter(|own| is_cell && own.1 < row && points[own.1 as usize].0 < mg_level)
                {
                    entries.push((column, row, weight));
                }
            }
        }
        entries.retain(|&(row, column, weight)| row != column && weight != 0.0);
        entries.sort_by_key(|entry| (entry.0, entry.1));
        let mut rows = Sparse::build(Some(team), points.len(), |at, rows| {
            let [first, end] = [at, at + 1].map(|row| entries.partition_point(|entry| (entry.0 as usize) < row));
            let (volume, unit) = volumes[at];
            for same in entries[first..end].chunk_by(|a, b| a.1 == b.1) {
                rows.push(same[0].1, same.iter().map(|entry| entry.2).sum::<f64>() / volume);
            }
            Ok(RowScaling::divide(rows.open_weights(), unit / volume, volume))
        })?;

        let grids: Vec<Arc<Grid>> = parts.iter().map(|part| part.operator.grid.clone()).collect();
        let unknown = |(&(mg_level, _, place), row): (&(usize, Point, u32), &RowScaling)| {
            let unit = grids[mg_level].diagonal * grids[mg_level].layout.lattice.cell_volume();
            (mg_level as u32, place, (unit / (row.diagonal * row.volume)) as f32)
        };
        let unknowns = points.iter().zip(&rows.1).map(unknown).collect();
        if grids.len() > 1 && grids[0].layout.lattice.centering == Centering::Node {
            balance(team, &mut rows);
        }
        Ok(Self {
            unknowns,
            cycle: SparseCycle::new(algebraic_levels(team, &rows)?, is_screened)?,
            vectors: [CycleArrays::new(points.len(), is_screened)?],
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

/// Calls `add` with each unknown that the correction at a point of a multigrid level is made of, and its part of a weight.
fn resolve(parts: &[Part], mg_level: usize, point: Point, weight: f64, add: &mut dyn FnMut(u32, f64)) {
    let part = &parts[mg_level];
    let place = parts[mg_level].place(point);
    if let Some(sources) = place.and_then(|place| part.interface.get(&place)) {
        sources.iter().for_each(|source| resolve(parts, source.mg_level, source.point, weight * source.weight, add));
        add(
            DIRICHLET,
            weight
                * Some(1.0 - sources.iter().map(|source| source.weight).sum::<f64>())
                    .filter(|rest| rest.abs() > 1e-9)
                    .unwrap_or(0.0),
        );
    } else if part.covered.contains(point) {
        let ratios = parts[mg_level + 1].operator.grid.layout.lattice.ratios_to(&part.operator.grid.layout.lattice);
        resolve(parts, mg_level + 1, from_fn(|axis| ratios[axis] * point[axis]), weight, add);
    } else {
        add(place.map_or(DIRICHLET, |place| part.numbers[place as usize]), weight);
    }
}

impl Cycle for CompositeAmg {
    fn cycle(&mut self, team: &Team, vectors: &mut [CycleArrays]) {
        for (own, &(mg_level, place, factor)) in self.vectors[0].residual.iter_mut().zip(&self.unknowns) {
            *own = factor * vectors[mg_level as usize].residual[place as usize];
        }
        self.cycle.cycle(team, &mut self.vectors);
        for (&own, &(mg_level, place, _)) in self.vectors[0].correction.iter().zip(&self.unknowns) {
            vectors[mg_level as usize].correction[place as usize] = own;
        }
        for (Grid { layout, .. }, vectors) in self.grids.iter().map(Arc::as_ref).zip(vectors) {
            layout.fill_all_ghosts(team, &mut vectors.correction, layout.split_index());
        }
    }

    fn screen(&mut self, team: &Team, vectors: &mut [CycleArrays]) -> Result<()> {
        for (own, &(mg_level, place, factor)) in self.vectors[0].screening.iter_mut().zip(&self.unknowns) {
            *own = factor * vectors[mg_level as usize].screening[place as usize];
        }
        self.cycle.screen(team, &mut self.vectors)
    }

    fn scratch(&self) -> usize {
        0
    }

    fn bytes(&self) -> usize {
        self.cycle.bytes() + bytes_of(&self.unknowns) + self.vectors[0].bytes()
    }
}
