//! The seven-point operator that multigrid cycles on, at every order.
//!
//! The outer iteration corrects the difference from the true operator. That difference is largest at Dirichlet walls,
//! on the edges of levels and for the roughest errors, and the stencils here are weighted to follow it. The weights are
//! those that gave the fewest cycles on smooth and rough sources; they cannot change the answer.

use std::array::from_fn;
use std::sync::Arc;

use crate::error::Result;
use crate::field::ArrayLayout;
use crate::mesh::{Direction, Lattice, Point, Region, Side};
use crate::operator::{Assembly, LocalCoefficients, Operator, Permittivity, PointStencil};
use crate::parallel::Subdomain;
use crate::problem::WallKind;
use crate::scheme::composite::SetupContext;

/// For the cells on a Dirichlet wall, the factors on the second differences that a linear ghost would give.
#[derive(Clone, Copy)]
pub(super) struct WallWeights {
    across: f64,
    along: f64,
}

/// At orders 2, 4 and 6. The first are exact for the quadratic ghost of order 2.
const WALL_WEIGHTS: [WallWeights; 3] = [
    WallWeights { across: 4.0 / 3.0, along: 1.0 },
    WallWeights { across: 2.3, along: 0.69 },
    WallWeights { across: 2.8, along: 0.63 },
];

/// At each order, the factor across a wall where the cells are coupled along it weakly, or not at all.
const UNCOUPLED_WALL_WEIGHTS: [f64; 3] = [4.0 / 3.0, 1.75, 2.1];

/// What is special about one face of a cell.
#[derive(Clone, Copy)]
pub(super) enum Face {
    /// A wall that no flux passes.
    Neumann,
    Dirichlet(WallWeights),
    /// Its coefficient is this many times that of a plain face.
    Scaled(f64),
    /// The correction is zero this many cells from the centre.
    ZeroAt(f64),
}

/// Kinds of face, each with the cells that have one in that direction.
pub(super) type SpecialFaces = Vec<((Direction, Face), Region)>;

/// The cells of one grid of the V-cycle.
pub(super) struct CycleCells<'a> {
    pub lattice: Lattice,
    /// The lattice of the multigrid level that the grid is, or was coarsened from.
    pub level_lattice: Lattice,
    pub cells: Region,
    /// The cells that its arrays have room for.
    pub stored: &'a Region,
    /// All but those on walls.
    pub special_faces: SpecialFaces,
}

impl CycleCells<'_> {
    pub(super) fn assemble(
        mut self,
        context: &SetupContext,
        permittivity: Permittivity,
        subdomain: Option<Arc<Subdomain>>,
    ) -> Result<Operator> {
        let lattice = self.lattice;
        for wall in Direction::all().filter_map(|way| context.problem.wall(&lattice, way)) {
            let way = wall.direction;
            let face = match wall.kind {
                WallKind::Dirichlet => Face::Dirichlet(self.wall_weights(way.axis(), context.problem.order)),
                _ => Face::Neumann,
            };
            let on_wall = self.cells.slice(way.axis(), lattice.wall_index(way) - i64::from(way.side() == Side::High));
            self.special_faces.push(((way, face), on_wall));
        }
        let layout = ArrayLayout::split(lattice, self.stored, &self.cells)?;
        let mut assembly = Assembly::new(layout, self.cells, Vec::new())?;
        for (special, region) in Region::classify(self.special_faces) {
            assembly.set(region.runs().iter().copied(), special);
        }
        let regular = RegularCell {
            weights: lattice.axes.map(|axis| f64::from(!axis.is_inert()) / axis.proper_spacing().powi(2)),
            diagonal: lattice.regular_diagonal(),
            lattice,
        };
        let is_dirichlet = context.is_dirichlet(&lattice);
        assembly.finish(context.team, is_dirichlet, permittivity, subdomain, |special, varying| {
            regular.stencil(special, varying)
        })
    }

    /// For a Dirichlet wall across an axis. An axis that has been coarsened takes the weights of order 2.
    fn wall_weights(&self, axis: usize, order: usize) -> WallWeights {
        let count = self.lattice.axes[axis].cells;
        if count == 1 {
            return WallWeights { across: 1.0, along: 1.0 };
        }
        let order = if count == self.level_lattice.axes[axis].cells && count > 2 { order } else { 2 };
        let WallWeights { across, along } = WALL_WEIGHTS[order / 2 - 1];
        let uncoupled = UNCOUPLED_WALL_WEIGHTS[order / 2 - 1];
        WallWeights { across: uncoupled + (across - uncoupled) * transverse_coupling(&self.lattice, axis), along }
    }
}

/// How strongly the cells are coupled across an axis, compared with along it, from 0 to 1.
pub(super) fn transverse_coupling(lattice: &Lattice, axis: usize) -> f64 {
    let others = (0..3).filter(|&other| other != axis && !lattice.axes[other].is_inert());
    others
        .map(|other| (lattice.axes[axis].proper_spacing() / lattice.axes[other].proper_spacing()).min(1.0))
        .fold(0.0, f64::max)
}

/// The equation of a cell with no special face, in a constant permittivity.
struct RegularCell {
    lattice: Lattice,
    /// `1 / h^2` for each axis.
    weights: [f64; 3],
    diagonal: f64,
}

impl RegularCell {
    /// The equation of a cell with some `special` faces. `varying` has the cell and its coefficients, unless those are
    /// constant.
    ///
    /// It is in flux form, so it is multiplied by the cell's volume `V`, which is 1 unless the mesh is axisymmetric.
    /// With `c` the coefficient of a face times its area,
    ///
    /// ```text
    /// sum over faces of  c (e - e of the neighbour) / h^2  =  R V
    /// ```
    ///
    /// If the diagonal of this is `D V`, the [`PointStencil::residual_scale`] is `D0 / (D V)`.
    #[inline]
    fn stencil(&self, special: &[(Direction, Face)], varying: Option<(Point, &LocalCoefficients)>) -> PointStencil {
        let lattice = &self.lattice;
        let mut weights = self.weights;
        let mut volume = 1.0;
        let mut faces = varying.map_or(LocalCoefficients::UNIFORM, |(_, local)| local.filled()).edges;
        if let Some((cell, _)) = varying.filter(|_| lattice.radial_axis().is_some()) {
            Direction::all().for_each(|way| faces[way.index()] *= lattice.radial_metric_beside(cell, way, 0.5));
            volume = lattice.radial_metric(cell);
        }
        let mut arms = faces;
        // For each axis, the coefficients of the faces beyond which the correction is zero.
        let mut to_zero = [0.0; 3];
        for &(way, face) in special {
            let axis = way.axis();
            let coefficient = faces[way.index()];
            arms[way.index()] *= if let Face::Scaled(factor) = face { factor } else { 0.0 };
            match face {
                Face::Neumann | Face::Scaled(_) => {}
                // With a linear ghost, the second difference is 2 e + (e - e of the inner cell). A ghost of a higher
                // degree multiplies that by `across`. What this adds to the inner face passes through the wall, so it
                // takes the wall's coefficient.
                Face::Dirichlet(WallWeights { across, along }) => {
                    to_zero[axis] += 2.0 * across * coefficient;
                    let inner = &mut arms[way.opposite().index()];
                    *inner +=
                        (across - 1.0) * coefficient * *inner / faces[way.opposite().index()].max(f64::MIN_POSITIVE);
                    (0..3).filter(|&other| other != axis).for_each(|other| weights[other] *= along);
                }
                Face::ZeroAt(distance) => to_zero[axis] += coefficient / distance,
            }
        }
        let arms: [f64; 6] = from_fn(|way| arms[way] * weights[way / 2]);
        let diagonal_excess: f64 = (0..3).map(|axis| to_zero[axis] * weights[axis]).sum();
        let diagonal = arms.iter().sum::<f64>() + diagonal_excess;
        // A cell that is coupled to nothing takes the regular diagonal.
        let inverse = 1.0 / if diagonal > 0.0 { diagonal } else { self.diagonal * volume };
        PointStencil {
            arms: arms.map(|arm| arm * inverse),
            diagonal_excess: diagonal_excess * inverse,
            residual_scale: self.diagonal * inverse,
            transfer_weight: 1.0,
            volume,
        }
    }
}
