//! A seven-point operator in the form that the f32 kernels read.
//!
//! Most vectors of 16 points share one regular stencil, which stays in registers. Every other vector names a table
//! entry with its own coefficients, lane by lane, and equal entries are shared. Walls, conductors, interfaces and the
//! ragged ends of rows are all just such entries, so one kernel serves them all.

use bytemuck::{Pod, Zeroable};

use crate::field::{ArrayLayout, BySegment, LANES};
use crate::mesh::{Direction, Region, Run};
use crate::runtime::{Buffer, List};

/// The [`PointStencil`](super::PointStencil)s of 16 points, one to a lane, as far as every sweep needs them.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C, align(64))]
pub(crate) struct Stencil {
    pub arms: [[f32; LANES]; 6],
    pub residual_scale: [f32; LANES],
    /// Zero marks a lane that is no unknown, and a negative sign one that is frozen because another rank smooths it.
    pub transfer_weight: [f32; LANES],
}

/// The rest of those 16 stencils, which only some passes need.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C, align(64))]
pub(crate) struct Details {
    pub diagonal_excess: [f32; LANES],
    pub volume: [f32; LANES],
}

/// Consecutive chunks of a line that hold unknowns. A chunk's index counts from the start of an array.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Row {
    pub chunk_index: u32,
    pub count: u32,
    /// The indices of the same chunks on the four neighbouring lines. At a wall, the mirror image stands in.
    pub around: [u32; 4],
    /// 0 if the line's even points are red, and 1 if its odd points are.
    pub parity: u32,
}

impl Row {
    pub(crate) fn chunks(&self) -> std::ops::Range<usize> {
        self.chunk_index as usize..(self.chunk_index + self.count) as usize
    }
}

pub(crate) struct Grid {
    pub layout: ArrayLayout,
    pub rows: BySegment<Row>,
    /// For each chunk, the entries of `stencils` for its even and its odd points. Entry 0 is the regular one.
    pub entries: List<[u32; 2]>,
    /// The table may have gaps, whose memory is never touched.
    pub stencils: Buffer<Stencil>,
    pub details: Buffer<Details>,
    /// How many entries it has.
    pub distinct: usize,
    /// The entries below this one are regular in every lane that is an unknown.
    pub plain: u32,
    /// The arms of the regular stencil along each axis.
    pub arms: [f64; 3],
    /// The diagonal of a regular point, before division.
    pub diagonal: f64,
    /// For each direction, whether the wall there is a Dirichlet one.
    pub is_dirichlet: [bool; 6],
}

impl Grid {
    /// Whether no point has neighbours along the second axis, so that kernels need not load them.
    pub(crate) fn is_flat(&self) -> bool {
        self.layout.lattice.axes[1].is_inert()
    }
}

/// The rows that hold the unknowns, all of whose neighbours within the walls are stored.
pub(crate) fn rows(layout: &ArrayLayout, unknowns: &Region) -> BySegment<Row> {
    let chunks: Region = unknowns.runs().iter().map(|&run| layout.chunks_of(run)).collect();
    let row = |run: &Run| {
        let segment = layout.blocks().find(run.first()).expect("unknowns are stored");
        let chunk_index = layout.index_of_block(segment, run.start);
        let beside = |direction| {
            let found = layout.blocks().find(layout.lattice.neighbour(run.first(), direction));
            found.map(|segment| layout.index_of_block(segment, run.start))
        };
        let parity = ((run.j + run.k) & 1) as u32;
        (segment, Row { chunk_index, count: run.len() as u32, around: around(chunk_index, beside), parity })
    };
    BySegment::new(layout.segments(), chunks.runs().iter().map(row))
}

/// What `beside` finds on the four neighbouring lines. Where there is no line, the opposite one or the `centre` stands
/// in.
pub(crate) fn around(centre: u32, beside: impl Fn(Direction) -> Option<u32>) -> [u32; 4] {
    let [[south, north], [below, above]] = [1, 2].map(|axis| Direction::along(axis).map(&beside));
    [south.or(north), north.or(south), below.or(above), above.or(below)].map(|found| found.unwrap_or(centre))
}
