//! One level of the cell scheme.

use std::sync::Arc;

use super::formulas::Formulas;
use crate::field::Layout;
use crate::mesh::{Lattice, Region};
use crate::scheme::outline::Outline;
use crate::scheme::storage::Storage;

pub(super) struct Level {
    /// It has room for `order / 2` layers of ghost cells, which a centred derivative needs.
    pub storage: Arc<Storage>,
    pub outline: Outline,
    pub formulas: Formulas,
    pub cells: Region,
    /// The cells under the level above.
    pub covered: Region,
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

    pub(super) fn bytes(&self) -> usize {
        self.cells.bytes() + self.covered.bytes()
    }
}
