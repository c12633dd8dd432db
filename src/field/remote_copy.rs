//! The list of copies between the patches of a field, on whichever ranks they are, and some arrays of this rank's.

use super::View;
use crate::error::Result;
use crate::mesh::{Bounds, BoxTree, IndexBox, Lattice, Mesh, Patch, Point};
use crate::parallel::{End, Messages};
use crate::runtime::{ByRank, Ranks};

/// Some indices of an array, by its number.
type Part = (usize, IndexBox);

/// Points of an array that lie within one period of the domain, and where the array's first point is, seen from there.
#[derive(Clone, Copy)]
struct Piece {
    array: usize,
    level: usize,
    points: IndexBox,
    origin: Point,
}

/// The pieces of some arrays, each of which is given by its level and its points, with a tree of them.
struct Pieces(Vec<Piece>, BoxTree);

pub(crate) struct RemoteCopy(Messages<f64, Part>);

impl Pieces {
    fn new(lattices: &[Lattice], arrays: impl Iterator<Item = (usize, IndexBox)>) -> Self {
        let of_array = |(array, (level, all)): (usize, (usize, IndexBox))| {
            let parts = lattices[level].wrap_box(&all).into_iter();
            parts.map(move |(part, by)| Piece { array, level, points: part.shift(by), origin: all.shift(by).start })
        };
        let pieces = Vec::from_iter(arrays.enumerate().flat_map(of_array));
        let tree = pieces.iter().map(|piece| Bounds::from(&piece.points)).collect();
        Self(pieces, tree)
    }

    /// The numbers of those that meet some points of a level, in ascending order.
    fn meeting(&self, level: usize, points: &IndexBox) -> impl Iterator<Item = usize> {
        self.1.meeting(&Bounds::from(points)).into_iter().filter(move |&at| self.0[at].level == level)
    }
}

impl RemoteCopy {
    /// For arrays that each have some points of a level, with their axes in an `order`. If they are to have each point
    /// `once`, the first with it does. Collective.
    pub(crate) fn new(
        ranks: &Ranks,
        mesh: &Mesh,
        order: [usize; 3],
        arrays: &[(usize, IndexBox)],
        once: bool,
    ) -> Result<Self> {
        let whole = mesh.whole();
        let lattices = Vec::from_iter(mesh.levels().iter().map(|own| own.lattice.permute(order)));
        let points = |patch: &Patch| {
            let lattice = &lattices[patch.level()];
            (patch.level(), lattice.points_of(&patch.cells().in_order_of(lattice)))
        };
        let patches = Pieces::new(&lattices, whole.patches().iter().map(points));
        let own = Pieces::new(&lattices, arrays.iter().copied());

        let mut asked = ByRank::<[i64; 7]>::new();
        let mut parts = ByRank::<Part>::new();
        for (at, piece) in own.0.iter().enumerate() {
            let earlier = own.meeting(piece.level, &piece.points).filter(|&other| once && other < at);
            for points in piece.points.subtract(earlier.map(|other| own.0[other].points)) {
                // The owner of a shared node comes last.
                for source in
                    Vec::from_iter(patches.meeting(piece.level, &points)).into_iter().rev().map(|at| &patches.0[at])
                {
                    let indices = |origin: Point| points.intersect(&source.points).shift(origin.map(|at| -at));
                    let IndexBox { start: [i, j, k], end: [l, m, n] } = indices(source.origin);
                    let rank = whole.patches()[source.array].owner();
                    asked.entry(rank).or_default().push([source.array as i64, i, j, k, l, m, n]);
                    parts.entry(rank).or_default().push((piece.array, indices(piece.origin)));
                }
            }
        }
        let part = |[patch, i, j, k, l, m, n]: [i64; 7]| {
            (
                mesh.local_number(patch as usize).expect("its owner is asked"),
                IndexBox { start: [i, j, k], end: [l, m, n] },
            )
        };
        let served = ranks.deliver(asked)?.into_iter().map(|(rank, all)| (rank, all.into_iter().map(part).collect()));
        Messages::new(ranks, [served.collect(), parts], |part| part.1.volume() as usize).map(Self)
    }

    /// Sets the arrays from the patches. Collective.
    ///
    /// # Safety
    /// The views are those that the list was made for, in its order of axes, and the arrays may be written.
    pub(crate) unsafe fn pull(&self, ranks: &Ranks, patches: &[View], arrays: &[View]) -> Result<()> {
        ranks.agree()?;
        // SAFETY: the caller's.
        unsafe {
            self.0.carry(
                ranks,
                End::Owner,
                |parts, message| walk(parts, patches, message, |own, sent| *sent = *own),
                |parts, message| walk(parts, arrays, message, |own, sent| *own = *sent),
            );
        }
        Ok(())
    }

    /// Sets every copy that the patches have of the arrays' points, or `adds` to it. Collective.
    ///
    /// # Safety
    /// As for `pull`, but the patches may be written.
    pub(crate) unsafe fn push(&self, ranks: &Ranks, arrays: &[View], patches: &[View], adds: bool) -> Result<()> {
        ranks.agree()?;
        // SAFETY: the caller's.
        unsafe {
            let unpack = |parts: &[Part], message: &mut [f64]| {
                // Copies of a node may share their memory, so all are read before any is written.
                if adds {
                    walk(parts, patches, message, |own, sent| *sent += *own);
                }
                walk(parts, patches, message, |own, sent| *own = *sent);
            };
            self.0.carry(
                ranks,
                End::Asker,
                |parts, message| walk(parts, arrays, message, |own, sent| *sent = *own),
                unpack,
            );
        }
        Ok(())
    }

    pub(crate) fn bytes(&self) -> usize {
        self.0.bytes()
    }
}

/// Calls with the address of each point of some parts, and its value in a message.
#[inline(always)]
unsafe fn walk(parts: &[Part], views: &[View], mut message: &mut [f64], visit: impl Fn(*mut f64, &mut f64)) {
    for (view, row) in parts.iter().flat_map(|(array, indices)| indices.rows().map(|row| (&views[*array], row))) {
        let first = view.address(row.first().map(|at| at as usize));
        let values = message.split_off_mut(..row.len());
        let values = values.expect("the message has every point").iter_mut().zip(0..);
        match view.strides[0] {
            1 => values.for_each(|(value, at)| visit(first.wrapping_offset(at), value)),
            stride => values.for_each(|(value, at)| visit(first.wrapping_offset(at * stride), value)),
        }
    }
}
