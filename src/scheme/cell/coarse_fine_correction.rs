//! The edge of a finer level, as the cycle's coarser grids see it.
//!
//! A refluxed face conducts better than a plain one, since the fine ghost lies close to the coarse cell. It is as if
//! the face were shorter, and every coarser grid has to be shorter by as much.

use std::collections::BTreeMap;

use crate::error::Result;
use crate::mesh::{Direction, Lattice, Point, Region, Run};
use crate::operator::Operator;
use crate::parallel::Subdomain;

/// Lengths are rounded to this part of a cell, which leaves few distinct stencils.
const STEPS: f64 = 64.0;

/// For each axis, the cells whose high face is shorter, and by what part of a cell.
#[derive(Default)]
pub(super) struct CoarseFineCorrections(pub [Vec<(Point, f64)>; 3]);

impl CoarseFineCorrections {
    /// Adds the faces between valid cells and those covered at some ratios.
    pub(super) fn add_edge(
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

    /// Those of a finer grid on a coarser lattice: in series along their axis, and averaged across it.
    pub(super) fn inherit(finer: &Operator, lattice: &Lattice) -> Self {
        let ratios = [0, 1, 2].map(|a| lattice.axes[a].cells as f64 / finer.grid.layout.lattice.axes[a].cells as f64);
        Self(std::array::from_fn(|axis| {
            let mut inherited = Vec::new();
            for &(cell, shortening) in
                finer.hints.corrections[axis].iter().filter(|(_, shortening)| *shortening > 1.0 / STEPS)
            {
                let mut coarse = [0, 1, 2].map(|a| ((cell[a] as f64 + 0.5) * ratios[a]) as i64);
                let face = (cell[axis] + 1) as f64 * ratios[axis];
                for (above, share) in [(face.floor(), 1.0 - face.fract()), (face.floor() + 1.0, face.fract())] {
                    coarse[axis] = above as i64 - 1;
                    inherited.extend(
                        (share > 0.0)
                            .then_some((lattice.wrap(coarse), shortening * share * ratios.iter().product::<f64>())),
                    );
                }
            }
            inherited
        }))
    }

    /// Makes the inherited ones of some cells those that the ranks with their finer cells found. Collective.
    pub(super) fn complete(&mut self, cells: &Region, share: Option<&Subdomain>) -> Result<()> {
        share.map_or(Ok(()), |share| self.0.iter_mut().try_for_each(|own| share.complete(cells, own)))
    }

    /// Adds up those of one face, and groups the cells by the direction and the conductance of such a face.
    pub(super) fn faces(&mut self, lattice: &Lattice, cells: &Region) -> Vec<(Direction, f64, Region)> {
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
                let conductance = STEPS / (STEPS - f64::from(steps));
                let below = Region::from_iter(runs).intersect(cells);
                faces.extend([
                    (down, conductance, below.behind(lattice, down).intersect(cells)),
                    (up, conductance, below),
                ]);
            }
        }
        faces
    }
}
