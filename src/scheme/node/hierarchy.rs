//! What ties the multigrid levels to each other and to the boundary data, and the outer pass over all of them.

use super::conductor_charges::DensityTerm;
use super::interface_density::{self, InterfaceDensity};
use super::level::NodeLevel;
use super::residual::NodeEquations;
use super::surface_density::{Charged, DensitySums, KeptDensity, KeptNodes};
use crate::error::Result;
use crate::field::{View, ViewMut};
use crate::problem::{BoundaryValues, Problem};
use crate::runtime::{List, Phase, Scatter, Team};
use crate::scheme::composite::{Composite, Magnitudes, Potential, larger};
use crate::scheme::{CycleArrays, Iterate, Measurement};

pub(super) struct NodeHierarchy {
    /// Coarsest first.
    pub levels: Vec<NodeLevel>,
    pub boundary_values: BoundaryValues,
    /// For each level, rho near the surfaces of conductors, on Dirichlet walls and on interfaces.
    pub kept: Vec<(KeptNodes, KeptDensity)>,
    interface_density: InterfaceDensity,
    /// Room for the corrections of the nodes that other levels read, while a pass goes round them.
    set_aside: List<f32>,
}

/// Whether the values on an interface include what walls and conductors add to them.
#[derive(Clone, Copy, PartialEq)]
enum BoundaryData {
    Included,
    /// While a solve iterates, the data are constants of the equations.
    LeftOut,
}

impl NodeHierarchy {
    pub(super) fn new(problem: &Problem, levels: Vec<NodeLevel>, boundary_values: BoundaryValues) -> Result<Self> {
        let on_interfaces = Vec::from_iter((0..levels.len()).map(|first| interface_density::nodes(&levels[first..])));
        let keep = |first: usize| KeptNodes::new(problem, &levels[first..], &on_interfaces[first]);
        let kept = (0..levels.len()).map(keep).collect::<Result<Vec<_>>>()?;
        let interface_density = InterfaceDensity::new(&levels, &on_interfaces, &kept);
        Ok(Self { levels, boundary_values, kept, interface_density, set_aside: List::default() })
    }

    /// Takes the boundary constants anew from the boundary values. It overwrites the potential.
    pub(super) fn update_constants(&mut self, team: &Team, potentials: &mut [Potential]) {
        if self.levels.iter().any(|level| !level.reflux.is_empty()) {
            potentials.iter_mut().for_each(|potential| potential.values.fill(0.0));
        }
        for (level, potential) in self.levels.iter().zip(&mut *potentials) {
            level.exported.iter().for_each(|node| potential.values[node.slot as usize] = 0.0);
        }
        self.impose(team, potentials);
        self.fill_interfaces(team, potentials, BoundaryData::Included);
        for (level, potential) in self.levels.iter_mut().zip(&*potentials) {
            level.boundary.update(level.storage.layout.segments(), &self.boundary_values, &potential.values);
            let fine = &potentials[level.reflux.fine_level].values;
            level.reflux.update_constants(team, &self.boundary_values, &potential.values, fine);
        }
    }

    /// For each level, the sums of its kept density that some terms ask for. Collective.
    pub(super) fn plan_density_sums(
        &self,
        team: &Team,
        terms: &[DensityTerm],
        charged: Charged,
    ) -> Result<Vec<DensitySums>> {
        let of_level = |first: usize| DensitySums::new(&self.levels[first..], &self.kept[first].0, terms, charged);
        let sums = (0..self.levels.len()).map(of_level).collect::<Result<_>>()?;
        team.ranks.agree().map(|()| sums)
    }

    /// What the density on record adds to each of `count` charges. Collective.
    pub(super) fn sum_density(&mut self, team: &Team, sums: &mut [DensitySums], count: usize) -> Result<Vec<f64>> {
        team.ranks.agree()?;
        let mut charges = vec![0.0; count];
        for (sums, (_, density)) in sums.iter_mut().zip(&mut self.kept) {
            sums.add_to(&team.ranks, &mut density.finished, &mut charges);
        }
        team.ranks.sum(&mut charges).map(|()| charges)
    }

    /// This rank's part of the charge that the interfaces make, given complete potentials.
    pub(super) fn interface_charge(&mut self, team: &Team, potentials: &[Potential], permittivity: f64) -> f64 {
        let mut charge = self.interface_density.surplus(&self.kept);
        for defects in self.levels.iter_mut().flat_map(|level| &mut level.defects) {
            charge -= permittivity * defects.total(team, &self.boundary_values, potentials);
        }
        charge
    }

    /// Gives every node that is not valid its value.
    pub(super) fn complete(&self, team: &Team, potentials: &mut [Potential]) {
        self.impose(team, potentials);
        for at in (1..potentials.len()).rev() {
            let [coarse, fine] = &mut potentials[at - 1..=at] else { unreachable!() };
            let _timer = coarse.storage.time(Phase::Interface);
            for run in &self.levels[at - 1].covered {
                let covered = &mut coarse.values[run.slot as usize..][..run.len as usize];
                let finer = fine.values[run.from as usize..].iter().step_by(run.step as usize);
                covered.iter_mut().zip(finer).for_each(|(to, from)| *to = *from);
            }
            coarse.storage.exchange_covered(&mut coarse.values);
        }
        self.fill_interfaces(team, potentials, BoundaryData::Included);
    }

    /// Writes the potentials of Dirichlet walls and conductors.
    fn impose(&self, team: &Team, potentials: &mut [Potential]) {
        for (level, potential) in self.levels.iter().zip(potentials) {
            level.boundary.impose(team, level.layout(), &self.boundary_values, &mut potential.values);
        }
    }

    /// Gives the covered nodes that are read ([`NodeLevel::rim`]) their values, finest first, and then the interfaces,
    /// coarsest first.
    fn fill_interfaces(&self, team: &Team, potentials: &mut [Potential], boundary_data: BoundaryData) {
        for at in (1..potentials.len()).rev() {
            let [coarse, fine] = &mut potentials[at - 1..=at] else { unreachable!() };
            let _timer = fine.storage.time(Phase::Interface);
            for &[covered, finer] in &self.levels[at - 1].rim {
                coarse.values[covered as usize] = fine.values[finer as usize];
            }
        }
        for (at, level) in self.levels.iter().enumerate().skip(1) {
            let _timer = level.storage.time(Phase::Interface);
            let (coarser, [fine, ..]) = potentials.split_at_mut(at) else { unreachable!() };
            for (from, interpolation) in &level.interface.interpolations {
                interpolation.apply(team, &coarser[*from].values, &mut fine.values);
            }
            for term in level.interface.data.iter().filter(|_| boundary_data == BoundaryData::Included) {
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
        measurement: Measurement,
        arrays: &mut [CycleArrays],
    ) -> Vec<Magnitudes> {
        // A level's residual needs the corrected values of its neighbours. The few nodes that levels read from each
        // other are corrected first, and the pass over each level then finds their corrections zero.
        let mut largest_correction: f64 = 0.0;
        self.set_aside.edit(Vec::clear);
        if let Iterate::Corrected(factor) = measurement.of {
            for ((level, potential), arrays) in self.levels.iter().zip(&mut composite.potentials).zip(&mut *arrays) {
                for node in &level.exported {
                    let change = std::mem::take(&mut arrays.correction[node.place as usize]);
                    potential.values[node.slot as usize] += factor * f64::from(change);
                    largest_correction = largest_correction.max(factor * f64::from(change.abs()));
                    self.set_aside.push(change);
                }
            }
        }
        if measurement.of != Iterate::Zero {
            self.fill_interfaces(team, &mut composite.potentials, BoundaryData::LeftOut);
        }

        // Finest first, since a flux balance also reads the corrected values of the finer level.
        let mut found = vec![Magnitudes::default(); self.levels.len()];
        for (at, level) in self.levels.iter_mut().enumerate().rev() {
            if level.storage.is_mesh_level {
                if measurement.of != Iterate::Zero {
                    update_fluxes(team, level, &composite.potentials);
                }
                let mut equations =
                    NodeEquations::new(level, Some(rho), composite.background.density(), composite.permittivity);
                let kept = (measurement.of == Iterate::Zero).then(|| &mut self.kept[at]);
                equations.kept = kept.map(|(nodes, density)| (&*nodes, Scatter::new(&mut density.pending)));
                found[at] = composite.potentials[at].pass(team, &equations, measurement, &mut arrays[at]);
            }
            found[at].correction = larger(found[at].correction, largest_correction);
        }

        let mut set_aside = self.set_aside.iter();
        for (level, arrays) in self.levels.iter().zip(arrays) {
            for (node, &change) in level.exported.iter().zip(set_aside.by_ref()) {
                arrays.correction[node.place as usize] = change;
            }
        }
        found
    }

    /// Writes the operator on the potential to one field.
    pub(super) fn apply(&mut self, team: &Team, composite: &mut Composite, field: &mut [Vec<ViewMut>; 1]) {
        self.fill_interfaces(team, &mut composite.potentials, BoundaryData::LeftOut);
        self.levels.iter_mut().for_each(|level| update_fluxes(team, level, &composite.potentials));
        for (level, potential) in self.levels.iter().zip(&mut composite.potentials) {
            let equations = NodeEquations::new(level, None, 0.0, composite.permittivity);
            potential.apply(team, &equations, composite.permittivity, field);
        }
    }
}

/// Evaluates the flux balances of one level.
fn update_fluxes(team: &Team, level: &mut NodeLevel, potentials: &[Potential]) {
    if level.reflux.is_empty() {
        return;
    }
    let _timer = level.storage.time(Phase::Interface);
    let coarse = &potentials[level.storage.mg_level].values;
    let fine = &potentials[level.reflux.fine_level].values;
    level.reflux.update_fluxes(team, coarse, fine);
}
