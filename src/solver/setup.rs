//! All that a solver decides once, and replays in each solve.

use crate::error::Result;
use crate::field::{CHUNK, Field};
use crate::mesh::{Centering, Mesh};
use crate::problem::Problem;
use crate::runtime::probe_memory;
use crate::scheme::{self, Built, Scheme};
use crate::solve::Iteration;

/// A generous estimate of what set-up needs for each point.
const BYTES_PER_POINT: f64 = 32.0;

/// How much slower a solve is when it reads the host's arrays across their rows.
const ACROSS_ROWS: f64 = 2.5;

pub(super) struct Setup {
    pub scheme: Box<dyn Scheme>,
    /// None if the scheme only measures, and something else solves.
    pub iteration: Option<Iteration>,
    pub unknowns: usize,
    /// The scratch values that each thread needs.
    pub scratch: usize,
}

impl Setup {
    pub(super) fn new(mesh: &Mesh, problem: &Problem, like: &Field, iterates: bool) -> Result<Self> {
        let points: f64 =
            mesh.patches().iter().map(|patch| patch.points().iter().map(|&n| n as f64).product::<f64>()).sum();
        probe_memory(BYTES_PER_POINT * points)?;
        let Built { scheme, tiers, coarsening, is_approximate } =
            scheme::build(mesh, problem, order_of_axes(mesh, like.main_strides()?))?;
        let iteration = iterates.then(|| Iteration::new(tiers, &*coarsening, is_approximate)).transpose()?;
        Ok(Self {
            unknowns: scheme.unknowns(),
            scratch: scheme.scratch().max(iteration.as_ref().map_or(0, Iteration::scratch)),
            scheme,
            iteration,
        })
    }

    pub(super) fn bytes(&self) -> usize {
        self.scheme.bytes() + self.iteration.as_ref().map_or(0, Iteration::bytes)
    }
}

/// The user's axes in the order of the work arrays: along rows, across rows, across planes.
///
/// It is the order of the host's strides, unless the domain is so thin that rows would be mostly padding. In two
/// dimensions the unused axis goes in the middle, so that each row is a plane of the wavefront.
pub(super) fn order_of_axes(mesh: &Mesh, strides: [isize; 3]) -> [usize; 3] {
    let mut axes: Vec<usize> = (0..mesh.dim()).collect();
    axes.sort_by_key(|&axis| strides[axis].unsigned_abs());
    let cost = |at: usize| {
        let points =
            mesh.levels()[0].lattice.axes[axes[at]].cells as usize + usize::from(mesh.centering() == Centering::Node);
        points.next_multiple_of(CHUNK) as f64 / points as f64 * if at == 0 { 1.0 } else { ACROSS_ROWS }
    };
    let cheapest = (0..axes.len()).min_by(|&a, &b| cost(a).total_cmp(&cost(b))).unwrap_or(0);
    axes[..=cheapest].rotate_right(1);
    match axes[..] {
        [row, across, plane] => [row, across, plane],
        [row, plane] => [row, 2, plane],
        _ => [0, 1, 2],
    }
}
