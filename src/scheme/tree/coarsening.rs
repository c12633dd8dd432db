//! The coarser copies of a tree's operator, each on only the nodes of one level, so that a cycle costs what the leaves
//! do at any depth.
//!
//! A copy merges the deepest level of the next finer copy, and is discretised again. That would miss removed leaves and
//! jumps of the permittivity, and has no meaning below the roots: there it is Galerkin's product.

use super::arms::ArmTable;
use super::equations::TreeEquations;
use super::prolongation;
use crate::error::Result;
use crate::operator::{HierarchyBuilder, SparseLevel, SparseOperator, algebraic_levels, is_high_contrast};
use crate::runtime::{Phase, profile};

/// The multigrid levels from the finest on, given the equations of the `whole` tree.
pub(super) fn build(equations: &TreeEquations, whole: &SparseOperator, has_jumps: bool) -> Result<Vec<SparseLevel>> {
    let _timer = profile::time(Phase::SetupTransfers);
    let tree = equations.tree;
    if has_jumps && is_high_contrast(equations.material.iter().flat_map(|(_, values)| values).copied()) {
        return algebraic_levels(equations.team, whole);
    }
    let mut marks = vec![0; tree.nodes.len()];
    let is_rediscretised = !has_jumps && !tree.has_cutouts;
    let levels = (1..=tree.depth()).rev().map(|level| prolongation::of_level(equations, level, &mut marks, has_jumps));
    let mut prolongations = levels.collect::<Result<Vec<_>>>()?;
    prolongations.extend(prolongation::of_roots(equations, has_jumps)?);

    // The rows of each level's members but the deepest's.
    let mut rediscretised: Vec<SparseOperator> = Vec::new();
    if is_rediscretised {
        let mut merged = ArmTable::empty(tree);
        for level in 0..tree.depth() {
            merged.take(equations.team, tree, level, |_| true);
            let members = &prolongations[tree.depth() - level].members;
            rediscretised.push(equations.rows(&merged, members.len(), |at| members[at] as usize)?);
        }
    }
    // Seven points need only two colours.
    for prolongation in &mut prolongations[..=rediscretised.len()] {
        prolongation.colours.iter_mut().for_each(|colour| *colour = colour.count_ones() as u8 & 1);
    }
    let mut hierarchy = HierarchyBuilder::new(equations.team, whole, false);
    for (at, prolongation) in prolongations.iter().enumerate() {
        hierarchy.step(prolongation, rediscretised.pop().map(|rows| (&prolongations[at + 1].members[..], rows)))?;
    }
    Ok(hierarchy.sparse_levels)
}
