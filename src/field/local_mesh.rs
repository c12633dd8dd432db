//! A mesh on this rank alone that has some of the cells of a distributed mesh, and the copies of fields between the
//! two.

use super::{Field, LocalArray, RemoteCopy, SharedPoints, Update};
use crate::error::Result;
use crate::mesh::{IndexBox, Mesh, Patch};
use crate::runtime::Ranks;

pub(crate) struct LocalMesh {
    /// Its level 0 need not cover the domain.
    pub mesh: Mesh,
    copies: RemoteCopy,
}

impl LocalMesh {
    /// With some boxes of cells on each level. Collective.
    pub(crate) fn new(
        ranks: &Ranks,
        distributed: &Mesh,
        mut boxes: Vec<Vec<IndexBox>>,
        shared_points: SharedPoints,
    ) -> Result<Self> {
        while boxes.len() > 1 && boxes.pop_if(|level| level.is_empty()).is_some() {}
        let on_rank_0 = |boxes: Vec<IndexBox>| boxes.into_iter().map(|cells| (cells, 0)).collect();
        let levels = distributed.levels().iter().zip(boxes);
        let mesh = Mesh::new(levels.map(|(level, boxes)| (level.lattice, level.ratio, on_rank_0(boxes))));
        let array = |patch: &Patch| LocalArray {
            level: patch.level(),
            points: mesh.levels()[patch.level()].lattice.points_of(&patch.cells()),
        };
        let arrays = Vec::from_iter(mesh.patches().iter().map(array));
        Ok(Self { copies: RemoteCopy::new(ranks, distributed, [0, 1, 2], &arrays, shared_points)?, mesh })
    }

    /// Sets a field on this mesh from a distributed one. Collective.
    pub(crate) fn pull(&self, ranks: &Ranks, distributed: &Field, local: &mut Field) -> Result<()> {
        assert!(local.mesh().is(&self.mesh));
        self.copies.pull(ranks, &distributed.views()?, &mut local.views_mut()?)
    }

    /// Adds a field on this mesh to a distributed one. Collective.
    pub(crate) fn push(&self, ranks: &Ranks, local: &Field, distributed: &mut Field) -> Result<()> {
        assert!(local.mesh().is(&self.mesh));
        self.copies.push(ranks, &local.views()?, &mut distributed.views_mut()?, Update::Add)
    }
}
