//! The equation of a node: `sum of weights * (neighbour - phi) + (rho / eps + fluxes) / diagonal = 0`.

use std::array::from_fn;

use super::arms::{Arm, ArmTable, cross_terms};
use crate::error::Result;
use crate::mesh::{Direction, Tree};
use crate::operator::{RowScaling, Sparse, SparseOperator};
use crate::problem::{Material, Mean};
use crate::runtime::Team;

pub(super) struct TreeEquations<'a> {
    pub team: &'a Team,
    pub tree: &'a Tree,
    pub spacings: [f64; 3],
    /// With its value at each node.
    pub material: Option<(&'a Material, Vec<f64>)>,
    /// Whether each node's potential is given.
    pub is_given: &'a [bool],
}

impl<'a> TreeEquations<'a> {
    pub(super) fn new(
        team: &'a Team,
        tree: &'a Tree,
        material: Option<&'a Material>,
        is_given: &'a [bool],
    ) -> Result<Self> {
        let values = |material: &Material| -> Result<Vec<f64>> {
            (0..tree.nodes.len()).map(|node| material.at(tree.position(node))).collect()
        };
        let material = material.map(|material| values(material).map(|values| (material, values))).transpose()?;
        Ok(Self { team, tree, spacings: super::spacings(tree), material, is_given })
    }

    pub(super) fn permittivity_at(&self, node: usize) -> f64 {
        self.material.as_ref().map_or(1.0, |(_, values)| values[node])
    }

    /// The threads, unless the host's function may be called.
    pub(super) fn team(&self) -> Option<&Team> {
        self.material.is_none().then_some(self.team)
    }

    /// The permittivity from a node to the point at an `offset` in cells of the deepest level. `end` is the node there.
    pub(super) fn mean(&self, node: usize, offset: [i64; 3], end: Option<usize>) -> Result<Mean> {
        let Some((material, values)) = &self.material else { return Ok(Mean { conductance: 1.0, jump: None }) };
        let ends = [values[node], values[end.unwrap_or(node)]];
        let mut from = self.tree.position(node);
        let step = from_fn(|a| offset[a] as f64 * self.spacings[a]);
        // A node on a periodic end is stored at the low one.
        for (a, axis) in self.tree.finest.axes.iter().enumerate() {
            from[a] = if axis.periodic && offset[a] < 0 && self.tree.nodes[node][a] == 0 { axis.hi } else { from[a] };
        }
        material.along(from, step, ends)
    }

    /// The permittivity from a node to a corner at the end of its arm.
    pub(super) fn along_arm(&self, node: usize, way: Direction, arm: &Arm, corner: usize) -> Result<Mean> {
        if self.material.is_none() {
            return Ok(Mean { conductance: 1.0, jump: None });
        }
        let offset = |a: usize| {
            let plain = self.tree.nodes[corner][a] - self.tree.nodes[node][a];
            let period = self.tree.finest.axes[a].cells;
            let width = (arm.length / self.spacings[way.axis()]).round() as i64;
            if a == way.axis() { way.sign() * width } else { plain + if plain < -width { period } else { 0 } }
        };
        self.mean(node, from_fn(offset), Some(corner))
    }

    /// The weight of each axis's second difference.
    pub(super) fn axis_weights(arms: &[Option<Arm>; 6]) -> [f64; 3] {
        let cross = cross_terms(arms);
        let pass = |weights: [f64; 3]| from_fn(|e| 1.0 - (0..3).map(|d| weights[d] * cross[d][e]).sum::<f64>());
        // An axis holds a part of another only if its leaf is the larger, so two passes are exact.
        if cross == [[0.0; 3]; 3] { [1.0; 3] } else { pass(pass([1.0; 3])) }
    }

    /// The rows of some nodes, with nodes for columns; empty for those that are given.
    pub(super) fn rows(
        &self,
        arm_table: &ArmTable,
        count: usize,
        node: impl Fn(usize) -> usize + Sync,
    ) -> Result<SparseOperator> {
        Sparse::build(self.team(), count, |at, rows| {
            let node = node(at);
            if self.is_given[node] {
                return Ok(RowScaling::default());
            }
            let arms = arm_table.arms(self.tree, self.spacings, node);
            let weights = Self::axis_weights(&arms);
            let mut volume = 1.0;
            let mut uncoupled_diagonal = 0.0;
            for axis in 0..self.tree.finest.dim {
                let sides = Direction::along(axis).map(|way| arms[way.index()].as_ref().map(|arm| (way, arm)));
                let width = sides.iter().flatten().map(|(_, arm)| arm.length).sum::<f64>() / 2.0;
                volume *= width;
                uncoupled_diagonal += width.powi(-2);
                for (way, arm) in sides.into_iter().flatten() {
                    let factor = weights[axis] / (width * arm.length);
                    for &(corner, weight) in arm.corners().iter().filter(|corner| corner.0 as usize != node) {
                        rows.push(
                            corner,
                            factor * weight * self.along_arm(node, way, arm, corner as usize)?.conductance,
                        );
                    }
                }
            }
            Ok(RowScaling::divide(rows.open_weights(), uncoupled_diagonal, volume))
        })
        .map(SparseOperator::from)
    }
}
