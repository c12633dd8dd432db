//! A box solved in the basis that makes its operator, or its Green's function, a product.

use std::sync::atomic::{AtomicU64, Ordering};

use fearless_simd::dispatch;

use super::green::Green;
use super::quotient::Quotient;
use super::transform::{Extension, Line, Pair, Transform, fast_length};
use super::wall_correction::WallCorrection;
use super::walls::is_dirichlet;
use super::{Displacement, Outcome};
use crate::error::Result;
use crate::mesh::{Centering, Direction, Lattice};
use crate::problem::Problem;
use crate::runtime::{Largest, Peak, Team};
use crate::scheme::symbol;

pub(super) struct Spectral {
    pub transform: Transform,
    kernel: Kernel,
    wall_correction: Option<Box<WallCorrection>>,
}

enum Kernel {
    Closed(Box<Quotient>),
    Open(Green),
}

impl Spectral {
    /// `counts` are the unknowns on each axis. What fits of an `old` one is kept.
    pub(super) fn new(
        team: &Team,
        problem: &Problem,
        lattice: &Lattice,
        counts: [usize; 3],
        displacement: Displacement,
        old: Option<Self>,
    ) -> Result<Self> {
        let lines = [0, 1, 2].map(|axis| match displacement.cells[axis] {
            Some(_) => Line::displaced(counts[axis], displacement.mirrored == Some(axis)),
            None => line(problem, lattice, axis, counts[axis]),
        });
        let (transform, green) =
            match old.filter(|old| (0..3).all(|axis| old.transform.lines[axis].is_like(&lines[axis]))) {
                Some(Self { transform, kernel: Kernel::Open(green), .. }) => (transform, Some(green)),
                Some(Self { transform, .. }) => (transform, None),
                None => (Transform::new(lines, &team.ranks)?, None),
            };
        let kernel = if problem.is_open() {
            let mut green = green.map_or_else(|| Green::new(&transform), Ok)?;
            green.fit(team, problem, lattice, &transform, displacement);
            Kernel::Open(green)
        } else {
            Kernel::Closed(Box::new(Quotient::new(&symbol(problem, lattice), &transform)))
        };
        Ok(Self { wall_correction: WallCorrection::new(problem, lattice, &transform).map(Box::new), transform, kernel })
    }

    /// Turns the loaded right side into the potential.
    pub(super) fn solve(&mut self, team: &Team) -> Result<Outcome> {
        let transform = &mut self.transform;
        let kernel = &self.kernel;
        let largest = Largest::default();
        let constant = AtomicU64::new(0);
        let normalisation = transform.normalisation();
        if let (Some(wall_correction), Kernel::Closed(quotient)) = (&mut self.wall_correction, kernel) {
            wall_correction.solve(team, transform, quotient)?;
        }
        transform.filter(team, |sheet, rows| {
            if matches!(kernel, Kernel::Closed(quotient) if quotient.is_singular()) && sheet.first + sheet.outer == 0 {
                constant.store(rows[0][0].to_bits(), Ordering::Relaxed);
                largest.see(0.0 * rows[0][0]);
            }
            dispatch!(team.simd(), simd => {
                if let Some(wall_correction) = &self.wall_correction {
                    wall_correction.subtract(simd, sheet, rows);
                }
                match kernel {
                    Kernel::Closed(quotient) => quotient.multiply(simd, sheet, rows),
                    Kernel::Open(green) => green.multiply(simd, sheet, rows),
                }
                let mut peaks = [Peak::new(simd); 2];
                for row in rows.iter() {
                    let Pair { re, im } = Pair::load(simd, row);
                    peaks[0].see_one(re);
                    peaks[1].see_one(im);
                }
                largest.see(peaks[0].value() + peaks[1].value());
            });
        });
        // One rank has the constant, and the others have no bits.
        let mut words = [constant.into_inner(), largest.value().to_bits()];
        team.ranks.max(&mut words)?;
        Ok(Outcome {
            background: f64::from_bits(words[0]) / normalisation,
            bound: 8.0 * normalisation * f64::from_bits(words[1]),
        })
    }
}

/// An open axis is padded with zeros until the period is twice the largest offset between its points and their images.
fn line(problem: &Problem, lattice: &Lattice, axis: usize, count: usize) -> Line {
    let cells = lattice.axes[axis].cells as usize;
    let is_staggered = lattice.centering == Centering::Cell;
    let is_odd = Direction::along(axis).map(|way| is_dirichlet(problem, lattice, way));
    let image =
        |wall: usize| Extension::Mirrored { cells: fast_length(2 * cells), is_staggered, is_odd: [is_odd[wall]; 2] };
    match Direction::along(axis).map(|way| problem.wall(lattice, way).map(|wall| wall.is_open)) {
        [Some(true), Some(true)] => Line::new(Extension::Periodic(2 * fast_length(count - 1))).padded(0, count),
        [Some(false), Some(true)] => Line::new(image(0)).padded(0, count),
        [Some(true), Some(false)] => {
            let line = Line::new(image(1));
            let first = line.points() - count;
            line.padded(first, count)
        }
        [Some(false), Some(false)] => Line::new(Extension::Mirrored { cells, is_staggered, is_odd }),
        _ => Line::new(Extension::Periodic(cells)),
    }
}
