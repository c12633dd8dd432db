//! A secant method for `x = F(x)`, where `F(x) = T x + b`. It is Anderson's, but keeps what it has learnt of `T` from
//! one solve to the next, so a later `b` takes fewer steps.

use crate::runtime::List;

/// The most directions that are kept.
const MOST_DIRECTIONS: usize = 48;

/// A direction is learnt only if it stands this far above the error of `F`.
const LEAST_SIGNAL: f64 = 30.0;

#[derive(Default)]
pub(super) struct Secants {
    /// Changes of the residual `F(x) - x`, made orthonormal, each with the change of `F` that goes with it.
    directions: Vec<[List<f64>; 2]>,
}

/// The residual and `F` of one step.
pub(super) type Step = [Vec<f64>; 2];

impl Secants {
    /// The next `x`, given one and its `mapped` value, which is known to within some `noise`. `last` is the step before
    /// in this solve, and becomes this one.
    pub(super) fn step(&mut self, last: &mut Option<Step>, x: &[f64], mapped: Vec<f64>, noise: f64) -> Vec<f64> {
        let step = [difference(&mapped, x), mapped];
        if let Some(last) = last.take().filter(|_| self.directions.len() < MOST_DIRECTIONS) {
            let change = self.without_known([0, 1].map(|at| difference(&step[at], &last[at])));
            if change[0].iter().any(|value| value.abs() > LEAST_SIGNAL * noise) {
                let length = dot(&change[0], &change[0]).sqrt();
                self.directions.push(change.map(|values| values.iter().map(|value| value / length).collect()));
            }
        }
        let [_, next] = self.without_known(step.clone());
        *last = Some(step);
        next
    }

    /// Takes from a residual its parts along the known directions, and from `F` what goes with them.
    fn without_known(&self, mut step: Step) -> Step {
        for direction in &self.directions {
            let part = dot(&direction[0], &step[0]);
            for (values, known) in step.iter_mut().zip(direction) {
                values.iter_mut().zip(known).for_each(|(value, known)| *value -= part * known);
            }
        }
        step
    }
}

fn difference(a: &[f64], b: &[f64]) -> Vec<f64> {
    a.iter().zip(b).map(|(a, b)| a - b).collect()
}

fn dot(a: &[f64], b: &[f64]) -> f64 {
    a.iter().zip(b).map(|(a, b)| a * b).sum()
}
