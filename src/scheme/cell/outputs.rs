//! The gradient at cell centres, and the conservative fluxes through faces.

use fearless_simd::dispatch;

use super::difference_formula::Evaluation;
use super::level::CellLevel;
use crate::error::Result;
use crate::field::{BySegment, SegmentCopy, Slot, Tile, ViewMut};
use crate::mesh::{Direction, Region};
use crate::parallel::{Halo, Subdomain};
use crate::problem::Density;
use crate::runtime::{Buffer, List, Phase, Team};
use crate::scheme::diagnostics::Outputs;

/// The centred derivatives on one level.
pub(super) struct Derivatives {
    /// The number of each run of cells.
    runs: BySegment<u32>,
    along: [Evaluation; 3],
    jump_derivatives: [BySegment<JumpDerivative>; 3],
}

/// The derivative at a cell beside a jump of the permittivity: a weighted sum of the differences to its two neighbours.
#[derive(Clone, Copy)]
struct JumpDerivative {
    cell: Slot,
    neighbours: [Slot; 2],
    weights: [f64; 2],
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
                (is_inside && level.cells.contains(cell)).then(|| {
                    let (segment, cell) = layout.locate(cell);
                    (segment, JumpDerivative { cell, neighbours: ends.map(|end| layout.slot(end)), weights })
                })
            };
            BySegment::new(layout.segments(), level.jump_derivatives[axis].iter().filter_map(of_cell))
        };
        Self {
            runs: BySegment::new(layout.segments(), numbers),
            along: [0, 1, 2].map(along),
            jump_derivatives: [0, 1, 2].map(jump_derivatives),
        }
    }

    /// Writes each axis's scale times the derivative of a filled array.
    pub(super) fn write(
        &self,
        team: &Team,
        level: &CellLevel,
        values: &[f64],
        scales: [f64; 3],
        outputs: &mut Outputs,
    ) {
        let _timer = level.storage.time(Phase::Gradient);
        let axes = &outputs.axes;
        level.storage.patches.write_pass(team, level.layout(), &mut outputs.fields, |writer, line| {
            dispatch!(team.simd(), simd => for segment in writer.segments() {
                let first = level.layout().slots(segment..segment + 1).start;
                for (field, &axis) in axes.iter().enumerate() {
                    for &run in self.runs.of(segment) {
                        let slots = self.along[axis].slots(run as usize);
                        let to = &mut line[slots.start - first..slots.end - first];
                        self.along[axis].on_run::<_, false>(simd, run as usize, values, scales[axis], to);
                    }
                    for &JumpDerivative { cell, neighbours, weights: [down, up] } in self.jump_derivatives[axis].of(segment) {
                        let [low, high] = neighbours.map(|slot| values[slot as usize] - values[cell as usize]);
                        line[cell as usize - first] = scales[axis] * (down * low + up * high);
                    }
                    writer.write(simd, field, segment, first, line);
                }
            })
        });
    }
}

/// The fluxes of one level. A face has the slot of the cell above it.
pub(super) struct Fluxes {
    pub values: Buffer<f64>,
    axes: Vec<AxisFluxes>,
}

#[derive(Default)]
struct AxisFluxes {
    /// The two parts of the flux, on the faces of valid cells.
    of_potential: Evaluation,
    of_rho: Evaluation,
    /// The coefficients of those faces, unless they are constant.
    coefficients: List<f64>,
    /// The means of the fine fluxes, on the faces of covered cells.
    covered: Vec<Tile>,
    /// Brings the means that other ranks find.
    halo: Option<Halo<f64>>,
    patches: SegmentCopy,
}

impl Fluxes {
    pub(super) fn new(level: &CellLevel, finer: Option<&CellLevel>, kind: Density) -> Result<Self> {
        let lattice = level.lattice();
        let layout = level.layout();
        let along = |axis: usize| {
            let faces = |cells: &Region| cells.union(&cells.behind(lattice, Direction::along(axis)[0]));
            let valid_faces = faces(level.valid());
            let mut covered = Vec::new();
            if let Some(finer) = finer {
                let ratios = finer.lattice().ratios_to(lattice);
                let count = |a: usize| if a == axis { 1 } else { ratios[a] as usize };
                let mean = |a: usize, index: i64| (index * ratios[a], vec![1.0 / count(a) as f64; count(a)]);
                // One box across a gap of a cell would read fine faces that are not stored.
                let boxes = [level.covered.boxes(), faces(&level.covered).subtract(&level.covered).boxes()].concat();
                covered.extend(boxes.into_iter().flat_map(|cells| Tile::cover(finer.layout(), layout, cells, &mean)));
            }
            let subdomain = level.level_layout.subdomain.as_deref().filter(|_| finer.is_some());
            let halo = |Subdomain { ranks, fine_owners, covered, .. }: &Subdomain| {
                let wanted = fine_owners.iter().flat_map(|owners| owners.owners(&faces(covered), Some(axis)));
                Halo::new(ranks, layout, wanted.collect())
            };
            Ok(AxisFluxes {
                halo: subdomain.map(halo).transpose()?,
                of_potential: Evaluation::new(layout, &level.formulas.flux(axis), valid_faces.runs()),
                of_rho: Evaluation::new(layout, &level.formulas.source_flux(axis, kind), valid_faces.runs()),
                coefficients: level.face_coefficients(valid_faces.runs(), axis),
                covered,
                patches: SegmentCopy::new(layout, &level.level_layout.patches, Some(axis)),
            })
        };
        let axes = (0..3)
            .map(|axis| if lattice.uses(axis) { along(axis) } else { Ok(AxisFluxes::default()) })
            .collect::<Result<_>>()?;
        Ok(Self { values: Buffer::zeroed(layout.len())?, axes })
    }

    /// Sets the flux along an axis on the faces of valid cells, from a filled potential.
    pub(super) fn set_from_potential(&mut self, team: &Team, axis: usize, potential: &[f64]) {
        let AxisFluxes { of_potential, coefficients, .. } = &self.axes[axis];
        of_potential.in_place::<false>(team, potential, 1.0, &mut self.values);
        let slots = (0..of_potential.runs()).flat_map(|run| of_potential.slots(run));
        coefficients.iter().zip(slots).for_each(|(coefficient, slot)| self.values[slot] *= coefficient);
    }

    /// Adds `factor` times the flux of a filled rho, at orders 4 and 6.
    pub(super) fn add_from_rho(&mut self, team: &Team, axis: usize, rho: &[f64], factor: f64) {
        self.axes[axis].of_rho.in_place::<true>(team, rho, factor, &mut self.values);
    }

    /// Sets the flux on the faces of covered cells.
    pub(super) fn average_down(&mut self, team: &Team, axis: usize, finer: &Self) {
        Tile::apply_between(team, &self.axes[axis].covered, &finer.values, &mut self.values);
        self.axes[axis].halo.iter().for_each(|halo| halo.fill(&team.ranks, &mut self.values));
    }

    /// Writes `scale` times the fluxes to one field.
    pub(super) fn write(&self, team: &Team, level: &CellLevel, axis: usize, scale: f64, field: &mut Vec<ViewMut>) {
        self.axes[axis].patches.write_pass(team, level.layout(), std::slice::from_mut(field), |writer, line| {
            dispatch!(team.simd(), simd => for segment in writer.segments() {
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
                writer.write(simd, 0, segment, slots.start, line);
            })
        });
    }
}
