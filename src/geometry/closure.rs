//! Whether triangles close, and into which shells. A surface is closed if each edge has an even number of triangles.
//!
//! One that is not gets the repairs that exporters make necessary: vertices that differ by rounding are welded,
//! repeated facets dropped, and edges split where a neighbour has a vertex on them.

use rustc_hash::{FxHashMap, FxHashSet};

use super::facets::{Triangle, bounds_of};
use super::line_segment::{dot, less};
use crate::mesh::{Bounds, BoxTree};

/// Vertices closer than this fraction of the model's coordinates may be one. Files have six or seven digits.
const WELD: f64 = 1e-6;

/// What is left open.
pub(super) struct Opening {
    pub edges: usize,
    pub first: [[f64; 3]; 2],
}

#[derive(Clone)]
struct Surface {
    vertices: Vec<[f64; 3]>,
    faces: Vec<[u32; 3]>,
}

/// The triangles after any repairs, and the shell of each. `parts` are the first triangles of solids that may overlap.
pub(super) fn shells(triangles: Vec<Triangle>, parts: &[usize]) -> Result<(Vec<Triangle>, Vec<u32>), Opening> {
    let tolerance = WELD
        * triangles
            .iter()
            .map(bounds_of)
            .flat_map(|bounds| [bounds.lo, bounds.hi])
            .flatten()
            .fold(0.0, |far, x| x.abs().max(far));
    // One body may also be divided among several solids.
    let apart =
        (parts.len() > 1).then(|| Surface::new(&triangles, parts)).filter(|apart| apart.open_edges().is_empty());
    let surface = apart.map_or_else(|| Surface::new(&triangles, &[]).repaired(tolerance), Ok)?;
    let mut groups = Groups::new(surface.vertices.len());
    surface.faces.iter().for_each(|&[a, b, c]| [b, c].into_iter().for_each(|other| groups.join(a, other)));
    let mut numbers = FxHashMap::<u32, u32>::default();
    let shell = |face: &[u32; 3]| {
        let next = numbers.len() as u32;
        *numbers.entry(groups.root(face[0])).or_insert(next)
    };
    let shells = surface.faces.iter().map(shell).collect();
    Ok((surface.faces.iter().map(|face| face.map(|vertex| surface.vertices[vertex as usize])).collect(), shells))
}

impl Surface {
    fn new(triangles: &[Triangle], parts: &[usize]) -> Self {
        let mut vertices = Vec::new();
        let mut known = FxHashMap::<[u64; 3], u32>::default();
        let face = |(at, triangle): (usize, &Triangle)| {
            if parts.binary_search(&at).is_ok() {
                known = FxHashMap::default();
            }
            triangle.map(|corner| {
                // Adding zero turns -0 into 0.
                *known.entry(corner.map(|x| (x + 0.0).to_bits().swap_bytes())).or_insert_with(|| {
                    vertices.push(corner);
                    vertices.len() as u32 - 1
                })
            })
        };
        Self { faces: triangles.iter().enumerate().map(face).collect(), vertices }
    }

    fn open_edges(&self) -> Vec<[u32; 2]> {
        odd(self.faces.iter().flat_map(|&[a, b, c]| [[a, b], [b, c], [c, a]]))
    }

    fn repaired(mut self, tolerance: f64) -> Result<Self, Opening> {
        let open = self.open_edges();
        if open.is_empty() {
            return Ok(self);
        }
        self.weld(&open, tolerance);
        if self.gaps(tolerance).is_empty() {
            return Ok(self);
        }
        let mut seen = FxHashSet::default();
        self.faces.retain(|face| {
            let mut corners = *face;
            corners.sort_unstable();
            seen.insert(corners)
        });
        match self.gaps(tolerance)[..] {
            [] => Ok(self),
            ref gaps => Err(Opening { edges: gaps.len(), first: gaps[0].map(|end| self.vertices[end as usize]) }),
        }
    }

    /// The ends of some edges, and a tree of their surroundings.
    fn ends(&self, edges: &[[u32; 2]], tolerance: f64) -> (Vec<u32>, BoxTree) {
        let mut ends = edges.as_flattened().to_vec();
        ends.sort_unstable();
        ends.dedup();
        let tree = ends.iter().map(|&end| self.round([end; 2]).grow([tolerance; 3])).collect();
        (ends, tree)
    }

    fn round(&self, [a, b]: [u32; 2]) -> Bounds {
        Bounds::around(self.vertices[a as usize], self.vertices[b as usize])
    }

    fn weld(&mut self, open: &[[u32; 2]], tolerance: f64) {
        let (ends, tree) = self.ends(open, tolerance);
        let mut groups = Groups::new(self.vertices.len());
        for &end in &ends {
            if groups.root(end) == end {
                tree.meeting(&self.round([end; 2])).into_iter().for_each(|near| groups.join(end, ends[near]));
            }
        }
        self.faces.as_flattened_mut().iter_mut().for_each(|vertex| *vertex = groups.root(*vertex));
    }

    /// The open edges that remain when each is split at the vertices on it.
    fn gaps(&self, tolerance: f64) -> Vec<[u32; 2]> {
        let open = self.open_edges();
        let (ends, tree) = self.ends(&open, tolerance);
        let mut pieces = Vec::new();
        for &[a, b] in &open {
            let from_start = |vertex: u32| less(self.vertices[vertex as usize], 1.0, self.vertices[a as usize]);
            let edge = from_start(b);
            let mut stops = vec![(0.0, a), (1.0, b)];
            for vertex in tree.meeting(&self.round([a, b])).into_iter().map(|near| ends[near]) {
                let along = dot(from_start(vertex), edge) / dot(edge, edge);
                let off = less(from_start(vertex), along, edge);
                stops.extend(
                    (along > 0.0 && along < 1.0 && dot(off, off) <= tolerance * tolerance).then_some((along, vertex)),
                );
            }
            stops.sort_by(|p, q| p.0.total_cmp(&q.0));
            pieces.extend(stops.windows(2).map(|pair| [pair[0].1, pair[1].1]));
        }
        odd(pieces.into_iter())
    }
}

/// The edges that occur an odd number of times, either way round.
fn odd(edges: impl Iterator<Item = [u32; 2]>) -> Vec<[u32; 2]> {
    let mut keys: Vec<u64> =
        edges.filter(|[a, b]| a != b).map(|[a, b]| u64::from(a.min(b)) << 32 | u64::from(a.max(b))).collect();
    keys.sort_unstable();
    keys.chunk_by(|a, b| a == b)
        .filter(|same| same.len() % 2 == 1)
        .map(|same| [(same[0] >> 32) as u32, same[0] as u32])
        .collect()
}

/// Disjoint sets, each named by its least member.
struct Groups(Vec<u32>);

impl Groups {
    fn new(count: usize) -> Self {
        Self((0..count as u32).collect())
    }

    fn root(&mut self, mut member: u32) -> u32 {
        while self.0[member as usize] != member {
            self.0[member as usize] = self.0[self.0[member as usize] as usize];
            member = self.0[member as usize];
        }
        member
    }

    fn join(&mut self, a: u32, b: u32) {
        let a = self.root(a);
        let b = self.root(b);
        self.0[a.max(b) as usize] = a.min(b);
    }
}
