//! A `Vec` that set-up keeps, and whose memory the solver's [`Account`](super::Account) therefore counts.

use std::ops::{Deref, DerefMut};

use super::account::Receipt;

#[derive(Debug)]
pub(crate) struct List<T> {
    items: Vec<T>,
    receipt: Receipt,
}

impl<T> List<T> {
    /// Changes the length or the capacity in any way.
    #[inline]
    pub(crate) fn edit<R>(&mut self, change: impl FnOnce(&mut Vec<T>) -> R) -> R {
        let result = change(&mut self.items);
        self.receipt.set(self.items.capacity() * size_of::<T>());
        result
    }

    #[inline]
    pub(crate) fn push(&mut self, item: T) {
        if self.items.len() < self.items.capacity() {
            self.items.push(item);
        } else {
            self.edit(|items| items.push(item));
        }
    }
}

impl<T> Default for List<T> {
    fn default() -> Self {
        Self { items: Vec::new(), receipt: Receipt::default() }
    }
}

impl<T: Clone> Clone for List<T> {
    fn clone(&self) -> Self {
        self.items.clone().into()
    }
}

impl<T> From<Vec<T>> for List<T> {
    fn from(items: Vec<T>) -> Self {
        Self { receipt: Receipt::new(items.capacity() * size_of::<T>()), items }
    }
}

impl<T> FromIterator<T> for List<T> {
    fn from_iter<I: IntoIterator<Item = T>>(items: I) -> Self {
        Vec::from_iter(items).into()
    }
}

impl<T> Deref for List<T> {
    type Target = [T];

    #[inline(always)]
    fn deref(&self) -> &[T] {
        &self.items
    }
}

impl<T> DerefMut for List<T> {
    #[inline(always)]
    fn deref_mut(&mut self) -> &mut [T] {
        &mut self.items
    }
}

impl<'a, T> IntoIterator for &'a List<T> {
    type Item = &'a T;
    type IntoIter = std::slice::Iter<'a, T>;

    fn into_iter(self) -> Self::IntoIter {
        self.items.iter()
    }
}
