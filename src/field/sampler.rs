//! A copy of a field, as a function of position.

use std::array::from_fn;

use super::Field;
use crate::error::Result;
use crate::mesh::{Bounds, BoxTree, Mesh};

/// Values that differ by more than this factor have a jump between them, halfway.
const SMOOTH: f64 = 1.25;

pub(crate) struct Sampler {
    copy: Field<'static>,
    /// The boxes of all patches within the domain, coarsest first, each with its patch and its shift round periodic axes.
    pieces: Vec<(usize, [f64; 3])>,
    tree: BoxTree,
    has_jumps: bool,
}

impl Sampler {
    pub(crate) fn new(field: &Field) -> Result<Self> {
        let (mesh, mut copy) = (field.mesh(), Field::new(field.mesh()));
        let (mut pieces, mut bounds) = (Vec::new(), Vec::new());
        for (number, patch) in mesh.patches().iter().enumerate() {
            copy.patch_mut(number)?.assign(&field.patch(number)?);
            let lattice = &mesh.levels()[patch.level()].lattice;
            for (cells, shift) in lattice.wrap_box(&patch.cells()) {
                let corner = |at: [i64; 3]| from_fn(|a| lattice.axes[a].coordinate((at[a] + shift[a]) as f64));
                bounds.push(Bounds { lo: corner(cells.start), hi: corner(cells.end) });
                pieces.push((number, from_fn(|a| shift[a] as f64 * lattice.axes[a].spacing())));
            }
        }
        Ok(Self { copy, pieces, tree: bounds.into_iter().collect(), has_jumps: true })
    }

    /// One that is multilinear everywhere.
    pub(crate) fn smooth(field: &Field) -> Result<Self> {
        Ok(Self { has_jumps: false, ..Self::new(field)? })
    }

    fn mesh(&self) -> &Mesh {
        self.copy.mesh()
    }

    /// The value on the finest patch there: multilinear where the field is smooth, and else that of the nearest point.
    pub(crate) fn at(&self, x: &[f64]) -> f64 {
        let lattice = &self.mesh().levels()[0].lattice;
        let position = lattice.nearest_inside(from_fn(|axis| x.get(axis).copied().unwrap_or(0.0)));
        let piece = self.tree.last_meeting(&Bounds::around(position, position)).unwrap_or(0);
        let (number, shift) = self.pieces[piece];
        let view = self.copy.view(number).expect("the copy has its storage");
        let (mut corners, mut parts) = ([0.0; 8], [0.0; 3]);
        if let Some(tree) = self.mesh().tree() {
            // Within removed leaves, any value of the field will do.
            let (leaf, own) = tree.leaf_round(position).unwrap_or((tree.leaves[0], parts));
            let nodes = tree.corners_of(leaf);
            // SAFETY: these are nodes of the tree.
            corners = from_fn(|corner| unsafe { *view.address([nodes[corner % nodes.len()] as usize, 0, 0]) });
            parts = own;
        } else {
            let (patch, mut first) = (&self.mesh().patches()[number], [0; 3]);
            for a in (0..lattice.dim).filter(|&a| view.shape[a] > 1) {
                let cells = (position[a] - shift[a] - patch.origin()[a]) / patch.spacing()[a];
                first[a] = (cells as usize).min(view.shape[a] - 2);
                parts[a] = cells - first[a] as f64;
            }
            for (corner, value) in corners.iter_mut().enumerate() {
                let index = from_fn(|a| (first[a] + (corner >> a & 1)).min(view.shape[a] - 1));
                // SAFETY: the index is within the patch.
                *value = unsafe { *view.address(index) };
            }
        }
        let (least, most) = corners.iter().fold((f64::MAX, 0.0), |(least, most), &v| (v.min(least), v.max(most)));
        if self.has_jumps && most > SMOOTH * least {
            return corners[(0..3).map(|a| usize::from(parts[a] >= 0.5) << a).sum::<usize>()];
        }
        for (a, count) in [(0, 4), (1, 2), (2, 1)] {
            (0..count)
                .for_each(|at| corners[at] = corners[2 * at] + parts[a] * (corners[2 * at + 1] - corners[2 * at]));
        }
        corners[0]
    }
}
