//! A density from one mesh to another, with its charge.

use std::array::from_fn;
use std::collections::BTreeSet;

use super::parcels::{Parcels, copying};
use super::transfer::{Part, convert};
use crate::error::{Result, ensure};
use crate::field::{Field, Taps, remap};
use crate::mesh::{Bounds, BoxTree, IndexBox, Lattice, Level, Mesh, Region};
use crate::particles::{DistributedWorkspace, Workspace, measure};
use crate::runtime::Team;

/// The parts of a mesh whose charge goes to a level of another: its valid cells, but for a one-way solve, level 0 takes
/// what level 0 holds.
fn charged_parts(old: &Mesh, is_base: bool) -> Vec<Part> {
    let parts = Part::all(old);
    let patches: BoxTree = parts.iter().map(|part| part.lattice.bounds(&part.cells)).collect();
    let mut found = Vec::new();
    for (number, level) in old.levels().iter().enumerate().take(if is_base { 1 } else { usize::MAX }) {
        for cells in if is_base { old.cells_of(0) } else { old.valid_cells_of(number) }.boxes() {
            let meeting = patches.meeting(&level.lattice.bounds(&cells)).into_iter().map(|at| &parts[at]);
            let own = meeting.filter(|part| level.patches.contains(&part.patch));
            found.extend(
                own.map(|part| Part { cells: part.cells.intersect(&cells), ..*part })
                    .filter(|part| !part.cells.is_empty()),
            );
        }
    }
    found
}

/// Calls with each source that overlaps some cells of a lattice, and the points there that it reaches.
fn for_overlaps(
    (sources, tree): &(Vec<Part>, BoxTree),
    (lattice, cells): (&Lattice, &IndexBox),
    mut visit: impl FnMut(&Part, IndexBox) -> Result<()>,
) -> Result<()> {
    tree.meeting(&lattice.bounds(cells)).into_iter().map(|at| &sources[at]).try_for_each(|source| {
        let near = lattice.cells_over(&source.lattice.bounds(&source.cells)).grow(1, lattice.dim).intersect(cells);
        if near.is_empty() { Ok(()) } else { visit(source, lattice.points_of(&near)) }
    })
}

/// The sources of level 0, and those of the others.
fn sources(old: &Mesh, is_one_way: bool) -> [(Vec<Part>, BoxTree); 2] {
    [is_one_way, false].map(|is_base| charged_parts(old, is_base)).map(|parts| {
        let tree = parts.iter().map(|part| part.lattice.bounds(&part.cells)).collect();
        (parts, tree)
    })
}

/// `workspace` is that of the new mesh.
pub(crate) fn conserve(team: &Team, workspace: &mut Workspace, from: &Field, to: &mut Field) -> Result<()> {
    let old = from.mesh();
    let views = to.views()?;
    let Workspace { locator, charges, .. } = workspace;
    ensure!(
        old.tree().is_none() && to.mesh().tree().is_none(),
        Unsupported,
        "a conserving transfer needs patches on both meshes; with a tree, interpolate or deposit again"
    );
    let sources = sources(old, locator.is_one_way);
    let arrays = charges.take(locator, 1)?;
    for (number, level) in locator.levels.iter().enumerate() {
        for cells in level.own.boxes() {
            for_overlaps(&sources[number.min(1)], (&level.lattice, &cells), |source, near| {
                for (home, points, shift) in level.homes(&near) {
                    let taps = from_fn(|a| overlaps(a, source, (&level.lattice, &cells), &points));
                    // SAFETY: the points are within their block, and the taps within their patch.
                    unsafe {
                        remap(team, source.array(from)?, &taps, home.array(arrays[0].as_raw(), shift), &points, true)
                    };
                }
                Ok(())
            })?;
        }
    }
    to.clear()?;
    // SAFETY: the field is borrowed exclusively, and the solver has checked that it is writable.
    unsafe { charges.add_to(team, locator, arrays, &Bounds::EVERYTHING, 1.0, &views) };
    Ok(())
}

/// The same on several ranks, each of which sends the charges of its old cells to the owners of the new.
pub(crate) fn conserve_distributed(
    team: &Team,
    distributed: &mut DistributedWorkspace,
    is_one_way: bool,
    from: &Field,
    to: &mut Field,
) -> Result<()> {
    let new = to.mesh().clone();
    let sources = sources(from.mesh(), is_one_way);
    let mut parcels = Parcels::default();
    for (number, Level { lattice, .. }) in new.levels().iter().enumerate() {
        let sources = &sources[number.min(1)];
        let space: BoxTree = new.distribution_map(number).boxes.iter().map(|own| lattice.bounds(&own.0)).collect();
        let near = sources.0.iter().flat_map(|part| space.meeting(&part.lattice.bounds(&part.cells)));
        for (cells, rank) in BTreeSet::from_iter(near).into_iter().map(|at| new.distribution_map(number).boxes[at]) {
            let all = Region::from_boxes(lattice, [cells]);
            for cells in if is_one_way { all } else { all.subtract(&new.covered_among(number, &all)) }.boxes() {
                for_overlaps(sources, (lattice, &cells), |source, points| {
                    let taps = from_fn(|a| overlaps(a, source, (lattice, &cells), &points));
                    // SAFETY: the taps are within their patch.
                    unsafe { parcels.pack(team, [rank, number], source.array(from)?, &taps, &points) }
                })?;
            }
        }
    }
    to.views()?;
    let parcels = parcels.deliver(team)?;
    to.clear()?;
    distributed.add_to(team, to, |Workspace { locator, charges, .. }, density| {
        let views = density.views()?;
        let arrays = charges.take(locator, 1)?;
        parcels.open(|level, points, values| {
            for (home, part, shift) in locator.levels[level].homes(points) {
                // SAFETY: the part is within the parcel and the block.
                unsafe { remap(team, values, &copying(&part), home.array(arrays[0].as_raw(), shift), &part, true) };
            }
            Ok(())
        })?;
        // SAFETY: the field is the window's own.
        unsafe { charges.add_to(team, locator, arrays, &Bounds::EVERYTHING, 1.0, &views) };
        Ok(())
    })
}

/// Along an axis, how much of what each of some points stands for within some cells lies round each point of a source.
fn overlaps(a: usize, source: &Part, (lattice, cells): (&Lattice, &IndexBox), points: &IndexBox) -> Taps {
    let old = &source.lattice.axes[a];
    let offset = source.lattice.point_offset(a);
    let own = source.lattice.points_of(&source.cells);
    Taps::new(points.start[a]..points.end[a], |index| {
        let [from, to] = [-0.5, 0.5].map(|by| {
            let end = (index as f64 + lattice.point_offset(a) + by).clamp(cells.start[a] as f64, cells.end[a] as f64);
            convert(&lattice.axes[a], end, old).clamp(source.cells.start[a] as f64, source.cells.end[a] as f64)
        });
        let near = ((from - offset + 0.5).floor() as i64).max(own.start[a])
            ..((to - offset + 0.5).ceil() as i64).min(own.end[a]);
        near.map(move |at| {
            let middle = at as f64 + offset;
            (at, if lattice.uses(a) { measure(old, from.max(middle - 0.5), to.min(middle + 0.5)) } else { 1.0 })
        })
    })
}
