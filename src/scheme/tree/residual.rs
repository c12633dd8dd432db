//! The outer pass on a tree: add the correction, form the residual, take its norm and hand it to the cycle in f32.

use std::ops::Range;

use super::{TreeScheme, tree_of};
use crate::field::View;
use crate::runtime::{Shared, Team};
use crate::scheme::composite::larger;
use crate::scheme::{CycleArrays, Iterate, Residual};

/// A residual within this share of the potential or the source is round-off.
const ROUND_OFF: f64 = 32.0 * f64::EPSILON;

impl TreeScheme {
    pub(super) fn measure(
        &mut self,
        team: &Team,
        rho: View,
        of: Iterate,
        scale: f64,
        vectors: &mut CycleArrays,
    ) -> Residual {
        let factor = if let Iterate::Corrected(factor) = of { factor } else { 0.0 };
        let [potential, correction] = self.correct(team, factor, &vectors.correction);
        self.form_residuals(team, Some(rho));

        let tree = tree_of(&self.mesh);
        let rows = &self.rows.1;
        // The mean is in units of `rho / eps`.
        let mean = self.background.map_or(0.0, |_| {
            self.weighted_sum(team, |node| self.work[node] * rows[node].diagonal) / tree.roots().volume()
        });
        self.background = self.background.map(|background| background + mean * self.permittivity);
        let count = rows.len();
        let stored = Shared::new(&mut vectors.residual);
        let of_nodes = |nodes: Range<usize>| {
            let mut largest = vec![0.0; tree.depth() + 1];
            for node in nodes {
                let value = if mean == 0.0 { self.work[node] } else { self.work[node] - mean / rows[node].diagonal };
                let level = &mut largest[usize::from(self.levels[node])];
                *level = larger(value.abs(), *level);
                // SAFETY: the array has a place for each node, and each task has its own.
                unsafe { stored.set(node, (scale * value) as f32) };
            }
            largest
        };
        let join = |all: Vec<f64>, part: Vec<f64>| all.into_iter().zip(part).map(|(a, b)| larger(a, b)).collect();
        let largest = team.map(count, 2 * count, of_nodes).into_iter().reduce(join).unwrap_or_default();
        if of == Iterate::Zero {
            let size = |level: usize| mean.abs() / tree.roots().refine(1 << level).regular_diagonal();
            self.source_sizes = largest.iter().enumerate().map(|(level, largest)| largest + size(level)).collect();
        }

        let slope = self.reaction.as_ref().map_or(0.0, |reaction| reaction.largest.iter().sum());
        let mut residual = Residual { potential, correction, ..Residual::default() };
        for (level, (largest, source)) in largest.into_iter().zip(&self.source_sizes).enumerate() {
            let diagonal = self.permittivity * tree.roots().refine(1 << level).regular_diagonal();
            residual.see(largest, diagonal, ROUND_OFF * ((1.0 + slope / diagonal) * potential + source));
        }
        residual
    }

    /// Adds a multiple of the correction, which is zero at given nodes. Returns the largest unknown, and the largest change.
    fn correct(&mut self, team: &Team, factor: f64, correction: &[f32]) -> [f64; 2] {
        let count = self.phi.len();
        let phi = Shared::new(&mut self.phi);
        let is_given = &self.boundary.is_given;
        let of_nodes = |nodes: Range<usize>| {
            nodes.filter(|&node| !is_given[node]).fold([0.0; 2], |[potential, change], node| {
                let own = if factor == 0.0 { 0.0 } else { factor * f64::from(correction[node]) };
                // SAFETY: each task has its own nodes.
                unsafe {
                    phi.set(node, phi.get(node) + own);
                    [larger(phi.get(node).abs(), potential), larger(own.abs(), change)]
                }
            })
        };
        team.map(count, count, of_nodes).into_iter().fold([0.0; 2], |a, b| [larger(a[0], b[0]), larger(a[1], b[1])])
    }

    /// Sets the work array to each residual over its diagonal. With no `rho`, there is no background either.
    pub(super) fn form_residuals(&mut self, team: &Team, rho: Option<View>) {
        let count = self.phi.len();
        let work = Shared::new(&mut self.work);
        let (matrix, rows) = &self.rows;
        let phi = &self.phi[..];
        let background = rho.and(self.background).unwrap_or(0.0);
        let unit = 1.0 / self.permittivity;
        let reaction = &self.reaction;
        let fluxes = &self.boundary.fluxes;
        let boundary_values = &self.boundary_values;
        team.split(count, 8 * count, |nodes, _| {
            // SAFETY: each task has its own nodes.
            let own = unsafe { work.slice_mut(nodes.start, nodes.len()) };
            for (value, node) in own.iter_mut().zip(nodes.clone()) {
                // SAFETY: the field has a value for each node.
                *value = rho.map_or(0.0, |rho| unsafe { *rho.address([node, 0, 0]) }) - background;
            }
            reaction.iter().for_each(|reaction| reaction.subtract(nodes.clone(), Some(&phi[nodes.clone()]), own));
            let [first, end] = [nodes.start, nodes.end].map(|node| fluxes.partition_point(|flux| flux.node < node));
            for flux in &fluxes[first..end] {
                own[flux.node - nodes.start] += flux.weight * boundary_values.value(flux.datum, 0) / unit;
            }
            for (value, node) in own.iter_mut().zip(nodes) {
                let flow = matrix.sum(node, |other, weight| weight * (phi[other] - phi[node]));
                *value = if rows[node].diagonal > 0.0 { flow + *value * unit / rows[node].diagonal } else { 0.0 };
            }
        });
    }
}
