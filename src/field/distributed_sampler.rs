//! A copy of a field that is distributed over ranks, as a function of position.

use std::collections::BTreeMap;
use std::sync::{PoisonError, RwLock};

use super::local_mesh::LocalMesh;
use super::{Field, Sampler, SharedPoints};
use crate::error::Result;
use crate::mesh::{Bounds, BoxTree, Centering, IndexBox, Level, MeshBuilder};
use crate::runtime::Ranks;

/// The most cells along an axis of the overview.
const OVERVIEW_CELLS: usize = 32;

/// A part of space in which values are wanted.
#[derive(Clone, Copy)]
pub(crate) struct SampledSpace {
    pub bounds: Bounds,
    /// Levels whose spacing on axis 0 is finer than this do not matter there.
    pub spacing: f64,
}

pub(crate) struct DistributedSampler {
    copy: Field<'static>,
    /// The places that were last fetched.
    near: RwLock<Option<Sampler>>,
    /// The whole field, coarsely. It serves only covered points of the boxes round a mesh, which steer the cycle.
    overview: Sampler,
}

impl DistributedSampler {
    /// Collective.
    pub(crate) fn new(field: &Field) -> Result<Self> {
        let local = Sampler::new(field)?;
        let lattice = &field.mesh().levels()[0].lattice;
        let Bounds { lo, hi } = lattice.bounds(&lattice.domain());
        let dim = lattice.dim;
        let cells = lattice.axes.map(|axis| OVERVIEW_CELLS.min(axis.cells as usize));
        let mesh = MeshBuilder::new(Centering::Node, &lo[..dim], &hi[..dim], &cells[..dim])?.finalize()?;
        let coarse = mesh.levels()[0].lattice;
        let positions = Vec::from_iter(coarse.points_of(&coarse.domain()).points().map(|point| coarse.position(point)));
        let mut values = local.on_any_rank(&positions)?.into_iter();
        let mut overview = Field::new(&mesh);
        overview.fill_patches([0], |_| Ok(values.next().unwrap_or_default()))?;
        Ok(Self { copy: local.into_field(), near: RwLock::new(None), overview: Sampler::of(overview) })
    }

    /// Takes the values in some places from their ranks. Collective.
    pub(crate) fn fetch(&self, ranks: &Ranks, places: &[SampledSpace]) -> Result<()> {
        let whole = self.copy.mesh().whole();
        let base = &whole.levels()[0].lattice;
        let of_level = |(level, Level { lattice, .. }): (usize, &Level)| {
            let distribution_map = self.copy.mesh().distribution_map(level);
            let tree: BoxTree = distribution_map.boxes.iter().map(|(cells, _)| Bounds::from(cells)).collect();
            // One box of each patch, since a value between cells depends on where their patch ends.
            let mut hulls = BTreeMap::<usize, IndexBox>::new();
            for place in places.iter().filter(|place| level == 0 || lattice.axes[0].spacing() > 0.75 * place.spacing) {
                let clamp = |x: [f64; 3]| {
                    [0, 1, 2].map(|a| {
                        if base.axes[a].periodic { x[a] } else { x[a].clamp(base.axes[a].lo, base.axes[a].hi) }
                    })
                };
                let cells = lattice.cells_over(&Bounds { lo: clamp(place.bounds.lo), hi: clamp(place.bounds.hi) });
                for part in lattice.fold(&lattice.clip(&cells.grow(2, 3))) {
                    for at in tree.meeting(&Bounds::from(&part)) {
                        let common = distribution_map.boxes[at].0.intersect(&part);
                        hulls.entry(at).and_modify(|hull| *hull = hull.hull(&common)).or_insert(common);
                    }
                }
            }
            hulls.into_values().collect()
        };
        let boxes = whole.levels().iter().enumerate().map(of_level).collect();
        let local_mesh = LocalMesh::new(ranks, self.copy.mesh(), boxes, SharedPoints::All)?;
        let mut near = Field::new(&local_mesh.mesh);
        local_mesh.pull(ranks, &self.copy, &mut near)?;
        *self.near.write().unwrap_or_else(PoisonError::into_inner) = Some(Sampler::of(near));
        Ok(())
    }

    pub(crate) fn at(&self, x: &[f64]) -> f64 {
        let near = self.near.read().unwrap_or_else(PoisonError::into_inner);
        near.as_ref().and_then(|near| near.find(x)).map_or_else(|| self.overview.at(x), |(_, value)| value)
    }
}
