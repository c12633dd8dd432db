//! Gauss's law across the edges of levels, for particles that no level resolves.

use amrpoisson::{Centering, Field, InterfaceKind, MeshBuilder, Shape, Solver};
use ndarray::{Array1, Array2, ArrayView1};
use proptest::array::uniform3;
use proptest::collection::vec;
use proptest::prelude::*;

use crate::problems::*;
use crate::random::{hierarchy, seeded};

/// The coordinates of some particles along each axis, from a row for each particle.
fn columns(positions: &Array2<f64>) -> Vec<ArrayView1<'_, f64>> {
    positions.columns().into_iter().collect()
}

/// The potential of unit charges.
fn potential_of(solver: &mut Solver, order: usize, positions: &Array2<f64>) -> (Field<'static>, Field<'static>) {
    let mut rho = Field::new(solver.mesh());
    let mut phi = Field::new(solver.mesh());
    solver.deposit(order, &columns(positions), None, 1.0, &mut rho).unwrap();
    solver.solve(&rho, &mut phi).unwrap();
    (rho, phi)
}

/// A periodic unit box with nested levels round a region, and particles at some offsets from its middle.
#[derive(Clone, Debug)]
struct PeriodicProblem {
    dim: usize,
    ratios: Vec<usize>,
    /// The middle and the half-width of the region of the finest level.
    region: ([f64; 3], [f64; 3]),
    particles: Vec<[f64; 3]>,
    order: usize,
    centering: Centering,
}

impl PeriodicProblem {
    const CELLS: usize = 16;

    /// The field at the particles, when all is shifted by some coarse cells.
    fn gathered_field(&self, shift: [usize; 3]) -> Vec<f64> {
        let dim = self.dim;
        let shifted = |axis: usize, x: f64| x + shift[axis] as f64 / Self::CELLS as f64;
        let mut builder =
            MeshBuilder::new(self.centering, &[0.0; 3][..dim], &[1.0; 3][..dim], &[Self::CELLS; 3][..dim]).unwrap();
        (0..dim).for_each(|axis| builder.set_periodic(axis).unwrap());
        self.ratios.iter().for_each(|&ratio| builder.add_level(ratio).map(drop).unwrap());
        let (middle, half) = self.region;
        let corner = |sign: f64| Vec::from_iter((0..dim).map(|axis| shifted(axis, middle[axis] + sign * half[axis])));
        builder.refine_region(self.ratios.len(), &corner(-1.0), &corner(1.0)).unwrap();

        let mut solver = Solver::new(&builder.finalize().unwrap()).unwrap();
        solver.set_interface(InterfaceKind::Conservative).unwrap();
        solver.set_tolerance(1e-12, 0.0).unwrap();
        let positions = Array2::from_shape_fn([self.particles.len(), dim], |(particle, axis)| {
            shifted(axis, middle[axis] + self.particles[particle][axis]).rem_euclid(1.0)
        });
        let (_, phi) = potential_of(&mut solver, self.order, &positions);
        let mut field = [(); 3].map(|()| Array1::zeros(self.particles.len()));
        let mut wanted = field.iter_mut().enumerate().map(|(axis, values)| (axis < dim).then(|| values.view_mut()));
        let outputs = std::array::from_fn(|_| wanted.next().flatten());
        solver.gather_gradient(self.order, &columns(&positions), &phi, -1.0, outputs).unwrap();
        field.into_iter().flatten().collect()
    }
}

fn periodic_problem() -> impl Strategy<Value = PeriodicProblem> {
    let ratios = vec(prop::sample::select(vec![2, 4]), 1..3);
    let region = (uniform3(0.0..1.0), uniform3(0.01..0.15));
    let centering = prop::sample::select(vec![Centering::Node, Centering::Cell]);
    (1..=3usize, ratios, region, vec(uniform3(-0.25..0.25), 2..12), 0..4usize, centering).prop_map(
        |(dim, mut ratios, region, particles, order, centering)| {
            ratios.truncate(if dim == 3 { 1 } else { 2 });
            PeriodicProblem { dim, ratios, region, particles, order, centering }
        },
    )
}

proptest! {
    #![proptest_config(seeded(200))]

    /// No flux leaves through insulating walls, so the charge that a solve has to remove is all that its equations see.
    #[test]
    fn the_solve_sees_the_charge_that_was_deposited(
        hierarchy in hierarchy(&[NODES, NODES, NODES, CELLS[0]], 4),
        particles in vec(uniform3(0.0..1.0), 1..6),
        order in 0..4usize,
        axis in prop::option::weighted(0.5, any::<bool>()),
        dielectric in prop::option::weighted(0.3, (uniform3(0.0..1.0), 0.2..8.0f64)),
        gamma in prop::option::weighted(0.2, 1.0..3.0),
    ) {
        let mut hierarchy = hierarchy.insulated();
        if let Some(reaches_axis) = axis {
            hierarchy = hierarchy.about_an_axis(reaches_axis);
        }
        let mut solver = hierarchy.solver(0.0);
        solver.set_interface(InterfaceKind::Conservative).unwrap();
        solver.set_tolerance(1e-12, 0.0).unwrap();
        if let Some((centre, eps)) = dielectric {
            let sphere = Shape::sphere(&hierarchy.position(centre), 0.3 * hierarchy.lengths[0]).unwrap();
            solver.add_dielectric(&sphere, eps).unwrap();
        }
        if let Some(gamma) = gamma {
            solver.set_lorentz_factor(hierarchy.dim - 1, gamma).unwrap();
        }
        let positions = Array2::from_shape_fn([particles.len(), hierarchy.dim], |(particle, axis)| {
            hierarchy.position(particles[particle])[axis]
        });
        let (rho, _) = potential_of(&mut solver, order, &positions);
        let charge = particles.len() as f64;
        let seen = solver.report().unwrap().removed_charge;
        prop_assert!((seen / charge - 1.0).abs() < 1e-6, "the solve sees {seen} of {charge}");
        prop_assert!((solver.integral(&rho).unwrap() / charge - 1.0).abs() < 1e-12);
    }

    /// Between insulating walls, the conductors carry the image of every particle.
    #[test]
    fn conductors_carry_minus_the_charge_that_was_deposited(
        hierarchy in hierarchy(&[NODES], 8),
        conductors in vec((uniform3(0.15..0.85f64), 0.07..0.14f64, -1.0..1.0f64, any::<bool>()), 1..4),
        particles in vec((uniform3(-1.0..1.0f64), 1.0..1.6f64), 1..6),
        order in 0..4usize,
        axis in prop::option::weighted(0.5, any::<bool>()),
        eps in prop::option::weighted(0.3, 0.2..8.0f64),
    ) {
        let mut hierarchy = hierarchy.insulated();
        if let Some(reaches_axis) = axis {
            hierarchy = hierarchy.about_an_axis(reaches_axis);
        }
        let mut solver = hierarchy.solver(0.0);
        solver.set_interface(InterfaceKind::Conservative).unwrap();
        solver.set_tolerance(1e-12, 0.0).unwrap();
        for (number, &(centre, size, potential, is_box)) in conductors.iter().enumerate() {
            let corner = |by: f64| hierarchy.position(centre.map(|at| at + by));
            // The first is a box that is more than a cell wide, so that the mesh cannot miss it.
            let shape = match is_box || number == 0 {
                true => Shape::cuboid(&corner(-size), &corner(size)),
                false => Shape::sphere(&corner(0.0), size * hierarchy.lengths[..hierarchy.dim].iter().fold(f64::MAX, |a, &b| a.min(b))),
            };
            solver.add_conductor(&shape.unwrap(), potential).unwrap();
        }
        if let Some(eps) = eps {
            let sphere = Shape::sphere(&hierarchy.position([0.4; 3]), 0.3 * hierarchy.lengths[0]).unwrap();
            solver.add_dielectric(&sphere, eps).unwrap();
        }
        // Each particle is a little beyond a face of the first conductor.
        let (centre, size, ..) = conductors[0];
        let positions = Array2::from_shape_fn([particles.len(), hierarchy.dim], |(particle, axis)| {
            let (way, beyond) = particles[particle];
            let step = beyond * size / largest(way[..hierarchy.dim].iter().copied());
            hierarchy.position([0, 1, 2].map(|a| (centre[a] + step * way[a]).clamp(0.001, 0.999)))[axis]
        });
        let (rho, phi) = potential_of(&mut solver, order, &positions);
        let deposited = (particles.len() - solver.lost_particles().in_conductors) as f64;
        prop_assert!((solver.integral(&rho).unwrap() - deposited).abs() < 1e-10);
        let charges = solver.conductor_charges(&phi).unwrap();
        let total = deposited + charges.iter().sum::<f64>();
        prop_assert!(total.abs() < 1e-6 * largest(charges.iter().copied()).max(1.0), "{total} is left of {charges:?}");
    }

    #[test]
    fn shifting_a_periodic_problem_by_whole_cells_changes_nothing(
        problem in periodic_problem(),
        shift in uniform3(0..PeriodicProblem::CELLS),
    ) {
        let before = problem.gathered_field([0; 3]);
        let after = problem.gathered_field(shift);
        let change = largest(before.iter().zip(&after).map(|(before, after)| before - after));
        prop_assert!(change < 1e-6 * largest(before.iter().copied()), "{before:?} became {after:?}");
    }
}

#[test]
fn the_conservative_interface_has_second_order_round_an_l_shaped_level() {
    let exact = Exact::waves([3.1, 4.3, 2.2]);
    for (dim, ratio, sizes) in [(2, 2, [64, 128]), (2, 4, [64, 128]), (2, 8, [32, 64]), (3, 2, [24, 48])] {
        let [coarse, fine] = sizes.map(|cells| {
            let mut builder = unit_box(&[cells; 3][..dim]);
            refine(&mut builder, 1, ratio, &[0.25; 3][..dim], &[0.5, 0.875, 0.625][..dim]);
            builder.refine_region(1, &[0.25; 3][..dim], &[0.75, 0.5, 0.5][..dim]).unwrap();
            let mut solver = Solver::new(&builder.finalize().unwrap()).unwrap();
            solver.set_interface(InterfaceKind::Conservative).unwrap();
            for (axis, side) in (0..dim).flat_map(|axis| SIDES.map(|side| (axis, side))) {
                exact.set_wall(&mut solver, axis, side, amrpoisson::WallKind::Dirichlet);
            }
            let (phi, report) = solve(&mut solver, exact.rho());
            assert!(report.cycles <= 9, "{dim}D, ratio {ratio}: {} cycles", report.cycles);
            exact.errors(&mut solver, &phi, false, |_| true)
        });
        let orders = [0, 1].map(|which| (coarse[which] / fine[which]).log2());
        assert!(orders.iter().all(|&order| order > 1.85), "{dim}D, ratio {ratio}: orders {orders:?}");
    }
}
