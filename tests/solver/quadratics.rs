//! Every formula of every scheme is exact for quadratics, so any mesh must reproduce one to the tolerance.

use amrpoisson::{Field, InstructionSet, InterfaceKind, Shape};
use proptest::array::uniform3;
use proptest::prelude::*;

use crate::problems::{Exact, NODES, SCHEMES, largest, values};
use crate::random::{Arrays, Hierarchy, arrays, hierarchy, seeded};

/// `c . x + x . A x`, without the periodic axes.
fn quadratic(hierarchy: &Hierarchy, linear: [f64; 3], square: [[f64; 3]; 3]) -> Exact {
    let axes: Vec<usize> = (0..hierarchy.dim).filter(|&axis| hierarchy.walls[axis].is_some()).collect();
    let centre = hierarchy.position([0.5; 3]);
    Exact::new(move |x| {
        let (mut value, mut slope, mut laplacian) = (1.0, [0.0; 3], 0.0);
        for &a in &axes {
            let row = |entry: &dyn Fn(usize) -> f64| axes.iter().map(|&b| entry(b) * (x[b] - centre[b])).sum::<f64>();
            value += (linear[a] + row(&|b| square[a][b])) * (x[a] - centre[a]);
            slope[a] = linear[a] + row(&|b| square[a][b] + square[b][a]);
            laplacian += 2.0 * square[a][a];
        }
        (value, slope, laplacian)
    })
}

/// Solves for the potential in the host's arrays, and checks it and its gradient at every point that `counts`.
fn check(
    hierarchy: &Hierarchy,
    layout: &Arrays,
    exact: &Exact,
    conductors: &[Shape],
    simd: InstructionSet,
    counts: impl Fn(&[f64]) -> bool,
) {
    let kinds = [InterfaceKind::Conservative, InterfaceKind::Interpolated];
    let count = if hierarchy.scheme == NODES && hierarchy.is_refined() { 2 } else { 1 };
    kinds[..count].iter().for_each(|&kind| check_interface(kind, hierarchy, layout, exact, conductors, simd, &counts));
}

fn check_interface(
    kind: InterfaceKind,
    hierarchy: &Hierarchy,
    layout: &Arrays,
    exact: &Exact,
    conductors: &[Shape],
    simd: InstructionSet,
    counts: impl Fn(&[f64]) -> bool,
) {
    let mut solver = hierarchy.solver(0.0);
    solver.set_interface(kind).unwrap();
    let mesh = solver.mesh().clone();
    // A processor that lacks the instructions keeps those that it has.
    solver.set_simd(Some(simd)).ok();
    solver.set_tolerance(1e-13, 0.0).unwrap();
    hierarchy.each_wall().for_each(|(axis, side, kind)| exact.set_wall(&mut solver, axis, side, kind));
    for shape in conductors {
        let conductor = solver.add_conductor(shape, 0.0).unwrap();
        solver.set_conductor_function(conductor, exact.potential()).unwrap();
    }

    let (mut rho_arrays, mut phi_arrays) = (layout.allocate(&mesh), layout.allocate(&mesh));
    let (mut rho, mut phi) = (layout.register(&mesh, &mut rho_arrays), layout.register(&mesh, &mut phi_arrays));
    rho.fill(exact.rho()).unwrap();
    let report = solver.solve(&rho, &mut phi).unwrap().clone();
    assert!(report.removed_charge.abs() < 1e-8, "{report:?}");

    let floating = hierarchy.is_singular() && conductors.is_empty();
    let [potential, gradient] = exact.errors(&mut solver, &phi, floating, counts);
    assert!(potential < 1e-8 && gradient < 1e-6, "{kind:?}: errors {potential:e} and {gradient:e}");
    if floating {
        assert!(solver.integral(&phi).unwrap().abs() < 1e-10);
    }
    if conductors.is_empty() {
        let mut applied = Field::new(&mesh);
        solver.apply(&phi, &mut applied).unwrap();
        let error = values(&applied)
            .into_iter()
            .zip(values(&rho))
            .filter(|pair| pair.0 != 0.0)
            .map(|(applied, rho)| applied - rho);
        assert!(largest(error) < 10.0 * report.residual + 1e-11 * report.reference_residual + 1e-8);
    }

    let written = phi_arrays.iter().flatten().filter(|value| !value.is_nan()).count();
    assert_eq!(written, mesh.patches().iter().map(|patch| patch.points().iter().product::<usize>()).sum());
}

fn instruction_set() -> impl Strategy<Value = InstructionSet> {
    prop_oneof![Just(InstructionSet::Portable), Just(InstructionSet::Avx2), Just(InstructionSet::Avx512)]
}

proptest! {
    #![proptest_config(seeded(100))]

    #[test]
    fn any_hierarchy_walls_and_strides_reproduce_a_quadratic(
        hierarchy in hierarchy(&SCHEMES, 3),
        layout in arrays(),
        linear in uniform3(-1.0..1.0),
        square in uniform3(uniform3(-1.0..1.0)),
        simd in instruction_set(),
    ) {
        check(&hierarchy, &layout, &quadratic(&hierarchy, linear, square), &[], simd, |_| true);
    }

    #[test]
    fn a_conductor_across_interfaces_keeps_a_quadratic(
        hierarchy in hierarchy(&[NODES], 10),
        layout in arrays(),
        linear in uniform3(-1.0..1.0),
        square in uniform3(uniform3(-1.0..1.0)),
        (centre, size, is_box) in (uniform3(0.42..0.58), 0.1..0.17f64, any::<bool>()),
        simd in instruction_set(),
    ) {
        let corner = |by: f64| hierarchy.position(centre.map(|at| at + by));
        let (lo, hi, middle) = (corner(-size), corner(size), corner(0.0));
        let radius = 1.4 * (0..hierarchy.dim).map(|a| hi[a] - middle[a]).fold(f64::MAX, f64::min);
        let shape = if is_box { Shape::cuboid(&lo, &hi) } else { Shape::sphere(&middle, radius) };
        let in_vacuum = |x: &[f64]| match is_box {
            true => (0..x.len()).any(|a| x[a] < lo[a] || x[a] > hi[a]),
            false => x.iter().zip(&middle).map(|(x, c)| (x - c).powi(2)).sum::<f64>() > radius * radius,
        };
        // A small sphere can slip between all grid lines, and would then leave the problem singular.
        prop_assume!(is_box || !hierarchy.is_singular());
        check(&hierarchy, &layout, &quadratic(&hierarchy, linear, square), &[shape.unwrap()], simd, in_vacuum);
    }
}
