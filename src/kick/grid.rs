//! The solver and the fields of a kick.

use ndarray::ArrayViewMut1;

use super::Settings;
use super::bunch::{Bunch, Survey};
use crate::error::Result;
use crate::field::Field;
use crate::mesh::{Bounds, Centering, MeshBuilder, Side};
use crate::particles::Lost;
use crate::problem::{Beam, MAX_GAMMA, WallKind};
use crate::runtime::{InstructionSet, Ranks, Team};
use crate::solver::Solver;

/// Slices are solved as a periodic beam whose cells are this many times as long as anything is wide. They then feel
/// each other by a part in 1e8.
const SLICE_LENGTH: f64 = 1e4;

pub(super) struct Grid {
    solver: Solver,
    rho: Field<'static>,
    phi: Field<'static>,
    /// Ex, Ey, Ez, Bx and By of one bin, and of all bins so far.
    of_bin: [Field<'static>; 5],
    sums: [Field<'static>; 5],
}

/// The threads that a kick on some ranks has, when it is set to some number.
pub(super) fn count_threads(threads: usize, ranks: &Ranks) -> Result<usize> {
    Team::new(threads, InstructionSet::Portable, ranks.clone()).map(|team| team.threads())
}

impl Grid {
    pub(super) fn new(settings: &Settings, corners: &Bounds, ranks: &Ranks) -> Result<Self> {
        let mut builder = MeshBuilder::new(Centering::Node, &corners.lo, &corners.hi, &settings.cells)?;
        if settings.is_sliced {
            builder.set_periodic(2)?;
        }
        let mesh = builder.finalize()?;
        let mut solver = Solver::new(&mesh)?;
        solver.set_threads(count_threads(settings.threads, ranks)?)?;
        for axis in 0..if settings.is_sliced { 2 } else { 3 } {
            solver.set_wall(axis, Side::Low, WallKind::Open, 0.0)?;
            solver.set_wall(axis, Side::High, WallKind::Open, 0.0)?;
        }
        if let Some(aperture) = &settings.pipe {
            solver.add_conductor(&aperture.prism()?.complement()?, 0.0)?;
        }
        let field = || Field::new(&mesh);
        Ok(Self {
            solver,
            rho: field(),
            phi: field(),
            of_bin: [(); 5].map(|()| field()),
            sums: [(); 5].map(|()| field()),
        })
    }

    /// Whether a grid that was made for the first settings serves the second too.
    pub(super) fn serves_both(first: &Settings, second: &Settings) -> bool {
        let is_same_pipe = match (&first.pipe, &second.pipe) {
            (Some(first), Some(second)) => first.is(second),
            (first, second) => first.is_none() && second.is_none(),
        };
        is_same_pipe && first.is_sliced == second.is_sliced && first.threads == second.threads
    }

    /// Writes the fields at the particles, and returns those that are lost on this rank. Collective.
    pub(super) fn fields(
        &mut self,
        settings: &Settings,
        ranks: &Ranks,
        corners: &Bounds,
        bunch: &Bunch,
        survey: &Survey,
        outputs: [Option<ArrayViewMut1<f64>>; 5],
    ) -> Result<Lost> {
        self.move_to(settings, corners)?;
        for (number, bin) in survey.bins(bunch, settings, ranks)?.iter().enumerate() {
            self.deposit(settings, ranks, &bin.of(bunch))?;
            match settings.is_sliced {
                true => self.solve_slices(settings, corners, bin.gamma),
                false => self.solve(settings, bin.gamma),
            }?;
            if number == 0 {
                std::mem::swap(&mut self.sums, &mut self.of_bin);
                continue;
            }
            for (sum, of_bin) in self.sums.iter_mut().zip(&self.of_bin) {
                sum.patch_mut(0)?.scaled_add(1.0, &of_bin.patch(0)?);
            }
        }
        ranks.agree()?;
        self.gather(settings, bunch, outputs)
    }

    fn move_to(&mut self, settings: &Settings, corners: &Bounds) -> Result<()> {
        let Self { solver, rho, phi, of_bin, sums } = self;
        solver.clear_image_plane();
        solver.move_box(
            &corners.lo,
            &corners.hi,
            &mut Vec::from_iter([rho, phi].into_iter().chain(of_bin).chain(sums)),
        )?;
        solver.set_permittivity(settings.permittivity)?;
        solver.set_order(settings.order)?;
        settings.cathode.map_or(Ok(()), |cathode| solver.set_image_plane(2, cathode.min(corners.lo[2])))
    }

    /// Sets rho to the density of a bin on all ranks. Collective.
    fn deposit(&mut self, settings: &Settings, ranks: &Ranks, bin: &Bunch) -> Result<()> {
        self.rho.clear()?;
        let (weights, charge) = bin.weights();
        self.solver.deposit(settings.shape_order, bin.positions(), weights, charge, &mut self.rho)?;
        ranks.sum(self.rho.patch_mut(0)?.as_slice_memory_order_mut().expect("the library's storage is packed"))
    }

    /// Finds the fields of rho for a Lorentz factor.
    fn solve(&mut self, settings: &Settings, gamma: f64) -> Result<()> {
        let Self { solver, rho, phi, of_bin: [ex, ey, ez, bx, by], .. } = self;
        solver.set_lorentz_factor(2, gamma)?;
        solver.solve(rho, phi)?;
        solver.electric_field(phi, 1.0, [Some(ex), Some(ey), Some(ez)])?;
        solver.magnetic_field(phi, 1.0 / settings.light_speed, [Some(bx), Some(by), None])
    }

    /// Finds the fields of the slices of rho. Their potential does not depend on the Lorentz factor.
    fn solve_slices(&mut self, settings: &Settings, corners: &Bounds, gamma: f64) -> Result<()> {
        let Self { solver, rho, phi, of_bin: [ex, ey, ez, bx, by], .. } = self;
        let Bounds { lo, hi } = settings.pipe.as_ref().map_or(*corners, |aperture| aperture.bounds());
        let width = (hi[0] - lo[0]).max(hi[1] - lo[1]);
        let spacing = (corners.hi[2] - corners.lo[2]) / settings.cells[2] as f64;
        solver.set_lorentz_factor(2, (SLICE_LENGTH * width / spacing).clamp(1.0, MAX_GAMMA))?;
        solver.solve(rho, phi)?;

        // In free space each slice's potential has a constant of its own, so there is no Ez.
        let along = if settings.pipe.is_some() { -1.0 / (gamma * gamma) } else { 0.0 };
        let magnetic = Beam { axis: 2, gamma }.beta() / settings.light_speed;
        solver.gradient(phi, -1.0, [Some(ex), Some(ey), None])?;
        solver.gradient(phi, along, [None, None, Some(ez)])?;
        bx.combine([ex, ey], |_, ey| -magnetic * ey)?;
        by.combine([ex, ey], |ex, _| magnetic * ex)
    }

    fn gather(&mut self, settings: &Settings, bunch: &Bunch, outputs: [Option<ArrayViewMut1<f64>>; 5]) -> Result<Lost> {
        let [ex, ey, ez, bx, by] = self.sums.each_ref().map(Some);
        let [to_ex, to_ey, to_ez, to_bx, to_by] = outputs;
        let mut lost = Lost::default();
        for (fields, outputs) in [([ex, ey, ez], [to_ex, to_ey, to_ez]), ([bx, by, None], [to_bx, to_by, None])] {
            if outputs.iter().any(Option::is_some) {
                lost = self.solver.gather_vector(settings.shape_order, bunch.positions(), fields, 1.0, outputs)?;
            }
        }
        Ok(lost)
    }
}
