//! What the machine provides: memory, vector units, threads, other processes and the floating-point environment.

mod affinity;
mod buffer;
mod communicator;
pub(crate) mod float_env;
mod simd;
mod team;
mod views;

pub(crate) use buffer::{Buffer, bytes_of, probe_memory, reserve};
pub use communicator::Communicator;
pub(crate) use communicator::{ByRank, Ranks, fingerprint};
pub use simd::InstructionSet;
pub(crate) use simd::{Largest, Peak, prefetch};
pub(crate) use team::{MAX_THREADS, Team, wait_until};
pub(crate) use views::Shared;
