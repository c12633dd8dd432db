//! Coarser boxes round a mesh, which carry its open walls far away (Washio, section 6).
//!
//! Each box has cells twice as wide as the one inside it, and is larger by the *extension rate*. Only the axes with the
//! finest spacing in the beam's frame are coarsened, so the far field of a long bunch is resolved as well as a round
//! one's.

use std::array::from_fn;

use super::lattice::Extension;
use super::{Axis, IndexBox, Lattice, Mesh, Patch, Point, balance};

/// An axis is coarsened once its spacing is within this factor of the finest.
const COARSEN_WITHIN: f64 = 1.5;

/// Indices on the finest level stay exact as doubles.
const MAX_CELLS: f64 = (1u64 << 51) as f64;

/// The cells of a box that are worth a rank.
const CELLS_PER_RANK: u128 = 4096;

pub(crate) struct NestedBoxes {
    /// Level 0 as the operator sees it, in the user's order of axes.
    pub lattice: Lattice,
    pub is_open: [[bool; 2]; 3],
    pub rate: f64,
    /// Boxes are added until there are this many, or their walls are this far from the mesh.
    pub count: usize,
    pub distance: f64,
    /// The fewest cells of a level round the next, and the fewest across a level.
    pub layers: i64,
    pub width: i64,
}

/// A box and the widths of its cells, in cells of the mesh's level 0.
#[derive(Clone, Copy)]
struct Ring {
    cells: IndexBox,
    steps: Point,
}

impl NestedBoxes {
    /// The mesh with its boxes, and the number there of each of its own patches.
    pub(crate) fn round(&self, mesh: &Mesh) -> (Mesh, Vec<usize>) {
        // A level that touches an open wall continues beyond it, far enough for the next one to nest.
        let mut pads = vec![0; mesh.level_count()];
        let mut needed = 0;
        for (level, pad) in mesh.levels().iter().zip(&mut pads).rev() {
            let narrowest = level.lattice.used_axes().map(|axis| level.lattice.axes[axis].cells).min().unwrap_or(0);
            *pad = ((needed + self.layers).max(self.width - narrowest) + level.ratio - 1) / level.ratio * level.ratio;
            needed = *pad / level.ratio;
        }
        let finest = &mesh.levels()[mesh.level_count() - 1].lattice;
        let rings = self.rings(pads[0], finest.ratios_to(&self.lattice)[0] as f64);
        let domain = rings[rings.len() - 1].cells;
        let base = &mesh.levels()[0].lattice;
        let lattice = |cells: &dyn Fn(usize) -> i64| {
            let axis = |a: usize| Axis {
                cells: cells(a),
                extension: Extension { before: -domain.start[a], host: base.axes[a].cells, all: domain.len(a) },
                ..base.axes[a]
            };
            Lattice { axes: from_fn(axis), ..*base }
        };

        let mut levels = Vec::new();
        for (at, Ring { cells, steps }) in rings.iter().enumerate().skip(1).rev() {
            let granule = rings.get(at + 1).map_or([1; 3], |outer| from_fn(|a| outer.steps[a] / steps[a]));
            let index = |a: usize, at: i64| (at - domain.start[a]) / steps[a];
            let cells = IndexBox::from_ranges(|a| (index(a, cells.start[a]), index(a, cells.end[a])));
            let size = mesh.ranks().size();
            let ratio = if levels.is_empty() { 1 } else { 2 };
            let patches = balance(vec![cells], granule, size.min((cells.volume() / CELLS_PER_RANK) as usize), size);
            levels.push((lattice(&|a| domain.len(a) / steps[a]), ratio, patches));
        }
        let mut numbers = Vec::new();
        let is_own = |patch: &&(IndexBox, usize)| patch.1 == mesh.ranks().rank();
        for (number, level) in mesh.whole().levels().iter().enumerate() {
            let ratios = level.lattice.ratios_to(base);
            let host_domain = level.lattice.domain();
            let padded = if number == 0 { rings[0].cells } else { self.widen(host_domain, |_| pads[number]) };
            let owned = |patch: &Patch| (patch.cells(), patch.owner());
            let mut boxes = Vec::from_iter(mesh.whole().patches()[level.patches.clone()].iter().map(owned));
            let pads = boxes.iter().flat_map(|&(cells, owner)| {
                let end =
                    |a: usize, at: i64, wall: i64, far: i64| if at == wall && self.has_open(a) { far } else { at };
                let range = |a: usize| {
                    (
                        end(a, cells.start[a], 0, padded.start[a]),
                        end(a, cells.end[a], host_domain.end[a], padded.end[a]),
                    )
                };
                IndexBox::from_ranges(range).subtract([cells]).into_iter().map(move |pad| (pad, owner))
            });
            let first = levels.iter().flat_map(|level| &level.2).filter(is_own).count();
            let pads = Vec::from_iter(pads);
            numbers.extend(first..first + boxes.iter().filter(is_own).count());
            boxes.extend(pads);
            let shift = from_fn(|a| -domain.start[a] * ratios[a]);
            let boxes = boxes.iter().map(|&(cells, owner)| (cells.shift(shift), owner)).collect();
            let ratio = if number == 0 && rings.len() > 1 { 2 } else { level.ratio };
            levels.push((lattice(&|a| domain.len(a) * ratios[a]), ratio, boxes));
        }
        (Mesh::new(levels).part(mesh.ranks(), Some(mesh.clone())), numbers)
    }

    /// Level 0 with `pad` cells beyond its open walls, and the boxes round it. The finest level has `refinement` cells
    /// in each of level 0.
    fn rings(&self, pad: i64, refinement: f64) -> Vec<Ring> {
        let host_domain = self.lattice.domain();
        let axes = &self.lattice.axes;
        let spacing = |a: usize| axes[a].proper_spacing();
        // With its mirror image, a box that is closed at one end is twice as long.
        let is_half = |a: usize| self.is_open[a][0] != self.is_open[a][1];
        let sides = self.lattice.used_axes().map(|a| spacing(a) * (axes[a].cells << u8::from(is_half(a))) as f64);
        let shortest = sides.fold(f64::INFINITY, f64::min);
        let open = || (0..3).filter(|&a| self.has_open(a));

        let mut rings = vec![Ring { cells: self.widen(host_domain, |_| pad), steps: [1; 3] }];
        loop {
            let count = rings.len();
            let Ring { cells, steps } = rings[rings.len() - 1];
            let margin =
                |a: usize| (cells.len(a) - host_domain.len(a)) as f64 * spacing(a) / if is_half(a) { 1.0 } else { 2.0 };
            let is_far = open().all(|a| margin(a) >= self.distance);
            if count > self.count || is_far || open().any(|a| 4.0 * cells.len(a) as f64 * refinement > MAX_CELLS) {
                return rings;
            }
            let finest = open().map(|a| spacing(a) * steps[a] as f64).fold(f64::INFINITY, f64::min);
            let can_halve = |a: usize| {
                self.has_open(a)
                    || (host_domain.len(a) % (2 * steps[a]) == 0 && host_domain.len(a) >= 2 * steps[a] * self.width)
            };
            // Axes that took turns would double more slowly than the boxes grow, so none pauses once it has begun.
            let is_due = |a: usize| steps[a] > 1 || spacing(a) <= COARSEN_WITHIN * finest;
            let halves = |a: usize| can_halve(a) && is_due(a);
            let steps: Point = from_fn(|a| steps[a] << u8::from(halves(a)));
            let inner = self.align(cells, steps);
            rings[count - 1].cells = inner;

            let distance = (self.rate.powi(count as i32) - 1.0) * shortest / 2.0;
            let least = self.widen(inner, |a| steps[a] * self.layers.max(self.width - inner.len(a) / steps[a]));
            let wanted = self.widen(host_domain, |a| (distance / spacing(a)).ceil() as i64);
            let cells =
                IndexBox::from_ranges(|a| (least.start[a].min(wanted.start[a]), least.end[a].max(wanted.end[a])));
            rings.push(Ring { cells: self.align(cells, steps), steps });
        }
    }

    fn has_open(&self, axis: usize) -> bool {
        self.is_open[axis] != [false; 2]
    }

    fn widen(&self, cells: IndexBox, by: impl Fn(usize) -> i64) -> IndexBox {
        let by = |a: usize, side: usize| if self.is_open[a][side] { by(a) } else { 0 };
        IndexBox::from_ranges(|a| (cells.start[a] - by(a, 0), cells.end[a] + by(a, 1)))
    }

    /// The least box of coarse cells that holds another. They line up with a closed wall, or else with the middle.
    fn align(&self, cells: IndexBox, steps: Point) -> IndexBox {
        IndexBox::from_ranges(|a| {
            let origin = match self.is_open[a] {
                [false, _] => 0,
                [true, false] => self.lattice.axes[a].cells,
                [true, true] => self.lattice.axes[a].cells / 2,
            };
            let round_up = |by: i64| (by + steps[a] - 1).div_euclid(steps[a]) * steps[a];
            (origin - round_up(origin - cells.start[a]), origin + round_up(cells.end[a] - origin))
        })
    }
}
