//! The cell scheme's multigrid levels: their operators, and the ghosts that join them.

use std::rc::Rc;
use std::sync::Arc;

use super::coarse_fine_correction::CoarseFineCorrections;
use super::coarsening::CellCoarsening;
use super::cycle_stencil::{CycleCells, transverse_coupling};
use super::ghost_fill::ghost_rule;
use super::injected_ghosts::{self, InjectedGhost};
use crate::error::Result;
use crate::field::Tile;
use crate::mesh::{Lattice, Point, Region};
use crate::operator::{FaceCoefficients, Grid, Operator};
use crate::problem::Density;
use crate::runtime::{List, Phase, Scatter, Team};
use crate::scheme::composite::{LevelLayout, SetupContext};
use crate::scheme::{CoarseTerm, CycleArrays, Interface, MultigridLevel};

/// The compact operator is up to twice as weak as the seven-point one for errors that are rough along several axes. Its
/// inverse is then larger by about this many squared spacings.
const RICHARDSON_WEIGHT: f64 = 0.045;

/// The stencil of 19 points is up to three times as weak, so its inverse is larger by this many squared spacings.
const CORNERLESS_RICHARDSON_WEIGHT: f64 = 0.11;

/// A multigrid level before it has an operator.
struct Sampled {
    /// Its cells, and one layer of ghosts round a refined level.
    stored: Region,
    coefficients: Option<FaceCoefficients>,
    injected_ghosts: Vec<InjectedGhost>,
}

/// A multigrid level before it is joined to the coarser ones.
struct Discretised {
    operator: Operator,
    corrections: CoarseFineCorrections,
    /// The cells under the next finer multigrid level.
    covered: Region,
}

/// The multigrid levels, and for each its ghosts that copy a cell of the next coarser level. Collective.
pub(super) fn build<'a>(
    context: &Rc<SetupContext<'a>>,
    level_layouts: &[LevelLayout],
    is_cornerless: bool,
) -> Result<(Vec<MultigridLevel<'a>>, Vec<Vec<InjectedGhost>>)> {
    let coarser_mesh_level = |number: usize| level_layouts[..number].iter().rposition(|layout| layout.is_mesh_level);
    let mut sampled = Vec::new();
    for level_layout in level_layouts {
        let coarser = coarser_mesh_level(level_layout.number).map(|number| &sampled[number]);
        sampled.push(sample(context, level_layout, coarser)?);
    }

    // Finest first, since each grid inherits the coarse-fine corrections of the next finer one.
    let mut discretised = Vec::new();
    for (level_layout, sampled) in level_layouts.iter().zip(&mut sampled).rev() {
        let finer = level_layouts.get(level_layout.number + 1).filter(|finer| finer.covers).zip(discretised.last());
        discretised.push(discretise(context, level_layout, sampled, finer)?);
    }

    let mut mg_levels = Vec::<MultigridLevel>::new();
    for (level_layout, Discretised { operator, corrections, covered }) in
        level_layouts.iter().zip(discretised.into_iter().rev())
    {
        let _timer = level_layout.time(Phase::SetupInterfaces);
        let lattice = &level_layout.lattice;
        let from = coarser_mesh_level(level_layout.number).unwrap_or(0);
        let coarse = mg_levels.get(from).map_or(&operator.grid, |mg_level| &mg_level.operator.grid);
        let ghosts = Ghosts::new(from, coarse, &operator, &sampled[level_layout.number]);
        // Restriction reaches a cell beyond the finer multigrid level. Between two levels that is a ghost, which passes
        // it on.
        let restricted_to = covered.grow(lattice, 1).within(&lattice.domain());
        let is_compact = context.problem.order > 2 && level_layout.is_mesh_level;
        mg_levels.push(MultigridLevel {
            operator,
            is_detached: !level_layout.covers,
            fringe: if level_layout.is_mesh_level { restricted_to.subtract(&covered) } else { Region::default() },
            covered: if level_layout.is_mesh_level { covered } else { restricted_to },
            footprint: None,
            lines: level_layout.lines.clone(),
            interface: Arc::new(ghosts),
            richardson_weight: if is_compact { richardson_weight(lattice, is_cornerless) as f32 } else { 0.0 },
            coarsening: Box::new(CellCoarsening {
                context: context.clone(),
                level_layout: Rc::new(level_layout.clone()),
                corrections,
            }),
        });
    }
    Ok((mg_levels, sampled.into_iter().map(|sampled| sampled.injected_ghosts).collect()))
}

/// Samples the permittivity. `coarser` is the next coarser level of the mesh.
fn sample(context: &SetupContext, level_layout: &LevelLayout, coarser: Option<&Sampled>) -> Result<Sampled> {
    let _timer = level_layout.time(Phase::SetupCoefficients);
    let lattice = &level_layout.lattice;
    let cells = level_layout.cells();
    let stored =
        if level_layout.number == 0 { cells.clone() } else { cells.grow(lattice, 1).within(&lattice.domain()) };
    let mut coefficients = context.sample(*lattice, &stored)?;
    let mut injected_ghosts = Vec::new();
    if let Some(material) = &context.material
        && let Some(fine) = &mut coefficients
        && let Some(coarse) = coarser.and_then(|coarser| coarser.coefficients.as_ref())
    {
        injected_ghosts = injected_ghosts::find(material, fine, &cells, coarse)?;
    }
    Ok(Sampled { stored, coefficients, injected_ghosts })
}

/// Makes the operator, which takes over the sampled coefficients. `finer` is the multigrid level that covers this one.
fn discretise(
    context: &SetupContext,
    level_layout: &LevelLayout,
    sampled: &mut Sampled,
    finer: Option<(&LevelLayout, &Discretised)>,
) -> Result<Discretised> {
    let _timer = level_layout.time(Phase::SetupStencils);
    let lattice = &level_layout.lattice;
    let cells = level_layout.cells();
    let subdomain = level_layout.subdomain.as_deref();
    let covered = finer.map_or_else(Region::default, |(finer, _)| finer.footprint(lattice));
    // A subdomain may lack the finer level of some covered cells.
    let covered_on_any_rank = subdomain.map_or(&covered, |subdomain| &subdomain.covered);
    let inherited = finer.map(|(layout, finer)| finer.corrections.on_coarser(&layout.lattice, lattice));
    let mut corrections = inherited.unwrap_or_default();
    corrections.take_from_owners(&cells, subdomain)?;
    if let Some((finer, _)) = finer.filter(|_| level_layout.is_mesh_level) {
        // A step between two levels means that their ratio is 4, the largest that cells have.
        let ratios = if finer.is_mesh_level { finer.lattice.ratios_to(lattice) } else { [4; 3] };
        let valid = cells.subtract(covered_on_any_rank);
        corrections.add_interface(lattice, &valid, covered_on_any_rank, ratios, context.problem.order);
    }
    let finer_operator = finer.map(|(_, finer)| &finer.operator);
    let permittivity =
        context.follow_finer(sampled.coefficients.take(), finer_operator, covered_on_any_rank, subdomain)?;
    let special_faces = corrections.faces(lattice, &cells);
    let cycle_cells =
        CycleCells { lattice: *lattice, level_lattice: *lattice, cells, stored: &sampled.stored, special_faces };
    let operator = cycle_cells.assemble(context, permittivity, level_layout.subdomain.clone())?;
    Ok(Discretised { operator, corrections, covered })
}

/// The [`MultigridLevel::richardson_weight`] at orders 4 and 6. It is a multiple of the squared spacing, times the
/// diagonal.
fn richardson_weight(lattice: &Lattice, is_cornerless: bool) -> f64 {
    let spacing = |axis: usize| lattice.axes[axis].proper_spacing();
    let coupled = (0..3).filter(|&axis| !lattice.axes[axis].is_inert());
    let Some(finest) = coupled.min_by(|&a, &b| spacing(a).total_cmp(&spacing(b))) else { return 0.0 };
    let squared_spacings = if is_cornerless { CORNERLESS_RICHARDSON_WEIGHT } else { RICHARDSON_WEIGHT };
    squared_spacings * transverse_coupling(lattice, finest) * lattice.regular_diagonal() * spacing(finest).powi(2)
}

/// The ghosts round a multigrid level, by quadratic interpolation from the next coarser level of the mesh.
struct Ghosts {
    /// The number of that coarser multigrid level.
    from: usize,
    coarse: Arc<Grid>,
    fine: Arc<Grid>,
    ghosts: Region,
    tiles: Vec<Tile>,
    /// The place of each ghost that copies a coarse cell instead, and the place of that cell.
    injected: List<[usize; 2]>,
}

impl Ghosts {
    fn new(from: usize, coarse: &Arc<Grid>, operator: &Operator, sampled: &Sampled) -> Self {
        let fine = &operator.grid;
        let ghosts = sampled.stored.subtract(&operator.unknowns);
        let rule = ghost_rule(&coarse.layout.lattice, &fine.layout.lattice, 2, Density::PointValues);
        let tiles = ghosts
            .boxes()
            .into_iter()
            .flat_map(|cells| Tile::cover(&coarse.layout, &fine.layout, cells, &rule))
            .collect();
        let place = |grid: &Grid, point| grid.layout.split_index()(grid.layout.slot(point));
        let injected = sampled
            .injected_ghosts
            .iter()
            .map(|injected| [place(fine, injected.ghost), place(coarse, injected.parent)]);
        Self { from, coarse: coarse.clone(), fine: fine.clone(), ghosts, tiles, injected: injected.collect() }
    }
}

impl Interface for Ghosts {
    fn fill(&self, team: &Team, coarser: &[CycleArrays], correction: &mut [f32]) {
        let coarse = &coarser[self.from].correction[..];
        let coarse_index = self.coarse.layout.split_index();
        let fine_index = self.fine.layout.split_index();
        let fine = Scatter::new(correction);
        Tile::apply_all(
            team,
            &self.tiles,
            |slot| coarse[coarse_index(slot)],
            |slot, value| fine.set(fine_index(slot), value),
        );
        self.injected.iter().for_each(|&[ghost, parent]| fine.set(ghost, coarse[parent]));
    }

    fn rows(&self) -> Vec<(u32, Vec<CoarseTerm>)> {
        let fine = &self.fine.layout;
        let ratios = fine.lattice.ratios_to(&self.coarse.layout.lattice);
        let parent = |ghost: Point| CoarseTerm {
            mg_level: self.from,
            point: [0, 1, 2].map(|a| ghost[a] / ratios[a]),
            weight: 1.0,
        };
        self.ghosts.points().map(|ghost| (fine.split_index()(fine.slot(ghost)) as u32, vec![parent(ghost)])).collect()
    }
}
