//! Operator-dependent prolongation: interpolation across jumps of the permittivity.
//!
//! A linear weight would tie a point inside a strong dielectric to one outside. Here each is multiplied by how well the
//! best path along the grid conducts to that coarse point. Along a line this is the exact potential with no charge.

use std::array::from_fn;

use super::{FaceCoefficients, LocalCoefficients};
use crate::mesh::{AxisMap, Centering, Direction, Lattice, Point, Region, Run};
use crate::operator::sparse::is_high_contrast;
use crate::runtime::Team;

/// A point is rough if its edges differ by more than this factor.
const ROUGH: f64 = 1.6;

/// The fraction of rough points beyond which a permittivity is intricate.
const INTRICATE: f64 = 0.1;

/// Weights that differ by less than this from the linear ones are not worth listing.
const NEGLIGIBLE: f64 = 0.02;

/// A coarse point that a fine one is prolonged from.
#[derive(Clone, Copy)]
pub(crate) struct ParentWeight {
    /// Not wrapped round periodic axes. For cells, one beyond a wall stands for the wall.
    pub parent: Point,
    /// Its weight in linear interpolation.
    pub linear: f64,
    /// Its weight when the permittivity is taken into account.
    pub weight: f64,
}

/// The coarse points that a point is interpolated from.
pub(crate) type ParentWeights = Vec<ParentWeight>;

impl FaceCoefficients {
    pub(crate) fn find_rough(&self) -> Region {
        let mut rough = Vec::new();
        for run in self.points.runs().iter().filter(|run| self.may_be_rough(run)) {
            let points = self.along(run).zip(run.points()).filter(|(local, _)| is_rough(local));
            rough.extend(points.map(|(_, point)| Run::of_point(point)));
        }
        rough.into_iter().collect()
    }

    /// A quick test: false if every edge of a run's points is within a small factor of the first one of its point.
    fn may_be_rough(&self, run: &Run) -> bool {
        let mut ways = Direction::all().filter(|way| self.lattice().uses(way.axis())).map(|way| self.edges(run, way));
        let first = ways.next().unwrap_or_default();
        let limit = ROUGH.sqrt();
        let differ = |a: f64, b: f64| (a >= limit * b) | (b >= limit * a);
        // The ends of a row lack an edge.
        let inner = 1.min(run.len() - 1)..run.len() - 1;
        let is_rough = |at: i64| self.along(&Run::of_point([at, run.j, run.k])).any(|local| is_rough(&local));
        is_rough(run.start)
            || is_rough(run.end - 1)
            || ways.any(|edges| {
                first[inner.clone()].iter().zip(&edges[inner.clone()]).fold(false, |any, (&a, &b)| any | differ(a, b))
            })
    }

    /// Whether strong dielectrics have features only a few cells wide, which a coarser grid would merge.
    pub(crate) fn is_intricate(&self) -> bool {
        let edges = self.edges.iter().flat_map(|edges| edges.iter().copied().filter(|&edge| edge > 0.0));
        self.rough.count() as f64 > INTRICATE * self.points.count() as f64 && is_high_contrast(edges)
    }

    /// The points for which linear interpolation from a coarser lattice will not do. `is_dirichlet` says which walls
    /// hold the potential.
    pub(crate) fn operator_dependent_weights(
        &self,
        team: &Team,
        coarse: &Lattice,
        is_dirichlet: [bool; 6],
    ) -> Vec<(Point, ParentWeights)> {
        let near = self.rough.grow(self.lattice(), 1).intersect(&self.points);
        let is_operator_dependent =
            |weights: &ParentWeights| weights.iter().any(|parent| (parent.linear - parent.weight).abs() > NEGLIGIBLE);
        let of_runs = |runs: std::ops::Range<usize>| {
            let points = near.runs()[runs].iter().flat_map(|run| run.points());
            Vec::from_iter(
                points
                    .map(|point| (point, self.parent_weights(point, coarse, is_dirichlet)))
                    .filter(|(_, weights)| is_operator_dependent(weights)),
            )
        };
        team.map(near.runs().len(), 100 * near.count(), of_runs).into_iter().flatten().collect()
    }

    /// The coarse points that a point is prolonged from.
    pub(crate) fn parent_weights(&self, point: Point, coarse: &Lattice, is_dirichlet: [bool; 6]) -> ParentWeights {
        let [x, y, z] = self.parents(point, coarse, is_dirichlet);
        let mut weights = ParentWeights::new();
        for parts in z.iter().flat_map(|z| y.iter().flat_map(|y| x.iter().map(|x| [*x, *y, *z]))) {
            let linear = parts.iter().map(|part| part.1).product::<f64>();
            let offset = parts.map(|part| part.2);
            weights.push(ParentWeight {
                parent: parts.map(|part| part.0),
                linear,
                weight: linear * self.conductance(point, offset),
            });
        }
        let total: f64 = weights.iter().map(|parent| parent.weight).sum();
        weights.iter_mut().for_each(|parent| parent.weight /= total);
        weights
    }

    /// Along each axis, the coarse points with their linear weights, and how many fine cells away they are.
    fn parents(&self, point: Point, coarse: &Lattice, is_dirichlet: [bool; 6]) -> [Vec<(i64, f64, f64)>; 3] {
        let maps = AxisMap::between(self.lattice(), coarse);
        from_fn(|a| {
            let map = maps[a];
            let at = point[a];
            let last = coarse.axes[a].cells - 1;
            let offset = |parent: i64| if map.step() > 0.0 { -map.beyond(at, parent) / map.step() } else { 0.0 };
            let parents: Vec<_> = map.parents(at).map(|(parent, weight)| (parent, weight, offset(parent))).collect();
            let has_walls = coarse.centering == Centering::Cell && !coarse.axes[a].periodic;
            let Some(&(ghost, weight, _)) = parents.iter().find(|parent| has_walls && !(0..=last).contains(&parent.0))
            else {
                return parents;
            };
            let inside = ghost.clamp(0, last);
            match is_dirichlet[2 * a + usize::from(ghost > 0)] {
                true => vec![
                    (inside, 1.0 - 2.0 * weight, offset(inside)),
                    (ghost, 2.0 * weight, (offset(inside) + offset(ghost)) / 2.0),
                ],
                false => vec![(inside, 1.0, offset(inside))],
            }
        })
    }

    /// The mean permittivity of the best path that goes an offset from a point, one axis after another.
    fn conductance(&self, point: Point, offset: [f64; 3]) -> f64 {
        const ORDERS: [[usize; 3]; 6] = [[0, 1, 2], [0, 2, 1], [1, 0, 2], [1, 2, 0], [2, 0, 1], [2, 1, 0]];
        let length: f64 = offset.iter().map(|cells| cells.abs()).sum();
        let edges = match self.points.contains(point) {
            true => self.at(point).edges,
            false => from_fn(|way| {
                let low = from_fn(|a| point[a] - i64::from(way == 2 * a));
                if self.lattice().uses(way / 2) { self.edge(low, way / 2) } else { 0.0 }
            }),
        };
        let largest = edges.into_iter().fold(f64::MIN_POSITIVE, f64::max);
        let resistance = |order: &[usize; 3]| {
            // Beyond the grid, the last edge is repeated.
            let mut at = point;
            let mut edge = largest;
            let mut resistance = 0.0;
            for &axis in order {
                let sign = offset[axis].signum() as i64;
                let mut left = offset[axis].abs();
                while left > 1e-9 {
                    let low = from_fn(|a| at[a] + if a == axis { sign.min(0) } else { 0 });
                    edge = Some(self.edge(low, axis)).filter(|&next| next > 0.0).unwrap_or(edge);
                    resistance += left.min(1.0) / edge;
                    at[axis] += sign * i64::from(left > 0.5 + 1e-9);
                    left -= 1.0;
                }
            }
            resistance
        };
        let moves = offset.iter().filter(|cells| cells.abs() > 1e-9).count();
        let orders = &ORDERS[..if moves > 1 { 6 } else { 1 }];
        if moves == 0 { largest } else { length / orders.iter().map(resistance).fold(f64::INFINITY, f64::min) }
    }
}

fn is_rough(local: &LocalCoefficients) -> bool {
    let edges = local.edges.into_iter().filter(|&edge| edge > 0.0);
    let (least, most) = edges.fold((f64::MAX, 0.0), |(least, most), edge| (edge.min(least), edge.max(most)));
    most > ROUGH * least
}
