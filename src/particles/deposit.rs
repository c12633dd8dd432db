//! The charge of particles, on the points of their levels.

use std::ops::Range;

use fearless_simd::{Simd, dispatch};

use super::batch::{BATCH, Batch, COST, batches};
use super::columns::{Streams, check_finite};
use super::density::Origin;
use super::kernels::add_charges;
use super::locator::{Descent, mark};
use super::spline::{Weights, by_shape};
use super::{Charges, Locator, Lost, Positions, cut_deposit, level_edge};
use crate::error::Result;
use crate::field::{Field, Row};
use crate::mesh::{Bounds, Centering};
use crate::runtime::Team;

/// A thread gets an array of its own if it has a particle for this many points.
const POINTS_PER_PARTICLE: usize = 32;

/// Particles of one shape, each with `charge` times its weight.
pub(crate) struct Cloud<'a> {
    pub order: usize,
    pub positions: Positions<'a>,
    pub weights: Option<Row<'a>>,
    pub charge: f64,
}

impl Cloud<'_> {
    /// How many threads are worth an array of a given number of points each.
    pub(super) fn parts(&self, team: &Team, points: usize) -> usize {
        let count = self.positions.count();
        team.threads_for(COST * count).min(1 + POINTS_PER_PARTICLE * count / points)
    }

    /// The particles of one of those threads, so that sums repeat themselves.
    pub(super) fn part(&self, part: usize, parts: usize) -> Range<usize> {
        self.positions.count() * part / parts..self.positions.count() * (part + 1) / parts
    }

    pub(super) fn check_finite(&self) -> Result<()> {
        self.positions.check_finite()?;
        self.weights.map_or(Ok(()), |weights| check_finite(&weights, "weight"))
    }
}

pub(super) fn deposit(
    team: &Team,
    locator: &mut Locator,
    charges: &mut Charges,
    cloud: &Cloud,
    rho: &mut Field,
) -> Result<Lost> {
    let views = rho.views_mut()?;
    let is_curved = locator.mesh.is_axisymmetric() && cloud.order > 0;
    let special = Some(locator.edge(cloud.order) | mark::NEAR).filter(|_| !is_curved);
    let finest = locator.levels.len() - 1;
    let descent = |levels| Descent { levels, shallow: 0, special };
    let descents = match locator.is_one_way {
        true => (0..=finest).map(|level| descent(level..=level)).collect(),
        false => vec![descent(0..=finest)],
    };
    let parts = if locator.is_shareable() { cloud.parts(team, locator.len) } else { 1 };
    // Until they are handed back the arrays are lost, so that a failure leaves no charge in them.
    let mut arrays = charges.take(locator, parts)?;
    let batches = team.each_with(arrays.iter_mut().enumerate(), |(part, array)| {
        dispatch!(team.simd(), simd => scatter(simd, locator, cloud, cloud.part(part, parts), &descents, array))
    });
    let batches = batches.into_iter().collect::<Result<Vec<Box<Batch>>>>()?;
    if !batches.iter().all(|batch| batch.is_finite()) {
        cloud.check_finite()?;
    }
    let extent = batches.iter().fold(Bounds::NOTHING, |all, batch| all.join(batch.extent()));
    charges.add_to(team, locator, arrays, Origin::Particles { extent, charge: cloud.charge }, &views)?;
    Ok(Lost::total(batches.iter().map(|batch| batch.lost)))
}

#[inline(always)]
fn scatter<S: Simd>(
    simd: S,
    locator: &Locator,
    cloud: &Cloud,
    particles: Range<usize>,
    descents: &[Descent],
    array: &mut [f64],
) -> Result<Box<Batch>> {
    let mut batch = Box::new(Batch::new());
    let mut charges = [1.0; BATCH];
    let mut weights = Weights::new();
    let order = cloud.order;
    let streams = Streams::new(&cloud.positions, cloud.weights.iter().map(Row::packed_start));
    for part in batches(particles) {
        if let Some(column) = &cloud.weights {
            column.read(part.start, &mut charges[..part.len()]);
            batch.check(simd, &charges);
        }
        batch.place(simd, &locator.frame, &cloud.positions, part);
        let factors = batch.factors;
        for descent in descents {
            if locator.is_plain() && descent.special.is_some() {
                batch.on_base(simd, locator, order);
            } else {
                let lost = batch.lost;
                batch.factors = factors;
                batch.on_levels(locator, order, descent, |at, spot| {
                    match locator.mesh.centering() {
                        _ if spot.marks & mark::NEAR != 0 => {
                            return cut_deposit::add(locator, spot, order, charges[at], array);
                        }
                        Centering::Cell => level_edge::add::<1>(locator, spot, order, charges[at], array),
                        Centering::Node => level_edge::add::<2>(locator, spot, order, charges[at], array),
                    }
                    Ok(true)
                })?;
                // A particle is lost only once.
                batch.lost = if *descent.levels.start() > 0 { lost } else { batch.lost };
            }
            by_shape!(locator.mesh.dim(), order, add_charges(&batch, &streams, &charges, &mut weights, array));
        }
    }
    Ok(batch)
}
