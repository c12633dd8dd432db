//! Index space and the hierarchy of patches. Nothing here knows an equation.

mod axis_map;
mod balance;
mod box_tree;
mod builder;
mod cluster;
mod control_volume;
mod distribution;
mod distribution_map;
mod hierarchy;
mod index_box;
mod lattice;
mod moving;
mod nested_boxes;
mod nesting;
mod periodic;
mod region;
mod tree;
mod tree_builder;

pub(crate) use axis_map::AxisMap;
pub(crate) use balance::balance;
pub(crate) use box_tree::{Bounds, BoxTree};
pub use builder::MeshBuilder;
pub(crate) use control_volume::{measure, point_volume, point_width, restriction_weight};
pub(crate) use distribution_map::DistributionMap;
pub(crate) use hierarchy::Level;
pub use hierarchy::{Mesh, Patch};
pub(crate) use index_box::{IndexBox, Point};
pub(crate) use lattice::{Axis, Direction, Lattice};
pub use lattice::{Centering, Side};
pub(crate) use nested_boxes::NestedBoxes;
pub(crate) use periodic::{FoldedBoxes, Piece};
pub(crate) use region::{Region, Run};
pub(crate) use tree::{NO_NODE, Tree};
pub use tree_builder::TreeBuilder;

use crate::error::{Result, ensure};

/// A vector of one to three finite entries, padded with zeros. `dim` is the length that it must have.
pub(crate) fn finite_vector(name: &str, values: &[f64], dim: usize) -> Result<[f64; 3]> {
    ensure!((1..=3).contains(&dim), Argument, "the dimension is {dim}; it must be 1, 2 or 3");
    ensure!(values.len() == dim, Argument, "{name} has {} entries; it needs {dim}, one for each axis", values.len());
    ensure!(values.iter().all(|v| v.is_finite()), Argument, "{name} is {values:?}; every entry must be finite");
    Ok(padded(values))
}

/// A vector with zeros on the axes that it lacks.
#[inline]
pub(crate) fn padded(values: &[f64]) -> [f64; 3] {
    std::array::from_fn(|axis| values.get(axis).copied().unwrap_or(0.0))
}
