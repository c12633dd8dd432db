//! The equation of one node (McCorquodale et al. 2004, eqs 3, 17 and 18).
//!
//! Along an axis whose arms are `L` and `R` spacings long, the neighbour or surface at the end of arm `L` has the
//! weight `2 / (L (L + R) h^2)` by Shortley and Weller, and `1 / (L h^2)` in the linear variant. At a Neumann wall
//! the outward arm mirrors the inward one.

use super::cuts::Arms;
use crate::mesh::{Direction, Lattice, Point};
use crate::problem::{CutStencil, Problem, Wall, WallKind};
use crate::scheme::operator::PointStencil;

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

pub(super) struct Stencils {
    lattice: Lattice,
    cut_stencil: CutStencil,
    pub neumann_walls: Vec<Wall>,
    /// The diagonal of a regular node.
    pub diagonal: f64,
}

impl Stencils {
    pub(super) fn new(problem: &Problem, lattice: &Lattice) -> Self {
        Self {
            lattice: *lattice,
            cut_stencil: problem.cut_stencil,
            neumann_walls: problem.walls(lattice, WallKind::Neumann),
            diagonal: lattice.regular_diagonal(),
        }
    }

    pub(super) fn walls_at(&self, node: Point) -> OnWalls {
        let mut on = [false; 6];
        for direction in self.neumann_walls.iter().map(|wall| wall.direction) {
            on[direction.index()] = node[direction.axis()] == self.lattice.wall_index(direction);
        }
        on
    }

    /// `sink` is added to the diagonal.
    pub(super) fn equation(&self, on_walls: OnWalls, cuts: Option<&Arms>, sink: f64) -> Equation {
        let (mut arms, mut surfaces, mut fluxes, mut share) = ([0.0; 6], [0.0; 6], [0.0; 6], 1.0);
        for axis in self.lattice.used_axes() {
            let (spacing, ways) = (self.lattice.axes[axis].spacing(), Direction::along(axis));
            let leads = ways.map(|way| if on_walls[way.index()] { way.opposite() } else { way });
            let ends = leads.map(|way| cuts.and_then(|cuts| cuts.cut(way)));
            let lengths = ends.map(|end| end.map_or(1.0, |cut| cut.fraction));
            for side in 0..2 {
                let weight = match self.cut_stencil {
                    CutStencil::ShortleyWeller => 2.0 / (lengths[side] * (lengths[0] + lengths[1])),
                    CutStencil::Linear => 1.0 / lengths[side],
                } / self.lattice.axes[axis].proper_spacing().powi(2);
                if ends[side].is_some() {
                    surfaces[leads[side].index()] += weight;
                } else if !self.lattice.axes[axis].is_inert() {
                    arms[leads[side].index()] += weight;
                }
                if on_walls[ways[side].index()] {
                    fluxes[ways[side].index()] = 2.0 * lengths[side] * spacing * weight;
                    share /= 2.0;
                }
            }
        }
        let leak: f64 = surfaces.iter().sum();
        let coupled = arms.iter().sum::<f64>() + leak;
        let own = if coupled > 0.0 { coupled } else { self.diagonal };
        let divide = |weights: [f64; 6]| weights.map(|weight| weight / (own + sink));
        let stencil = PointStencil {
            arms: divide(arms),
            leak: (leak + sink) / (own + sink),
            inflow: own / (own + sink) / share,
            gain: self.diagonal / own,
            share,
        };
        Equation { stencil, surfaces: divide(surfaces), fluxes: divide(fluxes) }
    }
}
