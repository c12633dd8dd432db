//! The outer pass on a tree: add the correction, form the residual, take its norm and hand it to the V-cycle in f32.

use std::ops::Range;

use super::{TreeScheme, tree_of, weighted_sum};
use crate::error::Result;
use crate::operator::SparseOperator;
use crate::runtime::{Carver, Team};
use crate::scheme::composite::{Magnitudes, NetCharge, larger};
use crate::scheme::{CycleArrays, Iterate, Measurement, Reaction, Residual};

/// A residual within this fraction of the potential or the source is round-off.
const ROUND_OFF: f64 = 32.0 * f64::EPSILON;

/// What the equations have besides the potential and the walls.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Source {
    /// That of the last solve, less its background.
    Rho,
    Zero,
}

impl TreeScheme {
    pub(super) fn measure(
        &mut self,
        team: &Team,
        measurement: Measurement,
        arrays: &mut CycleArrays,
    ) -> Result<Residual> {
        let factor = if let Iterate::Corrected(factor) = measurement.of { factor } else { 0.0 };
        let Magnitudes { potential, correction, .. } = self.correct(team, factor, &arrays.correction);
        self.form_residuals(team, Source::Rho);

        let roots = *tree_of(&self.mesh).roots();
        let regular_diagonal = |level: usize| roots.refine(1 << level).regular_diagonal();
        // The mean is in units of `rho / eps`.
        let mut mean = 0.0;
        if self.background.is_needed() {
            let volumes = self.balances.as_ref().map_or(&self.volumes, |balances| &balances.volumes);
            let charge = weighted_sum(team, volumes, |node| self.work[node] * self.operator.rows[node].diagonal);
            mean = self.background.take_mean(
                &team.ranks,
                NetCharge { charge, volume: roots.volume() },
                self.permittivity,
            )?;
        }
        if mean != 0.0 {
            self.work.iter_mut().zip(&self.operator.rows).for_each(|(value, row)| *value -= mean / row.diagonal);
        }
        if !self.residuals.is_empty() {
            self.residuals.copy_from_slice(&self.work);
        }
        if let Some(balances) = &self.balances {
            balances.reduce(&self.operator.rows, &mut self.work);
        }
        let largest = self.store_residuals(team, measurement.scale, &mut arrays.residual);
        if measurement.of == Iterate::Zero {
            let size = |(level, largest): (usize, &f64)| largest + mean.abs() / regular_diagonal(level);
            self.source_sizes = largest.iter().enumerate().map(size).collect();
        }

        let slope = self.reaction.as_ref().map_or(0.0, Reaction::largest_slope);
        let mut residual = Residual { potential, correction, ..Residual::default() };
        for (level, (largest, source)) in largest.into_iter().zip(&self.source_sizes).enumerate() {
            let diagonal = self.permittivity * regular_diagonal(level);
            residual.see(largest, diagonal, ROUND_OFF * ((1.0 + slope / diagonal) * potential + source));
        }
        Ok(residual)
    }

    /// Adds a multiple of the correction, which is zero at given nodes.
    fn correct(&mut self, team: &Team, factor: f64, correction: &[f32]) -> Magnitudes {
        let count = self.phi.len();
        let mut carver = Carver::new(&mut self.phi);
        let is_given = &self.boundary.is_given;
        let join = |met: Magnitudes, potential: f64, correction: f64| Magnitudes {
            potential: larger(potential, met.potential),
            correction: larger(correction, met.correction),
            ..met
        };
        let of_nodes = |nodes: Range<usize>, phi: &mut [f64]| {
            nodes.zip(phi).filter(|&(node, _)| !is_given[node]).fold(Magnitudes::default(), |met, (node, phi)| {
                let change = if factor == 0.0 { 0.0 } else { factor * f64::from(correction[node]) };
                *phi += change;
                join(met, phi.abs(), change.abs())
            })
        };
        let parts = team.map_with(count, count, |nodes| carver.take(nodes), of_nodes);
        parts.into_iter().fold(Magnitudes::default(), |met, part| join(met, part.potential, part.correction))
    }

    /// Sets the work array to each residual over its diagonal.
    pub(super) fn form_residuals(&mut self, team: &Team, source: Source) {
        let SparseOperator { matrix, rows } = &self.operator;
        let phi = &self.phi[..];
        let rho = &self.rho[..];
        let background = self.background.density();
        let unit = 1.0 / self.permittivity;
        let reaction = &self.reaction;
        let sources = &self.boundary.sources;
        let boundary_values = &self.boundary_values;
        team.split_array(&mut self.work, 8 * phi.len(), |nodes, work| {
            match source {
                Source::Rho => {
                    work.iter_mut().zip(&rho[nodes.clone()]).for_each(|(value, rho)| *value = rho - background)
                }
                Source::Zero => work.fill(0.0),
            }
            reaction.iter().for_each(|reaction| reaction.subtract(nodes.clone(), Some(&phi[nodes.clone()]), work));
            let [first, end] = [nodes.start, nodes.end].map(|node| sources.partition_point(|wall| wall.node < node));
            for wall in &sources[first..end] {
                work[wall.node - nodes.start] += wall.weight * boundary_values.value(wall.datum, 0) / unit;
            }
            for (value, node) in work.iter_mut().zip(nodes) {
                let flow = matrix.sum(node, |other, weight| weight * (phi[other] - phi[node]));
                *value = if rows[node].diagonal > 0.0 { flow + *value * unit / rows[node].diagonal } else { 0.0 };
            }
        });
    }

    /// Stores `scale` times the residuals of the work array. Returns the largest on each level.
    fn store_residuals(&self, team: &Team, scale: f64, stored: &mut [f32]) -> Vec<f64> {
        let count = self.work.len();
        let level_count = tree_of(&self.mesh).depth() + 1;
        let mut carver = Carver::new(stored);
        let of_nodes = |nodes: Range<usize>, stored: &mut [f32]| {
            let mut largest = vec![0.0; level_count];
            for (node, stored) in nodes.zip(stored) {
                let value = self.work[node];
                let level = &mut largest[usize::from(self.levels[node])];
                *level = larger(value.abs(), *level);
                *stored = (scale * value) as f32;
            }
            largest
        };
        let join = |all: Vec<f64>, part: Vec<f64>| all.into_iter().zip(part).map(|(a, b)| larger(a, b)).collect();
        team.map_with(count, 2 * count, |nodes| carver.take(nodes), of_nodes)
            .into_iter()
            .reduce(join)
            .unwrap_or_default()
    }
}
