//! Checks of the fields and meshes that a solver is given.

use super::Solver;
use crate::error::{Result, ensure};
use crate::field::Field;
use crate::mesh::Mesh;

/// What a call writes the components of.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Vector {
    Gradient,
    Flux,
    Electric,
    Magnetic,
}

impl Solver {
    pub(super) fn check_mesh(&self, field: &Field, name: &str) -> Result<()> {
        self.check_place(field, name, None)
    }

    /// Fails unless a field is on the mesh, at its points or on the `faces` across an axis.
    pub(super) fn check_place(&self, field: &Field, name: &str, faces: Option<usize>) -> Result<()> {
        ensure!(
            field.mesh().is(&self.mesh) || !field.mesh().latest().is(&self.mesh),
            Argument,
            "{name} is where the box was before it moved; let it follow the box"
        );
        ensure!(
            field.mesh().is(&self.mesh),
            Argument,
            "{name} is a field on another mesh; create it on the solver's mesh"
        );
        let place = |faces: Option<usize>| {
            faces.map_or("the mesh's points".into(), |axis| format!("the faces across axis {axis}"))
        };
        ensure!(
            field.face_axis() == faces,
            Argument,
            "{name} is a field on {}; it must be on {}",
            place(field.face_axis()),
            place(faces)
        );
        Ok(())
    }

    /// Checks the arguments of a call that writes a vector.
    pub(super) fn check_components(
        &self,
        inputs: &[(&Field, &str)],
        scale: f64,
        components: &[Option<&mut Field>; 3],
        vector: Vector,
    ) -> Result<()> {
        ensure!(scale.is_finite(), Argument, "scale is {scale}; it must be finite");
        inputs.iter().try_for_each(|&(field, name)| self.check_mesh(field, name))?;
        let mut others = inputs.to_vec();
        let dim = self.mesh.dim();
        for (axis, field) in (0..3).filter_map(|axis| Some((axis, components[axis].as_deref()?))) {
            let name =
                [["gx", "gy", "gz"], ["fx", "fy", "fz"], ["ex", "ey", "ez"], ["bx", "by", "bz"]][vector as usize][axis];
            ensure!(
                axis < dim || vector == Vector::Magnetic,
                Argument,
                "{name} is given, but the mesh has {dim} dimensions; leave it out"
            );
            self.check_place(field, name, (vector == Vector::Flux).then_some(axis))?;
            field.check_writable(name)?;
            others.iter().try_for_each(|&(other, other_name)| field.check_apart(name, other, other_name))?;
            others.push((field, name));
        }
        Ok(())
    }

    pub(super) fn check_pair(
        &self,
        (input, input_name): (&Field, &str),
        (output, output_name): (&Field, &str),
    ) -> Result<()> {
        self.check_mesh(input, input_name)?;
        self.check_mesh(output, output_name)?;
        output.check_writable(output_name)?;
        output.check_apart(output_name, input, input_name)
    }
}

/// Fails unless this process has the same rank, among as many, on a mesh as on the solver's.
pub(super) fn check_ranks(mesh: &Mesh, of_solver: &Mesh, name: &str) -> Result<()> {
    let [new, old] = [mesh, of_solver].map(|mesh| format!("{:?}", mesh.ranks()));
    ensure!(new == old, Argument, "this is {new} on {name}, and {old} on the solver's; give both one communicator");
    Ok(())
}

/// Which components of a vector are given.
pub(super) fn wanted<T>(components: &[Option<T>; 3]) -> [bool; 3] {
    components.each_ref().map(Option::is_some)
}
