//! What a solver keeps between calls, and what each such thing depends on.
//!
//! A setter says which [`Input`] it has changed, and [`Cache::outdate`] drops whatever [`Cache::inputs_of`] lists it
//! for. Each thing is then made again by the first call that needs it.
//!
//! Two kinds of change need no entry. The values of walls, conductors, kappa and the outer density carry revision
//! numbers, which a refresh before each solve compares. And all but the capacitance matrix remember their mesh, since a
//! mesh that has only moved or been rescaled can keep them.

use ndarray::Array2;

use super::parts::{Current, Parts};
use super::setup::{Setup, Solves};
use super::solving::{Engine, Route};
use crate::direct::UniformGradient;
use crate::mesh::Mesh;
use crate::particles::{DistributedWorkspace, Workspace};
use crate::problem::Part;

/// Something that the host sets.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Input {
    /// The kinds of the walls, the conductors' shapes, and what lies beyond open walls.
    Boundaries,
    /// The dielectrics, and whether there are electrons or a kappa, constant or not.
    Materials,
    /// The order, the cut stencil, the interface, the meaning of rho and the one-way solve.
    Discretisation,
    /// The Lorentz factor, and whether electrodes move with it.
    Beam,
    /// The image plane and the source's offset.
    Displacement,
    Method,
    /// The value of a uniform permittivity.
    Permittivity,
    /// The values of kappa over the permittivity.
    Screening,
    GuardBand,
    /// Which conductors float.
    Floating,
    Mesh,
}

/// Something that a solver keeps.
#[derive(Clone, Copy)]
enum Item {
    Setup,
    Engine,
    Capacitance,
    Particles,
}

const ITEMS: [Item; 4] = [Item::Setup, Item::Engine, Item::Capacitance, Item::Particles];

#[derive(Default)]
pub(super) struct Cache {
    pub setup: Option<Setup>,
    /// With the mesh that it was made for.
    pub engine: Option<(Engine, Mesh)>,
    /// The route that the last engine was made for.
    pub route: Option<Route>,
    /// The last engine, if the next may use its memory.
    pub spare_engine: Option<Engine>,
    /// It depends on nothing but the order and the patches, which it remembers.
    pub uniform_gradient: Option<UniformGradient>,
    pub parts: Parts,
    /// The floating conductors' part of the capacitance matrix.
    pub capacitance: Option<Array2<f64>>,
    /// For particles, on one rank and on several.
    pub workspace: Option<Workspace>,
    pub distributed_workspace: Option<DistributedWorkspace>,
}

impl Cache {
    fn inputs_of(&self, item: Item) -> &'static [Input] {
        use Input::*;
        // Transforms have the screening built in, while multigrid takes it anew in each solve.
        let setup_has_transforms = self.setup.as_ref().is_some_and(|setup| setup.solves == Solves::ByTransforms);
        let engine_is_direct = matches!(self.engine, Some((Engine::Direct(_), _)));
        match item {
            Item::Setup if setup_has_transforms => &[Boundaries, Materials, Discretisation, Beam, Method, Screening],
            Item::Setup => &[Boundaries, Materials, Discretisation, Beam, Method],
            Item::Engine if engine_is_direct => {
                &[Boundaries, Materials, Discretisation, Beam, Displacement, Method, Screening]
            }
            Item::Engine => &[Boundaries, Materials, Discretisation, Beam, Displacement, Method],
            Item::Capacitance => &[
                Boundaries,
                Materials,
                Discretisation,
                Beam,
                Displacement,
                Method,
                Permittivity,
                Screening,
                Floating,
                Mesh,
            ],
            Item::Particles => &[Boundaries, Discretisation, GuardBand],
        }
    }

    /// Drops all that depends on an input that has changed.
    pub(super) fn outdate(&mut self, changed: Input) {
        for item in ITEMS {
            if self.inputs_of(item).contains(&changed) {
                self.discard(item);
            }
        }
        if matches!(changed, Input::GuardBand | Input::Floating) {
            return;
        }
        self.parts.state_of_current = Current::Unknown;
        for part in [Part::Applied, Part::Bunch, Part::Current] {
            // The applied field is the same whatever the beam does.
            if part == Part::Applied && changed == Input::Beam {
                continue;
            }
            self.parts.caches[part as usize].iter_mut().for_each(|cache| cache.outdate(changed));
            self.parts.applied.iter_mut().filter(|_| part == Part::Applied).for_each(|applied| applied.outdate());
        }
    }

    /// Sets an input, and drops all that depends on it if the value is new.
    pub(super) fn set<T: PartialEq>(&mut self, input: Input, place: &mut T, value: T) {
        if *place != value {
            *place = value;
            self.outdate(input);
        }
    }

    /// Drops everything, after a failure that may have left some of it unsound.
    pub(super) fn clear(&mut self) {
        *self = Self::default();
    }

    /// Which of the things that ranks make together are kept.
    pub(super) fn collective_items(&self) -> [bool; 5] {
        let Self { setup, engine, capacitance, distributed_workspace, uniform_gradient, .. } = self;
        [
            setup.is_some(),
            engine.is_some(),
            capacitance.is_some(),
            distributed_workspace.is_some(),
            uniform_gradient.is_some(),
        ]
    }

    /// Drops the engine, but for the memory of a direct one.
    pub(super) fn discard_engine(&mut self) {
        if let Some((engine @ (Engine::Direct(_) | Engine::Pipe(_)), _)) = self.engine.take() {
            self.spare_engine = Some(engine);
        }
    }

    fn discard(&mut self, item: Item) {
        match item {
            Item::Setup => self.setup = None,
            Item::Engine => self.discard_engine(),
            Item::Capacitance => self.capacitance = None,
            Item::Particles => {
                self.workspace = None;
                self.distributed_workspace = None;
            }
        }
    }
}
