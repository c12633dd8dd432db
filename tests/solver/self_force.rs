//! The force of a particle on itself, and the one-way solve that tames it.

use amrpoisson::{Field, InterfaceKind, Mesh, Shape, Solver, WallKind};
use ndarray::array;

use crate::particles::{Particles, deposit, electric_field, intricate, scattered};
use crate::problems::*;

fn forces(solver: &mut Solver, order: usize, particles: &Particles) -> Particles {
    let (rho, mut phi) = (deposit(solver, order, particles, 1.0), Field::new(solver.mesh()));
    solver.solve(&rho, &mut phi).unwrap();
    electric_field(solver, order, particles, &phi)
}

/// A square of 64 unit cells, with the middle half refined.
fn patched(scheme: Scheme, is_periodic: bool) -> Mesh {
    let mut builder = scheme.mesh(&[64; 2], &[64.0; 2]);
    (0..2).filter(|_| is_periodic).for_each(|axis| builder.set_periodic(axis).unwrap());
    refine(&mut builder, 1, 2, &[16.0; 2], &[48.0; 2]);
    builder.finalize().unwrap()
}

#[test]
fn on_a_uniform_periodic_mesh_there_is_none_and_momentum_is_conserved() {
    for (scheme, dim, order) in SCHEMES
        .into_iter()
        .flat_map(|scheme| (1..=3).flat_map(move |dim| (0..4).map(move |order| (scheme, dim, order))))
    {
        let mut builder = scheme.mesh(&[12; 3][..dim], &[1.0; 3]);
        (0..dim).for_each(|axis| builder.set_periodic(axis).unwrap());
        let mut solver = scheme.solver(&builder.finalize().unwrap());
        assert!(largest(forces(&mut solver, order, &scattered(dim, 1, 1))) < 1e-8);
        let all = forces(&mut solver, order, &scattered(dim, 50, 2));
        assert!(largest(all.sum_axis(ndarray::Axis(1))) < 1e-8 * largest(all));
    }
}

#[test]
fn the_guard_band_cuts_it_tenfold() {
    for (scheme, order) in [(NODES, 1), (NODES, 3), (CELLS[0], 1), (CELLS[0], 2)] {
        let mut solver = Solver::new(&patched(scheme, true)).unwrap();
        let peaks = [(false, 0), (true, 0), (true, 6)].map(|(is_one_way, guard)| {
            solver.set_one_way(is_one_way).unwrap();
            solver.set_guard_band(guard).unwrap();
            largest(
                (0..80).flat_map(|step| forces(&mut solver, order, &array![[14.03 + 0.1 * f64::from(step)], [30.3]])),
            )
        });
        assert!(10.0 * peaks[2] < peaks[0].min(peaks[1]), "{scheme:?}: {peaks:?}");
    }
}

/// The time that a charge at rest takes to reach the wall that attracts it, unless it turns back.
fn time_of_flight(solver: &mut Solver) -> Option<f64> {
    let (mut position, mut speed, dt) = (array![[18.0], [32.0]], 0.0, 1.0);
    solver.set_tolerance(1e-7, 0.0).unwrap();
    for step in 0..400 {
        speed += if step == 0 { dt / 2.0 } else { dt } * forces(solver, 1, &position)[[0, 0]];
        position[[0, 0]] += dt * speed;
        if position[[0, 0]] < 2.0 || speed > 0.0 {
            return (speed < 0.0).then(|| dt * f64::from(step + 1) - (position[[0, 0]] - 2.0) / speed);
        }
    }
    None
}

#[test]
fn a_charge_leaves_a_patch_as_on_a_uniform_mesh() {
    for scheme in [NODES, CELLS[0]] {
        let uniform =
            time_of_flight(&mut Solver::new(&scheme.mesh(&[128; 2], &[64.0; 2]).finalize().unwrap()).unwrap()).unwrap();
        let mut solver = Solver::new(&patched(scheme, false)).unwrap();

        solver.set_one_way(true).unwrap();
        solver.set_guard_band(6).unwrap();
        let time = time_of_flight(&mut solver).unwrap();
        assert!((time / uniform - 1.0).abs() < 0.01, "{scheme:?}: {time} against {uniform}");
    }
}

#[test]
fn with_the_conservative_interface_a_guard_band_alone_lets_a_charge_leave() {
    let uniform = NODES.mesh(&[128; 2], &[64.0; 2]).finalize().unwrap();
    let uniform = time_of_flight(&mut Solver::new(&uniform).unwrap()).unwrap();
    let mut solver = Solver::new(&patched(NODES, false)).unwrap();
    solver.set_interface(InterfaceKind::Conservative).unwrap();
    solver.set_guard_band(2).unwrap();
    let time = time_of_flight(&mut solver).unwrap();
    assert!((time / uniform - 1.0).abs() < 0.1, "{time} against {uniform}");
}

#[test]
fn one_way_level_0_is_solved_as_if_alone() {
    for (scheme, ratio, wall) in SCHEMES.into_iter().flat_map(|scheme| {
        [(scheme, 2, WallKind::Dirichlet), (scheme, 4, WallKind::Neumann), (scheme, 2, WallKind::Open)]
    }) {
        // The boxes outside open walls depend on the levels, so there the finer ones are only left without charge.
        let potentials = [false, true].map(|is_whole| {
            let levels = if is_whole || wall == WallKind::Open { 2 } else { 0 };
            let mut builder = scheme.mesh(&[32; 2], &[1.0; 2]);
            (1..=levels).for_each(|level| refine(&mut builder, level, ratio, &[0.2 * level as f64; 2], &[0.6, 0.7]));
            let mut solver = scheme.solver(&builder.finalize().unwrap());
            set_all_walls(&mut solver, wall);
            solver.set_one_way(true).unwrap();
            let (mut rho, mut phi) = (filled(solver.mesh(), bunch), Field::new(solver.mesh()));
            (1..=levels).filter(|_| !is_whole).for_each(|patch| rho.patch_mut(patch).unwrap().fill(0.0));
            let report = solver.solve(&rho, &mut phi).unwrap();
            assert!(report.cycles <= 2 * scheme.cycles(), "{scheme:?} {ratio} {wall:?}: {}", report.cycles);
            phi.patch(0).unwrap().to_owned()
        });
        assert!(
            largest(&potentials[0] - &potentials[1]) < 1e-9,
            "{scheme:?} {ratio} {wall:?} {}",
            largest(&potentials[0] - &potentials[1])
        );
    }
}

#[test]
fn one_way_every_level_has_second_order() {
    for scheme in [NODES, CELLS[0]] {
        let exact = Exact::waves([2.3, 3.1, 1.7]);
        let errors = [16, 32].map(|cells| {
            let mut builder = scheme.mesh(&[cells; 3], &[1.0; 3]);
            refine(&mut builder, 1, 4, &[0.0, 0.25, 0.25], &[0.5, 0.625, 0.5]);
            let mut solver = scheme.solver(&builder.finalize().unwrap());
            (0..6).for_each(|wall| exact.set_wall(&mut solver, wall / 2, SIDES[wall % 2], WallKind::Dirichlet));
            solver.set_one_way(true).unwrap();
            let phi = solve(&mut solver, exact.rho()).0;
            let slopes = gradient(&mut solver, &phi, 1.0);
            [
                difference(&phi, &filled(phi.mesh(), exact.potential())),
                difference(&slopes[1], &filled(phi.mesh(), |x| exact.slope(x, 1))),
            ]
        });
        assert!((0..2).all(|which| errors[0][which] > 3.5 * errors[1][which]), "{scheme:?}: {errors:?}");
    }
}

#[test]
fn one_way_works_with_conductors_and_materials_on_any_patches() {
    for (scheme, dim, is_radial) in [(NODES, 3, false), (NODES, 2, true), (CELLS[0], 3, false), (CELLS[0], 2, true)] {
        let mut solver = Solver::new(&intricate(scheme.0, dim, 2, is_radial)).unwrap();
        let ball = Shape::sphere(&[0.3, 0.8, 0.4][..dim], 0.12).unwrap();
        if scheme == NODES {
            solver.add_conductor(&ball, 1.0).map(drop)
        } else {
            solver.add_dielectric(&ball, 10.0).map(drop)
        }
        .unwrap();
        solver.set_kappa(3.0).unwrap();
        solver.set_one_way(true).unwrap();
        let cycles = solve(&mut solver, noise(1)).1.cycles;
        assert!(cycles <= 20, "{scheme:?} {dim}: {cycles}");
    }
}

#[test]
fn a_one_way_level_that_nothing_holds_is_refused() {
    let mut builder = unit_box(&[16]);
    builder.set_periodic(0).unwrap();
    refine(&mut builder, 1, 2, &[0.0], &[1.0]);
    let mesh = builder.finalize().unwrap();
    let mut solver = NODES.solver(&mesh);
    solver.set_one_way(true).unwrap();
    assert_refused(solver.prepare(&filled(&mesh, bunch)), amrpoisson::ErrorKind::Unsupported, &["level 1 covers"]);
}
