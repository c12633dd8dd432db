//! Solving a scheme's equations: multigrid in f32 under an iteration in f64, or transforms.

mod acceleration;
mod direct;
mod iteration;
mod multigrid;
mod transform;

pub(crate) use direct::{Base, Direct};
pub(crate) use iteration::{Iteration, Monitor, Stopping};
pub use iteration::{Progress, Stop};
