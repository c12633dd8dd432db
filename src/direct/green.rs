//! The spectrum of the Green's function of a box with open walls.
//!
//! The Green's function is the integral over time of the heat kernel, which is a product of one factor for each axis:
//! on an open axis a Gaussian, and on a closed one `exp(-time * eigenvalue)`. A quadrature of some sixty times makes
//! the spectrum a sum of products of one-dimensional ones. So every mix of walls is one case, a new spacing costs a
//! fraction of a solve, and with no negative terms nothing cancels at any aspect ratio.

use std::f64::consts::PI;
use std::ops::Range;

use fearless_simd::{Simd, dispatch, f64x8, prelude::*};
use once_cell::sync::OnceCell;

use super::Displacement;
use super::heat::Factor;
use super::transform::{BATCH, Line, Pair, Row, Sheet, Transform};
use crate::error::Result;
use crate::mesh::Lattice;
use crate::problem::Problem;
use crate::runtime::{Buffer, Carver, Team};

/// The step of the trapezoidal rule in the logarithm of time. Its error is about `exp(-pi^2 / STEP)`.
const STEP: f64 = 0.36;

/// One block of registers sums so many waves of axis 0, and so many of the lanes' axis.
const BLOCK: usize = 6;
const GROUP: usize = 8;

/// Until this time, in squared spacings, no heat has left its cell, to round-off.
const AT_REST: f64 = 1.7e-3;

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
            longest = longest.max(10.0 * screening_length);
        }
        let (mut times, mut weights) = quadrature(shortest, longest);
        weights.iter_mut().zip(&times).for_each(|(weight, time)| *weight *= (-screening * time).exp());
        if coupled().all(Factor::is_integrated_in_place) {
            // All the earliest times have the same heat kernel, so one stands for them.
            let earlier = times.partition_point(|&time| time < AT_REST * shortest * shortest) - 1;
            times.drain(..earlier);
            let weight: f64 = weights.drain(..earlier).sum();
            weights[0] += weight;
        }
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
        let lanes: Vec<[f64; GROUP]> = (0..lane_line.waves().div_ceil(GROUP) * count)
            .map(|at| {
                let weight = weights[at % count] / normalisation;
                std::array::from_fn(|lane| {
                    lanes[at % count].get(at / count * GROUP + lane).map_or(0.0, |value| value * weight)
                })
            })
            .collect();
        self.sum_over_times(team, lane_line, &Terms { count, along, lanes, outer });
        if screening == 0.0 {
            self.mend_uniform_mode(team, &factors, &times, &weights, normalisation, gap);
        }
    }

    /// Sets the spectrum. Two modes of the lanes' `line` may have one wave, which is summed only once.
    fn sum_over_times(&mut self, team: &Team, line: &Line, terms: &Terms) {
        let Self { length, sheets, first, .. } = *self;
        // The sheets of one wave of the outer axis go together, unless that has only one.
        let together = if self.waves[1].len() > 1 { sheets } else { 1 };
        let total = self.values.len();
        let mut carver = Carver::new(&mut self.values);
        let carve = |range: Range<usize>| carver.take(range.start * together * length..range.end * together * length);
        team.split_with(total / (together * length), total * BATCH, carve, |range, values, _| {
            // For each group of waves, the wave of the outer axis that it has been summed for, and its sums.
            let mut groups = vec![(None, Vec::new()); line.waves().div_ceil(GROUP)];
            let mut products = vec![[0.0; GROUP]; terms.count];
            let first = first + range.start * together;
            dispatch!(team.simd(), simd => for (sheet, rows) in (first..).zip(values.chunks_exact_mut(length)) {
                let outer = sheet / sheets;
                for (lane, mode) in (sheet % sheets * BATCH..line.modes()).take(BATCH).enumerate() {
                    let wave = line.wave(mode);
                    let (summed_for, sums) = &mut groups[wave / GROUP];
                    if summed_for.replace(outer) != Some(outer) {
                        sums.resize(length, [0.0; GROUP]);
                        terms.sum(simd, wave / GROUP, outer, &mut products, sums);
                    }
                    rows.iter_mut().zip(&*sums).for_each(|(row, sums)| row[lane] = sums[wave % GROUP]);
                }
            });
        });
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

/// The factors of the spectrum at each time.
struct Terms {
    /// The times.
    count: usize,
    /// By block of waves and by time.
    along: Vec<[f64; BLOCK]>,
    /// By group of waves and by time, with the weight of the time.
    lanes: Vec<[f64; GROUP]>,
    /// By time and by wave.
    outer: Vec<Vec<f64>>,
}

impl Terms {
    /// For each wave of axis 0, the sums over the times at a group of the lanes' waves and one wave of the outer axis.
    /// `products` has room for each time.
    #[inline(always)]
    fn sum<S: Simd>(
        &self,
        simd: S,
        group: usize,
        outer: usize,
        products: &mut [[f64; GROUP]],
        sums: &mut [[f64; GROUP]],
    ) {
        for (time, product) in products.iter_mut().enumerate() {
            (f64x8::load_array_ref(simd, &self.lanes[group * self.count + time]) * self.outer[time][outer])
                .store_array(product);
        }
        for (to, factors) in sums.chunks_exact_mut(BLOCK).zip(self.along.chunks_exact(self.count)) {
            let mut sums = [f64x8::splat(simd, 0.0); BLOCK];
            for (product, factors) in products.iter().zip(factors) {
                for at in 0..BLOCK {
                    sums[at] = f64x8::load_array_ref(simd, product).mul_add(factors[at], sums[at]);
                }
            }
            for at in 0..BLOCK {
                sums[at].store_array(&mut to[at]);
            }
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
