//! Equations as sparse rows in double-double precision, for [elimination](crate::multigrid).
//!
//! ```text
//! sum over the entries of a row of  weight * (e of the row - e of the column)  =  charge
//! ```
//!
//! A column of [`DIRICHLET`] has `e = 0`. On very long cells, the weights of an unknown that is interpolated cancel to
//! twenty digits, and what is left matters.

use super::DIRICHLET;
use crate::runtime::DoubleDouble;

/// A weighted sum of unknowns.
pub(crate) type Combination = Vec<(u32, DoubleDouble)>;

/// Adds a multiple of some terms to a combination.
pub(crate) fn add_terms(sum: &mut Combination, terms: &[(u32, DoubleDouble)], factor: impl Into<DoubleDouble> + Copy) {
    for &(unknown, weight) in terms {
        match sum.binary_search_by_key(&unknown, |term| term.0) {
            Ok(at) => sum[at].1 += weight * factor,
            Err(at) => sum.insert(at, (unknown, weight * factor)),
        }
    }
}

/// Makes the weights of an interpolation add up to exactly 1. What they lack beyond rounding belongs to walls and
/// conductors.
pub(crate) fn complete_to_one(interpolation: &mut Combination) {
    let rest = interpolation.iter().fold(DoubleDouble::from(1.0), |rest, term| rest + -term.1);
    let taker = interpolation.first().filter(|_| rest.high.abs() < 1e-9).map_or(DIRICHLET, |term| term.0);
    add_terms(interpolation, &[(taker, rest)], 1.0);
}

pub(crate) struct ExactRows {
    /// Each is sorted by column. An entry for the row's own unknown counts for nothing.
    pub rows: Vec<Combination>,
}

impl ExactRows {
    pub(crate) fn new(unknowns: usize) -> Self {
        Self { rows: vec![Vec::new(); unknowns] }
    }
}
