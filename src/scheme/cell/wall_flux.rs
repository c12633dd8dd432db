//! The charge on a Dirichlet wall of cells: the flux of `eps grad phi` out through its faces.

use super::difference_formula::{DifferenceFormula, Evaluation};
use super::level::CellLevel;
use super::reflux::faces_of;
use crate::mesh::{Bounds, Region, Side};
use crate::problem::Wall;
use crate::runtime::{List, Team};
use crate::scheme::composite::Potential;
use crate::scheme::wall_charge::part_within;

/// A formula for the flux, on the faces that this rank's valid cells have on a wall.
pub(super) struct WallFlux {
    pub wall: Wall,
    /// For each level that is solved together with the coarsest.
    levels: Vec<Faces>,
}

struct Faces {
    cells: Region,
    formula: Evaluation,
    /// The permittivity times the radial metric; empty if that is constant.
    coefficients: List<f64>,
    /// What the formula gave when it was last evaluated.
    values: List<f64>,
}

impl WallFlux {
    /// `flux` is the formula for a level and an axis.
    pub(super) fn new(levels: &[CellLevel], wall: Wall, flux: impl Fn(&CellLevel, usize) -> DifferenceFormula) -> Self {
        let outward = wall.direction;
        let of_level = |level: &CellLevel| {
            let index = level.lattice().wall_index(outward) - i64::from(outward.side() == Side::High);
            let mut cells = level.storage.exposed().slice(outward.axis(), index);
            if let Some(subdomain) = &level.level_layout.subdomain {
                cells = subdomain.owned(&cells);
            }
            let faces = faces_of(cells.runs(), outward);
            let formula = Evaluation::new(level.layout(), &flux(level, outward.axis()), &faces);
            let coefficients = level.face_coefficients(&faces, outward.axis());
            Faces { cells, values: vec![0.0; formula.len()].into(), formula, coefficients }
        };
        Self { wall, levels: levels.iter().take_while(|level| level.storage.is_coupled).map(of_level).collect() }
    }

    /// Evaluates the formula on arrays whose ghosts are filled.
    pub(super) fn evaluate(&mut self, team: &Team, arrays: &[Potential]) {
        for (faces, array) in self.levels.iter_mut().zip(arrays) {
            faces.formula.packed(team, &array.values, &mut faces.values);
            faces.values.iter_mut().zip(&faces.coefficients).for_each(|(flux, coefficient)| *flux *= coefficient);
        }
    }

    /// The outward flux through the faces within some bounds, as it was last evaluated.
    pub(super) fn total(&self, levels: &[CellLevel], within: &Bounds) -> f64 {
        let outward = self.wall.direction;
        let of_level = |(faces, level): (&Faces, &CellLevel)| {
            let lattice = level.lattice();
            let of_face = |(cell, flux): (_, &f64)| part_within(within, lattice, self.wall, cell) * flux;
            let sum: f64 = faces.cells.points().zip(&faces.values).map(of_face).sum();
            sum * level.formulas.per_length(outward.axis()) * lattice.cell_volume()
        };
        outward.sign() as f64 * self.levels.iter().zip(levels).map(of_level).sum::<f64>()
    }
}
