//! Boxes round tagged cells (Berger and Rigoutsos, IEEE Trans. Syst. Man Cybern. 21, 1991).

use std::collections::BTreeMap;

use super::{IndexBox, Region};

/// Disjoint boxes that cover the tags, each with at least the fraction `efficiency` of its cells tagged.
pub(super) fn cluster(tags: Region, efficiency: f64) -> Vec<IndexBox> {
    let mut boxes = Vec::new();
    let mut waiting = vec![tags];
    while let Some(tags) = waiting.pop() {
        let Some(bounds) = tags.bounds() else { continue };
        if tags.count() as f64 >= efficiency * bounds.volume() as f64 {
            boxes.push(bounds);
        } else {
            let (axis, index) = best_cut(&tags, &bounds);
            waiting.extend(bounds.split(axis, index).iter().rev().map(|half| tags.within(half)));
        }
    }
    boxes
}

/// A gap in the counts of tags along an axis; else their sharpest bend; else the middle of the longest axis.
fn best_cut(tags: &Region, bounds: &IndexBox) -> (usize, i64) {
    // Each is ranked by its kind, its strength, and the shorter side that it leaves.
    let mut cuts: Vec<((u8, i64, i64), usize, i64)> = Vec::new();
    for axis in (0..3).filter(|&axis| bounds.len(axis) > 1) {
        let room = |index: i64| (index - bounds.start[axis]).min(bounds.end[axis] - index);
        let middle = bounds.start[axis] + bounds.len(axis) / 2;
        cuts.push(((0, 0, room(middle)), axis, middle));

        // How much the count rises at each index. Levels are too long for an entry at every one.
        let mut rises = BTreeMap::<i64, i64>::new();
        for run in tags.runs() {
            let cells = run.as_box();
            let count = if axis == 0 { 1 } else { run.len() as i64 };
            *rises.entry(cells.start[axis]).or_default() += count;
            *rises.entry(cells.end[axis]).or_default() -= count;
        }
        let rise = |index: i64| rises.get(&index).copied().unwrap_or(0);
        let mut count = 0;
        for (&index, &here) in &rises {
            count += here;
            let [before, after] = [here - rise(index - 1), rise(index + 1) - here];
            if count == 0 && room(index) > 0 {
                cuts.push(((2, 0, room(index)), axis, index));
            } else if before.signum() * after.signum() < 0 && room(index) > 1 {
                cuts.push(((1, (after - before).abs(), room(index)), axis, index));
            }
        }
    }
    cuts.into_iter().max().map(|(_, axis, index)| (axis, index)).expect("one cell is fully tagged")
}

#[cfg(test)]
mod tests {
    use super::super::Run;
    use super::*;
    use proptest::prelude::*;

    proptest! {
        #![proptest_config(crate::seeded(100))]

        #[test]
        fn boxes_are_disjoint_efficient_and_cover_the_tags(
            runs in prop::collection::vec((0..5i64, 0..9i64, 0..30i64, 1..9i64), 0..80),
            efficiency in 0.1..=1.0,
        ) {
            let tags: Region = runs.into_iter().map(|(k, j, start, len)| Run { k, j, start, end: start + len }).collect();
            let boxes = cluster(tags.clone(), efficiency);
            let covered: Region = boxes.iter().flat_map(|cells| cells.rows()).collect();
            prop_assert!(tags.subtract(&covered).is_empty());
            prop_assert_eq!(covered.count() as u128, boxes.iter().map(IndexBox::volume).sum::<u128>());
            prop_assert!(boxes.iter().all(|cells| tags.within(cells).count() as f64 >= efficiency * cells.volume() as f64));
        }
    }

    #[test]
    fn an_ell_is_cut_at_its_corner() {
        let arms = [IndexBox { start: [0; 3], end: [40, 6, 1] }, IndexBox { start: [0; 3], end: [7, 30, 1] }];
        assert_eq!(cluster(arms.into_iter().flat_map(IndexBox::rows).collect(), 1.0).len(), 2);
    }
}
