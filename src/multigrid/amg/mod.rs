//! Algebraic multigrid: the V-cycle on sparse rows, for trees and for dielectrics too intricate for coarser grids.

mod composite_matrix;
mod cycle;
mod gathered;

pub(crate) use composite_matrix::needs_amg;
pub(super) use composite_matrix::{CompositeAmg, is_intricate};
pub(super) use cycle::SparseCycle;
pub(super) use gathered::GatheredAmg;
