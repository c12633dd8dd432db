//! The gradient at cell centres, and the conservative fluxes through faces.

use fearless_simd::dispatch;

use super::difference_formula::Evaluation;
use super::level::CellLevel;
use crate::error::Result;
use crate::field::{BySegment, SegmentCopy, Slot, Tile, View, apply_natural};
use crate::mesh::{Direction, Region};
use crate::parallel::{Halo, Subdomain};
use crate::problem::Density;
use crate::runtime::{Buffer, Team, bytes_of};

/// The centred derivatives on one level.
pub(super) struct Derivatives {
    /// The number of each run of cells.
    runs: BySegment<u32>,
    along: [Evaluation; 3],
    /// For each axis, the cells beside a jump: the slots of each and of its neighbours, and the weights of those.
    jump_derivatives: [BySegment<([Slot; 3], [f64; 2])>; 3],
}

impl Derivatives {
    pub(super) fn new(level: &CellLevel) -> Self {
        let layout = level.layout();
        let runs = level.cells.runs();
        let along = |axis: usize| {
            if level.lattice().uses(axis) {
                Evaluation::new(layout, &level.formulas.derivative(axis), runs)
            } else {
                Evaluation::default()
            }
        };
        let numbers = runs.iter().zip(0..).map(|(run, number)| (layout.locate(run.first()).0, number));
        let jump_derivatives = |axis: usize| {
            let of_cell = |&(cell, weights): &(_, [f64; 2])| {
                let ends = Direction::along(axis).map(|way| level.lattice().neighbour(cell, way));
                let is_inside = ends.iter().all(|end| (0..level.lattice().axes[axis].cells).contains(&end[axis]));
                (is_inside && level.cells.contains(cell))
                    .then(|| (layout.locate(cell).0, ([cell, ends[0], ends[1]].map(|at| layout.slot(at)), weights)))
            };
            BySegment::new(layout.segments(), level.jump_derivatives[axis].iter().filter_map(of_cell))
        };
        Self {
            runs: BySegment::new(layout.segments(), numbers),
            along: [0, 1, 2].map(along),
            jump_derivatives: [0, 1, 2].map(jump_derivatives),
        }
    }

    /// Writes each axis's scale times the derivative of a filled array, to views that the solver has checked.
    pub(super) fn write(
        &self,
        team: &Team,
        level: &CellLevel,
        values: &[f64],
        scales: [f64; 3],
        outputs: &[(usize, Vec<View>)],
    ) {
        level.layout().for_segments(team, |segments, line| {
            dispatch!(team.simd(), simd => for segment in segments.clone() {
                let first = level.layout().slots(segment..segment + 1).start;
                for (axis, views) in outputs {
                    for &run in self.runs.of(segment) {
                        let slots = self.along[*axis].slots(run as usize);
                        self.along[*axis].on_run::<_, false>(simd, run as usize, values, scales[*axis], &mut line[slots.start - first..slots.end - first]);
                    }
                    for &(slots, [down, up]) in self.jump_derivatives[*axis].of(segment) {
                        let [own, low, high] = slots.map(|slot| values[slot as usize]);
                        line[slots[0] as usize - first] = scales[*axis] * (down * (low - own) + up * (high - own));
                    }
                    // SAFETY: the solver has checked that the field is writable, and each task has its own segments.
                    unsafe { level.storage.patches.write(simd, views, segment, first, line) };
                }
            })
        });
    }

    pub(super) fn bytes(&self) -> usize {
        self.runs.bytes() + self.along.iter().map(Evaluation::bytes).sum::<usize>()
    }
}

/// The fluxes of one level. A face has the slot of the cell above it.
pub(super) struct Fluxes {
    pub values: Buffer<f64>,
    axes: Vec<AxisFluxes>,
}

#[derive(Default)]
struct AxisFluxes {
    /// The parts of the potential and of the source, on the faces of valid cells.
    parts: [Evaluation; 2],
    /// Of those faces, unless they are constant.
    conductances: Vec<f64>,
    /// The means of the fine fluxes, on the faces of covered cells.
    covered: Vec<Tile>,
    /// Those that other ranks find.
    halo: Option<Halo<f64>>,
    patches: SegmentCopy,
}

impl Fluxes {
    pub(super) fn new(level: &CellLevel, finer: Option<&CellLevel>, kind: Density) -> Result<Self> {
        let lattice = level.lattice();
        let layout = level.layout();
        let along = |axis: usize| {
            let faces = |cells: &Region| cells.union(&cells.behind(lattice, Direction::along(axis)[0]));
            let own = faces(level.valid());
            let formulas = [level.formulas.flux(axis), level.formulas.source_flux(axis, kind)];
            let mut covered = Vec::new();
            if let Some(finer) = finer {
                let ratios = finer.lattice().ratios_to(lattice);
                let count = |a: usize| if a == axis { 1 } else { ratios[a] as usize };
                let mean = |a: usize, index: i64| (index * ratios[a], vec![1.0 / count(a) as f64; count(a)]);
                // One box across a gap of a cell would read fine faces that are not stored.
                let boxes = [level.covered.boxes(), faces(&level.covered).subtract(&level.covered).boxes()].concat();
                covered.extend(boxes.into_iter().flat_map(|cells| Tile::cover(finer.layout(), layout, cells, &mean)));
            }
            let parts = formulas.map(|formula| Evaluation::new(layout, &formula, own.runs()));
            let share = level.level_layout.share.as_deref().filter(|_| finer.is_some());
            let halo = |Subdomain { ranks, fine_owners, hidden, .. }: &Subdomain| {
                Halo::new(
                    ranks,
                    layout,
                    fine_owners.iter().flat_map(|own| own.owners(&faces(hidden), Some(axis))).collect(),
                )
            };
            Ok(AxisFluxes {
                halo: share.map(halo).transpose()?,
                parts,
                conductances: level.conductances(own.runs(), axis),
                covered,
                patches: SegmentCopy::new(layout, &level.level_layout.patches, Some(axis)),
            })
        };
        let axes = (0..3)
            .map(|axis| if lattice.uses(axis) { along(axis) } else { Ok(AxisFluxes::default()) })
            .collect::<Result<_>>()?;
        Ok(Self { values: Buffer::zeroed(layout.len())?, axes })
    }

    /// Sets the flux along an axis on the faces of valid cells, from the filled potential and `factor` times a source.
    pub(super) fn evaluate(&mut self, team: &Team, axis: usize, potential: &[f64], source: Option<(&[f64], f64)>) {
        let [of_potential, of_source] = &self.axes[axis].parts;
        of_potential.in_place::<false>(team, potential, 1.0, &mut self.values);
        let slots = (0..of_potential.runs()).flat_map(|run| of_potential.slots(run));
        self.axes[axis].conductances.iter().zip(slots).for_each(|(conductance, slot)| self.values[slot] *= conductance);
        if let Some((source, factor)) = source {
            of_source.in_place::<true>(team, source, factor, &mut self.values);
        }
    }

    /// Sets the flux on the faces of covered cells.
    pub(super) fn average_down(&mut self, team: &Team, axis: usize, finer: &Self) {
        apply_natural(team, &self.axes[axis].covered, Some(&finer.values), &mut self.values);
        self.axes[axis].halo.iter().for_each(|halo| halo.fill(&team.ranks, &mut self.values));
    }

    /// Writes `scale` times the fluxes, to views that the solver has checked.
    pub(super) fn write(&self, team: &Team, level: &CellLevel, axis: usize, scale: f64, views: &[View]) {
        level.layout().for_segments(team, |segments, line| {
            dispatch!(team.simd(), simd => for segment in segments.clone() {
                let slots = level.layout().slots(segment..segment + 1);
                line.iter_mut().zip(&self.values[slots.clone()]).for_each(|(to, flux)| *to = scale * flux);
                if level.lattice().radial_axis().is_some() {
                    let mut face = level.layout().blocks().runs()[segment].first();
                    let down = Direction::along(axis)[0];
                    for (slot, flux) in slots.clone().zip(&mut *line) {
                        face[0] = level.layout().index_of(segment, slot as Slot);
                        *flux /= level.lattice().radial_metric_beside(face, down, 0.5).max(f64::MIN_POSITIVE);
                    }
                }
                // SAFETY: the solver has checked that the field is writable, and each task has its own segments.
                unsafe { self.axes[axis].patches.write(simd, views, segment, slots.start, line) };
            })
        });
    }

    pub(super) fn bytes(&self) -> usize {
        let axis = |axis: &AxisFluxes| {
            axis.parts.iter().map(Evaluation::bytes).chain(axis.covered.iter().map(Tile::bytes)).sum::<usize>()
                + axis.patches.bytes()
                + bytes_of(&axis.conductances)
        };
        self.values.bytes() + self.axes.iter().map(axis).sum::<usize>()
    }
}
