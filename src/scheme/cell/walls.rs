//! The data of a wall on a box of its faces.
//!
//! The box may reach beyond the neighbouring walls, where a host's function need not be defined. There the data are
//! extrapolated along the wall, with one degree more than the scheme's order.

use super::weights;
use crate::field::{AxisWeights, TensorProduct};
use crate::mesh::{IndexBox, Lattice, Point, Run};
use crate::problem::{BoundaryValues, Datum, Density, Wall};
use crate::runtime::List;

pub(super) struct WallData {
    pub wall: Wall,
    /// From the faces that are sampled to those of the box.
    extension: TensorProduct,
    /// Each run of sampled faces, as its first face and its count.
    runs: List<(Point, usize, Datum)>,
}

impl WallData {
    /// The box's range across the wall does not count.
    pub(super) fn new(
        lattice: &Lattice,
        wall: Wall,
        faces: IndexBox,
        order: usize,
        boundary_values: &mut BoundaryValues,
    ) -> Self {
        let normal = wall.direction.axis();
        let faces =
            IndexBox::from_ranges(|axis| if axis == normal { (0, 1) } else { (faces.start[axis], faces.end[axis]) });
        let rule = |axis: usize, index: i64| {
            let cells = lattice.axes[axis].cells;
            let count = lattice.axes[axis].cells.min(order as i64 + 2);
            if lattice.axes[axis].periodic || (faces.start[axis] >= 0 && faces.end[axis] <= cells) {
                return (index, vec![1.0]);
            }
            let start = (index - count / 2).clamp(0, cells - count);
            (start, weights::of_cells(Density::PointValues, start..start + count, index as f64, 1.0))
        };
        let extension = TensorProduct::new(&AxisWeights::of_rule(&faces, &rule), faces);
        let source = extension.source;
        let mut runs = List::default();
        for mut first in (IndexBox { end: [source.start[0] + 1, source.end[1], source.end[2]], ..source }).points() {
            for run in (Run { end: source.end[0], ..Run::of_point(first) }).fold(lattice) {
                runs.push((first, run.len(), boundary_values.on_faces(wall, lattice, &run)));
                first[0] += run.len() as i64;
            }
        }
        Self { wall, extension, runs }
    }

    /// The datum of each face, by any point in line with it; `None` if all are zero.
    pub(super) fn values(&self, boundary_values: &BoundaryValues) -> Option<impl Fn(Point) -> f64 + use<>> {
        let source = self.extension.source;
        let target = self.extension.target;
        let constant = boundary_values.constant(self.wall.id);
        if constant == Some(0.0) {
            return None;
        }
        let mut values = Vec::new();
        if constant.is_none() {
            let size = self.extension.room();
            let strides = self.extension.strides(&source);
            values = vec![0.0; size];
            for &(first, count, datum) in &self.runs {
                let place: usize = (0..3).map(|axis| (first[axis] - source.start[axis]) as usize * strides[axis]).sum();
                (0..count).for_each(|at| values[place + at * strides[0]] = boundary_values.value(datum, at));
            }
            values = self.extension.map(&mut values, &mut vec![0.0; size]).to_vec();
        }
        let mut strides = self.extension.strides(&target).map(|stride| stride as i64);
        strides[self.wall.direction.axis()] = 0;
        Some(move |at: Point| {
            constant
                .unwrap_or_else(|| values[(0..3).map(|a| (at[a] - target.start[a]) * strides[a]).sum::<i64>() as usize])
        })
    }
}
