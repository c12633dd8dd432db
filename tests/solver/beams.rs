//! Moving charges, and a solver that moves with them.

use std::f64::consts::PI;

use amrpoisson::{Centering, EPSILON_0, ErrorKind, Field, MeshBuilder, Method, Shape, Side, WallKind};

use crate::open::open_solver;
use crate::problems::*;

#[test]
fn a_fast_bunch_has_gamma_times_the_potential_and_the_field_of_a_moving_charge() {
    for gamma in [100.0, 1e4] {
        let half = [5e-3, 5e-3, 5e-3 / gamma];
        let mut solver = open_solver(MeshBuilder::new(Centering::Node, &half.map(|x| -x), &half, &[64; 3]).unwrap(), 2);
        solver.set_permittivity(EPSILON_0).unwrap();
        solver.set_lorentz_factor(2, gamma).unwrap();
        let square = |x: &[f64]| x[0] * x[0] + x[1] * x[1] + (gamma * x[2]).powi(2);
        let phi = solve(&mut solver, |x| 1e-9 * gamma * (-square(x) / 2e-6).exp() / (2e-6 * PI).powf(1.5)).0;
        assert!((phi.patch(0).unwrap()[[32; 3]] / (gamma * 7171.0) - 1.0).abs() < 1.5e-3);

        let [mut e, mut b] = [0; 2].map(|_| [0; 3].map(|_| filled(solver.mesh(), |_| 9.0)));
        solver.electric_field(&phi, 1.0, e.each_mut().map(Some)).unwrap();
        solver.magnetic_field(&phi, 1.0, b.each_mut().map(Some)).unwrap();
        // Heaviside's field, at a point on a wall.
        let (x, index) = ([half[0], -half[1] / 2.0, half[2] / 4.0], [64, 16, 40]);
        let exact = x.map(|along| 1e-9 * gamma * along / (4.0 * PI * EPSILON_0 * square(&x).powf(1.5)));
        let ([e, b], beta) =
            ([e, b].map(|all| all.map(|field| field.patch(0).unwrap()[index])), (1.0 - gamma.powi(-2)).sqrt());
        assert!((0..3).all(|axis| (e[axis] / exact[axis] - 1.0).abs() < 2e-3), "{e:?} for {exact:?}");
        assert!(largest([b[0] + beta * e[1], b[1] - beta * e[0], b[2]]) < 1e-12 * e[0]);
    }
}

#[test]
fn every_scheme_solves_the_problem_that_is_stretched_along_the_beam() {
    const GAMMA: f64 = 4.0;
    for (scheme, is_refined) in SCHEMES.into_iter().flat_map(|scheme| [(scheme, false), (scheme, true)]) {
        // The second is the first as its charges see it.
        let [moving, resting] = [GAMMA, 1.0].map(|gamma| {
            let mut builder = scheme.mesh(&[16, 16], &[1.0 / gamma, 1.0]);
            if is_refined {
                refine(&mut builder, 1, 2, &[0.0, 0.25], &[0.5 / gamma, 0.75]);
            }
            // Order 6 refuses unequal spacings, so it comes after the Lorentz factor.
            let mut solver = NODES.solver(&builder.finalize().unwrap());
            solver.set_lorentz_factor(0, gamma).unwrap();
            solver.set_order(scheme.1).unwrap();
            solver.set_method(Method::Auto).unwrap();
            solver.set_wall_function(0, Side::Low, WallKind::Neumann, move |x| gamma * x[1]).unwrap();
            solver.set_wall_function(1, Side::High, WallKind::Dirichlet, move |x| gamma * x[0]).unwrap();
            if scheme == NODES && is_refined {
                solver.add_conductor(&Shape::cuboid(&[0.41 / gamma, 0.3], &[0.6 / gamma, 0.52]).unwrap(), 0.2).unwrap();
            }
            let phi = solve(&mut solver, |x| 30.0 * bunch(&[gamma * x[0], x[1]])).0;
            let slope = gradient(&mut solver, &phi, 1.0 / gamma).remove(0);
            [phi, slope]
        });
        assert!((0..2).all(|at| difference(&moving[at], &resting[at]) < 1e-8), "{scheme:?}, {is_refined}");
    }
}

#[test]
fn a_coasting_beam_has_a_magnetic_field_in_its_cross_section() {
    let mut solver = open_solver(unit_box(&[12, 14]), 2);
    solver.set_lorentz_factor(2, 1.25).unwrap();
    let phi = solve(&mut solver, bunch).0;
    let mut b = [0; 3].map(|_| filled(solver.mesh(), |_| 9.0));
    solver.magnetic_field(&phi, 2.0, b.each_mut().map(Some)).unwrap();
    assert!(difference(&b[0], &gradient(&mut solver, &phi, 1.2)[1]) < 1e-15);
    assert!(difference(&b[1], &gradient(&mut solver, &phi, -1.2)[0]) < 1e-15);
    assert_eq!(largest(values(&b[2])), 0.0);
    assert_refused(solver.set_lorentz_factor(2, 0.9), ErrorKind::Argument, &["gamma is 0.9"]);
    assert_refused(solver.set_lorentz_factor(3, 2.0), ErrorKind::Argument, &["axis is 3"]);
}

#[test]
fn a_moved_solver_gives_what_a_new_one_does_in_the_same_memory() {
    let (mut moved, mut bytes) = (open_solver(unit_box(&[12, 10, 14]), 2), Vec::new());
    for step in 0..100 {
        let cells = if step == 50 { [9; 3] } else { [12, 10, 14] };
        let mut fresh = open_solver(stretched_box(&cells, &[1.0, 1.0 + 0.01 * f64::from(step), 0.9]), 2);
        moved.set_mesh(fresh.mesh()).unwrap();
        let (phi, report) = solve(&mut moved, bunch);
        assert_eq!(values(&phi), values(&solve(&mut fresh, bunch).0));
        bytes.push(report.memory);
    }
    assert_eq!(bytes[0], bytes[99]);
}

#[test]
fn a_moved_solver_keeps_its_conductors_and_refuses_another_kind_of_mesh() {
    let mut solver = NODES.solver(&unit_box(&[16]).finalize().unwrap());
    solver.add_conductor(&Shape::cuboid(&[0.4], &[0.6]).unwrap(), 1.0).unwrap();
    let old = solve(&mut solver, |_| 0.0).0;
    solver.set_mesh(&stretched_box(&[20], &[2.0]).finalize().unwrap()).unwrap();
    assert_refused(solver.set_mesh(&unit_box(&[4, 4]).finalize().unwrap()), ErrorKind::Argument, &["2 dimensions"]);
    assert_refused(solver.solve(&old, &mut Field::new(solver.mesh())), ErrorKind::Argument, &["another mesh"]);
    assert!((value_at(&solve(&mut solver, |_| 0.0).0, &[1.3]) - 0.5).abs() < 1e-9);
}

#[test]
fn a_shifted_mesh_needs_no_set_up_and_a_stretched_one_none_for_the_gradient() {
    let mesh = |scheme: Scheme, lo: f64, length: f64| {
        let mut builder = MeshBuilder::new(scheme.0, &[lo, 0.0], &[lo + length, 1.0], &[16, 12]).unwrap();
        refine(&mut builder, 1, 2, &[lo, 0.25], &[lo + length / 2.0, 0.75]);
        builder.finalize().unwrap()
    };
    for (scheme, slope) in [NODES, CELLS[1]].into_iter().flat_map(|scheme| [(scheme, 0.0), (scheme, 0.5)]) {
        let mut moved = scheme.solver(&mesh(scheme, 0.0, 1.0));
        // The last step puts a function where the set-up was shifted from.
        for (step, (lo, length)) in [(0.0, 1.0), (0.3, 1.0), (0.3, 1.2), (0.1, 1.2), (0.2, 1.2)].into_iter().enumerate()
        {
            let mut fresh = scheme.solver(&mesh(scheme, lo, length));
            moved.set_mesh(fresh.mesh()).unwrap();
            for solver in [&mut moved, &mut fresh] {
                solver.set_wall(0, Side::Low, WallKind::Neumann, slope).unwrap();
                (step == 4).then(|| solver.set_wall_function(1, Side::Low, WallKind::Dirichlet, |x| x[0]).unwrap());
            }
            let phi = solve(&mut fresh, bunch).0;
            assert!(difference(&gradient(&mut moved, &phi, 1.0)[0], &gradient(&mut fresh, &phi, 1.0)[0]) < 1e-12);
            let (found, report) = solve(&mut moved, bunch);
            assert!(difference(&found, &phi) < 1e-9 && report.setup_time.is_zero() == (step % 2 == 1), "{step}");
        }
    }
}

#[test]
fn the_fluxes_of_a_beam_add_up_to_each_cells_charge() {
    let mut solver = CELLS[0].solver(&CELLS[0].mesh(&[10, 14], &[1.0; 2]).finalize().unwrap());
    solver.set_lorentz_factor(0, 3.0).unwrap();
    let (rho, phi) = (filled(solver.mesh(), bunch), solve(&mut solver, bunch).0);
    let [mut x, mut y] = [0, 1].map(|axis| Field::on_faces(solver.mesh(), axis).unwrap());
    solver.fluxes(&rho, &phi, -1.0, [Some(&mut x), Some(&mut y), None]).unwrap();
    let [x, y, rho] = [&x, &y, &rho].map(|field| field.patch(0).unwrap());
    for (i, j) in (0..10).flat_map(|i| (0..14).map(move |j| (i, j))) {
        let out = 10.0 * (x[[i + 1, j]] - x[[i, j]]) + 14.0 * (y[[i, j + 1]] - y[[i, j]]);
        assert!((out - rho[[i, j]]).abs() < 1e-9);
    }
}
