//! The scheme's formulas on one lattice.
//!
//! With `s` the undivided second difference along an axis and `f = -rho / eps`, the flux through an x face is
//! `(W[i] - W[i - 1]) / h`, the average of `dphi/dx` over the face to the scheme's order:
//!
//! ```text
//! order 2:  W = phi
//! order 4:  add [(s_y + s_z) / 12 + s_y s_z / 90] phi - h^2 f / 24
//! order 6:  add [s_y (s_x - s_y) + s_z (s_x - s_z)] phi / 576 + h^2 [7 s_x / 5760 - 3 (s_y + s_z) / 640] f
//! ```
//!
//! and the divergence of the fluxes equals the cell's average of `f`. The 1/12 is for equal spacings. Order 4 is that
//! of Barad and Colella (2005), with the flux of `f` taken on each level's own spacing. In the interior, order 6 is
//! that of Kavouklis (2022).
//!
//! Two terms vanish or are negligible in the interior and must stay. Without the one over 576, whose divergence is
//! zero, order 6 falls to 4 at interfaces and Neumann walls. Without `s_y s_z / 90`, order 4 is indefinite where
//! Dirichlet walls meet.
//!
//! Order 4 needs `-h^2 phi_xxx / 24` in the flux, and takes it from `f` and the transverse differences. Along a *long*
//! axis those nearly cancel, with weights that grow as the square of the aspect ratio. Wherever their sum over a line
//! does not telescope, at a wall or the edge of a level, rounding then swamps the flux. So there
//!
//! ```text
//! order 4:  W = phi + [(s_y + s_z - s_x) / 24 + s_y s_z / 90] phi
//! ```

use super::difference_formula::DifferenceFormula;
use crate::mesh::Lattice;
use crate::problem::Density;
/// The equation `operator phi = source rho / eps` away from walls and interfaces. Each side is a polynomial in the
/// undivided second differences, indexed by their powers along the three axes.
pub(crate) struct Symbol {
    pub operator: [[[f64; 3]; 3]; 3],
    pub source: [[[f64; 3]; 3]; 3],
}

#[derive(Clone, Copy)]
pub(super) struct Formulas {
    pub lattice: Lattice,
    pub order: usize,
    /// Whether order 4 goes without `s_y s_z / 90`; see [`is_cornerless`].
    pub is_cornerless: bool,
    /// See [`long_axes`].
    pub is_long: [bool; 3],
}

/// An axis is long if its spacing is more than this many times the shortest.
const LONG: f64 = 4.0;

/// From this ratio of spacings on, the compact flux makes cycles slow at the edge of a level.
const VERY_LONG: f64 = 8.0;

/// The axes whose flux of order 4 has a third difference of its own. That costs time, so one level has it only if some
/// axis `floats`. One periodic level goes without, and so keeps the equations that transforms solve.
pub(super) fn long_axes(lattice: &Lattice, floats: bool, levels: usize, order: usize) -> [bool; 3] {
    let coupled = || lattice.axes.iter().filter(|axis| !axis.is_inert());
    let shortest = coupled().map(|axis| axis.proper_spacing()).fold(f64::INFINITY, f64::min);
    let is_needed = match levels {
        1 => floats && coupled().any(|axis| !axis.periodic),
        _ => floats || coupled().any(|axis| axis.proper_spacing() > VERY_LONG * shortest),
    };
    lattice.axes.map(|axis| order == 4 && is_needed && !axis.is_inert() && axis.proper_spacing() > LONG * shortest)
}

/// On one periodic level in 3D, order 4 is the classical stencil of 19 points. It is more accurate for isotropic waves,
/// but takes more cycles at interfaces, and fails at walls.
pub(super) fn is_cornerless(lattice: &Lattice, levels: usize, order: usize) -> bool {
    order == 4 && levels == 1 && lattice.axes.iter().all(|axis| axis.periodic && !axis.is_inert())
}

impl Formulas {
    /// How far the operator, the fluxes and the right side reach.
    pub(super) fn reach(&self) -> i64 {
        if self.order == 6 || self.has_long_axis() { 2 } else { 1 }
    }

    pub(super) fn has_long_axis(&self) -> bool {
        self.is_long.contains(&true)
    }

    /// Whether the residual has the 27 points of [`Self::operator`]. With a long axis it has seven, and the
    /// [rest](Self::flux_beyond_seven_points) is added face by face, so that each line's charge is kept to the last
    /// bit.
    pub(super) fn is_compact(&self) -> bool {
        self.order > 2 && !self.has_long_axis()
    }

    /// 1 if the scheme has this order at least, else 0.
    fn from(&self, order: usize) -> f64 {
        f64::from(self.order >= order)
    }

    fn spacing(&self, axis: usize) -> f64 {
        self.lattice.axes[axis].proper_spacing()
    }

    fn second(&self, axis: usize) -> DifferenceFormula {
        DifferenceFormula::along(axis, -1, &[1.0, -2.0, 1.0]) * f64::from(!self.lattice.axes[axis].is_inert())
    }

    fn across(axis: usize) -> [usize; 2] {
        [(axis + 1) % 3, (axis + 2) % 3]
    }

    /// The weight of the second difference along `other` in the flux along `axis`: 1/12 for equal spacings.
    fn transverse(&self, axis: usize, other: usize) -> f64 {
        let of_third_derivative =
            if self.is_long[axis] { 0.0 } else { (self.spacing(axis) / self.spacing(other)).powi(2) };
        self.from(4) * (1.0 + of_third_derivative) / 24.0
    }

    /// The weight of the product of both transverse differences in a flux.
    fn corner_weight(&self) -> f64 {
        if self.is_cornerless { 0.0 } else { self.from(4) / 90.0 }
    }

    /// The difference across a cell's low face.
    fn at_face(&self, axis: usize) -> DifferenceFormula {
        DifferenceFormula::along(axis, -1, &[-1.0, 1.0]) * (1.0 / self.lattice.axes[axis].spacing())
    }

    /// What a difference of fluxes is multiplied by in the divergence.
    pub(super) fn per_length(&self, axis: usize) -> f64 {
        1.0 / (self.lattice.axes[axis].gamma * self.spacing(axis))
    }

    /// The potential's part of the flux through a cell's low face.
    pub(super) fn flux(&self, axis: usize) -> DifferenceFormula {
        let s = |axis| self.second(axis);
        let across = Self::across(axis);
        let fourth = across.into_iter().map(|t| s(t) * self.transverse(axis, t)).sum::<DifferenceFormula>()
            + s(across[0]) * s(across[1]) * self.corner_weight();
        let sixth =
            across.into_iter().map(|t| s(t) * (s(axis) - s(t))).sum::<DifferenceFormula>() * (self.from(6) / 576.0);
        let third_difference = s(axis) * (-f64::from(self.is_long[axis]) / 24.0);
        self.at_face(axis) * (DifferenceFormula::one() + fourth + third_difference + sixth)
    }

    pub(super) fn flux_beyond_seven_points(&self, axis: usize) -> DifferenceFormula {
        self.flux(axis) - self.at_face(axis)
    }

    /// The part of `f` in the flux through a cell's low face.
    pub(super) fn source_flux(&self, axis: usize, kind: Density) -> DifferenceFormula {
        // An average exceeds the point value by the second differences over 24.
        let restore = if kind == Density::CellAverages { 1.0 / 576.0 } else { 0.0 };
        let across: DifferenceFormula = Self::across(axis).into_iter().map(|other| self.second(other)).sum();
        let sixth = self.second(axis) * (7.0 / 5760.0 + restore) + across * (restore - 3.0 / 640.0);
        let fourth = if self.is_long[axis] { 0.0 } else { -self.from(4) / 24.0 };
        self.at_face(axis) * (DifferenceFormula::one() * fourth + sixth * self.from(6)) * self.spacing(axis).powi(2)
    }

    /// From point values to averages along some axes.
    pub(super) fn average(&self, axes: impl Iterator<Item = usize>) -> DifferenceFormula {
        let seconds: Vec<DifferenceFormula> = axes.map(|axis| self.second(axis)).collect();
        let sum: DifferenceFormula = seconds.iter().cloned().sum();
        let squares: DifferenceFormula = seconds.iter().map(|s| s.clone() * s.clone()).sum();
        let pairs = (sum.clone() * sum.clone() - squares.clone()) * 0.5;
        DifferenceFormula::one()
            + sum * (self.from(4) / 24.0)
            + (pairs * (1.0 / 576.0) - squares * (17.0 / 5760.0)) * self.from(6)
    }

    pub(super) fn divergence(&self, flux: impl Fn(usize) -> DifferenceFormula) -> DifferenceFormula {
        let coupled = (0..3).filter(|&axis| !self.lattice.axes[axis].is_inert());
        coupled.map(|axis| DifferenceFormula::along(axis, 0, &[-1.0, 1.0]) * flux(axis) * self.per_length(axis)).sum()
    }

    /// What the divergence of the potential's fluxes must equal, as a formula on `f`.
    pub(super) fn right_side(&self, kind: Density) -> DifferenceFormula {
        let average = if kind == Density::PointValues { self.average(0..3) } else { DifferenceFormula::one() };
        average - self.divergence(|axis| self.source_flux(axis, kind))
    }

    /// The divergence of the potential's fluxes, as the weight of each product of second differences. Bit `a` of an
    /// index says whether the one along axis `a` is a factor.
    pub(super) fn operator(&self) -> [f64; 8] {
        std::array::from_fn(|factors| {
            let axes: Vec<usize> = (0..3).filter(|axis| factors >> axis & 1 == 1).collect();
            let weight = |axis: usize| match axes[..] {
                _ if axes.iter().any(|&axis| self.lattice.axes[axis].is_inert()) => 0.0,
                [_] => 1.0,
                [first, second] => self.transverse(axis, first + second - axis),
                _ => self.corner_weight(),
            };
            axes.iter().map(|&axis| weight(axis) / self.spacing(axis).powi(2)).sum()
        })
    }

    pub(super) fn symbol(&self, kind: Density) -> Symbol {
        // The sum of the shifts by 0, 1 or 2 cells both ways, in powers of the second difference.
        const SHIFTS: [[f64; 3]; 3] = [[1.0, 0.0, 0.0], [2.0, 1.0, 0.0], [2.0, 4.0, 1.0]];
        let mut operator = [[[0.0; 3]; 3]; 3];
        let mut source = [[[0.0; 3]; 3]; 3];
        for (factors, weight) in self.operator().into_iter().enumerate() {
            operator[factors & 1][factors >> 1 & 1][factors >> 2] = -weight;
        }
        for (offset, weight) in
            self.right_side(kind).0.into_iter().filter(|(offset, _)| offset.iter().all(|&by| by >= 0))
        {
            let [x, y, z] = offset.map(|by| SHIFTS[by as usize]);
            for (i, j, k) in (0..27).map(|at| (at / 9, at / 3 % 3, at % 3)) {
                source[i][j][k] += weight * x[i] * y[j] * z[k];
            }
        }
        Symbol { operator, source }
    }

    /// The derivative at a cell's centre.
    pub(super) fn derivative(&self, axis: usize) -> DifferenceFormula {
        let up: &[f64] = match self.order {
            2 => &[1.0 / 2.0],
            4 => &[2.0 / 3.0, -1.0 / 12.0],
            _ => &[3.0 / 4.0, -3.0 / 20.0, 1.0 / 60.0],
        };
        let down: Vec<f64> = up.iter().rev().copied().collect();
        (DifferenceFormula::along(axis, 1, up) - DifferenceFormula::along(axis, -(up.len() as i64), &down))
            * (1.0 / self.lattice.axes[axis].spacing())
    }
}
