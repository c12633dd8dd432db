//! Solving a scheme's equations: multigrid in f32 under an iteration in f64, or transforms.

mod acceleration;
mod direct;
mod iteration;
mod multigrid;
mod newton;
mod sparse;
mod transform;

pub(crate) use direct::{Base, Direct};
pub(crate) use iteration::{Iteration, Monitor, Stopping, Task};
pub use iteration::{Progress, Stop};
pub(crate) use multigrid::Algebraic;
pub(crate) use newton::Plasma;

use crate::error::Result;
use crate::runtime::Team;
use crate::scheme::Vectors;

/// An approximate inverse of a scheme's operator, in f32.
trait Cycle: Send {
    /// Turns the residuals into their corrections.
    fn cycle(&mut self, team: &Team, vectors: &mut [Vectors]);

    /// Takes the screening that the valid points of the vectors have.
    fn screen(&mut self, team: &Team, vectors: &mut [Vectors]) -> Result<()>;

    /// The scratch values that each thread needs.
    fn scratch(&self) -> usize;

    fn bytes(&self) -> usize;
}
