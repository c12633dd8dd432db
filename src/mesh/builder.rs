//! A mesh under construction.

use std::array::from_fn;

use super::lattice::Extension;
use super::nesting::{self, Clustering, Draft};
use super::{Axis, Bounds, Centering, IndexBox, Lattice, Mesh, Region, distribution, finite_vector};
use crate::error::{Result, ensure};
use crate::runtime::{Communicator, Ranks, float_env, probe_memory, reserve};

const MAX_PATCHES: usize = 1 << 24;

const MAX_BUFFER: usize = 64;

/// A generous estimate of what finalizing needs for each.
const BYTES_PER_PATCH: f64 = 1000.0;

/// The most cells along one axis of one patch, so that counts of points fit a C `int`.
const MAX_PATCH_CELLS: i64 = i32::MAX as i64 - 1;

/// The least spacing as a fraction of the largest coordinate: ten bits of a double remain to place things in a cell.
const LEAST_RELATIVE_SPACING: f64 = 1.0 / (1u64 << 42) as f64;

/// Spacings whose cubes and inverse cubes are doubles, with room for the data.
const SPACINGS: std::ops::RangeInclusive<f64> = 1e-60..=1e60;

/// Collects levels and patches, and checks them to make a [`Mesh`].
#[derive(Clone, Debug)]
pub struct MeshBuilder {
    levels: Vec<Draft>,
    clustering: Clustering,
    ranks: Ranks,
}

impl MeshBuilder {
    /// A mesh on the box from `lo` to `hi`, with `cells` on level 0. Each of the three has one entry for each axis.
    pub fn new(centering: Centering, lo: &[f64], hi: &[f64], cells: &[usize]) -> Result<Self> {
        let _env = float_env::enter();
        let dim = lo.len();
        let lo = finite_vector("lo", lo, dim)?;
        let hi = finite_vector("hi", hi, dim)?;
        ensure!(cells.len() == dim, Argument, "cells has {} entries; it needs {dim}, one for each axis", cells.len());
        for axis in 0..dim {
            let cells = cells[axis];
            ensure!(
                (1..=MAX_PATCH_CELLS as usize).contains(&cells),
                Argument,
                "cells[{axis}] is {cells}; it must be from 1 to {MAX_PATCH_CELLS}"
            );
            check_corners(axis, lo[axis], hi[axis])?;
        }
        let extension = Extension::NONE;
        let axes = from_fn(|name| match cells.get(name) {
            Some(&cells) => Axis {
                cells: cells as i64,
                lo: lo[name],
                hi: hi[name],
                periodic: false,
                name,
                gamma: 1.0,
                extension,
                is_radial: false,
            },
            None => Axis { cells: 1, lo: 0.0, hi: 1.0, periodic: true, name, gamma: 1.0, extension, is_radial: false },
        });
        let lattice = Lattice { dim, centering, axes };
        check_spacing(&lattice, 0)?;
        Ok(Self {
            levels: vec![Draft::new(lattice, 1)],
            clustering: Clustering { buffer: 1, efficiency: 0.7 },
            ranks: Ranks::default(),
        })
    }

    /// Distributes the mesh over the ranks of a communicator. Each then adds only its own patches, on any level, and
    /// the patches that the library makes are shared out evenly. All else must be the same on every rank.
    ///
    /// Collective, as are then [`finalize`](Self::finalize) and each call that says so.
    pub fn set_communicator(&mut self, communicator: impl Communicator + 'static) -> Result<()> {
        Ranks::new(Box::new(communicator)).map(|ranks| self.set_ranks(ranks))
    }

    pub(crate) fn set_ranks(&mut self, ranks: Ranks) {
        self.ranks = ranks;
    }

    pub(crate) fn ranks(&self) -> &Ranks {
        &self.ranks
    }

    /// Joins the two ends of an axis.
    pub fn set_periodic(&mut self, axis: usize) -> Result<()> {
        let dim = self.dim();
        ensure!(axis < dim, Argument, "axis is {axis}; the mesh has axes 0 to {}", dim - 1);
        ensure!(
            !self.levels[0].lattice.axes[axis].is_radial,
            Argument,
            "axis 0 is the radius, which cannot be periodic"
        );
        self.levels.iter_mut().for_each(|level| level.lattice.axes[axis].periodic = true);
        Ok(())
    }

    /// Makes axis 0 the distance from an axis of symmetry, and axis 1, if there is one, the distance along it. If the
    /// mesh starts at a radius of 0 it has no wall there.
    pub fn set_axisymmetric(&mut self) -> Result<()> {
        let _env = float_env::enter();
        let Axis { lo, periodic, .. } = self.levels[0].lattice.axes[0];
        ensure!(self.dim() < 3, Unsupported, "an axisymmetric mesh has the axes r and z; create it with 2 dimensions");
        ensure!(lo >= 0.0, Argument, "lo[0] is {lo:?}; the radius of an axisymmetric mesh must not be negative");
        ensure!(!periodic, Argument, "axis 0 is periodic, and cannot be the radius");
        self.levels.iter_mut().for_each(|level| level.lattice.axes[0].is_radial = true);
        Ok(())
    }

    /// Adds a level that is finer than the last by a ratio of 2, 4 or 8.
    pub fn add_level(&mut self, ratio: usize) -> Result<()> {
        let _env = float_env::enter();
        ensure!([2, 4, 8].contains(&ratio), Argument, "ratio is {ratio}; it must be 2, 4 or 8");
        let lattice = self.levels[self.levels.len() - 1].lattice.refine(ratio as i64);
        check_spacing(&lattice, self.levels.len())?;
        self.levels.push(Draft::new(lattice, ratio as i64));
        Ok(())
    }

    /// Adds the patch of cells `lo` to `hi`, inclusive and counted on `level`.
    ///
    /// It must start and end on cells of the next coarser level. On a periodic axis it may run past the end of the
    /// domain.
    pub fn add_patch(&mut self, level: usize, lo: &[i64], hi: &[i64]) -> Result<()> {
        let dim = self.dim();
        let draft = self.level(level)?;
        ensure!(lo.len() == dim && hi.len() == dim, Argument, "lo and hi need {dim} entries each, one for each axis");
        let number: usize = self.levels[..=level].iter().map(|level| level.patches.len()).sum();
        let number = number + usize::from(level > 0 && self.levels[0].patches.is_empty());
        let name = || format!("patch {number} (level {level}, lo = {lo:?}, hi = {hi:?})");
        ensure!(number < MAX_PATCHES, Argument, "{} is past the limit of {MAX_PATCHES} patches; merge some", name());
        ensure!((0..dim).all(|a| lo[a] <= hi[a]), Argument, "{} is empty; hi is inclusive, and at least lo", name());

        let range = |a: usize| (lo[a].clamp(-1 << 60, 1 << 60), hi[a].clamp(-1 << 60, 1 << 60) + 1);
        let cells = IndexBox::from_ranges(|axis| if axis < dim { range(axis) } else { (0, 1) });
        let lattice = draft.lattice;
        let domain = draft.lattice.domain();
        let fits = |a: usize| match lattice.axes[a].periodic {
            true => cells.len(a) <= domain.end[a] && cells.start[a] < domain.end[a] && cells.end[a] > 0,
            false => cells.start[a] >= 0 && cells.end[a] <= domain.end[a],
        };
        let aligned = cells.coarsen(draft.ratio, dim).refine(draft.ratio, dim);
        let inside = aligned.intersect(&domain);
        ensure!(
            (0..dim).all(fits),
            Mesh,
            "{} leaves the domain, which on this level is the cells {}; {}",
            name(),
            domain.describe(dim),
            if inside.is_empty() { "move it inside".into() } else { format!("{} would work", inside.describe(dim)) }
        );
        ensure!(
            aligned == cells,
            Mesh,
            "{} is not aligned with the cells of level {}: lo and hi + 1 must be multiples of the ratio {}; {} would work",
            name(),
            level - 1,
            draft.ratio,
            lattice.clip(&aligned).describe(dim)
        );
        check_size(&cells, level)?;
        reserve(&mut self.levels[level].patches, 1)?;
        self.levels[level].patches.push(cells);
        Ok(())
    }

    /// Makes `level` cover the box from `lo` to `hi`, in physical coordinates.
    ///
    /// [`finalize`](Self::finalize) makes the patches for it, and the patches that those must nest in on coarser
    /// levels. They follow the patches added by hand. Regions may overlap each other and those patches.
    pub fn refine_region(&mut self, level: usize, lo: &[f64], hi: &[f64]) -> Result<()> {
        let _env = float_env::enter();
        let dim = self.dim();
        let lattice = self.below(level)?;
        let corners = Bounds { lo: finite_vector("lo", lo, dim)?, hi: finite_vector("hi", hi, dim)? };
        ensure!((0..dim).all(|a| lo[a] <= hi[a]), Argument, "hi is {hi:?}; no entry may be below lo, which is {lo:?}");
        ensure!(
            (0..dim).all(|a| lattice.axes[a].periodic || (hi[a] >= lattice.axes[a].lo && lo[a] <= lattice.axes[a].hi)),
            Argument,
            "the region from {lo:?} to {hi:?} lies outside the domain; give it in the units of the mesh"
        );
        self.levels[level].regions.push(corners);
        Ok(())
    }

    /// Sets how the tags of the `refine_by` methods become patches: `buffer` cells round each tag are tagged too, 1 by
    /// default, and at least the fraction `efficiency` of each patch is tagged, 0.7 by default.
    pub fn set_clustering(&mut self, buffer: usize, efficiency: f64) -> Result<()> {
        let _env = float_env::enter();
        ensure!(buffer <= MAX_BUFFER, Argument, "buffer is {buffer}; it must be at most {MAX_BUFFER}");
        ensure!((0.0..=1.0).contains(&efficiency), Argument, "efficiency is {efficiency:?}; it must be from 0 to 1");
        self.clustering = Clustering { buffer: buffer as i64, efficiency };
        Ok(())
    }

    /// The lattice whose cells a level refines.
    pub(crate) fn below(&self, level: usize) -> Result<Lattice> {
        self.level(level)?;
        ensure!(level > 0, Argument, "level is 0, which covers the domain already; add a level, and refine on that");
        Ok(self.levels[level - 1].lattice)
    }

    /// Makes a level cover some cells of the next coarser level's lattice.
    pub(crate) fn tag(&mut self, level: usize, cells: Region) -> Result<()> {
        let tags = self.levels[level].tags.get_or_insert_default();
        reserve(tags, cells.runs().len()).map(|()| tags.extend(cells.runs()))
    }

    /// Checks that the patches fit together, and makes the mesh.
    ///
    /// The patches of a level must not overlap. Those of level 0 must cover the domain, and each finer patch must lie
    /// within the next coarser level with one cell of that level to spare, except at walls. The finest levels are left
    /// out if tags were looked for, and nothing came of them.
    ///
    /// Collective.
    pub fn finalize(&self) -> Result<Mesh> {
        let _env = float_env::enter();
        self.ranks.collectively(|| self.whole()).map(|whole| whole.part(&self.ranks, None))
    }

    fn whole(&self) -> Result<Mesh> {
        probe_memory(BYTES_PER_PATCH * self.levels.iter().map(|level| level.patches.len() as f64).sum::<f64>())?;
        let mut levels = self.levels.clone();
        if self.ranks.is_distributed() {
            distribution::pool(&self.ranks, &mut levels, self.clustering)?;
        }
        if levels[0].patches.is_empty() {
            levels[0].patches = vec![levels[0].lattice.domain()];
        }
        nesting::cover_regions(&mut levels, self.clustering)?;
        if levels.iter().any(|level| level.tags.is_some()) {
            while levels.pop_if(|level| level.patches.is_empty()).is_some() {}
        }
        for (level, draft) in levels.iter_mut().enumerate() {
            distribution::assign(&self.ranks, draft);
            draft.patches.iter().try_for_each(|cells| check_size(cells, level))?;
        }
        let plan = |draft: Draft| (draft.lattice, draft.ratio, draft.patches.into_iter().zip(draft.owners).collect());
        let whole = Mesh::new(levels.into_iter().map(plan));
        whole.check_nesting().map(|()| whole)
    }

    /// The number of dimensions: 1, 2 or 3.
    pub fn dim(&self) -> usize {
        self.levels[0].lattice.dim
    }

    /// The lattice of level 0.
    pub(super) fn lattice(&self) -> Lattice {
        self.levels[0].lattice
    }

    fn level(&self, level: usize) -> Result<&Draft> {
        let last = self.levels.len() - 1;
        ensure!(level <= last, Argument, "level is {level}; the mesh has levels 0 to {last}, so add the level first");
        Ok(&self.levels[level])
    }
}

fn check_size(cells: &IndexBox, level: usize) -> Result<()> {
    let longest = (0..3).map(|axis| cells.len(axis)).max().unwrap_or(0);
    ensure!(
        longest <= MAX_PATCH_CELLS,
        Mesh,
        "a patch on level {level} is {longest} cells long, and the limit is {MAX_PATCH_CELLS}; refine a smaller region"
    );
    Ok(())
}

pub(super) fn check_spacing(lattice: &Lattice, level: usize) -> Result<()> {
    for axis in &lattice.axes[..lattice.dim] {
        let name = axis.name;
        let spacing = axis.spacing();
        let reach = axis.lo.abs().max(axis.hi.abs());
        ensure!(
            SPACINGS.contains(&spacing),
            Argument,
            "level {level} would have the spacing {spacing:e} on axis {name}; use units that put it between {:e} and {:e}",
            SPACINGS.start(),
            SPACINGS.end()
        );
        ensure!(
            spacing >= LEAST_RELATIVE_SPACING * reach,
            Argument,
            "level {level} would have the spacing {spacing:e} on axis {name}, too fine for coordinates as large as \
             {reach:e}; use fewer levels, or move the origin into the domain"
        );
    }
    Ok(())
}

pub(super) fn check_corners(axis: usize, lo: f64, hi: f64) -> Result<()> {
    ensure!(lo != hi, Argument, "the domain has zero extent on axis {axis}: lo and hi are both {lo:?}; widen it");
    ensure!(lo < hi, Argument, "hi[{axis}] is {hi:?}; it must be above lo[{axis}], which is {lo:?}");
    Ok(())
}
