//! The order in which to eliminate the unknowns of sparse equations, and the pattern of the factors that it leaves.

use crate::error::Result;
use crate::runtime::{Buffer, List, probe_memory};

/// What an elimination would take.
#[derive(Clone, Copy)]
pub(crate) struct Cost {
    /// The entries of each factor.
    pub entries: f64,
    /// The multiplications of one factorisation.
    pub operations: f64,
}

/// An order of approximately least degree.
pub(crate) struct EliminationOrder {
    /// The unknown at each place, and the place of each unknown.
    pub unknowns: Vec<usize>,
    pub places: Vec<usize>,
    pub cost: Cost,
    /// The columns of all rows, and where each row starts.
    columns: Vec<usize>,
    starts: Vec<usize>,
}

/// A list of unknowns for each unknown. Unknowns go by their places in the order of elimination.
pub(crate) struct Pattern {
    pub starts: List<usize>,
    pub items: Buffer<u32>,
}

impl EliminationOrder {
    /// Each row lists the other unknowns in one's equation, in ascending order.
    pub(crate) fn new(rows: impl Iterator<Item = impl Iterator<Item = usize> + Clone>) -> Self {
        let mut starts = vec![0];
        let mut columns = Vec::new();
        for (unknown, others) in rows.enumerate() {
            columns.extend(others.clone().filter(|&other| other < unknown));
            columns.push(unknown);
            columns.extend(others.filter(|&other| other > unknown));
            starts.push(columns.len());
        }
        let (unknowns, places, info) = amd::order(starts.len() - 1, &starts, &columns, &amd::Control::default())
            .expect("the pattern is well formed");
        let cost = Cost { entries: info.lnz as f64, operations: info.n_mult_subs_lu as f64 };
        Self { unknowns, places, cost, columns, starts }
    }

    /// For each unknown, the later ones that it is coupled to when its turn comes, in ascending order. Eliminating an
    /// unknown couples all of those to each other, so the first of them inherits the others.
    pub(crate) fn later(&self) -> Result<Pattern> {
        probe_memory(16.0 * self.cost.entries)?;
        let mut later_neighbours = vec![Vec::new(); self.places.len()];
        for (row, &place) in self.starts.windows(2).zip(&self.places) {
            let others = self.columns[row[0]..row[1]].iter().map(|&column| self.places[column]);
            for other in others.filter(|&other| other != place) {
                later_neighbours[other.min(place)].push(other.max(place) as u32);
            }
        }
        let mut starts = vec![0];
        let mut all = Vec::new();
        for unknown in 0..later_neighbours.len() {
            let mut later = std::mem::take(&mut later_neighbours[unknown]);
            later.sort();
            later.dedup();
            if let [first, others @ ..] = &later[..] {
                later_neighbours[*first as usize].extend(others);
            }
            all.extend(later);
            starts.push(all.len());
        }
        let mut items = Buffer::zeroed(all.len())?;
        items.copy_from_slice(&all);
        Ok(Pattern { starts: starts.into(), items })
    }
}

impl Pattern {
    #[inline]
    pub(crate) fn places(&self, unknown: usize) -> std::ops::Range<usize> {
        self.starts[unknown]..self.starts[unknown + 1]
    }

    #[inline]
    pub(crate) fn of(&self, unknown: usize) -> &[u32] {
        &self.items[self.places(unknown)]
    }

    /// For each unknown, those in whose lists it is, in ascending order.
    pub(crate) fn transposed(&self) -> Result<Self> {
        let count = self.starts.len() - 1;
        let mut starts = vec![0; count + 2];
        self.items.iter().for_each(|&item| starts[item as usize + 2] += 1);
        (1..starts.len()).for_each(|at| starts[at] += starts[at - 1]);
        let mut items = Buffer::zeroed(self.items.len())?;
        for unknown in 0..count {
            for &item in self.of(unknown) {
                items[starts[item as usize + 1]] = unknown as u32;
                starts[item as usize + 1] += 1;
            }
        }
        starts.pop();
        Ok(Self { starts: starts.into(), items })
    }
}
