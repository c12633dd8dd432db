//! The permittivity of a multigrid level, from the problem's.

use std::array::from_fn;
use std::collections::BTreeMap;

use super::FaceCoefficients;
use crate::error::Result;
use crate::mesh::{Centering, Direction, Lattice, Point, Region, Run, Side};
use crate::problem::{Jump, Material};
use crate::runtime::{Phase, profile};
use crate::surface::GridLine;

/// The edges that have a jump, by their low ends.
type Jumps = BTreeMap<Point, Jump>;

impl FaceCoefficients {
    pub(crate) fn sample(material: &Material, lattice: Lattice, points: Region) -> Result<Self> {
        let _timer = profile::time(Phase::SetupCoefficients);
        let mut coefficients = Self::zeroed(lattice, points, true)?;
        coefficients.sample_points(material)?;
        let mut jumps: [Jumps; 3] = Default::default();
        for axis in lattice.used_axes() {
            jumps[axis] = coefficients.sample_edges(material, axis)?;
            coefficients.jumps[axis] = jumps[axis].keys().map(|&point| Run::of_point(point)).collect();
        }
        lattice.used_axes().for_each(|axis| coefficients.average_across(axis, &jumps));
        for way in
            Direction::all().filter(|way| lattice.centering == Centering::Cell && !lattice.axes[way.axis()].periodic)
        {
            let beside =
                coefficients.points.slice(way.axis(), lattice.wall_index(way) - i64::from(way.side() == Side::High));
            for cell in beside.points() {
                let from = lattice.position(cell);
                let step = lattice.step(way, 0.5 - 1e-9);
                let ends = [coefficients.at(cell).centre, material.at(from_fn(|a| from[a] + step[a]))?];
                let mean = material.along(from, step, ends)?;
                coefficients.set_edge(cell, way, if mean.jump.is_some() { mean.conductance } else { ends[1] });
            }
        }
        coefficients.finish();
        Ok(coefficients)
    }

    fn sample_points(&mut self, material: &Material) -> Result<()> {
        let lattice = self.layout.lattice;
        let up = Direction::along(0)[1];
        for run in self.points.runs() {
            let values = &mut self.values[self.layout.slots_of(run)];
            let first = lattice.position(run.first());
            let mut position = first;
            let name = lattice.axes[0].name;
            for (value, index) in values.iter_mut().zip(run.start..) {
                position[name] = lattice.axes[0].coordinate(index as f64 + lattice.point_offset(0));
                *value = material.background(position)?;
            }
            for (span, number) in material.shapes.along(first, lattice.step(up, 1.0), run.len())? {
                let inside = span.from.ceil() as usize..run.len().min(span.to as usize + 1);
                values.get_mut(inside).into_iter().for_each(|values| values.fill(material.of_shape(number)));
            }
        }
        self.layout.copy_ghosts(&mut self.values);
        Ok(())
    }

    fn sample_edges(&mut self, material: &Material, axis: usize) -> Result<Jumps> {
        let lattice = self.layout.lattice;
        let up = Direction::along(axis)[1];
        let step = lattice.step(up, 1.0);
        let starts = self.points.intersect(&self.points.behind(&lattice, up));
        let mut doubtful = Vec::new();
        for run in starts.runs() {
            let next = if axis == 0 { [run.start + 1, run.j, run.k] } else { lattice.neighbour(run.first(), up) };
            let slots = self.layout.slots_of(run);
            let next = self.layout.slot(next) as usize;
            let ends = self.values[slots.clone()].iter().zip(&self.values[next..]).map(|(&low, &high)| [low, high]);
            for ((edge, ends), point) in self.edges[axis][slots].iter_mut().zip(ends).zip(run.points()) {
                *edge = (ends[0] + ends[1]) / 2.0;
                if Material::differ(ends) {
                    doubtful.push(Run::of_point(point));
                }
            }
        }
        // A layer thinner than a cell shows at no point.
        for mut points in starts.boxes() {
            points.end[axis] += 1;
            for line in GridLine::through(&material.shapes, &lattice, &points, axis) {
                let line = line?;
                // A surface on a point touches the edges on both sides.
                let edges = line.crossings().flat_map(|at| [at.ceil() as i64 - 1, at as i64]);
                let on_line = edges.filter(|edge| (0..line.steps as i64).contains(edge));
                doubtful.extend(on_line.map(|edge| Run::of_point(line.point(edge))));
            }
        }

        let mut jumps = Jumps::new();
        for point in Region::from_iter(doubtful).points() {
            let ends = [point, lattice.neighbour(point, up)].map(|end| self.values[self.layout.slot(end) as usize]);
            let mean = material.along(lattice.position(point), step, ends)?;
            self.set_edge(point, up, mean.conductance);
            jumps.extend(mean.jump.map(|jump| (point, jump)));
        }
        Ok(jumps)
    }

    /// An edge that runs beside a flat surface carries the flux on both sides of it, in parallel. Without this, such a
    /// surface would cost an order.
    fn average_across(&mut self, axis: usize, jumps: &[Jumps; 3]) {
        let lattice = self.layout.lattice;
        let up = Direction::along(axis)[1];
        let mut averages = BTreeMap::<Point, Vec<f64>>::new();
        for other in lattice.used_axes().filter(|&other| other != axis) {
            let [down, beyond] = Direction::along(other);
            let beside = self.jumps[other].union(&self.jumps[other].behind(&lattice, down)).subtract(&self.jumps[axis]);
            for point in beside.points().filter(|&point| self.edge(point, axis) > 0.0) {
                let half = |way: Direction| {
                    let [first, second] = [point, lattice.neighbour(point, up)]
                        .map(|end| jumps[other].get(&if way == down { lattice.neighbour(end, down) } else { end }));
                    let is_flat = |(first, second): &(&Jump, &Jump)| (first.at - second.at).abs() < 1e-6;
                    let side = usize::from(way == down);
                    let found = first.zip(second).filter(is_flat).map(|(a, b)| (a.halves[side] + b.halves[side]) / 2.0);
                    let is_inside = lattice.centering == Centering::Cell
                        || lattice.axes[other].periodic
                        || point[other] != lattice.wall_index(way);
                    is_inside.then(|| found.unwrap_or(self.edge(point, axis)))
                };
                let halves: Vec<f64> = [down, beyond].into_iter().filter_map(half).collect();
                averages.entry(point).or_default().push(halves.iter().sum::<f64>() / halves.len() as f64);
            }
        }
        for (point, averages) in averages {
            let edge = self.edge(point, axis);
            let product = averages.iter().fold(edge, |product, average| product * average / edge);
            self.set_edge(point, up, product.min(averages.into_iter().fold(edge, f64::max)));
        }
    }
}
