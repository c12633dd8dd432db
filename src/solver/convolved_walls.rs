//! Open walls round refined levels and solids, as Dirichlet walls whose potential comes from a convolution.
//!
//! With no solids, that is the convolution of rho, restricted to the nodes of level 0. Conductors and dielectrics add induced
//! charge, which depends on the walls' potential `g` in turn. All charge together is `-eps div grad phi` on level 0, so
//!
//! ```text
//! g = G * (-div grad phi(g))
//! ```
//!
//! This is solved by a [secant method](super::secants), with a multigrid solve and a convolution in each step.

use super::report::Report;
use super::secants::Secants;
use super::setup::{Control, Setup, Solves};
use super::wall_values::{WallValues, layer};
use crate::direct::Direct;
use crate::error::Result;
use crate::field::{BoxCopies, Field};
use crate::geometry::{Function, Shape};
use crate::iteration::Stop;
use crate::mesh::{Bounds, Centering, Direction, IndexBox, Lattice, Mesh, Side};
use crate::particles::{DistributedWorkspace, Workspace};
use crate::problem::{Problem, Revised, Value, WallKind};
use crate::regrid;
use crate::runtime::Team;

/// Solids keep this many cells from open walls.
const LEAST_GAP_CELLS: f64 = 2.0;

/// The secant method is faster than nested boxes only for conductors on one level, and in few steps. For that, solids keep this
/// fraction of the box from open walls, and together span at most this fraction of it. The sides of the box differ by
/// at most this factor in the beam's frame.
const LEAST_GAP: f64 = 0.1;
const MOST_SPAN: f64 = 0.55;
const MOST_ASPECT: f64 = 2.0;

/// The greatest depth of a [`rim`].
const MOST_RIM_CELLS: f64 = 3.0;

/// The most steps of the secant method.
const MOST_STEPS: usize = 60;

/// A guess continues the last solve if the walls' potential differs by less than this fraction.
const SIMILAR: f64 = 0.5;

pub(super) struct ConvolvedWalls {
    /// That of the whole mesh, with Dirichlet walls in place of the open ones.
    pub setup: Setup,
    /// The nodes of level 0 alone, and all that works on it.
    base: Mesh,
    direct: Direct,
    restriction: Restriction,
    charge: Field<'static>,
    potential: Field<'static>,
    /// The points of level 0 that give the potential of each open wall. Every rank has all of them.
    layers: BoxCopies,
    /// The values there that the walls have now, one layer after another, and each wall's function.
    values: Vec<f64>,
    functions: Vec<(Direction, Revised<Value>)>,
    /// `None` with no solids.
    induced: Option<Induced>,
}

enum Restriction {
    /// The mesh is one level of nodes.
    None,
    OnOneRank(Box<Workspace>),
    Distributed(Box<DistributedWorkspace>),
}

struct Induced {
    /// Level 0 with no solids, whose operator gives all charge.
    vacuum: Setup,
    all_charge: Field<'static>,
    /// The nodes on and near the open walls, where all charge is rho.
    rims: BoxCopies,
    secants: Secants,
}

impl ConvolvedWalls {
    /// Why this does not serve a problem with open walls, if it does not.
    pub(super) fn obstacle(mesh: &Mesh, problem: &Problem) -> Option<&'static str> {
        let obstacles = [
            (problem.order > 2, "its order"),
            (mesh.is_axisymmetric(), "its axis of symmetry"),
            (problem.is_screened(), "kappa or the electrons"),
            (problem.dielectrics.function.is_some(), "a permittivity that varies"),
            (problem.source_offset != [0.0; 3], "the source's offset"),
            (mesh.levels()[0].lattice.axes.iter().any(|axis| axis.cells == 1 && !axis.periodic), "an axis of one cell"),
        ];
        let of_solids = || solids(problem).next().and_then(|_| obstacle_of_solids(mesh, problem));
        obstacles.into_iter().find_map(|(applies, what)| applies.then_some(what)).or_else(of_solids)
    }

    /// `order` lists the user's axes from that of rows to that of planes. Collective.
    pub(super) fn new(team: &Team, mesh: &Mesh, problem: &Problem, order: [usize; 3]) -> Result<Self> {
        let base = mesh.level_zero();
        let lattice = base.levels()[0].lattice;
        let functions =
            Vec::from_iter(open_walls(problem, &lattice).map(|way| (way, Revised::new(Value::Constant(0.0)))));
        let closed = problem.with_walls_given(&functions);
        let in_vacuum = problem.in_vacuum();
        let induced = solids(problem).next().map(|_| {
            let vacuum = Setup::new(team, &base, &closed.in_vacuum(), order, Solves::Not)?;
            let rims = BoxCopies::new(&base, [0, 1, 2], functions.iter().map(|(way, _)| rim(mesh, problem, *way)))?;
            Ok(Induced { vacuum, all_charge: Field::new(&base), rims, secants: Secants::default() })
        });
        let restriction = match base.ranks().is_distributed() {
            _ if mesh.level_count() == 1 && mesh.centering() == Centering::Node => Restriction::None,
            true => Restriction::Distributed(Box::new(DistributedWorkspace::new(team, &base, &in_vacuum, 0)?)),
            false => Restriction::OnOneRank(Box::new(Workspace::new(&base, &base, &in_vacuum, 0)?)),
        };
        let layers = BoxCopies::new(&base, [0, 1, 2], functions.iter().map(|(way, _)| layer(&lattice, *way)))?;
        Ok(Self {
            setup: Setup::new(team, mesh, &closed, order, Solves::ByCycles)?,
            direct: Direct::new(team, &base, &in_vacuum, [0, 1, 2], None)?,
            induced: induced.transpose()?,
            charge: Field::new(&base),
            potential: Field::new(&base),
            values: vec![0.0; layers.copies.iter().map(|layer| layer.values.len()).sum()],
            layers,
            base,
            restriction,
            functions,
        })
    }

    /// The problem that the [`setup`](Self::setup) solves.
    fn closed(&self, problem: &Problem) -> Problem {
        problem.with_walls_given(&self.functions)
    }

    /// Brings the problem's values up to date.
    pub(super) fn refresh(&mut self, team: &mut Team, problem: &Problem) -> Result<()> {
        team.prepare(self.setup.scratch.max(self.induced.as_ref().map_or(0, |induced| induced.vacuum.scratch)))?;
        self.direct.refresh(team, &self.base, &problem.in_vacuum())?;
        self.setup.scheme.refresh(team, &self.closed(problem))
    }

    /// Solves after a refresh.
    pub(super) fn solve(
        &mut self,
        control: &mut Control,
        problem: &Problem,
        rho: &Field,
        phi: &mut Field,
    ) -> Result<Report> {
        let team = control.team;
        rho.check_finite("rho")?;
        let has_nodes = rho.mesh().centering() == Centering::Node;
        let whole_cells = Direction::each(|way| has_nodes && problem.wall_kind(way) == WallKind::Open);
        match &mut self.restriction {
            Restriction::None => self.charge.copy(&rho.on_level_zero(&self.base)?),
            Restriction::OnOneRank(workspace) => regrid::conserve(team, workspace, whole_cells, rho, &mut self.charge),
            Restriction::Distributed(distributed) => {
                regrid::conserve_distributed(team, distributed, problem.is_one_way, whole_cells, rho, &mut self.charge)
            }
        }?;

        if self.induced.is_some() {
            return self.solve_with_solids(control, problem, rho, phi);
        }
        self.direct.solve(team, problem, &self.charge, &mut self.potential)?;
        let values = self.potential_on_layers(team)?;
        self.give_walls(team, problem, values)?;
        self.setup.solve(control, rho, phi)
    }

    /// Whether a guess has about the walls' potential that the last solve ended with. Collective.
    fn continues_last_solve(&mut self, team: &Team, guess: &Field) -> Result<bool> {
        let is_finite = self.layers.pull(team, &guess.on_level_zero(&self.base)?)?;
        let guessed = self.layers.copies.iter().flat_map(|layer| layer.values.iter());
        let difference = largest(guessed.zip(&self.values).map(|(guessed, last)| guessed - last));
        Ok(is_finite && difference < SIMILAR * largest(self.values.iter().copied()))
    }

    /// Solves until the walls' potential is that of all charge.
    fn solve_with_solids(
        &mut self,
        control: &mut Control,
        problem: &Problem,
        rho: &Field,
        phi: &mut Field,
    ) -> Result<Report> {
        let team = control.team;
        if !self.continues_last_solve(team, phi)? {
            self.give_walls(team, problem, vec![0.0; self.values.len()])?;
        }
        let mut report = self.setup.solve(control, rho, phi)?;
        let mut last_step = None;
        for step in 1.. {
            if !matches!(report.stop, Stop::Tolerance | Stop::RoundOff) {
                break;
            }
            let convolved = self.convolve_all_charge(team, problem, phi)?;
            let secants = &mut self.induced.as_mut().expect("there are solids").secants;
            let next = secants.step(&mut last_step, &self.values, convolved, report.allowed_error);
            let change = largest(next.iter().zip(&self.values).map(|(next, now)| next - now));
            if change <= report.allowed_error {
                report.estimated_error = report.estimated_error.max(change);
                break;
            }
            if step == MOST_STEPS {
                return Ok(Report { stop: Stop::CycleLimit, estimated_error: change, ..report });
            }

            self.give_walls(team, problem, next)?;
            let next = self.setup.solve(control, rho, phi)?;
            let has_settled = next.cycles == 0;
            report = report.followed_by(next);
            if has_settled {
                break;
            }
        }
        Ok(report)
    }

    /// The potential on the layers of all the charge that a potential shows. Collective.
    fn convolve_all_charge(&mut self, team: &Team, problem: &Problem, phi: &Field) -> Result<Vec<f64>> {
        let closed = self.closed(problem).in_vacuum();
        let Induced { vacuum, all_charge, rims, .. } = self.induced.as_mut().expect("there are solids");
        vacuum.scheme.refresh(team, &closed)?;
        vacuum.scheme.apply(team, &phi.on_level_zero(&self.base)?, all_charge)?;
        // The nodes of the walls have no equation. Next to them, the solve's residual hardly changes phi, because the
        // wall screens it, but the convolution would take it for a charge in open space.
        rims.pull(team, &self.charge)?;
        rims.push(all_charge)?;
        self.direct.solve(team, problem, all_charge, &mut self.potential)?;
        self.potential_on_layers(team)
    }

    fn potential_on_layers(&mut self, team: &Team) -> Result<Vec<f64>> {
        self.layers.pull(team, &self.potential)?;
        Ok(self.layers.copies.iter().flat_map(|layer| layer.values.iter().copied()).collect())
    }

    /// Sets the potential of the open walls from values on the layers. Collective.
    fn give_walls(&mut self, team: &Team, problem: &Problem, values: Vec<f64>) -> Result<()> {
        if values == self.values {
            return Ok(());
        }
        let lattice = self.base.levels()[0].lattice;
        let mut rest = &values[..];
        for ((_, function), layer) in self.functions.iter_mut().zip(&self.layers.copies) {
            let own = rest.split_off(..layer.values.len()).expect("there is a value for each point");
            let wall = WallValues::new(&lattice, layer.points, own.to_vec());
            function.set(Value::Function(Function::new(move |x| wall.at(x))));
        }
        self.values = values;
        self.setup.scheme.refresh(team, &self.closed(problem))
    }
}

fn largest(values: impl Iterator<Item = f64>) -> f64 {
    values.fold(0.0, |largest, value| value.abs().max(largest))
}

fn open_walls(problem: &Problem, lattice: &Lattice) -> impl Iterator<Item = Direction> {
    Direction::all().filter(|&way| problem.wall(lattice, way).is_some_and(|wall| wall.is_open))
}

fn solids(problem: &Problem) -> impl Iterator<Item = &Shape> {
    problem.conductors().iter().chain(problem.dielectrics.shapes.iter().map(|(shape, _)| shape))
}

/// The distance from a wall to the nearest solid.
fn gap(lattice: &Lattice, solids: &Bounds, way: Direction) -> f64 {
    match way.side() {
        Side::Low => solids.lo[way.axis()] - lattice.axes[way.axis()].lo,
        Side::High => lattice.axes[way.axis()].hi - solids.hi[way.axis()],
    }
}

fn bounds_of_solids(problem: &Problem) -> Bounds {
    solids(problem).map(Shape::bounds).fold(Bounds::NOTHING, Bounds::join)
}

/// The nodes of an open wall, and the layers inside it whose equations are those of the vacuum on level 0.
fn rim(mesh: &Mesh, problem: &Problem, way: Direction) -> IndexBox {
    let lattice = &mesh.levels()[0].lattice;
    let gap_cells = gap(lattice, &bounds_of_solids(problem), way) / lattice.axes[way.axis()].spacing();
    let depth = if mesh.level_count() == 1 { (gap_cells - LEAST_GAP_CELLS).clamp(0.0, MOST_RIM_CELLS) } else { 0.0 };
    let points = lattice.points_of(&lattice.domain());
    let inwards = if way.side() == Side::Low { depth as i64 } else { -(depth as i64) };
    let innermost = points.layer(way.axis(), lattice.wall_index(way) + inwards);
    layer(lattice, way).hull(&innermost).intersect(&points)
}

fn obstacle_of_solids(mesh: &Mesh, problem: &Problem) -> Option<&'static str> {
    let lattice = &problem.lattice(mesh, [0, 1, 2]);
    let bounds = bounds_of_solids(problem);
    let Bounds { lo, hi } = bounds;
    let gap = |way: Direction| gap(lattice, &bounds, way);
    let is_inside = |way: Direction| gap(way) >= LEAST_GAP_CELLS * lattice.axes[way.axis()].spacing();
    let is_small = |way: Direction| {
        let axis = &lattice.axes[way.axis()];
        let span = hi[way.axis()].min(axis.hi) - lo[way.axis()].max(axis.lo);
        gap(way) >= LEAST_GAP * axis.length() && span <= MOST_SPAN * axis.length()
    };
    let sides = || lattice.used_axes().map(|axis| lattice.axes[axis].gamma * lattice.axes[axis].length());
    let is_compact = sides().fold(0.0, f64::max) <= MOST_ASPECT * sides().fold(f64::INFINITY, f64::min);
    let is_faster = mesh.level_count() == 1
        && !problem.has_dielectrics()
        && is_compact
        && open_walls(problem, lattice).all(is_small);

    // Without a zero of the potential, conductors take the opposite of all other charge, which only nested boxes do.
    let has_zero = problem.open_dimensions(lattice) == 3
        || problem.image_plane.is_some_and(|plane| plane.image < 0.0)
        || problem.walls(lattice, WallKind::Dirichlet).iter().any(|wall| !wall.is_open);
    let obstacles = [
        (mesh.centering() == Centering::Cell, "dielectrics on cells"),
        (!open_walls(problem, lattice).all(is_inside), "a solid that comes within two cells of an open wall"),
        (!has_zero && !problem.conductors().is_empty(), "the current on conductors with fewer than three open axes"),
        (!is_faster && problem.image_plane.is_none(), "its speed"),
    ];
    obstacles.into_iter().find_map(|(applies, what)| applies.then_some(what))
}
