//! Packed copies of some boxes of level 0, whichever patches and ranks hold their points.

use fearless_simd::dispatch;

use super::{CopyPlan, Field, LocalArray, RemoteCopy, SharedPoints, View, ViewMut, for_slabs};
use crate::error::Result;
use crate::mesh::{FoldedBoxes, IndexBox, Lattice, Mesh};
use crate::runtime::{Buffer, Team};

pub(crate) struct BoxCopies {
    /// Its order of axes is that of the copies.
    lattice: Lattice,
    /// The mesh that it was made for.
    mesh: Mesh,
    pub copies: Vec<BoxCopy>,
    /// `None` on one rank.
    remote: Option<RemoteCopy>,
}

pub(crate) struct BoxCopy {
    /// They may reach beyond a periodic end.
    pub points: IndexBox,
    /// The first axis is fastest.
    pub values: Buffer<f64>,
    /// For this rank's patches.
    plan: CopyPlan,
}

impl BoxCopies {
    /// `order` lists the user's axes as the boxes have them. Collective.
    pub(crate) fn new(mesh: &Mesh, order: [usize; 3], boxes: impl Iterator<Item = IndexBox>) -> Result<Self> {
        let level = &mesh.levels()[0];
        let lattice = level.lattice.permute(order);
        let points_of = |patch: usize| (patch, lattice.points_of(&mesh.patches()[patch].cells().in_order_of(&lattice)));
        let patches = FoldedBoxes::new(&lattice, level.patches.clone().map(points_of));
        let copy = |points: IndexBox| {
            Ok(BoxCopy {
                points,
                values: Buffer::zeroed(points.volume() as usize)?,
                plan: CopyPlan::onto(&patches, &points),
            })
        };
        let copies = boxes.map(copy).collect::<Result<Vec<_>>>()?;
        let arrays = Vec::from_iter(copies.iter().map(|copy| LocalArray { level: 0, points: copy.points }));
        let ranks = mesh.ranks();
        let remote = ranks.is_distributed().then(|| RemoteCopy::new(ranks, mesh, order, &arrays, SharedPoints::All));
        Ok(Self { lattice, mesh: mesh.clone(), copies, remote: remote.transpose()? })
    }

    /// Whether a mesh has the patches that this was made for, wherever its box is.
    pub(crate) fn fits(&self, mesh: &Mesh) -> bool {
        mesh.is(&self.mesh) || mesh.scaling_from(&self.mesh).is_some()
    }

    /// Sets the copies from a field, and returns whether all of them are finite. Collective.
    pub(crate) fn pull(&mut self, team: &Team, field: &Field) -> Result<bool> {
        let patches = field.views_for(&self.lattice)?;
        if let Some(remote) = &self.remote {
            let arrays = self.copies.iter_mut().map(|copy| ViewMut::packed(&mut copy.values, &copy.points));
            remote.pull(&team.ranks, &patches, &mut Vec::from_iter(arrays.map(|array| array.starting_at([0; 3]))))?;
        } else {
            for BoxCopy { points, values, plan } in &mut self.copies {
                for_slabs(
                    team,
                    points,
                    [values],
                    1,
                    |point| points.offset(point),
                    |slab, [values]| {
                        plan.read_rows(&patches, slab, |first, row| {
                            row.read(0, &mut values[slab.offset(first)..][..row.len()])
                        });
                    },
                );
            }
        }
        let is_finite = |values: &[f64]| dispatch!(team.simd(), _simd => values.iter().fold(true, |all, value| all & value.is_finite()));
        let parts =
            |copy: &BoxCopy| team.map(copy.values.len(), copy.values.len(), |part| is_finite(&copy.values[part]));
        Ok(self.copies.iter().flat_map(parts).all(|is_finite| is_finite))
    }

    /// Gives this rank's patches the values that its own copies have for them.
    pub(crate) fn push(&self, field: &mut Field) -> Result<()> {
        let patches = field.views_mut_for(&self.lattice)?;
        for BoxCopy { points, values, plan } in &self.copies {
            let copy = View::packed(values, points);
            plan.write_rows(&patches, points, |first, row| {
                row.write(0, copy.row(first, row.len()).as_slice().unwrap_or_default().iter().copied());
            });
        }
        Ok(())
    }
}
