//! Boltzmann electrons.

use amrpoisson::{EPSILON_0, ErrorKind, Field, MeshBuilder, Shape, Side, Solver, Stop, WallKind};

use crate::axisymmetry::about_axis;
use crate::materials::{KINDS, Kind, assert_second_order};
use crate::open::open_solver;
use crate::problems::*;

#[test]
fn a_sheath_of_electrons_has_its_closed_form_to_second_order() {
    // phi'' = 200 exp(phi / 2) has this solution.
    let exact = Exact::new(|x| {
        (-4.0 * (1.0 + 50f64.sqrt() * x[0]).ln(), [-4.0 / (x[0] + 50f64.sqrt().recip()), 0.0, 0.0], 0.0)
    });
    for (kind, dim) in KINDS.into_iter().flat_map(|kind| [(kind, 1), (kind, 2)]) {
        let errors = [128, 256].map(|cells| {
            let mut solver = Solver::new(&kind.mesh(dim, cells, true)).unwrap();
            set_all_walls(&mut solver, WallKind::Neumann);
            SIDES.into_iter().for_each(|side| exact.set_wall(&mut solver, 0, side, WallKind::Dirichlet));
            solver.set_boltzmann_electrons(200.0, 0.0, 2.0).unwrap();
            let phi = solve(&mut solver, |_| 0.0).0;
            exact.errors(&mut solver, &phi, false, |_| true)
        });
        assert_second_order(errors, (kind, dim));
    }
}

#[test]
fn a_wall_thousands_of_temperatures_below_a_plasma_has_the_field_of_the_first_integral() {
    let (density, temperature, length) = (1.602e-4, 2.0, 0.1);
    // The plasma's own potential may be far from the first guess too, on either side.
    for (kind, plasma) in KINDS.into_iter().flat_map(|kind| [0.0, 5e3, -5e3].map(|plasma| (kind, plasma))) {
        let debye = (EPSILON_0 * temperature / density).sqrt() / length;
        let mut solver = Solver::new(&kind.mesh(1, 4096, false)).unwrap();
        solver.set_permittivity(EPSILON_0 / (length * length)).unwrap();
        solver.set_wall(0, Side::Low, WallKind::Dirichlet, plasma - 6e3).unwrap();
        solver.set_wall(0, Side::High, WallKind::Neumann, 0.0).unwrap();
        solver.set_boltzmann_electrons(density, plasma, temperature).unwrap();
        let mut phi = solve(&mut solver, |_| density).0;
        let slopes = values(&gradient(&mut solver, &phi, debye / temperature)[0]);
        for (value, slope) in values(&phi).into_iter().zip(slopes) {
            let depth = (plasma - value) / temperature;
            assert!(
                (slope - (2.0 * (depth + (-depth).exp_m1())).max(0.0).sqrt()).abs() < 2e-3,
                "{kind:?}, {plasma}: {value}"
            );
        }
        assert_eq!(solver.solve(&filled(solver.mesh(), |_| density), &mut phi).unwrap().cycles, 0);
    }
}

/// The residual of the whole equation over the valid points.
fn imbalance(solver: &mut Solver, phi: &Field, rho: impl Fn(&[f64]) -> f64, electrons: impl Fn(f64) -> f64) -> f64 {
    let mut applied = Field::new(solver.mesh());
    solver.apply(phi, &mut applied).unwrap();
    let valid = points(&applied).into_iter().zip(values(phi)).filter(|((_, value), _)| *value != 0.0);
    largest(valid.map(|((x, value), phi)| value - rho(&x) + electrons(phi)))
}

#[test]
fn newton_converges_from_zero_for_any_debye_length_and_electrodes_on_either_side() {
    let ions = |x: &[f64]| 0.2 + bunch(x);
    for (kind, dim) in KINDS.into_iter().flat_map(|kind| [(kind, 2), (kind, 3)]) {
        for (debye, high) in [(0.3, 0.0), (0.01, 0.0), (1e-3, 0.0), (1e-5, 0.0), (0.01, 3e3)] {
            let mut solver = Solver::new(&kind.mesh(dim, if dim == 2 { 128 } else { 24 }, true)).unwrap();
            set_all_walls(&mut solver, WallKind::Neumann);
            solver.set_wall(0, Side::Low, WallKind::Dirichlet, -4e3).unwrap();
            solver.set_wall(1, Side::High, WallKind::Dirichlet, high).unwrap();
            let _ = solver.add_conductor(&Shape::sphere(&[0.6, 0.45, 0.5][..dim], 0.1).unwrap(), -2e3);
            solver.set_permittivity(debye * debye).unwrap();
            solver.set_boltzmann_electrons(1.0, 7.0, 1.0).unwrap();
            let (mut phi, report) = solve(&mut solver, ions);
            let error = imbalance(&mut solver, &phi, ions, |phi| (phi - 7.0).exp());
            // The next step of a time loop.
            let warm = solver.solve(&filled(solver.mesh(), |x| 1.01 * ions(x)), &mut phi).unwrap().cycles;
            assert!(
                report.cycles <= 45 && warm <= 15,
                "{kind:?} in {dim}D, {debye}, {high}: {}, {warm}",
                report.cycles
            );
            assert!(error < 1e-7 * report.reference_residual, "{kind:?} in {dim}D, {debye}, {high}: {error:e}");
        }
    }
}

#[test]
fn a_plasma_with_no_electrode_finds_its_level_or_says_that_it_has_none() {
    for kind in KINDS {
        let mut solver = Solver::new(&kind.mesh(2, 32, kind != Kind::Nodes)).unwrap();
        set_all_walls(&mut solver, WallKind::Neumann);
        solver.set_boltzmann_electrons(1e3, 4e3, 0.5).unwrap();
        solver.set_tolerance(1e-17, 0.0).unwrap();
        let (mut phi, report) = solve(&mut solver, |_| 2.0);
        assert!(report.removed_charge == 0.0 && matches!(report.stop, Stop::RoundOff | Stop::Tolerance));
        assert!(largest(values(&phi).iter().map(|value| value - 4e3 - 0.5 * 2e-3f64.ln())) < 1e-9, "{kind:?}");
        assert_refused(solver.solve(&filled(solver.mesh(), |_| -2.0), &mut phi), ErrorKind::Argument, &["net charge"]);
    }
}

#[test]
fn electrons_work_about_an_axis_in_open_space_with_a_dielectric() {
    let mut builder: MeshBuilder = about_axis(NODES, &[0.0; 2], &[1.0; 2], &[64; 2]);
    refine(&mut builder, 1, 2, &[0.0, 0.3], &[0.3, 0.7]);
    let mut solver = open_solver(builder, 2);
    solver.add_conductor(&Shape::sphere(&[0.0, 0.5], 0.05).unwrap(), -30.0).unwrap();
    solver.add_dielectric(&Shape::cuboid(&[0.7, 0.1], &[0.8, 0.2]).unwrap(), 9.0).unwrap();
    solver.set_boltzmann_electrons(2e3, 0.0, 1.0).unwrap();
    let phi = solve(&mut solver, |_| 2e3).0;
    // The probe is screened, and the rest is neutral.
    assert!(
        points(&phi)
            .iter()
            .all(|(x, value)| (-30.0..1e-6).contains(value) && (x[0].hypot(x[1] - 0.5) < 0.45 || *value > -1e-4))
    );
    assert_refused(solver.set_boltzmann_electrons(1.0, 0.0, 0.0), ErrorKind::Argument, &["temperature is 0"]);
    assert_refused(solver.set_boltzmann_electrons(-1.0, 0.0, 1.0), ErrorKind::Argument, &["magnitude"]);
}
