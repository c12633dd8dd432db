//! A mesh whose patches are on several ranks: how their builders become one, and the part of it that each rank sees.

use super::nesting::{Clustering, Draft};
use super::{Bounds, DistributionMap, IndexBox, Lattice, Mesh, Point, Region, Run, balance};
use crate::error::Result;
use crate::runtime::{Ranks, fingerprint};

/// What a rank's mesh knows of the other ranks.
#[derive(Debug)]
pub(super) struct Distribution {
    /// With the patches of all ranks.
    pub whole: Mesh,
    /// The number there of each of this rank's patches.
    pub numbers: Vec<usize>,
    /// For each level.
    pub distribution_maps: Vec<DistributionMap>,
}

/// Gives each rank's drafts the patches, regions and tags of all, in the order of the ranks.
pub(super) fn pool(ranks: &Ranks, levels: &mut [Draft], clustering: Clustering) -> Result<()> {
    ranks.check_same(&[
        ("the mesh's domain", fingerprint(format!("{:?}", levels[0].lattice))),
        ("the mesh's levels", fingerprint(Vec::from_iter(levels.iter().map(|level| level.ratio)))),
        ("the clustering", fingerprint(format!("{clustering:?}"))),
    ])?;
    for level in levels {
        let patches = Vec::from_iter(level.patches.iter().map(|cells| [cells.start, cells.end]));
        (level.patches, level.owners) = Default::default();
        for (rank, words) in ranks.gather(bytemuck::cast_slice(&patches))?.iter().enumerate() {
            let corners: &[[Point; 2]] = bytemuck::cast_slice(words);
            level.patches.extend(corners.iter().map(|&[start, end]| IndexBox { start, end }));
            level.owners.resize(level.patches.len(), rank);
        }

        let regions = Vec::from_iter(level.regions.iter().map(|region| [region.lo, region.hi]));
        let mut lists = ranks.gather(bytemuck::cast_slice(&regions))?;
        lists.dedup();
        let all = lists.concat();
        level.regions = bytemuck::cast_slice(&all).iter().map(|&[lo, hi]: &[[f64; 3]; 2]| Bounds { lo, hi }).collect();

        if ranks.any(level.tags.is_some())? {
            let runs = Vec::from_iter(level.tags.iter().flatten().map(Run::words));
            let all = ranks.gather(bytemuck::cast_slice(&runs))?.concat();
            level.tags = Some(bytemuck::cast_slice(&all).iter().map(Run::from_words).collect());
        }
    }
    Ok(())
}

/// Distributes the patches that no rank added itself.
pub(super) fn assign(ranks: &Ranks, level: &mut Draft) {
    let granule = [0, 1, 2].map(|axis| if level.lattice.uses(axis) { level.ratio } else { 1 });
    let made = level.patches.split_off(level.owners.len());
    for (cells, rank) in balance(made, granule, ranks.size(), ranks.size()) {
        level.patches.push(cells);
        level.owners.push(rank);
    }
}

impl Mesh {
    /// A hierarchy round some `wanted` cells of each level, as far as the mesh has them. Each level reaches a `margin`
    /// of its cells beyond the one above, and is then cut down by `trim`.
    pub(crate) fn nested_cover(
        &self,
        mut wanted: Vec<Region>,
        margin: i64,
        trim: impl Fn(&Lattice, Region) -> Region,
    ) -> Vec<Region> {
        for level in (1..wanted.len()).rev() {
            let [coarse, fine] = [level - 1, level].map(|level| &self.levels()[level].lattice);
            let aligned = wanted[level].on(fine, coarse).on(coarse, fine);
            wanted[level] = trim(fine, self.distribution_map(level).within(&aligned));
            let nest = wanted[level].on(fine, coarse).widen(coarse, margin);
            wanted[level - 1] = wanted[level - 1].union(&nest);
        }
        wanted
    }

    /// The rank with the finest patch at a position within the domain, in cells of level 0.
    pub(crate) fn rank_at(&self, position: [f64; 3]) -> usize {
        let on_level = |level: usize| {
            let scale = self.levels()[level].lattice.ratios_to(&self.levels()[0].lattice);
            self.distribution_map(level).rank_at([0, 1, 2].map(|a| position[a] * scale[a] as f64))
        };
        (0..self.level_count()).rev().filter(|_| self.ranks().is_distributed()).find_map(on_level).unwrap_or(0)
    }

    /// The cells among some of a level's that a finer level covers, on any rank.
    pub(crate) fn covered_among(&self, level: usize, cells: &Region) -> Region {
        let Some(finer) = self.levels().get(level + 1) else { return Region::default() };
        let lattice = &self.levels()[level].lattice;
        let distribution_map = self.distribution_map(level + 1);
        let near =
            distribution_map.near(&cells.on(lattice, &finer.lattice)).map(|(fine, _)| fine.on(&finer.lattice, lattice));
        Region::from_boxes(lattice, near).intersect(cells)
    }
}
