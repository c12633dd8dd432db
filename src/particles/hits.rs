//! What a particle has run into along a step.

use std::array::from_fn;

use super::Positions;
use crate::error::{Result, ensure};
use crate::geometry::Solids;
use crate::mesh::{Lattice, Mesh, Side, Tree};
use crate::problem::Problem;
use crate::runtime::{Team, reserve};

/// The work of one particle, in points of a grid.
const COST: usize = 16;

/// The first surface on a particle's step.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Hit {
    /// What it ran into.
    pub target: Target,
    /// The part of the step that it had made by then, from 0 to 1.
    pub fraction: f64,
}

/// Something that stops a particle.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Target {
    /// A conductor, by its number.
    Conductor(usize),
    /// A wall of any kind, by its axis and side.
    Wall(usize, Side),
    /// A removed leaf of a tree.
    Cutout,
}

/// The hits of the particles that have one, each with the particle's number, in order.
pub(crate) fn find_hits(
    team: &Team,
    mesh: &Mesh,
    problem: &Problem,
    from: &Positions,
    to: &Positions,
) -> Result<Vec<(usize, Hit)>> {
    let count = from.count();
    let lattice = &mesh.levels()[0].lattice;
    ensure!(to.count() == count, Argument, "there are {count} old positions and {} new ones", to.count());
    let solids = Solids::new(lattice, problem.conductors().to_vec());
    let parts = team.map(count, if solids.is_shareable() { COST * count } else { count.min(1) }, |particles| {
        let mut hits = Vec::new();
        for particle in particles {
            let ends = [from.at(particle), to.at(particle)];
            if !ends.as_flattened().iter().all(|x| x.is_finite()) {
                from.check_finite().and(to.check_finite())?;
            }
            if let Some(hit) = along_step(lattice, mesh.tree(), &solids, ends)? {
                reserve(&mut hits, 1)?;
                hits.push((particle, hit));
            }
        }
        Ok(hits)
    });
    parts.into_iter().try_fold(Vec::new(), |mut all, part| {
        let part = part?;
        reserve(&mut all, part.len())?;
        all.extend(part);
        Ok(all)
    })
}

fn along_step(
    lattice: &Lattice,
    tree: Option<&Tree>,
    solids: &Solids,
    [from, to]: [[f64; 3]; 2],
) -> Result<Option<Hit>> {
    // The host may have wrapped either end, so the step is the shortest that joins their images.
    let start = lattice.nearest_inside(from);
    let end = lattice.nearest_inside(to);
    let step: [f64; 3] = from_fn(|a| match lattice.axes[a] {
        axis if axis.periodic => end[a] - start[a] - ((end[a] - start[a]) / axis.length()).round() * axis.length(),
        _ => 2.0 * (0.5 * to[a] - 0.5 * from[a]).clamp(-1e300, 1e300),
    });
    if let Some(a) = lattice.used_axes().find(|&a| !lattice.axes[a].periodic && from[a] != start[a]) {
        return Ok(Some(Hit {
            target: Target::Wall(a, if from[a] < start[a] { Side::Low } else { Side::High }),
            fraction: 0.0,
        }));
    }
    // One stretch for each period that the step passes through.
    let mut at = start;
    let mut done = 0.0;
    loop {
        let leaving = lattice.used_axes().filter_map(|a| {
            let axis = &lattice.axes[a];
            let side = if step[a] < 0.0 { Side::Low } else { Side::High };
            let fraction = done + ([axis.lo, axis.hi][side as usize] - at[a]) / step[a];
            let leaves = if axis.periodic { fraction < 1.0 } else { to[a] != end[a] };
            (step[a] != 0.0 && leaves).then_some((fraction.clamp(done, 1.0), a, side))
        });
        let exit = leaving.min_by(|a, b| a.0.total_cmp(&b.0));
        let length = exit.map_or(1.0, |exit| exit.0) - done;
        let next = from_fn(|a| at[a] + length * step[a]);
        let found = match tree {
            Some(tree) if tree.has_cutouts => cutout(tree, at, next).map(|part| (part, Target::Cutout)),
            _ => solids.first_hit(at, next)?.map(|(part, conductor)| (part, Target::Conductor(conductor))),
        };
        match (found, exit) {
            (Some((part, target)), _) => return Ok(Some(Hit { target, fraction: done + part * length })),
            (None, Some((fraction, a, side))) if lattice.axes[a].periodic => {
                at = next;
                done = fraction;
                at[a] = [lattice.axes[a].hi, lattice.axes[a].lo][side as usize];
            }
            (None, exit) => return Ok(exit.map(|(fraction, a, side)| Hit { target: Target::Wall(a, side), fraction })),
        }
    }
}

/// The part of a step within the domain at which it enters a removed leaf.
fn cutout(tree: &Tree, from: [f64; 3], to: [f64; 3]) -> Option<f64> {
    let axes = &tree.finest.axes;
    let dim = tree.finest.dim;
    let [from, to] = [from, to].map(|x| from_fn::<f64, 3, _>(|a| if a < dim { axes[a].cells_to(x[a]) } else { 0.5 }));
    let step: [f64; 3] = from_fn(|a| to[a] - from[a]);
    let cell_at = |a: usize, x: f64| {
        ((if step[a] < 0.0 { x.ceil() - 1.0 } else { x.floor() }) as i64).clamp(0, axes[a].cells - 1)
    };
    let mut cell = from_fn(|a| cell_at(a, from[a]));
    let mut part = 0.0;
    loop {
        let leaf = tree.leaf_at(cell)?;
        if !tree.is_leaf(leaf) {
            return Some(part);
        }
        let width = tree.width(leaf);
        let low = cell.map(|index| index & -tree.width(leaf));
        let faces = (0..dim).filter(|&a| step[a] != 0.0).map(|a| (a, low[a] + if step[a] > 0.0 { width } else { 0 }));
        let (exit, axis) =
            faces.map(|(a, face)| ((face as f64 - from[a]) / step[a], a)).min_by(|a, b| a.0.total_cmp(&b.0))?;
        let beyond = if step[axis] > 0.0 { low[axis] + width } else { low[axis] - 1 };
        if exit >= 1.0 || !(0..axes[axis].cells).contains(&beyond) {
            return None;
        }
        part = exit.max(part);
        // Rounding must not take it back along the other axes.
        let onward = |a: usize| {
            let index = cell_at(a, from[a] + part * step[a]).clamp(low[a], low[a] + width - 1);
            if step[a] < 0.0 { index.min(cell[a]) } else { index.max(cell[a]) }
        };
        cell = from_fn(|a| if a == axis { beyond } else { onward(a) });
    }
}
