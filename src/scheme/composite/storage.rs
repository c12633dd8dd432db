//! Where a multigrid level keeps its potential.

use std::borrow::Cow;
use std::ops::Range;
use std::sync::Arc;

use fearless_simd::{Simd, f64x8, prelude::*};

use super::Reaction;
use super::level_layout::LevelLayout;
use crate::error::Result;
use crate::field::{ArrayLayout, BySegment, CHUNK, DOUBLES, Mask, SegmentCopy, Slot};
use crate::mesh::{Region, Run};
use crate::operator::{Grid, around};
use crate::parallel::{Halo, Subdomain};
use crate::runtime::Shared;

/// Consecutive chunks of a line that hold valid points. Slots are those at which the first chunk would start, were
/// segments not trimmed.
#[derive(Clone, Copy, Debug)]
pub(crate) struct ValidRow {
    pub slot: Slot,
    /// The slots on the four neighbouring lines. At a wall, the mirror image stands in.
    pub around: [Slot; 4],
    /// The first chunk's place in the grid's split arrays, and the count of chunks.
    place: u32,
    count: u32,
}

impl ValidRow {
    pub(crate) fn slots(&self) -> Range<usize> {
        self.slot as usize..self.slot as usize + self.count as usize * CHUNK
    }

    /// Sets `line` to `(rho - background) * unit`, plus the second differences of a potential with a weight on each
    /// axis. Differences of neighbours are exact for a smooth potential, so the round-off does not grow with its level.
    ///
    /// # Safety
    /// The potential has the row's layout, and nothing writes it on this line or its neighbours.
    #[inline(always)]
    pub(crate) unsafe fn seven_points<S: Simd>(
        &self,
        simd: S,
        phi: Option<(Shared<f64>, [f64; 3])>,
        (rho, background, unit): (&[f64], f64, f64),
        line: &mut [f64],
    ) {
        let own = self.slot as usize;
        let [south, north, below, above] = self.around.map(|slot| slot as usize);
        for (at, (rho, line)) in
            (0..).step_by(DOUBLES).zip(rho.chunks_exact(DOUBLES).zip(line.chunks_exact_mut(DOUBLES)))
        {
            let mut sum = (f64x8::from_slice(simd, rho) - background) * unit;
            if let Some((phi, [x, y, z])) = phi {
                // SAFETY: spare slots lie before the first row and after the last. Lanes that reach into another line
                // belong to no regular point.
                let load = |slot: usize| unsafe { phi.load::<S, f64x8<S>>(simd, slot + at) };
                let centre = load(own);
                sum = ((load(own - 1) - centre) + (load(own + 1) - centre)).mul_add(x, sum);
                if y != 0.0 {
                    sum = ((load(south) - centre) + (load(north) - centre)).mul_add(y, sum);
                }
                sum = ((load(below) - centre) + (load(above) - centre)).mul_add(z, sum);
            }
            sum.store_slice(line);
        }
    }

    /// The place and the first slot of each chunk.
    pub(crate) fn chunks(&self) -> impl Iterator<Item = (usize, usize)> + use<> {
        let ValidRow { place, slot, .. } = *self;
        (0..self.count as usize).map(move |chunk| (place as usize + chunk, slot as usize + chunk * CHUNK))
    }
}

/// Where a multigrid level keeps its potential, and how that relates to the host's patches and to the f32 grid.
pub(crate) struct Storage {
    pub mg_level: usize,
    /// Whether the multigrid level is a level of the mesh, not a step between two.
    pub is_mesh_level: bool,
    /// Whether its charge reaches the first multigrid level.
    pub is_coupled: bool,
    pub grid: Arc<Grid>,
    pub layout: ArrayLayout,
    pub rows: BySegment<ValidRow>,
    /// The points whose equations are the composite problem's: unknowns that no finer multigrid level covers.
    pub valid_points: Region,
    /// The same points in this layout, and in the grid's.
    pub valid: Mask,
    pub valid_in_grid: Mask,
    pub patches: SegmentCopy,
    /// `None` on one rank, and between two levels.
    distributed: Option<DistributedLevel>,
}

/// What a level needs where other ranks have parts of it.
struct DistributedLevel {
    share: Arc<Subdomain>,
    /// The valid points that this rank answers for, and the same in this layout and in the grid's.
    counted: (Region, Mask, Mask),
    /// Every point from its holder, and the hidden ones from their restrictors.
    halos: [Halo<f64>; 2],
}

impl Storage {
    /// Room for `points`, and for so many `ghosts` beyond a periodic seam. Collective.
    pub(crate) fn new(
        (mg_level, level_layout): (usize, &LevelLayout),
        grid: Arc<Grid>,
        points: &Region,
        ghosts: i64,
        valid: Region,
    ) -> Result<Self> {
        let layout = grid.layout.natural(points, ghosts)?;
        let chunks: Region = valid.runs().iter().map(|&run| layout.chunks_of(run)).collect();
        let row = |run: &Run| {
            let start = layout.start_of_chunk(run.start);
            let first =
                valid.overlaps(Run { start, end: i64::MAX, ..*run }).next().expect("a row has a valid point").1.first();
            let from_start = |(segment, slot): (usize, Slot)| (segment, slot - (first[0] - start) as Slot);
            let (segment, slot) = from_start(layout.locate(first));
            let around =
                around(slot, |way| layout.find(layout.lattice.neighbour(first, way)).map(|found| from_start(found).1));
            (segment, ValidRow { slot, around, place: grid.layout.slot(first) / CHUNK as u32, count: run.len() as u32 })
        };
        let distributed = |share: &Arc<Subdomain>| -> Result<DistributedLevel> {
            let ranks = &share.ranks;
            let counted = share.held(&valid.subtract(&share.hidden));
            let wanted =
                [share.owners.owners(&share.extent.points_of(&layout.lattice), None), share.sources(&share.hidden)];
            let [all, hidden] = wanted;
            let [own, in_grid] = [&layout, &grid.layout].map(|layout| Mask::new(layout, &counted));
            Ok(DistributedLevel {
                share: share.clone(),
                counted: (counted, own, in_grid),
                halos: [Halo::new(ranks, &layout, all)?, Halo::new(ranks, &layout, hidden)?],
            })
        };
        Ok(Self {
            distributed: level_layout
                .share
                .as_ref()
                .filter(|_| level_layout.is_mesh_level)
                .map(distributed)
                .transpose()?,
            rows: BySegment::new(layout.segments(), chunks.runs().iter().map(row)),
            valid: Mask::new(&layout, &valid),
            valid_in_grid: Mask::new(&grid.layout, &valid),
            patches: SegmentCopy::new(&layout, &level_layout.patches, None),
            mg_level,
            is_mesh_level: level_layout.is_mesh_level,
            is_coupled: level_layout.is_coupled,
            valid_points: valid,
            layout,
            grid,
        })
    }

    /// The valid points that this rank answers for, and the same in this layout and in the grid's.
    #[inline(always)]
    pub(crate) fn counted(&self) -> (&Region, &Mask, &Mask) {
        match &self.distributed {
            Some(DistributedLevel { counted, .. }) => (&counted.0, &counted.1, &counted.2),
            None => (&self.valid_points, &self.valid, &self.valid_in_grid),
        }
    }

    /// The valid points, less those that only this rank's window lacks the finer level of.
    pub(crate) fn exposed(&self) -> Cow<'_, Region> {
        let hidden = self.distributed.as_ref().map(|distributed| &distributed.share.hidden);
        hidden.map_or(Cow::Borrowed(&self.valid_points), |hidden| Cow::Owned(self.valid_points.subtract(hidden)))
    }

    /// Gives every point its holder's value, after an agreement.
    pub(crate) fn fetch(&self, values: &mut [f64]) {
        if let Some(DistributedLevel { share, halos: [halo, _], .. }) = &self.distributed {
            halo.fill(&share.ranks, values);
            self.layout.copy_ghosts(values);
        }
    }

    /// Gives every covered point the value that the rank with the finer level found, after an agreement.
    pub(crate) fn fetch_covered(&self, values: &mut [f64]) {
        self.distributed
            .iter()
            .for_each(|DistributedLevel { share, halos: [_, halo], .. }| halo.fill(&share.ranks, values));
    }

    /// Takes the terms of a reaction from the rho of a segment's window.
    ///
    /// # Safety
    /// The potential has this layout, and nothing writes it on this line.
    #[inline(always)]
    pub(crate) unsafe fn react(
        &self,
        segment: usize,
        reaction: Option<&Reaction>,
        phi: Option<Shared<f64>>,
        rho: &mut [f64],
    ) {
        let (Some(reaction), slots) = (reaction, self.layout.slots(segment..segment + 1)) else { return };
        // SAFETY: the caller's.
        let phi = phi.map(|phi| unsafe { phi.slice(slots.start, slots.len()) });
        reaction.subtract(slots, phi, &mut rho[CHUNK..]);
    }

    pub(crate) fn bytes(&self) -> usize {
        let lists = self.rows.bytes() + self.valid.bytes() + self.valid_in_grid.bytes() + self.patches.bytes();
        let halos: usize = self.distributed.iter().flat_map(|distributed| &distributed.halos).map(Halo::bytes).sum();
        self.grid.bytes() + self.layout.bytes() + self.valid_points.bytes() + lists + halos
    }
}
