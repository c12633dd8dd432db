//! The whole space-charge step of a beam code: from particles to the fields at those particles.
//!
//! A box is fitted round the [`bunch`]. Each energy bin is deposited and solved in its own frame, the fields of all
//! bins are added up on the mesh, and the sums are gathered once. On several ranks, each has the whole mesh and its own
//! particles, so only the density travels.

mod bunch;
mod fitting;
mod grid;

pub use bunch::Bunch;

use ndarray::ArrayViewMut1;

use crate::error::{Result, ensure};
use crate::geometry::Shape;
use crate::particles::output_column;
use crate::problem::{EPSILON_0, SPEED_OF_LIGHT};
use crate::runtime::{Communicator, Ranks, fingerprint, float_env};
use bunch::Survey;
use grid::Grid;

const CELLS: std::ops::RangeInclusive<usize> = 8..=1 << 16;
const BINS: std::ops::RangeInclusive<usize> = 1..=1000;

/// The names of the outputs.
pub(crate) const COMPONENTS: [&str; 5] = ["ex", "ey", "ez", "bx", "by"];

/// Gives the self-fields of a bunch that moves along z, at its own particles. It keeps its mesh and its threads from
/// one step to the next.
pub struct Kick {
    settings: Settings,
    ranks: Ranks,
    /// Made by the first step, and again after a change of the settings.
    grid: Option<Grid>,
    lost: usize,
}

#[derive(Clone)]
struct Settings {
    cells: [usize; 3],
    permittivity: f64,
    light_speed: f64,
    bins: usize,
    order: usize,
    shape_order: usize,
    threads: usize,
    /// Its position along z.
    cathode: Option<f64>,
    /// The vacuum of its cross-section.
    pipe: Option<Shape>,
    is_sliced: bool,
}

impl Settings {
    /// Whether a position is behind the cathode or outside the pipe.
    fn is_lost(&self, [x, y, z]: [f64; 3]) -> Result<bool> {
        match &self.pipe {
            Some(aperture) => Ok(!aperture.contains([x, y, 0.0])?),
            None => Ok(self.cathode.is_some_and(|cathode| z < cathode)),
        }
    }
    fn check(&self) -> Result<()> {
        let has_pipe = self.pipe.is_some();
        let has_cathode = self.cathode.is_some();
        ensure!(
            !(has_pipe && has_cathode),
            Unsupported,
            "a kick has a cathode or a pipe, not both; take the other away first"
        );
        ensure!(
            !(self.is_sliced && has_cathode),
            Unsupported,
            "slices do not work with a cathode; take the other away first"
        );
        ensure!(
            !has_pipe || self.order == 2,
            Unsupported,
            "order {} does not work with a pipe; order 2 does",
            self.order
        );
        Ok(())
    }

    fn fingerprint(&self) -> u64 {
        let Self { cells, permittivity, light_speed, bins, order, shape_order, cathode, is_sliced, .. } = self;
        let pipe = self.pipe.as_ref().map(Shape::extent);
        fingerprint(format!(
            "{:?}",
            (cells, permittivity, light_speed, bins, order, shape_order, cathode, is_sliced, pipe)
        ))
    }
}

impl Kick {
    /// With so many cells along x, y and z. It starts in free space and in SI units, with one energy bin.
    pub fn new(cells: [usize; 3]) -> Result<Self> {
        for (axis, count) in cells.into_iter().enumerate() {
            ensure!(
                CELLS.contains(&count),
                Argument,
                "cells[{axis}] is {count}; it must be from {} to {}",
                CELLS.start(),
                CELLS.end()
            );
        }
        let settings = Settings {
            cells,
            permittivity: EPSILON_0,
            light_speed: SPEED_OF_LIGHT,
            bins: 1,
            order: 2,
            shape_order: 1,
            threads: 0,
            cathode: None,
            pipe: None,
            is_sliced: false,
        };
        Ok(Self { settings, ranks: Ranks::default(), grid: None, lost: 0 })
    }

    /// Sets the permittivity of the vacuum, and what the magnetic field is divided by. Gaussian units have `1 / (4 pi)`
    /// and 1.
    pub fn set_units(&mut self, permittivity: f64, light_speed: f64) -> Result<()> {
        let _env = float_env::enter();
        for (name, value) in [("permittivity", permittivity), ("light_speed", light_speed)] {
            ensure!(
                (1e-100..=1e100).contains(&value),
                Argument,
                "{name} is {value:?}; it must be from 1e-100 to 1e100"
            );
        }
        self.change(|settings| *settings = Settings { permittivity, light_speed, ..settings.clone() })
    }

    /// Sets the number of energy bins. They divide the bunch's range of rapidity evenly, and each that holds charge
    /// takes a solve.
    pub fn set_bins(&mut self, bins: usize) -> Result<()> {
        ensure!(BINS.contains(&bins), Argument, "bins is {bins}; it must be from {} to {}", BINS.start(), BINS.end());
        self.change(|settings| settings.bins = bins)
    }

    /// Sets the order of the field solve, 2, 4 or 6, and that of the particles' shape, from 0 to 3. The defaults are 2
    /// and 1.
    pub fn set_orders(&mut self, order: usize, shape_order: usize) -> Result<()> {
        ensure!([2, 4, 6].contains(&order), Argument, "order is {order}; it must be 2, 4 or 6");
        ensure!(shape_order <= 3, Argument, "shape_order is {shape_order}; it must be from 0 to 3");
        self.change(|settings| *settings = Settings { order, shape_order, ..settings.clone() })
    }

    /// Sets the number of threads, as for a [solver](crate::Solver::set_threads).
    pub fn set_threads(&mut self, threads: usize) -> Result<()> {
        grid::count_threads(threads, &self.ranks)?;
        self.change(|settings| settings.threads = threads)
    }

    /// Puts a grounded cathode at rest across z, or takes it away. Particles behind it count as lost.
    pub fn set_cathode(&mut self, z: Option<f64>) -> Result<()> {
        let _env = float_env::enter();
        ensure!(z.is_none_or(f64::is_finite), Argument, "z is {}; it must be finite", z.unwrap_or_default());
        self.change(|settings| settings.cathode = z)
    }

    /// Puts the bunch in an infinite grounded pipe, or takes that away. The `aperture` is the vacuum of its
    /// cross-section: a bounded shape in x and y. Particles outside it count as lost.
    pub fn set_pipe(&mut self, aperture: Option<&Shape>) -> Result<()> {
        let _env = float_env::enter();
        if let Some(aperture) = aperture {
            ensure!(aperture.dim() == 2, Argument, "the aperture has {} dimensions; make it with 2", aperture.dim());
            let [lo, hi] = aperture.extent();
            ensure!(
                (0..2).all(|axis| lo[axis] < hi[axis] && hi[axis] - lo[axis] < 1e99),
                Argument,
                "the aperture reaches from {lo:?} to {hi:?}; it must be the vacuum inside the pipe, and be bounded"
            );
        }
        self.change(|settings| settings.pipe = aperture.cloned())
    }

    /// A pipe whose cross-section is an ellipse round the z axis, with these half axes along x and y.
    pub fn set_elliptical_pipe(&mut self, half_width: f64, half_height: f64) -> Result<()> {
        let _env = float_env::enter();
        for (name, value) in [("half_width", half_width), ("half_height", half_height)] {
            ensure!((1e-50..=1e50).contains(&value), Argument, "{name} is {value:?}; it must be from 1e-50 to 1e50");
        }
        self.set_pipe(Some(&Shape::sphere(&[0.0; 2], 1.0)?.scale(&[half_width, half_height])?))
    }

    /// Says whether the bunch is taken as transverse slices, each with the field of an infinitely long beam (2.5D). Ez
    /// then follows from the slices' potentials in a pipe, and is zero in free space.
    pub fn set_slices(&mut self, is_sliced: bool) -> Result<()> {
        self.change(|settings| settings.is_sliced = is_sliced)
    }

    /// Makes the bunch that of all the ranks of a communicator. Each passes only its own particles, which may be
    /// anywhere.
    ///
    /// Collective.
    pub fn set_communicator(&mut self, communicator: impl Communicator + 'static) -> Result<()> {
        Ranks::new(Box::new(communicator)).map(|ranks| self.set_ranks(ranks))
    }

    pub(crate) fn set_ranks(&mut self, ranks: Ranks) {
        self.ranks = ranks;
        self.grid = None;
    }

    pub(crate) fn ranks(&self) -> &Ranks {
        &self.ranks
    }

    fn change(&mut self, change: impl FnOnce(&mut Settings)) -> Result<()> {
        let mut settings = self.settings.clone();
        change(&mut settings);
        settings.check()?;
        self.grid.take_if(|_| !Grid::serves_both(&self.settings, &settings));
        self.settings = settings;
        Ok(())
    }

    /// The particles of all ranks that the last step left out, behind the cathode or outside the pipe.
    pub fn lost_particles(&self) -> usize {
        self.lost
    }

    /// Writes Ex, Ey, Ez, Bx and By in the laboratory at each particle, for those of the `outputs` that are given. Bz
    /// is zero. A lost particle adds nothing, and gets zeros. After an error, nothing has been written.
    ///
    /// Collective.
    pub fn fields(&mut self, bunch: &Bunch, mut outputs: [Option<ArrayViewMut1<f64>>; 5]) -> Result<()> {
        let _env = float_env::enter();
        let ranks = self.ranks.clone();
        ranks.collectively(|| {
            ranks.check_same(&[("the settings of the kick", self.settings.fingerprint())])?;
            for (name, output) in COMPONENTS.into_iter().zip(&mut outputs) {
                output.as_mut().map(|output| output_column(name, output.view_mut(), bunch.count())).transpose()?;
            }
            ensure!(
                bunch.count() == 0 || outputs.iter().any(Option::is_some),
                Argument,
                "ex, ey, ez, bx and by are all left out; ask for a component"
            );
            let survey = Survey::new(bunch, &self.settings, &ranks)?;
            let lost = match fitting::fit(&self.settings, &survey)? {
                Some(corners) => {
                    let mut grid = self.grid.take().map_or_else(|| Grid::new(&self.settings, &corners, &ranks), Ok)?;
                    let lost = grid.fields(&self.settings, &ranks, &corners, bunch, &survey, outputs)?;
                    self.grid = Some(grid);
                    ranks.total((lost.outside + lost.in_conductors) as f64)?
                }
                None => {
                    outputs.iter_mut().flatten().for_each(|output| output.fill(0.0));
                    survey.lost
                }
            };
            self.lost = lost as usize;
            Ok(())
        })
    }
}
