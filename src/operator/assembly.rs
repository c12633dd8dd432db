//! A seven-point operator point by point, in f64, as set-up builds it and packs it into a [`Grid`].

use std::array::from_fn;
use std::sync::Arc;

use rustc_hash::FxHashMap;

use super::coefficients::{FaceCoefficients, LocalCoefficients, Permittivity};
use super::grid::{Details, Grid, Row, Stencil, rows};
use crate::error::Result;
use crate::field::{ArrayLayout, CHUNK, LANES};
use crate::mesh::{Point, Region, Run};
use crate::parallel::Subdomain;
use crate::runtime::{Buffer, Carver, Phase, Team, profile};

/// The equation of one point for the correction `e`, divided by its diagonal:
///
/// ```text
/// sum of arms * (e - e of the neighbour) + diagonal_excess * e = residual_scale * r
/// ```
///
/// The arms and the diagonal excess add up to 1. The V-cycle keeps the residual `r` as a charge, so that restriction
/// only has to divide it up. With `R` the residual of the undivided equation and `D0` the diagonal of a regular point,
///
/// ```text
/// r = R * volume * transfer_weight / D0
/// ```
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct PointStencil {
    /// The weight of the neighbour in each direction.
    pub arms: [f64; 6],
    /// The part of the diagonal that ties the point to where the correction is zero: a conductor or a Dirichlet wall.
    pub diagonal_excess: f64,
    /// What turns `r` into `R` over the point's diagonal `D`: it is `D0 / (D * volume * transfer_weight)`.
    pub residual_scale: f64,
    /// The factor on what is prolonged or restricted to the point. It is below 1 only beside a conductor, which pins
    /// the correction and takes up most of a charge.
    pub transfer_weight: f64,
    /// The point's volume, in cells.
    pub volume: f64,
}

impl PointStencil {
    const IDLE: Self =
        Self { arms: [0.0; 6], diagonal_excess: 0.0, residual_scale: 1.0, transfer_weight: 0.0, volume: 0.0 };

    /// This stencil for an unknown with some number, which may be frozen.
    fn for_number(self, number: u32) -> Self {
        Self {
            transfer_weight: if number & FROZEN == 0 { self.transfer_weight } else { -self.transfer_weight },
            ..self
        }
    }

    /// A regular stencil in a permittivity, unless the grid lacks one of its edges.
    #[inline]
    fn weighted(&self, local: &LocalCoefficients) -> Option<Self> {
        let arms: [f64; 6] = from_fn(|way| self.arms[way] * local.edges[way]);
        let inverse = 1.0 / arms.iter().sum::<f64>();
        let is_whole = (0..6).all(|way| arms[way] > 0.0 || self.arms[way] == 0.0) && inverse.is_finite();
        is_whole.then(|| Self {
            arms: from_fn(|way| arms[way] * inverse),
            residual_scale: self.residual_scale * inverse,
            ..*self
        })
    }

    fn is_close(&self, other: &Self) -> bool {
        let numbers = |stencil: &Self| {
            stencil.arms.into_iter().chain([
                stencil.diagonal_excess,
                stencil.residual_scale,
                stencil.transfer_weight,
                stencil.volume,
            ])
        };
        numbers(self).zip(numbers(other)).all(|(a, b)| (a - b).abs() <= 1e-12 * b)
    }

    /// The regular diagonal over the one that the point would have if it were not cut.
    pub(crate) fn regular_over_uncut(&self) -> f64 {
        self.residual_scale * self.volume
    }
}

/// A slot that is no unknown has the number 0.
const REGULAR: u32 = 1;
/// Added to the number of an unknown that another rank smooths.
const FROZEN: u32 = 1 << 31;

pub(crate) struct Operator {
    pub grid: Arc<Grid>,
    pub unknowns: Region,
    pub permittivity: Permittivity,
    /// `None` if no other rank has a part in the grid.
    pub subdomain: Option<Arc<Subdomain>>,
}

impl Operator {
    /// The stencil of a point as the cycle has it, if it is an unknown.
    pub(crate) fn stencil(&self, point: Point) -> Option<PointStencil> {
        let slot = self.grid.layout.slot(point) as usize;
        let entry = self.grid.entries[slot / CHUNK][slot & 1] as usize;
        let lane = slot % CHUNK / 2;
        let stencil = &self.grid.stencils[entry];
        let details = &self.grid.details[entry];
        self.unknowns.contains(point).then(|| PointStencil {
            arms: stencil.arms.map(|arm| f64::from(arm[lane])),
            diagonal_excess: f64::from(details.diagonal_excess[lane]),
            residual_scale: f64::from(stencil.residual_scale[lane]),
            transfer_weight: f64::from(stencil.transfer_weight[lane].abs()),
            volume: f64::from(details.volume[lane]),
        })
    }
}

/// An operator under construction. Each unknown has a kind, from which its stencil is made.
pub(crate) struct Assembly<K> {
    layout: ArrayLayout,
    unknowns: Region,
    /// Each slot's kind, counted from 1.
    numbers: Buffer<u32>,
    kinds: Vec<K>,
}

/// The parts of a [`Grid`] that hold its stencils.
struct Packed {
    entries: Vec<[u32; 2]>,
    stencils: Buffer<Stencil>,
    details: Buffer<Details>,
    distinct: usize,
    plain: u32,
}

impl Packed {
    /// With room for a given number of entries.
    fn new(entries: Vec<[u32; 2]>, room: usize) -> Result<Self> {
        Ok(Self { entries, stencils: Buffer::zeroed(room)?, details: Buffer::zeroed(room)?, distinct: room, plain: 1 })
    }
}

impl<K: Sync> Assembly<K> {
    pub(crate) fn new(layout: ArrayLayout, unknowns: Region, regular: K) -> Result<Self> {
        let mut numbers = Buffer::zeroed(layout.len())?;
        unknowns.runs().iter().for_each(|run| numbers[layout.slots_of(run)].fill(REGULAR));
        Ok(Self { layout, unknowns, numbers, kinds: vec![regular] })
    }

    /// Gives these unknowns another kind.
    pub(crate) fn set(&mut self, points: impl IntoIterator<Item = Run>, kind: K) {
        self.kinds.push(kind);
        points.into_iter().for_each(|run| self.numbers[self.layout.slots_of(&run)].fill(self.kinds.len() as u32));
    }

    /// `stencil` makes that of a kind, at a point with some permittivity unless the coefficients are constant.
    pub(crate) fn finish(
        mut self,
        team: &Team,
        is_dirichlet: [bool; 6],
        permittivity: Permittivity,
        subdomain: Option<Arc<Subdomain>>,
        stencil: impl Fn(&K, Option<(Point, &LocalCoefficients)>) -> PointStencil + Sync,
    ) -> Result<Operator> {
        let _timer = profile::time(Phase::SetupStencils);
        for run in subdomain.iter().flat_map(|subdomain| self.unknowns.subtract(&subdomain.smoothed()).runs().to_vec())
        {
            self.numbers[self.layout.slots_of(&run)].iter_mut().for_each(|number| *number |= FROZEN);
        }
        let rows = rows(&self.layout, &self.unknowns);
        let regular = stencil(&self.kinds[0], None);
        let Packed { entries, stencils, details, distinct, plain } = match &permittivity.coefficients {
            None => self.pack_by_kinds(rows.all(), |kind| stencil(kind, None)),
            Some(coefficients) => {
                self.pack_by_points(team, coefficients, regular, |kind, at, local| stencil(kind, Some((at, local))))
            }
        }?;
        let Self { layout, unknowns, .. } = self;
        let arms = from_fn(|axis| regular.arms[2 * axis]);
        let diagonal = layout.lattice.regular_diagonal();
        let grid = Arc::new(Grid {
            layout,
            rows,
            entries: entries.into(),
            stencils,
            details,
            distinct,
            plain,
            arms,
            diagonal,
            is_dirichlet,
        });
        Ok(Operator { grid, unknowns, permittivity, subdomain })
    }

    fn pack_by_kinds(&self, rows: &[Row], stencil: impl Fn(&K) -> PointStencil) -> Result<Packed> {
        let mut entries = vec![[0; 2]; self.layout.len() / CHUNK];
        let mut known = FxHashMap::default();
        known.insert([REGULAR; LANES], 0);
        for chunk_index in rows.iter().flat_map(|row| row.chunks()) {
            let numbers = &self.numbers[chunk_index * CHUNK..][..CHUNK];
            if numbers != [REGULAR; CHUNK] {
                entries[chunk_index] = from_fn(|parity| {
                    let next = known.len() as u32;
                    *known.entry(from_fn(|lane| numbers[2 * lane + parity])).or_insert(next)
                });
            }
        }
        let mut vectors: Vec<_> = known.into_iter().collect();
        let is_plain = |numbers: &[u32; LANES]| numbers.iter().all(|number| number & !FROZEN <= REGULAR);
        vectors.sort_unstable_by_key(|(numbers, entry)| (!is_plain(numbers), *entry));
        let table: Vec<_> = std::iter::once(PointStencil::IDLE).chain(self.kinds.iter().map(stencil)).collect();
        let of_number = |number: u32| table[(number & !FROZEN) as usize].for_number(number);
        let mut packed = Packed::new(entries, vectors.len())?;
        let mut sorted = vec![0; vectors.len()];
        for (place, (numbers, entry)) in vectors.iter().enumerate() {
            (packed.stencils[place], packed.details[place]) = pack(|lane| of_number(numbers[lane]));
            sorted[*entry as usize] = place as u32;
        }
        packed.entries.as_flattened_mut().iter_mut().for_each(|entry| *entry = sorted[*entry as usize]);
        Ok(Packed { plain: vectors.partition_point(|(numbers, _)| is_plain(numbers)) as u32, ..packed })
    }

    /// Each thread fills a stretch of the table, and shares the entries that repeat within it.
    fn pack_by_points(
        &self,
        team: &Team,
        coefficients: &FaceCoefficients,
        regular: PointStencil,
        stencil: impl Fn(&K, Point, &LocalCoefficients) -> PointStencil + Sync,
    ) -> Result<Packed> {
        let layout = &self.layout;
        let mut packed = Packed::new(vec![[0; 2]; layout.len() / CHUNK], layout.len() / LANES)?;
        let first = pack(|_| regular);
        (packed.stencils[0], packed.details[0]) = first;
        let mut entries = Carver::new(packed.entries.as_flattened_mut());
        let mut stencils = Carver::new(&mut packed.stencils);
        let mut details = Carver::new(&mut packed.details);
        let count = team.threads_for(8 * layout.len());
        let parts = (0..count).map(|part| {
            let segments = layout.segments() * part / count..layout.segments() * (part + 1) / count;
            let slots = layout.slots(segments.clone());
            let vectors = slots.start / LANES..slots.end / LANES;
            let table = TablePart {
                first: vectors.start,
                stencils: stencils.take(vectors.clone()),
                details: details.take(vectors.clone()),
                used: 0,
                regular: first,
                known: FxHashMap::from_iter([(digest(&first.0), 0)]),
            };
            (segments, entries.take(vectors), table)
        });
        let used = team.each_with(parts, |(segments, entries, mut table)| {
            let mut line = Vec::new();
            let mut entries = entries.iter_mut();
            for segment in segments {
                self.points_of(segment, coefficients, &regular, &stencil, &mut line);
                let vectors = line.chunks_exact(CHUNK).flat_map(|chunk| [(chunk, 0), (chunk, 1)]);
                for ((chunk, parity), entry) in vectors.zip(&mut entries) {
                    *entry = table.entry_of(&pack(|lane| chunk[2 * lane + parity]));
                }
            }
            table.used
        });
        packed.distinct = 1 + used.iter().sum::<usize>();
        packed.stencils.count_only(packed.distinct);
        packed.details.count_only(packed.distinct);
        Ok(packed)
    }

    /// Sets `line` to the stencils of a segment in a permittivity that varies.
    fn points_of(
        &self,
        segment: usize,
        coefficients: &FaceCoefficients,
        regular: &PointStencil,
        stencil: impl Fn(&K, Point, &LocalCoefficients) -> PointStencil,
        line: &mut Vec<PointStencil>,
    ) {
        let layout = &self.layout;
        let is_flat = self.layout.lattice.radial_axis().is_none();
        let slots = layout.slots(segment..segment + 1);
        let chunks = layout.blocks().runs()[segment];
        let whole =
            Run { start: layout.start_of_chunk(chunks.start), end: layout.start_of_chunk(chunks.end), ..chunks };
        line.clear();
        line.resize(slots.len(), PointStencil::IDLE);
        for (_, run) in self.unknowns.overlaps(whole) {
            for (point, local) in run.points().zip(coefficients.along(&run)) {
                let at = (point[0] - whole.start) as usize;
                let number = self.numbers[slots.start + at];
                let plain = || stencil(&self.kinds[(number & !FROZEN) as usize - 1], point, &local);
                let fast = if is_flat && number & !FROZEN == REGULAR { regular.weighted(&local) } else { None };
                debug_assert!(fast.is_none_or(|fast| fast.is_close(&plain())));
                line[at] = fast.unwrap_or_else(plain).for_number(number);
            }
        }
    }
}

/// The stretch of a grid's table of stencils that one thread fills.
struct TablePart<'a> {
    /// The number of its first entry.
    first: usize,
    stencils: &'a mut [Stencil],
    details: &'a mut [Details],
    used: usize,
    /// Entry 0, which all threads share.
    regular: (Stencil, Details),
    /// The last entry with each digest.
    known: FxHashMap<u64, usize>,
}

impl TablePart<'_> {
    /// The entry that has these stencils. It is added unless it is known.
    #[inline]
    fn entry_of(&mut self, (stencil, details): &(Stencil, Details)) -> u32 {
        let next = self.first + self.used;
        let entry = self.known.entry(digest(stencil)).or_insert(next);
        let is_known = match *entry {
            0 => bits(&self.regular.0, &self.regular.1) == bits(stencil, details),
            old => {
                old != next
                    && bits(&self.stencils[old - self.first], &self.details[old - self.first]) == bits(stencil, details)
            }
        };
        if !is_known {
            self.stencils[self.used] = *stencil;
            self.details[self.used] = *details;
            self.used += 1;
            *entry = next;
        }
        *entry as u32
    }
}

fn bits<'a>(stencil: &'a Stencil, details: &'a Details) -> [&'a [u8]; 2] {
    [bytemuck::bytes_of(stencil), bytemuck::bytes_of(details)]
}

/// A hash of enough of a stencil to tell most apart.
fn digest(stencil: &Stencil) -> u64 {
    let parts = [&stencil.residual_scale, &stencil.transfer_weight, &stencil.arms[0], &stencil.arms[4]];
    std::hash::BuildHasher::hash_one(&rustc_hash::FxBuildHasher, parts.map(bytemuck::bytes_of))
}

fn pack(point: impl Fn(usize) -> PointStencil) -> (Stencil, Details) {
    let zero = [0.0; LANES];
    let mut stencil = Stencil { arms: [zero; 6], residual_scale: zero, transfer_weight: zero };
    let mut details = Details { diagonal_excess: zero, volume: zero };
    for lane in 0..LANES {
        let point = point(lane);
        (0..6).for_each(|arm| stencil.arms[arm][lane] = point.arms[arm] as f32);
        stencil.residual_scale[lane] = point.residual_scale as f32;
        // An unknown must never look like a lane that is none.
        stencil.transfer_weight[lane] = if point.transfer_weight == 0.0 {
            0.0
        } else {
            (point.transfer_weight.abs() as f32).max(f32::MIN_POSITIVE).copysign(point.transfer_weight as f32)
        };
        details.diagonal_excess[lane] = point.diagonal_excess as f32;
        details.volume[lane] = point.volume as f32;
    }
    (stencil, details)
}
