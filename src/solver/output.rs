//! Files of fields, with the solver's mesh and conductors.

use std::path::Path;

use super::Solver;
use crate::error::Result;
use crate::field::Field;
use crate::output::{self, Slice};
use crate::runtime::{fingerprint, float_env};

impl Solver {
    /// Writes named fields, the levels and the conductors as `path.vtm` and `path.vthb`, with their blocks in the
    /// folder `path_blocks`; for a tree, as `path.vtu`. After a failure, earlier files of those names are as they were.
    ///
    /// Collective: each rank writes its own blocks, to a folder that all of them see.
    pub fn write_vtk(&self, path: impl AsRef<Path>, fields: &[(&str, &Field)]) -> Result<()> {
        let _env = float_env::enter();
        self.mesh.ranks().collectively(|| {
            self.mesh.ranks().check_same(&[(
                "the path or the names",
                fingerprint((path.as_ref(), Vec::from_iter(fields.iter().map(|(name, _)| name)))),
            )])?;
            fields.iter().try_for_each(|(name, field)| self.check_mesh(field, &format!("{name:?}")))?;
            output::write_vtk(&self.mesh, &self.problem, path.as_ref(), fields)
        })
    }

    /// Draws a slice of a field, with contours, a scale, the patches and the conductors.
    ///
    /// Collective: rank 0 writes the file.
    pub fn write_png(&self, path: impl AsRef<Path>, name: &str, field: &Field, slice: Slice) -> Result<()> {
        let _env = float_env::enter();
        self.mesh.ranks().collectively(|| {
            self.mesh.ranks().check_same(&[("the slice", fingerprint(format!("{slice:?}")))])?;
            self.check_mesh(field, "the field")?;
            output::write_png(&self.problem, path.as_ref(), (name, field), slice)
        })
    }
}
