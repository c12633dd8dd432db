//! One level as a few padded boxes of points, in which a particle finds its neighbours by strides.

use crate::field::{CopyPlan, View, ViewMut};
use crate::mesh::{Centering, Direction, FoldedBoxes, IndexBox, Lattice, Mesh, Point, Region};

/// The points round a block: as far as a shape of order 3 reaches.
pub(super) const PAD: i64 = 2;

/// A box is halved if it has more than this many points for each one that is on the level.
const SPARSE: u128 = 4;

pub(crate) struct Block {
    /// The points that it is the home of, within the domain. Some may be off the level.
    pub points: IndexBox,
    /// The home points with their padding.
    pub(super) stored: IndexBox,
    /// The slot of the first of those, among all levels.
    pub(super) first: usize,
    pub(super) strides: [usize; 3],
    /// Where the host keeps the stored points.
    pub(super) patches: CopyPlan,
}

/// Some points, and the block that is their home.
pub(crate) struct Home<'a> {
    pub block: &'a Block,
    pub points: IndexBox,
    /// What takes them into the block, round periodic axes.
    pub shift: Point,
}

/// A node of the tree that leads to the blocks.
enum Split {
    Block(usize),
    /// The low side follows, and the high side is at `high`.
    At {
        axis: usize,
        index: i64,
        high: usize,
    },
}

pub(crate) struct Blocks {
    /// That of the level.
    pub(super) number: usize,
    pub lattice: Lattice,
    pub(super) cells: Region,
    /// The cells that take particles' charge: all for a one-way solve, and else those that no finer level covers.
    pub valid: Region,
    pub blocks: Vec<Block>,
    splits: Vec<Split>,
    homes: FoldedBoxes,
    /// The level's cells along an axis in one of level 0.
    pub(super) scale: i64,
}

impl Block {
    #[inline(always)]
    pub(super) fn slot(&self, point: Point) -> usize {
        debug_assert!(self.stored.contains(point));
        self.first + (0..3).map(|a| (point[a] - self.stored.start[a]) as usize * self.strides[a]).sum::<usize>()
    }

    /// The block's part of an array of the slots from `first` on.
    pub(super) fn view<'a>(&self, array: &'a [f64], first: usize) -> View<'a> {
        View::packed(&array[self.first - first..], &self.stored)
    }
}

impl Home<'_> {
    /// The block's part of an array of all slots, with the indices that these points have.
    pub(crate) fn view_mut<'a>(&self, array: &'a mut [f64]) -> ViewMut<'a> {
        ViewMut::packed(&mut array[self.block.first..], &self.block.stored.shift(self.shift.map(|by| -by)))
    }
}

impl Blocks {
    /// Its slots start at `len`, which it advances.
    pub(super) fn new(mesh: &Mesh, level: usize, is_one_way: bool, len: &mut usize) -> Self {
        let lattice = mesh.levels()[level].lattice;
        let cells = mesh.cells_of(level);
        let valid = if is_one_way { cells.clone() } else { mesh.valid_cells_of(level) };
        let mut boxes = Vec::new();
        let mut splits = Vec::new();
        divide(&cells.points_of(&lattice), &mut boxes, &mut splits);

        let points_of = |patch: usize| (patch, lattice.points_of(&mesh.patches()[patch].cells()));
        let patches = FoldedBoxes::new(&lattice, mesh.levels()[level].patches.clone().map(points_of));
        let block = |&points: &IndexBox| {
            let stored = points.grow(PAD, lattice.dim);
            let strides = [1, stored.len(0) as usize, (stored.len(0) * stored.len(1)) as usize];
            let first = std::mem::replace(len, len.saturating_add(stored.volume() as usize));
            Block { points, stored, first, strides, patches: CopyPlan::onto(&patches, &stored) }
        };
        Self {
            blocks: boxes.iter().map(block).collect(),
            homes: FoldedBoxes::new(&lattice, boxes.iter().copied().enumerate()),
            scale: lattice.axes[0].cells / mesh.levels()[0].lattice.axes[0].cells,
            number: level,
            lattice,
            cells,
            valid,
            splits,
        }
    }

    /// The home of a point of the level. A cell goes by its lowest corner.
    #[inline(always)]
    pub(super) fn home(&self, point: Point) -> &Block {
        let mut node = 0;
        loop {
            match self.splits[node] {
                Split::Block(block) => return &self.blocks[block],
                Split::At { axis, index, high } => node = if point[axis] < index { node + 1 } else { high },
            }
        }
    }

    /// The parts of a box that have a home.
    pub(crate) fn homes(&self, points: &IndexBox) -> impl Iterator<Item = Home<'_>> {
        self.homes.overlaps(points).into_iter().map(|piece| {
            let block = &self.blocks[piece.number];
            Home { block, points: piece.points, shift: piece.shift_from(&block.points).map(|by| -by) }
        })
    }

    /// Sets a bit for each stored copy of the points of a region.
    pub(super) fn paint(&self, marks: &mut [u16], region: &Region, bit: u16) {
        for block in self.blocks.iter().filter(|_| !region.is_empty()) {
            for piece in self.lattice.pieces(0, &block.stored) {
                let back = piece.shift_from(&block.stored).map(|by| -by);
                for row in piece.points.rows() {
                    for (_, run) in region.overlaps(row) {
                        let first = block.slot(run.shift(back).first());
                        marks[first..first + run.len()].iter_mut().for_each(|mark| *mark |= bit);
                    }
                }
            }
        }
    }

    /// The cells of the domain that touch a region of cells, and are not in it.
    pub(super) fn round(&self, cells: &Region) -> Region {
        cells.grow(&self.lattice, 1).within(&self.lattice.domain()).subtract(cells)
    }

    /// Each layer of a block's padding that lies beyond a wall, within a box, with that wall.
    pub(super) fn beyond_walls(&self, block: &Block, reach_box: &IndexBox) -> Vec<(Direction, IndexBox)> {
        let all = self.lattice.points_of(&self.lattice.domain());
        let stored = block.stored.intersect(reach_box);
        let mut layers = Vec::new();
        for axis in self.lattice.used_axes().filter(|&axis| !self.lattice.axes[axis].periodic && !stored.is_empty()) {
            let ranges =
                [stored.start[axis]..stored.end[axis].min(0), stored.start[axis].max(all.end[axis])..stored.end[axis]];
            for (wall, range) in Direction::along(axis).into_iter().zip(ranges) {
                layers.extend(range.map(|index| (wall, stored.layer(axis, index))));
            }
        }
        layers
    }
}

/// The image of a point between two walls that mirror it, and whether it has been turned round.
pub(super) fn mirror(index: i64, cells: i64, centering: Centering) -> (i64, bool) {
    let index = index.rem_euclid(2 * cells);
    let last = cells - i64::from(centering == Centering::Cell);
    if index <= last { (index, false) } else { (cells + last - index, true) }
}

fn divide(points: &Region, boxes: &mut Vec<IndexBox>, splits: &mut Vec<Split>) {
    let bounds = points.bounds().expect("each end of a box has a point");
    if bounds.volume() <= SPARSE * points.count() as u128 {
        splits.push(Split::Block(boxes.len()));
        return boxes.push(bounds);
    }
    let axis = (0..3).max_by_key(|&axis| bounds.len(axis)).unwrap_or(0);
    let index = bounds.start[axis] + bounds.len(axis) / 2;
    let node = splits.len();
    let [low, high] = bounds.split(axis, index);
    splits.push(Split::Block(0));
    divide(&points.within(&low), boxes, splits);
    splits[node] = Split::At { axis, index, high: splits.len() };
    divide(&points.within(&high), boxes, splits);
}
