//! Fields from another mesh.

use super::Solver;
use crate::error::{Result, ensure};
use crate::field::Field;
use crate::regrid::{self, Transfer};

impl Solver {
    /// Sets a field on the solver's mesh from one on any mesh of the same dimension.
    ///
    /// Collective.
    pub fn transfer(&mut self, from: &Field, kind: Transfer, to: &mut Field) -> Result<()> {
        self.collectively(("transfer", kind as u8), |solver| {
            solver.check_mesh(to, "to")?;
            to.check_writable("to")?;
            to.check_apart("to", from, "from")?;
            let [old, new] = [from.mesh(), &solver.mesh]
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
            super::check_ranks(from.mesh(), &solver.mesh, "the mesh of from")?;
            from.check_finite("from")?;
            match kind {
                Transfer::Interpolate => {
                    solver.team.prepare(0).and_then(|()| regrid::interpolate(&solver.team, from, to))
                }
                Transfer::Conserve if solver.mesh.ranks().is_distributed() => {
                    let is_one_way = solver.problem.is_one_way;
                    solver.distributed().and_then(|(team, distributed)| {
                        regrid::conserve_distributed(team, distributed, is_one_way, [false; 6], from, to)
                    })
                }
                Transfer::Conserve => solver
                    .workspace()
                    .and_then(|(team, workspace)| regrid::conserve(team, workspace, [false; 6], from, to)),
            }
        })
    }
}
