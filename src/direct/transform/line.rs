//! The real transform along one axis that turns its second difference, or any even convolution, into a product.
//!
//! A periodic axis has the Hartley transform, and one between walls the sine or cosine transform that has their
//! symmetries. Each is a complex FFT between two tables: one extends the line, and one picks the results.

use std::f64::consts::PI;

use fearless_simd::{Level, dispatch};

use super::batch::{BATCH, Factor, Pair, Row, root};
use super::fft::{Ahead, Fft, fast_length};
use crate::runtime::{List, WriteView};

/// How a line is extended beyond its ends.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Extension {
    /// It repeats after this many points.
    Periodic(usize),
    /// It is mirrored in walls that are `cells` apart. A point on an odd wall is zero, and is left out.
    Mirrored { cells: usize, is_staggered: bool, is_odd: [bool; 2] },
}

pub(crate) struct Line {
    pub extension: Extension,
    /// The first point whose result is wanted.
    first: usize,
    is_reversed: bool,
    /// For each mode, the phase by which it advances from point to point, from 0 to pi.
    pub phases: Vec<f64>,
    fft: Fft,
    /// Forward and back.
    tables: [Tables; 2],
}

struct Tables {
    /// For each row of the FFT, a point and its factor; none for zero.
    inputs: List<Option<(usize, Factor)>>,
    /// For each result, a row of the FFT and its factor. A Hartley transform adds a second with the conjugate factor.
    outputs: List<([usize; 2], Factor)>,
}

/// Rows a fixed step apart.
#[derive(Clone, Copy)]
pub(super) struct Strided<'a> {
    pub rows: WriteView<'a, Row>,
    pub step: usize,
}

impl<'a> Strided<'a> {
    pub(super) fn packed(rows: &'a mut [Row]) -> Self {
        Self { rows: WriteView::new(rows), step: 1 }
    }

    /// # Safety
    /// The row is in bounds, and no other task uses it meanwhile.
    #[inline(always)]
    pub(super) unsafe fn get(self, at: usize) -> Row {
        // SAFETY: the caller's.
        unsafe { self.rows.get(at * self.step) }
    }

    /// # Safety
    /// The row is in bounds, and no other task uses it meanwhile.
    #[inline(always)]
    pub(super) unsafe fn set(self, at: usize, row: Row) {
        // SAFETY: the caller's.
        unsafe { self.rows.set(at * self.step, row) }
    }
}

#[derive(Clone, Copy)]
pub(super) enum Way {
    Forward,
    Back,
}

impl Line {
    pub(crate) fn new(extension: Extension) -> Self {
        match extension {
            Extension::Periodic(len) => {
                let fft = Fft::new(len);
                let tables = || Tables {
                    inputs: (0..len).map(|point| Some((point, [1.0, 0.0]))).collect(),
                    outputs: (0..len).map(|k| ([k, (len - k) % len].map(|k| fft.place(k)), [0.5, 0.5])).collect(),
                };
                let phases = (0..len).map(|k| 2.0 * PI * k.min(len - k) as f64 / len as f64).collect();
                Self { extension, first: 0, is_reversed: false, phases, tables: [tables(), tables()], fft }
            }
            Extension::Mirrored { cells, is_staggered, is_odd } => {
                let fft = Fft::new(2 * cells);
                let waves = Waves { cells, is_sine: is_odd[0] };
                let [points, modes] = [is_staggered, is_odd[0] != is_odd[1]].map(usize::from);
                let phases = waves.places(modes, points).map(|k| PI * k as f64 / (2 * cells) as f64).collect();
                let tables = [waves.tables(&fft, points, modes), waves.tables(&fft, modes, points)];
                Self { extension, first: 0, is_reversed: false, phases, tables, fft }
            }
        }
    }

    /// This line with only `count` points from `first` on. All others are zero, and their results are not wanted.
    pub(crate) fn padded(mut self, first: usize, count: usize) -> Self {
        let [forward, back] = &mut self.tables;
        for input in forward.inputs.iter_mut() {
            *input =
                input.filter(|(at, _)| (first..first + count).contains(at)).map(|(at, factor)| (at - first, factor));
        }
        back.outputs = back.outputs[first..first + count].to_vec().into();
        Self { first, ..self }
    }

    /// A line of `count` points whose results are wanted `count - 1` points further on. All offsets from a point to a
    /// result are then positive, so an even kernel can stand for any other. It may take its points in reverse.
    pub(crate) fn displaced(count: usize, is_reversed: bool) -> Self {
        let mut line = Self::new(Extension::Periodic(2 * fast_length(2 * count - 2).max(2)));
        let [forward, back] = &mut line.tables;
        for input in forward.inputs.iter_mut() {
            let point = |at: usize| if is_reversed { count - 1 - at } else { at };
            *input = input.filter(|&(at, _)| at < count).map(|(at, factor)| (point(at), factor));
        }
        back.outputs = back.outputs[count - 1..][..count].to_vec().into();
        Self { first: count - 1, is_reversed, ..line }
    }

    pub(crate) fn is_like(&self, other: &Self) -> bool {
        let form = |line: &Self| (line.extension, line.first, line.is_reversed, line.points());
        form(self) == form(other)
    }

    /// The modes with a phase of their own. They come first.
    pub(crate) fn waves(&self) -> usize {
        if let Extension::Periodic(len) = self.extension { len / 2 + 1 } else { self.modes() }
    }

    /// The first mode with the phase of this one.
    pub(crate) fn wave(&self, mode: usize) -> usize {
        if let Extension::Periodic(len) = self.extension { mode.min(len - mode) } else { mode }
    }

    /// The modes of a batch, for set-up.
    pub(crate) fn forward(&self, level: Level, mut rows: Vec<Row>) -> Vec<Row> {
        assert_eq!(rows.len(), self.points());
        rows.resize(self.modes(), [0.0; BATCH]);
        self.run_in_place(level, Way::Forward, &mut rows, &mut vec![[0.0; BATCH]; self.rows()]);
        rows
    }

    /// Transforms a batch that has a row for each mode.
    pub(super) fn run_in_place(&self, level: Level, way: Way, rows: &mut [Row], spare: &mut [Row]) {
        assert!(rows.len() >= self.modes().max(self.points()));
        let rows = Strided::packed(rows);
        // SAFETY: there is a row for each point and mode, and they are borrowed exclusively.
        unsafe { self.run(level, way, rows, rows, spare) }
    }

    pub(crate) fn points(&self) -> usize {
        self.tables[Way::Back as usize].outputs.len()
    }

    pub(crate) fn modes(&self) -> usize {
        self.phases.len()
    }

    /// What a transform and its inverse together multiply by.
    pub(crate) fn normalisation(&self) -> f64 {
        self.fft.len() as f64
    }

    /// The spare rows that a transform needs.
    pub(super) fn rows(&self) -> usize {
        self.fft.rows()
    }

    /// Transforms a batch. `from` and `to` may be the same.
    ///
    /// # Safety
    /// They have a row for each input and result, which no other task writes or, for `to`, reads.
    pub(super) unsafe fn run(&self, level: Level, way: Way, from: Strided, to: Strided, spare: &mut [Row]) {
        let tables = &self.tables[way as usize];
        dispatch!(level, simd => for (row, input) in spare.iter_mut().zip(&tables.inputs) {
            match *input {
                // SAFETY: the caller's promise.
                Some((at, factor)) => Pair::load(simd, unsafe { &from.rows.slice(at * from.step, 1)[0] }).times(factor).store(row),
                None => *row = [0.0; BATCH],
            }
        });
        // Scattered rows are asked for meanwhile: the inputs of the next batch, or the results of this one.
        let ahead = match (from.step, to.step) {
            (2.., _) => Ahead { next: from.rows.as_ptr().wrapping_add(1), step: from.step },
            (_, 2..) => Ahead { next: to.rows.as_ptr(), step: to.step },
            _ => Ahead::NOTHING,
        };
        self.fft.run_asking(level, spare, ahead);
        let is_hartley = matches!(self.extension, Extension::Periodic(_));
        dispatch!(level, simd => for (at, &([first, second], [re, im])) in tables.outputs.iter().enumerate() {
            let mut value = Pair::load(simd, &spare[first]).times([re, im]);
            if is_hartley {
                value = Pair::load(simd, &spare[second]).times_add([re, -im], value);
            }
            // SAFETY: the caller's promise.
            value.store(unsafe { &mut to.rows.slice_mut(at * to.step, 1)[0] });
        });
    }
}

/// The sines or cosines of `pi p k / (4 cells)`, where the place `p` of a point and the place `k` of a mode count half
/// steps from 0 to `2 cells`. The two play the same part, so the inverse exchanges their parities.
#[derive(Clone, Copy)]
struct Waves {
    cells: usize,
    is_sine: bool,
}

impl Waves {
    /// Whether the waves are odd about the far end, given the parity of the other factor.
    fn ends_odd(self, other: usize) -> bool {
        self.is_sine != (other == 1)
    }

    /// The places of one parity where the waves are not all zero.
    fn places(self, parity: usize, other: usize) -> std::iter::StepBy<std::ops::Range<usize>> {
        let first = if parity == 0 && self.is_sine { 2 } else { parity };
        (first..2 * self.cells + usize::from(!self.ends_odd(other))).step_by(2)
    }

    fn tables(self, fft: &Fft, from: usize, to: usize) -> Tables {
        let cells = self.cells;
        let places = Vec::from_iter(self.places(from, to));
        let input = |row: usize| {
            let place = 2 * row + from;
            let sign = if place > 2 * cells && self.ends_odd(to) { -1.0 } else { 1.0 };
            let point = places.binary_search(&place.min(4 * cells - place)).ok()?;
            Some((point, root(to * row, 4 * cells).map(|part| sign * part)))
        };
        // Three quarter turns multiply by i, which makes the sum of sines real.
        let output =
            |k: usize| ([fft.place(k / 2); 2], root(k * from + usize::from(self.is_sine) * 6 * cells, 8 * cells));
        Tables { inputs: (0..2 * cells).map(input).collect(), outputs: self.places(to, from).map(output).collect() }
    }
}
