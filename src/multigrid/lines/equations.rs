//! The equations of the floating lines of all levels together.
//!
//! A line is an unknown if it has valid points and is not tied. Any other takes its value from the lines of the next
//! coarser level, by linear interpolation, and hands its equation to them (Galerkin's product).

use super::sums::LineSums;
use super::transfers::{parents, receivers};
use crate::mesh::{Direction, Point};
use crate::operator::{Combination, DIRICHLET, ExactRows, add_terms, complete_to_one};

/// The two weights of an edge are equal but for their rounding to f32 if they differ by less than this fraction.
const ROUNDING: f64 = 1e-5;

/// How the lines of each level are related to the unknowns.
pub(super) struct Unknowns<'a> {
    /// Coarsest first.
    levels: &'a [LineSums],
    pub count: usize,
    /// For each line of each level, its value.
    pub values: Vec<Vec<Combination>>,
    /// For each line of each level, the equations that get its charge, with their parts of it.
    pub receivers: Vec<Vec<Combination>>,
}

impl<'a> Unknowns<'a> {
    pub(super) fn new(levels: &'a [LineSums]) -> Self {
        let mut count = 0;
        let mut number = |is_unknown: bool| {
            count += usize::from(is_unknown);
            if is_unknown { vec![(count as u32 - 1, 1.0.into())] } else { Vec::new() }
        };
        let of_level = |sums: &LineSums| Vec::from_iter((0..sums.of_lines.len()).map(|line| number(sums.floats(line))));
        let values = Vec::from_iter(levels.iter().map(of_level));
        let mut unknowns = Self { levels, count, receivers: values.clone(), values };

        // A line that is wholly covered is the mean of the finer lines on it.
        for (level, finer) in levels.iter().enumerate().skip(1).rev() {
            let coarser = &levels[level - 1];
            let lattice = &finer.lines.lattice;
            let ratios = lattice.ratios_to(&coarser.lines.lattice);
            let children: i64 =
                (0..3).filter(|&axis| !finer.lines.axes.is_short[axis]).map(|axis| ratios[axis]).product();
            let (below, above) = unknowns.values.split_at_mut(level);
            for (line, point) in finer.lines.region.points().enumerate() {
                for (parent, part) in receivers(&finer.lines, &coarser.lines, point) {
                    if coarser.is_wholly_covered(parent) {
                        add_terms(&mut below[level - 1][parent], &above[0][line], part / children as f64);
                    }
                }
            }
        }
        for (level, sums) in levels.iter().enumerate() {
            for (line, point) in sums.lines.region.points().enumerate() {
                if !sums.floats(line) && !sums.is_wholly_covered(line) {
                    unknowns.values[level][line] = unknowns.interpolated(level, point);
                    unknowns.receivers[level][line] = unknowns.handed_down(level, point);
                }
                complete_to_one(&mut unknowns.values[level][line]);
            }
        }
        unknowns
    }

    /// The value that the next coarser level gives the line through a point.
    fn interpolated(&self, level: usize, point: Point) -> Combination {
        let mut value = Vec::new();
        if let [.., coarser, sums] = &self.levels[..=level] {
            for (parent, weight) in parents(&sums.grid, &sums.lines, &coarser.lines, point) {
                add_terms(&mut value, &self.values[level - 1][parent], weight);
            }
        }
        complete_to_one(&mut value);
        value
    }

    /// The equations that get the charge of the line through a point by way of the next coarser level.
    fn handed_down(&self, level: usize, point: Point) -> Combination {
        let mut parts = Vec::new();
        if let [.., coarser, sums] = &self.levels[..=level]
            && sums.is_coupled
        {
            for (parent, part) in receivers(&sums.lines, &coarser.lines, sums.lines.axes.line_of(point)) {
                add_terms(&mut parts, &self.receivers[level - 1][parent], part);
            }
        }
        parts
    }

    pub(super) fn equations(&self) -> ExactRows {
        let mut equations = ExactRows::new(self.count);
        // Gives the `receivers` the flux  conductance * (e at `from` - e at `to`).
        let mut add_flux = |receivers: &Combination, conductance: f64, from: &Combination, to: &Combination| {
            for &(row, part) in receivers.iter().filter(|_| conductance != 0.0) {
                let weight = part * conductance;
                add_terms(&mut equations.rows[row as usize], from, weight);
                add_terms(&mut equations.rows[row as usize], to, -weight);
            }
        };
        let zero = vec![(DIRICHLET, 1.0.into())];
        for (level, sums) in self.levels.iter().enumerate() {
            let lines = &sums.lines;
            for (line, point) in lines.region.points().enumerate() {
                let sum = &sums.of_lines[line];
                let value = &self.values[level][line];
                let receivers = &self.receivers[level][line];
                add_flux(receivers, sum.excess, &zero, value);
                for way in Direction::all().filter(|way| !lines.axes.is_short[way.axis()]) {
                    let next = lines.lattice.neighbour(point, way);
                    let inner = sum.inner[way.index()];
                    if let Some(other) = lines.number(next).filter(|_| inner > 0.0) {
                        // Lines may float in turn, and then only equal weights keep their charge.
                        let back = sums.of_lines[other].inner[way.opposite().index()];
                        let inner = if (inner - back).abs() < ROUNDING * inner { (inner + back) / 2.0 } else { inner };
                        add_flux(receivers, inner, &self.values[level][other], value);
                    }
                    let outer = sum.outer[way.index()];
                    if outer > 0.0 {
                        let on_interface = self.interpolated(level, next);
                        add_flux(receivers, outer, &on_interface, value);
                        add_flux(&self.handed_down(level, next), outer, value, &on_interface);
                    }
                }
            }
        }
        equations
    }
}
