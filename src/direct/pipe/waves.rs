//! The waves along a pipe.
//!
//! In an infinite pipe, the potential at node `i` is an integral over the phase `k` that a wave gains in a cell:
//!
//! ```text
//! phi[i] = 1 / pi  integral from 0 to pi of  dk  sum over j of cos(k (i - j)) rho[j] / (eps (A + lambda(k)))
//! ```
//!
//! Here `A` is the operator across the pipe. Evenly spaced phases would make the pipe periodic, and a short bunch would
//! need a great many. The integrand has its poles at imaginary `k`, from the pipe's cut-off upward. So the phases are
//! those of a rational Szego quadrature, which is
//! exact for `cos(k (i - j))` over any of some chosen poles. They solve
//!
//! ```text
//! degree k + sum over the poles of 2 atan(tan(k / 2) / tau) = 2 pi (m + 1/2)
//! ```
//!
//! and the weight of each is `2 pi` over the derivative of the left side. A pole at `k = i kappa` has
//! `tau = tanh(kappa / 2)`.

use std::f64::consts::{PI, TAU};

use fearless_simd::{Simd, f64x8, prelude::*};

use super::elimination::{LANES, Lanes};
use crate::direct::heat::second_difference;
use crate::mesh::{Axis, Side};

/// The logarithm of the ratio of neighbouring poles. The error is about `exp(-pi^2 / (2 POLE_STEP))`, or 1e-7.
const POLE_STEP: f64 = 0.3;

/// The degree beyond the farthest distance between nodes, which stands in for the poles at large `kappa`.
const SPARE_DEGREE: usize = 6;

/// What the box has at the two ends of the pipe's axis.
#[derive(Clone, Copy)]
pub(super) enum Ends {
    Periodic,
    Open,
    /// A closed wall on one side, in which the potential is odd or even.
    Mirrored {
        side: Side,
        is_odd: bool,
    },
}

/// Some waves, one to a lane. Lanes that are left over have no weight.
pub(super) struct Batch {
    /// The `lambda` of each.
    pub eigenvalues: Lanes,
    /// For each node, its weights in the amplitudes of the cosines and of the sines.
    weights: Vec<[Lanes; 2]>,
    /// For each [`LANES`] nodes, the values there of each cosine and then of each sine.
    values: Vec<[Lanes; 2 * LANES]>,
}

/// The waves along an axis, for a pipe of some width.
pub(super) fn batches(axis: &Axis, ends: Ends, width: f64) -> Vec<Batch> {
    let cells = axis.cells as usize;
    // A quarter wave across the whole width is well below the cut-off.
    let least_pole = (axis.proper_spacing() * PI / (4.0 * width)).asinh().tanh();
    let phases = match ends {
        Ends::Periodic => {
            let weight = |mode: usize| if (2 * mode).is_multiple_of(cells) { 1.0 } else { 2.0 } / cells as f64;
            (0..=cells / 2).map(|mode| (TAU * mode as f64 / cells as f64, weight(mode))).collect()
        }
        Ends::Open => quadrature(cells + 1, least_pole),
        Ends::Mirrored { .. } => quadrature(2 * cells + 1, least_pole),
    };
    phases.chunks(LANES).map(|phases| Batch::new(axis, ends, phases)).collect()
}

/// Phases from 0 to pi, each with its weight in the mean over those.
fn quadrature(distances: usize, least_pole: f64) -> Vec<(f64, f64)> {
    let poles =
        Vec::from_iter((0..).map(|at| least_pole * (POLE_STEP * f64::from(at)).exp()).take_while(|&tau| tau < 1.0));
    // Whole batches cost no more than parts of them.
    let count = (distances + SPARE_DEGREE + poles.len()).div_ceil(2).next_multiple_of(LANES);
    let degree = (2 * count - poles.len()) as f64;
    let angle = |phase: f64| {
        let tangent = (phase / 2.0).tan();
        degree * phase + poles.iter().map(|tau| 2.0 * (tangent / tau).atan()).sum::<f64>()
    };
    let slope = |phase: f64| {
        let (sin, cos) = (phase / 2.0).sin_cos();
        degree + poles.iter().map(|tau| tau / ((tau * cos).powi(2) + sin * sin)).sum::<f64>()
    };
    // The angle is concave, so Newton's method climbs to each phase from the one before.
    let mut phase = 0.0;
    let next = |number: usize| {
        loop {
            let shortfall = TAU * (number as f64 + 0.5) - angle(phase);
            phase += shortfall / slope(phase);
            if shortfall < 1e-7 {
                return (phase, 2.0 / slope(phase));
            }
        }
    };
    (0..count).map(next).collect()
}

impl Batch {
    fn new(axis: &Axis, ends: Ends, phases: &[(f64, f64)]) -> Self {
        let nodes = axis.cells as usize + usize::from(!axis.periodic);
        let mut batch = Self {
            eigenvalues: [0.0; LANES],
            weights: vec![Default::default(); nodes],
            values: vec![Default::default(); nodes.div_ceil(LANES)],
        };
        for (lane, &(phase, weight)) in phases.iter().enumerate() {
            batch.eigenvalues[lane] = second_difference(phase) / axis.proper_spacing().powi(2);
            for node in 0..nodes {
                let from_wall =
                    if let Ends::Mirrored { side: Side::High, .. } = ends { nodes - 1 - node } else { node };
                let (sin, cos) = (phase * from_wall as f64).sin_cos();
                // A node's image doubles one wave and cancels the other. A node on the wall is its own image.
                let (waves, copies) = match ends {
                    Ends::Mirrored { is_odd: true, .. } => ([0.0, sin], 2.0),
                    Ends::Mirrored { .. } => ([cos, 0.0], if from_wall == 0 { 1.0 } else { 2.0 }),
                    _ => ([cos, sin], 1.0),
                };
                for (kind, wave) in waves.into_iter().enumerate() {
                    batch.weights[node][kind][lane] = copies * weight * wave;
                    batch.values[node / LANES][kind * LANES + lane][node % LANES] = wave;
                }
            }
        }
        batch
    }

    /// The amplitudes of a line of values along the pipe, times a factor.
    #[inline(always)]
    pub(super) fn analyse<S: Simd>(&self, simd: S, line: &[f64], factor: f64) -> [Lanes; 2] {
        let mut sums = [f64x8::splat(simd, 0.0); 2];
        for (&value, weights) in line.iter().zip(&self.weights) {
            for kind in 0..2 {
                sums[kind] = f64x8::load_array_ref(simd, &weights[kind]).mul_add(value, sums[kind]);
            }
        }
        [(sums[0] * factor).into(), (sums[1] * factor).into()]
    }

    /// Adds the waves with some amplitudes to a line along the pipe.
    #[inline(always)]
    pub(super) fn add_waves<S: Simd>(&self, simd: S, amplitudes: &[Lanes; 2], line: &mut [f64]) {
        for (nodes, values) in line.chunks_mut(LANES).zip(&self.values) {
            let mut sums = [f64x8::splat(simd, 0.0); 2];
            for lane in 0..LANES {
                for kind in 0..2 {
                    let wave = f64x8::load_array_ref(simd, &values[kind * LANES + lane]);
                    sums[kind] = wave.mul_add(amplitudes[kind][lane], sums[kind]);
                }
            }
            let sum = sums[0] + sums[1];
            match <&mut Lanes>::try_from(&mut *nodes) {
                Ok(whole) => (f64x8::load_array_ref(simd, whole) + sum).store_array(whole),
                Err(_) => nodes.iter_mut().zip(Lanes::from(sum)).for_each(|(node, sum)| *node += sum),
            }
        }
    }
}
