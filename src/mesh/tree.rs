//! A finalized tree: its cells, and the nodes at the corners of its leaves.
//!
//! A corner or a child is numbered by bits: bit `a` is set on the high side of axis `a`.

use std::array::from_fn;

use ndarray::Array2;
use rustc_hash::FxHashMap;

use super::{Bounds, IndexBox, Lattice, Mesh, Point};
use crate::error::{Result, ensure, error};
use crate::runtime::{float_env, probe_memory};

/// What a cell has in place of its first child.
pub(super) const LEAF: u32 = u32::MAX;
pub(super) const REMOVED: u32 = u32::MAX - 1;

/// A corner that no leaf has, since all round it were removed.
pub(crate) const NO_NODE: u32 = u32::MAX;

/// A cell by its level, and its index on that level.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Place {
    pub level: usize,
    pub index: Point,
}

/// The roots come first, and siblings are consecutive.
#[derive(Clone, Debug)]
pub(crate) struct Cells {
    /// The lattice of the roots.
    pub(super) lattice: Lattice,
    pub(super) children: Vec<u32>,
}

impl Cells {
    pub(super) fn roots(&self) -> impl Iterator<Item = (usize, Place)> + use<> {
        self.lattice.domain().points().map(|index| Place { level: 0, index }).enumerate()
    }

    pub(super) fn children_of(
        &self,
        cell: usize,
        place: Place,
    ) -> impl DoubleEndedIterator<Item = (usize, Place)> + use<> {
        let first = self.children[cell];
        (0..if first < REMOVED { 1 << self.lattice.dim } else { 0 }).map(move |child: usize| {
            let index = from_fn(|axis| 2 * place.index[axis] + (child >> axis & 1) as i64);
            (first as usize + child, Place { level: place.level + 1, index })
        })
    }

    /// The deepest cell that holds a place within the domain, and its level.
    #[inline]
    pub(super) fn locate(&self, Place { level, index }: Place) -> (usize, usize) {
        let mut cell = (0..3).rev().fold(0, |root, a| root * self.lattice.axes[a].cells + (index[a] >> level)) as usize;
        for below in (0..level).rev() {
            if self.children[cell] >= REMOVED {
                return (cell, level - below - 1);
            }
            cell =
                self.children[cell] as usize + (0..3).map(|a| ((index[a] >> below & 1) as usize) << a).sum::<usize>();
        }
        (cell, level)
    }
}

#[derive(Debug)]
pub(crate) struct Tree {
    cells: Cells,
    /// The nodes at the corners of each cell, and its level.
    pub corners: Vec<[u32; 8]>,
    pub levels: Vec<u8>,
    /// The cells of each level that have not been removed.
    pub by_level: Vec<Vec<u32>>,
    /// The cells that are not split, depth first.
    pub leaves: Vec<u32>,
    /// Each node's index on the deepest level.
    pub nodes: Vec<Point>,
    pub has_cutouts: bool,
    /// The lattice of the deepest level.
    pub finest: Lattice,
}

impl Tree {
    pub(super) fn new(cells: Cells) -> Result<Self> {
        let count = cells.children.len();
        let dim = cells.lattice.dim;
        probe_memory(160.0 * count as f64)?;
        // A child comes after its parent.
        let mut levels = vec![0u8; count];
        for (cell, &first) in cells.children.iter().enumerate().filter(|(_, first)| **first < REMOVED) {
            let level = levels[cell] + 1;
            levels[first as usize..][..1 << dim].fill(level);
        }
        let depth = usize::from(levels.iter().copied().max().unwrap_or(0));
        let mut tree = Self {
            corners: vec![[NO_NODE; 8]; count],
            by_level: vec![Vec::new(); depth + 1],
            leaves: Vec::new(),
            nodes: Vec::new(),
            has_cutouts: cells.children.contains(&REMOVED),
            finest: cells.lattice.refine(1 << depth),
            levels,
            cells,
        };
        tree.number_nodes();
        ensure!(!tree.leaves.is_empty(), Mesh, "every leaf has been removed; keep some");
        if tree.has_cutouts {
            tree.drop_unused_nodes();
        }
        Ok(tree)
    }

    fn number_nodes(&mut self) {
        let mut known = FxHashMap::<Point, u32>::default();
        let dim = self.finest.dim;
        known.reserve(self.corners.len());
        for root in self.cells.roots() {
            let mut waiting = vec![(root.0, root.1, None)];
            while let Some((cell, place, parentage)) = waiting.pop() {
                // A child shares one corner with its parent, and others with the siblings before it.
                for corner in 0..1 << dim {
                    let shared = parentage.and_then(|(parent, child): (usize, usize)| match child & !corner {
                        _ if corner == child => Some(self.corners[parent][corner]),
                        0 => None,
                        bits => Some(self.corners[cell - bits][corner | bits]),
                    });
                    self.corners[cell][corner] = shared.unwrap_or_else(|| {
                        let index = |a: usize| {
                            (place.index[a] + (corner >> a & 1) as i64) << (self.by_level.len() - 1 - place.level)
                        };
                        let node = self.finest.wrap(from_fn(index));
                        *known.entry(node).or_insert_with(|| {
                            self.nodes.push(node);
                            self.nodes.len() as u32 - 1
                        })
                    });
                }
                let first = self.cells.children[cell];
                self.by_level[place.level].extend((first != REMOVED).then_some(cell as u32));
                self.leaves.extend((first == LEAF).then_some(cell as u32));
                let children = self.cells.children_of(cell, place).rev();
                waiting.extend(children.map(|(child, place)| (child, place, Some((cell, child - first as usize)))));
            }
        }
    }

    fn drop_unused_nodes(&mut self) {
        let mut numbers = vec![NO_NODE; self.nodes.len()];
        self.leaves.iter().flat_map(|&leaf| self.corners_of(leaf)).for_each(|&node| numbers[node as usize] = 0);
        numbers.iter_mut().filter(|number| **number == 0).zip(0..).for_each(|(number, new)| *number = new);
        self.nodes = self.nodes.iter().zip(&numbers).filter(|node| *node.1 != NO_NODE).map(|node| *node.0).collect();
        let corners = self.corners.as_flattened_mut().iter_mut();
        corners.filter(|node| **node != NO_NODE).for_each(|node| *node = numbers[*node as usize]);
    }

    pub(crate) fn roots(&self) -> &Lattice {
        &self.cells.lattice
    }

    pub(crate) fn depth(&self) -> usize {
        self.by_level.len() - 1
    }

    pub(crate) fn corners_of(&self, cell: u32) -> &[u32] {
        &self.corners[cell as usize][..1 << self.finest.dim]
    }

    pub(crate) fn is_leaf(&self, cell: u32) -> bool {
        self.cells.children[cell as usize] == LEAF
    }

    /// The children of a cell, if it has any.
    pub(crate) fn children(&self, cell: u32) -> std::ops::Range<u32> {
        let first = self.cells.children[cell as usize];
        if first < REMOVED { first..first + (1 << self.finest.dim) } else { 0..0 }
    }

    /// The width of a cell, in cells of the deepest level.
    #[inline]
    pub(crate) fn width(&self, cell: u32) -> i64 {
        1 << (self.depth() - usize::from(self.levels[cell as usize]))
    }

    /// Whether a point that touches a cell is one of its corners.
    pub(crate) fn has_corner_at(&self, cell: u32, point: Point) -> bool {
        point.iter().all(|index| index & (self.width(cell) - 1) == 0)
    }

    /// The coarsest level whose cells can have a node for a corner.
    pub(crate) fn first_level_of(&self, node: usize) -> usize {
        let [i, j, k] = self.nodes[node];
        self.depth().saturating_sub((i | j | k).trailing_zeros() as usize)
    }

    /// For each node, its part of the volume of each leaf that has it as a corner.
    pub(crate) fn volumes(&self) -> Vec<f64> {
        let mut volumes = vec![0.0; self.nodes.len()];
        for &leaf in &self.leaves {
            let part = self.finest.cell_volume() * (self.width(leaf) as f64 / 2.0).powi(self.finest.dim as i32);
            self.corners_of(leaf).iter().for_each(|&node| volumes[node as usize] += part);
        }
        volumes
    }

    /// The space that a leaf fills.
    pub(crate) fn bounds(&self, leaf: u32) -> Bounds {
        let first = self.nodes[self.corners_of(leaf)[0] as usize];
        self.finest.bounds(&IndexBox::from_ranges(|a| {
            (first[a], first[a] + if self.finest.uses(a) { self.width(leaf) } else { 1 })
        }))
    }

    pub(crate) fn position(&self, node: usize) -> [f64; 3] {
        self.finest.position(self.nodes[node])
    }

    /// The leaf, kept or removed, that holds a cell of the deepest level; none beyond a wall.
    #[inline]
    pub(crate) fn leaf_at(&self, index: Point) -> Option<u32> {
        let index = self.finest.wrap(index);
        let is_inside = (0..3).all(|axis| (0..self.finest.axes[axis].cells).contains(&index[axis]));
        is_inside.then(|| self.cells.locate(Place { level: self.depth(), index }).0 as u32)
    }

    /// The kept leaf that holds a position within the domain, its surface included, and the part of each side that lies
    /// below the position.
    pub(crate) fn leaf_round(&self, position: [f64; 3]) -> Option<(u32, [f64; 3])> {
        let axes = &self.finest.axes;
        let dim = self.finest.dim;
        let cells: [f64; 3] = from_fn(|a| if a < dim { axes[a].cells_to(position[a]) } else { 0.0 });
        let slack = |a: usize| 1e-9 + 4.0 * f64::EPSILON * axes[a].cells as f64;
        (0..1 << dim).find_map(|side: usize| {
            let index: Point =
                from_fn(|a| (cells[a] + if side >> a & 1 == 0 { slack(a) } else { -slack(a) }).floor() as i64);
            let leaf = self.leaf_at(index).filter(|&leaf| self.is_leaf(leaf))?;
            let width = self.width(leaf);
            Some((leaf, from_fn(|a| ((cells[a] - (index[a] & -width) as f64) / width as f64).clamp(0.0, 1.0))))
        })
    }
}

impl Mesh {
    fn as_tree(&self) -> Result<&Tree> {
        self.tree().ok_or_else(|| error!(Unsupported, "the mesh is not a tree; its patches tell where its points are"))
    }

    /// The position of each node of a tree, one a row, in the order of a field's values.
    pub fn node_positions(&self) -> Result<Array2<f64>> {
        let _env = float_env::enter();
        let tree = self.as_tree()?;
        Ok(Array2::from_shape_fn((tree.nodes.len(), self.dim()), |(node, axis)| tree.position(node)[axis]))
    }

    /// The nodes at the corners of each leaf of a tree, one leaf a row, with x changing fastest.
    pub fn leaf_nodes(&self) -> Result<Array2<usize>> {
        let tree = self.as_tree()?;
        let node = |(leaf, corner): (usize, usize)| tree.corners_of(tree.leaves[leaf])[corner] as usize;
        Ok(Array2::from_shape_fn((tree.leaves.len(), 1 << self.dim()), node))
    }

    /// The number of leaves of a tree.
    pub fn leaf_count(&self) -> Result<usize> {
        self.as_tree().map(|tree| tree.leaves.len())
    }

    /// The level of each leaf of a tree.
    pub fn leaf_levels(&self) -> Result<Vec<usize>> {
        self.as_tree().map(|tree| tree.leaves.iter().map(|&leaf| usize::from(tree.levels[leaf as usize])).collect())
    }
}
