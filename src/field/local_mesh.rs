//! A mesh of this rank's own that has some of the cells of one that is spread, and the way of fields between the two.

use super::Field;
use super::remote_copy::RemoteCopy;
use crate::error::Result;
use crate::mesh::{IndexBox, Mesh, Patch};
use crate::runtime::Ranks;

pub(crate) struct LocalMesh {
    /// Its level 0 need not cover the domain.
    pub mesh: Mesh,
    copies: RemoteCopy,
}

impl LocalMesh {
    /// With some boxes of cells on each level. If it is to have each point `once`, the other copies of a shared node
    /// are left out, which a reader that takes the owner's does not notice. Collective.
    pub(crate) fn new(ranks: &Ranks, spread: &Mesh, mut boxes: Vec<Vec<IndexBox>>, once: bool) -> Result<Self> {
        while boxes.len() > 1 && boxes.pop_if(|level| level.is_empty()).is_some() {}
        let levels = spread.levels().iter().zip(boxes);
        let mesh = Mesh::new(
            levels.map(|(own, boxes)| (own.lattice, own.ratio, boxes.into_iter().map(|cells| (cells, 0)).collect())),
        );
        let points = |patch: &Patch| (patch.level(), mesh.levels()[patch.level()].lattice.points_of(&patch.cells()));
        let arrays = Vec::from_iter(mesh.patches().iter().map(points));
        Ok(Self { copies: RemoteCopy::new(ranks, spread, [0, 1, 2], &arrays, once)?, mesh })
    }

    /// Sets a field on the window from one that is spread. Collective.
    pub(crate) fn pull(&self, ranks: &Ranks, from: &Field, to: &mut Field<'static>) -> Result<()> {
        assert!(to.mesh().is(&self.mesh));
        // SAFETY: the fields are on the two meshes, and one on a window has storage of its own.
        unsafe { self.copies.pull(ranks, &from.views()?, &to.views()?) }
    }

    /// Adds a field on the window to one that is spread, which the solver has checked. Collective.
    pub(crate) fn push(&self, ranks: &Ranks, from: &Field<'static>, to: &mut Field) -> Result<()> {
        assert!(from.mesh().is(&self.mesh));
        // SAFETY: the fields are on the two meshes, and the second is borrowed exclusively and writable.
        unsafe { self.copies.push(ranks, &from.views()?, &to.views()?, true) }
    }

    pub(crate) fn bytes(&self) -> usize {
        self.copies.bytes()
    }
}
