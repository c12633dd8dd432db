//! The composite operator, norms and integrals of a field.

use fearless_simd::dispatch;

use super::NodeScheme;
use super::residual::NodeEquations;
use super::tier::NodeTier;
use crate::error::Result;
use crate::field::{Field, Slot};
use crate::mesh::{Direction, Region};
use crate::runtime::{Shared, Team};
use crate::scheme::Scheme;
use crate::scheme::potential::{Equations, Storage};

/// A norm over the valid points of a mesh: those that carry an equation.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Norm {
    /// The largest magnitude.
    Max,
    /// The sum of magnitudes, each times the volume of a cell of its level.
    L1,
    /// The root of the sum of squares, each times the volume of a cell of its level.
    L2,
}

/// A run of nodes, and the volume that each stands for.
#[derive(Clone, Copy)]
pub(super) struct Weighted {
    slot: Slot,
    len: u32,
    volume: f64,
}

impl NodeScheme {
    /// Writes `-div(eps grad phi)` at the valid nodes, and zero elsewhere.
    pub(crate) fn apply(&mut self, team: &Team, phi: &Field, result: &mut Field) -> Result<()> {
        let views = result.views_for(self.lattice())?;
        if self.set_potential(team, Some(phi))?.is_nan() {
            phi.check_finite("phi")?;
        }
        self.exchange(team, false);
        for tier in self.tiers.iter_mut().filter(|tier| tier.is_level) {
            let NodeTier { potential, irregular, boundary, .. } = tier;
            let storage = &*potential.storage;
            let Storage { layout, valid, patches, grid, .. } = storage;
            layout.fill_all_ghosts(team, &mut potential.values, |slot| slot as usize);
            let (phi, factor) = (Shared::new(&mut potential.values), -self.permittivity * grid.diagonal);
            let equations = NodeEquations { storage, irregular, boundary, rho: None, background: 0.0, unit: 0.0 };
            layout.for_segments(team, |segments, scratch| {
                dispatch!(team.simd(), simd => for segment in segments.clone() {
                    let slots = layout.window(segment);
                    let (line, spare) = scratch[..2 * slots.len()].split_at_mut(slots.len());
                    // SAFETY: nothing writes the potential.
                    unsafe { equations.residual(simd, segment, Some(phi), line, spare) };
                    equations.irregular.diagonals(segment).for_each(|(slot, diagonal)| line[slot - slots.start] *= diagonal);
                    for slot in layout.slots(segment..segment + 1) {
                        line[slot - slots.start] = if valid.contains(slot as Slot) { factor * line[slot - slots.start] } else { 0.0 };
                    }
                    // SAFETY: the solver has checked that the field is writable, and each task has its own segments.
                    unsafe { patches.write(simd, &views, segment, slots.start, line) };
                })
            });
        }
        Ok(())
    }

    pub(crate) fn norm(&mut self, team: &Team, field: &Field, norm: Norm) -> Result<f64> {
        self.load(team, field, "the field")?;
        let over_valid = |term: &(dyn Fn(&[f64]) -> f64 + Sync), tier: &NodeTier| {
            let runs = tier.valid.runs();
            let of_runs = |range: std::ops::Range<usize>| {
                runs[range]
                    .iter()
                    .map(|run| term(&tier.potential.values[tier.layout().slots_of(run)]))
                    .collect::<Vec<_>>()
            };
            team.map(runs.len(), tier.layout().len(), of_runs).concat()
        };
        let peak = |values: &[f64]| values.iter().fold(0.0, |peak, value| value.abs().max(peak));
        let largest = peak(&self.tiers.iter().flat_map(|tier| over_valid(&peak, tier)).collect::<Vec<_>>());
        if norm == Norm::Max || largest == 0.0 {
            return Ok(largest);
        }
        // Dividing by the largest value keeps the squares within range.
        let power = if norm == Norm::L1 { 1 } else { 2 };
        let sum = |values: &[f64]| values.iter().map(|value| (value.abs() / largest).powi(power)).sum();
        let total = self
            .tiers
            .iter()
            .map(|tier| over_valid(&sum, tier).iter().sum::<f64>() * tier.layout().lattice.cell_volume());
        Ok(largest * total.sum::<f64>().powf(1.0 / f64::from(power)))
    }

    pub(crate) fn integral(&mut self, team: &Team, field: &Field) -> Result<f64> {
        self.load(team, field, "the field")?;
        Ok(self.integrate(team))
    }

    /// The trapezoidal rule for what the levels' arrays hold, on the cells that no finer level covers.
    pub(super) fn integrate(&mut self, team: &Team) -> f64 {
        let tiers = &self.tiers;
        let quadrature = self
            .quadrature
            .get_or_insert_with(|| (0..tiers.len()).map(|at| quadrature(&tiers[at], tiers.get(at + 1))).collect());
        let of_tier = |(tier, runs): (&NodeTier, &Vec<Weighted>)| {
            let of_run =
                |run: &Weighted| run.volume * sum(&tier.potential.values[run.slot as usize..][..run.len as usize]);
            team.map(runs.len(), tier.layout().len(), |range| runs[range].iter().map(of_run).sum::<f64>())
        };
        tiers.iter().zip(&*quadrature).flat_map(of_tier).sum()
    }
}

/// In eight strands, which the compiler may vectorise.
fn sum(values: &[f64]) -> f64 {
    let (groups, rest) = values.as_chunks::<8>();
    let strands = groups.iter().fold([0.0; 8], |strands, group| std::array::from_fn(|at| strands[at] + group[at]));
    strands.iter().chain(rest).sum()
}

fn quadrature(tier: &NodeTier, finer: Option<&NodeTier>) -> Vec<Weighted> {
    let (layout, lattice) = (tier.layout(), &tier.layout().lattice);
    // Axes that are not used have the one cell 0, which coarsening keeps.
    let covered = finer.iter().flat_map(|finer| &finer.boxes).map(|cells| cells.coarsen(2, 3));
    let cells = Region::from_boxes(lattice, tier.boxes.iter().copied()).subtract(&Region::from_boxes(lattice, covered));
    // Along each axis in turn, a cell gives half of its volume to each end.
    let mut shares = vec![(cells, lattice.cell_volume())];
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
