//! Times parts of the solver for `run/benchmark`. This is no part of the library's interface, and may change.

mod multigrid;
pub(crate) mod problem;
mod roofline;

pub use multigrid::time_multigrid;
pub use roofline::time_kernels;
