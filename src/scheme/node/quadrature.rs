//! The trapezoidal rule over a hierarchy, on the cells that no finer level covers.

use super::tier::NodeTier;
use crate::field::Slot;
use crate::mesh::{Direction, Region};
use crate::runtime::{Team, bytes_of};
use crate::scheme::composite::sum;
use crate::scheme::potential::Potential;

/// A run of nodes, and the volume that each stands for.
#[derive(Clone, Copy)]
struct Weighted {
    slot: Slot,
    len: u32,
    volume: f64,
}

/// The runs of each tier.
pub(super) struct Quadrature(Vec<Vec<Weighted>>);

impl Quadrature {
    pub(super) fn new(tiers: &[NodeTier]) -> Self {
        Self((0..tiers.len()).map(|at| runs(&tiers[at], tiers.get(at + 1))).collect())
    }

    pub(super) fn integrate(&self, team: &Team, potentials: &[Potential]) -> f64 {
        let of_tier = |(potential, runs): (&Potential, &Vec<Weighted>)| {
            let of_run = |run: &Weighted| run.volume * sum(&potential.values[run.slot as usize..][..run.len as usize]);
            team.map(runs.len(), potential.values.len(), |range| runs[range].iter().map(of_run).sum::<f64>())
        };
        potentials.iter().zip(&self.0).flat_map(of_tier).sum()
    }

    pub(super) fn bytes(&self) -> usize {
        self.0.iter().map(bytes_of).sum()
    }
}

fn runs(tier: &NodeTier, finer: Option<&NodeTier>) -> Vec<Weighted> {
    let (layout, lattice) = (tier.layout(), &tier.layout().lattice);
    let covered = finer.map_or_else(Region::default, |finer| finer.outline.footprint(lattice));
    // Along each axis in turn, a cell gives half of its volume to each end.
    let mut shares = vec![(tier.outline.cells().subtract(&covered), lattice.cell_volume())];
    for axis in lattice.used_axes() {
        let spread = |(low, volume): (Region, f64)| {
            let high = low.behind(lattice, Direction::along(axis)[0]);
            let both = low.intersect(&high);
            [(low.union(&high).subtract(&both), volume / 2.0), (both, volume)]
        };
        shares = shares.into_iter().flat_map(spread).collect();
    }
    let runs = shares.iter().flat_map(|(region, volume)| region.runs().iter().map(move |run| (run, *volume)));
    let mut runs: Vec<_> =
        runs.map(|(run, volume)| Weighted { slot: layout.slot(run.first()), len: run.len() as u32, volume }).collect();
    runs.sort_by_key(|run| run.slot);
    runs
}
