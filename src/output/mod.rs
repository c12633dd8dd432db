//! Files to look at: VTK for other programs, and pictures that need none.

mod canvas;
mod picture;
mod staging;
mod vtk;

pub use picture::Slice;
pub(crate) use picture::write_png;
pub(crate) use vtk::write_vtk;
