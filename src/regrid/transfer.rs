//! Fields from one mesh to another, which may have other levels, spacings and walls.

use std::array::from_fn;
use std::collections::BTreeSet;

use super::parcels::{Parcels, copying};
use crate::error::{Result, ensure};
use crate::field::{Field, Sampler};
use crate::mesh::{Axis, Bounds, BoxTree, IndexBox, Lattice, Level, Mesh, Region};
use crate::particles::{Array, Spread, Taps, Workspace, measure, remap};
use crate::runtime::Team;

/// How a field is carried to another mesh.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Transfer {
    /// Multilinearly, from the finest level there. Beyond the old domain the nearest value holds. For a potential.
    Interpolate,
    /// Each point's charge fills its cell, and goes to the new cells that overlap it. For a density.
    Conserve,
}

/// Cells of one patch, and how far round periodic axes they lie from where the patch has them.
struct Part {
    patch: usize,
    lattice: Lattice,
    cells: IndexBox,
    shift: [i64; 3],
}

impl Part {
    /// Those of all patches, coarsest first.
    fn all(mesh: &Mesh) -> Vec<Self> {
        let of_patch = |patch: usize| {
            let lattice = mesh.levels()[mesh.patches()[patch].level()].lattice;
            let parts = lattice.wrap_box(&mesh.patches()[patch].cells()).into_iter();
            parts.map(move |(cells, shift)| Self { patch, lattice, cells: cells.shift(shift), shift })
        };
        (0..mesh.patches().len()).flat_map(of_patch).collect()
    }

    /// A part of the whole mesh as one of a field's own, if it is.
    fn own(&self, field: &Field) -> Option<Self> {
        Some(Self { patch: field.mesh().own_number(self.patch)?, ..*self })
    }

    fn array(&self, field: &Field) -> Result<Array> {
        let origin = field.mesh().patches()[self.patch].cells().shift(self.shift).start;
        Ok(Array::of_view(&field.view(self.patch)?, origin))
    }
}

/// A position in cells of one axis, in those of another. What misses a point by rounding lies on it.
fn convert(from: &Axis, cells: f64, to: &Axis) -> f64 {
    let found = to.cells_to(from.coordinate(cells));
    let slack = 16.0 * f64::EPSILON * to.lo.abs().max(to.hi.abs()) / to.spacing();
    Some((2.0 * found).round() / 2.0).filter(|near| (near - found).abs() <= slack).unwrap_or(found)
}

pub(crate) fn interpolate(team: &Team, from: &Field, to: &mut Field) -> Result<()> {
    let (old, new) = (from.mesh().whole(), to.mesh().clone());
    to.views()?;
    if old.tree().is_some() || new.tree().is_some() {
        let sampler = Sampler::smooth(from)?;
        return to.fill_patches(0..new.patches().len(), |x| Ok(sampler.at(x)));
    }
    // A part at a wall serves all that lies beyond it, unless a coarser one does.
    let reach = |part: &Part| {
        let (own, all) = (part.lattice.bounds(&part.cells), part.lattice.domain());
        let is_base = old.patches()[part.patch].level() == 0;
        Bounds {
            lo: from_fn(|a| if is_base && part.cells.start[a] == 0 { f64::NEG_INFINITY } else { own.lo[a] }),
            hi: from_fn(|a| if is_base && part.cells.end[a] == all.end[a] { f64::INFINITY } else { own.hi[a] }),
        }
    };
    let (sources, targets, mut parcels) = (Part::all(old), Part::all(new.whole()), Parcels::default());
    let tree: BoxTree = sources.iter().map(reach).collect();
    team.ranks.agree()?;
    for (number, target) in targets.iter().enumerate() {
        let (lattice, all) = (&target.lattice, target.lattice.points_of(&target.cells));
        // Finest first, and each point from the first that has it.
        let (mut left, meeting) = (vec![all], tree.meeting(&lattice.bounds(&target.cells)));
        let last = meeting.iter().position(|&at| sources[at].own(from).is_some()).unwrap_or(meeting.len());
        for source in meeting[last..].iter().rev().map(|&at| &sources[at]) {
            let (own, reach) = (source.lattice.points_of(&source.cells), reach(source));
            let served = IndexBox::from_ranges(|a| {
                let index = |end: f64, cells: i64| match end.is_finite() {
                    true => convert(&source.lattice.axes[a], cells as f64, &lattice.axes[a]) - lattice.point_offset(a),
                    false => end.clamp(-1e18, 1e18),
                };
                (
                    index(reach.lo[a], source.cells.start[a]).ceil() as i64,
                    (index(reach.hi[a], source.cells.end[a]).floor() as i64).saturating_add(1),
                )
            });
            for points in left.iter().map(|points| points.intersect(&served)).filter(|points| !points.is_empty()) {
                let Some(array) = source.own(from).map(|own| own.array(from)).transpose()? else { break };
                let taps = from_fn(|a| {
                    Taps::new(points.start[a]..points.end[a], |index| {
                        let cells =
                            convert(&lattice.axes[a], index as f64 + lattice.point_offset(a), &source.lattice.axes[a]);
                        let at = cells.clamp(source.cells.start[a] as f64, source.cells.end[a] as f64)
                            - source.lattice.point_offset(a);
                        let first = (at.floor() as i64).min(own.end[a] - 2).max(own.start[a]);
                        let high = if own.len(a) > 1 { at - first as f64 } else { 0.0 };
                        [(first, 1.0 - high), (first + 1, high)].into_iter()
                    })
                });
                // SAFETY: the points and taps are within their patches, which the solver has checked.
                unsafe {
                    match target.own(to) {
                        Some(own) => remap(team, array, &taps, own.array(to)?, &points, false),
                        None => parcels.pack(
                            team,
                            [new.whole().patches()[target.patch].owner(), number],
                            array,
                            &taps,
                            &points,
                        )?,
                    }
                }
            }
            left = left.iter().flat_map(|points| points.subtract([served])).collect();
        }
    }
    parcels.deliver(team)?.open(|number, points, values| {
        let array = targets[number].own(to).expect("a parcel comes to its owner").array(to)?;
        // SAFETY: the points are within the parcel and the patch.
        unsafe { remap(team, values, &copying(points), array, points, false) };
        Ok(())
    })
}

/// The parts of a mesh whose charge goes to a level of another: its valid cells, but for a one-way solve, level 0 takes
/// what level 0 holds.
fn charged_parts(old: &Mesh, is_base: bool) -> Vec<Part> {
    let parts = Part::all(old);
    let patches: BoxTree = parts.iter().map(|part| part.lattice.bounds(&part.cells)).collect();
    let mut found = Vec::new();
    for (number, level) in old.levels().iter().enumerate().take(if is_base { 1 } else { usize::MAX }) {
        for cells in if is_base { old.cells_of(0) } else { old.own_cells_of(number) }.boxes() {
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
    let (old, views, Workspace { chart, charges, .. }) = (from.mesh(), to.views()?, workspace);
    ensure!(
        old.tree().is_none() && to.mesh().tree().is_none(),
        Unsupported,
        "a conserving transfer needs patches on both meshes; with a tree, interpolate or deposit again"
    );
    let (sources, arrays) = (sources(old, chart.is_one_way), charges.take(chart, 1)?);
    for (number, level) in chart.levels.iter().enumerate() {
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
    unsafe { charges.add_to(team, chart, arrays, &Bounds::EVERYTHING, 1.0, &views) };
    Ok(())
}

/// The same on several ranks, each of which sends the charges of its old cells to the owners of the new.
pub(crate) fn conserve_spread(
    team: &Team,
    spread: &mut Spread,
    is_one_way: bool,
    from: &Field,
    to: &mut Field,
) -> Result<()> {
    let (new, sources, mut parcels) = (to.mesh().clone(), sources(from.mesh(), is_one_way), Parcels::default());
    for (number, Level { lattice, .. }) in new.levels().iter().enumerate() {
        let sources = &sources[number.min(1)];
        let space: BoxTree = new.territory(number).boxes.iter().map(|own| lattice.bounds(&own.0)).collect();
        let near = sources.0.iter().flat_map(|part| space.meeting(&part.lattice.bounds(&part.cells)));
        for (cells, rank) in BTreeSet::from_iter(near).into_iter().map(|at| new.territory(number).boxes[at]) {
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
    spread.add_to(team, to, |Workspace { chart, charges, .. }, density| {
        let (views, arrays) = (density.views()?, charges.take(chart, 1)?);
        parcels.open(|level, points, values| {
            for (home, part, shift) in chart.levels[level].homes(points) {
                // SAFETY: the part is within the parcel and the block.
                unsafe { remap(team, values, &copying(&part), home.array(arrays[0].as_raw(), shift), &part, true) };
            }
            Ok(())
        })?;
        // SAFETY: the field is the window's own.
        unsafe { charges.add_to(team, chart, arrays, &Bounds::EVERYTHING, 1.0, &views) };
        Ok(())
    })
}

/// Along an axis, how much of what each of some points stands for within some cells lies round each point of a source.
fn overlaps(a: usize, source: &Part, (lattice, cells): (&Lattice, &IndexBox), points: &IndexBox) -> Taps {
    let (old, offset) = (&source.lattice.axes[a], source.lattice.point_offset(a));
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
