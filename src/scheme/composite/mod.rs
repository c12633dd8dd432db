//! What the schemes on patches share: the potential of every level, and the measures of it and of its residual.

mod context;
mod level_layout;
mod level_pass;
mod lines;
mod net_charge;
mod potential;
mod reaction;
mod row_builder;
mod seven_point;
mod storage;
mod subdomains;
mod variable_operator;

pub(crate) use context::SetupContext;
pub(crate) use level_layout::LevelLayout;
pub(crate) use level_pass::{Equations, Magnitudes};
pub(crate) use lines::Lines;
pub(crate) use net_charge::{Background, NetCharge};
pub(crate) use potential::{Potential, VolumeFraction};
pub(crate) use reaction::Reaction;
pub(crate) use row_builder::{Location, RowBuilder};
pub(crate) use seven_point::SourceTerm;
pub(crate) use storage::{Storage, ValidRow};
pub(crate) use subdomains::{Subdomains, take_from_owners};
pub(crate) use variable_operator::VariableOperator;

use std::ops::Range;
use std::sync::Arc;

use super::{CycleArrays, Iterate, LocalTerms, Measurement, Norm, Residual};
use crate::error::Result;
use crate::field::{Field, SampledSpace, View};
use crate::mesh::{Lattice, Run};
use crate::problem::Problem;
use crate::runtime::{Phase, Team, profile};

pub(crate) struct Composite {
    /// Coarsest first.
    pub potentials: Vec<Potential>,
    pub permittivity: f64,
    /// The reference of a permittivity that varies. A constant one follows the problem's.
    reference: Option<f64>,
    has_dirichlet_data: bool,
    has_kappa: bool,
    pub background: Background,
    /// A residual within this fraction of the potential or the source is round-off.
    round_off: f64,
    /// For each potential, the largest residual of zero before the background is taken away.
    source_sizes: Vec<f64>,
    largest_potential: f64,
    places: Vec<SampledSpace>,
}

impl Composite {
    /// `rounding_errors` is how many of them the scheme's residual gathers.
    pub(crate) fn new<'a>(
        context: &SetupContext,
        storages: impl Iterator<Item = &'a Arc<Storage>>,
        has_dirichlet_data: bool,
        rounding_errors: f64,
    ) -> Result<Self> {
        let potentials: Vec<_> =
            storages.map(|storage| Potential::new(context.problem, storage.clone())).collect::<Result<_>>()?;
        Ok(Self {
            source_sizes: vec![0.0; potentials.len()],
            potentials,
            permittivity: 1.0,
            reference: context.reference(),
            has_dirichlet_data,
            has_kappa: false,
            background: Background::default(),
            round_off: rounding_errors * f64::EPSILON,
            largest_potential: 0.0,
            places: context.places.clone(),
        })
    }

    /// Brings the coefficients up to date.
    pub(crate) fn refresh(&mut self, team: &Team, problem: &Problem) -> Result<()> {
        let permittivity = self.reference.unwrap_or(problem.permittivity);
        let is_new = std::mem::replace(&mut self.permittivity, permittivity) != permittivity;
        if let Some(field) = &problem.kappa_field
            && team.ranks.any(
                self.potentials
                    .iter()
                    .flat_map(|potential| &potential.reaction)
                    .any(|reaction| !reaction.has_kappa_of(problem)),
            )?
        {
            field.fetch(&team.ranks, &self.places)?;
        }
        for Potential { storage, reaction, .. } in &mut self.potentials {
            let Some(reaction) = reaction else { continue };
            let layout = &storage.layout;
            let positions =
                |run: &Run| run.points().map(|point| layout.lattice.nearest_inside(layout.lattice.position(point)));
            let exposed = storage.exposed();
            let unknowns = exposed.runs().iter().flat_map(|run| layout.slots_of(run).zip(positions(run)));
            reaction.refresh(problem, unknowns, layout.lattice.dim)?;
            reaction.is_new |= is_new;
        }
        if problem.has_kappa() {
            let mut reactions = self.potentials.iter().flat_map(|potential| &potential.reaction);
            self.has_kappa = team.ranks.any(reactions.any(|reaction| reaction.largest_kappa > 0.0))?;
        }
        self.background = Background::new(problem, self.is_anchored());
        Ok(())
    }

    pub(crate) fn lattice(&self) -> &Lattice {
        &self.potentials[0].storage.layout.lattice
    }

    pub(crate) fn removed_charge(&self) -> f64 {
        self.background.density() * self.lattice().volume()
    }

    pub(crate) fn unknowns(&self) -> usize {
        self.potentials.iter().map(|potential| potential.storage.owned().region.count()).sum()
    }

    pub(crate) fn scratch(&self) -> usize {
        self.potentials.iter().map(Potential::scratch).max().unwrap_or(0)
    }

    /// The potentials of the mesh's own levels.
    pub(crate) fn levels(&mut self) -> impl Iterator<Item = &mut Potential> {
        self.potentials.iter_mut().filter(|potential| potential.storage.is_mesh_level)
    }

    /// Takes every point of a field into the levels' arrays, and checks it.
    pub(crate) fn load(&mut self, team: &Team, field: &Field, name: &str) -> Result<()> {
        let views = field.views_for(self.lattice())?;
        if !self.levels().all(|level| level.load(team, &views)) {
            field.check_finite(name)?;
        }
        team.ranks.agree().map(|()| self.exchange_halos())
    }

    fn exchange_halos(&mut self) {
        self.levels().for_each(|level| level.storage.exchange_halo(&mut level.values));
    }

    /// Gives a field every point of the levels' arrays, less `offset`.
    pub(crate) fn store(&mut self, team: &Team, field: &mut Field, offset: f64) -> Result<()> {
        let mut views = [field.views_mut_for(self.lattice())?];
        self.levels().for_each(|level| level.store(team, &mut views, offset));
        Ok(())
    }

    pub(crate) fn set_potential(&mut self, team: &Team, guess: Option<&Field>) -> Result<f64> {
        let views = guess.map(|guess| guess.views_for(self.lattice())).transpose()?;
        self.largest_potential = 0.0;
        for potential in &mut self.potentials {
            match views.as_ref().filter(|_| potential.storage.is_mesh_level) {
                Some(views) => {
                    self.largest_potential = larger(self.largest_potential, potential.load_valid(team, views))
                }
                None => potential.values.fill(0.0),
            }
        }
        if guess.is_some() {
            team.ranks.largest(std::slice::from_mut(&mut self.largest_potential))?;
            self.exchange_halos();
        }
        Ok(self.largest_potential)
    }

    /// Measures a residual. `pass` does the outer pass on every level, and returns what it met on each potential.
    pub(crate) fn residual(
        &mut self,
        team: &Team,
        rho: &Field,
        mut measurement: Measurement,
        arrays: &mut [CycleArrays],
        mut pass: impl FnMut(&mut Self, &[View], Measurement, &mut [CycleArrays]) -> Vec<Magnitudes>,
    ) -> Result<Residual> {
        let _timer = profile::time(Phase::Residual);
        let views = rho.views_for(self.lattice())?;
        if measurement.of == Iterate::Zero {
            self.background.reset();
        }
        let mut residual = Residual::default();
        for attempt in 0..3 {
            let found = pass(self, &views, measurement, arrays);
            if found.iter().any(|found| found.met_bad_rho) {
                rho.check_finite("rho")?;
            }
            let mut peaks = self.peaks_of_all_ranks(team, &found)?;
            if measurement.of != Iterate::Current {
                self.largest_potential = peaks.potential;
            }
            if measurement.of == Iterate::Zero && attempt == 0 {
                self.source_sizes.copy_from_slice(&peaks.residuals);
            }
            let stored = peaks.residuals.iter().copied().fold(0.0, larger) * measurement.scale;
            let is_removable = self.background.is_needed() && (1e-20..1e30).contains(&stored);
            let mean = if is_removable {
                self.remove_mean(team, measurement.scale, arrays, &mut peaks.residuals)?
            } else {
                0.0
            };

            let correction = larger(residual.correction, peaks.correction);
            residual = Residual { potential: self.largest_potential, correction, ..Default::default() };
            for (at, potential) in self.potentials.iter().enumerate() {
                let diagonal = self.permittivity * potential.storage.grid.diagonal;
                let largest_term = (1.0 + peaks.slopes[at] / diagonal) * self.largest_potential + self.source_sizes[at];
                residual.see(peaks.residuals[at], diagonal, self.round_off * largest_term);
            }
            // In f32, a large mean leaves too few digits for the rest, so the residual is then formed again.
            if mean.abs() <= 100.0 * residual.norm || residual.norm.is_nan() {
                break;
            }
            measurement.of = measurement.of.repeated();
        }
        Ok(residual)
    }

    /// Collective, with one reduction.
    fn peaks_of_all_ranks(&self, team: &Team, found: &[Magnitudes]) -> Result<Peaks> {
        let slope = |potential: &Potential| potential.reaction.as_ref().map_or(0.0, Reaction::largest_slope);
        let mut all = vec![
            found.iter().map(|found| found.potential).fold(0.0, larger),
            found.iter().map(|found| found.correction).fold(0.0, larger),
        ];
        all.extend(found.iter().map(|found| found.residual));
        all.extend(self.potentials.iter().map(slope));
        team.ranks.largest(&mut all)?;
        let (residuals, slopes) = all[2..].split_at(found.len());
        Ok(Peaks { potential: all[0], correction: all[1], residuals: residuals.to_vec(), slopes: slopes.to_vec() })
    }

    /// Moves the mean of the stored residual into the background, and updates the `largest` residual of each potential.
    /// Returns the mean.
    fn remove_mean(&mut self, team: &Team, scale: f64, arrays: &mut [CycleArrays], largest: &mut [f64]) -> Result<f64> {
        let mut net = NetCharge::default();
        for potential in self.potentials.iter().take_while(|potential| potential.storage.is_coupled) {
            let storage = &potential.storage;
            if storage.lines.is_some() {
                net.charge += arrays[storage.mg_level].line_charges.iter().sum::<f64>() / scale * self.permittivity;
                net.volume += potential.line_volumes.iter().sum::<f64>();
                continue;
            }
            let stored = net_charge::of_level(team, potential, &arrays[storage.mg_level].residual);
            let cell_volume = storage.layout.lattice.cell_volume();
            net.charge += stored.charge / scale * self.permittivity * storage.grid.diagonal * cell_volume;
            net.volume += stored.volume * cell_volume;
        }
        let mean = self.background.take_mean(&team.ranks, net, 1.0)?;
        for (potential, largest) in self.potentials.iter_mut().zip(&mut *largest) {
            let storage = &potential.storage;
            let of_point = mean / (self.permittivity * storage.grid.diagonal);
            potential.residuals.iter_mut().for_each(|residual| *residual -= of_point);
            let stored = of_point * scale;
            let lines = arrays[storage.mg_level].line_charges.iter_mut().zip(&potential.line_volumes);
            lines.for_each(|(charge, volume)| *charge -= mean * scale / self.permittivity * volume);
            *largest =
                net_charge::subtract(team, potential, &mut arrays[storage.mg_level].residual, stored as f32) / scale;
        }
        team.ranks.largest(largest).map(|()| mean)
    }

    pub(crate) fn norm(&mut self, team: &Team, field: &Field, norm: Norm) -> Result<f64> {
        self.load(team, field, "the field")?;
        let peak = |values: &[f64]| values.iter().fold(0.0, |peak, value| value.abs().max(peak));
        let mut largest = peak(
            &self
                .potentials
                .iter()
                .flat_map(|potential| over_valid(team, potential, |_, values| peak(values)))
                .collect::<Vec<_>>(),
        );
        team.ranks.largest(std::slice::from_mut(&mut largest))?;
        let sum = |power| {
            let term = |values: &[f64]| values.iter().map(|value| (value.abs() / largest).powi(power)).sum();
            team.ranks.total(self.potentials.iter().map(|potential| sum_over_valid(team, potential, term)).sum())
        };
        norm.of(largest, sum)
    }
}

/// The largest magnitudes that an outer pass met on any rank.
struct Peaks {
    potential: f64,
    correction: f64,
    /// For each multigrid level, that of its residual and that of the slope of its local terms.
    residuals: Vec<f64>,
    slopes: Vec<f64>,
}

impl LocalTerms for Composite {
    fn reactions(&mut self) -> Vec<(&mut [f64], &mut Reaction)> {
        self.potentials.iter_mut().filter_map(|level| Some((&mut level.values[..], level.reaction.as_mut()?))).collect()
    }

    fn write_screening(&self, team: &Team, arrays: &mut [CycleArrays]) {
        for potential in &self.potentials {
            potential.write_screening(team, self.permittivity, &mut arrays[potential.storage.mg_level]);
        }
    }

    fn is_anchored(&self) -> bool {
        self.has_dirichlet_data || self.has_kappa
    }
}

/// The sum of `term` over the runs of valid points, each times the volume of a cell.
pub(crate) fn sum_over_valid(team: &Team, potential: &Potential, term: impl Fn(&[f64]) -> f64 + Sync) -> f64 {
    let lattice = &potential.storage.layout.lattice;
    let of_run = |run: &Run, values: &[f64]| match lattice.radial_axis() {
        Some(_) => run.points().zip(values).map(|(at, &value)| lattice.radial_metric(at) * term(&[value])).sum(),
        None => term(values),
    };
    over_valid(team, potential, of_run).iter().sum::<f64>() * lattice.cell_volume()
}

fn over_valid(team: &Team, potential: &Potential, term: impl Fn(&Run, &[f64]) -> f64 + Sync) -> Vec<f64> {
    let layout = &potential.storage.layout;
    let runs = potential.storage.owned().region.runs();
    let of_runs = |range: Range<usize>| {
        runs[range].iter().map(|run| term(run, &potential.values[layout.slots_of(run)])).collect::<Vec<_>>()
    };
    team.map(runs.len(), layout.len(), of_runs).concat()
}

/// In eight strands, which the compiler may vectorise.
pub(crate) fn sum(values: &[f64]) -> f64 {
    let (groups, rest) = values.as_chunks::<8>();
    let strands = groups.iter().fold([0.0; 8], |strands, group| std::array::from_fn(|at| strands[at] + group[at]));
    strands.iter().chain(rest).sum()
}

/// The larger of two magnitudes, or NaN if either is.
pub(crate) fn larger(a: f64, b: f64) -> f64 {
    if a.is_nan() || a > b { a } else { b }
}
