//! A slice of a field: colours, contours, a scale, the outlines of patches, and conductors.

use std::path::Path;

use super::canvas::{BLACK, Canvas, Colour, LETTER, WHITE, round_step, ticks};
use super::staging::Staging;
use crate::error::{Result, ensure};
use crate::field::{Field, Sampler};
use crate::geometry::Solids;
use crate::mesh::{Bounds, Mesh, Patch};
use crate::problem::Problem;

/// The most pixels across a slice and up it, and the fewest up it.
const WIDTH: f64 = 1200.0;
const HEIGHT: f64 = 720.0;
const THINNEST: f64 = 160.0;

/// The room left of it, above it, right of it and below it.
const MARGINS: [i64; 4] = [10 * LETTER, 3 * LETTER, 14 * LETTER, 4 * LETTER];

const CONTOURS: i64 = 30;
const METAL: Colour = [185; 3];
const PATCH: Colour = [255, 60, 60];
const NOT_FINITE: Colour = [255, 0, 255];

/// What a picture shows.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Slice {
    /// In 3D, the axis across the slice.
    pub axis: usize,
    /// The position on that axis.
    pub position: f64,
    /// The values at the ends of the scale; `None` for those of the slice.
    pub range: Option<[f64; 2]>,
}

impl Slice {
    /// The plane across an axis. In fewer than three dimensions, the default is the whole mesh.
    pub fn across(axis: usize, position: f64) -> Self {
        Self { axis, position, range: None }
    }
}

impl Default for Slice {
    /// The plane z = 0.
    fn default() -> Self {
        Self::across(2, 0.0)
    }
}

/// How pixels lie on the mesh: across the picture, and up it.
struct Plane {
    axes: [usize; 2],
    ranges: [[f64; 2]; 2],
    pixels: [i64; 2],
    point: [f64; 3],
}

impl Plane {
    fn new(mesh: &Mesh, (across, position): (usize, f64)) -> Result<Self> {
        let lattice = &mesh.levels()[0].lattice;
        let mut point = [0.0; 3];
        let mut axes = [0, 1];
        if mesh.dim() == 3 {
            ensure!(across < 3, Argument, "axis is {across}; it must be 0, 1 or 2");
            let lo = lattice.axes[across].lo;
            let hi = lattice.axes[across].hi;
            ensure!(
                (lo..=hi).contains(&position),
                Argument,
                "position is {position:?}; along axis {across} it must be from {lo:?} to {hi:?}"
            );
            axes = [[1, 2], [0, 2], [0, 1]][across];
            point[across] = position;
        }
        let length = |axis: usize| if lattice.uses(axis) { lattice.axes[axis].length() } else { 0.0 };
        if length(axes[1]) > 1.5 * length(axes[0]) {
            axes.reverse();
        }
        let scale = (WIDTH / length(axes[0])).min(HEIGHT / length(axes[1]));
        let ranges = axes.map(|a| [lattice.axes[a].lo, lattice.axes[a].hi]);
        let pixels = axes.map(|a| (scale * length(a)).max(THINNEST).round() as i64);
        Ok(Self { axes, ranges, pixels, point })
    }

    /// The centre of a pixel.
    fn position(&self, pixel: [i64; 2]) -> [f64; 3] {
        let mut point = self.point;
        for (way, [lo, hi]) in self.ranges.into_iter().enumerate() {
            point[self.axes[way]] = lo + (hi - lo) * (pixel[way] as f64 + 0.5) / self.pixels[way] as f64;
        }
        point
    }

    fn on_canvas(&self, [x, y]: [i64; 2]) -> [i64; 2] {
        [MARGINS[0] + x, MARGINS[1] + self.pixels[1] - 1 - y]
    }

    fn place(&self, [x, y]: [i64; 2]) -> usize {
        (x + self.pixels[0] * y) as usize
    }

    fn all(&self) -> impl Iterator<Item = [i64; 2]> {
        (0..self.pixels[1]).flat_map(|y| (0..self.pixels[0]).map(move |x| [x, y]))
    }

    /// Which pixels a conductor or a removed leaf touches. Lines run both ways, to find plates thinner than a pixel.
    fn metal(&self, mesh: &Mesh, problem: &Problem) -> Result<Vec<bool>> {
        let is_removed =
            |pixel| mesh.tree().is_some_and(|tree| tree.has_cutouts && tree.leaf_round(self.position(pixel)).is_none());
        let mut metal = Vec::from_iter(self.all().map(is_removed));
        let lattice = &mesh.levels()[0].lattice;
        let solids = Solids::new(lattice, problem.conductors().to_vec());
        for (way, line) in (0..mesh.dim().min(2)).flat_map(|way| (0..self.pixels[1 - way]).map(move |line| (way, line)))
        {
            let pixel = |at: i64| if way == 0 { [at, line] } else { [line, at] };
            let [lo, hi] = self.ranges[way];
            let mut origin = self.position(pixel(0));
            let mut step = [0.0; 3];
            origin[self.axes[way]] = lo;
            step[self.axes[way]] = (hi - lo) / self.pixels[way] as f64;
            origin[mesh.dim()..].fill(0.0);
            for (span, _) in solids.along(origin, step, self.pixels[way] as usize)? {
                let [first, last] = [span.from, span.to].map(|at| (at as i64).min(self.pixels[way] - 1));
                (first..=last).for_each(|at| metal[self.place(pixel(at))] = true);
            }
        }
        Ok(metal)
    }

    fn outline(&self, canvas: &mut Canvas, bounds: &Bounds) {
        let normal = 3 - self.axes[0] - self.axes[1];
        let pixel = |corner: [f64; 3]| {
            let along = |way: usize| {
                (corner[self.axes[way]] - self.ranges[way][0]) / (self.ranges[way][1] - self.ranges[way][0])
            };
            self.on_canvas(
                [0, 1].map(|way| ((along(way) * self.pixels[way] as f64).round() as i64).min(self.pixels[way] - 1)),
            )
        };
        let [left, bottom] = pixel(bounds.lo);
        let [right, top] = pixel(bounds.hi);
        // Leaves that are too small would hide the field.
        if (bounds.lo[normal]..=bounds.hi[normal]).contains(&self.point[normal]) && right - left > 2 {
            canvas.outline([left, top], [right, bottom], PATCH);
        }
    }
}

pub(crate) fn write_png(problem: &Problem, path: &Path, (name, field): (&str, &Field), slice: Slice) -> Result<()> {
    let mesh = field.mesh();
    let plane = Plane::new(field.mesh(), (slice.axis, slice.position))?;
    let is_good = slice.range.is_none_or(|[lo, hi]| lo < hi && (hi - lo).is_finite());
    ensure!(is_good, Argument, "the range is {:?}; it must be finite and ascending", slice.range.unwrap_or_default());
    let sampler = Sampler::smooth(field)?;
    let metal = plane.metal(mesh, problem)?;
    let values = sampler.on_any_rank(&Vec::from_iter(plane.all().map(|pixel| plane.position(pixel))))?;
    if mesh.ranks().rank() > 0 {
        return Ok(());
    }
    let range = slice.range.unwrap_or_else(|| {
        let shown = values.iter().zip(&metal).filter(|(value, metal)| value.abs() < 1e300 && !**metal);
        let [lo, hi] =
            shown.map(|(&value, _)| [value; 2]).reduce(|a, b| [a[0].min(b[0]), a[1].max(b[1])]).unwrap_or_default();
        let room = if hi == 0.0 { 1.0 } else { 0.1 * hi.abs() };
        if hi - lo > 1e-12 * room { [lo, hi] } else { [lo - room, hi + room] }
    });

    let mut canvas = Canvas::new(MARGINS[0] + plane.pixels[0] + MARGINS[2], MARGINS[1] + plane.pixels[1] + MARGINS[3]);
    let step = round_step(range[1] - range[0], CONTOURS);
    // A plateau at a round value must not be speckled by its rounding errors.
    let band = |pixel: [i64; 2]| (values[plane.place(pixel)].clamp(range[0], range[1]) / step + 1e-6).floor();
    for [x, y] in plane.all() {
        let value = values[plane.place([x, y])];
        let is_metal = metal[plane.place([x, y])];
        let near = [[x - 1, y], [x, y - 1], [x + 1, y], [x, y + 1]]
            .map(|near| [0, 1].map(|way| near[way].clamp(0, plane.pixels[way] - 1)));
        let colour = match is_metal {
            true if near.iter().all(|&near| metal[plane.place(near)]) => METAL,
            true => BLACK,
            false if !value.is_finite() => NOT_FINITE,
            false if near[..2].iter().any(|&near| band(near) != band([x, y])) => {
                shade(value, range).map(|part| part / 2 + WHITE[0] / 2)
            }
            false => shade(value, range),
        };
        canvas.fill(plane.on_canvas([x, y]), plane.on_canvas([x, y]), colour);
    }
    boxes(mesh.whole()).iter().for_each(|bounds| plane.outline(&mut canvas, bounds));
    label(&mut canvas, mesh, &plane, name, range);
    let mut staging = Staging::default();
    staging.write(path, |out| canvas.encode(out))?;
    staging.commit()
}

fn shade(value: f64, [lo, hi]: [f64; 2]) -> Colour {
    colorous::VIRIDIS.eval_continuous(((value - lo) / (hi - lo)).clamp(0.0, 1.0)).into_array()
}

/// The patches, or a tree's leaves.
fn boxes(mesh: &Mesh) -> Vec<Bounds> {
    if let Some(tree) = mesh.tree() {
        return tree.leaves.iter().map(|&leaf| tree.bounds(leaf)).collect();
    }
    let of_patch = |patch: &Patch| {
        let lattice = mesh.levels()[patch.level()].lattice;
        lattice.fold(&patch.cells()).map(move |cells| lattice.bounds(&cells))
    };
    mesh.patches().iter().flat_map(of_patch).collect()
}

fn label(canvas: &mut Canvas, mesh: &Mesh, plane: &Plane, name: &str, range: [f64; 2]) {
    let names = if mesh.is_axisymmetric() { ["r", "z", ""] } else { ["x", "y", "z"] };
    let [left, bottom] = plane.on_canvas([0, 0]);
    let [right, top] = plane.on_canvas(plane.pixels.map(|count| count - 1));
    let normal = 3 - plane.axes[0] - plane.axes[1];
    let place = if mesh.dim() == 3 {
        format!(" at {} = {:?}", names[normal], plane.point[normal] as f32)
    } else {
        String::new()
    };
    canvas.text([left, top - 3 * LETTER / 2], 0.0, &format!("{name}{place}"));
    canvas.outline([left, top], [right, bottom], BLACK);
    for (fraction, text) in ticks(plane.ranges[0], plane.pixels[0] / (8 * LETTER)) {
        let x = left + (fraction * (right - left) as f64).round() as i64;
        canvas.fill([x, bottom], [x, bottom + 6], BLACK);
        canvas.text([x, bottom + 5 * LETTER / 4], 0.5, &text);
    }
    canvas.text([(left + right) / 2, bottom + 11 * LETTER / 4], 0.5, names[plane.axes[0]]);

    let bar = [right + 2 * LETTER, right + 7 * LETTER / 2];
    (top..=bottom).for_each(|y| canvas.fill([bar[0], y], [bar[1], y], shade(-y as f64, [-bottom as f64, -top as f64])));
    canvas.outline([bar[0], top], [bar[1], bottom], BLACK);
    // Ticks point left, so that none looks like a minus sign.
    let mut upright = |x: i64, outward: i64, range: [f64; 2]| {
        for (fraction, text) in ticks(range, (plane.pixels[1] / (2 * LETTER)).min(10)) {
            let y = bottom - (fraction * (bottom - top) as f64).round() as i64;
            canvas.fill([x - 6, y], [x, y], BLACK);
            canvas.text([x + 12 * outward, y], f64::from(outward < 0), &text);
        }
    };
    upright(bar[1], 1, range);
    if mesh.dim() > 1 {
        upright(left, -1, plane.ranges[1]);
        canvas.text([LETTER / 2, (top + bottom) / 2], 0.0, names[plane.axes[1]]);
    }
}
