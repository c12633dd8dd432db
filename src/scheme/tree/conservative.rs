//! The conservative equations of a tree.
//!
//! Min's equations are no flux balances where leaves of two sizes meet: round one particle, each jump of the level can
//! double the charge. So here each [owner](super::hanging) of hanging nodes has a balance in place of its equation:
//!
//! ```text
//! sum over itself and the nodes that it owns of  share * (fluxes into the node + volume * rho)  =  0
//! ```
//!
//! The shares of a node add up to 1, so no charge is lost or made. A hanging node keeps Min's equation, which now only
//! says what its potential is. Its rho has gone to its owners, and its equation takes theirs.
//!
//! A balance reads the derivative across a large face from the small leaves on it, and is far from diagonally dominant.
//! The V-cycle therefore works on *reduced* equations, with the same solution: each balance less its shares of the
//! equations of the nodes that it owns, in which that derivative cancels.

use super::equations::TreeEquations;
use super::hanging::Shares;
use crate::error::Result;
use crate::operator::{RowScaling, Sparse, SparseOperator};
use crate::runtime::{List, Team};

pub(super) struct Balances {
    pub shares: Shares,
    /// The unknowns whose equation is a balance over several nodes, in ascending order.
    pub owners: List<usize>,
    /// For each node, the volume of its balance; zero if it hangs.
    pub volumes: List<f64>,
}

impl Balances {
    /// `volumes` are the nodes' parts of their leaves.
    pub(super) fn new(equations: &TreeEquations, volumes: &[f64]) -> Result<Self> {
        let shares = Shares::new(equations)?;
        // Beside a cutout, a part of the flux through a face goes to given nodes, and a balance would not be exact.
        let has_balance = |&node: &usize| {
            shares.is_owner(node) && !equations.is_given[node] && shares.beside_cutouts.binary_search(&node).is_err()
        };
        let volume = |node: usize| match shares.hangs(node) {
            true => 0.0,
            false => shares.with_owned(node).map(|(other, share)| share * volumes[other]).sum(),
        };
        Ok(Self {
            owners: (0..volumes.len()).filter(has_balance).collect(),
            volumes: (0..volumes.len()).map(volume).collect(),
            shares,
        })
    }

    /// The conservative equations and the reduced ones, given Min's. Both are divided by the diagonals of the reduced.
    pub(super) fn operators(&self, equations: &TreeEquations, mins: &SparseOperator) -> Result<[SparseOperator; 2]> {
        let count = mins.rows.len();
        let (inflows, _) = Sparse::build(equations.team(), count, |node, rows| {
            if self.shares.hangs(node) || self.is_owner(node) {
                let fluxes = equations.fluxes_into(node)?.into_iter();
                let terms = fluxes.flat_map(|flux| [(flux.to, flux.conductance), (flux.from, -flux.conductance)]);
                rows.push_merged(terms.collect());
            }
            Ok(())
        })?;
        let balance = |owner: usize| {
            let of_node = |(node, share)| inflows.row(node).map(move |(other, weight)| (other, share * weight));
            self.shares.with_owned(owner).flat_map(of_node)
        };
        // Minus a share of Min's equation of a node, in units of charge.
        let reduction = |(node, share): (usize, f64)| {
            let row = mins.rows[node];
            let terms = mins.matrix.row(node).chain([(node, -row.weight_sum)]);
            terms.map(move |(other, weight)| (other, -share * row.volume * row.diagonal * weight))
        };

        let reduced = self.with_owners_rows(equations.team, mins, |owner, rows| {
            let terms = balance(owner).chain(self.shares.owned.row(owner).flat_map(reduction));
            let volume = self.volumes[owner];
            rows.push_merged(terms.filter(|term| term.0 != owner).map(|term| (term.0, term.1 / volume)).collect());
            RowScaling::divide(rows.open_weights(), mins.rows[owner].diagonal, volume)
        })?;
        let conservative = self.with_owners_rows(equations.team, mins, |owner, rows| {
            let row = reduced.rows[owner];
            let terms = balance(owner).filter(|term| term.0 != owner);
            rows.push_merged(terms.map(|(other, weight)| (other, weight / (row.volume * row.diagonal))).collect());
            row
        })?;
        Ok([conservative, reduced])
    }

    pub(super) fn is_owner(&self, node: usize) -> bool {
        self.shares.is_owner(node) && self.owners.binary_search(&node).is_ok()
    }

    /// Min's equations, with other rows for the owners.
    fn with_owners_rows(
        &self,
        team: &Team,
        mins: &SparseOperator,
        row_of_owner: impl Fn(usize, &mut Sparse<f64>) -> RowScaling + Sync,
    ) -> Result<SparseOperator> {
        let rows = Sparse::build(Some(team), mins.rows.len(), |node, rows| {
            if self.is_owner(node) {
                return Ok(row_of_owner(node, rows));
            }
            mins.matrix.row(node).for_each(|(other, weight)| rows.push(other as u32, weight));
            Ok(mins.rows[node])
        });
        rows.map(SparseOperator::from)
    }

    /// Gives each owner the mean density of its balance, and then each hanging node that of its owners.
    pub(super) fn average(&self, volumes: &[f64], rho: &mut [f64]) {
        for owner in (0..rho.len()).filter(|&node| self.shares.is_owner(node)) {
            let charge: f64 =
                self.shares.with_owned(owner).map(|(node, share)| share * volumes[node] * rho[node]).sum();
            rho[owner] = charge / self.volumes[owner];
        }
        for node in (0..rho.len()).filter(|&node| self.shares.hangs(node)) {
            rho[node] = self.shares.owners.sum(node, |owner, share| share * rho[owner]);
        }
    }

    /// Turns the residuals of the conservative equations, each over its diagonal, into those of the reduced ones.
    pub(super) fn reduce(&self, rows: &[RowScaling], residuals: &mut [f64]) {
        let to_charge = |node: usize| rows[node].volume * rows[node].diagonal;
        for &owner in &self.owners {
            let of_owned = self.shares.owned.sum(owner, |node, share| share * to_charge(node) * residuals[node]);
            residuals[owner] -= of_owned / to_charge(owner);
        }
    }
}
