//! The multigrid cycle: an approximate correction for a composite residual, in f32.
//!
//! This is the cycle of McCorquodale et al. 2004 (Fig. 9), with all the smoothing of a mesh's own levels done on the
//! way up. The outer pass has just formed their residuals, so they are restricted as they stand, and each level is
//! crossed once, by one fused pass. The coarser copies of level 0 are smoothed both ways, which is what keeps the
//! rate that of a symmetric cycle.
//!
//! A point smoother cannot damp an error that is smooth along strongly coupled axes. So only the axes with the finest
//! spacing are coarsened, and a refined level with anisotropic cells has such copies of its own, since the level below
//! it is coarser on every axis at once. In a one-way solve, such copies are all that corrects it.

mod amg;
mod banded;
mod halo_exchange;
mod smoother;
#[cfg(test)]
mod tests;
mod transfer;

pub(super) use amg::GatheredAmg;
pub(crate) use amg::{CompositeAmg, SparseCycle};

use std::sync::Arc;

use crate::direct::TransformSolver;
use crate::error::Result;
use crate::mesh::Lattice;
use crate::operator::{Grid, Operator};
use crate::parallel::Subdomain;
use crate::runtime::{Ranks, Team};
use crate::scheme::{Coarsening, CycleArrays, Interface, MultigridLevel};
use banded::Banded;
use halo_exchange::HaloExchange;
use smoother::{Smoother, Start};
use transfer::{Restriction, Transfer};

/// Axes within this factor of the finest spacing are coarsened together.
const COARSEN_WITHIN: f64 = 1.5;

pub(crate) struct Multigrid {
    base: Solver,
    refined: Vec<Refined>,
    /// Each multigrid level's grid, and its shortfall.
    richardson_weights: Vec<(Arc<Grid>, f32)>,
    /// For each multigrid level.
    seams: Vec<HaloExchange>,
}

/// How one grid is solved.
enum Solver {
    /// By another rank.
    Elsewhere,
    Banded(Banded),
    Transforms(Box<TransformSolver>),
    CompositeAmg(Box<CompositeAmg>),
    Cycle {
        smoother: Smoother,
        coarser: Option<Box<Coarser>>,
        presmooth: bool,
    },
}

/// A coarser copy of a grid.
struct Coarser {
    transfer: Transfer,
    vectors: CycleArrays,
    seams: HaloExchange,
    solver: Solver,
}

/// A multigrid level above the first.
struct Refined {
    is_detached: bool,
    to_parent: Transfer,
    interface: Box<dyn Interface>,
    smoother: Smoother,
    semi_coarsened: Option<Box<Coarser>>,
}

impl Cycle for Multigrid {
    fn cycle(&mut self, team: &Team, vectors: &mut [CycleArrays]) {
        for (at, mg_level) in self.refined.iter().enumerate().rev() {
            let [parent, own] = &mut vectors[at..at + 2] else { unreachable!() };
            self.seams[at + 1].share_residual(team, &mut own.residual);
            if !mg_level.is_detached {
                mg_level.to_parent.restrict(team, &mut own.residual, &mut parent.residual);
            }
        }
        self.base.solve(team, &mut vectors[0], &self.seams[0]);
        for (at, mg_level) in self.refined.iter_mut().enumerate() {
            let (below, [own, ..]) = vectors.split_at_mut(at + 1) else { unreachable!() };
            mg_level.interface.fill(team, below, &mut own.correction);
            let start = Start::Interpolate(&mg_level.to_parent, &below[at].correction);
            mg_level.smoother.relax_and_correct(team, own, start, mg_level.semi_coarsened.as_deref_mut());
            self.seams[at + 1].share_correction(team, &mut own.correction);
        }
        for ((grid, richardson_weight), vectors) in
            self.richardson_weights.iter().zip(vectors).filter(|((_, richardson_weight), _)| *richardson_weight > 0.0)
        {
            smoother::add_residual(team, grid, *richardson_weight, vectors);
        }
    }

    fn screen(&mut self, team: &Team, vectors: &mut [CycleArrays]) -> Result<()> {
        for (at, mg_level) in self.refined.iter_mut().enumerate().rev() {
            let [parent, own] = &mut vectors[at..at + 2] else { unreachable!() };
            self.seams[at + 1].share_residual(team, &mut own.screening);
            if !mg_level.is_detached {
                mg_level.to_parent.restrict(team, &mut own.screening, &mut parent.screening);
            }
            mg_level.semi_coarsened.as_mut().map_or(Ok(()), |copy| copy.screen(team, own))?;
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
        let smoothers = self.refined.iter().map(|mg_level| mg_level.smoother.bytes() + mg_level.interface.bytes());
        self.base.bytes()
            + copies
                .chain(smoothers)
                .chain(self.seams.iter().map(HaloExchange::bytes))
                .chain(self.transfers().map(Transfer::bytes))
                .sum::<usize>()
    }
}

impl Multigrid {
    /// Without a `base`, the first multigrid level is solved by a cycle of its own.
    pub(crate) fn new(
        team: &Team,
        mut mg_levels: Vec<MultigridLevel>,
        coarsening: &dyn Coarsening,
        base: Option<TransformSolver>,
        is_screened: bool,
    ) -> Result<Self> {
        let plan = |mg_level| Plan { team, coarsening, mg_level, is_screened, widest: f64::INFINITY };
        let mut refined = Vec::new();
        let richardson_weights =
            mg_levels.iter().map(|mg_level| (mg_level.operator.grid.clone(), mg_level.richardson_weight)).collect();
        let seams =
            mg_levels.iter().map(|mg_level| HaloExchange::new(&mg_level.operator)).collect::<Result<Vec<_>>>()?;
        while let Some(MultigridLevel { operator, interface, is_detached, .. }) = mg_levels.pop() {
            let Some(parent) = mg_levels.last() else {
                refined.reverse();
                let restriction = if refined.is_empty() { Restriction::Sharp } else { Restriction::Linear };
                let base = match base {
                    Some(base) => Solver::Transforms(Box::new(base)),
                    None => plan(0).solver(&operator, &seams[0], Some(restriction))?,
                };
                return Ok(Self { base, refined, richardson_weights, seams });
            };
            let widest =
                widest_coarsened(&operator.grid.layout.lattice, &parent.operator.grid.layout.lattice) / COARSEN_WITHIN;

            let semi_coarsened =
                Plan { widest: if is_detached { f64::INFINITY } else { widest }, ..plan(mg_levels.len()) }.coarser(
                    &operator,
                    operator.share.as_deref(),
                    Restriction::Sharp,
                )?;
            let to_parent = Transfer::new(
                &operator,
                &parent.operator,
                [&parent.covered, &parent.fringe],
                Restriction::Linear.onto(&parent.operator)?,
            );
            let smoother = Smoother::new(&operator, semi_coarsened.is_some(), seams[mg_levels.len()].clone())?;
            refined.push(Refined { is_detached, to_parent, interface, smoother, semi_coarsened });
        }
        unreachable!("a mesh has a level")
    }

    fn transfers(&self) -> impl Iterator<Item = &Transfer> {
        self.copies().map(|copy| &copy.transfer).chain(self.refined.iter().map(|mg_level| &mg_level.to_parent))
    }

    fn copies(&self) -> impl Iterator<Item = &Coarser> {
        let firsts =
            self.refined.iter().map(|mg_level| mg_level.semi_coarsened.as_deref()).chain([self.base.coarser()]);
        firsts.flat_map(|first| std::iter::successors(first, |copy| copy.solver.coarser()))
    }
}

impl Solver {
    /// Sets the correction to an approximate solution for the residual.
    fn solve(&mut self, team: &Team, vectors: &mut CycleArrays, seams: &HaloExchange) {
        seams.share_residual(team, &mut vectors.residual);
        match self {
            Self::Elsewhere => {}
            Self::Banded(banded) => banded.solve(team, vectors),
            Self::Transforms(base) => return base.solve(team, vectors),
            Self::CompositeAmg(rows) => rows.cycle(team, std::slice::from_mut(vectors)),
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

    fn screen(&mut self, team: &Team, vectors: &mut CycleArrays) -> Result<()> {
        match self {
            Self::Banded(banded) => banded.factorise(&vectors.screening),
            Self::CompositeAmg(rows) => rows.screen(team, std::slice::from_mut(vectors)),
            Self::Cycle { coarser: Some(coarser), .. } => coarser.screen(team, vectors),
            _ => Ok(()),
        }
    }

    fn coarser(&self) -> Option<&Coarser> {
        match self {
            Self::Elsewhere | Self::Banded(_) | Self::Transforms(_) | Self::CompositeAmg(_) => None,
            Self::Cycle { coarser, .. } => coarser.as_deref(),
        }
    }

    fn bytes(&self) -> usize {
        match self {
            Self::Elsewhere => 0,
            Self::Banded(banded) => banded.bytes(),
            Self::Transforms(base) => base.bytes(),
            Self::CompositeAmg(rows) => rows.bytes(),
            Self::Cycle { smoother, .. } => smoother.bytes(),
        }
    }
}

impl Smoother {
    /// Smooths, corrects what is left on a coarser copy if there is one, and smooths again.
    fn relax_and_correct(
        &mut self,
        team: &Team,
        vectors: &mut CycleArrays,
        start: Start,
        coarser: Option<&mut Coarser>,
    ) {
        let Some(coarser) = coarser else { return self.relax(team, vectors, start) };
        coarser.solve_for(team, self.relax_to_defect(team, vectors, start));
        self.relax(team, vectors, Start::Add(&coarser.transfer, &coarser.vectors.correction));
    }
}

impl Coarser {
    fn screen(&mut self, team: &Team, fine: &mut CycleArrays) -> Result<()> {
        self.transfer.restrict(team, &mut fine.screening, &mut self.vectors.screening);
        self.seams.share_residual(team, &mut self.vectors.screening);
        self.solver.screen(team, &mut self.vectors)
    }

    fn solve_for(&mut self, team: &Team, fine_residual: &mut [f32]) {
        self.transfer.restrict(team, fine_residual, &mut self.vectors.residual);
        self.solver.solve(team, &mut self.vectors, &self.seams);
    }
}

/// Chooses the coarser copies of one multigrid level.
struct Plan<'a> {
    team: &'a Team,
    coarsening: &'a dyn Coarsening,
    mg_level: usize,
    is_screened: bool,
    /// Coarsening stops when every axis has this spacing.
    widest: f64,
}

impl Plan<'_> {
    /// A grid is smoothed on the way down too, unless its residual is to be restricted `unsmoothed`.
    fn solver(&self, operator: &Operator, seams: &HaloExchange, unsmoothed: Option<Restriction>) -> Result<Solver> {
        // A rank that has the whole grid goes on as if there were no others.
        let (share, seams) = match operator.share.as_deref().and_then(Subdomain::is_alone) {
            Some(false) => return Ok(Solver::Elsewhere),
            Some(true) => (None, HaloExchange::default()),
            None => (operator.share.as_deref(), seams.clone()),
        };
        let is_whole = self.mg_level == 0 && share.is_none();
        if is_whole && Banded::is_cheap(operator) {
            return Banded::new(operator).map(Solver::Banded);
        }
        if is_whole && CompositeAmg::is_needed(&Ranks::default(), [operator].into_iter())? {
            return Ok(Solver::CompositeAmg(Box::new(CompositeAmg::of_grid(self.team, operator, self.is_screened)?)));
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
        share: Option<&Subdomain>,
        restriction: Restriction,
    ) -> Result<Option<Box<Coarser>>> {
        let Some(lattice) = self.coarser_lattice(&fine.grid.layout.lattice) else { return Ok(None) };
        let operator = |is_gathered| {
            self.coarsening.operator(
                self.mg_level,
                lattice,
                fine,
                share.map(|share| share.coarsened(lattice, is_gathered)),
            )
        };
        let mut coarse = operator(false)?;
        if self.mg_level == 0 && share.is_some() && CompositeAmg::is_needed(&self.team.ranks, [&coarse].into_iter())? {
            coarse = operator(true)?;
        }
        let has_unknowns = !coarse.unknowns.is_empty();
        if !share.map_or(Ok(has_unknowns), |share| share.ranks.any(has_unknowns))? {
            return Ok(None);
        }
        let transfer =
            Transfer::new(fine, &coarse, [&coarse.unknowns, &Default::default()], restriction.onto(&coarse)?);
        let vectors = CycleArrays::new(coarse.grid.layout.len(), self.is_screened)?;
        let seams = HaloExchange::new(&coarse)?;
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

/// An approximate inverse of a scheme's operator, in f32.
pub(crate) trait Cycle: Send {
    /// Turns the residuals into their corrections.
    fn cycle(&mut self, team: &Team, vectors: &mut [CycleArrays]);

    /// Takes the screening that the valid points of the vectors have.
    fn screen(&mut self, team: &Team, vectors: &mut [CycleArrays]) -> Result<()>;

    /// The scratch values that each thread needs.
    fn scratch(&self) -> usize;

    fn bytes(&self) -> usize;
}
