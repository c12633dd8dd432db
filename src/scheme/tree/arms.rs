//! What a node sees along each axis: the far face of the smallest leaf that touches it on that side.
//!
//! The value there is interpolated from the face's corners, which is wrong by `m / 2` times the second derivative along
//! each other axis, where `m` is the product of the distances to the face's two ends. The operator cancels that by
//! weighting the second differences (Min et al. 2006, eqs 4 and 8, with their weights in general form).

use std::array::from_fn;
use std::sync::atomic::AtomicU32;
use std::sync::atomic::Ordering::Relaxed;

use crate::mesh::{Direction, Point, Tree};
use crate::runtime::{List, Team};

const NONE: u32 = u32::MAX;

pub(super) struct Arm {
    pub length: f64,
    corners: [(u32, f64); 4],
    count: usize,
    /// `m` on each axis.
    pub interpolation_error: [f64; 3],
}

impl Arm {
    fn to(node: u32, length: f64) -> Self {
        Self { length, corners: [(node, 1.0); 4], count: 1, interpolation_error: [0.0; 3] }
    }

    /// On a side on which the node at a point is no corner.
    fn across_leaf(tree: &Tree, spacings: [f64; 3], point: Point, way: Direction) -> Option<Self> {
        let axis = way.axis();
        let found = hanging(tree, point, way)?;
        let cell = found >> 3;
        let width = tree.width(found >> 3);
        // Beside removed leaves, an arm may run along the face of a leaf from its middle.
        let length = width - ((way.sign() * point[axis]) & (width - 1));
        let mut arm = Self::to(found & 7 ^ 1 << axis, length as f64 * spacings[axis]);
        for other in (0..3).filter(|&other| other != axis && point[other] & (width - 1) != 0) {
            let part = (point[other] & (width - 1)) as f64 / width as f64;
            for at in 0..arm.count {
                let (corner, weight) = arm.corners[at];
                arm.corners[at] = (corner & !(1 << other), weight * (1.0 - part));
                arm.corners[arm.count + at] = (corner | 1 << other, weight * part);
            }
            arm.count *= 2;
            arm.interpolation_error[other] = part * (1.0 - part) * (width as f64 * spacings[other]).powi(2);
        }
        arm.corners[..arm.count]
            .iter_mut()
            .for_each(|corner| corner.0 = tree.corners[cell as usize][corner.0 as usize]);
        Some(arm)
    }
    /// The nodes of the face, with their weights.
    pub(super) fn corners(&self) -> &[(u32, f64)] {
        &self.corners[..self.count]
    }
}

/// For each node and direction, a cell times 8, plus the bits of the axes on which the node is at the cell's high end.
pub(super) struct ArmTable(List<[AtomicU32; 6]>);

impl ArmTable {
    pub(super) fn empty(tree: &Tree) -> Self {
        Self(tree.nodes.iter().map(|_| [NONE; 6].map(AtomicU32::new)).collect())
    }

    /// Takes in those cells of a level that are `wanted`. The level is deeper than those before.
    pub(super) fn take(&mut self, team: &Team, tree: &Tree, level: usize, wanted: impl Fn(u32) -> bool + Sync) {
        let cells = &tree.by_level[level];
        team.split(cells.len(), 8 * cells.len(), |part, _| {
            for &cell in cells[part].iter().filter(|&&cell| wanted(cell)) {
                for (corner, &node) in tree.corners_of(cell).iter().enumerate() {
                    // Cells that share an edge give its ends the same arm, so it does not matter which comes last.
                    for axis in 0..tree.finest.dim {
                        self.0[node as usize][2 * axis + 1 - (corner >> axis & 1)]
                            .store(cell << 3 | corner as u32, Relaxed);
                    }
                }
            }
        });
    }

    /// The arm in each direction; none beyond a wall or into removed leaves. `spacings` are those of the deepest level.
    #[inline(always)]
    pub(super) fn arms(&self, tree: &Tree, spacings: [f64; 3], node: usize) -> [Option<Arm>; 6] {
        let mut arms = [const { None }; 6];
        for way in Direction::all().take(2 * tree.finest.dim) {
            let axis = way.axis();
            let entry = self.0[node][way.index()].load(Relaxed);
            arms[way.index()] = if entry == NONE {
                Arm::across_leaf(tree, spacings, tree.nodes[node], way)
            } else {
                let cell = entry >> 3;
                let corner = entry as usize & 7 ^ 1 << axis;
                Some(Arm::to(tree.corners[cell as usize][corner], tree.width(cell) as f64 * spacings[axis]))
            };
        }
        arms
    }
}

/// The leaves, kept or removed, that touch a node, each with the bits of the axes on which it lies below the node.
pub(super) fn touching(
    tree: &Tree,
    point: Point,
    bits: impl Iterator<Item = usize>,
) -> impl Iterator<Item = (u32, usize)> {
    bits.filter_map(move |bits| Some((tree.leaf_at(from_fn(|a| point[a] - (bits >> a & 1) as i64))?, bits)))
}

/// The smallest leaf on a side on which the node is no corner.
fn hanging(tree: &Tree, point: Point, way: Direction) -> Option<u32> {
    let mut best = None::<(u32, usize)>;
    for bits in (0..1 << tree.finest.dim).filter(|bits| (bits >> way.axis() & 1 == 1) == (way.sign() < 0)) {
        // Across the middle of a leaf, both sides of the node are in it.
        let is_same = |(leaf, its_bits): (u32, usize)| {
            (0..3).all(|a| (bits ^ its_bits) >> a & 1 == 0 || point[a] & (tree.width(leaf) - 1) != 0)
        };
        if !best.is_some_and(is_same) {
            let found = touching(tree, point, [bits].into_iter()).filter(|&(leaf, _)| tree.is_leaf(leaf));
            best = best.into_iter().chain(found).min_by_key(|&(leaf, _)| tree.width(leaf));
        }
    }
    best.map(|(leaf, bits)| leaf << 3 | bits as u32)
}

/// For each axis, the part of the second derivative along each other axis that its second difference holds too.
pub(super) fn cross_terms(arms: &[Option<Arm>; 6]) -> [[f64; 3]; 3] {
    from_fn(|axis| match &arms[2 * axis..][..2] {
        [Some(low), Some(high)] if low.count + high.count > 2 => from_fn(|other| {
            (low.interpolation_error[other] / low.length + high.interpolation_error[other] / high.length)
                / (low.length + high.length)
        }),
        _ => [0.0; 3],
    })
}
