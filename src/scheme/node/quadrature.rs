//! The trapezoidal rule over a hierarchy, on the cells that no finer level covers.

use super::tier::NodeTier;
use crate::field::Slot;
use crate::mesh::{Direction, Region};
use crate::runtime::{Team, bytes_of};
use crate::scheme::composite::sum;
use crate::scheme::potential::Potential;

/// A run of nodes, the volume that the first stands for, and how much more each next one does.
#[derive(Clone, Copy)]
struct Weighted {
    slot: Slot,
    len: u32,
    volume: f64,
    growth: f64,
}

/// The runs of each tier.
pub(super) struct Quadrature(Vec<Vec<Weighted>>);

impl Quadrature {
    pub(super) fn new(tiers: &[NodeTier]) -> Self {
        let tiers = &tiers[..tiers.iter().take_while(|tier| tier.outline.is_coupled).count()];
        Self((0..tiers.len()).map(|at| runs(&tiers[at], tiers.get(at + 1))).collect())
    }

    pub(super) fn integrate(&self, team: &Team, potentials: &[Potential]) -> f64 {
        let of_tier = |(potential, runs): (&Potential, &Vec<Weighted>)| {
            let of_run = |run: &Weighted| {
                let values = &potential.values[run.slot as usize..][..run.len as usize];
                let moment = || (0..).zip(values).map(|(at, value)| f64::from(at) * value).sum::<f64>();
                run.volume * sum(values) + if run.growth == 0.0 { 0.0 } else { run.growth * moment() }
            };
            team.map(runs.len(), potential.values.len(), |range| runs[range].iter().map(of_run).sum::<f64>())
        };
        potentials.iter().zip(&self.0).flat_map(of_tier).sum()
    }

    pub(super) fn bytes(&self) -> usize {
        self.0.iter().map(bytes_of).sum()
    }
}

fn runs(tier: &NodeTier, finer: Option<&NodeTier>) -> Vec<Weighted> {
    let layout = tier.layout();
    let lattice = &tier.layout().lattice;
    let cells = match tier.outline.share.as_ref() {
        Some(share) => share.holders.cells_of(share.ranks.rank()),
        None => tier.outline.cells(),
    };
    let covered = finer.map_or_else(Region::default, |finer| tier.outline.beneath(&finer.outline, &cells));
    // Along each axis in turn, a cell gives each half to the end beside it. The middle of a half is a quarter of a cell away.
    let mut shares = vec![(cells.subtract(&covered), lattice.cell_volume(), 0.0)];
    for axis in lattice.used_axes() {
        let spread = |(low, volume, offset): (Region, f64, f64)| {
            let high = low.behind(lattice, Direction::along(axis)[0]);
            let both = low.intersect(&high);
            let quarter = if lattice.axes[axis].is_radial { 0.25 } else { 0.0 };
            let half = |ends: Region, by: f64| (ends.subtract(&both), volume / 2.0, offset + by);
            [half(low, quarter), half(high, -quarter), (both, volume, offset)]
        };
        shares = shares.into_iter().flat_map(spread).collect();
    }
    let mut runs = Vec::new();
    let outward = Direction::along(lattice.radial_axis().unwrap_or(0))[1];
    for (region, volume, offset) in shares {
        for run in region.runs() {
            let [first, second] =
                [0, 1].map(|by| volume * lattice.girth_beside(run.shift([by, 0, 0]).first(), outward, offset));
            runs.push(Weighted {
                slot: layout.slot(run.first()),
                len: run.len() as u32,
                volume: first,
                growth: second - first,
            });
        }
    }
    runs.sort_by_key(|run| run.slot);
    runs
}
