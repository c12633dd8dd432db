//! Numbers of about 32 digits, each the unevaluated sum of two f64 (Dekker 1971).
//!
//! The operations are inlined, so that a kernel compiled for fused multiply-add gets that instruction.

use std::ops::{Add, AddAssign, Mul, Neg};

#[derive(Clone, Copy, Debug, Default, PartialEq, bytemuck::Pod, bytemuck::Zeroable)]
#[repr(C)]
pub(crate) struct DoubleDouble {
    /// The nearest f64.
    pub high: f64,
    low: f64,
}

impl DoubleDouble {
    /// `a + b`, exactly.
    #[inline(always)]
    fn sum(a: f64, b: f64) -> Self {
        let high = a + b;
        let from_b = high - a;
        Self { high, low: (a - (high - from_b)) + (b - from_b) }
    }

    /// By one step of Newton's method from the inverse in f64.
    pub(crate) fn inverse(self) -> Self {
        let rough = 1.0 / self.high;
        let shortfall = Self::from(1.0) + self * -rough;
        Self::sum(rough, rough * shortfall.high)
    }
}

impl From<f64> for DoubleDouble {
    #[inline(always)]
    fn from(high: f64) -> Self {
        Self { high, low: 0.0 }
    }
}

impl Neg for DoubleDouble {
    type Output = Self;

    #[inline(always)]
    fn neg(self) -> Self {
        Self { high: -self.high, low: -self.low }
    }
}

impl Add for DoubleDouble {
    type Output = Self;

    /// Its error is relative to the larger term.
    #[inline(always)]
    fn add(self, other: Self) -> Self {
        let leading = Self::sum(self.high, other.high);
        Self::sum(leading.high, leading.low + (self.low + other.low))
    }
}

impl AddAssign for DoubleDouble {
    #[inline(always)]
    fn add_assign(&mut self, other: Self) {
        *self = *self + other;
    }
}

impl<T: Into<DoubleDouble>> Mul<T> for DoubleDouble {
    type Output = Self;

    #[inline(always)]
    fn mul(self, other: T) -> Self {
        let other = other.into();
        let leading = self.high * other.high;
        let rounding = self.high.mul_add(other.high, -leading);
        let rest = self.high.mul_add(other.low, self.low.mul_add(other.high, rounding));
        let high = leading + rest;
        Self { high, low: rest - (high - leading) }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_weak_term_survives_the_cancellation_of_strong_ones() {
        let third = DoubleDouble::from(3.0).inverse();
        let left = third * 3e20 + DoubleDouble::from(0.125) + DoubleDouble::from(-1e20);
        assert!((left.high - 0.125).abs() < 1e-10, "{left:?}");
    }
}
