//! A mesh that follows the beam: where to refine it, and how fields get onto it.

mod tags;
mod transfer;

pub use transfer::Transfer;
pub(crate) use transfer::{conserve, interpolate};
