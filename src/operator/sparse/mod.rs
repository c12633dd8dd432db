//! Operators as sparse rows, and their multigrid levels: for trees, and for dielectrics too intricate for a coarser
//! grid.

mod hierarchy;
mod matrix;
mod ruge_stueben;

pub(crate) use hierarchy::HierarchyBuilder;
pub(crate) use matrix::Sparse;
pub(crate) use ruge_stueben::{algebraic_levels, balance, is_high_contrast};

use crate::runtime::List;

/// The column of anything whose correction is zero.
pub(crate) const DIRICHLET: u32 = u32::MAX;

/// The equations `sum of weights * (column's value - row's value) + source / diagonal = 0`. A row with a diagonal of
/// zero is no unknown.
pub(crate) struct SparseOperator {
    pub matrix: Sparse<f64>,
    pub rows: List<RowScaling>,
}

impl From<(Sparse<f64>, Vec<RowScaling>)> for SparseOperator {
    fn from((matrix, rows): (Sparse<f64>, Vec<RowScaling>)) -> Self {
        Self { matrix, rows: rows.into() }
    }
}

/// What a row has besides its weights.
#[derive(Clone, Copy, Default)]
pub(crate) struct RowScaling {
    /// What its weights were divided by.
    pub diagonal: f64,
    /// What they add up to: 1, or 0 for a node with no neighbour but itself.
    pub weight_sum: f64,
    /// What its source is multiplied by to give a charge.
    pub volume: f64,
}

impl RowScaling {
    /// Divides weights by their sum, or if they have none, by `otherwise`.
    pub(crate) fn divide(weights: &mut [f64], otherwise: f64, volume: f64) -> Self {
        let sum: f64 = weights.iter().sum();
        let row = if sum > 0.0 {
            Self { diagonal: sum, weight_sum: 1.0, volume }
        } else {
            Self { diagonal: otherwise, weight_sum: 0.0, volume }
        };
        let factor = row.weight_sum / row.diagonal;
        weights.iter_mut().for_each(|weight| *weight *= factor);
        row
    }
}

/// The unknowns of one multigrid level, and how they are prolonged from the next coarser one.
pub(crate) struct Prolongation {
    pub members: Vec<u32>,
    /// A row of nodes for each member; one that the next coarser level has too is its own parent.
    pub parents: Sparse<f64>,
    /// Members of one colour seldom read each other. The highest is smoothed first.
    pub colours: Vec<u8>,
}

impl Prolongation {
    pub(crate) fn new() -> Self {
        Self { members: Vec::new(), parents: Sparse::new(), colours: Vec::new() }
    }
}

/// Unknowns of one colour, which are smoothed at once.
pub(crate) struct ColourClass {
    pub places: std::ops::Range<usize>,
    /// Whether they read each other, so that each must take the values from before the sweep.
    pub is_coupled: bool,
}

/// One level as a cycle sees it. It has places of its own: its unknowns, and then the coarser nodes that they read.
pub(crate) struct SparseLevel {
    /// The node of each unknown.
    pub nodes: List<u32>,
    /// In the order of smoothing.
    pub classes: Vec<ColourClass>,
    /// Over places, divided by the diagonal.
    pub matrix: Sparse<f32>,
    /// The unknowns that have no diagonal but their screening.
    pub lone: Vec<u32>,
    /// For each place, over nodes.
    pub interpolation: Sparse<f32>,
    /// The nodes that the next coarser level has too, and for each a row over places.
    pub parents: List<u32>,
    pub restriction: Sparse<f32>,
    /// Whether its rows are Galerkin's product.
    pub is_product: bool,
}
