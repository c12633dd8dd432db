//! The hanging nodes of a tree, and the nodes that own them in a flux balance.
//!
//! A node *hangs* if it lies on a face or an edge of a leaf of which it is no corner. It belongs to the corners of the
//! largest such leaf, by multilinear weights: their *shares* of it. A corner that hangs itself passes its share on. So
//! every node belongs to *owners* that do not hang, and their shares of it add up to 1. A given node never hangs.

use super::arms::touching;
use super::equations::TreeEquations;
use crate::error::Result;
use crate::mesh::Tree;
use crate::operator::Sparse;

pub(super) struct Shares {
    /// For each node, its owners with their shares; empty unless it hangs.
    pub owners: Sparse<f64>,
    /// For each node, the hanging nodes that it has a share of.
    pub owned: Sparse<f64>,
    /// The unknowns at the corners of a face that a cutout covers in part, in ascending order.
    pub beside_cutouts: Vec<usize>,
}

impl Shares {
    pub(super) fn new(equations: &TreeEquations) -> Result<Self> {
        let tree = equations.tree;
        let mut corner_counts = vec![0u8; tree.nodes.len()];
        tree.leaves.iter().flat_map(|&leaf| tree.corners_of(leaf)).for_each(|&node| corner_counts[node as usize] += 1);
        let hanging = Hanging { tree, is_given: equations.is_given, corner_counts };

        let (owners, _) = Sparse::build(Some(equations.team), tree.nodes.len(), |node, rows| {
            if !equations.is_given[node] {
                rows.push_merged(hanging.owners_of(node));
            }
            Ok(())
        })?;
        let given = (0..tree.nodes.len()).filter(|&node| tree.has_cutouts && equations.is_given[node]);
        let corners = given.flat_map(|node| hanging.owners_of(node)).map(|(corner, _)| corner);
        let mut beside_cutouts = Vec::from_iter(corners.filter(|&corner| !equations.is_given[corner]));
        beside_cutouts.sort_unstable();
        beside_cutouts.dedup();
        Ok(Self { owned: owners.transpose(tree.nodes.len(), Some), owners, beside_cutouts })
    }

    pub(super) fn hangs(&self, node: usize) -> bool {
        !self.owners.places(node).is_empty()
    }

    /// Whether a node has a share of any other.
    pub(super) fn is_owner(&self, node: usize) -> bool {
        !self.owned.places(node).is_empty()
    }

    /// A node that does not hang, and then those that it owns, each with its share.
    pub(super) fn with_owned(&self, node: usize) -> impl Iterator<Item = (usize, f64)> {
        [(node, 1.0)].into_iter().chain(self.owned.row(node))
    }
}

struct Hanging<'a> {
    tree: &'a Tree,
    is_given: &'a [bool],
    /// For each node, the number of leaves of which it is a corner.
    corner_counts: Vec<u8>,
}

impl Hanging<'_> {
    /// The owners of a node with their shares, some of them more than once. None if it is a corner of all its leaves.
    fn owners_of(&self, node: usize) -> Vec<(usize, f64)> {
        let tree = self.tree;
        let dim = tree.finest.dim;
        let mut owners = Vec::new();
        if self.corner_counts[node] == 1 << dim {
            return owners;
        }
        let point = tree.nodes[node];
        let round = touching(tree, point, 0..1 << dim).filter(|&(leaf, _)| tree.is_leaf(leaf));
        let largest = round.max_by_key(|&(leaf, _)| tree.width(leaf));
        let Some((leaf, bits)) = largest.filter(|&(leaf, _)| !tree.has_corner_at(leaf, point)) else { return owners };

        // How far across the leaf the node is, along an axis.
        let width = tree.width(leaf);
        let part = |axis: usize| match point[axis] & (width - 1) {
            0 => (bits >> axis & 1) as f64,
            cells => cells as f64 / width as f64,
        };
        for (corner, &other) in tree.corners_of(leaf).iter().enumerate() {
            let other = other as usize;
            let share: f64 = (0..dim).map(|a| if corner >> a & 1 == 1 { part(a) } else { 1.0 - part(a) }).product();
            if share == 0.0 {
                continue;
            }
            let further = if self.is_given[other] { Vec::new() } else { self.owners_of(other) };
            if further.is_empty() {
                owners.push((other, share));
            }
            owners.extend(further.into_iter().map(|(owner, part)| (owner, share * part)));
        }
        owners
    }
}
