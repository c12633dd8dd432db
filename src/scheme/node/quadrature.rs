//! The trapezoidal rule over a hierarchy, on the cells that no finer level covers.

use super::level::{NodeLevel, coupled};
use crate::field::Slot;
use crate::mesh::{Direction, Point, Region};
use crate::runtime::{List, Team};
use crate::scheme::composite::{Potential, sum};

/// A run of nodes, the volume that the first stands for, and how much more each next one does.
#[derive(Clone, Copy)]
pub(super) struct Weighted {
    slot: Slot,
    len: u32,
    volume: f64,
    growth: f64,
}

impl Weighted {
    pub(super) fn uniform(slot: Slot, len: usize, volume: f64) -> Self {
        Self { slot, len: len as u32, volume, growth: 0.0 }
    }

    /// The run's part of the integral of an array.
    #[inline]
    pub(super) fn of(&self, array: &[f64]) -> f64 {
        let values = &array[self.slot as usize..][..self.len as usize];
        let moment = || (0..).zip(values).map(|(at, value)| f64::from(at) * value).sum::<f64>();
        self.volume * sum(values) + if self.growth == 0.0 { 0.0 } else { self.growth * moment() }
    }
}

/// The runs of each multigrid level.
pub(super) struct Quadrature(Vec<List<Weighted>>);

impl Quadrature {
    pub(super) fn new(levels: &[NodeLevel]) -> Self {
        let levels = coupled(levels);
        Self(
            (0..levels.len())
                .map(|at| runs(&levels[at], levels.get(at + 1), None, |node| levels[at].layout().slot(node)))
                .collect(),
        )
    }

    pub(super) fn integrate(&self, team: &Team, potentials: &[Potential]) -> f64 {
        let of_level = |(potential, runs): (&Potential, &List<Weighted>)| {
            let of_run = |run: &Weighted| run.of(&potential.values);
            team.map(runs.len(), potential.values.len(), |range| runs[range].iter().map(of_run).sum::<f64>())
        };
        potentials.iter().zip(&self.0).flat_map(of_level).sum()
    }
}

/// The runs of a level in some array, for all of its nodes or `only` some.
pub(super) fn runs(
    level: &NodeLevel,
    finer: Option<&NodeLevel>,
    only: Option<&Region>,
    slot_of: impl Fn(Point) -> Slot,
) -> List<Weighted> {
    let lattice = &level.layout().lattice;
    // Ranks divide a whole level by its cells, and a set of nodes by their owners.
    let only = only.map(|nodes| level.owned(nodes.clone()));
    let cells = match level.level_layout.subdomain.as_ref().filter(|_| only.is_none()) {
        Some(subdomain) => subdomain.owners.cells_of(subdomain.ranks.rank()),
        None => level.level_layout.cells(),
    };
    let covered = finer.map_or_else(Region::default, |finer| level.level_layout.beneath(&finer.level_layout, &cells));
    // Along each axis in turn, a cell gives each half to the end beside it. The middle of a half is a quarter of a cell
    // away.
    let mut parts = vec![(cells.subtract(&covered), lattice.cell_volume(), 0.0)];
    for axis in lattice.used_axes() {
        let halve = |(low, volume, offset): (Region, f64, f64)| {
            let high = low.behind(lattice, Direction::along(axis)[0]);
            let both = low.intersect(&high);
            let quarter = if lattice.axes[axis].is_radial { 0.25 } else { 0.0 };
            let half = |ends: Region, by: f64| (ends.subtract(&both), volume / 2.0, offset + by);
            [half(low, quarter), half(high, -quarter), (both, volume, offset)]
        };
        parts = parts.into_iter().flat_map(halve).collect();
    }
    let mut runs = Vec::new();
    let outward = Direction::along(lattice.radial_axis().unwrap_or(0))[1];
    for (region, volume, offset) in parts {
        let region = only.as_ref().map(|nodes| nodes.intersect(&region)).unwrap_or(region);
        for run in region.runs() {
            let [first, second] =
                [0, 1].map(|by| volume * lattice.radial_metric_beside(run.shift([by, 0, 0]).first(), outward, offset));
            runs.push(Weighted {
                slot: slot_of(run.first()),
                len: run.len() as u32,
                volume: first,
                growth: second - first,
            });
        }
    }
    runs.sort_by_key(|run| run.slot);
    runs.into()
}
