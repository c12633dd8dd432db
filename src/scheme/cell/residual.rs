//! The residual of the cell operator in f64, a line at a time: seven points at order 2, and 27 at orders 4 and 6.

use fearless_simd::{Simd, f64x8, prelude::*};

use super::level::CellLevel;
use super::reflux::Reflux;
use crate::field::{DOUBLES, Slot, View};
use crate::runtime::{List, ReadView};
use crate::scheme::composite::{Equations, Reaction, SourceTerm, ValidRow};

/// Where the right side comes from.
#[derive(Clone, Copy)]
pub(super) enum RightSide<'a> {
    Zero,
    /// rho as it stands.
    Host(&'a [View<'a>]),
    /// An array of the level's, in units of rho.
    Corrected(&'a [f64]),
}

pub(super) struct CellEquations<'a> {
    pub level: &'a CellLevel,
    pub reflux: &'a Reflux,
    /// For each row, the lines diagonally next to it; empty if the stencil has none.
    pub diagonal_lines: &'a [[Slot; 4]],
    /// [`Formulas::operator`](super::formulas::Formulas::operator) over the regular diagonal.
    pub weights: [f64; 8],
    pub right_side: RightSide<'a>,
    /// The uniform density that is taken from rho.
    pub background: f64,
    /// The potential that a unit of rho stands for.
    pub unit: f64,
}

/// The slots of the four lines diagonally next to each row.
pub(super) fn diagonal_lines(level: &CellLevel) -> List<[Slot; 4]> {
    let layout = level.layout();
    let mut lines = List::default();
    if level.formulas.operator()[0b110] == 0.0 {
        return lines;
    }
    for (segment, line) in layout.blocks().runs().iter().enumerate() {
        let first_stored = layout.slots(segment..segment + 1).start as Slot;
        for row in level.storage.rows.of(segment) {
            let is_valid = |&slot: &Slot| slot >= first_stored && level.storage.valid.in_layout.contains(slot);
            let first_valid = (row.slot..).find(is_valid).expect("a row has a valid cell");
            let i = layout.index_of(segment, first_valid);
            let slot = |[j, k]: [i64; 2]| {
                layout.slot(layout.lattice.wrap([i, line.j + j, line.k + k])) - (first_valid - row.slot)
            };
            lines.push([[-1, -1], [1, -1], [-1, 1], [1, 1]].map(slot));
        }
    }
    lines
}

impl Equations for CellEquations<'_> {
    const HAS_OWN_DIAGONALS: bool = false;

    fn restore_diagonals(&self, segment: usize, line: &mut [f64]) {
        let radial_metrics = self.level.variable_operator.as_ref().and_then(|variable_operator| {
            variable_operator.radial_metrics.get(self.level.layout().padded_slots(segment))
        });
        line.iter_mut()
            .zip(radial_metrics.unwrap_or_default())
            .for_each(|(value, radial_metric)| *value /= radial_metric);
    }

    #[inline(always)]
    unsafe fn residual<S: Simd>(
        &self,
        simd: S,
        segment: usize,
        phi: Option<ReadView<f64>>,
        reaction: Option<&Reaction>,
        line: &mut [f64],
        spare: &mut [f64],
    ) -> bool {
        let storage = &self.level.storage;
        let padded = storage.layout.padded_slots(segment);
        let mut finite = true;
        match self.right_side {
            RightSide::Host(views) => finite = storage.patches.read(simd, views, segment, padded.start, spare),
            RightSide::Zero => spare.fill(0.0),
            RightSide::Corrected(_) => {}
        }
        // SAFETY: the caller's.
        unsafe { storage.subtract_reaction(segment, reaction, phi, spare) };
        for (number, row) in storage.rows.positions(segment..segment + 1).zip(storage.rows.of(segment)) {
            let within = row.slots().start - padded.start..row.slots().end - padded.start;
            let rho = if let RightSide::Corrected(values) = self.right_side {
                &values[row.slots()]
            } else {
                &spare[within.clone()]
            };
            let line = &mut line[within];
            let compact = self.level.formulas.is_compact();
            let weights = [1, 2, 4].map(|bit| self.weights[bit]);
            let source = SourceTerm { rho, background: self.background, unit: self.unit };
            // SAFETY: a row and its neighbours are stored, and the caller has them at rest.
            unsafe {
                match &self.level.variable_operator {
                    Some(variable_operator) => {
                        variable_operator.seven_points::<S, false>(simd, row, phi, weights, source, line)
                    }
                    None => row.seven_points(simd, phi.filter(|_| !compact), weights, source, line),
                }
                if let Some(phi) = phi.filter(|_| compact) {
                    self.add_compact(simd, row, self.diagonal_lines.get(number), phi, line);
                }
            }
        }
        if phi.is_some() {
            self.reflux.add_to(segment, 1.0 / storage.grid.diagonal, padded.start, line);
        }
        finite
    }
}

impl CellEquations<'_> {
    /// Adds the operator of 27 points to a row. The terms with a second difference along the row are that difference of
    /// one combination across it, which is formed once for each vector and shifted in registers.
    ///
    /// # Safety
    /// The potential has the row's layout, and nothing writes it on this line or its neighbours.
    #[inline(always)]
    unsafe fn add_compact<S: Simd>(
        &self,
        simd: S,
        row: &ValidRow,
        corners: Option<&[Slot; 4]>,
        phi: ReadView<f64>,
        line: &mut [f64],
    ) {
        let [_, x, y, xy, z, xz, yz, xyz] = self.weights;
        let zero = f64x8::splat(simd, 0.0);
        // For the last three vectors: the values, that combination, and the terms without the row's difference.
        let mut values = [zero; 3];
        let mut inner = [zero; 3];
        let mut plain = [zero; 3];
        for step in 0..line.len() / DOUBLES + 2 {
            // SAFETY: the spare slots at an array's ends hold the vector before a row and the one after. Lanes that
            // reach into another line there belong to no valid cell.
            let load = |slot: Slot| unsafe { phi.load::<S, f64x8<S>>(simd, slot as usize + step * DOUBLES - DOUBLES) };
            let centre = load(row.slot);
            let [south, north, below, above] =
                [load(row.around[0]), load(row.around[1]), load(row.around[2]), load(row.around[3])];
            let across_y = (south - centre) + (north - centre);
            let across_z = (below - centre) + (above - centre);
            let across_both = match corners {
                Some(corners) => {
                    let low = (load(corners[0]) - below) + (load(corners[1]) - below);
                    let high = (load(corners[2]) - above) + (load(corners[3]) - above);
                    (low - across_y) + (high - across_y)
                }
                None => zero,
            };
            values = [values[1], values[2], centre];
            inner = [inner[1], inner[2], across_both.mul_add(xyz, across_z.mul_add(xz, across_y * xy))];
            plain = [plain[1], plain[2], across_both.mul_add(yz, across_z.mul_add(z, across_y * y))];
            if step >= 2 {
                let to = &mut line[(step - 2) * DOUBLES..][..DOUBLES];
                (along_row(values).mul_add(x, along_row(inner) + plain[1]) + f64x8::from_slice(simd, to))
                    .store_slice(to);
            }
        }
    }
}

/// The second difference of the middle one of three consecutive vectors.
#[inline(always)]
fn along_row<S: Simd>([before, middle, after]: [f64x8<S>; 3]) -> f64x8<S> {
    (before.slide::<7>(middle) - middle) + (middle.slide::<1>(after) - middle)
}
