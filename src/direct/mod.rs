//! Solves on one uniform level with no iteration: the scheme's own equations in a closed box, and a convolution with the
//! Green's function in an open one.
//!
//! These read and write the host's arrays themselves, so that they need none of a scheme's set-up.

mod bottom_solver;
mod green;
mod heat;
mod host_copy;
mod quotient;
mod slab;
mod spectral;
mod summation;
mod transform;
mod wall_correction;
mod walls;

pub(crate) use bottom_solver::TransformSolver;

use crate::error::{Result, error};
use crate::field::{Field, PatchBoxes};
use crate::mesh::{IndexBox, Lattice, Mesh, Patch};
use crate::problem::{BoundaryValues, Problem, Value, WallKind};
use crate::runtime::{Buffer, Shared, Team, probe_memory};
use host_copy::{HostCopy, Sources, offset, part, place};
use slab::Slab;
use spectral::Spectral;
use summation::Summation;
use transform::BATCH;
use walls::Face;

pub(crate) struct Direct {
    host_copy: HostCopy,
    core: Core,
    lift: Option<Box<Lift>>,
    /// On several ranks, what stands in for the host's arrays.
    slab: Option<Slab>,
}

enum Core {
    Summation(Summation),
    Spectral(Box<Spectral>),
}

/// In an open box, the potential of the Dirichlet walls' data: that of the box closed by Neumann walls. For constants
/// this is exact, and the walls go on for ever.
struct Lift {
    direct: Direct,
    values: Buffer<f64>,
}

impl Direct {
    /// Why transforms cannot serve the problem, if they cannot.
    pub(crate) fn obstacle(mesh: &Mesh, problem: &Problem) -> Option<&'static str> {
        [
            (!problem.conductors().is_empty(), "conductors"),
            (mesh.tree().is_some(), "a tree"),
            (mesh.is_axisymmetric(), "an axisymmetric mesh"),
            (problem.has_dielectrics(), "a permittivity that varies"),
            (matches!(problem.kappa.0, Value::Function(_)), "a kappa that varies"),
            (problem.electrons.is_some(), "Boltzmann electrons"),
            (problem.is_open() && mesh.level_count() > 1, "open walls and refined levels"),
            (problem.is_open() && problem.outside.density.0.is_some(), "charge beyond the open walls"),
        ]
        .into_iter()
        .find_map(|(applies, what)| applies.then_some(what))
    }

    /// Whether they then solve it at once. If not, they can be the [`TransformSolver`] of an iteration.
    pub(crate) fn is_exact(mesh: &Mesh, problem: &Problem) -> bool {
        let has_walls = mesh.levels()[0].lattice.axes.iter().any(|axis| !axis.periodic);
        mesh.level_count() == 1 && (problem.order == 2 || !has_walls || problem.is_open())
    }

    /// Whether any point is off the walls that give it a value.
    pub(crate) fn has_unknowns(mesh: &Mesh, problem: &Problem) -> bool {
        !walls::unknowns(problem, &mesh.levels()[0].lattice).is_empty()
    }

    /// `order` lists the user's axes from that of rows to that of planes. What fits of an `old` one is kept.
    pub(crate) fn new(
        team: &Team,
        mesh: &Mesh,
        problem: &Problem,
        order: [usize; 3],
        old: Option<Self>,
    ) -> Result<Self> {
        let lattice = problem.lattice(mesh, order_for_transforms(&mesh.levels()[0].lattice, order));
        let unknowns = walls::unknowns(problem, &lattice);
        probe_memory(8.0 * unknowns.volume() as f64 / team.ranks.size() as f64)?;
        let counts = [0, 1, 2].map(|axis| unknowns.len(axis) as usize);
        let is_summed = lattice.dim == 1 && problem.order == 2 && !problem.is_open() && !problem.has_kappa();
        let core = if is_summed && !team.ranks.is_distributed() {
            Core::Summation(Summation::new(problem, &lattice, counts[0])?)
        } else {
            let old = old.and_then(|old| if let Core::Spectral(spectral) = old.core { Some(*spectral) } else { None });
            Core::Spectral(Box::new(Spectral::new(team, problem, &lattice, counts, old)?))
        };
        let mut boundary_values = BoundaryValues::new(problem, &lattice);
        let own = match &core {
            Core::Spectral(spectral) => spectral.transform.points_of(team.ranks.rank()).shift(unknowns.start),
            Core::Summation(_) => unknowns,
        };
        let slab = team
            .ranks
            .is_distributed()
            .then(|| Slab::new(&team.ranks, mesh, &lattice, [&unknowns, &own]))
            .transpose()?;
        let of_host = |patch: &Patch| lattice.points_of(&patch.cells().in_order_of(&lattice));
        let patches = match &slab {
            Some(slab) => PatchBoxes::new(&lattice, slab.points.iter().copied()),
            None => PatchBoxes::new(&lattice, mesh.patches().iter().map(of_host)),
        };
        let faces = Face::all(problem, &lattice, &mut boundary_values);
        Ok(Self {
            host_copy: HostCopy { lattice, unknowns, own, patches, faces, boundary_values },
            core,
            lift: None,
            slab,
        })
    }

    /// Brings the walls' data up to date.
    pub(crate) fn refresh(&mut self, team: &mut Team, mesh: &Mesh, problem: &Problem) -> Result<()> {
        team.prepare(if let Core::Spectral(spectral) = &self.core { spectral.transform.scratch() } else { 0 })?;
        let HostCopy { lattice, faces, boundary_values, own, .. } = &mut self.host_copy;
        let old = self.lift.take();
        let has_changed = team.ranks.any(boundary_values.refresh(problem, mesh)?)?;
        if !problem.is_open()
            || faces.iter().all(|face| face.wall.kind != WallKind::Dirichlet || face.is_zero(boundary_values))
        {
            return Ok(());
        }
        if old.is_some() && !has_changed {
            self.lift = old;
            return Ok(());
        }
        let closed = problem.with_open_walls_as(WallKind::Neumann);
        let mut direct = Self::new(team, mesh, &closed, lattice.axes.map(|axis| axis.name), old.map(|old| old.direct))?;
        direct.refresh(team, mesh, &closed)?;
        direct.find(team, Sources { rho: None, walls: &[WallKind::Dirichlet] })?;
        let mut values = Buffer::zeroed(own.volume() as usize)?;
        let all = Shared::new(&mut values);
        let own = *own;
        team.ranks.agree()?;
        direct.for_results(team, |part, results, width| {
            // SAFETY: each task has its own points.
            part.points().for_each(|point| unsafe { all.set(offset(&own, point), results[place(part, width, point)]) });
        });
        self.lift = Some(Box::new(Lift { direct, values }));
        Ok(())
    }

    /// Solves after a refresh, and returns the charge that was taken away. After an error `phi` is untouched.
    pub(crate) fn solve(&mut self, team: &Team, problem: &Problem, rho: &Field, phi: &mut Field) -> Result<f64> {
        let lattice = self.host_copy.lattice;
        let (inputs, outputs) = match &self.slab {
            Some(slab) => slab.pull(&team.ranks, rho, &lattice).map(|views| (views.clone(), views))?,
            None => (rho.views_for(&lattice)?, phi.views_for(&lattice)?),
        };
        let walls = &[WallKind::Neumann, WallKind::Dirichlet][..if problem.is_open() { 1 } else { 2 }];
        let sources = Sources { rho: Some((&inputs, 1.0 / problem.permittivity)), walls };
        let background = self.find(team, sources).or_else(|overflow| rho.check_finite("rho").and(Err(overflow)))?;
        let host_copy = &self.host_copy;
        let lift = &self.lift;
        self.core.for_results(team, &host_copy.unknowns, |part, results, width| {
            if let Some(lift) = lift {
                part.points()
                    .for_each(|point| results[place(part, width, point)] += lift.values[offset(&host_copy.own, point)]);
            }
            // SAFETY: the field is borrowed exclusively and writable, and each task has its own points.
            unsafe { host_copy.write(team, &outputs, part, results, width) };
        });
        self.slab.as_ref().map_or(Ok(()), |slab| slab.push(&team.ranks, phi, &lattice))?;
        Ok(background * problem.permittivity * lattice.cell_volume() * lattice.domain().volume() as f64)
    }

    /// Finds the potential, and returns the uniform source that was taken away.
    fn find(&mut self, team: &Team, sources: Sources) -> Result<f64> {
        let host_copy = &self.host_copy;
        let [background, bound] = match &mut self.core {
            Core::Summation(summation) => {
                let width = summation.values.len();
                host_copy.read(team, sources, &host_copy.unknowns, &mut summation.values, width);
                summation.solve()
            }
            Core::Spectral(spectral) => {
                spectral.transform.load(team, |strip, rows| {
                    host_copy.read(team, sources, &part(&host_copy.unknowns, strip), rows.as_flattened_mut(), BATCH)
                });
                spectral.solve(team)?
            }
        };
        let overflow = || {
            error!(
                NotFinite,
                "the potential overflowed; check the units of rho, the permittivity and the boundary values"
            )
        };
        (4.0 * bound + background).is_finite().then_some(background).ok_or_else(overflow)
    }

    fn for_results(&mut self, team: &Team, take: impl Fn(&IndexBox, &mut [f64], usize) + Sync) {
        self.core.for_results(team, &self.host_copy.unknowns, take);
    }

    pub(crate) fn unknowns(&self) -> usize {
        self.host_copy.unknowns.volume() as usize
    }

    pub(crate) fn bytes(&self) -> usize {
        let core = match &self.core {
            Core::Summation(summation) => summation.values.bytes(),
            Core::Spectral(spectral) => spectral.bytes(),
        };
        let lift = self.lift.as_ref().map_or(0, |lift| lift.direct.bytes() + lift.values.bytes());
        core + lift
            + self.slab.as_ref().map_or(0, Slab::bytes)
            + self.host_copy.patches.bytes()
            + self.host_copy.boundary_values.bytes()
    }
}

impl Core {
    /// Shows `take` each part of the unknowns, with its potential in rows of some width.
    fn for_results(&mut self, team: &Team, unknowns: &IndexBox, take: impl Fn(&IndexBox, &mut [f64], usize) + Sync) {
        match self {
            Self::Summation(summation) => take(unknowns, &mut summation.values, unknowns.len(0) as usize),
            Self::Spectral(spectral) => spectral
                .transform
                .store(team, |strip, rows| take(&part(unknowns, strip), rows.as_flattened_mut(), BATCH)),
        }
    }
}

/// Axis 2 fills the lanes of the second trip, unless it is inert.
fn order_for_transforms(lattice: &Lattice, mut order: [usize; 3]) -> [usize; 3] {
    let [across, planes] = [1, 2].map(|at| lattice.axes[order[at]]);
    if across.is_inert() || (!planes.is_inert() && planes.cells < across.cells.min(12)) {
        order.swap(1, 2);
    }
    order
}
