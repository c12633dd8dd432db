//! One grid on several ranks.
//!
//! Each rank keeps a *window*: its own cells and some round them, on which the schemes and the cycle work as they do on
//! one rank. What they find near the window's edge is wrong, and is replaced by the values of its owner. So each point has
//! three owners, which are mostly one: the *holder* measures its residual, the *restrictor* finds that from the finer
//! grid instead if there is one, and the *relaxer* finds its correction.

use std::sync::Arc;

use crate::error::Result;
use crate::field::{Halo, Layout};
use crate::mesh::{Centering, Lattice, Point, Region, Territory, balance};
use crate::runtime::Ranks;

/// The layers of cells round its own that a rank keeps, in each dimension. It relaxes all but the outermost unknowns,
/// which are held as they were interpolated. The error of that has mostly died out before the rank's own points.
const OVERLAP: [i64; 3] = [18, 8, 5];
/// A coarse grid goes to fewer ranks when they would have a quarter as many cells as this.
const SHARE: f64 = 4096.0;
/// A line is solved exactly, in less time than any cycle, so it is gathered up to this length.
const LINE: f64 = 1e6;

pub(crate) struct Share {
    pub ranks: Ranks,
    pub holders: Territory,
    relaxers: Territory,
    /// None on a coarser copy, where they are the holders.
    pub restrictors: Option<Territory>,
    pub window: Region,
    /// The points of the window that have a restrictor.
    pub hidden: Region,
}

/// The layers of cells that a window needs round those that its rank relaxes for itself.
pub(super) fn overlap(lattice: &Lattice) -> i64 {
    OVERLAP[lattice.dim - 1]
}

/// Who relaxes a grid that is the first of its cycle, or a coarser copy.
pub(super) fn relaxers(ranks: &Ranks, holders: &Territory, is_copy: bool) -> Territory {
    let shares = (holders.volume() / if holders.lattice.dim == 1 { LINE } else { SHARE }).ceil() as usize;
    let active = holders.ranks().len();
    if active == 1 || !(shares == 1 || (is_copy && 4 * shares <= active)) {
        return holders.clone();
    }
    gathered(ranks, holders, shares)
}

/// The same cells on so many ranks, of which rank 0 is one.
pub(super) fn gathered(ranks: &Ranks, holders: &Territory, shares: usize) -> Territory {
    let boxes = holders.boxes.iter().map(|own| own.0);
    // The pieces of a whole domain are forgotten, so that coarse grids have few.
    let is_whole = holders.volume() == holders.lattice.domain().volume() as f64;
    let boxes = if is_whole { vec![holders.lattice.domain()] } else { boxes.collect() };
    Territory::new(holders.lattice, balance(boxes, [1; 3], shares, ranks.size()))
}

impl Share {
    /// That of a tier.
    pub(super) fn new(ranks: &Ranks, [holders, relaxers]: [Territory; 2], window: Region) -> Self {
        Self { ranks: ranks.clone(), holders, relaxers, restrictors: None, window, hidden: Region::default() }
    }

    /// That of a coarser copy, which goes to one rank if it is small or `is_gathered`.
    pub(crate) fn coarsened(&self, lattice: Lattice, is_gathered: bool) -> Arc<Self> {
        let holders = self.relaxers.on(lattice);
        let relaxers =
            if is_gathered { gathered(&self.ranks, &holders, 1) } else { relaxers(&self.ranks, &holders, true) };
        // Cells too thin to hold a coarse one are still interpolated to.
        let under = self.relaxers.cells_of(self.ranks.rank()).on(&self.relaxers.lattice, &lattice);
        let window = relaxers.cells_of(self.ranks.rank()).union(&under).widen(&lattice, overlap(&lattice));
        Arc::new(Self::new(&self.ranks, [holders, relaxers], window))
    }

    /// Whether one rank relaxes the whole grid, and if so, whether it is this one.
    pub(crate) fn is_alone(&self) -> Option<bool> {
        let ranks = self.relaxers.ranks();
        (ranks.len() == 1).then(|| ranks.contains(&self.ranks.rank()))
    }

    /// The points that this rank relaxes.
    pub(super) fn relaxed(&self) -> Region {
        let lattice = &self.relaxers.lattice;
        // The nodes on a window's edge are no unknowns.
        let layers = overlap(lattice) - 1 - i64::from(lattice.centering == Centering::Node);
        match self.is_alone() {
            Some(true) if self.restrictors.is_none() => self.window.points_of(lattice),
            _ => self.relaxers.cells_of(self.ranks.rank()).widen(lattice, layers).points_of(lattice),
        }
    }

    /// Those of some points that this rank holds.
    pub(super) fn held(&self, points: &Region) -> Region {
        let own = self.holders.owners(points, None).into_iter().find(|own| own.0 == self.ranks.rank());
        own.map(|own| own.1).unwrap_or_default()
    }

    /// Some points by the ranks that have their residual.
    pub(crate) fn sources(&self, points: &Region) -> Vec<(usize, Region)> {
        let mut sources = self.holders.owners(&points.subtract(&self.hidden), None);
        for (rank, hidden) in self.restrictors.iter().flat_map(|own| own.owners(&points.intersect(&self.hidden), None))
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
        self.relaxers.owners(points, None)
    }

    /// Makes the values that a finer grid has left at some of the `points`, perhaps several at one, those that their
    /// sources found. Collective.
    pub(super) fn complete(&self, points: &Region, values: &mut Vec<(Point, f64)>) -> Result<()> {
        if self.ranks.any(!values.is_empty())? {
            let layout = Layout::plain(self.holders.lattice, points)?;
            let mut sums = crate::runtime::Buffer::<f64>::zeroed(layout.len())?;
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
