//! Electrodes on which solvers are known to go wrong.

use amrpoisson::{CutStencil, EPSILON_0, Shape, Side, WallKind};

use crate::problems::*;

#[test]
fn a_slab_with_its_faces_on_nodes_has_the_exact_field_in_both_gaps() {
    for stencil in [CutStencil::ShortleyWeller, CutStencil::Linear] {
        let mut solver = NODES.solver(&unit_box(&[32, 32]).finalize().unwrap());
        solver.set_cut_stencil(stencil).unwrap();
        SIDES.into_iter().for_each(|side| solver.set_wall(0, side, WallKind::Neumann, 0.0).unwrap());
        solver.set_wall(1, Side::High, WallKind::Dirichlet, 2.0).unwrap();
        solver.add_conductor(&Shape::cuboid(&[0.0, 0.375], &[1.0, 0.625]).unwrap(), 1.0).unwrap();
        let phi = solve(&mut solver, |_| 0.0).0;
        let field = gradient(&mut solver, &phi, -1.0);
        assert!(largest(values(&field[0])) < 1e-8);
        for (x, along_y) in points(&field[1]) {
            let exact = if x[1] > 0.375 && x[1] < 0.625 { 0.0 } else { -8.0 / 3.0 };
            assert!((along_y - exact).abs() < 1e-8, "{along_y} at {x:?}");
        }
    }
}

#[test]
fn a_plate_that_holds_no_node_is_still_there() {
    let plates = [Shape::cuboid(&[0.51, 0.0], &[0.515, 1.0]), Shape::level_set(2, |x| (x[0] - 0.5125).abs() - 0.0025)];
    for plate in plates {
        let mut builder = unit_box(&[32, 32]);
        builder.set_periodic(1).unwrap();
        let mut solver = NODES.solver(&builder.finalize().unwrap());
        solver.add_conductor(&plate.unwrap(), 1.0).unwrap();
        let phi = solve(&mut solver, |_| 0.0).0;
        assert!((value_at(&phi, &[0.5, 0.25]) - 0.5 / 0.51).abs() < 1e-9);
        for (x, along_x) in points(&gradient(&mut solver, &phi, -1.0)[0]) {
            assert!((along_x - if x[0] < 0.51 { -1.0 / 0.51 } else { 1.0 / 0.485 }).abs() < 1e-7, "{along_x} at {x:?}");
        }
    }
}

#[test]
fn a_thin_wire_has_its_logarithmic_potential_in_few_cycles() {
    let mut solver = NODES.solver(&unit_box(&[960, 960]).finalize().unwrap());
    solver.add_conductor(&Shape::sphere(&[0.505, 0.507], 0.004).unwrap(), 1.0).unwrap();
    let (phi, report) = solve(&mut solver, |_| 0.0);
    assert!(report.cycles <= 12, "{report:?}");
    // The conformal radius of a unit square about its centre is 0.53935.
    let (node, distance) = ([581, 487], (581.0f64 / 960.0 - 0.505).hypot(487.0 / 960.0 - 0.507));
    let exact = (0.53935 / distance).ln() / (0.53935f64 / 0.004).ln();
    assert!((exact - 0.344).abs() < 1e-3 && (phi.patch(0).unwrap()[node] - exact).abs() < 2e-3);
}

#[test]
fn conductors_that_coarse_grids_miss_converge_between_any_walls() {
    let wires =
        (0..12).map(|at| Shape::sphere(&[0.07 + 0.0731 * f64::from(at), 0.2 + 0.05 * f64::from(at % 5)], 0.005));
    let cases =
        [(vec![200, 200], wires.collect()), (vec![48, 48, 48], vec![Shape::sphere(&[0.305, 0.507, 0.503], 0.014)])];
    for (cells, shapes) in cases {
        for kind in [WallKind::Dirichlet, WallKind::Neumann] {
            let mut solver = NODES.solver(&unit_box(&cells).finalize().unwrap());
            set_all_walls(&mut solver, kind);
            for (at, shape) in shapes.iter().enumerate() {
                solver.add_conductor(shape.as_ref().unwrap(), at as f64).unwrap();
            }
            let report = solve(&mut solver, bunch).1;
            assert!(report.cycles <= 12 && report.removed_charge == 0.0, "{report:?}");
        }
    }
}

#[test]
fn a_surface_that_passes_through_a_node_makes_no_jump_and_no_spike() {
    type Make = fn(f64) -> Shape;
    let shapes: [Make; 4] = [
        |by| Shape::sphere(&[0.5, 0.5], 0.25 + by).unwrap(),
        |by| Shape::cuboid(&[0.25 - by, 0.3], &[0.75 + by, 0.625 + by]).unwrap(),
        |by| Shape::half_space(&[0.25 + by, 0.5], &[1.0, 0.0]).unwrap(),
        |by| Shape::level_set(2, move |x| (x[0] - 0.5).hypot(x[1] - 0.5) - 0.25 - by).unwrap(),
    ];
    let mut builder = unit_box(&[32, 32]);
    refine(&mut builder, 1, 2, &[0.125, 0.5], &[0.5, 0.875]);
    let mesh = builder.finalize().unwrap();
    for (kind, make) in shapes.into_iter().enumerate() {
        let run = |cells: f64| {
            let mut solver = NODES.solver(&mesh);
            SIDES.into_iter().for_each(|side| solver.set_wall(1, side, WallKind::Neumann, 0.0).unwrap());
            solver.set_wall(0, Side::Low, WallKind::Neumann, 0.0).unwrap();
            solver.add_conductor(&make(cells / 32.0), 1.0).unwrap();
            let phi = solve(&mut solver, bunch).0;
            (gradient(&mut solver, &phi, -1.0), phi)
        };
        let (field, phi) = run(0.0);
        for cells in [1e-14, -1e-14] {
            let (other_field, other_phi) = run(cells);
            assert!(difference(&phi, &other_phi) < 1e-9, "shape {kind}, {cells} cells");
            assert!((0..2).all(|a| difference(&field[a], &other_field[a]) < 1e-6), "shape {kind}, {cells} cells");
        }
        // Beyond round-off the node does change sides, and the field stays of the same size.
        for cells in [1e-11, -1e-11, 1e-8, -1e-8, -1e-5, -1e-3] {
            let other = run(cells).0;
            assert!(
                (0..2).all(|a| largest(values(&other[a])) < 1.3 * largest(values(&field[a]))),
                "shape {kind}, {cells} cells"
            );
        }
    }
}

#[test]
fn a_tiny_beam_does_not_disturb_a_large_applied_field() {
    for charge in [0.0, 1e-20] {
        let mut solver = NODES.solver(&stretched_box(&[16, 16, 32], &[0.05, 0.05, 0.1]).finalize().unwrap());
        solver.set_permittivity(EPSILON_0).unwrap();
        set_all_walls(&mut solver, WallKind::Neumann);
        solver.set_wall(2, Side::Low, WallKind::Dirichlet, 1e5).unwrap();
        solver.set_wall(2, Side::High, WallKind::Dirichlet, 0.0).unwrap();
        let phi = solve(&mut solver, |x| charge / 4e-6 * bunch(&[x[0] / 0.05, x[1] / 0.05, x[2] / 0.1])).0;
        assert!(largest(values(&gradient(&mut solver, &phi, -1.0)[2]).into_iter().map(|field| field - 1e6)) < 0.1);
    }
}

#[test]
fn a_new_potential_needs_no_new_setup_and_acts_linearly() {
    let mut builder = unit_box(&[24, 20, 16]);
    refine(&mut builder, 1, 2, &[0.4; 3], &[0.8; 3]);
    let mut solver = NODES.solver(&builder.finalize().unwrap());
    let conductor = solver.add_conductor(&Shape::sphere(&[0.4; 3], 0.2).unwrap(), 1.0).unwrap();
    solver.set_wall(0, Side::High, WallKind::Dirichlet, 0.5).unwrap();
    let first = solve(&mut solver, |_| 0.0).0;
    solver.set_conductor_function(conductor, |_| -3.0).unwrap();
    solver.set_wall(0, Side::High, WallKind::Dirichlet, -1.5).unwrap();
    let (second, report) = solve(&mut solver, |_| 0.0);
    assert!(report.setup_time.is_zero());
    assert!(largest(values(&first).into_iter().zip(values(&second)).map(|(a, b)| 3.0 * a + b)) < 1e-8);
}

#[test]
fn the_conductor_added_last_counts_and_any_conductor_overrides_a_wall() {
    let mut solver = NODES.solver(&unit_box(&[20]).finalize().unwrap());
    solver.add_conductor(&Shape::cuboid(&[f64::NEG_INFINITY], &[0.52]).unwrap(), 1.0).unwrap();
    solver.add_conductor(&Shape::cuboid(&[0.33], &[0.52]).unwrap(), 2.0).unwrap();
    let phi = solve(&mut solver, |_| 0.0).0;
    let exact = |x: f64| if x < 0.33 { 1.0 } else { 2.0 * ((1.0 - x) / 0.48).min(1.0) };
    assert!(largest(points(&phi).into_iter().map(|(x, value)| value - exact(x[0]))) < 1e-9);
}

#[test]
fn a_potential_that_is_singular_inside_its_conductor_is_no_error() {
    let mut solver = NODES.solver(&unit_box(&[16; 3]).finalize().unwrap());
    let conductor = solver.add_conductor(&Shape::sphere(&[0.5; 3], 0.2).unwrap(), 0.0).unwrap();
    solver
        .set_conductor_function(conductor, |x| 0.2 / x.iter().map(|x| (x - 0.5).powi(2)).sum::<f64>().sqrt())
        .unwrap();
    assert!(largest(values(&solve(&mut solver, |_| 0.0).0)).is_finite());
}
