//! Lists that a pass walks alongside the segments of a layout.

use std::ops::Range;

use crate::runtime::List;

/// Items grouped by segment, in the order given within each.
pub(crate) struct BySegment<T> {
    items: List<T>,
    /// Where each segment's items start; empty if there are no items at all.
    starts: List<u32>,
}

impl<T> Default for BySegment<T> {
    fn default() -> Self {
        Self { items: List::default(), starts: List::default() }
    }
}

impl<T: Copy> BySegment<T> {
    pub(crate) fn new(segments: usize, tagged: impl IntoIterator<Item = (usize, T)>) -> Self {
        let tagged: Vec<(usize, T)> = tagged.into_iter().collect();
        let Some(&(_, filler)) = tagged.first() else { return Self::default() };
        // A counting sort. Counts go two places ahead, so that advancing the cursors leaves the starts behind.
        let mut starts = vec![0u32; segments + 2];
        tagged.iter().for_each(|&(segment, _)| starts[segment + 2] += 1);
        (1..starts.len()).for_each(|at| starts[at] += starts[at - 1]);
        let mut items = vec![filler; tagged.len()];
        for (segment, item) in tagged {
            items[starts[segment + 1] as usize] = item;
            starts[segment + 1] += 1;
        }
        Self { items: items.into(), starts: starts.into() }
    }

    #[inline(always)]
    pub(crate) fn of(&self, segment: usize) -> &[T] {
        self.over(segment..segment + 1)
    }

    #[inline(always)]
    pub(crate) fn over(&self, segments: Range<usize>) -> &[T] {
        &self.items[self.positions(segments)]
    }

    /// Where the items of these segments are among all.
    #[inline(always)]
    pub(crate) fn positions(&self, segments: Range<usize>) -> Range<usize> {
        if self.starts.is_empty() {
            0..0
        } else {
            self.starts[segments.start] as usize..self.starts[segments.end] as usize
        }
    }

    pub(crate) fn all(&self) -> &[T] {
        &self.items
    }
}
