//! Where a multigrid level keeps its potential.

use std::borrow::Cow;
use std::ops::Range;
use std::sync::Arc;

use super::{LevelLayout, Lines};
use crate::error::Result;
use crate::field::{ArrayLayout, BySegment, CHUNK, Mask, SegmentCopy, Slot};
use crate::mesh::{Region, Run};
use crate::operator::{Grid, around};
use crate::parallel::{Halo, Subdomain};
use crate::runtime::profile::{self, LevelNumber, Phase, Timer};

/// Consecutive chunks of a line that hold valid points. Slots are those at which the first chunk would start, were
/// segments not trimmed.
#[derive(Clone, Copy, Debug)]
pub(crate) struct ValidRow {
    pub slot: Slot,
    /// The slots on the four neighbouring lines. At a wall, the mirror image stands in.
    pub around: [Slot; 4],
    /// The first chunk's index in the grid's split arrays, and the count of chunks.
    chunk_index: u32,
    count: u32,
}

impl ValidRow {
    /// The row of a run of `chunks` that hold some of the `valid` points, with its segment.
    fn new(layout: &ArrayLayout, grid: &Grid, valid: &Region, chunks: &Run) -> (usize, Self) {
        let start = layout.start_of_chunk(chunks.start);
        let (_, first_run) =
            valid.overlaps(Run { start, end: i64::MAX, ..*chunks }).next().expect("a row has a valid point");
        let first = first_run.first();
        let lead = (first[0] - start) as Slot;
        let (segment, first_slot) = layout.locate(first);
        let slot = first_slot - lead;
        let around = around(slot, |way| layout.find(layout.lattice.neighbour(first, way)).map(|(_, slot)| slot - lead));
        (
            segment,
            Self { slot, around, chunk_index: grid.layout.slot(first) / CHUNK as u32, count: chunks.len() as u32 },
        )
    }

    pub(crate) fn slots(&self) -> Range<usize> {
        self.slot as usize..self.slot as usize + self.count as usize * CHUNK
    }

    /// The slot next to one of the row's in each direction.
    #[inline(always)]
    pub(crate) fn neighbours(&self, slot: usize) -> [usize; 6] {
        let [south, north, below, above] = self.around.map(|first| first as usize + slot - self.slot as usize);
        [slot - 1, slot + 1, south, north, below, above]
    }

    /// The index and the first slot of each chunk.
    pub(crate) fn chunks(&self) -> impl Iterator<Item = (usize, usize)> + use<> {
        let ValidRow { chunk_index, slot, .. } = *self;
        (0..self.count as usize).map(move |chunk| (chunk_index as usize + chunk, slot as usize + chunk * CHUNK))
    }
}

/// Some points of a level, in three forms.
pub(crate) struct PointSet {
    pub region: Region,
    /// By the slots of the potential.
    pub in_layout: Mask,
    /// By the slots of the V-cycle's grid.
    pub in_grid: Mask,
}

impl PointSet {
    fn new(region: Region, layout: &ArrayLayout, grid: &Grid) -> Self {
        Self { in_layout: Mask::new(layout, &region), in_grid: Mask::new(&grid.layout, &region), region }
    }
}

/// Where a multigrid level keeps its potential, and how that relates to the host's patches and to the f32 grid.
pub(crate) struct Storage {
    /// The number of the multigrid level, from the coarsest.
    pub mg_level: usize,
    /// Whether it is a level of the mesh, not a step between two.
    pub is_mesh_level: bool,
    pub lines: Option<Arc<Lines>>,
    /// Whether its charge reaches the coarsest level.
    pub is_coupled: bool,
    pub grid: Arc<Grid>,
    pub layout: ArrayLayout,
    pub rows: BySegment<ValidRow>,
    /// The points whose equations are the composite problem's: unknowns that no finer level covers.
    pub valid: PointSet,
    pub patches: SegmentCopy,
    /// `None` on one rank, and between two levels of the mesh.
    distributed: Option<DistributedLevel>,
}

/// What a level needs where other ranks have parts of it.
struct DistributedLevel {
    subdomain: Arc<Subdomain>,
    /// The valid points that this rank owns.
    owned: PointSet,
    /// Brings every point from the rank with its patch.
    halo: Halo<f64>,
    /// Brings the covered points from the ranks with the finer level.
    covered_halo: Halo<f64>,
}

impl DistributedLevel {
    fn new(subdomain: &Arc<Subdomain>, layout: &ArrayLayout, grid: &Grid, valid: &Region) -> Result<Self> {
        let ranks = &subdomain.ranks;
        let all = subdomain.extent.points_of(&layout.lattice);
        Ok(Self {
            subdomain: subdomain.clone(),
            owned: PointSet::new(subdomain.owned(&valid.subtract(&subdomain.covered)), layout, grid),
            halo: Halo::new(ranks, layout, subdomain.owners.owners(&all, None))?,
            covered_halo: Halo::new(ranks, layout, subdomain.residual_owners(&subdomain.covered))?,
        })
    }
}

impl Storage {
    /// Room for `points`, and for the given number of `ghosts` beyond a periodic end. Collective.
    pub(crate) fn new(
        level_layout: &LevelLayout,
        grid: Arc<Grid>,
        points: &Region,
        ghosts: i64,
        valid: Region,
    ) -> Result<Self> {
        let layout = grid.layout.natural(points, ghosts)?;
        let chunks: Region = valid.runs().iter().map(|&run| layout.chunks_of(run)).collect();
        let rows = chunks.runs().iter().map(|chunks| ValidRow::new(&layout, &grid, &valid, chunks));
        let subdomain = level_layout.subdomain.as_ref().filter(|_| level_layout.is_mesh_level);
        Ok(Self {
            distributed: subdomain
                .map(|subdomain| DistributedLevel::new(subdomain, &layout, &grid, &valid))
                .transpose()?,
            rows: BySegment::new(layout.segments(), rows),
            valid: PointSet::new(valid, &layout, &grid),
            patches: SegmentCopy::new(&layout, &level_layout.patches, None),
            mg_level: level_layout.number,
            is_mesh_level: level_layout.is_mesh_level,
            lines: level_layout.lines.clone(),
            is_coupled: level_layout.is_coupled,
            layout,
            grid,
        })
    }

    /// Times a phase on this level.
    pub(crate) fn time(&self, phase: Phase) -> Timer {
        profile::time_on(self.mg_level as LevelNumber, phase)
    }

    /// The valid points that this rank owns.
    #[inline(always)]
    pub(crate) fn owned(&self) -> &PointSet {
        self.distributed.as_ref().map_or(&self.valid, |distributed| &distributed.owned)
    }

    /// The valid points, less those whose finer level is only missing from this rank's subdomain.
    pub(crate) fn exposed(&self) -> Cow<'_, Region> {
        match &self.distributed {
            Some(distributed) => Cow::Owned(self.valid.region.subtract(&distributed.subdomain.covered)),
            None => Cow::Borrowed(&self.valid.region),
        }
    }

    /// Gives every point its owner's value, after an agreement of the ranks.
    pub(crate) fn exchange_halo(&self, values: &mut [f64]) {
        if let Some(DistributedLevel { subdomain, halo, .. }) = &self.distributed {
            halo.fill(&subdomain.ranks, values);
            self.layout.copy_ghosts(values);
        }
    }

    /// Gives every covered point the value that the rank with the finer level found, after an agreement of the ranks.
    pub(crate) fn exchange_covered(&self, values: &mut [f64]) {
        if let Some(DistributedLevel { subdomain, covered_halo, .. }) = &self.distributed {
            covered_halo.fill(&subdomain.ranks, values);
        }
    }
}
