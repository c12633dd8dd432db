//! The multigrid levels of a mesh: its levels, and steps of two between those that are further apart.

use std::sync::Arc;

use super::lines::Lines;
use super::subdomains::Subdomains;
use crate::mesh::{Centering, IndexBox, Lattice, Mesh, Region};
use crate::parallel::Subdomain;
use crate::problem::{Problem, ShortAxes};
use crate::runtime::profile::{self, LevelNumber, Phase, Timer};

/// The cells of one multigrid level, in the solver's order of axes.
#[derive(Clone)]
pub(crate) struct LevelLayout {
    /// Its place among the multigrid levels, from the coarsest.
    pub number: usize,
    pub lattice: Lattice,
    /// Within the domain; on several ranks, those of the subdomain.
    pub boxes: Vec<IndexBox>,
    /// This rank's, by number and cells; none on a multigrid level between two levels.
    pub patches: Vec<(usize, IndexBox)>,
    /// Whether it is a level of the mesh, not a step between two.
    pub is_mesh_level: bool,
    /// Whether it covers the points of the next coarser level. In a one-way solve a level keeps all its equations.
    pub covers: bool,
    /// Whether its charge reaches the first multigrid level.
    pub is_coupled: bool,
    /// `None` on one rank.
    pub subdomain: Option<Arc<Subdomain>>,
    /// Only a level of the mesh has them, and only if the problem has short axes.
    pub lines: Option<Arc<Lines>>,
    /// The problem's [floating axes](Problem::floating_axes).
    pub floats: [bool; 3],
}

impl LevelLayout {
    /// The multigrid levels of a mesh, coarsest first. `lattice` is that of level 0.
    pub(crate) fn all(
        mesh: &Mesh,
        problem: &Problem,
        mut lattice: Lattice,
        subdomains: Option<Subdomains>,
    ) -> Vec<Self> {
        let mut level_layouts = Vec::new();
        let mut levels = Vec::new();
        let floats = problem.floating_axes(mesh, lattice.axes.map(|axis| axis.name));
        for (number, level) in mesh.levels().iter().enumerate() {
            for coarser in [4, 2, 1].into_iter().filter(|&coarser| coarser < level.ratio.max(2)) {
                for axis in lattice.used_axes() {
                    lattice.axes[axis].cells = level.lattice.axes[lattice.axes[axis].name].cells / coarser;
                }
                let cells = |patch: usize| {
                    (patch, mesh.patches()[patch].cells().coarsen(coarser, mesh.dim()).in_order_of(&lattice))
                };
                let patches: Vec<_> = level.patches.clone().map(cells).collect();
                let boxes = if number == 0 {
                    vec![lattice.domain()]
                } else {
                    patches.iter().flat_map(|patch| lattice.fold(&patch.1)).collect()
                };
                let is_coupled = !problem.is_one_way || number <= mesh.outer_levels();
                let covers = is_coupled || 2 * coarser < level.ratio;
                let layout = Self {
                    number: level_layouts.len(),
                    lattice,
                    covers,
                    is_coupled,
                    boxes,
                    patches: if coarser == 1 { patches } else { Vec::new() },
                    is_mesh_level: coarser == 1,
                    subdomain: None,
                    lines: None,
                    floats,
                };
                level_layouts.push(layout);
                levels.push((number, coarser));
            }
        }
        if let Some(subdomains) = subdomains {
            Self::distributed(mesh, &subdomains, &mut level_layouts, &levels);
        }
        // An interface that is not conservative has no sums over lines to keep.
        let is_conservative =
            mesh.centering() == Centering::Cell || mesh.level_count() == 1 || problem.has_conservative_interface(mesh);
        if let Some(axes) = ShortAxes::of(problem, mesh, lattice.axes.map(|axis| axis.name)).filter(|_| is_conservative)
        {
            for level_layout in level_layouts.iter_mut().filter(|level_layout| level_layout.is_mesh_level) {
                level_layout.lines = Some(Arc::new(Lines::new(axes, level_layout)));
            }
        }
        level_layouts
    }

    /// Makes the multigrid levels this rank's subdomains. `levels` has the level that each is made from, and how much
    /// coarser it is.
    fn distributed(mesh: &Mesh, subdomains: &Subdomains, level_layouts: &mut [Self], levels: &[(usize, i64)]) {
        for (at, &(level, coarser)) in levels.iter().enumerate() {
            let lattice = level_layouts[at].lattice;
            let boxes = subdomains.cells[level].boxes();
            level_layouts[at].boxes =
                boxes.iter().map(|cells| cells.coarsen(coarser, mesh.dim()).in_order_of(&lattice)).collect();
            let owners = mesh.distribution_map(level).on(lattice);
            let smoothing_owners = subdomains.smoothing_owners[level].on(lattice);
            let mut subdomain = Subdomain::new(mesh.ranks(), owners, smoothing_owners, level_layouts[at].cells());
            if let Some(&(above, _)) = levels.get(at + 1) {
                let fine_owners = subdomain.fine_owners.insert(mesh.distribution_map(above).on(lattice));
                if level_layouts[at + 1].covers {
                    subdomain.covered = inner_points(&lattice, &subdomain.extent, |near| fine_owners.within(near));
                }
            }
            level_layouts[at].subdomain = Some(Arc::new(subdomain));
        }
    }

    /// The cells among some that lie under the `finer` multigrid level, on any rank.
    pub(crate) fn beneath(&self, finer: &Self, cells: &Region) -> Region {
        match self.subdomain.as_ref().and_then(|subdomain| subdomain.fine_owners.as_ref()) {
            Some(fine_owners) => fine_owners.within(cells),
            None => finer.footprint(&self.lattice).intersect(cells),
        }
    }

    /// The points all of whose cells lie under the `finer` multigrid level.
    pub(crate) fn inner_points(&self, finer: &Self) -> Region {
        inner_points(&self.lattice, &self.cells(), |near| self.beneath(finer, near))
    }

    /// The boxes of the whole multigrid level, as far as they are near a subdomain on a coarser lattice, if there is
    /// one.
    pub(crate) fn boxes_near(&self, lattice: &Lattice, extent: Option<&Subdomain>) -> Vec<IndexBox> {
        let Some(Subdomain { owners, .. }) = self.subdomain.as_deref() else { return self.boxes.clone() };
        match extent.map(|subdomain| subdomain.extent.widen(lattice, 2).on(lattice, &self.lattice)) {
            Some(cells) => owners.near(&cells).map(|owned| owned.0).collect(),
            None => owners.boxes.iter().map(|owned| owned.0).collect(),
        }
    }

    /// Times a phase on this level.
    pub(crate) fn time(&self, phase: Phase) -> Timer {
        profile::time_on(self.number as LevelNumber, phase)
    }

    pub(crate) fn cells(&self) -> Region {
        Region::from_boxes(&self.lattice, self.boxes.iter().copied())
    }

    /// The cells of a coarser lattice that lie under this multigrid level.
    pub(crate) fn footprint(&self, coarse: &Lattice) -> Region {
        let ratios = self.lattice.ratios_to(coarse);
        let under =
            |cells: &IndexBox| IndexBox::from_ranges(|a| (cells.start[a] / ratios[a], cells.end[a] / ratios[a]));
        Region::from_boxes(coarse, self.boxes.iter().map(under))
    }
}

/// The points of some cells that belong only to cells which `among` keeps.
fn inner_points(lattice: &Lattice, cells: &Region, among: impl Fn(&Region) -> Region) -> Region {
    let near = cells.widen(lattice, 1);
    cells.points_of(lattice).subtract(&near.subtract(&among(&near)).points_of(lattice))
}
