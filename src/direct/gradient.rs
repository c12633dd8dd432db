//! The gradient on one level of nodes with nothing in the way but a pipe, at order 2, 4 or 6.
//!
//! Each derivative is that of the polynomial through the `order + 1` nearest nodes of its line, so it is centred
//! wherever a wall leaves room. None of this depends on where the box is.

use fearless_simd::dispatch;

use crate::error::Result;
use crate::field::{BoxCopies, BoxCopy, Field, ViewMut};
use crate::mesh::{Axis, IndexBox, Lattice, Mesh, Point};
use crate::runtime::Team;

pub(crate) struct UniformGradient {
    /// Its order of axes is that of the copies.
    lattice: Lattice,
    order: usize,
    /// Each patch, with the nodes round it that its differences read.
    patches: BoxCopies,
    /// For each axis, the formula of each node of the polynomial in turn.
    formulas: [Vec<Formula>; 3],
}

/// A derivative that takes the place of the plain one on a whole column of nodes. All axes are the user's.
pub(crate) struct ColumnDerivative {
    /// The axis of the column, and one node of it.
    pub along: usize,
    pub node: Point,
    pub axis: usize,
    /// The offset of each node along that axis, and its weight per cell.
    pub terms: Vec<(isize, f64)>,
}

/// How far such a derivative reaches.
const COLUMN_REACH: i64 = 3;

/// A derivative per cell: the sum of each weight times the first node less the second. Nodes go by their offsets.
type Formula = Vec<(f64, [isize; 2])>;

/// The derivative at node `at` of the polynomial through the nodes from 0 to `degree`.
fn formula(degree: isize, at: isize) -> Formula {
    let weight = |node: isize| {
        let others = (0..=degree).filter(|&other| other != node && other != at);
        others.map(|other| (at - other) as f64 / (node - other) as f64).product::<f64>() / (node - at) as f64
    };
    if 2 * at == degree {
        return (1..=at).map(|by| (weight(at + by), [by, -by])).collect();
    }
    (0..=degree).filter(|&node| node != at).map(|node| (weight(node), [node - at, 0])).collect()
}

impl UniformGradient {
    /// `axes` lists the user's axes from that of rows to that of planes. Collective.
    pub(crate) fn new(mesh: &Mesh, order: usize, axes: [usize; 3]) -> Result<Self> {
        let lattice = mesh.levels()[0].lattice.permute(axes);
        let degree = |axis: &Axis| if axis.periodic { order as i64 } else { axis.cells.min(order as i64) };
        let with_halo = |nodes: IndexBox| {
            IndexBox::from_ranges(|a| {
                let axis = &lattice.axes[a];
                let degree = if lattice.uses(a) { degree(axis) } else { 0 };
                let reach = degree.max(COLUMN_REACH);
                match axis.periodic {
                    true => (nodes.start[a] - degree / 2, nodes.end[a] + degree / 2),
                    false => ((nodes.start[a] - reach).max(0), (nodes.end[a] + reach).min(axis.cells + 1)),
                }
            })
        };
        let nodes = mesh.patches().iter().map(|patch| lattice.points_of(&patch.cells().in_order_of(&lattice)));
        let formulas = |degree: isize| (0..=degree).map(|at| formula(degree, at)).collect();
        Ok(Self {
            patches: BoxCopies::new(mesh, axes, nodes.map(with_halo))?,
            formulas: lattice.axes.map(|axis| formulas(degree(&axis) as isize)),
            lattice,
            order,
        })
    }

    pub(crate) fn fits(&self, mesh: &Mesh, order: usize) -> bool {
        self.order == order && self.patches.fits(mesh)
    }

    /// Writes its scale times the derivative along each of the user's axes that has a field. Collective.
    pub(crate) fn write(
        &mut self,
        team: &mut Team,
        phi: &Field,
        columns: &[ColumnDerivative],
        scales: [f64; 3],
        components: [Option<&mut Field>; 3],
    ) -> Result<()> {
        let mesh = phi.mesh();
        team.prepare(self.patches.copies.iter().map(|copy| copy.points.len(0) as usize).max().unwrap_or(0))?;
        if team.ranks.any(!self.patches.pull(team, phi)?)? {
            phi.check_finite("phi")?;
        }
        let mut outputs = Vec::new();
        for (name, field) in components.into_iter().enumerate().filter_map(|(name, field)| Some((name, field?))) {
            let per_cell = scales[name] / mesh.levels()[0].lattice.axes[name].spacing();
            outputs.push((self.lattice.in_user_order([0, 1, 2])[name], per_cell, field.views_mut_for(&self.lattice)?));
        }
        team.ranks.agree()?;
        for (patch, copy) in self.patches.copies.iter().enumerate() {
            let nodes = self.lattice.points_of(&mesh.patches()[patch].cells().in_order_of(&self.lattice));
            let outputs = Vec::from_iter(outputs.iter().map(|(axis, scale, views)| (*axis, *scale, &views[patch])));
            self.write_patch(team, copy, &nodes, &outputs);
            columns.iter().for_each(|column| self.write_column(copy, &nodes, column, &outputs));
        }
        Ok(())
    }

    /// Each output is an axis of the lattice, a factor, and where the derivative goes.
    fn write_patch(&self, team: &Team, copy: &BoxCopy, nodes: &IndexBox, outputs: &[(usize, f64, &ViewMut)]) {
        let len = nodes.len(0) as usize;
        team.split((nodes.len(1) * nodes.len(2)) as usize, nodes.volume() as usize, |rows, scratch| {
            let slopes = &mut scratch[..len];
            dispatch!(team.simd(), _simd => for row in rows.clone() {
                let index = [0, row as i64 % nodes.len(1), row as i64 / nodes.len(1)];
                for &(axis, scale, output) in outputs {
                    self.differentiate_row(copy, [0, 1, 2].map(|a| nodes.start[a] + index[a]), axis, slopes);
                    output.row(index, len).write(0, slopes.iter().map(|slope| scale * slope));
                }
            });
        });
    }

    fn write_column(
        &self,
        copy: &BoxCopy,
        nodes: &IndexBox,
        column: &ColumnDerivative,
        outputs: &[(usize, f64, &ViewMut)],
    ) {
        let [along, axis] = [column.along, column.axis].map(|name| self.lattice.in_user_order([0, 1, 2])[name]);
        let mut node = self.lattice.in_own_order(column.node);
        node[along] = nodes.start[along];
        let Some(&(_, scale, output)) = outputs.iter().find(|output| output.0 == axis && nodes.contains(node)) else {
            return;
        };
        let [step, column_step] = [axis, along].map(|axis| step_along(copy, axis));
        let mut centre = copy.points.offset(node);
        let mut index = [0, 1, 2].map(|a| node[a] - nodes.start[a]);
        for _ in 0..nodes.len(along) {
            let term =
                |&(offset, weight): &(isize, f64)| weight * copy.values[centre.wrapping_add_signed(offset * step)];
            output.row(index, 1).set(0, scale * column.terms.iter().map(term).sum::<f64>());
            centre += column_step as usize;
            index[along] += 1;
        }
    }

    /// Which of an axis's formulas a node has, and for how many nodes from there on that holds.
    #[inline(always)]
    fn formula_at(&self, axis: usize, index: i64) -> (&Formula, i64) {
        let formulas = &self.formulas[axis];
        let degree = formulas.len() as i64 - 1;
        let Axis { cells, periodic, .. } = self.lattice.axes[axis];
        let first = if periodic { index - degree / 2 } else { (index - degree / 2).clamp(0, cells - degree) };
        let count = match index - first == degree / 2 {
            true if periodic => i64::MAX,
            true => cells - degree - first + 1,
            false => 1,
        };
        (&formulas[(index - first) as usize], count)
    }

    /// The derivatives per cell on the row from a node on.
    #[inline(always)]
    fn differentiate_row(&self, copy: &BoxCopy, mut node: Point, axis: usize, mut slopes: &mut [f64]) {
        let step = step_along(copy, axis);
        slopes.fill(0.0);
        while !slopes.is_empty() {
            let (formula, count) = self.formula_at(axis, node[axis]);
            let count = if axis == 0 { slopes.len().min(count as usize) } else { slopes.len() };
            let (stretch, rest) = slopes.split_at_mut(count);
            let centre = copy.points.offset(node);
            for &(weight, [to, from]) in formula {
                let to = &copy.values[centre.wrapping_add_signed(to * step)..][..count];
                let from = &copy.values[centre.wrapping_add_signed(from * step)..][..count];
                (0..count).for_each(|at| stretch[at] += weight * (to[at] - from[at]));
            }
            slopes = rest;
            node[0] += count as i64;
        }
    }
}

/// From one of a copy's values to the next along an axis.
#[inline(always)]
fn step_along(copy: &BoxCopy, axis: usize) -> isize {
    (0..axis).map(|a| copy.points.len(a) as isize).product()
}
