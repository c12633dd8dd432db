//! A direct solve in front of an image plane: one convolution for the charge, and one for its image.

use super::{Direct, Displacement};
use crate::error::Result;
use crate::field::Field;
use crate::mesh::Mesh;
use crate::problem::{ImagePlane, Problem};
use crate::runtime::Team;

pub(super) struct Image {
    pub direct: Direct,
    plane: ImagePlane,
    /// In the last solve, the potential of the charge, and that of its mirror image with the same sign.
    potentials: [Field<'static>; 2],
}

impl Image {
    /// What fits of an `old` one is kept.
    pub(super) fn new(
        team: &Team,
        mesh: &Mesh,
        problem: &Problem,
        plane: ImagePlane,
        mut order: [usize; 3],
        old: Option<Self>,
    ) -> Result<Self> {
        // The line across the plane is the longest, and costs least as the innermost of the transform.
        let across = order.iter().position(|&axis| axis == plane.axis).expect("an order has every axis");
        order[..=across].rotate_right(1);
        let (old, potentials) = old.map(|old| (old.direct, old.potentials)).unzip();
        let direct = Direct::displaced(team, mesh, problem, order, old, |lattice| {
            Displacement::of_image(problem, lattice, plane)
        })?;
        let mut potentials = potentials.map_or([None, None], |potentials| potentials.map(Some));
        Ok(Self { direct, plane, potentials: potentials.each_mut().map(|kept| Field::reusing(kept.take(), mesh)) })
    }

    /// `of_charge` solves without the plane.
    pub(super) fn solve(
        &mut self,
        team: &Team,
        problem: &Problem,
        of_charge: &mut Direct,
        rho: &Field,
        phi: &mut Field,
    ) -> Result<()> {
        let [own, mirrored] = &mut self.potentials;
        of_charge.solve(team, problem, rho, own)?;
        self.direct.solve(team, problem, rho, mirrored)?;
        self.superpose(self.plane.image, phi)
    }

    /// Writes the potential of the last solve's charge and of an `image` of it, given that of a unit charge.
    pub(super) fn superpose(&self, image: f64, to: &mut Field) -> Result<()> {
        to.combine(self.potentials.each_ref(), |own, mirrored| own + image * mirrored)
    }
}
