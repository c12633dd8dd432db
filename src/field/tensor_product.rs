//! The transfer from one box of points to another whose weights are a product over the axes:
//!
//! ```text
//! to[i, j, k] = sum over l, m, n of  wx[i, l] wy[j, m] wz[k, n] from[l, m, n]
//! ```
//!
//! It fills ghost cells and covered cells, restricts a deposit, and carries a field to a new mesh. It is applied an
//! axis at a time: interpolation of degree 6 has 343 terms a point as one sum, and about ten this way. Boxes are cut
//! into tiles that fit the cache. A tile is copied into a dense array with its longest axis innermost, so that thin
//! slabs vectorise too.

use std::array::from_fn;
use std::ops::Range;

use fearless_simd::dispatch;

use super::{ArrayLayout, Slot, Update, View, ViewMut};
use crate::error::Result;
use crate::mesh::{IndexBox, Point};
use crate::runtime::{List, Precision, Scatter, Team, probe_memory};

/// The most values of a tile at any stage.
const TILE: usize = 12_000;

/// For an axis and a target index on it, the first source index and the weights from there on.
pub(crate) trait Rule: Fn(usize, i64) -> (i64, Vec<f64>) {}

impl<F: Fn(usize, i64) -> (i64, Vec<f64>)> Rule for F {}

/// The weights along one axis: a banded matrix with a row for each of some consecutive targets.
pub(crate) struct AxisWeights {
    targets: Range<i64>,
    rows: List<WeightRow>,
    weights: List<f64>,
}

/// The weights of one target, which are those of consecutive sources.
#[derive(Clone, Copy)]
struct WeightRow {
    first_source: i64,
    /// Where its weights start among all, and their count.
    start: usize,
    count: usize,
}

impl AxisWeights {
    /// `row` gives a target's first source, and the weights from there on.
    fn new<W: IntoIterator<Item = f64>>(targets: Range<i64>, row: impl Fn(i64) -> (i64, W)) -> Self {
        let mut weights = Vec::new();
        let of_target = |target: i64| {
            let start = weights.len();
            let (first_source, row) = row(target);
            weights.extend(row);
            WeightRow { first_source, start, count: weights.len() - start }
        };
        let rows = targets.clone().map(of_target).collect();
        Self { targets, rows, weights: weights.into() }
    }

    /// `terms` gives a target's consecutive sources with their weights. Weights of zero at either end are left out, so
    /// their sources need not exist.
    pub(crate) fn from_terms<I: Iterator<Item = (i64, f64)>>(targets: Range<i64>, terms: impl Fn(i64) -> I) -> Self {
        Self::new(targets, |target| {
            let mut terms = Vec::from_iter(terms(target).skip_while(|&(_, weight)| weight == 0.0));
            while terms.pop_if(|(_, weight)| *weight == 0.0).is_some() {}
            (terms.first().map_or(0, |&(source, _)| source), terms.into_iter().map(|(_, weight)| weight))
        })
    }

    /// The weights that copy a box of points.
    pub(crate) fn copying(points: &IndexBox) -> [Self; 3] {
        from_fn(|axis| Self::new(points.start[axis]..points.end[axis], |target| (target, [1.0])))
    }

    pub(crate) fn of_rule(target: &IndexBox, rule: &impl Rule) -> [Self; 3] {
        from_fn(|axis| Self::new(target.start[axis]..target.end[axis], |index| rule(axis, index)))
    }

    pub(crate) fn target_of(all: &[Self; 3]) -> IndexBox {
        IndexBox::from_ranges(|axis| (all[axis].targets.start, all[axis].targets.end))
    }

    fn rows_of(&self, targets: Range<i64>) -> &[WeightRow] {
        &self.rows[(targets.start - self.targets.start) as usize..(targets.end - self.targets.start) as usize]
    }

    #[inline(always)]
    fn weights_of(&self, row: &WeightRow) -> &[f64] {
        &self.weights[row.start..row.start + row.count]
    }

    /// The range of the sources that some targets read.
    fn sources_of(&self, targets: Range<i64>) -> (i64, i64) {
        let rows = self.rows_of(targets).iter().filter(|row| row.count > 0);
        let ranges = rows.map(|row| (row.first_source, row.first_source + row.count as i64));
        ranges.reduce(|(start, end), (first, last)| (start.min(first), end.max(last))).unwrap_or((0, 0))
    }

    /// The rows of some targets, with their sources counted from `origin`.
    fn part(&self, targets: Range<i64>, origin: i64) -> Self {
        Self::new(targets, |target| {
            let row = &self.rows_of(target..target + 1)[0];
            (if row.count > 0 { row.first_source - origin } else { 0 }, self.weights_of(row).iter().copied())
        })
    }

    fn is_identity(&self) -> bool {
        self.rows.iter().zip(0..).all(|(row, at)| row.first_source == at && self.weights_of(row) == [1.0])
    }

    /// Each source and each target is `inner` consecutive values.
    #[inline(always)]
    fn apply(&self, inner: usize, from: &[f64], to: &mut [f64]) {
        if inner == 1 {
            for (row, to) in self.rows.iter().zip(to) {
                let terms = self.weights_of(row).iter().zip(&from[row.first_source as usize..]);
                *to = terms.fold(0.0, |sum, (weight, value)| sum + weight * value);
            }
            return;
        }
        for (row, to) in self.rows.iter().zip(to.chunks_exact_mut(inner)) {
            let source = |term: usize| &from[(row.first_source as usize + term) * inner..][..inner];
            let weights = self.weights_of(row);
            let Some(first) = weights.first() else {
                to.fill(0.0);
                continue;
            };
            for (to, value) in to.iter_mut().zip(source(0)) {
                *to = first * value;
            }
            for term in 1..weights.len() {
                for (to, value) in to.iter_mut().zip(source(term)) {
                    *to += weights[term] * value;
                }
            }
        }
    }
}

/// The transfer between two dense arrays.
pub(crate) struct TensorProduct {
    pub source: IndexBox,
    pub target: IndexBox,
    /// The axes of the arrays, innermost first.
    order: [usize; 3],
    /// Each axis that changes, as its place in that order, in the order of work.
    stages: Vec<(usize, AxisWeights)>,
}

fn source_of(weights: &[AxisWeights; 3], target: &IndexBox) -> IndexBox {
    IndexBox::from_ranges(|axis| weights[axis].sources_of(target.start[axis]..target.end[axis]))
}

/// The most values that a dense array has on the way from one box to another.
fn room_for(source: &IndexBox, target: &IndexBox) -> usize {
    (0..3).fold(1, |room: usize, axis| room.saturating_mul(source.len(axis).max(target.len(axis)) as usize))
}

impl TensorProduct {
    /// The scratch values that a thread needs for [`Tile`]s.
    pub(crate) const SCRATCH: usize = 2 * TILE;

    /// The transfers for tiles that make up the targets of some weights.
    pub(crate) fn tiles(weights: &[AxisWeights; 3]) -> Vec<Self> {
        let mut tiles = Vec::new();
        let mut waiting = vec![AxisWeights::target_of(weights)];
        while let Some(target) = waiting.pop() {
            if room_for(&source_of(weights, &target), &target) <= TILE || target.volume() == 1 {
                tiles.push(Self::new(weights, target));
                continue;
            }
            // Long rows are copied fastest, so the first axis is the last to be cut.
            let merit =
                |axis: usize| target.len(axis) * if axis == 0 { 1 } else { 4 } * i64::from(target.len(axis) > 1);
            let axis = (0..3).max_by_key(|&axis| merit(axis)).unwrap_or(0);
            waiting.extend(target.split(axis, target.start[axis] + target.len(axis) / 2).into_iter().rev());
        }
        tiles
    }

    /// For a `target` box among the targets of the weights.
    pub(crate) fn new(weights: &[AxisWeights; 3], target: IndexBox) -> Self {
        let source = source_of(weights, &target);
        let mut order = [0, 1, 2];
        order.sort_by_key(|&axis| std::cmp::Reverse(target.len(axis).min(16)));
        let stage = |place: usize| {
            let axis = order[place];
            (place, weights[axis].part(target.start[axis]..target.end[axis], source.start[axis]))
        };
        let mut stages = Vec::from_iter((0..3).map(stage).filter(|(_, weights)| !weights.is_identity()));
        // The innermost axis does not vectorise, so its turn comes when the array is smallest.
        let grows = |place: usize| target.len(order[place]) > source.len(order[place]);
        stages.sort_by_key(|&(place, _)| if place == 0 { 1 } else { 2 * u8::from(grows(place)) });
        Self { source, target, order, stages }
    }

    /// The values that each of the two arrays of [`Self::map`] must have room for.
    pub(crate) fn room(&self) -> usize {
        room_for(&self.source, &self.target)
    }

    /// The strides of a box's dense array, by axis.
    pub(crate) fn strides(&self, points: &IndexBox) -> [usize; 3] {
        from_fn(|axis| {
            self.order.iter().take_while(|&&inner| inner != axis).map(|&inner| points.len(inner) as usize).product()
        })
    }

    /// Maps the source's dense array, which is in `values`, and returns the target's.
    #[inline(always)]
    pub(crate) fn map<'a>(&self, mut values: &'a mut [f64], mut spare: &'a mut [f64]) -> &'a mut [f64] {
        if self.source.is_empty() {
            values[..self.target.volume() as usize].fill(0.0);
            return &mut values[..self.target.volume() as usize];
        }
        let mut shape = self.order.map(|axis| self.source.len(axis) as usize);
        for (place, weights) in &self.stages {
            let inner: usize = shape[..*place].iter().product();
            let outer: usize = shape[place + 1..].iter().product();
            let from = values.chunks_exact(inner * shape[*place]);
            let to = spare.chunks_exact_mut(inner * weights.rows.len());
            for (from, to) in from.zip(to).take(outer) {
                weights.apply(inner, from, to);
            }
            shape[*place] = weights.rows.len();
            std::mem::swap(&mut values, &mut spare);
        }
        &mut values[..shape.iter().product()]
    }

    /// The work of a transfer, in points of a smoothing sweep.
    fn cost(&self) -> usize {
        4 * (self.source.volume() + self.target.volume()) as usize
    }
}

/// Updates the targets of some weights in one strided array, from their sources in another.
pub(crate) fn transfer(
    team: &Team,
    from: View,
    weights: &[AxisWeights; 3],
    to: &ViewMut,
    update: Update,
) -> Result<()> {
    if AxisWeights::target_of(weights).is_empty() {
        return Ok(());
    }
    let tiles = TensorProduct::tiles(weights);
    let room = tiles.iter().map(TensorProduct::room).max().unwrap_or(0);
    let cost = tiles.iter().map(TensorProduct::cost).sum();
    // One target may have more sources than a tile holds, where a new mesh is far coarser than the old.
    if room > TILE {
        probe_memory(16.0 * room as f64 * team.threads_for(cost) as f64)?;
    }
    team.split(tiles.len(), cost, |range, _| {
        let mut values = vec![0.0; room];
        let mut spare = vec![0.0; room];
        dispatch!(team.simd(), _simd => for tile in &tiles[range.clone()] {
            let place = |first: Point, corner: Point, strides: [usize; 3]| {
                (first[1] - corner[1]) as usize * strides[1] + (first[2] - corner[2]) as usize * strides[2]
            };
            let strides = tile.strides(&tile.source);
            from.for_rows(&tile.source, #[inline(always)] |first, row| {
                let dense = &mut values[place(first, tile.source.start, strides)..];
                match strides[0] {
                    1 => row.read(0, &mut dense[..row.len()]),
                    stride => dense.iter_mut().step_by(stride).zip(row.iter()).for_each(|(to, value)| *to = value),
                }
            });
            let result = tile.map(&mut values, &mut spare);
            let strides = tile.strides(&tile.target);
            to.for_rows(&tile.target, #[inline(always)] |first, row| {
                let dense = &result[place(first, tile.target.start, strides)..];
                let new = (0..row.len()).map(|at| dense[at * strides[0]]);
                if update == Update::Add { row.add(new) } else { row.write(0, new) }
            });
        })
    });
    Ok(())
}

/// Where a work array keeps a box, whose rows may cross the end of a periodic axis.
struct BoxSlots {
    /// The lengths of the runs that each row is folded into.
    lens: Vec<usize>,
    /// The first slot of each run of every row.
    slots: List<Slot>,
    /// The rows in a plane of the box.
    rows: usize,
    /// The strides of the box's dense array.
    strides: [usize; 3],
}

impl BoxSlots {
    fn new(layout: &ArrayLayout, points: &IndexBox, strides: [usize; 3]) -> Self {
        let runs = |rows: usize| points.rows().take(rows).flat_map(|row| row.fold(&layout.lattice));
        Self {
            lens: runs(1).map(|run| run.len()).collect(),
            slots: runs(usize::MAX).map(|run| layout.slot(run.first())).collect(),
            rows: points.len(1) as usize,
            strides,
        }
    }

    /// Calls `copy` with each point's slot and its place in the dense array.
    #[inline(always)]
    fn for_points(&self, mut copy: impl FnMut(Slot, usize)) {
        for (plane, slots) in self.slots.chunks_exact(self.rows * self.lens.len()).enumerate() {
            for (row, slots) in slots.chunks_exact(self.lens.len()).enumerate() {
                let mut place = plane * self.strides[2] + row * self.strides[1];
                for (&first, &len) in slots.iter().zip(&self.lens) {
                    for at in 0..len {
                        copy(first + at as Slot, place + at * self.strides[0]);
                    }
                    place += len * self.strides[0];
                }
            }
        }
    }
}

/// A transfer between boxes of two work arrays, or of one, that is planned once and replayed.
pub(crate) struct Tile {
    pub product: TensorProduct,
    from: BoxSlots,
    to: BoxSlots,
    /// Added to the result, if not empty.
    pub constant: List<f64>,
}

impl Tile {
    /// The tiles that make up a `target` box.
    pub(crate) fn cover(
        from: &ArrayLayout,
        to: &ArrayLayout,
        target: IndexBox,
        rule: &impl Rule,
    ) -> impl Iterator<Item = Self> {
        TensorProduct::tiles(&AxisWeights::of_rule(&target, rule)).into_iter().map(|product| {
            let slots = |layout, points: &IndexBox| BoxSlots::new(layout, points, product.strides(points));
            Self {
                from: slots(from, &product.source),
                to: slots(to, &product.target),
                constant: List::default(),
                product,
            }
        })
    }

    /// Calls `visit` with the slot of each target, and the slots and weights of its sources.
    pub(crate) fn for_rows(&self, mut visit: impl FnMut(Slot, &[(Slot, f64)])) {
        let TensorProduct { source, target, order, stages } = &self.product;
        let mut source_slots = vec![0; source.volume() as usize];
        self.from.for_points(|slot, place| source_slots[place] = slot);
        self.to.for_points(|slot, place| {
            // Each term is a place in the source's dense array, and a weight.
            let mut terms = vec![(0, 1.0)];
            for (at, &axis) in order.iter().enumerate() {
                let index = place / self.to.strides[axis] % target.len(axis) as usize;
                let (first, weights) = match stages.iter().find(|stage| stage.0 == at) {
                    Some((_, along)) => (along.rows[index].first_source as usize, along.weights_of(&along.rows[index])),
                    None => (index, &[1.0][..]),
                };
                let along_axis = |(place, product): (usize, f64)| {
                    (first..)
                        .zip(weights)
                        .map(move |(at, weight)| (place + at * self.from.strides[axis], product * weight))
                };
                terms = terms.into_iter().flat_map(along_axis).collect();
            }
            visit(slot, &Vec::from_iter(terms.into_iter().map(|(place, weight)| (source_slots[place], weight))));
        });
    }

    /// Applies tiles whose targets are disjoint, and are no tile's source. `read` and `write` reach the value at a
    /// slot.
    pub(crate) fn apply_all<T: Precision>(
        team: &Team,
        tiles: &[Self],
        read: impl Fn(Slot) -> T + Sync,
        write: impl Fn(Slot, T) + Sync,
    ) {
        team.split(tiles.len(), tiles.iter().map(|tile| tile.product.cost()).sum(), |range, scratch| {
            let (values, spare) = scratch[..TensorProduct::SCRATCH].split_at_mut(TILE);
            dispatch!(team.simd(), _simd => for tile in &tiles[range.clone()] {
                tile.from.for_points(#[inline(always)] |slot, place| values[place] = read(slot).into());
                let result = tile.product.map(values, spare);
                result.iter_mut().zip(&tile.constant).for_each(|(value, constant)| *value += constant);
                tile.to.for_points(#[inline(always)] |slot, place| write(slot, T::from_f64(result[place])));
            })
        });
    }

    /// Applies tiles from one array in natural order to another.
    pub(crate) fn apply_between(team: &Team, tiles: &[Self], from: &[f64], to: &mut [f64]) {
        let to = Scatter::new(to);
        Self::apply_all(team, tiles, |slot| from[slot as usize], |slot, value| to.set(slot as usize, value));
    }

    /// Applies tiles within one array in natural order.
    pub(crate) fn apply_within(team: &Team, tiles: &[Self], array: &mut [f64]) {
        let array = Scatter::new(array);
        Self::apply_all(team, tiles, |slot| array.get(slot as usize), |slot, value| array.set(slot as usize, value));
    }
}

#[cfg(test)]
mod tests {
    use proptest::array::uniform3;
    use proptest::prelude::*;

    use super::*;
    use crate::runtime::InstructionSet;

    fn rough(at: Point) -> f64 {
        ((at[0] * 7 + at[1] * at[1] * 13 + at[2] * 29) as f64).sin()
    }

    proptest! {
        #![proptest_config(crate::seeded(60))]

        #[test]
        fn a_transfer_by_axes_is_the_plain_triple_sum(lens in uniform3(1..30i64), most_terms in uniform3(1..6i64), halves in uniform3(1..5i64)) {
            // Targets have unequal counts of terms, and some have none.
            let terms = |axis: usize, target: i64| {
                let count = (target + most_terms[axis]) % (most_terms[axis] + 1);
                (0..count).map(move |term| (target * halves[axis] / 2 + term, rough([term, target, axis as i64])))
            };
            let source = IndexBox::from_ranges(|axis| (0, lens[axis] * halves[axis] / 2 + most_terms[axis]));
            let target = IndexBox { start: [0; 3], end: lens };
            let from = Vec::from_iter(source.points().map(rough));
            let mut to = vec![1.0; target.volume() as usize];
            let weights = from_fn(|axis| AxisWeights::from_terms(0..lens[axis], |index| terms(axis, index)));
            let team = Team::new(2, InstructionSet::Portable, Default::default()).unwrap();
            transfer(&team, View::packed(&from, &source), &weights, &ViewMut::packed(&mut to, &target), Update::Add).unwrap();

            for ([i, j, k], found) in target.points().zip(to).step_by(7) {
                let mut plain = 1.0;
                for (n, z) in terms(2, k) {
                    for (m, y) in terms(1, j) {
                        plain += terms(0, i).map(|(l, x)| x * y * z * rough([l, m, n])).sum::<f64>();
                    }
                }
                prop_assert!((found - plain).abs() < 1e-13);
            }
        }
    }
}
