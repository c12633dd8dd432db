//! One level of the cell scheme.

use std::sync::Arc;

use super::formulas::Formulas;
use crate::field::{ArrayLayout, Slot};
use crate::mesh::{Lattice, Point, Region, Run};
use crate::runtime::bytes_of;
use crate::scheme::composite::{LevelLayout, Storage, VariableOperator};

pub(super) struct CellLevel {
    /// It has room for `order / 2` layers of ghost cells, which a centred derivative needs.
    pub storage: Arc<Storage>,
    pub level_layout: LevelLayout,
    pub formulas: Formulas,
    pub cells: Region,
    /// The cells under the level above.
    pub covered: Region,
    /// `None` if the coefficients are constant.
    pub variable_operator: Option<VariableOperator>,
    /// For each axis, the cells beside a jump of the permittivity, with the weights of their derivatives.
    pub jump_derivatives: [Vec<(Point, [f64; 2])>; 3],
    /// The ghosts that copy a cell of the level below, each with that cell.
    pub injected_ghosts: Vec<[Slot; 2]>,
}

impl CellLevel {
    pub(super) fn layout(&self) -> &ArrayLayout {
        &self.storage.layout
    }

    pub(super) fn lattice(&self) -> &Lattice {
        &self.level_layout.lattice
    }

    pub(super) fn valid(&self) -> &Region {
        &self.storage.valid_points
    }

    /// The permittivity times the radial metric of each of some runs of faces across an axis; none if that is constant.
    pub(super) fn conductances(&self, faces: &[Run], axis: usize) -> Vec<f64> {
        let runs = self
            .variable_operator
            .iter()
            .flat_map(|variable_operator| faces.iter().map(|run| variable_operator.faces(&self.storage, run, axis)));
        runs.flatten().copied().collect()
    }

    pub(super) fn bytes(&self) -> usize {
        let lists = bytes_of(&self.injected_ghosts) + self.jump_derivatives.iter().map(bytes_of).sum::<usize>();
        self.cells.bytes()
            + self.covered.bytes()
            + self.variable_operator.as_ref().map_or(0, VariableOperator::bytes)
            + lists
    }
}
