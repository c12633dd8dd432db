//! Poisson's equation, `-div(eps grad phi) + kappa phi = rho`, on adaptively refined grids, in the caller's own arrays.
//!
//! Build a [`Mesh`], register arrays in [`Field`]s, give a [`Solver`] its walls and conductors, and solve:
//!
//! ```
//! use amrpoisson::{Centering, Field, MeshBuilder, Shape, Solver};
//! use amrpoisson::ndarray::Array2;
//!
//! // A wire at 1 V inside a pipe at 0 V, with a finer level round the wire.
//! let mut builder = MeshBuilder::new(Centering::Node, &[-1.0, -1.0], &[1.0, 1.0], &[64, 64])?;
//! builder.add_level(4)?;
//! builder.refine_region(1, &[-0.3, -0.3], &[0.3, 0.3])?;
//! let mesh = builder.finalize()?;
//!
//! let mut solver = Solver::new(&mesh)?;
//! solver.add_conductor(&Shape::sphere(&[0.0, 0.0], 0.1)?, 1.0)?;
//! solver.add_conductor(&Shape::sphere(&[0.0, 0.0], 0.9)?.complement()?, 0.0)?;
//!
//! let mut coarse = Array2::zeros((65, 65));
//! let rho = Field::new(&mesh);
//! let mut phi = Field::new(&mesh);
//! phi.register(0, coarse.view_mut())?;
//! solver.solve(&rho, &mut phi)?;
//!
//! let exact = (0.9f64 / 0.5).ln() / 9f64.ln();
//! assert!((coarse[[48, 32]] - exact).abs() < 1e-3);
//! # Ok::<(), amrpoisson::Error>(())
//! ```
//!
//! The C, C++ and Fortran interfaces, in `include/`, have the same handles and calls.

mod error;
mod ffi;
mod field;
mod geometry;
mod kick;
mod mesh;
mod output;
mod particles;
mod problem;
mod regrid;

mod direct;
mod iteration;
mod multigrid;
mod operator;
mod parallel;
mod runtime;
mod scheme;
mod solver;
mod surface;
mod text;

pub use error::{Error, ErrorKind, Result};
pub use field::Field;
pub use geometry::{Shape, Surface};
pub use kick::{Bunch, Kick};
pub use mesh::{Centering, Mesh, MeshBuilder, Patch, Side, TreeBuilder};
/// The version of `ndarray` whose views this crate takes. It changes only with this crate's major version.
pub use ndarray;
pub use output::Slice;
pub use particles::{Hit, Lost, Target};
pub use problem::{CutStencil, Density, EPSILON_0, InterfaceKind, WallKind};
pub use regrid::Transfer;

pub use iteration::{Fallback, Progress, Stop};
pub use runtime::{Communicator, InstructionSet, Phase, Profile};
pub use scheme::Norm;
pub use solver::{Method, Report, Solver};

/// The version of the library, as `major.minor.patch`.
pub const VERSION: &str = env!("CARGO_PKG_VERSION");

/// Property tests draw the same cases in every run.
#[cfg(test)]
fn seeded(cases: u32) -> proptest::test_runner::Config {
    let rng_seed = proptest::test_runner::RngSeed::Fixed(1);
    proptest::test_runner::Config { cases, rng_seed, failure_persistence: None, ..Default::default() }
}
