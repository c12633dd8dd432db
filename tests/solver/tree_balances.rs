//! Gauss's law on trees, for particles among leaves of very different sizes.

use std::f64::consts::PI;

use amrpoisson::{InterfaceKind, Shape, Solver, TreeBuilder, WallKind};
use ndarray::{Array2, arr2};
use proptest::array::{uniform2, uniform3};
use proptest::collection::vec;
use proptest::option::weighted;
use proptest::prelude::*;

use crate::gauss::potential_of;
use crate::problems::*;
use crate::random::seeded;
use crate::trees::{along_sphere, columns};

proptest! {
    #![proptest_config(seeded(150))]

    #[test]
    fn particles_and_walls_of_a_tree_add_up_to_no_charge(
        dim in 1..=3usize,
        roots in uniform3(1..5usize),
        walls in uniform3(weighted(0.7, uniform2(prop::sample::select(vec![WallKind::Dirichlet, WallKind::Neumann])))),
        particles in prop_oneof![9 => 1..6usize, 1 => 6..150usize].prop_flat_map(|count| vec((uniform3(0.0..1.0f64), 0..8usize), count)),
        eps in weighted(0.3, 0.2..8.0f64),
    ) {
        let lengths = roots.map(|count| count as f64);
        let positions = Array2::from_shape_fn([particles.len(), dim], |(at, axis)| particles[at].0[axis] * lengths[axis]);
        let mut builder = TreeBuilder::new(&[0.0; 3][..dim], &lengths[..dim], &roots[..dim]).unwrap();
        (0..dim).filter(|&axis| walls[axis].is_none()).for_each(|axis| builder.set_periodic(axis).unwrap());
        for (position, &(_, level)) in positions.rows().into_iter().zip(&particles) {
            builder.refine_around(level, &columns(position.as_slice().unwrap())).unwrap();
        }
        let mut solver = Solver::new(&builder.finalize().unwrap()).unwrap();
        solver.set_tolerance(1e-13, 0.0).unwrap();
        let each_wall = (0..dim).flat_map(|axis| SIDES.into_iter().zip(walls[axis].into_iter().flatten()).map(move |wall| (axis, wall)));
        each_wall.clone().for_each(|(axis, (side, kind))| solver.set_wall(axis, side, kind, 0.0).unwrap());
        if let Some(eps) = eps {
            solver.add_dielectric(&Shape::sphere(&[0.6; 3][..dim], 0.45).unwrap(), eps).unwrap();
        }
        let (_, phi) = potential_of(&mut solver, 1, &positions);
        let report = solver.report().unwrap().clone();
        let mut total = particles.len() as f64 - report.removed_charge;
        for (axis, (side, _)) in each_wall.filter(|wall| wall.1.1 == WallKind::Dirichlet) {
            total += solver.wall_charge(&phi, axis, side).unwrap();
        }
        prop_assert!(total.abs() < 1e-6, "{total} is left");
        prop_assert!(report.cycles <= 20, "{} cycles", report.cycles);
    }
}

/// The walls have the particle's free potential, which is then the answer everywhere.
#[test]
fn a_particle_in_a_nest_of_leaves_has_its_potential_near_and_far() {
    let particle = [0.527, 0.454, 0.408];
    let distance = move |x: &[f64]| (0..3).map(|axis| (x[axis] - particle[axis]).powi(2)).sum::<f64>().sqrt();
    let mut builder = TreeBuilder::new(&[0.0; 3], &[1.0; 3], &[16; 3]).unwrap();
    builder.refine_around(4, &columns(&particle)).unwrap();
    let mut solver = Solver::new(&builder.finalize().unwrap()).unwrap();
    for (axis, side) in (0..3).flat_map(|axis| SIDES.map(|side| (axis, side))) {
        solver.set_wall_function(axis, side, WallKind::Dirichlet, move |x| 1.0 / (4.0 * PI * distance(x))).unwrap();
    }
    let (_, phi) = potential_of(&mut solver, 1, &arr2(&[particle]));
    for (x, value) in points(&phi) {
        // Nearly every node of the nest hangs, so the particle is about as large as a root cell.
        let charge = 4.0 * PI * distance(&x) * value;
        let bounds = match 16.0 * distance(&x) {
            4.0.. => 0.98..1.02,
            0.5.. => 0.8..1.2,
            _ => 0.0..1.2,
        };
        assert!(bounds.contains(&charge), "{charge} at the distance {}", distance(&x));
    }
}

#[test]
fn the_report_has_the_charge_that_mins_equations_make() {
    let particle = [0.527, 0.454, 0.408];
    let mut builder = TreeBuilder::new(&[0.0; 3], &[1.0; 3], &[8; 3]).unwrap();
    builder.refine_around(3, &columns(&particle)).unwrap();
    let mesh = builder.finalize().unwrap();
    for kind in [WallKind::Dirichlet, WallKind::Neumann] {
        let mut solver = Solver::new(&mesh).unwrap();
        solver.set_interface(InterfaceKind::Interpolated).unwrap();
        set_all_walls(&mut solver, kind);
        let (_, phi) = potential_of(&mut solver, 1, &arr2(&[particle]));
        let report = solver.report().unwrap().clone();
        let mut seen = report.removed_charge;
        for wall in (0..6).filter(|_| kind == WallKind::Dirichlet) {
            seen -= solver.wall_charge(&phi, wall / 2, SIDES[wall % 2]).unwrap();
        }
        assert!(seen > 2.0 && (seen - 1.0 - report.interface_charge).abs() < 1e-6, "{seen}: {report:?}");
    }
}

#[test]
fn the_conservative_equations_take_at_most_twelve_cycles() {
    for (dim, depth) in [(2, 6), (2, 12), (3, 5), (3, 7)] {
        let mut solver = Solver::new(&along_sphere(dim, depth).finalize().unwrap()).unwrap();
        solver.set_interface(InterfaceKind::Conservative).unwrap();
        let report = solve(&mut solver, noise(3)).1;
        assert!(report.cycles <= 12, "{} cycles for {} nodes in {dim}D", report.cycles, report.unknowns);
    }
}
