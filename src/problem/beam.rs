//! A moving bunch, and what stands still round it.
//!
//! Charges that move together have the vector potential `beta phi` along their way. Electrodes at rest break that in
//! two ways. Their applied field is static: it obeys Laplace's equation in the laboratory, and has no vector potential.
//! And the image in a wall across the beam recedes, so its current has the sign of the bunch's own. So such a problem
//! is solved in [`Part`]s.

use super::{BoundaryId, Problem, Revised, Value, WallKind};
use crate::error::{Result, ensure};
use crate::mesh::{Direction, Lattice, Mesh, Side};

/// The permittivity of the vacuum in farads per metre (CODATA 2022).
pub const EPSILON_0: f64 = 8.8541878188e-12;

/// In metres per second.
pub(crate) const SPEED_OF_LIGHT: f64 = 299_792_458.0;

pub(crate) const MAX_GAMMA: f64 = 1e9;

/// The farthest that an image or another box may be, in cells. Beyond that, its field is lost in rounding.
const MOST_CELLS_AWAY: f64 = 1e15;

/// Charges that all move up one of the user's axes.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Beam {
    pub axis: usize,
    /// The Lorentz factor.
    pub gamma: f64,
}

impl Beam {
    /// The speed over that of light.
    pub(crate) fn beta(self) -> f64 {
        ((self.gamma - 1.0) * (self.gamma + 1.0)).sqrt() / self.gamma
    }
}

/// A plane across one of the user's axes, which mirrors all charge.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct ImagePlane {
    pub axis: usize,
    pub position: f64,
    /// The image of a unit charge.
    pub image: f64,
}

/// A part of the fields of a moving bunch among electrodes at rest.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Part {
    /// The potential of the electrodes, with no bunch.
    Applied,
    /// The potential of the bunch among grounded electrodes.
    Bunch,
    /// The vector potential over beta, where an image recedes.
    Current,
}

impl Problem {
    /// Whether any wall or conductor has a value other than zero.
    pub(crate) fn has_data(&self) -> bool {
        self.values.iter().any(|entry| !matches!(entry.value, Value::Constant(0.0)))
    }

    /// Changes whenever a wall's or a conductor's value does, or kappa.
    pub(crate) fn revision(&self) -> u64 {
        self.values.iter().chain([&self.kappa]).map(|entry| entry.revision).sum()
    }

    /// Whether the potential is the sum of an [applied](Part::Applied) part and that of the [bunch](Part::Bunch).
    pub(crate) fn has_applied_part(&self) -> bool {
        self.are_electrodes_at_rest && self.beam.gamma > 1.0 && self.has_data()
    }

    /// Whether the magnetic field needs the [current's](Part::Current) part.
    pub(crate) fn has_receding_image(&self, mesh: &Mesh) -> bool {
        let has_wall_across = self.grounded_across_beam(&mesh.levels()[0].lattice).next().is_some();
        self.beam.gamma > 1.0 && (has_wall_across || self.has_plane_across_beam())
    }

    pub(crate) fn has_plane_across_beam(&self) -> bool {
        self.image_plane.is_some_and(|plane| plane.axis == self.beam.axis)
    }

    /// The Dirichlet walls at rest that the beam runs into or away from.
    fn grounded_across_beam(&self, lattice: &Lattice) -> impl Iterator<Item = Direction> {
        let has_walls = self.are_electrodes_at_rest && !lattice.axes[self.beam.axis].periodic;
        let ways = Direction::along(self.beam.axis).into_iter();
        ways.filter(move |&way| has_walls && self.wall_kind(way) == WallKind::Dirichlet)
    }

    pub(crate) fn part(&self, part: Part, mesh: &Mesh) -> Self {
        let mut problem = Self { are_electrodes_at_rest: false, ..self.clone() };
        if part == Part::Applied {
            problem.beam.gamma = 1.0;
            problem.source_offset = [0.0; 3];
            problem.outside.density = Revised::default();
        } else if self.are_electrodes_at_rest {
            problem.values.fill(Revised::new(Value::Constant(0.0)));
        }
        if part == Part::Current {
            for way in self.grounded_across_beam(&mesh.levels()[0].lattice) {
                problem.walls[way.index()] = WallKind::Neumann;
            }
            problem
                .image_plane
                .iter_mut()
                .filter(|plane| plane.axis == self.beam.axis)
                .for_each(|plane| plane.image = 1.0);
        }
        problem
    }

    /// What only a convolution can solve with, if the problem has any such thing.
    pub(crate) fn displaced_charge(&self) -> Option<&'static str> {
        let offset = (self.source_offset != [0.0; 3]).then_some("a source offset");
        offset.or(self.image_plane.map(|_| "an image plane"))
    }

    /// Fails if a wall that extends to the image plane, or round another box, has a value of its own.
    pub(crate) fn check_walls_are_zero(&self) -> Result<()> {
        let Some(what) = self.displaced_charge() else { return Ok(()) };
        for id in Direction::all().map(BoundaryId::wall) {
            ensure!(
                self.constant(id) == Some(0.0),
                Unsupported,
                "{what} does not work with a value on {}; make that 0",
                id.describe()
            );
        }
        Ok(())
    }

    /// Fails unless the image plane and the source's box fit the mesh and its walls.
    pub(super) fn check_beam(&self, lattice: &Lattice) -> Result<()> {
        ensure!(
            !(self.are_electrodes_at_rest && self.beam.gamma > 1.0 && self.electrons.is_some()),
            Unsupported,
            "electrodes at rest beside a moving beam do not work with Boltzmann electrons; use a Lorentz factor of 1"
        );
        let check_open = |axis: usize, what: &str| {
            let is_open = |side| self.wall_kind(Direction::new(axis, side)) == WallKind::Open;
            ensure!(
                is_open(Side::Low) && is_open(Side::High),
                Unsupported,
                "{what} on axis {axis} needs both walls of that axis to be open; open them first"
            );
            Ok(())
        };
        let check_distance = |axis: usize, distance: f64, what: &str| {
            let cells = distance.abs() / lattice.axes[axis].spacing();
            ensure!(
                cells <= MOST_CELLS_AWAY,
                Argument,
                "{what} is {cells:e} cells away; the limit is {MOST_CELLS_AWAY:e}"
            );
            Ok(())
        };
        for axis in (0..3).filter(|&axis| self.source_offset[axis] != 0.0) {
            check_open(axis, "a source offset")?;
            check_distance(axis, self.source_offset[axis], "the source")?;
        }
        let Some(ImagePlane { axis, position, .. }) = self.image_plane else { return Ok(()) };
        check_open(axis, "an image plane")?;
        let offset = self.source_offset[axis];
        let lo = lattice.axes[axis].lo + offset.min(0.0);
        let hi = lattice.axes[axis].hi + offset.max(0.0);
        let slack = 1e-9 * lattice.axes[axis].spacing() + 4.0 * f64::EPSILON * lo.abs().max(hi.abs());
        ensure!(
            position <= lo + slack || position >= hi - slack,
            Argument,
            "the image plane at {position:?} is inside the box{}, which runs from {lo:?} to {hi:?} on axis {axis}; it must \
             be on a wall or beyond it",
            if offset == 0.0 { "" } else { " round the mesh and its source" }
        );
        check_distance(axis, position - lo, "the image plane")
    }
}
