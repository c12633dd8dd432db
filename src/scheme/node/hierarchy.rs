//! What ties the multigrid levels to each other and to the boundary data, and the outer pass over all of them.

use super::level::NodeLevel;
use super::residual::NodeEquations;
use crate::field::View;
use crate::problem::BoundaryValues;
use crate::runtime::Team;
use crate::scheme::composite::{Composite, Magnitudes, Potential, larger};
use crate::scheme::{CycleArrays, Iterate};

pub(super) struct NodeHierarchy {
    pub mg_levels: Vec<NodeLevel>,
    pub boundary_values: BoundaryValues,
    /// Room for the exported corrections while a pass goes round them.
    set_aside: Vec<f32>,
}

impl NodeHierarchy {
    pub(super) fn new(mg_levels: Vec<NodeLevel>, boundary_values: BoundaryValues) -> Self {
        Self { mg_levels, boundary_values, set_aside: Vec::new() }
    }

    /// Takes the boundary constants anew from the samples. It overwrites the potential.
    pub(super) fn update_constants(&mut self, team: &Team, potentials: &mut [Potential]) {
        for (mg_level, potential) in self.mg_levels.iter().zip(&mut *potentials) {
            mg_level.exported.iter().for_each(|&(slot, _)| potential.values[slot as usize] = 0.0);
        }
        self.impose(team, potentials);
        self.exchange(team, potentials, true);
        for (mg_level, potential) in self.mg_levels.iter_mut().zip(potentials) {
            mg_level.boundary.update(mg_level.storage.layout.segments(), &self.boundary_values, &potential.values);
        }
    }

    /// Gives every node that is not valid its value.
    pub(super) fn complete(&self, team: &Team, potentials: &mut [Potential]) {
        self.impose(team, potentials);
        for at in (1..potentials.len()).rev() {
            let [coarse, fine] = &mut potentials[at - 1..=at] else { unreachable!() };
            for run in &self.mg_levels[at - 1].covered {
                let finer = fine.values[run.from as usize..].iter().step_by(run.step as usize);
                coarse.values[run.slot as usize..][..run.len as usize]
                    .iter_mut()
                    .zip(finer)
                    .for_each(|(to, from)| *to = *from);
            }
            coarse.storage.fetch_covered(&mut coarse.values);
        }
        self.exchange(team, potentials, true);
    }

    fn impose(&self, team: &Team, potentials: &mut [Potential]) {
        for (mg_level, potential) in self.mg_levels.iter().zip(potentials) {
            mg_level.boundary.impose(team, mg_level.layout(), &self.boundary_values, &mut potential.values);
        }
    }

    /// Gives the rims their values, finest first, and then the interfaces, coarsest first.
    fn exchange(&self, team: &Team, potentials: &mut [Potential], with_data: bool) {
        for at in (1..potentials.len()).rev() {
            let [coarse, fine] = &mut potentials[at - 1..=at] else { unreachable!() };
            self.mg_levels[at - 1]
                .rim
                .iter()
                .for_each(|&[slot, from]| coarse.values[slot as usize] = fine.values[from as usize]);
        }
        for (at, mg_level) in self.mg_levels.iter().enumerate() {
            let (below, [fine, ..]) = potentials.split_at_mut(at) else { unreachable!() };
            mg_level.interface.iter().for_each(|(from, map)| map.apply(team, &below[*from].values, &mut fine.values));
            for term in mg_level.interface_data.iter().filter(|_| with_data) {
                fine.values[term.slot as usize] += term.weight * self.boundary_values.value(term.datum, 0);
            }
        }
    }

    /// The outer pass on every level.
    pub(super) fn pass(
        &mut self,
        team: &Team,
        composite: &mut Composite,
        rho: &[View],
        (of, scale): (Iterate, f64),
        vectors: &mut [CycleArrays],
    ) -> Vec<Magnitudes> {
        // A level's residual needs the corrected values of its neighbours. The few nodes that levels read from each
        // other are corrected first, and the pass over each level then finds their corrections zero.
        let mut correction: f64 = 0.0;
        self.set_aside.clear();
        if let Iterate::Corrected(factor) = of {
            for ((mg_level, potential), vectors) in
                self.mg_levels.iter().zip(&mut composite.potentials).zip(&mut *vectors)
            {
                for &(slot, index) in &mg_level.exported {
                    let change = std::mem::take(&mut vectors.correction[index as usize]);
                    potential.values[slot as usize] += factor * f64::from(change);
                    correction = correction.max(factor * f64::from(change.abs()));
                    self.set_aside.push(change);
                }
            }
        }
        if of != Iterate::Zero {
            self.exchange(team, &mut composite.potentials, false);
        }

        let mut found = Vec::new();
        let mut set_aside = self.set_aside.iter();
        for ((mg_level, potential), vectors) in self.mg_levels.iter().zip(&mut composite.potentials).zip(vectors) {
            let background = composite.background.unwrap_or(0.0);
            let unit = 1.0 / (composite.permittivity * mg_level.storage.grid.diagonal);
            let equations = NodeEquations { mg_level, rho: Some(rho), background, unit };
            let met = if mg_level.storage.is_mesh_level {
                potential.pass(team, &equations, of, scale, vectors)
            } else {
                Magnitudes::default()
            };
            found.push(Magnitudes { correction: larger(met.correction, correction), ..met });
            mg_level
                .exported
                .iter()
                .zip(set_aside.by_ref())
                .for_each(|(&(_, index), &change)| vectors.correction[index as usize] = change);
        }
        found
    }

    /// Writes the operator on the potential.
    ///
    /// # Safety
    /// The views may be written.
    pub(super) unsafe fn apply(&self, team: &Team, composite: &mut Composite, views: &[View]) {
        self.exchange(team, &mut composite.potentials, false);
        for (mg_level, potential) in self.mg_levels.iter().zip(&mut composite.potentials) {
            let equations = NodeEquations {
                mg_level,
                rho: None,
                background: 0.0,
                unit: 1.0 / (composite.permittivity * mg_level.storage.grid.diagonal),
            };
            // SAFETY: the caller's.
            unsafe { potential.apply(team, &equations, composite.permittivity, views) };
        }
    }

    pub(super) fn bytes(&self) -> usize {
        self.mg_levels.iter().map(NodeLevel::bytes).sum::<usize>() + self.boundary_values.bytes()
    }
}
