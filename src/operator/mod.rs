//! Discrete operators, in the forms that a scheme hands to multigrid.

mod assembly;
mod coefficients;
mod exact_rows;
mod grid;
mod sparse;

pub(crate) use assembly::{Assembly, Operator, PointStencil};
pub(crate) use coefficients::{FaceCoefficients, LocalCoefficients, Permittivity};
pub(crate) use exact_rows::{Combination, ExactRows, add_terms, complete_to_one};
pub(crate) use grid::{Grid, Row, Stencil, around};
pub(crate) use sparse::{
    ColourClass, DIRICHLET, HierarchyBuilder, Prolongation, RowScaling, Sparse, SparseLevel, SparseOperator,
    algebraic_levels, balance, is_high_contrast,
};
