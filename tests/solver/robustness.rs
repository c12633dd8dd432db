//! Grids, units and first guesses on which multigrid is known to go wrong.

use amrpoisson::{ErrorKind, Field, InstructionSet, Shape, Side, Solver, Stop, WallKind};
use proptest::array::uniform3;
use proptest::prelude::*;

use crate::problems::*;
use crate::random::{cell_count, hierarchy, seeded};

proptest! {
    #![proptest_config(seeded(400))]

    #[test]
    fn any_counts_aspect_ratios_and_walls_take_few_cycles_from_a_random_guess(
        dim in 1..=3usize,
        cells in uniform3(cell_count(50)),
        lengths in uniform3(prop_oneof![Just(1.0), Just(1e4), (0.0..4.0).prop_map(|power| 10f64.powf(power))]),
        walls in uniform3(0..5usize),
        scheme in prop::sample::select(&SCHEMES[..]),
    ) {
        let cells = cells.map(|count| if dim < 3 && count > 37 { 7 * count + 2 } else { count });
        let mut builder = scheme.mesh(&cells[..dim], &if scheme.1 == 6 { cells.map(|count| count as f64) } else { lengths });
        (0..dim).filter(|&axis| walls[axis] == 4).for_each(|axis| builder.set_periodic(axis).unwrap());
        let mesh = builder.finalize().unwrap();
        let mut solver = scheme.solver(&mesh);
        for (axis, side) in (0..dim).flat_map(|axis| [(axis, 0), (axis, 1)]).filter(|&(axis, side)| walls[axis] >> side & 1 == 1) {
            solver.set_wall(axis, SIDES[side], WallKind::Neumann, 0.0).unwrap();
        }
        let (rho, mut phi) = (filled(&mesh, noise(1)), filled(&mesh, noise(2)));
        let report = solver.solve(&rho, &mut phi).unwrap();
        prop_assert!(report.cycles <= scheme.cycles_if_stretched(), "{:?}", report);
    }
}

proptest! {
    #![proptest_config(seeded(30))]

    #[test]
    fn any_count_of_threads_gives_the_same_bits(hierarchy in hierarchy(&SCHEMES, 20), threads in 2..8usize, pick in 0..5) {
        prop_assume!(pick == 0 || hierarchy.dim == 3);
        let mut solver = hierarchy.solver(0.1);
        if pick > 2 && hierarchy.scheme == NODES {
            solver.add_conductor(&Shape::sphere(&hierarchy.position([0.4; 3]), 0.11).unwrap(), 1.0).unwrap();
        }
        let mut bits = |threads| {
            solver.set_threads(threads).unwrap();
            values(&solve(&mut solver, noise(3)).0).into_iter().map(f64::to_bits).collect::<Vec<_>>()
        };
        prop_assert!(bits(1) == bits(threads));
    }
}

fn two_levels() -> Solver {
    let mut builder = unit_box(&[24, 20, 28]);
    refine(&mut builder, 1, 2, &[0.3; 3], &[0.7; 3]);
    let mut solver = NODES.solver(&builder.finalize().unwrap());
    solver.add_conductor(&Shape::sphere(&[0.3, 0.55, 0.45], 0.169).unwrap(), 1e-3).unwrap();
    solver
}

#[test]
fn every_instruction_set_gives_the_same_answer() {
    let mut solver = two_levels();
    solver.set_simd(Some(InstructionSet::Portable)).unwrap();
    let (plain, report) = solve(&mut solver, bunch);
    for set in [InstructionSet::Avx2, InstructionSet::Avx512] {
        match solver.set_simd(Some(set)) {
            Err(error) => assert_eq!(error.kind(), ErrorKind::Unsupported),
            Ok(()) => {
                let (phi, other) = solve(&mut solver, bunch);
                assert!(solver.simd() == set && other.cycles == report.cycles && difference(&phi, &plain) < 1e-15);
            }
        }
    }
}

#[test]
fn a_tolerance_below_round_off_is_success_in_a_few_more_cycles() {
    let mut solver = two_levels();
    let usual = solve(&mut solver, bunch).1;
    solver.set_tolerance(1e-16, 0.0).unwrap();
    let (mut phi, report) = solve(&mut solver, bunch);
    assert!(report.stop == Stop::RoundOff && report.cycles <= usual.cycles + 6, "{report:?}");
    assert!(report.residual < 1e-13 * report.reference_residual);
    assert_eq!(solver.solve(&filled(phi.mesh(), bunch), &mut phi).unwrap().cycles, 0);
}

#[test]
fn a_residual_at_round_off_does_not_hide_a_smooth_error() {
    let mesh = unit_box(&[1_000_000]).finalize().unwrap();
    let mut solver = NODES.solver(&mesh);
    let mut phi = solve(&mut solver, |_| 2.0).0;
    solver.solve(&filled(&mesh, |_| 2.00002), &mut phi).unwrap();
    assert!((phi.patch(0).unwrap()[[500_000]] - 0.2500025).abs() < 1e-10);
}

#[test]
fn solving_the_same_problem_again_takes_no_cycle() {
    let mut periodic = unit_box(&[40, 36]);
    (0..2).for_each(|axis| periodic.set_periodic(axis).unwrap());
    refine(&mut periodic, 1, 4, &[0.3; 2], &[0.6; 2]);
    for mut solver in [two_levels(), NODES.solver(&periodic.finalize().unwrap())] {
        let (rho, mut phi) = (filled(solver.mesh(), bunch), solve(&mut solver, bunch).0);
        assert!((0..100).all(|_| solver.solve(&rho, &mut phi).unwrap().cycles == 0));
    }
}

#[test]
fn no_charge_and_no_potential_give_zero_from_any_guess() {
    let mut solver = two_levels();
    solver.set_conductor_potential(0, 0.0).unwrap();
    let (rho, mut phi) = (Field::new(solver.mesh()), filled(solver.mesh(), noise(4)));
    assert_eq!(solver.solve(&rho, &mut phi).unwrap().cycles, 0);
    assert_eq!(largest(values(&phi)), 0.0);
}

#[test]
fn a_bad_guess_is_dropped_and_a_good_one_saves_cycles() {
    let mut solver = two_levels();
    let ((cold, report), rho) = (solve(&mut solver, bunch), filled(solver.mesh(), bunch));
    for garbage in [f64::NAN, f64::INFINITY, 1e308, 1e30, 3.0] {
        let mut random = noise(5);
        let mut phi = filled(solver.mesh(), |x| garbage * random(x));
        assert_eq!(solver.solve(&rho, &mut phi).unwrap().cycles, report.cycles);
        assert_eq!(difference(&phi, &cold), 0.0);
    }
    let mut phi = solve(&mut solver, |x| 1.00001 * bunch(x)).0;
    assert!(solver.solve(&rho, &mut phi).unwrap().cycles <= report.cycles - 2);
}

#[test]
fn values_that_are_not_finite_are_named_and_leave_phi_alone() {
    let mut solver = two_levels();
    let mesh = solver.mesh().clone();
    let (mut phi, before) = (filled(&mesh, noise(6)), filled(&mesh, noise(6)));
    for (patch, index, bad) in [(1, [3, 4, 5], f64::NAN), (0, [12, 10, 14], f64::INFINITY), (0, [24, 0, 7], f64::NAN)] {
        let mut rho = filled(&mesh, bunch);
        rho.patch_mut(patch).unwrap()[index] = bad;
        assert_refused(
            solver.solve(&rho, &mut phi),
            ErrorKind::NotFinite,
            &["rho", &format!("patch {patch}"), &format!("{index:?}")],
        );
    }
    assert_refused(
        solver.set_wall(0, Side::Low, WallKind::Dirichlet, f64::NAN),
        ErrorKind::NotFinite,
        &["low wall of axis 0"],
    );
    solver.set_wall_function(1, Side::High, WallKind::Dirichlet, |x| 1.0 / (x[0] - 0.5).hypot(x[2] - 0.25)).unwrap();
    let rho = filled(&mesh, bunch);
    for _ in 0..2 {
        assert_refused(
            solver.solve(&rho, &mut phi),
            ErrorKind::NotFinite,
            &["high wall of axis 1", "patch 0", "[12, 20, 7]"],
        );
    }
    assert_eq!(difference(&phi, &before), 0.0);

    solver.set_wall(1, Side::High, WallKind::Dirichlet, 0.0).unwrap();
    assert_eq!(values(&solve(&mut solver, bunch).0), values(&solve(&mut two_levels(), bunch).0));
}

#[test]
fn an_overflow_is_an_error_that_the_solver_recovers_from() {
    let mut solver = NODES.solver(&stretched_box(&[40, 40], &[1e8; 2]).finalize().unwrap());
    let mut phi = Field::new(solver.mesh());
    assert_refused(solver.solve(&filled(phi.mesh(), |_| 1e295), &mut phi), ErrorKind::NotFinite, &["overflowed"]);
    assert_eq!(largest(values(&phi)), 0.0);
    assert!(solve(&mut solver, |_| 1.0).1.cycles <= 8);
}

#[test]
fn eight_patches_give_the_answer_of_one() {
    let run = |parts: i64| {
        let mut builder = unit_box(&[16; 3]);
        builder.add_level(2).unwrap();
        for part in 0..parts.pow(3) {
            let lo = [part % parts, part / parts % parts, part / parts / parts].map(|at| 8 + at * 16 / parts);
            builder.add_patch(1, &lo, &lo.map(|at| at + 16 / parts - 1)).unwrap();
        }
        let at_corner = |x: &[f64]| if x == [0.5; 3] { 1e3 } else { 0.0 };
        solve(&mut NODES.solver(&builder.finalize().unwrap()), at_corner).0
    };
    let (one, eight) = (run(1), run(2));
    for (x, value) in points(&eight).into_iter().skip(17usize.pow(3)).step_by(37) {
        assert!((value - value_at(&one, &x)).abs() < 1e-12);
    }
    assert!(value_at(&eight, &[0.5; 3]) > 0.2);
}

#[test]
fn net_charge_is_removed_and_reported_unless_a_conductor_takes_it() {
    for (periodic, levels) in [(true, 0), (true, 1), (false, 0), (false, 1)] {
        let mut builder = stretched_box(&[48, 40], &[2.0, 1.0]);
        (0..2).filter(|_| periodic).for_each(|axis| builder.set_periodic(axis).unwrap());
        (0..levels).for_each(|_| refine(&mut builder, 1, 2, &[0.5, 0.25], &[1.0, 0.5]));
        let mut solver = NODES.solver(&builder.finalize().unwrap());
        if !periodic {
            set_all_walls(&mut solver, WallKind::Neumann);
        }
        let k = std::f64::consts::TAU;
        let (phi, report) = solve(&mut solver, |x| 1e3 + k * k * (k * x[1]).cos());
        assert!((report.removed_charge - 2e3).abs() < if levels == 0 { 1e-9 } else { 0.02 }, "{report:?}");
        assert!(largest(points(&phi).into_iter().map(|(x, value)| value - (k * x[1]).cos())) < 4e-3);
        assert!(solver.integral(&phi).unwrap().abs() < 1e-13);

        let (phi, report) = solve(&mut solver, |_| 0.1);
        assert!(largest(values(&phi)) < 1e-15 && (report.removed_charge - 0.2).abs() < 1e-14, "{report:?}");

        solver.add_conductor(&Shape::sphere(&[1.0, 0.5], 0.2).unwrap(), 0.0).unwrap();
        let (phi, report) = solve(&mut solver, |_| 1.0);
        assert!(report.removed_charge == 0.0 && report.cycles <= 12 && value_at(&phi, &[0.0, 0.0]) > 0.3, "{report:?}");
    }
}

#[test]
fn two_refined_levels_on_stretched_cells_with_a_conductor_converge() {
    let stretches: [&[f64]; 6] = [
        &[100.0, 1.0],
        &[1.0, 100.0],
        &[1.0, 1.0, 100.0],
        &[100.0, 1.0, 1.0],
        &[100.0, 100.0, 1.0],
        &[1.0, 100.0, 100.0],
    ];
    for lengths in stretches {
        let at = |fraction: f64| lengths.iter().map(|length| fraction * length).collect::<Vec<_>>();
        for shape in [Shape::cuboid(&at(0.2), &at(0.43)), Shape::sphere(&at(0.5), 0.13)] {
            let mut builder = stretched_box(&vec![if lengths.len() == 2 { 64 } else { 24 }; lengths.len()], lengths);
            refine(&mut builder, 1, 2, &at(0.25), &at(0.75));
            refine(&mut builder, 2, 2, &at(0.375), &at(0.625));
            let mut solver = NODES.solver(&builder.finalize().unwrap());
            solver.add_conductor(&shape.unwrap(), 0.01).unwrap();
            let report = solve(&mut solver, noise(7)).1;
            assert!(report.cycles <= 20, "{lengths:?}: {report:?}");
        }
    }
}

#[test]
fn nothing_depends_on_units() {
    let run = |length: f64, density: f64, eps: f64| {
        let mut builder = stretched_box(&[20, 24], &[length; 2]);
        refine(&mut builder, 1, 4, &[0.25 * length; 2], &[0.5 * length; 2]);
        let (mut solver, volt) = (NODES.solver(&builder.finalize().unwrap()), density * length * length / eps);
        solver.set_permittivity(eps).unwrap();
        solver.set_wall(0, Side::Low, WallKind::Neumann, 0.01 * volt / length).unwrap();
        solver.add_conductor(&Shape::sphere(&[0.5 * length; 2], 0.15 * length).unwrap(), 0.01 * volt).unwrap();
        let (phi, report) = solve(&mut solver, |x| density * bunch(&[x[0] / length, x[1] / length]));
        let field = gradient(&mut solver, &phi, length);
        (
            [values(&phi), values(&field[1])].concat().into_iter().map(|value| value / volt).collect::<Vec<_>>(),
            report.cycles,
        )
    };
    let (plain, cycles) = run(1.0, 1.0, 1.0);
    for (length, density, eps) in
        [(1e-9, 1e-30, 1.0), (1e-9, 1e30, 8.85e-12), (1e20, 1e-30, 3.0), (1e20, 1e30, 8.85e-12)]
    {
        let (scaled, other_cycles) = run(length, density, eps);
        assert!(
            other_cycles == cycles && largest(plain.iter().zip(scaled).map(|(a, b)| a - b)) < 1e-9,
            "{length} {density}"
        );
    }
}

#[test]
fn thirty_levels_resolve_a_tiny_wire() {
    let mut builder =
        amrpoisson::MeshBuilder::new(amrpoisson::Centering::Node, &[-1.0; 2], &[1.0; 2], &[64; 2]).unwrap();
    (1..=30).for_each(|level| {
        refine(&mut builder, level, 2, &[-0.5f64.powi(level as i32); 2], &[0.5f64.powi(level as i32); 2])
    });
    let (mut solver, radius) = (NODES.solver(&builder.finalize().unwrap()), 3e-10);
    solver.add_conductor(&Shape::sphere(&[0.0; 2], radius).unwrap(), 1.0).unwrap();
    solver.add_conductor(&Shape::sphere(&[0.0; 2], 0.9).unwrap().complement().unwrap(), 0.0).unwrap();
    let (phi, report) = solve(&mut solver, |_| 0.0);
    let exact = |x: &[f64]| ((0.9 / x[0].hypot(x[1])).ln() / (0.9 / radius).ln()).clamp(0.0, 1.0);
    let error = largest(points(&phi).into_iter().map(|(x, value)| value - exact(&x)));
    assert!(cycles_of_residual(&report) <= 20 && report.cycles <= 30 && error < 2e-3, "error {error:e}: {report:?}");
}
