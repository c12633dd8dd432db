//! Deposit, gather and hits.

use ndarray::{ArrayView1, ArrayViewMut1};

use super::{Input, Solver};
use crate::error::{Result, ensure, error};
use crate::field::Field;
use crate::particles::{
    self, Cloud, DistributedWorkspace, Hit, Lost, Positions, Wanted, Workspace, input_column, output_column,
};
use crate::runtime::{Phase, Team, float_env, profile};

const MAX_GUARD: usize = 64;

const COMPONENTS: [&str; 3] = ["gx", "gy", "gz"];

/// A solver's settings and results for particles.
#[derive(Default)]
pub(super) struct Coupling {
    pub guard: usize,

    /// Room for the gradient that is gathered.
    pub gradient: Vec<Field<'static>>,
    lost: Lost,
}

impl Solver {
    /// Makes particles within `cells` cells of the edge of a refined level gather from the next coarser level. The
    /// default is 0.
    ///
    /// With [`set_one_way`](Self::set_one_way), this keeps a particle from feeling its own image in the edge.
    pub fn set_guard_band(&mut self, cells: usize) -> Result<()> {
        ensure!(cells <= MAX_GUARD, Argument, "cells is {cells}; a guard band has at most {MAX_GUARD}");
        self.cache.set(Input::GuardBand, &mut self.coupling.guard, cells);
        Ok(())
    }

    /// Solves each level on its own, with the values on its edge taken from the next coarser level, rather than all
    /// together.
    ///
    /// Covered points of rho are then read, and those of phi are their own level's solution. A deposit puts each
    /// particle on every level that holds it, and an integral is that of level 0.
    pub fn set_one_way(&mut self, is_one_way: bool) -> Result<()> {
        self.cache.set(Input::Discretisation, &mut self.problem.is_one_way, is_one_way);
        Ok(())
    }

    /// Adds `charge` times each particle's weight to `rho`, as a density. `positions` has an array for each axis.
    ///
    /// `shape_order` is from 0 to 3; 1 is cloud-in-cell, and the only one on trees.
    ///
    /// Collective.
    pub fn deposit(
        &mut self,
        shape_order: usize,
        positions: &[ArrayView1<f64>],
        weights: Option<ArrayView1<f64>>,
        charge: f64,
        rho: &mut Field,
    ) -> Result<Lost> {
        self.collectively(("deposit", shape_order), |solver| {
            let positions = solver.check_particles(shape_order, positions, "charge", charge)?;
            solver.check_mesh(rho, "rho")?;
            rho.check_writable("rho")?;
            let weights = weights.map(|weights| input_column("weight", weights, positions.count())).transpose()?;
            let _timer = profile::time(Phase::Particles);
            let cloud = Cloud { order: shape_order, positions, weights, charge };
            solver.coupling.lost = match solver.mesh.ranks().is_distributed() {
                true => solver.distributed().and_then(|(team, distributed)| distributed.deposit(team, &cloud, rho)),
                false => solver.workspace().and_then(|(team, workspace)| workspace.deposit(team, &cloud, rho)),
            }?;
            if solver.mesh.tree().is_some() {
                solver.expect_particles_on_tree();
            }
            Ok(solver.coupling.lost)
        })
    }

    /// Writes `scale` times a field at each particle, and zero for those that are lost.
    ///
    /// Collective.
    pub fn gather(
        &mut self,
        shape_order: usize,
        positions: &[ArrayView1<f64>],
        field: &Field,
        scale: f64,
        values: ArrayViewMut1<f64>,
    ) -> Result<Lost> {
        self.collectively(("gather", shape_order), |solver| {
            let positions = solver.check_particles(shape_order, positions, "scale", scale)?;
            let mut wanted = Wanted::new(scale);
            solver.check_mesh(field, "the field")?;
            wanted.push("the field", field, None, output_column("values", values.reborrow(), positions.count())?);
            solver.gather_wanted(shape_order, &positions, &wanted)
        })
    }

    /// Writes `scale` times the components of a vector at each particle, in one pass. With the results of
    /// [`gradient`](Self::gradient), it serves several species. A component that is not wanted has no output.
    ///
    /// Collective.
    pub fn gather_vector(
        &mut self,
        shape_order: usize,
        positions: &[ArrayView1<f64>],
        fields: [Option<&Field>; 3],
        scale: f64,
        outputs: [Option<ArrayViewMut1<f64>>; 3],
    ) -> Result<Lost> {
        self.collectively(("gather_vector", shape_order), |solver| {
            let positions = solver.check_particles(shape_order, positions, "scale", scale)?;
            let mut wanted = Wanted::new(scale);
            let outputs = solver.outputs_of_all(positions.count(), outputs)?;
            for (axis, output) in outputs.into_iter().enumerate().filter_map(|(axis, output)| Some((axis, output?))) {
                let name = ["fx", "fy", "fz"][axis];
                let output_name = COMPONENTS[axis];
                let field = fields[axis].ok_or_else(|| {
                    error!(Argument, "{output_name} is given, but not the field {name}; give both or neither")
                })?;
                solver.check_mesh(field, name)?;
                wanted.push(name, field, Some(axis), output_column(output_name, output.reborrow(), positions.count())?);
            }
            solver.gather_wanted(shape_order, &positions, &wanted)
        })
    }

    /// Writes `scale` times the gradient of `phi` at each particle, and zero for those that are lost.
    ///
    /// Collective.
    pub fn gather_gradient(
        &mut self,
        shape_order: usize,
        positions: &[ArrayView1<f64>],
        phi: &Field,
        scale: f64,
        outputs: [Option<ArrayViewMut1<f64>>; 3],
    ) -> Result<Lost> {
        self.collectively(("gather_gradient", shape_order), |solver| {
            let count = solver.check_particles(shape_order, positions, "scale", scale)?.count();
            let outputs = solver.outputs_of_all(count, outputs)?;
            let mut kept = std::mem::take(&mut solver.coupling.gradient).into_iter();
            let mut gradient = Vec::from_iter((0..3).map(|_| Field::reusing(kept.next(), &solver.mesh)));
            let mut components =
                gradient.iter_mut().zip(&outputs).map(|(field, output)| output.as_ref().map(|_| field));
            let lost = solver.gradient(phi, 1.0, std::array::from_fn(|_| components.next().flatten())).and_then(|()| {
                solver.gather_vector(
                    shape_order,
                    positions,
                    std::array::from_fn(|axis| gradient.get(axis)),
                    scale,
                    outputs,
                )
            });
            solver.coupling.gradient = gradient;
            lost
        })
    }

    /// The particles of all ranks that the last deposit or gather left out.
    pub fn lost_particles(&self) -> Lost {
        self.coupling.lost
    }

    /// The particles that met a conductor or a wall on the straight step from `old` to `new`, in order, each by its
    /// number.
    ///
    /// One that starts on a surface and moves away from it has no hit. Along a periodic axis the step is the shorter
    /// way.
    pub fn find_hits(&mut self, old: &[ArrayView1<f64>], new: &[ArrayView1<f64>]) -> Result<Vec<(usize, Hit)>> {
        let _env = float_env::enter();
        let old = Positions::named(["x0", "y0", "z0"], self.mesh.dim(), old)?;
        let new = Positions::new(self.mesh.dim(), new)?;
        self.team.prepare(0)?;
        particles::find_hits(&self.team, &self.mesh, &self.problem, &old, &new)
    }

    /// Makes the automatic choice of a tree's interface the conservative one.
    fn expect_particles_on_tree(&mut self) {
        let was_conservative = self.problem.has_conservative_interface(&self.mesh);
        self.problem.has_particles = true;
        if self.problem.has_conservative_interface(&self.mesh) != was_conservative {
            self.cache.outdate(Input::Discretisation);
        }
    }

    fn gather_wanted(&mut self, order: usize, positions: &Positions, wanted: &Wanted) -> Result<Lost> {
        ensure!(
            positions.count() == 0 || !wanted.components.is_empty(),
            Argument,
            "gx, gy and gz are all left out; ask for a component"
        );
        let _timer = profile::time(Phase::Particles);
        self.team.ranks.agree()?;
        self.coupling.lost = match self.mesh.ranks().is_distributed() {
            true if wanted.components.is_empty() => Ok(Lost::default()),
            true => {
                self.distributed().and_then(|(team, distributed)| distributed.gather(team, order, positions, wanted))
            }
            false => self.workspace().and_then(|(team, workspace)| workspace.gather(team, order, positions, wanted)),
        }?;
        Ok(self.coupling.lost)
    }

    fn check_particles<'a>(
        &self,
        order: usize,
        positions: &[ArrayView1<'a, f64>],
        name: &str,
        factor: f64,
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

    /// A rank with no particles need not give arrays for the components that the others want. Collective.
    fn outputs_of_all<'a>(
        &self,
        count: usize,
        mut outputs: [Option<ArrayViewMut1<'a, f64>>; 3],
    ) -> Result<[Option<ArrayViewMut1<'a, f64>>; 3]> {
        let mut is_wanted = super::wanted(&outputs).map(u64::from);
        self.team.ranks.max(&mut is_wanted)?;
        for axis in (0..3).filter(|&axis| is_wanted[axis] > 0) {
            ensure!(
                count == 0 || outputs[axis].is_some(),
                Argument,
                "{} is left out here, and given on another rank",
                COMPONENTS[axis]
            );
            outputs[axis].get_or_insert_with(|| ArrayViewMut1::from(&mut [][..]));
        }
        Ok(outputs)
    }

    pub(super) fn distributed(&mut self) -> Result<(&Team, &mut DistributedWorkspace)> {
        self.team.prepare(0)?;
        let kept = self.cache.distributed_workspace.take().filter(|kept| kept.mesh.is(&self.mesh));
        let distributed = kept.map_or_else(
            || DistributedWorkspace::new(&self.team, &self.mesh, &self.problem, self.coupling.guard),
            Ok,
        )?;
        Ok((&self.team, self.cache.distributed_workspace.insert(distributed)))
    }

    pub(super) fn workspace(&mut self) -> Result<(&Team, &mut Workspace)> {
        self.team.prepare(0)?;
        let kept = self.cache.workspace.take().filter(|kept| kept.locator.mesh.is(&self.mesh));
        let workspace =
            kept.map_or_else(|| Workspace::new(&self.mesh, &self.mesh, &self.problem, self.coupling.guard), Ok)?;
        Ok((&self.team, self.cache.workspace.insert(workspace)))
    }
}
