//! The fast kernels against the formulas that they stand for.

use proptest::array::uniform3;
use proptest::prelude::*;

use super::difference_formula::DifferenceFormula;
use super::formulas::Formulas;
use crate::field::Field;
use crate::mesh::{Centering, MeshBuilder, Point};
use crate::runtime::InstructionSet;
use crate::solver::Solver;

fn rough(at: Point) -> f64 {
    ((at[0] * 7 + at[1] * at[1] * 13 + at[2] * 29) as f64).sin()
}

proptest! {
    #![proptest_config(crate::seeded(60))]

    #[test]
    fn the_operator_and_the_gradient_are_their_plain_formulas(
        dim in 1..=3usize,
        cells in (1..70usize, 1..9usize, 1..9usize),
        spacings in uniform3(0.5..2.0),
        order in prop::sample::select(vec![2, 4, 6]),
        simd in prop::sample::select(vec![InstructionSet::Portable, InstructionSet::Avx2, InstructionSet::Avx512]),
    ) {
        let cells: [usize; 3] = cells.into();
        let lengths = [0, 1, 2].map(|axis| cells[axis] as f64 * if order == 6 { 0.5 } else { spacings[axis] });
        let mut builder = MeshBuilder::new(Centering::Cell, &[0.0; 3][..dim], &lengths[..dim], &cells[..dim]).unwrap();
        (0..dim).for_each(|axis| builder.set_periodic(axis).unwrap());
        let mesh = builder.finalize().unwrap();
        let mut solver = Solver::new(&mesh).unwrap();
        solver.set_order(order).unwrap();
        solver.set_simd(Some(simd)).ok();

        let formulas = Formulas { lattice: mesh.levels()[0].lattice, order, is_cornerless: super::formulas::is_cornerless(&mesh.levels()[0].lattice, 1, order), is_long: [false; 3] };
        let index = |at: Point| ndarray::IxDyn(&at.map(|index| index as usize)[..dim]);
        let [mut phi, mut applied, mut slope] = [(); 3].map(|()| Field::new(&mesh));
        formulas.lattice.domain().points().for_each(|at| phi.patch_mut(0).unwrap()[index(at)] = rough(at));
        solver.apply(&phi, &mut applied).unwrap();
        solver.gradient(&phi, 1.0, [Some(&mut slope), None, None]).unwrap();
        let plain = |formula: &DifferenceFormula, at: Point| formula.0.iter().map(|(by, w)| w * rough(formulas.lattice.wrap([0, 1, 2].map(|a| at[a] + by[a])))).sum::<f64>();
        for (field, formula) in [(applied, formulas.divergence(|axis| formulas.flux(axis)) * -1.0), (slope, formulas.derivative(0))] {
            prop_assert!(formulas.lattice.domain().points().all(|at| (field.patch(0).unwrap()[index(at)] - plain(&formula, at)).abs() < 1e-12));
        }
    }


}
