//! What a scheme hands to multigrid.

use std::sync::Arc;

use super::Lines;
use crate::error::Result;
use crate::mesh::{Axis, Lattice, Point, Region};
use crate::operator::Operator;
use crate::parallel::Subdomain;
use crate::runtime::{Buffer, List, Team};

/// The f32 arrays of one grid, which are split, or of a tree.
pub(crate) struct CycleArrays {
    /// It is kept as a charge: see [`PointStencil`](crate::operator::PointStencil).
    pub residual: Buffer<f32>,
    pub correction: Buffer<f32>,
    /// What a unit of correction takes from the residual at its own point, in the same form; empty if it is zero.
    pub screening: Buffer<f32>,
    /// For each of the grid's [`Lines`], this rank's part of the integrals of the scaled residual and of the screening,
    /// over the permittivity. Both are empty if there are none.
    pub line_charges: List<f64>,
    pub line_screening: List<f64>,
}

impl CycleArrays {
    pub(crate) fn new(len: usize, is_screened: bool) -> Result<Self> {
        let screening = Buffer::zeroed(if is_screened { len } else { 0 })?;
        Ok(Self {
            residual: Buffer::zeroed(len)?,
            correction: Buffer::zeroed(len)?,
            screening,
            line_charges: List::default(),
            line_screening: List::default(),
        })
    }
}

/// One level as multigrid sees it. Each is twice as fine as the last, on some axes at least. So a mesh's ratio of 4 or
/// 8 has multigrid levels in between, which the next one covers entirely.
pub(crate) struct MultigridLevel<'a> {
    pub operator: Operator,
    /// Whether the next coarser level takes no residual from this one, as in a one-way solve.
    pub is_detached: bool,
    /// The points whose residual is restricted from the next finer level.
    pub covered: Region,
    /// The points that take a part of that restriction as well as their own residual.
    pub fringe: Region,
    /// Where the fringe lies, if it is of nodes.
    pub footprint: Option<Footprint>,
    pub lines: Option<Arc<Lines>>,
    pub interface: Arc<dyn Interface>,
    /// How much of the residual is added to the correction after the V-cycle. It makes up for a true operator that is
    /// weaker than these seven points for rough errors.
    pub richardson_weight: f32,
    pub coarsening: Box<dyn Coarsening + 'a>,
}

/// The next finer level of the mesh, as a coarser one sees it.
pub(crate) struct Footprint {
    /// The coarse cells that it covers.
    pub cells: Region,
    /// Its cells in one of those, along each axis.
    pub ratios: Point,
    /// The axes along which its flux balances are blended as for [floating](crate::problem::Problem::floating_axes)
    /// errors.
    pub floats: [bool; 3],
}

/// The coarse-fine interface of a multigrid level: what gives the points round its unknowns their corrections.
pub(crate) trait Interface: Send + Sync {
    /// From the corrections of the `coarser` multigrid levels.
    fn fill(&self, team: &Team, coarser: &[CycleArrays], correction: &mut [f32]);

    /// The place of each point of the interface in a split array, with its interpolation weights. A ghost cell lists
    /// only its parent.
    fn rows(&self) -> Vec<(u32, Vec<CoarseTerm>)>;
}

/// A point of a coarser multigrid level, and its weight.
pub(crate) struct CoarseTerm {
    pub mg_level: usize,
    pub point: Point,
    pub weight: f64,
}

/// How a scheme discretises one grid's problem again on a coarser lattice. It holds what only that scheme knows of the
/// grid.
pub(crate) trait Coarsening {
    /// An axis of the grid's lattice made coarser, if it can be.
    fn coarser_axis(&self, lattice: &Lattice, axis: usize) -> Option<Axis>;

    /// The grid on a coarser lattice, given its own operator. With a `subdomain`, the call is collective.
    fn coarsen(&self, finer: &Operator, lattice: Lattice, subdomain: Option<Arc<Subdomain>>) -> Result<CoarseGrid<'_>>;
}

/// A grid that multigrid has asked for.
pub(crate) struct CoarseGrid<'a> {
    pub operator: Operator,
    pub coarsening: Box<dyn Coarsening + 'a>,
}
