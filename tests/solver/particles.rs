//! Deposit, gather and hits.

use std::f64::consts::TAU;

use amrpoisson::{
    Centering, ErrorKind, Field, InstructionSet, Lost, Mesh, MeshBuilder, Shape, Side, Solver, Target, TreeBuilder,
    WallKind,
};
use ndarray::{Array1, Array2, ArrayView1, array};

use crate::problems::*;

/// One particle a column.
pub type Particles = Array2<f64>;

pub fn axes(particles: &Particles) -> Vec<ArrayView1<'_, f64>> {
    particles.rows().into_iter().collect()
}

/// Seeded, within the unit box.
pub fn scattered(dim: usize, count: usize, seed: u64) -> Particles {
    let mut next = noise(seed);
    Array2::from_shape_fn((dim, count), |_| 0.5 + 0.5 * next(&[]))
}

fn lattice(dim: usize, across: usize) -> Particles {
    Array2::from_shape_fn((dim, across.pow(dim as u32)), |(axis, at)| {
        ((at / across.pow(axis as u32) % across) as f64 + 0.5) / across as f64
    })
}

pub fn deposit(solver: &mut Solver, order: usize, particles: &Particles, charge: f64) -> Field<'static> {
    let mut rho = Field::new(solver.mesh());
    solver.deposit(order, &axes(particles), None, charge, &mut rho).unwrap();
    rho
}

pub fn gather(solver: &mut Solver, order: usize, particles: &Particles, field: &Field) -> Array1<f64> {
    let mut values = Array1::from_elem(particles.ncols(), f64::NAN);
    solver.gather(order, &axes(particles), field, 1.0, values.view_mut()).unwrap();
    values
}

pub fn electric_field(solver: &mut Solver, order: usize, particles: &Particles, phi: &Field) -> Particles {
    let mut field = Array2::from_elem(particles.dim(), f64::NAN);
    let mut rows = field.rows_mut().into_iter();
    solver.gather_gradient(order, &axes(particles), phi, -1.0, [rows.next(), rows.next(), rows.next()]).unwrap();
    field
}

/// Patches on a wall, over a periodic seam, in an ell and far apart, with a third level. Its finest cells are 1/64 or
/// 1/128.
pub fn intricate(centering: Centering, dim: usize, ratio: usize, is_radial: bool) -> Mesh {
    let mut builder = Scheme(centering, 2).mesh(&[16; 3][..dim], &[1.0; 3]);
    if is_radial {
        builder.set_axisymmetric().unwrap();
    }
    if dim > 1 {
        builder.set_periodic(1).unwrap();
    }
    refine(&mut builder, 1, ratio, &[0.0, 0.8, 0.1], &[0.3, 1.1, 0.45]);
    builder.refine_region(1, &[0.2, 0.6, 0.3][..dim], &[0.5, 0.9, 0.6][..dim]).unwrap();
    builder.refine_region(1, &[0.9, 0.3, 0.9][..dim], &[1.0, 0.35, 1.0][..dim]).unwrap();
    refine(&mut builder, 2, 2, &[0.0, 0.95, 0.2], &[0.12, 1.02, 0.3]);
    builder.finalize().unwrap()
}

fn meshes() -> impl Iterator<Item = Mesh> {
    let kinds = [(1, 4), (2, 2), (2, 4), (3, 2)];
    [Centering::Node, Centering::Cell]
        .into_iter()
        .flat_map(move |centering| kinds.map(|(dim, ratio)| intricate(centering, dim, ratio, false)))
}

/// The centred B-spline, by its recurrence.
fn spline(order: usize, x: f64) -> f64 {
    let half = (order + 1) as f64 / 2.0;
    match order {
        0 => f64::from((-0.5..0.5).contains(&x)),
        _ => ((half + x) * spline(order - 1, x + 0.5) + (half - x) * spline(order - 1, x - 0.5)) / order as f64,
    }
}

#[test]
fn deposit_and_gather_are_the_b_splines_with_any_instructions() {
    let cells = [7, 5, 6];
    for (centering, dim, order) in [Centering::Node, Centering::Cell]
        .into_iter()
        .flat_map(|c| (1..=3).flat_map(move |dim| (0..4).map(move |order| (c, dim, order))))
    {
        let mut builder = Scheme(centering, 2).mesh(&cells[..dim], &[1.0; 3]);
        (0..dim).for_each(|axis| builder.set_periodic(axis).unwrap());
        let (mesh, particles) = (builder.finalize().unwrap(), 5.0 * scattered(dim, 70, 3) - 2.0);
        let weight = |x: &[f64], particle: usize| -> f64 {
            let apart = |a: usize| (particles[[a, particle]] - x[a] + 0.5).rem_euclid(1.0) - 0.5;
            (0..dim).map(|a| spline(order, apart(a) * cells[a] as f64)).product()
        };
        let volume = 1.0 / cells[..dim].iter().product::<usize>() as f64;
        let plain = filled(&mesh, |x| (0..70).map(|particle| weight(x, particle) / volume).sum());
        let sum = |particle| {
            points(&plain)
                .iter()
                .filter(|(x, _)| x.iter().all(|&x| x < 0.999))
                .map(|(x, value)| weight(x, particle) * value)
                .sum::<f64>()
        };
        let (sums, mut solver) = (Array1::from_shape_fn(70, sum), Solver::new(&mesh).unwrap());
        for set in [InstructionSet::Portable, InstructionSet::Avx2, InstructionSet::Avx512] {
            if solver.set_simd(Some(set)).is_ok() {
                assert!(difference(&deposit(&mut solver, order, &particles, 1.0), &plain) < 1e-11);
                assert!(largest(gather(&mut solver, order, &particles, &plain) - &sums) < 1e-11);
            }
        }
    }
}

#[test]
fn a_uniform_plasma_has_a_uniform_density_at_every_point() {
    for (mesh, order) in meshes().flat_map(|mesh| (0..4).map(move |order| (mesh.clone(), order))) {
        // An even count in each cell keeps particles off the steps of order 0.
        let across = if mesh.dim() < 3 {
            256
        } else if order == 0 {
            128
        } else {
            64
        };
        let particles = lattice(mesh.dim(), across);
        let mut solver = Solver::new(&mesh).unwrap();
        let error = largest([false, true].into_iter().flat_map(|is_one_way| {
            solver.set_one_way(is_one_way).unwrap();
            values(&deposit(&mut solver, order, &particles, 1.0 / particles.ncols() as f64))
                .into_iter()
                .map(|value| value - 1.0)
        }));
        assert!(error < 1e-11, "{:?} in {} dimensions, order {order}: {error:e}", mesh.centering(), mesh.dim());
    }
}

#[test]
fn about_an_axis_a_uniform_plasma_is_uniform_but_for_its_graininess() {
    for (centering, order) in
        [Centering::Node, Centering::Cell].into_iter().flat_map(|c| (0..4).map(move |order| (c, order)))
    {
        let mesh = intricate(centering, 2, 2, true);
        let errors = [1024, 2048].map(|rings| {
            let particles = Array2::from_shape_fn((2, rings * 128), |(axis, at)| {
                [((at / 128) as f64 + 0.5) / rings as f64, ((at % 128) as f64 + 0.5) / 128.0][axis]
            });
            let mut rho = Field::new(&mesh);
            Solver::new(&mesh)
                .unwrap()
                .deposit(order, &axes(&particles), Some(particles.row(0)), TAU / particles.ncols() as f64, &mut rho)
                .unwrap();
            largest(values(&rho).into_iter().map(|value| value - 1.0))
        });
        assert!(
            errors[1] < 1e-11 || (errors[1] < 1e-3 && errors[0] > 3.5 * errors[1]),
            "{centering:?} {order}: {errors:?}"
        );
    }
}

#[test]
fn the_charge_of_any_particles_is_conserved_and_added() {
    let radial = [Centering::Node, Centering::Cell].map(|centering| intricate(centering, 2, 4, true));
    for (mesh, is_one_way) in meshes().chain(radial).flat_map(|mesh| [(mesh.clone(), false), (mesh, true)]) {
        let (mut solver, mut rho) = (Solver::new(&mesh).unwrap(), Field::new(&mesh));
        let mut particles = scattered(mesh.dim(), 3000, 5);
        particles.column_mut(0).fill(0.0);
        particles.column_mut(1).fill(1.0);
        solver.set_one_way(is_one_way).unwrap();
        let weights = scattered(1, 3000, 6);
        for order in 0..4 {
            assert_eq!(
                solver.deposit(order, &axes(&particles), Some(weights.row(0)), -2.0, &mut rho).unwrap(),
                Lost::default()
            );
            let ratio = solver.integral(&rho).unwrap() / (-2.0 * weights.sum() * (order + 1) as f64);
            assert!((ratio - 1.0).abs() < 1e-13, "{:?} {} {order}: {ratio}", mesh.centering(), mesh.dim());
        }
    }
}

#[test]
fn a_sheet_of_charge_keeps_gauss_s_law_across_an_interface() {
    for centering in [Centering::Node, Centering::Cell] {
        let mut builder = Scheme(centering, 2).mesh(&[32], &[1.0]);
        refine(&mut builder, 1, 4, &[0.25], &[0.625]);
        let mut solver = Solver::new(&builder.finalize().unwrap()).unwrap();
        for (order, step) in (0..4).flat_map(|order| (0..40).map(move |step| (order, step))) {
            let (rho, mut phi) = (
                deposit(&mut solver, order, &array![[0.2 + 0.0027 * f64::from(step)]], 1.0),
                Field::new(solver.mesh()),
            );
            solver.solve(&rho, &mut phi).unwrap();
            let field = electric_field(&mut solver, 1, &array![[0.02, 0.95]], &phi);
            assert!((field[[0, 1]] - field[[0, 0]] - 1.0).abs() < 1e-7, "{centering:?} {order} {step}: {field}");
        }
    }
}

#[test]
fn a_gather_is_exact_for_linear_fields_up_to_walls_and_edges() {
    let linear = |x: &[f64]| 1.0 + 2.0 * x[0] - 3.0 * x.get(2).unwrap_or(&0.0);
    for (mesh, order) in meshes().flat_map(|mesh| (1..4).map(move |order| (mesh.clone(), order))) {
        let (mut solver, mut particles) = (Solver::new(&mesh).unwrap(), scattered(mesh.dim(), 5000, 7));
        particles.column_mut(0).fill(1.0);
        solver.set_guard_band(order - 1).unwrap();
        let found = gather(&mut solver, order, &particles, &filled(&mesh, linear));
        assert!(
            largest(particles.columns().into_iter().zip(found).map(|(x, value)| value - linear(&x.to_vec()))) < 1e-13
        );
    }
}

#[test]
fn the_gathered_gradient_has_second_order() {
    for (scheme, order) in [NODES, CELLS[0]].into_iter().flat_map(|scheme| (1..4).map(move |order| (scheme, order))) {
        let (exact, particles) = (Exact::waves([2.3, 3.1, 0.0]), scattered(2, 40_000, 8));
        let errors = [32, 64].map(|cells| {
            let mut builder = scheme.mesh(&[cells; 2], &[1.0; 2]);
            refine(&mut builder, 1, 2, &[0.0, 0.25], &[0.5, 0.625]);
            let mut solver = scheme.solver(&builder.finalize().unwrap());
            (0..4).for_each(|wall| exact.set_wall(&mut solver, wall / 2, SIDES[wall % 2], WallKind::Dirichlet));
            let phi = solve(&mut solver, exact.rho()).0;
            let field = electric_field(&mut solver, order, &particles, &phi);
            largest(field.indexed_iter().map(|((axis, at), e)| e + exact.slope(&particles.column(at).to_vec(), axis)))
        });
        assert!(errors[0] > 3.5 * errors[1], "{scheme:?} {order}: {errors:?}");
    }
}

#[test]
fn the_field_just_off_an_electrode_has_second_order_and_no_spike() {
    for (dim, order) in [(2, 1), (2, 3), (3, 1)] {
        let (centre, inner, outer) = (&[0.503, 0.491, 0.497][..dim], 0.15, 0.45);
        let errors = if dim == 2 { [64, 256] } else { [24, 96] }.map(|cells| {
            let mut solver = Solver::new(&unit_box(&[cells; 3][..dim]).finalize().unwrap()).unwrap();
            solver.add_conductor(&Shape::sphere(centre, inner).unwrap(), 1.0).unwrap();
            solver.add_conductor(&Shape::sphere(centre, outer).unwrap().complement().unwrap(), 0.0).unwrap();
            let mut ways = scattered(dim, 4000, 9) - 0.5;
            ways.columns_mut().into_iter().for_each(|mut way| way /= way.dot(&way).sqrt());
            let radii = Array1::from_shape_fn(4000, |at| inner + [0.0, 0.01, 0.1, 0.3, 0.5][at % 5] / cells as f64);
            let particles = &ways * &radii + Array2::from_shape_vec((dim, 1), centre.to_vec()).unwrap();
            let phi = solve(&mut solver, |_| 0.0).0;
            let exact = |r: f64| {
                if dim == 2 { 1.0 / (r * (outer / inner).ln()) } else { 1.0 / (r * r * (1.0 / inner - 1.0 / outer)) }
            };
            largest(electric_field(&mut solver, order, &particles, &phi) / &radii.mapv(exact) - ways)
        });
        assert!(errors[1] < 1e-2 && errors[0] > 4f64.powf(1.75) * errors[1], "{dim} {order}: {errors:?}");
    }
}

#[test]
fn each_side_of_a_thin_plate_has_its_own_field() {
    for plate in [0.5, 0.52] {
        let mut builder = unit_box(&[16, 8]);
        builder.set_periodic(1).unwrap();
        let mut solver = Solver::new(&builder.finalize().unwrap()).unwrap();
        solver.add_conductor(&Shape::cuboid(&[plate, -1.0], &[plate, 2.0]).unwrap(), 1.0).unwrap();
        let (phi, particles) = (solve(&mut solver, |_| 0.0).0, scattered(2, 2000, 10));
        let exact = particles.row(0).mapv(|x| if x < plate { -1.0 / plate } else { 1.0 / (1.0 - plate) });
        assert!(largest(&electric_field(&mut solver, 2, &particles, &phi).row(0) - &exact) < 1e-8);
    }
}

#[test]
fn lost_particles_are_counted_and_bad_ones_named() {
    let ball = |x: &[f64]| x.iter().map(|x| (x - 0.4) * (x - 0.4)).sum::<f64>().sqrt() - 0.27;
    for shape in [Shape::sphere(&[0.4; 3], 0.27).unwrap(), Shape::level_set(3, ball).unwrap()] {
        let (mesh, mut particles) = (intricate(Centering::Node, 3, 2, false), scattered(3, 30_000, 11));
        particles.row_mut(0).mapv_inplace(|x| 1.2 * x - 0.1);
        (particles[[0, 0]], particles[[2, 1]]) = (f64::MAX, -1e300);
        let mut solver = Solver::new(&mesh).unwrap();
        solver.add_conductor(&shape, 0.0).unwrap();
        let is_outside = |x: &ArrayView1<f64>| x.iter().any(|x| !(0.0..=1.0).contains(x));
        let outside = particles.columns().into_iter().filter(is_outside).count();
        let buried = particles.columns().into_iter().filter(|x| ball(&x.to_vec()) < 0.0).count();
        let mut rho = deposit(&mut solver, 1, &particles, 1.0);
        assert_eq!((solver.lost_particles().outside, solver.lost_particles().in_conductors), (outside, buried));
        assert!((solver.integral(&rho).unwrap() - (30_000 - outside - buried) as f64).abs() < 1e-8);
        let ones = gather(&mut solver, 2, &particles, &filled(&mesh, |_| 1.0));
        assert_eq!((solver.lost_particles().outside, solver.lost_particles().in_conductors), (outside, buried));
        assert_eq!(ones.iter().filter(|&&one| one == 0.0).count(), outside + buried);

        let (before, mut bad) = (values(&rho), particles.clone());
        bad[[1, 29_000]] = f64::INFINITY;
        assert_refused(
            solver.deposit(1, &axes(&bad), None, 1.0, &mut rho),
            ErrorKind::NotFinite,
            &["y of particle 29000"],
        );
        assert_refused(
            solver.deposit(1, &axes(&particles), Some(bad.row(1)), 1.0, &mut rho),
            ErrorKind::NotFinite,
            &["weight of particle 29000"],
        );
        assert_refused(
            solver.find_hits(&axes(&bad), &axes(&particles)),
            ErrorKind::NotFinite,
            &["y0 of particle 29000"],
        );
        let (nans, mut output) = (filled(&mesh, |_| f64::NAN), ones.clone());
        assert_refused(
            solver.gather(1, &axes(&particles), &nans, 1.0, output.view_mut()),
            ErrorKind::NotFinite,
            &["the field is NaN"],
        );
        assert!(values(&rho) == before && output == ones);
        assert!(values(&deposit(&mut solver, 1, &particles, 1.0)) == before);
    }
}

#[test]
fn a_deposit_repeats_itself_and_does_not_see_seams() {
    let mut builder = unit_box(&[40]);
    builder.add_patch(0, &[0], &[14]).and(builder.add_patch(0, &[15], &[39])).unwrap();
    let (mut solver, particles) = (Solver::new(&builder.finalize().unwrap()).unwrap(), scattered(1, 200_000, 12));
    solver.set_threads(3).unwrap();
    let split = deposit(&mut solver, 3, &particles, 1.0);
    assert!(values(&split) == values(&deposit(&mut solver, 3, &particles, 1.0)));
    let whole = deposit(&mut Solver::new(&unit_box(&[40]).finalize().unwrap()).unwrap(), 3, &particles, 1.0);
    assert!(largest(points(&split).iter().map(|(x, value)| value / value_at(&whole, x) - 1.0)) < 1e-12);
}

#[test]
fn a_charge_beside_an_open_wall_has_its_whole_field() {
    let mut solver = Solver::new(&unit_box(&[24; 3]).finalize().unwrap()).unwrap();
    set_all_walls(&mut solver, WallKind::Open);
    let (rho, mut phi) = (deposit(&mut solver, 1, &array![[0.01], [0.0], [0.5]], 1.0), Field::new(solver.mesh()));
    solver.solve(&rho, &mut phi).unwrap();
    assert!((value_at(&phi, &[1.0, 0.0, 0.5]) * 2.0 * TAU * 0.99 - 1.0).abs() < 1e-3);
}

#[test]
fn a_hit_is_the_first_surface_along_a_step() {
    let mut builder = MeshBuilder::new(Centering::Node, &[0.0; 2], &[1.0; 2], &[8; 2]).unwrap();
    builder.set_periodic(1).unwrap();
    let mut solver = Solver::new(&builder.finalize().unwrap()).unwrap();
    solver.add_conductor(&Shape::cuboid(&[0.5, 0.0], &[0.5, 1.0]).unwrap(), 0.0).unwrap();
    solver.add_conductor(&Shape::sphere(&[0.2, 0.1], 0.05).unwrap(), 0.0).unwrap();
    let steps = [
        ([0.4, 0.5], [1.4, 0.5], Some((Target::Conductor(0), 0.1))),
        ([0.5, 0.5], [1.5, 0.6], Some((Target::Wall(0, Side::High), 0.5))),
        ([0.2, 0.95], [0.2, 0.35], Some((Target::Conductor(1), 0.25))),
        ([0.2, 0.95], [0.2, 1.35], Some((Target::Conductor(1), 0.25))),
        ([0.25, 0.1], [0.3, 0.1], None),
        ([0.25, 0.1], [0.24, 0.1], Some((Target::Conductor(1), 0.0))),
        ([0.3, 0.3], [0.3, 0.3], None),
        ([0.0, 0.3], [0.1, 0.3], None),
        ([-0.1, 0.3], [0.1, 0.3], Some((Target::Wall(0, Side::Low), 0.0))),
        ([0.1, 0.3], [-f64::MAX, 0.3], Some((Target::Wall(0, Side::Low), 0.0))),
    ];
    for (from, to, expected) in steps {
        let [from, to] = [from, to].map(|[x, y]| array![[x], [y]]);
        let hit = solver
            .find_hits(&axes(&from), &axes(&to))
            .unwrap()
            .pop()
            .map(|(_, hit)| (hit.target, (hit.fraction * 1e9).round() / 1e9));
        assert_eq!(hit, expected, "{from} to {to}");
    }
}

#[test]
fn particles_work_on_a_tree_with_a_hole() {
    let mut builder = TreeBuilder::new(&[0.0; 2], &[1.0; 2], &[4; 2]).unwrap();
    builder.refine_around(4, &[ndarray::aview1(&[0.3, 0.7, 1.0]), ndarray::aview1(&[0.3, 0.51, 0.0])]).unwrap();
    builder.remove_leaves(|lo, _, _| lo[0] >= 0.5 && lo[1] >= 0.5).unwrap();
    let (mesh, particles) = (builder.finalize().unwrap(), lattice(2, 64));
    let mut solver = Solver::new(&mesh).unwrap();
    let mut rho = deposit(&mut solver, 1, &particles, 1.0 / 4096.0);
    assert_eq!(solver.lost_particles().in_conductors, 1024);
    assert!(largest(values(&rho).into_iter().map(|value| value - 1.0)) < 1e-12);
    assert_refused(solver.deposit(2, &axes(&particles), None, 1.0, &mut rho), ErrorKind::Unsupported, &["tree"]);

    let phi = filled(&mesh, |x| x[0] * x[0] - 2.0 * x[0] * x[1]);
    let kept = 0.5 * scattered(2, 500, 13);
    assert!(largest(&electric_field(&mut solver, 1, &kept, &phi).row(1) - 2.0 * &kept.row(0)) < 1e-12);
    let ends = scattered(2, 500, 14);
    let entry = |at: usize| {
        (0..2)
            .map(|a| if ends[[a, at]] > 0.5 { (0.5 - kept[[a, at]]) / (ends[[a, at]] - kept[[a, at]]) } else { 2.0 })
            .fold(0.0, f64::max)
    };
    let hits = solver.find_hits(&axes(&kept), &axes(&ends)).unwrap();
    assert_eq!(hits.len(), (0..500).filter(|&at| entry(at) < 1.0).count());
    assert!(hits.iter().all(|(at, hit)| hit.target == Target::Cutout && (hit.fraction - entry(*at)).abs() < 1e-12));
}

/// A mesh with few cells, any periodic axes and any regions, at any scale, and particles that crowd one part of it.
fn any_mesh(seed: u64) -> (Mesh, Particles) {
    let mut next = noise(seed);
    let mut part = move || 0.5 + 0.5 * next(&[]);
    let (dim, unit) = (1 + seed as usize % 3, [1.0, 1e-9, 1e20][(seed / 3 % 3) as usize]);
    let (centering, is_radial) = ([Centering::Node, Centering::Cell][seed as usize % 2], dim < 3 && part() < 0.3);
    let least = if centering == Centering::Cell && seed % 4 == 1 { 4.0 } else { 1.0 };
    let cells = Vec::from_iter((0..dim).map(|_| (least + part().powi(3) * 90.0 / dim.pow(2) as f64) as usize));
    let lo = Vec::from_iter((0..dim).map(|_| unit * (3.0 * part()).floor()));
    let at = |shares: &[f64]| Vec::from_iter(lo.iter().zip(shares).map(|(lo, share)| lo + unit * share));
    let mut builder = MeshBuilder::new(centering, &lo, &at(&[1.0; 3]), &cells).unwrap();
    is_radial.then(|| builder.set_axisymmetric().unwrap());
    (usize::from(is_radial)..dim).filter(|_| part() < 0.4).for_each(|axis| builder.set_periodic(axis).unwrap());
    for level in 1..=if centering == Centering::Node || seed % 4 == 1 { (3.0 * part()) as usize } else { 0 } {
        builder.add_level(2 << ((part() * if centering == Centering::Node { 2.4 } else { 2.0 }) as usize)).unwrap();
        for _ in 0..2 {
            let corner = [part(), part(), part()];
            builder.refine_region(level, &at(&corner), &at(&corner.map(|x| x + 0.4 * part().powi(2)))).unwrap();
        }
    }
    let (first, width) = ([part(), part(), part()], part().powi(2));
    let share = |axis: usize, random: f64| (1.2 * first[axis] + width * (random - 0.5) - 0.1).clamp(0.0, 1.0);
    (builder.finalize().unwrap(), Array2::from_shape_fn((dim, 40), |(axis, _)| lo[axis] + unit * share(axis, part())))
}

#[test]
fn on_any_mesh_charge_and_constants_are_kept() {
    for seed in 0..600 {
        let (mesh, particles) = any_mesh(seed);
        let (mut solver, twos) = (Solver::new(&mesh).unwrap(), filled(&mesh, |_| 2.0));
        solver.set_one_way(seed % 5 == 0).unwrap();
        solver.set_guard_band(seed as usize % 7 / 3).unwrap();
        for order in 0..4 {
            let (rho, mut carried) = (deposit(&mut solver, order, &particles, 1.0), Field::new(&mesh));
            solver.transfer(&rho, amrpoisson::Transfer::Conserve, &mut carried).unwrap();
            let charges = [&rho, &carried].map(|field| solver.integral(field).unwrap());
            assert!(largest(charges.map(|charge| charge - 40.0)) < 1e-9, "seed {seed}, order {order}: {charges:?}");
            assert!(largest(gather(&mut solver, order, &particles, &twos) - 2.0) < 1e-12, "seed {seed}, order {order}");
        }
        if seed % 5 == 0 {
            let rho = deposit(&mut solver, 1, &particles, 1.0);
            if let Err(error) = solver.solve(&rho, &mut Field::new(&mesh)) {
                assert!(error.to_string().contains("nothing holds its potential"), "seed {seed}: {error}");
            }
        }
    }
}
