//! The solver through its Rust API. The papers' tables are tested through the C API, in `ffi_tests/`.

mod axisymmetry;
mod beams;
mod cells;
mod conductors;
mod convergence;
mod direct;
mod electrons;
mod fields;
mod materials;
mod meshes;
mod nested_boxes;
mod open;
mod quadratics;
mod random;
mod reports;
mod robustness;
mod support;
mod trees;
