//! A number that is linear in the potential and in the boundary data, such as the flux through a wall.

use std::hash::Hash;

use rustc_hash::FxHashMap;

use crate::problem::{BoundaryValues, Datum};
use crate::runtime::List;

/// A weight that is this small beside the terms that it was added up from has cancelled.
const CANCELLED: f64 = 1e-13;

/// `sum of weight * phi(node) + sum of weight * datum`. A scheme says what a node is.
pub(super) struct WeightedSum<Node> {
    nodes: List<(Node, f64)>,
    data: List<(Datum, f64)>,
}

/// The terms of a sum that is being planned.
pub(super) struct Terms<Node> {
    /// The sum of each node's weights, and the sum of their magnitudes.
    nodes: FxHashMap<Node, [f64; 2]>,
    data: Vec<(Datum, f64)>,
}

fn has_cancelled([sum, magnitude]: [f64; 2]) -> bool {
    sum.abs() <= CANCELLED * magnitude
}

impl Terms<usize> {
    /// From the sum of the weights of each node, and the sum of their magnitudes.
    pub(super) fn of_array(weights: Vec<[f64; 2]>) -> Self {
        Self {
            nodes: weights.into_iter().enumerate().filter(|term| !has_cancelled(term.1)).collect(),
            data: Vec::new(),
        }
    }
}

impl<Node: Copy + Hash + Ord> Terms<Node> {
    pub(super) fn new() -> Self {
        Self { nodes: FxHashMap::default(), data: Vec::new() }
    }

    pub(super) fn add_node(&mut self, node: Node, weight: f64) {
        let [sum, magnitude] = self.nodes.entry(node).or_default();
        *sum += weight;
        *magnitude += weight.abs();
    }

    pub(super) fn add_datum(&mut self, datum: Datum, weight: f64) {
        self.data.push((datum, weight));
    }

    /// The sum, without the nodes whose weights cancel.
    pub(super) fn finish(self) -> WeightedSum<Node> {
        let remaining = self.nodes.into_iter().filter(|term| !has_cancelled(term.1));
        let mut nodes = Vec::from_iter(remaining.map(|(node, [sum, _])| (node, sum)));
        nodes.sort_unstable_by_key(|term| term.0);
        WeightedSum { nodes: nodes.into(), data: self.data.into() }
    }
}

impl<Node: Copy> WeightedSum<Node> {
    pub(super) fn evaluate(&self, values: &BoundaryValues, phi: impl Fn(Node) -> f64) -> f64 {
        let of_nodes: f64 = self.nodes.iter().map(|&(node, weight)| weight * phi(node)).sum();
        let of_data: f64 = self.data.iter().map(|&(datum, weight)| weight * values.value(datum, 0)).sum();
        of_nodes + of_data
    }
}
