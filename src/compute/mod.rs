//! The parallelism inside one rank: threads and SIMD lanes.

mod cores;
pub(crate) mod simd;

pub(crate) use cores::{Cores, even_piece};
