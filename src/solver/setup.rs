//! All that a solver decides once, and replays in each solve.

use super::report::Report;
use crate::direct::TransformSolver;
use crate::error::Result;
use crate::field::{CHUNK, Field};
use crate::iteration::{Difficulty, Iteration, Monitor, Plasma, Stopping, Task};
use crate::mesh::{Centering, Mesh, Patch};
use crate::multigrid::{self, Multigrid, needs_amg};
use crate::problem::{Electrons, Problem};
use crate::runtime::{Phase, Team, probe_memory, profile};
use crate::scheme::{self, Built, Grids, Scheme, Smoothing};

/// Generous estimates of what set-up needs for each point, and for each row of a patch.
const BYTES_PER_POINT: f64 = 32.0;
const BYTES_PER_ROW: f64 = 500.0;

/// How much slower a solve is when it reads the host's arrays across their rows.
const ACROSS_ROWS: f64 = 2.5;

/// An axis of no more cells than this adds little to the cost of elimination.
const FEW_CELLS: i64 = 7;

/// The fraction of the potential that rounding is always allowed.
const LEAST_ERROR: f64 = 1e-13;

/// How a set-up solves.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Solves {
    /// Its scheme only measures, and something else solves.
    Not,
    ByCycles,
    /// By cycles whose base level is solved by transforms.
    ByTransforms,
}

/// What steers an iteration.
pub(super) struct Control<'a> {
    pub team: &'a Team,
    pub stopping: Stopping,
    pub electrons: Option<Electrons>,
    pub monitor: Option<&'a mut Monitor>,
    /// False in the solves that the solver makes for itself, which must leave the host's density on record.
    pub is_hosts_density: bool,
}

pub(super) struct Setup {
    /// The mesh that it was made for.
    pub mesh: Mesh,
    pub scheme: Box<dyn Scheme>,
    pub solves: Solves,
    iteration: Option<Iteration>,
    /// The conductors whose surface cuts no edge.
    pub missed_conductors: Vec<usize>,
    unknowns: usize,
    /// The scratch values that each thread needs.
    pub scratch: usize,
}

impl Setup {
    /// `order` lists the user's axes from that of rows to that of planes.
    pub(super) fn new(team: &Team, mesh: &Mesh, problem: &Problem, order: [usize; 3], solves: Solves) -> Result<Self> {
        let _timer = profile::time(Phase::SetupOther);
        let bytes = |patch: &Patch| {
            let points = order.map(|axis| patch.points().get(axis).map_or(1.0, |&count| count as f64));
            let rows = if mesh.tree().is_some() { 0.0 } else { points[1] * points[2] };
            BYTES_PER_POINT * points.iter().product::<f64>() + BYTES_PER_ROW * rows
        };
        probe_memory(mesh.patches().iter().map(bytes).sum())?;
        let mut built = scheme::build(team, mesh, problem, order, Smoothing::Distributed)?;
        let is_algebraic = solves != Solves::Not
            && matches!(&built.grids, Grids::Structured(mg_levels) if needs_amg(&team.ranks, mg_levels)?);
        if is_algebraic && team.ranks.is_distributed() {
            drop(built);
            built = scheme::build(team, mesh, problem, order, Smoothing::OnOneRank)?;
        }
        let Built { scheme, grids, is_approximate, unknowns, scratch, missed_conductors } = built;
        let method = match &grids {
            _ if is_algebraic => multigrid::Method::Algebraic,
            Grids::Structured(mg_levels) if solves == Solves::ByTransforms && mg_levels[0].lines.is_none() => {
                multigrid::Method::Geometric(Some(Box::new(TransformSolver::new(
                    team,
                    problem,
                    &mg_levels[0].operator,
                )?)))
            }
            _ => multigrid::Method::Geometric(None),
        };
        let multigrid =
            (solves != Solves::Not).then(|| Multigrid::new(team, grids, method, problem.is_screened())).transpose()?;
        let unknowns = team.ranks.total(unknowns as f64)? as usize;
        let dimensions = mesh.levels()[0].lattice.axes.iter().filter(|axis| axis.cells > FEW_CELLS).count();
        let difficulty = Difficulty {
            is_approximate,
            condition: problem.condition(mesh),
            unknowns: unknowns as f64,
            dimensions,
            is_nonlinear: problem.electrons.is_some(),
        };
        let iteration = multigrid.map(|multigrid| Iteration::new(multigrid, difficulty));
        Ok(Self {
            mesh: mesh.clone(),
            unknowns,
            scratch: scratch.max(iteration.as_ref().map_or(0, Iteration::scratch)),
            scheme,
            solves,
            iteration,
            missed_conductors,
        })
    }

    /// About the charge that a solve would remove, after a refresh.
    pub(super) fn net_charge(&mut self, control: &Control, rho: &Field) -> Result<f64> {
        let task =
            Task { team: control.team, scheme: &mut *self.scheme, rho, stopping: control.stopping, monitor: None };
        self.iteration.as_mut().expect("it solves").find_background(task)?;
        Ok(self.scheme.removed_charge())
    }

    /// Solves after a refresh.
    pub(super) fn solve(&mut self, control: &mut Control, rho: &Field, phi: &mut Field) -> Result<Report> {
        let lengths = self.mesh.levels()[0].lattice.axes.map(|axis| axis.hi - axis.lo);
        let stiffness =
            self.scheme.permittivity() / lengths[..self.mesh.dim()].iter().map(|length| length * length).sum::<f64>();
        let plasma = control.electrons.map(|electrons| Plasma { electrons, stiffness });
        let team = control.team;
        let stopping = control.stopping;
        let monitor = control.monitor.as_deref_mut();
        let task = Task { team, scheme: &mut *self.scheme, rho, stopping, monitor };
        let iteration = self.iteration.as_mut().expect("it solves");
        let (stop, history) = iteration.solve(task, phi, plasma)?;
        if control.is_hosts_density {
            self.scheme.record_density();
        }
        Ok(Report {
            stop,
            allowed_error: stopping
                .allowed_error(&history)
                .max(history.error)
                .max(LEAST_ERROR * history.residual.potential),
            fallback: iteration.fallback(),
            cycles: history.norms.len() - 1,
            reference_residual: history.reference,
            residual: history.residual.norm,
            estimated_error: history.error,
            residual_history: history.norms,
            removed_charge: self.scheme.removed_charge(),
            interface_charge: self.scheme.interface_charge(),
            missed_conductors: self.missed_conductors.clone(),
            unknowns: self.unknowns,
            cycle_time: history.cycle_time,
            ..Report::direct()
        })
    }
}

/// The user's axes in the order of the work arrays: along rows, across rows, across planes.
///
/// It is the order of the host's strides, unless the domain is so thin that rows would be mostly padding. In two
/// dimensions the unused axis goes in the middle, so that each row is a plane of the wavefront.
pub(super) fn order_of_axes(like: &Field) -> Result<[usize; 3]> {
    let mesh = like.mesh();
    let mut axes = like.main_order()?;
    let cost = |at: usize| {
        let points =
            mesh.levels()[0].lattice.axes[axes[at]].cells as usize + usize::from(mesh.centering() == Centering::Node);
        points.next_multiple_of(CHUNK) as f64 / points as f64 * if at == 0 { 1.0 } else { ACROSS_ROWS }
    };
    let cheapest = (0..axes.len()).min_by(|&a, &b| cost(a).total_cmp(&cost(b))).unwrap_or(0);
    axes[..=cheapest].rotate_right(1);
    Ok(match axes[..] {
        [row, across, plane] => [row, across, plane],
        [row, plane] => [row, 2, plane],
        _ => [0, 1, 2],
    })
}
