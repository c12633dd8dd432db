//! The part of the correction that is constant along [short axes](crate::scheme::Lines), in f64.
//!
//! The V-cycle is screened by a small `shift`, so it finds `(A + shift)^-1 r`. What it lacks,
//!
//! ```text
//! A^-1 r - (A + shift)^-1 r
//! ```
//!
//! is negligible but for errors that are constant along whole lines. For those, both terms are found from the equations
//! summed over each line. That is a problem in one or two dimensions on each level. The lines' charges are handed down
//! to level 0 with the weights of the interface's flux balances, and each level is then solved exactly, coarsest first.

use std::array::from_fn;
use std::sync::Arc;

use super::band_matrix::{BandFactors, Coupling, band_order};
use crate::error::Result;
use crate::field::{CHUNK, LANES};
use crate::mesh::{Centering, Direction, IndexBox, Point, Region, restriction_weight};
use crate::operator::{Grid, Operator};
use crate::problem::ShortAxes;
use crate::runtime::{List, Phase, Ranks, Team, profile};
use crate::scheme::{CycleArrays, Lines, MultigridLevel};

/// The two weights of an edge are equal but for their rounding to f32 if they differ by less than this fraction.
const ROUNDING: f64 = 1e-5;

pub(super) struct LineCorrection {
    /// One for each level of the mesh, coarsest first.
    levels: Vec<Level>,
    axes: ShortAxes,
}

struct Level {
    mg_level: usize,
    lines: Arc<Lines>,
    grid: Arc<Grid>,
    unknowns: Region,
    equations: LineEquations,
    /// Without the shift, and with it.
    factors: Vec<BandFactors>,
    /// The parts of its lines' charges that go to those of the next coarser level; none in a one-way solve.
    restriction: List<Coupling>,
    /// What each line would be, were it interpolated from that level.
    interpolation: List<Coupling>,
}

/// The equations of the lines that have unknowns, in units of charge over the permittivity.
#[derive(Default)]
struct LineEquations {
    /// The line of each equation, and its volume.
    lines: List<usize>,
    volumes: List<f64>,
    excesses: List<f64>,
    couplings: List<Coupling>,
    /// To the lines of the next coarser level, which give the edge of the level its values.
    to_coarser: List<Coupling>,
}

/// The stencils of a line's unknowns, added up.
#[derive(Clone, Copy, bytemuck::Pod, bytemuck::Zeroable)]
#[repr(C)]
struct Summed {
    /// In each direction, the arms that end on unknowns, and those that do not.
    inner: [f64; 6],
    outer: [f64; 6],
    excess: f64,
    volume: f64,
}

impl LineCorrection {
    /// `None` if the levels have no lines. Collective.
    pub(super) fn new(ranks: &Ranks, mg_levels: &[MultigridLevel]) -> Result<Option<Self>> {
        let Some(axes) = mg_levels[0].lines.as_ref().map(|lines| lines.axes) else { return Ok(None) };
        let _timer = profile::time(Phase::SetupTransfers);
        let mut levels: Vec<Level> = Vec::new();
        for (mg_level, MultigridLevel { operator, lines, .. }) in mg_levels.iter().enumerate() {
            let Some(lines) = lines else { continue };
            let coarser = levels.last().map(|level| &*level.lines);
            let is_coupled = levels.last().is_some_and(|level| !mg_levels[level.mg_level + 1].is_detached);
            let parents =
                |point: Point| coarser.map_or_else(Vec::new, |coarser| parents(&operator.grid, lines, coarser, point));
            let of_line =
                |(row, line)| parents(line).into_iter().map(move |(column, weight)| Coupling { row, column, weight });
            let level = Level {
                mg_level,
                lines: lines.clone(),
                grid: operator.grid.clone(),
                unknowns: operator.unknowns.clone(),
                equations: LineEquations::new(lines, &sum_stencils(ranks, operator, lines)?, parents),
                factors: Vec::new(),
                restriction: coarser
                    .filter(|_| is_coupled)
                    .map(|coarser| restriction(lines, coarser))
                    .unwrap_or_default(),
                interpolation: lines.region.points().enumerate().flat_map(of_line).collect(),
            };
            levels.push(level);
        }
        Ok(Some(Self { levels, axes }))
    }

    /// Makes room in the arrays for the sums over lines.
    pub(super) fn prepare(&self, arrays: &mut [CycleArrays]) {
        for level in &self.levels {
            arrays[level.mg_level].line_charges = vec![0.0; level.lines.region.count()].into();
            arrays[level.mg_level].line_screening = vec![0.0; level.lines.region.count()].into();
        }
    }

    /// Takes the screening of the lines, and adds the shift to that of the points. Collective.
    pub(super) fn set_screening(&mut self, ranks: &Ranks, arrays: &mut [CycleArrays]) -> Result<()> {
        let screenings = self.hand_down(ranks, |mg_level| &arrays[mg_level].line_screening)?;
        for (level, screening) in self.levels.iter_mut().zip(screenings) {
            let LineEquations { lines, volumes, excesses, couplings, .. } = &level.equations;
            let factorise = |shift: f64| {
                let excess = |row: usize| excesses[row] + screening[lines[row]] + shift * volumes[row];
                BandFactors::new(couplings, (0..lines.len()).map(excess).collect())
            };
            level.factors.clear();
            level.factors = vec![factorise(0.0)?, factorise(self.axes.shift)?];
            add_screening(&level.grid, self.axes.shift, &mut arrays[level.mg_level].screening);
        }
        Ok(())
    }

    /// Adds what the screened V-cycle lacks to its correction. Collective.
    pub(super) fn add_to(&mut self, team: &Team, arrays: &mut [CycleArrays]) -> Result<()> {
        let _timer = profile::time(Phase::BottomSolve);
        let charges = self.hand_down(&team.ranks, |mg_level| &arrays[mg_level].line_charges)?;
        let mut solutions = [Vec::new(), Vec::new()];
        for (level, charges) in self.levels.iter_mut().zip(charges) {
            solutions = [0, 1].map(|which| level.solve(which, &charges, &solutions[which]));
            let layout = &level.grid.layout;
            let correction = &mut arrays[level.mg_level].correction;
            for run in level.unknowns.runs() {
                for (line, slot) in level.lines.numbers(run).zip(layout.slots_of(run)) {
                    correction[layout.split_index()(slot as u32)] += (solutions[0][line] - solutions[1][line]) as f32;
                }
            }
            layout.fill_ghosts(team, correction);
        }
        Ok(())
    }

    /// For each level, some sums over its lines, of all ranks and with those of the finer levels. Collective.
    fn hand_down<'a>(&self, ranks: &Ranks, of_rank: impl Fn(usize) -> &'a [f64]) -> Result<Vec<Vec<f64>>> {
        let mut all = self.levels.iter().map(|level| of_rank(level.mg_level)).collect::<Vec<_>>().concat();
        ranks.sum(&mut all)?;
        let mut rest = all.into_iter();
        let mut sums: Vec<Vec<f64>> =
            self.levels.iter().map(|level| rest.by_ref().take(level.lines.region.count()).collect()).collect();
        for (at, level) in self.levels.iter().enumerate().skip(1).rev() {
            for &Coupling { row, column, weight } in &level.restriction {
                sums[at - 1][column] += weight * sums[at][row];
            }
        }
        Ok(sums)
    }
}

impl Level {
    /// The value of every line with one of the factorisations, given those of the `coarser` level.
    fn solve(&mut self, which: usize, charges: &[f64], coarser: &[f64]) -> Vec<f64> {
        let LineEquations { lines, volumes, to_coarser, .. } = &self.equations;
        let factors = &mut self.factors[which];
        let mut sources = Vec::from_iter(lines.iter().map(|&line| charges[line]));
        to_coarser.iter().for_each(|term| sources[term.row] += term.weight * coarser[term.column]);
        let is_singular = factors.is_singular;
        let volume: f64 = volumes.iter().sum();
        let background = if is_singular { sources.iter().sum::<f64>() / volume } else { 0.0 };
        let solution = factors.solve(sources.iter().zip(volumes).map(|(source, volume)| source - background * volume));
        let mean = if is_singular { solution.iter().sum::<f64>() / solution.len() as f64 } else { 0.0 };

        let mut values = vec![0.0; charges.len()];
        self.interpolation.iter().for_each(|term| values[term.row] += term.weight * coarser[term.column]);
        lines.iter().zip(solution).for_each(|(&line, value)| values[line] = value - mean);
        values
    }
}

/// Collective.
fn sum_stencils(ranks: &Ranks, operator: &Operator, lines: &Lines) -> Result<Vec<Summed>> {
    let lattice = &lines.lattice;
    let owned = operator.subdomain.as_ref().map(|subdomain| subdomain.owned(&operator.unknowns));
    let owned = owned.as_ref().unwrap_or(&operator.unknowns);
    let beside_others = Direction::each(|way| owned.subtract(&operator.unknowns.behind(lattice, way)));
    let on_edge = beside_others.iter().fold(Region::default(), |all, points| all.union(points));
    let mut sums = vec![<Summed as bytemuck::Zeroable>::zeroed(); lines.region.count()];
    for (points, is_on_edge) in [(owned.subtract(&on_edge), false), (on_edge, true)] {
        for (point, line) in points.runs().iter().flat_map(|run| run.points().zip(lines.numbers(run))) {
            let stencil = operator.stencil(point).expect("an unknown has a stencil");
            let unit =
                operator.grid.diagonal * lattice.cell_volume() / (stencil.residual_scale * stencil.transfer_weight);
            let sum = &mut sums[line];
            for way in 0..6 {
                let arms =
                    if is_on_edge && beside_others[way].contains(point) { &mut sum.outer } else { &mut sum.inner };
                arms[way] += unit * stencil.arms[way];
            }
            sum.excess += unit * stencil.diagonal_excess;
            sum.volume += stencil.volume * lattice.cell_volume();
        }
    }
    ranks.sum(bytemuck::cast_slice_mut(&mut sums)).map(|()| sums)
}

impl LineEquations {
    /// `parents` interpolates the next coarser level to the line through a point.
    fn new(lines: &Lines, sums: &[Summed], parents: impl Fn(Point) -> Vec<(usize, f64)>) -> Self {
        let lattice = &lines.lattice;
        let mut axes = [0, 1, 2];
        axes.sort_by_key(|&axis| lines.region.bounds().map(|bounds| bounds.len(axis)));
        let mut order = Vec::from_iter(lines.region.points().enumerate().filter(|&(line, _)| sums[line].volume > 0.0));
        order.sort_by_key(|&(_, point)| band_order(lattice, axes, point));
        let mut rows = vec![None; sums.len()];
        order.iter().enumerate().for_each(|(row, &(line, _))| rows[line] = Some(row));

        let mut equations = Self::default();
        for (row, &(line, point)) in order.iter().enumerate() {
            let sum = &sums[line];
            for way in Direction::all() {
                let is_along = lines.axes.is_short[way.axis()];
                let next = if is_along { point } else { lattice.neighbour(point, way) };
                let weight = sum.inner[way.index()];
                if let Some(other) = lines.number(next).filter(|&other| other != line && weight > 0.0) {
                    // Lines may float in turn, and then only equal weights keep their charge.
                    let back = sums[other].inner[way.opposite().index()];
                    let weight = if (weight - back).abs() < ROUNDING * weight { (weight + back) / 2.0 } else { weight };
                    equations.couplings.push(Coupling { row, column: rows[other].expect("it has an unknown"), weight });
                }
                let outer = sum.outer[way.index()];
                for (column, part) in if outer > 0.0 { parents(next) } else { Vec::new() } {
                    equations.to_coarser.push(Coupling { row, column, weight: outer * part });
                }
            }
            equations.lines.push(line);
            equations.volumes.push(sum.volume);
            equations.excesses.push(sum.excess + sum.outer.iter().sum::<f64>());
        }
        equations
    }
}

/// The coarse lines that the fine one through a point is linearly interpolated from, with their weights.
fn parents(grid: &Grid, fine: &Lines, coarse: &Lines, point: Point) -> Vec<(usize, f64)> {
    let ratios = fine.lattice.ratios_to(&coarse.lattice);
    let along: [[(i64, f64); 2]; 3] = from_fn(|a| {
        let offset = fine.lattice.point_offset(a);
        let position = if fine.axes.is_short[a] {
            0.0
        } else {
            (point[a].rem_euclid(ratios[a]) as f64 + offset) / ratios[a] as f64 - offset
        };
        let low = point[a].div_euclid(ratios[a]) + position.floor() as i64;
        let part = position - position.floor();
        // A cell beyond a wall is the mirror image of the one inside.
        let mirrored = |(index, weight): (i64, f64)| {
            let axis = &coarse.lattice.axes[a];
            let is_beyond =
                coarse.lattice.centering == Centering::Cell && !axis.periodic && !(0..axis.cells).contains(&index);
            let sign = if is_beyond && grid.is_dirichlet[2 * a + usize::from(index > 0)] { -1.0 } else { 1.0 };
            (if is_beyond { index.clamp(0, axis.cells - 1) } else { index }, sign * weight)
        };
        [(low, 1.0 - part), (low + 1, part)].map(mirrored)
    });
    let corner = |bits: usize| {
        let terms: [(i64, f64); 3] = from_fn(|a| along[a][bits >> a & 1]);
        let weight: f64 = terms.iter().map(|term| term.1).product();
        Some((coarse.number(terms.map(|term| term.0)).filter(|_| weight != 0.0)?, weight))
    };
    (0..8).filter_map(corner).collect()
}

fn restriction(fine: &Lines, coarse: &Lines) -> List<Coupling> {
    let ratios = fine.lattice.ratios_to(&coarse.lattice);
    let mut terms = List::default();
    for (row, line) in fine.region.points().enumerate() {
        for parent in IndexBox::from_ranges(|a| (line[a] / ratios[a], line[a] / ratios[a] + 2)).points() {
            let weight: f64 =
                (0..3).map(|a| restriction_weight(&coarse.lattice, a, ratios[a], line[a], parent[a])).product();
            if let Some(column) = coarse.number(parent).filter(|_| weight != 0.0) {
                terms.push(Coupling { row, column, weight });
            }
        }
    }
    terms
}

/// Adds a uniform `kappa / eps` to the screening of a grid's unknowns.
fn add_screening(grid: &Grid, shift: f64, screening: &mut [f32]) {
    let factor = (shift / grid.diagonal) as f32;
    let half = grid.layout.len() / 2;
    for chunk in grid.rows.all().iter().flat_map(|row| row.chunks()) {
        for (parity, entry) in grid.entries[chunk].into_iter().enumerate() {
            let weights = grid.stencils[entry as usize].transfer_weight.iter().zip(grid.details[entry as usize].volume);
            let values = &mut screening[parity * half + chunk * CHUNK / 2..][..LANES];
            values
                .iter_mut()
                .zip(weights)
                .for_each(|(value, (weight, volume))| *value += factor * weight.abs() * volume);
        }
    }
}
