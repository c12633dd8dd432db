//! Sets of lattice points, as sorted runs along the first axis.
//!
//! A region forgets the boxes that it came from, so work on it costs the same for one patch as for a thousand that
//! abut, and its size follows its rows, not its bounding box.

use std::ops::RangeInclusive;

use once_cell::sync::OnceCell;

use super::{Centering, Direction, IndexBox, Lattice, Point};
use crate::runtime::List;

/// The points `start..end` of the line `(j, k)`. Runs sort by plane, then line, then start.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Run {
    pub k: i64,
    pub j: i64,
    pub start: i64,
    pub end: i64,
}

impl Run {
    pub(crate) fn of_point([i, j, k]: Point) -> Self {
        Self { k, j, start: i, end: i + 1 }
    }

    pub(crate) fn first(&self) -> Point {
        [self.start, self.j, self.k]
    }

    pub(crate) fn as_box(&self) -> IndexBox {
        IndexBox { start: self.first(), end: [self.end, self.j + 1, self.k + 1] }
    }

    pub(crate) fn len(&self) -> usize {
        (self.end - self.start) as usize
    }

    pub(crate) fn points(self) -> impl Iterator<Item = Point> {
        (self.start..self.end).map(move |i| [i, self.j, self.k])
    }

    pub(crate) fn shift(self, [i, j, k]: Point) -> Self {
        Self { k: self.k + k, j: self.j + j, start: self.start + i, end: self.end + i }
    }

    /// The run as it is sent to another rank.
    pub(crate) fn words(&self) -> [i64; 4] {
        [self.k, self.j, self.start, self.end]
    }

    pub(crate) fn from_words(&[k, j, start, end]: &[i64; 4]) -> Self {
        Self { k, j, start, end }
    }

    fn line(&self) -> (i64, i64) {
        (self.k, self.j)
    }
}

#[derive(Clone, Debug, Default)]
pub(crate) struct Region {
    /// Sorted, not empty, and neither overlapping nor abutting.
    runs: List<Run>,
    /// The first run of each plane, and the count of runs last; made by the first look-up.
    planes: OnceCell<Vec<usize>>,
}

impl FromIterator<Run> for Region {
    fn from_iter<I: IntoIterator<Item = Run>>(runs: I) -> Self {
        let mut runs = Vec::from_iter(runs);
        runs.retain(|run| run.start < run.end);
        // The stable sort merges stretches that are already in order, which is most input.
        runs.sort();
        runs.dedup_by(|next, kept| {
            let joins = next.line() == kept.line() && next.start <= kept.end;
            if joins {
                kept.end = kept.end.max(next.end);
            }
            joins
        });
        runs.shrink_to_fit();
        Self { runs: runs.into(), planes: OnceCell::new() }
    }
}

impl Region {
    /// The union of boxes, folded round periodic axes.
    pub(crate) fn from_boxes(lattice: &Lattice, boxes: impl IntoIterator<Item = IndexBox>) -> Self {
        boxes.into_iter().flat_map(|whole| lattice.fold(&whole)).flat_map(IndexBox::rows).collect()
    }

    pub(crate) fn runs(&self) -> &[Run] {
        &self.runs
    }

    pub(crate) fn points(&self) -> impl Iterator<Item = Point> + '_ {
        self.runs.iter().flat_map(|run| run.points())
    }

    /// The least box that holds it, unless it is empty.
    pub(crate) fn bounds(&self) -> Option<IndexBox> {
        self.runs.iter().map(Run::as_box).reduce(|all, run| all.hull(&run))
    }

    /// The points that belong to these cells, round periodic axes.
    pub(crate) fn points_of(&self, lattice: &Lattice) -> Self {
        let axes = lattice.used_axes().filter(|_| lattice.centering == Centering::Node);
        axes.fold(self.clone(), |points, axis| points.smear(lattice, axis, 0..=1))
    }

    pub(crate) fn count(&self) -> usize {
        self.runs.iter().map(Run::len).sum()
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.runs.is_empty()
    }

    pub(crate) fn union(&self, other: &Self) -> Self {
        self.runs.iter().chain(&other.runs).copied().collect()
    }

    pub(crate) fn intersect(&self, other: &Self) -> Self {
        self.partition(other, true)
    }

    pub(crate) fn subtract(&self, other: &Self) -> Self {
        self.partition(other, false)
    }

    /// The part of this region inside the other, or outside it.
    fn partition(&self, other: &Self, inside: bool) -> Self {
        let mut runs = Vec::with_capacity(self.runs.len());
        let mut rest = &other.runs[..];
        for run in &self.runs {
            while rest.first().is_some_and(|o| (o.line(), o.end) <= (run.line(), run.start)) {
                rest = &rest[1..];
            }
            let mut from = run.start;
            for o in rest.iter().take_while(|o| o.line() == run.line() && o.start < run.end) {
                let (start, end) = if inside { (from.max(o.start), run.end.min(o.end)) } else { (from, o.start) };
                runs.extend((start < end).then_some(Run { start, end, ..*run }));
                from = o.end;
            }
            runs.extend((!inside && from < run.end).then_some(Run { start: from, ..*run }));
        }
        runs.shrink_to_fit();
        Self { runs: runs.into(), planes: OnceCell::new() }
    }

    /// The points whose neighbour in the direction is in this region.
    pub(crate) fn behind(&self, lattice: &Lattice, direction: Direction) -> Self {
        let mut by = [0; 3];
        by[direction.axis()] = -direction.sign();
        Self::folded(lattice, self.runs.iter().map(|run| run.shift(by)))
    }

    /// The union of runs, folded round periodic axes.
    fn folded(lattice: &Lattice, runs: impl Iterator<Item = Run>) -> Self {
        let is_periodic = lattice.used_axes().any(|axis| lattice.axes[axis].periodic);
        if is_periodic { runs.flat_map(|run| run.fold(lattice)).collect() } else { runs.collect() }
    }

    /// The points with the given index on an axis.
    pub(crate) fn slice(&self, axis: usize, index: i64) -> Self {
        let keep = |run: &Run| match axis {
            0 => (run.start..run.end).contains(&index).then_some(Run { start: index, end: index + 1, ..*run }),
            _ => (run.first()[axis] == index).then_some(*run),
        };
        self.runs.iter().filter_map(keep).collect()
    }

    /// The points within `reach` of this region along each used axis, diagonals included. They may lie beyond walls.
    pub(crate) fn grow(&self, lattice: &Lattice, reach: i64) -> Self {
        lattice.used_axes().fold(self.clone(), |region, axis| region.smear(lattice, axis, -reach..=reach))
    }

    /// The cells within `reach` of these, inside the domain. It is quick for a region that is a few boxes.
    pub(crate) fn widen(&self, lattice: &Lattice, reach: i64) -> Self {
        Self::from_boxes(lattice, self.boxes().iter().map(|cells| lattice.clip(&cells.grow(reach, 3))))
    }

    /// The fewest cells of another lattice that cover these cells.
    pub(crate) fn on(&self, from: &Lattice, other: &Lattice) -> Self {
        Self::from_boxes(other, self.boxes().iter().map(|cells| cells.on(from, other)))
    }

    /// The union of the region's shifts along an axis.
    pub(crate) fn smear(&self, lattice: &Lattice, axis: usize, shifts: RangeInclusive<i64>) -> Self {
        if axis == 0 {
            let wider = |run: &Run| Run { start: run.start + shifts.start(), end: run.end + shifts.end(), ..*run };
            return Self::folded(lattice, self.runs.iter().map(wider));
        }
        let shifted =
            |by: i64| self.runs.iter().map(move |run| run.shift(std::array::from_fn(|a| by * i64::from(a == axis))));
        Self::folded(lattice, shifts.flat_map(shifted))
    }

    /// The part inside a box.
    pub(crate) fn within(&self, bounds: &IndexBox) -> Self {
        let lines =
            self.runs.iter().filter(|run| (1..3).all(|a| (bounds.start[a]..bounds.end[a]).contains(&run.first()[a])));
        lines
            .map(|run| Run { start: run.start.max(bounds.start[0]), end: run.end.min(bounds.end[0]), ..*run })
            .collect()
    }

    /// Disjoint boxes that make up the region: runs joined across lines, and then across planes.
    pub(crate) fn boxes(&self) -> Vec<IndexBox> {
        let mut boxes: Vec<_> = self.runs.iter().map(Run::as_box).collect();
        for (axis, other) in [(1, 2), (2, 1)] {
            let section = |b: &IndexBox| [b.start[0], b.end[0], b.start[other], b.end[other]];
            boxes.sort_by_key(|b| (section(b), b.start[axis]));
            boxes.dedup_by(|next, kept| {
                let joins = section(next) == section(kept) && next.start[axis] == kept.end[axis];
                kept.end[axis] = if joins { next.end[axis] } else { kept.end[axis] };
                joins
            });
        }
        boxes
    }

    /// The points of some tagged regions, grouped by which tags they have.
    pub(crate) fn classify<T: Copy>(tagged: impl IntoIterator<Item = (T, Self)>) -> Vec<(Vec<T>, Self)> {
        let mut groups: Vec<(Vec<T>, Self)> = Vec::new();
        for (tag, mut alone) in tagged {
            for at in 0..groups.len() {
                let shared = groups[at].1.intersect(&alone);
                if !shared.is_empty() {
                    groups[at].1 = groups[at].1.subtract(&shared);
                    alone = alone.subtract(&shared);
                    groups.push(([&groups[at].0[..], &[tag]].concat(), shared));
                }
            }
            groups.push((vec![tag], alone));
            groups.retain(|(_, region)| !region.is_empty());
        }
        groups
    }

    /// The first run of each plane, followed by the count of runs.
    pub(crate) fn planes(&self) -> &[usize] {
        self.planes.get_or_init(|| {
            let count = self.runs.len();
            (0..=count).filter(|&at| at == 0 || at == count || self.runs[at].k != self.runs[at - 1].k).collect()
        })
    }

    /// The first run that ends after the point, in the order of runs.
    #[inline]
    fn seek(&self, [i, j, k]: Point) -> usize {
        // In a box each plane and each line follows the last, so the first guess is usually right.
        let Some(first) = self.runs.first() else { return 0 };
        let planes = self.planes();
        let plane = (k - first.k) as usize;
        if plane < planes.len() - 1 && self.runs[planes[plane]].k == k {
            let from = planes[plane];
            let runs = &self.runs[planes[plane]..planes[plane + 1]];
            let guess = (j - runs[0].j) as usize;
            if runs.get(guess).is_some_and(|run| run.j == j && (run.start..run.end).contains(&i)) {
                return from + guess;
            }
            return from + runs.partition_point(|run| (run.j, run.end) <= (j, i));
        }
        self.runs.partition_point(|run| (run.k, run.j, run.end) <= (k, j, i))
    }

    /// Which run holds the point.
    #[inline]
    pub(crate) fn find(&self, point: Point) -> Option<usize> {
        let at = self.seek(point);
        self.runs.get(at).is_some_and(|run| run.line() == (point[2], point[1]) && run.start <= point[0]).then_some(at)
    }

    pub(crate) fn contains(&self, point: Point) -> bool {
        self.find(point).is_some()
    }

    /// The runs that meet the given one, each with its number and cut down to the overlap.
    pub(crate) fn overlaps(&self, run: Run) -> impl Iterator<Item = (usize, Run)> + '_ {
        let from = self.seek(run.first());
        let meeting = self.runs[from..].iter().take_while(move |o| o.line() == run.line() && o.start < run.end);
        (from..).zip(meeting.map(move |o| Run { start: o.start.max(run.start), end: o.end.min(run.end), ..run }))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use proptest::prelude::*;
    use std::collections::BTreeSet;

    fn region() -> impl Strategy<Value = Region> {
        let run = (0..4i64, 0..4i64, -6..12i64, 0..7i64);
        let run = run.prop_map(|(k, j, start, len)| Run { k: k * k, j, start, end: start + len });
        prop::collection::vec(run, 0..30).prop_map(Region::from_iter)
    }

    proptest! {
        #![proptest_config(crate::seeded(200))]

        #[test]
        fn regions_behave_as_sets_of_points(a in region(), b in region()) {
            let set = |region: &Region| region.points().collect::<BTreeSet<_>>();
            prop_assert_eq!(set(&a.union(&b)), &set(&a) | &set(&b));
            prop_assert_eq!(set(&a.intersect(&b)), &set(&a) & &set(&b));
            prop_assert_eq!(set(&a.subtract(&b)), &set(&a) - &set(&b));
            prop_assert_eq!(a.boxes().into_iter().flat_map(IndexBox::points).collect::<BTreeSet<_>>(), set(&a));
            let overlaps: Region = b.runs().iter().flat_map(|&run| a.overlaps(run)).map(|found| found.1).collect();
            prop_assert_eq!(set(&overlaps), &set(&a) & &set(&b));
            let found = IndexBox { start: [-7, -1, -1], end: [20, 5, 11] }.points().filter(|&point| a.contains(point));
            prop_assert_eq!(found.collect::<BTreeSet<_>>(), set(&a));
        }
    }
}
