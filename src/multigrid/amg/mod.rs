//! Algebraic multigrid: the V-cycle on sparse rows, for trees and for dielectrics too intricate for coarser grids.

mod composite_matrix;
mod cycle;
mod gathered;

pub(crate) use composite_matrix::CompositeAmg;
pub(crate) use cycle::SparseCycle;
pub(crate) use gathered::GatheredAmg;
