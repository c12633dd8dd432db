//! The outer iteration: residuals in f64 round a V-cycle in f32.
//!
//! [`outer_loop`] is the loop. [`stopping`] says when it ends, [`acceleration`] when it is accelerated, and [`history`]
//! what the host is told of it. [`fallback`] takes over when it stalls.
//! [`newton`] goes round it for Boltzmann electrons.

mod acceleration;
mod anderson;
mod fallback;
mod history;
mod newton;
mod outer_loop;
mod stopping;

pub use fallback::Fallback;
pub(crate) use history::Monitor;
pub use history::Progress;
pub(crate) use newton::Plasma;
pub(crate) use outer_loop::{Difficulty, Iteration, Task};
pub use stopping::Stop;
pub(crate) use stopping::Stopping;
