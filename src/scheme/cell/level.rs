//! One level of the cell scheme.

use std::sync::Arc;

use super::formulas::Formulas;
use super::injected_ghosts::InjectedGhost;
use crate::error::Result;
use crate::field::{ArrayLayout, Slot};
use crate::mesh::{Lattice, Point, Region, Run};
use crate::runtime::{List, Phase, Team};
use crate::scheme::MultigridLevel;
use crate::scheme::composite::{LevelLayout, Storage, VariableOperator};

pub(super) struct CellLevel {
    /// It has room for `order / 2` layers of ghost cells, which a centred derivative needs.
    pub storage: Arc<Storage>,
    pub level_layout: LevelLayout,
    pub formulas: Formulas,
    pub cells: Region,
    /// The cells under the next finer level.
    pub covered: Region,
    /// `None` if the coefficients are constant.
    pub variable_operator: Option<VariableOperator>,
    /// For each axis, the cells beside a jump of the permittivity, with the weights of their derivatives.
    pub jump_derivatives: [List<(Point, [f64; 2])>; 3],
    /// The slot of each ghost that copies a cell of the next coarser level, and the slot of that cell.
    pub injected_ghosts: List<[Slot; 2]>,
}

impl CellLevel {
    /// Collective.
    pub(super) fn new(
        team: &Team,
        level_layout: &LevelLayout,
        formulas: Formulas,
        mg_level: &MultigridLevel,
        injected_ghosts: &[InjectedGhost],
        coarser: Option<&Self>,
    ) -> Result<Self> {
        let _timer = level_layout.time(Phase::SetupOther);
        let cells = level_layout.cells();
        let ghost_layers = formulas.order as i64 / 2;
        let stored = cells.grow(&level_layout.lattice, ghost_layers);
        let valid = cells.subtract(&mg_level.covered);
        let storage =
            Arc::new(Storage::new(level_layout, mg_level.operator.grid.clone(), &stored, ghost_layers, valid)?);
        let coefficients = mg_level.operator.permittivity.coefficients.as_ref();
        let slots = |injected: &InjectedGhost| {
            Some([storage.layout.slot(injected.ghost), coarser?.layout().slot(injected.parent)])
        };
        Ok(Self {
            variable_operator: coefficients
                .map(|coefficients| VariableOperator::new(team, &storage, coefficients, &cells))
                .transpose()?,
            jump_derivatives: [0, 1, 2].map(|axis| {
                coefficients.map_or_else(List::default, |coefficients| coefficients.jump_derivatives(axis))
            }),
            injected_ghosts: injected_ghosts.iter().filter_map(slots).collect(),
            storage,
            level_layout: level_layout.clone(),
            formulas,
            cells,
            covered: mg_level.covered.clone(),
        })
    }

    pub(super) fn layout(&self) -> &ArrayLayout {
        &self.storage.layout
    }

    pub(super) fn lattice(&self) -> &Lattice {
        &self.level_layout.lattice
    }

    pub(super) fn valid(&self) -> &Region {
        &self.storage.valid.region
    }

    /// The cells that the equations of the valid ones read.
    pub(super) fn read_by_equations(&self) -> Region {
        self.valid().grow(self.lattice(), self.formulas.reach())
    }

    /// The permittivity times the radial metric of each of some runs of faces across an axis; none if that is constant.
    pub(super) fn face_coefficients(&self, faces: &[Run], axis: usize) -> List<f64> {
        let Some(operator) = &self.variable_operator else { return List::default() };
        faces.iter().flat_map(|run| operator.faces(&self.storage, run, axis)).copied().collect()
    }
}
