//! Direct solves in a closed box, against multigrid.

use amrpoisson::{ErrorKind, Field, Method, Shape, Side, Solver, Stop, WallKind};
use ndarray::{Array3, s};
use proptest::array::uniform3;
use proptest::prelude::*;

use crate::problems::*;
use crate::random::{cell_count, seeded};

proptest! {
    #![proptest_config(seeded(400))]

    #[test]
    fn a_direct_solve_gives_the_solution_of_multigrid(
        dim in 1..=3usize,
        cells in uniform3(cell_count(40)),
        lengths in uniform3(0.5..4.0),
        walls in uniform3(0..6usize),
        scheme in prop::sample::select(&[NODES, NODES, CELLS[0], CELLS[0], CELLS[1], CELLS[2]][..]),
        is_cut in any::<bool>(),
    ) {
        let walls = if scheme.1 > 2 { [4; 3] } else { walls };
        let mut builder = scheme.mesh(&cells[..dim], &if scheme.1 == 6 { cells.map(|count| count as f64) } else { lengths });
        (0..dim).filter(|&axis| walls[axis] >= 4).for_each(|axis| builder.set_periodic(axis).unwrap());
        if is_cut && cells[0] > 2 {
            let (last, cut) = (cells.map(|count| count as i64 - 1), cells[0] as i64 / 3);
            builder.add_patch(0, &[cut, 0, 0][..dim], &last[..dim]).unwrap();
            builder.add_patch(0, &[0; 3][..dim], &[cut - 1, last[1], last[2]][..dim]).unwrap();
        }
        let mut solver = scheme.solver(&builder.finalize().unwrap());
        for (axis, side) in (0..dim).filter(|&axis| walls[axis] < 4).flat_map(|axis| [(axis, 0), (axis, 1)]) {
            let kind = if walls[axis] >> side & 1 == 1 { WallKind::Neumann } else { WallKind::Dirichlet };
            Exact::waves([1.0 + side as f64, 2.3, 3.1 + axis as f64]).set_wall(&mut solver, axis, SIDES[side], kind);
        }
        solver.set_permittivity(0.3).unwrap();
        solver.set_tolerance(1e-13, 0.0).unwrap();
        let (iterated, expected) = solve(&mut solver, noise(1));
        solver.set_method(Method::Direct).unwrap();
        let (direct, report) = solve(&mut solver, noise(1));
        prop_assert!(difference(&direct, &iterated) <= 1e-10 * largest(values(&iterated)) + 1e-14);
        prop_assert!((report.removed_charge - expected.removed_charge).abs() < 1e-9);
        prop_assert_eq!((report.cycles, report.unknowns), (0, expected.unknowns));
    }
}

#[test]
fn the_automatic_choice_is_direct_only_where_that_is_possible() {
    let mut solver = Solver::new(&unit_box(&[12, 10]).finalize().unwrap()).unwrap();
    assert_eq!(solve(&mut solver, bunch).1.stop, Stop::Direct);
    solver.add_conductor(&Shape::sphere(&[0.4, 0.5], 0.2).unwrap(), 1.0).unwrap();
    assert_eq!(solve(&mut solver, bunch).1.stop, Stop::Tolerance);
    solver.set_method(Method::Direct).unwrap();
    let (rho, mut phi) = (Field::new(solver.mesh()), Field::new(solver.mesh()));
    assert_refused(solver.solve(&rho, &mut phi), ErrorKind::Unsupported, &["conductors", "multigrid"]);
}

#[test]
fn any_layout_and_any_threads_give_one_answer_and_leave_the_padding() {
    for kind in [WallKind::Dirichlet, WallKind::Open] {
        let mesh = unit_box(&[37, 50, 41]).finalize().unwrap();
        let solver = |threads| {
            let mut solver = Solver::new(&mesh).unwrap();
            set_all_walls(&mut solver, kind);
            solver.set_wall(2, Side::High, WallKind::Dirichlet, 0.01).unwrap();
            solver.set_threads(threads).unwrap();
            solver
        };
        let plain = solve(&mut solver(1), bunch).0;
        assert_eq!(values(&plain), values(&solve(&mut solver(3), bunch).0));

        let (mut array, mut phi) = (Array3::from_elem((40, 53, 84), -7.0), Field::new(&mesh));
        phi.register(0, array.slice_mut(s![1..39;-1, 1..52, ..;2])).unwrap();
        solver(2).solve(&filled(&mesh, bunch), &mut phi).unwrap();
        assert!(difference(&plain, &phi) < 1e-15);
        assert_eq!(array.iter().filter(|&&value| value != -7.0).count(), 38 * 51 * 42);
    }
}

#[test]
fn a_bad_source_or_an_overflow_leaves_phi_untouched() {
    for (cells, kind) in [&[9][..], &[9, 8], &[9, 8, 7]]
        .into_iter()
        .flat_map(|cells| [WallKind::Dirichlet, WallKind::Neumann, WallKind::Open].map(|kind| (cells, kind)))
    {
        let mesh = stretched_box(cells, &[1e9; 3]).finalize().unwrap();
        let (mut solver, mut rho, mut phi) = (Solver::new(&mesh).unwrap(), Field::new(&mesh), filled(&mesh, |_| 5.0));
        set_all_walls(&mut solver, kind);
        for (value, words) in [
            (f64::NAN, ["rho is NaN", "patch 0"]),
            (f64::INFINITY, ["rho is inf", "[3"]),
            (1e300, ["overflowed", "units"]),
        ] {
            rho.patch_mut(0).unwrap()[&[3, 4, 2][..cells.len()]] = value;
            assert_refused(solver.solve(&rho, &mut phi), ErrorKind::NotFinite, &words);
            assert!(values(&phi).iter().all(|&value| value == 5.0));
        }
        solver.solve(&Field::new(&mesh), &mut phi).unwrap();
        assert_eq!(largest(values(&phi)), 0.0);
    }
}

#[test]
fn a_bad_source_is_found_on_walls_and_in_every_copy_of_a_node() {
    let mut builder = unit_box(&[20, 3, 2]);
    builder.set_periodic(1).unwrap();
    let mesh = builder.finalize().unwrap();
    let (mut solver, mut phi) = (Solver::new(&mesh).unwrap(), Field::new(&mesh));
    for index in (0..21 * 4 * 3).map(|at| [at % 21, at / 21 % 4, at / 84]) {
        let mut rho = Field::new(&mesh);
        rho.patch_mut(0).unwrap()[index] = f64::NAN;
        assert_refused(solver.solve(&rho, &mut phi), ErrorKind::NotFinite, &[&format!("{index:?}")]);
    }
}

#[test]
fn transforms_can_solve_the_base_of_a_hierarchy_and_of_a_high_order() {
    for (scheme, dim) in SCHEMES.into_iter().flat_map(|scheme| (1..=3).map(move |dim| (scheme, dim))) {
        for (kind, is_refined) in [(WallKind::Dirichlet, scheme.1 == 2), (WallKind::Neumann, true)] {
            let mut builder = scheme.mesh(&[20, 18, 22][..dim], &[1.0, 0.9, 1.1]);
            (2..dim).for_each(|axis| builder.set_periodic(axis).unwrap());
            is_refined.then(|| refine(&mut builder, 1, 2, &[0.3, 0.0, 0.4], &[0.7, 0.6, 0.8]));
            let mut solver = scheme.solver(&builder.finalize().unwrap());
            for (axis, side) in (0..dim.min(2)).flat_map(|axis| SIDES.map(|side| (axis, side))) {
                solver.set_wall_function(axis, side, kind, |x| 0.01 * x[0]).unwrap();
            }
            let expected = solve(&mut solver, bunch).0;
            solver.set_method(Method::Direct).unwrap();
            let (phi, report) = solve(&mut solver, bunch);
            assert!(difference(&phi, &expected) < 1e-9 && report.cycles <= 25, "{scheme:?}, {dim}, {report:?}");
        }
    }
}
