//! Sparse rows.

use std::ops::{Add, Range};

use crate::error::Result;
use crate::runtime::{Shared, Team, bytes_of};

/// The rows that a task builds at a time take as long as this many points of a sweep each.
const COST: usize = 20;

pub(crate) struct Sparse<T> {
    starts: Vec<u32>,
    pub columns: Vec<u32>,
    pub weights: Vec<T>,
}

impl<T: Copy + Default + Send + Sync> Sparse<T> {
    pub(crate) fn new() -> Self {
        Self { starts: vec![0], columns: Vec::new(), weights: Vec::new() }
    }

    /// Has `row` push the entries of each of some rows, and returns what it returns too. Without a team, it runs on the
    /// caller's thread.
    pub(crate) fn build<R: Send + Sync>(
        team: Option<&Team>,
        count: usize,
        row: impl Fn(usize, &mut Self) -> Result<R> + Sync,
    ) -> Result<(Self, Vec<R>)> {
        let part = |rows: Range<usize>| {
            let mut sparse = Self::new();
            let mut results = Vec::with_capacity(rows.len());
            sparse.reserve(rows.len(), 7 * rows.len());
            for number in rows {
                results.push(row(number, &mut sparse)?);
                sparse.end_row();
            }
            Ok((sparse, results))
        };
        let Some(team) = team.filter(|team| team.threads() > 1) else { return part(0..count) };
        let parts = team.map(count, COST * count, part).into_iter().collect::<Result<Vec<_>>>()?;
        let (parts, results): (Vec<Self>, Vec<Vec<R>>) = parts.into_iter().unzip();
        let mut all = Vec::with_capacity(count);
        results.into_iter().for_each(|own| all.extend(own));
        Ok((Self::join(team, &parts), all))
    }

    /// The rows of some matrices, one after another.
    fn join(team: &Team, parts: &[Self]) -> Self {
        let mut firsts = vec![[0, 0]];
        for (at, part) in parts.iter().enumerate() {
            firsts.push([firsts[at][0] + part.rows(), firsts[at][1] + part.columns.len()]);
        }
        let [rows, entries] = firsts[parts.len()];
        assert!(u32::try_from(entries).is_ok(), "a tree has too few cells for more entries");
        let mut all =
            Self { starts: vec![0; rows + 1], columns: vec![0; entries], weights: vec![T::default(); entries] };
        let starts = Shared::new(&mut all.starts);
        let columns = Shared::new(&mut all.columns);
        let weights = Shared::new(&mut all.weights);
        team.split(parts.len(), entries, |range, _| {
            for (part, &[row, entry]) in parts[range.clone()].iter().zip(&firsts[range]) {
                // SAFETY: each part has its own stretch of each list.
                unsafe {
                    let ends = starts.slice_mut(row + 1, part.rows()).iter_mut().zip(&part.starts[1..]);
                    ends.for_each(|(end, own)| *end = own + entry as u32);
                    columns.slice_mut(entry, part.columns.len()).copy_from_slice(&part.columns);
                    weights.slice_mut(entry, part.weights.len()).copy_from_slice(&part.weights);
                }
            }
        });
        all
    }

    fn reserve(&mut self, rows: usize, entries: usize) {
        self.starts.reserve_exact(rows);
        self.columns.reserve_exact(entries);
        self.weights.reserve_exact(entries);
    }

    #[inline]
    pub(crate) fn push(&mut self, column: u32, weight: T) {
        self.columns.push(column);
        self.weights.push(weight);
    }

    pub(crate) fn end_row(&mut self) {
        self.starts.push(u32::try_from(self.columns.len()).expect("a tree has too few cells for more entries"));
    }

    /// The weights of the row that is being built.
    pub(crate) fn open_weights(&mut self) -> &mut [T] {
        &mut self.weights[self.starts[self.starts.len() - 1] as usize..]
    }

    pub(crate) fn rows(&self) -> usize {
        self.starts.len() - 1
    }

    #[inline(always)]
    pub(crate) fn places(&self, row: usize) -> Range<usize> {
        self.starts[row] as usize..self.starts[row + 1] as usize
    }

    #[inline(always)]
    pub(crate) fn row(&self, row: usize) -> impl Iterator<Item = (usize, T)> + Clone + '_ {
        let places = self.places(row);
        self.columns[places.clone()]
            .iter()
            .zip(&self.weights[places])
            .map(|(&column, &weight)| (column as usize, weight))
    }

    /// The sum of a term for each entry of a row.
    #[inline(always)]
    pub(crate) fn sum(&self, row: usize, term: impl Fn(usize, T) -> T) -> T
    where
        T: Add<Output = T>,
    {
        let places = self.places(row);
        let columns = &self.columns[places.clone()];
        let weights = &self.weights[places];
        let term = |at: usize| term(columns[at] as usize, weights[at]);
        // Most rows have six entries, and a loop of a known length is twice as fast.
        if columns.len() == 6 && weights.len() == 6 {
            return (term(0) + term(1)) + (term(2) + term(3)) + (term(4) + term(5));
        }
        (0..columns.len()).fold(T::default(), |sum, at| sum + term(at))
    }

    /// The transpose, with `count` rows. `column` says which row each column becomes, if any.
    pub(crate) fn transpose(&self, count: usize, column: impl Fn(usize) -> Option<usize>) -> Self {
        let entries = || (0..self.rows()).flat_map(|row| self.row(row).map(move |entry| (row, entry)));
        let mut starts = vec![0u32; count + 2];
        entries().filter_map(|(_, (own, _))| column(own)).for_each(|row| starts[row + 2] += 1);
        (1..starts.len()).for_each(|at| starts[at] += starts[at - 1]);
        let total = starts[count + 1] as usize;
        let mut columns = vec![0; total];
        let mut weights = self.weights[..total].to_vec();
        for (row, (own, weight)) in entries() {
            let Some(next) = column(own).map(|row| &mut starts[row + 1]) else { continue };
            columns[*next as usize] = row as u32;
            weights[*next as usize] = weight;
            *next += 1;
        }
        starts.pop();
        Self { starts, columns, weights }
    }

    pub(crate) fn bytes(&self) -> usize {
        bytes_of(&self.starts) + bytes_of(&self.columns) + bytes_of(&self.weights)
    }
}
