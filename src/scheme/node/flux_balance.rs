//! The flux balance of a coarse node on a coarse-fine interface, as a list of edges.
//!
//! Think of the scheme as assembled cell by cell, over the cells that no finer level covers. In `D` dimensions a cell
//! gives each of its edges `2^(1-D)` of the conductance `G = area / length` of a whole edge, and each of its corners
//! `2^-D` of its volume `V`. Among equal cells that is the seven-point equation.
//!
//! The fine nodes on an interface have no equations: their values are interpolated. So each hands its fluxes and its
//! volume to the coarse nodes round it, by linear weights. Give a coarse node a *share* `w` of every node: 1 of itself,
//! that weight of a fine node on the interface, and 0 of all others. Its equation is then
//!
//! ```text
//! sum over edges (a, b) of  eps G (w_a - w_b) (phi_b - phi_a)  +  rho * sum over corners of  w V  =  0
//! ```
//!
//! The shares of each node add up to 1, so whatever flux leaves one equation enters another.
//!
//! Across a coarse face, the linear weights average the fine flux density `g`, while the coarse cell takes it at the
//! node. Where `g` has a slope along the interface, the two disagree at the face's rim. So the fine flux is *blended*
//! with that at the face's other corners. For a face that runs from the node 0 to the node 1, with `n` fine cells,
//!
//! ```text
//! flux = sum of w g h  -  m H (g_1 - g_0),      m = (1 - 1 / n^2) / 6
//! ```
//!
//! That makes the balance exact for quadratics, and the fine side as stiff as the coarse cells that it covers.
//!
//! It also moves flux sideways, which [floating lines](crate::problem::ShortAxes) cannot bear. Along their axes, the
//! same error is cancelled on the faces that are parallel to the flux: a third of a cell's flux along an edge in the
//! interface is taken from the parallel edge on the cell's far side, as in a multilinear finite element.

use std::array::from_fn;

use rustc_hash::FxHashMap;

use crate::mesh::{Direction, IndexBox, Lattice, Point, restriction_weight};

/// The part of a flux along a floating axis that comes from the far edge.
const FAR_PART: f64 = 1.0 / 3.0;

/// Two parallel edges whose permittivities differ by more than this factor have a jump between them, across which the
/// flux is not smooth. They are not blended.
const JUMP: f64 = 1.6;

/// One of the two levels that meet at an interface.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(super) enum Level {
    Coarse,
    Fine,
}

/// What one of the coarse cells round a node is.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum CellKind {
    /// Beyond a wall.
    Absent,
    Uncovered,
    Covered,
}

/// The coarse cells round a node. Bit `a` of an index is set for the cells that lie below the node along axis `a`.
pub(super) type Pattern = [CellKind; 8];

/// A node of either level, by its offset from the balance's own node, in cells of its level.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(super) struct Site {
    pub level: Level,
    pub offset: Point,
}

pub(super) struct Edge {
    pub axis: usize,
    /// The numbers of its low and its high end among the sites.
    pub ends: [usize; 2],
    /// `G w` for each end, summed over its cells. Both are zero if the edge is only blended in.
    pub shares: [f64; 2],
}

/// Adds `weight` times the flux density along the `far` edge, less that along the `near` one.
struct Blend {
    near: usize,
    far: usize,
    weight: f64,
}

/// The share of a site's part of a Neumann wall.
pub(super) struct WallFace {
    pub site: usize,
    pub outward: Direction,
    /// What `eps dphi/dn` is multiplied by: the area, and along a beam `1 / gamma^2`.
    pub weight: f64,
}

#[derive(Default)]
pub(super) struct FluxBalance {
    /// The first is the balance's own node.
    pub sites: Vec<Site>,
    pub edges: Vec<Edge>,
    blends: Vec<Blend>,
    pub wall_faces: Vec<WallFace>,
    pub volume: f64,
}

/// The lattices of the two levels.
#[derive(Clone, Copy)]
pub(super) struct LevelPair<'a> {
    pub coarse: &'a Lattice,
    pub fine: &'a Lattice,
    /// Whether errors that are constant along each axis float.
    pub floats: [bool; 3],
}

impl LevelPair<'_> {
    pub(super) fn lattice(&self, level: Level) -> &Lattice {
        if level == Level::Coarse { self.coarse } else { self.fine }
    }

    /// The cells of a level in one coarse cell, along each axis.
    pub(super) fn ratios(&self, level: Level) -> Point {
        self.lattice(level).ratios_to(self.coarse)
    }

    /// The index of a site round a coarse node, which may lie beyond a periodic end.
    pub(super) fn index(&self, node: Point, site: Site) -> Point {
        let ratios = self.ratios(site.level);
        from_fn(|axis| ratios[axis] * node[axis] + site.offset[axis])
    }
}

impl FluxBalance {
    /// The balance of a coarse node. Unless an axis is a radius, it serves every node with that pattern.
    pub(super) fn new(levels: LevelPair, node: Point, pattern: &Pattern) -> Self {
        let mut assembly = Assembly {
            levels,
            node,
            pattern,
            balance: Self::default(),
            sites: FxHashMap::default(),
            edges: FxHashMap::default(),
        };
        assembly.site_number(Site { level: Level::Coarse, offset: [0; 3] });
        for level in [Level::Coarse, Level::Fine] {
            let ratios = levels.ratios(level);
            let near = IndexBox::from_ranges(|a| if levels.coarse.uses(a) { (-ratios[a], ratios[a]) } else { (0, 1) });
            for offset in near.points() {
                let cell = Site { level, offset };
                if assembly.level_of_cell(offset) == Some(level) {
                    assembly.add_cell(cell);
                }
            }
        }
        assembly.balance
    }

    /// The amount by which a node's seven-point equation fails its balance. That equation is the balance that the node
    /// would have with no cell covered, so subtracting it, scaled to the same volume, takes rho out.
    pub(super) fn defect(levels: LevelPair, node: Point, pattern: &Pattern) -> Self {
        let mut defect = Self::new(levels, node, pattern);
        let uncovered = pattern.map(|cell| if cell == CellKind::Covered { CellKind::Uncovered } else { cell });
        let seven_point = Self::new(levels, node, &uncovered);
        let factor = -defect.volume / seven_point.volume;
        let first = defect.sites.len();
        defect.sites.extend(seven_point.sites);
        for Edge { axis, ends, shares } in seven_point.edges {
            defect.edges.push(Edge { axis, ends: ends.map(|site| first + site), shares: shares.map(|g| factor * g) });
        }
        for WallFace { site, outward, weight } in seven_point.wall_faces {
            defect.wall_faces.push(WallFace { site: first + site, outward, weight: factor * weight });
        }
        defect
    }

    /// The weight of `phi_high - phi_low` on each edge, given the permittivity along each. An edge that has none,
    /// because a conductor cuts it, is left out.
    pub(super) fn edge_weights(&self, eps: &[Option<f64>]) -> Vec<f64> {
        let mut weights = Vec::from_iter(self.edges.iter().map(|edge| edge.shares[0] - edge.shares[1]));
        for blend in &self.blends {
            let Some((near, far)) = eps[blend.near].zip(eps[blend.far]) else { continue };
            if near.max(far) <= JUMP * near.min(far) {
                weights[blend.far] += blend.weight;
                weights[blend.near] -= blend.weight;
            }
        }
        weights.iter().zip(eps).map(|(weight, eps)| weight * eps.unwrap_or(0.0)).collect()
    }

    /// The weight of the potential at each site that those of the [edges](Self::edge_weights) add up to.
    pub(super) fn site_weights(&self, eps: &[Option<f64>]) -> Vec<f64> {
        let mut weights = vec![0.0; self.sites.len()];
        for (edge, conductance) in self.edges.iter().zip(self.edge_weights(eps)) {
            let [low, high] = edge.ends;
            weights[high] += conductance;
            weights[low] -= conductance;
        }
        weights
    }
}

impl Site {
    fn moved(mut self, axis: usize, by: i64) -> Self {
        self.offset[axis] += by;
        self
    }
}

/// A balance under construction. A cell goes by the site of its lowest corner.
struct Assembly<'a> {
    levels: LevelPair<'a>,
    node: Point,
    pattern: &'a Pattern,
    balance: FluxBalance,
    sites: FxHashMap<Site, usize>,
    /// By their low end and their axis.
    edges: FxHashMap<(Site, usize), usize>,
}

impl Assembly<'_> {
    fn add_cell(&mut self, cell: Site) {
        let lattice = *self.levels.lattice(cell.level);
        let corners = IndexBox::from_ranges(|a| (cell.offset[a], cell.offset[a] + 1 + i64::from(lattice.uses(a))));
        for corner in corners.points().map(|offset| Site { offset, ..cell }) {
            if self.share(corner) > 0.0 {
                self.add_corner(&lattice, cell, corner);
            }
        }
    }

    /// Adds the share of one corner of a cell: of its volume, of its walls, and of the flux along each of its edges.
    fn add_corner(&mut self, lattice: &Lattice, cell: Site, corner: Site) {
        let share = self.share(corner);
        // The step from the corner into the cell, along each axis.
        let inward: Point = from_fn(|a| if corner.offset[a] == cell.offset[a] { 1 } else { -1 });
        // The volume of the corner's part of the cell, were it all at the radius that lies `depth` cells into the cell.
        let index = self.levels.index(self.node, corner);
        let volume_at = |depth: f64| {
            let radial = lattice.radial_axis().unwrap_or(0);
            let metric =
                lattice.radial_metric_beside(index, Direction::along(radial)[1], depth * inward[radial] as f64);
            metric * lattice.cell_volume() / f64::from(1 << lattice.dim)
        };
        self.balance.volume += share * volume_at(0.25);

        for axis in lattice.used_axes() {
            let spacing = lattice.axes[axis].spacing();
            let gamma = lattice.axes[axis].gamma;
            // The area across the axis that belongs to the corner, at some depth along the axis.
            let area =
                |depth: f64| volume_at(if lattice.axes[axis].is_radial { depth } else { 0.25 }) / (spacing / 2.0);
            let beyond = |across: usize| cell.moved(across, -inward[across]).offset;

            if self.level_of_cell(beyond(axis)).is_none() {
                let outward = Direction::along(axis)[usize::from(inward[axis] < 0)];
                self.add_wall_face(lattice, corner, inward, outward, share * area(0.0) / gamma.powi(2));
            }

            // The flux into the corner is  G (phi_high - phi_low)  at the low end of an edge, and minus that at the
            // high.
            let conductance = area(0.5) / (spacing * gamma.powi(2));
            let weight = share * conductance * inward[axis] as f64;
            let low = corner.moved(axis, inward[axis].min(0));
            let near = self.edge_number(low, axis);
            self.balance.edges[near].shares[usize::from(inward[axis] < 0)] += share * conductance;
            if self.levels.floats[axis] {
                for across in lattice.used_axes().filter(|&across| across != axis) {
                    if self.level_of_cell(beyond(across)).is_some_and(|level| level != cell.level) {
                        let far = self.edge_number(low.moved(across, inward[across]), axis);
                        self.blend(near, far, FAR_PART * weight);
                    }
                }
            } else if corner.offset == [0; 3]
                && (cell.level, self.level_of_cell(beyond(axis))) == (Level::Fine, Some(Level::Coarse))
            {
                self.blend_over_face(low, axis, inward);
            }
        }
    }

    /// Blends the fine flux across one coarse face of the balance's node. That flux is along the edge from `low` up an
    /// axis, and `inward` points from the node into the covered cell behind the face.
    fn blend_over_face(&mut self, low: Site, axis: usize, inward: Point) {
        let LevelPair { coarse, fine, .. } = self.levels;
        let ratios = self.levels.ratios(Level::Fine);
        let radial = fine.radial_axis().unwrap_or(0);
        let to_middle = inward[radial] as f64 * if radial == axis { 0.5 } else { ratios[radial] as f64 / 2.0 };
        let index = self.levels.index(self.node, Site { offset: [0; 3], ..low });
        let metric = fine.radial_metric_beside(index, Direction::along(radial)[1], to_middle);
        let area = metric * coarse.cell_volume() / coarse.axes[axis].spacing();
        let conductance = area / (fine.axes[axis].spacing() * fine.axes[axis].gamma.powi(2));

        let near = self.edge_number(low, axis);
        let is_along_face = |a: usize| a != axis && coarse.uses(a);
        for corner in IndexBox::from_ranges(|a| (0, 1 + i64::from(is_along_face(a)))).points().skip(1) {
            // The part of the flux density at that corner in the linear weights' average.
            let part_along = |a: usize| {
                let moment = (1.0 - (ratios[a] as f64).powi(-2)) / 6.0;
                if corner[a] == 1 { moment } else { 0.5 - moment }
            };
            let part: f64 = (0..3).filter(|&a| is_along_face(a)).map(part_along).product();
            if part > 0.0 {
                let far = (0..3).fold(low, |site, a| site.moved(a, corner[a] * inward[a] * ratios[a]));
                let far = self.edge_number(far, axis);
                self.blend(near, far, -part * conductance * inward[axis] as f64);
            }
        }
    }

    /// Adds a corner's part of a wall, given the step from it into its cell.
    ///
    /// Where an interface meets a wall, the blends along floating axes leave a term in the slope of the wall's
    /// derivative `g`. It is a third of the change of `g` over the cell if the axis across the wall floats, and
    /// `-(h_across / h_along)^2` times that if the one along it does.
    fn add_wall_face(&mut self, lattice: &Lattice, corner: Site, inward: Point, outward: Direction, weight: f64) {
        let is_on_interface = self.pattern.contains(&CellKind::Covered);
        let spacing = |axis: usize| lattice.axes[axis].proper_spacing();
        let mut own_weight = weight;
        for along in lattice.used_axes().filter(|&along| along != outward.axis() && is_on_interface) {
            let floats = self.levels.floats.map(f64::from);
            let of_along = floats[along] * (spacing(outward.axis()) / spacing(along)).powi(2);
            let far_weight = weight * FAR_PART * (floats[outward.axis()] - of_along);
            if far_weight == 0.0 {
                continue;
            }
            let site = self.site_number(corner.moved(along, inward[along]));
            self.balance.wall_faces.push(WallFace { site, outward, weight: far_weight });
            own_weight -= far_weight;
        }
        let site = self.site_number(corner);
        self.balance.wall_faces.push(WallFace { site, outward, weight: own_weight });
    }

    fn blend(&mut self, near: usize, far: usize, weight: f64) {
        match self.balance.blends.iter_mut().find(|blend| (blend.near, blend.far) == (near, far)) {
            Some(blend) => blend.weight += weight,
            None => self.balance.blends.push(Blend { near, far, weight }),
        }
    }

    /// The level that has the cell at an offset, in cells of either level; none beyond a wall.
    fn level_of_cell(&self, offset: Point) -> Option<Level> {
        let below: usize = (0..3).map(|axis| usize::from(offset[axis] < 0) << axis).sum();
        match self.pattern[below] {
            CellKind::Absent => None,
            CellKind::Uncovered => Some(Level::Coarse),
            CellKind::Covered => Some(Level::Fine),
        }
    }

    /// The part `w` of a site's fluxes and volume that belongs to the balance.
    fn share(&self, site: Site) -> f64 {
        if site.level == Level::Coarse {
            return f64::from(site.offset == [0; 3]);
        }
        let coarse = self.levels.coarse;
        let cells_round = IndexBox::from_ranges(|a| (site.offset[a] - i64::from(coarse.uses(a)), site.offset[a] + 1));
        if !cells_round.points().any(|cell| self.level_of_cell(cell) == Some(Level::Coarse)) {
            return 0.0;
        }
        let ratios = self.levels.ratios(Level::Fine);
        let index = self.levels.index(self.node, site);
        (0..3).map(|axis| restriction_weight(coarse, axis, ratios[axis], index[axis], self.node[axis])).product()
    }

    fn site_number(&mut self, site: Site) -> usize {
        *self.sites.entry(site).or_insert_with(|| {
            self.balance.sites.push(site);
            self.balance.sites.len() - 1
        })
    }

    fn edge_number(&mut self, low: Site, axis: usize) -> usize {
        let ends = [self.site_number(low), self.site_number(low.moved(axis, 1))];
        *self.edges.entry((low, axis)).or_insert_with(|| {
            self.balance.edges.push(Edge { axis, ends, shares: [0.0; 2] });
            self.balance.edges.len() - 1
        })
    }
}
