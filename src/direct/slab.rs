//! The part of a box that a rank transforms, which is not the part that its host has.

use super::host_copy::with_walls;
use super::walls::all_points;
use crate::error::Result;
use crate::field::{Field, RemoteCopy, View};
use crate::mesh::{IndexBox, Lattice, Mesh};
use crate::runtime::{Buffer, Ranks};

pub(super) struct Slab {
    /// The rank's unknowns and the walls beside them, if it has any.
    pub points: Option<IndexBox>,
    /// rho, and then phi.
    values: Buffer<f64>,
    copies: RemoteCopy,
}

impl Slab {
    /// Collective.
    pub(super) fn new(ranks: &Ranks, mesh: &Mesh, lattice: &Lattice, [unknowns, own]: [&IndexBox; 2]) -> Result<Self> {
        let points = (!own.is_empty()).then(|| with_walls(unknowns, own).intersect(&all_points(lattice)));
        let values = Buffer::zeroed(points.map_or(0, |points| points.volume() as usize))?;
        let arrays = Vec::from_iter(points.map(|points| (0, points)));
        Ok(Self {
            points,
            values,
            copies: RemoteCopy::new(ranks, mesh, lattice.axes.map(|axis| axis.name), &arrays, false)?,
        })
    }

    fn views(&self) -> Vec<View> {
        let view = |points: IndexBox| View::packed(self.values.as_raw(), [0, 1, 2].map(|a| points.len(a) as usize));
        Vec::from_iter(self.points.map(view))
    }

    /// Takes rho from the hosts, and returns where it is. Collective.
    pub(super) fn pull(&self, ranks: &Ranks, rho: &Field, lattice: &Lattice) -> Result<Vec<View>> {
        // Of a shared node only the owner's copy arrives, and an error must name the host's patch.
        rho.check_finite("rho")?;
        // SAFETY: the field is on the mesh, and the slab is reached only through its views.
        unsafe { self.copies.pull(ranks, &rho.views_for(lattice)?, &self.views()) }.map(|()| self.views())
    }

    /// Gives the hosts phi. Collective.
    pub(super) fn push(&self, ranks: &Ranks, phi: &mut Field, lattice: &Lattice) -> Result<()> {
        // SAFETY: the field is on the mesh, borrowed exclusively and writable.
        unsafe { self.copies.push(ranks, &self.views(), &phi.views_for(lattice)?, false) }
    }

    pub(super) fn bytes(&self) -> usize {
        self.values.bytes() + self.copies.bytes()
    }
}
