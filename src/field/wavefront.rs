//! The order in which several sweeps cross a grid together, in one trip through memory and on several threads.
//!
//! A pass is a sequence of stages. Each stage updates a line from that line and its four neighbours as the stage
//! before left them. Stage `s` trails stage 0 by `s` planes, and by `s` lines within a tile that fits the cache.
//! Threads take slabs of planes, which narrow by a plane on each side at every stage; each then fills in its side of
//! the wedges between slabs, a stage at a time. Every line sees the same values as in whole sweeps one after another,
//! so the result has the same bits for any number of threads.

use std::ops::Range;
use std::sync::atomic::{AtomicBool, Ordering};

use super::{ArrayLayout, CHUNK};
use crate::runtime::{List, Team, wait_until};

/// The memory that the planes in flight may take: a good part of a core's second-level cache.
const CACHE_BYTES: usize = 512 << 10;

/// The most stages in one trip. Deeper trips leave wider wedges and need narrower tiles.
const MAX_DEPTH: usize = 18;

/// Small planes are joined into sheets of at least this many points, which move as one.
const LEAST_SHEET: usize = 32 * CHUNK;

/// A tile that is narrow beside its skew brings each line into the cache several times.
const LEAST_TILE_LINES: usize = 32;

/// One stage on some whole lines.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Step {
    stage: u32,
    start: u32,
    end: u32,
}

impl Step {
    pub(crate) fn stage(&self) -> usize {
        self.stage as usize
    }

    pub(crate) fn segments(&self) -> Range<usize> {
        self.start as usize..self.end as usize
    }
}

struct Task {
    steps: List<Step>,
    /// The tasks that must finish first.
    after: Vec<usize>,
}

#[derive(Default)]
pub(crate) struct Wavefront {
    trips: Vec<Vec<Task>>,
    stages: usize,
    threads: usize,
    /// Task `i` of a trip is on slab `i % slabs`.
    slabs: usize,
}

impl Wavefront {
    /// Plans a pass over arrays that take `bytes` a point together, unless this is already its plan.
    pub(crate) fn plan(&mut self, layout: &ArrayLayout, stages: usize, bytes: usize, team: &Team) -> &Self {
        let threads = team.threads_for(layout.len());
        if (self.stages, self.threads) != (stages, threads) {
            *self = Self::new(layout, stages, threads, CACHE_BYTES / bytes);
        }
        self
    }

    fn new(layout: &ArrayLayout, stages: usize, threads: usize, cached_points: usize) -> Self {
        let fits = threads == 1 && layout.len() <= cached_points;
        let sheets = Sheets::new(layout, if fits { usize::MAX } else { LEAST_SHEET });
        let slabs = sheets.slabs(threads);
        let wraps = layout.lattice.axes[2].periodic && sheets.count() > 1;
        // Wedges that grow from both sides of a slab must not meet.
        let thinnest = slabs.windows(2).map(|pair| pair[1] - pair[0]).min().unwrap_or(0);
        let deepest = if slabs.len() > 2 || wraps { (thinnest / 2).clamp(1, MAX_DEPTH) } else { MAX_DEPTH };
        let count = stages.div_ceil(deepest);
        let trips = (0..count).map(|trip| {
            let stages = stages * trip / count..stages * (trip + 1) / count;
            let tiles =
                if fits { vec![i64::MIN / 2, i64::MAX] } else { sheets.tiles(cached_points / (stages.len() + 2)) };
            sheets.trip(stages, &slabs, &tiles, wraps)
        });
        Self { trips: trips.collect(), stages, threads, slabs: slabs.len() - 1 }
    }

    /// Calls `work` with lists of steps, which it must do in order, and with scratch memory.
    pub(crate) fn run(&self, team: &Team, work: impl Fn(&[Step], &mut [f64]) + Sync) {
        /// Marks a task as finished even if it panics, so that none waits for ever.
        struct Finish<'a>(&'a AtomicBool);
        impl Drop for Finish<'_> {
            fn drop(&mut self) {
                self.0.store(true, Ordering::Release);
            }
        }
        for tasks in &self.trips {
            let finished: Vec<AtomicBool> = tasks.iter().map(|_| AtomicBool::new(false)).collect();
            team.run(tasks.len(), self.slabs, &|task, scratch| {
                let _finish = Finish(&finished[task]);
                wait_until(|| tasks[task].after.iter().all(|&earlier| finished[earlier].load(Ordering::Acquire)));
                work(&tasks[task].steps, scratch);
            });
        }
    }
}

/// The planes of a layout, in groups.
struct Sheets<'a> {
    layout: &'a ArrayLayout,
    /// The first segment of each plane.
    planes: &'a [usize],
    /// The first plane of each sheet, and the count of planes last.
    starts: Vec<usize>,
}

impl<'a> Sheets<'a> {
    fn new(layout: &'a ArrayLayout, least_points: usize) -> Self {
        let planes = layout.blocks().planes();
        let mut starts = vec![0];
        for end in 1..planes.len() {
            let points = layout.slots(planes[starts[starts.len() - 1]]..planes[end]).len();
            starts.extend((points >= least_points || end == planes.len() - 1).then_some(end));
        }
        Self { layout, planes, starts }
    }

    fn count(&self) -> usize {
        self.starts.len() - 1
    }

    fn points(&self, sheets: Range<usize>) -> usize {
        self.layout.slots(self.planes[self.starts[sheets.start]]..self.planes[self.starts[sheets.end]]).len()
    }

    /// The boundaries of up to `threads` slabs of equal work, each at least two sheets thick.
    fn slabs(&self, threads: usize) -> Vec<usize> {
        let total = self.points(0..self.count());
        let mut boundaries = vec![0];
        for sheet in 2..self.count().saturating_sub(1) {
            let due = self.points(0..sheet) * threads >= total * boundaries.len();
            boundaries.extend((due && sheet >= boundaries[boundaries.len() - 1] + 2).then_some(sheet));
        }
        boundaries.push(self.count());
        boundaries
    }

    /// The lines at which tiles of about a given number of points a plane start, between two bounds that no line
    /// reaches.
    fn tiles(&self, points: usize) -> Vec<i64> {
        let mut tiles = vec![i64::MIN / 2];
        // A tile's skew cannot follow a periodic axis round.
        if !self.layout.lattice.axes[1].periodic {
            let runs = self.layout.blocks().runs();
            let mut lines: Vec<i64> = runs.iter().map(|run| run.j).collect();
            lines.sort_unstable();
            lines.dedup();
            let plane = (0..self.count()).map(|sheet| self.points(sheet..sheet + 1)).max().unwrap_or(0);
            let count = plane.div_ceil(points.max(1)).min(lines.len() / LEAST_TILE_LINES);
            tiles.extend((1..count).map(|tile| lines[lines.len() * tile / count]));
        }
        tiles.push(i64::MAX);
        tiles
    }

    /// The tasks of one trip, each after those that it waits for.
    fn trip(&self, stages: Range<usize>, slabs: &[usize], tiles: &[i64], wraps: bool) -> Vec<Task> {
        let count = slabs.len() - 1;
        let depth = stages.len();
        let last = self.count();
        let has_wedges = count > 1 || wraps;
        let mut tasks = Vec::<Task>::new();
        for tile in tiles.windows(2) {
            // The slabs themselves, and then a round for each stage of the wedges.
            for wedge_lag in [None].into_iter().chain((0..depth).filter(|_| has_wedges).map(Some)) {
                let round = tasks.len();
                for (slab, ends) in slabs.windows(2).enumerate() {
                    // The sheets that the slab leaves to the wedges below and above it.
                    let low = |lag: usize| ends[0]..ends[0] + if ends[0] > 0 || wraps { lag } else { 0 };
                    let high = |lag: usize| ends[1] - if ends[1] < last || wraps { lag + 1 } else { 0 }..ends[1];
                    let cells: Vec<_> = match wedge_lag {
                        Some(lag) => low(lag).chain(high(lag)).map(|sheet| (lag, sheet)).collect(),
                        None => (ends[0]..ends[1] + depth)
                            .flat_map(|front| (0..depth.min(front + 1)).map(move |lag| (lag, front - lag)))
                            .filter(|&(lag, sheet)| (low(lag).end..high(lag).start).contains(&sheet))
                            .collect(),
                    };
                    let beside = [slab + count - 1, slab, slab + 1].map(|other| round + other % count);
                    let mut after: Vec<usize> = beside.iter().filter_map(|task| task.checked_sub(count)).collect();
                    // Round a periodic axis the first plane goes before the last, as it does in a plain sweep: with an
                    // odd count of planes they have one colour, and the order shows.
                    after.extend((wraps && wedge_lag.is_some() && slab > 0 && slab == count - 1).then_some(round));
                    tasks.push(Task { steps: self.steps(&cells, stages.start, tile).into(), after });
                }
            }
        }
        tasks
    }

    /// The steps for pairs of a lag and a sheet, within a tile.
    fn steps(&self, cells: &[(usize, usize)], first_stage: usize, tile: &[i64]) -> Vec<Step> {
        let mut steps: Vec<Step> = Vec::new();
        for &(lag, sheet) in cells {
            for plane in self.planes[self.starts[sheet]..=self.starts[sheet + 1]].windows(2) {
                let runs = &self.layout.blocks().runs()[plane[0]..plane[1]];
                let segment = |line: i64| (plane[0] + runs.partition_point(|run| run.j < line - lag as i64)) as u32;
                let step = Step { stage: (first_stage + lag) as u32, start: segment(tile[0]), end: segment(tile[1]) };
                match steps.last_mut() {
                    Some(last) if last.stage == step.stage && last.end == step.start => last.end = step.end,
                    _ => steps.extend((step.start < step.end).then_some(step)),
                }
            }
        }
        steps.shrink_to_fit();
        steps
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::mesh::{Centering, Direction, IndexBox, MeshBuilder, Region};
    use crate::runtime::InstructionSet;
    use proptest::prelude::*;
    use std::sync::atomic::AtomicUsize;

    proptest! {
        #![proptest_config(crate::seeded(60))]

        #[test]
        fn each_stage_finds_its_neighbours_after_the_stage_before_and_not_beyond_its_own(
            cells in prop::array::uniform3(1..70usize),
            periodic in prop::array::uniform3(any::<bool>()),
            hole in prop::array::uniform3(0..50i64),
            stages in 1..24usize,
            threads in 1..6usize,
            cached_points in 1..60_000usize,
        ) {
            let mut builder = MeshBuilder::new(Centering::Node, &[0.0; 3], &[1.0; 3], &cells).unwrap();
            (0..3).filter(|&axis| periodic[axis]).for_each(|axis| builder.set_periodic(axis).unwrap());
            let lattice = builder.finalize().unwrap().levels()[0].lattice;
            let hole = IndexBox { start: hole.map(|at| at + 1), end: hole.map(|at| at + 20) };
            let points = Region::from_boxes(&lattice, lattice.domain().subtract([hole]));
            let layout = ArrayLayout::split(lattice, &points, &points).unwrap();

            let runs = layout.blocks().runs();
            let reached: Vec<AtomicUsize> = runs.iter().map(|_| AtomicUsize::new(0)).collect();
            let team = Team::new(threads, InstructionSet::Portable, Default::default()).unwrap();
            Wavefront::new(&layout, stages, threads, cached_points).run(&team, |steps, _| {
                for (stage, segment) in steps.iter().flat_map(|step| step.segments().map(|at| (step.stage(), at))) {
                    for direction in Direction::all().skip(2) {
                        let [_, j, k] = lattice.neighbour(runs[segment].first(), direction);
                        for (other, _) in layout.blocks().overlaps(crate::mesh::Run { j, k, ..runs[segment] }) {
                            assert!((stage..=stage + 1).contains(&reached[other].load(Ordering::SeqCst)));
                        }
                    }
                    assert_eq!(reached[segment].fetch_add(1, Ordering::SeqCst), stage);
                }
            });
            prop_assert!(reached.iter().all(|count| count.load(Ordering::SeqCst) == stages));
        }
    }
}
