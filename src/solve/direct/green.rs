//! The spectrum of the Green's function of a box with open walls.
//!
//! The Green's function is the integral over time of the heat kernel, which is a product of one factor for each axis:
//! on an open axis a Gaussian, and on a closed one `exp(-time * eigenvalue)`. A quadrature of some sixty times makes the
//! spectrum a sum of products of one-dimensional ones. So every mix of walls is one case, a new spacing costs a fraction
//! of a solve, and with no negative terms nothing cancels at any aspect ratio.
//!
//! At order 2 each Gaussian is integrated over a cell, which gives the integrated Green's function. At higher orders it
//! is limited to the waves that the grid holds, which is exact for them.

use std::f64::consts::PI;

use fearless_simd::{Simd, dispatch};

use crate::error::Result;
use crate::mesh::Lattice;
use crate::problem::{Density, Problem};
use crate::runtime::{Buffer, Shared, Team};
use crate::solve::transform::{BATCH, Extension, Line, Pair, Row, Sheet, Transform};

/// The step of the trapezoidal rule in the logarithm of time. Its error is about `exp(-pi^2 / STEP)`.
const STEP: f64 = 0.36;

/// After this time, in squared spacings, a Gaussian holds no wave that the grid does not; and it is this many cells wide.
const RESOLVED: f64 = 3.7;
const WIDTH: usize = 24;

/// The waves of axis 0 that one block of registers sums.
const BLOCK: usize = 4;

pub(super) struct Green {
    /// By wave of the outer axis, by sheet, and by wave of axis 0.
    values: Buffer<Row>,
    sheets: usize,
    /// The wave of each mode, on axis 0 and on the outer axis.
    waves: [Vec<usize>; 2],
    /// The waves of axis 0, in whole blocks.
    length: usize,
}

/// One axis of the heat kernel.
struct Factor<'a> {
    line: &'a Line,
    spacing: f64,
    width: f64,
    is_open: bool,
    problem: &'a Problem,
}

impl Green {
    pub(super) fn new(transform: &Transform) -> Result<Self> {
        let [along, lanes, outer] = transform.sheet_axes().map(|axis| &transform.lines[axis]);
        let (sheets, length) = (lanes.modes().div_ceil(BATCH), along.waves().next_multiple_of(BLOCK));
        let waves = [along, outer].map(|line| (0..line.modes()).map(|mode| line.wave(mode)).collect());
        Ok(Self { values: Buffer::zeroed(outer.waves() * sheets * length)?, sheets, waves, length })
    }

    /// Computes the spectrum for the lattice's spacings, over the transform's gain.
    pub(super) fn fit(&mut self, team: &Team, problem: &Problem, lattice: &Lattice, transform: &Transform) {
        let axes = transform.sheet_axes();
        let factors = axes.map(|axis| Factor {
            line: &transform.lines[axis],
            spacing: lattice.axes[axis].proper_spacing(),
            width: lattice.axes[axis].proper_spacing() * lattice.axes[axis].cells as f64,
            is_open: problem.is_open_along(lattice, axis),
            problem,
        });
        let coupled = || (0..3).filter(|&at| !lattice.axes[axes[at]].is_inert()).map(|at| &factors[at]);
        let shortest = coupled().map(|factor| factor.spacing).fold(f64::INFINITY, f64::min);
        let longest = coupled().map(|factor| factor.spacing * factor.half_period() as f64).fold(0.0, f64::max);
        let (times, weights) = quadrature(shortest, longest);
        let [along, lanes, outer] = factors.each_ref().map(|factor| factor.spectra(team, &times));
        let (count, gain, lane_line) = (times.len(), transform.gain(), factors[1].line);

        let along: Vec<[f64; BLOCK]> = (0..self.length / BLOCK * count)
            .map(|at| {
                std::array::from_fn(|wave| along[at % count].get(at / count * BLOCK + wave).map_or(0.0, |&value| value))
            })
            .collect();
        let lanes: Vec<Row> = (0..self.sheets * count)
            .map(|at| {
                let modes = std::array::from_fn(|lane| at / count * BATCH + lane);
                let value = |mode| lanes[at % count][lane_line.wave(mode)] * weights[at % count] / gain;
                modes.map(|mode| if mode < lane_line.modes() { value(mode) } else { 0.0 })
            })
            .collect();
        let (total, length, sheets) = (self.values.len(), self.length, self.sheets);
        let values = Shared::new(&mut self.values);
        team.split(total / length, total * BATCH, |range, _| {
            let mut terms = vec![[0.0; BATCH]; count];
            dispatch!(team.simd(), simd => for at in range.clone() {
                for (time, term) in terms.iter_mut().enumerate() {
                    Pair::load(simd, &lanes[at % sheets * count + time]).scale_add(outer[time][at / sheets], Pair::zero(simd)).store(term);
                }
                // SAFETY: each task has its own sheets.
                sum_products(simd, &terms, &along, unsafe { values.slice_mut(at * length, length) });
            });
        });
        self.mend_uniform_mode(team, &factors, (&times, &weights), gain);
    }

    /// The integral diverges for the mode that is uniform along the closed axes, unless three are open.
    fn mend_uniform_mode(&mut self, team: &Team, factors: &[Factor; 3], (times, weights): (&[f64], &[f64]), gain: f64) {
        let open: Vec<usize> = (0..3).filter(|&at| factors[at].is_open).collect();
        let is_uniform = |factor: &Factor| factor.line.phases[0] == 0.0;
        match open[..] {
            // Take away the potential at the distance of the box's diagonal, so that no unit of length enters.
            [first, second] if factors.iter().all(is_uniform) => {
                let [a, b] = [first, second].map(|at| &factors[at]);
                let (square, area) = (a.width.powi(2) + b.width.powi(2), a.period() * b.period());
                let terms =
                    times.iter().zip(weights).map(|(time, weight)| weight / time * (-square / (4.0 * time)).exp());
                self.values[0][0] -= terms.sum::<f64>() * area / (4.0 * PI * gain);
            }
            [only] if (0..3).all(|at| at == only || is_uniform(&factors[at])) => {
                let (line, spectrum) = (factors[only].line, factors[only].spectrum_of_sheet(team));
                for mode in 0..line.modes() {
                    let wave = line.wave(mode);
                    let (row, lane) =
                        [(wave, 0), (mode / BATCH * self.length, mode % BATCH), (wave * self.sheets * self.length, 0)]
                            [only];
                    self.values[row][lane] = spectrum[wave] / gain;
                }
            }
            _ => {}
        }
    }

    #[inline(always)]
    pub(super) fn multiply<S: Simd>(&self, simd: S, sheet: Sheet, rows: &mut [Row]) {
        let values = &self.values[(self.waves[1][sheet.outer] * self.sheets + sheet.first / BATCH) * self.length..];
        for (row, &wave) in rows.iter_mut().zip(&self.waves[0]) {
            (Pair::load(simd, row) * Pair::load(simd, &values[wave])).store(row);
        }
    }

    pub(super) fn bytes(&self) -> usize {
        self.values.bytes()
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
    let (unit, span) = (shortest * shortest / 1000.0, (8000.0 * (longest / shortest).powi(2)).ln());
    let steps = (0..).map(|at| f64::from(at) * STEP - 3.3).take_while(|&u| u < span + 4.2);
    steps
        .map(|u| {
            let (early, late) = ((-u).exp(), (u - span).exp());
            let time = unit * (u + late - early).exp();
            (time, STEP * time * (1.0 + late + early))
        })
        .unzip()
}

impl Factor<'_> {
    /// The farthest offset that the transform tells from its opposite.
    fn half_period(&self) -> usize {
        (self.line.gain() as usize).div_ceil(2)
    }

    fn period(&self) -> f64 {
        self.line.gain() * self.spacing
    }

    fn is_integrated(&self) -> bool {
        self.problem.order == 2
    }

    /// For each time, the factor of each wave.
    fn spectra(&self, team: &Team, times: &[f64]) -> Vec<Vec<f64>> {
        let times: Vec<f64> = times.iter().map(|time| time / self.spacing.powi(2)).collect();
        if !self.is_open {
            let eigenvalue = |phase: f64| if self.is_integrated() { second_difference(phase) } else { phase * phase };
            let of_time = |time: &f64| self.by_wave(|phase| (-time * eigenvalue(phase)).exp());
            return times.iter().map(of_time).collect();
        }
        let reach = self.half_period();
        let gaussian = |time: f64, at: usize| (-(at as f64).powi(2) / (4.0 * time)).exp() / (4.0 * PI * time).sqrt();
        let profiles: Vec<Vec<f64>> = if self.is_integrated() {
            times.iter().map(|&time| integrated_gaussian(time, reach)).collect()
        } else {
            let (wide, early) = (reach + WIDTH, times.partition_point(|&time| time < RESOLVED));
            let waves = |time: &f64| {
                (0..=wide).map(|k| (-time * (PI * k as f64 / wide as f64).powi(2)).exp() / (2 * wide) as f64).collect()
            };
            let mut profiles = cosine_sums(team, wide, &times[..early].iter().map(waves).collect::<Vec<_>>());
            profiles.extend(times[early..].iter().map(|&time| (0..=reach).map(|at| gaussian(time, at)).collect()));
            profiles
        };
        cosine_sums(team, reach, &profiles).iter().map(|sums| self.by_wave(|phase| sums[self.index(phase)])).collect()
    }

    /// The spectrum of `-|x| / 2`, the potential of a sheet of charge.
    fn spectrum_of_sheet(&self, team: &Team) -> Vec<f64> {
        let reach = self.half_period();
        let sums = cosine_sums(team, reach, &[(0..=reach).map(|at| -0.5 * at as f64).collect()]).remove(0);
        let local = |phase: f64| match self.is_integrated() {
            true => -1.0 / 8.0,
            false if phase < 0.03 => -1.0 / 12.0 - phase.powi(2) / 240.0 - phase.powi(4) / 6048.0,
            false => 1.0 / (phase * phase) - 1.0 / second_difference(phase),
        };
        self.by_wave(|phase| (sums[self.index(phase)] + local(phase)) * self.spacing.powi(2))
    }

    fn index(&self, phase: f64) -> usize {
        (phase / PI * self.half_period() as f64).round() as usize
    }

    /// A function of each wave's phase, for what rho holds.
    fn by_wave(&self, value: impl Fn(f64) -> f64) -> Vec<f64> {
        let is_averaged = !self.is_integrated() && self.problem.density == Density::CellAverages;
        let to_points = |phase: f64| if is_averaged && phase > 0.0 { phase / 2.0 / (phase / 2.0).sin() } else { 1.0 };
        self.line.phases[..self.line.waves()].iter().map(|&phase| value(phase) * to_points(phase)).collect()
    }
}

/// The magnitude of the second difference of a wave.
pub(super) fn second_difference(phase: f64) -> f64 {
    (2.0 * (phase / 2.0).sin()).powi(2)
}

/// The heat in each of the cells `0..=reach`, a time in squared spacings after a unit was at the centre of the first.
fn integrated_gaussian(time: f64, reach: usize) -> Vec<f64> {
    // Whichever of erf and erfc is small keeps its digits in a difference.
    let edge = |at: usize| (at as f64 - 0.5) / (2.0 * time.sqrt());
    let near = (0..=reach).take_while(|&at| edge(at) < 0.5).count();
    let inner = (0..=near).map(|at| libm::erf(edge(at))).collect::<Vec<_>>();
    let outer = (near..=reach + 1).map(|at| -libm::erfc(edge(at))).collect::<Vec<_>>();
    inner.windows(2).chain(outer.windows(2)).map(|pair| (pair[1] - pair[0]) / 2.0).collect()
}

/// The transforms of even functions with the period `2 * reach`, given from 0 to `reach`.
fn cosine_sums(team: &Team, reach: usize, profiles: &[Vec<f64>]) -> Vec<Vec<f64>> {
    let line = Line::new(Extension::Mirrored { cells: reach, is_staggered: false, is_odd: [false; 2] });
    let of_batch = |batch: &[Vec<f64>]| {
        // Lanes share their rounding errors, so each is brought to one size.
        let sizes: Vec<f64> = batch.iter().map(|profile| profile[0].abs().max(profile[reach].abs())).collect();
        let row =
            |at: usize| std::array::from_fn(|lane| batch.get(lane).map_or(0.0, |profile| profile[at] / sizes[lane]));
        let rows = line.forward(team.simd(), (0..=reach).map(row).collect());
        (0..batch.len()).map(move |lane| rows.iter().map(|row| row[lane] * sizes[lane]).collect())
    };
    profiles.chunks(BATCH).flat_map(of_batch).collect()
}
