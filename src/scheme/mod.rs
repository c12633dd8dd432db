//! Discretisations: each an operator, its level interfaces and its gradient.
//!
//! A scheme keeps the potential and forms residuals in f64. It describes its operator to multigrid as [`MultigridLevel`]s of
//! seven-point stencils, and the two exchange [`CycleArrays`].

mod cell;
mod composite;
mod node;
mod tree;

pub(crate) use cell::symbol;
pub(crate) use composite::Reaction;
pub(crate) use node::Precision;

use std::sync::Arc;

use crate::error::Result;
use crate::field::{Field, View};
use crate::mesh::{Axis, Centering, Lattice, Mesh, Point, Region};
use crate::operator::{Operator, SparseLevel};
use crate::parallel::Subdomain;
use crate::problem::{Material, Problem};
use crate::runtime::{Buffer, Team};
use composite::{LevelLayout, SetupContext, Subdomains, larger};

/// A problem discretised on a mesh. The solver has checked every field that it passes.
pub(crate) trait Scheme: Send {
    /// Brings the values of the problem up to date. It overwrites the potential.
    fn refresh(&mut self, team: &Team, problem: &Problem) -> Result<()>;

    /// Does what a scheme does with rho once in a solve. It overwrites the potential.
    fn set_source(&mut self, _team: &Team, _rho: &Field) -> Result<()> {
        Ok(())
    }

    /// Takes the potential from `guess`, or makes it zero. Returns its largest magnitude, or NaN.
    fn set_potential(&mut self, team: &Team, guess: Option<&Field>) -> Result<f64>;

    /// Writes `scale` times the residual to `vectors`, one a multigrid level, and measures it.
    fn residual(
        &mut self,
        team: &Team,
        rho: &Field,
        of: Iterate,
        scale: f64,
        vectors: &mut [CycleArrays],
    ) -> Result<Residual>;

    /// Each array of the potential that has terms which depend on it, with them.
    fn reactions(&mut self) -> Vec<(&mut [f64], &mut Reaction)>;

    /// Writes the slopes of those terms as the `screening` of the vectors.
    fn screen(&self, team: &Team, vectors: &mut [CycleArrays]);

    /// Whether a Dirichlet datum or kappa holds the level of the potential, after a refresh.
    fn is_anchored(&self) -> bool;

    /// The permittivity that residuals are scaled by, after a refresh.
    fn permittivity(&self) -> f64;

    /// Gives every point of `phi` its value.
    fn finish(&mut self, team: &Team, phi: &mut Field) -> Result<()>;

    /// Writes its scale times the derivative along each of the user's axes that has a field.
    fn gradient(
        &mut self,
        team: &Team,
        problem: &Problem,
        phi: &Field,
        scales: [f64; 3],
        components: [Option<&mut Field>; 3],
    ) -> Result<()>;

    /// Writes `scale` times the flux of `eps grad phi` through faces, given rho and phi, after a refresh.
    fn fluxes(
        &mut self,
        team: &Team,
        inputs: [&Field; 2],
        scale: f64,
        components: [Option<&mut Field>; 3],
    ) -> Result<()>;

    /// Writes `-div(eps grad phi) + kappa phi` at the valid points and zero elsewhere, after a refresh.
    fn apply(&mut self, team: &Team, phi: &Field, result: &mut Field) -> Result<()>;

    fn norm(&mut self, team: &Team, field: &Field, norm: Norm) -> Result<f64>;

    fn integral(&mut self, team: &Team, field: &Field) -> Result<f64>;

    /// The charge on each conductor.
    fn charges(&mut self, _team: &Team, _problem: &Problem, _phi: &Field) -> Result<Vec<f64>> {
        Ok(Vec::new())
    }

    /// The integral outside conductors, to second order for the square of the derivative along one of the user's axes.
    fn vacuum_integral(&mut self, team: &Team, _problem: &Problem, field: &Field, _axis: usize) -> Result<f64> {
        self.integral(team, field)
    }

    /// The conductors whose surface cuts no edge.
    fn missed_conductors(&self) -> Vec<usize> {
        Vec::new()
    }

    /// The charge that the last solve took away to make the problem solvable.
    fn removed_charge(&self) -> f64;

    /// Those of this rank.
    fn unknowns(&self) -> usize;

    /// The scratch values that each thread needs.
    fn scratch(&self) -> usize;

    fn bytes(&self) -> usize;
}

/// A scheme, and what multigrid needs to set itself up for it.
pub(crate) struct Built<'a> {
    pub scheme: Box<dyn Scheme>,
    pub grids: Grids<'a>,
    /// Whether the grids differ from the true operator by enough to need acceleration from the first cycle.
    pub is_approximate: bool,
}

pub(crate) enum Grids<'a> {
    Structured(Vec<MultigridLevel>, Box<dyn Coarsening + 'a>),
    /// Those of a tree, finest first, and the count of its unknowns.
    Sparse(Vec<SparseLevel>, usize),
}

/// The mesh chooses the scheme. `order` lists the user's axes from that of rows to that of planes. If it `is_gathered`,
/// rank 0 relaxes every multigrid level.
pub(crate) fn build<'a>(
    team: &'a Team,
    mesh: &Mesh,
    problem: &'a Problem,
    order: [usize; 3],
    is_gathered: bool,
) -> Result<Built<'a>> {
    let lattice = problem.lattice(mesh, order);
    let subdomains = mesh.ranks().is_distributed().then(|| Subdomains::new(mesh, problem, is_gathered));
    let places = subdomains.as_ref().map_or_else(Vec::new, |subdomains| subdomains.places(mesh));
    problem.dielectrics.field.iter().try_for_each(|field| field.fetch(&team.ranks, &places))?;
    let context = SetupContext {
        team,
        problem,
        material: Material::new(&team.ranks, problem, &lattice, mesh.is_axisymmetric())?,
        places,
    };
    match mesh.centering() {
        _ if mesh.tree().is_some() => tree::build(mesh, &context),
        Centering::Node => node::build(mesh, context, LevelLayout::all(mesh, problem, lattice, subdomains)),
        Centering::Cell => cell::build(mesh, context, LevelLayout::all(mesh, problem, lattice, subdomains)),
    }
}

/// Each of the lattice's axes that has a component, with that field's views.
fn outputs(lattice: &Lattice, components: &[Option<&mut Field>; 3]) -> Result<Vec<(usize, Vec<View>)>> {
    let wanted = lattice.used_axes().filter_map(|axis| Some((axis, components[lattice.axes[axis].name].as_ref()?)));
    wanted.map(|(axis, field)| Ok((axis, field.views_for(lattice)?))).collect()
}

/// A norm over the valid points of a mesh: those that carry an equation.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Norm {
    /// The largest magnitude.
    Max,
    /// The sum of magnitudes, each times the volume of a cell of its level.
    L1,
    /// The root of the sum of squares, each times the volume of a cell of its level.
    L2,
}

impl Norm {
    /// From the largest magnitude, and the weighted sum of a power of the magnitudes over it, which stays within range.
    fn of(self, largest: f64, sum: impl Fn(i32) -> Result<f64>) -> Result<f64> {
        Ok(match self {
            Self::L1 if largest > 0.0 => largest * sum(1)?,
            Self::L2 if largest > 0.0 => largest * sum(2)?.sqrt(),
            _ => largest,
        })
    }
}

/// The potential whose residual is wanted.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Iterate {
    /// Zero; what the scheme holds may be lost. This is also where rho is checked.
    Zero,
    /// The one that the scheme holds.
    Held,
    /// The one that it holds after adding this multiple of the correction.
    Corrected(f64),
}

/// The size of a residual. Each is NaN if anything was not finite.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) struct Residual {
    /// The max norm in units of rho, each row scaled to the diagonal of a regular point on its level.
    pub norm: f64,
    /// The same over only those levels where it is more than round-off.
    pub above_round_off: f64,
    /// The max norm in units of phi, each row divided by its diagonal.
    pub largest: f64,
    /// The largest magnitude of the potential, and of the correction just added; zero if none was.
    pub potential: f64,
    pub correction: f64,
}

impl Residual {
    /// Takes in a level's largest residual in units of phi, given its regular diagonal and what is round-off there.
    fn see(&mut self, largest: f64, diagonal: f64, round_off: f64) {
        self.norm = larger(self.norm, largest * diagonal);
        self.largest = larger(self.largest, largest);
        if largest > round_off {
            self.above_round_off = self.above_round_off.max(largest * diagonal);
        }
    }
}

/// The f32 arrays of one grid, which are split, or of a tree.
///
/// The residual is kept as a charge: the equation's residual over the regular diagonal, times the point's share of a
/// cell and its gain. Restriction then only shares it out.
pub(crate) struct CycleArrays {
    pub residual: Buffer<f32>,
    pub correction: Buffer<f32>,
    /// What a unit of correction takes from the residual at its own point, in the same form; empty if it is zero.
    pub screening: Buffer<f32>,
}

impl CycleArrays {
    pub(crate) fn new(len: usize, is_screened: bool) -> Result<Self> {
        let screening = Buffer::zeroed(if is_screened { len } else { 0 })?;
        Ok(Self { residual: Buffer::zeroed(len)?, correction: Buffer::zeroed(len)?, screening })
    }

    pub(crate) fn bytes(&self) -> usize {
        self.residual.bytes() + self.correction.bytes() + self.screening.bytes()
    }
}

/// One level as multigrid sees it. Each is twice as fine as the last, on some axes at least: a ratio of 4 or 8 has
/// multigrid levels in between, which the next one covers entirely.
pub(crate) struct MultigridLevel {
    pub operator: Operator,
    /// Whether the multigrid level below takes nothing from this one, and so cannot correct it.
    pub is_detached: bool,
    /// The points whose residual comes from the next multigrid level.
    pub covered: Region,
    /// The points that take a share of it as well as their own.
    pub fringe: Region,
    pub interface: Box<dyn Interface>,
    /// The multiple of the residual that a correction lacks, where the true operator is weaker than this one for rough
    /// errors.
    pub richardson_weight: f32,
}

/// What gives the points round a multigrid level's unknowns their corrections.
pub(crate) trait Interface: Send {
    /// From the corrections of the multigrid levels `below`.
    fn fill(&self, team: &Team, below: &[CycleArrays], correction: &mut [f32]);

    /// The place of each such point in a split array, with what it is made of: exactly, or for a cell, the one below it.
    fn rows(&self) -> Vec<(u32, Vec<CoarseTerm>)>;

    fn bytes(&self) -> usize;
}

/// A point of a coarser multigrid level, and its weight.
pub(crate) struct CoarseTerm {
    pub mg_level: usize,
    pub point: Point,
    pub weight: f64,
}

/// How a scheme makes coarser copies of a multigrid level.
pub(crate) trait Coarsening {
    /// An axis of the lattice made coarser, if it can be.
    fn coarser_axis(&self, lattice: &Lattice, axis: usize) -> Option<Axis>;

    /// The operator of a multigrid level on a coarser lattice, given the one on the lattice before it. With a `share`, it is on
    /// that window, and the call is collective.
    fn operator(
        &self,
        mg_level: usize,
        lattice: Lattice,
        finer: &Operator,
        share: Option<Arc<Subdomain>>,
    ) -> Result<Operator>;
}

/// The equation `operator phi = source rho / eps` away from walls and interfaces. Each side is a polynomial in the
/// undivided second differences, indexed by their powers along the three axes.
pub(crate) struct Symbol {
    pub operator: [[[f64; 3]; 3]; 3],
    pub source: [[[f64; 3]; 3]; 3],
}
