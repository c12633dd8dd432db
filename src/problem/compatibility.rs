//! Which features work together.

use super::order_limits::{check_mesh, check_spacings};
use crate::error::{Result, ensure};
use crate::mesh::{Centering, Mesh};
use crate::problem::{InterfaceKind, Problem, WallKind};

/// Fails unless the problem can be discretised on the mesh, and names what would work.
pub(crate) fn check_features(mesh: &Mesh, problem: &Problem) -> Result<()> {
    let order = problem.order;
    let lattice = problem.lattice(mesh, [0, 1, 2]);
    let is_cell = mesh.centering() == Centering::Cell;
    problem.check_beam(&lattice)?;
    if !is_cell && order > 2 {
        check_high_order_nodes(mesh, problem)?;
    }
    let second_order = [
        (problem.has_dielectrics(), "a permittivity that varies"),
        (problem.has_kappa(), "kappa"),
        (problem.electrons.is_some(), "Boltzmann electrons"),
        (lattice.radial_axis().is_some(), "an axisymmetric mesh"),
    ];
    for (_, what) in second_order.into_iter().filter(|feature| feature.0) {
        ensure!(order == 2, Unsupported, "order {order} does not work with {what}; order 2 does");
    }
    let has_conductors = !problem.conductors().is_empty();
    ensure!(!is_cell || !has_conductors, Unsupported, "conductors need a node-centred mesh; this one is cell-centred");
    ensure!(
        lattice.axes.iter().all(|axis| !axis.is_radial || axis.gamma == 1.0),
        Unsupported,
        "a beam cannot move along the radius of an axisymmetric mesh; give it axis 1"
    );
    ensure!(
        problem.interface != InterfaceKind::Interpolated || !is_cell,
        Unsupported,
        "the interpolated interface needs node-centred patches; that of a cell-centred mesh is always conservative"
    );
    if mesh.tree().is_some() {
        let patches_only = [
            (has_conductors, "conductors", ", or remove the leaves within them"),
            (problem.is_open(), "open walls", ""),
            (lattice.axes.iter().any(|axis| axis.gamma > 1.0), "a Lorentz factor along their axes", ""),
        ];
        for (is_used, what, or) in patches_only {
            ensure!(!is_used, Unsupported, "trees do not work with {what}; use node-centred patches{or}");
        }
    }
    if is_cell { check_spacings(&lattice, order).and_then(|()| check_mesh(mesh.whole(), order)) } else { Ok(()) }
}

/// Nodes have orders 4 and 6 only by transforms.
fn check_high_order_nodes(mesh: &Mesh, problem: &Problem) -> Result<()> {
    let lattice = problem.lattice(mesh, [0, 1, 2]);
    let is_periodic = lattice.axes.iter().all(|axis| axis.periodic);
    let obstacles = [
        (mesh.tree().is_some(), "a tree has order 2"),
        (mesh.level_count() > 1, "a node-centred one with refined levels has order 2"),
        (!problem.conductors().is_empty(), "a node-centred one with conductors has order 2"),
        (!problem.is_open() && !is_periodic, "on nodes, open a wall first or make every axis periodic"),
    ];
    for (applies, what) in obstacles {
        ensure!(!applies, Unsupported, "order {} needs a cell-centred mesh here; {what}", problem.order);
    }
    if is_periodic { check_spacings(&lattice, problem.order) } else { Ok(()) }
}

/// Fails if a level that is solved on its own has nothing to hold its potential.
pub(crate) fn check_one_way(mesh: &Mesh, problem: &Problem) -> Result<()> {
    if !problem.is_one_way {
        return Ok(());
    }
    let is_held = !problem.walls(&mesh.levels()[0].lattice, WallKind::Dirichlet).is_empty()
        || !problem.conductors().is_empty()
        || problem.is_screened();
    for (number, level) in mesh.levels().iter().enumerate().skip(1).filter(|_| !is_held) {
        let cells: u128 = mesh.patches()[level.patches.clone()].iter().map(|patch| patch.cells().volume()).sum();
        ensure!(
            cells < level.lattice.domain().volume(),
            Unsupported,
            "level {number} covers the whole domain, so in a one-way solve with no Dirichlet wall nothing holds its \
             potential; make it level 0, or solve the levels together"
        );
    }
    Ok(())
}
