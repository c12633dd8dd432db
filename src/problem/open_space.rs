//! A problem with open walls, as it is continued in the boxes round its mesh, or closed by walls of a known potential.

use super::{BoundaryId, Dielectrics, InterfaceKind, Problem, Revised, Value, WallKind};
use crate::geometry::Function;
use crate::mesh::{Direction, Lattice, Mesh, NestedBoxes};

/// The options of the nested boxes.
#[derive(Clone, Default)]
pub(crate) struct Outside {
    pub extension_rate: Option<f64>,
    pub levels: Option<usize>,
    /// The charge beyond the open walls.
    pub density: Revised<Option<Function>>,
}

impl Outside {
    /// Whether the host has asked for something that only nested boxes have.
    pub(crate) fn is_set(&self) -> bool {
        self.extension_rate.is_some() || self.levels.is_some() || self.density.value.is_some()
    }
}

/// What the walls of the outermost box are.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum FarWalls {
    Dirichlet,
    /// The field dies out: the charges are balanced by those on Dirichlet walls or conductors, or are screened.
    Closed,
    /// One axis is open at both ends, and half of the flux leaves through each.
    HalfFluxEach,
}

impl Problem {
    /// The dimensions in which the field spreads out beyond the mesh.
    pub(crate) fn open_dimensions(&self, lattice: &Lattice) -> usize {
        (0..3)
            .filter(|&axis| self.is_open_along(lattice, axis))
            .map(|axis| 1 + usize::from(lattice.axes[axis].is_radial))
            .sum()
    }

    pub(crate) fn far_walls(&self, lattice: &Lattice) -> FarWalls {
        let walls = self.walls(lattice, WallKind::Dirichlet);
        match (self.open_dimensions(lattice), walls.len()) {
            _ if walls.iter().any(|wall| !wall.is_open) => FarWalls::Closed,
            (3, _) => FarWalls::Dirichlet,
            _ if !self.conductors.is_empty() || self.is_screened() => FarWalls::Closed,
            (1, 2) => FarWalls::HalfFluxEach,
            _ => FarWalls::Dirichlet,
        }
    }

    /// The defaults put the error of the far walls well below that of the scheme. At a rate `a` and order `p`, box `k`
    /// adds `(2^p / a^(p+1))^k` to the error and `(a / 2)^(3k)` to the cost; the default rate makes both fall alike.
    pub(crate) fn nested_boxes(&self, mesh: &Mesh) -> NestedBoxes {
        let lattice = self.lattice(mesh, [0, 1, 2]);
        let by_order = |values: [f64; 3]| values[self.order / 2 - 1];
        let longest = |is_open: bool| {
            let axes = lattice.used_axes().filter(|&axis| self.is_open_along(&lattice, axis) == is_open);
            axes.map(|axis| lattice.axes[axis].gamma * lattice.axes[axis].length()).fold(0.0, f64::max)
        };
        // Along a pipe the field dies out exponentially. In a plane the far walls' error is that of a dipole's image,
        // and in space that of the charge's.
        let accuracy = by_order([1e-6, 1e-9, 1e-11]);
        let outside = &self.outside;
        let distance = match self.open_dimensions(&lattice) {
            _ if outside.levels.is_some() => f64::INFINITY,
            1 if self.is_translation_invariant() && !self.has_kappa() => -longest(false) * accuracy.ln() / 3.0,
            1 if self.screening() > 0.0 => 30.0 * longest(false).max(self.screening().powf(-0.5)),
            1 => 30.0 * longest(true).max(longest(false)),
            2 => longest(true).max(longest(false)) / accuracy.sqrt(),
            _ => longest(true) / accuracy,
        };
        let is_open = |way| self.wall(&lattice, way).is_some_and(|wall| wall.is_open);
        NestedBoxes {
            is_open: [0, 1, 2].map(|axis| Direction::along(axis).map(is_open)),
            rate: outside.extension_rate.unwrap_or(2f64.powf(1.0 - 1.0 / (self.order + 4) as f64)),
            count: outside.levels.unwrap_or(usize::MAX),
            distance,
            layers: self.order as i64 / 2 + 1,
            width: self.order as i64 + 2,
            lattice,
        }
    }

    /// This problem with Dirichlet walls of some values in place of open ones.
    pub(crate) fn with_walls_given(&self, walls: &[(Direction, Revised<Value>)]) -> Self {
        let mut problem = Self { image_plane: None, ..self.as_if_open() };
        for (way, value) in walls {
            problem.walls[way.index()] = WallKind::Dirichlet;
            problem.values[way.index()] = value.clone();
        }
        problem
    }

    /// This problem with no conductors and no dielectrics.
    pub(crate) fn in_vacuum(&self) -> Self {
        let mut problem = Self { conductors: Vec::new(), dielectrics: Dielectrics::default(), ..self.clone() };
        problem.values.truncate(BoundaryId::WALLS);
        problem
    }

    /// A copy whose interface stays that of open walls when they are replaced.
    fn as_if_open(&self) -> Self {
        let interface =
            if self.interface == InterfaceKind::Auto { InterfaceKind::Conservative } else { self.interface };
        Self { interface, ..self.clone() }
    }

    /// The problem on the nested boxes round a lattice. `slope` is the outward derivative on far walls that each take
    /// half the flux.
    ///
    /// A Dirichlet wall keeps the value that it has at the edge of the mesh, and a Neumann wall's data end there.
    pub(crate) fn in_nested_boxes(&self, lattice: &Lattice, slope: &Revised<f64>) -> Self {
        let mut problem = self.as_if_open();
        let far_walls = self.far_walls(lattice);
        let host = *lattice;
        let nearest = move |x: &[f64]| host.nearest_inside([0, 1, 2].map(|a| x.get(a).copied().unwrap_or(0.0)));
        // A node on the edge of the mesh may miss it by rounding.
        let slack = host.axes.map(|axis| 16.0 * f64::EPSILON * axis.lo.abs().max(axis.hi.abs()));
        let is_at = move |near: &[f64], x: &[f64]| (0..x.len()).all(|a| (near[a] - x[a]).abs() <= slack[a]);
        for wall in Direction::all().filter_map(|way| self.wall(lattice, way)) {
            let kind = &mut problem.walls[wall.id.index()];
            let entry = &mut problem.values[wall.id.index()];
            match (*kind, entry.value.clone()) {
                (WallKind::Open, _) if far_walls == FarWalls::Dirichlet => *kind = WallKind::Dirichlet,
                (WallKind::Open, _) => {
                    (*kind, *entry) =
                        (WallKind::Neumann, Revised { value: Value::Constant(slope.value), revision: slope.revision })
                }
                (WallKind::Dirichlet, Value::Constant(_)) | (_, Value::Constant(0.0)) => {}
                (kind, value) => {
                    entry.value = Value::Function(Function::new(move |x| match &nearest(x)[..x.len()] {
                        near if kind == WallKind::Dirichlet || is_at(near, x) => value.at(near),
                        _ => 0.0,
                    }))
                }
            }
        }
        problem
    }
}
