//! Values on a mesh: in the host's arrays, in the solver's work arrays, and on the way between them.

mod array_layout;
mod box_copies;
mod by_segment;
mod copy_plan;
mod distributed_sampler;
mod host;
mod local_mesh;
mod mask;
mod overlap;
mod sampler;
mod shared_nodes;
mod tensor_product;
mod view;
mod wavefront;

pub(crate) use array_layout::{ArrayLayout, CHUNK, DOUBLES, LANES, Slot, SplitPart, load_chunk, store_chunk};
pub(crate) use box_copies::{BoxCopies, BoxCopy};
pub(crate) use by_segment::BySegment;
pub(crate) use copy_plan::{CopyPlan, LocalArray, RemoteCopy, SegmentCopy, SharedPoints, for_slabs};
pub(crate) use distributed_sampler::{DistributedSampler, SampledSpace};
pub use host::Field;
pub(crate) use local_mesh::LocalMesh;
pub(crate) use mask::Mask;
pub(crate) use sampler::Sampler;
pub(crate) use tensor_product::{AxisWeights, Rule, TensorProduct, Tile, transfer};
pub(crate) use view::{Row, RowMut, Update, View, ViewMut};
pub(crate) use wavefront::Wavefront;
