//! A mesh that follows the beam: where to refine it, and how fields get onto it.

mod parcels;
mod tags;
mod transfer;

pub use transfer::Transfer;
pub(crate) use transfer::{conserve, conserve_spread, interpolate};
