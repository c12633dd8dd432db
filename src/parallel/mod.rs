//! Work on several ranks: who owns each point of a grid, and the messages that bring the others up to date.

mod halo;
mod messages;
mod subdomain;

pub(crate) use halo::{Halo, Placement, Stretch};
pub(crate) use messages::{End, Messages};
pub(crate) use subdomain::{Subdomain, gathered, halo_width, smoothing_owners};
