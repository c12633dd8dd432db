//! The equations of a tree as sparse rows, for [elimination](crate::multigrid). Each is divided by its diagonal.

use super::TreeScheme;
use crate::error::Result;
use crate::operator::{DIRICHLET, ExactRows, add_terms};
use crate::runtime::Buffer;
use crate::scheme::{CycleArrays, Numbered};

impl TreeScheme {
    /// Also makes the outer pass keep its residuals.
    pub(super) fn list_rows(&mut self) -> Result<ExactRows> {
        self.residuals = Buffer::zeroed(self.phi.len())?;
        let mut numbers = vec![DIRICHLET; self.phi.len()];
        self.unknown_nodes().zip(0..).for_each(|(node, number)| numbers[node] = number);
        let row = |node: usize| {
            let mut row = Vec::new();
            for (other, weight) in self.operator.matrix.row(node) {
                add_terms(&mut row, &[(numbers[other], weight.into())], 1.0);
            }
            row
        };
        Ok(ExactRows { rows: self.unknown_nodes().map(row).collect() })
    }

    fn unknown_nodes(&self) -> impl Iterator<Item = usize> {
        (0..self.phi.len()).filter(|&node| !self.boundary.is_given[node])
    }
}

impl Numbered for TreeScheme {
    fn read_residuals(&self, residuals: &mut [f64]) {
        self.unknown_nodes().zip(residuals).for_each(|(node, residual)| *residual = self.residuals[node]);
    }

    fn read_screening(&self, screening: &mut [f64]) {
        let Some(reaction) = &self.reaction else { return };
        for (node, screening) in self.unknown_nodes().zip(screening) {
            *screening = reaction.slope(node) / (self.permittivity * self.operator.rows[node].diagonal);
        }
    }

    fn write_corrections(&self, corrections: &[f64], arrays: &mut [CycleArrays]) {
        self.unknown_nodes().zip(corrections).for_each(|(node, &value)| arrays[0].correction[node] = value as f32);
    }
}
