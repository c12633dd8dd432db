//! The lines, or planes, along which the potential is nearly free to float.
//!
//! Take an axis that has no Dirichlet wall, and whose whole length is short beside a cell of another axis. The errors
//! that are constant along it are then held only by the weak couplings, and the smallest charge on a line shifts it
//! far. So the net charge of each line must be known to the last bit of an f64, and
//! [multigrid](crate::multigrid) solves for those errors on its own. A *line* here may span two such axes.

use std::array::from_fn;
use std::f64::consts::PI;

use super::{Problem, WallKind};
use crate::mesh::{Direction, Lattice, Mesh, Point};

/// The ratio of the lowest eigenvalue along the short axes to the lowest of all, from which on lines are summed: on one
/// level, where only the rounding to f32 spoils their charge, and on several, where the transfers between levels do.
const LEAST_RATIOS: [f64; 2] = [1e7, 1e4];

/// From this ratio on, they are summed whatever it costs.
const NEEDED_RATIO: f64 = 1e8;

/// A second axis is taken together with the shortest if it is at most this many times as long.
const COMPARABLE: f64 = 8.0;

/// The V-cycle is screened by this fraction of the lowest eigenvalue along the short axes.
const SHIFT: f64 = 0.02;

/// The most operations of eliminating the lines' equations, for each point of level 0, and at any size.
const OPERATIONS_PER_POINT: f64 = 300.0;
const FREE_OPERATIONS: f64 = 2e7;

impl Problem {
    fn has_dirichlet_wall(&self, lattice: &Lattice, axis: usize) -> bool {
        Direction::along(axis)
            .into_iter()
            .any(|way| self.wall(lattice, way).is_some_and(|wall| wall.kind == WallKind::Dirichlet))
    }

    /// About the lowest eigenvalue of `-div grad` between the walls, other than zero.
    fn lowest_eigenvalue(&self, lattice: &Lattice) -> f64 {
        let quarter_wave = |axis: usize| (0.5 * PI / (lattice.axes[axis].gamma * lattice.axes[axis].length())).powi(2);
        let held: f64 =
            lattice.used_axes().filter(|&axis| self.has_dirichlet_wall(lattice, axis)).map(quarter_wave).sum();
        held.max(lattice.used_axes().map(quarter_wave).fold(f64::INFINITY, f64::min))
    }

    /// The axes along which a constant error is held so weakly that the flux balances at an interface must keep the
    /// charge of each line: the short axes, and any along which their lines float in turn. `order` lists the user's
    /// axes in the order wanted.
    pub(crate) fn floating_axes(&self, mesh: &Mesh, order: [usize; 3]) -> [bool; 3] {
        let lattice = &self.lattice(mesh, order);
        let floats = |axis: usize| {
            let lowest_along = (PI / (lattice.axes[axis].gamma * lattice.axes[axis].length())).powi(2);
            !self.has_dirichlet_wall(lattice, axis) && lowest_along > LEAST_RATIOS[1] * self.lowest_eigenvalue(lattice)
        };
        from_fn(|axis| !lattice.axes[axis].is_inert() && floats(axis))
    }

    /// About the condition number of the equations on level 0.
    pub(crate) fn condition(&self, mesh: &Mesh) -> f64 {
        let lattice = self.lattice(mesh, [0, 1, 2]);
        lattice.regular_diagonal() / self.lowest_eigenvalue(&lattice)
    }
}

/// The axes along which lines run.
#[derive(Clone, Copy)]
pub(crate) struct ShortAxes {
    pub is_short: [bool; 3],
    /// The `kappa / eps` that keeps the V-cycle from answering to the charge of a whole line.
    pub shift: f64,
}

impl ShortAxes {
    /// Those of a mesh, if it has any. `order` lists the user's axes in the order wanted.
    pub(crate) fn of(problem: &Problem, mesh: &Mesh, order: [usize; 3]) -> Option<Self> {
        let lattice = &problem.lattice(mesh, order);
        let length = |axis: usize| lattice.axes[axis].gamma * lattice.axes[axis].length();
        let is_held = |axis: usize| problem.has_dirichlet_wall(lattice, axis);
        let mut axes = Vec::from_iter(lattice.used_axes().filter(|&axis| !lattice.axes[axis].is_inert()));
        axes.sort_by(|&a, &b| length(a).total_cmp(&length(b)));
        let (_, shorter) = axes.split_last()?;
        let shortest = length(*shorter.first()?);
        let short =
            Vec::from_iter(shorter.iter().copied().take_while(|&a| !is_held(a) && length(a) <= COMPARABLE * shortest));

        let along = (PI / length(*short.last()?)).powi(2);
        let lowest = problem.lowest_eigenvalue(lattice);
        let least_ratio = LEAST_RATIOS[usize::from(mesh.level_count() > 1)];

        let cells = |axis: usize| lattice.axes[axis].cells as f64;
        let across = || axes.iter().filter(|axis| !short.contains(axis)).map(|&axis| cells(axis));
        // Two factorisations, each of about ten times the lines and their narrowest cut.
        let operations = 20.0 * across().product::<f64>().powi(2) / across().fold(1.0, f64::max);
        let is_affordable = operations <= FREE_OPERATIONS + OPERATIONS_PER_POINT * lattice.domain().volume() as f64;
        let is_wanted = along > least_ratio * lowest && (is_affordable || along > NEEDED_RATIO * lowest);
        is_wanted.then(|| Self { is_short: from_fn(|axis| short.contains(&axis)), shift: SHIFT * along })
    }

    /// The line through a point: the point with its index along the short axes made zero.
    pub(crate) fn line_of(&self, point: Point) -> Point {
        from_fn(|axis| if self.is_short[axis] { 0 } else { point[axis] })
    }
}
