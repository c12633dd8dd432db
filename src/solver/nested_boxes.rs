//! Open walls by multigrid, on the mesh together with coarser boxes round it.

use super::report::Report;
use super::setup::{Control, Setup, Solves};
use crate::error::{ErrorKind, Result, ensure};
use crate::field::Field;
use crate::iteration::Stop;
use crate::mesh::{Bounds, Direction, Lattice, Mesh};
use crate::problem::{FarWalls, Problem, Revised, WallKind};
use crate::runtime::Team;

/// The most solves that it takes to divide the flux between two far walls. The first nearly always does.
const FLUX_SOLVES: usize = 4;

pub(super) struct Nested {
    setup: Setup,
    /// The number among all patches of each of the mesh's own.
    numbers: Vec<usize>,
    /// Only their patches outside the host's mesh are used. The potential there is the next solve's guess.
    rho: Field<'static>,
    phi: Field<'static>,
    /// The revision of the charge outside that `rho` holds.
    density: u64,
    /// The outward derivative on two far walls that each take half the flux.
    slope: Revised<f64>,
    /// What [`Setup::net_charge`] gives when that slope is right, as far as the last solve has shown.
    balanced_charge: f64,
}

impl Nested {
    pub(super) fn new(team: &Team, mesh: &Mesh, problem: &Problem, order: [usize; 3]) -> Result<Self> {
        let (whole, numbers) = problem.nested_boxes(mesh).round(mesh);
        let problem = problem.in_nested_boxes(&mesh.levels()[0].lattice, &Revised::default());
        Ok(Self {
            setup: Setup::new(team, &whole, &problem, order, Solves::ByCycles)?,
            rho: Field::new(&whole),
            phi: Field::new(&whole),
            numbers,
            density: 0,
            slope: Revised::default(),
            balanced_charge: 0.0,
        })
    }

    /// Brings the problem's values up to date.
    pub(super) fn refresh(&mut self, team: &mut Team, mesh: &Mesh, problem: &Problem) -> Result<()> {
        team.prepare(self.setup.scratch)?;
        let Revised { value: density, revision } = &problem.outside.density;
        if self.density != *revision {
            let mut rho = Field::new(self.rho.mesh());
            if let Some(density) = density {
                let outside =
                    (0..rho.mesh().patches().len()).filter(|patch| self.numbers.binary_search(patch).is_err());
                rho.fill_patches(outside, |x| {
                    let value = density.at(x);
                    ensure!(
                        value.is_finite(),
                        NotFinite,
                        "the outer density is {value} at x = {x:?}; it must be finite"
                    );
                    Ok(value)
                })?;
            }
            self.rho = rho;
            self.density = *revision;
        }
        self.setup.scheme.refresh(team, &problem.in_nested_boxes(&mesh.levels()[0].lattice, &self.slope))
    }

    /// Solves after a refresh.
    pub(super) fn solve(
        &mut self,
        control: &mut Control,
        problem: &Problem,
        rho: &Field,
        phi: &mut Field,
    ) -> Result<Report> {
        let report = match problem.far_walls(&rho.mesh().levels()[0].lattice) {
            FarWalls::HalfFluxEach => self.solve_with_half_flux_each(control, problem, rho, phi),
            _ => self.solve_once(control, rho, phi),
        };
        let report = report.or_else(|error| {
            // The host knows its patches by its own numbers.
            (error.kind() == ErrorKind::NotFinite).then(|| rho.check_finite("rho")).transpose().and(Err(error))
        })?;
        Ok(Report { removed_charge: 0.0, ..report })
    }

    /// What the density of the last solve adds to each conductor's charge. Collective.
    pub(super) fn charges_of_last_density(&mut self, team: &Team, mesh: &Mesh, problem: &Problem) -> Result<Vec<f64>> {
        self.setup
            .scheme
            .charges_of_last_density(team, &problem.in_nested_boxes(&mesh.levels()[0].lattice, &self.slope))
    }

    /// What it adds to the charge on the part of a wall that the host's mesh has. Collective.
    pub(super) fn wall_charge_of_last_density(
        &mut self,
        team: &Team,
        mesh: &Mesh,
        problem: &Problem,
        wall: Direction,
    ) -> Result<f64> {
        let lattice = &mesh.levels()[0].lattice;
        let mut within = Bounds::EVERYTHING;
        for (number, axis) in lattice.axes.iter().enumerate() {
            let [low, high] = Direction::along(number).map(|way| problem.wall_kind(way) == WallKind::Open);
            within.lo[number] = if low { axis.lo } else { within.lo[number] };
            within.hi[number] = if high { axis.hi } else { within.hi[number] };
        }
        self.setup.scheme.wall_charge_of_last_density(
            team,
            &problem.in_nested_boxes(lattice, &self.slope),
            wall,
            within,
        )
    }

    /// Solves on the host's patches and the outer ones together.
    fn solve_once(&mut self, control: &mut Control, rho: &Field, phi: &mut Field) -> Result<Report> {
        self.setup.solve(control, &self.rho.joined(rho, &self.numbers)?, &mut self.phi.joined_mut(phi, &self.numbers)?)
    }

    /// Finds the slope on the far walls that leaves no charge to be subtracted: from the net charge, and then by the
    /// secant method.
    fn solve_with_half_flux_each(
        &mut self,
        control: &mut Control,
        problem: &Problem,
        rho: &Field,
        phi: &mut Field,
    ) -> Result<Report> {
        let lattice = problem.lattice(rho.mesh(), [0, 1, 2]);
        let across = |a: usize| match problem.is_open_along(&lattice, a) {
            true => 1.0 / (lattice.axes[a].length() * lattice.axes[a].gamma.powi(2)),
            false => 1.0,
        };
        // The charge that a unit of slope adds.
        let mut rate = 2.0 * self.setup.scheme.permittivity() * lattice.volume() * (0..3).map(across).product::<f64>();
        let first_slope = self.slope.value;
        let excess = self.setup.net_charge(control, &self.rho.joined(rho, &self.numbers)?)? - self.balanced_charge;
        if excess.abs() > 1e-13 * (rate * self.slope.value).abs() {
            self.add_slope(control.team, problem, &lattice, -excess / rate)?;
        }
        let mut last = self.solve_once(control, rho, phi)?;

        // A charge of this size moves neither the residual nor the potential by the tolerance.
        let of_residual = last.reference_residual * lattice.volume();
        let of_walls = (rate * self.slope.value).abs().max(0.01 * of_residual);
        let negligible = control.stopping.relative.max(1e-14) * of_residual.min(of_walls);
        for _ in 1..FLUX_SOLVES {
            let is_balanced = last.removed_charge.abs() <= negligible || last.cycles == 0;
            if is_balanced || !matches!(last.stop, Stop::Tolerance | Stop::RoundOff) {
                break;
            }
            let change = -last.removed_charge / rate;
            self.add_slope(control.team, problem, &lattice, change)?;
            let next = self.solve_once(control, rho, phi)?;
            rate =
                Some((next.removed_charge - last.removed_charge) / change).filter(|rate| *rate > 0.0).unwrap_or(rate);
            last = last.followed_by(next);
        }
        if self.slope.value != first_slope {
            self.balanced_charge = self.setup.net_charge(control, &self.rho.joined(rho, &self.numbers)?)?;
        }
        Ok(last)
    }

    fn add_slope(&mut self, team: &Team, problem: &Problem, lattice: &Lattice, change: f64) -> Result<()> {
        self.slope.set(self.slope.value + change);
        self.setup.scheme.refresh(team, &problem.in_nested_boxes(lattice, &self.slope))
    }
}
