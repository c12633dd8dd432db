//! A solid given as the set where a host's function is at most zero.
//!
//! The function is sampled at each step of a segment, and each change of sign is narrowed to round-off. Where the
//! samples dip towards zero without crossing it, the dip is searched too, which finds plates and gaps thinner than a
//! step.

use super::Function;
use super::line_segment::{LineSegment, Span};
use crate::error::{Result, ensure};

/// The thinnest feature that the search of a dip finds, in steps.
const THINNEST: f64 = 1e-7;

/// A value of the parameter, and the function there.
type Sample = (f64, f64);

pub(super) fn spans(function: &Function, dim: usize, segment: &LineSegment) -> Result<Vec<Span>> {
    let sample = |t: f64| -> Result<Sample> {
        let position = &segment.at(t)[..dim];
        let value = function.at(position);
        ensure!(
            value.is_finite(),
            NotFinite,
            "the level-set function is {value} at x = {position:?}; it must be finite"
        );
        Ok((t, value))
    };
    // The surface belongs to the solid, and to the solid's complement as well.
    let complemented = segment.widest_slack() < 0.0;
    let inside = |(_, value): Sample| value < 0.0 || (value == 0.0 && !complemented);

    // A lone step has too few samples to show a dip.
    let (count, width) = if segment.steps == 1 { (2, 0.5) } else { (segment.steps, 1.0) };
    let mut boundary_values = (0..=count).map(|at| sample(at as f64 * width)).collect::<Result<Vec<_>>>()?;
    for at in 0..=count {
        let before = boundary_values[at.saturating_sub(1)];
        let here = boundary_values[at];
        let after = boundary_values[count.min(at + 1)];
        // At an end, the slope is that between the next two samples.
        let further = boundary_values[if at == 0 {
            2
        } else if at == count {
            count - 2
        } else {
            at
        }];
        let depth = here.1.abs();
        let rim = before.1.abs().max(after.1.abs()).max(further.1.abs());
        let lowest = (at == 0 || depth < before.1.abs()) && depth <= after.1.abs();
        // A dip that is convex falls below its lowest sample by no more than the steeper side rises.
        if lowest && 2.0 * depth < rim && inside(before) == inside(here) && inside(after) == inside(here) {
            boundary_values.extend(search_dip(before.0, after.0, &sample, |found| inside(found) != inside(here))?);
        }
    }
    boundary_values.sort_by(|a, b| a.0.total_cmp(&b.0));

    let mut spans = Vec::new();
    let mut from = 0.0;
    for pair in boundary_values.windows(2).filter(|pair| inside(pair[0]) != inside(pair[1])) {
        if inside(pair[0]) {
            spans.push(Span { from, to: surface(pair[0], pair[1], &sample, inside)? });
        } else {
            from = surface(pair[1], pair[0], &sample, inside)?;
        }
    }
    spans.extend(inside(boundary_values[boundary_values.len() - 1]).then_some(Span { from, to: segment.steps as f64 }));
    Ok(segment.with_slack(spans))
}

/// Golden-section search for the least magnitude, until a sample lies across the surface.
fn search_dip(
    mut lo: f64,
    mut hi: f64,
    sample: &impl Fn(f64) -> Result<Sample>,
    crossed: impl Fn(Sample) -> bool,
) -> Result<Option<Sample>> {
    const GOLDEN: f64 = 0.381_966_011_250_105;
    let mut best = sample(lo + GOLDEN * (hi - lo))?;
    while !crossed(best) && hi - lo > THINNEST.max(8.0 * f64::EPSILON * hi) {
        let far = if best.0 - lo > hi - best.0 { lo } else { hi };
        let mut other = sample(best.0 + GOLDEN * (far - best.0))?;
        if crossed(other) || other.1.abs() < best.1.abs() {
            std::mem::swap(&mut best, &mut other);
        }
        *(if other.0 < best.0 { &mut lo } else { &mut hi }) = other.0;
    }
    Ok(crossed(best).then_some(best))
}

/// The surface between a sample inside and one outside: the Illinois method, with a bisection every fourth step
/// so that a function with jumps is narrowed as well.
fn surface(
    mut within: Sample,
    mut beyond: Sample,
    sample: &impl Fn(f64) -> Result<Sample>,
    inside: impl Fn(Sample) -> bool,
) -> Result<f64> {
    let mut moved_within = None;
    for step in 1.. {
        let gap = beyond.0 - within.0;
        let resolution = 2.0 * f64::EPSILON * within.0.max(1.0);
        if gap.abs() <= 2.0 * resolution {
            break;
        }
        let secant = within.1 / (within.1 - beyond.1);
        let least = resolution / gap.abs();
        let fraction = if step % 4 == 0 || !secant.is_finite() { 0.5 } else { secant.clamp(least, 1.0 - least) };
        let next = sample(within.0 + fraction * gap)?;
        let (moved, kept) = if inside(next) { (&mut within, &mut beyond) } else { (&mut beyond, &mut within) };
        *moved = next;
        if moved_within.replace(inside(next)) == Some(inside(next)) {
            kept.1 *= 0.5;
        }
    }
    // A sample that is exactly zero is the surface, whichever side it counts for.
    Ok(if beyond.1 == 0.0 { beyond.0 } else { within.0 })
}
