//! One grid that is distributed over several ranks.
//!
//! Each rank keeps a *subdomain*: the cells that it owns, and a halo of cells round them. The schemes and the V-cycle
//! work on a subdomain as they would on a whole grid. What they find in the outer part of the halo is wrong, and a halo
//! exchange replaces it by the owner's value.
//!
//! A point's residual and its correction may have different owners:
//!
//! | Value | Its owner |
//! |---|---|
//! | The residual of a valid point | The rank that has the point's patch |
//! | The residual of a covered point | The rank that has the finer cells, and restricts from them |
//! | The correction | The rank that smooths the point. Small grids are smoothed by fewer ranks |

use std::sync::Arc;

use crate::mesh::{Centering, DistributionMap, Lattice, Region, balance};
use crate::runtime::Ranks;

/// The layers of halo cells, in one, two and three dimensions. A rank smooths all but the outermost unknowns, which are
/// frozen as they were prolonged. The error of that has mostly died out before the cells that the rank owns.
const HALO_WIDTHS: [i64; 3] = [18, 8, 5];

/// A coarse grid goes to fewer ranks when they would each have a quarter as many cells as this.
const CELLS_PER_RANK: f64 = 4096.0;

/// A line is solved exactly, in less time than any cycle, so up to this length it goes to one rank.
const CELLS_PER_RANK_IN_1D: f64 = 1e6;

pub(crate) struct Subdomain {
    pub ranks: Ranks,
    /// Which rank has the patch of each cell.
    pub owners: DistributionMap,
    smoothing_owners: DistributionMap,
    /// Which rank has the finer cells on each cell. A grid below the mesh's levels has none: its `owners` restrict to
    /// it.
    pub fine_owners: Option<DistributionMap>,
    /// The cells of the subdomain, halo included.
    pub extent: Region,
    /// The points of the subdomain that a finer level covers, on any rank.
    pub covered: Region,
}

/// The layers of halo cells round those whose correction a rank owns.
pub(crate) fn halo_width(lattice: &Lattice) -> i64 {
    HALO_WIDTHS[lattice.dim - 1]
}

/// The count of ranks that a grid is worth.
fn ranks_wanted(owners: &DistributionMap) -> usize {
    let cells_per_rank = if owners.lattice.dim == 1 { CELLS_PER_RANK_IN_1D } else { CELLS_PER_RANK };
    (owners.volume() / cells_per_rank).ceil() as usize
}

/// Which ranks smooth level 0 of a mesh: its owners, unless it is so small that one rank does better.
pub(crate) fn smoothing_owners(ranks: &Ranks, owners: &DistributionMap) -> DistributionMap {
    if owners.ranks().len() > 1 && ranks_wanted(owners) == 1 { gathered(ranks, owners, 1) } else { owners.clone() }
}

/// The cells of a distribution map, divided among a given number of ranks. Rank 0 is one of them.
pub(crate) fn gathered(ranks: &Ranks, owners: &DistributionMap, count: usize) -> DistributionMap {
    // The boxes of a whole domain are forgotten, so that coarse grids have few.
    let is_whole = owners.volume() == owners.lattice.domain().volume() as f64;
    let boxes =
        if is_whole { vec![owners.lattice.domain()] } else { owners.boxes.iter().map(|&(cells, _)| cells).collect() };
    DistributionMap::new(owners.lattice, balance(boxes, [1; 3], count, ranks.size()))
}

impl Subdomain {
    /// One that no finer level covers.
    pub(crate) fn new(
        ranks: &Ranks,
        owners: DistributionMap,
        smoothing_owners: DistributionMap,
        extent: Region,
    ) -> Self {
        Self { ranks: ranks.clone(), owners, smoothing_owners, fine_owners: None, extent, covered: Region::default() }
    }

    /// This rank's subdomain of a coarser grid, which goes to fewer ranks if it is small.
    pub(crate) fn coarsened(&self, lattice: Lattice) -> Arc<Self> {
        let owners = self.smoothing_owners.on(lattice);
        let wanted = ranks_wanted(&owners);
        let active = owners.ranks().len();
        let is_too_small = active != 1 && (wanted == 1 || 4 * wanted <= active);
        let smoothing_owners = if is_too_small { gathered(&self.ranks, &owners, wanted) } else { owners.clone() };
        self.coarser_subdomain(owners, smoothing_owners)
    }

    /// This rank's subdomain of a coarser grid that rank 0 smooths alone.
    pub(crate) fn coarsened_onto_one_rank(&self, lattice: Lattice) -> Arc<Self> {
        let owners = self.smoothing_owners.on(lattice);
        let smoothing_owners = gathered(&self.ranks, &owners, 1);
        self.coarser_subdomain(owners, smoothing_owners)
    }

    fn coarser_subdomain(&self, owners: DistributionMap, smoothing_owners: DistributionMap) -> Arc<Self> {
        let lattice = owners.lattice;
        let rank = self.ranks.rank();
        // Fine cells too thin to hold a coarse one are still prolonged to.
        let under_fine = self.smoothing_owners.cells_of(rank).on(&self.smoothing_owners.lattice, &lattice);
        let extent = smoothing_owners.cells_of(rank).union(&under_fine).widen(&lattice, halo_width(&lattice));
        Arc::new(Self::new(&self.ranks, owners, smoothing_owners, extent))
    }

    /// The rank that smooths the whole grid, if one does.
    pub(crate) fn sole_smoother(&self) -> Option<usize> {
        let ranks = self.smoothing_owners.ranks();
        ranks.first().copied().filter(|_| ranks.len() == 1)
    }

    /// The points that this rank smooths.
    pub(crate) fn smoothed(&self) -> Region {
        let lattice = &self.smoothing_owners.lattice;
        if self.sole_smoother() == Some(self.ranks.rank()) && self.fine_owners.is_none() {
            return self.extent.points_of(lattice);
        }
        // The nodes on the edge of a subdomain are no unknowns.
        let layers = halo_width(lattice) - 1 - i64::from(lattice.centering == Centering::Node);
        self.smoothing_owners.cells_of(self.ranks.rank()).widen(lattice, layers).points_of(lattice)
    }

    /// The points among some that lie on this rank's patches, and on those of no lower rank.
    pub(crate) fn owned(&self, points: &Region) -> Region {
        let found = self.owners.owners(points, None).into_iter().find(|(rank, _)| *rank == self.ranks.rank());
        found.map(|(_, points)| points).unwrap_or_default()
    }

    /// Some points, by the ranks that own their residual.
    pub(crate) fn residual_owners(&self, points: &Region) -> Vec<(usize, Region)> {
        let mut by_rank = self.owners.owners(&points.subtract(&self.covered), None);
        let Some(fine_owners) = &self.fine_owners else { return by_rank };
        for (rank, covered) in fine_owners.owners(&points.intersect(&self.covered), None) {
            match by_rank.iter_mut().find(|(other, _)| *other == rank) {
                Some((_, valid)) => *valid = valid.union(&covered),
                None => by_rank.push((rank, covered)),
            }
        }
        by_rank
    }

    /// Some points, by the ranks that own their correction.
    pub(crate) fn correction_owners(&self, points: &Region) -> Vec<(usize, Region)> {
        self.smoothing_owners.owners(points, None)
    }
}
