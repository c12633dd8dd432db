//! The heat kernel along one axis, in that axis's modes.
//!
//! On an open axis it is a Gaussian. At order 2 that is integrated over each cell, which gives the integrated Green's
//! function. At higher orders it is limited to the waves that the grid holds, which is exact for them.

use std::f64::consts::PI;

use fearless_simd::Level;

use super::transform::{BATCH, Extension, Line};
use crate::problem::{Density, Problem};

/// After this time, in squared spacings, a Gaussian holds no wave that the grid does not; and it is this many cells
/// wide.
const RESOLVED: f64 = 3.7;
const WIDTH: usize = 24;

/// After this time, five terms of a series integrate a Gaussian over a cell to round-off.
const BROAD: f64 = 60.0;

/// One axis of the heat kernel.
pub(super) struct Factor<'a> {
    pub line: &'a Line,
    pub spacing: f64,
    pub width: f64,
    pub is_open: bool,
    /// On a [displaced](Line::displaced) line, the distance in cells that the transform's offset of zero stands for.
    pub first_offset: Option<f64>,
    pub problem: &'a Problem,
}

impl Factor<'_> {
    /// The farthest offset that the transform tells from its opposite.
    pub(super) fn half_period(&self) -> usize {
        (self.line.normalisation() as usize).div_ceil(2)
    }

    pub(super) fn period(&self) -> f64 {
        self.line.normalisation() * self.spacing
    }

    /// The distance in cells that each of the transform's offsets stands for.
    fn distances(&self) -> impl Iterator<Item = f64> + Clone + use<> {
        let first = self.first_offset.unwrap_or(0.0);
        (0..=self.half_period()).map(move |offset| (first + offset as f64).abs())
    }

    pub(super) fn farthest(&self) -> f64 {
        self.distances().fold(0.0, f64::max)
    }

    /// The cells that heat must cross before it counts.
    pub(super) fn gap(&self) -> f64 {
        let reach = if self.is_integrated() { 1.0 } else { WIDTH as f64 };
        (self.distances().fold(f64::INFINITY, f64::min) - reach).max(0.0)
    }

    /// For each of some spectra, the sum of the waves that the grid holds at each distance, and the period of those
    /// sums.
    fn sums_of_waves(&self, spectra: &[impl Fn(f64) -> f64]) -> (Vec<Vec<f64>>, f64) {
        let wide = self.farthest() as usize + WIDTH;
        let phases = Vec::from_iter((0..=wide).map(|wave| PI * wave as f64 / wide as f64));
        let weight = |wave: usize| if wave.is_multiple_of(wide) { 0.5 } else { 1.0 } / wide as f64;
        let at_distance =
            |distance: f64| Vec::from_iter((0..=wide).map(|wave| weight(wave) * (phases[wave] * distance).cos()));
        let cosines = Vec::from_iter(self.distances().map(at_distance));
        let profile = |spectrum: Vec<f64>| {
            cosines.iter().map(|cosines| cosines.iter().zip(&spectrum).map(|(a, b)| a * b).sum()).collect()
        };
        let sampled = spectra.iter().map(|spectrum| phases.iter().copied().map(spectrum).collect());
        (sampled.map(profile).collect(), 2.0 * wide as f64)
    }

    /// For each time, the heat at each distance of a displaced line.
    fn displaced_profiles(&self, times: &[f64]) -> Vec<Vec<f64>> {
        if self.is_integrated() {
            return times.iter().map(|&time| self.distances().map(|at| heat_in_cell(time, at)).collect()).collect();
        }
        let early = if self.gap() > 0.0 { 0 } else { times.partition_point(|&time| time < RESOLVED) };
        let spectra =
            Vec::from_iter(times[..early].iter().map(|&time| move |phase: f64| (-time * phase * phase).exp()));
        let mut profiles = if early > 0 { self.sums_of_waves(&spectra).0 } else { Vec::new() };
        profiles.extend(times[early..].iter().map(|&time| self.distances().map(|at| gaussian(time, at)).collect()));
        profiles
    }

    /// The potential of a sheet of charge at each distance of a displaced line.
    fn displaced_sheet(&self) -> Vec<f64> {
        if self.is_integrated() || self.gap() > 0.0 {
            return self.distances().map(|at| -0.5 * if at < 0.5 { at * at + 0.25 } else { at }).collect();
        }
        // Periodic sheets need a neutralising background, whose potential is a parabola.
        let (sums, period) = self.sums_of_waves(&[|phase: f64| if phase > 0.0 { phase.powi(-2) } else { 0.0 }]);
        self.distances().zip(&sums[0]).map(|(at, sum)| sum - at * at / (2.0 * period) - period / 12.0).collect()
    }

    /// Whether the heat is that of whole cells of an open axis, from a cell of the same box.
    pub(super) fn is_integrated_in_place(&self) -> bool {
        self.is_integrated() && self.is_open && self.first_offset.is_none()
    }

    fn is_integrated(&self) -> bool {
        self.problem.order == 2
    }

    /// For each time, the factor of each wave.
    pub(super) fn spectra(&self, level: Level, times: &[f64]) -> Vec<Vec<f64>> {
        let times: Vec<f64> = times.iter().map(|time| time / self.spacing.powi(2)).collect();
        if !self.is_open {
            let eigenvalue = |phase: f64| if self.is_integrated() { second_difference(phase) } else { phase * phase };
            let of_time = |time: &f64| self.by_wave(|phase| (-time * eigenvalue(phase)).exp());
            return times.iter().map(of_time).collect();
        }
        let reach = self.half_period();
        let profiles: Vec<Vec<f64>> = if self.first_offset.is_some() {
            self.displaced_profiles(&times)
        } else if self.is_integrated() {
            times.iter().map(|&time| integrated_gaussian(time, reach)).collect()
        } else {
            let wide = reach + WIDTH;
            let early = times.partition_point(|&time| time < RESOLVED);
            let waves = |time: &f64| {
                (0..=wide).map(|k| (-time * (PI * k as f64 / wide as f64).powi(2)).exp() / (2 * wide) as f64).collect()
            };
            let mut profiles = cosine_sums(level, wide, &times[..early].iter().map(waves).collect::<Vec<_>>());
            profiles.extend(times[early..].iter().map(|&time| self.distances().map(|at| gaussian(time, at)).collect()));
            profiles
        };
        let first = self.index(self.line.phases[0]);
        let factors = self.by_wave(|_| 1.0);
        let of_time = |sums: &Vec<f64>| sums[first..].iter().zip(&factors).map(|(sum, factor)| sum * factor).collect();
        cosine_sums(level, reach, &profiles).iter().map(of_time).collect()
    }

    /// The spectrum of `-|x| / 2`, the potential of a sheet of charge.
    pub(super) fn spectrum_of_sheet(&self, level: Level) -> Vec<f64> {
        let reach = self.half_period();
        let is_displaced = self.first_offset.is_some();
        let profile =
            if is_displaced { self.displaced_sheet() } else { self.distances().map(|at| -0.5 * at).collect() };
        let sums = cosine_sums(level, reach, &[profile]).remove(0);
        let local = |phase: f64| match self.is_integrated() {
            _ if is_displaced => 0.0,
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

/// The heat at a distance in cells, a time in squared spacings after a unit was at zero.
fn gaussian(time: f64, distance: f64) -> f64 {
    (-distance * distance / (4.0 * time)).exp() / (4.0 * PI * time).sqrt()
}

/// The integral of that over the cell round a distance.
fn heat_in_cell(time: f64, distance: f64) -> f64 {
    let [near, far] = [-0.5, 0.5].map(|side| (distance + side) / (2.0 * time.sqrt()));
    match near {
        6.5.. => 0.0,
        _ if time > BROAD => gaussian(time, distance) * mean_over_centre(0.25 / time, distance),
        ..0.5 => (libm::erf(far) - libm::erf(near)) / 2.0,
        _ => (libm::erfc(near) - libm::erfc(far)) / 2.0,
    }
}

/// The mean of `exp(-rate x^2)` over the cell round a distance, over its value there. It is the Taylor series in the
/// cell's width, whose terms are Hermite polynomials.
#[inline]
fn mean_over_centre(rate: f64, distance: f64) -> f64 {
    let small = rate / 2.0;
    let factors = [small / 6.0, small.powi(2) / 120.0, small.powi(3) / 5040.0, small.powi(4) / 362880.0];
    let x = 2.0 * rate * distance.powi(2);
    let hermite = [
        x - 1.0,
        (x - 6.0) * x + 3.0,
        ((x - 15.0) * x + 45.0) * x - 15.0,
        (((x - 28.0) * x + 210.0) * x - 420.0) * x + 105.0,
    ];
    (0..4).fold(1.0, |sum, term| sum + factors[term] * hermite[term])
}

/// The heat in each of the cells `0..=reach`, a time in squared spacings after a unit was at the centre of the first.
fn integrated_gaussian(time: f64, reach: usize) -> Vec<f64> {
    if time > BROAD {
        return broad_integrated_gaussian(time, reach);
    }
    // Whichever of erf and erfc is small keeps its digits in a difference.
    let edge = |at: usize| (at as f64 - 0.5) / (2.0 * time.sqrt());
    let near = (0..=reach).take_while(|&at| edge(at) < 0.5).count();
    let inner = (0..=near).map(|at| libm::erf(edge(at))).collect::<Vec<_>>();
    let outer =
        (near..=reach + 1).map(|at| if edge(at) < 6.5 { -libm::erfc(edge(at)) } else { 0.0 }).collect::<Vec<_>>();
    inner.windows(2).chain(outer.windows(2)).map(|pair| (pair[1] - pair[0]) / 2.0).collect()
}

/// [`heat_in_cell`] for each of the cells `0..=reach` at a late time, with few exponentials.
fn broad_integrated_gaussian(time: f64, reach: usize) -> Vec<f64> {
    let mut values = vec![0.0; reach + 1];
    let rate = 0.25 / time;
    let bend = (-2.0 * rate).exp();
    // The ratio of neighbouring values is geometric. Starting again keeps its rounding errors small.
    for (first, values) in (0u32..).step_by(32).map(f64::from).zip(values.chunks_mut(32)) {
        let mut value = (-rate * first * first).exp();
        let mut ratio = (-rate * (2.0 * first + 1.0)).exp();
        for slot in values {
            *slot = value;
            value *= ratio;
            ratio *= bend;
        }
    }
    let scale = (rate / PI).sqrt();
    for (at, value) in values.iter_mut().enumerate() {
        *value *= scale * mean_over_centre(rate, f64::from(at as i32));
    }
    values
}

/// The transforms of even functions with the period `2 * reach`, given from 0 to `reach`.
fn cosine_sums(level: Level, reach: usize, profiles: &[Vec<f64>]) -> Vec<Vec<f64>> {
    let line = Line::new(Extension::Mirrored { cells: reach, is_staggered: false, is_odd: [false; 2] });
    let of_batch = |batch: &[Vec<f64>]| {
        // Lanes share their rounding errors, so each is brought to one size.
        let size = |profile: &Vec<f64>| profile.iter().fold(1e-300, |size, value| value.abs().max(size));
        let sizes: Vec<f64> = batch.iter().map(size).collect();
        let row =
            |at: usize| std::array::from_fn(|lane| batch.get(lane).map_or(0.0, |profile| profile[at] / sizes[lane]));
        let rows = line.forward(level, (0..=reach).map(row).collect());
        (0..batch.len()).map(move |lane| rows.iter().map(|row| row[lane] * sizes[lane]).collect())
    };
    profiles.chunks(BATCH).flat_map(of_batch).collect()
}
