//! A mesh that follows the beam: where to refine it, and how fields get onto it.

mod conserve;
mod interpolate;
mod parcels;
mod tags;
mod transfer;

pub(crate) use conserve::{conserve, conserve_distributed};
pub(crate) use interpolate::interpolate;
pub use transfer::Transfer;
