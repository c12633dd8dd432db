//! A permittivity that varies, and the screening term.

use std::f64::consts::PI;

use amrpoisson::{ErrorKind, Field, Mesh, Method, Norm, Shape, Side, Solver, Stop, TreeBuilder, WallKind};

use crate::open::open_solver;
use crate::problems::*;
use crate::random::sample;

/// The schemes of order 2.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Kind {
    Nodes,
    Cells,
    Tree,
}

pub const KINDS: [Kind; 3] = [Kind::Nodes, Kind::Cells, Kind::Tree];

impl Kind {
    /// A mesh on the unit box, perhaps with a finer part that touches a wall.
    pub fn mesh(self, dim: usize, cells: usize, is_refined: bool) -> Mesh {
        let (lo, hi) = ([0.25, 0.0, 0.375], [0.625, 0.5, 0.75]);
        if self == Self::Tree {
            let (depth, sizes) = (cells.trailing_zeros() as usize, [cells >> cells.trailing_zeros(); 3]);
            let mut builder = TreeBuilder::new(&[0.0; 3][..dim], &[1.0; 3][..dim], &sizes[..dim]).unwrap();
            let is_inside = |x: &[f64]| is_refined && (0..dim).all(|a| (lo[a] - 1e-9..hi[a] - 1e-9).contains(&x[a]));
            builder.split(|x, _, level| level < depth + usize::from(is_inside(x))).unwrap();
            return builder.finalize().unwrap();
        }
        let mut builder = (if self == Self::Nodes { NODES } else { CELLS[0] }).mesh(&[cells; 3][..dim], &[1.0; 3]);
        is_refined.then(|| refine(&mut builder, 1, 2, &lo, &hi));
        builder.finalize().unwrap()
    }
}

/// Plates across axis 0, at 0 and 1 V.
fn between_plates(mesh: &Mesh) -> Solver {
    let mut solver = Solver::new(mesh).unwrap();
    set_all_walls(&mut solver, WallKind::Neumann);
    solver.set_wall(0, Side::Low, WallKind::Dirichlet, 0.0).unwrap();
    solver.set_wall(0, Side::High, WallKind::Dirichlet, 1.0).unwrap();
    solver
}

fn slab(dim: usize, axis: usize, from: f64, to: f64) -> Shape {
    let corner = |own: f64, far: f64| Vec::from_iter((0..dim).map(|a| if a == axis { own } else { far }));
    Shape::cuboid(&corner(from, -9.0), &corner(to, 9.0)).unwrap()
}

#[track_caller]
pub fn assert_second_order(errors: [[f64; 2]; 2], what: impl std::fmt::Debug) {
    assert!(errors[0][0] > 3.6 * errors[1][0] && errors[0][1] > 3.2 * errors[1][1], "{what:?}: {errors:?}");
}

#[test]
fn layers_between_plates_are_exact_wherever_they_meet() {
    for (kind, dim) in KINDS.into_iter().flat_map(|kind| (1..=3).map(move |dim| (kind, dim))) {
        // The last layer is thinner than a cell, and only a shape shows it.
        for ([from, to], eps) in [([0.51, 9.0], 4.0), ([0.5, 9.0], 1e4), ([0.3, 0.7], 1e-4), ([0.505, 0.51], 0.01)] {
            let resistance = move |x: f64| x + (x.clamp(from, to) - from) * (1.0 / eps - 1.0);
            let local = move |x: f64| if (from..=to).contains(&x) { eps } else { 1.0 };
            let exact = Exact::new(move |x| {
                (resistance(x[0]) / resistance(1.0), [1.0 / (local(x[0]) * resistance(1.0)), 0.0, 0.0], 0.0)
            });
            for is_shape in [true, false].into_iter().filter(|&is_shape| is_shape || to - from > 0.1) {
                let mut solver = between_plates(&kind.mesh(dim, 32, false));
                match is_shape {
                    true => solver.add_dielectric(&slab(dim, 0, from, to), eps).unwrap(),
                    false => solver.set_permittivity_function(move |x| local(x[0])).unwrap(),
                }
                solver.set_tolerance(1e-14, 0.0).unwrap();
                let phi = solve(&mut solver, |_| 0.0).0;
                let errors = exact.errors(&mut solver, &phi, false, |_| true);
                assert!(largest(errors) < 1e-8, "{kind:?} in {dim}D, {eps} from {from}, {is_shape}: {errors:?}");
            }
        }
    }
}

#[test]
fn a_flat_surface_between_charges_keeps_the_second_order() {
    // A wave along a surface near y = 0.5, which the two sides carry in parallel.
    for (kind, offset) in
        [Kind::Nodes, Kind::Cells].into_iter().flat_map(|kind| [0.0, 0.2, 0.5, 0.9].map(|offset| (kind, offset)))
    {
        let errors = [64, 128].map(|cells| {
            let at = 0.5 + offset / cells as f64;
            let eps = move |y: f64| if y < at { 1.0 } else { 10.0 };
            let exact = Exact::new(move |x| {
                let (sinh, cosh) = ((3.0 * (x[1] - at)).sinh(), (3.0 * (x[1] - at)).cosh());
                let ([value, slope], (sin, cos)) =
                    ([cosh + sinh / eps(x[1]), sinh + cosh / eps(x[1])], (3.0 * x[0]).sin_cos());
                (sin * value, [3.0 * cos * value, 3.0 * sin * slope, 0.0], 0.0)
            });

            let mut solver = NODES.solver(&kind.mesh(2, cells, false));
            solver.set_permittivity_function(move |x| eps(x[1])).unwrap();
            (0..4).for_each(|wall| exact.set_wall(&mut solver, wall / 2, SIDES[wall % 2], WallKind::Dirichlet));
            let phi = solve(&mut solver, |_| 0.0).0;
            exact.errors(&mut solver, &phi, false, |x| (0.1..0.9).contains(&x[0]))[0]
        });
        assert!(errors[0] > 3.6 * errors[1], "{kind:?} at {offset}: {errors:?}");
    }
}

fn smooth(x: &[f64]) -> [f64; 2] {
    let phase = x.iter().zip([3.0, 2.0, 4.0]).map(|(x, k)| k * x).sum::<f64>();
    [2.0 + phase.sin(), phase.cos()]
}

#[test]
fn smooth_coefficients_keep_the_second_order_from_a_function_or_a_field() {
    let (exact, kappa) = (Exact::waves([4.0, 5.0, 3.0]), |x: &[f64]| 30.0 * x[0] * x[0] + 5.0);
    for (kind, dim, is_field) in
        KINDS.into_iter().flat_map(|kind| [(kind, 1, true), (kind, 2, false), (kind, 2, true), (kind, 3, false)])
    {
        let errors = (if dim == 3 { [24, 48] } else { [64, 128] }).map(|cells| {
            let mut solver = Solver::new(&kind.mesh(dim, cells, true)).unwrap();
            let kinds = [WallKind::Dirichlet, WallKind::Neumann];
            (0..2 * dim).for_each(|wall| exact.set_wall(&mut solver, wall / 2, SIDES[wall % 2], kinds[wall / 2 % 2]));
            match is_field {
                true => solver.set_permittivity_field(&filled(solver.mesh(), |x| smooth(x)[0])).unwrap(),
                false => solver.set_permittivity_function(|x| smooth(x)[0]).unwrap(),
            }
            solver.set_kappa_field(&filled(solver.mesh(), kappa)).unwrap();
            let sphere = Shape::sphere(&[0.6, 0.45, 0.5][..dim], 0.17).unwrap();
            if kind == Kind::Nodes {
                let conductor = solver.add_conductor(&sphere, 0.0).unwrap();
                solver.set_conductor_function(conductor, exact.potential()).unwrap();
            } else {
                assert_eq!(solver.add_conductor(&sphere, 0.0).unwrap_err().kind(), ErrorKind::Unsupported);
            }
            let rho = |x: &[f64]| {
                let along = (0..dim).map(|a| [3.0, 2.0, 4.0][a] * exact.slope(x, a)).sum::<f64>();
                smooth(x)[0] * exact.rho()(x) - smooth(x)[1] * along + kappa(x) * exact.potential()(x)
            };
            let (phi, report) = solve(&mut solver, rho);
            assert!(report.cycles <= 12, "{kind:?} in {dim}D: {}", report.cycles);
            let mut difference = Field::new(solver.mesh());
            solver.apply(&phi, &mut difference).unwrap();
            let density = filled(solver.mesh(), rho);
            for patch in 0..solver.mesh().patches().len() {
                difference
                    .patch_mut(patch)
                    .unwrap()
                    .zip_mut_with(&density.patch(patch).unwrap(), |applied, rho| *applied -= rho);
            }
            // The norms are over the valid points, where the operator must give rho back.
            assert!(solver.norm(&density, Norm::Max).unwrap() > 10.0);
            assert!(solver.norm(&difference, Norm::Max).unwrap() < 1e-2, "{kind:?} in {dim}D");
            exact.errors(&mut solver, &phi, false, |x| {
                (0..dim).map(|a| (x[a] - [0.6, 0.45, 0.5][a]).powi(2)).sum::<f64>() > 0.04
            })
        });
        assert_second_order(errors, (kind, dim, is_field));
    }
}

#[test]
fn a_dielectric_ball_in_a_uniform_field_has_its_potential_at_any_contrast() {
    for (kind, dim, eps) in sample(
        KINDS.into_iter().flat_map(|kind| [2, 3].map(|dim| [4.0, 1e4, 1e-4].map(|eps| (kind, dim, eps)))).flatten(),
        2,
    ) {
        let (centre, others) = ([0.52, 0.47, 0.51], (dim - 1) as f64);
        let exact = move |x: &[f64]| {
            let r = (0..dim).map(|a| (x[a] - centre[a]).powi(2)).sum::<f64>().sqrt();
            (x[0] - centre[0]) * (1.0 - (eps - 1.0) / (eps + others) * (0.2 / r.max(0.2)).powi(dim as i32))
        };
        for (cells, is_refined) in if dim == 2 { [(255, false), (128, true)] } else { [(47, false), (32, true)] } {
            let mut solver = Solver::new(&kind.mesh(dim, cells, is_refined)).unwrap();
            (0..2 * dim).for_each(|wall| {
                solver.set_wall_function(wall / 2, SIDES[wall % 2], WallKind::Dirichlet, exact).unwrap()
            });
            solver.add_dielectric(&Shape::sphere(&centre[..dim], 0.2).unwrap(), eps).unwrap();
            let (rho, mut phi) = (Field::new(solver.mesh()), Field::new(solver.mesh()));
            let cycles = solver.solve(&rho, &mut phi).unwrap().cycles;
            let error = largest(points(&phi).into_iter().map(|(x, value)| value - exact(&x)));
            // The surface is found to within a cell, and the field is at most 2.
            assert!(cycles <= 15 && error < 2.0 / cells as f64, "{kind:?} in {dim}D, {eps}: {cycles}, {error}");
        }
    }
}

#[test]
fn thin_shells_and_many_islands_converge_at_a_contrast_of_ten_thousand() {
    let shapes: [fn(&[f64]) -> bool; 4] = [
        |x| (x.iter().map(|x| (x - 0.48).powi(2)).sum::<f64>().sqrt() - 0.33).abs() < 0.02,
        |x| x.iter().all(|x| (x * 5.3 + 0.2).fract() > 0.4),
        |x| x.iter().map(|x| (x * 4.0) as i32).sum::<i32>() % 2 == 0,
        |x| (x[0] + 0.7 * x[1] - 0.8).abs() < 0.03,
    ];
    for (kind, dim, eps) in
        KINDS.into_iter().flat_map(|kind| [2, 3].map(|dim| [1e4, 1e-4].map(|eps| (kind, dim, eps)))).flatten()
    {
        for (shape, is_refined) in
            sample(shapes.into_iter().flat_map(|shape| [(shape, false), (shape, true)]), if dim == 2 { 1 } else { 3 })
        {
            let mut solver = between_plates(&kind.mesh(dim, if dim == 2 { 120 } else { 24 }, is_refined));
            solver.set_permittivity_function(move |x| if shape(x) { eps } else { 1.0 }).unwrap();
            let (phi, report) = solve(&mut solver, |_| 0.0);
            assert!(cycles_of_residual(&report) <= 20 && report.cycles <= 30, "{kind:?} in {dim}D, {eps}: {report:?}");
            // A covered cell's value is a polynomial's, which may overshoot.
            assert!(values(&phi).iter().all(|value| (-0.03..1.03).contains(value)));
        }
    }
}

#[test]
fn the_fluxes_of_cells_are_continuous_across_a_jump_and_a_level() {
    let mut solver = between_plates(&Kind::Cells.mesh(2, 32, true));
    solver.set_permittivity_field(&filled(solver.mesh(), |x| if x[0] < 0.5 { 1.0 } else { 1e4 })).unwrap();
    let (rho, phi) = (Field::new(solver.mesh()), solve(&mut solver, |_| 0.0).0);
    let mut flux = Field::on_faces(solver.mesh(), 0).unwrap();
    solver.fluxes(&rho, &phi, 1.0, [Some(&mut flux), None, None]).unwrap();
    for column in flux.patch(0).unwrap().outer_iter() {
        assert!((column.mean().unwrap() * (0.5 + 0.5e-4) - 1.0).abs() < 2e-3, "{column}");
        assert!((column.mean().unwrap() / flux.patch(0).unwrap().mean().unwrap() - 1.0).abs() < 1e-5);
    }
}

#[test]
fn a_wall_is_screened_over_a_debye_length_to_second_order() {
    let exact = Exact::new(|x| ((-x[0] / 0.1).exp(), [-10.0 * (-x[0] / 0.1).exp(), 0.0, 0.0], 0.0));
    for (kind, is_refined) in KINDS.into_iter().flat_map(|kind| [(kind, false), (kind, true)]) {
        let errors = [64, 128].map(|cells| {
            let mut solver = between_plates(&kind.mesh(2, cells, is_refined));
            SIDES.into_iter().for_each(|side| exact.set_wall(&mut solver, 0, side, WallKind::Neumann));
            solver.set_kappa(7.0).unwrap();
            solve(&mut solver, |_| 0.0);
            solver.set_permittivity(3.0).unwrap();
            solver.set_kappa(300.0).unwrap();
            let (phi, report) = solve(&mut solver, |_| 0.0);
            assert!(report.cycles <= 12 && report.removed_charge == 0.0, "{report:?}");
            assert_eq!(report.stop == Stop::Direct, kind != Kind::Tree && !is_refined);
            exact.errors(&mut solver, &phi, false, |_| true)
        });
        assert_second_order(errors, (kind, is_refined));
    }
}

#[test]
fn any_kappa_converges_and_agrees_with_the_direct_solve() {
    for (kind, dim) in KINDS.into_iter().flat_map(|kind| (1..=3).map(move |dim| (kind, dim))) {
        let mut solver = Solver::new(&kind.mesh(dim, 20, false)).unwrap();
        set_all_walls(&mut solver, WallKind::Neumann);
        for kappa in [1e-4, 1.0, 1e4, 1e20] {
            solver.set_kappa(kappa).unwrap();
            let [(found, report), (direct, _)] = [Method::Multigrid, Method::Auto].map(|method| {
                solver.set_method(method).unwrap();
                solve(&mut solver, bunch)
            });
            assert!(
                report.cycles <= 12 && difference(&found, &direct) < 1e-8 * largest(values(&direct)),
                "{kind:?} {dim} {kappa}: {report:?}"
            );
            let [charge, potential] =
                [&filled(solver.mesh(), bunch), &found].map(|field| solver.integral(field).unwrap());
            assert!(kind == Kind::Cells || (kappa * potential / charge - 1.0).abs() < 1e-8);
        }
    }
}

#[test]
fn a_charge_in_an_open_plasma_has_yukawas_potential() {
    let (sigma, k) = (0.08, 6.0);
    let exact = |x: &[f64]| {
        let r = x.iter().map(|x| (x - 0.503).powi(2)).sum::<f64>().sqrt();
        let side = |r: f64| (-k * r).exp() * libm::erfc((k * sigma - r / sigma) / 2f64.sqrt());
        (k * k * sigma * sigma / 2.0).exp() * (side(r) - side(-r)) / (8.0 * PI * r)
    };
    let rho = |x: &[f64]| {
        x.iter().map(|x| (-(x - 0.503).powi(2) / (2.0 * sigma * sigma)).exp() / (sigma * (2.0 * PI).sqrt())).product()
    };
    for method in [Method::Direct, Method::Multigrid] {
        let errors = [24, 48].map(|cells| {
            let mut solver = open_solver(unit_box(&[cells; 3]), 2);
            solver.set_method(method).unwrap();
            solver.set_kappa(k * k).unwrap();
            largest(points(&solve(&mut solver, rho).0).into_iter().map(|(x, value)| value - exact(&x)))
        });
        assert!(errors[0] > 3.7 * errors[1] && errors[1] < 3e-3, "{method:?}: {errors:?}");
    }
}

#[test]
fn a_charge_above_a_dielectric_in_open_space_has_its_image() {
    let [own, image] = [0.6, -0.1].map(|z| crate::open::gaussian([0.5, 0.47, z], 0.07).potential());
    let exact = |x: &[f64]| if x[2] > 0.25 { own(x) - 0.6 * image(x) } else { 0.4 * own(x) };
    let errors = [24, 48].map(|cells| {
        let mut solver = open_solver(unit_box(&[cells; 3]), 2);
        solver.set_permittivity_function(|x| if x[2] > 0.25 { 1.0 } else { 4.0 }).unwrap();
        let phi = solve(&mut solver, crate::open::gaussian([0.5, 0.47, 0.6], 0.07).rho()).0;
        largest(points(&phi).into_iter().map(|(x, value)| value - exact(&x)))
    });
    assert!(errors[0] > 3.5 * errors[1], "{errors:?}");
}

#[test]
fn bad_coefficients_are_refused() {
    let mut solver = CELLS[0].solver(&Kind::Cells.mesh(2, 8, false));
    let (rho, mut phi) = (Field::new(solver.mesh()), Field::new(solver.mesh()));
    assert_refused(solver.set_kappa(-1.0), ErrorKind::Argument, &["kappa is -1"]);
    assert_refused(solver.set_permittivity_field(&rho), ErrorKind::Argument, &["eps is 0.0 in patch 0", "positive"]);
    assert_refused(solver.set_kappa_field(&filled(solver.mesh(), |x| x[1] - 0.5)), ErrorKind::Argument, &["[0, 0]"]);
    solver.set_permittivity_function(|x| x[0] - 0.2).unwrap();
    assert_refused(solver.solve(&rho, &mut phi), ErrorKind::Argument, &["permittivity is -0.1", "positive"]);
    assert_refused(solver.set_order(4), ErrorKind::Unsupported, &["permittivity", "order 2"]);
    solver.set_permittivity(amrpoisson::EPSILON_0).unwrap();
    solver.set_order(4).unwrap();
    assert_refused(solver.set_kappa(1.0), ErrorKind::Unsupported, &["kappa", "order 2"]);
    solver.solve(&rho, &mut phi).unwrap();
    solver.set_order(2).unwrap();
    solver.add_dielectric(&slab(2, 0, 0.2, 0.4), 4.0).unwrap();
    assert_refused(solver.solve(&rho, &mut phi), ErrorKind::Argument, &["dielectric 0", "one unit"]);
}
