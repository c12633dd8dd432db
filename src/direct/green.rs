//! The spectrum of the Green's function of a box with open walls.
//!
//! The Green's function is the integral over time of the heat kernel, which is a product of one factor for each axis:
//! on an open axis a Gaussian, and on a closed one `exp(-time * eigenvalue)`. A quadrature of some sixty times makes
//! the spectrum a sum of products of one-dimensional ones. So every mix of walls is one case, a new spacing costs a
//! fraction of a solve, and with no negative terms nothing cancels at any aspect ratio.

use std::f64::consts::PI;

use fearless_simd::{Simd, dispatch};
use once_cell::sync::OnceCell;

use super::Displacement;
use super::heat::Factor;
use super::transform::{BATCH, Pair, Row, Sheet, Transform};
use crate::error::Result;
use crate::mesh::Lattice;
use crate::problem::Problem;
use crate::runtime::{Buffer, Carver, Team};

/// The step of the trapezoidal rule in the logarithm of time. Its error is about `exp(-pi^2 / STEP)`.
const STEP: f64 = 0.36;

/// The waves of axis 0 that one block of registers sums.
const BLOCK: usize = 4;

pub(super) struct Green {
    /// By wave of the outer axis, by sheet, and by wave of axis 0.
    values: Buffer<Row>,
    sheets: usize,
    /// The sheets of all waves that come before this rank's.
    first: usize,
    /// The wave of each mode, on axis 0 and on the outer axis.
    waves: [Vec<usize>; 2],
    /// The waves of axis 0, in whole blocks.
    length: usize,
}

impl Green {
    pub(super) fn new(transform: &Transform) -> Result<Self> {
        let [along, lanes, outer] = transform.sheet_axes().map(|axis| &transform.lines[axis]);
        let sheets = lanes.modes().div_ceil(BATCH);
        let length = along.waves().next_multiple_of(BLOCK);
        let waves = [along, outer].map(|line| (0..line.modes()).map(|mode| line.wave(mode)).collect());
        let on_rank = transform.slabs_on_rank().flat_map(|slab| transform.sheets_of(slab));
        let on_rank = Vec::from_iter(on_rank.map(|sheet| outer.wave(sheet.outer) * sheets + sheet.first / BATCH));
        let first = on_rank.iter().copied().min().unwrap_or(0);
        let end = on_rank.iter().max().map_or(0, |last| last + 1);
        Ok(Self { values: Buffer::zeroed((end - first) * length)?, sheets, first, waves, length })
    }

    /// Computes the spectrum for the lattice's spacings, over the transform's normalisation.
    pub(super) fn fit(
        &mut self,
        team: &Team,
        problem: &Problem,
        lattice: &Lattice,
        transform: &Transform,
        displacement: Displacement,
    ) {
        let axes = transform.sheet_axes();
        let factors = axes.map(|axis| Factor {
            line: &transform.lines[axis],
            spacing: lattice.axes[axis].proper_spacing(),
            width: lattice.axes[axis].proper_spacing() * lattice.axes[axis].cells as f64,
            is_open: problem.is_open_along(lattice, axis),
            first_offset: displacement.cells[axis].map(|cells| cells - (transform.lines[axis].points() - 1) as f64),
            problem,
        });
        let coupled = || (0..3).filter(|&at| !lattice.axes[axes[at]].is_inert()).map(|at| &factors[at]);
        // Heat that has a gap to cross needs no early times, so a distant charge costs no more than a near one.
        let gap = coupled().map(|factor| factor.spacing * factor.gap()).fold(0.0, f64::max);
        let mut shortest = coupled().map(|factor| factor.spacing).fold(f64::INFINITY, f64::min).max(gap);
        let mut longest = coupled().map(|factor| factor.spacing * factor.farthest()).fold(0.0, f64::max);
        let screening = problem.screening();
        let screening_length = screening.powf(-0.5);
        if screening_length.is_finite() {
            shortest = shortest.min(screening_length);
            longest = longest.max(screening_length);
        }
        let (times, mut weights) = quadrature(shortest, longest);
        weights.iter_mut().zip(&times).for_each(|(weight, time)| *weight *= (-screening * time).exp());
        let spectra: [OnceCell<Vec<Vec<f64>>>; 3] = Default::default();
        team.run(3, team.threads_for(self.values.len() * BATCH), &|at, _| {
            drop(spectra[at].set(factors[at].spectra(team.simd(), &times)))
        });
        let [along, lanes, outer] = spectra.map(|spectra| spectra.into_inner().unwrap_or_default());
        let count = times.len();
        let normalisation = transform.normalisation();
        let lane_line = factors[1].line;

        let along: Vec<[f64; BLOCK]> = (0..self.length / BLOCK * count)
            .map(|at| {
                std::array::from_fn(|wave| along[at % count].get(at / count * BLOCK + wave).map_or(0.0, |&value| value))
            })
            .collect();
        let lanes: Vec<Row> = (0..self.sheets * count)
            .map(|at| {
                let modes = std::array::from_fn(|lane| at / count * BATCH + lane);
                let value = |mode| lanes[at % count][lane_line.wave(mode)] * weights[at % count] / normalisation;
                modes.map(|mode| if mode < lane_line.modes() { value(mode) } else { 0.0 })
            })
            .collect();
        let total = self.values.len();
        let length = self.length;
        let sheets = self.sheets;
        let first = self.first;
        let mut carver = Carver::new(&mut self.values);
        let carve = |range: std::ops::Range<usize>| carver.take(range.start * length..range.end * length);
        team.split_with(total / length, total * BATCH, carve, |range, values, _| {
            let mut terms = vec![[0.0; BATCH]; count];
            dispatch!(team.simd(), simd => for (at, rows) in (first + range.start..).zip(values.chunks_exact_mut(length)) {
                for (time, term) in terms.iter_mut().enumerate() {
                    let of_lanes = Pair::load(simd, &lanes[at % sheets * count + time]);
                    of_lanes.scale_add(outer[time][at / sheets], Pair::zero(simd)).store(term);
                }
                sum_products(simd, &terms, &along, rows);
            });
        });
        if screening == 0.0 {
            self.mend_uniform_mode(team, &factors, &times, &weights, normalisation, gap);
        }
    }

    /// The integral diverges for the mode that is uniform along the closed axes, unless three are open.
    fn mend_uniform_mode(
        &mut self,
        team: &Team,
        factors: &[Factor; 3],
        times: &[f64],
        weights: &[f64],
        normalisation: f64,
        gap: f64,
    ) {
        let open: Vec<usize> = (0..3).filter(|&at| factors[at].is_open).collect();
        let is_uniform = |factor: &Factor| factor.line.phases[0] == 0.0;
        match open[..] {
            // Take away the potential at the distance of the box's diagonal, so that no unit of length enters.
            [first, second] if factors.iter().all(is_uniform) => {
                let [a, b] = [first, second].map(|at| &factors[at]);
                let diagonal = a.width.hypot(b.width);
                // The times resolve no distance below the gap. From there on to the diagonal, it is a logarithm.
                let resolved = diagonal.max(gap);
                let at_resolved =
                    |(time, weight): (&f64, &f64)| weight / time * (-resolved.powi(2) / (4.0 * time)).exp();
                let potential =
                    times.iter().zip(weights).map(at_resolved).sum::<f64>() + 2.0 * (resolved / diagonal).ln();
                let constant = potential * a.period() * b.period() / (4.0 * PI * normalisation);
                self.row(0).into_iter().for_each(|row| row[0] -= constant);
            }
            [only] if (0..3).all(|at| at == only || is_uniform(&factors[at])) => {
                let line = factors[only].line;
                let spectrum = factors[only].spectrum_of_sheet(team.simd());
                for mode in 0..line.modes() {
                    let wave = line.wave(mode);
                    let (row, lane) =
                        [(wave, 0), (mode / BATCH * self.length, mode % BATCH), (wave * self.sheets * self.length, 0)]
                            [only];
                    self.row(row).into_iter().for_each(|row| row[lane] = spectrum[wave] / normalisation);
                }
            }
            _ => {}
        }
    }

    /// A row of the whole spectrum, if this rank has it.
    fn row(&mut self, row: usize) -> Option<&mut Row> {
        self.values.get_mut(row.checked_sub(self.first * self.length)?)
    }

    #[inline(always)]
    pub(super) fn multiply<S: Simd>(&self, simd: S, sheet: Sheet, rows: &mut [Row]) {
        let values =
            &self.values[(self.waves[1][sheet.outer] * self.sheets + sheet.first / BATCH - self.first) * self.length..];
        for (row, &wave) in rows.iter_mut().zip(&self.waves[0]) {
            (Pair::load(simd, row) * Pair::load(simd, &values[wave])).store(row);
        }
    }
}

/// Each row becomes the sum over the times of a term times the row's factor.
#[inline(always)]
fn sum_products<S: Simd>(simd: S, terms: &[Row], factors: &[[f64; BLOCK]], rows: &mut [Row]) {
    for (rows, factors) in rows.chunks_exact_mut(BLOCK).zip(factors.chunks_exact(terms.len())) {
        let mut sums = [Pair::zero(simd); BLOCK];
        for (term, factors) in terms.iter().zip(factors) {
            for at in 0..BLOCK {
                sums[at] = Pair::load(simd, term).scale_add(factors[at], sums[at]);
            }
        }
        for at in 0..BLOCK {
            sums[at].store(&mut rows[at]);
        }
    }
}

/// Times and weights. Beyond the times in which heat crosses these lengths, the steps grow exponentially.
fn quadrature(shortest: f64, longest: f64) -> (Vec<f64>, Vec<f64>) {
    let unit = shortest * shortest / 1000.0;
    let span = (8000.0 * (longest / shortest).powi(2)).ln();
    let steps = (0..).map(|at| f64::from(at) * STEP - 3.3).take_while(|&u| u < span + 4.2);
    steps
        .map(|u| {
            let early = (-u).exp();
            let late = (u - span).exp();
            let time = unit * (u + late - early).exp();
            (time, STEP * time * (1.0 + late + early))
        })
        .unzip()
}
