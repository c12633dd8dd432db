//! The edge of a level where it comes near a jump of the permittivity.
//!
//! A polynomial through the jump would mix the potentials of two materials. There a ghost copies the coarse cell that
//! it lies in, and its face has the coefficient of the whole way from the fine centre to the coarse one.

use std::array::from_fn;

use crate::error::Result;
use crate::mesh::{Direction, Point, Region, Run};
use crate::operator::FaceCoefficients;
use crate::problem::Material;

/// The fine cells from which a ghost is interpolated, by way of covered ones.
const REACH: i64 = 4;

/// A ghost that copies its parent, the coarse cell that it lies in.
pub(super) struct InjectedGhost {
    pub ghost: Point,
    pub parent: Point,
}

/// Finds the injected ghosts round some `cells`, and changes the `fine` coefficients of their faces.
pub(super) fn find(
    material: &Material,
    fine: &mut FaceCoefficients,
    cells: &Region,
    coarse: &FaceCoefficients,
) -> Result<Vec<InjectedGhost>> {
    let lattice = *fine.lattice();
    let mut injected = Vec::new();
    let near = fine.rough.grow(&lattice, REACH);
    let near_coarse = coarse.rough.grow(coarse.lattice(), 1);
    let ratios = lattice.ratios_to(coarse.lattice());
    for way in Direction::all().filter(|way| ratios[way.axis()] > 1 && !(near.is_empty() && near_coarse.is_empty())) {
        let axis = way.axis();
        let mut starts = Vec::new();
        for ghost in cells.behind(&lattice, way.opposite()).subtract(cells).within(&lattice.domain()).points() {
            let parent = from_fn(|a| ghost[a] / ratios[a]);
            let cell = lattice.neighbour(ghost, way.opposite());
            if near.contains(ghost) || near_coarse.contains(parent) {
                let offset: [f64; 3] = from_fn(|a| {
                    (ratios[a] - 1) as f64 / 2.0 - (ghost[a] % ratios[a]) as f64
                        + if a == axis { way.sign() as f64 } else { 0.0 }
                });
                let step = lattice.in_user_order(from_fn(|a| offset[a] * lattice.axes[a].spacing()));
                let mean =
                    material.along(lattice.position(cell), step, [fine.at(cell).centre, coarse.at(parent).centre])?;
                fine.set_edge(cell, way, mean.conductance / offset[axis].abs());
                starts.push(Run::of_point(if way.sign() > 0 { cell } else { ghost }));
                injected.push(InjectedGhost { ghost, parent });
            }
        }
        fine.jumps[axis] = fine.jumps[axis].union(&starts.into_iter().collect());
    }
    fine.finish();
    Ok(injected)
}
