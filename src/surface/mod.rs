//! Where solids cut a grid. The schemes, the particles, the tags of a regrid and the output all take it from here.

mod cuts;
mod derivative;
mod grid_line;

pub(crate) use cuts::{Cut, CutArms, Cuts, ON_SURFACE};
pub(crate) use derivative::parabola;
pub(crate) use grid_line::{GridLine, solid_at_points};
