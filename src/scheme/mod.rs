//! Discretisations: each an operator, its coarse-fine interfaces and its gradient.
//!
//! A scheme keeps the potential and forms its residual, in f64. Each of its callers sees one side of it:
//!
//! | Caller | Sees |
//! |---|---|
//! | The outer loop | [`OuterPass`] |
//! | Newton's method, and the V-cycle's screening | [`LocalTerms`] |
//! | Elimination, when the V-cycle fails | [`Numbered`] |
//! | The solver's getters | [`Diagnostics`] |
//! | The solver's set-up and report | [`Scheme`], [`Built`] |
//! | Multigrid | [`MultigridLevel`]s of seven-point stencils, and [`CycleArrays`] |

mod cell;
mod composite;
mod diagnostics;
mod multigrid_level;
mod node;
mod outer_pass;
mod tree;
mod wall_charge;
mod weighted_sum;

pub(crate) use cell::{Symbol, symbol};
pub(crate) use composite::{Lines, Reaction};
pub(crate) use diagnostics::Diagnostics;
pub use diagnostics::Norm;
pub(crate) use multigrid_level::{
    CoarseGrid, CoarseTerm, Coarsening, CycleArrays, Footprint, Interface, MultigridLevel,
};
pub(crate) use outer_pass::{Iterate, LocalTerms, Measurement, Numbered, OuterPass, Residual};
pub(crate) use wall_charge::WallParts;

use std::rc::Rc;

use composite::{LevelLayout, SetupContext, Subdomains};

use crate::error::Result;
use crate::field::Field;
use crate::mesh::{Centering, Mesh};
use crate::operator::SparseLevel;
use crate::problem::{Material, Problem};
use crate::runtime::Team;

/// A problem discretised on a mesh. The solver has checked every field that it passes.
pub(crate) trait Scheme: OuterPass + Diagnostics + Send {
    /// Brings the values of the problem up to date. It overwrites the potential.
    fn refresh(&mut self, team: &Team, problem: &Problem) -> Result<()>;

    /// The permittivity that residuals are scaled by, after a refresh.
    fn permittivity(&self) -> f64;

    /// The charge that the last solve took away to make the problem solvable.
    fn removed_charge(&self) -> f64;

    /// Puts the density of the solve just finished on record, for the charges on conductors and walls.
    fn record_density(&mut self) {}

    /// Puts a density on record that something else has solved for. It overwrites the potential. Collective.
    fn record_other_density(&mut self, _team: &Team, _rho: &Field) -> Result<()> {
        Ok(())
    }

    /// The charge that the equations at the edges of levels made in the last solve.
    fn interface_charge(&self) -> f64 {
        0.0
    }
}

/// A scheme, and what set-up has found out with it.
pub(crate) struct Built<'a> {
    pub scheme: Box<dyn Scheme>,
    pub grids: Grids<'a>,
    /// Whether the grids differ from the true operator by enough to need acceleration from the first cycle.
    pub is_approximate: bool,
    /// The unknowns of this rank.
    pub unknowns: usize,
    /// The scratch values that each thread needs.
    pub scratch: usize,
    /// The conductors whose surface cuts no edge.
    pub missed_conductors: Vec<usize>,
}

/// What multigrid needs to set itself up for a scheme.
pub(crate) enum Grids<'a> {
    /// The multigrid levels of patches, coarsest first.
    Structured(Vec<MultigridLevel<'a>>),
    /// The multigrid levels of a tree, finest first, and the count of its nodes.
    Sparse(Vec<SparseLevel>, usize),
}

/// Which ranks smooth the levels of a distributed mesh.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Smoothing {
    /// Mostly those that own them.
    Distributed,
    /// Rank 0 alone, for algebraic multigrid.
    OnOneRank,
}

/// The mesh chooses the scheme. `order` lists the user's axes from that of rows to that of planes. Collective.
pub(crate) fn build<'a>(
    team: &'a Team,
    mesh: &Mesh,
    problem: &'a Problem,
    order: [usize; 3],
    smoothing: Smoothing,
) -> Result<Built<'a>> {
    let lattice = problem.lattice(mesh, order);
    let subdomains = mesh.ranks().is_distributed().then(|| Subdomains::new(mesh, problem, smoothing));
    let places = subdomains.as_ref().map_or_else(Vec::new, |subdomains| subdomains.places(mesh));
    if let Some(field) = &problem.dielectrics.field {
        field.fetch(&team.ranks, &places)?;
    }
    let material = Material::new(&team.ranks, problem, &lattice, mesh.is_axisymmetric())?;
    let context = Rc::new(SetupContext { team, problem, material, places });
    if mesh.tree().is_some() {
        return tree::build(mesh, &context);
    }
    let level_layouts = LevelLayout::all(mesh, problem, lattice, subdomains);
    match mesh.centering() {
        Centering::Node => node::build(mesh, &context, &level_layouts),
        Centering::Cell => cell::build(mesh, &context, &level_layouts),
    }
}
