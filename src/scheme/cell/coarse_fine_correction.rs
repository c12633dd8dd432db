//! The edge of a finer level, as the V-cycle's coarser grids see it.
//!
//! A refluxed face has a larger coefficient than a plain one, since the fine ghost lies close to the coarse cell. It is
//! as if the two centres beside the face were closer, and on every coarser grid they have to be closer by as much.

use std::collections::BTreeMap;

use super::cycle_stencil::{Face, SpecialFaces};
use crate::error::Result;
use crate::mesh::{Direction, Lattice, Point, Region, Run};
use crate::parallel::Subdomain;
use crate::scheme::composite::take_from_owners;

/// Distances are rounded to this part of a cell, which leaves few distinct stencils.
const STEPS: f64 = 64.0;

/// For each axis, the cells whose distance to the next is shortened, and by what part of a cell.
#[derive(Default)]
pub(super) struct CoarseFineCorrections([Vec<(Point, f64)>; 3]);

impl CoarseFineCorrections {
    /// Adds the faces between valid cells and those covered at some ratios.
    pub(super) fn add_interface(
        &mut self,
        lattice: &Lattice,
        valid: &Region,
        covered: &Region,
        ratios: Point,
        order: usize,
    ) {
        for (axis, corrections) in self.0.iter_mut().enumerate() {
            let shortening = match (ratios[axis], order) {
                (1, _) => continue,
                (2, _) => 0.23,
                (_, 2) => 0.38,
                _ => 0.48,
            };
            let up = Direction::along(axis)[1];
            let edge =
                valid.intersect(&covered.behind(lattice, up)).union(&covered.intersect(&valid.behind(lattice, up)));
            corrections.extend(edge.points().map(|cell| (cell, shortening)));
        }
    }

    /// These corrections of a `fine` lattice, on a `coarse` one: added up along their axis, and averaged across it. A
    /// fine face between two coarse ones gives each a part.
    pub(super) fn on_coarser(&self, fine: &Lattice, coarse: &Lattice) -> Self {
        let ratios = [0, 1, 2].map(|a| coarse.axes[a].cells as f64 / fine.axes[a].cells as f64);
        let volume_ratio: f64 = ratios.iter().product();
        Self(std::array::from_fn(|axis| {
            let mut inherited = Vec::new();
            for &(cell, shortening) in self.0[axis].iter().filter(|(_, shortening)| *shortening > 1.0 / STEPS) {
                let mut parent = [0, 1, 2].map(|a| ((cell[a] as f64 + 0.5) * ratios[a]) as i64);
                let face = (cell[axis] + 1) as f64 * ratios[axis];
                for (coarse_face, part) in [(face.floor(), 1.0 - face.fract()), (face.floor() + 1.0, face.fract())] {
                    parent[axis] = coarse_face as i64 - 1;
                    if part > 0.0 {
                        inherited.push((coarse.wrap(parent), shortening * part * volume_ratio));
                    }
                }
            }
            inherited
        }))
    }

    /// Replaces the inherited corrections of some cells by what the ranks with their finer cells found. Collective.
    pub(super) fn take_from_owners(&mut self, cells: &Region, subdomain: Option<&Subdomain>) -> Result<()> {
        let Some(subdomain) = subdomain else { return Ok(()) };
        self.0.iter_mut().try_for_each(|corrections| take_from_owners(subdomain, cells, corrections))
    }

    /// Adds up the corrections of each face, and groups the cells by the direction and the coefficient of such a face.
    pub(super) fn faces(&mut self, lattice: &Lattice, cells: &Region) -> SpecialFaces {
        let mut faces = Vec::new();
        for (axis, corrections) in self.0.iter_mut().enumerate() {
            corrections.sort_by_key(|&([i, j, k], _)| [k, j, i]);
            corrections.dedup_by(|next, kept| {
                kept.1 += if next.0 == kept.0 { next.1 } else { 0.0 };
                next.0 == kept.0
            });
            let mut by_length = BTreeMap::<u32, Vec<Run>>::new();
            for &(cell, shortening) in &*corrections {
                by_length.entry((shortening.min(0.5) * STEPS).round() as u32).or_default().push(Run::of_point(cell));
            }
            let [down, up] = Direction::along(axis);
            for (steps, runs) in by_length.into_iter().filter(|&(steps, _)| steps > 0) {
                let face = Face::Scaled(STEPS / (STEPS - f64::from(steps)));
                let below = Region::from_iter(runs).intersect(cells);
                faces.push(((down, face), below.behind(lattice, down).intersect(cells)));
                faces.push(((up, face), below));
            }
        }
        faces
    }
}
