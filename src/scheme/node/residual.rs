//! The residual of the node operator in f64, a line at a time.

use fearless_simd::Simd;

use super::discretise::by_walls;
use super::level::NodeLevel;
use super::stencil::{NodeKind, Stencils};
use super::surface_density::KeptNodes;
use crate::field::{ArrayLayout, BySegment, Slot, View};
use crate::mesh::{Direction, Region};
use crate::operator::PointStencil;
use crate::runtime::{List, ReadView, Scatter};
use crate::scheme::Reaction;
use crate::scheme::composite::{Equations, SourceTerm, Storage, ValidRow};
use crate::surface::Cuts;

/// The valid nodes that the regular stencil does not serve: those with cut arms, and those on a Neumann wall at the
/// end of a row. Across rows, a wall's mirror image is in [`ValidRow::around`] already, unless the permittivity varies.
pub(super) struct Irregular {
    /// Each with its number in `stencils`, in order of slots.
    nodes: BySegment<(Slot, u32)>,
    stencils: List<PointStencil>,
}

impl Irregular {
    pub(super) fn new(stencils: &Stencils, layout: &ArrayLayout, valid: &Region, cuts: &Cuts) -> Self {
        let mut nodes = Vec::new();
        let mut table = Vec::new();
        for (node, arms) in cuts.all().filter(|&(node, arms)| arms.has_cuts() && valid.contains(node)) {
            nodes.push((layout.locate(node), table.len() as u32));
            table.push(stencils.at(node, Some(arms), 0.0).stencil);
        }
        for (walls, region) in by_walls(stencils, &layout.lattice, valid) {
            if stencils.coefficients.is_some() {
                for node in region.points() {
                    nodes.push((layout.locate(node), table.len() as u32));
                    table.push(stencils.at(node, None, 0.0).stencil);
                }
            } else if Direction::along(0).iter().any(|direction| walls[direction.index()]) {
                nodes.extend(region.points().map(|node| (layout.locate(node), table.len() as u32)));
                table.push(stencils.equation(NodeKind { on_walls: walls, ..NodeKind::default() }).stencil);
            }
        }
        // A cut node on a wall is listed twice, and its own stencil comes first.
        nodes.sort_unstable();
        nodes.dedup_by_key(|node| node.0);
        table.shrink_to_fit();
        let nodes = nodes.into_iter().map(|((segment, slot), number)| (segment, (slot, number)));
        Self { nodes: BySegment::new(layout.segments(), nodes), stencils: table.into() }
    }

    /// `None` for a regular node.
    pub(super) fn stencil(&self, segment: usize, slot: usize) -> Option<&PointStencil> {
        let listed = self.nodes.of(segment);
        let at = listed.binary_search_by_key(&slot, |node| node.0 as usize).ok()?;
        Some(&self.stencils[listed[at].1 as usize])
    }
}

pub(super) struct NodeEquations<'a> {
    level: &'a NodeLevel,
    /// `None` is zero.
    rho: Option<&'a [View<'a>]>,
    /// The uniform density that is taken from rho.
    background: f64,
    /// The potential that a unit of rho stands for at a regular node.
    unit: f64,
    /// Where rho is kept as it is read.
    pub kept: Option<(&'a KeptNodes, Scatter<'a, f64>)>,
}

impl<'a> NodeEquations<'a> {
    pub(super) fn new(level: &'a NodeLevel, rho: Option<&'a [View<'a>]>, background: f64, permittivity: f64) -> Self {
        Self { level, rho, background, unit: 1.0 / (permittivity * level.storage.grid.diagonal), kept: None }
    }
}

impl Equations for NodeEquations<'_> {
    const HAS_OWN_DIAGONALS: bool = true;

    fn restore_diagonals(&self, segment: usize, line: &mut [f64]) {
        let Storage { layout, rows, grid, .. } = &*self.level.storage;
        let irregular = &self.level.irregular;
        let first = layout.padded_slots(segment).start;
        let listed = irregular.nodes.of(segment);
        let balances = self.level.reflux.runs.of(segment).iter();
        let balances = balances.flat_map(|run| run.slots().map(|slot| (slot - first, run.source_weight)));
        let balances = Vec::from_iter(balances.map(|(at, source_weight)| (at, line[at] / source_weight)));
        for (variable_operator, row) in self
            .level
            .variable_operator
            .iter()
            .flat_map(|variable_operator| rows.of(segment).iter().map(move |row| (variable_operator, row)))
        {
            for slot in row.slots().filter(|&slot| irregular.stencil(segment, slot).is_none()) {
                line[slot - first] *= variable_operator.arms(row, slot, grid.arms).iter().sum::<f64>();
            }
        }
        for (slot, stencil) in listed.iter().map(|&(slot, number)| (slot, &irregular.stencils[number as usize])) {
            line[slot as usize - first] /= stencil.transfer_weight * stencil.regular_over_uncut();
        }
        balances.into_iter().for_each(|(at, restored)| line[at] = restored);
    }

    #[inline(always)]
    unsafe fn residual<S: Simd>(
        &self,
        simd: S,
        segment: usize,
        phi: Option<ReadView<f64>>,
        reaction: Option<&Reaction>,
        line: &mut [f64],
        rho: &mut [f64],
    ) -> bool {
        let first = self.level.storage.layout.padded_slots(segment).start;
        let finite = match self.rho {
            Some(views) => self.level.storage.patches.read(simd, views, segment, first, rho),
            None => {
                rho.fill(0.0);
                true
            }
        };
        if let Some((nodes, values)) = &self.kept {
            nodes.keep(segment, first, rho, values);
        }
        // SAFETY: the caller's.
        unsafe { self.level.storage.subtract_reaction(segment, reaction, phi, rho) };
        let mut irregular = self.level.irregular.nodes.of(segment);
        for row in self.level.storage.rows.of(segment) {
            let slots = row.slots().start - first..row.slots().end - first;
            // SAFETY: a row and its neighbours are stored, and the caller has them at rest.
            unsafe {
                let source = SourceTerm { rho: &rho[slots.clone()], background: self.background, unit: self.unit };
                let arms = self.level.storage.grid.arms;
                match &self.level.variable_operator {
                    Some(variable_operator) => {
                        variable_operator.seven_points::<S, true>(simd, row, phi, arms, source, &mut line[slots])
                    }
                    None => row.seven_points(simd, phi, arms, source, &mut line[slots]),
                }
                while let Some((&(slot, number), rest)) =
                    irregular.split_first().filter(|next| (next.0.0 as usize) < row.slots().end)
                {
                    let slot = slot as usize;
                    let stencil = &self.level.irregular.stencils[number as usize];
                    // This factor is the regular diagonal over the node's own.
                    let source = stencil.transfer_weight
                        * stencil.regular_over_uncut()
                        * self.unit
                        * (rho[slot - first] - self.background);
                    line[slot - first] = source + phi.map_or(0.0, |phi| balance(stencil, row, slot, phi));
                    irregular = rest;
                }
            }
        }
        self.level.boundary.add_to(segment, first, line);
        let source = |at: usize| self.unit * (rho[at] - self.background);
        self.level.reflux.write_residuals(segment, first, phi.is_none(), source, line);
        finite
    }
}

/// What flows into a node of a row from its neighbours, less what flows to conductors at a potential of zero.
#[inline(always)]
unsafe fn balance(stencil: &PointStencil, row: &ValidRow, slot: usize, phi: ReadView<f64>) -> f64 {
    // SAFETY: the caller's.
    unsafe {
        let centre = phi.get(slot);
        let neighbours = row.neighbours(slot).into_iter().zip(stencil.arms);
        neighbours
            .fold(-stencil.diagonal_excess * centre, |sum, (neighbour, arm)| sum + arm * (phi.get(neighbour) - centre))
    }
}
