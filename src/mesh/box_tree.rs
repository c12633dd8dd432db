//! A bounding-volume tree: which of many boxes meet a query.

use std::array::from_fn;

use super::IndexBox;

/// A closed box in space, which may be unbounded.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Bounds {
    pub lo: [f64; 3],
    pub hi: [f64; 3],
}

impl Bounds {
    pub(crate) const EVERYTHING: Self = Self { lo: [f64::NEG_INFINITY; 3], hi: [f64::INFINITY; 3] };
    pub(crate) const NOTHING: Self = Self { lo: [f64::INFINITY; 3], hi: [f64::NEG_INFINITY; 3] };

    /// The least box that holds two points.
    pub(crate) fn around(a: [f64; 3], b: [f64; 3]) -> Self {
        Self { lo: from_fn(|axis| a[axis].min(b[axis])), hi: from_fn(|axis| a[axis].max(b[axis])) }
    }

    pub(crate) fn join(self, other: Self) -> Self {
        Self { lo: from_fn(|a| self.lo[a].min(other.lo[a])), hi: from_fn(|a| self.hi[a].max(other.hi[a])) }
    }

    pub(crate) fn common(self, other: Self) -> Self {
        Self { lo: from_fn(|a| self.lo[a].max(other.lo[a])), hi: from_fn(|a| self.hi[a].min(other.hi[a])) }
    }

    pub(crate) fn grow(self, by: [f64; 3]) -> Self {
        Self { lo: from_fn(|a| self.lo[a] - by[a]), hi: from_fn(|a| self.hi[a] + by[a]) }
    }

    pub(crate) fn meets(&self, other: &Self) -> bool {
        (0..3).all(|axis| self.lo[axis] <= other.hi[axis] && other.lo[axis] <= self.hi[axis])
    }

    /// Twice the centre; zero for what is unbounded both ways.
    fn key(&self, axis: usize) -> f64 {
        self.lo[axis].max(f64::MIN / 4.0) + self.hi[axis].min(f64::MAX / 4.0)
    }
}

/// Exact, since indices stay below 2^53.
impl From<&IndexBox> for Bounds {
    fn from(points: &IndexBox) -> Self {
        Self { lo: points.start.map(|start| start as f64), hi: points.end.map(|end| (end - 1) as f64) }
    }
}

const LEAF: usize = 4;

/// A balanced binary tree: the children of node `n` are `2n + 1` and `2n + 2`, and each takes half of its items.
#[derive(Clone, Debug)]
pub(crate) struct BoxTree {
    items: Vec<(Bounds, usize)>,
    nodes: Vec<Bounds>,
}

impl FromIterator<Bounds> for BoxTree {
    fn from_iter<I: IntoIterator<Item = Bounds>>(boxes: I) -> Self {
        let mut items: Vec<_> = boxes.into_iter().zip(0..).collect();
        let mut nodes = vec![Bounds::NOTHING; 2 * items.len().div_ceil(LEAF).next_power_of_two()];
        arrange(&mut items, &mut nodes, 0);
        Self { items, nodes }
    }
}

fn arrange(items: &mut [(Bounds, usize)], nodes: &mut [Bounds], node: usize) {
    if items.len() <= LEAF {
        nodes[node] = items.iter().fold(Bounds::NOTHING, |all, item| all.join(item.0));
        return;
    }
    let centre = |item: &(Bounds, usize)| from_fn(|axis| item.0.key(axis));
    let centres = items.iter().map(centre).fold(Bounds::NOTHING, |all, at| all.join(Bounds { lo: at, hi: at }));
    let extent = |axis: usize| centres.hi[axis] - centres.lo[axis];
    let axis = (1..3).fold(0, |widest, axis| if extent(axis) > extent(widest) { axis } else { widest });
    let half = items.len() / 2;
    items.select_nth_unstable_by(half, |a, b| a.0.key(axis).total_cmp(&b.0.key(axis)));
    let (left, right) = items.split_at_mut(half);
    arrange(left, nodes, 2 * node + 1);
    arrange(right, nodes, 2 * node + 2);
    nodes[node] = nodes[2 * node + 1].join(nodes[2 * node + 2]);
}

impl BoxTree {
    pub(crate) fn bounds(&self) -> Bounds {
        self.nodes[0]
    }

    /// The numbers of the boxes that meet the query, in ascending order.
    pub(crate) fn meeting(&self, query: &Bounds) -> Vec<usize> {
        let mut found = Vec::new();
        self.search(&self.items, 0, &|bounds| bounds.meets(query), &mut |item| found.push(item));
        found.sort_unstable();
        found
    }

    /// The highest of those numbers.
    pub(crate) fn last_meeting(&self, query: &Bounds) -> Option<usize> {
        let mut last = None;
        self.search(&self.items, 0, &|bounds| bounds.meets(query), &mut |item| last = last.max(Some(item)));
        last
    }

    /// Calls `visit` with the number of each box that passes a test, which any box round it must pass too.
    pub(crate) fn visit(&self, test: &impl Fn(&Bounds) -> bool, visit: &mut impl FnMut(usize)) {
        self.search(&self.items, 0, test, visit);
    }

    fn search(
        &self,
        items: &[(Bounds, usize)],
        node: usize,
        test: &impl Fn(&Bounds) -> bool,
        visit: &mut impl FnMut(usize),
    ) {
        if !test(&self.nodes[node]) {
            return;
        }
        if items.len() <= LEAF {
            return items.iter().filter(|item| test(&item.0)).for_each(|item| visit(item.1));
        }
        let (left, right) = items.split_at(items.len() / 2);
        self.search(left, 2 * node + 1, test, visit);
        self.search(right, 2 * node + 2, test, visit);
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use proptest::prelude::*;

    fn bounds() -> impl Strategy<Value = Bounds> {
        let corner = || prop::array::uniform3((0..12).prop_map(f64::from));
        prop_oneof![20 => (corner(), corner()).prop_map(|(a, b)| Bounds::around(a, b)), 1 => Just(Bounds::EVERYTHING)]
    }

    proptest! {
        #![proptest_config(crate::seeded(200))]

        #[test]
        fn the_tree_finds_what_a_plain_search_does(boxes in prop::collection::vec(bounds(), 0..70), query in bounds()) {
            let plain: Vec<usize> = (0..boxes.len()).filter(|&at| boxes[at].meets(&query)).collect();
            prop_assert_eq!(BoxTree::from_iter(boxes).meeting(&query), plain);
        }
    }
}
