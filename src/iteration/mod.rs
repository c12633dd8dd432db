//! Solving a scheme's equations: multigrid in f32 under an iteration in f64, or transforms.

mod anderson;
mod newton;
mod outer_loop;

pub(crate) use newton::Plasma;
pub(crate) use outer_loop::{Iteration, Monitor, Stopping, Task};
pub use outer_loop::{Progress, Stop};
