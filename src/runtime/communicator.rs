//! The processes that share a mesh, and how they fail together.
//!
//! Every operation here but [`Ranks::exchange`] starts with an *agreement*: one reduction, always of the same length,
//! in which each rank says whether it has failed. A rank that fails returns up to [`Ranks::collectively`] and makes its
//! agreement there. That meets whichever agreement the others come to next, so all return its error and none waits.

use std::collections::BTreeMap;
use std::hash::{BuildHasher, Hash};
use std::io;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use bytemuck::Pod;

use super::{Phase, probe_memory, profile};
use crate::error::{Error, ErrorKind, Result, ensure, error};

/// The words that an agreement carries besides its own two.
const CARRIED: usize = 30;
/// The words of an error on its way to the other ranks.
const MESSAGE: usize = 256;

/// A group of processes, as MPI has them. Every rank calls each method in the same order, on the thread that called
/// the library.
///
/// # Safety
/// Each method must do what it says, or return an error: what one rank receives from another includes places in arrays,
/// which are not checked again.
pub unsafe trait Communicator: Send + Sync {
    /// The number of this process, from 0.
    fn rank(&self) -> usize;

    /// The number of processes.
    fn size(&self) -> usize;

    /// Starts all the sends and receives, each of which names another rank once, and waits for them. A rank with none
    /// may skip the call.
    fn exchange(&self, sends: &[(usize, &[u8])], receives: &mut [(usize, &mut [u8])]) -> io::Result<()>;

    /// Sets each value to its sum over the ranks, with the same bits on all.
    fn sum(&self, values: &mut [f64]) -> io::Result<()>;

    /// Sets each value to its largest over the ranks.
    fn max(&self, values: &mut [u64]) -> io::Result<()>;

    /// Sends each rank the value at its number, and puts the one that it sends there instead.
    fn all_to_all(&self, values: &mut [u64]) -> io::Result<()>;
}

/// The default is one process, for which every operation does nothing.
#[derive(Clone, Default)]
pub(crate) struct Ranks(Option<Arc<Group>>);

struct Group {
    communicator: Box<dyn Communicator>,
    rank: usize,
    size: usize,
    call: Mutex<Call>,
}

#[derive(Default)]
struct Call {
    is_open: bool,
    /// Once it is set, nothing more is sent.
    failure: Option<Error>,
}

/// Values for or from some ranks.
pub(crate) type ByRank<T> = BTreeMap<usize, Vec<T>>;

impl std::fmt::Debug for Ranks {
    fn fmt(&self, out: &mut std::fmt::Formatter) -> std::fmt::Result {
        write!(out, "rank {} of {}", self.rank(), self.size())
    }
}

/// A number that is the same on ranks that have the same value.
pub(crate) fn fingerprint(value: impl Hash) -> u64 {
    rustc_hash::FxBuildHasher.hash_one(value)
}

impl Ranks {
    pub(crate) fn new(communicator: Box<dyn Communicator>) -> Result<Self> {
        let rank = communicator.rank();
        let size = communicator.size();
        ensure!(rank < size, Argument, "the communicator gives the rank {rank} among {size}; ranks count from 0");
        Ok(Self(Some(Arc::new(Group { communicator, rank, size, call: Mutex::default() }))))
    }

    pub(crate) fn rank(&self) -> usize {
        self.0.as_ref().map_or(0, |group| group.rank)
    }

    pub(crate) fn size(&self) -> usize {
        self.0.as_ref().map_or(1, |group| group.size)
    }

    /// Whether the host gave a communicator, even of one rank.
    pub(crate) fn is_given(&self) -> bool {
        self.0.is_some()
    }

    pub(crate) fn is_distributed(&self) -> bool {
        self.size() > 1
    }

    fn group(&self) -> Option<&Group> {
        self.0.as_deref().filter(|group| group.size > 1)
    }

    /// Runs a collective call. If it fails on any rank, all return the error of the lowest such rank.
    pub(crate) fn collectively<T>(&self, body: impl FnOnce() -> Result<T>) -> Result<T> {
        /// Ends the call, and tells the other ranks of a panic.
        struct Open<'a>(&'a Group);
        impl Drop for Open<'_> {
            fn drop(&mut self) {
                if std::thread::panicking() {
                    drop(self.0.agree(Some(&error!(Internal, "a fault in amrpoisson; please report it")), &mut []));
                }
                *self.0.call() = Call::default();
            }
        }
        let Some(group) = self.group() else { return body() };
        let is_outermost = !std::mem::replace(&mut group.call().is_open, true);
        let _open = is_outermost.then(|| Open(group));
        let result = body();
        group.agree(result.as_ref().err(), &mut []).and(result)
    }

    /// Fails if another rank has failed.
    pub(crate) fn agree(&self) -> Result<()> {
        self.max(&mut [])
    }

    pub(crate) fn max(&self, words: &mut [u64]) -> Result<()> {
        match self.group() {
            None => Ok(()),
            Some(group) if words.len() <= CARRIED => group.agree(None, words),
            Some(group) => group.agree(None, &mut []).and_then(|()| group.run(|communicator| communicator.max(words))),
        }
    }

    /// Sets each magnitude to its largest over the ranks. NaN is larger than everything.
    pub(crate) fn largest(&self, magnitudes: &mut [f64]) -> Result<()> {
        magnitudes.iter_mut().for_each(|value| *value = value.abs());
        self.max(bytemuck::cast_slice_mut(magnitudes))
    }

    /// Sets each value, of either sign, to its greatest over the ranks.
    pub(crate) fn greatest(&self, values: &mut [f64]) -> Result<()> {
        // With these bits turned over, doubles are in the order of unsigned integers.
        let turned = |is_negative: bool| if is_negative { u64::MAX } else { 1 << 63 };
        let mut words = Vec::from_iter(values.iter().map(|value| value.to_bits() ^ turned(value.is_sign_negative())));
        self.max(&mut words)?;
        values.iter_mut().zip(words).for_each(|(value, word)| *value = f64::from_bits(word ^ turned(word >> 63 == 0)));
        Ok(())
    }

    pub(crate) fn any(&self, holds: bool) -> Result<bool> {
        let mut word = [u64::from(holds)];
        self.max(&mut word).map(|()| word[0] > 0)
    }

    pub(crate) fn sum(&self, values: &mut [f64]) -> Result<()> {
        self.agree()?;
        self.group().map_or(Ok(()), |group| group.run(|communicator| communicator.sum(values)))
    }

    pub(crate) fn total(&self, value: f64) -> Result<f64> {
        let mut values = [value];
        self.sum(&mut values).map(|()| values[0])
    }

    /// Fails unless each fingerprint is the same on all ranks. Each comes with the words for what it stands for.
    pub(crate) fn check_same(&self, prints: &[(&str, u64)]) -> Result<()> {
        let mut words = Vec::from_iter(prints.iter().flat_map(|print| [print.1, !print.1]));
        self.max(&mut words)?;
        match prints.iter().zip(words.chunks(2)).find(|(_, pair)| pair[0] != !pair[1]) {
            None => Ok(()),
            Some(((what, _), _)) => {
                Err(error!(Argument, "the ranks differ in {what}; every rank must make the same calls for that"))
            }
        }
    }

    /// The words of every rank.
    pub(crate) fn gather(&self, local: &[u64]) -> Result<Vec<Vec<u64>>> {
        let mut counts = vec![0; self.size()];
        counts[self.rank()] = local.len() as u64;
        self.max(&mut counts)?;
        let [first, total] = [self.rank(), self.size()].map(|end| counts[..end].iter().sum::<u64>() as usize);
        probe_memory(16.0 * total as f64)?;
        let mut all = vec![0; total];
        all[first..first + local.len()].copy_from_slice(local);
        self.max(&mut all)?;
        let mut words = all.into_iter();
        Ok(counts.into_iter().map(|count| words.by_ref().take(count as usize).collect()).collect())
    }

    /// Sends values to ranks that do not know of them beforehand, this one included.
    pub(crate) fn deliver<T: Pod>(&self, mut outgoing: ByRank<T>) -> Result<ByRank<T>> {
        outgoing.retain(|_, values| !values.is_empty());
        let Some(group) = self.group() else { return Ok(outgoing) };
        let to_self = outgoing.remove(&group.rank);
        let mut counts = vec![0; group.size];
        outgoing.iter().for_each(|(&rank, values)| counts[rank] = values.len() as u64);
        self.agree()?;
        group.run(|communicator| communicator.all_to_all(&mut counts))?;
        probe_memory(counts.iter().sum::<u64>() as f64 * size_of::<T>() as f64)?;
        let senders = counts.into_iter().enumerate().filter(|&(_, count)| count > 0);
        let mut incoming: ByRank<T> = senders.map(|(rank, count)| (rank, vec![T::zeroed(); count as usize])).collect();
        self.agree()?;
        self.exchange(
            outgoing.iter().map(|(&rank, values)| (rank, &values[..])),
            incoming.iter_mut().map(|(&rank, values)| (rank, &mut values[..])),
        );
        incoming.extend(to_self.map(|values| (group.rank, values)));
        self.agree().map(|()| incoming)
    }

    /// One message to and from each of some other ranks. Nothing that can fail may come between an agreement and this.
    pub(crate) fn exchange<'a, T: Pod>(
        &self,
        sends: impl Iterator<Item = (usize, &'a [T])>,
        receives: impl Iterator<Item = (usize, &'a mut [T])>,
    ) {
        let sends = Vec::from_iter(sends.map(|(rank, values)| (rank, bytemuck::cast_slice(values))));
        let mut receives = Vec::from_iter(receives.map(|(rank, values)| (rank, bytemuck::cast_slice_mut(values))));
        if let Some(group) = self.group().filter(|_| sends.len() + receives.len() > 0) {
            // The next agreement returns a failure.
            drop(group.run(|communicator| communicator.exchange(&sends, &mut receives)));
        }
    }
}

impl Group {
    fn call(&self) -> MutexGuard<'_, Call> {
        self.call.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn run(&self, operation: impl FnOnce(&dyn Communicator) -> io::Result<()>) -> Result<()> {
        let _timer = profile::time(Phase::Exchange);
        let mut call = self.call();
        if call.failure.is_none() {
            let lost = |cause| error!(Communication, "rank {} cannot reach the others: {cause}", self.rank);
            call.failure = operation(&*self.communicator).err().map(lost);
        }
        call.failure.clone().map_or(Ok(()), Err)
    }

    /// Also sets each carried word to its largest.
    fn agree(&self, failure: Option<&Error>, carried: &mut [u64]) -> Result<()> {
        let mut words = [0; 2 + CARRIED];
        words[usize::from(failure.is_none())] = (self.size - self.rank) as u64;
        words[2..2 + carried.len()].copy_from_slice(carried);
        self.run(|communicator| communicator.max(&mut words))?;
        carried.copy_from_slice(&words[2..2 + carried.len()]);
        if words[0] == 0 {
            return Ok(());
        }

        let failed_rank = self.size - words[0] as usize;
        let mut message = [0; MESSAGE];
        if let Some(failure) = failure.filter(|_| failed_rank == self.rank) {
            message[0] = ErrorKind::ALL.iter().position(|&kind| kind == failure.kind()).unwrap_or(0) as u64;
            let bytes: &mut [u8] = bytemuck::cast_slice_mut(&mut message[1..]);
            bytes.iter_mut().zip(failure.to_string().bytes()).for_each(|(to, byte)| *to = byte);
        }
        self.run(|communicator| communicator.max(&mut message))?;
        let text = String::from_utf8_lossy(bytemuck::cast_slice(&message[1..]));
        let failure = Error::new(
            ErrorKind::ALL[message[0] as usize],
            format!("rank {failed_rank}: {}", text.trim_end_matches('\0')),
        );
        Err(self.call().failure.insert(failure).clone())
    }
}
