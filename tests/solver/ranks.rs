//! A mesh on several ranks gives the answers of the same mesh on one. MPI itself is tested in `ffi_tests/`.

use std::ops::ControlFlow;
use std::sync::atomic::Ordering::Relaxed;

use amrpoisson::{
    Centering, ErrorKind, Fallback, Field, Mesh, MeshBuilder, Method, Norm, Shape, Side, Solver, Transfer, WallKind,
};
use ndarray::{Array1, Array2};
use proptest::prelude::*;

use crate::problems::*;
use crate::random::{Hierarchy, hierarchy, seeded};
use crate::world::{Deal, Rank, by_patch, on_ranks};

/// What a program found, by name.
#[derive(Default)]
struct Results {
    fields: Vec<(&'static str, Vec<Vec<f64>>)>,
    /// Those that are the same on every rank, each with the size that its error is measured by.
    numbers: Vec<(&'static str, f64, f64)>,
    cycles: usize,
}

impl Results {
    fn field(&mut self, name: &'static str, field: &Field) {
        self.fields.push((name, by_patch(field)));
    }

    /// Of a solve from zero, and of what follows from it.
    fn of_solve(solver: &mut Solver, rho: impl Fn(&[f64]) -> f64) -> Self {
        solver.set_tolerance(1e-11, 0.0).unwrap();
        let (mut phi, report) = solve(solver, &rho);
        let (mesh, mut own) = (solver.mesh().clone(), Self { cycles: report.cycles, ..Self::default() });
        let rho = filled(&mesh, rho);
        own.field("phi", &phi);

        let again = solver.solve(&rho, &mut phi).unwrap().cycles;
        assert!(again <= 2, "a warm start took {again} cycles");
        // What follows is of a potential that is rough, and the same to the last bit.
        let phi = filled(&mesh, rough);
        gradient(solver, &phi, 1.0).iter().for_each(|field| own.field("gradient", field));
        let mut result = Field::new(&mesh);
        if solver.apply(&phi, &mut result).is_ok() {
            own.field("operator", &result);
        }
        if mesh.centering() == Centering::Cell {
            let mut flux = Field::on_faces(&mesh, 0).unwrap();
            solver.fluxes(&rho, &phi, 1.0, [Some(&mut flux), None, None]).unwrap();
            own.field("flux", &flux);
        }
        let size = solver.norm(&phi, Norm::L1).unwrap();
        own.numbers.extend([("norm", size, size), ("integral", solver.integral(&phi).unwrap(), size)]);
        own.numbers.push(("unknowns", report.unknowns as f64, 1.0));
        own.numbers.push((
            "removed charge",
            report.removed_charge,
            report.removed_charge.abs() + solver.norm(&rho, Norm::L1).unwrap(),
        ));
        let energy = solver.energy(&phi).unwrap();
        own.numbers.push(("energy", energy, energy));
        let charges = solver.conductor_charges(&phi).unwrap();
        own.numbers.extend(charges.iter().map(|&charge| ("charge", charge, 1.0 + charge.abs())));
        own.numbers.push(("interface charge", report.interface_charge, 1.0 + report.interface_charge.abs()));
        for (axis, side) in (0..mesh.dim()).flat_map(|axis| SIDES.map(|side| (axis, side))) {
            // Only Dirichlet walls have one.
            if let Ok(charge) = solver.wall_charge(&phi, axis, side) {
                own.numbers.push(("wall charge", charge, 1.0 + charge.abs()));
            }
        }
        own
    }
}

fn rough(x: &[f64]) -> f64 {
    x.iter().zip([5.1, 3.7, 4.3]).map(|(x, k)| (k * x + (9.0 * x).sin()).sin()).sum::<f64>() + 0.3
}

/// Runs a program on one rank and on several, and returns the cycles of each.
#[track_caller]
fn compare(deal: &Deal, builder: &MeshBuilder, program: impl Fn(&Mesh, usize) -> Results + Sync) -> [usize; 2] {
    let serial = program(&deal.mesh(builder.clone(), None), usize::MAX);
    let spread = on_ranks(deal.size, |rank| program(&deal.mesh(builder.clone(), Some(&rank)), rank.number));
    for (at, (name, patches)) in serial.fields.iter().enumerate() {
        let (expected, found) =
            (patches.concat(), deal.join(spread.iter().map(|own| own.fields[at].1.clone()).collect()));
        let error = largest(expected.iter().zip(found).map(|(a, b)| a - b));
        assert!(error <= 1e-7 * largest(expected.iter().copied()), "{name}: {error:e} of {:e}", largest(expected));
    }
    for (at, &(name, expected, size)) in serial.numbers.iter().enumerate() {
        let found = spread[0].numbers[at].1;
        assert!((found - expected).abs() <= 1e-7 * size, "{name}: {found} for {expected}");
        assert!(spread.iter().all(|own| own.numbers[at].1 == found), "{name}");
    }
    [serial.cycles, spread[0].cycles]
}

/// The same for a solve that may take two more cycles.
#[track_caller]
fn compare_solves(deal: &Deal, builder: &MeshBuilder, make: impl Fn(&Mesh) -> Solver + Sync) {
    let [serial, spread] = compare(deal, builder, |mesh, _| Results::of_solve(&mut make(mesh), rough));
    // The acceleration measures in another norm, and a solve that takes dozens of cycles then goes its own way.
    let allowed = if serial > 24 { serial / 4 } else { 2 };
    assert!(spread <= serial + allowed, "{spread} cycles for {serial}");
}

/// Hierarchies, small and large, and their deals.
fn dealt(schemes: &'static [Scheme]) -> impl Strategy<Value = (Hierarchy, Deal)> {
    let hierarchies = prop_oneof![hierarchy(schemes, 8), hierarchy(schemes, 18)];
    (hierarchies, 2..7usize, 0..4usize, any::<u64>()).prop_map(|(hierarchy, size, cuts, seed)| {
        let deal = Deal::random(&hierarchy.mesh(), size, cuts, seed);
        (hierarchy, deal)
    })
}

/// A ball, and a wire thinner than a cell.
fn add_conductors(solver: &mut Solver, case: &Hierarchy, centre: [f64; 3]) {
    let shortest = case.lengths[..case.dim].iter().copied().fold(f64::MAX, f64::min);
    solver.add_conductor(&Shape::sphere(&case.position(centre), 0.2 * shortest).unwrap(), 0.7).unwrap();
    solver
        .add_conductor(
            &Shape::cuboid(&case.position([0.81, 0.13, 0.1]), &case.position([0.815, 0.135, 0.9])).unwrap(),
            -0.2,
        )
        .unwrap();
}

/// So many particles in and round the domain, each with a weight, and those of them that a rank has.
fn particles(case: &Hierarchy, count: usize, keep: impl Fn(usize, &[f64]) -> bool) -> (Vec<usize>, Array2<f64>) {
    let mut random = noise(7);
    let all = (0..count)
        .map(|_| [case.position([(); 3].map(|()| 0.5 + 0.52 * random(&[]))), vec![1.5 + random(&[])]].concat());
    let (numbers, rows): (Vec<usize>, Vec<Vec<f64>>) =
        all.enumerate().filter(|(at, row)| keep(*at, &row[..case.dim])).unzip();
    (numbers, Array2::from_shape_vec((rows.len(), case.dim + 1), rows.concat()).unwrap())
}

proptest! {
    #![proptest_config(seeded(14))]

    #[test]
    fn any_hierarchy_at_any_order((case, deal) in dealt(&SCHEMES), is_one_way in prop::bool::weighted(0.2)) {
        compare_solves(&deal, &case.builder(), |mesh| {
            let mut solver = case.solver_on(mesh, 0.3);
            solver.set_one_way(is_one_way && !case.is_singular()).unwrap();
            solver
        });
    }

    #[test]
    fn conductors_that_straddle_ranks((case, deal) in dealt(&[NODES]), centre in prop::array::uniform3(0.2..0.7)) {
        compare_solves(&deal, &case.builder(), |mesh| {
            let mut solver = case.solver_on(mesh, 0.3);
            add_conductors(&mut solver, &case, centre);
            solver
        });
    }

    #[test]
    fn direct_solves_and_open_walls((case, deal) in dealt(&SCHEMES), open in prop::array::uniform6(prop::bool::weighted(0.2))) {
        compare_solves(&deal, &case.builder(), |mesh| {
            let mut solver = case.solver_on(mesh, 0.3);
            let walls = Vec::from_iter(case.each_wall().zip(open).filter(|wall| wall.1));
            walls.iter().for_each(|&((axis, side, _), _)| solver.set_wall(axis, side, WallKind::Open, 0.0).unwrap());
            solver.set_method(if walls.is_empty() { Method::Direct } else { Method::Auto }).unwrap();
            solver
        });
    }

    #[test]
    fn materials((case, deal) in dealt(&SCHEMES[..2]), kind in 0..5usize) {
        compare_solves(&deal, &case.builder(), |mesh| {
            let mut solver = case.solver_on(mesh, 0.3);
            let turns = |x: &[f64]| x.iter().zip(case.lengths).map(|(x, length)| x / length).sum::<f64>();
 let smooth = || filled(mesh, |x| 5.0 + (std::f64::consts::TAU * turns(x)).sin());
            match kind {
                0 => solver.set_permittivity_function(|x| 5.0 + rough(x)),
                1 => solver.add_dielectric(&Shape::cuboid(&case.position([0.21; 3]), &case.position([0.67; 3])).unwrap(), 9.0),
                2 => solver.set_permittivity_field(&smooth()),
                3 => solver.set_kappa_field(&smooth()),
                _ => solver.set_boltzmann_electrons(1.0, 0.0, 0.5).and(solver.set_kappa(0.1)),
            }.unwrap();
            solver
        });
    }

    #[test]
    fn particles_on_any_rank((case, deal) in dealt(&SCHEMES[..2]), order in 0..4usize, options in any::<[bool; 4]>()) {
        let [are_at_home, is_one_way, has_guard, has_conductors] = options;
        compare(&deal, &case.builder(), |mesh, rank| {
            let (mut solver, mut own) = (case.solver_on(mesh, 0.0), Results::default());
            solver.set_one_way(is_one_way && !case.is_singular()).unwrap();
 solver.set_guard_band(3 * usize::from(has_guard)).unwrap();
            if has_conductors && case.scheme == NODES {
                add_conductors(&mut solver, &case, [0.4; 3]);
            }
            let owner = |x: &[f64]| mesh.find_owners(&Vec::from_iter(x.chunks(1).map(Into::into))).unwrap()[0];
            let keep = |at: usize, x: &[f64]| rank == usize::MAX || rank == owner(x).filter(|_| are_at_home).unwrap_or(at % deal.size);
            let (numbers, table) = particles(&case, 600, keep);
            let (positions, mut rho) = (Vec::from_iter(table.columns().into_iter().take(case.dim)), filled(mesh, |_| 1.0));
            let lost = solver.deposit(order, &positions, Some(table.column(case.dim)), 0.1, &mut rho).unwrap();
            own.field("rho", &rho);
            own.numbers.extend([("outside", lost.outside as f64, 1.0), ("buried", lost.in_conductors as f64, 1.0)]);

            let mut found = Array1::zeros(numbers.len());
            let outputs = [(!numbers.is_empty()).then(|| found.view_mut()), None, None];
            solver.gather_gradient(order, &positions, &filled(mesh, rough), -2.0, outputs).unwrap();
            // Each particle's value, as a part of a charge that all ranks know.
            let (mut sum, weights) = (Field::new(mesh), Array1::from_iter(numbers.iter().zip(found).map(|(&at, own)| own * (at as f64).sin())));
            solver.deposit(0, &positions, Some(weights.view()), 1.0, &mut sum).unwrap();
            own.field("gathered", &sum);
            sum.sum_shared().unwrap();
            own.field("summed", &sum);
            own
        });
    }

    #[test]
    fn a_regrid_and_its_transfers((case, deal) in dealt(&SCHEMES[..2]), is_one_way in prop::bool::weighted(0.2)) {
        let transfers = |old: &Mesh, new: &Mesh| {
            let mut solver = case.solver_on(old, 0.0);
            solver.set_one_way(is_one_way).unwrap();
            solver.set_mesh(new).unwrap();
            [Transfer::Interpolate, Transfer::Conserve].map(|kind| {
                let mut to = Field::new(new);
                solver.transfer(&filled(old, rough), kind, &mut to).unwrap();
                by_patch(&to)
            })
        };
        let regrid = |rank: Option<&Rank>| {
            let (old, mut builder) = (deal.mesh(case.builder(), rank), case.builder());
            rank.into_iter().for_each(|rank| builder.set_communicator(rank.clone()).unwrap());
            builder.add_level(2).unwrap();
            builder.refine_by_value(1, &filled(&old, rough), 0.3 + 0.9 * case.dim as f64).unwrap();
            let (_, table) = particles(&case, 300, |at, _| rank.is_none_or(|rank| at % deal.size == rank.number));
            builder.refine_by_particles(1, &Vec::from_iter(table.columns().into_iter().take(case.dim)), 2).unwrap();
            let new = builder.finalize().unwrap();
            (transfers(&old, &new), new)
        };
        let spread = on_ranks(deal.size, |rank| regrid(Some(&rank)));
        let made = Deal::of(&Vec::from_iter(spread.iter().map(|own| &own.1)));
        let whole = made.mesh(case.builder(), None);
        let cells = |mesh: &Mesh| mesh.patches().iter().map(|own| own.lo().iter().zip(own.hi()).map(|(lo, hi)| hi + 1 - lo).product::<i64>()).sum::<i64>();
        prop_assert_eq!(cells(&whole), cells(&regrid(None).1));
        for (kind, expected) in transfers(&deal.mesh(case.builder(), None), &whole).into_iter().enumerate() {
            let found = made.join(spread.iter().map(|own| own.0[kind].clone()).collect());
            prop_assert!(largest(expected.concat().into_iter().zip(found).map(|(a, b)| a - b)) < 1e-9, "kind {kind}");
        }
    }
}

/// A box that the library shares out.
fn shared_box(scheme: Scheme, cells: &[usize], rank: &Rank) -> Mesh {
    let mut builder = scheme.mesh(cells, &[1.0; 3]);
    builder.set_communicator(rank.clone()).unwrap();
    builder.finalize().unwrap()
}

#[test]
fn many_ranks_gather_their_coarse_grids_in_steps() {
    for (scheme, cells) in [(NODES, &[96, 80, 72][..]), (CELLS[0], &[75, 96, 61]), (NODES, &[700, 512])] {
        let builder = scheme.mesh(cells, &[1.0; 3]);
        let serial = solve(&mut scheme.solver(&builder.finalize().unwrap()), bunch).1;
        let spread = on_ranks(27, |rank| solve(&mut scheme.solver(&shared_box(scheme, cells, &rank)), bunch).1);
        assert!(spread[0].cycles <= serial.cycles + 2, "{} for {}", spread[0].cycles, serial.cycles);
        assert!(spread.iter().all(|own| own.memory < serial.memory / 2));
    }
}

#[test]
fn floating_conductors_axisymmetry_and_a_field_that_outlives_its_mesh() {
    for is_open in [false, true] {
        let mut builder = stretched_box(&[70, 90], &[1.0, 1.5]);
        builder.set_axisymmetric().unwrap();
        let mut refined = builder.clone();
        refine(&mut refined, 1, 2, &[0.0, 0.3], &[0.5, 0.9]);
        let [old, new] = [1, 2].map(|seed| Deal::random(&refined.finalize().unwrap(), 4, 3, seed));
        let program = |rank: Option<&Rank>| {
            let [old, new] = [&old, &new].map(|deal| deal.mesh(builder.clone(), rank));
            let mut solver = Solver::new(&old).unwrap();
            solver.set_permittivity_field(&filled(&old, |x| 2.0 + x[0] * x[1].sin())).unwrap();
            solver.set_mesh(&new).unwrap();
            solver.set_wall(0, Side::High, if is_open { WallKind::Open } else { WallKind::Neumann }, 0.0).unwrap();
            solver.add_conductor(&Shape::sphere(&[0.0, 0.6], 0.2).unwrap(), 0.0).unwrap();
            solver.set_conductor_charge(0, 2.0).unwrap();
            solver.set_tolerance(1e-12, 0.0).unwrap();
            by_patch(&solve(&mut solver, bunch).0)
        };
        let (serial, spread) = (program(None).concat(), new.join(on_ranks(4, |rank| program(Some(&rank)))));
        assert!(largest(serial.iter().zip(spread).map(|(a, b)| a - b)) < 1e-8 * largest(serial));
    }
}

#[test]
fn ranks_fall_back_to_elimination_together_and_share_wide_fluxes() {
    for (scheme, ratio) in [(NODES, 8), (CELLS[0], 4), (CELLS[1], 2)] {
        let mut builder = scheme.mesh(&[24, 24], &[1.0; 2]);
        builder.set_periodic(0).unwrap();
        let plain = builder.clone();
        refine(&mut builder, 1, ratio, &[0.3; 2], &[0.6; 2]);
        compare(&Deal::random(&builder.finalize().unwrap(), 3, 2, 5), &plain, |mesh, _| {
            let mut solver = scheme.solver(mesh);
            solver.set_lorentz_factor(1, 1e3).unwrap();
            let has_dielectric = scheme.1 == 2;
            if has_dielectric {
                solver.add_dielectric(&Shape::sphere(&[0.57, 0.61], 0.2).unwrap(), 300.0).unwrap();
            }
            let results = Results::of_solve(&mut solver, rough);
            assert_eq!(solver.report().unwrap().fallback == Fallback::Elimination, has_dielectric, "{scheme:?}");
            results
        });
    }
}

/// The last array is too fine for the first coarser grid only.
#[test]
fn arrays_of_strong_dielectrics_are_cycled_on_one_rank() {
    for (scheme, stripes, levels) in [(NODES, 20.3, 1), (NODES, 20.3, 2), (CELLS[0], 20.3, 2), (NODES, 4.3, 1)] {
        let mut builder = scheme.mesh(&[190, 170], &[1.0; 2]);
        let plain = builder.clone();
        (1..levels).for_each(|level| refine(&mut builder, level, 2, &[0.3; 2], &[0.5; 2]));
        compare_solves(&Deal::random(&builder.finalize().unwrap(), 4, 2, 5), &plain, |mesh| {
            let (mut solver, is_odd) = (scheme.solver(mesh), move |x: &f64| (x * stripes) as i64 % 2 == 1);
            solver.set_permittivity_function(move |x| if x.iter().all(is_odd) { 1e3 } else { 1.0 }).unwrap();
            solver
        });
    }
}

/// The figures of the manual, for 32 cubed cells on each rank.
#[test]
fn a_cycle_sends_one_message_to_each_neighbour_in_each_exchange() {
    let traffic = on_ranks(8, |rank| {
        let mesh = shared_box(NODES, &[64; 3], &rank);
        let (mut solver, rho) = (NODES.solver(&mesh), filled(&mesh, bunch));
        let [_, one, two] = [1, 1, 2].map(|cycles| {
            solver.set_max_cycles(cycles).unwrap();
            let before = rank.traffic.each_ref().map(|count| count.load(Relaxed));
            assert!(solver.solve(&rho, &mut Field::new(&mesh)).is_err());
            [0, 1, 2].map(|at| rank.traffic[at].load(Relaxed) - before[at])
        });
        [0, 1, 2].map(|at| two[at] - one[at])
    });
    // Two exchanges on 64 cubed cells, three on 32 cubed, and two to gather 16 cubed.
    assert!(traffic.iter().all(|&[exchanges, messages, _]| exchanges == 7 && messages <= 7 * exchanges));
}

#[test]
fn bad_input_on_one_rank_fails_on_all_and_changes_nothing() {
    for method in [Method::Multigrid, Method::Direct] {
        on_ranks(3, |rank| {
            let (mesh, is_bad) = (shared_box(NODES, &[40, 30, 20], &rank), rank.number == 1);
            let (mut solver, mut phi) = (Solver::new(&mesh).unwrap(), filled(&mesh, |_| 3.0));
            solver.set_method(method).unwrap();
            let (good, bad) = (filled(&mesh, bunch), filled(&mesh, |_| if is_bad { f64::NAN } else { 1.0 }));
            assert_refused(solver.solve(&bad, &mut phi), ErrorKind::NotFinite, &["rank 1: rho is NaN in patch 0"]);
            assert_refused(solver.gradient(&bad, 1.0, [Some(&mut phi), None, None]), ErrorKind::NotFinite, &["rank 1"]);
            let x = Array1::from_elem(2, if is_bad { f64::NAN } else { 0.5 });
            assert_refused(solver.deposit(1, &[x.view(); 3], None, 1.0, &mut phi), ErrorKind::NotFinite, &["rank 1"]);
            solver
                .set_wall_function(0, Side::Low, WallKind::Dirichlet, move |_| if is_bad { f64::NAN } else { 0.0 })
                .unwrap();
            assert_refused(solver.solve(&good, &mut phi), ErrorKind::NotFinite, &["rank 1", "low wall of axis 0"]);
            solver.set_wall(0, Side::Low, WallKind::Dirichlet, f64::from(is_bad)).unwrap();
            assert_refused(solver.solve(&good, &mut phi), ErrorKind::Argument, &["the ranks differ in the walls"]);
            solver.set_wall(0, Side::Low, WallKind::Dirichlet, 0.0).unwrap();
            let other = if is_bad { solver.integral(&good).map(drop) } else { solver.prepare(&good) };
            assert_refused(other, ErrorKind::Argument, &["the ranks differ in the call"]);
            assert!(values(&phi).iter().all(|&value| value == 3.0));

            // One rank alone loses its set-up.
            solver.prepare(&phi).unwrap();
            solver.set_one_way(is_bad).unwrap();
            solver.set_one_way(false).unwrap();
            solver.solve(&good, &mut phi).unwrap();
        });
    }
}

#[test]
fn one_rank_can_cancel_a_solve() {
    on_ranks(3, |rank| {
        let mesh = shared_box(NODES, &[90, 90], &rank);
        let mut solver = NODES.solver(&mesh);
        if rank.number == 2 {
            solver.set_monitor(|now| if now.cycles == 2 { ControlFlow::Break(()) } else { ControlFlow::Continue(()) });
        }
        assert_refused(
            solver.solve(&filled(&mesh, bunch), &mut Field::new(&mesh)),
            ErrorKind::Cancelled,
            &["2 cycles"],
        );
    });
}

#[test]
fn patches_of_two_ranks_that_overlap_are_named() {
    on_ranks(2, |rank| {
        let mut builder = unit_box(&[16]);
        builder.set_communicator(rank.clone()).unwrap();
        builder.add_patch(0, &[6 * rank.number as i64], &[7 + 8 * rank.number as i64]).unwrap();
        assert_refused(builder.finalize(), ErrorKind::Mesh, &["patch 0 of rank 1", "overlaps patch 0 of rank 0"]);
    });
}
