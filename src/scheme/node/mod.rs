//! Node-centred patches with conductors (McCorquodale, Colella, Grote and Vay, J. Comput. Phys. 201, 2004).
//!
//! A node is *valid* if it is in the vacuum, off the Dirichlet walls, surrounded by its level's cells and not under
//! such a node of a finer level. Each valid node has the seven-point equation of its own level. A neighbour that is
//! not valid is given, or is *covered* and copies the finer node on it, or is on the *interface* and is interpolated
//! from the level below.

mod boundary;
mod coarsening;
mod cuts;
mod discretise;
mod fit;
mod gradient;
mod interface;
mod measures;
mod residual;
mod slope;
mod stencil;
mod tier;

use coarsening::NodeCoarsening;
use gradient::Differences;
pub use measures::Norm;
use residual::NodeEquations;
use tier::NodeTier;

use super::{Iterate, Residual, Scheme, Tier, Vectors, net_charge};
use crate::error::Result;
use crate::field::{Field, View};
use crate::mesh::{Lattice, Mesh};
use crate::problem::{Obstacles, Problem, Samples};
use crate::runtime::Team;

/// A residual within this many rounding errors of the potential or the source is round-off.
const ROUND_OFF: f64 = 16.0 * f64::EPSILON;

pub(crate) struct NodeScheme {
    mesh: Mesh,
    tiers: Vec<NodeTier>,
    obstacles: Obstacles,
    samples: Samples,
    /// Whether the boundary constants are older than the samples.
    stale: bool,
    permittivity: f64,
    /// The uniform density taken from rho; `None` if the problem has a Dirichlet datum.
    background: Option<f64>,
    /// For each tier, the largest residual of zero before the background is taken away.
    source_sizes: Vec<f64>,
    largest_potential: f64,
    /// Made when first needed.
    differences: Option<Vec<Differences>>,
    quadrature: Option<Vec<Vec<measures::Weighted>>>,
    /// Room for the exported corrections while a pass goes round them.
    set_aside: Vec<f32>,
}

impl NodeScheme {
    /// `order` lists the user's axes from the one along rows to the one across planes.
    pub(crate) fn new<'a>(
        mesh: &Mesh,
        problem: &'a Problem,
        order: [usize; 3],
    ) -> Result<(Self, Vec<Tier>, NodeCoarsening<'a>)> {
        let outlines = tier::outlines(mesh, order);
        let obstacles = Obstacles::new(&outlines[0].lattice, problem.conductors().to_vec());
        let mut samples = Samples::new(problem, &outlines[0].lattice);
        let (tiers, shared) = tier::build(problem, &obstacles, &outlines, &mut samples)?;

        let anchored = tiers.iter().any(|tier| tier.boundary.has_given_nodes() || tier.cuts.all().next().is_some());
        let coarsening = NodeCoarsening {
            problem,
            conductors: if anchored { problem.conductors() } else { &[] },
            tiers: outlines.into_iter().map(|outline| (outline.lattice, outline.boxes)).collect(),
        };
        let scheme = Self {
            mesh: mesh.clone(),
            source_sizes: vec![0.0; tiers.len()],
            tiers,
            obstacles,
            samples,
            stale: true,
            permittivity: problem.permittivity,
            background: (!anchored).then_some(0.0),
            largest_potential: 0.0,
            differences: None,
            quadrature: None,
            set_aside: Vec::new(),
        };
        Ok((scheme, shared, coarsening))
    }

    /// Brings the boundary data and the permittivity up to date. It overwrites the potential.
    pub(crate) fn refresh(&mut self, team: &Team, problem: &Problem) -> Result<()> {
        self.permittivity = problem.permittivity;
        self.refresh_samples(problem)?;
        if std::mem::take(&mut self.stale) {
            for tier in &mut self.tiers {
                tier.exported.iter().for_each(|&(slot, _)| tier.potential.values[slot as usize] = 0.0);
            }
            self.impose(team);
            self.exchange(team, true);
            for tier in &mut self.tiers {
                tier.boundary.update(tier.potential.storage.layout.segments(), &self.samples, &tier.potential.values);
            }
        }
        Ok(())
    }

    fn refresh_samples(&mut self, problem: &Problem) -> Result<()> {
        self.stale |= self.samples.refresh(problem, &self.mesh)?;
        Ok(())
    }

    /// The charge that the last solve took away to make the problem solvable.
    pub(crate) fn removed_charge(&self) -> f64 {
        self.background.unwrap_or(0.0) * self.domain_volume()
    }

    pub(crate) fn unknowns(&self) -> usize {
        self.tiers.iter().map(|tier| tier.valid.count()).sum()
    }

    /// The scratch values that each thread needs.
    pub(crate) fn scratch(&self) -> usize {
        self.tiers.iter().map(|tier| tier.potential.scratch()).max().unwrap_or(0)
    }

    pub(crate) fn bytes(&self) -> usize {
        let differences: usize = self.differences.iter().flatten().map(Differences::bytes).sum();
        let quadrature: usize = self.quadrature.iter().flatten().map(crate::runtime::bytes_of).sum();
        self.tiers.iter().map(NodeTier::bytes).sum::<usize>() + self.samples.bytes() + differences + quadrature
    }

    fn lattice(&self) -> &Lattice {
        &self.tiers[0].layout().lattice
    }

    fn domain_volume(&self) -> f64 {
        self.lattice().axes.iter().map(|axis| axis.hi - axis.lo).product()
    }

    /// Takes every point of a field into the levels' arrays, and checks it.
    fn load(&mut self, team: &Team, field: &Field, name: &str) -> Result<()> {
        let views = field.views_for(self.lattice())?;
        let finite = self.tiers.iter_mut().filter(|tier| tier.is_level).all(|tier| tier.potential.load(team, &views));
        if finite { Ok(()) } else { field.check_finite(name) }
    }

    fn impose(&mut self, team: &Team) {
        for tier in &mut self.tiers {
            tier.boundary.impose(team, &tier.potential.storage.layout, &self.samples, &mut tier.potential.values);
        }
    }

    /// Gives the rims their values, finest first, and then the interfaces, coarsest first.
    fn exchange(&mut self, team: &Team, with_data: bool) {
        for at in (1..self.tiers.len()).rev() {
            let [coarse, fine] = &mut self.tiers[at - 1..=at] else { unreachable!() };
            coarse.rim.iter().for_each(|&[slot, from]| {
                coarse.potential.values[slot as usize] = fine.potential.values[from as usize]
            });
        }
        for at in 1..self.tiers.len() {
            let (below, [fine, ..]) = self.tiers.split_at_mut(at) else { unreachable!() };
            for (from, map) in fine.interface.iter() {
                map.apply(team, &below[*from].potential.values, &mut fine.potential.values);
            }
            for term in fine.interface_data.iter().filter(|_| with_data) {
                fine.potential.values[term.slot as usize] += term.weight * self.samples.value(term.datum, 0);
            }
        }
    }

    /// The outer pass on every level. Returns each tier's largest residual, the largest correction, and whether rho
    /// was finite.
    fn pass(
        &mut self,
        team: &Team,
        rho: &[View],
        of: Iterate,
        scale: f64,
        vectors: &mut [Vectors],
    ) -> (Vec<f64>, f64, bool) {
        // A level's residual needs the corrected values of its neighbours. The few nodes that levels read from each
        // other are corrected first, and the pass over each level then finds their corrections zero.
        let mut correction: f64 = 0.0;
        self.set_aside.clear();
        if let Iterate::Corrected(factor) = of {
            for (tier, vectors) in self.tiers.iter_mut().zip(vectors.iter_mut()) {
                for &(slot, index) in &tier.exported {
                    let change = std::mem::take(&mut vectors.correction[index as usize]);
                    tier.potential.values[slot as usize] += factor * f64::from(change);
                    correction = correction.max(factor * f64::from(change.abs()));
                    self.set_aside.push(change);
                }
            }
            self.largest_potential = 0.0;
        }
        if of != Iterate::Zero {
            self.exchange(team, false);
        }

        let (mut largest, mut finite, mut set_aside) = (vec![0.0; self.tiers.len()], true, self.set_aside.iter());
        for (at, (tier, vectors)) in
            self.tiers.iter_mut().zip(vectors).enumerate().filter(|(_, (tier, _))| tier.is_level)
        {
            let storage = tier.potential.storage.clone();
            let equations = NodeEquations {
                storage: &storage,
                irregular: &tier.irregular,
                boundary: &tier.boundary,

                rho: Some(rho),
                background: self.background.unwrap_or(0.0),
                unit: 1.0 / (self.permittivity * storage.grid.diagonal),
            };
            let found = tier.potential.pass(team, &equations, of, scale, vectors);
            (largest[at], finite) = (found.residual, finite && found.rho_is_finite);
            self.largest_potential = larger(self.largest_potential, found.potential);
            correction = larger(correction, found.correction);

            tier.exported
                .iter()
                .zip(set_aside.by_ref())
                .for_each(|(&(_, index), &change)| vectors.correction[index as usize] = change);
        }
        (largest, correction, finite)
    }

    /// Moves the mean of the residual into the background, and updates each tier's `largest`. Returns the mean.
    fn remove_mean(&mut self, team: &Team, scale: f64, vectors: &mut [Vectors], largest: &mut [f64]) -> f64 {
        let (mut charge, mut volume) = (0.0, 0.0);
        for (tier, vectors) in self.tiers.iter().zip(&*vectors).filter(|(tier, _)| tier.is_level) {
            let ([stored, shares], cell) = (
                net_charge::sums(team, &tier.potential.storage, &vectors.residual),
                tier.layout().lattice.cell_volume(),
            );
            charge += stored / scale * self.permittivity * tier.potential.storage.grid.diagonal * cell;
            volume += shares * cell;
        }
        let mean = charge / volume;
        for ((tier, vectors), largest) in
            self.tiers.iter().zip(vectors).zip(largest).filter(|((tier, _), _)| tier.is_level)
        {
            let stored = mean * scale / (self.permittivity * tier.potential.storage.grid.diagonal);
            *largest =
                net_charge::subtract(team, &tier.potential.storage, &mut vectors.residual, stored as f32) / scale;
        }
        self.background = self.background.map(|background| background + mean);
        mean
    }
}

impl Scheme for NodeScheme {
    fn set_potential(&mut self, team: &Team, guess: Option<&Field>) -> Result<f64> {
        let views = guess.map(|guess| guess.views_for(self.lattice())).transpose()?;
        self.largest_potential = 0.0;
        for tier in &mut self.tiers {
            match views.as_ref().filter(|_| tier.is_level) {
                Some(views) => {
                    self.largest_potential = larger(self.largest_potential, tier.potential.load_valid(team, views))
                }
                None => tier.potential.values.fill(0.0),
            }
        }
        Ok(self.largest_potential)
    }

    fn residual(
        &mut self,
        team: &Team,
        rho: &Field,
        mut of: Iterate,
        scale: f64,
        vectors: &mut [Vectors],
    ) -> Result<Residual> {
        let views = rho.views_for(self.lattice())?;
        if of == Iterate::Zero {
            self.background = self.background.map(|_| 0.0);
            self.largest_potential = 0.0;
        }
        let mut residual = Residual::default();
        for attempt in 0..3 {
            let (mut largest, correction, finite) = self.pass(team, &views, of, scale, vectors);
            if !finite {
                rho.check_finite("rho")?;
            }
            if of == Iterate::Zero && attempt == 0 {
                self.source_sizes.clone_from(&largest);
            }
            let in_range = largest.iter().copied().fold(0.0, larger) * scale;
            let removable = self.background.is_some() && (1e-20..1e30).contains(&in_range);
            let mean = if removable { self.remove_mean(team, scale, vectors, &mut largest) } else { 0.0 };

            residual = Residual {
                potential: self.largest_potential,
                correction: larger(correction, residual.correction),
                ..Default::default()
            };
            for ((tier, largest), source) in self.tiers.iter().zip(largest).zip(&self.source_sizes) {
                let norm = largest * self.permittivity * tier.potential.storage.grid.diagonal;
                (residual.norm, residual.largest) = (larger(residual.norm, norm), larger(residual.largest, largest));
                if largest > ROUND_OFF * (self.largest_potential + source) {
                    residual.above_round_off = residual.above_round_off.max(norm);
                }
            }
            // In f32, a large mean leaves too few digits for the rest.
            if mean.abs() <= 100.0 * residual.norm || residual.norm.is_nan() {
                break;
            }
            of = if of == Iterate::Zero { of } else { Iterate::Held };
        }
        Ok(residual)
    }

    fn finish(&mut self, team: &Team, phi: &mut Field) -> Result<()> {
        let views = phi.views_for(self.lattice())?;
        self.impose(team);
        for at in (1..self.tiers.len()).rev() {
            let [coarse, fine] = &mut self.tiers[at - 1..=at] else { unreachable!() };
            for run in &coarse.covered {
                let finer = fine.potential.values[run.from as usize..].iter().step_by(2);
                coarse.potential.values[run.slot as usize..][..run.len as usize]
                    .iter_mut()
                    .zip(finer)
                    .for_each(|(to, from)| *to = *from);
            }
        }
        self.exchange(team, true);
        let mean = if self.background.is_some() { self.integrate(team) / self.domain_volume() } else { 0.0 };
        for tier in self.tiers.iter_mut().filter(|tier| tier.is_level) {
            // SAFETY: the field is borrowed exclusively, and the solver has checked that it is writable.
            unsafe { tier.potential.store(team, &views, mean) };
        }
        Ok(())
    }
}

/// The larger of two magnitudes, or NaN if either is.
fn larger(a: f64, b: f64) -> f64 {
    if a.is_nan() || a > b { a } else { b }
}
