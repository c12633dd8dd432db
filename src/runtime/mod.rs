//! What the machine provides: memory, vector units, threads, other processes and the floating-point environment.

mod affinity;
mod buffer;
pub(crate) mod float_env;
mod ranks;
mod shared;
mod simd;
mod team;

pub(crate) use buffer::{Buffer, bytes_of, probe_memory, reserve};
pub use ranks::Communicator;
pub(crate) use ranks::{Mail, Ranks, fingerprint};
pub(crate) use shared::Shared;
pub use simd::InstructionSet;
pub(crate) use simd::{Largest, Peak, prefetch};
pub(crate) use team::{MAX_THREADS, Team, wait_until};
