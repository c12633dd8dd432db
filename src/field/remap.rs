//! Sums from one box of points into another, with weights that are a product over the axes.

use std::ops::Range;

use crate::field::View;
use crate::mesh::{IndexBox, Point};
use crate::runtime::Team;

/// Doubles with indices on a lattice.
#[derive(Clone, Copy)]
pub(crate) struct Array {
    /// That of the point `origin`.
    pub(crate) data: *mut f64,
    pub(crate) origin: Point,
    pub(crate) strides: [isize; 3],
}

// SAFETY: an array is an address, and those who use it from several threads write disjoint points.
unsafe impl Sync for Array {}

impl Array {
    /// A patch whose first point is `origin`.
    pub(crate) fn of_view(view: &View, origin: Point) -> Self {
        Self { data: view.data, origin, strides: view.strides }
    }

    #[inline(always)]
    pub(crate) fn address(&self, point: Point) -> *mut f64 {
        self.data.wrapping_offset((0..3).map(|a| (point[a] - self.origin[a]) as isize * self.strides[a]).sum())
    }
}

/// For each index of a target along one axis, the indices of the source with their weights.
pub(crate) struct Taps {
    starts: Vec<usize>,
    taps: Vec<(i64, f64)>,
}

impl Taps {
    pub(crate) fn new<I: Iterator<Item = (i64, f64)>>(targets: Range<i64>, sources: impl Fn(i64) -> I) -> Self {
        let mut starts = vec![0];
        let mut taps = Vec::new();
        for target in targets {
            taps.extend(sources(target).filter(|tap| tap.1 != 0.0));
            starts.push(taps.len());
        }
        Self { starts, taps }
    }

    fn of(&self, at: usize) -> &[(i64, f64)] {
        &self.taps[self.starts[at]..self.starts[at + 1]]
    }
}

/// Sets the `points` of an array to the weighted sums of another, plus what they held if they `keep` it.
///
/// # Safety
/// The points are within `to`, which may be written, and the taps within `from`, which is apart from them.
pub(crate) unsafe fn remap(team: &Team, from: Array, taps: &[Taps; 3], to: Array, points: &IndexBox, keep: bool) {
    let indices = || taps[0].taps.iter().map(|tap| tap.0);
    let (Some(first), Some(last), false) = (indices().min(), indices().max(), points.is_empty()) else { return };
    let rows = points.len(1) as usize;
    let work = taps.iter().map(|taps| taps.taps.len()).product::<usize>();
    team.split(rows * points.len(2) as usize, work, |lines, _| {
        let mut sums = vec![0.0; (last + 1 - first) as usize];
        for (j, k) in lines.map(|line| (line % rows, line / rows)) {
            sums.fill(0.0);
            for (&(z, up), &(y, across)) in taps[2].of(k).iter().flat_map(|z| taps[1].of(j).iter().map(move |y| (z, y)))
            {
                let row = from.address([first, y, z]);
                let weight = up * across;
                // SAFETY: the caller's.
                unsafe {
                    match from.strides[0] {
                        1 => sums.iter_mut().enumerate().for_each(|(at, sum)| *sum += weight * *row.add(at)),
                        stride => {
                            sums.iter_mut().zip(0..).for_each(|(sum, at)| *sum += weight * *row.offset(at * stride))
                        }
                    }
                }
            }
            let row = to.address([points.start[0], points.start[1] + j as i64, points.start[2] + k as i64]);
            for i in 0..points.len(0) as usize {
                let sum: f64 = taps[0].of(i).iter().map(|&(x, weight)| weight * sums[(x - first) as usize]).sum();
                // SAFETY: the caller's, and each task has its own rows.
                let value = unsafe { &mut *row.offset(i as isize * to.strides[0]) };
                *value = if keep { *value + sum } else { sum };
            }
        }
    });
}

/// Runs a task on parts of a box that are small enough for a cache.
pub(crate) fn for_slabs(team: &Team, points: &IndexBox, task: impl Fn(&IndexBox) + Sync) {
    const SLAB: i64 = 1 << 14;
    if !points.is_empty() {
        let rows = (SLAB / points.len(0)).max(1);
        let count = (points.len(1) + rows - 1) / rows;
        team.split((count * points.len(2)) as usize, points.volume() as usize, |slabs, _| {
            for slab in slabs.map(|slab| slab as i64) {
                let mut part = points.layer(2, points.start[2] + slab / count);
                let first = points.start[1] + slab % count * rows;
                part.start[1] = first;
                part.end[1] = points.end[1].min(first + rows);
                task(&part);
            }
        });
    }
}
