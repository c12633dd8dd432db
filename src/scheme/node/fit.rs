//! A quadratic fitted to what a point can see, for the few places where no line has three usable points.
//!
//! The data are nearby nodes that a straight segment reaches, and the conductors' surfaces where it is stopped. The
//! weights are those of least weighted norm that are exact for quadratics, as far as the data determine one.

use std::array::from_fn;

use crate::error::Result;
use crate::field::ArrayLayout;
use crate::geometry::Solids;
use crate::mesh::{IndexBox, Lattice, Point, Region};
use crate::surface::ON_SURFACE;

/// The most cells that the data may lie beyond the cell of the point.
const MAX_REACH: i64 = 3;

/// The most that one quadratic term may magnify the errors of the data.
const MAX_GROWTH: f64 = 10.0;

/// What the fit is to give at the point.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Wanted {
    Value,
    /// Along an axis.
    Slope(usize),
}

#[derive(Clone, Copy, Debug)]
pub(super) enum Site {
    Node(Point),
    Surface { conductor: usize, position: [f64; 3] },
}

pub(super) struct Fit {
    pub terms: Vec<(Site, f64)>,
    /// Whether it is exact for quadratics.
    pub is_exact: bool,
}

/// A grid to take data from.
pub(super) struct Surroundings<'a> {
    /// The number of its multigrid level.
    pub number: usize,
    pub solids: &'a Solids,
    pub layout: &'a ArrayLayout,
    pub nodes: &'a Region,
}

impl Surroundings<'_> {
    /// The fit at a node of a lattice that is this one or `finer`.
    pub(super) fn fit(&self, node: Point, finer: &Lattice, wanted: Wanted) -> Result<Fit> {
        let unit = match wanted {
            Wanted::Value => 1.0,
            Wanted::Slope(axis) => self.layout.lattice.axes[axis].spacing(),
        };
        let within = |reach: i64| -> Result<Fit> {
            let (sites, offsets): (Vec<Site>, Vec<[f64; 3]>) = self.visible(node, finer, reach)?.into_iter().unzip();
            let (weights, is_exact) = weights(&offsets, wanted);
            Ok(Fit {
                terms: sites.into_iter().zip(weights.into_iter().map(|weight| weight / unit)).collect(),
                is_exact,
            })
        };
        // If no neighbourhood determines a quadratic, the narrowest is the best of them.
        let exact = (1..=MAX_REACH).map(within).find(|fit| !matches!(fit, Ok(Fit { is_exact: false, .. })));
        exact.unwrap_or_else(|| within(1))
    }

    /// Each site, and its offset in cells.
    fn visible(&self, node: Point, finer: &Lattice, reach: i64) -> Result<Vec<(Site, [f64; 3])>> {
        let lattice = &self.layout.lattice;
        let ratios = finer.ratios_to(&self.layout.lattice);
        // The neighbourhood moves inward at walls.
        let all = lattice.points_of(&lattice.domain());
        let neighbourhood = IndexBox::from_ranges(|a| {
            let width = 2 * reach + if node[a] % ratios[a] == 0 { 1 } else { 2 };
            let start = node[a] / ratios[a] - reach;
            if lattice.uses(a) && lattice.axes[a].periodic {
                return (start, start + width);
            }
            let start = start.min(all.end[a] - width).max(0);
            (start, all.end[a].min(start + width))
        });
        let origin = finer.position(node);
        let mut sites = Vec::new();
        for other in neighbourhood.points().filter(|&other| self.nodes.contains(lattice.wrap(other))) {
            let offset: [f64; 3] = from_fn(|a| (other[a] * ratios[a] - node[a]) as f64 / ratios[a] as f64);
            let step = lattice.in_user_order(from_fn(|a| offset[a] * lattice.axes[a].spacing()));
            // From a point on a surface, that surface does not block the way out.
            let parts = self.solids.along_step(origin, step)?;
            match parts.iter().find(|(span, _)| span.from > 0.0 || span.to > ON_SURFACE) {
                Some(&(span, conductor)) => {
                    let position = self.solids.position_along(origin, step, span.from);
                    sites.push((Site::Surface { conductor, position }, offset.map(|cells| span.from * cells)));
                }
                None => sites.push((Site::Node(lattice.wrap(other)), offset)),
            }
        }
        Ok(sites)
    }
}

/// Gram-Schmidt on the monomials in order of degree, which leaves out those that the data do not determine.
/// Also returns whether the weights are exact for quadratics all the same.
fn weights(offsets: &[[f64; 3]], wanted: Wanted) -> (Vec<f64>, bool) {
    let squared = |x: &[f64; 3]| x.iter().map(|x| x * x).sum::<f64>();
    let nearness: Vec<f64> = offsets.iter().map(|x| (1.0 + squared(x)).powf(-1.5)).collect();
    // A value is that of the nearest site plus the fit's change from there, so it tends to a surface's potential.
    let nearest = (0..offsets.len()).min_by(|&a, &b| squared(&offsets[a]).total_cmp(&squared(&offsets[b])));
    let Some(nearest) = nearest else { return (Vec::new(), false) };
    let dot = |a: &[f64], b: &[f64]| a.iter().zip(b).map(|(a, b)| a * b).sum::<f64>();

    // A monomial is the product of two of 1, x, y and z.
    let monomials = (0..4).flat_map(|p| (p..4).map(move |q| [p, q]));
    let mut basis: Vec<(Vec<f64>, f64)> = Vec::new();
    let mut weights = vec![0.0; offsets.len()];
    let mut is_exact = true;
    for factors in monomials {
        let monomial =
            |x: &[f64; 3]| factors.iter().map(|&which| if which == 0 { 1.0 } else { x[which - 1] }).product::<f64>();
        let mut column: Vec<f64> = offsets.iter().zip(&nearness).map(|(x, near)| near * monomial(x)).collect();
        let mut target = match wanted {
            Wanted::Value => monomial(&[0.0; 3]) - monomial(&offsets[nearest]),
            Wanted::Slope(axis) => f64::from(factors == [0, axis + 1]),
        };
        let before = dot(&column, &column).sqrt();
        for (earlier, earlier_target) in basis.iter().chain(&basis) {
            let along = dot(&column, earlier);
            column.iter_mut().zip(earlier).for_each(|(value, earlier)| *value -= along * earlier);
            target -= along * earlier_target;
        }
        let norm = dot(&column, &column).sqrt();
        if norm <= 1e-7 * before {
            is_exact &= target.abs() < 1e-9;
            continue;
        }
        column.iter_mut().for_each(|value| *value /= norm);
        let added: Vec<f64> = column.iter().zip(&nearness).map(|(value, near)| target / norm * value * near).collect();
        if factors[0] == 0 || added.iter().map(|weight| weight.abs()).sum::<f64>() <= MAX_GROWTH {
            weights.iter_mut().zip(added).for_each(|(weight, added)| *weight += added);
            basis.push((column, target / norm));
        } else {
            is_exact = false;
        }
    }
    weights[nearest] += f64::from(wanted == Wanted::Value);
    (weights, is_exact)
}
