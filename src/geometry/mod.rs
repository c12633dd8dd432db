//! Solids in space. Each answers one question: which parts of a segment lie inside it?
//!
//! A grid asks that once for each of its lines, so a plate thinner than a cell is found as surely as a large body.

mod affine;
mod closure;
mod compose;
mod facets;
mod level_set;
mod line_segment;
mod primitives;
mod profile;
mod shape;
mod solids;
mod stl;

pub use compose::Surface;
pub(crate) use compose::{check_corner_count, check_facet_count};
pub(crate) use line_segment::{LineSegment, Span};
pub use shape::Shape;
pub(crate) use solids::Solids;

use std::sync::Arc;

use crate::runtime::float_env;

type Closure = dyn Fn(&[f64]) -> f64 + Send + Sync;

/// A host's function of position.
#[derive(Clone)]
pub(crate) struct Function(Arc<Closure>);

impl Function {
    pub(crate) fn new(function: impl Fn(&[f64]) -> f64 + Send + Sync + 'static) -> Self {
        Self(Arc::new(function))
    }

    /// Only the thread that called the library may call this.
    pub(crate) fn at(&self, position: &[f64]) -> f64 {
        float_env::as_host(|| (self.0)(position))
    }
}

impl std::fmt::Debug for Function {
    fn fmt(&self, out: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        out.write_str("Function")
    }
}
