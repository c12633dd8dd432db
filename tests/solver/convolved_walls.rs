//! Refined levels and solids in open space, with the walls' potential from a convolution.

use std::f64::consts::TAU;

use amrpoisson::{Field, Method, Shape, Side, Solver, WallKind};
use proptest::prelude::*;

use crate::problems::*;
use crate::random::seeded;

#[derive(Clone, Debug)]
struct Case {
    scheme: Scheme,
    dim: usize,
    /// The low wall of the last axis, and whether the first is periodic.
    floor: WallKind,
    is_periodic: bool,
    is_refined: bool,
    /// The centre of a ball, on nodes.
    solid: Option<[f64; 3]>,
    has_dielectric: bool,
}

impl Case {
    fn solver(&self, cells: usize, method: Method) -> Solver {
        let mut builder = self.scheme.mesh(&[cells; 3][..self.dim], &[1.0, 1.2, 0.9]);
        if self.is_periodic {
            builder.set_periodic(0).unwrap();
        }
        if self.is_refined {
            refine(&mut builder, 1, 2, &[0.25, 0.0, 0.225], &[1.0, 0.9, 0.675]);
        }
        let mut solver = self.scheme.solver(&builder.finalize().unwrap());
        solver.set_method(method).unwrap();
        for (axis, side) in (usize::from(self.is_periodic)..self.dim).flat_map(|axis| SIDES.map(|side| (axis, side))) {
            let kind = if (axis, side) == (self.dim - 1, Side::Low) { self.floor } else { WallKind::Open };
            solver.set_wall(axis, side, kind, if kind == WallKind::Dirichlet { 0.01 } else { 0.0 }).unwrap();
        }
        // Dielectrics are convolved only for an image plane, which is too far away to matter.
        if self.solid.is_some() && method == Method::Auto && self.has_dielectric && self.floor == WallKind::Open {
            solver.set_image_plane(self.dim - 1, -1e7).unwrap();
        }
        match self.solid.map(|centre| Shape::sphere(&centre[..self.dim], 0.2).unwrap()) {
            Some(ball) if !self.has_dielectric => _ = solver.add_conductor(&ball, -0.02).unwrap(),
            Some(ball) => solver.add_dielectric(&ball, 5.0).unwrap(),
            None => {}
        }
        solver
    }
}

fn cases() -> impl Strategy<Value = Case> {
    let schemes = prop::sample::select(vec![NODES, CELLS[0]]);
    let floors = prop::sample::select(vec![WallKind::Open, WallKind::Dirichlet, WallKind::Neumann]);
    let solids = prop::option::of(prop::array::uniform3(0.35..0.55));
    (schemes, 2..=3usize, floors, prop::bool::weighted(0.25), solids, any::<bool>()).prop_map(
        |(scheme, dim, floor, is_periodic, solid, is_dielectric)| {
            let solid = solid.filter(|_| scheme == NODES);
            let has_dielectric = is_dielectric && dim == 3 && !is_periodic;
            Case { scheme, dim, floor, is_periodic, is_refined: solid.is_none(), solid, has_dielectric }
        },
    )
}

fn density(x: &[f64]) -> f64 {
    (-x.iter().zip([0.6, 0.5, 0.4]).map(|(x, centre)| (x - centre).powi(2)).sum::<f64>() / 0.03).exp()
}

/// A bunch that only the fine level resolves, beside a wall that the level touches. Its own field there is 1 / (4 pi r^2).
#[test]
fn a_small_bunch_beside_a_wall_has_its_field_there() {
    for scheme in [NODES, CELLS[0]] {
        let mut builder = scheme.mesh(&[16; 3], &[2.0; 3]);
        refine(&mut builder, 1, 4, &[1.5, 0.75, 0.75], &[2.0, 1.25, 1.25]);
        let mut solver = scheme.solver(&builder.finalize().unwrap());
        set_all_walls(&mut solver, WallKind::Open);
        let squared = |x: &[f64]| (x[0] - 1.75).powi(2) + (x[1] - 1.0).powi(2) + (x[2] - 1.0).powi(2);
        let variance = 0.05f64.powi(2);
        let phi = solve(&mut solver, |x| (-squared(x) / (2.0 * variance)).exp() / (TAU * variance).powf(1.5)).0;
        let near_wall =
            points(&gradient(&mut solver, &phi, -1.0)[0]).into_iter().filter(|(x, _)| x[0] > 1.97 && squared(x) < 0.07);
        let error =
            largest(near_wall.map(|(x, field)| field * 2.0 * TAU * squared(&x).powf(1.5) / (x[0] - 1.75) - 1.0));
        assert!(error > 0.0 && error < 0.2, "{scheme:?}: {error}");
    }
}

#[test]
fn a_particle_at_an_open_wall_has_its_whole_charge_far_away() {
    let positions = [[1.0, 0.5, 0.5], [0.99, 0.26, 0.5], [0.99, 0.99, 0.99], [0.7, 0.01, 0.0]];
    for (scheme, position) in [NODES, CELLS[0]].into_iter().flat_map(|scheme| positions.map(|at| (scheme, at))) {
        let mut builder = scheme.mesh(&[16; 3], &[1.0; 3]);
        refine(&mut builder, 1, 2, &[0.5, 0.25, 0.25], &[1.0, 1.0, 1.0]);
        let mesh = builder.finalize().unwrap();
        let mut solver = scheme.solver(&mesh);
        set_all_walls(&mut solver, WallKind::Open);
        let [mut rho, mut phi] = [(); 2].map(|()| Field::new(&mesh));
        solver.deposit(1, &crate::trees::columns(&position), None, 1.0, &mut rho).unwrap();
        solver.solve(&rho, &mut phi).unwrap();
        for (x, potential) in points(&phi).into_iter().filter(|(x, _)| x[0] < 0.05) {
            let distance = (0..3).map(|axis| (x[axis] - position[axis]).powi(2)).sum::<f64>().sqrt();
            // A deposit on cells moves a particle at a wall by up to half a cell.
            assert!(
                (2.0 * TAU * distance * potential - 1.0).abs() < if scheme == NODES { 0.005 } else { 0.04 },
                "{x:?}"
            );
        }
    }
}

proptest! {
    #![proptest_config(seeded(12))]

    #[test]
    fn the_field_is_that_of_nested_boxes_to_the_error_of_the_scheme(case in cases()) {
        let cells = if case.dim == 2 { 64 } else { 24 };
        let [convolved, nested] = [Method::Auto, Method::Multigrid].map(|method| {
            let mut solver = case.solver(cells, method);
            let phi = solve(&mut solver, density).0;
            gradient(&mut solver, &phi, 1.0)
        });
        let peak = largest(nested.iter().flat_map(values));
        let error = largest(convolved.iter().zip(&nested).map(|(a, b)| difference(a, b))) / peak;
        prop_assert!(error < 6.0 / (cells * cells) as f64, "{error:e}");
    }

    #[test]
    fn warm_solves_reach_the_answer_of_a_fresh_solver_and_a_repeated_one_takes_no_cycle(case in cases()) {
        let mut solver = case.solver(16, Method::Auto);
        let mesh = solver.mesh().clone();
        let mut phi = Field::new(&mesh);
        for step in 0..4 {
            let density = |x: &[f64]| density(x) * (1.0 + 0.1 * (f64::from(step) + 9.0 * x[0] + 7.0 * x[1]).sin());
            let rho = filled(&mesh, density);
            solver.set_tolerance(if step < 2 { 1e-5 } else { 1e-10 }, 0.0).unwrap();
            solver.solve(&rho, &mut phi).unwrap();
            prop_assert_eq!(solver.solve(&rho, &mut phi).unwrap().cycles, 0);
            let mut fresh = case.solver(16, Method::Auto);
            fresh.set_tolerance(1e-12, 0.0).unwrap();
            let expected = values(&solve(&mut fresh, density).0);
            let error = largest(values(&phi).into_iter().zip(&expected).map(|(a, b)| a - b)) / largest(expected);
            prop_assert!(error < if step < 2 { 1e-4 } else { 1e-9 }, "step {step}: {error:e}");
        }
    }
}
