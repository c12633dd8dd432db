//! What each order needs of a mesh.

use crate::error::{Result, ensure, error};
use crate::mesh::{Direction, Lattice, Mesh, Region};
use crate::runtime::probe_memory;

/// The fine cells along each axis that a covered cell is interpolated from. Fewer than `order + 2` cost the gradient
/// its order; only a domain that has no more makes do.
pub(crate) fn restriction_widths(lattice: &Lattice, order: usize) -> [i64; 3] {
    std::array::from_fn(|a| match lattice.axes[a] {
        _ if !lattice.uses(a) => 1,
        axis if axis.periodic => order as i64 + 2,
        axis => axis.cells.min(order as i64 + 2),
    })
}

/// The low corners of the restriction stencils that lie within a region.
pub(crate) fn restriction_corners(cells: &Region, lattice: &Lattice, order: usize) -> Region {
    let steps =
        (0..3).flat_map(|axis| (1..restriction_widths(lattice, order)[axis]).map(move |_| Direction::along(axis)[1]));
    steps.fold(cells.clone(), |corners, up| corners.intersect(&corners.behind(lattice, up)))
}

/// The cells of a region that lie in a restriction stencil within that region.
pub(crate) fn wide_part(cells: &Region, lattice: &Lattice, order: usize) -> Region {
    let corners = restriction_corners(cells, lattice, order);
    let widths = restriction_widths(lattice, order);
    (0..3).fold(corners, |region, axis| region.smear(lattice, axis, 0..=widths[axis] - 1))
}

pub(crate) fn check_spacings(lattice: &Lattice, order: usize) -> Result<()> {
    let spacing: Vec<f64> = lattice.used_axes().map(|axis| lattice.axes[axis].proper_spacing()).collect();
    let frame = if lattice.axes.iter().any(|axis| axis.gamma > 1.0) { " in the beam's frame" } else { "" };
    ensure!(
        order < 6 || spacing.iter().all(|other| (other / spacing[0] - 1.0).abs() < 1e-9),
        Unsupported,
        "order 6 needs equal spacings, and level 0 has {spacing:?}{frame}; use order 4, or square cells"
    );
    Ok(())
}

pub(crate) fn check_mesh(mesh: &Mesh, order: usize) -> Result<()> {
    for (number, level) in mesh.levels().iter().enumerate().skip(1) {
        ensure!(
            level.ratio <= 4,
            Unsupported,
            "level {number} has the ratio {}; a cell-centred mesh needs 2 or 4",
            level.ratio
        );
        check_widths(mesh, number, order)?;
        // Ghosts reach order / 2 fine cells out, and their interpolation as many coarse cells further, of which that
        // many may be the coarse level's cells ghosts.
        let margin = (order as i64 / 2 + level.ratio - 1) / level.ratio;
        if margin > 1 {
            mesh.check_margin(number, margin).map_err(|fault| error!(Mesh, "at order {order}, {fault}"))?;
        }
    }
    Ok(())
}

fn check_widths(mesh: &Mesh, number: usize, order: usize) -> Result<()> {
    let level = &mesh.levels()[number];
    let dim = mesh.dim();
    let lattice = &level.lattice;
    let widths = restriction_widths(&level.lattice, order);
    let cells_of = |patch: usize| mesh.patches()[patch].cells();
    let narrow: Vec<usize> =
        level.patches.clone().filter(|&patch| (0..3).any(|axis| cells_of(patch).len(axis) < widths[axis])).collect();
    if narrow.is_empty() {
        return Ok(());
    }
    // A narrow patch is fine where its neighbours make up the width.
    probe_memory(level.patches.clone().map(|patch| cells_of(patch).volume() as f64).sum())?;
    let wide = wide_part(&Region::from_boxes(lattice, level.patches.clone().map(cells_of)), lattice, order);
    let is_wide = |patch: &usize| {
        let cells = Region::from_boxes(lattice, [cells_of(*patch)]);
        cells.runs().iter().all(|&run| wide.overlaps(run).any(|(_, found)| found == run))
    };
    match narrow.into_iter().find(|patch| !is_wide(patch)) {
        None => Ok(()),
        Some(patch) => Err(error!(
            Mesh,
            "{} is too narrow for order {order}, which needs the level {} cells wide on every axis; {} would work",
            mesh.describe_patch(patch),
            order + 2,
            lattice.widen(&cells_of(patch), order as i64 + 2, level.ratio).describe(dim)
        )),
    }
}
