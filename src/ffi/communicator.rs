//! The host's MPI, as a table of functions.

use std::ffi::{c_int, c_void};
use std::io;

use super::arguments::{User, positions, write_optional};
use super::constants::AMRP_NO_RANK;
use super::mesh::{amrp_mesh, finalized, with_builder};
use super::status::guard;
use crate::Communicator;
use crate::error::{Result, ensure};
use crate::runtime::Ranks;

/// Starts `sends` messages and then `receives` more, each of `sizes[i]` bytes at `buffers[i]` to or from `ranks[i]`,
/// and waits for all.
pub type amrp_exchange = Option<
    unsafe extern "C" fn(
        sends: c_int,
        receives: c_int,
        ranks: *const c_int,
        buffers: *const *mut c_void,
        sizes: *const i64,
        user: *mut c_void,
    ) -> c_int,
>;

/// A collective operation in place on `count` words of 8 bytes.
pub type amrp_collective = Option<unsafe extern "C" fn(count: i64, words: *mut c_void, user: *mut c_void) -> c_int>;

/// Frees what `user` points at.
pub type amrp_release = Option<unsafe extern "C" fn(user: *mut c_void)>;

struct Table {
    rank: usize,
    size: usize,
    exchange: amrp_exchange,
    /// The sum, the maximum and the all-to-all.
    collectives: [amrp_collective; 3],
    release: amrp_release,
    user: User,
}

fn checked(status: Option<c_int>) -> io::Result<()> {
    match status {
        Some(0) => Ok(()),
        _ => Err(io::Error::other(format!("MPI returned the error {}", status.unwrap_or(-1)))),
    }
}

impl Table {
    fn collect<T>(&self, operation: usize, words: &mut [T]) -> io::Result<()> {
        // SAFETY: the contract of `amrp_mesh_set_communicator`.
        let call = |call: unsafe extern "C" fn(_, _, _) -> _| unsafe {
            call(words.len() as i64, words.as_mut_ptr().cast(), self.user.pointer())
        };
        checked(self.collectives[operation].map(call))
    }
}

// SAFETY: the header asks the same of the host's functions.
unsafe impl Communicator for Table {
    fn rank(&self) -> usize {
        self.rank
    }

    fn size(&self) -> usize {
        self.size
    }

    fn exchange(&self, sends: &[(usize, &[u8])], receives: &mut [(usize, &mut [u8])]) -> io::Result<()> {
        let counts = [sends.len(), receives.len()].map(|count| count as c_int);
        let sends = sends.iter().map(|(rank, bytes)| (*rank, bytes.as_ptr().cast_mut(), bytes.len()));
        let all = sends.chain(receives.iter_mut().map(|(rank, bytes)| (*rank, bytes.as_mut_ptr(), bytes.len())));
        let (ranks, buffers, sizes): (Vec<_>, Vec<_>, Vec<_>) =
            all.map(|(rank, buffer, size)| (rank as c_int, buffer.cast::<c_void>(), size as i64)).collect();
        // SAFETY: the contract of `amrp_mesh_set_communicator`.
        checked(self.exchange.map(|call| unsafe {
            call(counts[0], counts[1], ranks.as_ptr(), buffers.as_ptr(), sizes.as_ptr(), self.user.pointer())
        }))
    }

    fn sum(&self, values: &mut [f64]) -> io::Result<()> {
        self.collect(0, values)
    }

    fn max(&self, values: &mut [u64]) -> io::Result<()> {
        self.collect(1, values)
    }

    fn all_to_all(&self, values: &mut [u64]) -> io::Result<()> {
        self.collect(2, values)
    }
}

impl Drop for Table {
    fn drop(&mut self) {
        // SAFETY: the contract of `amrp_mesh_set_communicator`.
        self.release.inspect(|release| unsafe { release(self.user.pointer()) });
    }
}

/// Collective. Distributes a mesh of patches over `size` processes, of which this is `rank`. An MPI program calls
/// amrp_mesh_set_mpi_comm of amrpoisson_mpi.h instead, which calls this.
///
/// `sum` adds up doubles, with the same bits on every rank. `max` takes the largest of unsigned integers. `all_to_all`
/// sends word i to rank i, and puts the one from that rank there. Each function returns 0 for success. `release` may be
/// NULL; it is called once, when nothing needs the others any more, and so at once if this call fails.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn amrp_mesh_set_communicator(
    mesh: *mut amrp_mesh,
    rank: c_int,
    size: c_int,
    exchange: amrp_exchange,
    sum: amrp_collective,
    max: amrp_collective,
    all_to_all: amrp_collective,
    release: amrp_release,
    user: *mut c_void,
) -> c_int {
    guard(|| {
        let ranks = ranks_of([rank, size], exchange, [sum, max, all_to_all], release, user)?;
        ranks.collectively(|| with_builder(mesh, |builder| ranks.agree().map(|()| builder.set_ranks(ranks.clone()))))
    })
}

/// The ranks that a host's table of functions reaches. Its `collectives` are `sum`, `max` and `all_to_all`.
pub(super) unsafe fn ranks_of(
    [rank, size]: [c_int; 2],
    exchange: amrp_exchange,
    collectives: [amrp_collective; 3],
    release: amrp_release,
    user: *mut c_void,
) -> Result<Ranks> {
    let table =
        Table { rank: rank as usize, size: size as usize, exchange, collectives, release, user: User::new(user) };
    ensure!(
        size > 0,
        Argument,
        "the communicator has no ranks; MPI must be running, and it must be neither MPI_COMM_NULL nor an intercommunicator"
    );
    ensure!((0..size).contains(&rank), Argument, "rank is {rank}; it must be from 0 to {}", size - 1);
    ensure!(exchange.is_some(), Argument, "exchange is NULL; pass a function");
    for (name, function) in ["sum", "max", "all_to_all"].into_iter().zip(collectives) {
        ensure!(function.is_some(), Argument, "{name} is NULL; pass a function");
    }
    Ranks::new(Box::new(table))
}

/// Writes to `ranks[i]` the rank with the finest patch at particle i, or AMRP_NO_RANK beyond a wall. Particles are
/// given as for amrp_deposit, and are deposited and gathered fastest on these ranks.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn amrp_mesh_find_owners(
    mesh: *const amrp_mesh,
    count: i64,
    x: *const f64,
    y: *const f64,
    z: *const f64,
    stride: i64,
    ranks: *mut c_int,
) -> c_int {
    guard(|| {
        let mesh = finalized(mesh)?;
        let positions = positions(mesh.dim(), count, [x, y, z], stride)?;
        ensure!(count == 0 || !ranks.is_null(), Argument, "ranks is NULL; pass an array with an int for each particle");
        let owners = mesh.find_owners(&positions)?;
        write_optional(ranks, owners.into_iter().map(|owner| owner.map_or(AMRP_NO_RANK, |rank| rank as c_int)));
        Ok(())
    })
}
