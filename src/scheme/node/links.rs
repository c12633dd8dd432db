//! What ties the tiers to each other and to the boundary data, and the outer pass over all of them.

use super::residual::NodeEquations;
use super::tier::NodeTier;
use crate::field::View;
use crate::problem::Samples;
use crate::runtime::Team;
use crate::scheme::composite::{Composite, larger};
use crate::scheme::potential::{Magnitudes, Potential};
use crate::scheme::{Iterate, Vectors};

pub(super) struct Links {
    pub tiers: Vec<NodeTier>,
    pub samples: Samples,
    /// Room for the exported corrections while a pass goes round them.
    set_aside: Vec<f32>,
}

impl Links {
    pub(super) fn new(tiers: Vec<NodeTier>, samples: Samples) -> Self {
        Self { tiers, samples, set_aside: Vec::new() }
    }

    /// Takes the boundary constants anew from the samples. It overwrites the potential.
    pub(super) fn update_constants(&mut self, team: &Team, potentials: &mut [Potential]) {
        for (tier, potential) in self.tiers.iter().zip(&mut *potentials) {
            tier.exported.iter().for_each(|&(slot, _)| potential.values[slot as usize] = 0.0);
        }
        self.impose(team, potentials);
        self.exchange(team, potentials, true);
        for (tier, potential) in self.tiers.iter_mut().zip(potentials) {
            tier.boundary.update(tier.storage.layout.segments(), &self.samples, &potential.values);
        }
    }

    /// Gives every node that is not valid its value.
    pub(super) fn complete(&self, team: &Team, potentials: &mut [Potential]) {
        self.impose(team, potentials);
        for at in (1..potentials.len()).rev() {
            let [coarse, fine] = &mut potentials[at - 1..=at] else { unreachable!() };
            for run in &self.tiers[at - 1].covered {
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
        for (tier, potential) in self.tiers.iter().zip(potentials) {
            tier.boundary.impose(team, tier.layout(), &self.samples, &mut potential.values);
        }
    }

    /// Gives the rims their values, finest first, and then the interfaces, coarsest first.
    fn exchange(&self, team: &Team, potentials: &mut [Potential], with_data: bool) {
        for at in (1..potentials.len()).rev() {
            let [coarse, fine] = &mut potentials[at - 1..=at] else { unreachable!() };
            self.tiers[at - 1]
                .rim
                .iter()
                .for_each(|&[slot, from]| coarse.values[slot as usize] = fine.values[from as usize]);
        }
        for (at, tier) in self.tiers.iter().enumerate() {
            let (below, [fine, ..]) = potentials.split_at_mut(at) else { unreachable!() };
            tier.interface.iter().for_each(|(from, map)| map.apply(team, &below[*from].values, &mut fine.values));
            for term in tier.interface_data.iter().filter(|_| with_data) {
                fine.values[term.slot as usize] += term.weight * self.samples.value(term.datum, 0);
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
        vectors: &mut [Vectors],
    ) -> Vec<Magnitudes> {
        // A level's residual needs the corrected values of its neighbours. The few nodes that levels read from each
        // other are corrected first, and the pass over each level then finds their corrections zero.
        let mut correction: f64 = 0.0;
        self.set_aside.clear();
        if let Iterate::Corrected(factor) = of {
            for ((tier, potential), vectors) in self.tiers.iter().zip(&mut composite.potentials).zip(&mut *vectors) {
                for &(slot, index) in &tier.exported {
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
        for ((tier, potential), vectors) in self.tiers.iter().zip(&mut composite.potentials).zip(vectors) {
            let background = composite.background.unwrap_or(0.0);
            let unit = 1.0 / (composite.permittivity * tier.storage.grid.diagonal);
            let equations = NodeEquations { tier, rho: Some(rho), background, unit };
            let met = if tier.storage.is_level {
                potential.pass(team, &equations, of, scale, vectors)
            } else {
                Magnitudes::default()
            };
            found.push(Magnitudes { correction: larger(met.correction, correction), ..met });
            tier.exported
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
        for (tier, potential) in self.tiers.iter().zip(&mut composite.potentials) {
            let equations = NodeEquations {
                tier,
                rho: None,
                background: 0.0,
                unit: 1.0 / (composite.permittivity * tier.storage.grid.diagonal),
            };
            // SAFETY: the caller's.
            unsafe { potential.apply(team, &equations, composite.permittivity, views) };
        }
    }

    pub(super) fn bytes(&self) -> usize {
        self.tiers.iter().map(NodeTier::bytes).sum::<usize>() + self.samples.bytes()
    }
}
