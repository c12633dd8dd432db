//! The solver through its Rust API. The papers' tables are tested through the C API, in `ffi_tests/`.

mod axisymmetry;
mod beams;
mod cells;
mod charges;
mod conductors;
mod convergence;
mod direct;
mod electrons;
mod fields;
mod materials;
mod meshes;
mod nested_boxes;
mod open;
mod particles;
mod quadratics;
mod random;
mod ranks;
mod regrid;
mod reports;
mod robustness;
mod self_force;
mod shapes;
mod stl;
mod support;
mod trees;
mod world;
