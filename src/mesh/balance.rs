//! Equal portions of some boxes for the ranks, along a space-filling curve.
//!
//! The curve is a Z: it fills the lower half of a box along its longest axis, and then the upper. It is followed only
//! as deep as it takes to find where one portion ends, so boxes are cut only there.

use super::{IndexBox, Point};

/// A portion may miss its size by this part.
const SLACK: f64 = 0.03;
/// A rank is not worth fewer cells than this.
const LEAST_CELLS_PER_RANK: f64 = 512.0;

struct Curve {
    /// Cuts fall on multiples of these.
    granule: Point,
    portion: f64,
    /// The cells passed so far, and their boxes, each with the number of its portion.
    passed: f64,
    boxes: Vec<(IndexBox, usize)>,
}

/// Pieces of some disjoint boxes, each with its rank. There are at most `portions` of them, evenly spaced among the
/// `ranks`.
pub(crate) fn balance(boxes: Vec<IndexBox>, granule: Point, portions: usize, ranks: usize) -> Vec<(IndexBox, usize)> {
    let total = volume(&boxes);
    let portions = portions.min((total / LEAST_CELLS_PER_RANK) as usize).max(1);
    let mut curve = Curve { granule, portion: total / portions as f64, passed: 0.0, boxes: Vec::new() };
    curve.follow(boxes);
    curve.boxes.into_iter().map(|(cells, portion)| (cells, portion.min(portions - 1) * ranks / portions)).collect()
}

fn volume(boxes: &[IndexBox]) -> f64 {
    boxes.iter().map(|cells| cells.volume() as f64).sum()
}

impl Curve {
    fn follow(&mut self, boxes: Vec<IndexBox>) {
        let Some(hull) = boxes.iter().copied().reduce(|all, cells| all.hull(&cells)) else { return };
        let start = self.passed / self.portion;
        let end = (self.passed + volume(&boxes)) / self.portion;
        // Of two equal axes the later is cut, which leaves long rows.
        let longest = (0..3).filter(|&a| hull.len(a) >= 2 * self.granule[a]).max_by_key(|&a| hull.len(a));
        let Some(axis) = longest.filter(|_| (start + SLACK).floor() < (end - SLACK).floor()) else {
            self.passed += volume(&boxes);
            return self.boxes.extend(boxes.into_iter().map(|cells| (cells, ((start + end) / 2.0) as usize)));
        };
        let middle = hull.start[axis] + hull.len(axis) / (2 * self.granule[axis]) * self.granule[axis];
        for half in hull.split(axis, middle) {
            self.follow(boxes.iter().map(|cells| cells.intersect(&half)).filter(|part| !part.is_empty()).collect());
        }
    }
}

#[cfg(test)]
mod tests {
    use proptest::array::uniform3;
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #![proptest_config(crate::seeded(100))]

        #[test]
        fn portions_are_equal_aligned_and_few(lens in uniform3(20..90i64), hole in uniform3(0..20i64), ranks in 1..40usize) {
            let whole = IndexBox { start: [0; 3], end: lens.map(|len| 2 * len) };
            let boxes = whole.subtract([IndexBox { start: hole.map(|at| 2 * at), end: [40; 3] }]);
            let portion = volume(&boxes) / ranks as f64;
            let pieces = balance(boxes.clone(), [2; 3], ranks, ranks);
            prop_assert!(boxes.iter().all(|cells| cells.subtract(pieces.iter().map(|piece| piece.0)).is_empty()));
            prop_assert!(pieces.iter().all(|(cells, _)| cells.coarsen(2, 3).refine(2, 3) == *cells));
            for rank in 0..ranks {
                let of_rank = Vec::from_iter(pieces.iter().filter(|piece| piece.1 == rank).map(|piece| piece.0));
                prop_assert!((volume(&of_rank) / portion - 1.0).abs() <= 2.0 * SLACK + 1e-9 && of_rank.len() <= 24);
            }
        }
    }
}
