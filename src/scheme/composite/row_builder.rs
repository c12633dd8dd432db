//! The equations of all levels as sparse rows, for [elimination](crate::multigrid).
//!
//! A scheme makes them by going through its outer pass once, with combinations of the unknowns in place of values.
//! A row is in the units of [`Potential::residuals`]: a multiple of its level's regular diagonal.

use super::{Composite, Potential};
use crate::error::Result;
use crate::field::Slot;
use crate::mesh::{Region, Run};
use crate::operator::{Combination, DIRICHLET, ExactRows, add_terms, complete_to_one};
use crate::runtime::{Buffer, DoubleDouble, List, Ranks};
use crate::scheme::{CycleArrays, Numbered};

/// A valid point, and its number among the unknowns of all levels and ranks.
#[derive(Clone, Copy)]
pub(super) struct NumberedPoint {
    unknown: u32,
    slot: Slot,
    /// Its place in a split array.
    place: u32,
    is_owned: bool,
}

/// A slot of one of the potentials, which go by their places in [`Composite::potentials`].
#[derive(Clone, Copy)]
pub(crate) struct Location {
    pub level: usize,
    pub slot: Slot,
}

pub(crate) struct RowBuilder {
    equations: ExactRows,
    /// What each slot of each potential holds: an unknown, or [`DIRICHLET`], or the count of unknowns plus the number
    /// of a combination.
    contents: Vec<Buffer<u32>>,
    combinations: Vec<Combination>,
    /// The multiplications that are still allowed. Once they have run out, nothing more is done.
    terms_left: f64,
}

impl RowBuilder {
    /// Numbers the unknowns, and makes the potentials keep their residuals in f64. Collective.
    pub(crate) fn new(ranks: &Ranks, composite: &mut Composite, most_terms: f64) -> Result<Self> {
        let mut count = 0;
        let mut contents = Vec::new();
        for potential in &mut composite.potentials {
            count += potential.number_points(ranks, count)?;
            let layout = &potential.storage.layout;
            let mut of_level = Buffer::zeroed(layout.len())?;
            of_level.fill(DIRICHLET);
            potential.numbered.iter().for_each(|point| of_level[point.slot as usize] = point.unknown);
            contents.push(of_level);
            if potential.residuals.is_empty() {
                potential.residuals = Buffer::zeroed(layout.len())?;
            }
        }
        Ok(Self { equations: ExactRows::new(count), contents, combinations: Vec::new(), terms_left: most_terms })
    }

    /// Makes a slot hold what another does.
    pub(crate) fn copy(&mut self, to: Location, from: Location) {
        self.contents[to.level][to.slot as usize] = self.contents[from.level][from.slot as usize];
    }

    /// Makes the ghosts beyond the ends of a periodic first axis hold what their images do.
    pub(crate) fn copy_ghosts(&mut self, level: usize, potential: &Potential) {
        let layout = &potential.storage.layout;
        for [ghost, image] in layout.ghost_pairs(0..layout.segments(), |slot| slot as usize) {
            self.contents[level][ghost] = self.contents[level][image];
        }
    }

    /// Makes a slot hold a weighted sum of some slots of a level.
    pub(crate) fn interpolate(&mut self, to: Location, level: usize, terms: impl Iterator<Item = (Slot, f64)>) {
        let mut sum = Vec::new();
        terms.for_each(|(slot, weight)| self.add_content(&mut sum, Location { level, slot }, weight.into()));
        complete_to_one(&mut sum);
        self.contents[to.level][to.slot as usize] = (self.equations.rows.len() + self.combinations.len()) as u32;
        self.combinations.push(sum);
    }

    /// Adds `weight * (phi[to] - phi[from])` to the residual of a valid point. Those are slots of one level.
    pub(crate) fn add_difference(&mut self, point: Location, weight: DoubleDouble, to: Location, from: Location) {
        let row = self.contents[point.level][point.slot as usize] as usize;
        let mut sum = std::mem::take(&mut self.equations.rows[row]);
        self.add_content(&mut sum, to, weight);
        self.add_content(&mut sum, from, -weight);
        self.equations.rows[row] = sum;
    }

    /// Adds a multiple of the flux from a valid point to walls and conductors.
    pub(crate) fn add_excess(&mut self, point: Location, weight: f64) {
        let row = self.contents[point.level][point.slot as usize] as usize;
        add_terms(&mut self.equations.rows[row], &[(DIRICHLET, weight.into())], 1.0);
    }

    fn add_content(&mut self, sum: &mut Combination, at: Location, weight: DoubleDouble) {
        let content = self.contents[at.level][at.slot as usize];
        let single = [(content, 1.0.into())];
        let number = (content as usize).checked_sub(self.equations.rows.len());
        let terms = number.and_then(|number| self.combinations.get(number)).map_or(&single[..], |terms| terms);
        self.terms_left -= terms.len() as f64;
        if self.terms_left >= 0.0 && weight.high != 0.0 {
            add_terms(sum, terms, weight);
        }
    }

    /// `None` if the multiplications have run out.
    pub(crate) fn finish(self) -> Option<ExactRows> {
        (self.terms_left >= 0.0).then_some(self.equations)
    }
}

impl Potential {
    /// Numbers the valid points of all ranks from `first` on, and returns their count. Collective.
    fn number_points(&mut self, ranks: &Ranks, first: usize) -> Result<usize> {
        let storage = &self.storage;
        let owned = if storage.is_mesh_level { storage.owned().region.runs() } else { &[] };
        let words = Vec::from_iter(owned.iter().flat_map(|run| [run.k, run.j, run.start, run.end].map(|at| at as u64)));
        let run = |words: &[u64; 4]| {
            let [k, j, start, end] = words.map(|word| word as i64);
            Run { k, j, start, end }
        };
        let all: Region = ranks.gather(&words)?.concat().as_chunks().0.iter().map(run).collect();

        let mut numbered = List::default();
        for (point, unknown) in
            all.points().zip(first as u32..).filter(|&(point, _)| storage.valid.region.contains(point))
        {
            let slot = storage.layout.slot(point);
            let place = storage.grid.layout.split_index()(storage.grid.layout.slot(point)) as u32;
            numbered.push(NumberedPoint { unknown, slot, place, is_owned: storage.owned().in_layout.contains(slot) });
        }
        self.numbered = numbered;
        Ok(all.count())
    }

    fn owned_points(&self) -> impl Iterator<Item = &NumberedPoint> {
        self.numbered.iter().filter(|point| point.is_owned)
    }
}

impl Numbered for Composite {
    fn read_residuals(&self, residuals: &mut [f64]) {
        for potential in &self.potentials {
            for point in potential.owned_points() {
                residuals[point.unknown as usize] = potential.residuals[point.slot as usize];
            }
        }
    }

    fn read_screening(&self, screening: &mut [f64]) {
        for potential in &self.potentials {
            let Some(reaction) = &potential.reaction else { continue };
            let diagonal = self.permittivity * potential.storage.grid.diagonal;
            for point in potential.owned_points() {
                screening[point.unknown as usize] = reaction.slope(point.slot as usize) / diagonal;
            }
        }
    }

    fn write_corrections(&self, corrections: &[f64], arrays: &mut [CycleArrays]) {
        arrays.iter_mut().for_each(|arrays| arrays.correction.fill(0.0));
        for potential in &self.potentials {
            let correction = &mut arrays[potential.storage.mg_level].correction;
            for point in &potential.numbered {
                correction[point.place as usize] = corrections[point.unknown as usize] as f32;
            }
        }
    }
}
