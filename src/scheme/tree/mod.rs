//! Non-graded trees (Min, Gibou and Ceniceros, J. Comput. Phys. 218, 2006).
//!
//! Every node that is not given has one equation, hanging nodes too. The arrays are in the order of the nodes, and the
//! potential holds the given values as well.

mod arms;
mod boundary;
mod coarsening;
mod equations;
mod gradient;
mod prolongation;
mod residual;

use super::composite::larger;
use super::{Built, CycleArrays, Grids, Iterate, Norm, Reaction, Residual, Scheme, SetupContext};
use crate::error::{Result, error};
use crate::field::{Field, View};
use crate::mesh::{Mesh, Tree};
use crate::operator::SparseOperator;
use crate::problem::{BoundaryValues, Material, Problem};
use crate::runtime::{Buffer, Shared, Team, bytes_of, probe_memory};
use arms::ArmTable;
use boundary::TreeBoundary;
use equations::TreeEquations;
use gradient::{JumpFactors, TreeGradient};

/// A generous estimate of what set-up needs for each node.
const BYTES_PER_NODE: f64 = 600.0;

/// The most unknowns in a run of those that may have electrons, which is the unit of parallel work.
const RUN: usize = 1024;

struct TreeScheme {
    mesh: Mesh,
    arm_table: ArmTable,
    rows: SparseOperator,
    jump_factors: JumpFactors,
    boundary: TreeBoundary,
    boundary_values: BoundaryValues,
    /// For each node, a share of each leaf that has it as a corner, and the deepest level among those.
    volumes: Vec<f64>,
    levels: Vec<u8>,
    phi: Buffer<f64>,
    /// rho, and then each residual over its diagonal.
    work: Buffer<f64>,
    reaction: Option<Reaction>,
    /// That of a material; without one, the permittivity follows the problem's.
    reference: Option<f64>,
    permittivity: f64,
    /// The uniform density taken from rho; `None` if the problem has a Dirichlet datum.
    background: Option<f64>,
    /// For each level, the largest residual of zero.
    source_sizes: Vec<f64>,
}

pub(super) fn build<'a>(mesh: &Mesh, context: &SetupContext) -> Result<Built<'a>> {
    let tree = tree_of(mesh);
    let problem = context.problem;
    let count = tree.nodes.len();
    probe_memory(BYTES_PER_NODE * count as f64)?;
    let mut boundary_values = BoundaryValues::new(problem, tree.roots());
    let mut boundary = TreeBoundary::new(problem, tree, &mut boundary_values);
    let values = |material| (0..count).map(|node| Material::at(material, tree.position(node))).collect::<Result<_>>();
    let material =
        context.material.as_ref().map(|material| values(material).map(|values| (material, values))).transpose()?;
    let equations =
        TreeEquations { team: context.team, tree, spacings: spacings(tree), material, is_given: &boundary.is_given };

    let mut arm_table = ArmTable::empty(tree);
    (0..=tree.depth()).for_each(|level| arm_table.take(context.team, tree, level, |cell| tree.is_leaf(cell)));
    let rows = equations.rows(&arm_table, count, |node| node)?;
    let jump_factors = gradient::jump_factors(&equations, &arm_table)?;
    let sparse_levels = coarsening::build(&equations, &rows, !jump_factors.is_empty())?;
    boundary.fluxes.iter_mut().for_each(|flux| flux.weigh(&equations, &arm_table));

    let volumes = tree.volumes();
    let mut levels = vec![0; count];
    for &leaf in &tree.leaves {
        for &node in tree.corners_of(leaf) {
            levels[node as usize] = tree.levels[leaf as usize].max(levels[node as usize]);
        }
    }
    let mut reaction = None;
    if problem.is_screened() {
        let mut plasma: Vec<std::ops::Range<usize>> = Vec::new();
        for node in (0..count).filter(|&node| !boundary.is_given[node]) {
            match plasma.last_mut() {
                Some(run) if run.end == node && run.len() < RUN => run.end += 1,
                _ => plasma.push(node..node + 1),
            }
        }
        reaction = Some(Reaction::new(problem, count, plasma)?);
    }
    let scheme = TreeScheme {
        mesh: mesh.clone(),
        phi: Buffer::zeroed(count)?,
        work: Buffer::zeroed(count)?,
        reference: context.reference(),
        permittivity: 1.0,
        background: None,
        source_sizes: Vec::new(),
        arm_table,
        rows,
        jump_factors,
        boundary,
        boundary_values,
        volumes,
        levels,
        reaction,
    };
    Ok(Built { scheme: Box::new(scheme), grids: Grids::Sparse(sparse_levels, count), is_approximate: true })
}

fn tree_of(mesh: &Mesh) -> &Tree {
    mesh.tree().expect("the mesh is a tree")
}

fn spacings(tree: &Tree) -> [f64; 3] {
    tree.finest.axes.map(|axis| axis.spacing())
}

/// Copies a field into an array, and returns its largest magnitude among the nodes that `count`, or NaN.
fn load(team: &Team, field: &Field, array: &mut [f64], counts: impl Fn(usize) -> bool + Sync) -> Result<f64> {
    let view = field.view(0)?;
    let len = array.len();
    let array = Shared::new(array);
    let of_nodes = |nodes: std::ops::Range<usize>| {
        nodes.filter(|&node| counts(node)).fold(0.0, |largest, node| {
            // SAFETY: the field has a value for each node, and each task has its own.
            unsafe {
                array.set(node, *view.address([node, 0, 0]));
                larger(array.get(node).abs() + 0.0 * array.get(node), largest)
            }
        })
    };
    Ok(team.map(len, len, of_nodes).into_iter().fold(0.0, larger))
}

/// Gives each of some fields, which the solver has checked, its value at each node.
fn store<const N: usize>(
    team: &Team,
    views: [Option<View>; N],
    count: usize,
    values: impl Fn(usize) -> [f64; N] + Sync,
) {
    team.split(count, N * N * count, |nodes, _| {
        for node in nodes {
            for (view, value) in views.iter().zip(values(node)) {
                // SAFETY: the field is writable and has a value for each node, and each task has its own.
                view.inspect(|view| unsafe { *view.address([node, 0, 0]) = value });
            }
        }
    });
}

impl TreeScheme {
    /// Takes every node of a field into the work array, and checks it.
    fn load_all(&mut self, team: &Team, field: &Field, name: &str) -> Result<()> {
        if load(team, field, &mut self.work, |_| true)?.is_nan() { field.check_finite(name) } else { Ok(()) }
    }

    /// The sum over the nodes of a term times the node's volume.
    fn weighted_sum(&self, team: &Team, term: impl Fn(usize) -> f64 + Sync) -> f64 {
        let count = self.volumes.len();
        team.map(count, count, |nodes| nodes.map(|node| self.volumes[node] * term(node)).sum::<f64>()).iter().sum()
    }

    fn impose(&mut self) {
        self.boundary.given.iter().for_each(|&(node, datum)| self.phi[node] = self.boundary_values.value(datum, 0));
    }
}

impl Scheme for TreeScheme {
    fn refresh(&mut self, _: &Team, problem: &Problem) -> Result<()> {
        self.boundary_values.refresh(problem, &self.mesh)?;
        let permittivity = self.reference.unwrap_or(problem.permittivity);
        let tree = tree_of(&self.mesh);
        if let Some(reaction) = &mut self.reaction {
            reaction.refresh(
                problem,
                (0..tree.nodes.len()).map(|node| (node, tree.position(node))),
                tree.finest.dim,
            )?;
            reaction.is_new |= self.permittivity != permittivity;
        }
        self.permittivity = permittivity;
        self.background = (!self.is_anchored() && problem.electrons.is_none()).then_some(0.0);
        Ok(())
    }

    fn set_source(&mut self, team: &Team, rho: &Field) -> Result<()> {
        self.load_all(team, rho, "rho")
    }

    fn set_potential(&mut self, team: &Team, guess: Option<&Field>) -> Result<f64> {
        self.phi.fill(0.0);
        self.impose();
        guess.map_or(Ok(0.0), |guess| load(team, guess, &mut self.phi, |node| !self.boundary.is_given[node]))
    }

    fn residual(
        &mut self,
        team: &Team,
        rho: &Field,
        of: Iterate,
        scale: f64,
        vectors: &mut [CycleArrays],
    ) -> Result<Residual> {
        if of == Iterate::Zero {
            self.set_potential(team, None)?;
            self.background = self.background.map(|_| 0.0);
        }
        Ok(self.measure(team, rho.view(0)?, of, scale, &mut vectors[0]))
    }

    fn reactions(&mut self) -> Vec<(&mut [f64], &mut Reaction)> {
        Vec::from_iter(self.reaction.as_mut().map(|reaction| (&mut self.phi[..], reaction)))
    }

    fn screen(&self, _: &Team, vectors: &mut [CycleArrays]) {
        let Some(reaction) = &self.reaction else { return };
        for node in reaction.plasma.iter().cloned().flatten() {
            vectors[0].screening[node] =
                (reaction.slope(node) / (self.permittivity * self.rows.1[node].diagonal)) as f32;
        }
    }

    fn is_anchored(&self) -> bool {
        !self.boundary.given.is_empty() || self.reaction.as_ref().is_some_and(|reaction| reaction.largest[0] > 0.0)
    }

    fn permittivity(&self) -> f64 {
        self.permittivity
    }

    fn finish(&mut self, team: &Team, phi: &mut Field) -> Result<()> {
        let mean = self
            .background
            .map_or(0.0, |_| self.weighted_sum(team, |node| self.phi[node]) / tree_of(&self.mesh).roots().volume());
        store(team, [Some(phi.view(0)?)], self.phi.len(), |node| [self.phi[node] - mean]);
        Ok(())
    }

    fn gradient(
        &mut self,
        team: &Team,
        problem: &Problem,
        phi: &Field,
        scales: [f64; 3],
        components: [Option<&mut Field>; 3],
    ) -> Result<()> {
        self.boundary_values.refresh(problem, &self.mesh)?;
        let [x, y, z] = components.map(|field| field.map(|field| field.view(0)).transpose());
        let views = [x?, y?, z?];
        self.load_all(team, phi, "phi")?;
        let tree = tree_of(&self.mesh);
        let differences = TreeGradient {
            tree,
            arm_table: &self.arm_table,
            spacings: spacings(tree),
            jump_factors: &self.jump_factors,
            phi: &self.work,
        };
        store(team, views, self.work.len(), |node| {
            let slopes = differences.at(node);
            [0, 1, 2].map(|axis| scales[axis] * slopes[axis])
        });
        for flux in &self.boundary.fluxes {
            let axis = flux.outward.axis();
            let outward = flux.outward.sign() as f64 * self.boundary_values.value(flux.datum, 0);
            // SAFETY: the solver has checked that the field is writable, and it has a value for each node.
            views[axis].inspect(|view| unsafe { *view.address([flux.node, 0, 0]) = scales[axis] * outward });
        }
        Ok(())
    }

    fn fluxes(&mut self, _: &Team, _: [&Field; 2], _: f64, _: [Option<&mut Field>; 3]) -> Result<()> {
        Err(error!(Unsupported, "face fluxes need a cell-centred mesh; on a tree, take the gradient"))
    }

    fn apply(&mut self, team: &Team, phi: &Field, result: &mut Field) -> Result<()> {
        if self.set_potential(team, Some(phi))?.is_nan() {
            phi.check_finite("phi")?;
        }
        self.reaction.iter_mut().for_each(Reaction::clear_electrons);
        self.form_residuals(team, None);
        let factor = |node: usize| -self.permittivity * self.rows.1[node].diagonal;
        store(team, [Some(result.view(0)?)], self.work.len(), |node| [factor(node) * self.work[node]]);
        Ok(())
    }

    fn norm(&mut self, team: &Team, field: &Field, norm: Norm) -> Result<f64> {
        self.load_all(team, field, "the field")?;
        self.boundary.given.iter().for_each(|&(node, _)| self.work[node] = 0.0);
        let largest = self.work.iter().fold(0.0, |largest, value| value.abs().max(largest));
        norm.of(largest, |power| Ok(self.weighted_sum(team, |node| (self.work[node].abs() / largest).powi(power))))
    }

    fn integral(&mut self, team: &Team, field: &Field) -> Result<f64> {
        self.load_all(team, field, "the field")?;
        Ok(self.weighted_sum(team, |node| self.work[node]))
    }

    fn removed_charge(&self) -> f64 {
        self.background.unwrap_or(0.0) * tree_of(&self.mesh).roots().volume()
    }

    fn unknowns(&self) -> usize {
        self.phi.len() - self.boundary.given.len()
    }

    fn scratch(&self) -> usize {
        0
    }

    fn bytes(&self) -> usize {
        let lists = bytes_of(&self.rows.1) + bytes_of(&self.volumes) + bytes_of(&self.levels);
        let parts = self.rows.0.bytes() + self.arm_table.bytes() + self.boundary.bytes() + self.boundary_values.bytes();
        lists + parts + 2 * self.phi.bytes() + self.reaction.as_ref().map_or(0, Reaction::bytes)
    }
}
