//! The gradient at every node of a tree, to second order (Min et al. 2006, section 8).
//!
//! At a Dirichlet wall, the second derivative across it is that of the next node, which on a uniform tree gives the
//! one-sided difference over three nodes.

use std::array::from_fn;

use rustc_hash::FxHashMap;

use super::arms::{Arm, ArmTable, cross_terms};
use super::equations::TreeEquations;
use crate::error::Result;
use crate::mesh::{Direction, Tree};

/// For a node and an axis along which the permittivity jumps, the permittivity of each arm over the node's.
pub(super) type JumpFactors = FxHashMap<(usize, usize), [f64; 2]>;

pub(super) fn jump_factors(equations: &TreeEquations, arm_table: &ArmTable) -> Result<JumpFactors> {
    let mut jump_factors = JumpFactors::default();
    for (node, at_node) in equations.material.iter().flat_map(|(_, values)| values).enumerate() {
        let arms = arm_table.arms(equations.tree, equations.spacings, node);
        for axis in 0..equations.tree.finest.dim {
            let mut factors = [0.0; 2];
            let mut has_jump = false;
            for (way, factor) in Direction::along(axis).into_iter().zip(&mut factors) {
                let Some(arm) = &arms[way.index()] else { continue };
                for &(corner, weight) in arm.corners() {
                    let mean = equations.along_arm(node, way, arm, corner as usize)?;
                    *factor += weight * mean.conductance / at_node;
                    has_jump |= mean.jump.is_some();
                }
            }
            jump_factors.extend(has_jump.then_some(((node, axis), factors)));
        }
    }
    Ok(jump_factors)
}

pub(super) struct TreeGradient<'a> {
    pub tree: &'a Tree,
    pub arm_table: &'a ArmTable,
    pub spacings: [f64; 3],
    pub jump_factors: &'a JumpFactors,
    pub phi: &'a [f64],
}

/// A node's arms, the outward difference quotient along each, and its second derivatives; zero where it lacks an arm.
struct Star {
    arms: [Option<Arm>; 6],
    slopes: [f64; 6],
    seconds: [f64; 3],
}

impl TreeGradient<'_> {
    fn star(&self, node: usize) -> Star {
        let arms = self.arm_table.arms(self.tree, self.spacings, node);
        let rise = |arm: &Arm| {
            arm.corners().iter().map(|&(at, weight)| weight * (self.phi[at as usize] - self.phi[node])).sum::<f64>()
        };
        let slopes: [f64; 6] = from_fn(|way| arms[way].as_ref().map_or(0.0, |arm| rise(arm) / arm.length));
        let plain: [f64; 3] = from_fn(|axis| match &arms[2 * axis..][..2] {
            [Some(low), Some(high)] => 2.0 * (slopes[2 * axis] + slopes[2 * axis + 1]) / (low.length + high.length),
            _ => 0.0,
        });
        let mut cross = cross_terms(&arms);
        let mut seconds = plain;
        // Elimination, with a diagonal of 1 left out of the cross terms.
        for (pivot, row) in [(0, 1), (0, 2), (1, 2), (1, 0), (2, 0), (2, 1)] {
            if cross[row][pivot] != 0.0 {
                let multiplier = std::mem::take(&mut cross[row][pivot]) / (1.0 + cross[pivot][pivot]);
                (pivot + 1..3).for_each(|column| cross[row][column] -= multiplier * cross[pivot][column]);
                seconds[row] -= multiplier * seconds[pivot];
            }
        }
        Star { seconds: from_fn(|axis| seconds[axis] / (1.0 + cross[axis][axis])), arms, slopes }
    }

    pub(super) fn at(&self, node: usize) -> [f64; 3] {
        let Star { arms, slopes, seconds } = self.star(node);
        from_fn(|axis| {
            let jump = if self.jump_factors.is_empty() { None } else { self.jump_factors.get(&(node, axis)) };
            let slope = |side: usize, arm: &Arm| match jump {
                Some(factors) => factors[side] * slopes[2 * axis + side],
                None => {
                    slopes[2 * axis + side]
                        - (0..3).map(|e| arm.interpolation_error[e] * seconds[e]).sum::<f64>() / (2.0 * arm.length)
                }
            };
            let one_sided = |side: usize, arm: &Arm| {
                let next = arm.corners()[0].0 as usize;
                let is_smooth = jump.is_none() && !self.jump_factors.contains_key(&(next, axis));
                slope(side, arm) - if is_smooth { arm.length / 2.0 * self.star(next).seconds[axis] } else { 0.0 }
            };
            match &arms[2 * axis..][..2] {
                [Some(low), Some(high)] => {
                    (low.length * slope(1, high) - high.length * slope(0, low)) / (low.length + high.length)
                }
                [Some(low), None] => -one_sided(0, low),
                [None, Some(high)] => one_sided(1, high),
                _ => 0.0,
            }
        })
    }
}
