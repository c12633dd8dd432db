//! The multigrid cycle: an approximate correction for a composite residual, in f32.
//!
//! This is the cycle of McCorquodale et al. 2004 (Fig. 9), with all the smoothing of a mesh's own levels done on the
//! way up. The outer pass has just formed their residuals, so they are restricted as they stand, and each level is
//! crossed once, by one fused pass. The coarser copies of level 0 are smoothed both ways, which is what keeps the
//! rate that of a symmetric cycle.
//!
//! A point smoother cannot damp an error that is smooth along strongly coupled axes. So only the axes with the finest
//! spacing are coarsened, and a refined level with stretched cells has such copies of its own, since the level below
//! it is coarser on every axis at once. In a one-way solve, such copies are all that corrects it.

mod algebraic;
mod banded;
mod gathered;
mod seams;
mod smoother;
#[cfg(test)]
mod tests;
mod transfer;

use std::sync::Arc;

pub(crate) use algebraic::Algebraic;
use banded::Banded;
pub(super) use gathered::Gathered;
use seams::Seams;
use smoother::{Smoother, Start};
use transfer::{Restriction, Transfer};

use super::{Base, Cycle};
use crate::error::Result;
use crate::mesh::Lattice;
use crate::runtime::{Ranks, Team};
use crate::scheme::{Coarsening, Grid, Interface, Operator, Share, Tier, Vectors};

/// Axes within this factor of the finest spacing are coarsened together.
const COARSEN_WITHIN: f64 = 1.5;

pub(crate) struct Multigrid {
    base: Solver,
    refined: Vec<Refined>,
    /// Each tier's grid, and its shortfall.
    shortfalls: Vec<(Arc<Grid>, f32)>,
    /// For each tier.
    seams: Vec<Seams>,
}

/// How one grid is solved.
enum Solver {
    /// By another rank.
    Elsewhere,
    Banded(Banded),
    Transforms(Box<Base>),
    Algebraic(Box<Algebraic>),
    Cycle {
        smoother: Smoother,
        coarser: Option<Box<Coarser>>,
        presmooth: bool,
    },
}

/// A coarser copy of a grid.
struct Coarser {
    transfer: Transfer,
    vectors: Vectors,
    seams: Seams,
    solver: Solver,
}

/// A tier above the first.
struct Refined {
    is_detached: bool,
    to_parent: Transfer,
    interface: Box<dyn Interface>,
    smoother: Smoother,
    semi_coarsened: Option<Box<Coarser>>,
}

impl Cycle for Multigrid {
    fn cycle(&mut self, team: &Team, vectors: &mut [Vectors]) {
        for (at, tier) in self.refined.iter().enumerate().rev() {
            let [parent, own] = &mut vectors[at..at + 2] else { unreachable!() };
            self.seams[at + 1].share_residual(team, &mut own.residual);
            if !tier.is_detached {
                tier.to_parent.restrict(team, &mut own.residual, &mut parent.residual);
            }
        }
        self.base.solve(team, &mut vectors[0], &self.seams[0]);
        for (at, tier) in self.refined.iter_mut().enumerate() {
            let (below, [own, ..]) = vectors.split_at_mut(at + 1) else { unreachable!() };
            tier.interface.fill(team, below, &mut own.correction);
            let start = Start::Interpolate(&tier.to_parent, &below[at].correction);
            tier.smoother.relax_and_correct(team, own, start, tier.semi_coarsened.as_deref_mut());
            self.seams[at + 1].share_correction(team, &mut own.correction);
        }
        for ((grid, shortfall), vectors) in
            self.shortfalls.iter().zip(vectors).filter(|((_, shortfall), _)| *shortfall > 0.0)
        {
            smoother::add_residual(team, grid, *shortfall, vectors);
        }
    }

    fn screen(&mut self, team: &Team, vectors: &mut [Vectors]) -> Result<()> {
        for (at, tier) in self.refined.iter_mut().enumerate().rev() {
            let [parent, own] = &mut vectors[at..at + 2] else { unreachable!() };
            self.seams[at + 1].share_residual(team, &mut own.screening);
            if !tier.is_detached {
                tier.to_parent.restrict(team, &mut own.screening, &mut parent.screening);
            }
            tier.semi_coarsened.as_mut().map_or(Ok(()), |copy| copy.screen(team, own))?;
            team.ranks.agree()?;
        }
        self.seams[0].share_residual(team, &mut vectors[0].screening);
        self.base.screen(team, &mut vectors[0])
    }

    fn scratch(&self) -> usize {
        let base = if let Solver::Transforms(base) = &self.base { base.scratch() } else { 0 };
        self.transfers().map(Transfer::scratch).fold(base, usize::max)
    }

    fn bytes(&self) -> usize {
        let copies = self.copies().map(|copy| {
            copy.transfer.coarse_grid().bytes() + copy.vectors.bytes() + copy.solver.bytes() + copy.seams.bytes()
        });
        let smoothers = self.refined.iter().map(|tier| tier.smoother.bytes() + tier.interface.bytes());
        self.base.bytes()
            + copies
                .chain(smoothers)
                .chain(self.seams.iter().map(Seams::bytes))
                .chain(self.transfers().map(Transfer::bytes))
                .sum::<usize>()
    }
}

impl Multigrid {
    /// Without a `base`, the first tier is solved by a cycle of its own.
    pub(crate) fn new(
        team: &Team,
        mut tiers: Vec<Tier>,
        coarsening: &dyn Coarsening,
        base: Option<Base>,
        is_screened: bool,
    ) -> Result<Self> {
        let plan = |tier| Plan { team, coarsening, tier, is_screened, widest: f64::INFINITY };
        let mut refined = Vec::new();
        let shortfalls = tiers.iter().map(|tier| (tier.operator.grid.clone(), tier.shortfall)).collect();
        let seams = tiers.iter().map(|tier| Seams::new(&tier.operator)).collect::<Result<Vec<_>>>()?;
        while let Some(Tier { operator, interface, is_detached, .. }) = tiers.pop() {
            let Some(parent) = tiers.last() else {
                refined.reverse();
                let restriction = if refined.is_empty() { Restriction::Sharp } else { Restriction::Linear };
                let base = match base {
                    Some(base) => Solver::Transforms(Box::new(base)),
                    None => plan(0).solver(&operator, &seams[0], Some(restriction))?,
                };
                return Ok(Self { base, refined, shortfalls, seams });
            };
            let widest =
                widest_coarsened(&operator.grid.layout.lattice, &parent.operator.grid.layout.lattice) / COARSEN_WITHIN;

            let semi_coarsened = Plan { widest: if is_detached { f64::INFINITY } else { widest }, ..plan(tiers.len()) }
                .coarser(&operator, operator.share.as_deref(), Restriction::Sharp)?;
            let to_parent = Transfer::new(
                &operator,
                &parent.operator,
                [&parent.covered, &parent.fringe],
                Restriction::Linear.onto(&parent.operator)?,
            );
            let smoother = Smoother::new(&operator, semi_coarsened.is_some(), seams[tiers.len()].clone())?;
            refined.push(Refined { is_detached, to_parent, interface, smoother, semi_coarsened });
        }
        unreachable!("a mesh has a level")
    }

    fn transfers(&self) -> impl Iterator<Item = &Transfer> {
        self.copies().map(|copy| &copy.transfer).chain(self.refined.iter().map(|tier| &tier.to_parent))
    }

    fn copies(&self) -> impl Iterator<Item = &Coarser> {
        let firsts = self.refined.iter().map(|tier| tier.semi_coarsened.as_deref()).chain([self.base.coarser()]);
        firsts.flat_map(|first| std::iter::successors(first, |copy| copy.solver.coarser()))
    }
}

impl Solver {
    /// Sets the correction to an approximate solution for the residual.
    fn solve(&mut self, team: &Team, vectors: &mut Vectors, seams: &Seams) {
        seams.share_residual(team, &mut vectors.residual);
        match self {
            Self::Elsewhere => {}
            Self::Banded(banded) => banded.solve(team, vectors),
            Self::Transforms(base) => return base.solve(team, vectors),
            Self::Algebraic(rows) => rows.cycle(team, std::slice::from_mut(vectors)),
            Self::Cycle { smoother, coarser: Some(coarser), presmooth: false } => {
                coarser.solve_for(team, &mut vectors.residual);
                smoother.relax(team, vectors, Start::Interpolate(&coarser.transfer, &coarser.vectors.correction));
            }
            Self::Cycle { smoother, coarser, .. } => {
                smoother.relax_and_correct(team, vectors, Start::Zero, coarser.as_deref_mut())
            }
        }
        seams.share_correction(team, &mut vectors.correction);
    }

    fn screen(&mut self, team: &Team, vectors: &mut Vectors) -> Result<()> {
        match self {
            Self::Banded(banded) => banded.factorise(&vectors.screening),
            Self::Algebraic(rows) => rows.screen(team, std::slice::from_mut(vectors)),
            Self::Cycle { coarser: Some(coarser), .. } => coarser.screen(team, vectors),
            _ => Ok(()),
        }
    }

    fn coarser(&self) -> Option<&Coarser> {
        match self {
            Self::Elsewhere | Self::Banded(_) | Self::Transforms(_) | Self::Algebraic(_) => None,
            Self::Cycle { coarser, .. } => coarser.as_deref(),
        }
    }

    fn bytes(&self) -> usize {
        match self {
            Self::Elsewhere => 0,
            Self::Banded(banded) => banded.bytes(),
            Self::Transforms(base) => base.bytes(),
            Self::Algebraic(rows) => rows.bytes(),
            Self::Cycle { smoother, .. } => smoother.bytes(),
        }
    }
}

impl Smoother {
    /// Smooths, corrects what is left on a coarser copy if there is one, and smooths again.
    fn relax_and_correct(&mut self, team: &Team, vectors: &mut Vectors, start: Start, coarser: Option<&mut Coarser>) {
        let Some(coarser) = coarser else { return self.relax(team, vectors, start) };
        coarser.solve_for(team, self.relax_to_defect(team, vectors, start));
        self.relax(team, vectors, Start::Add(&coarser.transfer, &coarser.vectors.correction));
    }
}

impl Coarser {
    fn screen(&mut self, team: &Team, fine: &mut Vectors) -> Result<()> {
        self.transfer.restrict(team, &mut fine.screening, &mut self.vectors.screening);
        self.seams.share_residual(team, &mut self.vectors.screening);
        self.solver.screen(team, &mut self.vectors)
    }

    fn solve_for(&mut self, team: &Team, fine_residual: &mut [f32]) {
        self.transfer.restrict(team, fine_residual, &mut self.vectors.residual);
        self.solver.solve(team, &mut self.vectors, &self.seams);
    }
}

/// Chooses the coarser copies of one tier.
struct Plan<'a> {
    team: &'a Team,
    coarsening: &'a dyn Coarsening,
    tier: usize,
    is_screened: bool,
    /// Coarsening stops when every axis has this spacing.
    widest: f64,
}

impl Plan<'_> {
    /// A grid is smoothed on the way down too, unless its residual is to be restricted `unsmoothed`.
    fn solver(&self, operator: &Operator, seams: &Seams, unsmoothed: Option<Restriction>) -> Result<Solver> {
        // A rank that has the whole grid goes on as if there were no others.
        let (share, seams) = match operator.share.as_deref().and_then(Share::is_alone) {
            Some(false) => return Ok(Solver::Elsewhere),
            Some(true) => (None, Seams::default()),
            None => (operator.share.as_deref(), seams.clone()),
        };
        let is_whole = self.tier == 0 && share.is_none();
        if is_whole && Banded::is_cheap(operator) {
            return Banded::new(operator).map(Solver::Banded);
        }
        if is_whole && Algebraic::is_needed(&Ranks::default(), [operator].into_iter())? {
            return Ok(Solver::Algebraic(Box::new(Algebraic::of_grid(self.team, operator, self.is_screened)?)));
        }
        let coarser = self.coarser(operator, share, unsmoothed.unwrap_or(Restriction::Sharp))?;
        let presmooth = unsmoothed.is_none();
        Ok(Solver::Cycle {
            smoother: Smoother::new(operator, presmooth && coarser.is_some(), seams)?,
            coarser,
            presmooth,
        })
    }

    fn coarser(
        &self,
        fine: &Operator,
        share: Option<&Share>,
        restriction: Restriction,
    ) -> Result<Option<Box<Coarser>>> {
        let Some(lattice) = self.coarser_lattice(&fine.grid.layout.lattice) else { return Ok(None) };
        let operator = |is_gathered| {
            self.coarsening.operator(self.tier, lattice, fine, share.map(|share| share.coarsened(lattice, is_gathered)))
        };
        let mut coarse = operator(false)?;
        if self.tier == 0 && share.is_some() && Algebraic::is_needed(&self.team.ranks, [&coarse].into_iter())? {
            coarse = operator(true)?;
        }
        let has_unknowns = !coarse.unknowns.is_empty();
        if !share.map_or(Ok(has_unknowns), |share| share.ranks.any(has_unknowns))? {
            return Ok(None);
        }
        let transfer =
            Transfer::new(fine, &coarse, [&coarse.unknowns, &Default::default()], restriction.onto(&coarse)?);
        let vectors = Vectors::new(coarse.grid.layout.len(), self.is_screened)?;
        let seams = Seams::new(&coarse)?;
        Ok(Some(Box::new(Coarser { transfer, vectors, solver: self.solver(&coarse, &seams, None)?, seams })))
    }

    fn coarser_lattice(&self, lattice: &Lattice) -> Option<Lattice> {
        let options = [0, 1, 2].map(|axis| self.coarsening.coarser_axis(lattice, axis));
        let spacing = |axis: usize| lattice.axes[axis].proper_spacing();
        let finest = (0..3).filter(|&axis| options[axis].is_some()).map(spacing).fold(f64::INFINITY, f64::min);
        let choose = |axis: usize| {
            options[axis].filter(|_| spacing(axis) <= COARSEN_WITHIN * finest).unwrap_or(lattice.axes[axis])
        };
        (finest < self.widest).then(|| Lattice { axes: [0, 1, 2].map(choose), ..*lattice })
    }
}

/// The widest spacing among the coupled axes along which the parent is coarser.
fn widest_coarsened(lattice: &Lattice, parent: &Lattice) -> f64 {
    let axes =
        lattice.axes.iter().zip(lattice.ratios_to(parent)).filter(|(axis, ratio)| !axis.is_inert() && *ratio > 1);
    axes.map(|(axis, _)| axis.proper_spacing()).fold(0.0, f64::max)
}
