//! Whether two sets of strided arrays have an element in common.
//!
//! Address ranges cannot tell: interleaved components share a range and no element. Two arrays meet exactly when a
//! linear equation in their six indices has a solution within bounds, and a pruned search settles that in a few steps
//! for any layout that a host would use.

use super::view::ArrayAddress;

/// The steps of search allowed for each array. Past them the answer is no: a valid call is never refused.
const STEPS_PER_ARRAY: usize = 256;

/// The numbers of two arrays, one of each set, that share an element.
pub(super) fn find(first: &[ArrayAddress], second: &[ArrayAddress]) -> Option<(usize, usize)> {
    let sets = [first, second];
    let mut arrays: Vec<_> =
        (0..2).flat_map(|set| sets[set].iter().enumerate().map(move |(at, array)| (range(array), set, at))).collect();
    arrays.sort_unstable();
    let mut budget = STEPS_PER_ARRAY * arrays.len() + 100_000;
    let mut open: [Vec<(i64, usize)>; 2] = Default::default();
    for ((lowest, highest), set, at) in arrays {
        open[1 - set].retain(|&(end, _)| end >= lowest);
        for &(_, other) in &open[1 - set] {
            let pair = if set == 0 { (at, other) } else { (other, at) };
            if meet(&first[pair.0], &second[pair.1], &mut budget)? {
                return Some(pair);
            }
        }
        open[set].push((highest, at));
    }
    None
}

/// The lowest and highest address, in doubles.
fn range(array: &ArrayAddress) -> (i64, i64) {
    let start = (array.data as usize / size_of::<f64>()) as i64;
    let reaches = (0..3).map(|axis| array.strides[axis] as i64 * (array.shape[axis] as i64 - 1));
    reaches.fold((start, start), |(lowest, highest), reach| (lowest + reach.min(0), highest + reach.max(0)))
}

/// Counting `a` up from its lowest address and `b` down from its highest, the steps must add up to the distance.
fn meet(a: &ArrayAddress, b: &ArrayAddress, budget: &mut usize) -> Option<bool> {
    let axes = [a, b].into_iter().flat_map(|array| (0..3).map(|axis| (array.strides[axis], array.shape[axis] - 1)));
    let mut terms: Vec<_> =
        axes.filter(|axis| axis.1 > 0).map(|(stride, most)| (stride.abs() as i64, most as i64)).collect();
    terms.sort_unstable_by(|a, b| b.cmp(a));
    terms.dedup_by(|next, kept| {
        let same = next.0 == kept.0;
        kept.1 += if same { next.1 } else { 0 };
        same
    });
    solvable(&terms, range(b).1 - range(a).0, budget)
}

/// Whether `target` is a sum of multiples of the strides, each up to its bound. `None` if the budget runs out.
fn solvable(terms: &[(i64, i64)], target: i64, budget: &mut usize) -> Option<bool> {
    *budget = budget.checked_sub(1)?;
    let Some((&(stride, most), rest)) = terms.split_first() else { return Some(target == 0) };
    if target < 0 || target % terms.iter().fold(0, |divisor, term| gcd(divisor, term.0)) != 0 {
        return Some(false);
    }
    let reach: i64 = rest.iter().map(|(stride, most)| stride * most).sum();
    for count in ((target - reach).max(0) + stride - 1) / stride..=most.min(target / stride) {
        if solvable(rest, target - count * stride, budget)? {
            return Some(true);
        }
    }
    Some(false)
}

fn gcd(a: i64, b: i64) -> i64 {
    if b == 0 { a } else { gcd(b, a % b) }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::mesh::IndexBox;
    use proptest::prelude::*;
    use std::collections::BTreeSet;

    fn array() -> impl Strategy<Value = ArrayAddress> {
        let stride = prop_oneof![1..40isize, -9..0isize];
        (500..560usize, prop::array::uniform3(1..4usize), prop::array::uniform3(stride)).prop_map(
            |(at, shape, strides)| ArrayAddress { data: std::ptr::without_provenance_mut(8 * at), shape, strides },
        )
    }

    proptest! {
        #![proptest_config(crate::seeded(2000))]

        #[test]
        fn the_search_agrees_with_listing_every_address(a in array(), b in array()) {
            let addresses = |array: &ArrayAddress| IndexBox::from_ranges(|axis| (0, array.shape[axis] as i64)).points().map(|index| array.of_index(index.map(|at| at as usize))).collect::<BTreeSet<_>>();
            prop_assert_eq!(find(&[a], &[b]).is_none(), addresses(&a).is_disjoint(&addresses(&b)));
        }
    }
}
