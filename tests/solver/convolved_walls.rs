//! Refined levels and solids in open space, with the walls' potential from a convolution.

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
    /// A conductor on nodes, and else a dielectric.
    solid: Option<[f64; 3]>,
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
        match self.solid.map(|centre| Shape::sphere(&centre[..self.dim], 0.2).unwrap()) {
            Some(ball) if self.scheme == NODES => _ = solver.add_conductor(&ball, -0.02).unwrap(),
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
    (schemes, 2..=3usize, floors, prop::bool::weighted(0.25), solids).prop_map(
        |(scheme, dim, floor, is_periodic, solid)| Case {
            scheme,
            dim,
            floor,
            is_periodic,
            is_refined: solid.is_none(),
            solid,
        },
    )
}

fn density(x: &[f64]) -> f64 {
    (-x.iter().zip([0.6, 0.5, 0.4]).map(|(x, centre)| (x - centre).powi(2)).sum::<f64>() / 0.03).exp()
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
