//! The way between the host's arrays and the unknowns of a box.

use fearless_simd::dispatch;

use super::Core;
use super::transform::{BATCH, Strip};
use super::walls::{Face, all_points};
use crate::field::{CopyPlan, View, ViewMut};
use crate::mesh::{FoldedBoxes, IndexBox, Lattice, Point};
use crate::problem::{BoundaryValues, WallKind};
use crate::runtime::{Scatter, Team};

/// Narrow parts come one after another along the rows, which the processor does not foresee. So the values this far
/// ahead of each row are asked for.
const AHEAD: [usize; 2] = [24, 32];

pub(super) struct HostCopy {
    pub lattice: Lattice,
    pub unknowns: IndexBox,
    /// The unknowns that this rank reads and writes.
    pub on_rank: IndexBox,
    /// The copy plan of each plane.
    pub planes: Vec<CopyPlan>,
    pub faces: Vec<Face>,
    pub boundary_values: BoundaryValues,
}

/// The copy plan of each plane of a lattice, for arrays with some points each.
pub(super) fn plans_by_plane(lattice: &Lattice, arrays: impl Iterator<Item = IndexBox>) -> Vec<CopyPlan> {
    let arrays = FoldedBoxes::new(lattice, arrays.enumerate());
    let all = all_points(lattice);
    (0..all.end[2]).map(|plane| CopyPlan::onto(&arrays, &all.layer(2, plane))).collect()
}

/// The right side of a solve.
#[derive(Clone, Copy)]
pub(super) struct RightSide<'a> {
    /// rho, and the factor on it.
    pub rho: Option<(&'a [View<'a>], f64)>,
    /// For each face, where to keep the density that counts in its charge.
    pub on_faces: &'a [Scatter<'a, f64>],
    /// The kinds of wall whose data count.
    pub walls: &'a [WallKind],
}

pub(super) fn part(unknowns: &IndexBox, strip: Strip) -> IndexBox {
    let start = unknowns.shift([strip.first as i64, 0, strip.plane as i64]).start;
    IndexBox { start, end: [unknowns.end[0].min(start[0] + BATCH as i64), unknowns.end[1], start[2] + 1] }
}

/// A part of the unknowns, with one more layer wherever it reaches their end.
pub(super) fn with_walls(unknowns: &IndexBox, part: &IndexBox) -> IndexBox {
    let start = part.start;
    let end = part.end;
    IndexBox::from_ranges(|a| {
        (start[a] - i64::from(start[a] == unknowns.start[a]), end[a] + i64::from(end[a] == unknowns.end[a]))
    })
}

/// Where a point of a part of one plane is, in rows of some width.
#[inline(always)]
pub(super) fn place(part: &IndexBox, width: usize, point: Point) -> usize {
    (point[1] - part.start[1]) as usize * width + (point[0] - part.start[0]) as usize
}

impl HostCopy {
    /// Writes the right side of a part of one plane, in rows of some width. It gets a NaN if any copy of rho on the
    /// part, or on the walls beside it, is not finite.
    pub(super) fn read(&self, team: &Team, right_side: RightSide, part: &IndexBox, values: &mut [f64], width: usize) {
        if right_side.rho.is_none() || (part.len(0) as usize) < width {
            values.fill(0.0);
        }
        if let Some((views, factor)) = right_side.rho {
            let mut poison = [0.0; BATCH];
            let plan = &self.planes[part.start[2] as usize];
            dispatch!(team.simd(), _simd => plan.read_rows(views, part, #[inline(always)] |first, from| {
                AHEAD.into_iter().for_each(|ahead| from.prefetch(ahead));
                let to = &mut values[place(part, width, first)..][..from.len()];
                match (from.as_slice(), <&mut [f64; BATCH]>::try_from(&mut *to)) {
                    (Some(from), Ok(row)) => {
                        row.copy_from_slice(from);
                        row.iter_mut().for_each(|value| *value *= factor);
                        return (0..BATCH).for_each(|lane| poison[lane] += 0.0 * row[lane]);
                    }
                    (Some(from), _) => to.iter_mut().zip(from).for_each(|(to, from)| *to = factor * from),
                    (None, _) => to.iter_mut().zip(from.iter()).for_each(|(to, from)| *to = factor * from),
                }
                poison[0] += if to.iter().fold(true, |all, value| all & value.is_finite()) { 0.0 } else { f64::NAN };
            }));
            for (face, plan, points) in self.given_beside(part) {
                plan.read_rows(views, &points, |first, from| {
                    let start = self.faces[face].points.offset(first);
                    for (at, value) in from.iter().enumerate() {
                        poison[at % BATCH] += 0.0 * value;
                        right_side.on_faces[face].set(start + at, value);
                    }
                });
            }
            self.keep_first_layers(right_side.on_faces, part, |point| values[place(part, width, point)] / factor);
            values[0] += poison.iter().sum::<f64>();
        }
        for face in self
            .faces
            .iter()
            .filter(|face| right_side.walls.contains(&face.wall.kind) && !face.is_zero(&self.boundary_values))
        {
            for point in part.layer(face.wall.direction.axis(), face.layer).intersect(part).points() {
                values[place(part, width, point)] += face.weight * face.value(&self.boundary_values, point);
            }
        }
    }

    /// A convolution takes rho to be uniform round each point. The difference between the first point and a wall then
    /// misses the flux of a quarter of that point's rho, over the volume of the wall's own point. This keeps it.
    fn keep_first_layers(&self, on_faces: &[Scatter<f64>], part: &IndexBox, rho: impl Fn(Point) -> f64) {
        for (face, kept) in self.faces.iter().zip(on_faces).filter(|(face, _)| face.is_convolved) {
            let axis = face.wall.direction.axis();
            for point in part.layer(axis, face.layer).intersect(part).points() {
                let mut on_face = point;
                on_face[axis] = face.points.start[axis];
                let at = face.points.offset(on_face);
                let on_wall = if face.gives_nodes(&self.lattice) { kept.get(at) } else { 0.0 };
                kept.set(at, on_wall + 0.25 * rho(point));
            }
        }
    }

    /// The nodes of each Dirichlet wall that are beside a part, plane by plane, with the number of its face. Each node
    /// is beside one part.
    fn given_beside(&self, part: &IndexBox) -> impl Iterator<Item = (usize, &CopyPlan, IndexBox)> {
        let with_walls = with_walls(&self.unknowns, part);
        let faces = (0..self.faces.len()).filter(|&face| self.faces[face].gives_nodes(&self.lattice));
        faces.flat_map(move |face| {
            let points = self.faces[face].points.intersect(&with_walls);
            (points.start[2]..points.end[2])
                .map(move |plane| (face, &self.planes[plane as usize], points.layer(2, plane)))
        })
    }

    /// Gives the host the potential that the `core` has found, and the nodes of the Dirichlet walls. `amend` may change
    /// each part first; it is shown the part, its values and the width of their rows.
    pub(super) fn write(
        &self,
        team: &Team,
        core: &mut Core,
        views: &mut [ViewMut],
        amend: impl Fn(&IndexBox, &mut [f64], usize) + Sync,
    ) {
        let views = &*views;
        core.for_results(team, &self.unknowns, |part, values, width| {
            amend(part, values, width);
            let plan = &self.planes[part.start[2] as usize];
            dispatch!(team.simd(), _simd => plan.write_rows(views, part, #[inline(always)] |first, mut to| {
                AHEAD.into_iter().for_each(|ahead| to.prefetch(ahead));
                let from = &values[place(part, width, first)..][..to.len()];
                // SAFETY: the views are borrowed exclusively, and the parts of two tasks have no point in common.
                match (unsafe { to.as_mut_slice() }, <&[f64; BATCH]>::try_from(from)) {
                    (Some(to), Ok(row)) => to.copy_from_slice(row),
                    (Some(to), _) => to.copy_from_slice(from),
                    (None, _) => to.write(0, from.iter().copied()),
                }
            }));
            for (face, plan, points) in self.given_beside(part) {
                let face = &self.faces[face];
                let constant = self.boundary_values.constant(face.wall.id);
                plan.write_rows(views, &points, |[i, j, k], to| {
                    let value = |at: usize| {
                        constant.unwrap_or_else(|| face.value(&self.boundary_values, [i + at as i64, j, k]))
                    };
                    to.write(0, (0..to.len()).map(value));
                });
            }
        });
    }
}
