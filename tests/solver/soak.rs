//! Seeded random problems that mix every scheme and feature. Each converges, and to the right answer.
//!
//! `AMRP_SEEDS=7,120..130` runs those problems alone.

use std::ops::Range;

use amrpoisson::{
    Fallback, Field, InterfaceKind, Mesh, MeshBuilder, Method, Report, Shape, Solver, Stop, TreeBuilder, WallKind,
};

use rayon::prelude::*;

use crate::problems::*;
use crate::random::soak;

/// The problems of `make test`, and those of `make soak`.
const COUNTS: [u64; 2] = [50, 10_000];

/// The problems that miss a bound of this test, which docs/solving.md describes. Each must still end in an
/// error or the right answer.
const KNOWN_MISSES: [u64; 11] = [299, 579, 2804, 3848, 4596, 6598, 6982, 7323, 7831, 7870, 8225];

/// A seeded source of choices.
struct Dice(u64);

impl Dice {
    /// From 0 to 1, by SplitMix64.
    fn unit(&mut self) -> f64 {
        self.0 = self.0.wrapping_add(0x9e37_79b9_7f4a_7c15);
        let mixed = (self.0 ^ self.0 >> 30).wrapping_mul(0xbf58_476d_1ce4_e5b9);
        let mixed = (mixed ^ mixed >> 27).wrapping_mul(0x94d0_49bb_1331_11eb);
        ((mixed ^ mixed >> 31) >> 11) as f64 / (1u64 << 53) as f64
    }

    fn between(&mut self, lo: f64, hi: f64) -> f64 {
        lo + (hi - lo) * self.unit()
    }

    /// From 1 to `most`, evenly in its logarithm.
    fn factor(&mut self, most: f64) -> f64 {
        most.powf(self.unit())
    }

    fn count(&mut self, range: Range<usize>) -> usize {
        range.start + (self.unit() * range.len() as f64) as usize
    }

    fn chance(&mut self, probability: f64) -> bool {
        self.unit() < probability
    }

    fn pick<T: Copy>(&mut self, choices: &[T]) -> T {
        choices[self.count(0..choices.len())]
    }

    fn point(&mut self, lo: f64, hi: f64) -> [f64; 3] {
        [(); 3].map(|()| self.between(lo, hi))
    }
}

/// Positions and sizes are in fractions of the domain.
#[derive(Debug)]
struct Case {
    /// `None` is a tree.
    scheme: Option<Scheme>,
    cells: Vec<usize>,
    lengths: Vec<f64>,
    is_axisymmetric: bool,
    /// `None` on a periodic axis.
    walls: Vec<Option<[WallKind; 2]>>,
    gamma: f64,
    /// Each level is half as wide as the one before, or less, round the `focus`.
    ratios: Vec<usize>,
    focus: [f64; 3],
    width: [f64; 3],
    interface: InterfaceKind,
    /// Each by its centre and its radius, and for a dielectric its permittivity.
    conductor: Option<([f64; 3], f64)>,
    dielectric: Option<([f64; 3], f64, f64)>,
    /// The screening length or the Debye length, in the shortest spacing of level 0.
    screening_length: Option<f64>,
    debye_length: Option<f64>,
    is_one_way: bool,
    /// The potential of walls and conductors, over that which rho makes across the shortest side.
    voltage: f64,
    is_rough: bool,
    tolerance: f64,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
enum Kind {
    Linear { order: usize },
    Boltzmann,
}

impl Case {
    fn new(seed: u64) -> Self {
        let dice = &mut Dice(seed.wrapping_mul(0x2545_f491_4f6c_dd1d));
        let scheme = dice.pick(&[NODES, NODES, NODES, NODES, NODES, CELLS[0], CELLS[0], CELLS[1], CELLS[2]]);
        let scheme = (!dice.chance(0.1)).then_some(scheme);
        let is_tree = scheme.is_none();
        let order = scheme.map_or(2, |scheme| scheme.1);
        let dim = dice.pick(&[1, 2, 2, 2, 2, 3, 3]);
        let counts = if is_tree { 1..5 } else { 8..[100, 49, 21][dim - 1] };
        let cells = Vec::from_iter((0..dim).map(|_| dice.count(counts.clone())));
        let most_aspect = match order {
            _ if is_tree => 1.4,
            6 => 1.0,
            _ => dice.pick(&[1.0, 3.0, 100.0, 1e4]),
        };
        let lengths = Vec::from_iter(cells.iter().map(|&count| count as f64 * dice.factor(most_aspect)));
        let is_axisymmetric = dim == 2 && order == 2 && !is_tree && dice.chance(0.25);

        let may_open = !is_tree && dice.chance(0.3);
        let kinds = [WallKind::Dirichlet, WallKind::Neumann, WallKind::Open, WallKind::Open];
        let kinds = &kinds[..if may_open { 4 } else { 2 }];
        let mut walls = Vec::from_iter((0..dim).map(|_| dice.chance(0.75).then(|| [(); 2].map(|()| dice.pick(kinds)))));
        if is_axisymmetric {
            walls[0] = Some([WallKind::Neumann, dice.pick(kinds)]);
        }
        let gamma = if !is_tree && order < 6 && dice.chance(0.25) { dice.factor(1e6) } else { 1.0 };

        let most_levels = dice.pick(&[0, 1, 1, 2, 3, [12, 12, 4][dim - 1]]);
        let ratios = if scheme == Some(NODES) && dim < 3 { &[2, 2, 2, 4, 8][..] } else { &[2, 2, 2, 4] };
        let ratios = Vec::from_iter((0..most_levels).map(|_| dice.pick(ratios)));
        let has_materials = order == 2;
        let ball = |dice: &mut Dice| (dice.point(0.2, 0.8), dice.between(0.08, 0.25));
        let conductor = ((is_tree || scheme == Some(NODES)) && dice.chance(0.5)).then(|| ball(dice));
        let dielectric = (has_materials && dice.chance(0.25)).then(|| (ball(dice), dice.factor(1e4) / 30.0));
        let is_screened = has_materials && dice.chance(0.3);
        let length = is_screened.then(|| 0.1 * dice.factor(1e3));
        let has_electrons = dice.chance(0.5);
        Self {
            interface: if dice.chance(0.5) { InterfaceKind::Auto } else { InterfaceKind::Conservative },
            focus: dice.point(0.0, 1.0),
            width: dice.point(0.1, 0.6).map(|width| if dice.chance(0.1) && ratios.len() == 1 { 3.0 } else { width }),
            dielectric: dielectric.map(|((centre, radius), eps)| (centre, radius, eps)),
            screening_length: length.filter(|_| !has_electrons),
            debye_length: length.filter(|_| has_electrons),
            is_one_way: !is_tree && ratios.len() > 1 && !is_screened && dice.chance(0.1),
            voltage: if dice.chance(0.5) { 0.0 } else { dice.factor(1e5) / 10.0 },
            is_rough: dice.chance(0.4),
            tolerance: dice.pick(&[1e-10, 1e-10, 1e-6]),
            scheme,
            cells,
            lengths,
            is_axisymmetric,
            walls,
            gamma,
            ratios,
            conductor,
        }
    }

    fn kind(&self) -> Kind {
        match self.debye_length {
            Some(_) => Kind::Boltzmann,
            None => Kind::Linear { order: self.scheme.map_or(2, |scheme| scheme.1) },
        }
    }

    fn position(&self, fractions: [f64; 3]) -> Vec<f64> {
        self.lengths.iter().zip(fractions).map(|(length, fraction)| length * fraction).collect()
    }

    /// An ellipsoid that is a ball in fractions of the domain.
    fn body(&self, centre: [f64; 3], radius: f64) -> Shape {
        Shape::sphere(&centre[..self.cells.len()], radius).unwrap().scale(&self.lengths).unwrap()
    }

    fn mesh(&self) -> Mesh {
        let dim = self.cells.len();
        let Some(scheme) = self.scheme else { return self.tree() };
        let mut builder = MeshBuilder::new(scheme.0, &[0.0; 3][..dim], &self.lengths, &self.cells).unwrap();
        (0..dim).filter(|&axis| self.walls[axis].is_none()).for_each(|axis| builder.set_periodic(axis).unwrap());
        if self.is_axisymmetric {
            builder.set_axisymmetric().unwrap();
        }
        let mut shrink = 0.5;
        for (below, &ratio) in self.ratios.iter().enumerate() {
            builder.add_level(ratio).unwrap();
            shrink /= ratio as f64 / 2.0;
            let corner = |sign: f64| self.position([0, 1, 2].map(|a| self.focus[a] + sign * shrink * self.width[a]));
            builder.refine_region(below + 1, &corner(-1.0), &corner(1.0)).unwrap();
            shrink /= 2.0;
        }
        builder.finalize().unwrap()
    }

    /// Refined round a cluster of points, with a hole in place of the conductor.
    fn tree(&self) -> Mesh {
        let dim = self.cells.len();
        let mut builder = TreeBuilder::new(&[0.0; 3][..dim], &self.lengths, &self.cells).unwrap();
        (0..dim).filter(|&axis| self.walls[axis].is_none()).for_each(|axis| builder.set_periodic(axis).unwrap());
        builder.split(|_, _, level| level < [4, 3, 1][dim - 1]).unwrap();
        let dice = &mut Dice(self.focus[0].to_bits());
        for _ in 0..dice.count(1..30) {
            let spread = 0.3 / dice.factor(1e3);
            let point = self.position(self.focus.map(|at| (at + dice.between(-spread, spread)).clamp(0.0, 1.0)));
            builder.refine_around(3 + self.ratios.len(), &crate::trees::columns(&point)).unwrap();
        }
        if let Some((centre, radius)) = self.conductor {
            let offset = |lo: &[f64], hi: &[f64], a: usize| (lo[a] + hi[a]) / 2.0 / self.lengths[a] - centre[a];
            let squared = |lo: &[f64], hi: &[f64]| (0..dim).map(|a| offset(lo, hi, a).powi(2)).sum::<f64>();
            builder.remove_leaves(|lo, hi, _| squared(lo, hi) < radius * radius).unwrap();
        }
        builder.finalize().unwrap()
    }

    /// The shortest side, and the shortest spacing of level 0, in the frame of the beam.
    fn scales(&self) -> [f64; 2] {
        let dim = self.cells.len();
        let side = |axis: usize| self.lengths[axis] * if axis == dim - 1 { self.gamma } else { 1.0 };
        let least = |of: &dyn Fn(usize) -> f64| (0..dim).map(of).fold(f64::INFINITY, f64::min);
        let cells = |axis: usize| self.cells[axis] as f64 * if self.scheme.is_none() { 8.0 } else { 1.0 };
        [least(&side), least(&|axis| side(axis) / cells(axis))]
    }

    fn solver(&self, mesh: &Mesh) -> Solver {
        let dim = self.cells.len();
        let [side, spacing] = self.scales();
        let mut solver = Solver::new(mesh).unwrap();
        solver.set_threads(1).unwrap();
        solver.set_method(Method::Multigrid).unwrap();
        solver.set_order(self.scheme.map_or(2, |scheme| scheme.1)).unwrap();
        solver.set_lorentz_factor(dim - 1, self.gamma).unwrap();
        solver.set_interface(self.interface).unwrap();
        solver.set_one_way(self.is_one_way).unwrap();
        solver.set_tolerance(self.tolerance, 0.0).unwrap();

        // Electrons are repelled by the electrodes, at up to a thousand times their temperature.
        let temperature = self.debye_length.map(|length| (length * spacing).powi(2));
        let voltage = temperature.map_or(self.voltage * side * side, |temperature| -0.1 * self.voltage * temperature);
        for (axis, kinds) in self.walls.iter().enumerate() {
            for (side, &kind) in SIDES.into_iter().zip(kinds.iter().flatten()) {
                let value = if kind == WallKind::Dirichlet && axis == 0 { 0.3 * voltage } else { 0.0 };
                solver.set_wall(axis, side, kind, value).unwrap();
            }
        }
        match self.conductor {
            Some(_) if self.scheme.is_none() => solver.set_cutout_potential(voltage).unwrap(),
            Some((centre, radius)) => solver.add_conductor(&self.body(centre, radius), voltage).map(drop).unwrap(),
            None => {}
        }
        if let Some((centre, radius, eps)) = self.dielectric {
            solver.add_dielectric(&self.body(centre, radius), eps).unwrap();
        }
        if let Some(length) = self.screening_length {
            solver.set_kappa((length * spacing).powi(-2)).unwrap();
        }
        if let Some(temperature) = temperature {
            solver.set_boltzmann_electrons(1.0, 0.0, temperature).unwrap();
        }
        solver
    }

    /// A bunch at the focus, and a `beam` of some strength in the middle.
    fn rho(&self, mesh: &Mesh, beam: f64) -> Field<'static> {
        let mut noise = noise(7);
        filled(mesh, |x| {
            let squared = |at: [f64; 3]| (0..x.len()).map(|a| (x[a] / self.lengths[a] - at[a]).powi(2)).sum::<f64>();
            let smooth = (-squared(self.focus) / 0.05).exp() + beam * (-squared([0.5; 3]) / 0.02).exp();
            smooth * (1.0 + f64::from(self.is_rough) * noise(x))
        })
    }

    /// A cold solve, and then a warm one after a weak beam has appeared.
    fn run(&self) -> Result<Outcome, amrpoisson::Error> {
        let mesh = self.mesh();
        let mut solver = self.solver(&mesh);
        let mut phi = Field::new(&mesh);
        let rho = self.rho(&mesh, 0.0);
        let cold = solver.solve(&rho, &mut phi)?.clone();
        let cold_values = values(&phi);
        let repeated = solver.solve(&rho, &mut phi)?.cycles;
        let error_of = |solver: &mut Solver, rho: &Field, phi: &mut Field, found: &[f64], report: &Report| {
            solver.set_tolerance(1e-15, 0.0)?;
            solver.solve(rho, phi)?;
            solver.set_tolerance(self.tolerance, 0.0)?;
            let converged = values(phi);
            let error = largest(found.iter().zip(&converged).map(|(found, converged)| found - converged));
            let allowed = (self.tolerance * largest(converged)).max(f64::MIN_POSITIVE);
            let admitted = if report.stop == Stop::RoundOff { report.estimated_error } else { 0.0 };
            Ok::<_, amrpoisson::Error>([error / allowed, error / allowed.max(admitted)])
        };
        let cold_error = error_of(&mut solver, &rho, &mut phi, &cold_values, &cold)?;

        let rho = self.rho(&mesh, 0.01);
        let warm = solver.solve(&rho, &mut phi)?.clone();
        let warm_values = values(&phi);
        let warm_error = error_of(&mut solver, &rho, &mut phi, &warm_values, &warm)?;
        Ok(Outcome {
            cycles: cold.cycles.max(warm.cycles),
            repeated,
            fallback: warm.fallback,
            error: cold_error[0].max(warm_error[0]),
            unadmitted: cold_error[1].max(warm_error[1]),
            bytes_per_unknown: warm.memory.saturating_sub(FIXED_BYTES) as f64 / warm.unknowns.max(1) as f64,
        })
    }
}

/// What a solver may hold whatever its size.
const FIXED_BYTES: usize = 4 << 20;

#[derive(Debug)]
struct Outcome {
    /// The more of the two solves'.
    cycles: usize,
    /// The cycles of solving an unchanged problem again.
    repeated: usize,
    /// In tolerances of the largest potential.
    error: f64,
    /// The same, or in the report's own estimates where it blames round-off for a larger error.
    unadmitted: f64,
    bytes_per_unknown: f64,
    fallback: Fallback,
}

fn seeds() -> Vec<u64> {
    let Ok(list) = std::env::var("AMRP_SEEDS") else { return (0..COUNTS[usize::from(soak().is_some())]).collect() };
    let number = |text: &str| text.parse::<u64>().expect("AMRP_SEEDS is a list such as 7,120..130");
    let range = |item: &str| match item.split_once("..") {
        Some((first, end)) => number(first)..number(end),
        None => number(item)..number(item) + 1,
    };
    list.split(',').flat_map(range).collect()
}

/// The most memory for each unknown. These meshes are so small that edges and nested boxes take most of it.
fn most_bytes(fallback: Fallback) -> f64 {
    if fallback == Fallback::Elimination { 12_000.0 } else { 4_000.0 }
}

/// The bound that an outcome misses, if any.
fn miss(kind: Kind, outcome: &Result<Outcome, amrpoisson::Error>) -> Option<String> {
    Some(match outcome {
        Err(error) => error.to_string(),
        Ok(Outcome { error, .. }) if *error > 10.0 => format!("round-off leaves it {error} tolerances off"),
        Ok(Outcome { repeated: 2.., .. }) => "an unchanged problem took cycles".into(),
        Ok(found) if found.bytes_per_unknown > most_bytes(found.fallback) => "too much memory".into(),
        Ok(Outcome { cycles: 31.., .. }) if kind == (Kind::Linear { order: 2 }) => "more than 30 cycles".into(),
        Ok(_) => return None,
    })
}

/// Prints the table of docs/solving.md.
fn print_cycles(mut cycles: Vec<(Kind, usize, Fallback)>) {
    cycles.sort_by_key(|&(kind, cycles, _)| (kind, cycles));
    for group in cycles.chunk_by(|a, b| a.0 == b.0) {
        let [median, most, nearly_all, all] =
            [50, 90, 99, 100].map(|percent| group[(group.len() - 1) * percent / 100].1);
        let slow = group.iter().filter(|case| case.1 > 15).count();
        let fell_back = group.iter().filter(|case| case.2 != Fallback::None).count();
        println!(
            "{:?}: {} problems; median {median}, 90% {most}, 99% {nearly_all}, most {all}; {slow} over 15; {fell_back} fell back",
            group[0].0,
            group.len()
        );
    }
}

#[test]
fn every_mix_of_features_converges_to_the_right_answer() {
    let run = |seed: u64| {
        let case = Case::new(seed);
        let outcome = case.run();
        if std::env::var("AMRP_SEEDS").is_ok() {
            println!("CASE {seed} | {outcome:?} | {case:?}");
        }
        (seed, case.kind(), outcome)
    };
    let mut faults = Vec::new();
    let mut cycles = Vec::new();
    for (seed, kind, outcome) in seeds().into_par_iter().map(run).collect::<Vec<_>>() {
        if let Ok(outcome) = &outcome {
            cycles.push((kind, outcome.cycles, outcome.fallback));
            faults.extend((outcome.unadmitted > 10.0).then(|| (seed, "silently wrong".into())));
        }
        faults.extend(miss(kind, &outcome).filter(|_| !KNOWN_MISSES.contains(&seed)).map(|miss| (seed, miss)));
    }
    print_cycles(cycles);
    assert!(faults.is_empty(), "{faults:#?}");
}
