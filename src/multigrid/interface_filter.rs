//! A filter on the coarse residual at a conservative interface of nodes.
//!
//! The V-cycle solves the coarse grid's seven-point equations where the true ones are flux balances. The two agree for
//! an error that is smooth beside the width of a cell. One that oscillates along the interface dies out within a cell
//! of it, and is held mostly by the edges in the interface. A balance gives those only a fraction of their
//! conductance, since its cells on the fine side are `n` times as narrow:
//!
//! ```text
//! fraction = (1 + 1 / n) / 2
//! ```
//!
//! The coarse correction would fall short by as much. The filter makes up for that in two ways, neither of which moves
//! any net charge, so that a smooth error does not notice:
//!
//! - Where cells are long across the interface, it adds a part of each residual on the interface, and takes as much
//!   from the covered node behind it.
//! - Where they are not, only the shortest waves are concerned: a little on the faces of a level in three dimensions,
//!   and more along the edges of concave corners. It subtracts a multiple of the residual's second difference there.

use super::cells_round::CellsRound;
use crate::mesh::{Direction, Lattice, Point};
use crate::runtime::{List, Phase, profile};
use crate::scheme::{Footprint, MultigridLevel};

/// How much of the shortfall is made up for on long cells. All of it would be too much for errors of middling
/// wavelength.
const STRENGTH: f64 = 0.6;

/// The aspect ratio at which cells count as half long.
const HALF_ASPECT: f64 = 2.0;

/// The multiple of the second difference along a concave edge, for each unit of `1 - 1 / n^2`. It gave the fewest
/// cycles on L-shaped levels.
const ALONG_CONCAVE: f64 = 0.075;

/// That multiple along each axis of a face. It gave the fewest cycles on boxes, at ratios from 2 to 8.
const ALONG_FACE: f64 = 0.024;

/// What the blending along a floating axis leaves of the conductance of an edge.
const NEAR_PART: f64 = 2.0 / 3.0;

#[derive(Default)]
pub(super) struct InterfaceFilter {
    links: List<Link>,
    /// Room for the charge that each link moves.
    charges: List<f32>,
}

/// It adds `weights[0] * r[0] - weights[1] * r[1]` to the residual of its first node, and takes that from its second.
struct Link {
    /// Those of the nodes in a split array.
    places: [u32; 2],
    weights: [f32; 2],
}

impl InterfaceFilter {
    /// For the fringe of a multigrid level. One of cells needs no filter.
    pub(super) fn new(MultigridLevel { operator, fringe, footprint, .. }: &MultigridLevel) -> Self {
        let layout = &operator.grid.layout;
        let lattice = &layout.lattice;
        let Some(footprint) = footprint.as_ref().filter(|_| lattice.dim > 1) else { return Self::default() };
        let _timer = profile::time(Phase::SetupInterfaces);
        let place_of = |point: Point| layout.split_index()(layout.slot(point)) as u32;
        let stencil_of = |node: Point| operator.stencil(node).expect("a node of the fringe is an unknown");

        let mut links = List::default();
        for node in fringe.points() {
            let cells = CellsRound::new(lattice, footprint, node);
            let ways = || Direction::all().filter(|way| !lattice.axes[way.axis()].is_inert());
            let inward = || ways().filter(|&way| cells.covered_round_edge(way) == 1.0);
            let mut link = |way: Direction, weights: [f64; 2]| {
                let places = [node, lattice.neighbour(node, way)].map(place_of);
                links.push(Link { places, weights: weights.map(|weight| weight as f32) });
            };
            for way in inward().filter(|&way| operator.unknowns.contains(lattice.neighbour(node, way))) {
                link(way, [weight_across(lattice, footprint, way.axis()), 0.0]);
            }

            let not_long = 1.0 - inward().map(|way| longness(lattice, way.axis())).fold(0.0, f64::max);
            for way in ways().filter(|way| way.sign() > 0) {
                let next = lattice.neighbour(node, way);
                let multiple = match cells.covered_round_edge(way) {
                    0.75 => ALONG_CONCAVE * (1.0 - (footprint.ratios[way.axis()] as f64).powi(-2)),
                    0.5 if lattice.dim == 3
                        && footprint.ratios[way.axis()] > 1
                        && !footprint.floats.contains(&true) =>
                    {
                        ALONG_FACE
                    }
                    _ => continue,
                };
                if fringe.contains(next) {
                    let [own, other] = [node, next].map(stencil_of);
                    // In cubic cells an arm is 1/6.
                    let coupling = not_long * 6.0 * own.arms[way.index()];
                    let weight = multiple * coupling;
                    link(way, [weight, weight * other.residual_scale / own.residual_scale]);
                }
            }
        }
        Self { charges: vec![0.0; links.len()].into(), links }
    }

    pub(super) fn apply(&mut self, residual: &mut [f32]) {
        if self.links.is_empty() {
            return;
        }
        let _timer = profile::time(Phase::Interface);
        for (Link { places, weights }, charge) in self.links.iter().zip(self.charges.iter_mut()) {
            *charge = weights[0] * residual[places[0] as usize] - weights[1] * residual[places[1] as usize];
        }
        for (&Link { places: [first, second], .. }, charge) in self.links.iter().zip(&self.charges) {
            residual[first as usize] += charge;
            residual[second as usize] -= charge;
        }
    }
}

/// From 0 to 1, how much longer the cells are across an interface than along it.
fn longness(lattice: &Lattice, across: usize) -> f64 {
    let spacing = |axis: usize| lattice.axes[axis].proper_spacing();
    let along = (0..3).filter(|&axis| axis != across && !lattice.axes[axis].is_inert());
    let aspect = spacing(across) / along.map(spacing).fold(f64::INFINITY, f64::min);
    aspect.powi(2) / (aspect.powi(2) + HALF_ASPECT.powi(2))
}

/// The part of its residual that a node takes from the covered node behind it.
fn weight_across(lattice: &Lattice, footprint: &Footprint, across: usize) -> f64 {
    let is_blended = (0..3).any(|axis| footprint.floats[axis] && axis != across);
    let fraction = (1.0 + 1.0 / footprint.ratios[across] as f64) / 2.0;
    let fraction = if is_blended { NEAR_PART * fraction } else { fraction };
    STRENGTH * (1.0 / fraction - 1.0) * longness(lattice, across)
}
