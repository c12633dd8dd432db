//! A filter on the coarse residual along a conservative interface of nodes.
//!
//! The V-cycle solves the coarse grid's seven-point equations where the true ones are flux balances. The two agree for
//! an error that is smooth along the interface. But a balance averages the fine level's fluxes, so it answers more
//! weakly to an error that oscillates along the interface, and the coarse correction falls short. On a flat interface
//! at a ratio `n`, it has to be multiplied by
//!
//! ```text
//! 1 - m * (second difference along the interface),      m = (1 - 1 / n^2) / 6
//! ```
//!
//! where `m` is the second moment of the linear weights. The filter does that to the residual. It is written as fluxes
//! along the edges in the interface, so that it moves no net charge away from walls and conductors. Without it a cycle
//! would leave up to half of the error.

use std::array::from_fn;

use crate::mesh::{Direction, Lattice, Point};
use crate::runtime::{List, Phase, profile};
use crate::scheme::{Footprint, MultigridLevel};

/// The factor on the filter along an edge that ends on a convex corner of the finer level. It gave the fewest cycles
/// on boxes, at ratios from 2 to 8.
const AT_CORNERS: f64 = 0.8;

#[derive(Default)]
pub(super) struct InterfaceFilter {
    links: List<Link>,
    /// Room for the flux along each link.
    fluxes: List<f32>,
}

/// An edge in the interface. The flux along it is `weights[0] * r[0] - weights[1] * r[1]`, from its first end to its
/// second. Each weight is the edge's conductance over the diagonal of that end.
struct Link {
    /// Those of its ends in a split array. An edge that leaves the fringe, to a wall or towards a conductor, has its
    /// one node for both.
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

        let mut links = Vec::new();
        for node in fringe.points() {
            let stencil = operator.stencil(node).expect("a node of the fringe is an unknown");
            let cells = CellsRound::new(lattice, footprint, node);
            for way in Direction::all().filter(|way| stencil.arms[way.index()] > 0.0) {
                let covered = cells.covered_round_edge(way);
                let next = lattice.neighbour(node, way);
                // An edge between two nodes of the fringe is listed from its low end.
                if covered == 0.0 || covered == 1.0 || (way.sign() < 0 && fringe.contains(next)) {
                    continue;
                }
                let moment = (1.0 - (footprint.ratios[way.axis()] as f64).powi(-2)) / 6.0;
                let least_covered = cells.covered().min(CellsRound::new(lattice, footprint, next).covered());
                let at_corner = if least_covered < covered { AT_CORNERS } else { 1.0 };
                // On a flat interface half the cells are covered, and in cubic cells an arm is 1 / (2 D).
                let strength = at_corner * moment * 2.0 * covered * 2.0 * lattice.dim as f64;
                let weight = strength * stencil.arms[way.index()];
                match operator.stencil(next).filter(|_| fringe.contains(next)) {
                    None => links.push(Link { places: [place_of(node); 2], weights: [weight as f32, 0.0] }),
                    Some(other) => {
                        let weights = [weight, weight * other.residual_scale / stencil.residual_scale];
                        links.push(Link { places: [node, next].map(place_of), weights: weights.map(|w| w as f32) });
                    }
                }
            }
        }
        Self { fluxes: vec![0.0; links.len()].into(), links: links.into_iter().collect() }
    }

    pub(super) fn apply(&mut self, residual: &mut [f32]) {
        if self.links.is_empty() {
            return;
        }
        let _timer = profile::time(Phase::Interface);
        for (Link { places, weights }, flux) in self.links.iter().zip(self.fluxes.iter_mut()) {
            *flux = weights[0] * residual[places[0] as usize] - weights[1] * residual[places[1] as usize];
        }
        for (&Link { places: [first, second], .. }, flux) in self.links.iter().zip(&self.fluxes) {
            residual[first as usize] += flux;
            if second != first {
                residual[second as usize] -= flux;
            }
        }
    }
}

/// Whether each cell round a node is covered; `None` beyond a wall. Bit `a` of an index is set for the cells that lie
/// below the node along axis `a`.
struct CellsRound([Option<bool>; 8]);

impl CellsRound {
    fn new(lattice: &Lattice, footprint: &Footprint, node: Point) -> Self {
        Self(from_fn(|index| {
            let is_cell = (0..3).all(|axis| lattice.uses(axis) || index >> axis & 1 == 0);
            let cell = lattice.wrap(from_fn(|axis| node[axis] - (index >> axis & 1) as i64));
            (is_cell && lattice.domain().contains(cell)).then(|| footprint.cells.contains(cell))
        }))
    }

    /// The fraction of them that is covered.
    fn covered(&self) -> f64 {
        self.covered_among(0..8)
    }

    /// That fraction among those round the edge in a direction.
    fn covered_round_edge(&self, way: Direction) -> f64 {
        self.covered_among((0..8).filter(|index| (index >> way.axis() & 1 == 1) == (way.sign() < 0)))
    }

    fn covered_among(&self, indices: impl Iterator<Item = usize>) -> f64 {
        let cells = indices.filter_map(|index| self.0[index]);
        let (covered, all) = cells.fold((0, 0), |(covered, all), is_covered| (covered + u8::from(is_covered), all + 1));
        f64::from(covered) / f64::from(all.max(1))
    }
}
