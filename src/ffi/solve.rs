//! What a solver does with fields.

use std::ffi::c_int;

use super::arguments::Output;
use super::constants::NORMS;
use super::field::amrp_field;
use super::handle::Held;
use super::solver::{amrp_solver, collectively};
use crate::error::Result;
use crate::{Field, Solver};

/// Calls the solver with one field to read and another to write.
pub(super) unsafe fn transform(
    solver: *mut amrp_solver,
    input: (&'static str, *const amrp_field),
    output: (&'static str, *mut amrp_field),
    call: impl FnOnce(&mut Solver, &Field, &mut Field) -> Result<()>,
) -> c_int {
    collectively(solver, |solver| {
        let input = Held::new(input.0, input.1)?;
        let output = Held::new(output.0, output.1)?;
        input.check_distinct(&output)?;
        call(solver, &*input.read()?, &mut *output.write()?)
    })
}

/// Calls with the components of a vector to write, none of which is another or an input.
unsafe fn with_components(
    inputs: &[&Held<amrp_field>],
    components: [(&'static str, *mut amrp_field); 3],
    call: impl FnOnce([Option<&mut Field>; 3]) -> Result<()>,
) -> Result<()> {
    let [x, y, z] = components.map(|(name, field)| Held::optional(name, field));
    let held = [x?, y?, z?];
    for (at, component) in held.iter().flatten().enumerate() {
        held.iter()
            .flatten()
            .take(at)
            .chain(inputs.iter().copied())
            .try_for_each(|earlier| earlier.check_distinct(component))?;
    }
    let [x, y, z] = held.each_ref().map(|component| component.as_ref().map(Held::write).transpose());
    call([x?.as_deref_mut(), y?.as_deref_mut(), z?.as_deref_mut()])
}

/// Collective. Does the set-up now, for arrays laid out like those of `phi`, rather than in the first solve. Calling it
/// is optional.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn amrp_solver_prepare(solver: *mut amrp_solver, phi: *const amrp_field) -> c_int {
    collectively(solver, |solver| solver.prepare(&*Held::new("phi", phi)?.read()?))
}

/// Collective. Solves -div(eps grad phi) + kappa phi = rho. On return every point of phi holds a value: walls, covered
/// points and the insides of conductors too. rho is never written.
///
/// The incoming phi is the first guess; if it has a larger residual than phi = 0, or is not finite, the solve starts
/// from zero. A closed problem with no Dirichlet wall, conductor, kappa or electrons has its net charge removed, and a
/// mean potential of zero. After AMRP_ERROR_NOT_CONVERGED phi is the best iterate, and after AMRP_ERROR_CANCELLED the
/// latest; after any other error it is untouched, unless conductors float and their first solve has succeeded.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn amrp_solve(solver: *mut amrp_solver, rho: *const amrp_field, phi: *mut amrp_field) -> c_int {
    transform(solver, ("rho", rho), ("phi", phi), |solver, rho, phi| solver.solve(rho, phi).map(drop))
}

/// Collective. Writes `scale` times the gradient of phi at every point; a scale of -1 gives E of charges at rest.
/// Components not wanted are NULL.
///
/// It has the order of the scheme, up to conductors, walls and interfaces. A node on a conductor's surface gets the
/// value on the vacuum's side; deeper inside, the gradient is that of the conductor's own potential, so zero for a
/// constant.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn amrp_gradient(
    solver: *mut amrp_solver,
    phi: *const amrp_field,
    scale: f64,
    gx: *mut amrp_field,
    gy: *mut amrp_field,
    gz: *mut amrp_field,
) -> c_int {
    collectively(solver, |solver| {
        let phi = Held::new("phi", phi)?;
        with_components(&[&phi], [("gx", gx), ("gy", gy), ("gz", gz)], |components| {
            solver.gradient(&*phi.read()?, scale, components)
        })
    })
}

/// Collective. Writes `scale` times the electric field in the laboratory: -grad phi, with the component along a beam
/// divided by gamma squared. Components not wanted are NULL.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn amrp_electric_field(
    solver: *mut amrp_solver,
    phi: *const amrp_field,
    scale: f64,
    ex: *mut amrp_field,
    ey: *mut amrp_field,
    ez: *mut amrp_field,
) -> c_int {
    collectively(solver, |solver| {
        let phi = Held::new("phi", phi)?;
        with_components(&[&phi], [("ex", ex), ("ey", ey), ("ez", ez)], |components| {
            solver.electric_field(&*phi.read()?, scale, components)
        })
    })
}

/// Collective. Writes `scale` times beta x E, where beta is a beam's velocity over that of light. That is the magnetic
/// field in the laboratory, for a scale of 1 / c in SI units and of 1 in Gaussian ones; negate it for a beam that moves
/// down its axis.
///
/// Components not wanted are NULL. All three may be asked for in any dimension.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn amrp_magnetic_field(
    solver: *mut amrp_solver,
    phi: *const amrp_field,
    scale: f64,
    bx: *mut amrp_field,
    by: *mut amrp_field,
    bz: *mut amrp_field,
) -> c_int {
    collectively(solver, |solver| {
        let phi = Held::new("phi", phi)?;
        with_components(&[&phi], [("bx", bx), ("by", by), ("bz", bz)], |components| {
            solver.magnetic_field(&*phi.read()?, scale, components)
        })
    })
}

/// Collective. Writes `scale` times the average of eps grad phi over each face of a cell-centred mesh, to the scheme's
/// order. With a scale of -1, the fluxes out of each valid cell add up to its charge; with -1 / eps they are E. Along a
/// beam they are divided by gamma squared, so that they still add up to the charge, and still give E.
///
/// The components come from amrp_field_create_on_faces, or are NULL. rho is that of the solve: at orders 4 and 6 the
/// fluxes have a part that depends on it. A face of a covered cell gets the mean of the fine fluxes.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn amrp_fluxes(
    solver: *mut amrp_solver,
    rho: *const amrp_field,
    phi: *const amrp_field,
    scale: f64,
    fx: *mut amrp_field,
    fy: *mut amrp_field,
    fz: *mut amrp_field,
) -> c_int {
    collectively(solver, |solver| {
        let rho = Held::new("rho", rho)?;
        let phi = Held::new("phi", phi)?;
        with_components(&[&rho, &phi], [("fx", fx), ("fy", fy), ("fz", fz)], |components| {
            solver.fluxes(&*rho.read()?, &*phi.read()?, scale, components)
        })
    })
}

/// Collective. Writes -div(eps grad phi) + kappa phi as the solver discretises it, with its walls and conductors, at
/// the valid points. All other points get zero.
///
/// The valid points are those that carry an equation: outside conductors, off Dirichlet walls and the edge of their
/// level, and not under a finer level. Only they are read from phi. Open walls are refused.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn amrp_apply(
    solver: *mut amrp_solver,
    phi: *const amrp_field,
    result: *mut amrp_field,
) -> c_int {
    transform(solver, ("phi", phi), ("result", result), |solver, phi, result| solver.apply(phi, result))
}

/// Collective. A norm of a field over the valid points: AMRP_NORM_MAX, AMRP_NORM_L1 or AMRP_NORM_L2.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn amrp_norm(
    solver: *mut amrp_solver,
    field: *const amrp_field,
    kind: c_int,
    norm: *mut f64,
) -> c_int {
    collectively(solver, |solver| {
        Output::new("norm", norm)?.set(solver.norm(&*Held::new("field", field)?.read()?, NORMS.decode("kind", kind)?)?);
        Ok(())
    })
}

/// Collective. The integral of a field over the whole domain, conductors included, each part on the finest level that
/// has it. On a node mesh this is the trapezoidal rule, and on a cell mesh the sum over the valid cells.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn amrp_integral(
    solver: *mut amrp_solver,
    field: *const amrp_field,
    integral: *mut f64,
) -> c_int {
    collectively(solver, |solver| {
        Output::new("integral", integral)?.set(solver.integral(&*Held::new("field", field)?.read()?)?);
        Ok(())
    })
}
