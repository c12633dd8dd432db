//! A tree under construction.

use std::array::from_fn;

use ndarray::ArrayView1;

use super::builder::check_spacing;
use super::tree::{Cells, LEAF, Place, REMOVED, Tree};
use super::{Centering, Lattice, Mesh, MeshBuilder};
use crate::error::{Result, ensure};
use crate::runtime::{float_env, probe_memory};

/// Splits a brick of root cells into a quadtree or an octree, and makes a [`Mesh`] whose one patch is its nodes.
///
/// Neighbouring leaves may differ by any number of levels. A refused call changes nothing.
#[derive(Clone, Debug)]
pub struct TreeBuilder {
    cells: Cells,
}

impl TreeBuilder {
    /// The deepest level that a leaf may have; roots have level 0.
    pub const MAX_LEVEL: usize = 40;

    /// A tree on the box from `lo` to `hi`, with `roots` cells of level 0 along each axis. A root's longest side may be
    /// twice the shortest in 2D, and the root of 2 times it in 3D (Min et al. 2006, theorems 2 and 3).
    pub fn new(lo: &[f64], hi: &[f64], roots: &[usize]) -> Result<Self> {
        let _env = float_env::enter();
        let lattice = MeshBuilder::new(Centering::Node, lo, hi, roots)?.lattice();
        let sides: Vec<f64> = lattice.used_axes().map(|axis| lattice.axes[axis].spacing()).collect();
        let ratio = sides.iter().fold(0.0, |ratio: f64, a| sides.iter().fold(ratio, |ratio, b| ratio.max(a / b)));
        let limit = if lattice.dim == 3 { 2f64.sqrt() } else { 2.0 };
        ensure!(
            ratio <= limit * (1.0 + 1e-12),
            Unsupported,
            "the roots have the sides {sides:?}, which differ by a factor of {ratio:.4}; a tree allows {limit:.4}, so put \
             more roots along the longer axes, or use patches"
        );
        let count = lattice.domain().volume();
        Cells::check_count(count as f64)?;
        probe_memory(64.0 * count as f64)?;
        Ok(Self { cells: Cells { lattice, children: vec![LEAF; count as usize] } })
    }

    /// The number of dimensions: 1, 2 or 3.
    pub fn dim(&self) -> usize {
        self.cells.lattice.dim
    }

    /// Joins the two ends of an axis. The nodes there exist once, at the low end.
    pub fn set_periodic(&mut self, axis: usize) -> Result<()> {
        ensure!(axis < self.dim(), Argument, "axis is {axis}; the mesh has axes 0 to {}", self.dim() - 1);
        self.cells.lattice.axes[axis].periodic = true;
        Ok(())
    }

    /// Splits each leaf for which `test` holds, and then tests its children. It is given the leaf's corners and level.
    pub fn split(&mut self, mut test: impl FnMut(&[f64], &[f64], usize) -> bool) -> Result<()> {
        self.change_leaves(|cells, cell, place| {
            if passes(&cells.lattice, place, &mut test) { cells.split(cell, place.level) } else { Ok(()) }
        })
    }

    /// Removes each leaf for which `test` holds. The surface that this leaves has a given potential.
    pub fn remove_leaves(&mut self, mut test: impl FnMut(&[f64], &[f64], usize) -> bool) -> Result<()> {
        self.change_leaves(|cells, cell, place| {
            cells.children[cell] = if passes(&cells.lattice, place, &mut test) { REMOVED } else { LEAF };
            Ok(())
        })
    }

    fn change_leaves(&mut self, mut change: impl FnMut(&mut Cells, usize, Place) -> Result<()>) -> Result<()> {
        let _env = float_env::enter();
        let mut cells = self.cells.clone();
        for (root, place) in self.cells.roots() {
            let mut waiting = vec![(root, place)];
            while let Some((cell, place)) = waiting.pop() {
                if cells.children[cell] == LEAF {
                    change(&mut cells, cell, place)?;
                }
                waiting.extend(cells.children_of(cell, place).rev());
            }
        }
        self.cells = cells;
        Ok(())
    }

    /// Splits until the tree has each of some cells, given by a level and an index on each axis, counted on that level.
    /// The leaves of a host's own tree may come in any order.
    pub fn add_leaves<'a>(&mut self, leaves: impl IntoIterator<Item = (usize, &'a [i64])>) -> Result<()> {
        let _env = float_env::enter();
        let mut cells = self.cells.clone();
        let dim = self.dim();
        for (number, (level, index)) in leaves.into_iter().enumerate() {
            let counts: Vec<i64> = cells.lattice_of(level)?.axes[..dim].iter().map(|axis| axis.cells).collect();
            ensure!(
                index.len() == dim && index.iter().zip(&counts).all(|(at, count)| (0..*count).contains(at)),
                Argument,
                "leaf {number} has the index {index:?}; level {level} has {counts:?} cells, counted from 0"
            );
            cells.reach(Place { level, index: from_fn(|axis| index.get(axis).copied().unwrap_or(0)) })?;
        }
        self.cells = cells;
        Ok(())
    }

    /// Splits until each of some points is in a leaf of this `level` or deeper. `positions` has an array for each axis.
    /// Points beyond a wall are left out.
    pub fn refine_around(&mut self, level: usize, positions: &[ArrayView1<f64>]) -> Result<()> {
        let _env = float_env::enter();
        let mut cells = self.cells.clone();
        let lattice = cells.lattice_of(level)?;
        let counts = Vec::from_iter(positions.iter().map(|axis| axis.len()));
        let dim = lattice.dim;
        let is_whole = counts.len() == dim && counts.iter().all(|&count| count == counts[0]);
        ensure!(is_whole, Argument, "the positions have {counts:?} entries; they need {dim} arrays of one length");
        for number in 0..counts[0] {
            let point: [f64; 3] = from_fn(|axis| positions.get(axis).map_or(0.0, |values| values[number]));
            ensure!(
                point.iter().all(|x| x.is_finite()),
                Argument,
                "point {number} is {:?}; it must be finite",
                &point[..dim]
            );
            let inside = lattice.nearest_inside(point);
            if (0..3).all(|axis| lattice.axes[axis].periodic || inside[axis] == point[axis]) {
                let index = from_fn(|a| (lattice.axes[a].cells_to(inside[a]) as i64).min(lattice.axes[a].cells - 1));
                cells.reach(Place { level, index })?;
            }
        }
        self.cells = cells;
        Ok(())
    }

    /// Numbers the nodes, and makes the mesh.
    pub fn finalize(&self) -> Result<Mesh> {
        let _env = float_env::enter();
        Tree::new(self.cells.clone()).map(Mesh::of_tree)
    }
}

fn passes(roots: &Lattice, place: Place, test: &mut impl FnMut(&[f64], &[f64], usize) -> bool) -> bool {
    let size = 0.5f64.powi(place.level as i32);
    let [lo, hi] = [0, 1].map(|end| [0, 1, 2].map(|a| roots.axes[a].coordinate((place.index[a] + end) as f64 * size)));
    float_env::as_host(|| test(&lo[..roots.dim], &hi[..roots.dim], place.level))
}

impl Cells {
    fn check_count(count: f64) -> Result<()> {
        const MAX_CELLS: f64 = (1 << 28) as f64;
        ensure!(count < MAX_CELLS, OutOfMemory, "the tree would have more than {MAX_CELLS} cells; split fewer");
        Ok(())
    }

    fn lattice_of(&self, level: usize) -> Result<Lattice> {
        let most = TreeBuilder::MAX_LEVEL;
        ensure!(
            level <= most,
            Argument,
            "a leaf would have level {level}, and the limit is {most}; stop splitting before"
        );
        let mut lattice = self.lattice;
        // Where the count would overflow, the spacing is refused first.
        lattice
            .used_axes()
            .for_each(|axis| lattice.axes[axis].cells = lattice.axes[axis].cells.saturating_mul(1 << level));
        check_spacing(&lattice, level).map(|()| lattice)
    }

    fn split(&mut self, cell: usize, level: usize) -> Result<()> {
        let first = self.children.len();
        let count = 1 << self.lattice.dim;
        self.lattice_of(level + 1)?;
        if first + count > self.children.capacity() {
            Self::check_count((first + count) as f64)?;
            probe_memory(64.0 * first as f64)?;
        }
        self.children[cell] = first as u32;
        self.children.resize(first + count, LEAF);
        Ok(())
    }

    /// Splits down to a place, unless it has been removed.
    fn reach(&mut self, place: Place) -> Result<()> {
        loop {
            match self.locate(place) {
                (cell, level) if level < place.level && self.children[cell] == LEAF => self.split(cell, level)?,
                _ => return Ok(()),
            }
        }
    }
}
