//! A density from one mesh to another, with its charge.

use std::array::from_fn;
use std::collections::BTreeSet;

use super::parcels::Parcels;
use super::transfer::{Part, convert};
use crate::error::{Result, ensure};
use crate::field::{AxisWeights, Field, Update, transfer};
use crate::mesh::measure;
use crate::mesh::{BoxTree, IndexBox, Lattice, Level, Mesh, Region};
use crate::particles::{DistributedWorkspace, Origin, Workspace};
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
            let on_level = meeting.filter(|part| level.patches.contains(&part.patch));
            found.extend(
                on_level
                    .map(|part| Part { cells: part.cells.intersect(&cells), ..*part })
                    .filter(|part| !part.cells.is_empty()),
            );
        }
    }
    found
}

/// The parts of the old mesh whose charge goes to one level of the new.
struct Sources {
    parts: Vec<Part>,
    tree: BoxTree,
}

impl Sources {
    /// The sources of level 0, and the sources of all other levels.
    fn by_level(old: &Mesh, is_one_way: bool) -> [Self; 2] {
        [is_one_way, false].map(|is_base| charged_parts(old, is_base)).map(|parts| {
            let tree = parts.iter().map(|part| part.lattice.bounds(&part.cells)).collect();
            Self { parts, tree }
        })
    }

    /// Each source that overlaps some cells of a lattice, and the points there that it reaches.
    fn overlapping(&self, lattice: &Lattice, cells: &IndexBox) -> impl Iterator<Item = (&Part, IndexBox)> {
        self.tree.meeting(&lattice.bounds(cells)).into_iter().map(|at| &self.parts[at]).filter_map(|source| {
            let near = lattice.cells_over(&source.lattice.bounds(&source.cells)).grow(1, lattice.dim).intersect(cells);
            (!near.is_empty()).then(|| (source, lattice.points_of(&near)))
        })
    }
}

/// For each wall that the two meshes share, whether the old nodes on it have charge beyond it, in whole cells.
type WholeCells = [bool; 6];

/// `workspace` is that of the new mesh.
pub(crate) fn conserve(
    team: &Team,
    workspace: &mut Workspace,
    whole_cells: WholeCells,
    from: &Field,
    to: &mut Field,
) -> Result<()> {
    let old = from.mesh();
    to.views()?;
    let Workspace { locator, charges, .. } = workspace;
    ensure!(
        old.tree().is_none() && to.mesh().tree().is_none(),
        Unsupported,
        "a conserving transfer needs patches on both meshes; with a tree, interpolate or deposit again"
    );
    let sources = Sources::by_level(old, locator.is_one_way);
    let mut arrays = charges.take(locator, 1)?;
    for (number, level) in locator.levels.iter().enumerate() {
        for cells in level.valid.boxes() {
            for (source, near) in sources[number.min(1)].overlapping(&level.lattice, &cells) {
                for home in level.homes(&near) {
                    let weights = from_fn(|a| overlaps(a, source, whole_cells, &level.lattice, &cells, &home.points));
                    transfer(team, source.view(from)?, &weights, &home.view_mut(&mut arrays[0]), Update::Add)?;
                }
            }
        }
    }
    to.clear()?;
    charges.add_to(team, locator, arrays, Origin::Density, &to.views_mut()?)
}

/// [`conserve`] on several ranks, each of which sends the charges of its old cells to the owners of the new.
pub(crate) fn conserve_distributed(
    team: &Team,
    distributed: &mut DistributedWorkspace,
    is_one_way: bool,
    whole_cells: WholeCells,
    from: &Field,
    to: &mut Field,
) -> Result<()> {
    let new = to.mesh().clone();
    let sources = Sources::by_level(from.mesh(), is_one_way);
    let mut parcels = Parcels::default();
    for (number, Level { lattice, .. }) in new.levels().iter().enumerate() {
        let sources = &sources[number.min(1)];
        let space: BoxTree =
            new.distribution_map(number).boxes.iter().map(|(cells, _)| lattice.bounds(cells)).collect();
        let near = sources.parts.iter().flat_map(|part| space.meeting(&part.lattice.bounds(&part.cells)));
        for (cells, rank) in BTreeSet::from_iter(near).into_iter().map(|at| new.distribution_map(number).boxes[at]) {
            let all = Region::from_boxes(lattice, [cells]);
            for cells in if is_one_way { all } else { all.subtract(&new.covered_among(number, &all)) }.boxes() {
                for (source, points) in sources.overlapping(lattice, &cells) {
                    let weights = from_fn(|a| overlaps(a, source, whole_cells, lattice, &cells, &points));
                    parcels.pack(team, rank, number, source.view(from)?, &weights)?;
                }
            }
        }
    }
    to.views()?;
    let parcels = parcels.deliver(team)?;
    to.clear()?;
    distributed.add_to(team, to, |Workspace { locator, charges, .. }, density| {
        let mut arrays = charges.take(locator, 1)?;
        parcels.open(|level, values| {
            locator.levels[level].homes(&values.points()).try_for_each(|home| {
                transfer(team, values, &AxisWeights::copying(&home.points), &home.view_mut(&mut arrays[0]), Update::Add)
            })
        })?;
        charges.add_to(team, locator, arrays, Origin::Density, &density.views_mut()?)
    })
}

/// Along an axis, the overlap of the cell of each of some `points`, cut down to some `cells`, with that of each point
/// of a source.
fn overlaps(
    a: usize,
    source: &Part,
    whole_cells: WholeCells,
    lattice: &Lattice,
    cells: &IndexBox,
    points: &IndexBox,
) -> AxisWeights {
    let old = &source.lattice.axes[a];
    let offset = source.lattice.point_offset(a);
    let held = source.lattice.points_of(&source.cells);
    AxisWeights::from_terms(points.start[a]..points.end[a], |index| {
        let [from, to] = [0, 1].map(|side| {
            let by = side as f64 - 0.5;
            let end = (index as f64 + lattice.point_offset(a) + by).clamp(cells.start[a] as f64, cells.end[a] as f64);
            let is_on_wall = index == [0, lattice.axes[a].cells][side]
                && [source.cells.start[a], source.cells.end[a]][side] == [0, old.cells][side];
            let beyond = if is_on_wall && whole_cells[2 * a + side] { by } else { 0.0 };
            convert(&lattice.axes[a], end, old).clamp(source.cells.start[a] as f64, source.cells.end[a] as f64) + beyond
        });
        let near = ((from - offset + 0.5).floor() as i64).max(held.start[a])
            ..((to - offset + 0.5).ceil() as i64).min(held.end[a]);
        near.map(move |at| {
            let middle = at as f64 + offset;
            (at, if lattice.uses(a) { measure(old, from.max(middle - 0.5), to.min(middle + 0.5)) } else { 1.0 })
        })
    })
}
