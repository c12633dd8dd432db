//! Discretisations: each an operator, its level interfaces and its gradient.
//!
//! A scheme keeps the potential and forms residuals in f64. It describes its operator to multigrid as [`Tier`]s of
//! f32 stencils, and the two exchange [`Vectors`].

mod cell;
mod composite;
mod grid;
mod interpolation;
mod net_charge;
mod node;
mod operator;
mod outline;
mod potential;
mod storage;

pub(crate) use cell::symbol;
pub(crate) use grid::{Grid, Row};
pub(crate) use operator::Operator;
use outline::Outline;

use crate::error::Result;
use crate::field::{Field, View};
use crate::mesh::{Axis, Centering, Lattice, Mesh, Region};
use crate::problem::Problem;
use crate::runtime::{Buffer, Team};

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

    /// Writes `scale` times the residual to `vectors`, one a tier, and measures it.
    fn residual(
        &mut self,
        team: &Team,
        rho: &Field,
        of: Iterate,
        scale: f64,
        vectors: &mut [Vectors],
    ) -> Result<Residual>;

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

    /// Writes `-div(eps grad phi)` at the valid points and zero elsewhere, after a refresh.
    fn apply(&mut self, team: &Team, phi: &Field, result: &mut Field) -> Result<()>;

    fn norm(&mut self, team: &Team, field: &Field, norm: Norm) -> Result<f64>;

    fn integral(&mut self, team: &Team, field: &Field) -> Result<f64>;

    /// The charge that the last solve took away to make the problem solvable.
    fn removed_charge(&self) -> f64;

    fn unknowns(&self) -> usize;

    /// The scratch values that each thread needs.
    fn scratch(&self) -> usize;

    fn bytes(&self) -> usize;
}

/// A scheme, and what multigrid needs to set itself up for it.
pub(crate) struct Built<'a> {
    pub scheme: Box<dyn Scheme>,
    pub tiers: Vec<Tier>,
    pub coarsening: Box<dyn Coarsening + 'a>,
    /// Whether the tiers differ from the true operator by enough to need acceleration from the first cycle.
    pub is_approximate: bool,
}

/// The mesh chooses the scheme. `order` lists the user's axes from that of rows to that of planes.
pub(crate) fn build<'a>(mesh: &Mesh, problem: &'a Problem, order: [usize; 3]) -> Result<Built<'a>> {
    let outlines = Outline::all(mesh, problem.lattice(mesh, order));
    match mesh.centering() {
        Centering::Node => node::build(mesh, problem, outlines),
        Centering::Cell => cell::build(mesh, problem, outlines),
    }
}

/// Fails unless the mesh can be discretised to the problem's order of accuracy.
pub(crate) fn check_order(mesh: &Mesh, problem: &Problem) -> Result<()> {
    let order = problem.order;
    match mesh.centering() {
        Centering::Cell => {
            cell::check_spacings(&problem.lattice(mesh, [0, 1, 2]), order).and_then(|()| cell::check_mesh(mesh, order))
        }
        Centering::Node if order == 2 => Ok(()),
        Centering::Node => Err(crate::error::error!(
            Unsupported,
            "order {order} needs a cell-centred mesh; a node-centred one has order 2"
        )),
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

/// The split f32 arrays of one grid.
///
/// The residual is kept as a charge: the equation's residual over the regular diagonal, times the point's share of a
/// cell and its gain. Restriction then only shares it out.
pub(crate) struct Vectors {
    pub residual: Buffer<f32>,
    pub correction: Buffer<f32>,
}

impl Vectors {
    pub(crate) fn new(grid: &Grid) -> Result<Self> {
        Ok(Self { residual: Buffer::zeroed(grid.layout.len())?, correction: Buffer::zeroed(grid.layout.len())? })
    }

    pub(crate) fn bytes(&self) -> usize {
        self.residual.bytes() + self.correction.bytes()
    }
}

/// One level as multigrid sees it. Each is twice as fine as the last, on some axes at least: a ratio of 4 or 8 has
/// tiers in between, which the next one covers entirely.
pub(crate) struct Tier {
    pub operator: Operator,
    /// The points whose residual comes from the next tier.
    pub covered: Region,
    /// The points that take a share of it as well as their own.
    pub fringe: Region,
    pub interface: Box<dyn Interface>,
    /// The multiple of the residual that a correction lacks, where the true operator is weaker than this one for rough
    /// errors.
    pub shortfall: f32,
}

/// What gives the points round a tier's unknowns their corrections.
pub(crate) trait Interface: Send {
    /// From the corrections of the tiers `below`.
    fn fill(&self, team: &Team, below: &[Vectors], correction: &mut [f32]);

    fn bytes(&self) -> usize;
}

/// How a scheme makes coarser copies of a tier.
pub(crate) trait Coarsening {
    /// An axis of the lattice made coarser, if it can be.
    fn coarser_axis(&self, lattice: &Lattice, axis: usize) -> Option<Axis>;

    /// The operator of a tier on a coarser lattice, given the one on the lattice before it.
    fn operator(&self, tier: usize, lattice: Lattice, finer: &Operator) -> Result<Operator>;
}

/// The equation `operator phi = source rho / eps` away from walls and interfaces. Each side is a polynomial in the
/// undivided second differences, indexed by their powers along the three axes.
pub(crate) struct Symbol {
    pub operator: [[[f64; 3]; 3]; 3],
    pub source: [[[f64; 3]; 3]; 3],
}
