//! The box round a bunch.

use super::Settings;
use super::bunch::Survey;
use crate::error::{Result, ensure};
use crate::mesh::Bounds;

/// An extent below this fraction of the coordinates for each cell is lost in their rounding, and counts as none.
const LEAST_SPACING: f64 = 1e-11;

/// The thickness of the box round a sheet, as a fraction of the sheet's width in its own frame.
const SHEET: f64 = 1e-6;

/// The size of the box round a point, as a fraction of its distance from the cathode, and of the pipe's width.
const POINT_AT_CATHODE: f64 = 1e-3;
const POINT_IN_PIPE: f64 = 0.05;

/// Fails if a pipe holds none of some particles.
fn check_pipe(settings: &Settings, survey: &Survey) -> Result<()> {
    let Some(aperture) = settings.pipe.as_ref().filter(|_| survey.count > 0.0) else { return Ok(()) };
    let [lo, hi] = aperture.extent();
    ensure!(
        survey.extent.lo[0].is_finite(),
        Argument,
        "the whole bunch is outside its pipe, whose aperture lies within {lo:?} and {hi:?}; check the units of x and y"
    );
    Ok(())
}

/// The corners of the mesh; `None` if no particle has a field. Those round a sheet may lie just behind the cathode.
pub(super) fn fit(settings: &Settings, survey: &Survey) -> Result<Option<Bounds>> {
    check_pipe(settings, survey)?;
    let Some([_, gamma]) = survey.gammas else { return Ok(None) };
    let Bounds { lo, hi } = survey.extent;
    let least = [0, 1, 2].map(|a| LEAST_SPACING * settings.cells[a] as f64 * lo[a].abs().max(hi[a].abs()));
    let has_extent = [0, 1, 2].map(|a| hi[a] - lo[a] > least[a]);
    let contraction = [1.0, 1.0, gamma];
    let proper_extents = || (0..3).filter(|&a| has_extent[a]).map(|a| contraction[a] * (hi[a] - lo[a]));

    // The size in the beam's frame of an axis on which the bunch has none.
    let thickness = match proper_extents().count() {
        0 => match (settings.cathode, &settings.pipe) {
            (Some(cathode), _) if lo[2] > cathode => POINT_AT_CATHODE * gamma * (lo[2] - cathode),
            (_, Some(aperture)) => {
                let Bounds { lo, hi } = aperture.bounds();
                POINT_IN_PIPE * (hi[0] - lo[0]).min(hi[1] - lo[1])
            }
            _ => return Ok(None),
        },
        dimensions => {
            let along = ["x", "y", "z"][has_extent.iter().position(|&has| has).unwrap_or(0)];
            ensure!(
                dimensions > 1,
                Argument,
                "the bunch has no extent but along {along}, and the field on a line of charge is infinite; give it a width"
            );
            SHEET * proper_extents().fold(f64::INFINITY, f64::min)
        }
    };
    ensure!(has_extent[2] || !settings.is_sliced, Argument, "the bunch has no extent along z; slices need one");

    // With these cells to spare, no particle's shape and no difference that it reads meets a wall.
    let margin = if settings.shape_order < 2 { 1.0 } else { 2.0 };
    let mut corners = survey.extent;
    for axis in 0..3 {
        let extent = hi[axis] - lo[axis];
        let spare = match has_extent[axis] {
            true => margin * extent / (settings.cells[axis] as f64 - 2.0 * margin),
            false => (thickness / contraction[axis]).max(least[axis]) / 2.0,
        };
        corners.lo[axis] -= spare;
        corners.hi[axis] += spare;
    }
    if let Some(cathode) = settings.cathode.filter(|_| has_extent[2]) {
        corners.lo[2] = corners.lo[2].max(cathode);
    }
    Ok(Some(corners))
}
