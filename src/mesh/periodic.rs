//! Wrapping round periodic axes: indices, runs, boxes and positions.
//!
//! A patch or a stencil may run past the end of a periodic axis. It is then cut into [`Piece`]s that each lie within
//! one period, and each piece is moved into the domain.

use std::array::from_fn;

use super::{Axis, Bounds, BoxTree, IndexBox, Lattice, Point, Run};

/// The part of a numbered box that lies within one period.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Piece {
    /// The number of the box, such as that of a patch.
    pub number: usize,
    pub points: IndexBox,
    /// Where the first point of the whole box is, after the move that this piece has made.
    pub origin: Point,
}

impl Piece {
    /// The points of the piece, counted from the first point of its box.
    pub(crate) fn indices(&self) -> IndexBox {
        self.points.shift(self.origin.map(|at| -at))
    }

    /// How far the piece has moved from where the `whole` box has it.
    pub(crate) fn shift_from(&self, whole: &IndexBox) -> Point {
        from_fn(|axis| self.origin[axis] - whole.start[axis])
    }
}

impl Axis {
    #[inline]
    pub(crate) fn wrap(&self, index: i64) -> i64 {
        if self.periodic && !(0..self.cells).contains(&index) { index.rem_euclid(self.cells) } else { index }
    }

    /// The parts of `start..end` that each lie within one period. Each is moved into the domain, and comes with that
    /// shift.
    fn wrap_range(&self, mut start: i64, end: i64) -> impl Iterator<Item = WrappedRange> + use<> {
        let axis = *self;
        std::iter::from_fn(move || {
            let from = start;
            let shift = axis.wrap(start) - start;
            start = if axis.periodic { end.min(axis.cells - shift) } else { end };
            (from < end).then_some(WrappedRange { start: from + shift, end: start + shift, shift })
        })
    }
}

#[derive(Clone, Copy)]
struct WrappedRange {
    start: i64,
    end: i64,
    shift: i64,
}

impl Run {
    /// The runs that this one becomes inside the domain.
    pub(crate) fn fold(self, lattice: &Lattice) -> impl Iterator<Item = Self> + use<> {
        let j = lattice.axes[1].wrap(self.j);
        let k = lattice.axes[2].wrap(self.k);
        lattice.axes[0].wrap_range(self.start, self.end).map(move |range| Self {
            k,
            j,
            start: range.start,
            end: range.end,
        })
    }
}

impl Lattice {
    #[inline]
    pub(crate) fn wrap(&self, point: Point) -> Point {
        from_fn(|axis| self.axes[axis].wrap(point[axis]))
    }

    /// The pieces that a numbered box becomes inside the domain, in the order of its points.
    pub(crate) fn pieces(&self, number: usize, whole: &IndexBox) -> impl Iterator<Item = Piece> + use<> {
        let whole = *whole;
        let ranges = |axis: usize| self.axes[axis].wrap_range(whole.start[axis], whole.end[axis]);
        let mut pieces = Vec::new();
        for z in ranges(2) {
            for y in ranges(1) {
                pieces.extend(ranges(0).map(|x| [x, y, z]).map(|parts| Piece {
                    number,
                    points: IndexBox::from_ranges(|axis| (parts[axis].start, parts[axis].end)),
                    origin: from_fn(|axis| whole.start[axis] + parts[axis].shift),
                }));
            }
        }
        pieces.into_iter()
    }

    /// The boxes that a box becomes inside the domain.
    pub(crate) fn fold(&self, whole: &IndexBox) -> impl Iterator<Item = IndexBox> + use<> {
        self.pieces(0, whole).map(|piece| piece.points)
    }

    /// The image of a position within the host's domain. Beyond a wall, it is the nearest position on that wall.
    pub(crate) fn nearest_inside(&self, mut position: [f64; 3]) -> [f64; 3] {
        for axis in &self.axes {
            let x = &mut position[axis.name];
            if !(axis.lo..=axis.hi).contains(x) {
                let turns = if axis.periodic { ((*x - axis.lo) / axis.length()).floor() } else { 0.0 };
                *x = (*x - turns * axis.length()).clamp(axis.lo, axis.hi);
            }
        }
        position
    }
}

/// Numbered boxes, folded into the domain and ready for searching.
pub(crate) struct FoldedBoxes {
    lattice: Lattice,
    pieces: Vec<Piece>,
    tree: BoxTree,
}

impl FoldedBoxes {
    pub(crate) fn new(lattice: &Lattice, boxes: impl IntoIterator<Item = (usize, IndexBox)>) -> Self {
        let pieces = Vec::from_iter(boxes.into_iter().flat_map(|(number, whole)| lattice.pieces(number, &whole)));
        let tree = pieces.iter().map(|piece| Bounds::from(&piece.points)).collect();
        Self { lattice: *lattice, pieces, tree }
    }

    /// In the order of the boxes.
    pub(crate) fn pieces(&self) -> &[Piece] {
        &self.pieces
    }

    /// Where the boxes, or their periodic images, overlap a `query`. Each overlap is given within the query, which need
    /// not lie in the domain. Overlaps that have a point in common are in the order of the boxes.
    pub(crate) fn overlaps(&self, query: &IndexBox) -> Vec<Piece> {
        let mut overlaps = Vec::new();
        for part in self.lattice.pieces(0, query) {
            let back = part.shift_from(query).map(|by| -by);
            let meeting = self.tree.meeting(&Bounds::from(&part.points)).into_iter().map(|at| &self.pieces[at]);
            overlaps.extend(meeting.map(|piece| Piece {
                number: piece.number,
                points: piece.points.intersect(&part.points).shift(back),
                origin: from_fn(|axis| piece.origin[axis] + back[axis]),
            }));
        }
        overlaps
    }

    /// The parts of a `query` that the boxes, which are disjoint, leave uncovered.
    pub(crate) fn gaps(&self, query: &IndexBox) -> Vec<IndexBox> {
        let overlaps = self.overlaps(query);
        if overlaps.iter().map(|overlap| overlap.points.volume()).sum::<u128>() == query.volume() {
            return Vec::new();
        }
        query.subtract(overlaps.into_iter().map(|overlap| overlap.points))
    }
}

#[cfg(test)]
mod tests {
    use proptest::array::uniform3;
    use proptest::prelude::*;

    use super::*;
    use crate::mesh::{Centering, MeshBuilder};

    fn index_box() -> impl Strategy<Value = IndexBox> {
        let of_corner = |(start, lens): (Point, Point)| IndexBox::from_ranges(|a| (start[a], start[a] + lens[a]));
        (uniform3(-6..6i64), uniform3(1..7i64)).prop_map(of_corner)
    }

    proptest! {
        #![proptest_config(crate::seeded(200))]

        #[test]
        fn overlaps_pair_each_point_with_all_its_images(patch in index_box(), query in index_box(), periodic in uniform3(any::<bool>())) {
            let mut builder = MeshBuilder::new(Centering::Node, &[0.0; 3], &[1.0; 3], &[5, 3, 4]).unwrap();
            (0..3).filter(|&axis| periodic[axis]).for_each(|axis| builder.set_periodic(axis).unwrap());
            let lattice = builder.lattice();
            let pairs = query.points().flat_map(|wanted| patch.points().map(move |held| [wanted, held]));
            let mut plain = Vec::from_iter(pairs.filter(|&[wanted, held]| lattice.wrap(wanted) == lattice.wrap(held)));
            let overlaps = FoldedBoxes::new(&lattice, [(0, patch)]).overlaps(&query);
            let pairs_of = |piece: &Piece| piece.points.points().zip(piece.indices().shift(patch.start).points());
            let mut found = Vec::from_iter(overlaps.iter().flat_map(pairs_of).map(<[Point; 2]>::from));
            plain.sort();
            found.sort();
            prop_assert_eq!(found, plain);
        }
    }
}
