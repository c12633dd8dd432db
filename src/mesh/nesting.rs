//! How patches must fit together: making them so from regions, and checking them.

use super::cluster::cluster;
use super::hierarchy::Level;
use super::{Bounds, Centering, FoldedBoxes, IndexBox, Lattice, Mesh, Region, Run};
use crate::error::{Result, ensure, error};
use crate::runtime::probe_memory;

/// The cells of a level that must separate the next finer level from the next coarser one.
const LEAST_MARGIN: i64 = 1;

/// How far a level that is made for nesting reaches beyond the next finer one, in cells of the next coarser one. The
/// field that leaves the finer level has then spread enough for the coarser one to resolve it.
const GRADING: i64 = 2;

/// The least width of a region on a cell-centred mesh: enough for every order.
const REGION_WIDTH: i64 = 8;

/// One level of a mesh under construction.
#[derive(Clone, Debug)]
pub(super) struct Draft {
    pub lattice: Lattice,
    pub ratio: i64,
    pub patches: Vec<IndexBox>,
    /// The ranks of the first patches, once those of all ranks are pooled.
    pub owners: Vec<usize>,
    /// Physical boxes that the level is to cover.
    pub regions: Vec<Bounds>,
    /// Cells of the next coarser level that it is to cover, in any order; `None` if none were looked for.
    pub tags: Option<Vec<Run>>,
}

/// How tags become patches.
#[derive(Clone, Copy, Debug)]
pub(super) struct Clustering {
    /// The cells round each tag that count as tagged too.
    pub buffer: i64,
    pub efficiency: f64,
}

impl Draft {
    pub(super) fn new(lattice: Lattice, ratio: i64) -> Self {
        Self { lattice, ratio, patches: Vec::new(), owners: Vec::new(), regions: Vec::new(), tags: None }
    }

    /// Boxes that cover the tags and some `nests`. They are made of granules, which keeps patches from being thin.
    fn clusters(
        &self,
        below: &Lattice,
        nests: &[IndexBox],
        clustering: Clustering,
        width: i64,
    ) -> Result<Vec<IndexBox>> {
        let dim = below.dim;
        let granule = width.max(2 * self.ratio);
        let rows =
            nests.iter().map(|cells| cells.coarsen(granule, dim)).map(|nest| nest.len(1) as f64 * nest.len(2) as f64);
        let copies = self.tags.as_ref().map_or(0, Vec::len) as f64 * (2 * clustering.buffer + 2) as f64;
        probe_memory(4.0 * size_of::<Run>() as f64 * (copies + rows.sum::<f64>()))?;
        let tags = self.tags.iter().map(|runs| Region::from_iter(runs.iter().copied()));
        let tags = tags.map(|tags| tags.grow(below, clustering.buffer).within(&below.domain()));
        let tagged = tags.flat_map(|tags| tags.boxes()).map(|cells| cells.refine(self.ratio, dim));
        let nested = nests.iter().flat_map(|cells| self.lattice.fold(&self.lattice.clip(cells)));
        let granules = tagged.chain(nested).flat_map(|cells| cells.coarsen(granule, dim).rows()).collect();
        let boxes = cluster(granules, clustering.efficiency).into_iter();
        Ok(boxes.map(|granules| granules.refine(granule, dim).intersect(&self.lattice.domain())).collect())
    }
}

/// Appends the patches that cover each level's regions and tags, and nest those of the next finer level.
pub(super) fn cover_regions(levels: &mut [Draft], clustering: Clustering) -> Result<()> {
    let mut nests: Vec<IndexBox> = Vec::new();
    let mut has_tags = false;
    for number in (1..levels.len()).rev() {
        let below = levels[number - 1].lattice;
        let margin = GRADING * levels[number - 1].ratio;
        let level = &mut levels[number];
        let lattice = level.lattice;
        let ratio = level.ratio;
        let dim = level.lattice.dim;
        let width = if lattice.centering == Centering::Cell { REGION_WIDTH } else { 0 };
        let align =
            |cells: IndexBox| lattice.widen(&lattice.clip(&cells.coarsen(ratio, dim).refine(ratio, dim)), width, ratio);
        has_tags |= level.tags.is_some();
        if has_tags {
            nests = level.clusters(&below, &nests, clustering, width)?;
        }
        let regions = level.regions.iter().map(|region| lattice.cells_over(region));
        let mut wanted: Vec<IndexBox> = regions.chain(nests).flat_map(|cells| lattice.fold(&align(cells))).collect();
        // Large boxes stay whole, and the small ones fit around them.
        wanted.sort_by_key(|cells| std::cmp::Reverse(cells.volume()));

        let by_hand = level.patches.len();
        let all = FoldedBoxes::new(&lattice, level.patches.iter().chain(&wanted).copied().enumerate());
        for (at, cells) in wanted.iter().enumerate() {
            let earlier = all.overlaps(cells).into_iter().filter(|overlap| overlap.number < by_hand + at);
            level.patches.extend(cells.subtract(earlier.map(|overlap| overlap.points)));
        }
        nests = wanted.iter().map(|cells| cells.coarsen(ratio, dim).grow(margin, dim)).collect();
    }
    Ok(())
}

impl Mesh {
    /// The cells of a level's patches, each with its number in the mesh.
    fn folded_patches(&self, level: usize) -> FoldedBoxes {
        let Level { lattice, patches, .. } = &self.levels()[level];
        FoldedBoxes::new(lattice, patches.clone().map(|patch| (patch, self.patches()[patch].cells())))
    }

    /// Finds the first patch that overlaps another or is badly nested, and says what would work.
    pub(super) fn check_nesting(&self) -> Result<()> {
        for (number, Level { lattice, patches, .. }) in self.levels().iter().enumerate() {
            ensure!(!patches.is_empty(), Mesh, "level {number} has no patches; add a patch, or refine a region on it");
            let folded = self.folded_patches(number);
            for patch in patches.clone() {
                let cells = self.patches()[patch].cells();
                let mut overlaps = folded.overlaps(&cells);
                overlaps.retain(|overlap| overlap.number != patch);
                if let Some(earlier) = overlaps.iter().find(|overlap| overlap.number < patch) {
                    let remedy = match largest(cells.subtract(overlaps.iter().map(|overlap| overlap.points))) {
                        Some(rest) => format!("{} would work", rest.describe(lattice.dim)),
                        None => "it adds no cell, so leave it out".into(),
                    };
                    let [later, other] = [patch, earlier.number].map(|patch| self.describe_patch(patch));
                    return Err(error!(
                        Mesh,
                        "{later} overlaps {other}; patches may share faces but no cells: {remedy}"
                    ));
                }
            }
            if number > 0 {
                self.check_margin(number, LEAST_MARGIN).map_err(|fault| error!(Mesh, "{fault}"))?;
            } else if let Some(gap) = largest(folded.gaps(&lattice.domain())) {
                let gap = gap.describe(lattice.dim);
                return Err(error!(
                    Mesh,
                    "the patches of level 0 must cover the domain; add the patch {gap}, or if another rank has it, give the mesh a communicator"
                ));
            }
        }
        Ok(())
    }

    /// Fails unless the next coarser level reaches a given number of its cells beyond each patch of a refined level.
    pub(crate) fn check_margin(&self, number: usize, margin: i64) -> std::result::Result<(), String> {
        let level = &self.levels()[number];
        let parent = &self.levels()[number - 1];
        let parents = self.folded_patches(number - 1);
        level.patches.clone().try_for_each(|patch| {
            check_nested(&self.patches()[patch].cells(), level.ratio, margin, parent, &parents).map_err(|fault| {
                format!("{} is not nested in level {}: {fault}", self.describe_patch(patch), number - 1)
            })
        })
    }
}

fn check_nested(
    cells: &IndexBox,
    ratio: i64,
    margin: i64,
    parent: &Level,
    parents: &FoldedBoxes,
) -> std::result::Result<(), String> {
    let lattice = &parent.lattice;
    let dim = parent.lattice.dim;
    let footprint = cells.coarsen(ratio, dim);
    let grown = footprint.grow(margin, dim);
    let within_walls = grown.intersect(&lattice.domain());
    let needed = IndexBox::from_ranges(|a| {
        let cells = if lattice.axes[a].periodic { grown } else { within_walls };
        (cells.start[a], cells.end[a])
    });
    let gaps = parents.gaps(&needed);
    if gaps.is_empty() {
        return Ok(());
    }
    let cover = lattice.clip(&needed.coarsen(parent.ratio, dim).refine(parent.ratio, dim));
    let shrunk = largest(footprint.subtract(gaps.iter().map(|gap| gap.grow(margin, dim))));
    let or_shrink = shrunk.map(|rest| format!(", or shrink the patch to {}", rest.refine(ratio, dim).describe(dim)));
    Err(format!(
        "that level must reach {margin} of its cells beyond the patch, except at walls; have it cover {}{}",
        cover.describe(dim),
        or_shrink.unwrap_or_default()
    ))
}

fn largest(boxes: Vec<IndexBox>) -> Option<IndexBox> {
    boxes.into_iter().max_by_key(IndexBox::volume)
}
