//! A copy of a field, as a function of position.

use std::array::from_fn;

use super::Field;
use crate::error::Result;
use crate::mesh::{Bounds, BoxTree, Mesh, Piece};

/// Values that differ by more than this factor have a jump between them, halfway.
const SMOOTH: f64 = 1.25;

pub(crate) struct Sampler {
    copy: Field<'static>,
    /// The cells of all patches, folded into the domain, coarsest first.
    pieces: Vec<Piece>,
    tree: BoxTree,
    has_jumps: bool,
}

impl Sampler {
    pub(crate) fn new(field: &Field) -> Result<Self> {
        let mut copy = Field::new(field.mesh());
        for number in 0..field.mesh().patches().len() {
            copy.patch_mut(number)?.assign(&field.patch(number)?);
        }
        Ok(Self::of(copy))
    }

    /// With a field whose patches have their storage.
    pub(super) fn of(copy: Field<'static>) -> Self {
        let mesh = copy.mesh();
        let mut pieces = Vec::new();
        let mut bounds = Vec::new();
        for (number, patch) in mesh.patches().iter().enumerate() {
            let lattice = &mesh.levels()[patch.level()].lattice;
            for piece in lattice.pieces(number, &patch.cells()) {
                bounds.push(lattice.bounds(&piece.points));
                pieces.push(piece);
            }
        }
        Self { copy, pieces, tree: bounds.into_iter().collect(), has_jumps: true }
    }

    pub(super) fn into_field(self) -> Field<'static> {
        self.copy
    }

    /// The values at some positions, which are the same on all ranks, from whichever has the finest patch. Collective.
    pub(crate) fn on_any_rank(&self, positions: &[[f64; 3]]) -> Result<Vec<f64>> {
        let mesh = self.mesh();
        let found = Vec::from_iter(positions.iter().map(|x| self.find(x)));
        let claim = |local: &Option<(usize, f64)>| local.map_or(0, |(patch, _)| 1 + mesh.number_in_whole(patch) as u64);
        let mut words = Vec::from_iter(found.iter().map(claim));
        mesh.ranks().max(&mut words)?;
        for (word, local) in words.iter_mut().zip(&found) {
            *word = local.filter(|_| claim(local) == *word).map_or(0, |(_, value)| value.to_bits());
        }
        mesh.ranks().max(&mut words).map(|()| words.into_iter().map(f64::from_bits).collect())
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
        self.find(x).expect("level 0 covers the domain").1
    }

    /// The finest patch at a position, if this rank has one there, and its value.
    pub(super) fn find(&self, x: &[f64]) -> Option<(usize, f64)> {
        let lattice = &self.mesh().levels()[0].lattice;
        let position = lattice.nearest_inside(from_fn(|axis| x.get(axis).copied().unwrap_or(0.0)));
        let piece = &self.pieces[self.tree.last_meeting(&Bounds::around(position, position))?];
        let number = piece.number;
        let view = self.copy.view(number).expect("the copy has its storage");
        let mut corners: [f64; 8];
        let mut fractions = [0.0; 3];
        if let Some(tree) = self.mesh().tree() {
            // Within removed leaves, any value of the field will do.
            let leaf;
            (leaf, fractions) = tree.leaf_round(position).unwrap_or((tree.leaves[0], fractions));
            let nodes = tree.corners_of(leaf);
            corners = from_fn(|corner| view.get([i64::from(nodes[corner % nodes.len()]), 0, 0]));
        } else {
            let patch = &self.mesh().patches()[number];
            let shift = piece.shift_from(&patch.cells());
            let end = view.points().end;
            let mut first = [0; 3];
            for a in (0..lattice.dim).filter(|&a| end[a] > 1) {
                let spacing = patch.spacing()[a];
                let cells = (position[a] - shift[a] as f64 * spacing - patch.origin()[a]) / spacing;
                first[a] = (cells as i64).clamp(0, end[a] - 2);
                fractions[a] = cells - first[a] as f64;
            }
            corners = from_fn(|corner| view.get(from_fn(|a| (first[a] + (corner >> a & 1) as i64).min(end[a] - 1))));
        }
        let (least, most) = corners.iter().fold((f64::MAX, 0.0), |(least, most), &v| (v.min(least), v.max(most)));
        if self.has_jumps && most > SMOOTH * least {
            return Some((number, corners[(0..3).map(|a| usize::from(fractions[a] >= 0.5) << a).sum::<usize>()]));
        }
        for (a, count) in [(0, 4), (1, 2), (2, 1)] {
            (0..count)
                .for_each(|at| corners[at] = corners[2 * at] + fractions[a] * (corners[2 * at + 1] - corners[2 * at]));
        }
        Some((number, corners[0]))
    }
}
