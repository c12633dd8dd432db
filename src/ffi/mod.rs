//! The C API. Each function checks, converts and calls; there are no numerics here.
//!
//! The doc comments of the public items become `include/amrpoisson.h`, and from it the Fortran interfaces.
//!
//! # Safety
//! Every function needs of its caller what C can promise: each pointer is NULL or valid for what the header says it
//! points to, and each handle is NULL or was made by this library and not yet destroyed.

#![allow(non_camel_case_types, reason = "these are the names in C")]
#![allow(unsafe_op_in_unsafe_fn, reason = "the one contract above covers every unsafe operation here")]

mod arguments;
mod constants;
/// cbindgen:ignore
mod fortran77;
mod handle;
mod status;

// In the order of the header.
mod mesh;

mod tree;

mod communicator;

mod field;

mod shape;

mod solver;

mod materials;

mod beam;

mod solve;

mod charges;

mod particles;

mod kick;

mod regrid;

mod output;

mod report;

mod profile;

mod one_call;
