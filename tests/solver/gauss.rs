//! Gauss's law at the edges of levels, at conductors and at walls, for particles that no level resolves.

use amrpoisson::{Centering, Density, Field, InterfaceKind, MeshBuilder, Method, Shape, Solver, WallKind};
use ndarray::{Array1, Array2, ArrayView1};
use proptest::array::{uniform2, uniform3};
use proptest::collection::vec;
use proptest::option::weighted;
use proptest::prelude::*;
use proptest::test_runner::TestCaseResult;

use crate::problems::*;
use crate::random::{Hierarchy, hierarchy, seeded};

/// The coordinates of some particles along each axis, from a row for each particle.
fn columns(positions: &Array2<f64>) -> Vec<ArrayView1<'_, f64>> {
    positions.columns().into_iter().collect()
}

/// The potential of unit charges.
pub fn potential_of(solver: &mut Solver, order: usize, positions: &Array2<f64>) -> (Field<'static>, Field<'static>) {
    let mut rho = Field::new(solver.mesh());
    let mut phi = Field::new(solver.mesh());
    solver.deposit(order, &columns(positions), None, 1.0, &mut rho).unwrap();
    solver.solve(&rho, &mut phi).unwrap();
    (rho, phi)
}

/// A conductor, by its centre and half its size in fractions of the domain.
#[derive(Clone, Debug)]
struct Electrode {
    centre: [f64; 3],
    size: f64,
    potential: f64,
    form: Form,
}

#[derive(Clone, Copy, Debug)]
enum Form {
    Box,
    Ball,
    /// Far thinner than a cell across an axis.
    Plate(usize),
}

/// Particles among electrodes, dielectrics, walls and levels.
#[derive(Clone, Debug)]
struct Device {
    hierarchy: Hierarchy,
    electrodes: Vec<Electrode>,
    /// Its centre and its permittivity.
    dielectric: Option<([f64; 3], f64)>,
    gamma: f64,
    is_interpolated: bool,
    /// Each by its offset from the `focus`, and the power of ten by which that shrinks.
    particles: Vec<([f64; 3], f64)>,
    /// On the first electrode, where the narrow levels are.
    focus: [f64; 3],
    order: usize,
}

fn device() -> impl Strategy<Value = Device> {
    let form = prop_oneof![Just(Form::Box), Just(Form::Ball), (0..3usize).prop_map(Form::Plate)];
    let electrode = (uniform3(0.05..0.95), 0.07..0.14, -1.0..1.0, form)
        .prop_map(|(centre, size, potential, form)| Electrode { centre, size, potential, form });
    let schemes = &[NODES, NODES, NODES, NODES, NODES, NODES, NODES, CELLS[0], CELLS[0], CELLS[1], CELLS[2]];
    let narrow_levels = weighted(0.4, vec(prop::sample::select(vec![2, 4, 8]), 1..=4));
    let mesh = (hierarchy(schemes, 8), narrow_levels, weighted(0.5, any::<bool>()));
    let materials = (weighted(0.3, (uniform3(0.0..1.0), 0.2..8.0)), weighted(0.2, 1.0..3.0));
    let particles = (vec((uniform3(-1.0..1.0), 0.0..3.0), 1..6), uniform3(0.0..1.0), 0..4usize);
    (mesh, vec(electrode, 0..4), materials, prop::bool::weighted(0.15), particles).prop_map(
        |((mut hierarchy, narrow_levels, axis), mut electrodes, materials, is_interpolated, particles)| {
            let (particles, mut focus, order) = particles;
            let is_node = hierarchy.scheme == NODES;
            let has_materials = hierarchy.scheme.1 == 2;
            electrodes.retain(|_| is_node);
            if let Some(first) = electrodes.first_mut() {
                // A box that is more than a cell wide, so that the mesh cannot miss it.
                first.form = Form::Box;
                focus = first.centre.map(|at| (at + first.size).min(0.99));
            }
            if let Some(ratios) = narrow_levels.filter(|_| has_materials) {
                hierarchy = hierarchy.nested_round(focus, &ratios);
            }
            if let Some(reaches_axis) = axis.filter(|_| has_materials) {
                hierarchy = hierarchy.about_an_axis(reaches_axis);
            }
            Device {
                hierarchy,
                electrodes,
                dielectric: materials.0.filter(|_| has_materials),
                gamma: materials.1.filter(|_| has_materials).unwrap_or(1.0),
                is_interpolated: is_interpolated && is_node,
                particles,
                focus,
                order,
            }
        },
    )
}

impl Device {
    fn solver(&self) -> Solver {
        let hierarchy = &self.hierarchy;
        let mut solver = hierarchy.solver(0.0);
        solver.set_method(Method::Auto).unwrap();
        solver.set_tolerance(1e-13, 0.0).unwrap();
        solver.set_lorentz_factor(hierarchy.dim - 1, self.gamma).unwrap();
        let kind = if self.is_interpolated { InterfaceKind::Interpolated } else { InterfaceKind::Conservative };
        solver.set_interface(kind).unwrap();
        if hierarchy.scheme != NODES {
            solver.set_density(Density::CellAverages).unwrap();
        }
        for (axis, side, kind) in hierarchy.each_wall().filter(|wall| wall.2 == WallKind::Dirichlet) {
            solver.set_wall(axis, side, kind, 0.1 * (axis + side as usize) as f64).unwrap();
        }
        let shortest = hierarchy.lengths[..hierarchy.dim].iter().copied().fold(f64::MAX, f64::min);
        for &Electrode { centre, size, potential, form } in &self.electrodes {
            let half =
                |axis: usize| if matches!(form, Form::Plate(across) if across == axis) { 1e-3 * size } else { size };
            let corner = |sign: f64| hierarchy.position([0, 1, 2].map(|axis| centre[axis] + sign * half(axis)));
            let shape = match form {
                Form::Ball => Shape::sphere(&corner(0.0), size * shortest),
                _ => Shape::cuboid(&corner(-1.0), &corner(1.0)),
            };
            solver.add_conductor(&shape.unwrap(), potential).unwrap();
        }
        if let Some((centre, eps)) = self.dielectric {
            let sphere = Shape::sphere(&hierarchy.position(centre), 0.3 * hierarchy.lengths[0]).unwrap();
            solver.add_dielectric(&sphere, eps).unwrap();
        }
        solver
    }

    /// After a solve for a density with some total charge.
    fn check_gauss_law(&self, solver: &mut Solver, phi: &Field, charge: f64) -> TestCaseResult {
        // With nothing to hold the potential, the solve takes away all the charge that it sees.
        let report = solver.report().unwrap();
        let mut charges = vec![charge, -report.removed_charge, report.interface_charge];
        charges.extend(solver.conductor_charges(phi).unwrap());
        for (axis, side, _) in self.hierarchy.each_wall().filter(|wall| wall.2 == WallKind::Dirichlet) {
            charges.push(solver.wall_charge(phi, axis, side).unwrap());
        }
        let total: f64 = charges.iter().sum();
        prop_assert!(total.abs() < 1e-6 * largest(charges.iter().copied()).max(1.0), "{total} is left of {charges:?}");
        Ok(())
    }

    fn positions(&self) -> Array2<f64> {
        Array2::from_shape_fn([self.particles.len(), self.hierarchy.dim], |(particle, axis)| {
            let (offset, decades) = self.particles[particle];
            let fraction = |a: usize| (self.focus[a] + offset[a] * 0.1f64.powf(decades)).clamp(1e-4, 1.0 - 1e-4);
            self.hierarchy.position([0, 1, 2].map(fraction))[axis]
        })
    }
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
    interface: InterfaceKind,
    /// Two balls, each by its offset from the region's middle and its radius.
    conductor: Option<([f64; 3], f64)>,
    dielectric: Option<([f64; 3], f64)>,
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
        if !self.ratios.is_empty() {
            builder.refine_region(self.ratios.len(), &corner(-1.0), &corner(1.0)).unwrap();
        }

        let mut solver = Solver::new(&builder.finalize().unwrap()).unwrap();
        solver.set_interface(self.interface).unwrap();
        solver.set_tolerance(1e-12, 0.0).unwrap();
        // A shape is not repeated along a periodic axis, so it needs its images.
        let ball = |(offset, radius): ([f64; 3], f64)| {
            let image = |number: usize| {
                let periods = |axis: usize| (number / 3usize.pow(axis as u32) % 3) as f64 - 1.0;
                let centre = |axis: usize| shifted(axis, middle[axis] + offset[axis]).rem_euclid(1.0) + periods(axis);
                Shape::sphere(&Vec::from_iter((0..dim).map(centre)), radius).unwrap()
            };
            (0..3usize.pow(dim as u32)).map(image).reduce(|all, image| all.union(&image).unwrap()).unwrap()
        };
        if let Some(conductor) = self.conductor.filter(|_| self.centering == Centering::Node) {
            solver.add_conductor(&ball(conductor), 0.3).unwrap();
        }
        if let Some(dielectric) = self.dielectric {
            solver.add_dielectric(&ball(dielectric), 3.0).unwrap();
        }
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
    let ratios = vec(prop::sample::select(vec![2, 4]), 0..3);
    let region = (uniform3(0.0..1.0), uniform3(0.01..0.15));
    let schemes = prop::sample::select(vec![
        (Centering::Node, InterfaceKind::Conservative),
        (Centering::Node, InterfaceKind::Interpolated),
        (Centering::Cell, InterfaceKind::Auto),
    ]);
    let balls = uniform2(weighted(0.5, (uniform3(-0.2..0.2), 0.08..0.25)));
    (1..=3usize, ratios, region, vec(uniform3(-0.3..0.3), 20..40), 0..4usize, schemes, balls).prop_map(
        |(dim, mut ratios, region, particles, order, (centering, interface), [conductor, dielectric])| {
            ratios.truncate(if dim == 3 { 1 } else { 2 });
            PeriodicProblem { dim, ratios, region, particles, order, centering, interface, conductor, dielectric }
        },
    )
}

proptest! {
    #![proptest_config(seeded(150))]

    #[test]
    fn particles_conductors_and_walls_add_up_to_no_charge(device in device()) {
        let mut solver = device.solver();
        let positions = device.positions();
        let (rho, phi) = potential_of(&mut solver, device.order, &positions);
        let deposited = (positions.nrows() - solver.lost_particles().in_conductors) as f64;
        prop_assert!((solver.integral(&rho).unwrap() - deposited).abs() < 1e-10);

        prop_assert!(device.is_interpolated || solver.report().unwrap().interface_charge.abs() < 1e-12);
        device.check_gauss_law(&mut solver, &phi, deposited)?;
    }

    /// A host's own density may be anything on the nodes that no equation reads.
    #[test]
    fn the_report_has_what_the_interfaces_make_of_any_density(device in device()) {
        let mut solver = Device { electrodes: Vec::new(), ..device.clone() }.solver();
        let rough = |x: &[f64]| (1e3 * x.iter().map(|x| x * x).sum::<f64>()).sin();
        // Periodic copies of a node must agree.
        let hierarchy = &device.hierarchy;
        let folded = |axis: usize, x: f64| match hierarchy.walls[axis] {
            None => (std::f64::consts::TAU * x / hierarchy.lengths[axis]).sin(),
            Some(_) => x,
        };
        let rho = filled(solver.mesh(), |x| rough(&Vec::from_iter((0..x.len()).map(|axis| folded(axis, x[axis])))));
        let mut phi = Field::new(solver.mesh());
        solver.solve(&rho, &mut phi).unwrap();
        let charge = solver.integral(&rho).unwrap();
        device.check_gauss_law(&mut solver, &phi, charge)?;
    }

    #[test]
    fn shifting_a_periodic_problem_by_whole_cells_changes_nothing(
        problem in periodic_problem(),
        shift in uniform3(0..PeriodicProblem::CELLS),
    ) {
        let before = problem.gathered_field([0; 3]);
        let after = problem.gathered_field(shift);
        let change = largest(before.iter().zip(&after).map(|(before, after)| before - after));
        prop_assert!(change <= 1e-6 * largest(before.iter().copied()), "the field has changed by {change}");
    }
}

/// Far from a unit charge in open space, `phi = 1 / (4 pi r)`.
#[test]
fn no_charge_is_lost_or_made_at_an_open_wall_that_a_level_reaches() {
    for scheme in [NODES, CELLS[0]] {
        let mut builder = scheme.mesh(&[16; 3], &[1.0; 3]);
        refine(&mut builder, 1, 2, &[0.0, 0.0, 0.25], &[0.25, 0.5, 0.5]);
        let mut solver = scheme.solver(&builder.finalize().unwrap());
        set_all_walls(&mut solver, WallKind::Open);
        // On the fine level, on its edge, in its corner, and on the coarse level.
        let particles = [[0.004, 0.3, 0.4], [0.004, 0.495, 0.4], [0.01, 0.004, 0.26], [0.004, 0.7, 0.4]];
        for (particle, order) in particles.into_iter().zip([1, 2, 1, 3]) {
            let (_, phi) = potential_of(&mut solver, order, &ndarray::arr2(&[particle]));
            let distance = |x: &[f64]| (0..3).map(|axis| (x[axis] - particle[axis]).powi(2)).sum::<f64>().sqrt();
            // Across the direction in which the wall's reflection shifts the charge.
            let far = points(&phi).into_iter().filter(|(x, _)| x[0] < 0.04 && distance(x) > 0.5);
            let charges = Vec::from_iter(far.map(|(x, value)| 4.0 * std::f64::consts::PI * distance(&x) * value));
            let charge = charges.iter().sum::<f64>() / charges.len() as f64;
            assert!((charge - 1.0).abs() < 0.03, "{scheme:?}: {charge} from {particle:?}");
        }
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
                exact.set_wall(&mut solver, axis, side, WallKind::Dirichlet);
            }
            let (phi, report) = solve(&mut solver, exact.rho());
            assert!(report.cycles <= 9, "{dim}D, ratio {ratio}: {} cycles", report.cycles);
            exact.errors(&mut solver, &phi, false, |_| true)
        });
        let orders = [0, 1].map(|which| (coarse[which] / fine[which]).log2());
        assert!(orders.iter().all(|&order| order > 1.85), "{dim}D, ratio {ratio}: orders {orders:?}");
    }
}
