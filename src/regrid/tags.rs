//! Which cells a new mesh is to refine. A field may be on any mesh, since it is read by position.

use std::array::from_fn;

use ndarray::{ArrayView, ArrayView1, Dimension};
use rustc_hash::FxHashMap;

use crate::error::{Result, ensure};
use crate::field::{Field, View};
use crate::geometry::{Shape, Solids};
use crate::mesh::{Bounds, Centering, IndexBox, Lattice, MeshBuilder, Point, Region, Run};
use crate::particles::{Frame, Positions};
use crate::runtime::{Buffer, ByRank, fingerprint, float_env, probe_memory, reserve};
use crate::surface::GridLine;

/// The most cells for each particle that are counted in an array, rather than a table.
const DENSE: u128 = 8;

impl MeshBuilder {
    /// Makes `level` cover the places where the magnitude of a field is at least `threshold`.
    pub fn refine_by_value(&mut self, level: usize, field: &Field, threshold: f64) -> Result<()> {
        self.refine_by(level, field, threshold, false)
    }

    /// Makes `level` cover the places where the magnitude of a field's gradient is at least `threshold`.
    pub fn refine_by_gradient(&mut self, level: usize, field: &Field, threshold: f64) -> Result<()> {
        self.refine_by(level, field, threshold, true)
    }

    /// Makes `level` cover the cells of the next coarser level for which `mask` is true. Its first cell is `lo`.
    pub fn refine_by_mask<D: Dimension>(&mut self, level: usize, lo: &[i64], mask: ArrayView<bool, D>) -> Result<()> {
        // With its axes reversed, the mask is read with the first one fastest.
        let tagged = self.check_mask(level, lo, mask.shape())?.points().zip(mask.t()).filter(|cell| *cell.1);
        let mut runs: Vec<Run> = Vec::new();
        for (cell, _) in tagged {
            match runs.last_mut() {
                Some(run) if [run.end, run.j, run.k] == cell => run.end += 1,
                _ => reserve(&mut runs, 1).map(|()| runs.push(Run::of_point(cell)))?,
            }
        }
        self.tag(level, runs.into_iter().collect())
    }

    /// The cells of a mask.
    pub(crate) fn check_mask(&self, level: usize, lo: &[i64], shape: &[usize]) -> Result<IndexBox> {
        let domain = self.below(level)?.domain();
        let dim = self.dim();
        ensure!(lo.len() == dim && shape.len() == dim, Argument, "lo and the mask need {dim} axes each");
        let first: Point = from_fn(|a| lo.get(a).map_or(0, |&lo| lo.clamp(-1 << 60, 1 << 60)));
        let cells = IndexBox::from_ranges(|a| (first[a], first[a] + shape.get(a).map_or(1, |&len| len as i64)));
        ensure!(
            cells.is_empty() || cells.intersect(&domain) == cells,
            Argument,
            "the mask has the cells {}, and level {} has {}; it counts the cells of the level below",
            cells.describe(dim),
            level - 1,
            domain.describe(dim)
        );
        Ok(cells)
    }

    /// Makes `level` cover each cell of the next coarser level that holds at least `least` particles.
    ///
    /// Collective: the particles of all ranks count.
    pub fn refine_by_particles(&mut self, level: usize, positions: &[ArrayView1<f64>], least: usize) -> Result<()> {
        let _env = float_env::enter();
        let ranks = self.ranks().clone();
        let tagged = ranks.collectively(|| {
            let below = self.below(level)?;
            let positions = Positions::new(self.dim(), positions)?;
            ensure!(least > 0, Argument, "least is 0; a cell must hold at least 1 particle to be refined");
            ranks.check_same(&[("the level or the least count", fingerprint((level, least)))])?;
            let mut tagged = Vec::new();
            let mut doubtful = ByRank::<[i64; 4]>::new();
            count_in_cells(&below, &positions, |cell @ [i, j, k], count| {
                if count >= least {
                    tagged.push(Run::of_point(cell));
                } else if ranks.is_distributed() {
                    // Any rank will do to add up a cell, and neighbours should mostly have the same.
                    let rank = (fingerprint(cell.map(|index| index >> 4)) % ranks.size() as u64) as usize;
                    doubtful.entry(rank).or_default().push([i, j, k, count as i64]);
                }
            })?;
            let mut totals = FxHashMap::<Point, usize>::default();
            for [i, j, k, count] in ranks.deliver(doubtful)?.into_values().flatten() {
                *totals.entry([i, j, k]).or_default() += count as usize;
            }
            tagged.extend(totals.into_iter().filter(|cell| cell.1 >= least).map(|cell| Run::of_point(cell.0)));
            Ok(Region::from_iter(tagged))
        })?;
        self.tag(level, tagged)
    }

    /// Makes `level` cover the cells of the next coarser level that the surface of a shape passes through.
    pub fn refine_by_surface(&mut self, level: usize, shape: &Shape) -> Result<()> {
        let _env = float_env::enter();
        let below = self.below(level)?;
        let dim = self.dim();
        ensure!(shape.dim() == dim, Argument, "the shape has {} dimensions, and the mesh has {dim}", shape.dim());
        let below = Lattice { centering: Centering::Node, ..below };
        let solids = Solids::new(&below, vec![shape.clone()]);
        let mut runs = Vec::new();
        for axis in below.used_axes() {
            let nodes = below.domain().grow_high(dim);
            probe_memory(64.0 * GridLine::near_solids(&solids, &below, &nodes).layer(axis, 0).volume() as f64)?;
            for line in GridLine::through(&solids, &below, &nodes, axis) {
                let line = line?;
                for edge in line.crossings().filter(|&at| line.is_inner(at)).map(|at| line.edge_at(at)) {
                    let round = IndexBox::from_ranges(|a| (edge[a] - i64::from(a != axis && a < dim), edge[a] + 1));
                    runs.extend(below.fold(&below.clip(&round)).flat_map(IndexBox::rows));
                }
            }
        }
        self.tag(level, runs.into_iter().collect())
    }

    fn refine_by(&mut self, level: usize, field: &Field, threshold: f64, by_gradient: bool) -> Result<()> {
        let _env = float_env::enter();
        let below = self.below(level)?;
        let mesh = field.mesh();
        let dim = self.dim();
        ensure!(mesh.dim() == dim, Argument, "the field has {} dimensions, and the mesh has {dim}", mesh.dim());
        ensure!(field.face_axis().is_none(), Argument, "the field is on faces; it must be on a mesh's points");
        ensure!(
            threshold > 0.0 && threshold.is_finite(),
            Argument,
            "threshold is {threshold:?}; it must be above 0, and finite"
        );
        let views = field.views()?;
        let mut places = Vec::new();
        match mesh.tree() {
            Some(tree) => {
                field.check_finite("the field")?;
                for &leaf in &tree.leaves {
                    let value = |corner: usize| views[0].get([i64::from(tree.corners_of(leaf)[corner]), 0, 0]);
                    let widths = tree.finest.axes.map(|axis| tree.width(leaf) as f64 * axis.spacing());
                    let slope = |corner: usize| {
                        (0..dim)
                            .fold(0.0, |sum: f64, a| sum.hypot((value(corner) - value(corner ^ 1 << a)) / widths[a]))
                    };
                    if (0..1 << dim)
                        .any(|corner| if by_gradient { slope(corner) } else { value(corner).abs() } >= threshold)
                    {
                        places.push(tree.bounds(leaf));
                    }
                }
            }
            None => {
                for (number, of_field) in mesh.levels().iter().enumerate() {
                    let cells = mesh.valid_cells_of(number);
                    let lattice = &of_field.lattice;
                    let mut runs = Vec::new();
                    for patch in of_field.patches.clone() {
                        let origin = mesh.patches()[patch].cells().start;
                        if !scan(&views[patch], lattice, threshold, by_gradient, |run| {
                            runs.extend(run.shift(origin).fold(lattice))
                        }) {
                            field.check_finite("the field")?;
                        }
                    }
                    let corner = |at: Point, by: f64| {
                        from_fn(|a| lattice.axes[a].coordinate(at[a] as f64 + lattice.point_offset(a) + by))
                    };
                    let boxes = Region::from_iter(runs).intersect(&cells.points_of(lattice)).boxes();
                    places.extend(
                        boxes
                            .into_iter()
                            .map(|points| Bounds { lo: corner(points.start, -0.5), hi: corner(points.end, -0.5) }),
                    );
                }
            }
        }
        let is_inside = |place: &&Bounds| {
            (0..dim)
                .all(|a| below.axes[a].periodic || (place.hi[a] > below.axes[a].lo && place.lo[a] < below.axes[a].hi))
        };
        let boxes: Vec<IndexBox> =
            places.iter().filter(is_inside).map(|place| below.clip(&below.cells_over(place))).collect();
        probe_memory(boxes.iter().map(|cells| 8.0 * cells.volume() as f64).sum())?;
        self.tag(level, Region::from_boxes(&below, boxes))
    }
}

/// Calls with each cell that holds any particles, and their count.
fn count_in_cells(lattice: &Lattice, positions: &Positions, mut visit: impl FnMut(Point, usize)) -> Result<()> {
    let frame = Frame::new(lattice);
    let domain = lattice.domain();
    if domain.volume() <= DENSE * positions.count() as u128 {
        let mut counts = Buffer::<u32>::zeroed(domain.volume() as usize)?;
        frame.for_inside(positions, |[x, y, z]| {
            let count = &mut counts[(x as i64 + domain.end[0] * (y as i64 + domain.end[1] * z as i64)) as usize];
            *count = count.saturating_add(1);
        })?;
        domain.points().zip(&*counts).filter(|cell| *cell.1 > 0).for_each(|(cell, &count)| visit(cell, count as usize));
    } else {
        let mut counts = FxHashMap::<Point, usize>::default();
        frame.for_inside(positions, |position| *counts.entry(position.map(|x| x as i64)).or_default() += 1)?;
        counts.into_iter().for_each(|(cell, count)| visit(cell, count));
    }
    Ok(())
}

/// Calls `found` with each run of a patch's indices that reach the threshold. Returns whether every value was finite.
fn scan(view: &View, lattice: &Lattice, threshold: f64, by_gradient: bool, mut found: impl FnMut(Run)) -> bool {
    let points = view.points();
    let mut poison = 0.0;
    let inverse = lattice.axes.map(|axis| 1.0 / (axis.spacing() * threshold));
    let slope = |index: Point, a: usize| {
        let mut low = index;
        let mut high = index;
        low[a] = (index[a] - 1).max(0);
        high[a] = (index[a] + 1).min(points.end[a] - 1);
        (view.get(high) - view.get(low)) * inverse[a] * if high[a] - low[a] == 2 { 0.5 } else { 1.0 }
    };
    view.for_rows(&points, |[_, j, k], row| {
        let mut start = None;
        for (i, value) in (0..).zip(row.iter()) {
            poison += value * 0.0;
            let is_tagged = match by_gradient {
                true => (0..3).map(|a| slope([i, j, k], a).powi(2)).sum::<f64>() >= 1.0,
                false => value.abs() >= threshold,
            };
            if is_tagged {
                start.get_or_insert(i);
            } else if let Some(start) = start.take() {
                found(Run { k, j, start, end: i });
            }
        }
        if let Some(start) = start {
            found(Run { k, j, start, end: points.end[0] });
        }
    });
    poison == 0.0
}
