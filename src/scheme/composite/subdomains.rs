//! The cells of each level that a rank needs, for the equations of its own to be those of the whole mesh.

use crate::error::Result;
use crate::field::{ArrayLayout, SampledSpace};
use crate::mesh::{Centering, DistributionMap, Lattice, Mesh, Point, Region};
use crate::parallel::{Halo, Subdomain, gathered, halo_width, smoothing_owners};
use crate::problem::{Problem, wide_part};
use crate::runtime::Buffer;
use crate::scheme::Smoothing;

/// For each level, in the user's order of axes.
pub(crate) struct Subdomains {
    pub cells: Vec<Region>,
    pub smoothing_owners: Vec<DistributionMap>,
}

/// How far a scheme looks, each in cells of the level that it reads.
struct Reach {
    /// From an equation or a derivative.
    stencil: i64,
    /// From the edge of a level to the one below, and from a covered point to the one above.
    below: i64,
    above: i64,
    /// From a point that is read, when set-up decides what kind it is.
    slack: i64,
}

impl Reach {
    fn new(mesh: &Mesh, problem: &Problem) -> Self {
        let order = problem.order as i64;
        let plain = match mesh.centering() {
            Centering::Cell => Self { stencil: order / 2, below: order, above: order, slack: order + 1 },
            Centering::Node if problem.conductors().is_empty() => Self { stencil: 1, below: 3, above: 1, slack: 2 },
            Centering::Node => Self { stencil: 1, below: 5, above: 1, slack: 4 },
        };
        if problem.has_dielectrics() { Self { slack: 6, ..plain } } else { plain }
    }
}

/// The cells of each level whose values a rank's results depend on.
fn needed(mesh: &Mesh, problem: &Problem) -> Vec<Region> {
    let reach = Reach::new(mesh, problem);
    let count = mesh.level_count();
    let lattice = |level: usize| &mesh.levels()[level].lattice;
    let covered = |level: usize, cells: &Region, reach: i64| {
        mesh.covered_among(level, cells).on(lattice(level), lattice(level + 1)).widen(lattice(level + 1), reach)
    };
    // A node of a covered cell has an equation if any of its other cells is not covered.
    let with_equations = |level: usize| {
        let owned = mesh.cells_of(level);
        let by = i64::from(mesh.centering() == Centering::Node);
        let near = owned.widen(lattice(level), by);
        near.subtract(&mesh.covered_among(level, &near)).widen(lattice(level), by).intersect(&owned)
    };
    let valid = Vec::from_iter((0..count).map(with_equations));
    let mut needed = Vec::from_iter((0..count).map(|level| valid[level].widen(lattice(level), reach.stencil)));
    // A coarse cell's flux on the edge of a finer level is that of the fine cells there.
    for level in 1..count {
        let beside = valid[level - 1].widen(lattice(level - 1), 1);
        needed[level] = needed[level].union(&covered(level - 1, &beside, reach.stencil));
    }
    // In the order in which a scheme finds what it has to fill.
    for level in (1..count).rev() {
        let near =
            needed[level].union(&mesh.cells_of(level).widen(lattice(level), reach.stencil)).widen(lattice(level), 1);
        let ghosts = near.subtract(&mesh.distribution_map(level).within(&near));
        let sources = ghosts.on(lattice(level), lattice(level - 1)).widen(lattice(level - 1), reach.below);
        needed[level - 1] = needed[level - 1].union(&sources);
    }
    for level in 1..count {
        needed[level] = needed[level].union(&covered(level - 1, &needed[level - 1], reach.above));
    }
    needed
}

impl Subdomains {
    pub(crate) fn new(mesh: &Mesh, problem: &Problem, smoothing: Smoothing) -> Self {
        let reach = Reach::new(mesh, problem);
        let is_cell = mesh.centering() == Centering::Cell;
        let smoothing_owners =
            Vec::from_iter((0..mesh.level_count()).map(|level| match mesh.distribution_map(level) {
                owners if smoothing == Smoothing::OnOneRank => gathered(mesh.ranks(), owners, 1),
                owners if level == 0 => smoothing_owners(mesh.ranks(), owners),
                owners => owners.clone(),
            }));
        // One level has no shape to be found out, but ghosts beyond its walls read some way in.
        let is_plain = mesh.level_count() == 1 && !problem.has_dielectrics();
        let slack = if is_plain { reach.below.min(reach.slack) - reach.stencil } else { reach.slack };
        let wanted = needed(mesh, problem).into_iter().enumerate().map(|(level, needed)| {
            let lattice = &mesh.levels()[level].lattice;
            let owned = mesh.cells_of(level);
            let owned = owned.union(&smoothing_owners[level].cells_of(mesh.ranks().rank()));
            needed.widen(lattice, slack).union(&owned.widen(lattice, halo_width(lattice).max(reach.stencil + slack)))
        });
        let margin = if is_cell { reach.stencil + reach.slack } else { reach.below };
        let trim = |lattice: &Lattice, cells: Region| {
            if is_cell { wide_part(&cells, lattice, problem.order) } else { cells }
        };
        Self { cells: mesh.nested_cover(wanted.collect(), margin, trim), smoothing_owners }
    }

    /// Where the rank samples the coefficients: finely at the valid points and in the middle, which has the reference.
    pub(crate) fn places(&self, mesh: &Mesh) -> Vec<SampledSpace> {
        let mut places = vec![SampledSpace { bounds: mesh.middle(), spacing: 0.0 }];
        for (level, cells) in self.cells.iter().enumerate() {
            let lattice = &mesh.levels()[level].lattice;
            let valid = cells.subtract(&mesh.covered_among(level, cells)).widen(lattice, 1);
            places
                .extend(valid.boxes().iter().map(|cells| SampledSpace { bounds: lattice.bounds(cells), spacing: 0.0 }));
            let covered = cells.boxes().into_iter().filter(|_| level >= mesh.outer_levels());
            places.extend(
                covered
                    .map(|cells| SampledSpace { bounds: lattice.bounds(&cells), spacing: lattice.axes[0].spacing() }),
            );
        }
        places
    }
}

/// A finer grid has restricted some `values` to points of a subdomain, perhaps several to one. Replaces them by the sum
/// at each of the `points`, as its owner found it. Collective.
pub(crate) fn take_from_owners(subdomain: &Subdomain, points: &Region, values: &mut Vec<(Point, f64)>) -> Result<()> {
    let ranks = &subdomain.ranks;
    if ranks.any(!values.is_empty())? {
        let layout = ArrayLayout::plain(subdomain.owners.lattice, points)?;
        let mut sums = Buffer::<f64>::zeroed(layout.len())?;
        for (point, value) in values.drain(..).filter(|&(point, _)| points.contains(point)) {
            sums[layout.slot(point) as usize] += value;
        }
        Halo::new(ranks, &layout, subdomain.residual_owners(points))?.fill(ranks, &mut sums);
        let all = points.runs().iter().flat_map(|run| run.points().zip(sums[layout.slots_of(run)].iter().copied()));
        values.extend(all.filter(|&(_, sum)| sum != 0.0));
    }
    Ok(())
}
