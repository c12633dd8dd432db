//! Cells on Dirichlet walls, whose quadratic ghosts the sine transform does not have.
//!
//! Their equations are those with mirror ghosts plus a source: a third of the second difference across the wall. These
//! sources obey a system of their own (Woodbury's identity) whose eigenvalues lie between 1 and 4/3. It is solved to
//! round-off by a fixed two-step iteration, in the spectrum, with no transforms and no trips through memory.

use std::f64::consts::PI;

use fearless_simd::{Simd, dispatch, prelude::*};

use super::heat::second_difference;
use super::quotient::Quotient;
use super::transform::{BATCH, Pair, Row, Sheet, Transform, rows_of};
use super::walls::{QUADRATIC_GHOST, ghost_factor, is_dirichlet};
use crate::error::Result;
use crate::mesh::{Direction, Lattice};
use crate::problem::Problem;
use crate::runtime::{List, Team, WriteView};

/// Each step divides the error by 13.
const MOST_STEPS: usize = 20;
const ROUND_OFF: f64 = 2e-15;

/// Sums over slabs are formed in groups of at least `GROUP`, and in at most `MOST_GROUPS` groups, whatever the threads.
const GROUP: usize = 16;
const MOST_GROUPS: usize = 64;

/// The two walls of an axis, for each of its modes. A wall with no such ghosts has zeros.
#[derive(Default)]
struct Ends {
    /// The mode of a unit source in the wall's cell.
    of_source: [Vec<f64>; 2],
    /// The source that a unit of the mode makes there.
    to_source: [Vec<f64>; 2],
}

/// The spectra of the sources on all walls are one list. For the walls of each of a sheet's axes it has
///
/// 0. a row for each outer mode, sheet and wall,
/// 1. a value for each outer mode, mode of axis 0 and wall,
/// 2. a row for each sheet, mode of axis 0 and wall.
struct Shape {
    ends: [Ends; 3],
    starts: [usize; 4],
    rows: usize,
    sheets: usize,
    /// The part of the list to which all slabs add. Each group of slabs has a copy of it after the list.
    common: usize,
    group: usize,
}

pub(super) struct WallCorrection {
    shape: Shape,
    sources: List<f64>,
    steps: List<f64>,
    /// The sources that rho alone makes.
    first: List<f64>,
    sums: List<f64>,
}

impl WallCorrection {
    pub(super) fn new(problem: &Problem, lattice: &Lattice, transform: &Transform) -> Option<Self> {
        let has_ghosts = |way| ghost_factor(problem, lattice, way) != 1.0;
        Direction::all().find(|&way| has_ghosts(way))?;
        let axes = transform.sheet_axes();
        let ends = axes.map(|axis| {
            let line = &transform.lines[axis];
            let ways = Direction::along(axis);
            let along = &lattice.axes[axis];
            let wave = |phase: f64, side: usize| {
                let angle = phase * [0.5, along.cells as f64 - 0.5][side];
                2.0 * f64::from(has_ghosts(ways[side]))
                    * if is_dirichlet(problem, lattice, ways[0]) { angle.sin() } else { angle.cos() }
            };
            let weight = |phase: f64| {
                let multiplicity = if phase > PI * (1.0 - 1e-12) { 0.5 } else { 1.0 };
                (QUADRATIC_GHOST - 1.0) * multiplicity * second_difference(phase) / along.proper_spacing().powi(2)
                    * transform.normalisation()
                    / line.normalisation()
            };
            let by_mode = |value: &dyn Fn(f64) -> f64| {
                (0..line.modes().next_multiple_of(BATCH))
                    .map(|mode| line.phases.get(mode).map_or(0.0, |&phase| value(phase)))
                    .collect()
            };
            Ends {
                of_source: [0, 1].map(|side| by_mode(&|phase| wave(phase, side))),
                to_source: [0, 1].map(|side| by_mode(&|phase| wave(phase, side) * weight(phase))),
            }
        });
        let [rows, lanes, outer] = axes.map(|axis| transform.lines[axis].modes());
        let sheets = lanes.div_ceil(BATCH);
        let is_flat = axes[1] == 1;
        let sizes = [outer * sheets * BATCH, outer * rows, usize::from(!is_flat) * sheets * rows * BATCH];
        let starts = [0, 1, 2, 3].map(|part| 2 * sizes[..part].iter().sum::<usize>());
        let common = if is_flat { 1 } else { 2 };
        let group = GROUP.max(transform.slabs().div_ceil(MOST_GROUPS));
        let list = List::from(vec![0.0; starts[3]]);
        let sums = List::from(vec![0.0; starts[3] + transform.slabs().div_ceil(group) * 2 * sizes[common]]);
        Some(Self {
            shape: Shape { ends, starts, rows, sheets, common, group },
            sources: list.clone(),
            steps: list.clone(),
            first: list,
            sums,
        })
    }

    /// Finds the sources for the loaded rho.
    pub(super) fn solve(&mut self, team: &Team, transform: &mut Transform, quotient: &Quotient) -> Result<()> {
        let Self { shape, sources, steps, first, sums } = self;
        shape.sum(team, sums, |sums| {
            transform.visit(team, shape.group, |sheet, rows| {
                dispatch!(team.simd(), simd => {
                    quotient.multiply(simd, sheet, rows);
                    // SAFETY: each task has its own groups.
                    unsafe { shape.gather(simd, sheet, rows, sums) };
                })
            })
        })?;
        let len = first.len();
        first.copy_from_slice(&sums[..len]);
        let root = QUADRATIC_GHOST.sqrt();
        let pace = (2.0 / (root + 1.0)).powi(2);
        let momentum = ((root - 1.0) / (root + 1.0)).powi(2);
        steps.iter_mut().zip(&*first).for_each(|(step, first)| *step = pace * first);
        sources.copy_from_slice(steps);

        let squares =
            |values: &[f64], unit: f64| team.ranks.total(values.iter().map(|value| (value * unit).powi(2)).sum());
        let mut largest = [first.iter().fold(0.0, |largest, value| value.abs().max(largest))];
        team.ranks.largest(&mut largest)?;
        let unit = 1.0 / largest[0];
        let enough = ROUND_OFF.powi(2) * squares(first, unit)?;
        for _ in 0..MOST_STEPS * usize::from(enough > 0.0) {
            shape.sum(team, sums, |sums| {
                transform.for_slabs(team, shape.group, |slab, scratch| {
                    let rows = &mut rows_of(scratch)[..shape.rows];
                    dispatch!(team.simd(), simd => for sheet in transform.sheets_of(slab) {
                        rows.fill([0.0; BATCH]);
                        shape.subtract(simd, sheet, sources, rows);
                        quotient.multiply(simd, sheet, rows);
                        // SAFETY: each task has its own groups.
                        unsafe { shape.gather(simd, sheet, rows, sums) };
                    })
                })
            })?;
            for ((source, step), (first, sum)) in sources.iter_mut().zip(steps.iter_mut()).zip(first.iter().zip(&*sums))
            {
                *step = pace * (first + sum - *source) + momentum * *step;
                *source += *step;
            }
            // What is left is a tenth of the last step.
            if squares(steps, 0.1 * unit)? <= enough {
                break;
            }
        }
        Ok(())
    }

    /// Takes the sources from a sheet of the right side.
    #[inline(always)]
    pub(super) fn subtract<S: Simd>(&self, simd: S, sheet: Sheet, rows: &mut [Row]) {
        self.shape.subtract(simd, sheet, &self.sources, rows);
    }
}

impl Shape {
    /// Where a sheet's stretch of each part of the list starts, and its length.
    #[inline(always)]
    fn places(&self, sheet: Sheet) -> [(usize, usize); 3] {
        let number = sheet.first / BATCH;
        let across = 2 * self.rows * BATCH * usize::from(self.common == 2);
        let parts = [(sheet.outer * self.sheets + number, 2 * BATCH), (sheet.outer, 2 * self.rows), (number, across)];
        [0, 1, 2].map(|part| (self.starts[part] + parts[part].0 * parts[part].1, parts[part].1))
    }

    #[inline(always)]
    fn subtract<S: Simd>(&self, simd: S, sheet: Sheet, sources: &[f64], rows: &mut [Row]) {
        let [along, lanes, outer] = self.places(sheet).map(|(start, len)| &sources[start..start + len]);
        let along: &[Row] = along.as_chunks().0;
        let outer: &[Row] = outer.as_chunks().0;
        for side in 0..2 {
            let on_wall = Pair::load(simd, &along[side]);
            let by_row = &self.ends[0].of_source[side];
            let by_lane = Pair::load(simd, &self.ends[1].of_source[side].as_chunks().0[sheet.first / BATCH]);
            let by_outer = self.ends[2].of_source[side][sheet.outer];
            for (at, row) in rows.iter_mut().enumerate() {
                let value =
                    by_lane.scale_add(-lanes[2 * at + side], on_wall.scale_add(-by_row[at], Pair::load(simd, row)));
                match outer.get(2 * at + side) {
                    Some(source) => Pair::load(simd, source).scale_add(-by_outer, value).store(row),
                    None => value.store(row),
                }
            }
        }
    }

    /// Adds the sources that a sheet of the potential makes.
    ///
    /// # Safety
    /// No other task has a slab of the sheet's group.
    #[inline(always)]
    unsafe fn gather<S: Simd>(&self, simd: S, sheet: Sheet, rows: &[Row], sums: WriteView<f64>) {
        let mut places = self.places(sheet);
        places[self.common].0 += (1 + sheet.slab / self.group) * self.common_len();
        // SAFETY: these parts belong to the slab or its group.
        let [along, lanes, outer] = places.map(|(start, len)| unsafe { sums.slice_mut(start, len) });
        let along = rows_of(along);
        let outer = rows_of(outer);
        for side in 0..2 {
            let mut on_wall = Pair::zero(simd);
            let by_row = &self.ends[0].to_source[side];
            let by_lane = Pair::load(simd, &self.ends[1].to_source[side].as_chunks().0[sheet.first / BATCH]);
            let by_outer = self.ends[2].to_source[side][sheet.outer];
            for (at, row) in rows.iter().enumerate() {
                let value = Pair::load(simd, row);
                on_wall = value.scale_add(by_row[at], on_wall);
                lanes[2 * at + side] += value.re.mul_add(by_lane.re, value.im * by_lane.im).reduce_sum();
                if let Some(sum) = outer.get_mut(2 * at + side) {
                    value.scale_add(by_outer, Pair::load(simd, sum)).store(sum);
                }
            }
            on_wall.store(&mut along[side]);
        }
    }

    fn common_len(&self) -> usize {
        self.starts[3] - self.starts[self.common]
    }

    /// Starts the sums from zero, has `add` gather every sheet, and adds up the groups and the ranks.
    fn sum(&self, team: &Team, sums: &mut [f64], add: impl FnOnce(WriteView<f64>)) -> Result<()> {
        sums.fill(0.0);
        add(WriteView::new(sums));
        let (total, groups) = sums[self.starts[self.common]..].split_at_mut(self.common_len());
        for group in groups.chunks(total.len()) {
            total.iter_mut().zip(group).for_each(|(total, value)| *total += value);
        }
        team.ranks.sum(total)
    }
}
