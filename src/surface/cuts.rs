//! Where conductors cut the lines of a grid.

use rustc_hash::FxHashMap;

use super::GridLine;
use crate::error::Result;
use crate::geometry::{Solids, Span};
use crate::mesh::{Direction, IndexBox, Lattice, Point, Region, Run};
use crate::runtime::{List, Phase, profile};

/// A solid node within this fraction of a cell of the vacuum counts as lying on the surface.
pub(crate) const ON_SURFACE: f64 = 1e-4;

/// An edge from a node that ends on a conductor.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Cut {
    /// Its length as a fraction of the spacing, above 0 and at most 1.
    pub fraction: f64,
    pub conductor: usize,
}

/// What a node next to a surface sees in each direction.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct CutArms {
    /// Zero where the edge is not cut.
    fractions: [f64; 6],
    conductors: [u32; 6],
    /// For a node on the surface, the directions that lead into the vacuum.
    exposed: [bool; 6],
}

impl CutArms {
    pub(crate) fn cut(&self, direction: Direction) -> Option<Cut> {
        let fraction = self.fractions[direction.index()];
        let conductor = self.conductors[direction.index()] as usize;
        (fraction > 0.0).then_some(Cut { fraction, conductor })
    }

    pub(crate) fn is_exposed(&self, direction: Direction) -> bool {
        self.exposed[direction.index()]
    }

    pub(crate) fn has_cuts(&self) -> bool {
        self.fractions != [0.0; 6]
    }
}

#[derive(Default)]
pub(crate) struct Cuts {
    /// The nodes in conductors or on their surfaces.
    pub solid: Region,
    /// The solid nodes with their conductors, sorted. Runs may overlap; the conductor added last counts.
    pub solid_runs: List<(Run, usize)>,
    /// For each axis, the edges along it that a surface crosses or touches, each by its low end.
    crossed_edges: [List<Point>; 3],
    arms: List<(Point, CutArms)>,
    index: FxHashMap<Point, u32>,
}

impl Cuts {
    /// Follows every grid line through some boxes of cells, which lie within the domain and have `nodes` between them.
    pub(crate) fn find(solids: &Solids, lattice: &Lattice, boxes: &[IndexBox], nodes: &Region) -> Result<Self> {
        let _timer = profile::time(Phase::SetupCuts);
        let mut cuts = Self::default();
        for axis in lattice.used_axes() {
            for cells in boxes {
                for line in GridLine::through(solids, lattice, &lattice.points_of(cells), axis) {
                    cuts.record(&line?);
                }
            }
            cuts.solid_runs.sort();
            cuts.solid = cuts.solid_runs.iter().map(|&(run, _)| run).collect();
        }
        cuts.close_surface(lattice, nodes);
        cuts.arms.edit(Vec::shrink_to_fit);
        Ok(cuts)
    }

    /// The solid nodes and the cut arms that there would be if some conductors were absent `within` a region.
    pub(crate) fn without(&self, is_absent: &[bool], within: &Region) -> Self {
        let solid = |absent: bool| -> Region {
            self.solid_runs.iter().filter(|run| is_absent[run.1] == absent).map(|run| run.0).collect()
        };
        let mut cuts = Self { solid: solid(false).union(&solid(true).subtract(within)), ..Self::default() };
        for &(node, mut arms) in &self.arms {
            for way in (0..6).filter(|&way| is_absent[arms.conductors[way] as usize] && within.contains(node)) {
                arms.fractions[way] = 0.0;
            }
            if arms.has_cuts() {
                cuts.index.insert(node, cuts.arms.len() as u32);
                cuts.arms.push((node, arms));
            }
        }
        cuts
    }

    pub(crate) fn at(&self, node: Point) -> Option<&CutArms> {
        self.index.get(&node).map(|&at| &self.arms[at as usize].1)
    }

    pub(crate) fn cut(&self, node: Point, direction: Direction) -> Option<Cut> {
        self.at(node)?.cut(direction)
    }

    /// Every node that has a cut arm or lies on a surface.
    pub(crate) fn all(&self) -> impl Iterator<Item = (Point, &CutArms)> {
        self.arms.iter().map(|(node, arms)| (*node, arms))
    }

    /// The low ends of the edges along an axis that a surface crosses or touches, that between two conductors included.
    pub(crate) fn crossed_edges(&self, axis: usize) -> Region {
        self.crossed_edges[axis].iter().copied().map(Run::of_point).collect()
    }

    /// The conductor that holds a node, if one does.
    pub(crate) fn conductor_at(&self, [i, j, k]: Point) -> Option<usize> {
        let before =
            &self.solid_runs[..self.solid_runs.partition_point(|(run, _)| (run.k, run.j, run.start) <= (k, j, i))];
        let line = before.iter().rev().take_while(|(run, _)| (run.k, run.j) == (k, j));
        line.filter(|(run, _)| i < run.end).map(|&(_, conductor)| conductor).max()
    }

    fn record(&mut self, line: &GridLine) {
        // An end of the line counts only if it is a wall, where a surface may lie.
        let walls = [0, line.lattice.axes[line.axis].cells];
        let is_surface = |&at: &f64| line.is_inner(at) || walls.contains(&line.point(at as i64)[line.axis]);
        for at in line.crossings().filter(is_surface) {
            self.crossed_edges[line.axis].push(line.lattice.wrap(line.edge_at(at)));
        }

        let parts = &line.in_solids;
        for (at, &(span, conductor)) in parts.iter().enumerate() {
            self.record_solid(line, span, conductor);
            // The vacuum before this part starts at the part before it, and likewise after.
            let before = at.checked_sub(1).map_or(f64::NEG_INFINITY, |at| parts[at].0.to);
            let after = parts.get(at + 1).map_or(f64::INFINITY, |next| next.0.from);
            let [down, up] = Direction::along(line.axis);
            if span.from > before.max(0.0) {
                let outside = span.from.ceil() - 1.0;
                self.record_surface(
                    line,
                    outside as i64,
                    up,
                    Cut { fraction: span.from - outside, conductor },
                    before - outside,
                );
            }
            if span.to < after.min(line.steps as f64) {
                let outside = span.to.floor() + 1.0;
                self.record_surface(
                    line,
                    outside as i64,
                    down,
                    Cut { fraction: outside - span.to, conductor },
                    outside - after,
                );
            }
        }
    }

    /// A surface that the edge from node `outside` meets. The vacuum starts `buried` of a cell along that edge, which
    /// is negative if the node itself is in it.
    fn record_surface(&mut self, line: &GridLine, outside: i64, direction: Direction, cut: Cut, buried: f64) {
        if buried < ON_SURFACE {
            self.add_cut(node_of(line, outside), direction, cut);
        }
        if 1.0 - cut.fraction < ON_SURFACE {
            self.entry(node_of(line, outside + direction.sign())).exposed[direction.opposite().index()] = true;
        }
    }

    fn record_solid(&mut self, line: &GridLine, span: Span, conductor: usize) {
        let inside = span.from.ceil() as i64..span.to.floor() as i64 + 1;
        if line.axis == 0 {
            let run = Run { start: inside.start, end: inside.end, ..Run::of_point([0; 3]) }.shift(line.first);
            return self.solid_runs.edit(|runs| runs.extend(run.fold(line.lattice).map(|run| (run, conductor))));
        }
        // Lines along the first axis have found the solid nodes, but for one that round-off puts on the other side.
        let missed = |at: &i64| !self.solid.contains(node_of(line, *at));
        let leading = inside.clone().take_while(missed).count();
        let trailing = (inside.start + leading as i64..inside.end).rev().take_while(missed);
        let nodes = inside.take(leading).chain(trailing);
        self.solid_runs.edit(|runs| runs.extend(nodes.map(|at| (Run::of_point(node_of(line, at)), conductor))));
    }

    /// Makes sure that no edge joins a free node to a solid one uncut, whatever the lines have said.
    fn close_surface(&mut self, lattice: &Lattice, nodes: &Region) {
        if self.solid.is_empty() {
            return;
        }
        for direction in Direction::all() {
            let facing = self.solid.behind(lattice, direction).subtract(&self.solid).intersect(nodes);
            for node in facing.points() {
                if self.cut(node, direction).is_none()
                    && let Some(conductor) = self.conductor_at(lattice.neighbour(node, direction))
                {
                    self.add_cut(node, direction, Cut { fraction: 1.0, conductor });
                    self.entry(lattice.neighbour(node, direction)).exposed[direction.opposite().index()] = true;
                }
            }
        }
    }

    fn add_cut(&mut self, node: Point, direction: Direction, cut: Cut) {
        let arms = self.entry(node);
        if arms.cut(direction).is_none() {
            // A floor far below the rounding of any position keeps the coefficients finite.
            arms.fractions[direction.index()] = cut.fraction.max(1e-18);
            arms.conductors[direction.index()] = cut.conductor as u32;
        }
    }

    fn entry(&mut self, node: Point) -> &mut CutArms {
        let at = *self.index.entry(node).or_insert(self.arms.len() as u32) as usize;
        if at == self.arms.len() {
            self.arms.push((node, CutArms::default()));
        }
        &mut self.arms[at].1
    }
}

/// The node that is `at` cells along a line, within the domain.
fn node_of(line: &GridLine, at: i64) -> Point {
    line.lattice.wrap(line.point(at))
}
