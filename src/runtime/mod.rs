//! What the machine provides: memory, vector units, threads, clocks, other processes and the floating-point
//! environment.

mod account;
mod affinity;
mod buffer;
mod communicator;
mod double_double;
pub(crate) mod float_env;
mod list;
pub(crate) mod profile;
mod simd;
mod team;
mod views;

pub(crate) use account::Account;
pub(crate) use buffer::{Buffer, probe_memory, reserve};
pub use communicator::Communicator;
pub(crate) use communicator::{ByRank, Ranks, fingerprint};
pub(crate) use double_double::DoubleDouble;
pub(crate) use list::List;
pub use profile::{Phase, Profile};
pub use simd::InstructionSet;
pub(crate) use simd::{Largest, Peak, prefetch, truncate};
pub(crate) use team::{Team, wait_until};
pub(crate) use views::{Carver, Precision, ReadView, Scatter, WriteView};
