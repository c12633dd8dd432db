//! Solving a scheme's equations: multigrid in f32, under an iteration in f64.

mod acceleration;
mod iteration;
mod multigrid;

pub(crate) use iteration::{Iteration, Monitor, Stopping};
pub use iteration::{Progress, Stop};
