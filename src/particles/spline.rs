//! The shapes of particles: B-splines that reach `order + 1` points along each axis.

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
    std::array::from_fn(|at| all[at])
}

/// The first point that a particle reaches, and the weights from there on, padded with zeros.
pub(super) fn spread(order: usize, position: f64) -> (i64, [f64; 4]) {
    let shifted = position + lead(order);
    let (first, mut all) = (shifted.floor(), [0.0; 4]);
    match order {
        0 => all[..1].copy_from_slice(&weights::<1>(shifted - first)),
        1 => all[..2].copy_from_slice(&weights::<2>(shifted - first)),
        2 => all[..3].copy_from_slice(&weights::<3>(shifted - first)),
        _ => all = weights::<4>(shifted - first),
    }
    (first as i64, all)
}

/// The weights along each axis, and how many there are: `N` on the first `D` axes, and else one.
#[inline(always)]
pub(super) fn product<const D: usize, const N: usize>(parts: [f64; 3]) -> ([[f64; N]; 3], [usize; 3]) {
    let along = |axis: usize| if axis < D { weights::<N>(parts[axis]) } else { [1.0; N] };
    ([along(0), along(1), along(2)], [N, if D > 1 { N } else { 1 }, if D > 2 { N } else { 1 }])
}

/// Calls a function whose first two constants are the dimension and the points along an axis.
macro_rules! by_shape {
    ($dim:expr, $order:expr, $function:ident $(::<$more:tt>)? ($($argument:expr),*)) => {
        match $dim {
            1 => by_shape!(@ 1, $order, $function $(::<$more>)? ($($argument),*)),
            2 => by_shape!(@ 2, $order, $function $(::<$more>)? ($($argument),*)),
            _ => by_shape!(@ 3, $order, $function $(::<$more>)? ($($argument),*)),
        }
    };
    (@ $dim:literal, $order:expr, $function:ident $(::<$more:tt>)? ($($argument:expr),*)) => {
        match $order {
            0 => $function::<$dim, 1 $(, $more)?>($($argument),*),
            1 => $function::<$dim, 2 $(, $more)?>($($argument),*),
            2 => $function::<$dim, 3 $(, $more)?>($($argument),*),
            _ => $function::<$dim, 4 $(, $more)?>($($argument),*),
        }
    };
}

pub(super) use by_shape;
