//! The seven-point operator that multigrid cycles on, at every order.
//!
//! The outer iteration corrects the difference from the true operator. That difference is largest at Dirichlet walls,
//! on the edges of levels and for the roughest errors, and the stencils here are weighted to follow it. The weights are
//! those that gave the fewest cycles on smooth and rough sources; they cannot change the answer.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::coarse_fine_correction::CoarseFineCorrections;
use super::ghost_fill::ghost_rule;
use super::injected_ghosts;
use crate::error::Result;
use crate::field::{ArrayLayout, Tile, apply};
use crate::mesh::{Axis, Direction, Lattice, Point, Region, Run, Side};
use crate::operator::{Assembly, FaceCoefficients, Grid, Hints, LocalCoefficients, Operator, PointStencil};
use crate::parallel::Subdomain;
use crate::problem::{Density, WallKind};
use crate::runtime::Team;
use crate::scheme::composite::{LevelLayout, SetupContext};
use crate::scheme::{CoarseTerm, Coarsening, CycleArrays, Interface, MultigridLevel};

/// For the cells on a Dirichlet wall at each order, the factors on the second difference across the wall, as it would
/// be with a linear ghost, and on those along it. Those of order 2 are exact.
const WALL_WEIGHTS: [[f64; 2]; 3] = [[4.0 / 3.0, 1.0], [2.3, 0.69], [2.8, 0.63]];

/// The factor across a wall where the cells are coupled along it weakly, or not at all.
const LONE_WALL_WEIGHTS: [f64; 3] = [4.0 / 3.0, 1.75, 2.1];

/// The compact operator is up to twice as weak as this one for errors that are rough along several axes. Its inverse
/// is then larger by about this many squared spacings.
const RICHARDSON_WEIGHT: f64 = 0.045;

/// The same for the stencil of 19 points, which is up to three times as weak.
const CORNERLESS_RICHARDSON_WEIGHT: f64 = 0.11;

/// What is special about one face of a cell.
#[derive(Clone, Copy)]
enum Face {
    /// No flux.
    Closed,
    /// A Dirichlet wall, with its weights.
    Dirichlet([f64; 2]),
    /// It conducts this many times as well as a plain face.
    Conducting(f64),
    /// The correction is zero this many cells from the centre.
    Held(f64),
}

type Faces = Vec<((Direction, Face), Region)>;

/// The multigrid levels, and for each its ghosts that copy a cell of the level below.
pub(super) fn mg_levels(
    context: &SetupContext,
    level_layouts: &[LevelLayout],
    is_cornerless: bool,
) -> Result<(Vec<MultigridLevel>, Vec<injected_ghosts::InjectedGhosts>)> {
    let problem = context.problem;
    let factor = if is_cornerless { CORNERLESS_RICHARDSON_WEIGHT } else { RICHARDSON_WEIGHT };
    let level_below =
        |number: usize| level_layouts[..number].iter().rposition(|level_layout| level_layout.is_mesh_level);
    let mut stored = Vec::new();
    let mut media = Vec::<Option<FaceCoefficients>>::new();
    let mut plain = Vec::new();
    for (number, level_layout) in level_layouts.iter().enumerate() {
        let lattice = &level_layout.lattice;
        let cells = level_layout.cells();
        stored.push(if number == 0 { cells.clone() } else { cells.grow(lattice, 1).within(&lattice.domain()) });
        let mut coefficients = context.sample(*lattice, &stored[number])?;
        plain.push(
            match (&context.material, &mut coefficients, level_below(number).and_then(|below| media[below].as_ref())) {
                (Some(material), Some(own), Some(coarse)) => injected_ghosts::find(material, own, &cells, coarse)?,
                _ => Vec::new(),
            },
        );
        media.push(coefficients);
    }

    // Finest first, since each grid inherits the shortcuts of the one above.
    let mut grids: Vec<(Operator, Region, Region)> = Vec::new();
    for (number, level_layout) in level_layouts.iter().enumerate().rev() {
        let lattice = &level_layout.lattice;
        let cells = level_layout.cells();
        let finer = level_layouts.get(number + 1).filter(|finer| finer.covers);
        let above = grids.last().filter(|_| finer.is_some()).map(|finer| &finer.0);
        let covered = finer.map_or_else(Region::default, |finer| finer.footprint(lattice));
        let share = level_layout.share.as_deref();
        // A window may lack the finer level of some cells.
        let hidden = share.map_or(&covered, |share| &share.hidden);
        let mut corrections =
            above.map_or_else(CoarseFineCorrections::default, |finer| CoarseFineCorrections::inherit(finer, lattice));
        corrections.complete(&cells, share)?;
        if let Some(finer) = finer.filter(|_| level_layout.is_mesh_level) {
            corrections.add_edge(
                lattice,
                &cells.subtract(hidden),
                hidden,
                finer.lattice.ratios_to(lattice).map(|ratio| if finer.is_mesh_level { ratio } else { 4 }),
                problem.order,
            );
        }
        let (coefficients, operator_dependent) = context.follow(media[number].take(), above, (hidden, share))?;
        let ghosts = stored[number].subtract(&cells);
        let hints = Hints { coefficients, operator_dependent, corrections: corrections.0, ..Hints::default() };
        grids.push((
            operator(
                context,
                [*lattice; 2],
                (cells, &stored[number]),
                Vec::new(),
                (hints, level_layout.share.clone()),
            )?,
            covered,
            ghosts,
        ));
    }

    let mut mg_levels: Vec<MultigridLevel> = Vec::new();
    for (number, (operator, covered, ghosts)) in grids.into_iter().rev().enumerate() {
        let level_layout = &level_layouts[number];
        let lattice = &level_layouts[number].lattice;
        let from = level_below(number).unwrap_or(0);
        let grids = [
            mg_levels.get(from).map_or(&operator.grid, |mg_level| &mg_level.operator.grid).clone(),
            operator.grid.clone(),
        ];
        let rule = ghost_rule(&level_layouts[from].lattice, lattice, 2, Density::PointValues);
        let tiles = ghosts
            .boxes()
            .into_iter()
            .flat_map(|cells| Tile::cover(&grids[0].layout, &grids[1].layout, cells, &rule))
            .collect();
        let place = |grid: &Grid, point| grid.layout.split_index()(grid.layout.slot(point));
        let copies =
            plain[number].iter().map(|&[ghost, cell]| [place(&grids[1], ghost), place(&grids[0], cell)]).collect();
        // Restriction spills a cell beyond the finer multigrid level. Between two levels that is a ghost, which passes it on.
        let spill = covered.grow(lattice, 1).within(&lattice.domain());
        let (fringe, covered) =
            if level_layout.is_mesh_level { (spill.subtract(&covered), covered) } else { (Region::default(), spill) };
        let finest = (0..3)
            .filter(|&a| !lattice.axes[a].is_inert())
            .min_by(|&a, &b| lattice.axes[a].proper_spacing().total_cmp(&lattice.axes[b].proper_spacing()));
        let richardson_weight =
            finest.filter(|_| problem.order > 2 && level_layout.is_mesh_level).map_or(0.0, |axis| {
                factor
                    * company(lattice, axis)
                    * lattice.regular_diagonal()
                    * lattice.axes[axis].proper_spacing().powi(2)
            });
        mg_levels.push(MultigridLevel {
            is_detached: !level_layout.covers,
            operator,
            covered,
            fringe,
            interface: Box::new(Ghosts { from, tiles, copies, grids, ghosts }),
            richardson_weight: richardson_weight as f32,
        });
    }
    Ok((mg_levels, plain))
}

/// How strongly the other axes are coupled beside this one, from 0 to 1.
fn company(lattice: &Lattice, axis: usize) -> f64 {
    let others = (0..3).filter(|&other| other != axis && !lattice.axes[other].is_inert());
    others
        .map(|other| (lattice.axes[axis].proper_spacing() / lattice.axes[other].proper_spacing()).min(1.0))
        .fold(0.0, f64::max)
}

/// The ghosts round a multigrid level, by quadratic interpolation from the level below.
struct Ghosts {
    from: usize,
    ghosts: Region,
    tiles: Vec<Tile>,
    /// The places of ghosts that copy a cell instead, and of those cells.
    copies: Vec<[usize; 2]>,
    /// The coarse grid and the fine one.
    grids: [Arc<Grid>; 2],
}

impl Interface for Ghosts {
    fn fill(&self, team: &Team, below: &[CycleArrays], correction: &mut [f32]) {
        let [from, to] = self.grids.each_ref().map(|grid| grid.layout.split_index());
        apply(team, &self.tiles, (Some(&below[self.from].correction[..]), from), (correction, to));
        self.copies.iter().for_each(|&[ghost, cell]| correction[ghost] = below[self.from].correction[cell]);
    }

    fn rows(&self) -> Vec<(u32, Vec<CoarseTerm>)> {
        let [coarse, fine] = self.grids.each_ref().map(|grid| &grid.layout);
        let ratios = fine.lattice.ratios_to(&coarse.lattice);
        let below = |ghost: Point| CoarseTerm {
            mg_level: self.from,
            point: [0, 1, 2].map(|a| ghost[a] / ratios[a]),
            weight: 1.0,
        };
        self.ghosts.points().map(|ghost| (fine.split_index()(fine.slot(ghost)) as u32, vec![below(ghost)])).collect()
    }

    fn bytes(&self) -> usize {
        self.ghosts.bytes() + self.tiles.iter().map(Tile::bytes).sum::<usize>()
    }
}

/// The operator on some cells of a lattice that is a multigrid level's `own` or coarser, with room for the `stored` cells.
fn operator(
    context: &SetupContext,
    [lattice, own]: [Lattice; 2],
    (cells, stored): (Region, &Region),
    mut faces: Faces,
    (mut hints, share): (Hints, Option<Arc<Subdomain>>),
) -> Result<Operator> {
    let problem = context.problem;
    let mut corrections = CoarseFineCorrections(std::mem::take(&mut hints.corrections));
    faces.extend(
        corrections
            .faces(&lattice, &cells)
            .into_iter()
            .map(|(way, conductance, cells)| ((way, Face::Conducting(conductance)), cells)),
    );
    let mut reflections = [0.0; 6];
    for wall in Direction::all().filter_map(|way| problem.wall(&lattice, way)) {
        let way = wall.direction;
        let is_dirichlet = wall.kind == WallKind::Dirichlet;
        let count = lattice.axes[way.axis()].cells;
        let order = if count == own.axes[way.axis()].cells && count > 2 { problem.order } else { 2 };
        let [across, along] = WALL_WEIGHTS[order / 2 - 1];
        let lone = LONE_WALL_WEIGHTS[order / 2 - 1];
        let weights =
            if count > 1 { [lone + (across - lone) * company(&lattice, way.axis()), along] } else { [1.0; 2] };
        let on_wall = cells.slice(way.axis(), lattice.wall_index(way) - i64::from(way.side() == Side::High));
        faces.push(((way, if is_dirichlet { Face::Dirichlet(weights) } else { Face::Closed }), on_wall));
        reflections[way.index()] = if is_dirichlet { -1.0 } else { 1.0 };
    }
    let mut assembly = Assembly::new(ArrayLayout::split(lattice, stored, &cells)?, cells, Vec::new())?;
    for (special, region) in Region::classify(faces) {
        assembly.set(region.runs().iter().copied(), special);
    }
    let weights = lattice.axes.map(|axis| f64::from(!axis.is_inert()) / axis.proper_spacing().powi(2));
    let hints = Hints { corrections: corrections.0, ..hints };
    let regular = (weights, lattice.regular_diagonal());
    assembly
        .finish(context.team, reflections, (hints, share), |special, place| stencil(&lattice, regular, special, place))
}

/// `regular` is the weight of each axis and the diagonal. With no `place`, the coefficients are constant.
#[inline]
fn stencil(
    lattice: &Lattice,
    regular: ([f64; 3], f64),
    special: &[(Direction, Face)],
    place: Option<(Point, &LocalCoefficients)>,
) -> PointStencil {
    let mut weights = regular.0;
    let mut leaks = [0.0; 3];
    let mut share = 1.0;
    let mut faces = place.map_or(LocalCoefficients::UNIFORM, |(_, local)| local.filled()).edges;
    if let Some((cell, _)) = place.filter(|_| lattice.radial_axis().is_some()) {
        Direction::all().for_each(|way| faces[way.index()] *= lattice.radial_metric_beside(cell, way, 0.5));
        share = lattice.radial_metric(cell);
    }
    let mut arms = faces;
    for &(way, face) in special {
        let axis = way.axis();
        let own = faces[way.index()];
        arms[way.index()] *= if let Face::Conducting(conductance) = face { conductance } else { 0.0 };
        match face {
            Face::Closed | Face::Conducting(_) => {}
            Face::Dirichlet([across, along]) => {
                // What a ghost of a higher degree adds to the inner face passes through the wall.
                leaks[axis] += 2.0 * across * own;
                let inner = &mut arms[way.opposite().index()];
                *inner += (across - 1.0) * own * *inner / faces[way.opposite().index()].max(f64::MIN_POSITIVE);
                (0..3).filter(|&other| other != axis).for_each(|other| weights[other] *= along);
            }
            Face::Held(distance) => leaks[axis] += own / distance,
        }
    }
    let arms: [f64; 6] = std::array::from_fn(|way| arms[way] * weights[way / 2]);
    let diagonal_excess: f64 = (0..3).map(|axis| leaks[axis] * weights[axis]).sum();
    let coupled = arms.iter().sum::<f64>() + diagonal_excess;
    let inverse = 1.0 / if coupled > 0.0 { coupled } else { regular.1 * share };
    PointStencil {
        arms: arms.map(|arm| arm * inverse),
        diagonal_excess: diagonal_excess * inverse,
        residual_scale: regular.1 * inverse,
        transfer_weight: 1.0,
        share,
    }
}

pub(super) struct CellCoarsening<'a> {
    pub context: SetupContext<'a>,
    pub level_layouts: Vec<LevelLayout>,
}

impl Coarsening for CellCoarsening<'_> {
    fn coarser_axis(&self, lattice: &Lattice, axis: usize) -> Option<Axis> {
        let is_closed =
            |way| self.context.problem.wall(lattice, way).is_some_and(|wall| wall.kind == WallKind::Neumann);
        match lattice.axes[axis] {
            // One cell between Neumann walls has no neighbours, like one on a periodic axis.
            own if own.cells <= 2 && Direction::along(axis).into_iter().all(is_closed) => {
                Some(Axis { cells: 1, periodic: true, ..own })
            }
            own => (own.cells > 1).then_some(Axis { cells: (own.cells + 1) / 2, ..own }),
        }
    }

    fn operator(
        &self,
        mg_level: usize,
        lattice: Lattice,
        finer: &Operator,
        share: Option<Arc<Subdomain>>,
    ) -> Result<Operator> {
        let level_layout = &self.level_layouts[mg_level];
        let extent = share.as_ref().map(|share| &share.extent);
        let (cells, faces, mut corrections) = if mg_level == 0 {
            let cells = extent.cloned().unwrap_or_else(|| Region::from_boxes(&lattice, [lattice.domain()]));
            (cells, Vec::new(), CoarseFineCorrections::inherit(finer, &lattice))
        } else {
            let fine = Region::from_boxes(&level_layout.lattice, level_layout.boxes_near(&lattice, share.as_deref()));
            let (cells, faces) = within(&level_layout.lattice, &fine, &lattice, extent);
            (cells, faces, CoarseFineCorrections::default())
        };
        corrections.complete(&cells, share.as_deref())?;
        let (coefficients, operator_dependent) = self.context.coarsen(finer, lattice, (&cells, share.as_deref()))?;
        let hints = Hints { coefficients, operator_dependent, corrections: corrections.0, ..Hints::default() };
        operator(&self.context, [lattice, level_layout.lattice], (cells.clone(), &cells), faces, (hints, share))
    }
}

/// The cells of a coarser lattice, or of a window on it, that lie wholly within the `fine` cells of a refined multigrid level, so
/// that no gap between patches closes, and how far those on the edge are from the multigrid level's ghosts.
fn within(own: &Lattice, fine: &Region, lattice: &Lattice, extent: Option<&Region>) -> (Region, Faces) {
    let all = fine.on(own, lattice).subtract(&fine.widen(own, 1).subtract(fine).on(own, lattice));
    let cells = extent.map_or_else(|| all.clone(), |extent| all.intersect(extent));
    let mut faces = Vec::new();
    for way in Direction::all() {
        let off_wall = lattice
            .domain()
            .shift(std::array::from_fn(|a| -way.sign() * i64::from(a == way.axis() && !lattice.axes[a].periodic)));
        let mut by_distance = BTreeMap::<u64, Vec<Run>>::new();
        for cell in cells.subtract(&all.behind(lattice, way)).within(&off_wall).points() {
            let sixteenths = (16.0 * distance_to_ghost(own, fine, lattice, cell, way)).round().max(8.0);
            by_distance.entry(sixteenths as u64).or_default().push(Run::of_point(cell));
        }
        faces.extend(
            by_distance
                .into_iter()
                .map(|(sixteenths, runs)| ((way, Face::Held(sixteenths as f64 / 16.0)), Region::from_iter(runs))),
        );
    }
    (cells, faces)
}

/// From the centre of a coarse cell to that of the first fine ghost in a direction, in coarse cells; at most 1.5.
fn distance_to_ghost(fine: &Lattice, cells: &Region, coarse: &Lattice, cell: Point, way: Direction) -> f64 {
    let ratio = |axis: usize| fine.axes[axis].cells as f64 / coarse.axes[axis].cells as f64;
    let centre = [0, 1, 2].map(|axis| (cell[axis] as f64 + 0.5) * ratio(axis));
    let line = std::iter::successors(Some(centre.map(|at| at as i64)), |&at| Some(fine.neighbour(at, way)));
    let steps = line.take((1.5 * ratio(way.axis())) as usize + 1).take_while(|&at| cells.contains(at)).count();
    let ghost = centre[way.axis()].floor() + 0.5 + (way.sign() * steps as i64) as f64;
    ((ghost - centre[way.axis()]).abs() / ratio(way.axis())).min(1.5)
}
