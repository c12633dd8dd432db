//! Where solids cut a grid. The schemes, the particles and the output all take it from here.

mod cuts;

pub(crate) use cuts::{Arms, Cuts, ON_SURFACE};
