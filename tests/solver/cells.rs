//! The cell-centred scheme: its orders, its fluxes and its limits.

use amrpoisson::WallKind::{Dirichlet, Neumann};
use amrpoisson::{Density, ErrorKind, Field, Mesh, MeshBuilder, Shape, Side, Solver, Stop, WallKind};
use ndarray::Dimension;
use proptest::prelude::*;

use crate::problems::*;
use crate::random::{hierarchy, seeded};

const WAVENUMBERS: [f64; 3] = [3.0, 5.1, 4.3];

/// What averaging `waves` over a cell or a face multiplies it by.
fn averaging(spacing: &[f64], but: Option<usize>) -> f64 {
    let sinc =
        |axis: usize| (WAVENUMBERS[axis] * spacing[axis] / 2.0).sin() / (WAVENUMBERS[axis] * spacing[axis] / 2.0);
    (0..spacing.len()).filter(|&axis| Some(axis) != but).map(sinc).product()
}

fn scale_patches(field: &mut Field, factor: impl Fn(&[f64]) -> f64) {
    for (number, patch) in field.mesh().clone().patches().iter().enumerate() {
        field.patch_mut(number).unwrap().mapv_inplace(|value| value * factor(patch.spacing()));
    }
}

fn fluxes(solver: &mut Solver, rho: &Field, phi: &Field, scale: f64) -> Vec<Field<'static>> {
    let mut fields: Vec<Field> = (0..phi.mesh().dim()).map(|axis| Field::on_faces(phi.mesh(), axis).unwrap()).collect();
    let mut each = fields.iter_mut();
    solver.fluxes(rho, phi, scale, [each.next(), each.next(), each.next()]).unwrap();
    fields
}

/// An L that touches a Dirichlet and a Neumann wall, and inside it a box on the Dirichlet wall.
fn l_shape(scheme: Scheme, cells: &[usize], ratios: &[usize]) -> Mesh {
    let mut builder = scheme.mesh(cells, &[1.0; 3]);
    for (level, &ratio) in ratios.iter().enumerate() {
        let (lo, hi) = [([0.0, 0.25, 0.0], [0.5, 0.625, 0.5]), ([0.0, 0.375, 0.125], [0.25, 0.5, 0.375])][level];
        refine(&mut builder, level + 1, ratio, &lo, &hi);
    }
    if !ratios.is_empty() {
        builder.refine_region(1, &[0.25, 0.5, 0.0][..cells.len()], &[0.5, 1.0, 0.5][..cells.len()]).unwrap();
    }
    builder.finalize().unwrap()
}

/// The largest errors of the potential, the gradient and the fluxes.
fn errors(scheme: Scheme, mesh: &Mesh, density: Density) -> [f64; 3] {
    let (mut solver, exact, eps) = (scheme.solver(mesh), Exact::waves(WAVENUMBERS), 3.0);
    for (axis, kinds) in
        [[Dirichlet, Neumann], [Dirichlet, Neumann], [Neumann, Dirichlet]].into_iter().enumerate().take(mesh.dim())
    {
        SIDES.into_iter().zip(kinds).for_each(|(side, kind)| exact.set_wall(&mut solver, axis, side, kind));
    }
    solver.set_density(density).unwrap();
    solver.set_permittivity(eps).unwrap();
    let (mut rho, mut phi) = (filled(mesh, exact.rho()), Field::new(mesh));
    scale_patches(&mut rho, |spacing| {
        eps * if density == Density::CellAverages { averaging(spacing, None) } else { 1.0 }
    });
    let report = solver.solve(&rho, &mut phi).unwrap();

    let is_stretched = mesh.patches()[0].spacing().windows(2).any(|pair| pair[0] != pair[1]);
    assert!(
        report.cycles <= if is_stretched { scheme.cycles_if_stretched() } else { scheme.cycles() },
        "{scheme:?}: {report:?}"
    );
    solver.set_tolerance(1e-15, 0.0).unwrap();
    solver.solve(&rho, &mut phi).unwrap();

    let [potential, gradient] = exact.errors(&mut solver, &phi, false, |_| true);
    let of_axis = |(axis, mut flux): (usize, Field)| {
        scale_patches(&mut flux, |spacing| 1.0 / averaging(spacing, Some(axis)));
        largest(points(&flux).into_iter().map(|(x, value)| value - exact.slope(&x, axis)))
    };
    [potential, gradient, largest(fluxes(&mut solver, &rho, &phi, 1.0 / eps).into_iter().enumerate().map(of_axis))]
}

/// Derivatives approach their order from below: the corners of levels and walls give them a logarithm.
#[track_caller]
fn assert_orders(scheme: Scheme, cells: [&[usize]; 2], ratios: &[usize], density: Density) {
    let [coarse, fine] = cells.map(|cells| errors(scheme, &l_shape(scheme, cells, ratios), density));
    let orders = [0, 1, 2].map(|which| (coarse[which] / fine[which]).log(cells[1][0] as f64 / cells[0][0] as f64));

    let order = scheme.1 as f64;
    assert!(
        orders[0] > 0.95 * order && orders[1].min(orders[2]) > 0.9 * order,
        "{scheme:?} {ratios:?}: orders {orders:?}, errors {fine:?}"
    );
}

#[test]
fn each_order_is_reached_in_one_and_two_dimensions() {
    for scheme in CELLS {
        for ratios in [&[][..], &[2], &[4], &[2, 2], &[4, 2], &[2, 4]] {
            assert_orders(scheme, [&[16], &[32]], ratios, Density::PointValues);
            assert_orders(scheme, [&[40; 2], &[80; 2]], ratios, Density::PointValues);
        }
    }
}

#[test]
fn each_order_is_reached_in_three_dimensions() {
    let studies = CELLS.into_iter().flat_map(|scheme| [&[2][..], &[4], &[2, 2]].map(|ratios| (scheme, ratios)));
    for (scheme, ratios) in crate::random::sample(studies, 4) {
        assert_orders(scheme, [&[24; 3], &[48; 3]], ratios, Density::PointValues);
    }
}

#[test]
fn order_four_is_reached_on_long_cells() {
    for ratios in [&[2][..], &[4, 2]] {
        assert_orders(CELLS[1], [&[320, 32], &[640, 64]], ratios, Density::PointValues);
    }
}

#[test]
fn cell_averages_of_rho_keep_the_order() {
    for scheme in CELLS {
        assert_orders(scheme, [&[40; 2], &[80; 2]], &[2, 4], Density::CellAverages);
        assert_orders(scheme, [&[24; 3], &[48; 3]], &[2], Density::CellAverages);
    }
}

#[test]
fn unequal_spacings_keep_orders_two_and_four() {
    for scheme in &CELLS[..2] {
        assert_orders(*scheme, [&[96, 32], &[192, 64]], &[4, 2], Density::PointValues);
        assert_orders(*scheme, [&[16, 32, 24], &[32, 64, 48]], &[2], Density::CellAverages);
    }
}

proptest! {
    #![proptest_config(seeded(150))]

    #[test]
    fn fluxes_balance_each_cell_and_sum_to_the_wall_flux(hierarchy in hierarchy(&CELLS, 2)) {
        let mut solver = hierarchy.solver(0.3);
        solver.set_density(Density::CellAverages).unwrap();
        let (mesh, dim) = (solver.mesh().clone(), hierarchy.dim);
        let divergence = |fluxes: &[Field]| {
            let mut divergence = Field::new(&mesh);
            for (number, patch) in mesh.patches().iter().enumerate() {
                for (axis, flux) in fluxes.iter().enumerate() {
                    let (flux, along) = (flux.patch(number).unwrap(), ndarray::Axis(axis));
                    let change = &flux.slice_axis(along, (1..).into()) - &flux.slice_axis(along, (..-1).into());
                    divergence.patch_mut(number).unwrap().scaled_add(1.0 / patch.spacing()[axis], &change);
                }
            }
            divergence
        };

        // For any potential at all, what the cells lose is what crosses the walls.
        let (rho, mut phi) = (filled(&mesh, noise(1)), filled(&mesh, noise(2)));
        let any = fluxes(&mut solver, &rho, &phi, -1.0);
        let (mut through_walls, mut size) = (0.0, 0.0);
        for (number, patch) in mesh.patches().iter().enumerate().filter(|(_, patch)| patch.level() == 0) {
            for (axis, flux) in any.iter().enumerate() {
                let area = patch.spacing().iter().product::<f64>() / patch.spacing()[axis];
                for (index, flux) in flux.patch(number).unwrap().indexed_iter() {
                    let fraction = (patch.lo()[axis] as f64 + index.slice()[axis] as f64) * patch.spacing()[axis] / hierarchy.lengths[axis];
                    through_walls += area * flux * (f64::from(fraction > 1.0 - 1e-9) - f64::from(fraction < 1e-9));
                    size += (area * flux).abs();
                }
            }
        }
        prop_assert!((solver.integral(&divergence(&any)).unwrap() - through_walls).abs() <= 1e-12 * size + 1e-13);

        // For the solution, each cell loses its own charge.
        let report = solver.solve(&rho, &mut phi).unwrap().clone();
        let background = report.removed_charge / hierarchy.lengths[..dim].iter().product::<f64>();
        let mut excess = divergence(&fluxes(&mut solver, &rho, &phi, -1.0));
        (0..mesh.patches().len()).for_each(|patch| excess.patch_mut(patch).unwrap().zip_mut_with(&rho.patch(patch).unwrap(), |own, rho| *own += background - rho));
        prop_assert!(solver.norm(&excess, amrpoisson::Norm::Max).unwrap() < 5.0 * report.residual + 1e-7, "{:?}", report);
        if hierarchy.is_singular() {
            let area = |axis: usize| (0..dim).filter(|&other| other != axis).map(|other| hierarchy.lengths[other]).product::<f64>();
            let let_in: f64 = hierarchy.each_wall().map(|(axis, ..)| 0.3 * area(axis)).sum();
            prop_assert!((report.removed_charge - solver.integral(&rho).unwrap() - let_in).abs() < 1e-9);
        }
    }
}

fn with_patches(levels: &[&[([i64; 2], [i64; 2])]]) -> Mesh {
    let mut builder = CELLS[0].mesh(&[16, 16], &[1.0; 2]);
    for (level, patches) in levels.iter().enumerate() {
        builder.add_level(2).unwrap();
        patches.iter().for_each(|(lo, hi)| builder.add_patch(level + 1, lo, hi).unwrap());
    }
    builder.finalize().unwrap()
}

#[test]
fn an_order_that_the_mesh_cannot_carry_is_refused_with_a_remedy() {
    assert_refused(
        Solver::new(&with_patches(&[&[([8, 8], [9, 19])]])),
        ErrorKind::Mesh,
        &["patch 1", "order 2", "lo = [8, 8], hi = [11, 19] would work"],
    );
    let mut solver = Solver::new(&with_patches(&[&[([8, 8], [13, 19])]])).unwrap();
    solver.set_order(4).unwrap();
    assert_refused(
        solver.set_order(6),
        ErrorKind::Mesh,
        &["patch 1", "8 cells wide", "lo = [8, 8], hi = [15, 19] would work"],
    );
    assert!(solve(&mut solver, bunch).1.cycles <= CELLS[1].cycles());

    let mut solver = Solver::new(&with_patches(&[&[([8, 8], [23, 23])], &[([18, 24], [31, 39])]])).unwrap();
    solver.set_order(4).unwrap();
    assert_refused(
        solver.set_order(6),
        ErrorKind::Mesh,
        &["order 6", "patch 2", "reach 2", "lo = [20, 24], hi = [31, 39]"],
    );
    assert_refused(
        solver.add_conductor(&Shape::sphere(&[0.5; 2], 0.1).unwrap(), 1.0),
        ErrorKind::Unsupported,
        &["node-centred"],
    );

    let mut stretched = CELLS[0].mesh(&[16, 17], &[1.0; 2]);
    assert_refused(
        NODES.solver(&stretched.finalize().unwrap()).set_order(6),
        ErrorKind::Unsupported,
        &["equal spacings", "order 4"],
    );
    refine(&mut stretched, 1, 8, &[0.2; 2], &[0.4; 2]);
    assert_refused(Solver::new(&stretched.finalize().unwrap()), ErrorKind::Unsupported, &["ratio 8", "2 or 4"]);
}

#[test]
fn the_answer_does_not_depend_on_the_patches_or_the_order_of_axes() {
    let whole = with_patches(&[&[([4, 4], [19, 11]), ([4, 12], [11, 23])]]);
    let tiles: Vec<_> = (2..10).flat_map(|i| (2..12).map(move |j| ([2 * i, 2 * j], [2 * i + 1, 2 * j + 1]))).collect();
    let cut = with_patches(&[&tiles.into_iter().filter(|(lo, _)| lo[0] < 12 || lo[1] < 12).collect::<Vec<_>>()]);
    for scheme in CELLS {
        let plain = solve(&mut scheme.solver(&whole), bunch).0;
        let (mut transposed, mut phi) = (ndarray::Array2::zeros((16, 16)), Field::new(&cut));
        phi.register(0, transposed.view_mut()).unwrap();
        scheme.solver(&cut).solve(&filled(&cut, bunch), &mut phi).unwrap();
        assert!(points(&phi).into_iter().step_by(3).all(|(x, value)| (value - value_at(&plain, &x)).abs() < 1e-11));
    }
}

fn refined_cube(scheme: Scheme, change: impl Fn(&mut MeshBuilder)) -> Solver {
    let mut builder = scheme.mesh(&[20; 3], &[1.0; 3]);
    change(&mut builder);
    refine(&mut builder, 1, 2, &[0.3; 3], &[0.7; 3]);
    scheme.solver(&builder.finalize().unwrap())
}

#[test]
fn stopping_and_bad_values_behave_as_on_nodes() {
    for scheme in CELLS {
        let mut solver = refined_cube(scheme, |_| {});
        let (mut rho, (mut phi, usual)) = (filled(solver.mesh(), bunch), solve(&mut solver, bunch));
        assert!((0..100).all(|_| solver.solve(&rho, &mut phi).unwrap().cycles == 0));

        solver.set_tolerance(1e-16, 0.0).unwrap();
        let report = solve(&mut solver, bunch).1;
        assert!(report.stop == Stop::RoundOff && report.cycles <= 2 * usual.cycles, "{report:?}");

        let before = values(&phi);
        rho.patch_mut(0).unwrap()[[10, 9, 8]] = f64::NAN;
        assert_refused(solver.solve(&rho, &mut phi), ErrorKind::NotFinite, &["patch 0", "[10, 9, 8]"]);
        solver
            .set_wall_function(2, Side::High, Neumann, |x| if x[0] < 0.05 && x[1] > 0.95 { f64::INFINITY } else { 0.0 })
            .unwrap();
        assert_refused(
            solver.solve(&Field::new(phi.mesh()), &mut phi),
            ErrorKind::NotFinite,
            &["high wall of axis 2", "patch 0", "[0, 19, 19]"],
        );
        assert_eq!(values(&phi), before);

        solver.set_wall(2, Side::High, Neumann, 0.0).unwrap();
        assert_eq!(solver.solve(&Field::new(phi.mesh()), &mut phi).unwrap().cycles, 0);
        assert_eq!(largest(values(&phi)), 0.0);
    }
}

#[test]
fn a_tiny_beam_does_not_disturb_a_large_applied_field() {
    for scheme in CELLS {
        let mut solver = refined_cube(scheme, |builder| builder.set_periodic(0).unwrap());
        solver.set_permittivity(amrpoisson::EPSILON_0).unwrap();
        SIDES.into_iter().for_each(|side| solver.set_wall(1, side, Neumann, 0.0).unwrap());
        solver.set_wall(2, Side::Low, Dirichlet, 1e6).unwrap();
        let phi = solve(&mut solver, |x| 1e-18 * bunch(x)).0;
        assert!(largest(values(&gradient(&mut solver, &phi, -1.0)[2]).into_iter().map(|field| field - 1e6)) < 0.1);
    }
}

#[test]
fn net_charge_is_removed_and_reported_exactly() {
    for (scheme, periodic) in CELLS.into_iter().flat_map(|scheme| [(scheme, true), (scheme, false)]) {
        let mut solver = refined_cube(scheme, |builder| {
            (0..3).filter(|_| periodic).for_each(|axis| builder.set_periodic(axis).unwrap())
        });
        if !periodic {
            set_all_walls(&mut solver, Neumann);
        }
        solver.set_density(Density::CellAverages).unwrap();
        let (phi, report) = solve(&mut solver, |x| 5.0 + bunch(x));
        let charge = solver.integral(&filled(phi.mesh(), |x| 5.0 + bunch(x))).unwrap();
        assert!((report.removed_charge - charge).abs() < 1e-12 && report.cycles <= scheme.cycles(), "{report:?}");
        assert!(solver.integral(&phi).unwrap().abs() < 1e-17);
    }
}

#[test]
fn two_refined_levels_on_stretched_cells_converge() {
    let stretches: [&[f64]; 5] =
        [&[100.0, 1.0], &[1.0, 100.0], &[1.0, 1.0, 100.0], &[100.0, 1.0, 1.0], &[100.0, 100.0, 1.0]];
    for (lengths, scheme) in stretches.into_iter().flat_map(|lengths| [(lengths, CELLS[0]), (lengths, CELLS[1])]) {
        let at = |fraction: f64| lengths.iter().map(|length| fraction * length).collect::<Vec<_>>();
        let mut builder = scheme.mesh(&vec![if lengths.len() == 2 { 64 } else { 24 }; lengths.len()], lengths);
        refine(&mut builder, 1, 2, &at(0.25), &at(0.75));
        refine(&mut builder, 2, 2, &at(0.375), &at(0.625));
        let source = |x: &[f64]| bunch(&x.iter().zip(lengths).map(|(x, length)| x / length).collect::<Vec<_>>());
        let report = solve(&mut scheme.solver(&builder.finalize().unwrap()), source).1;

        assert!(report.cycles <= if scheme.1 == 2 { 20 } else { 24 }, "{scheme:?} {lengths:?}: {report:?}");
    }
}

#[test]
fn fluxes_are_found_where_two_patches_are_one_coarse_cell_apart() {
    let mut builder = CELLS[0].mesh(&[8, 8], &[1.0; 2]);
    builder.add_level(4).unwrap();
    builder.add_patch(1, &[8, 4], &[23, 11]).unwrap();
    builder.add_patch(1, &[8, 16], &[23, 27]).unwrap();
    let mesh = builder.finalize().unwrap();
    let (mut solver, mut flux) = (CELLS[0].solver(&mesh), Field::on_faces(&mesh, 1).unwrap());
    SIDES.into_iter().for_each(|side| solver.set_wall_function(1, side, WallKind::Dirichlet, |x| 3.0 * x[1]).unwrap());
    solver.fluxes(&Field::new(&mesh), &filled(&mesh, |x| 3.0 * x[1]), 1.0, [None, Some(&mut flux), None]).unwrap();
    assert!(largest(values(&flux).into_iter().map(|flux| flux - 3.0)) < 1e-12);
}
