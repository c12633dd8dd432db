//! Meshes in (r, z).

use std::f64::consts::PI;

use amrpoisson::{EPSILON_0, ErrorKind, Field, MeshBuilder, Norm, Shape, Side, Solver, WallKind};

use crate::materials::assert_second_order;
use crate::open::{gaussian, open_solver};
use crate::problems::*;

pub fn about_axis(scheme: Scheme, lo: &[f64], hi: &[f64], cells: &[usize]) -> MeshBuilder {
    let mut builder = MeshBuilder::new(scheme.0, lo, hi, cells).unwrap();
    builder.set_axisymmetric().unwrap();
    builder
}

fn with_closed_ends(builder: MeshBuilder) -> Solver {
    let mut solver = Solver::new(&builder.finalize().unwrap()).unwrap();
    (1..solver.mesh().dim())
        .for_each(|axis| SIDES.iter().for_each(|&side| solver.set_wall(axis, side, WallKind::Neumann, 0.0).unwrap()));
    solver
}

#[test]
fn a_rod_in_a_pipe_has_its_field() {
    let mut solver = with_closed_ends(about_axis(NODES, &[0.0; 2], &[0.02, 0.01], &[400, 8]));
    solver.add_conductor(&Shape::cuboid(&[0.0, -1.0], &[1e-3, 1.0]).unwrap(), -50.0).unwrap();
    let phi = solve(&mut solver, |_| 0.0).0;
    assert!((value_at(&gradient(&mut solver, &phi, -1.0)[0], &[1e-3, 0.005]) / -16690.0 - 1.0).abs() < 2e-3);
}

#[test]
fn a_uniform_beam_in_a_pipe_is_exact_on_the_axis_too() {
    let exact = Exact::new(|x| {
        (1e-6 * (0.09 - x[0] * x[0]) / (4.0 * EPSILON_0), [-1e-6 * x[0] / (2.0 * EPSILON_0), 0.0, 0.0], 0.0)
    });
    for (scheme, dim, ratio) in
        [NODES, CELLS[0]].into_iter().flat_map(|scheme| [(scheme, 1, 1), (scheme, 2, 1), (scheme, 2, 4)])
    {
        let mut builder = about_axis(scheme, &[0.0; 2][..dim], &[0.3, 1.0][..dim], &[21, 37][..dim]);
        (ratio > 1).then(|| refine(&mut builder, 1, ratio, &[0.0, 0.3], &[0.1, 0.6]));
        let mut solver = with_closed_ends(builder);
        solver.set_permittivity(EPSILON_0).unwrap();
        let (phi, report) = solve(&mut solver, |_| 1e-6);
        let errors = exact.errors(&mut solver, &phi, false, |_| true);
        assert!(largest(errors) < 1e-5 && report.cycles <= 12, "{scheme:?}, {dim}, {ratio}: {errors:?} {report:?}");
        let one = filled(solver.mesh(), |_| 1.0);
        assert!((solver.integral(&one).unwrap() / (PI * 0.09) - 1.0).abs() < 1e-13);
        assert!(scheme == NODES || (solver.norm(&one, Norm::L1).unwrap() / (PI * 0.09) - 1.0).abs() < 1e-13);
    }
}

#[test]
fn a_ring_keeps_the_maximum_principle_in_twelve_cycles() {
    let mut solver =
        Solver::new(&about_axis(NODES, &[0.0, -0.1], &[0.03, 0.1], &[64, 512]).finalize().unwrap()).unwrap();
    solver.add_conductor(&Shape::cuboid(&[0.01, 0.0], &[0.02, 0.01]).unwrap(), 1.0).unwrap();
    let (phi, report) = solve(&mut solver, |_| 0.0);
    assert!(report.cycles <= 12 && values(&phi).iter().all(|value| (-1e-10..=1.0).contains(value)), "{report:?}");
}

#[test]
fn potential_and_gradient_are_second_order_on_and_off_the_axis() {
    let exact = Exact::new(|x| {
        let ((sin, cos), (along, slope)) = ((3.0 * x[0] * x[0]).sin_cos(), (4.0 * x[1] + 0.3).sin_cos());
        (
            cos * along,
            [-6.0 * x[0] * sin * along, 4.0 * cos * slope, 0.0],
            -along * (12.0 * sin + (36.0 * x[0] * x[0] + 16.0) * cos),
        )
    });
    let eps = |x: &[f64]| 1.0 + x[0] * x[0] + x[1];
    let cases =
        [(0.0, WallKind::Dirichlet), (0.0, WallKind::Neumann), (0.2, WallKind::Dirichlet), (0.2, WallKind::Neumann)];
    for (scheme, (inner, kind)) in [NODES, CELLS[0]].into_iter().flat_map(|scheme| cases.map(|case| (scheme, case))) {
        let has_conductor = scheme == NODES && kind == WallKind::Dirichlet;
        let errors = [64, 128].map(|cells| {
            let mut builder = about_axis(scheme, &[inner, 0.0], &[inner + 1.0, 1.0], &[cells; 2]);
            refine(&mut builder, 1, 2, &[0.0, 0.25], &[inner + 0.5, 0.75]);
            refine(&mut builder, 2, 4, &[inner + 0.125, 0.375], &[inner + 0.25, 0.5]);
            let mut solver = Solver::new(&builder.finalize().unwrap()).unwrap();
            (usize::from(inner == 0.0)..4)
                .for_each(|wall| exact.set_wall(&mut solver, wall / 2, SIDES[wall % 2], kind));
            solver.set_permittivity_function(eps).unwrap();
            if has_conductor {
                solver.add_conductor(&Shape::sphere(&[inner, 0.7], 0.13).unwrap(), 0.0).unwrap();
                solver.set_conductor_function(0, exact.potential()).unwrap();
            }
            let (phi, report) =
                solve(&mut solver, |x| eps(x) * exact.rho()(x) - 2.0 * x[0] * exact.slope(x, 0) - exact.slope(x, 1));
            assert!(
                report.cycles <= 12 && report.removed_charge.abs() < 0.1,
                "{scheme:?}, {inner}, {kind:?}: {report:?}"
            );
            exact.errors(&mut solver, &phi, kind == WallKind::Neumann, |x| {
                !has_conductor || (x[0] - inner).hypot(x[1] - 0.7) > 0.13
            })
        });
        assert_second_order(errors, (scheme, inner, kind));
    }
}

#[test]
fn a_bunch_and_a_sphere_in_open_space_are_those_of_three_dimensions() {
    let bunch = gaussian([0.0, 0.47, 0.0], 0.07);
    for (scheme, is_sphere) in [(NODES, false), (CELLS[0], false), (NODES, true)] {
        let exact = |x: &[f64]| {
            if is_sphere { (0.2 / x[0].hypot(x[1] - 0.47)).min(1.0) } else { bunch.potential()(&[x[0], x[1], 0.0]) }
        };
        let errors = [64, 128].map(|cells| {
            let mut solver = open_solver(about_axis(scheme, &[0.0; 2], &[0.5, 1.0], &[cells / 2, cells]), 2);
            is_sphere.then(|| solver.add_conductor(&Shape::sphere(&[0.0, 0.47], 0.2).unwrap(), 1.0).unwrap());
            let (phi, report) = solve(&mut solver, |x| if is_sphere { 0.0 } else { bunch.rho()(&[x[0], x[1], 0.0]) });
            assert!(report.cycles <= 12, "{report:?}");
            largest(points(&phi).into_iter().map(|(x, value)| value - exact(&x)))
        });
        assert!(
            errors[0] > 3.5 * errors[1] && errors[1] < (128.0f64 * 0.07).powi(-2) / 8.0,
            "{scheme:?}, {is_sphere}: {errors:?}"
        );
    }
}

#[test]
fn the_fluxes_out_of_each_ring_are_its_charge() {
    let mut builder = about_axis(CELLS[0], &[0.0; 2], &[1.0; 2], &[16; 2]);
    refine(&mut builder, 1, 2, &[0.0, 0.25], &[0.5, 0.75]);
    let mut solver = Solver::new(&builder.finalize().unwrap()).unwrap();
    let (rho, phi) = (filled(solver.mesh(), |x| 1.0 + x[1]), solve(&mut solver, |x| 1.0 + x[1]).0);
    let [mut out, mut up] = [0, 1].map(|axis| Field::on_faces(solver.mesh(), axis).unwrap());
    solver.fluxes(&rho, &phi, -1.0, [Some(&mut out), Some(&mut up), None]).unwrap();
    let [out, up, rho] = [&out, &up, &rho].map(|field| field.patch(0).unwrap());
    for (i, j) in (0..16).flat_map(|i| (0..16).map(move |j| (i, j))) {
        let radial = ((i + 1) as f64 * out[[i + 1, j]] - i as f64 * out[[i, j]]) / (i as f64 + 0.5);
        assert!((16.0 * (radial + up[[i, j + 1]] - up[[i, j]]) - rho[[i, j]]).abs() < 1e-8, "{i}, {j}");
    }
}

#[test]
fn the_axis_has_no_wall() {
    let mut builder = about_axis(CELLS[0], &[0.0; 2], &[1.0; 2], &[8; 2]);
    assert_refused(builder.set_periodic(0), ErrorKind::Argument, &["radius"]);
    let mut solver = Solver::new(&builder.finalize().unwrap()).unwrap();
    assert_refused(solver.set_wall(0, Side::Low, WallKind::Dirichlet, 0.0), ErrorKind::Argument, &["axis of symmetry"]);
    assert_refused(solver.set_order(4), ErrorKind::Unsupported, &["axisymmetric", "order 2"]);
    assert_refused(solver.set_lorentz_factor(0, 2.0), ErrorKind::Unsupported, &["axis 1"]);
    assert_refused(unit_box(&[4; 3]).set_axisymmetric(), ErrorKind::Unsupported, &["2 dimensions"]);
    assert_refused(
        MeshBuilder::new(NODES.0, &[-1.0], &[1.0], &[4]).unwrap().set_axisymmetric(),
        ErrorKind::Argument,
        &["-1"],
    );
}
