//! A hash of every bit of the results of a varied set of problems, for changes that are meant to alter no result.
//!
//! `scripts/compare-bits` runs this on two commits and compares the lists.

use std::fmt::Write;
use std::hash::{DefaultHasher, Hash, Hasher};

use amrpoisson::{
    Centering, CutStencil, Density, Field, Mesh, Method, Norm, Shape, Solver, Transfer, TreeBuilder, WallKind,
};
use ndarray::{Array1, Array2};
use proptest::strategy::{Strategy, ValueTree};
use proptest::test_runner::TestRunner;

use crate::problems::*;
use crate::random::{Hierarchy, hierarchy, seeded};
use crate::world::{Deal, on_ranks};

const CASES: usize = 520;

/// What a case adds to a plain solve by multigrid.
#[derive(Clone, Copy, Debug, PartialEq)]
enum Feature {
    Plain,
    Conductors,
    Floating,
    Direct,
    Open,
    OpenWithConductors,
    SmoothPermittivity,
    Dielectric,
    Islands,
    Kappa,
    Electrons,
    OneWay,
    Beam,
}

const FEATURES: [Feature; 13] = {
    use Feature::*;
    [
        Plain,
        Conductors,
        Floating,
        Direct,
        Open,
        OpenWithConductors,
        SmoothPermittivity,
        Dielectric,
        Islands,
        Kappa,
        Electrons,
        OneWay,
        Beam,
    ]
};

impl Feature {
    fn schemes(self) -> &'static [Scheme] {
        match self {
            Self::Conductors | Self::Floating | Self::OpenWithConductors => &SCHEMES[..1],
            Self::Plain | Self::Direct | Self::Open | Self::OneWay => &SCHEMES,
            _ => &SCHEMES[..2],
        }
    }

    fn add_to(self, solver: &mut Solver, case: &Hierarchy) -> amrpoisson::Result<()> {
        let shortest = case.lengths[..case.dim].iter().copied().fold(f64::MAX, f64::min);
        let ball = Shape::sphere(&case.position([0.43, 0.55, 0.48]), 0.2 * shortest)?;
        if matches!(self, Self::Conductors | Self::Floating | Self::OpenWithConductors) {
            solver.add_conductor(&ball, 0.7)?;
            let wire = Shape::cuboid(&case.position([0.81, 0.13, 0.1]), &case.position([0.815, 0.135, 0.9]))?;
            solver.add_conductor(&wire, -0.2)?;
        }
        if matches!(self, Self::Open | Self::OpenWithConductors) {
            solver.set_method(Method::Auto)?;
            for (axis, side, _) in case.each_wall().filter(|wall| wall.2 == WallKind::Dirichlet) {
                solver.set_wall(axis, side, WallKind::Open, 0.0)?;
            }
        }
        match self {
            Self::Floating => solver.set_cut_stencil(CutStencil::Linear).and(solver.set_conductor_charge(0, 0.4)),
            Self::Direct => solver.set_method(Method::Direct),
            Self::SmoothPermittivity => solver.set_permittivity_field(&filled(solver.mesh(), |x| 5.0 + rough(x))),
            Self::Dielectric => solver.add_dielectric(&ball, 9.0),
            Self::Islands => solver.set_permittivity_function(|x| if rough(x).sin() > 0.5 { 1e3 } else { 1.0 }),
            Self::Kappa => solver.set_kappa_field(&filled(solver.mesh(), |x| 4.0 + rough(x))),
            Self::Electrons => solver.set_boltzmann_electrons(1.0, 0.0, 0.5),
            Self::OneWay => solver.set_one_way(true),
            Self::Beam => solver.set_lorentz_factor(case.dim - 1, 7.0),
            Self::Plain if case.dim == 2 => solver.set_density(Density::CellAverages),
            _ => Ok(()),
        }
    }
}

fn rough(x: &[f64]) -> f64 {
    x.iter().zip([5.1, 3.7, 4.3]).map(|(x, k)| (k * x + (9.0 * x).sin()).sin()).sum::<f64>() + 0.3
}

/// One line for each result of a case.
#[derive(Default)]
struct Record(String);

impl Record {
    fn numbers(&mut self, name: &str, numbers: impl IntoIterator<Item = f64>) {
        let mut hasher = DefaultHasher::new();
        let mut size = 0.0;
        for number in numbers {
            number.to_bits().hash(&mut hasher);
            size += number.abs();
        }
        writeln!(self.0, "{name} {:016x} {size:.15e}", hasher.finish()).unwrap();
    }

    /// Solves from zero and from a guess, and takes all that follows from the potential.
    fn solves(&mut self, solver: &mut Solver) -> amrpoisson::Result<()> {
        let mesh = solver.mesh().clone();
        let mut phi = Field::new(&mesh);
        let mut rho = Field::new(&mesh);
        for factor in [1.0, 1.01] {
            rho.fill(|x| factor * rough(x))?;
            let report = solver.solve(&rho, &mut phi)?.clone();
            self.numbers("history", report.residual_history.into_iter().chain([report.removed_charge]));
            self.numbers("phi", values(&phi));
        }
        self.numbers("gradient", gradient(solver, &phi, -1.0).iter().flat_map(values));
        self.numbers("measures", [solver.norm(&phi, Norm::L2)?, solver.integral(&phi)?, solver.energy(&phi)?]);
        self.numbers("charges", solver.conductor_charges(&phi)?);
        if mesh.centering() == Centering::Cell {
            let mut flux = Field::on_faces(&mesh, 0)?;
            solver.fluxes(&rho, &phi, 1.0, [Some(&mut flux), None, None])?;
            self.numbers("flux", values(&flux));
        }
        solver.apply(&phi, &mut rho).map(|()| self.numbers("operator", values(&rho)))
    }

    fn particles(&mut self, solver: &mut Solver, case: &Hierarchy, order: usize) -> amrpoisson::Result<()> {
        let mut random = noise(7);
        let rows = (0..500).flat_map(|_| case.position([(); 3].map(|()| 0.5 + 0.52 * random(&[]))));
        let table = Array2::from_shape_vec((500, case.dim), rows.collect()).unwrap();
        let positions = Vec::from_iter(table.columns());
        let mut rho = Field::new(solver.mesh());
        solver.deposit(order, &positions, None, 0.1, &mut rho)?;
        self.numbers("deposit", values(&rho));
        let mut found = Array1::zeros(500);
        let phi = filled(solver.mesh(), rough);
        solver.gather_gradient(order, &positions, &phi, 1.0, [Some(found.view_mut()), None, None])?;
        self.numbers("gather", found);
        for kind in [Transfer::Interpolate, Transfer::Conserve] {
            solver.transfer(&phi, kind, &mut rho)?;
            self.numbers("transfer", values(&rho));
        }
        Ok(())
    }

    fn of_case(case: &Hierarchy, mesh: &Mesh, feature: Feature, order: usize) -> String {
        let mut record = Self::default();
        let mut solver = case.solver_on(mesh, 0.3);
        let outcomes =
            [feature.add_to(&mut solver, case), record.solves(&mut solver), record.particles(&mut solver, case, order)];
        format!("{}refused {:?}\n", record.0, outcomes.map(|outcome| outcome.err().map(|error| error.kind())))
    }
}

/// A tree with jumps of several levels, and perhaps with removed leaves.
fn tree(case: &Hierarchy, has_hole: bool) -> Mesh {
    let lo = case.position([0.0; 3]);
    let hi = Vec::from_iter(lo.iter().map(|lo| lo + case.lengths[0]));
    let mut builder = TreeBuilder::new(&lo, &hi, &[3; 3][..case.dim]).unwrap();
    (0..case.dim).filter(|&axis| case.walls[axis].is_none()).for_each(|axis| builder.set_periodic(axis).unwrap());
    builder.split(|x, _, level| level < 1 || (level < 7 - case.dim && rough(x) > 0.6)).unwrap();
    builder.remove_leaves(|x, _, _| has_hole && rough(x) < -0.5 * case.dim as f64).unwrap();
    builder.finalize().unwrap()
}

#[test]
#[ignore = "a listing for scripts/compare-bits"]
fn list() {
    let mut runner = TestRunner::new(seeded(1));
    let mut listing = String::new();
    for number in 0..CASES {
        let feature = FEATURES[number % FEATURES.len()];
        let round = number / FEATURES.len();
        let is_tree = round % 8 == 5;
        let schemes = if is_tree { &SCHEMES[..1] } else { feature.schemes() };
        let case = hierarchy(schemes, 8 + 8 * (round % 3)).new_tree(&mut runner).unwrap().current();
        let record = |mesh: &Mesh| Record::of_case(&case, mesh, feature, if is_tree { 1 } else { number % 4 });
        let mut builder = case.builder();
        let text = match round % 8 {
            5 => record(&tree(&case, number % 2 == 0)),
            2 | 7 => {
                let deal = Deal::random(&case.mesh(), 2 + round % 3, 2, number as u64);
                on_ranks(deal.size, |rank| record(&deal.mesh(case.builder(), Some(&rank)))).concat()
            }
            3 | 4 if case.scheme.1 == 2 && builder.set_axisymmetric().is_ok() => {
                record(&Deal::random(&case.mesh(), 1, 1, 0).mesh(builder, None))
            }
            _ => record(&case.mesh()),
        };
        text.lines().for_each(|line| writeln!(listing, "{number} {feature:?} {line}").unwrap());
    }
    assert!(listing.matches(" phi ").count() > CASES, "most cases are solved");
    std::fs::write(std::env::var("FINGERPRINTS").expect("the file to write"), listing).unwrap();
}
