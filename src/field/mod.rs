//! Values on a mesh: in the host's arrays, in the solver's work arrays, and on the way between them.

mod array_layout;
mod by_segment;
mod copy_plan;
mod distributed_sampler;
mod host;
mod local_mesh;
mod mask;
mod overlap;
mod remap;
mod remote_copy;
mod sampler;
mod segment_copy;
mod shared_nodes;
mod tensor_product;
mod view;
mod wavefront;

pub(crate) use array_layout::{ArrayLayout, CHUNK, DOUBLES, LANES, Slot, load_chunk, store_chunk};
pub(crate) use by_segment::BySegment;
pub(crate) use copy_plan::PatchBoxes;
pub(crate) use distributed_sampler::{DistributedSampler, Place};
pub use host::Field;
pub(crate) use local_mesh::LocalMesh;
pub(crate) use mask::Mask;
pub(crate) use remap::{Array, Taps, for_slabs, remap};
pub(crate) use remote_copy::RemoteCopy;
pub(crate) use sampler::Sampler;
pub(crate) use segment_copy::SegmentCopy;
pub(crate) use tensor_product::{Rule, SCRATCH, TensorProduct, Tile, apply, apply_natural};
pub(crate) use view::View;
pub(crate) use wavefront::Wavefront;
