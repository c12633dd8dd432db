//! Non-graded trees: the examples of Min, Gibou and Ceniceros, and hard trees.

use std::f64::consts::PI;

use amrpoisson::{
    ErrorKind, Field, InterfaceKind, Mesh, Method, Norm, Shape, Side, Solver, Stop, TreeBuilder, WallKind,
};
use proptest::prelude::*;

use crate::problems::*;
use crate::random::seeded;

pub fn holds(lo: &[f64], hi: &[f64], point: impl Fn(usize) -> f64) -> bool {
    (0..lo.len()).all(|axis| (lo[axis]..hi[axis]).contains(&point(axis)))
}

/// Splits every leaf so many times.
pub fn split_all(mut builder: TreeBuilder, times: usize) -> TreeBuilder {
    for _ in 0..times {
        let mut parent: Option<(Vec<f64>, Vec<f64>)> = None;
        let is_new = |lo: &[f64], hi: &[f64], _| {
            let is_child = parent.as_ref().is_some_and(|(low, high)| holds(low, high, |a| (lo[a] + hi[a]) / 2.0));
            !is_child && parent.replace((lo.into(), hi.into())).is_none_or(|_| true)
        };
        builder.split(is_new).unwrap();
    }
    builder
}

/// A tree with jumps of three levels, whose finest leaves are those of 32 cells a side.
pub fn tree_t(lengths: &[f64]) -> TreeBuilder {
    let mut builder = TreeBuilder::new(&vec![0.0; lengths.len()], lengths, &vec![1; lengths.len()]).unwrap();
    builder.split(|lo, hi, level| level < 2 || (level < 5 && holds(lo, hi, |axis| 0.49 * lengths[axis]))).unwrap();
    builder
}

/// Leaves of a level along a sphere in the unit box, and as coarse as can be elsewhere.
pub fn along_sphere(dim: usize, depth: usize) -> TreeBuilder {
    let mut builder = TreeBuilder::new(&[0.0; 3][..dim], &[1.0; 3][..dim], &[1; 3][..dim]).unwrap();
    let is_near = |lo: &[f64], hi: &[f64]| {
        let distance = (0..dim).map(|a| ((lo[a] + hi[a]) / 2.0 - [0.52, 0.47, 0.51][a]).powi(2)).sum::<f64>().sqrt();
        (distance - 0.3).abs() < (hi[0] - lo[0]) * (dim as f64).sqrt() / 2.0
    };
    builder.split(|lo, hi, level| level < depth && is_near(lo, hi)).unwrap();
    builder
}

/// Its value and its gradient.
type Permittivity = fn(&[f64]) -> (f64, [f64; 3]);

/// A potential, and what it is solved with.
#[derive(Clone)]
struct Example {
    exact: Exact,
    eps: Option<Permittivity>,
    kind: WallKind,
    interface: InterfaceKind,
}

impl Example {
    fn new(kind: WallKind, jet: fn(&[f64]) -> Jet) -> Self {
        Self { exact: Exact::new(jet), eps: None, kind, interface: InterfaceKind::Auto }
    }

    /// The largest errors of the potential and of the length of the gradient's error, at the nodes that `count`.
    fn errors(&self, mesh: &Mesh, counts: impl Fn(&[f64]) -> bool) -> [f64; 2] {
        let (mut solver, exact) = (Solver::new(mesh).unwrap(), &self.exact);
        (0..2 * mesh.dim()).for_each(|wall| exact.set_wall(&mut solver, wall / 2, SIDES[wall % 2], self.kind));
        solver.set_interface(self.interface).unwrap();
        solver.set_cutout_function(exact.potential()).unwrap();
        self.eps.inspect(|&eps| solver.set_permittivity_function(move |x| eps(x).0).unwrap());
        let (phi, report) = solve(&mut solver, |x| {
            let (eps, slopes) = self.eps.map_or((1.0, [0.0; 3]), |eps| eps(x));
            eps * exact.rho()(x) - (0..x.len()).map(|axis| slopes[axis] * exact.slope(x, axis)).sum::<f64>()
        });
        assert!(report.cycles <= 10, "{}", report.cycles);
        let mean = solver.integral(&filled(mesh, exact.potential())).unwrap()
            / solver.integral(&filled(mesh, |_| 1.0)).unwrap();
        let level = if self.kind == WallKind::Neumann { mean } else { 0.0 };
        let slopes: Vec<Vec<f64>> = gradient(&mut solver, &phi, 1.0).iter().map(values).collect();
        let nodes = points(&phi).into_iter().enumerate().filter(|(_, (x, _))| counts(x));
        nodes.fold([0.0; 2], |worst, (node, (x, value))| {
            let miss =
                (0..x.len()).map(|axis| (slopes[axis][node] - exact.slope(&x, axis)).powi(2)).sum::<f64>().sqrt();
            [largest([worst[0], value + level - exact.potential()(&x)]), largest([worst[1], miss])]
        })
    }

    #[track_caller]
    fn assert_second_order(&self, builder: TreeBuilder, splits: usize) {
        let errors =
            [splits, splits + 1].map(|n| self.errors(&split_all(builder.clone(), n).finalize().unwrap(), |_| true));
        let orders = [0, 1].map(|at| (errors[0][at] / errors[1][at]).log2());
        assert!(orders[0] > 1.95 && orders[1] > 1.75, "{errors:?}");
    }
}

fn decay() -> Example {
    Example::new(WallKind::Dirichlet, |x| {
        let value = (-x.iter().sum::<f64>()).exp();
        (value, [-value; 3], x.len() as f64 * value)
    })
}

fn sines() -> Example {
    Example::new(WallKind::Dirichlet, |x| {
        let value = x[0].sin() * x[1].sin();
        (value, [x[0].cos() * x[1].sin(), x[0].sin() * x[1].cos(), 0.0], -2.0 * value)
    })
}

fn cosines() -> Example {
    Example::new(WallKind::Neumann, |x| {
        let others = |but: usize| (0..x.len()).filter(|&a| a != but).map(|a| x[a].cos()).product::<f64>();
        (
            others(3) - 1.0,
            [0, 1, 2].map(|a| x.get(a).map_or(0.0, |x| -x.sin() * others(a))),
            -(x.len() as f64) * others(3),
        )
    })
}

fn stiff() -> Example {
    Example::new(WallKind::Dirichlet, |x| {
        let r = x[0].hypot(x[1]);
        let (sin, cos) = r.recip().sin_cos();
        (sin, [x[0], x[1], 0.0].map(|x| -cos * x / r.powi(3)), cos / r.powi(3) - sin / r.powi(4))
    })
}

fn variable_in_2d() -> Example {
    let jet = |x: &[f64]| (x[0].sin() + x[1].sin(), [x[0].cos(), x[1].cos(), 0.0], -x[0].sin() - x[1].sin());
    let eps = |x: &[f64]| (x[0].sin() * x[1].sin() + 2.0, [x[0].cos() * x[1].sin(), x[0].sin() * x[1].cos(), 0.0]);
    Example { eps: Some(eps), ..Example::new(WallKind::Dirichlet, jet) }
}

fn variable_in_3d() -> Example {
    let jet = |x: &[f64]| {
        let square: f64 = x.iter().map(|x| x * x).sum();
        ((-square).exp(), [0, 1, 2].map(|a| -2.0 * x[a] * (-square).exp()), (4.0 * square - 6.0) * (-square).exp())
    };
    let eps = |x: &[f64]| (x.iter().sum::<f64>().sin() + 2.0, [x.iter().sum::<f64>().cos(); 3]);
    Example { eps: Some(eps), ..Example::new(WallKind::Dirichlet, jet) }
}

#[test]
fn a_uniform_tree_gives_table_3() {
    let table = [[6.97e-2, 10.2], [1.78e-2, 19.3], [1.53e-2, 11.7], [4.31e-3, 3.92], [1.11e-3, 1.06], [2.78e-4, 0.271]];
    for (depth, printed) in (3..).zip(table) {
        // Both ways of making it.
        let roots = if depth % 2 == 0 { 1 } else { 1 << depth };
        let mut builder = TreeBuilder::new(&[0.1; 2], &[1.0; 2], &[roots; 2]).unwrap();
        builder.split(|_, _, level| roots << level < 1 << depth).unwrap();
        let errors = stiff().errors(&builder.finalize().unwrap(), |_| true);
        let unit = |value: f64| 10f64.powf(value.log10().floor() - 2.0);
        assert!((0..2).all(|at| (errors[at] - printed[at]).abs() <= unit(printed[at])), "{errors:?} for {printed:?}");
    }
}

#[test]
fn an_adaptive_tree_beats_the_uniform_gradient_with_a_tenth_of_the_nodes() {
    let mut builder = TreeBuilder::new(&[0.1; 2], &[1.0; 2], &[1; 2]).unwrap();
    builder
        .split(|lo, hi, level| level < 1 || (level < 6 && hi[0] - lo[0] > 0.8 * (lo[0] * lo[0] + lo[1] * lo[1])))
        .unwrap();
    let mesh = split_all(builder.clone(), 3).finalize().unwrap();
    let (nodes, errors) = (mesh.patches()[0].points()[0], stiff().errors(&mesh, |_| true));
    assert!(nodes <= 66_049 / 10 && errors[1] < 0.9 * 0.271, "{nodes} nodes: {errors:?}");
    stiff().assert_second_order(builder, 5);
}

/// The paper does not give its trees, so these errors come from `ffi_tests/reference/tree_scheme.py`, which assembles
/// the scheme without the library. It reads them from this function, in this order, and checks every digit.
#[test]
fn tree_t_has_the_errors_of_an_independent_assembly() {
    let cases: [(Example, &[f64], &[_]); 5] = [
        (decay(), &[PI; 2], &[[8.180e-4, 5.331e-3], [1.974e-4, 1.696e-3], [4.807e-5, 4.832e-4], [1.181e-5, 1.298e-4]]),
        (
            cosines(),
            &[PI; 2],
            &[[3.319e-3, 4.044e-3], [8.294e-4, 1.046e-3], [2.074e-4, 2.729e-4], [5.185e-5, 7.109e-5]],
        ),
        (
            variable_in_2d(),
            &[PI; 2],
            &[[6.250e-3, 7.628e-3], [1.553e-3, 2.114e-3], [3.875e-4, 5.499e-4], [9.677e-5, 1.398e-4]],
        ),
        (decay(), &[1.0; 3], &[[5.171e-5, 8.955e-4], [1.153e-5, 2.512e-4]]),
        (variable_in_3d(), &[PI; 3], &[[2.509e-3, 2.885e-2], [5.957e-4, 7.214e-3]]),
    ];
    for (example, lengths, table) in cases {
        for (splits, expected) in (2..).zip(table) {
            let counts = |x: &[f64]| example.kind == WallKind::Neumann || x.iter().all(|&x| x > 0.0 && x < lengths[0]);
            let errors = example.errors(&split_all(tree_t(lengths), splits).finalize().unwrap(), counts);
            assert!((0..2).all(|at| (errors[at] / expected[at] - 1.0).abs() < 0.05), "{errors:?} for {expected:?}");
        }
    }
}

#[test]
fn the_examples_in_two_dimensions_are_second_order_at_every_node() {
    [decay(), cosines(), variable_in_2d()].iter().for_each(|example| example.assert_second_order(tree_t(&[PI; 2]), 4));
    sines().assert_second_order(tree_t(&[2.0, 1.0]), 4);
    let mut notched = tree_t(&[PI; 2]);
    notched.remove_leaves(|lo, hi, _| (lo[0] > 1.5 && lo[1] > 1.5) || holds(lo, hi, |axis| [1.0, 0.9][axis])).unwrap();
    sines().assert_second_order(notched, 4);
}

#[test]
fn the_examples_in_three_dimensions_are_second_order_at_every_node() {
    decay().assert_second_order(tree_t(&[1.0; 3]), 3);
    [cosines(), variable_in_3d()].iter().for_each(|example| example.assert_second_order(tree_t(&[PI; 3]), 3));
}

#[test]
fn the_conservative_equations_are_second_order_at_every_node() {
    let conservative = |example: Example| Example { interface: InterfaceKind::Conservative, ..example };
    for example in [decay(), cosines(), variable_in_2d()] {
        conservative(example).assert_second_order(tree_t(&[PI; 2]), 4);
    }
    conservative(variable_in_3d()).assert_second_order(tree_t(&[PI; 3]), 3);
}

#[test]
fn a_periodic_tree_is_second_order_and_loses_its_net_charge() {
    let exact = Exact::waves([2.0 * PI, 4.0 * PI, 0.0]);
    let errors = [4, 5].map(|splits| {
        let mut builder = tree_t(&[1.0; 2]);
        (0..2).for_each(|axis| builder.set_periodic(axis).unwrap());
        builder.refine_around(4, &columns(&[0.99, -0.7])).unwrap();
        let mut solver = Solver::new(&split_all(builder, splits).finalize().unwrap()).unwrap();
        let (phi, report) = solve(&mut solver, |x| exact.rho()(x) + 3.0);
        assert!((report.removed_charge - 3.0).abs() < 0.05 && solver.integral(&phi).unwrap().abs() < 1e-14);
        exact.errors(&mut solver, &phi, false, |_| true)
    });
    assert!(errors[0][0] > 3.8 * errors[1][0] && errors[0][1] > 3.36 * errors[1][1], "{errors:?}");
}

#[test]
fn a_solve_takes_at_most_ten_iterations_up_to_a_million_nodes() {
    for (dim, depth) in [(1, 20), (2, 6), (2, 11), (2, 15), (3, 5), (3, 7), (3, 9)] {
        let mut solver = Solver::new(&along_sphere(dim, depth).finalize().unwrap()).unwrap();
        let report = solve(&mut solver, noise(3)).1;
        assert!(report.cycles <= 10, "{} cycles for {} nodes in {dim}D", report.cycles, report.unknowns);
    }
}

#[test]
fn depth_thirty_takes_the_memory_of_its_leaves_and_a_repeated_solve_no_cycle() {
    let mut builder = TreeBuilder::new(&[0.0; 3], &[1.0; 3], &[5; 3]).unwrap();
    builder.refine_around(30, &columns(&[0.3141, 0.5926, 0.5358])).unwrap();
    let (mut solver, exact) = (Solver::new(&builder.finalize().unwrap()).unwrap(), quadratic());
    (0..6).for_each(|wall| exact.set_wall(&mut solver, wall / 2, SIDES[wall % 2], WallKind::Dirichlet));
    let (mut phi, report) = solve(&mut solver, exact.rho());
    assert!(report.memory < 1 << 20 && report.cycles <= 20, "{report:?}");
    assert!(largest(points(&phi).iter().map(|(x, value)| value - exact.potential()(x))) < 1e-9);
    assert_eq!(solver.solve(&filled(solver.mesh(), exact.rho()), &mut phi).unwrap().cycles, 0);
}

pub fn quadratic() -> Exact {
    Exact::new(|x| {
        let [x, y, z, dim] = [x[0], *x.get(1).unwrap_or(&0.0), *x.get(2).unwrap_or(&0.0), x.len() as f64];
        let value = x * x - 2.0 * y * y + 3.0 * z * z + x * y - y * z + 0.5 * x * z + x - 0.3;
        (
            value,
            [2.0 * x + y + 0.5 * z + 1.0, x - 4.0 * y - z, 6.0 * z - y + 0.5 * x],
            [2.0, -2.0, 4.0][dim as usize - 1],
        )
    })
}

proptest! {
    #![proptest_config(seeded(300))]

    #[test]
    fn operator_gradient_and_solution_are_exact_for_quadratics(
        dim in 1..=3usize,
        roots in prop::array::uniform3(2..5usize),
        sides in prop::array::uniform3(1.0..1.41),
        targets in prop::collection::vec((prop::array::uniform3(0.0..2.0), 0..7usize), 0..8),
        neumann in prop::array::uniform6(any::<bool>()),
        has_cutout in any::<bool>(),
        threads in 1..4usize,
        interface in prop::sample::select(vec![InterfaceKind::Interpolated, InterfaceKind::Conservative]),
    ) {
        let lengths = [0, 1, 2].map(|axis| roots[axis] as f64 * sides[axis]);
        let mut builder = TreeBuilder::new(&[0.0; 3][..dim], &lengths[..dim], &roots[..dim]).unwrap();
        targets.iter().for_each(|(point, level)| builder.refine_around(*level, &columns(&point[..dim])).unwrap());
        if has_cutout {
            // After a split of every leaf, no part of the domain is only one leaf thick.
            builder.remove_leaves(|lo, hi, _| holds(lo, hi, |axis| targets.first().map_or(0.1, |first| first.0[axis]))).unwrap();
            builder = split_all(builder, 1);
        }
        let (mut solver, exact) = (Solver::new(&builder.finalize().unwrap()).unwrap(), quadratic());
        for wall in 0..2 * dim {
            exact.set_wall(&mut solver, wall / 2, SIDES[wall % 2], if neumann[wall] { WallKind::Neumann } else { WallKind::Dirichlet });
        }
        solver.set_cutout_function(exact.potential()).unwrap();
        solver.set_interface(interface).unwrap();
        solver.set_threads(threads).unwrap();
        solver.set_tolerance(1e-15, 0.0).unwrap();
        let (phi, rho, mut applied) = (filled(solver.mesh(), exact.potential()), exact.rho()(&[0.0; 3][..dim]), Field::new(solver.mesh()));
        solver.apply(&phi, &mut applied).unwrap();
        prop_assert!(values(&applied).iter().all(|&value| value == 0.0 || (value - rho).abs() < 1e-8));
        prop_assert!((solver.norm(&applied, Norm::Max).unwrap() - rho.abs()).abs() < 1e-8);
        prop_assert!(exact.errors(&mut solver, &phi, false, |_| true)[1] < 1e-10);
        let (found, report) = solve(&mut solver, exact.rho());
        let is_floating = !has_cutout && neumann[..2 * dim].iter().all(|&is_neumann| is_neumann);
        prop_assert!(report.cycles <= 30 && exact.errors(&mut solver, &found, is_floating, |_| true)[0] < 1e-9, "{:?}", report);
    }
}

#[test]
fn any_threads_give_the_same_bits() {
    let mesh = along_sphere(3, 6).finalize().unwrap();
    let [one, three] = [1, 3].map(|threads| {
        let mut solver = Solver::new(&mesh).unwrap();
        solver.set_threads(threads).unwrap();
        set_all_walls(&mut solver, WallKind::Neumann);
        values(&solve(&mut solver, bunch).0)
    });
    assert_eq!(one, three);
}

#[test]
fn a_tree_is_made_again_from_its_leaves_in_any_order() {
    let mesh = tree_t(&[1.0, 1.0]).finalize().unwrap();
    let (positions, corners, levels) =
        (mesh.node_positions().unwrap(), mesh.leaf_nodes().unwrap(), mesh.leaf_levels().unwrap());
    assert_eq!((positions.nrows(), corners.nrows()), (40, 25));
    let mut leaves = Vec::new();
    for (corners, &level) in corners.rows().into_iter().zip(&levels) {
        let at = |corner: usize| [0, 1].map(|axis| (positions[[corners[corner], axis]] * f64::from(1 << level)) as i64);
        assert!((0..4).all(|corner| at(corner) == [at(0)[0] + corner as i64 % 2, at(0)[1] + corner as i64 / 2]));
        leaves.push((level, at(0)));
    }
    let mut builder = TreeBuilder::new(&[0.0; 2], &[1.0; 2], &[1; 2]).unwrap();
    builder.add_leaves(leaves.iter().rev().map(|(level, index)| (*level, &index[..]))).unwrap();
    assert_eq!(builder.finalize().unwrap().node_positions().unwrap(), positions);
}

#[test]
fn what_a_tree_cannot_do_is_refused() {
    let unsupported = ErrorKind::Unsupported;
    assert_refused(TreeBuilder::new(&[0.0; 2], &[2.1, 1.0], &[1; 2]), unsupported, &["2.1000", "more roots"]);
    assert_refused(TreeBuilder::new(&[0.0; 3], &[1.0, 1.0, 1.5], &[1; 3]), unsupported, &["1.4142"]);
    let mut builder = tree_t(&[1.0; 2]);
    assert_refused(builder.split(|_, _, _| true), ErrorKind::Argument, &["level 41"]);
    assert_refused(
        builder.add_leaves([(6, &[0, 0][..]), (1, &[2, 0])]),
        ErrorKind::Argument,
        &["leaf 1", "[2, 2] cells"],
    );
    assert_refused(builder.refine_around(3, &columns(&[0.5, f64::NAN])), ErrorKind::Argument, &["point 0"]);
    let mut solver = Solver::new(&builder.finalize().unwrap()).unwrap();
    assert_eq!(solver.mesh().patches()[0].points(), [40, 1]);
    assert_refused(solver.set_order(4), unsupported, &["tree"]);
    assert_refused(solver.set_wall(0, Side::Low, WallKind::Open, 0.0), unsupported, &["open walls", "patches"]);
    assert_refused(
        solver.add_conductor(&Shape::sphere(&[0.5; 2], 0.1).unwrap(), 1.0),
        unsupported,
        &["remove the leaves"],
    );
    assert_eq!(solve(&mut solver, |_| 1.0).1.stop, Stop::Tolerance);
    let (rho, mut phi) = (filled(solver.mesh(), |x| 1.0 / x[0]), Field::new(solver.mesh()));
    assert_refused(solver.solve(&rho, &mut phi), ErrorKind::NotFinite, &["rho is inf"]);
    solver.set_method(Method::Direct).unwrap();
    assert_refused(solver.solve(&rho, &mut phi), unsupported, &["a tree"]);
    builder.remove_leaves(|_, _, _| true).unwrap();
    assert_refused(builder.finalize(), ErrorKind::Mesh, &["every leaf"]);
}

/// The positions of one particle.
pub fn columns(point: &[f64]) -> Vec<ndarray::ArrayView1<'_, f64>> {
    point.chunks(1).map(ndarray::aview1).collect()
}
