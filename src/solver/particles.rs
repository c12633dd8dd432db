//! Particles, and fields from another mesh.

use ndarray::{ArrayView1, ArrayViewMut1};

use super::Solver;
use crate::error::{Result, ensure, error};
use crate::field::Field;
use crate::particles::{self, Cloud, Column, Hit, Lost, Positions, Wanted, Workspace};
use crate::regrid::{self, Transfer};
use crate::runtime::{Team, float_env};

const MAX_GUARD: usize = 64;

const COMPONENTS: [&str; 3] = ["gx", "gy", "gz"];

/// What a solver keeps for particles.
#[derive(Default)]
pub(super) struct Coupling {
    guard: usize,
    pub workspace: Option<Workspace>,
    /// The gradient of the last gather of one.
    gradient: Vec<Field<'static>>,
    lost: Lost,
}

impl Coupling {
    pub(super) fn bytes(&self) -> usize {
        self.workspace.as_ref().map_or(0, Workspace::bytes) + self.gradient.iter().map(Field::bytes).sum::<usize>()
    }
}

impl Solver {
    /// Has particles within so many cells of the edge of a refined level gather from the level below. The default is 0.
    ///
    /// With [`set_one_way`](Self::set_one_way), this keeps a particle from feeling its own image in the edge.
    pub fn set_guard_band(&mut self, cells: usize) -> Result<()> {
        ensure!(cells <= MAX_GUARD, Argument, "cells is {cells}; a guard band has at most {MAX_GUARD}");
        if std::mem::replace(&mut self.coupling.guard, cells) != cells {
            self.coupling.workspace = None;
        }
        Ok(())
    }

    /// Has each level solved on its own, with its edge taken from the level below, rather than all together.
    ///
    /// Covered points of rho are then read, and those of phi are their own level's solution. A deposit puts each
    /// particle on every level that holds it, and an integral is that of level 0.
    pub fn set_one_way(&mut self, is_one_way: bool) {
        if std::mem::replace(&mut self.problem.is_one_way, is_one_way) != is_one_way {
            self.forget();
        }
    }

    /// Adds `charge` times each particle's weight to `rho`, as a density. `positions` has an array for each axis.
    ///
    /// `shape_order` is from 0 to 3; 1 is cloud-in-cell, and the only one on trees.
    pub fn deposit(
        &mut self,
        shape_order: usize,
        positions: &[ArrayView1<f64>],
        weights: Option<ArrayView1<f64>>,
        charge: f64,
        rho: &mut Field,
    ) -> Result<Lost> {
        let _env = float_env::enter();
        let positions = self.check_particles(shape_order, positions, ("charge", charge))?;
        self.check_mesh(rho, "rho")?;
        rho.check_writable("rho")?;
        let weights = weights.map(|weights| Column::input("weight", weights, positions.count())).transpose()?;
        let cloud = Cloud { order: shape_order, positions, weights, charge };
        let (team, workspace) = self.workspace()?;
        self.coupling.lost = workspace.deposit(team, &cloud, rho)?;
        Ok(self.coupling.lost)
    }

    /// Writes `scale` times a field at each particle, and zero for those that are lost.
    pub fn gather(
        &mut self,
        shape_order: usize,
        positions: &[ArrayView1<f64>],
        field: &Field,
        scale: f64,
        values: ArrayViewMut1<f64>,
    ) -> Result<Lost> {
        let _env = float_env::enter();
        let (positions, mut wanted) =
            (self.check_particles(shape_order, positions, ("scale", scale))?, Wanted::new(scale));
        self.check_mesh(field, "the field")?;
        wanted.push("the field", field, None, Column::output("values", values.reborrow(), positions.count())?);
        self.gather_wanted(shape_order, &positions, &wanted)
    }

    /// The same for the components of a vector, in one pass. With the results of [`gradient`](Self::gradient), it serves
    /// several species. A component that is not wanted has no output.
    pub fn gather_vector(
        &mut self,
        shape_order: usize,
        positions: &[ArrayView1<f64>],
        fields: [Option<&Field>; 3],
        scale: f64,
        outputs: [Option<ArrayViewMut1<f64>>; 3],
    ) -> Result<Lost> {
        let _env = float_env::enter();
        let (positions, mut wanted) =
            (self.check_particles(shape_order, positions, ("scale", scale))?, Wanted::new(scale));
        for (axis, output) in outputs.into_iter().enumerate().filter_map(|(axis, output)| Some((axis, output?))) {
            let (name, output_name) = (["fx", "fy", "fz"][axis], COMPONENTS[axis]);
            let field = fields[axis].ok_or_else(|| {
                error!(Argument, "{output_name} is given, but not the field {name}; give both or neither")
            })?;
            self.check_mesh(field, name)?;
            wanted.push(name, field, Some(axis), Column::output(output_name, output.reborrow(), positions.count())?);
        }
        self.gather_wanted(shape_order, &positions, &wanted)
    }

    /// Writes `scale` times the gradient of `phi` at each particle, and zero for those that are lost.
    pub fn gather_gradient(
        &mut self,
        shape_order: usize,
        positions: &[ArrayView1<f64>],
        phi: &Field,
        scale: f64,
        outputs: [Option<ArrayViewMut1<f64>>; 3],
    ) -> Result<Lost> {
        let _env = float_env::enter();
        self.check_particles(shape_order, positions, ("scale", scale))?;
        let mut gradient = std::mem::take(&mut self.coupling.gradient);
        gradient.retain(|field| field.mesh().is(&self.mesh));
        gradient.resize_with(3, || Field::new(&self.mesh));
        let mut components = gradient.iter_mut().zip(&outputs).map(|(field, output)| output.as_ref().map(|_| field));
        let lost = self.gradient(phi, 1.0, std::array::from_fn(|_| components.next().flatten())).and_then(|()| {
            self.gather_vector(shape_order, positions, std::array::from_fn(|axis| gradient.get(axis)), scale, outputs)
        });
        self.coupling.gradient = gradient;
        lost
    }

    /// The particles that the last deposit or gather left out.
    pub fn lost_particles(&self) -> Lost {
        self.coupling.lost
    }

    /// The particles that met a conductor or a wall on the straight step from `old` to `new`, in order, each by its number.
    ///
    /// One that starts on a surface and moves away from it has no hit. Along a periodic axis the step is the shorter way.
    pub fn find_hits(&mut self, old: &[ArrayView1<f64>], new: &[ArrayView1<f64>]) -> Result<Vec<(usize, Hit)>> {
        let _env = float_env::enter();
        let (old, new) =
            (Positions::named(["x0", "y0", "z0"], self.mesh.dim(), old)?, Positions::new(self.mesh.dim(), new)?);
        self.team.prepare(0)?;
        particles::find_hits(&self.team, &self.mesh, &self.problem, [&old, &new])
    }

    /// Sets a field on the solver's mesh from one on any mesh of the same dimension.
    pub fn transfer(&mut self, from: &Field, kind: Transfer, to: &mut Field) -> Result<()> {
        let _env = float_env::enter();
        self.check_mesh(to, "to")?;
        to.check_writable("to")?;
        to.check_apart("to", from, "from")?;
        let [old, new] = [from.mesh(), &self.mesh]
            .map(|mesh| (mesh.dim(), if mesh.is_axisymmetric() { " about an axis" } else { "" }));
        ensure!(
            old == new,
            Argument,
            "from has {} dimensions{}, and to has {}{}; they must agree",
            old.0,
            old.1,
            new.0,
            new.1
        );
        ensure!(from.face_axis().is_none(), Argument, "from is a field on faces; it must be on a mesh's points");
        from.check_finite("from")?;
        match kind {
            Transfer::Interpolate => self.team.prepare(0).and_then(|()| regrid::interpolate(&self.team, from, to)),
            Transfer::Conserve => {
                self.workspace().and_then(|(team, workspace)| regrid::conserve(team, workspace, from, to))
            }
        }
    }

    fn gather_wanted(&mut self, order: usize, positions: &Positions, wanted: &Wanted) -> Result<Lost> {
        ensure!(
            positions.count() == 0 || !wanted.components.is_empty(),
            Argument,
            "gx, gy and gz are all left out; ask for a component"
        );
        let (team, workspace) = self.workspace()?;
        self.coupling.lost = workspace.gather(team, order, positions, wanted)?;
        Ok(self.coupling.lost)
    }

    fn check_particles<'a>(
        &self,
        order: usize,
        positions: &[ArrayView1<'a, f64>],
        (name, factor): (&str, f64),
    ) -> Result<Positions<'a>> {
        ensure!(order <= 3, Argument, "shape_order is {order}; it must be from 0 to 3");
        ensure!(
            order == 1 || self.mesh.tree().is_none(),
            Unsupported,
            "shape_order is {order}; on a tree it must be 1"
        );
        ensure!(factor.is_finite(), Argument, "{name} is {factor}; it must be finite");
        Positions::new(self.mesh.dim(), positions)
    }

    fn workspace(&mut self) -> Result<(&Team, &mut Workspace)> {
        self.team.prepare(0)?;
        let kept = self.coupling.workspace.take().filter(|kept| kept.chart.mesh.is(&self.mesh));
        let workspace = kept.map_or_else(|| Workspace::new(&self.mesh, &self.problem, self.coupling.guard), Ok)?;
        Ok((&self.team, self.coupling.workspace.insert(workspace)))
    }
}
