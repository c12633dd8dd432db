//! Which rank has which cells of a lattice. Every rank knows all the boxes.

use std::collections::{BTreeMap, BTreeSet};

use super::{Bounds, BoxTree, IndexBox, Lattice, Region};

#[derive(Clone, Debug)]
pub(crate) struct DistributionMap {
    pub lattice: Lattice,
    /// Within the domain and disjoint, each with its rank.
    pub boxes: Vec<(IndexBox, usize)>,
    tree: BoxTree,
}

impl DistributionMap {
    pub(crate) fn new(lattice: Lattice, boxes: impl IntoIterator<Item = (IndexBox, usize)>) -> Self {
        let whole = boxes.into_iter().filter(|(cells, _)| !cells.is_empty());
        let boxes = Vec::from_iter(whole.flat_map(|(cells, rank)| lattice.fold(&cells).map(move |part| (part, rank))));
        Self { lattice, tree: boxes.iter().map(|(cells, _)| Bounds::from(cells)).collect(), boxes }
    }

    /// This map on another lattice over the same space, where each cell goes with its centre.
    pub(crate) fn on(&self, lattice: Lattice) -> Self {
        let scaled = |&(cells, rank): &(IndexBox, usize)| {
            let range = |a: usize| {
                let name = lattice.axes[a].name;
                let source = self.lattice.axes.iter().position(|axis| axis.name == name).unwrap_or(a);
                let [from, to] = [self.lattice.axes[source].cells, lattice.axes[a].cells].map(i128::from);
                let scale = |index: i64| ((i128::from(index) * to + from / 2) / from) as i64;
                (scale(cells.start[source]), scale(cells.end[source]))
            };
            (IndexBox::from_ranges(range), rank)
        };
        Self::new(lattice, self.boxes.iter().map(scaled))
    }

    pub(crate) fn volume(&self) -> f64 {
        self.boxes.iter().map(|(cells, _)| cells.volume() as f64).sum()
    }

    /// The ranks that have any cell.
    pub(crate) fn ranks(&self) -> BTreeSet<usize> {
        self.boxes.iter().map(|&(_, rank)| rank).collect()
    }

    pub(crate) fn cells_of(&self, rank: usize) -> Region {
        Region::from_boxes(
            &self.lattice,
            self.boxes.iter().filter(|&&(_, owner)| owner == rank).map(|&(cells, _)| cells),
        )
    }

    /// The boxes that meet or touch a region.
    pub(crate) fn near(&self, region: &Region) -> impl Iterator<Item = (IndexBox, usize)> + use<'_> {
        let queries =
            region.boxes().into_iter().flat_map(|cells| self.lattice.fold(&self.lattice.clip(&cells.grow(1, 3))));
        let found: BTreeSet<usize> = queries.flat_map(|query| self.tree.meeting(&Bounds::from(&query))).collect();
        found.into_iter().map(|at| self.boxes[at])
    }

    /// The cells among some that any rank has.
    pub(crate) fn within(&self, cells: &Region) -> Region {
        let Some(bounds) = cells.bounds() else { return Region::default() };
        Region::from_boxes(&self.lattice, self.near(cells).map(|(near, _)| near.intersect(&bounds))).intersect(cells)
    }

    /// Some points by their owners: the lowest rank that has a cell of each. A point just beyond a wall goes with its
    /// neighbour. With `faces`, a cell's points are its two faces across that axis.
    pub(crate) fn owners(&self, points: &Region, faces: Option<usize>) -> Vec<(usize, Region)> {
        let Some(bounds) = points.bounds() else { return Vec::new() };
        let lattice = &self.lattice;
        let mut claims = BTreeMap::<usize, Vec<IndexBox>>::new();
        for (cells, rank) in self.near(points) {
            let held = lattice.points_of(&cells);
            let claim = IndexBox::from_ranges(|a| {
                let is_wall = |index: i64, wall: i64| index == wall && !lattice.axes[a].periodic;
                let high = is_wall(cells.end[a], lattice.axes[a].cells) || faces == Some(a);
                (held.start[a] - i64::from(is_wall(cells.start[a], 0)), held.end[a] + i64::from(high))
            });
            claims.entry(rank).or_default().extend(lattice.fold(&claim).map(|part| part.intersect(&bounds)));
        }
        let mut left = points.clone();
        let take = |(rank, claims)| {
            let claimed = Region::from_boxes(lattice, claims).intersect(&left);
            left = left.subtract(&claimed);
            (rank, claimed)
        };
        claims.into_iter().map(take).filter(|(_, claimed)| !claimed.is_empty()).collect()
    }

    /// The rank that has the cell at a position in cells.
    pub(crate) fn rank_at(&self, position: [f64; 3]) -> Option<usize> {
        let cell = position.map(f64::floor);
        self.tree.last_meeting(&Bounds::around(cell, cell)).map(|at| self.boxes[at].1)
    }
}
