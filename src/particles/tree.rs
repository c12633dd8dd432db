//! Particles on a tree: each is divided multilinearly among the corners of its leaf.

use std::array::from_fn;

use super::{Cloud, Lost, Positions, Wanted};
use crate::error::Result;
use crate::field::Field;
use crate::mesh::Tree;
use crate::runtime::{Buffer, Team};

/// The work of one particle, in points of a grid.
const COST: usize = 32;

/// The nodes round a position with their weights, or none if it is lost, which is counted.
fn corners<'a>(tree: &'a Tree, position: [f64; 3], lost: &mut Lost) -> impl Iterator<Item = (usize, f64)> + use<'a> {
    let is_outside = tree.finest.is_beyond_walls(position);
    let found = (!is_outside).then(|| tree.leaf_round(tree.finest.nearest_inside(position))).flatten();
    lost.outside += usize::from(is_outside);
    lost.in_conductors += usize::from(!is_outside && found.is_none());
    found.into_iter().flat_map(move |(leaf, parts)| {
        let weight = move |corner: usize| {
            (0..tree.finest.dim).map(|a| if corner >> a & 1 == 1 { parts[a] } else { 1.0 - parts[a] }).product()
        };
        tree.corners_of(leaf).iter().enumerate().map(move |(corner, &node)| (node as usize, weight(corner)))
    })
}

pub(super) fn deposit(team: &Team, tree: &Tree, cloud: &Cloud, rho: &mut Field) -> Result<Lost> {
    cloud.check_finite()?;
    let count = tree.nodes.len();
    let parts = cloud.parts(team, tree.nodes.len());
    let results = team.each(parts, |part| {
        let mut charges = Buffer::<f64>::zeroed(count)?;
        let mut lost = Lost::default();
        for particle in cloud.part(part, parts) {
            let charge = cloud.weights.map_or(1.0, |weights| weights.get(particle));
            corners(tree, cloud.positions.at(particle), &mut lost)
                .for_each(|(node, weight)| charges[node] += charge * weight);
        }
        Ok((charges, lost))
    });
    let results = results.into_iter().collect::<Result<Vec<_>>>()?;
    for (node, (value, volume)) in rho.patch_mut(0)?.iter_mut().zip(tree.volumes()).enumerate() {
        *value += cloud.charge * (results.iter().map(|part| part.0[node]).sum::<f64>() / volume);
    }
    Ok(Lost::total(results.iter().map(|part| part.1)))
}

pub(super) fn gather(team: &Team, tree: &Tree, positions: &Positions, wanted: &Wanted) -> Result<Lost> {
    wanted.components.iter().try_for_each(|component| component.field.check_finite(component.name))?;
    let views = wanted.components.iter().map(|component| component.field.view(0)).collect::<Result<Vec<_>>>()?;
    let parts = team.map(positions.count(), COST * positions.count(), |particles| {
        let mut lost = Lost::default();
        for particle in particles {
            let sums = corners(tree, positions.at(particle), &mut lost).fold([0.0; 3], |sums, (node, weight)| {
                from_fn(|c| views.get(c).map_or(0.0, |view| sums[c] + weight * view.get([node as i64, 0, 0])))
            });
            for (component, sum) in wanted.components.iter().zip(sums) {
                component.output.set(particle, wanted.scale * sum);
            }
        }
        lost
    });
    Ok(Lost::total(parts))
}
