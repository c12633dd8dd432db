//! The permittivity on the edges of one grid, as multiples of a reference.

mod coarsen;
mod prolongation;
mod sample;

pub(crate) use prolongation::ParentWeights;

use std::array::from_fn;

use rustc_hash::FxHashMap;

use crate::error::Result;
use crate::field::ArrayLayout;
use crate::mesh::{Direction, Lattice, Point, Region, Run};
use crate::runtime::{Buffer, List};

/// What a grid knows of a permittivity that varies.
#[derive(Default)]
pub(crate) struct Permittivity {
    /// `None` if the coefficients are constant.
    pub coefficients: Option<FaceCoefficients>,
    /// The points of the next finer grid that are not prolonged linearly from this one, with their weights.
    pub operator_dependent: Vec<(Point, ParentWeights)>,
}

pub(crate) struct FaceCoefficients {
    /// The grid's points, and the ghosts round a refined level of cells.
    points: Region,
    /// It has room for one more layer.
    layout: ArrayLayout,
    /// For each axis, on the edge from a point to the next. That through a cell's wall has the value at the wall.
    edges: [Buffer<f64>; 3],
    /// The points round which the edges differ too much for interpolation by polynomials.
    pub rough: Region,
    /// At the points, unless the grid is coarser than the mesh's levels.
    values: Buffer<f64>,
    /// For each axis, the points from which the edge has a jump.
    pub jumps: [Region; 3],
    /// For the nodes whose arms end on conductors.
    pub shortened: FxHashMap<Point, LocalCoefficients>,
}

/// The permittivity round one point.
#[derive(Clone, Copy, PartialEq)]
pub(crate) struct LocalCoefficients {
    pub edges: [f64; 6],
    pub centre: f64,
}

impl LocalCoefficients {
    pub(crate) const UNIFORM: Self = Self { edges: [1.0; 6], centre: 1.0 };

    /// With the largest edge in place of any that the grid lacks.
    #[inline]
    pub(crate) fn filled(&self) -> Self {
        let largest = self.edges.into_iter().fold(1e-12, |largest, edge| if edge > largest { edge } else { largest });
        Self { edges: self.edges.map(|edge| if edge > 0.0 { edge } else { largest }), ..*self }
    }
}

impl FaceCoefficients {
    fn zeroed(lattice: Lattice, points: Region, has_values: bool) -> Result<Self> {
        let layout = ArrayLayout::plain(lattice, &points.grow(&lattice, 1))?;
        let array = |is_wanted: bool| Buffer::zeroed(if is_wanted { layout.len() } else { 0 });
        let [x, y, z] = [0, 1, 2].map(|axis| array(lattice.uses(axis)));
        Ok(Self {
            edges: [x?, y?, z?],
            values: array(has_values)?,
            points,
            layout,
            rough: Region::default(),
            jumps: Default::default(),
            shortened: FxHashMap::default(),
        })
    }

    pub(crate) fn lattice(&self) -> &Lattice {
        &self.layout.lattice
    }

    /// Completes the periodic halo and finds the rough points, once the edges have their values.
    pub(crate) fn finish(&mut self) {
        for edges in self.edges.iter_mut().filter(|edges| !edges.is_empty()) {
            self.layout.copy_ghosts(edges);
        }
        self.rough = self.find_rough();
    }

    /// The edges in a direction from a run of points.
    pub(crate) fn edges(&self, run: &Run, direction: Direction) -> &[f64] {
        let axis = direction.axis();
        let mut first = run.first();
        first[axis] += direction.sign().min(0);
        let [_, j, k] = self.lattice().wrap(first);
        &self.edges[axis][self.layout.slot([first[0], j, k]) as usize..][..run.len()]
    }

    /// The edge from a point up an axis; zero if the grid has none there.
    fn edge(&self, point: Point, axis: usize) -> f64 {
        self.layout.find(self.lattice().wrap(point)).map_or(0.0, |(_, slot)| self.edges[axis][slot as usize])
    }

    /// Gives the edge in a direction from a point another value.
    pub(crate) fn set_edge(&mut self, point: Point, direction: Direction, value: f64) {
        let low = if direction.sign() < 0 { self.lattice().neighbour(point, direction) } else { point };
        self.edges[direction.axis()][self.layout.slot(low) as usize] = value;
    }

    /// What lies round each point of a run.
    pub(crate) fn along(&self, run: &Run) -> impl Iterator<Item = LocalCoefficients> + use<'_> {
        let mut ways = Direction::all().map(|way| self.lattice().uses(way.axis()).then(|| self.edges(run, way)));
        let edges: [Option<&[f64]>; 6] = from_fn(|_| ways.next().flatten());
        let values = self.values.get(self.layout.slots_of(run));
        (0..run.len()).map(move |at| LocalCoefficients {
            edges: edges.map(|edges| edges.map_or(0.0, |edges| edges[at])),
            centre: values.map_or(0.0, |values| values[at]),
        })
    }

    pub(crate) fn at(&self, point: Point) -> LocalCoefficients {
        let plain = || self.along(&Run::of_point(point)).next().expect("the run has a point");
        self.shortened.get(&point).copied().unwrap_or_else(plain)
    }

    /// For each point beside a jump along an axis, the weights of the differences to its two neighbours that give its
    /// derivative. They are those of the flux, which has no jump.
    pub(crate) fn jump_derivatives(&self, axis: usize) -> List<(Point, [f64; 2])> {
        let lattice = self.lattice();
        let ways = Direction::along(axis);
        let weights = |point: Point| {
            let LocalCoefficients { edges, centre } = self.at(point);
            ways.map(|way| way.sign() as f64 * edges[way.index()] / (2.0 * centre * lattice.axes[axis].spacing()))
        };
        let beside = self.jumps[axis].union(&self.jumps[axis].behind(lattice, ways[0]));
        beside.intersect(&self.points).points().map(|point| (point, weights(point))).collect()
    }
}
