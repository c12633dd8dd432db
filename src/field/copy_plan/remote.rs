//! A copy plan between the patches of a field, on whichever ranks they are, and some arrays of this rank's.

use super::CopyPlan;
use crate::error::Result;
use crate::field::{Update, View, ViewMut};
use crate::mesh::{FoldedBoxes, IndexBox, Mesh, Piece, Point};
use crate::parallel::{End, Messages};
use crate::runtime::{ByRank, Ranks};

/// A box of the points of a patch or an array, counted from its first point.
struct Part {
    array: usize,
    indices: IndexBox,
}

/// The views that its methods take are those that it was made for, in its order of axes.
pub(crate) struct RemoteCopy(Messages<f64, Part>);

/// An array of this rank's that has some points of a level.
#[derive(Clone, Copy)]
pub(crate) struct LocalArray {
    pub level: usize,
    pub points: IndexBox,
}

/// Which of the local arrays take part at a point that several of them have.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum SharedPoints {
    All,
    /// Only the first, which a reader that takes the owner's copy does not notice.
    OwnerOnly,
}

impl RemoteCopy {
    /// For `arrays` whose axes are the user's in an `order`. Collective.
    pub(crate) fn new(
        ranks: &Ranks,
        mesh: &Mesh,
        order: [usize; 3],
        arrays: &[LocalArray],
        shared_points: SharedPoints,
    ) -> Result<Self> {
        let whole = mesh.whole();
        let mut requests = ByRank::<[i64; 7]>::new();
        let mut received = ByRank::<Part>::new();
        for (number, level) in whole.levels().iter().enumerate() {
            let lattice = level.lattice.permute(order);
            let points_of =
                |patch: usize| (patch, lattice.points_of(&whole.patches()[patch].cells().in_order_of(&lattice)));
            let patches = FoldedBoxes::new(&lattice, level.patches.clone().map(points_of));
            let on_level = arrays.iter().enumerate().filter(|(_, array)| array.level == number);
            let local = FoldedBoxes::new(&lattice, on_level.map(|(number, array)| (number, array.points)));
            for piece in local.pieces() {
                let is_this_piece = |other: &Piece| (other.number, other.origin) == (piece.number, piece.origin);
                let earlier = local.overlaps(&piece.points).into_iter().take_while(|other| !is_this_piece(other));
                let left_out = earlier.filter(|_| shared_points == SharedPoints::OwnerOnly);
                for points in piece.points.subtract(left_out.map(|other| other.points)) {
                    for patch in CopyPlan::onto(&patches, &points).pieces() {
                        let IndexBox { start: [i, j, k], end: [l, m, n] } = patch.indices();
                        let rank = whole.patches()[patch.number].owner();
                        requests.entry(rank).or_default().push([patch.number as i64, i, j, k, l, m, n]);
                        let indices = Piece { points: patch.points, ..*piece }.indices();
                        received.entry(rank).or_default().push(Part { array: piece.number, indices });
                    }
                }
            }
        }
        let part = |[patch, i, j, k, l, m, n]: [i64; 7]| Part {
            array: mesh.local_number(patch as usize).expect("its owner is asked"),
            indices: IndexBox { start: [i, j, k], end: [l, m, n] },
        };
        let sent = ranks.deliver(requests)?.into_iter().map(|(rank, all)| (rank, all.into_iter().map(part).collect()));
        Messages::new(ranks, sent.collect(), received, |part| part.indices.volume() as usize).map(Self)
    }

    /// Sets the arrays from the patches. Collective.
    pub(crate) fn pull(&self, ranks: &Ranks, patches: &[View], arrays: &mut [ViewMut]) -> Result<()> {
        self.carry(ranks, End::Owner, patches, arrays, Update::Set)
    }

    /// Updates every copy that the patches have of the arrays' points. Collective.
    pub(crate) fn push(&self, ranks: &Ranks, arrays: &[View], patches: &mut [ViewMut], update: Update) -> Result<()> {
        self.carry(ranks, End::Asker, arrays, patches, update)
    }

    fn carry(&self, ranks: &Ranks, sender: End, from: &[View], to: &mut [ViewMut], update: Update) -> Result<()> {
        ranks.agree()?;
        let arrived = self.0.send(ranks, sender, |parts, message| {
            for_rows(parts, message, |array, first, values| from[array].row(first, values.len()).read(0, values));
        });
        arrived.unpack(|parts, message| {
            // Copies of a node may share their memory, so all are read before any is written.
            if update == Update::Add {
                for_rows(parts, message, |array, first, values| {
                    let row = to[array].row(first, values.len());
                    values.iter_mut().zip(row.iter()).for_each(|(value, old)| *value += old);
                });
            }
            for_rows(parts, message, |array, first, values| to[array].copy_row(first, values));
        });
        Ok(())
    }
}

/// Calls `visit` with the array and the first index of each row of some parts, and with that row's values in a message.
#[inline(always)]
fn for_rows(parts: &[Part], mut message: &mut [f64], mut visit: impl FnMut(usize, Point, &mut [f64])) {
    for part in parts {
        for row in part.indices.rows() {
            visit(part.array, row.first(), message.split_off_mut(..row.len()).expect("the message has every point"));
        }
    }
}
