//! The tiers of a mesh: its levels, and steps of two between those that are further apart.

use crate::mesh::{IndexBox, Lattice, Mesh, Region};

/// The cells of one tier, in the solver's order of axes.
#[derive(Clone)]
pub(super) struct Outline {
    pub lattice: Lattice,
    /// Within the domain.
    pub boxes: Vec<IndexBox>,
    /// By number and cells; none on a tier between two levels.
    pub patches: Vec<(usize, IndexBox)>,
    /// Whether it hides the points of the tier below. In a one-way solve a level keeps all its equations.
    pub covers: bool,
    /// Whether its charge reaches the first tier.
    pub is_coupled: bool,
}

impl Outline {
    /// The tiers of a mesh, coarsest first. `lattice` is that of level 0.
    pub(super) fn all(mesh: &Mesh, mut lattice: Lattice, is_one_way: bool) -> Vec<Self> {
        let mut outlines = Vec::new();
        for (number, level) in mesh.levels().iter().enumerate() {
            for coarser in [4, 2, 1].into_iter().filter(|&coarser| coarser < level.ratio.max(2)) {
                for axis in lattice.used_axes() {
                    lattice.axes[axis].cells = level.lattice.axes[lattice.axes[axis].name].cells / coarser;
                }
                let cells = |patch: usize| {
                    let cells = mesh.patches()[patch].cells().coarsen(coarser, mesh.dim());
                    (patch, IndexBox { start: lattice.in_own_order(cells.start), end: lattice.in_own_order(cells.end) })
                };
                let patches: Vec<_> = level.patches.clone().map(cells).collect();
                let boxes = if number == 0 {
                    vec![lattice.domain()]
                } else {
                    patches.iter().flat_map(|patch| lattice.fold(&patch.1)).collect()
                };
                let is_coupled = !is_one_way || number <= mesh.outer_levels();
                let covers = is_coupled || 2 * coarser < level.ratio;
                outlines.push(Self {
                    lattice,
                    covers,
                    is_coupled,
                    boxes,
                    patches: if coarser == 1 { patches } else { Vec::new() },
                });
            }
        }
        outlines
    }

    pub(super) fn is_level(&self) -> bool {
        !self.patches.is_empty()
    }

    pub(super) fn cells(&self) -> Region {
        Region::from_boxes(&self.lattice, self.boxes.iter().copied())
    }

    /// The cells of a coarser lattice that lie under this tier.
    pub(super) fn footprint(&self, coarse: &Lattice) -> Region {
        let ratios = self.lattice.ratios_to(coarse);
        let under =
            |cells: &IndexBox| IndexBox::from_ranges(|a| (cells.start[a] / ratios[a], cells.end[a] / ratios[a]));
        Region::from_boxes(coarse, self.boxes.iter().map(under))
    }
}
