//! Linear prolongation from a coarse grid to a fine one, and the restriction back, which conserves charge.
//!
//! Both work a row at a time: the lines that contribute are summed into a scratch line ([`line_sum`]), and the weights
//! along the row are then applied in vectors. With an odd count of cells the two lattices drift apart by up to half a
//! coarse cell, but fine points `2p` and `2p + 1` always lie between coarse points `p - 1` and `p + 1`, so the weights
//! vary by lane while the loads stay at unit stride.

mod line_sum;
mod prolongation;
mod restriction;

use fearless_simd::{Simd, f32x16, prelude::*};
pub(super) use prolongation::Prolongation;
pub(super) use restriction::{Restriction, RestrictionKind};

use crate::field::LANES;
use crate::mesh::{AxisMap, Point};
use crate::operator::Operator;

/// How the fine points of a row lie among the coarse ones. Distances are in coarse cells.
#[derive(Clone, Copy)]
struct RowMap {
    map: AxisMap,
    /// The distance between fine points; `None` if rows are not coarsened.
    step: Option<f32>,
    /// How much further each pair of fine points lies beyond its coarse point than the pair before.
    drift: f32,
}

impl RowMap {
    fn new(map: AxisMap) -> Self {
        Self { map, step: (!map.is_identity()).then(|| map.step() as f32), drift: (2.0 * map.step() - 1.0) as f32 }
    }

    /// The coarse point of a fine one: `p` for `2p` and `2p + 1`.
    fn counterpart(&self, fine_index: i64) -> i64 {
        if self.map.is_identity() { fine_index } else { fine_index.div_euclid(2) }
    }

    /// How far a fine point lies beyond its counterpart.
    fn lead(&self, fine_index: i64) -> f32 {
        self.map.beyond(fine_index, self.counterpart(fine_index)) as f32
    }

    /// The leads of the even fine points in one `vector` of a row, given that of the row's first point.
    #[inline(always)]
    fn leads<S: Simd>(&self, simd: S, first_lead: f32, vector: usize) -> f32x16<S> {
        const LANE: [f32; LANES] = [0., 1., 2., 3., 4., 5., 6., 7., 8., 9., 10., 11., 12., 13., 14., 15.];
        (f32x16::load_array(simd, LANE) + (vector * LANES) as f32).mul_add(self.drift, first_lead)
    }
}

/// What a jump of the permittivity adds to a transfer: `to += weight * from`, by places in two split arrays.
#[derive(Clone, Copy)]
struct JumpTerm {
    to: u32,
    from: u32,
    weight: f32,
}

/// A fine point and a coarse one whose operator-dependent weight is not the linear one.
struct JumpPair {
    child: Point,
    parent: Point,
    /// Their places in split arrays.
    child_place: u32,
    parent_place: u32,
    /// The operator-dependent weight less the linear one.
    excess: f64,
}

/// All such pairs whose fine point is an unknown, and whose coarse point is stored.
fn jump_pairs(fine: &Operator, coarse: &Operator) -> Vec<JumpPair> {
    let fine_layout = &fine.grid.layout;
    let coarse_layout = &coarse.grid.layout;
    let inside = coarse_layout.lattice.points_of(&coarse_layout.lattice.domain());
    let mut pairs = Vec::new();
    for (child, weights) in
        coarse.permittivity.operator_dependent.iter().filter(|(child, _)| fine.unknowns.contains(*child))
    {
        let child_place = fine_layout.split_index()(fine_layout.slot(*child)) as u32;
        for weight in weights {
            let parent = coarse_layout.lattice.wrap(weight.parent);
            let is_inside = (0..3).all(|axis| (0..inside.end[axis]).contains(&parent[axis]));
            let Some((_, slot)) = coarse_layout.find(parent).filter(|_| is_inside) else { continue };
            let parent_place = coarse_layout.split_index()(slot) as u32;
            pairs.push(JumpPair {
                child: *child,
                parent,
                child_place,
                parent_place,
                excess: weight.weight - weight.linear,
            });
        }
    }
    pairs
}

#[inline(always)]
fn load<S: Simd>(simd: S, values: &[f32], at: usize) -> f32x16<S> {
    f32x16::from_slice(simd, &values[at..at + LANES])
}
