//! The equation of one node, cut by conductors or not (McCorquodale et al. 2004, eqs 3, 17 and 18).
//!
//! A node has two *arms* along each axis. An arm ends on the neighbouring node, one spacing `h` away, unless a
//! conductor cuts it short; it then ends on the surface, whose potential is known. With arms of `L h` and `R h`,
//! Shortley and Weller take the second derivative of the parabola through the node and the two ends:
//!
//! ```text
//! phi'' = [ (phi_L - phi) / (L h) + (phi_R - phi) / (R h) ] / [ (L + R) h / 2 ]
//! ```
//!
//! That is the difference of two fluxes over the *width* between the middles of the arms. The linear variant keeps the
//! width at `h`. Each flux is multiplied by the permittivity along its arm. Along a radius it is also multiplied by the
//! radius at the middle of its arm, and the width by the mean of those two radii, which holds on the axis too.
//!
//! At a Neumann wall the outward arm is the mirror image of the inward one, and the wall's derivative is added.

use crate::mesh::{Direction, Lattice, Point};
use crate::operator::{FaceCoefficients, LocalCoefficients, PointStencil};
use crate::problem::{CutStencil, Problem, Wall, WallKind};
use crate::surface::CutArms;

/// A node's equation, divided by its diagonal.
pub(super) struct Equation {
    pub stencil: PointStencil,
    /// The weight of the surface's potential on each cut arm. [`boundary`](super::boundary) multiplies it by that
    /// potential, and adds the product to the residual.
    pub surfaces: [f64; 6],
    /// The weight of the wall's outward derivative in each direction.
    pub wall_fluxes: [f64; 6],
}

/// The Neumann walls that a node lies on, by direction.
pub(super) type OnWalls = [bool; 6];

/// All that sets a node apart. The default is a regular node.
#[derive(Clone, Copy, Default)]
pub(super) struct NodeKind<'a> {
    pub on_walls: OnWalls,
    pub cuts: Option<&'a CutArms>,
    /// Added to the diagonal, in place of a conductor that slips between the lines of a coarse grid.
    pub sink: f64,
    /// The node and the permittivity round it, unless the coefficients are constant.
    pub varying: Option<(Point, &'a LocalCoefficients)>,
}

/// The weights of a node's equation `sum of weights * (phi at the arm's end - phi) + rho / eps0 = 0`, by direction.
/// Each weight has the permittivity as a multiple of the reference `eps0`.
struct Weights {
    /// For the arms that end on a neighbour.
    arms: [f64; 6],
    /// For the arms that end on a conductor.
    surfaces: [f64; 6],
    /// For the outward derivative on a Neumann wall.
    wall_fluxes: [f64; 6],
    /// The sum that the weights would have if no arm were cut.
    uncut_diagonal: f64,
    /// The node's volume in cells, as if no arm were cut.
    volume: f64,
}

/// Makes the equations of one grid's nodes.
pub(super) struct Stencils<'a> {
    lattice: Lattice,
    cut_stencil: CutStencil,
    /// `1 / h^2` on each axis that is used.
    inverse_squares: [f64; 3],
    pub coefficients: Option<&'a FaceCoefficients>,
    pub neumann_walls: Vec<Wall>,
    /// The diagonal of a regular node.
    pub diagonal: f64,
}

impl<'a> Stencils<'a> {
    pub(super) fn new(problem: &Problem, lattice: &Lattice, coefficients: Option<&'a FaceCoefficients>) -> Self {
        Self {
            lattice: *lattice,
            cut_stencil: problem.cut_stencil,
            inverse_squares: [0, 1, 2].map(|a| f64::from(lattice.uses(a)) / lattice.axes[a].proper_spacing().powi(2)),
            coefficients,
            neumann_walls: problem.walls(lattice, WallKind::Neumann),
            diagonal: lattice.regular_diagonal(),
        }
    }

    /// For a grid that only corrects a finer one. The linear cut stencil is a flux balance, so it is as stiff as
    /// the charge that restriction brings it expects.
    pub(super) fn with_linear_cuts(self) -> Self {
        Self { cut_stencil: CutStencil::Linear, ..self }
    }

    pub(super) fn walls_at(&self, node: Point) -> OnWalls {
        let mut on = [false; 6];
        for direction in self.neumann_walls.iter().map(|wall| wall.direction) {
            on[direction.index()] = node[direction.axis()] == self.lattice.wall_index(direction);
        }
        on
    }

    /// The equation of a node of the grid, with its own walls and permittivity.
    pub(super) fn at(&self, node: Point, cuts: Option<&CutArms>, sink: f64) -> Equation {
        let local = self.coefficients.map(|coefficients| coefficients.at(node));
        self.equation(NodeKind {
            on_walls: self.walls_at(node),
            cuts,
            sink,
            varying: local.as_ref().map(|local| (node, local)),
        })
    }

    /// The equation of any node of a kind, in the form that [`PointStencil`] describes.
    #[inline]
    pub(super) fn equation(&self, kind: NodeKind) -> Equation {
        let weights = self.weights(kind);
        // A node that has no neighbour but itself still needs a scale.
        let or_regular = |diagonal: f64| if diagonal > 0.0 { diagonal } else { self.diagonal };
        let to_surfaces: f64 = weights.surfaces.iter().sum();
        let diagonal = or_regular(weights.arms.iter().sum::<f64>() + to_surfaces);
        let uncut_diagonal = or_regular(weights.uncut_diagonal);
        let inverse = 1.0 / (diagonal + kind.sink);
        let divide = |weights: [f64; 6]| weights.map(|weight| weight * inverse);

        // The diagonal grows without bound as an arm shrinks. Multiplying the equation by uncut / diagonal gives it the
        // size of an uncut one, so that a node which all but touches a conductor hands almost nothing to coarser grids.
        let transfer_weight = if kind.cuts.is_some() { uncut_diagonal / diagonal } else { 1.0 };
        // The stored residual is  r = R volume transfer_weight / D0,  and the smoother wants  R / (diagonal + sink).
        // So  residual_scale = D0 / (volume transfer_weight (diagonal + sink)),  with transfer_weight written out.
        let residual_scale = diagonal * inverse * self.diagonal / (uncut_diagonal * weights.volume);
        let stencil = PointStencil {
            arms: divide(weights.arms),
            diagonal_excess: (to_surfaces + kind.sink) * inverse,
            residual_scale,
            transfer_weight,
            volume: weights.volume,
        };
        Equation { stencil, surfaces: divide(weights.surfaces), wall_fluxes: divide(weights.wall_fluxes) }
    }

    #[inline]
    fn weights(&self, kind: NodeKind) -> Weights {
        let NodeKind { on_walls, cuts, varying, .. } = kind;
        let mut weights =
            Weights { arms: [0.0; 6], surfaces: [0.0; 6], wall_fluxes: [0.0; 6], uncut_diagonal: 0.0, volume: 1.0 };
        let eps = varying.map_or(LocalCoefficients::UNIFORM, |(_, local)| local.filled());
        let is_shortley_weller = cuts.is_some() && self.cut_stencil == CutStencil::ShortleyWeller;
        for a in (0..3).filter(|&a| self.inverse_squares[a] > 0.0) {
            let axis = &self.lattice.axes[a];
            let sides = Direction::along(a);
            // The way that each arm really runs, which at a Neumann wall is that of its mirror image.
            let ways = sides.map(|side| if on_walls[side.index()] { side.opposite() } else { side });
            let ends = ways.map(|way| cuts.and_then(|cuts| cuts.cut(way)));
            let lengths = ends.map(|end| end.map_or(1.0, |cut| cut.fraction));
            let width = if is_shortley_weller { (lengths[0] + lengths[1]) / 2.0 } else { 1.0 };

            // The radius at the middle of an arm, and its mean over both arms. They are 1 unless the axis is a radius.
            let node = varying.filter(|_| axis.is_radial).map(|(node, _)| node);
            let radius =
                |way, length: f64| node.map_or(1.0, |node| self.lattice.radial_metric_beside(node, way, length / 2.0));
            let mean_radius = |lengths: [f64; 2]| {
                let on_side =
                    |side: usize| radius(sides[side], if on_walls[sides[side].index()] { 0.0 } else { lengths[side] });
                (on_side(0) + on_side(1)) / 2.0
            };
            let uncut_radius = mean_radius([1.0; 2]);
            let node_radius = if is_shortley_weller { mean_radius(lengths) } else { uncut_radius };
            weights.volume *= uncut_radius;

            for side in 0..2 {
                let way = ways[side];
                let arm_eps = eps.edges[way.index()];
                // The flux is  eps radius (phi_end - phi) / (L h),  and it is divided by  width h node_radius.
                let geometric = self.inverse_squares[a] / (lengths[side] * width * node_radius);
                let weight = geometric * arm_eps * radius(way, lengths[side]);
                if ends[side].is_some() {
                    weights.surfaces[way.index()] += weight;
                } else if !axis.is_inert() {
                    weights.arms[way.index()] += weight;
                }
                if !axis.is_inert() {
                    let radial_factor = if node.is_some() { radius(way, 1.0) / uncut_radius } else { 1.0 };
                    weights.uncut_diagonal += self.inverse_squares[a] * arm_eps * radial_factor;
                }
                if on_walls[sides[side].index()] {
                    // The potential at the end of the outward arm is that of its image plus  2 L h dphi/dn.
                    weights.wall_fluxes[sides[side].index()] =
                        2.0 * lengths[side] * axis.spacing() * geometric * eps.centre * radius(way, 0.0);
                    weights.volume /= 2.0;
                }
            }
        }
        weights
    }
}
