//! The solver through its Rust API. The papers' tables are tested through the C API, in `ffi_tests/`.

mod beams;
mod cells;
mod conductors;
mod convergence;
mod direct;
mod fields;
mod meshes;
mod nested_boxes;
mod open;
mod quadratics;
mod random;
mod reports;
mod robustness;
mod support;
