//! Tensor-product maps from one box of cells to another, applied an axis at a time.
//!
//! Interpolation of degree 6 has 343 terms a cell as a list, and about ten this way. Boxes are cut into tiles that fit
//! the cache. A tile is copied into a dense array with its longest axis innermost, so that thin slabs vectorise too.

use std::array::from_fn;

use fearless_simd::dispatch;

use crate::field::{ArrayLayout, Slot};
use crate::mesh::{IndexBox, Run};
use crate::runtime::{Shared, Team, bytes_of};
use crate::scheme::Precision;

/// The most values of a tile at any stage.
const TILE: usize = 12_000;

/// The scratch values that a thread needs.
pub(crate) const SCRATCH: usize = 2 * TILE;

/// For a target index on an axis, its first source index and the weights from there on. Sources never move back as the
/// target advances, and all targets of a box have as many.
pub(crate) trait Rule: Fn(usize, i64) -> (i64, Vec<f64>) {}

impl<F: Fn(usize, i64) -> (i64, Vec<f64>)> Rule for F {}

/// The rule along one axis, for the targets of a tile.
struct Band {
    /// From the tile's first source.
    starts: Vec<usize>,
    weights: Vec<f64>,
}

/// A map between two dense arrays.
pub(crate) struct TensorProduct {
    pub source: IndexBox,
    pub target: IndexBox,
    /// The axes of the arrays, innermost first.
    order: [usize; 3],
    /// Each axis that changes, as its place in that order, in the order of work.
    bands: Vec<(usize, Band)>,
}

fn source_of(target: &IndexBox, rule: &impl Rule) -> IndexBox {
    IndexBox::from_ranges(|axis| {
        let (last, weights) = rule(axis, target.end[axis] - 1);
        (rule(axis, target.start[axis]).0, last + weights.len() as i64)
    })
}

impl TensorProduct {
    /// The maps for tiles that make up a box.
    pub(crate) fn tiles(target: IndexBox, rule: &impl Rule) -> Vec<Self> {
        let source = source_of(&target, rule);
        let widest = |axis: usize| source.len(axis).max(target.len(axis)) as usize;
        if (0..3).fold(1, |size: usize, axis| size.saturating_mul(widest(axis))) <= TILE {
            return vec![Self::new(target, rule)];
        }
        // Long rows are copied fastest.
        let axis = (0..3)
            .max_by_key(|&axis| target.len(axis) * if axis == 0 { 1 } else { 4 } * i64::from(target.len(axis) > 1))
            .unwrap_or(0);
        let mut low = target;
        let mut high = target;
        low.end[axis] = target.start[axis] + target.len(axis) / 2;
        high.start[axis] = low.end[axis];
        [low, high].into_iter().flat_map(|half| Self::tiles(half, rule)).collect()
    }

    pub(crate) fn new(target: IndexBox, rule: &impl Rule) -> Self {
        let source = source_of(&target, rule);
        let mut order = [0, 1, 2];
        order.sort_by_key(|&axis| std::cmp::Reverse(target.len(axis).min(16)));
        let band = |place: usize| {
            let axis = order[place];
            let (starts, weights): (Vec<i64>, Vec<Vec<f64>>) =
                (target.start[axis]..target.end[axis]).map(|index| rule(axis, index)).unzip();
            let band = Band {
                starts: starts.iter().map(|start| (start - source.start[axis]) as usize).collect(),
                weights: weights.concat(),
            };
            (band.weights.len() > band.starts.len() || source.len(axis) != target.len(axis) || band.weights[0] != 1.0)
                .then_some((place, band))
        };
        let mut bands: Vec<_> = (0..3).filter_map(band).collect();
        // The innermost axis does not vectorise, so its turn comes when the array is smallest.
        bands.sort_by_key(|&(place, _)| {
            if place == 0 { 1 } else { 2 * u8::from(target.len(order[place]) > source.len(order[place])) }
        });
        Self { source, target, order, bands }
    }

    /// The strides of a box's dense array, by axis.
    pub(crate) fn strides(&self, cells: &IndexBox) -> [usize; 3] {
        from_fn(|axis| {
            self.order.iter().take_while(|&&inner| inner != axis).map(|&inner| cells.len(inner) as usize).product()
        })
    }

    /// Maps the source's array, which is in `values`, and returns the target's. `spare` is as long.
    #[inline(always)]
    pub(crate) fn map<'a>(&self, mut values: &'a mut [f64], mut spare: &'a mut [f64]) -> &'a mut [f64] {
        let mut shape = self.order.map(|axis| self.source.len(axis) as usize);
        for (place, band) in &self.bands {
            let (inner, outer): (usize, usize) =
                (shape[..*place].iter().product(), shape[place + 1..].iter().product());
            let from = values.chunks_exact(inner * shape[*place]);
            let to = spare.chunks_exact_mut(inner * band.starts.len());
            for (from, to) in from.zip(to).take(outer) {
                band.apply(inner, from, to);
            }
            shape[*place] = band.starts.len();
            std::mem::swap(&mut values, &mut spare);
        }
        &mut values[..shape.iter().product()]
    }

    fn bytes(&self) -> usize {
        self.bands.iter().map(|(_, band)| bytes_of(&band.starts) + bytes_of(&band.weights)).sum()
    }
}

impl Band {
    /// Each source and each target is `inner` consecutive values.
    #[inline(always)]
    fn apply(&self, inner: usize, from: &[f64], to: &mut [f64]) {
        let rows = self.starts.iter().zip(self.weights.chunks_exact(self.weights.len() / self.starts.len()));
        if inner == 1 {
            for ((&start, weights), to) in rows.zip(to) {
                *to = weights.iter().zip(&from[start..]).fold(0.0, |sum, (weight, value)| sum + weight * value);
            }
            return;
        }
        for ((&start, weights), to) in rows.zip(to.chunks_exact_mut(inner)) {
            let source = |tap: usize| &from[(start + tap) * inner..][..inner];
            for (to, value) in to.iter_mut().zip(source(0)) {
                *to = weights[0] * value;
            }
            for tap in 1..weights.len() {
                for (to, value) in to.iter_mut().zip(source(tap)) {
                    *to += weights[tap] * value;
                }
            }
        }
    }
}

/// Where a work array keeps a box, whose rows may cross a periodic seam.
struct BoxSlots {
    /// The lengths of the pieces of each row, and the first slot of each piece of every row.
    pieces: Vec<usize>,
    slots: Vec<Slot>,
    lines: usize,
    strides: [usize; 3],
}

impl BoxSlots {
    fn new(layout: &ArrayLayout, cells: &IndexBox, strides: [usize; 3]) -> Self {
        let row = |[start, j, k]: [i64; 3]| Run { k, j, start, end: cells.end[0] }.fold(&layout.lattice);
        let starts = IndexBox { end: [cells.start[0] + 1, cells.end[1], cells.end[2]], ..*cells }.points();
        let slots = starts.flat_map(row).map(|run| layout.slot(run.first())).collect();
        Self { pieces: row(cells.start).map(|run| run.len()).collect(), slots, lines: cells.len(1) as usize, strides }
    }

    /// Calls `copy` with each cell's slot and its place in the dense array.
    #[inline(always)]
    fn for_cells(&self, mut copy: impl FnMut(Slot, usize)) {
        for (plane, slots) in self.slots.chunks_exact(self.lines * self.pieces.len()).enumerate() {
            for (line, slots) in slots.chunks_exact(self.pieces.len()).enumerate() {
                let mut place = plane * self.strides[2] + line * self.strides[1];
                for (&first, &len) in slots.iter().zip(&self.pieces) {
                    for at in 0..len {
                        copy(first + at as Slot, place + at * self.strides[0]);
                    }
                    place += len * self.strides[0];
                }
            }
        }
    }
}

/// A map between boxes of two work arrays, or of one.
pub(crate) struct Tile {
    pub product: TensorProduct,
    from: BoxSlots,
    to: BoxSlots,
    /// Added to the result, if not empty.
    pub constant: Vec<f64>,
}

impl Tile {
    pub(crate) fn cover(
        from: &ArrayLayout,
        to: &ArrayLayout,
        target: IndexBox,
        rule: &impl Rule,
    ) -> impl Iterator<Item = Self> {
        TensorProduct::tiles(target, rule).into_iter().map(|product| {
            let window = |layout, cells: &IndexBox| BoxSlots::new(layout, cells, product.strides(cells));
            Self { from: window(from, &product.source), to: window(to, &product.target), constant: Vec::new(), product }
        })
    }

    pub(crate) fn bytes(&self) -> usize {
        size_of::<Self>()
            + self.product.bytes()
            + bytes_of(&self.from.slots)
            + bytes_of(&self.to.slots)
            + bytes_of(&self.constant)
    }
}

/// Applies tiles whose targets are disjoint, and are no tile's source. `from` of `None` is the array `to` itself. Each
/// array comes with where it keeps a slot.
pub(crate) fn apply<T: Precision>(
    team: &Team,
    tiles: &[Tile],
    (from, from_index): (Option<&[T]>, impl Fn(Slot) -> usize + Sync),
    (to, to_index): (&mut [T], impl Fn(Slot) -> usize + Sync),
) {
    let to = Shared::new(to);
    let from = from.map_or(to, Shared::read_only);
    let points: usize =
        tiles.iter().map(|tile| 4 * (tile.product.source.volume() + tile.product.target.volume()) as usize).sum();
    team.split(tiles.len(), points, |range, scratch| {
        let (values, spare) = scratch[..SCRATCH].split_at_mut(TILE);
        dispatch!(team.simd(), _simd => for tile in &tiles[range.clone()] {
            // SAFETY: the windows were made for these arrays, and no tile writes what another touches.
            tile.from.for_cells(#[inline(always)] |slot, place| values[place] = unsafe { from.get(from_index(slot)) }.into());
            let result = tile.product.map(values, spare);
            result.iter_mut().zip(&tile.constant).for_each(|(value, constant)| *value += constant);
            // SAFETY: as above.
            tile.to.for_cells(#[inline(always)] |slot, place| unsafe { to.set(to_index(slot), T::from_f64(result[place])) });
        })
    });
}

/// The same for arrays in natural order.
pub(crate) fn apply_natural(team: &Team, tiles: &[Tile], from: Option<&[f64]>, to: &mut [f64]) {
    apply(team, tiles, (from, |slot| slot as usize), (to, |slot| slot as usize));
}
