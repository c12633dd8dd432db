//! The nodes of each level of a tree, and those of the level below that they are interpolated from.
//!
//! Below the roots, every second plane of nodes is dropped until one node is left. A node's colour is the bits of the
//! axes on which its index on the level is odd.

use std::array::from_fn;

use super::equations::TreeEquations;
use crate::error::Result;
use crate::mesh::{IndexBox, NO_NODE, Point};
use crate::operator::{DIRICHLET, Prolongation, RowScaling};

/// A parent's index on one axis, its weight, and its offset in cells of the deepest level.
type Parent = (usize, f64, i64);

/// The family of a level above the roots. `marks` remembers the last level of each node.
pub(super) fn of_level(
    equations: &TreeEquations,
    level: usize,
    marks: &mut [u8],
    follows_jumps: bool,
) -> Result<Prolongation> {
    let tree = equations.tree;
    let mut prolongation = Prolongation::new();
    let half = 1 << (tree.depth() - level);
    let on_axis = [[(0, 1.0, 0); 2], [(0, 0.5, -half), (1, 0.5, half)], [(1, 1.0, 0); 2]];
    for &cell in &tree.by_level[level - 1] {
        for (child, own) in tree.children(cell).enumerate() {
            for (corner, &node) in tree.corners_of(own).iter().enumerate().filter(|(corner, _)| child & !corner == 0) {
                if node != NO_NODE && std::mem::replace(&mut marks[node as usize], level as u8) != level as u8 {
                    let steps: [usize; 3] = from_fn(|a| (child >> a & 1) + (corner >> a & 1));
                    let parents = steps.map(|step| &on_axis[step][..1 + step % 2]);
                    let parent = |[x, y, z]: [usize; 3]| tree.corners[cell as usize][x | y << 1 | z << 2];
                    add(&mut prolongation, equations, (node, child ^ corner), parents, parent, follows_jumps)?;
                }
            }
        }
    }
    Ok(prolongation)
}

/// That of the roots, and those below it.
pub(super) fn of_roots(equations: &TreeEquations, follows_jumps: bool) -> Result<Vec<Prolongation>> {
    let tree = equations.tree;
    let roots = equations.tree.roots();
    let node_at = |index: Point| {
        let cell: Point = from_fn(|a| index[a].min(roots.axes[a].cells - 1));
        let number = (0..3).rev().fold(0, |number, a| number * roots.axes[a].cells + cell[a]);
        tree.corners[number as usize][(0..3).map(|a| ((index[a] - cell[a]) as usize) << a).sum::<usize>()]
    };
    let mut planes = roots.axes.map(|axis| Vec::from_iter(0..axis.cells + i64::from(!axis.periodic)));
    let mut prolongations = Vec::new();
    loop {
        let is_last = planes.iter().all(|planes| planes.len() == 1);
        let parents =
            [0, 1, 2].map(|a| between(&planes[a], roots.axes[a].periodic.then_some(roots.axes[a].cells), tree.depth()));
        let mut prolongation = Prolongation::new();
        for at in IndexBox::from_ranges(|a| (0, planes[a].len() as i64)).points() {
            let (at, node) = (at.map(|at| at as usize), |at: [usize; 3]| node_at(from_fn(|a| planes[a][at[a]])));
            let own = from_fn(|a| if is_last { &[][..] } else { &parents[a][at[a]] });
            let parity = (0..3).map(|a| (at[a] & 1) << a).sum();
            add(&mut prolongation, equations, (node(at), parity), own, node, follows_jumps)?;
        }
        prolongations.push(prolongation);
        if is_last {
            return Ok(prolongations);
        }
        for (planes, parents) in planes.iter_mut().zip(parents) {
            *planes = (0..planes.len()).filter(|&at| parents[at][0].0 == at).map(|at| planes[at]).collect();
        }
    }
}

/// If it `follows_jumps`, each weight is multiplied by how well the way to that parent conducts.
#[inline]
fn add(
    prolongation: &mut Prolongation,
    equations: &TreeEquations,
    (node, parity): (u32, usize),
    [x, y, z]: [&[Parent]; 3],
    parent: impl Fn([usize; 3]) -> u32,
    follows_jumps: bool,
) -> Result<()> {
    let is_unknown = |node: u32| node != NO_NODE && !equations.is_given[node as usize];
    if !is_unknown(node) {
        return Ok(());
    }
    for z in z {
        for y in y {
            for x in x {
                let other = parent([x.0, y.0, z.0]);
                let mut weight = x.1 * y.1 * z.1;
                if follows_jumps && weight < 1.0 {
                    let end = (other != NO_NODE).then_some(other as usize);
                    weight *= equations.mean(node as usize, [x.2, y.2, z.2], end)?.conductance;
                }
                prolongation.parents.push(if is_unknown(other) { other } else { DIRICHLET }, weight);
            }
        }
    }
    if follows_jumps {
        RowScaling::divide(prolongation.parents.open_weights(), 1.0, 0.0);
    }
    prolongation.parents.end_row();
    prolongation.members.push(node);
    prolongation.colours.push(parity as u8);
    Ok(())
}

/// The parents of each of some planes of roots among every second one, and the last. Of two, the first is left.
fn between(planes: &[i64], period: Option<i64>, depth: usize) -> Vec<Vec<Parent>> {
    let of_plane = |at: usize| {
        let next = planes.get(at + 1).copied().or(period);
        match next {
            _ if at.is_multiple_of(2) => vec![(at, 1.0, 0)],
            None if planes.len() > 2 => vec![(at, 1.0, 0)],
            None => vec![(0, 1.0, 0)],
            Some(next) => {
                let down = planes[at - 1] - planes[at];
                let up = next - planes[at];
                let share = up as f64 / (up - down) as f64;
                vec![(at - 1, share, down << depth), ((at + 1) % planes.len(), 1.0 - share, up << depth)]
            }
        }
    };
    (0..planes.len()).map(of_plane).collect()
}
