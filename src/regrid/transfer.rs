//! Fields from one mesh to another, which may have other levels, spacings and walls.

use std::array::from_fn;

use crate::error::{Result, ensure};
use crate::field::{Field, Sampler};
use crate::mesh::{Axis, Bounds, BoxTree, IndexBox, Lattice, Mesh, Region};
use crate::particles::{Array, Taps, Workspace, measure, remap};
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
    let (old, new) = (from.mesh(), to.mesh().clone());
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
    let sources = Part::all(old);
    let tree: BoxTree = sources.iter().map(reach).collect();
    for target in Part::all(&new) {
        let (lattice, all) = (&target.lattice, target.lattice.points_of(&target.cells));
        // Finest first, and each point from the first that has it.
        let mut left = vec![all];
        for source in tree.meeting(&lattice.bounds(&target.cells)).into_iter().rev().map(|at| &sources[at]) {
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
                unsafe { remap(team, source.array(from)?, &taps, target.array(to)?, &points, false) };
            }
            left = left.iter().flat_map(|points| points.subtract([served])).collect();
        }
    }
    Ok(())
}

/// `workspace` is that of the new mesh.
pub(crate) fn conserve(team: &Team, workspace: &mut Workspace, from: &Field, to: &mut Field) -> Result<()> {
    let (old, views) = (from.mesh(), to.views()?);
    ensure!(
        old.tree().is_none() && to.mesh().tree().is_none(),
        Unsupported,
        "a conserving transfer needs patches on both meshes; with a tree, interpolate or deposit again"
    );
    let parts = Part::all(old);
    let patches: BoxTree = parts.iter().map(|part| part.lattice.bounds(&part.cells)).collect();
    let within = |number: usize, cells: Region| {
        let (level, mut found) = (&old.levels()[number], Vec::new());
        for cells in cells.boxes() {
            let meeting = patches.meeting(&level.lattice.bounds(&cells)).into_iter().map(|at| &parts[at]);
            let own = meeting.filter(|part| level.patches.contains(&part.patch));
            found.extend(
                own.map(|part| Part { cells: part.cells.intersect(&cells), ..*part })
                    .filter(|part| !part.cells.is_empty()),
            );
        }
        found
    };
    let composite: Vec<Part> =
        (0..old.level_count()).flat_map(|level| within(level, old.own_cells_of(level))).collect();
    // For a one-way solve, the charge is what level 0 holds.
    let base = workspace.chart.is_one_way.then(|| within(0, old.cells_of(0)));
    let Workspace { chart, charges, .. } = workspace;
    let arrays = charges.take(chart, 1)?;
    for (number, level) in chart.levels.iter().enumerate() {
        let sources = base.as_ref().filter(|_| number == 0).unwrap_or(&composite);
        let tree: BoxTree = sources.iter().map(|part| part.lattice.bounds(&part.cells)).collect();
        for cells in level.own.boxes() {
            for source in tree.meeting(&level.lattice.bounds(&cells)).into_iter().map(|at| &sources[at]) {
                let near = level
                    .lattice
                    .cells_over(&source.lattice.bounds(&source.cells))
                    .grow(1, old.dim())
                    .intersect(&cells);
                for (home, points, shift) in level.homes(&level.lattice.points_of(&near)) {
                    let taps = from_fn(|a| overlaps(a, source, (&level.lattice, &cells), &points));
                    // SAFETY: the points are within their block, and the taps within their patch.
                    unsafe {
                        remap(team, source.array(from)?, &taps, home.array(arrays[0].as_raw(), shift), &points, true)
                    };
                }
            }
        }
    }
    to.clear()?;
    // SAFETY: the field is borrowed exclusively, and the solver has checked that it is writable.
    unsafe { charges.add_to(team, chart, arrays, &Bounds::EVERYTHING, 1.0, &views) };
    Ok(())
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
