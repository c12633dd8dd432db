//! A box that moves and stretches. Each place of it is a [`Mesh`] of its own, with the same patches, and all of them
//! share a record of the latest.

use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError, Weak};

use super::builder::{check_corners, check_spacing};
use super::hierarchy::Hierarchy;
use super::{Bounds, Level, Mesh, finite_vector};
use crate::error::{Result, ensure};

/// One place of a box.
#[derive(Clone, Debug, Default)]
pub(super) struct Place {
    /// The moves that led here.
    moves: u64,
    shared: Arc<Shared>,
}

#[derive(Debug, Default)]
struct Shared {
    moves: AtomicU64,
    /// The corners after the last move, and the mesh there for as long as anything uses it.
    latest: Mutex<Option<(Bounds, Weak<Hierarchy>)>>,
}

impl Shared {
    fn latest(&self) -> MutexGuard<'_, Option<(Bounds, Weak<Hierarchy>)>> {
        self.latest.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Mesh {
    /// The same patches between other corners. Nothing follows them until they are [published](Self::publish).
    pub(crate) fn moved(&self, lo: &[f64], hi: &[f64]) -> Result<Self> {
        ensure!(self.tree().is_none(), Unsupported, "the box of a tree cannot move; create a new tree");
        let corners = Bounds { lo: finite_vector("lo", lo, self.dim())?, hi: finite_vector("hi", hi, self.dim())? };
        (0..self.dim()).try_for_each(|axis| check_corners(axis, lo[axis], hi[axis]))?;
        ensure!(
            !self.is_axisymmetric() || lo[0] >= 0.0,
            Argument,
            "lo[0] is {:?}; the radius of an axisymmetric mesh must not be negative",
            lo[0]
        );
        let moved = self.between(&corners, self.place().shared.moves.load(Ordering::Relaxed) + 1);
        moved.levels().iter().enumerate().try_for_each(|(number, level)| check_spacing(&level.lattice, number))?;
        Ok(moved)
    }

    /// Makes this the latest place of its box.
    pub(crate) fn publish(&self) {
        let lattice = &self.levels()[0].lattice;
        let Place { moves, shared } = self.place();
        let mut latest = shared.latest();
        *latest = Some((lattice.bounds(&lattice.domain()), Arc::downgrade(&self.0)));
        shared.moves.store(*moves, Ordering::Relaxed);
    }

    /// Whether the box has moved on from here.
    pub(crate) fn is_left_behind(&self) -> bool {
        self.place().moves < self.place().shared.moves.load(Ordering::Relaxed)
    }

    /// This mesh where [`Solver::move_box`](crate::Solver::move_box) has last put its box.
    pub fn latest(&self) -> Self {
        let shared = &self.place().shared;
        let mut latest = shared.latest();
        let Some((corners, kept)) = latest.as_mut().filter(|_| self.is_left_behind()) else { return self.clone() };
        kept.upgrade().map(Self).unwrap_or_else(|| {
            let mesh = self.between(corners, shared.moves.load(Ordering::Relaxed));
            *kept = Arc::downgrade(&mesh.0);
            mesh
        })
    }

    fn between(&self, corners: &Bounds, moves: u64) -> Self {
        let whole = self.whole();
        let plan = |level: &Level| {
            let mut lattice = level.lattice;
            for axis in 0..lattice.dim {
                lattice.axes[axis].lo = corners.lo[axis];
                lattice.axes[axis].hi = corners.hi[axis];
            }
            (lattice, level.ratio, whole.boxes_of(level).collect())
        };
        let place = Place { moves, shared: self.place().shared.clone() };
        Self::new(whole.levels().iter().map(plan)).part_at(self.ranks(), None, place)
    }
}
