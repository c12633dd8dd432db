//! Multigrid levels chosen from the rows alone, after Ruge and Stüben.
//!
//! A coarser grid merges bodies of a strong dielectric that lie close together, and a smoother cannot move one of them
//! as a whole. Here each body keeps a node of its own for as long as it is only weakly tied to the others.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use super::{DIRICHLET, HierarchyBuilder, Prolongation, RowScaling, Sparse, SparseLevel, SparseOperator};
use crate::error::Result;
use crate::runtime::Team;

/// A row depends on the columns that have at least this fraction of its largest weight.
const STRONG: f64 = 0.25;

/// The sweeps that smooth out what the edge of a level leaves over.
const BALANCING_SWEEPS: usize = 40;

/// Whether permittivities differ by so much that coarser grids may fail.
pub(crate) fn is_high_contrast(values: impl Iterator<Item = f64>) -> bool {
    let (least, most) = values.fold((f64::MAX, 0.0), |(least, most), value| (value.min(least), value.max(most)));
    most > 30.0 * least
}

/// The multigrid levels of some equations, from the finest on.
pub(crate) fn algebraic_levels(team: &Team, rows: &SparseOperator) -> Result<Vec<SparseLevel>> {
    let mut members: Vec<u32> =
        (0..).zip(&rows.rows).filter(|(_, row)| row.diagonal > 0.0).map(|(node, _)| node).collect();
    let mut hierarchy = HierarchyBuilder::new(team, rows, true);
    while !members.is_empty() {
        let among_members = hierarchy.rows_among(&members)?;
        members = hierarchy.step(&prolongation(team, members, &among_members)?, None)?.to_vec();
    }
    Ok(hierarchy.sparse_levels)
}

/// Changes the volumes so that the rows conserve charge. At the edge of a level of nodes they do not, and what the rows
/// of a strong dielectric then leave over would swamp its true charge.
pub(crate) fn balance(team: &Team, SparseOperator { matrix, rows }: &mut SparseOperator) {
    let is_unknown = |column: usize| rows.get(column).is_some_and(|row| row.diagonal > 0.0);
    let transposed = matrix.transpose(rows.len(), |column| is_unknown(column).then_some(column));
    let kept: Vec<f64> = (0..rows.len())
        .map(|at| 1.0 - matrix.row(at).filter(|entry| is_unknown(entry.0)).map(|entry| entry.1).sum::<f64>())
        .collect();
    let mut weights: Vec<f64> = rows.iter().map(|row| row.volume * row.diagonal).collect();
    for _ in 0..BALANCING_SWEEPS {
        let next = |at: usize| {
            let received: f64 = transposed.row(at).map(|(from, part)| part * weights[from]).sum();
            (0.2 * weights[at] + 0.8 * (received + kept[at] * weights[at])).max(0.2 * weights[at])
        };
        weights = team.map(rows.len(), 8 * rows.len(), |part| Vec::from_iter(part.map(next))).concat();
    }
    let unknowns = rows.iter_mut().zip(weights).filter(|(row, _)| row.diagonal > 0.0);
    unknowns.for_each(|(row, weight)| row.volume = weight / row.diagonal);
}

/// `rows` are those of the members, with their places among them for columns.
fn prolongation(team: &Team, members: Vec<u32>, rows: &Sparse<f64>) -> Result<Prolongation> {
    let count = members.len();
    let (strong, _) = Sparse::build(Some(team), count, |at, strong| {
        let least = STRONG * rows.row(at).map(|entry| entry.1).fold(0.0, f64::max);
        let entries = rows.row(at).filter(|&(column, weight)| column < count && weight > least);
        entries.for_each(|(column, weight)| strong.push(column as u32, weight));
        Ok(())
    })?;
    let is_kept = choose(&strong);
    let (parents, _) = Sparse::build(Some(team), count, |at, parents| {
        if is_kept[at] {
            parents.push(members[at], 1.0);
            return Ok(());
        }
        let mut weights: Vec<(usize, f64)> = strong.row(at).filter(|entry| is_kept[entry.0]).collect();
        let mut dirichlet: f64 = rows.row(at).filter(|entry| entry.0 >= count).map(|entry| entry.1).sum();
        // A strong neighbour that is dropped too stands for the kept nodes that it depends on.
        for (other, weight) in strong.row(at).filter(|entry| !is_kept[entry.0]) {
            let to_dirichlet: f64 = rows.row(other).filter(|entry| entry.0 >= count).map(|entry| entry.1).sum();
            let further = strong.row(other).filter(|entry| is_kept[entry.0]);
            let total = to_dirichlet + further.clone().map(|entry| entry.1).sum::<f64>();
            dirichlet += if total > 0.0 { weight * to_dirichlet / total } else { 0.0 };
            for (column, part) in further.map(|(column, onward)| (column, weight * onward / total)) {
                match weights.iter_mut().find(|entry| entry.0 == column) {
                    Some(entry) => entry.1 += part,
                    None => weights.push((column, part)),
                }
            }
        }
        // Four parents are enough, and more would make the coarser rows dense.
        let total: f64 = weights.iter().map(|entry| entry.1).sum();
        weights.sort_by(|a, b| b.1.total_cmp(&a.1));
        weights.truncate(4);
        let factor = total / weights.iter().map(|entry| entry.1).sum::<f64>();
        weights.into_iter().for_each(|(column, part)| parents.push(members[column], factor * part));
        if dirichlet > 0.0 || total == 0.0 {
            parents.push(DIRICHLET, dirichlet.max(f64::MIN_POSITIVE));
        }
        RowScaling::divide(parents.open_weights(), 1.0, 0.0);
        Ok(())
    })?;

    let mut colours = vec![u8::MAX; count];
    for at in (0..count).filter(|&at| is_kept[at]).chain((0..count).filter(|&at| !is_kept[at])) {
        let near = rows.row(at).filter_map(|entry| 1u64.checked_shl(u32::from(*colours.get(entry.0)?)));
        colours[at] = near.fold(0, |taken, colour| taken | colour).trailing_ones() as u8;
    }
    Ok(Prolongation { members, parents, colours })
}

/// Keeps the node that most others depend on, drops those, and continues beside them.
fn choose(strong: &Sparse<f64>) -> Vec<bool> {
    let dependants = strong.transpose(strong.rows(), Some);
    let mut merits: Vec<usize> = (0..strong.rows()).map(|at| dependants.places(at).len()).collect();
    let mut waiting: BinaryHeap<_> = merits.iter().copied().zip((0..).map(Reverse)).collect();
    let mut fates: Vec<Option<bool>> =
        (0..strong.rows()).map(|at| strong.places(at).is_empty().then_some(false)).collect();
    while let Some((merit, Reverse(at))) = waiting.pop() {
        if fates[at].is_some() || merit != merits[at] {
            continue;
        }
        // A node that depends on a kept one was dropped with it, so this one is needed even if none depends on it.
        fates[at] = Some(true);
        for (dropped, _) in dependants.row(at) {
            if fates[dropped].is_none() {
                fates[dropped] = Some(false);
                for (beside, _) in strong.row(dropped).filter(|entry| fates[entry.0].is_none()) {
                    merits[beside] += 1;
                    waiting.push((merits[beside], Reverse(beside)));
                }
            }
        }
    }
    // If no node depends on another that depends on a third, all are left to the smoother.
    let drops_any = fates.contains(&Some(false));
    fates.into_iter().map(|fate| drops_any && fate == Some(true)).collect()
}
