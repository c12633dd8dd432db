//! How much memory a solver holds.
//!
//! A solver opens its [`Account`] for the length of each call. Every [`Buffer`](super::Buffer) and
//! [`List`](super::List) that is made meanwhile, on any of its threads, keeps a [`Receipt`] from that account until it
//! is dropped. So no other type counts its own bytes.

use std::cell::Cell;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

thread_local! {
    static OPEN: Cell<Account> = const { Cell::new(Account::NONE) };
}

/// A count of bytes. Clones share it.
#[derive(Clone, Debug, Default)]
pub(crate) struct Account(Option<Arc<AtomicUsize>>);

/// Keeps an account open on this thread, and reopens the one before it when dropped.
pub(crate) struct OpenAccount {
    before: Account,
}

impl Account {
    /// Stands for the host, whose memory is not counted.
    pub(crate) const NONE: Self = Self(None);

    pub(crate) fn new() -> Self {
        Self(Some(Arc::default()))
    }

    /// The account that is open on this thread.
    pub(crate) fn current() -> Self {
        let open = Self::NONE.open();
        open.before.clone()
    }

    pub(crate) fn open(&self) -> OpenAccount {
        OpenAccount { before: exchange(self.clone()) }
    }

    pub(crate) fn bytes(&self) -> usize {
        self.0.as_ref().map_or(0, |bytes| bytes.load(Relaxed))
    }
}

/// Makes an account the open one, and returns the one before it. A thread that is ending has none.
fn exchange(account: Account) -> Account {
    OPEN.try_with(|open| open.replace(account)).unwrap_or_default()
}

impl Drop for OpenAccount {
    fn drop(&mut self) {
        exchange(std::mem::take(&mut self.before));
    }
}

/// The bytes that one allocation adds to an account.
#[derive(Debug, Default)]
pub(super) struct Receipt {
    account: Account,
    bytes: usize,
}

impl Receipt {
    pub(super) fn new(bytes: usize) -> Self {
        let mut receipt = Self::default();
        receipt.set(bytes);
        receipt
    }

    /// Records the allocation's new size. Its first bytes choose the account.
    pub(super) fn set(&mut self, bytes: usize) {
        if bytes == self.bytes {
            return;
        }
        if self.bytes == 0 {
            self.account = Account::current();
        }
        if let Some(total) = &self.account.0 {
            total.fetch_add(bytes.wrapping_sub(self.bytes), Relaxed);
        }
        self.bytes = bytes;
    }
}

impl Drop for Receipt {
    fn drop(&mut self) {
        self.set(0);
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::runtime::{Buffer, InstructionSet, List, Team};

    #[test]
    fn an_account_has_what_was_made_while_it_was_open_on_any_thread_until_that_is_dropped() {
        let account = Account::new();
        let team = Team::new(3, InstructionSet::Portable, Default::default()).unwrap();
        let open = account.open();
        let buffers = team.each(30, |_| Buffer::<f64>::zeroed(100).unwrap());
        let mut list = List::from(vec![0u32; 10]);
        drop(open);
        let uncounted = Buffer::<f64>::zeroed(100).unwrap();
        assert_eq!(account.bytes(), 30 * 800 + 40);

        drop((buffers, uncounted));
        list.edit(|list| list.reserve_exact(15));
        assert_eq!(account.bytes(), 100);
        drop(list);
        assert_eq!(account.bytes(), 0);
    }
}
