//! The values of walls and conductors at the points where a scheme needs them.
//!
//! Set-up lists the points. Their values are then taken again only for a wall or conductor that has been set since, so
//! a new potential costs no new set-up and a function is not called in every solve.

use super::{BoundaryId, Problem, Revised, Value, Wall};
use crate::error::{Result, error};
use crate::mesh::{Lattice, Mesh, Run};
use crate::runtime::{List, reserve};

/// One sample of a wall or conductor, or the first of a run of them.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Datum {
    id: BoundaryId,
    index: u32,
}

impl Datum {
    /// The wall or conductor that it is a sample of.
    pub(crate) fn id(self) -> BoundaryId {
        self.id
    }
}

/// Points a fixed step apart along the row axis.
struct Points {
    first: [f64; 3],
    step: f64,
    count: u32,
    /// Whether the solution depends on them. The others only fill the inside of a conductor.
    essential: bool,
}

#[derive(Default)]
struct Sampled {
    points: List<Points>,
    count: usize,
    /// The value's revision and the count of points when the values were taken.
    taken: Option<(u64, usize)>,
    constant: f64,
    /// Empty for a constant.
    values: List<f64>,
}

pub(crate) struct BoundaryValues {
    boundaries: Vec<Sampled>,
    /// The user's axis along which runs lie.
    row_axis: usize,
}

impl BoundaryValues {
    pub(crate) fn new(problem: &Problem, lattice: &Lattice) -> Self {
        Self { boundaries: problem.values.iter().map(|_| Sampled::default()).collect(), row_axis: lattice.axes[0].name }
    }

    pub(crate) fn at(&mut self, id: BoundaryId, position: [f64; 3]) -> Datum {
        self.add(id, Points { first: position, step: 0.0, count: 1, essential: true })
    }

    /// Samples at a run of points. A value that is not finite is an error only if they are `essential`.
    pub(crate) fn along(&mut self, id: BoundaryId, lattice: &Lattice, run: &Run, essential: bool) -> Datum {
        let first = lattice.position(run.first());
        let step = lattice.axes[0].spacing();
        self.add(id, Points { first, step, count: run.len() as u32, essential })
    }

    /// Samples on a wall, at the centres of the faces in line with a run of cells.
    pub(crate) fn on_faces(&mut self, wall: Wall, lattice: &Lattice, run: &Run) -> Datum {
        let mut first = lattice.position(run.first());
        let axis = &lattice.axes[wall.direction.axis()];
        first[axis.name] = axis.coordinate(lattice.wall_index(wall.direction) as f64);
        self.add(wall.id, Points { first, step: lattice.axes[0].spacing(), count: run.len() as u32, essential: true })
    }

    fn add(&mut self, id: BoundaryId, points: Points) -> Datum {
        let sampled = &mut self.boundaries[id.index()];
        let index = u32::try_from(sampled.count).expect("a wall or conductor has fewer samples than a level has slots");
        sampled.count += points.count as usize;
        sampled.points.push(points);
        Datum { id, index }
    }

    /// Takes the values that are new or out of date, and returns whether any wall or conductor had been set.
    pub(crate) fn refresh(&mut self, problem: &Problem, mesh: &Mesh) -> Result<bool> {
        let mut changed = false;
        for (number, (sampled, Revised { value, revision })) in
            self.boundaries.iter_mut().zip(&problem.values).enumerate()
        {
            if sampled.taken == Some((*revision, sampled.count)) {
                continue;
            }
            // Until the values are whole again they count as never taken, so a failure is met again next time.
            if sampled.taken.take().is_none_or(|(taken, _)| taken != *revision) {
                sampled.values.edit(Vec::clear);
                changed = true;
            }
            sampled.points.edit(Vec::shrink_to_fit);
            if let Value::Function(_) = value {
                let missing = sampled.count - sampled.values.len();
                sampled.values.edit(|values| reserve(values, missing))?;
            }
            match value {
                Value::Constant(constant) => sampled.constant = *constant,
                Value::Function(function) => sampled
                    .evaluate(self.row_axis, |x| function.at(&x[..mesh.dim()]))
                    .map_err(|(value, position)| {
                        let name = BoundaryId(number as u32).describe();
                        let place = mesh.describe_position(position);
                        error!(NotFinite, "the function of {name} is {value} at {place}; it must be finite")
                    })?,
            }
            sampled.taken = Some((*revision, sampled.count));
        }
        Ok(changed)
    }

    /// The value `offset` points along a run from the datum.
    #[inline]
    pub(crate) fn value(&self, datum: Datum, offset: usize) -> f64 {
        let sampled = &self.boundaries[datum.id.index()];
        sampled.values.get(datum.index as usize + offset).copied().unwrap_or(sampled.constant)
    }

    /// The value of a wall or conductor that is a constant.
    pub(crate) fn constant(&self, id: BoundaryId) -> Option<f64> {
        let sampled = &self.boundaries[id.index()];
        sampled.values.is_empty().then_some(sampled.constant)
    }

    pub(crate) fn are_all_zero(&self) -> bool {
        self.boundaries.iter().all(|sampled| sampled.values.is_empty() && sampled.constant == 0.0)
    }

    /// The values of a run, from the datum on.
    #[inline]
    pub(crate) fn copy(&self, datum: Datum, to: &mut [f64]) {
        let sampled = &self.boundaries[datum.id.index()];
        match sampled.values.get(datum.index as usize..datum.index as usize + to.len()) {
            Some(values) => to.copy_from_slice(values),
            None => to.fill(sampled.constant),
        }
    }
}

impl Sampled {
    /// Evaluates the points that have no value yet. The error is a value that is not finite, and its position.
    fn evaluate(
        &mut self,
        axis: usize,
        function: impl Fn([f64; 3]) -> f64,
    ) -> std::result::Result<(), (f64, [f64; 3])> {
        let all = self.points.iter().flat_map(|points| (0..points.count).map(move |at| (points, at)));
        for (points, at) in all.skip(self.values.len()) {
            let mut position = points.first;
            position[axis] += f64::from(at) * points.step;
            match function(position) {
                value if value.is_finite() => self.values.push(value),
                // A potential such as 1/r may be singular deep inside its conductor.
                _ if !points.essential => self.values.push(self.values.last().copied().unwrap_or(0.0)),
                value => return Err((value, position)),
            }
        }
        Ok(())
    }
}
