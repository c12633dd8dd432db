//! The charge that the equations on the edges of levels see of rho, beyond the charge that is there.
//!
//! No equation reads rho at the fine nodes of an interface. The coarse nodes take their volumes, and fill those with
//! their own density. A deposit for the conservative interface makes that exact, but a host's own deposit need not.

use super::adjacent_levels::AdjacentLevels;
use super::flux_balance::FluxBalance;
use super::level::{NodeLevel, coupled};
use super::quadrature::{self, Weighted};
use super::surface_density::{KeptDensity, KeptNodes};
use crate::mesh::{Region, Run};
use crate::runtime::List;

/// For each multigrid level, runs of kept nodes: with the volumes of their flux balances, and with their true ones.
pub(super) struct InterfaceDensity(Vec<[List<Weighted>; 2]>);

/// The nodes that the first of some multigrid levels has on its own edge, and on that of the next finer level.
pub(super) fn nodes(levels: &[NodeLevel]) -> Region {
    let level = &levels[0];
    if !level.storage.is_mesh_level || !level.storage.is_coupled {
        return Region::default();
    }
    let own_edge = level.nodes.subtract(&level.inner_nodes());
    own_edge.union(&AdjacentLevels::new(coupled(levels)).on_interface)
}

impl InterfaceDensity {
    /// `nodes` are the [`nodes`] of each level.
    pub(super) fn new(levels: &[NodeLevel], nodes: &[Region], kept: &[(KeptNodes, KeptDensity)]) -> Self {
        let levels = coupled(levels);
        let of_level = |first: usize| {
            if nodes[first].is_empty() {
                return Default::default();
            }
            let slot_of = |node| kept[first].0.slot(node);
            let true_volumes = quadrature::runs(&levels[first], levels.get(first + 1), Some(&nodes[first]), slot_of);
            let levels = AdjacentLevels::new(&levels[first..]);
            let mut balances = List::default();
            for (pattern, nodes) in levels.by_pattern(&levels.coarse.owned(levels.on_interface.clone())) {
                let volume = |run: &Run| FluxBalance::new(levels.lattices(), run.first(), &pattern).volume;
                if levels.lattices().coarse.radial_axis().is_some() {
                    let singles = nodes.points().map(Run::of_point);
                    singles.for_each(|node| balances.push(Weighted::uniform(slot_of(node.first()), 1, volume(&node))));
                } else if let Some(volume) = nodes.runs().first().map(volume) {
                    nodes
                        .runs()
                        .iter()
                        .for_each(|run| balances.push(Weighted::uniform(slot_of(run.first()), run.len(), volume)));
                }
            }
            [balances, true_volumes]
        };
        Self((0..levels.len()).map(of_level).collect())
    }

    /// This rank's part, for the density of the solve that is under way.
    pub(super) fn surplus(&self, kept: &[(KeptNodes, KeptDensity)]) -> f64 {
        let of_level = |(runs, (_, density)): (&[List<Weighted>; 2], &(KeptNodes, KeptDensity))| {
            let [seen, there] =
                runs.each_ref().map(|runs| runs.iter().map(|run| run.of(&density.pending)).sum::<f64>());
            seen - there
        };
        self.0.iter().zip(kept).map(of_level).sum()
    }
}
