//! Values on a mesh: in the host's arrays, in the solver's work arrays, and on the way between them.

mod by_segment;
mod copies;
mod halo;
mod host;
mod layout;
mod mask;
mod overlap;
mod patch_boxes;
mod patch_rows;
mod post;
mod sampler;
mod shared_points;
mod spread_sampler;
mod view;
mod wavefront;
mod window;

pub(crate) use by_segment::BySegment;
pub(crate) use copies::Copies;
pub(crate) use halo::Halo;
pub use host::Field;
pub(crate) use layout::{CHUNK, DOUBLES, LANES, Layout, Slot, load_chunk, store_chunk};
pub(crate) use mask::Mask;
pub(crate) use patch_boxes::PatchBoxes;
pub(crate) use patch_rows::PatchRows;
pub(crate) use sampler::Sampler;
pub(crate) use spread_sampler::{Place, SpreadSampler};
pub(crate) use view::View;
pub(crate) use wavefront::Wavefront;
pub(crate) use window::Window;
