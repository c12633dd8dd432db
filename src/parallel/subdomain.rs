//! One grid on several ranks.
//!
//! Each rank keeps a *window*: its own cells and some round them, on which the schemes and the cycle work as they do on
//! one rank. What they find near the window's edge is wrong, and is replaced by the values of its owner. So each point has
//! three owners, which are mostly one: the *holder* measures its residual, the *restrictor* finds that from the finer
//! grid instead if there is one, and the *relaxer* finds its correction.

use std::sync::Arc;

use super::halo::Halo;
use crate::error::Result;
use crate::field::ArrayLayout;
use crate::mesh::{Centering, DistributionMap, Lattice, Point, Region, balance};
use crate::runtime::{Buffer, Ranks};

/// The layers of cells round its own that a rank keeps, in each dimension. It relaxes all but the outermost unknowns,
/// which are held as they were interpolated. The error of that has mostly died out before the rank's own points.
const OVERLAP: [i64; 3] = [18, 8, 5];
/// A coarse grid goes to fewer ranks when they would have a quarter as many cells as this.
const SHARE: f64 = 4096.0;
/// A line is solved exactly, in less time than any cycle, so it is gathered up to this length.
const LINE: f64 = 1e6;

pub(crate) struct Subdomain {
    pub ranks: Ranks,
    pub owners: DistributionMap,
    smoothing_owners: DistributionMap,
    /// None on a coarser copy, where they are the holders.
    pub fine_owners: Option<DistributionMap>,
    pub extent: Region,
    /// The points of the window that have a restrictor.
    pub hidden: Region,
}

/// The layers of cells that a window needs round those that its rank relaxes for itself.
pub(crate) fn overlap(lattice: &Lattice) -> i64 {
    OVERLAP[lattice.dim - 1]
}

/// Who relaxes a grid that is the first of its cycle, or a coarser copy.
pub(crate) fn smoothing_owners(ranks: &Ranks, owners: &DistributionMap, is_copy: bool) -> DistributionMap {
    let shares = (owners.volume() / if owners.lattice.dim == 1 { LINE } else { SHARE }).ceil() as usize;
    let active = owners.ranks().len();
    if active == 1 || !(shares == 1 || (is_copy && 4 * shares <= active)) {
        return owners.clone();
    }
    gathered(ranks, owners, shares)
}

/// The same cells on so many ranks, of which rank 0 is one.
pub(crate) fn gathered(ranks: &Ranks, owners: &DistributionMap, shares: usize) -> DistributionMap {
    let boxes = owners.boxes.iter().map(|own| own.0);
    // The pieces of a whole domain are forgotten, so that coarse grids have few.
    let is_whole = owners.volume() == owners.lattice.domain().volume() as f64;
    let boxes = if is_whole { vec![owners.lattice.domain()] } else { boxes.collect() };
    DistributionMap::new(owners.lattice, balance(boxes, [1; 3], shares, ranks.size()))
}

impl Subdomain {
    /// That of a multigrid level.
    pub(crate) fn new(ranks: &Ranks, [owners, smoothing_owners]: [DistributionMap; 2], extent: Region) -> Self {
        Self { ranks: ranks.clone(), owners, smoothing_owners, fine_owners: None, extent, hidden: Region::default() }
    }

    /// That of a coarser copy, which goes to one rank if it is small or `is_gathered`.
    pub(crate) fn coarsened(&self, lattice: Lattice, is_gathered: bool) -> Arc<Self> {
        let owners = self.smoothing_owners.on(lattice);
        let smoothing_owners =
            if is_gathered { gathered(&self.ranks, &owners, 1) } else { smoothing_owners(&self.ranks, &owners, true) };
        // Cells too thin to hold a coarse one are still interpolated to.
        let under = self.smoothing_owners.cells_of(self.ranks.rank()).on(&self.smoothing_owners.lattice, &lattice);
        let extent = smoothing_owners.cells_of(self.ranks.rank()).union(&under).widen(&lattice, overlap(&lattice));
        Arc::new(Self::new(&self.ranks, [owners, smoothing_owners], extent))
    }

    /// Whether one rank relaxes the whole grid, and if so, whether it is this one.
    pub(crate) fn is_alone(&self) -> Option<bool> {
        let ranks = self.smoothing_owners.ranks();
        (ranks.len() == 1).then(|| ranks.contains(&self.ranks.rank()))
    }

    /// The points that this rank relaxes.
    pub(crate) fn relaxed(&self) -> Region {
        let lattice = &self.smoothing_owners.lattice;
        // The nodes on a window's edge are no unknowns.
        let layers = overlap(lattice) - 1 - i64::from(lattice.centering == Centering::Node);
        match self.is_alone() {
            Some(true) if self.fine_owners.is_none() => self.extent.points_of(lattice),
            _ => self.smoothing_owners.cells_of(self.ranks.rank()).widen(lattice, layers).points_of(lattice),
        }
    }

    /// Those of some points that this rank holds.
    pub(crate) fn held(&self, points: &Region) -> Region {
        let own = self.owners.owners(points, None).into_iter().find(|own| own.0 == self.ranks.rank());
        own.map(|own| own.1).unwrap_or_default()
    }

    /// Some points by the ranks that have their residual.
    pub(crate) fn sources(&self, points: &Region) -> Vec<(usize, Region)> {
        let mut sources = self.owners.owners(&points.subtract(&self.hidden), None);
        for (rank, hidden) in self.fine_owners.iter().flat_map(|own| own.owners(&points.intersect(&self.hidden), None))
        {
            match sources.iter_mut().find(|source| source.0 == rank) {
                Some(source) => source.1 = source.1.union(&hidden),
                None => sources.push((rank, hidden)),
            }
        }
        sources
    }

    /// Some points by the ranks that have their correction.
    pub(crate) fn results(&self, points: &Region) -> Vec<(usize, Region)> {
        self.smoothing_owners.owners(points, None)
    }

    /// Makes the values that a finer grid has left at some of the `points`, perhaps several at one, those that their
    /// sources found. Collective.
    pub(crate) fn complete(&self, points: &Region, values: &mut Vec<(Point, f64)>) -> Result<()> {
        if self.ranks.any(!values.is_empty())? {
            let layout = ArrayLayout::plain(self.owners.lattice, points)?;
            let mut sums = Buffer::<f64>::zeroed(layout.len())?;
            for (point, value) in values.drain(..).filter(|own| points.contains(own.0)) {
                sums[layout.slot(point) as usize] += value;
            }
            Halo::new(&self.ranks, &layout, self.sources(points))?.fill(&self.ranks, &mut sums);
            let all = points.runs().iter().flat_map(|run| run.points().zip(&sums[layout.slots_of(run)]));
            values.extend(all.filter(|own| *own.1 != 0.0).map(|(point, &sum)| (point, sum)));
        }
        Ok(())
    }
}
