//! The coarser copies of a tree's operator, each on only the nodes of one level, so that a cycle costs what the leaves
//! do at any depth.
//!
//! A copy merges the deepest level of the one above and is discretised afresh. That would miss removed leaves and jumps
//! of the permittivity, and has no meaning below the roots: there it is Galerkin's product.

use super::arms::Reach;
use super::equations::Equations;
use super::families;
use crate::error::Result;
use crate::scheme::sparse::{Descent, Rows, Stage, is_high_contrast, stages_of};

/// The stages from the finest on, given the equations of the `whole` tree.
pub(super) fn build(equations: &Equations, whole: &Rows, has_jumps: bool) -> Result<Vec<Stage>> {
    let tree = equations.tree;
    if has_jumps && is_high_contrast(equations.material.iter().flat_map(|(_, values)| values).copied()) {
        return stages_of(equations.team, whole);
    }
    let mut marks = vec![0; tree.nodes.len()];
    let is_afresh = !has_jumps && !tree.has_cutouts;
    let levels = (1..=tree.depth()).rev().map(|level| families::of_level(equations, level, &mut marks, has_jumps));
    let mut families = levels.collect::<Result<Vec<_>>>()?;
    families.extend(families::of_roots(equations, has_jumps)?);

    // The rows of each level's members but the deepest's.
    let mut afresh: Vec<Rows> = Vec::new();
    if is_afresh {
        let mut merged = Reach::empty(tree);
        for level in 0..tree.depth() {
            merged.take(equations.team, tree, level, |_| true);
            let members = &families[tree.depth() - level].members;
            afresh.push(equations.rows(&merged, members.len(), |at| members[at] as usize)?);
        }
    }
    // Seven points need only two colours.
    for family in &mut families[..=afresh.len()] {
        family.colours.iter_mut().for_each(|colour| *colour = colour.count_ones() as u8 & 1);
    }
    let mut descent = Descent::new(equations.team, whole, false);
    for (at, family) in families.iter().enumerate() {
        descent.step(family, afresh.pop().map(|rows| (&families[at + 1].members[..], rows)))?;
    }
    Ok(descent.stages)
}
