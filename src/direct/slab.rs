//! The part of a box that a rank transforms, which is not the part that its host has.

use super::host_copy::with_walls;
use super::walls::all_points;
use crate::error::Result;
use crate::field::{Field, LocalArray, RemoteCopy, SharedPoints, Update, View, ViewMut};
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
    /// For the part `on_rank` of all the `unknowns`. Collective.
    pub(super) fn new(
        ranks: &Ranks,
        mesh: &Mesh,
        lattice: &Lattice,
        unknowns: &IndexBox,
        on_rank: &IndexBox,
    ) -> Result<Self> {
        let points = (!on_rank.is_empty()).then(|| with_walls(unknowns, on_rank).intersect(&all_points(lattice)));
        let values = Buffer::zeroed(points.map_or(0, |points| points.volume() as usize))?;
        let arrays = Vec::from_iter(points.map(|points| LocalArray { level: 0, points }));
        let copies = RemoteCopy::new(ranks, mesh, lattice.axes.map(|axis| axis.name), &arrays, SharedPoints::All)?;
        Ok(Self { points, values, copies })
    }

    /// The slab as the patches of a field: one, or none.
    pub(super) fn views(&self) -> Vec<View<'_>> {
        Vec::from_iter(self.points.map(|points| View::packed(&self.values, &points).starting_at([0; 3])))
    }

    pub(super) fn views_mut(&mut self) -> Vec<ViewMut<'_>> {
        views_mut(self.points, &mut self.values)
    }

    /// Takes rho from the hosts. Collective.
    pub(super) fn pull(&mut self, ranks: &Ranks, rho: &Field, lattice: &Lattice) -> Result<()> {
        // Of a shared node only the owner's copy arrives, and an error must name the host's patch.
        rho.check_finite("rho")?;
        self.copies.pull(ranks, &rho.views_for(lattice)?, &mut views_mut(self.points, &mut self.values))
    }

    /// Gives the hosts phi. Collective.
    pub(super) fn push(&self, ranks: &Ranks, phi: &mut Field, lattice: &Lattice) -> Result<()> {
        self.copies.push(ranks, &self.views(), &mut phi.views_mut_for(lattice)?, Update::Set)
    }
}

fn views_mut(points: Option<IndexBox>, values: &mut [f64]) -> Vec<ViewMut<'_>> {
    Vec::from_iter(points.map(|points| ViewMut::packed(values, &points).starting_at([0; 3])))
}
