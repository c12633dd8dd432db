//! What makes a call of a solver collective.

use std::hash::Hash;

use super::Solver;
use crate::error::{ErrorKind, Result};
use crate::runtime::{InstructionSet, fingerprint, float_env};

impl Solver {
    /// Runs a call that every rank makes. `call` is its name, and those of its arguments that must be the same on all.
    pub(super) fn collectively<T>(&mut self, call: impl Hash, body: impl FnOnce(&mut Self) -> Result<T>) -> Result<T> {
        let _env = float_env::enter();
        if !self.team.ranks.is_distributed() {
            return body(self);
        }
        let result = self.team.ranks.clone().collectively(|| self.compare(call).and_then(|()| body(self)));
        // One rank may have kept a plan that another failed to make.
        if result.as_ref().is_err_and(|error| !matches!(error.kind(), ErrorKind::NotConverged | ErrorKind::Cancelled)) {
            self.forget();
        }
        result
    }

    /// Fails unless the ranks have the same settings, and leaves them with the same parts of the set-up.
    fn compare(&mut self, call: impl Hash) -> Result<()> {
        let floating = Vec::from_iter(self.floating.charges.iter().map(|own| (own.0, own.1.to_bits())));
        // Copies of a point must be rounded alike, and only the portable path has no fused multiply-add.
        let is_portable = self.team.instruction_set() == InstructionSet::Portable;
        let own = [
            ("the call or its arguments", fingerprint(call)),
            (
                "the method, the tolerance or the guard band",
                fingerprint(format!("{:?}", (self.method, self.stopping, self.coupling.guard))),
            ),
            ("the charges of floating conductors", fingerprint(floating)),
            ("whether they take the portable instructions", u64::from(is_portable)),
        ];
        self.team.ranks.check_same(&[&own[..], &self.problem.fingerprints()].concat())?;
        let kept = [
            self.setup.is_some(),
            self.engine.is_some(),
            self.coupling.distributed.is_some(),
            self.floating.capacitance.is_some(),
        ];
        let mut words = kept.map(|is_kept| [u64::from(is_kept), u64::from(!is_kept)]);
        self.team.ranks.max(words.as_flattened_mut())?;
        if words.contains(&[1, 1]) {
            self.forget();
        }
        Ok(())
    }
}
