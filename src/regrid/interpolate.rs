//! A potential from one mesh to another.

use std::array::from_fn;

use super::parcels::Parcels;
use super::transfer::{Part, convert};
use crate::error::Result;
use crate::field::{AxisWeights, Field, Sampler, Update, transfer};
use crate::mesh::{Bounds, BoxTree, IndexBox, Lattice};
use crate::runtime::Team;

pub(crate) fn interpolate(team: &Team, from: &Field, to: &mut Field) -> Result<()> {
    let old = from.mesh().whole();
    let new = to.mesh().clone();
    to.views()?;
    if old.tree().is_some() || new.tree().is_some() {
        let sampler = Sampler::smooth(from)?;
        return to.fill_patches(0..new.patches().len(), |x| Ok(sampler.at(x)));
    }
    // A part at a wall serves all that lies beyond it, unless a coarser one does.
    let reach = |part: &Part| {
        let bounds = part.lattice.bounds(&part.cells);
        let all = part.lattice.domain();
        let is_base = old.patches()[part.patch].level() == 0;
        Bounds {
            lo: from_fn(|a| if is_base && part.cells.start[a] == 0 { f64::NEG_INFINITY } else { bounds.lo[a] }),
            hi: from_fn(|a| if is_base && part.cells.end[a] == all.end[a] { f64::INFINITY } else { bounds.hi[a] }),
        }
    };
    let sources = Part::all(old);
    let targets = Part::all(new.whole());
    let mut parcels = Parcels::default();
    let tree: BoxTree = sources.iter().map(reach).collect();
    team.ranks.agree()?;
    for (number, target) in targets.iter().enumerate() {
        let lattice = &target.lattice;
        let all = target.lattice.points_of(&target.cells);
        // Finest first, and each point from the first that has it.
        let meeting = tree.meeting(&lattice.bounds(&target.cells));
        let last = meeting.iter().position(|&at| sources[at].on_rank(from).is_some()).unwrap_or(meeting.len());
        let finest_first = Vec::from_iter(meeting[last..].iter().rev().map(|&at| &sources[at]));
        let served = |source: &&Part| {
            let reach = reach(source);
            all.intersect(&IndexBox::from_ranges(|a| {
                let index = |end: f64, cells: i64| match end.is_finite() {
                    true => convert(&source.lattice.axes[a], cells as f64, &lattice.axes[a]) - lattice.point_offset(a),
                    false => end.clamp(-1e18, 1e18),
                };
                (
                    index(reach.lo[a], source.cells.start[a]).ceil() as i64,
                    (index(reach.hi[a], source.cells.end[a]).floor() as i64).saturating_add(1),
                )
            }))
        };
        let served = Vec::from_iter(finest_first.iter().map(served));
        let others: BoxTree = served.iter().map(Bounds::from).collect();
        for (at, source) in finest_first.into_iter().enumerate().filter(|&(at, _)| !served[at].is_empty()) {
            let earlier = others.meeting(&Bounds::from(&served[at])).into_iter().take_while(|&other| other < at);
            for points in served[at].subtract(earlier.map(|other| served[other])) {
                let Some(values) = source.on_rank(from).map(|part| part.view(from)).transpose()? else { break };
                let weights = from_fn(|a| linear_weights(a, source, lattice, &points));
                match target.on_rank(to) {
                    Some(part) => transfer(team, values, &weights, &part.view_mut(to)?, Update::Set)?,
                    None => {
                        parcels.pack(team, new.whole().patches()[target.patch].owner(), number, values, &weights)?
                    }
                }
            }
        }
    }
    parcels.deliver(team)?.open(|number, values| {
        let part = targets[number].on_rank(to).expect("a parcel comes to its owner");
        transfer(team, values, &AxisWeights::copying(&values.points()), &part.view_mut(to)?, Update::Set)
    })
}

/// Along an axis, linear interpolation from a source to some points of a lattice. Beyond the source, its edge's value
/// holds.
fn linear_weights(a: usize, source: &Part, lattice: &Lattice, points: &IndexBox) -> AxisWeights {
    let held = source.lattice.points_of(&source.cells);
    AxisWeights::from_terms(points.start[a]..points.end[a], |index| {
        let cells = convert(&lattice.axes[a], index as f64 + lattice.point_offset(a), &source.lattice.axes[a]);
        let at = cells.clamp(source.cells.start[a] as f64, source.cells.end[a] as f64) - source.lattice.point_offset(a);
        let first = (at.floor() as i64).min(held.end[a] - 2).max(held.start[a]);
        let high = if held.len(a) > 1 { at - first as f64 } else { 0.0 };
        [(first, 1.0 - high), (first + 1, high)].into_iter()
    })
}
