//! The choice of vector instructions at run time, and the reductions that all kernels share.

use std::sync::atomic::{AtomicU64, Ordering};

use fearless_simd::{Level, f64x8, prelude::*};

use crate::error::{Result, error};

/// The vector instructions that a solver's kernels use.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum InstructionSet {
    /// What every processor of the architecture has: SSE2 on x86-64, NEON on ARM.
    Portable,
    /// AVX2 with fused multiply-add.
    Avx2,
    /// AVX-512, as of Ice Lake and Zen 4.
    Avx512,
}

impl InstructionSet {
    const NAMES: [(&'static str, Self); 3] =
        [("avx512", Self::Avx512), ("avx2", Self::Avx2), ("portable", Self::Portable)];

    /// The set that `AMRP_SIMD` names, else the widest that the processor has.
    pub(crate) fn from_environment() -> Result<Self> {
        let wanted = std::env::var("AMRP_SIMD").unwrap_or_default().trim().to_lowercase();
        let automatic = wanted.is_empty() || wanted == "auto";
        let found =
            Self::NAMES.iter().find(|(name, set)| if automatic { set.level().is_ok() } else { *name == wanted });
        let (_, set) = found
            .ok_or_else(|| error!(Argument, "AMRP_SIMD is \"{wanted}\"; set it to auto, portable, avx2 or avx512"))?;
        set.level().map(|_| *set)
    }

    /// The proof, for `dispatch!`, that the processor has these instructions.
    pub(crate) fn level(self) -> Result<Level> {
        let level = match self {
            Self::Portable => Some(Level::baseline()),
            #[cfg(target_arch = "x86_64")]
            Self::Avx2 => Level::new().as_avx2().map(Level::Avx2),
            #[cfg(target_arch = "x86_64")]
            Self::Avx512 => Level::new().as_avx512().map(Level::Avx512),
            #[cfg(not(target_arch = "x86_64"))]
            _ => None,
        };
        level
            .ok_or_else(|| error!(Unsupported, "this processor lacks {self:?}; use the automatic or the portable path"))
    }
}

/// The largest magnitude among the vectors that one task has seen; NaN if any lane was not finite.
#[derive(Clone, Copy)]
pub(crate) struct Peak<S: Simd> {
    largest: f64x8<S>,
    /// Zero until a lane is not finite. `max` cannot be trusted to keep a NaN.
    poison: f64x8<S>,
}

impl<S: Simd> Peak<S> {
    #[inline(always)]
    pub(crate) fn new(simd: S) -> Self {
        Self { largest: f64x8::splat(simd, 0.0), poison: f64x8::splat(simd, 0.0) }
    }

    #[inline(always)]
    pub(crate) fn see(&mut self, [a, b, c, d]: [f64x8<S>; 4]) {
        self.largest = self.largest.max(a.abs().max(b.abs()).max(c.abs().max(d.abs())));
        self.poison = ((a + b) + (c + d)).mul_add(0.0, self.poison);
    }

    #[inline(always)]
    pub(crate) fn see_one(&mut self, values: f64x8<S>) {
        self.largest = self.largest.max(values.abs());
        self.poison = values.mul_add(0.0, self.poison);
    }

    #[inline(always)]
    pub(crate) fn value(self) -> f64 {
        self.largest.reduce_max() + self.poison.reduce_sum()
    }
}

/// The largest magnitude over all tasks, in any order. NaN counts as larger than everything.
#[derive(Default)]
pub(crate) struct Largest(AtomicU64);

impl Largest {
    pub(crate) fn see(&self, value: f64) {
        let bits = value.abs().to_bits();
        // Reading first keeps the cache line shared once the maximum has settled.
        if bits > self.0.load(Ordering::Relaxed) {
            self.0.fetch_max(bits, Ordering::Relaxed);
        }
    }

    pub(crate) fn value(&self) -> f64 {
        f64::from_bits(self.0.load(Ordering::Relaxed))
    }
}

/// A number rounded towards zero. Unlike `as`, it spends nothing on numbers beyond the range, whose result is
/// arbitrary.
#[inline(always)]
pub(crate) fn truncate(number: f64) -> i64 {
    #[cfg(target_arch = "x86_64")]
    // SAFETY: every x86-64 processor has SSE2.
    return unsafe { std::arch::x86_64::_mm_cvttsd_si64(std::arch::x86_64::_mm_set_sd(number)) };
    #[cfg(not(target_arch = "x86_64"))]
    return number as i64;
}

/// Asks for the cache line at an address, which need not be valid.
#[inline(always)]
pub(crate) fn prefetch<T>(address: *const T) {
    #[cfg(target_arch = "x86_64")]
    // SAFETY: a prefetch never faults.
    unsafe {
        std::arch::x86_64::_mm_prefetch::<{ std::arch::x86_64::_MM_HINT_T0 }>(address.cast())
    };
    let _ = address;
}
