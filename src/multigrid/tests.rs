//! Each fast kernel against a plain one, point by point in f64, on random grids and every instruction set.

use std::collections::BTreeMap;

use proptest::array::uniform3;
use proptest::prelude::*;

use super::banded::Banded;
use super::planner::Planner;
use super::smoother::{Guess, Smoother};
use super::transfer::{Prolongation, Restriction, RestrictionKind};
use super::*;
use crate::field::Field;
use crate::geometry::Shape;
use crate::mesh::{AxisMap, Centering, Direction, Mesh, MeshBuilder, Point};
use crate::operator::Operator;
use crate::problem::{Problem, Value, WallKind};
use crate::runtime::InstructionSet;
use crate::scheme::{Built, Iterate, Measurement, MultigridLevel, Scheme, Smoothing, build};

type Values = BTreeMap<Point, f64>;

#[derive(Debug)]
struct Case {
    dim: usize,
    cells: [usize; 3],
    lengths: [f64; 3],
    /// Bits for a low and a high Neumann wall; 4 is periodic.
    walls: [usize; 3],
    radius: f64,
    threads: usize,
    simd: usize,
}

fn case() -> impl Strategy<Value = Case> {
    (
        1..=3usize,
        (1..80usize, 1..24usize, 1..24usize),
        uniform3(0.5..2.0),
        uniform3(0..5usize),
        -0.2..0.4,
        1..4usize,
        0..3usize,
    )
        .prop_map(|(dim, cells, lengths, walls, radius, threads, simd)| Case {
            dim,
            cells: cells.into(),
            lengths,
            walls,
            radius,
            threads,
            simd,
        })
}

impl Case {
    fn build(&self) -> (Mesh, Problem, Team) {
        let dim = self.dim;
        let mut problem = Problem::default();
        let mut builder =
            MeshBuilder::new(Centering::Node, &[0.0; 3][..dim], &self.lengths[..dim], &self.cells[..dim]).unwrap();
        for direction in Direction::all().take(2 * dim) {
            match self.walls[direction.axis()] {
                4 => builder.set_periodic(direction.axis()).unwrap(),
                bits if bits >> (direction.index() % 2) & 1 == 1 => {
                    problem.set_wall(direction, WallKind::Neumann, Value::Constant(0.0));
                }
                _ => {}
            }
        }
        if let Ok(sphere) = Shape::sphere(&[0.31; 3][..dim], self.radius) {
            problem.add_conductor(sphere, 0.0);
        }
        let set = [InstructionSet::Portable, InstructionSet::Avx2, InstructionSet::Avx512][self.simd];
        let mut team = Team::new(self.threads, set, Default::default())
            .or_else(|_| Team::new(self.threads, InstructionSet::Portable, Default::default()))
            .unwrap();
        team.prepare(4096).unwrap();
        (builder.finalize().unwrap(), problem, team)
    }

    fn scheme<'a>(
        &self,
        team: &'a Team,
        mesh: &Mesh,
        problem: &'a Problem,
    ) -> (Box<dyn Scheme>, Vec<MultigridLevel<'a>>) {
        let order = if self.dim == 2 { [0, 2, 1] } else { [0, 1, 2] };
        let Ok(Built { scheme, grids: Grids::Structured(mg_levels), .. }) =
            build(team, mesh, problem, order, Smoothing::Distributed)
        else {
            panic!()
        };
        (scheme, mg_levels)
    }
}

fn rough(operator: &Operator, salt: f64) -> Values {
    operator
        .unknowns
        .points()
        .map(|at| (at, f64::from((salt + (at[0] * 7 + at[1] * at[1] * 13 + at[2] * 29) as f64).sin() as f32)))
        .collect()
}

fn write(operator: &Operator, values: &Values, array: &mut [f32]) {
    let layout = &operator.grid.layout;
    let index = operator.grid.layout.split_index();
    values.iter().for_each(|(&at, &value)| array[index(layout.slot(at))] = value as f32);
    layout.fill_ghosts(&Team::new(1, InstructionSet::Portable, Default::default()).unwrap(), array);
}

#[track_caller]
fn assert_close(operator: &Operator, array: &[f32], plain: &Values) {
    let layout = &operator.grid.layout;
    let size = plain.values().fold(1.0, |size, value| value.abs().max(size));
    for (&at, &value) in plain {
        let fast = f64::from(array[layout.split_index()(layout.slot(at))]);
        assert!((fast - value).abs() < 2e-5 * size, "{fast} and {value} at {at:?}");
    }
}

/// The residual of one equation, divided by its diagonal.
fn residual_at(operator: &Operator, at: Point, source: &Values, correction: &Values) -> f64 {
    let stencil = operator.stencil(at).unwrap();
    let lattice = &operator.grid.layout.lattice;
    let flow = |way: Direction| {
        stencil.arms[way.index()] * (correction.get(&lattice.neighbour(at, way)).unwrap_or(&0.0) - correction[&at])
    };
    stencil.residual_scale * source[&at] - stencil.diagonal_excess * correction[&at]
        + Direction::all().map(flow).sum::<f64>()
}

/// The residual as [`CycleArrays`] keep it.
fn defect(operator: &Operator, source: &Values, correction: &Values) -> Values {
    source
        .keys()
        .map(|&at| (at, residual_at(operator, at, source, correction) / operator.stencil(at).unwrap().residual_scale))
        .collect()
}

fn relax(operator: &Operator, smoother: &Smoother, source: &Values, correction: &mut Values) {
    for colour in 1..=2 * smoother.sweeps as i64 {
        // The points of a line move together, which shows only across the ends of an odd period.
        for run in operator.unknowns.runs().chunk_by(|a, b| a.first()[1..] == b.first()[1..]) {
            let points =
                run.iter().flat_map(|run| run.points()).filter(|at| (at.iter().sum::<i64>() + colour) % 2 == 0);
            let steps: Vec<_> = points
                .map(|at| (at, f64::from(smoother.over_relaxation) * residual_at(operator, at, source, correction)))
                .collect();
            steps.into_iter().for_each(|(at, step)| *correction.get_mut(&at).unwrap() += step);
        }
    }
}

/// Every entry of the interpolation: fine point, coarse point and weight, with the transfer weights left out.
fn interpolation(fine: &Operator, coarse: &Operator) -> Vec<(Point, Point, f64)> {
    let lattice = &coarse.grid.layout.lattice;
    let maps = AxisMap::between(&fine.grid.layout.lattice, lattice);
    let mut entries = Vec::new();
    for at in fine.unknowns.points() {
        for (i, x) in maps[0].parents(at[0]) {
            for (j, y) in maps[1].parents(at[1]) {
                entries.extend(maps[2].parents(at[2]).map(|(k, z)| (at, lattice.wrap([i, j, k]), x * y * z)));
            }
        }
    }
    entries.retain(|entry| coarse.unknowns.contains(entry.1));
    entries
}

proptest! {
    #![proptest_config(crate::seeded(150))]

    #[test]
    fn a_fused_pass_and_the_transfers_do_what_plain_loops_do(case in case()) {
        let (mesh, problem, team) = case.build();
        let (_, mg_levels) = case.scheme(&team, &mesh, &problem);
        let fine = &mg_levels[0].operator;
        let coarsening = &*mg_levels[0].coarsening;
        let planner = Planner { team: &team, mg_level: 0, is_screened: false, spacing_limit: f64::INFINITY };
        let lattice = planner.coarser_lattice(&fine.grid.layout.lattice, coarsening);
        prop_assume!(lattice.is_some());
        let coarse = &coarsening.coarsen(fine, lattice.unwrap(), None).unwrap().operator;
        let restriction = Restriction::new(fine, coarse, &coarse.unknowns, &Default::default(), RestrictionKind::Linear);
        let prolongation = Prolongation::new(fine, coarse);
        let entries = interpolation(fine, coarse);
        let mut arrays = CycleArrays::new(fine.grid.layout.len(), false).unwrap();
        let mut below = CycleArrays::new(coarse.grid.layout.len(), false).unwrap();
        let source = rough(fine, 0.0);
        let coarse_correction = rough(coarse, 1.0);
        write(fine, &source, &mut arrays.residual);
        write(coarse, &coarse_correction, &mut below.correction);

        let unit = |operator: &Operator| operator.grid.diagonal * operator.grid.layout.lattice.cell_volume();
        let mut restricted: Values = coarse.unknowns.points().map(|at| (at, 0.0)).collect();
        for &(from, to, weight) in &entries {
            *restricted.get_mut(&to).unwrap() += unit(fine) / unit(coarse) * coarse.stencil(to).unwrap().transfer_weight * weight * source[&from];
        }
        restriction.apply(&team, &mut arrays.residual, &mut below.residual);
        assert_close(coarse, &below.residual, &restricted);

        let mut smoother = Smoother::for_two_passes(fine, Default::default()).unwrap();
        let mut plain: Values = source.keys().map(|&at| (at, 0.0)).collect();
        for guess in [Guess::Prolonged(&prolongation, &below.correction), Guess::PlusProlonged(&prolongation, &below.correction), Guess::Zero] {
            if !matches!(guess, Guess::PlusProlonged(..)) {
                plain.values_mut().for_each(|value| *value = 0.0);
            }
            for &(to, from, weight) in entries.iter().filter(|_| !matches!(guess, Guess::Zero)) {
                *plain.get_mut(&to).unwrap() += fine.stencil(to).unwrap().transfer_weight * weight * coarse_correction[&from];
            }
            relax(fine, &smoother, &source, &mut plain);
            assert_close(fine, smoother.smooth_and_form_residual(&team, &mut arrays, guess), &defect(fine, &source, &plain));
            assert_close(fine, &arrays.correction, &plain);
        }
    }

    #[test]
    fn the_banded_solve_inverts_the_plain_operator(mut case in case()) {
        case.cells = case.cells.map(|cells| 1 + cells % 9);
        let (mesh, problem, team) = case.build();
        let (_, mg_levels) = case.scheme(&team, &mesh, &problem);
        let operator = &mg_levels[0].operator;
        let solution = rough(operator, 2.0);
        let zero: Values = operator.unknowns.points().map(|at| (at, 0.0)).collect();
        let mut arrays = CycleArrays::new(operator.grid.layout.len(), false).unwrap();
        write(operator, &defect(operator, &zero, &solution), &mut arrays.residual);
        Banded::new(operator).unwrap().solve(&team, &mut arrays);
        let is_singular = case.walls[..case.dim].iter().all(|&bits| bits >= 3) && operator.unknowns.points().all(|at| operator.stencil(at).unwrap().diagonal_excess == 0.0);
        let mean = if is_singular { solution.values().sum::<f64>() / solution.len() as f64 } else { 0.0 };
        assert_close(operator, &arrays.correction, &solution.iter().map(|(&at, value)| (at, mean - value)).collect());
    }

    #[test]
    fn the_outer_pass_adds_the_correction_and_forms_the_plain_residual(mut case in case()) {
        case.walls[0] &= 1;
        let (mesh, problem, team) = case.build();
        let (mut scheme, mg_levels) = case.scheme(&team, &mesh, &problem);
        let operator = &mg_levels[0].operator;
        let mut rho = Field::new(&mesh);
        let density = |x: &[f64]| (x.iter().sum::<f64>() * 50.0).cos() * operator.grid.diagonal;
        rho.fill(density).unwrap();
        let mut arrays = [CycleArrays::new(operator.grid.layout.len(), false).unwrap()];
        let correction = rough(operator, 3.0);
        write(operator, &correction, &mut arrays[0].correction);
        scheme.refresh(&team, &problem).unwrap();
        let found = scheme.residual(&team, &rho, Measurement { of: Iterate::Corrected(1.0), scale: 1.0 }, &mut arrays).unwrap();

        let charge = |at: Point| {
            let stencil = operator.stencil(at).unwrap();
            density(&operator.grid.layout.lattice.position(at)) / operator.grid.diagonal * stencil.transfer_weight / stencil.residual_scale
        };
        let source: Values = correction.keys().map(|&at| (at, charge(at))).collect();
        assert_close(operator, &arrays[0].residual, &defect(operator, &source, &correction));
        let largest = source.keys().fold(0.0, |largest, &at| residual_at(operator, at, &source, &correction).abs().max(largest));
        prop_assert!((found.largest - largest).abs() < 1e-6, "the plain operator has the rounding of f32");
    }
}
