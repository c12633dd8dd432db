//! A set of the points of a layout, as one bit a slot.

use fearless_simd::{Simd, f64x8, mask64x8, prelude::*};

use super::array_layout::{ArrayLayout, CHUNK, DOUBLES, Slot};
use crate::mesh::Region;
use crate::runtime::List;

pub(crate) struct Mask(List<u32>);

impl Mask {
    pub(crate) fn new(layout: &ArrayLayout, points: &Region) -> Self {
        let mut words = vec![0; layout.len() / CHUNK];
        for slots in points.runs().iter().map(|run| layout.slots_of(run)) {
            for chunk in slots.start / CHUNK..slots.end.div_ceil(CHUNK) {
                let below = |slot: usize| ((1u64 << slot.saturating_sub(chunk * CHUNK).min(CHUNK)) - 1) as u32;
                words[chunk] |= below(slots.end) & !below(slots.start);
            }
        }
        Self(words.into())
    }

    pub(crate) fn contains(&self, slot: Slot) -> bool {
        self.0[slot as usize / CHUNK] >> (slot as usize % CHUNK) & 1 == 1
    }

    /// The members among the points of a chunk, the first point in the lowest bit.
    #[inline(always)]
    pub(crate) fn bits(&self, chunk: usize) -> u32 {
        self.0[chunk]
    }

    /// The values of the vector from `slot` on, with zero for the points that are not members.
    #[inline(always)]
    pub(crate) fn keep_vector<S: Simd>(&self, simd: S, slot: usize, values: f64x8<S>) -> f64x8<S> {
        let members = mask64x8::from_bitmask(simd, u64::from(self.0[slot / CHUNK] >> (slot % CHUNK) & 0xff));
        members.select(values, f64x8::splat(simd, 0.0))
    }

    /// The values of a chunk, with zero for the points that are not members.
    #[inline(always)]
    pub(crate) fn keep<S: Simd>(&self, simd: S, chunk: usize, mut values: [f64x8<S>; 4]) -> [f64x8<S>; 4] {
        if self.0[chunk] != u32::MAX {
            for part in 0..4 {
                values[part] = self.keep_vector(simd, chunk * CHUNK + part * DOUBLES, values[part]);
            }
        }
        values
    }
}
