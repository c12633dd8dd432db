//! A finalized mesh: levels of patches that are known to fit together.

use std::ops::Range;
use std::sync::Arc;

use super::distribution::Distribution;
use super::moving::Place;
use super::{Bounds, Centering, DistributionMap, IndexBox, Lattice, Point, Region, Tree};
use crate::error::{Result, error};
use crate::runtime::Ranks;

/// A finalized hierarchy of patches, or a tree. It never changes, and clones share it.
///
/// With a communicator, its patches are those of this rank.
#[derive(Clone, Debug)]
pub struct Mesh(pub(super) Arc<Hierarchy>);

#[derive(Debug)]
pub(super) struct Hierarchy {
    levels: Vec<Level>,
    patches: Vec<Patch>,
    /// The host's mesh, if this one is that with boxes round it.
    core: Option<Mesh>,
    tree: Option<Tree>,
    ranks: Ranks,
    /// `None` for one rank.
    distribution: Option<Distribution>,
    place: Place,
}

/// A level's lattice, its ratio, and its boxes of cells with their ranks.
pub(crate) type Plan = (Lattice, i64, Vec<(IndexBox, usize)>);

#[derive(Clone, Debug)]
pub(crate) struct Level {
    pub lattice: Lattice,
    /// To the next coarser level; 1 on level 0. Between nested boxes, some axes may have a ratio of 1 instead.
    pub ratio: i64,
    pub patches: Range<usize>,
}

/// A box of points on one level.
#[derive(Clone, Debug)]
pub struct Patch {
    level: usize,
    /// The rank that has it.
    owner: usize,
    dim: usize,
    cells: IndexBox,
    last_cell: Point,
    points: [usize; 3],
    origin: [f64; 3],
    spacing: [f64; 3],
}

impl Hierarchy {
    fn new(plans: impl IntoIterator<Item = Plan>) -> Self {
        let mut levels = Vec::new();
        let mut patches = Vec::new();
        for (lattice, ratio, boxes) in plans {
            let first = patches.len();
            patches.extend(boxes.into_iter().map(|owned| Patch::new(levels.len(), &lattice, owned)));
            levels.push(Level { lattice, ratio, patches: first..patches.len() });
        }
        Self {
            levels,
            patches,
            core: None,
            tree: None,
            ranks: Ranks::default(),
            distribution: None,
            place: Place::default(),
        }
    }
}

impl Mesh {
    /// With all the patches of some levels, whichever their ranks.
    pub(crate) fn new(plans: impl IntoIterator<Item = Plan>) -> Self {
        Self(Arc::new(Hierarchy::new(plans)))
    }

    /// The mesh that one of some ranks has of the whole.
    pub(super) fn part(&self, ranks: &Ranks, core: Option<Self>) -> Self {
        self.part_at(ranks, core, Place::default())
    }

    pub(super) fn place(&self) -> &Place {
        &self.0.place
    }

    /// The cells and the rank of each patch of a level.
    pub(super) fn boxes_of(&self, level: &Level) -> impl Iterator<Item = (IndexBox, usize)> + use<'_> {
        self.patches()[level.patches.clone()].iter().map(|patch| (patch.cells, patch.owner))
    }

    /// Level 0 as a mesh of nodes, whose patches have the same cells and numbers.
    pub(crate) fn level_zero(&self) -> Self {
        let level = &self.whole().levels()[0];
        let lattice = Lattice { centering: Centering::Node, ..level.lattice };
        Self::new([(lattice, level.ratio, self.whole().boxes_of(level).collect())]).part(self.ranks(), None)
    }

    pub(super) fn part_at(&self, ranks: &Ranks, core: Option<Self>, place: Place) -> Self {
        let owned = |level: &Level| self.boxes_of(level);
        let on_rank = |level: &Level| {
            (level.lattice, level.ratio, owned(level).filter(|&(_, owner)| owner == ranks.rank()).collect())
        };
        let distribution = ranks.is_distributed().then(|| Distribution {
            whole: self.clone(),
            numbers: (0..self.patches().len()).filter(|&patch| self.patches()[patch].owner == ranks.rank()).collect(),
            distribution_maps: self
                .levels()
                .iter()
                .map(|level| DistributionMap::new(level.lattice, owned(level)))
                .collect(),
        });
        Self(Arc::new(Hierarchy {
            core,
            ranks: ranks.clone(),
            distribution,
            place,
            ..Hierarchy::new(self.levels().iter().map(on_rank))
        }))
    }

    /// One level, that of the roots, with one patch whose points are the nodes.
    pub(super) fn of_tree(tree: Tree) -> Self {
        let lattice = *tree.roots();
        let patches =
            vec![Patch { points: [tree.nodes.len(), 1, 1], ..Patch::new(0, &lattice, (lattice.domain(), 0)) }];
        let levels = vec![Level { lattice, ratio: 1, patches: 0..1 }];
        Self(Arc::new(Hierarchy {
            levels,
            patches,
            core: None,
            tree: Some(tree),
            ranks: Ranks::default(),
            distribution: None,
            place: Place::default(),
        }))
    }

    pub(crate) fn tree(&self) -> Option<&Tree> {
        self.0.tree.as_ref()
    }

    /// The number of dimensions: 1, 2 or 3.
    pub fn dim(&self) -> usize {
        self.levels()[0].lattice.dim
    }

    /// Where the mesh keeps its values.
    pub fn centering(&self) -> Centering {
        self.levels()[0].lattice.centering
    }

    /// Whether axis 0 is a radius.
    pub fn is_axisymmetric(&self) -> bool {
        self.levels()[0].lattice.axes[0].is_radial
    }

    /// The number of levels of patches, level 0 included; 1 for a tree.
    pub fn level_count(&self) -> usize {
        self.levels().len()
    }

    /// All patches, level by level, and within a level in the order added.
    pub fn patches(&self) -> &[Patch] {
        &self.0.patches
    }

    pub(crate) fn patch(&self, patch: usize) -> Result<&Patch> {
        self.patches().get(patch).ok_or_else(|| match self.patches().len().checked_sub(1) {
            Some(last) => {
                let place = if self.ranks().is_distributed() { " on this rank" } else { "" };
                error!(Argument, "patch is {patch}; the mesh has patches 0 to {last}{place}")
            }
            None => error!(Argument, "patch is {patch}; the mesh has none on this rank"),
        })
    }

    pub(crate) fn ranks(&self) -> &Ranks {
        &self.0.ranks
    }

    /// The mesh with the patches of all ranks.
    pub(crate) fn whole(&self) -> &Self {
        self.0.distribution.as_ref().map_or(self, |distribution| &distribution.whole)
    }

    /// The number of a patch in the whole.
    pub(crate) fn number_in_whole(&self, patch: usize) -> usize {
        self.0.distribution.as_ref().map_or(patch, |distribution| distribution.numbers[patch])
    }

    /// The number here of a patch of the whole, if this rank has it.
    pub(crate) fn local_number(&self, patch: usize) -> Option<usize> {
        self.0.distribution.as_ref().map_or(Some(patch), |distribution| distribution.numbers.binary_search(&patch).ok())
    }

    /// Which rank has each cell of a level, for a mesh that is on several.
    pub(crate) fn distribution_map(&self, level: usize) -> &DistributionMap {
        &self.0.distribution.as_ref().expect("the mesh is on several ranks").distribution_maps[level]
    }

    /// Names a patch for a message, by the number that its own rank knows.
    pub(crate) fn describe_patch(&self, patch: usize) -> String {
        let described = &self.patches()[patch];
        let all = self.patches();
        let number = all[..patch].iter().filter(|other| other.owner == described.owner).count();
        let is_distributed = all.iter().any(|other| other.owner > 0);
        let rank = if is_distributed { format!(" of rank {}", described.owner) } else { String::new() };
        format!("patch {number}{rank} (level {}, {})", described.level, described.cells.describe(described.dim))
    }

    pub(crate) fn levels(&self) -> &[Level] {
        &self.0.levels
    }

    /// The cells of a level's patches.
    pub(crate) fn cells_of(&self, level: usize) -> Region {
        let level = &self.levels()[level];
        Region::from_boxes(&level.lattice, self.patches()[level.patches.clone()].iter().map(Patch::cells))
    }

    /// The cells of a level that a finer level covers.
    pub(crate) fn covered_cells_of(&self, level: usize) -> Region {
        if self.ranks().is_distributed() {
            return self.covered_among(level, &self.cells_of(level));
        }
        let Some(finer) = self.levels().get(level + 1) else { return Region::default() };
        let under = |patch: &Patch| patch.cells.coarsen(finer.ratio, self.dim());
        Region::from_boxes(&self.levels()[level].lattice, self.patches()[finer.patches.clone()].iter().map(under))
    }

    /// The rest of them.
    pub(crate) fn valid_cells_of(&self, level: usize) -> Region {
        self.cells_of(level).subtract(&self.covered_cells_of(level))
    }

    /// The middle of the host's domain.
    pub(crate) fn middle(&self) -> Bounds {
        let middle = self.levels()[0].lattice.axes.map(|axis| (axis.lo + axis.hi) / 2.0);
        Bounds::around(middle, middle)
    }

    /// The levels that open walls have put below the host's.
    pub(crate) fn outer_levels(&self) -> usize {
        self.0.core.as_ref().map_or(0, |core| self.level_count() - core.level_count())
    }

    pub(crate) fn is(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.0, &other.0)
    }

    /// How much wider the cells are on each axis than those of another mesh, if it has the same indices.
    pub(crate) fn scaling_from(&self, other: &Self) -> Option<[f64; 3]> {
        let indices = |mesh: &Self| {
            Vec::from_iter(mesh.whole().patches().iter().map(|patch| (patch.level, patch.cells, patch.owner)))
        };
        let counts = |mesh: &Self| Vec::from_iter(mesh.levels().iter().map(|level| level.lattice.domain()));
        let stretch = |axis: usize| {
            let [ours, others] = [self, other].map(|mesh| mesh.levels()[0].lattice.axes[axis]);
            // A box that is only shifted has another length all the same, by the rounding of its corners.
            let rounding = f64::EPSILON * [ours.lo, ours.hi, others.lo, others.hi].iter().map(|x| x.abs()).sum::<f64>();
            if (ours.length() - others.length()).abs() <= rounding { 1.0 } else { ours.length() / others.length() }
        };
        let is_translation_invariant = self.tree().is_none() && other.tree().is_none() && !self.is_axisymmetric();
        (is_translation_invariant && counts(self) == counts(other) && indices(self) == indices(other))
            .then(|| std::array::from_fn(stretch))
    }

    /// Names a position by the nearest point of the finest patch that holds it, for messages.
    pub(crate) fn describe_position(&self, position: [f64; 3]) -> String {
        if let Some(core) = &self.0.core {
            return core.describe_position(position);
        }
        let near = self.patches().iter().enumerate().rev().find_map(|(number, patch)| {
            // A wall lies half a cell beyond the last centre, and must still round to it.
            let index = |a: usize| {
                let middle = (patch.points[a] - 1) as f64 / 2.0;
                (middle + ((position[a] - patch.origin[a]) / patch.spacing[a] - middle) * (1.0 - 1e-9)).round() as i64
            };
            let index: Vec<i64> = (0..self.dim()).map(index).collect();
            let inside = index.iter().zip(patch.points).all(|(&at, points)| (0..points as i64).contains(&at));
            inside.then(|| format!(" (patch {number}, index {index:?})"))
        });
        format!("x = {:?}{}", &position[..self.dim()], near.filter(|_| self.tree().is_none()).unwrap_or_default())
    }
}

impl Patch {
    fn new(level: usize, lattice: &Lattice, (cells, owner): (IndexBox, usize)) -> Self {
        let points = lattice.points_of(&cells);
        Self {
            level,
            owner,
            dim: lattice.dim,
            cells,
            last_cell: cells.end.map(|end| end - 1),
            points: std::array::from_fn(|axis| points.len(axis) as usize),
            origin: lattice.position(cells.start),
            spacing: lattice.axes.map(|axis| axis.spacing()),
        }
    }

    /// The level that the patch is on.
    pub fn level(&self) -> usize {
        self.level
    }

    /// The first cell on each axis, counted on the patch's level.
    pub fn lo(&self) -> &[i64] {
        &self.cells.start[..self.dim]
    }

    /// The last cell on each axis, counted on the patch's level.
    pub fn hi(&self) -> &[i64] {
        &self.last_cell[..self.dim]
    }

    /// The number of points on each axis: one more than the cells on a node mesh, periodic or not. A tree has all its
    /// nodes along the first.
    pub fn points(&self) -> &[usize] {
        &self.points[..self.dim]
    }

    /// The position of the first point.
    pub fn origin(&self) -> &[f64] {
        &self.origin[..self.dim]
    }

    /// The distance between points on each axis.
    pub fn spacing(&self) -> &[f64] {
        &self.spacing[..self.dim]
    }

    pub(crate) fn owner(&self) -> usize {
        self.owner
    }

    pub(crate) fn cells(&self) -> IndexBox {
        self.cells
    }

    /// The number of points on all three axes.
    pub(crate) fn shape(&self) -> [usize; 3] {
        self.points
    }
}
