//! What a solve tells about itself, and the calls that measure fields.

use std::ops::ControlFlow;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, Mutex};

use amrpoisson::{ErrorKind, Field, Norm, Shape, Side, Solver, Stop, WallKind};

use crate::problems::*;

fn refined_square() -> Solver {
    let mut builder = stretched_box(&[64, 64], &[1.0, 1.0]);
    refine(&mut builder, 1, 4, &[0.25, 0.0], &[0.5, 0.5]);
    NODES.solver(&builder.finalize().unwrap())
}

/// The max norm of `rho + div grad phi`.
fn true_residual(solver: &mut Solver, rho: impl Fn(&[f64]) -> f64, phi: &Field) -> f64 {
    let mut residual = Field::new(phi.mesh());
    solver.apply(phi, &mut residual).unwrap();
    let rho = filled(phi.mesh(), rho);
    for patch in 0..phi.mesh().patches().len() {
        residual.patch_mut(patch).unwrap().zip_mut_with(&rho.patch(patch).unwrap(), |applied, rho| *applied -= rho);
    }
    solver.norm(&residual, Norm::Max).unwrap()
}

#[test]
fn the_report_and_the_monitor_tell_the_true_residuals() {
    let (mut solver, seen) = (refined_square(), Arc::new(Mutex::new(Vec::new())));
    let (log, caller) = (seen.clone(), std::thread::current().id());
    solver.set_monitor(move |progress| {
        assert_eq!(std::thread::current().id(), caller);
        log.lock().unwrap().push(progress.residual);
        ControlFlow::Continue(())
    });
    solver.set_tolerance(1e-6, 0.0).unwrap();
    solver.set_wall(0, Side::Low, WallKind::Dirichlet, 2.0).unwrap();
    let (phi, report) = solve(&mut solver, |_| 1.0);
    assert_eq!(report.reference_residual, 1.0 + 2.0 * 64.0 * 64.0);
    assert_eq!((report.stop, &report.residual_history), (Stop::Tolerance, &*seen.lock().unwrap()));
    assert!(
        report.residual <= 1e-6 * report.reference_residual
            && report.residual_history[report.cycles - 2] > 1e-6 * report.reference_residual
    );
    assert!(report.estimated_error > 0.0 && report.estimated_error <= 1e-6 * 2.0);
    assert!((true_residual(&mut solver, |_| 1.0, &phi) / report.residual - 1.0).abs() < 1e-5);
    assert_eq!(report.unknowns, 63 * 63 - 15 * 31 + 63 * 127);
    assert!(
        report.memory > 16 * report.unknowns && report.cycle_time < report.solve_time && !report.setup_time.is_zero()
    );
}

#[test]
fn an_absolute_tolerance_is_in_units_of_rho() {
    let mut solver = refined_square();
    solver.set_permittivity(1e-3).unwrap();
    solver.set_tolerance(0.0, 1e-2).unwrap();
    let (phi, report) = solve(&mut solver, |_| 1e3);
    assert!(true_residual(&mut solver, |_| 1e3, &phi) <= 1e-2 && report.residual_history[report.cycles - 1] > 1e-2);
}

#[test]
fn the_cycle_limit_leaves_the_best_iterate() {
    // On these cells the first cycle raises the residual of a rough source, and later ones lower it.
    let mut solver = NODES.solver(&stretched_box(&[40, 40], &[1.0, 1000.0]).finalize().unwrap());
    SIDES.into_iter().for_each(|side| solver.set_wall(0, side, WallKind::Neumann, 0.0).unwrap());
    let source = |x: &[f64]| (1e4 * (x[0] + x[1]).powi(2)).sin() + 5.0;
    for limit in 0..4 {
        solver.set_max_cycles(limit).unwrap();
        let mut phi = Field::new(solver.mesh());
        assert_refused(
            solver.solve(&filled(phi.mesh(), source), &mut phi),
            ErrorKind::NotConverged,
            &[&format!("{limit} cycles")],
        );
        let report = solver.report().unwrap().clone();
        assert!(report.stop == Stop::CycleLimit && report.cycles == limit);
        assert!(limit != 1 || report.residual_history[1] > report.residual_history[0], "{report:?}");
        assert_eq!(report.residual, report.residual_history.iter().copied().fold(f64::MAX, f64::min));
        assert!((true_residual(&mut solver, source, &phi) / report.residual - 1.0).abs() < 1e-4);
    }
}

#[test]
fn a_monitor_can_cancel_and_the_solve_can_be_resumed() {
    let mut solver = refined_square();
    let whole = solve(&mut solver, bunch).1;
    solver
        .set_monitor(|progress| if progress.cycles == 2 { ControlFlow::Break(()) } else { ControlFlow::Continue(()) });
    let (rho, mut phi) = (filled(solver.mesh(), bunch), Field::new(solver.mesh()));
    assert_refused(solver.solve(&rho, &mut phi), ErrorKind::Cancelled, &["2 cycles"]);
    assert_eq!(solver.report().unwrap().stop, Stop::Cancelled);
    solver.clear_monitor();
    assert_eq!(solver.solve(&rho, &mut phi).unwrap().cycles, whole.cycles - 2);
}

#[test]
fn a_function_is_evaluated_after_its_setter_and_not_in_each_solve() {
    let (mut solver, calls) = (refined_square(), Arc::new(AtomicUsize::new(0)));
    let conductor = solver.add_conductor(&Shape::sphere(&[0.5; 2], 0.1).unwrap(), 0.0).unwrap();
    let counting = || {
        let calls = calls.clone();
        move |_: &[f64]| calls.fetch_add(1, Ordering::Relaxed).min(1) as f64
    };
    solver.set_wall_function(1, Side::Low, WallKind::Dirichlet, counting()).unwrap();
    solve(&mut solver, bunch);
    assert!(calls.swap(1, Ordering::Relaxed) > 64);
    solver.set_conductor_potential(conductor, 2.0).unwrap();
    solve(&mut solver, bunch);
    assert_eq!(calls.load(Ordering::Relaxed), 1);
    solver.set_wall_function(1, Side::Low, WallKind::Dirichlet, counting()).unwrap();
    solve(&mut solver, bunch);
    assert!(calls.load(Ordering::Relaxed) > 64);
}

#[test]
fn norms_cover_the_valid_points_and_the_integral_the_domain() {
    let mut solver = refined_square();
    let volume = f64::from(63 * 63 - 15 * 31) / 4096.0 + f64::from(63 * 127) / 65536.0;
    let constant = filled(solver.mesh(), |_| -3e200);
    for (norm, exact) in [(Norm::Max, 3e200), (Norm::L1, 3e200 * volume), (Norm::L2, 3e200 * volume.sqrt())] {
        assert!((solver.norm(&constant, norm).unwrap() / exact - 1.0).abs() < 1e-13);
    }
    // The trapezoidal rule is exact for a bilinear function.
    let bilinear = filled(solver.mesh(), |x| (1.0 + 2.0 * x[0]) * (3.0 - x[1]));
    assert!((solver.integral(&bilinear).unwrap() - 5.0).abs() < 1e-13);
}

#[test]
fn the_operator_is_the_laplacian_next_to_a_conductor_too() {
    let (mut solver, potential) = (refined_square(), |x: &[f64]| x[0] * x[0] + x[0] * x[1] + 2.0 * x[1] * x[1]);
    solver.set_permittivity(2.0).unwrap();
    for axis in 0..2 {
        SIDES
            .into_iter()
            .for_each(|side| solver.set_wall_function(axis, side, WallKind::Dirichlet, potential).unwrap());
    }
    let conductor = solver.add_conductor(&Shape::sphere(&[0.5; 2], 0.123).unwrap(), 0.0).unwrap();
    solver.set_conductor_function(conductor, potential).unwrap();
    let phi = filled(solver.mesh(), potential);
    assert!(true_residual(&mut solver, |_| -12.0, &phi) < 1e-6);
}
