//! The direct solve in a pipe, against multigrid in a closed box that holds the pipe far beyond the bunch.

use amrpoisson::{Centering, CutStencil, Field, Mesh, MeshBuilder, Method, Shape, Side, Solver, Stop, WallKind};
use ndarray::s;
use proptest::prelude::*;

use crate::problems::*;
use crate::random::seeded;

/// A cross-section within the square from -1 to 1, as the conductors of a pipe along z.
fn conductors(kind: usize, [a, b]: [f64; 2]) -> Vec<Shape> {
    let rod = |x: f64, y: f64, radius: f64| Shape::cylinder(&[x, y, -1e4], &[x, y, 1e4], radius).unwrap();
    let bore = match kind {
        0 => rod(0.0, 0.0, 1.0).scale(&[a, b, 1.0]).unwrap(),
        1 => Shape::extruded(&[[-a, -b], [a, -0.4], [0.3, b], [0.0, 0.2], [-0.7, 0.6]], -1e4, 1e4).unwrap(),
        // Its sides lie on nodes.
        2 => Shape::cuboid(&[-0.75, -0.5, -1e4], &[0.5, 0.75, 1e4]).unwrap(),
        _ => return vec![rod(0.0, 0.0, a).complement().unwrap(), rod(0.2, 0.1, 0.2 * b)],
    };
    vec![bore.complement().unwrap()]
}

/// 16 by 16 cells across, and the cells `along` z from the first to the second.
fn mesh(along: [i64; 2], spacing: f64, is_periodic: bool) -> Mesh {
    let [lo, hi] = along.map(|index| index as f64 * spacing);
    let cells = [16, 16, (along[1] - along[0]) as usize];
    let mut builder = MeshBuilder::new(Centering::Node, &[-1.0, -1.0, lo], &[1.0, 1.0, hi], &cells).unwrap();
    if is_periodic {
        builder.set_periodic(2).unwrap();
    }
    builder.finalize().unwrap()
}

proptest! {
    #![proptest_config(seeded(24))]

    #[test]
    fn a_pipe_has_the_potential_field_and_charge_of_the_node_scheme(
        kind in 0..4usize,
        half_axes in prop::array::uniform2(0.6..0.99),
        cells in 3..12i64,
        (gamma, log_spacing) in (prop::sample::select(vec![1.0, 30.0]), -1.5..2.0f64),
        low_end in prop::sample::select(vec![None, Some(WallKind::Open), Some(WallKind::Dirichlet), Some(WallKind::Neumann)]),
        stencil in prop::sample::select(vec![CutStencil::ShortleyWeller, CutStencil::Linear]),
    ) {
        let spacing = 10f64.powf(log_spacing) / gamma;
        let solver_on = |mesh: &Mesh, far: WallKind| {
            let mut solver = Solver::new(mesh).unwrap();
            for (axis, side) in (0..2).flat_map(|axis| SIDES.map(|side| (axis, side))) {
                solver.set_wall(axis, side, far, 0.0).unwrap();
            }
            if let Some(kind) = low_end {
                solver.set_wall(2, Side::Low, if kind == WallKind::Open { far } else { kind }, 0.0).unwrap();
                solver.set_wall(2, Side::High, far, 0.0).unwrap();
            }
            conductors(kind, half_axes).iter().for_each(|shape| _ = solver.add_conductor(shape, 0.0).unwrap());
            solver.set_lorentz_factor(2, gamma).unwrap();
            solver.set_cut_stencil(stencil).unwrap();
            solver.set_permittivity(3.0).unwrap();
            solver
        };
        // It is rough, and ends with the short box.
        let rho = |x: &[f64]| {
            let index = (x[2] / spacing).round();
            let phase = 37.0 * x[0] + 91.0 * x[1] + 2.4 * (index % cells as f64);
            f64::from((0.0..=cells as f64).contains(&index)) * (1.0 + phase.sin())
        };
        let short = mesh([0, cells], spacing, low_end.is_none());
        let mut pipe = solver_on(&short, WallKind::Open);
        let (phi, report) = solve(&mut pipe, rho);
        prop_assert_eq!(report.stop, Stop::Direct);

        let beyond = (5.0 / (gamma * spacing)) as i64 + 6;
        let along = [-beyond * i64::from(low_end == Some(WallKind::Open)), cells + beyond * i64::from(low_end.is_some())];
        let mut plain = solver_on(&mesh(along, spacing, low_end.is_none()), WallKind::Dirichlet);
        plain.set_method(Method::Multigrid).unwrap();
        let long = solve(&mut plain, rho).0;
        let mut expected = Field::new(&short);
        let within = s![.., .., -along[0] as usize..=(cells - along[0]) as usize];
        expected.patch_mut(0).unwrap().assign(&long.patch(0).unwrap().slice(within));
        prop_assert!(difference(&phi, &expected) < 1e-6 * largest(values(&expected)));

        // A solver that has not solved takes the gradient by the node scheme, which trusts nodes on open walls less.
        let by_scheme = gradient(&mut solver_on(&short, WallKind::Open), &phi, 1.0);
        for (found, expected) in gradient(&mut pipe, &phi, 1.0).iter().zip(&by_scheme) {
            let differences = &found.patch(0).unwrap() - &expected.patch(0).unwrap();
            let error = largest(differences.slice(s![.., .., 1..cells as usize]).iter().copied());
            prop_assert!(error <= 1e-9 * largest(values(expected)) + 1e-12);
        }
        if low_end.is_none() {
            let charges = [pipe.conductor_charges(&phi).unwrap(), plain.conductor_charges(&long).unwrap()];
            prop_assert!(charges[0].iter().zip(&charges[1]).all(|(a, b)| (a / b - 1.0).abs() < 1e-7), "{charges:?}");
            pipe.capacitance().unwrap();
            prop_assert_eq!(&pipe.conductor_charges(&phi).unwrap(), &charges[0]);
            for (potential, stop_is_direct) in [(1.0, false), (0.0, true)] {
                pipe.set_conductor_potential(0, potential).unwrap();
                prop_assert_eq!(solve(&mut pipe, rho).1.stop == Stop::Direct, stop_is_direct);
            }
        }
    }
}

#[test]
fn a_pipe_runs_along_any_axis_and_other_conductors_take_nested_boxes() {
    let stop = |shape: Shape, potential: f64| {
        let mut solver = Solver::new(&unit_box(&[10, 12, 8]).finalize().unwrap()).unwrap();
        set_all_walls(&mut solver, WallKind::Open);
        solver.add_conductor(&shape, potential).unwrap();
        let (phi, report) = solve(&mut solver, bunch);
        (report.stop == Stop::Direct, value_at(&phi, &[0.5; 3]) - potential)
    };
    let bore = |length: f64| Shape::cylinder(&[-length, 0.5, 0.5], &[length, 0.5, 0.5], 0.9).unwrap();
    let (is_direct, inside) = stop(bore(50.0).complement().unwrap(), 0.0);
    assert!(is_direct);
    let (is_direct, at_a_potential) = stop(bore(50.0).complement().unwrap(), 1e-3);
    assert!(!is_direct && (at_a_potential / inside - 1.0).abs() < 5e-3, "{at_a_potential} for {inside}");
    assert!(!stop(bore(2.0).complement().unwrap(), 0.0).0);
    assert!(!stop(bore(50.0).translate(&[0.0, 1.2, 0.0]).unwrap(), 0.0).0);
}
