//! What beam codes use gives on several ranks what it gives on one.

use amrpoisson::{Bunch, ErrorKind, Field, Kick, Shape, Side, Solver, WallKind};
use ndarray::{Array2, aview1};

use crate::problems::*;
use crate::world::{Deal, Rank, by_patch, on_ranks};

/// Runs two steps with a box that moves in between, and compares the potential, E and B.
#[track_caller]
fn compare(scheme: Scheme, is_refined: bool, set_up: impl Fn(&mut Solver) + Sync) {
    let plain = scheme.mesh(&[20, 18, 22], &[1.0; 3]);
    let mut builder = plain.clone();
    if is_refined {
        refine(&mut builder, 1, 2, &[0.3; 3], &[0.7, 0.7, 1.0]);
    }
    let deal = Deal::random(&builder.finalize().unwrap(), 3, 2, 5);
    let program = |rank: Option<&Rank>| {
        let mut solver = Solver::new(&deal.mesh(plain.clone(), rank)).unwrap();
        set_all_walls(&mut solver, WallKind::Open);
        solver.set_lorentz_factor(2, 1.5).unwrap();
        set_up(&mut solver);
        let mut phi = solve(&mut solver, bunch).0;
        solver.move_box(&[-0.02, 0.01, 0.03], &[1.05, 1.0, 1.1], &mut [&mut phi]).unwrap();
        let mesh = solver.mesh().clone();
        solver.solve(&filled(&mesh, bunch), &mut phi).unwrap();
        let [mut ex, mut ez, mut bx] = [(); 3].map(|()| Field::new(&mesh));
        solver.electric_field(&phi, 1.0, [Some(&mut ex), None, Some(&mut ez)]).unwrap();
        solver.magnetic_field(&phi, 1.0, [Some(&mut bx), None, None]).unwrap();
        ([&phi, &ex, &ez, &bx].map(by_patch), solver.conductor_charges(&phi).unwrap())
    };
    let serial = program(None);
    let spread = on_ranks(3, |rank| program(Some(&rank)));
    for (at, expected) in serial.0.iter().map(|patches| patches.concat()).enumerate() {
        let found = deal.join(spread.iter().map(|own| own.0[at].clone()).collect());
        let error = largest(expected.iter().zip(found).map(|(a, b)| a - b)) / largest(expected);
        assert!(error < 1e-7, "field {at}: {error:e}");
    }
    assert!(serial.1.iter().zip(&spread[2].1).all(|(a, b)| (a - b).abs() <= 1e-7 * a.abs()));
}

#[test]
fn image_planes_offsets_and_high_orders() {
    for (scheme, order) in [(NODES, 2), (NODES, 6), (CELLS[0], 4)] {
        compare(scheme, false, |solver| {
            solver.set_order(order).unwrap();
            solver.set_image_plane(2, -0.2).unwrap();
            solver.set_source_offset(&[0.3, 0.0, 0.1]).unwrap();
        });
    }
}

#[test]
fn convolved_walls_and_electrodes_at_rest() {
    compare(CELLS[0], true, |solver| solver.set_image_plane(2, -0.2).unwrap());
    for is_refined in [false, true] {
        compare(NODES, is_refined, |solver| {
            match is_refined {
                true => solver.set_image_plane(2, -0.2).unwrap(),
                false => solver.set_wall(2, Side::Low, WallKind::Dirichlet, 0.001).unwrap(),
            }
            solver.add_conductor(&Shape::sphere(&[0.4, 0.5, 0.6], 0.15).unwrap(), 0.01).unwrap();
            solver.set_electrodes_at_rest(true).unwrap();
        });
    }
}

#[test]
fn pipes() {
    for radius in [0.45, 2.0] {
        let bore = Shape::cylinder(&[0.5, 0.5, -99.0], &[0.5, 0.5, 99.0], radius).unwrap();
        compare(NODES, false, |solver| _ = solver.add_conductor(&bore.complement().unwrap(), 0.0).unwrap());
    }
}

/// The last rank has no particles, and the first has none in the last bins.
#[test]
fn a_kick_sums_the_particles_of_all_ranks() {
    let mut noise = noise(3);
    let positions = Array2::from_shape_fn([3, 600], |_| 1e-3 * noise(&[]));
    let gammas = Vec::from_iter((0..600).map(|particle| 1.0 + f64::from(particle) / 100.0));
    for kind in 0..3 {
        let program = |rank: Option<&Rank>| {
            let mut kick = Kick::new([12, 10, 14]).unwrap();
            rank.into_iter().for_each(|rank| kick.set_communicator(rank.clone()).unwrap());
            kick.set_bins(4).unwrap();
            kick.set_slices(kind == 2).unwrap();
            if kind == 0 { kick.set_cathode(Some(-4e-4)) } else { kick.set_elliptical_pipe(1e-3, 5e-4) }.unwrap();
            let own = rank.map_or(0..600, |rank| [0..250, 250..600, 0..0][rank.number].clone());
            let positions = [0, 1, 2].map(|axis| positions.slice(ndarray::s![axis, own.clone()]));
            let mut fields = Array2::zeros([5, own.len()]);
            let mut step = |charge: f64| {
                let mut rows = fields.rows_mut().into_iter();
                let charge = [charge];
                let bunch = Bunch::new(positions, aview1(&gammas[own.clone()]), aview1(&charge)).unwrap();
                kick.fields(&bunch, std::array::from_fn(|_| rows.next()))
            };
            let has_bad_charge = rank.is_none_or(|rank| rank.number == 1);
            assert_refused(step(if has_bad_charge { f64::NAN } else { 1.0 }), ErrorKind::NotFinite, &["charge"]);
            step(1e-15).unwrap();
            (fields, kick.lost_particles())
        };
        let (serial, lost) = program(None);
        let spread = on_ranks(3, |rank| program(Some(&rank)));
        assert!(lost > 0 && spread.iter().all(|own| own.1 == lost));
        for (component, expected) in serial.rows().into_iter().enumerate() {
            let found = spread.iter().flat_map(|own| own.0.row(component));
            assert!(
                largest(expected.iter().zip(found).map(|(a, b)| a - b)) < 1e-10 * largest(expected.iter().copied())
            );
        }
    }
}
