//! Charges, capacitances, energies and floating conductors.

use std::f64::consts::TAU;

use amrpoisson::{ErrorKind, Field, MeshBuilder, Shape, Solver, WallKind};

use crate::problems::*;

/// A sphere of radius 0.2 at 2 V in a grounded one of 0.45.
fn spheres(builder: &MeshBuilder, centre: &[f64]) -> Solver {
    let mut solver = Solver::new(&builder.finalize().unwrap()).unwrap();
    solver.add_conductor(&Shape::sphere(centre, 0.2).unwrap(), 2.0).unwrap();
    solver.add_conductor(&Shape::sphere(centre, 0.45).unwrap().complement().unwrap(), 0.0).unwrap();
    solver
}

#[test]
fn the_capacitance_and_energy_of_concentric_spheres_have_second_order() {
    for kind in ["plain", "refined", "crossed", "axisymmetric"] {
        let sizes = if kind == "axisymmetric" { [128, 512] } else { [24, 96] };
        let errors = sizes.map(|cells| {
            let mut builder = unit_box(&[cells; 3][..if kind == "axisymmetric" { 2 } else { 3 }]);
            match kind {
                "refined" => refine(&mut builder, 1, 2, &[1.0 / 6.0; 3], &[5.0 / 6.0; 3]),
                "crossed" => refine(&mut builder, 1, 2, &[0.25; 3], &[0.5, 0.625, 0.75]),
                "axisymmetric" => builder.set_axisymmetric().unwrap(),
                _ => {}
            }
            let mut solver =
                spheres(&builder, if kind == "axisymmetric" { &[0.0, 0.49] } else { &[0.503, 0.491, 0.497] });
            solver.set_permittivity(3.0).unwrap();
            let (exact, matrix) = (
                3.0 * 2.0 * TAU / (1.0 / 0.2 - 1.0 / 0.45),
                solver.capacitance().unwrap() * ndarray::array![[1.0, -1.0], [-1.0, 1.0]],
            );
            let phi = solve(&mut solver, |_| 0.0).0;
            assert!((solver.conductor_charges(&phi).unwrap()[0] / (2.0 * matrix[[0, 0]]) - 1.0).abs() < 1e-7);
            [largest(matrix / exact - 1.0), (solver.energy(&phi).unwrap() / (2.0 * exact) - 1.0).abs()]
        });
        assert!(
            (0..2).all(|which| errors[1][which] < 2e-3 && errors[0][which] > 4f64.powf(1.8) * errors[1][which]),
            "{kind}: {errors:?}"
        );
    }
}

#[test]
fn plates_carry_the_image_of_the_charge_between_them() {
    let mut builder = stretched_box(&[20, 7], &[1.0, 2.0]);
    builder.set_periodic(1).unwrap();
    let mut solver = Solver::new(&builder.finalize().unwrap()).unwrap();
    for (at, outward) in [(0.1, 1.0), (0.83, -1.0)] {
        solver.add_conductor(&Shape::half_space(&[at, 0.0], &[outward, 0.0]).unwrap(), 0.0).unwrap();
    }
    let phi = solve(&mut solver, |_| 5.0).0;
    assert!(largest(solver.conductor_charges(&phi).unwrap().into_iter().map(|charge| charge + 5.0 * 0.73)) < 1e-8);
    solver.add_dielectric(&Shape::cuboid(&[0.42, -1.0], &[2.0, 3.0]).unwrap(), 4.0).unwrap();
    assert!((solver.capacitance().unwrap()[[1, 0]] + 2.0 / (0.32 + 0.41 / 4.0)).abs() < 1e-7);
}

#[test]
fn the_energy_of_a_wave_is_right_on_every_scheme() {
    for scheme in SCHEMES {
        let mut solver = scheme.solver(&scheme.mesh(&[64; 2], &[1.0; 2]).finalize().unwrap());
        let phi = filled(solver.mesh(), |x| (TAU * x[0]).sin() * (TAU * x[1]).sin());
        assert!((solver.energy(&phi).unwrap() / (TAU * TAU / 4.0) - 1.0).abs() < 5e-3);
    }
}

#[test]
fn a_neutral_shell_floats_to_a_seventh() {
    let errors = [40, 80].map(|cells| {
        let mut solver = Solver::new(&unit_box(&[cells; 3]).finalize().unwrap()).unwrap();
        let ball = |radius| Shape::sphere(&[0.5; 3], radius).unwrap();
        for (shape, volts) in
            [(ball(0.1), 1.0), (ball(0.3).difference(&ball(0.2)).unwrap(), 9.0), (ball(0.4).complement().unwrap(), 0.0)]
        {
            solver.add_conductor(&shape, volts).unwrap();
        }
        solver.set_conductor_charge(1, 0.0).unwrap();
        let phi = solve(&mut solver, |_| 0.0).0;
        assert_eq!(value_at(&phi, &[0.75, 0.5, 0.5]), solver.conductor_potential(1).unwrap());
        (7.0 * solver.conductor_potential(1).unwrap() - 1.0).abs()
    });
    assert!(errors[1] < 5e-3 && errors[0] > 3.0 * errors[1], "{errors:?}");
}

#[test]
fn a_charged_sphere_in_open_space_finds_its_potential() {
    let mut solver = Solver::new(&unit_box(&[32; 3]).finalize().unwrap()).unwrap();
    solver.add_conductor(&Shape::sphere(&[0.5; 3], 0.25).unwrap(), 0.0).unwrap();
    solver.set_conductor_charge(0, TAU).unwrap();
    set_all_walls(&mut solver, WallKind::Neumann);
    let (rho, mut phi) = (Field::new(solver.mesh()), Field::new(solver.mesh()));
    assert_refused(solver.solve(&rho, &mut phi), ErrorKind::Argument, &["nothing holds"]);
    set_all_walls(&mut solver, WallKind::Open);
    solver.solve(&rho, &mut phi).unwrap();
    assert!((solver.conductor_potential(0).unwrap() / 2.0 - 1.0).abs() < 5e-3);
    solver.set_conductor_potential(0, 7.0).unwrap();
    assert_eq!(value_at(&solve(&mut solver, |_| 0.0).0, &[0.5; 3]), 7.0);
}

#[test]
fn conductors_among_electrons_float_to_their_charges() {
    let mut solver = Solver::new(&unit_box(&[64; 2]).finalize().unwrap()).unwrap();
    solver.set_boltzmann_electrons(400.0, 0.0, 1.0).unwrap();
    for (conductor, (x, charge)) in [(0.3, -90.0), (0.7, 60.0)].into_iter().enumerate() {
        solver.add_conductor(&Shape::sphere(&[x, 0.5], 0.1).unwrap(), 0.0).unwrap();
        solver.set_conductor_charge(conductor, charge).unwrap();
    }
    let phi = solve(&mut solver, |_| 400.0).0;
    let charges = solver.conductor_charges(&phi).unwrap();
    assert!((charges[0] + 90.0).abs() < 1e-5 && (charges[1] - 60.0).abs() < 1e-5, "{charges:?}");
}

#[test]
fn the_energy_is_right_where_a_level_ends_on_a_surface() {
    let mut builder = unit_box(&[16]);
    refine(&mut builder, 1, 2, &[0.25], &[0.5]);
    let mut solver = Solver::new(&builder.finalize().unwrap()).unwrap();
    solver.add_conductor(&Shape::cuboid(&[0.25], &[0.5]).unwrap(), 1.0).unwrap();
    let phi = solve(&mut solver, |_| 0.0).0;
    assert!((solver.energy(&phi).unwrap() - 0.5 * (1.0 / 0.25 + 1.0 / 0.5)).abs() < 1e-8);
}
