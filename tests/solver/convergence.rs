//! The order of accuracy in the max norm, over every point of every patch, on problems with no symmetry.

use std::f64::consts::TAU;

use amrpoisson::WallKind::{self, Dirichlet, Neumann};
use amrpoisson::{InterfaceKind, MeshBuilder, Shape};

use crate::problems::{Exact, NODES, SIDES, refine, solve, stretched_box, unit_box};

type Distance = fn(&[f64]) -> f64;

const INTERFACES: [InterfaceKind; 2] = [InterfaceKind::Interpolated, InterfaceKind::Conservative];

struct Study {
    /// The cells of level 0 at the coarsest resolution.
    cells: Vec<usize>,
    /// `None` on a periodic axis.
    walls: [Option<[WallKind; 2]>; 3],
    exact: Exact,
    /// A conductor, and its distance function.
    conductor: Option<(Shape, Distance)>,
    interface: InterfaceKind,
}

impl Study {
    fn new(cells: &[usize]) -> Self {
        Self {
            cells: cells.to_vec(),
            walls: [Some([Dirichlet; 2]); 3],
            exact: Exact::waves([2.0, 3.1, 4.3]),
            conductor: None,
            interface: InterfaceKind::Auto,
        }
    }

    fn errors(&self, mut builder: MeshBuilder, add_levels: impl Fn(&mut MeshBuilder)) -> [f64; 2] {
        let dim = self.cells.len();
        (0..dim).filter(|&axis| self.walls[axis].is_none()).for_each(|axis| builder.set_periodic(axis).unwrap());
        add_levels(&mut builder);
        let mut solver = NODES.solver(&builder.finalize().unwrap());
        solver.set_interface(self.interface).unwrap();
        for axis in 0..dim {
            for (side, kind) in SIDES.into_iter().zip(self.walls[axis].into_iter().flatten()) {
                self.exact.set_wall(&mut solver, axis, side, kind);
            }
        }
        if let Some((shape, _)) = &self.conductor {
            let conductor = solver.add_conductor(shape, 0.0).unwrap();
            solver.set_conductor_function(conductor, self.exact.potential()).unwrap();
        }
        let (phi, report) = solve(&mut solver, self.exact.rho());
        assert!(report.cycles <= 12, "{report:?}");
        let floating =
            self.conductor.is_none() && !self.walls[..dim].iter().flatten().flatten().any(|&kind| kind == Dirichlet);
        self.exact.errors(&mut solver, &phi, floating, |x| {
            self.conductor.as_ref().is_none_or(|(_, distance)| distance(x) >= 0.0)
        })
    }

    /// The errors at the coarsest and the finest resolution, and the factor between the two.
    fn extremes(&self, add_levels: impl Fn(&mut MeshBuilder)) -> ([[f64; 2]; 2], f64) {
        let factor = if self.cells.len() == 3 { 4 } else { 512 / self.cells[0].max(32) };
        let at = |factor: usize| {
            self.errors(unit_box(&self.cells.iter().map(|cells| cells * factor).collect::<Vec<_>>()), &add_levels)
        };
        let [coarse, mut fine] = [1, factor].map(at);
        // A flux balance errs by a sheet of charge of order h^2 on the interface. Where the sheet ends or bends, the
        // field of such a sheet has a logarithm.
        if self.interface == InterfaceKind::Conservative {
            fine[1] /= 1.0 + (factor as f64).ln() / (self.cells[0] as f64).ln();
        }
        ([coarse, fine], factor as f64)
    }

    #[track_caller]
    fn assert_second_order(&self, add_levels: impl Fn(&mut MeshBuilder)) {
        let ([coarse, mut fine], factor) = self.extremes(add_levels);
        // Where a Neumann wall meets a Dirichlet one, the error's own data disagree, and its gradient has a logarithm.
        let kinds = || self.walls[..self.cells.len()].iter().flatten().flatten();
        if kinds().any(|&kind| kind == Neumann) && kinds().any(|&kind| kind == Dirichlet) {
            fine[1] /= 1.0 + factor.ln() / (self.cells[0] as f64).ln();
        }
        let orders = [0, 1].map(|which| (coarse[which] / fine[which]).log(factor));
        assert!(orders[0] > 1.9 && orders[1] > 1.85, "orders {orders:?} from errors {coarse:?} and {fine:?}");
    }
}

fn three_levels(builder: &mut MeshBuilder) {
    refine(builder, 1, 2, &[0.125, 0.25, 0.25], &[0.75, 0.875, 0.75]);
    refine(builder, 2, 2, &[0.25, 0.375, 0.375], &[0.5, 0.75, 0.625]);
}

/// An L that touches the low x wall and the high y wall.
fn l_shape(ratio: usize) -> impl Fn(&mut MeshBuilder) {
    move |builder| {
        refine(builder, 1, ratio, &[0.0, 0.5, 0.25], &[0.5, 0.75, 0.5]);
        builder.refine_region(1, &[0.25, 0.5, 0.25][..builder.dim()], &[0.5, 1.0, 0.5][..builder.dim()]).unwrap();
    }
}

fn sphere(x: &[f64]) -> f64 {
    x.iter().zip([0.47, 0.52, 0.45]).map(|(x, centre)| (x - centre).powi(2)).sum::<f64>().sqrt() - 0.21
}

const MESHES: [&[usize]; 3] = [&[32], &[32, 24], &[16, 16, 16]];

#[test]
fn three_levels_are_second_order() {
    MESHES.into_iter().for_each(|cells| Study::new(cells).assert_second_order(three_levels));
}

#[test]
fn ratio_four_is_second_order() {
    MESHES.into_iter().for_each(|cells| Study::new(cells).assert_second_order(l_shape(4)));
}

#[test]
fn ratio_eight_is_second_order() {
    let add_level = |builder: &mut MeshBuilder| refine(builder, 1, 8, &[0.25, 0.5, 0.375], &[0.375, 0.75, 0.5]);
    MESHES.into_iter().for_each(|cells| Study::new(cells).assert_second_order(add_level));
}

#[test]
fn patches_on_neumann_walls_with_flux_are_second_order() {
    for walls in [[[Neumann, Dirichlet], [Dirichlet, Neumann], [Neumann; 2]], [[Neumann; 2]; 3]] {
        MESHES
            .into_iter()
            .for_each(|cells| Study { walls: walls.map(Some), ..Study::new(cells) }.assert_second_order(l_shape(2)));
    }
}

#[test]
fn patches_across_periodic_seams_are_second_order() {
    let add_level = |builder: &mut MeshBuilder| refine(builder, 1, 2, &[-0.25, 0.75, 0.25], &[0.125, 1.25, 0.5]);
    for cells in MESHES {
        let study = Study {
            walls: [None, None, Some([Neumann; 2])],
            exact: Exact::waves([TAU, TAU, 2.3]),
            ..Study::new(cells)
        };
        study.assert_second_order(add_level);
    }
}

#[test]
fn a_sphere_cut_by_an_interface_is_second_order() {
    for (cells, ratio) in [(MESHES[1], 2), (MESHES[1], 4), (MESHES[2], 2), (MESHES[2], 4)] {
        let conductor = Some((Shape::sphere(&[0.47, 0.52, 0.45][..cells.len()], 0.21).unwrap(), sphere as Distance));
        let add_level = |builder: &mut MeshBuilder| refine(builder, 1, ratio, &[0.5, 0.375, 0.25], &[0.75, 0.625, 0.5]);
        for interface in INTERFACES {
            Study { conductor: conductor.clone(), interface, ..Study::new(cells) }.assert_second_order(add_level);
        }
    }
}

#[test]
fn a_cavity_cut_by_two_interfaces_is_second_order() {
    let wall: Distance = |x| 0.19 - sphere(x);
    // With 32 cells in 2D, the conservative interface's error of the potential is half of its limit in units of h^2.
    let studies = [
        (MESHES[1], InterfaceKind::Interpolated),
        (MESHES[2], InterfaceKind::Interpolated),
        (&[64, 48], InterfaceKind::Conservative),
    ];
    for (cells, interface) in studies {
        let level_set = Shape::level_set(cells.len(), wall).unwrap();
        let complement = Shape::sphere(&[0.47, 0.52, 0.45][..cells.len()], 0.4).unwrap().complement().unwrap();
        for shape in [level_set, complement] {
            // With no wall to set it, the gradient's largest error scatters with the cuts. So it is held to the
            // truncation error of a one-sided difference on level 0, h^2 k^3 / 3.
            let ([coarse, fine], factor) =
                Study { conductor: Some((shape, wall)), interface, ..Study::new(cells) }.extremes(three_levels);
            let bound = [2.0f64, 3.1, 4.3][cells.len() - 1].powi(3) / 3.0 / (cells[1] as f64).powi(2);
            assert!(
                (coarse[0] / fine[0]).log(factor) > 1.9 && coarse[1] < bound && fine[1] < bound / factor.powi(2),
                "{coarse:?} {fine:?}"
            );
        }
    }
}

#[test]
fn conductors_that_cross_neumann_walls_are_second_order() {
    let slope: Distance = |x| x[1] - 0.37 - 0.3 * x[0];
    let rod: Distance = |x| (x[0] - 0.43).hypot(x[1] - 0.55) - 0.17;
    let half_space = (Shape::half_space(&[0.0, 0.37], &[-0.3, 1.0]).unwrap(), slope);
    let cylinder = (Shape::cylinder(&[0.43, 0.55, -1.0], &[0.43, 0.55, 2.0], 0.17).unwrap(), rod);
    for (cells, conductor) in [(MESHES[1], half_space), (MESHES[2], cylinder)] {
        Study { walls: [Some([Neumann; 2]); 3], conductor: Some(conductor), ..Study::new(cells) }
            .assert_second_order(l_shape(2));
    }
}

#[test]
fn stretched_cells_are_second_order() {
    let study = Study { exact: Exact::waves([2.0, 0.31, 4.3]), ..Study::new(&[16, 16]) };
    let add_level = |builder: &mut MeshBuilder| refine(builder, 1, 2, &[0.25, 2.5], &[0.5, 7.5]);
    let [coarse, fine] = [32, 64].map(|cells| study.errors(stretched_box(&[cells; 2], &[1.0, 10.0]), add_level));
    assert!(coarse[0] / fine[0] > 3.8 && coarse[1] / fine[1] > 3.7, "{coarse:?} {fine:?}");
}
