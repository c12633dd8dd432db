//! The coarser copies of a tree's operator, each on only the nodes of one level, so that a cycle costs what the leaves
//! do at any depth.
//!
//! A copy merges the deepest level of the next finer copy, and is discretised again. That would miss removed leaves and
//! jumps of the permittivity, would not be conservative, and has no meaning below the roots: in those cases it is
//! Galerkin's product.

use super::arms::ArmTable;
use super::equations::TreeEquations;
use super::prolongation;
use crate::error::Result;
use crate::mesh::Tree;
use crate::operator::{
    HierarchyBuilder, Prolongation, SparseLevel, SparseOperator, algebraic_levels, balance, is_high_contrast,
};
use crate::runtime::{Phase, profile};

/// The multigrid levels from the finest on, given the equations of the `whole` tree. Those of the `owners` are flux
/// balances.
pub(super) fn build(
    equations: &TreeEquations,
    whole: &mut SparseOperator,
    owners: &[usize],
    has_jumps: bool,
) -> Result<Vec<SparseLevel>> {
    let _timer = profile::time(Phase::SetupTransfers);
    if !owners.is_empty() || !(has_jumps || equations.tree.has_cutouts) {
        return levels(equations, whole, owners, has_jumps);
    }
    // Min's equations multiply a charge at each jump of the level. A product has to weigh its rows accordingly.
    let true_rows = whole.rows.clone();
    balance(equations.team, whole);
    let levels = levels(equations, whole, owners, has_jumps);
    whole.rows = true_rows;
    levels
}

fn levels(
    equations: &TreeEquations,
    whole: &SparseOperator,
    owners: &[usize],
    has_jumps: bool,
) -> Result<Vec<SparseLevel>> {
    let tree = equations.tree;
    if has_jumps && is_high_contrast(equations.material.iter().flat_map(|(_, values)| values).copied()) {
        return algebraic_levels(equations.team, whole);
    }
    let mut marks = vec![0; tree.nodes.len()];
    let is_rediscretised = !has_jumps && !tree.has_cutouts && owners.is_empty();
    let levels = (1..=tree.depth()).rev().map(|level| prolongation::of_level(equations, level, &mut marks, has_jumps));
    let mut prolongations = levels.collect::<Result<Vec<_>>>()?;
    add_owners(tree, whole, owners, &mut prolongations);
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
    for prolongation in prolongations[..=rediscretised.len()].iter_mut().filter(|_| owners.is_empty()) {
        prolongation.colours.iter_mut().for_each(|colour| *colour = colour.count_ones() as u8 & 1);
    }
    // Like a product, balances have weights of both signs, and over-relaxation would make their errors grow.
    let mut hierarchy = HierarchyBuilder::new(equations.team, whole, !owners.is_empty());
    for (at, prolongation) in prolongations.iter().enumerate() {
        hierarchy.step(prolongation, rediscretised.pop().map(|rows| (&prolongations[at + 1].members[..], rows)))?;
    }
    Ok(hierarchy.sparse_levels)
}

/// Makes each owner a member of every level whose new nodes its equation reads, though it be no corner of that level's
/// cells. The prolongations are those of the tree's levels, deepest first.
fn add_owners(tree: &Tree, whole: &SparseOperator, owners: &[usize], prolongations: &mut [Prolongation]) {
    let deepest_read = |&owner: &usize| whole.matrix.row(owner).map(|(node, _)| tree.first_level_of(node)).max();
    let deepest_read = Vec::from_iter(owners.iter().map(deepest_read));
    let mut member_of = vec![0; tree.nodes.len()];
    for (level, prolongation) in (1..=tree.depth()).rev().zip(prolongations).filter(|_| !owners.is_empty()) {
        prolongation.members.iter().for_each(|&node| member_of[node as usize] = level);
        for (&owner, &deepest) in owners.iter().zip(&deepest_read) {
            if member_of[owner] != level && tree.first_level_of(owner) < level && deepest >= Some(level) {
                prolongation.parents.push(owner as u32, 1.0);
                prolongation.parents.end_row();
                prolongation.members.push(owner as u32);
                prolongation.colours.push(0);
            }
        }
    }
}
