//! Non-graded trees (Min, Gibou and Ceniceros, J. Comput. Phys. 218, 2006).
//!
//! Every node that is not given has one equation, hanging nodes too. The arrays are in the order of the nodes, and the
//! potential holds the given values as well. The equations are Min's, or for particles the [`conservative`] ones.

mod arms;
mod boundary;
mod charges;
mod coarsening;
mod conservative;
mod equations;
mod gradient;
mod hanging;
mod leaf_fluxes;
mod prolongation;
mod residual;
mod rows;

use std::ops::Range;

use arms::ArmTable;
use boundary::TreeBoundary;
use conservative::Balances;
use equations::TreeEquations;
use gradient::{JumpFactors, TreeGradient};
use residual::Source;

use super::composite::{Background, SetupContext, larger};
use super::diagnostics::Components;
use super::wall_charge::WallCharge;
use super::weighted_sum::WeightedSum;
use super::{
    Built, CycleArrays, Diagnostics, Grids, Iterate, LocalTerms, Measurement, Norm, Numbered, OuterPass, Reaction,
    Residual, Scheme,
};
use crate::error::{Result, error};
use crate::field::{Field, RowMut, ViewMut};
use crate::mesh::{Bounds, Direction, Mesh, Tree};
use crate::operator::{ExactRows, SparseOperator};
use crate::problem::{BoundaryValues, Material, Problem};
use crate::runtime::{Buffer, Carver, List, Phase, Team, probe_memory, profile};

/// A generous estimate of what set-up needs for each node.
const BYTES_PER_NODE: f64 = 600.0;

/// The most unknowns in a run of those that may have electrons, which is the unit of parallel work.
const RUN: usize = 1024;

struct TreeScheme {
    mesh: Mesh,
    arm_table: ArmTable,
    operator: SparseOperator,
    /// Only with the conservative equations.
    balances: Option<Balances>,
    /// Only with Min's: the charge that they make, over the permittivity.
    interface_sum: Option<WeightedSum<usize>>,
    interface_charge: f64,
    /// For each wall; made when it is first needed.
    wall_charges: [Option<WallCharge<usize>>; 6],
    jump_factors: JumpFactors,
    boundary: TreeBoundary,
    boundary_values: BoundaryValues,
    /// For each node, its part of the volume of the leaves that have it as a corner.
    volumes: List<f64>,
    /// For each node, the deepest level among those leaves.
    levels: List<u8>,
    phi: Buffer<f64>,
    /// As the equations of the last solve took it.
    rho: Buffer<f64>,
    /// Each residual over its diagonal, or a field that is being read.
    work: Buffer<f64>,
    /// Those residuals as the last outer pass found them; empty unless elimination needs them.
    residuals: Buffer<f64>,
    reaction: Option<Reaction>,
    /// The reference of a permittivity that varies. A constant one follows the problem's.
    reference: Option<f64>,
    permittivity: f64,
    background: Background,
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
    let equations = TreeEquations::new(context.team, tree, context.material.as_ref(), &boundary.is_given)?;
    let volumes: List<f64> = tree.volumes().into();

    let stencils_timer = profile::time(Phase::SetupStencils);
    let mut arm_table = ArmTable::empty(tree);
    (0..=tree.depth()).for_each(|level| arm_table.take(context.team, tree, level, |cell| tree.is_leaf(cell)));
    let mut operator = equations.rows(&arm_table, count, |node| node)?;
    let jump_factors = gradient::jump_factors(&equations, &arm_table)?;
    drop(stencils_timer);

    let interfaces_timer = profile::time(Phase::SetupInterfaces);
    let balances = problem.has_conservative_interface(mesh).then(|| Balances::new(&equations, &volumes)).transpose()?;
    boundary.sources = boundary.plan_sources(&equations, &arm_table, balances.as_ref());
    let mut reduced = None;
    let mut interface_sum = None;
    match &balances {
        Some(balances) => {
            let [conservative, for_cycle] = balances.operators(&equations, &operator)?;
            operator = conservative;
            reduced = Some(for_cycle);
        }
        None => interface_sum = Some(charges::plan_interface_charge(&equations, &boundary, &operator, &volumes)?),
    }
    drop(interfaces_timer);
    let owners = balances.as_ref().map_or(&[][..], |balances| &balances.owners);
    let for_cycle = reduced.as_mut().unwrap_or(&mut operator);
    let sparse_levels = coarsening::build(&equations, for_cycle, owners, !jump_factors.is_empty())?;
    drop(reduced);

    let mut levels = List::from(vec![0; count]);
    for &leaf in &tree.leaves {
        for &node in tree.corners_of(leaf) {
            levels[node as usize] = tree.levels[leaf as usize].max(levels[node as usize]);
        }
    }
    let mut reaction = None;
    if problem.is_screened() {
        let mut plasma: Vec<Range<usize>> = Vec::new();
        for node in (0..count).filter(|&node| !boundary.is_given[node]) {
            match plasma.last_mut() {
                Some(run) if run.end == node && run.len() < RUN => run.end += 1,
                _ => plasma.push(node..node + 1),
            }
        }
        reaction = Some(Reaction::new(problem, count, plasma)?);
    }
    let unknowns = count - boundary.given.len();
    let scheme = TreeScheme {
        mesh: mesh.clone(),
        phi: Buffer::zeroed(count)?,
        rho: Buffer::zeroed(count)?,
        work: Buffer::zeroed(count)?,
        residuals: Buffer::zeroed(0)?,
        balances,
        interface_sum,
        interface_charge: 0.0,
        wall_charges: Default::default(),
        reference: context.reference(),
        permittivity: 1.0,
        background: Background::default(),
        source_sizes: Vec::new(),
        arm_table,
        operator,
        jump_factors,
        boundary,
        boundary_values,
        volumes,
        levels,
        reaction,
    };
    Ok(Built {
        scheme: Box::new(scheme),
        grids: Grids::Sparse(sparse_levels, count),
        is_approximate: true,
        unknowns,
        scratch: 0,
        missed_conductors: Vec::new(),
    })
}

fn tree_of(mesh: &Mesh) -> &Tree {
    mesh.tree().expect("the mesh is a tree")
}

fn spacings(tree: &Tree) -> [f64; 3] {
    tree.finest.axes.map(|axis| axis.spacing())
}

/// Copies a field into an array, and returns its largest magnitude among the nodes that `count`, or NaN.
fn load(team: &Team, field: &Field, array: &mut [f64], counts: impl Fn(usize) -> bool + Sync) -> Result<f64> {
    let _timer = profile::time(Phase::Copy);
    let len = array.len();
    let values = field.view(0)?.row([0; 3], len);
    let mut carver = Carver::new(array);
    let of_nodes = |nodes: Range<usize>, stretch: &mut [f64]| {
        nodes.zip(stretch).filter(|&(node, _)| counts(node)).fold(0.0, |largest, (node, value)| {
            *value = values.get(node);
            // Zero times an infinite value is NaN.
            larger(value.abs() + 0.0 * *value, largest)
        })
    };
    Ok(team.map_with(len, len, |nodes| carver.take(nodes), of_nodes).into_iter().fold(0.0, larger))
}

/// Gives each of some fields its value at each of `count` nodes.
fn store<const N: usize>(
    team: &Team,
    views: &[Option<ViewMut>; N],
    count: usize,
    values: impl Fn(usize) -> [f64; N] + Sync,
) {
    let rows: [Option<RowMut>; N] = views.each_ref().map(|view| view.as_ref().map(|view| view.row([0; 3], count)));
    team.split(count, N * N * count, |nodes, _| {
        for node in nodes {
            for (row, value) in rows.iter().zip(values(node)) {
                if let Some(row) = row {
                    row.set(node, value);
                }
            }
        }
    });
}

/// The sum over the nodes of a term times the node's volume.
fn weighted_sum(team: &Team, volumes: &[f64], term: impl Fn(usize) -> f64 + Sync) -> f64 {
    let count = volumes.len();
    team.map(count, count, |nodes| nodes.map(|node| volumes[node] * term(node)).sum::<f64>()).iter().sum()
}

impl TreeScheme {
    /// Takes every node of a field into the work array, and checks it.
    fn load_all(&mut self, team: &Team, field: &Field, name: &str) -> Result<()> {
        if load(team, field, &mut self.work, |_| true)?.is_nan() { field.check_finite(name) } else { Ok(()) }
    }

    /// Plans the sums for the charge on a wall, unless that has been done.
    fn plan_wall_charge(&mut self, team: &Team, problem: &Problem, wall: Direction) -> Result<()> {
        if self.wall_charges[wall.index()].is_none() {
            let tree = tree_of(&self.mesh);
            let material = Material::new(&team.ranks, problem, tree.roots(), false)?;
            let equations = TreeEquations::new(team, tree, material.as_ref(), &self.boundary.is_given)?;
            let seen = problem.users_wall(&tree.finest, wall);
            let plan = charges::plan_wall_charge(problem, &equations, &self.boundary, &self.volumes, seen)?;
            self.wall_charges[wall.index()] = Some(plan);
        }
        Ok(())
    }

    /// Writes the potentials of the given nodes.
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
        self.background = Background::new(problem, self.is_anchored());
        Ok(())
    }

    fn permittivity(&self) -> f64 {
        self.permittivity
    }

    fn removed_charge(&self) -> f64 {
        self.background.density() * tree_of(&self.mesh).roots().volume()
    }

    fn interface_charge(&self) -> f64 {
        self.interface_charge
    }
}

impl OuterPass for TreeScheme {
    fn set_source(&mut self, team: &Team, rho: &Field) -> Result<()> {
        self.load_all(team, rho, "rho")?;
        std::mem::swap(&mut self.rho, &mut self.work);
        self.balances.iter().for_each(|balances| balances.average(&self.volumes, &mut self.rho));
        Ok(())
    }

    fn set_potential(&mut self, team: &Team, guess: Option<&Field>) -> Result<f64> {
        self.phi.fill(0.0);
        self.impose();
        guess.map_or(Ok(0.0), |guess| load(team, guess, &mut self.phi, |node| !self.boundary.is_given[node]))
    }

    fn residual(
        &mut self,
        team: &Team,
        _rho: &Field,
        measurement: Measurement,
        arrays: &mut [CycleArrays],
    ) -> Result<Residual> {
        let _timer = profile::time(Phase::Residual);
        if measurement.of == Iterate::Zero {
            self.set_potential(team, None)?;
            self.background.reset();
        }
        self.measure(team, measurement, &mut arrays[0])
    }

    fn finish(&mut self, team: &Team, phi: &mut Field) -> Result<()> {
        let _timer = profile::time(Phase::Copy);
        let volume = tree_of(&self.mesh).roots().volume();
        let constant =
            self.background.free_constant(volume, || Ok(weighted_sum(team, &self.volumes, |node| self.phi[node])))?;
        store(team, &[Some(phi.view_mut(0)?)], self.phi.len(), |node| [self.phi[node] - constant]);
        if let Some(sum) = &self.interface_sum {
            self.interface_charge = self.permittivity * sum.evaluate(&self.boundary_values, |node| self.phi[node]);
        }
        Ok(())
    }

    fn local_terms(&mut self) -> &mut dyn LocalTerms {
        self
    }

    fn exact_rows(&mut self, _: &Team, most_terms: f64) -> Result<Option<ExactRows>> {
        (self.operator.matrix.columns.len() as f64 <= most_terms).then(|| self.list_rows()).transpose()
    }

    fn numbered(&self) -> &dyn Numbered {
        self
    }
}

impl LocalTerms for TreeScheme {
    fn reactions(&mut self) -> Vec<(&mut [f64], &mut Reaction)> {
        Vec::from_iter(self.reaction.as_mut().map(|reaction| (&mut self.phi[..], reaction)))
    }

    fn write_screening(&self, _: &Team, arrays: &mut [CycleArrays]) {
        let Some(reaction) = &self.reaction else { return };
        for node in reaction.plasma.iter().cloned().flatten() {
            arrays[0].screening[node] =
                (reaction.slope(node) / (self.permittivity * self.operator.rows[node].diagonal)) as f32;
        }
    }

    fn is_anchored(&self) -> bool {
        !self.boundary.given.is_empty() || self.reaction.as_ref().is_some_and(|reaction| reaction.largest_kappa > 0.0)
    }
}

impl Diagnostics for TreeScheme {
    fn gradient(
        &mut self,
        team: &Team,
        problem: &Problem,
        phi: &Field,
        scales: [f64; 3],
        components: Components,
    ) -> Result<()> {
        self.boundary_values.refresh(problem, &self.mesh)?;
        let [x, y, z] = components.map(|field| field.map(|field| field.view_mut(0)).transpose());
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
        store(team, &views, self.work.len(), |node| {
            let slopes = differences.at(node);
            [0, 1, 2].map(|axis| scales[axis] * slopes[axis])
        });
        for flux in &self.boundary.fluxes {
            let axis = flux.outward.axis();
            let outward = flux.outward.sign() as f64 * self.boundary_values.value(flux.datum, 0);
            if let Some(view) = &views[axis] {
                view.row([flux.node as i64, 0, 0], 1).set(0, scales[axis] * outward);
            }
        }
        Ok(())
    }

    fn fluxes(&mut self, _: &Team, _: &Field, _: &Field, _: f64, _: Components) -> Result<()> {
        Err(error!(Unsupported, "face fluxes need a cell-centred mesh; on a tree, take the gradient"))
    }

    fn apply(&mut self, team: &Team, phi: &Field, result: &mut Field) -> Result<()> {
        if self.set_potential(team, Some(phi))?.is_nan() {
            phi.check_finite("phi")?;
        }
        self.reaction.iter_mut().for_each(Reaction::clear_electrons);
        self.form_residuals(team, Source::Zero);
        let factor = |node: usize| -self.permittivity * self.operator.rows[node].diagonal;
        store(team, &[Some(result.view_mut(0)?)], self.work.len(), |node| [factor(node) * self.work[node]]);
        Ok(())
    }

    fn norm(&mut self, team: &Team, field: &Field, norm: Norm) -> Result<f64> {
        self.load_all(team, field, "the field")?;
        self.boundary.given.iter().for_each(|&(node, _)| self.work[node] = 0.0);
        let largest = self.work.iter().fold(0.0, |largest, value| value.abs().max(largest));
        norm.of(largest, |power| {
            Ok(weighted_sum(team, &self.volumes, |node| (self.work[node].abs() / largest).powi(power)))
        })
    }

    fn integral(&mut self, team: &Team, field: &Field) -> Result<f64> {
        self.load_all(team, field, "the field")?;
        Ok(weighted_sum(team, &self.volumes, |node| self.work[node]))
    }

    fn wall_charge(&mut self, team: &Team, problem: &Problem, phi: &Field, wall: Direction) -> Result<f64> {
        self.plan_wall_charge(team, problem, wall)?;
        self.refresh(team, problem)?;
        self.load_all(team, phi, "phi")?;
        let plan = self.wall_charges[wall.index()].as_ref().expect("it has been planned");
        plan.of_potential(problem, self.mesh.dim(), self.permittivity, &self.boundary_values, |node| self.work[node])
    }

    fn wall_charge_of_last_density(
        &mut self,
        team: &Team,
        problem: &Problem,
        wall: Direction,
        _within: Bounds,
    ) -> Result<f64> {
        self.plan_wall_charge(team, problem, wall)?;
        let nodes = self.wall_charges[wall.index()].iter().flat_map(|plan| &plan.nodes);
        Ok(-nodes.map(|on_wall| on_wall.volume * self.rho[on_wall.node]).sum::<f64>())
    }
}
