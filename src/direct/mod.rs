//! Solves on one uniform level with no iteration: the scheme's own equations in a closed box, and a convolution with
//! the Green's function in an open one.
//!
//! These read and write the host's arrays themselves, so that they need none of a scheme's set-up.

mod bottom_solver;
mod displacement;
mod gradient;
mod green;
mod heat;
mod host_copy;
mod image;
mod pipe;
mod quotient;
mod slab;
mod spectral;
mod summation;
mod transform;
mod wall_charge;
mod wall_correction;
mod walls;

pub(crate) use bottom_solver::TransformSolver;
pub(crate) use gradient::UniformGradient;
pub(crate) use pipe::Pipe;

use crate::error::{Result, error};
use crate::field::Field;
use crate::mesh::{Direction, IndexBox, Lattice, Mesh, Patch};
use crate::problem::{BoundaryValues, Problem, Value, WallKind};
use crate::runtime::{Buffer, Phase, Scatter, Team, probe_memory, profile};
use displacement::Displacement;
use host_copy::{HostCopy, RightSide, part, place, plans_by_plane};
use image::Image;
use slab::Slab;
use spectral::Spectral;
use summation::Summation;
use transform::BATCH;
use wall_charge::WallSums;
use walls::Face;

pub(crate) struct Direct {
    host_copy: HostCopy,
    core: Core,
    lift: Option<Box<Lift>>,
    image: Option<Box<Image>>,
    /// On several ranks, what stands in for the host's arrays.
    slab: Option<Slab>,
    /// For each face, the density at this rank's points that counts in its charge: in the last solve, and in the one
    /// under way.
    wall_densities: Vec<Buffer<f64>>,
    pending_densities: Vec<Buffer<f64>>,
}

enum Core {
    Summation(Summation),
    Spectral(Box<Spectral>),
}

/// What a solve finds besides the potential.
struct Outcome {
    /// The uniform `rho / eps` that was subtracted to make the problem solvable.
    background: f64,
    /// A bound on the potential; NaN if any value is.
    bound: f64,
}

/// In an open box, the potential of the Dirichlet walls' data: that of the box closed by Neumann walls. For constants
/// this is exact, and the closed walls extend to infinity.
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
            (matches!(problem.kappa.value, Value::Function(_)), "a kappa that varies"),
            (problem.electrons.is_some(), "Boltzmann electrons"),
            (problem.is_open() && mesh.level_count() > 1, "open walls and refined levels"),
            (problem.is_open() && problem.outside.density.value.is_some(), "charge beyond the open walls"),
        ]
        .into_iter()
        .find_map(|(applies, what)| applies.then_some(what))
    }

    /// Whether transforms, where they can serve, solve the problem at once. If not, they can be the [`TransformSolver`]
    /// of an iteration.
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
        mut old: Option<Self>,
    ) -> Result<Self> {
        let old_image = old.as_mut().and_then(|old| old.image.take()).map(|image| *image);
        let image = problem.image_plane.map(|plane| Image::new(team, mesh, problem, plane, order, old_image));
        let image = image.transpose()?.map(Box::new);
        let direct =
            Self::displaced(team, mesh, problem, order, old, |lattice| Displacement::of_source(problem, lattice))?;
        Ok(Self { image, ..direct })
    }

    /// For charge that has some displacement on the solver's lattice, and no image.
    fn displaced(
        team: &Team,
        mesh: &Mesh,
        problem: &Problem,
        order: [usize; 3],
        old: Option<Self>,
        displacement: impl FnOnce(&Lattice) -> Displacement,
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
            Core::Spectral(Box::new(Spectral::new(team, problem, &lattice, counts, displacement(&lattice), old)?))
        };
        let mut boundary_values = BoundaryValues::new(problem, &lattice);
        let on_rank = match &core {
            Core::Spectral(spectral) => spectral.transform.points_of(team.ranks.rank()).shift(unknowns.start),
            Core::Summation(_) => unknowns,
        };
        let slab = team
            .ranks
            .is_distributed()
            .then(|| Slab::new(&team.ranks, mesh, &lattice, &unknowns, &on_rank))
            .transpose()?;
        let of_host = |patch: &Patch| lattice.points_of(&patch.cells().in_order_of(&lattice));
        let planes = match &slab {
            Some(slab) => plans_by_plane(&lattice, slab.points.iter().copied()),
            None => plans_by_plane(&lattice, mesh.patches().iter().map(of_host)),
        };
        let faces = Face::all(problem, &lattice, &mut boundary_values);
        let densities = || {
            let count = |face: &Face| {
                if face.gives_nodes(&lattice) || face.is_convolved { face.points.volume() as usize } else { 0 }
            };
            faces.iter().map(|face| Buffer::zeroed(count(face))).collect::<Result<_>>()
        };
        Ok(Self {
            wall_densities: densities()?,
            pending_densities: densities()?,
            host_copy: HostCopy { lattice, unknowns, on_rank, planes, faces, boundary_values },
            core,
            lift: None,
            image: None,
            slab,
        })
    }

    /// Brings the walls' data up to date.
    pub(crate) fn refresh(&mut self, team: &mut Team, mesh: &Mesh, problem: &Problem) -> Result<()> {
        if let Some(image) = &mut self.image {
            image.direct.refresh(team, mesh, problem)?;
        }
        team.prepare(if let Core::Spectral(spectral) = &self.core { spectral.transform.scratch() } else { 0 })?;
        let HostCopy { lattice, faces, boundary_values, on_rank, .. } = &mut self.host_copy;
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
        direct.core.solve(
            team,
            &direct.host_copy,
            RightSide { rho: None, on_faces: &[], walls: &[WallKind::Dirichlet] },
        )?;
        let mut values = Buffer::zeroed(on_rank.volume() as usize)?;
        let all = Scatter::new(&mut values);
        let on_rank = *on_rank;
        team.ranks.agree()?;
        direct.core.for_results(team, &direct.host_copy.unknowns, |part, results, width| {
            part.points().for_each(|point| all.set(on_rank.offset(point), results[place(part, width, point)]));
        });
        self.lift = Some(Box::new(Lift { direct, values }));
        Ok(())
    }

    /// Solves after a refresh, and returns the charge that was taken away. After an error `phi` is untouched.
    pub(crate) fn solve(&mut self, team: &Team, problem: &Problem, rho: &Field, phi: &mut Field) -> Result<f64> {
        let _timer = profile::time(Phase::Transform);
        if let Some(mut image) = self.image.take() {
            let solved = image.solve(team, problem, self, rho, phi);
            self.image = Some(image);
            return solved.map(|()| 0.0);
        }
        let lattice = self.host_copy.lattice;
        let Self { host_copy, core, lift, slab, wall_densities, pending_densities, .. } = self;
        if let Some(slab) = slab {
            slab.pull(&team.ranks, rho, &lattice)?;
        }
        let inputs = slab.as_ref().map_or_else(|| rho.views_for(&lattice), |slab| Ok(slab.views()))?;
        let walls = &[WallKind::Neumann, WallKind::Dirichlet][..if problem.is_open() { 1 } else { 2 }];
        let on_faces = &Vec::from_iter(pending_densities.iter_mut().map(|density| Scatter::new(density)));
        let right_side = RightSide { rho: Some((&inputs, 1.0 / problem.permittivity)), on_faces, walls };
        let background =
            core.solve(team, host_copy, right_side).or_else(|overflow| rho.check_finite("rho").and(Err(overflow)))?;
        let mut outputs = slab.as_mut().map_or_else(|| phi.views_mut_for(&lattice), |slab| Ok(slab.views_mut()))?;
        host_copy.write(team, core, &mut outputs, |part, results, width| {
            if let Some(lift) = lift.as_ref() {
                part.points().for_each(|point| {
                    results[place(part, width, point)] += lift.values[host_copy.on_rank.offset(point)]
                });
            }
        });
        slab.as_ref().map_or(Ok(()), |slab| slab.push(&team.ranks, phi, &lattice))?;
        std::mem::swap(wall_densities, pending_densities);
        Ok(background * problem.permittivity * lattice.cell_volume() * lattice.domain().volume() as f64)
    }

    /// Writes the potential that the last solve would have found, were the image of the charge's own sign.
    pub(crate) fn with_like_image(&self, to: &mut Field) -> Result<()> {
        self.image.as_ref().expect("the problem has an image plane").superpose(1.0, to)
    }

    /// The charge on a Dirichlet wall, which is in the user's axes, after a refresh. Collective.
    pub(crate) fn wall_charge(&self, team: &Team, problem: &Problem, phi: &Field, wall: Direction) -> Result<f64> {
        let host_copy = &self.host_copy;
        let id = problem.users_wall(&host_copy.lattice, wall).id;
        let number = host_copy.faces.iter().position(|face| face.wall.id == id).expect("a closed wall has a face");
        let dirichlet = problem.walls(&host_copy.lattice, WallKind::Dirichlet);
        let sums = WallSums { problem, host_copy, face: &host_copy.faces[number], dirichlet };
        let of_potential = sums.of_potential(phi)?;
        if !of_potential.is_finite() {
            phi.check_finite("phi")?;
        }
        team.ranks.total(of_potential + sums.of_density(&self.wall_densities[number]))
    }

    pub(crate) fn unknowns(&self) -> usize {
        self.host_copy.unknowns.volume() as usize
    }
}

impl Core {
    /// Finds the potential, and returns the uniform `rho / eps` that was subtracted.
    fn solve(&mut self, team: &Team, host_copy: &HostCopy, right_side: RightSide) -> Result<f64> {
        let Outcome { background, bound } = match self {
            Self::Summation(summation) => {
                let width = summation.values.len();
                host_copy.read(team, right_side, &host_copy.unknowns, &mut summation.values, width);
                summation.solve()
            }
            Self::Spectral(spectral) => {
                spectral.transform.load(team, |strip, rows| {
                    host_copy.read(team, right_side, &part(&host_copy.unknowns, strip), rows.as_flattened_mut(), BATCH)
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
