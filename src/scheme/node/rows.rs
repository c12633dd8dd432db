//! The equations of the [outer pass](super::hierarchy) as sparse rows.

use super::hierarchy::NodeHierarchy;
use super::level::NodeLevel;
use crate::field::Slot;
use crate::scheme::composite::{Location, Potential, RowBuilder, ValidRow};

impl NodeHierarchy {
    pub(super) fn list_rows(&self, potentials: &[Potential], rows: &mut RowBuilder) {
        for (level, coarse) in self.levels.iter().enumerate().rev() {
            for &[covered, finer] in &coarse.rim {
                rows.copy(Location { level, slot: covered }, Location { level: level + 1, slot: finer });
            }
        }
        for (level, fine) in self.levels.iter().enumerate() {
            for (from, interpolation) in &fine.interface.interpolations {
                for (slot, terms) in interpolation.rows() {
                    rows.interpolate(Location { level, slot }, *from, terms);
                }
            }
            rows.copy_ghosts(level, &potentials[level]);
        }
        for level in self.levels.iter().filter(|level| level.storage.is_mesh_level) {
            for segment in 0..level.layout().segments() {
                let balanced = list_balances(level, segment, rows);
                for row in level.storage.rows.of(segment) {
                    let is_plain =
                        |&slot: &usize| is_owned(level, segment, slot) && balanced.binary_search(&slot).is_err();
                    row.slots().filter(is_plain).for_each(|slot| list_seven_points(level, segment, row, slot, rows));
                }
            }
        }
    }
}

/// A row's slots may reach beyond its segment.
fn is_owned(level: &NodeLevel, segment: usize, slot: usize) -> bool {
    level.layout().slots(segment..segment + 1).contains(&slot) && level.storage.owned().in_layout.contains(slot as Slot)
}

/// Lists the flux balances of a segment, and returns their slots in ascending order.
fn list_balances(level: &NodeLevel, segment: usize, rows: &mut RowBuilder) -> Vec<usize> {
    let reflux = &level.reflux;
    let coarse = level.storage.mg_level;
    let mut balanced = Vec::new();
    for run in reflux.runs.of(segment) {
        balanced.extend(run.slots());
        for at in (0..run.len).filter(|&at| is_owned(level, segment, (run.slot + at) as usize)) {
            let node = Location { level: coarse, slot: run.slot + at };
            for term in 0..run.coarse_terms + run.fine_terms {
                let locate = |slot: Slot| match term < run.coarse_terms {
                    true => Location { level: coarse, slot: slot + at },
                    false => Location { level: reflux.fine_level, slot: slot + reflux.ratio * at },
                };
                let weight = reflux.weights[(run.first_weight + term) as usize] / run.source_weight;
                let source = (run.first_source + term) as usize;
                let from = reflux.references.get(source).map_or(node, |&slot| locate(slot));
                rows.add_difference(node, weight.into(), locate(reflux.sources[source]), from);
            }
        }
    }
    balanced.sort_unstable();
    balanced
}

fn list_seven_points(level: &NodeLevel, segment: usize, row: &ValidRow, slot: usize, rows: &mut RowBuilder) {
    let node = Location { level: level.storage.mg_level, slot: slot as Slot };
    let regular = level.storage.grid.arms;
    let arms = match (level.irregular.stencil(segment, slot), &level.variable_operator) {
        (Some(stencil), _) => {
            let own_over_regular = 1.0 / (stencil.transfer_weight * stencil.regular_over_uncut());
            rows.add_excess(node, stencil.diagonal_excess * own_over_regular);
            stencil.arms.map(|arm| arm * own_over_regular)
        }
        (None, Some(variable_operator)) => variable_operator.arms(row, slot, regular),
        (None, None) => std::array::from_fn(|way| regular[way / 2]),
    };
    for (neighbour, arm) in row.neighbours(slot).into_iter().zip(arms).filter(|&(_, arm)| arm != 0.0) {
        rows.add_difference(node, arm.into(), Location { slot: neighbour as Slot, ..node }, node);
    }
}
