//! One level of the cell scheme.

use std::sync::Arc;

use super::formulas::Formulas;
use crate::field::{Layout, Slot};
use crate::mesh::{Lattice, Point, Region, Run};
use crate::runtime::bytes_of;
use crate::scheme::outline::Outline;
use crate::scheme::storage::Storage;
use crate::scheme::varied::Varied;

pub(super) struct Level {
    /// It has room for `order / 2` layers of ghost cells, which a centred derivative needs.
    pub storage: Arc<Storage>,
    pub outline: Outline,
    pub formulas: Formulas,
    pub cells: Region,
    /// The cells under the level above.
    pub covered: Region,
    /// `None` if the coefficients are constant.
    pub varied: Option<Varied>,
    /// For each axis, the cells beside a jump of the permittivity, with the weights of their derivatives.
    pub kinks: [Vec<(Point, [f64; 2])>; 3],
    /// The ghosts that copy a cell of the level below, each with that cell.
    pub plain_ghosts: Vec<[Slot; 2]>,
}

impl Level {
    pub(super) fn layout(&self) -> &Layout {
        &self.storage.layout
    }

    pub(super) fn lattice(&self) -> &Lattice {
        &self.outline.lattice
    }

    pub(super) fn valid(&self) -> &Region {
        &self.storage.valid_points
    }

    /// The permittivity times the girth of each of some runs of faces across an axis; none if that is constant.
    pub(super) fn conductances(&self, faces: &[Run], axis: usize) -> Vec<f64> {
        let runs = self.varied.iter().flat_map(|varied| faces.iter().map(|run| varied.faces(&self.storage, run, axis)));
        runs.flatten().copied().collect()
    }

    pub(super) fn bytes(&self) -> usize {
        let lists = bytes_of(&self.plain_ghosts) + self.kinks.iter().map(bytes_of).sum::<usize>();
        self.cells.bytes() + self.covered.bytes() + self.varied.as_ref().map_or(0, Varied::bytes) + lists
    }
}
