//! From the host's particles to a mesh and back. The host owns and pushes them.
//!
//! A particle is a B-spline of order 0 to 3 on the finest level that holds it. Work is done on padded copies of the
//! levels, and only within the box that the particles fill.

mod batch;
mod blocks;
mod columns;
mod cut_deposit;
mod density;
mod deposit;
mod distributed;
mod gather;
mod hits;
mod interface_nodes;
mod kernels;
mod level_edge;
mod locator;
mod near_conductors;
mod spline;
mod tree;

pub(crate) use batch::Frame;
pub(crate) use columns::{Positions, input_column, output_column};
pub(crate) use density::{Charges, Origin};
pub(crate) use deposit::Cloud;
pub(crate) use distributed::DistributedWorkspace;
pub(crate) use gather::Wanted;
pub(crate) use hits::find_hits;
pub use hits::{Hit, Target};
pub(crate) use locator::Locator;

use crate::error::Result;
use crate::field::Field;
use crate::mesh::Mesh;
use crate::problem::Problem;
use crate::runtime::{Buffer, Team};

/// The particles that a deposit or a gather left out.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Lost {
    /// The particles beyond a wall. Beyond a periodic end, a particle counts as its image.
    pub outside: usize,
    /// The particles inside a conductor, or a removed leaf of a tree. The surface is not inside.
    pub in_conductors: usize,
}

impl Lost {
    fn total(parts: impl IntoIterator<Item = Self>) -> Self {
        parts.into_iter().fold(Self::default(), |sum, part| Self {
            outside: sum.outside + part.outside,
            in_conductors: sum.in_conductors + part.in_conductors,
        })
    }
}

/// What deposits and gathers on one mesh keep between calls.
pub(crate) struct Workspace {
    pub locator: Locator,
    pub charges: Charges,
    /// The fields of the last gather, with their components side by side.
    values: Option<Buffer<f64>>,
}

impl Workspace {
    /// `mesh` is the `host_mesh`, or a rank's part of it. `guard` is the width of the guard band.
    pub(crate) fn new(mesh: &Mesh, host_mesh: &Mesh, problem: &Problem, guard: usize) -> Result<Self> {
        Ok(Self { locator: Locator::new(mesh, host_mesh, problem, guard)?, charges: Charges::default(), values: None })
    }

    /// Adds the density of some particles to `rho`.
    pub(crate) fn deposit(&mut self, team: &Team, cloud: &Cloud, rho: &mut Field) -> Result<Lost> {
        match self.locator.mesh.tree() {
            Some(tree) => tree::deposit(team, tree, cloud, rho),
            None => deposit::deposit(team, &mut self.locator, &mut self.charges, cloud, rho),
        }
    }

    /// Writes the values of some fields at the particles, and zero for those that are lost.
    pub(crate) fn gather(&mut self, team: &Team, order: usize, positions: &Positions, wanted: &Wanted) -> Result<Lost> {
        let extent = self.locator.frame.extent(team, positions)?;
        match self.locator.mesh.tree() {
            Some(tree) => tree::gather(team, tree, positions, wanted),
            None => {
                let values = gather::load(team, &self.locator, self.values.take(), &extent, wanted)?;
                gather::sample(team, &mut self.locator, self.values.insert(values), order, positions, wanted)
            }
        }
    }
}
