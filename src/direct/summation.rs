//! One dimension needs no transform: summing the right side gives the field, and summing that the potential.

use super::Outcome;
use super::walls::{ghost_factor, gives_nodes, is_dirichlet};
use crate::error::Result;
use crate::mesh::{Centering, Direction, Lattice};
use crate::problem::Problem;
use crate::runtime::Buffer;

pub(super) struct Summation {
    /// The right side, and then the potential.
    pub values: Buffer<f64>,
    spacing: f64,
    is_periodic: bool,
    /// At each end, what the equation is multiplied by to have the plain form.
    end_weights: [f64; 2],
    /// At each end, the diagonal excess of that form: 1 beside a Dirichlet node, 2 for a Dirichlet cell, and else 0.
    excesses: [f64; 2],
}

impl Summation {
    pub(super) fn new(problem: &Problem, lattice: &Lattice, count: usize) -> Result<Self> {
        let axis = &lattice.axes[0];
        let ends = Direction::along(0);
        let is_half =
            |way| lattice.centering == Centering::Node && !axis.periodic && !is_dirichlet(problem, lattice, way);
        Ok(Self {
            values: Buffer::zeroed(count)?,
            spacing: axis.proper_spacing(),
            is_periodic: axis.periodic,
            end_weights: ends.map(|way| if is_half(way) { 0.5 } else { 1.0 / ghost_factor(problem, lattice, way) }),
            excesses: ends.map(|way| {
                2.0 * f64::from(is_dirichlet(problem, lattice, way)) - f64::from(gives_nodes(problem, lattice, way))
            }),
        })
    }

    /// Turns the right side into the potential.
    pub(super) fn solve(&mut self) -> Outcome {
        let values = &mut self.values[..];
        let [low, high] = self.excesses;
        let end_weights = self.end_weights;
        let last = values.len() - 1;
        let is_singular = low + high == 0.0;
        let mean = |values: &[f64]| {
            let ends = (end_weights[0] - 1.0) * values[0] + (end_weights[1] - 1.0) * values[last];
            (values.iter().sum::<f64>() + ends) / (last as f64 - 1.0 + end_weights[0] + end_weights[1])
        };
        let take_mean = |values: &mut [f64]| {
            let mean = if is_singular { mean(values) } else { return 0.0 };
            values.iter_mut().for_each(|value| *value -= mean);
            mean
        };
        let background = take_mean(values);
        values[0] *= end_weights[0];
        values[last] *= end_weights[1];

        // A solution that starts level from zero, and the line that fits it to the ends.
        let mut potential = 0.0f64;
        let mut step = 0.0;
        let mut bound = 0.0;
        let square = self.spacing.powi(2);
        for value in values.iter_mut() {
            step -= std::mem::replace(value, potential) * square;
            potential += step;
            bound += potential.abs();
        }
        let start =
            if is_singular { 0.0 } else { -(step + high * values[last]) / (low + high + low * high * last as f64) };
        let slope = if self.is_periodic { -potential / values.len() as f64 } else { low * start };
        values.iter_mut().zip(0u32..).for_each(|(value, at)| *value += start + slope * f64::from(at));
        take_mean(values);
        Outcome { background, bound }
    }
}
