//! The host's particles: where they are, and their energy bins.

use ndarray::{ArrayView1, aview1};

use super::Settings;
use crate::error::{Result, ensure};
use crate::mesh::Bounds;
use crate::particles::Positions;
use crate::problem::{Beam, MAX_GAMMA};
use crate::runtime::{Ranks, reserve};

/// Particles that move along z.
#[derive(Clone, Copy)]
pub struct Bunch<'a> {
    positions: [ArrayView1<'a, f64>; 3],
    gammas: ArrayView1<'a, f64>,
    charges: ArrayView1<'a, f64>,
}

impl<'a> Bunch<'a> {
    /// `positions` has x, y and z at one time in the laboratory. `gammas` and `charges` each have a value for every
    /// particle, or one for all.
    pub fn new(
        positions: [ArrayView1<'a, f64>; 3],
        gammas: ArrayView1<'a, f64>,
        charges: ArrayView1<'a, f64>,
    ) -> Result<Self> {
        let count = Positions::new(3, &positions)?.count();
        for (name, len) in [("gamma", gammas.len()), ("charge", charges.len())] {
            ensure!(
                len == count || len == 1,
                Argument,
                "{name} has {len} entries; it needs {count}, or 1 for all particles"
            );
        }
        Ok(Self { positions, gammas, charges })
    }

    pub(super) fn count(&self) -> usize {
        self.positions[0].len()
    }

    pub(super) fn positions(&self) -> &[ArrayView1<'a, f64>; 3] {
        &self.positions
    }

    /// Each particle's weight, unless they are all alike, and the charge of a unit of weight.
    pub(super) fn weights(&self) -> (Option<ArrayView1<'a, f64>>, f64) {
        if self.charges.len() == 1 { (None, self.charges[0]) } else { (Some(self.charges), 1.0) }
    }

    fn particles(&self) -> impl Iterator<Item = Particle> {
        let value = |values: &ArrayView1<f64>, at: usize| values[at.min(values.len() - 1)];
        (0..self.count()).map(move |at| Particle {
            position: [0, 1, 2].map(|axis| self.positions[axis][at]),
            gamma: value(&self.gammas, at),
            charge: value(&self.charges, at),
        })
    }
}

#[derive(Clone, Copy)]
struct Particle {
    position: [f64; 3],
    gamma: f64,
    charge: f64,
}

impl Particle {
    fn check(&self, number: usize) -> Result<()> {
        let [x, y, z] = self.position;
        for (name, value) in [("x", x), ("y", y), ("z", z), ("gamma", self.gamma), ("charge", self.charge)] {
            ensure!(value.is_finite(), NotFinite, "{name} of particle {number} is {value}; it must be finite");
        }
        ensure!(
            (1.0..=MAX_GAMMA).contains(&self.gamma),
            Argument,
            "gamma of particle {number} is {:?}; it must be from 1 to {MAX_GAMMA:e}",
            self.gamma
        );
        Ok(())
    }
}

/// What the particles of all ranks have in common.
pub(super) struct Survey {
    pub count: f64,
    /// The count of those that are lost. It is complete only if all the others have no charge, or are at one point.
    pub lost: f64,
    /// The box round the others.
    pub extent: Bounds,
    /// The least and the largest Lorentz factor among those of them that have a charge. `None` if none has.
    pub gammas: Option<[f64; 2]>,
}

/// The charged particles of one energy bin on this rank.
pub(super) struct Bin {
    /// That of the mean velocity of the bin's charge, on all ranks.
    pub gamma: f64,
    /// x, y, z and the charge. `None` stands for the whole bunch.
    columns: Option<[Vec<f64>; 4]>,
}

impl Bin {
    pub(super) fn of<'a>(&'a self, whole: &'a Bunch) -> Bunch<'a> {
        let view = |array: &'a ArrayView1<f64>| array.view();
        let [x, y, z, charges] = match &self.columns {
            Some(columns) => columns.each_ref().map(|column| aview1(column)),
            None => [&whole.positions[0], &whole.positions[1], &whole.positions[2], &whole.charges].map(view),
        };
        Bunch { positions: [x, y, z], gammas: aview1(std::slice::from_ref(&self.gamma)), charges }
    }
}

impl Survey {
    /// Fails at the first particle that has a bad value. Collective.
    pub(super) fn new(bunch: &Bunch, settings: &Settings, ranks: &Ranks) -> Result<Self> {
        // The least and the largest of x, y, z and gamma.
        let mut lo = [f64::INFINITY; 4];
        let mut hi = [f64::NEG_INFINITY; 4];
        let mut lost = 0usize;
        for (number, particle) in bunch.particles().enumerate() {
            let [x, y, z] = particle.position;
            if !(x + y + z + particle.charge).is_finite() || !(1.0..=MAX_GAMMA).contains(&particle.gamma) {
                particle.check(number)?;
            }
            // Most particles are within what has been seen, and need not be held against the pipe.
            let values = [x, y, z, particle.gamma];
            if (0..4).fold(true, |all, at| all & (lo[at] <= values[at]) & (values[at] <= hi[at])) {
                continue;
            }
            if settings.is_lost(particle.position)? {
                lost += 1;
                continue;
            }
            for at in 0..if particle.charge == 0.0 { 3 } else { 4 } {
                lo[at] = lo[at].min(values[at]);
                hi[at] = hi[at].max(values[at]);
            }
        }
        let mut counts = [bunch.count() as f64, lost as f64];
        ranks.sum(&mut counts)?;
        let mut largest = [hi, lo.map(|least| -least)];
        ranks.greatest(largest.as_flattened_mut())?;
        let [hi, negated] = largest;
        Ok(Self {
            count: counts[0],
            lost: counts[1],
            extent: Bounds { lo: [0, 1, 2].map(|axis| -negated[axis]), hi: [0, 1, 2].map(|axis| hi[axis]) },
            gammas: hi[3].is_finite().then_some([-negated[3], hi[3]]),
        })
    }

    /// The bins that hold charge. Even steps of the rapidity give each the same spread of velocities
    /// in its own frame. Collective.
    pub(super) fn bins(&self, bunch: &Bunch, settings: &Settings, ranks: &Ranks) -> Result<Vec<Bin>> {
        let count = settings.bins;
        let Some([least, most]) = self.gammas else { return Ok(Vec::new()) };
        if least == most {
            return Ok(vec![Bin { gamma: least, columns: None }]);
        }
        let step = (most.acosh() - least.acosh()) / count as f64;
        let edges = Vec::from_iter((1..count).map(|edge| (least.acosh() + edge as f64 * step).cosh()));
        let mut columns = vec![[const { Vec::new() }; 4]; count];
        // For each bin, the sum of the charges' magnitudes, and that of those times 1 - beta.
        let mut sums = vec![[0.0; 2]; count];
        for Particle { position: [x, y, z], gamma, charge } in bunch.particles() {
            if charge == 0.0 || settings.is_lost([x, y, z])? {
                continue;
            }
            let bin = edges.partition_point(|&edge| edge <= gamma);
            sums[bin][0] += charge.abs();
            sums[bin][1] += charge.abs() / (gamma * gamma * (1.0 + Beam { axis: 2, gamma }.beta()));
            for (column, value) in columns[bin].iter_mut().zip([x, y, z, charge]).filter(|_| count > 1) {
                if column.len() == column.capacity() {
                    reserve(column, column.len().max(1024))?;
                }
                column.push(value);
            }
        }
        ranks.sum(sums.as_flattened_mut())?;
        let bin = |([charge, lag], columns): ([f64; 2], _)| {
            let mean_lag = lag / charge;
            let gamma = (mean_lag * (2.0 - mean_lag)).sqrt().recip().clamp(least, most);
            Bin { gamma, columns: (count > 1).then_some(columns) }
        };
        Ok(sums.into_iter().zip(columns).filter(|(sums, _)| sums[0] > 0.0).map(bin).collect())
    }
}
