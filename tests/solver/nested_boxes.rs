//! Open walls by nested boxes: Washio's problems, refined meshes and conductors.

use std::f64::consts::PI;

use amrpoisson::{Centering, ErrorKind, Field, MeshBuilder, Method, Shape, Side, Solver, WallKind};

use crate::open::{gaussian, open_solver};
use crate::problems::*;
use crate::random::sample;

/// A potential of the distance from a centre, given with its derivative and its source.
fn radial(centre: [f64; 3], profile: fn(f64) -> [f64; 3]) -> Exact {
    Exact::new(move |x| {
        let offsets = [0, 1, 2].map(|axis| x.get(axis).map_or(0.0, |x| x - centre[axis]));
        let distance = offsets.iter().map(|offset| offset * offset).sum::<f64>().sqrt().max(1e-100);
        let [value, slope, source] = profile(distance);
        (value, offsets.map(|offset| slope * offset / distance), -source)
    })
}

fn problem_1(d: f64) -> [f64; 3] {
    let terms = [(1.0 / 10.0, 0), (-1.0 / 6.0, 2), (0.2, 4), (-1.0 / 7.0, 6), (1.0 / 18.0, 8), (-1.0 / 110.0, 10)];
    let sum = |term: &dyn Fn(i32) -> f64| terms.iter().map(|&(factor, power)| factor * term(power)).sum::<f64>();
    match d <= 1.0 {
        true => [sum(&|n| d.powi(n)), sum(&|n| f64::from(n) * d.powi(n - 1)), (1.0 - d * d).powi(4)],
        false => [128.0 / (3465.0 * d), -128.0 / (3465.0 * d * d), 0.0],
    }
}

fn problem_2(d: f64) -> [f64; 3] {
    let decay = (-d).exp();
    [2.0 / d - (1.0 + 2.0 / d) * decay, (1.0 + 2.0 / d + 2.0 / (d * d)) * decay - 2.0 / (d * d), decay]
}

/// The cycles, and the largest error on the outermost layer of cells, with 30 levels round the box.
fn washio(exact: &Exact, order: usize, (half, cells): (f64, usize), rate: f64) -> (usize, f64) {
    let mut solver =
        open_solver(MeshBuilder::new(Centering::Cell, &[-half; 3], &[half; 3], &[cells; 3]).unwrap(), order);
    let outside = exact.clone();
    solver.set_outer_density(move |x| outside.rho()(x)).unwrap();
    solver.set_outer_levels(Some(30)).unwrap();
    solver.set_extension_rate(Some(rate)).unwrap();
    let (phi, report) = solve(&mut solver, exact.rho());
    let is_outermost = |x: &[f64]| largest(x.iter().copied()) > half * (1.0 - 2.0 / cells as f64);
    (report.cycles, exact.errors(&mut solver, &phi, false, is_outermost)[0])
}

#[test]
fn washios_problems_take_at_most_twelve_cycles() {
    for (profile, (order, rate)) in [problem_1, problem_2].into_iter().flat_map(|p| [(p, (2, 1.6)), (p, (4, 1.8))]) {
        let cycles = washio(&radial([1.9, 2.8, 1.3], profile), order, (5.0, 48), rate).0;
        assert!(cycles <= 12, "order {order}: {cycles}");
    }
}

#[test]
fn washios_errors_fall_at_the_order_of_the_scheme() {
    for (profile, order) in sample([problem_1, problem_2].into_iter().flat_map(|p| [(p, 2), (p, 4)]), 3) {
        let errors = [16, 32, 64].map(|cells| washio(&radial([1.9, 2.8, 1.3], profile), order, (5.0, cells), 1.8).1);
        assert!((errors[0] / errors[2]).log2() / 2.0 > order as f64 - 0.3, "order {order}: {errors:?}");
    }
}

#[test]
fn the_error_falls_with_the_extension_rate_and_more_sharply_at_order_four() {
    let exact = radial([0.1, 0.09, 0.07], problem_1);
    let errors = [2, 4].map(|order| [1.2, 1.5, 1.8].map(|rate| washio(&exact, order, (2.0, 48), rate).1));
    assert!(errors.iter().all(|errors| errors[0] > errors[1] && errors[1] > errors[2]), "{errors:?}");
    assert!(errors[0][0] > 2.0 * errors[0][2] && errors[1][0] / errors[1][2] > errors[0][0] / errors[0][2]);
}

#[test]
fn a_sphere_in_open_space_has_its_potential_to_second_order() {
    // One is centred on a node of every box, and one is not.
    let cases = [([0.5; 3], false), ([0.47, 0.52, 0.56], false), ([0.47, 0.52, 0.56], true)];
    // The automatic choice convolves, and counts the cycles of several solves.
    let methods = [(Method::Multigrid, 12), (Method::Auto, 30)];
    for ((centre, is_refined), (method, most_cycles)) in
        cases.into_iter().flat_map(|case| methods.map(|method| (case, method)))
    {
        let exact = radial(centre, |r| [0.2 / r, -0.2 / (r * r), 0.0]);
        let errors = [32, 64].map(|cells| {
            let mut builder = unit_box(&[cells; 3]);
            if is_refined {
                refine(&mut builder, 1, 2, &[0.125, 0.25, 0.25], &[0.75, 0.875, 1.0]);
            }
            let mut solver = open_solver(builder, 2);
            solver.add_conductor(&Shape::sphere(&centre, 0.2).unwrap(), 1.0).unwrap();
            solver.set_method(method).unwrap();
            let (phi, report) = solve(&mut solver, |_| 0.0);
            assert!(report.cycles <= most_cycles, "{}", report.cycles);
            // The gradient on the surface comes to its order more slowly, in a closed box too.
            let errors = [1.0, 0.8].map(|most| exact.errors(&mut solver, &phi, false, |x| exact.potential()(x) < most));
            [errors[0][0], errors[1][1]]
        });
        assert!((0..2).all(|at| errors[0][at] > 3.3 * errors[1][at]), "{errors:?}");
        assert!(errors[1][0] < 2e-3, "{errors:?}");
    }
}

#[test]
fn a_refined_mesh_keeps_the_order_of_its_scheme() {
    let exact = gaussian([0.52, 0.47, 0.51], 0.07);
    for scheme in sample(SCHEMES, 2) {
        let errors = [32, 64].map(|cells| {
            let mut builder = scheme.mesh(&[cells; 3], &[1.0; 3]);
            refine(&mut builder, 1, 2, &[0.25, 0.0, 0.25], &[0.75; 3]);
            let mut solver = open_solver(builder, scheme.1);
            let (phi, report) = solve(&mut solver, exact.rho());
            assert!(report.cycles <= scheme.cycles(), "{scheme:?}: {}", report.cycles);
            exact.errors(&mut solver, &phi, false, |_| true)
        });
        let orders = [0, 1].map(|at| (errors[0][at] / errors[1][at]).log2());
        assert!(orders.iter().all(|&order| order > scheme.1 as f64 - 0.4), "{scheme:?}: {errors:?}");
    }
}

#[test]
fn nested_boxes_tend_to_the_convolution_in_every_mix_and_frame() {
    let (open, grounded, closed) = (Some(WallKind::Open), Some(WallKind::Dirichlet), Some(WallKind::Neumann));
    let mixes: [(&[[Option<WallKind>; 2]], f64); 9] = [
        (&[[open; 2]; 3], 300.0),
        (&[[open; 2], [open; 2], [open, grounded]], 1.0),
        (&[[closed, open], [open; 2], [open; 2]], 5.0),
        (&[[open; 2], [open; 2], [None; 2]], 1.0),
        (&[[grounded; 2], [closed, grounded], [open; 2]], 1.0),
        (&[[open; 2]; 2], 1.0),
        (&[[open; 2], [None; 2]], 1.0),
        (&[[open; 2]], 1.0),
        (&[[open, closed]], 1.0),
    ];
    for ((walls, gamma), scheme) in
        sample(mixes.into_iter().flat_map(|mix| [NODES, CELLS[0], CELLS[1]].map(|s| (mix, s))), 2)
    {
        let differences = [1, 2].map(|times| {
            let mut builder = scheme.mesh(&[24, 22, 21].map(|cells| times * cells)[..walls.len()], &[1.0; 3]);
            (0..walls.len()).filter(|&axis| walls[axis][0].is_none()).for_each(|a| builder.set_periodic(a).unwrap());
            let mut solver = open_solver(builder, scheme.1);
            solver.set_lorentz_factor(2, gamma).unwrap();
            for (axis, side) in (0..walls.len()).flat_map(|axis| [(axis, 0), (axis, 1)]) {
                let value = if walls[axis][side] == grounded { 0.01 } else { 0.0 };
                walls[axis][side].inspect(|&kind| solver.set_wall(axis, SIDES[side], kind, value).unwrap());
            }
            let [exact, found] = [Method::Direct, Method::Multigrid].map(|method| {
                solver.set_method(method).unwrap();
                let phi = solve(&mut solver, bunch).0;
                gradient(&mut solver, &phi, 1.0)
            });
            largest(exact.iter().zip(&found).map(|(a, b)| difference(a, b) / largest(values(a))))
        });
        let falls = differences[0] > 0.75 * f64::from(1 << scheme.1) * differences[1] || differences[1] < 1e-5;
        assert!(falls, "{scheme:?}, {walls:?}: {differences:?}");
    }
}

#[test]
fn two_wires_in_open_space_have_the_potential_of_their_images() {
    // Line charges at -0.2 and 0.2 have these circles as equipotentials, where the logarithm is that of 3.
    let exact = |x: &[f64]| ((x[0] - 0.3).hypot(x[1] - 0.5) / (x[0] - 0.7).hypot(x[1] - 0.5)).ln() / 3f64.ln() + 5.0;
    let errors = [64, 128].map(|cells| {
        let mut solver = open_solver(unit_box(&[cells; 2]), 2);
        solver.add_conductor(&Shape::sphere(&[0.25, 0.5], 0.15).unwrap(), 4.0).unwrap();
        solver.add_conductor(&Shape::sphere(&[0.75, 0.5], 0.15).unwrap(), 6.0).unwrap();
        let phi = solve(&mut solver, |_| 0.0).0;
        largest(points(&phi).into_iter().map(|(x, value)| value - exact(&x).clamp(4.0, 6.0)))
    });
    assert!(errors[0] > 3.5 * errors[1] && errors[1] < 1e-3, "{errors:?}");
}

#[test]
fn a_conductor_goes_on_beyond_an_open_wall() {
    let mut solver = open_solver(unit_box(&[32; 3]), 2);
    solver.add_conductor(&Shape::half_space(&[0.0; 3], &[0.0, 0.0, 1.0]).unwrap(), 0.0).unwrap();
    let [own, image] = [0.51, -0.51].map(|z| gaussian([0.52, 0.47, z], 0.1));
    let phi = solve(&mut solver, own.rho()).0;
    let errors = points(&phi).into_iter().map(|(x, value)| value - own.potential()(&x) + image.potential()(&x));
    assert!(largest(errors) < (PI / 32.0f64).powi(2));
}

#[test]
fn a_repeated_solve_takes_no_cycle_and_errors_name_the_hosts_patch() {
    let mut builder = unit_box(&[12, 10, 14]);
    refine(&mut builder, 1, 4, &[0.0, 0.3, 0.3], &[0.5, 0.6, 1.0]);
    let mut solver: Solver = open_solver(builder, 2);
    let (mut rho, mut phi) = (filled(solver.mesh(), bunch), Field::new(solver.mesh()));
    assert!(solver.solve(&rho, &mut phi).unwrap().cycles > 0);
    assert_eq!(solver.solve(&rho, &mut phi).unwrap().cycles, 0);
    rho.patch_mut(1).unwrap()[[1, 2, 3]] = f64::NAN;
    assert_refused(solver.solve(&rho, &mut phi), ErrorKind::NotFinite, &["patch 1", "[1, 2, 3]"]);
    solver.set_wall_function(0, Side::High, WallKind::Dirichlet, |x| 1.0 / x[1]).unwrap();
    assert_refused(solver.solve(&rho, &mut phi), ErrorKind::NotFinite, &["high wall of axis 0"]);
    assert_refused(solver.set_extension_rate(Some(2.5)), ErrorKind::Argument, &["2.5", "from 1 to 2"]);
    assert_refused(solver.set_outer_levels(Some(41)), ErrorKind::Argument, &["41", "from 1 to 40"]);
}
