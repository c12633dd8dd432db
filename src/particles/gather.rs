//! The values of fields at particles.

use std::ops::Range;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;

use fearless_simd::{Simd, dispatch};

use super::batch::{BATCH, Batch, COST, batches};
use super::blocks::{Block, Blocks, mirror};
use super::columns::Streams;
use super::kernels::interpolate;
use super::locator::{Descent, mark};
use super::spline::{Weights, by_shape};
use super::{Locator, Lost, Positions, near_conductors};
use crate::error::Result;
use crate::field::{Field, Row, RowMut, View, for_slabs};
use crate::mesh::{Bounds, IndexBox, Side};
use crate::runtime::{Buffer, Team};

/// The values of each point of a vector: with one to spare, they are one load.
const VECTOR: usize = 4;

/// What a gather reads and writes.
pub(crate) struct Wanted<'a> {
    pub components: Vec<Component<'a>>,
    pub scale: f64,
}

pub(crate) struct Component<'a> {
    pub name: &'a str,
    pub field: &'a Field<'a>,
    /// Along which axis it points, if it is part of a vector.
    pub axis: Option<usize>,
    pub output: RowMut<'a>,
}

impl<'a> Wanted<'a> {
    pub(crate) fn new(scale: f64) -> Self {
        Self { components: Vec::new(), scale }
    }

    pub(crate) fn push(&mut self, name: &'a str, field: &'a Field<'a>, axis: Option<usize>, output: RowMut<'a>) {
        self.components.push(Component { name, field, axis, output });
    }

    fn width(&self) -> usize {
        if self.components.len() > 1 { VECTOR } else { 1 }
    }
}

/// Copies the fields, as far as particles of some extent reach, into an array of all slots.
pub(super) fn load(
    team: &Team,
    locator: &Locator,
    old: Option<Buffer<f64>>,
    extent: &Bounds,
    wanted: &Wanted,
) -> Result<Buffer<f64>> {
    let width = wanted.width();
    let len = locator.len.saturating_mul(wanted.width());
    let mut values = old.filter(|old| old.len() >= len).map_or_else(|| Buffer::zeroed(len), Ok)?;
    let views: Vec<Vec<View>> =
        wanted.components.iter().map(|component| component.field.views()).collect::<Result<_>>()?;
    let is_bad = AtomicBool::new(false);
    for level in &locator.levels {
        let reach_box = locator.reach_box(level, extent);
        for block in &level.blocks {
            let place = |point| width * block.slot(point);
            for_slabs(team, &block.stored.intersect(&reach_box), [&mut values], width, place, |slab, [values]| {
                let is_finite = match width {
                    1 => copy::<1>(block, slab, &views, values),
                    _ => copy::<VECTOR>(block, slab, &views, values),
                };
                if !is_finite {
                    is_bad.store(true, Relaxed);
                }
            });
            extend_beyond_walls(level, block, &reach_box, wanted, &mut values);
        }
    }
    if is_bad.into_inner() {
        wanted.components.iter().try_for_each(|component| component.field.check_finite(component.name))?;
    }
    Ok(values)
}

/// Copies the fields to the `values` of a slab of a block, and returns whether all were finite.
fn copy<const C: usize>(block: &Block, slab: &IndexBox, views: &[Vec<View>], values: &mut [f64]) -> bool {
    let values = values.as_chunks_mut::<C>().0;
    let first = block.slot(slab.start);
    let mut poison = [0.0; C];
    for piece in block.patches.within(slab) {
        let hosts: [View; C] =
            std::array::from_fn(|c| views[c.min(views.len() - 1)][piece.number].starting_at(piece.origin));
        for row in piece.points.rows() {
            let from: [Row; C] = std::array::from_fn(|c| hosts[c].row(row.first(), row.len()));
            for (at, to) in values[block.slot(row.first()) - first..][..row.len()].iter_mut().enumerate() {
                *to = std::array::from_fn(|c| from[c].get(at));
                (0..C).for_each(|c| poison[c] += to[c] * 0.0);
            }
        }
    }
    poison == [0.0; C]
}

/// Continues the values in a straight line, which is right for any kind of wall. Across an axis of symmetry they are
/// mirrored.
fn extend_beyond_walls(level: &Blocks, block: &Block, reach_box: &IndexBox, wanted: &Wanted, values: &mut [f64]) {
    let lattice = &level.lattice;
    let width = wanted.width();
    let all = lattice.points_of(&lattice.domain());
    for (wall, layer) in level.beyond_walls(block, reach_box) {
        let a = wall.axis();
        let axis = &lattice.axes[wall.axis()];
        let index = layer.start[wall.axis()];
        let last = if wall.side() == Side::Low { 0 } else { all.end[a] - 1 };
        let next = (last - wall.sign()).clamp(0, all.end[a] - 1);
        let distance = (index - last).abs() as f64;
        let slot = |mut point: [i64; 3], index: i64| {
            point[a] = index;
            width * block.slot(point)
        };
        for (c, component) in wanted.components.iter().enumerate() {
            let terms = match axis.is_radial && axis.lo == 0.0 && wall.side() == Side::Low {
                true => {
                    [(
                        mirror(index, axis.cells, lattice.centering).0,
                        if component.axis == Some(a) { -0.5 } else { 0.5 },
                    ); 2]
                }
                false => [(last, 1.0 + distance), (next, -distance)],
            };
            for row in layer.rows() {
                let [to, first, second] = [index, terms[0].0, terms[1].0].map(|index| slot(row.first(), index) + c);
                for at in (0..row.len()).map(|at| width * at) {
                    values[to + at] = terms[0].1 * values[first + at] + terms[1].1 * values[second + at];
                }
            }
        }
    }
}

pub(super) fn sample(
    team: &Team,
    locator: &mut Locator,
    values: &[f64],
    order: usize,
    positions: &Positions,
    wanted: &Wanted,
) -> Result<Lost> {
    let descent =
        Descent { levels: 0..=locator.levels.len() - 1, shallow: locator.shallows(order), special: Some(mark::NEAR) };
    let count = positions.count();
    let task = Sampling { locator, values, order, descent, positions, wanted };
    let parts = team.map(count, if locator.is_shareable() { COST * count } else { count.min(1) }, |particles| {
        match wanted.width() {
            1 => dispatch!(team.simd(), simd => task.run::<_, 1>(simd, particles.clone())),
            _ => dispatch!(team.simd(), simd => task.run::<_, VECTOR>(simd, particles.clone())),
        }
    });
    parts.into_iter().collect::<Result<Vec<_>>>().map(Lost::total)
}

struct Sampling<'a> {
    locator: &'a Locator,
    values: &'a [f64],
    order: usize,
    descent: Descent,
    positions: &'a Positions<'a>,
    wanted: &'a Wanted<'a>,
}

impl Sampling<'_> {
    #[inline(always)]
    fn run<S: Simd, const C: usize>(&self, simd: S, particles: Range<usize>) -> Result<Lost> {
        let locator = self.locator;
        let order = self.order;
        let values = self.values.as_chunks::<C>().0;
        let mut batch = Batch::new();
        let mut found = [[0.0; C]; BATCH];
        let mut beside_conductors = Vec::new();
        let scales = [self.wanted.scale; BATCH];
        let mut weights = Weights::new();
        let streams = Streams::new(
            self.positions,
            self.wanted.components.iter().map(|component| component.output.packed_start()),
        );
        for part in batches(particles) {
            batch.place(simd, &locator.frame, self.positions, part.clone());
            if locator.is_plain() {
                batch.on_base(simd, locator, order);
            } else {
                batch.on_levels(locator, order, &self.descent, |at, spot| {
                    beside_conductors.push((at, near_conductors::value(locator, spot, order, values)?));
                    Ok(true)
                })?;
            }
            by_shape!(
                locator.mesh.dim(),
                order,
                interpolate::<C, S>(simd, &batch, &streams, &scales, &mut weights, self.values, &mut found)
            );
            beside_conductors
                .drain(..)
                .for_each(|(at, value)| found[at] = value.map(|value| self.wanted.scale * value));
            for (c, component) in self.wanted.components.iter().enumerate().take(C) {
                component.output.write(part.start, found[..part.len()].iter().map(|found| found[c]));
            }
        }
        Ok(batch.lost)
    }
}
