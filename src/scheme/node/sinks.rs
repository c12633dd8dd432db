//! What stands in for a conductor on grids so coarse that it slips between their lines: a term on the diagonal.
//!
//! Without it a coarse grid would overshoot round a thin wire, and between Neumann walls would not be solvable.
//!
//! Round a wire, the potential falls by `Q ln(2) / (2 pi eps)` from each distance to the half of it. A coarser grid
//! does not see that last fall. So only a part of its correction is prolonged to a sink, only that part of a charge at
//! the sink is restricted to it, and its own sink is weaker by as much.

use std::collections::BTreeMap;

use super::discretise::Finer;
use super::stencil::Stencils;
use crate::geometry::Solids;
use crate::mesh::{Axis, AxisMap, Bounds, IndexBox, Lattice, Point, Region};
use crate::operator::PointStencil;
use crate::surface::Cuts;

/// That fall, for sinks in a block of three nodes a side whose terms add up to the regular diagonal. It is
/// `4 ln(2) / (2 pi)` in two dimensions. In three the diagonal is 6 and not 4, and the wire is three cells long.
const FALLS: [f64; 2] = [0.441, 0.221];

/// About how many cut nodes such a block has, round a conductor that is about to be lost.
const CUT_NODES: f64 = 3.0;

/// The width in cells below which a conductor is thin.
const THIN: f64 = 0.4;

/// A node that is tied to a conductor, where the correction is zero.
#[derive(Clone, Copy)]
pub(super) struct Sink {
    pub node: Point,
    /// The flux to the conductor for a unit of potential on the next coarser grid.
    conductance: f64,
}

/// Which conductors are to be sinks on a grid even where its lines meet them. A cut node stands for a wire that is
/// about 0.4 cells thick, so a cut would make too much of one that is thinner.
pub(super) fn thin_conductors(solids: &Solids, lattice: &Lattice) -> Vec<bool> {
    let is_thin = |bounds: Bounds| {
        let dimensions = |axis: &Axis| match bounds.hi[axis.name] - bounds.lo[axis.name] {
            extent if axis.is_inert() || extent > THIN * axis.spacing() => 0,
            _ => 1 + usize::from(axis.is_radial && bounds.lo[axis.name] <= 0.0),
        };
        lattice.axes.iter().map(dimensions).sum::<usize>() >= 2
    };
    solids.bounds_of_each().map(is_thin).collect()
}

/// The stencil of each unknown that is tied to a conductor, by a cut arm or by the conductance of `lost` ones.
pub(super) fn tied_nodes(
    stencils: &Stencils,
    lattice: &Lattice,
    cuts: &Cuts,
    unknowns: &Region,
    lost: Vec<(Point, f64)>,
) -> Vec<(PointStencil, Sink)> {
    // The volume of a node, and its diagonal were it not tied.
    let uncut = |node: Point| {
        let stencil = stencils.at(node, None, 0.0).stencil;
        (stencil.volume * lattice.cell_volume(), stencils.diagonal / stencil.regular_over_uncut())
    };
    let over_diagonal = |(node, conductance): (Point, f64)| {
        let (volume, diagonal) = uncut(node);
        (node, conductance / (volume * diagonal))
    };
    let strengths = BTreeMap::from_iter(lost.into_iter().map(over_diagonal));
    let cut_nodes = cuts.all().filter(|&(node, arms)| arms.has_cuts() && unknowns.contains(node));
    let mut nodes = strengths.clone();
    nodes.extend(cut_nodes.map(|(node, _)| (node, 0.0)));

    let is_coupled = |axis: usize| !lattice.axes[axis].is_inert();
    let fall = FALLS[usize::from((0..3).all(is_coupled))];
    let block = IndexBox::from_ranges(|axis| if is_coupled(axis) { (-1, 2) } else { (0, 1) });
    let tied = |(node, strength): (Point, f64)| {
        let (volume, diagonal) = uncut(node);
        let mut stencil = stencils.at(node, cuts.at(node), strength * diagonal).stencil;
        let strength = if strength > 0.0 {
            let in_block: f64 = block.points().filter_map(|by| strengths.get(&mirrored(lattice, node, by))).sum();
            let seen = 1.0 / (1.0 + fall * in_block);
            stencil.transfer_weight *= seen;
            stencil.residual_scale /= seen;
            strength * seen
        } else {
            stencil.diagonal_excess / (1.0 + fall * CUT_NODES * stencil.diagonal_excess)
        };
        (stencil, Sink { node, conductance: volume * diagonal * strength })
    };
    nodes.into_iter().map(tied).collect()
}

/// The node at an offset from another, or its mirror image if that lies beyond a wall.
fn mirrored(lattice: &Lattice, node: Point, offset: Point) -> Point {
    lattice.wrap(std::array::from_fn(|a| {
        let index = node[a] + offset[a];
        let is_inside = lattice.axes[a].periodic || (0..=lattice.axes[a].cells).contains(&index);
        if is_inside { index } else { node[a] - offset[a] }
    }))
}

/// The conductance at each unknown that stands for conductors which slip between this grid's lines.
pub(super) fn lost_conductors(finer: Finer, lattice: &Lattice, cuts: &Cuts, unknowns: &Region) -> BTreeMap<Point, f64> {
    let maps = AxisMap::between(&finer.operator.grid.layout.lattice, lattice);
    let mut sinks = BTreeMap::new();
    for &Sink { node, conductance } in finer.sinks {
        let around = |reach: f64| {
            let [x, y, z] = [0, 1, 2].map(|axis| maps[axis].near(node[axis], reach));
            let lines = z.flat_map(move |z| y.clone().map(move |y| (y, z)));
            lines.flat_map(move |(y, z)| x.clone().map(move |x| (lattice.wrap([x.0, y.0, z.0]), x.1 * y.1 * z.1)))
        };
        if !around(1.001).any(|(near, _)| cuts.at(near).is_some() || cuts.solid.contains(near)) {
            for (parent, weight) in around(1.0).filter(|&(parent, _)| unknowns.contains(parent)) {
                *sinks.entry(parent).or_insert(0.0) += weight * conductance;
            }
        }
    }
    sinks
}
