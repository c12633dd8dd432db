//! The way between the host's arrays and the unknowns of a box.

use fearless_simd::dispatch;

use super::transform::{BATCH, Strip};
use super::walls::Face;
use crate::field::{PatchBoxes, View};
use crate::mesh::{Centering, IndexBox, Lattice, Point};
use crate::problem::{BoundaryValues, WallKind};
use crate::runtime::Team;

pub(super) struct HostCopy {
    pub lattice: Lattice,
    pub unknowns: IndexBox,
    /// Those that this rank reads and writes.
    pub own: IndexBox,
    pub patches: PatchBoxes,
    pub faces: Vec<Face>,
    pub boundary_values: BoundaryValues,
}

/// The right side of a solve.
#[derive(Clone, Copy)]
pub(super) struct Sources<'a> {
    /// rho, and the factor on it.
    pub rho: Option<(&'a [View], f64)>,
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

/// Where a point is in a packed box.
pub(super) fn offset(points: &IndexBox, point: Point) -> usize {
    (0..3).rev().fold(0, |offset, axis| offset * points.len(axis) + point[axis] - points.start[axis]) as usize
}

impl HostCopy {
    /// Writes the right side of a part of one plane, in rows of some width. It gets a NaN if any copy of rho on the part,
    /// or on the walls beside it, is not finite.
    pub(super) fn read(&self, team: &Team, sources: Sources, part: &IndexBox, values: &mut [f64], width: usize) {
        if sources.rho.is_none() || (part.len(0) as usize) < width {
            values.fill(0.0);
        }
        if let Some((views, factor)) = sources.rho {
            let mut poison = [0.0; BATCH];
            dispatch!(team.simd(), _simd => self.patches.for_rows(views, part, #[inline(always)] |first, len, from, stride| {
                let to = &mut values[place(part, width, first)..][..len];
                // SAFETY: these are points of the field.
                unsafe {
                    match <&mut [f64; BATCH]>::try_from(&mut *to) {
                        Ok(row) if stride == 1 => {
                            *row = from.cast::<[f64; BATCH]>().read();
                            row.iter_mut().for_each(|value| *value *= factor);
                            return (0..BATCH).for_each(|lane| poison[lane] += 0.0 * row[lane]);
                        }
                        _ if stride == 1 => (0..len).for_each(|at| to[at] = factor * *from.add(at)),
                        _ => (0..len).for_each(|at| to[at] = factor * *from.offset(at as isize * stride)),
                    }
                }
                poison[0] += if to.iter().fold(true, |all, value| all & value.is_finite()) { 0.0 } else { f64::NAN };
            }));
            for (_, points) in self.given_beside(part) {
                self.patches.for_rows(views, &points, |_, len, from, stride| {
                    // SAFETY: these are points of the field.
                    (0..len).for_each(|at| poison[at % BATCH] += 0.0 * unsafe { *from.offset(at as isize * stride) })
                });
            }
            values[0] += poison.iter().sum::<f64>();
        }
        for face in self
            .faces
            .iter()
            .filter(|face| sources.walls.contains(&face.wall.kind) && !face.is_zero(&self.boundary_values))
        {
            let axis = face.wall.direction.axis();
            let mut layer = *part;
            layer.start[axis] = face.layer;
            layer.end[axis] = face.layer + 1;
            for point in layer.intersect(part).points() {
                values[place(part, width, point)] += face.weight * face.value(&self.boundary_values, point);
            }
        }
    }

    /// The nodes of each Dirichlet wall that are beside a part. Each node is beside one part.
    fn given_beside(&self, part: &IndexBox) -> impl Iterator<Item = (&Face, IndexBox)> {
        let with_walls = with_walls(&self.unknowns, part);
        let is_node = self.lattice.centering == Centering::Node;
        let faces = self.faces.iter().filter(move |face| is_node && face.wall.kind == WallKind::Dirichlet);
        faces.map(move |face| (face, face.points.intersect(&with_walls)))
    }

    /// Gives the host a part of one plane, and the nodes of the Dirichlet walls beside it.
    ///
    /// # Safety
    /// The views may be written, and no other task has the part.
    pub(super) unsafe fn write(&self, team: &Team, views: &[View], part: &IndexBox, values: &[f64], width: usize) {
        dispatch!(team.simd(), _simd => self.patches.for_rows(views, part, #[inline(always)] |first, len, to, stride| {
            let from = &values[place(part, width, first)..][..len];
            // SAFETY: the caller's promise.
            unsafe {
                match <&[f64; BATCH]>::try_from(from) {
                    Ok(row) if stride == 1 => to.cast::<[f64; BATCH]>().write(*row),
                    _ if stride == 1 => to.copy_from_nonoverlapping(from.as_ptr(), len),
                    _ => (0..len).for_each(|at| *to.offset(at as isize * stride) = from[at]),
                }
            }
        }));
        for (face, points) in self.given_beside(part) {
            let constant = self.boundary_values.constant(face.wall.source);
            self.patches.for_rows(views, &points, |[i, j, k], len, to, stride| {
                for at in 0..len as i64 {
                    let value = constant.unwrap_or_else(|| face.value(&self.boundary_values, [i + at, j, k]));
                    // SAFETY: the caller's promise.
                    unsafe { *to.offset(at as isize * stride) = value };
                }
            });
        }
    }
}
