//! Sparse rows.

use std::ops::{Add, Range};

use crate::error::Result;
use crate::runtime::{Carver, List, Team};

/// The rows that a task builds at a time take as long as this many points of a sweep each.
const COST: usize = 20;

pub(crate) struct Sparse<T> {
    starts: List<u32>,
    pub columns: List<u32>,
    pub weights: List<T>,
}

impl Sparse<f64> {
    /// Pushes some entries, with the weights of each column added up. Those that cancel are left out.
    pub(crate) fn push_merged(&mut self, mut entries: Vec<(usize, f64)>) {
        entries.sort_by_key(|entry| entry.0);
        for same in entries.chunk_by(|a, b| a.0 == b.0) {
            let sum: f64 = same.iter().map(|entry| entry.1).sum();
            if same.iter().any(|entry| sum.abs() > 4.0 * f64::EPSILON * entry.1.abs()) {
                self.push(same[0].0 as u32, sum);
            }
        }
    }
}

impl<T: Copy + Default + Send + Sync> Sparse<T> {
    pub(crate) fn new() -> Self {
        Self { starts: vec![0].into(), columns: List::default(), weights: List::default() }
    }

    /// Calls `row` to push the entries of each of some rows, and collects its results too. Without a team, it runs on
    /// the caller's thread.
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
        results.into_iter().for_each(|part| all.extend(part));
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
        let mut all = Self {
            starts: vec![0; rows + 1].into(),
            columns: vec![0; entries].into(),
            weights: vec![T::default(); entries].into(),
        };
        let mut ends = Carver::new(&mut all.starts[1..]);
        let mut columns = Carver::new(&mut all.columns);
        let mut weights = Carver::new(&mut all.weights);
        let carve = |range: Range<usize>| {
            let [first_row, first_entry] = firsts[range.start];
            let [last_row, last_entry] = firsts[range.end];
            (
                ends.take(first_row..last_row),
                columns.take(first_entry..last_entry),
                weights.take(first_entry..last_entry),
            )
        };
        team.split_with(parts.len(), entries, carve, |range, (ends, columns, weights), _| {
            let [first_row, first_entry] = firsts[range.start];
            for (part, &[row, entry]) in parts[range.clone()].iter().zip(&firsts[range]) {
                let pairs = ends[row - first_row..].iter_mut().zip(&part.starts[1..]);
                pairs.for_each(|(end, end_in_part)| *end = end_in_part + entry as u32);
                columns[entry - first_entry..][..part.columns.len()].copy_from_slice(&part.columns);
                weights[entry - first_entry..][..part.weights.len()].copy_from_slice(&part.weights);
            }
        });
        all
    }

    fn reserve(&mut self, rows: usize, entries: usize) {
        self.starts.edit(|list| list.reserve_exact(rows));
        self.columns.edit(|list| list.reserve_exact(entries));
        self.weights.edit(|list| list.reserve_exact(entries));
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
        entries().filter_map(|(_, (old_column, _))| column(old_column)).for_each(|row| starts[row + 2] += 1);
        (1..starts.len()).for_each(|at| starts[at] += starts[at - 1]);
        let total = starts[count + 1] as usize;
        let mut columns = vec![0; total];
        let mut weights = self.weights[..total].to_vec();
        for (row, (old_column, weight)) in entries() {
            let Some(next) = column(old_column).map(|row| &mut starts[row + 1]) else { continue };
            columns[*next as usize] = row as u32;
            weights[*next as usize] = weight;
            *next += 1;
        }
        starts.pop();
        Self { starts: starts.into(), columns: columns.into(), weights: weights.into() }
    }
}
