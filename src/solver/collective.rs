//! What goes round each collective call of a solver.

use std::hash::Hash;

use super::Solver;
use crate::error::{ErrorKind, Result};
use crate::problem::check_features;
use crate::runtime::{InstructionSet, fingerprint, float_env};

impl Solver {
    /// Runs a call that every rank makes. `call` is its name, and those of its arguments that must be the same on all.
    pub(super) fn collectively<T>(&mut self, call: impl Hash, body: impl FnOnce(&mut Self) -> Result<T>) -> Result<T> {
        let _env = float_env::enter();
        let _account = self.account.open();
        self.follow_box();
        if self.is_unchecked {
            check_features(&self.mesh, &self.problem).map_err(|error| error.within("where the box has moved"))?;
            self.is_unchecked = false;
        }
        self.timed(|solver| solver.on_all_ranks(call, body))
    }

    fn on_all_ranks<T>(&mut self, call: impl Hash, body: impl FnOnce(&mut Self) -> Result<T>) -> Result<T> {
        if !self.team.ranks.is_distributed() {
            return body(self);
        }
        let result = self.team.ranks.clone().collectively(|| self.compare(call).and_then(|()| body(self)));
        // One rank may have kept a plan that another failed to make. These errors come from all ranks alike.
        let is_shared = |kind| matches!(kind, ErrorKind::NotConverged | ErrorKind::Cancelled | ErrorKind::Unsupported);
        if result.as_ref().is_err_and(|error| !is_shared(error.kind())) {
            self.cache.clear();
        }
        result
    }

    /// Fails unless the ranks have the same settings, and leaves them with the same parts of the set-up.
    fn compare(&mut self, call: impl Hash) -> Result<()> {
        let floating =
            Vec::from_iter(self.floating.iter().map(|floating| (floating.conductor, floating.charge.to_bits())));
        // Copies of a point must be rounded alike, and only the portable path has no fused multiply-add.
        let is_portable = self.team.instruction_set() == InstructionSet::Portable;
        let settings = [
            ("the call or its arguments", fingerprint(call)),
            (
                "the method, the tolerance or the guard band",
                fingerprint(format!("{:?}", (self.method, self.stopping, self.coupling.guard))),
            ),
            ("the charges of floating conductors", fingerprint(floating)),
            ("whether they take the portable instructions", u64::from(is_portable)),
        ];
        self.team.ranks.check_same(&[&settings[..], &self.problem.fingerprints()].concat())?;
        let kept = self.cache.collective_items();
        let mut words = kept.map(|is_kept| [u64::from(is_kept), u64::from(!is_kept)]);
        self.team.ranks.max(words.as_flattened_mut())?;
        if words.contains(&[1, 1]) {
            self.cache.clear();
        }
        Ok(())
    }
}
