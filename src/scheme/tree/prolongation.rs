//! The nodes of each level of a tree, and those of the next coarser level that they are interpolated from.
//!
//! Below the roots, every second plane of nodes is dropped until one node is left. A node's colour is the bits of the
//! axes on which its index on the level is odd.

use std::array::from_fn;

use super::equations::TreeEquations;
use crate::error::Result;
use crate::mesh::{IndexBox, NO_NODE, Point};
use crate::operator::{DIRICHLET, Prolongation, RowScaling};

/// A node's parent, along one axis.
#[derive(Clone, Copy)]
struct Parent {
    index: usize,
    weight: f64,
    /// From the node, in cells of the deepest level.
    offset: i64,
}

impl Parent {
    /// The only parent of a node, in the same plane as it.
    fn sole(index: usize) -> Self {
        Self { index, weight: 1.0, offset: 0 }
    }
}

/// The prolongation to a level finer than the roots. `marks` remembers the last level of each node.
pub(super) fn of_level(
    equations: &TreeEquations,
    level: usize,
    marks: &mut [u8],
    follows_jumps: bool,
) -> Result<Prolongation> {
    let tree = equations.tree;
    let mut prolongation = Prolongation::new();
    let half = 1 << (tree.depth() - level);
    let midway = [Parent { index: 0, weight: 0.5, offset: -half }, Parent { index: 1, weight: 0.5, offset: half }];
    let on_axis = [[Parent::sole(0); 2], midway, [Parent::sole(1); 2]];
    for &cell in &tree.by_level[level - 1] {
        for (child, child_cell) in tree.children(cell).enumerate() {
            for (corner, &node) in
                tree.corners_of(child_cell).iter().enumerate().filter(|(corner, _)| child & !corner == 0)
            {
                if node != NO_NODE && std::mem::replace(&mut marks[node as usize], level as u8) != level as u8 {
                    let steps: [usize; 3] = from_fn(|a| (child >> a & 1) + (corner >> a & 1));
                    let parents = steps.map(|step| &on_axis[step][..1 + step % 2]);
                    let parent = |[x, y, z]: [usize; 3]| tree.corners[cell as usize][x | y << 1 | z << 2];
                    add(&mut prolongation, equations, node, child ^ corner, parents, parent, follows_jumps)?;
                }
            }
        }
    }
    Ok(prolongation)
}

/// The prolongations to the roots, and to each coarser grid.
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
            let at = at.map(|at| at as usize);
            let node = |at: [usize; 3]| node_at(from_fn(|a| planes[a][at[a]]));
            let along_axes = from_fn(|a| if is_last { &[][..] } else { &parents[a][at[a]] });
            let parity = (0..3).map(|a| (at[a] & 1) << a).sum();
            add(&mut prolongation, equations, node(at), parity, along_axes, node, follows_jumps)?;
        }
        prolongations.push(prolongation);
        if is_last {
            return Ok(prolongations);
        }
        for (planes, parents) in planes.iter_mut().zip(parents) {
            *planes = (0..planes.len()).filter(|&at| parents[at][0].index == at).map(|at| planes[at]).collect();
        }
    }
}

/// Adds a node's row. If it `follows_jumps`, each weight is multiplied by how well the way to that parent conducts.
#[inline]
fn add(
    prolongation: &mut Prolongation,
    equations: &TreeEquations,
    node: u32,
    parity: usize,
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
                let other = parent([x.index, y.index, z.index]);
                let mut weight = x.weight * y.weight * z.weight;
                if follows_jumps && weight < 1.0 {
                    let end = (other != NO_NODE).then_some(other as usize);
                    weight *= equations.mean(node as usize, [x.offset, y.offset, z.offset], end)?.conductance;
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
            _ if at.is_multiple_of(2) => vec![Parent::sole(at)],
            None if planes.len() > 2 => vec![Parent::sole(at)],
            None => vec![Parent::sole(0)],
            Some(next) => {
                let down = planes[at - 1] - planes[at];
                let up = next - planes[at];
                let weight = up as f64 / (up - down) as f64;
                let low = Parent { index: at - 1, weight, offset: down << depth };
                vec![low, Parent { index: (at + 1) % planes.len(), weight: 1.0 - weight, offset: up << depth }]
            }
        }
    };
    (0..planes.len()).map(of_plane).collect()
}
