//! What is solved: `-div(eps grad phi) + kappa phi = rho`, with its walls and conductors.

mod beam;
mod boundary_values;
mod compatibility;
mod material;
mod open_space;
mod order_limits;
mod short_axes;

pub use beam::EPSILON_0;
pub(crate) use beam::{Beam, ImagePlane, MAX_GAMMA, Part, SPEED_OF_LIGHT};
pub(crate) use boundary_values::{BoundaryValues, Datum};
pub(crate) use compatibility::{check_features, check_one_way};
pub(crate) use material::{Dielectrics, Jump, Material, Mean};
pub(crate) use open_space::{FarWalls, Outside};
pub(crate) use order_limits::{restriction_corners, restriction_widths, wide_part};
pub(crate) use short_axes::ShortAxes;

use std::sync::Arc;

use crate::error::{Result, ensure};
use crate::field::DistributedSampler;
use crate::geometry::{Function, Shape};
use crate::mesh::{Axis, Direction, Lattice, Mesh};
use crate::runtime::fingerprint;

/// What a wall's value prescribes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum WallKind {
    /// The potential.
    Dirichlet,
    /// The outward derivative of the potential.
    Neumann,
    /// No wall at all: empty space extends from it to infinity. The value must be zero.
    Open,
}

/// How the operator treats a node whose neighbour lies beyond a conductor's surface.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum CutStencil {
    /// Quadratic extrapolation: potential and gradient are second order.
    ShortleyWeller,
    /// Linear extrapolation: the operator is symmetric on one level, and the gradient is first order at surfaces.
    Linear,
}

/// The equations of the coarse nodes on the edge of a refined level of nodes, or beside smaller leaves of a tree.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum InterfaceKind {
    /// [`Interpolated`](Self::Interpolated) for one refined level at a ratio of 2 with no open wall, unless the domain
    /// is very thin along an axis with no Dirichlet wall, and else
    /// [`Conservative`](Self::Conservative). On a tree, interpolated until the solver's first deposit, and conservative
    /// from then on.
    Auto,
    /// Flux balances, which neither lose nor make charge. Codes with particles want this one.
    Conservative,
    /// The equations of McCorquodale et al., and on a tree those of Min et al. They keep Gauss's law only as far as the
    /// coarse level resolves the field.
    Interpolated,
}

/// What the values of rho on a cell-centred mesh are.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Density {
    /// The density at the centre of each cell.
    PointValues,
    /// The charge of each cell over its volume.
    CellAverages,
}

/// A wall or a conductor, as the bearer of a value. Walls come first, by their direction in the user's axes.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct BoundaryId(u32);

impl BoundaryId {
    /// The last is the surface of the holes that removed leaves make in a tree.
    const WALLS: usize = 7;
    pub(crate) const CUTOUT: Self = Self(6);

    /// The wall in a direction of the user's axes.
    pub(crate) fn wall(direction: Direction) -> Self {
        Self(direction.index() as u32)
    }

    pub(crate) fn conductor(number: usize) -> Self {
        Self((Self::WALLS + number) as u32)
    }

    fn index(self) -> usize {
        self.0 as usize
    }

    pub(crate) fn describe(self) -> String {
        match self.index().checked_sub(Self::WALLS) {
            Some(conductor) => format!("conductor {conductor}"),
            None if self == Self::CUTOUT => "the removed leaves".into(),
            None => format!("the {} wall of axis {}", ["low", "high"][self.index() % 2], self.index() / 2),
        }
    }
}

#[derive(Clone, Debug)]
pub(crate) enum Value {
    Constant(f64),
    Function(Function),
}

/// Something that the host may set again, so that those who have sampled it must be able to tell.
#[derive(Clone, Debug, Default)]
pub(crate) struct Revised<T> {
    pub value: T,
    /// How many times it has been set.
    pub revision: u64,
}

impl<T> Revised<T> {
    pub(crate) fn new(value: T) -> Self {
        Self { value, revision: 0 }
    }

    pub(crate) fn set(&mut self, value: T) {
        *self = Self { value, revision: self.revision + 1 };
    }
}

/// The values of all walls and conductors, and the charge beyond open walls.
pub(crate) struct BoundaryData {
    values: Vec<Value>,
    outer_density: Option<Function>,
}

impl Value {
    fn at(&self, position: &[f64]) -> f64 {
        match self {
            Self::Constant(value) => *value,
            Self::Function(function) => function.at(position),
        }
    }
}

/// The Debye length in cells below which the edge of a sheath is not resolved.
const SHARP_SHEATH: f64 = 0.4;

/// The charge density `-density * exp((phi - potential) / temperature)`.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Electrons {
    pub density: f64,
    pub potential: f64,
    pub temperature: f64,
}

#[derive(Clone)]
pub(crate) struct Problem {
    pub order: usize,
    pub density: Density,
    pub permittivity: f64,
    pub dielectrics: Dielectrics,
    pub kappa: Revised<Value>,
    /// What its function reads, if that is a field on several ranks.
    pub kappa_field: Option<Arc<DistributedSampler>>,
    pub electrons: Option<Electrons>,
    pub cut_stencil: CutStencil,
    pub interface: InterfaceKind,
    /// Whether the solver has deposited particles on a tree.
    pub has_particles: bool,
    pub beam: Beam,
    /// Whether walls and conductors stand still in the laboratory, and do not move with the beam.
    pub are_electrodes_at_rest: bool,
    pub image_plane: Option<ImagePlane>,
    /// How far the box that rho lies on is from the mesh's.
    pub source_offset: [f64; 3],
    pub outside: Outside,
    /// Whether a level of the host's mesh takes nothing from finer ones.
    pub is_one_way: bool,
    walls: [WallKind; BoundaryId::WALLS],
    conductors: Vec<Shape>,
    /// Each wall's and conductor's value.
    values: Vec<Revised<Value>>,
}

impl Default for Problem {
    fn default() -> Self {
        Self {
            order: 2,
            density: Density::PointValues,
            permittivity: 1.0,
            dielectrics: Dielectrics::default(),
            kappa: Revised::new(Value::Constant(0.0)),
            kappa_field: None,
            electrons: None,
            cut_stencil: CutStencil::ShortleyWeller,
            interface: InterfaceKind::Auto,
            has_particles: false,
            beam: Beam { axis: 2, gamma: 1.0 },
            are_electrodes_at_rest: false,
            image_plane: None,
            source_offset: [0.0; 3],
            outside: Outside::default(),
            is_one_way: false,
            walls: [WallKind::Dirichlet; BoundaryId::WALLS],
            conductors: Vec::new(),
            values: vec![Revised::new(Value::Constant(0.0)); BoundaryId::WALLS],
        }
    }
}

/// A wall as a lattice sees it.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Wall {
    /// Outward, in the lattice's axes.
    pub direction: Direction,
    /// An open wall counts as a Dirichlet one, whose datum is part of the solution.
    pub kind: WallKind,
    pub is_open: bool,
    pub id: BoundaryId,
}

impl Problem {
    /// Level 0 as the operator sees it. `order` lists the user's axes from that of rows to that of planes.
    pub(crate) fn lattice(&self, mesh: &Mesh, order: [usize; 3]) -> Lattice {
        let mut lattice = mesh.levels()[0].lattice;
        let Beam { axis, gamma } = self.beam;
        lattice.axes[axis].gamma = if lattice.uses(axis) { gamma } else { 1.0 };
        lattice.permute(order)
    }

    /// The wall in a direction of the lattice's axes; none if the axis is periodic.
    pub(crate) fn wall(&self, lattice: &Lattice, direction: Direction) -> Option<Wall> {
        let axis = &lattice.axes[direction.axis()];
        let id = BoundaryId::wall(Direction::new(axis.name, direction.side()));
        let is_open = self.walls[id.index()] == WallKind::Open;
        let kind = if is_open { WallKind::Dirichlet } else { self.walls[id.index()] };
        (!axis.periodic).then_some(Wall { direction, kind, is_open, id })
    }

    pub(crate) fn is_open(&self) -> bool {
        self.walls.contains(&WallKind::Open)
    }

    /// For each axis of a lattice, whether its cells are so much wider than the electrons' Debye length that the edge
    /// of a sheath is a kink on it.
    pub(crate) fn has_sharp_sheaths(&self, lattice: &Lattice) -> [bool; 3] {
        let debye_length =
            |electrons: Electrons| (self.permittivity * electrons.temperature / electrons.density).sqrt();
        let is_sharp =
            |axis: Axis| self.electrons.is_some_and(|e| debye_length(e) < SHARP_SHEATH * axis.proper_spacing());
        lattice.axes.map(is_sharp)
    }

    /// How many axes of a mesh's refined levels have [sharp sheaths](Self::has_sharp_sheaths) on the next coarser
    /// level. A set-up holds while this stays the same.
    pub(crate) fn count_sharp_sheaths(&self, mesh: &Mesh) -> usize {
        let base = &mesh.levels()[0].lattice;
        let coarser = mesh.levels().iter().rev().skip(1);
        let lattices = coarser.map(|level| self.lattice(mesh, [0, 1, 2]).refine(level.lattice.ratios_to(base)[0]));
        lattices.flat_map(|lattice| self.has_sharp_sheaths(&lattice)).filter(|&is_sharp| is_sharp).count()
    }

    /// Whether the coarse nodes on the interfaces of a node-centred mesh have flux balances for their equations.
    pub(crate) fn has_conservative_interface(&self, mesh: &Mesh) -> bool {
        let is_mccorquodales_setting = matches!(mesh.levels(), [_, refined] if refined.ratio == 2) && !self.is_open();
        match self.interface {
            InterfaceKind::Auto if mesh.tree().is_some() => self.has_particles,
            InterfaceKind::Auto => !is_mccorquodales_setting || ShortAxes::of(self, mesh, [0, 1, 2]).is_some(),
            InterfaceKind::Conservative => true,
            InterfaceKind::Interpolated => false,
        }
    }

    /// For comparing with other ranks, each with the words for what it stands for. Functions cannot be compared.
    pub(crate) fn fingerprints(&self) -> [(&'static str, u64); 5] {
        let bits = |entry: &Revised<Value>| {
            if let Value::Constant(value) = entry.value { Some(value.to_bits()) } else { None }
        };
        let corners = |shape: &Shape| [shape.bounds().lo, shape.bounds().hi].map(|corner| corner.map(f64::to_bits));
        let (walls, conductors) = self.values.split_at(BoundaryId::WALLS);
        let Self { dielectrics: Dielectrics { function, field, shapes }, outside, electrons, .. } = self;
        let options = (
            self.order,
            self.density,
            self.cut_stencil,
            self.interface,
            self.beam,
            self.is_one_way,
            self.are_electrodes_at_rest,
        );
        let materials = (
            self.permittivity,
            bits(&self.kappa),
            electrons,
            function.is_some(),
            field.is_some(),
            self.kappa_field.is_some(),
        );
        let outside = (
            outside.extension_rate,
            outside.levels,
            outside.density.value.is_some(),
            self.image_plane,
            self.source_offset,
        );
        [
            ("the order or another option of the scheme", fingerprint(format!("{options:?}"))),
            ("the walls", fingerprint((self.walls.map(|kind| kind as u8), Vec::from_iter(walls.iter().map(bits))))),
            ("what lies beyond open walls", fingerprint(format!("{outside:?}"))),
            (
                "the conductors",
                fingerprint(Vec::from_iter(self.conductors.iter().map(corners).zip(conductors.iter().map(bits)))),
            ),
            (
                "the materials",
                fingerprint((
                    format!("{materials:?}"),
                    Vec::from_iter(shapes.iter().map(|(shape, eps)| (corners(shape), eps.to_bits()))),
                )),
            ),
        ]
    }

    /// Whether nothing depends on where the mesh is.
    pub(crate) fn is_translation_invariant(&self) -> bool {
        let has_functions =
            self.values.iter().chain([&self.kappa]).any(|entry| matches!(entry.value, Value::Function(_)));
        self.conductors.is_empty() && !has_functions && !self.has_dielectrics() && self.outside.density.value.is_none()
    }

    pub(crate) fn has_dielectrics(&self) -> bool {
        self.dielectrics.function.is_some() || !self.dielectrics.shapes.is_empty()
    }

    pub(crate) fn has_kappa(&self) -> bool {
        !matches!(self.kappa.value, Value::Constant(0.0))
    }

    /// Whether the equation has a term that depends on the potential at its own point.
    pub(crate) fn is_screened(&self) -> bool {
        self.has_kappa() || self.electrons.is_some()
    }

    /// The charge density that a potential calls up at a position: `-kappa phi`, and the electrons.
    pub(crate) fn plasma_density(&self, x: &[f64], phi: f64) -> Result<f64> {
        let of_electrons =
            |electrons: Electrons| electrons.density * ((phi - electrons.potential) / electrons.temperature).exp();
        let density = -self.kappa.value.at(x) * phi - self.electrons.map_or(0.0, of_electrons);
        ensure!(
            density.is_finite(),
            NotFinite,
            "kappa and the electrons give the density {density} at x = {x:?}, where phi is {phi}; it must be finite"
        );
        Ok(density)
    }

    /// The wall in a direction of the user's axes, which has one, as a lattice sees it.
    pub(crate) fn users_wall(&self, lattice: &Lattice, direction: Direction) -> Wall {
        let axis = lattice.in_user_order([0, 1, 2])[direction.axis()];
        self.wall(lattice, Direction::new(axis, direction.side())).expect("the axis is not periodic")
    }

    /// `kappa / eps`, where both are constants.
    pub(crate) fn screening(&self) -> f64 {
        if let Value::Constant(kappa) = self.kappa.value { kappa / self.permittivity } else { 0.0 }
    }

    pub(crate) fn has_neumann_data(&self) -> bool {
        let mut walls = self.walls.iter().zip(&self.values);
        walls.any(|(&kind, entry)| kind == WallKind::Neumann && !matches!(entry.value, Value::Constant(0.0)))
    }

    pub(crate) fn is_open_along(&self, lattice: &Lattice, axis: usize) -> bool {
        Direction::along(axis).into_iter().any(|way| self.wall(lattice, way).is_some_and(|wall| wall.is_open))
    }

    /// This problem at order 2, with walls of another kind and the value zero in place of the open ones.
    pub(crate) fn with_open_walls_as(&self, kind: WallKind) -> Self {
        Self { order: 2, walls: self.walls.map(|old| if old == WallKind::Open { kind } else { old }), ..self.clone() }
    }

    /// The walls of one kind, the open ones first and then in the order of the user's axes.
    pub(crate) fn walls(&self, lattice: &Lattice, kind: WallKind) -> Vec<Wall> {
        let all = Direction::all().filter_map(|direction| self.wall(lattice, direction));
        let mut walls: Vec<Wall> = all.filter(|wall| wall.kind == kind).collect();
        walls.sort_by_key(|wall| (!wall.is_open, wall.id));
        walls
    }

    /// The kind of the wall in a direction of the user's axes.
    pub(crate) fn wall_kind(&self, direction: Direction) -> WallKind {
        self.walls[direction.index()]
    }

    pub(crate) fn set_wall(&mut self, direction: Direction, kind: WallKind, value: Value) {
        self.set_value(BoundaryId::wall(direction), value);
        self.walls[direction.index()] = kind;
    }

    pub(crate) fn conductors(&self) -> &[Shape] {
        &self.conductors
    }

    pub(crate) fn add_conductor(&mut self, shape: Shape, potential: f64) -> usize {
        self.conductors.push(shape);
        self.values.push(Revised::new(Value::Constant(potential)));
        self.conductors.len() - 1
    }

    pub(crate) fn constant(&self, id: BoundaryId) -> Option<f64> {
        if let Value::Constant(value) = self.values[id.index()].value { Some(value) } else { None }
    }

    /// Makes every wall's and conductor's value zero, and the charge outside. Returns what they were.
    pub(crate) fn take_data(&mut self) -> BoundaryData {
        let values = self.values.iter().map(|entry| entry.value.clone()).collect();
        let data = BoundaryData { values, outer_density: self.outside.density.value.clone() };
        self.restore_data(BoundaryData { values: vec![Value::Constant(0.0); self.values.len()], outer_density: None });
        data
    }

    pub(crate) fn restore_data(&mut self, data: BoundaryData) {
        data.values.into_iter().zip(0..).for_each(|(value, id)| self.set_value(BoundaryId(id), value));
        self.outside.density.set(data.outer_density);
    }

    pub(crate) fn set_value(&mut self, id: BoundaryId, value: Value) {
        let entry = &mut self.values[id.index()];
        // Hosts set every potential at every step, mostly to what it was.
        if !matches!((&entry.value, &value), (Value::Constant(old), Value::Constant(new)) if old == new) {
            entry.set(value);
        }
    }
}
