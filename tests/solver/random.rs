//! Random hierarchies, walls and array layouts, for property tests.

use amrpoisson::{Centering, Field, Mesh, MeshBuilder, Side, Solver, WallKind};
use ndarray::{ArrayD, IxDyn, Slice};
use proptest::array::{uniform2, uniform3};
use proptest::collection::vec;
use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed};

use crate::problems::{SIDES, Scheme};

/// The factor on the count of random cases, if `make soak` is running.
pub fn soak() -> Option<u32> {
    std::env::var("AMRP_SOAK").ok().map(|times| times.parse().expect("AMRP_SOAK is a count"))
}

/// Every `step`th of some long cases, and all of them in `make soak`.
pub fn sample<T>(cases: impl IntoIterator<Item = T>, step: usize) -> impl Iterator<Item = T> {
    cases.into_iter().step_by(if soak().is_some() { 1 } else { step })
}

/// The same cases in every run. `make soak` takes more of them.
pub fn seeded(cases: u32) -> Config {
    Config {
        cases: soak().unwrap_or(1) * cases,
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        ..Config::default()
    }
}

/// A box, as where it starts and how long it is, in fractions of the box that it lies in.
type Fractions = ([f64; 3], [f64; 3]);

#[derive(Clone, Debug)]
pub struct Hierarchy {
    pub scheme: Scheme,
    pub dim: usize,
    pub is_axisymmetric: bool,
    cells: [usize; 3],
    pub lo: [f64; 3],
    pub lengths: [f64; 3],
    /// `None` on a periodic axis.
    pub walls: [Option<[WallKind; 2]>; 3],
    /// Where level 0 is cut in two on each axis, if it is.
    splits: [Option<f64>; 3],
    /// Each level's ratio and regions. They lie about the first region of the level before.
    levels: Vec<(usize, Vec<Fractions>)>,
}

/// Hierarchies with at least so many cells on each axis.
pub fn hierarchy(schemes: &'static [Scheme], least_cells: usize) -> impl Strategy<Value = Hierarchy> {
    let kind = prop_oneof![Just(WallKind::Dirichlet), Just(WallKind::Neumann)];
    let walls = uniform3(prop::option::weighted(0.7, uniform2(kind)));
    let region = (uniform3(-0.2..0.9), uniform3(0.0..0.6));
    let levels = vec((prop_oneof![3 => Just(2), 2 => Just(4), 1 => Just(8)], vec(region, 1..4)), 0..4);
    let splits = uniform3(prop::option::weighted(0.3, 0.0..1.0));
    (
        1..=3usize,
        uniform3(0.0..1.0f64),
        uniform3(-3.0..3.0),
        uniform3(0.3..3.0),
        walls,
        splits,
        levels,
        prop::sample::select(schemes),
    )
        .prop_map(move |(dim, sizes, lo, mut lengths, walls, splits, mut levels, scheme)| {
            let cells = sizes.map(|size| least_cells + (size * size * [200.0, 70.0, 14.0][dim - 1]) as usize);
            if scheme.1 == 6 {
                lengths = cells.map(|count| lengths[0] * count as f64 / cells[0] as f64);
            }
            if scheme.0 == Centering::Cell {
                levels.iter_mut().for_each(|level| level.0 = level.0.min(4));
            }
            // Keeps the finest level to a modest size.
            while levels.iter().map(|level| level.0).product::<usize>() > [512, 64, 8][dim - 1] {
                levels.pop();
            }
            Hierarchy { scheme, dim, is_axisymmetric: false, cells, lo, lengths, walls, splits, levels }
        })
}

impl Hierarchy {
    /// The position at these fractions of the domain.
    pub fn position(&self, fractions: [f64; 3]) -> Vec<f64> {
        (0..self.dim).map(|axis| self.lo[axis] + fractions[axis] * self.lengths[axis]).collect()
    }

    /// A solver with the walls' kinds, and one value on all.
    pub fn solver(&self, value: f64) -> Solver {
        self.solver_on(&self.mesh(), value)
    }

    pub fn solver_on(&self, mesh: &Mesh, value: f64) -> Solver {
        let mut solver = self.scheme.solver(mesh);
        self.each_wall().for_each(|(axis, side, kind)| solver.set_wall(axis, side, kind, value).unwrap());
        solver
    }

    pub fn each_wall(&self) -> impl Iterator<Item = (usize, Side, WallKind)> {
        let of_axis = |axis: usize| {
            SIDES.into_iter().zip(self.walls[axis].into_iter().flatten()).map(move |(side, kind)| (axis, side, kind))
        };
        (0..self.dim).flat_map(of_axis)
    }

    pub fn is_refined(&self) -> bool {
        !self.levels.is_empty()
    }

    /// This hierarchy with levels of some ratios, as narrow as they can be round a point at fractions of the domain.
    pub fn nested_round(mut self, point: [f64; 3], ratios: &[usize]) -> Self {
        let most = if self.scheme.0 == Centering::Cell { 4 } else { 8 };
        self.levels = ratios.iter().map(|&ratio| (ratio.min(most), vec![(point, [0.0; 3])])).collect();
        self
    }

    /// This hierarchy about an axis of symmetry, if it has two dimensions and walls across the first.
    pub fn about_an_axis(mut self, reaches_axis: bool) -> Self {
        self.is_axisymmetric = self.dim == 2 && self.walls[0].is_some();
        self.lo[0] = if reaches_axis { 0.0 } else { self.lo[0].abs() };
        if let Some([inner, _]) = self.walls[0].as_mut().filter(|_| self.is_axisymmetric && self.lo[0] == 0.0) {
            *inner = WallKind::Neumann;
        }
        self
    }

    pub fn is_singular(&self) -> bool {
        !self.walls[..self.dim].iter().flatten().flatten().any(|&kind| kind == WallKind::Dirichlet)
    }

    /// With no levels or patches.
    pub fn builder(&self) -> MeshBuilder {
        let dim = self.dim;
        let mut builder =
            MeshBuilder::new(self.scheme.0, &self.position([0.0; 3]), &self.position([1.0; 3]), &self.cells[..dim])
                .unwrap();
        (0..dim).filter(|&axis| self.walls[axis].is_none()).for_each(|axis| builder.set_periodic(axis).unwrap());
        if self.is_axisymmetric {
            builder.set_axisymmetric().unwrap();
        }
        builder
    }

    pub fn mesh(&self) -> Mesh {
        let (dim, mut builder) = (self.dim, self.builder());
        for corner in 0..1 << dim {
            let cut = |axis: usize| (self.splits[axis].unwrap_or(0.0) * self.cells[axis] as f64) as i64;
            let range = |axis: usize| {
                if corner >> axis & 1 == 0 { (0, cut(axis) - 1) } else { (cut(axis), self.cells[axis] as i64 - 1) }
            };
            let (lo, hi): (Vec<i64>, Vec<i64>) = (0..dim).map(range).unzip();
            if lo.iter().zip(&hi).all(|(lo, hi)| lo <= hi) {
                builder.add_patch(0, &lo, &hi).unwrap();
            }
        }
        let mut within: Fractions = ([0.0; 3], [1.0; 3]);
        for (level, (ratio, regions)) in self.levels.iter().enumerate() {
            builder.add_level(*ratio).unwrap();
            let place = |&(start, length): &Fractions| -> Fractions {
                let start = [0, 1, 2].map(|a| within.0[a] + start[a] * within.1[a]);
                (
                    [0, 1, 2].map(|a| if self.walls[a].is_some() { start[a].clamp(0.0, 0.99) } else { start[a] }),
                    [0, 1, 2].map(|a| length[a] * within.1[a]),
                )
            };
            for (start, length) in regions.iter().map(place) {
                builder
                    .refine_region(
                        level + 1,
                        &self.position(start),
                        &self.position([0, 1, 2].map(|a| start[a] + length[a])),
                    )
                    .unwrap();
            }
            within = place(&regions[0]);
        }
        builder.finalize().unwrap()
    }
}

/// How a host might keep its patches.
#[derive(Clone, Debug)]
pub struct Arrays {
    /// The axes, from the slowest in memory to the fastest.
    order: Vec<usize>,
    ghosts: usize,
    /// The step between points on each axis: 2 for interleaved components, negative for a reversed axis.
    steps: [isize; 3],
}

pub fn arrays() -> impl Strategy<Value = Arrays> {
    let step = prop_oneof![5 => Just(1), 1 => Just(2), 1 => Just(-1)];
    (Just(vec![0, 1, 2]).prop_shuffle(), 0..3usize, uniform3(step)).prop_map(|(order, ghosts, steps)| Arrays {
        order,
        ghosts,
        steps,
    })
}

/// What the host's arrays hold outside the patches. Reading it would poison a result.
pub const PADDING: f64 = f64::NAN;

impl Arrays {
    /// One array for each patch, with its axes as `[x, y, z]`.
    pub fn allocate(&self, mesh: &Mesh) -> Vec<ArrayD<f64>> {
        let order: Vec<usize> = self.order.iter().copied().filter(|&axis| axis < mesh.dim()).collect();
        let places: Vec<usize> =
            (0..mesh.dim()).map(|axis| order.iter().position(|&other| other == axis).unwrap()).collect();
        let array = |points: &[usize]| {
            let shape: Vec<usize> =
                order.iter().map(|&a| points[a] * self.steps[a].unsigned_abs() + 2 * self.ghosts).collect();
            ArrayD::from_elem(IxDyn(&shape), PADDING).permuted_axes(places.clone())
        };
        mesh.patches().iter().map(|patch| array(patch.points())).collect()
    }

    pub fn register<'a>(&self, mesh: &Mesh, arrays: &'a mut [ArrayD<f64>]) -> Field<'a> {
        let mut field = Field::new(mesh);
        for (patch, array) in arrays.iter_mut().enumerate() {
            let inner = array.slice_each_axis_mut(|axis| {
                Slice::from(self.ghosts..axis.len - self.ghosts).step_by(self.steps[axis.axis.index()])
            });
            field.register(patch, inner).unwrap();
        }
        field
    }
}

pub fn cell_count(most: usize) -> impl Strategy<Value = usize> {
    prop_oneof![1..4usize, 1..most, prop::sample::select(vec![5, 7, 11, 13, 17, 31, 37])]
}
