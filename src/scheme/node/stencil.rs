//! The equation of one node (McCorquodale et al. 2004, eqs 3, 17 and 18).
//!
//! Along an axis whose arms are `L` and `R` spacings long, the neighbour or surface at the end of arm `L` has the
//! weight `2 / (L (L + R) h^2)` by Shortley and Weller, and `1 / (L h^2)` in the linear variant. At a Neumann wall
//! the outward arm mirrors the inward one.
//!
//! Each weight is multiplied by the arm's permittivity. Along a radius it is also multiplied by the radius at the arm's
//! middle, over the mean of that on both sides: a balance of fluxes, which holds on the axis too.

use crate::mesh::{Direction, Lattice, Point};
use crate::operator::{FaceCoefficients, LocalCoefficients, PointStencil};
use crate::problem::{CutStencil, Problem, Wall, WallKind};
use crate::surface::Arms;

/// A node's equation, divided by its diagonal.
pub(super) struct Equation {
    pub stencil: PointStencil,
    /// The weight of the surface's potential on each cut arm.
    pub surfaces: [f64; 6],
    /// The weight of the wall's outward derivative in each direction.
    pub fluxes: [f64; 6],
}

/// The Neumann walls that a node lies on, by direction.
pub(super) type OnWalls = [bool; 6];

pub(super) struct Stencils<'a> {
    lattice: Lattice,
    cut_stencil: CutStencil,
    /// `1 / h^2` on each axis that is used.
    weights: [f64; 3],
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
            weights: [0, 1, 2].map(|a| f64::from(lattice.uses(a)) / lattice.axes[a].proper_spacing().powi(2)),
            coefficients,
            neumann_walls: problem.walls(lattice, WallKind::Neumann),
            diagonal: lattice.regular_diagonal(),
        }
    }

    pub(super) fn with_cuts(self, cut_stencil: CutStencil) -> Self {
        Self { cut_stencil, ..self }
    }

    pub(super) fn walls_at(&self, node: Point) -> OnWalls {
        let mut on = [false; 6];
        for direction in self.neumann_walls.iter().map(|wall| wall.direction) {
            on[direction.index()] = node[direction.axis()] == self.lattice.wall_index(direction);
        }
        on
    }

    /// `sink` is added to the diagonal.
    pub(super) fn at(&self, node: Point, cuts: Option<&Arms>, sink: f64) -> Equation {
        let local = self.coefficients.map(|coefficients| coefficients.at(node));
        self.equation(self.walls_at(node), cuts, sink, local.as_ref().map(|local| (node, local)))
    }

    /// With no `place`, the coefficients are constant.
    #[inline]
    pub(super) fn equation(
        &self,
        on_walls: OnWalls,
        cuts: Option<&Arms>,
        sink: f64,
        place: Option<(Point, &LocalCoefficients)>,
    ) -> Equation {
        let mut arms = [0.0; 6];
        let mut surfaces = [0.0; 6];
        let mut fluxes = [0.0; 6];
        let mut share = 1.0;
        let mut uncut = 0.0;
        let local = place.map_or(LocalCoefficients::UNIFORM, |(_, local)| local.filled());
        for axis in (0..3).filter(|&axis| self.weights[axis] > 0.0) {
            let own = &self.lattice.axes[axis];
            let ways = Direction::along(axis);
            let leads = ways.map(|way| if on_walls[way.index()] { way.opposite() } else { way });
            let ends = leads.map(|way| cuts.and_then(|cuts| cuts.cut(way)));
            let lengths = ends.map(|end| end.map_or(1.0, |cut| cut.fraction));
            let is_quadratic = cuts.is_some() && self.cut_stencil == CutStencil::ShortleyWeller;
            let node = place.filter(|_| own.is_radial).map(|place| place.0);
            let radial_metric =
                |way, length: f64| node.map_or(1.0, |node| self.lattice.radial_metric_beside(node, way, length / 2.0));
            let middle = |lengths: [f64; 2]| {
                let side =
                    |at: usize| radial_metric(ways[at], if on_walls[ways[at].index()] { 0.0 } else { lengths[at] });
                (side(0) + side(1)) / 2.0
            };
            let [plain, volume] = [[1.0; 2], if is_quadratic { lengths } else { [1.0; 2] }].map(middle);
            share *= plain;
            for side in 0..2 {
                let lead = leads[side];
                let eps = local.edges[leads[side].index()];
                let width = if is_quadratic { (lengths[0] + lengths[1]) / 2.0 } else { 1.0 };
                let bare = self.weights[axis] / (lengths[side] * width * volume);
                let weight = bare * eps * radial_metric(lead, lengths[side]);
                if ends[side].is_some() {
                    surfaces[lead.index()] += weight;
                } else if !own.is_inert() {
                    arms[lead.index()] += weight;
                }
                if !own.is_inert() {
                    uncut +=
                        self.weights[axis] * eps * if node.is_some() { radial_metric(lead, 1.0) / plain } else { 1.0 };
                }
                if on_walls[ways[side].index()] {
                    fluxes[ways[side].index()] =
                        2.0 * lengths[side] * own.spacing() * bare * local.own * radial_metric(lead, 0.0);
                    share /= 2.0;
                }
            }
        }
        let diagonal_excess: f64 = surfaces.iter().sum();
        let or_regular = |diagonal: f64| if diagonal > 0.0 { diagonal } else { self.diagonal };
        let own = or_regular(arms.iter().sum::<f64>() + diagonal_excess);
        let uncut = or_regular(uncut);
        let inverse = 1.0 / (own + sink);
        let divide = |weights: [f64; 6]| weights.map(|weight| weight * inverse);
        let stencil = PointStencil {
            arms: divide(arms),
            diagonal_excess: (diagonal_excess + sink) * inverse,
            residual_scale: own * inverse * self.diagonal / (uncut * share),
            transfer_weight: if cuts.is_some() { uncut / own } else { 1.0 },
            share,
        };
        Equation { stencil, surfaces: divide(surfaces), fluxes: divide(fluxes) }
    }
}
