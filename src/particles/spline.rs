//! The shapes of particles: B-splines that reach `order + 1` points along each axis.

use super::batch::{BATCH, Batch};

/// What to add to a position, in cells from the first point, so that its floor is the first point reached.
pub(super) fn lead(order: usize) -> f64 {
    0.5 - 0.5 * order as f64
}

/// The weights of `N` points, given what the floor left of the position.
#[inline(always)]
pub(super) fn weights<const N: usize>(part: f64) -> [f64; N] {
    let rest = 1.0 - part;
    let inner = |near: f64| 2.0 / 3.0 - near * near * (1.0 - 0.5 * near);
    let all = match N {
        1 => [1.0, 0.0, 0.0, 0.0],
        2 => [rest, part, 0.0, 0.0],
        3 => [0.5 * rest * rest, 0.5 + part * rest, 0.5 * part * part, 0.0],
        _ => [rest * rest * rest * (1.0 / 6.0), inner(part), inner(rest), part * part * part * (1.0 / 6.0)],
    };
    *all.first_chunk().expect("a shape has at most four points")
}

/// The first point that a particle reaches, and the weights from there on, padded with zeros.
pub(super) fn reached(order: usize, position: f64) -> (i64, [f64; 4]) {
    let shifted = position + lead(order);
    let first = shifted.floor();
    let mut all = [0.0; 4];
    match order {
        0 => all[..1].copy_from_slice(&weights::<1>(shifted - first)),
        1 => all[..2].copy_from_slice(&weights::<2>(shifted - first)),
        2 => all[..3].copy_from_slice(&weights::<3>(shifted - first)),
        _ => all = weights::<4>(shifted - first),
    }
    (first as i64, all)
}

/// The weights of a batch's particles: along each line of points, and of each line, y fastest.
#[repr(align(64))]
pub(super) struct Weights {
    pub along: [[f64; BATCH]; 4],
    pub lines: [[f64; BATCH]; 16],
}

impl Weights {
    pub(super) fn new() -> Box<Self> {
        Box::new(Self { along: [[0.0; BATCH]; 4], lines: [[0.0; BATCH]; 16] })
    }

    /// Each line's weight includes the particle's factor, and its scale.
    #[inline(always)]
    pub(super) fn set<const D: usize, const N: usize>(&mut self, batch: &Batch, scales: &[f64; BATCH]) {
        for (at, scale) in scales.iter().enumerate() {
            let [along, across, up] =
                [weights::<N>(batch.parts[0][at]), weights::<N>(batch.parts[1][at]), weights::<N>(batch.parts[2][at])];
            for (i, weight) in along.into_iter().enumerate() {
                self.along[i][at] = weight;
            }
            for line in 0..N.pow(D as u32 - 1) {
                let factor = batch.factors[at] * scale * if D > 2 { up[line / N] } else { 1.0 };
                self.lines[line][at] = factor * if D > 1 { across[line % N] } else { 1.0 };
            }
        }
    }
}

/// Calls a function whose first two constants are the dimension and the points along an axis.
macro_rules! by_shape {
    ($dim:expr, $order:expr, $function:ident $(::<$($more:tt),*>)? ($($argument:expr),*)) => {
        match $dim {
            1 => by_shape!(@ 1, $order, $function $(::<$($more),*>)? ($($argument),*)),
            2 => by_shape!(@ 2, $order, $function $(::<$($more),*>)? ($($argument),*)),
            _ => by_shape!(@ 3, $order, $function $(::<$($more),*>)? ($($argument),*)),
        }
    };
    (@ $dim:literal, $order:expr, $function:ident $(::<$($more:tt),*>)? ($($argument:expr),*)) => {
        match $order {
            0 => $function::<$dim, 1 $($(, $more)*)?>($($argument),*),
            1 => $function::<$dim, 2 $($(, $more)*)?>($($argument),*),
            2 => $function::<$dim, 3 $($(, $more)*)?>($($argument),*),
            _ => $function::<$dim, 4 $($(, $more)*)?>($($argument),*),
        }
    };
}

pub(super) use by_shape;
