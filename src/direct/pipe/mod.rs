//! A box of nodes in a grounded pipe, of any cross-section that is uniform along one axis.
//!
//! Each wave `exp(i k z)` along the pipe has its own equation across it,
//!
//! ```text
//! (-Dx - Dy + lambda(k)) phi_k = rho_k / eps,    lambda(k) = (2 sin(k / 2) / (gamma h))^2
//! ```
//!
//! with the node scheme's cut stencils. So within the box, the potential obeys that scheme's equations to round-off.
//! The [`section`] continues the grid out to the pipe, the [`waves`] make its length infinite, and the equations across
//! are solved by [`elimination`]. Every rank has the whole box, and solves for some of the waves.

mod elimination;
mod section;
mod waves;

use fearless_simd::dispatch;

use super::gradient::ColumnDerivative;
use crate::error::{Result, ensure};
use crate::field::{BoxCopies, Field};
use crate::mesh::{Centering, Direction, Lattice, Mesh};
use crate::problem::{Problem, WallKind};
use crate::runtime::{Buffer, Carver, Phase, Team, profile};
use elimination::{Equations, Lanes, Scratch, with_room};
use section::Section;
use waves::{Batch, Ends};

/// A pipe that is uniform for this many of its widths beyond each end of the box, in the beam's frame, counts as
/// infinite. What comes back from there has died out to a few parts in a million.
const UNIFORM_WIDTHS: f64 = 2.0;

/// The most multiplications of all eliminations for each node of the box, and at any size. Multigrid is faster beyond.
const OPERATIONS_PER_NODE: f64 = 1.5e4;
const FREE_OPERATIONS: f64 = 1e8;

pub(crate) struct Pipe {
    /// Axis 0 runs along the pipe.
    lattice: Lattice,
    section: Section,
    equations: Equations,
    batches: Vec<Batch>,
    /// For each batch and each unknown of the section, the amplitudes of the cosines and of the sines.
    amplitudes: Buffer<[Lanes; 2]>,
    /// One for each thread.
    scratch: Vec<Scratch>,
    /// The density of the last solve, and the potential.
    rho: BoxCopies,
    phi: BoxCopies,
}

impl Pipe {
    /// Whether the problem is of this kind, as far as its shapes need not be asked.
    pub(crate) fn may_serve(mesh: &Mesh, problem: &Problem) -> bool {
        let is_plain_mesh = mesh.dim() == 3 && mesh.centering() == Centering::Node && mesh.level_count() == 1;
        let is_vacuum = !problem.has_dielectrics() && !problem.is_screened() && problem.displaced_charge().is_none();
        is_plain_mesh && is_vacuum && !problem.conductors().is_empty() && !problem.has_data()
    }

    /// `None` unless the conductors are such a pipe. What fits of an `old` one is kept. Collective.
    pub(crate) fn new(mesh: &Mesh, problem: &Problem, old: Option<Self>) -> Result<Option<Self>> {
        let _timer = profile::time(Phase::SetupStencils);
        let is_moving = problem.beam.gamma > 1.0;
        for axis in (0..3).rev().filter(|&axis| !is_moving || axis == problem.beam.axis) {
            let lattice = problem.lattice(mesh, [axis, (axis + 1) % 3, (axis + 2) % 3]);
            if let Some((section, batches)) = plan(problem, &lattice)? {
                return Self::assemble(mesh, lattice, section, batches, old);
            }
        }
        Ok(None)
    }

    fn assemble(
        mesh: &Mesh,
        lattice: Lattice,
        section: Section,
        batches: Vec<Batch>,
        old: Option<Self>,
    ) -> Result<Option<Self>> {
        let order = lattice.axes.map(|axis| axis.name);
        let nodes = super::walls::all_points(&lattice);
        let fits = |old: &Self| old.lattice.axes.map(|axis| axis.name) == order && old.rho.fits(mesh);
        let (old_equations, copies, mut scratch, amplitudes) = match old.filter(fits) {
            Some(old) => (Some(old.equations), Some([old.rho, old.phi]), old.scratch, Some(old.amplitudes)),
            None => (None, None, Vec::new(), None),
        };
        let waves = (batches.len() * elimination::LANES) as f64;
        let most_operations = (FREE_OPERATIONS + OPERATIONS_PER_NODE * nodes.volume() as f64) / waves;
        let Some(equations) = Equations::new(&section, most_operations, old_equations)? else { return Ok(None) };
        let whole_box = || BoxCopies::new(mesh, order, [nodes].into_iter());
        let [rho, phi] = match copies {
            Some(copies) => copies,
            None => [whole_box()?, whole_box()?],
        };
        scratch.retain(|scratch| scratch.fits(&equations));
        let count = batches.len() * section.rows.len();
        let amplitudes =
            amplitudes.filter(|kept| kept.len() >= count).map_or_else(|| Buffer::zeroed(with_room(count)), Ok)?;
        Ok(Some(Self { lattice, section, equations, batches, amplitudes, scratch, rho, phi }))
    }

    /// The derivatives that the conductors change, unless a gap is too narrow for them.
    pub(crate) fn derivatives(&self) -> Option<&[ColumnDerivative]> {
        self.section.derivatives.as_deref()
    }

    /// The conductors that no arm ends on.
    pub(crate) fn missed_conductors(&self) -> Vec<usize> {
        (0..self.section.is_met.len()).filter(|&conductor| !self.section.is_met[conductor]).collect()
    }

    pub(crate) fn unknowns(&self) -> usize {
        self.section.in_box.iter().flatten().count() * self.rho.copies[0].points.len(0) as usize
    }

    /// Writes the density of the last solve.
    pub(crate) fn last_density(&self, to: &mut Field) -> Result<()> {
        self.rho.push(to)
    }

    /// After an error `phi` is untouched. Collective.
    pub(crate) fn solve(&mut self, team: &Team, problem: &Problem, rho: &Field, phi: &mut Field) -> Result<()> {
        let _timer = profile::time(Phase::Transform);
        rho.check_finite("rho")?;
        self.rho.pull(team, rho)?;
        self.solve_waves(team, 1.0 / problem.permittivity)?;
        self.sum_waves(team);
        let potential = &mut self.phi.copies[0].values;
        team.ranks.sum(potential)?;
        ensure!(
            potential.iter().fold(true, |all, value| all & value.is_finite()),
            NotFinite,
            "the potential overflowed; check the units of rho and the permittivity"
        );
        self.phi.push(phi)
    }

    /// Finds the amplitudes of this rank's batches, for rho times a factor.
    fn solve_waves(&mut self, team: &Team, factor: f64) -> Result<()> {
        let Self { section, equations, batches, amplitudes, scratch, rho, .. } = self;
        let rho = &rho.copies[0];
        let threads = team.threads().min(batches.len());
        scratch.truncate(threads);
        while scratch.len() < threads {
            scratch.push(Scratch::new(equations)?);
        }
        let mut shares = Vec::from_iter(scratch.iter_mut().map(|scratch| (scratch, Vec::new())));
        let all = batches.iter().zip(amplitudes.chunks_exact_mut(section.rows.len()));
        for (number, batch) in all.skip(team.ranks.rank()).step_by(team.ranks.size()).enumerate() {
            shares[number % threads].1.push(batch);
        }
        team.each_with(shares.into_iter(), |(scratch, share)| {
            for (batch, amplitudes) in share {
                amplitudes.fill(Default::default());
                let lines = rho.values.chunks_exact(rho.points.len(0) as usize).zip(&section.in_box);
                dispatch!(team.simd(), simd => {
                    for (line, unknown) in lines.clone() {
                        if let Some(unknown) = *unknown {
                            amplitudes[equations.place(unknown)] = batch.analyse(simd, line, factor);
                        }
                    }
                    equations.solve(simd, &batch.eigenvalues, scratch, amplitudes);
                });
            }
        });
        Ok(())
    }

    /// Sets the potential to the sum of this rank's waves.
    fn sum_waves(&mut self, team: &Team) {
        let Self { section, equations, batches, amplitudes, phi, .. } = self;
        let phi = &mut phi.copies[0];
        let len = phi.points.len(0) as usize;
        let work = phi.values.len() * batches.len();
        let mut carver = Carver::new(&mut phi.values);
        let carve = |lines: std::ops::Range<usize>| carver.take(lines.start * len..lines.end * len);
        team.split_with(section.in_box.len(), work, carve, |lines, values, _| {
            values.fill(0.0);
            let unknowns = &section.in_box[lines];
            dispatch!(team.simd(), simd => for (line, unknown) in values.chunks_exact_mut(len).zip(unknowns) {
                let Some(unknown) = *unknown else { continue };
                let all = batches.iter().zip(amplitudes.chunks_exact(section.rows.len()));
                for (batch, amplitudes) in all.skip(team.ranks.rank()).step_by(team.ranks.size()) {
                    batch.add_waves(simd, &amplitudes[equations.place(unknown)], line);
                }
            });
        });
    }
}

/// The cross-section and the waves, if the conductors are a pipe along axis 0 of a lattice.
fn plan(problem: &Problem, lattice: &Lattice) -> Result<Option<(Section, Vec<Batch>)>> {
    let along = &lattice.axes[0];
    let walls = Direction::along(0).map(|way| problem.wall(lattice, way));
    let ends = match walls.map(|wall| wall.map(|wall| (!wall.is_open).then_some(wall))) {
        [None, None] => Ends::Periodic,
        [Some(None), Some(None)] => Ends::Open,
        [Some(Some(wall)), Some(None)] | [Some(None), Some(Some(wall))] => {
            Ends::Mirrored { side: wall.direction.side(), is_odd: wall.kind == WallKind::Dirichlet }
        }
        _ => return Ok(None),
    };
    let is_uniform = |reach: f64| {
        let [below, above] = walls.map(|wall| if wall.is_some_and(|wall| wall.is_open) { reach } else { 0.0 });
        problem
            .conductors()
            .iter()
            .all(|shape| shape.is_uniform_along(along.name, [along.lo - below, along.hi + above]))
    };
    if !is_uniform(0.0) || lattice.axes[1..].iter().any(|axis| axis.periodic) {
        return Ok(None);
    }
    let section =
        Section::new(problem, lattice)?.filter(|section| is_uniform(UNIFORM_WIDTHS * section.width / along.gamma));
    Ok(section.map(|section| {
        let batches = waves::batches(along, ends, section.width);
        (section, batches)
    }))
}
