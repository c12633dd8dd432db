//! The solver through its Rust API. The papers' tables are tested through the C API, in `ffi_tests/`.

mod cells;
mod conductors;
mod convergence;
mod fields;
mod meshes;
mod quadratics;
mod random;
mod reports;
mod robustness;
mod support;
