//! The cells of each level that a rank needs, for the equations of its own to be those of the whole mesh.

use crate::field::Place;
use crate::mesh::{Centering, DistributionMap, Lattice, Mesh, Region};
use crate::parallel::{gathered, overlap, smoothing_owners};
use crate::problem::{Problem, wide_part};

/// For each level, in the user's order of axes.
pub(crate) struct Subdomains {
    pub cells: Vec<Region>,
    pub smoothing_owners: Vec<DistributionMap>,
}

/// How far a scheme looks, each in cells of the level that it reads.
struct Reach {
    /// From an equation or a derivative.
    own: i64,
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
            Centering::Cell => Self { own: order / 2, below: order, above: order, slack: order + 1 },
            Centering::Node if problem.conductors().is_empty() => Self { own: 1, below: 3, above: 1, slack: 2 },
            Centering::Node => Self { own: 1, below: 5, above: 1, slack: 4 },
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
        let own = mesh.cells_of(level);
        let by = i64::from(mesh.centering() == Centering::Node);
        let near = own.widen(lattice(level), by);
        near.subtract(&mesh.covered_among(level, &near)).widen(lattice(level), by).intersect(&own)
    };
    let valid = Vec::from_iter((0..count).map(with_equations));
    let mut needed = Vec::from_iter((0..count).map(|level| valid[level].widen(lattice(level), reach.own)));
    // A coarse cell's flux on the edge of a finer level is that of the fine cells there.
    for level in 1..count {
        let beside = valid[level - 1].widen(lattice(level - 1), 1);
        needed[level] = needed[level].union(&covered(level - 1, &beside, reach.own));
    }
    // In the order in which a scheme finds what it has to fill.
    for level in (1..count).rev() {
        let near = needed[level].union(&mesh.cells_of(level).widen(lattice(level), reach.own)).widen(lattice(level), 1);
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
    pub(crate) fn new(mesh: &Mesh, problem: &Problem, is_gathered: bool) -> Self {
        let reach = Reach::new(mesh, problem);
        let is_cell = mesh.centering() == Centering::Cell;
        let smoothing_owners =
            Vec::from_iter((0..mesh.level_count()).map(|level| match mesh.distribution_map(level) {
                owners if is_gathered => gathered(mesh.ranks(), owners, 1),
                owners if level == 0 => smoothing_owners(mesh.ranks(), owners, false),
                owners => owners.clone(),
            }));
        // One level has no shape to be found out, but ghosts beyond its walls read some way in.
        let is_plain = mesh.level_count() == 1 && !problem.has_dielectrics();
        let slack = if is_plain { reach.below.min(reach.slack) - reach.own } else { reach.slack };
        let wanted = needed(mesh, problem).into_iter().enumerate().map(|(level, needed)| {
            let lattice = &mesh.levels()[level].lattice;
            let own = mesh.cells_of(level);
            let own = own.union(&smoothing_owners[level].cells_of(mesh.ranks().rank()));
            needed.widen(lattice, slack).union(&own.widen(lattice, overlap(lattice).max(reach.own + slack)))
        });
        let margin = if is_cell { reach.own + reach.slack } else { reach.below };
        let trim = |lattice: &Lattice, cells: Region| {
            if is_cell { wide_part(&cells, lattice, problem.order) } else { cells }
        };
        Self { cells: mesh.nested_cover(wanted.collect(), margin, trim), smoothing_owners }
    }

    /// Where the rank samples the coefficients: finely at the valid points and in the middle, which has the reference.
    pub(crate) fn places(&self, mesh: &Mesh) -> Vec<Place> {
        let mut places = vec![(mesh.middle(), 0.0)];
        for (level, cells) in self.cells.iter().enumerate() {
            let lattice = &mesh.levels()[level].lattice;
            let valid = cells.subtract(&mesh.covered_among(level, cells)).widen(lattice, 1);
            places.extend(valid.boxes().iter().map(|own| (lattice.bounds(own), 0.0)));
            let covered = cells.boxes().into_iter().filter(|_| level >= mesh.outer_levels());
            places.extend(covered.map(|own| (lattice.bounds(&own), lattice.axes[0].spacing())));
        }
        places
    }
}
